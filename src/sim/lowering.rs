//! Keeps the back end's plan in step with the parameters, stimuli and wiring of the moment.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Network;
use super::projections::ProjectionState;
use super::wiring::Shapes;
use crate::backend::Clock;
use crate::backend::cpu::kernel::evaluate_neurons;
use crate::backend::rows::Delays;
use crate::base::{Diagnostic, Key, Op, Real, Result, Steps, hardware, show_number};
use crate::ir::{
    Block, COUNT, End, Formula, Head, Leaf, Miss, PopulationId, ProjectionId, RATE, Reads, Role, Side, SpikeSource,
    VariableId,
};
use crate::plan::{
    BlockLowering, BlockPlan, Column, Drive, Lag, Level, NeuronSchedule, Parameters, Plan, PopulationPlan, RemoteRead,
    specialise,
};

/// The share of the memory that may hold values which are stored only to save time.
const SPARE_MEMORY: f64 = 0.125;

impl<T: Real> Network<T> {
    /// Lowers again whatever has changed, and prepares the start of the step.
    pub fn update_plan(&mut self) -> Result<Arc<Plan>> {
        self.control.plan.clone().map_or_else(|| self.install_plan(false), Ok)
    }

    pub(super) fn install_plan(&mut self, is_prepared: bool) -> Result<Arc<Plan>> {
        self.readers.forget();
        self.update_parameters();
        self.refuse_reading_random_stimuli()?;
        let changed: Vec<bool> = self.control.populations.iter().map(|state| state.lowered.is_none()).collect();
        let (has_changed, mut inputs) = (changed.contains(&true), Vec::new());
        for (id, incoming) in (0..).map(PopulationId).zip(self.incoming()) {
            let feeds_it = |state: &ProjectionState| {
                !state.drives.is_empty() && state.ends.iter().any(|e| e.target == id && changed[e.source.0])
            };
            let (model, receivers) = (&self.control.populations[id.0].declared.model, self.receivers(id, &incoming));
            inputs.extend(receivers.iter().filter(|it| model.variables[it.0].role == Role::Input).map(|&it| (id, it)));
            if changed[id.0] || (model.reads_others && has_changed) || self.projections_among(&incoming).any(feeds_it) {
                self.control.populations[id.0].lowered = Some(self.lower_population(id, &incoming, &receivers)?);
            }
        }
        let column_bytes = (size_of::<f64>() * self.total_synapses() / self.ranks().count()) as f64;
        let memory = self.ranks().fold(hardware::memory().bytes, f64::min);
        let spare_columns = (SPARE_MEMORY * memory / column_bytes) as usize;
        for id in (0..self.control.projections.len()).map(ProjectionId) {
            let is_stale = |state: &ProjectionState| {
                state.lowered.is_none()
                    || state.ends.iter().any(|e| changed[e.source.0] || changed[e.target.0])
                    || (has_changed && state.declared.blocks.iter().any(|block| block.model.reads_others))
            };
            if self.control.projections[id.0].as_ref().is_some_and(is_stale) {
                self.change(id).lowered = Some(self.lower_projection(id, spare_columns)?);
            }
        }
        let populations = self.control.populations.iter().filter_map(|state| state.lowered.clone());
        let projections = self.control.projections.iter().map(|state| state.as_ref().and_then(|it| it.lowered.clone()));
        let plan =
            Arc::new(Plan::new(populations.collect(), projections.map(Option::unwrap_or_default).collect(), &inputs)?);
        self.backend.install(&plan, Clock { now: self.control.now, stream: self.control.stream, is_prepared });
        (self.control.plan, self.control.is_reviewed) = (Some(plan.clone()), false);
        Ok(plan)
    }

