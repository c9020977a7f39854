//! Making projections, and what a protocol does to them: `rewire`, `grow`, `prune`, `set` and `freeze`.

use std::sync::Arc;

use super::reading::Visit;
use super::synapses::Synapses;
use super::wiring::{Blocks, Edit, Ends, Field, NewField, Recipe, Selection, Topology};
use super::{Network, Reader};
use crate::backend::cpu::kernel::{evaluate_neurons, first_miss};
use crate::base::diagnostic::Diagnostic;
use crate::base::maths::{Key, Real};
use crate::base::units::{Dim, Steps};
use crate::ir::formula::{Formula, Leaf, Side, VariableId};
use crate::ir::value::{Group, ProjectionId, Value};
use crate::ir::{Block, Pattern, Projection, Role, Rule, SpikeSource, WEIGHT, Wiring};
use crate::plan::{Level, Storage};

#[derive(Clone)]
pub(super) struct ProjectionState {
    pub declared: Arc<Projection>,
    pub sources: Group,
    pub targets: Group,
    /// The declaration's fields, with those that `rewire` has overridden since.
    pub wiring: Wiring<Value>,
    /// The parameters that `set` has given one value for all synapses. New synapses take it too.
    pub settings: Vec<(VariableId, f64)>,
    pub first_stream: Key,
    pub ends: Vec<Ends>,
    pub storage: Vec<Storage>,
    pub topology: Arc<Topology>,
    /// For input from a background: each block's weight for each target, and its delay.
    pub drives: Vec<(Formula, Steps)>,
    pub is_frozen: bool,
    pub is_lowered: bool,
}

pub struct Rewiring {
    pub wiring: Wiring<Value>,
    pub fraction: Option<f64>,
    pub draw: Option<u64>,
}

pub struct Growth {
    pub wiring: Wiring<Value>,
    pub from: Option<Group>,
    pub to: Option<Group>,
}

/// The variables that `reset activity` restores. Their starting values are stored after all the variables.
fn restorable(block: &Block) -> impl Iterator<Item = usize> + '_ {
    (0..block.model.variables.len()).filter(|&k| k != WEIGHT.0 && block.model.variables[k].role == Role::State)
}

impl ProjectionState {
    /// An edit's fields, with the projection's for those that it leaves out.
    fn inherit(&self, own: Wiring<Value>) -> Result<Wiring<Value>, Diagnostic> {
        let Wiring { weight, delay, keep, .. } = &self.wiring;
        let is_list = |formula: &Formula| formula.leaves().contains(&Leaf::Ordinal);
        let inherits_list = [(&own.weight, weight), (&own.delay, delay), (&own.keep, keep)]
            .into_iter()
            .any(|(own, field)| own.is_none() && field.iter().flatten().any(is_list));
        let mut variables = self.declared.blocks.iter().flat_map(|block| &block.model.variables);
        if own.rule.is_some() && (inherits_list || variables.any(|variable| is_list(&variable.initial))) {
            return Err(Diagnostic::error("a list with one value for each of the old pairs cannot serve a new rule")
                .help("give that field anew in this block"));
        }
        Ok(own.or(&self.wiring))
    }

    /// The sources and the targets that a block's synapses may have.
    pub fn members(&self, block: usize) -> [&[u32]; 2] {
        [self.sources.members(self.ends[block].source), self.targets.members(self.ends[block].target)]
    }

    /// Whether a block joins so few neurons of large populations that a value for each pair of them takes far less room
    /// than one for each neuron.
    fn is_narrow(&self, block: usize) -> bool {
        const SMALL: usize = 4096;
        let ([sources, targets], ends) = (self.members(block), &self.ends[block]);
        sources.len() * targets.len() + SMALL < ends.sources as usize + ends.targets as usize
    }

    pub fn restart<T: Real>(&self, block: usize, synapses: &mut Synapses<T>, now: Steps) {
        let declared = &self.declared.blocks[block];
        for (saved, variable) in (declared.model.variables.len()..).zip(restorable(declared)) {
            synapses.stripe.fields[variable] = synapses.stripe.fields[saved].clone();
            // Otherwise only the stripes that a spike reaches would get a column, and the stripes would differ in kind.
            if self.storage[block].needs_column(VariableId(variable)) {
                synapses.stripe.fields[variable].column_mut(synapses.stripe.shape.len());
            }
        }
        (synapses.flights, synapses.timetable) = Default::default();
        synapses.stripe.births.clear();
        synapses.restart(&self.storage[block].levels, !self.storage[block].lazy.is_empty(), now);
    }
}

