//! The points of a sweep: which are left, and running them side by side.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;

use super::{Result, StudyRun, describe_point, first_lines, followers};
use crate::base::Diagnostic;
use crate::base::archive::damaged;
use crate::base::hardware::{self, STACK_BYTES};
use crate::check::PointChecker;
use crate::ir::{Experiment, Point, Study};
use crate::output::results::{Damage, Folder, NamedCheckpoints, Part};
use crate::run::protocol::{Checkpointer, Environment, PointResult, Signature, point_labels};
use crate::run::resources::wiring_threads;
use crate::syntax::program::Program;

/// The results of the points that failed or were stopped, which may not be on the disk. The others are read from there.
pub(super) type Unsaved = BTreeMap<usize, PointResult>;

pub struct WorkSoFar {
    /// The points that have not ended well.
    pub left: Vec<usize>,
    /// By table, the rows of the others.
    pub rows: Vec<f64>,
}

/// More missing points than this are only counted.
const MOST_NAMED: usize = 50;

impl<'a> StudyRun<'a> {
    pub(super) fn checkpointer(&self, point: usize) -> Checkpointer {
        let origin = self.origins.by_point.get(&point).cloned();
        Checkpointer { origin, ..self.checkpointer_of(Folder::part(&self.options.folder, point)) }
    }

    pub(super) fn signature(&self, point: usize, experiment: &Experiment) -> Result<Signature> {
        let restored = self.origins.by_point.get(&point).map(|(_, checksum)| checksum.as_str());
        Signature::of(experiment, &self.study.tables, self.options.engine, restored)
    }

    pub(super) fn checkpointer_of(&self, part: Part) -> Checkpointer {
        let options = self.options;
        Checkpointer {
            part,
            named_checkpoints: NamedCheckpoints::of(&options.folder),
            run: self.identity.clone(),
            tables: self.table_names.clone(),
            interval: options.interval,
            signal: options.signal.clone(),
            origin: None,
            signature: None,
        }
    }

    /// Those of `points` that have not run to their end without an error.
    pub(super) fn unfinished(&self, points: &[usize]) -> Result<Vec<usize>> {
        let mut left = Vec::new();
        for &point in points {
            if !self.is_begun || self.checkpointer(point).success()?.is_none() {
                left.push(point);
            }
        }
        Ok(left)
    }

    /// What the folder holds of the whole study before it is opened, counting what an edit keeps.
    pub fn work_so_far(&self) -> Result<WorkSoFar> {
        let (mut rows, mut has_ended) = (vec![0.0; self.study.tables.len()], vec![false; self.study.count]);
        let mut add = |point: usize, own: &[usize]| {
            has_ended[point] = true;
            for (total, own) in rows.iter_mut().zip(own) {
                *total += *own as f64;
            }
        };
        if let Some(revision) = &self.revision {
            for (point, (_, own)) in revision.work.iter().filter_map(|work| work.point.zip(work.ending.as_ref())) {
                add(point, own);
            }
        } else if self.is_begun {
            for point in 0..self.study.count {
                if let Some(result) = self.checkpointer(point).success()? {
                    add(point, &result.rows);
                }
            }
        }
        Ok(WorkSoFar { left: (0..self.study.count).filter(|&point| !has_ended[point]).collect(), rows })
    }

    /// Finds damage before any work is done.
    pub(super) fn verify(&self, points: &[usize]) -> Result<()> {
        for checkpointer in points.iter().map(|&point| self.checkpointer(point)).filter(|it| it.part.path().exists()) {
            let _claim = checkpointer.part.claim()?;
            checkpointer.verify()?;
        }
        Ok(())
    }

    /// A point that has passed its `checkpoint NAME` will not write that again, so damage to it must be found now.
    pub(super) fn verify_named_checkpoints(&self) -> Result<()> {
        for Damage { file, labels, error } in NamedCheckpoints::of(&self.options.folder).damage()? {
            let may_have_saved = |point: &&Point| {
                let (part, own) = (self.checkpointer(point.number).part, point_labels(&point.settings, &point.labels));
                labels.as_ref().is_none_or(|saved| saved.starts_with(&own))
                    && (part.progress().exists() || part.outcome().exists())
            };
            let part = match Vec::from_iter(self.study.points.iter().filter(may_have_saved))[..] {
                [] => continue,
                [only] => self.checkpointer(only.number).part.path().to_path_buf(),
                [first, ..] => self.checkpointer(first.number).part.path().parent().unwrap_or(&file).to_path_buf(),
            };
            let (part, file) = (part.display(), file.display());
            let help = format!(
                "remove `{part}` to run that afresh and save it again; or do without `{file}`, by moving it away"
            );
            return Err(error.or_help(help));
        }
        Ok(())
    }

