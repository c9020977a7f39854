//! What a summary draws: plots of tables, and figures that arrange those.

use std::collections::HashMap;
use std::sync::Arc;

use super::{Expr, ExprKind, Function, TableId};
use crate::base::Unit;

#[derive(Clone, Debug)]
pub struct Plot {
    pub name: String,
    /// `None` for a table that was read from a file, whose columns are constants.
    pub table: Option<TableId>,
    pub title: String,
    pub kind: PlotKind,
    /// Only a heat map has more than one. Its `x` and `y` are keys to sort by.
    pub x: Vec<Coordinate>,
    pub y: Vec<Coordinate>,
    /// What the first of `y` are compared with. In a histogram it is a density of `x`.
    pub dashed: Vec<Coordinate>,
    /// A heat map has one, a map has one unless it counts rows, and other plots have none.
    pub colour: Vec<Coordinate>,
    pub x_axis: Axis,
    pub y_axis: Axis,
    pub colour_axis: Axis,
    /// Splits the rows into series.
    pub by: Vec<Coordinate>,
    pub panels: Vec<Coordinate>,
    /// If present, the last of `panels` is time, and each stretch of this length in its unit has a panel.
    pub window: Option<f64>,
    pub condition: Option<Expr>,
    /// The table's sweep and loop variables, so that the figure can say which of them it pools, and which stimuli it shows.
    pub labels: Vec<Coordinate>,
    /// Whether rows that differ in those are drawn as one, so that a reader might take them for a single run.
    pub pools: bool,
    /// For a raster: the series, by name, in the order in which they are set one above the other.
    pub stacked: Vec<String>,
    pub shade: Shade,
    pub look: Look,
    pub paper: Paper,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PlotKind {
    Lines,
    Points,
    Bars,
    Histogram(usize),
    Heatmap,
    /// Takes the most cells along a side, unless those are to follow the data.
    Map(Option<usize>),
}

impl PlotKind {
    /// Whether it shows its values as the colours of cells.
    pub fn has_cells(self) -> bool {
        matches!(self, PlotKind::Heatmap | PlotKind::Map(_))
    }
}

/// One value for each row of the plotted table.
#[derive(Clone, Debug)]
pub struct Coordinate {
    pub name: String,
    pub value: Expr,
    pub unit: Unit,
    pub is_boolean: bool,
    /// Whether its values are names.
    pub is_named: bool,
}

#[derive(Clone, Debug)]
pub struct Axis {
    pub label: String,
    pub is_logarithmic: bool,
    pub unit: Unit,
    /// A list of the two ends. An infinite one follows the data.
    pub range: Option<Expr>,
    /// Where lines are drawn across it for reference.
    pub lines: Option<Expr>,
}

/// The stretches of the x axis that are tinted.
#[derive(Clone, Debug, Default)]
pub enum Shade {
    #[default]
    Nothing,
    /// Those in which these stimuli were applied, or any if the list is empty.
    Stimuli(Vec<Arc<str>>),
    /// A list of two ends, or a list of such lists.
    Given(Expr),
}

/// The choices that change how rows are drawn, and not which.
#[derive(Clone, Debug, Default)]
pub struct Look {
    pub band: Band,
    /// Whether each panel has an x range of its own, and a y range.
    pub parts_x: bool,
    pub parts_y: bool,
    pub columns: Option<usize>,
    pub hides_legend: bool,
    /// Whether the legend names even a single `y`.
    pub names_series: bool,
    pub dashed_label: String,
    pub has_diagonal: bool,
    /// Replaces what the plot says of its averages.
    pub note: Option<String>,
}

/// What is drawn around the centre of the rows that share an x.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Band {
    #[default]
    Deviation,
    StandardError,
    /// The centre is then the median.
    Quantiles([f64; 2]),
    Nothing,
}

#[derive(Clone, Copy, Debug)]
pub struct Paper {
    /// The width and the height in millimetres. Without them, the panels have their usual size.
    pub size: Option<[f64; 2]>,
    /// That of the tick labels, in points.
    pub font_size: f64,
    /// The dots per inch of the PNG.
    pub dpi: f64,
}

impl Paper {
    pub const MILLIMETRES_PER_INCH: f64 = 25.4;
    pub const POINTS_PER_INCH: f64 = 72.0;
    /// Those of a PNG. A size that needs more is refused, and a chart at its usual size gets fewer dots per inch.
    pub const MOST_PIXELS: f64 = 1e8;
}

impl Default for Paper {
    fn default() -> Paper {
        Paper { size: None, font_size: 7.0, dpi: 300.0 }
    }
}

/// A `figure`.
#[derive(Clone, Debug, Default)]
pub struct Arrangement {
    pub name: String,
    pub title: String,
    pub places: Vec<Place>,
    /// For x and for y, the groups of places whose plots have one range.
    pub shared: [Vec<Vec<usize>>; 2],
    pub paper: Paper,
}

#[derive(Clone, Debug)]
pub struct Place {
    pub plot: String,
    pub letter: String,
    /// From left to right, and from top to bottom, as shares of the figure.
    pub extent: [[f64; 2]; 2],
}

impl Plot {
    /// All that has a value for each row, in the order of the fields.
    pub fn coordinates(&self) -> [&[Coordinate]; 7] {
        [&self.x, &self.y, &self.dashed, &self.colour, &self.by, &self.panels, &self.labels]
    }

    /// Tells the parts of its expressions that can be computed from a few rows of its table at a time from the others.
    pub fn parts(&self) -> RowParts<'_> {
        let mut parts = RowParts { table: self.table, by_rows: HashMap::new(), whole: Vec::new() };
        for expr in self.coordinates().into_iter().flatten().map(|it| &it.value).chain(&self.condition) {
            if !parts.visit(expr) {
                parts.whole.push(expr);
            }
        }
        parts
    }
}

pub struct RowParts<'p> {
    table: Option<TableId>,
    by_rows: HashMap<*const ExprKind, bool>,
    /// The others, where they stand for a value of each row or for one of all. The lists that rows index are not among them.
    pub whole: Vec<&'p Expr>,
}

impl<'p> RowParts<'p> {
    pub fn goes_by_rows(&self, expr: &Expr) -> bool {
        self.by_rows.get(&Arc::as_ptr(&expr.kind)) == Some(&true)
    }

    fn visit(&mut self, expr: &'p Expr) -> bool {
        if let Some(&known) = self.by_rows.get(&Arc::as_ptr(&expr.kind)) {
            return known;
        }
        let goes_by_rows = match &*expr.kind {
            ExprKind::Column(table, _) => Some(*table) == self.table,
            ExprKind::Call(Function::Op(_) | Function::SameName, arguments) => {
                self.visit_all(arguments.iter().collect())
            }
            ExprKind::Call(Function::Index, arguments) => self.visit(&arguments[1]),
            ExprKind::Require(condition, value, _) => self.visit_all(vec![condition, value]),
            _ => false,
        };
        self.by_rows.insert(Arc::as_ptr(&expr.kind), goes_by_rows);
        goes_by_rows
    }

    fn visit_all(&mut self, arguments: Vec<&'p Expr>) -> bool {
        let (by_rows, whole): (Vec<&Expr>, Vec<&Expr>) =
            arguments.into_iter().partition(|argument| self.visit(argument));
        if !by_rows.is_empty() {
            self.whole.extend(whole);
        }
        !by_rows.is_empty()
    }
}