impl<T: Real> Network<T> {
    pub(super) fn projection(&self, id: ProjectionId) -> &ProjectionState {
        self.control.projections[id.0].as_ref().expect("the checker connects a projection before its first use")
    }

    /// The state of a projection that is about to change.
    fn change(&mut self, id: ProjectionId) -> &mut ProjectionState {
        self.control.is_settled = false;
        let state =
            self.control.projections[id.0].as_mut().expect("the checker connects a projection before its first use");
        state.is_lowered = false;
        state
    }

    /// A projection that is not built gets its synapses from a checkpoint, or is only for the theory.
    pub fn connect(
        &mut self,
        id: ProjectionId,
        projection: Projection,
        groups: [Group; 2],
        wiring: Wiring<Value>,
        is_built: bool,
    ) -> Result<(), Diagnostic> {
        let ends = |block: &Block| {
            let [source, target] = [block.source, block.target].map(|id| &self.control.populations[id.0].declared);
            let key = Key::of(&source.name).named(&target.name);
            Ends {
                source: block.source,
                target: block.target,
                sources: source.size,
                targets: target.size,
                names: [source, target].map(|end| Key::of(&end.name)),
                key,
            }
        };
        let ([sources, targets], first_stream) = (groups, self.stream().and(projection.key));
        let mut state = ProjectionState {
            ends: projection.blocks.iter().map(ends).collect(),
            declared: Arc::new(projection),
            sources,
            targets,
            wiring,
            settings: Vec::new(),
            first_stream,
            storage: Vec::new(),
            topology: Arc::default(),
            drives: Vec::new(),
            is_frozen: false,
            is_lowered: false,
        };
        let is_background =
            |ends: &Ends| matches!(self.control.populations[ends.source.0].declared.source, SpikeSource::Background);
        if state.ends.iter().any(is_background) {
            state.drives = (0..state.ends.len()).map(|block| self.drive(&state, block)).collect::<Result<_, _>>()?;
        }
        self.blueprints[id.0] = Some(state.clone());
        if !state.drives.is_empty() {
            self.admit(id, state);
        } else if is_built {
            self.build(id, state, first_stream)?;
        }
        Ok(())
    }

    /// A population's kernels depend on what is sent to it.
    fn admit(&mut self, id: ProjectionId, state: ProjectionState) {
        state.ends.iter().for_each(|ends| self.control.populations[ends.target.0].is_lowered = false);
        (self.control.projections[id.0], self.control.is_settled) = (Some(state), false);
    }

    fn drive(&mut self, state: &ProjectionState, block: usize) -> Result<(Formula, Steps), Diagnostic> {
        let ends = &state.ends[block];
        let mut field = |field: &Option<Vec<Formula>>| match field {
            Some(formulas) => self.with_neurons_as_they_are(&formulas[block], ends),
            None => Ok(Formula::constant(0.0)),
        };
        let weight = field(&state.wiring.weight)?
            .substitute(|leaf| (leaf == Leaf::Index(Side::Pre)).then(|| Formula::constant(0.0)));
        let delay = field(&state.wiring.delay)?.as_constant().unwrap_or(f64::NAN);
        let members = state.targets.members(ends.target);
        let (weight, stream) = (weight.moved(Side::Post, Side::Own), state.first_stream.and(ends.key));
        if let Some((neuron, miss)) = first_miss(&weight, members, 0.0, stream) {
            return Err(self.explain_miss(Reader::Neuron(ends.target, neuron), &miss, self.now()));
        }
        let values = evaluate_neurons(&weight, members, 0.0, stream);
        if !(0.0..1e12).contains(&delay) || !values.iter().all(|weight| weight.is_finite()) {
            return Err(Diagnostic::error(format!(
                "a background needs finite weights and one delay from {} up",
                Dim::TIME.show(0.0)
            )));
        }
        let mut weights = vec![0.0; ends.targets as usize];
        members.iter().zip(values).for_each(|(&neuron, weight)| weights[neuron as usize] = weight);
        Ok((Formula::per_neuron(weights.into(), Side::Own), self.options.grid.nearest(delay)))
    }

