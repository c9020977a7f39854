//! Builds the tree from what pest matched, one line at a time, and recovers from the lines that are wrong.
//!
//! A line's body is built before its head, so that a mistake in the head does not hide those in the body.

use super::MAX_DEPTH;
use super::ast::{Action, Binding, Block, Broken, Conditional, Expr, Field, Item, Loop, Member, Name, Statement};
use super::forms::Level;
use super::grammar::{self, Node, Rule, child, children};
use super::mistakes::Mistake;
use super::prepare::Prepared;
use super::tokens::Kind;
use crate::base::{Diagnostic, Result, Span};
use std::ops::Range;

pub type Built<T> = Result<T>;

/// What a body holds: an item, a member, an action or a statement.
pub trait Line: Sized {
    const LEVEL: Level;
    fn build(builder: &mut Builder, form: &Node, span: Span) -> Built<Self>;
    fn broken(broken: Broken, span: Span) -> Self;
}

/// A line that may be an `if`.
pub trait Branching: Line {
    fn conditional(conditional: Conditional<Self>, span: Span) -> Self;
}

pub struct Builder<'a> {
    source: &'a Prepared<'a>,
    /// The offset in the prepared text of the piece that the present nodes were parsed from.
    base: usize,
    /// How many `if`s and `else if`s enclose the present line.
    branches: usize,
    pub diagnostics: Vec<Diagnostic>,
}

impl<'a> Builder<'a> {
    pub fn new(source: &'a Prepared<'a>) -> Self {
        Builder { source, base: 0, branches: 0, diagnostics: Vec::new() }
    }

    pub fn whole_text<T: Line>(&mut self, rule: Rule) -> Vec<T> {
        match grammar::read(rule, &self.source.text) {
            Ok(file) => self.lines(&file),
            // The rule accepts any balanced text, so this is pest running into a limit of its own.
            Err(failure) => {
                let span = self.source.span(0..self.source.text.len());
                self.diagnostics.push(self.unreadable(self.source.span(failure.offset..failure.offset)));
                vec![T::broken(self.remains(span), span)]
            }
        }
    }

    pub fn lone_expression(&self) -> Built<Expr> {
        match grammar::read(Rule::lone_expression, &self.source.text) {
            Ok(node) => self.value(&node, 0),
            Err(_) => Err(Mistake::find(self.source, Level::Value, 0..self.source.text.len()).diagnostic()),
        }
    }

    fn range(&self, node: &Node) -> Range<usize> {
        self.base + node.as_span().start()..self.base + node.as_span().end()
    }

    pub fn span(&self, node: &Node) -> Span {
        self.source.span(self.range(node))
    }

    /// For a node that lacks what the grammar promises: better than a panic.
    pub fn unreadable(&self, span: Span) -> Diagnostic {
        Diagnostic::error("this cannot be read").label(span, "here").help("split it into shorter, simpler lines")
    }

