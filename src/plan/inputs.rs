//! What a tape can read, by where it runs.
//!
//! A checked formula may name anything that the language has. Lowering replaces parameters and other neurons' variables,
//! and what is left becomes one of these types when the tape is made.

use super::Level;
use crate::ir::{End, Leaf, Side, VariableId};

/// A neuron's index in its population: the only input of what is computed once for each neuron.
#[derive(Clone, Copy, Debug)]
pub struct Index;

impl Index {
    pub fn of(leaf: Leaf) -> Option<Index> {
        matches!(leaf, Leaf::Index(_)).then_some(Index)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NeuronInput {
    State(VariableId),
    /// One of the schedule's derived columns.
    Derived(usize),
    /// The copy that one of the schedule's remote reads has made.
    Copied(usize),
    /// One of the cable's curves, at the voltage that the step starts from.
    Curve(usize),
    /// An output of the schedule's `settling`.
    Settled(usize),
    /// 1 unless the neuron is refractory.
    Active,
}

impl NeuronInput {
    pub fn of(leaf: Leaf) -> Option<NeuronInput> {
        match leaf {
            Leaf::Variable(Side::Own, variable) => Some(NeuronInput::State(variable)),
            Leaf::Derived(Side::Own, k) => Some(NeuronInput::Derived(k)),
            Leaf::Copied(k) => Some(NeuronInput::Copied(k)),
            Leaf::Curve(k) => Some(NeuronInput::Curve(k)),
            Leaf::Settled(k) => Some(NeuronInput::Settled(k)),
            Leaf::Active => Some(NeuronInput::Active),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SynapseInput {
    /// A variable that each synapse has for itself.
    Field(VariableId),
    Delay,
    /// The time since the synapse's lazy variables were brought up to date.
    Age,
    /// One of the schedule's constants of each synapse.
    Constant(usize),
    /// A signal of the source as it was the synapse's own delay ago.
    Past(usize),
    Neuron(EndInput),
}

/// Something that has a value for each source, or for each target, of a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EndInput {
    pub end: End,
    pub column: EndColumn,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EndColumn {
    /// A variable of the neuron, as it was last gathered.
    Ghost(VariableId),
    /// A variable of the synapses that is kept once for the neuron.
    Shared(VariableId),
    /// One of the schedule's derived columns.
    Derived(usize),
    /// An output of the kernel's tape for each neuron.
    Computed(usize),
    /// A signal of the source as it was the block's one delay ago.
    Past(usize),
}

impl SynapseInput {
    /// `levels` says where each variable of the synapses is kept.
    pub fn of(leaf: Leaf, levels: &[Level]) -> Option<SynapseInput> {
        match leaf {
            Leaf::Variable(Side::Own, variable) if levels[variable.0] == Level::Synapse => {
                Some(SynapseInput::Field(variable))
            }
            Leaf::Delay => Some(SynapseInput::Delay),
            Leaf::Age => Some(SynapseInput::Age),
            Leaf::PerSynapse(k) => Some(SynapseInput::Constant(k)),
            Leaf::PastOfEach(k) => Some(SynapseInput::Past(k)),
            _ => EndInput::of(leaf, levels).map(SynapseInput::Neuron),
        }
    }
}

impl EndInput {
    pub fn of(leaf: Leaf, levels: &[Level]) -> Option<EndInput> {
        let end = |side| match side {
            Side::Pre => Some(End::Source),
            Side::Post => Some(End::Target),
            Side::Own => None,
        };
        let (end, column) = match leaf {
            Leaf::Variable(Side::Own, variable) => (levels[variable.0].end()?, EndColumn::Shared(variable)),
            Leaf::Variable(side, variable) => (end(side)?, EndColumn::Ghost(variable)),
            Leaf::Derived(side, k) => (end(side)?, EndColumn::Derived(k)),
            Leaf::PerNeuron(side, k) => (end(side)?, EndColumn::Computed(k)),
            Leaf::Past(k) => (End::Source, EndColumn::Past(k)),
            _ => return None,
        };
        Some(EndInput { end, column })
    }
}

/// What the term of a sum over siblings reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TermInput {
    /// Of the synapse whose sum it is.
    Own(SynapseInput),
    /// One of the values that have been read of the sibling at hand.
    Sibling(usize),
}

impl TermInput {
    pub fn of(leaf: Leaf, levels: &[Level]) -> Option<TermInput> {
        if let Leaf::Sibling(k) = leaf {
            Some(TermInput::Sibling(k))
        } else {
            SynapseInput::of(leaf, levels).map(TermInput::Own)
        }
    }
}
