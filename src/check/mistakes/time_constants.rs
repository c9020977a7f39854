//! Time constants that are negative, which turn a decay into growth without end.

use super::Subject;
use super::samples::{at_start, below, is_negative, starting_values};
use crate::base::{Diagnostic, Dim, Op, Span};
use crate::check::Checker;
use crate::ir::{Formula, Leaf, Model, PopulationId, Projection, Reads, Role, Side, Variable, VariableId, WEIGHT};

/// The variables that some formula divides by, alone or as a factor. The factor of an equation's left side is among them.
fn divisors<'f>(formulas: impl Iterator<Item = &'f Formula>) -> Vec<VariableId> {
    let mut found = Vec::new();
    for formula in formulas {
        formula.walk(&mut |part| {
            // What divides `t` is a period or the width of a ramp, and may have either sign.
            if let Some((Op::Divide, [above, divisor])) = part.as_op()
                && (above.reads_any(Reads::OWN) || !above.reads_any(Reads::TIME))
            {
                let mut is_product = true;
                divisor.walk(&mut |factor| {
                    is_product &= factor.as_op().is_none_or(|(op, _)| matches!(op, Op::Multiply | Op::Divide))
                });
                if is_product {
                    found.extend(divisor.variables(Side::Own));
                }
            }
        });
    }
    found
}

/// Whether one of the terms that a slope adds up is divided by a negative number.
fn has_negative_divisor(slope: &Formula, depth: usize) -> bool {
    // Parts may be shared, so a search without a limit could take exponential time.
    let Some(depth) = depth.checked_sub(1) else { return false };
    match slope.as_op() {
        Some((Op::Divide, [_, divisor])) if divisor.as_constant().is_some_and(|value| value < 0.0) => true,
        Some((Op::Add | Op::Subtract | Op::Negate | Op::Divide, terms)) => {
            terms.iter().any(|term| has_negative_divisor(term, depth))
        }
        _ => false,
    }
}

/// How an equation's slope changes with its own variable, if it is linear in that. It is positive for growth.
fn growth_rate(variable: VariableId, slope: &Formula) -> Option<Formula> {
    slope.affine(&[Leaf::Variable(Side::Own, variable)])?.slopes.pop()
}

fn may_set_a_time_constant(variable: &Variable) -> bool {
    variable.role == Role::Parameter && [Dim::TIME, Dim::CAPACITANCE, Dim::CONDUCTANCE].contains(&variable.dim)
}

impl Checker<'_, '_> {
    /// Checks the parameters that a model starts with. `formulas` are all that it evaluates as it runs.
    pub fn warn_of_time_constants(&mut self, builder: usize, formulas: &[&Formula], neurons: Option<usize>) {
        let model = &self.builders[builder].model;
        let (values, mut warnings) = (starting_values(model, None), Vec::new());
        for &(variable, span) in &self.builders[builder].given_at {
            let given = (&values[variable.0], span);
            warnings.extend(self.negative_parameter(model, formulas.iter().copied(), variable, given, neurons));
        }
        for warning in warnings {
            self.report_if_taken(warning);
        }
    }

    /// Checks the value that `set` or a stimulus gives a parameter of neurons.
    pub fn warn_of_new_parameter(&mut self, id: PopulationId, variable: VariableId, value: &Formula, span: Span) {
        let Some(population) = self.populations[id.0].population() else { return };
        let warning = self.negative_parameter(&population.model, population.formulas(), variable, (value, span), None);
        if let Some(warning) = warning {
            self.report_if_taken(warning);
        }
    }

    /// Checks the value that `set` gives a variable of synapses.
    pub fn warn_of_new_value(&mut self, projection: &Projection, variable: VariableId, values: &[Formula], span: Span) {
        if variable == WEIGHT {
            self.suspicions.dismiss(Subject::FirstWeights(projection.name.to_string()));
            return self.warn_of_weights(projection, values, Some(span));
        }
        for (block, value) in projection.blocks.iter().zip(values) {
            if block.model.variables[variable.0].role == Role::Parameter {
                self.suspicions.dismiss(Subject::FirstParameters(projection.name.to_string()));
            }
            let warning = self.negative_parameter(&block.model, block.formulas(), variable, (value, span), None);
            if let Some(warning) = warning {
                self.report_if_taken(warning);
            }
        }
    }

    fn negative_parameter<'f>(
        &self,
        model: &Model,
        formulas: impl Iterator<Item = &'f Formula>,
        id: VariableId,
        (value, span): (&Formula, Span),
        neurons: Option<usize>,
    ) -> Option<Diagnostic> {
        let variable = Some(&model.variables[id.0]).filter(|variable| may_set_a_time_constant(variable))?;
        let example = self.example_of(&is_negative(value), neurons)?;
        let is_time_constant = if variable.dim == Dim::CONDUCTANCE {
            self.makes_a_variable_grow(model, id, value, neurons)
        } else {
            divisors(formulas).contains(&id)
        };
        let message = format!("`{}` is negative, and so is the time constant that it sets", variable.name);
        let label = format!("this gives {}", variable.dim.show_rounded(example.value(value), 4));
        let help = "what should decay would grow without end: give it a positive value, and a random call a `min =`";
        is_time_constant.then(|| Diagnostic::warning(message).label(span, label).help(help))
    }

    /// A negative conductance may be meant, as in an adaptation current. It is a mistake if it makes a variable grow.
    fn makes_a_variable_grow(&self, model: &Model, id: VariableId, value: &Formula, neurons: Option<usize>) -> bool {
        let mut values = starting_values(model, None);
        values[id.0] = value.clone();
        let mut rates = model.derivatives().filter_map(|(of, slope)| slope.derivative(Leaf::Variable(Side::Own, *of)));
        rates.any(|rate| {
            let grows = below(&Formula::constant(0.0), &at_start(&rate, &values));
            rate.variables(Side::Own).contains(&id) && self.example_of(&grows, neurons).is_some()
        })
    }

    /// A time constant that is no parameter is a plain number by now, so this goes by what it does to the equation.
    pub fn warn_of_growth(&mut self, builder: usize, variable: VariableId, slope: &Formula, span: Span) {
        if !has_negative_divisor(slope, 8) {
            return;
        }
        let rate = growth_rate(variable, slope).and_then(|rate| self.initial_constant(builder, &rate));
        if let Some(rate) = rate.filter(|&rate| rate > 0.0) {
            let name = &self.builders[builder].model.variables[variable.0].name;
            let warning = Diagnostic::warning(format!("the time constant of `{name}` is negative"))
                .label(span, format!("this gives {}", Dim::TIME.show_rounded(-1.0 / rate, 4)))
                .help("what should decay would grow without end: divide by a positive time");
            self.report_if_taken(warning);
        }
    }
}
