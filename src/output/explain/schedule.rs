//! What a step does: each model's integrator and kernels, each block's layout, and what was hoisted.

use super::Listing;
use super::formulas::Names;
use super::network::title;
use crate::backend::rows::{Delays, Indices, Layout, Shape};
use crate::base::{Sources, counted};
use crate::ir::{Experiment, Model, Period, Role, SpikeSource, VariableId};
use crate::plan::{Arrival, Derived, DriveKernel, Kernel, Level, NeuronSchedule, SynapseConstants, SynapseSchedule};
use crate::sim::{BlockView, Inspection};

/// A hoisted formula with more parts than this, such as a matrix exponential, is only counted.
const LONGEST_SHOWN: usize = 40;

pub fn list(listing: &mut Listing, experiment: &Experiment, inspection: &Inspection, sources: &Sources) {
    listing.text += "\nThe schedule at the start. A `set`, a stimulus or an edit makes it anew.\n";
    let names_in = |id: usize| {
        let models = [&experiment.populations[id].model; 3];
        Names { experiment, sources, models, parameters: &inspection.parameters[id] }
    };
    for (id, own) in experiment.populations.iter().enumerate() {
        if own.size > 0 && !matches!(own.source, SpikeSource::Background) {
            let (heading, schedule) = (format!("population {}", own.name), &inspection.plan.populations[id].schedule);
            listing.under(heading, |listing| population(listing, &own.model, schedule, names_in(id)));
        }
    }
    for (id, projection) in experiment.projections.iter().enumerate() {
        for (k, own) in projection.blocks.iter().enumerate() {
            let ends = [own.source.0, own.target.0].map(names_in);
            listing.under(format!("projection {}", title(experiment, projection, own)), |listing| {
                match inspection.blocks[id].get(k) {
                    Some(view) => block(listing, &own.model, view, &inspection.plan.projections[id][k].schedule, ends),
                    None if projection.wiring.rule.is_none() => {
                        listing.line("layout: none; each target draws one count per step")
                    }
                    None => listing.line("layout: none; only the theory reads this wiring"),
                }
            });
        }
    }
}

fn integrators(listing: &mut Listing, model: &Model) {
    for system in &model.systems {
        let variables = system.derivatives.iter().map(|(variable, _)| *variable);
        listing.line(format!("integrator: {}, for {}", system.method.name(), names_of(model, variables)));
    }
}

fn names_of(model: &Model, variables: impl IntoIterator<Item = VariableId>) -> String {
    Vec::from_iter(variables.into_iter().map(|variable| model.variables[variable.0].name.as_str())).join(", ")
}

/// A line that names the variables for which something holds, unless there are none.
fn those(listing: &mut Listing, opening: &str, model: &Model, holds: impl Fn(usize) -> bool) {
    let names = names_of(model, (0..model.variables.len()).filter(|&k| holds(k)).map(VariableId));
    if !names.is_empty() {
        listing.line(format!("{opening}: {names}"));
    }
}

fn kernel<I>(listing: &mut Listing, name: &str, element: &str, kernel: &Kernel<I>) {
    let ranks = [
        (kernel.tape.operations_per_step(), "once"),
        (kernel.per_neuron[0].operations(), "for each source"),
        (kernel.per_neuron[1].operations(), "for each target"),
    ];
    let hoisted =
        ranks.iter().filter(|(count, _)| *count > 0).map(|(count, rank)| format!("; hoisted: {count} {rank}"));
    if !kernel.is_empty() {
        let operations = counted(kernel.tape.operations() as f64, "operation");
        let gates = match &kernel.gates {
            [None, None] => "",
            [Some(_), None] => " whose source's gate is open",
            [None, Some(_)] => " whose target's gate is open",
            [Some(_), Some(_)] => " whose source's and target's gates are open",
        };
        listing.line(format!("kernel {name}: {operations} for each {element}{gates}{}", String::from_iter(hoisted)));
    }
}

fn columns(listing: &mut Listing, element: &str, derived: &[Derived], names: Names) {
    for Derived { formula, .. } in derived {
        let mut parts = 0;
        formula.walk(&mut |_| parts += 1);
        let opening = format!("hoisted, once for each {element}: ");
        match parts {
            ..=LONGEST_SHOWN => names.list(listing, [(opening, formula)]),
            _ => listing.line(format!("{opening}a formula of {parts} parts")),
        }
    }
}

fn population(listing: &mut Listing, model: &Model, schedule: &NeuronSchedule, names: Names) {
    integrators(listing, model);
    let is_constant = |k: usize| names.parameters[k].as_ref().is_some_and(|value| value.as_constant().is_some());
    those(listing, "folded into constants", model, is_constant);
    those(listing, "stored for each neuron", model, |k| !is_constant(k));
    columns(listing, "neuron", &schedule.derived, names);
    if let Some(cable) = &schedule.cable {
        if cable.curves.count() > 0 {
            listing.line(format!(
                "read from a table: {} of the voltage",
                counted(cable.curves.count() as f64, "function")
            ));
        }
        kernel(listing, "membrane", "compartment", &cable.membrane);
    }
    if !schedule.settling.is_empty() {
        let values = counted(schedule.settling.tape.outputs.len() as f64, "costly value");
        listing.line(format!("hoisted, once for each neuron and `every` block that changes a state: {values}"));
    }
    let advance = if schedule.threshold.is_some() { "advance and threshold" } else { "advance" };
    kernel(listing, advance, "neuron", &schedule.advance);
    if let Some(bernoulli) = &schedule.bernoulli {
        listing.line("threshold: a coin, drawn at a cost in proportion to the spikes");
        kernel(listing, "chance", "neuron", &bernoulli.chance);
    }
    for DriveKernel { kernel: own, members } in &schedule.drives {
        let driven = members
            .as_ref()
            .map(|members| format!("of the {} that it drives", counted(members.len() as f64, "neuron")));
        kernel(listing, "background", driven.as_deref().unwrap_or("neuron"), own);
    }
    kernel(listing, "events", "neuron", &schedule.events);
    kernel(listing, "bounds", "neuron", &schedule.clip);
    match &schedule.fixed_reset {
        Some(_) if !schedule.reset.is_empty() => listing.line("reset: to constants, with no kernel"),
        _ => kernel(listing, "reset", "spike", &schedule.reset),
    }
    every(listing, "neuron", &schedule.every);
}

