//! What one thread owns, and how it carries out the phases of a plan.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::bundles::Bundles;
use super::communicator::{Communicator, Message};
use super::deliver::{self, Scratch};
use super::events::Workspace;
use super::kernel::Machine;
use super::neurons::Neurons;
use super::siblings::Siblings;
use super::synapses::Synapses;
use crate::backend::{Cause, Clock, EventTap, Findings, Noted, Spike, Tap, Task, least};
use crate::base::{Grid, Real, Steps};
use crate::ir::{PopulationId, ProjectionId, SPIKE, Trigger};
use crate::plan::{Column, Occasion, Phase, Plan};

pub(super) struct Partition<T> {
    pub grid: Grid,
    pub clock: Clock,
    pub plan: Arc<Plan>,
    pub is_plan_new: bool,
    /// Whether a step has been taken with the plan.
    has_stepped: bool,
    /// Whether the present step's blocks `at start` have run, and whether they are to run even if no step is taken.
    has_started: bool,
    must_start: bool,
    pub neurons: Vec<Neurons<T>>,
    /// By projection and then by block.
    pub synapses: Vec<Vec<Synapses<T>>>,
    pub bundles: Bundles<T>,
    /// Every partition's spikes, if this one keeps the log.
    pub log: Option<Vec<Spike>>,
    /// The taps that lie here: each one's place among all, and its samples so far.
    pub taps: Vec<(usize, Tap, Vec<f64>)>,
    pub event_taps: Vec<(EventTap, Vec<Noted>)>,
    pub findings: Findings,
    pub workspace: Workspace<T>,
    /// Evaluates reductions, which are in double precision whatever the run's is.
    pub reducer: Machine<f64>,
    /// This partition's spikes from step `outbox_since` on, which the others have yet to hear of.
    outbox: Vec<Spike>,
    outbox_since: Steps,
    inbox: Vec<Spike>,
    scratch: Scratch<T>,
    siblings: Siblings<T>,
}

/// The blocks of some projections, which ascend, that end on a population.
#[inline]
fn blocks_onto<'a, T>(
    target: PopulationId,
    projections: &'a [ProjectionId],
    synapses: &'a mut [Vec<Synapses<T>>],
) -> impl Iterator<Item = &'a mut Synapses<T>> {
    let (mut rest, mut next) = (synapses.iter_mut(), 0);
    let projections = projections.iter().filter_map(move |id| rest.nth(id.0 - std::mem::replace(&mut next, id.0 + 1)));
    projections.flatten().filter(move |block| block.ends.target == target)
}

impl<T: Real> Partition<T> {
    pub fn new(grid: Grid, [populations, projections]: [usize; 2]) -> Self {
        Partition {
            grid,
            clock: Clock::default(),
            plan: Arc::default(),
            is_plan_new: false,
            has_stepped: false,
            has_started: false,
            must_start: false,
            neurons: (0..populations).map(|_| Neurons::default()).collect(),
            synapses: (0..projections).map(|_| Vec::new()).collect(),
            bundles: Bundles::default(),
            log: None,
            taps: Vec::new(),
            event_taps: Vec::new(),
            reducer: Machine::default(),
            findings: Findings::default(),
            workspace: Workspace::default(),
            outbox: Vec::new(),
            outbox_since: 0,
            inbox: Vec::new(),
            scratch: Scratch::default(),
            siblings: Siblings::default(),
        }
    }

    /// Runs `steps` steps, and leaves the start of the next one prepared. It pauses wherever it waits for the others.
    pub async fn advance(&mut self, steps: Steps, mut communicator: Communicator<'_, T>) {
        let (plan, communicator) = (self.plan.clone(), &mut communicator);
        self.workspace.moment = self.clock.moment(self.grid);
        // The protocol may have changed any state since the last step.
        self.neurons.iter_mut().for_each(|neurons| neurons.is_settled = false);
        if std::mem::take(&mut self.is_plan_new) {
            self.scratch.pool.recount(self.synapses.iter().flatten().map(|block| &block.delay_queue));
            (self.has_stepped, self.has_started, self.workspace.missed) = (false, false, None);
            self.workspace.machine.published = Default::default();
            for phase in &plan.prepare {
                if !self.clock.is_prepared || phase.is_copy() {
                    self.run_all(std::slice::from_ref(phase), &plan, false, communicator).await;
                }
            }
        }
        if std::mem::take(&mut self.must_start) {
            self.start_step(&plan, communicator).await;
        }
        if steps > 0 && !std::mem::replace(&mut self.has_stepped, true) {
            self.run_all(&plan.first, &plan, false, communicator).await;
        }
        self.outbox_since = self.clock.now;
        let taps_synapses = self.taps.iter().any(|(_, tap, _)| !matches!(tap, Tap::Neuron(..)));
        for done in 1..=steps {
            if !plan.starting.is_empty() {
                self.start_step(&plan, communicator).await;
            }
            self.sample_taps();
            self.run_all(&plan.integrate, &plan, false, communicator).await;
            self.sample_event_taps();
            self.workspace.moment.clock += 1;
            self.run_all(&plan.deliver, &plan, false, communicator).await;
            if !plan.periodic.is_empty() {
                self.run_due(&plan.periodic, &plan, communicator).await;
            }
            self.note_divergence(false);
            (self.clock.now, self.has_started) = (self.clock.now + 1, false);
            self.workspace.moment = self.clock.moment(self.grid);
            if !plan.prepare.is_empty() {
                let goes_on = done < steps && !taps_synapses && !plan.starts(self.clock.now);
                self.run_all(&plan.prepare, &plan, goes_on, communicator).await;
            }
        }
        if self.outbox_since < self.clock.now {
            self.all_gather(&plan, &[], true, communicator).await;
        }
    }

