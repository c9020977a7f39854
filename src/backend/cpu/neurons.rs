//! One partition's share of a population, and its part in a step.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use super::bernoulli::BernoulliSampler;
use super::events::Workspace;
use super::ghosts::Ghosts;
use super::kernel::{self, Beside, ColumnUpdate, CurveTable, Machine, TILE};
use super::resting::{Resting, Turn};
use super::{derived_column, part_of, within};
use crate::backend::rows::Buffer;
use crate::backend::{Cause, Findings, Instability, NeuronState, Tally, least};
use crate::base::{Key, Real, Steps, random};
use crate::ir::{PopulationId, SPIKE, Trigger, VariableId};
use crate::plan::tape::TapeCode;
use crate::plan::{Cadence, Kernel, NeuronInput, NeuronSchedule, PopulationPlan, Solver, Tape};

/// Indices here count from the start of `range`.
#[derive(Default)]
pub(super) struct Neurons<T> {
    pub range: Range<u32>,
    /// The size of the whole population.
    size: u32,
    pub key: Key,
    pub schedule: Arc<NeuronSchedule>,
    /// By variable. A parameter's is empty.
    pub state: Vec<Buffer<T>>,
    pub beside: Beside<T>,
    remote_indices: Arc<[Vec<u32>]>,
    /// For each remote read, the version of the ghost that was last copied.
    copied_versions: Vec<Option<u64>>,
    /// The slowest kernels that the next step must run: all, when the schedule is new.
    due: Cadence,
    /// Whether the settled values are those of the present state.
    pub is_settled: bool,
    sampler: BernoulliSampler,
    /// For each of the schedule's drives, those that it runs on, unless that is all.
    driven: Vec<Option<Vec<u32>>>,
    /// The refractory neurons, in the order of the steps in which they are free again. Few are, so a list beats a
    /// counter each.
    pub refractory: VecDeque<(u32, Steps)>,
    /// Takes the place of `active` after each step, if a condition ends refractoriness.
    next_active: Buffer<T>,
    /// The neurons whose held values are put back after this step, and for each held variable those values.
    held: Vec<u32>,
    held_values: Vec<Vec<T>>,
    /// The cells of a cable that lie in its range, wholly or in part.
    solver: Solver,
    /// Room for the solution, by compartment of the whole population.
    voltages: Vec<T>,
    curve_table: CurveTable,
    pub resting: Resting,
    pub spiked: Vec<u32>,
    pub forced: Vec<u32>,
    given: Arc<[(Steps, u32)]>,
    pub tallies: Vec<Tally>,
    /// Whether a value that is not finite was stored. A reset may still remove it.
    pub is_suspect: bool,
}

#[inline]
fn rest<T: Real>(refractory: &mut VecDeque<(u32, Steps)>, active: &mut [T], neuron: u32, until: Steps) {
    active[neuron as usize] = T::zero();
    if refractory.back().is_none_or(|(_, latest)| *latest <= until) {
        refractory.push_back((neuron, until));
    } else {
        refractory.insert(refractory.partition_point(|(_, other)| *other <= until), (neuron, until));
    }
}

/// Adds the watch, the neuron and the value of each watched output that is above 0.
#[cold]
fn note_excesses<T: Real>(
    tape: &TapeCode,
    watches: usize,
    machine: &Machine<T>,
    tile: Range<usize>,
    excesses: &mut Vec<(usize, usize, f64)>,
) {
    for (watch, output) in (tape.outputs.len() - watches..tape.outputs.len()).enumerate() {
        let values = tile.clone().zip(machine.output(tape, output, tile.len()));
        excesses
            .extend(values.filter(|(_, excess)| **excess > T::zero()).map(|(k, excess)| (watch, k, excess.widen())));
    }
}

