//! Finds a projection by the groups that it joins, and tells apart those that have the same name.

use std::collections::HashMap;

use crate::base::{Diagnostic, Span, listed};
use crate::check::eval::access::same_group;
use crate::check::{Checked, Checker, Reported, Term, Typed, all};
use crate::ir::{ExprKind, Neuron, ProjectionId};

/// Enough of a group to tell it from nearly all others, and quick to take however large the group is.
#[derive(PartialEq, Eq, Hash)]
enum GroupKey {
    Known { size: usize, first: Option<Neuron> },
    Slot(usize),
    Other,
}

fn group_key(group: &Typed) -> GroupKey {
    match (group.known_group(), &group.term) {
        (Some(group), _) => GroupKey::Known { size: group.len(), first: group.iter().next() },
        (None, Term::Computed(expr)) if let ExprKind::Slot(slot) = *expr.kind => GroupKey::Slot(slot.0),
        _ => GroupKey::Other,
    }
}

/// Covers the projections from the first up to the last that has been asked about.
#[derive(Default)]
pub struct ProjectionIndex {
    /// For each, how many before it have the same name.
    namesakes: Vec<usize>,
    by_name: HashMap<String, usize>,
    by_ends: HashMap<[GroupKey; 2], Vec<ProjectionId>>,
    has_mistakes: bool,
}

impl<'a> Checker<'a, '_> {
    fn index_projections(&mut self, count: usize) {
        while self.projection_index.namesakes.len() < count {
            let id = ProjectionId(self.projection_index.namesakes.len());
            let ends = self.ends(id).map(|ends| (self.projection_name(self.projections[id.0].connect, &ends), ends));
            let index = &mut self.projection_index;
            // Working out the ends may have asked about projections too.
            if index.namesakes.len() > id.0 {
                continue;
            }
            let Ok((name, ends)) = ends else {
                index.namesakes.push(0);
                index.has_mistakes = true;
                continue;
            };
            let namesakes = index.by_name.entry(name).or_default();
            index.namesakes.push(*namesakes);
            *namesakes += 1;
            index.by_ends.entry(ends.each_ref().map(group_key)).or_default().push(id);
        }
    }

    /// How many earlier projections have the same name, as unnamed ones between the same groups do.
    pub fn namesakes(&mut self, id: ProjectionId) -> usize {
        self.index_projections(id.0 + 1);
        self.projection_index.namesakes[id.0]
    }

    pub fn projection_between(&mut self, source: &Typed<'a>, target: &Typed<'a>, span: Span) -> Checked<Typed<'a>> {
        self.group(source).and(self.group(target))?;
        self.index_projections(self.projections.len());
        let ends = [source, target].map(group_key);
        let mut joining = self.projection_index.by_ends.get(&ends).cloned().unwrap_or_default();
        joining.retain(|&id| self.ends(id).is_ok_and(|[a, b]| same_group(&a, source) && same_group(&b, target)));
        let wanted = self.text(span);
        match joining[..] {
            [id] => self.projection_value(id, span),
            [] if self.projection_index.has_mistakes || self.may_be_lost("connect") => Err(Reported),
            [] if self.context.is_untaken => Err(Reported),
            [] => {
                let names = all((0..self.projections.len()).map(|id| {
                    self.projection_value(ProjectionId(id), span).map(|it| format!("`{}`", self.show(&it)))
                }))?;
                let help = if names.is_empty() {
                    "declare it with `connect`".to_string()
                } else {
                    format!("a projection is named whole, as it was declared: {}", listed(&names, "or"))
                };
                self.fail(span, format!("there is no projection `{wanted}`"), "not connected", help)
            }
            ref several => {
                let error = Diagnostic::error(format!("`{wanted}` names {} projections", several.len()))
                    .label(span, "which one?");
                let error =
                    several.iter().fold(error, |error, id| error.label(self.projections[id.0].span(), "this one"));
                Err(self.report(error.help("name each with `connect ... as NAME`, and use that name")))
            }
        }
    }
}
