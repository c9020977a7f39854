//! Formulas of pairs of neurons, with the parts that depend on one index alone computed beforehand for each neuron.

use indexmap::IndexMap;

use crate::backend::cpu::kernel::run_on_neurons;
use crate::backend::rows::Buffer;
use crate::base::{Key, Result};
use crate::ir::{End, Formula, IndexChecks, Leaf, Reads, Rewriter, Side};
use crate::plan::tape::Inputs;
use crate::plan::{Ends, Index, Tape};

/// Tables pay from this many pairs for each neuron on.
const PAIRS_PER_NEURON: usize = 4;

pub(super) struct Tabulated<I> {
    /// It checks its indices, and reads the columns as `Leaf::Derived`.
    pub tape: Tape<I>,
    /// Over the whole source population, and over the whole target population.
    pub columns: [Vec<Buffer<f64>>; 2],
}

pub(super) fn end_of(side: Side) -> End {
    if side == Side::Post { End::Target } else { End::Source }
}

impl<I> Tabulated<I> {
    /// The formulas will be evaluated for about so many `pairs`.
    pub fn new(formulas: &[Formula], ends: &Ends, pairs: usize, inputs: Inputs<I>) -> Result<Self> {
        if pairs < PAIRS_PER_NEURON * (ends.sources as usize + ends.targets as usize) {
            return Ok(Tabulated { tape: Tape::checked(formulas, inputs)?, columns: Default::default() });
        }
        let is_always_zero = |culprit: &Formula| {
            let values = side_of(culprit).and_then(|side| column(culprit, ends.size(end_of(side))).ok());
            values.is_some_and(|values| values.iter().all(|&value| value == 0.0))
        };
        let checks = IndexChecks::of(formulas, &is_always_zero);
        let mut parts: [IndexMap<Key, Formula>; 2] = Default::default();
        let mut rewriter = Rewriter::new(|part: &Formula| {
            let side = side_of(part)?;
            let (place, _) = parts[end_of(side) as usize].insert_full(part.fingerprint(), part.clone());
            Some(Formula::leaf(Leaf::Derived(side, place)))
        });
        let all = formulas.iter().chain(checks.iter().flat_map(IndexChecks::formulas));
        let rest = Vec::from_iter(all.map(|formula| rewriter.rewrite(formula)));
        drop(rewriter);
        let columns =
            |end: End| parts[end as usize].values().map(|part| column(part, ends.size(end))).collect::<Result<_>>();
        let columns = [columns(End::Source)?, columns(End::Target)?];
        Ok(Tabulated { tape: Tape::checking(&rest, checks.as_ref(), inputs)?, columns })
    }
}

/// The neuron whose index is all that a formula reads.
fn side_of(formula: &Formula) -> Option<Side> {
    let is_of = |&side: &Side| formula.reads_any(Reads::index(side)) && formula.reads_only(Reads::index(side));
    [Side::Pre, Side::Post].into_iter().find(is_of)
}

fn column(formula: &Formula, neurons: u32) -> Result<Buffer<f64>> {
    let tape = Tape::new(std::slice::from_ref(formula), &Index::of)?;
    Ok(run_on_neurons(&tape, &Vec::from_iter(0..neurons), f64::NAN, Key::default()).0.into_iter().collect())
}
