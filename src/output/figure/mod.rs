//! Draws figures: a chart's data becomes marks, marks set the scales, and both are painted into panels on a page.
//!
//! Any data gives a figure, and the same data the same bytes. The file stays within a few megabytes: marks are
//! thinned to what the eye can tell apart, and if panels or series have to be left out, the figure says so.

mod axes;
mod canvas;
mod cells;
mod chart;
mod coincidence;
mod colour;
mod font;
mod heatmap;
mod legend;
mod marks;
mod page;
mod paint;
mod print;
mod ranges;
mod scale;
mod scatter;
mod shades;
#[cfg(test)]
mod tests;
mod ticks;
mod view;

use std::sync::Arc;

pub use cells::{Cells, Sides};
pub use chart::{Axis, Chart, MAX_PANELS, Panel, Series, Shaded};
pub use colour::PALETTE;
pub use marks::{bin_edges, bin_of};
pub use print::Printed;
pub use scale::{Extent, Scale};

use crate::ir::{Arrangement, Paper, Place};

/// One page, with one chart or several.
#[derive(Clone, Debug)]
pub struct Figure {
    pub arrangement: Arrangement,
    /// One for each of its places.
    pub charts: Vec<Arc<Chart>>,
    /// Whether a later figure shows it.
    pub is_part: bool,
}

/// A figure that has been drawn.
pub struct Drawing {
    pub name: String,
    pub svg: String,
    pub is_part: bool,
    /// Its width on paper, in millimetres.
    width: f64,
    dpi: f64,
}

impl Figure {
    /// A chart on a page of its own.
    pub fn of(name: &str, chart: Chart, paper: Paper) -> Figure {
        let places = vec![Place { plot: name.into(), letter: String::new(), extent: [[0.0, 1.0]; 2] }];
        let arrangement = Arrangement { name: name.into(), places, paper, ..Arrangement::default() };
        Figure { arrangement, charts: vec![Arc::new(chart)], is_part: false }
    }
}
