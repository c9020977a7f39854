//! One partition's stripe of a block of synapses, and its state.

use std::collections::VecDeque;
use std::sync::Arc;

use super::delay_queue::DelayQueue;
use super::flights::Flight;
use super::part_of;
use crate::backend::BlockState;
use crate::backend::rows::{Buffer, Stripe};
use crate::base::{Grid, Key, Real, Steps};
use crate::ir::VariableId;
use crate::plan::{BlockPlan, Ends, Level, SynapseSchedule};

#[derive(Default)]
pub(super) struct Synapses<T> {
    pub ends: Ends,
    pub key: Key,
    pub grid: Grid,
    /// The plan's schedule, and a copy for this thread, so that threads do not contend for one count of references.
    pub adopted: Arc<SynapseSchedule>,
    pub schedule: Arc<SynapseSchedule>,
    pub stripe: Stripe<T>,
    pub levels: Vec<Level>,
    /// By variable: a value for each source, or for each of the stripe's targets, if the variable is kept so.
    pub shared: Vec<Buffer<T>>,
    /// The derived columns of the source and of the target population, each over all its neurons.
    pub derived: [Vec<Arc<Buffer<T>>>; 2],
    /// What the kernel at hand has computed for each source, and for each of the stripe's targets.
    pub per_neuron: [Vec<Buffer<T>>; 2],
    /// Whether this step's integration was done along with its sums.
    pub is_advanced: bool,
    /// Oldest first.
    pub flights: VecDeque<Flight>,
    /// Holds the flights that are older than those.
    pub delay_queue: DelayQueue<T>,
    /// The first synapse that has stopped being finite: its source, its target and the variable.
    pub diverged: Option<([u32; 2], VariableId)>,
}

impl<T: Real> Synapses<T> {
    /// Takes the stripe in place `place` of a block.
    pub fn load(&mut self, block: &BlockState<T>, place: usize, now: Steps) {
        self.stripe = block.stripes[place].clone();
        let own = |(level, column): &(Level, Buffer<T>)| match level {
            Level::Target => (*level, part_of(column, &self.stripe.shape.targets)),
            _ => (*level, column.clone()),
        };
        (self.levels, self.shared) = block.shared.iter().map(own).unzip();
        (self.flights, self.delay_queue, self.diverged) = Default::default();
        block.in_flight.iter().for_each(|&(emitted, row)| self.resume(emitted, row, now));
    }

    pub fn adopt(&mut self, plan: &BlockPlan, derived: [Vec<Arc<Buffer<T>>>; 2], now: Steps) {
        (self.ends, self.key, self.derived) = (plan.ends, plan.key, derived);
        (self.adopted, self.schedule) = (plan.schedule.clone(), Arc::new((*plan.schedule).clone()));
        self.relaunch(now);
    }
}
