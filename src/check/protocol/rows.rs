//! Finds the columns of a report that cannot share their rows, where that is known before the run.

use crate::base::{Diagnostic, counted};
use crate::check::{Checked, Checker};
use crate::ir::{Cell, Domain, Expr, ExprKind, Function, Numbers, Pattern, ProjectionId, Value};

/// What a list has an entry for.
#[derive(Clone, Copy)]
struct Rows {
    count: Option<usize>,
    noun: &'static str,
    projection: Option<ProjectionId>,
}

impl Rows {
    fn of(count: usize, noun: &'static str) -> Option<Rows> {
        Some(Rows { count: Some(count), noun, projection: None })
    }

    fn clashes_with(self, other: Rows) -> bool {
        let differ = |pair: Option<(usize, usize)>| pair.is_some_and(|(a, b)| a != b);
        differ(self.count.zip(other.count)) || differ(self.projection.zip(other.projection).map(|(a, b)| (a.0, b.0)))
    }

    fn shown(self) -> String {
        self.count.map_or_else(|| "a projection's synapses".to_string(), |count| counted(count as f64, self.noun))
    }
}

impl Checker<'_, '_> {
    /// `cells` are the columns that are lists.
    pub fn same_rows<'c>(&mut self, cells: impl Iterator<Item = &'c Cell>) -> Checked<()> {
        let known: Vec<(&Cell, Rows)> = cells.filter_map(|cell| Some((cell, self.rows_of(&cell.value, 8)?))).collect();
        let leaders = [
            known.iter().find(|(_, rows)| rows.count.is_some()),
            known.iter().find(|(_, rows)| rows.projection.is_some()),
        ];
        for &(first, rows) in leaders.into_iter().flatten() {
            if let Some((second, other)) = known.iter().find(|(_, other)| rows.clashes_with(*other)) {
                let error = first.mismatch(second, [rows.shown(), other.shown()]);
                if self.flow.is_certain() {
                    return Err(self.report_if_taken(error));
                }
                self.report_if_taken(Diagnostic { is_error: false, ..error });
            }
        }
        Ok(())
    }

    fn rows_of(&self, list: &Expr, depth: usize) -> Option<Rows> {
        // Parts may be shared, so a search without a limit could take exponential time.
        let within = |part: &Expr| self.rows_of(part, depth.checked_sub(1)?);
        match &*list.kind {
            // A value for every neuron takes the size of whichever group it meets.
            ExprKind::Constant(Value::Numbers(Numbers { domain: Domain::Everyone(_), .. })) => None,
            ExprKind::Constant(value) => Rows::of(value.length()?, "value"),
            ExprKind::Call(Function::List, entries) => Rows::of(entries.len(), "value"),
            ExprKind::Call(Function::Op(_), arguments) => arguments.iter().find_map(within),
            ExprKind::Neurons(group, _) | ExprKind::Measure(_, _, group) => {
                Rows::of(group.known()?.as_group().ok()?.len(), "neuron")
            }
            ExprKind::Synapses(id, _) => {
                Some(Rows { count: self.exact_synapses(*id), noun: "synapse", projection: Some(*id) })
            }
            _ => None,
        }
    }

    /// The synapses of a projection whose rule leaves nothing to chance, as long as nothing can have changed them.
    fn exact_synapses(&self, id: ProjectionId) -> Option<usize> {
        let entry = &self.projections[id.0];
        let size = entry.size().filter(|size| !size.is_upper_bound)?;
        let is_exact = matches!(
            entry.declared_rule()?.pattern,
            Pattern::All | Pattern::FixedIn(_) | Pattern::FixedOut(_) | Pattern::FixedTotal(_)
        );
        // An edit further down may come first, in a loop that is checked once for all its turns.
        let is_as_built = !entry.is_rewired && self.flow.origin.is_none() && !self.flow.is_in_unexpanded_loop();
        (is_exact && is_as_built).then_some(size.synapses as usize)
    }
}
