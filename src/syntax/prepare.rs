//! Makes any text fit for the grammar: no comments, balanced brackets of bounded depth, no line ends inside `( )`.
//!
//! Every edit keeps its length, except that missing braces are supplied; [`Prepared::span`] allows for those.

use super::tokens::{Edit, Faults, Kind, Token, tokenise};
use super::{MAX_NESTING, braces, brackets};
use crate::base::{Diagnostic, SourceFile, Span};
use std::ops::Range;

pub struct Prepared<'a> {
    /// What the grammar reads.
    pub text: String,
    /// The tokens of the source, without comments.
    pub tokens: Vec<Token<'a>>,
    start: usize,
    /// The offsets in `text` of the braces that the source lacks, ascending.
    supplied: Vec<usize>,
    explained: Vec<Range<usize>>,
}

impl<'a> Prepared<'a> {
    /// The place in the source of a range of `text`, without the blanks at its end.
    pub fn span(&self, range: Range<usize>) -> Span {
        let kept = self.text.get(range.clone()).unwrap_or("").trim_end_matches(is_blank);
        Span { start: self.source_offset(range.start), end: self.source_offset(range.start + kept.len()) }
    }

    pub fn source_offset(&self, offset: usize) -> usize {
        self.start + offset - self.supplied.partition_point(|&brace| brace < offset)
    }

    /// The indices of the tokens that overlap `span`.
    pub fn token_range(&self, span: Span) -> Range<usize> {
        let first = self.tokens.partition_point(|token| token.span.end <= span.start);
        first..self.tokens.partition_point(|token| token.span.start < span.end).max(first)
    }

    pub fn tokens_in(&self, span: Span) -> &[Token<'a>] {
        &self.tokens[self.token_range(span)]
    }

    /// Whether a mistake has been reported already that would make `span` fail to parse.
    pub fn is_explained(&self, span: Span) -> bool {
        self.explained.iter().any(|range| range.start <= span.end && span.start <= range.end)
    }

    fn write(&mut self, token: &Token) {
        let (filler, last) = match token.edit {
            Edit::Keep if token.kind == Kind::LineEnd => (' ', '\n'),
            Edit::Keep => return self.text.push_str(token.text),
            Edit::Blank => (' ', ' '),
            Edit::Join => (' ', '\u{0B}'),
            Edit::Spoil => ('?', '?'),
        };
        self.text.extend(std::iter::repeat_n(filler, token.text.len() - 1).chain([last]));
    }
}

fn is_blank(letter: char) -> bool {
    letter.is_whitespace() || letter == '\u{FEFF}'
}

pub fn prepare(file: &SourceFile) -> (Prepared<'_>, Vec<Diagnostic>) {
    let mut faults = Faults::default();
    let mut tokens = tokenise(file);
    mark_foreign_comments(&mut tokens, &mut faults);
    let (comments, mut tokens): (Vec<_>, Vec<_>) = tokens.into_iter().partition(|token| token.kind == Kind::Comment);
    spoil_lone_quotes(&mut tokens, &mut faults);
    brackets::balance(&mut tokens, &mut faults);
    braces::balance(&mut tokens, &mut faults);
    limit_nesting(&mut tokens, &mut faults);

    let (start, explained) = (file.start, faults.explained);
    let mut prepared = Prepared { text: String::new(), tokens: Vec::new(), start, supplied: Vec::new(), explained };
    let source = without(&comments, file);
    let mut written = 0;
    for token in &tokens {
        prepared.text.push_str(&source[written..token.span.start - start]);
        prepared.write(token);
        prepared.supplied.extend(prepared.text.len()..prepared.text.len() + token.supplied.len());
        prepared.text.push_str(&token.supplied);
        written = token.span.end - start;
    }
    prepared.tokens = tokens;
    (prepared, faults.diagnostics)
}

fn without(comments: &[Token], file: &SourceFile) -> String {
    let mut text = String::with_capacity(file.text.len());
    for comment in comments {
        text.push_str(&file.text[text.len()..comment.span.start - file.start]);
        text.extend(std::iter::repeat_n(' ', comment.text.len()));
    }
    text.push_str(&file.text[text.len()..]);
    text
}

