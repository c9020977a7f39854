//! Turns series into what is drawn, still in the data's units: centres with their bands, or the fractions in bins.

use super::scale::{Extent, Scale};
use super::{Axis, Chart, Panel, Series};
use crate::base::analysis::quantiles;
use crate::ir::{Band, PlotKind};

/// More than a panel has pixels.
const MAX_BINS: usize = 2000;

pub struct PanelMarks<'a> {
    pub panel: &'a Panel,
    pub traces: Vec<Trace<'a>>,
}

pub struct Trace<'a> {
    pub series: &'a Series,
    /// In order of x. A histogram has one at both edges of each bin. Points have none, and are drawn from the series.
    pub marks: Vec<Mark>,
    /// The x of each centre that is at or below 0 on a logarithmic axis, in order. A line breaks there.
    pub gaps: Vec<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mark {
    pub x: f64,
    pub y: f64,
    /// The ends of its band.
    pub low: f64,
    pub high: f64,
    /// Whether it stands for values that differ.
    pub is_average: bool,
}

impl Mark {
    pub fn at(x: f64, y: f64) -> Mark {
        Mark { x, y, low: y, high: y, is_average: false }
    }

    pub fn has_band(&self) -> bool {
        self.low < self.high
    }

    fn of_moments(x: f64, mean: f64, deviation: f64, count: f64, band: Band) -> Mark {
        let spread = match band {
            Band::StandardError => deviation / count.sqrt(),
            Band::Nothing => 0.0,
            _ => deviation,
        };
        let (low, high) = ((mean - spread).max(f64::MIN), (mean + spread).min(f64::MAX));
        Mark { x, y: mean, low, high, is_average: deviation > 0.0 }
    }
}

pub fn of_chart(chart: &Chart) -> Vec<PanelMarks<'_>> {
    let panels = chart.shown();
    let all = panels.iter().flat_map(|(_, series)| *series).flat_map(|series| series.x.iter().copied());
    let edges = match chart.style {
        PlotKind::Histogram(bins) => bin_edges(&chart.x, Extent::of(&chart.x, all), bins),
        _ => Vec::new(),
    };
    let trace = |series| {
        let marks: Vec<Mark> = match (chart.style, series) {
            (PlotKind::Histogram(_), &Series { is_dashed: true, .. }) => expected_fractions(chart, series, &edges),
            (_, &Series { is_dashed: true, .. }) => centres(chart, series, Band::Nothing),
            (PlotKind::Lines | PlotKind::Bars, _) => centres(chart, series, chart.look.band),
            (PlotKind::Histogram(_), _) => fractions(&chart.x, series, &edges),
            (PlotKind::Points | PlotKind::Heatmap | PlotKind::Map(_), _) => Vec::new(),
        };
        // A logarithmic y axis drops means, not the values in them: leaving out zeros first would raise the mean.
        let is_binned = matches!(chart.style, PlotKind::Histogram(_)) && !series.is_dashed;
        let (marks, dropped): (Vec<_>, Vec<_>) =
            marks.into_iter().partition(|mark| is_binned || chart.y.admits(mark.y));
        Trace { series, marks, gaps: dropped.iter().map(|mark| mark.x).collect() }
    };
    panels.iter().map(|&(panel, series)| PanelMarks { panel, traces: series.iter().map(trace).collect() }).collect()
}

/// Whether a logarithmic axis has no place for something that would otherwise be drawn.
pub fn lack_a_place(chart: &Chart, panels: &[PanelMarks]) -> bool {
    let lacks = |axis: &Axis, values: &[f64]| values.iter().any(|&value| value.is_finite() && !axis.admits(value));
    let of_trace = |trace: &Trace| {
        let of_points = chart.style == PlotKind::Points && lacks(&chart.y, &trace.series.y);
        !trace.series.is_dashed && (of_points || !trace.gaps.is_empty() || lacks(&chart.x, &trace.series.x))
    };
    panels.iter().any(|it| it.traces.iter().any(of_trace) || lacks(&chart.colour, &it.panel.cells.means))
}

