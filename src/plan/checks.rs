//! The tapes that look for an index outside its list, as the network runs.
//!
//! They stand apart from the kernels whose formulas they check, so no fast path needs to know of them. An index that
//! depends on the neuron alone is tried for every neuron now, and leaves nothing to run.

use super::evaluator::each_neuron;
use super::hoist::Hoister;
use super::tape::Inputs;
use super::{Options, Result, Tape};
use crate::ir::{Formula, IndexChecks, Reads, Side};

#[derive(Clone, Debug)]
pub struct Check<I> {
    pub tape: Tape<I>,
    /// If the indices depend on time alone: a tape whose one output is 0 in the steps in which all are in range.
    pub risk: Option<Tape<std::convert::Infallible>>,
}

/// The checks of the formulas that are evaluated in every step, at each kind of event, and in each `every` block.
#[derive(Clone, Debug)]
pub struct Checks<I> {
    pub step: Option<Check<I>>,
    /// For the equations that are solved only at events. Their indices stay as they are while the network runs.
    pub lazy: Option<Check<I>>,
    /// For a neuron's reset, or a synapse's `on pre`.
    pub on_spike: Option<Check<I>>,
    pub on_post: Option<Check<I>>,
    pub every: Vec<Option<Check<I>>>,
}

impl<I> Default for Checks<I> {
    fn default() -> Self {
        Checks { step: None, lazy: None, on_spike: None, on_post: None, every: Vec::new() }
    }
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
        let values =
            side.filter(|_| !self.options.is_plain).and_then(|side| each_neuron(formula, (self.members)(side)));
        values.is_some_and(|values| values.iter().all(|&value| value == 0.0))
    }

    fn index_checks<'f>(&self, formulas: impl IntoIterator<Item = &'f Formula>) -> Option<IndexChecks> {
        IndexChecks::of(formulas, &|culprit| self.is_always_zero(culprit))
    }

    /// `None` if no index can miss.
    pub fn check<'f, I>(
        &self,
        formulas: impl IntoIterator<Item = &'f Formula>,
        hoister: &mut Hoister,
        inputs: Inputs<I>,
    ) -> Result<Option<Check<I>>> {
        let Some(checks) = self.index_checks(formulas) else { return Ok(None) };
        let follows_time = checks.risk.reads_only(Reads::TIME) && !self.options.is_plain;
        let tape = Tape::checking(&hoister.hoist(checks.formulas()), Some(&checks), inputs)?;
        let risk = follows_time.then(|| Tape::new(&[checks.risk], &|_| None)).transpose()?;
        Ok(Some(Check { tape, risk }))
    }

    /// A formula that gives `otherwise` where it misses.
    ///
    /// Clamps and inputs are made ready for the step after the last one of a run. A list that ends with the run has no
    /// entry for that step, which is a fault only if the step is taken.
    pub fn forgiving(&self, formula: &Formula, otherwise: &Formula) -> Formula {
        self.index_checks([formula]).map_or_else(|| formula.clone(), |checks| checks.culprit.select(otherwise, formula))
    }
}
