//! The fast back end: threads, SIMD, and machine code that is assembled as it runs.
//!
//! Each *partition* holds a range of every population, and the synapses onto that range. Partitions tell each other which
//! neurons have spiked, and each applies all spikes to its own targets in the same order. So the number of partitions
//! changes no bit, and no two threads write the same memory. The partitions may lie in several processes, which are its ranks.

mod bernoulli;
mod bundles;
mod communicator;
mod delay_queue;
mod deliver;
mod events;
mod fading;
mod flights;
mod ghosts;
mod joined_rows;
pub mod kernel;
mod later;
mod misses;
mod neurons;
mod outputs;
mod partition;
mod passes;
mod pool;
mod pooling;
mod publishing;
mod relay;
mod resting;
mod siblings;
mod synapses;
mod taps;
mod target_sums;
mod tuner;
mod visits;

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, MutexGuard};

use partition::Partition;
use pool::ThreadPool;
use synapses::Synapses;

use super::rows::Buffer;
use super::state::union;
use super::{Backend, BlockState, Clock, Findings, Log, NeuronState, Tally, Tap, Task};
use crate::base::{Grid, Key, Ranks, Real, Result, Steps};
use crate::ir::{End, PopulationId, ProjectionId};
use crate::plan::{BlockPlan, Column, Derived, Level, Plan};

pub struct Cpu<T: Real> {
    pool: ThreadPool<T>,
    ranks: Ranks,
}

/// The derived columns that blocks have in common, by population and by the fingerprint of their formula.
type SharedColumns<T> = HashMap<(PopulationId, Key), Arc<Buffer<T>>>;

/// A derived column, computed in double precision and then rounded.
pub(super) fn derived_column<T: Real>(derived: &Derived, neurons: Range<u32>) -> Buffer<T> {
    let (values, _) = kernel::run_on_neurons(&derived.tape, &Vec::from_iter(neurons), f64::NAN, Key::default());
    Buffer::from_fn(values.len(), |k| T::narrow(values[k]))
}

/// The places, among neurons that ascend, of those within a range.
fn within(neurons: &[u32], range: &Range<u32>) -> Range<usize> {
    neurons.partition_point(|&neuron| neuron < range.start)..neurons.partition_point(|&neuron| neuron < range.end)
}

/// An empty column stays empty.
fn part_of<T: Real>(column: &[T], range: &Range<u32>) -> Buffer<T> {
    let part = column.get(range.start as usize..range.end as usize).unwrap_or_default();
    Buffer::from_fn(part.len(), |k| part[k])
}

impl<T: Real> Cpu<T> {
    pub fn new(grid: Grid, sizes: [usize; 2], threads: usize, ranks: Ranks) -> Result<Self> {
        let partitions = Vec::from_iter((0..threads).map(|_| Partition::new(grid, sizes)));
        Ok(Cpu { pool: ThreadPool::new(partitions, ranks)?, ranks })
    }

    fn take_findings(&mut self) -> Findings {
        let take = |all: Findings, mut own: MutexGuard<Partition<T>>| all.merged(std::mem::take(&mut own.findings));
        let of_ranks = self.ranks.gather_values(self.pool.partitions().fold(Findings::default(), take));
        of_ranks.into_iter().reduce(Findings::merged).unwrap_or_default()
    }

    /// Puts into the log what all partitions have sampled in so many steps.
    fn take_samples(&mut self, steps: usize, log: &mut Log) {
        log.samples.resize(log.taps.len(), Vec::new());
        let mut own = Vec::new();
        for mut partition in self.pool.partitions() {
            for (k, _, samples) in partition.taps.drain(..) {
                log.samples[k] = samples;
                own.push(k);
            }
        }
        if !self.ranks.is_alone() {
            let samples = self.ranks.concatenate(own.iter().flat_map(|&k| &log.samples[k]).copied().collect());
            for (k, samples) in self.ranks.concatenate(own).into_iter().zip(samples.chunks(steps.max(1))) {
                samples.clone_into(&mut log.samples[k]);
            }
        }
    }

