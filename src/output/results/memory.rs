//! Tables that are kept in memory, as the very batches that would go to a Parquet file.

use arrow_array::{ArrayRef, RecordBatch, new_null_array};
use arrow_schema::{ArrowError, SchemaRef};

use super::batch::{Batch, Cells, mismatch};
use super::schema::TableSchema;
use crate::base::{Diagnostic, Result, hardware};

#[derive(Clone, Debug)]
pub struct MemoryTable {
    pub name: String,
    pub schema: SchemaRef,
    pub batches: Vec<RecordBatch>,
}

/// What [`TableWriter`](super::TableWriter) is for files.
#[derive(Default)]
pub struct TableKeeper {
    tables: Vec<Growing>,
    bytes: usize,
}

struct Growing {
    schema: TableSchema,
    full: MemoryTable,
    open: Batch,
}

fn broken(error: ArrowError) -> Diagnostic {
    Diagnostic::error(format!("cannot make a table: {error}"))
        .help("this is a bug in exprun; please report it with the experiment")
}

impl MemoryTable {
    fn push(&mut self, arrays: Vec<ArrayRef>) -> Result<()> {
        let batch = RecordBatch::try_new(self.schema.clone(), arrays).map_err(broken)?;
        if batch.num_rows() > 0 {
            self.batches.push(batch);
        }
        Ok(())
    }
}

impl Growing {
    fn new(schema: TableSchema) -> Growing {
        let full = MemoryTable { name: schema.name.clone(), schema: schema.to_arrow(), batches: Vec::new() };
        Growing { open: Batch::new(&schema.columns), full, schema }
    }

    fn so_far(&self) -> Result<MemoryTable> {
        let mut table = self.full.clone();
        if !self.open.is_empty() {
            table.push(self.open.to_arrays())?;
        }
        Ok(table)
    }

    /// The same rows under other columns. They are null in those that are new.
    fn widened(&self, schema: TableSchema) -> Result<Growing> {
        let mut widened = Growing::new(schema);
        for batch in self.so_far()?.batches {
            let arrays = widened.full.schema.fields().iter().map(|field| match batch.column_by_name(field.name()) {
                Some(old) => arrow_cast::cast(old, field.data_type()).map_err(broken),
                None => Ok(new_null_array(field.data_type(), batch.num_rows())),
            });
            let arrays = arrays.collect::<Result<_>>()?;
            widened.full.push(arrays)?;
        }
        Ok(widened)
    }
}

impl TableKeeper {
    /// Takes these for its tables. Those that it has already may have gained columns.
    pub fn adopt(&mut self, schemas: Vec<TableSchema>) -> Result<()> {
        for (k, schema) in schemas.into_iter().enumerate() {
            match self.tables.get_mut(k) {
                Some(old) if old.schema.columns == schema.columns => {}
                Some(old) => *old = old.widened(schema)?,
                None => self.tables.push(Growing::new(schema)),
            }
        }
        Ok(())
    }

    /// Adds `rows` rows, given one [`Cells`] for each column.
    pub fn append(&mut self, table: usize, rows: usize, cells: &[Cells]) -> Result<()> {
        let Growing { schema, full, open } = &mut self.tables[table];
        if let Some(why) = mismatch(&schema.columns, rows, cells) {
            return Err(Diagnostic::error(format!("cannot add rows to table `{}`: {why}", schema.name)));
        }
        let mut done = 0;
        while done < rows {
            done += open.fill(cells, done..rows);
            if open.is_full() {
                let arrays = open.take().into_arrays();
                self.bytes += arrays.iter().map(|array| array.get_buffer_memory_size()).sum::<usize>();
                full.push(arrays)?;
                ensure_rows_fit(self.bytes as f64)?;
            }
        }
        Ok(())
    }

    /// The rows of a table so far. Only the last few thousand are copied.
    pub fn table(&self, table: usize) -> Result<MemoryTable> {
        self.tables[table].so_far()
    }
}

/// As much again is left for the network, and for the program that will read the rows.
pub fn ensure_rows_fit(bytes: f64) -> Result<()> {
    let Some(shortfall) = hardware::shortfall(2.0 * bytes) else { return Ok(()) };
    Err(Diagnostic::error(format!("keeping the recordings in memory {shortfall}"))
        .help("record fewer values or less often, or write the results to a folder"))
}
