//! A network's state as a checkpoint holds it: all that has happened since it was declared, and nothing that is lowered.
//!
//! Synapses are saved in their threads' stripes, so nothing large is copied. All else is whole, for any count of threads.

use std::collections::HashMap;
use std::ops::Deref;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::network::Control;
use super::neurons::{Neurons, Tally};
use super::populations::{Application, PopulationState};
use super::projections::{ProjectionState, sort_and_dedup};
use super::shard::Shard;
use super::synapses::Synapses;
use super::wiring::{self, Field, Stamped, Stripe, Topology};
use super::{Network, Snapshot};
use crate::backend::cpu::kernel::Buffer;
use crate::base::diagnostic::Diagnostic;
use crate::base::maths::{Key, Real};
use crate::base::units::Steps;
use crate::ir::Wiring;
use crate::ir::formula::{Formula, VariableId};
use crate::ir::value::{ProjectionId, Value};
use crate::plan::{Level, Storage};

#[derive(Serialize, Deserialize)]
#[serde(bound = "T: Real")]
pub struct Saved<T> {
    now: Steps,
    stream: Key,
    is_settled: bool,
    editions: u64,
    stimuli: Vec<Application>,
    populations: Vec<SavedPopulation<T>>,
    /// `None` for one without synapses.
    projections: Vec<Option<SavedProjection<T>>>,
}

#[derive(Serialize, Deserialize)]
#[serde(bound = "T: Real")]
struct SavedPopulation<T> {
    base: Vec<Option<Formula>>,
    history: Vec<(Steps, Formula)>,
    state: Vec<Buffer<T>>,
    active: Buffer<T>,
    resting: Vec<(u32, Steps)>,
    forced: Vec<u32>,
    #[serde(with = "crate::base::archive::array")]
    tallies: Vec<Tally>,
}

#[derive(Serialize, Deserialize)]
#[serde(bound = "T: Real")]
struct SavedProjection<T> {
    wiring: Wiring<Value>,
    settings: Vec<(VariableId, f64)>,
    is_frozen: bool,
    edition: u64,
    blocks: Vec<SavedBlock<T>>,
}

#[derive(Serialize, Deserialize)]
#[serde(bound = "T: Real")]
struct SavedBlock<T> {
    levels: Vec<Level>,
    stripes: Vec<Stripe<T>>,
    #[serde(with = "crate::base::archive::shared::each")]
    stamps: Vec<Arc<Buffer<Steps>>>,
    shared: Vec<Buffer<T>>,
    flights: Vec<(Steps, u32)>,
}

/// The blocks that have been cut anew, by the addresses of their arrays, so that branches go on sharing them.
pub type Recuts<T> = HashMap<Vec<u64>, Vec<Stamped<T>>>;

impl<T: Real> SavedPopulation<T> {
    fn of(population: &PopulationState, parts: &[&Neurons<T>]) -> Self {
        let joined =
            |column: &dyn Fn(&Neurons<T>) -> &[T]| parts.iter().flat_map(|part| column(part)).copied().collect();
        let resting =
            parts.iter().flat_map(|part| part.resting.iter().map(|&(k, until)| (part.range.start + k, until)));
        let mut resting = Vec::from_iter(resting);
        resting.sort_by_key(|(_, until)| *until);
        SavedPopulation {
            base: population.base.clone(),
            history: population.history.clone(),
            state: (0..parts[0].columns.state.len()).map(|k| joined(&|part| &part.columns.state[k])).collect(),
            active: joined(&|part| &part.columns.active),
            resting,
            forced: parts.iter().flat_map(|part| part.forced.iter().map(|k| part.range.start + k)).collect(),
            tallies: parts.iter().flat_map(|part| &part.tallies).copied().collect(),
        }
    }

    fn put_into(&self, neurons: &mut Neurons<T>) {
        let range = neurons.range.clone();
        let local = |neuron: u32| range.contains(&neuron).then(|| neuron - range.start);
        neurons.columns.state = self.state.iter().map(|column| part_of(column, &range)).collect();
        neurons.columns.active = part_of(&self.active, &range);
        neurons.tallies = self.tallies[range.start as usize..range.end as usize].to_vec();
        neurons.resting = self.resting.iter().filter_map(|&(neuron, until)| Some((local(neuron)?, until))).collect();
        neurons.forced = self.forced.iter().copied().filter_map(local).collect();
    }
}

/// An empty column stays empty.
fn part_of<T: Real>(column: &[T], range: &std::ops::Range<u32>) -> Buffer<T> {
    column.get(range.start as usize..range.end as usize).unwrap_or_default().iter().copied().collect()
}

impl<T: Real> SavedBlock<T> {
    fn of(storage: &Storage, parts: &[&Synapses<T>]) -> Self {
        // Every thread has the same values for the sources.
        let shared = |(k, level): (usize, &Level)| {
            let holders = if *level == Level::Target { parts } else { &parts[..1] };
            holders.iter().flat_map(|part| part.shared[k].iter().copied()).collect()
        };
        let mut flights = parts.iter().flat_map(|part| part.in_flight()).collect();
        sort_and_dedup(&mut flights);
        SavedBlock {
            levels: storage.levels.clone(),
            stripes: parts.iter().map(|part| part.stripe.clone()).collect(),
            stamps: parts.iter().map(|part| part.stamps.clone()).collect(),
            shared: storage.levels.iter().enumerate().map(shared).collect(),
            flights,
        }
    }

