//! Adds the weights of a spike's row to its targets. This is nine tenths of the work in a large network.

use super::columns::set_bits;
use super::simd::{self, InstructionSet};
use crate::base::Real;

/// Rows are streamed from memory side by side, which keeps more loads in flight than one row can, and the targets
/// are read and written once for all of them.
pub const ROWS_PER_PASS: usize = 4;

/// How much of a row's weights is fetched before its pass begins.
pub(super) const HEAD_BYTES: usize = 512;

/// A row as a bit for each target and a weight for each set bit.
#[derive(Clone, Copy, Default)]
pub struct MaskRow<'a, T> {
    pub bits: &'a [u64],
    /// From the row's first weight to the end of the buffer, padding included. Empty if each weight is 1.
    pub weights: &'a [T],
    /// How many synapses the row has.
    pub length: usize,
    pub scale: T,
}

impl<T> MaskRow<'_, T> {
    /// Starts to load the row's beginning, which the pass itself is too late to fetch ahead.
    #[inline]
    pub fn prefetch(&self) {
        (0..3).for_each(|line| simd::prefetch(self.bits, 8 * line));
        if !self.weights.is_empty() {
            (0..HEAD_BYTES / 64).for_each(|line| simd::prefetch(self.weights, 64 * line / size_of::<T>()));
        }
    }
}

/// Adds the rows, in order, to `targets`, which must be padded to a whole word. All have weights or none has.
pub fn add_mask_rows<T: Real>(targets: &mut [T], rows: &[MaskRow<T>]) {
    add_mask_rows_with(InstructionSet::chosen(), targets, rows);
}

fn add_mask_rows_with<T: Real>(set: InstructionSet, targets: &mut [T], rows: &[MaskRow<T>]) {
    if simd::add_mask_rows(set, targets, rows) {
        return;
    }
    for row in rows {
        let mut weights = row.weights.iter();
        for (block, &word) in targets.as_chunks_mut::<64>().0.iter_mut().zip(row.bits) {
            for lane in set_bits(word) {
                block[lane as usize % 64] += weights.next().map_or(row.scale, |&weight| weight * row.scale);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::cpu::kernel::scatter;
    use crate::backend::rows::Buffer;
    use crate::base::{Key, random};

    fn agrees_with_scatter<T: Real>(set: InstructionSet, width: usize, count: usize, has_weights: bool) {
        let number = |name: &str, k: usize| random::uniform(Key::of(name).bits(random::address(k as u64)));
        let start = Buffer::from_fn(width, |k| T::narrow(if k % 5 == 0 { -0.0 } else { number("start", k) }));
        let weights = Buffer::from_fn(width * count, |k| T::narrow(number("weight", k)));
        let (mut expected, mut masks) = (start.clone(), vec![vec![0; width.div_ceil(64)]; count]);
        let scale = |row: usize| T::narrow(if width == 1000 { 1.0 } else { 1.0 - row as f64 * 0.7 });
        let weights_of = |row: usize| if has_weights { &weights.padded()[row * width..] } else { &[] };
        for (row, mask) in masks.iter_mut().enumerate() {
            let chance = [0.3, 1.0, 0.0, 0.1][row];
            let indices: Vec<u32> =
                (0..width as u32).filter(|&k| number("pair", row * width + k as usize) < chance).collect();
            indices.iter().for_each(|&k| mask[k as usize / 64] |= 1 << (k % 64));
            let weight = |k: usize| weights_of(row).get(k).map_or(scale(row), |&weight| weight * scale(row));
            scatter(&mut expected, &indices, &(0..indices.len()).map(weight).collect::<Vec<_>>());
        }
        let rows: Vec<_> = (0..count)
            .map(|row| MaskRow { bits: &masks[row], weights: weights_of(row), length: 0, scale: scale(row) })
            .collect();
        let mut actual = start;
        add_mask_rows_with(set, actual.padded_mut(), &rows);
        let bytes = bytemuck::cast_slice::<T, u8>;
        assert_eq!(bytes(actual.padded()), bytes(expected.padded()), "{set:?}, {width} targets, {count} rows");
    }

    #[test]
    fn every_instruction_set_adds_the_same_bits() {
        for set in InstructionSet::available() {
            for (width, has_weights) in
                [1, 63, 64, 65, 1000].into_iter().flat_map(|width| [(width, false), (width, true)])
            {
                for count in 1..=ROWS_PER_PASS {
                    agrees_with_scatter::<f32>(set, width, count, has_weights);
                    agrees_with_scatter::<f64>(set, width, count, has_weights);
                }
            }
        }
    }
}
