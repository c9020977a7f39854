//! What the phases do to the neurons of a population.

use std::collections::{BTreeMap, BTreeSet};

use rand::RngExt;
use rand_distr::{Distribution, Exp1};

use super::{Step, derived_columns};
use crate::backend::{Cause, Instability, NeuronState, Reader};
use crate::base::{Key, PlainQuad, Real, Steps, elementary, random};
use crate::ir::{PopulationId, SPIKE, Trigger};
use crate::plan::{Bernoulli, Check, DriveKernel, Evaluator, Kernel, NeuronInput, NeuronSchedule, PopulationPlan};

#[derive(Default)]
pub(super) struct Population<T> {
    pub id: PopulationId,
    plan: PopulationPlan,
    /// All but its list of the refractory neurons.
    pub state: NeuronState<T>,
    /// For each refractory neuron, the step in which it is free again.
    refractory: BTreeMap<u32, Steps>,
    derived: Vec<Vec<T>>,
    copied: Vec<Vec<T>>,
    curves: Vec<Vec<T>>,
    /// Of the neuron at hand. They are made anew in every step.
    settled: Vec<T>,
    /// For each neuron that is held in this step, the values to put back.
    held: BTreeMap<u32, Vec<T>>,
    pub spiked: Vec<u32>,
    /// Whether a value that is not finite has been stored in this step. A reset may still remove it.
    is_suspect: bool,
}

impl<T: Real> Population<T> {
    pub fn new(id: PopulationId) -> Self {
        Population { id, ..Population::default() }
    }

    pub fn load(&mut self, state: &NeuronState<T>) {
        self.state = state.clone();
        self.refractory = self.state.refractory.drain(..).map(|(until, neuron)| (neuron, until)).collect();
    }

    pub fn save(&self) -> NeuronState<T> {
        let mut refractory = Vec::from_iter(self.refractory.iter().map(|(&neuron, &until)| (until, neuron)));
        refractory.sort_unstable();
        NeuronState { refractory, ..self.state.clone() }
    }

    pub fn adopt(&mut self, plan: &PopulationPlan) {
        (self.plan, self.derived) = (plan.clone(), derived_columns(&plan.schedule.derived, self.state.tallies.len()));
    }

    fn everyone(&self) -> std::ops::Range<u32> {
        0..self.state.tallies.len() as u32
    }

    fn evaluate(&self, evaluator: &mut Evaluator<T, NeuronInput>, neuron: u32) {
        evaluator.run(random::address(neuron.into()), &|input| match input {
            NeuronInput::State(variable) => self.state.columns[variable.0][neuron as usize],
            NeuronInput::Derived(k) => self.derived[k][neuron as usize],
            NeuronInput::Copied(k) => self.copied[k][neuron as usize],
            NeuronInput::Curve(k) => self.curves[k][neuron as usize],
            NeuronInput::Settled(k) => self.settled[k],
            NeuronInput::Active => T::truth(!self.refractory.contains_key(&neuron)),
        });
    }

    /// Evaluates a kernel for one neuron, and stores its writes.
    fn apply(&mut self, kernel: &Kernel<NeuronInput>, evaluator: &mut Evaluator<T, NeuronInput>, neuron: u32) {
        self.evaluate(evaluator, neuron);
        for (output, variable) in kernel.writes.iter().enumerate() {
            self.state.columns[variable.0][neuron as usize] = evaluator.output(output).flushed();
            self.is_suspect |= !evaluator.output(output).is_finite();
        }
    }

    pub fn update(&mut self, kernel: impl Fn(&NeuronSchedule) -> &Kernel<NeuronInput>, step: &Step<T>) {
        let schedule = self.plan.schedule.clone();
        let mut evaluator = step.evaluator(&kernel(&schedule).tape, self.plan.key);
        for neuron in self.everyone() {
            self.apply(kernel(&schedule), &mut evaluator, neuron);
        }
    }

    pub fn drive(&mut self, step: &Step<T>) {
        for DriveKernel { kernel, members } in &self.plan.schedule.clone().drives {
            let mut evaluator = step.evaluator(&kernel.tape, self.plan.key);
            for neuron in members.as_ref().map_or_else(|| self.everyone().collect(), |members| members.to_vec()) {
                self.apply(kernel, &mut evaluator, neuron);
            }
        }
    }

