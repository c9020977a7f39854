//! Carries out a checked experiment against the engine, statement by statement, and writes its rows.

mod bind;
mod checkpoints;
mod chronicles;
mod control;
mod edits;
mod emptiness;
mod evaluate;
mod figures;
mod keeper;
mod order;
mod position;
mod predictions;
mod recording;
mod rows;
mod statements;
mod streaming;
mod verdicts;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::base::archive::Archive;
use crate::base::diagnostic::{Diagnostic, Span};
use crate::base::maths::{Key, Real};
use crate::base::units::Steps;
use crate::ir::value::{Group, Probe, ProjectionId, Value};
use crate::ir::{Experiment, Label, Precision, Statement, StatementKind};
use crate::output::Verdict;
use crate::output::figure::Figure;
use crate::plan::Options;
use crate::sim::{Inspection, Network, Snapshot};
use crate::theory::{Chronicle, Solution};

pub use keeper::{Header, Keeper, point_labels};
pub use rows::{Sink, schemas};

type Result<T> = std::result::Result<T, Diagnostic>;

/// What a run is given besides its experiment.
#[derive(Clone, Copy)]
pub struct Environment<'a> {
    pub threads: usize,
    pub is_plain: bool,
    /// Where the tables of all points are, for a summary to read.
    pub folder: &'a Path,
    /// Told of the steps as they are done.
    pub progress: &'a (dyn Fn(Steps) + Sync),
}

/// What a run leaves besides its rows. All of it is kept when the run fails.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Account {
    /// The checksum of each closed segment of its rows.
    pub segments: Vec<String>,
    /// By table.
    pub rows: Vec<usize>,
    pub verdicts: Vec<Verdict>,
    /// Only a summary draws, and that is never saved.
    #[serde(skip)]
    pub figures: Vec<(String, Figure)>,
    pub building: Duration,
    pub simulating: Duration,
    pub biological_seconds: f64,
    pub synapses: usize,
    pub warnings: Vec<Diagnostic>,
    /// The places of the conditions that have selected something, and so get no warning for selecting nothing.
    #[serde(default)]
    pub selective: BTreeSet<Span>,
    pub error: Option<Diagnostic>,
    /// Whether a signal stopped it, which is then no error.
    #[serde(skip)]
    pub is_interrupted: bool,
}

struct Interpreter<'a, T: Real> {
    experiment: &'a Experiment,
    environment: Environment<'a>,
    network: Network<T>,
    sink: &'a mut Sink,
    account: &'a mut Account,
    slots: Vec<Value>,
    labels: Vec<Label>,
    /// Addresses the random numbers of the statement at hand.
    stream: Key,
    /// Where that statement stands.
    place: Span,
    history: History,
    /// The state at which each enclosing branch began, outermost first.
    branches: Vec<(Snapshot<T>, History)>,
    position: position::Position,
    /// A summary has none.
    keeper: Option<&'a Keeper<'a>>,
    /// Whether a checkpoint will replace what the setup builds.
    awaits_checkpoint: bool,
    /// When the next checkpoint is due.
    next_save: Option<Instant>,
    /// The latest theory and its step, until a statement may have changed the network.
    solved: Option<(Steps, Arc<Solution>)>,
    /// The columns that a summary has read.
    columns: HashMap<(usize, String), Value>,
    /// The latest group that each `where` has left empty, by its place.
    empty_groups: BTreeMap<Span, Group>,
}

/// The interpreter's share of the state that a branch copies.
#[derive(Clone, Default, Serialize, Deserialize)]
struct History {
    /// How often the statements with each key have run.
    executions: BTreeMap<Key, u64>,
    probe: Option<Arc<Probe>>,
    recorders: Vec<recording::Recorder>,
    /// Empty unless the experiment uses the theory.
    chronicles: BTreeMap<ProjectionId, Chronicle>,
}

/// How a sweep point is kept, and the checkpoint that it goes on from.
type Keeping<'a> = (&'a Keeper<'a>, Option<Archive<Header>>);

pub fn run(experiment: &Experiment, sink: &mut Sink, environment: Environment, keeping: Option<Keeping>) -> Account {
    let mut account = Account::default();
    if let Some((_, Some(earlier))) = &keeping {
        account.segments.clone_from(&earlier.header.segments);
    }
    let outcome = match experiment.settings.precision {
        Precision::Single => run_in::<f32>(experiment, sink, environment, keeping, &mut account),
        Precision::Double => run_in::<f64>(experiment, sink, environment, keeping, &mut account),
    };
    Account { error: outcome.err().filter(|_| !account.is_interrupted), ..account }
}

fn run_in<T: Real>(
    experiment: &Experiment,
    sink: &mut Sink,
    environment: Environment,
    keeping: Option<Keeping>,
    account: &mut Account,
) -> Result<()> {
    let (keeper, earlier) = keeping.map_or((None, None), |(keeper, earlier)| (Some(keeper), earlier));
    let awaits_checkpoint = earlier.is_some() || experiment.origin.is_some();
    let mut interpreter =
        Interpreter { keeper, awaits_checkpoint, ..Interpreter::<T>::new(experiment, environment, sink, account)? };
    interpreter.set_up(earlier)?;
    interpreter.block(&experiment.statements)?;
    interpreter.network.ensure_finite()
}

/// Builds an experiment's network as it is declared, and looks at it. Nothing runs, and nothing is written.
pub fn inspect(experiment: &Experiment, is_plain: bool) -> Result<Inspection> {
    fn inspect_in<T: Real>(experiment: &Experiment, environment: Environment) -> Result<Inspection> {
        let (mut sink, mut account) = (Sink::create(environment.folder, &[], Vec::new(), false)?, Account::default());
        let mut interpreter = Interpreter::<T>::new(experiment, environment, &mut sink, &mut account)?;
        let builds = |it: &&Statement| !matches!(it.kind, StatementKind::Record(_) | StatementKind::RecordSpikes(_));
        experiment.setup.iter().filter(builds).try_for_each(|statement| interpreter.execute(statement))?;
        interpreter.network.inspect()
    }
    let environment = Environment { threads: 1, is_plain, folder: Path::new("."), progress: &|_| {} };
    match experiment.settings.precision {
        Precision::Single => inspect_in::<f32>(experiment, environment),
        Precision::Double => inspect_in::<f64>(experiment, environment),
    }
}

impl<'a, T: Real> Interpreter<'a, T> {
    fn new(
        experiment: &'a Experiment,
        environment: Environment<'a>,
        sink: &'a mut Sink,
        account: &'a mut Account,
    ) -> Result<Self> {
        let stream = Key::of("seed").with(experiment.settings.seed);
        let is_single = matches!(experiment.settings.precision, Precision::Single);
        let options = Options { grid: experiment.settings.grid, is_plain: environment.is_plain, is_single };
        let network = Network::<T>::new(
            experiment.populations.len(),
            experiment.projections.len(),
            stream,
            environment.threads,
            options,
        )?;
        let (slots, labels) = (vec![Value::Number(f64::NAN); experiment.slots], experiment.labels.clone());
        Ok(Interpreter {
            experiment,
            environment,
            network,
            sink,
            account,
            slots,
            labels,
            stream,
            place: Span::default(),
            history: History::default(),
            branches: Vec::new(),
            position: Default::default(),
            keeper: None,
            awaits_checkpoint: false,
            next_save: None,
            solved: None,
            columns: HashMap::new(),
            empty_groups: BTreeMap::new(),
        })
    }

    /// Does something to the wiring, and counts the time as construction.
    fn building(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let start = Instant::now();
        let outcome = work(self);
        self.account.building += start.elapsed();
        outcome
    }
}
