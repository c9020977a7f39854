//! Amounts that wait to be added to their targets, in order.
//!
//! They come in short runs, and a loop over each would be mispredicted at its end. So whole blocks are copied, and a
//! later run overwrites what an earlier one wrote too many.

use std::ops::Range;

use super::lists::{Lists, block, scatter};
use super::simd::{differing, prefetch};
use crate::base::Real;

/// The most synapses that a queue takes at a time.
const PIECE: usize = 16;
/// The most that are cut into pieces at a time, and a bit for the last of each whole piece among them.
pub const SPAN: usize = 64;
const PIECE_ENDS: u64 = (u64::MAX / ((1 << PIECE) - 1)) << (PIECE - 1);
const CAPACITY: usize = 240;

#[derive(Clone)]
#[repr(C, align(64))]
struct Entries<T> {
    places: [u16; CAPACITY + PIECE],
    amounts: [T; CAPACITY + PIECE],
}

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
        self.length > CAPACITY
    }

    /// Appends one of the [`pieces`] of a row. The queue must not be full.
    #[inline(always)]
    pub fn push(&mut self, lists: Lists<T, u16>, piece: Range<usize>, scale: T) {
        let (Entries { places, amounts }, end) = (&mut *self.entries, self.length);
        // Working on copies shows the compiler that the two sides do not overlap.
        let mut products = [scale; PIECE];
        if !lists.weights.is_empty() {
            let weights: [T; PIECE] = *block(lists.weights, piece.start);
            (0..PIECE).for_each(|lane| products[lane] = weights[lane] * scale);
        }
        amounts[end..end + PIECE].copy_from_slice(&products);
        places[end..end + PIECE].copy_from_slice(block::<_, PIECE>(lists.indices, piece.start));
        self.length = end + (piece.end - piece.start);
    }

    /// Starts to load the place where the next piece will go.
    #[inline(always)]
    pub fn prefetch_end(&self) {
        prefetch(&self.entries.places, self.length);
        prefetch(&self.entries.amounts, self.length);
    }

    /// Starts to load all that it holds.
    #[inline]
    pub fn prefetch(&self) {
        (0..self.length).step_by(32).for_each(|place| prefetch(&self.entries.places, place));
        (0..self.length).step_by(64 / size_of::<T>()).for_each(|place| prefetch(&self.entries.amounts, place));
    }

    #[inline]
    pub fn empty_into(&mut self, targets: &mut [T]) {
        let length = std::mem::take(&mut self.length);
        scatter(targets, &self.entries.places[..length], &self.entries.amounts);
    }
}

/// Cuts up to [`SPAN`] synapses into pieces that each have one delay, and that a queue takes at once. `delays` are
/// padded.
#[inline(always)]
pub fn pieces(delays: &[u16], span: Range<usize>) -> impl Iterator<Item = Range<usize>> + use<> {
    let changes = differing(block(delays, span.start), block(delays, span.start + 1));
    let last = 1 << (span.end - span.start - 1);
    let (ends, mut start) = ((changes | PIECE_ENDS) & (last - 1) | last, span.start);
    super::columns::set_bits(ends).map(move |end| {
        let end = span.start + end as usize + 1;
        std::mem::replace(&mut start, end)..end
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::rows::Buffer;

    #[test]
    fn pieces_cover_their_span_and_each_has_one_delay() {
        let delays = Buffer::from_fn(200, |k| (k as u16).isqrt() * 300);
        for span in [0..1, 0..64, 3..40, 136..200, 199..200] {
            let all: Vec<_> = pieces(delays.padded(), span.clone()).collect();
            assert!(all.iter().cloned().flatten().eq(span));
            assert!(all.iter().all(|piece| piece.len() <= PIECE && delays[piece.start] == delays[piece.end - 1]));
        }
    }
}
