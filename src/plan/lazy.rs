//! Finds the variables of each synapse that can wait for its next event, and the formulas of their present values.

use super::Level;
use super::integrate::relax;
use crate::base::Op;
use crate::ir::{Affine, Block, Formula, Leaf, Method, Reads, Role, Side, VariableId, WEIGHT};

type Lazy = Vec<(VariableId, Formula)>;

/// The equation of a variable as `slope * x + offset`, if it may be lazy and neither changes.
fn linear_form(block: &Block, levels: &[Level], variable: VariableId, slope: &Formula) -> Option<Affine> {
    let model = &block.model;
    let is_fixed = |formula: &Formula| {
        formula.reads_only(Reads::OWN | Reads::PRE_INDEX | Reads::POST_INDEX)
            && formula.variables(Side::Own).iter().all(|other| model.variables[other.0].role == Role::Parameter)
    };
    let is_free = variable != WEIGHT && model.bounds.iter().all(|bound| bound.variable != variable);
    let form = slope.affine(&[Leaf::Variable(Side::Own, variable)])?;
    (is_free && levels[variable.0] == Level::Synapse && is_fixed(&form.slopes[0]) && is_fixed(&form.offset))
        .then_some(form)
}

/// Those that relax linearly in an `exact` system.
pub(super) fn lazy_exactly(block: &Block, levels: &[Level]) -> Lazy {
    let solved = |(variable, slope): &(VariableId, Formula)| {
        let form = linear_form(block, levels, *variable, &slope.with_instant_relaxation(*variable))?;
        Some((*variable, relax(&Formula::own(*variable), &form.slopes[0], &form.offset, &Formula::leaf(Leaf::Age))))
    };
    let exact = block.model.systems.iter().filter(|system| system.method == Method::Exact);
    exact.flat_map(|system| &system.derivatives).filter_map(solved).collect()
}

/// Those that only decay under another method, which multiplies them by the same factor in each step. They are lazy only if
/// the synapse's other variables, those in `exact` aside, stand still once these have fallen below their thresholds,
/// or behind a gate of one neuron.
pub(super) fn lazy_by_steps(block: &Block, levels: &[Level], exact: &Lazy, dt: f64) -> Lazy {
    let mut lazy = Lazy::new();
    for system in block.model.systems.iter().filter(|system| system.method != Method::Exact) {
        for (variable, slope) in &system.derivatives {
            let Some(form) = linear_form(block, levels, *variable, slope).filter(|form| form.offset.is(0.0)) else {
                continue;
            };
            // One that may grow, or that the method makes unstable, must be watched in every step.
            let factor = decay(system.method, &form.slopes[0], dt);
            let declared = factor.substitute(|leaf| match leaf {
                Leaf::Variable(Side::Own, parameter) => Some(block.model.variables[parameter.0].initial.clone()),
                _ => (leaf == Leaf::Age).then(|| Formula::constant(dt)),
            });
            if declared.as_constant().is_some_and(|in_a_step| in_a_step.abs() <= 1.0) {
                lazy.push((*variable, Formula::own(*variable) * factor));
            }
        }
    }
    let is_lazy = |variable: VariableId| lazy.iter().chain(exact).any(|(other, _)| *other == variable);
    let is_of_neurons = |part: &Formula| {
        let is_own_state =
            |it: &VariableId| levels[it.0] == Level::Synapse && block.model.variables[it.0].role != Role::Parameter;
        !part.variables(Side::Own).iter().any(is_own_state)
    };
    let when_shut = |part: &Formula| match part.as_op() {
        Some((Op::Less | Op::LessOrEqual, [_, above])) if lazy.iter().any(|(it, _)| above.is_own(*it)) => {
            Some(Formula::constant(0.0))
        }
        Some((Op::Less | Op::LessOrEqual | Op::Min | Op::Max, _)) if is_of_neurons(part) => {
            Some(Formula::constant(0.0))
        }
        _ => None,
    };
    let mut others = block.model.derivatives().filter(|(it, _)| levels[it.0] == Level::Synapse && !is_lazy(*it));
    if others.all(|(_, slope)| slope.rewrite(when_shut).is(0.0)) { lazy } else { Lazy::new() }
}

/// What a method makes of `dx/dt = rate * x` over the synapse's age, as a factor.
fn decay(method: Method, rate: &Formula, dt: f64) -> Formula {
    let (age, z) = (Formula::leaf(Leaf::Age), rate * dt);
    // A step multiplies by 1 + change, which is the series of the exponential as far as the method's order.
    let order = match method {
        Method::Exact | Method::ExponentialEuler => return Formula::apply(Op::Exp, [&(rate * age)]),
        Method::Euler => 1,
        Method::Rk2 | Method::Heun => 2,
        Method::Rk4 => 4,
    };
    let change = (1..=order).rev().fold(Formula::constant(0.0), |higher, k| &z / f64::from(k) * (higher + 1.0));
    let smoothly = Formula::apply(Op::Exp, [&(Formula::apply(Op::Log1p, [&change]) / dt * &age)]);
    let in_steps = Formula::apply(Op::Power, [&(&change + 1.0), &Formula::apply(Op::Round, [&(age / dt)])]);
    Formula::apply(Op::Less, [&Formula::constant(-1.0), &change]).select(&smoothly, &in_steps)
}

/// Whether a lazy variable's present value, with its parameters put in, can only come closer to 0.
pub(super) fn fades(variable: VariableId, present: &Formula) -> bool {
    let Some((Op::Multiply, [own, factor])) = present.as_op() else { return false };
    let Some((Op::Exp, [exponent])) = factor.as_op() else { return false };
    let falls = |form: Affine| form.offset.is(0.0) && form.slopes[0].as_constant().is_some_and(|rate| rate <= 0.0);
    own.is_own(variable) && exponent.affine(&[Leaf::Age]).is_some_and(falls)
}
