//! Makes lists of Arrow columns, which come from a Parquet file or from the calling program.

use std::fmt::Display;

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, ArrayRef, ArrowPrimitiveType, PrimitiveArray, RecordBatch, downcast_integer_array};
use arrow_cast::cast;
use arrow_schema::{DataType, Field, SchemaRef};
use num_traits::AsPrimitive;
use rustc_hash::FxHashMap;

use super::parquet::damaged;
use super::{Column, Declared, Kind, ReadOptions, Result, Size, Source, Table, excerpt, numbers, unit};
use crate::base::{Diagnostic, Dim, Scale};
use crate::ir::TextsBuilder;

#[derive(Debug)]
struct InMemory {
    schema: SchemaRef,
    batches: Vec<RecordBatch>,
}

impl Table {
    /// `name` is what messages call it.
    pub fn of_batches(name: &str, schema: SchemaRef, batches: Vec<RecordBatch>) -> Result<Table> {
        let names = schema.fields().iter().map(|field| field.name().clone()).collect();
        Table::new(name, None, names, InMemory { schema, batches }, &ReadOptions::default())
    }
}

impl Source for InMemory {
    fn size(&self, _: usize) -> Size {
        Size { cells: self.batches.iter().map(RecordBatch::num_rows).sum(), unpacked: 0 }
    }

    fn read(&self, table: &Table, position: usize, declared: Option<Declared>) -> Result<Column> {
        let reader = Reader { file: &table.file, name: &table.names[position], declared, rows: self.size(0).cells };
        let field = with_plain_type(self.schema.field(position));
        let mut arrays = self.batches.iter().map(|batch| reader.cast(batch.column(position), field.data_type()));
        reader.column(&field, &mut arrays)?.map_or_else(|| self.read(table, position, Some(Declared::Texts)), Ok)
    }

    fn held_bytes(&self) -> usize {
        0
    }
}

/// Appends whole numbers, with NaN for a null, and says whether all have kept their last digits.
fn append_whole<T>(batch: &PrimitiveArray<T>, numbers: &mut Vec<f64>) -> bool
where
    T: ArrowPrimitiveType<Native: AsPrimitive<f64> + Into<i128>>,
{
    numbers.extend(batch.iter().map(|whole| whole.map_or(f64::NAN, AsPrimitive::as_)));
    batch.iter().flatten().all(|whole| numbers::is_exact(whole.into()))
}

/// Appends whole numbers as texts, spelling out each only once. `codes` has those that were seen.
fn append_digits<T>(batch: &PrimitiveArray<T>, codes: &mut FxHashMap<u64, u32>, texts: &mut TextsBuilder)
where
    T: ArrowPrimitiveType<Native: AsPrimitive<u64> + Display>,
{
    for whole in batch {
        let code = match whole {
            Some(whole) => *codes.entry(whole.as_()).or_insert_with(|| texts.code(&whole.to_string())),
            None => texts.code(""),
        };
        texts.push_code(code);
    }
}

/// A categorical column is read as its labels.
pub(super) fn with_plain_type(field: &Field) -> Field {
    match field.data_type() {
        DataType::Dictionary(_, values) => field.clone().with_data_type((**values).clone()),
        _ => field.clone(),
    }
}

pub(super) struct Reader<'r> {
    pub file: &'r str,
    pub name: &'r str,
    pub declared: Option<Declared>,
    pub rows: usize,
}

type Batches<'b> = &'b mut dyn Iterator<Item = Result<ArrayRef>>;

