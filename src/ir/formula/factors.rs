//! Gathers the constant factors that units and conductances scatter over a sum of products.

use super::Formula;
use crate::base::Op;

/// A constant times the rest.
#[derive(Clone)]
struct Scaled {
    factor: f64,
    rest: Formula,
}

impl Scaled {
    fn whole(&self) -> Formula {
        &self.rest * self.factor
    }

    fn plus(&self, other: &Scaled, sign: f64) -> Scaled {
        // A constant term takes any factor at no cost.
        let factor = if self.rest.is(1.0) { sign * other.factor } else { self.factor };
        let (own, others) = (&self.rest * (self.factor / factor), sign * other.factor / factor);
        let rest = if others == -1.0 { own - &other.rest } else { own + &other.rest * others };
        Scaled { factor, rest }
    }
}

/// Factors further from 1 than this stay where they are, lest the rest overflow in single precision.
const LARGEST: f64 = 1e12;

impl Formula {
    /// The same sums and products with fewer operations, and so with other rounding. The arguments of functions stay as they are.
    pub fn with_factors_gathered(&self) -> Formula {
        let gathered = self.fold(false, |part, arguments: &[Scaled]| {
            let scaled = match (part.as_op().map(|(op, _)| op), arguments) {
                (Some(Op::Negate), [a]) => Some(Scaled { factor: -a.factor, rest: a.rest.clone() }),
                (Some(Op::Multiply), [a, b]) => Some(Scaled { factor: a.factor * b.factor, rest: &a.rest * &b.rest }),
                (Some(Op::Divide), [a, b]) if b.rest.is(1.0) => {
                    Some(Scaled { factor: a.factor / b.factor, ..a.clone() })
                }
                (Some(Op::Add), [a, b]) => Some(a.plus(b, 1.0)),
                (Some(Op::Subtract), [a, b]) => Some(a.plus(b, -1.0)),
                _ => part.as_constant().map(|factor| Scaled { factor, rest: Formula::constant(1.0) }),
            };
            let moderate = scaled.filter(|it| (1.0 / LARGEST..LARGEST).contains(&it.factor.abs()));
            Some(moderate.unwrap_or_else(|| Scaled { factor: 1.0, rest: part.clone() }))
        });
        gathered.expect("every part has a result").whole()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Key;
    use crate::ir::VariableId;

    #[test]
    fn gathering_keeps_the_value_and_saves_operations() {
        let (x, number) = (Formula::own(VariableId(0)), Formula::constant);
        let count = |formula: &Formula| {
            let mut count = 0;
            formula.walk(&mut |part| count += usize::from(part.as_op().is_some()));
            count
        };
        for (formula, operations) in [
            ((&x * 120.0 * (number(115.0) - &x) + (number(3.0) - &x) * 0.3) * 1e6 / 1e8, 6),
            (number(2.0) - -&(&x * 4.0) / 8.0 - &x * 0.5 * &x, 4),
            (&x * 1e-20 * 1e-20 * 3.0 + 1.0 / 3.0, 5),
            (number(5.0) / (&x * 2.0 + 1.0) * 2.0 * 3.0, 4),
        ] {
            let gathered = formula.with_factors_gathered();
            let [before, after] = [&formula, &gathered].map(|it| it.evaluate(&|_| 0.7, Key::default(), 0));
            assert!((before - after).abs() <= 1e-15 * before.abs(), "{before} became {after}");
            assert!(count(&gathered) <= operations, "{} operations for {before}", count(&gathered));
        }
    }
}
