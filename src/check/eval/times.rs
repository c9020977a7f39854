//! Comparing and rounding times so that those which are equal on paper count as equal.
//!
//! The units tell which numbers are times. Each operation on them gets a margin: see [`Timed`].

use crate::base::{Diagnostic, Dim, Op, Span, Timed, rounding_in_single};
use crate::check::{Checked, Checker, Quantity, Term, Typed};
use crate::ir::{Formula, Leaf, Precision, Reads};

/// The margin as a share of a step: far above the rounding errors of a day's run, and far below any time that matters.
const OF_A_STEP: f64 = 1e-6;

/// The margin for constants, in ms or as a plain number. It cannot follow the step, which is itself a constant.
const OF_CONSTANTS: f64 = 1e-9;

fn is_timed(typed: &Typed) -> bool {
    typed.ty.innermost().is_some_and(|quantity| quantity.counts_times || quantity.dim == Some(Dim::TIME))
}

/// The quantity of a result in `dim` that is computed from `operands` by arithmetic.
pub fn made_of(dim: Option<Dim>, operands: [&Typed; 2]) -> Quantity {
    let is_rate = |typed: &Typed| typed.ty.innermost().is_some_and(|quantity| quantity.dim == Some(Dim::RATE));
    let counts_times = dim == Some(Dim::NONE) && operands.into_iter().any(|it| is_timed(it) || is_rate(it));
    Quantity { dim, counts_times, ..Quantity::PLAIN }
}

fn formula<'t>(typed: &'t Typed) -> Option<&'t Formula> {
    if let Term::Each(formula) = &typed.term { Some(formula) } else { None }
}

