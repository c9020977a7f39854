//! Finds the sweep and loop variables that differ among rows which are drawn in one place, so that the plot can name
//! them. It judges by the series, or the cell, of the first row and of the last.

use super::rows::Row;
use crate::ir::{Plot, PlotKind};

pub struct Pooling<'p> {
    plot: &'p Plot,
    anchors: Vec<Anchor>,
}

#[derive(Clone, Default)]
struct Anchor {
    group: usize,
    x: f64,
    /// Empty unless the plot has cells.
    cell: Vec<u64>,
    labels: Vec<f64>,
    /// For points: whether `x` and `labels` are those of the series' previous row yet.
    has_previous: bool,
    /// By label, how often it has changed, and how often that was at the same place or on a return to an earlier one.
    changes: Vec<[usize; 2]>,
}

/// The keys that place a row in a heat map or a map, whose rows are all of one group.
fn cell_of<'r>(plot: &Plot, row: &'r Row) -> impl Iterator<Item = u64> + use<'r> {
    let keys = plot.kind.has_cells().then_some([row.panels, row.x, row.y]);
    keys.into_iter().flatten().flatten().map(|key| key.to_bits())
}

impl<'p> Pooling<'p> {
    pub fn new(plot: &'p Plot) -> Self {
        Pooling { plot, anchors: Vec::new() }
    }

    /// The first pass.
    pub fn survey(&mut self, group: usize, row: &Row) {
        if !self.plot.pools || row.labels.is_empty() {
            return;
        } else if self.anchors.is_empty() {
            let (labels, changes) = (row.labels.to_vec(), vec![[0; 2]; row.labels.len()]);
            let cell = cell_of(self.plot, row).collect();
            self.anchors = vec![Anchor { group, x: row.x[0], cell, labels, has_previous: false, changes }; 2];
        }
        let last = &mut self.anchors[1];
        (last.group, last.x) = (group, row.x[0]);
        last.cell.clear();
        last.cell.extend(cell_of(self.plot, row));
        last.labels.copy_from_slice(row.labels);
    }

    /// The second pass.
    pub fn compare(&mut self, group: usize, row: &Row) {
        let are_points = self.plot.kind == PlotKind::Points;
        let is_its = |anchor: &Anchor| anchor.group == group && cell_of(self.plot, row).eq(anchor.cell.iter().copied());
        for anchor in self.anchors.iter_mut().filter(|anchor| is_its(anchor)) {
            let counts = if are_points { anchor.has_previous } else { anchor.x.to_bits() == row.x[0].to_bits() };
            for ((old, new), [changes, pooled]) in anchor.labels.iter().zip(row.labels).zip(&mut anchor.changes) {
                if counts && old.to_bits() != new.to_bits() {
                    *changes += 1;
                    // Spikes come in the order of time, which starts again for a sweep or a branch, but mostly not for a `for`.
                    *pooled += usize::from(!are_points || row.x[0] < anchor.x);
                }
            }
            if are_points {
                (anchor.x, anchor.has_previous) = (row.x[0], true);
                anchor.labels.copy_from_slice(row.labels);
            }
        }
    }

    pub fn finish(self) -> Vec<String> {
        let is_pooled = |k: usize| {
            self.anchors.iter().map(|it| it.changes[k]).any(|[changes, pooled]| changes > 0 && 2 * pooled >= changes)
        };
        self.plot
            .labels
            .iter()
            .enumerate()
            .filter(|(k, _)| is_pooled(*k))
            .map(|(_, label)| label.name.clone())
            .collect()
    }
}
