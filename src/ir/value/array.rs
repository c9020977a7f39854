//! Matrices of numbers, as files hold them. A sparse one stores only some entries, and stays so through arithmetic.

use std::borrow::Cow;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::list::{checked_length, position};
use super::{End, Matrix, Value, elementwise, needed};
use crate::base::{Diagnostic, Op, Result};

/// An entry's *place* counts row by row: it is `row * columns + column`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Array {
    pub rows: usize,
    pub columns: usize,
    /// The entries that are stored, in the order of their places.
    #[serde(with = "crate::base::archive::array")]
    pub values: Arc<[f64]>,
    /// `None` if all entries are stored.
    pub sparse: Option<Sparse>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sparse {
    /// The place of each stored entry, ascending.
    #[serde(with = "crate::base::archive::array")]
    pub places: Arc<[u64]>,
    /// The value of every other entry. It is 0 until arithmetic such as `m + 1` changes it.
    pub rest: f64,
}

impl Array {
    pub fn dense(rows: usize, columns: usize, values: Vec<f64>) -> Array {
        Array { rows, columns, values: values.into(), sparse: None }
    }

    /// From places and their values, in any order. Those of one place are added.
    pub fn sparse(rows: usize, columns: usize, mut entries: Vec<(u64, f64)>) -> Array {
        entries.sort_by_key(|&(place, _)| place);
        entries.dedup_by(|(place, value), (earlier, sum)| {
            if place == earlier {
                *sum += *value;
            }
            place == earlier
        });
        let sparse = Sparse { places: entries.iter().map(|&(place, _)| place).collect(), rest: 0.0 };
        Array { rows, columns, values: entries.iter().map(|&(_, value)| value).collect(), sparse: Some(sparse) }
    }

