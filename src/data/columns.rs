//! From cells to lists. A column is all numbers, all truth values or all texts, and a mixture is refused.

use std::sync::OnceLock;

use super::cells::{Cells, Row};
use super::layout::{self, Layout};
use super::numbers::{self, Decimal};
use super::{Column, Declared, Kind, ReadOptions, Result, Size, Source, Table, Texts, excerpt, on_line};
use crate::base::{Diagnostic, Dim, Unit};

pub fn open(file: &str, cells: Cells, options: &ReadOptions) -> Result<Table> {
    let Layout { header, names, first_row, .. } = layout::find(file, &cells, options)?;
    let header_line = header.map(|header| header.line);
    let sheet = Sheet { cells, first_row, options: options.clone(), usual_decimal: OnceLock::new() };
    Table::new(file, header_line, names, sheet, options)
}

/// A text file, split into cells.
#[derive(Debug)]
struct Sheet {
    cells: Cells,
    first_row: usize,
    options: ReadOptions,
    /// The decimal mark for a column that shows none itself. Finding it takes a look at every column.
    usual_decimal: OnceLock<Option<Decimal>>,
}

impl Sheet {
    fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        self.cells.rows_from(self.first_row)
    }

    fn reader<'r>(&'r self, table: &'r Table, position: usize) -> Reader<'r> {
        Reader { table, sheet: self, options: &self.options, position, declared: table.declared[position] }
    }

    fn find_usual_decimal(&self, table: &Table) -> Option<Decimal> {
        let shown: Vec<Decimal> =
            (0..table.names.len()).filter_map(|k| self.reader(table, k).shown_decimal()).collect();
        match [Decimal::Point, Decimal::Comma].map(|decimal| shown.contains(&decimal)) {
            [true, true] => None,
            [false, true] => Some(Decimal::Comma),
            // Semicolons are the custom where the comma is the decimal mark, and there `1.234` may be a whole number.
            [false, false] if self.cells.separator == b';' => None,
            [_, false] => Some(Decimal::Point),
        }
    }
}

impl Source for Sheet {
    fn size(&self, _position: usize) -> Size {
        Size { cells: self.cells.len() - self.first_row, unpacked: 0 }
    }

    fn read(&self, table: &Table, position: usize) -> Result<Column> {
        let reader = self.reader(table, position);
        let usual = || *self.usual_decimal.get_or_init(|| self.find_usual_decimal(table));
        reader.column(reader.shown_decimal().or_else(usual))
    }

    fn held_bytes(&self) -> usize {
        self.cells.held_bytes()
    }
}

struct Reader<'r> {
    table: &'r Table,
    sheet: &'r Sheet,
    options: &'r ReadOptions,
    position: usize,
    declared: Option<Declared>,
}

impl<'r> Reader<'r> {
    /// Each cell and its line. Those that the modeller calls missing are empty.
    fn cells(&self) -> impl Iterator<Item = (usize, &'r str)> {
        let cells = self.sheet.rows().map(|row| (row.line, row.cell(self.position)));
        cells.map(|(line, cell)| (line, if self.options.missing.iter().any(|mark| mark == cell) { "" } else { cell }))
    }

    fn present(&self) -> impl Iterator<Item = (usize, &'r str)> {
        self.cells().filter(|(_, cell)| !numbers::is_missing(cell))
    }

    fn shown_decimal(&self) -> Option<Decimal> {
        self.cells().filter(|_| self.declared != Some(Declared::Texts)).find_map(|(_, cell)| Decimal::shown_by(cell))
    }

