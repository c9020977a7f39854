//! Keeps every thread's kernels in step with the parameters, stimuli and wiring of the moment.

use std::collections::HashMap;
use std::sync::Arc;

use super::Network;
use super::mirrors::Export;
use super::projections::{ProjectionState, sort_and_dedup};
use crate::backend::cpu::kernel::{Buffer, evaluate_neurons, first_miss};
use crate::base::diagnostic::Diagnostic;
use crate::base::maths::{Key, Op, Real};
use crate::base::units::Steps;
use crate::base::wording::show_number;
use crate::ir::formula::{Formula, Head, Leaf, Reads, Side, VariableId};
use crate::ir::value::{PopulationId, ProjectionId};
use crate::ir::{Block, COUNT, RATE, SpikeSource};
use crate::plan::{BlockLowering, Drive, Level, NeuronSchedule, Parameters, RemoteRead, specialise};

/// The derived columns that blocks have in common, by population and fingerprint. The formula keeps that one unique.
type SharedColumns<T> = HashMap<(PopulationId, Key), (Formula, Arc<Buffer<T>>)>;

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
        let (incoming, has_changed) = (self.incoming(), changed.contains(&true));
        for (id, incoming) in (0..).map(PopulationId).zip(&incoming) {
            let feeds_it = |state: &ProjectionState| {
                !state.drives.is_empty() && state.ends.iter().any(|e| e.target == id && changed[e.source.0])
            };
            let reads_others = self.control.populations[id.0].declared.model.reads_others && has_changed;
            if changed[id.0] || reads_others || self.projections_among(incoming).any(feeds_it) {
                self.lower_population(id, incoming)?;
            }
        }
        let mut columns = SharedColumns::new();
        for id in (0..self.control.projections.len()).map(ProjectionId) {
            let is_stale = |state: &ProjectionState| {
                state.drives.is_empty()
                    && (!state.is_lowered || state.ends.iter().any(|e| changed[e.source.0] || changed[e.target.0]))
            };
            if self.control.projections[id.0].as_ref().is_some_and(is_stale) {
                self.lower_projection(id, &mut columns);
            }
        }
        let plan = Arc::new(self.plan(incoming));
        self.team.shards().for_each(|mut shard| (shard.plan, shard.is_stale) = (plan.clone(), true));
        self.team.advance(0);
        (self.control.is_settled, self.control.is_reviewed) = (true, false);
        Ok(())
    }

    pub(super) fn update_parameters(&mut self) {
        let control = &mut self.control;
        let delays = control.projections.iter().flatten().flat_map(|state| &state.drives).map(|(_, delay)| *delay);
        let forgotten = std::cell::LazyCell::new(|| control.now.saturating_sub(delays.max().unwrap_or(0)));
        let mut influences = vec![Vec::new(); control.populations.len()];
        for (id, influence) in control.stimuli.iter().flat_map(|stimulus| &stimulus.influences) {
            influences[id.0].push(influence);
        }
        control.parameters.resize(control.populations.len(), Parameters::default());
        for (id, state) in control.populations.iter_mut().enumerate().filter(|(_, state)| !state.is_lowered) {
            control.parameters[id] =
                Parameters::new(&state.base, &influences[id], state.declared.size, self.options.is_plain);
            if let SpikeSource::Background = state.declared.source {
                let mean = Formula::own(COUNT) * Formula::own(RATE) * self.options.grid.dt;
                state.history.pop_if(|(since, _)| *since == control.now);
                state
                    .history
                    .push((control.now, specialise(&mean, &control.parameters, &[(Side::Own, PopulationId(id))])));
                let still_heard = state.history.iter().rposition(|(since, _)| *since <= *forgotten).unwrap_or(0);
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

    fn projections_among(&self, ids: &[usize]) -> impl Iterator<Item = &ProjectionState> {
        ids.iter().map(|&id| self.projection(ProjectionId(id)))
    }

    fn drives(&self, target: PopulationId, incoming: &[usize]) -> Vec<Drive> {
        let mut drives = Vec::new();
        for state in self.projections_among(incoming) {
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

    /// The variables of a population that its incoming projections send onto, in order.
    pub(super) fn receivers(&self, target: PopulationId, incoming: &[usize]) -> Vec<VariableId> {
        let blocks = self.projections_among(incoming).flat_map(|state| &state.declared.blocks);
        let mut receivers = blocks.filter(|block| block.target == target).flat_map(Block::receivers).collect();
        sort_and_dedup(&mut receivers);
        receivers
    }

    fn lower_population(&mut self, id: PopulationId, incoming: &[usize]) -> Result<(), Diagnostic> {
        let declared = self.control.populations[id.0].declared.clone();
        let schedule = Arc::new(NeuronSchedule::new(
            &declared,
            id,
            &self.control.parameters,
            &self.drives(id, incoming),
            &self.receivers(id, incoming),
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
        if let Some((neuron, miss)) = first_miss(&read.index, neurons, f64::NAN, Key::default()) {
            return Err(miss.explain(&format!("neuron {neuron}"), self.time()));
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
        let (storage, crate::sim::wiring::Shapes(ends, shapes)) =
            (&state.storage[block], &state.topology.blocks[block]);
        let shard = self.team.shards().next().expect("a team has a leader");
        let fields = shard.synapses[id.0][block].stripe.fields.iter().zip(&storage.levels).zip(&storage.is_written);
        BlockLowering {
            block: &state.declared.blocks[block],
            target: &self.control.populations[ends.target.0].declared,
            storage,
            uniform: fields
                .map(|((field, level), written)| field.uniform().filter(|_| *level == Level::Synapse && !written))
                .collect(),
            is_frozen: state.is_frozen,
            has_many: shapes.iter().map(|shape| shape.len()).sum::<usize>() > (ends.sources + ends.targets) as usize,
            neurons: &self.control.parameters,
            members: state.members(block),
            options: self.options,
        }
    }

    fn lower_projection(&mut self, id: ProjectionId, columns: &mut SharedColumns<T>) {
        for (block, ends) in self.projection(id).ends.iter().enumerate() {
            let schedule = self.block_lowering(id, block).schedule();
            let derived = [(0, ends.source), (1, ends.target)].map(|(side, population)| {
                let column = |formula: &Formula| {
                    let make = || Arc::new(derived_column(formula, &self.control.populations[population.0].everyone()));
                    columns
                        .entry((population, formula.fingerprint()))
                        .or_insert_with(|| (formula.clone(), make()))
                        .1
                        .clone()
                };
                schedule.derived[side].iter().map(column).collect()
            });
            for mut shard in self.team.shards() {
                let synapses = &mut shard.synapses[id.0][block];
                // A copy for each thread, so that they do not contend for one count of references.
                (synapses.schedule, synapses.derived) = (Arc::new(schedule.clone()), derived.clone());
                synapses.relaunch(self.control.now);
            }
        }
        self.control.projections[id.0].iter_mut().for_each(|state| state.is_lowered = true);
    }
}