    async fn start_step(&mut self, plan: &Plan, communicator: &mut Communicator<'_, T>) {
        if !std::mem::replace(&mut self.has_started, true) && plan.starts(self.clock.now) {
            self.run_due(&plan.starting, plan, communicator).await;
            self.run_all(&plan.prepare, plan, false, communicator).await;
        }
    }

    async fn run_due(&mut self, phases: &[(Steps, Phase)], plan: &Plan, communicator: &mut Communicator<'_, T>) {
        for (period, phase) in phases {
            if self.clock.now.is_multiple_of(*period) {
                self.run_all(std::slice::from_ref(phase), plan, false, communicator).await;
            }
        }
    }

    /// If the run `goes_on`, no reader can look before the next step.
    async fn run_all(&mut self, phases: &[Phase], plan: &Plan, goes_on: bool, communicator: &mut Communicator<'_, T>) {
        for phase in phases {
            match phase {
                Phase::Gather(columns) => self.all_gather(plan, columns, false, communicator).await,
                Phase::SendOutputs(id) => self.send_outputs(*id, communicator).await,
                // Spikes wait in the outbox until the oldest of them might be due.
                Phase::ExchangeSpikes(columns) => {
                    if self.outbox_since.saturating_add(plan.min_delay) <= self.clock.now || !columns.is_empty() {
                        self.all_gather(plan, columns, true, communicator).await;
                        self.outbox_since = self.clock.now + 1;
                    }
                }
                _ => self.run(phase, goes_on),
            }
        }
    }

