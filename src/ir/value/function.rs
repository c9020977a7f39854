//! The pure functions of the language, by name.

use serde::Serialize;

use super::{
    Array, End, Histogram, Reduction, Similarity, Value, Window, array, elementwise, list, matrix, needed, network,
    places, reduce, sequences, smoothing, spikes,
};
use crate::base::{Diagnostic, Op, Result, analysis};

/// A function that takes keys has them after its other arguments.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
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
    /// Takes a list and the keys to find in it.
    IndexOf,
    Contains,
    Transpose,
    Concat,
    Flatten,
    Sort,
    Diff,
    Cumsum,
    /// Takes values and shares.
    Quantile,
    /// Takes values of synapses, a share, and the group whose neurons each get a result.
    QuantilePerNeuron(End),
    /// Takes a matrix and the sizes of two populations, and gives this end of each entry that is not 0.
    Nonzero(End),
    /// Takes a matrix and the most entries that it may have. An entry's place in the flattened matrix is the sum of
    /// the offsets of its row, which is the source, and of its column.
    Offsets(End),
    /// Takes samples, the window's size, and perhaps the interval between samples.
    Smooth(Window),
    /// Takes samples, the window's size, and the time of each sample. Its keys tell the traces apart.
    SmoothRows(Window),
    /// Takes the populations' names and sizes, and then columns of the table `spikes`.
    SpikesOfTable,
    /// Takes spikes and a group.
    Intervals,
    /// Takes spikes, two groups, the width of a bin and the longest lag.
    Correlogram,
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
            (Function::Size, [Value::Array(array)]) => Ok(Value::Number(array.rows as f64)),
            (Function::Size, [list]) => Ok(Value::Number(list.length().ok_or_else(|| needed("a list"))? as f64)),
            (Function::SameName, [a, b]) => elementwise::same_name(a, b),
            (Function::Union, [a, b]) => Ok(Value::Group(a.as_group()?.union(b.as_group()?))),
            (Function::Without, [a, b]) => Ok(Value::Group(a.as_group()?.without(b.as_group()?))),
            (Function::Rename, [group, Value::Text(name)]) => Ok(Value::Group(group.as_group()?.renamed(name))),
            (Function::Member, [group, everyone]) => Ok(list::member(group.as_group()?, everyone.as_group()?)),
            (Function::Reduce(reduction), [values, keys @ ..]) => reduce::reduce(reduction, values, keys),
            (Function::PerNeuron(reduction, end), [values, group]) => {
                network::per_neuron(|all, own| reduction.among(all, own), end, values, group.as_group()?)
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
            (Function::IndexOf, [list, keys]) => places::index_of(list, keys),
            (Function::Contains, [list, keys]) => places::contains(list, keys),
            (Function::Transpose, [matrix]) => Ok(Array::of(matrix)?.transposed().into_value()),
            (Function::Concat, _) => sequences::concat(arguments),
            (Function::Flatten, [lists]) => sequences::flatten(lists),
            (Function::Sort, [values, keys @ ..]) => sequences::sort(values, keys),
            (Function::Diff, [values, keys @ ..]) => sequences::diff(values, keys),
            (Function::Cumsum, [values, keys @ ..]) => sequences::cumsum(values, keys),
            (Function::Quantile, [values, q, keys @ ..]) => reduce::quantile(values, q, keys),
            (Function::QuantilePerNeuron(end), [values, q, group]) => {
                let shares = reduce::shares(q)?;
                let quantile = |all: &[f64], own: &[usize]| analysis::quantiles(&reduce::pick(all, own), shares)[0];
                network::per_neuron(quantile, end, values, group.as_group()?)
            }
            (Function::Nonzero(end), [matrix, sizes]) => array::nonzero(end, matrix, sizes.as_slice()?),
            (Function::Offsets(end), [matrix, most]) => array::offsets(end, matrix, most.as_number()?),
            (Function::Smooth(window), [samples, size, interval @ ..]) => {
                let interval = interval.first().map(Value::as_number).transpose()?;
                smoothing::smooth(window, samples, size.as_number()?, interval)
            }
            (Function::SmoothRows(window), [samples, size, times, keys @ ..]) => {
                smoothing::smooth_rows(window, samples, size.as_number()?, times, keys)
            }
            (Function::SpikesOfTable, [names, sizes, columns @ ..]) => spikes::of_table(names, sizes, columns),
            (Function::Intervals, [spikes, group]) => spikes::intervals(spikes, group.as_group()?),
            (Function::Correlogram, [spikes, a, b, bin, within]) => {
                spikes::correlogram(spikes, [a.as_group()?, b.as_group()?], bin.as_number()?, within.as_number()?)
            }
            _ => Err(Diagnostic::error(format!("`{self:?}` cannot take these {} arguments", arguments.len()))),
        }
    }
}

fn matrix_row(matrix: &dyn matrix::Matrix, row: &Value) -> Result<Value> {
    let rows = list::range(0.0, matrix.shape().0 as f64)?;
    Ok(Value::numbers(matrix::row(matrix, list::index(&rows, row)?.as_number()? as usize)))
}
