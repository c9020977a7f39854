//! What the kernel notices, as it writes that down and as the host reads it.
//!
//! A [`Finding`]'s rank and element sort as the [`Cause`] that they stand for, so a slot need only keep its least.

use std::sync::Arc;

use super::records::{FAULT, Finding, INSTABILITY, PULL, SORTS};
use crate::backend::{BlockState, Cause, Culprit, Findings, Instability, Reader, StrongPull, least};
use crate::ir::{End, List, Miss, PopulationId, ProjectionId, VariableId};

/// What a finding is about. An element with two parts has the first in its upper half.
#[derive(Clone, Copy)]
pub enum Rank {
    LargeMean(Culprit),
    /// The element is the neuron. The detail is the list's place among those that are checked, and the value the index.
    MissOfNeuron(PopulationId),
    /// The same, and the element is the source and the target.
    MissOfSynapse([PopulationId; 2]),
    /// The element is the complaint and the neuron.
    Requirement(PopulationId),
    /// The element is the neuron and the variable. For an instability it is the watch and the neuron, and the value is the
    /// excess. For a pull, the detail is the projection and the value the rate.
    Neuron(PopulationId),
    /// The element is the source and the target, and the detail the variable.
    Synapse(ProjectionId, usize),
    /// The element is the end and the neuron that the variable is kept for, and the detail the variable.
    Shared(ProjectionId, usize),
}

const PART_BITS: u32 = 28;

impl Rank {
    pub fn word(self) -> u64 {
        let (order, first, second) = match self {
            Rank::LargeMean(Culprit::Population(id)) => (1, id.0, 0),
            Rank::LargeMean(Culprit::Projection(id)) => (2, id.0, 0),
            Rank::MissOfNeuron(id) => (3, id.0, 0),
            Rank::MissOfSynapse([source, target]) => (4, source.0, target.0),
            Rank::Requirement(id) => (5, id.0, 0),
            Rank::Neuron(id) => (6, id.0, 0),
            Rank::Synapse(id, block) => (7, id.0, block),
            Rank::Shared(id, block) => (8, id.0, block),
        };
        (order << PART_BITS | first as u64) << PART_BITS | second as u64
    }

    fn of(word: u64) -> Option<Rank> {
        let [first, second] = [word >> PART_BITS, word].map(|part| (part % (1 << PART_BITS)) as usize);
        Some(match word >> (2 * PART_BITS) {
            1 => Rank::LargeMean(Culprit::Population(PopulationId(first))),
            2 => Rank::LargeMean(Culprit::Projection(ProjectionId(first))),
            3 => Rank::MissOfNeuron(PopulationId(first)),
            4 => Rank::MissOfSynapse([first, second].map(PopulationId)),
            5 => Rank::Requirement(PopulationId(first)),
            6 => Rank::Neuron(PopulationId(first)),
            7 => Rank::Synapse(ProjectionId(first), second),
            8 => Rank::Shared(ProjectionId(first), second),
            _ => return None,
        })
    }
}

/// A value that is kept for a neuron is reported by that neuron's first synapse, and not at all if it has none.
fn first_synapse<T>(block: &BlockState<T>, is_source: bool, neuron: u32) -> Option<[u32; 2]> {
    let shape = &block.stripes[0].shape;
    if is_source {
        (!shape.row(neuron).is_empty()).then(|| [neuron, shape.target_at(neuron, 0)])
    } else {
        shape.incoming(neuron).0.first().map(|&source| [source, neuron])
    }
}

/// `kept` has each slot's finding of each sort.
pub fn read<T>(kept: &[Finding], lists: &[Arc<List>], blocks: &[Vec<BlockState<T>>]) -> Findings {
    let mut findings = Findings::default();
    for (sort, &Finding { step, rank, element, detail, value }) in (0..SORTS).cycle().zip(kept) {
        let Some(rank) = Rank::of(rank) else { continue };
        let (pair @ [upper, lower], detail) = ([(element >> 32) as u32, element as u32], detail as usize);
        let miss = |reader: Reader| Some(Cause::Index(reader, Miss::new(lists[detail].clone(), value)));
        let cause = match (sort, rank) {
            (INSTABILITY, Rank::Neuron(id)) => {
                findings
                    .note_instability(id, Instability { step, watch: upper as usize, neuron: lower, excess: value });
                None
            }
            (PULL, Rank::Neuron(target)) => {
                let (variable, projection) = (VariableId(lower as usize), ProjectionId(detail));
                let pull = StrongPull { step, target, neuron: upper, variable, projection, rate: value };
                findings.strong_pull = least(findings.strong_pull, Some(pull));
                None
            }
            (FAULT, Rank::Neuron(population)) => {
                Some(Cause::Neuron { population, neuron: upper, variable: VariableId(lower as usize) })
            }
            (_, Rank::Neuron(_)) => None,
            (_, Rank::LargeMean(culprit)) => Some(Cause::LargeMean(culprit)),
            (_, Rank::MissOfNeuron(id)) => miss(Reader::Neuron(id, lower)),
            (_, Rank::MissOfSynapse(ends)) => miss(Reader::Synapse(ends, pair)),
            (_, Rank::Requirement(population)) => {
                Some(Cause::Requirement { population, complaint: upper as usize, neuron: lower })
            }
            (_, Rank::Synapse(projection, block)) => {
                Some(Cause::Synapse { projection, block, pair, variable: VariableId(detail) })
            }
            (_, Rank::Shared(projection, block)) => {
                let pair = first_synapse(&blocks[projection.0][block], upper == End::Source as u32, lower);
                pair.map(|pair| Cause::Synapse { projection, block, pair, variable: VariableId(detail) })
            }
        };
        findings.note_fault(step, cause);
    }
    findings
}
