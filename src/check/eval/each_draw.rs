//! A random call in a place that takes a value for each of several elements draws once for each of them.
//!
//! A formula does so by itself. This module rewrites the values that the protocol computes as whole lists.

use std::collections::HashMap;
use std::sync::Arc;

use crate::base::{Diagnostic, Op};
use crate::check::{Checked, Checker, Shape, Term, Type, Typed};
use crate::ir::{Expr, ExprKind, Function, Value};

/// Rewrites an expression so that its random calls draw a list instead of one number.
struct Spreader {
    /// A list of the length that each draw is to have.
    like: Expr,
    /// Whether the whole is a single number, so that nothing in it picks a row or a group.
    is_single: bool,
    done: HashMap<*const ExprKind, Option<Expr>>,
}

impl Spreader {
    /// `None` if there is no draw. What a `let` holds, or a reduction takes, has been drawn already.
    fn spread(&mut self, expr: &Expr) -> Option<Expr> {
        if let Some(done) = self.done.get(&Arc::as_ptr(&expr.kind)) {
            return done.clone();
        }
        let kind = match &*expr.kind {
            ExprKind::Draw { law, key, like } => {
                let arguments = self.each(like).unwrap_or_else(|| like.clone());
                Some(ExprKind::Draw { law: *law, key: *key, like: [arguments, vec![self.like.clone()]].concat() })
            }
            ExprKind::Call(op @ Function::Op(_), arguments) => self.each(arguments).map(|it| ExprKind::Call(*op, it)),
            ExprKind::Call(Function::Index, arguments) if self.holds_numbers(&arguments[0], expr, &arguments[1]) => {
                self.spread(&arguments[1])
                    .map(|index| ExprKind::Call(Function::Index, vec![arguments[0].clone(), index]))
            }
            ExprKind::Require(condition, value, otherwise) => self
                .each(&[condition.clone(), value.clone()])
                .map(|parts| ExprKind::Require(parts[0].clone(), parts[1].clone(), otherwise.clone())),
            ExprKind::If(condition, then, otherwise) => {
                let parts = self.each(&[condition, then, otherwise].map(Expr::clone));
                parts.map(|parts| match self.spread(condition) {
                    Some(_) => ExprKind::Call(Function::Op(Op::Select), parts),
                    None => ExprKind::If(parts[0].clone(), parts[1].clone(), parts[2].clone()),
                })
            }
            _ => None,
        };
        let spread = kind.map(|kind| Expr { kind: Arc::new(kind), span: expr.span });
        self.done.insert(Arc::as_ptr(&expr.kind), spread.clone());
        spread
    }

    fn each(&mut self, parts: &[Expr]) -> Option<Vec<Expr>> {
        let spread = Vec::from_iter(parts.iter().map(|part| self.spread(part)));
        let has_draws = spread.iter().any(Option::is_some);
        has_draws.then(|| spread.into_iter().zip(parts).map(|(new, old)| new.unwrap_or_else(|| old.clone())).collect())
    }

    /// Whether `list[index]` is sure to be a number. A `choice` is one call, so its index has the place of the whole.
    fn holds_numbers(&self, list: &Expr, whole: &Expr, index: &Expr) -> bool {
        matches!(list.known(), Some(Value::Numbers(_))) || (self.is_single && whole.span == index.span)
    }
}

fn shape(typed: &Typed) -> Option<Shape> {
    if let Type::Number(quantity) = typed.ty { Some(quantity.shape) } else { None }
}

impl<'a> Checker<'a, '_> {
    /// A value whose random calls draw once for each of its entries, or if it is one number, of `other`'s.
    pub fn drawn_for_each(&mut self, value: &Typed<'a>, other: &Typed<'a>) -> Checked<Typed<'a>> {
        let like = [value, other].into_iter().find(|it| shape(it).is_some_and(|shape| shape != Shape::Scalar));
        let (Term::Computed(expr), Type::Number(quantity), Some(like)) = (&value.term, &value.ty, like) else {
            return Ok(value.clone());
        };
        let is_single = quantity.shape == Shape::Scalar;
        let spread = Spreader { like: self.protocol_expr(like)?, is_single, done: HashMap::new() }.spread(expr);
        let ty = Type::Number(quantity.shaped(shape(like).unwrap_or(quantity.shape)));
        Ok(spread.map_or_else(|| value.clone(), |expr| Typed { term: Term::Computed(expr), ty, span: value.span }))
    }

    /// What [`Checker::drawn_for_each`] gives, for the protocol to evaluate.
    pub fn protocol_expr_for_each(&mut self, value: &Typed<'a>, other: &Typed<'a>) -> Checked<Expr> {
        self.drawn_for_each(value, other).and_then(|value| self.protocol_expr(&value))
    }

    /// Warns of a random call in a place that has one value for all, where it may be meant for each neuron.
    pub fn warn_of_one_draw(&mut self, value: &Expr, what: &str, for_each: &str) {
        if (Spreader { like: value.clone(), is_single: true, done: HashMap::new() }).spread(value).is_some() {
            let warning = Diagnostic::warning(format!("{what} is drawn once, and is the same for all neurons"));
            let help = format!("{for_each}; if one draw is meant, make it in a `let`");
            self.report_if_taken(warning.label(value.span, "one random number").help(help));
        }
    }
}
