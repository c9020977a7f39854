//! Values that the calling program hands over in memory, where a command line would have a text or a file.

use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;

use super::{Column, Kind, Table};
use crate::base::Dim;
use crate::ir::{Array, Value};

/// A value for a name: an expression, and the data that it mentions.
#[derive(Clone, Debug, Default)]
pub struct Argument {
    pub name: String,
    /// As it would be written after `--set NAME=`.
    pub text: String,
    /// If it is a list of texts, those. Only the parameter's type tells whether `["2 ms"]` holds a text or a time.
    pub texts: Option<Vec<String>>,
    /// By the names that `text` has for them.
    pub data: Vec<(String, Given)>,
}

/// Numbers without a unit, or a table.
#[derive(Clone, Debug)]
pub struct Given(pub(crate) Contents);

#[derive(Clone, Debug)]
pub(crate) enum Contents {
    Number(f64),
    List(Column),
    Matrix(Value),
    Table(Arc<Table>),
}

impl Given {
    pub fn number(number: f64) -> Given {
        Given(Contents::Number(number))
    }

    pub fn list(numbers: Vec<f64>, are_conditions: bool) -> Given {
        let kind = if are_conditions { Kind::Condition } else { Kind::Number(Dim::NONE) };
        Given(Contents::List(Column::numbers(kind, numbers)))
    }

    /// `entries` go row by row. If only some are stored, `places` says for each how many entries come before it.
    pub fn matrix([rows, columns]: [usize; 2], entries: Vec<f64>, places: Option<Vec<u64>>) -> Given {
        let array = match places {
            Some(places) => Array::sparse(rows, columns, places.into_iter().zip(entries).collect()),
            None => Array::dense(rows, columns, entries),
        };
        Given(Contents::Matrix(array.into_value()))
    }

    /// `name` is what messages call it.
    pub fn table(name: &str, schema: SchemaRef, batches: Vec<RecordBatch>) -> Result<Given, String> {
        let table = Table::of_batches(name, schema, batches).map_err(|error| error.message)?;
        Ok(Given(Contents::Table(Arc::new(table))))
    }
}