    /// A matrix of any kind, or a list of equally long lists.
    pub fn of(value: &Value) -> Result<Cow<'_, Array>> {
        match value {
            Value::Array(array) => Ok(Cow::Borrowed(array)),
            Value::Matrix(weights) => Ok(Cow::Owned(Array::of_weights(&**weights))),
            Value::List(rows) => Array::of_rows(rows).map(Cow::Owned),
            _ if value.length() == Some(0) => Ok(Cow::Owned(Array::dense(0, 0, Vec::new()))),
            _ => Err(needed("a matrix")),
        }
    }

    fn of_weights(weights: &dyn Matrix) -> Array {
        let ((rows, columns), mut entries) = (weights.shape(), Vec::new());
        super::matrix::each_row(weights, 0..rows, |source, row| {
            let places = row.columns.iter().map(|&target| source as u64 * columns as u64 + u64::from(target));
            entries.extend(places.zip(row.values.iter().copied()));
        });
        Array::sparse(rows, columns, entries)
    }

    fn of_rows(rows: &[Value]) -> Result<Array> {
        let rows = rows.iter().map(Value::as_slice).collect::<Result<Vec<_>>>()?;
        let columns = rows.first().map_or(0, |first| first.len());
        if let Some(odd) = rows.iter().position(|row| row.len() != columns) {
            let message = format!("row 0 of this matrix has {columns} entries, but row {odd} has {}", rows[odd].len());
            return Err(Diagnostic::error(message).help("make all rows equally long"));
        }
        checked_length(rows.len() as f64 * columns as f64)?;
        Ok(Array::dense(rows.len(), columns, rows.concat()))
    }

    pub fn transposed(&self) -> Array {
        let (rows, columns) = (self.columns, self.rows);
        let Some(Sparse { places, rest }) = &self.sparse else {
            let entry = |place: usize| self.values[place % columns * rows + place / columns];
            return Array::dense(rows, columns, (0..self.values.len()).map(entry).collect());
        };
        let across = |place: &u64| place % rows as u64 * columns as u64 + place / rows as u64;
        let array = Array::sparse(rows, columns, places.iter().map(across).zip(self.values.iter().copied()).collect());
        Array { sparse: array.sparse.map(|it| Sparse { rest: *rest, ..it }), ..array }
    }

    pub fn into_value(self) -> Value {
        Value::Array(Arc::new(self))
    }

    /// How many entries there are, stored or not.
    pub fn size(&self) -> u64 {
        self.rows as u64 * self.columns as u64
    }

    /// The value of the entries that are not stored, and how many they are, if there are any.
    pub fn rest(&self) -> Option<(f64, u64)> {
        let count = self.size() - self.values.len() as u64;
        self.sparse.as_ref().filter(|_| count > 0).map(|sparse| (sparse.rest, count))
    }

    /// The place of the `k`th stored entry.
    pub fn place(&self, k: usize) -> u64 {
        self.sparse.as_ref().map_or(k as u64, |sparse| sparse.places[k])
    }

    /// How many stored entries come before a row.
    pub fn start_of(&self, row: usize) -> usize {
        let first = row as u64 * self.columns as u64;
        self.sparse.as_ref().map_or(first as usize, |sparse| sparse.places.partition_point(|&place| place < first))
    }

    pub(super) fn row(&self, row: &Value) -> Result<Value> {
        let row = position(row.as_number()?, self.rows, "a matrix")?;
        self.rows_in(row, row + 1).map(Value::numbers)
    }

    pub(super) fn flattened(&self) -> Result<Vec<f64>> {
        self.rows_in(0, self.rows)
    }

    /// Every entry of the rows from `first` to before `end`.
    fn rows_in(&self, first: usize, end: usize) -> Result<Vec<f64>> {
        let stored = self.start_of(first)..self.start_of(end);
        let Some(Sparse { places, rest }) = &self.sparse else { return Ok(self.values[stored].to_vec()) };
        let mut entries = vec![*rest; checked_length((end - first) as f64 * self.columns as f64)?];
        for k in stored {
            entries[(places[k] - first as u64 * self.columns as u64) as usize] = self.values[k];
        }
        Ok(entries)
    }

    /// The row and the column of each entry for which `holds`, row by row.
    pub(super) fn entries_where(&self, holds: impl Fn(f64) -> bool) -> Result<Vec<[u32; 2]>> {
        let ends = |place: u64| [place / self.columns as u64, place % self.columns as u64].map(|end| end as u32);
        if self.rest().is_some_and(|(rest, _)| holds(rest)) {
            let all = (0..).zip(self.flattened()?);
            return Ok(all.filter(|&(_, value)| holds(value)).map(|(place, _)| ends(place)).collect());
        }
        Ok((0..self.values.len()).filter(|&k| holds(self.values[k])).map(|k| ends(self.place(k))).collect())
    }

    /// The same matrix, storing the entries at `places`, which include its own. `None` stands for all.
    fn storing(&self, places: Option<&Arc<[u64]>>) -> Result<Array> {
        let (Some(own), Some(places)) = (&self.sparse, places) else {
            return Ok(Array::dense(self.rows, self.columns, self.flattened()?));
        };
        let mut stored = own.places.iter().zip(self.values.iter()).peekable();
        let value = |place: &u64| stored.next_if(|(own, _)| *own == place).map_or(own.rest, |(_, &value)| value);
        let values = places.iter().map(value).collect();
        Ok(Array { values, sparse: Some(Sparse { places: places.clone(), rest: own.rest }), ..*self })
    }

    /// The matrices with the same entries stored in each.
    pub(super) fn aligned(arrays: &[&Array]) -> Result<Vec<Array>> {
        let [first, others @ ..] = arrays else { return Ok(Vec::new()) };
        if others.is_empty() {
            return Ok(vec![(*first).clone()]);
        }
        if let Some(odd) = others.iter().find(|other| (other.rows, other.columns) != (first.rows, first.columns)) {
            return Err(Diagnostic::error(format!("cannot combine a {first} matrix with a {odd} one"))
                .help("matrices combine entry by entry, so they must have the same shape"));
        }
        let places = arrays.iter().map(|array| Some(&array.sparse.as_ref()?.places[..])).collect::<Option<Vec<_>>>();
        let union = places.map(|places| {
            let mut all = places.concat();
            all.sort();
            all.dedup();
            Arc::from(all)
        });
        arrays.iter().map(|array| array.storing(union.as_ref())).collect()
    }
}

impl std::fmt::Display for Array {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{} × {}", self.rows, self.columns)
    }
}

