//! What a protocol does to a projection: `rewire`, `grow`, `prune`, `set` and `freeze`.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::projections::{ProjectionState, restart_shared};
use super::scan::Wanted;
use super::wiring::{Blocks, Edit, Selection, impossible_delay};
use super::{Network, pending};
use crate::backend::cpu::kernel;
use crate::backend::rows::{Buffer, Field, Stripe, Tile};
use crate::backend::{BlockState, Task};
use crate::base::{Diagnostic, Key, Ranks, Real, Result};
use crate::ir::{Block, Formula, Group, Leaf, Projection, ProjectionId, Role, Rule, Value, VariableId, Wiring};
use crate::plan::{Level, Sharing, Storage};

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

impl ProjectionState {
    /// An edit's fields, with the projection's for those that it leaves out.
    fn inherit(&self, own: Wiring<Value>) -> Result<Wiring<Value>> {
        let Wiring { weight, delay, keep, .. } = &self.wiring;
        let is_list = |formula: &Formula| formula.leaves().contains(&Leaf::Ordinal);
        let inherits_list = [(&own.weight, weight), (&own.delay, delay), (&own.keep, keep)]
            .into_iter()
            .any(|(own, field)| own.is_none() && field.iter().flatten().any(is_list));
        let is_given = |k: usize| own.arguments.iter().flatten().any(|(variable, _)| variable.0 == k);
        let mut variables = self.declared.blocks.iter().flat_map(|block| block.model.variables.iter().enumerate());
        if own.rule.is_some()
            && (inherits_list || variables.any(|(k, variable)| !is_given(k) && is_list(&variable.initial)))
        {
            return Err(Diagnostic::error("a list with one value for each of the old pairs cannot serve a new rule")
                .help("give that field anew in this block"));
        }
        Ok(own.or(&self.wiring))
    }
}

impl<T: Real> Network<T> {
    /// Changes some synapses and keeps the state of the rest. `select` marks those that go.
    fn amend(
        &mut self,
        id: ProjectionId,
        stream: Key,
        select: impl FnOnce(&Blocks<T>, Ranks) -> Option<Selection>,
        change: impl FnOnce(&Edit<T>) -> Result<Blocks<T>>,
    ) -> Result<()> {
        self.update_plan()?;
        self.backend.perform(Task::CatchUp(id));
        let mut rest = self.backend.synapses(id);
        let old = Vec::from_iter(rest.iter_mut().map(|block| std::mem::take(&mut block.stripes)));
        let sources =
            |block: &BlockState<T>| Vec::from_iter(BTreeSet::from_iter(block.in_flight.iter().map(|(_, row)| *row)));
        let rows = Vec::from_iter(rest.iter().map(sources));
        let removed = select(&old, self.ranks());
        let blocks = edited(&self.edit(self.projection(id), stream, &old, removed.as_ref(), &rows), change)?;
        self.install(id, blocks, rest);
        Ok(())
    }

    /// Gives the synapses other delays. They keep their state, and the spikes in flight arrive as they were due.
    pub fn set_delays(&mut self, id: ProjectionId, delays: &[Formula], stream: Key) -> Result<()> {
        self.part_arrivals(id)?;
        self.prepare_to_read(id, delays)?;
        self.backend.perform(Task::CatchUp(id));
        let mut rest = self.backend.synapses(id);
        let steps =
            rest.iter_mut().enumerate().map(|(k, block)| self.delays_in_steps((id, k), block, (&delays[k], stream)));
        let steps = steps.collect::<Result<Vec<_>>>()?;
        rest.iter_mut().for_each(|block| pending::fix_arrivals(block, self.now()));
        let old = Vec::from_iter(rest.iter_mut().map(|block| std::mem::take(&mut block.stripes)));
        let edit = Edit { new_delays: Some(&steps), ..self.edit(self.projection(id), stream, &old, None, &[]) };
        let blocks = edited(&edit, Edit::prune)?;
        self.change(id).has_overdue = blocks.iter().any(|stripes| pending::has_overdue(stripes, self.ranks()));
        self.install(id, blocks, rest);
        Ok(())
    }

