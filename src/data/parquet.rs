//! Parquet files, whose columns bring their own types and perhaps a unit.

use std::cell::Cell;
use std::collections::HashSet;
use std::fmt::Display;
use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Once};

use arrow_array::{Float64Array, RecordBatchReader};
use arrow_schema::{DataType, Field, Fields};
use bytes::Bytes;
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;
use parquet::arrow::{ProjectionMask, parquet_to_arrow_field_levels};
use parquet::file::metadata::ParquetMetaDataReader;
use parquet::schema::types::{SchemaDescriptor, Type};

use super::arrow::{Reader, with_plain_type};
use super::writers::{Pandas, RangeIndex, arrow_fields};
use super::zstd::Chunks;
use super::{Column, Declared, ReadOptions, Result, Size, Source, Table, ensure_few_columns, positions, renamed};
use crate::base::Diagnostic;

/// A column is converted in batches of this many rows, so that it is never held whole in any form but its last.
const BATCH_ROWS: usize = 8192;

pub fn open(file: &str, bytes: Bytes, options: &ReadOptions) -> Result<Table> {
    let ReadOptions { columns, texts, numbers, may_be_empty, .. } = options.clone();
    if *options != (ReadOptions { columns, texts, numbers, may_be_empty, ..ReadOptions::default() }) {
        return Err(Diagnostic::error(format!("`{file}` is a Parquet file, which has no lines or separators"))
            .help("of the options, keep only `columns`, `texts`, `numbers` and `source`"));
    }
    contained(|| table(file, bytes, options)).unwrap_or_else(|| Err(damaged(file, "a page is malformed")))
}

/// The decoders panic on some damaged files. That is a fault in the data, so it must not look like one in exprun.
pub fn contained<R>(decode: impl FnOnce() -> R) -> Option<R> {
    thread_local!(static IS_DECODING: Cell<bool> = const { Cell::new(false) });
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !IS_DECODING.get() {
                usual(info);
            }
        }));
    });
    let was_decoding = IS_DECODING.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(decode));
    IS_DECODING.set(was_decoding);
    outcome.ok()
}

pub(super) fn damaged(file: &str, cause: impl Display) -> Diagnostic {
    Diagnostic::error(format!("cannot read `{file}` as Parquet: {cause}"))
        .help("it may be cut short: copy or save it again")
}

fn table(file: &str, bytes: Bytes, options: &ReadOptions) -> Result<Table> {
    let metadata =
        Arc::new(ParquetMetaDataReader::new().parse_and_finish(&bytes).map_err(|error| damaged(file, error))?);
    let (footer, groups) = (metadata.file_metadata(), metadata.row_groups());
    let roots = footer.schema().get_fields();
    let rows = groups.iter().fold(0, |rows: usize, group| rows.saturating_add(group.num_rows() as usize));
    ensure_few_columns(file, roots.len())?;
    let fields = arrow_fields(footer).filter(|fields| fields.is_empty() || fields.len() == roots.len());
    let fields = fields.ok_or_else(|| damaged(file, "its schema is malformed"))?;
    let Pandas { periods, index } = Pandas::of(footer, rows);
    let mut names: Vec<String> = roots.iter().map(|root| root.name().trim().to_string()).collect();
    let index = index.filter(|index| positions(&names, &index.name).is_empty());
    names.extend(index.iter().map(|index| index.name.clone()));
    let schema = footer.schema_descr();
    let owners = (0..schema.num_columns()).map(|leaf| schema.get_column_root_idx(leaf)).collect();
    let chunks = Chunks { bytes, metadata: metadata.clone(), rows, first: 0 };
    let packed = Packed { chunks, owners, fields, periods, index };
    Table::new(file, None, renamed(file, names, &options.columns)?, packed, options)
}

/// A file of which only the footer has been decoded.
#[derive(Debug)]
struct Packed {
    chunks: Chunks,
    /// Parquet stores a nested column as several *leaves*. This is the position of the column that each belongs to.
    owners: Vec<usize>,
    fields: Vec<Option<Field>>,
    periods: HashSet<String>,
    index: Option<RangeIndex>,
}

