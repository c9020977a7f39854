//! Gathers rows into batches of exactly [`BATCH_ROWS`].
//!
//! Parquet decides where pages end as each batch arrives, so equal batches are what makes equal rows give equal bytes.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, Float64Array, Int64Array, builder::StringBuilder};
use arrow_buffer::{BooleanBuffer, NullBuffer};

use super::schema::ColumnSchema;
use crate::ir::CellKind;

pub const BATCH_ROWS: usize = 8192;

/// Arrow addresses the text of one batch with 32-bit offsets.
const MAX_TEXT_BYTES: usize = i32::MAX as usize / BATCH_ROWS;

/// One column's share of some rows. Scalars repeat, and NaN is written as null.
///
/// Numbers also serve integer columns, rounded, and Boolean columns, where all but 0 are true.
#[derive(Clone, Debug)]
pub enum Cells {
    Null,
    Number(f64),
    Numbers(Vec<f64>),
    Text(Arc<str>),
    Texts(Vec<Arc<str>>),
}

impl Cells {
    /// Why these cannot be `rows` values of a column of this kind.
    fn mismatch(&self, kind: CellKind, rows: usize) -> Option<String> {
        let (is_text, count, longest) = match self {
            Cells::Null => return None,
            Cells::Number(_) => (false, rows, 0),
            Cells::Numbers(numbers) => (false, numbers.len(), 0),
            Cells::Text(text) => (true, rows, text.len()),
            Cells::Texts(texts) => (true, texts.len(), texts.iter().map(|text| text.len()).max().unwrap_or(0)),
        };
        if is_text != (kind == CellKind::Text) {
            Some(if is_text { "holds numbers but was given text" } else { "holds text but was given numbers" }.into())
        } else if count != rows {
            Some(format!("was given {count} values for {rows} rows"))
        } else if longest > MAX_TEXT_BYTES {
            Some(format!("was given a text of {longest} bytes, and the limit is {MAX_TEXT_BYTES}"))
        } else {
            None
        }
    }
}

/// Why `cells` cannot be `rows` rows of a table with these columns.
pub fn mismatch(columns: &[ColumnSchema], rows: usize, cells: &[Cells]) -> Option<String> {
    if cells.len() != columns.len() {
        return Some(format!("it has {} columns but was given {}", columns.len(), cells.len()));
    }
    let mut each = columns.iter().zip(cells);
    each.find_map(|(column, cells)| Some(format!("column `{}` {}", column.name, cells.mismatch(column.kind, rows)?)))
}

/// The rows of one table that have not been written yet.
pub struct Batch {
    columns: Vec<Column>,
    rows: usize,
}

impl Batch {
    pub fn new(columns: &[ColumnSchema]) -> Self {
        Batch { columns: columns.iter().map(|column| Column::new(column.kind)).collect(), rows: 0 }
    }

    /// One column, with the same cells in so many rows.
    pub fn array_of(column: &ColumnSchema, cells: &Cells, rows: usize) -> ArrayRef {
        let mut column = Column::new(column.kind);
        column.extend(cells, 0..rows);
        column.into_array()
    }

    /// Adds as many of `rows` as there is room for, and says how many. The cells must have no [`mismatch`].
    pub fn fill(&mut self, cells: &[Cells], rows: Range<usize>) -> usize {
        let taken = rows.len().min(BATCH_ROWS - self.rows);
        for (column, cells) in self.columns.iter_mut().zip(cells) {
            column.extend(cells, rows.start..rows.start + taken);
        }
        self.rows += taken;
        taken
    }

    pub fn is_full(&self) -> bool {
        self.rows == BATCH_ROWS
    }

    pub fn is_empty(&self) -> bool {
        self.rows == 0
    }

    /// Hands over the rows and leaves the batch empty.
    pub fn take(&mut self) -> Batch {
        Batch { columns: self.columns.iter_mut().map(Column::take).collect(), rows: std::mem::take(&mut self.rows) }
    }

    /// A copy of the rows so far.
    pub fn to_arrays(&self) -> Vec<ArrayRef> {
        let copy = |column: &Column| match column {
            Column::Numbers(kind, values) => Column::Numbers(*kind, values.clone()).into_array(),
            Column::Texts(values) => Arc::new(values.finish_cloned()),
        };
        self.columns.iter().map(copy).collect()
    }

    pub fn into_arrays(self) -> Vec<ArrayRef> {
        self.columns.into_iter().map(Column::into_array).collect()
    }
}

enum Column {
    /// Finding nulls and converting wait for the writer thread, so that the simulation only copies.
    Numbers(CellKind, Vec<f64>),
    Texts(StringBuilder),
}

impl Column {
    fn new(kind: CellKind) -> Self {
        match kind {
            CellKind::Text => Column::Texts(StringBuilder::new()),
            _ => Column::Numbers(kind, Vec::new()),
        }
    }

    fn extend(&mut self, cells: &Cells, rows: Range<usize>) {
        match (self, cells) {
            (Column::Numbers(_, values), Cells::Number(number)) => values.resize(values.len() + rows.len(), *number),
            (Column::Numbers(_, values), Cells::Numbers(numbers)) => values.extend_from_slice(&numbers[rows]),
            (Column::Numbers(_, values), _) => values.resize(values.len() + rows.len(), f64::NAN),
            (Column::Texts(values), Cells::Text(text)) => rows.for_each(|_| values.append_value(text)),
            (Column::Texts(values), Cells::Texts(texts)) => texts[rows].iter().for_each(|t| values.append_value(t)),
            (Column::Texts(values), _) => values.append_nulls(rows.len()),
        }
    }

    fn take(&mut self) -> Column {
        let empty = match self {
            Column::Numbers(kind, values) => Column::Numbers(*kind, Vec::with_capacity(values.len())),
            Column::Texts(_) => Column::new(CellKind::Text),
        };
        std::mem::replace(self, empty)
    }

    fn into_array(self) -> ArrayRef {
        match self {
            Column::Texts(mut values) => Arc::new(values.finish()),
            Column::Numbers(CellKind::Integer, values) => {
                let integers = values.iter().map(|value| value.round() as i64).collect();
                Arc::new(Int64Array::new(integers, nulls(&values, f64::is_finite)))
            }
            Column::Numbers(CellKind::Boolean, values) => {
                let truths = bits(&values, |value| value != 0.0);
                Arc::new(BooleanArray::new(truths, nulls(&values, |value| !value.is_nan())))
            }
            Column::Numbers(_, values) => {
                let nulls = nulls(&values, |value| !value.is_nan());
                Arc::new(Float64Array::new(values.into(), nulls))
            }
        }
    }
}

fn bits(values: &[f64], test: impl Fn(f64) -> bool) -> BooleanBuffer {
    BooleanBuffer::collect_bool(values.len(), |row| test(values[row]))
}

fn nulls(values: &[f64], is_present: impl Fn(f64) -> bool) -> Option<NullBuffer> {
    Some(NullBuffer::new(bits(values, is_present))).filter(|nulls| nulls.null_count() > 0)
}
