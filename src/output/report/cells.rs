//! The cells of stored tables as text, the same on a terminal and in a report.

use crate::base::{Result, abridged, show_number, show_rounded};
use crate::ir::{CellKind, Column, ColumnRole, Table};
use crate::output::results::{ColumnData, StoredTables};

/// A name, with its unit unless that is 1.
pub fn heading(name: &str, unit: &str) -> String {
    if unit == "1" { name.to_string() } else { format!("{name} ({unit})") }
}

/// A number as a column stores it, in the unit in which it is shown.
pub fn as_shown(column: &Column) -> impl Fn(f64) -> f64 + use<> {
    let (stored, shown) = (column.unit.scale, column.shown_unit().scale);
    move |number| shown.express(stored.hold(number))
}

pub fn cell(column: &Column, data: &ColumnData, row: usize) -> String {
    let value = match data {
        ColumnData::Texts(texts) => return abridged(&texts[row], 200),
        ColumnData::Numbers(numbers) => as_shown(column)(numbers[row]),
    };
    match column.kind {
        _ if value.is_nan() => String::new(),
        CellKind::Boolean => (value != 0.0).to_string(),
        _ if column.role == ColumnRole::Value && value.fract() != 0.0 => show_rounded(value, 4),
        _ => show_number(value),
    }
}

/// For each column, its heading and its first entries. A time that is the same in the whole table is left out.
pub fn first_rows(table: &Table, stored: &StoredTables, most: usize) -> Result<Vec<Vec<String>>> {
    let mut columns =
        Vec::from_iter(table.columns.iter().map(|column| vec![heading(&column.name, &column.shown_unit().symbol)]));
    stored.read_pieces(&table.name, |piece| {
        for ((cells, column), data) in columns.iter_mut().zip(&table.columns).zip(piece) {
            cells.extend((0..data.len().min(most + 1 - cells.len())).map(|row| cell(column, data, row)));
        }
        columns.iter().any(|cells| cells.len() <= most)
    })?;
    let says_something = |(cells, column): &(Vec<String>, &Column)| {
        column.role != ColumnRole::Time || cells.len() > most || cells.iter().skip(2).any(|cell| *cell != cells[1])
    };
    Ok(columns.into_iter().zip(&table.columns).filter(says_something).map(|(cells, _)| cells).collect())
}
