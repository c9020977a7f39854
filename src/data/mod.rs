//! Reads tables from CSV, TSV and Parquet files, the shapes of cells from SWC files, and matrices from those that `matrix/` names.
//!
//! A file is read as its author meant it, or refused with its line, the cause and the option that settles the doubt.
//! What is wrong with a single column is kept with that column, so a column of remarks does not bar the others.
//!
//! A table holds its file's contents, and makes a list of a column only when that is first used. So every list comes
//! from the bytes whose hash the manifest has, whatever has become of the file since.

mod arrow;
mod cells;
mod columns;
mod files;
mod formats;
mod given;
mod joined;
mod layout;
mod matrix;
mod numbers;
mod parquet;
mod records;
mod swc;
#[cfg(test)]
mod tests;
mod text;
mod unit;
mod usage;
mod wildcards;
mod writers;
mod zstd;

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

pub use files::{DataFile, Files};
pub(crate) use given::Contents as GivenContents;
pub use given::{Argument, Given};
pub use matrix::{Contents, MatrixOptions};
pub use numbers::{Decimal, is_long_id};
pub use swc::read as read_swc;
pub use usage::Usage;
use usage::{Size, Used};

use crate::base::{Diagnostic, Dim, Result, closest};
use crate::ir::{TextsBuilder, Value};

const MOST_COLUMNS: usize = 100_000;

/// What a modeller has said about a file. Whatever is left out is worked out from the file.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct ReadOptions {
    /// The names of the leading columns.
    pub columns: Vec<String>,
    pub header: Option<bool>,
    /// How many lines to pass over at the start, and at the end.
    pub skip: usize,
    pub skip_end: Option<usize>,
    pub separator: Option<u8>,
    pub decimal: Option<Decimal>,
    pub encoding: Option<&'static encoding_rs::Encoding>,
    /// Cells that stand for a missing value, besides the usual ones.
    pub missing: Vec<String>,
    /// Columns that are texts, whatever they look like.
    pub texts: Vec<String>,
    /// Columns that are plain numbers, even if that loses leading zeros, last digits or an unknown unit.
    pub numbers: Vec<String>,
    /// One of several files may have nothing in it, as that of a recorder which saw no spike.
    pub may_be_empty: bool,
}

#[derive(Debug)]
pub struct Table {
    /// The file, as messages show it.
    file: String,
    /// The line that the names were taken from.
    header_line: Option<usize>,
    pub names: Vec<String>,
    declared: Vec<Option<Declared>>,
    source: Box<dyn Source>,
    lists: Mutex<Lists>,
}

/// The contents of a file, from which any one column can be read.
trait Source: std::fmt::Debug + Send + Sync {
    fn size(&self, position: usize) -> Size;
    fn read(&self, table: &Table, position: usize, declared: Option<Declared>) -> Result<Column>;
    fn held_bytes(&self) -> usize;
}

/// The columns that have been read, by their positions, and their size together.
#[derive(Debug, Default)]
struct Lists {
    columns: HashMap<usize, Result<Column>>,
    size: Size,
}

#[derive(Clone, Debug)]
pub struct Column {
    pub kind: Kind,
    /// A list. Numbers are in held units.
    pub values: Value,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Number(Dim),
    Condition,
    Text,
}

/// A kind that `ReadOptions` lays down for a column.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Declared {
    Texts,
    Numbers,
}

impl Table {
    /// The content decides the format, since extensions are often wrong.
    pub fn parse(file: &str, bytes: Vec<u8>, options: &ReadOptions) -> Result<Table> {
        if bytes.starts_with(formats::PARQUET) {
            return parquet::open(file, bytes.into(), options);
        }
        let cells = cells::split(file, text::decode(file, bytes, options.encoding)?, options, b'\t')?;
        columns::open(file, cells, options)
    }

    fn new(
        file: &str,
        header_line: Option<usize>,
        names: Vec<String>,
        source: impl Source + 'static,
        options: &ReadOptions,
    ) -> Result<Table> {
        let (source, lists) = (Box::new(source), Mutex::default());
        let table = Table { file: file.to_string(), header_line, names, declared: Vec::new(), source, lists };
        Ok(Table { declared: table.declared(options)?, ..table })
    }

    /// Whether a bare name means one of its columns. Letter case counts here, or a column `MV` would hide the unit.
    pub fn has_column(&self, name: &str) -> bool {
        self.names.iter().any(|own| own == name || as_identifier(own) == name)
    }

    pub fn column(&self, name: &str, usage: &mut Usage) -> Result<Column> {
        self.column_at(self.position(name)?, usage)
    }

    pub fn column_at(&self, position: usize, usage: &mut Usage) -> Result<Column> {
        if position >= self.names.len() {
            return Err(Diagnostic::error(format!("`{}` has no column {position}", self.file))
                .help(format!("its columns count from 0 to {}", self.names.len().saturating_sub(1))));
        }
        let used = usage.of(&self.file);
        let size = if used.positions.contains(&position) { used.size } else { used.size + self.source.size(position) };
        size.ensure_fits(&self.file)?;
        let column = self.read_once(position, used)?;
        used.positions.insert(position);
        used.size = size;
        Ok(column)
    }

    /// A sweep may go through more columns than fit at once. Those that only other points use then make room.
    fn read_once(&self, position: usize, used: &Used) -> Result<Column> {
        let mut lists = self.lists();
        if let Some(column) = lists.columns.get(&position) {
            return column.clone();
        }
        let size = self.source.size(position);
        if !(lists.size + size).fits() {
            lists.columns.retain(|other, _| used.positions.contains(other));
            lists.size = lists.columns.keys().fold(Size::default(), |sum, &other| sum + self.source.size(other));
        }
        let column = self.source.read(self, position, self.declared[position]);
        lists.columns.insert(position, column.clone());
        lists.size = lists.size + size;
        column
    }

