//! What one thread owns, and the order of a step.

use std::sync::Arc;

use super::deliver::{self, Scratch};
use super::events::{Bench, Events};
use super::neurons::Neurons;
use super::synapses::Synapses;
use super::team::Seat;
use super::{Cause, Fault, Moment, Spike, least};
use crate::formula::VariableId;
use crate::kernel::Machine;
use crate::lower::{Kernel, SynapseSchedule};
use crate::maths::{Key, Real};
use crate::units::{Grid, Steps};
use crate::value::{PopulationId, ProjectionId};

pub(super) type Export = (PopulationId, VariableId);

/// What all threads must agree on, so that they meet at the same points of a step.
#[derive(Default)]
pub(super) struct Plan {
    /// Threads need not tell each other of a spike until it can arrive.
    pub shortest_delay: Steps,
    /// The neurons' variables that others read: at the start of a step, in handlers, and in `every` blocks.
    pub read_at_start: Vec<Export>,
    pub read_by_handlers: Vec<Export>,
    pub read_by_every: Vec<Export>,
    pub synaptic_periods: Vec<Steps>,
    pub inputs: Vec<Export>,
    /// The inputs among `read_at_start`, which must be swapped again once they are summed.
    pub read_once_summed: Vec<Export>,
    /// By population: the blocks that it sends spikes to, as projection and block.
    pub outgoing: Vec<Vec<(usize, usize)>>,
}

/// Copies of whole columns of other threads' neurons, as of the latest meeting.
#[derive(Clone, Default)]
pub(super) struct Mirrors<T>(Vec<(Export, Vec<T>)>);

impl<T> Mirrors<T> {
    pub fn get(&self, population: PopulationId, variable: VariableId) -> &[T] {
        self.0.iter().find(|(export, _)| *export == (population, variable)).map_or(&[], |(_, column)| column)
    }

    fn column_mut(&mut self, export: Export) -> &mut Vec<T> {
        let place = self.0.iter().position(|(other, _)| *other == export).unwrap_or_else(|| {
            self.0.push((export, Vec::new()));
            self.0.len() - 1
        });
        &mut self.0[place].1
    }
}

#[derive(Clone)]
pub(super) struct Shard<T> {
    pub grid: Grid,
    pub now: Steps,
    pub stream: Key,
    pub plan: Arc<Plan>,
    pub neurons: Vec<Neurons<T>>,
    /// By projection and then by block.
    pub synapses: Vec<Vec<Synapses<T>>>,
    /// Whether something has changed since the start of the step was prepared.
    pub is_stale: bool,
    pub must_guard: bool,
    /// Every thread's spikes, if this thread keeps the log.
    pub log: Option<Vec<Spike>>,
    pub fault: Option<Fault>,
    mirrors: Mirrors<T>,
    /// This thread's spikes from step `untold_since` on.
    untold: Vec<Spike>,
    untold_since: Steps,
    told: Vec<Spike>,
    machine: Machine<T>,
    events: Events,
    scratch: Scratch<T>,
}

impl<T: Real> Shard<T> {
    pub fn new(grid: Grid, stream: Key, populations: usize, projections: usize) -> Self {
        let (plan, log, fault, mirrors, untold, told, machine, events, scratch) = Default::default();
        let (neurons, synapses) = (vec![Neurons::default(); populations], vec![Vec::new(); projections]);
        let (now, untold_since, is_stale, must_guard) = (0, 0, true, true);
        Shard {
            grid,
            now,
            stream,
            plan,
            neurons,
            synapses,
            is_stale,
            must_guard,
            log,
            fault,
            mirrors,
            untold,
            untold_since,
            told,
            machine,
            events,
            scratch,
        }
    }

    fn moment(&self) -> Moment {
        Moment { step: self.now, time: self.grid.time(self.now), clock: self.now, stream: self.stream.with(self.now) }
    }

    /// Runs `steps` steps, and leaves the start of the next one prepared, so that a reader sees present inputs.
    pub fn advance(&mut self, steps: Steps, seat: &mut Seat<T>) {
        let plan = self.plan.clone();
        if std::mem::take(&mut self.is_stale) {
            self.prepare(&plan, seat);
        }
        self.untold_since = self.now;
        for _ in 0..steps {
            self.step(&plan, seat);
            self.now += 1;
            self.prepare(&plan, seat);
        }
        if self.untold_since < self.now {
            self.meet(&plan, &[], true, seat);
        }
    }

