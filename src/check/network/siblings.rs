//! `siblings(term)`: a sum over the synapses of a projection that share a target.
//!
//! Each sum becomes a hidden variable of the synapse, which the engine fills in before anything reads it.

use super::parts::path;
use crate::check::{Call, Checked, Checker, Context, Element, Quantity, Reported, Scope, ScopeFrame, Typed};
use crate::ir::{Formula, Leaf, Reads, Role, SiblingSum, Side, Variable, VariableId};
use crate::syntax::ast;

impl<'a> Checker<'a, '_> {
    pub fn siblings(&mut self, call: Call<'a, '_>) -> Checked<Typed<'a>> {
        let mut frames = call.scope.frames();
        let model = frames.find_map(|frame| if let ScopeFrame::Model(it) = frame { Some(*it) } else { None });
        let (Some(instance), Element::Synapse { .. }, true) = (model, &self.context.element, self.context.is_live)
        else {
            let help = "put it in an equation, a `let` or a handler of a `synapse` or `plasticity` model, or bind it to an `input`; \
                        in a protocol, write `sum(p.w, by = p.post)`";
            return self.fail(call.span, "`siblings` has no synapse to start from here", "here", help);
        };
        let Some(term) = self.match_arguments(call, &["term"], 1)?[0] else { return self.missing(call, "term") };
        let builder = self.instances[instance].builder;
        self.builders[builder].others.push(Vec::new());
        let scope = call.scope.with(ScopeFrame::Sibling(instance, self.builders[builder].others.len() - 1));
        let enter = |context: &mut Context<'a>| (context.writes, context.no_draws) = (Vec::new(), Some("`siblings`"));
        let term = self.within(enter, |checker| checker.expr(term, &scope));
        let others = self.builders[builder].others.pop().unwrap_or_default();
        let term = term?;
        let (formula, dim) = (self.noiseless(&term)?, self.quantity(&term)?.declared_dim());
        if others.is_empty() {
            let help = "name the sibling's value, as in `siblings(other.w)`; to count them, write `siblings(other.w == other.w)`";
            return self.fail(term.span, "this sum does not mention `other`", "the same for every sibling", help);
        }
        let model = &mut self.builders[builder].model;
        let is_sum = |variable: &VariableId| model.siblings.iter().any(|sum| sum.variable == *variable);
        let is_refused = |it: &Formula| it.reads_any(Reads::NOISE) || it.variables(Side::Own).iter().any(is_sum);
        if others.iter().any(is_refused) || is_refused(&formula) {
            let help = "keep the inner value in a `state`, with `every dt { ... }`";
            return self.fail(term.span, "`siblings` cannot sum noise, or another sum of `siblings`", "here", help);
        }
        let variable = VariableId(model.variables.len());
        let initial = Formula::constant(0.0);
        model.variables.push(Variable { name: "siblings(...)".into(), role: Role::Input, dim, initial });
        model.siblings.push(SiblingSum { variable, others, term: formula });
        Ok(Typed::each(Formula::own(variable), Quantity::scalar(dim), call.span))
    }

    /// `other.x`, `other.part.x` or `other.pre.x`. `None` for any other use of a dot.
    pub fn sibling_variable(&mut self, expr: &'a ast::Expr, scope: &Scope<'a>) -> Option<Checked<Typed<'a>>> {
        let (ast::Expr { kind: ast::ExprKind::Name(root), .. }, Some(name)) = path(expr) else { return None };
        let &ScopeFrame::Sibling(instance, depth) = self.local(root, scope)? else { return None };
        let value = self.of_sibling(instance, &name).and_then(|value| {
            let (formula, quantity) = (self.formula(&value)?, self.quantity(&value)?);
            let others = self.builders[self.instances[instance].builder].others.get_mut(depth).ok_or(Reported)?;
            others.push(formula);
            Ok(Typed::each(Formula::leaf(Leaf::Sibling(others.len() - 1)), quantity, expr.span))
        });
        Some(value)
    }

    fn of_sibling(&mut self, instance: usize, name: &ast::Name) -> Checked<Typed<'a>> {
        let Element::Synapse { source, target } = self.context.element else { return Err(Reported) };
        let (side, population, rest) = match name.text.split_once('.') {
            Some(("pre", rest)) => (Side::Pre, source, rest),
            Some(("post", rest)) => (Side::Post, target, rest),
            _ => return self.member_within(instance, &name.text, name.span),
        };
        self.variable_of_end(side, population, &ast::Name { text: rest.to_string(), span: name.span }, name.span)
    }
}
