//! Stores patterns in wiring (Mongillo, Rumpel & Loewenstein 2018).
//!
//! A pair's score is `sqrt(2 / P) / (f (1 - f))` times the sum, over the `P` patterns for which the pair's coin shows
//! 1, of `(ξ_pre - f) (ξ_post - f)`. The reverse pair has the opposite coins. For many patterns the score is standard
//! normal, so the pairs above its quantile `1 - p` are a share `p` of all. Patterns and coins are bit sets, and a
//! score is three counts of bits.

use std::ops::Range;

use rayon::prelude::*;

use crate::backend::cpu::kernel::{Marks, TILE, count_coins, find_true};
use crate::base::{Diagnostic, Key, Result, elementary, normal_cdf, random};
use crate::ir::{Group, Hebbian, PopulationId, Value};
use crate::plan::Ends;

/// The scores of one block's pairs.
pub(super) struct Scores {
    sources: Marks,
    targets: Marks,
    /// What a coin adds if neither neuron of the pair is marked, if one is, and if both are.
    terms: [f64; 3],
    p: f64,
    /// Each source's chosen positions among the targets. Rows are asked for twice, and scoring all pairs is most of
    /// the work, so they are kept, as the gaps between them: about a byte for each synapse.
    chosen: Vec<Vec<u8>>,
    /// The position that those count from.
    first: u32,
}

fn marks(patterns: &[&Group], population: PopulationId, size: u32, key: Key) -> Marks {
    let mut marks = Marks::new(patterns.len(), (0..size).map(|neuron| key.bits(random::address(neuron.into()))));
    for (k, pattern) in patterns.iter().enumerate() {
        for &neuron in pattern.members(population).iter() {
            marks.set(neuron, k);
        }
    }
    marks
}

fn gaps(positions: &[u32]) -> Vec<u8> {
    let (mut gaps, mut next) = (Vec::with_capacity(positions.len()), 0);
    for &position in positions {
        while position - next >= u8::MAX.into() {
            gaps.push(u8::MAX);
            next += u32::from(u8::MAX);
        }
        gaps.push((position - next) as u8);
        next = position + 1;
    }
    gaps
}

impl Scores {
    /// Only the targets at the positions `own` are scored.
    pub fn new(rule: &Hebbian<Value>, ends: &Ends, [sources, targets]: [&Group; 2], own: Range<u32>) -> Result<Scores> {
        let items = rule.patterns.items()?;
        let patterns = items.iter().map(Value::as_group).collect::<Result<Vec<_>, _>>()?;
        if !(1..=Marks::MOST).contains(&patterns.len()) {
            let message = format!("a Hebbian rule stores from 1 to {} patterns, not {}", Marks::MOST, patterns.len());
            return Err(Diagnostic::error(message).help("for wiring without patterns, use `random`"));
        }
        // Other patterns get other coins. Sizes alone tell lists apart, whatever the order of the populations.
        let key = patterns.iter().fold(rule.key, |key, pattern| key.with(pattern.len() as u64));
        let f = rule.coding;
        let scale = if rule.is_anti { -1.0 } else { 1.0 } * (2.0 / patterns.len() as f64).sqrt() / (f * (1.0 - f));
        let mut scores = Scores {
            sources: marks(&patterns, ends.source, ends.sources, key.and(ends.names[0])),
            targets: marks(&patterns, ends.target, ends.targets, key.and(ends.names[1])),
            terms: [f * f, -f * (1.0 - f), (1.0 - f) * (1.0 - f)].map(|term| term * scale),
            p: rule.p.as_number()?,
            chosen: Vec::new(),
            first: own.start,
        };
        let targets = &targets.members(ends.target)[own.start as usize..own.end as usize];
        let chunks = sources.members(ends.source).par_chunks(32);
        scores.chosen = chunks.flat_map_iter(|sources| scores.choose(sources, targets)).collect();
        Ok(scores)
    }

    fn score(&self, source: u32, targets: &[u32], scores: &mut [f64]) {
        let [neither, one, both] = self.terms;
        count_coins(&self.sources, source, &self.targets, targets, scores, |[none, single, double]| {
            f64::from(none) * neither + f64::from(single) * one + f64::from(double) * both
        });
    }

    /// The rows of a few sources. They go through the targets together, so that each target's marks are fetched once.
    fn choose(&self, sources: &[u32], targets: &[u32]) -> Vec<Vec<u8>> {
        let (threshold, mut scores, mut chosen) =
            (-elementary::probit(self.p), [0.0; TILE], vec![Vec::new(); sources.len()]);
        for (first, tile) in (0..).step_by(TILE).zip(targets.chunks(TILE)) {
            for (&source, chosen) in sources.iter().zip(&mut chosen) {
                let scores = &mut scores[..tile.len()];
                self.score(source, tile, scores);
                for score in scores.iter_mut() {
                    *score = f64::from(*score > threshold);
                }
                find_true(scores, first, chosen);
            }
        }
        chosen.iter().map(|positions| gaps(positions)).collect()
    }

    /// Appends the positions among the targets that the source at `position` in its population's group connects to.
    pub fn append_row(&self, position: usize, into: &mut Vec<u32>) {
        let mut next = self.first;
        for &gap in &self.chosen[position] {
            next += u32::from(gap);
            if gap != u8::MAX {
                into.push(next);
                next += 1;
            }
        }
    }

    /// Each chosen pair's place among all that are chosen, strictly between 0 and 1.
    pub fn rank(&self, source: u32, targets: &[u32], ranks: &mut [f64]) {
        self.score(source, targets, ranks);
        for rank in ranks {
            let above = normal_cdf(-*rank);
            *rank = (1.0 - above / self.p).clamp(f64::EPSILON, 1.0 - f64::EPSILON);
        }
    }
}
