//! Reads a formula for a few chosen neurons or synapses, at a cost that follows their number.
//!
//! The back end is asked only for the stored numbers that the formula needs, which are its *taps*. It can note those in each
//! step as it runs, and the formula is then evaluated for all of the steps at once.

use super::Network;
use super::scan::fill;
use crate::backend::cpu::kernel::{Machine, TILE};
use crate::backend::{SynapsePlace, Tap};
use crate::base::{Key, Real, Result, Steps};
use crate::ir::{Formula, Leaf, Neuron, PopulationId, ProjectionId, Side};
use crate::plan::tape::Scalar;
use crate::plan::{Tape, specialise};

/// It holds for as long as the plan does that it was made with.
#[derive(Default)]
pub struct Tapped {
    pub taps: Vec<Tap>,
    pub elements: usize,
    parts: Vec<Part>,
}

/// The elements of one population or one block.
struct Part {
    /// Its inputs are places in `feeds`.
    tape: Tape<usize>,
    /// Whether the formula is only its one input, so that the tape need not run.
    is_bare: bool,
    /// Each one's place among all elements.
    places: Vec<usize>,
    /// By input and then by element.
    feeds: Vec<Vec<Feed>>,
}

/// Where a number comes from.
#[derive(Clone, Copy)]
enum Feed<T = usize> {
    Tap(T),
    Fixed(f64),
}

impl Tapped {
    /// `None` for a formula that needs more than single stored numbers. `feed` takes an element's place.
    fn add(
        &mut self,
        formula: Formula,
        places: Vec<usize>,
        feed: &dyn Fn(Leaf, usize) -> Option<Feed<Tap>>,
    ) -> Option<()> {
        let leaves = Vec::from_iter(formula.leaves().into_iter().filter(|leaf| *leaf != Leaf::Time));
        let is_bare = formula.as_leaf().is_some() && leaves.len() == 1;
        let tape = Tape::checked(&[formula], &|leaf| leaves.iter().position(|&other| other == leaf)).ok()?;
        if tape.draws || tape.checks_indices() {
            return None;
        }
        let mut feeds = vec![Vec::new(); leaves.len()];
        for (&leaf, feeds) in leaves.iter().zip(&mut feeds) {
            for &place in &places {
                feeds.push(match feed(leaf, place)? {
                    Feed::Fixed(value) => Feed::Fixed(value),
                    Feed::Tap(tap) => {
                        self.taps.push(tap);
                        Feed::Tap(self.taps.len() - 1)
                    }
                });
            }
        }
        self.elements += places.len();
        self.parts.push(Part { tape, is_bare, places, feeds });
        Some(())
    }

    /// Whether its taps and the time are all that it reads, so that it can be evaluated after its step has passed.
    pub fn can_wait(&self) -> bool {
        !self.parts.iter().flat_map(|part| &part.tape.scalars).any(|scalar| matches!(scalar, Scalar::Published(..)))
    }

    /// The elements' values at each of some `times`, one sample after another. `read` takes a tap's place and a sample.
    fn evaluate(&self, times: &[f64], machine: &mut Machine<f64>, read: impl Fn(usize, usize) -> f64) -> Vec<f64> {
        let mut values = vec![0.0; times.len() * self.elements];
        for Part { tape, is_bare, places, feeds } in &self.parts {
            let fed = |input: usize, sample: usize, k: usize| match feeds[input][k] {
                Feed::Tap(tap) => read(tap, sample),
                Feed::Fixed(value) => value,
            };
            if *is_bare {
                for (sample, row) in values.chunks_mut(self.elements.max(1)).enumerate() {
                    places.iter().enumerate().for_each(|(k, &place)| row[place] = fed(0, sample, k));
                }
                continue;
            }
            let all = Vec::from_iter((0..times.len()).flat_map(|sample| (0..places.len()).map(move |k| (sample, k))));
            // A tape has one time for a whole tile.
            let together = if tape.timed.is_empty() { all.len() } else { places.len() };
            for tile in all.chunks(together.max(1)).flat_map(|samples| samples.chunks(TILE)) {
                machine.start(tape, times[tile[0].0], Key::default());
                machine.run_gathered(tape, tile.len(), |input, into| {
                    fill(into, tile.iter().map(|&(sample, k)| fed(input, sample, k)));
                });
                for (&(sample, k), &value) in tile.iter().zip(machine.output(tape, 0, tile.len())) {
                    values[sample * self.elements + places[k]] = value;
                }
            }
        }
        values
    }
}

