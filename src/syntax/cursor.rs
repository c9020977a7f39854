//! What surrounds a place in a file. It goes by the tokens before the place, so the text need not parse.

use super::ast::Name;
use super::forms::{self, Level};
use super::tokens::{Kind, Token, tokenise};
use crate::base::{SourceFile, Span};

pub struct Cursor {
    /// The word at the place, or an empty one.
    pub word: Name,
    pub place: Place,
    /// The token after the word.
    pub next: String,
    /// The first word of the statement or field, or right after `name =` in a call, that name.
    pub head: String,
    /// What would close the `(` and `[` that are open.
    pub closers: String,
}

#[derive(Debug, PartialEq)]
pub enum Place {
    /// In a comment, a text or a number.
    Literal,
    /// After a dot, with the names that lead up to it if there are only names.
    Member(Vec<Name>),
    Unit,
    /// At the start of an argument of this name's call.
    Argument(Name),
    /// At the start of a field of the block that this keyword opens.
    Field(String),
    /// At the start of a line, which may begin with one of these keywords.
    Line(Vec<&'static str>),
    Value,
}

/// What a pair of brackets holds, or the file.
struct Bracketed {
    opener: Option<usize>,
    level: Level,
    /// The first word of the line that opened it.
    keyword: String,
    /// The first token of its latest line.
    head: Option<usize>,
    is_at_line_start: bool,
}

impl Cursor {
    pub fn at(file: &SourceFile, offset: usize) -> Cursor {
        let tokens = tokenise(file);
        let is_word = |token: &Token| (token.kind == Kind::Word || token.text == "%") && token.span.touches(offset);
        let own = tokens.iter().position(is_word);
        let (before, rest) = tokens.split_at(own.unwrap_or(tokens.partition_point(|token| token.span.start < offset)));
        let frames = frames(before);
        let head = frames.iter().rfind(|frame| frame.level != Level::Value).and_then(|frame| frame.head);
        let head = match before {
            [.., before, name, equals] if matches!(before.text, "(" | ",") && equals.text == "=" => name.text,
            _ => head.map_or("", |head| before[head].text),
        };
        let openers = frames.iter().rev().map_while(|frame| frame.opener).map(|opener| before[opener].text);
        let empty = Name { text: String::new(), span: Span { start: offset, end: offset } };
        let is_literal = own.is_none() && before.last().is_some_and(|last| is_within_literal(last, offset));
        Cursor {
            word: own.map_or(empty, |own| name(&tokens[own])),
            place: frames.last().filter(|_| !is_literal).map_or(Place::Literal, |frame| place(before, frame, head)),
            next: rest.get(usize::from(own.is_some())).map_or("", |next| next.text).to_string(),
            head: head.to_string(),
            closers: openers.map_while(|opener| "([".find(opener).map(|k| [')', ']'][k])).collect(),
        }
    }
}

fn name(token: &Token) -> Name {
    Name { text: token.text.to_string(), span: token.span }
}

fn is_within_literal(token: &Token, offset: usize) -> bool {
    match token.kind {
        Kind::Comment | Kind::Number => token.span.touches(offset),
        Kind::Text => offset < token.span.end,
        _ => false,
    }
}

fn place(before: &[Token], frame: &Bracketed, head: &str) -> Place {
    let last = before.iter().rfind(|token| !matches!(token.kind, Kind::LineEnd | Kind::Comment));
    let callee = frame.opener.filter(|&opener| before[opener].text == "(").and_then(|opener| before[..opener].last());
    let takes_unit = frame.level == Level::Field || (head == "record" && frame.level != Level::Value);
    match (last.map_or("", |last| last.text), callee.filter(|callee| callee.is_name())) {
        _ if frame.is_at_line_start && frame.level == Level::Field => Place::Field(frame.keyword.clone()),
        _ if frame.is_at_line_start && frame.level != Level::Value => Place::Line(frame.level.keywords().collect()),
        (".", _) => Place::Member(owners(before)),
        ("(" | ",", Some(callee)) => Place::Argument(name(callee)),
        (":", _) => Place::Unit,
        ("in", _) if takes_unit => Place::Unit,
        _ if last.is_some_and(|last| last.kind == Kind::Number) => Place::Unit,
        _ => Place::Value,
    }
}

/// The `a` and `b` of tokens that end in `a.b.`.
fn owners(before: &[Token]) -> Vec<Name> {
    let links = before.rchunks_exact(2).take_while(|pair| pair[1].text == ".");
    let names: Option<Vec<Name>> = links.map(|pair| (pair[0].kind == Kind::Word).then(|| name(&pair[0]))).collect();
    names.unwrap_or_default().into_iter().rev().collect()
}

/// Those that are open after the tokens, the file's first.
fn frames(tokens: &[Token]) -> Vec<Bracketed> {
    let frame = |opener, level, keyword: &str| Bracketed {
        opener,
        level,
        keyword: keyword.into(),
        head: None,
        is_at_line_start: true,
    };
    let (mut outer, mut inner) = (Vec::new(), frame(None, Level::Item, ""));
    let mut runs_on = false;
    for (k, token) in tokens.iter().enumerate().filter(|(_, token)| token.kind != Kind::Comment) {
        let is_bracket = |frame: &Bracketed| frame.opener.is_some_and(|opener| tokens[opener].text != "{");
        // A bracket that was never closed ends with its statement.
        let ends_brackets =
            token.text == "}" || (token.kind == Kind::LineEnd && forms::starts_statement(&tokens[k + 1..]));
        while let Some(around) = outer.pop_if(|_| ends_brackets && is_bracket(&inner)) {
            (inner, runs_on) = (around, false);
        }
        let head = inner.head.map_or("", |head| tokens[head].text);
        match token.text {
            "(" | "[" | "{" => {
                let level = if token.text == "{" { body_level(inner.level, head) } else { Level::Value };
                inner.is_at_line_start = false;
                outer.push(std::mem::replace(&mut inner, frame(Some(k), level, head)));
            }
            ")" | "]" if !is_bracket(&inner) => {}
            ")" | "]" | "}" => inner = outer.pop().unwrap_or(inner),
            _ if token.kind == Kind::LineEnd => {
                inner.is_at_line_start |= !runs_on;
                continue;
            }
            ";" | "then" => inner.is_at_line_start = true,
            "," if inner.level == Level::Field => inner.is_at_line_start = true,
            _ if inner.is_at_line_start => (inner.head, inner.is_at_line_start) = (Some(k), false),
            _ => {}
        }
        runs_on = matches!(token.text, "=" | "+" | "-" | "*" | "/" | "<" | ">" | "->" | "and" | "or" | "where" | "of");
    }
    outer.push(inner);
    outer
}

fn body_level(level: Level, head: &str) -> Level {
    level.form(if head == "else" { "if" } else { head }).and_then(|form| form.body).unwrap_or(Level::Value)
}