    fn lists(&self) -> MutexGuard<'_, Lists> {
        self.lists.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn held_bytes(&self) -> usize {
        self.source.held_bytes() + self.lists().columns.values().flatten().map(Column::held_bytes).sum::<usize>()
    }

    fn position(&self, name: &str) -> Result<usize> {
        match positions(&self.names, name)[..] {
            [only] => Ok(only),
            [] => Err(self.unknown(name)),
            [first, second, ..] => {
                Err(Diagnostic::error(format!("`{}` has several columns called `{name}`", self.file))
                    .help(format!("pick one by its position, as `TABLE[{first}]` or `TABLE[{second}]`")))
            }
        }
    }

    fn unknown(&self, name: &str) -> Diagnostic {
        let known = || self.names.iter().map(String::as_str).filter(|name| !name.is_empty());
        let listed = known().take(20).map(excerpt).collect::<Vec<_>>().join("`, `");
        let listed = format!("`{listed}`{}", if known().count() > 20 { " and more" } else { "" });
        let help = match (closest(name, known()), self.header_line) {
            (Some(near), _) if as_identifier(near) == near.to_lowercase() => format!("did you mean `{near}`?"),
            (Some(near), _) => format!("did you mean `TABLE[{near:?}]`?"),
            (None, Some(line)) => {
                format!("line {line} names {listed}; if the header is further down, add `skip = {line}` or more")
            }
            (None, None) => format!("it has {listed}"),
        };
        Diagnostic::error(format!("`{}` has no column `{name}`", self.file)).help(help)
    }

    /// For each column, what the options say of its kind.
    fn declared(&self, options: &ReadOptions) -> Result<Vec<Option<Declared>>> {
        let mut declared = vec![None; self.names.len()];
        for (names, kind) in [(&options.texts, Declared::Texts), (&options.numbers, Declared::Numbers)] {
            for name in names {
                if declared[self.position(name)?].replace(kind).is_some_and(|other| other != kind) {
                    let error = Diagnostic::error(format!("`{name}` is among both `texts` and `numbers`"));
                    return Err(error.help("keep one"));
                }
            }
        }
        Ok(declared)
    }
}

/// The columns that a name fits best: as it is, ignoring case, or with `_` for whatever an identifier cannot hold.
fn positions(names: &[String], wanted: &str) -> Vec<usize> {
    let spellings: [fn(&str) -> String; 3] = [str::to_string, str::to_lowercase, as_identifier];
    let matching = |spell: fn(&str) -> String| {
        let wanted = spell(wanted);
        (0..names.len()).filter(|&k| !wanted.is_empty() && spell(&names[k]) == wanted).collect::<Vec<_>>()
    };
    spellings.into_iter().map(matching).find(|found| !found.is_empty()).unwrap_or_default()
}

fn as_identifier(name: &str) -> String {
    let words = name.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join("_").to_lowercase()
}

/// A file's own names, with the leading ones replaced by those that are given.
fn renamed(file: &str, mut names: Vec<String>, given: &[String]) -> Result<Vec<String>> {
    if given.len() > names.len() {
        let message = format!("`columns` names {} columns, but `{file}` has {}", given.len(), names.len());
        return Err(Diagnostic::error(message).help("name fewer, or say what parts the cells with `separator = ...`"));
    }
    // Names that the file has already keep their places, so that a change of order cannot swap two columns.
    let found: Vec<Vec<usize>> = given.iter().map(|name| positions(&names, name)).collect();
    if found.iter().all(|places| !places.is_empty()) {
        return Ok(names);
    }
    if let Some(k) = (0..given.len()).find(|&k| !found[k].is_empty() && !found[k].contains(&k)) {
        let message =
            format!("`columns` calls column {k} `{}`, but in `{file}` that is column {}", given[k], found[k][0]);
        return Err(Diagnostic::error(message).help("list the names in the file's order, or leave `columns` out"));
    }
    names[..given.len()].clone_from_slice(given);
    Ok(names)
}

impl Column {
    fn numbers(kind: Kind, numbers: Vec<f64>) -> Column {
        Column { kind, values: Value::numbers(numbers) }
    }

    fn texts(texts: TextsBuilder) -> Column {
        Column { kind: Kind::Text, values: Value::Texts(texts.finish()) }
    }

    fn held_bytes(&self) -> usize {
        match &self.values {
            Value::Texts(texts) => texts.held_bytes(),
            numbers => size_of::<f64>() * numbers.length().unwrap_or(0),
        }
    }
}

fn ensure_few_columns(file: &str, columns: usize) -> Result<()> {
    if columns <= MOST_COLUMNS {
        return Ok(());
    }
    Err(Diagnostic::error(format!("`{file}` has more than {MOST_COLUMNS} columns"))
        .help("save only the columns that the experiment needs, or read it with `matrix`"))
}

fn on_line(file: &str, line: usize, cause: impl std::fmt::Display) -> Diagnostic {
    Diagnostic::error(format!("`{file}`, line {line}: {cause}"))
}

/// A cell, short and plain enough for a message.
fn excerpt(cell: &str) -> String {
    let shown: String = cell.chars().take(40).map(|c| if c.is_control() { ' ' } else { c }).collect();
    if cell.chars().nth(40).is_some() { shown + "…" } else { shown }
}
