//! Puts tokens on their lines: indentation, blank lines, the columns of a matrix and those of comments.

use super::spacing::Gap;
use crate::base::padded;
use crate::syntax::{Kind, Piece, Role};

const INDENT: &str = "  ";
const BEFORE_COMMENT: usize = 3;
/// Comments are not pushed beyond this column for the sake of lining them up.
const WIDTH: usize = 120;

#[derive(Default)]
struct Line<'a> {
    depth: usize,
    code: String,
    comment: &'a str,
    /// The blanks before the comment, if they may not change.
    kept_gap: Option<&'a str>,
    /// The entries, if the line is a row of numbers within a list.
    cells: Vec<String>,
    follows_blank: bool,
}

/// The lines of the file, without their ends.
pub fn lay_out(pieces: &[Piece], gaps: &[Gap]) -> Vec<String> {
    let mut lines = read(pieces, gaps);
    let is_same_matrix = |a: &Line, b: &Line| a.cells.len() == b.cells.len() && !b.follows_blank;
    lines.chunk_by_mut(is_same_matrix).filter(|rows| !rows[0].cells.is_empty()).for_each(align_cells);
    let is_same_paragraph = |a: &Line, b: &Line| a.depth == b.depth && !b.follows_blank && !b.code.is_empty();
    let mut written = Vec::new();
    for paragraph in lines.chunk_by(is_same_paragraph) {
        if paragraph[0].follows_blank {
            written.push(String::new());
        }
        written.extend(paragraph.iter().zip(comment_columns(paragraph)).map(|(line, column)| line.written(column)));
    }
    written
}

/// Blank lines are kept as one, except at the ends of the file and of what brackets hold.
fn read<'a>(pieces: &[Piece<'a>], gaps: &[Gap]) -> Vec<Line<'a>> {
    let (mut lines, mut nesting) = (Vec::<Line>::new(), Nesting::default());
    let (mut start, mut follows_blank, mut follows_opener) = (0, false, true);
    for own in pieces.split(|piece| piece.kind == Kind::LineEnd) {
        let gaps = gaps.get(start..start + own.len()).unwrap_or_default();
        start += own.len() + 1;
        let Some(first) = own.first() else {
            follows_blank = true;
            continue;
        };
        let code = &own[..own.partition_point(Piece::is_code)];
        let mut line = Line::of(own, gaps);
        line.follows_blank = follows_blank && !follows_opener && !first.closes();
        if nesting.is_in_list() && gaps.iter().all(|gap| !gap.is_kept) {
            line.cells = cells(code, gaps).unwrap_or_default();
        }
        line.depth = nesting.enter(code);
        if !code.is_empty() && !first.closes() {
            for above in lines.iter_mut().rev().take_while(|above| above.code.is_empty()) {
                above.depth = line.depth;
            }
        }
        (follows_blank, follows_opener) = (false, code.last().is_some_and(Piece::opens));
        lines.push(line);
    }
    lines
}

impl<'a> Line<'a> {
    fn of(pieces: &[Piece<'a>], gaps: &[Gap]) -> Self {
        match (pieces.split_last(), gaps.last()) {
            (Some((comment, code)), Some(gap)) if comment.kind == Kind::Comment => Line {
                code: joined(code, gaps),
                comment: comment.text.trim_end(),
                kept_gap: (gap.is_kept && !gap.is_spaced).then_some(comment.gap),
                ..Line::default()
            },
            _ => Line { code: joined(pieces, gaps), ..Line::default() },
        }
    }

    fn width(&self) -> usize {
        INDENT.len() * self.depth + width(&self.code)
    }

    fn written(&self, comment_column: usize) -> String {
        let (indent, Line { code, comment, .. }) = (INDENT.repeat(self.depth), self);
        match self.kept_gap {
            Some(gap) if code.is_empty() => format!("{gap}{comment}"),
            Some(gap) => format!("{indent}{code}{gap}{comment}"),
            None if code.is_empty() || comment.is_empty() => format!("{indent}{code}{comment}"),
            None => format!("{indent}{code}{}{comment}", " ".repeat(comment_column - self.width())),
        }
    }
}

fn width(text: &str) -> usize {
    text.chars().count()
}

fn joined(pieces: &[Piece], gaps: &[Gap]) -> String {
    let space = |k: usize| if k > 0 && gaps[k].is_spaced { " " } else { "" };
    pieces.iter().enumerate().flat_map(|(k, piece)| [space(k), piece.text]).collect()
}

/// The brackets that are open.
#[derive(Default)]
struct Nesting<'a> {
    open: Vec<Opener<'a>>,
}

