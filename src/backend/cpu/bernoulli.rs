//! Draws which neurons of a population spike by chance in a step, at a cost in proportion to the spikes.

use std::ops::Range;

use super::kernel::{self, Chance};
use crate::base::Key;
use crate::plan::Bernoulli;

/// A partition draws each block that it has a share in.
const BLOCK: u32 = Bernoulli::BLOCK;

#[derive(Clone, Default)]
pub(super) struct BernoulliSampler {
    /// The neurons of those blocks. Other threads' have no chance here.
    neurons: Range<u32>,
    chances: Vec<f64>,
    largest: Vec<f64>,
    words: Vec<u64>,
    drawn: Vec<u32>,
}

impl BernoulliSampler {
    pub fn new(own: &Range<u32>, population: u32) -> BernoulliSampler {
        BernoulliSampler {
            neurons: own.start / BLOCK * BLOCK..population.min(own.end.next_multiple_of(BLOCK)),
            ..BernoulliSampler::default()
        }
    }

    /// The chances from neuron `first` on. Call `seal` once all are written.
    pub fn chances_from(&mut self, first: u32) -> &mut [f64] {
        self.chances.resize(self.neurons.len(), 0.0);
        &mut self.chances[(first - self.neurons.start) as usize..]
    }

    pub fn seal(&mut self) {
        self.largest.clear();
        // As whole numbers, chances from 0 up sort as they do themselves, and those vectorise.
        let largest =
            |block: &[f64]| f64::from_bits(block.iter().map(|chance| chance.to_bits() as i64).fold(0, i64::max) as u64);
        self.largest.extend(self.chances.chunks(BLOCK as usize).map(largest).map(|chance| chance.min(1.0)));
    }

    /// Appends the spikes, ascending, counted from neuron `first`.
    pub fn draw(&mut self, key: Key, first: u32, spikes: &mut Vec<u32>) {
        let starts = self.neurons.clone().step_by(BLOCK as usize);
        for ((start, chances), &largest) in starts.zip(self.chances.chunks(BLOCK as usize)).zip(&self.largest) {
            self.drawn.clear();
            let (key, chance) = (key.with(start.into()), Chance::Each(chances, largest));
            kernel::draw_row(key, chances.len(), chance, &mut self.words, &mut self.drawn);
            spikes.extend(self.drawn.iter().map(|neuron| start + neuron - first));
        }
    }
}
