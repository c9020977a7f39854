//! Warns of conditions that only the run can decide, and that leave nothing: an empty group, or an idle `prune`.
//!
//! A condition in a loop may well select nothing in some rounds. So its warning is withdrawn if it ever selects something.

use std::sync::Arc;

use super::Interpreter;
use crate::base::diagnostic::{Diagnostic, Span};
use crate::base::maths::Real;
use crate::base::wording::counted;
use crate::ir::value::{Function, Group, Value};
use crate::ir::{Expr, ExprKind, Prune};

impl<T: Real> Interpreter<'_, T> {
    /// Remembers what a `where` has made of a group. Only using an empty one is a mistake: `size` may count it.
    pub(super) fn note_selection(&mut self, expr: &Expr, value: &Value) {
        let (ExprKind::Call(Function::Where, arguments), Value::Group(group)) = (&*expr.kind, value) else { return };
        let condition = arguments[1].span;
        if group.len() == 0 {
            self.empty_groups.insert(condition, group.clone());
        } else {
            self.note_selective(condition);
        }
    }

    pub(super) fn warn_of_empty_group(&mut self, group: &Group, used_at: Span) {
        if group.len() > 0 {
            return;
        }
        // A group keeps its members when a `let` gives it another name.
        let Some((&condition, _)) = self.empty_groups.iter().find(|(_, it)| Arc::ptr_eq(&it.parts, &group.parts))
        else {
            return;
        };
        let mut warning = Diagnostic::warning(format!("the group `{}` has no neurons", group.name))
            .label(condition, "this holds for none")
            .help(
                "check the condition and its units; if the group may be empty, put its use under `if size(GROUP) > 0`",
            );
        if !used_at.touches(condition.start) {
            warning = warning.label(used_at, "used here");
        }
        self.warn_unless_selective(condition, warning);
    }

    /// `before` and `after` are the projection's numbers of synapses.
    pub(super) fn warn_of_pruning(&mut self, prune: &Prune, before: usize, after: usize) {
        let (name, place) = (&self.experiment.projections[prune.projection.0].name, self.place);
        let synapses = counted(before as f64, "synapse");
        let (message, label) = if after == 0 && before > 0 {
            (
                format!("this `prune` leaves `{name}` without synapses"),
                format!("its condition holds for all {synapses}"),
            )
        } else if after == before && before > 0 && prune.fraction.is_none() {
            (
                format!("this `prune` removes nothing from `{name}`"),
                format!("its condition holds for none of {synapses}"),
            )
        } else {
            return self.note_selective(place);
        };
        let help =
            "check the condition and its units: `where` names the synapses that go, and `where = true` all of them";
        self.warn_unless_selective(place, Diagnostic::warning(message).label(place, label).help(help));
    }

    fn note_selective(&mut self, place: Span) {
        if self.account.selective.insert(place) {
            self.account.warnings.retain(|warning| warning.span() != Some(place));
        }
    }

    fn warn_unless_selective(&mut self, place: Span, warning: Diagnostic) {
        let is_new = self.account.warnings.iter().all(|other| other.span() != Some(place));
        if is_new && !self.account.selective.contains(&place) {
            self.account.warnings.push(warning);
        }
    }
}
