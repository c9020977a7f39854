//! Sorts the rows of a heat map into columns and rows of cells.

use super::pooling::CellPooling;
use super::rows::{Field, Keys, Row, Rows, caption};
use crate::base::Result;
use crate::ir::Plot;
use crate::output::figure::{Cells, Chart, Panel, Sides};

/// One panel for each value of `panels`. Each has the columns and rows that its own data has, in the order of the keys.
pub fn fill(chart: &mut Chart, plot: &Plot, rows: &mut Rows) -> Result<()> {
    let mut pooling = CellPooling::new(plot);
    let (mut panels, mut keys) = (Keys::default(), Vec::<[Keys; 2]>::new());
    let mut place = |row: &Row, keys: &mut Vec<[Keys; 2]>| {
        let panel = row.x.iter().chain(row.y).all(|key| !key.is_nan()).then(|| panels.number(row.panels))?;
        keys.resize_with(keys.len().max(panel + 1), Default::default);
        Some((panel, [keys[panel][0].number(row.x), keys[panel][1].number(row.y)]))
    };
    rows.for_each(|row| _ = place(row, &mut keys))?;
    let (mut ranks, mut cells) = (Vec::new(), Vec::new());
    for [x, y] in &keys {
        let ((across, column_labels), (up, row_labels)) = (ranked(x, &rows.fields.x), ranked(y, &rows.fields.y));
        ranks.push([across, up]);
        cells.push(Cells::new(Sides::Labelled([column_labels, row_labels]), keys.len()));
    }
    rows.for_each(|row| {
        if let Some((panel, [x, y])) = place(row, &mut keys) {
            cells[panel].add([ranks[panel][0][x], ranks[panel][1][y]], row.colour[0]);
            pooling.add(panel, [x, y], row);
        }
    })?;
    let titles = panels.all.iter().map(|key| caption(&rows.fields.panels, key));
    chart.panels = titles.zip(cells).map(|(title, cells)| Panel { title, cells, ..Panel::default() }).collect();
    chart.pooled = pooling.finish();
    Ok(())
}

/// The place of each combination of keys along an axis, and the label of each place.
fn ranked(keys: &Keys, fields: &[Field]) -> (Vec<usize>, Vec<String>) {
    let values = |number: usize| keys.all[number].iter().map(|&bits| f64::from_bits(bits));
    let mut order: Vec<usize> = (0..keys.all.len()).collect();
    order.sort_by(|&a, &b| values(a).partial_cmp(values(b)).unwrap_or(std::cmp::Ordering::Equal));
    // The first key that varies labels the axis. The later ones only set the order within its blocks.
    let shown = (0..fields.len()).find(|&k| keys.all.iter().any(|key| key[k] != keys.all[0][k])).unwrap_or(0);
    let mut places = vec![0; order.len()];
    for (place, &number) in order.iter().enumerate() {
        places[number] = place;
    }
    (places, order.iter().map(|&number| fields[shown].label(f64::from_bits(keys.all[number][shown]))).collect())
}