impl Reader<'_> {
    /// `None` for ids: whole numbers that only texts can hold exactly.
    pub fn column(&self, field: &Field, batches: Batches) -> Result<Option<Column>> {
        let data_type = field.data_type();
        let is_text = matches!(data_type, DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View);
        let is_number = data_type.is_numeric() || matches!(data_type, DataType::Boolean | DataType::Null);
        match self.declared {
            Some(Declared::Texts) if is_text || is_number => self.texts(batches).map(Some),
            None if is_text => self.texts(batches).map(Some),
            _ if is_number => self.numbers(batches, field),
            _ => Err(self.unsupported(&format!("has the type {data_type}"))),
        }
    }

    pub fn cast(&self, array: &dyn Array, to: &DataType) -> Result<ArrayRef> {
        cast(array, to).map_err(|error| damaged(self.file, error))
    }

    /// The memory was counted by the footer's rows, so no more than those are taken. Says whether `take` went on to the
    /// end, which it does by returning true.
    fn each_batch(&self, batches: Batches, mut take: impl FnMut(&dyn Array) -> Result<bool>) -> Result<bool> {
        let miscounted = || damaged(self.file, format!("a column does not have {} rows", self.rows));
        let mut left = self.rows;
        for batch in batches {
            let batch = batch?;
            left = left.checked_sub(batch.len()).ok_or_else(miscounted)?;
            if !take(batch.as_ref())? {
                return Ok(false);
            }
        }
        if left == 0 { Ok(true) } else { Err(miscounted()) }
    }

    fn texts(&self, batches: Batches) -> Result<Column> {
        let (mut texts, mut codes) = (TextsBuilder::default(), FxHashMap::default());
        self.each_batch(batches, |batch| {
            downcast_integer_array!(
                batch => append_digits(batch, &mut codes, &mut texts),
                _ => {
                    for text in self.cast(batch, &DataType::LargeUtf8)?.as_string::<i64>() {
                        texts.push(text.unwrap_or_default());
                    }
                }
            );
            Ok(true)
        })?;
        Ok(Column::texts(texts))
    }

    /// `None` if they are ids.
    fn numbers(&self, batches: Batches, field: &Field) -> Result<Option<Column>> {
        let ((dim, size), mut numbers) = (self.unit(field)?, Vec::new());
        if !self
            .each_batch(batches, |batch| Ok(self.append_numbers(batch, &mut numbers)? || self.declared.is_some()))?
        {
            let help = format!("add `numbers = [{:?}]` to round them, and multiply them by their unit", self.name);
            let error = self.fault("has whole numbers that would lose their last digits").help(help);
            return if dim == Dim::NONE { Ok(None) } else { Err(error) };
        }
        numbers.shrink_to_fit();
        let scale = Scale::of(size);
        for number in &mut numbers {
            *number = scale.hold_decimal(*number);
        }
        let kind = if *field.data_type() == DataType::Boolean { Kind::Condition } else { Kind::Number(dim) };
        Ok(Some(Column::numbers(kind, numbers)))
    }

    /// Says whether all have kept their last digits.
    fn append_numbers(&self, batch: &dyn Array, numbers: &mut Vec<f64>) -> Result<bool> {
        Ok(downcast_integer_array!(
            batch => append_whole(batch, numbers),
            _ => {
                let floats = self.cast(batch, &DataType::Float64)?;
                numbers.extend(floats.as_primitive::<Float64Type>().iter().map(|x| x.unwrap_or(f64::NAN)));
                true
            }
        ))
    }

    fn unit(&self, field: &Field) -> Result<(Dim, f64)> {
        let text = field.metadata().get("unit").filter(|_| self.declared.is_none()).map_or("", |text| text.as_str());
        unit::parse(text).ok_or_else(|| {
            self.fault(&format!("is in the unknown unit `{}`", excerpt(text)))
                .help(format!("add `numbers = [{:?}]` to read plain numbers, and multiply them by a unit", self.name))
        })
    }

    pub fn unsupported(&self, cause: &str) -> Diagnostic {
        self.fault(cause).help("save it as numbers of up to 64 bits, or as texts if it holds labels")
    }

    pub fn fault(&self, cause: &str) -> Diagnostic {
        Diagnostic::error(format!("column `{}` of `{}` {cause}", excerpt(self.name), self.file))
    }
}
