//! Statements, loops and branches.

use super::{Interpreter, Result, Verdict};
use crate::diagnostic::{Diagnostic, Span};
use crate::ir::{Cell, Expectation, Expr, Label, Loop, Passes, Shown, Slot, Statement, StatementKind, TableId};
use crate::maths::{Key, Real};
use crate::units::Dim;
use crate::value::Value;

/// One turn of a loop.
struct Turn<'a> {
    label: Label,
    variable: Option<(Slot, Value)>,
    body: &'a [Statement],
}

impl<T: Real> Interpreter<'_, T> {
    /// Recordings that start in a block end with it.
    pub(super) fn block(&mut self, statements: &[Statement]) -> Result<()> {
        let recorders = self.history.recorders.len();
        for statement in statements {
            let executions = self.history.executions.entry(statement.key).or_default();
            self.stream = self.network.stream().and(statement.key).with(*executions);
            *executions += 1;
            self.place = statement.span;
            self.statement(statement).map_err(|error| error.at(statement.span))?;
            if !matches!(statement.kind, StatementKind::Let(..) | StatementKind::Report(..) | StatementKind::Expect(_))
            {
                self.solved = None;
            }
        }
        self.history.recorders.truncate(recorders);
        Ok(())
    }

    fn statement(&mut self, statement: &Statement) -> Result<()> {
        match &statement.kind {
            StatementKind::Populate(id) => self.building(|this| this.populate(*id)),
            StatementKind::Connect(id) => self.building(|this| this.connect(*id)),
            StatementKind::Let(slot, value) => self.evaluate(value).map(|value| self.slots[slot.0] = value),
            StatementKind::Run(duration) => self.duration(duration).and_then(|steps| self.advance(steps)),
            StatementKind::RunUntil(condition, limit) => self.run_until(condition, limit),
            StatementKind::Probe(duration, slot) => self.probe(duration, *slot),
            StatementKind::SetNeurons(group, changes) => self.set_neurons(group, changes),
            StatementKind::SetSynapses(id, variable, values) => self.set_synapses(*id, *variable, values),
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
            StatementKind::Repeat(count, body) => {
                (0..self.count(count, "a number of repeats")?).try_for_each(|_| self.block(body))
            }
            StatementKind::If(condition, then, otherwise) => {
                self.holds(condition).and_then(|holds| self.block(if holds { then } else { otherwise }))
            }
            StatementKind::RecordSpikes(group) => self.record_spikes(group),
            StatementKind::Record(recording) => self.record(recording),
            StatementKind::Report(table, cells) => self.report(*table, cells),
            StatementKind::Expect(expectation) => self.expect(expectation, statement.span),
            StatementKind::Plot(plot) => {
                self.figure(plot).map(|figure| self.account.figures.push((plot.name.clone(), figure)))
            }
        }
    }

    fn reseed(&mut self, seed: &Expr) -> Result<()> {
        let seed = self.count(seed, "a seed")?;
        self.network.set_stream(Key::of("reseed").with(self.experiment.settings.seed).with(seed));
        Ok(())
    }

    fn run_until(&mut self, condition: &Expr, limit: &Expr) -> Result<()> {
        let stream = self.stream;
        for step in 0..self.duration(limit)? {
            self.stream = stream.with(step);
            if self.holds(condition)? {
                break;
            }
            self.advance(1)?;
        }
        Ok(())
    }

    fn turns<'b>(&mut self, passes: &'b Passes) -> Result<Vec<Turn<'b>>> {
        Ok(match passes {
            Passes::Known(passes) => {
                passes.iter().map(|(label, body)| Turn { label: label.clone(), variable: None, body }).collect()
            }
            Passes::Computed { name, dim, slot, list, body } => {
                let turn = |value: Value| Turn {
                    label: Label { name: name.clone(), value: shown(&value, *dim), dim: *dim, is_boolean: false },
                    variable: Some((*slot, value)),
                    body,
                };
                self.evaluate(list)?.items()?.into_iter().map(turn).collect()
            }
        })
    }

    fn each(&mut self, each: &Loop) -> Result<()> {
        let stream = self.stream;
        let saved = each.is_branch.then(|| (self.network.snapshot(), self.history.clone()));
        for Turn { label, variable, body } in self.turns(&each.passes)? {
            if each.is_branch {
                self.network.set_stream(self.keyed(stream, variable.as_ref().map_or(&label.value, |(_, value)| value)));
            }
            variable.into_iter().for_each(|(slot, value)| self.slots[slot.0] = value);
            self.labels.push(label);
            self.block(body)?;
            self.labels.pop();
            if let Some((network, history)) = &saved {
                self.network.ensure_finite()?;
                self.network.restore(network);
                (self.history, self.solved) = (history.clone(), None);
            }
        }
        Ok(())
    }

    /// A branch's stream. Groups that are computed may share a name, so their members count.
    fn keyed(&self, stream: Key, value: &Value) -> Key {
        match (value, value.name()) {
            (Value::Number(number), _) => stream.with((number + 0.0).to_bits()),
            (Value::Group(group), _) => group.parts.iter().fold(stream, |key, part| {
                let key = key.named(&self.experiment.populations[part.population.0].name);
                part.members.iter().fold(key, |key, &neuron| key.with(neuron.into()))
            }),
            (_, Some(name)) => stream.named(name),
            (list, None) => list.items().unwrap_or_default().iter().fold(stream, |key, item| self.keyed(key, item)),
        }
    }

    fn report(&mut self, table: TableId, cells: &[Cell]) -> Result<()> {
        let stream = self.stream;
        let values = cells.iter().map(|cell| {
            self.stream = stream.named(&cell.column);
            Ok((cell.column.as_str(), self.evaluate(&cell.value)?))
        });
        let values = values.collect::<Result<Vec<_>>>()?;
        self.columns.retain(|(other, _), _| *other != table.0);
        self.write_rows(table, &values)
    }

    fn expect(&mut self, expectation: &Expectation, span: Span) -> Result<()> {
        for Shown { slot, value, .. } in expectation.measured.iter().chain(&expectation.target) {
            self.slots[slot.0] = self.evaluate(value)?;
        }
        let holds = self.evaluate(&expectation.holds)?;
        let holds = holds.as_slice().map_err(|_| {
            Diagnostic::error("a claim about a list of lists cannot be checked").help("check each list in a `for`")
        })?;
        let first_failure = holds.iter().position(|&holds| holds != 1.0);
        let [measured, target] = [&expectation.measured, &expectation.target].map(|side| {
            let Shown { slot, dim, .. } = side.as_ref()?;
            match self.slots[slot.0].as_slice().ok()? {
                [only] => Some((*only, *dim)),
                several => Some((*several.get(first_failure?).filter(|_| several.len() == holds.len())?, *dim)),
            }
        });
        // A missing value differs from everything, but supports no claim.
        let passed = first_failure.is_none() && !holds.is_empty() && measured.is_none_or(|(value, _)| !value.is_nan());
        let seconds = (!self.sink.is_summary()).then(|| self.seconds());
        self.account.verdicts.push(Verdict {
            labels: self.labels.clone(),
            seconds,
            claim: expectation.claim.clone(),
            passed,
            measured,
            target,
            span,
        });
        Ok(())
    }
}

/// A loop variable's value as its column holds it.
fn shown(value: &Value, dim: Dim) -> Value {
    fn text(value: &Value, dim: Dim) -> String {
        match (value, value.name(), value.items()) {
            (Value::Number(number), ..) => dim.show(*number),
            (_, Some(name), _) => name.to_string(),
            (_, _, items) => format!(
                "[{}]",
                items.unwrap_or_default().iter().map(|item| text(item, dim)).collect::<Vec<_>>().join(", ")
            ),
        }
    }
    if let Value::Number(_) = value { value.clone() } else { Value::Text(text(value, dim).into()) }
}
