//! Which neurons of a population an array has an entry for.
//!
//! Thousands of projections may each join a few neurons of one large population. An entry for every neuron in each of
//! them would take memory in proportion to the square of the network's size.

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// From this many neurons for each member on, a search for a member is worth the memory that it saves.
const SPARSE: usize = 16;

/// The neurons in order. How many there are is known from the array.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Roster {
    /// Every neuron from this one on.
    From(u32),
    Listed(#[serde(with = "crate::base::archive::array")] Vec<u32>),
}

impl Default for Roster {
    fn default() -> Self {
        Roster::From(0)
    }
}

impl Roster {
    /// A roster that holds at least `members`, which ascend, and its length.
    pub fn of(members: &[u32]) -> (Roster, usize) {
        let (Some(&first), Some(&last)) = (members.first(), members.last()) else { return (Roster::default(), 0) };
        match (last - first) as usize + 1 {
            span if span < SPARSE * members.len() => (Roster::From(first), span),
            _ => (Roster::Listed(members.to_vec()), members.len()),
        }
    }

    #[inline]
    pub fn neuron(&self, place: usize) -> u32 {
        match self {
            Roster::From(first) => first + place as u32,
            Roster::Listed(members) => members[place],
        }
    }

    /// A neuron's place. That of one which is not on the roster lies past its end.
    #[inline]
    pub fn place(&self, neuron: u32) -> usize {
        match self {
            Roster::From(first) => neuron.wrapping_sub(*first) as usize,
            Roster::Listed(members) => members.binary_search(&neuron).unwrap_or(members.len()),
        }
    }

    /// A neuron's run, where `offsets` holds the start of each run and the end of the last. It is empty for a stranger.
    #[inline]
    pub fn run(&self, offsets: &[usize], neuron: u32) -> Range<usize> {
        let place = self.place(neuron);
        offsets.get(place..place + 2).map_or(0..0, |ends| ends[0]..ends[1])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn members_have_their_runs_and_strangers_have_none() {
        for members in [&[][..], &[7], &[3, 4, 6], &[2, 500, 90_000]] {
            let (roster, length) = Roster::of(members);
            let offsets = Vec::from_iter(0..=length);
            assert!(length <= SPARSE * members.len());
            for &member in members {
                assert_eq!(roster.neuron(roster.run(&offsets, member).start), member);
            }
            assert!([0, 1, 8, 100_000].into_iter().all(|stranger| roster.run(&offsets, stranger).is_empty()));
        }
    }
}
