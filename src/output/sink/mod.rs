//! Where rows go: to Parquet files, to memory, or to both.

mod rows;

use std::collections::HashMap;
use std::path::Path;

use crate::base::{Diagnostic, Result, Sources};
use crate::ir::{CellKind, Column, ColumnRole, EXPECTATIONS, Label, Table, TableId, Value};
use crate::output::Verdict;
use crate::output::results::{Cells, ColumnData, ColumnSchema, TableSchema, TableWriter, read_column};

pub use rows::mismatch;

pub fn schemas(tables: &[Table], some: &[TableId]) -> Vec<TableSchema> {
    some.iter().map(|id| schema(&tables[id.0])).collect()
}

fn schema(table: &Table) -> TableSchema {
    let column = |it: &Column| ColumnSchema { name: it.name.clone(), kind: it.kind, unit: it.unit.symbol.clone() };
    TableSchema { name: table.name.clone(), columns: table.columns.iter().map(column).collect() }
}

#[derive(Default)]
pub struct Sink {
    tables: Vec<Table>,
    files: Option<Files>,
    /// By table and name, each column so far.
    memory: Option<HashMap<(usize, String), ColumnData>>,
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
    pub fn in_memory(tables: &[Table]) -> Sink {
        Sink { tables: tables.to_vec(), memory: Some(HashMap::new()), rows: vec![0; tables.len()], ..Sink::default() }
    }

    /// Writes the `own` tables. A summary reads its reports before their files are closed, so it keeps them in memory too.
    pub fn create(directory: &Path, tables: &[Table], own: Vec<TableId>, is_also_in_memory: bool) -> Result<Sink> {
        let schemas = schemas(tables, &own);
        let places = own.iter().enumerate().map(|(place, id)| (id.0, place)).collect();
        let files = Some(Files { writer: TableWriter::create(directory, &schemas)?, schemas, places });
        Ok(Sink { files, memory: is_also_in_memory.then(HashMap::new), ..Sink::in_memory(tables) })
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

    pub fn table(&self, id: TableId) -> &Table {
        &self.tables[id.0]
    }

    /// A column from memory, unless it has no rows there.
    pub fn column(&self, id: TableId, name: &str) -> Option<ColumnData> {
        self.memory.as_ref()?.get(&(id.0, name.to_string())).cloned()
    }

    /// A column of a summary's own table or of one in `folder`, in the units that numbers are held in.
    pub fn read_back(&mut self, folder: &Path, id: TableId, name: &str) -> Result<Value> {
        if let Some(value) = self.read.get(&(id.0, name.to_string())) {
            return Ok(value.clone());
        }
        let table = self.table(id);
        let described = table.columns.iter().find(|column| column.name == name);
        let described = described.ok_or_else(|| Diagnostic::error(format!("no column `{name}`")))?;
        let data = if table.is_summary {
            self.column(id, name).unwrap_or(ColumnData::Numbers(Vec::new()))
        } else {
            read_column(folder, &table.name, name)?
        };
        let value = match data {
            ColumnData::Texts(texts) => Value::List(texts.into_iter().map(Value::Text).collect()),
            ColumnData::Numbers(mut numbers) => {
                // Labels and times are compared with typed numbers, so they must come back as exactly those.
                let (scale, is_exact) = (described.unit.scale, table.is_report || described.role != ColumnRole::Value);
                for run in numbers.chunk_by_mut(|a, b| a == b) {
                    run.fill(if is_exact { scale.hold_decimal(run[0]) } else { scale.hold(run[0]) });
                }
                Value::numbers(numbers)
            }
        };
        self.read.insert((id.0, name.to_string()), value.clone());
        Ok(value)
    }

    /// `cells` is asked for each column that is not a label.
    fn append(&mut self, id: TableId, rows: usize, labels: &[Label], cells: impl Fn(&Column) -> Cells) -> Result<()> {
        let cells_of = |column: &Column| {
            if column.role != ColumnRole::Label {
                return cells(column);
            }
            match labels.iter().find(|label| label.name == column.name).map(|label| &label.value) {
                Some(Value::Number(number)) => Cells::Number(column.unit.scale.express_decimal(*number)),
                other => other.and_then(Value::name).cloned().map_or(Cells::Null, Cells::Text),
            }
        };
        let columns = &self.tables[id.0].columns;
        let all = Vec::from_iter(columns.iter().map(cells_of));
        if let Some(kept) = &mut self.memory {
            for (column, cells) in columns.iter().zip(&all) {
                keep(kept, id, column, cells, rows);
                self.read.remove(&(id.0, column.name.clone()));
            }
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

fn keep(kept: &mut HashMap<(usize, String), ColumnData>, id: TableId, column: &Column, cells: &Cells, rows: usize) {
    let empty =
        || if column.kind == CellKind::Text { ColumnData::Texts(Vec::new()) } else { ColumnData::Numbers(Vec::new()) };
    match (kept.entry((id.0, column.name.clone())).or_insert_with(empty), cells) {
        (ColumnData::Numbers(all), Cells::Numbers(new)) => all.extend_from_slice(new),
        (ColumnData::Numbers(all), Cells::Number(new)) => all.resize(all.len() + rows, *new),
        (ColumnData::Numbers(all), _) => all.resize(all.len() + rows, f64::NAN),
        (ColumnData::Texts(all), Cells::Texts(new)) => all.extend_from_slice(new),
        (ColumnData::Texts(all), Cells::Text(new)) => all.resize(all.len() + rows, new.clone()),
        (ColumnData::Texts(all), _) => all.resize(all.len() + rows, "".into()),
    }
}
