//! Runs the checks for an index outside its list, each just before the kernels that it stands for.

use std::ops::Range;

use super::events::Workspace;
use super::kernel::TILE;
use super::neurons::Neurons;
use super::synapses::Synapses;
use crate::backend::{Cause, Reader, least};
use crate::base::{Key, Real};
use crate::ir::PopulationId;
use crate::plan::{Check, NeuronInput, SynapseInput};

/// The check, unless there is none or no index can miss at this time.
#[inline]
pub(super) fn due<'a, T: Real, I>(check: &'a Option<Check<I>>, workspace: &mut Workspace<T>) -> Option<&'a Check<I>> {
    check.as_ref().filter(|check| {
        check.risk.as_ref().is_none_or(|risk| {
            let machine = workspace.start(risk, Key::default());
            machine.run_gathered(risk, 1, |_, _| {});
            machine.output(risk, 0, 1)[0].holds()
        })
    })
}

impl<T: Real> Neurons<T> {
    #[inline]
    pub fn check_all(&self, check: &Option<Check<NeuronInput>>, id: PopulationId, workspace: &mut Workspace<T>) {
        let Some(Check { tape, .. }) = due(check, workspace) else { return };
        let machine = workspace.start(tape, self.key);
        let miss = self.range.clone().step_by(TILE).find_map(|first| {
            let (tile, start) = (first..self.range.end.min(first + TILE as u32), (first - self.range.start) as usize);
            machine.address_in_turn(tape, first, tile.len());
            machine.run(tape, tile.len(), &|input| &self.column(tape.inputs[input])[start..]);
            let (k, miss) = machine.miss(tape, tile.len())?;
            Some(Cause::Index(Reader::Neuron(id, first + k as u32), miss))
        });
        workspace.missed = least(workspace.missed.take(), miss);
    }

    /// Checks the reset of the neurons that have spiked.
    #[inline]
    pub fn check_spiked(&self, id: PopulationId, workspace: &mut Workspace<T>) {
        let Some(Check { tape, .. }) = due(&self.schedule.checks.on_spike, workspace) else { return };
        let machine = workspace.start(tape, self.key);
        let miss = self.spiked.chunks(TILE).find_map(|tile| {
            self.run_on(tape, tile, machine);
            let (k, miss) = machine.miss(tape, tile.len())?;
            Some(Cause::Index(Reader::Neuron(id, self.range.start + tile[k]), miss))
        });
        workspace.missed = least(workspace.missed.take(), miss);
    }
}

impl<T: Real> Synapses<T> {
    /// Checks the synapses that the workspace lists.
    pub fn check_events(&self, Check { tape, .. }: &Check<SynapseInput>, workspace: &mut Workspace<T>) {
        workspace.start(tape, self.key);
        for tile in workspace.events.tiles() {
            self.run_tile(tape, tile.clone(), workspace);
            // Which synapses share a tile depends on the threads, so the least of all is taken, and not the first.
            for (k, miss) in workspace.machine.misses(tape, tile.len()) {
                let (row, target) = (workspace.events.rows[tile.start + k], workspace.events.targets[tile.start + k]);
                let cause = Cause::Index(self.reader(row, target), miss);
                workspace.missed = least(workspace.missed.take(), Some(cause));
            }
        }
    }

    /// The synapse from a source to one of the stripe's targets.
    pub fn reader(&self, row: u32, target: u32) -> Reader {
        Reader::Synapse([self.ends.source, self.ends.target], [row, self.stripe.shape.targets.start + target])
    }

    /// Checks some runs of synapses.
    #[inline]
    pub fn check_runs(
        &self,
        check: &Option<Check<SynapseInput>>,
        runs: impl Iterator<Item = (u32, Range<usize>)>,
        workspace: &mut Workspace<T>,
    ) {
        let Some(check) = due(check, workspace) else { return };
        for (row, run) in runs.filter(|(_, run)| !run.is_empty()) {
            workspace.events.clear();
            self.add_events(row, run, &mut workspace.events);
            self.check_events(check, workspace);
        }
    }

    #[inline(always)]
    pub fn check_all(&self, check: &Option<Check<SynapseInput>>, workspace: &mut Workspace<T>) {
        if check.is_some() {
            self.check_runs(check, self.stripe.shape.each_row(), workspace);
        }
    }
}
