//! The kernels that add background input to a population.

use std::sync::Arc;

use super::{Kernel, NeuronInput, Options, chained};
use crate::base::Key;
use crate::ir::{Formula, Head, Update, VariableId};

/// A background draws for its own neurons alone if it reaches no more than one in this many.
const FEW_DRIVEN: usize = 4;

/// Pooled Poisson input: one count for each neuron and step.
#[derive(Clone, Debug)]
pub struct Drive {
    pub key: Key,
    pub variable: VariableId,
    /// A constant, or a table over the population.
    pub weight: Formula,
    pub mean_count: Formula,
}

#[derive(Clone, Debug)]
pub struct DriveKernel {
    pub kernel: Kernel<NeuronInput>,
    /// The neurons that it runs on, ascending. With none, it runs on all.
    pub members: Members,
}

type Members = Option<Arc<[u32]>>;

/// What the drives add, in their order. Neighbours that reach the same neurons share an update.
pub(super) fn updates(drives: &[Drive], options: Options) -> Vec<(Update, Members)> {
    let addition = |drive: &Drive| {
        let (weight, members) = if options.is_plain { (drive.weight.clone(), None) } else { reach(&drive.weight) };
        let count = Formula::new(Head::Poisson(drive.key), vec![drive.mean_count.clone()]);
        ((drive.variable, Formula::own(drive.variable) + count * weight), members)
    };
    let additions = Vec::from_iter(drives.iter().map(addition));
    let alike = additions.chunk_by(|a, b| a.1 == b.1);
    alike.map(|run| (chained(run.iter().map(|(addition, _)| addition.clone())), run[0].1.clone())).collect()
}

/// The neurons whose weight is not 0, if they are few, and the simplest formula of their weights.
fn reach(weight: &Formula) -> (Formula, Members) {
    let Head::Lookup(table) = weight.head() else { return (weight.clone(), None) };
    let members = Vec::from_iter((0..table.len() as u32).filter(|&neuron| table[neuron as usize] != 0.0));
    if members.is_empty() || members.len() * FEW_DRIVEN > table.len() {
        return (weight.clone(), None);
    }
    let first = table[members[0] as usize];
    let are_equal = members.iter().all(|&neuron| table[neuron as usize] == first);
    (if are_equal { Formula::constant(first) } else { weight.clone() }, Some(members.into()))
}
