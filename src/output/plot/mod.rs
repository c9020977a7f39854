//! Sorts the rows of a `plot` into panels and series.

mod heatmap;

use std::collections::HashMap;

use indexmap::{IndexMap, IndexSet};

use crate::base::{Diagnostic, Result, show_rounded};
use crate::ir::{self, Coordinate, Expr, Plot, PlotKind, Value};
use crate::output::figure::{Axis, Figure, Panel, Series};

type Evaluate<'e> = &'e mut dyn FnMut(&Expr) -> Result<Value>;

/// A coordinate's value for each row. A single value serves for all.
struct Values {
    numbers: Vec<f64>,
    /// If the values are names, the numbers are places in this list.
    names: Vec<String>,
    is_single: bool,
}

impl Values {
    fn at(&self, row: usize) -> f64 {
        self.numbers[if self.is_single { 0 } else { row }]
    }
}

type Key<'p> = (&'p Coordinate, Values);
type Keys<'p> = [Key<'p>];

/// Equal for the rows that have the same values of these coordinates.
fn key(keys: &Keys, row: usize) -> Vec<u64> {
    keys.iter().map(|(_, values)| values.at(row).to_bits()).collect()
}

/// Names the rows that share the values of some coordinates. Those that never vary tell no rows apart, and are left out.
fn caption(keys: &Keys, row: usize) -> String {
    let varies = |values: &Values| values.numbers.iter().any(|number| number.to_bits() != values.numbers[0].to_bits());
    let parts =
        keys.iter().filter(|(_, values)| varies(values)).map(|(Coordinate { name, unit, is_boolean, .. }, values)| {
            let value = values.at(row);
            match values.names.get(value as usize) {
                Some(text) => text.clone(),
                None if *is_boolean => format!("{name} = {}", value != 0.0),
                None if unit.symbol == "1" => format!("{name} = {}", show_rounded(value, 6)),
                None => format!("{name} = {} {}", show_rounded(value, 6), unit.symbol),
            }
        });
    parts.collect::<Vec<_>>().join(", ")
}

fn values(coordinate: &Coordinate, value: Value) -> Values {
    let (mut numbers, mut names) = (Vec::new(), IndexSet::new());
    if let Ok(held) = value.as_slice() {
        numbers.extend(held.iter().map(|&held| coordinate.unit.scale.express(held)));
    } else {
        for name in value.items().unwrap_or_else(|_| vec![value.clone()]).iter().filter_map(Value::name) {
            numbers.push(names.insert_full(name.clone()).0 as f64);
        }
    }
    Values { numbers, names: names.iter().map(ToString::to_string).collect(), is_single: value.length().is_none() }
}

fn coordinates<'p>(list: &'p [Coordinate], evaluate: Evaluate) -> Result<Vec<Key<'p>>> {
    list.iter().map(|coordinate| Ok((coordinate, values(coordinate, evaluate(&coordinate.value)?)))).collect()
}

pub fn figure(plot: &Plot, evaluate: Evaluate) -> Result<Figure> {
    let (x, y) = (coordinates(&plot.x, evaluate)?, coordinates(&plot.y, evaluate)?);
    let (colour, by) = (coordinates(&plot.colour, evaluate)?, coordinates(&plot.by, evaluate)?);
    let panels = coordinates(&plot.panels, evaluate)?;
    let kept = plot.condition.as_ref().map_or(Ok(Value::Number(1.0)), &mut *evaluate)?;
    let kept = Values { numbers: kept.as_slice()?.to_vec(), names: Vec::new(), is_single: kept.length().is_none() };
    let all = [&x, &y, &colour, &by, &panels].into_iter().flatten().map(|(_, values)| values).chain([&kept]);
    let mut lengths = all.filter(|values| !values.is_single).map(|values| values.numbers.len());
    let rows = lengths.next().unwrap_or(1);
    if lengths.any(|length| length != rows) {
        return Err(Diagnostic::error("the fields of this plot have different lengths")
            .help("give each a value for every row, and choose rows with `where`"));
    }
    let rows = (0..rows).filter(|&row| kept.at(row).abs() > 0.0);
    // The labels only serve a note under the figure, so it is drawn even if they are too large to read.
    let labels = coordinates(&plot.labels, evaluate).unwrap_or_default();
    let pooled = pooled(rows.clone(), plot.kind, [&x, &by, &panels, &labels]);
    let mut drawn = match plot.kind {
        PlotKind::Heatmap => heatmap::panels(rows, [&x, &y, &colour, &panels]),
        _ => series_panels(rows, [&x, &y, &by, &panels]),
    };
    Panel::stack(&mut drawn, &plot.stacked);
    let axis = |of: &ir::Axis| Axis { label: of.label.clone(), logarithmic: of.is_logarithmic, categories: Vec::new() };
    let x = Axis { categories: x[0].1.names.clone(), ..axis(&plot.x_axis) };
    let (y, colour) = (axis(&plot.y_axis), axis(&plot.colour_axis));
    Ok(Figure { title: plot.title.clone(), style: plot.kind, x, y, colour, panels: drawn, pooled })
}

