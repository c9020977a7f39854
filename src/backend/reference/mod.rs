//! The written definition of the bits: each phase of a plan in the plainest loops, one element at a time.
//!
//! Nothing here is made fast. It ignores all that a plan offers only for speed, such as joined passes, gates, fixed resets and
//! cadences, and so a comparison with it tests those too.

mod neurons;
mod pooling;
mod synapses;

use std::collections::BTreeMap;
use std::sync::Arc;

use neurons::Population;
use synapses::Block;

use super::findings::Reader;
use super::{
    Backend, BlockState, Cause, Clock, Findings, Log, Moment, NeuronState, Noted, Spike, SynapsePlace, Tally, Tap,
    Task, least,
};
use crate::base::{Grid, Key, Real, Steps};
use crate::ir::{Miss, PopulationId, ProjectionId, SPIKE, Trigger};
use crate::plan::{Column, Derived, Evaluator, Occasion, Phase, Plan, Published, Source, Tape};

pub struct Reference<T> {
    plan: Arc<Plan>,
    clock: Clock,
    /// Whether a step has been taken with the plan.
    has_stepped: bool,
    /// Whether the present step's blocks `at start` have run.
    has_started: bool,
    populations: Vec<Population<T>>,
    projections: Vec<Vec<Block<T>>>,
    step: Step<T>,
}

/// What all populations and blocks share.
struct Step<T> {
    grid: Grid,
    moment: Moment,
    ghosts: BTreeMap<Column, Vec<T>>,
    published: Arc<Published>,
    /// The least index that has been missed in this step.
    missed: Option<Cause>,
    findings: Findings,
    log: Vec<Spike>,
}

impl<T> Step<T> {
    fn evaluator<'a, I: Copy>(&self, tape: &'a Tape<I>, key: Key) -> Evaluator<'a, T, I>
    where
        T: Real,
    {
        Evaluator::reading(tape, self.moment.time, self.moment.stream.and(key), self.published.clone())
    }

    fn note_miss(&mut self, reader: Reader, miss: Option<Miss>) {
        self.missed = least(self.missed.take(), miss.map(|miss| Cause::Index(reader, miss)));
    }
}

/// Derived columns are computed in double precision, and then rounded.
fn derived_columns<T: Real>(derived: &[Derived], size: usize) -> Vec<Vec<T>> {
    let column = |derived: &Derived| {
        let mut evaluator = Evaluator::<f64, _>::new(&derived.tape, f64::NAN, Key::default());
        let value = |neuron: usize| {
            evaluator.run(0, &|_| neuron as f64);
            T::narrow(evaluator.output(0))
        };
        (0..size).map(value).collect()
    };
    derived.iter().map(column).collect()
}

impl<T: Real> Reference<T> {
    pub fn new(grid: Grid, [populations, projections]: [usize; 2]) -> Self {
        let (moment, ghosts, published, missed, findings, log) = Default::default();
        Reference {
            plan: Arc::default(),
            clock: Clock::default(),
            has_stepped: false,
            has_started: false,
            populations: (0..populations).map(|id| Population::new(PopulationId(id))).collect(),
            projections: (0..projections).map(|_| Vec::new()).collect(),
            step: Step { grid, moment, ghosts, published, missed, findings, log },
        }
    }

    fn start_step(&mut self, plan: &Plan) {
        if !std::mem::replace(&mut self.has_started, true) && plan.starts(self.clock.now) {
            self.run_due(&plan.starting);
            for phase in &plan.prepare {
                self.run(phase);
            }
        }
    }

    fn run_due(&mut self, phases: &[(Steps, Phase)]) {
        for (period, phase) in phases {
            if self.clock.now.is_multiple_of(*period) {
                self.run(phase);
            }
        }
    }

    fn take_step(&mut self, plan: &Plan, log: &mut Log) {
        if !std::mem::replace(&mut self.has_stepped, true) {
            for phase in plan.first.iter() {
                self.run(phase);
            }
        }
        for phase in plan.integrate.iter() {
            self.run(phase);
        }
        for (tap, noted) in log.event_taps.iter().zip(&mut log.noted) {
            let population = &mut self.populations[tap.population.0];
            population.restore_held();
            for neuron in population.having(tap.trigger) {
                let values =
                    tap.variables.iter().map(|it| population.state.columns[it.0][neuron as usize].widen()).collect();
                noted.push(Noted { step: self.clock.now, neuron, values });
            }
        }
        self.step.moment.clock += 1;
        for phase in plan.deliver.iter() {
            self.run(phase);
        }
        self.run_due(&plan.periodic);
        self.note_faults(false);
        (self.clock.now, self.has_started) = (self.clock.now + 1, false);
        self.step.moment = self.clock.moment(self.step.grid);
        for phase in plan.prepare.iter() {
            self.run(phase);
        }
    }

