//! Reads checkpoints of format 1, which hold a stripe of synapses for each thread of the run that wrote them.
//!
//! The names of the fields here are those in the files, and must never change.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::ops::Range;

use serde::{Deserialize, Deserializer, de};

use super::rows::Rows;
use super::views::StoredMatrix;
use super::{Saved, SavedBlock, SavedPopulation, SavedProjection};
use crate::backend::Tally;
use crate::backend::rows::{self, Buffer, Roster};
use crate::base::archive::shared::Shared;
use crate::base::archive::{self, array};
use crate::base::{Key, Ranks, Real, Steps};
use crate::ir::{Formula, Group, Matrix, Neuron, Submatrix, Value, VariableId, Wiring};
use crate::plan::{Ends, Laziness, Level};
use crate::sim::Application;
use crate::sim::wiring;

#[derive(Deserialize)]
#[serde(bound = "T: Real")]
struct Network<T: 'static> {
    now: Steps,
    stream: Key,
    is_settled: bool,
    editions: u64,
    stimuli: Vec<Application>,
    populations: Vec<Population<T>>,
    projections: Vec<Option<Projection<T>>>,
}

#[derive(Deserialize)]
#[serde(bound = "T: Real")]
struct Population<T: 'static> {
    base: Vec<Option<Formula>>,
    history: Vec<(Steps, Formula)>,
    state: Vec<Buffer<T>>,
    resting: Vec<(u32, Steps)>,
    forced: Vec<u32>,
    #[serde(with = "array")]
    tallies: Vec<Tally>,
}

#[derive(Deserialize)]
#[serde(bound = "T: Real")]
struct Projection<T: 'static> {
    wiring: Wiring<Value>,
    settings: Vec<(VariableId, f64)>,
    is_frozen: bool,
    edition: u64,
    blocks: Vec<Block<T>>,
}

#[derive(Deserialize)]
#[serde(bound = "T: Real")]
struct Block<T: 'static> {
    levels: Vec<Level>,
    stripes: Vec<Stripe<T>>,
    stamps: Vec<Shared<Buffer<Steps>>>,
    shared: Vec<Buffer<T>>,
    flights: Vec<(Steps, u32)>,
}

#[derive(Deserialize)]
#[serde(bound = "T: Real")]
struct Stripe<T: 'static> {
    shape: Shared<rows::Shape>,
    fields: Vec<Field<T>>,
    births: BTreeMap<u32, Vec<Steps>>,
}

#[derive(Deserialize)]
#[serde(bound = "T: Real")]
enum Field<T: 'static> {
    Uniform(f64),
    Each(Shared<Buffer<T>>),
}

#[derive(Deserialize)]
struct Shape {
    targets: Range<u32>,
    #[serde(with = "array")]
    offsets: Vec<usize>,
    layout: Layout,
    delays: Delays,
}

#[derive(Deserialize)]
enum Layout {
    Mask(Buffer<u64>),
    Rows(Indices),
}

#[derive(Deserialize)]
enum Indices {
    Narrow(Buffer<u16>),
    Wide(Buffer<u32>),
}

#[derive(Deserialize)]
enum Delays {
    Uniform(Steps),
    Each { steps: Buffer<u16> },
}

#[derive(Deserialize)]
struct Topology {
    edition: u64,
    blocks: Vec<(Ends, Vec<Shared<rows::Shape>>)>,
}

#[derive(Deserialize)]
#[serde(bound = "T: Real")]
struct Weights<T: 'static> {
    topology: Shared<wiring::Topology>,
    weights: Vec<Vec<Field<T>>>,
    sources: Vec<Neuron>,
    targets: Group,
}

/// Every source had a row.
impl<'de> Deserialize<'de> for rows::Shape {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let Shape { targets, offsets, layout, delays } = Shape::deserialize(from)?;
        let layout = match layout {
            Layout::Mask(bits) => rows::Layout::Mask(bits),
            Layout::Rows(Indices::Narrow(indices)) => rows::Layout::Rows(rows::Indices::Narrow(indices)),
            Layout::Rows(Indices::Wide(indices)) => rows::Layout::Rows(rows::Indices::Wide(indices)),
        };
        let delays = match delays {
            Delays::Uniform(steps) => rows::Delays::Uniform(steps),
            Delays::Each { steps } => rows::Delays::each(steps, &offsets),
        };
        Ok(rows::Shape::new(targets, Roster::From(0), offsets, layout, delays))
    }
}

