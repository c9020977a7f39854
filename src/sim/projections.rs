//! Making projections, and handing their synapses to the back end.

use std::sync::Arc;

use super::Network;
use super::classes::KnownClasses;
use super::wiring::{Blocks, Edit, NewField, Recipe, Selection, Topology};
use crate::backend::BlockState;
use crate::backend::rows::{Buffer, Field, Stripe};
use crate::base::{Diagnostic, Dim, Key, Ranks, Real, Result, Steps};
use crate::ir::{
    Block, End, Formula, Group, Leaf, Pattern, PopulationId, Projection, ProjectionId, Role, Rule, Side, SpikeSource,
    Value, VariableId, WEIGHT, Wiring,
};
use crate::plan::{BlockPlan, Ends, Level, Sharing, Storage, Storing};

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
    /// Whether spikes may have been in flight when its delays were set.
    pub has_overdue: bool,
    /// Whether it was made without its synapses, only to see what its plan would be.
    pub is_sketch: bool,
    /// By block and by variable: its value, if that is stored once for all synapses.
    pub uniform: Vec<Vec<Option<f64>>>,
    pub classes: KnownClasses,
    /// Its part of the plan, until the synapses or the parameters of their neurons change.
    pub lowered: Option<Vec<BlockPlan>>,
}

/// The variables that `reset activity` restores. Their starting values are stored after all the variables.
fn restorable(block: &Block) -> impl Iterator<Item = usize> + '_ {
    (0..block.model.variables.len()).filter(|&k| k != WEIGHT.0 && block.model.variables[k].role == Role::State)
}

impl ProjectionState {
    /// The sources and the targets that a block's synapses may have.
    pub fn members(&self, block: usize) -> [&[u32]; 2] {
        [self.sources.members(self.ends[block].source), self.targets.members(self.ends[block].target)]
    }

    /// The populations that it sends to.
    pub fn receiving(&self) -> impl Iterator<Item = PopulationId> {
        let thirds = self.declared.blocks.iter().flat_map(|block| &block.outputs).map(|output| output.onto.0);
        self.ends.iter().map(|ends| ends.target).chain(thirds)
    }

    /// How far the protocol lets synapses keep their state with their neurons.
    pub fn sharing(&self) -> Sharing {
        match *self.declared {
            Projection { gains_synapses: true, .. } => Sharing::Sums,
            Projection { is_edited: true, .. } => Sharing::Equations,
            _ => Sharing::All,
        }
    }

    /// Whether a block joins so few neurons of large populations that a value for each pair of them takes far less room
    /// than one for each neuron.
    fn is_narrow(&self, block: usize) -> bool {
        const SMALL: usize = 4096;
        let ([sources, targets], ends) = (self.members(block), &self.ends[block]);
        sources.len() * targets.len() + SMALL < ends.sources as usize + ends.targets as usize
    }
}

/// Collective. Gives the variables that are kept per neuron their starting values, and dates the lazy ones to `now`.
pub(super) fn restart_shared<T: Real>(
    block: &mut BlockState<T>,
    storage: &Storage,
    ends: &Ends,
    now: Steps,
    ranks: Ranks,
) {
    let start = |(k, level): (usize, &Level)| {
        (*level, level.end().map(|end| of_neurons(&block.stripes, k, end, ends, ranks)).unwrap_or_default())
    };
    block.shared = storage.levels.iter().enumerate().map(start).collect();
    for stripe in &mut block.stripes {
        stripe.updated = Arc::new(Buffer::filled(if storage.lazy.is_empty() { 0 } else { stripe.shape.len() }, now));
    }
}

/// The value that each neuron's synapses have for a variable. One without synapses takes another's, which is sure to be sound.
fn of_neurons<T: Real>(stripes: &[Stripe<T>], variable: usize, end: End, ends: &Ends, ranks: Ranks) -> Buffer<T> {
    if let [Some(value)] = ranks.common(vec![Field::shared_by(stripes, variable)])[..] {
        return Buffer::filled(ends.size(end) as usize, T::narrow(value));
    }
    let (mut values, mut targets) = (vec![T::nan(); ends.size(end) as usize], Vec::new());
    for Stripe { shape, fields, .. } in stripes {
        for (source, run) in shape.each_row() {
            targets.clear();
            shape.append_targets(source, run.clone(), shape.targets.start, &mut targets);
            for (position, &target) in run.zip(&targets) {
                values[[source, target][end as usize] as usize] = fields[variable].get(position);
            }
        }
    }
    let or = |value: T, other: T| if value.is_nan() { other } else { value };
    let [_, values] = ranks.accumulate(values, T::nan(), |earlier, later| or(later, earlier));
    let other = values.iter().copied().find(|value| !value.is_nan()).unwrap_or_default();
    values.into_iter().map(|value| or(value, other)).collect()
}

impl<T: Real> Network<T> {
    pub(super) fn projection(&self, id: ProjectionId) -> &ProjectionState {
        self.control.projections[id.0].as_ref().expect("the checker connects a projection before its first use")
    }

