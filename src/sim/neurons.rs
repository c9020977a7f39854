//! One thread's share of a population, and its part in a step.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use super::lottery::Tickets;
use super::mirrors::Mirrors;
use super::warnings::Instability;
use super::{Cause, Moment, least};
use crate::backend::cpu::kernel::{self, Buffer, Machine, TILE, Tape, Update};
use crate::base::maths::{Key, Real, random};
use crate::base::units::Steps;
use crate::ir::formula::{Leaf, VariableId};
use crate::ir::value::{PopulationId, Spiking};
use crate::plan::{Cadence, Kernel, NeuronSchedule};

/// Indices here count from the start of `range`.
#[derive(Clone, Default)]
pub(super) struct Neurons<T> {
    pub range: Range<u32>,
    pub key: Key,
    pub schedule: Arc<NeuronSchedule>,
    pub columns: Columns<T>,
    /// For each remote read, the index that each neuron reads.
    pub remote_indices: Arc<Vec<Vec<u32>>>,
    /// For each remote read, the version of the mirror that was last copied.
    copied_versions: Vec<Option<u64>>,
    /// The slowest kernels that the next step must run: all, when the schedule is new.
    due: Cadence,
    tickets: Tickets,
    /// The refractory neurons, in the order of the steps in which they are free again. Few are, so a list beats a
    /// counter each.
    pub resting: VecDeque<(u32, Steps)>,
    /// Takes the place of `active` after each step, if a condition ends refractoriness.
    next_active: Buffer<T>,
    /// The neurons whose held values are put back after this step, and for each held variable those values.
    held: Vec<u32>,
    held_values: Vec<Vec<T>>,
    pub spiked: Vec<u32>,
    pub forced: Vec<u32>,
    /// The spikes of a source with given times, sorted.
    pub given: Arc<[(Steps, u32)]>,
    pub tallies: Vec<Tally>,
    /// Whether a value that is not finite was stored. A reset may still remove it.
    is_suspect: bool,
    pub instability: Option<Instability>,
}

#[derive(Clone, Default)]
pub(super) struct Columns<T> {
    /// By variable. A parameter's is empty.
    pub state: Vec<Buffer<T>>,
    pub derived: Arc<Vec<Buffer<T>>>,
    pub copied: Vec<Buffer<T>>,
    pub active: Buffer<T>,
}

impl<T: Real> Columns<T> {
    #[inline(always)]
    pub fn get(&self, leaf: Leaf) -> &[T] {
        match leaf {
            Leaf::Variable(_, variable) => self.state[variable.0].padded(),
            other => beside_state(other, &self.derived, &self.copied, &self.active),
        }
    }

    /// Runs a kernel on the neurons of `range`, and stores its writes. Returns whether they are finite.
    #[inline]
    fn update(
        &mut self,
        kernel: &Kernel,
        range: &Range<u32>,
        machine: &mut Machine<T>,
        (found, watches): (Option<&mut Vec<u32>>, usize),
        each_tile: impl FnMut(&Machine<T>, Range<usize>),
    ) -> bool {
        let others = &|leaf| beside_state(leaf, &self.derived, &self.copied, &self.active);
        let mut update = Update { state: &mut self.state, others, writes: &kernel.writes, found, watches };
        machine.update(&kernel.tape, range.clone(), &mut update, each_tile)
    }

    /// Runs a tape that has been started on a tile of neurons, which count from `first`.
    pub fn run_on(&self, tape: &Tape, tile: &[u32], first: u32, machine: &mut Machine<T>) {
        machine.address(tape, tile.iter().map(|&neuron| random::address((first + neuron).into())));
        machine.run_gathered(tape, tile.len(), |leaf, values| {
            let column = self.get(leaf);
            values.iter_mut().zip(tile).for_each(|(value, &neuron)| *value = column[neuron as usize]);
        });
    }
}

#[inline(always)]
fn beside_state<'a, T: Real>(
    leaf: Leaf,
    derived: &'a [Buffer<T>],
    copied: &'a [Buffer<T>],
    active: &'a Buffer<T>,
) -> &'a [T] {
    let column = match leaf {
        Leaf::Derived(_, k) => &derived[k],
        Leaf::Copied(k) => &copied[k],
        Leaf::Active => active,
        other => unreachable!("a neuron's kernel cannot read {other:?}"),
    };
    column.padded()
}

/// A neuron's spikes in all, and since the latest probe began.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(super) struct Tally {
    pub total: u64,
    probed: u64,
    last: Steps,
    intervals: f64,
    squares: f64,
}

