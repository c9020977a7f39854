//! Independent coins for a row of pairs or of neurons, at a cost in proportion to the heads.
//!
//! A pair is connected by either of two layers. The sparse layer is a Poisson process that scatters points over the
//! row until each pair has had a chance of `min(p, SPARSE)`. The dense layer tosses a coin for every pair, for the
//! rest of `p`. With the same key, a larger `p` keeps every synapse of a smaller one.

use rand::RngExt;
use rand_distr::{Distribution, Exp1};

use super::columns::{append_set_bits, chance_bits};
use crate::base::{Key, elementary};

/// Below this chance, tossing a coin for every pair costs more than scattering points.
const SPARSE: f64 = 1.0 / 128.0;

#[derive(Clone, Copy)]
pub enum Chance<'a> {
    Uniform(f64),
    /// With a bound on them, which changes only the cost.
    Each(&'a [f64], f64),
}

impl<'a> Chance<'a> {
    pub fn each(chances: &'a [f64]) -> Self {
        Chance::Each(chances, chances.iter().copied().fold(0.0, f64::max))
    }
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
    if length == 0 {
        return;
    }
    let (Chance::Uniform(largest) | Chance::Each(_, largest)) = chance;
    scatter_points(key.with(0), length, chance, largest, into);
    if largest <= SPARSE {
        into.sort_unstable();
        into.dedup();
        return;
    }
    words.resize(length.div_ceil(64), 0);
    match chance {
        Chance::Uniform(chance) => {
            let threshold = dense_threshold(chance);
            chance_bits(key.with(1), words, |_| threshold);
        }
        Chance::Each(chances, _) => {
            chance_bits(key.with(1), words, |k| chances.get(k).map_or(0, |&p| dense_threshold(p)))
        }
    }
    words[(length - 1) / 64] &= u64::MAX >> (63 - (length - 1) % 64);
    into.drain(..).for_each(|position| words[position as usize / 64] |= 1 << (position % 64));
    append_set_bits(words, 0, into);
}

fn scatter_points(key: Key, length: usize, chance: Chance, largest: f64, into: &mut Vec<u32>) {
    let mut numbers = key.sequence();
    let mut time = 0.0;
    loop {
        let wait: f64 = Exp1.sample(&mut numbers);
        time += wait / length as f64;
        if !is_in_time(time, largest) {
            return;
        }
        let position = numbers.random_range(0..length as u32);
        if !matches!(chance, Chance::Each(chances, _) if !is_in_time(time, chances[position as usize])) {
            into.push(position);
        }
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
    fn a_larger_chance_keeps_the_synapses_of_a_smaller() {
        let rows = [0.002, 0.006, 0.02, 0.5].map(|p| row(1, 5000, Chance::Uniform(p)));
        assert!(rows.windows(2).all(|pair| pair[0].iter().all(|position| pair[1].contains(position))));
        assert_eq!(row(1, 5000, Chance::each(&[0.02; 5000])), rows[2]);
        assert_eq!(row(1, 5000, Chance::each(&[0.002; 5000])), rows[0]);
    }
}