/// The points of a series that have a place on both axes, each with how many it stands for.
pub fn points(chart: &Chart, series: &Series) -> impl Iterator<Item = ((f64, f64), f64)> {
    let counted = pairs(series).enumerate().map(|(k, point)| (point, series.count(k)));
    counted.filter(|&((x, y), _)| chart.x.admits(x) && chart.y.admits(y))
}

fn pairs(series: &Series) -> impl Iterator<Item = (f64, f64)> {
    series.x.iter().copied().zip(series.y.iter().copied())
}

fn centres(chart: &Chart, series: &Series, band: Band) -> Vec<Mark> {
    if !series.deviations.is_empty() {
        let mark = |(k, (x, mean))| Mark::of_moments(x, mean, series.deviations[k], series.count(k), band);
        return pairs(series).enumerate().map(mark).collect();
    }
    let mut points: Vec<_> = pairs(series).filter(|&(x, y)| chart.x.admits(x) && y.is_finite()).collect();
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    points.chunk_by(|a, b| a.0 == b.0).map(|alike| centre(alike, band)).collect()
}

/// Summarises at least one point, all at the same x.
fn centre(points: &[(f64, f64)], band: Band) -> Mark {
    let (x, first) = points[0];
    if points.iter().all(|&(_, y)| y == first) {
        return Mark::at(x, first);
    }
    // Relative to the largest value, neither the sum nor the squares can overflow.
    let largest = points.iter().fold(0.0, |largest, (_, y)| y.abs().max(largest));
    let values = Vec::from_iter(points.iter().map(|(_, y)| y / largest));
    if let Band::Quantiles([low, high]) = band {
        let found = quantiles(&values, &[low, 0.5, high]);
        let [low, y, high] = [0, 1, 2].map(|k| found[k] * largest);
        return Mark { x, y, low, high, is_average: true };
    }
    let count = points.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let squares: f64 = values.iter().map(|value| (value - mean) * (value - mean)).sum();
    Mark::of_moments(x, mean * largest, (squares / (count - 1.0)).sqrt() * largest, count, band)
}

/// Those of a histogram whose values have this extent. There are at least two.
pub fn bin_edges(axis: &Axis, extent: Extent, bins: usize) -> Vec<f64> {
    if !axis.categories.is_empty() {
        return (0..=axis.categories.len()).map(|edge| edge as f64 - 0.5).collect();
    }
    let (scale, bins) = (Scale::covering(axis, extent).limited(), bins.clamp(1, MAX_BINS));
    let mut edges: Vec<f64> = (0..=bins).map(|edge| scale.value_at(edge as f64 / bins as f64)).collect();
    // Rounding must not put the least or the greatest value outside.
    edges[0] = axis.limits[0].unwrap_or(edges[0].min(extent.low));
    edges[bins] = axis.limits[1].unwrap_or(edges[bins].max(extent.high));
    edges
}

/// A bin includes its lower edge, and the last one its upper edge too.
pub fn bin_of(edges: &[f64], x: f64) -> Option<usize> {
    let bins = edges.len() - 1;
    (edges[0]..=edges[bins]).contains(&x).then(|| edges[1..bins].partition_point(|&edge| edge <= x))
}

/// The values beyond a limit count in the whole.
fn fractions(axis: &Axis, series: &Series, edges: &[f64]) -> Vec<Mark> {
    let (mut counts, mut total) = (vec![0.0; edges.len() - 1], 0.0);
    for (k, &x) in series.x.iter().enumerate().filter(|(_, x)| axis.admits(**x)) {
        total += series.count(k);
        if let Some(bin) = bin_of(edges, x) {
            counts[bin] += series.count(k);
        }
    }
    let bins = counts.iter().zip(edges.windows(2)).filter(|_| total > 0.0);
    bins.flat_map(|(count, bin)| [bin[0], bin[1]].map(|x| Mark::at(x, count / total))).collect()
}

/// What a probability density would put into a bin around each x.
fn expected_fractions(chart: &Chart, series: &Series, edges: &[f64]) -> Vec<Mark> {
    let [first, last] = [edges[0], edges[edges.len() - 1]];
    let range = |x: f64| if chart.x.is_logarithmic() { x * libm::log(last / first) } else { last - first };
    let marks = centres(chart, series, Band::Nothing).into_iter();
    marks.map(|mark| Mark::at(mark.x, mark.y * range(mark.x) / (edges.len() - 1) as f64)).collect()
}

