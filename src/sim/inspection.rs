//! A view of the schedules and the storage that a network has at present.

use std::sync::Arc;

use super::Network;
use super::wiring::Shape;
use crate::base::diagnostic::Diagnostic;
use crate::base::maths::Real;
use crate::ir::formula::Formula;
use crate::plan::{NeuronSchedule, SynapseSchedule};

pub struct Inspection {
    pub populations: Vec<PopulationView>,
    /// By projection and block. One that has no synapses of its own, or is not built, has no blocks here.
    pub projections: Vec<Vec<BlockView>>,
}

pub struct PopulationView {
    pub schedule: Arc<NeuronSchedule>,
    /// By variable: a parameter's value, as a constant or a table.
    pub parameters: Vec<Option<Formula>>,
}

pub struct BlockView {
    pub schedule: Arc<SynapseSchedule>,
    pub shape: Arc<Shape>,
    /// By variable, its value if that is stored once for all synapses.
    pub uniform: Vec<Option<f64>>,
}

impl<T: Real> Network<T> {
    /// Only the first thread's synapses are seen, so the network should have one thread.
    pub fn inspect(&mut self) -> Result<Inspection, Diagnostic> {
        self.settle()?;
        let populations = self.control.populations.iter();
        let shard = self.team.shards().next().expect("a team has a leader");
        let view = |synapses: &super::synapses::Synapses<T>| BlockView {
            schedule: synapses.schedule.clone(),
            shape: synapses.stripe.shape.clone(),
            uniform: synapses.stripe.fields.iter().map(|field| field.uniform()).collect(),
        };
        Ok(Inspection {
            populations: populations
                .map(|state| PopulationView { schedule: state.schedule.clone(), parameters: state.base.clone() })
                .collect(),
            projections: shard.synapses.iter().map(|blocks| blocks.iter().map(view).collect()).collect(),
        })
    }
}
