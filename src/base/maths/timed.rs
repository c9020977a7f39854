//! Comparing and rounding times, so that those which are equal on paper count as equal.
//!
//! In floating point, 3 × 0.1 is more than 0.3, and 0.3 / 0.1 is less than 3. The operations here take two numbers to
//! be the same if they differ by no more than a *margin*, which is their last argument.

use serde::{Deserialize, Serialize};

use super::Op;

/// A few rounding errors, relative to the numbers at hand. It is added to every margin.
pub const ROUNDING: f64 = 8.0 * f64::EPSILON;

/// No margin moves a ratio to a whole number that is further away than this.
pub const WIDEST_MARGIN: f64 = 1e-2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Timed {
    Less,
    LessOrEqual,
    Equal,
    NotEqual,
    Floor,
    /// A ratio, or the whole number that it is the same as.
    Whole,
    /// What a division leaves, or 0 if it is the same as that.
    Remainder,
    /// A time that is about to be stored, unchanged. It only tells lowering to compute it in double precision.
    Stored,
    /// A time that single precision has rounded, put back on the grid. It takes the steps per ms in place of a margin.
    Recovered,
}

/// The margin within which a constant equals what single precision makes of it, unless it needs none.
pub fn rounding_in_single(constant: f64) -> Option<f64> {
    let rounded = constant as f32;
    (rounded.is_normal() && f64::from(rounded) != constant).then(|| (f64::from(rounded) - constant).abs())
}

fn are_same(a: f64, b: f64, margin: f64) -> bool {
    // The first test is for infinities, whose difference is not a number.
    a == b || (a - b).abs() <= margin + ROUNDING * a.abs().min(b.abs())
}

fn whole(ratio: f64, margin: f64) -> f64 {
    // Adding 0 turns -0 into 0.
    if are_same(ratio, ratio.round(), margin.min(WIDEST_MARGIN)) { ratio.round() + 0.0 } else { ratio }
}

fn recovered(stored: f64, steps_per_ms: f64) -> f64 {
    let on_grid = (stored * steps_per_ms).round() / steps_per_ms;
    let was_rounded = f64::from(on_grid as f32) == stored && !are_same(on_grid, stored, 0.0);
    if was_rounded { on_grid } else { stored }
}

impl Timed {
    pub fn is_comparison(self) -> bool {
        matches!(self, Timed::Less | Timed::LessOrEqual | Timed::Equal | Timed::NotEqual)
    }

    /// The comparison that is `op` with a margin.
    pub fn comparing(op: Op) -> Option<Timed> {
        let comparisons = [Timed::Less, Timed::LessOrEqual, Timed::Equal, Timed::NotEqual];
        comparisons.into_iter().find(|timed| timed.without_margin() == Some(op))
    }

    /// The operation that this one is with no margin. `None` if it then gives its first argument.
    pub fn without_margin(self) -> Option<Op> {
        match self {
            Timed::Less => Some(Op::Less),
            Timed::LessOrEqual => Some(Op::LessOrEqual),
            Timed::Equal => Some(Op::Equal),
            Timed::NotEqual => Some(Op::NotEqual),
            Timed::Floor => Some(Op::Floor),
            Timed::Whole | Timed::Remainder | Timed::Stored | Timed::Recovered => None,
        }
    }

    #[inline(always)]
    pub(super) fn compare(self, a: f64, b: f64, margin: f64) -> bool {
        let is_same = are_same(a, b, margin);
        match self {
            Timed::Less => a < b && !is_same,
            Timed::LessOrEqual => a < b || is_same,
            Timed::Equal => is_same,
            _ => !is_same,
        }
    }

    #[inline(always)]
    pub(super) fn round(self, x: f64, margin: f64) -> f64 {
        match self {
            Timed::Floor => whole(x, margin).floor(),
            Timed::Whole => whole(x, margin),
            Timed::Remainder if x.abs() <= margin => 0.0,
            Timed::Recovered => recovered(x, margin),
            _ => x,
        }
    }
}
