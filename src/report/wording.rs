//! Counts, verdicts, rules and tables in words, the same on a terminal and on the page.

use std::path::Path;

use crate::diagnostic::Diagnostic;
use crate::ir::{CellKind, Column, ColumnRole, Expr, Pattern, Rule, Table};
use crate::protocol::Verdict;
use crate::results::{ColumnData, read_pieces};
use crate::units::{show_number, show_rounded};

pub const NO_VALUE: &str = "no value";

pub fn count(count: f64) -> String {
    match count.round() {
        1e9.. => format!("{} billion", show_rounded(count / 1e9, 3)),
        1e6.. => format!("{} million", show_rounded(count / 1e6, 3)),
        whole @ 1e3.. => format!("{},{:03}", whole as u64 / 1000, whole as u64 % 1000),
        whole => whole.to_string(),
    }
}

pub fn counted(number: f64, noun: &str) -> String {
    format!("{} {noun}{}", count(number), if number == 1.0 { "" } else { "s" })
}

/// A text, cut short with an ellipsis if it has more than `most` characters.
pub fn abridged(text: &str, most: usize) -> String {
    text.char_indices().nth(most).map_or_else(|| text.to_string(), |(end, _)| format!("{}…", &text[..end]))
}

/// A name, with its unit unless that is 1.
pub fn heading(name: &str, unit: &str) -> String {
    if unit == "1" { name.to_string() } else { format!("{name} ({unit})") }
}

/// The measured side of a claim and its target, as far as they are numbers that the claim does not spell out.
pub fn sides(verdict: &Verdict) -> [Option<String>; 2] {
    let shown = |(value, dim): (f64, crate::units::Dim)| {
        if value.is_nan() { NO_VALUE.to_string() } else { dim.show_rounded(value, 4) }
    };
    [verdict.measured.map(shown), verdict.target.map(shown)]
}

/// A rule's name, and its number if that is a constant.
pub fn rule(rule: &Rule) -> String {
    let with = |name: &str, number: Option<f64>| {
        format!("{name}({})", number.map_or_else(|| "…".to_string(), |number| show_rounded(number, 9)))
    };
    let count = |name: &str, count: &Expr| with(name, count.known_number());
    match &rule.pattern {
        Pattern::All => "all()".into(),
        Pattern::OneToOne => "one_to_one()".into(),
        Pattern::Random(chances) => with("random", chances[0].as_constant()),
        Pattern::FixedIn(k) => count("fixed_in", k),
        Pattern::FixedOut(k) => count("fixed_out", k),
        Pattern::FixedTotal(n) => count("fixed_total", n),
        Pattern::Pairs(..) => with("pairs", None),
        Pattern::Hebbian(rule) => count(if rule.is_anti { "anti_hebbian" } else { "hebbian" }, &rule.p),
    }
}

/// A number as a column stores it, in the unit in which it is shown.
pub fn as_shown(column: &Column) -> impl Fn(f64) -> f64 + use<> {
    let (stored, shown) = (column.unit.scale, column.shown_unit().scale);
    move |number| shown.express(stored.hold(number))
}

pub fn cell(column: &Column, data: &ColumnData, row: usize) -> String {
    let value = match data {
        ColumnData::Texts(texts) => return texts[row].to_string(),
        ColumnData::Numbers(numbers) => as_shown(column)(numbers[row]),
    };
    match column.kind {
        _ if value.is_nan() => String::new(),
        CellKind::Boolean => (value != 0.0).to_string(),
        _ if column.role == ColumnRole::Value && value.fract() != 0.0 => show_rounded(value, 4),
        _ => show_number(value),
    }
}

/// For each column, its heading and its first entries. A time that is the same in every row is left out.
pub fn first_rows(table: &Table, folder: &Path, most: usize) -> Result<Vec<Vec<String>>, Diagnostic> {
    let mut columns =
        Vec::from_iter(table.columns.iter().map(|column| vec![heading(&column.name, &column.shown_unit().symbol)]));
    read_pieces(folder, &table.name, |piece| {
        for ((cells, column), data) in columns.iter_mut().zip(&table.columns).zip(piece) {
            cells.extend((0..data.len().min(most + 1 - cells.len())).map(|row| cell(column, data, row)));
        }
        columns.iter().any(|cells| cells.len() <= most)
    })?;
    let says_something = |(cells, column): &(Vec<String>, &Column)| {
        column.role != ColumnRole::Time || cells.iter().skip(2).any(|cell| *cell != cells[1])
    };
    Ok(columns.into_iter().zip(&table.columns).filter(says_something).map(|(cells, _)| cells).collect())
}

/// The distinct texts, in order.
pub fn distinct(texts: impl IntoIterator<Item = String>) -> Vec<String> {
    texts.into_iter().collect::<indexmap::IndexSet<_>>().into_iter().collect()
}

/// `a, b and c`, or with another last word. A long list keeps its ends.
pub fn listed(texts: &[String], last_word: &str) -> String {
    match texts {
        [] => String::new(),
        [only] => only.clone(),
        [.., last] if texts.len() > 10 => format!("{}, …, {last} ({} in all)", texts[..3].join(", "), texts.len()),
        [others @ .., last] => format!("{} {last_word} {last}", others.join(", ")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_read_as_in_prose() {
        for (number, text) in
            [(1.0, "1 row"), (999.6, "1,000 rows"), (12_034.0, "12,034 rows"), (4.1e8, "410 million rows")]
        {
            assert_eq!(counted(number, "row"), text);
        }
    }

    #[test]
    fn long_lists_keep_their_ends() {
        let numbers = |count: usize| Vec::from_iter((1..=count).map(|k| k.to_string()));
        assert_eq!(listed(&numbers(3), "or"), "1, 2 or 3");
        assert_eq!(listed(&numbers(50), "and"), "1, 2, 3, …, 50 (50 in all)");
        assert_eq!(abridged("θθθ", 2), "θθ…");
    }
}
