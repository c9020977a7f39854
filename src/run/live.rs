//! A network that has been built, and waits for its caller's statements.

use super::guest::on_own_thread;
use super::job::{Error, Job, rendered};
use super::protocol::{Environment, PointResult, Session, Start};
use super::reading::Reading;
use super::resources::{ensure_edits_fit, ensure_fits_memory, wiring_threads};
use super::results::Results;
use super::study::{self, Finished, ensure_samples_fit};
use crate::base::{Diagnostic, Result, hardware};
use crate::check::{Addition, LiveChecker, Shared, Texts};
use crate::data::Argument;
use crate::ir::{Study, TableId};
use crate::output::results::Manifest;
use crate::output::sink::Sink;
use crate::sim::Takeover;
use crate::syntax::program::Program;

pub struct Live<'a, 'out> {
    program: &'a Program,
    checker: LiveChecker<'a, 'out>,
    /// It has the one point, and no protocol.
    study: Study,
    manifest: Manifest,
    session: Session,
    /// The threads that run the session, unless the checker's own is enough.
    pool: Option<rayon::ThreadPool>,
    /// How many verdicts their table has.
    written_verdicts: usize,
}

#[doc(hidden)]
impl Job {
    /// Builds the declared network, and lends it to `visit`. The file's protocol is not run.
    pub fn live(&self, visit: impl FnOnce(&mut Live) + Send) -> Result<(), Error> {
        on_own_thread(|| {
            let (program, texts) = (self.program(), Texts::default());
            let mut shared = Shared::new(&program);
            let Some((checker, study)) = LiveChecker::new(&mut shared, &texts) else {
                return Err(Error::new(&program, &shared.diagnostics));
            };
            let mut live = Live::new(self, &program, checker, study).map_err(|error| Error::new(&program, &[error]))?;
            visit(&mut live);
            Ok(())
        })
    }
}

impl<'a, 'out> Live<'a, 'out> {
    fn new(job: &Job, program: &'a Program, checker: LiveChecker<'a, 'out>, mut study: Study) -> Result<Self> {
        study.tables = checker.tables().to_vec();
        ensure_fits_memory(&study)?;
        let options = job.options();
        let mut manifest = study::manifest(program, &study, options.engine);
        let share = study::plan_threads(&study, (1, 0), &options, &mut manifest);
        let environment = Environment { share, signal: options.signal, ..Environment::of(options.engine) };
        let experiment = study.first.take().expect("a sound study has a point");
        let session = Session::new(experiment, environment, Sink::in_memory(&study.tables)?)?;
        let wiring = wiring_threads(&study, options.threads, 1);
        let pool = if wiring > 1 { Some(hardware::own_pool(wiring)?) } else { None };
        let mut live = Live { program, checker, study, manifest, session, pool, written_verdicts: 0 };
        live.in_pool(|session| session.set_up(Start::default())).map(|()| live)
    }

    /// Carries out some statements. If checking finds a mistake, none of them is.
    pub fn execute(&mut self, statements: &str, arguments: &[Argument]) -> Result<(), Error> {
        let addition = self.checker.statements(statements, arguments);
        self.carry_out(addition.as_ref())
    }

    /// The value of an expression, in `unit` or else in SI.
    pub fn read(&mut self, expression: &str, unit: Option<&str>, arguments: &[Argument]) -> Result<Reading, Error> {
        let reading = self.checker.reading(expression, unit, arguments);
        self.carry_out(reading.as_ref().map(|(addition, ..)| addition))?;
        let (_, slot, ty, unit) = reading.expect("there is an error otherwise");
        Reading::of(&self.session.slot(slot), &ty, unit.as_ref()).map_err(|error| self.error(error))
    }

    /// Goes on from another simulator's state, and from now on records bare numbers: see [`Live::take_recorded`]. Call it
    /// before any step.
    pub fn take_over(&mut self, takeover: &Takeover) -> Result<(), Error> {
        self.session.output().0.record_bare_numbers();
        self.in_pool(|session| session.take_over(takeover)).map_err(|error| self.error(error))
    }

    /// By name, the bare numbers of each recording since the last time: see [`Sink::take_bare`].
    pub fn take_recorded(&mut self) -> Vec<(String, Vec<f64>)> {
        let (sink, result) = self.session.output();
        result.spans.clear();
        (0..sink.tables().len()).map(TableId).map(|id| (sink.table(id).name.clone(), sink.take_bare(id))).collect()
    }

    pub fn refractory_neurons(&self, population: &str) -> Result<Vec<u32>, Error> {
        self.session.refractory_neurons(population).map_err(|error| self.error(error))
    }

    /// The warnings since the last time, each as a terminal would show it.
    pub fn take_warnings(&mut self) -> Vec<String> {
        let mut warnings = self.checker.take_diagnostics();
        warnings.append(&mut self.session.output().1.warnings.all);
        rendered(self.program, &warnings)
    }

    /// The rows so far.
    pub fn results(&mut self) -> Result<Results, Error> {
        let (error, program) = (self.session.error().cloned(), self.program);
        let (sink, result) = self.session.output();
        let new = &result.verdicts[std::mem::replace(&mut self.written_verdicts, result.verdicts.len())..];
        let written = new.iter().try_for_each(|verdict| sink.write_verdict(verdict, &program.sources));
        let tables = written.and_then(|()| sink.all_kept()).map_err(|error| Error::new(program, &[error]))?;
        self.study.tables = sink.tables().to_vec();
        self.manifest.tables = tables.iter().map(|table| table.name.clone()).collect();
        let result = PointResult { error, rows: sink.rows.clone(), ..result.clone() };
        let mut finished = Finished::of(&self.study, self.manifest.clone(), std::iter::once((0, result)));
        finished.note_status();
        Ok(Results::new(tables, finished))
    }

    /// `None` stands for statements in which the checker has found a mistake.
    fn carry_out(&mut self, addition: Option<&Addition>) -> Result<(), Error> {
        let Some(addition) = addition else { return Err(Error::new(self.program, &self.checker.take_diagnostics())) };
        let (mut done, tables) = (0, self.checker.tables().to_vec());
        let outcome = self.in_pool(|session| {
            if let Some(error) = session.error() {
                return Err(Diagnostic::error(format!("this session cannot go on, since {}", error.message))
                    .help("its `result` has the rows so far; start another"));
            }
            session.extend(addition, &tables)?;
            ensure_samples_fit(addition.estimate.certain_samples).and(ensure_edits_fit(addition.estimate))?;
            addition.statements.iter().try_for_each(|statement| session.try_to_execute(statement).map(|()| done += 1))
        });
        self.checker.confirm(done);
        outcome.map_err(|error| self.error(error))
    }

    fn in_pool<R: Send>(&mut self, work: impl FnOnce(&mut Session) -> R + Send) -> R {
        let session = &mut self.session;
        match &self.pool {
            Some(pool) => pool.install(|| work(session)),
            None => work(session),
        }
    }

    fn error(&self, error: Diagnostic) -> Error {
        Error::new(self.program, &[error])
    }
}