    /// By population, the projections that end on it or put something out to it.
    fn incoming(&self) -> Vec<Vec<usize>> {
        let mut incoming = vec![Vec::new(); self.control.populations.len()];
        for (id, state) in self.control.projections.iter().enumerate() {
            for population in state.iter().flat_map(ProjectionState::receiving) {
                incoming[population.0].push(id);
            }
        }
        incoming.iter_mut().for_each(Vec::dedup);
        incoming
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
        for (id, state) in control.populations.iter_mut().enumerate().filter(|(_, state)| state.lowered.is_none()) {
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
    fn refuse_reading_random_stimuli(&self) -> Result<()> {
        let mut influences = self.control.stimuli.iter().flat_map(|stimulus| &stimulus.influences);
        if !influences.any(|(_, influence)| influence.value.reads_any(Reads::RANDOM)) {
            return Ok(());
        }
        let mut reads: Vec<Column> = Vec::new();
        for block in self.control.projections.iter().flatten().flat_map(|state| &state.declared.blocks) {
            let sides = [(Side::Pre, block.source), (Side::Post, block.target)];
            reads.extend(block.formulas().flat_map(|formula| formula.columns(&sides)));
        }
        let of_neurons = self.control.populations.iter().flat_map(|state| state.declared.formulas());
        reads.extend(of_neurons.flat_map(|formula| formula.columns(&[])));
        let is_random = |(id, variable): &Column| {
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
    fn receivers(&self, target: PopulationId, incoming: &[usize]) -> Vec<VariableId> {
        let blocks = || self.projections_among(incoming).flat_map(|state| &state.declared.blocks);
        let fed = blocks()
            .flat_map(|block| &block.outputs)
            .filter(|output| output.onto.0 == target)
            .map(|output| output.onto.1);
        Vec::from_iter(BTreeSet::from_iter(
            blocks().filter(|block| block.target == target).flat_map(Block::receivers).chain(fed),
        ))
    }

    fn lower_population(
        &self,
        id: PopulationId,
        incoming: &[usize],
        receivers: &[VariableId],
    ) -> Result<PopulationPlan> {
        let (state, drives) = (&self.control.populations[id.0], self.drives(id, incoming));
        let lower = || {
            let schedule =
                NeuronSchedule::new(&state.declared, id, &self.control.parameters, &drives, receivers, self.options)?;
            let indices = schedule.remote.iter().map(|read| self.remote_indices(read, &state.everyone()));
            let remote_indices = indices.collect::<Result<_, _>>()?;
            Ok(PopulationPlan {
                key: state.key(),
                schedule: Arc::new(schedule),
                given: state.imposed(),
                remote_indices,
            })
        };
        lower().map_err(|error: Diagnostic| error.at(state.declared.span))
    }

    fn remote_indices(&self, read: &RemoteRead, neurons: &[u32]) -> Result<Vec<u32>> {
        let other = &self.control.populations[read.population.0].declared;
        if !read.index.reads_only(Reads::OWN_INDEX) {
            return Err(Diagnostic::error(format!("the index into `{}` changes as the network runs", other.name))
                .help("compute it from `index` and constants alone"));
        }
        let evaluate = |formula: &Formula, neurons: &[u32]| {
            let explain = |neuron, miss: Miss| miss.explain(&format!("neuron {neuron}"), self.time());
            evaluate_neurons(formula, neurons, (f64::NAN, Key::default()), explain)
        };
        let indices = evaluate(&read.index, neurons)?;
        let Some(k) =
            indices.iter().position(|index| !(0.0..other.size.into()).contains(index) || index.fract() != 0.0)
        else {
            return Ok(indices.into_iter().map(|index| index as u32).collect());
        };
        // The message gives the index into the group as it was written. Its place in the population is NaN.
        let index = match read.index.head() {
            Head::Lookup(_) => evaluate(&read.index.arguments()[0], &[neurons[k]])?[0],
            _ => indices[k],
        };
        Err(Diagnostic::error(format!("`{}` has no neuron {}", other.name, show_number(index)))
            .help(format!("indices are whole numbers below its size, {}; `div(a, b)` rounds down", other.size)))
    }

    pub(super) fn block_lowering(&self, id: ProjectionId, block: usize) -> BlockLowering<'_> {
        let state = self.projection(id);
        let (storage, shapes @ Shapes { ends, stripes, .. }) = (&state.storage[block], &state.topology.blocks[block]);
        let stays = |k: usize| {
            state.uniform[block][k].filter(|_| storage.levels[k] == Level::Synapse && !storage.is_written[k])
        };
        let foreseen = state.declared.size.filter(|_| state.is_sketch).map(|size| size.synapses as usize);
        let synapses = foreseen.unwrap_or(shapes.len());
        BlockLowering {
            block: &state.declared.blocks[block],
            target: &self.control.populations[ends.target.0].declared,
            storage,
            uniform: (0..storage.levels.len()).map(stays).collect(),
            is_frozen: state.is_frozen,
            lag: match stripes[0].delays {
                Delays::Uniform(0) => Lag::None,
                Delays::Uniform(_) => Lag::Uniform,
                Delays::Each { .. } => Lag::Varied,
            },
            has_overdue: state.has_overdue,
            has_many: synapses > (ends.sources + ends.targets) as usize,
            spare_columns: 0,
            neurons: &self.control.parameters,
            members: state.members(block),
            options: self.options,
        }
    }

    fn ensure_history_fits(&self, state: &ProjectionState, block: usize, longest_delay: Steps) -> Result<()> {
        let row =
            state.declared.blocks[block].delayed.signals.len() * state.ends[block].sources as usize * size_of::<T>();
        let bytes = longest_delay as f64 * (row * self.partitions()) as f64;
        let Some(shortfall) = (bytes > 0.0).then(|| hardware::shortfall(bytes)).flatten() else { return Ok(()) };
        let error =
            Diagnostic::error(format!("keeping the past of the sources of `{}` {shortfall}", state.declared.name));
        Err(error.at(state.declared.span).help("shorten its longest delay, or use a longer step"))
    }

    fn lower_projection(&self, id: ProjectionId, spare_columns: usize) -> Result<Vec<BlockPlan>> {
        let (state, mut blocks) = (self.projection(id), Vec::new());
        for (k, Shapes { ends, stripes, shortest_delay, longest_delay, .. }) in state.topology.blocks.iter().enumerate()
        {
            // A handler that does nothing now may do something by the time a spike arrives.
            let declared = &state.declared.blocks[k];
            let has_handler =
                declared.on_pre.formulas().next().is_some() || declared.later.iter().any(|it| it.end == End::Source);
            self.ensure_history_fits(state, k, *longest_delay)?;
            let sources = state.sources.part(ends.source).filter(|_| has_handler);
            let schedule = BlockLowering { spare_columns, ..self.block_lowering(id, k) }
                .schedule(&|coupling| self.classes(id, k, coupling));
            blocks.push(BlockPlan {
                ends: *ends,
                key: state.declared.key,
                schedule: Arc::new(schedule.map_err(|it| it.at(state.declared.span))?),
                sources: sources.map(|part| part.members.clone()).unwrap_or_default(),
                max_delay: *longest_delay,
                trigger: declared.trigger,
                has_varied_delays: matches!(stripes[0].delays, Delays::Each { .. }),
                min_delay: *shortest_delay,
            });
        }
        Ok(blocks)
    }
}
