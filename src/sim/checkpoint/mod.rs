//! A network's state as a checkpoint holds it: all that has happened since it was declared.
//!
//! These structs are formats 2 and 3. They hold the same bytes whatever the back end and the numbers of threads and ranks.
//! Saving and loading are collective.

mod fingerprint;
mod format1;
mod rows;
mod views;

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::pending::{self, Appointment};
use super::populations::PopulationState;
use super::projections::ProjectionState;
use super::wiring::Topology;
use super::{Application, Network, Result, Snapshot};
use crate::backend::rows::{Buffer, Field, Stripe};
use crate::backend::{BlockState, History, NeuronState, Tally};
use crate::base::{Key, Ranks, Real, Steps, archive};
use crate::ir::{Block, Formula, PopulationId, ProjectionId, Value, VariableId, Wiring};
use crate::plan::{Laziness, Level, Storage};

pub use fingerprint::Fingerprint;

#[derive(Serialize, Deserialize)]
#[serde(bound = "T: Real", remote = "Self")]
pub struct Saved<T> {
    now: Steps,
    stream: Key,
    /// Whether the clamps and the inputs of step `now` are in the columns.
    is_prepared: bool,
    generations: u64,
    stimuli: Vec<Application>,
    populations: Vec<SavedPopulation<T>>,
    /// `None` for one without synapses.
    projections: Vec<Option<SavedProjection<T>>>,
}

#[derive(Serialize, Deserialize)]
#[serde(bound = "T: Real")]
struct SavedPopulation<T> {
    parameters: Vec<Option<Formula>>,
    history: Vec<(Steps, Formula)>,
    columns: Vec<Buffer<T>>,
    refractory: Vec<(Steps, u32)>,
    forced: Vec<u32>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    patterned: Vec<(Steps, u32)>,
    #[serde(with = "archive::array")]
    tallies: Vec<Tally>,
}

#[derive(Serialize, Deserialize)]
#[serde(bound = "T: Real")]
struct SavedProjection<T> {
    wiring: Wiring<Value>,
    settings: Vec<(VariableId, f64)>,
    is_frozen: bool,
    generation: u64,
    blocks: Vec<SavedBlock<T>>,
}

#[derive(Serialize, Deserialize)]
#[serde(bound = "T: Real")]
struct SavedBlock<T> {
    #[serde(with = "rows")]
    synapses: Vec<Stripe<T>>,
    shared: Vec<(Level, Buffer<T>)>,
    in_flight: Vec<(Steps, u32)>,
    /// Format 2 lacks it.
    #[serde(default)]
    laziness: Laziness,
    /// Only models that need these have them.
    #[serde(default, skip_serializing_if = "History::is_empty")]
    history: History<T>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pending: Vec<Appointment>,
}

impl<T: Real> Serialize for Saved<T> {
    fn serialize<S: Serializer>(&self, to: S) -> std::result::Result<S::Ok, S::Error> {
        Saved::serialize(self, to)
    }
}

impl<'de, T: Real> Deserialize<'de> for Saved<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> std::result::Result<Self, D::Error> {
        if archive::format() == 1 { format1::network(from) } else { Saved::deserialize(from) }
    }
}

impl<T: Real> SavedBlock<T> {
    /// Leaves out all that no result can depend on, since back ends differ in how much of that they keep.
    fn of(mut block: BlockState<T>, declared: &Block, storage: &Storage, now: Steps, ranks: Ranks) -> Self {
        block.forget_arrived(now, ranks);
        // The spikes are oldest first, and of two for one source the map keeps the one that comes last.
        let oldest = BTreeMap::from_iter(block.in_flight.iter().rev().map(|&(emitted, source)| (source, emitted)));
        for sum in declared.model.siblings.iter() {
            block.shared[sum.variable.0].1.fill(T::zero());
        }
        for stripe in &mut block.stripes {
            for sum in declared.model.siblings.iter() {
                stripe.fields[sum.variable.0] = Field::Uniform(0.0);
            }
            for (source, steps) in &mut stripe.created {
                for it in steps.iter_mut().filter(|step| oldest.get(source).is_none_or(|it| **step <= *it)) {
                    *it = 0;
                }
            }
        }
        SavedBlock {
            pending: pending::appointments(&block.stripes, ranks),
            history: block.history,
            synapses: block.stripes,
            shared: block.shared,
            in_flight: block.in_flight,
            laziness: storage.laziness,
        }
    }
}

