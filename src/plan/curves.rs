//! Costly functions of a cable's voltage alone, such as the rates of its channels, as polynomials over short pieces of the voltage.
//!
//! One look-up then serves all these *curves* of a compartment. A piece is fitted when it is first needed, and is used only if it
//! agrees with the formulas to [`TOLERANCE`]. Anywhere else the formulas themselves are evaluated.

use std::array::from_fn;
use std::f64::consts::PI;
use std::sync::OnceLock;

use bytemuck::{Pod, Zeroable};
use rustc_hash::FxHashMap;

use super::{Evaluator, Result, Tape};
use crate::base::elementary::ROUNDER;
use crate::base::{Key, Op, PlainQuad, Quad, Rare};
use crate::ir::{Formula, Head, Leaf, Side, VariableId};

/// Relative to a curve's largest value in the piece.
const TOLERANCE: f64 = 1e-12;

const PIECES_PER_MILLIVOLT: f64 = 4.0;
/// They lie evenly around 0 mV.
pub const PIECES: usize = 1601;
/// The coefficients of a polynomial.
const TERMS: usize = 6;
/// A piece runs from -0.5 to 0.5. These places test it, and avoid the round voltages at which formulas have poles.
const TESTS: [f64; 3] = [-0.49, 0.02, 0.49];

/// With fewer compartments, or fewer costly operations, fitting would take longer than it saves.
pub(super) const FEWEST_COMPARTMENTS: u32 = 32;
const FEWEST_COSTLY: usize = 4;

/// The polynomials of two curves over one piece. Each is `even + x * odd`, and those two halves are polynomials in `x * x`.
/// A row has one power's coefficients: of the first curve's even and odd half, and then of the second's.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C, align(32))]
pub struct Pair([[f64; 4]; TERMS / 2]);

impl Pair {
    #[inline(always)]
    pub fn halves<Q: Quad>(&self, square: Q) -> Q {
        Q::of(self.0[0]) + square * (Q::of(self.0[1]) + square * Q::of(self.0[2]))
    }
}

fn value_at(pairs: &[Pair], curve: usize, place: f64) -> f64 {
    let halves = pairs[curve / 2].halves(PlainQuad::repeated(place * place)).values();
    halves[2 * (curve % 2)] + place * halves[2 * (curve % 2) + 1]
}

/// The piece that a voltage lies in, which is [`PIECES`] beyond the table, and its place there.
#[inline(always)]
pub fn place_of(voltage: f64) -> (usize, f64) {
    let rounded = voltage * PIECES_PER_MILLIVOLT + ROUNDER;
    let piece = rounded.to_bits().wrapping_sub(ROUNDER.to_bits() - PIECES as u64 / 2);
    (piece.min(PIECES as u64) as usize, voltage * PIECES_PER_MILLIVOLT - (rounded - ROUNDER))
}

#[derive(Clone, Copy, Debug)]
struct Voltage;

#[derive(Clone, Debug, Default)]
pub struct Curves {
    pub voltage: VariableId,
    formulas: Tape<Voltage>,
    /// `None` for a piece that no polynomials fit.
    pieces: Vec<OnceLock<Option<Box<[Pair]>>>>,
}

impl Curves {
    pub fn new(voltage: VariableId, formulas: &[Formula]) -> Result<Curves> {
        let pieces = vec![OnceLock::new(); if formulas.is_empty() { 0 } else { PIECES }];
        Ok(Curves { voltage, formulas: Tape::new(formulas, &|_| Some(Voltage))?, pieces })
    }

    pub fn count(&self) -> usize {
        self.formulas.outputs.len()
    }

    fn exactly(&self, voltage: f64) -> impl Fn(usize) -> f64 {
        let mut evaluator = Evaluator::new(&self.formulas, f64::NAN, Key::default());
        evaluator.run(0, &|Voltage| voltage);
        move |curve| evaluator.output(curve)
    }

