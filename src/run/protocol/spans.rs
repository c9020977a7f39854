//! Notes the stretches of time through which each table is recorded.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Interpreter;
use super::recording::Recorder;
use crate::base::Real;
use crate::ir::{Group, SPIKES, TableId};
use crate::output::results::{RecordedSpan, as_ranges};

#[derive(Default)]
pub(super) struct OpenSpans {
    /// Each table that is being recorded, and the place of its span. A new statement may change those, and so clears this.
    pub in_force: Option<Vec<(usize, usize)>>,
    /// For each enclosing branch, how many labels there are with its own.
    pub branch_depths: Vec<usize>,
    /// By stimulus, the place of its latest period in the present branch.
    pub periods: BTreeMap<Arc<str>, usize>,
    /// By table, the groups that were last watched, and their neurons as a span lists them.
    listed: BTreeMap<usize, Listed>,
}

struct Listed {
    groups: Vec<Group>,
    neurons: Vec<(String, String)>,
}

impl<T: Real> Interpreter<T> {
    /// Call this before time passes. A recording that goes on from where it was keeps its span.
    pub(super) fn open_spans(&mut self) {
        if self.spans.in_force.is_some() {
            return;
        }
        let mut recorded: BTreeMap<usize, (Vec<Group>, Option<f64>)> = BTreeMap::new();
        for recorder in &self.history.recorders {
            match recorder {
                Recorder::Spikes(group) => recorded.entry(SPIKES.0).or_default().0.push(group.clone()),
                Recorder::Samples(sampler) => {
                    let interval = self.experiment.settings.grid.seconds(sampler.period);
                    let groups = Vec::from_iter(sampler.watched.clone());
                    recorded
                        .insert(sampler.recording().table.0, (groups, sampler.watched.is_none().then_some(interval)));
                }
            }
        }
        let opened =
            recorded.into_iter().map(|(table, (groups, interval))| (table, self.span(table, groups, interval)));
        self.spans.in_force = Some(opened.collect());
    }

    /// Call this once time has passed.
    pub(super) fn extend_spans(&mut self) {
        let now = self.seconds();
        for &(table, place) in self.spans.in_force.iter().flatten() {
            let span = &mut self.result.spans[place];
            (span.stop_s, span.rows.end) = (now, self.sink.rows[table]);
        }
    }

    fn span(&mut self, table: usize, groups: Vec<Group>, interval_s: Option<f64>) -> usize {
        let depth = self.spans.branch_depths.last().copied().unwrap_or(self.experiment.labels.len());
        let (now, rows) = (self.seconds(), self.sink.rows[table]);
        let new = RecordedSpan {
            table: self.sink.table(TableId(table)).name.clone(),
            point: 0,
            labels: self.labels[..depth].iter().map(|label| (label.name.clone(), label.shown_value())).collect(),
            start_s: now,
            stop_s: now,
            rows: rows..rows,
            interval_s,
            neurons: self.listed(table, groups),
        };
        let spans = &mut self.result.spans;
        let goes_on = |old: &RecordedSpan| {
            (old.stop_s, old.interval_s, &old.labels, &old.neurons) == (now, interval_s, &new.labels, &new.neurons)
        };
        let latest = spans.iter().rposition(|span| span.table == new.table);
        latest.filter(|&place| goes_on(&spans[place])).unwrap_or_else(|| {
            spans.push(new);
            spans.len() - 1
        })
    }

    /// Listing takes as long as a step, so a loop of short runs must not do it each time.
    fn listed(&mut self, table: usize, groups: Vec<Group>) -> Vec<(String, String)> {
        let are_same = |old: &&Listed| {
            old.groups.len() == groups.len()
                && old.groups.iter().zip(&groups).all(|(a, b)| Arc::ptr_eq(&a.parts, &b.parts))
        };
        if let Some(listed) = self.spans.listed.get(&table).filter(are_same) {
            return listed.neurons.clone();
        }
        let all = groups.iter().cloned().reduce(|all, group| all.union(&group));
        let parts = all.iter().flat_map(|all| all.parts.iter()).filter(|part| !part.members.is_empty());
        let name = |population: usize| self.experiment.populations[population].name.to_string();
        let neurons = Vec::from_iter(parts.map(|part| (name(part.population.0), as_ranges(&part.members))));
        self.spans.listed.insert(table, Listed { groups, neurons: neurons.clone() });
        neurons
    }
}
