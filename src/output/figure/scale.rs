//! The range that an axis shows. It is finite and wide enough to divide by, whatever the data.

use super::Axis;

/// The least and greatest of some values. With none, `low` is above `high`.
#[derive(Clone, Copy)]
pub struct Extent {
    pub low: f64,
    pub high: f64,
}

impl Extent {
    pub fn of(axis: &Axis, values: impl Iterator<Item = f64>) -> Extent {
        let empty = Extent { low: f64::INFINITY, high: f64::NEG_INFINITY };
        values.filter(|&value| axis.admits(value)).fold(empty, Extent::with)
    }

    pub fn with(self, value: f64) -> Extent {
        Extent { low: self.low.min(value), high: self.high.max(value) }
    }
}

pub struct Scale<'a> {
    pub axis: &'a Axis,
    /// The ends as positions: decades on a logarithmic axis, and otherwise a quarter of the value, so that the
    /// distance between any two is finite.
    low: f64,
    high: f64,
    /// Where bars stand, in order.
    pub stops: Vec<f64>,
}

impl<'a> Scale<'a> {
    pub fn covering(axis: &'a Axis, mut extent: Extent) -> Self {
        if !axis.categories.is_empty() {
            extent = extent.with(-0.5).with(axis.categories.len() as f64 - 0.5);
        }
        if extent.low > extent.high {
            extent = if axis.is_logarithmic() { Extent { low: 1.0, high: 10.0 } } else { extent.with(0.0).with(1.0) };
        }
        let (low, high) = (position(axis, extent.low), position(axis, extent.high));
        let size = low.abs().max(high.abs());
        // Differences that are only rounding are drawn as a constant.
        let pad = match axis.is_logarithmic() {
            true if high - low < 1e-10 => 0.5,
            false if size < 1e-290 => position(axis, 1.0),
            false if high - low < 1e-12 * size => size / 10.0,
            _ => 0.0,
        };
        Scale::between(axis, low - pad, high + pad)
    }

    pub fn widened(self, below: f64, above: f64) -> Self {
        let span = self.high - self.low;
        Scale::between(self.axis, self.low - below * span, self.high + above * span)
    }

    fn between(axis: &'a Axis, low: f64, high: f64) -> Self {
        let (low, high) = (low.max(position(axis, f64::MIN)), high.min(position(axis, f64::MAX)));
        Scale { axis, low, high, stops: Vec::new() }
    }

    /// How far along the axis a value is, from 0 to 1. Values beyond an end are put at that end.
    pub fn fraction(&self, value: f64) -> f64 {
        ((position(self.axis, value) - self.low) / (self.high - self.low)).clamp(0.0, 1.0)
    }

    pub fn value_at(&self, fraction: f64) -> f64 {
        let position = self.low + fraction * (self.high - self.low);
        let value = if self.axis.is_logarithmic() { libm::exp10(position) } else { position * 4.0 };
        value.clamp(f64::MIN, f64::MAX)
    }
}

fn position(axis: &Axis, value: f64) -> f64 {
    const LEAST_POSITIVE: f64 = f64::from_bits(1);
    if axis.is_logarithmic() { libm::log10(value.max(LEAST_POSITIVE)) } else { value / 4.0 }
}