    /// Puts into the log what all partitions have noted at events.
    fn take_noted(&mut self, log: &mut Log) {
        let mut own = vec![Vec::new(); log.event_taps.len()];
        for mut partition in self.pool.partitions() {
            for (all, (_, mut noted)) in own.iter_mut().zip(partition.event_taps.drain(..)) {
                all.append(&mut noted);
            }
        }
        log.noted.resize(log.event_taps.len(), Vec::new());
        for of_rank in self.ranks.gather_values(own) {
            log.noted.iter_mut().zip(of_rank).for_each(|(all, noted)| all.extend(noted));
        }
        log.noted.iter_mut().for_each(|noted| noted.sort_by_key(|it| it.step));
    }

    /// A column of which each partition has its own neurons' part.
    fn joined<'a>(&self, parts: impl Iterator<Item = &'a Buffer<T>>) -> Buffer<T> {
        self.ranks.concatenate(parts.flat_map(|part| part.iter().copied()).collect()).into_iter().collect()
    }
}

impl<T: Real> Backend<T> for Cpu<T> {
    fn partitions(&self) -> usize {
        self.pool.size()
    }

    fn ranks(&self) -> Ranks {
        self.ranks
    }

    fn install(&mut self, plan: &Arc<Plan>, clock: Clock) {
        let mut columns = SharedColumns::new();
        let mut derived = |block: &BlockPlan, end: End| {
            let column = |derived: &Derived| {
                let entry = columns.entry((block.ends.population(end), derived.formula.fingerprint()));
                entry.or_insert_with(|| Arc::new(derived_column(derived, 0..block.ends.size(end)))).clone()
            };
            block.schedule.derived[end as usize].iter().map(column).collect()
        };
        for mut partition in self.pool.partitions() {
            let partition = &mut *partition;
            partition.dissolve_bundles(None);
            for ((neurons, population), longest_delay) in
                partition.neurons.iter_mut().zip(&plan.populations).zip(&plan.resting)
            {
                neurons.adopt(population);
                neurons.resting.restart(*longest_delay);
            }
            for (synapses, block) in
                partition.synapses.iter_mut().zip(&plan.projections).flat_map(|(a, b)| a.iter_mut().zip(b))
            {
                if !Arc::ptr_eq(&synapses.adopted, &block.schedule) {
                    synapses.adopt(block, [End::Source, End::Target].map(|end| derived(block, end)), clock.now);
                }
            }
            partition.bundles.adopt(&plan.bundles, &partition.synapses);
            (partition.plan, partition.clock, partition.is_plan_new) = (plan.clone(), clock, true);
        }
        self.pool.advance(0);
    }

    fn advance(&mut self, steps: Steps, log: &mut Log) -> Findings {
        self.pool.first().log = log.spikes.take();
        for mut partition in self.pool.partitions().filter(|_| !log.taps.is_empty()) {
            let own = log.taps.iter().enumerate().filter(|(_, tap)| partition.holds(**tap));
            partition.taps = own.map(|(k, tap)| (k, *tap, Vec::with_capacity(steps as usize))).collect();
        }
        for mut partition in self.pool.partitions().filter(|_| !log.event_taps.is_empty()) {
            partition.event_taps = log.event_taps.iter().map(|tap| (tap.clone(), Vec::new())).collect();
        }
        self.pool.advance(steps);
        if !log.event_taps.is_empty() {
            self.take_noted(log);
        }
        if !log.taps.is_empty() {
            self.take_samples(steps as usize, log);
        }
        (log.spikes, log.traffic) = (self.pool.first().log.take(), self.pool.take_traffic());
        self.take_findings()
    }

    fn tap(&self, taps: &[Tap]) -> Vec<f64> {
        let (mut places, mut own) = (Vec::new(), Vec::new());
        for partition in self.pool.partitions() {
            for (k, &tap) in taps.iter().enumerate().filter(|(_, tap)| partition.holds(**tap)) {
                places.push(k);
                own.push(partition.tap(tap));
            }
        }
        let mut values = vec![0.0; taps.len()];
        for (k, value) in self.ranks.concatenate(places).into_iter().zip(self.ranks.concatenate(own)) {
            values[k] = value;
        }
        values
    }

    fn perform(&mut self, task: Task) -> Findings {
        self.pool.partitions().for_each(|mut partition| partition.perform(task));
        if let Task::StartStep = task {
            self.pool.advance(0);
        }
        self.take_findings()
    }

