//! Moves values between neurons and a tile of synapses whose targets lie side by side, with no index per synapse.
//!
//! Stretches are short, so whole blocks are moved: a later stretch overwrites what an earlier one wrote too many, and
//! both sides need a block of padding.

use super::simd::vectorised;
use crate::maths::Real;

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

pub fn spread_sources<T: Real>(tile: &mut [T], sources: &[T], stretches: &[Stretch]) {
    each_block(
        stretches,
        #[inline(always)]
        |stretch, _, place| tile[place..][..BLOCK].fill(sources[stretch.row as usize]),
    );
}

pub fn spread_targets<T: Real>(tile: &mut [T], targets: &[T], stretches: &[Stretch]) {
    each_block(
        stretches,
        #[inline(always)]
        |stretch, done, place| {
            tile[place..][..BLOCK].copy_from_slice(&targets[stretch.target as usize + done..][..BLOCK]);
        },
    );
}

pub fn add_to_targets<T: Real>(targets: &mut [T], tile: &[T], stretches: &[Stretch]) {
    each_block(
        stretches,
        #[inline(always)]
        |stretch, done, place| {
            let (sums, amounts) = (&mut targets[stretch.target as usize + done..][..BLOCK], &tile[place..][..BLOCK]);
            let left = stretch.length - done as u32;
            let new: [T; BLOCK] = std::array::from_fn(|lane| {
                std::hint::select_unpredictable((lane as u32) < left, sums[lane] + amounts[lane], sums[lane])
            });
            sums.copy_from_slice(&new);
        },
    );
}
