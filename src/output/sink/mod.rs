//! Where rows go: to Parquet files, to memory, or to both.

mod rows;

use std::collections::HashMap;
use std::path::Path;

use crate::base::{Diagnostic, Result, Sources};
use crate::ir::{Column, ColumnRole, EXPECTATIONS, Label, Table, TableId, Value};
use crate::output::Verdict;
use crate::output::results::{
    Cells, ColumnData, ColumnSchema, MemoryTable, StoredTables, TableKeeper, TableSchema, TableWriter,
};

pub use rows::mismatch;

pub fn schemas(tables: &[Table], some: &[TableId]) -> Vec<TableSchema> {
    some.iter().map(|id| schema(&tables[id.0])).collect()
}

fn schema(table: &Table) -> TableSchema {
    let column = |it: &Column| ColumnSchema { name: it.name.clone(), kind: it.kind, unit: it.unit.symbol.clone() };
    TableSchema { name: table.name.clone(), columns: table.columns.iter().map(column).collect() }
}

/// What the column of a sweep or a loop holds in the rows that have these labels.
pub fn label_cells(column: &Column, labels: &[Label]) -> Cells {
    match labels.iter().find(|label| label.name == column.name).map(|label| &label.value) {
        Some(Value::Number(number)) => Cells::Number(column.unit.scale.express_decimal(*number)),
        other => other.and_then(Value::name).cloned().map_or(Cells::Null, Cells::Text),
    }
}

/// Rows of a column, in the units that numbers are held in.
pub fn held(table: &Table, column: &Column, data: ColumnData) -> Value {
    match data {
        ColumnData::Texts(texts) => Value::List(texts.into_iter().map(Value::Text).collect()),
        ColumnData::Numbers(mut numbers) => {
            // Labels and times are compared with typed numbers, so they must come back as exactly those.
            let (scale, is_exact) = (column.unit.scale, table.is_report || column.role != ColumnRole::Value);
            for run in numbers.chunk_by_mut(|a, b| a == b) {
                run.fill(if is_exact { scale.hold_decimal(run[0]) } else { scale.hold(run[0]) });
            }
            Value::numbers(numbers)
        }
    }
}

#[derive(Default)]
pub struct Sink {
    tables: Vec<Table>,
    files: Option<Files>,
    memory: Option<TableKeeper>,
    /// By table. If present, recordings go here as bare numbers in place of rows: see [`Sink::take_bare`].
    bare: Option<HashMap<usize, Vec<f64>>>,
    /// By table and name, the columns that have been read back.
    read: HashMap<(usize, String), Value>,
    /// By table, those of earlier segments included.
    pub rows: Vec<usize>,
}

/// Some of a study's tables in one directory.
struct Files {
    schemas: Vec<TableSchema>,
    /// By table, its place among those.
    places: HashMap<usize, usize>,
    writer: TableWriter,
}

impl Sink {
    pub fn in_memory(tables: &[Table]) -> Result<Sink> {
        let mut sink = Sink { memory: Some(TableKeeper::default()), ..Sink::default() };
        sink.adopt(tables).map(|()| sink)
    }

    /// Takes these for its tables. In memory, they may replace fewer tables with fewer columns.
    pub fn adopt(&mut self, tables: &[Table]) -> Result<()> {
        self.tables = tables.to_vec();
        self.rows.resize(tables.len(), 0);
        self.memory.as_mut().map_or(Ok(()), |memory| memory.adopt(tables.iter().map(schema).collect()))
    }

    /// Writes the `own` tables. A summary reads its reports before their files are closed, so it keeps them in memory too.
    pub fn create(directory: &Path, tables: &[Table], own: Vec<TableId>, is_also_in_memory: bool) -> Result<Sink> {
        let schemas = schemas(tables, &own);
        let places = own.iter().enumerate().map(|(place, id)| (id.0, place)).collect();
        let files = Some(Files { writer: TableWriter::create(directory, &schemas)?, schemas, places });
        let mut sink = Sink { files, memory: is_also_in_memory.then(TableKeeper::default), ..Sink::default() };
        sink.adopt(tables).map(|()| sink)
    }

