//! The page and its sections, in the order in which a reader asks: did it hold, what came out, and what was done.

use std::ops::Range;

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::cells::first_rows;
use super::facts::FactTables;
use super::prose::prose;
use super::{Exhibit, Run, methods};
use crate::backend::BackendKind;
use crate::base::{abridged, count, counted, for_shell, show_rounded};
use crate::ir::{EXPECTATIONS, Table};
use crate::output::Verdict;
use crate::output::results::{Edition, Input, Status};
use crate::syntax::program::File;

const MOST_ROWS: usize = 100;
const MOST_VERDICTS: usize = 500;
const MOST_DIAGNOSTICS: usize = 20;
const MOST_SOURCE_CHARACTERS: usize = 200_000;
/// A longer table starts folded.
const FEW_ROWS: usize = 16;

pub(super) fn page(run: &Run, overviews: &[Exhibit], diagram: Option<&Exhibit>) -> Markup {
    let facts = FactTables::new(run.study);
    let sections = [
        ("Problems", problems(run)),
        ("Expectations", expectations(run)),
        ("Figures", figures(run, overviews)),
        ("Tables", tables(run)),
        ("Network", html! { @if let Some(Exhibit { name, svg, caption }) = diagram { (figure(name, svg, caption)) } }),
        ("Methods", methods::section(run, &facts)),
        ("Parameters", parameters(run, &facts)),
        ("Provenance", provenance(run)),
        ("Source", html! { @for file in run.program.files.iter().rev() { (source(run, file)) } }),
    ];
    let sections = Vec::from_iter(sections.into_iter().filter(|(_, content)| !content.0.is_empty()));
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:";
                link rel="icon" href="data:,";
                title { (run.manifest.experiment) }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body {
                header { h1 { (run.manifest.experiment) } (status(run)) (prose(&run.study.description)) }
                nav { @for (title, _) in &sections { a href={ "#" (title.to_lowercase()) } { (title) } } }
                main { @for (title, content) in &sections { section id=(title.to_lowercase()) { h2 { (title) } (content) } } }
            }
        }
    }
}

fn status(run: &Run) -> Markup {
    let (passed, failed) = (run.manifest.expectations_passed, run.manifest.expectations_failed);
    html! {
        p.status {
            @if run.manifest.status != Status::Complete { span.failed { "The run failed" } }
            @if failed > 0 { span.failed { (counted(failed as f64, "expectation")) " failed" } }
            @if passed > 0 { span.passed { (counted(passed as f64, "expectation")) " passed" } }
        }
    }
}

fn problems(run: &Run) -> Markup {
    let rest = run.diagnostics.len().saturating_sub(MOST_DIAGNOSTICS);
    html! {
        @for diagnostic in run.diagnostics.iter().take(MOST_DIAGNOSTICS) {
            pre { (abridged(&run.program.sources.render(diagnostic, false), 5_000)) }
        }
        @if rest > 0 { p.note { "There are " (rest) " more." } }
    }
}

fn expectations(run: &Run) -> Markup {
    let (passed, failed): (Vec<&Verdict>, Vec<&Verdict>) = run.verdicts.iter().partition(|verdict| verdict.passed);
    html! {
        @if !failed.is_empty() { (verdicts(run, &failed)) }
        @if !passed.is_empty() {
            details open[passed.len() <= FEW_ROWS] { summary { (count(run.manifest.expectations_passed as f64)) " passed" } (verdicts(run, &passed)) }
        }
    }
}

fn verdicts(run: &Run, verdicts: &[&Verdict]) -> Markup {
    let has_targets = verdicts.iter().any(|verdict| verdict.target.is_some());
    let has_labels = verdicts.iter().any(|verdict| !verdict.circumstances().is_empty());
    html! {
        div.scroll { table {
            thead { tr { td {} th { "claim" } th { "measured" } th { @if has_targets { "against" } } th { @if has_labels { "with" } } th { "at" } } }
            tbody {
                @for verdict in verdicts.iter().take(MOST_VERDICTS) {
                    tr {
                        @if verdict.passed { td.passed { "passed" } } @else { td.failed { "failed" } }
                        td.wraps { code { (abridged(&verdict.claim, 300)) } }
                        @for side in verdict.sides() { td { (side.unwrap_or_default()) } }
                        td.wraps { (verdict.circumstances().join(", ").replace("->", "→")) }
                        td.note { (run.program.sources.short_place(verdict.span)) }
                    }
                }
            }
        } }
        @if verdicts.len() > MOST_VERDICTS { p.note { "These are the first " (MOST_VERDICTS) "; " code { "expectations.parquet" } " has all." } }
    }
}

fn figures(run: &Run, overviews: &[Exhibit]) -> Markup {
    html! {
        @for plot in run.plots.iter().filter(|plot| !plot.is_part) { (figure(&plot.name, &plot.svg, "")) }
        @for Exhibit { name, svg, caption } in overviews { (figure(name, svg, caption)) }
    }
}

/// The SVG was escaped as it was drawn.
fn figure(name: &str, svg: &str, caption: &str) -> Markup {
    html! { figure { (PreEscaped(svg)) figcaption { code { (name) @if !svg.is_empty() { ".svg" } } @if !caption.is_empty() { ": " (caption) } } } }
}

fn tables(run: &Run) -> Markup {
    let tables = run.study.tables.iter().zip(run.rows).enumerate();
    let written = tables.filter(|(k, (table, rows))| *k != EXPECTATIONS.0 && (**rows > 0 || table.is_report));
    html! { @for (_, (table, &rows)) in written { (self::table(run, table, rows)) } }
}