impl<T: Real> Neurons<T> {
    /// Takes its range of a whole population's state.
    pub fn load(&mut self, range: Range<u32>, whole: &NeuronState<T>) {
        let local = |neuron: u32| range.contains(&neuron).then(|| neuron - range.start);
        self.state = whole.columns.iter().map(|column| part_of(column, &range)).collect();
        self.tallies = whole.tallies[range.start as usize..range.end as usize].to_vec();
        self.forced = whole.forced.iter().copied().filter_map(local).collect();
        self.refractory =
            whole.refractory.iter().filter_map(|&(until, neuron)| Some((local(neuron)?, until))).collect();
        self.beside.active = Buffer::filled(range.len(), T::one());
        self.refractory.iter().for_each(|&(neuron, _)| self.beside.active[neuron as usize] = T::zero());
        (self.range, self.size) = (range, whole.tallies.len() as u32);
    }

    pub fn adopt(&mut self, plan: &PopulationPlan) {
        let (schedule, length) = (&plan.schedule, self.range.len());
        self.given = plan.given.clone();
        if Arc::ptr_eq(&self.schedule, schedule) {
            return;
        }
        if let Some(cable) = &schedule.cable {
            self.solver = cable.circuit.solver(self.range.clone());
            (self.curve_table, self.beside.curves) = CurveTable::new(&cable.curves);
        }
        self.next_active = Buffer::zeroed(if schedule.recovery.is_some() { length } else { 0 });
        self.held.clear();
        self.held_values = vec![Vec::new(); schedule.holding.len()];
        self.beside.derived = schedule.derived.iter().map(|it| derived_column(it, self.range.clone())).collect();
        self.beside.settled = vec![Buffer::zeroed(length); schedule.settling.tape.outputs.len()];
        self.beside.copied = vec![Buffer::zeroed(length); schedule.remote.len()];
        let own = |all: &[u32]| all[within(all, &self.range)].iter().map(|neuron| neuron - self.range.start).collect();
        self.driven = schedule.drives.iter().map(|drive| drive.members.as_deref().map(own)).collect();
        self.sampler = BernoulliSampler::new(&self.range, self.size);
        (self.key, self.remote_indices) = (plan.key, plan.remote_indices.clone());
        (self.copied_versions, self.due, self.schedule) =
            (vec![None; schedule.remote.len()], Cadence::Once, schedule.clone());
    }

    #[inline(always)]
    pub fn column(&self, input: NeuronInput) -> &[T] {
        self.beside.column(&self.state, input)
    }

    /// Runs a tape that has been started on some of the neurons, which fit a tile.
    pub fn run_on(&self, tape: &Tape<NeuronInput>, tile: &[u32], machine: &mut Machine<T>) {
        machine.address(tape, tile.iter().map(|&neuron| random::address((self.range.start + neuron).into())));
        machine.run_gathered(tape, tile.len(), |input, values| kernel::gather(values, self.column(input), tile));
    }

    /// Runs one of the schedule's kernels over all neurons and stores its writes.
    #[inline(always)]
    pub fn update(&mut self, kernel: impl Fn(&NeuronSchedule) -> &Kernel<NeuronInput>, workspace: &mut Workspace<T>) {
        let Kernel { tape, writes, .. } = kernel(&self.schedule);
        let mut update = ColumnUpdate { state: &mut self.state, writes, found: None, watches: 0 };
        self.is_suspect |= !workspace.start(tape, self.key).update(
            tape,
            self.range.clone(),
            (&mut update, &self.beside),
            &mut |_, _| {},
        );
    }

    pub fn drive(&mut self, workspace: &mut Workspace<T>) {
        for k in 0..self.driven.len() {
            let Some(members) = self.driven[k].take() else {
                self.update(|schedule| &schedule.drives[k].kernel, workspace);
                continue;
            };
            let machine = workspace.start(&self.schedule.drives[k].kernel.tape, self.key);
            for tile in members.chunks(TILE) {
                self.update_some(|schedule| &schedule.drives[k].kernel, tile, machine);
            }
            self.driven[k] = Some(members);
        }
    }

