//! The range that an axis shows. It is finite and wide enough to divide by, whatever the data.

use super::Axis;

/// The least and greatest of some values. With none, `low` is above `high`.
#[derive(Clone, Copy, Debug)]
pub struct Extent {
    pub low: f64,
    pub high: f64,
}

impl Extent {
    pub const EMPTY: Extent = Extent { low: f64::INFINITY, high: f64::NEG_INFINITY };

    pub fn of(axis: &Axis, values: impl Iterator<Item = f64>) -> Extent {
        values.filter(|&value| axis.admits(value)).fold(Extent::EMPTY, Extent::with)
    }

    pub fn and(self, other: Extent) -> Extent {
        Extent { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    pub fn with(self, value: f64) -> Extent {
        Extent { low: self.low.min(value), high: self.high.max(value) }
    }
}

#[derive(Clone)]
pub struct Scale<'a> {
    pub axis: &'a Axis,
    /// The ends as positions: decades on a logarithmic axis, and otherwise a quarter of the value, so that the
    /// distance between any two is finite.
    low: f64,
    high: f64,
    /// Whether each end is a limit, which the data may pass.
    is_limit: [bool; 2],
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
        Scale { axis, low, high, is_limit: [false; 2], stops: Vec::new() }
    }

    /// With the ends that its axis lays down.
    pub fn limited(self) -> Self {
        let limits = self.axis.limits.map(|limit| limit.map(|limit| position(self.axis, limit)));
        let is_limit = limits.map(|limit| limit.is_some());
        let ends = [limits[0].unwrap_or(self.low), limits[1].unwrap_or(self.high)];
        self.with_ends(ends, is_limit)
    }

    /// An end that follows the data gives way to a limit that lies beyond it.
    fn with_ends(self, [mut low, mut high]: [f64; 2], is_limit: [bool; 2]) -> Self {
        let span = (self.high - self.low).max(1e-9 * low.abs().max(high.abs()));
        if low >= high && is_limit[0] {
            high = low + span;
        } else if low >= high {
            low = high - span;
        }
        let ends = Scale::between(self.axis, low, high);
        // A limit at the last number that there is leaves no room on its other side.
        if ends.low < ends.high { Scale { is_limit, stops: self.stops, ..ends } } else { self }
    }

    /// The range that covers all of `scales`, but for the limits that any of them has. They are alike in being logarithmic.
    pub fn shared_with(self, scales: &[Scale]) -> Self {
        let is_limit = [0, 1].map(|end| scales.iter().any(|scale| scale.is_limit[end]));
        let deciding = |end: usize| scales.iter().filter(move |scale| scale.is_limit[end] == is_limit[end]);
        let low = deciding(0).map(|scale| scale.low).fold(f64::INFINITY, f64::min);
        let high = deciding(1).map(|scale| scale.high).fold(f64::NEG_INFINITY, f64::max);
        self.with_ends([low, high], is_limit)
    }

    pub fn is_limited(&self) -> bool {
        self.is_limit.contains(&true)
    }

    /// Whether a value has a place between its ends.
    pub fn shows(&self, value: f64) -> bool {
        self.axis.admits(value) && (!self.is_limited() || (-1e-12..=1.0 + 1e-12).contains(&self.place(value)))
    }

    /// Like [`Scale::fraction`], but a value beyond a limit stays there, so that a line leaves the frame at its own slope.
    pub fn place(&self, value: f64) -> f64 {
        const FARTHEST: f64 = 1000.0;
        let [below, above] = self.is_limit.map(|is_limit| if is_limit { FARTHEST } else { 0.0 });
        ((position(self.axis, value) - self.low) / (self.high - self.low)).clamp(-below, 1.0 + above)
    }

    /// How far along the axis a value is, from 0 to 1. Values beyond an end are put at that end.
    pub fn fraction(&self, value: f64) -> f64 {
        self.place(value).clamp(0.0, 1.0)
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
