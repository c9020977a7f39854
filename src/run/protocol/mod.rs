//! Carries out a checked experiment on a network, statement by statement, and writes its rows.

mod bind;
mod checkpointer;
mod checkpoints;
mod control;
mod drawing;
mod edit_logs;
mod edits;
mod evaluate;
mod live;
mod occasions;
mod order;
mod picks;
mod position;
mod predictions;
mod probed_spikes;
mod recording;
mod session;
mod signature;
mod spans;
mod statements;
mod streaming;
mod traces;
mod verdicts;
mod warnings;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::backend::{BackendKind, Share, Traffic, gpu};
use crate::base::disk::Durability;
use crate::base::{Diagnostic, Key, Real, Result, Span, Steps};
use crate::ir::{Experiment, Label, Precision, Probe, ProjectionId, Settings, Value};
use crate::output::Verdict;
use crate::output::figure::Figure;
use crate::output::plot::Period;
use crate::output::results::{RecordedSpan, StoredTables};
use crate::output::sink::Sink;
use crate::plan::Options;
use crate::sim::{Network, Snapshot};
use crate::theory::{EditLog, Solution};

pub use checkpointer::{Checkpointer, Header, point_labels};
pub use session::{Session, Start, inspect, vet};
pub use signature::{Signature, Stamp};
use warnings::Warnings;

/// The files of a point that took less than this are not synced, since running it again is cheap.
pub const WORTH_SYNCING: Duration = Duration::from_secs(1);

/// What a run is given besides its experiment.
#[derive(Clone)]
pub struct Environment {
    pub engine: Engine,
    pub share: Share,
    /// Where the tables of all points are, for a summary to read.
    pub stored: StoredTables,
    /// When their stimuli were applied, if the summary shades those.
    pub periods: Arc<[Period]>,
    pub progress: Progress,
    /// The number of the signal that asks the run to stop, or 0.
    pub signal: Arc<AtomicUsize>,
}

impl Environment {
    /// With one thread, and nobody watching.
    pub fn of(engine: Engine) -> Environment {
        let (stored, periods, signal) = Default::default();
        Environment { engine, share: Share::ALONE, stored, periods, progress: Arc::new(|_| {}), signal }
    }
}

/// Is called with the number of steps that have just been done.
pub type Progress = Arc<dyn Fn(Steps) + Send + Sync>;

/// How models are run.
#[derive(Clone, Copy, Debug, Default)]
pub struct Engine {
    pub backend: BackendKind,
    /// Whether they are lowered as they are written, with none of the rewrites that only make them faster.
    pub is_plain: bool,
}

impl Engine {
    /// The card that it runs on, if it has one.
    pub fn device(self) -> Option<String> {
        (self.backend == BackendKind::Gpu).then(gpu::card_name)?.ok().map(String::from)
    }
}

/// What a run leaves besides its rows. All of it is kept when the run fails.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct PointResult {
    /// The checksum of each closed segment of its rows.
    pub segments: Vec<String>,
    /// By table.
    pub rows: Vec<usize>,
    pub verdicts: Vec<Verdict>,
    /// Only a summary draws, and that is never saved.
    #[serde(skip)]
    pub figures: Vec<Figure>,
    pub building: Duration,
    pub simulating: Duration,
    pub biological_seconds: f64,
    pub synapses: usize,
    /// The card that it ended on, which a merge on another machine has no other way to know.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub device: Option<String>,
    /// How many ranks it ended on, if there were several, and what they have exchanged.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ranks: Option<usize>,
    #[serde(default, skip_serializing_if = "Traffic::is_none")]
    pub traffic: Traffic,
    /// Their rows count from this point's first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub spans: Vec<RecordedSpan>,
    /// When its stimuli were applied.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub periods: Vec<Period>,
    #[serde(flatten)]
    pub warnings: Warnings,
    pub error: Option<Diagnostic>,
    /// Present if it was begun from other sources than the present ones.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub kept: Option<Box<Kept>>,
    /// Whether a signal stopped it, which is then no error.
    #[serde(skip)]
    pub is_interrupted: bool,
}