impl<T: Real> Snapshot<T> {
    pub fn save(&self) -> Saved<T> {
        let control = &self.control;
        let population = |(state, neurons): (&PopulationState, &NeuronState<T>)| {
            let NeuronState { columns, refractory, forced, tallies } = neurons.clone();
            SavedPopulation {
                parameters: state.base.clone(),
                history: state.history.clone(),
                patterned: state.patterned.iter().copied().filter(|(step, _)| *step >= control.now).collect(),
                columns,
                refractory,
                forced,
                tallies,
            }
        };
        let projection = |(state, blocks): (&Option<ProjectionState>, &Vec<BlockState<T>>)| {
            let state = state.as_ref().filter(|state| state.drives.is_empty())?;
            let blocks = blocks.iter().zip(&state.declared.blocks).zip(&state.storage);
            Some(SavedProjection {
                wiring: state.wiring.clone(),
                settings: state.settings.clone(),
                is_frozen: state.is_frozen,
                generation: state.topology.generation,
                blocks: blocks
                    .map(|((block, declared), storage)| {
                        SavedBlock::of(block.clone(), declared, storage, control.now, state.topology.ranks)
                    })
                    .collect(),
            })
        };
        Saved {
            now: control.now,
            stream: control.stream,
            is_prepared: control.plan.is_some(),
            generations: 0,
            stimuli: control.stimuli.clone(),
            populations: control.populations.iter().zip(&self.neurons).map(population).collect(),
            projections: control.projections.iter().zip(&self.synapses).map(projection).collect(),
        }
    }
}

impl<T: Real> Network<T> {
    pub fn save(&self) -> Saved<T> {
        Saved { generations: self.generations, ..self.snapshot().save() }
    }

    /// The network must have been declared as the saved one was: its [`Network::fingerprint`] tells.
    pub fn load(&mut self, saved: Saved<T>) -> Result<()> {
        (self.control.now, self.control.stimuli) = (saved.now, saved.stimuli);
        self.generations = self.generations.max(saved.generations);
        self.set_stream(saved.stream);
        for (id, population) in saved.populations.into_iter().enumerate() {
            let SavedPopulation { parameters, history, columns, refractory, forced, tallies, patterned } = population;
            let state = &mut self.control.populations[id];
            (state.base, state.history, state.patterned, state.lowered) = (parameters, history, patterned.into(), None);
            self.backend.set_neurons(PopulationId(id), &NeuronState { columns, refractory, forced, tallies });
        }
        for (id, projection) in saved.projections.into_iter().enumerate() {
            if let Some(projection) = projection {
                self.load_projection(ProjectionId(id), projection);
            }
        }
        if saved.is_prepared { self.install_plan(true).map(drop) } else { Ok(()) }
    }

    fn load_projection(&mut self, id: ProjectionId, saved: SavedProjection<T>) {
        let mut state = self.blueprints[id.0].clone().expect("every projection has been declared");
        let stripes = saved.blocks.iter().map(|block| block.synapses.clone()).collect();
        state.topology = Arc::new(Topology::of(saved.generation, &state.ends, &stripes, self.ranks()));
        (state.wiring, state.settings, state.is_frozen) = (saved.wiring, saved.settings, saved.is_frozen);
        let mut blocks = Vec::new();
        for (SavedBlock { mut synapses, shared, in_flight, laziness, history, pending }, declared) in
            saved.blocks.into_iter().zip(&state.declared.blocks)
        {
            let levels = shared.iter().map(|(level, _)| *level).collect();
            state.storage.push(Storage::at(levels, laziness, self.storing(declared)));
            pending::restore(&mut synapses, &pending);
            state.has_overdue |= pending::has_overdue(&synapses, self.ranks());
            blocks.push(BlockState { stripes: synapses, shared, in_flight, history });
        }
        self.control.projections[id.0] = Some(state);
        self.put_blocks(id, blocks);
    }
}
