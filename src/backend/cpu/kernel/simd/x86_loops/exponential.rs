//! Exponentials within a loop, for AVX-512, which has the registers for them. Each operation is that of
//! `maths::elementary`, in the same order, and a test holds the two to the same bits.

use std::f64::consts::{LN_2, LOG2_E};

use iced_x86::Code as X;
use iced_x86::{Instruction as Opcode, Register};

use super::{ADD, Emitted, Emitter, Forms, LESS, LESS_OR_EQUAL, LOAD, MULTIPLY, NEGATED, SUBTRACT};
use crate::base::elementary::{EXP2_RANGE, exp_recipe};

impl Emitter<'_> {
    fn with_constant(&mut self, forms: Forms, result: Register, a: Register, value: f64) -> Emitted {
        let constant = self.constant(value);
        self.emit(Opcode::with3(self.form(forms), result, a, constant))
    }

    pub(super) fn exp(&mut self, result: Register, x: Register) -> Emitted {
        let (recipe, [rounded, high, low, r]) = (exp_recipe(self.size == 4), [1, 2, 3, 4].map(|k| self.temporary(k)));
        self.with_constant(MULTIPLY, rounded, x, LOG2_E)?;
        self.with_constant(ADD, rounded, rounded, recipe.rounder)?;
        self.with_constant(SUBTRACT, low, rounded, recipe.rounder)?;
        self.with_constant(MULTIPLY, high, low, recipe.ln_2_parts[0])?;
        self.binary(SUBTRACT, high, x, high)?;
        self.with_constant(MULTIPLY, low, low, recipe.ln_2_parts[1])?;
        self.binary(SUBTRACT, r, high, low)?;
        let rest = self.series(r, &recipe.series)?;
        self.binary(SUBTRACT, rest, rest, low)?;
        self.binary(ADD, rest, high, rest)?;
        self.scale(result, x, [rest, rounded], LESS_OR_EQUAL, recipe.range)
    }

    /// Only in double precision, which is what single precision computes it in too.
    pub(super) fn exp2(&mut self, result: Register, x: Register) -> Emitted {
        let (recipe, [rounded, r]) = (exp_recipe(false), [1, 4].map(|k| self.temporary(k)));
        self.with_constant(ADD, rounded, x, recipe.rounder)?;
        self.with_constant(SUBTRACT, r, rounded, recipe.rounder)?;
        self.binary(SUBTRACT, r, x, r)?;
        self.with_constant(MULTIPLY, r, r, LN_2)?;
        let rest = self.series(r, &recipe.series)?;
        self.binary(ADD, rest, r, rest)?;
        self.scale(result, x, [rest, rounded], LESS, EXP2_RANGE)
    }

    /// The square of `r` times a polynomial in it, whose even and odd terms are summed apart.
    fn series(&mut self, r: Register, terms: &[f64]) -> Emitted<Register> {
        let [square, mut top, mut next] = [5, 6, 7].map(|k| self.temporary(k));
        self.binary(MULTIPLY, square, r, r)?;
        for (done, k) in (0..terms.len() - 2).rev().enumerate() {
            match done {
                0 | 1 => self.with_constant(MULTIPLY, top, square, terms[k + 2])?,
                _ => self.binary(MULTIPLY, top, top, square)?,
            }
            self.with_constant(ADD, top, top, terms[k])?;
            std::mem::swap(&mut top, &mut next);
        }
        self.binary(MULTIPLY, top, r, top)?;
        self.binary(ADD, top, next, top)?;
        self.binary(MULTIPLY, top, square, top).map(|()| top)
    }

    /// `1 + fraction` times the power of 2 that is in the low bits of `rounded`, unless `x` is out of range.
    fn scale(
        &mut self,
        result: Register,
        x: Register,
        [fraction, rounded]: [Register; 2],
        below: u32,
        [least, most]: [f64; 2],
    ) -> Emitted {
        let (shift, add, bits) = match self.size {
            8 => (X::EVEX_Vpsllq_zmm_k1z_zmmm512b64_imm8, X::EVEX_Vpaddq_zmm_k1z_zmm_zmmm512b64, 52),
            _ => (X::EVEX_Vpslld_zmm_k1z_zmmm512b32_imm8, X::EVEX_Vpaddd_zmm_k1z_zmm_zmmm512b32, 23),
        };
        let value = self.temporary(2);
        self.with_constant(ADD, fraction, fraction, 1.0)?;
        self.emit(Opcode::with3(shift, rounded, rounded, bits))?;
        self.with_constant(MULTIPLY, value, x, f64::INFINITY)?;
        self.compare_with(below, x, most)?;
        self.masked(Opcode::with3(add, value, fraction, rounded)?, false)?;
        self.compare_with(LESS | NEGATED, x, least)?;
        self.masked(Opcode::with2(self.form(LOAD), result, value)?, true)
    }
}