fn every<I>(listing: &mut Listing, element: &str, blocks: &[(Period, Kernel<I>)]) {
    for (period, own) in blocks {
        kernel(listing, &period.to_string(), element, own);
    }
}

fn layout(shape: &Shape) -> String {
    let rows = match &shape.layout {
        _ if shape.len() == 0 => "empty",
        Layout::Mask(_) => "a bit mask for each source",
        Layout::Rows(Indices::Narrow(_)) => "a list of 16-bit targets for each source",
        Layout::Rows(Indices::Wide(_)) => "a list of 32-bit targets for each source",
    };
    let delays = match &shape.delays {
        Delays::Uniform(steps) => format!("one delay of {}", counted(*steps as f64, "step")),
        Delays::Each { shortest, .. } => format!("a delay for each, from {}", counted(*shortest as f64, "step")),
    };
    format!("layout: {rows}; {}; {delays}", counted(shape.len() as f64, "synapse"))
}

fn block(listing: &mut Listing, model: &Model, view: &BlockView, schedule: &SynapseSchedule, ends: [Names; 2]) {
    let levels = &schedule.storage.levels;
    listing.line(layout(&view.shape));
    integrators(listing, model);
    let is_shared = |k: usize| view.uniform[k].is_some() && !schedule.storage.needs_column(VariableId(k));
    those(listing, "stored once for all", model, |k| levels[k] == Level::Synapse && is_shared(k));
    those(listing, "stored for each source", model, |k| levels[k] == Level::Source);
    those(listing, "stored for each target", model, |k| levels[k] == Level::Target);
    those(listing, "stored for each synapse", model, |k| levels[k] == Level::Synapse && !is_shared(k));
    those(listing, "brought up to date only at events", model, |k| schedule.storage.lazy.iter().any(|it| it.0.0 == k));
    let decays = |k: usize| model.variables[k].role == Role::State && schedule.decays.iter().any(|it| it.0.0 == k);
    those(listing, "shrinking by a constant factor, with no kernel", model, decays);
    columns(listing, "source", &schedule.derived[0], ends[0]);
    columns(listing, "target", &schedule.derived[1], ends[1]);
    synapse_kernels(listing, schedule, ends[1].models[0]);
}

fn synapse_kernels(listing: &mut Listing, schedule: &SynapseSchedule, target: &Model) {
    if let SynapseConstants { tape, .. } = &schedule.constants
        && !tape.outputs.is_empty()
    {
        let [values, operations] =
            [(tape.outputs.len(), "value"), (tape.operations(), "operation")].map(|(n, it)| counted(n as f64, it));
        listing.line(format!("hoisted, once for each synapse: {values} from {operations}"));
    }
    match &schedule.pooled {
        Some(pooled) => {
            for (onto, classes) in &pooled.terms {
                let (onto, count) = (names_of(target, [*onto]), classes.classes.len());
                let classes = if count == 1 { "1 class".to_string() } else { format!("{count} classes") };
                listing.line(format!("continuous sends to {onto}: pooled over {classes} of sources with equal rows"));
            }
        }
        None if let Some(rows) = &schedule.continuous_rows => {
            let onto = names_of(target, rows.sends.iter().map(|(onto, _)| *onto));
            listing.line(format!("continuous sends: a whole row is added to {onto} for each source that sends"));
        }
        None => kernel(listing, "continuous sends", "synapse", &schedule.continuous),
    }
    let moving = if schedule.fading_gate.is_some() { "synapse whose own gate is open" } else { "synapse" };
    kernel(listing, "advance", moving, &schedule.advance);
    kernel(listing, "both in one pass", "synapse", &schedule.continuous_and_advance);
    kernel(listing, "advance", "source", &schedule.advance_sources);
    kernel(listing, "advance", "target", &schedule.advance_targets);
    kernel(listing, "on pre", "spike", &schedule.on_pre_source);
    match &schedule.arrival {
        Arrival::Rows(sends) if sends.is_empty() => {}
        Arrival::Rows(sends) => {
            let onto = names_of(target, sends.iter().map(|send| send.onto));
            listing.line(format!("on pre: a whole row is added to {onto}, with no kernel"));
        }
        Arrival::Each(own) => kernel(listing, "on pre", "synapse", own),
    }
    kernel(listing, "on post", "synapse", &schedule.on_post);
    kernel(listing, "on post", "spike", &schedule.on_post_target);
    for (k, later) in schedule.later.iter().enumerate() {
        kernel(listing, &format!("later handler {k}"), "synapse", &later.kernel);
    }
    if !schedule.signals.outputs.is_empty() {
        listing.line(format!(
            "kept for the delay: {} of each source",
            counted(schedule.signals.outputs.len() as f64, "signal")
        ));
    }
    for output in &schedule.outputs {
        kernel(listing, "output", "synapse", &output.amount);
    }
    for sum in &schedule.siblings {
        let term = Kernel { tape: sum.term.clone(), ..Kernel::default() };
        kernel(listing, "siblings", if sum.is_shared { "synapse" } else { "pair of siblings" }, &term);
    }
    every(listing, "synapse", &schedule.every);
}
