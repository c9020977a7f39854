//! `checkpoint` and `restore`.

use crate::base::Span;
use crate::check::{Checked, Checker, Scope};
use crate::ir::{Origin, StatementKind};
use crate::syntax::ast;

impl<'a> Checker<'a, '_> {
    pub fn checkpoint(&mut self, name: Option<&ast::Name>) -> StatementKind {
        self.flow.needs_synapses |= name.is_some() && !self.context.is_untaken;
        StatementKind::Checkpoint(name.map(|name| name.text.clone()))
    }

    /// Later on, or in a loop, it would undo what the protocol has done and repeat its random numbers.
    pub fn restore(&mut self, name: &ast::Name, folder: &'a ast::Expr, scope: &Scope<'a>, span: Span) -> Checked<()> {
        let first = self.declarations.protocol.and_then(|(body, _)| body.first());
        if first.is_none_or(|first| first.span != span) {
            let help = "move it there; to come back to that state several times, follow it with a `branch`";
            return self.fail(span, "`restore` must be the first statement of the protocol", "here", help);
        }
        let folder = self.expr(folder, scope)?;
        let written = self.known_text(&folder)?;
        let (folder, shown) = self.program.locate(&written, self.origin(&written, &folder, scope, span));
        self.flow.origin = Some(Origin { name: name.text.clone(), folder, shown, span });
        self.flow.needs_synapses = true;
        Ok(())
    }
}
