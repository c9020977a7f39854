//! How checkpoints hold the views of a projection that a protocol keeps, such as `weights(p)` and `p.w`.

use std::any::Any;
use std::io;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use super::format1;
use super::rows::{StoredField, StoredShape};
use crate::base::{Real, archive};
use crate::ir::{Group, Matrix, Neuron, Submatrix, Synapses};
use crate::plan::Ends;
use crate::sim::wiring::{Topology, Weights};

#[derive(Serialize, Deserialize)]
struct StoredTopology {
    generation: u64,
    blocks: Vec<(Ends, StoredShape)>,
}

#[derive(Serialize, Deserialize)]
struct StoredWeights {
    topology: StoredTopology,
    weights: Vec<StoredField>,
    sources: Vec<Neuron>,
    targets: Group,
}

#[derive(Serialize, Deserialize)]
pub(super) enum StoredMatrix<Single, Double, Part> {
    Single(Single),
    Double(Double),
    Block(Part),
}

impl StoredTopology {
    fn of(topology: &Topology) -> io::Result<StoredTopology> {
        let blocks =
            topology.blocks.iter().map(|it| Ok((it.ends, StoredShape::of(&it.stripes, topology.ranks, true)?)));
        Ok(StoredTopology { generation: topology.generation, blocks: blocks.collect::<io::Result<_>>()? })
    }

    fn load(&self) -> io::Result<Topology> {
        let blocks = self.blocks.iter().map(|(ends, shape)| Ok((*ends, shape.load()?)));
        Ok(Topology::new(self.generation, blocks.collect::<io::Result<Vec<_>>>()?.into_iter(), archive::ranks()))
    }
}

impl StoredWeights {
    fn of<T: Real>(Weights { topology, weights, sources, targets }: &Weights<T>) -> io::Result<StoredWeights> {
        let stored = topology
            .blocks
            .iter()
            .zip(weights)
            .map(|(shapes, it)| StoredField::of(&shapes.stripes, it, topology.ranks, true));
        let (weights, topology) = (stored.collect::<io::Result<_>>()?, StoredTopology::of(topology)?);
        Ok(StoredWeights { topology, weights, sources: sources.clone(), targets: targets.clone() })
    }

    fn load<T: Real>(self) -> io::Result<Box<dyn Matrix>> {
        let topology = Arc::new(self.topology.load()?);
        let weights = topology.blocks.iter().zip(&self.weights).map(|(shapes, it)| it.load::<T>(&shapes.stripes));
        let weights = weights.collect::<io::Result<_>>()?;
        Ok(Box::new(Weights { topology, weights, sources: self.sources, targets: self.targets }))
    }
}

impl Serialize for dyn Matrix {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let any: &dyn Any = self;
        let stored = (any.downcast_ref().map(|it| StoredWeights::of::<f32>(it).map(StoredMatrix::Single)))
            .or_else(|| any.downcast_ref().map(|it| StoredWeights::of::<f64>(it).map(StoredMatrix::Double)))
            .or_else(|| any.downcast_ref::<Submatrix>().map(|it| Ok(StoredMatrix::Block(it))));
        let stored = stored.ok_or_else(|| ser::Error::custom("an unknown kind of matrix"))?;
        stored.map_err(ser::Error::custom)?.serialize(to)
    }
}

impl<'de> Deserialize<'de> for Box<dyn Matrix> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        if archive::format() == 1 {
            return format1::matrix(from);
        }
        match StoredMatrix::<StoredWeights, StoredWeights, Submatrix>::deserialize(from)? {
            StoredMatrix::Single(weights) => weights.load::<f32>().map_err(de::Error::custom),
            StoredMatrix::Double(weights) => weights.load::<f64>().map_err(de::Error::custom),
            StoredMatrix::Block(block) => Ok(Box::new(block)),
        }
    }
}

impl Serialize for dyn Synapses {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let topology =
            (self as &dyn Any).downcast_ref().ok_or_else(|| ser::Error::custom("an unknown kind of synapses"))?;
        StoredTopology::of(topology).map_err(ser::Error::custom)?.serialize(to)
    }
}

impl<'de> Deserialize<'de> for Box<dyn Synapses> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        if archive::format() == 1 {
            return Ok(Box::new(Topology::deserialize(from)?));
        }
        Ok(Box::new(StoredTopology::deserialize(from)?.load().map_err(de::Error::custom)?))
    }
}
