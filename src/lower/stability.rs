//! Watches for steps that are too long for their method.
//!
//! A variable that relaxes at some rate is thrown further off by each explicit step that is more than two or three of
//! its time constants long. That ends in an error, unless a reset or a bound keeps catching the variable: then it
//! only looks like spikes. Those variables are watched.

use super::integrate::without_divisions;
use crate::diagnostic::Diagnostic;
use crate::formula::{Formula, Leaf, Side, VariableId};
use crate::ir::{Method, Population};
use crate::units::Dim;
use crate::wording::show_rounded;

#[derive(Clone, Debug)]
pub struct Watch {
    pub variable: VariableId,
    method: Method,
    /// The longest stable step, in time constants.
    limit: f64,
    /// Whether the equation is linear in its own variable, as exponential Euler needs.
    is_linear: bool,
    /// The time constants that an excess of 1 stands for.
    scale: f64,
}

/// Each watch, and its excess: by how much the step is too long for a neuron.
pub(super) fn watches(
    population: &Population,
    dt: f64,
    specialise: &dyn Fn(&Formula) -> Formula,
) -> Vec<(Watch, Formula)> {
    let (model, mut watches) = (&population.model, Vec::new());
    for system in &model.systems {
        let limit = match system.method {
            Method::Exact | Method::ExponentialEuler => continue,
            Method::Euler | Method::Rk2 | Method::Heun => 2.0,
            Method::Rk4 => 2.785,
        };
        for &(variable, ref slope) in &system.derivatives {
            if !population.hides_divergence_of(variable) {
                continue;
            }
            let drift =
                specialise(slope).substitute(|leaf| matches!(leaf, Leaf::Noise(_)).then(|| Formula::constant(0.0)));
            let Some(rate) = without_divisions(&drift).derivative(Leaf::Variable(Side::Own, variable)) else {
                continue;
            };
            let is_linear = !rate.reads_own(variable) && system.noises.is_empty();
            let (excess, scale) = flattened(&(rate * -dt - limit));
            watches.push((Watch { variable, method: system.method, limit, is_linear, scale }, excess));
        }
    }
    watches
}

/// Rewrites a formula that is linear in the state with the fewest operations, and gives the factor that was taken out.
/// A membrane's conductances all have the same weight, so they need only be added.
fn flattened(formula: &Formula) -> (Formula, f64) {
    let variables = formula.variables(Side::Own);
    let unknowns = Vec::from_iter(variables.iter().map(|&variable| Leaf::Variable(Side::Own, variable)));
    let Some(form) = formula.affine(&unknowns) else { return (formula.clone(), 1.0) };
    let first = form.slopes.first().and_then(Formula::as_constant);
    let scale = first.filter(|slope| slope.is_normal()).map_or(1.0, f64::abs);
    let terms = variables.iter().zip(&form.slopes).map(|(&variable, slope)| Formula::own(variable) * (slope / scale));
    (terms.fold(form.offset / scale, |sum, term| term + sum), scale)
}

impl Watch {
    /// The warning for a neuron whose step is too long by `excess`.
    pub fn warning(&self, population: &Population, neuron: u32, excess: f64, dt: f64) -> Diagnostic {
        let (name, method) = (&population.model.variables[self.variable.0].name, self.method.name());
        let time_constant = dt / (excess * self.scale + self.limit);
        let shorter = format!("set `dt` below {}", rounded_time(time_constant));
        let help = match (time_constant > 0.0, self.is_linear) {
            (false, _) => format!(
                "the equation of `{name}` divides by 0: give {} a value above 0",
                divisors(population, self.variable)
            ),
            (true, true) => format!("write `method exponential_euler` in the model, or {shorter}"),
            (true, false) => shorter,
        };
        let (whose, time_constant) = (&population.name, rounded_time(time_constant));
        Diagnostic::warning(format!(
            "`{method}` is unstable for `{name}` of neuron {neuron} in `{whose}`, whose time constant is {time_constant}"
        ))
        .label(population.span, format!("`{name}` and the spikes of this population may be wrong from then on"))
        .help(help)
    }
}

/// The parameters that a variable's equation divides by.
fn divisors(population: &Population, variable: VariableId) -> String {
    let slopes = population.model.systems.iter().flat_map(|system| &system.derivatives);
    let own = slopes.filter(|(other, _)| *other == variable).flat_map(|(_, slope)| slope.divisors());
    let names = own
        .flat_map(|divisor| divisor.variables(Side::Own))
        .map(|it| format!("`{}`", population.model.variables[it.0].name));
    Vec::from_iter(indexmap::IndexSet::<String>::from_iter(names)).join(" and ")
}

fn rounded_time(time: f64) -> String {
    Dim::TIME.show(show_rounded(time, 2).parse().unwrap_or(time))
}
