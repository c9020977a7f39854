//! What one thread owns, and the order of a step.

use std::sync::Arc;

use super::deliver::{self, Scratch};
use super::events::{Bench, Events};
use super::meeting::Seat;
use super::mirrors::{Export, Mirrors};
use super::neurons::Neurons;
use super::plan::Plan;
use super::siblings::{Occasion, Siblings};
use super::synapses::Synapses;
use super::warnings::{StrongPull, strong_pull};
use super::{Cause, Fault, Moment, Spike, least};
use crate::backend::cpu::kernel::Machine;
use crate::base::maths::{Key, Real};
use crate::base::units::{Grid, Steps};
use crate::ir::value::{PopulationId, ProjectionId};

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
    /// Whether the indices of the lazy equations have been checked since the last change.
    has_checked_lazy: bool,
    /// Whether the clamps of this step have been applied, as they have in a state that was saved ready to go on.
    pub is_clamped: bool,
    /// Every thread's spikes, if this thread keeps the log.
    pub log: Option<Vec<Spike>>,
    pub fault: Option<Fault>,
    pub strong_pull: Option<StrongPull>,
    /// The least index that has been missed in this step.
    missed: Option<Cause>,
    pub mirrors: Mirrors<T>,
    /// This thread's spikes from step `untold_since` on.
    untold: Vec<Spike>,
    untold_since: Steps,
    told: Vec<Spike>,
    machine: Machine<T>,
    events: Events,
    scratch: Scratch<T>,
    siblings: Siblings<T>,
}

/// The blocks that end on a population, in order. `incoming` holds their projections.
#[inline]
fn blocks_onto<'a, T>(
    target: PopulationId,
    incoming: &'a [usize],
    synapses: &'a mut [Vec<Synapses<T>>],
) -> impl Iterator<Item = &'a mut Synapses<T>> {
    let (mut rest, mut next) = (synapses.iter_mut(), 0);
    let projections = incoming.iter().filter_map(move |&id| rest.nth(id - std::mem::replace(&mut next, id + 1)));
    projections.flatten().filter(move |block| block.ends.target == target)
}

/// Lends a shard's tools and leaves its neurons and synapses free, which a method could not.
macro_rules! bench {
    ($shard:ident, $moment:ident) => {
        Bench {
            machine: &mut $shard.machine,
            events: &mut $shard.events,
            mirrors: &$shard.mirrors,
            missed: &mut $shard.missed,
            moment: $moment,
        }
    };
}

impl<T: Real> Shard<T> {
    pub fn new(grid: Grid, stream: Key, populations: usize, projections: usize) -> Self {
        let (plan, log, fault, mirrors, untold, told, machine, events, scratch, siblings) = Default::default();
        let (neurons, synapses) = (vec![Neurons::default(); populations], vec![Vec::new(); projections]);
        let (now, untold_since, is_stale) = (0, 0, true);
        Shard {
            grid,
            now,
            stream,
            plan,
            neurons,
            synapses,
            is_stale,
            has_checked_lazy: false,
            is_clamped: false,
            log,
            fault,
            strong_pull: None,
            missed: None,
            mirrors,
            untold,
            untold_since,
            told,
            machine,
            events,
            scratch,
            siblings,
        }
    }

    fn moment(&self) -> Moment {
        Moment { step: self.now, time: self.grid.time(self.now), clock: self.now, stream: self.stream.with(self.now) }
    }

    /// Runs `steps` steps, and leaves the start of the next one prepared, so that a reader sees present inputs.
    pub async fn advance(&mut self, steps: Steps, mut seat: Seat<'_, T>) {
        let (plan, seat) = (self.plan.clone(), &mut seat);
        if std::mem::take(&mut self.is_stale) {
            self.scratch.spares.recount(self.synapses.iter().flatten().map(|block| &block.timetable));
            self.prepare(&plan, false, seat).await;
            self.has_checked_lazy = false;
        }
        if steps > 0 && !std::mem::replace(&mut self.has_checked_lazy, true) {
            self.each_block(self.moment(), |block, bench, _| block.check_all(&block.schedule.checks.lazy, bench));
        }
        self.untold_since = self.now;
        for done in 1..=steps {
            self.step(&plan, seat).await;
            self.now += 1;
            self.prepare(&plan, done < steps, seat).await;
        }
        if self.untold_since < self.now {
            self.meet(&plan, &[], true, seat).await;
        }
    }

