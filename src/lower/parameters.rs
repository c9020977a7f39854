//! The parameters of the moment: their base values, with what stimuli make of them.

use serde::{Deserialize, Serialize};

use crate::formula::{Formula, Head, Leaf, Side, VariableId};
use crate::ir::Effect;
use crate::value::PopulationId;

/// One line of a stimulus, as it bears on one population.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Influence {
    pub variable: VariableId,
    pub effect: Effect,
    /// True for the neurons that it is applied to.
    pub members: Formula,
    pub value: Formula,
}

#[derive(Clone, Debug, Default)]
pub struct Parameters {
    /// By variable. `None` for one that is not a parameter.
    values: Vec<Option<Formula>>,
    /// The influences that replace a state variable, oldest first.
    pub(super) clamps: Vec<Influence>,
}

impl Parameters {
    /// A parameter is its base (or the latest replacement), times every scaling, plus every addition.
    pub fn new(base: &[Option<Formula>], influences: &[&Influence]) -> Parameters {
        let of_base = |influence: &Influence| influence.value.substitute_own(|variable| base[variable.0].clone());
        let mut values = base.to_vec();
        for effect in [Effect::Replace, Effect::Scale, Effect::Add] {
            for influence in influences.iter().filter(|influence| influence.effect == effect) {
                let Some(value) = &mut values[influence.variable.0] else { continue };
                let or_else = |neutral: &Formula| influence.members.select(&of_base(influence), neutral);
                *value = match effect {
                    Effect::Replace => or_else(value),
                    Effect::Scale => &*value * or_else(&Formula::constant(1.0)),
                    Effect::Add => &*value + or_else(&Formula::constant(0.0)),
                };
            }
        }
        values.iter_mut().flatten().for_each(|value| *value = value.at_start());
        let clamps = influences.iter().filter(|influence| base[influence.variable.0].is_none());
        Parameters {
            values,
            clamps: clamps.map(|&clamp| Influence { value: of_base(clamp), ..clamp.clone() }).collect(),
        }
    }

    pub fn get(&self, variable: VariableId) -> Option<&Formula> {
        self.values.get(variable.0)?.as_ref()
    }
}

/// Puts neurons' parameters into a formula. `sides` says which population each side is.
pub fn specialise(formula: &Formula, all: &[Parameters], sides: &[(Side, PopulationId)]) -> Formula {
    let with_values = formula.transform(&mut |part| {
        let value = match *part.head() {
            Head::Leaf(Leaf::Variable(side, variable)) => {
                let population = sides.iter().find(|(other, _)| *other == side);
                population.and_then(|(_, id)| all[id.0].get(variable)).map(|value| value.moved(Side::Own, side))
            }
            Head::Remote(id, variable) => all[id.0].get(variable).map(|value| value.remote(id, &part.arguments()[0])),
            _ => None,
        };
        value.unwrap_or(part)
    });
    with_values.without_removable_poles()
}
