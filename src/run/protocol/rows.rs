//! Turns values into tidy rows: labels first, then time, then whose values they are, then the values.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use super::{Interpreter, Result};
use crate::base::diagnostic::{Diagnostic, Sources};
use crate::base::maths::Real;
use crate::base::wording::counted;
use crate::ir::value::{BYTES_PER_ROW, Domain, Numbers, PopulationId, Spread, Value, align, ensure_synapses_fit};
use crate::ir::{Cell, CellKind, Column, ColumnRole, EXPECTATIONS, Label, SPIKES, Table, TableId};
use crate::output::Verdict;
use crate::output::results::{Cells, ColumnData, ColumnKind, ColumnSchema, TableSchema, TableWriter};
use crate::sim::Spike;

/// One column's share of some rows.
enum Entries {
    Null,
    Number(f64),
    Numbers(Vec<f64>),
    Text(Arc<str>),
    Texts(Vec<Arc<str>>),
}

pub fn schemas(tables: &[Table], some: &[TableId]) -> Vec<TableSchema> {
    some.iter().map(|id| schema(&tables[id.0])).collect()
}

fn schema(table: &Table) -> TableSchema {
    let column = |column: &Column| {
        let kind = match column.kind {
            CellKind::Number => ColumnKind::Number,
            CellKind::Integer => ColumnKind::Integer,
            CellKind::Boolean => ColumnKind::Boolean,
            CellKind::Text => ColumnKind::Text,
        };
        ColumnSchema { name: column.name.clone(), kind, unit: column.unit.symbol.clone() }
    };
    TableSchema { name: table.name.clone(), columns: table.columns.iter().map(column).collect() }
}

/// Writes some of a study's tables into one directory.
pub struct Sink {
    tables: Vec<Table>,
    /// The tables that this sink writes.
    own: Vec<TableId>,
    /// By table, its place among those.
    places: HashMap<usize, usize>,
    writer: TableWriter,
    /// A summary reads its own reports before they are closed, so their columns are kept.
    kept: Option<HashMap<(usize, String), ColumnData>>,
    /// By table, those of earlier segments included.
    pub(super) rows: Vec<usize>,
}

impl Sink {
    pub fn create(directory: &Path, tables: &[Table], own: Vec<TableId>, is_summary: bool) -> Result<Sink> {
        let writer = TableWriter::create(directory, &schemas(tables, &own))?;
        Ok(Sink {
            tables: tables.to_vec(),
            places: own.iter().enumerate().map(|(place, id)| (id.0, place)).collect(),
            own,
            writer,
            kept: is_summary.then(HashMap::new),
            rows: vec![0; tables.len()],
        })
    }

    /// Closes the files, and returns how many rows each table got.
    pub fn finish(self) -> Result<Vec<usize>> {
        self.writer.finish().map(|()| self.rows)
    }

    /// Closes the files and has them sealed. Further rows go to `next`.
    pub(super) fn turn_over<R>(&mut self, next: &Path, seal: impl FnOnce() -> Result<R>) -> Result<R> {
        let sealed = self.writer.close().and_then(|()| seal())?;
        self.writer = TableWriter::create(next, &schemas(&self.tables, &self.own))?;
        Ok(sealed)
    }

    pub(super) fn is_summary(&self) -> bool {
        self.kept.is_some()
    }

    pub(super) fn table(&self, id: TableId) -> &Table {
        &self.tables[id.0]
    }

    pub(super) fn kept_column(&self, id: TableId, name: &str) -> ColumnData {
        match self.kept.as_ref().and_then(|kept| kept.get(&(id.0, name.to_string()))) {
            Some(ColumnData::Numbers(numbers)) => ColumnData::Numbers(numbers.clone()),
            Some(ColumnData::Texts(texts)) => ColumnData::Texts(texts.clone()),
            None => ColumnData::Numbers(Vec::new()),
        }
    }

