//! Making populations, and what a protocol does to them: `set`, stimuli, `fire` and probes.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Network, SpikePattern};
use crate::backend::cpu::kernel::evaluate_neurons;
use crate::backend::rows::Buffer;
use crate::backend::{NeuronState, Tally};
use crate::base::{Diagnostic, Key, Real, Result, Steps};
use crate::ir::{Formula, Group, Miss, Population, PopulationId, Role, Side, VariableId};
use crate::plan::{Influence, PopulationPlan};

#[derive(Clone, Default)]
pub(super) struct PopulationState {
    pub declared: Arc<Population>,
    /// By variable: a parameter's value, as a constant or a table.
    pub base: Vec<Option<Formula>>,
    /// By variable: the values first drawn, unless it is a parameter.
    first_drawn: Arc<Vec<Option<Arc<[f64]>>>>,
    /// The step and the neuron of each spike that its declaration lists, and of each that `fire` has, sorted.
    given: Arc<[(Steps, u32)]>,
    pub patterned: Arc<[(Steps, u32)]>,
    /// Its part of the plan, until a parameter, a stimulus or what is sent to it changes.
    pub lowered: Option<PopulationPlan>,
    /// For a background: its mean count per step from each step on, as far back as a delay can look.
    pub history: Vec<(Steps, Formula)>,
}

impl PopulationState {
    pub fn key(&self) -> Key {
        Key::of("population").named(&self.declared.name)
    }

    fn starting_columns<T: Real>(&self) -> Vec<Buffer<T>> {
        let drawn = self.first_drawn.iter().map(|values| values.as_deref().unwrap_or_default());
        drawn.map(|values| Buffer::from_fn(values.len(), |k| T::narrow(values[k]))).collect()
    }

    /// The spikes that are imposed on it, sorted.
    pub fn imposed(&self) -> Arc<[(Steps, u32)]> {
        if self.patterned.is_empty() {
            return self.given.clone();
        }
        let mut spikes = [&self.given[..], &self.patterned].concat();
        spikes.sort();
        spikes.into()
    }

    pub fn everyone(&self) -> Vec<u32> {
        (0..self.declared.size).collect()
    }
}

/// A stimulus that is in force.
#[derive(Clone, Serialize, Deserialize)]
pub struct Application {
    pub name: Arc<str>,
    pub until: Option<Steps>,
    pub influences: Vec<(PopulationId, Influence)>,
}

fn ensure_numbers<T: Real>(
    values: &[f64],
    members: &[u32],
    population: &Population,
    variable: VariableId,
) -> Result<()> {
    // A parameter may be infinite, as a threshold or a time constant that switches something off.
    let variable = &population.model.variables[variable.0];
    let is_bad = |value: &f64| value.is_nan() || (variable.role != Role::Parameter && !T::narrow(*value).is_finite());
    let Some(k) = values.iter().position(is_bad) else { return Ok(()) };
    let message =
        format!("`{}` would be {} for neuron {} of `{}`", variable.name, values[k], members[k], population.name);
    Err(Diagnostic::error(message).help("look for a division by 0, a missing number, or an impossible distribution"))
}

impl<T: Real> Network<T> {
    pub fn stimuli(&self) -> impl Iterator<Item = &Application> {
        self.control.stimuli.iter()
    }

    /// The name of a stimulus in force that acts on a variable of some of these neurons, if that is a parameter.
    pub fn stimulus_on_parameter(&self, id: PopulationId, variable: VariableId, neurons: &[u32]) -> Option<Arc<str>> {
        self.control.populations[id.0].base[variable.0].as_ref()?;
        let acts =
            |(other, it): &(PopulationId, Influence)| *other == id && it.variable == variable && it.reaches(neurons);
        self.control.stimuli.iter().find(|it| it.influences.iter().any(acts)).map(|it| it.name.clone())
    }

    /// `given` are a source's spikes.
    pub fn populate(&mut self, id: PopulationId, population: Population, given: SpikePattern) -> Result<()> {
        let stream = self.stream().and(Key::of("population").named(&population.name));
        let everyone: Vec<u32> = (0..population.size).collect();
        let mut values: Vec<Arc<[f64]>> = Vec::new();
        for (k, variable) in population.model.variables.iter().enumerate() {
            let initial =
                variable.initial.substitute_own(|other| Some(Formula::per_neuron(values[other.0].clone(), Side::Own)));
            values.push(self.evaluate_for(&initial, &population, &everyone, stream)?.into());
            ensure_numbers::<T>(&values[k], &everyone, &population, VariableId(k))?;
        }
        let given = given.steps(&population, self.options.grid, 0, &[])?.into();
        let by_role =
            || population.model.variables.iter().map(|variable| variable.role == Role::Parameter).zip(values.clone());
        let base = by_role().map(|(is_parameter, values)| is_parameter.then(|| Formula::per_neuron(values, Side::Own)));
        let state = PopulationState {
            base: base.collect(),
            first_drawn: Arc::new(by_role().map(|(is_parameter, values)| (!is_parameter).then_some(values)).collect()),
            declared: Arc::new(population),
            given,
            ..PopulationState::default()
        };
        let tallies = vec![Tally::default(); everyone.len()];
        self.backend.set_neurons(id, &NeuronState { columns: state.starting_columns(), tallies, ..Default::default() });
        (self.control.populations[id.0], self.control.plan) = (state, None);
        Ok(())
    }

