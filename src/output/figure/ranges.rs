//! Chooses the scales that fit the marks of a chart.

use super::marks::{PanelMarks, Trace, least_gap, points};
use super::scale::{Extent, Scale};
use super::{Axis, Chart};
use crate::ir::PlotKind;

/// The share of a range that is added at an end, to keep marks off the frame.
const MARGIN: f64 = 0.04;

fn traces<'p>(panels: &'p [PanelMarks]) -> impl Iterator<Item = &'p Trace<'p>> {
    panels.iter().flat_map(|panel| &panel.traces)
}

/// Those that are drawn as they are, and not as marks.
fn dots<'p>(chart: &'p Chart, panels: &'p [PanelMarks]) -> impl Iterator<Item = (f64, f64)> {
    let dotted = traces(panels).filter(|trace| chart.style == PlotKind::Points && !trace.series.is_dashed);
    dotted.flat_map(|trace| points(chart, trace.series)).map(|(point, _)| point)
}

impl<'a> Scale<'a> {
    pub(super) fn horizontal(chart: &'a Chart, panels: &[PanelMarks]) -> Self {
        let of_marks = || traces(panels).flat_map(|trace| &trace.marks).map(|mark| mark.x);
        let all = of_marks().chain(dots(chart, panels).map(|(x, _)| x)).chain(chart.x.lines.iter().copied());
        let scale = Scale::covering(&chart.x, Extent::of(&chart.x, all));
        let margin = match chart.style {
            _ if !chart.x.categories.is_empty() => 0.0,
            PlotKind::Bars => 0.6 * least_gap(panels, |x| scale.fraction(x)).unwrap_or(0.0),
            _ => MARGIN / 2.0,
        };
        let mut scale = scale.widened(margin, margin).limited();
        if chart.style == PlotKind::Bars {
            scale.stops.extend(of_marks());
            scale.stops.sort_by(f64::total_cmp);
            scale.stops.dedup();
        }
        scale
    }

    /// It covers what lies within `x`.
    pub(super) fn vertical(chart: &'a Chart, panels: &[PanelMarks], x: &Scale) -> Self {
        let marks = traces(panels).flat_map(|trace| &trace.marks).filter(|mark| x.shows(mark.x));
        let of_dots = dots(chart, panels).filter(|(across, _)| x.shows(*across)).map(|(_, y)| y);
        let all =
            marks.flat_map(|mark| [mark.low, mark.y, mark.high]).chain(of_dots).chain(chart.y.lines.iter().copied());
        let (axis, extent) = (&chart.y, Extent::of(&chart.y, all));
        match chart.style {
            PlotKind::Bars | PlotKind::Histogram(_) => Scale::for_bars(axis, extent).limited(),
            _ => Scale::covering(axis, extent).widened(MARGIN, MARGIN).limited(),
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
