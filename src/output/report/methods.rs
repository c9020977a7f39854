//! The Methods section: the numerics, the populations, the wiring, each model, and the protocol.

use maud::{Markup, html};

use super::facts::{FactTables, MOST_SUBJECTS, rest};
use super::prose::prose;
use super::{Run, mathml, steps};
use crate::base::{Dim, Span, counted, distinct, listed};
use crate::ir::{ModelDescription, Point, Study};
use crate::output::results::Status;
use crate::syntax::doc_comment;

pub fn section(run: &Run, tables: &FactTables) -> Markup {
    let methods = &run.study.methods;
    let mut models = Vec::from_iter(&methods.models);
    models.sort_by_key(|(_, model)| model.kind == "stimulus");
    html! {
        p { (numerics(run.study)) }
        @if !methods.populations.0.is_empty() { h3 { "Populations" } (tables.table("population", &methods.populations)) }
        @if !methods.projections.0.is_empty() {
            h3 { "Wiring" }
            (tables.table("projection", &methods.projections))
            p.note {
                "Rules make no self-connections and no repeats unless they say so, or list them. Where none is given, the weight is 1, "
                "the delay is 0, and a spike adds the weight to the target's variable."
            }
        }
        @for (&declared, model) in models { (self::model(model, &comment(run, declared), tables)) }
        @if !methods.definitions.is_empty() {
            h3 { "Definitions" }
            ul.lines {
                @for (left, right) in methods.definitions.values().take(MOST_SUBJECTS) {
                    li { (mathml::math(left)) " = " (tables.alternatives(right)) }
                }
            }
            (rest(methods.definitions.len()))
        }
        (steps::protocol(run.study, &run.program.sources, tables))
        @if run.manifest.status != Status::Complete { p.failed { "The run failed, so some of this may not have been done." } }
    }
}

fn numerics(Study { points, survey, .. }: &Study) -> String {
    let each = |show: &dyn Fn(&Point) -> String, word| listed(&distinct(points.iter().map(show)), word);
    let dt = each(&|point| Dim::TIME.show(point.settings.grid.dt), "or");
    let precision = each(&|point| point.settings.precision.name().into(), "or");
    let seeds = distinct(points.iter().map(|point| point.settings.seed.to_string()));
    let (version, plural) = (env!("CARGO_PKG_VERSION"), if seeds.len() == 1 { "" } else { "s" });
    let mut text = format!("Simulations were run with exprun {version}, with a time step of {dt}, ");
    text += &format!("in {precision} precision, and with the random seed{plural} {}.", listed(&seeds, "and"));
    if !survey.populations.is_empty() {
        text += " Times were rounded to whole steps: refractory periods and given spike times downwards, and others to the nearest.";
    }
    if !survey.builds_synapses {
        text += " No synapse was built: the wiring was read only by the mean-field theory.";
    }
    if points.len() > 1 {
        let values = |k: usize| each(&|point| point.labels[k].shown_value(), "or");
        let sweeps = points[0].labels.iter().enumerate().map(|(k, label)| format!("{} = {}", label.name, values(k)));
        let runs = counted(points.len() as f64, "independent run");
        text += &format!(" There were {runs}, with {}.", Vec::from_iter(sweeps).join("; "));
    }
    text
}

/// The `##` lines above a declaration, unless they are those that describe the whole file.
fn comment(run: &Run, declared: Span) -> String {
    let comment = run.program.sources.file(declared).map(|file| doc_comment(&file.text, declared.start - file.start));
    comment.filter(|comment| *comment != run.study.description).unwrap_or_default()
}

fn model(model: &ModelDescription, comment: &str, tables: &FactTables) -> Markup {
    let kind = match model.kind {
        "neuron" => "Neuron model",
        "synapse" => "Synapse model",
        "plasticity" => "Plasticity rule",
        _ => "Stimulus",
    };
    html! {
        h3 { (kind) " " code { (model.name) } }
        @if !comment.is_empty() { details.note { summary { "Its description" } (prose(comment)) } }
        (mathml::lines(&model.lines))
        @if !model.uses.0.is_empty() { (tables.parameters(&model.uses)) }
    }
}
