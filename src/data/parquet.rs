//! Parquet files, whose columns bring their own types and perhaps a unit.

use std::cell::Cell;
use std::fmt::Display;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use arrow::array::{Array, ArrayRef, AsArray, new_empty_array};
use arrow::compute::{cast, concat};
use arrow::datatypes::{DataType, Field, Float64Type};
use bytes::Bytes;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader};
use parquet::arrow::{ProjectionMask, parquet_to_arrow_field_levels};

use super::zstd::Chunks;
use super::{Column, Declared, Kind, Options, Result, Table, excerpt, renamed, unit, within_limits};
use crate::diagnostic::Diagnostic;
use crate::units::{Dim, Scale};

const BATCH_ROWS: usize = 8192;
const LARGEST_UNPACKED: i128 = 1 << 30;

pub fn read(file: &str, bytes: Bytes, options: &Options) -> Result<Table> {
    let Options { columns, texts, numbers, .. } = options.clone();
    if *options != (Options { columns, texts, numbers, ..Options::default() }) {
        return Err(Diagnostic::error(format!("`{file}` is a Parquet file, which has no lines or separators"))
            .help("of the options, keep only `columns`, `texts`, `numbers` and `source`"));
    }
    contained(|| table(file, bytes, options)).unwrap_or_else(|| Err(damaged(file, "a page is malformed")))
}

/// The decoders panic on some damaged files. That is a fault in the data, so it must not look like one in exprun.
fn contained<R>(decode: impl FnOnce() -> R) -> Option<R> {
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
    IS_DECODING.set(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(decode));
    IS_DECODING.set(false);
    outcome.ok()
}

fn damaged(file: &str, cause: impl Display) -> Diagnostic {
    Diagnostic::error(format!("cannot read `{file}` as Parquet: {cause}"))
        .help("it may be cut short: copy or save it again")
}

fn table(file: &str, bytes: Bytes, options: &Options) -> Result<Table> {
    let footer = ArrowReaderMetadata::load(&bytes, ArrowReaderOptions::new()).map_err(|error| damaged(file, error))?;
    let (fields, groups) = (footer.schema().fields(), footer.metadata().row_groups());
    let rows = groups.iter().fold(0, |rows: usize, group| rows.saturating_add(group.num_rows() as usize));
    within_limits(file, rows.saturating_mul(fields.len()), fields.len())?;
    let chunks = groups.iter().flat_map(|group| group.columns());
    if chunks.map(|chunk| i128::from(chunk.uncompressed_size())).sum::<i128>() > LARGEST_UNPACKED {
        return Err(Diagnostic::error(format!("`{file}` unpacks to more than {} GiB", LARGEST_UNPACKED >> 30))
            .help("save only the rows and columns that the experiment needs"));
    }
    let names = fields.iter().map(|field| field.name().trim().to_string()).collect();
    let mut table = Table::named(file, None, renamed(file, names, &options.columns)?);
    let (declared, chunks) = (table.declared(options)?, Chunks { bytes, metadata: footer.metadata().clone(), rows });
    for (k, field) in fields.iter().enumerate() {
        let reader = Reader { file, name: &table.names[k], field, declared: declared[k] };
        let column = reader.column(|| array(&footer, &chunks, k).map_err(|error| damaged(file, error)));
        table.columns.push(column);
    }
    Ok(table)
}

fn array(footer: &ArrowReaderMetadata, chunks: &Chunks, k: usize) -> parquet::errors::Result<ArrayRef> {
    let (schema, fields) = (footer.parquet_schema(), footer.schema().fields());
    let levels = parquet_to_arrow_field_levels(schema, ProjectionMask::roots(schema, [k]), Some(fields))?;
    let mut parts = vec![new_empty_array(plain_type(fields[k].data_type()))];
    let mut rows = 0;
    for batch in ParquetRecordBatchReader::try_new_with_row_groups(&levels, chunks, BATCH_ROWS, None)? {
        let batch = batch?;
        rows += batch.num_rows();
        if rows > chunks.rows {
            break;
        }
        parts.push(cast(batch.column(0), parts[0].data_type())?);
    }
    if rows != chunks.rows {
        return Err(parquet::errors::ParquetError::General(format!("a column does not have {} rows", chunks.rows)));
    }
    Ok(concat(&parts.iter().map(AsRef::as_ref).collect::<Vec<_>>())?)
}

/// A categorical column is read as its labels.
fn plain_type(data_type: &DataType) -> &DataType {
    if let DataType::Dictionary(_, values) = data_type { values } else { data_type }
}

struct Reader<'r> {
    file: &'r str,
    name: &'r str,
    field: &'r Field,
    declared: Option<Declared>,
}

impl Reader<'_> {
    fn column(&self, array: impl FnOnce() -> Result<ArrayRef>) -> Result<Column> {
        let data_type = plain_type(self.field.data_type());
        let is_text = matches!(data_type, DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View);
        let is_number = data_type.is_numeric() || matches!(data_type, DataType::Boolean | DataType::Null);
        match self.declared {
            Some(Declared::Texts) if is_text || is_number => self.texts(&array()?),
            None if is_text => self.texts(&array()?),
            _ if is_number => self.numbers(&array()?),
            _ => Err(self
                .fault(&format!("has the type {data_type}"))
                .help("save it as numbers, or as texts if it holds labels")),
        }
    }

    fn cast(&self, array: &dyn Array, to: &DataType) -> Result<ArrayRef> {
        cast(array, to).map_err(|error| damaged(self.file, error))
    }

    fn texts(&self, array: &dyn Array) -> Result<Column> {
        let texts = self.cast(array, &DataType::LargeUtf8)?;
        Ok(Column::texts(texts.as_string::<i64>().iter().map(Option::unwrap_or_default)))
    }

    fn numbers(&self, array: &dyn Array) -> Result<Column> {
        let floats = self.cast(array, &DataType::Float64)?;
        if array.data_type().is_integer()
            && self.declared.is_none()
            && *self.cast(&floats, array.data_type())? != *array
        {
            return Err(self.fault("has whole numbers that would lose their last digits").help(format!(
                "add `texts = [{0:?}]` if they are labels, or `numbers = [{0:?}]` to round them",
                self.name
            )));
        }
        let (dim, size) = self.unit()?;
        let (kind, scale) = (
            if *array.data_type() == DataType::Boolean { Kind::Condition } else { Kind::Number(dim) },
            Scale::of(size),
        );
        let held = floats.as_primitive::<Float64Type>().iter().map(|x| x.map_or(f64::NAN, |x| scale.hold_decimal(x)));
        Ok(Column::numbers(kind, held.collect()))
    }

    fn unit(&self) -> Result<(Dim, f64)> {
        let text =
            self.field.metadata().get("unit").filter(|_| self.declared.is_none()).map_or("", |text| text.as_str());
        unit::parse(text).ok_or_else(|| {
            self.fault(&format!("is in the unknown unit `{}`", excerpt(text)))
                .help(format!("add `numbers = [{:?}]` to read plain numbers, and multiply them by a unit", self.name))
        })
    }

    fn fault(&self, cause: &str) -> Diagnostic {
        Diagnostic::error(format!("column `{}` of `{}` {cause}", excerpt(self.name), self.file))
    }
}