    /// A formula of the index, time and chance, for some neurons of a population.
    pub(super) fn evaluate_for(
        &self,
        formula: &Formula,
        population: &Population,
        neurons: &[u32],
        stream: Key,
    ) -> Result<Vec<f64>> {
        let explain =
            |neuron, miss: Miss| miss.explain(&format!("neuron {neuron} of `{}`", population.name), self.time());
        evaluate_neurons(formula, neurons, (self.time(), stream), explain)
    }

    pub(super) fn restart_population(&mut self, id: PopulationId) {
        let state = &mut self.control.populations[id.0];
        if !state.history.is_empty() {
            (state.history, state.lowered) = (Vec::new(), None);
        }
        let tallies = self.backend.neurons(id).tallies;
        self.backend.set_neurons(id, &NeuronState { columns: state.starting_columns(), tallies, ..Default::default() });
    }

    /// Sets a state variable, or a parameter's base.
    pub fn set_neurons(
        &mut self,
        id: PopulationId,
        members: &[u32],
        variable: VariableId,
        value: &Formula,
        stream: Key,
    ) -> Result<()> {
        let state = self.control.populations[id.0].clone();
        let bounds = state.declared.model.bounds.iter().filter(|bound| bound.variable == variable);
        let value = bounds.fold(value.clone(), |value, bound| value.clip(&bound.low, &bound.high));
        // `set` changes the base, so it must not take in what a stimulus adds to it.
        let value = value.substitute_own(|other| state.base[other.0].clone());
        let values = self.read_neurons(id, &value, members, stream)?;
        ensure_numbers::<T>(&values, members, &state.declared, variable)?;
        self.control.plan = None;
        if let Some(base) = &state.base[variable.0] {
            let mut all = self.evaluate_for(base, &state.declared, &state.everyone(), stream)?;
            for (&neuron, value) in members.iter().zip(values) {
                all[neuron as usize] = value;
            }
            let state = &mut self.control.populations[id.0];
            state.base[variable.0] = Some(Formula::per_neuron(all.into(), Side::Own));
            state.lowered = None;
        } else {
            self.backend.write((id, variable), members, &values);
        }
        Ok(())
    }

    pub fn apply(&mut self, application: Application) {
        if application.until != Some(self.control.now) {
            self.invalidate(&application);
            self.control.stimuli.push(application);
        }
    }

    pub fn remove(&mut self, name: &str) -> Result<()> {
        // A clamp takes hold first, whether or not anything has looked at the neuron since.
        self.update_plan().map(|_| self.end_stimuli(|stimulus| *stimulus.name == *name))
    }

    /// Ends the stimuli for which `ends` holds.
    pub(super) fn end_stimuli(&mut self, ends: impl Fn(&Application) -> bool) {
        let ended: Vec<Application> = self.control.stimuli.extract_if(.., |stimulus| ends(stimulus)).collect();
        for stimulus in ended.iter() {
            self.invalidate(stimulus);
        }
    }

    fn invalidate(&mut self, stimulus: &Application) {
        self.control.plan = None;
        for (id, _) in stimulus.influences.iter() {
            self.control.populations[id.0].lowered = None;
        }
    }

    pub fn fire(&mut self, group: &Group) {
        for part in group.parts.iter() {
            self.backend.fire(part.population, &part.members);
        }
    }

    /// Makes neurons of a population spike at some times from now.
    pub fn play(&mut self, id: PopulationId, pattern: SpikePattern) -> Result<()> {
        let (state, now) = (&mut self.control.populations[id.0], self.control.now);
        let mut patterned = Vec::from_iter(state.patterned.iter().copied().filter(|(step, _)| *step >= now));
        patterned.extend(pattern.steps(&state.declared, self.options.grid, now, &state.imposed())?);
        patterned.sort();
        state.patterned = patterned.into();
        let imposed = state.imposed();
        if let Some(lowered) = &mut state.lowered {
            lowered.given = imposed;
        }
        self.control.plan = None;
        Ok(())
    }

    pub fn start_probe(&mut self) {
        for id in (0..self.control.populations.len()).map(PopulationId) {
            self.backend.visit_tallies(id, &mut |tallies| tallies.iter_mut().for_each(Tally::start_probe));
        }
    }

    /// Something of each neuron's tally of spikes, by population.
    pub fn tallies<V: bytemuck::Pod>(&mut self, read: impl Fn(&Tally) -> V) -> Vec<Vec<V>> {
        let of_population = |id: usize| {
            let mut values = Vec::new();
            self.backend.visit_tallies(PopulationId(id), &mut |tallies| values.extend(tallies.iter().map(&read)));
            self.backend.ranks().concatenate(values)
        };
        (0..self.control.populations.len()).map(of_population).collect()
    }
}
