//! Runs `on pre` and `on post` for all synapses onto one thread's share of a population.

use super::events::Bench;
use super::neurons::Neurons;
use super::synapses::{Arriving, Synapses};
use crate::formula::VariableId;
use crate::kernel::{self, MaskRow, ROWS_PER_PASS};
use crate::lower::{Arrival, RowSend, Scale, SynapseSchedule};
use crate::maths::Real;
use crate::wiring::{Field, Indices, Layout};

#[derive(Clone, Default)]
pub(super) struct Scratch<T> {
    arriving: Vec<Arriving>,
    /// For each computed scale, its value for each arriving spike.
    scales: Vec<Vec<T>>,
}

/// Mask rows that wait to be added in one pass. They may come from several projections.
struct Batch<'a, T> {
    rows: [MaskRow<'a, T>; ROWS_PER_PASS],
    count: usize,
    onto: VariableId,
}

impl<'a, T: Real> Batch<'a, T> {
    fn push(&mut self, row: MaskRow<'a, T>, onto: VariableId, targets: &mut Neurons<T>) {
        if self.count == ROWS_PER_PASS || onto != self.onto || row.weights.is_empty() != self.rows[0].weights.is_empty()
        {
            self.flush(targets);
        }
        row.prefetch();
        (self.rows[self.count], self.onto) = (row, onto);
        self.count += 1;
    }

    fn flush(&mut self, targets: &mut Neurons<T>) {
        if self.count > 0 {
            kernel::add_mask_rows(targets.columns.state[self.onto.0].padded_mut(), &self.rows[..self.count]);
            self.count = 0;
        }
    }
}

/// Every target receives its sends block by block, and within a block in the order of the spikes.
pub(super) fn on_pre<'a, T: Real>(
    blocks: impl Iterator<Item = &'a mut Synapses<T>>,
    targets: &mut Neurons<T>,
    bench: &mut Bench<T>,
    scratch: &mut Scratch<T>,
) {
    let mut batch = Batch { rows: [MaskRow::default(); ROWS_PER_PASS], count: 0, onto: VariableId(0) };
    for block in blocks {
        if block.flights.is_empty() && block.stripe.births.is_empty() {
            continue;
        }
        block.land(bench.moment.step, &mut scratch.arriving);
        if !block.stripe.births.is_empty() {
            block.forget_births();
        }
        if scratch.arriving.is_empty() {
            continue;
        }
        if matches!(block.schedule.arrival, Arrival::Each(_)) || !block.schedule.on_pre_source.is_empty() {
            let schedule = block.schedule.clone();
            // Each synapse reads its source's variables as they were, so it goes first.
            if let Arrival::Each(kernel) = &schedule.arrival {
                batch.flush(targets);
                block.run_on(
                    kernel,
                    scratch.arriving.iter().map(|spike| (spike.row, spike.run.clone())),
                    bench,
                    targets,
                );
            }
            update_sources(block, &schedule, bench, scratch);
        }
        let block: &'a Synapses<T> = block;
        if let Arrival::Rows(sends) = &block.schedule.arrival {
            sends.iter().for_each(|send| send_rows(block, send, scratch, &mut batch, bench, targets));
        }
    }
    batch.flush(targets);
}

fn update_sources<T: Real>(
    block: &mut Synapses<T>,
    schedule: &SynapseSchedule,
    bench: &mut Bench<T>,
    scratch: &mut Scratch<T>,
) {
    let kernel = &schedule.on_pre_source;
    scratch.scales.resize(scratch.scales.len().max(kernel.tape.outputs.len() - kernel.others()), Vec::new());
    scratch.scales.iter_mut().for_each(Vec::clear);
    bench.events.clear();
    bench.events.rows.extend(scratch.arriving.iter().map(|spike| spike.row));
    block.run(kernel, bench, |machine, _, tile| {
        for (output, scales) in (kernel.others()..kernel.tape.outputs.len()).zip(&mut scratch.scales) {
            scales.extend_from_slice(machine.output(&kernel.tape, output, tile.len()));
        }
    });
}

/// How many runs ahead the start of a compressed row is fetched.
const LOOK_AHEAD: usize = 6;

fn send_rows<'a, T: Real>(
    block: &'a Synapses<T>,
    send: &RowSend,
    scratch: &Scratch<T>,
    batch: &mut Batch<'a, T>,
    bench: &mut Bench<T>,
    targets: &mut Neurons<T>,
) {
    let shape = &*block.stripe.shape;
    let (weights, common): (&[T], T) = match send.times.map(|variable| &block.stripe.fields[variable.0]) {
        Some(Field::Each(column)) => (column.padded(), T::one()),
        Some(Field::Uniform(value)) => (&[], T::narrow(*value)),
        None => (&[], T::one()),
    };
    for (k, Arriving { row, run }) in scratch.arriving.iter().enumerate().filter(|(_, spike)| !spike.run.is_empty()) {
        let scale = common
            * match send.scale {
                Scale::Constant(scale) => T::narrow(scale),
                Scale::Computed(which) => scratch.scales[which][k],
            };
        if let (Layout::Mask(bits), true) = (&shape.layout, *run == shape.row(*row)) {
            let weights = weights.get(run.start..).unwrap_or(&[]);
            batch.push(MaskRow { bits: shape.mask_row(bits, *row), weights, scale }, send.onto, targets);
            continue;
        }
        batch.flush(targets);
        let (column, ahead) = (&mut targets.columns.state[send.onto.0], scratch.arriving.get(k + LOOK_AHEAD));
        let ahead = ahead.map_or(run.start, |spike| spike.run.start);
        (0..3).for_each(|line| kernel::prefetch(weights, ahead + line * 64 / size_of::<T>()));
        match &shape.layout {
            Layout::Rows(Indices::Narrow(indices)) => {
                (0..2).for_each(|line| kernel::prefetch(indices, ahead + line * 32));
                kernel::scatter(column, &indices[run.clone()], weights.get(run.clone()), scale);
            }
            Layout::Rows(Indices::Wide(indices)) => {
                kernel::scatter(column, &indices[run.clone()], weights.get(run.clone()), scale)
            }
            Layout::Mask(_) => {
                bench.events.clear();
                block.add_events(*row, run.clone(), bench.events);
                kernel::scatter(column, &bench.events.targets, weights.get(run.clone()), scale);
            }
        }
    }
}

pub(super) fn on_post<T: Real>(block: &mut Synapses<T>, targets: &mut Neurons<T>, bench: &mut Bench<T>) {
    if targets.spiked.is_empty() || (block.schedule.on_post.is_empty() && block.schedule.on_post_target.is_empty()) {
        return;
    }
    let schedule = block.schedule.clone();
    bench.events.clear();
    if !schedule.on_post.is_empty() {
        targets.spiked.iter().for_each(|&target| block.add_incoming(target, bench.events));
        block.run_and_send(&schedule.on_post, bench, targets);
        bench.events.clear();
    }
    bench.events.targets.extend_from_slice(&targets.spiked);
    block.run(&schedule.on_post_target, bench, |_, _, _| {});
}
