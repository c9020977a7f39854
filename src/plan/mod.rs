//! Turns the IR into a [`Plan`]: the kernels of one step, and the phases that run them in order. It is plain data.
//!
//! A *kernel* is a tape and the variables that take its results. A *schedule* holds the kernels of one population, or of
//! one *block*, which is the part of a projection between two populations.
//!
//! A schedule is made for the parameters and stimuli of the moment, which are folded into it as constants, and is
//! made again when they change. What is left is computed at the lowest rank that it varies at: once, once per
//! step, once per neuron, or for each synapse.

mod bundles;
mod cable;
mod checks;
mod circuit;
pub mod curves;
mod dependence;
mod drives;
mod evaluator;
mod gates;
mod hoist;
mod influences;
mod inputs;
mod integrate;
mod later;
mod lazy;
mod neurons;
mod parameters;
mod passes;
mod phases;
mod planner;
mod pooling;
mod preparation;
mod published;
mod separate;
mod settled;
mod stability;
mod storage;
mod strands;
mod synapses;
pub mod tape;
mod tape_passes;
mod times;
mod upswing;

pub use bundles::{Bundle, Member};
pub use cable::CableSchedule;
pub use checks::{Check, Checks};
pub use circuit::{Circuit, Solver};
pub use curves::Curves;
pub use drives::{Drive, DriveKernel};
pub use evaluator::{Evaluator, common_draw};
pub use hoist::Derived;
pub use influences::Influence;
pub use inputs::{EndColumn, EndInput, Index, NeuronInput, SynapseInput, TermInput};
pub use later::{LaterKernels, OVERDUE};
pub use neurons::{Bernoulli, Cadence, NeuronSchedule, RemoteRead};
pub use parameters::{Parameters, specialise};
pub use passes::{ContinuousRows, SynapseConstants};
pub use phases::{BlockPlan, Column, Ends, Occasion, Phase, Plan, PopulationPlan};
pub use pooling::{MOST_CANCELLED, PARTIAL_SUMS, PooledSends, SourceClass, SourceClasses};
pub use published::{Publication, Published, Source};
pub use stability::{StabilityCheck, pulls};
pub use storage::{Laziness, Level, Sharing, Storage, Storing};
pub use synapses::{Arrival, BlockLowering, Lag, OutputTapes, RowSend, Scale, SynapseSchedule};
pub use tape::Tape;
pub use times::for_reader_of_single;

use crate::base::{Grid, Key, Result};
use crate::ir::{Formula, Leaf, Model, Side, Update, VariableId};
use tape::Inputs;

#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub grid: Grid,
    /// Lower each model as it is written, with none of the rewrites that only make it faster.
    pub is_plain: bool,
    pub is_single: bool,
}

/// A tape and what to do with its outputs: the writes come first, then the sends, then any others.
#[derive(Clone, Debug)]
pub struct Kernel<I> {
    pub tape: Tape<I>,
    pub writes: Vec<VariableId>,
    pub sends: Vec<VariableId>,
    /// For a kernel that runs on all synapses: what is first computed for each source, and for each target.
    pub per_neuron: [Tape<EndInput>; 2],
    /// For the sources and for the targets: a tape whose one output is 0 for those whose synapses the kernel does nothing to.
    pub gates: [Option<Tape<EndInput>>; 2],
    /// A gated kernel that writes still clips those synapses, and flushes their subnormal numbers as any store does. This names
    /// the variables and their limits. Once one pass has visited all synapses, nothing takes them beyond those again.
    pub limits: Option<Key>,
}

impl<I> Default for Kernel<I> {
    fn default() -> Self {
        let (tape, writes, sends, per_neuron, gates, limits) = Default::default();
        Kernel { tape, writes, sends, per_neuron, gates, limits }
    }
}

impl Kernel<SynapseInput> {
    /// All that it reads, also by way of its columns for each neuron.
    pub fn inputs(&self) -> impl Iterator<Item = SynapseInput> {
        let tapes = self.per_neuron.iter().chain(self.gates.iter().flatten());
        let of_neurons = tapes.flat_map(|tape| &tape.inputs).copied().map(SynapseInput::Neuron);
        of_neurons.chain(self.tape.inputs.iter().copied())
    }
}

impl<I> Kernel<I> {
    fn new(update: &Update, others: &[Formula], hoister: &mut hoist::Hoister, inputs: Inputs<I>) -> Result<Self> {
        let update = essential(update);
        Ok(Kernel::of(&update, Tape::new(&hoister.hoist(update.formulas().chain(others)), inputs)?))
    }

    fn of(update: &Update, tape: Tape<I>) -> Self {
        let variables = |list: &[(VariableId, Formula)]| list.iter().map(|(variable, _)| *variable).collect();
        Kernel { tape, writes: variables(&update.writes), sends: variables(&update.sends), ..Kernel::default() }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.tape.outputs.is_empty()
    }

    #[inline]
    pub fn is_gated(&self) -> bool {
        self.gates.iter().any(Option::is_some)
    }

    /// The place of the first output that is neither a write nor a send.
    pub fn others(&self) -> usize {
        self.writes.len() + self.sends.len()
    }
}

/// Drops what changes nothing, and joins the sends to each variable so that their order cannot depend on tiles.
fn essential(update: &Update) -> Update {
    let changes =
        |(variable, value): &&(VariableId, Formula)| value.as_leaf() != Some(Leaf::Variable(Side::Own, *variable));
    let mut sends: Vec<(VariableId, Formula)> = Vec::new();
    for (variable, amount) in update.sends.iter().filter(|(_, amount)| !amount.is(0.0)) {
        match sends.iter_mut().find(|(other, _)| other == variable) {
            Some((_, sum)) => *sum = &*sum + amount,
            None => sends.push((*variable, amount.clone())),
        }
    }
    Update { writes: update.writes.iter().filter(changes).cloned().collect(), sends }
}

fn map_update(update: &Update, change: impl Fn(&Formula) -> Formula) -> Update {
    let map =
        |list: &[(VariableId, Formula)]| list.iter().map(|(variable, formula)| (*variable, change(formula))).collect();
    Update { writes: map(&update.writes), sends: map(&update.sends) }
}

/// A block of statements of `model`, with the parameters that `specialise` puts in.
fn handler(update: &Update, model: &Model, options: Options, specialise: impl Fn(&Formula) -> Formula) -> Update {
    let update = map_update(update, specialise);
    if options.is_single { times::with_stored_times(update, model) } else { update }
}

fn writing(writes: Vec<(VariableId, Formula)>) -> Update {
    Update { writes, sends: Vec::new() }
}

/// The effect of assignments that are done one after the other.
fn chained(assignments: impl Iterator<Item = (VariableId, Formula)>) -> Update {
    let mut writes: Vec<(VariableId, Formula)> = Vec::new();
    for (variable, value) in assignments {
        let value = value.after(&writes);
        writes.retain(|(written, _)| *written != variable);
        writes.push((variable, value));
    }
    writing(writes)
}
