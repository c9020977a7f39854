//! The tapes that look for an index outside its list, as the network runs.
//!
//! They stand apart from the kernels whose formulas they check, so no fast path needs to know of them. An index that
//! depends on the neuron alone is tried for every neuron now, and leaves nothing to run.

use super::Options;
use super::hoist::Hoister;
use crate::backend::cpu::kernel::{Tape, evaluate_neurons};
use crate::base::maths::Key;
use crate::ir::formula::{Formula, IndexChecks, Reads, Side};

#[derive(Clone, Debug)]
pub struct Check {
    pub tape: Tape,
    /// If the indices depend on time alone: a tape whose one output is 0 in the steps in which all are in range.
    pub risk: Option<Tape>,
}

/// The checks of the formulas that are evaluated in every step, at each kind of event, and in each `every` block.
#[derive(Clone, Debug, Default)]
pub struct Checks {
    pub step: Option<Check>,
    /// For the equations that are solved only at events. Their indices stay as they are while the network runs.
    pub lazy: Option<Check>,
    /// For a neuron's reset, or a synapse's `on pre`.
    pub on_spike: Option<Check>,
    pub on_post: Option<Check>,
    pub every: Vec<Option<Check>>,
}

/// Makes checks for formulas that are evaluated for certain neurons, or for synapses between them.
pub(super) struct Checking<'a> {
    /// The indices that each side may have.
    pub members: &'a dyn Fn(Side) -> Vec<u32>,
    pub options: Options,
}

impl Checking<'_> {
    fn is_always_zero(&self, formula: &Formula) -> bool {
        let side = [Side::Own, Side::Pre, Side::Post].into_iter().find(|&side| formula.reads_only(Reads::index(side)));
        side.filter(|_| !self.options.is_plain).is_some_and(|side| {
            let values = evaluate_neurons(formula, &(self.members)(side), f64::NAN, Key::default());
            values.iter().all(|&value| value == 0.0)
        })
    }

    fn index_checks<'f>(&self, formulas: impl IntoIterator<Item = &'f Formula>) -> Option<IndexChecks> {
        IndexChecks::of(formulas, &|culprit| self.is_always_zero(culprit))
    }

    /// `None` if no index can miss.
    pub fn check<'f>(&self, formulas: impl IntoIterator<Item = &'f Formula>, hoister: &mut Hoister) -> Option<Check> {
        let checks = self.index_checks(formulas)?;
        let follows_time = checks.risk.reads_only(Reads::TIME) && !self.options.is_plain;
        Some(Check {
            tape: Tape::new(&hoister.hoist(checks.formulas()), self.options.is_plain).ending_with(&checks),
            risk: follows_time.then(|| Tape::new(&[checks.risk], false)),
        })
    }

    /// A formula that gives `otherwise` where it misses.
    ///
    /// Clamps and inputs are made ready for the step after the last one of a run. A list that ends with the run has no
    /// entry for that step, which is a fault only if the step is taken.
    pub fn forgiving(&self, formula: &Formula, otherwise: &Formula) -> Formula {
        self.index_checks([formula]).map_or_else(|| formula.clone(), |checks| checks.culprit.select(otherwise, formula))
    }
}
