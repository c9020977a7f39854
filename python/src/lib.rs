//! `exprun._native`, which the package in `python/exprun` wraps. `_native.pyi` there has the types.

mod live;
mod model;
mod values;
mod waiting;

use std::ffi::OsString;
use std::path::PathBuf;

use pyo3::prelude::*;

pyo3::import_exception!(exprun._errors, Error);

fn raise(error: impl std::fmt::Display) -> PyErr {
    Error::new_err(error.to_string().trim_end().to_string())
}

/// Carries out the `exprun` command, and gives its exit status.
#[pyfunction]
fn command(py: Python, words: Vec<OsString>, program: PathBuf) -> u8 {
    py.detach(|| exprun::guest::command(words, Some(&program)))
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_function(wrap_pyfunction!(command, module)?)?;
    module.add_class::<values::Given>()?;
    module.add_class::<model::Model>()?;
    module.add_class::<model::Results>()?;
    module.add_class::<live::Live>()
}
