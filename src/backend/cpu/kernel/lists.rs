//! Adds rows that are lists of targets.

use std::cell::Cell;
use std::ops::Range;

use super::simd::prefetch;
use crate::base::Real;

/// How many synapses are fetched at a time.
const BATCH: usize = 32;
/// Runs lie far apart in memory, so about this many synapses are fetched ahead.
const LOOK_AHEAD: isize = 512;
/// How many are added between two tests for the end of a run.
const STRIDE: usize = 8;

/// The targets and the weights of all rows, padded. There are no weights if each is 1.
#[derive(Clone, Copy)]
pub struct Lists<'a, T, Index> {
    pub indices: &'a [Index],
    pub weights: &'a [T],
}

impl<T, Index> Lists<'_, T, Index> {
    /// Starts to load a batch from `first` on.
    #[inline(always)]
    pub fn prefetch(&self, first: usize) {
        (0..BATCH).step_by(64 / size_of::<Index>()).for_each(|place| prefetch(self.indices, first + place));
        if !self.weights.is_empty() {
            (0..BATCH).step_by(64 / size_of::<T>()).for_each(|place| prefetch(self.weights, first + place));
        }
    }
}

/// Goes through runs ahead of the work on them, a batch at a time.
pub struct Prefetcher<Runs> {
    runs: Runs,
    run: Range<usize>,
    lead: isize,
}

impl<Runs: Iterator<Item = Range<usize>>> Prefetcher<Runs> {
    pub fn new(runs: Runs) -> Self {
        Prefetcher { runs, run: 0..0, lead: 0 }
    }

    /// Regains its lead after the work has moved on by `done` synapses.
    #[inline(always)]
    pub fn advance(&mut self, done: usize, fetch: impl Fn(usize)) {
        self.lead -= done as isize;
        while self.lead < LOOK_AHEAD {
            if self.run.is_empty() {
                let Some(run) = self.runs.next() else { return self.lead = isize::MAX };
                // Batches do not start on cache lines, so the run's last line would otherwise be missed.
                fetch(run.end.saturating_sub(1).max(run.start + BATCH) - BATCH + 1);
                self.run = run;
            }
            fetch(self.run.start);
            self.lead += self.run.len().min(BATCH) as isize;
            self.run.start += BATCH;
        }
    }
}

#[inline(always)]
pub fn block<V, const N: usize>(values: &[V], first: usize) -> &[V; N] {
    &values[first..first + N].as_chunks().0[0]
}

/// Adds runs of synapses, in order, each times its scale.
#[inline(never)]
pub fn add_runs<T: Real, Index: Copy + Into<u32>>(
    targets: &mut [T],
    lists: Lists<T, Index>,
    runs: impl Iterator<Item = (Range<usize>, T)> + Clone,
) {
    let mut prefetcher = Prefetcher::new(runs.clone().map(|(run, _)| run));
    let mut add = |target: Index, amount: T| targets[target.into() as usize] += amount;
    for (run, scale) in runs {
        prefetcher.advance(run.len(), |first| lists.prefetch(first));
        match lists.weights {
            [] => add_run(&mut add, lists.indices, run, |_| [scale; STRIDE]),
            weights => {
                add_run(&mut add, lists.indices, run, |first| block(weights, first).map(|weight| weight * scale))
            }
        }
    }
}

/// A *slot* is a 16-bit number for an element of one of several columns. They are looked up a page at a time.
pub const PAGE: usize = 64;
pub const PAGES: usize = (1 << u16::BITS) / PAGE;

