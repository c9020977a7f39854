//! The points of a sweep: which are left, and running them side by side.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};
use std::thread;

use super::{Plan, Result, STACK_BYTES, describe_point};
use crate::base::archive::damaged;
use crate::base::diagnostic::Diagnostic;
use crate::check::PointChecker;
use crate::ir::Point;
use crate::output::results::{Damage, Folder, Shelf};
use crate::run::protocol::{Account, Environment, Keeper, point_labels};

/// The accounts of the points that failed or were stopped, which may not be on the disk. The others are read from there.
pub(super) type Unsaved = BTreeMap<usize, Account>;

/// More missing points than this are only counted.
const MOST_NAMED: usize = 50;

impl<'a> Plan<'a> {
    fn keeper(&self, point: usize) -> Keeper<'_> {
        let options = self.options;
        Keeper {
            part: Folder::part(&options.folder, point),
            shelf: Shelf::of(&options.folder),
            run: &self.identity,
            tables: &self.manifest.tables,
            interval: options.interval,
            signal: &options.signal,
            origin: self.origins.by_point.get(&point),
        }
    }

    /// Those that have not ended well.
    pub fn unfinished(&self, points: &[usize]) -> Result<Vec<usize>> {
        let mut left = Vec::new();
        for &point in points {
            if !self.is_begun || self.keeper(point).success()?.is_none() {
                left.push(point);
            }
        }
        Ok(left)
    }

    /// By table, the rows of the points that have ended well.
    pub fn rows_so_far(&self) -> Result<Vec<f64>> {
        let mut rows = vec![0.0; self.study.tables.len()];
        for point in (0..self.study.count).filter(|_| self.is_begun) {
            let own = self.keeper(point).success()?.unwrap_or_default().rows;
            rows.iter_mut().zip(own).for_each(|(total, own)| *total += own as f64);
        }
        Ok(rows)
    }

    /// Finds damage before any work is done.
    pub(super) fn verify(&self, points: &[usize]) -> Result<()> {
        let begun = points.iter().map(|&point| self.keeper(point)).filter(|keeper| keeper.part.path().exists());
        begun.into_iter().try_for_each(|keeper| keeper.part.claim().and_then(|_claim| keeper.verify()))
    }

    /// A point that has passed its `checkpoint NAME` will not write that again, so damage to it must be found now.
    pub(super) fn verify_named_checkpoints(&self) -> Result<()> {
        for Damage { file, labels, error } in Shelf::of(&self.options.folder).damage()? {
            let may_have_saved = |point: &&Point| {
                let (part, own) = (self.keeper(point.number).part, point_labels(&point.settings, &point.labels));
                labels.as_ref().is_none_or(|saved| saved.starts_with(&own))
                    && (part.progress().exists() || part.outcome().exists())
            };
            let part = match Vec::from_iter(self.study.points.iter().filter(may_have_saved))[..] {
                [] => continue,
                [only] => self.keeper(only.number).part.path().to_path_buf(),
                [first, ..] => self.keeper(first.number).part.path().parent().unwrap_or(&file).to_path_buf(),
            };
            let (part, file) = (part.display(), file.display());
            let help = format!(
                "remove `{part}` to run that afresh and save it again; or do without `{file}`, by moving it away"
            );
            return Err(Diagnostic { help: error.help.or(Some(help)), ..error });
        }
        Ok(())
    }

    /// How a point ended, once it has.
    pub(super) fn account(&self, point: usize, unsaved: &Unsaved) -> Result<Account> {
        if let Some(account) = unsaved.get(&point) {
            return Ok(account.clone());
        }
        let keeper = self.keeper(point);
        keeper.outcome()?.ok_or_else(|| damaged(&keeper.part.outcome(), "it is missing").help("go on with `--resume`"))
    }

    /// Refuses a merge unless every point has ended, and its rows are whole.
    pub(super) fn ensure_all_ended(&self) -> Result<()> {
        let points = 0..self.study.count;
        let missing = Vec::from_iter(points.clone().filter(|&point| !self.keeper(point).part.outcome().exists()));
        if missing.is_empty() {
            for point in points {
                self.keeper(point).verify_rows(&self.account(point, &Unsaved::new())?.segments)?;
            }
            return Ok(());
        }
        let named = missing.iter().take(MOST_NAMED).map(|&point| format!("\n{}", describe_point(self.study, point)));
        let others = (missing.len() > MOST_NAMED).then(|| format!("\nand {} more", missing.len() - MOST_NAMED));
        let list: String = named.chain(others).collect();
        let verb = if missing.len() == 1 { "is" } else { "are" };
        Err(Diagnostic::error(format!("{} of the {} points {verb} missing:{list}", missing.len(), self.study.count))
            .help("point P is in shard P mod N: run those again, or `exprun submit` again, or finish here with `--resume`"))
    }

    /// Each point writes files of its own, so the order of the rows does not depend on which finishes first.
    pub(super) fn run_points(&self, points: &[usize], side_by_side: usize, environment: Environment) -> Unsaved {
        let (next, unsaved) = (AtomicUsize::new(0), Mutex::new(Unsaved::new()));
        let work = || {
            let mut checker = None;
            while let Some(&point) = points.get(next.fetch_add(1, Ordering::Relaxed)) {
                let account = self.run_point(self.study.point(point), &mut checker, environment);
                let account = account.unwrap_or_else(|error| Account { error: Some(error), ..Account::default() });
                if account.error.is_some() || account.is_interrupted {
                    unsaved.lock().unwrap_or_else(PoisonError::into_inner).insert(point, account);
                }
            }
        };
        thread::scope(|scope| {
            // If a thread cannot be had, the others take its points.
            (1..side_by_side)
                .for_each(|_| drop(thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work)));
            work();
        });
        unsaved.into_inner().unwrap_or_else(PoisonError::into_inner)
    }

    /// A thread's `checker` is made when it first needs one.
    fn run_point(
        &self,
        point: &Point,
        checker: &mut Option<PointChecker<'a>>,
        environment: Environment,
    ) -> Result<Account> {
        let (keeper, tables) = (self.keeper(point.number), (&self.study.tables[..], self.tables(false)));
        if let Some(account) = keeper.success()? {
            (environment.progress)(point.estimate.steps);
            return Ok(account);
        } else if keeper.is_asked_to_stop() {
            return Ok(Account { is_interrupted: true, ..Account::default() });
        } else if let Some(first) = self.study.first.as_ref().filter(|_| point.number == self.study.points[0].number) {
            return keeper.finish(first, tables, environment);
        }
        let checker = match checker {
            Some(checker) => checker,
            None => checker.insert(PointChecker::new(self.program, &self.study.defining)?),
        };
        keeper.finish(&checker.check(&point.choices)?, tables, environment)
    }
}
