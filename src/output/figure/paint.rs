//! Paints the data of one panel, within its share of the figure's size.
//!
//! Where marks are too many, each column of the panel keeps its lowest and highest, so no peak is lost.

use super::canvas::{Canvas, Pen, Point};
use super::coincidence::{Depth, depths};
use super::colour::{Colour, GREY, INK};
use super::legend::Legend;
use super::marks::{Mark, PanelMarks, Trace, least_gap};
use super::scale::Scale;
use super::{Chart, Shaded, scatter};
use crate::ir::PlotKind;

/// Columns for all of a chart's series together. One costs up to 50 bytes in a line and 500 as bars.
const LINE_COLUMNS: usize = 50_000;
const BAR_COLUMNS: usize = 5_000;
/// A line gets markers if it has no more points than this, and the chart no more lines.
const FEW_POINTS: usize = 40;
const FEW_LINES: usize = 200;
/// A line that lies on others leaves a gap of this length for each, and a marker under others is larger by this.
const GAP: f64 = 9.0;
pub const RIM: f64 = 1.75;
const REFERENCE: Pen = Pen { colour: GREY, width: 1.25, dashes: Some((2.0, 3.0)) };
pub const DASHED: Pen = Pen { colour: INK, width: 1.5, dashes: Some((6.0, 4.0)) };
/// More gaps than these are too narrow to see, and the line is drawn through them.
const MOST_GAPS: usize = 500;

/// The rectangle of one panel's data, and the scales across it.
pub struct PanelArea<'a> {
    pub left: f64,
    pub top: f64,
    pub width: f64,
    pub height: f64,
    pub x: &'a Scale<'a>,
    pub y: &'a Scale<'a>,
}

impl PanelArea<'_> {
    pub fn across(&self, x: f64) -> f64 {
        self.left + self.x.place(x) * self.width
    }

    pub fn down(&self, y: f64) -> f64 {
        self.top + (1.0 - self.y.place(y)) * self.height
    }

    pub fn place(&self, x: f64, y: f64) -> Point {
        (self.across(x), self.down(y))
    }

    pub fn shows(&self, (x, y): Point) -> bool {
        self.x.shows(x) && self.y.shows(y)
    }
}

pub struct Painter<'a> {
    pub chart: &'a Chart,
    /// Those of all panels.
    pub panels: &'a [PanelMarks<'a>],
    pub frame: &'a PanelArea<'a>,
    legend: &'a Legend<'a>,
    /// The number of series in the whole chart, and at least 1.
    traces: usize,
}

impl<'a> Painter<'a> {
    pub fn new(chart: &'a Chart, panels: &'a [PanelMarks], frame: &'a PanelArea, legend: &'a Legend) -> Self {
        let traces = panels.iter().map(|panel| panel.traces.len()).sum::<usize>().max(1);
        Painter { chart, panels, frame, legend, traces }
    }

    pub fn colour(&self, trace: &Trace) -> Colour {
        self.legend.colour(&trace.series.label)
    }

    /// Stretches of one name are drawn as one where they touch, so that they are no darker where they overlap.
    pub fn shade(&self, canvas: &mut Canvas, shaded: &[Shaded]) {
        let PanelArea { left, top, width, height, x, .. } = *self.frame;
        let placed = shaded.iter().map(|it| (it.name.as_str(), it.ends.map(|end| left + x.fraction(end) * width)));
        let mut placed = Vec::from_iter(placed.filter(|(_, [from, to])| from < to));
        placed.sort_by(|a, b| a.0.cmp(b.0).then(a.1[0].total_cmp(&b.1[0])));
        placed.dedup_by(|(name, [from, to]), (earlier_name, [_, earlier_to])| {
            let touches = name == earlier_name && *from <= *earlier_to + 0.5;
            if touches {
                *earlier_to = earlier_to.max(*to);
            }
            touches
        });
        for (name, [from, to]) in placed {
            canvas.rectangle((from, top), (to.max(from + 1.0), top + height), self.legend.tint(name));
        }
    }

