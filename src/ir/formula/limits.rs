//! What a formula tends to at an extreme: as a variable grows, or as a divisor shrinks to 0.

use super::{Formula, Head, Leaf, Rewriter, Side, VariableId};
use crate::base::{Op, Rare};

/// Stands in for a time constant of 0. It is far below any step, and its reciprocal fits single precision with ease.
const INSTANT: f64 = 1e-20;

impl Formula {
    /// The power of `variable` that the formula grows like for large values of it. An exponential's is infinite.
    pub fn growth(&self, variable: VariableId) -> f64 {
        let growth = self.fold(false, |part, within: &[f64]| {
            let fastest = within.iter().copied().fold(f64::NEG_INFINITY, f64::max);
            Some(match (part.as_op(), within) {
                (None, _) => f64::from(part.is_own(variable)),
                (Some((Op::Add | Op::Subtract | Op::Negate | Op::Abs | Op::Max, _)), _) => fastest,
                (Some((Op::Min, _)), [a, b]) => a.min(*b),
                (Some((Op::Multiply, _)), [a, b]) => a + b,
                (Some((Op::Divide, _)), [a, b]) => a - b,
                (Some((Op::Select, _)), [_, a, b]) => a.max(*b),
                (Some((Op::Sqrt, _)), [a]) => a / 2.0,
                (Some((Op::Power, [_, exponent])), [a, 0.0]) if *a != 0.0 => a * exponent.as_constant().unwrap_or(2.0),
                (Some((Op::Power, _)), [_, exponent]) if *exponent > 0.0 => f64::INFINITY,
                (Some((Op::Exp | Op::Exp2 | Op::Expm1, [exponent])), [a]) if *a > 0.0 => {
                    let slope = exponent.derivative(Leaf::Variable(Side::Own, variable));
                    if slope.and_then(|it| it.as_constant()).is_some_and(|it| it < 0.0) { 0.0 } else { f64::INFINITY }
                }
                (Some((Op::Rare(Rare::Sinh | Rare::Cosh), _)), [a]) if *a > 0.0 => f64::INFINITY,
                _ => 0.0,
            })
        });
        // One exponential over another gives NaN, and is taken to level off.
        growth.filter(|growth| !growth.is_nan()).unwrap_or(0.0)
    }

    /// The terms and factors that the formula is made of by `+`, `-`, `*` and `/`, itself included, but not its divisors.
    pub fn terms(&self) -> Vec<Formula> {
        let (mut terms, mut seen, mut waiting) = (Vec::new(), std::collections::HashSet::new(), vec![self]);
        while let Some(part) = waiting.pop() {
            if !seen.insert(part.identity()) {
                continue;
            }
            match part.as_op() {
                Some((Op::Add | Op::Subtract | Op::Negate | Op::Multiply, arguments)) => waiting.extend(arguments),
                Some((Op::Divide, [above, _])) => waiting.push(above),
                _ => {}
            }
            terms.push(part.clone());
        }
        terms
    }

    /// All that it divides by, anywhere.
    pub fn divisors(&self) -> Vec<Formula> {
        let mut divisors = Vec::new();
        self.walk(&mut |part| {
            if let Some((Op::Divide, [_, below])) = part.as_op() {
                divisors.push(below.clone());
            }
        });
        divisors
    }

    /// The right side of a linear equation for `variable`, in which a time constant of 0 makes it relax at once.
    pub fn with_instant_relaxation(&self, variable: VariableId) -> Formula {
        let mut time_constants = Vec::new();
        for term in self.terms() {
            if let Some((Op::Divide, [above, below])) = term.as_op()
                && above.reads_own(variable)
            {
                time_constants.push(below.fingerprint());
            }
        }
        self.transform(&mut |part| match part.as_op() {
            Some((Op::Divide, [above, below])) if time_constants.contains(&below.fingerprint()) => {
                above / below.select(below, &Formula::constant(INSTANT))
            }
            _ => part,
        })
    }

    /// Gives 0/0 the value 0 where a constant width of 0 stands within `exp`, `tanh`, `min` or `max`. A sigmoid or a ramp
    /// then becomes a step, and a Gaussian a single point, as they do in the limit.
    pub fn with_sharp_edges(&self) -> Formula {
        let mut has_no_width = false;
        self.walk(&mut |part| has_no_width |= over_zero(part).is_some());
        if !has_no_width {
            return self.clone();
        }
        let zero = Formula::constant(0.0);
        let mut within = Rewriter::new(|part: &Formula| over_zero(part).map(|above| above.select(part, &zero)));
        self.rewrite(|part| {
            matches!(part.head(), Head::Op(Op::Exp | Op::Tanh | Op::Min | Op::Max)).then(|| within.rewrite(part))
        })
    }
}

/// The numerator of a division by the constant 0.
fn over_zero(formula: &Formula) -> Option<&Formula> {
    match formula.as_op()? {
        (Op::Divide, [above, below]) if below.is(0.0) => Some(above),
        _ => None,
    }
}
