//! Says what is wrong with a line that did not parse, and how to put it right.
//!
//! The line is parsed again on its own, to learn where it fails and what could have stood there. The habits that
//! modellers bring from other languages are then tried in turn, before the plain "expected this, found that".

use super::forms::{Form, Level};
use super::grammar::{self, Rule};
use super::prepare::Prepared;
use super::tokens::{Kind, Token};
use crate::base::{Diagnostic, Span, closest};
use std::ops::Range;

const USE_STRAIGHT_QUOTES: &str = "put text in straight double quotes, as in `\"cells.csv\"`";

/// Symbols that are never right, and what to write for them.
const FOREIGN_SYMBOLS: &[(&[&str], &str)] = &[
    (&["**"], "write a power with `^`, as in `x^2`"),
    (&["²", "³", "⁻", "¹"], "write a power with `^`, as in `mV^2` or `s^-1`"),
    (&["&&", "&"], "write `and`"),
    (&["||", "|"], "write `or`; for an absolute value write `abs(x)`"),
    (&["!", "~", "¬"], "write `not`"),
    (&["~=", "<>", "≠"], "write `!=`"),
    (&["=<", "≤"], "write `<=`"),
    (&["=>"], "write `>=` to compare, or `->` for a projection"),
    (&["≥"], "write `>=`"),
    (&[":="], "write `=`"),
    (&["++"], "write `x += 1`"),
    (&["×", "·", "⋅", "∗"], "multiply with `*`"),
    (&["÷"], "divide with `/`"),
    (&["–", "—", "‐", "‑"], "this is a dash: write a minus sign, `-`"),
    (&["//"], "start a comment with `#`; for whole-number division write `div(a, b)`"),
    (&["...", "..="], "write a range as `a..b`, which stops before `b`"),
    (&["“", "”", "„", "‘", "’", "`"], USE_STRAIGHT_QUOTES),
    (&["\\"], "to continue on the next line, end this one with an operator or put the value in parentheses"),
    (&["?"], "write a choice as `if condition { a } else { b }`"),
];

/// What a line may lack, most telling first: a keyword says more than the operators that could also have followed.
const NEEDS: &[(&[Rule], &str)] = &[
    (&[Rule::kw_when], "`when`"),
    (&[Rule::kw_continuously], "`continuously`"),
    (&[Rule::kw_activity], "`activity`"),
    (&[Rule::kw_std], "a module or a quoted path"),
    (&[Rule::expr, Rule::condition, Rule::operand], "a value"),
    (&[Rule::name, Rule::label, Rule::target, Rule::assignment], "a name"),
    (&[Rule::kw_of], "`of`"),
    (&[Rule::kw_at], "`at most`"),
    (&[Rule::kw_most], "`most`"),
    (&[Rule::kw_in], "`in`"),
    (&[Rule::kw_else], "`else`"),
    (&[Rule::comma], "`,`"),
    (&[Rule::close_paren], "`)`"),
    (&[Rule::close_square], "`]`"),
    (&[Rule::close_brace], "`}`"),
    (&[Rule::open_brace], "`{`"),
    (&[Rule::colon], "`:`"),
    (&[Rule::equals], "`=`"),
    (&[Rule::open_paren], "`(`"),
    (&[Rule::open_square], "`[`"),
];

/// The keywords that come in the middle of a line.
const CONNECTIVES: [&str; 14] = [
    "when",
    "continuously",
    "activity",
    "of",
    "most",
    "in",
    "else",
    "as",
    "until",
    "holding",
    "lasting",
    "within",
    "every",
    "averaged",
];

pub struct Mistake<'a> {
    level: Level,
    /// The tokens of the line.
    tokens: &'a [Token<'a>],
    /// The tokens of the file before the line.
    earlier: &'a [Token<'a>],
    /// The index of the token at which parsing failed; one past the last if the line ended too soon.
    at: usize,
    expected: Vec<Rule>,
    source: &'a Prepared<'a>,
    span: Span,
}

impl<'a> Mistake<'a> {
    /// Finds the mistake in a range of the prepared text.
    pub fn find(source: &'a Prepared<'a>, level: Level, range: Range<usize>) -> Self {
        let failure = grammar::read(level.line_rule(), &source.text[range.clone()]).err().unwrap_or_default();
        let offset = source.source_offset(range.start + failure.offset);
        let span = source.span(range);
        let indices = source.token_range(span);
        let (earlier, tokens) = (&source.tokens[..indices.start], &source.tokens[indices]);
        let at = tokens.partition_point(|token| token.span.end <= offset);
        Mistake { level, tokens, earlier, at, expected: failure.expected, source, span }
    }

