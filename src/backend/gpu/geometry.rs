//! How a network's neurons are dealt out on the card.
//!
//! The neurons of all populations are *numbered* in a row, and dealt to the partitions in turn, so that each has the same share
//! of every population and of every burst. A neuron's *slot* is its place in its partition, and each thread owns a few slots.

use super::card::Limits;
use super::records::{CODE_BITS, SENDER_BITS};
use super::refusal::Outcome;
use crate::backend::Refusal;
use crate::base::count;
use crate::ir::PopulationId;
use crate::plan::Plan;

/// From so many synapses in a partition on, all the threads that it can have find work.
const BUSY_SYNAPSES: usize = 100_000;

/// A thread keeps up to so many neurons in its registers.
pub const IN_REGISTERS: u32 = 4;

#[derive(Clone, Debug, PartialEq)]
pub struct Geometry {
    /// The number of each population's first neuron, and then the count of all.
    firsts: Vec<u32>,
    pub partitions: u32,
    pub threads: u32,
    /// The slots of each thread.
    pub each: u32,
    /// The bits that tell the blocks apart.
    pub block_bits: u32,
}

/// How many bits the numbers below `count` take. It is at least 1.
pub fn bits_for(count: u64) -> u32 {
    count.max(2).next_power_of_two().ilog2()
}

impl Geometry {
    /// The network may take `limits.units` compute units.
    pub fn new(sizes: &[u32], plan: &Plan, synapses: usize, limits: Limits) -> Outcome<Geometry> {
        let neurons: u64 = sizes.iter().map(|&size| u64::from(size)).sum();
        // One partition needs no news from another, which is worth more to a small network than their help.
        let is_small = neurons <= u64::from(limits.threads / 2);
        let useful = if is_small { 1 } else { neurons.div_ceil(u64::from(limits.threads / 16).max(1)) };
        let partitions = useful.min(limits.units.into()).min((1 << SENDER_BITS) - 1);
        let triggers = plan.routes.iter().map(Vec::len).fold(1, usize::max) as u64;
        let slots_that_fit = (1 << CODE_BITS) / triggers - u64::from(limits.threads);
        let most = (partitions * slots_that_fit).min(u64::from(u32::MAX >> SENDER_BITS) / triggers);
        if neurons > most {
            return Err(Refusal::of(format!("more than {} neurons", count(most as f64))));
        }
        let slots = neurons.div_ceil(partitions).max(1) as u32;
        let is_busy = synapses / partitions as usize >= BUSY_SYNAPSES;
        let fewest = if is_busy { limits.threads } else { limits.threads.div_ceil(4) };
        let threads = slots.next_power_of_two().clamp(fewest, limits.threads);
        let firsts = crate::backend::rows::running_total(sizes.iter().map(|&size| size as usize));
        Ok(Geometry {
            firsts: firsts.into_iter().map(|first| first as u32).collect(),
            partitions: partitions as u32,
            threads,
            each: slots.div_ceil(threads),
            block_bits: bits_for(plan.projections.iter().flatten().count() as u64),
        })
    }

    pub fn neurons(&self) -> u32 {
        self.firsts[self.firsts.len() - 1]
    }

    /// Of each partition.
    pub fn slots(&self) -> u32 {
        self.threads * self.each
    }

    /// The slots of all partitions.
    pub fn places(&self) -> u64 {
        u64::from(self.partitions) * u64::from(self.slots())
    }

    pub fn slot_bits(&self) -> u32 {
        bits_for(self.slots().into())
    }

    pub fn first(&self, population: PopulationId) -> u32 {
        self.firsts[population.0]
    }

    pub fn size(&self, population: PopulationId) -> u32 {
        self.firsts[population.0 + 1] - self.firsts[population.0]
    }

    /// The partition and the slot of the neuron with a number.
    pub fn home(&self, number: u32) -> [u32; 2] {
        [number % self.partitions, number / self.partitions]
    }

    /// The population and the index of the neuron with a number.
    pub fn neuron(&self, number: u32) -> (PopulationId, u32) {
        let population = self.firsts.partition_point(|&first| first <= number) - 1;
        (PopulationId(population), number - self.firsts[population])
    }
}
