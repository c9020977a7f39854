//! Paints points: as dots while they are few, and otherwise as one mark for each occupied cell of a grid.
//!
//! Where they are so many that all cells would be occupied, a cell's shade shows how many it has.

use plotters::style::{Color, RGBColor};

use super::Figure;
use super::canvas::{Canvas, Drawn};
use super::layout::PanelArea;
use super::marks::{Plot, points};
use super::paint::Painter;
use crate::ir::PlotKind;

/// Limits for all of a figure's panels together. A dot costs 100 bytes, and a cell up to 7.
const MAX_DOTS: usize = 8_000;
const MAX_CELLS: f64 = 400_000.0;
/// Up to this many pixels for each point, a panel is crowded and gets the smallest marks.
const CROWDED: f64 = 10.0;
/// Up to this many pixels for each point, cells are shaded by how many points they hold.
const DENSE: f64 = 1.0;
const SHADES: usize = 8;

pub fn paint(canvas: &mut Canvas, painter: &Painter, plot: &Plot, colours: &[RGBColor]) -> Drawn {
    let Painter { figure, frame, plots, .. } = *painter;
    let placed = || {
        let traces = plot.traces.iter().enumerate();
        traces.flat_map(|(index, trace)| points(figure, trace.series).map(move |point| (index, point)))
    };
    // The fullest panel sets the marks of all, so that their density can be compared.
    let (count, area) = (fullest(figure, plots), frame.width * frame.height);
    if count <= MAX_DOTS / plots.len() {
        let radius = (0.12 * (area / count as f64).sqrt()).clamp(1.25, 4.5);
        return placed().try_for_each(|(index, (x, y))| canvas.dot(frame.place(x, y), radius, colours[index].mix(0.8)));
    }
    let (smallest, is_dense) = ((area * plots.len() as f64 / MAX_CELLS).sqrt().ceil(), is_dense(figure, frame, plots));
    let is_crowded = area / placed().count() as f64 <= CROWDED;
    let cell = if is_crowded && !is_dense { smallest } else { smallest.max(2.0) };
    let (columns, rows) = ((frame.width / cell) as usize, (frame.height / cell) as usize);
    let mut grid = Grid::of(columns, vec![None; columns * rows]);
    let mut counts = vec![0_usize; grid.owners.len()];
    for (index, (x, y)) in placed() {
        counts[grid.mark(frame.x.fraction(x), 1.0 - frame.y.fraction(y), index)] += 1;
    }
    let darkest = if is_dense { 2.0 * count as f64 / counts.len() as f64 } else { 1.0 };
    for (owner, count) in grid.owners.iter_mut().zip(counts) {
        let shade = (SHADES as f64 * (count as f64 / darkest).min(1.0)).round().max(1.0) as usize;
        *owner = owner.map(|series| series * SHADES + shade - 1);
    }
    for (k, data) in grid.paths(colours.len() * SHADES).iter().enumerate().filter(|(_, data)| !data.is_empty()) {
        let RGBColor(red, green, blue) = colours[k / SHADES];
        let paled = |channel: u8| (255 - usize::from(255 - channel) * (k % SHADES + 1) / SHADES) as u8;
        canvas.cells(data, (frame.left, frame.top), (cell, cell), RGBColor(paled(red), paled(green), paled(blue)));
    }
    Ok(())
}

fn fullest(figure: &Figure, plots: &[Plot]) -> usize {
    let series = |plot: &Plot| plot.traces.iter().map(|trace| trace.series.x.len()).sum();
    plots.iter().filter(|_| matches!(figure.style, PlotKind::Points)).map(series).max().unwrap_or(0)
}

pub fn is_dense(figure: &Figure, frame: &PanelArea, plots: &[Plot]) -> bool {
    frame.width * frame.height <= DENSE * fullest(figure, plots) as f64
}

/// The last series to have a point in each cell, row by row.
pub struct Grid {
    columns: usize,
    rows: usize,
    owners: Vec<Option<usize>>,
}

impl Grid {
    pub fn of(columns: usize, owners: Vec<Option<usize>>) -> Self {
        Grid { columns, rows: owners.len() / columns, owners }
    }

    /// The place is in fractions of the width and height. Returns its cell.
    fn mark(&mut self, across: f64, down: f64, series: usize) -> usize {
        let cell = |fraction: f64, cells: usize| ((fraction * cells as f64) as usize).min(cells - 1);
        let marked = cell(down, self.rows) * self.columns + cell(across, self.columns);
        self.owners[marked] = Some(series);
        marked
    }

    /// SVG path data for each series: a horizontal stroke through each run of its cells.
    pub fn paths(&self, series: usize) -> Vec<String> {
        let mut paths = vec![String::new(); series];
        let mut pens = vec![(0, 0); series];
        for (row, owners) in (0..).zip(self.owners.chunks(self.columns)) {
            let mut column = 0;
            for run in owners.chunk_by(|a, b| a == b) {
                let length = run.len() as i64;
                if let Some(owner) = run[0] {
                    let (x, y): (i64, i64) = std::mem::replace(&mut pens[owner], (column + length, row));
                    paths[owner] += &format!("m{} {}h{length}", column - x, row - y);
                }
                column += length;
            }
        }
        paths
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neighbouring_cells_merge_into_one_stroke() {
        let mut grid = Grid::of(4, vec![None; 8]);
        for (across, down, series) in [(0.3, 0.0, 0), (0.31, 0.1, 0), (0.6, 0.0, 0), (0.0, 1.0, 0), (1.0, 1.0, 1)] {
            grid.mark(across, down, series);
        }
        assert_eq!(grid.paths(3), ["m1 0h2m-3 1h1", "m3 1h1", ""]);
    }
}
