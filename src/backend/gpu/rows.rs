//! What the host computes for each step, since it depends on the step alone. The kernel reads it as a *row* of words.

use std::sync::Arc;

use rayon::prelude::*;

use crate::backend::Moment;
use crate::base::{Key, random};
use crate::ir::Superposition;
use crate::plan::Published;
use crate::plan::tape::Scalar;

/// Fewer words than this are not worth another thread.
const WORDS_FOR_A_THREAD: usize = 1 << 14;

pub enum PerStep {
    /// A tape's scalars, and the places of those that are wanted.
    Scalars(Vec<Scalar>, Vec<usize>),
    /// The key of a random call, given those of its owner and of the call.
    Key([Key; 2]),
    /// Each term's gate and envelope.
    Terms(Arc<Superposition>),
    /// A Poisson count for each neuron of a population.
    Counts { keys: [Key; 2], mean: f64, neurons: u32 },
}

#[derive(Default)]
pub struct Rows {
    parts: Vec<PerStep>,
    /// Of one row.
    pub words: u32,
}

impl Rows {
    /// Returns the place of its first word.
    pub fn add(&mut self, part: PerStep) -> u32 {
        let first = self.words;
        self.words += match &part {
            PerStep::Scalars(_, places) => places.len() as u32,
            PerStep::Key(_) => 1,
            PerStep::Terms(superposition) => 2 * superposition.parts().1.len() as u32,
            PerStep::Counts { neurons, .. } => *neurons,
        };
        self.parts.push(part);
        first
    }

    pub fn at(&self, moments: &[Moment]) -> Vec<u64> {
        let steps = (WORDS_FOR_A_THREAD / (self.words as usize).max(1)).max(1);
        let rows = |moments: &[Moment]| {
            let (mut words, mut values) = (Vec::new(), Vec::new());
            moments.iter().for_each(|moment| self.append(moment, &mut words, &mut values));
            words
        };
        if moments.len() <= steps { rows(moments) } else { moments.par_chunks(steps).flat_map_iter(rows).collect() }
    }

    /// `values` is room to work in.
    fn append(&self, moment: &Moment, words: &mut Vec<u64>, values: &mut Vec<f64>) {
        let key = |[owner, call]: &[Key; 2]| moment.stream.and(*owner).and(*call);
        for part in &self.parts {
            match part {
                PerStep::Scalars(scalars, places) => {
                    values.clear();
                    for scalar in scalars {
                        values.push(scalar.value(values, moment.time, &Published::default()));
                    }
                    words.extend(places.iter().map(|&place| values[place].to_bits()));
                }
                PerStep::Key(keys) => words.push(key(keys).address(0)),
                PerStep::Terms(superposition) => {
                    let courses = superposition.parts().1.iter().flat_map(|term| [&term.gate, &term.envelope]);
                    words.extend(courses.map(|course| course.at(moment.time, values).to_bits()));
                }
                PerStep::Counts { keys, mean, neurons } => {
                    let (key, addresses) = (key(keys), (0..u64::from(*neurons)).map(random::address));
                    words.extend(addresses.map(|address| random::poisson(key.bits(address), *mean).to_bits()));
                }
            }
        }
    }
}