impl<'a> Checker<'a, '_> {
    /// The margin for some numbers of one unit, if they are times or are made of them. Random ones lie on no grid.
    pub fn margin(&mut self, operands: &[&Typed<'a>], span: Span) -> Checked<Option<Typed<'a>>> {
        let formulas = || operands.iter().copied().filter_map(formula);
        if !operands.iter().any(|it| is_timed(it)) || formulas().any(|it| it.reads_any(Reads::RANDOM | Reads::NOISE)) {
            return Ok(None);
        }
        let margin = if operands.iter().all(|operand| operand.value().is_some()) {
            Formula::constant(OF_CONSTANTS)
        } else if operands.iter().any(|it| it.ty.innermost().is_some_and(|it| it.dim == Some(Dim::TIME))) {
            Formula::constant(OF_A_STEP * self.grid()?.dt)
        } else if formulas().next().is_none() {
            Formula::constant(OF_A_STEP)
        } else {
            // A ratio is as uncertain as the time that it is made of, times how fast it changes with that.
            let slopes = formulas().filter_map(|it| it.derivative(Leaf::Time)).filter(|it| !it.reads_any(Reads::TIME));
            let slope: Formula = slopes.map(|slope| Formula::apply(Op::Abs, [&slope])).sum();
            slope * (OF_A_STEP * self.grid()?.dt) + OF_CONSTANTS
        };
        Ok(Some(Typed::each(margin, Quantity::PLAIN, span)))
    }

    /// `op` is one of the four comparisons.
    pub fn compare(&mut self, op: Op, [a, b]: [&Typed<'a>; 2], span: Span) -> Checked<Typed<'a>> {
        let margin = match self.margin(&[a, b], span)? {
            None => self.margin_for_single([a, b], span)?,
            of_times => of_times,
        };
        // Whoever writes a number as small as the margin means it.
        let is_tiny = |typed: &Typed| {
            let size = typed.number().map(f64::abs).zip(margin.as_ref().and_then(Typed::number));
            size.is_some_and(|(size, margin)| 0.0 < size && size < 100.0 * margin)
        };
        match (Timed::comparing(op), &margin) {
            (Some(timed), Some(margin)) if !is_tiny(a) && !is_tiny(b) => {
                self.combine(Op::Timed(timed), &[a, b, margin], Quantity::BOOLEAN, span)
            }
            _ => self.combine(op, &[a, b], Quantity::BOOLEAN, span),
        }
    }

    /// A value that the protocol reads from a network in single precision equals the constant that it was rounded from.
    fn margin_for_single(&mut self, [a, b]: [&Typed<'a>; 2], span: Span) -> Checked<Option<Typed<'a>>> {
        let is_read = [a, b].iter().any(|it| matches!(it.term, Term::Computed(_))) && !self.is_summary();
        Ok(match a.number().or(b.number()).and_then(rounding_in_single) {
            Some(margin) if is_read && self.precision()? == Precision::Single => {
                Some(Typed::constant(margin, Dim::NONE, span))
            }
            _ => None,
        })
    }

    /// The nearest whole number. A ratio of times that is half way between two on paper counts as half way.
    pub fn nearest(&mut self, x: &Typed<'a>, span: Span) -> Checked<Typed<'a>> {
        let (plain, two) = (Quantity::PLAIN, Typed::constant(2.0, Dim::NONE, span));
        if !is_timed(x) {
            return self.combine(Op::Round, &[x], plain, span);
        }
        let halves = self.combine(Op::Multiply, &[x, &two], made_of(Some(Dim::NONE), [x, &two]), span)?;
        let halves = self.rounded(Timed::Whole, &halves, span)?;
        let exact = self.combine(Op::Divide, &[&halves, &two], plain, span)?;
        self.combine(Op::Round, &[&exact], plain, span)
    }

    /// A difference of times that is 0 on paper has no sign.
    pub fn sign(&mut self, x: &Typed<'a>, span: Span) -> Checked<Typed<'a>> {
        let x = match self.margin(&[x], span)? {
            Some(margin) => self.combine(Op::Timed(Timed::Remainder), &[x, &margin], Quantity::PLAIN, span)?,
            None => x.clone(),
        };
        self.combine(Op::Sign, &[&x], Quantity::PLAIN, span)
    }

    /// `timed` is `Floor` or `Whole`.
    pub fn rounded(&mut self, timed: Timed, x: &Typed<'a>, span: Span) -> Checked<Typed<'a>> {
        match (self.margin(&[x], span)?, timed.without_margin()) {
            (Some(margin), _) => self.combine(Op::Timed(timed), &[x, &margin], Quantity::PLAIN, span),
            (None, Some(op)) => self.combine(op, &[x], Quantity::PLAIN, span),
            (None, None) => Ok(x.clone()),
        }
    }

    /// How often `b` goes into `a`, or what that leaves.
    pub fn divide(
        &mut self,
        [a, b]: [&Typed<'a>; 2],
        dim: Dim,
        wants_remainder: bool,
        span: Span,
    ) -> Checked<Typed<'a>> {
        let (plain, margin) = (Quantity::PLAIN, self.margin(&[a, b], span)?);
        let ratio = self.combine(Op::Divide, &[a, b], plain, span)?;
        let whole = match &margin {
            Some(margin) => {
                let size = self.combine_unchecked(Op::Abs, &[b], plain, span)?;
                let margin = self.combine_unchecked(Op::Divide, &[margin, &size], plain, span)?;
                self.combine(Op::Timed(Timed::Floor), &[&ratio, &margin], plain, span)?
            }
            None => self.combine(Op::Floor, &[&ratio], plain, span)?,
        };
        if !wants_remainder {
            return Ok(whole);
        } else if b.number() == Some(0.0) {
            let warning = Diagnostic::warning("`mod` of a division by 0 has no meaning").label(b.span, "this is 0");
            self.report_if_taken(warning.help("give a period above 0, or leave `mod` out"));
        }
        let (quantity, multiple) = (made_of(Some(dim), [a, b]), self.combine(Op::Multiply, &[b, &whole], plain, span)?);
        let remainder = self.combine(Op::Subtract, &[a, &multiple], quantity, span)?;
        match margin {
            Some(margin) => self.combine(Op::Timed(Timed::Remainder), &[&remainder, &margin], quantity, span),
            None => Ok(remainder),
        }
    }
}
