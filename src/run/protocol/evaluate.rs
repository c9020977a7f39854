//! Evaluates the expressions that the checker could not.

use std::collections::HashMap;
use std::sync::Arc;

use rand::seq::index;
use rayon::prelude::*;

use super::{Interpreter, Result};
use crate::base::{Diagnostic, Dim, Key, MOST_STEPS, Real, Steps, random, show_number};
use crate::ir::{
    Domain, Expr, ExprKind, Formula, Group, Law, Measure, PopulationId, Probe, Slot, TableId, Value, align,
    checked_length,
};

/// The parts of one expression that stand in it more than once, as an inlined function's arguments do.
pub(super) type Shared = HashMap<*const ExprKind, Value>;

impl<T: Real> Interpreter<T> {
    pub(super) fn evaluate(&mut self, expr: &Expr) -> Result<Value> {
        self.evaluate_part(expr, &mut Shared::new())
    }

    pub(super) fn evaluate_part(&mut self, expr: &Expr, shared: &mut Shared) -> Result<Value> {
        let identity = (Arc::strong_count(&expr.kind) > 1).then_some(Arc::as_ptr(&expr.kind));
        if let Some(value) = identity.and_then(|identity| shared.get(&identity)) {
            return Ok(value.clone());
        }
        let picked = self.pick(expr, shared).transpose();
        let value = picked.unwrap_or_else(|| self.value_of(&expr.kind, shared)).map_err(|error| error.at(expr.span))?;
        self.note_picks(expr, &value);
        self.result.warnings.note_selection(expr, &value);
        if let Some(identity) = identity {
            shared.insert(identity, value.clone());
        }
        Ok(value)
    }

    fn value_of(&mut self, kind: &ExprKind, shared: &mut Shared) -> Result<Value> {
        match kind {
            ExprKind::Constant(value) => Ok(value.clone()),
            ExprKind::Slot(slot) => Ok(self.slots[slot.0].clone()),
            ExprKind::State(slot) => Ok(self.history.states.get(&slot.0).cloned().unwrap_or(Value::Number(f64::NAN))),
            ExprKind::Time => Ok(Value::Number(self.network.time())),
            ExprKind::Call(function, arguments) => {
                if let Some(value) = self.reduce_without_list(*function, arguments, shared)? {
                    Ok(value)
                } else if let Some(value) = self.select_without_list(*function, arguments, shared)? {
                    Ok(value)
                } else {
                    function.call(&self.values(arguments, shared)?)
                }
            }
            ExprKind::If(condition, then, otherwise) => {
                let holds = self.evaluate_part(condition, shared)?.as_condition()?;
                self.evaluate_part(if holds { then } else { otherwise }, shared)
            }
            ExprKind::Comprehension { slot, list, condition, body } => {
                self.comprehension(*slot, list, condition.as_ref(), body)
            }
            ExprKind::Require(condition, value, otherwise) => {
                if self.evaluate_part(condition, shared)?.as_slice()?.contains(&0.0) {
                    Err(otherwise.clone())
                } else {
                    self.evaluate_part(value, shared)
                }
            }
            ExprKind::Draw { law, key, like } => self.values(like, shared).and_then(|it| self.draw(*law, *key, &it)),
            ExprKind::Sample { group, amount, is_fraction, key } => self.sample(group, amount, *is_fraction, *key),
            ExprKind::Patterns { group, count, coding, key } => self.patterns(group, count, *coding, *key),
            ExprKind::Neurons(group, formulas) => self.read_neurons(group, formulas),
            ExprKind::Synapses(id, formulas) => {
                self.bind_for_synapses(*id, formulas, None).and_then(|bound| self.network.read_synapses(*id, &bound))
            }
            ExprKind::SynapseCount(id) => Ok(Value::Number(self.network.synapse_count(*id) as f64)),
            ExprKind::Weights(id) => Ok(self.network.weights(*id)),
            ExprKind::LatestProbe => self.history.probe.clone().map(Value::Probe).ok_or_else(|| {
                Diagnostic::error("nothing has been probed yet")
                    .help("measure first: write `probe 1 s` instead of, or after, `run`")
            }),
            ExprKind::Measure(measure, probe, group) => self.measure(*measure, probe, group),
            ExprKind::Recorded(probe, table) => self.recorded(probe, *table),
            ExprKind::Theory(form) => self.theory(*form),
            ExprKind::Predict(theory, question) => self.predict(theory, question),
            ExprKind::Column(table, name) => self.sink.read_back(&self.environment.stored, *table, name),
        }
    }

    fn values(&mut self, exprs: &[Expr], shared: &mut Shared) -> Result<Vec<Value>> {
        exprs.iter().map(|expr| self.evaluate_part(expr, shared)).collect()
    }

    fn checked<V>(&mut self, expr: &Expr, check: impl FnOnce(Value) -> Result<V>) -> Result<V> {
        self.evaluate(expr).and_then(check).map_err(|error| error.at(expr.span))
    }

    pub(super) fn holds(&mut self, condition: &Expr) -> Result<bool> {
        self.checked(condition, |value| value.as_condition())
    }

    pub(super) fn group(&mut self, group: &Expr) -> Result<Group> {
        let members = self.checked(group, |value| value.as_group().cloned())?;
        self.result.warnings.warn_of_empty_group(&members, group.span);
        Ok(members)
    }