    /// Closes the files, and returns how many rows each table got.
    pub fn finish(self) -> Result<Vec<usize>> {
        self.files.map_or(Ok(()), |files| files.writer.finish()).map(|()| self.rows)
    }

    /// Closes the files, and calls `seal` to take their checksum. Further rows go to new files in `next`.
    pub fn turn_over<R>(&mut self, next: &Path, seal: impl FnOnce() -> Result<R>) -> Result<R> {
        let Some(files) = &mut self.files else { return seal() };
        let sealed = files.writer.close().and_then(|()| seal())?;
        files.writer = TableWriter::create(next, &files.schemas)?;
        Ok(sealed)
    }

    pub fn tables(&self) -> &[Table] {
        &self.tables
    }

    pub fn table(&self, id: TableId) -> &Table {
        &self.tables[id.0]
    }

    /// For a caller that knows the times and the owners of its samples, and would only throw those columns away.
    pub fn record_bare_numbers(&mut self) {
        self.bare.get_or_insert_default();
    }

    /// What a table has been given since the last time. A sample is its value alone. A spike is its step, its population's
    /// number and its neuron, and a sample at an event is its step, its neuron and its value.
    pub fn take_bare(&mut self, id: TableId) -> Vec<f64> {
        self.bare.as_mut().and_then(|bare| bare.remove(&id.0)).unwrap_or_default()
    }

    /// The rows that a table has in memory.
    pub fn kept(&self, id: TableId) -> Result<MemoryTable> {
        self.memory.as_ref().ok_or_else(|| Diagnostic::error("this table is not in memory"))?.table(id.0)
    }

    pub fn all_kept(&self) -> Result<Vec<MemoryTable>> {
        (0..self.tables.len()).map(|id| self.kept(TableId(id))).collect()
    }

    /// A column of a summary's own table or of one that is `stored`, in the units that numbers are held in.
    pub fn read_back(&mut self, stored: &StoredTables, id: TableId, name: &str) -> Result<Value> {
        if let Some(value) = self.read.get(&(id.0, name.to_string())) {
            return Ok(value.clone());
        }
        let table = self.table(id);
        let described = table.columns.iter().find(|column| column.name == name);
        let described = described.ok_or_else(|| Diagnostic::error(format!("no column `{name}`")))?;
        let data =
            if table.is_summary { self.kept(id)?.read_column(name)? } else { stored.read_column(&table.name, name)? };
        let value = held(table, described, data);
        self.read.insert((id.0, name.to_string()), value.clone());
        Ok(value)
    }

    /// `cells` is asked for each column that is not a label.
    fn append(&mut self, id: TableId, rows: usize, labels: &[Label], cells: impl Fn(&Column) -> Cells) -> Result<()> {
        let cells_of = |column: &Column| {
            if column.role == ColumnRole::Label { label_cells(column, labels) } else { cells(column) }
        };
        let columns = &self.tables[id.0].columns;
        let all = Vec::from_iter(columns.iter().map(cells_of));
        if let Some(memory) = &mut self.memory {
            memory.append(id.0, rows, &all)?;
            self.read.retain(|(table, _), _| *table != id.0);
        }
        self.rows[id.0] += rows;
        let Some(files) = &mut self.files else { return Ok(()) };
        let place = *files.places.get(&id.0).ok_or_else(|| Diagnostic::error("this table cannot be written here"))?;
        files.writer.append(place, rows, &all)
    }

    pub fn write_verdict(&mut self, verdict: &Verdict, sources: &Sources) -> Result<()> {
        let measured = verdict.measured.map(|(value, dim)| (value, dim.si()));
        self.append(EXPECTATIONS, 1, &verdict.labels, |column| match (column.name.as_str(), &measured) {
            ("t", _) => verdict.seconds.map_or(Cells::Null, Cells::Number),
            ("expectation", _) => Cells::Text(verdict.claim.as_str().into()),
            ("passed", _) => Cells::Number(verdict.passed.into()),
            ("location", _) => Cells::Text(sources.short_place(verdict.span).into()),
            ("measured", Some((value, unit))) => Cells::Number(unit.scale.express_decimal(*value)),
            (_, unit) => unit.as_ref().map_or(Cells::Null, |(_, unit)| Cells::Text(unit.symbol.as_str().into())),
        })
    }
}
