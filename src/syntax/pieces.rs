//! A correct file's tokens, comments and line ends included, each with what the grammar makes of it.

use super::grammar::{self, Node, Rule, child, children};
use super::prepare::prepare;
use super::tokens::{Kind, tokenise};
use crate::base::{SourceFile, Span};

pub struct Piece<'a> {
    pub kind: Kind,
    pub text: &'a str,
    pub span: Span,
    /// The blanks before it.
    pub gap: &'a str,
    pub role: Role,
}

/// What tells apart tokens that are spelt alike.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Other,
    /// The first token of a declaration, a statement or a field, or the `else` that goes on with one.
    Head,
    /// The `{` of a body or a block, and not of a value.
    Body,
    /// The bracket that opens arguments, parameters or an index.
    Postfix,
    /// Part of a unit's power, or the `/` of a derivative.
    Inner,
    /// The `/` after a number's unit.
    Per,
}

pub struct Pieces<'a> {
    pub all: Vec<Piece<'a>>,
    /// The places in `all` of the signs that are not operators between two values.
    pub signs: Vec<usize>,
    /// Each rule that matched, with the number of code tokens before its start and its end.
    tree: Vec<(Rule, [usize; 2])>,
    start: usize,
}

impl<'a> Pieces<'a> {
    pub fn of(file: &'a SourceFile) -> Self {
        let mut end = 0;
        let all = tokenise(file).into_iter().map(|token| {
            let gap = &file.text[end..token.span.start - file.start];
            end = token.span.end - file.start;
            Piece { kind: token.kind, text: token.text, span: token.span, gap, role: Role::Other }
        });
        let mut pieces = Pieces { all: all.collect(), signs: Vec::new(), tree: Vec::new(), start: file.start };
        let code: Vec<usize> =
            pieces.all.iter().filter(|it| it.is_code()).map(|it| it.span.start - file.start).collect();
        let (prepared, _) = prepare(file);
        for node in grammar::read(Rule::file, &prepared.text).into_iter().flat_map(|file| file.into_inner().flatten()) {
            let ends = [node.as_span().start(), node.as_span().end()];
            pieces.tree.push((node.as_rule(), ends.map(|end| code.partition_point(|&start| start < end))));
            pieces.read(&node);
        }
        pieces
    }

    /// Whether the two have the same tokens, comments and tree.
    pub fn say_the_same(&self, other: &Pieces) -> bool {
        self.tree == other.tree && self.words().eq(other.words())
    }

    fn words(&self) -> impl Iterator<Item = &str> {
        self.all.iter().filter(|piece| piece.kind != Kind::LineEnd).map(|piece| piece.text.trim_end())
    }

    fn read(&mut self, node: &Node) {
        match node.as_rule() {
            Rule::item | Rule::member | Rule::action | Rule::statement | Rule::entry | Rule::kw_then => {
                self.cast(node, Role::Head);
            }
            Rule::item_if | Rule::action_if | Rule::statement_if => {
                for keyword in children(node, Rule::kw_else) {
                    self.cast(&keyword, Role::Head);
                }
            }
            Rule::items | Rule::members | Rule::actions | Rule::statements | Rule::block => self.cast(node, Role::Body),
            Rule::arguments | Rule::parameters | Rule::index => self.cast(node, Role::Postfix),
            Rule::negate | Rule::positive => self.signs.push(self.place(node.as_span().start())),
            Rule::unit_power => {
                let within = self.place(node.as_span().start())..self.place(node.as_span().end());
                for piece in self.all[within].iter_mut() {
                    piece.role = Role::Inner;
                }
            }
            Rule::equation => {
                let slash = child(node, Rule::expr).and_then(|left| children(&left, Rule::divide).last());
                if let Some(slash) = slash {
                    self.cast(&slash, Role::Inner);
                }
            }
            Rule::quantity if child(node, Rule::unit_name).is_some() => {
                let next = self.place(node.as_span().end());
                if let Some(it) = self.all.get_mut(next).filter(|next| next.text == "/") {
                    it.role = Role::Per;
                }
            }
            _ => {}
        }
    }

    /// Gives a node's first token its role.
    fn cast(&mut self, node: &Node, role: Role) {
        let place = self.place(node.as_span().start());
        if let Some(piece) = self.all.get_mut(place) {
            piece.role = role;
        }
    }

    /// The first piece from an offset in the file on.
    fn place(&self, offset: usize) -> usize {
        self.all.partition_point(|piece| piece.span.start < self.start + offset)
    }
}

impl Piece<'_> {
    pub fn is_code(&self) -> bool {
        !matches!(self.kind, Kind::LineEnd | Kind::Comment)
    }

    pub fn opens(&self) -> bool {
        matches!(self.text, "(" | "[" | "{")
    }

    pub fn closes(&self) -> bool {
        matches!(self.text, ")" | "]" | "}")
    }
}
