//! A live network that takes one statement after another.

use std::path::PathBuf;
use std::sync::Arc;

use super::{Checkpointer, Engine, Environment, Header, Interpreter, PointResult, Result, Sink};
use crate::base::archive::Archive;
use crate::base::{Diagnostic, Ranks, Real};
use crate::check::Addition;
use crate::ir::{Experiment, Precision, Slot, Statement, StatementKind, Table, Value};
use crate::sim::{Inspection, Takeover};

/// It borrows nothing, so it can be kept between calls. After an error it takes no more statements, since the one that
/// failed may have been left half done, but what it has written so far is still there for [`Session::finish`].
///
/// With several ranks each has a session, and gives it the same statements.
pub struct Session {
    interpreter: Box<dyn AnyPrecision>,
    ranks: Ranks,
    /// How many statements of the protocol are done.
    done: usize,
    /// How many recordings the setup has started.
    recorders: usize,
    error: Option<Diagnostic>,
}

/// What a session begins with. By default it takes no checkpoints, and starts from the declarations.
#[derive(Default)]
pub struct Start {
    pub checkpointer: Option<Arc<Checkpointer>>,
    /// The checkpointer's latest, to go on from.
    pub earlier: Option<Archive<Header>>,
    /// The named checkpoint that the protocol restores, and its checksum.
    pub origin: Option<(PathBuf, String)>,
}

/// An interpreter in either precision.
trait AnyPrecision: Send {
    /// Returns the place of the statement to go on with, and how many recordings the setup has started.
    fn set_up(&mut self, start: Start) -> Result<(usize, usize)>;
    fn execute(&mut self, statement: &Statement, place: usize, recorders: usize) -> Result<()>;
    fn ensure_finite(&mut self) -> Result<()>;
    fn inspect(&mut self, is_sketch: bool) -> Result<Inspection>;
    fn vet(&mut self) -> Result<u64>;
    fn finish(self: Box<Self>) -> (Sink, PointResult);
    fn extend(&mut self, addition: &Addition, tables: &[Table]) -> Result<()>;
    /// The inner error is one that the session survives.
    fn try_to_execute(&mut self, statement: &Statement) -> Result<Result<()>>;
    fn slot(&self, slot: Slot) -> Value;
    fn take_over(&mut self, takeover: &Takeover) -> Result<()>;
    fn refractory_neurons(&self, population: &str) -> Result<Vec<u32>>;
    fn output(&mut self) -> (&mut Sink, &mut PointResult);
}

impl<T: Real> AnyPrecision for Interpreter<T> {
    fn set_up(&mut self, start: Start) -> Result<(usize, usize)> {
        self.declare_network(start)?;
        self.enter_block(&self.experiment.clone().statements)
    }

    fn execute(&mut self, statement: &Statement, place: usize, recorders: usize) -> Result<()> {
        self.execute_in_block(statement, place, recorders)
    }

    fn ensure_finite(&mut self) -> Result<()> {
        self.network.ensure_finite()
    }

    fn inspect(&mut self, is_sketch: bool) -> Result<Inspection> {
        self.is_sketch = is_sketch;
        let builds = |it: &&Statement| !matches!(it.kind, StatementKind::Record(_) | StatementKind::RecordSpikes(_));
        self.experiment.clone().setup.iter().filter(builds).try_for_each(|statement| self.execute(statement))?;
        self.network.inspect()
    }

    fn vet(&mut self) -> Result<u64> {
        self.network.vet()
    }

    fn finish(self: Box<Self>) -> (Sink, PointResult) {
        let ranks = Some(self.network.ranks().count()).filter(|&count| count > 1);
        (self.sink, PointResult { device: self.environment.engine.device(), ranks, ..self.result })
    }

    fn extend(&mut self, addition: &Addition, tables: &[Table]) -> Result<()> {
        self.extend(addition, tables)
    }

    fn try_to_execute(&mut self, statement: &Statement) -> Result<Result<()>> {
        let recorders = self.history.recorders.len();
        match self.execute_in_block(statement, 0, recorders) {
            Err(error) if !self.recover(recorders) => Err(error),
            outcome => Ok(outcome),
        }
    }

    fn slot(&self, slot: Slot) -> Value {
        self.slots[slot.0].clone()
    }

    fn take_over(&mut self, takeover: &Takeover) -> Result<()> {
        self.network.take_over(takeover)
    }

    fn refractory_neurons(&self, population: &str) -> Result<Vec<u32>> {
        self.network.refractory_neurons(population)
    }

    fn output(&mut self) -> (&mut Sink, &mut PointResult) {
        (&mut self.sink, &mut self.result)
    }
}

impl Session {
    /// Builds nothing yet: [`Session::set_up`] comes first.
    pub fn new(experiment: Arc<Experiment>, environment: Environment, sink: Sink) -> Result<Session> {
        let ranks = environment.share.ranks;
        let interpreter: Box<dyn AnyPrecision> = match experiment.settings.precision {
            Precision::Single => Box::new(Interpreter::<f32>::new(experiment, environment, sink)?),
            Precision::Double => Box::new(Interpreter::<f64>::new(experiment, environment, sink)?),
        };
        Ok(Session { interpreter, ranks, done: 0, recorders: 0, error: None })
    }

    /// Builds the network.
    pub fn set_up(&mut self, start: Start) -> Result<()> {
        (self.done, self.recorders) = self.attempt(|interpreter| interpreter.set_up(start))?;
        Ok(())
    }

    /// Carries out the protocol's next statement, or the rest of it if a checkpoint has cut it short. A checkpoint
    /// holds its place as a count, so a session that takes any must get the experiment's own statements, in order.
    pub fn execute(&mut self, statement: &Statement) -> Result<()> {
        let (place, recorders) = (self.done, self.recorders);
        self.done += 1;
        self.attempt(|interpreter| interpreter.execute(statement, place, recorders))
    }