    fn check(&self, check: &Option<Check<NeuronInput>>, neurons: impl Iterator<Item = u32>, step: &mut Step<T>) {
        let Some(check) = check else { return };
        let mut evaluator = step.evaluator(&check.tape, self.plan.key);
        for neuron in neurons {
            self.evaluate(&mut evaluator, neuron);
            step.note_miss(Reader::Neuron(self.id, neuron), evaluator.miss());
        }
    }

    pub fn copy_remote(&mut self, step: &Step<T>) {
        self.copied.clear();
        for (read, indices) in self.plan.schedule.remote.iter().zip(&*self.plan.remote_indices) {
            let ghost = &step.ghosts[&(read.population, read.variable)];
            self.copied.push(indices.iter().map(|&index| ghost[index as usize]).collect());
        }
    }

    pub fn guard(&self, step: &mut Step<T>) {
        let schedule = &self.plan.schedule;
        self.check(&schedule.checks.step, self.everyone(), step);
        let mut evaluator = step.evaluator(&schedule.guard.tape, self.plan.key);
        for neuron in self.everyone() {
            self.evaluate(&mut evaluator, neuron);
            let broken = (0..schedule.complaints.len()).find(|&complaint| evaluator.output(complaint).holds());
            let cause = broken.map(|complaint| Cause::Requirement { population: self.id, complaint, neuron });
            step.findings.note_fault(step.moment.step, cause);
        }
    }

    /// The neurons that have just spiked, or have just had an event.
    pub fn having(&self, trigger: Trigger) -> Vec<u32> {
        if trigger == SPIKE {
            return self.spiked.clone();
        }
        let flags = &self.state.columns[self.plan.schedule.events.writes[trigger.0 as usize - 1].0];
        self.everyone().filter(|&neuron| flags[neuron as usize].holds()).collect()
    }

    pub fn integrate_membrane(&mut self, step: &Step<T>) {
        self.refractory.retain(|_, until| *until > step.moment.step);
        if let Some(cable) = &self.plan.schedule.cable {
            self.curves = vec![vec![T::zero(); self.everyone().len()]; cable.curves.count()];
            for (k, voltage) in self.state.columns[cable.curves.voltage.0].iter().enumerate() {
                cable.curves.evaluate(voltage.widen(), |curve, value| self.curves[curve][k] = T::narrow(value));
            }
        }
        self.update(NeuronSchedule::membrane, step);
    }

    pub fn solve_cable(&mut self) {
        let Some(cable) = &self.plan.schedule.cable else { return };
        let (mut solver, loads) = (cable.circuit.solver(self.everyone()), self.state.columns[cable.load.0].clone());
        solver.solve::<T, PlainQuad>(&loads, &mut self.state.columns[cable.drive.0]);
    }

    pub fn integrate(&mut self, step: &mut Step<T>) {
        let (schedule, now) = (self.plan.schedule.clone(), step.moment.step);
        self.refractory.retain(|_, until| *until > now);
        self.held.clear();
        if schedule.integrates_held {
            self.hold(false);
        }
        let (mut evaluator, mut spiked) = (step.evaluator(&schedule.advance.tape, self.plan.key), BTreeSet::new());
        let first_watch = schedule.advance.tape.outputs.len() - schedule.watches.len();
        let mut settling = step.evaluator(&schedule.settling.tape, self.plan.key);
        for neuron in self.everyone() {
            self.evaluate(&mut settling, neuron);
            self.settled = (0..schedule.settling.tape.outputs.len()).map(|k| settling.output(k)).collect();
            self.apply(&schedule.advance, &mut evaluator, neuron);
            for (watch, watched) in schedule.watches.iter().enumerate() {
                let excess = evaluator.output(first_watch + watch).widen();
                if excess > 0.0
                    && !(self.refractory.contains_key(&neuron) && schedule.holding.contains(&watched.variable))
                {
                    step.findings.note_instability(self.id, Instability { step: now, watch, neuron, excess });
                }
            }
            if schedule.recovery.is_some_and(|output| evaluator.output(output).holds()) {
                self.refractory.remove(&neuron);
            }
            if schedule.threshold.is_some_and(|output| evaluator.output(output).holds()) {
                spiked.insert(neuron);
            }
        }
        spiked.extend(schedule.bernoulli.iter().flat_map(|bernoulli| self.draw_spikes(bernoulli, step)));
        spiked.retain(|neuron| !self.refractory.contains_key(neuron));
        // A spike that is imposed cuts a refractory period short.
        spiked.extend(self.state.forced.drain(..));
        spiked.extend(self.plan.given.iter().filter(|(time, _)| *time == now).map(|(_, neuron)| neuron));
        for &neuron in &spiked {
            self.refractory.remove(&neuron);
            self.state.tallies[neuron as usize].add(now);
        }
        self.spiked = spiked.into_iter().collect();
    }