/// How the rows of a point that has outlasted an edit differ from those of a fresh one.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Kept {
    /// The identity of the run that it ended in.
    pub made_by: Option<String>,
    /// By table, its rows in the tables of a complete run. It then has no segments.
    pub rows: Option<Vec<Range<usize>>>,
    /// Present if its rows hold other labels than it has now: the sweep variables that it has had.
    pub former_labels: Option<BTreeSet<String>>,
}

impl PointResult {
    /// Whether running it again would take longer than making sure that it outlasts a power cut.
    pub fn durability(&self) -> Durability {
        if self.building + self.simulating < WORTH_SYNCING { Durability::Kill } else { Durability::PowerCut }
    }

    pub fn failed(error: Diagnostic) -> PointResult {
        PointResult { error: Some(error), ..PointResult::default() }
    }
}

struct Interpreter<T: Real> {
    experiment: Arc<Experiment>,
    environment: Environment,
    network: Network<T>,
    sink: Sink,
    result: PointResult,
    slots: Vec<Value>,
    labels: Vec<Label>,
    /// The key of the random numbers of the statement that is being carried out.
    stream: Key,
    /// Where that statement stands.
    place: Span,
    history: History,
    /// The state at which each enclosing branch began, outermost first.
    branches: Vec<(Snapshot<T>, History)>,
    position: position::Position,
    /// A summary has none.
    checkpointer: Option<Arc<Checkpointer>>,
    /// Whether projections are to have no synapses, since only their plan is wanted.
    is_sketch: bool,
    /// Whether a checkpoint will replace what the setup builds.
    awaits_checkpoint: bool,
    /// When the next checkpoint is due.
    next_save: Option<Instant>,
    /// The latest mean-field solution and its step. A statement that may change the network clears it.
    solved: Option<(Steps, Arc<Solution>)>,
    selections: picks::Selections,
    spans: spans::OpenSpans,
    /// Whether an error has struck in the middle of a step or of an edit of synapses.
    is_half_done: bool,
}

/// The interpreter's share of the state that a branch copies.
#[derive(Clone, Default, Serialize, Deserialize)]
struct History {
    /// How often the statements with each key have run.
    executions: BTreeMap<Key, u64>,
    probe: Option<Arc<Probe>>,
    /// The spikes since a probe began, if the protocol will read their times.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    probed_spikes: Option<crate::ir::SpikeLog>,
    recorders: Vec<recording::Recorder>,
    /// Empty unless the experiment uses the theory.
    #[serde(alias = "chronicles")]
    edit_logs: BTreeMap<ProjectionId, EditLog>,
    /// The protocol's states, by their slots.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    states: BTreeMap<usize, Value>,
}

impl<T: Real> Interpreter<T> {
    fn new(experiment: Arc<Experiment>, environment: Environment, sink: Sink) -> Result<Self> {
        let Settings { grid, seed, precision } = experiment.settings;
        let Engine { backend, is_plain } = environment.engine;
        let stream = Key::of("seed").with(seed);
        let sizes = [experiment.populations.len(), experiment.projections.len()];
        let options = Options { grid, is_plain, is_single: precision == Precision::Single };
        let network = Network::new(sizes, stream, backend.create(grid, sizes, environment.share)?, options);
        let (slots, labels) = (vec![Value::Number(f64::NAN); experiment.slots], experiment.labels.clone());
        Ok(Interpreter {
            experiment,
            environment,
            network,
            sink,
            result: PointResult::default(),
            slots,
            labels,
            stream,
            place: Span::default(),
            history: History::default(),
            branches: Vec::new(),
            position: Default::default(),
            checkpointer: None,
            is_sketch: false,
            awaits_checkpoint: false,
            next_save: None,
            solved: None,
            selections: picks::Selections::new(),
            spans: Default::default(),
            is_half_done: false,
        })
    }

    /// Does something to the wiring, and counts the time as construction.
    fn building(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        // A selection would keep the old wiring in memory.
        self.selections.clear();
        let start = Instant::now();
        let outcome = work(self);
        self.result.building += start.elapsed();
        outcome
    }
}