    /// Clamps, and then the inputs.
    fn prepare(&mut self, plan: &Plan, seat: &mut Seat<T>) {
        let moment = self.moment();
        self.neurons.iter_mut().for_each(|neurons| neurons.clamp(&mut self.machine, moment));
        self.mirror(plan, &plan.read_at_start, seat);
        if !plan.inputs.is_empty() {
            plan.inputs
                .iter()
                .for_each(|(population, input)| self.neurons[population.0].columns.state[input.0].fill(T::zero()));
            self.run_on_all_synapses(moment, |schedule| &schedule.continuous);
            self.mirror(plan, &plan.read_once_summed, seat);
        }
    }

    fn mirror(&mut self, plan: &Plan, exports: &[Export], seat: &mut Seat<T>) {
        if !exports.is_empty() {
            self.meet(plan, exports, false, seat);
            self.neurons.iter_mut().for_each(|neurons| neurons.copy_remote(&self.mirrors));
        }
    }

    fn step(&mut self, plan: &Plan, seat: &mut Seat<T>) {
        let mut moment = self.moment();
        self.guard(moment);
        self.advance_synapses(moment);
        for (id, neurons) in self.neurons.iter_mut().enumerate() {
            neurons.advance(&mut self.machine, moment);
            let spike = |&neuron: &u32| Spike {
                step: moment.step,
                population: PopulationId(id),
                neuron: neurons.range.start + neuron,
            };
            self.untold.extend(neurons.spiked.iter().map(spike));
        }
        moment.clock += 1;
        if !plan.read_by_handlers.is_empty() {
            self.neurons.iter_mut().for_each(Neurons::restore_held);
        }
        if self.untold_since.saturating_add(plan.shortest_delay) <= self.now || !plan.read_by_handlers.is_empty() {
            self.meet(plan, &plan.read_by_handlers, true, seat);
            self.untold_since = self.now + 1;
        }
        self.receive(moment);
        for neurons in &mut self.neurons {
            neurons.reset(&mut self.machine, moment);
            neurons.run_every_blocks(&mut self.machine, moment);
        }
        if plan.synaptic_periods.iter().any(|&period| self.now.is_multiple_of(period)) {
            self.run_synaptic_every_blocks(plan, moment, seat);
        }
        self.note_divergence(false);
    }

    fn guard(&mut self, moment: Moment) {
        let must_guard = std::mem::take(&mut self.must_guard);
        for (id, neurons) in
            self.neurons.iter_mut().enumerate().filter(|(_, neurons)| must_guard || neurons.schedule.guard_varies)
        {
            let cause = neurons.guard(PopulationId(id), &mut self.machine, moment);
            self.fault = least(self.fault, cause.map(|cause| Fault { step: moment.step, cause }));
        }
    }

    /// Calls `work` for each block, with the neurons that it ends on.
    fn each_block(&mut self, moment: Moment, mut work: impl FnMut(&mut Synapses<T>, &mut Bench<T>, &mut Neurons<T>)) {
        let mut bench = Bench { machine: &mut self.machine, events: &mut self.events, mirrors: &self.mirrors, moment };
        for block in self.synapses.iter_mut().flatten() {
            let targets = &mut self.neurons[block.ends.target.0];
            work(block, &mut bench, targets);
        }
    }

    fn run_on_all_synapses(&mut self, moment: Moment, kernel: fn(&SynapseSchedule) -> &Kernel) {
        self.each_block(moment, |block, bench, targets| {
            if !kernel(&block.schedule).is_empty() {
                block.run_on_all(kernel(&block.schedule.clone()), bench, targets);
            }
        });
    }

    /// Each synapse reads the old values of what is kept per neuron, so it goes first.
    fn advance_synapses(&mut self, moment: Moment) {
        self.each_block(moment, |block, bench, targets| {
            let schedule = &block.schedule;
            if !(schedule.advance.is_empty()
                && schedule.advance_sources.is_empty()
                && schedule.advance_targets.is_empty())
            {
                let schedule = schedule.clone();
                block.run_on_all(&schedule.advance, bench, targets);
                block.advance_shared(&schedule.advance_sources, bench);
                block.advance_shared(&schedule.advance_targets, bench);
            }
        });
    }

