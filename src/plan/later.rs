//! The kernels of handlers that wait: each synapse notes when it is due, and the handler runs on those that are.

use std::collections::BTreeSet;

use super::{Check, Kernel, SynapseInput, SynapseSchedule, Tape};
use crate::ir::{End, VariableId};

/// The place of the handler that is `on pre` for the spikes that were in flight when delays were set.
pub const OVERDUE: usize = 0;

#[derive(Clone, Debug, Default)]
pub struct LaterKernels {
    /// The end whose spikes start it. [`OVERDUE`] has none.
    pub end: Option<End>,
    /// Its one output is the time from the spike's arrival until the handler runs.
    pub wait: Tape<SynapseInput>,
    pub kernel: Kernel<SynapseInput>,
    pub check: Option<Check<SynapseInput>>,
}

impl SynapseSchedule {
    pub fn has_overdue(&self) -> bool {
        self.later.get(OVERDUE).is_some_and(|overdue| !overdue.kernel.is_empty())
    }

    /// The variables of the target that a spike sends onto as it arrives, overdue or not.
    pub fn receivers_of_spikes(&self) -> BTreeSet<VariableId> {
        let overdue = self.later.get(OVERDUE).into_iter().flat_map(|overdue| overdue.kernel.sends.clone());
        self.arrival.receivers().into_iter().chain(overdue).collect()
    }

    /// The handlers that wait after a spike of one end, with their places.
    #[inline]
    pub fn waiting_for(&self, end: End) -> impl Iterator<Item = (usize, &LaterKernels)> {
        self.later.iter().enumerate().filter(move |(_, later)| later.end == Some(end))
    }
}
