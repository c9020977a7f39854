//! `expect`: tests a claim, and keeps what a reader needs to see why it failed.

use super::{Interpreter, Result};
use crate::base::{Diagnostic, Real, Span, count};
use crate::ir::{
    CellKind, ColumnRole, Domain, Expectation, Expr, ExprKind, Function, Label, Numbers, PopulationId, Shown, TableId,
    Value,
};
use crate::output::{USUAL_DIGITS, Verdict};

/// The number that one side of a claim has where the claim first fails, or its only number.
fn at_failure(side: &Value, first_failure: Option<usize>, entries: usize) -> Option<f64> {
    match side.as_slice().ok()? {
        [only] => Some(*only),
        several => several.get(first_failure?).copied().filter(|_| several.len() == entries),
    }
}

impl<T: Real> Interpreter<T> {
    pub(super) fn expect(&mut self, expectation: &Expectation, span: Span) -> Result<()> {
        for Shown { slot, value, .. } in expectation.measured.iter().chain(&expectation.target) {
            self.slots[slot.0] = self.evaluate(value)?;
        }
        let outcome = self.evaluate(&expectation.holds)?;
        let nested = "a claim about a list of lists cannot be checked";
        let holds = outcome.as_slice().map_err(|_| Diagnostic::error(nested).help("check each list in a `for`"))?;
        let first_failure = holds.iter().position(|&holds| holds != 1.0);
        let [measured, target] = [&expectation.measured, &expectation.target].map(|side| {
            let Shown { slot, dim, .. } = side.as_ref()?;
            Some((at_failure(&self.slots[slot.0], first_failure, holds.len())?, *dim))
        });
        // A missing value differs from everything, but supports no claim.
        let passed = first_failure.is_none() && !holds.is_empty() && measured.is_none_or(|(value, _)| !value.is_nan());
        let mut digits = USUAL_DIGITS;
        if let (Some((value, dim)), Some(_)) = (measured, first_failure) {
            for limit in &expectation.limits {
                let limit = self.evaluate(limit).ok().and_then(|limit| at_failure(&limit, first_failure, holds.len()));
                digits = digits.max(limit.map_or(0, |limit| dim.digits_to_tell(value, limit)));
            }
        }
        let entry = match &outcome {
            Value::Numbers(list) => self.failed_entry(expectation, list),
            _ => None,
        };
        let seconds = (!self.experiment.is_summary).then(|| self.seconds());
        let (labels, claim) = (self.labels.clone(), expectation.claim.clone());
        self.result.verdicts.push(Verdict { labels, seconds, claim, passed, measured, target, span, digits, entry });
        Ok(())
    }

    fn failed_entry(&mut self, expectation: &Expectation, holds: &Numbers) -> Option<String> {
        if holds.values.is_empty() {
            return Some("the list is empty".to_string());
        }
        let first = holds.values.iter().position(|&holds| holds != 1.0)?;
        let failures = holds.values.iter().filter(|&&holds| holds != 1.0).count();
        let neuron = |(id, index): (PopulationId, u32)| format!("{}[{index}]", self.experiment.populations[id.0].name);
        let name = match &holds.domain {
            Domain::Neurons(group) | Domain::Everyone(group) => neuron(group.iter().nth(first)?),
            Domain::Synapses(..) => holds.domain.ends()?.get(first)?.map(neuron).join(" -> "),
            Domain::List | Domain::Samples(_) => {
                let sides = expectation.measured.iter().chain(&expectation.target).map(|side| &side.value);
                let row = sides.chain([&expectation.holds]).find_map(|side| self.row_behind(side, first, 6));
                row.and_then(|(table, row)| self.row_name(table, row)).unwrap_or_else(|| format!("entry {first}"))
            }
        };
        let all = count(holds.values.len() as f64);
        Some(match failures {
            1 => format!("at {name}, the only one of {all} to fail"),
            _ => format!("at {name}, the first of {} in {all} to fail", count(failures as f64)),
        })
    }

    /// The row of a table that an entry of a list was computed from, if that is plain to see.
    fn row_behind(&mut self, list: &Expr, entry: usize, depth: usize) -> Option<(TableId, usize)> {
        // Parts may be shared, so a search without a limit could take exponential time.
        let depth = depth.checked_sub(1)?;
        match &*list.kind {
            ExprKind::Column(table, _) => Some((*table, entry)),
            ExprKind::Call(Function::Op(_), parts) => parts.iter().find_map(|part| self.row_behind(part, entry, depth)),
            ExprKind::Call(Function::Where, parts) => {
                let condition = self.evaluate(&parts[1]).ok()?;
                let mut kept = condition.as_slice().ok()?.iter().enumerate().filter(|(_, holds)| **holds == 1.0);
                self.row_behind(&parts[0], kept.nth(entry)?.0, depth)
            }
            _ => None,
        }
    }

    /// A row by its number, and by the columns that say what it is about.
    fn row_name(&mut self, id: TableId, row: usize) -> Option<String> {
        let (table, mut keys) = (self.sink.table(id).clone(), Vec::new());
        let is_key = |role: ColumnRole| role != ColumnRole::Value && (role != ColumnRole::Time || !table.is_report);
        for column in table.columns.iter().filter(|column| is_key(column.role)) {
            let value = match self.sink.read_back(&self.environment.stored, id, &column.name).ok()? {
                Value::List(texts) => texts.get(row)?.clone(),
                numbers => Value::Number(*numbers.as_slice().ok()?.get(row)?),
            };
            let (name, is_boolean) = (column.name.clone(), column.kind == CellKind::Boolean);
            if !value.as_number().is_ok_and(f64::is_nan) {
                keys.push(Label { name, value, dim: column.unit.dim, is_boolean });
            }
        }
        let keys = if keys.is_empty() { String::new() } else { format!(" [{}]", Label::joined(&keys)) };
        Some(format!("row {row} of {}{keys}", table.name))
    }
}