    /// Prepares for statements that the experiment did not have. `tables` are all that there are now.
    pub fn extend(&mut self, addition: &Addition, tables: &[Table]) -> Result<()> {
        self.attempt(|interpreter| interpreter.extend(addition, tables))
    }

    /// Like [`Session::execute`], but an error ends the session only if it has left a step or an edit half done.
    pub fn try_to_execute(&mut self, statement: &Statement) -> Result<()> {
        self.attempt(|interpreter| interpreter.try_to_execute(statement))?
    }

    /// The error that has ended it.
    pub fn error(&self) -> Option<&Diagnostic> {
        self.error.as_ref()
    }

    pub fn slot(&self, slot: Slot) -> Value {
        self.interpreter.slot(slot)
    }

    /// Call it after [`Session::set_up`], and before any step.
    pub fn take_over(&mut self, takeover: &Takeover) -> Result<()> {
        self.attempt(|interpreter| interpreter.take_over(takeover))
    }

    pub fn refractory_neurons(&self, population: &str) -> Result<Vec<u32>> {
        self.interpreter.refractory_neurons(population)
    }

    /// What it has made so far.
    pub fn output(&mut self) -> (&mut Sink, &mut PointResult) {
        self.interpreter.output()
    }

    /// Sets up, carries out all of `protocol` that is left, and finishes.
    pub fn run(mut self, protocol: &[Statement], start: Start) -> (Sink, PointResult) {
        // `finish` reports the error.
        if self.set_up(start).is_ok() {
            let _ = protocol[self.done..].iter().try_for_each(|statement| self.execute(statement));
        }
        self.finish()
    }

    pub fn finish(mut self) -> (Sink, PointResult) {
        let error = self.attempt(|interpreter| interpreter.ensure_finite()).err();
        let (sink, result) = self.interpreter.finish();
        (sink, PointResult { error: error.filter(|_| !result.is_interrupted), ..result })
    }

    /// Neither a panic nor a failure of another rank takes the rows so far with it.
    fn attempt<R>(&mut self, work: impl FnOnce(&mut dyn AnyPrecision) -> Result<R>) -> Result<R> {
        self.error.clone().map_or(Ok(()), Err)?;
        let outcome = self.ranks.together(|| work(&mut *self.interpreter));
        outcome.inspect_err(|error| self.error = Some(error.clone()))
    }
}

/// Builds an experiment's network as it is declared, and looks at it. Nothing runs, and nothing is written. A
/// sketch has next to no synapses.
pub fn inspect(experiment: Arc<Experiment>, engine: Engine, is_sketch: bool) -> Result<Inspection> {
    let mut session = Session::new(experiment, Environment::of(engine), Sink::default())?;
    session.attempt(|interpreter| interpreter.inspect(is_sketch))
}

/// Refuses an experiment whose network, as it is declared, the back end cannot run. Any other error is left for the run to meet.
/// Returns the bytes that its plan takes on the device.
pub fn vet(experiment: Arc<Experiment>, environment: Environment) -> Result<u64> {
    let mut session = Session::new(experiment, environment, Sink::default())?;
    match session.attempt(|interpreter| interpreter.inspect(true)) {
        Ok(_) => session.attempt(|interpreter| interpreter.vet()),
        Err(_) => Ok(0),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::{PopulationId, TableId};
    use crate::output::results::ColumnData;
    use crate::syntax::program::Program;

    /// A session that is set up, with the statements of its protocol and the table `r`.
    fn session(protocol: &str) -> (Session, Vec<Statement>, TableId) {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("live.exp");
        let network = "neuron Cell(gain = 1) { state x = 0; dx/dt = gain / ms }\npopulation E = 9 of Cell()";
        std::fs::write(&file, format!("{network}\nprotocol {{ {protocol} }}")).unwrap();
        let study = crate::check::check(&Program::load(&file, &[], None)).0.unwrap();
        let experiment = study.first.unwrap();
        let environment = Environment {
            share: crate::backend::Share { threads: 3, ..crate::backend::Share::ALONE },
            ..Environment::of(Engine::default())
        };
        let mut session =
            Session::new(experiment.clone(), environment, Sink::in_memory(&study.tables).unwrap()).unwrap();
        session.set_up(Start::default()).unwrap();
        (session, experiment.statements.clone(), TableId(study.tables.iter().position(|it| it.name == "r").unwrap()))
    }

    #[test]
    fn statements_may_come_in_any_number_and_order() {
        let (mut session, statements, table) = session("run 2 ms; report r { x = round(mean(E.x)) }");
        [0, 1, 0, 0, 1].into_iter().for_each(|k| session.execute(&statements[k]).unwrap());
        let (sink, result) = session.finish();
        assert_eq!(
            (sink.kept(table).unwrap().read_column("x"), result.error),
            (Ok(ColumnData::Numbers(vec![2.0, 6.0])), None)
        );
    }

    #[test]
    fn a_fault_or_a_panic_is_an_error_and_keeps_the_rows() {
        for (panics, phrase) in [(false, "stopped being finite"), (true, "exprun has failed")] {
            let (mut session, mut statements, table) = session("report r { x = 1 }; set E.gain = inf; run 1 ms");
            if panics {
                statements[2].kind = StatementKind::Populate(PopulationId(99));
            }
            let error = statements.iter().try_for_each(|statement| session.execute(statement)).unwrap_err();
            assert!(error.message.contains(phrase), "{error}");
            assert_eq!(session.execute(&statements[0]), Err(error));
            assert_eq!(session.finish().0.kept(table).unwrap().read_column("x"), Ok(ColumnData::Numbers(vec![1.0])));
        }
    }
}
