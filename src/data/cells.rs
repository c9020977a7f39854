//! From text to rows of cells: finds the separator, and holds quotes to their rules.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::{Decimal, ReadOptions, Result, on_line, within_limits};

/// The rarer a character is within cells, the earlier it comes: `1,5;2,5` has two cells.
const SEPARATORS: [u8; 4] = *b"\t;|,";

/// How many rows decide the shape of a file.
pub const SAMPLE: usize = 1000;

/// The rows that are not blank, trimmed, in one buffer.
#[derive(Debug, Default)]
pub struct Cells {
    pub separator: u8,
    /// Whether the file or the modeller named the separator.
    pub is_separator_given: bool,
    /// The first blank line after each row that has one.
    pub gaps: Vec<usize>,
    text: String,
    ends: Vec<u32>,
    /// For each row, its line and the number of cells up to its end.
    rows: Vec<(u32, u32)>,
}

#[derive(Clone, Copy)]
pub struct Row<'c> {
    pub line: usize,
    text: &'c str,
    start: u32,
    ends: &'c [u32],
}

impl<'c> Row<'c> {
    pub fn width(self) -> usize {
        self.ends.len()
    }

    /// Beyond the row's end, cells are empty.
    pub fn cell(self, k: usize) -> &'c str {
        let Some(&end) = self.ends.get(k) else { return "" };
        &self.text[k.checked_sub(1).map_or(self.start, |before| self.ends[before]) as usize..end as usize]
    }

    pub fn cells(self) -> impl Iterator<Item = &'c str> {
        (0..self.width()).map(move |k| self.cell(k))
    }

    /// The width without the empty cells at the end.
    pub fn extent(self) -> usize {
        (0..self.width()).rfind(|&k| !self.cell(k).is_empty()).map_or(0, |last| last + 1)
    }
}

impl Cells {
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn row(&self, k: usize) -> Row<'_> {
        let ((line, end), first) = (self.rows[k], k.checked_sub(1).map_or(0, |before| self.rows[before].1) as usize);
        let start = first.checked_sub(1).map_or(0, |before| self.ends[before]);
        Row { line: line as usize, text: &self.text, start, ends: &self.ends[first..end as usize] }
    }

    pub fn rows_from(&self, first: usize) -> impl Iterator<Item = Row<'_>> + Clone {
        (first..self.len()).map(|k| self.row(k))
    }

    pub fn held_bytes(&self) -> usize {
        self.text.len() + size_of_val(&self.ends[..]) + size_of_val(&self.rows[..])
    }

    fn push(&mut self, line: usize, record: &csv::StringRecord) {
        for cell in record {
            self.text.push_str(cell.trim());
            self.ends.push(self.text.len() as u32);
        }
        self.rows.push((line as u32, self.ends.len() as u32));
    }
}

/// The commonest value, the greatest of those that tie, and how often it occurs.
pub fn commonest(values: impl Iterator<Item = usize>) -> (usize, usize) {
    let mut counts = BTreeMap::new();
    for value in values {
        *counts.entry(value).or_insert(0) += 1;
    }
    counts.into_iter().max_by_key(|&(_, count)| count).unwrap_or((0, 0))
}

pub fn split(file: &str, text: &str, options: &ReadOptions) -> Result<Cells> {
    let text = text.splitn(options.skip.saturating_add(1), '\n').nth(options.skip).unwrap_or("");
    let skip_end = options.skip_end.unwrap_or(0);
    let text = text.rsplitn(skip_end.saturating_add(1), '\n').nth(skip_end).unwrap_or("");
    let (announced, text) = announced_separator(text);
    let first_line = options.skip + 1 + usize::from(announced.is_some());
    let given = options.separator.or(announced);
    let separator = given.unwrap_or_else(|| likeliest_separator(text, options.decimal));
    let tidy = tidied(text, separator).map_err(|(line, cause)| {
        on_line(file, first_line + line, cause)
            .help("put the whole cell in quotes, and write a quote within it twice: `\"5\"\" wide\"`")
    })?;
    let mut cells = Cells { separator, is_separator_given: given.is_some(), ..Cells::default() };
    let (mut reader, mut record) = (reader(&tidy, separator), csv::StringRecord::new());
    let unreadable = |error| on_line(file, first_line, error).help("save it again as CSV");
    while reader.read_record(&mut record).map_err(unreadable)? {
        let (line, offset) = record.position().map_or((1, 0), |at| (at.line() as usize, at.byte() as usize));
        let blank_lines = tidy[offset..].iter().take_while(|&&byte| byte == b'\n').count();
        if blank_lines > 0 {
            cells.gaps.push(first_line + line - 1);
        }
        within_limits(file, cells.len() + 1, record.len())?;
        // A lone `""` is how a table of one column writes a missing value, and `,,` how a sheet saves a blank row.
        if record.len() == 1 || record.iter().any(|cell| !cell.trim().is_empty()) {
            cells.push(first_line + line - 1 + blank_lines, &record);
        }
    }
    Ok(cells)
}

