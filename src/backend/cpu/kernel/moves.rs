//! Moves values between columns and a tile of synapses.

use std::ops::Range;

use num_traits::Zero;

use super::columns::set_bits;
use super::simd::{self, InstructionSet, vectorised};
use crate::base::{Real, Steps};

const BLOCK: usize = 16;

/// Fills runs that follow each other, each with its value. It may write a block past the last.
#[inline]
pub fn fill_runs<T: Real>(tile: &mut [T], runs: impl Iterator<Item = (Range<usize>, T)>) {
    vectorised(
        #[inline(always)]
        || {
            for (run, value) in runs {
                for block in tile[run.start..][..run.len().next_multiple_of(BLOCK)].as_chunks_mut::<BLOCK>().0 {
                    *block = [value; BLOCK];
                }
            }
        },
    );
}

/// Copies the values that `indices` name to the start of `tile`.
#[inline(never)]
pub fn gather<T: Real, Index: Copy + Into<u32>>(tile: &mut [T], column: &[T], indices: &[Index]) {
    // The compiler does not unroll a loop that checks bounds.
    let ((blocks, last_values), (indices, last_indices)) =
        (tile[..indices.len()].as_chunks_mut::<8>(), indices.as_chunks::<8>());
    for (block, indices) in blocks.iter_mut().zip(indices) {
        for lane in 0..8 {
            block[lane] = column[indices[lane].into() as usize];
        }
    }
    for (value, &index) in last_values.iter_mut().zip(last_indices) {
        *value = column[index.into() as usize];
    }
}

/// Copies the values whose bits are set to the start of `tile`. Both sides must be padded.
pub fn compress<T: Real>(tile: &mut [T], column: &[T], bits: &[u64]) {
    compress_with(InstructionSet::chosen(), tile, column, bits);
}

fn compress_with<T: Real>(set: InstructionSet, tile: &mut [T], column: &[T], bits: &[u64]) {
    if simd::compress(set, tile, column, bits) {
        return;
    }
    let mut filled = 0;
    for (block, &word) in column.as_chunks::<64>().0.iter().zip(bits) {
        for lane in set_bits(word) {
            tile[filled] = block[lane as usize % 64];
            filled += 1;
        }
    }
}

/// Copies values from one precision to another.
#[inline]
pub fn convert<T: Real, Out: Real>(into: &mut [Out], values: &[T]) {
    vectorised(
        #[inline(always)]
        || {
            for (new, value) in into.iter_mut().zip(values) {
                *new = Out::narrow(value.widen());
            }
        },
    );
}

/// Rounds values that a protocol has computed to the run's precision. Returns whether all stay finite.
pub fn narrow<T: Real>(into: &mut [T], values: &[f64]) -> bool {
    vectorised(
        #[inline(always)]
        || {
            let mut any_nan = T::Bits::zero();
            for (new, &value) in into.iter_mut().zip(values) {
                *new = T::narrow(value);
                // Only a finite number gives 0.
                any_nan = any_nan | (*new * T::zero()).abs().bits();
            }
            any_nan.is_zero()
        },
    )
}

/// The time from each of some steps to `now`.
pub fn ages<T: Real>(into: &mut [T], steps: &[Steps], now: Steps, dt: f64) {
    vectorised(
        #[inline(always)]
        || {
            for (age, step) in into.iter_mut().zip(steps) {
                *age = T::narrow((now - step) as f64 * dt);
            }
        },
    );
}

/// Adds each run of `values` to its total, in order and in double precision. `offsets` holds where each run starts, and where
/// the last ends. One sum would wait for each addition, so several go side by side.
pub fn add_up_runs<T: Real>(totals: &mut [f64], values: &[T], offsets: &[usize]) {
    const WAYS: usize = 6;
    for (first, totals) in (0..).step_by(WAYS).zip(totals.chunks_mut(WAYS)) {
        let (ends, mut shared) = (&offsets[first..=first + totals.len()], 0);
        if let Ok(sums) = <&mut [f64; WAYS]>::try_from(&mut *totals) {
            shared = ends.windows(2).map(|run| run[1] - run[0]).min().unwrap_or(0);
            let (runs, mut own): ([&[T]; WAYS], _) = (std::array::from_fn(|way| &values[ends[way]..][..shared]), *sums);
            for k in 0..shared {
                for (sum, run) in own.iter_mut().zip(&runs) {
                    *sum += run[k].widen();
                }
            }
            *sums = own;
        }
        for (total, run) in totals.iter_mut().zip(ends.windows(2)) {
            *total = values[run[0] + shared..run[1]].iter().fold(*total, |sum, value| sum + value.widen());
        }
    }
}

/// How many of the first words have no more than `most` set bits together, and how many they have.
pub fn words_within(words: &[u64], most: usize) -> (usize, usize) {
    vectorised(
        #[inline(always)]
        || {
            let mut bits = 0;
            for (taken, word) in words.iter().enumerate() {
                if bits + word.count_ones() as usize > most {
                    return (taken, bits);
                }
                bits += word.count_ones() as usize;
            }
            (words.len(), bits)
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn compresses_as_a_filter_does<T: Real>(set: InstructionSet) {
        let bits = [0, u64::MAX, 0x8000_0000_0000_0001, 0x1234_5678_9abc_def0, 0];
        let column = Vec::from_iter((0..320).map(|k| T::narrow(k.into())));
        let expected = Vec::from_iter((0..320).filter(|k| bits[k / 64] >> (k % 64) & 1 == 1).map(|k| column[k]));
        let mut tile = vec![T::nan(); expected.len() + 64];
        compress_with(set, &mut tile, &column, &bits);
        assert_eq!(tile[..expected.len()], expected, "{set:?}");
    }

    #[test]
    fn every_instruction_set_compresses_alike() {
        for set in InstructionSet::available() {
            compresses_as_a_filter_does::<f32>(set);
            compresses_as_a_filter_does::<f64>(set);
        }
    }
}
