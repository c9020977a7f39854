//! Making populations, and what a protocol does to them: `set`, stimuli, `fire` and probes.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Network;
use super::neurons::{Neurons, Tally};
use super::wiring::share;
use crate::backend::cpu::kernel::{Buffer, evaluate_neurons, first_miss};
use crate::base::diagnostic::Diagnostic;
use crate::base::maths::{Key, Real};
use crate::base::units::{Dim, Steps};
use crate::base::wording::show_number;
use crate::ir::formula::{Formula, Side, VariableId};
use crate::ir::value::{Group, PopulationId, Spiking};
use crate::ir::{Population, Role};
use crate::plan::{Influence, NeuronSchedule};

#[derive(Clone, Default)]
pub(super) struct PopulationState {
    pub declared: Arc<Population>,
    /// By variable: a parameter's value, as a constant or a table.
    pub base: Vec<Option<Formula>>,
    /// By variable: the values first drawn, unless it is a parameter.
    first_drawn: Arc<Vec<Option<Arc<[f64]>>>>,
    pub schedule: Arc<NeuronSchedule>,
    pub is_lowered: bool,
    /// For a background: its mean count per step from each step on, as far back as a delay can look.
    pub history: Vec<(Steps, Formula)>,
}

impl PopulationState {
    pub fn restart<T: Real>(&self, neurons: &mut Neurons<T>) {
        let (first, length) = (neurons.range.start as usize, neurons.range.len());
        let column = |values: &Option<Arc<[f64]>>| {
            values
                .as_ref()
                .map_or_else(Buffer::default, |values| Buffer::from_fn(length, |k| T::narrow(values[first + k])))
        };
        neurons.columns.state = self.first_drawn.iter().map(column).collect();
        neurons.clear_refractoriness();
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
) -> Result<(), Diagnostic> {
    // A parameter may be infinite, as a threshold or a time constant that switches something off.
    let variable = &population.model.variables[variable.0];
    let is_bad = |value: &f64| value.is_nan() || (variable.role != Role::Parameter && !T::narrow(*value).is_finite());
    let Some(k) = values.iter().position(is_bad) else { return Ok(()) };
    let message =
        format!("`{}` would be {} for neuron {} of `{}`", variable.name, values[k], members[k], population.name);
    Err(Diagnostic::error(message).help("look for a division by 0, a missing number, or an impossible distribution"))
}

impl<T: Real> Network<T> {
    /// The name of a stimulus in force that acts on a variable of some of these neurons, if that is a parameter.
    pub fn stimulus_on_parameter(&self, id: PopulationId, variable: VariableId, neurons: &[u32]) -> Option<Arc<str>> {
        self.control.populations[id.0].base[variable.0].as_ref()?;
        let acts =
            |(other, it): &(PopulationId, Influence)| *other == id && it.variable == variable && it.reaches(neurons);
        self.control.stimuli.iter().find(|it| it.influences.iter().any(acts)).map(|it| it.name.clone())
    }

    /// `given` holds the indices and the times of a source's spikes.
    pub fn populate(&mut self, id: PopulationId, population: Population, given: [&[f64]; 2]) -> Result<(), Diagnostic> {
        let key = Key::of("population").named(&population.name);
        let everyone: Vec<u32> = (0..population.size).collect();
        let mut values: Vec<Arc<[f64]>> = Vec::new();
        for (k, variable) in population.model.variables.iter().enumerate() {
            let initial =
                variable.initial.substitute_own(|other| Some(Formula::per_neuron(values[other.0].clone(), Side::Own)));
            if let Some((neuron, miss)) = first_miss(&initial, &everyone, self.time(), self.stream().and(key)) {
                return Err(miss.explain(&format!("neuron {neuron} of `{}`", population.name), self.time()));
            }
            values.push(evaluate_neurons(&initial, &everyone, self.time(), self.stream().and(key)).into());
            ensure_numbers::<T>(&values[k], &everyone, &population, VariableId(k))?;
        }
        let spikes = self.spike_steps(&population, given)?;
        let by_role =
            || population.model.variables.iter().map(|variable| variable.role == Role::Parameter).zip(values.clone());
        let state = PopulationState {
            base: by_role()
                .map(|(is_parameter, values)| is_parameter.then(|| Formula::per_neuron(values, Side::Own)))
                .collect(),
            first_drawn: Arc::new(by_role().map(|(is_parameter, values)| (!is_parameter).then_some(values)).collect()),
            declared: Arc::new(population),
            ..PopulationState::default()
        };
        for (part, mut shard) in self.team.shards().enumerate() {
            let range = share(state.declared.size, part, self.team.size());
            let own = spikes
                .iter()
                .filter(|(_, neuron)| range.contains(neuron))
                .map(|&(step, neuron)| (step, neuron - range.start));
            shard.neurons[id.0] = Neurons::new(range.clone(), state.declared.size, key, own.collect());
            state.restart(&mut shard.neurons[id.0]);
        }
        self.control.populations[id.0] = state;
        self.control.is_settled = false;
        Ok(())
    }