    /// Prepares for spikes that reach the synapses of a source at different times.
    pub(super) fn part_arrivals(&mut self, id: ProjectionId) -> Result<()> {
        let state = self.projection(id);
        // What the spikes of a source have done is the same in all its synapses only while they arrive together.
        let follows_spikes = |(block, storage): (&Block, &Storage)| {
            block.on_pre.writes.iter().any(|(it, _)| storage.levels[it.0] != Level::Synapse)
        };
        if state.declared.blocks.iter().zip(&state.storage).any(follows_spikes) {
            self.stop_sharing(id)?;
        }
        Ok(())
    }

    /// By stripe.
    fn delays_in_steps(
        &self,
        (id, k): (ProjectionId, usize),
        block: &mut BlockState<T>,
        (delay, stream): (&Formula, Key),
    ) -> Result<Vec<Field<T>>> {
        let grid = self.options.grid;
        if let Some(delay) = self.block_lowering(id, k).reading(delay).as_constant() {
            let steps = (0.0..1e12).contains(&delay).then(|| Field::Uniform(grid.nearest(delay) as f64));
            return Ok(vec![steps.ok_or_else(|| impossible_delay(delay, 1e12))?; block.stripes.len()]);
        }
        let (longest, mut bad) = (grid.time(u16::MAX.into()), None);
        let mut columns = Vec::from_iter(block.stripes.iter().map(|stripe| Buffer::<T>::zeroed(stripe.shape.len())));
        self.visit_tiles((id, k), block, (delay, stream), &mut |_, place, tile, delays| {
            for (steps, &delay) in columns[place][tile.span()].iter_mut().zip(delays) {
                bad = bad.or((!(0.0..=longest).contains(&delay)).then_some(delay));
                *steps = T::narrow(grid.nearest(delay) as f64);
            }
        })?;
        bad.map_or_else(
            || Ok(columns.into_iter().map(|it| Field::Each(Arc::new(it))).collect()),
            |delay| Err(impossible_delay(delay, longest)),
        )
    }

    pub fn rewire(&mut self, id: ProjectionId, rewiring: Rewiring, stream: Key) -> Result<()> {
        let state = self.change(id);
        state.wiring = state.inherit(rewiring.wiring)?;
        let state = state.clone();
        let stream = rewiring
            .draw
            .map_or(stream, |draw| if draw == 0 { state.first_stream } else { state.first_stream.with(draw) });
        let Some(fraction) = rewiring.fraction else { return self.build(id, state, stream) };
        let groups = [state.sources.clone(), state.targets.clone()];
        let recipe = self.recipe(&state, &state.wiring, &groups)?;
        self.amend(
            id,
            stream,
            |old, ranks| Some(select(old, None, fraction, stream, ranks)),
            |edit| edit.replace(&recipe),
        )
    }

    pub fn grow(&mut self, id: ProjectionId, growth: Growth, stream: Key) -> Result<()> {
        let state = self.projection(id).clone();
        let groups = [within(growth.from, &state.sources)?, within(growth.to, &state.targets)?];
        let recipe = self.recipe(&state, &state.inherit(growth.wiring)?, &groups)?;
        self.amend(id, stream, |_, _| None, |edit| edit.grow(&recipe))
    }

    /// Removes a fraction of the synapses for which a condition holds.
    pub fn prune(&mut self, id: ProjectionId, condition: Option<&[Formula]>, fraction: f64, stream: Key) -> Result<()> {
        if fraction > 0.0 && fraction < 1.0 && self.rule(id).is_some_and(|rule| rule.is_symmetric) {
            let error =
                Diagnostic::error("a share of symmetric synapses cannot be pruned, since their partners would stay");
            return Err(error.help(
                "prune `where` a condition holds both ways, such as one on a weight or a parameter that was drawn",
            ));
        }
        let mut marks = condition.map(|formulas| vec![Vec::new(); formulas.len()]);
        if let Some((formulas, marks)) = condition.zip(marks.as_mut()) {
            self.scan_wanted(id, (formulas, stream), Wanted::OwnValues, &mut |row| {
                marks[row.block].extend(row.values.iter().map(|&x| x != 0.0))
            })?;
        }
        self.amend(id, stream, |old, ranks| Some(select(old, marks, fraction, stream, ranks)), |edit| edit.prune())
    }