    /// Interpolates at Chebyshev's nodes, for the piece around so many piece widths.
    #[cold]
    fn fit(&self, centre: f64) -> Option<Box<[Pair]>> {
        let places: [f64; TERMS] = from_fn(|k| 0.5 * libm::cos(PI * (k as f64 + 0.5) / TERMS as f64));
        let at = |place: f64| self.exactly((centre + place) / PIECES_PER_MILLIVOLT);
        let (samples, tests) = (places.map(at), TESTS.map(at));
        let mut pairs = vec![Pair::zeroed(); self.count().div_ceil(2)];
        for curve in 0..self.count() {
            let values = from_fn(|k| samples[k](curve));
            for (power, coefficient) in interpolation(places, values).into_iter().enumerate() {
                pairs[curve / 2].0[power / 2][2 * (curve % 2) + power % 2] = coefficient;
            }
            let margin = TOLERANCE * values.iter().fold(0.0, |largest: f64, value| largest.max(value.abs()));
            let fits = |k: usize| (value_at(&pairs, curve, TESTS[k]) - tests[k](curve)).abs() <= margin;
            if !(0..TESTS.len()).all(fits) {
                return None;
            }
        }
        Some(pairs.into())
    }

    /// `None` where the formulas themselves must be evaluated.
    pub fn piece(&self, piece: usize) -> Option<&[Pair]> {
        self.pieces.get(piece)?.get_or_init(|| self.fit(piece as f64 - (PIECES / 2) as f64)).as_deref()
    }

    /// Gives `take` the number and the value of each curve.
    pub fn evaluate(&self, voltage: f64, mut take: impl FnMut(usize, f64)) {
        let (piece, place) = place_of(voltage);
        if let Some(pairs) = self.piece(piece) {
            (0..self.count()).for_each(|curve| take(curve, value_at(pairs, curve, place)));
        } else {
            let exact = self.exactly(voltage);
            (0..self.count()).for_each(|curve| take(curve, exact(curve)));
        }
    }
}

/// The coefficients of the polynomial through some points: Newton's divided differences, multiplied out.
fn interpolation(places: [f64; TERMS], mut terms: [f64; TERMS]) -> [f64; TERMS] {
    for order in 1..TERMS {
        for k in (order..TERMS).rev() {
            terms[k] = (terms[k] - terms[k - 1]) / (places[k] - places[k - order]);
        }
    }
    for order in (0..TERMS - 1).rev() {
        for k in order..TERMS - 1 {
            terms[k] -= places[order] * terms[k + 1];
        }
    }
    terms
}

/// A smooth formula of the voltage, and of at most one other state.
#[derive(Clone, Copy, Default)]
struct Smooth {
    state: Option<VariableId>,
    is_costly: bool,
}

/// `None` for an operation with a kink or a step, which a few samples could miss.
fn is_costly(op: Op) -> Option<bool> {
    match op {
        Op::AtStart | Op::Negate | Op::Add | Op::Subtract | Op::Multiply | Op::Divide | Op::MultiplyAdd | Op::Sqrt => {
            Some(false)
        }
        Op::Exp | Op::Exp2 | Op::Expm1 | Op::Exprel | Op::Log | Op::Log1p | Op::Tanh | Op::Power => Some(true),
        Op::Rare(Rare::Sinh | Rare::Cosh | Rare::Atan | Rare::Erf) => Some(true),
        _ => None,
    }
}

/// Finds the curves in a membrane's formulas.
pub(super) struct CurveFinder {
    voltage: VariableId,
    found: Vec<(Key, Formula)>,
}

