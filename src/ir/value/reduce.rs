//! Reductions, whole or by key, histograms and spectra.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::elementwise::{Spread, align, same_length};
use super::list::checked_length;
use super::{Array, Domain, Numbers, Value, array_statistics, matrix, needed};
use crate::base::{Diagnostic, Dim, Result, analysis, show_number};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reduction {
    Sum,
    Mean,
    Variance,
    Sd,
    Sem,
    Min,
    Max,
    Median,
    Count,
    Argmin,
    Argmax,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum Similarity {
    Correlation,
    Cosine,
}

impl Similarity {
    pub(super) fn of(self, a: &[f64], b: &[f64]) -> f64 {
        if self == Similarity::Correlation { analysis::corr(a, b) } else { analysis::cosine(a, b) }
    }
}

impl Reduction {
    pub(super) fn of(self, values: &[f64]) -> f64 {
        let function = match self {
            Reduction::Sum => analysis::sum,
            Reduction::Mean => analysis::mean,
            Reduction::Variance => analysis::variance,
            Reduction::Sd => analysis::sd,
            Reduction::Sem => analysis::sem,
            Reduction::Min => analysis::min,
            Reduction::Max => analysis::max,
            Reduction::Median => analysis::median,
            Reduction::Count => analysis::count,
            Reduction::Argmin => analysis::argmin,
            Reduction::Argmax => analysis::argmax,
        };
        function(values)
    }

    /// Reduces the values at some positions. `argmin` and `argmax` still count within all of them.
    pub(super) fn among(self, values: &[f64], positions: &[usize]) -> f64 {
        match self.of(&pick(values, positions)) {
            found if matches!(self, Reduction::Argmin | Reduction::Argmax) && !found.is_nan() => {
                positions[found as usize] as f64
            }
            result => result,
        }
    }
}

/// A key's entry, in an order that sorts numbers by size and names by their letters.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Sorted {
    Number(i64),
    Name(Arc<str>),
}

impl Sorted {
    fn number(value: f64) -> Sorted {
        let bits = (value + 0.0).to_bits() as i64;
        // The bits of a negative number grow with its magnitude, so all but the sign are flipped.
        let ordered = if bits < 0 { bits ^ i64::MAX } else { bits };
        Sorted::Number(if value.is_nan() { i64::MAX } else { ordered })
    }
}

/// The positions in `values` that share each combination of keys, in key order.
pub(super) fn groups(values: &Value, keys: &[Value]) -> Result<Vec<Vec<usize>>> {
    let length = values.length().ok_or_else(|| needed("a list"))?;
    match keys {
        [] if length > 0 => return Ok(vec![(0..length).collect()]),
        [Value::Texts(texts)] => return same_length(length, texts.codes().len()).map(|()| texts.groups()),
        _ => {}
    }
    let column = |key: &Value| -> Result<Vec<Sorted>> {
        let sorted: Vec<Sorted> = match (key, values) {
            (Value::List(names), _) => names.iter().filter_map(Value::name).cloned().map(Sorted::Name).collect(),
            (Value::Texts(texts), _) => texts.iter().cloned().map(Sorted::Name).collect(),
            (_, Value::List(_) | Value::Texts(_)) => key.as_slice()?.iter().copied().map(Sorted::number).collect(),
            _ => {
                let (_, spreads) = align(&[values.clone(), key.clone()])?;
                (0..length).map(|k| Sorted::number(spreads[1].at(k))).collect()
            }
        };
        same_length(length, sorted.len()).map(|()| sorted)
    };
    let columns = keys.iter().map(column).collect::<Result<Vec<_>, _>>()?;
    let mut groups: BTreeMap<Vec<&Sorted>, Vec<usize>> = BTreeMap::new();
    for position in 0..length {
        groups.entry(columns.iter().map(|column| &column[position]).collect()).or_default().push(position);
    }
    Ok(groups.into_values().collect())
}