    fn draw_spikes(&self, bernoulli: &Bernoulli, step: &Step<T>) -> Vec<u32> {
        let mut evaluator = step.evaluator(&bernoulli.chance.tape, self.plan.key);
        let chances = Vec::from_iter(self.everyone().map(|neuron| {
            self.evaluate(&mut evaluator, neuron);
            evaluator.output(0).widen().max(0.0)
        }));
        let (key, mut spikes) = (step.moment.stream.and(self.plan.key).and(bernoulli.key), Vec::new());
        for (first, chances) in (0..).step_by(Bernoulli::BLOCK as usize).zip(chances.chunks(Bernoulli::BLOCK as usize))
        {
            spikes.extend(toss_coins(key.with(u64::from(first)), chances).into_iter().map(|k: u32| first + k));
        }
        spikes
    }

    /// Sets aside the held variables of the refractory neurons, and perhaps of those that have just spiked.
    pub fn hold(&mut self, with_spiked: bool) {
        for &neuron in self.refractory.keys().chain(self.spiked.iter().filter(|_| with_spiked)) {
            let values = self.plan.schedule.holding.iter().map(|held| self.state.columns[held.0][neuron as usize]);
            self.held.entry(neuron).or_insert(values.collect());
        }
    }

    pub fn hold_again(&mut self) {
        self.held.clear();
        self.hold(false);
    }

    pub fn restore_held(&mut self) {
        for (&neuron, values) in &self.held {
            for (variable, &value) in self.plan.schedule.holding.iter().zip(values) {
                self.state.columns[variable.0][neuron as usize] = value;
            }
        }
    }

    pub fn reset(&mut self, step: &mut Step<T>) {
        let schedule = self.plan.schedule.clone();
        self.check(&schedule.checks.on_spike, self.spiked.iter().copied(), step);
        let mut evaluator = step.evaluator(&schedule.reset.tape, self.plan.key);
        for neuron in self.spiked.clone() {
            self.apply(&schedule.reset, &mut evaluator, neuron);
            if schedule.is_ever_refractory {
                let period = schedule.refractory_steps.map_or(Steps::MAX, |it| evaluator.output(it).widen() as Steps);
                self.refractory.insert(neuron, step.moment.step.saturating_add(period));
            }
        }
    }

    pub fn run_every(&mut self, block: usize, step: &mut Step<T>) {
        self.check(&self.plan.schedule.checks.every[block], self.everyone(), step);
        self.update(|schedule| &schedule.every[block].1, step);
    }

    /// Unless it `is_thorough`, it looks only if a kernel has stored such a value.
    pub fn first_not_finite(&mut self, is_thorough: bool) -> Option<Cause> {
        if !std::mem::take(&mut self.is_suspect) && !is_thorough {
            return None;
        }
        self.state.first_not_finite(self.id)
    }
}

/// The places whose coins come up heads, perhaps with repeats.
///
/// The first 1/128 of each chance is that of being hit by a Poisson process which scatters points over all places. The
/// rest is a coin for each place.
fn toss_coins(key: Key, chances: &[f64]) -> Vec<u32> {
    const SPARSE: f64 = 1.0 / 128.0;
    let duration = |chance: f64| -elementary::log1p(-chance.min(SPARSE));
    let (mut numbers, mut time, mut heads) = (key.with(0).sequence(), 0.0, Vec::new());
    loop {
        let wait: f64 = Exp1.sample(&mut numbers);
        time += wait / chances.len() as f64;
        if time >= duration(SPARSE) {
            break;
        }
        let place = numbers.random_range(0..chances.len() as u32);
        if time < duration(chances[place as usize]) {
            heads.push(place);
        }
    }
    for (place, chance) in (0..).zip(chances) {
        let threshold = ((chance - SPARSE) / (1.0 - SPARSE) * (1u64 << 63) as f64) as u64;
        if key.with(1).bits(random::address(u64::from(place))) >> 1 < threshold {
            heads.push(place);
        }
    }
    heads
}
