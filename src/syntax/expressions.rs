//! Builds expressions, applying the precedence of their operators.
//!
//! Only brackets cause recursion here. Chains of operators, calls and `else if` are folded in loops, and each new
//! node is refused if it makes the tree deeper than [`MAX_DEPTH`].

use super::MAX_DEPTH;
use super::ast::{Argument, BinaryOp, Comprehension, Expr, ExprKind};
use super::builder::{Builder, Built};
use super::grammar::{Node, Rule, child, children};
use super::literals::unquote;
use crate::base::{Diagnostic, Span};

/// An expression and the number of levels in it.
struct Tree {
    expr: Expr,
    depth: usize,
}

/// Collects the subtrees of a new node, to know its depth.
#[derive(Default)]
struct Parent {
    deepest: usize,
}

impl Parent {
    fn adopt(&mut self, tree: Tree) -> Expr {
        self.deepest = self.deepest.max(tree.depth);
        tree.expr
    }

    fn boxed(&mut self, tree: Tree) -> Box<Expr> {
        Box::new(self.adopt(tree))
    }

    fn finish(self, kind: ExprKind, span: Span) -> Built<Tree> {
        if self.deepest >= MAX_DEPTH {
            return Err(Diagnostic::error(format!("this expression is more than {MAX_DEPTH} operations deep"))
                .label(span, "too long a chain")
                .help("name parts of it with `let`, or put the terms in a list and use `sum`"));
        }
        Ok(Tree { expr: Expr { kind, span }, depth: self.deepest + 1 })
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Operator {
    Negate,
    Not,
    Binary(BinaryOp),
}

/// From the loosest to the tightest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Precedence {
    Where,
    Or,
    And,
    Not,
    Comparison,
    Arrow,
    Range,
    Sum,
    Product,
    Negate,
    Power,
}

impl Operator {
    fn of(rule: Rule) -> Option<Operator> {
        Some(Operator::Binary(match rule {
            Rule::negate => return Some(Operator::Negate),
            Rule::kw_not => return Some(Operator::Not),
            Rule::power => BinaryOp::Power,
            Rule::multiply => BinaryOp::Multiply,
            Rule::divide => BinaryOp::Divide,
            Rule::add => BinaryOp::Add,
            Rule::subtract => BinaryOp::Subtract,
            Rule::range => BinaryOp::Range,
            Rule::arrow => BinaryOp::Arrow,
            Rule::less => BinaryOp::Less,
            Rule::less_or_equal => BinaryOp::LessOrEqual,
            Rule::greater => BinaryOp::Greater,
            Rule::greater_or_equal => BinaryOp::GreaterOrEqual,
            Rule::equal => BinaryOp::Equal,
            Rule::not_equal => BinaryOp::NotEqual,
            Rule::kw_and => BinaryOp::And,
            Rule::kw_or => BinaryOp::Or,
            Rule::kw_where => BinaryOp::Where,
            _ => return None,
        }))
    }

    fn precedence(self) -> Precedence {
        match self {
            Operator::Negate => Precedence::Negate,
            Operator::Not => Precedence::Not,
            Operator::Binary(BinaryOp::Power) => Precedence::Power,
            Operator::Binary(BinaryOp::Multiply | BinaryOp::Divide) => Precedence::Product,
            Operator::Binary(BinaryOp::Add | BinaryOp::Subtract) => Precedence::Sum,
            Operator::Binary(BinaryOp::Range) => Precedence::Range,
            Operator::Binary(BinaryOp::Arrow) => Precedence::Arrow,
            Operator::Binary(BinaryOp::And) => Precedence::And,
            Operator::Binary(BinaryOp::Or) => Precedence::Or,
            Operator::Binary(BinaryOp::Where) => Precedence::Where,
            Operator::Binary(_) => Precedence::Comparison,
        }
    }
}

/// An operator that waits for its right side.
struct Pending {
    left: Option<Tree>,
    operator: Operator,
    span: Span,
}

impl Pending {
    fn apply(self, right: Tree) -> Built<Tree> {
        let span = self.left.as_ref().map_or(self.span, |left| left.expr.span).to(right.expr.span);
        let mut parent = Parent::default();
        let right = parent.boxed(right);
        let kind = match (self.operator, self.left) {
            (Operator::Binary(operator), Some(left)) => ExprKind::Binary(operator, parent.boxed(left), right),
            (Operator::Not, _) => ExprKind::Not(right),
            _ => ExprKind::Negate(right),
        };
        parent.finish(kind, span)
    }
}

/// Applies the waiting operators that bind at least as tightly as `next`, giving the left side of `next`.
fn left_side(pending: &mut Vec<Pending>, mut tree: Tree, next: Operator, span: Span) -> Built<Tree> {
    let precedence = next.precedence();
    if precedence == Precedence::Power {
        // Nothing binds tighter, and powers group to the right.
        let has_unit = matches!(tree.expr.kind, ExprKind::Number(_, Some(_)));
        return if has_unit { Err(unclear_power(tree.expr.span, span)) } else { Ok(tree) };
    }
    while let Some(earlier) = pending.pop_if(|earlier| earlier.operator.precedence() >= precedence) {
        if precedence == Precedence::Comparison && earlier.operator.precedence() == precedence {
            return Err(chained_comparison(earlier.span, span));
        }
        tree = earlier.apply(tree)?;
    }
    Ok(tree)
}

fn unclear_power(quantity: Span, power: Span) -> Diagnostic {
    Diagnostic::error("the power of a unit must be a plain number")
        .label(power, "this would apply to the unit alone")
        .label(quantity, "a number with a unit")
        .help("write `2 mV^2` or `1 s^(-1/2)` to raise the unit, and `(2 mV)^k` to raise the whole quantity")
}

fn chained_comparison(first: Span, second: Span) -> Diagnostic {
    Diagnostic::error("comparisons cannot be chained")
        .label(second, "a second comparison")
        .label(first, "the first")
        .help("join them with `and`, as in `a < x and x < b`")
}

impl Builder<'_> {
    pub fn expression(&self, node: &Node) -> Built<Expr> {
        Ok(self.tree(node)?.expr)
    }