pub(super) fn pick(values: &[f64], positions: &[usize]) -> Vec<f64> {
    positions.iter().map(|&position| values[position]).collect()
}

pub(super) fn reduce(reduction: Reduction, values: &Value, keys: &[Value]) -> Result<Value> {
    if let Value::Matrix(matrix) = values {
        return matrix::reduce(reduction, &**matrix).map(Value::Number);
    } else if let Value::Array(array) = values {
        return Ok(Value::Number(array_statistics::reduce(reduction, array)));
    }
    if let (Value::List(rows), []) = (values, keys) {
        return across_rows(|column| reduction.of(column), rows);
    }
    let numbers = values.as_slice()?;
    if keys.is_empty() {
        return Ok(Value::Number(reduction.of(numbers)));
    }
    let of_group = |positions: &Vec<usize>| reduction.among(numbers, positions);
    Ok(Value::numbers(groups(values, keys)?.iter().map(of_group).collect()))
}

/// The shares that quantiles are asked for.
pub(super) fn shares(q: &Value) -> Result<&[f64]> {
    let shares = q.as_slice()?;
    let Some(&wrong) = shares.iter().find(|share| !(0.0..=1.0).contains(*share)) else { return Ok(shares) };
    Err(Diagnostic::error(format!("a quantile must lie between 0 and 1, but this is {}", show_number(wrong)))
        .help("for the 90th percentile, write `0.9` or `90 %`"))
}

/// A whole list or matrix may be asked for several quantiles. Groups, and the elements of rows, get one each.
pub(super) fn quantile(values: &Value, q: &Value, keys: &[Value]) -> Result<Value> {
    let shares = shares(q)?;
    let found = match (values, keys) {
        (Value::Array(_) | Value::Matrix(_), _) => array_statistics::quantiles(&*Array::of(values)?, shares),
        (Value::List(rows), _) => return across_rows(|column| analysis::quantiles(column, shares)[0], rows),
        (_, []) => analysis::quantiles(values.as_slice()?, shares),
        _ => {
            let numbers = values.as_slice()?;
            let of_group = |positions: &Vec<usize>| analysis::quantiles(&pick(numbers, positions), shares);
            return Ok(Value::numbers(groups(values, keys)?.iter().flat_map(of_group).collect()));
        }
    };
    Ok(if q.length().is_some() { Value::numbers(found) } else { Value::Number(found[0]) })
}

/// Reduces a list of lists element by element, as adding its rows would.
fn across_rows(reduce: impl Fn(&[f64]) -> f64, rows: &[Value]) -> Result<Value> {
    let (shared, rows) = align(rows)?;
    let (domain, length) = shared.unwrap_or((Domain::List, 0));
    let of_element = |k| reduce(&rows.iter().map(|row| row.at(k)).collect::<Vec<_>>());
    Ok(Value::over(domain, (0..length).map(of_element).collect()))
}

/// The first entry of a list of any kind, or of each of its groups.
pub(super) fn first(values: &Value, keys: &[Value]) -> Result<Value> {
    if keys.is_empty() {
        return super::list::index(values, &Value::Number(0.0));
    }
    let firsts = groups(values, keys)?.iter().map(|positions| positions[0] as f64).collect();
    super::list::index(values, &Value::numbers(firsts))
}

/// The positions that would sort a list; with keys, group after group.
pub(super) fn argsort(values: &Value, keys: &[Value]) -> Result<Value> {
    let numbers = values.as_slice()?;
    let sorted = |positions: Vec<usize>| {
        analysis::argsort(&pick(numbers, &positions)).into_iter().map(move |k| positions[k as usize] as f64)
    };
    Ok(Value::numbers(groups(values, keys)?.into_iter().flat_map(sorted).collect()))
}

