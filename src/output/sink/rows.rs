//! Turns values into tidy rows: labels first, then time, then whose values they are, then the values.

use std::collections::HashMap;

use super::{Cells, Result, Sink};
use crate::backend::Spike;
use crate::base::{Diagnostic, Scale, Steps, counted};
use crate::ir::{
    BYTES_PER_ROW, Cell, CellKind, Column, ColumnRole, Domain, Experiment, Label, Neuron, Numbers, PopulationId,
    SPIKES, Spread, TableId, Value, align, ensure_synapses_fit,
};

/// What the rows of a value belong to.
#[derive(Default)]
struct Owners {
    neurons: Vec<Neuron>,
    sources: Vec<Neuron>,
    targets: Vec<Neuron>,
    /// The length of a list that belongs to neither.
    elements: Option<usize>,
}

impl Owners {
    fn of(domain: Option<&(Domain, usize)>) -> Owners {
        match domain {
            Some((Domain::Neurons(group) | Domain::Everyone(group), _)) => {
                Owners { neurons: group.iter().collect(), ..Owners::default() }
            }
            Some((synapses @ Domain::Synapses(..), _)) => {
                let (sources, targets) = synapses.ends().into_iter().flatten().map(<(_, _)>::from).unzip();
                Owners { sources, targets, ..Owners::default() }
            }
            list => Owners { elements: list.map(|(_, length)| *length), ..Owners::default() },
        }
    }

    /// `None` for a column that says nothing of whose the rows are.
    fn cells(&self, role: ColumnRole, experiment: &Experiment) -> Option<Cells> {
        let name = |id: PopulationId| experiment.populations[id.0].name.clone();
        let indices = |owners: &[Neuron]| match owners {
            [] => Cells::Null,
            _ => Cells::Numbers(owners.iter().map(|owner| owner.1.into()).collect()),
        };
        let names = |owners: &[Neuron]| match owners {
            [] => Cells::Null,
            [(first, _), ..] if owners.iter().all(|(id, _)| id == first) => Cells::Text(name(*first)),
            _ => Cells::Texts(owners.iter().map(|owner| name(owner.0)).collect()),
        };
        Some(match role {
            ColumnRole::Population => names(&self.neurons),
            ColumnRole::Neuron => indices(&self.neurons),
            ColumnRole::PrePopulation => names(&self.sources),
            ColumnRole::Pre => indices(&self.sources),
            ColumnRole::PostPopulation => names(&self.targets),
            ColumnRole::Post => indices(&self.targets),
            ColumnRole::Element => Cells::Numbers((0..self.elements?).map(|k| k as f64).collect()),
            _ => return None,
        })
    }
}

/// Names take part in the alignment of a row's values as lists of the same length.
fn numeric(value: &Value) -> Value {
    match value {
        Value::List(names) => Value::numbers(vec![0.0; names.len()]),
        Value::Texts(texts) => Value::numbers(vec![0.0; texts.codes().len()]),
        other => other.name().map_or_else(|| other.clone(), |_| Value::Number(0.0)),
    }
}

/// Names two columns of a report that cannot share their rows, if there are any.
pub fn mismatch(cells: &[Cell], values: &[(&str, Value)]) -> Option<Diagnostic> {
    let mut lists = Vec::new();
    for (cell, (_, value)) in cells.iter().zip(values) {
        if let Value::Numbers(list) = numeric(value) {
            lists.push((cell, list));
        }
    }
    // A value for every neuron fits any group, so it is no measure for the others.
    let (first, leader) = lists.iter().min_by_key(|(_, list)| match list.domain {
        Domain::Neurons(_) | Domain::Synapses(..) => 0,
        _ => 1,
    })?;
    let clashes = |list: &Numbers| align(&[leader, list].map(|list| Value::Numbers(list.clone()))).is_err();
    let (second, other) = lists.iter().find(|(_, list)| clashes(list))?;
    let noun = |list: &Numbers| match list.domain {
        Domain::Neurons(_) | Domain::Everyone(_) => "neuron",
        Domain::Synapses(..) => "synapse",
        Domain::List | Domain::Samples(_) => "value",
    };
    Some(first.mismatch(second, [leader, other].map(|list| counted(list.values.len() as f64, noun(list)))))
}

impl Sink {
    /// Where a table's numbers go, if they are kept bare.
    fn bare(&mut self, table: TableId) -> Option<&mut Vec<f64>> {
        Some(self.bare.as_mut().filter(|_| !self.tables[table.0].is_report)?.entry(table.0).or_default())
    }

    /// The last column of a recording has its values.
    fn value_scale(&self, table: TableId) -> Scale {
        self.table(table).columns.last().map_or(Scale::of(1.0), |column| column.unit.scale)
    }