    fn run(&mut self, phase: &Phase) {
        let Reference { populations, projections, step, .. } = self;
        match *phase {
            Phase::Clamp(id) => populations[id.0].update(|schedule| &schedule.clamp, step),
            Phase::Gather(ref columns) => self.gather(columns),
            Phase::CopyRemote(id) => populations[id.0].copy_remote(step),
            Phase::Publish(ref places) => places.iter().for_each(|&place| self.publish(place)),
            Phase::Remember(id) => projections[id.0].iter_mut().for_each(|block| block.remember(step)),
            Phase::SendOutputs(id) => projections[id.0].iter().for_each(|block| block.send_outputs(populations, step)),
            Phase::IntegrateMembrane(id) => populations[id.0].integrate_membrane(step),
            Phase::SolveCable(id) => populations[id.0].solve_cable(),
            Phase::FindEvents(id) => populations[id.0].update(|schedule| &schedule.events, step),
            Phase::Later(target, id, handler) => {
                for block in projections[id.0].iter_mut().filter(|block| block.ends.target == target) {
                    block.run_later(handler, populations, step);
                }
            }
            Phase::ClearInputs(ref columns) => {
                columns.iter().for_each(|(id, input)| populations[id.0].state.columns[input.0].fill(T::zero()))
            }
            Phase::SumSiblings(id, occasion) => {
                synapses::sum_siblings(&mut projections[id.0], occasion, populations, step)
            }
            Phase::SendContinuously { projection, .. } => {
                projections[projection.0].iter_mut().for_each(|it| it.send_continuously(populations, step))
            }
            Phase::CheckLazy(id) => projections[id.0].iter().for_each(|it| it.check_all(|checks| &checks.lazy, step)),
            Phase::Guard(id) => populations[id.0].guard(step),
            Phase::IntegrateSynapses(id) => projections[id.0].iter_mut().for_each(|it| it.integrate(populations, step)),
            Phase::IntegrateNeurons(id) => populations[id.0].integrate(step),
            Phase::WatchPulls(id, ref pulling) => self.watch_pulls(id, pulling),
            Phase::ExchangeSpikes(ref columns) => {
                self.gather(columns);
                self.launch_spikes();
            }
            Phase::Hold(id) => populations[id.0].hold(true),
            Phase::HoldAgain(id) => populations[id.0].hold_again(),
            Phase::RestoreHeld(id) => populations[id.0].restore_held(),
            Phase::Drive(id) => populations[id.0].drive(step),
            Phase::DeliverBundles => {}
            Phase::OnPre(target, ref ids) | Phase::OnPost(target, ref ids) => {
                let handler = if matches!(phase, Phase::OnPre(..)) { Block::on_pre } else { Block::on_post };
                for id in ids {
                    for block in projections[id.0].iter_mut().filter(|block| block.ends.target == target) {
                        handler(block, populations, step);
                    }
                }
            }
            Phase::Clip(id) => populations[id.0].update(|schedule| &schedule.clip, step),
            Phase::Reset(id) => populations[id.0].reset(step),
            Phase::EveryOfNeurons(id, k) => populations[id.0].run_every(k, step),
            Phase::EveryOfSynapses(id, k) => {
                for block in projections[id.0]
                    .iter_mut()
                    .filter(|it| self.clock.now.is_multiple_of(it.schedule.every[k].0.steps))
                {
                    block.check_all(|checks| &checks.every[k], step);
                    block.run_on_all(|schedule| &schedule.every[k].1, populations, step);
                }
            }
        }
    }

    fn gather(&mut self, columns: &[Column]) {
        for &(id, variable) in columns {
            self.step.ghosts.insert((id, variable), self.populations[id.0].state.columns[variable.0].to_vec());
        }
    }

    fn publish(&mut self, place: usize) {
        let (publication, mut values) = (&self.plan.publications[place], Vec::new());
        match &publication.source {
            Source::Column(column) => values.extend(self.step.ghosts[column].iter().map(|value| value.widen())),
            Source::Reduction(reduced, tapes) => {
                for (members, tape) in tapes {
                    let (time, published) = (self.step.moment.time, self.step.published.clone());
                    let mut evaluator = Evaluator::<f64, _>::reading(tape, time, Key::default(), published);
                    for &neuron in members {
                        evaluator.run(0, &|_| neuron.into());
                        values.push(evaluator.output(0));
                    }
                }
                values = vec![reduced.of(values)];
            }
        }
        Arc::make_mut(&mut self.step.published).replace(publication.key, values);
    }

    fn launch_spikes(&mut self) {
        for (population, routes) in self.populations.iter().zip(&self.plan.routes) {
            for (trigger, routes) in (0..).map(Trigger).zip(routes) {
                for neuron in population.having(trigger) {
                    if trigger == SPIKE {
                        self.step.log.push(Spike { step: self.clock.now, population: population.id, trigger, neuron });
                    }
                    routes.visit(neuron, |id, block| self.projections[id][block].launch(neuron, &self.step));
                }
            }
        }
    }

