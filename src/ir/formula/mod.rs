//! Formulas: what is computed for each neuron or synapse, as graphs that share their parts.
//!
//! Units are gone by now. Building a formula folds its constants in double precision and drops neutral terms, so
//! substituting a parameter's value simplifies everything that depends on it.

mod algebra;
mod elsewhere;
mod evaluate;
mod factors;
mod indices;
mod interval;
mod limits;
mod superposition;

use std::ops;
use std::sync::Arc;

pub use algebra::Affine;
pub use elsewhere::Reduced;
pub use evaluate::look_up;
pub use indices::{IndexChecks, List, Miss};
pub use superposition::{Amplitudes, Superposition, Term, TimeCourse};

use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use super::Law;
use super::value::PopulationId;
use crate::base::{Key, Op};

/// A parameter, state variable or input of a model.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct VariableId(pub usize);

/// A value that the protocol computes when the formula is put to use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct CaptureId(pub usize);

/// Whose value is meant: the element's own, or that of a synapse's source or target.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Side {
    Own,
    Pre,
    Post,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Leaf {
    Variable(Side, VariableId),
    /// A neuron's index in its population.
    Index(Side),
    /// A synapse's place in the list of pairs, or of synapses, that the formula is evaluated over.
    Ordinal,
    Delay,
    /// A synapse's place among those that a Hebbian rule makes, from 0 to 1.
    Rank,
    Time,
    /// White noise, by its place in the system of equations.
    Noise(usize),
    /// Whether changes to the weight are suspended.
    Frozen,
    /// Whether a neuron is outside its refractory period.
    Active,
    /// The time since a synapse's state was last brought up to date.
    Age,
    /// A column of values that do not change from step to step, computed once.
    Derived(Side, usize),
    /// A column of values of a synapse's source or target, computed for each neuron before the synapses read it.
    PerNeuron(Side, usize),
    /// One of the values that a sum over siblings reads of the sibling at hand.
    Sibling(usize),
    /// A column copied each step from another population.
    Copied(usize),
    /// A function of a cable's voltage that is read from a table in each step.
    Curve(usize),
    /// A value that is kept for each neuron while the states that it reads stand still.
    Settled(usize),
    /// One of the arguments of [`Head::InDouble`], as its inner formula reads it.
    Argument(usize),
    /// A column of values of each synapse that do not change from step to step, computed once.
    PerSynapse(usize),
    /// One of the signals of delayed sends, as it was a delay ago. All synapses of the block have the same delay.
    Past(usize),
    /// The same where their delays differ.
    PastOfEach(usize),
    /// How far apart the two neurons of a pair are, in the chance of a `near` rule.
    Distance,
}

