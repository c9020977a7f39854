//! Bit-mask rows in any vector: packed weights are expanded to their targets' lanes and added under the mask.

use super::prefetch;
use crate::backend::cpu::kernel::rows::{HEAD_BYTES, MaskRow, ROWS_PER_PASS};
use crate::base::Real;

/// How far ahead of the additions each row's weights are fetched, once the lead has been built up.
const LEAD_BYTES: usize = 2048;

/// What a synapse adds.
const SCALE: u8 = 0;
const WEIGHT: u8 = 1;
const PRODUCT: u8 = 2;

/// # Safety
/// The processor must have `V`'s instructions, and `V`'s lanes must be of type `T`.
#[inline(always)]
pub(super) unsafe fn add_rows<T: Real, V: Vector>(targets: &mut [T], rows: &[MaskRow<T>]) {
    macro_rules! passes {
        ($rows:expr, $($count:literal)+) => {
            match $rows.len() {
                $($count if $rows[0].weights.is_empty() => pass::<T, V, $count, SCALE>(targets, $rows),
                  $count if $rows.iter().all(|row| row.scale == T::one()) => pass::<T, V, $count, WEIGHT>(targets, $rows),
                  $count => pass::<T, V, $count, PRODUCT>(targets, $rows),)+
                _ => unreachable!("no more rows than `ROWS_PER_PASS`"),
            }
        };
    }
    for rows in rows.chunks(ROWS_PER_PASS) {
        // SAFETY: the caller's promise is the one that `pass` asks for.
        unsafe { passes!(rows, 1 2 3 4) }
    }
}

/// Whether a whole vector can be read after the row's last weight. Only a buffer's last rows need counting.
#[inline(always)]
fn has_room<T>(row: &MaskRow<T>) -> bool {
    row.weights.len() >= 64 * (row.bits.len() + 1)
        || row.weights.len() >= 64 + row.bits.iter().map(|word| word.count_ones() as usize).sum::<usize>()
}

/// # Safety
/// As for [`add_rows`].
#[inline(always)]
unsafe fn pass<T: Real, V: Vector, const ROWS: usize, const ADDS: u8>(targets: &mut [T], rows: &[MaskRow<T>]) {
    let (rows, words) = (&rows[..ROWS], rows[0].bits.len());
    assert!(rows.iter().all(|row| row.bits.len() == words && (ADDS == SCALE || has_room(row))));
    let bits: [*const u8; ROWS] = std::array::from_fn(|row| rows[row].bits.as_ptr().cast());
    let mut next: [*const T; ROWS] = std::array::from_fn(|row| rows[row].weights.as_ptr());
    let ends: [usize; ROWS] = std::array::from_fn(|row| next[row].addr() + rows[row].length * size_of::<T>());
    for (word, block) in targets.as_chunks_mut::<64>().0[..words].iter_mut().enumerate() {
        let lead = LEAD_BYTES.min(HEAD_BYTES + 16 * size_of::<T>() * word);
        for row in 0..ROWS {
            prefetch(rows[row].bits, word + 24);
            if ADDS != SCALE {
                // Fetching past the row's end would waste a fifth of the bandwidth.
                let first = next[row].with_addr(ends[row].min(next[row].addr() + lead));
                (0..size_of::<T>() / 2).for_each(|line| super::prefetch_at(first.wrapping_byte_add(64 * line)));
            }
        }
        for (part, lanes) in block.chunks_exact_mut(V::LANES).enumerate() {
            // SAFETY: `lanes` is one vector long, and each row has this word. Its `next` has moved on by a weight for
            // each earlier set bit, and `has_room` has shown that a whole vector follows the last of those.
            unsafe {
                let mut sum = lanes.as_ptr().cast::<V>().read_unaligned();
                for row in 0..ROWS {
                    let mask = read_mask::<V>(bits[row].add(8 * word), part);
                    let mut amounts = V::splat(rows[row].scale);
                    if ADDS != SCALE {
                        let weights = next[row].cast::<V>().read_unaligned();
                        amounts = if ADDS == PRODUCT { weights.times(amounts) } else { weights }.expand(mask);
                        next[row] = next[row].add(mask.count_ones() as usize);
                    }
                    sum = sum.add_where(mask, amounts);
                }
                lanes.as_mut_ptr().cast::<V>().write_unaligned(sum);
            }
        }
    }
}

/// The bits of one vector. Loading them is cheaper than keeping each row's word in a register.
///
/// # Safety
/// `word` must point to a little-endian word, and the vector must lie within it.
#[inline(always)]
unsafe fn read_mask<V: Vector>(word: *const u8, part: usize) -> u32 {
    let first = part * V::LANES;
    // SAFETY: the caller vouches for the word.
    unsafe {
        match V::LANES {
            16 => word.add(first / 8).cast::<u16>().read_unaligned().into(),
            _ => u32::from(word.add(first / 8).read()) >> (first % 8) & ((1 << V::LANES) - 1),
        }
    }
}

/// Every method needs the processor to have the vector's instructions. A mask has a bit for each lane.
pub(super) trait Vector: Copy {
    const LANES: usize;
    unsafe fn splat<T: Real>(value: T) -> Self;
    unsafe fn times(self, other: Self) -> Self;
    /// Moves the first lanes to those of the mask, in order.
    unsafe fn expand(self, mask: u32) -> Self;
    unsafe fn add_where(self, mask: u32, other: Self) -> Self;
}

macro_rules! vector {
    ($type:ty, $lanes:literal, $splat:ident, $times:ident, |$a:ident, $mask:ident, $b:ident| $expand:expr, $add:expr) => {
        impl Vector for $type {
            const LANES: usize = $lanes;
            #[inline(always)]
            unsafe fn splat<T: Real>(value: T) -> Self {
                // SAFETY: the caller vouches for the instructions.
                unsafe { $splat(bytemuck::cast(value)) }
            }
            #[inline(always)]
            unsafe fn times(self, other: Self) -> Self {
                // SAFETY: the caller vouches for the instructions.
                unsafe { $times(self, other) }
            }
            #[inline(always)]
            unsafe fn expand(self, $mask: u32) -> Self {
                let $a = self;
                // SAFETY: the caller vouches for the instructions.
                unsafe { $expand }
            }
            #[inline(always)]
            unsafe fn add_where(self, $mask: u32, $b: Self) -> Self {
                let $a = self;
                // SAFETY: the caller vouches for the instructions.
                unsafe { $add }
            }
        }
    };
}

pub(super) use vector;
