//! What can be told of a study before it runs: its synapses, its memory, its output and where its time will go.

use std::sync::Arc;

use super::display::aligned;
use crate::base::{Diagnostic, count, counted, show_bytes, show_rounded};
use crate::ir::{Estimate, Experiment, Label, Largest, ProjectionFacts, RecordingSize, SPIKES, Study};
use crate::output::explain::{ASSUMED_HZ, step_costs};
use crate::run::protocol::{Engine, inspect};
use crate::run::resources::{allowance, largest};

const MOST_PROJECTIONS: usize = 100;
const MOST_COSTS: usize = 3;
/// A sketch holds the neurons, and a check is to be quick.
const MOST_SKETCHED: u64 = 5_000_000;
/// Typical sizes of a row. A value hardly compresses. Its time adds little if many rows share it, and else 6 bytes,
/// which is also why a spike takes from 2 to 7.
const SAMPLE_BYTES: f64 = 10.0;
const SPIKE_BYTES: f64 = 4.0;

/// In one line.
pub fn size(study: &Study) -> String {
    let most = |measure: fn(&Estimate) -> f64| study.points.iter().map(|it| measure(&it.estimate)).fold(0.0, f64::max);
    let seconds: f64 = study.points.iter().map(|point| point.settings.grid.seconds(point.estimate.steps)).sum();
    let samples: f64 =
        study.survey.recorded.iter().filter(|(table, _)| **table != SPIKES.0).map(|(_, size)| size.rows).sum();
    let (synapses, memory) = (most(|estimate| estimate.synapses), most(|estimate| estimate.memory_bytes));
    let about = if study.survey.has_open_sizes { "at least" } else { "about" };
    let mut text = counted(most(|estimate| estimate.neurons as f64), "neuron");
    if synapses > 0.0 {
        text += &format!(", {about} {} ({})", counted(synapses, "synapse"), show_bytes(memory));
    }
    if study.count > 1 {
        let own = study.points.len();
        let share = if own < study.count { format!("{} of ", count(own as f64)) } else { String::new() };
        text += &format!(", {share}{}", counted(study.count as f64, "sweep point"));
    }
    text += &format!(", {} s to simulate", show_rounded(seconds, 6));
    if samples > 0.0 {
        text += &format!(", {} to record ({})", counted(samples, "sample"), show_bytes(SAMPLE_BYTES * samples));
    }
    text
}

pub fn details(study: &Study) -> String {
    let synapses = study.survey.largest.as_ref().map(|point| synapses(study, point));
    [synapses.unwrap_or_default(), memory(study), output(study)].concat()
}

/// The costliest parts of the first point's step, and a warning for each projection whose synapses every step visits.
pub fn costs(study: &Study, engine: Engine) -> (String, Vec<Diagnostic>) {
    let is_quick = |it: &&Arc<Experiment>| it.estimate.neurons <= MOST_SKETCHED;
    let Some(point) = study.first.as_ref().filter(|it| it.estimate.steps > 0).filter(is_quick) else {
        return Default::default();
    };
    // What only the setup can find wrong is for the run to report.
    let Ok(sketch) = inspect(point.clone(), engine, true) else { return Default::default() };
    let (costs, warnings) = step_costs(point, &sketch.plan);
    let total: f64 = costs.iter().map(|cost| cost.time).sum();
    let mut rows = Vec::new();
    for cost in costs.iter().take(MOST_COSTS).filter(|cost| cost.time >= 0.05 * total) {
        rows.push(vec![cost.part.clone(), format!("{:.0} %", (20.0 * cost.time / total).round() * 5.0)]);
    }
    if rows.is_empty() {
        rows.extend(costs.first().map(|cost| vec![cost.part.clone(), "under 5 %".into()]));
    }
    let heading = format!("\nThe costliest parts of a step, roughly, if all neurons fire at {ASSUMED_HZ} Hz\n");
    (if rows.is_empty() { String::new() } else { heading + &aligned(&rows) }, warnings)
}

fn synapses(study: &Study, point: &Largest) -> String {
    let wired = Vec::from_iter(point.projections.iter().filter(|projection| projection.rule.is_some()));
    if wired.is_empty() {
        return String::new();
    }
    let labels = Label::joined(&study.point(point.number).labels);
    let which = if study.points.len() > 1 { format!(", at the largest sweep point ({labels})") } else { String::new() };
    let fate = if point.builds_synapses { "" } else { ", which only the theory reads, so none is built" };
    let mut rows = vec![["projection", "rule", "synapses", "memory"].map(String::from).to_vec()];
    rows.extend(wired.iter().take(MOST_PROJECTIONS).map(|it| projection(it)));
    let rest = wired.len().checked_sub(MOST_PROJECTIONS + 1).map(|more| format!("  and {} more\n", more + 1));
    format!("\nSynapses{which}{fate}\n{}{}", aligned(&rows), rest.unwrap_or_default())
}

fn projection(projection: &ProjectionFacts) -> Vec<String> {
    let [synapses, memory] = projection.size.map_or(["known once built".into(), String::new()], |size| {
        [count(size.synapses), show_bytes(size.bytes)]
            .map(|it| if size.is_upper_bound { format!("at most {it}") } else { it })
    });
    vec![projection.name.clone(), projection.rule.clone().unwrap_or_default(), synapses, memory]
}

fn memory(study: &Study) -> String {
    format!(
        "\nMemory{}\n  about {} for the network{}\n  up to {} with buffers, and with the copy that a branch or an edit may hold\n",
        study.ranks.map(|ranks| format!(", on each of {}", counted(ranks as f64, "rank"))).unwrap_or_default(),
        show_bytes(largest(study).memory_bytes),
        if study.survey.has_open_sizes { ", without the projections whose size is not known yet" } else { "" },
        show_bytes(allowance(study))
    )
}

fn output(study: &Study) -> String {
    let recordings = study.survey.recorded.iter().map(|(&table, &RecordingSize { rows, is_lower_bound })| {
        let (bytes, each) = if table == SPIKES.0 { (SPIKE_BYTES, " per Hz") } else { (SAMPLE_BYTES, "") };
        let shown = |amount: String| format!("{}{amount}{each}", if is_lower_bound { "at least " } else { "" });
        vec![study.tables[table].name.clone(), shown(count(rows)), shown(show_bytes(bytes * rows))]
    });
    let mut rows = vec![["recording", "rows", "roughly"].map(String::from).to_vec()];
    rows.extend(recordings);
    let table = if rows.len() > 1 { aligned(&rows) } else { String::new() };
    let reports = counted(study.tables.iter().filter(|table| table.is_report).count() as f64, "reported table");
    format!("\nOutput\n{table}  {reports}, {} and report.html\n", counted(study.figures.len() as f64, "plot"))
}
