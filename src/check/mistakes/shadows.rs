//! A `let` that is written as if it changed an outer name, which it only hides until the end of its block.

use crate::base::{Diagnostic, Span};
use crate::check::{Checker, Scope};
use crate::syntax::ast;

pub fn mentions(expr: &ast::Expr, name: &str) -> bool {
    match &expr.kind {
        ast::ExprKind::Name(own) => own == name,
        ast::ExprKind::Call(callee, arguments) if matches!(callee.kind, ast::ExprKind::Name(_)) => {
            arguments.iter().any(|argument| mentions(&argument.value, name))
        }
        ast::ExprKind::Comprehension(inner) if inner.variable.text == name => mentions(&inner.list, name),
        _ => expr.parts().any(|part| mentions(part, name)),
    }
}

impl<'a> Checker<'a, '_> {
    /// `scope` is the one before the `let`, and `rest` the text from its end to the end of its block.
    pub fn warn_of_hiding(&mut self, binding: &ast::Binding, scope: &Scope<'a>, outside_block: &Scope<'a>, rest: Span) {
        let name = binding.name.text.as_str();
        let comes_from = |outside: &Scope<'a>| match (self.local(name, scope), self.local(name, outside)) {
            (Some(frame), Some(outer)) => std::ptr::eq(frame, outer),
            (None, _) => self.declared(name, scope).is_some_and(|k| !self.declarations.globals[k].scope.is_standard),
            (Some(_), None) => false,
        };
        let mut words = self.program.sources.text(rest).split(|c: char| !c.is_alphanumeric() && c != '_');
        let (message, help) = if self.context.outside_loop.as_ref().is_some_and(comes_from)
            && mentions(&binding.value, name)
        {
            let help = format!(
                "a name never changes. Compute the value from the loop's variable, as in `for k in 0..n {{ let now = \
                 {name} * 2^k }}`, or keep it in a model's variable and `set` that. If each round should start afresh, \
                 choose another name"
            );
            (format!("each round starts again from the outer `{name}`"), help)
        } else if comes_from(outside_block) && !words.any(|word| word == name) {
            let help = format!(
                "a name never changes, and a `let` ends with its block. To choose a value, write \
                 `let {name} = if CONDITION {{ a }} else {{ b }}` where it is needed"
            );
            (format!("nothing reads this `{name}`, and the outer one keeps its value"), help)
        } else {
            return;
        };
        let warning = Diagnostic::warning(message).label(binding.name.span, "a new name, for this block only");
        self.report(warning.help(help));
    }
}