    /// Runs a kernel that has been started on some of the neurons, which fit a tile, and stores its writes.
    fn update_some(
        &mut self,
        kernel: impl Fn(&NeuronSchedule) -> &Kernel<NeuronInput>,
        tile: &[u32],
        machine: &mut Machine<T>,
    ) {
        let Kernel { tape, writes, .. } = kernel(&self.schedule);
        self.run_on(tape, tile, machine);
        for (output, variable) in writes.iter().enumerate() {
            let values = machine.output(tape, output, tile.len());
            self.is_suspect |= !kernel::store_at(&mut self.state[variable.0], tile, values);
        }
    }

    pub fn copy_remote(&mut self, ghosts: &Ghosts<T>) {
        for (k, read) in self.schedule.remote.iter().enumerate() {
            let ghost = ghosts.get(read.population, read.variable);
            if self.copied_versions[k].replace(ghost.version) != Some(ghost.version) {
                let indices = &self.remote_indices[k][self.range.start as usize..];
                for (value, &index) in self.beside.copied[k].iter_mut().zip(indices) {
                    *value = ghost.values[index as usize];
                }
                self.due = self.due.min(Cadence::WithCopies);
            }
        }
    }

    /// Checks the step's indices, and returns the first requirement that is broken.
    pub fn guard(&mut self, population: PopulationId, workspace: &mut Workspace<T>) -> Option<Cause> {
        self.check_all(&self.schedule.checks.step, population, workspace);
        let (tape, first, mut cause) = (&self.schedule.guard.tape, self.range.start, None);
        if tape.outputs.is_empty() || self.schedule.guard_cadence < self.due {
            return None;
        }
        let mut update = ColumnUpdate { state: &mut self.state, writes: &[], found: None, watches: 0 };
        workspace.start(tape, self.key).update(
            tape,
            self.range.clone(),
            (&mut update, &self.beside),
            &mut |machine, tile| {
                for complaint in 0..tape.outputs.len() {
                    if let Some(k) =
                        machine.output(tape, complaint, tile.len()).iter().position(|breach| breach.holds())
                    {
                        let neuron = first + (tile.start + k) as u32;
                        cause = least(cause.take(), Some(Cause::Requirement { population, complaint, neuron }));
                    }
                }
            },
        );
        cause
    }

    #[cold]
    fn settle(&mut self, workspace: &mut Workspace<T>) {
        let (tape, mut settled) = (&self.schedule.settling.tape, std::mem::take(&mut self.beside.settled));
        let mut update = ColumnUpdate { state: &mut self.state, writes: &[], found: None, watches: 0 };
        workspace.start(tape, self.key).update(
            tape,
            self.range.clone(),
            (&mut update, &self.beside),
            &mut |machine, tile| {
                for (output, column) in settled.iter_mut().enumerate() {
                    column[tile.clone()].copy_from_slice(machine.output(tape, output, tile.len()));
                }
            },
        );
        (self.beside.settled, self.is_settled) = (settled, true);
    }

    fn integrate(&mut self, id: PopulationId, workspace: &mut Workspace<T>, findings: &mut Findings) {
        let NeuronSchedule { advance: Kernel { tape, writes, .. }, threshold, recovery, watches, .. } = &*self.schedule;
        if tape.outputs.is_empty() {
            return;
        }
        let (found, mut excesses) = (threshold.map(|_| &mut self.spiked), Vec::new());
        let mut update = ColumnUpdate { state: &mut self.state, writes, found, watches: watches.len() };
        self.is_suspect |= !workspace.start(tape, self.key).update(
            tape,
            self.range.clone(),
            (&mut update, &self.beside),
            &mut |machine, tile| {
                if let Some(output) = *recovery {
                    self.next_active[tile.clone()].copy_from_slice(machine.output(tape, output, tile.len()));
                }
                if machine.may_be_unstable && !findings.instabilities.contains_key(&id) {
                    note_excesses(tape, watches.len(), machine, tile, &mut excesses);
                }
            },
        );
        let recovery = *recovery;
        self.note_instabilities(id, excesses, workspace.moment.step, findings);
        if recovery.is_some() {
            std::mem::swap(&mut self.beside.active, &mut self.next_active);
            let active: &[T] = &self.beside.active;
            // Neurons mostly recover in the order in which they spiked, and then nothing needs to be moved up.
            while self.refractory.pop_front_if(|(neuron, _)| active[*neuron as usize].holds()).is_some() {}
            self.refractory.retain(|&(neuron, _)| !active[neuron as usize].holds());
        }
    }

