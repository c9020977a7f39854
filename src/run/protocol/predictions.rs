//! Evaluates `theory()`, and the questions that are put to it.

use std::sync::Arc;

use super::{Interpreter, Result};
use crate::base::{Diagnostic, Real, show_number};
use crate::ir::{Expr, Memories, ProjectionId, Question, Value, VarianceForm};
use crate::theory::{Learning, MeanField, Solution};

impl<T: Real> Interpreter<T> {
    pub(super) fn theory(&mut self, form: VarianceForm) -> Result<Value> {
        let now = self.network.now();
        if let Some((_, latest)) = self.solved.iter().find(|(step, latest)| *step == now && latest.form == form) {
            return Ok(Value::Theory(latest.clone()));
        }
        let edit_logs = self.history.edit_logs.values().cloned().collect();
        let solution = Arc::new(Solution::new(&self.experiment, &mut self.network, edit_logs, form)?);
        let mean_field = solution.mean_field(&self.experiment, &mut self.network)?;
        if let Some(warning) = mean_field.saturation(&self.experiment) {
            self.result.warnings.add(warning.at(self.place));
        }
        self.solved = Some((now, solution.clone()));
        Ok(Value::Theory(solution))
    }

    fn mean_field(&mut self, theory: &Expr) -> Result<Arc<MeanField>> {
        let Value::Theory(theory) = self.evaluate(theory)? else {
            return Err(Diagnostic::error("this theory has not been solved"));
        };
        Solution::of(&*theory).mean_field(&self.experiment, &mut self.network)
    }

    pub(super) fn predict(&mut self, theory: &Expr, question: &Question) -> Result<Value> {
        let theory = self.mean_field(theory)?;
        Ok(Value::Number(match question {
            Question::Statistic(statistic, group) => theory.statistic(*statistic, &self.group(group)?),
            Question::RateQuantile(group, levels) => return self.rate_quantiles(&theory, group, levels),
            Question::Similarity { group, other, given } => {
                let given = given.as_ref().map_or(Ok(Vec::new()), |(ids, values)| self.correlations(ids, values))?;
                theory.similarity(&*self.mean_field(other)?, &self.group(group)?, &given)?
            }
            Question::WiringSimilarity(id, other) => theory.wiring_similarity(&*self.mean_field(other)?, *id)?,
            Question::InputChange(id, onto) => {
                theory.input_change(*id, onto.as_ref().map(|group| self.group(group)).transpose()?.as_ref())?
            }
            Question::Signal(id, coding) => theory.signal(*id, self.coding(coding.as_ref())?)?,
            Question::Capacity(memories) => theory.capacity(&self.learning(memories)?)?,
            Question::Recall(group, memories) => {
                return Ok(Value::numbers(theory.recall_state(&self.group(group)?, &self.learning(memories)?)?.into()));
            }
        }))
    }

    /// Numbers that must all pass a test. `range` says in words what it is.
    fn numbers_within(&mut self, expr: &Expr, what: &str, range: &str, fits: fn(f64) -> bool) -> Result<Value> {
        let value = self.evaluate(expr)?;
        let Some(&wrong) = value.as_slice()?.iter().find(|&&number| !fits(number)) else { return Ok(value) };
        Err(Diagnostic::error(format!("{what} must lie {range}"))
            .label(expr.span, format!("this is {}", show_number(wrong)))
            .help(format!("give a number {range}")))
    }

    fn proper_fractions(&mut self, expr: &Expr, what: &str) -> Result<Value> {
        self.numbers_within(expr, what, "strictly between 0 and 1", |share| share > 0.0 && share < 1.0)
    }

    fn rate_quantiles(&mut self, theory: &MeanField, group: &Expr, levels: &Expr) -> Result<Value> {
        let (group, levels) = (self.group(group)?, self.proper_fractions(levels, "a quantile")?);
        let rates: Vec<f64> = levels.as_slice()?.iter().map(|&level| theory.rate_quantile(&group, level)).collect();
        Ok(if levels.length().is_some() { Value::numbers(rates) } else { Value::Number(rates[0]) })
    }

    fn correlations(&mut self, ids: &[ProjectionId], expr: &Expr) -> Result<Vec<(ProjectionId, f64)>> {
        // A measured correlation of 1 may be off by a rounding error.
        let values = self.numbers_within(expr, "a correlation", "from -1 to 1", |r| r.abs() <= 1.0 + 1e-9)?;
        Ok(ids.iter().copied().zip(one_each(&values, ids.len(), expr)?).collect())
    }

    fn coding(&mut self, coding: Option<&Expr>) -> Result<Option<f64>> {
        coding.map(|coding| self.proper_fractions(coding, "`coding`")?.as_number()).transpose()
    }

    fn learning(&mut self, Memories { learned, coding, signals }: &Memories) -> Result<Learning> {
        let mut given = None;
        if let (Some(expr), Some(ids)) = (signals, learned) {
            let values = self.numbers_within(expr, "a signal", "from 0 up", |x| (0.0..f64::INFINITY).contains(&x))?;
            given = Some(one_each(&values, ids.len(), expr)?);
        }
        Ok(Learning { projections: learned.clone(), signals: given, coding: self.coding(coding.as_ref())? })
    }
}

fn one_each(values: &Value, projections: usize, expr: &Expr) -> Result<Vec<f64>> {
    let values = values.as_slice()?;
    if values.len() != projections {
        let message = format!("the number of values, {}, is not that of the projections, {projections}", values.len());
        return Err(Diagnostic::error(message).at(expr.span).help("give one for each projection, in the same order"));
    }
    Ok(values.to_vec())
}
