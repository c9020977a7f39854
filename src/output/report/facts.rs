//! Tables of facts. Where the sweep points differ in a fact, each value says which points it belongs to.

use std::collections::HashSet;
use std::ops::Range;

use indexmap::{IndexMap, IndexSet};
use maud::{Markup, html};

use super::mathml;
use crate::base::{abridged, distinct, listed};
use crate::ir::{Alternatives, Sheet, Study};

pub const MOST_SUBJECTS: usize = 200;

type Facts = IndexMap<String, Alternatives>;

pub struct FactTables {
    points: usize,
    /// Each sweep's name, and its value at each point.
    sweeps: Vec<(String, Vec<String>)>,
}

pub fn rest(count: usize) -> Markup {
    html! { @if count > MOST_SUBJECTS { p.note { "The first " (MOST_SUBJECTS) " of " (count) " are shown." } } }
}

fn facts(sheet: &Sheet) -> IndexSet<&String> {
    sheet.0.values().flat_map(|facts| facts.keys()).collect()
}

/// The points at which a fact has a value, unless some of its values are left out.
fn coverage(fact: &Alternatives) -> Option<HashSet<usize>> {
    (!fact.has_more).then(|| fact.values.iter().flat_map(|(_, points)| points.iter().flat_map(Range::clone)).collect())
}

fn parameter(fact: &str) -> Markup {
    match fact.strip_suffix("(0)") {
        Some(state) => html! { math { (mathml::name(state)) } " at the start" },
        None if fact == "method" => html! { "integration" },
        None => html! { math { (mathml::name(fact)) } },
    }
}

impl FactTables {
    pub fn new(study: &Study) -> FactTables {
        let values = |k: usize| study.points.iter().map(|point| point.labels[k].shown_value()).collect();
        let sweeps = study.points[0].labels.iter().enumerate().map(|(k, label)| (label.name.clone(), values(k)));
        FactTables { points: study.points.len(), sweeps: sweeps.collect() }
    }

    /// Says which of the points `among` are `chosen`, by the values of one sweep if they can say it.
    pub fn condition(&self, chosen: &HashSet<usize>, among: &HashSet<usize>) -> Markup {
        let by_sweep = self.sweeps.iter().find_map(|(name, values)| {
            let own =
                distinct((0..self.points).filter(|point| chosen.contains(point)).map(|point| values[point].clone()));
            let excluded: HashSet<&String> = among.difference(chosen).map(|&point| &values[point]).collect();
            own.iter().all(|value| !excluded.contains(value)).then(|| format!("{name} = {}", listed(&own, "or")))
        });
        let text = by_sweep.unwrap_or_else(|| format!("in {} of the runs", chosen.len()));
        html! { @if chosen.len() < among.len() { " " span.note { "(" (abridged(&text, 200)) ")" } } }
    }

    fn all(&self) -> HashSet<usize> {
        (0..self.points).collect()
    }

    /// The points at which a subject exists.
    fn presence(&self, facts: &Facts) -> HashSet<usize> {
        facts.values().flat_map(|fact| coverage(fact).unwrap_or_else(|| self.all())).collect()
    }

    /// For a definition, which is written down only at the points that mention it.
    pub fn alternatives(&self, fact: &Alternatives) -> Markup {
        match &fact.values[..] {
            [(only, _)] => mathml::phrase(only),
            _ => self.values(fact, &coverage(fact).unwrap_or_else(|| self.all())),
        }
    }

    fn values(&self, fact: &Alternatives, among: &HashSet<usize>) -> Markup {
        html! {
            @for (value, points) in &fact.values {
                div { (mathml::phrase(value)) (self.condition(&points.iter().flat_map(Range::clone).collect(), among)) }
            }
            @if fact.has_more { div.note { "and others" } }
        }
    }

    fn subject(&self, name: &str, present: &HashSet<usize>) -> Markup {
        html! { (abridged(name, 100).replace("->", "→")) (self.condition(present, &self.all())) }
    }

    /// A row for each subject, with those of its facts that are `columns`.
    fn rows(&self, corner: &str, sheet: &Sheet, columns: &[&String], heading: fn(&str) -> Markup) -> Markup {
        html! {
            div.scroll { table.sheet {
                thead { tr { th { (corner) } @for fact in columns { th { (heading(fact)) } } } }
                tbody {
                    @for (name, own) in sheet.0.iter().take(MOST_SUBJECTS) {
                        @let present = self.presence(own);
                        tr {
                            th scope="row" { (self.subject(name, &present)) }
                            @for fact in columns { td { @if let Some(fact) = own.get(*fact) { (self.values(fact, &present)) } } }
                        }
                    }
                }
            } }
            (rest(sheet.0.len()))
        }
    }

    pub fn table(&self, subject: &str, sheet: &Sheet) -> Markup {
        const ORDER: [&str; 10] =
            ["neurons", "model", "between", "rule", "where", "onto", "w", "delay", "with", "synapse"];
        let mut columns = Vec::from_iter(facts(sheet));
        columns.sort_by_key(|fact| ORDER.iter().position(|known| known == fact).unwrap_or(ORDER.len()));
        self.rows(subject, sheet, &columns, |fact| html! { (fact) })
    }

    /// The arguments that all uses of a model share, and then those in which they differ.
    pub fn parameters(&self, sheet: &Sheet) -> Markup {
        let (first, present) = (&sheet.0[0], self.presence(&sheet.0[0]));
        let is_shared = |fact: &&String| sheet.0.values().all(|own| own.get(*fact) == first.get(*fact));
        let (shared, differing): (Vec<_>, Vec<_>) = facts(sheet).into_iter().partition(is_shared);
        let users = listed(&Vec::from_iter(sheet.0.keys().cloned()), "and");
        html! {
            @if !shared.is_empty() {
                div.scroll { table.sheet {
                    thead { tr { th colspan="2" { "as used by " (self.subject(&users, &present)) } } }
                    tbody { @for fact in shared { tr { th scope="row" { (parameter(fact)) } td { (self.values(&first[fact], &present)) } } } }
                } }
            }
            @if !differing.is_empty() { (self.rows("as used by", sheet, &differing, parameter)) }
        }
    }
}
