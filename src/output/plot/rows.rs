//! Goes through the rows of a plot with all their coordinates, a few thousand at a time.
//!
//! Arithmetic, comparisons and indexing need no more of a table than the rows at hand. Any other part of a field, such as
//! `min(t)` or `smooth(value, ...)`, is computed once from whole columns.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use indexmap::IndexSet;

use crate::base::{Diagnostic, Result, show_rounded};
use crate::ir::{Coordinate, Expr, ExprKind, Function, Plot, RowParts, Table, Value};
use crate::output::results::{ColumnData, StoredTables};
use crate::output::sink::held;

pub type Evaluate<'e> = &'e mut dyn FnMut(&Expr) -> Result<Value>;

/// The table of a plot, where that can be read in pieces.
#[derive(Clone, Copy)]
pub struct Pieces<'s> {
    pub stored: &'s StoredTables,
    pub table: &'s Table,
}

/// A row's coordinates in the units of their axes. A name is its place among those of its [`Field`].
pub struct Row<'r> {
    pub x: &'r [f64],
    pub y: &'r [f64],
    pub dashed: &'r [f64],
    pub colour: &'r [f64],
    pub by: &'r [f64],
    pub panels: &'r [f64],
    pub labels: &'r [f64],
}

/// A coordinate, and what its values have shown so far.
pub struct Field<'p> {
    pub coordinate: &'p Coordinate,
    pub names: IndexSet<Arc<str>>,
    /// If present, a value is replaced by the number of its window of this length.
    window: Option<f64>,
    first: Option<u64>,
    varies: bool,
}

impl Field<'_> {
    /// One number for each row, or a single one for all.
    fn numbers(&mut self, value: &Value) -> Vec<f64> {
        let mut numbers = Vec::new();
        if let Ok(held) = value.as_slice() {
            // Adding 0 makes the two zeros one key.
            numbers.extend(held.iter().map(|&held| self.coordinate.unit.scale.express(held) + 0.0));
        } else {
            let (items, mut last) = (value.items().unwrap_or_else(|_| vec![value.clone()]), 0);
            for name in items.iter().filter_map(Value::name) {
                if self.names.get_index(last) != Some(name) {
                    last = self.names.insert_full(name.clone()).0;
                }
                numbers.push(last as f64);
            }
        }
        if let Some(window) = self.window {
            // A time that is on an edge on paper belongs to the window that starts there.
            numbers.iter_mut().for_each(|time| *time = (*time / window + 1e-9).floor());
        }
        for number in &numbers {
            self.varies |= *self.first.get_or_insert(number.to_bits()) != number.to_bits();
        }
        numbers
    }

    /// A value as an axis shows it.
    pub fn label(&self, value: f64) -> String {
        match self.names.get_index(value as usize) {
            Some(name) => name.to_string(),
            None if self.coordinate.is_boolean => (value != 0.0).to_string(),
            None => show_rounded(value, 6).replace('-', "−"),
        }
    }

    fn caption(&self, value: f64) -> String {
        let Coordinate { name, unit, is_named, .. } = self.coordinate;
        let unit =
            if unit.symbol == "1" { String::new() } else { format!(" {}", crate::base::typeset_unit(&unit.symbol)) };
        match self.window {
            Some(window) => format!("{}–{}{unit}", self.label(value * window), self.label((value + 1.0) * window)),
            None if *is_named => self.label(value),
            None => format!("{name} = {}{unit}", self.label(value)),
        }
    }
}

/// Names the rows that have these values. The fields that never vary tell no rows apart, and are left out.
pub fn caption(fields: &[Field], values: &[u64]) -> String {
    let telling = fields.iter().zip(values).filter(|(field, _)| field.varies || field.window.is_some());
    Vec::from_iter(telling.map(|(field, &bits)| field.caption(f64::from_bits(bits)))).join(", ")
}