    /// The rule that a projection was last drawn by, if it is built.
    pub fn rule(&self, id: ProjectionId) -> Option<&Rule<Value>> {
        self.control.projections[id.0].as_ref()?.wiring.rule.as_ref()
    }

    pub fn freeze(&mut self, id: ProjectionId, is_frozen: bool) {
        self.change(id).is_frozen = is_frozen;
    }

    /// Tells of edits that were not foreseen when the projection was built.
    pub fn expect_edits(&mut self, id: ProjectionId, is_edited: bool, gains_synapses: bool) -> Result<()> {
        let Some(state) = &mut self.control.projections[id.0] else { return Ok(()) };
        if [state.declared.is_edited, state.declared.gains_synapses] == [is_edited, gains_synapses] {
            return Ok(());
        }
        state.declared = Arc::new(Projection { is_edited, gains_synapses, ..(*state.declared).clone() });
        self.prepare_for_edits()
    }

    /// Gives each synapse its own state wherever this protocol edits a projection that an earlier one left alone.
    pub fn prepare_for_edits(&mut self) -> Result<()> {
        for id in (0..self.control.projections.len()).map(ProjectionId) {
            let Some(state) = &self.control.projections[id.0] else { continue };
            let mut blocks = state.storage.iter().zip(&state.declared.blocks);
            if blocks.any(|(storage, block)| storage.exceeds(state.sharing(), self.storing(block))) {
                self.share_less(id, state.sharing())?;
            }
        }
        Ok(())
    }

    /// Gives each synapse its own copy of the state that is kept once for its source or its target.
    pub(super) fn stop_sharing(&mut self, id: ProjectionId) -> Result<()> {
        self.share_less(id, Sharing::Sums)
    }

    fn share_less(&mut self, id: ProjectionId, sharing: Sharing) -> Result<()> {
        self.update_plan()?;
        self.backend.perform(Task::CatchUp(id));
        let (mut blocks, mut state) = (self.take_blocks(id), self.change(id).clone());
        for (k, block) in blocks.iter_mut().enumerate() {
            state.storage[k] = state.storage[k].within(sharing, self.storing(&state.declared.blocks[k]));
            spread_shared(block, &state.storage[k]);
            let before = std::mem::take(&mut block.shared);
            restart_shared(block, &state.storage[k], &state.ends[k], self.now(), self.ranks());
            for (now, before) in block.shared.iter_mut().zip(before).filter(|(now, before)| now.0 == before.0) {
                *now = before;
            }
        }
        self.control.projections[id.0] = Some(state);
        self.put_blocks(id, blocks);
        Ok(())
    }

