//! Keeps the costly parts of a neuron's step that read only *slow* states: those that nothing changes but an `every` block with a
//! period of several steps. Such a *settled* value is computed again after that block has run, and not in every step.

use super::hoist::place;
use super::writing;
use crate::base::{Key, Op};
use crate::ir::{Formula, Leaf, Reads, Rewriter, Side, Update, VariableId};

/// A step's writes and its `others` in terms of settled values, and the formulas of those.
pub(super) fn settle_step(
    next: &Update,
    others: &[Formula],
    slow: &[VariableId],
) -> (Update, Vec<Formula>, Vec<Formula>) {
    if slow.is_empty() {
        return (next.clone(), others.to_vec(), Vec::new());
    }
    let mut found: Vec<(Key, Formula)> = Vec::new();
    let mut rewriter = Rewriter::new(|part: &Formula| {
        let is_settled = part.as_op().is_some_and(|(op, _)| op.cost() > Op::Divide.cost())
            && part.reads_any(Reads::OWN)
            && part.reads_only(Reads::OWN | Reads::OWN_INDEX)
            && part.variables(Side::Own).iter().all(|variable| slow.contains(variable));
        is_settled.then(|| Formula::leaf(Leaf::Settled(place(&mut found, part, || part.clone()))))
    });
    let next = writing(next.writes.iter().map(|(variable, value)| (*variable, rewriter.rewrite(value))).collect());
    let others = others.iter().map(|formula| rewriter.rewrite(formula)).collect();
    drop(rewriter);
    (next, others, found.into_iter().map(|(_, formula)| formula).collect())
}