/// As [`Plot`] has them.
pub struct Fields<'p> {
    pub x: Vec<Field<'p>>,
    pub y: Vec<Field<'p>>,
    pub dashed: Vec<Field<'p>>,
    pub colour: Vec<Field<'p>>,
    pub by: Vec<Field<'p>>,
    pub panels: Vec<Field<'p>>,
    pub labels: Vec<Field<'p>>,
}

pub struct Rows<'p> {
    plot: &'p Plot,
    pub fields: Fields<'p>,
    parts: RowParts<'p>,
    /// `None` if the fields are computed whole.
    pieces: Option<Pieces<'p>>,
    computed: Computed<'p>,
}

/// The parts that are computed once.
struct Computed<'p> {
    evaluate: Evaluate<'p>,
    values: HashMap<*const ExprKind, Value>,
}

impl Computed<'_> {
    fn of(&mut self, expr: &Expr) -> Result<Value> {
        let identity = Arc::as_ptr(&expr.kind);
        let value = self.values.get(&identity).cloned().map_or_else(|| (self.evaluate)(expr), Ok)?;
        self.values.insert(identity, value.clone());
        Ok(value)
    }
}

/// Some rows of the table, and the parts that have been computed for them.
struct Piece<'c> {
    table: &'c Table,
    columns: &'c [ColumnData],
    rows: Range<usize>,
    values: HashMap<*const ExprKind, Value>,
}

impl Piece<'_> {
    fn value(&mut self, expr: &Expr, parts: &RowParts, whole: &mut Computed) -> Result<Value> {
        if let Some(known) = self.values.get(&Arc::as_ptr(&expr.kind)) {
            return Ok(known.clone());
        }
        let value = match &*expr.kind {
            _ if !parts.goes_by_rows(expr) => self.share_of(whole.of(expr)?),
            ExprKind::Column(_, name) => {
                let place = self.table.columns.iter().position(|column| column.name == *name).unwrap_or_default();
                Ok(held(self.table, &self.table.columns[place], self.columns[place].clone()))
            }
            ExprKind::Call(Function::Index, arguments) => {
                Function::Index.call(&[whole.of(&arguments[0])?, self.value(&arguments[1], parts, whole)?])
            }
            ExprKind::Call(function, arguments) => {
                function.call(&arguments.iter().map(|it| self.value(it, parts, whole)).collect::<Result<Vec<_>>>()?)
            }
            ExprKind::Require(condition, _, otherwise)
                if self.value(condition, parts, whole)?.as_slice()?.contains(&0.0) =>
            {
                Err(otherwise.clone())
            }
            ExprKind::Require(_, value, _) => self.value(value, parts, whole),
            _ => self.share_of(whole.of(expr)?),
        };
        let value = value.map_err(|error| error.at(expr.span))?;
        self.values.insert(Arc::as_ptr(&expr.kind), value.clone());
        Ok(value)
    }

    fn share_of(&self, value: Value) -> Result<Value> {
        if value.length().is_none() {
            return Ok(value);
        }
        Function::Index.call(&[value, Value::numbers(self.rows.clone().map(|row| row as f64).collect())])
    }
}

