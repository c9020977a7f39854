//! What an interpreter needs for statements that come from a caller, who may go on after one has failed.

use std::sync::Arc;

use super::{Interpreter, Result};
use crate::base::Real;
use crate::check::Addition;
use crate::ir::{ProjectionId, Table, TableId, Value};

/// Each logged edit may hold a value for every synapse, and a closed loop makes edits without end.
const MOST_LOGGED_EDITS: usize = 16;

impl<T: Real> Interpreter<T> {
    /// Makes room for some more statements. `tables` are all that there are now.
    pub(super) fn extend(&mut self, addition: &Addition, tables: &[Table]) -> Result<()> {
        let experiment = Arc::make_mut(&mut self.experiment);
        experiment.captures.truncate(addition.kept_captures);
        experiment.captures.extend_from_slice(&addition.captures);
        // Any of them may be read after a probe, by a call that is yet to come.
        experiment.probed = (0..tables.len()).map(TableId).collect();
        self.slots.truncate(addition.kept_slots);
        self.slots.resize(addition.slots, Value::Number(f64::NAN));
        self.history.states.retain(|slot, _| *slot < addition.kept_slots);
        self.history.edit_logs.values_mut().for_each(|log| log.limit(MOST_LOGGED_EDITS));
        self.selections.clear();
        self.sink.adopt(tables)?;
        for (id, &[is_edited, gains_synapses]) in addition.edits.iter().enumerate() {
            self.on_synapses(|network| network.expect_edits(ProjectionId(id), is_edited, gains_synapses))?;
        }
        Ok(())
    }

    /// Leaves the loops and blocks of a statement that has failed, before which so many `recorders` were in force. Says
    /// whether the network is fit to go on.
    pub(super) fn recover(&mut self, recorders: usize) -> bool {
        if let Some((network, history)) = self.branches.drain(..).next() {
            self.network.restore(&network);
            self.history = history;
        }
        self.labels.truncate(self.experiment.labels.len());
        self.history.recorders.truncate(recorders);
        self.spans.branch_depths.clear();
        self.abandon_probe();
        (self.solved, self.result.is_interrupted) = (None, false);
        !self.is_half_done
    }
}
