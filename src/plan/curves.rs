//! Costly functions of a cable's voltage alone, such as the rates of its channels, as polynomials over short pieces of the voltage.
//!
//! One look-up then serves all these *curves* of a compartment. A piece is fitted when it is first needed, and is used only if it
//! agrees with the formulas to [`TOLERANCE`]. Anywhere else the formulas themselves are evaluated.

use std::array::from_fn;
use std::f64::consts::PI;
use std::ops::DerefMut;
use std::sync::OnceLock;

use rustc_hash::FxHashMap;

use super::{Evaluator, Result, Tape};
use crate::base::elementary::ROUNDER;
use crate::base::{Key, Op, Rare, Real};
use crate::ir::{Formula, Head, Leaf, Side, VariableId};

/// Relative to a curve's largest value in the piece.
const TOLERANCE: f64 = 1e-12;

const PIECES_PER_MILLIVOLT: f64 = 4.0;
/// They lie evenly around 0 mV.
const PIECES: usize = 1601;
/// The coefficients of a polynomial, and how many curves are evaluated side by side.
const TERMS: usize = 6;
const LANES: usize = 8;
/// A piece runs from -0.5 to 0.5. These places test it, and avoid the round voltages at which formulas have poles.
const TESTS: [f64; 3] = [-0.49, 0.02, 0.49];

/// With fewer compartments, or fewer costly operations, fitting would take longer than it saves.
pub(super) const FEWEST_COMPARTMENTS: u32 = 32;
const FEWEST_COSTLY: usize = 4;

/// A number for each of some curves. It fills one line of the cache.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(64))]
struct Lanes([f64; LANES]);

/// Their coefficients, in rising powers.
type Polynomials = [Lanes; TERMS];

#[derive(Clone, Copy, Debug)]
struct Voltage;

#[derive(Clone, Debug, Default)]
pub struct Curves {
    pub voltage: VariableId,
    formulas: Tape<Voltage>,
    /// `None` for a piece that no polynomials fit.
    pieces: Vec<OnceLock<Option<Box<[Polynomials]>>>>,
}

impl Curves {
    fn new(voltage: VariableId, formulas: &[Formula]) -> Result<Curves> {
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
    fn fit(&self, centre: f64) -> Option<Box<[Polynomials]>> {
        let places: [f64; TERMS] = from_fn(|k| 0.5 * libm::cos(PI * (k as f64 + 0.5) / TERMS as f64));
        let at = |place: f64| self.exactly((centre + place) / PIECES_PER_MILLIVOLT);
        let (samples, tests) = (places.map(at), TESTS.map(at));
        let mut groups = vec![Polynomials::default(); self.count().div_ceil(LANES)];
        for curve in 0..self.count() {
            let (values, group) = (from_fn(|k| samples[k](curve)), &mut groups[curve / LANES]);
            for (lanes, coefficient) in group.iter_mut().zip(interpolation(places, values)) {
                lanes.0[curve % LANES] = coefficient;
            }
            let margin = TOLERANCE * values.iter().fold(0.0, |largest: f64, value| largest.max(value.abs()));
            let fits = |k: usize| (evaluate(group, TESTS[k]).0[curve % LANES] - tests[k](curve)).abs() <= margin;
            if !(0..TESTS.len()).all(fits) {
                return None;
            }
        }
        Some(groups.into())
    }

    /// The values of one group of curves.
    #[inline(always)]
    fn look_up(&self, voltage: f64, group: usize, values: &mut Lanes) {
        let rounded = voltage * PIECES_PER_MILLIVOLT + ROUNDER;
        let (centre, index) =
            (rounded - ROUNDER, rounded.to_bits().wrapping_sub(ROUNDER.to_bits() - PIECES as u64 / 2));
        match self.pieces.get(index as usize).and_then(|piece| piece.get_or_init(|| self.fit(centre)).as_ref()) {
            Some(groups) => *values = evaluate(&groups[group], voltage * PIECES_PER_MILLIVOLT - centre),
            None => self.without_table(voltage, group, values),
        }
    }

    #[cold]
    #[inline(never)]
    fn without_table(&self, voltage: f64, group: usize, values: &mut Lanes) {
        let exact = self.exactly(voltage);
        values.0 = from_fn(|lane| exact((group * LANES + lane).min(self.count() - 1)));
    }

    /// Fills a column for each curve.
    #[inline(always)]
    pub fn fill<T: Real>(&self, voltages: &[T], columns: &mut [impl DerefMut<Target = [T]>]) {
        const TILE: usize = 64;
        let mut rows = [Lanes::default(); TILE];
        for (group, columns) in columns.chunks_mut(LANES).enumerate() {
            for (tile, voltages) in voltages.chunks(TILE).enumerate() {
                for (row, voltage) in rows.iter_mut().zip(voltages) {
                    self.look_up(voltage.widen(), group, row);
                }
                for (lane, column) in (0..LANES).zip(columns.iter_mut()) {
                    for (value, row) in column[tile * TILE..].iter_mut().zip(&rows[..voltages.len()]) {
                        *value = T::narrow(row.0[lane]);
                    }
                }
            }
        }
    }
}

/// In pairs of terms, which shortens the chain of operations that wait for each other.
#[inline(always)]
fn evaluate(polynomials: &Polynomials, x: f64) -> Lanes {
    let [Lanes(a), Lanes(b), Lanes(c), Lanes(d), Lanes(e), Lanes(f)] = polynomials;
    let (square, mut values) = (x * x, [0.0; LANES]);
    for k in 0..LANES {
        values[k] = (a[k] + b[k] * x) + square * ((c[k] + d[k] * x) + square * (e[k] + f[k] * x));
    }
    Lanes(values)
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
        let voltages = Vec::from_iter((-9000..9000).map(|k| f64::from(k) * 0.0237));
        let mut columns = vec![vec![0.0; voltages.len()]; formulas.len()];
        curves.fill(&voltages, &mut columns);
        for (k, &voltage) in voltages.iter().enumerate() {
            let exact = curves.exactly(voltage);
            for (curve, column) in columns.iter().enumerate() {
                assert!(
                    (column[k] - exact(curve)).abs() <= 2.0 * TOLERANCE * exact(curve).abs(),
                    "{curve} at {voltage}"
                );
            }
        }
        assert!(curves.pieces.iter().any(|piece| piece.get().is_some_and(Option::is_some)));
    }
}
