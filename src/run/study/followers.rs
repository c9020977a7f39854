//! What the leader tells the other ranks, its *followers*, and what those do.
//!
//! The leader goes through a study as a lone process would. The followers read the same file, wait to be called to a point, and
//! run that with it. They write nothing but their pieces of checkpoints.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::points::experiment_of;
use super::{Result, RunOptions, start_wiring_threads};
use crate::backend::Share;
use crate::base::{Diagnostic, Ranks, disk};
use crate::check::PointChecker;
use crate::ir::{Experiment, Study};
use crate::output::results::{Folder, NamedCheckpoints};
use crate::run::protocol::{Checkpointer, Environment, Session, Signature, Start};
use crate::run::resources::share_threads;
use crate::syntax::program::Program;

#[derive(Serialize, Deserialize)]
enum Order {
    /// Each says whether it has read the experiment, and whether it sees the file of this name in the results folder.
    RollCall(Option<OsString>),
    Run(Point),
    Leave,
}

/// The fields are as in the leader's [`Checkpointer`].
#[derive(Serialize, Deserialize)]
struct Point {
    number: usize,
    run: String,
    origin: Option<(PathBuf, String)>,
    digest: Option<String>,
}

/// Collective. Gives all ranks the leader's order.
fn tell(ranks: Ranks, order: Option<Order>) -> Result<Option<Order>> {
    ranks.together(|| Ok(ranks.gather_values(order).swap_remove(0)))
}

/// Gives an order, and returns the first error that a follower has had with it.
fn give(ranks: Ranks, order: Order) -> Result<()> {
    tell(ranks, Some(order)).and_then(|_| ranks.together(|| Ok(())))
}

/// Call it before anything is written.
pub(super) fn ensure_all_ready(ranks: Ranks) -> Result<()> {
    give(ranks, Order::RollCall(None))
}

pub(super) fn ensure_all_see(ranks: Ranks, folder: &Path) -> Result<()> {
    if ranks.is_alone() {
        return Ok(());
    }
    let marker = disk::marker(folder)?;
    give(ranks, Order::RollCall(marker.path().file_name().map(Into::into)))
}

pub(super) fn summon(ranks: Ranks, number: usize, checkpointer: &Checkpointer) -> Result<()> {
    let Checkpointer { run, origin, signature, .. } = checkpointer;
    let digest = signature.as_ref().map(|signature| signature.digest.clone());
    give(ranks, Order::Run(Point { number, run: run.clone(), origin: origin.clone(), digest }))
}

/// Lets the followers end, unless that has been done.
pub fn dismiss(ranks: Ranks) {
    if !ranks.have_parted() {
        let _ = tell(ranks, Some(Order::Leave));
        ranks.part();
    }
}

/// Carries out the leader's orders until it is dismissed. If `work` could not be loaded, it tells the leader why.
pub fn follow(ranks: Ranks, work: Result<(&Program, &Study, &RunOptions)>) {
    if let Ok((_, study, options)) = work {
        start_wiring_threads(study, options);
    }
    let mut checker = None;
    loop {
        match tell(ranks, None) {
            Ok(Some(Order::RollCall(marker))) => {
                let _ = ranks.together(|| ensure_seen(&work.clone()?.2.folder, marker));
            }
            Ok(Some(Order::Run(point))) => {
                if let Ok((session, start, experiment)) = ranks.together(|| prepare(point, work.clone()?, &mut checker))
                {
                    session.run(&experiment.statements, start);
                }
            }
            _ => return ranks.part(),
        }
    }
}

fn ensure_seen(folder: &Path, marker: Option<OsString>) -> Result<()> {
    if marker.is_none_or(|name| folder.join(name).exists()) {
        return Ok(());
    }
    Err(Diagnostic::error(format!("`{}` is not the folder that the first rank writes", folder.display()))
        .help("choose a folder on a file system that all machines share, with `--out`"))
}

fn prepare<'a>(
    Point { number, run, origin, digest }: Point,
    (program, study, options): (&'a Program, &Study, &RunOptions),
    checker: &mut Option<PointChecker<'a>>,
) -> Result<(Session, Start, Arc<Experiment>)> {
    let differs = || {
        Diagnostic::error("the ranks have not read the same experiment")
            .help("give all the same files, options and version of exprun, as on a file system that all machines share")
    };
    let point = study.points.iter().find(|point| point.number == number).ok_or_else(differs)?;
    let experiment = experiment_of(point, (program, study), checker)?;
    let restored = origin.as_ref().map(|(_, checksum)| checksum.as_str());
    let signature = Signature::of(&experiment, &study.tables, options.engine, restored)?;
    if digest.as_ref() != Some(&signature.digest) {
        return Err(differs());
    }
    let checkpointer = Arc::new(Checkpointer {
        part: Folder::part(&options.folder, number),
        named_checkpoints: NamedCheckpoints::of(&options.folder),
        run,
        tables: Arc::default(),
        interval: options.interval,
        signal: options.signal.clone(),
        origin,
        signature: Some(signature),
    });
    let (side_by_side, threads) = share_threads(study, 1, options.threads);
    let share = Share { threads, side_by_side, ranks: options.ranks };
    let environment = Environment { share, signal: options.signal.clone(), ..Environment::of(options.engine) };
    let (session, start) = checkpointer.following(experiment.clone(), &study.tables, environment)?;
    Ok((session, start, experiment))
}
