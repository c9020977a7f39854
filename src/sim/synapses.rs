//! One thread's stripe of a block of synapses, and its state.

use std::collections::VecDeque;
use std::sync::Arc;

use super::flights::Flight;
use super::timetable::Timetable;
use super::wiring::{Ends, Stripe};
use crate::backend::cpu::kernel::Buffer;
use crate::base::maths::{Key, Real};
use crate::base::units::{Grid, Steps};
use crate::ir::formula::VariableId;
use crate::plan::{Level, SynapseSchedule};

#[derive(Clone)]
pub(super) struct Synapses<T> {
    pub ends: Ends,
    pub key: Key,
    pub grid: Grid,
    pub schedule: Arc<SynapseSchedule>,
    pub stripe: Stripe<T>,
    /// By variable: a value for each source, or for each of the stripe's targets, if the variable is kept so.
    pub shared: Vec<Buffer<T>>,
    /// When each synapse's lazy variables were last brought up to date.
    pub stamps: Arc<Buffer<Steps>>,
    /// The derived columns of the source and of the target population, each over all its neurons.
    pub derived: [Vec<Arc<Buffer<T>>>; 2],
    /// What the kernel at hand has computed for each source, and for each of the stripe's targets.
    pub per_neuron: [Vec<Buffer<T>>; 2],
    /// Whether this step's integration was done along with its sums.
    pub is_advanced: bool,
    /// Oldest first.
    pub flights: VecDeque<Flight>,
    /// Holds the flights that are older than those.
    pub timetable: Timetable<T>,
    /// The first synapse that has stopped being finite: its source, its target and the variable.
    pub diverged: Option<([u32; 2], VariableId)>,
}

impl<T: Real> Synapses<T> {
    pub fn new(ends: Ends, key: Key, grid: Grid, stripe: Stripe<T>) -> Self {
        let (schedule, shared, stamps, derived, per_neuron, is_advanced, flights, timetable) = Default::default();
        Synapses {
            ends,
            key,
            grid,
            schedule,
            stripe,
            shared,
            stamps,
            derived,
            per_neuron,
            is_advanced,
            flights,
            timetable,
            diverged: None,
        }
    }

    /// Copies the variables that are kept per neuron to each of the neuron's synapses.
    pub fn spread_shared(&mut self, levels: &[Level]) {
        let (shape, mut targets) = (self.stripe.shape.clone(), Vec::new());
        for (k, level) in levels.iter().enumerate().filter(|(_, level)| **level != Level::Synapse) {
            let column = self.stripe.fields[k].column_mut(shape.len());
            for row in shape.rows() {
                targets.clear();
                shape.append_targets(row, shape.row(row), 0, &mut targets);
                for (value, &target) in column[shape.row(row)].iter_mut().zip(&targets) {
                    *value = self.shared[k][if *level == Level::Source { row } else { target } as usize];
                }
            }
        }
    }

    /// Gives the variables that are kept per neuron their starting values, and dates all others to `now`.
    pub fn restart(&mut self, levels: &[Level], has_lazy: bool, now: Steps) {
        let start = |(level, field): (&Level, &crate::sim::wiring::Field<T>)| {
            let length = match level {
                Level::Source => self.ends.sources as usize,
                Level::Target => self.stripe.shape.targets.len(),
                Level::Synapse => 0,
            };
            Buffer::filled(length, T::narrow(field.uniform().unwrap_or(0.0)))
        };
        self.shared = levels.iter().zip(&self.stripe.fields).map(start).collect();
        self.stamps = Arc::new(Buffer::filled(if has_lazy { self.stripe.shape.len() } else { 0 }, now));
    }
}
