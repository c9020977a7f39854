//! Runs a kernel on all synapses of a stripe: first its work for each neuron, then the loop over the pairs.
//!
//! Where targets lie side by side, as they do when all pairs are connected, a synapse's own values are read and
//! written in place and its neurons' values are moved in blocks. Sums add in the same order as by any other path.

use std::ops::Range;

use super::events::Bench;
use super::neurons::Neurons;
use super::synapses::Synapses;
use super::wiring::Field;
use crate::backend::cpu::kernel::{self, Buffer, Stretch, TILE};
use crate::base::maths::Real;
use crate::ir::formula::{Leaf, Side};
use crate::plan::{Kernel, Level};

impl<T: Real> Synapses<T> {
    pub fn sweep(&mut self, kernel: &Kernel, bench: &mut Bench<T>, targets: &mut Neurons<T>) {
        if kernel.is_empty() || self.stripe.shape.len() == 0 {
            return;
        }
        self.compute_per_neuron(kernel, bench);
        let shape = self.stripe.shape.clone();
        let needs_events = kernel.tape.draws
            || kernel.tape.is_plain()
            || !self.schedule.storage.lazy.is_empty()
            || kernel.tape.inputs.contains(&Leaf::Delay);
        match (!needs_events).then(|| shape.stretches()).flatten() {
            Some(tiles) => self.sweep_stretches(kernel, tiles, bench, targets),
            None => self.run_on(kernel, shape.each_row(), bench, targets),
        }
    }

    fn compute_per_neuron(&mut self, kernel: &Kernel, bench: &mut Bench<T>) {
        let lengths = [self.ends.sources as usize, self.stripe.shape.targets.len()];
        for (end, tape) in kernel.per_neuron.iter().enumerate().filter(|(_, tape)| !tape.outputs.is_empty()) {
            let mut columns = std::mem::take(&mut self.per_neuron[end]);
            while columns.len() < tape.outputs.len() {
                columns.push(Buffer::zeroed(lengths[end]));
            }
            bench.machine.start(tape, bench.moment.time, bench.moment.stream);
            for tile in kernel::tiles::<T>(tape, lengths[end]) {
                let mirrors = bench.mirrors;
                bench
                    .machine
                    .run(tape, tile.len(), &|input| &self.of_neurons(tape.inputs[input], mirrors).1[tile.start..]);
                for (output, column) in columns.iter_mut().enumerate().take(tape.outputs.len()) {
                    column[tile.clone()].copy_from_slice(bench.machine.output(tape, output, tile.len()));
                }
            }
            self.per_neuron[end] = columns;
        }
    }

    fn sweep_stretches(
        &mut self,
        kernel: &Kernel,
        tiles: &[Vec<Stretch>],
        bench: &mut Bench<T>,
        targets: &mut Neurons<T>,
    ) {
        let (tape, synapses, mirrors) = (&kernel.tape, self.stripe.shape.len(), bench.mirrors);
        bench.machine.start(tape, bench.moment.time, bench.moment.stream);
        for (first, stretches) in (0..).step_by(TILE).zip(tiles) {
            let tile = first..synapses.min(first + TILE);
            let in_place = |leaf| match self.own_field(leaf) {
                Some(Field::Each(column)) => Some(&column.padded()[first..]),
                _ => None,
            };
            bench.machine.run_mixed(tape, tile.len(), &in_place, &mut |leaf, values| {
                if let Some(Field::Uniform(value)) = self.own_field(leaf) {
                    return values[..tile.len()].fill(T::narrow(*value));
                }
                match self.of_neurons(leaf, mirrors) {
                    (Side::Pre, column) => kernel::spread_sources(values, column, stretches),
                    (_, column) => kernel::spread_targets(values, column, stretches),
                }
            });
            for (output, &variable) in kernel.writes.iter().enumerate() {
                let values = bench.machine.output(tape, output, tile.len());
                if !kernel::store(&mut self.stripe.fields[variable.0].column_mut(synapses)[tile.clone()], values) {
                    for ((row, target), _) in pairs(stretches).zip(values).filter(|(_, value)| !value.is_finite()) {
                        self.note_divergence(variable, Some(row), Some(target));
                    }
                }
            }
            for (output, variable) in (kernel.writes.len()..).zip(&kernel.sends) {
                let sums = targets.columns.state[variable.0].padded_mut();
                kernel::add_to_targets(sums, bench.machine.padded_output(tape, output), stretches);
            }
        }
    }

    /// The values of a variable that each synapse has for itself.
    #[inline]
    pub fn own_field(&self, leaf: Leaf) -> Option<&Field<T>> {
        let Leaf::Variable(Side::Own, variable) = leaf else { return None };
        (self.schedule.storage.levels[variable.0] == Level::Synapse).then(|| &self.stripe.fields[variable.0])
    }
}

fn pairs(stretches: &[Stretch]) -> impl Iterator<Item = (u32, u32)> {
    let targets = |stretch: &Stretch| -> Range<u32> { stretch.target..stretch.target + stretch.length };
    stretches.iter().flat_map(move |stretch| targets(stretch).map(|target| (stretch.row, target)))
}
