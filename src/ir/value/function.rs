//! The pure functions of the language, by name.

use super::{End, Histogram, Reduction, Similarity, Value, elementwise, list, matrix, needed, network, reduce};
use crate::base::{Diagnostic, Op, Result};

/// A function that takes keys has them after its other arguments.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Function {
    Op(Op),
    List,
    Range,
    Linspace,
    Logspace,
    Index,
    Where,
    Size,
    SameName,
    Union,
    Without,
    /// Takes a group and the name to show it by.
    Rename,
    /// Takes a group and the group of all neurons.
    Member,
    Reduce(Reduction),
    /// Takes values of synapses, and the group whose neurons each get a result.
    PerNeuron(Reduction, End),
    /// Takes values of synapses or a matrix, and the group that this end is limited to.
    Block(End),
    /// Takes a matrix and a threshold.
    Components,
    Compare(Similarity),
    First,
    Argsort,
    /// Takes values, the bins, and the margin within which a value counts as lying on an edge.
    Histogram,
    /// Takes samples, a window, and perhaps the interval between samples.
    Spectrum,
}

impl Function {
    pub fn call(self, arguments: &[Value]) -> Result<Value> {
        match (self, arguments) {
            (Function::Op(op), _) => elementwise::apply(op, arguments),
            (Function::List, _) => Ok(Value::list(arguments.to_vec())),
            (Function::Range, [start, end]) => list::range(start.as_number()?, end.as_number()?),
            (Function::Linspace | Function::Logspace, [first, last, count]) => {
                list::spaced(first.as_number()?, last.as_number()?, count, self == Function::Logspace)
            }
            (Function::Index, [Value::Matrix(matrix), row]) => matrix_row(&**matrix, row),
            (Function::Index, [list, indices]) => list::index(list, indices),
            (Function::Where, [list, condition]) => list::filter(list, condition),
            (Function::Size, [Value::Group(group)]) => Ok(Value::Number(group.len() as f64)),
            (Function::Size, [list]) => Ok(Value::Number(list.length().ok_or_else(|| needed("a list"))? as f64)),
            (Function::SameName, [a, b]) => elementwise::same_name(a, b),
            (Function::Union, [a, b]) => Ok(Value::Group(a.as_group()?.union(b.as_group()?))),
            (Function::Without, [a, b]) => Ok(Value::Group(a.as_group()?.without(b.as_group()?))),
            (Function::Rename, [group, Value::Text(name)]) => Ok(Value::Group(group.as_group()?.renamed(name))),
            (Function::Member, [group, everyone]) => Ok(list::member(group.as_group()?, everyone.as_group()?)),
            (Function::Reduce(reduction), [values, keys @ ..]) => reduce::reduce(reduction, values, keys),
            (Function::PerNeuron(reduction, end), [values, group]) => {
                network::per_neuron(reduction, end, values, group.as_group()?)
            }
            (Function::Block(end), [values, group]) => network::block(end, values, group.as_group()?),
            (Function::Components, [links, threshold]) => network::components(links, threshold.as_number()?),
            (Function::Compare(similarity), [a, b, keys @ ..]) => reduce::compare(similarity, a, b, keys),
            (Function::First, [values, keys @ ..]) => reduce::first(values, keys),
            (Function::Argsort, [values, keys @ ..]) => reduce::argsort(values, keys),
            (Function::Histogram, [values, bins, margin]) => {
                let mut histogram = Histogram::new(values.as_slice()?, bins, margin.as_number()?)?;
                histogram.add(values.as_slice()?);
                Ok(histogram.into_value())
            }
            (Function::Spectrum, [samples, window, interval @ ..]) => {
                reduce::spectrum(samples, window.as_number()?, interval.first().map(Value::as_number).transpose()?)
            }
            _ => Err(Diagnostic::error(format!("`{self:?}` cannot take these {} arguments", arguments.len()))),
        }
    }
}

fn matrix_row(matrix: &dyn matrix::Matrix, row: &Value) -> Result<Value> {
    let rows = list::range(0.0, matrix.shape().0 as f64)?;
    Ok(Value::numbers(matrix::row(matrix, list::index(&rows, row)?.as_number()? as usize)))
}
