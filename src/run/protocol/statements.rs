//! Blocks, and the statements in them.

use super::position::{Frame, misplaced};
use super::{Interpreter, Result};
use crate::base::{Key, Real};
use crate::ir::{Cell, Expr, Slot, Statement, StatementKind, TableId, Value};
use crate::output::sink;

impl<T: Real> Interpreter<T> {
    /// Recordings that start in a block end with it.
    pub(super) fn block(&mut self, statements: &[Statement]) -> Result<()> {
        let (first, recorders) = self.enter_block(statements)?;
        for (place, statement) in statements.iter().enumerate().skip(first) {
            self.execute_in_block(statement, place, recorders)?;
        }
        self.history.recorders.truncate(recorders);
        Ok(())
    }

    /// The place of the statement to begin with, and how many recordings were in force before the block.
    pub(super) fn enter_block(&mut self, statements: &[Statement]) -> Result<(usize, usize)> {
        match self.position.pending.next() {
            None => Ok((0, self.history.recorders.len())),
            Some(Frame::Block { statement, key, recorders })
                if statements.get(statement).is_some_and(|it| it.key == key) =>
            {
                self.recall_recordings(&statements[..statement], recorders);
                Ok((statement, recorders))
            }
            Some(_) => Err(misplaced()),
        }
    }

    pub(super) fn execute_in_block(&mut self, statement: &Statement, place: usize, recorders: usize) -> Result<()> {
        self.within(Frame::Block { statement: place, key: statement.key, recorders }, |this| {
            if !this.position.is_resuming() {
                this.pause()?;
            }
            this.execute(statement)
        })
    }

    /// Carries out a statement, or the rest of the one that a checkpoint cut short.
    pub(super) fn execute(&mut self, statement: &Statement) -> Result<()> {
        if !self.position.is_resuming() {
            let executions = self.history.executions.entry(statement.key).or_default();
            self.stream = self.network.stream().and(statement.key).with(*executions);
            *executions += 1;
        }
        (self.place, self.spans.in_force) = (statement.span, None);
        self.statement(statement).map_err(|error| error.at(statement.span))?;
        if !matches!(statement.kind, StatementKind::Let(..) | StatementKind::Report(..) | StatementKind::Expect(_)) {
            self.solved = None;
        }
        Ok(())
    }

    fn statement(&mut self, statement: &Statement) -> Result<()> {
        match &statement.kind {
            StatementKind::Populate(id) => self.building(|this| this.populate(*id)),
            StatementKind::Connect(id) => self.building(|this| this.connect(*id)),
            StatementKind::Let(slot, value) => self.evaluate(value).map(|value| self.slots[slot.0] = value),
            StatementKind::Declare(slot, value) => {
                self.evaluate(value).map(|value| drop(self.history.states.insert(slot.0, value)))
            }
            StatementKind::SetState(slot, value) => self.set_state(*slot, value),
            StatementKind::Run(duration) => self.advance(|this| this.duration(duration)),
            StatementKind::RunUntil(condition, limit) => self.run_until(condition, limit),
            StatementKind::Probe(duration, slot) => self.probe(duration, *slot),
            StatementKind::SetNeurons(group, changes) => self.set_neurons(group, changes),
            StatementKind::SetSynapses(id, variable, values) => self.set_synapses(*id, *variable, values),
            StatementKind::SetDelays(id, delays) => self.building(|this| this.set_delays(*id, delays)),
            StatementKind::Play(group, spikes) => self.play(group, spikes),
            StatementKind::Apply(stimulus) => self.apply(stimulus),
            StatementKind::Remove(name) => self.network.remove(name),
            StatementKind::Fire(group) => self.group(group).map(|group| self.network.fire(&group)),
            StatementKind::Rewire(rewire) => self.building(|this| this.rewire(rewire)),
            StatementKind::Grow(grow) => self.building(|this| this.grow(grow)),
            StatementKind::Prune(prune) => self.building(|this| this.prune(prune)),
            StatementKind::Freeze(id, is_frozen) => self.on_synapses(|network| {
                network.freeze(*id, *is_frozen);
                Ok(())
            }),
            StatementKind::ResetActivity => {
                self.network.reset_activity();
                Ok(())
            }
            StatementKind::Reseed(seed) => self.reseed(seed),
            StatementKind::Block(body) => self.block(body),
            StatementKind::Loop(each) => self.each(each),
            StatementKind::Repeat(count, body) => self.repeat(count, body),
            StatementKind::RepeatUntil(condition, limit, body) => self.repeat_until(condition, limit, body),
            StatementKind::If(condition, then, otherwise) => self.choose(condition, then, otherwise),
            StatementKind::Checkpoint(name) => self.checkpoint(name.as_deref()),
            StatementKind::RecordSpikes(group) => self.record_spikes(group),
            StatementKind::Record(recording) => self.record(recording),
            StatementKind::Report(table, cells) => self.report(*table, cells),
            StatementKind::Expect(expectation) => self.expect(expectation, statement.span),
            StatementKind::Plot(plot) => self.plot(plot),
            StatementKind::Figure(arrangement) => self.figure(arrangement),
        }
    }

    /// One number goes to each neuron or synapse that the state has a value for.
    fn set_state(&mut self, slot: Slot, value: &Expr) -> Result<()> {
        let value = match (self.evaluate(value)?, self.history.states.get(&slot.0)) {
            (Value::Number(number), Some(Value::Numbers(old))) => {
                Value::over(old.domain.clone(), vec![number; old.values.len()])
            }
            (value, _) => value,
        };
        self.history.states.insert(slot.0, value);
        Ok(())
    }

    fn reseed(&mut self, seed: &Expr) -> Result<()> {
        let seed = self.count(seed, "a seed")?;
        self.network.set_stream(Key::of("reseed").with(self.experiment.settings.seed).with(seed));
        Ok(())
    }

    fn report(&mut self, table: TableId, cells: &[Cell]) -> Result<()> {
        let stream = self.stream;
        let values = cells.iter().map(|cell| {
            self.stream = stream.named(&cell.column);
            Ok((cell.column.as_str(), self.evaluate(&cell.value)?))
        });
        let values = values.collect::<Result<Vec<_>>>()?;
        self.write_rows(table, &values).map_err(|error| sink::mismatch(cells, &values).unwrap_or(error))
    }
}
