//! The expected value of a formula over its random numbers, found without drawing any.
//!
//! A product falls into factors that share no random number. A factor with one is integrated piece by piece between
//! its jumps, to about 1e-10, so a table that is indexed at random gives its exact mean. A factor with several takes
//! a low-discrepancy sequence, which is good to about 1e-3.

use std::collections::HashMap;
use std::f64::consts::TAU;

use super::sampler::{Draw, Sampler, sources};
use crate::base::elementary::exp;
use crate::base::{Diagnostic, Key, Op, Result, random};
use crate::ir::Formula;

const EXTENT: f64 = 12.0;
const CELLS: usize = 3072;
/// Gauss-Legendre nodes and weights on [0, 1].
const GAUSS: [(f64, f64); 3] =
    [(0.112_701_665_379_258_3, 5.0 / 18.0), (0.5, 8.0 / 18.0), (0.887_298_334_620_741_7, 5.0 / 18.0)];
const JUMP_WIDTH: f64 = 1e-12;
const MOST_JUMPS: usize = 50_000;
const POINTS: u64 = 1 << 17;
const MOST_FACTORS: usize = 1_000;
/// Some twenty seconds' worth of operations.
const MOST_WORK: u64 = 2_000_000_000;

/// Remembers its results, since most pairs of classes ask for the same.
#[derive(Default)]
pub struct Integrator {
    /// The factors are kept because a fingerprint tells tables apart by their address.
    known: HashMap<Key, (f64, Vec<Formula>)>,
    work: u64,
}

impl Integrator {
    pub fn mean(&mut self, formula: &Formula) -> Result<f64> {
        let means = independent_factors(formula).iter().map(|set| self.mean_of(set)).collect::<Result<Vec<_>>>()?;
        let mean = product(means.into_iter());
        if !mean.is_finite() {
            let help = "look for a division by 0, a missing number, or an index past the end of a list";
            return Err(Diagnostic::error("these weights have no finite mean and variance").help(help));
        }
        Ok(mean)
    }

    /// Values of `value`, each with the chance of it times the mean of `likelihood` there.
    pub fn distribution(&mut self, likelihood: &Formula, value: &Formula) -> Result<Vec<(f64, f64)>> {
        let (drawn, mut formulas, mut scale) = (sources(std::slice::from_ref(value)), vec![value.clone()], 1.0);
        for set in independent_factors(likelihood) {
            if sources(&set).iter().any(|key| drawn.contains(key)) {
                formulas.extend(set);
            } else {
                scale *= self.mean_of(&set)?;
            }
        }
        let mut atoms = Vec::new();
        self.integrate(&formulas, |chance, sampler| {
            let chance = scale * chance * product(sampler.outputs().skip(1));
            if chance > 0.0
                && let Some(value) = sampler.outputs().next()
            {
                atoms.push((value, chance));
            }
        })?;
        Ok(atoms)
    }

    fn mean_of(&mut self, factors: &[Formula]) -> Result<f64> {
        let key = factors.iter().fold(Key::default(), |key, factor| key.and(factor.fingerprint()));
        if let Some((mean, _)) = self.known.get(&key) {
            return Ok(*mean);
        }
        let mut mean = 0.0;
        self.integrate(factors, |chance, sampler| mean += chance * product(sampler.outputs()))?;
        self.known.insert(key, (mean, factors.to_vec()));
        Ok(mean)
    }

    /// Calls `visit` at each node of a quadrature rule, with the node's weight.
    fn integrate(&mut self, formulas: &[Formula], mut visit: impl FnMut(f64, &Sampler)) -> Result<()> {
        let mut sampler = Sampler::new(formulas);
        if sampler.dimensions == 0 {
            sampler.run(&[], f64::NAN);
            visit(1.0, &sampler);
        } else if sampler.dimensions == 1
            && let Some(edges) = smooth_pieces(&mut sampler)
        {
            for (piece, (node, weight)) in edges.windows(2).flat_map(|piece| GAUSS.map(|node| (piece, node))) {
                let z = piece[0] + node * (piece[1] - piece[0]);
                sampler.run(&[Draw::at_score(z)], f64::NAN);
                visit(weight * (piece[1] - piece[0]) * exp(-z * z / 2.0) / TAU.sqrt(), &sampler);
            }
        } else {
            let strides = strides(sampler.dimensions);
            for k in 0..POINTS {
                let draw = |stride: &u64| random::uniform(stride.wrapping_mul(k).wrapping_add(stride / 2));
                sampler.run(&strides.iter().map(draw).map(Draw::at_quantile).collect::<Vec<_>>(), f64::NAN);
                visit(1.0 / POINTS as f64, &sampler);
            }
        }
        self.work += sampler.work;
        if self.work > MOST_WORK {
            let message = "these weights depend on too many random numbers for their moments to be found";
            let help = "ask for the theory after fewer edits, or after a `rewire` that states the present law";
            return Err(Diagnostic::error(message).help(help));
        }
        Ok(())
    }
}

