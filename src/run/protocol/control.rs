//! The statements that hold others or decide how long to run: conditions, loops and branches.

use super::position::{Frame, misplaced};
use super::{Interpreter, Result};
use crate::base::{Dim, Key, Real, as_label};
use crate::ir::{Expr, Label, Loop, Passes, Slot, Statement, Value};

/// One turn of a loop.
struct Turn<'a> {
    label: Label,
    variable: Option<(Slot, Value)>,
    body: &'a [Statement],
}

fn turns<'b>(passes: &'b Passes, list: Option<&Value>) -> Result<Vec<Turn<'b>>> {
    Ok(match passes {
        Passes::Known(passes) => {
            passes.iter().map(|(label, body)| Turn { label: label.clone(), variable: None, body }).collect()
        }
        Passes::Computed { name, dim, slot, body, .. } => {
            let turn = |value: Value| Turn {
                label: Label { name: name.clone(), value: shown(&value, *dim), dim: *dim, is_boolean: false },
                variable: Some((*slot, value)),
                body,
            };
            list.ok_or_else(misplaced)?.items()?.into_iter().map(turn).collect()
        }
    })
}

impl<T: Real> Interpreter<T> {
    pub(super) fn choose(&mut self, condition: &Expr, then: &[Statement], otherwise: &[Statement]) -> Result<()> {
        let holds = match self.position.pending.next() {
            None => self.holds(condition)?,
            Some(Frame::If { holds }) => holds,
            Some(_) => return Err(misplaced()),
        };
        self.within(Frame::If { holds }, |this| this.block(if holds { then } else { otherwise }))
    }

    pub(super) fn repeat(&mut self, count: &Expr, body: &[Statement]) -> Result<()> {
        let (first, turns) = match self.position.pending.next() {
            None => (0, self.count(count, "a number of repeats")?),
            Some(Frame::Repeat { turn, turns }) => (turn, turns),
            Some(_) => return Err(misplaced()),
        };
        // An empty body would never notice a signal.
        let turns = if body.is_empty() { 0 } else { turns };
        (first..turns).try_for_each(|turn| self.within(Frame::Repeat { turn, turns }, |this| this.block(body)))
    }

    pub(super) fn repeat_until(&mut self, condition: &Expr, limit: &Expr, body: &[Statement]) -> Result<()> {
        let (first, stream, turns) = match self.position.pending.next() {
            None => (0, self.stream, self.count(limit, "a number of repeats")?),
            Some(Frame::RepeatUntil { turn, turns, stream }) => (turn, stream, turns),
            Some(_) => return Err(misplaced()),
        };
        // An empty body would never notice a signal.
        for turn in first..if body.is_empty() { 0 } else { turns } {
            self.within(Frame::RepeatUntil { turn, turns, stream }, |this| this.block(body))?;
            self.stream = stream.with(turn);
            if self.holds(condition)? {
                break;
            }
        }
        Ok(())
    }

    pub(super) fn run_until(&mut self, condition: &Expr, limit: &Expr) -> Result<()> {
        let (first, stream, limit) = match self.position.pending.next() {
            None => (0, self.stream, self.duration(limit)?),
            Some(Frame::RunUntil { step, limit, stream }) => (step, stream, limit),
            Some(_) => return Err(misplaced()),
        };
        for step in first..limit {
            self.stream = stream.with(step);
            if !self.position.is_resuming() && self.holds(condition)? {
                break;
            }
            self.within(Frame::RunUntil { step, limit, stream }, |this| this.advance(|_| Ok(1)))?;
        }
        Ok(())
    }

    pub(super) fn each(&mut self, each: &Loop) -> Result<()> {
        let (first, stream, list) = match self.position.pending.next() {
            None => (0, self.stream, self.begin_loop(each)?),
            Some(Frame::Loop { turn, stream, list }) => (turn, stream, list),
            Some(_) => return Err(misplaced()),
        };
        let turns = turns(&each.passes, list.as_ref())?;
        for (turn, Turn { label, variable, body }) in turns.into_iter().enumerate().skip(first) {
            if each.is_branch && !self.position.is_resuming() {
                self.network.set_stream(self.keyed(stream, variable.as_ref().map_or(&label.value, |(_, value)| value)));
            }
            if let Some((slot, value)) = variable {
                self.slots[slot.0] = value;
            }
            self.labels.push(label);
            if each.is_branch {
                self.spans.branch_depths.push(self.labels.len());
                self.spans.periods.clear();
            }
            self.within(Frame::Loop { turn, stream, list: list.clone() }, |this| this.block(body))?;
            self.labels.pop();
            self.spans.branch_depths.pop_if(|_| each.is_branch);
            if let Some((network, history)) = self.branches.last().filter(|_| each.is_branch) {
                self.network.ensure_finite()?;
                self.network.restore(network);
                self.spans.periods.clear();
                (self.history, self.solved) = (history.clone(), None);
            }
        }
        self.branches.pop_if(|_| each.is_branch);
        Ok(())
    }

    /// Returns the loop's list, if that is computed.
    fn begin_loop(&mut self, each: &Loop) -> Result<Option<Value>> {
        if each.is_branch {
            self.branches.push((self.network.snapshot(), self.history.clone()));
        }
        if let Passes::Computed { list, .. } = &each.passes { self.evaluate(list).map(Some) } else { Ok(None) }
    }

    /// The key of a branch's random numbers. Computed groups may share a name, so their members go into the key.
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
}

/// A loop variable's value as its column holds it.
fn shown(value: &Value, dim: Dim) -> Value {
    fn text(value: &Value, dim: Dim) -> String {
        match (value, value.name(), value.items()) {
            (Value::Number(number), ..) => dim.show(*number),
            (_, Some(name), _) => name.to_string(),
            (_, _, items) => {
                let texts = Vec::from_iter(items.unwrap_or_default().iter().map(|item| text(item, dim)));
                format!("[{}]", texts.join(", "))
            }
        }
    }
    if let Value::Number(_) = value { value.clone() } else { Value::Text(as_label(text(value, dim)).into()) }
}