    fn receive(&mut self, moment: Moment) {
        let mut bench = Bench { machine: &mut self.machine, events: &mut self.events, mirrors: &self.mirrors, moment };
        for (id, targets) in self.neurons.iter_mut().enumerate() {
            let ends_here = |block: &&mut Synapses<T>| block.ends.target.0 == id;
            targets.begin_receiving(bench.machine, moment);
            deliver::on_pre(
                self.synapses.iter_mut().flatten().filter(ends_here),
                targets,
                &mut bench,
                &mut self.scratch,
            );
            if !targets.spiked.is_empty() {
                self.synapses
                    .iter_mut()
                    .flatten()
                    .filter(ends_here)
                    .for_each(|block| deliver::on_post(block, targets, &mut bench));
            }
            targets.end_receiving(bench.machine, moment);
        }
    }

    fn run_synaptic_every_blocks(&mut self, plan: &Plan, moment: Moment, seat: &mut Seat<T>) {
        if !plan.read_by_every.is_empty() {
            self.meet(plan, &plan.read_by_every, false, seat);
        }
        self.each_block(moment, |block, bench, targets| {
            for (_, kernel) in
                block.schedule.clone().every.iter().filter(|(period, _)| moment.step.is_multiple_of(*period))
            {
                block.run_on_all(kernel, bench, targets);
            }
        });
    }

    /// Brings the lazy variables of one projection up to date, as an edit needs them.
    pub fn catch_up(&mut self, projection: ProjectionId) {
        let moment = self.moment();
        let mut bench = Bench { machine: &mut self.machine, events: &mut self.events, mirrors: &self.mirrors, moment };
        for block in &mut self.synapses[projection.0] {
            block.run_on_all(&block.schedule.clone().catch_up, &mut bench, &mut self.neurons[block.ends.target.0]);
        }
    }

    /// A fault does not stop the thread, which would leave the others waiting. It is reported when they all stop.
    pub fn note_divergence(&mut self, thorough: bool) {
        let neurons = self
            .neurons
            .iter_mut()
            .enumerate()
            .filter_map(|(id, neurons)| neurons.diverged(PopulationId(id), thorough));
        let mut cause = neurons.min();
        for (id, blocks) in self.synapses.iter().enumerate() {
            for (block, synapses) in blocks.iter().enumerate() {
                let found = synapses.diverged.map(|(pair, variable)| Cause::Synapse {
                    projection: ProjectionId(id),
                    block,
                    pair,
                    variable,
                });
                cause = least(cause, found);
            }
        }
        self.fault = least(self.fault, cause.map(|cause| Fault { step: self.now, cause }));
    }

    /// Swaps the exported columns, and perhaps the untold spikes, with the other threads.
    fn meet(&mut self, plan: &Plan, exports: &[Export], tells_spikes: bool, seat: &mut Seat<T>) {
        exports.iter().for_each(|&export| self.mirrors.column_mut(export).clear());
        self.told.clear();
        seat.exchange(
            |mail| {
                mail.spikes.clear();
                if tells_spikes {
                    mail.spikes.append(&mut self.untold);
                }
                mail.columns.resize(exports.len().max(mail.columns.len()), Vec::new());
                for (copy, (population, variable)) in mail.columns.iter_mut().zip(exports) {
                    copy.clear();
                    copy.extend_from_slice(&self.neurons[population.0].columns.state[variable.0]);
                }
            },
            |mail| {
                self.told.extend_from_slice(&mail.spikes);
                exports
                    .iter()
                    .zip(&mail.columns)
                    .for_each(|(&export, part)| self.mirrors.column_mut(export).extend_from_slice(part));
            },
        );
        self.told.sort_unstable();
        self.log.iter_mut().for_each(|log| log.extend_from_slice(&self.told));
        for spike in &self.told {
            for &(projection, block) in &plan.outgoing[spike.population.0] {
                self.synapses[projection][block].launch(spike.step, spike.neuron, spike.step);
            }
        }
    }
}
