//! Keeps every thread's kernels in step with the parameters, stimuli and wiring of the moment.

use std::sync::Arc;

use super::Network;
use super::mirrors::Export;
use super::projections::ProjectionState;
use super::shard::Plan;
use crate::diagnostic::Diagnostic;
use crate::formula::{Formula, Head, Leaf, Reads, Side, VariableId};
use crate::ir::{Block, COUNT, RATE, Role, SpikeSource};
use crate::kernel::{Buffer, evaluate_neurons};
use crate::lower::{
    self, Arrival, BlockLowering, Drive, Kernel, Level, NeuronSchedule, Parameters, RemoteRead, SiblingKernels,
    SynapseSchedule,
};
use crate::maths::{Key, Op, Real};
use crate::units::Steps;
use crate::value::{PopulationId, ProjectionId};
use crate::wording::show_number;

fn derived_column<T: Real>(formula: &Formula, neurons: &[u32]) -> Buffer<T> {
    let values = evaluate_neurons(formula, neurons, f64::NAN, Key::default());
    Buffer::from_fn(values.len(), |k| T::narrow(values[k]))
}

impl<T: Real> Network<T> {
    /// Lowers again whatever has changed, and prepares the start of the step.
    pub(super) fn settle(&mut self) -> Result<(), Diagnostic> {
        if self.control.is_settled {
            return Ok(());
        }
        self.readers.clear();
        self.update_parameters();
        self.refuse_reading_random_stimuli()?;
        let changed: Vec<bool> = self.control.populations.iter().map(|state| !state.is_lowered).collect();
        for id in (0..changed.len()).map(PopulationId) {
            let feeds_it = |state: &&ProjectionState| {
                !state.drives.is_empty() && state.ends.iter().any(|e| e.target == id && changed[e.source.0])
            };
            let reads_others = self.control.populations[id.0].declared.model.reads_others && changed.contains(&true);
            if changed[id.0] || reads_others || self.control.projections.iter().flatten().any(|state| feeds_it(&state))
            {
                self.lower_population(id)?;
            }
        }
        for id in (0..self.control.projections.len()).map(ProjectionId) {
            let is_stale = |state: &ProjectionState| {
                state.drives.is_empty()
                    && (!state.is_lowered || state.ends.iter().any(|e| changed[e.source.0] || changed[e.target.0]))
            };
            if self.control.projections[id.0].as_ref().is_some_and(is_stale) {
                self.lower_projection(id);
            }
        }
        let plan = Arc::new(self.plan());
        self.team.shards().for_each(|mut shard| (shard.plan, shard.is_stale) = (plan.clone(), true));
        self.team.advance(0);
        self.control.is_settled = true;
        Ok(())
    }

    fn update_parameters(&mut self) {
        let control = &mut self.control;
        let delays = control.projections.iter().flatten().flat_map(|state| &state.drives).map(|(_, delay)| *delay);
        let forgotten = control.now.saturating_sub(delays.max().unwrap_or(0));
        control.parameters.resize(control.populations.len(), Parameters::default());
        for (id, state) in control.populations.iter_mut().enumerate().filter(|(_, state)| !state.is_lowered) {
            let influences = control.stimuli.iter().flat_map(|stimulus| &stimulus.influences);
            let own: Vec<_> =
                influences.filter(|(population, _)| population.0 == id).map(|(_, influence)| influence).collect();
            control.parameters[id] = Parameters::new(&state.base, &own);
            if let SpikeSource::Background = state.declared.source {
                let mean = Formula::own(COUNT) * Formula::own(RATE) * self.options.grid.dt;
                state.history.push((
                    control.now,
                    lower::specialise(&mean, &control.parameters, &[(Side::Own, PopulationId(id))]),
                ));
                let still_heard = state.history.iter().rposition(|(since, _)| *since <= forgotten).unwrap_or(0);
                state.history.drain(..still_heard);
            }
        }
    }

    /// A parameter is a formula, which each reader evaluates for itself. With a random call they would all disagree.
    fn refuse_reading_random_stimuli(&self) -> Result<(), Diagnostic> {
        let mut influences = self.control.stimuli.iter().flat_map(|stimulus| &stimulus.influences);
        if !influences.any(|(_, influence)| influence.value.reads_any(Reads::RANDOM)) {
            return Ok(());
        }
        let mut reads: Vec<Export> = Vec::new();
        for block in self.control.projections.iter().flatten().flat_map(|state| &state.declared.blocks) {
            for (side, id) in [(Side::Pre, block.source), (Side::Post, block.target)] {
                reads.extend(
                    block.formulas().flat_map(|formula| formula.variables(side)).map(|variable| (id, variable)),
                );
            }
        }
        for formula in self.control.populations.iter().flat_map(|state| state.declared.formulas()) {
            formula.walk(&mut |part| {
                reads.extend(if let Head::Remote(id, variable) = *part.head() { Some((id, variable)) } else { None })
            });
        }
        let is_random = |(id, variable): &Export| {
            self.control.parameters[id.0].get(*variable).is_some_and(|value| value.reads_any(Reads::RANDOM))
        };
        let Some((id, variable)) = reads.into_iter().find(is_random) else { return Ok(()) };
        let population = &self.control.populations[id.0].declared;
        let name = &population.model.variables[variable.0].name;
        Err(Diagnostic::error(format!(
            "a stimulus makes `{}.{name}` random, so synapses and other neurons cannot read it",
            population.name
        ))
        .help("make it a `state` and clamp that with `=`, or draw it in an `every dt` block"))
    }

