//! Rows of which each rank has a *part*, as it has of a source's synapses. A whole row is its parts in the order of the ranks.

use std::ops::Range;

use bytemuck::Pod;
use rayon::prelude::*;

use super::Ranks;

/// Rows of any lengths, one after another.
#[derive(Clone, Debug, PartialEq)]
pub struct Ragged<V> {
    ends: Vec<usize>,
    values: Vec<V>,
}

impl<V> Default for Ragged<V> {
    fn default() -> Self {
        Ragged { ends: Vec::new(), values: Vec::new() }
    }
}

impl<V: Pod> Ragged<V> {
    pub fn push(&mut self, row: &[V]) {
        self.values.extend_from_slice(row);
        self.ends.push(self.values.len());
    }

    /// Adds the rows of another after its own.
    pub fn append(&mut self, other: Ragged<V>) {
        self.ends.extend(other.ends.iter().map(|end| self.values.len() + end));
        self.values.extend(other.values);
    }

    pub fn rows(&self) -> usize {
        self.ends.len()
    }

    pub fn row(&self, row: usize) -> &[V] {
        &self.values[row.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[row]]
    }

    fn of_each(ends: Vec<Vec<usize>>, values: Vec<Vec<V>>) -> Vec<Ragged<V>> {
        ends.into_iter().zip(values).map(|(ends, values)| Ragged { ends, values }).collect()
    }

    /// Joins the first rows of all, then their second rows, and so on.
    fn side_by_side(parts: &[Ragged<V>]) -> Ragged<V> {
        let values = Vec::with_capacity(parts.iter().map(|part| part.values.len()).sum());
        let mut whole = Ragged { ends: Vec::new(), values };
        for row in 0..parts[0].rows() {
            parts.iter().for_each(|part| whole.values.extend_from_slice(part.row(row)));
            whole.ends.push(whole.values.len());
        }
        whole
    }
}

/// Where rows would lie, if all were whole and one followed another.
#[derive(Debug)]
pub struct RowStarts {
    /// The start of each row, and then the end of the last.
    pub whole: Vec<usize>,
    /// The start of this rank's part of each.
    pub own: Vec<usize>,
}

impl RowStarts {
    pub fn total(&self) -> usize {
        self.whole[self.own.len()]
    }
}

impl Ranks {
    /// Collective. `lengths` are those of this rank's parts.
    #[track_caller]
    pub fn row_starts(self, lengths: Vec<usize>) -> RowStarts {
        let ([mut own, lengths], mut whole) = (self.accumulate(lengths, 0, |a, b| a + b), vec![0]);
        for (row, length) in lengths.into_iter().enumerate() {
            own[row] += whole[row];
            whole.push(whole[row] + length);
        }
        RowStarts { whole, own }
    }

    /// Collective. Gives every rank all rows whole.
    #[track_caller]
    pub fn gather_rows<V: Pod>(self, own: Ragged<V>) -> Ragged<V> {
        if self.is_alone() {
            return own;
        }
        Ragged::side_by_side(&Ragged::of_each(self.gather(&own.ends), self.gather(&own.values)))
    }

    /// Collective. Sends each rank its rows, and returns those that each has sent to this one.
    #[track_caller]
    pub fn swap_rows<V: Pod>(self, outgoing: Vec<Ragged<V>>) -> Vec<Ragged<V>> {
        let (ends, values) = outgoing.into_iter().map(|rows| (rows.ends, rows.values)).unzip();
        Ragged::of_each(self.swap(ends), self.swap(values))
    }

    /// Those of some rows that [`Ranks::deal_rows`] gives to a rank.
    pub fn hand(self, rows: &Range<usize>, rank: usize) -> Range<usize> {
        let edge = |rank: usize| rows.start + rows.len() * rank / self.count();
        edge(rank)..edge(rank + 1)
    }

    /// Collective. Shares out some rows, and gives each rank its [`Ranks::hand`] whole. `part` gives this rank's part of a row.
    #[track_caller]
    pub fn deal_rows<V: Pod + Send>(self, rows: Range<usize>, part: impl Fn(usize) -> Vec<V> + Sync) -> Ragged<V> {
        let for_rank = |rank: usize| {
            let mut parts = Ragged::default();
            self.hand(&rows, rank).for_each(|row| parts.push(&part(row)));
            parts
        };
        Ragged::side_by_side(&self.swap_rows((0..self.count()).into_par_iter().map(for_rank).collect()))
    }
}