    /// Makes all of a projection's synapses afresh.
    fn build(&mut self, id: ProjectionId, mut state: ProjectionState, stream: Key) -> Result<(), Diagnostic> {
        // The old synapses go first, so that two copies are never held unless a branch keeps one.
        self.control.projections[id.0] = None;
        self.team.shards().for_each(|mut shard| shard.synapses[id.0].clear());
        (state.topology, self.control.is_settled) = (Arc::default(), false);
        let groups = [state.sources.clone(), state.targets.clone()];
        let mut recipe = self.recipe(&state, &state.wiring, &groups)?;
        let storage = |(k, block): (usize, &Block)| {
            let initial: Vec<Formula> =
                recipe.fields[k][..block.model.variables.len()].iter().map(|field| field.value.clone()).collect();
            Storage::new(
                block,
                &initial,
                !state.declared.is_edited && !state.is_narrow(k),
                recipe.delays[k].as_constant().is_some(),
                self.options,
            )
        };
        state.storage = state.declared.blocks.iter().enumerate().map(storage).collect();
        mark_columns(&mut recipe, &state.storage);
        let blocks = self.edit(&state, stream, &[], None, &[]).grow(&recipe)?;
        self.admit(id, state);
        self.install(id, blocks, &[]);
        Ok(())
    }

