//! The checked experiment as plain data: names resolved, units agreed, models instantiated, constants folded.
//!
//! What a point does is serialised to make its signature, by which an edited file keeps the points that it leaves
//! unchanged. So a field may be skipped there only if it cannot reach a table.

mod formula;
mod graph;
mod merged;
mod methods;
mod network;
mod plot;
mod points;
mod protocol;
mod sums;
mod table;
mod tree;
mod value;
mod wiring;

pub use formula::*;
pub use graph::*;
pub use merged::*;
pub use methods::*;
pub use network::*;
pub use plot::*;
pub use points::*;
pub use protocol::*;
pub use sums::*;
pub use table::*;
pub use tree::*;
pub use value::*;
pub use wiring::*;

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Serialize;

use crate::base::{Grid, Span, Steps};

/// Everything that one file asks for.
#[derive(Debug, Default)]
pub struct Study {
    pub description: String,
    /// Each parameter, setting and sweep as resolved, for the manifest.
    pub parameters: Vec<(String, String)>,
    /// How many points the sweeps have. Each is an independent run.
    pub count: usize,
    /// Those that were checked, which are all unless the study is a shard's.
    pub points: Vec<Point>,
    /// The whole IR of the first of those.
    pub first: Option<Arc<Experiment>>,
    pub survey: Survey,
    /// The choices of each point that added to the tables or changed them.
    pub defining: Vec<Vec<usize>>,
    /// The [`layout`] of the points' tables.
    pub layout: u64,
    /// The memory that checking was seen to take, which a point takes again when it runs.
    pub checking_bytes: f64,
    /// How many ranks are to share each point, if MPI is used.
    pub ranks: Option<usize>,
    pub tables: Vec<Table>,
    /// Runs once, after all points. It has no network.
    pub summary: Option<Arc<Experiment>>,
    pub figures: Vec<String>,
    pub methods: Methods,
}

#[derive(Clone, Debug)]
pub struct Experiment {
    pub settings: Settings,
    /// The value of each sweep variable.
    pub labels: Vec<Label>,
    pub populations: Vec<Population>,
    pub projections: Vec<Projection>,
    /// Builds the network, and starts the recordings that last throughout.
    pub setup: Vec<Statement>,
    /// Whether the setup needs the synapses that it makes, even if a checkpoint then replaces them.
    pub setup_reads_synapses: bool,
    pub origin: Option<Origin>,
    pub statements: Vec<Statement>,
    /// The values that formulas take from the protocol.
    pub captures: Vec<Expr>,
    pub slots: usize,
    /// The tables of the recordings that the protocol reads after a probe.
    pub probed: Vec<TableId>,
    pub estimate: Estimate,
    /// By table.
    pub recorded: BTreeMap<usize, RecordingSize>,
    pub uses_theory: bool,
    pub is_summary: bool,
    /// False if only the theory looks at the wiring: no time passes, and no synapse is read.
    pub builds_synapses: bool,
}

/// What can be told of a recording beforehand.
#[derive(Clone, Copy, Debug, Default)]
pub struct RecordingSize {
    /// For the spikes, this is the neurons that are watched times their steps.
    pub rows: f64,
    /// Whether only the run tells how many rows a sample has.
    pub is_lower_bound: bool,
}

impl RecordingSize {
    pub fn add(&mut self, other: RecordingSize, times: f64) {
        self.rows += times * other.rows;
        self.is_lower_bound |= other.is_lower_bound;
    }
}

/// The named checkpoint of another run that the protocol starts from.
#[derive(Clone, Debug)]
pub struct Origin {
    pub name: String,
    pub folder: std::path::PathBuf,
    /// The folder as the manifest names it.
    pub shown: String,
    pub span: Span,
}

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub grid: Grid,
    pub seed: u64,
    pub precision: Precision,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum Precision {
    Single,
    Double,
}

impl Precision {
    pub fn name(self) -> &'static str {
        if self == Precision::Single { "single" } else { "double" }
    }
}

/// What can be told of a run's size beforehand. Whatever depends on its results is left out.
#[derive(Clone, Copy, Debug, Default)]
pub struct Estimate {
    pub steps: Steps,
    pub neurons: u64,
    /// The terms in the equations of all neurons, which is about the work of integrating them once.
    pub operations: f64,
    pub synapses: f64,
    /// Those among them that are computed in every step.
    pub continuous_synapses: f64,
    pub memory_bytes: f64,
    /// The parts of that which hold the synapses, and the samples of probes.
    pub synapse_bytes: f64,
    pub probed_bytes: f64,
    /// What says where each source's synapses lie. Every partition has all of that, so it matters only where ranks leave each
    /// few synapses, and is not counted otherwise.
    pub row_bytes: f64,
    /// The bytes that the largest `rewire` or `grow` with a rule of its own makes, and that rule.
    pub largest_edit: (f64, Span),
    /// The samples that are taken whatever the results.
    pub certain_samples: f64,
}

impl Estimate {
    /// What falls to each of so many ranks. All of them know of every neuron.
    pub fn shared_among(self, ranks: usize) -> Estimate {
        let (share, row_bytes) = (|whole: f64| whole / ranks as f64, if ranks > 1 { self.row_bytes } else { 0.0 });
        Estimate {
            operations: share(self.operations),
            synapses: share(self.synapses),
            continuous_synapses: share(self.continuous_synapses),
            memory_bytes: self.memory_bytes - (self.synapse_bytes - share(self.synapse_bytes)) + row_bytes,
            row_bytes,
            synapse_bytes: share(self.synapse_bytes),
            largest_edit: (share(self.largest_edit.0), self.largest_edit.1),
            ..self
        }
    }
}
