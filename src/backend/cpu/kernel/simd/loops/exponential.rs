//! Exponentials within a loop. Each operation is that of `maths::elementary`, in the same order, and a test holds the
//! two to the same bits.

use std::f64::consts::{LN_2, LOG2_E};

use super::Vector;
use super::emitter::Emitter;
use super::processor::Processor;
use crate::base::Op::{Add, Less, LessOrEqual, Multiply, Subtract};
use crate::base::elementary::{EXP2_RANGE, exp_recipe};

impl Emitter<'_> {
    pub(super) fn exp(&mut self, result: Vector, x: Vector) {
        let (recipe, [rounded, high, low, r]) = (exp_recipe(self.size == 4), [1, 2, 3, 4].map(|k| self.temporary(k)));
        self.with_constant(Multiply, rounded, x, LOG2_E);
        self.with_constant(Add, rounded, rounded, recipe.rounder);
        self.with_constant(Subtract, low, rounded, recipe.rounder);
        self.with_constant(Multiply, high, low, recipe.ln_2_parts[0]);
        self.binary(Subtract, high, x, high);
        self.with_constant(Multiply, low, low, recipe.ln_2_parts[1]);
        self.binary(Subtract, r, high, low);
        let rest = self.series(r, &recipe.series);
        self.binary(Subtract, rest, rest, low);
        self.binary(Add, rest, high, rest);
        self.with_constant(Add, rest, rest, 1.0);
        self.scale(result, x, [rest, rounded], LessOrEqual, recipe.range);
    }

    /// Only in double precision, which is what single precision computes it in too.
    pub(super) fn exp2(&mut self, result: Vector, x: Vector) {
        let (recipe, [rounded, r]) = (exp_recipe(false), [1, 4].map(|k| self.temporary(k)));
        self.with_constant(Add, rounded, x, recipe.rounder);
        self.with_constant(Subtract, r, rounded, recipe.rounder);
        self.binary(Subtract, r, x, r);
        self.with_constant(Multiply, r, r, LN_2);
        let rest = self.series(r, &recipe.series);
        self.binary(Add, rest, r, rest);
        self.with_constant(Add, rest, rest, 1.0);
        self.scale(result, x, [rest, rounded], Less, EXP2_RANGE);
    }

    /// The square of `r` times a polynomial in it, whose even and odd terms are summed apart.
    fn series(&mut self, r: Vector, terms: &[f64]) -> Vector {
        let [square, mut top, mut next] = [5, 6, 7].map(|k| self.temporary(k));
        self.binary(Multiply, square, r, r);
        for (done, k) in (0..terms.len() - 2).rev().enumerate() {
            match done {
                0 | 1 => self.with_constant(Multiply, top, square, terms[k + 2]),
                _ => self.binary(Multiply, top, top, square),
            }
            self.with_constant(Add, top, top, terms[k]);
            std::mem::swap(&mut top, &mut next);
        }
        self.binary(Multiply, top, r, top);
        self.binary(Add, top, next, top);
        self.binary(Multiply, top, square, top);
        top
    }
}