    /// The same for the neurons that are awake. No condition ends their refractory periods.
    fn integrate_awake(&mut self, id: PopulationId, workspace: &mut Workspace<T>, findings: &mut Findings) {
        let (awake, step, mut excesses) = (std::mem::take(&mut self.resting.awake), workspace.moment.step, Vec::new());
        let machine = workspace.start(&self.schedule.advance.tape, self.key);
        for tile in awake.chunks(TILE) {
            self.update_some(|schedule| &schedule.advance, tile, machine);
            let (NeuronSchedule { advance, threshold, watches, .. }, first) = (&*self.schedule, self.spiked.len());
            if let Some(output) = *threshold {
                kernel::find_true(machine.output(&advance.tape, output, tile.len()), 0, &mut self.spiked);
                self.spiked[first..].iter_mut().for_each(|place| *place = tile[*place as usize]);
            }
            let first = excesses.len();
            note_excesses(&advance.tape, watches.len(), machine, 0..tile.len(), &mut excesses);
            excesses[first..].iter_mut().for_each(|(_, place, _)| *place = tile[*place] as usize);
        }
        self.spiked.sort_unstable();
        self.resting.awake = awake;
        self.note_instabilities(id, excesses, step, findings);
    }

    #[inline]
    fn note_instabilities(
        &self,
        id: PopulationId,
        excesses: Vec<(usize, usize, f64)>,
        step: Steps,
        findings: &mut Findings,
    ) {
        for (watch, k, excess) in excesses {
            // The step of a held variable is thrown away.
            if self.beside.active[k].holds() || !self.schedule.holding.contains(&self.schedule.watches[watch].variable)
            {
                findings.note_instability(id, Instability { step, watch, neuron: self.range.start + k as u32, excess });
            }
        }
    }

    /// Integrates all neurons, and finds those that rest.
    #[cold]
    fn review_resting(&mut self, id: PopulationId, workspace: &mut Workspace<T>, findings: &mut Findings) {
        let before = Vec::from_iter(self.schedule.advance.writes.iter().map(|&it| (it, self.state[it.0].clone())));
        self.integrate(id, workspace, findings);
        // These may stand still in this step, and move in a later one.
        let refractory = self.refractory.iter().map(|(neuron, _)| neuron);
        for &neuron in refractory.chain(&self.spiked).chain(self.driven.iter().flatten().flatten()) {
            self.resting.wake(neuron);
        }
        self.resting.review(&before, &self.state);
    }

    /// Ends the refractory periods that are over.
    #[inline]
    fn release(&mut self, step: Steps) {
        while let Some((neuron, _)) = self.refractory.pop_front_if(|(_, until)| *until <= step) {
            self.beside.active[neuron as usize] = T::one();
        }
    }

    pub fn integrate_membrane(&mut self, workspace: &mut Workspace<T>) {
        self.release(workspace.moment.step);
        let Some(cable) = self.schedule.cable.as_ref().filter(|cable| cable.curves.count() > 0) else {
            return self.update(NeuronSchedule::membrane, workspace);
        };
        let Kernel { tape, writes, .. } = &cable.membrane;
        let mut update = ColumnUpdate { state: &mut self.state, writes, found: None, watches: 0 };
        self.is_suspect |= !workspace.start(tape, self.key).update_with_curves(
            tape,
            self.range.clone(),
            (&mut update, &mut self.beside),
            (&cable.curves, &mut self.curve_table),
        );
    }