impl<'de> Deserialize<'de> for wiring::Topology {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let Topology { edition, blocks } = Topology::deserialize(from)?;
        let blocks = blocks.into_iter().map(|(ends, shapes)| (ends, shapes.into_iter().map(|it| it.0).collect()));
        Ok(wiring::Topology::new(edition, blocks, Ranks::ALONE))
    }
}

fn fields<T: 'static>(fields: Vec<Field<T>>) -> Vec<rows::Field<T>> {
    let field = |field| match field {
        Field::Uniform(value) => rows::Field::Uniform(value),
        Field::Each(Shared(column)) => rows::Field::Each(column),
    };
    fields.into_iter().map(field).collect()
}

impl<T: Real> Block<T> {
    fn migrate(self) -> io::Result<SavedBlock<T>> {
        let stripe = |(it, Shared(updated)): (Stripe<T>, _)| rows::Stripe {
            shape: it.shape.0,
            fields: fields(it.fields),
            updated,
            created: it.births,
            pending: Default::default(),
        };
        let mut synapses = Vec::from_iter(self.stripes.into_iter().zip(self.stamps).map(stripe));
        if synapses.len() != archive::partitions() || !archive::ranks().is_alone() {
            synapses = Rows::of(&synapses, Ranks::ALONE, false)?.load()?;
        }
        Ok(SavedBlock {
            synapses,
            shared: self.levels.into_iter().zip(self.shared).collect(),
            in_flight: self.flights,
            history: Default::default(),
            pending: Vec::new(),
            laziness: Laziness::AllExact,
        })
    }
}

impl<T: Real> Population<T> {
    fn migrate(self) -> SavedPopulation<T> {
        let refractory = BTreeSet::from_iter(self.resting.into_iter().map(|(neuron, until)| (until, neuron)));
        SavedPopulation {
            parameters: self.base,
            patterned: Vec::new(),
            history: self.history,
            columns: self.state,
            refractory: refractory.into_iter().collect(),
            forced: BTreeSet::from_iter(self.forced).into_iter().collect(),
            tallies: self.tallies,
        }
    }
}

impl<T: Real> Projection<T> {
    fn migrate(self) -> io::Result<SavedProjection<T>> {
        let blocks = self.blocks.into_iter().map(Block::migrate).collect::<io::Result<_>>()?;
        let Projection { wiring, settings, is_frozen, edition, .. } = self;
        Ok(SavedProjection { wiring, settings, is_frozen, generation: edition, blocks })
    }
}

impl<T: Real> Weights<T> {
    fn migrate(self) -> Box<dyn Matrix> {
        let Weights { topology: Shared(topology), weights, sources, targets } = self;
        Box::new(wiring::Weights { topology, weights: weights.into_iter().map(fields).collect(), sources, targets })
    }
}

pub(super) fn network<'de, T: Real, D: Deserializer<'de>>(from: D) -> Result<Saved<T>, D::Error> {
    let Network { now, stream, is_settled, editions, stimuli, populations, projections } = Network::deserialize(from)?;
    let projections = projections.into_iter().map(|projection| projection.map(Projection::migrate).transpose());
    Ok(Saved {
        now,
        stream,
        is_prepared: is_settled,
        generations: editions,
        stimuli,
        populations: populations.into_iter().map(Population::migrate).collect(),
        projections: projections.collect::<io::Result<_>>().map_err(de::Error::custom)?,
    })
}

pub(super) fn matrix<'de, D: Deserializer<'de>>(from: D) -> Result<Box<dyn Matrix>, D::Error> {
    Ok(match StoredMatrix::<Weights<f32>, Weights<f64>, Submatrix>::deserialize(from)? {
        StoredMatrix::Single(weights) => weights.migrate(),
        StoredMatrix::Double(weights) => weights.migrate(),
        StoredMatrix::Block(block) => Box::new(block),
    })
}