    fn neurons(&self, population: PopulationId) -> NeuronState<T> {
        let partitions = Vec::from_iter(self.pool.partitions());
        let parts = Vec::from_iter(partitions.iter().map(|partition| &partition.neurons[population.0]));
        let columns = (0..parts[0].state.len()).map(|k| self.joined(parts.iter().map(|part| &part.state[k]))).collect();
        let (mut refractory, mut forced, mut tallies) = (Vec::new(), Vec::new(), Vec::new());
        for part in parts {
            refractory.extend(part.refractory.iter().map(|&(k, until)| (until, part.range.start + k)));
            forced.extend(part.forced.iter().map(|k| part.range.start + k));
            tallies.extend_from_slice(&part.tallies);
        }
        let (forced, tallies) = (self.ranks.concatenate(forced), self.ranks.concatenate(tallies));
        NeuronState { columns, refractory: union(self.ranks, refractory), forced, tallies }
    }

    fn set_neurons(&mut self, population: PopulationId, state: &NeuronState<T>) {
        let ranges = self.ranks.partitioned(state.tallies.len() as u32, self.pool.size());
        for (mut partition, range) in self.pool.partitions().zip(ranges) {
            partition.neurons[population.0].load(range, state);
        }
    }

    fn read(&self, (population, variable): Column, neurons: &[u32], into: &mut [f64]) {
        let mut of_rank: Option<Range<usize>> = None;
        for partition in self.pool.partitions() {
            let own = &partition.neurons[population.0];
            let (column, places): (&[T], _) = (&own.state[variable.0], within(neurons, &own.range));
            of_rank.get_or_insert(places.clone()).end = places.end;
            for (value, neuron) in into[places.clone()].iter_mut().zip(&neurons[places]) {
                *value = column[(neuron - own.range.start) as usize].widen();
            }
        }
        if !self.ranks.is_alone() {
            let all = self.ranks.gather(&into[of_rank.unwrap_or_default()]).concat();
            into[..all.len()].copy_from_slice(&all);
        }
    }

    fn write(&mut self, (population, variable): Column, neurons: &[u32], values: &[f64]) {
        for mut partition in self.pool.partitions() {
            let own = &mut partition.neurons[population.0];
            for k in within(neurons, &own.range) {
                own.state[variable.0][(neurons[k] - own.range.start) as usize] = T::narrow(values[k]);
            }
        }
    }

    fn fire(&mut self, population: PopulationId, neurons: &[u32]) {
        for mut partition in self.pool.partitions() {
            let own = &mut partition.neurons[population.0];
            own.forced.extend(neurons[within(neurons, &own.range)].iter().map(|neuron| neuron - own.range.start));
            own.forced.sort_unstable();
            own.forced.dedup();
        }
    }

    fn visit_tallies(&mut self, population: PopulationId, visit: &mut dyn FnMut(&mut [Tally])) {
        self.pool.partitions().for_each(|mut partition| visit(&mut partition.neurons[population.0].tallies));
    }

    fn synapses(&self, projection: ProjectionId) -> Vec<BlockState<T>> {
        let mut partitions = Vec::from_iter(self.pool.partitions());
        partitions.iter_mut().for_each(|partition| partition.dissolve_bundles(Some(projection)));
        let block = |k: usize| {
            let parts = Vec::from_iter(partitions.iter().map(|partition| &partition.synapses[projection.0][k]));
            // Every partition has the same values for the sources.
            let shared = |(variable, &level): (usize, &Level)| match level {
                Level::Target => (level, self.joined(parts.iter().map(|part| &part.shared[variable]))),
                _ => (level, parts[0].shared[variable].clone()),
            };
            let in_flight = union(self.ranks, parts.iter().flat_map(|part| part.in_flight()).collect());
            let stripes = parts.iter().map(|part| part.stripe.clone()).collect();
            BlockState {
                stripes,
                shared: parts[0].levels.iter().enumerate().map(shared).collect(),
                in_flight,
                history: parts[0].history.clone(),
            }
        };
        (0..partitions[0].synapses[projection.0].len()).map(block).collect()
    }

    fn set_synapses(&mut self, projection: ProjectionId, blocks: Vec<BlockState<T>>, now: Steps) {
        for (place, mut partition) in self.pool.partitions().enumerate() {
            partition.dissolve_bundles(Some(projection));
            partition.bundles.whole_since = now;
            let grid = partition.grid;
            let own = &mut partition.synapses[projection.0];
            own.resize_with(blocks.len(), || Synapses { grid, ..Synapses::default() });
            own.iter_mut().zip(&blocks).for_each(|(synapses, block)| synapses.load(block, place, now));
        }
    }
}