    pub fn set_synapses(
        &mut self,
        id: ProjectionId,
        variable: VariableId,
        values: &[Formula],
        stream: Key,
    ) -> Result<()> {
        self.update_plan()?;
        self.backend.perform(Task::CatchUp(id));
        let declared = self.projection(id).declared.clone();
        let bounded = |(value, block): (&Formula, &Block)| {
            let bounds = block.model.bounds.iter().filter(|bound| bound.variable == variable);
            bounds.fold(value.clone(), |value, bound| value.clip(&bound.low, &bound.high))
        };
        let values: Vec<Formula> = values.iter().zip(&declared.blocks).map(bounded).collect();
        let Some(described) = declared.blocks.first().map(|block| &block.model.variables[variable.0]) else {
            return Ok(());
        };
        let needs_no_column = |storage: &Storage| !storage.needs_column(variable);
        let uniform =
            self.uniform_value(id, &values).filter(|_| self.projection(id).storage.iter().all(needs_no_column));
        if let Some(value) = uniform
            .filter(|value| T::narrow(*value).is_finite() || (value.is_infinite() && described.role == Role::Parameter))
        {
            let mut blocks = self.take_blocks(id);
            for block in &mut blocks {
                block.shared[variable.0].1.fill(T::narrow(value));
                for stripe in &mut block.stripes {
                    stripe.fields[variable.0] = Field::Uniform(value);
                }
            }
            self.put_blocks(id, blocks);
            if described.role == Role::Parameter {
                self.change(id).settings.push((variable, value));
            }
            return Ok(());
        }
        if declared
            .blocks
            .iter()
            .zip(&self.projection(id).storage)
            .any(|(block, storage)| storage.shares(variable, block))
        {
            self.stop_sharing(id)?;
        }
        self.prepare_to_read(id, &values)?;
        let (mut blocks, mut is_finite) = (self.take_blocks(id), true);
        for stripe in blocks.iter_mut().flat_map(|block| &mut block.stripes) {
            stripe.fields[variable.0].column_mut(stripe.shape.len());
        }
        self.note_uniform(id, &blocks);
        let store = &mut |stripe: &mut Stripe<T>, _, tile: &Tile, values: &[f64]| {
            let stored = &mut stripe.fields[variable.0].column_mut(stripe.shape.len())[tile.run().unwrap_or_default()];
            is_finite &= kernel::narrow(stored, values);
        };
        let mut each_block = blocks.iter_mut().enumerate();
        let outcome =
            each_block.try_for_each(|(k, block)| self.visit_tiles((id, k), block, (&values[k], stream), store));
        self.put_blocks(id, blocks);
        outcome?;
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

/// The stripes that an edit makes, with the handlers that were yet to run for the synapses that it keeps.
fn edited<'e, T: Real>(
    edit: &Edit<'e, T>,
    change: impl FnOnce(&Edit<'e, T>) -> Result<Blocks<T>>,
) -> Result<Blocks<T>> {
    let mut blocks = change(edit)?;
    for (k, stripes) in blocks.iter_mut().enumerate() {
        pending::restore(stripes, &pending::surviving(edit, k));
    }
    Ok(blocks)
}

/// Copies the variables that will no longer be kept per neuron to each of the neuron's synapses.
fn spread_shared<T: Real>(block: &mut BlockState<T>, storage: &Storage) {
    for Stripe { shape, fields, .. } in &mut block.stripes {
        for (k, (level, shared)) in block.shared.iter().enumerate().filter(|(k, it)| it.0 != storage.levels[*k]) {
            let (column, mut targets) = (fields[k].column_mut(shape.len()), Vec::new());
            for (source, positions) in shape.each_row() {
                targets.clear();
                shape.append_targets(source, positions.clone(), shape.targets.start, &mut targets);
                for (value, &target) in column[positions].iter_mut().zip(&targets) {
                    *value = shared[if *level == Level::Source { source } else { target } as usize];
                }
            }
        }
    }
}

/// A fraction, rounded to whole synapses, of those that are marked; or of all.
fn select<T>(blocks: &Blocks<T>, marks: Option<Vec<Vec<bool>>>, fraction: f64, stream: Key, ranks: Ranks) -> Selection {
    let all =
        || blocks.iter().map(|stripes| vec![true; stripes.iter().map(|stripe| stripe.shape.len()).sum()]).collect();
    let mut selection = Selection::new(blocks, marks.unwrap_or_else(all), ranks);
    if fraction < 1.0 {
        selection.thin((fraction * selection.count() as f64).round() as usize, stream.named("departures"));
    }
    selection
}

fn within(group: Option<Group>, whole: &Group) -> Result<Group> {
    group.map_or_else(|| Ok(whole.clone()), |group| group.ensure_grows_within(whole).map(|()| group))
}