    pub fn paint(&self, canvas: &mut Canvas, panel: &PanelMarks) {
        let PanelArea { left, top, width, height, x, y } = *self.frame;
        let (dashed, solid): (Vec<&Trace>, Vec<&Trace>) = panel.traces.iter().partition(|trace| trace.series.is_dashed);
        let is_histogram = matches!(self.chart.style, PlotKind::Histogram(_));
        let depths = depths(&Vec::from_iter(solid.iter().map(|trace| &trace.marks[..])), self.frame, is_histogram);
        let marked = || solid.iter().copied().zip(depths.iter().copied()).filter(|(trace, _)| !trace.marks.is_empty());
        let strokes = |canvas: &mut Canvas| {
            self.references(canvas);
            match self.chart.style {
                PlotKind::Heatmap | PlotKind::Map(_) | PlotKind::Points => {}
                PlotKind::Bars => self.bars(canvas, panel, &solid),
                PlotKind::Histogram(_) => marked().for_each(|(trace, depth)| self.steps(canvas, trace, depth)),
                PlotKind::Lines => {
                    // All bands first, so that none veils a line.
                    marked().for_each(|(trace, _)| self.band(canvas, &trace.marks, self.colour(trace)));
                    marked().for_each(|(trace, _)| self.line(canvas, trace, Depth::default()));
                    // The hidden ones come again in dashes, which show only where another line lies on them.
                    for (trace, Depth { under, over }) in marked().rev().filter(|(_, depth)| depth.over > 0) {
                        self.line(canvas, trace, Depth { under: over, over: under });
                    }
                }
            }
        };
        let curves = |canvas: &mut Canvas| dashed.iter().for_each(|trace| self.curve(canvas, trace));
        let cut = |canvas: &mut Canvas, draw: &dyn Fn(&mut Canvas)| match x.is_limited() || y.is_limited() {
            true => canvas.within((left - 1.0, top - 1.0), (left + width + 1.0, top + height + 1.0), draw),
            false => draw(canvas),
        };
        cut(canvas, &strokes);
        // A dot that lies on a limit is drawn whole.
        match self.chart.style {
            PlotKind::Points => scatter::paint(canvas, self, &solid),
            PlotKind::Lines => marked().for_each(|(trace, depth)| self.markers(canvas, trace, depth)),
            _ => {}
        }
        if !dashed.is_empty() {
            cut(canvas, &curves);
        }
    }

    fn references(&self, canvas: &mut Canvas) {
        let frame @ PanelArea { left, top, width, height, x, y } = self.frame;
        for across in self.chart.x.lines.iter().filter(|&&line| x.shows(line)).map(|&line| frame.across(line)) {
            canvas.line([(across, *top), (across, top + height)], REFERENCE);
        }
        for down in self.chart.y.lines.iter().filter(|&&line| y.shows(line)).map(|&line| frame.down(line)) {
            canvas.line([(*left, down), (left + width, down)], REFERENCE);
        }
        let (low, high) = (x.value_at(0.0).max(y.value_at(0.0)), x.value_at(1.0).min(y.value_at(1.0)));
        if self.chart.look.has_diagonal && low < high {
            // It is bent if only one axis is logarithmic.
            let steps = if x.axis.is_logarithmic() == y.axis.is_logarithmic() { 1 } else { 100 };
            let (from, to) = (x.fraction(low), x.fraction(high));
            let values = (0..=steps).map(|k| x.value_at(from + (to - from) * f64::from(k) / f64::from(steps)));
            canvas.line(values.map(|value| frame.place(value, value)), REFERENCE);
        }
    }

    fn thinned(&self, marks: &[Mark], budget: usize, height: impl Fn(&Mark) -> f64) -> Vec<Mark> {
        // Of the marks beyond a limit, only the nearest matters.
        let first = marks.partition_point(|mark| self.frame.x.place(mark.x) < 0.0).saturating_sub(1);
        let end = (marks.partition_point(|mark| self.frame.x.place(mark.x) <= 1.0) + 1).min(marks.len());
        let columns = (budget / self.traces).clamp(1, (self.frame.width as usize).max(1));
        extremes(&marks[first..end], columns, |mark| self.frame.x.fraction(mark.x), height)
    }

    fn path(&self, marks: &[Mark]) -> Vec<Point> {
        self.thinned(marks, LINE_COLUMNS, |mark| mark.y).iter().map(|mark| self.frame.place(mark.x, mark.y)).collect()
    }

    fn pen(&self, trace: &Trace, width: f64, Depth { under, over }: Depth) -> Pen {
        let dashes = (under > 0).then_some((GAP * (over + 1) as f64, GAP * under as f64));
        Pen { colour: self.colour(trace), width, dashes }
    }

    fn line(&self, canvas: &mut Canvas, trace: &Trace, depth: Depth) {
        let width = if trace.marks.len() > 500 || self.traces > FEW_LINES { 1.25 } else { 2.25 };
        let gaps_before = |mark: &Mark| trace.gaps.partition_point(|&gap| gap < mark.x);
        let is_joined = |a: &Mark, b: &Mark| trace.gaps.len() > MOST_GAPS || gaps_before(a) == gaps_before(b);
        for stretch in trace.marks.chunk_by(is_joined) {
            match self.path(stretch)[..] {
                [(x, y)] if trace.marks.len() > 1 => {
                    canvas.line([(x - width, y), (x + width, y)], Pen::solid(self.colour(trace), width))
                }
                ref points => canvas.line(points.iter().copied(), self.pen(trace, width, depth)),
            }
        }
    }

    /// It is darker than the series that it goes with, so that it shows on top of that.
    fn curve(&self, canvas: &mut Canvas, trace: &Trace) {
        let pen = Pen { colour: self.colour(trace).towards(Colour::of(0), 0.45), ..DASHED };
        match self.path(&trace.marks)[..] {
            [] => {}
            [(x, y)] => canvas.line([(x - 2.0 * GAP, y), (x + 2.0 * GAP, y)], pen),
            ref points => canvas.line(points.iter().copied(), pen),
        }
    }

