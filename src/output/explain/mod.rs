//! `exprun explain`: an experiment's IR, and the plan that is made of it, as text.
//!
//! The schedule is read from a network that has really been built, so it cannot differ from what a run would do.

mod costs;
mod formulas;
mod network;
mod phases;
mod schedule;

use crate::backend::cpu::kernel::InstructionSet;
use crate::base::{Dim, Sources, abridged, counted, listed};
use crate::ir::{Experiment, Label, Loop, Passes, Statement, StatementKind, Study};
use crate::sim::Inspection;

pub use costs::{ASSUMED_HZ, step_costs};

/// Lines of text, each indented below the one that it belongs to.
#[derive(Default)]
struct Listing {
    text: String,
    depth: usize,
}

impl Listing {
    fn line(&mut self, line: impl AsRef<str>) {
        self.text += &format!("{}{}\n", "  ".repeat(self.depth), line.as_ref());
    }

    fn under(&mut self, heading: impl AsRef<str>, write: impl FnOnce(&mut Self)) {
        self.text += if self.depth == 0 { "\n" } else { "" };
        self.line(heading);
        self.depth += 1;
        write(self);
        self.depth -= 1;
    }
}

/// Explains the first point of a study.
pub fn explain(study: &Study, inspection: &Inspection, sources: &Sources, is_plain: bool) -> String {
    let (mut listing, point) = (Listing::default(), study.first.as_ref().expect("a sound study has a point"));
    if study.points.len() > 1 {
        let labels = Label::joined(&point.labels);
        let points = counted(study.points.len() as f64, "sweep point");
        listing.line(format!("This is the first of {points}: {labels}. Choose another with --set."));
    }
    listing.line(settings(point, is_plain));
    listing.line("Formulas are in ms, mV, pA, nS and pF. The statements of a block all read the state from before it.");
    network::list(&mut listing, point, sources);
    listing.under("protocol", |listing| statements(listing, &point.statements, sources));
    if let Some(summary) = &study.summary {
        listing.under("summary", |listing| statements(listing, &summary.statements, sources));
    }
    schedule::list(&mut listing, point, inspection, sources);
    phases::list(&mut listing, point, &inspection.plan);
    listing.text
}

fn settings(point: &Experiment, is_plain: bool) -> String {
    let precision = point.settings.precision.name();
    let kernels = if is_plain { "plain" } else { InstructionSet::chosen().name() };
    let (dt, seed) = (Dim::TIME.show(point.settings.grid.dt), point.settings.seed);
    format!("dt = {dt}, seed = {seed}, {precision} precision, {kernels} kernels.")
}

/// Constant `let`s and the branches that are not taken are gone by now, and procedures are expanded.
fn statements(listing: &mut Listing, block: &[Statement], sources: &Sources) {
    for statement in block {
        let (text, bodies) = (|span| abridged(&sources.one_line(span), 100), statement.bodies());
        let mut nested = |heading: String, body| listing.under(heading, |listing| statements(listing, body, sources));
        let duration = |time| formulas::value(time, Dim::TIME, sources);
        match &statement.kind {
            StatementKind::If(condition, ..) if condition.known().is_some() => {
                bodies.iter().for_each(|body| statements(listing, body, sources))
            }
            StatementKind::If(condition, then, otherwise) => {
                nested(format!("if {}", text(condition.span)), then);
                if !otherwise.is_empty() {
                    nested("else".into(), otherwise);
                }
            }
            StatementKind::Loop(each) => nested(heading(each, sources), bodies[0]),
            StatementKind::Repeat(count, body) => {
                nested(format!("repeat {}", formulas::value(count, Dim::NONE, sources)), body)
            }
            StatementKind::Block(body) => nested(text(statement.span), body),
            StatementKind::Run(time) => listing.line(format!("run {}", duration(time))),
            StatementKind::Probe(time, _) => listing.line(format!("probe {}", duration(time))),
            _ => listing.line(text(statement.span)),
        }
    }
}

fn heading(Loop { is_branch, passes }: &Loop, sources: &Sources) -> String {
    let list = match passes {
        Passes::Known(passes) => {
            let values = Vec::from_iter(passes.iter().map(|(label, _)| label.shown_value()));
            format!("{}: expanded, and the first pass is", listed(&values, "and"))
        }
        Passes::Computed { list, .. } => abridged(&sources.one_line(list.span), 100),
    };
    format!("{} {} in {list}", if *is_branch { "branch" } else { "for" }, passes.name())
}
