//! The values of one panel of a heat map or a map.
//!
//! One with more cells than its share of the figure's size is held in blocks, each the mean of its entries.

use super::MAX_PANELS;
use super::scale::Extent;

/// For all of a chart's panels together. A cell costs up to 10 bytes in the file.
const MAX_CELLS: usize = 90_000;

#[derive(Clone, Debug)]
pub enum Sides {
    /// The label of each column from the left, and of each row from the bottom. Neighbours with one label form a block.
    Labelled([Vec<String>; 2]),
    /// So many equal cells between the ends of each axis. It `is_to_scale` if the two have one unit.
    Measured { extents: [Extent; 2], cells: [usize; 2], is_to_scale: bool },
}

#[derive(Clone, Debug)]
pub struct Cells {
    pub(super) sides: Sides,
    given: [usize; 2],
    pub(super) columns: usize,
    pub(super) rows: usize,
    /// Row by row from the top.
    pub(super) means: Vec<f64>,
    counts: Vec<f64>,
}

impl Default for Cells {
    fn default() -> Cells {
        Cells::new(Sides::Labelled(Default::default()), 1)
    }
}

impl Cells {
    /// In a chart of so many panels.
    pub fn most_along_a_side(panels: usize) -> usize {
        (MAX_CELLS / panels.clamp(1, MAX_PANELS)).isqrt()
    }

    pub fn new(sides: Sides, panels: usize) -> Cells {
        let given = match &sides {
            Sides::Labelled(labels) => labels.each_ref().map(|labels| labels.len().max(1)),
            Sides::Measured { cells, .. } => *cells,
        };
        let [columns, rows] = given.map(|cells| cells.min(Cells::most_along_a_side(panels)));
        Cells { sides, given, columns, rows, means: vec![f64::NAN; columns * rows], counts: vec![0.0; columns * rows] }
    }

    /// Values in the same place are averaged. Rows count from the bottom.
    pub fn add(&mut self, [column, row]: [usize; 2], value: f64) {
        if !value.is_finite() {
            return;
        }
        let cell =
            (self.rows - 1 - row * self.rows / self.given[1]) * self.columns + column * self.columns / self.given[0];
        self.counts[cell] += 1.0;
        // A running mean cannot overflow, and is exact for equal values.
        let (count, so_far) = (self.counts[cell], if self.counts[cell] == 1.0 { value } else { self.means[cell] });
        self.means[cell] = so_far + (value / count - so_far / count);
    }

    /// Makes each cell's value the mean number of its entries in so many runs.
    pub fn show_counts(&mut self, runs: usize) {
        self.means = self.counts.iter().map(|count| count / runs as f64).collect();
    }

    /// The height that it should have for a width of 1, if that matters: a sheet's own, or a square for a square matrix.
    pub(super) fn shape(&self) -> Option<f64> {
        match self.sides {
            Sides::Measured { extents: [x, y], is_to_scale: true, .. } => {
                Some(((y.high - y.low) / (x.high - x.low)).clamp(0.05, 20.0))
            }
            Sides::Measured { .. } => None,
            Sides::Labelled(_) => (self.given[0] == self.given[1]).then_some(1.0),
        }
        .filter(|shape| shape.is_finite())
    }
}