/// Adds runs of amounts, in order, to their slots. The slots count through the pages of some `columns`.
#[inline(never)]
pub fn add_to_slots<'a, T: Real>(
    columns: impl Iterator<Item = &'a [Cell<T>]>,
    lists: Lists<T, u16>,
    runs: impl Iterator<Item = Range<usize>> + Clone,
) {
    let unused = [(); PAGE].map(|()| Cell::new(T::zero()));
    let mut pages = [&unused; PAGES];
    let mut free = pages.iter_mut();
    for column in columns {
        for (page, place) in column.as_chunks().0.iter().zip(&mut free) {
            *place = page;
        }
    }
    let mut add = |slot: u16, amount: T| {
        let cell = &pages[usize::from(slot) / PAGE][usize::from(slot) % PAGE];
        cell.set(cell.get() + amount);
    };
    let mut prefetcher = Prefetcher::new(runs.clone());
    for run in runs {
        prefetcher.advance(run.len(), |first| lists.prefetch(first));
        add_run(&mut add, lists.indices, run, |first| *block(lists.weights, first));
    }
}

/// The last stride goes on into the next row or the padding, so that no loop has to guess how many synapses are left.
#[inline(always)]
fn add_run<T: Real, Index: Copy>(
    add_one: &mut impl FnMut(Index, T),
    indices: &[Index],
    run: Range<usize>,
    amounts: impl Fn(usize) -> [T; STRIDE],
) {
    let mut add = |first: usize, amounts: [T; STRIDE]| {
        let places: &[Index; STRIDE] = block(indices, first);
        for lane in 0..STRIDE {
            add_one(places[lane], amounts[lane]);
        }
    };
    if run.is_empty() {
        return;
    }
    let mut first = run.start;
    while first + STRIDE < run.end {
        add(first, amounts(first));
        first += STRIDE;
    }
    // Adding -0 changes no number, not even 0.
    let mut last = [T::neg_zero(); 2 * STRIDE];
    last[..STRIDE].copy_from_slice(&amounts(first));
    last[run.end - first..][..STRIDE].fill(T::neg_zero());
    add(first, *block(&last, 0));
}

/// Adds each amount to the target in the same place of `places`.
#[inline(never)]
pub fn scatter<T: Real, Index: Copy + Into<u32>>(targets: &mut [T], places: &[Index], amounts: &[T]) {
    // The compiler does not unroll a loop that checks bounds.
    let ((places, last_places), (amounts, last_amounts)) =
        (places.as_chunks::<8>(), amounts[..places.len()].as_chunks::<8>());
    for (places, amounts) in places.iter().zip(amounts) {
        let first: u32 = places[0].into();
        // Additions to one target would each wait for the store of the one before.
        if first == places[7].into() && places.iter().all(|&place| place.into() == first) {
            targets[first as usize] = amounts.iter().fold(targets[first as usize], |sum, &amount| sum + amount);
        } else {
            (0..8).for_each(|lane| targets[places[lane].into() as usize] += amounts[lane]);
        }
    }
    last_places.iter().zip(last_amounts).for_each(|(&place, &amount)| targets[place.into() as usize] += amount);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::rows::Buffer;
    use crate::base::{Key, random};

    #[test]
    fn runs_of_any_length_add_as_one_synapse_after_another() {
        let bits = |k: usize| Key::of("list").bits(random::address(k as u64));
        let indices = Buffer::from_fn(2000, |k| (bits(k) % 50) as u16);
        let weights = Buffer::from_fn(2000, |k| random::normal(bits(k)) as f32);
        let runs = [(5..5, 1.0), (7..8, 0.3), (100..132, -2.0), (40..73, 0.7), (300..1500, 1.1), (1990..2000, 3.0)];
        for weights in [weights.padded(), &[]] {
            let (mut expected, mut actual) = ([0.0f32; 50], [0.0; 50]);
            for (run, scale) in runs.clone() {
                run.for_each(|k| expected[usize::from(indices[k])] += weights.get(k).unwrap_or(&1.0) * scale);
            }
            let lists = Lists { indices: indices.padded(), weights };
            add_runs(&mut actual, lists, runs.iter().cloned());
            assert_eq!(actual.map(f32::to_bits), expected.map(f32::to_bits));
        }
    }
}
