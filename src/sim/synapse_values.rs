//! What is made of a scan of all of a projection's synapses: a list, a selection from it, or a sum for each target.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use super::Network;
use super::scan::Wanted;
use crate::backend::cpu::kernel;
use crate::backend::rows::{Buffer, Delays, Field, PASS_TILE, Stripe};
use crate::base::{Op, Real, Result};
use crate::ir::{
    BYTES_PER_ENTRY, Domain, Formula, Leaf, PopulationId, ProjectionId, Side, Value, VariableId, ensure_synapses_fit,
};
use crate::plan::Level;

/// A synapse that a selection has left.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Kept {
    ordinal: usize,
    value: f64,
}

impl<T: Real> Network<T> {
    /// The variable of each synapse that a formula is, if a reader sees it just as it is stored.
    fn stored_variable(&self, id: ProjectionId, block: usize, formula: &Formula) -> Option<VariableId> {
        let lowering = self.block_lowering(id, block);
        let read = self.for_reader(lowering.reading(formula), &lowering.block.model);
        let Some(Leaf::Variable(Side::Own, variable)) = read.as_leaf() else { return None };
        (lowering.storage.levels[variable.0] == Level::Synapse).then_some(variable)
    }

    /// Shows `take` all values in their usual order, in pieces that are longer than rows where that costs nothing.
    pub fn scan_values(&mut self, id: ProjectionId, formulas: &[Formula], take: &mut dyn FnMut(&[f64])) -> Result<()> {
        self.prepare_to_read(id, formulas)?;
        for (block, mut state) in self.backend.synapses(id).into_iter().enumerate() {
            // One stripe with one delay lies in the usual order.
            if let [Stripe { shape, fields, .. }] = &state.stripes[..]
                && self.ranks().is_alone()
                && let (Delays::Uniform(_), Some(variable)) =
                    (&shape.delays, self.stored_variable(id, block, &formulas[block]))
                && let Field::Each(column) = &fields[variable.0]
            {
                if size_of::<T>() == size_of::<f64>() {
                    take(bytemuck::cast_slice(column));
                    continue;
                }
                let mut widened = [0.0; PASS_TILE];
                for piece in column.chunks(PASS_TILE) {
                    kernel::convert(&mut widened, piece);
                    take(&widened[..piece.len()]);
                }
                continue;
            }
            self.visit_rows(
                (id, block),
                &mut state,
                (&formulas[block], self.step_stream()),
                Wanted::Values,
                &mut |row| {
                    take(row.values);
                    ControlFlow::Continue(())
                },
            )?;
        }
        Ok(())
    }

    pub fn read_synapses(&mut self, id: ProjectionId, formulas: &[Formula]) -> Result<Value> {
        ensure_synapses_fit(self.synapse_count(id) as f64, BYTES_PER_ENTRY)?;
        let mut all = Vec::with_capacity(self.synapse_count(id));
        self.scan_values(id, formulas, &mut |values| all.extend_from_slice(values))?;
        Ok(Value::over(self.synapses(id), all))
    }

    /// The values of those synapses for which `kept` holds. No list of the others is made.
    pub fn read_kept_synapses(&mut self, id: ProjectionId, formulas: &[Formula], kept: &[Formula]) -> Result<Value> {
        let (stream, mut marks) = (self.step_stream(), Vec::new());
        self.scan_wanted(id, (kept, stream), Wanted::OwnValues, &mut |row| {
            marks.extend(row.values.iter().map(|it| it.holds()))
        })?;
        ensure_synapses_fit(
            self.ranks().sum(marks.iter().filter(|&&mark| mark).count()) as f64,
            2.0 * BYTES_PER_ENTRY,
        )?;
        let (topology, mut marks, mut own) = (self.projection(id).topology.clone(), marks.into_iter(), Vec::new());
        let firsts = Vec::from_iter((0..topology.blocks.len()).map(|block| topology.first_ordinals(block)));
        self.scan_wanted(id, (formulas, stream), Wanted::OwnValues, &mut |row| {
            let first = firsts[row.block][topology.blocks[row.block].stripes[0].sources.place(row.source)];
            let entries = (first..).zip(row.values).zip(marks.by_ref()).filter(|(_, is_kept)| *is_kept);
            own.extend(entries.map(|((ordinal, &value), _)| Kept { ordinal, value }));
        })?;
        let mut all = self.ranks().concatenate(own);
        all.sort_by_key(|it| it.ordinal);
        let places = all.iter().map(|it| it.ordinal).collect();
        Ok(Value::over(Domain::Synapses(topology, Some(places)), all.into_iter().map(|it| it.value).collect()))
    }

    /// For each population that a projection ends on and each of its neurons, the sum of the values that are not missing.
    pub fn sum_per_target(
        &mut self,
        id: ProjectionId,
        formulas: &[Formula],
    ) -> Result<BTreeMap<PopulationId, Buffer<f64>>> {
        self.prepare_to_read(id, formulas)?;
        let mut all = BTreeMap::new();
        for (block, mut state) in self.backend.synapses(id).into_iter().enumerate() {
            let (ends, value) = (self.projection(id).ends[block], &formulas[block]);
            let sums = all.entry(ends.target).or_insert_with(|| Buffer::zeroed(ends.targets as usize)).padded_mut();
            // A stored variable is never missing.
            if let Some(VariableId(k)) = self.stored_variable(id, block, value) {
                for Stripe { shape, fields, .. } in &state.stripes {
                    shape.add_to_targets(&mut sums[shape.targets.start as usize..], &fields[k]);
                }
                continue;
            }
            let present = Formula::apply(Op::Equal, [value, value]).select(value, &Formula::constant(0.0));
            self.visit_tiles(
                (id, block),
                &mut state,
                (&present, self.step_stream()),
                &mut |stripe, _, tile, values| {
                    tile.add_to_targets(&mut sums[stripe.shape.targets.start as usize..], values)
                },
            )?;
        }
        for sums in all.values_mut().filter(|_| !self.ranks().is_alone()) {
            let own = self.ranks().own(sums.len() as u32);
            let whole = self.ranks().gather(&sums[own.start as usize..own.end as usize]).concat();
            sums.copy_from_slice(&whole);
        }
        Ok(all)
    }
}
