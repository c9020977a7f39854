//! The Methods section: the numerics, the populations, the wiring, each model, and the protocol.

use indexmap::IndexSet;
use maud::{Markup, html};

use super::wording::{counted, distinct, listed};
use super::{Run, mathml, steps};
use crate::ir::{Alternatives, Experiment, ModelDescription, Precision, Sheet};
use crate::units::Dim;

const MOST_SUBJECTS: usize = 200;

pub fn section(run: &Run) -> Markup {
    let methods = &run.study.methods;
    html! {
        p { (numerics(&run.study.points)) }
        @if !methods.populations.0.is_empty() { h3 { "Populations" } (by_rows("population", &methods.populations)) }
        @if !methods.projections.0.is_empty() {
            h3 { "Wiring" }
            (by_rows("projection", &methods.projections))
            p.note {
                "Rules make no self-connections and no repeats unless they say so. Where none is given, the weight is 1, "
                "the delay is 0, and a spike adds the weight to the target's variable."
            }
        }
        @for model in methods.models.values() { (self::model(model)) }
        @if !methods.definitions.is_empty() {
            h3 { "Definitions" }
            ul.lines {
                @for (left, right) in methods.definitions.values().take(MOST_SUBJECTS) {
                    li { (mathml::math(left)) " = " (mathml::alternatives(right)) }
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
            " There were {}, with {}. Where several values are given below, they depend on these.",
            counted(points.len() as f64, "independent run"),
            Vec::from_iter(sweeps).join("; ")
        );
    }
    text
}

fn model(model: &ModelDescription) -> Markup {
    let kind = match model.kind {
        "plasticity" => "Plasticity rule".to_string(),
        "stimulus" => "Stimulus".to_string(),
        other => format!("{}{} model", other[..1].to_uppercase(), &other[1..]),
    };
    html! {
        h3 { (kind) " " code { (model.name) } }
        (mathml::lines(&model.lines))
        @if !model.uses.0.is_empty() { (by_columns(&model.uses)) }
    }
}

fn facts(sheet: &Sheet) -> IndexSet<&String> {
    sheet.0.values().flat_map(|facts| facts.keys()).collect()
}

fn entry(value: Option<&Alternatives>) -> Markup {
    html! { @if let Some(value) = value { (mathml::alternatives(value)) } }
}

fn rest(count: usize) -> Markup {
    html! { @if count > MOST_SUBJECTS { p.note { "The first " (MOST_SUBJECTS) " of " (count) " are shown." } } }
}

/// A row for each subject.
fn by_rows(subject: &str, sheet: &Sheet) -> Markup {
    const ORDER: [&str; 9] = ["neurons", "between", "rule", "where", "onto", "w", "delay", "with", "synapse"];
    let mut facts = facts(sheet);
    facts.sort_by_key(|fact| ORDER.iter().position(|known| known == fact).unwrap_or(ORDER.len()));
    html! {
        div.scroll { table {
            thead { tr { th { (subject) } @for fact in &facts { th { (fact) } } } }
            tbody {
                @for (name, own) in sheet.0.iter().take(MOST_SUBJECTS) {
                    tr { th scope="row" { (name.replace("->", "→")) } @for fact in &facts { td { (entry(own.get(*fact))) } } }
                }
            }
        } }
        (rest(sheet.0.len()))
    }
}

/// A row for each fact. A value that all subjects share stands once, across their columns.
fn by_columns(sheet: &Sheet) -> Markup {
    let subjects = Vec::from_iter(sheet.0.iter().take(MOST_SUBJECTS));
    let is_shared = |fact: &String| subjects.iter().all(|(_, own)| own.get(fact) == subjects[0].1.get(fact));
    html! {
        div.scroll { table.values {
            thead { tr { td {} @for (name, _) in &subjects { th { (name.replace("->", "→")) } } } }
            tbody {
                @for fact in facts(sheet) {
                    tr {
                        th scope="row" { (parameter(fact)) }
                        @if is_shared(fact) {
                            td colspan=(subjects.len()) { (entry(subjects[0].1.get(fact))) }
                        } @else {
                            @for (_, own) in &subjects { td { (entry(own.get(fact))) } }
                        }
                    }
                }
            }
        } }
        (rest(sheet.0.len()))
    }
}

fn parameter(fact: &str) -> Markup {
    match fact.strip_suffix("(0)") {
        Some(state) => html! { math { (mathml::name(state)) } " at the start" },
        None if fact == "method" => html! { "integration" },
        None => html! { math { (mathml::name(fact)) } },
    }
}
