//! The raw text as tokens, and the edits to them that make a faulty text parseable.

use super::grammar::{self, Rule};
use crate::base::{Diagnostic, SourceFile, Span};
use std::ops::Range;

/// The words that cannot be names; `reserved` in the grammar lists the same.
pub const RESERVED: [&str; 18] = [
    "then", "as", "in", "for", "of", "at", "within", "every", "holding", "lasting", "where", "until", "while", "if",
    "else", "and", "or", "not",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Word,
    Number,
    Text,
    Symbol,
    LineEnd,
    Comment,
}

/// What the grammar gets to see in place of a token.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Edit {
    Keep,
    Blank,
    /// A line end that does not end the statement.
    Join,
    /// Something that no rule accepts, so that the statement around it becomes a `Broken` node.
    Spoil,
}

#[derive(Clone, Debug)]
pub struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
    pub span: Span,
    /// The offset of the start of its line.
    pub line: usize,
    pub edit: Edit,
    /// Missing braces that belong after it.
    pub supplied: String,
}

impl Token<'_> {
    pub fn is_reserved(&self) -> bool {
        RESERVED.contains(&self.text)
    }

    pub fn is_name(&self) -> bool {
        self.kind == Kind::Word && !self.is_reserved()
    }

    pub fn ends_line(&self) -> bool {
        self.kind == Kind::LineEnd && self.edit == Edit::Keep
    }

    /// The width in bytes of what precedes it on its line.
    pub fn column(&self) -> usize {
        self.span.start - self.line
    }
}

pub fn tokenise(file: &SourceFile) -> Vec<Token<'_>> {
    let mut line = file.start + if file.text.starts_with('\u{FEFF}') { '\u{FEFF}'.len_utf8() } else { 0 };
    let mut tokens = Vec::new();
    let Ok(all) = grammar::read(Rule::tokens, &file.text) else { return tokens };
    for node in all.into_inner() {
        let kind = match node.as_rule() {
            Rule::label => Kind::Word,
            Rule::number => Kind::Number,
            Rule::text => Kind::Text,
            Rule::line_end => Kind::LineEnd,
            Rule::comment => Kind::Comment,
            _ => Kind::Symbol,
        };
        let span = Span { start: file.start + node.as_span().start(), end: file.start + node.as_span().end() };
        tokens.push(Token { kind, text: node.as_str(), span, line, edit: Edit::Keep, supplied: String::new() });
        if kind == Kind::LineEnd {
            line = span.end;
        }
    }
    tokens
}

/// The mistakes found among the tokens, before parsing.
#[derive(Default)]
pub struct Faults {
    pub diagnostics: Vec<Diagnostic>,
    /// Where a failure to parse is only a consequence of one of them.
    pub explained: Vec<Range<usize>>,
    lines: std::collections::BTreeSet<usize>,
}

impl Faults {
    /// Keeps one report for a line, because one wrong bracket or quote upsets the others near it.
    pub fn report(&mut self, token: &Token, diagnostic: Diagnostic) {
        if self.lines.insert(token.line) {
            self.diagnostics.push(diagnostic);
        }
    }

    /// Silences the parser from the start of the line of `first` to the end of `last`.
    pub fn explain(&mut self, first: &Token, last: &Token) {
        self.explained.push(first.line..last.span.end);
    }
}