    pub(super) fn storing<'a>(&'a self, block: &'a Block) -> Storing<'a> {
        let neurons = [block.source, block.target].map(|id| &self.control.populations[id.0].declared.model);
        Storing { block, neurons, options: self.options }
    }

    /// The state of a projection that is about to change.
    pub(super) fn change(&mut self, id: ProjectionId) -> &mut ProjectionState {
        self.control.plan = None;
        let state =
            self.control.projections[id.0].as_mut().expect("the checker connects a projection before its first use");
        state.lowered = None;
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
    ) -> Result<()> {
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
            has_overdue: false,
            is_sketch: false,
            uniform: Vec::new(),
            classes: KnownClasses::default(),
            lowered: None,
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

    /// Gives a projection that was connected and not built its storage, and no synapses.
    pub fn sketch(&mut self, id: ProjectionId) -> Result<()> {
        let Some(state) = self.blueprints[id.0].clone().filter(|state| state.drives.is_empty()) else { return Ok(()) };
        self.build(id, ProjectionState { is_sketch: true, ..state }, Key::default())
    }

    /// A population's kernels depend on what is sent to it.
    fn admit(&mut self, id: ProjectionId, state: ProjectionState) {
        for population in state.receiving() {
            self.control.populations[population.0].lowered = None;
        }
        (self.control.projections[id.0], self.control.plan) = (Some(state), None);
    }

    fn drive(&mut self, state: &ProjectionState, block: usize) -> Result<(Formula, Steps)> {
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
        let values = self.evaluate_for(&weight, &self.control.populations[ends.target.0].declared, members, stream)?;
        if !(0.0..1e12).contains(&delay) || !values.iter().all(|weight| weight.is_finite()) {
            return Err(Diagnostic::error(format!(
                "a background needs finite weights and one delay from {} up",
                Dim::TIME.show(0.0)
            )));
        }
        let mut weights = vec![0.0; ends.targets as usize];
        for (&neuron, weight) in members.iter().zip(values) {
            weights[neuron as usize] = weight;
        }
        Ok((Formula::per_neuron(weights.into(), Side::Own), self.options.grid.nearest(delay)))
    }

    /// Makes all of a projection's synapses afresh.
    pub(super) fn build(&mut self, id: ProjectionId, mut state: ProjectionState, stream: Key) -> Result<()> {
        // The old synapses go first, so that two copies are never held unless a branch keeps one.
        self.control.projections[id.0] = None;
        let histories = Vec::from_iter(self.take_blocks(id).into_iter().map(|block| block.history));
        (state.topology, self.control.plan) = (Arc::default(), None);
        let groups = [state.sources.clone(), state.targets.clone()];
        let mut recipe = self.recipe(&state, &state.wiring, &groups)?;
        let storage = |(k, block): (usize, &Block)| {
            let initial: Vec<Formula> =
                recipe.fields[k][..block.model.variables.len()].iter().map(|field| field.value.clone()).collect();
            let sharing = if state.is_narrow(k) { Sharing::Nothing } else { state.sharing() };
            Storage::new(self.storing(block), &initial, sharing, recipe.delays[k].as_constant().is_some())
        };
        state.storage = state.declared.blocks.iter().enumerate().map(storage).collect();
        mark_columns(&mut recipe, &state.storage);
        if state.is_sketch {
            (recipe.rule.pattern, recipe.rule.is_symmetric) =
                (Pattern::Random(vec![Formula::constant(0.0); state.ends.len()]), false);
        }
        let blocks = self.edit(&state, stream, &[], None, &[]).grow(&recipe)?;
        self.admit(id, state);
        self.install(
            id,
            blocks,
            histories.into_iter().map(|history| BlockState { history, ..BlockState::default() }).collect(),
        );
        Ok(())
    }

    pub(super) fn recipe<'a>(
        &mut self,
        state: &ProjectionState,
        wiring: &Wiring<Value>,
        groups: &'a [Group; 2],
    ) -> Result<Recipe<'a>> {
        let mut resolve = |formulas: &[Formula]| -> Result<Vec<Formula>> {
            let by_block = formulas.iter().zip(&state.ends);
            by_block.map(|(formula, ends)| self.with_neurons_as_they_are(formula, ends)).collect()
        };
        let zeros = vec![Formula::constant(0.0); state.ends.len()];
        let mut rule: Rule<Value> = wiring.rule.clone().expect("the checker gives every projection a rule");
        if let Some(chances) = rule.pattern.chances_mut() {
            *chances = resolve(chances)?;
        }
        let conditions = resolve(wiring.keep.as_deref().unwrap_or(&[]))?;
        let delays = resolve(wiring.delay.as_deref().unwrap_or(&zeros))?;
        if let Pattern::Near(near) = &mut rule.pattern {
            for (space, ends) in near.spaces.iter_mut().zip(&state.ends) {
                for coordinate in space.coordinates.iter_mut().flatten() {
                    *coordinate = self.with_neurons_as_they_are(coordinate, ends)?;
                }
            }
        }
        let weights = wiring.weight.as_deref().unwrap_or(&zeros);
        let arguments = |k: usize| wiring.arguments.get(k).map_or(&[][..], Vec::as_slice);
        let fields = (0..state.ends.len())
            .map(|k| self.new_fields(state, k, &weights[k], arguments(k)))
            .collect::<Result<_, _>>()?;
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
        arguments: &[(VariableId, Formula)],
    ) -> Result<Vec<NewField>> {
        let declared = &state.declared.blocks[block];
        let mut values: Vec<Formula> = Vec::new();
        for (k, variable) in declared.model.variables.iter().enumerate() {
            let setting =
                state.settings.iter().rfind(|(set, _)| set.0 == k).map(|(_, value)| Formula::constant(*value));
            let given = arguments.iter().find(|(given, _)| given.0 == k).map(|(_, value)| value);
            let initial = if k == WEIGHT.0 { weight } else { given.or(setting.as_ref()).unwrap_or(&variable.initial) };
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

    pub(super) fn edit<'a>(
        &self,
        state: &'a ProjectionState,
        stream: Key,
        old: &'a [Vec<Stripe<T>>],
        removed: Option<&'a Selection>,
        in_flight: &'a [Vec<u32>],
    ) -> Edit<'a, T> {
        let (partitions, grid, now, allows_masks) =
            (self.backend.partitions(), self.options.grid, self.control.now, !self.options.is_plain);
        Edit {
            ends: &state.ends,
            sources: &state.sources,
            ranks: self.ranks(),
            partitions,
            grid,
            stream,
            old,
            new_delays: None,
            removed,
            now,
            in_flight,
            allows_masks,
        }
    }

    /// Makes new stripes the projection's synapses. After an edit, they take over the rest of the `old` blocks' state.
    pub(super) fn install(&mut self, id: ProjectionId, stripes: Blocks<T>, old: Vec<BlockState<T>>) {
        self.generations += 1;
        self.change(id).classes = KnownClasses::default();
        self.change(id).topology =
            Arc::new(Topology::of(self.generations, &self.projection(id).ends, &stripes, self.ranks()));
        let (state, mut old, mut blocks) = (self.projection(id), old.into_iter(), Vec::new());
        for (k, stripes) in stripes.into_iter().enumerate() {
            let mut block = BlockState { stripes, ..BlockState::default() };
            restart_shared(&mut block, &state.storage[k], &state.ends[k], self.now(), self.ranks());
            if let Some(BlockState { shared, in_flight, history, .. }) = old.next() {
                (block.in_flight, block.history) = (in_flight, history);
                if !shared.is_empty() {
                    block.shared = shared;
                }
            }
            blocks.push(block);
        }
        self.put_blocks(id, blocks);
    }

    /// Takes the synapses from the back end, so that they can be changed without a copy. [`Network::put_blocks`] follows.
    pub(super) fn take_blocks(&mut self, id: ProjectionId) -> Vec<BlockState<T>> {
        let blocks = self.backend.synapses(id);
        self.backend.set_synapses(id, Vec::new(), self.now());
        blocks
    }

    pub(super) fn put_blocks(&mut self, id: ProjectionId, blocks: Vec<BlockState<T>>) {
        self.note_uniform(id, &blocks);
        if self.projection(id).declared.blocks.iter().any(|block| !block.continuous.is_empty()) {
            self.change(id).classes = self.projection(id).classes.of_wiring_alone();
        }
        self.backend.set_synapses(id, blocks, self.now());
        self.control.plan = None;
    }

    pub(super) fn note_uniform(&mut self, id: ProjectionId, blocks: &[BlockState<T>]) {
        let own = |block: &BlockState<T>| block.stripes[0].fields.iter().map(Field::uniform).collect();
        let uniform = Vec::from_iter(blocks.iter().map(|block| self.ranks().common(own(block))));
        if uniform != self.projection(id).uniform {
            self.change(id).uniform = uniform;
        }
    }

    pub(super) fn restart_projection(&mut self, id: ProjectionId) {
        let mut blocks = self.take_blocks(id);
        let Some(state) = &self.control.projections[id.0] else { return };
        for (k, (block, declared)) in blocks.iter_mut().zip(&state.declared.blocks).enumerate() {
            for stripe in &mut block.stripes {
                for (saved, variable) in (declared.model.variables.len()..).zip(restorable(declared)) {
                    stripe.fields[variable] = stripe.fields[saved].clone();
                    // Otherwise only the stripes that a spike reaches would get a column, and the stripes would differ in kind.
                    if state.storage[k].needs_column(VariableId(variable)) {
                        stripe.fields[variable].column_mut(stripe.shape.len());
                    }
                }
                (stripe.created, stripe.pending) = Default::default();
            }
            (block.in_flight, block.history) = Default::default();
            restart_shared(block, &state.storage[k], &state.ends[k], self.now(), self.ranks());
        }
        self.put_blocks(id, blocks);
    }
}

fn mark_columns(recipe: &mut Recipe, storage: &[Storage]) {
    for (fields, storage) in recipe.fields.iter_mut().zip(storage) {
        for (k, field) in fields.iter_mut().enumerate().take(storage.levels.len()) {
            field.needs_column = storage.needs_column(VariableId(k));
        }
    }
}