struct Opener<'a> {
    text: &'a str,
    is_body: bool,
    /// That of a line which starts with its partner.
    depth: usize,
}

impl<'a> Nesting<'a> {
    fn is_in_list(&self) -> bool {
        self.open.last().is_some_and(|opener| opener.text == "[")
    }

    fn inner_depth(&self) -> usize {
        self.open.last().map_or(0, |opener| opener.depth + 1)
    }

    /// Goes through a line, and gives its depth. However many brackets a line opens, the next is one level deeper.
    fn enter(&mut self, code: &[Piece<'a>]) -> usize {
        let own = code.first().map_or(self.inner_depth(), |first| self.depth_at(first));
        let mut depth = own;
        for piece in code {
            if piece.role == Role::Body {
                depth = depth.min(self.inner_depth());
            }
            if piece.opens() {
                self.open.push(Opener { text: piece.text, is_body: piece.role == Role::Body, depth });
            } else if let Some(opener) = self.open.pop_if(|_| piece.closes()) {
                depth = depth.min(opener.depth);
            }
        }
        own
    }

    fn depth_at(&self, first: &Piece) -> usize {
        let starts_anew = matches!(first.role, Role::Head | Role::Body) || matches!(first.text, "," | ";");
        let runs_on = !starts_anew && self.open.last().is_none_or(|opener| opener.is_body);
        if first.closes() { self.inner_depth().saturating_sub(1) } else { self.inner_depth() + usize::from(runs_on) }
    }
}

/// The entries of a line such as `[0.1, -2 mV],`.
fn cells(code: &[Piece], gaps: &[Gap]) -> Option<Vec<String>> {
    let row = if code.last()?.text == "," { &code[..code.len() - 1] } else { code };
    let [Piece { text: "[", .. }, entries @ .., Piece { text: "]", .. }] = row else { return None };
    let mut start = 1;
    let cell = |entry: &[Piece]| {
        let text = joined(entry, &gaps[start..]);
        start += entry.len() + 1;
        let unsigned = if matches!(entry.first()?.text, "-" | "−" | "+") { &entry[1..] } else { entry };
        (unsigned.len() <= 2 && unsigned.first()?.kind == Kind::Number).then_some(text)
    };
    entries.split(|piece| piece.text == ",").map(cell).collect()
}

fn align_cells(rows: &mut [Line]) {
    let widest = |k: usize| rows.iter().map(|row| width(&row.cells[k])).max().unwrap_or(0);
    let widths: Vec<usize> = (0..rows[0].cells.len()).map(widest).collect();
    for row in rows {
        let (last, others) = row.cells.split_last().expect("a row has cells");
        let cells = others.iter().zip(&widths).map(|(cell, width)| padded(&format!("{cell},"), width + 2));
        let cells = String::from_iter(cells) + &padded(last, widths[others.len()]);
        row.code = format!("[{cells}]{}", if row.code.ends_with(',') { "," } else { "" });
    }
}

/// Where each line's comment starts. They line up, and start afresh at one that would make a line too long.
fn comment_columns(paragraph: &[Line]) -> Vec<usize> {
    let (mut columns, mut column, mut longest) = (Vec::new(), 0, 0);
    for (k, line) in paragraph.iter().enumerate().filter(|(_, line)| !line.code.is_empty() && !line.comment.is_empty())
    {
        let (own, length) = (line.width() + BEFORE_COMMENT, width(line.comment));
        if column.max(own) + longest.max(length) > WIDTH {
            columns.resize(k, column);
            (column, longest) = (0, 0);
        }
        (column, longest) = (column.max(own), longest.max(length));
    }
    columns.resize(paragraph.len(), column);
    columns
}
