//! Finding the indices that lie outside their lists.
//!
//! A kernel computes both sides of every `if`, so a look-up that misses is harmless in itself: it gives NaN, which the
//! condition may drop. A miss is a fault only if the result rests on it. Whether it does is itself a formula, made here.

use std::collections::HashMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Formula, Head, Leaf};
use crate::base::{Diagnostic, Dim, Op, Span, Timed, show_number};

/// A list, at one place where the file indexes it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct List {
    pub span: Span,
    /// As it is written.
    #[serde(serialize_with = "crate::base::archive::unless_digested")]
    pub name: String,
    pub length: usize,
}

impl List {
    pub fn has(&self, index: f64) -> bool {
        (0.0..self.length as f64).contains(&index) && index.fract() == 0.0
    }
}

/// An index that a result needed, and that its list does not have.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Miss {
    list: Arc<List>,
    /// The number's bits, so that misses can be ordered.
    index: u64,
}

impl Miss {
    pub fn new(list: Arc<List>, index: f64) -> Miss {
        Miss { list, index: index.to_bits() }
    }

    /// `reader` is the neuron or the synapse that needed the entry.
    pub fn explain(&self, reader: &str, time: f64) -> Diagnostic {
        let (List { span, name, length }, index) = (&*self.list, f64::from_bits(self.index));
        let help = if index.is_finite() && index.fract() != 0.0 {
            "indices are whole numbers: use `div(a, b)`, which rounds down, or `round(...)`".to_string()
        } else {
            format!("lengthen the list, or keep the index from 0 to below {length} with an `if`, `clip` or `mod`")
        };
        let (index, time) = (show_number(index), Dim::TIME.show(time));
        Diagnostic::error(format!("there is no index {index} in `{name}`, which {reader} needs at t = {time}"))
            .label(*span, format!("a list of {length}"))
            .help(help)
    }
}

/// Formulas that tell whether a result used an index outside its list.
#[derive(Clone, Debug)]
pub struct IndexChecks {
    /// 0 if they do not, and otherwise the number of the look-up that misses, counting from 1.
    pub culprit: Formula,
    /// 0 if no look-up misses, whether or not its entry is needed. It often depends on less than the culprit does.
    pub risk: Formula,
    /// Each look-up's list and index.
    pub look_ups: Vec<(Arc<List>, Formula)>,
}

/// The `culprit` and the `risk` of [`IndexChecks`], for one part of a formula.
type Blame = [Formula; 2];

impl IndexChecks {
    /// `None` if no look-up can miss. A check is dropped if `is_always_zero` can prove that its culprit is 0.
    pub fn of<'a>(
        formulas: impl IntoIterator<Item = &'a Formula>,
        is_always_zero: &dyn Fn(&Formula) -> bool,
    ) -> Option<IndexChecks> {
        let none = Formula::constant(0.0);
        let (mut checks, mut known) =
            (IndexChecks { culprit: none.clone(), risk: none, look_ups: Vec::new() }, HashMap::new());
        for formula in formulas {
            let [culprit, risk] = checks.blame(formula, is_always_zero, &mut known);
            (checks.culprit, checks.risk) = (either(&checks.culprit, &culprit), either(&checks.risk, &risk));
        }
        (!checks.culprit.is(0.0)).then_some(checks)
    }

    /// The culprit, and then each index.
    pub fn formulas(&self) -> impl Iterator<Item = &Formula> {
        std::iter::once(&self.culprit).chain(self.look_ups.iter().map(|(_, index)| index))
    }

    fn blame(
        &mut self,
        formula: &Formula,
        is_always_zero: &dyn Fn(&Formula) -> bool,
        known: &mut HashMap<usize, Blame>,
    ) -> Blame {
        let none = Formula::constant(0.0);
        if !formula.0.has_indices {
            return [none.clone(), none];
        } else if let Some(blame) = known.get(&formula.identity()) {
            return blame.clone();
        }
        let blames = formula.arguments().iter().map(|part| self.blame(part, is_always_zero, known));
        let (within, risks): (Vec<Formula>, Vec<Formula>) = blames.map(|[culprit, risk]| (culprit, risk)).unzip();
        let mut risk = risks.iter().fold(none.clone(), |so_far, risk| either(&so_far, risk));
        let culprit = match (formula.head(), formula.arguments(), &within[..]) {
            (Head::IndexInto(list), [index], [inner]) => {
                self.look_ups.push((list.clone(), index.clone()));
                let own = is_inside(list, index).select(&none, &Formula::constant(self.look_ups.len() as f64));
                risk = either(&risk, &own);
                // An index that is itself a missed entry is the inner list's fault.
                inner.select(inner, &own)
            }
            (Head::Op(Op::Select), [condition, ..], [in_condition, in_then, in_otherwise]) => {
                in_condition.select(in_condition, &condition.select(in_then, in_otherwise))
            }
            // Either side can settle an `and` or an `or`, provided that it has no miss itself.
            (Head::Op(op @ (Op::And | Op::Or)), [a, b], [in_a, in_b]) => {
                let unless_settled_by = |side: &Formula, culprit: &Formula| match op {
                    Op::And => side.select(culprit, &none),
                    _ => side.select(&none, culprit),
                };
                in_a.select(&in_b.select(in_a, &unless_settled_by(b, in_a)), &unless_settled_by(a, in_b))
            }
            _ => within.iter().fold(none.clone(), |so_far, culprit| either(&so_far, culprit)),
        };
        let is_new = within.iter().all(|inner| inner.identity() != culprit.identity());
        let is_safe = culprit.is(0.0) || (is_new && is_always_zero(&culprit));
        let blame = if is_safe { [none.clone(), none] } else { [culprit, risk] };
        known.insert(formula.identity(), blame.clone());
        blame
    }
}