    /// Clamps, and then the inputs. If the step `goes_on`, no reader can look before the synapses are integrated.
    async fn prepare(&mut self, plan: &Plan, goes_on: bool, seat: &mut Seat<'_, T>) {
        let moment = self.moment();
        if !std::mem::take(&mut self.is_clamped) {
            self.neurons.iter_mut().for_each(|neurons| neurons.clamp(&mut self.machine, moment));
        }
        self.mirror(plan, &plan.read_at_start, seat).await;
        if !plan.inputs.is_empty() {
            plan.inputs
                .iter()
                .for_each(|(population, input)| self.neurons[population.0].columns.state[input.0].fill(T::zero()));
            self.sum_siblings(&plan.with_siblings, Occasion::Sends, moment);
            self.sum_sends(moment, goes_on && plan.fuses_sums);
            self.mirror(plan, &plan.read_once_summed, seat).await;
        }
    }

    async fn mirror(&mut self, plan: &Plan, exports: &[Export], seat: &mut Seat<'_, T>) {
        if !exports.is_empty() {
            self.meet(plan, exports, false, seat).await;
            self.neurons.iter_mut().for_each(|neurons| neurons.copy_remote(&self.mirrors));
        }
    }

    async fn step(&mut self, plan: &Plan, seat: &mut Seat<'_, T>) {
        let mut moment = self.moment();
        self.guard(moment);
        self.sum_siblings(&plan.with_siblings, Occasion::Advance, moment);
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
        for &id in &plan.pulled {
            let spiked = &self.neurons[id.0].spiked;
            if !spiked.is_empty() && self.strong_pull.is_none() {
                let bench = &mut bench!(self, moment);
                self.strong_pull = strong_pull((id, spiked), &plan.incoming[id.0], &mut self.synapses, bench);
            }
        }
        if !plan.read_by_handlers.is_empty() {
            self.neurons.iter_mut().for_each(Neurons::restore_held);
        }
        if self.untold_since.saturating_add(plan.shortest_delay) <= self.now || !plan.read_by_handlers.is_empty() {
            self.meet(plan, &plan.read_by_handlers, true, seat).await;
            self.untold_since = self.now + 1;
        }
        self.receive(plan, moment);
        for (id, neurons) in (0..).map(PopulationId).zip(&mut self.neurons) {
            let in_reset = neurons.miss_in_reset(id, &mut self.machine, moment);
            neurons.reset(&mut self.machine, moment);
            let missed = least(in_reset, neurons.run_every_blocks(id, &mut self.machine, moment));
            self.missed = least(self.missed.take(), missed);
        }
        if plan.synaptic_periods.iter().any(|&period| self.now.is_multiple_of(period)) {
            self.run_synaptic_every_blocks(plan, moment, seat).await;
        }
        self.note_divergence(false);
    }

    fn guard(&mut self, moment: Moment) {
        for (id, neurons) in (0..).map(PopulationId).zip(&mut self.neurons) {
            let missed = neurons.miss(&neurons.schedule.checks.step, id, &mut self.machine, moment);
            self.missed = least(self.missed.take(), missed);
            if neurons.is_due(neurons.schedule.guard_cadence) {
                let cause = neurons.guard(id, &mut self.machine, moment);
                self.fault = least(self.fault.take(), cause.map(|cause| Fault { step: moment.step, cause }));
            }
        }
    }

