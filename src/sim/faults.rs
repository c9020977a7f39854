//! The reasons for which a run is ended, and what the user is told of each.

use super::Network;
use crate::backend::{Cause, Culprit, Fault, Reader, Refusal, gpu};
use crate::base::{Diagnostic, Dim, Key, Real, Steps};
use crate::ir::{Formula, Miss, Model, PopulationId, Reads, Role, Side};
use crate::plan::specialise;

impl<T: Real> Network<T> {
    pub(super) fn explain(&self, Fault { step, cause }: Fault) -> Diagnostic {
        let time = Dim::TIME.show(self.options.grid.time(step));
        match cause {
            Cause::LargeMean(culprit) => {
                let mut refusal = gpu::large_mean().blaming(culprit);
                refusal.error.message += &format!(" (at t = {time})");
                self.explain_refusal(refusal)
            }
            Cause::Index(reader, miss) => self.explain_miss(reader, &miss, step),
            Cause::Requirement { population, complaint, neuron } => {
                let state = &self.control.populations[population.0];
                let mut error =
                    state.lowered.as_ref().expect("the plan has run").schedule.complaints[complaint].clone();
                error.message += &format!(" (neuron {neuron} of `{}`, at t = {time})", state.declared.name);
                error.label(state.declared.span, "for this population")
            }
            Cause::Neuron { population: id, neuron, variable } => {
                let population = &self.control.populations[id.0].declared;
                let variable = &population.model.variables[variable.0];
                let kind = if variable.role == Role::Input { "the input " } else { "" };
                let what = format!("{kind}`{}` of neuron {neuron} in `{}`", variable.name, population.name);
                let is_zero = |formula: &Formula| {
                    let present = specialise(formula, &self.control.parameters, &[(Side::Own, id)]);
                    present.reads_only(Reads::OWN_INDEX)
                        && self
                            .evaluate_for(&present, population, &[neuron], Key::default())
                            .is_ok_and(|it| it == [0.0])
                };
                Diagnostic::error(format!("{what} stopped being finite at t = {time}"))
                    .label(population.span, "in this population")
                    .help(help_for_divergence(&population.model, population.formulas(), is_zero))
            }
            Cause::Synapse { projection: id, block, pair: [pre, post], variable } => {
                let (projection, lowering) = (&self.projection(id).declared, self.block_lowering(id, block));
                let block = &projection.blocks[block];
                let variable = &block.model.variables[variable.0].name;
                let what =
                    format!("`{variable}` of the synapse from neuron {pre} to neuron {post} in `{}`", projection.name);
                Diagnostic::error(format!("{what} stopped being finite at t = {time}"))
                    .label(projection.span, "in this projection")
                    .help(help_for_divergence(&block.model, block.formulas(), |it| lowering.reading(it).is(0.0)))
            }
        }
    }

    pub(super) fn explain_refusal(&self, Refusal { error, culprit }: Refusal) -> Diagnostic {
        let (name, span) = match culprit {
            Some(Culprit::Population(id)) => {
                let declared = &self.control.populations[id.0].declared;
                (&declared.name, declared.span)
            }
            Some(Culprit::Projection(id)) => (&self.projection(id).declared.name, self.projection(id).declared.span),
            None => return error,
        };
        error.label(span, format!("`{name}` needs that"))
    }

    pub(super) fn explain_miss(&self, reader: Reader, miss: &Miss, step: Steps) -> Diagnostic {
        let neuron = |id: PopulationId, index: u32| {
            format!("neuron {index} of `{}`", self.control.populations[id.0].declared.name)
        };
        let reader = match reader {
            Reader::Neuron(id, index) => neuron(id, index),
            Reader::Synapse([source, target], [pre, post]) => {
                format!("the synapse from {} to {}", neuron(source, pre), neuron(target, post))
            }
        };
        miss.explain(&reader, self.options.grid.time(step))
    }
}

/// Names a parameter whose value of 0 makes a divisor 0, if there is one.
fn help_for_divergence<'a>(
    model: &Model,
    formulas: impl Iterator<Item = &'a Formula>,
    is_zero: impl Fn(&Formula) -> bool,
) -> String {
    let divisors = formulas.flat_map(Formula::divisors).filter(&is_zero);
    match divisors.flat_map(|divisor| divisor.variables(Side::Own)).find(|&it| is_zero(&Formula::own(it))) {
        Some(zero) => format!(
            "`{}` is 0, and the model divides by it: give it a small value instead",
            model.variables[zero.0].name
        ),
        None => "the equations diverge, or divide by 0: check them, or try a smaller `dt` or another `method`".into(),
    }
}
