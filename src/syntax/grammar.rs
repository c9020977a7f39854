//! The parser that pest derives from `grammar/exp.pest`, and ways to pick parts out of what it matched.

use pest::Parser;
use pest::error::{ErrorVariant, InputLocation};

#[derive(pest_derive::Parser)]
#[grammar = "../grammar/exp.pest"]
struct Grammar;

pub type Node<'a> = pest::iterators::Pair<'a, Rule>;

/// The furthest offset that a parse reached, and the rules that would have let it go on.
#[derive(Default)]
pub struct Failure {
    pub offset: usize,
    pub expected: Vec<Rule>,
}

/// Matches `rule` at the start of `text`.
pub fn read(rule: Rule, text: &str) -> Result<Node<'_>, Failure> {
    let mut nodes = Grammar::parse(rule, text).map_err(|error| {
        let (InputLocation::Pos(offset) | InputLocation::Span((offset, _))) = error.location;
        match error.variant {
            ErrorVariant::ParsingError { positives, .. } => Failure { offset, expected: positives },
            _ => Failure { offset, expected: Vec::new() },
        }
    })?;
    nodes.next().ok_or_else(Failure::default)
}

pub fn children<'a>(node: &Node<'a>, rule: Rule) -> impl Iterator<Item = Node<'a>> + use<'a> {
    node.clone().into_inner().filter(move |child| child.as_rule() == rule)
}

pub fn child<'a>(node: &Node<'a>, rule: Rule) -> Option<Node<'a>> {
    children(node, rule).next()
}