fn reader(text: &[u8], separator: u8) -> csv::Reader<&[u8]> {
    csv::ReaderBuilder::new().has_headers(false).flexible(true).delimiter(separator).from_reader(text)
}

/// Excel's opening line `sep=;`, and the text after it.
fn announced_separator(text: &str) -> (Option<u8>, &str) {
    let (first, rest) = text.split_once('\n').unwrap_or((text, ""));
    match first.trim_matches('"').as_bytes() {
        [b's', b'e', b'p', b'=', separator] => (Some(*separator), rest),
        _ => (None, text),
    }
}

/// The separator that gives the most rows one and the same width, of two or more.
fn likeliest_separator(text: &str, decimal: Option<Decimal>) -> u8 {
    let lines = text.split_inclusive('\n').filter(|line| !line.trim().is_empty() && !line.starts_with("# "));
    let sample: String = lines.take(SAMPLE).collect();
    let agreeing = |separator: u8| {
        let tidy = tidied(&sample, separator).unwrap_or_else(|_| sample.clone().into_bytes());
        let records: Vec<_> = reader(&tidy, separator).into_records().flatten().collect();
        let (width, rows) = commonest(records.iter().map(csv::StringRecord::len).filter(|&width| width > 1));
        // A tab that only pads the ends of lines separates nothing, and nor does the comma in a title.
        let separates = records.iter().any(|record| record.iter().filter(|cell| !cell.is_empty()).count() > 1);
        let reaches_the_data = 2 * rows > records.len() || records.last().is_some_and(|last| last.len() == width);
        (reaches_the_data && rows > 0).then_some((separates, rows))
    };
    // Decimal commas can stand between commas only in quotes.
    let is_possible = |separator: &u8| *separator != b',' || decimal != Some(Decimal::Comma) || sample.contains('"');
    let scored =
        SEPARATORS.into_iter().filter(is_possible).filter_map(|separator| Some((separator, agreeing(separator)?)));
    scored.min_by_key(|&(_, score)| Reverse(score)).map_or(SEPARATORS[0], |(separator, _)| separator)
}

#[derive(Clone, Copy, PartialEq)]
enum Place {
    BeforeCell,
    InCell,
    InQuotes,
    AfterQuotes,
}

/// The text without the padding before cells and after quotes, or else a line from 0 and what is wrong with it.
///
/// The `csv` crate forgives every misplaced quote: it reads `"1"2` as 12, and an open quote takes the rest of the file.
fn tidied(text: &str, separator: u8) -> std::result::Result<Vec<u8>, (usize, &'static str)> {
    let (mut tidy, mut place, mut line, mut opened) = (Vec::with_capacity(text.len()), Place::BeforeCell, 0, 0);
    let mut previous = b'\n';
    for byte in text.bytes() {
        let is_blank = byte == b' ' || byte == b'\t';
        let byte = if is_blank && separator == b' ' && place != Place::InQuotes { b' ' } else { byte };
        let is_padding = is_blank && (byte != separator || (separator == b' ' && place == Place::BeforeCell));
        let follows_quote = std::mem::replace(&mut previous, byte) == b'"';
        place = match (place, byte) {
            (Place::InQuotes, b'"') => Place::AfterQuotes,
            (Place::InQuotes, _) => Place::InQuotes,
            (_, b'\n') => Place::BeforeCell,
            (Place::BeforeCell | Place::AfterQuotes, _) if is_padding => continue,
            _ if byte == separator => Place::BeforeCell,
            (Place::BeforeCell, b'"') => {
                opened = line;
                Place::InQuotes
            }
            (Place::AfterQuotes, b'"') if follows_quote => Place::InQuotes,
            (Place::AfterQuotes, _) => return Err((opened, "a cell goes on after its closing quote")),
            _ => Place::InCell,
        };
        line += usize::from(byte == b'\n');
        tidy.push(byte);
    }
    if place == Place::InQuotes { Err((opened, "a quote is opened and never closed")) } else { Ok(tidy) }
}
