//! Tries a condition on some of the values that a population or a projection starts with, without building it.

use crate::base::{Key, Op, random};
use crate::check::Checker;
use crate::ir::{Access, Formula, Head, Leaf, Model, Reads, Side, Value};

/// How many elements stand for all.
const DRAWS: usize = 64;
const MOST_ENTRIES: usize = 512;

/// The tail of a distribution may well cross a limit. From this share of its draws on, it is more than a tail.
const NOTABLE_SHARE: f64 = 0.25;

pub fn below(a: &Formula, b: &Formula) -> Formula {
    Formula::apply(Op::Less, [a, b])
}

pub fn is_negative(value: &Formula) -> Formula {
    below(value, &Formula::constant(0.0))
}

/// The starting value of each variable, in terms of no other. A synapse's `weight` is not among its model's values.
pub fn starting_values(model: &Model, weight: Option<&Formula>) -> Vec<Formula> {
    let mut values = Vec::from_iter(weight.cloned());
    for variable in &model.variables[values.len()..] {
        values.push(at_start(&variable.initial, &values));
    }
    values
}

pub fn at_start(formula: &Formula, values: &[Formula]) -> Formula {
    formula.substitute_own(|variable| values.get(variable.0).cloned())
}

/// An element for which a condition holds.
pub struct Example {
    element: usize,
    /// The known lists that the condition reads, by their captures.
    lists: Vec<(usize, Value)>,
}

impl Example {
    /// The value of a part of the condition.
    pub fn value(&self, formula: &Formula) -> f64 {
        let formula = formula.rewrite(|part| match part.head() {
            Head::Capture(id, _) => self.entry(id.0).map(Formula::constant),
            _ => None,
        });
        formula.evaluate(&|_| self.element as f64, Key::default(), random::address(self.element as u64))
    }

    /// A list may have an entry for each of millions of synapses, so only this one goes into a formula.
    fn entry(&self, capture: usize) -> Option<f64> {
        let (_, list) = self.lists.iter().find(|(own, _)| *own == capture)?;
        Some(match list.as_slice().ok()? {
            [for_all] => *for_all,
            entries => entries.get(self.element).copied().unwrap_or(f64::NAN),
        })
    }
}

impl Checker<'_, '_> {
    /// An element for which the condition surely holds. There is none if it reads what only the run knows.
    /// `neurons` is the size of the population, if the elements are all of its neurons.
    pub(super) fn example_of(&self, condition: &Formula, neurons: Option<usize>) -> Option<Example> {
        let mut example = Example { element: 0, lists: Vec::new() };
        if let Some(holds) = condition.as_constant() {
            return (holds == 1.0).then_some(example);
        }
        let (mut elements, mut is_known) = (neurons, true);
        condition.walk(&mut |part| match part.head() {
            Head::Capture(id, Access::InOrder) => match self.captures[id.0].known() {
                Some(list) if let Ok(numbers) = list.as_slice() => {
                    elements = Some(numbers.len());
                    example.lists.push((id.0, list.clone()));
                }
                _ => is_known = false,
            },
            Head::Leaf(leaf) => is_known &= *leaf == Leaf::Index(Side::Own) && neurons.is_some(),
            Head::Capture(..) | Head::Remote(..) => is_known = false,
            _ => {}
        });
        if !is_known {
            return None;
        }
        let is_random = condition.reads_any(Reads::RANDOM);
        // Without a list or an index, all elements have the same law, so it does not matter how few there are.
        let elements = elements.filter(|_| !condition.reads_only(Reads::RANDOM)).unwrap_or(DRAWS);
        let tries = if is_random { DRAWS } else { elements.min(MOST_ENTRIES) };
        let mut found = Vec::new();
        for k in 0..tries {
            example.element = k * elements.saturating_sub(1) / (tries - 1).max(1);
            if example.value(condition) == 1.0 {
                found.push(example.element);
            }
        }
        if is_random && (found.len() as f64) < NOTABLE_SHARE * tries as f64 {
            return None;
        }
        Some(Example { element: *found.first()?, ..example })
    }
}
