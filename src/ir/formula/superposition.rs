//! The combined effect of many stimuli on one variable, as a single part of a formula.
//!
//! Written out as arithmetic, each stimulus would cost an operation for every neuron of the population, and would be
//! lowered again whenever any other began or ended. Here it costs one for each neuron of its own group.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::{Formula, Head, Leaf, Side, look_up};
use crate::base::Op;

/// A value for each neuron, which the terms change one after another.
#[derive(Debug, Serialize, Deserialize)]
pub struct Superposition {
    /// A single value if all neurons start with the same.
    start: Vec<f64>,
    size: u32,
    terms: Vec<Arc<Term>>,
}

/// One line of a stimulus. Its amount for a neuron is the neuron's amplitude times the envelope.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Term {
    /// What is done with the value so far and the amount. With none, the amount replaces the value.
    pub op: Option<Op>,
    pub amplitudes: Amplitudes,
    pub envelope: TimeCourse,
    /// The term acts while this is not 0.
    pub gate: TimeCourse,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Amplitudes {
    OnAll(f64),
    OnEach(Vec<(u32, f64)>),
}

/// A formula of time alone.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TimeCourse {
    formula: Formula,
    /// Its parts in the order of evaluation, each with the places of its arguments.
    #[serde(skip)]
    parts: OnceLock<Vec<(Formula, [usize; 3])>>,
}

impl TimeCourse {
    pub fn new(formula: Formula) -> TimeCourse {
        TimeCourse { formula, parts: OnceLock::new() }
    }

    fn parts(&self) -> &[(Formula, [usize; 3])] {
        self.parts.get_or_init(|| {
            let (mut parts, mut places) = (Vec::new(), HashMap::new());
            self.formula.walk(&mut |part| {
                let arguments = [0, 1, 2].map(|k| part.arguments().get(k).map_or(0, |it| places[&it.identity()]));
                places.insert(part.identity(), parts.len());
                parts.push((part.clone(), arguments));
            });
            parts
        })
    }

    /// `values` is room to work in.
    pub fn at(&self, time: f64, values: &mut Vec<f64>) -> f64 {
        values.clear();
        for (part, arguments) in self.parts() {
            values.push(match part.head() {
                Head::Constant(value) => *value,
                Head::Op(op) => op.apply(&arguments.map(|place| values[place])),
                Head::Lookup(table) => look_up(table, values[arguments[0]]),
                Head::IndexInto(_) => values[arguments[0]],
                // The only leaf.
                _ => time,
            });
        }
        values[values.len() - 1]
    }
}

impl Term {
    pub fn follows_time(&self) -> bool {
        self.envelope.formula.as_constant().is_none() || self.gate.formula.as_constant().is_none()
    }

    /// The term that gives 1 to the neurons which this one acts on.
    pub fn marking(&self) -> Term {
        let amplitudes = match &self.amplitudes {
            Amplitudes::OnAll(_) => Amplitudes::OnAll(1.0),
            Amplitudes::OnEach(each) => Amplitudes::OnEach(each.iter().map(|&(neuron, _)| (neuron, 1.0)).collect()),
        };
        Term { op: None, amplitudes, envelope: TimeCourse::new(Formula::constant(1.0)), gate: self.gate.clone() }
    }

    fn act(&self, values: &mut Vec<f64>, size: u32, time: f64, scratch: &mut Vec<f64>) {
        if self.gate.at(time, scratch) == 0.0 {
            return;
        }
        let envelope = self.envelope.at(time, scratch);
        let change = |value: &mut f64, amplitude: f64| {
            let amount = amplitude * envelope;
            *value = self.op.map_or(amount, |op| op.apply(&[*value, amount]));
        };
        match &self.amplitudes {
            Amplitudes::OnAll(amplitude) => values.iter_mut().for_each(|value| change(value, *amplitude)),
            Amplitudes::OnEach(each) => {
                values.resize(size as usize, values.first().copied().unwrap_or_default());
                for &(neuron, amplitude) in each.iter() {
                    change(&mut values[neuron as usize], amplitude);
                }
            }
        }
    }
}

impl Superposition {
    /// What `terms` make of `start`, in a population of `size`. `start` has a value for each neuron, or one for all.
    pub fn formula(mut start: Vec<f64>, size: u32, terms: &[Arc<Term>]) -> Formula {
        let (steady, terms) = terms.split_at(terms.iter().take_while(|term| !term.follows_time()).count());
        let mut scratch = Vec::new();
        for term in steady {
            term.act(&mut start, size, f64::NAN, &mut scratch);
        }
        if terms.is_empty() {
            return Formula::per_neuron(start.into(), Side::Own);
        }
        let is_shared = start.len() == 1 && terms.iter().all(|term| matches!(term.amplitudes, Amplitudes::OnAll(_)));
        let index = if is_shared {
            Formula::constant(0.0)
        } else {
            start.resize(size as usize, start.first().copied().unwrap_or_default());
            Formula::leaf(Leaf::Index(Side::Own))
        };
        let superposition = Superposition { start, size, terms: terms.to_vec() };
        Formula::new(Head::Superposition(Arc::new(superposition)), vec![Formula::leaf(Leaf::Time), index])
    }

    /// What the neurons start from, and the terms.
    pub fn parts(&self) -> (&[f64], &[Arc<Term>]) {
        (&self.start, &self.terms)
    }

    /// The table that the formula looks its index up in.
    pub fn at(&self, time: f64) -> Vec<f64> {
        let (mut values, mut scratch) = (self.start.clone(), Vec::new());
        for term in &self.terms {
            term.act(&mut values, self.size, time, &mut scratch);
        }
        values
    }
}
