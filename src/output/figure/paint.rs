//! Paints the data of one panel, within its share of the figure's size.
//!
//! Where marks are too many, each column of the panel keeps its lowest and highest, so no peak is lost.

use plotters::style::{Color, RGBColor};

use super::canvas::{Canvas, Drawn, INK};
use super::layout::PanelArea;
use super::legend::Legend;
use super::marks::{Mark, Plot, least_gap};
use super::{Figure, scatter};
use crate::ir::PlotKind;

/// Columns for all of a figure's series together. One costs up to 50 bytes in a line and 500 as bars.
const LINE_COLUMNS: usize = 50_000;
const BAR_COLUMNS: usize = 5_000;
/// A line gets markers if it has no more points than this, and the figure no more lines.
const FEW_POINTS: usize = 40;
const FEW_LINES: usize = 200;

pub struct Painter<'a> {
    pub figure: &'a Figure,
    /// Those of all panels.
    pub plots: &'a [Plot<'a>],
    pub frame: &'a PanelArea<'a>,
    legend: &'a Legend<'a>,
    /// The number of series in the whole figure, and at least 1.
    traces: usize,
}

impl<'a> Painter<'a> {
    pub fn new(figure: &'a Figure, plots: &'a [Plot], frame: &'a PanelArea, legend: &'a Legend) -> Self {
        let traces = plots.iter().map(|plot| plot.traces.len()).sum::<usize>().max(1);
        Painter { figure, plots, frame, legend, traces }
    }

    pub fn paint(&self, canvas: &mut Canvas, plot: &Plot) -> Drawn {
        let colours: Vec<RGBColor> = plot.traces.iter().map(|trace| self.legend.colour(&trace.series.label)).collect();
        let marks = plot.traces.iter().map(|trace| &trace.marks[..]);
        let mut traces = marks.zip(colours.iter().copied()).filter(|(marks, _)| !marks.is_empty());
        match self.figure.style {
            PlotKind::Heatmap => Ok(()),
            PlotKind::Points => scatter::paint(canvas, self, plot, &colours),
            PlotKind::Bars => self.bars(canvas, plot, &colours),
            PlotKind::Histogram(_) => traces.try_for_each(|(marks, colour)| self.steps(canvas, marks, colour)),
            PlotKind::Lines => {
                // All bands first, so that none veils a line.
                traces.clone().try_for_each(|(marks, colour)| self.band(canvas, marks, colour))?;
                traces.try_for_each(|(marks, colour)| self.line(canvas, marks, colour))
            }
        }
    }

    fn thinned(&self, marks: &[Mark], budget: usize, height: impl Fn(&Mark) -> f64) -> Vec<Mark> {
        let columns = (budget / self.traces).clamp(1, self.frame.width as usize);
        extremes(marks, columns, |mark| self.frame.x.fraction(mark.x), height)
    }

    fn line(&self, canvas: &Canvas, marks: &[Mark], colour: RGBColor) -> Drawn {
        let place = |mark: &Mark| self.frame.place(mark.x, mark.y);
        let width = if marks.len() > 500 || self.traces > FEW_LINES { 1.25 } else { 2.25 };
        canvas.line(self.thinned(marks, LINE_COLUMNS, |mark| mark.y).iter().map(place), colour.into(), width)?;
        if marks.len() == 1 || (marks.len() <= FEW_POINTS && self.traces <= FEW_LINES) {
            marks.iter().try_for_each(|mark| canvas.dot(place(mark), 4.0, colour.into()))?;
        }
        Ok(())
    }

    fn band(&self, canvas: &Canvas, marks: &[Mark], colour: RGBColor) -> Drawn {
        if let [only] = marks {
            return self.whisker(canvas, only, self.frame.across(only.x), 5.0, colour);
        }
        if marks.iter().all(|mark| mark.spread == 0.0) {
            return Ok(());
        }
        let edge = |height: fn(&Mark) -> f64| {
            let marks = self.thinned(marks, LINE_COLUMNS, height);
            marks.into_iter().map(move |mark| self.frame.place(mark.x, height(&mark)))
        };
        canvas.polygon(edge(Mark::high).chain(edge(Mark::low).rev()), colour.mix(0.2))
    }

    fn whisker(&self, canvas: &Canvas, mark: &Mark, x: f64, cap: f64, colour: RGBColor) -> Drawn {
        if mark.spread == 0.0 {
            return Ok(());
        }
        let (low, high) = (self.frame.down(mark.low()), self.frame.down(mark.high()));
        let path = [(x - cap, low), (x + cap, low), (x, low), (x, high), (x - cap, high), (x + cap, high)];
        canvas.line(path, colour.into(), 1.5)
    }

    fn bars(&self, canvas: &Canvas, plot: &Plot, colours: &[RGBColor]) -> Drawn {
        let frame = self.frame;
        let slot = match frame.x.axis.categories.len() {
            0 => least_gap(std::slice::from_ref(plot), |x| frame.across(x)).unwrap_or(frame.width / 2.0),
            _ => frame.across(0.5) - frame.across(-0.5),
        };
        let width = 0.8 * slot.min(self.widest_slot(plot)) / colours.len() as f64;
        for (index, (trace, &colour)) in plot.traces.iter().zip(colours).enumerate() {
            let shift = (index as f64 - (colours.len() - 1) as f64 / 2.0) * width;
            let half = (0.47 * width).max(0.5);
            for mark in self.thinned(&trace.marks, BAR_COLUMNS, |mark| mark.y) {
                let x = frame.across(mark.x) + shift;
                canvas.rectangle((x - half, frame.down(mark.y)), (x + half, frame.down(0.0)), colour.into())?;
                self.whisker(canvas, &mark, x, (half / 2.0).min(6.0), INK)?;
            }
        }
        Ok(())
    }

    /// The width at which the outermost bars reach the frame. It is set by all panels, and this one's may be sparser.
    fn widest_slot(&self, plot: &Plot) -> f64 {
        let ends = plot.traces.iter().flat_map(|trace| trace.marks.first().into_iter().chain(trace.marks.last()));
        let along = ends.map(|mark| self.frame.x.fraction(mark.x));
        along.map(|along| 2.0 * along.min(1.0 - along) * self.frame.width).fold(self.frame.width, f64::min)
    }

    /// A histogram, translucent so that those behind it show.
    fn steps(&self, canvas: &Canvas, marks: &[Mark], colour: RGBColor) -> Drawn {
        let foot = |mark: &Mark| self.frame.place(mark.x, 0.0);
        let tops = self.thinned(marks, LINE_COLUMNS, |mark| mark.y);
        let tops = tops.iter().map(|mark| self.frame.place(mark.x, mark.y));
        let outline = marks.first().map(foot).into_iter().chain(tops).chain(marks.last().map(foot));
        canvas.polygon(outline.clone(), colour.mix(0.3))?;
        canvas.line(outline, colour.into(), 1.75)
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
        let mut marks: Vec<_> = (0..10_000).map(|k| Mark { x: f64::from(k), y: 0.0, spread: 0.0 }).collect();
        (marks[4321].y, marks[4322].y) = (7.0, -7.0);
        let kept = extremes(&marks, 10, |mark| mark.x / 1e4, |mark| mark.y);
        assert!(kept.len() <= 22 && kept.is_sorted_by_key(|mark| mark.x));
        assert!([0, 4321, 4322, 9999].iter().all(|&k| kept.contains(&marks[k])));
    }
}
