//! Reads back the tables that have been written.

use std::collections::HashSet;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::types::Float64Type;
use arrow_array::{Array, ArrayRef, RecordBatch, cast::AsArray};
use arrow_cast::cast;
use arrow_schema::{ArrowError, DataType, Fields};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

use super::batch::BATCH_ROWS;
use super::files::table_path;
use super::memory::MemoryTable;
use crate::base::disk::cannot;
use crate::base::{Diagnostic, Result, hardware, suggest};

/// A whole column. Null is NaN or the empty text, and Booleans are 0 and 1.
#[derive(Clone, Debug, PartialEq)]
pub enum ColumnData {
    Numbers(Vec<f64>),
    Texts(Vec<Arc<str>>),
}

type Reader = ParquetRecordBatchReaderBuilder<File>;

/// Where the tables of a run are to be read from.
#[derive(Clone)]
pub enum StoredTables {
    InFolder(PathBuf),
    InMemory(Arc<[MemoryTable]>),
}

impl Default for StoredTables {
    fn default() -> Self {
        StoredTables::InMemory(Arc::default())
    }
}

impl StoredTables {
    pub fn read_column(&self, table: &str, column: &str) -> Result<ColumnData> {
        match self {
            StoredTables::InFolder(directory) => read_column(directory, table, column),
            StoredTables::InMemory(tables) => named(tables, table)?.read_column(column),
        }
    }

    pub fn count_rows(&self, table: &str) -> Result<usize> {
        Ok(match self {
            StoredTables::InFolder(directory) => {
                open(&table_path(directory, table)?)?.metadata().file_metadata().num_rows() as usize
            }
            StoredTables::InMemory(tables) => named(tables, table)?.batches.iter().map(RecordBatch::num_rows).sum(),
        })
    }

    /// Passes a table's rows to `visit` a few thousand at a time, with all their columns, until that returns false.
    pub fn read_pieces(&self, table: &str, mut visit: impl FnMut(&[ColumnData]) -> bool) -> Result<()> {
        let path: PathBuf;
        let batches: Box<dyn Iterator<Item = Result<RecordBatch>>> = match self {
            StoredTables::InFolder(directory) => {
                path = table_path(directory, table)?;
                Box::new(batches(open(&path)?, &path)?)
            }
            StoredTables::InMemory(tables) => {
                path = table.into();
                Box::new(named(tables, table)?.batches.iter().cloned().map(Ok))
            }
        };
        let mut distinct = HashSet::new();
        for batch in batches {
            let column = |array: &ArrayRef| {
                let mut data = ColumnData::empty(array.data_type());
                data.extend(array, &mut distinct).map(|()| data).map_err(|error| cannot("read", &path, &error))
            };
            if !visit(&batch?.columns().iter().map(column).collect::<Result<Vec<_>>>()?) {
                break;
            }
        }
        Ok(())
    }
}

fn named<'t>(tables: &'t [MemoryTable], name: &str) -> Result<&'t MemoryTable> {
    tables.iter().find(|it| it.name == name).ok_or_else(|| Diagnostic::error(format!("there is no table `{name}`")))
}

impl MemoryTable {
    pub fn read_column(&self, column: &str) -> Result<ColumnData> {
        let rows = self.batches.iter().map(RecordBatch::num_rows).sum();
        let (index, path) = (find(self.schema.fields(), column, &self.name)?, Path::new(&self.name));
        let arrays = self.batches.iter().map(|batch| Ok(batch.column(index).clone()));
        ColumnData::of(self.schema.field(index).data_type(), arrays, rows, (&self.name, path))
    }
}

pub(super) fn read_column(directory: &Path, table: &str, column: &str) -> Result<ColumnData> {
    let path = table_path(directory, table)?;
    let reader = open(&path)?;
    let (schema, rows) = (reader.schema().clone(), reader.metadata().file_metadata().num_rows() as usize);
    let index = find(schema.fields(), column, path.display())?;
    let only_this = ProjectionMask::roots(reader.parquet_schema(), [index]);
    let arrays = batches(reader.with_projection(only_this), &path)?.map(|batch| Ok(batch?.column(0).clone()));
    ColumnData::of(schema.field(index).data_type(), arrays, rows, (table, &path))
}

fn find(fields: &Fields, column: &str, table: impl std::fmt::Display) -> Result<usize> {
    fields.find(column).map(|(index, _)| index).ok_or_else(|| {
        Diagnostic::error(format!("`{table}` has no column `{column}`"))
            .help(suggest(column, fields.iter().map(|field| field.name().as_str())))
    })
}

impl ColumnData {
    fn of(
        kind: &DataType,
        arrays: impl Iterator<Item = Result<ArrayRef>>,
        rows: usize,
        (table, path): (&str, &Path),
    ) -> Result<ColumnData> {
        if let Some(shortfall) = hardware::shortfall(rows as f64 * size_of::<Arc<str>>() as f64) {
            return Err(Diagnostic::error(format!("reading the {rows} rows of `{table}` {shortfall}"))
                .help("the table is whole; reduce it within the protocol, or read it in pieces with another program"));
        }
        let (mut data, mut distinct) = (ColumnData::empty(kind), HashSet::new());
        for array in arrays {
            data.extend(&array?, &mut distinct).map_err(|error| cannot("read", path, &error))?;
        }
        Ok(data)
    }

    fn empty(kind: &DataType) -> ColumnData {
        if *kind == DataType::Utf8 { ColumnData::Texts(Vec::new()) } else { ColumnData::Numbers(Vec::new()) }
    }

    pub fn len(&self) -> usize {
        match self {
            ColumnData::Numbers(numbers) => numbers.len(),
            ColumnData::Texts(texts) => texts.len(),
        }
    }

    fn extend(&mut self, array: &dyn Array, distinct: &mut HashSet<Arc<str>>) -> Result<(), ArrowError> {
        match self {
            ColumnData::Numbers(numbers) => {
                let array = cast(array, &DataType::Float64)?;
                numbers.extend(array.as_primitive::<Float64Type>().iter().map(|number| number.unwrap_or(f64::NAN)));
            }
            ColumnData::Texts(texts) => {
                let array = cast(array, &DataType::Utf8)?;
                for text in array.as_string::<i32>().iter().map(Option::unwrap_or_default) {
                    let repeated = texts.last().filter(|last| ***last == *text).cloned();
                    texts.push(repeated.unwrap_or_else(|| shared(text, distinct)));
                }
            }
        }
        Ok(())
    }
}

fn shared(text: &str, distinct: &mut HashSet<Arc<str>>) -> Arc<str> {
    distinct.get(text).cloned().unwrap_or_else(|| {
        let text: Arc<str> = text.into();
        distinct.insert(text.clone());
        text
    })
}

pub(super) fn open(path: &Path) -> Result<Reader> {
    let file = File::open(path).map_err(|error| cannot("read", path, &error))?;
    Reader::try_new(file).map_err(|error| cannot("read", path, &error))
}

pub(super) fn batches(reader: Reader, path: &Path) -> Result<impl Iterator<Item = Result<RecordBatch>> + use<>> {
    let path = path.to_path_buf();
    let batches = reader.with_batch_size(BATCH_ROWS).build().map_err(|error| cannot("read", &path, &error))?;
    Ok(batches.map(move |batch| batch.map_err(|error| cannot("read", &path, &error))))
}