    fn recipe<'a>(
        &mut self,
        state: &ProjectionState,
        wiring: &Wiring<Value>,
        groups: &'a [Group; 2],
    ) -> Result<Recipe<'a>, Diagnostic> {
        let mut resolve = |formulas: &[Formula]| -> Result<Vec<Formula>, Diagnostic> {
            formulas
                .iter()
                .zip(&state.ends)
                .map(|(formula, ends)| self.with_neurons_as_they_are(formula, ends))
                .collect()
        };
        let zeros = vec![Formula::constant(0.0); state.ends.len()];
        let mut rule: Rule<Value> = wiring.rule.clone().expect("the checker gives every projection a rule");
        if let Pattern::Random(chances) = &mut rule.pattern {
            *chances = resolve(chances)?;
        }
        let conditions = resolve(wiring.keep.as_deref().unwrap_or(&[]))?;
        let delays = resolve(wiring.delay.as_deref().unwrap_or(&zeros))?;
        let weights = wiring.weight.as_deref().unwrap_or(&zeros);
        let fields = (0..state.ends.len()).map(|k| self.new_fields(state, k, &weights[k])).collect::<Result<_, _>>()?;
        let mut recipe = Recipe { rule, sources: &groups[0], targets: &groups[1], conditions, delays, fields };
        mark_columns(&mut recipe, &state.storage);
        Ok(recipe)
    }

    /// The starting value of each variable of a block's new synapses, and again of those that can be restored.
    fn new_fields(
        &mut self,
        state: &ProjectionState,
        block: usize,
        weight: &Formula,
    ) -> Result<Vec<NewField>, Diagnostic> {
        let declared = &state.declared.blocks[block];
        let mut values: Vec<Formula> = Vec::new();
        for (k, variable) in declared.model.variables.iter().enumerate() {
            let setting =
                state.settings.iter().rfind(|(set, _)| set.0 == k).map(|(_, value)| Formula::constant(*value));
            let initial = if k == WEIGHT.0 { weight } else { setting.as_ref().unwrap_or(&variable.initial) };
            let initial = initial.substitute_own(|other| Some(values[other.0].clone()));
            values.push(self.with_neurons_as_they_are(&initial, &state.ends[block])?);
        }
        let field = |k: usize| NewField {
            name: declared.model.variables[k].name.clone(),
            value: values[k].clone(),
            needs_column: false,
            may_be_infinite: declared.model.variables[k].role == Role::Parameter,
        };
        Ok((0..values.len()).chain(restorable(declared)).map(field).collect())
    }

    fn edit<'a>(
        &self,
        state: &'a ProjectionState,
        stream: Key,
        old: &'a [Vec<crate::sim::wiring::Stripe<T>>],
        removed: Option<&'a Selection>,
        in_flight: &'a [Vec<u32>],
    ) -> Edit<'a, T> {
        let (threads, grid, now, allows_masks) =
            (self.team.size(), self.options.grid, self.control.now, !self.options.is_plain);
        Edit {
            ends: &state.ends,
            sources: &state.sources,
            threads,
            grid,
            stream,
            old,
            removed,
            now,
            in_flight,
            allows_masks,
        }
    }

    /// Hands each thread its stripes. `flights` holds, for each block, the spikes that are still on their way.
    fn install(&mut self, id: ProjectionId, blocks: Blocks<T>, flights: &[Vec<(Steps, u32)>]) {
        self.editions += 1;
        self.change(id).topology = Arc::new(Topology::of(self.editions, &self.projection(id).ends, &blocks));
        let (state, now) = (self.projection(id), self.control.now);
        for (part, mut shard) in self.team.shards().enumerate() {
            let synapses = |(k, stripes): (usize, &Vec<crate::sim::wiring::Stripe<T>>)| {
                let mut synapses =
                    Synapses::new(state.ends[k], state.declared.key, self.options.grid, stripes[part].clone());
                synapses.restart(&state.storage[k].levels, !state.storage[k].lazy.is_empty(), now);
                flights.get(k).into_iter().flatten().for_each(|&(emitted, row)| synapses.resume(emitted, row, now));
                synapses
            };
            shard.synapses[id.0] = blocks.iter().enumerate().map(synapses).collect();
        }
    }

    /// Changes some synapses and keeps the state of the rest. `select` marks those that go.
    fn amend(
        &mut self,
        id: ProjectionId,
        stream: Key,
        select: impl FnOnce(&Blocks<T>) -> Option<Selection>,
        change: impl FnOnce(&Edit<T>) -> Result<Blocks<T>, Diagnostic>,
    ) -> Result<(), Diagnostic> {
        self.settle()?;
        let ends = self.projection(id).ends.clone();
        let (mut old, mut flights) = (vec![Vec::new(); ends.len()], vec![Vec::new(); ends.len()]);
        for mut shard in self.team.shards() {
            shard.catch_up(id);
            for (k, synapses) in shard.synapses[id.0].iter().enumerate() {
                old[k].push(synapses.stripe.clone());
                flights[k].extend(synapses.in_flight());
            }
        }
        flights.iter_mut().for_each(sort_and_dedup);
        let mut rows: Vec<Vec<u32>> = flights.iter().map(|block| block.iter().map(|(_, row)| *row).collect()).collect();
        rows.iter_mut().for_each(sort_and_dedup);
        let blocks = change(&self.edit(self.projection(id), stream, &old, select(&old).as_ref(), &rows))?;
        self.install(id, blocks, &flights);
        Ok(())
    }

    pub fn rewire(&mut self, id: ProjectionId, rewiring: Rewiring, stream: Key) -> Result<(), Diagnostic> {
        let state = self.change(id);
        state.wiring = state.inherit(rewiring.wiring)?;
        let state = state.clone();
        let stream = rewiring
            .draw
            .map_or(stream, |draw| if draw == 0 { state.first_stream } else { state.first_stream.with(draw) });
        let Some(fraction) = rewiring.fraction else { return self.build(id, state, stream) };
        let groups = [state.sources.clone(), state.targets.clone()];
        let recipe = self.recipe(&state, &state.wiring, &groups)?;
        self.amend(id, stream, |old| Some(select(old, None, fraction, stream)), |edit| edit.replace(&recipe))
    }

    pub fn grow(&mut self, id: ProjectionId, growth: Growth, stream: Key) -> Result<(), Diagnostic> {
        let state = self.projection(id).clone();
        let groups = [within(growth.from, &state.sources)?, within(growth.to, &state.targets)?];
        let recipe = self.recipe(&state, &state.inherit(growth.wiring)?, &groups)?;
        self.amend(id, stream, |_| None, |edit| edit.grow(&recipe))
    }

    /// Removes a fraction of the synapses for which a condition holds.
    pub fn prune(
        &mut self,
        id: ProjectionId,
        condition: Option<&[Formula]>,
        fraction: f64,
        stream: Key,
    ) -> Result<(), Diagnostic> {
        let mut marks = condition.map(|formulas| vec![Vec::new(); formulas.len()]);
        if let Some((formulas, marks)) = condition.zip(marks.as_mut()) {
            self.visit_synapses(id, formulas, stream, |_, Visit { block, values, .. }| {
                marks[block].extend(values.iter().map(|&x| x != 0.0))
            })?;
        }
        self.amend(id, stream, |old| Some(select(old, marks, fraction, stream)), |edit| edit.prune())
    }

    /// The rule that a projection was last drawn by, if it is built.
    pub fn rule(&self, id: ProjectionId) -> Option<&Rule<Value>> {
        self.control.projections[id.0].as_ref()?.wiring.rule.as_ref()
    }

    pub fn freeze(&mut self, id: ProjectionId, is_frozen: bool) {
        self.change(id).is_frozen = is_frozen;
    }

    /// Gives each synapse its own copy of the state that is kept once for its source or its target.
    pub(super) fn stop_sharing(&mut self, id: ProjectionId) -> Result<(), Diagnostic> {
        self.settle()?;
        self.team.shards().for_each(|mut shard| shard.catch_up(id));
        let mut state = self.change(id).clone();
        for (k, (storage, block)) in state.storage.iter_mut().zip(&state.declared.blocks).enumerate() {
            let own = Storage::at(vec![Level::Synapse; storage.levels.len()], block, self.options);
            for mut shard in self.team.shards() {
                shard.synapses[id.0][k].spread_shared(&storage.levels);
                shard.synapses[id.0][k].restart(&own.levels, !own.lazy.is_empty(), self.control.now);
            }
            *storage = own;
        }
        self.control.projections[id.0] = Some(state);
        Ok(())
    }

    pub fn set_synapses(
        &mut self,
        id: ProjectionId,
        variable: VariableId,
        values: &[Formula],
        stream: Key,
    ) -> Result<(), Diagnostic> {
        self.settle()?;
        self.team.shards().for_each(|mut shard| shard.catch_up(id));
        let declared = self.projection(id).declared.clone();
        let bounded = |(value, block): (&Formula, &Block)| {
            let bounds = block.model.bounds.iter().filter(|bound| bound.variable == variable);
            bounds.fold(value.clone(), |value, bound| value.clip(&bound.low, &bound.high))
        };
        let values: Vec<Formula> = values.iter().zip(&declared.blocks).map(bounded).collect();
        let Some(described) = declared.blocks.first().map(|block| &block.model.variables[variable.0]) else {
            return Ok(());
        };
        let uniform =
            self.uniform_value(id, &values).filter(|_| !self.projection(id).storage[0].needs_column(variable));
        if let Some(value) =
            uniform.filter(|value| value.is_finite() || (value.is_infinite() && described.role == Role::Parameter))
        {
            self.team.shards().for_each(|mut shard| {
                shard.synapses[id.0].iter_mut().for_each(|s| s.stripe.fields[variable.0] = Field::Uniform(value))
            });
            self.change(id).settings.extend((described.role == Role::Parameter).then_some((variable, value)));
            return Ok(());
        }
        let feeds_shared = |(block, storage): (&Block, &Storage)| {
            block.changes().any(|(changed, by)| storage.levels[changed.0] != Level::Synapse && by.reads_own(variable))
                || storage.levels[variable.0] != Level::Synapse
        };
        if declared.blocks.iter().zip(&self.projection(id).storage).any(feeds_shared) {
            self.stop_sharing(id)?;
        }
        let mut is_finite = true;
        for mut shard in self.team.shards() {
            for Synapses { stripe, .. } in &mut shard.synapses[id.0] {
                stripe.fields[variable.0].column_mut(stripe.shape.len());
            }
        }
        self.visit_synapses(id, &values, stream, |shard, Visit { block, positions, values, .. }| {
            let stripe = &mut shard.synapses[id.0][block].stripe;
            let column = stripe.fields[variable.0].column_mut(stripe.shape.len());
            positions.iter().zip(values).for_each(|(&position, &value)| column[position] = T::narrow(value));
            is_finite &= values.iter().all(|&value| T::narrow(value).is_finite());
        })?;
        self.change(id).settings.retain(|(set, _)| *set != variable);
        let error = || {
            Diagnostic::error(format!(
                "`{}` would not be finite for some synapses of `{}`",
                described.name, declared.name
            ))
        };
        is_finite.then_some(()).ok_or_else(|| error().help("look for a division by 0, or a missing number"))
    }
}

