//! Makes a chart of the rows of a `plot`.
//!
//! It goes through them twice: first to find the panels, the series and their extents, and then to keep what can be
//! seen of them. So the memory that a plot takes does not grow with its rows.

mod heatmap;
mod map;
mod pooling;
mod rows;
mod series;
mod shades;
mod thinning;

pub use rows::Pieces;
use rows::{Evaluate, Rows};
pub use shades::Period;

use crate::base::{Diagnostic, Result};
use crate::ir::{self, Plot, PlotKind};
use crate::output::figure::{Axis, Chart};

/// `periods` are those of the stimuli of all points.
pub fn chart<'p>(
    plot: &'p Plot,
    pieces: Option<Pieces<'p>>,
    periods: &[Period],
    evaluate: Evaluate<'p>,
) -> Result<Chart> {
    let mut rows = Rows::new(plot, pieces, evaluate)?;
    let [x, y, colour] = [&plot.x_axis, &plot.y_axis, &plot.colour_axis].map(|of| axis(of, &mut rows));
    let (title, style, look) = (plot.title.clone(), plot.kind, plot.look.clone());
    let mut chart = Chart { title, x: x?, y: y?, colour: colour?, look, ..Chart::new(style) };
    match plot.kind {
        PlotKind::Heatmap => heatmap::fill(&mut chart, plot, &mut rows)?,
        PlotKind::Map(bins) => map::fill(&mut chart, plot, &mut rows, bins)?,
        _ => series::fill(&mut chart, plot, &mut rows, periods)?,
    }
    Ok(chart)
}

fn axis(axis: &ir::Axis, rows: &mut Rows) -> Result<Axis> {
    let mut shown = |expr: &ir::Expr| -> Result<Vec<f64>> {
        Ok(rows.evaluate(expr)?.as_slice()?.iter().map(|&held| axis.unit.scale.express(held)).collect())
    };
    let lines = axis.lines.as_ref().map_or(Ok(Vec::new()), &mut shown)?;
    let mut drawn = Axis { label: axis.label.clone(), logarithmic: axis.is_logarithmic, lines, ..Axis::default() };
    if let Some(range) = &axis.range {
        drawn.limits = match shown(range)?[..] {
            [low, high] if low < high => [low, high].map(|end| drawn.admits(end).then_some(end)),
            _ => {
                return Err(Diagnostic::error("a range needs two ends, the lower first")
                    .at(range.span)
                    .help("write `[low, high]`"));
            }
        };
    }
    Ok(drawn)
}
