//! Balances `{ }`, supplying or dropping a brace where the indentation shows that the slip is.
//!
//! Indentation is consulted only while the counts of `{` and `}` differ, so it never matters in a correct file.

use super::forms;
use super::tokens::{Edit, Faults, Kind, Token};
use crate::base::Diagnostic;

/// A line that is not empty, together with those joined to it.
#[derive(Clone, Copy)]
struct Line {
    first: usize,
    last: usize,
    indent: usize,
}

#[derive(Clone, Copy)]
struct Open {
    brace: usize,
    line: usize,
}

pub fn balance(tokens: &mut [Token], faults: &mut Faults) {
    let count = |brace| tokens.iter().filter(|token| token.text == brace && token.edit == Edit::Keep).count() as isize;
    let (unclosed, lines) = (count("{") - count("}"), lines(tokens));
    let mut matcher = Matcher { tokens, faults, lines, open: Vec::new(), unclosed };
    for line in 0..matcher.lines.len() {
        matcher.read_line(line);
    }
    while let Some(open) = matcher.open.pop() {
        matcher.supply_closer(open, matcher.lines.len() - 1);
    }
}

fn lines(tokens: &[Token]) -> Vec<Line> {
    let mut lines: Vec<Line> = Vec::new();
    let mut is_new = true;
    for (at, token) in tokens.iter().enumerate() {
        match lines.last_mut() {
            _ if token.kind == Kind::LineEnd => {
                is_new |= token.ends_line();
                continue;
            }
            Some(line) if !is_new => line.last = at,
            _ => lines.push(Line { first: at, last: at, indent: token.column() }),
        }
        is_new = false;
    }
    lines
}

struct Matcher<'t, 'a> {
    tokens: &'t mut [Token<'a>],
    faults: &'t mut Faults,
    lines: Vec<Line>,
    open: Vec<Open>,
    /// How many more `{` than `}` the file still has.
    unclosed: isize,
}

impl Matcher<'_, '_> {
    fn read_line(&mut self, line: usize) {
        while let Some(&open) = self.open.last().filter(|&&open| self.unclosed > 0 && self.is_outside(open, line)) {
            self.open.pop();
            self.supply_closer(open, line - 1);
        }
        for at in self.lines[line].first..=self.lines[line].last {
            match (self.tokens[at].text, self.tokens[at].edit) {
                ("{", Edit::Keep) => self.open.push(Open { brace: at, line }),
                ("}", Edit::Keep) => self.close(at, line),
                _ => {}
            }
        }
    }

    /// Whether `line` is laid out as if the block had ended before it.
    fn is_outside(&self, open: Open, line: usize) -> bool {
        let (head, this) = (self.lines[open.line], self.lines[line]);
        if self.tokens[this.first].text == "}" {
            return this.indent < head.indent;
        }
        let is_laid_out = open.brace != head.last || self.lines[open.line + 1].indent > head.indent;
        this.indent <= head.indent && (is_laid_out || forms::starts_section(&self.tokens[this.first..]))
    }

    fn close(&mut self, at: usize, line: usize) {
        if self.unclosed < 0 || self.open.pop().is_none() {
            self.close_with_surplus(at, line);
        }
    }

    /// Decides whether this `}` is one of those that have no `{`.
    fn close_with_surplus(&mut self, at: usize, line: usize) {
        let closes_too_early = |open: &Open| {
            let next = self.lines.get(line + 1);
            open.line != line && next.is_some_and(|next| next.indent > self.lines[open.line].indent)
        };
        let goes_on = self.tokens[self.lines[line].last].text == "{";
        if let Some(head) = self.head_without_brace(at, line) {
            self.supply_opener(head, at);
        } else if self.open.last().is_none_or(|open| closes_too_early(open) && !goes_on) {
            self.drop_stray(at, line);
        } else {
            self.open.pop();
        }
    }

    /// The line that a `}` is aligned with, if indented lines lie between them and it has no `{`.
    fn head_without_brace(&self, at: usize, line: usize) -> Option<usize> {
        let this = Some(self.lines[line]).filter(|this| this.first == at)?;
        let head = self.lines[..line].iter().rposition(|above| above.indent <= this.indent)?;
        let is_inside = self.open.last().is_none_or(|open| open.line < head);
        let is_head = self.lines[head].indent == this.indent && self.tokens[self.lines[head].last].text != "}";
        (head + 1 < line && is_inside && is_head).then_some(head)
    }

    fn supply_closer(&mut self, open: Open, line: usize) {
        let last = self.lines[line].last;
        let (brace, end) = (&self.tokens[open.brace], &self.tokens[last]);
        let mut diagnostic = Diagnostic::error("this `{` is never closed").label(brace.span, "opened here");
        if last != open.brace {
            diagnostic = diagnostic.label(end.span, "the block seems to end after this");
        }
        self.faults.report(brace, diagnostic.help("add a `}` where the block ends"));
        if line == open.line {
            // The brace may belong anywhere on the line, so what follows it need not make sense.
            self.faults.explain(brace, end);
        }
        self.tokens[last].supplied.push('}');
        self.unclosed -= 1;
    }

    fn supply_opener(&mut self, head: usize, closer: usize) {
        let last = self.lines[head].last;
        let end = &self.tokens[last];
        let diagnostic = Diagnostic::error("a `{` is missing")
            .label(end.span, "a block seems to start after this")
            .label(self.tokens[closer].span, "and ends here")
            .help("add a `{` at the end of the line that starts the block");
        self.faults.report(end, diagnostic);
        self.faults.explain(end, end);
        self.tokens[last].supplied.push('{');
        self.unclosed += 1;
    }

    fn drop_stray(&mut self, at: usize, line: usize) {
        let token = &self.tokens[at];
        let diagnostic = Diagnostic::error("this `}` closes nothing")
            .label(token.span, "it has no `{`")
            .help("remove it, or add the `{` that it belongs to");
        self.faults.report(token, diagnostic);
        self.faults.explain(token, token);
        self.tokens[at].edit = Edit::Blank;
        // A `{` may be missing anywhere before it on the line, which would leave statements out of their place.
        let before = &mut self.tokens[self.lines[line].first..at];
        if !before.iter().any(|token| matches!(token.text, "{" | "}")) {
            for token in before.iter_mut() {
                token.edit = Edit::Spoil;
            }
        }
        self.unclosed += 1;
    }
}
