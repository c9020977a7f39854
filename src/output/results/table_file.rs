//! One Parquet file being written. It holds at most one row group in memory.
//!
//! The file is open only while a row group goes into it, so a run needs no more open files for having many tables.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::SchemaRef;
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, Encoding};
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::schema::types::ColumnPath;

use super::Result;
use super::batch::BATCH_ROWS;
use super::files::table_path;
use super::schema::TableSchema;
use crate::base::disk::cannot;
use crate::ir::CellKind;

pub const GROUP_ROWS: usize = 128 * BATCH_ROWS;

/// Sweep variables and sample times repeat, and stay within this. Measured values overflow it in the first batch of
/// a row group, and are stored plain from then on without the cost of hashing.
const NUMBER_DICTIONARY_BYTES: usize = 32 * 1024;

pub struct TableFile {
    path: PathBuf,
    schema: SchemaRef,
    writer: ArrowWriter<Appender>,
}

/// Adds to a file, which it opens whenever it is not open.
struct Appender {
    path: PathBuf,
    file: Option<File>,
}

impl Write for Appender {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match &mut self.file {
            Some(file) => file.write(bytes),
            None => self.file.insert(File::options().append(true).open(&self.path)?).write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl TableFile {
    pub fn create(directory: &Path, table: &TableSchema) -> Result<Self> {
        let path = table_path(directory, &table.name)?;
        let schema = table.to_arrow();
        File::create(&path).map_err(|error| cannot("create", &path, &error))?;
        let appender = Appender { path: path.clone(), file: None };
        let writer = ArrowWriter::try_new(appender, schema.clone(), Some(properties(table)));
        Ok(TableFile { writer: writer.map_err(|error| cannot("write", &path, &error))?, path, schema })
    }

    pub fn write(&mut self, columns: Vec<ArrayRef>) -> Result<()> {
        if columns.is_empty() {
            return Ok(());
        }
        let batch =
            RecordBatch::try_new(self.schema.clone(), columns).map_err(|error| cannot("write", &self.path, &error))?;
        let written = self.writer.write(&batch);
        self.writer.inner_mut().file = None;
        written.map_err(|error| cannot("write", &self.path, &error))
    }

    pub fn close(self) -> Result<()> {
        self.writer.close().map(drop).map_err(|error| cannot("write", &self.path, &error))
    }
}

fn properties(table: &TableSchema) -> WriterProperties {
    let common = WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_max_row_group_row_count(Some(GROUP_ROWS))
        .set_write_batch_size(BATCH_ROWS)
        .set_data_page_row_count_limit(16 * BATCH_ROWS)
        // Indexes of pages would stay in memory until the file is closed.
        .set_statistics_enabled(EnabledStatistics::Chunk)
        .set_offset_index_disabled(true);
    let tuned = table.columns.iter().fold(common, |builder, column| {
        let path = ColumnPath::from(column.name.as_str());
        match column.kind {
            CellKind::Number => builder.set_column_dictionary_page_size_limit(path, NUMBER_DICTIONARY_BYTES),
            // Neuron indices mostly rise in small steps.
            CellKind::Integer => builder
                .set_column_dictionary_enabled(path.clone(), false)
                .set_column_encoding(path, Encoding::DELTA_BINARY_PACKED),
            CellKind::Boolean | CellKind::Text => builder,
        }
    });
    tuned.build()
}
