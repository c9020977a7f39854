//! Paints points: as dots while they are few, and otherwise as one mark for each occupied cell of a grid.
//!
//! Where they are so many that all cells would be occupied, a cell's shade shows how many it has.

use std::collections::HashMap;

use super::Chart;
use super::canvas::{Canvas, Point};
use super::colour::WHITE;
use super::marks::{PanelMarks, Trace, points};
use super::paint::{Painter, RIM};
use super::scale::Scale;
use crate::base::{Key, random};
use crate::ir::PlotKind;

/// Limits for all of a chart's panels together. A dot costs 70 bytes, and a cell up to 7.
const MAX_DOTS: f64 = 8_000.0;
const MAX_CELLS: f64 = 400_000.0;
/// Up to this many pixels for each point, a chart is crowded and gets the smallest marks.
const CROWDED: f64 = 10.0;
/// Up to this many pixels for each point, cells are shaded by how many points they hold.
const DENSE: f64 = 1.0;
const SHADES: usize = 8;

pub fn paint(canvas: &mut Canvas, painter: &Painter, traces: &[&Trace]) {
    let Painter { chart, frame, panels, .. } = *painter;
    let placed = || {
        let each = traces.iter().enumerate();
        let all = each
            .flat_map(|(index, trace)| points(chart, trace.series).map(move |(point, count)| (index, point, count)));
        all.filter(|(_, point, _)| frame.shows(*point))
    };
    // The fullest panel sets the marks of all, so that their density can be compared.
    let (count, area) = (fullest(chart, panels, frame.x), frame.width * frame.height);
    if count <= MAX_DOTS / panels.len() as f64 {
        let dots = Vec::from_iter(placed().map(|(index, (x, y), _)| (index, frame.place(x, y))));
        let radius = (0.12 * (area / count).sqrt()).clamp(1.25, 4.5);
        for (&(index, place), over) in dots.iter().zip(covering(&dots)) {
            canvas.dot(place, radius + RIM.min(radius) * over as f64, painter.colour(traces[index]).translucent(0.8));
        }
        return;
    }
    let (smallest, is_dense) = ((area * panels.len() as f64 / MAX_CELLS).sqrt().ceil(), area <= DENSE * count);
    let is_crowded = area <= CROWDED * count;
    let cell = if is_crowded && !is_dense { smallest } else { smallest.max(2.0) };
    let [columns, rows] = [frame.width, frame.height].map(|length| ((length / cell) as usize).max(1));
    let mut grid = Grid::of(columns, vec![None; columns * rows]);
    let mut counts = vec![0.0; grid.owners.len()];
    for (k, (index, (x, y), count)) in placed().enumerate() {
        let place = grid.cell(frame.x.fraction(x), 1.0 - frame.y.fraction(y));
        counts[place] += count;
        // Each point has the same chance to give the cell its colour, so no series hides another.
        if random::uniform(Key::default().bits(random::address(k as u64))) * counts[place] < count {
            grid.owners[place] = Some(index);
        }
    }
    let darkest = if is_dense { 2.0 * count / counts.len() as f64 } else { 1.0 };
    for (owner, count) in grid.owners.iter_mut().zip(counts) {
        let shade = (SHADES as f64 * (count / darkest).min(1.0)).round().max(1.0) as usize;
        *owner = owner.map(|series| series * SHADES + shade - 1);
    }
    let size = (frame.width / columns as f64, frame.height / rows as f64);
    for (k, data) in grid.paths(traces.len() * SHADES).iter().enumerate().filter(|(_, data)| !data.is_empty()) {
        let colour = WHITE.towards(painter.colour(traces[k / SHADES]), (k % SHADES + 1) as f64 / SHADES as f64);
        canvas.cells(data, (frame.left, frame.top), size, colour);
    }
}

/// For each dot, how many later series have one in the same pixel. It is drawn larger by that, so that its rim shows.
fn covering(dots: &[(usize, Point)]) -> Vec<usize> {
    const MOST: usize = 7;
    let mut topmost: HashMap<[i64; 2], (usize, usize)> = HashMap::new();
    let over = dots.iter().rev().map(|&(series, (x, y))| {
        let (latest, count) = topmost.entry([x, y].map(|it| it.round() as i64)).or_insert((series, 0));
        *count += usize::from(std::mem::replace(latest, series) != series);
        MOST.min(*count)
    });
    Vec::from_iter(over).into_iter().rev().collect()
}

/// How many points the fullest panel has within `x`.
fn fullest(chart: &Chart, panels: &[PanelMarks], x: &Scale) -> f64 {
    let count = |panel: &PanelMarks| {
        let all =
            panel.traces.iter().filter(|trace| !trace.series.is_dashed).flat_map(|trace| points(chart, trace.series));
        all.filter(|((across, _), _)| x.shows(*across)).map(|(_, count)| count).sum::<f64>()
    };
    panels.iter().filter(|_| chart.style == PlotKind::Points).map(count).fold(0.0, f64::max)
}

pub fn is_dense(chart: &Chart, panels: &[PanelMarks], x: &Scale, (width, height): Point) -> bool {
    width * height <= DENSE * fullest(chart, panels, x)
}

/// The series that each cell shows, row by row.
pub struct Grid {
    columns: usize,
    rows: usize,
    owners: Vec<Option<usize>>,
}

impl Grid {
    pub fn of(columns: usize, owners: Vec<Option<usize>>) -> Self {
        Grid { columns, rows: owners.len() / columns, owners }
    }

    /// The place is in fractions of the width and height.
    fn cell(&self, across: f64, down: f64) -> usize {
        let cell = |fraction: f64, cells: usize| ((fraction * cells as f64) as usize).min(cells - 1);
        cell(down, self.rows) * self.columns + cell(across, self.columns)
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
            let cell = grid.cell(across, down);
            grid.owners[cell] = Some(series);
        }
        assert_eq!(grid.paths(3), ["m1 0h2m-3 1h1", "m3 1h1", ""]);
    }
}
