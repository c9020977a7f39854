//! Turns series into what is drawn, still in the data's units: means with their spread, or the fractions in bins.

use super::scale::{Extent, Scale};
use super::{Axis, Figure, Series};
use crate::ir::PlotKind;

/// More than a panel has pixels.
const MAX_BINS: usize = 2000;

pub struct Plot<'a> {
    pub title: &'a str,
    pub traces: Vec<Trace<'a>>,
}

pub struct Trace<'a> {
    pub series: &'a Series,
    /// In order of x. A histogram has one at both edges of each bin. Points have none, and are drawn from the series.
    pub marks: Vec<Mark>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mark {
    pub x: f64,
    pub y: f64,
    /// The sample standard deviation, or 0 for a single value.
    pub spread: f64,
}

impl Mark {
    pub fn low(&self) -> f64 {
        (self.y - self.spread).max(f64::MIN)
    }

    pub fn high(&self) -> f64 {
        (self.y + self.spread).min(f64::MAX)
    }
}

pub fn plots<'a>(figure: &Figure, panels: &[(&'a str, &'a [Series])]) -> Vec<Plot<'a>> {
    let edges = match figure.style {
        PlotKind::Histogram(bins) => bin_edges(&figure.x, panels.iter().flat_map(|(_, series)| *series), bins),
        _ => Vec::new(),
    };
    let trace = |series| {
        let marks = match figure.style {
            PlotKind::Lines | PlotKind::Bars => means(figure, series),
            PlotKind::Histogram(_) => fractions(&figure.x, series, &edges),
            PlotKind::Points | PlotKind::Heatmap => Vec::new(),
        };
        Trace { series, marks }
    };
    panels.iter().map(|&(title, series)| Plot { title, traces: series.iter().map(trace).collect() }).collect()
}

/// The points of a series that have a place on both axes.
pub fn points(figure: &Figure, series: &Series) -> impl Iterator<Item = (f64, f64)> {
    pairs(series).filter(|&(x, y)| figure.x.admits(x) && figure.y.admits(y))
}

fn pairs(series: &Series) -> impl Iterator<Item = (f64, f64)> {
    series.x.iter().copied().zip(series.y.iter().copied())
}

fn means(figure: &Figure, series: &Series) -> Vec<Mark> {
    // A logarithmic y axis drops means, not the values in them: leaving out zeros first would raise the mean.
    let mut points: Vec<_> = pairs(series).filter(|&(x, y)| figure.x.admits(x) && y.is_finite()).collect();
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    points.chunk_by(|a, b| a.0 == b.0).map(mean).filter(|mark| figure.y.admits(mark.y)).collect()
}

/// Summarises at least one point, all at the same x.
fn mean(points: &[(f64, f64)]) -> Mark {
    let (x, first) = points[0];
    if points.iter().all(|&(_, y)| y == first) {
        return Mark { x, y: first, spread: 0.0 };
    }
    // Relative to the largest value, neither the sum nor the squares can overflow.
    let largest = points.iter().fold(0.0, |largest, (_, y)| y.abs().max(largest));
    let count = points.len() as f64;
    let mean = points.iter().map(|(_, y)| y / largest).sum::<f64>() / count;
    let squares: f64 = points.iter().map(|(_, y)| y / largest - mean).map(|error| error * error).sum();
    Mark { x, y: mean * largest, spread: (squares / (count - 1.0)).sqrt() * largest }
}

fn bin_edges<'a>(axis: &Axis, series: impl Iterator<Item = &'a Series>, bins: usize) -> Vec<f64> {
    if !axis.categories.is_empty() {
        return (0..=axis.categories.len()).map(|edge| edge as f64 - 0.5).collect();
    }
    let extent = Extent::of(axis, series.flat_map(|series| series.x.iter().copied()));
    let scale = Scale::covering(axis, extent);
    let bins = bins.clamp(1, MAX_BINS);
    let mut edges: Vec<f64> = (0..=bins).map(|edge| scale.value_at(edge as f64 / bins as f64)).collect();
    // Rounding must not put the least or the greatest value outside.
    edges[0] = edges[0].min(extent.low);
    edges[bins] = edges[bins].max(extent.high);
    edges
}

