//! Streams rows to Parquet files without holding up the simulation.
//!
//! Appending only copies. Full batches go through a bounded queue to one thread that encodes them, so a slow disk
//! slows the run down and does not fill memory. Small tables never start the thread.

use std::path::{Path, PathBuf};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::{self, JoinHandle};

use super::batch::{Batch, Cells, mismatch};
use super::schema::TableSchema;
use super::table_file::TableFile;
use crate::base::disk::{cannot, create_directory};
use crate::base::{Diagnostic, Result};

/// Enough to keep simulating while a row group goes to disk.
const QUEUED_BATCHES: usize = 32;

/// Writes `NAME.parquet` for each table. Dropping it closes the files too, but cannot report errors.
pub struct TableWriter {
    directory: PathBuf,
    tables: Vec<(TableSchema, Batch)>,
    sink: Writing,
}

/// A batch and the index of its table.
type TableBatch = (usize, Batch);

enum Writing {
    Waiting(Vec<TableFile>),
    Running(SyncSender<TableBatch>, JoinHandle<Result<()>>),
    Closed(Result<()>),
}

impl TableWriter {
    pub fn create(directory: &Path, tables: &[TableSchema]) -> Result<Self> {
        create_directory(directory)?;
        let files = tables.iter().map(|table| TableFile::create(directory, table)).collect::<Result<_>>()?;
        let tables = tables.iter().map(|table| (table.clone(), Batch::new(&table.columns))).collect();
        Ok(TableWriter { directory: directory.to_path_buf(), tables, sink: Writing::Waiting(files) })
    }

    /// Adds `rows` rows, given one [`Cells`] for each column. An error may be that of an earlier write.
    pub fn append(&mut self, table: usize, rows: usize, cells: &[Cells]) -> Result<()> {
        self.check(table, rows, cells)?;
        let mut done = 0;
        while done < rows {
            let (_, batch) = &mut self.tables[table];
            done += batch.fill(cells, done..rows);
            if batch.is_full() {
                let table_batch = (table, batch.take());
                self.send(table_batch)?;
            }
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        self.close()
    }

    fn check(&self, table: usize, rows: usize, cells: &[Cells]) -> Result<()> {
        if let Writing::Closed(Err(error)) = &self.sink {
            return Err(error.clone());
        }
        let fault = match self.tables.get(table) {
            Some((schema, _)) => mismatch(&schema.columns, rows, cells).map(|why| format!("`{}`: {why}", schema.name)),
            None => Some(format!("{table}: there are only {}", self.tables.len())),
        };
        let Some(fault) = fault else { return Ok(()) };
        Err(Diagnostic::error(format!("in `{}`, cannot add rows to table {fault}", self.directory.display()))
            .help("give each column one value, or one for each row, and always of the same kind"))
    }

    fn send(&mut self, table_batch: TableBatch) -> Result<()> {
        if let Writing::Waiting(files) = &mut self.sink {
            self.sink = start(std::mem::take(files), &self.directory);
        }
        match &self.sink {
            Writing::Running(queue, _) if queue.send(table_batch).is_ok() => Ok(()),
            // The thread hangs up only when it has failed, and closing collects the reason.
            _ => self.close(),
        }
    }

    pub fn close(&mut self) -> Result<()> {
        let unwritten = self.tables.iter_mut().enumerate().filter(|(_, (_, batch))| !batch.is_empty());
        let mut batches = unwritten.map(|(table, (_, batch))| (table, batch.take()));
        let outcome = match std::mem::replace(&mut self.sink, Writing::Closed(Ok(()))) {
            Writing::Waiting(files) => write_and_close(files, batches),
            Writing::Running(queue, thread) => {
                // If the thread has hung up, joining it says why.
                let _ = batches.try_for_each(|table_batch| queue.send(table_batch));
                drop(queue);
                thread.join().unwrap_or_else(|_| Err(crashed(&self.directory)))
            }
            Writing::Closed(outcome) => outcome,
        };
        self.sink = Writing::Closed(outcome.clone());
        outcome
    }
}

impl Drop for TableWriter {
    fn drop(&mut self) {
        // Unfinished means that the run has failed already, and that error is the one to show.
        let _ = self.close();
    }
}

fn start(files: Vec<TableFile>, directory: &Path) -> Writing {
    let (queue, batches) = sync_channel(QUEUED_BATCHES);
    match thread::Builder::new().name("tables".into()).spawn(move || write_and_close(files, batches)) {
        Ok(thread) => Writing::Running(queue, thread),
        Err(error) => {
            Writing::Closed(Err(cannot("start a thread to write to", directory, &error).help("use fewer `--threads`")))
        }
    }
}

/// Closes every file even after an error, so that the other tables stay readable.
fn write_and_close(mut files: Vec<TableFile>, batches: impl IntoIterator<Item = TableBatch>) -> Result<()> {
    let mut outcome = batches.into_iter().try_for_each(|(table, batch)| files[table].write(batch.into_arrays()));
    for file in files {
        outcome = outcome.and(file.close());
    }
    outcome
}

fn crashed(directory: &Path) -> Diagnostic {
    Diagnostic::error(format!("the thread that writes tables to `{}` crashed", directory.display()))
        .help("this is a bug in exprun; please report it with the experiment")
}
