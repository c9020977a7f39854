//! All that a back end holds, in a form that does not depend on the back end.

use super::rows::{Buffer, Delays, Stripe};
use super::{Cause, History, SynapsePlace};
use crate::base::{Grid, Key, Ranks, Real, Steps};
use crate::ir::{PopulationId, Spiking, Trigger, VariableId};
use crate::plan::Level;

#[derive(Clone, Copy, Default)]
pub struct Clock {
    pub now: Steps,
    /// What the random numbers of the present branch are addressed by.
    pub stream: Key,
    /// Whether the state was taken with the start of the step made ready, so that clamps and inputs are in it.
    pub is_prepared: bool,
}

impl Clock {
    #[inline]
    pub fn moment(&self, grid: Grid) -> Moment {
        Moment { step: self.now, time: grid.time(self.now), clock: self.now, stream: self.stream.with(self.now) }
    }
}

/// The present step, and what its kernels take from it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Moment {
    pub step: Steps,
    pub time: f64,
    /// How many steps the equations have been integrated through: `step`, and one more once they have in this one.
    pub clock: Steps,
    pub stream: Key,
}

/// A spike or an event. They sort by time, then by population, kind and index. That is the order in which they are delivered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Spike {
    pub step: Steps,
    pub population: PopulationId,
    pub trigger: Trigger,
    pub neuron: u32,
}

#[derive(Clone, Default)]
pub struct NeuronState<T> {
    /// By variable. A parameter's is empty.
    pub columns: Vec<Buffer<T>>,
    /// For each refractory neuron, the step in which it is free again and its index, sorted.
    pub refractory: Vec<(Steps, u32)>,
    /// The neurons that must spike in the next step, ascending.
    pub forced: Vec<u32>,
    pub tallies: Vec<Tally>,
}

impl<T: Real> NeuronState<T> {
    pub fn read(&self, variable: VariableId, neurons: &[u32], into: &mut [f64]) {
        for (value, &neuron) in into.iter_mut().zip(neurons) {
            *value = self.columns[variable.0][neuron as usize].widen();
        }
    }

    pub fn write(&mut self, variable: VariableId, neurons: &[u32], values: &[f64]) {
        for (&value, &neuron) in values.iter().zip(neurons) {
            self.columns[variable.0][neuron as usize] = T::narrow(value);
        }
    }

    /// Makes some neurons spike in the next step.
    pub fn force(&mut self, neurons: &[u32]) {
        self.forced.extend(neurons);
        self.forced.sort_unstable();
        self.forced.dedup();
    }

    /// The first neuron with a value that is not finite. The state is that of `population`.
    pub fn first_not_finite(&self, population: PopulationId) -> Option<Cause> {
        (0..self.tallies.len() as u32).find_map(|neuron| {
            let is_bad = |column: &Buffer<T>| column.get(neuron as usize).is_some_and(|value| !value.is_finite());
            Some(Cause::Neuron { population, neuron, variable: VariableId(self.columns.iter().position(is_bad)?) })
        })
    }
}

#[derive(Clone, Default)]
pub struct BlockState<T> {
    /// One for each partition of this rank.
    pub stripes: Vec<Stripe<T>>,
    /// By variable: where it is kept, and a value for each neuron if that is with the source or with the target.
    pub shared: Vec<(Level, Buffer<T>)>,
    /// The step and the source of each spike that is on its way, sorted.
    pub in_flight: Vec<(Steps, u32)>,
    pub history: History<T>,
}

impl<T> BlockState<T> {
    /// A variable of a synapse, wherever it is kept.
    pub fn value(&self, at: SynapsePlace, variable: VariableId) -> f64
    where
        T: Real,
    {
        match (&self.shared[variable.0], &self.stripes[at.stripe].fields[variable.0]) {
            ((Level::Source, values), _) => values[at.source as usize].widen(),
            ((Level::Target, values), _) => values[at.target as usize].widen(),
            (_, field) => field.uniform().unwrap_or_else(|| field.get(at.position).widen()),
        }
    }

    /// Drops the spikes that have passed their last synapse, which a back end may be slow to forget. It is collective.
    pub fn forget_arrived(&mut self, now: Steps, ranks: Ranks) {
        self.in_flight.retain(|&(emitted, source)| {
            self.stripes.iter().any(|Stripe { shape, .. }| match &shape.delays {
                Delays::Uniform(delay) => emitted + delay >= now,
                Delays::Each { .. } => shape.row(source).last().is_some_and(|last| emitted + shape.delay(last) >= now),
            })
        });
        self.in_flight = union(ranks, std::mem::take(&mut self.in_flight));
    }
}

/// Collective. All ranks' pairs of a step and a neuron, sorted, and each once.
#[track_caller]
pub(super) fn union(ranks: Ranks, mut pairs: Vec<(Steps, u32)>) -> Vec<(Steps, u32)> {
    let tidy = |pairs: &mut Vec<(Steps, u32)>| {
        pairs.sort_unstable();
        pairs.dedup();
    };
    tidy(&mut pairs);
    if !ranks.is_alone() {
        let own = Vec::from_iter(pairs.drain(..).map(|(step, neuron)| [step, neuron.into()]));
        pairs.extend(ranks.gather(&own).into_iter().flatten().map(|[step, neuron]| (step, neuron as u32)));
        tidy(&mut pairs);
    }
    pairs
}

/// A neuron's spikes in all, and since the latest probe began.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Tally {
    pub total: u64,
    probed: u64,
    last: Steps,
    intervals: f64,
    squares: f64,
}

impl Tally {
    pub fn add(&mut self, step: Steps) {
        if self.probed > 0 {
            let interval = (step - self.last) as f64;
            self.intervals += interval;
            self.squares += interval * interval;
        }
        (self.total, self.probed, self.last) = (self.total + 1, self.probed + 1, step);
    }

    pub fn start_probe(&mut self) {
        *self = Tally { total: self.total, ..Tally::default() };
    }

    pub fn spiking(&self) -> Spiking {
        let intervals = self.probed as f64 - 1.0;
        let cv = (intervals * self.squares - self.intervals * self.intervals).max(0.0).sqrt() / self.intervals;
        Spiking { count: self.probed as f64, cv: if intervals >= 2.0 { cv } else { f64::NAN } }
    }
}