    /// What an assignment, a `to` or a `holding` names.
    pub fn target(&self, node: &Node) -> Built<Expr> {
        Ok(self.operand(node)?.expr)
    }

    pub fn arguments_of(&self, node: &Node) -> Built<Vec<Argument>> {
        self.arguments(&self.part(node, Rule::arguments)?, &mut Parent::default())
    }

    fn tree(&self, node: &Node) -> Built<Tree> {
        let mut pending = Vec::new();
        let mut latest = None;
        for part in node.clone().into_inner() {
            match (part.as_rule(), Operator::of(part.as_rule())) {
                (_, Some(operator)) => {
                    let span = self.span(&part);
                    let left = latest.take().map(|tree| left_side(&mut pending, tree, operator, span)).transpose()?;
                    pending.push(Pending { left, operator, span });
                }
                (Rule::choice, _) => latest = Some(self.choice(&part)?),
                (Rule::operand, _) => latest = Some(self.operand(&part)?),
                // A leading `+` changes nothing.
                _ => {}
            }
        }
        let last = latest.ok_or_else(|| self.unreadable(self.span(node)))?;
        pending.into_iter().rev().try_fold(last, |right, operator| operator.apply(right))
    }

    /// The first expression among the parts of `node`.
    fn inner(&self, node: &Node) -> Built<Tree> {
        self.tree(&self.part(node, Rule::expr)?)
    }

    fn choice(&self, node: &Node) -> Built<Tree> {
        let mut arms = children(node, Rule::expr).map(|arm| self.tree(&arm)).collect::<Built<Vec<_>>>()?;
        let heads: Vec<_> = children(node, Rule::kw_if).zip(children(node, Rule::condition)).collect();
        let span = self.span(node);
        let last = arms.pop().ok_or_else(|| self.unreadable(span))?;
        heads.iter().zip(arms).rev().try_fold(last, |otherwise, ((keyword, condition), then)| {
            let mut parent = Parent::default();
            let kind = ExprKind::If(parent.boxed(self.tree(condition)?), parent.boxed(then), parent.boxed(otherwise));
            parent.finish(kind, self.span(keyword).to(span))
        })
    }

    fn operand(&self, node: &Node) -> Built<Tree> {
        let first = self.primary(&self.first_part(node)?)?;
        node.clone().into_inner().skip(1).try_fold(first, |owner, postfix| self.postfix(owner, &postfix))
    }

    fn primary(&self, node: &Node) -> Built<Tree> {
        let mut parent = Parent::default();
        let kind = match node.as_rule() {
            Rule::quantity => self.quantity(node)?,
            Rule::text => ExprKind::Text(unquote(node.as_str())),
            Rule::parenthesised => ExprKind::Parenthesised(parent.boxed(self.inner(node)?)),
            Rule::list => self.list(node, &mut parent)?,
            _ => ExprKind::Name(node.as_str().to_string()),
        };
        parent.finish(kind, self.span(node))
    }

    fn postfix(&self, owner: Tree, node: &Node) -> Built<Tree> {
        let span = owner.expr.span.to(self.span(node));
        let mut parent = Parent::default();
        let owner = parent.boxed(owner);
        let kind = match node.as_rule() {
            Rule::arguments => ExprKind::Call(owner, self.arguments(node, &mut parent)?),
            Rule::index => ExprKind::Index(owner, parent.boxed(self.inner(node)?)),
            _ => ExprKind::Dot(owner, self.word(&self.part(node, Rule::label)?)),
        };
        parent.finish(kind, span)
    }

    fn arguments(&self, node: &Node, parent: &mut Parent) -> Built<Vec<Argument>> {
        let mut arguments = Vec::new();
        for argument in children(node, Rule::argument) {
            let name = child(&argument, Rule::argument_name).map(|name| self.word(&name));
            arguments.push(Argument { name, value: parent.adopt(self.inner(&argument)?) });
        }
        Ok(arguments)
    }

    fn list(&self, node: &Node, parent: &mut Parent) -> Built<ExprKind> {
        if let Some(generator) = child(node, Rule::generator) {
            return self.comprehension(node, &generator, parent);
        }
        let mut elements = Vec::new();
        for element in children(node, Rule::expr) {
            elements.push(parent.adopt(self.tree(&element)?));
        }
        Ok(ExprKind::List(elements))
    }

    fn comprehension(&self, node: &Node, generator: &Node, parent: &mut Parent) -> Built<ExprKind> {
        let body = parent.adopt(self.inner(node)?);
        let list = parent.adopt(self.inner(generator)?);
        let condition = children(generator, Rule::expr).nth(1).map(|condition| self.tree(&condition)).transpose()?;
        let condition = condition.map(|condition| parent.adopt(condition));
        Ok(ExprKind::Comprehension(Box::new(Comprehension { body, variable: self.name(generator)?, list, condition })))
    }
}
