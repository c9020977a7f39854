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

/// A formula's parts may be shared, which can double the work at each level, so the search stops after so many parts.
const MOST_PARTS: usize = 256;

/// A correction that is so many times its result has cost too many digits.
pub const MOST_CANCELLED: f64 = 1024.0;

/// The factors of a class are added into so many partial sums in turn, and then those are added in order.
pub const PARTIAL_SUMS: usize = 8;

#[derive(Debug, Default)]
pub struct SourceClasses {
    pub classes: Vec<SourceClass>,
    /// Within one population a neuron seldom reaches itself, though the rest of its class does. For each such neuron,
    /// ascending, this holds what is to be added to its class's coupling onto it.
    pub diagonal: Vec<(u32, f64)>,
}

impl SourceClasses {
    /// Takes the sum onto a neuron of the diagonal over whole classes, and corrects the neuron's own share in it.
    #[inline(always)]
    pub fn corrected(&self, sum: f64, (neuron, correction): (u32, f64), factor: impl Fn(u32) -> f64) -> f64 {
        let own = correction * factor(neuron);
        // A winner's share may be nearly all of the sum, and subtracting it would leave only rounding errors.
        if own.abs() > MOST_CANCELLED * (sum + own).abs() {
            self.summed_afresh(neuron, correction, &factor)
        } else {
            sum + own
        }
    }

    #[cold]
    fn summed_afresh(&self, neuron: u32, correction: f64, factor: &dyn Fn(u32) -> f64) -> f64 {
        let (mut sum, mut own_coupling) = (0.0, correction);
        for SourceClass { members, targets, couplings } in &self.classes {
            let Ok(place) = targets.binary_search(&neuron) else { continue };
            let others = members.iter().filter(|&&member| member != neuron);
            sum += couplings[place] * others.fold(0.0, |total, &member| total + factor(member));
            if members.binary_search(&neuron).is_ok() {
                own_coupling += couplings[place];
            }
        }
        sum + own_coupling * factor(neuron)
    }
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
    let terms = match formula.as_op()? {
        (Op::Add, [a, b]) => [of(a)?, of(b)?].concat(),
        (Op::Subtract, [a, b]) => of(a)?.into_iter().chain(of(b)?.into_iter().map(Term::negated)).collect(),
        (Op::Negate, [a]) => of(a)?.into_iter().map(Term::negated).collect(),
        (Op::AtStart, [a]) => of(a)?,
        // Multiplying out two sums, as in a power of a difference, would give large terms that cancel.
        (Op::Multiply, [a, b]) => match (&of(a)?[..], &of(b)?[..]) {
            (terms, [factor]) | ([factor], terms) => terms.iter().map(|term| term.with(Op::Multiply, factor)).collect(),
            _ => return None,
        },
        (Op::Divide, [a, b]) => {
            let [divisor] = &of(b)?[..] else { return None };
            of(a)?.iter().map(|term| term.with(Op::Divide, divisor)).collect()
        }
        _ => return None,
    };
    (terms.len() <= MOST_TERMS).then_some(terms)
}