    /// Calls `work` for each block, with the neurons that it ends on.
    fn each_block(&mut self, moment: Moment, mut work: impl FnMut(&mut Synapses<T>, &mut Bench<T>, &mut Neurons<T>)) {
        let mut bench = bench!(self, moment);
        for block in self.synapses.iter_mut().flatten() {
            let targets = &mut self.neurons[block.ends.target.0];
            work(block, &mut bench, targets);
        }
    }

    fn sum_sends(&mut self, moment: Moment, may_advance: bool) {
        self.each_block(moment, |block, bench, targets| {
            if !block.schedule.continuous.is_empty() {
                let schedule = block.schedule.clone();
                block.is_advanced = may_advance && !schedule.continuous_and_advance.is_empty();
                block.sweep(
                    if block.is_advanced { &schedule.continuous_and_advance } else { &schedule.continuous },
                    bench,
                    targets,
                );
            }
        });
    }

    /// Each synapse reads the old values of what is kept per neuron, so it goes first.
    fn advance_synapses(&mut self, moment: Moment) {
        self.each_block(moment, |block, bench, targets| {
            let schedule = &block.schedule;
            block.check_all(&schedule.checks.step, bench);
            if !(schedule.advance.is_empty()
                && schedule.advance_sources.is_empty()
                && schedule.advance_targets.is_empty())
            {
                let schedule = schedule.clone();
                if !std::mem::take(&mut block.is_advanced) {
                    block.sweep(&schedule.advance, bench, targets);
                }
                block.advance_shared(&schedule.advance_sources, bench);
                block.advance_shared(&schedule.advance_targets, bench);
            }
            block.decay_shared();
        });
    }

    fn receive(&mut self, plan: &Plan, moment: Moment) {
        let mut bench = bench!(self, moment);
        for (id, targets) in self.neurons.iter_mut().enumerate() {
            let (id, incoming) = (PopulationId(id), &plan.incoming[id]);
            let with_siblings =
                || incoming.iter().filter(|projection| plan.with_siblings.binary_search(projection).is_ok());
            if !targets.spiked.is_empty() {
                for block in blocks_onto(id, incoming, &mut self.synapses).filter(|it| !it.schedule.on_post.is_empty())
                {
                    let shape = &block.stripe.shape;
                    shape.reached(&targets.spiked).iter().for_each(|&target| shape.prefetch_incoming(target));
                }
            }
            targets.begin_receiving(bench.machine, moment);
            for &projection in with_siblings() {
                self.siblings.refresh(&mut self.synapses[projection], Occasion::OnPre(id), &mut bench);
            }
            deliver::on_pre(blocks_onto(id, incoming, &mut self.synapses), targets, &mut bench, &mut self.scratch);
            if !targets.spiked.is_empty() {
                for &projection in with_siblings() {
                    let occasion = Occasion::OnPost(id, &targets.spiked);
                    self.siblings.refresh(&mut self.synapses[projection], occasion, &mut bench);
                }
                blocks_onto(id, incoming, &mut self.synapses)
                    .for_each(|block| deliver::on_post(block, targets, &mut bench));
            }
            targets.end_receiving(bench.machine, moment);
        }
    }

    async fn run_synaptic_every_blocks(&mut self, plan: &Plan, moment: Moment, seat: &mut Seat<'_, T>) {
        if !plan.read_by_every.is_empty() {
            self.meet(plan, &plan.read_by_every, false, seat).await;
        }
        let sent_to = plan.sent_by_every.iter().filter(|(_, period)| moment.step.is_multiple_of(*period));
        sent_to.clone().for_each(|(id, _)| self.neurons[id.0].receive_again());
        let mut bench = bench!(self, moment);
        for blocks in &mut self.synapses {
            for k in 0..blocks.first().map_or(0, |block| block.schedule.every.len()) {
                let is_due = |block: &Synapses<T>| moment.step.is_multiple_of(block.schedule.every[k].0);
                if blocks.iter().any(is_due) {
                    self.siblings.refresh(blocks, Occasion::Every(k), &mut bench);
                }
                for block in blocks.iter_mut().filter(|block| is_due(block)) {
                    block.check_all(&block.schedule.checks.every[k], &mut bench);
                    block.sweep(&block.schedule.clone().every[k].1, &mut bench, &mut self.neurons[block.ends.target.0]);
                }
            }
        }
        sent_to.for_each(|(id, _)| self.neurons[id.0].end_receiving(bench.machine, moment));
    }

