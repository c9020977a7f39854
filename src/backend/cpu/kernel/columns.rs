//! Small passes over a column: storing results, and finding spikes.

use num_traits::Zero;

use super::simd::vectorised;
use crate::base::Real;

/// Copies new values into a column of state. Returns whether all are finite.
#[inline]
pub fn store<T: Real>(column: &mut [T], values: &[T]) -> bool {
    // For a lone neuron, choosing an instruction set would cost more than the work.
    if let ([stored], &[value]) = (&mut *column, values) {
        *stored = T::flushed(value);
        return value.is_finite();
    }
    vectorised(
        #[inline(always)]
        || {
            let mut any_nan = T::Bits::zero();
            for (stored, &value) in column.iter_mut().zip(values) {
                *stored = T::flushed(value);
                // Only a finite number gives 0, and this test is cheap in every instruction set.
                any_nan = any_nan | (value * T::zero()).abs().bits();
            }
            any_nan.is_zero()
        },
    )
}

/// The same for some places of the column.
#[inline]
pub fn store_at<T: Real>(column: &mut [T], places: &[u32], values: &[T]) -> bool {
    const BLOCK: usize = 64;
    let (mut flushed, mut is_finite) = ([T::zero(); BLOCK], true);
    for (places, values) in places.chunks(BLOCK).zip(values.chunks(BLOCK)) {
        is_finite &= store(&mut flushed[..values.len()], values);
        for (&place, &value) in places.iter().zip(&flushed) {
            column[place as usize] = value;
        }
    }
    is_finite
}

/// Does the same to values that are already in their column.
pub(super) fn flush<T: Real>(column: &mut [T]) -> bool {
    vectorised(
        #[inline(always)]
        || {
            column.iter_mut().fold(true, |all, value| {
                *value = T::flushed(*value);
                all & (value.abs() <= T::max_value())
            })
        },
    )
}

/// Multiplies a column of state where it lies. With a factor of at most 1, what is finite stays so.
#[inline]
pub fn decay<T: Real>(column: &mut [T], factor: T) {
    if let [value] = column {
        *value = T::flushed(*value * factor);
        return;
    }
    vectorised(
        #[inline(always)]
        || column.iter_mut().for_each(|value| *value = T::flushed(*value * factor)),
    );
}

/// Appends the places of the conditions that hold, counting from `first`. Few do, so blocks are tested whole.
pub fn find_true<T: Real>(conditions: &[T], first: u32, found: &mut Vec<u32>) {
    #[inline(always)]
    fn any_bit<T: Real>(block: &[T]) -> bool {
        !block.iter().fold(T::Bits::zero(), |all, value| all | value.bits()).is_zero()
    }
    vectorised(
        #[inline(always)]
        || {
            if !any_bit(conditions) {
                return;
            }
            for (start, block) in (first..).step_by(64).zip(conditions.chunks(64)) {
                if any_bit(block) {
                    let bits = block.iter().enumerate().fold(0, |bits, (lane, x)| bits | u64::from(x.holds()) << lane);
                    found.extend(set_bits(bits).map(|lane| start + lane));
                }
            }
        },
    );
}

/// How many of the conditions hold.
pub fn count_true<T: Real>(conditions: &[T]) -> usize {
    vectorised(
        #[inline(always)]
        || conditions.iter().filter(|condition| condition.holds()).count(),
    )
}

/// The place of the first value above 0. There is seldom any, so all are first tested together.
#[inline]
pub(super) fn first_positive<T: Real>(values: &[T]) -> Option<usize> {
    let has_any = vectorised(
        #[inline(always)]
        || values.iter().fold(false, |any, &value| any | (value > T::zero())),
    );
    if has_any { values.iter().position(|&value| value > T::zero()) } else { None }
}

/// How many of the first `length` values equal the very first, before any that does not. `values` must be padded.
#[inline(always)]
pub fn leading(values: &[u16], length: usize) -> usize {
    // Whole blocks are tested, since a loop that ends with the run is mispredicted.
    let (first, mut count) = (values[0], 0);
    loop {
        let block = &values[count..][..32];
        let lanes = block.iter().enumerate();
        let found = lanes.fold(0u32, |bits, (lane, &value)| bits | u32::from(value == first) << lane).trailing_ones();
        count += found as usize;
        if found < 32 || count >= length {
            return count.min(length);
        }
    }
}

/// The places of a word's set bits, ascending.
#[inline(always)]
pub fn set_bits(mut word: u64) -> impl ExactSizeIterator<Item = u32> {
    (0..word.count_ones()).map(move |_| {
        let place = word.trailing_zeros();
        word &= word.wrapping_sub(1);
        place
    })
}

/// Appends the places of the set bits of a whole row, counting from `first`.
pub fn append_set_bits(words: &[u64], first: u32, places: &mut Vec<u32>) {
    // Bits are read in batches, past the last one if need be: a loop that ends with the word is mispredicted.
    const BATCH: usize = 16;
    vectorised(
        #[inline(always)]
        || {
            let mut filled = places.len();
            let total = filled + words.iter().map(|word| word.count_ones() as usize).sum::<usize>();
            places.resize(total + BATCH, 0);
            for (start, mut word) in (first..).step_by(64).zip(words.iter().copied()) {
                let end = filled + word.count_ones() as usize;
                while filled < end {
                    for place in &mut places[filled..filled + BATCH] {
                        *place = start + word.trailing_zeros();
                        word &= word.wrapping_sub(1);
                    }
                    filled += BATCH;
                }
                filled = end;
            }
            places.truncate(total);
        },
    );
}
