//! What stimuli do to a variable of a population.
//!
//! Each influence adds a term to a formula, which is lowered again whenever a stimulus begins or ends. With hundreds in
//! force that would take far longer than the steps between. So they then become the terms of a [`Superposition`].
//!
//! [`Superposition`]: crate::ir::Superposition

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::evaluator::each_neuron;
use crate::base::Op;
use crate::ir::{Amplitudes, Effect, Formula, IndexChecks, Part, Reads, Side, Term, TimeCourse, VariableId};

/// One line of a stimulus, as it bears on one population.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Influence {
    pub variable: VariableId,
    pub effect: Effect,
    /// The neurons of the line's group, unless they are the whole population.
    #[serde(default)]
    group: Option<Part>,
    /// True for those of them that it is applied to.
    #[serde(rename = "members")]
    condition: Formula,
    pub value: Formula,
    #[serde(skip)]
    term: Arc<OnceLock<Option<Arc<Term>>>>,
}

impl Influence {
    pub fn new(variable: VariableId, effect: Effect, group: Option<Part>, condition: Formula, value: Formula) -> Self {
        Influence { variable, effect, group, condition, value, term: Arc::default() }
    }

    /// Whether its group has any of some neurons.
    pub fn reaches(&self, neurons: &[u32]) -> bool {
        neurons.iter().any(|&neuron| self.group.as_ref().is_none_or(|group| group.position(neuron).is_some()))
    }

    /// True for the neurons that it is applied to, in a population of `size`.
    pub(super) fn members(&self, size: u32) -> Formula {
        let Some(group) = &self.group else { return self.condition.clone() };
        self.condition.select(&Formula::membership(&group.members, size, Side::Own), &Formula::constant(0.0))
    }

    /// The influence as a term of a superposition, unless it reads the state, is random, or mixes time and the index.
    pub(super) fn term(&self, size: u32) -> Option<Arc<Term>> {
        self.term.get_or_init(|| self.work_out(size).map(Arc::new)).clone()
    }

    fn work_out(&self, size: u32) -> Option<Term> {
        let ([condition, gate], [amplitude, envelope]) = (factors(&self.condition)?, factors(&self.value)?);
        // An index outside its list must stay in the formula, where it is found and explained.
        if IndexChecks::of([&gate, &envelope], &|_| false).is_some() {
            return None;
        }
        let amplitudes = match (&self.group, condition.is(1.0), amplitude.as_constant()) {
            (None, true, Some(amplitude)) => Amplitudes::OnAll(amplitude),
            _ => Amplitudes::OnEach(self.amplitudes(&condition, &amplitude, size)?),
        };
        let op = match self.effect {
            Effect::Replace => None,
            Effect::Scale => Some(Op::Multiply),
            Effect::Add => Some(Op::Add),
        };
        Some(Term { op, amplitudes, envelope: TimeCourse::new(envelope), gate: TimeCourse::new(gate) })
    }

    fn amplitudes(&self, condition: &Formula, amplitude: &Formula, size: u32) -> Option<Vec<(u32, f64)>> {
        let neurons = self.group.as_ref().map_or_else(|| (0..size).collect(), |group| group.members.clone());
        let needed = condition.select(amplitude, &Formula::constant(0.0));
        let each = |formula: &Formula| each_neuron(formula, neurons.iter().copied());
        if let Some(checks) = IndexChecks::of([&needed], &|_| false)
            && each(&checks.culprit)?.iter().any(|&culprit| culprit > 0.0)
        {
            return None;
        }
        let (holds, values) = (each(condition)?, each(amplitude)?);
        Some((0..neurons.len()).filter(|&k| holds[k] != 0.0).map(|k| (neurons[k], values[k])).collect())
    }
}

/// The formula as a product of one that reads only the neuron's index and one that reads only time, if it is that.
fn factors(formula: &Formula) -> Option<[Formula; 2]> {
    let one = Formula::constant(1.0);
    if formula.reads_only(Reads::OWN_INDEX) {
        return Some([formula.clone(), one]);
    } else if formula.reads_only(Reads::TIME) {
        return Some([one, formula.clone()]);
    }
    let (Op::Multiply | Op::And, [a, b]) = formula.as_op()? else { return None };
    let is_split =
        |[steady, timed]: &[&Formula; 2]| steady.reads_only(Reads::OWN_INDEX) && timed.reads_only(Reads::TIME);
    [[a, b], [b, a]].into_iter().find(is_split).map(|pair| pair.map(Formula::clone))
}
