//! Adds rows that are lists of targets.
//!
//! Runs of such rows are short, and a loop over each would be mispredicted at its end. So they are first copied end to
//! end into a queue, in whole blocks, and then added in one long loop.

use std::ops::Range;

use super::simd::{prefetch, vectorised};
use crate::maths::Real;

const BLOCK: usize = 32;
/// Short enough to leave most of the first-level cache to the targets.
const QUEUE: usize = 256;
/// Runs lie far apart in memory, so about this many synapses are fetched ahead.
const LOOK_AHEAD: isize = 512;

/// The targets and the weights of all rows, padded. There are no weights if each is 1.
#[derive(Clone, Copy)]
pub struct Lists<'a, T, Index> {
    pub indices: &'a [Index],
    pub weights: &'a [T],
}

impl<T, Index> Lists<'_, T, Index> {
    /// Starts to load the block from `first` on.
    #[inline(always)]
    pub fn prefetch(&self, first: usize) {
        (0..BLOCK).step_by(64 / size_of::<Index>()).for_each(|place| prefetch(self.indices, first + place));
        if !self.weights.is_empty() {
            (0..BLOCK).step_by(64 / size_of::<T>()).for_each(|place| prefetch(self.weights, first + place));
        }
    }
}

/// Goes through runs ahead of the work on them, a block at a time.
pub struct Scout<Runs> {
    runs: Runs,
    run: Range<usize>,
    lead: isize,
}

impl<Runs: Iterator<Item = Range<usize>>> Scout<Runs> {
    pub fn new(runs: Runs) -> Self {
        Scout { runs, run: 0..0, lead: 0 }
    }

    /// Regains its lead after the work has moved on by `done` synapses.
    #[inline(always)]
    pub fn advance(&mut self, done: usize, fetch: impl Fn(usize)) {
        self.lead -= done as isize;
        while self.lead < LOOK_AHEAD {
            if self.run.is_empty() {
                let Some(run) = self.runs.next() else { return self.lead = isize::MAX };
                fetch(run.end.saturating_sub(1).max(run.start + BLOCK) - BLOCK + 1);
                self.run = run;
            }
            fetch(self.run.start);
            self.lead += self.run.len().min(BLOCK) as isize;
            self.run.start += BLOCK;
        }
    }
}

#[derive(Clone)]
#[repr(C, align(64))]
struct Entries<T> {
    places: [u32; QUEUE + BLOCK],
    amounts: [T; QUEUE + BLOCK],
}

/// Amounts that wait to be added to their targets, in order.
#[derive(Clone)]
pub struct Queue<T> {
    entries: Box<Entries<T>>,
    length: usize,
}

impl<T: Real> Default for Queue<T> {
    fn default() -> Self {
        Queue { entries: Box::new(Entries { places: [0; _], amounts: [T::zero(); _] }), length: 0 }
    }
}

impl<T: Real> Queue<T> {
    pub const BYTES: usize = size_of::<Entries<T>>();

    #[inline(always)]
    pub fn is_full(&self) -> bool {
        self.length >= QUEUE
    }

    /// Takes up to a block off the front of `run`, and returns how much. The queue must not be full.
    #[inline(always)]
    pub fn take<Index: Copy + Into<u32>>(&mut self, lists: Lists<T, Index>, run: &mut Range<usize>, scale: T) -> usize {
        let (Entries { places, amounts }, taken) = (&mut *self.entries, BLOCK.min(run.end - run.start));
        widen(block_mut(places, self.length), block(lists.indices, run.start));
        match lists.weights {
            [] => *block_mut(amounts, self.length) = [scale; BLOCK],
            weights => multiply(block_mut(amounts, self.length), block(weights, run.start), scale),
        }
        (self.length, run.start) = (self.length + taken, run.start + taken);
        taken
    }

    /// Starts to load the first amounts, and the processor then follows.
    #[inline]
    pub fn prefetch(&self) {
        for place in (0..self.length).step_by(16) {
            prefetch(&self.entries.places, place);
            prefetch(&self.entries.amounts, place);
        }
    }

    #[inline]
    pub fn empty_into(&mut self, targets: &mut [T]) {
        let length = std::mem::take(&mut self.length);
        scatter(targets, &self.entries.places[..length], &self.entries.amounts);
    }
}

#[inline(always)]
fn block<V>(values: &[V], first: usize) -> &[V; BLOCK] {
    &values[first..first + BLOCK].as_chunks().0[0]
}

#[inline(always)]
fn block_mut<V>(values: &mut [V], first: usize) -> &mut [V; BLOCK] {
    &mut values[first..first + BLOCK].as_chunks_mut().0[0]
}

/// Working on a copy shows the compiler that the two sides do not overlap.
#[inline(always)]
fn widen<Index: Copy + Into<u32>>(places: &mut [u32; BLOCK], indices: &[Index; BLOCK]) {
    let mut wide = [0; BLOCK];
    (0..BLOCK).for_each(|lane| wide[lane] = indices[lane].into());
    *places = wide;
}

#[inline(always)]
fn multiply<T: Real>(amounts: &mut [T; BLOCK], weights: &[T; BLOCK], scale: T) {
    let mut products = *weights;
    (0..BLOCK).for_each(|lane| products[lane] = products[lane] * scale);
    *amounts = products;
}

/// Adds runs of synapses, in order, each times its scale. The queue must be empty, and is left so.
pub fn add_runs<T: Real, Index: Copy + Into<u32>>(
    targets: &mut [T],
    lists: Lists<T, Index>,
    runs: impl Iterator<Item = (Range<usize>, T)> + Clone,
    queue: &mut Queue<T>,
) {
    vectorised(
        #[inline(always)]
        move || {
            let mut scout = Scout::new(runs.clone().map(|(run, _)| run));
            scout.advance(0, |first| lists.prefetch(first));
            for (mut run, scale) in runs {
                while !run.is_empty() {
                    scout.advance(queue.take(lists, &mut run, scale), |first| lists.prefetch(first));
                    if queue.is_full() {
                        queue.empty_into(targets);
                    }
                }
            }
            queue.empty_into(targets);
        },
    );
}

/// Adds each amount to the target in the same place of `places`.
#[inline(never)]
pub fn scatter<T: Real>(targets: &mut [T], places: &[u32], amounts: &[T]) {
    // The compiler does not unroll a loop that checks bounds.
    let ((places, last_places), (amounts, last_amounts)) =
        (places.as_chunks::<8>(), amounts[..places.len()].as_chunks::<8>());
    for (places, amounts) in places.iter().zip(amounts) {
        (0..8).for_each(|lane| targets[places[lane] as usize] += amounts[lane]);
    }
    last_places.iter().zip(last_amounts).for_each(|(&place, &amount)| targets[place as usize] += amount);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::Buffer;
    use crate::maths::{Key, random};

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
            add_runs(&mut actual, lists, runs.iter().cloned(), &mut Queue::default());
            assert_eq!(actual.map(f32::to_bits), expected.map(f32::to_bits));
        }
    }
}