impl CurveFinder {
    /// `None` if these formulas are too cheap for a table.
    pub fn among<'a>(voltage: VariableId, formulas: impl Iterator<Item = &'a Formula>) -> Option<CurveFinder> {
        let (finder, mut costly) = (CurveFinder { voltage, found: Vec::new() }, std::collections::BTreeSet::new());
        for formula in formulas {
            let smooth = finder.smooth_parts(formula);
            formula.walk(&mut |part| {
                let is_of_voltage = smooth.get(&part.identity()).is_some_and(|it| it.state.is_none());
                if is_of_voltage && part.as_op().is_some_and(|(op, _)| is_costly(op) == Some(true)) {
                    costly.insert(part.fingerprint());
                }
            });
        }
        (costly.len() >= FEWEST_COSTLY).then_some(finder)
    }

    /// By identity. Parts that read two other states are left out, as are those that are not smooth.
    fn smooth_parts(&self, formula: &Formula) -> FxHashMap<usize, Smooth> {
        let mut parts = FxHashMap::<usize, Smooth>::default();
        formula.walk(&mut |part| {
            let own = match *part.head() {
                Head::Constant(_) => Some(Smooth::default()),
                Head::Leaf(Leaf::Variable(Side::Own, it)) => {
                    Some(Smooth { state: (it != self.voltage).then_some(it), is_costly: false })
                }
                Head::Op(op) => is_costly(op).map(|is_costly| Smooth { state: None, is_costly }),
                _ => None,
            };
            let with = |all: Option<Smooth>, argument: &Formula| {
                let (all, more) = (all?, parts.get(&argument.identity())?);
                let is_one_state = all.state.zip(more.state).is_none_or(|(one, other)| one == other);
                is_one_state
                    .then_some(Smooth { state: all.state.or(more.state), is_costly: all.is_costly || more.is_costly })
            };
            if let Some(smooth) = part.arguments().iter().fold(own, with) {
                parts.insert(part.identity(), smooth);
            }
        });
        parts
    }

    /// The formula in terms of curves. A gate's step is linear in the gate, so it needs just two.
    pub fn rewrite(&mut self, formula: &Formula) -> Formula {
        let smooth = self.smooth_parts(formula);
        formula.rewrite(|part| {
            let Some(state) = smooth.get(&part.identity()).filter(|it| it.is_costly)?.state else {
                return self.curve(part);
            };
            // A slow gate changes by little in a step, so only the change may bear the table's error, and not the gate itself.
            if part.arguments().iter().any(|argument| argument.is_own(state)) {
                return None;
            }
            let line = part.affine(&[Leaf::Variable(Side::Own, state)])?;
            Some(self.rewrite(&line.slopes[0]) * Formula::own(state) + self.rewrite(&line.offset))
        })
    }

    /// `None` for a formula that is too steep for its polynomials at the voltages that cells have.
    fn curve(&mut self, part: &Formula) -> Option<Formula> {
        let alone = Curves::new(self.voltage, std::slice::from_ref(part)).ok()?;
        let misfits = (-9..=5).filter(|&k| alone.fit(f64::from(k) * 10.0 * PIECES_PER_MILLIVOLT + 1.0).is_none());
        (misfits.count() <= 1)
            .then(|| Formula::leaf(Leaf::Curve(super::hoist::place(&mut self.found, part, || part.clone()))))
    }

    pub fn finish(self) -> Result<Curves> {
        Curves::new(self.voltage, &Vec::from_iter(self.found.into_iter().map(|(_, formula)| formula)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn curves_equal_their_formulas_within_the_table_beyond_it_and_at_a_pole() {
        let (v, exp) = (Formula::own(VariableId(0)), |x: Formula| Formula::apply(Op::Exp, [&x]));
        let sigmoids = (1..9).map(|width| Formula::constant(1.0) / (exp(&v / f64::from(width)) + 1.0));
        let formulas =
            Vec::from_iter(sigmoids.chain([Formula::apply(Op::Exprel, [&(&v / 10.0)]), exp(&v / 30.0) / (&v - 3.03)]));
        let curves = Curves::new(VariableId(0), &formulas).unwrap();
        for voltage in (-9000..9000).map(|k| f64::from(k) * 0.0237) {
            let exact = curves.exactly(voltage);
            curves.evaluate(voltage, |curve, value| {
                assert!((value - exact(curve)).abs() <= 2.0 * TOLERANCE * exact(curve).abs(), "{curve} at {voltage}");
            });
        }
        assert!(curves.pieces.iter().any(|piece| piece.get().is_some_and(Option::is_some)));
    }
}
