//! Questions about wiring: the synapses between two groups, each neuron's own synapses, and what hangs together.

use std::sync::Arc;

use serde::Serialize;

use super::matrix::{Submatrix, each_row};
use super::{Array, Domain, Group, Matrix, Numbers, Value, list, needed};
use crate::base::analysis::Components;
use crate::base::{Diagnostic, Result};

/// An end of a synapse. Its number is its place in [`super::Synapses::ends`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum End {
    Source,
    Target,
}

fn of_synapses(value: &Value) -> Result<(&Numbers, Vec<[super::Neuron; 2]>)> {
    let Value::Numbers(numbers) = value else { return Err(needed("a value for each synapse")) };
    Ok((numbers, numbers.domain.ends().ok_or_else(|| needed("a value for each synapse"))?))
}

/// Keeps what belongs to the synapses that have the given end in `group`.
pub(super) fn block(end: End, value: &Value, group: &Group) -> Result<Value> {
    if let Value::Matrix(matrix) = value {
        return Ok(Value::Matrix(Arc::new(Submatrix::new(matrix.clone(), end, group))));
    }
    let is_kept = |(population, index)| f64::from(group.contains(population, index));
    let kept = of_synapses(value)?.1.iter().map(|ends| is_kept(ends[end as usize])).collect();
    list::filter(value, &Value::numbers(kept))
}

/// Reduces, for each neuron of `group`, the values of the synapses that have it at the given end. `reduce` takes
/// all values, and the positions of that neuron's.
pub(super) fn per_neuron(
    reduce: impl Fn(&[f64], &[usize]) -> f64,
    end: End,
    value: &Value,
    group: &Group,
) -> Result<Value> {
    let (numbers, ends) = of_synapses(value)?;
    let mut positions = vec![Vec::new(); group.len()];
    for (position, ends) in ends.iter().enumerate() {
        let (population, index) = ends[end as usize];
        if let Some(neuron) = group.position(population, index) {
            positions[neuron].push(position);
        }
    }
    let reduced = positions.iter().map(|positions| reduce(&numbers.values, positions));
    Ok(Value::over(Domain::Neurons(group.clone()), reduced.collect()))
}

/// The number of connected components, each node's component, and each component's size.
pub(super) fn components(links: &Value, threshold: f64) -> Result<Value> {
    let (found, domain) = match links {
        Value::Matrix(matrix) => (of_matrix(&**matrix, threshold)?, Domain::Neurons(matrix.targets().clone())),
        Value::Array(array) => (of_array(array, threshold)?, Domain::List),
        rows => (of_rows(&rows.items()?, threshold)?, Domain::List),
    };
    let (labels, sizes) = found.labels_and_sizes();
    Ok(Value::list(vec![Value::Number(sizes.len() as f64), Value::over(domain, labels), Value::numbers(sizes)]))
}

fn of_matrix(matrix: &dyn Matrix, threshold: f64) -> Result<Components> {
    if !matrix.targets().iter().eq(matrix.sources().iter().copied()) {
        return Err(Diagnostic::error("components need a matrix whose sources and targets are the same neurons")
            .help("take a square part of it: `block(weights(p), from = E, to = E)`"));
    }
    let mut found = Components::of(matrix.shape().0);
    each_row(matrix, 0..matrix.shape().0, |source, row| {
        let linked = row.columns.iter().zip(&row.values).filter(|(_, weight)| **weight > threshold);
        for (&target, _) in linked {
            found.link(source, target as usize);
        }
    });
    Ok(found)
}

fn of_array(array: &Array, threshold: f64) -> Result<Components> {
    if array.rows != array.columns {
        let help = "components need a row and a column for each node";
        return Err(Diagnostic::error(format!("this matrix is {array}")).help(help));
    }
    let mut found = Components::of(array.rows);
    for [node, other] in array.entries_where(|entry| entry > threshold)? {
        found.link(node as usize, other as usize);
    }
    Ok(found)
}

fn of_rows(rows: &[Value], threshold: f64) -> Result<Components> {
    let mut found = Components::of(rows.len());
    for (node, row) in rows.iter().enumerate() {
        let row = row.as_slice()?;
        if row.len() != rows.len() {
            let message = format!("this matrix has {} rows, but row {node} has {} entries", rows.len(), row.len());
            return Err(Diagnostic::error(message).help("components need a row and a column for each node"));
        }
        for other in (0..row.len()).filter(|&other| row[other] > threshold) {
            found.link(node, other);
        }
    }
    Ok(found)
}
