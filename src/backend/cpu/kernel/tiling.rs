//! How columns are cut into the tiles that a tape runs over.

use std::ops::Range;

use crate::plan::Tape;

/// Long enough to make dispatch cheap, and short enough to keep a kernel's registers in the first-level cache.
pub const TILE: usize = 512;

/// A tape with few registers can afford longer tiles.
pub(super) const LONGEST_TILE: usize = 2048;
const CACHE_BYTES: usize = 32 << 10;

pub fn tiles<T, I>(tape: &Tape<I>, length: usize) -> impl Iterator<Item = Range<usize>> + use<T, I> {
    cut(length, tile_length::<T, I>(tape))
}

/// The length of the tiles that suit a tape which reads its inputs where they lie.
pub(super) fn tile_length<T, I>(tape: &Tape<I>) -> usize {
    let fitting = CACHE_BYTES / (size_of::<T>() * (tape.registers + tape.inputs.len()).max(1));
    (fitting / TILE * TILE).clamp(TILE, LONGEST_TILE)
}

#[inline]
pub(super) fn cut(length: usize, tile: usize) -> impl Iterator<Item = Range<usize>> {
    let from = move |first: usize| (first < length).then(|| first..length.min(first + tile));
    std::iter::successors(from(0), move |before| from(before.end))
}

/// A bit for each element of a tile, with room for vectors of four lanes that take a byte each.
pub(super) type ThresholdMask = [u64; LONGEST_TILE / 32];
