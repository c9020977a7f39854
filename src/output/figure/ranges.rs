//! Chooses the scales that fit the marks of a figure.

use super::marks::{Plot, least_gap, points};
use super::scale::{Extent, Scale};
use super::{Axis, Figure};
use crate::ir::PlotKind;

/// The share of a range that is added at an end, to keep marks off the frame.
const MARGIN: f64 = 0.04;

impl<'a> Scale<'a> {
    pub fn horizontal(figure: &'a Figure, plots: &[Plot]) -> Self {
        let traces = || plots.iter().flat_map(|plot| &plot.traces);
        let of_marks = traces().flat_map(|trace| &trace.marks).map(|mark| mark.x);
        let of_points = traces().flat_map(|trace| points(figure, trace.series)).map(|(x, _)| x);
        let extent = match figure.style {
            PlotKind::Points => Extent::of(&figure.x, of_points),
            _ => Extent::of(&figure.x, of_marks),
        };
        let scale = Scale::covering(&figure.x, extent);
        let margin = match figure.style {
            _ if !figure.x.categories.is_empty() => 0.0,
            PlotKind::Bars => 0.6 * least_gap(plots, |x| scale.fraction(x)).unwrap_or(0.0),
            _ => MARGIN / 2.0,
        };
        let mut scale = scale.widened(margin, margin);
        if figure.style == PlotKind::Bars {
            scale.stops.extend(traces().flat_map(|trace| &trace.marks).map(|mark| mark.x));
            scale.stops.sort_by(f64::total_cmp);
            scale.stops.dedup();
        }
        scale
    }

    pub fn vertical(figure: &'a Figure, plot: &Plot) -> Self {
        let axis = &figure.y;
        let of_marks = plot.traces.iter().flat_map(|trace| &trace.marks).flat_map(|m| [m.low(), m.y, m.high()]);
        let of_points = plot.traces.iter().flat_map(|trace| points(figure, trace.series)).map(|(_, y)| y);
        match figure.style {
            PlotKind::Points => Scale::covering(axis, Extent::of(axis, of_points)).widened(MARGIN, MARGIN),
            PlotKind::Lines | PlotKind::Heatmap => {
                Scale::covering(axis, Extent::of(axis, of_marks)).widened(MARGIN, MARGIN)
            }
            PlotKind::Bars | PlotKind::Histogram(_) => Scale::for_bars(axis, Extent::of(axis, of_marks)),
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
}