fn table(run: &Run, table: &Table, rows: usize) -> Markup {
    let most = if table.is_report { MOST_ROWS } else { 5 };
    html! {
        details open[table.is_report && rows <= FEW_ROWS] {
            summary { code { (table.name) ".parquet" } ", " (counted(rows as f64, "row")) }
            @match first_rows(table, run.stored, most) {
                Err(_) => p.note { "It was not written." },
                Ok(columns) => div.scroll { table.numbers {
                    thead { tr { @for cells in &columns { th { (cells[0]) } } } }
                    tbody {
                        @for row in 1..columns.first().map_or(0, Vec::len) {
                            tr { @for cells in &columns { td { (cells[row]) } } }
                        }
                    }
                } },
            }
            @if rows > most { p.note { "These are the first " (most) "." } }
        }
    }
}

fn parameters(run: &Run, tables: &FactTables) -> Markup {
    let is_set = |name: &String| run.manifest.set.iter().any(|(given, _)| given == name);
    html! {
        div.scroll { table { tbody {
            @for (name, value) in &run.study.parameters {
                tr {
                    th scope="row" { code { (name) } }
                    @match run.study.methods.parameters.get(name).filter(|it| it.values.len() > 1) {
                        Some(values) => td { (tables.alternatives(values)) },
                        None => td.wraps { (abridged(value, 400)) },
                    }
                    td.note { @if is_set(name) { "given with " code { "--set" } } }
                }
            }
        } } }
    }
}

fn provenance(run: &Run) -> Markup {
    let (manifest, timing) = (run.manifest, run.manifest.timing);
    let seconds = [timing.biological_s, timing.simulate_s, timing.build_s];
    let [biological, simulating, wiring] = seconds.map(|time| show_rounded(time, 3));
    // Only the CPU back end chooses instructions. An older manifest names no back end.
    let is_cpu = manifest.backend.is_empty() || manifest.backend == BackendKind::Cpu.name();
    let mut engine = if is_cpu { manifest.instruction_set.clone() } else { format!("{} back end", manifest.backend) };
    if let Some(device) = &manifest.device {
        engine += &format!(", {device}");
    } else if manifest.threads > 0 {
        engine += &format!(", {}", counted(manifest.threads as f64, "thread"));
        if manifest.ranks > 1 {
            engine += &format!(" on each of {} ranks", manifest.ranks);
        }
    }
    let sizes = [(manifest.neurons, "neuron"), (manifest.synapses, "synapse"), (manifest.points as u64, "sweep point")];
    let facts = [
        ("program", format!("exprun {} ({engine})", env!("CARGO_PKG_VERSION"))),
        ("size", sizes.map(|(number, noun)| counted(number as f64, noun)).join(", ")),
        ("time", format!("{biological} s simulated in {simulating} s, and {wiring} s spent on wiring")),
    ];
    html! {
        div.scroll { table { tbody {
            tr { th scope="row" { "to repeat it" } td.wraps { (command(&manifest.experiment, &manifest.set)) } }
            @for (name, fact) in facts { tr { th scope="row" { (name) } td { (fact) } } }
        } } }
        (inputs(&manifest.inputs))
        @for edition in manifest.editions.iter().filter(|edition| !edition.points.is_empty()) { (self::edition(edition)) }
    }
}

fn command(experiment: &str, set: &[(String, String)]) -> Markup {
    let set = set.iter().map(|(name, value)| format!(" --set {}", for_shell(&format!("{name}={value}"))));
    html! { code { (abridged(&format!("exprun {}{}", for_shell(experiment), String::from_iter(set)), 2_000)) } }
}

fn inputs(inputs: &[Input]) -> Markup {
    html! {
        div.scroll { table {
            thead { tr { th { "input" } th { "SHA-256" } } }
            tbody { @for input in inputs { tr { td { (input.name) } td { code { (input.sha256) } } } } }
        } }
    }
}

/// The rows that one state of the sources has made.
fn edition(edition: &Edition) -> Markup {
    let listed = |ranges: &[Range<usize>]| {
        let shown = |it: &Range<usize>| {
            if it.len() == 1 { it.start.to_string() } else { format!("{}–{}", it.start, it.end - 1) }
        };
        abridged(&Vec::from_iter(ranges.iter().map(shown)).join(", "), 400)
    };
    html! {
        h3 { @if edition.is_present() { "Simulated from these sources" } @else { "Kept from before an edit that left them unchanged" } }
        div.scroll { table { tbody {
            tr { th scope="row" { "sources" } td { code { (edition.sources) "/" } } }
            tr { th scope="row" { "command" } td.wraps { (command(&edition.experiment, &edition.set)) } }
            tr { th scope="row" { "sweep points" } td.wraps { (listed(&edition.points)) } }
            @for (table, rows) in &edition.rows { tr { th scope="row" { "rows of " code { (table) } } td.wraps { (listed(rows)) } } }
        } } }
        @if !edition.is_present() { (inputs(&edition.inputs)) }
    }
}

fn source(run: &Run, file: &File) -> Markup {
    let text = abridged(run.program.sources.text(file.span), MOST_SOURCE_CHARACTERS);
    html! {
        details open[file.name == run.manifest.experiment] {
            summary { code { (file.name) } }
            pre.source { @for line in text.lines() { span { (line) "\n" } } }
        }
    }
}