/// A bin includes its lower edge, and the last one its upper edge too. There are at least two edges.
fn fractions(axis: &Axis, series: &Series, edges: &[f64]) -> Vec<Mark> {
    let bins = edges.len() - 1;
    let mut counts = vec![0_usize; bins];
    for x in series.x.iter().filter(|&x| axis.admits(*x) && (edges[0]..=edges[bins]).contains(x)) {
        counts[edges[1..bins].partition_point(|edge| edge <= x)] += 1;
    }
    let total: usize = counts.iter().sum();
    if total == 0 {
        return Vec::new();
    }
    let mark = |x, count| Mark { x, y: count as f64 / total as f64, spread: 0.0 };
    counts.iter().zip(edges.windows(2)).flat_map(|(&count, bin)| [mark(bin[0], count), mark(bin[1], count)]).collect()
}

/// The least distance between two of the figure's x positions, as `place` measures them.
pub fn least_gap(plots: &[Plot], place: impl Fn(f64) -> f64) -> Option<f64> {
    let marks = plots.iter().flat_map(|plot| &plot.traces).flat_map(|trace| &trace.marks);
    let mut places: Vec<f64> = marks.map(|mark| place(mark.x)).collect();
    places.sort_by(f64::total_cmp);
    places.windows(2).map(|pair| pair[1] - pair[0]).filter(|&gap| gap > 0.0).reduce(f64::min)
}

#[cfg(test)]
mod tests {
    use super::super::tests::{figure, series};
    use super::*;

    fn marks_of(figure: &Figure) -> Vec<Vec<(f64, f64, f64)>> {
        let numbers = |trace: &Trace| trace.marks.iter().map(|mark| (mark.x, mark.y, mark.spread)).collect();
        plots(figure, &figure.shown())[0].traces.iter().map(numbers).collect()
    }

    #[test]
    fn points_that_share_an_x_become_mean_and_spread() {
        let data = series("", [(2.0, 0.0), (1.0, 5.0), (2.0, 4.0), (2.0, f64::NAN), (2.0, 2.0), (3.0, -1.0)]);
        let mut figure = figure(PlotKind::Lines, vec![data]);
        assert_eq!(marks_of(&figure), [[(1.0, 5.0, 0.0), (2.0, 2.0, 2.0), (3.0, -1.0, 0.0)]]);
        figure.y.logarithmic = true;
        assert_eq!(marks_of(&figure), [[(1.0, 5.0, 0.0), (2.0, 2.0, 2.0)]]);
    }

    #[test]
    fn histograms_share_their_bins() {
        let values = |x: &[f64]| Series { x: x.to_vec(), ..Series::default() };
        let both = vec![values(&[0.0, 1.0, 1.5, 2.0, f64::NAN]), values(&[4.0])];
        let marks = marks_of(&figure(PlotKind::Histogram(2), both));
        assert_eq!(marks[0], [(0.0, 0.75, 0.0), (2.0, 0.75, 0.0), (2.0, 0.25, 0.0), (4.0, 0.25, 0.0)]);
        assert_eq!(marks[1], [(0.0, 0.0, 0.0), (2.0, 0.0, 0.0), (2.0, 1.0, 0.0), (4.0, 1.0, 0.0)]);

        let mut figure = figure(PlotKind::Histogram(2), vec![values(&[0.0, 1.0, 9.0, 11.0, 100.0])]);
        figure.x.logarithmic = true;
        assert_eq!(marks_of(&figure), [[(1.0, 0.5, 0.0), (10.0, 0.5, 0.0), (10.0, 0.5, 0.0), (100.0, 0.5, 0.0)]]);
    }
}