    fn append(
        &mut self,
        id: TableId,
        rows: usize,
        labels: &[Label],
        mut entries: impl FnMut(&Column) -> Entries,
    ) -> Result<()> {
        let label =
            |column: &Column| match labels.iter().find(|label| label.name == column.name).map(|label| &label.value) {
                Some(Value::Number(number)) => Entries::Number(column.unit.scale.express_decimal(*number)),
                other => other.and_then(Value::name).cloned().map_or(Entries::Null, Entries::Text),
            };
        let columns = &self.tables[id.0].columns;
        let all: Vec<Entries> = columns
            .iter()
            .map(|column| if column.role == ColumnRole::Label { label(column) } else { entries(column) })
            .collect();
        if let Some(kept) = &mut self.kept {
            columns.iter().zip(&all).for_each(|(column, entries)| keep(kept, id, column, entries, rows));
        }
        self.rows[id.0] += rows;
        let place = *self.places.get(&id.0).ok_or_else(|| Diagnostic::error("this table cannot be written here"))?;
        self.writer.append(place, rows, &all.iter().map(Entries::cells).collect::<Vec<_>>())
    }

    pub fn write_verdict(&mut self, verdict: &Verdict, sources: &Sources) -> Result<()> {
        let measured = verdict.measured.map(|(value, dim)| (value, dim.si()));
        self.append(EXPECTATIONS, 1, &verdict.labels, |column| match (column.name.as_str(), &measured) {
            ("t", _) => verdict.seconds.map_or(Entries::Null, Entries::Number),
            ("expectation", _) => Entries::Text(verdict.claim.as_str().into()),
            ("passed", _) => Entries::Number(verdict.passed.into()),
            ("location", _) => Entries::Text(sources.short_place(verdict.span).into()),
            ("measured", Some((value, unit))) => Entries::Number(unit.scale.express_decimal(*value)),
            (_, unit) => unit.as_ref().map_or(Entries::Null, |(_, unit)| Entries::Text(unit.symbol.as_str().into())),
        })
    }
}

fn keep(kept: &mut HashMap<(usize, String), ColumnData>, id: TableId, column: &Column, entries: &Entries, rows: usize) {
    let empty =
        || if column.kind == CellKind::Text { ColumnData::Texts(Vec::new()) } else { ColumnData::Numbers(Vec::new()) };
    match (kept.entry((id.0, column.name.clone())).or_insert_with(empty), entries) {
        (ColumnData::Numbers(all), Entries::Numbers(new)) => all.extend_from_slice(new),
        (ColumnData::Numbers(all), Entries::Number(new)) => all.resize(all.len() + rows, *new),
        (ColumnData::Numbers(all), _) => all.resize(all.len() + rows, f64::NAN),
        (ColumnData::Texts(all), Entries::Texts(new)) => all.extend_from_slice(new),
        (ColumnData::Texts(all), Entries::Text(new)) => all.resize(all.len() + rows, new.clone()),
        (ColumnData::Texts(all), _) => all.resize(all.len() + rows, "".into()),
    }
}

impl Entries {
    fn cells(&self) -> Cells<'_> {
        match self {
            Entries::Null => Cells::Null,
            Entries::Number(number) => Cells::Number(*number),
            Entries::Numbers(numbers) => Cells::Numbers(numbers),
            Entries::Text(text) => Cells::Text(text),
            Entries::Texts(texts) => Cells::Texts(texts),
        }
    }
}

/// The neuron of each row, or the two neurons of each row's synapse.
fn owners(domain: &Domain) -> [Vec<(PopulationId, u32)>; 3] {
    match domain {
        Domain::Neurons(group) | Domain::Everyone(group) => [group.iter().collect(), Vec::new(), Vec::new()],
        Domain::Synapses(..) => {
            let (sources, targets) = domain.ends().into_iter().flatten().map(<(_, _)>::from).unzip();
            [Vec::new(), sources, targets]
        }
        Domain::List | Domain::Samples(_) => Default::default(),
    }
}

/// Names take part in the alignment of a row's values as lists of the same length.
fn numeric(value: &Value) -> Value {
    match value {
        Value::List(names) => Value::numbers(vec![0.0; names.len()]),
        other => other.name().map_or_else(|| other.clone(), |_| Value::Number(0.0)),
    }
}

