//! Sorts the rows of a map into the cells of a plane, which are the same for all its panels.

use rustc_hash::FxHashSet;

use super::pooling::CellPooling;
use super::rows::{Keys, Row, Rows, caption};
use crate::base::Result;
use crate::ir::Plot;
use crate::output::figure::{Axis, Cells, Chart, Extent, Panel, Scale, Sides};

/// So many cells lie along the longer side, unless the places are those of a grid.
const USUAL_BINS: usize = 40;
/// More distinct places than these are not searched for a grid.
const MOST_PLACES: usize = 4096;

/// What the first pass has found along one axis.
struct Places {
    extent: Extent,
    distinct: FxHashSet<u64>,
}

impl Places {
    fn add(&mut self, place: f64) {
        self.extent = self.extent.with(place);
        if self.distinct.len() <= MOST_PLACES {
            self.distinct.insert(place.to_bits());
        }
    }

    /// The distance between neighbours, if the places lie on a grid. Some of its lines may be empty.
    fn spacing(&self) -> Option<f64> {
        let mut places = Vec::from_iter(self.distinct.iter().map(|&bits| f64::from_bits(bits)));
        places.sort_by(f64::total_cmp);
        let length = self.extent.high - self.extent.low;
        let least =
            places.windows(2).map(|pair| pair[1] - pair[0]).filter(|&gap| gap > 1e-6 * length).reduce(f64::min)?;
        let steps = (length / least).round();
        let is_on_grid = |place: &f64| {
            let step = (place - self.extent.low) / length * steps;
            (step - step.round()).abs() < 0.01
        };
        (steps < MOST_PLACES as f64 && places.iter().all(is_on_grid)).then_some(length / steps)
    }

    /// The ends of the cells, and their number. On a grid each has equally many lines, or counts would show stripes.
    fn cells(&self, axis: &Axis, bins: usize, most: usize) -> (Extent, usize) {
        let scale = Scale::covering(axis, self.extent).limited();
        let [low, high] = [0.0, 1.0].map(|end| scale.value_at(end));
        let Some(spacing) = self.spacing() else { return (Extent { low, high }, bins.min(most)) };
        let lines = ((self.extent.high - self.extent.low) / spacing).round() as usize + 1;
        let (each, low) = (lines.div_ceil(most), self.extent.low - spacing / 2.0);
        (Extent { low, high: low + (lines.div_ceil(each) * each) as f64 * spacing }, lines.div_ceil(each))
    }
}

pub fn fill(chart: &mut Chart, plot: &Plot, rows: &mut Rows, bins: Option<usize>) -> Result<()> {
    // Axes with one unit are drawn to scale, so that a distance is equally long on both.
    let has_one_unit = plot.x_axis.unit == plot.y_axis.unit;
    // Without a colour, a cell counts its rows. That count is divided by the number of seeds that share the cell.
    let is_apart = [&plot.x, &plot.y, &plot.panels].into_iter().flatten().any(|key| key.name == "seed");
    let shows_counts = plot.colour.is_empty();
    let seed = plot.labels.iter().position(|label| label.name == "seed").filter(|_| shows_counts && !is_apart);
    let (mut pooling, mut seeds) = (CellPooling::new(plot), FxHashSet::default());
    let axes = [&chart.x, &chart.y];
    let place = |row: &Row| Some([row.x[0], row.y[0]]).filter(|place| (0..2).all(|k| axes[k].shows(place[k])));
    let mut panels = Keys::default();
    let mut places = axes.map(|_| Places { extent: Extent::EMPTY, distinct: FxHashSet::default() });
    rows.for_each(|row| {
        seeds.extend(seed.and_then(|label| row.labels.get(label)).map(|seed| seed.to_bits()));
        if let Some([x, y]) = place(row) {
            panels.number(row.panels);
            places[0].add(x);
            places[1].add(y);
        }
    })?;
    let (count, lengths) = (panels.all.len(), places.each_ref().map(|it| it.extent.high - it.extent.low));
    let most = bins.unwrap_or(usize::MAX).min(Cells::most_along_a_side(count));
    let [(across, columns), (up, lines)] = [0, 1].map(|k| {
        let share = if has_one_unit && lengths[k] > 0.0 { lengths[k] / lengths[0].max(lengths[1]) } else { 1.0 };
        let scaled = |cells: usize| ((cells as f64 * share).round() as usize).max(1);
        places[k].cells(axes[k], scaled(bins.unwrap_or(USUAL_BINS)), scaled(most))
    });
    let sides = Sides::Measured { extents: [across, up], cells: [columns, lines], is_to_scale: has_one_unit };
    let mut cells = vec![Cells::new(sides, count); count];
    let index = |place: f64, extent: Extent, cells: usize| {
        (((place - extent.low) / (extent.high - extent.low) * cells as f64) as usize).min(cells - 1)
    };
    rows.for_each(|row| {
        let Some([x, y]) = place(row) else { return };
        let (panel, cell) = (panels.number(row.panels), [index(x, across, columns), index(y, up, lines)]);
        cells[panel].add(cell, row.colour.first().copied().unwrap_or(1.0));
        pooling.add(panel, cell, row);
    })?;
    if shows_counts {
        cells.iter_mut().for_each(|cells| cells.show_counts(seeds.len().max(1)));
    }
    let titles = panels.all.iter().map(|key| caption(&rows.fields.panels, key));
    chart.panels = titles.zip(cells).map(|(title, cells)| Panel { title, cells, ..Panel::default() }).collect();
    chart.pooled = if seeds.len() > 1 { vec!["seed".into()] } else { pooling.finish() };
    Ok(())
}