    /// Carries out a phase that needs no other partition.
    fn run(&mut self, phase: &Phase, goes_on: bool) {
        let Partition { neurons, synapses, workspace, .. } = self;
        match *phase {
            Phase::Gather(_) | Phase::ExchangeSpikes(_) | Phase::SendOutputs(_) => {
                panic!("{phase:?} needs the other partitions")
            }
            Phase::Clamp(id) => neurons[id.0].update(|schedule| &schedule.clamp, workspace),
            Phase::CopyRemote(id) => neurons[id.0].copy_remote(&workspace.ghosts),
            Phase::Publish(ref places) => self.publish(places),
            Phase::Remember(id) => synapses[id.0].iter_mut().for_each(|block| block.remember(workspace)),
            Phase::IntegrateMembrane(id) => neurons[id.0].integrate_membrane(workspace),
            Phase::SolveCable(id) => neurons[id.0].solve_cable(id, &workspace.ghosts),
            Phase::FindEvents(id) => self.find_events(id),
            Phase::Later(target, id, handler) => {
                for block in synapses[id.0].iter_mut().filter(|block| block.ends.target == target) {
                    block.run_later(handler, workspace, &mut neurons[target.0]);
                }
            }
            Phase::ClearInputs(ref columns) => {
                columns.iter().for_each(|(id, input)| neurons[id.0].state[input.0].fill(T::zero()))
            }
            Phase::SumSiblings(id, occasion) => {
                self.siblings.refresh(&mut synapses[id.0], occasion, neurons, workspace)
            }
            Phase::SendContinuously { projection, may_integrate } => {
                for block in &mut synapses[projection.0] {
                    block.send_continuously(may_integrate && goes_on, workspace, &mut neurons[block.ends.target.0]);
                }
            }
            Phase::CheckLazy(id) => {
                synapses[id.0].iter().for_each(|block| block.check_all(&block.schedule.checks.lazy, workspace))
            }
            Phase::Guard(id) => self.findings.note_fault(self.clock.now, neurons[id.0].guard(id, workspace)),
            Phase::IntegrateSynapses(id) => {
                for block in &mut synapses[id.0] {
                    block.integrate(workspace, &mut neurons[block.ends.target.0]);
                }
            }
            Phase::IntegrateNeurons(population) => {
                let (own, step) = (&mut neurons[population.0], self.clock.now);
                own.advance(population, workspace, &mut self.findings);
                self.outbox.extend(own.spiked.iter().map(|k| Spike {
                    step,
                    population,
                    trigger: SPIKE,
                    neuron: own.range.start + k,
                }));
            }
            Phase::WatchPulls(id, ref projections) => self.watch_pulls(id, projections),
            Phase::Hold(id) => neurons[id.0].hold(),
            Phase::HoldAgain(id) => neurons[id.0].hold_again(),
            Phase::RestoreHeld(id) => neurons[id.0].restore_held(),
            Phase::Drive(id) => neurons[id.0].drive(workspace),
            Phase::DeliverBundles => {
                if self.bundles.deliver(synapses, neurons, self.clock.now) {
                    self.scratch.pool.recount(synapses.iter().flatten().map(|block| &block.delay_queue));
                }
            }
            Phase::OnPre(id, ref projections) => {
                let blocks = blocks_onto(id, projections, synapses);
                deliver::on_pre(blocks, &mut neurons[id.0], workspace, &mut self.scratch)
            }
            Phase::OnPost(id, _) if neurons[id.0].spiked.is_empty() => {}
            Phase::OnPost(id, ref projections) => {
                for block in blocks_onto(id, projections, synapses) {
                    deliver::on_post(block, &mut neurons[id.0], workspace);
                }
            }
            Phase::Clip(id) => neurons[id.0].update(|schedule| &schedule.clip, workspace),
            Phase::Reset(id) => neurons[id.0].reset(id, workspace),
            Phase::EveryOfNeurons(id, k) => {
                let own = &mut neurons[id.0];
                own.check_all(&own.schedule.checks.every[k], id, workspace);
                own.update(|schedule| &schedule.every[k].1, workspace);
                own.is_settled &= own.schedule.every[k].0.steps == 1;
            }
            Phase::EveryOfSynapses(id, k) => {
                for block in
                    synapses[id.0].iter_mut().filter(|it| self.clock.now.is_multiple_of(it.schedule.every[k].0.steps))
                {
                    block.check_all(&block.schedule.checks.every[k], workspace);
                    block.pass(&block.schedule.clone().every[k].1, workspace, &mut neurons[block.ends.target.0]);
                }
            }
        }
    }

    fn find_events(&mut self, population: PopulationId) {
        let (own, step) = (&mut self.neurons[population.0], self.clock.now);
        own.update(|schedule| &schedule.events, &mut self.workspace);
        for (trigger, _) in
            (0..).map(Trigger).zip(&self.plan.routes[population.0]).skip(1).filter(|it| !it.1.is_empty())
        {
            own.find(trigger, &mut self.workspace.open);
            let event = |k: &u32| Spike { step, population, trigger, neuron: own.range.start + k };
            self.outbox.extend(self.workspace.open.iter().map(event));
        }
    }

    /// Makes the blocks hold their own spikes in flight: those of one projection, or with `None` of all.
    pub fn dissolve_bundles(&mut self, concerning: Option<ProjectionId>) {
        self.bundles.dissolve(concerning, &mut self.synapses, self.clock.now);
    }

    pub fn perform(&mut self, task: Task) {
        match task {
            Task::CatchUp(id) => {
                for block in &mut self.synapses[id.0] {
                    let targets = &mut self.neurons[block.ends.target.0];
                    block.pass(&block.schedule.clone().catch_up, &mut self.workspace, targets);
                }
            }
            Task::SumSiblings(id) => self.run(&Phase::SumSiblings(id, Occasion::Reader), false),
            Task::FindNonFinite => self.note_divergence(true),
            Task::StartStep => self.must_start = true,
        }
    }

    fn watch_pulls(&mut self, target: PopulationId, projections: &[ProjectionId]) {
        let (spiked, workspace) = (&self.neurons[target.0].spiked, &mut self.workspace);
        if spiked.is_empty() || self.findings.strong_pull.is_some() {
            return;
        }
        let mut rates = BTreeMap::<_, Vec<(f64, ProjectionId)>>::new();
        for &id in projections {
            for block in self.synapses[id.0].iter_mut().filter(|block| block.ends.target == target) {
                let (schedule, shape) = (block.schedule.clone(), block.stripe.shape.clone());
                for ((variable, kernel), &neuron) in
                    schedule.pulls.iter().flat_map(|pull| shape.reached(spiked).iter().map(move |it| (pull, it)))
                {
                    let mut rate = 0.0;
                    workspace.events.clear();
                    block.add_incoming(neuron, &mut workspace.events);
                    block.run(kernel, workspace, |machine, _, tile| {
                        rate =
                            machine.output(&kernel.tape, 0, tile.len()).iter().fold(rate, |sum, it| sum + it.widen());
                    });
                    rates.entry((target, shape.targets.start + neuron, *variable)).or_default().push((rate, id));
                }
            }
        }
        rates
            .into_iter()
            .for_each(|(whose, rates)| self.findings.note_pulls(self.clock.now, self.grid.dt, whose, &rates));
    }

