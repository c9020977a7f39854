//! Finds the sweep and loop variables that differ among rows which are drawn in one place, so that the plot can name
//! them.

use rustc_hash::FxHashMap;

use super::rows::Row;
use crate::ir::{Plot, PlotKind};

/// The labels of more cells than these are not kept.
const MOST_CELLS: usize = 1 << 16;

/// It judges by the series of the first row and of the last.
pub struct Pooling<'p> {
    plot: &'p Plot,
    anchors: Vec<Anchor>,
}

#[derive(Clone, Default)]
struct Anchor {
    group: usize,
    x: f64,
    labels: Vec<f64>,
    /// For points: whether `x` and `labels` are those of the series' previous row yet.
    has_previous: bool,
    /// By label, how often it has changed, and how often that was at the same place or on a return to an earlier one.
    changes: Vec<[usize; 2]>,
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
            self.anchors = vec![Anchor { group, x: row.x[0], labels, has_previous: false, changes }; 2];
        }
        let last = &mut self.anchors[1];
        (last.group, last.x) = (group, row.x[0]);
        last.labels.copy_from_slice(row.labels);
    }

    /// The second pass.
    pub fn compare(&mut self, group: usize, row: &Row) {
        let are_points = self.plot.kind == PlotKind::Points;
        for anchor in self.anchors.iter_mut().filter(|anchor| anchor.group == group) {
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
        names(self.plot, is_pooled)
    }
}

fn names(plot: &Plot, is_pooled: impl Fn(usize) -> bool) -> Vec<String> {
    plot.labels.iter().enumerate().filter(|(k, _)| is_pooled(*k)).map(|(_, label)| label.name.clone()).collect()
}

/// The same for a plot of cells, in one pass.
pub struct CellPooling<'p> {
    plot: &'p Plot,
    /// By panel, column and line, the labels of the cell's first row.
    first_labels: FxHashMap<[usize; 3], Vec<f64>>,
    /// By label.
    is_pooled: Vec<bool>,
}

impl<'p> CellPooling<'p> {
    pub fn new(plot: &'p Plot) -> Self {
        CellPooling { plot, first_labels: FxHashMap::default(), is_pooled: vec![false; plot.labels.len()] }
    }

    pub fn add(&mut self, panel: usize, [column, line]: [usize; 2], row: &Row) {
        if !self.plot.pools || row.labels.is_empty() {
            return;
        }
        if let Some(first) = self.first_labels.get(&[panel, column, line]) {
            for ((first, own), is_pooled) in first.iter().zip(row.labels).zip(&mut self.is_pooled) {
                *is_pooled |= first.to_bits() != own.to_bits();
            }
        } else if self.first_labels.len() < MOST_CELLS {
            self.first_labels.insert([panel, column, line], row.labels.to_vec());
        }
    }

    pub fn finish(self) -> Vec<String> {
        names(self.plot, |k| self.is_pooled[k])
    }
}