/// The labels that differ among rows which are drawn in one place, judging by the first series and the last.
fn pooled(rows: impl DoubleEndedIterator<Item = usize> + Clone, kind: PlotKind, keys: [&Keys; 4]) -> Vec<String> {
    let [x, by, panels, labels] = keys;
    let agree = |keys: &Keys, a: usize, b: usize| keys.iter().all(|(_, it)| it.at(a).to_bits() == it.at(b).to_bits());
    let anchors = [rows.clone().next(), rows.clone().next_back()];
    let is_pooled = |label: &&Key| {
        let label = std::slice::from_ref(*label);
        anchors.iter().flatten().any(|&anchor| {
            let mut series = rows.clone().filter(|&row| agree(by, row, anchor) && agree(panels, row, anchor));
            if kind != PlotKind::Points {
                return series.any(|row| agree(x, row, anchor) && !agree(label, row, anchor));
            }
            // Spikes come in the order of time, which starts again for a sweep or a branch, but mostly not for a `for`.
            let changes = series.clone().zip(series.skip(1)).filter(|&(a, b)| !agree(label, a, b));
            let restarts = Vec::from_iter(changes.map(|(a, b)| x[0].1.at(b) < x[0].1.at(a)));
            !restarts.is_empty() && 2 * restarts.iter().filter(|&&it| it).count() >= restarts.len()
        })
    };
    let has_every_row = |label: &&Key| label.1.is_single || anchors[1].is_none_or(|last| last < label.1.numbers.len());
    labels.iter().filter(has_every_row).filter(is_pooled).map(|(label, _)| label.name.clone()).collect()
}

/// One panel for each value of `panels`, with a series for each `y` and each value of `by`.
fn series_panels(rows: impl Iterator<Item = usize>, [x, y, by, panels]: [&Keys; 4]) -> Vec<Panel> {
    let (mut drawn, mut series_places) = (IndexMap::new(), HashMap::new());
    for row in rows {
        let entry = drawn.entry(key(panels, row));
        let group = (entry.index(), key(by, row));
        let series = &mut entry.or_insert_with(|| Panel { title: caption(panels, row), ..Panel::default() }).series;
        let first = *series_places.entry(group).or_insert_with(|| add_series(series, y, &caption(by, row)));
        for (k, series) in series[first..].iter_mut().take(y.len().max(1)).enumerate() {
            series.x.push(x[0].1.at(row));
            series.y.push(y.get(k).map_or(0.0, |(_, values)| values.at(row)));
        }
    }
    drawn.into_values().collect()
}

/// Adds a series for each `y`, and returns the place of the first.
fn add_series(series: &mut Vec<Series>, y: &Keys, group: &str) -> usize {
    let label = |k: usize| {
        let name = if y.len() > 1 { y[k].0.name.as_str() } else { "" };
        if name.is_empty() || group.is_empty() { format!("{name}{group}") } else { format!("{name}, {group}") }
    };
    let first = series.len();
    series.extend((0..y.len().max(1)).map(|k| Series { label: label(k), x: Vec::new(), y: Vec::new() }));
    first
}
