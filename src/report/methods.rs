//! The Methods section: the numerics, the populations, the wiring, each model, and the protocol.

use maud::{Markup, html};

use super::prose::prose;
use super::sheets::{MOST_SUBJECTS, Sheets, rest};
use super::wording::{counted, distinct, listed};
use super::{Run, mathml, steps};
use crate::diagnostic::Span;
use crate::ir::{Experiment, ModelDescription, Precision};
use crate::syntax::doc_comment;
use crate::units::Dim;

pub fn section(run: &Run) -> Markup {
    let (methods, sheets) = (&run.study.methods, Sheets::new(run.study));
    let mut models = Vec::from_iter(&methods.models);
    models.sort_by_key(|(_, model)| model.kind == "stimulus");
    html! {
        p { (numerics(&run.study.points)) }
        @if !methods.populations.0.is_empty() { h3 { "Populations" } (sheets.table("population", &methods.populations)) }
        @if !methods.projections.0.is_empty() {
            h3 { "Wiring" }
            (sheets.table("projection", &methods.projections))
            p.note {
                "Rules make no self-connections and no repeats unless they say so. Where none is given, the weight is 1, "
                "the delay is 0, and a spike adds the weight to the target's variable."
            }
        }
        @for (&declared, model) in models { (self::model(model, &comment(run, declared), &sheets)) }
        @if !methods.definitions.is_empty() {
            h3 { "Definitions" }
            ul.lines {
                @for (left, right) in methods.definitions.values().take(MOST_SUBJECTS) {
                    li { (mathml::math(left)) " = " (sheets.alternatives(right)) }
                }
            }
            (rest(methods.definitions.len()))
        }
        (steps::protocol(run.study, &run.program.sources))
    }
}

fn numerics(points: &[Experiment]) -> String {
    let each = |show: &dyn Fn(&Experiment) -> String, word| listed(&distinct(points.iter().map(show)), word);
    let dt = each(&|point| Dim::TIME.show(point.settings.grid.dt), "or");
    let precision =
        each(&|it| if it.settings.precision == Precision::Single { "single" } else { "double" }.into(), "or");
    let seeds = distinct(points.iter().map(|point| point.settings.seed.to_string()));
    let mut text = format!(
        "Simulations were run with exprun {}, with a time step of {dt}, in {precision} precision, and with the random seed{} {}.",
        env!("CARGO_PKG_VERSION"),
        if seeds.len() == 1 { "" } else { "s" },
        listed(&seeds, "and")
    );
    if points.iter().all(|point| !point.builds_synapses) {
        text += " No synapse was built: the wiring was read only by the mean-field theory.";
    }
    if points.len() > 1 {
        let sweeps = points[0]
            .labels
            .iter()
            .enumerate()
            .map(|(k, label)| format!("{} = {}", label.name, each(&|point| point.labels[k].shown_value(), "or")));
        text += &format!(
            " There were {}, with {}.",
            counted(points.len() as f64, "independent run"),
            Vec::from_iter(sweeps).join("; ")
        );
    }
    text
}

/// The `##` lines above a declaration, unless they are those that describe the whole file.
fn comment(run: &Run, declared: Span) -> String {
    let comment = run.program.sources.file(declared).map(|file| doc_comment(&file.text, declared.start - file.start));
    comment.filter(|comment| *comment != run.study.description).unwrap_or_default()
}

fn model(model: &ModelDescription, comment: &str, sheets: &Sheets) -> Markup {
    let kind = match model.kind {
        "neuron" => "Neuron model",
        "synapse" => "Synapse model",
        "plasticity" => "Plasticity rule",
        _ => "Stimulus",
    };
    html! {
        h3 { (kind) " " code { (model.name) } }
        div.note { (prose(comment)) }
        (mathml::lines(&model.lines))
        @if !model.uses.0.is_empty() { (sheets.parameters(&model.uses)) }
    }
}
