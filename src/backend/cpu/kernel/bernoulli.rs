//! Independent coins for a row of pairs or of neurons, at a cost in proportion to the heads.
//!
//! A pair is connected by either of two layers. The sparse layer is a Poisson process that scatters points over the
//! row until each pair has had a chance of `min(p, SPARSE)`. The dense layer tosses a coin for every pair, for the
//! rest of `p`. With the same key, a larger `p` keeps every synapse of a smaller one.

use std::ops::Range;

use rand::RngExt;
use rand_distr::{Distribution, Exp1};

use super::columns::append_set_bits;
use super::simd::vectorised;
use crate::base::{Key, elementary, random};

/// Below this chance, tossing a coin for every pair costs more than scattering points.
pub const SPARSE: f64 = 1.0 / 128.0;

#[derive(Clone, Copy)]
pub enum Chance<'a> {
    Uniform(f64),
    /// With a bound on them, which changes only the cost.
    Each(&'a [f64], f64),
}

/// `None` unless all lie between 0 and 1.
pub fn largest_chance(chances: &[f64]) -> Option<f64> {
    // As whole numbers, chances sort as they do themselves, with all that is no chance above them. Adding 0 turns -0 into 0.
    let largest = vectorised(
        #[inline(always)]
        || chances.iter().map(|chance| (chance + 0.0).to_bits()).fold(0, u64::max),
    );
    (largest <= 1f64.to_bits()).then(|| f64::from_bits(largest))
}

/// Whether a point at `time` comes before the sparse layer's process has run long enough to give a pair its chance.
#[inline]
fn is_in_time(time: f64, chance: f64) -> bool {
    let p = chance.min(SPARSE);
    // The logarithm lies between these bounds, and is seldom needed.
    time < p || (time < p * (1.0 + p) && time < -elementary::log1p(-p))
}

#[inline(always)]
fn dense_threshold(chance: f64) -> u64 {
    ((chance - SPARSE) / (1.0 - SPARSE) * (1u64 << 63) as f64) as u64
}

/// Fills the empty `into` with the chosen positions among `length`, ascending. `words` is scratch space.
pub fn draw_row(key: Key, length: usize, chance: Chance, words: &mut Vec<u64>, into: &mut Vec<u32>) {
    draw_part(key, length, 0..length as u32, chance, words, into);
}

/// The same for only a `part` of the row, which starts at a multiple of 64. Any list of chances is of that part.
pub fn draw_part(key: Key, length: usize, part: Range<u32>, chance: Chance, words: &mut Vec<u64>, into: &mut Vec<u32>) {
    if part.is_empty() {
        return;
    }
    let (Chance::Uniform(largest) | Chance::Each(_, largest)) = chance;
    scatter_points(key, length, largest, |position, time| {
        let is_late = |chances: &[f64]| !is_in_time(time, chances[(position - part.start) as usize]);
        if part.contains(&position) && !matches!(chance, Chance::Each(chances, _) if is_late(chances)) {
            into.push(position);
        }
    });
    if largest <= SPARSE {
        into.sort_unstable();
        into.dedup();
        return;
    }
    words.resize(part.len().div_ceil(64), 0);
    toss_coins(key.with(1), part.start as usize / 64, chance, words);
    words[(part.len() - 1) / 64] &= u64::MAX >> (63 - (part.len() - 1) % 64);
    into.drain(..).for_each(|position| words[(position - part.start) as usize / 64] |= 1 << (position % 64));
    append_set_bits(words, part.start, into);
}