fn either(a: &Formula, b: &Formula) -> Formula {
    if a.is(0.0) || a.identity() == b.identity() {
        b.clone()
    } else if b.is(0.0) {
        a.clone()
    } else {
        Formula::apply(Op::Max, [a, b])
    }
}

/// Whether the index is a quotient of times, clipped to the list. That is how `sampled` plays one.
fn is_clipped_to(list: &List, index: &Formula) -> bool {
    let Some((Op::Min, [raised, high])) = index.as_op() else { return false };
    let Some((Op::Max, [whole, low])) = raised.as_op() else { return false };
    let is_index = |bound: &Formula| bound.as_constant().is_some_and(|bound| list.has(bound));
    // Clipping does not mend a NaN, so nothing may be there that could make one.
    let mut is_a_number = true;
    whole.walk(&mut |part| {
        is_a_number &= match part.head() {
            Head::Constant(value) => value.is_finite(),
            Head::Op(Op::Divide) => part.arguments()[1].as_constant().is_some_and(|divisor| divisor != 0.0),
            Head::Leaf(Leaf::Time) | Head::Op(Op::Add | Op::Subtract | Op::Multiply | Op::Timed(Timed::Floor)) => true,
            _ => false,
        }
    });
    is_index(low) && is_index(high) && is_a_number && matches!(whole.head(), Head::Op(Op::Timed(Timed::Floor)))
}

fn is_inside(list: &List, index: &Formula) -> Formula {
    if is_clipped_to(list, index) {
        return Formula::constant(1.0);
    }
    let is_whole = Formula::apply(Op::Equal, [index, &Formula::apply(Op::Floor, [index])]);
    let is_positive = Formula::apply(Op::LessOrEqual, [&Formula::constant(0.0), index]);
    let is_below_the_end = Formula::apply(Op::Less, [index, &Formula::constant(list.length as f64)]);
    is_whole * is_positive * is_below_the_end
}

impl Formula {
    /// The formula, marked as an index into `list`.
    pub fn as_index_into(&self, list: List) -> Formula {
        Formula::new(Head::IndexInto(Arc::new(list)), vec![self.clone()])
    }

    /// The entry of `values` that the formula names. If it is marked as an index, the mark learns their length.
    pub fn picking(&self, values: &[f64]) -> Formula {
        let index = match self.head() {
            Head::IndexInto(list) => {
                self.arguments()[0].as_index_into(List { length: values.len(), ..(**list).clone() })
            }
            _ => self.clone(),
        };
        Formula::new(Head::Lookup(values.into()), vec![index])
    }
}