/// Reports comments in the style of C or Matlab and treats them as comments, since prose would upset everything else.
fn mark_foreign_comments(tokens: &mut [Token], faults: &mut Faults) {
    let mut next = 0;
    while let Some(token) = tokens.get(next) {
        let starts_line = next == 0 || tokens[next - 1].kind == Kind::LineEnd;
        let length = match token.text {
            "//" | "%" if starts_line => rest_of_line(&tokens[next..]).len(),
            "//" if is_balanced(rest_of_line(&tokens[next..])) => rest_of_line(&tokens[next..]).len(),
            "/*" => block_comment_length(&tokens[next..]),
            _ => 0,
        };
        if length > 0 {
            let or_divide =
                if token.text == "//" && !starts_line { "; for whole-number division write `div(a, b)`" } else { "" };
            let diagnostic = Diagnostic::error(format!("`{}` does not start a comment", token.text));
            let help = format!("start each line of a comment with `#`{or_divide}");
            faults.diagnostics.push(diagnostic.label(token.span, "write `#` here").help(help));
            for token in tokens[next..next + length].iter_mut() {
                token.kind = Kind::Comment;
            }
        }
        next += length.max(1);
    }
}

fn rest_of_line<'t, 'a>(tokens: &'t [Token<'a>]) -> &'t [Token<'a>] {
    tokens.split(|token| token.kind == Kind::LineEnd).next().unwrap_or(tokens)
}

fn is_balanced(tokens: &[Token]) -> bool {
    tokens.iter().map(|token| depth_change(token.text)).sum::<isize>() == 0
}

fn block_comment_length(tokens: &[Token]) -> usize {
    let end = tokens.windows(2).position(|pair| matches!(pair[0].text, "*" | "**") && pair[1].text == "/");
    end.map_or_else(|| rest_of_line(tokens).len(), |end| end + 2)
}

fn depth_change(text: &str) -> isize {
    isize::from(matches!(text, "(" | "[" | "{")) - isize::from(matches!(text, ")" | "]" | "}"))
}

fn spoil_lone_quotes(tokens: &mut [Token], faults: &mut Faults) {
    for line in tokens.split_mut(|token| token.kind == Kind::LineEnd) {
        let Some(quote) = line.iter().find(|token| token.text == "\"") else { continue };
        let diagnostic = Diagnostic::error("this text has no closing quote")
            .label(quote.span, "it starts here")
            .help("put a straight `\"` at each end, on the same line, as in `\"cells.csv\"`");
        faults.report(quote, diagnostic);
        faults.explain(quote, line.last().unwrap_or(quote));
        for token in line.iter_mut().filter(|token| token.text == "\"") {
            token.edit = Edit::Spoil;
        }
    }
}

/// Spoils whatever lies too deep, which bounds the recursion of the parser and of all that follows it.
fn limit_nesting(tokens: &mut [Token], faults: &mut Faults) {
    let too_deep = |depth: isize| depth > MAX_NESTING as isize;
    let mut depth = 0;
    for token in tokens {
        let before = depth;
        depth += if token.edit == Edit::Keep { depth_change(token.text) } else { 0 };
        let (was_spoilt, mut reached) = (too_deep(before), too_deep(depth));
        if was_spoilt || reached {
            token.edit = Edit::Spoil;
        }
        token.supplied.retain(|brace| {
            let before = depth;
            depth += if brace == '{' { 1 } else { -1 };
            reached |= too_deep(depth);
            !too_deep(before.max(depth))
        });
        if reached && !was_spoilt {
            let diagnostic = Diagnostic::error(format!("brackets are nested more than {MAX_NESTING} deep"))
                .label(token.span, "this is one level too many")
                .help("give the inner part a name with `let`, `fn` or `procedure`, and use the name here");
            faults.report(token, diagnostic);
            faults.explain(token, token);
        }
    }
}
