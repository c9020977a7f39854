//! What a study keeps of its sweep points.
//!
//! A point's whole IR may hold a connectome or a million statements, so it is dropped once it has been checked, and is
//! made again when the point runs. What stays is a few hundred bytes for each point, and one survey of them all.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};

use super::{
    Estimate, Experiment, Graph, Label, MergedBlock, Origin, ProjectionSize, RecordingSize, Rule, SPIKES, Settings,
    Statement, StatementKind, Study, Table,
};
use crate::base::Span;

#[derive(Debug)]
pub struct Point {
    pub number: usize,
    /// The place in each sweep's list, from which the checker makes the point again.
    pub choices: Vec<usize>,
    pub labels: Vec<Label>,
    pub settings: Settings,
    pub estimate: Estimate,
    pub origin: Option<Box<Origin>>,
}

/// What the forecast and the report say of all points together.
#[derive(Debug, Default)]
pub struct Survey {
    /// By table, the rows of all points. For the spikes, it is how many there are if the neurons fire at 1 Hz.
    pub recorded: IndexMap<usize, RecordingSize>,
    /// The same rows, of the one point that has most.
    pub most_recorded: BTreeMap<usize, f64>,
    /// Whether only the run tells the size of some projection.
    pub has_open_sizes: bool,
    pub builds_synapses: bool,
    pub largest: Option<Largest>,
    pub populations: IndexSet<Arc<str>>,
    /// The variables of the sweeps and the branches.
    pub parallel_labels: IndexSet<String>,
    pub graph: Graph,
    pub setup: MergedBlock,
    pub protocol: MergedBlock,
}

/// The first of the points that need most memory.
#[derive(Debug)]
pub struct Largest {
    pub number: usize,
    pub memory_bytes: f64,
    pub builds_synapses: bool,
    pub projections: Vec<ProjectionFacts>,
}

#[derive(Debug)]
pub struct ProjectionFacts {
    pub name: String,
    pub span: Span,
    pub rule: Option<String>,
    pub size: Option<ProjectionSize>,
}

/// A digest of the names and the kinds of all columns.
pub fn layout(tables: &[Table]) -> u64 {
    let mut hasher = DefaultHasher::new();
    for table in tables {
        table.name.hash(&mut hasher);
        for column in table.columns.iter() {
            (&column.name, column.kind as u8).hash(&mut hasher);
        }
    }
    hasher.finish()
}

impl Study {
    /// Takes note of a point, unless it had a mistake. `tables` are as checking it has left them. Points come in order.
    pub fn add(&mut self, number: usize, point: Option<Experiment>, choices: &[usize], tables: &[Table]) {
        let Some(point) = point else { return };
        if std::mem::replace(&mut self.layout, layout(tables)) != self.layout {
            self.defining.push(choices.to_vec());
        }
        self.survey.add(number, &point);
        self.count = number + 1;
        self.points.push(Point {
            number,
            choices: choices.to_vec(),
            labels: point.labels.clone(),
            settings: point.settings,
            estimate: point.estimate,
            origin: point.origin.clone().map(Box::new),
        });
        self.first.get_or_insert(point.into());
    }

    /// One of the points that were checked.
    pub fn point(&self, number: usize) -> &Point {
        &self.points[self.points.partition_point(|point| point.number < number)]
    }
}

impl Survey {
    fn add(&mut self, number: usize, point: &Experiment) {
        for (&table, &size) in &point.recorded {
            let times = if table == SPIKES.0 { point.settings.grid.seconds(1) } else { 1.0 };
            self.recorded.entry(table).or_default().add(size, times);
            let most = self.most_recorded.entry(table).or_default();
            *most = most.max(times * size.rows);
        }
        let mut wired = point.projections.iter().filter(|projection| projection.wiring.rule.is_some());
        self.has_open_sizes |= wired.any(|projection| projection.size.is_none_or(|size| size.is_upper_bound));
        self.builds_synapses |= point.builds_synapses;
        if self.largest.as_ref().is_none_or(|largest| point.estimate.memory_bytes > largest.memory_bytes) {
            self.largest = Some(Largest::of(number, point));
        }
        self.populations.extend(point.populations.iter().map(|population| population.name.clone()));
        self.parallel_labels.extend(point.labels.iter().map(|label| label.name.clone()));
        Statement::walk(&point.statements, &mut |statement| match &statement.kind {
            StatementKind::Loop(each) if each.is_branch => _ = self.parallel_labels.insert(each.passes.name().into()),
            _ => {}
        });
        self.graph.add(point);
        self.setup.add(number, point, &point.setup);
        self.protocol.add(number, point, &point.statements);
    }
}

impl Largest {
    fn of(number: usize, point: &Experiment) -> Largest {
        let projections = point.projections.iter().map(|projection| ProjectionFacts {
            name: projection.name.to_string(),
            span: projection.span,
            rule: projection.wiring.rule.as_ref().map(Rule::summary),
            size: projection.size,
        });
        let (memory_bytes, builds_synapses) = (point.estimate.memory_bytes, point.builds_synapses);
        Largest { number, memory_bytes, builds_synapses, projections: projections.collect() }
    }
}