    fn markers(&self, canvas: &mut Canvas, trace: &Trace, depth: Depth) {
        if trace.marks.len() == 1 || (trace.marks.len() <= FEW_POINTS && self.traces <= FEW_LINES) {
            let radius = if depth.under + depth.over > 0 { 2.75 + RIM * depth.over.min(6) as f64 } else { 3.75 };
            for mark in trace.marks.iter().filter(|mark| self.frame.shows((mark.x, mark.y))) {
                canvas.dot(self.frame.place(mark.x, mark.y), radius, self.colour(trace));
            }
        }
    }

    fn band(&self, canvas: &mut Canvas, marks: &[Mark], colour: Colour) {
        if let [only] = marks {
            return self.whisker(canvas, only, self.frame.across(only.x), 5.0, colour);
        } else if !marks.iter().any(Mark::has_band) {
            return;
        }
        let edge = |height: fn(&Mark) -> f64| {
            let marks = self.thinned(marks, LINE_COLUMNS, height);
            marks.into_iter().map(move |mark| self.frame.place(mark.x, height(&mark)))
        };
        canvas.polygon(edge(|mark| mark.high).chain(edge(|mark| mark.low).rev()), colour.translucent(0.2));
    }

    fn whisker(&self, canvas: &mut Canvas, mark: &Mark, x: f64, cap: f64, colour: Colour) {
        if mark.has_band() {
            let (low, high) = (self.frame.down(mark.low), self.frame.down(mark.high));
            let path = [(x - cap, low), (x + cap, low), (x, low), (x, high), (x - cap, high), (x + cap, high)];
            canvas.line(path, Pen::solid(colour, 1.5));
        }
    }

    fn bars(&self, canvas: &mut Canvas, panel: &PanelMarks, traces: &[&Trace]) {
        let frame = self.frame;
        let slot = match frame.x.axis.categories.len() {
            0 => least_gap(std::slice::from_ref(panel), |x| frame.across(x)).unwrap_or(frame.width / 2.0),
            _ => frame.across(0.5) - frame.across(-0.5),
        };
        let width = 0.8 * slot.min(self.widest_slot(traces)) / traces.len() as f64;
        for (index, trace) in traces.iter().enumerate() {
            let shift = (index as f64 - (traces.len() - 1) as f64 / 2.0) * width;
            let half = (0.47 * width).max(0.5);
            for mark in self.thinned(&trace.marks, BAR_COLUMNS, |mark| mark.y) {
                let x = frame.across(mark.x) + shift;
                canvas.rectangle((x - half, frame.down(mark.y)), (x + half, frame.down(0.0)), self.colour(trace));
                self.whisker(canvas, &mark, x, (half / 2.0).min(6.0), INK);
            }
        }
    }

    /// The width at which the outermost bars reach the frame. It is set by all panels, and this one's may be sparser.
    fn widest_slot(&self, traces: &[&Trace]) -> f64 {
        let ends = traces.iter().flat_map(|trace| trace.marks.first().into_iter().chain(trace.marks.last()));
        let along = ends.filter(|_| !self.frame.x.is_limited()).map(|mark| self.frame.x.fraction(mark.x));
        along.map(|along| 2.0 * along.min(1.0 - along) * self.frame.width).fold(self.frame.width, f64::min)
    }

    /// A histogram, translucent so that those behind it show.
    fn steps(&self, canvas: &mut Canvas, trace: &Trace, depth: Depth) {
        let (foot, marks) = (|mark: &Mark| self.frame.place(mark.x, 0.0), &trace.marks);
        let outline = marks.first().map(foot).into_iter().chain(self.path(marks)).chain(marks.last().map(foot));
        canvas.polygon(outline.clone(), self.colour(trace).translucent(0.3));
        canvas.line(outline, self.pen(trace, 1.75, depth));
    }
}

/// The first and last mark, and the lowest and highest in each of `columns` equal parts of `along`, in order.
fn extremes(marks: &[Mark], columns: usize, along: impl Fn(&Mark) -> f64, height: impl Fn(&Mark) -> f64) -> Vec<Mark> {
    if marks.len() <= 2 * columns {
        return marks.to_vec();
    }
    let column = |mark: &Mark| (along(mark) * columns as f64) as usize;
    let mut kept = vec![marks[0]];
    for part in marks.chunk_by(|a, b| column(a) == column(b)) {
        let by_height = |&a: &usize, &b: &usize| height(&part[a]).total_cmp(&height(&part[b]));
        let lowest = (0..part.len()).min_by(by_height).unwrap_or(0);
        let highest = (0..part.len()).max_by(by_height).unwrap_or(0);
        kept.extend([part[lowest.min(highest)], part[lowest.max(highest)]]);
    }
    kept.extend(marks.last());
    kept.dedup();
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thinning_keeps_ends_and_lone_peaks_in_order() {
        let mut marks: Vec<_> = (0..10_000).map(|k| Mark::at(f64::from(k), 0.0)).collect();
        (marks[4321].y, marks[4322].y) = (7.0, -7.0);
        let kept = extremes(&marks, 10, |mark| mark.x / 1e4, |mark| mark.y);
        assert!(kept.len() <= 22 && kept.is_sorted_by_key(|mark| mark.x));
        assert!([0, 4321, 4322, 9999].iter().all(|&k| kept.contains(&marks[k])));
    }
}