    /// A fault does not stop the thread, which would leave the others waiting. It is reported when they all stop.
    fn note_divergence(&mut self, is_thorough: bool) {
        let mut cause = self.workspace.missed.take();
        for (id, neurons) in (0..).map(PopulationId).zip(&mut self.neurons) {
            if std::mem::take(&mut neurons.is_suspect) || is_thorough {
                cause = least(cause, neurons.first_not_finite(id));
            }
        }
        for (projection, blocks) in (0..).map(ProjectionId).zip(&self.synapses) {
            for (block, synapses) in blocks.iter().enumerate() {
                if let Some((pair, variable)) = synapses.diverged {
                    cause = least(cause, Some(Cause::Synapse { projection, block, pair, variable }));
                }
            }
        }
        self.findings.note_fault(self.clock.now, cause);
    }

    /// Gives every partition a copy of some columns, and perhaps of the spikes in every outbox.
    async fn all_gather(
        &mut self,
        plan: &Plan,
        columns: &[Column],
        with_spikes: bool,
        communicator: &mut Communicator<'_, T>,
    ) {
        self.inbox.clear();
        if communicator.is_alone() {
            for &(population, variable) in columns {
                let neurons = &self.neurons[population.0];
                if !neurons.is_of_circuit(variable) {
                    self.workspace.ghosts.write((population, variable), 0, &neurons.state[variable.0]);
                }
            }
            if with_spikes {
                std::mem::swap(&mut self.inbox, &mut self.outbox);
            }
        } else {
            self.exchange(columns, with_spikes, communicator).await;
        }
        if let Some(log) = &mut self.log {
            log.extend(self.inbox.iter().filter(|spike| spike.trigger == SPIKE));
        }
        for spike in &self.inbox {
            plan.routes[spike.population.0][spike.trigger.0 as usize].visit(spike.neuron, |projection, block| {
                let block = &self.synapses[projection][block];
                if !block.is_bundled {
                    block.stripe.shape.prefetch_offset(spike.neuron);
                }
            });
        }
        for spike in &self.inbox {
            plan.routes[spike.population.0][spike.trigger.0 as usize].visit(spike.neuron, |projection, block| {
                let block = &mut self.synapses[projection][block];
                if !block.is_bundled {
                    block.launch(spike.step, spike.neuron);
                }
                if !block.schedule.later.is_empty() {
                    block.await_arrival(spike.step, spike.neuron, &mut self.workspace);
                }
            });
        }
        self.bundles.launch(&self.inbox);
        if !self.inbox.is_empty() && self.neurons.iter().any(|neurons| neurons.resting.is_watching()) {
            self.wake_targets(plan);
        }
    }

    /// Wakes all that the spikes in the inbox will reach.
    fn wake_targets(&mut self, plan: &Plan) {
        let targets = &mut self.workspace.events.targets;
        for spike in &self.inbox {
            plan.routes[spike.population.0][spike.trigger.0 as usize].visit(spike.neuron, |projection, block| {
                let Synapses { ends, stripe, .. } = &self.synapses[projection][block];
                let resting = &mut self.neurons[ends.target.0].resting;
                if resting.is_watching() {
                    targets.clear();
                    stripe.shape.append_targets(spike.neuron, stripe.shape.row(spike.neuron), 0, targets);
                    targets.iter().for_each(|&target| resting.wake(target));
                }
            });
        }
    }

    async fn exchange(&mut self, columns: &[Column], with_spikes: bool, communicator: &mut Communicator<'_, T>) {
        let send = |message: &mut Message<T>| {
            if with_spikes {
                message.spikes.append(&mut self.outbox);
            }
            message.columns.resize(columns.len().max(message.columns.len()), Default::default());
            for ((first, copy), (population, variable)) in message.columns.iter_mut().zip(columns) {
                let neurons = &self.neurons[population.0];
                *first = neurons.range.start as usize;
                copy.extend_from_slice(&neurons.state[variable.0]);
            }
        };
        let receive = |message: &Message<T>| {
            self.inbox.extend_from_slice(&message.spikes);
            for (&column, (first, part)) in columns.iter().zip(&message.columns) {
                self.workspace.ghosts.write(column, *first, part);
            }
        };
        communicator.exchange(send, receive).await;
        // Each partition's spikes are in order already, which this sort makes use of.
        self.inbox.sort();
    }
}