    pub(super) fn count(&mut self, count: &Expr, what: &str) -> Result<u64> {
        self.checked(count, |value| value.as_count(what))
    }

    pub(super) fn fraction(&mut self, fraction: &Expr) -> Result<f64> {
        self.checked(fraction, |value| match value.as_number()? {
            share @ 0.0..=1.0 => Ok(share),
            other => {
                let message = format!("a fraction must lie between 0 and 1, but this is {}", show_number(other));
                Err(Diagnostic::error(message).help("use `clip(x, 0, 1)`"))
            }
        })
    }

    pub(super) fn duration(&mut self, duration: &Expr) -> Result<Steps> {
        let grid = self.experiment.settings.grid;
        self.checked(duration, |value| match value.as_number()? {
            time if (0.0..MOST_STEPS * grid.dt).contains(&time) => Ok(grid.nearest(time)),
            time => Err(Diagnostic::error(format!("a duration cannot be {}", Dim::TIME.show(time)))
                .help("use a time from 0 ms up")),
        })
    }

    fn comprehension(&mut self, slot: Slot, list: &Expr, condition: Option<&Expr>, body: &Expr) -> Result<Value> {
        let (stream, mut entries, mut size) = (self.stream, Vec::new(), 0);
        for (turn, item) in self.evaluate(list)?.items()?.into_iter().enumerate() {
            (self.slots[slot.0], self.stream) = (item, stream.with(turn as u64));
            if condition.map_or(Ok(true), |condition| self.holds(condition))? {
                let entry = self.evaluate(body)?;
                size = checked_length((size + entry.length().unwrap_or(1)) as f64)?;
                entries.push(entry);
            }
        }
        self.stream = stream;
        Ok(Value::list(entries))
    }

    fn draw(&self, law: Law, key: Key, like: &[Value]) -> Result<Value> {
        let (domain, spreads) = align(like)?;
        let number = |k: usize| {
            let bits = self.stream.and(key).bits(random::address(k as u64));
            law.draw(bits, spreads.first().map_or(0.0, |means| means.at(k)))
        };
        let Some((domain, length)) = domain else { return Ok(Value::Number(number(0))) };
        Ok(Value::over(domain, (0..length).map(number).collect()))
    }

    fn sample(&mut self, group: &Expr, amount: &Expr, is_fraction: bool, key: Key) -> Result<Value> {
        let group = self.group(group)?;
        let count = if is_fraction {
            (self.fraction(amount)? * group.len() as f64).round() as u64
        } else {
            self.count(amount, "`count`")?
        };
        group.ensure_has(count)?;
        let mut is_chosen = vec![false; group.len()];
        for position in index::sample(&mut self.stream.and(key).sequence(), group.len(), count as usize) {
            is_chosen[position] = true;
        }
        Ok(Value::Group(group.filter(&group.name, |position| is_chosen[position])))
    }

    fn patterns(&mut self, group: &Expr, count: &Expr, coding: f64, key: Key) -> Result<Value> {
        let (group, count, key) = (self.group(group)?, self.count(count, "`count`")?, self.stream.and(key));
        let pattern = |k: u64| {
            let key = key.with(k);
            let is_marked = |position: usize| random::uniform(key.bits(random::address(position as u64))) < coding;
            Value::Group(group.filter(&format!("pattern {k}"), is_marked))
        };
        Ok(Value::List((0..count).into_par_iter().map(pattern).collect::<Vec<_>>().into()))
    }

    fn read_neurons(&mut self, group: &Expr, formulas: &[(PopulationId, Formula)]) -> Result<Value> {
        let group = self.group(group)?;
        let values = self.read_group(&group, formulas)?;
        Ok(Value::over(Domain::Neurons(group), values))
    }

    pub(super) fn read_group(&mut self, group: &Group, formulas: &[(PopulationId, Formula)]) -> Result<Vec<f64>> {
        let mut values = Vec::new();
        for (population, formula) in formulas {
            let (formula, stream) = (self.bind_for_population(formula, *population)?, self.network.step_stream());
            values.append(&mut self.network.read_neurons(*population, &formula, group.members(*population), stream)?);
        }
        Ok(values)
    }

    fn probe_of(&mut self, probe: &Expr) -> Result<Arc<Probe>> {
        self.checked(probe, |value| {
            if let Value::Probe(probe) = value { Ok(probe) } else { Err(Diagnostic::error("this probe has not run")) }
        })
    }

    fn measure(&mut self, measure: Measure, probe: &Expr, group: &Expr) -> Result<Value> {
        let (probe, group) = (self.probe_of(probe)?, self.group(group)?);
        let spiking = group.iter().map(|(population, neuron)| probe.spiking[population.0][neuron as usize]);
        let values = spiking.map(|spiking| match measure {
            Measure::Rate => spiking.count / probe.duration,
            Measure::SpikeCount => spiking.count,
            Measure::Cv => spiking.cv,
        });
        Ok(Value::over(Domain::Neurons(group.clone()), values.collect()))
    }

    fn recorded(&mut self, probe: &Expr, table: TableId) -> Result<Value> {
        if let Some((_, samples)) = self.probe_of(probe)?.recordings.iter().find(|(other, _)| *other == table.0) {
            return Ok(samples.clone());
        }
        let message = format!("`{}` was not being recorded during that probe", self.sink.table(table).name);
        Err(Diagnostic::error(message).help("put the `record` before the `probe`"))
    }
}
