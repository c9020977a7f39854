//! Runs a kernel on all synapses of a stripe: first its work for each neuron, then the loop over the pairs.
//!
//! Where targets lie side by side, as they do when all pairs are connected, a synapse's own values are read and
//! written in place and its neurons' values are moved in blocks. Sums add in the same order as by any other path.

use std::ops::Range;

use super::events::Workspace;
use super::kernel::{self, Beside, ColumnUpdate, Stretch, TILE};
use super::neurons::Neurons;
use super::synapses::Synapses;
use crate::backend::rows::{Buffer, Field};
use crate::base::Real;
use crate::ir::End;
use crate::plan::{Kernel, NeuronInput, SynapseInput};

impl<T: Real> Synapses<T> {
    /// If it `may_integrate`, the next step's integration is done in the same pass.
    pub fn send_continuously(&mut self, may_integrate: bool, workspace: &mut Workspace<T>, targets: &mut Neurons<T>) {
        let schedule = self.schedule.clone();
        self.is_advanced = may_integrate && !schedule.continuous_and_advance.is_empty();
        let kernel = if self.is_advanced { &schedule.continuous_and_advance } else { &schedule.continuous };
        self.pass(kernel, workspace, targets);
    }

    /// Each synapse reads the old values of what is kept per neuron, so it goes first.
    pub fn integrate(&mut self, workspace: &mut Workspace<T>, targets: &mut Neurons<T>) {
        let schedule = &self.schedule;
        self.check_all(&schedule.checks.step, workspace);
        if !(schedule.advance.is_empty() && schedule.advance_sources.is_empty() && schedule.advance_targets.is_empty())
        {
            let schedule = schedule.clone();
            if !std::mem::take(&mut self.is_advanced) {
                self.pass(&schedule.advance, workspace, targets);
            }
            self.advance_shared(&schedule.advance_sources, End::Source, workspace);
            self.advance_shared(&schedule.advance_targets, End::Target, workspace);
        }
        for &(variable, factor) in &self.schedule.decays {
            kernel::decay(&mut self.shared[variable.0], T::narrow(factor));
        }
    }

    /// Integrates the variables that are kept for each source or for each target, where they lie.
    fn advance_shared(
        &mut self,
        Kernel { tape, writes, .. }: &Kernel<NeuronInput>,
        end: End,
        workspace: &mut Workspace<T>,
    ) {
        let Some(length) = writes.first().map(|first| self.shared[first.0].len() as u32) else { return };
        let mut update =
            ColumnUpdate { state: &mut self.shared, beside: &Beside::default(), writes, found: None, watches: 0 };
        if workspace.start(tape, self.key).update(tape, 0..length, &mut update, &mut |_, _| {}) {
            return;
        }
        for (&variable, k) in writes.iter().flat_map(|variable| (0..length).map(move |k| (variable, k))) {
            if !self.shared[variable.0][k as usize].is_finite() {
                self.note_divergence(variable, (end == End::Source).then_some(k), (end == End::Target).then_some(k));
            }
        }
    }

    pub fn pass(&mut self, kernel: &Kernel<SynapseInput>, workspace: &mut Workspace<T>, targets: &mut Neurons<T>) {
        if kernel.is_empty() || self.stripe.shape.len() == 0 {
            return;
        }
        self.compute_per_neuron(kernel, workspace);
        let shape = self.stripe.shape.clone();
        let needs_events = kernel.tape.draws || !self.schedule.storage.lazy.is_empty();
        match (!needs_events).then(|| shape.stretches()).flatten() {
            Some(tiles) => self.pass_over_stretches(kernel, tiles, workspace, targets),
            None => self.run_on(kernel, shape.each_row(), workspace, targets),
        }
    }

    fn compute_per_neuron(&mut self, kernel: &Kernel<SynapseInput>, workspace: &mut Workspace<T>) {
        let lengths = [self.ends.sources as usize, self.stripe.shape.targets.len()];
        for (end, tape) in kernel.per_neuron.iter().enumerate().filter(|(_, tape)| !tape.outputs.is_empty()) {
            let mut columns = std::mem::take(&mut self.per_neuron[end]);
            while columns.len() < tape.outputs.len() {
                columns.push(Buffer::zeroed(lengths[end]));
            }
            workspace.start(tape, self.key);
            for tile in kernel::tiles::<T, _>(tape, lengths[end]) {
                let ghosts = &workspace.ghosts;
                workspace
                    .machine
                    .run(tape, tile.len(), &|input| &self.of_neurons(tape.inputs[input], ghosts)[tile.start..]);
                for (output, column) in columns.iter_mut().enumerate().take(tape.outputs.len()) {
                    column[tile.clone()].copy_from_slice(workspace.machine.output(tape, output, tile.len()));
                }
            }
            self.per_neuron[end] = columns;
        }
    }

    fn pass_over_stretches(
        &mut self,
        kernel: &Kernel<SynapseInput>,
        tiles: &[Vec<Stretch>],
        workspace: &mut Workspace<T>,
        targets: &mut Neurons<T>,
    ) {
        let (tape, synapses) = (&kernel.tape, self.stripe.shape.len());
        workspace.start(tape, self.key);
        for (first, stretches) in (0..).step_by(TILE).zip(tiles) {
            let tile = first..synapses.min(first + TILE);
            let in_place = |input| match input {
                SynapseInput::Field(variable) if let Field::Each(column) = &self.stripe.fields[variable.0] => {
                    Some(&column.padded()[first..])
                }
                _ => None,
            };
            workspace.machine.run_mixed(tape, tile.len(), &in_place, &mut |input, values| match input {
                SynapseInput::Field(variable) => values[..tile.len()].fill(self.stripe.fields[variable.0].get(first)),
                SynapseInput::Delay | SynapseInput::Age => self.times(input, tile.clone(), workspace.moment, values),
                SynapseInput::Neuron(input) => {
                    let spread = if input.end == End::Source { kernel::spread_sources } else { kernel::spread_targets };
                    spread(values, self.of_neurons(input, &workspace.ghosts), stretches)
                }
            });
            for (output, &variable) in kernel.writes.iter().enumerate() {
                let values = workspace.machine.output(tape, output, tile.len());
                if !kernel::store(&mut self.stripe.fields[variable.0].column_mut(synapses)[tile.clone()], values) {
                    for ((row, target), _) in pairs(stretches).zip(values).filter(|(_, value)| !value.is_finite()) {
                        self.note_divergence(variable, Some(row), Some(target));
                    }
                }
            }
            for (output, variable) in (kernel.writes.len()..).zip(&kernel.sends) {
                let sums = targets.state[variable.0].padded_mut();
                kernel::add_to_targets(sums, workspace.machine.padded_output(tape, output), stretches);
            }
        }
    }
}

fn pairs(stretches: &[Stretch]) -> impl Iterator<Item = (u32, u32)> {
    let targets = |stretch: &Stretch| -> Range<u32> { stretch.target..stretch.target + stretch.length };
    stretches.iter().flat_map(move |stretch| targets(stretch).map(|target| (stretch.row, target)))
}