pub(super) fn compare(similarity: Similarity, a: &Value, b: &Value, keys: &[Value]) -> Result<Value> {
    if let (Value::Matrix(a), Value::Matrix(b)) = (a, b) {
        return matrix::compare(similarity, &**a, &**b).map(Value::Number);
    } else if let (Value::Array(_), _) | (_, Value::Array(_)) = (a, b) {
        return array_statistics::compare(similarity, &*Array::of(a)?, &*Array::of(b)?).map(Value::Number);
    }
    let (Some((domain, _)), spreads) = align(&[a.clone(), b.clone()])? else { return Err(needed("a list")) };
    let [Spread::Each(a), Spread::Each(b)] = &spreads[..] else { return Err(needed("a list")) };
    let measure = |a: &[f64], b: &[f64]| similarity.of(a, b);
    if keys.is_empty() {
        return Ok(Value::Number(measure(a, b)));
    }
    let groups = groups(&Value::Numbers(Numbers { values: a.clone(), domain }), keys)?;
    Ok(Value::numbers(groups.iter().map(|positions| measure(&pick(a, positions), &pick(b, positions))).collect()))
}

pub struct Histogram {
    centres: Vec<f64>,
    edges: Vec<f64>,
    counts: Vec<f64>,
}

impl Histogram {
    /// An empty one. `bins` is their edges, or how many there are over the range of `values`.
    pub fn new(values: &[f64], bins: &Value, margin: f64) -> Result<Histogram> {
        let mut edges = match bins {
            Value::Number(0.0) => Vec::new(),
            Value::Number(_) => analysis::even_edges(values, checked_length(bins.as_count("`bins`")? as f64)?),
            edges => edges.as_slice()?.to_vec(),
        };
        if edges.len() < 2 || !edges.windows(2).all(|pair| pair[0] <= pair[1]) {
            return Err(Diagnostic::error("a histogram needs at least one bin, with edges in rising order")
                .help("write `bins = 30`, or `bins = linspace(first, last, 31)`"));
        }
        let centres = Vec::from_iter(edges.windows(2).map(|pair| (pair[0] + pair[1]) / 2.0));
        // A bin holds its lower edge, and the last one its upper edge too.
        for (k, edge) in edges.iter_mut().enumerate() {
            *edge += if k == centres.len() { margin } else { -margin };
        }
        Ok(Histogram { counts: vec![0.0; centres.len()], centres, edges })
    }

    #[inline]
    pub fn add(&mut self, values: &[f64]) {
        analysis::count_into_bins(values, &self.edges, &mut self.counts);
    }

    /// The centres and the counts.
    pub fn into_value(self) -> Value {
        Value::list(vec![Value::numbers(self.centres), Value::numbers(self.counts)])
    }
}

/// The frequencies and the power density.
pub(super) fn spectrum(samples: &Value, window: f64, interval: Option<f64>) -> Result<Value> {
    let recorded =
        if let Value::Numbers(Numbers { domain: Domain::Samples(step), .. }) = samples { Some(*step) } else { None };
    let interval = interval.or(recorded).filter(|&interval| interval > 0.0).ok_or_else(|| {
        Diagnostic::error("a spectrum needs one trace, with a known time between its samples")
            .help("record one number, as in `mean(E.v)`; for a list that is not a recording, say `interval = 1 ms`")
    })?;
    let samples = samples.as_slice()?;
    let length = (window / interval).round();
    if !(2.0..=samples.len() as f64).contains(&length) {
        let (window, whole) = (Dim::TIME.show(window), Dim::TIME.show(samples.len() as f64 * interval));
        return Err(Diagnostic::error(format!("a window of {window} does not fit a recording of {whole}"))
            .help("the window must span at least two samples, and at most the whole recording"));
    }
    let power = analysis::welch(samples, length as usize, interval);
    let frequencies = (0..power.len()).map(|k| k as f64 / (length * interval)).collect();
    Ok(Value::list(vec![Value::numbers(frequencies), Value::numbers(power)]))
}