impl Tally {
    fn add(&mut self, step: Steps) {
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

#[inline]
fn rest<T: Real>(resting: &mut VecDeque<(u32, Steps)>, active: &mut [T], neuron: u32, until: Steps) {
    active[neuron as usize] = T::zero();
    if resting.back().is_none_or(|(_, latest)| *latest <= until) {
        resting.push_back((neuron, until));
    } else {
        resting.insert(resting.partition_point(|(_, other)| *other <= until), (neuron, until));
    }
}

/// Adds the watch, the neuron and the value of each watched output that is above 0.
#[cold]
fn note_alarms<T: Real>(
    tape: &Tape,
    watches: usize,
    machine: &Machine<T>,
    tile: Range<usize>,
    alarms: &mut Vec<(usize, usize, f64)>,
) {
    for (watch, output) in (tape.outputs.len() - watches..tape.outputs.len()).enumerate() {
        let values = tile.clone().zip(machine.output(tape, output, tile.len()));
        alarms.extend(values.filter(|(_, excess)| **excess > T::zero()).map(|(k, excess)| (watch, k, excess.widen())));
    }
}

impl<T: Real> Neurons<T> {
    pub fn new(range: Range<u32>, population: u32, key: Key, given: Arc<[(Steps, u32)]>) -> Self {
        let columns = Columns { active: Buffer::filled(range.len(), T::one()), ..Columns::default() };
        let (tallies, tickets) = (vec![Tally::default(); range.len()], Tickets::new(&range, population));
        Neurons { tallies, tickets, range, key, columns, given, ..Neurons::default() }
    }

    pub fn adopt(&mut self, schedule: Arc<NeuronSchedule>) {
        self.next_active = Buffer::zeroed(if schedule.recovers_by_condition { self.range.len() } else { 0 });
        self.held.clear();
        self.held_values = vec![Vec::new(); schedule.holding.len()];
        self.columns.copied = vec![Buffer::zeroed(self.range.len()); schedule.remote.len()];
        (self.copied_versions, self.due, self.schedule) = (vec![None; schedule.remote.len()], Cadence::Once, schedule);
    }

    pub fn is_due(&self, cadence: Cadence) -> bool {
        cadence >= self.due
    }

    /// Runs a kernel over all neurons and stores its writes.
    #[inline(always)]
    fn update(&mut self, kernel: impl Fn(&NeuronSchedule) -> &Kernel, machine: &mut Machine<T>, moment: Moment) {
        let kernel = kernel(&self.schedule);
        if !kernel.is_empty() {
            machine.start(&kernel.tape, moment.time, moment.stream.and(self.key));
            self.is_suspect |= !self.columns.update(kernel, &self.range, machine, (None, 0), |_, _| {});
        }
    }

    pub fn clamp(&mut self, machine: &mut Machine<T>, moment: Moment) {
        self.update(|schedule| &schedule.clamp, machine, moment);
    }

    pub fn copy_remote(&mut self, mirrors: &Mirrors<T>) {
        for (k, read) in self.schedule.remote.iter().enumerate() {
            let mirror = mirrors.get(read.population, read.variable);
            if self.copied_versions[k].replace(mirror.version) != Some(mirror.version) {
                let indices = &self.remote_indices[k];
                self.columns.copied[k]
                    .iter_mut()
                    .zip(indices)
                    .for_each(|(value, &index)| *value = mirror.values[index as usize]);
                self.due = self.due.min(Cadence::WithCopies);
            }
        }
    }

    pub fn guard(&mut self, population: PopulationId, machine: &mut Machine<T>, moment: Moment) -> Option<Cause> {
        let (kernel, first, mut cause) = (&self.schedule.guard, self.range.start, None);
        if kernel.is_empty() {
            return None;
        }
        machine.start(&kernel.tape, moment.time, moment.stream.and(self.key));
        self.columns.update(kernel, &self.range, machine, (None, 0), |machine, tile| {
            for complaint in 0..kernel.tape.outputs.len() {
                let breach =
                    machine.output(&kernel.tape, complaint, tile.len()).iter().position(|breach| breach.holds());
                let neuron = breach.map(|k| first + (tile.start + k) as u32);
                cause = least(cause.take(), neuron.map(|neuron| Cause::Requirement { population, complaint, neuron }));
            }
        });
        cause
    }

    fn integrate(&mut self, machine: &mut Machine<T>, moment: Moment, spiked: &mut Vec<u32>) {
        let NeuronSchedule { advance: kernel, has_threshold, recovers_by_condition, watches, holding, .. } =
            &*self.schedule;
        if kernel.is_empty() {
            return;
        }
        machine.start(&kernel.tape, moment.time, moment.stream.and(self.key));
        let (recovery, next_active) = (kernel.others() + usize::from(*has_threshold), &mut self.next_active);
        let (found, mut alarms) = ((has_threshold.then_some(spiked), watches.len()), Vec::new());
        self.is_suspect |= !self.columns.update(kernel, &self.range, machine, found, |machine, tile| {
            if *recovers_by_condition {
                next_active[tile.clone()].copy_from_slice(machine.output(&kernel.tape, recovery, tile.len()));
            }
            if machine.is_alarmed && self.instability.is_none() {
                note_alarms(&kernel.tape, watches.len(), machine, tile, &mut alarms);
            }
        });
        if !alarms.is_empty() {
            // The step of a held variable is thrown away.
            alarms
                .retain(|&(watch, k, _)| self.columns.active[k].holds() || !holding.contains(&watches[watch].variable));
            self.instability = alarms.into_iter().min_by_key(|&(watch, k, _)| (watch, k)).map(|(watch, k, excess)| {
                Instability { step: moment.step, watch, neuron: self.range.start + k as u32, excess }
            });
        }
        if *recovers_by_condition {
            std::mem::swap(&mut self.columns.active, next_active);
            self.resting.retain(|&(neuron, _)| !self.columns.active[neuron as usize].holds());
        }
    }

    /// Integrates, and finds this step's spikes.
    pub fn advance(&mut self, machine: &mut Machine<T>, moment: Moment) {
        self.release(moment.step);
        self.forget_held();
        if self.schedule.integrates_held {
            self.hold_resting();
        }
        let mut spiked = std::mem::take(&mut self.spiked);
        spiked.clear();
        self.integrate(machine, moment, &mut spiked);
        self.draw_lottery(machine, moment, &mut spiked);
        self.due = Cadence::EveryStep;
        let active = &self.columns.active;
        spiked.retain(|&neuron| active[neuron as usize].holds());
        self.spiked = spiked;
        self.add_imposed_spikes(moment.step);
        self.spiked.iter().for_each(|&neuron| self.tallies[neuron as usize].add(moment.step));
    }

    fn draw_lottery(&mut self, machine: &mut Machine<T>, moment: Moment, spiked: &mut Vec<u32>) {
        let Some(lottery) = self.schedule.lottery.as_ref().filter(|_| !self.range.is_empty()) else { return };
        if self.is_due(lottery.cadence) {
            let (tape, chances) = (&lottery.chance.tape, self.tickets.chances_from(self.range.start));
            machine.start(tape, moment.time, moment.stream);
            // No number is below a NaN, so that is a chance of 0, as `max` makes it.
            for tile in kernel::tiles::<T>(tape, self.range.len()) {
                machine.run(tape, tile.len(), &|input| &self.columns.get(tape.inputs[input])[tile.start..]);
                chances[tile.clone()]
                    .iter_mut()
                    .zip(machine.output(tape, 0, tile.len()))
                    .for_each(|(to, from)| *to = from.widen().max(0.0));
            }
            self.tickets.seal();
        }
        self.tickets.draw(moment.stream.and(self.key).and(lottery.key), self.range.start, spiked);
    }

    fn release(&mut self, step: Steps) {
        while let Some((neuron, _)) = self.resting.pop_front_if(|(_, until)| *until <= step) {
            self.columns.active[neuron as usize] = T::one();
        }
    }

    fn add_imposed_spikes(&mut self, step: Steps) {
        let from = self.given.partition_point(|&(time, _)| time < step);
        self.forced.extend(self.given[from..].iter().take_while(|&&(time, _)| time == step).map(|&(_, neuron)| neuron));
        if !self.forced.is_empty() {
            self.spiked.append(&mut self.forced);
            self.spiked.sort_unstable();
            self.spiked.dedup();
            self.resting.retain(|(neuron, _)| self.spiked.binary_search(neuron).is_err());
        }
    }

    fn forget_held(&mut self) {
        self.held.clear();
        self.held_values.iter_mut().for_each(Vec::clear);
    }

    fn hold_resting(&mut self) {
        let (front, back) = self.resting.as_slices();
        for part in [front, back] {
            self.held.extend(part.iter().map(|(neuron, _)| *neuron));
        }
        self.save_held();
    }

    /// Sets aside the values of the neurons that have joined `held`.
    fn save_held(&mut self) {
        for (variable, values) in self.schedule.holding.iter().zip(&mut self.held_values) {
            let (column, new): (&[T], _) = (&self.columns.state[variable.0], &self.held[values.len()..]);
            values.extend(new.iter().map(|&neuron| column[neuron as usize]));
        }
    }

    /// Puts the held values back. Of two for one neuron, the earlier is the true one.
    pub fn restore_held(&mut self) {
        for (variable, values) in self.schedule.holding.iter().zip(&self.held_values) {
            let column: &mut [T] = &mut self.columns.state[variable.0];
            self.held.iter().zip(values).rev().for_each(|(&neuron, &value)| column[neuron as usize] = value);
        }
    }

    /// Sets the held values aside, so that sends need not ask who is refractory, and adds the background.
    pub fn begin_receiving(&mut self, machine: &mut Machine<T>, moment: Moment) {
        if self.schedule.receives_held {
            if !self.schedule.integrates_held {
                self.hold_resting();
            }
            self.held.extend_from_slice(&self.spiked);
            self.save_held();
        }
        self.update(|schedule| &schedule.drive, machine, moment);
    }

    /// Sets the held values aside once more, for sends that come after the resets.
    pub fn receive_again(&mut self) {
        self.forget_held();
        self.hold_resting();
    }

    pub fn end_receiving(&mut self, machine: &mut Machine<T>, moment: Moment) {
        self.update(|schedule| &schedule.clip, machine, moment);
        self.restore_held();
    }

    pub fn reset(&mut self, machine: &mut Machine<T>, moment: Moment) {
        if self.spiked.is_empty() {
            return;
        }
        let Some(reset) = &self.schedule.fixed_reset else { return self.reset_by_kernel(machine, moment) };
        for &neuron in &self.spiked {
            for &(variable, value) in &reset.values {
                self.columns.state[variable.0][neuron as usize] = kernel::flushed(T::narrow(value));
            }
            if let Some(period) = reset.rest {
                rest(&mut self.resting, &mut self.columns.active, neuron, moment.step.saturating_add(period));
            }
        }
    }

    fn reset_by_kernel(&mut self, machine: &mut Machine<T>, moment: Moment) {
        let kernel = &self.schedule.reset;
        let tape = &kernel.tape;
        machine.start(tape, moment.time, moment.stream.and(self.key));
        for tile in self.spiked.chunks(TILE) {
            self.columns.run_on(tape, tile, self.range.start, machine);
            for (output, variable) in kernel.writes.iter().enumerate() {
                for (&neuron, &value) in tile.iter().zip(machine.output(tape, output, tile.len())) {
                    self.columns.state[variable.0][neuron as usize] = kernel::flushed(value);
                    self.is_suspect |= !value.is_finite();
                }
            }
            if self.schedule.is_ever_refractory {
                let periods =
                    (!self.schedule.recovers_by_condition).then(|| machine.output(tape, kernel.others(), tile.len()));
                for (k, &neuron) in tile.iter().enumerate() {
                    let period = periods.map_or(Steps::MAX, |periods| periods[k].widen() as Steps);
                    rest(&mut self.resting, &mut self.columns.active, neuron, moment.step.saturating_add(period));
                }
            }
        }
    }

    /// Returns the first missed index.
    pub fn run_every_blocks(&mut self, id: PopulationId, machine: &mut Machine<T>, moment: Moment) -> Option<Cause> {
        let mut missed = None;
        for block in 0..self.schedule.every.len() {
            if moment.step.is_multiple_of(self.schedule.every[block].0) {
                missed = least(missed, self.miss(&self.schedule.checks.every[block], id, machine, moment));
                self.update(|schedule| &schedule.every[block].1, machine, moment);
            }
        }
        missed
    }

    /// The first value that is not finite. Unless `thorough`, looks only if a kernel has stored one.
    #[inline]
    pub fn diverged(&mut self, population: PopulationId, thorough: bool) -> Option<Cause> {
        (std::mem::take(&mut self.is_suspect) || thorough).then(|| self.first_not_finite(population)).flatten()
    }

    #[cold]
    fn first_not_finite(&self, population: PopulationId) -> Option<Cause> {
        let causes = self.columns.state.iter().enumerate().filter_map(|(variable, column)| {
            let neuron = self.range.start + column.iter().position(|value| !value.is_finite())? as u32;
            Some(Cause::Neuron { population, neuron, variable: VariableId(variable) })
        });
        causes.min()
    }

    pub fn clear_refractoriness(&mut self) {
        self.release(Steps::MAX);
        self.forced.clear();
    }
}
