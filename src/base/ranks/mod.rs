//! The processes that run one network together, which are its *ranks*, and how they hand each other values.
//!
//! All ranks carry out the same statements, and each holds the synapses onto its own share of every population. A method
//! here that is *collective* must be called by all ranks, in the same order, on the thread that has joined them. For a
//! process that is alone, each gives back at once what it is given.

mod launch;
mod meeting;
#[cfg(feature = "mpi")]
mod mpi;
mod rows;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::panic::Location;

use bytemuck::Pod;
use serde::Serialize;
use serde::de::DeserializeOwned;

pub use launch::{is_first_process, join, launched_together, slurm_plugin};
use meeting::World;
pub use rows::{Ragged, RowStarts};

/// Part `part` of `parts` nearly equal ones, into which the numbers below `size` are cut.
pub fn share(size: u32, part: usize, parts: usize) -> Range<u32> {
    let edge = |part: usize| (u64::from(size) * part as u64 / parts as u64) as u32;
    edge(part)..edge(part + 1)
}

/// This process's handle on all ranks. The first of them is the *leader*, which alone writes rows and messages.
#[derive(Clone, Copy, Default)]
pub struct Ranks(Option<&'static World>);

impl std::fmt::Debug for Ranks {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "rank {} of {}", self.place(), self.count())
    }
}

impl Ranks {
    pub const ALONE: Ranks = Ranks(None);

    #[inline]
    pub fn count(self) -> usize {
        self.0.map_or(1, |world| world.count)
    }

    #[inline]
    pub fn place(self) -> usize {
        self.0.map_or(0, |world| world.place)
    }

    #[inline]
    pub fn is_alone(self) -> bool {
        self.count() == 1
    }

    pub fn leads(self) -> bool {
        self.place() == 0
    }

    /// `None` for a process that is alone.
    fn world(self) -> Option<&'static World> {
        self.0.filter(|world| world.count > 1)
    }

    /// This rank's neurons in a population of this size.
    pub fn own(self, size: u32) -> Range<u32> {
        share(size, self.place(), self.count())
    }

    /// The rank that has a neuron of a population of this size.
    pub fn owner(self, size: u32, neuron: u32) -> usize {
        (((u64::from(neuron) + 1) * self.count() as u64 - 1) / u64::from(size)) as usize
    }

    /// This rank's neurons, cut into a range for each of its partitions.
    pub fn partitioned(self, size: u32, partitions: usize) -> Vec<Range<u32>> {
        let own = self.own(size);
        let parts = (0..partitions).map(|part| share(own.end - own.start, part, partitions));
        parts.map(|part| own.start + part.start..own.start + part.end).collect()
    }

    /// Collective. Each rank's list, by rank.
    #[track_caller]
    pub fn gather<V: Pod>(self, own: &[V]) -> Vec<Vec<V>> {
        match self.world() {
            Some(world) => world.gather(Location::caller(), own),
            None => vec![own.to_vec()],
        }
    }

    /// Collective. All ranks' lists, one after another.
    #[track_caller]
    pub fn concatenate<V: Pod>(self, own: Vec<V>) -> Vec<V> {
        if self.is_alone() { own } else { self.gather(&own).concat() }
    }

    /// Collective. Each rank's value, by rank. It is for small values that are no plain numbers.
    #[track_caller]
    pub fn gather_values<V: Serialize + DeserializeOwned>(self, own: V) -> Vec<V> {
        if self.is_alone() {
            return vec![own];
        }
        self.gather(&meeting::encode(&own)).iter().map(|bytes| meeting::decode(bytes)).collect()
    }

    /// Collective. Sends each rank its list, and returns the list that each has sent to this one.
    #[track_caller]
    pub fn swap<V: Pod>(self, outgoing: Vec<Vec<V>>) -> Vec<Vec<V>> {
        match self.world() {
            Some(world) => world.swap(Location::caller(), outgoing),
            None => outgoing,
        }
    }

    /// Collective. Folds one value of each rank, in the order of the ranks.
    #[track_caller]
    pub fn fold<V: Pod>(self, own: V, combine: impl Fn(V, V) -> V) -> V {
        if self.is_alone() {
            return own;
        }
        self.gather(&[own]).into_iter().flatten().reduce(combine).unwrap_or(own)
    }

    /// Collective.
    #[track_caller]
    pub fn sum(self, own: usize) -> usize {
        self.fold(own, |a, b| a + b)
    }

    /// Collective.
    #[track_caller]
    pub fn any(self, holds: bool) -> bool {
        self.sum(holds.into()) > 0
    }

    /// Collective. Of some values, keeps those that are present and equal on all ranks.
    #[track_caller]
    pub fn common(self, own: Vec<Option<f64>>) -> Vec<Option<f64>> {
        let both = |a: Vec<Option<f64>>, b: Vec<Option<f64>>| {
            a.into_iter().zip(b).map(|(a, b)| a.filter(|_| a.map(f64::to_bits) == b.map(f64::to_bits))).collect()
        };
        self.gather_values(own).into_iter().reduce(both).unwrap_or_default()
    }

    /// Collective. Folds lists of one length entry by entry, starting from `zero`. Returns the fold over the ranks before this
    /// one, and that over all. Each rank folds a share of the entries, so none ever holds all the lists.
    #[track_caller]
    pub fn accumulate<V: Pod>(self, own: Vec<V>, zero: V, combine: impl Fn(V, V) -> V) -> [Vec<V>; 2] {
        if self.is_alone() {
            return [vec![zero; own.len()], own];
        }
        let edge = |rank: usize| own.len() * rank / self.count();
        let mut shares = self.swap((0..self.count()).map(|rank| own[edge(rank)..edge(rank + 1)].to_vec()).collect());
        let mut totals = vec![zero; shares[0].len()];
        for share in &mut shares {
            for (entry, total) in share.iter_mut().zip(&mut totals) {
                (*entry, *total) = (*total, combine(*total, *entry));
            }
        }
        [self.swap(shares).concat(), self.concatenate(totals)]
    }

    /// Collective. Adds lists of one length entry by entry.
    #[track_caller]
    pub fn sums(self, own: Vec<usize>) -> Vec<usize> {
        let [_, totals] = self.accumulate(own, 0, |a, b| a + b);
        totals
    }
}