    /// How a point ended, once it has.
    pub(super) fn result(&self, point: usize, unsaved: &Unsaved) -> Result<PointResult> {
        if let Some(result) = unsaved.get(&point) {
            return Ok(result.clone());
        }
        let checkpointer = self.checkpointer(point);
        let missing = || damaged(&checkpointer.part.outcome(), "it is missing").help("go on with `--resume`");
        checkpointer.outcome()?.ok_or_else(missing)
    }

    /// Refuses a merge unless every point has ended, and its rows are whole.
    pub(super) fn ensure_all_ended(&self) -> Result<()> {
        let points = 0..self.study.count;
        let missing = Vec::from_iter(points.clone().filter(|&point| !self.checkpointer(point).part.outcome().exists()));
        if missing.is_empty() {
            for point in points {
                self.checkpointer(point).verify_rows(&self.result(point, &Unsaved::new())?.segments)?;
            }
            return Ok(());
        }
        let list = first_lines(&missing, MOST_NAMED, |&point| describe_point(self.study, point));
        let verb = if missing.len() == 1 { "is" } else { "are" };
        Err(Diagnostic::error(format!("{} of the {} points {verb} missing:{list}", missing.len(), self.study.count))
            .help("point P is in shard P mod N: run those again, or `exprun submit` again, or finish here with `--resume`"))
    }

    /// Each point writes files of its own, so the order of the rows does not depend on which finishes first.
    pub(super) fn run_points(&self, points: &[usize], side_by_side: usize, environment: &Environment) -> Unsaved {
        let unsaved = Mutex::new(Unsaved::new());
        let own_pool = self.options.is_guest.then(|| wiring_threads(self.study, self.options.threads, side_by_side));
        share_out(points.len(), side_by_side, own_pool, |places| {
            let mut checker = None;
            for point in places.map(|place| points[place]) {
                let result = self.run_point(self.study.point(point), &mut checker, environment);
                let result = result.unwrap_or_else(PointResult::failed);
                if result.error.is_some() || result.is_interrupted {
                    unsaved.lock().unwrap_or_else(PoisonError::into_inner).insert(point, result);
                }
            }
        });
        unsaved.into_inner().unwrap_or_else(PoisonError::into_inner)
    }

    fn run_point(
        &self,
        point: &Point,
        checker: &mut Option<PointChecker<'a>>,
        environment: &Environment,
    ) -> Result<PointResult> {
        let mut checkpointer = self.checkpointer(point.number);
        let tables = (&self.study.tables[..], self.tables(false));
        if let Some(result) = checkpointer.success()? {
            (environment.progress)(point.estimate.steps);
            return Ok(result);
        } else if checkpointer.is_asked_to_stop() {
            return Ok(PointResult { is_interrupted: true, ..PointResult::default() });
        }
        let experiment = experiment_of(point, (self.program, self.study), checker)?;
        checkpointer.signature = Some(self.signature(point.number, &experiment)?);
        let summon = |checkpointer: &Checkpointer| followers::summon(self.options.ranks, point.number, checkpointer);
        Arc::new(checkpointer).finish(experiment, tables, environment.clone(), summon)
    }
}

/// The whole IR of a point. A thread's `checker` is made when it first needs one.
pub(super) fn experiment_of<'a>(
    point: &Point,
    (program, study): (&'a Program, &Study),
    checker: &mut Option<PointChecker<'a>>,
) -> Result<Arc<Experiment>> {
    if let Some(first) = study.first.as_ref().filter(|_| point.number == study.points[0].number) {
        return Ok(first.clone());
    }
    let checker = match checker {
        Some(checker) => checker,
        None => checker.insert(PointChecker::new(program, &study.defining)?),
    };
    checker.check(&point.choices).map(Arc::new)
}

/// Calls `work` on this thread and on others, `side_by_side` in all. Each call gets the numbers below `count` that no
/// other has taken. With `own_pool`, each has so many threads for its parallel parts, in place of the process's.
pub fn share_out(
    count: usize,
    side_by_side: usize,
    own_pool: Option<usize>,
    work: impl Fn(&mut dyn Iterator<Item = usize>) + Sync,
) {
    let next = AtomicUsize::new(0);
    let work = || work(&mut std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed)).take_while(|&k| k < count));
    let in_pool = |threads: usize| hardware::own_pool(threads).map(|pool| pool.install(work));
    thread::scope(|scope| {
        // If a thread cannot be had, the others take its share.
        for _ in 1..side_by_side {
            drop(match own_pool {
                Some(threads) => thread::Builder::new().spawn_scoped(scope, move || drop(in_pool(threads))),
                None => thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work),
            });
        }
        // A caller that asks for pools is on a pool of one thread itself.
        if own_pool.filter(|&threads| threads > 1).is_none_or(|threads| in_pool(threads).is_err()) {
            work();
        }
    });
}