/// How a captured value is spread over the elements.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Access {
    Scalar,
    /// One value for each neuron of a group.
    Neuron(Side),
    /// One value for each element, in order.
    InOrder,
    /// The entry of a list that the argument names.
    Indexed,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Head {
    Constant(f64),
    Leaf(Leaf),
    Op(Op),
    Uniform(Key),
    Normal(Key),
    /// Takes the mean.
    Poisson(Key),
    /// Takes the index. An index outside the table gives NaN.
    Lookup(#[serde(with = "crate::base::archive::array")] Arc<[f64]>),
    Capture(CaptureId, Access),
    /// The present value of a variable of the neuron whose index is the argument.
    Remote(PopulationId, VariableId),
    /// Its argument, unchanged, which the file uses as an index into this list.
    IndexInto(Arc<List>),
    /// A formula of the arguments and of time, computed in double precision whatever the kernel's own.
    InDouble(Formula),
    /// Takes the time, and a neuron's index.
    Superposition(Arc<Superposition>),
    /// A random number that is the same for all elements. A Poisson count takes its mean.
    Common(Law, Key),
    /// The present value of a reduction over a group.
    Reduce(Arc<Reduced>),
    /// Takes an index into one of the tables that a step *publishes* at its start, for any kernel to read.
    Published(Key),
}

/// The kinds of thing that a formula depends on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Reads(u16);

impl Reads {
    pub const NOTHING: Reads = Reads(0);
    pub const OWN: Reads = Reads(1);
    pub const PRE: Reads = Reads(1 << 1);
    pub const POST: Reads = Reads(1 << 2);
    pub const OWN_INDEX: Reads = Reads(1 << 3);
    pub const PRE_INDEX: Reads = Reads(1 << 4);
    pub const POST_INDEX: Reads = Reads(1 << 5);
    pub const TIME: Reads = Reads(1 << 6);
    pub const RANDOM: Reads = Reads(1 << 7);
    pub const NOISE: Reads = Reads(1 << 8);
    /// A single captured number.
    pub const CAPTURE: Reads = Reads(1 << 9);
    pub const REMOTE: Reads = Reads(1 << 10);
    /// Anything else that differs between elements.
    pub const OTHER: Reads = Reads(1 << 11);

    pub fn variable(side: Side) -> Reads {
        [Reads::OWN, Reads::PRE, Reads::POST][side as usize]
    }

    pub fn index(side: Side) -> Reads {
        [Reads::OWN_INDEX, Reads::PRE_INDEX, Reads::POST_INDEX][side as usize]
    }

    fn of(head: &Head) -> Reads {
        match head {
            Head::Constant(_) | Head::Op(_) | Head::Lookup(_) | Head::IndexInto(_) | Head::Superposition(_) => {
                Reads::NOTHING
            }
            Head::InDouble(inner) => Reads(inner.0.reads.0 & Reads::TIME.0),
            Head::Leaf(Leaf::Variable(side, _)) => Reads::variable(*side),
            Head::Leaf(Leaf::Index(side) | Leaf::Derived(side, _)) => Reads::index(*side),
            Head::Leaf(Leaf::Time) => Reads::TIME,
            Head::Leaf(Leaf::Noise(_)) => Reads::NOISE,
            Head::Uniform(_) | Head::Normal(_) | Head::Poisson(_) | Head::Common(..) => Reads::RANDOM,
            Head::Capture(_, Access::Scalar | Access::Indexed) => Reads::CAPTURE,
            Head::Capture(..) => Reads::CAPTURE | Reads::OTHER,
            Head::Remote(..) | Head::Published(_) => Reads::REMOTE,
            Head::Reduce(reduced) if reduced.formulas.iter().any(|(_, it)| it.reads_any(Reads::CAPTURE)) => {
                Reads::REMOTE | Reads::OTHER | Reads::CAPTURE
            }
            Head::Reduce(_) => Reads::REMOTE | Reads::OTHER,
            Head::Leaf(_) => Reads::OTHER,
        }
    }
}

impl ops::BitOr for Reads {
    type Output = Reads;
    fn bitor(self, other: Reads) -> Reads {
        Reads(self.0 | other.0)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Formula(#[serde(with = "crate::base::archive::shared")] Arc<Node>);

#[derive(Debug, Serialize, Deserialize)]
#[serde(from = "Application")]
struct Node {
    head: Head,
    arguments: Vec<Formula>,
    #[serde(skip)]
    reads: Reads,
    /// Whether it, or any part of it, is a [`Head::IndexInto`].
    #[serde(skip)]
    has_indices: bool,
}

#[derive(Deserialize)]
struct Application {
    head: Head,
    arguments: Vec<Formula>,
}

impl From<Application> for Node {
    fn from(Application { head, arguments }: Application) -> Node {
        let reads = arguments.iter().fold(Reads::of(&head), |reads, argument| reads | argument.0.reads);
        let has_indices = matches!(head, Head::IndexInto(_)) || arguments.iter().any(|it| it.0.has_indices);
        Node { head, arguments, reads, has_indices }
    }
}

impl Formula {
    pub fn new(head: Head, arguments: Vec<Formula>) -> Formula {
        simplify(&head, &arguments).unwrap_or_else(|| Formula(Arc::new(Application { head, arguments }.into())))
    }

    pub fn constant(value: f64) -> Formula {
        Formula::new(Head::Constant(value), Vec::new())
    }

    pub fn leaf(leaf: Leaf) -> Formula {
        Formula::new(Head::Leaf(leaf), Vec::new())
    }

    pub fn own(variable: VariableId) -> Formula {
        Formula::leaf(Leaf::Variable(Side::Own, variable))
    }

    pub fn apply<const N: usize>(op: Op, arguments: [&Formula; N]) -> Formula {
        Formula::new(Head::Op(op), arguments.into_iter().cloned().collect())
    }

    /// One value for each neuron of a population.
    pub fn per_neuron(values: Arc<[f64]>, side: Side) -> Formula {
        match values.first() {
            Some(&first) if values.iter().all(|&value| value == first) => Formula::constant(first),
            _ => Formula::new(Head::Lookup(values), vec![Formula::leaf(Leaf::Index(side))]),
        }
    }

    /// 1 for some `members` of a population of `size`, and 0 for its other neurons.
    pub fn membership(members: &[u32], size: u32, side: Side) -> Formula {
        let mut is_member = vec![0.0; size as usize];
        for &neuron in members.iter() {
            is_member[neuron as usize] = 1.0;
        }
        Formula::per_neuron(is_member.into(), side)
    }

    pub fn select(&self, if_true: &Formula, if_false: &Formula) -> Formula {
        Formula::apply(Op::Select, [self, if_true, if_false])
    }

    pub fn clip(&self, low: &Formula, high: &Formula) -> Formula {
        Formula::apply(Op::Min, [&Formula::apply(Op::Max, [self, low]), high])
    }

    /// The formula, kept from following time and state through the stages of a step.
    pub fn at_start(&self) -> Formula {
        if self.reads_any(Reads::TIME | Reads::OWN) { Formula::apply(Op::AtStart, [self]) } else { self.clone() }
    }

    pub fn is_at_start(&self) -> bool {
        matches!(self.head(), Head::Op(Op::AtStart))
    }

    pub fn head(&self) -> &Head {
        &self.0.head
    }

    pub fn arguments(&self) -> &[Formula] {
        &self.0.arguments
    }

    pub fn as_constant(&self) -> Option<f64> {
        if let Head::Constant(value) = self.head() { Some(*value) } else { None }
    }

    pub fn as_leaf(&self) -> Option<Leaf> {
        if let Head::Leaf(leaf) = self.head() { Some(*leaf) } else { None }
    }

    pub fn as_op(&self) -> Option<(Op, &[Formula])> {
        if let Head::Op(op) = self.head() { Some((*op, self.arguments())) } else { None }
    }

    /// The key and the chance of a condition that is one toss of a coin.
    pub fn as_coin(&self) -> Option<(Key, &Formula)> {
        let (Op::Less, [coin, chance]) = self.as_op()? else { return None };
        if let Head::Uniform(key) = coin.head() { Some((*key, chance)) } else { None }
    }

    /// Whether it reads this variable of the element's own.
    pub fn reads_own(&self, variable: VariableId) -> bool {
        self.reads_any(Reads::OWN) && self.variables(Side::Own).contains(&variable)
    }

    pub fn is_own(&self, variable: VariableId) -> bool {
        self.as_leaf() == Some(Leaf::Variable(Side::Own, variable))
    }

    pub fn is(&self, value: f64) -> bool {
        self.as_constant() == Some(value)
    }

    pub fn reads_any(&self, kinds: Reads) -> bool {
        self.0.reads.0 & kinds.0 != 0
    }

    pub fn reads_only(&self, kinds: Reads) -> bool {
        self.0.reads.0 & !kinds.0 == 0
    }

    /// Tells the shared parts of a formula apart, for as long as it lives.
    pub fn identity(&self) -> usize {
        Arc::as_ptr(&self.0) as usize
    }

    /// Calls `visit` once for each distinct part, arguments first.
    pub fn walk(&self, visit: &mut dyn FnMut(&Formula)) {
        fn descend(formula: &Formula, seen: &mut FxHashSet<usize>, visit: &mut dyn FnMut(&Formula)) {
            if seen.insert(formula.identity()) {
                for argument in formula.arguments() {
                    descend(argument, seen, visit);
                }
                visit(formula);
            }
        }
        descend(self, &mut FxHashSet::default(), visit);
    }

    pub fn leaves(&self) -> Vec<Leaf> {
        let mut leaves = indexmap::IndexSet::new();
        self.walk(&mut |part| leaves.extend(part.as_leaf()));
        leaves.into_iter().collect()
    }

    pub fn variables(&self, side: Side) -> Vec<VariableId> {
        let on_side =
            |leaf| if let Leaf::Variable(s, variable) = leaf { (s == side).then_some(variable) } else { None };
        self.leaves().into_iter().filter_map(on_side).collect()
    }

    /// Replaces the outermost parts for which `replace` has a replacement.
    pub fn rewrite(&self, replace: impl FnMut(&Formula) -> Option<Formula>) -> Formula {
        Rewriter::new(replace).rewrite(self)
    }

    pub fn substitute(&self, mut replace: impl FnMut(Leaf) -> Option<Formula>) -> Formula {
        self.rewrite(|part| part.as_leaf().and_then(&mut replace))
    }

    /// Replaces the element's own variables.
    pub fn substitute_own(&self, mut replace: impl FnMut(VariableId) -> Option<Formula>) -> Formula {
        self.substitute(|leaf| if let Leaf::Variable(Side::Own, variable) = leaf { replace(variable) } else { None })
    }

    /// The formula as it reads once `writes` are done.
    pub fn after(&self, writes: &[(VariableId, Formula)]) -> Formula {
        self.substitute_own(|variable| {
            writes.iter().find(|(written, _)| *written == variable).map(|(_, new)| new.clone())
        })
    }

    /// Rebuilds the formula from its leaves up, passing each rebuilt part through `change`.
    pub fn transform(&self, change: &mut dyn FnMut(Formula) -> Formula) -> Formula {
        let mut done: FxHashMap<usize, Formula> = FxHashMap::default();
        self.walk(&mut |part| {
            let arguments = part.arguments().iter().map(|argument| done[&argument.identity()].clone()).collect();
            done.insert(part.identity(), change(part.with_arguments(arguments)));
        });
        done[&self.identity()].clone()
    }

    /// A neuron's formula as one of its synapses sees it, or the other way round.
    pub fn moved(&self, from: Side, to: Side) -> Formula {
        self.substitute(|leaf| match leaf {
            Leaf::Variable(side, variable) if side == from => Some(Formula::leaf(Leaf::Variable(to, variable))),
            Leaf::Index(side) if side == from => Some(Formula::leaf(Leaf::Index(to))),
            _ => None,
        })
    }

    /// A neuron's formula, for the neuron of `population` that `index` names.
    pub fn remote(&self, population: PopulationId, index: &Formula) -> Formula {
        self.substitute(|leaf| match leaf {
            Leaf::Variable(Side::Own, variable) => {
                Some(Formula::new(Head::Remote(population, variable), vec![index.clone()]))
            }
            Leaf::Index(Side::Own) => Some(index.clone()),
            _ => None,
        })
    }

    /// The same formula with other random numbers.
    pub fn salted(&self, salt: Key) -> Formula {
        self.transform(&mut |part| match *part.head() {
            Head::Uniform(key) => Formula::new(Head::Uniform(key.and(salt)), Vec::new()),
            Head::Normal(key) => Formula::new(Head::Normal(key.and(salt)), Vec::new()),
            Head::Poisson(key) => Formula::new(Head::Poisson(key.and(salt)), part.arguments().to_vec()),
            Head::Common(law, key) => Formula::new(Head::Common(law, key.and(salt)), part.arguments().to_vec()),
            _ => part,
        })
    }

    /// The law and the key of a random call that draws for each element.
    pub fn as_draw(&self) -> Option<(Law, Key)> {
        match *self.head() {
            Head::Uniform(key) => Some((Law::Uniform, key)),
            Head::Normal(key) => Some((Law::Normal, key)),
            Head::Poisson(key) => Some((Law::Poisson, key)),
            _ => None,
        }
    }

    /// The same formula, in which the random calls whose keys are `chosen` draw once for all elements.
    pub fn drawn_once(&self, chosen: &dyn Fn(Key) -> bool) -> Formula {
        self.transform(&mut |part| match part.as_draw() {
            Some((law, key)) if chosen(key) => Formula::new(Head::Common(law, key), part.arguments().to_vec()),
            _ => part,
        })
    }

    fn with_arguments(&self, arguments: Vec<Formula>) -> Formula {
        let unchanged = arguments.iter().zip(self.arguments()).all(|(new, old)| new.identity() == old.identity());
        if unchanged { self.clone() } else { Formula::new(self.head().clone(), arguments) }
    }
}

/// Rewrites several formulas, keeping shared what they share.
pub struct Rewriter<F> {
    replace: F,
    /// The original is kept so that its identity cannot pass to another formula.
    done: FxHashMap<usize, (Formula, Formula)>,
}

impl<F: FnMut(&Formula) -> Option<Formula>> Rewriter<F> {
    pub fn new(replace: F) -> Self {
        Rewriter { replace, done: FxHashMap::default() }
    }

    pub fn rewrite(&mut self, formula: &Formula) -> Formula {
        if let Some((_, result)) = self.done.get(&formula.identity()) {
            return result.clone();
        }
        let result = (self.replace)(formula).unwrap_or_else(|| {
            formula.with_arguments(formula.arguments().iter().map(|argument| self.rewrite(argument)).collect())
        });
        self.done.insert(formula.identity(), (formula.clone(), result.clone()));
        result
    }
}

fn simplify(head: &Head, arguments: &[Formula]) -> Option<Formula> {
    let constants: Option<Vec<f64>> = arguments.iter().map(Formula::as_constant).collect();
    match (head, constants) {
        (Head::Op(op), Some(values)) => Some(Formula::constant(op.apply(&values))),
        (Head::Lookup(table), Some(index)) => Some(Formula::constant(look_up(table, index[0]))),
        (Head::IndexInto(list), Some(index)) if list.has(index[0]) => Some(arguments[0].clone()),
        (Head::Superposition(terms), _) => {
            let table = terms.at(arguments[0].as_constant()?);
            Some(Formula::new(Head::Lookup(table.into()), vec![arguments[1].clone()]))
        }
        (Head::Poisson(_), Some(mean)) if mean[0] == 0.0 => Some(Formula::constant(0.0)),
        (Head::Op(op), None) => simplify_op(*op, arguments),
        _ => None,
    }
}

fn simplify_op(op: Op, arguments: &[Formula]) -> Option<Formula> {
    Some(match (op, arguments) {
        (Op::Add, [zero, x] | [x, zero]) | (Op::Subtract, [x, zero]) if zero.is(0.0) => x.clone(),
        (Op::Subtract, [zero, x]) if zero.is(0.0) => -x,
        (Op::Multiply | Op::And, [zero, _] | [_, zero]) | (Op::Divide, [zero, _]) if zero.is(0.0) => zero.clone(),
        (Op::Multiply, [one, x] | [x, one]) | (Op::Divide, [x, one]) if one.is(1.0) => x.clone(),
        (Op::Max, [x, bound]) if bound.is(f64::NEG_INFINITY) => x.clone(),
        (Op::Min, [x, bound]) if bound.is(f64::INFINITY) => x.clone(),
        (Op::Power, [x, exponent]) => return simplify_power(x, exponent.as_constant()?),
        (Op::Select, [_, a, b]) if a.identity() == b.identity() => a.clone(),
        (Op::Select, [_, a, b]) if a.as_constant().is_some_and(|value| b.is(value)) => a.clone(),
        (Op::Select, [condition, a, b]) => (if condition.as_constant()? != 0.0 { a } else { b }).clone(),
        _ => return None,
    })
}

/// Small powers become products, which vectorise.
fn simplify_power(x: &Formula, exponent: f64) -> Option<Formula> {
    Some(match exponent {
        0.0 => Formula::constant(1.0),
        0.5 => Formula::apply(Op::Sqrt, [x]),
        1.0 => x.clone(),
        _ if exponent < 0.0 => &Formula::constant(1.0) / &simplify_power(x, -exponent)?,
        _ if exponent.fract() != 0.0 || exponent > 16.0 => return None,
        _ if exponent % 2.0 == 1.0 => &simplify_power(x, exponent - 1.0)? * x,
        _ => simplify_power(x, exponent / 2.0).map(|root| &root * &root)?,
    })
}

macro_rules! arithmetic {
    ($($trait:ident $method:ident $op:ident),*) => {$(
        impl ops::$trait<&Formula> for &Formula {
            type Output = Formula;
            fn $method(self, other: &Formula) -> Formula {
                Formula::apply(Op::$op, [self, other])
            }
        }
        impl ops::$trait<Formula> for &Formula {
            type Output = Formula;
            fn $method(self, other: Formula) -> Formula {
                Formula::apply(Op::$op, [self, &other])
            }
        }
        impl ops::$trait<&Formula> for Formula {
            type Output = Formula;
            fn $method(self, other: &Formula) -> Formula {
                Formula::apply(Op::$op, [&self, other])
            }
        }
        impl ops::$trait for Formula {
            type Output = Formula;
            fn $method(self, other: Formula) -> Formula {
                Formula::apply(Op::$op, [&self, &other])
            }
        }
        impl ops::$trait<f64> for &Formula {
            type Output = Formula;
            fn $method(self, other: f64) -> Formula {
                Formula::apply(Op::$op, [self, &Formula::constant(other)])
            }
        }
        impl ops::$trait<f64> for Formula {
            type Output = Formula;
            fn $method(self, other: f64) -> Formula {
                Formula::apply(Op::$op, [&self, &Formula::constant(other)])
            }
        }
    )*};
}

arithmetic!(Add add Add, Sub sub Subtract, Mul mul Multiply, Div div Divide);

impl ops::Neg for &Formula {
    type Output = Formula;
    fn neg(self) -> Formula {
        Formula::apply(Op::Negate, [self])
    }
}

impl std::iter::Sum for Formula {
    fn sum<I: Iterator<Item = Formula>>(terms: I) -> Formula {
        terms.fold(Formula::constant(0.0), |sum, term| sum + term)
    }
}
