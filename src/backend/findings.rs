//! What a back end notices as it runs. Of several things of one kind, the least counts, so that the report does not
//! depend on who found which.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Culprit;
use crate::base::Steps;
use crate::ir::{Miss, PopulationId, ProjectionId, VariableId};

#[derive(Default, Serialize, Deserialize)]
pub struct Findings {
    pub fault: Option<Fault>,
    pub instabilities: BTreeMap<PopulationId, Instability>,
    pub strong_pull: Option<StrongPull>,
}

impl Findings {
    pub fn note_fault(&mut self, step: Steps, cause: Option<Cause>) {
        if let Some(cause) = cause {
            self.fault = least(self.fault.take(), Some(Fault { step, cause }));
        }
    }

    pub fn note_instability(&mut self, population: PopulationId, instability: Instability) {
        let earlier = self.instabilities.remove(&population);
        self.instabilities.extend(least(earlier, Some(instability)).map(|it| (population, it)));
    }

    /// `rates` are those at which the blocks onto a neuron make a variable relax, each with its projection.
    pub fn note_pulls(
        &mut self,
        step: Steps,
        dt: f64,
        (target, neuron, variable): (PopulationId, u32, VariableId),
        rates: &[(f64, ProjectionId)],
    ) {
        let rate: f64 = rates.iter().map(|(rate, _)| rate).sum();
        if let Some(&(_, projection)) = rates.iter().max_by(|a, b| a.0.total_cmp(&b.0)).filter(|_| rate * dt > 1.0) {
            let pull = StrongPull { step, target, neuron, variable, projection, rate };
            self.strong_pull = least(self.strong_pull, Some(pull));
        }
    }

    pub fn merged(mut self, other: Findings) -> Findings {
        for (population, it) in other.instabilities {
            self.note_instability(population, it);
        }
        Findings {
            fault: least(self.fault, other.fault),
            strong_pull: least(self.strong_pull, other.strong_pull),
            ..self
        }
    }
}

#[inline]
pub fn least<T: PartialOrd>(a: Option<T>, b: Option<T>) -> Option<T> {
    match (a, b) {
        (Some(a), Some(b)) => Some(if b < a { b } else { a }),
        (a, None) => a,
        (None, b) => b,
    }
}

/// A reason to end the run.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Fault {
    pub step: Steps,
    pub cause: Cause,
}

/// A draw that failed and a missed index come first, since what follows from them in the same step only looks like another fault.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Cause {
    /// A Poisson mean that the GPU back end cannot draw with.
    LargeMean(Culprit),
    Index(Reader, Miss),
    Requirement {
        population: PopulationId,
        complaint: usize,
        neuron: u32,
    },
    Neuron {
        population: PopulationId,
        neuron: u32,
        variable: VariableId,
    },
    Synapse {
        projection: ProjectionId,
        block: usize,
        pair: [u32; 2],
        variable: VariableId,
    },
}

/// The element that needed an entry of a list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Reader {
    Neuron(PopulationId, u32),
    Synapse([PopulationId; 2], [u32; 2]),
}

/// A step that a watch has found too long.
#[derive(Clone, Copy, PartialEq, PartialOrd, Serialize, Deserialize)]
pub struct Instability {
    pub step: Steps,
    pub watch: usize,
    pub neuron: u32,
    pub excess: f64,
}

/// A neuron whose continuous inputs make a variable relax within less than a step.
#[derive(Clone, Copy, PartialEq, PartialOrd, Serialize, Deserialize)]
pub struct StrongPull {
    pub step: Steps,
    pub target: PopulationId,
    pub neuron: u32,
    pub variable: VariableId,
    /// The one that pulls hardest.
    pub projection: ProjectionId,
    pub rate: f64,
}
