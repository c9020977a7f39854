//! Tosses a coin for each pair of neurons and each pattern, 64 at a time, and counts the heads.

use super::simd::counting_bits;
use crate::maths::{Key, random};

/// Words that are counted side by side.
const LANES: usize = 8;
/// Three counts share a word, so that one sum over the lanes serves for all.
const COUNT_BITS: u32 = 21;

/// For each neuron of a population, the patterns that mark it.
pub struct Marks {
    /// A bit for each pattern that exists.
    patterns: Vec<[u64; LANES]>,
    marks: Vec<[u64; LANES]>,
    /// Random numbers that stand for the neurons.
    identities: Vec<u64>,
}

impl Marks {
    /// The most patterns whose counts fit.
    pub const MOST: usize = (1 << COUNT_BITS) - 1;

    pub fn new(count: usize, identities: impl Iterator<Item = u64>) -> Marks {
        let (mut patterns, identities) = (vec![[0; LANES]; count.div_ceil(64 * LANES)], Vec::from_iter(identities));
        (0..count).for_each(|k| patterns.as_flattened_mut()[k / 64] |= 1 << (k % 64));
        Marks { marks: vec![[0; LANES]; patterns.len() * identities.len()], patterns, identities }
    }

    pub fn set(&mut self, neuron: u32, pattern: usize) {
        let first = neuron as usize * self.patterns.len();
        self.marks[first..].as_flattened_mut()[pattern / 64] |= 1 << (pattern % 64);
    }

    #[inline(always)]
    fn of(&self, neuron: u32) -> &[[u64; LANES]] {
        &self.marks[neuron as usize * self.patterns.len()..][..self.patterns.len()]
    }
}

/// Gives `result` each pair's heads among the patterns that mark neither of its neurons, one of them, and both.
/// The reverse pair has heads where this one has tails.
pub fn count_coins(
    sources: &Marks,
    source: u32,
    population: &Marks,
    targets: &[u32],
    results: &mut [f64],
    result: impl Fn([u32; 3]) -> f64,
) {
    let (pre, own) = (sources.of(source), sources.identities[source as usize]);
    let (pre, exists) = (pre.as_flattened(), sources.patterns.as_flattened());
    counting_bits(
        #[inline(always)]
        || {
            for (&target, stored) in targets.iter().zip(results) {
                let other = population.identities[target as usize];
                let (pair, flip) =
                    (Key::default().bits(own.wrapping_add(other)), u64::from(own < other).wrapping_neg());
                let mut counts = 0;
                for (word, ((pre, post), exists)) in
                    pre.iter().zip(population.of(target).as_flattened()).zip(exists).enumerate()
                {
                    let heads = Key::default().bits(pair.wrapping_add(random::address(word as u64))) ^ flip;
                    let count = |patterns: u64| u64::from((heads & patterns).count_ones());
                    counts +=
                        count(*exists) + (count(pre ^ post) << COUNT_BITS) + (count(pre & post) << (2 * COUNT_BITS));
                }
                let [all, one, both] = [0, 1, 2].map(|k| (counts >> (k * COUNT_BITS)) as u32 & Marks::MOST as u32);
                *stored = result([all - one - both, one, both]);
            }
        },
    );
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_two_directions_of_a_pair_share_out_each_kind_of_pattern() {
        for count in [1, 63, 512, 700] {
            let is_marked =
                |neuron: u32, k: usize| Key::of("mark").with(neuron.into()).bits(k as u64).is_multiple_of(4);
            let mut marks = Marks::new(count, (0..5).map(|neuron| Key::of("neuron").bits(neuron)));
            (0..5).for_each(|n| (0..count).filter(|&k| is_marked(n, k)).for_each(|k| marks.set(n, k)));
            for (a, b, kind) in [(0, 1), (4, 2)].into_iter().flat_map(|(a, b)| (0..3).map(move |kind| (a, b, kind))) {
                let heads = |source: u32, target: u32| {
                    let mut result = [0.0];
                    count_coins(&marks, source, &marks, &[target], &mut result, |counts| counts[kind].into());
                    result[0]
                };
                let patterns =
                    (0..count).filter(|&k| usize::from(is_marked(a, k)) + usize::from(is_marked(b, k)) == kind);
                assert_eq!(heads(a, b) + heads(b, a), patterns.count() as f64);
            }
        }
    }
}
