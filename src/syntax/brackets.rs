//! Pairs up `( )` and `[ ]`, and joins the lines inside them.
//!
//! A bracket without a partner is reported and marked `Edit::Spoil`, so only its own statement breaks. The pairs that
//! remain nest properly with each other and with the braces inside them.

use super::tokens::{Edit, Faults, Kind, Token};
use super::{MAX_NESTING, forms};
use crate::base::Diagnostic;

pub fn balance(tokens: &mut [Token], faults: &mut Faults) {
    let mut matcher = Matcher { tokens, faults, open: Vec::new(), line_ends: Vec::new() };
    for at in 0..matcher.tokens.len() {
        match matcher.tokens[at].text {
            "(" | "[" => matcher.open.push(at),
            "{" if !matcher.open.is_empty() => matcher.open.push(at),
            ")" | "]" => matcher.close_bracket(at),
            "}" => matcher.close_brace(at),
            _ if matcher.tokens[at].kind == Kind::LineEnd => matcher.end_line(at),
            _ => {}
        }
    }
    matcher.abandon(0, matcher.tokens.len());
}

struct Matcher<'t, 'a> {
    tokens: &'t mut [Token<'a>],
    faults: &'t mut Faults,
    /// The brackets that are open, and the braces that are open inside them.
    open: Vec<usize>,
    /// The line ends that will be joined if a bracket around them is closed.
    line_ends: Vec<usize>,
}

fn closer_of(opener: &str) -> &'static str {
    match opener {
        "(" => ")",
        "[" => "]",
        _ => "}",
    }
}

impl Matcher<'_, '_> {
    fn end_line(&mut self, at: usize) {
        if forms::starts_statement(&self.tokens[at + 1..]) {
            self.abandon(0, at);
        } else {
            self.line_ends.push(at);
        }
    }

    /// The level in `open` of the partner of a closer. Only a brace on the same line is looked past.
    fn partner(&self, closer: &Token) -> Option<usize> {
        let candidates = self.open.iter().map(|&at| &self.tokens[at]).enumerate().rev().take(MAX_NESTING);
        candidates
            .take_while(|(_, opener)| opener.text != "{" || closer.text == "}" || opener.line == closer.line)
            .find(|(_, opener)| closer_of(opener.text) == closer.text)
            .map(|(level, _)| level)
    }

    fn close_brace(&mut self, at: usize) {
        let level = self.partner(&self.tokens[at]);
        self.abandon(level.map_or(0, |level| level + 1), at);
        self.open.truncate(level.unwrap_or(0));
    }

    fn close_bracket(&mut self, at: usize) {
        match (self.partner(&self.tokens[at]), self.open.last()) {
            (Some(level), _) => {
                for inner in self.open.split_off(level + 1) {
                    self.unclosed(inner, at);
                }
                self.join_up_to(at);
            }
            (None, Some(&opener)) if self.tokens[opener].text != "{" => self.mismatched(opener, at),
            (None, _) => self.stray(at),
        }
    }

    /// Ends the innermost bracket at `closer`.
    fn join_up_to(&mut self, closer: usize) {
        let opener = self.open.pop().unwrap_or(closer);
        while let Some(line_end) = self.line_ends.pop_if(|line_end| *line_end > opener) {
            self.tokens[line_end].edit = Edit::Join;
        }
    }

    /// Gives up on the brackets from `level` inwards. Braces among them are left to the pass that matches braces.
    fn abandon(&mut self, level: usize, limit: usize) {
        for opener in self.open.split_off(level) {
            if self.tokens[opener].text != "{" {
                self.unclosed(opener, limit);
            }
        }
    }

    fn unclosed(&mut self, opener: usize, limit: usize) {
        // Brackets that follow an unclosed one on its line would only repeat the search for the end.
        let repeated =
            self.faults.explained.last().is_some_and(|range| range.contains(&self.tokens[opener].span.start));
        self.tokens[opener].edit = Edit::Spoil;
        if repeated {
            return;
        }
        let last = self.likely_end(opener, limit);
        let inside = self.tokens[opener..last].iter_mut();
        for token in inside.filter(|token| token.kind == Kind::LineEnd) {
            token.edit = Edit::Join;
        }
        let (token, closer) = (&self.tokens[opener], closer_of(self.tokens[opener].text));
        let diagnostic = Diagnostic::error(format!("this `{}` is never closed", token.text))
            .label(token.span, "opened here")
            .help(format!("add the `{closer}` that ends it"));
        self.faults.report(token, diagnostic);
        self.faults.explain(token, &self.tokens[last]);
    }

    /// The last token that an unclosed bracket was meant to hold, going by indentation and trailing commas.
    fn likely_end(&self, opener: usize, limit: usize) -> usize {
        let line = self.tokens[opener].line;
        let indent = self.tokens[self.tokens.partition_point(|token| token.line < line)].column();
        let mut last = opener;
        for at in (opener + 1..limit).filter(|&at| self.tokens[at].kind != Kind::LineEnd) {
            let (previous, token) = (&self.tokens[last], &self.tokens[at]);
            let goes_on = previous.text != "{" && (token.column() > indent || previous.text == ",");
            if token.line != previous.line && !goes_on {
                break;
            }
            last = at;
        }
        last
    }

    fn mismatched(&mut self, opener: usize, closer: usize) {
        let (first, last) = (&self.tokens[opener], &self.tokens[closer]);
        let diagnostic = Diagnostic::error(format!("`{}` is closed by `{}`", first.text, last.text))
            .label(last.span, "closed here")
            .label(first.span, "opened here")
            .help(format!("write `{}` in place of `{}`", closer_of(first.text), last.text));
        self.faults.report(last, diagnostic);
        self.faults.explain(first, last);
        self.tokens[opener].edit = Edit::Spoil;
        self.tokens[closer].edit = Edit::Spoil;
        self.join_up_to(closer);
    }

    fn stray(&mut self, at: usize) {
        let token = &self.tokens[at];
        let opener = if token.text == ")" { "(" } else { "[" };
        let diagnostic = Diagnostic::error(format!("this `{}` closes nothing", token.text))
            .label(token.span, format!("no `{opener}` is open here"))
            .help(format!("remove it, or add the `{opener}` that it belongs to"));
        self.faults.report(token, diagnostic);
        self.faults.explain(token, token);
        self.tokens[at].edit = Edit::Spoil;
    }
}