impl<'p> Rows<'p> {
    pub fn new(plot: &'p Plot, pieces: Option<Pieces<'p>>, evaluate: Evaluate<'p>) -> Result<Rows<'p>> {
        let field = |coordinate| Field { coordinate, names: IndexSet::new(), window: None, first: None, varies: false };
        let [x, y, dashed, colour, by, mut panels, labels] =
            plot.coordinates().map(|them| Vec::from_iter(them.iter().map(field)));
        if let Some(time) = panels.last_mut() {
            time.window = plot.window;
        }
        let fields = Fields { x, y, dashed, colour, by, panels, labels };
        let (parts, mut computed) = (plot.parts(), Computed { evaluate, values: HashMap::new() });
        let mut pieces =
            pieces.filter(|_| plot.x.iter().chain(&plot.y).chain(&plot.colour).any(|it| parts.goes_by_rows(&it.value)));
        if let Some(Pieces { stored, table }) = pieces {
            let rows = stored.count_rows(&table.name)?;
            // The usual evaluation has the words for lists that do not fit.
            for part in &parts.whole {
                if computed.of(part)?.length().is_some_and(|length| length != rows) {
                    pieces = None;
                }
            }
        }
        Ok(Rows { plot, fields, parts, pieces, computed })
    }

    pub fn evaluate(&mut self, expr: &Expr) -> Result<Value> {
        self.computed.of(expr)
    }

    /// Visits the rows for which the plot's condition holds. Each call gives the same rows in the same order.
    pub fn for_each(&mut self, mut visit: impl FnMut(&Row)) -> Result<()> {
        let Rows { plot, fields, parts, pieces, computed } = self;
        let Some(Pieces { stored, table }) = *pieces else {
            return visit_rows(plot, fields, &mut |expr| computed.of(expr), &mut visit);
        };
        let (mut done, mut outcome) = (0, Ok(()));
        stored.read_pieces(&table.name, |columns| {
            let rows = done..done + columns.first().map_or(0, ColumnData::len);
            done = rows.end;
            let mut piece = Piece { table, columns, rows, values: HashMap::new() };
            outcome = visit_rows(plot, fields, &mut |expr| piece.value(expr, parts, computed), &mut visit);
            outcome.is_ok()
        })?;
        outcome
    }
}

fn visit_rows(plot: &Plot, fields: &mut Fields, value: Evaluate, visit: &mut impl FnMut(&Row)) -> Result<()> {
    let Fields { x, y, dashed, colour, by, panels, labels } = fields;
    let kept = plot.condition.as_ref().map_or(Ok(Value::Number(1.0)), &mut *value)?;
    let (mut columns, mut rows) = (Vec::new(), kept.length());
    for field in [&mut *x, &mut *y, &mut *dashed, &mut *colour, &mut *by, &mut *panels].into_iter().flatten() {
        let values = value(&field.coordinate.value)?;
        let numbers = field.numbers(&values);
        if values.length().is_some() && *rows.get_or_insert(numbers.len()) != numbers.len() {
            return Err(Diagnostic::error("the fields of this plot have different lengths")
                .help("give each a value for every row, and choose rows with `where`"));
        }
        columns.push(numbers);
    }
    let rows = rows.unwrap_or(1);
    // The labels only serve a note and the shades. So the plot is drawn even if they are too large to read, or if its
    // fields have other rows than the table.
    for field in labels.iter_mut() {
        let values = value(&field.coordinate.value).ok().filter(|values| values.length() == Some(rows));
        columns.push(values.map_or(vec![f64::NAN], |values| field.numbers(&values)));
    }
    let (kept, mut numbers) = (kept.as_slice()?, vec![0.0; columns.len()]);
    let counts = [x, y, dashed, colour, by, panels, labels].map(|fields| fields.len());
    // A single value serves for all rows.
    let at = |column: &[f64], row: usize| column.get(row).or(column.first()).copied().unwrap_or(f64::NAN);
    for row in (0..rows).filter(|&row| at(kept, row).abs() > 0.0) {
        for (number, column) in numbers.iter_mut().zip(&columns) {
            *number = at(column, row);
        }
        let mut rest = &numbers[..];
        let [x, y, dashed, colour, by, panels, labels] =
            counts.map(|count| rest.split_off(..count).unwrap_or_default());
        visit(&Row { x, y, dashed, colour, by, panels, labels });
    }
    Ok(())
}

/// Numbers the distinct combinations of some coordinates as they come.
#[derive(Default)]
pub struct Keys {
    pub all: IndexSet<Box<[u64]>, rustc_hash::FxBuildHasher>,
    latest: Vec<u64>,
}

impl Keys {
    pub fn number<'v>(&mut self, values: impl IntoIterator<Item = &'v f64>) -> usize {
        self.latest.clear();
        self.latest.extend(values.into_iter().map(|value| value.to_bits()));
        self.all.get_index_of(&self.latest[..]).unwrap_or_else(|| self.all.insert_full(self.latest[..].into()).0)
    }
}
