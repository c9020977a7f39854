//! Collects a run's warnings, so that each place in the file gets only one of a kind.
//!
//! Some are about a condition that leaves nothing: an empty group, or an idle `prune`. A condition in a loop may well
//! select nothing in some rounds, so its warning is withdrawn if it ever selects something.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::base::{Diagnostic, Span, counted};
use crate::ir::{Expr, ExprKind, Function, Group, Prune, Value};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Warnings {
    #[serde(rename = "warnings")]
    pub all: Vec<Diagnostic>,
    /// The places of the conditions that have selected something.
    #[serde(default)]
    pub selective: BTreeSet<Span>,
    /// The latest group that each `where` has left empty, by its place.
    #[serde(skip)]
    empty_groups: BTreeMap<Span, Group>,
}

impl Warnings {
    /// Warnings are of one kind if they have the same labels.
    pub(super) fn add(&mut self, warning: Diagnostic) {
        if self.all.iter().all(|earlier| earlier.labels != warning.labels) {
            self.all.push(warning);
        }
    }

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
        let found = self.empty_groups.iter().find(|(_, it)| Arc::ptr_eq(&it.parts, &group.parts));
        let Some((&condition, _)) = found else { return };
        let help =
            "check the condition and its units; if the group may be empty, put its use under `if size(GROUP) > 0`";
        let message = format!("the group `{}` has no neurons", group.name);
        let mut warning = Diagnostic::warning(message).label(condition, "this holds for none").help(help);
        if !used_at.touches(condition.start) {
            warning = warning.label(used_at, "used here");
        }
        self.warn_unless_selective(condition, warning);
    }

    /// `before` and `after` are the projection's numbers of synapses.
    pub(super) fn warn_of_pruning(&mut self, prune: &Prune, name: &str, place: Span, before: usize, after: usize) {
        let synapses = counted(before as f64, "synapse");
        let (message, holds_for) = if after == 0 && before > 0 {
            (format!("this `prune` leaves `{name}` without synapses"), "all")
        } else if after == before && before > 0 && prune.fraction.is_none() {
            (format!("this `prune` removes nothing from `{name}`"), "none of")
        } else {
            return self.note_selective(place);
        };
        let label = format!("its condition holds for {holds_for} {synapses}");
        let help =
            "check the condition and its units: `where` names the synapses that go, and `where = true` all of them";
        self.warn_unless_selective(place, Diagnostic::warning(message).label(place, label).help(help));
    }

    fn note_selective(&mut self, place: Span) {
        if self.selective.insert(place) {
            self.all.retain(|warning| warning.span() != Some(place));
        }
    }

    fn warn_unless_selective(&mut self, place: Span, warning: Diagnostic) {
        let is_new = self.all.iter().all(|other| other.span() != Some(place));
        if is_new && !self.selective.contains(&place) {
            self.all.push(warning);
        }
    }
}