    fn watch_pulls(&mut self, target: PopulationId, pulling: &[ProjectionId]) {
        for &neuron in &self.populations[target.0].spiked {
            let mut rates = BTreeMap::<_, Vec<(f64, ProjectionId)>>::new();
            for &id in pulling {
                for block in self.projections[id.0].iter().filter(|block| block.ends.target == target) {
                    for (variable, kernel) in &block.schedule.pulls {
                        rates.entry(*variable).or_default().push((block.sum_onto(neuron, kernel, &self.step), id));
                    }
                }
            }
            for (variable, rates) in rates {
                self.step.findings.note_pulls(self.clock.now, self.step.grid.dt, (target, neuron, variable), &rates);
            }
        }
    }

    fn note_faults(&mut self, is_thorough: bool) {
        let mut cause = self.step.missed.take();
        for population in &mut self.populations {
            cause = least(cause, population.first_not_finite(is_thorough));
        }
        for (projection, blocks) in (0..).map(ProjectionId).zip(&self.projections) {
            for (block, own) in blocks.iter().enumerate() {
                cause = least(
                    cause,
                    own.diverged.map(|(pair, variable)| Cause::Synapse { projection, block, pair, variable }),
                );
            }
        }
        self.step.findings.note_fault(self.clock.now, cause);
    }
}

impl<T: Real> Backend<T> for Reference<T> {
    fn partitions(&self) -> usize {
        1
    }

    fn install(&mut self, plan: &Arc<Plan>, clock: Clock) {
        (self.plan, self.clock, self.has_stepped, self.has_started) = (plan.clone(), clock, false, false);
        (self.step.moment, self.step.missed) = (clock.moment(self.step.grid), None);
        for (population, plan) in self.populations.iter_mut().zip(&plan.populations) {
            population.adopt(plan);
        }
        for (blocks, plans) in self.projections.iter_mut().zip(&plan.projections) {
            for (block, plan) in blocks.iter_mut().zip(plans) {
                block.adopt(plan, &self.step);
            }
        }
        for phase in &plan.prepare {
            if !clock.is_prepared || phase.is_copy() {
                self.run(phase);
            }
        }
    }

    fn advance(&mut self, steps: Steps, log: &mut Log) -> Findings {
        let plan = self.plan.clone();
        log.samples.resize(log.taps.len(), Vec::new());
        log.noted.resize(log.event_taps.len(), Vec::new());
        for _ in 0..steps {
            self.start_step(&plan);
            for (samples, value) in log.samples.iter_mut().zip(self.tap(log.taps)) {
                samples.push(value);
            }
            self.take_step(&plan, log);
            let spikes = std::mem::take(&mut self.step.log);
            if let Some(logged) = &mut log.spikes {
                logged.extend(spikes);
            }
        }
        std::mem::take(&mut self.step.findings)
    }

    fn tap(&self, taps: &[Tap]) -> Vec<f64> {
        let state = |at: SynapsePlace| &self.projections[at.projection.0][at.block].state;
        let value = |tap: &Tap| match *tap {
            Tap::Neuron((id, variable), neuron) => {
                self.populations[id.0].state.columns[variable.0][neuron as usize].widen()
            }
            Tap::Synapse(at, variable) => state(at).value(at, variable),
            Tap::Age(at) => (self.clock.now - state(at).stripes[0].updated[at.position]) as f64 * self.step.grid.dt,
        };
        taps.iter().map(value).collect()
    }

    fn perform(&mut self, task: Task) -> Findings {
        match task {
            Task::CatchUp(id) => {
                for block in &mut self.projections[id.0] {
                    block.run_on_all(|schedule| &schedule.catch_up, &mut self.populations, &self.step);
                }
            }
            Task::SumSiblings(id) => self.run(&Phase::SumSiblings(id, Occasion::Reader)),
            Task::FindNonFinite => self.note_faults(true),
            Task::StartStep => self.start_step(&self.plan.clone()),
        }
        std::mem::take(&mut self.step.findings)
    }

    fn neurons(&self, population: PopulationId) -> NeuronState<T> {
        self.populations[population.0].save()
    }

    fn set_neurons(&mut self, population: PopulationId, state: &NeuronState<T>) {
        self.populations[population.0].load(state);
    }

    fn read(&self, (population, variable): Column, neurons: &[u32], into: &mut [f64]) {
        self.populations[population.0].state.read(variable, neurons, into);
    }

    fn write(&mut self, (population, variable): Column, neurons: &[u32], values: &[f64]) {
        self.populations[population.0].state.write(variable, neurons, values);
    }

    fn fire(&mut self, population: PopulationId, neurons: &[u32]) {
        self.populations[population.0].state.force(neurons);
    }

    fn visit_tallies(&mut self, population: PopulationId, visit: &mut dyn FnMut(&mut [Tally])) {
        visit(&mut self.populations[population.0].state.tallies);
    }

    fn synapses(&self, projection: ProjectionId) -> Vec<BlockState<T>> {
        self.projections[projection.0].iter().map(|block| block.state.clone()).collect()
    }

    fn set_synapses(&mut self, projection: ProjectionId, blocks: Vec<BlockState<T>>, _: Steps) {
        self.projections[projection.0] = blocks.into_iter().map(Block::new).collect();
    }
}
