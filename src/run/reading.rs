//! The value of an expression, in the form in which a calling program gets it.

use crate::base::{Diagnostic, Dim, Result, Unit};
use crate::check::Type;
use crate::ir::{Array, Value, checked_length};

#[derive(Clone, Debug, PartialEq)]
pub enum Reading {
    /// The `shape` has no entry for a single number, one for a list and two for a matrix, whose values go row by row.
    Numbers {
        shape: Vec<usize>,
        values: Vec<f64>,
        are_conditions: bool,
    },
    Text(String),
    List(Vec<Reading>),
    Fields(Vec<(&'static str, Reading)>),
}

impl Reading {
    /// Numbers are given in `unit`, or else in SI.
    pub(super) fn of(value: &Value, ty: &Type, unit: Option<&Unit>) -> Result<Reading> {
        let scale = |dim: Dim| unit.map_or_else(|| dim.si().scale, |unit| unit.scale);
        Ok(match ty {
            Type::Number(quantity) => {
                let scale = scale(quantity.declared_dim());
                // As in a report, a single number that was typed comes back with the same digits.
                let values = match value {
                    Value::Number(number) => vec![scale.express_decimal(*number)],
                    list => list.as_slice()?.iter().map(|&number| scale.express(number)).collect(),
                };
                Reading::Numbers { shape: Vec::from_iter(value.length()), values, are_conditions: quantity.is_boolean }
            }
            Type::Array(dim) | Type::Matrix(dim) => {
                let (array, scale) = (Array::of(value)?, scale(*dim));
                let rest = array.rest().map_or(0.0, |(rest, _)| scale.express(rest));
                let mut values = vec![rest; checked_length(array.size() as f64)?];
                for (k, &entry) in array.values.iter().enumerate() {
                    values[array.place(k) as usize] = scale.express(entry);
                }
                Reading::Numbers { shape: vec![array.rows, array.columns], values, are_conditions: false }
            }
            Type::List(element) => Reading::List(
                value.items()?.iter().map(|item| Reading::of(item, element, unit)).collect::<Result<_>>()?,
            ),
            Type::Fields(fields) => {
                let each = fields.iter().zip(value.items()?);
                let each = each.map(|((name, ty), item)| Ok((*name, Reading::of(&item, ty, None)?)));
                Reading::Fields(each.collect::<Result<_>>()?)
            }
            _ => Reading::Text(
                value.name().ok_or_else(|| Diagnostic::error(format!("{ty} cannot be read")))?.to_string(),
            ),
        })
    }
}