    fn cut(&self, threads: usize, allows_masks: bool, recuts: &mut Recuts<T>) -> Vec<Stamped<T>> {
        let own: Vec<Stamped<T>> = self.stripes.iter().cloned().zip(self.stamps.iter().cloned()).collect();
        if own.len() == threads {
            return own;
        }
        let mut identity = Vec::new();
        for (stripe, stamps) in &own {
            identity.extend([Arc::as_ptr(&stripe.shape).addr() as u64, stripe.births.len() as u64]);
            identity.push(if stamps.is_empty() { 0 } else { Arc::as_ptr(stamps).addr() as u64 });
            identity.extend(stripe.fields.iter().map(|field| match field {
                Field::Uniform(value) => value.to_bits(),
                Field::Each(column) => Arc::as_ptr(column).addr() as u64,
            }));
        }
        recuts.entry(identity).or_insert_with(|| wiring::recut(&own, threads, allows_masks)).clone()
    }
}

impl<T: Real> Saved<T> {
    fn of(control: &Control, shards: &[impl Deref<Target = Shard<T>>], editions: u64) -> Self {
        let population = |(id, state): (usize, &PopulationState)| {
            SavedPopulation::of(state, &Vec::from_iter(shards.iter().map(|shard| &shard.neurons[id])))
        };
        let projection = |(id, state): (usize, &Option<ProjectionState>)| {
            let state = state.as_ref().filter(|state| state.drives.is_empty())?;
            let block = |(k, storage): (usize, &Storage)| {
                SavedBlock::of(storage, &Vec::from_iter(shards.iter().map(|shard| &shard.synapses[id][k])))
            };
            Some(SavedProjection {
                wiring: state.wiring.clone(),
                settings: state.settings.clone(),
                is_frozen: state.is_frozen,
                edition: state.topology.edition,
                blocks: state.storage.iter().enumerate().map(block).collect(),
            })
        };
        Saved {
            now: control.now,
            stream: control.stream,
            is_settled: control.is_settled,
            editions,
            stimuli: control.stimuli.clone(),
            populations: control.populations.iter().enumerate().map(population).collect(),
            projections: control.projections.iter().enumerate().map(projection).collect(),
        }
    }
}

impl<T: Real> Snapshot<T> {
    pub fn save(&self) -> Saved<T> {
        Saved::of(&self.control, &Vec::from_iter(&self.shards), 0)
    }
}

impl<T: Real> Network<T> {
    pub fn save(&self) -> Saved<T> {
        Saved::of(&self.control, &Vec::from_iter(self.team.shards()), self.editions)
    }

    /// The network must have been declared as the saved one was: its [`Network::outline`] tells.
    pub fn load(&mut self, saved: &Saved<T>, recuts: &mut Recuts<T>) -> Result<(), Diagnostic> {
        (self.control.now, self.control.stimuli) = (saved.now, saved.stimuli.clone());
        self.editions = self.editions.max(saved.editions);
        self.set_stream(saved.stream);
        for (state, saved) in self.control.populations.iter_mut().zip(&saved.populations) {
            (state.base, state.history, state.is_lowered) = (saved.base.clone(), saved.history.clone(), false);
        }
        for mut shard in self.team.shards() {
            (shard.now, shard.is_clamped) = (saved.now, saved.is_settled);
            shard.neurons.iter_mut().zip(&saved.populations).for_each(|(neurons, saved)| saved.put_into(neurons));
        }
        for (id, projection) in saved.projections.iter().enumerate() {
            projection.iter().for_each(|projection| self.load_projection(ProjectionId(id), projection, recuts));
        }
        if saved.is_settled { self.settle() } else { Ok(()) }
    }

    fn load_projection(&mut self, id: ProjectionId, saved: &SavedProjection<T>, recuts: &mut Recuts<T>) {
        let mut state = self.blueprints[id.0].clone().expect("every projection has been declared");
        let (threads, options, now) = (self.team.size(), self.options, self.control.now);
        let cuts = Vec::from_iter(saved.blocks.iter().map(|block| block.cut(threads, !options.is_plain, recuts)));
        let stripes = cuts.iter().map(|cut| cut.iter().map(|(stripe, _)| stripe.clone()).collect()).collect();
        let blocks = saved.blocks.iter().zip(&state.declared.blocks);
        state.storage = blocks.map(|(saved, block)| Storage::at(saved.levels.clone(), block, options)).collect();
        state.topology = Arc::new(Topology::of(saved.edition, &state.ends, &stripes));
        (state.wiring, state.settings, state.is_frozen) =
            (saved.wiring.clone(), saved.settings.clone(), saved.is_frozen);
        for (part, mut shard) in self.team.shards().enumerate() {
            let synapses = |(k, block): (usize, &SavedBlock<T>)| {
                let (stripe, stamps) = cuts[k][part].clone();
                let shared = block.shared.iter().zip(&block.levels).map(|(column, level)| match level {
                    Level::Target => part_of(column, &stripe.shape.targets),
                    _ => column.clone(),
                });
                let shared = shared.collect();
                let mut synapses = Synapses::new(state.ends[k], state.declared.key, options.grid, stripe);
                (synapses.shared, synapses.stamps) = (shared, stamps);
                block.flights.iter().for_each(|&(emitted, row)| synapses.resume(emitted, row, now));
                synapses
            };
            shard.synapses[id.0] = saved.blocks.iter().enumerate().map(synapses).collect();
        }
        self.control.projections[id.0] = Some(state);
    }

    /// Gives each synapse its own state wherever this protocol edits a projection that the saving one left alone.
    pub fn prepare_for_edits(&mut self) -> Result<(), Diagnostic> {
        for id in (0..self.control.projections.len()).map(ProjectionId) {
            let shares = |storage: &Storage| storage.levels.iter().any(|level| *level != Level::Synapse);
            let state = self.control.projections[id.0].as_ref();
            if state.is_some_and(|state| state.declared.is_edited && state.storage.iter().any(shares)) {
                self.stop_sharing(id)?;
            }
        }
        Ok(())
    }
}
