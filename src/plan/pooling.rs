//! Continuous sends from sources that fall into a few classes.
//!
//! A send is often a sum of *terms*, each the product of a factor of the source, a factor of the target, and a *coupling* that
//! is fixed for the synapse, such as its weight. Sources whose couplings onto all targets are equal form a *class*. Their
//! factors are added up once, so a step costs classes × targets instead of sources × targets.

use std::sync::Arc;

use super::dependence::Dependences;
use super::hoist::Hoister;
use super::{EndInput, Result, Storage, Tape};
use crate::base::Op;
use crate::ir::{End, Formula, Update, VariableId};

/// Each term is a pass over all sources and all targets.
const MOST_TERMS: usize = 8;

/// Multiplying out can double the work at each level of a formula, so the search stops after so many parts.
const MOST_PARTS: usize = 256;

/// The factors of a class are added into so many partial sums in turn, and then those are added in order.
pub const PARTIAL_SUMS: usize = 8;

#[derive(Debug, Default)]
pub struct SourceClasses {
    pub classes: Vec<SourceClass>,
    /// Within one population a neuron seldom reaches itself, though the rest of its class does. For each such neuron,
    /// ascending, this holds what is to be added to its class's coupling onto it.
    pub diagonal: Vec<(u32, f64)>,
}

#[derive(Debug, Default)]
pub struct SourceClass {
    /// Both ascend.
    pub members: Vec<u32>,
    pub targets: Vec<u32>,
    /// By target.
    pub couplings: Vec<f64>,
}

/// Finds the classes of a coupling, if they are few enough to be of use.
pub type Classifier<'a> = &'a dyn Fn(&Formula) -> Option<Arc<SourceClasses>>;

#[derive(Clone, Debug)]
pub struct PooledSends {
    /// For the sources and for the targets. Output `k` is the factor of term `k`.
    pub factors: [Tape<EndInput>; 2],
    /// The variable that each term is sent onto, and its classes. The terms of one variable follow each other.
    pub terms: Vec<(VariableId, Arc<SourceClasses>)>,
}

#[derive(Clone)]
struct Term {
    /// Of the source and of the target.
    factors: [Formula; 2],
    coupling: Formula,
}

impl Term {
    fn with(&self, op: Op, other: &Term) -> Term {
        let factors = [0, 1].map(|end| Formula::apply(op, [&self.factors[end], &other.factors[end]]));
        Term { factors, coupling: Formula::apply(op, [&self.coupling, &other.coupling]) }
    }

    fn negated(mut self) -> Term {
        self.factors[0] = -&self.factors[0];
        self
    }
}

impl PooledSends {
    /// `None` unless all of the sends can be pooled.
    pub(super) fn new(
        sums: &Update,
        storage: &Storage,
        classify: Classifier,
        hoister: &mut Hoister,
    ) -> Result<Option<Self>> {
        let (mut dependences, mut terms, mut factors) =
            (Dependences::new(storage), Vec::new(), [Vec::new(), Vec::new()]);
        for (onto, amount) in &sums.sends {
            let Some(own) = terms_of(amount, &mut dependences, &mut { MOST_PARTS }) else { return Ok(None) };
            for Term { factors: [of_source, of_target], coupling } in own {
                let Some(classes) = classify(&coupling) else { return Ok(None) };
                terms.push((*onto, classes));
                factors[0].push(of_source);
                factors[1].push(of_target);
            }
        }
        let [sources, targets] =
            factors.map(|it| Tape::new(&hoister.hoist(it.iter()), &|leaf| EndInput::of(leaf, &storage.levels)));
        let factors = [sources?, targets?];
        Ok((!terms.is_empty()).then_some(PooledSends { factors, terms }))
    }
}

fn terms_of(formula: &Formula, dependences: &mut Dependences, parts_left: &mut usize) -> Option<Vec<Term>> {
    *parts_left = parts_left.checked_sub(1)?;
    let (dependence, one) = (dependences.of(formula), Formula::constant(1.0));
    let mut term = Term { factors: [one.clone(), one.clone()], coupling: one };
    if let Some(end) = dependence.end().or(dependence.is_same_for_all().then_some(End::Source)) {
        term.factors[end as usize] = formula.clone();
        return Some(vec![term]);
    } else if !dependence.changes {
        return Some(vec![Term { coupling: formula.clone(), ..term }]);
    }
    let mut of = |part: &Formula| terms_of(part, dependences, parts_left);
    let product = |a: Vec<Term>, b: Vec<Term>| {
        Vec::from_iter(a.iter().flat_map(|left| b.iter().map(|right| left.with(Op::Multiply, right))))
    };
    let terms = match formula.as_op()? {
        (Op::Add, [a, b]) => [of(a)?, of(b)?].concat(),
        (Op::Subtract, [a, b]) => of(a)?.into_iter().chain(of(b)?.into_iter().map(Term::negated)).collect(),
        (Op::Negate, [a]) => of(a)?.into_iter().map(Term::negated).collect(),
        (Op::AtStart, [a]) => of(a)?,
        (Op::Multiply, [a, b]) => product(of(a)?, of(b)?),
        (Op::Divide, [a, b]) => {
            let [divisor] = &of(b)?[..] else { return None };
            of(a)?.iter().map(|term| term.with(Op::Divide, divisor)).collect()
        }
        _ => return None,
    };
    (terms.len() <= MOST_TERMS).then_some(terms)
}
