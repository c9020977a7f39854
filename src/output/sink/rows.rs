//! Turns values into tidy rows: labels first, then time, then whose values they are, then the values.

use std::collections::HashMap;

use super::{Cells, Result, Sink};
use crate::backend::Spike;
use crate::base::{Diagnostic, Steps, counted};
use crate::ir::{
    BYTES_PER_ROW, Cell, CellKind, Column, ColumnRole, Domain, Experiment, Label, Numbers, PopulationId, SPIKES,
    Spread, TableId, Value, align, ensure_synapses_fit,
};

/// The neuron of each row, or the two neurons of each row's synapse.
fn owners(domain: &Domain) -> [Vec<(PopulationId, u32)>; 3] {
    match domain {
        Domain::Neurons(group) | Domain::Everyone(group) => [group.iter().collect(), Vec::new(), Vec::new()],
        Domain::Synapses(..) => {
            let (sources, targets) = domain.ends().into_iter().flatten().map(<(_, _)>::from).unzip();
            [Vec::new(), sources, targets]
        }
        Domain::List | Domain::Samples(_) => Default::default(),
    }
}

/// Names take part in the alignment of a row's values as lists of the same length.
fn numeric(value: &Value) -> Value {
    match value {
        Value::List(names) => Value::numbers(vec![0.0; names.len()]),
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
    /// Appends a row, or one for each element if some of the values are lists.
    pub fn write_values(
        &mut self,
        table: TableId,
        experiment: &Experiment,
        labels: &[Label],
        now: Steps,
        values: &[(&str, Value)],
    ) -> Result<()> {
        let (domain, spreads) = align(&values.iter().map(|(_, value)| numeric(value)).collect::<Vec<_>>())?;
        let places: HashMap<&str, usize> = values.iter().enumerate().map(|(k, (name, _))| (*name, k)).collect();
        let rows = domain.as_ref().map_or(1, |(_, rows)| *rows);
        let (seconds, populations) = (experiment.settings.grid.seconds(now), &experiment.populations);
        if let Some((Domain::Synapses(..), rows)) = domain {
            ensure_synapses_fit(rows as f64, BYTES_PER_ROW)?;
        }
        let [neurons, sources, targets] = domain.as_ref().map(|(domain, _)| owners(domain)).unwrap_or_default();
        let indices = |owners: &[(PopulationId, u32)]| match owners {
            [] => Cells::Null,
            _ => Cells::Numbers(owners.iter().map(|owner| owner.1.into()).collect()),
        };
        let names = |owners: &[(PopulationId, u32)]| match owners {
            [] => Cells::Null,
            [(first, _), ..] if owners.iter().all(|(id, _)| id == first) => {
                Cells::Text(populations[first.0].name.clone())
            }
            _ => Cells::Texts(owners.iter().map(|owner| populations[owner.0.0].name.clone()).collect()),
        };
        let is_list = matches!(domain, Some((Domain::List | Domain::Samples(_), _)));
        let is_report = self.table(table).is_report;
        self.append(table, rows, labels, |column| match column.role {
            ColumnRole::Time => Cells::Number(seconds),
            ColumnRole::Population => names(&neurons),
            ColumnRole::Neuron => indices(&neurons),
            ColumnRole::PrePopulation => names(&sources),
            ColumnRole::Pre => indices(&sources),
            ColumnRole::PostPopulation => names(&targets),
            ColumnRole::Post => indices(&targets),
            ColumnRole::Element if is_list => Cells::Numbers((0..rows).map(|k| k as f64).collect()),
            _ => match places.get(column.name.as_str()) {
                Some(&k) => cells(column, &values[k].1, &spreads[k], is_report),
                None => Cells::Null,
            },
        })
    }

    pub fn write_spikes(&mut self, experiment: &Experiment, labels: &[Label], spikes: &[Spike]) -> Result<()> {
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
        _ if column.kind == CellKind::Text => Cells::Null,
        (.., Spread::One(number)) => Cells::Number(express(*number)),
        (.., Spread::Each(numbers)) => Cells::Numbers(numbers.iter().map(|&number| express(number)).collect()),
    }
}