impl Packed {
    fn leaves(&self, position: usize) -> Range<usize> {
        self.owners.partition_point(|&owner| owner < position)..self.owners.partition_point(|&owner| owner <= position)
    }

    /// `None` for ids: whole numbers that only texts can hold exactly.
    fn read_as(&self, table: &Table, position: usize, declared: Option<Declared>) -> Result<Option<Column>> {
        let (file, name) = (&table.file, &table.names[position]);
        let reader = Reader { file, name, declared, rows: self.chunks.rows };
        let roots = self.chunks.metadata.file_metadata().schema().get_fields();
        if let Some(index) = self.index.as_ref().filter(|_| position == roots.len()) {
            return reader.counted(index);
        }
        let (root, chunks) = (&roots[position], Chunks { first: self.leaves(position).start, ..self.chunks.clone() });
        match self.fields.get(position) {
            Some(None) => Err(reader.unsupported("has a type that Arrow does not define, such as 128-bit integers")),
            _ if self.periods.contains(root.name()) && declared.is_none() => Err(reader.of_periods()),
            field => contained(|| reader.read(root, field.and_then(Option::as_ref), &chunks))
                .unwrap_or_else(|| Err(damaged(file, "a page is malformed"))),
        }
    }
}

impl Source for Packed {
    fn size(&self, position: usize) -> Size {
        let groups = self.chunks.metadata.row_groups().iter();
        let chunks = groups.filter_map(|group| group.columns().get(self.leaves(position))).flatten();
        let unpacked = chunks.map(|chunk| chunk.uncompressed_size().unsigned_abs()).fold(0, u64::saturating_add);
        Size { cells: self.chunks.rows, unpacked }
    }

    fn read(&self, table: &Table, position: usize, declared: Option<Declared>) -> Result<Column> {
        match self.read_as(table, position, declared)? {
            Some(column) => Ok(column),
            None => self.read(table, position, Some(Declared::Texts)),
        }
    }

    fn held_bytes(&self) -> usize {
        self.chunks.bytes.len()
    }
}

impl Reader<'_> {
    /// `written` is the field that the column's writer had in mind.
    fn read(&self, root: &Arc<Type>, written: Option<&Field>, chunks: &Chunks) -> Result<Option<Column>> {
        // A column is read as a file of its own would be, so that nothing about the others can get in its way.
        let schema = Type::group_type_builder("schema").with_fields(vec![root.clone()]).build();
        let schema = SchemaDescriptor::new(Arc::new(schema.map_err(|error| damaged(self.file, error))?));
        let hint = written.map(|it| Fields::from(vec![with_plain_type(it)]));
        let levels = parquet_to_arrow_field_levels(&schema, ProjectionMask::all(), hint.as_ref())
            .map_err(|error| self.unsupported(&format!("cannot be read: {error}")))?;
        let batches = ParquetRecordBatchReader::try_new_with_row_groups(&levels, chunks, BATCH_ROWS, None)
            .map_err(|error| damaged(self.file, error))?;
        let metadata = written.map(|field| field.metadata().clone()).unwrap_or_default();
        let field = batches.schema().field(0).clone().with_metadata(metadata);
        let mut arrays = batches.map(|batch| Ok(batch.map_err(|error| damaged(self.file, error))?.column(0).clone()));
        self.column(&field, &mut arrays)
    }

    fn counted(&self, index: &RangeIndex) -> Result<Option<Column>> {
        let mut batches = (0..self.rows).step_by(BATCH_ROWS).map(|first| {
            let rows = first..self.rows.min(first + BATCH_ROWS);
            let values = Float64Array::from_iter_values(rows.map(|row| index.start + row as f64 * index.step));
            self.cast(&values, &DataType::Int64)
        });
        self.column(&Field::new(self.name, DataType::Int64, false), &mut batches)
    }

    fn of_periods(&self) -> Diagnostic {
        self.fault("holds periods of time, such as months").help(format!(
            "save it as numbers or as texts, or add `numbers = [{:?}]` to count the periods since 1970",
            self.name
        ))
    }
}