    /// Appends a row, or one for each element if some of the values are lists.
    pub fn write_values(
        &mut self,
        table: TableId,
        experiment: &Experiment,
        labels: &[Label],
        now: Steps,
        values: &[(&str, Value)],
    ) -> Result<()> {
        let (scale, is_at_events) = (self.value_scale(table), self.table(table).is_at_events);
        if let (Some(bare), [(_, value)]) = (self.bare(table), values) {
            let numbers = value.as_slice()?.iter().map(|&number| scale.express(number));
            match value.domain() {
                Domain::Neurons(group) if is_at_events => {
                    bare.extend(group.iter().zip(numbers).flat_map(|((_, neuron), it)| [now as f64, neuron.into(), it]))
                }
                _ => bare.extend(numbers),
            }
            return Ok(());
        }
        let (domain, spreads) = align(&values.iter().map(|(_, value)| numeric(value)).collect::<Vec<_>>())?;
        let places: HashMap<&str, usize> = values.iter().enumerate().map(|(k, (name, _))| (*name, k)).collect();
        let rows = domain.as_ref().map_or(1, |(_, rows)| *rows);
        if let Some((Domain::Synapses(..), rows)) = domain {
            ensure_synapses_fit(rows as f64, BYTES_PER_ROW)?;
        }
        let (owners, is_report) = (Owners::of(domain.as_ref()), self.table(table).is_report);
        self.append(table, rows, labels, |column| match column.role {
            ColumnRole::Time => Cells::Number(experiment.settings.grid.seconds(now)),
            role => owners.cells(role, experiment).unwrap_or_else(|| match places.get(column.name.as_str()) {
                Some(&k) => cells(column, &values[k].1, &spreads[k], is_report),
                None => Cells::Null,
            }),
        })
    }

    /// Appends the samples of a recording at some steps. All are shaped `like` one, and their values follow each other.
    pub fn write_samples(
        &mut self,
        table: TableId,
        experiment: &Experiment,
        labels: &[Label],
        steps: &[Steps],
        (like, values): (&Value, &[f64]),
    ) -> Result<()> {
        let scale = self.value_scale(table);
        if let Some(bare) = self.bare(table) {
            bare.extend(values.iter().map(|&value| scale.express(value)));
            return Ok(());
        }
        let (domain, _) = align(std::slice::from_ref(like))?;
        let (owners, elements) = (Owners::of(domain.as_ref()), values.len() / steps.len());
        let times =
            steps.iter().flat_map(|&step| std::iter::repeat_n(experiment.settings.grid.seconds(step), elements));
        self.append(table, values.len(), labels, |column| match (column.role, owners.cells(column.role, experiment)) {
            (ColumnRole::Time, _) => Cells::Numbers(times.clone().collect()),
            (ColumnRole::Value, _) => {
                Cells::Numbers(values.iter().map(|&value| column.unit.scale.express(value)).collect())
            }
            (_, Some(Cells::Numbers(once))) => Cells::Numbers(once.repeat(steps.len())),
            (_, Some(Cells::Texts(once))) => Cells::Texts(once.iter().cycle().take(values.len()).cloned().collect()),
            (_, same) => same.unwrap_or(Cells::Null),
        })
    }

    pub fn write_spikes(&mut self, experiment: &Experiment, labels: &[Label], spikes: &[Spike]) -> Result<()> {
        if let Some(bare) = self.bare(SPIKES) {
            bare.extend(spikes.iter().flat_map(|it| [it.step as f64, it.population.0 as f64, it.neuron.into()]));
            return Ok(());
        }
        let time = |spike: &Spike| experiment.settings.grid.seconds(spike.step);
        let population = |spike: &Spike| experiment.populations[spike.population.0].name.clone();
        self.append(SPIKES, spikes.len(), labels, |column| match column.role {
            ColumnRole::Time => Cells::Numbers(spikes.iter().map(time).collect()),
            ColumnRole::Population => Cells::Texts(spikes.iter().map(population).collect()),
            _ => Cells::Numbers(spikes.iter().map(|spike| spike.neuron.into()).collect()),
        })
    }
}

fn cells(column: &Column, value: &Value, spread: &Spread, is_report: bool) -> Cells {
    let scale = column.unit.scale;
    let express = |held: f64| if is_report { scale.express_decimal(held) } else { scale.express(held) };
    match (value, value.name(), spread) {
        (_, Some(name), _) => Cells::Text(name.clone()),
        (Value::List(names), ..) => Cells::Texts(names.iter().filter_map(Value::name).cloned().collect()),
        (Value::Texts(texts), ..) => Cells::Texts(texts.iter().cloned().collect()),
        _ if column.kind == CellKind::Text => Cells::Null,
        (.., Spread::One(number)) => Cells::Number(express(*number)),
        (.., Spread::Each(numbers)) => Cells::Numbers(numbers.iter().map(|&number| express(number)).collect()),
    }
}
