//! What one plot shows, in the units of its axes.

use super::Cells;
use crate::base::{count, listed, show_rounded};
use crate::ir::{Band, Look, PlotKind};

pub const MAX_PANELS: usize = 64;
const MAX_SERIES: usize = 2048;

#[derive(Clone, Debug)]
pub struct Chart {
    pub title: String,
    /// Lines and bars show the centre of the values at each x, and a band around it. A histogram shows the fraction of
    /// each series' x in each bin, with a bin for each category. Cells are on one scale of colours for all panels.
    pub style: PlotKind,
    pub x: Axis,
    pub y: Axis,
    pub colour: Axis,
    pub panels: Vec<Panel>,
    /// The variables whose values are averaged or overlaid.
    pub pooled: Vec<String>,
    /// Present if only one in so many of the x have been kept.
    pub thinned: Option<u64>,
    pub look: Look,
}

#[derive(Clone, Debug, Default)]
pub struct Axis {
    pub label: String,
    pub logarithmic: bool,
    /// If there are any, coordinate k stands for `categories[k]`, and the axis is not logarithmic.
    pub categories: Vec<String>,
    /// The ends that do not follow the data.
    pub limits: [Option<f64>; 2],
    /// Where lines are drawn for reference.
    pub lines: Vec<f64>,
}

#[derive(Clone, Debug, Default)]
pub struct Panel {
    pub title: String,
    pub series: Vec<Series>,
    pub shaded: Vec<Shaded>,
    /// A heat map or a map has these instead of series.
    pub cells: Cells,
}

/// A stretch of the x axis.
#[derive(Clone, Debug)]
pub struct Shaded {
    pub name: String,
    pub ends: [f64; 2],
}

#[derive(Clone, Debug, Default)]
pub struct Series {
    pub label: String,
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    /// How many values each point stands for. If this is empty, each stands for itself.
    pub counts: Vec<f64>,
    /// If present, each y is the mean of its values already, and this their standard deviation.
    pub deviations: Vec<f64>,
    /// Whether it is a curve to compare the series of the same label with.
    pub is_dashed: bool,
}

impl Series {
    pub fn count(&self, point: usize) -> f64 {
        self.counts.get(point).copied().unwrap_or(1.0)
    }
}

impl Panel {
    /// Sets the named series one above the other, at the same height in every panel.
    pub fn stack(panels: &mut [Panel], order: &[String]) {
        let all = panels.iter().flat_map(|panel| &panel.series);
        let tops =
            all.map(|series| (series.label.as_str(), series.y.iter().copied().fold(f64::NEG_INFINITY, f64::max)));
        let floors = Series::floors(order, &Vec::from_iter(tops));
        for (series, floor) in panels.iter_mut().flat_map(|panel| &mut panel.series).zip(floors) {
            series.y.iter_mut().for_each(|y| *y += floor);
        }
        panels.iter_mut().for_each(|panel| panel.sort(order));
    }

    pub fn sort(&mut self, order: &[String]) {
        self.series.sort_by_key(|series| order.iter().position(|name| *name == series.label));
    }
}

impl Series {
    /// How far to raise each series, given its label and its highest value, so that the named ones lie above each other.
    pub fn floors(order: &[String], tops: &[(&str, f64)]) -> Vec<f64> {
        let (mut floors, mut floor) = (vec![0.0; tops.len()], 0.0);
        for name in order {
            let mut next = floor;
            for (own, (_, top)) in floors.iter_mut().zip(tops).filter(|(_, (label, _))| label == name) {
                *own = floor;
                next = f64::max(next, floor + top + 1.0);
            }
            floor = next;
        }
        floors
    }
}

impl Axis {
    pub(super) fn is_logarithmic(&self) -> bool {
        self.logarithmic && self.categories.is_empty()
    }

    /// Whether the value has a place on this axis.
    pub fn admits(&self, value: f64) -> bool {
        value.is_finite() && (value > 0.0 || !self.is_logarithmic())
    }

    /// Whether it lies within the limits too.
    pub fn shows(&self, value: f64) -> bool {
        let [low, high] = self.limits;
        self.admits(value) && low.is_none_or(|low| value >= low) && high.is_none_or(|high| value <= high)
    }
}

impl Chart {
    pub fn new(style: PlotKind) -> Chart {
        let (title, x, y, colour, panels, pooled, thinned, look) = Default::default();
        Chart { title, style, x, y, colour, panels, pooled, thinned, look }
    }

    /// The panels to draw, and their series. A chart without any gets an empty one.
    pub(super) fn shown(&self) -> Vec<(&Panel, &[Series])> {
        static EMPTY: std::sync::LazyLock<Panel> = std::sync::LazyLock::new(Panel::default);
        let panels = &self.panels[..self.panels.len().min(MAX_PANELS)];
        let total: usize = panels.iter().map(|panel| panel.series.len()).sum();
        let each = if total > MAX_SERIES { MAX_SERIES / panels.len() } else { MAX_SERIES };
        let shown = panels.iter().map(|panel| (panel, &panel.series[..panel.series.len().min(each)]));
        if panels.is_empty() { vec![(&EMPTY, &[])] } else { shown.collect() }
    }

    /// Whether no row has a place in it. The y of a line or a bar may be out of range, and yet lead into the frame.
    pub fn is_blank(&self) -> bool {
        let has_place = |(&x, &y): (&f64, &f64)| match self.style {
            PlotKind::Histogram(_) => self.x.shows(x),
            PlotKind::Points => self.x.shows(x) && self.y.shows(y),
            _ => self.x.shows(x) && self.y.admits(y),
        };
        let is_filled = |panel: &Panel| {
            panel.series.iter().any(|series| series.x.iter().zip(&series.y).any(has_place))
                || panel.cells.means.iter().any(|&mean| self.colour.admits(mean))
        };
        !self.panels.iter().any(is_filled)
    }

    /// Says what a band or a whisker is, and what is drawn together that one might take for a single run.
    pub(super) fn pooling(&self, has_averages: bool) -> String {
        let centre = match self.look.band {
            Band::Deviation => "mean ± s.d.".into(),
            Band::StandardError => "mean ± s.e.m.".into(),
            Band::Nothing => "mean".into(),
            Band::Quantiles(levels) => {
                let [low, high] = levels.map(|level| show_rounded(100.0 * level, 4));
                format!("median and {low}–{high} %")
            }
        };
        match (self.style, has_averages, listed(&self.pooled, "and")) {
            (PlotKind::Points, _, names) if !names.is_empty() => format!("all {names} overlaid"),
            (PlotKind::Heatmap | PlotKind::Map(_), _, names) if !names.is_empty() => format!("mean over {names}"),
            (PlotKind::Points, ..) | (_, false, _) => String::new(),
            (.., names) if !names.is_empty() => format!("{centre} over {names}"),
            _ => centre,
        }
    }

    /// Says what is left out.
    pub(super) fn omissions(&self) -> Vec<String> {
        let (shown, given) = (self.shown(), self.panels.iter().map(|panel| panel.series.len()).sum());
        let counts =
            [(shown.len(), self.panels.len(), "panels"), (shown.iter().map(|it| it.1.len()).sum(), given, "series")];
        let cut = counts.into_iter().filter(|(drawn, given, _): &(usize, usize, _)| drawn < given);
        let thinned = self.thinned.map(|stride| format!("one in {} values of x shown", count(stride as f64)));
        cut.map(|(drawn, given, what)| format!("{drawn} of {given} {what} shown")).chain(thinned).collect()
    }
}
