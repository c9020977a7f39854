//! A parsed experiment, and the results of its runs.

use std::path::PathBuf;
use std::sync::Arc;

use arrow_pyarrow::{PyArrowType, Table};
use exprun::Job;
use pyo3::exceptions::PyKeyError;
use pyo3::prelude::*;

use crate::live::Live;
use crate::raise;
use crate::values::{Argument, arguments};
use crate::waiting::{Signal, in_background};

#[pyclass(frozen)]
pub struct Model(Job);

impl Model {
    fn job(&self, values: Vec<Argument>, threads: usize, signal: &Signal) -> Job {
        self.0.with(arguments(values), signal).threads(threads)
    }
}

#[pymethods]
impl Model {
    #[new]
    fn new(py: Python, file: PathBuf, text: Option<String>, values: Vec<Argument>) -> PyResult<Model> {
        let (values, signal) = (arguments(values), Signal::default());
        in_background(py, &signal, move || {
            Ok(Model(Job::parsed(&file, text.as_deref())?.with(values, &Signal::default())))
        })
    }

    fn prepare(&self, py: Python) -> PyResult<()> {
        let job = self.0.clone();
        in_background(py, &Signal::default(), move || job.prepare())
    }

    fn run(&self, py: Python, values: Vec<Argument>, threads: usize) -> PyResult<Results> {
        let signal = Signal::default();
        let job = self.job(values, threads, &signal);
        in_background(py, &signal, move || job.attempt_in_memory().map(Results::new))
    }

    /// Gives the warnings.
    fn run_into(
        &self,
        py: Python,
        values: Vec<Argument>,
        threads: usize,
        out: PathBuf,
        force: bool,
        resume: bool,
    ) -> PyResult<Vec<String>> {
        let signal = Signal::default();
        let job = self.job(values, threads, &signal).out(out).force(force).resume(resume);
        in_background(py, &signal, move || Ok(job.run_as_guest()?.warnings().to_vec()))
    }

    /// For each run its results, or else the mistake that kept it from starting.
    fn run_many(
        &self,
        py: Python,
        each: Vec<Vec<Argument>>,
        threads: usize,
    ) -> PyResult<Vec<(Option<Results>, String)>> {
        let signal = Signal::default();
        let jobs = Vec::from_iter(each.into_iter().map(|values| self.job(values, threads, &signal)));
        let ended = in_background(py, &signal, move || Job::run_many(&jobs))?.into_iter().map(|ended| match ended {
            Ok(results) => (Some(Results::new(results)), String::new()),
            Err(error) => (None, error.to_string()),
        });
        Ok(ended.collect())
    }

    fn start(&self, py: Python, values: Vec<Argument>, threads: usize) -> PyResult<Live> {
        let signal = Signal::default();
        Live::start(py, self.job(values, threads, &signal), signal)
    }
}

#[pyclass(frozen)]
pub struct Results(Arc<exprun::Results>);

impl Results {
    pub fn new(results: exprun::Results) -> Results {
        Results(Arc::new(results))
    }
}

#[pymethods]
impl Results {
    fn names(&self) -> Vec<&str> {
        self.0.tables().iter().map(exprun::Table::name).collect()
    }

    /// It shares its memory with the table that the run has filled.
    fn table(&self, name: &str) -> PyResult<PyArrowType<Table>> {
        let (schema, batches) = self.0.table(name).ok_or_else(|| PyKeyError::new_err(name.to_string()))?.arrow();
        Table::try_new(batches, schema).map(PyArrowType).map_err(raise)
    }

    fn passed(&self) -> bool {
        self.0.passed()
    }

    fn warnings(&self) -> Vec<String> {
        self.0.warnings().to_vec()
    }

    fn error(&self) -> Option<String> {
        self.0.error().map(ToString::to_string)
    }

    fn manifest(&self) -> String {
        self.0.manifest()
    }

    fn report(&self, py: Python) -> PyResult<Option<String>> {
        let results = self.0.clone();
        in_background(py, &Signal::default(), move || results.report())
    }
}