/// The least distance between two of the chart's x positions, as `place` measures them.
pub fn least_gap(panels: &[PanelMarks], place: impl Fn(f64) -> f64) -> Option<f64> {
    let marks = panels.iter().flat_map(|panel| &panel.traces).flat_map(|trace| &trace.marks);
    let mut places: Vec<f64> = marks.map(|mark| place(mark.x)).collect();
    places.sort_by(f64::total_cmp);
    places.windows(2).map(|pair| pair[1] - pair[0]).filter(|&gap| gap > 0.0).reduce(f64::min)
}

#[cfg(test)]
mod tests {
    use super::super::tests::{chart, series};
    use super::*;

    /// Each mark's x, its y, and how far its band reaches above that.
    fn marks_of(chart: &Chart) -> Vec<Vec<(f64, f64, f64)>> {
        let numbers = |trace: &Trace| trace.marks.iter().map(|mark| (mark.x, mark.y, mark.high - mark.y)).collect();
        of_chart(chart)[0].traces.iter().map(numbers).collect()
    }

    #[test]
    fn points_that_share_an_x_become_mean_and_spread() {
        let data = series("", [(2.0, 0.0), (1.0, 5.0), (2.0, 4.0), (2.0, f64::NAN), (2.0, 2.0), (3.0, -1.0)]);
        let mut chart = chart(PlotKind::Lines, vec![data]);
        assert_eq!(marks_of(&chart), [[(1.0, 5.0, 0.0), (2.0, 2.0, 2.0), (3.0, -1.0, 0.0)]]);
        chart.y.logarithmic = true;
        assert_eq!(marks_of(&chart), [[(1.0, 5.0, 0.0), (2.0, 2.0, 2.0)]]);
    }

    #[test]
    fn each_band_has_its_own_ends() {
        let mut chart = chart(PlotKind::Lines, vec![series("", [0.0, 0.0, 0.0, 8.0].map(|y| (1.0, y)))]);
        let bands = [Band::Deviation, Band::StandardError, Band::Nothing, Band::Quantiles([0.25, 0.75])];
        for (band, expected) in bands.into_iter().zip([(2.0, 4.0), (2.0, 2.0), (2.0, 0.0), (0.0, 2.0)]) {
            chart.look.band = band;
            assert_eq!(marks_of(&chart), [[(1.0, expected.0, expected.1)]], "{band:?}");
        }
    }

    #[test]
    fn histograms_share_their_bins() {
        let values = |x: &[f64]| Series { x: x.to_vec(), ..Series::default() };
        let both = vec![values(&[0.0, 1.0, 1.5, 2.0, f64::NAN]), values(&[4.0])];
        let marks = marks_of(&chart(PlotKind::Histogram(2), both));
        assert_eq!(marks[0], [(0.0, 0.75, 0.0), (2.0, 0.75, 0.0), (2.0, 0.25, 0.0), (4.0, 0.25, 0.0)]);
        assert_eq!(marks[1], [(0.0, 0.0, 0.0), (2.0, 0.0, 0.0), (2.0, 1.0, 0.0), (4.0, 1.0, 0.0)]);

        let mut chart = chart(PlotKind::Histogram(2), vec![values(&[0.0, 1.0, 9.0, 11.0, 100.0])]);
        chart.x.logarithmic = true;
        assert_eq!(marks_of(&chart), [[(1.0, 0.5, 0.0), (10.0, 0.5, 0.0), (10.0, 0.5, 0.0), (100.0, 0.5, 0.0)]]);
    }

    #[test]
    fn a_density_lies_on_the_histogram_of_its_values_and_those_beyond_a_limit_count() {
        let evenly = series("", (0..80).map(|k| (f64::from(k) / 10.0 + 0.05, 0.125)));
        let mut chart = chart(PlotKind::Histogram(2), vec![evenly.clone(), Series { is_dashed: true, ..evenly }]);
        chart.x.limits = [Some(0.0), Some(4.0)];
        assert!(marks_of(&chart).iter().flatten().all(|&(_, y, _)| y == 0.25));
    }
}