/// An absent synapse counts as 0 even where its weight would have no value.
fn product(factors: impl Iterator<Item = f64>) -> f64 {
    factors.fold(1.0, |product, factor| if product == 0.0 || factor == 0.0 { 0.0 } else { product * factor })
}

/// The factors of a formula, in sets that share no random number.
fn independent_factors(formula: &Formula) -> Vec<Vec<Formula>> {
    let (mut waiting, mut sets) = (vec![formula.clone()], Vec::<(Vec<Key>, Vec<Formula>)>::new());
    let mut splits = 0;
    while let Some(part) = waiting.pop() {
        splits += 1;
        match part.as_op().filter(|_| splits < MOST_FACTORS) {
            Some((Op::Multiply, both)) => waiting.extend_from_slice(both),
            Some((Op::Negate, [x])) => waiting.extend([x.clone(), Formula::constant(-1.0)]),
            Some((Op::Divide, [x, y])) if !x.is(1.0) => waiting.extend([x.clone(), Formula::constant(1.0) / y]),
            _ => {
                let own = sources(std::slice::from_ref(&part));
                let (mut keys, mut factors) = (own.clone(), vec![part]);
                for (more, others) in sets.extract_if(.., |(keys, _)| keys.iter().any(|key| own.contains(key))) {
                    keys.extend(more);
                    factors.extend(others);
                }
                sets.push((keys, factors));
            }
        }
    }
    sets.into_iter().map(|(_, factors)| factors).collect()
}

/// Scores between which a formula of one random number is smooth, unless it jumps too often.
fn smooth_pieces(sampler: &mut Sampler) -> Option<Vec<f64>> {
    let mut probe = |z: f64| {
        sampler.run(&[Draw::at_score(z)], f64::NAN);
        (z, sampler.branches())
    };
    let (mut edges, mut left) = (vec![-EXTENT], probe(-EXTENT));
    for cell in 1..=CELLS {
        let end = probe(EXTENT * (2.0 * cell as f64 / CELLS as f64 - 1.0));
        while left.1 != end.1 {
            let mut right = end;
            while right.0 - left.0 > JUMP_WIDTH {
                let middle = probe((left.0 + right.0) / 2.0);
                *(if middle.1 == left.1 { &mut left } else { &mut right }) = middle;
            }
            edges.push(right.0);
            left = right;
            if edges.len() > CELLS + MOST_JUMPS {
                return None;
            }
        }
        edges.push(end.0);
        left = end;
    }
    Some(edges)
}

/// The steps of a Kronecker sequence, in 64-bit fractions: even ones first, then the square roots of the primes.
fn strides(dimensions: usize) -> Vec<u64> {
    let primes = (2u32..).filter(|&n| (2..=n.isqrt()).all(|divisor| n % divisor != 0));
    let irrational = primes.map(|prime| (f64::from(prime).sqrt().fract() * u64::MAX as f64) as u64);
    std::iter::once(u64::MAX / POINTS + 1).chain(irrational).take(dimensions).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::Head;

    fn uniform(name: &str) -> Formula {
        Formula::new(Head::Uniform(Key::of(name)), Vec::new())
    }

    fn lognormal(name: &str) -> Formula {
        Formula::apply(Op::Exp, [&Formula::new(Head::Normal(Key::of(name)), Vec::new())])
    }

    #[track_caller]
    fn assert_mean(formula: &Formula, expected: f64, tolerance: f64) {
        let mean = Integrator::default().mean(formula).unwrap();
        assert!((mean / expected - 1.0).abs() < tolerance, "{mean} is not {expected}");
    }

    #[test]
    fn independent_factors_and_jumps_are_exact() {
        let (w, coin) = (lognormal("w"), Formula::apply(Op::Less, [&uniform("coin"), &Formula::constant(0.2)]));
        assert_mean(&(&coin * &w * -&w * lognormal("drift")), -0.2 * exp(2.5), 1e-10);
        let is_large = Formula::apply(Op::Less, [&Formula::constant(exp(1.0)), &w]);
        assert_mean(&(is_large * &w), exp(0.5) / 2.0, 1e-10);
    }

    #[test]
    fn a_table_indexed_at_random_gives_its_mean() {
        let table: Vec<f64> = (0..4000).map(|k| f64::from(k * k % 97)).collect();
        let index = Formula::apply(Op::Floor, [&(uniform("spine") * 4000.0)]);
        let mean = table.iter().sum::<f64>() / 4000.0;
        assert_mean(&Formula::new(Head::Lookup(table.into()), vec![index]), mean, 1e-9);
    }

    #[test]
    fn entangled_numbers_are_integrated_together() {
        let sum = lognormal("a") + lognormal("b") + uniform("c");
        assert_mean(&sum, 2.0 * exp(0.5) + 0.5, 1e-3);
        assert_mean(&Formula::apply(Op::Max, [&uniform("a"), &uniform("b")]), 2.0 / 3.0, 1e-4);
    }

    #[test]
    fn a_missing_weight_is_an_error() {
        assert!(Integrator::default().mean(&Formula::apply(Op::Log, [&(uniform("w") - 0.5)])).is_err());
    }
}