pub(super) fn sort_and_dedup<V: Ord>(values: &mut Vec<V>) {
    values.sort_unstable();
    values.dedup();
}

fn mark_columns(recipe: &mut Recipe, storage: &[Storage]) {
    for (fields, storage) in recipe.fields.iter_mut().zip(storage) {
        for (k, field) in fields.iter_mut().enumerate().take(storage.levels.len()) {
            field.needs_column = storage.needs_column(VariableId(k));
        }
    }
}

/// A fraction, rounded to whole synapses, of those that are marked; or of all.
fn select<T>(blocks: &Blocks<T>, marks: Option<Vec<Vec<bool>>>, fraction: f64, stream: Key) -> Selection {
    let all =
        || blocks.iter().map(|stripes| vec![true; stripes.iter().map(|stripe| stripe.shape.len()).sum()]).collect();
    let mut selection = Selection::new(blocks, marks.unwrap_or_else(all));
    if fraction < 1.0 {
        selection.thin((fraction * selection.count() as f64).round() as usize, stream.named("departures"));
    }
    selection
}

fn within(group: Option<Group>, whole: &Group) -> Result<Group, Diagnostic> {
    group.map_or_else(|| Ok(whole.clone()), |group| group.ensure_grows_within(whole).map(|()| group))
}
