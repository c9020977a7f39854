//! The range that an axis shows. It is finite and wide enough to divide by, whatever the data.

use super::marks::{Plot, least_gap, points};
use super::{Axis, Figure, Style};

/// The share of a range that is added at an end, to keep marks off the frame.
const MARGIN: f64 = 0.04;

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

    fn with(self, value: f64) -> Extent {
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
    pub fn horizontal(figure: &'a Figure, plots: &[Plot]) -> Self {
        let traces = || plots.iter().flat_map(|plot| &plot.traces);
        let of_marks = traces().flat_map(|trace| &trace.marks).map(|mark| mark.x);
        let of_points = traces().flat_map(|trace| points(figure, trace.series)).map(|(x, _)| x);
        let extent = match figure.style {
            Style::Points => Extent::of(&figure.x, of_points),
            _ => Extent::of(&figure.x, of_marks),
        };
        let scale = Scale::covering(&figure.x, extent);
        let margin = match figure.style {
            _ if !figure.x.categories.is_empty() => 0.0,
            Style::Bars => 0.6 * least_gap(plots, |x| scale.fraction(x)).unwrap_or(0.0),
            _ => MARGIN / 2.0,
        };
        let bars = traces().flat_map(|trace| &trace.marks).filter(|_| matches!(figure.style, Style::Bars));
        let mut stops = Vec::from_iter(bars.map(|mark| mark.x));
        stops.sort_by(f64::total_cmp);
        stops.dedup();
        Scale { stops, ..scale.widened(margin, margin) }
    }

    pub fn vertical(figure: &'a Figure, plot: &Plot) -> Self {
        let axis = &figure.y;
        let of_marks = plot.traces.iter().flat_map(|trace| &trace.marks).flat_map(|m| [m.low(), m.y, m.high()]);
        let of_points = plot.traces.iter().flat_map(|trace| points(figure, trace.series)).map(|(_, y)| y);
        match figure.style {
            Style::Points => Scale::covering(axis, Extent::of(axis, of_points)).widened(MARGIN, MARGIN),
            Style::Lines | Style::Heatmap => Scale::covering(axis, Extent::of(axis, of_marks)).widened(MARGIN, MARGIN),
            Style::Bars | Style::Histogram { .. } => Scale::for_bars(axis, Extent::of(axis, of_marks)),
        }
    }

    /// Bars rise from zero or, on a logarithmic axis, from well below the shortest.
    fn for_bars(axis: &'a Axis, extent: Extent) -> Self {
        if axis.is_logarithmic() {
            return Scale::covering(axis, extent.with(extent.low.min(f64::MAX) / 2.0)).widened(0.0, MARGIN);
        }
        let below = if extent.low < 0.0 { MARGIN } else { 0.0 };
        Scale::covering(axis, extent.with(0.0)).widened(below, MARGIN)
    }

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

    fn widened(self, below: f64, above: f64) -> Self {
        let span = self.high - self.low;
        Scale::between(self.axis, self.low - below * span, self.high + above * span)
    }

    fn between(axis: &'a Axis, low: f64, high: f64) -> Self {
        Scale {
            axis,
            low: low.max(position(axis, f64::MIN)),
            high: high.min(position(axis, f64::MAX)),
            stops: Vec::new(),
        }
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