impl<T: Real> Network<T> {
    /// `None` if the formulas cannot be read by taps.
    pub fn tap_neurons(&mut self, formulas: &[(PopulationId, Formula)], neurons: &[Neuron]) -> Result<Option<Tapped>> {
        self.update_plan()?;
        let mut tapped = Tapped::default();
        for &(id, ref formula) in formulas {
            let feed = |leaf, place: usize| match leaf {
                Leaf::Variable(Side::Own, variable) => Some(Feed::Tap(Tap::Neuron((id, variable), neurons[place].1))),
                Leaf::Index(_) => Some(Feed::Fixed(neurons[place].1.into())),
                _ => None,
            };
            let model = &self.control.populations[id.0].declared.model;
            let formula = self.for_reader(specialise(formula, &self.control.parameters, &[(Side::Own, id)]), model);
            if tapped.add(formula, (0..neurons.len()).filter(|&k| neurons[k].0 == id).collect(), &feed).is_none() {
                return Ok(None);
            }
        }
        Ok(Some(tapped))
    }

    /// The same for some synapses, by their places in the usual order.
    pub fn tap_synapses(
        &mut self,
        id: ProjectionId,
        formulas: &[Formula],
        ordinals: &[usize],
    ) -> Result<Option<Tapped>> {
        self.update_plan()?;
        if self.reads_a_sum(id, formulas) {
            return Ok(None);
        }
        let (state, mut tapped) = (self.projection(id), Tapped::default());
        let synapses = state.topology.locate(id, ordinals);
        for (block, ends) in state.ends.iter().enumerate() {
            let feed = |leaf, place: usize| {
                let (at @ SynapsePlace { source, target, .. }, delay) = synapses[place];
                Some(match leaf {
                    Leaf::Variable(Side::Own, variable) => Feed::Tap(Tap::Synapse(at, variable)),
                    Leaf::Variable(Side::Pre, variable) => Feed::Tap(Tap::Neuron((ends.source, variable), source)),
                    Leaf::Variable(Side::Post, variable) => Feed::Tap(Tap::Neuron((ends.target, variable), target)),
                    Leaf::Age => Feed::Tap(Tap::Age(at)),
                    Leaf::Index(side) => Feed::Fixed(if side == Side::Post { target } else { source }.into()),
                    Leaf::Ordinal => Feed::Fixed(ordinals[place] as f64),
                    Leaf::Delay => Feed::Fixed(self.options.grid.time(delay)),
                    _ => return None,
                })
            };
            let places = Vec::from_iter((0..synapses.len()).filter(|&k| synapses[k].0.block == block));
            if places.is_empty() {
                continue;
            }
            let lowering = self.block_lowering(id, block);
            if tapped
                .add(self.for_reader(lowering.reading(&formulas[block]), &lowering.block.model), places, &feed)
                .is_none()
            {
                return Ok(None);
            }
        }
        Ok(Some(tapped))
    }

    /// The present values of its elements.
    pub fn read_tapped(&mut self, tapped: &Tapped) -> Vec<f64> {
        let values = self.backend.tap(&tapped.taps);
        tapped.evaluate(&[self.time()], &mut self.readers.machine, |tap, _| values[tap])
    }

    /// Its elements' values in some `steps`. `samples` are what a back end has noted of its own taps, from step `start` on.
    pub fn read_noted(&mut self, tapped: &Tapped, samples: &[Vec<f64>], start: Steps, steps: &[Steps]) -> Vec<f64> {
        let times = Vec::from_iter(steps.iter().map(|&step| self.options.grid.time(step)));
        tapped.evaluate(&times, &mut self.readers.machine, |tap, sample| samples[tap][(steps[sample] - start) as usize])
    }
}