/// Arithmetic entry by entry, on matrices and single numbers.
pub(super) fn apply(op: Op, arguments: &[Value]) -> Result<Value> {
    let arrays =
        arguments.iter().filter_map(|value| if let Value::Array(array) = value { Some(&**array) } else { None });
    let arrays = Array::aligned(&Vec::from_iter(arrays))?;
    let (mut each, mut stored, mut rests) = (arrays.iter(), Vec::new(), Vec::new());
    for argument in arguments {
        if let Value::Array(_) = argument
            && let Some(array) = each.next()
        {
            stored.push(Value::numbers(array.values.to_vec()));
            rests.push(array.sparse.as_ref().map_or(0.0, |sparse| sparse.rest));
        } else {
            stored.push(argument.clone());
            rests.push(argument.as_number()?);
        }
    }
    let like = arrays.first().ok_or_else(|| needed("a matrix"))?;
    let sparse = like.sparse.as_ref().map(|own| Sparse { places: own.places.clone(), rest: op.apply(&rests) });
    Ok(Array { values: elementwise::apply(op, &stored)?.as_slice()?.into(), sparse, ..*like }.into_value())
}

/// The rows or the columns of the entries that are not 0. The matrix must have the shape `[sources, targets]`.
pub(super) fn nonzero(end: End, matrix: &Value, sizes: &[f64]) -> Result<Value> {
    let array = Array::of(matrix)?;
    let &[sources, targets] = sizes else { return Err(needed("the size of each population")) };
    let shape = [array.rows as f64, array.columns as f64];
    if shape != [sources, targets] {
        let message = format!("this matrix is {array}, but the populations have {sources} and {targets} neurons");
        let help = "it needs a row for each neuron of the source's population, and a column for each of the target's";
        let hint = if shape == [targets, sources] { ", so save its transpose" } else { "" };
        return Err(Diagnostic::error(message).help(format!("{help}{hint}")));
    }
    if let Some([row, column]) = array.entries_where(f64::is_nan)?.first() {
        return Err(Diagnostic::error(format!("the entry in row {row} and column {column} is missing"))
            .help("if that means no synapse, write `nonzero(abs(m) > 0)`"));
    }
    let entries = array.entries_where(|value| value != 0.0)?;
    Ok(Value::numbers(entries.iter().map(|ends| ends[end as usize].into()).collect()))
}

/// Where each row starts among all entries, or each column within a row. A kernel counts exactly up to `most`.
pub(super) fn offsets(end: End, matrix: &Value, most: f64) -> Result<Value> {
    let array = Array::of(matrix)?;
    if array.size() as f64 > most {
        return Err(Diagnostic::error(format!(
            "single precision cannot count the entries of a computed {array} matrix"
        ))
        .help("compute with the entry instead, as in `m[pre.index][post.index] * factor`, or use `double`"));
    }
    let (count, stride) = if end == End::Source { (array.rows, array.columns) } else { (array.columns, 1) };
    Ok(Value::numbers((0..count).map(|k| k as f64 * stride as f64).collect()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pairs(matrix: &Value, sizes: [f64; 2]) -> String {
        let ends = [End::Source, End::Target].map(|end| Ok(nonzero(end, matrix, &sizes)?.as_slice()?.to_vec()));
        ends.into_iter().collect::<Result<Vec<_>>>().map_or_else(|error| error.to_string(), |ends| format!("{ends:?}"))
    }

    #[test]
    fn nonzero_lists_its_pairs_row_by_row() {
        let sparse = Array::sparse(2, 3, vec![(5, -1.0), (0, 0.0), (1, 2.0)]).into_value();
        let lists = Value::list(vec![Value::numbers(vec![0.0, 2.0, 0.0]), Value::numbers(vec![0.0, 0.0, -1.0])]);
        for matrix in [&sparse, &lists] {
            assert_eq!(pairs(matrix, [2.0, 3.0]), "[[0.0, 1.0], [1.0, 2.0]]");
            assert!(pairs(matrix, [3.0, 2.0]).contains("is 2 × 3, but the populations have 3 and 2"));
        }
        let raised = apply(Op::Add, &[sparse, Value::Number(1.0)]).unwrap();
        assert_eq!(pairs(&raised, [2.0, 3.0]), "[[0.0, 0.0, 0.0, 1.0, 1.0], [0.0, 1.0, 2.0, 0.0, 1.0]]");
        let with_a_gap = Array::dense(1, 2, vec![1.0, f64::NAN]).into_value();
        assert!(pairs(&with_a_gap, [1.0, 2.0]).contains("row 0 and column 1 is missing"));
    }
}
