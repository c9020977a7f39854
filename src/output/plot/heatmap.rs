//! Sorts the rows of a heat map into columns and rows of cells.

use indexmap::IndexMap;

use super::{Key, Keys, caption, key};
use crate::base::show_rounded;
use crate::output::figure::Panel;

/// One panel for each value of `panels`. Each has the columns and rows that its own data has, in the order of the keys.
pub fn panels(rows: impl Iterator<Item = usize>, [x, y, colour, panels]: [&Keys; 4]) -> Vec<Panel> {
    let mut rows_by_panel = IndexMap::<_, Vec<usize>>::new();
    let is_placed = |row: &usize| x.iter().chain(y).all(|(_, values)| !values.at(*row).is_nan());
    for row in rows.filter(is_placed) {
        rows_by_panel.entry(key(panels, row)).or_default().push(row);
    }
    let panel = |rows: &Vec<usize>| {
        let ((across, column_labels), (up, row_labels)) = (ranked(x, rows), ranked(y, rows));
        let entries = (0..rows.len()).map(|k| ([across[k], up[k]], colour[0].1.at(rows[k])));
        Panel::of_cells(caption(panels, rows[0]), [column_labels, row_labels], entries.collect())
    };
    rows_by_panel.values().map(panel).collect()
}

/// The place of each row along an axis, and the label of each place.
fn ranked(keys: &Keys, rows: &[usize]) -> (Vec<usize>, Vec<String>) {
    let compare = |a: usize, b: usize| {
        let orders = keys.iter().filter_map(|(_, values)| values.at(a).partial_cmp(&values.at(b)));
        orders.fold(std::cmp::Ordering::Equal, std::cmp::Ordering::then)
    };
    let mut order: Vec<usize> = (0..rows.len()).collect();
    order.sort_by(|&a, &b| compare(rows[a], rows[b]));
    let (mut places, mut labels) = (vec![0; rows.len()], Vec::new());
    // The first key that varies labels the axis. The later ones only set the order within its blocks.
    let varies = |(_, values): &&Key| rows.iter().any(|&row| values.at(row) != values.at(rows[0]));
    let shown = keys.iter().find(varies).unwrap_or(&keys[0]);
    for alike in order.chunk_by(|&a, &b| compare(rows[a], rows[b]).is_eq()) {
        for &k in alike.iter() {
            places[k] = labels.len();
        }
        labels.push(label(shown, rows[alike[0]]));
    }
    (places, labels)
}

fn label((coordinate, values): &Key, row: usize) -> String {
    match values.names.get(values.at(row) as usize) {
        Some(name) => name.clone(),
        None if coordinate.is_boolean => (values.at(row) != 0.0).to_string(),
        None => show_rounded(values.at(row), 6).replace('-', "−"),
    }
}