    pub fn is_reported_already(&self) -> bool {
        self.source.is_explained(self.span.to(self.place()))
    }

    /// What the braces of the line hold, if that can be told.
    pub fn body_level(&self) -> Option<Level> {
        // What an `if` or a `for` holds depends on its place, so a misplaced one tells nothing.
        let first = self.tokens.first().filter(|first| first.is_name() || self.form().is_some())?;
        let form = self.form().or_else(|| Form::anywhere(first.text)).or_else(|| self.intended_form())?;
        // The braces of an `if` in the head would hold values.
        let mut head = self.tokens.iter().skip(1).take_while(|token| token.text != "{");
        form.body.filter(|_| self.level != Level::Field && !head.any(|token| token.text == "if"))
    }

    pub fn diagnostic(&self) -> Diagnostic {
        let explanations = [
            Self::foreign_symbol,
            Self::decimal_comma,
            Self::wrong_start,
            Self::modulo,
            Self::missing_of,
            Self::missing_separator,
            Self::wrong_symbol,
            Self::reserved_word,
            Self::misspelt_connective,
            Self::missing_product,
        ];
        explanations.iter().find_map(|explain| explain(self)).unwrap_or_else(|| self.unexpected())
    }

    fn found(&self) -> Option<&'a Token<'a>> {
        self.tokens.get(self.at).filter(|token| token.kind != Kind::LineEnd)
    }

    /// The token `steps` before the failure.
    fn before(&self, steps: usize) -> Option<&'a Token<'a>> {
        self.tokens[..self.at].iter().rev().filter(|token| token.kind != Kind::LineEnd).nth(steps - 1)
    }

