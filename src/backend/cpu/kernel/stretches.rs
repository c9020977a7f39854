//! Moves values between neurons and a tile of synapses whose targets lie side by side, with no index per synapse.
//!
//! Stretches are short, so whole blocks are moved: a later stretch overwrites what an earlier one wrote too many, and
//! both sides need a block of padding.

use super::simd::vectorised;
use crate::base::Real;

const BLOCK: usize = 16;

/// Synapses of one source onto consecutive targets.
#[derive(Clone, Copy, Debug)]
pub struct Stretch {
    pub row: u32,
    /// Within the stripe.
    pub target: u32,
    pub length: u32,
}

/// Calls `work` for each block of each stretch, with the block's place in the stretch and in the tile.
#[inline(always)]
fn each_block(stretches: &[Stretch], mut work: impl FnMut(&Stretch, usize, usize)) {
    vectorised(
        #[inline(always)]
        || {
            let mut first = 0;
            for stretch in stretches {
                let mut done = 0;
                while done < stretch.length as usize {
                    work(stretch, done, first + done);
                    done += BLOCK;
                }
                first += stretch.length as usize;
            }
        },
    );
}

#[inline(always)]
fn block<T>(values: &mut [T], first: usize) -> &mut [T; BLOCK] {
    &mut values[first..first + BLOCK].as_chunks_mut().0[0]
}

#[inline(always)]
fn read<T: Copy>(values: &[T], first: usize) -> [T; BLOCK] {
    values[first..first + BLOCK].as_chunks().0[0]
}

pub fn spread_sources<T: Real>(tile: &mut [T], sources: &[T], stretches: &[Stretch]) {
    each_block(
        stretches,
        #[inline(always)]
        |stretch, _, place| *block(tile, place) = [sources[stretch.row as usize]; BLOCK],
    );
}

pub fn spread_targets<T: Real>(tile: &mut [T], targets: &[T], stretches: &[Stretch]) {
    each_block(
        stretches,
        #[inline(always)]
        |stretch, done, place| *block(tile, place) = read(targets, stretch.target as usize + done),
    );
}

pub fn add_to_targets<T: Real>(targets: &mut [T], tile: &[T], stretches: &[Stretch]) {
    each_block(
        stretches,
        #[inline(always)]
        |stretch, done, place| {
            let (sums, amounts) = (block(targets, stretch.target as usize + done), read(tile, place));
            let (left, mut new) = (stretch.length - done as u32, *sums);
            for lane in 0..BLOCK {
                // Adding -0 changes no number, not even 0.
                new[lane] += if (lane as u32) < left { amounts[lane] } else { T::neg_zero() };
            }
            *sums = new;
        },
    );
}
