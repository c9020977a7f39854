//! Parquet files, whose columns bring their own types and perhaps a unit.

use std::cell::Cell;
use std::fmt::Display;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Once};

use arrow_array::types::Float64Type;
use arrow_array::{Array, ArrayRef, Float64Array, RecordBatchReader, cast::AsArray, new_empty_array};
use arrow_cast::cast;
use arrow_schema::{DataType, Field, Fields};
use arrow_select::concat::concat;
use bytes::Bytes;
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;
use parquet::arrow::{ProjectionMask, parquet_to_arrow_field_levels};
use parquet::file::metadata::ParquetMetaDataReader;
use parquet::schema::types::{SchemaDescriptor, Type};

use super::writers::{Pandas, arrow_fields};
use super::zstd::Chunks;
use super::{Column, Declared, Kind, ReadOptions, Result, Table, excerpt, positions, renamed, unit, within_limits};
use crate::base::{Diagnostic, Dim, Scale};

const BATCH_ROWS: usize = 8192;
const LARGEST_UNPACKED: i128 = 1 << 30;

pub fn read(file: &str, bytes: Bytes, options: &ReadOptions) -> Result<Table> {
    let ReadOptions { columns, texts, numbers, .. } = options.clone();
    if *options != (ReadOptions { columns, texts, numbers, ..ReadOptions::default() }) {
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

fn damaged(file: &str, cause: impl Display) -> Diagnostic {
    Diagnostic::error(format!("cannot read `{file}` as Parquet: {cause}"))
        .help("it may be cut short: copy or save it again")
}

fn table(file: &str, bytes: Bytes, options: &ReadOptions) -> Result<Table> {
    let metadata =
        Arc::new(ParquetMetaDataReader::new().parse_and_finish(&bytes).map_err(|error| damaged(file, error))?);
    let (footer, groups) = (metadata.file_metadata(), metadata.row_groups());
    let roots = footer.schema().get_fields();
    let rows = groups.iter().fold(0, |rows: usize, group| rows.saturating_add(group.num_rows() as usize));
    within_limits(file, rows.saturating_mul(roots.len().max(1)), roots.len())?;
    let chunks = groups.iter().flat_map(|group| group.columns());
    if chunks.map(|chunk| i128::from(chunk.uncompressed_size())).sum::<i128>() > LARGEST_UNPACKED {
        return Err(Diagnostic::error(format!("`{file}` unpacks to more than {} GiB", LARGEST_UNPACKED >> 30))
            .help("save only the rows and columns that the experiment needs"));
    }
    let fields = arrow_fields(footer).filter(|fields| fields.is_empty() || fields.len() == roots.len());
    let fields = fields.ok_or_else(|| damaged(file, "its schema is malformed"))?;
    let Pandas { periods, index } = Pandas::of(footer, rows);
    let mut names: Vec<String> = roots.iter().map(|root| root.name().trim().to_string()).collect();
    let index = index.filter(|(name, _)| positions(&names, name).is_empty());
    names.extend(index.iter().map(|(name, _)| name.clone()));
    let mut table = Table::named(file, None, renamed(file, names, &options.columns)?);
    let (declared, mut chunks) =
        (table.declared(options)?, Chunks { bytes, metadata: metadata.clone(), rows, first: 0 });
    for (k, root) in roots.iter().enumerate() {
        let reader = Reader { file, name: &table.names[k], declared: declared[k] };
        // Each column is read as a file of its own would be, so that nothing about it can get in the way of the others.
        let schema = Type::group_type_builder("schema").with_fields(vec![root.clone()]).build();
        let schema = SchemaDescriptor::new(Arc::new(schema.map_err(|error| damaged(file, error))?));
        let column = match fields.get(k) {
            Some(None) => Err(reader.unsupported("has a type that Arrow does not define, such as 128-bit integers")),
            _ if periods.contains(root.name()) && reader.declared.is_none() => Err(reader.of_periods()),
            field => contained(|| reader.read(&schema, field.and_then(Option::as_ref), &chunks))
                .unwrap_or_else(|| Err(damaged(file, "a page is malformed"))),
        };
        table.columns.push(column);
        chunks.first += schema.num_columns();
    }
    if let Some((name, values)) = index {
        let reader = Reader { file, name: &name, declared: declared[roots.len()] };
        let field = Field::new(&name, DataType::Int64, false);
        table.columns.push(reader.column(&field, || reader.cast(&Float64Array::from(values), &DataType::Int64)));
    }
    Ok(table)
}

/// The only column of some batches, in one piece.
fn joined(batches: ParquetRecordBatchReader, data_type: &DataType, rows: usize) -> parquet::errors::Result<ArrayRef> {
    let (mut parts, mut so_far) = (vec![new_empty_array(data_type)], 0);
    for batch in batches {
        let batch = batch?;
        so_far += batch.num_rows();
        if so_far > rows {
            break;
        }
        parts.push(batch.column(0).clone());
    }
    if so_far != rows {
        return Err(parquet::errors::ParquetError::General(format!("a column does not have {rows} rows")));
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
    declared: Option<Declared>,
}

impl Reader<'_> {
    /// `schema` has this column alone, and `written` is the field that its writer had in mind.
    fn read(&self, schema: &SchemaDescriptor, written: Option<&Field>, chunks: &Chunks) -> Result<Column> {
        let hint = written.map(|it| Fields::from(vec![it.clone().with_data_type(plain_type(it.data_type()).clone())]));
        let levels = parquet_to_arrow_field_levels(schema, ProjectionMask::all(), hint.as_ref())
            .map_err(|error| self.unsupported(&format!("cannot be read: {error}")))?;
        let batches = ParquetRecordBatchReader::try_new_with_row_groups(&levels, chunks, BATCH_ROWS, None)
            .map_err(|error| damaged(self.file, error))?;
        let metadata = written.map(|field| field.metadata().clone()).unwrap_or_default();
        let field = batches.schema().field(0).clone().with_metadata(metadata);
        self.column(&field, || {
            joined(batches, field.data_type(), chunks.rows).map_err(|error| damaged(self.file, error))
        })
    }

    fn column(&self, field: &Field, array: impl FnOnce() -> Result<ArrayRef>) -> Result<Column> {
        let data_type = field.data_type();
        let is_text = matches!(data_type, DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View);
        let is_number = data_type.is_numeric() || matches!(data_type, DataType::Boolean | DataType::Null);
        match self.declared {
            Some(Declared::Texts) if is_text || is_number => self.texts(&array()?),
            None if is_text => self.texts(&array()?),
            _ if is_number => self.numbers(&array()?, field),
            _ => Err(self.unsupported(&format!("has the type {data_type}"))),
        }
    }

    fn cast(&self, array: &dyn Array, to: &DataType) -> Result<ArrayRef> {
        cast(array, to).map_err(|error| damaged(self.file, error))
    }

    fn texts(&self, array: &dyn Array) -> Result<Column> {
        let texts = self.cast(array, &DataType::LargeUtf8)?;
        Ok(Column::texts(texts.as_string::<i64>().iter().map(Option::unwrap_or_default)))
    }

    fn numbers(&self, array: &dyn Array, field: &Field) -> Result<Column> {
        let floats = self.cast(array, &DataType::Float64)?;
        let data_type = array.data_type();
        if data_type.is_integer() && self.declared.is_none() && *self.cast(&floats, data_type)? != *array {
            let name = self.name;
            let help = format!("add `texts = [{name:?}]` if they are labels, or `numbers = [{name:?}]` to round them");
            return Err(self.fault("has whole numbers that would lose their last digits").help(help));
        }
        let (dim, size) = self.unit(field)?;
        let kind = if *data_type == DataType::Boolean { Kind::Condition } else { Kind::Number(dim) };
        let scale = Scale::of(size);
        let held = floats.as_primitive::<Float64Type>().iter().map(|x| x.map_or(f64::NAN, |x| scale.hold_decimal(x)));
        Ok(Column::numbers(kind, held.collect()))
    }

    fn unit(&self, field: &Field) -> Result<(Dim, f64)> {
        let text = field.metadata().get("unit").filter(|_| self.declared.is_none()).map_or("", |text| text.as_str());
        unit::parse(text).ok_or_else(|| {
            self.fault(&format!("is in the unknown unit `{}`", excerpt(text)))
                .help(format!("add `numbers = [{:?}]` to read plain numbers, and multiply them by a unit", self.name))
        })
    }

    fn unsupported(&self, cause: &str) -> Diagnostic {
        self.fault(cause).help("save it as numbers of up to 64 bits, or as texts if it holds labels")
    }

    fn of_periods(&self) -> Diagnostic {
        self.fault("holds periods of time, such as months").help(format!(
            "save it as numbers or as texts, or add `numbers = [{:?}]` to count the periods since 1970",
            self.name
        ))
    }

    fn fault(&self, cause: &str) -> Diagnostic {
        Diagnostic::error(format!("column `{}` of `{}` {cause}", excerpt(self.name), self.file))
    }
}
