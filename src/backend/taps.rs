//! Single stored numbers that a back end reads as it runs, so that a recording of a few need not stop it in every step.

use serde::{Deserialize, Serialize};

use crate::base::Steps;
use crate::ir::{PopulationId, ProjectionId, Trigger, VariableId};
use crate::plan::Column;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tap {
    /// A state variable or an input of a neuron.
    Neuron(Column, u32),
    /// A variable of a synapse, wherever it is kept.
    Synapse(SynapsePlace, VariableId),
    /// The time since a synapse's lazy variables were brought up to date.
    Age(SynapsePlace),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SynapsePlace {
    pub projection: ProjectionId,
    pub block: usize,
    /// This and the position hold on the rank that has the target.
    pub stripe: usize,
    pub position: usize,
    pub source: u32,
    pub target: u32,
}

/// Some variables of each neuron that spikes or has an event, once the thresholds have been tested.
#[derive(Clone, Debug)]
pub struct EventTap {
    pub population: PopulationId,
    pub trigger: Trigger,
    pub variables: Vec<VariableId>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Noted {
    pub step: Steps,
    pub neuron: u32,
    pub values: Vec<f64>,
}

/// What a back end is to note as it takes some steps.
#[derive(Default)]
pub struct Log<'a> {
    /// Takes the spikes, if they are wanted.
    pub spikes: Option<Vec<super::Spike>>,
    pub taps: &'a [Tap],
    /// For each tap, its value at the start of each step.
    pub samples: Vec<Vec<f64>>,
    pub event_taps: &'a [EventTap],
    /// For each of those, by step and then by neuron.
    pub noted: Vec<Vec<Noted>>,
    /// The time that it has lately spent on building, and not on steps.
    pub building: std::time::Duration,
    pub traffic: Traffic,
}

/// What ranks have told each other in the course of steps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Traffic {
    pub exchanges: u64,
    /// The messages of all ranks together. Each rank receives all but its own.
    pub bytes: u64,
}

impl Traffic {
    pub fn add(&mut self, other: Traffic) {
        (self.exchanges, self.bytes) = (self.exchanges + other.exchanges, self.bytes + other.bytes);
    }

    pub fn is_none(&self) -> bool {
        self.exchanges == 0
    }
}