    /// A background's mean count per step, as its targets hear it `delay` later.
    fn delayed_mean(&self, background: PopulationId, delay: Steps) -> Formula {
        let grid = self.options.grid;
        let then = Formula::leaf(Leaf::Time) - grid.time(delay);
        self.control.populations[background.0].history.iter().fold(Formula::constant(0.0), |earlier, (since, mean)| {
            let mean =
                mean.substitute(|leaf| Some(if leaf == Leaf::Time { then.clone() } else { Formula::constant(0.0) }));
            let has_begun = Formula::apply(Op::Less, [&Formula::constant(grid.time(*since) - grid.dt / 2.0), &then]);
            if since + delay <= self.control.now { mean } else { has_begun.select(&mean, &earlier) }
        })
    }

    fn drives(&self, target: PopulationId) -> Vec<Drive> {
        let mut drives = Vec::new();
        for state in self.control.projections.iter().flatten() {
            for (block, (weight, delay)) in
                state.declared.blocks.iter().zip(&state.drives).filter(|(block, _)| block.target == target)
            {
                let (key, mean_count) = (state.declared.key, self.delayed_mean(block.source, *delay));
                let drive = |(variable, _): &(VariableId, Formula)| Drive {
                    key,
                    variable: *variable,
                    weight: weight.clone(),
                    mean_count: mean_count.clone(),
                };
                drives.extend(block.on_pre.sends.iter().map(drive));
            }
        }
        drives
    }

    /// The variables of a population that any projection sends onto.
    fn receivers(&self, target: PopulationId) -> Vec<VariableId> {
        let blocks = self.control.projections.iter().flatten().flat_map(|state| &state.declared.blocks);
        blocks.filter(|block| block.target == target).flat_map(Block::receivers).collect()
    }

    fn lower_population(&mut self, id: PopulationId) -> Result<(), Diagnostic> {
        let declared = self.control.populations[id.0].declared.clone();
        let schedule = Arc::new(NeuronSchedule::new(
            &declared,
            id,
            &self.control.parameters,
            &self.drives(id),
            &self.receivers(id),
            self.options,
        ));
        for mut shard in self.team.shards() {
            let neurons = &mut shard.neurons[id.0];
            let own: Vec<u32> = if schedule.derived.is_empty() && schedule.remote.is_empty() {
                Vec::new()
            } else {
                neurons.range.clone().collect()
            };
            let indices = schedule
                .remote
                .iter()
                .map(|read| self.remote_indices(read, &own).map_err(|error| error.at(declared.span)));
            neurons.remote_indices = Arc::new(indices.collect::<Result<_, _>>()?);

            neurons.columns.derived =
                Arc::new(schedule.derived.iter().map(|formula| derived_column(formula, &own)).collect());
            neurons.adopt(schedule.clone());
        }
        let state = &mut self.control.populations[id.0];
        (state.schedule, state.is_lowered) = (schedule, true);
        Ok(())
    }

    fn remote_indices(&self, read: &RemoteRead, neurons: &[u32]) -> Result<Vec<u32>, Diagnostic> {
        let other = &self.control.populations[read.population.0].declared;
        if !read.index.reads_only(Reads::OWN_INDEX) {
            return Err(Diagnostic::error(format!("the index into `{}` changes as the network runs", other.name))
                .help("compute it from `index` and constants alone"));
        }
        // The index into the group as it was written. Its place in the population is NaN where there is none.
        let written = read.index.arguments().first().filter(|_| matches!(read.index.head(), Head::Lookup(_)));
        let check = |(index, &neuron): (f64, &u32)| {
            ((0.0..other.size.into()).contains(&index) && index.fract() == 0.0).then_some(index as u32).ok_or_else(
                || {
                    let index =
                        written.map_or(index, |it| evaluate_neurons(it, &[neuron], f64::NAN, Key::default())[0]);
                    Diagnostic::error(format!("`{}` has no neuron {}", other.name, show_number(index))).help(format!(
                        "indices are whole numbers below its size, {}; `div(a, b)` rounds down",
                        other.size
                    ))
                },
            )
        };
        evaluate_neurons(&read.index, neurons, f64::NAN, Key::default()).into_iter().zip(neurons).map(check).collect()
    }

