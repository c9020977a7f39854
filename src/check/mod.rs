//! From syntax trees to the IR: resolves names, checks units, instantiates models and folds constants.
//!
//! The checker is a partial evaluator. An expression comes out as a known value, as something that the protocol
//! computes, or as a formula for each neuron or synapse. Declarations are resolved on first use, so their order in
//! the file is free. A mistake is reported once, where it stands, and whatever depends on it is passed over, so one
//! run shows every mistake and none of their consequences.

mod budget;
mod builtins;
mod checker;
mod declarations;
mod eval;
mod mistakes;
mod network;
mod observers;
mod points;
mod protocol;
mod settings;

use checker::Checker;
pub use eval::types::Type;
use mistakes::Suspicions;
pub use observers::editor::{Member, Sighting, diagnose, observe};
pub use points::PointChecker;
use protocol::tables::Tables;

use crate::base::diagnostic::Diagnostic;
use crate::base::wording::show_number;
use crate::ir::Study;
use crate::syntax::program::Program;

const MOST_POINTS: usize = 100_000;

/// The names that can be called without being declared, wiring rules included.
pub fn built_in_functions() -> impl Iterator<Item = &'static str> {
    builtins::names().chain(network::rules::NAMES)
}

/// The study, unless there is an error; and the warnings and then the errors, in the order of their places.
pub fn check(program: &Program) -> (Option<Study>, Vec<Diagnostic>) {
    let mut diagnostics = program.diagnostics.clone();
    let mut study = Study::default();
    if let Some(own) = program.own_file() {
        study.description = own.tree.description.clone();
        check_points(program, &mut study, &mut diagnostics);
    }
    diagnostics.sort_by_key(|diagnostic| (diagnostic.is_error, diagnostic.span()));
    ((!diagnostics.iter().any(|diagnostic| diagnostic.is_error)).then_some(study), diagnostics)
}

/// Each point is checked on its own, since a sweep variable can change anything.
fn check_points(program: &Program, study: &mut Study, diagnostics: &mut Vec<Diagnostic>) {
    let (mut tables, mut suspicions) = (Tables::new(), Suspicions::default());
    let mut choices = Some(Vec::new());
    while let Some(current) = choices {
        let mut checker = Checker::new(program, &mut tables, &mut suspicions, diagnostics, Some(&current));
        let point = checker.experiment(&mut study.methods);
        if study.points.is_empty() {
            study.parameters = checker.resolved_parameters();
        }
        let lengths = checker.sweep_lengths();
        study.add(study.points.len(), point, &current, tables.all());
        program.data.next_point();
        choices = next_point(current, &lengths, study.points.len(), diagnostics);
    }
    let mut checker = Checker::new(program, &mut tables, &mut suspicions, diagnostics, None);
    study.summary = checker.summary();
    study.figures = checker.figures.iter().map(|(name, _)| name.clone()).collect();
    study.tables = tables.finish();
    suspicions.conclude(diagnostics);
}

/// The choices of the next point to check. There is none after the last, after an error, or beyond the limit.
fn next_point(
    choices: Vec<usize>,
    lengths: &[usize],
    so_far: usize,
    diagnostics: &mut Vec<Diagnostic>,
) -> Option<Vec<usize>> {
    diagnostics.extend(too_many_points(lengths, so_far));
    next_choices(choices, lengths).filter(|_| !diagnostics.iter().any(|diagnostic| diagnostic.is_error))
}

fn too_many_points(lengths: &[usize], so_far: usize) -> Option<Diagnostic> {
    let points = lengths.iter().map(|&length| length as f64).product::<f64>().max(so_far as f64);
    (points > MOST_POINTS as f64).then(|| {
        Diagnostic::error(format!("the sweeps make {} points, and the limit is {MOST_POINTS}", show_number(points)))
            .help("shorten their lists, or use `for` or `branch` within the protocol")
    })
}

/// Counts through the sweeps like an odometer, the last one fastest.
fn next_choices(mut choices: Vec<usize>, lengths: &[usize]) -> Option<Vec<usize>> {
    choices.resize(lengths.len(), 0);
    let turning = (0..lengths.len()).rfind(|&k| choices[k] + 1 < lengths[k])?;
    choices[turning] += 1;
    choices.truncate(turning + 1);
    Some(choices)
}
