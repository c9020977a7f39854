//! What stimuli do to a variable of a population.
//!
//! Each influence adds a term to a formula, which is lowered again whenever a stimulus begins or ends. With hundreds in
//! force that would take far longer than the steps between. So those that never change are then worked out as numbers.

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use crate::formula::{Formula, Reads, Side, VariableId};
use crate::ir::Effect;
use crate::kernel::{evaluate_neurons, first_miss};
use crate::maths::Key;
use crate::value::Part;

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
    steady: Arc<OnceLock<Option<Steady>>>,
}

/// An influence that depends on nothing but the neuron.
#[derive(Debug)]
enum Steady {
    OnAll(f64),
    OnEach(Vec<(u32, f64)>),
}

impl Influence {
    pub fn new(variable: VariableId, effect: Effect, group: Option<Part>, condition: Formula, value: Formula) -> Self {
        Influence { variable, effect, group, condition, value, steady: Arc::default() }
    }

    /// True for the neurons that it is applied to, in a population of `size`.
    pub(super) fn members(&self, size: u32) -> Formula {
        let Some(group) = &self.group else { return self.condition.clone() };
        self.condition.select(&Formula::membership(&group.members, size, Side::Own), &Formula::constant(0.0))
    }

    fn steady(&self, size: u32) -> Option<&Steady> {
        self.steady.get_or_init(|| self.work_out(size)).as_ref()
    }

    fn work_out(&self, size: u32) -> Option<Steady> {
        if !self.condition.reads_only(Reads::OWN_INDEX) || !self.value.reads_only(Reads::OWN_INDEX) {
            return None;
        } else if let (None, true, Some(value)) = (&self.group, self.condition.is(1.0), self.value.as_constant()) {
            return Some(Steady::OnAll(value));
        }
        let neurons = self.group.as_ref().map_or_else(|| (0..size).collect(), |group| group.members.clone());
        // An index outside its list must stay in the formula, where it is found and explained.
        let needed = self.condition.select(&self.value, &Formula::constant(0.0));
        if first_miss(&needed, &neurons, f64::NAN, Key::default()).is_some() {
            return None;
        }
        let [holds, values] =
            [&self.condition, &self.value].map(|it| evaluate_neurons(it, &neurons, f64::NAN, Key::default()));
        Some(Steady::OnEach((0..neurons.len()).filter(|&k| holds[k] != 0.0).map(|k| (neurons[k], values[k])).collect()))
    }
}

/// A value for each neuron, as the steady influences so far have left it.
pub(super) struct Combined {
    /// A single one while all neurons have the same.
    values: Vec<f64>,
    size: u32,
}

impl Combined {
    /// `start` depends on the neuron alone.
    pub fn new(start: &Formula, size: u32) -> Combined {
        let each = || evaluate_neurons(start, &Vec::from_iter(0..size), f64::NAN, Key::default());
        Combined { values: start.as_constant().map_or_else(each, |value| vec![value]), size }
    }

    /// Takes in the influences up to the first that is not steady, and returns how many those are. `change` is given a
    /// neuron's value so far, and what an influence has for it.
    pub fn take_in(&mut self, influences: &[&Influence], change: impl Fn(Effect, f64, f64) -> f64) -> usize {
        for (taken, influence) in influences.iter().enumerate() {
            let apply = |value: &mut f64, amount: f64| *value = change(influence.effect, *value, amount);
            match influence.steady(self.size) {
                None => return taken,
                Some(&Steady::OnAll(amount)) => self.values.iter_mut().for_each(|value| apply(value, amount)),
                Some(Steady::OnEach(amounts)) => {
                    self.values.resize(self.size as usize, self.values.first().copied().unwrap_or_default());
                    amounts.iter().for_each(|&(neuron, amount)| apply(&mut self.values[neuron as usize], amount));
                }
            }
        }
        influences.len()
    }

    pub fn into_formula(self) -> Formula {
        Formula::per_neuron(self.values.into(), Side::Own)
    }
}
