//! Carries out a checked experiment against the engine, statement by statement, and writes its rows.

mod bind;
mod chronicles;
mod edits;
mod evaluate;
mod figures;
mod predictions;
mod recording;
mod rows;
mod statements;

use std::collections::{BTreeMap, HashMap};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub use rows::{Sink, Verdict, schema};

use crate::diagnostic::{Diagnostic, Span};
use crate::engine::Network;
use crate::ir::{Experiment, Label, Precision};
use crate::lower::Options;
use crate::maths::{Key, Real};
use crate::results::Figure;
use crate::theory::{Chronicle, Snapshot};
use crate::units::Steps;
use crate::value::{Probe, ProjectionId, Value};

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
#[derive(Default)]
pub struct Account {
    pub verdicts: Vec<Verdict>,
    pub figures: Vec<(String, Figure)>,
    pub building: Duration,
    pub simulating: Duration,
    pub biological_seconds: f64,
    pub synapses: usize,
    pub warnings: Vec<Diagnostic>,
    pub error: Option<Diagnostic>,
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
    /// The latest theory and its step, until a statement may have changed the network.
    solved: Option<(Steps, Arc<Snapshot>)>,
    /// The columns that a summary has read.
    columns: HashMap<(usize, String), Value>,
}

/// The interpreter's share of the state that a branch copies.
#[derive(Clone, Default)]
struct History {
    /// How often the statements with each key have run.
    executions: HashMap<Key, u64>,
    probe: Option<Arc<Probe>>,
    recorders: Vec<recording::Recorder>,
    /// Empty unless the experiment uses the theory.
    chronicles: BTreeMap<ProjectionId, Chronicle>,
}

pub fn run(experiment: &Experiment, sink: &mut Sink, environment: Environment) -> Account {
    let mut account = Account::default();
    let outcome = match experiment.settings.precision {
        Precision::Single => run_in::<f32>(experiment, sink, environment, &mut account),
        Precision::Double => run_in::<f64>(experiment, sink, environment, &mut account),
    };
    Account { error: outcome.err(), ..account }
}

fn run_in<T: Real>(
    experiment: &Experiment,
    sink: &mut Sink,
    environment: Environment,
    account: &mut Account,
) -> Result<()> {
    let stream = Key::of("seed").with(experiment.settings.seed);
    let options = Options { grid: experiment.settings.grid, is_plain: environment.is_plain };
    let network = Network::<T>::new(
        experiment.populations.len(),
        experiment.projections.len(),
        stream,
        environment.threads,
        options,
    )?;
    let (slots, labels) = (vec![Value::Number(f64::NAN); experiment.slots], experiment.labels.clone());
    let mut interpreter = Interpreter {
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
        solved: None,
        columns: HashMap::new(),
    };
    interpreter.block(&experiment.statements)?;
    interpreter.network.ensure_finite()
}

impl<T: Real> Interpreter<'_, T> {
    /// Does something to the wiring, and counts the time as construction.
    fn building(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let start = Instant::now();
        let outcome = work(self);
        self.account.building += start.elapsed();
        outcome
    }
}