    fn spike_steps(
        &self,
        population: &Population,
        [indices, times]: [&[f64]; 2],
    ) -> Result<Vec<(Steps, u32)>, Diagnostic> {
        let grid = self.options.grid;
        if indices.len() != times.len() {
            return Err(Diagnostic::error(format!(
                "`index` has {} entries and `time` has {}",
                indices.len(),
                times.len()
            ))
            .help("give both one entry for each spike"));
        }
        if let Some(&index) = indices.iter().find(|&&k| !(0.0..population.size.into()).contains(&k) || k.fract() != 0.0)
        {
            return Err(Diagnostic::error(format!("`{}` has no neuron {}", population.name, show_number(index)))
                .help(format!("indices are whole numbers below the population's size, {}", population.size)));
        }
        if let Some(&time) = times.iter().find(|time| !(0.0..f64::INFINITY).contains(*time)) {
            return Err(
                Diagnostic::error(format!("a spike cannot be at {}", Dim::TIME.show(time))).help("time starts at 0 ms")
            );
        }
        let mut spikes: Vec<_> =
            times.iter().zip(indices).map(|(&time, &index)| (grid.down(time), index as u32)).collect();
        spikes.sort_unstable();
        if let Some(&[(step, neuron), _]) = spikes.windows(2).find(|pair| pair[0] == pair[1]) {
            let time = Dim::TIME.show(grid.time(step));
            return Err(Diagnostic::error(format!(
                "neuron {neuron} of `{}` has two spikes in the step at {time}",
                population.name
            ))
            .help(
                "a neuron spikes at most once in a step: drop one, give it to another neuron, or use a smaller `dt`",
            ));
        }
        Ok(spikes)
    }

    /// Sets a state variable, or a parameter's base.
    pub fn set_neurons(
        &mut self,
        id: PopulationId,
        members: &[u32],
        variable: VariableId,
        value: &Formula,
        stream: Key,
    ) -> Result<(), Diagnostic> {
        let state = self.control.populations[id.0].clone();
        let bounds = state.declared.model.bounds.iter().filter(|bound| bound.variable == variable);
        let value = bounds.fold(value.clone(), |value, bound| value.clip(&bound.low, &bound.high));
        // `set` changes the base, so it must not take in what a stimulus adds to it.
        let value = value.substitute_own(|other| state.base[other.0].clone());
        let values = self.read_neurons(id, &value, members, stream)?;
        ensure_numbers::<T>(&values, members, &state.declared, variable)?;
        self.control.is_settled = false;
        if let Some(base) = &state.base[variable.0] {
            let mut all = evaluate_neurons(base, &state.everyone(), 0.0, stream);
            members.iter().zip(values).for_each(|(&neuron, value)| all[neuron as usize] = value);
            let state = &mut self.control.populations[id.0];
            state.base[variable.0] = Some(Formula::per_neuron(all.into(), Side::Own));
            state.is_lowered = false;
            return Ok(());
        }
        for mut shard in self.team.shards() {
            let Neurons { range, columns, .. } = &mut shard.neurons[id.0];
            for (neuron, value) in members.iter().zip(&values).filter(|(neuron, _)| range.contains(neuron)) {
                columns.state[variable.0][(neuron - range.start) as usize] = T::narrow(*value);
            }
        }
        Ok(())
    }

    pub fn apply(&mut self, application: Application) {
        if application.until != Some(self.control.now) {
            self.unsettle(&application);
            self.control.stimuli.push(application);
        }
    }

    pub fn remove(&mut self, name: &str) -> Result<(), Diagnostic> {
        // A clamp takes hold first, whether or not anything has looked at the neuron since.
        self.settle().map(|()| self.end_stimuli(|stimulus| *stimulus.name == *name))
    }

    /// Ends the stimuli for which `ends` holds.
    pub(super) fn end_stimuli(&mut self, ends: impl Fn(&Application) -> bool) {
        let ended: Vec<Application> = self.control.stimuli.extract_if(.., |stimulus| ends(stimulus)).collect();
        ended.iter().for_each(|stimulus| self.unsettle(stimulus));
    }

    fn unsettle(&mut self, stimulus: &Application) {
        self.control.is_settled = false;
        stimulus.influences.iter().for_each(|(id, _)| self.control.populations[id.0].is_lowered = false);
    }

    pub fn fire(&mut self, group: &Group) {
        for mut shard in self.team.shards() {
            for (id, neuron) in group.iter() {
                let neurons = &mut shard.neurons[id.0];
                neurons.forced.extend(neurons.range.contains(&neuron).then(|| neuron - neurons.range.start));
            }
        }
    }

    pub fn start_probe(&mut self) {
        for mut shard in self.team.shards() {
            shard.neurons.iter_mut().flat_map(|neurons| &mut neurons.tallies).for_each(Tally::start_probe);
        }
    }

    /// Each neuron's spikes since the latest probe began, by population.
    pub fn spiking(&self) -> Vec<Vec<Spiking>> {
        self.tallies(Tally::spiking)
    }

    /// Each neuron's spikes since time 0, by population.
    pub fn spike_totals(&self) -> Vec<Vec<u64>> {
        self.tallies(|tally| tally.total)
    }

    fn tallies<V: Clone>(&self, read: impl Fn(&Tally) -> V) -> Vec<Vec<V>> {
        let mut all = vec![Vec::new(); self.control.populations.len()];
        for shard in self.team.shards() {
            all.iter_mut()
                .zip(&shard.neurons)
                .for_each(|(values, neurons)| values.extend(neurons.tallies.iter().map(&read)));
        }
        all
    }
}