    /// A cell that lies in several partitions is solved by each of them.
    pub fn solve_cable(&mut self, id: PopulationId, ghosts: &Ghosts<T>) {
        let Some(cable) = &self.schedule.cable else { return };
        if self.range.len() == self.size as usize {
            let [loads, drives] = self.state.get_disjoint_mut([cable.load.0, cable.drive.0]).expect("two variables");
            return kernel::solve_circuit(&mut self.solver, loads, drives);
        }
        let [loads, drives] = [cable.load, cable.drive].map(|it| &ghosts.get(id, it).values[..self.size as usize]);
        drives.clone_into(&mut self.voltages);
        kernel::solve_circuit(&mut self.solver, loads, &mut self.voltages);
        self.state[cable.drive.0].copy_from_slice(&self.voltages[self.range.start as usize..self.range.end as usize]);
    }

    /// Whether only the circuit reads a variable, which needs no ghost of it in a partition that has the whole population.
    pub fn is_of_circuit(&self, variable: VariableId) -> bool {
        self.schedule.cable.as_ref().is_some_and(|cable| [cable.load, cable.drive].contains(&variable))
    }

    /// Lists the neurons that have just spiked, or have just had an event.
    pub fn find(&self, trigger: Trigger, found: &mut Vec<u32>) {
        found.clear();
        if trigger == SPIKE {
            found.extend_from_slice(&self.spiked);
        } else {
            kernel::find_true(&self.state[self.schedule.events.writes[trigger.0 as usize - 1].0], 0, found);
        }
    }

    /// Integrates, and finds this step's spikes.
    pub fn advance(&mut self, id: PopulationId, workspace: &mut Workspace<T>, findings: &mut Findings) {
        let step = workspace.moment.step;
        self.release(step);
        self.forget_held();
        if self.schedule.integrates_held {
            self.hold_refractory();
        }
        if !self.is_settled && !self.beside.settled.is_empty() {
            self.settle(workspace);
        }
        self.spiked.clear();
        match self.resting.next_turn(self.range.len()) {
            Turn::All => self.integrate(id, workspace, findings),
            Turn::Review => self.review_resting(id, workspace, findings),
            Turn::Awake => self.integrate_awake(id, workspace, findings),
        }
        self.draw_spikes(workspace);
        self.due = Cadence::EveryStep;
        let active: &[T] = &self.beside.active;
        self.spiked.retain(|&neuron| active[neuron as usize].holds());
        self.add_imposed_spikes(step);
        if self.resting.is_watching() {
            self.spiked.iter().for_each(|&neuron| self.resting.wake(neuron));
        }
        self.spiked.iter().for_each(|&neuron| self.tallies[neuron as usize].add(step));
    }

    fn draw_spikes(&mut self, workspace: &mut Workspace<T>) {
        let Some(bernoulli) = self.schedule.bernoulli.as_ref().filter(|_| !self.range.is_empty()) else { return };
        if bernoulli.cadence >= self.due {
            let (tape, chances) = (&bernoulli.chance.tape, self.sampler.chances_from(self.range.start));
            let machine = workspace.start(tape, self.key);
            // No number is below a NaN, so that is a chance of 0, as `max` makes it.
            for tile in kernel::tiles::<T, _>(tape, self.range.len()) {
                machine.run(tape, tile.len(), &|k| &self.beside.column(&self.state, tape.inputs[k])[tile.start..]);
                for (chance, value) in chances[tile.clone()].iter_mut().zip(machine.output(tape, 0, tile.len())) {
                    *chance = value.widen().max(0.0);
                }
            }
            self.sampler.seal();
        }
        self.sampler.draw(workspace.moment.stream.and(self.key).and(bernoulli.key), self.range.start, &mut self.spiked);
    }

