//! What the engine notices as it runs that makes a result doubtful, without ending the run.

use std::collections::BTreeMap;

use super::Network;
use super::projections::ProjectionState;
use crate::diagnostic::Diagnostic;
use crate::formula::{Formula, Leaf, Reads, Side, VariableId};
use crate::ir::{Block, Model, Population, Update};
use crate::maths::Real;
use crate::units::{Dim, Steps};
use crate::value::{PopulationId, ProjectionId};

/// Single precision has 24 bits, so from this step on it rounds some times onto their neighbours.
const MOST_STEPS_IN_SINGLE: Steps = 1 << 23;

/// The first step that a watch has found too long.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) struct Instability {
    pub step: Steps,
    pub watch: usize,
    pub neuron: u32,
    pub excess: f64,
}

impl<T: Real> Network<T> {
    /// The warnings since this was last called. One that still holds may come again.
    pub fn take_warnings(&mut self) -> Vec<Diagnostic> {
        std::mem::take(&mut self.warnings)
    }

    fn warn(&mut self, mut warning: Diagnostic, step: Steps) {
        warning.message += &format!(" at t = {}", Dim::TIME.show(self.options.grid.time(step)));
        self.warnings.push(warning);
    }

    /// Looks at kernels that are about to take their first step. Parameters that are set again before time passes
    /// deserve no warning.
    pub(super) fn review_schedules(&mut self) -> Result<(), Diagnostic> {
        if std::mem::replace(&mut self.control.is_reviewed, true) {
            return Ok(());
        }
        for id in 0..self.control.populations.len() {
            for warning in self.control.populations[id].schedule.warnings.clone() {
                self.warn(warning, self.now());
            }
        }
        (0..self.control.projections.len()).try_for_each(|id| self.review_coupling(ProjectionId(id)))
    }

    /// Collects what the threads have noticed since step `since`.
    pub(super) fn review_steps(&mut self, since: Steps) {
        for id in 0..self.control.populations.len() {
            let state = &self.control.populations[id];
            if state.schedule.watches.is_empty() {
                continue;
            }
            let found = self.team.shards().filter_map(|mut shard| shard.neurons[id].instability.take());
            if let Some(Instability { step, watch, neuron, excess }) = found.reduce(|a, b| if b < a { b } else { a }) {
                self.warn(
                    state.schedule.watches[watch].warning(&state.declared, neuron, excess, self.options.grid.dt),
                    step,
                );
            }
        }
        if self.options.is_single && (since..self.now()).contains(&MOST_STEPS_IN_SINGLE) {
            self.review_stored_times();
        }
    }

    fn review_stored_times(&mut self) {
        let neurons = self.control.populations.iter().map(|state| &state.declared);
        let in_neurons = neurons.filter_map(|it| Some((it.span, stored_time(&it.model, [&it.reset])?)));
        let projections = self.control.projections.iter().flatten().map(|state| &state.declared);
        let in_synapses = projections.filter_map(|projection| {
            let in_block = |block: &Block| stored_time(&block.model, [&block.on_pre, &block.on_post]);
            Some((projection.span, projection.blocks.iter().find_map(in_block)?))
        });
        for (span, name) in Vec::from_iter(in_neurons.chain(in_synapses)) {
            let warning = Diagnostic::warning(format!("single precision stops telling steps apart in `{name}`"))
                .label(span, format!("`{name}` stores a time here"))
                .help("write `precision double`");
            self.warn(warning, MOST_STEPS_IN_SINGLE);
        }
    }

    /// An input is summed once in a step. If it pulls on a variable that it also reads, as a gap junction's current does,
    /// that pull is integrated by Euler's method whatever the neuron's own.
    fn review_coupling(&mut self, id: ProjectionId) -> Result<(), Diagnostic> {
        let Some(ProjectionState { declared, .. }) =
            self.control.projections[id.0].as_ref().filter(|it| it.drives.is_empty())
        else {
            return Ok(());
        };
        let declared = declared.clone();
        let read = |block: &Block| {
            Vec::from_iter(
                block.continuous.iter().flat_map(|(_, it)| it.variables(Side::Post)).map(|it| (block.target, it)),
            )
        };
        for (target, variable) in
            indexmap::IndexSet::<(PopulationId, VariableId)>::from_iter(declared.blocks.iter().flat_map(read))
        {
            let population = self.control.populations[target.0].declared.clone();
            if !population.hides_divergence_of(variable) {
                continue;
            }
            let of_block = |block: &Block| match block.target == target {
                true => pull(block, &population, variable),
                false => Formula::constant(0.0),
            };
            let (pulls, mut rates) = (Vec::from_iter(declared.blocks.iter().map(of_block)), BTreeMap::new());
            self.scan_synapses(id, &pulls, |[_, (_, neuron)], rate| *rates.entry(neuron).or_insert(0.0) += rate)?;
            let Some((neuron, rate)) = rates.into_iter().find(|(_, rate)| rate * self.options.grid.dt > 1.0) else {
                continue;
            };
            let name = &population.model.variables[variable.0].name;
            let warning = Diagnostic::warning(format!(
                "the step is too long for the pull of `{}` on `{name}` of neuron {neuron} in `{}`",
                declared.name, population.name
            ))
            .label(declared.span, format!("`{name}` may swing from step to step, and make false spikes"))
            .help(format!(
                "set `dt` below {}: no method helps, since inputs are summed once in a step",
                Dim::TIME.show(1.0 / rate)
            ));
            self.warn(warning, self.now());
        }
        Ok(())
    }
}

/// The rate at which one synapse's continuous sends make a variable of its target relax.
fn pull(block: &Block, target: &Population, variable: VariableId) -> Formula {
    let mut slopes = target.model.systems.iter().flat_map(|system| &system.derivatives);
    let Some((_, slope)) = slopes.find(|(other, _)| *other == variable) else { return Formula::constant(0.0) };
    let through = |(input, amount): &(VariableId, Formula)| {
        let gain = slope.derivative(Leaf::Variable(Side::Own, *input)).filter(|gain| !gain.reads_any(Reads::NOISE))?;
        Some(-&amount.derivative(Leaf::Variable(Side::Post, variable))? * gain.moved(Side::Own, Side::Post))
    };
    block.continuous.iter().filter_map(through).sum()
}

/// The name of a variable that a model's statements set from the present time.
fn stored_time<'a, const N: usize>(model: &'a Model, handlers: [&'a Update; N]) -> Option<String> {
    let updates = handlers.into_iter().chain(model.every.iter().map(|(_, update)| update));
    let timed = updates.flat_map(|update| &update.writes).filter(|(_, value)| value.reads_any(Reads::TIME));
    timed.map(|(variable, _)| &model.variables[variable.0]).find(|it| it.dim == Dim::TIME).map(|it| it.name.clone())
}
