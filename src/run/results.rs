//! The tables of a run that has written no files.

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;

use super::guest::on_own_thread;
use super::job::{Error, Job, Purpose, rendered};
use super::study::{self, Finished};
use crate::output::results::{ColumnData, MemoryTable, StoredTables};

/// What a run in memory has made.
///
/// ```
/// let folder = tempfile::tempdir()?;
/// let file = folder.path().join("squares.exp");
/// std::fs::write(&file, "sweep k in 1..4\nprotocol { report square { v = k^2 * mV in mV } }")?;
///
/// let results = exprun::Job::new(&file).run_in_memory()?;
/// let table = results.table("square").unwrap();
/// assert_eq!(table.numbers("v"), Some(vec![1.0, 4.0, 9.0]));
/// assert_eq!(table.unit("v"), Some("mV"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Results {
    tables: Vec<Table>,
    warnings: Vec<String>,
    error: Option<Error>,
    finished: Finished,
    /// A report needs the checked study, which may be large. So it is made again from this when one is asked for.
    job: Option<Job>,
}

/// The rows that a results folder would hold in `NAME.parquet`.
#[derive(Clone, Debug)]
pub struct Table(MemoryTable);

impl Job {
    /// Like [`Job::run`], but writes nothing, and keeps the tables in memory.
    pub fn run_in_memory(&self) -> Result<Results, Error> {
        let mut results = self.attempt_in_memory()?;
        results.error.take().map_or(Ok(results), Err)
    }

    /// The same, but a run that fails keeps its rows: see [`Results::error`].
    #[doc(hidden)]
    pub fn attempt_in_memory(&self) -> Result<Results, Error> {
        on_own_thread(|| self.attempt_here())
    }

    /// Call it on a pool of one thread.
    pub(super) fn attempt_here(&self) -> Result<Results, Error> {
        let (program, study, mut diagnostics) = self.load(Purpose::Run);
        let study = study.ok_or_else(|| Error::new(&program, &diagnostics))?;
        let (finished, tables) =
            study::run_in_memory(&program, &study, &self.options()).map_err(|error| Error::new(&program, &[error]))?;
        diagnostics.extend_from_slice(&finished.warnings);
        let error =
            finished.errors.first().map(|_| Error::new(&program, &[&finished.errors[..], &diagnostics].concat()));
        let results = Results::new(tables, finished);
        Ok(Results { warnings: rendered(&program, &diagnostics), error, job: Some(self.clone()), ..results })
    }
}

impl Results {
    pub(super) fn new(tables: Vec<MemoryTable>, finished: Finished) -> Results {
        Results {
            tables: tables.into_iter().map(Table).collect(),
            warnings: Vec::new(),
            error: None,
            finished,
            job: None,
        }
    }

    /// One for each `record` and `report`, and `spikes` and `expectations`.
    pub fn tables(&self) -> &[Table] {
        &self.tables
    }

    pub fn table(&self, name: &str) -> Option<&Table> {
        self.tables.iter().find(|table| table.name() == name)
    }

    /// Whether every `expect` held.
    pub fn passed(&self) -> bool {
        self.finished.manifest.expectations_failed == 0
    }

    /// The warnings from checking the experiment and from running it, each as a terminal would show it.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    #[doc(hidden)]
    pub fn error(&self) -> Option<&Error> {
        self.error.as_ref()
    }

    /// What `manifest.json` would hold.
    #[doc(hidden)]
    pub fn manifest(&self) -> String {
        self.finished.manifest.to_json().unwrap_or_default()
    }

    /// What `report.html` would hold. A live session has no report.
    #[doc(hidden)]
    pub fn report(&self) -> Result<Option<String>, Error> {
        let Some(job) = &self.job else { return Ok(None) };
        on_own_thread(|| {
            let (program, study, diagnostics) = job.load(Purpose::Oversee);
            let study = study.ok_or_else(|| Error::new(&program, &diagnostics))?;
            let stored = StoredTables::InMemory(self.tables.iter().map(|table| table.0.clone()).collect());
            Ok(Some(self.finished.report(&program, &study, &stored).html))
        })
    }
}

impl Table {
    pub fn name(&self) -> &str {
        &self.0.name
    }

    pub fn rows(&self) -> usize {
        self.0.batches.iter().map(RecordBatch::num_rows).sum()
    }

    /// The names of its columns, in order.
    pub fn columns(&self) -> impl Iterator<Item = &str> {
        self.0.schema.fields().iter().map(|field| field.name().as_str())
    }

    /// The unit of a column, which is `1` for none.
    pub fn unit(&self, column: &str) -> Option<&str> {
        self.0.schema.fields().find(column)?.1.metadata().get("unit").map(String::as_str)
    }

    /// A column of numbers, indices or conditions. A missing entry is NaN, and a condition is 1 or 0.
    pub fn numbers(&self, column: &str) -> Option<Vec<f64>> {
        if let ColumnData::Numbers(numbers) = self.0.read_column(column).ok()? { Some(numbers) } else { None }
    }

    /// A column of texts. A missing entry is empty.
    pub fn texts(&self, column: &str) -> Option<Vec<String>> {
        let ColumnData::Texts(texts) = self.0.read_column(column).ok()? else { return None };
        Some(texts.iter().map(ToString::to_string).collect())
    }

    /// Arrow's types change with its versions, so they are no part of the promised interface.
    #[doc(hidden)]
    pub fn arrow(&self) -> (SchemaRef, Vec<RecordBatch>) {
        (self.0.schema.clone(), self.0.batches.clone())
    }
}