    pub fn part<'n>(&self, node: &Node<'n>, rule: Rule) -> Built<Node<'n>> {
        child(node, rule).ok_or_else(|| self.unreadable(self.span(node)))
    }

    pub fn first_part<'n>(&self, node: &Node<'n>) -> Built<Node<'n>> {
        node.clone().into_inner().next().ok_or_else(|| self.unreadable(self.span(node)))
    }

    pub fn word(&self, node: &Node) -> Name {
        Name { text: node.as_str().to_string(), span: self.span(node) }
    }

    /// The first name among the parts of `node`.
    pub fn name(&self, node: &Node) -> Built<Name> {
        Ok(self.word(&self.part(node, Rule::name)?))
    }

    pub fn optional_name(&self, node: &Node) -> Option<Name> {
        child(node, Rule::name).map(|name| self.word(&name))
    }

    pub fn alias(&self, node: &Node) -> Built<Option<Name>> {
        child(node, Rule::alias).map(|alias| self.name(&alias)).transpose()
    }

    /// The expression at `position` among those that are parts of `node`, if there are that many.
    pub fn optional_value(&self, node: &Node, position: usize) -> Built<Option<Expr>> {
        children(node, Rule::expr).nth(position).map(|expr| self.expression(&expr)).transpose()
    }

    pub fn value(&self, node: &Node, position: usize) -> Built<Expr> {
        self.optional_value(node, position)?.ok_or_else(|| self.unreadable(self.span(node)))
    }

    pub fn binding(&self, node: &Node) -> Built<Binding> {
        Ok(Binding { name: self.name(node)?, value: self.value(node, 0)? })
    }

    /// The lines in the braces of `node`; none if it has no braces.
    pub fn body<T: Line>(&mut self, node: &Node) -> Vec<T> {
        child(node, T::LEVEL.body_rule()).map_or_else(Vec::new, |body| self.lines(&body))
    }

    fn lines<T: Line>(&mut self, body: &Node) -> Vec<T> {
        let mut lines = Vec::new();
        for node in body.clone().into_inner() {
            let span = self.span(&node);
            let line = self.attempt(&node, T::LEVEL, |builder, form| T::build(builder, form, span));
            lines.extend(line.map(|line| line.unwrap_or_else(|broken| T::broken(broken, span))));
        }
        lines
    }

    /// Builds a line or reports what is wrong with it. Gives nothing for the punctuation between lines.
    fn attempt<T>(
        &mut self,
        node: &Node,
        level: Level,
        build: impl FnOnce(&mut Self, &Node) -> Built<T>,
    ) -> Option<Result<T, Broken>> {
        match node.as_rule() {
            Rule::bad | Rule::bad_field | Rule::bad_statement => self.explain(node, level),
            rule if rule == level.line_rule() => match self.first_part(node).and_then(|form| build(self, &form)) {
                Ok(line) => return Some(Ok(line)),
                Err(diagnostic) => self.diagnostics.push(diagnostic),
            },
            _ => return None,
        }
        Some(Err(self.remains(self.span(node))))
    }

    fn remains(&self, span: Span) -> Broken {
        let words = self.source.tokens_in(span).iter().filter(|token| token.kind == Kind::Word);
        Broken { words: words.map(|token| token.text.to_string()).collect() }
    }

    fn explain(&mut self, bad: &Node, level: Level) {
        let mistake = Mistake::find(self.source, level, self.range(bad));
        if !mistake.is_reported_already() {
            self.diagnostics.push(mistake.diagnostic());
        }
        if let Some(inner) = mistake.body_level() {
            for braces in children(bad, Rule::braces) {
                self.check_body(&braces, inner);
            }
        }
    }

    /// Reports the mistakes in the body of a line that is itself broken.
    fn check_body(&mut self, braces: &Node, level: Level) {
        let Ok(body) = grammar::read(level.body_rule(), braces.as_str()) else { return };
        let outer = self.base;
        self.base = self.range(braces).start;
        match level {
            Level::Item => drop(self.lines::<Item>(&body)),
            Level::Member => drop(self.lines::<Member>(&body)),
            Level::Action => drop(self.lines::<Action>(&body)),
            Level::Statement => drop(self.lines::<Statement>(&body)),
            Level::Field | Level::Value => drop(self.fields(&body)),
        }
        self.base = outer;
    }

    /// The block of `node`, or an empty one if it has none.
    pub fn block(&mut self, node: &Node) -> Block {
        child(node, Rule::block).map_or_else(Block::default, |block| self.fields(&block))
    }

    fn fields(&mut self, node: &Node) -> Block {
        let mut block = Block::default();
        for entry in node.clone().into_inner() {
            let outcome = self.attempt(&entry, Level::Field, |builder, form| {
                match form.as_rule() {
                    Rule::let_binding => block.lets.push(builder.binding(form)?),
                    _ => block.fields.push(builder.field(form)?),
                }
                Ok(())
            });
            block.broken.extend(outcome.and_then(Result::err));
        }
        block
    }

    fn field(&self, node: &Node) -> Built<Field> {
        let name = self.word(&self.part(node, Rule::label)?);
        Ok(Field { name, value: self.value(node, 0)?, unit: self.unit_clause(node, Rule::in_unit)? })
    }

    pub fn repetition<T: Line>(&mut self, node: &Node) -> Built<Loop<T>> {
        let body = self.body(node);
        Ok(Loop { variable: self.name(node)?, list: self.value(node, 0)?, body })
    }

    /// Nests a chain of `else if`, from its end.
    pub fn conditional<T: Branching>(&mut self, node: &Node) -> Built<T> {
        let heads: Vec<_> = children(node, Rule::kw_if).zip(children(node, Rule::expr)).collect();
        let span = self.span(node);
        if self.branches + heads.len() > MAX_DEPTH {
            let message = format!("this `if` has more than {MAX_DEPTH} branches, with those around it");
            let keyword = Span { start: span.start, end: span.start + "if".len() };
            let help = "put the cases in a list and pick one by its index";
            return Err(Diagnostic::error(message).label(keyword, "the chain starts here").help(help));
        }
        self.branches += heads.len();
        let mut bodies: Vec<Vec<T>> = children(node, T::LEVEL.body_rule()).map(|body| self.lines(&body)).collect();
        self.branches -= heads.len();

        let mut otherwise = bodies.split_off(heads.len().min(bodies.len())).pop().unwrap_or_default();
        for ((keyword, condition), then) in heads.iter().zip(bodies).rev() {
            let conditional = Conditional { condition: self.expression(condition)?, then, otherwise };
            otherwise = vec![T::conditional(conditional, self.span(keyword).to(span))];
        }
        otherwise.pop().ok_or_else(|| self.unreadable(span))
    }
}
