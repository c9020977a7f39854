//! The rules by which a projection's synapses are made.

use serde::{Deserialize, Serialize};

use super::Expr;
use super::formula::{Formula, VariableId};
use super::value::{Domain, Function, Group, Numbers, Value};
use crate::base::{Diagnostic, Key, Op, Span, show_rounded};

/// The fields that say how synapses are made, with a formula for each block. Those left out are inherited.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Wiring<Number = Expr> {
    pub rule: Option<Rule<Number>>,
    pub weight: Option<Vec<Formula>>,
    pub delay: Option<Vec<Formula>>,
    pub keep: Option<Vec<Formula>>,
    /// For `grow`: by block, the variables that its synapses start with other values of.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub arguments: Vec<Vec<(VariableId, Formula)>>,
}

impl<Number: Clone> Wiring<Number> {
    /// These fields, with those of `earlier` for the ones that are left out.
    pub fn or(&self, earlier: &Self) -> Self {
        let (own, earlier) = (self.clone(), earlier.clone());
        Wiring {
            rule: own.rule.or(earlier.rule),
            weight: own.weight.or(earlier.weight),
            delay: own.delay.or(earlier.delay),
            keep: own.keep.or(earlier.keep),
            arguments: own.arguments,
        }
    }
}

/// `Number` is an expression until the protocol has evaluated it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Rule<Number = Expr> {
    pub pattern: Pattern<Number>,
    pub autapses: bool,
    pub multapses: bool,
    /// Whether the two directions of a pair exist together, and share their random numbers.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_symmetric: bool,
    pub span: Span,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Pattern<Number = Expr> {
    All,
    OneToOne,
    /// The probability, for each block.
    Random(Vec<Formula>),
    FixedIn(Number),
    FixedOut(Number),
    FixedTotal(Number),
    Pairs(Number, Number),
    Hebbian(Hebbian<Number>),
    Near(Near<Number>),
}

impl<Number> Pattern<Number> {
    /// The probability or the odds of a pair, for each block.
    pub fn chances_mut(&mut self) -> Option<&mut Vec<Formula>> {
        match self {
            Pattern::Random(chances) | Pattern::Near(Near { chances, .. }) => Some(chances),
            _ => None,
        }
    }
}

/// Connects among the pairs that lie within a radius.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Near<Number = Expr> {
    /// For each block.
    pub spaces: Vec<Space>,
    pub radius: Number,
    /// For each block. They read the pair's distance as `Leaf::Distance`.
    pub chances: Vec<Formula>,
    /// If present, each target draws so many sources, and the chances are odds.
    pub inputs: Option<Number>,
    /// How many synapses it makes between the declared groups, if a sample can tell.
    pub expected: Option<f64>,
}

/// Where the sources and the targets of a block lie: one to three axes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Space {
    /// For each axis, the coordinate of the source and that of the target.
    pub coordinates: Vec<[Formula; 2]>,
    /// For each axis, the length after which it closes on itself, or infinity.
    pub periods: Vec<f64>,
}

impl Space {
    pub fn distance(&self) -> Formula {
        let squares = self.coordinates.iter().zip(&self.periods).map(|([source, target], &period)| {
            let mut gap = source - target;
            if period.is_finite() {
                gap = &gap - Formula::apply(Op::Floor, [&(&gap / period + 0.5)]) * period;
            }
            &gap * &gap
        });
        Formula::apply(Op::Sqrt, [&squares.sum()])
    }

    /// The square of the same, for two places.
    #[inline]
    pub fn squared_distance(periods: &[f64], source: &[f64; 3], target: &[f64; 3]) -> f64 {
        let gap = |(axis, period): (usize, &f64)| {
            let gap = (source[axis] - target[axis]).abs();
            let gap = if gap > *period { gap % period } else { gap };
            gap.min(period - gap)
        };
        periods.iter().enumerate().map(gap).fold(0.0, |sum, gap| sum + gap * gap)
    }

    pub fn check_radius(radius: f64) -> Result<(), Diagnostic> {
        if radius > 0.0 && radius.is_finite() {
            return Ok(());
        }
        Err(Diagnostic::error("a radius must be above 0, and finite").help("to reach all pairs, use `random(p = ...)`"))
    }

    /// Pairs are candidates below this squared distance. One that is at the radius on paper is none, whatever the rounding.
    pub fn squared_reach(radius: f64) -> f64 {
        radius * radius * (1.0 - 1e-9)
    }
}

/// The count of each neuron of a group, from one for all, a list, or a value of each neuron.
pub fn counts_for(counts: &Value, group: &Group) -> Result<Vec<u64>, Diagnostic> {
    let numbers = match counts {
        Value::Numbers(Numbers { domain: Domain::Neurons(_) | Domain::Everyone(_), .. }) => {
            let zeros = Value::over(Domain::Neurons(group.clone()), vec![0.0; group.len()]);
            Function::Op(Op::Add).call(&[zeros, counts.clone()])?.as_slice()?.to_vec()
        }
        Value::Number(count) => vec![*count; group.len()],
        list => list.as_slice()?.to_vec(),
    };
    if numbers.len() != group.len() {
        let error = Diagnostic::error(format!("this list has {} counts, for {} neurons", numbers.len(), group.len()));
        return Err(error.help("give one count for each neuron, or a single one for all"));
    }
    numbers.into_iter().map(|count| Value::Number(count).as_count("the count")).collect()
}

impl Rule {
    pub fn needs_one_group() -> Diagnostic {
        Diagnostic::error("a symmetric rule joins a group to itself")
            .help("to join A and B, connect `A + B -> A + B` with `where = pre.member(A) != post.member(A)`")
    }

    /// Its name, and its number if that is a constant.
    pub fn summary(&self) -> String {
        let with = |name: &str, number: Option<f64>| {
            format!("{name}({})", number.map_or_else(|| "…".to_string(), |number| show_rounded(number, 9)))
        };
        let count = |name: &str, count: &Expr| with(name, count.known_number());
        match &self.pattern {
            Pattern::All => "all()".into(),
            Pattern::OneToOne => "one_to_one()".into(),
            Pattern::Random(chances) => with("random", chances[0].as_constant()),
            Pattern::FixedIn(k) => count("fixed_in", k),
            Pattern::FixedOut(k) => count("fixed_out", k),
            Pattern::FixedTotal(n) => count("fixed_total", n),
            Pattern::Pairs(..) => with("pairs", None),
            Pattern::Near(_) => with("near", None),
            Pattern::Hebbian(rule) => count(if rule.is_anti { "anti_hebbian" } else { "hebbian" }, &rule.p),
        }
    }
}

/// Connects the pairs whose score over some activity patterns is among the highest, or the lowest.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Hebbian<Number = Expr> {
    /// A list of groups.
    pub patterns: Number,
    /// The chance that a pattern marks a neuron.
    pub coding: f64,
    pub p: Number,
    pub is_anti: bool,
    /// Addresses the coins, together with the patterns. It is the same for all projections, so that the two directions
    /// of a pair get opposite coins even when they belong to different ones.
    pub key: Key,
}

/// The key of the uniform draw that `rank` is, unless a Hebbian rule gives it a value.
pub fn rank_key() -> Key {
    Key::of("rank")
}
