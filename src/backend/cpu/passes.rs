//! Runs a kernel on all synapses of a stripe: first its work for each neuron, then the loop over the synapses whose gates are
//! open.

use std::sync::Arc;

use super::events::Workspace;
use super::kernel;
use super::neurons::Neurons;
use super::synapses::Synapses;
use crate::backend::rows::{Buffer, Synapse, Tile};
use crate::base::Real;
use crate::ir::{End, VariableId};
use crate::plan::{EndInput, Kernel, SynapseInput, Tape};

/// A visit to a synapse costs about so many times more against the order that its values lie in.
const AGAINST_THE_ORDER: f64 = 4.0;

/// The synapses that a pass visits.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Visit {
    /// By source or by target.
    All(End),
    /// Those of the neurons at this end that the workspace lists as open.
    Open(End),
}

impl<T: Real> Synapses<T> {
    /// If it `may_integrate`, the next step's integration is done in the same pass.
    pub fn send_continuously(&mut self, may_integrate: bool, workspace: &mut Workspace<T>, targets: &mut Neurons<T>) {
        let schedule = self.schedule.clone();
        if let Some(pooled) = &schedule.pooled {
            return self.send_pooled(pooled, workspace, targets);
        }
        self.is_advanced = may_integrate && !schedule.continuous_and_advance.is_empty();
        if let Some(rows) = schedule.continuous_rows.as_ref().filter(|_| !self.is_advanced)
            && self.send_by_rows(rows, workspace, targets)
        {
            return;
        }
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
            if let Some(gate) = &schedule.fading_gate {
                self.advance_unrested((&schedule, gate), workspace, targets);
            } else if !std::mem::take(&mut self.is_advanced) {
                self.pass(&schedule.advance, workspace, targets);
            }
            self.advance_shared(&schedule.advance_sources, End::Source, workspace);
            self.advance_shared(&schedule.advance_targets, End::Target, workspace);
        }
        for &(variable, factor) in &self.schedule.decays {
            kernel::decay(&mut self.shared[variable.0], T::narrow(factor));
        }
    }

    pub fn pass(&mut self, kernel: &Kernel<SynapseInput>, workspace: &mut Workspace<T>, targets: &mut Neurons<T>) {
        if kernel.is_empty() || self.stripe.shape.len() == 0 {
            return;
        }
        self.compute_constants(workspace);
        self.compute_per_neuron(&kernel.per_neuron, workspace);
        let Some(visit) = self.choose_visit(kernel, workspace) else { return };
        let (shape, open, mut visited) = (self.stripe.shape.clone(), std::mem::take(&mut workspace.open), 0);
        workspace.start(&kernel.tape, self.key);
        let run = &mut |tile: &Tile| {
            self.run_in_place(kernel, tile, workspace, targets);
            visited += tile.len() as isize;
        };
        match visit {
            Visit::All(End::Source) => shape.each_tile(run),
            Visit::All(End::Target) => shape.tiles_of_targets(&mut (0..shape.targets.len() as u32), run),
            Visit::Open(End::Source) => shape.tiles_of_sources(&mut open[0].iter().copied(), run),
            Visit::Open(End::Target) => shape.tiles_of_targets(&mut open[1].iter().copied(), run),
        }
        workspace.open = open;
        if let Visit::Open(end) = visit {
            self.lead_by_target += if end == End::Target { visited } else { -visited };
            self.lay_out_for_visits(kernel);
        }
    }

    /// `None` if every gate is shut.
    fn choose_visit(&mut self, kernel: &Kernel<SynapseInput>, workspace: &mut Workspace<T>) -> Option<Visit> {
        let order = self.order_of(fields_of(kernel));
        if let Some(limits) = kernel.limits.filter(|limits| !self.settled.contains(limits)) {
            self.settled.push(limits);
            return Some(Visit::All(order));
        }
        let mut shares = [1.0; 2];
        for (end, output) in kernel.gates.iter().enumerate().filter_map(|(end, gate)| Some((end, (*gate)?))) {
            let (column, open) = (&self.per_neuron[end][output], &mut workspace.open[end]);
            // Listing the neurons of a gate that is mostly open would take longer than counting them.
            shares[end] = kernel::count_true(column) as f64 / column.len() as f64;
            open.clear();
            if shares[end] == 0.0 {
                return None;
            }
        }
        // The synapses are taken to lie by target already when that would pay, for otherwise they never would.
        let few = if self.stripe.shape.stretches().is_some() { 0.25 } else { 0.5 };
        let by_source = if order == End::Source { shares[0] } else { shares[0] * AGAINST_THE_ORDER };
        let end =
            if shares[1] < by_source && (shares[1] < few || order == End::Target) { End::Target } else { End::Source };
        let Some(output) = kernel.gates[end as usize].filter(|_| shares[end as usize] < 0.75) else {
            return Some(Visit::All(end));
        };
        kernel::find_true(&self.per_neuron[end as usize][output], 0, &mut workspace.open[end as usize]);
        Some(Visit::Open(end))
    }

    /// The end that some variables are best visited by.
    pub fn order_of(&self, mut variables: impl Iterator<Item = VariableId>) -> End {
        if variables.any(|variable| self.stripe.fields[variable.0].is_by_target()) { End::Target } else { End::Source }
    }

    /// Lays out a gated kernel's variables by target, or by source again, once the visits in that order would have paid for it.
    fn lay_out_for_visits(&mut self, kernel: &Kernel<SynapseInput>) {
        let length = self.stripe.shape.len();
        self.lead_by_target = self.lead_by_target.clamp(-(length as isize), length as isize);
        if self.lead_by_target.unsigned_abs() < length {
            return;
        }
        for variable in fields_of(kernel) {
            let field = &mut self.stripe.fields[variable.0];
            if self.lead_by_target > 0 && !self.schedule.fixed_send.iter().any(|(send, _)| send.times == Some(variable))
            {
                field.transpose(&self.stripe.shape);
            } else if field.is_by_target() {
                field.column_mut(length);
            }
        }
    }

    fn compute_constants(&mut self, workspace: &mut Workspace<T>) {
        let (tape, shape) = (&self.schedule.constants.tape, &self.stripe.shape);
        if self.schedule.constants.has_addresses && self.addresses.is_empty() {
            let address = |synapse: Synapse| synapse.address(shape, &self.ends);
            shape.each_tile(&mut |tile| self.addresses.extend(tile.synapses().into_iter().map(address)));
        }
        if self.constants.len() == tape.outputs.len() {
            return;
        }
        let mut columns = Vec::from_iter(tape.outputs.iter().map(|_| Buffer::zeroed(shape.len())));
        workspace.start(tape, self.key);
        shape.tiles_of_sources(&mut shape.rows(), &mut |tile| {
            self.evaluate(tape, tile, workspace);
            for (output, column) in columns.iter_mut().enumerate() {
                column[tile.run().unwrap_or_default()].copy_from_slice(workspace.machine.output(
                    tape,
                    output,
                    tile.len(),
                ));
            }
        });
        self.constants = columns;
    }

    /// Runs a tape for each source, and one for each of the stripe's targets.
    pub fn compute_per_neuron(&mut self, tapes: &[Tape<EndInput>; 2], workspace: &mut Workspace<T>) {
        let lengths = [self.ends.sources as usize, self.stripe.shape.targets.len()];
        for (end, tape) in tapes.iter().enumerate().filter(|(_, tape)| !tape.outputs.is_empty()) {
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

    /// Runs a tape that has been started on a tile.
    pub fn evaluate(&self, tape: &Tape<SynapseInput>, tile: &Tile, workspace: &mut Workspace<T>) {
        let (Workspace { machine, ghosts, moment, .. }, shape) = (workspace, &self.stripe.shape);
        match tile.run() {
            _ if !tape.draws => {}
            _ if self.addresses.is_empty() => {
                machine.address(tape, tile.synapses().into_iter().map(|synapse| synapse.address(shape, &self.ends)))
            }
            Some(run) => machine.address(tape, self.addresses[run].iter().copied()),
            None => machine.address(tape, tile.positions().map(|position| self.addresses[position])),
        }
        let in_place = |input| match input {
            SynapseInput::Field(variable) => tile.in_place(&self.stripe.fields[variable.0]),
            SynapseInput::Constant(k) => Some(&self.constants[k].padded()[tile.run()?.start..]),
            _ => None,
        };
        machine.run_mixed(tape, tile.len(), &in_place, &mut |input, values| match input {
            SynapseInput::Field(variable) => tile.read(&self.stripe.fields[variable.0], values),
            SynapseInput::Constant(k) => tile.read_column(&self.constants[k], values),
            SynapseInput::Age if let Some(run) = tile.run() => {
                kernel::ages(values, &self.stripe.updated[run], moment.clock, self.grid.dt)
            }
            SynapseInput::Delay | SynapseInput::Age => self.times(input, tile.positions(), *moment, values),
            SynapseInput::Neuron(input) => tile.spread(input.end, self.of_neurons(input, ghosts), values),
        });
    }

    fn run_in_place(
        &mut self,
        kernel: &Kernel<SynapseInput>,
        tile: &Tile,
        workspace: &mut Workspace<T>,
        targets: &mut Neurons<T>,
    ) {
        self.evaluate(&kernel.tape, tile, workspace);
        for (output, &variable) in kernel.writes.iter().enumerate() {
            let values = workspace.machine.output(&kernel.tape, output, tile.len());
            if !tile.store(&mut self.stripe.fields[variable.0], values) {
                for (synapse, _) in tile.synapses().into_iter().zip(values).filter(|(_, value)| !value.is_finite()) {
                    self.note_divergence(variable, Some(synapse.source), Some(synapse.target));
                }
            }
        }
        if self.schedule.writes_lazy(kernel) {
            self.unrested.drop_list();
            let updated = &mut Arc::make_mut(&mut self.stripe.updated)[..];
            for position in tile.positions() {
                updated[position] = workspace.moment.clock;
            }
        }
        for (output, variable) in (kernel.writes.len()..).zip(&kernel.sends) {
            let amounts = workspace.machine.padded_output(&kernel.tape, output);
            tile.add_to_targets(targets.state[variable.0].padded_mut(), amounts);
        }
    }
}

/// The variables of each synapse that a tape reads.
pub(super) fn fields_read_by(tape: &Tape<SynapseInput>) -> impl Iterator<Item = VariableId> {
    tape.inputs
        .iter()
        .filter_map(|input| if let SynapseInput::Field(variable) = input { Some(*variable) } else { None })
}

fn fields_of(kernel: &Kernel<SynapseInput>) -> impl Iterator<Item = VariableId> {
    fields_read_by(&kernel.tape).chain(kernel.writes.iter().copied())
}
