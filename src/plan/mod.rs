//! Turns models into schedules: the kernels of one step, in order.
//!
//! A schedule is made for the parameters and stimuli of the moment, which are folded into it as constants, and is
//! made again when they change. What is left is computed at the lowest rank that it varies at: once, once per
//! step, once per neuron, or for each synapse.

mod checks;
mod hoist;
mod influences;
mod integrate;
mod neurons;
mod parameters;
mod separate;
mod stability;
mod storage;
mod synapses;
mod times;
mod upswing;

pub use checks::Check;
pub use influences::Influence;
pub use neurons::{Cadence, Drive, NeuronSchedule, RemoteRead};
pub use parameters::{Parameters, specialise};
pub use stability::{Watch, pulls};
pub use storage::{Level, Storage};
pub use synapses::{Arrival, BlockLowering, RowSend, Scale, SiblingKernels, SynapseSchedule};
pub use times::for_reader_of_single;

use crate::backend::cpu::kernel::Tape;
use crate::base::units::Grid;
use crate::ir::formula::{Formula, Leaf, Side, VariableId};
use crate::ir::{Model, Update};

#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub grid: Grid,
    /// Take no fast path, and run every kernel through the plain evaluator.
    pub is_plain: bool,
    pub is_single: bool,
}

/// A tape and what to do with its outputs: the writes come first, then the sends, then any others.
#[derive(Clone, Debug, Default)]
pub struct Kernel {
    pub tape: Tape,
    pub writes: Vec<VariableId>,
    pub sends: Vec<VariableId>,
    /// For a kernel that runs on all synapses: what is first computed for each source, and for each target.
    pub per_neuron: [Tape; 2],
}

impl Kernel {
    fn new(update: &Update, others: &[Formula], hoister: &mut hoist::Hoister, options: Options) -> Kernel {
        let update = essential(update);
        Kernel::of(&update, &hoister.hoist(update.formulas().chain(others)), Default::default(), options)
    }

    /// A kernel that runs on all of a block's synapses at once.
    fn for_all_pairs(update: &Update, hoister: &mut hoist::Hoister, options: Options) -> Kernel {
        let update = map_update(&essential(update), separate::expand_angles);
        let (formulas, per_neuron) = separate::separate(&hoister.hoist(update.formulas()));
        Kernel::of(&update, &formulas, per_neuron, options)
    }

    fn of(update: &Update, formulas: &[Formula], per_neuron: [Tape; 2], options: Options) -> Kernel {
        let variables = |list: &[(VariableId, Formula)]| list.iter().map(|(variable, _)| *variable).collect();
        Kernel {
            tape: Tape::new(formulas, options.is_plain),
            writes: variables(&update.writes),
            sends: variables(&update.sends),
            per_neuron,
        }
    }

    /// All that it reads, also by way of its columns for each neuron.
    pub fn inputs(&self) -> impl Iterator<Item = &Leaf> {
        self.per_neuron.iter().chain([&self.tape]).flat_map(|tape| &tape.inputs)
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.tape.outputs.is_empty()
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
