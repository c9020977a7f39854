//! Values on their way from Python, and back.

use arrow_pyarrow::{PyArrowType, Table};
use exprun::guest::{self, Reading};
use pyo3::buffer::PyBuffer;
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyDict, PyList};

use crate::raise;

/// Numbers without a unit, or a table.
#[pyclass(frozen, from_py_object)]
#[derive(Clone)]
pub struct Given(guest::Given);

#[pymethods]
impl Given {
    #[staticmethod]
    fn number(number: f64) -> Given {
        Given(guest::Given::number(number))
    }

    #[staticmethod]
    fn list(py: Python, numbers: PyBuffer<f64>, are_conditions: bool) -> PyResult<Given> {
        Ok(Given(guest::Given::list(numbers.to_vec(py)?, are_conditions)))
    }

    #[staticmethod]
    fn matrix(py: Python, shape: [usize; 2], entries: PyBuffer<f64>, places: Option<PyBuffer<u64>>) -> PyResult<Given> {
        let places = places.map(|places| places.to_vec(py)).transpose()?;
        Ok(Given(guest::Given::matrix(shape, entries.to_vec(py)?, places)))
    }

    #[staticmethod]
    fn table(name: &str, table: PyArrowType<Table>) -> PyResult<Given> {
        let (batches, schema) = table.0.into_inner();
        guest::Given::table(name, schema, batches).map(Given).map_err(raise)
    }
}

/// The fields of [`guest::Argument`].
#[derive(FromPyObject)]
pub struct Argument {
    name: String,
    text: String,
    texts: Option<Vec<String>>,
    data: Vec<(String, Given)>,
}

pub fn arguments(given: Vec<Argument>) -> Vec<guest::Argument> {
    let convert = |Argument { name, text, texts, data }| {
        let data = Vec::from_iter(data.into_iter().map(|(name, Given(given))| (name, given)));
        guest::Argument { name, text, texts, data }
    };
    given.into_iter().map(convert).collect()
}

/// Numbers become a tuple of their bytes, their shape, and whether they are conditions.
pub fn to_python(py: Python<'_>, reading: Reading) -> PyResult<Bound<'_, PyAny>> {
    Ok(match reading {
        Reading::Numbers { shape, values, are_conditions } => {
            let bytes = PyByteArray::new(py, bytemuck::cast_slice(&values));
            (bytes, shape, are_conditions).into_pyobject(py)?.into_any()
        }
        Reading::Text(text) => text.into_pyobject(py)?.into_any(),
        Reading::List(items) => {
            PyList::new(py, items.into_iter().map(|item| to_python(py, item)).collect::<PyResult<Vec<_>>>()?)?
                .into_any()
        }
        Reading::Fields(fields) => {
            let dict = PyDict::new(py);
            fields.into_iter().try_for_each(|(name, field)| dict.set_item(name, to_python(py, field)?))?;
            dict.into_any()
        }
    })
}