    pub(super) fn block_lowering(&self, id: ProjectionId, block: usize) -> BlockLowering<'_> {
        let state = self.projection(id);
        let (storage, crate::wiring::Shapes(ends, shapes)) = (&state.storage[block], &state.topology.blocks[block]);
        let shard = self.team.shards().next().expect("a team has a leader");
        let fields = shard.synapses[id.0][block].stripe.fields.iter().zip(&storage.levels).zip(&storage.is_written);
        BlockLowering {
            block: &state.declared.blocks[block],
            storage,
            uniform: fields
                .map(|((field, level), written)| field.uniform().filter(|_| *level == Level::Synapse && !written))
                .collect(),
            is_frozen: state.is_frozen,
            has_many: shapes.iter().map(|shape| shape.len()).sum::<usize>() > (ends.sources + ends.targets) as usize,
            neurons: &self.control.parameters,
            options: self.options,
        }
    }

    fn lower_projection(&mut self, id: ProjectionId) {
        for (block, ends) in self.projection(id).ends.iter().enumerate() {
            let schedule = self.block_lowering(id, block).schedule();
            let derived = Arc::new([(0, ends.source), (1, ends.target)].map(|(side, population)| {
                let column = |formula| derived_column(formula, &self.control.populations[population.0].everyone());
                schedule.derived[side].iter().map(column).collect()
            }));
            for mut shard in self.team.shards() {
                let synapses = &mut shard.synapses[id.0][block];
                // A copy for each thread, so that they do not contend for one count of references.
                (synapses.schedule, synapses.derived) = (Arc::new(schedule.clone()), derived.clone());
                synapses.relaunch(self.control.now);
            }
        }
        self.control.projections[id.0].iter_mut().for_each(|state| state.is_lowered = true);
    }

    fn plan(&self) -> Plan {
        let populations = &self.control.populations;
        let mut plan = Plan {
            shortest_delay: Steps::MAX,
            fuses_sums: true,
            outgoing: vec![Vec::new(); populations.len()],
            ..Plan::default()
        };
        for (id, state) in populations.iter().enumerate() {
            plan.read_at_start.extend(state.schedule.remote.iter().map(|read| (read.population, read.variable)));
            let inputs =
                state.declared.model.variables.iter().enumerate().filter(|(_, variable)| variable.role == Role::Input);
            let receivers = self.receivers(PopulationId(id));
            plan.inputs.extend(
                inputs.map(|(k, _)| (PopulationId(id), VariableId(k))).filter(|(_, input)| receivers.contains(input)),
            );
        }
        let shard = self.team.shards().next().expect("a team has a leader");
        for (id, blocks) in shard.synapses.iter().enumerate() {
            plan.with_siblings.extend(blocks.iter().any(|block| !block.schedule.siblings.is_empty()).then_some(id));
            for (block, synapses) in blocks.iter().enumerate() {
                note_reads(&mut plan, &synapses.schedule, [synapses.ends.source, synapses.ends.target]);
                // A handler that does nothing now may do something by the time a spike arrives.
                if self.projection(ProjectionId(id)).declared.blocks[block].on_pre.formulas().next().is_some() {
                    plan.outgoing[synapses.ends.source.0].push((id, block));
                    let shapes = &self.projection(ProjectionId(id)).topology.blocks[block].1;
                    plan.shortest_delay =
                        shapes.iter().map(|shape| shape.shortest_delay()).fold(plan.shortest_delay, Steps::min);
                }
            }
        }
        for exports in [&mut plan.read_at_start, &mut plan.read_by_handlers, &mut plan.read_by_every] {
            exports.sort_unstable();
            exports.dedup();
        }
        plan.read_once_summed =
            plan.read_at_start.iter().copied().filter(|export| plan.inputs.contains(export)).collect();
        plan
    }
}

fn note_reads(plan: &mut Plan, schedule: &SynapseSchedule, [source, target]: [PopulationId; 2]) {
    let export = |leaf: &Leaf| match *leaf {
        Leaf::Variable(Side::Pre, variable) => Some((source, variable)),
        Leaf::Variable(Side::Post, variable) => Some((target, variable)),
        _ => None,
    };
    // A reader may ask for any sum over siblings between two steps.
    plan.read_at_start.extend(schedule.siblings.iter().flat_map(SiblingKernels::inputs).filter_map(export));
    let reads = |kernel: &Kernel| -> Vec<Export> {
        let sums = schedule.sums_read_by(kernel).flat_map(|k| schedule.siblings[k].inputs());
        kernel.inputs().chain(sums).filter_map(export).collect()
    };
    plan.read_at_start.extend([&schedule.advance, &schedule.continuous].into_iter().flat_map(reads));
    plan.fuses_sums &= !reads(&schedule.continuous_and_advance).iter().any(|export| plan.inputs.contains(export));
    plan.read_by_handlers.extend([&schedule.on_pre_source, &schedule.on_post].into_iter().flat_map(reads));
    if let Arrival::Each(kernel) = &schedule.arrival {
        plan.read_by_handlers.extend(reads(kernel));
    }
    plan.read_by_every.extend(schedule.every.iter().flat_map(|(_, kernel)| reads(kernel)));
    plan.synaptic_periods.extend(schedule.every.iter().map(|(period, _)| *period));
}