    fn column(&self, likely: Option<Decimal>) -> Result<Column> {
        let is_empty = self.present().next().is_none();
        let is_numeric = || is_empty || self.present().any(|(_, cell)| numbers::is_number(cell));
        if self.declared.map_or_else(is_numeric, |declared| declared == Declared::Numbers) {
            let numbers = self.cells().map(|(line, cell)| self.number(line, cell, likely));
            return Ok(Column::numbers(Kind::Number(Dim::NONE), numbers.collect::<Result<_>>()?));
        }
        if self.declared.is_none() && self.present().all(|(_, cell)| numbers::truth(cell).is_some()) {
            let truths = self.cells().map(|(_, cell)| numbers::truth(cell).unwrap_or(f64::NAN));
            return Ok(Column::numbers(Kind::Condition, truths.collect()));
        }
        if self.declared.is_none() {
            self.refuse_quantities()?;
        }
        let mut texts = Texts::default();
        texts.extend(self.cells().map(|(_, cell)| cell));
        Ok(texts.into_column())
    }

    fn number(&self, line: usize, cell: &str, likely: Option<Decimal>) -> Result<f64> {
        if numbers::is_missing(cell) {
            return Ok(f64::NAN);
        }
        let decimal = self.options.decimal.or(likely).unwrap_or(Decimal::Point);
        let Some(number) = decimal.read(cell) else { return Err(self.no_number(line, cell, decimal)) };
        // A mark is taken to set thousands apart only on the modeller's word: an error here is a factor of 1000.
        let is_doubtful = self.options.decimal.is_none() && (likely.is_none() || cell.contains(decimal.other().mark()));
        if is_doubtful && let Some(other) = decimal.other().read(cell).filter(|&other| other != number) {
            let help = "say which with `decimal = \".\"` or `decimal = \",\"`";
            let cause = format!("may be {} or {}", number.min(other), number.max(other));
            return Err(self.fault(line, cell, &cause).help(help));
        }
        match numbers::loss(cell, number).filter(|_| self.declared.is_none()) {
            Some(loss) => Err(self.fault(line, cell, &format!("would lose {loss} as a number")).help(format!(
                "add `texts = [{0:?}]` if these are labels, or `numbers = [{0:?}]` if they are numbers",
                self.name()
            ))),
            None => Ok(number),
        }
    }

    fn no_number(&self, line: usize, cell: &str, decimal: Decimal) -> Diagnostic {
        if numbers::is_number(cell) {
            let cause = format!("is not a number where the decimal mark is `{}`", decimal.mark());
            let help = "use one decimal mark throughout, and check any `decimal = ...`";
            return self.fault(line, cell, &cause).help(help);
        }
        let is_first = self.sheet.rows().next().is_some_and(|row| row.line == line);
        let otherwise = match self.table.header_line {
            None if is_first => "; if this line is a header, add `header = true`".to_string(),
            Some(header_line) if is_first => format!(
                "; if this line is the header, add `skip = {header_line}`, and if it holds units, `skip = {line}` and \
                 `columns = [...]`"
            ),
            _ => String::new(),
        };
        self.fault(line, cell, "is not a number").help(format!(
            "correct it, or add `missing = [{:?}]` if it stands for no value, or `texts = [{:?}]` to read the column as \
             texts{otherwise}",
            excerpt(cell),
            self.name()
        ))
    }

    /// Cells such as `5 %` or `10 ms` are hardly meant as labels.
    fn refuse_quantities(&self) -> Result<()> {
        let is_quantity = |cell: &str| {
            let (number, unit) = cell.split_at(cell.trim_end_matches(|c: char| c.is_alphabetic() || c == '%').len());
            numbers::is_number(number.trim()) && Unit::named(unit).is_some()
        };
        match self.present().next().filter(|_| self.present().all(|(_, cell)| is_quantity(cell))) {
            Some((line, cell)) => Err(self.fault(line, cell, "is a number with a unit").help(format!(
                "save plain numbers and multiply the column by its unit, or add `texts = [{:?}]` if these are labels",
                self.name()
            ))),
            None => Ok(()),
        }
    }

    fn name(&self) -> &str {
        &self.table.names[self.position]
    }

    fn fault(&self, line: usize, cell: &str, cause: &str) -> Diagnostic {
        let column =
            if self.name().is_empty() { self.position.to_string() } else { format!("`{}`", excerpt(self.name())) };
        on_line(&self.table.file, line, format!("`{}` in column {column} {cause}", excerpt(cell)))
    }
}
