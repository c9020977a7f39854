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
mod live;
mod mistakes;
mod network;
mod observers;
mod points;
mod protocol;
mod settings;

pub use checker::Shared;
use checker::*;
pub use eval::types::Type;
use eval::{calls::*, globals::*, types::*};
pub use live::{Addition, LiveChecker, Texts};
pub use observers::editor::{Evaluation, Member, diagnose, observe};
pub use points::PointChecker;

use crate::base::{Diagnostic, show_number};
use crate::ir::Study;
use crate::syntax::program::Program;

const MOST_POINTS: usize = 100_000;

/// The names that can be called without being declared, wiring rules included.
pub fn built_in_functions() -> impl Iterator<Item = &'static str> {
    builtins::names().chain(network::rules::NAMES)
}

/// The study, unless there is an error; and the warnings and then the errors, in the order of their places.
pub fn check(program: &Program) -> (Option<Study>, Vec<Diagnostic>) {
    let (mut shared, mut study) = (Shared::new(program), Study::default());
    if let Some(own) = program.own_file() {
        study.description = own.tree.description.clone();
        for_each_point(&mut shared, |mut checker| {
            let point = checker.experiment(&mut study.methods);
            if study.points.is_empty() {
                study.parameters = checker.resolved_parameters();
            }
            study.add(study.points.len(), point, checker.choices?, checker.tables.all());
            Some(checker.sweep_lengths())
        });
        let mut checker = shared.checker(None);
        study.summary = checker.summary().map(Into::into);
        study.figures = checker.figures.iter().map(|figure| figure.name.text.clone()).collect();
        study.tables = shared.tables.finish();
        shared.suspicions.conclude(&mut shared.diagnostics);
    }
    let mut diagnostics = shared.diagnostics;
    diagnostics.sort_by_key(|diagnostic| (diagnostic.is_error, diagnostic.span()));
    ((!diagnostics.iter().any(|diagnostic| diagnostic.is_error)).then_some(study), diagnostics)
}

/// Each point is checked on its own, since a sweep variable can change anything, even the lists of later sweeps.
/// `check` returns the lengths of those lists, or `None` to break off. An error ends the loop too.
fn for_each_point<'a>(shared: &mut Shared<'a>, mut check: impl FnMut(Checker<'a, '_>) -> Option<Vec<usize>>) {
    let (mut choices, mut so_far) = (Some(Vec::new()), 0);
    while let Some(current) = choices {
        let Some(lengths) = check(shared.checker(Some(&current))) else { return };
        so_far += 1;
        shared.program.data.next_point();
        shared.diagnostics.extend(too_many_points(&lengths, so_far));
        choices = next_choices(current, &lengths).filter(|_| !shared.diagnostics.iter().any(|it| it.is_error));
    }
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