    fn add_imposed_spikes(&mut self, step: Steps) {
        let given = &self.given[self.given.partition_point(|&spike| spike < (step, self.range.start))..];
        let own = given.iter().take_while(|&&spike| spike < (step, self.range.end));
        self.forced.extend(own.map(|(_, neuron)| neuron - self.range.start));
        if !self.forced.is_empty() {
            self.spiked.append(&mut self.forced);
            self.spiked.sort_unstable();
            self.spiked.dedup();
            self.refractory.retain(|(neuron, _)| self.spiked.binary_search(neuron).is_err());
        }
    }

    fn forget_held(&mut self) {
        self.held.clear();
        self.held_values.iter_mut().for_each(Vec::clear);
    }

    fn hold_refractory(&mut self) {
        let (front, back) = self.refractory.as_slices();
        for part in [front, back] {
            self.held.extend(part.iter().map(|(neuron, _)| *neuron));
        }
        self.save_held();
    }

    /// Sets aside the values of the neurons that have joined `held`.
    fn save_held(&mut self) {
        for (variable, values) in self.schedule.holding.iter().zip(&mut self.held_values) {
            let (column, new): (&[T], _) = (&self.state[variable.0], &self.held[values.len()..]);
            values.extend(new.iter().map(|&neuron| column[neuron as usize]));
        }
    }

    /// Puts the held values back. Of two for one neuron, the earlier is the true one.
    pub fn restore_held(&mut self) {
        for (variable, values) in self.schedule.holding.iter().zip(&self.held_values) {
            let column: &mut [T] = &mut self.state[variable.0];
            self.held.iter().zip(values).rev().for_each(|(&neuron, &value)| column[neuron as usize] = value);
        }
    }

    /// Sets the held values aside, so that sends need not ask who is refractory.
    pub fn hold(&mut self) {
        if !self.schedule.integrates_held {
            self.hold_refractory();
        }
        self.held.extend_from_slice(&self.spiked);
        self.save_held();
    }

    pub fn hold_again(&mut self) {
        self.forget_held();
        self.hold_refractory();
    }

    pub fn reset(&mut self, id: PopulationId, workspace: &mut Workspace<T>) {
        if self.spiked.is_empty() {
            return;
        }
        self.check_spiked(id, workspace);
        let Some(reset) = &self.schedule.fixed_reset else { return self.reset_by_kernel(workspace) };
        for &neuron in &self.spiked {
            for &(variable, value) in &reset.values {
                self.state[variable.0][neuron as usize] = T::narrow(value).flushed();
            }
            if let Some(period) = reset.rest {
                let until = workspace.moment.step.saturating_add(period);
                rest(&mut self.refractory, &mut self.beside.active, neuron, until);
            }
        }
    }

    fn reset_by_kernel(&mut self, workspace: &mut Workspace<T>) {
        let (spiked, step) = (std::mem::take(&mut self.spiked), workspace.moment.step);
        let machine = workspace.start(&self.schedule.reset.tape, self.key);
        for tile in spiked.chunks(TILE) {
            self.update_some(|schedule| &schedule.reset, tile, machine);
            if self.schedule.is_ever_refractory {
                let tape = &self.schedule.reset.tape;
                let periods = self.schedule.refractory_steps.map(|output| machine.output(tape, output, tile.len()));
                for (k, &neuron) in tile.iter().enumerate() {
                    let period = periods.map_or(Steps::MAX, |periods| periods[k].widen() as Steps);
                    rest(&mut self.refractory, &mut self.beside.active, neuron, step.saturating_add(period));
                }
            }
        }
        self.spiked = spiked;
    }

    #[cold]
    pub fn first_not_finite(&self, population: PopulationId) -> Option<Cause> {
        let causes = self.state.iter().enumerate().filter_map(|(variable, column)| {
            let neuron = self.range.start + column.iter().position(|value| !value.is_finite())? as u32;
            Some(Cause::Neuron { population, neuron, variable: VariableId(variable) })
        });
        causes.min()
    }
}
