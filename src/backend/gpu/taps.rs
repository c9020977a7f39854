//! Finds where the numbers of some taps lie on the card, and makes sense of the samples that come back.

use super::code::Array;
use super::image::Image;
use super::records::{CellTap, Job, Listener, NeuronTap};
use super::resident::Resident;
use super::wiring::{Atlas, Cell, real_cells};
use crate::backend::{EventTap, Tap};
use crate::base::{Grid, Real, Steps};
use crate::ir::{End, SPIKE};
use crate::plan::Plan;

/// How a tap's value follows from a step's samples.
#[derive(Clone, Copy)]
enum Reading {
    Double(usize),
    Single(usize),
    /// The sample is the step of a synapse's last update.
    Age(usize),
    /// The kernel changes neither of these.
    Fixed(f64),
    AgeSince(Steps),
}

#[derive(Default)]
pub struct Taps {
    pub asked: Vec<Tap>,
    readings: Vec<Reading>,
    of_neurons: Vec<NeuronTap>,
    /// By partition.
    of_cells: Vec<Vec<CellTap>>,
    /// Of a step.
    pub samples: usize,
}

/// The offset of a tap of a synapse, whether that is in the wiring, and the number of the neuron whose partition has it. It is
/// `None` if the kernel does not change the number.
fn find<T: Real>(tap: Tap, resident: &Resident, atlas: &mut Atlas<T>) -> Option<(u64, bool, u32)> {
    let (at, cell) = match tap {
        Tap::Synapse(at, variable) => (at, Cell::Field(variable)),
        Tap::Age(at) => (at, Cell::Updated),
        Tap::Neuron(..) => return None,
    };
    let [kind, place] = atlas.wiring.member(at.projection, at.block)?;
    let (recipe, ends) = (&atlas.packing.recipes[kind], atlas.packing.plan.projections[at.projection.0][at.block].ends);
    let (member, geometry, neuron) =
        (&recipe.members[place], atlas.packing.geometry, |end: End| [at.source, at.target][end as usize]);
    let number = |end: End| geometry.first(ends.population(end)) + neuron(end);
    if let Cell::Field(variable) = cell
        && let Some(end) = atlas.store.blocks[at.projection.0][at.block].shared[variable.0].0.end()
    {
        let array = resident.code.resources.arrays.get(&Array::Shared(member.number, variable))?;
        return Some((array + u64::from(neuron(end)) * size_of::<T>() as u64, false, number(end)));
    }
    member.changing.contains(&cell).then(|| {
        let record =
            u64::from(atlas.position([kind, place], number(End::Source), at.position)) * u64::from(recipe.cells);
        let cells = record + u64::from(cell.place_among(&member.cells, real_cells::<T>()));
        (atlas.wiring.outline.kinds[kind].records + cells * size_of::<u32>() as u64, true, number(End::Target))
    })
}

impl Taps {
    pub fn new<T: Real>(asked: &[Tap], resident: &Resident, atlas: &mut Atlas<T>) -> Taps {
        let geometry = atlas.packing.geometry;
        let mut taps =
            Taps { asked: asked.to_vec(), of_cells: vec![Vec::new(); geometry.partitions as usize], ..Taps::default() };
        for &tap in asked {
            let sample = taps.samples;
            let reading = match (tap, find(tap, resident, atlas)) {
                (Tap::Neuron((id, variable), neuron), _) => {
                    let (number, value) =
                        ((geometry.first(id) + neuron).into(), resident.code.places[id.0].of(variable));
                    taps.of_neurons.push(NeuronTap { number, value, sample: sample as u32 });
                    Reading::Double(sample)
                }
                (_, Some((offset, is_in_wiring, owner))) => {
                    let (reading, cells) = match (tap, real_cells::<T>()) {
                        (Tap::Age(_), _) => (Reading::Age(sample), 2),
                        (_, 1) => (Reading::Single(sample), 1),
                        _ => (Reading::Double(sample), 2),
                    };
                    let tap = CellTap { offset, is_in_wiring: is_in_wiring.into(), cells, sample: sample as u64 };
                    taps.of_cells[geometry.home(owner)[0] as usize].push(tap);
                    reading
                }
                (Tap::Age(at), None) => {
                    Reading::AgeSince(atlas.store.blocks[at.projection.0][at.block].stripes[0].updated[at.position])
                }
                (Tap::Synapse(at, variable), None) => {
                    Reading::Fixed(atlas.store.blocks[at.projection.0][at.block].value(at, variable))
                }
            };
            taps.samples += usize::from(!matches!(reading, Reading::Fixed(_) | Reading::AgeSince(_)));
            taps.readings.push(reading);
        }
        taps.of_neurons.sort_by_key(|tap| tap.number);
        taps
    }

    /// Puts them into a launch's traffic, with room for the samples of so many steps.
    pub fn lay_out(&self, steps: u64, image: &mut Image, job: &mut Job) {
        if self.samples > 0 {
            (job.neuron_taps, job.neuron_tap_count) = (image.push(&self.of_neurons), self.of_neurons.len() as u32);
            [job.cell_taps, job.cell_tap_bounds] = image.push_lists(&self.of_cells);
            job.cell_tap_count = (self.samples - self.of_neurons.len()) as u32;
            job.samples = image.reserve::<u64>(steps * self.samples as u64);
        }
    }

    /// Each tap's value in a step, given that step's samples.
    pub fn values(&self, samples: &[u64], step: Steps, grid: Grid) -> impl Iterator<Item = f64> {
        self.readings.iter().map(move |reading| match *reading {
            Reading::Double(k) => f64::from_bits(samples[k]),
            Reading::Single(k) => f32::from_bits(samples[k] as u32).into(),
            Reading::Age(k) => (step - samples[k]) as f64 * grid.dt,
            Reading::Fixed(value) => value,
            Reading::AgeSince(updated) => (step - updated) as f64 * grid.dt,
        })
    }
}

/// Puts some event taps into a launch's traffic.
pub fn lay_out_events(taps: &[EventTap], (plan, resident): (&Plan, &Resident), image: &mut Image, job: &mut Job) {
    let listeners = Vec::from_iter(taps.iter().map(|EventTap { population, trigger, variables }| {
        let (places, events) = (&resident.code.places[population.0], &plan.populations[population.0].schedule.events);
        Listener {
            values: image.push(&Vec::from_iter(variables.iter().map(|&variable| places.of(variable)))),
            count: variables.len() as u32,
            population: population.0 as u32,
            is_for_spikes: (*trigger == SPIKE).into(),
            flag: if *trigger == SPIKE { 0 } else { places.of(events.writes[trigger.0 as usize - 1]) },
        }
    }));
    (job.event_taps, job.event_tap_count) = (image.push(&listeners), taps.len() as u32);
}
