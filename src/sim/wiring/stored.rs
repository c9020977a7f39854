//! How checkpoints hold the views of a projection that a protocol keeps.

use std::any::Any;

use serde::{Deserialize, Deserializer, Serialize, Serializer, ser};

use super::{Topology, Weights};
use crate::ir::value::{Block, Matrix, Synapses};

#[derive(Serialize, Deserialize)]
enum Kind<Single, Double, Part> {
    Single(Single),
    Double(Double),
    Block(Part),
}

impl Serialize for dyn Matrix {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let any: &dyn Any = self;
        let kind: Option<Kind<&Weights<f32>, &Weights<f64>, &Block>> = (any.downcast_ref().map(Kind::Single))
            .or_else(|| any.downcast_ref().map(Kind::Double))
            .or_else(|| any.downcast_ref().map(Kind::Block));
        kind.ok_or_else(|| ser::Error::custom("an unknown kind of matrix"))?.serialize(to)
    }
}

impl<'de> Deserialize<'de> for Box<dyn Matrix> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Ok(match Kind::<Weights<f32>, Weights<f64>, Block>::deserialize(from)? {
            Kind::Single(weights) => Box::new(weights),
            Kind::Double(weights) => Box::new(weights),
            Kind::Block(block) => Box::new(block),
        })
    }
}

impl Serialize for dyn Synapses {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let topology = (self as &dyn Any).downcast_ref::<Topology>();
        topology.ok_or_else(|| ser::Error::custom("an unknown kind of synapses"))?.serialize(to)
    }
}

impl<'de> Deserialize<'de> for Box<dyn Synapses> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Ok(Box::new(Topology::deserialize(from)?))
    }
}
