//! Sums over the synapses of a projection that share a target.
//!
//! A sum is made just before a kernel reads it, and only for the synapses that the kernel runs on. Terms add by block
//! and then by source, which no cut into stripes changes.

use super::events::Bench;
use super::flights::Arriving;
use super::misses::due;
use super::synapses::Synapses;
use super::{Cause, least};
use crate::backend::cpu::kernel::{self, PADDING, TILE, Tape};
use crate::base::maths::Real;
use crate::ir::formula::Leaf;
use crate::ir::value::PopulationId;
use crate::plan::Arrival;

/// What is about to read the sums.
#[derive(Clone, Copy)]
pub(super) enum Occasion<'a> {
    Sends,
    Advance,
    OnPre(PopulationId),
    /// With the targets that have spiked.
    OnPost(PopulationId, &'a [u32]),
    Every(usize),
    Reader,
}

#[derive(Clone, Default)]
pub(super) struct Siblings<T> {
    /// The synapses whose sums are wanted: target population, target, block, row and position.
    wanted: Vec<(PopulationId, u32, usize, u32, usize)>,
    /// What is read of each synapse onto the target at hand, and padding.
    columns: Vec<Vec<T>>,
    arriving: Vec<Arriving>,
}

fn reads<T>(block: &Synapses<T>, sum: usize, occasion: Occasion) -> bool {
    let schedule = &block.schedule;
    let kernel = match (occasion, &schedule.arrival) {
        (Occasion::Reader, _) => return true,
        (Occasion::Sends, _) => &schedule.continuous,
        (Occasion::Advance, _) => &schedule.advance,
        (Occasion::Every(k), _) => &schedule.every[k].1,
        (Occasion::OnPre(target), Arrival::Each(kernel)) if target == block.ends.target => kernel,
        (Occasion::OnPost(target, _), _) if target == block.ends.target => &schedule.on_post,
        _ => return false,
    };
    schedule.sums_read_by(kernel).any(|read| read == sum)
}

impl<T: Real> Siblings<T> {
    /// Brings up to date the sums of one projection's blocks that are about to be read.
    pub fn refresh(&mut self, blocks: &mut [Synapses<T>], occasion: Occasion, bench: &mut Bench<T>) {
        for sum in 0..blocks.first().map_or(0, |block| block.schedule.siblings.len()) {
            let mut wanted = std::mem::take(&mut self.wanted);
            wanted.clear();
            for (k, block) in blocks.iter().enumerate().filter(|(_, block)| reads(block, sum, occasion)) {
                self.list(block, occasion, bench);
                let events = &bench.events;
                wanted.extend(
                    (0..events.len())
                        .map(|e| (block.ends.target, events.targets[e], k, events.rows[e], events.positions[e])),
                );
            }
            wanted.sort_unstable();
            for onto_one in wanted.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
                let count = self.read_siblings(blocks, sum, (onto_one[0].0, onto_one[0].1), bench);
                let (mut latest, mut total) = (None, 0.0);
                for &(_, target, k, row, position) in onto_one {
                    let block = &mut blocks[k];
                    if latest.replace(k) != Some(k) || !block.schedule.siblings[sum].is_shared {
                        total = self.total(block, sum, count, (row, position, target), bench);
                    }
                    let (variable, synapses) = (block.schedule.siblings[sum].variable, block.stripe.shape.len());
                    block.stripe.fields[variable.0].column_mut(synapses)[position] = kernel::flushed(T::narrow(total));
                }
            }
            self.wanted = wanted;
        }
    }

    /// Puts the synapses that are concerned on the bench.
    fn list(&mut self, block: &Synapses<T>, occasion: Occasion, bench: &mut Bench<T>) {
        bench.events.clear();
        match occasion {
            Occasion::OnPre(_) => {
                block.due(bench.moment.step, &mut self.arriving);
                self.arriving.iter().for_each(|spike| block.add_events(spike.row, spike.run.clone(), bench.events));
            }
            Occasion::OnPost(_, spiked) => spiked.iter().for_each(|&target| block.add_incoming(target, bench.events)),
            _ => {
                (0..block.stripe.shape.targets.len() as u32).for_each(|target| block.add_incoming(target, bench.events))
            }
        }
    }

    /// Fills the columns for one target, and returns how many synapses it has.
    fn read_siblings(
        &mut self,
        blocks: &[Synapses<T>],
        sum: usize,
        (population, target): (PopulationId, u32),
        bench: &mut Bench<T>,
    ) -> usize {
        self.columns.iter_mut().for_each(Vec::clear);
        let mut count = 0;
        for block in blocks.iter().filter(|block| block.ends.target == population) {
            let tape = &block.schedule.siblings[sum].others.tape;
            self.columns.resize(tape.outputs.len().max(self.columns.len()), Vec::new());
            bench.events.clear();
            block.add_incoming(target, bench.events);
            count += bench.events.len();
            if let Some(check) = due(&block.schedule.siblings[sum].others_check, bench.machine, bench.moment) {
                block.check_events(check, bench);
            }
            bench.machine.start(tape, bench.moment.time, bench.moment.stream);
            for tile in bench.events.tiles() {
                let (events, now) = (&*bench.events, (bench.moment, bench.mirrors));
                bench.machine.run_gathered(tape, tile.len(), |leaf, values| {
                    block.gather(leaf, events, tile.clone(), now, values)
                });
                for (output, column) in self.columns.iter_mut().enumerate().take(tape.outputs.len()) {
                    column.extend_from_slice(bench.machine.output(tape, output, tile.len()));
                }
            }
        }
        self.columns.iter_mut().for_each(|column| column.resize(count + PADDING, T::zero()));
        count
    }

    fn total(
        &self,
        block: &Synapses<T>,
        sum: usize,
        count: usize,
        (row, position, target): (u32, usize, u32),
        bench: &mut Bench<T>,
    ) -> f64 {
        let kernels = &block.schedule.siblings[sum];
        bench.events.clear();
        bench.events.rows.push(row);
        bench.events.positions.push(position);
        bench.events.targets.push(target);
        if let Some(check) = due(&kernels.term_check, bench.machine, bench.moment) {
            self.run_on_siblings(block, &check.tape, count, bench, |bench, length| {
                let miss = bench.machine.miss(&check.tape, length);
                *bench.missed =
                    least(bench.missed.take(), miss.map(|(_, miss)| Cause::Index(block.reader(row, target), miss)));
            });
        }
        let (tape, mut total) = (&kernels.term.tape, 0.0);
        self.run_on_siblings(block, tape, count, bench, |bench, length| {
            total = bench.machine.output(tape, 0, length).iter().fold(total, |total, term| total + term.widen());
        });
        total
    }

    /// Runs a tape for each sibling of the one synapse on the bench. `take` is told the length of each tile.
    fn run_on_siblings(
        &self,
        block: &Synapses<T>,
        tape: &Tape,
        count: usize,
        bench: &mut Bench<T>,
        mut take: impl FnMut(&mut Bench<T>, usize),
    ) {
        bench.machine.start(tape, bench.moment.time, bench.moment.stream);
        for first in (0..count).step_by(TILE) {
            let length = TILE.min(count - first);
            let in_place = |leaf| if let Leaf::Sibling(k) = leaf { Some(&self.columns[k][first..]) } else { None };
            bench.machine.run_mixed(tape, length, &in_place, &mut |leaf, values| {
                block.gather(leaf, bench.events, 0..1, (bench.moment, bench.mirrors), &mut values[..1]);
                let own = values[0];
                values[..length].fill(own);
            });
            take(bench, length);
        }
    }
}