/// Names two columns of a report that cannot share their rows, if there are any.
pub(super) fn misfit(cells: &[Cell], values: &[(&str, Value)]) -> Option<Diagnostic> {
    let mut lists = Vec::new();
    for (cell, (_, value)) in cells.iter().zip(values) {
        if let Value::Numbers(list) = numeric(value) {
            lists.push((cell, list));
        }
    }
    // A value for every neuron fits any group, so it is no measure for the others.
    let (first, leader) = lists.iter().min_by_key(|(_, list)| match list.domain {
        Domain::Neurons(_) | Domain::Synapses(..) => 0,
        _ => 1,
    })?;
    let clashes = |list: &Numbers| align(&[leader, list].map(|list| Value::Numbers(list.clone()))).is_err();
    let (second, other) = lists.iter().find(|(_, list)| clashes(list))?;
    let noun = |list: &Numbers| match list.domain {
        Domain::Neurons(_) | Domain::Everyone(_) => "neuron",
        Domain::Synapses(..) => "synapse",
        Domain::List | Domain::Samples(_) => "value",
    };
    Some(first.misfit(second, [leader, other].map(|list| counted(list.values.len() as f64, noun(list)))))
}

impl<T: Real> Interpreter<'_, T> {
    /// Appends a row, or one for each element if some of the values are lists.
    pub(super) fn write_rows(&mut self, table: TableId, values: &[(&str, Value)]) -> Result<()> {
        let (domain, spreads) = align(&values.iter().map(|(_, value)| numeric(value)).collect::<Vec<_>>())?;
        let places: HashMap<&str, usize> = values.iter().enumerate().map(|(k, (name, _))| (*name, k)).collect();
        let (rows, seconds, populations) =
            (domain.as_ref().map_or(1, |(_, rows)| *rows), self.seconds(), &self.experiment.populations);
        if let Some((Domain::Synapses(..), rows)) = domain {
            ensure_synapses_fit(rows as f64, BYTES_PER_ROW)?;
        }
        let [neurons, sources, targets] = domain.as_ref().map(|(domain, _)| owners(domain)).unwrap_or_default();
        let indices = |owners: &[(PopulationId, u32)]| {
            if owners.is_empty() {
                Entries::Null
            } else {
                Entries::Numbers(owners.iter().map(|owner| owner.1.into()).collect())
            }
        };
        let names = |owners: &[(PopulationId, u32)]| match owners {
            [] => Entries::Null,
            [first, ..] if owners.iter().all(|owner| owner.0 == first.0) => {
                Entries::Text(populations[first.0.0].name.clone())
            }
            _ => Entries::Texts(owners.iter().map(|owner| populations[owner.0.0].name.clone()).collect()),
        };
        let is_report = self.sink.table(table).is_report;
        self.sink.append(table, rows, &self.labels, |column| match column.role {
            ColumnRole::Time => Entries::Number(seconds),
            ColumnRole::Population => names(&neurons),
            ColumnRole::Neuron => indices(&neurons),
            ColumnRole::PrePopulation => names(&sources),
            ColumnRole::Pre => indices(&sources),
            ColumnRole::PostPopulation => names(&targets),
            ColumnRole::Post => indices(&targets),
            ColumnRole::Element if matches!(domain, Some((Domain::List | Domain::Samples(_), _))) => {
                Entries::Numbers((0..rows).map(|k| k as f64).collect())
            }
            _ => match places.get(column.name.as_str()) {
                Some(&k) => entries(column, &values[k].1, &spreads[k], is_report),
                None => Entries::Null,
            },
        })
    }

    pub(super) fn write_spike_rows(&mut self, spikes: &[Spike]) -> Result<()> {
        let experiment = self.experiment;
        self.sink.append(SPIKES, spikes.len(), &self.labels, |column| match column.role {
            ColumnRole::Time => {
                Entries::Numbers(spikes.iter().map(|spike| experiment.settings.grid.seconds(spike.step)).collect())
            }
            ColumnRole::Population => Entries::Texts(
                spikes.iter().map(|spike| experiment.populations[spike.population.0].name.clone()).collect(),
            ),
            _ => Entries::Numbers(spikes.iter().map(|spike| spike.neuron.into()).collect()),
        })
    }
}

fn entries(column: &Column, value: &Value, spread: &Spread, is_report: bool) -> Entries {
    let scale = column.unit.scale;
    let express = |held: f64| if is_report { scale.express_decimal(held) } else { scale.express(held) };
    match (value, value.name(), spread) {
        (_, Some(name), _) => Entries::Text(name.clone()),
        (Value::List(names), ..) => Entries::Texts(names.iter().filter_map(Value::name).cloned().collect()),
        _ if column.kind == CellKind::Text => Entries::Null,
        (.., Spread::One(number)) => Entries::Number(express(*number)),
        (.., Spread::Each(numbers)) => Entries::Numbers(numbers.iter().map(|&number| express(number)).collect()),
    }
}