    fn text(&self, index: usize) -> &'a str {
        self.tokens.get(index).map_or("", |token| token.text)
    }

    fn place(&self) -> Span {
        self.found().or_else(|| self.before(1)).map_or(self.span, |token| token.span)
    }

    fn expects(&self, rule: Rule) -> bool {
        self.expected.contains(&rule)
    }

    fn could_end(&self) -> bool {
        [Rule::end, Rule::field_end, Rule::statement_end, Rule::EOI].into_iter().any(|rule| self.expects(rule))
    }

    fn need(&self) -> Option<&'static str> {
        NEEDS.iter().find(|(rules, _)| rules.iter().any(|&rule| self.expects(rule))).map(|&(_, need)| need)
    }

    fn form(&self) -> Option<&'static Form> {
        self.level.form(self.text(0))
    }

    fn intended_form(&self) -> Option<&'static Form> {
        let keyword = match self.text(0) {
            "def" | "function" | "func" => "fn",
            "import" | "include" => "use",
            "parameter" | "const" => "param",
            word => closest(word, self.level.keywords())?,
        };
        self.level.form(keyword)
    }

    fn example(&self) -> &'static str {
        self.form().map_or(self.level.plain_example(), |form| form.example)
    }

    fn foreign_symbol(&self) -> Option<Diagnostic> {
        let found = self.found()?;
        let help = match found.text {
            "'" if self.level == Level::Member && self.at == 1 => "write a derivative as `dv/dt`",
            "'" => USE_STRAIGHT_QUOTES,
            text => FOREIGN_SYMBOLS.iter().find(|(symbols, _)| symbols.contains(&text))?.1,
        };
        Some(error(format!("`{}` is not part of the language", found.text), found.span, "not understood", help))
    }

    fn decimal_comma(&self) -> Option<Diagnostic> {
        let digits = match (self.earlier, self.at) {
            // In a block the comma has ended a field, and the line is what came after it.
            ([.., whole, comma], 0) => [whole, comma, self.found()?],
            _ => [self.before(1)?, self.found()?, self.tokens.get(self.at + 1)?],
        };
        let [whole, comma, part] = digits;
        let is_tight = whole.span.end == comma.span.start && comma.span.end == part.span.start;
        (is_tight && whole.kind == Kind::Number && comma.text == "," && part.kind == Kind::Number).then(|| {
            let (a, b) = (whole.text, part.text);
            let thousands = if b.len() == 3 { format!(", or `{a}_{b}` for thousands") } else { String::new() };
            let help = format!("write `{a}.{b}` with a decimal point{thousands}");
            error("a number cannot hold a comma", whole.span.to(part.span), "read as two numbers", help)
        })
    }

    /// The line does not start like any that its place allows.
    fn wrong_start(&self) -> Option<Diagnostic> {
        let first = self.tokens.first().filter(|_| self.form().is_none() && self.level != Level::Value)?;
        let operators = ["+", "-", "−", "*", "/", "^", "->", "and", "or", "where"];
        if operators.contains(&first.text) && self.level != Level::Field || matches!(first.text, "+" | "-" | "*" | "/")
        {
            let help = "to continue a line, end the line before with the operator, or put the value in parentheses";
            return Some(error(format!("a line cannot start with `{}`", first.text), first.span, "here", help));
        }
        if self.level == Level::Field || first.kind != Kind::Word {
            return None;
        }
        let is_assignment = self.tokens.iter().take_while(|token| token.text != "{").any(is_assigning);
        let names_a_variable = first.is_name() && self.tokens.get(1).is_some_and(continues_name);
        match self.level {
            Level::Item | Level::Statement if names_a_variable && is_assignment => self.bare_assignment(first),
            _ if first.is_reserved() && self.tokens.get(1).is_some_and(is_assigning) => None,
            _ if first.is_reserved() || self.at <= 1 && !names_a_variable => self.wrong_keyword(first),
            _ => None,
        }
    }

    fn bare_assignment(&self, first: &Token) -> Option<Diagnostic> {
        let name = first.text;
        let help = match (self.level, self.text(1)) {
            (_, "/" | "*") => "an equation belongs inside a `neuron`, `synapse` or `plasticity` model".to_string(),
            (Level::Item, "=") => format!("write `param {name} = ...` to allow `--set`, or else `let {name} = ...`"),
            (Level::Item, _) => "to change a value, write `set E.v = ...` inside `protocol { }`".to_string(),
            (_, "=") if self.tokens[2..].iter().any(|token| token.text == name) => format!(
                "a `let` never changes: declare `state {name} = ...` and write `set {name} = ...`, or \
                 change a model's variable with `set E.{name} = ...`"
            ),
            (_, "=") => format!(
                "write `let {name} = ...` to name a value, `set {name} = ...` to change a `state`, or `set E.{name} = ...` to change a model"
            ),
            _ => "put `set` in front, as in `set E.v = -60 mV`".to_string(),
        };
        Some(error("this assignment has no keyword", first.span, "a keyword must come first", help))
    }

    fn wrong_keyword(&self, first: &Token) -> Option<Diagnostic> {
        let word = first.text;
        if let Some(form) = Form::anywhere(word) {
            let help = match (word, self.level) {
                ("if", Level::Member) => "choose within a value, as in `let x = if c { a } else { b }`".to_string(),
                ("plot" | "figure", _) => "move it inside `summary { }`".to_string(),
                _ => format!("move it: it belongs {}", form.level.place()),
            };
            return Some(error(format!("`{word}` cannot stand {}", self.level.place()), first.span, "misplaced", help));
        }
        let help = match self.intended_form() {
            _ if matches!(word, "else" | "elif") => "write `else` or `else if` right after the `}` of an `if`".into(),
            _ if word == "then" => "`then` joins statements inside `protocol { }`; elsewhere use `;`".into(),
            _ if word == "while" => {
                "write `run until CONDITION at most 1 s`, or `repeat until CONDITION at most 10 { ... }`".into()
            }
            _ if first.is_reserved() => format!("`{word}` continues a statement: join this line to the one before"),
            Some(form) => format!("did you mean `{}`?", form.keyword()),
            None if self.level == Level::Action => return None,
            None => {
                let keywords = self.level.keywords().collect::<Vec<_>>().join("`, `");
                let or_else = match self.level {
                    Level::Member => ", or write an equation such as `dv/dt = -v / tau`".to_string(),
                    Level::Statement => format!(", or call a procedure as `{word}(...)`"),
                    _ => String::new(),
                };
                format!("start with one of `{keywords}`{or_else}")
            }
        };
        Some(error(format!("a line cannot start with `{word}` here"), first.span, "not a keyword for this place", help))
    }

    fn modulo(&self) -> Option<Diagnostic> {
        let found = self.found()?;
        let is_operand = found.is_name() || found.kind == Kind::Number || found.text == "(";
        let is_field = self.text(self.at + 1) == "=";
        let sign = if is_operand && !is_field { self.before(1)? } else { found };
        (sign.text == "%").then(|| {
            let help = "write `mod(a, b)` for a remainder; `%` only follows a number, as in `20 %`";
            error("`%` means per cent, not a remainder", sign.span, "not an operator", help)
        })
    }

    /// In `population E = 100 Cell()` the model has been taken for the unit of the size.
    fn missing_of(&self) -> Option<Diagnostic> {
        let (size, model) = (self.before(2)?, self.before(1)?);
        (self.expects(Rule::kw_of) && self.text(0) == "population" && size.kind == Kind::Number && model.is_name())
            .then(|| {
                let is_misspelt = self.found().is_some_and(Token::is_name);
                let label = if is_misspelt { "this should be `of`" } else { "`of` is missing before this" };
                let help = format!("write it like `{}`", self.example());
                error("expected `of` between the size and the model", model.span, label, help)
            })
    }

    fn missing_separator(&self) -> Option<Diagnostic> {
        let (found, in_list) = (self.found()?, self.expects(Rule::comma) && !self.could_end());
        // After a number, the first word of what follows has been taken for a unit.
        let taken = self.before(1).filter(|word| word.is_name() && self.before(2).is_some_and(is_number));
        let starts_line = |token: &Token| self.could_end() && self.level.form(token.text).is_some();
        let next = match taken {
            Some(word) if starts_line(word) => word,
            Some(word) if is_assigning(found) && !self.is_in_condition() => word,
            _ if found.kind == Kind::Word && self.tokens.get(self.at + 1).is_some_and(is_assigning) => found,
            _ if starts_line(found) && found.text != "if" => found,
            _ => return None,
        };
        let (message, help) = match self.level {
            _ if in_list => ("a comma is missing", "put `,` between arguments"),
            _ if !self.could_end() || self.level == Level::Value => return None,
            Level::Field => ("a comma is missing", "put `,` between fields, or start a new line"),
            Level::Statement => ("two statements run together", "put `then` between them, or start a new line"),
            _ => ("two statements run together", "put `;` between them, or start a new line"),
        };
        Some(error(message, next.span, "a new one starts here", help))
    }

    fn is_in_condition(&self) -> bool {
        let mut clause = self.tokens[..self.at].iter().rev().take_while(|token| !matches!(token.text, "," | "="));
        clause.any(|token| matches!(token.text, "if" | "when" | "until" | "while" | "where" | "expect"))
    }

    /// A symbol of the language, used as it is in another.
    fn wrong_symbol(&self) -> Option<Diagnostic> {
        let found = self.found()?;
        let after_value = self.expects(Rule::equal);
        let help = match found.text {
            "=" if after_value => "write `==` to compare two values",
            "==" if self.expects(Rule::equals) => "write a single `=` to give a value",
            ":" if self.expects(Rule::close_square) => "write a range as `a..b`, as in `E[0..10]`",
            ":" if self.expects(Rule::open_brace) => "put the body in braces: `{ ... }`",
            ":" if self.expects(Rule::close_paren) || self.expects(Rule::equals) => "write `name = value`",
            ":" if self.could_end() => {
                "remove the `:` and what follows: the unit comes from the value, and `(unless refractory)` is `refractory 2 ms holding v`"
            }
            "," if self.could_end() && self.level == Level::Value => "put a list in brackets, as in `[1, 2, 3]`",
            "," if self.could_end() => "separate statements with `;` or a new line, and put a list in `[ ]`",
            "->" | "→" if self.expects(Rule::equals) => "put the projection in parentheses: `(E -> I).w`",
            "{" if self.need() == Some("a value") && self.before(1)?.text == "=" => "write a list as `[a, b]`",
            "if" if after_value => "write a choice as `if condition { a } else { b }`",
            "if" if self.need() == Some("a value") => "put this inner `if ... else ...` in parentheses",
            "elif" | "elseif" => "write `else if`",
            _ => return None,
        };
        Some(error(format!("`{}` cannot stand here", found.text), found.span, "unexpected", help))
    }

    fn reserved_word(&self) -> Option<Diagnostic> {
        let found = self.found().filter(|found| found.is_reserved() && !self.could_end())?;
        // In `for in 0..3` the word is in its right place, and the name is what is missing.
        let next = self.tokens.get(self.at + 1);
        let is_used_as_name =
            next.is_none_or(|next| next.kind == Kind::Symbol && next.text != "[" || next.text == "in");
        let wants_name = self.at == 0 || matches!(self.need(), Some("a name" | "a value"));
        (wants_name && is_used_as_name).then(|| {
            let help = format!("choose another name, such as `{}_`", found.text);
            error(format!("`{}` is a reserved word", found.text), found.span, "cannot be used as a name", help)
        })
    }

    fn misspelt_connective(&self) -> Option<Diagnostic> {
        let example = self.form()?.example;
        let choices = CONNECTIVES.into_iter().filter(|word| example.split(' ').any(|used| used == *word));
        let choices = choices.chain((self.level == Level::Statement).then_some("then"));
        // The word may have been read as a unit or a value, so that parsing failed just after it.
        let suspects = self.found().into_iter().chain(self.before(1).filter(|word| word.text.len() > 3 && self.at > 1));
        suspects.filter(|word| word.is_name() && word.text.len() > 1).find_map(|word| {
            let meant = closest(word.text, choices.clone())?;
            let help = format!("did you mean `{meant}`?");
            Some(error(format!("`{}` is not a keyword", word.text), word.span, "unexpected", help))
        })
    }

    /// Two values side by side, as in `2 (a + b)` or `g (e - v) x`.
    fn missing_product(&self) -> Option<Diagnostic> {
        let found =
            self.found().filter(|_| self.expects(Rule::multiply) && self.at > 1 || self.level == Level::Value)?;
        let is_operand = found.is_name() || found.kind == Kind::Number || found.text == "(";
        let follows_unit = found.text == "." && self.before(2).is_some_and(is_number);
        let help = match self.need() {
            _ if !is_operand && !follows_unit => return None,
            _ if self.could_end() => "put an operator between them, as in `2 * x` or `(a + b) * mV`",
            Some("`,`") => "put a comma between them, or an operator such as `*`",
            Some("`)`" | "`]`" | "`}`") => "put an operator between them, such as `*`",
            _ => return None,
        };
        Some(error("two values stand side by side", found.span, "nothing joins this to what comes before", help))
    }

    fn unexpected(&self) -> Diagnostic {
        let need = self.need().filter(|_| !self.could_end() && (self.at > 0 || self.level == Level::Value));
        let help = match need {
            Some("`else`") => "an `if` that gives a value needs both cases: `if c { a } else { b }`".to_string(),
            _ => format!("write it like `{}`", self.example()),
        };
        let (message, label) = match (need, self.found(), self.before(1)) {
            (Some(need), Some(found), _) => {
                (format!("expected {need}, found {}", shown(found)), format!("expected {need} here"))
            }
            (Some(need), None, Some(last)) => {
                (format!("expected {need} after {}", shown(last)), format!("{need} must follow this"))
            }
            (None, Some(found), _) => {
                let label = if self.could_end() { "what comes before this is complete" } else { "cannot stand here" };
                (format!("unexpected {}", shown(found).trim_start_matches("the ")), label.to_string())
            }
            (Some(need), None, None) => (format!("expected {need}"), "nothing is here".to_string()),
            (None, None, _) => ("this is unfinished".to_string(), "more must follow".to_string()),
        };
        error(message, self.place(), &label, help)
    }
}

fn error(message: impl Into<String>, span: Span, label: &str, help: impl Into<String>) -> Diagnostic {
    Diagnostic::error(message).label(span, label).help(help)
}

fn is_number(token: &Token) -> bool {
    token.kind == Kind::Number
}

fn is_assigning(token: &Token) -> bool {
    matches!(token.text, "=" | "+=" | "-=" | "−=" | "*=" | "/=")
}

/// Whether a word before this token is a variable rather than a keyword.
fn continues_name(token: &Token) -> bool {
    is_assigning(token) || matches!(token.text, "." | "[" | "/" | "*" | "==")
}

/// A token as a message quotes it. A character that may be invisible is given by its code.
fn shown(token: &Token) -> String {
    match token.text.chars().next() {
        Some(letter) if token.kind == Kind::Symbol && !letter.is_ascii_graphic() => {
            format!("the character U+{:04X}", u32::from(letter))
        }
        _ => format!("`{}`", token.text),
    }
}