/// Sets a bit for each coin of the dense layer that comes up heads, from the row's word `first` on.
fn toss_coins(key: Key, first: usize, chance: Chance, words: &mut [u64]) {
    vectorised(
        #[inline(always)]
        || match chance {
            Chance::Uniform(chance) => {
                let threshold = dense_threshold(chance);
                for (k, word) in words.iter_mut().enumerate() {
                    *word = heads(key, first + k, |_| threshold);
                }
            }
            Chance::Each(chances, _) => {
                let ((blocks, rest), mut last) = (chances.as_chunks::<64>(), [0.0; 64]);
                last[..rest.len()].copy_from_slice(rest);
                for (k, (word, block)) in words.iter_mut().zip(blocks.iter().chain([&last])).enumerate() {
                    // Where chance falls off with distance, most words have no coin to toss.
                    let has_coins = block.iter().fold(false, |any, &chance| any | (chance > SPARSE));
                    *word = if has_coins { heads(key, first + k, |lane| dense_threshold(block[lane])) } else { 0 };
                }
            }
        },
    );
}

/// The bits of one word, each set with the chance `threshold(lane) / 2^63`.
#[inline(always)]
fn heads(key: Key, word: usize, threshold: impl Fn(usize) -> u64) -> u64 {
    let (first, mut bits) = (random::address(64 * word as u64), 0);
    for lane in 0..64 {
        let number = key.bits(first.wrapping_add(random::address(lane as u64)));
        bits |= u64::from(number >> 1 < threshold(lane)) << lane;
    }
    bits
}

/// Shows `visit` the position and the time of each point of a row's sparse layer, as far as a chance of `largest` needs them.
#[inline]
pub fn scatter_points(key: Key, length: usize, largest: f64, mut visit: impl FnMut(u32, f64)) {
    let mut numbers = key.with(0).sequence();
    let mut time = 0.0;
    loop {
        let wait: f64 = Exp1.sample(&mut numbers);
        time += wait / length as f64;
        if !is_in_time(time, largest) {
            return;
        }
        visit(numbers.random_range(0..length as u32), time);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn row(seed: u64, length: usize, chance: Chance) -> Vec<u32> {
        let mut positions = Vec::new();
        draw_row(Key::default().with(seed), length, chance, &mut Vec::new(), &mut positions);
        positions
    }

    #[test]
    fn counts_are_binomial_in_both_layers() {
        let (rows, length) = (4000, 1001);
        for p in [0.0, 0.001, SPARSE, 0.01, 0.3, 1.0] {
            let counts: Vec<f64> = (0..rows).map(|seed| row(seed, length, Chance::Uniform(p)).len() as f64).collect();
            let (mean, variance) = (length as f64 * p, length as f64 * p * (1.0 - p));
            assert!(
                (crate::base::analysis::mean(&counts) - mean).abs() <= 4.0 * (variance / rows as f64).sqrt(),
                "{p}"
            );
            assert!((crate::base::analysis::variance(&counts) - variance).abs() <= 0.12 * variance, "{p}");
        }
    }

    #[test]
    fn a_part_of_a_row_has_the_synapses_that_the_whole_has_there() {
        let chances = Vec::from_iter((0..3000).map(|k| if k < 1000 { 0.005 } else { 0.3 }));
        for part in [0..700, 640..1001, 1280..3000] {
            let own = &chances[part.start as usize..part.end as usize];
            let each = [Chance::Each(&chances, 0.3), Chance::Each(own, largest_chance(own).unwrap())];
            for [whole, chance] in [each, [Chance::Uniform(0.1); 2]] {
                let (mut expected, mut positions) = (row(1, 3000, whole), Vec::new());
                draw_part(Key::default().with(1), 3000, part.clone(), chance, &mut Vec::new(), &mut positions);
                expected.retain(|position| part.contains(position));
                assert!(positions == expected && !expected.is_empty());
            }
        }
    }

    #[test]
    fn a_larger_chance_keeps_the_synapses_of_a_smaller() {
        let rows = [0.002, 0.006, 0.02, 0.5].map(|p| row(1, 5000, Chance::Uniform(p)));
        assert!(rows.windows(2).all(|pair| pair[0].iter().all(|position| pair[1].contains(position))));
        assert_eq!(row(1, 5000, Chance::Each(&[0.02; 5000], 0.02)), rows[2]);
        assert_eq!(row(1, 5000, Chance::Each(&[0.002; 5000], 0.002)), rows[0]);
    }
}
