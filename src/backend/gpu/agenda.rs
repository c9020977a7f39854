//! A launch's *agenda*: the spikes that are imposed, and the points of the coins' sparse layer. Neither depends on the state.

use std::ops::Range;

use rayon::prelude::*;

use super::geometry::Geometry;
use super::records::Mark;
use crate::backend::cpu::kernel::{SPARSE, scatter_points};
use crate::backend::{Moment, NeuronState};
use crate::base::Steps;
use crate::ir::PopulationId;
use crate::plan::{Bernoulli, Plan, PopulationPlan};

/// The time of a spike that is imposed.
const IMPOSED: f64 = -1.0;

/// About how many marks a step has.
pub fn marks_of_a_step(plan: &Plan, geometry: &Geometry) -> f64 {
    let tossing = (0..).map(PopulationId).zip(&plan.populations).filter(|(_, it)| it.schedule.bernoulli.is_some());
    tossing.map(|(id, _)| SPARSE * f64::from(geometry.size(id))).sum()
}

/// The points of a population's coins in a step, each with its neuron.
fn points(population: &PopulationPlan, size: u32, moment: &Moment) -> Vec<(u32, f64)> {
    let mut points = Vec::new();
    if let Some(Bernoulli { key, .. }) = &population.schedule.bernoulli {
        let key = moment.stream.and(population.key).and(*key);
        for first in (0..size).step_by(Bernoulli::BLOCK as usize) {
            let length = Bernoulli::BLOCK.min(size - first) as usize;
            scatter_points(key.with(first.into()), length, SPARSE, |place, time| points.push((first + place, time)));
        }
    }
    points
}

/// The marks of some steps, sorted. It takes the spikes that are forced out of `neurons`.
pub fn agenda<T>(plan: &Plan, geometry: &Geometry, neurons: &mut [NeuronState<T>], moments: &[Moment]) -> Vec<Mark> {
    let (Some(first), mut marks) = (moments.first(), Vec::new()) else { return Vec::new() };
    let steps: Range<Steps> = first.step..first.step + moments.len() as Steps;
    for ((id, population), state) in (0..).map(PopulationId).zip(&plan.populations).zip(neurons) {
        let mark = |step: Steps, neuron: u32, time: f64| Mark {
            key: u64::from(geometry.first(id) + neuron) << 32 | (step - steps.start),
            time,
        };
        marks.extend(state.forced.drain(..).map(|neuron| mark(steps.start, neuron, IMPOSED)));
        let [from, to] =
            [steps.start, steps.end].map(|step| population.given.partition_point(|(given, _)| *given < step));
        marks.extend(population.given[from..to].iter().map(|&(step, neuron)| mark(step, neuron, IMPOSED)));
        if population.schedule.bernoulli.is_some() {
            marks.par_extend(moments.par_iter().flat_map_iter(|moment| {
                points(population, geometry.size(id), moment)
                    .into_iter()
                    .map(|(neuron, time)| mark(moment.step, neuron, time))
            }));
        }
    }
    marks.par_sort_unstable_by_key(|mark| mark.key);
    marks
}