    fn sum_siblings(&mut self, projections: &[usize], occasion: Occasion, moment: Moment) {
        let mut bench = bench!(self, moment);
        projections.iter().for_each(|&id| self.siblings.refresh(&mut self.synapses[id], occasion, &mut bench));
    }

    /// Makes all of a projection's sums over siblings, for a reader. The mirrors must be up to date.
    pub fn sum_siblings_now(&mut self, projection: ProjectionId) {
        self.sum_siblings(&[projection.0], Occasion::Reader, self.moment());
    }

    /// Brings the lazy variables of one projection up to date, as an edit needs them.
    pub fn catch_up(&mut self, projection: ProjectionId) {
        let moment = self.moment();
        let mut bench = bench!(self, moment);
        for block in &mut self.synapses[projection.0] {
            block.sweep(&block.schedule.clone().catch_up, &mut bench, &mut self.neurons[block.ends.target.0]);
        }
    }

    /// A fault does not stop the thread, which would leave the others waiting. It is reported when they all stop.
    pub fn note_divergence(&mut self, thorough: bool) {
        let neurons = self
            .neurons
            .iter_mut()
            .enumerate()
            .filter_map(|(id, neurons)| neurons.diverged(PopulationId(id), thorough));
        let mut cause = least(neurons.min(), self.missed.take());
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
        self.fault = least(self.fault.take(), cause.map(|cause| Fault { step: self.now, cause }));
    }

    /// Swaps the exported columns, and perhaps the untold spikes, with the other threads.
    async fn meet(&mut self, plan: &Plan, exports: &[Export], tells_spikes: bool, seat: &mut Seat<'_, T>) {
        self.told.clear();
        if seat.is_alone() {
            for &(population, variable) in exports {
                self.mirrors.write((population, variable), 0, &self.neurons[population.0].columns.state[variable.0]);
            }
            if tells_spikes {
                std::mem::swap(&mut self.told, &mut self.untold);
            }
        } else {
            self.exchange(exports, tells_spikes, seat).await;
        }
        self.log.iter_mut().for_each(|log| log.extend_from_slice(&self.told));
        for spike in &self.told {
            plan.outgoing[spike.population.0].visit(spike.neuron, |projection, block| {
                self.synapses[projection][block].stripe.shape.prefetch_offset(spike.neuron)
            });
        }
        for spike in &self.told {
            plan.outgoing[spike.population.0].visit(spike.neuron, |projection, block| {
                self.synapses[projection][block].launch(spike.step, spike.neuron)
            });
        }
    }

    async fn exchange(&mut self, exports: &[Export], tells_spikes: bool, seat: &mut Seat<'_, T>) {
        seat.exchange(
            |mail| {
                mail.spikes.clear();
                if tells_spikes {
                    mail.spikes.append(&mut self.untold);
                }
                mail.columns.resize(exports.len().max(mail.columns.len()), Default::default());
                for ((first, copy), (population, variable)) in mail.columns.iter_mut().zip(exports) {
                    let neurons = &self.neurons[population.0];
                    *first = neurons.range.start as usize;
                    copy.clear();
                    copy.extend_from_slice(&neurons.columns.state[variable.0]);
                }
            },
            |mail| {
                self.told.extend_from_slice(&mail.spikes);
                exports
                    .iter()
                    .zip(&mail.columns)
                    .for_each(|(&export, (first, part))| self.mirrors.write(export, *first, part));
            },
        )
        .await;
        // Each shard's spikes are in order already, which this sort makes use of.
        self.told.sort();
    }
}
