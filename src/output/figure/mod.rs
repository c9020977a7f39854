//! Draws a figure as SVG: data becomes marks, marks set the scales, and both are painted into a grid of panels.
//!
//! Any data gives a figure, and the same data the same bytes. The file stays within a few megabytes: marks are
//! thinned to what the eye can tell apart, and if panels or series have to be left out, the figure says so.

mod canvas;
mod heatmap;
mod layout;
mod legend;
mod marks;
mod paint;
mod ranges;
mod scale;
mod scatter;
mod shades;
#[cfg(test)]
mod tests;
mod ticks;

use canvas::{Canvas, Drawn};
use heatmap::Cells;
use layout::Axes;
use legend::Legend;
pub use legend::PALETTE;
use paint::Painter;
use scale::Scale;

use crate::base::{Diagnostic, Result, listed};
use crate::ir::PlotKind;

const MAX_PANELS: usize = 64;
const MAX_SERIES: usize = 2048;

#[derive(Clone, Debug)]
pub struct Figure {
    pub title: String,
    /// Lines and bars show the mean at each x, ± one standard deviation. A histogram shows the fraction of each series'
    /// x in each bin, with a bin for each category. A heat map shows each cell's mean, on one scale for all panels.
    pub style: PlotKind,
    pub x: Axis,
    pub y: Axis,
    /// The scale of a heat map's values.
    pub colour: Axis,
    pub panels: Vec<Panel>,
    /// The variables whose values are averaged or overlaid.
    pub pooled: Vec<String>,
}

#[derive(Clone, Debug, Default)]
pub struct Axis {
    pub label: String,
    pub logarithmic: bool,
    /// If there are any, coordinate k stands for `categories[k]`, and the axis is not logarithmic.
    pub categories: Vec<String>,
}

/// Panels share the x range, and each has its own y range.
#[derive(Clone, Debug, Default)]
pub struct Panel {
    pub title: String,
    pub series: Vec<Series>,
    /// A heat map has these instead of series.
    pub cells: Cells,
}

impl Panel {
    /// A heat map, from the labels of its columns and rows, and values with their column and row.
    pub fn of_cells(title: String, labels: [Vec<String>; 2], entries: Vec<([usize; 2], f64)>) -> Panel {
        Panel { title, series: Vec::new(), cells: Cells { labels, entries } }
    }

    /// Sets the named series one above the other, at the same height in every panel.
    pub fn stack(panels: &mut [Panel], order: &[String]) {
        let mut floor = 0.0;
        for name in order {
            let series = panels.iter_mut().flat_map(|panel| &mut panel.series).filter(|series| series.label == *name);
            floor = series.flat_map(|series| &mut series.y).fold(floor, |top: f64, y| {
                *y += floor;
                top.max(*y + 1.0)
            });
        }
        for panel in panels.iter_mut() {
            panel.series.sort_by_key(|series| order.iter().position(|name| *name == series.label));
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Series {
    pub label: String,
    pub x: Vec<f64>,
    pub y: Vec<f64>,
}

impl Axis {
    fn is_logarithmic(&self) -> bool {
        self.logarithmic && self.categories.is_empty()
    }

    /// Whether the value has a place on this axis.
    fn admits(&self, value: f64) -> bool {
        value.is_finite() && (value > 0.0 || !self.is_logarithmic())
    }
}

impl Figure {
    pub fn to_svg(&self) -> Result<String> {
        self.drawn().map_err(|error| Diagnostic::error(format!("cannot draw a figure: {error}")))
    }

    fn drawn(&self) -> Drawn<String> {
        if let PlotKind::Heatmap = self.style {
            return heatmap::to_svg(self);
        }
        let shown = self.shown();
        let plots = marks::plots(self, &shown);
        let legend = Legend::new(self, &plots);
        let x = Scale::horizontal(self, &plots);
        let ys: Vec<Scale> = plots.iter().map(|plot| Scale::vertical(self, plot)).collect();
        let axes = Axes::new(self, &x, &ys, &legend);
        let (layout, series) = (&axes.layout, plots.iter().map(|plot| plot.traces.len()).sum());
        Canvas::render(layout.size, |canvas| {
            let shading = scatter::is_dense(self, &axes.frame(0, &x, &ys[0]), &plots).then_some("darker is denser");
            let notes = [self.omissions(plots.len(), series), self.pooling(&plots), shading.unwrap_or_default().into()];
            let notes = Vec::from_iter(notes.into_iter().filter(|note| !note.is_empty()));
            layout.draw_titles(canvas, self, &notes.join("; "))?;
            legend.draw(canvas, layout.legend_corner())?;
            for (index, (plot, y)) in plots.iter().zip(&ys).enumerate() {
                let frame = axes.frame(index, &x, y);
                axes.draw(canvas, &frame, plot.title)?;
                Painter::new(self, &plots, &frame, &legend).paint(canvas, plot)?;
            }
            Ok(())
        })
    }

    /// The title and series of the panels to draw. A figure without any gets an empty one.
    fn shown(&self) -> Vec<(&str, &[Series])> {
        let panels = &self.panels[..self.panels.len().min(MAX_PANELS)];
        let total: usize = panels.iter().map(|panel| panel.series.len()).sum();
        let each = if total > MAX_SERIES { MAX_SERIES / panels.len() } else { MAX_SERIES };
        let shown = panels.iter().map(|panel| (panel.title.as_str(), &panel.series[..panel.series.len().min(each)]));
        if panels.is_empty() { vec![("", &[])] } else { shown.collect() }
    }

    /// Says what a band or a whisker is, and what is drawn together that one might take for a single run.
    fn pooling(&self, plots: &[marks::Plot]) -> String {
        let mut marks = plots.iter().flat_map(|plot| &plot.traces).flat_map(|trace| &trace.marks);
        match (self.style, marks.any(|mark| mark.spread > 0.0), listed(&self.pooled, "and")) {
            (PlotKind::Points, _, names) if !names.is_empty() => format!("all {names} overlaid"),
            (_, true, names) if !names.is_empty() => format!("mean ± s.d. over {names}"),
            (_, true, _) => "mean ± s.d.".into(),
            _ => String::new(),
        }
    }

    /// Says what is left out if so many panels and series are drawn.
    fn omissions(&self, panels: usize, series: usize) -> String {
        let given: usize = self.panels.iter().map(|panel| panel.series.len()).sum();
        let counts = [(panels, self.panels.len(), "panels"), (series, given, "series")];
        let cut = counts.iter().filter(|(drawn, given, _)| drawn < given);
        cut.map(|(drawn, given, what)| format!("{drawn} of {given} {what} shown")).collect::<Vec<_>>().join(", ")
    }
}
