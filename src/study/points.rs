//! The points of a sweep: which are left, and running them side by side.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use super::{Plan, Result, STACK_BYTES, describe_point};
use crate::diagnostic::Diagnostic;
use crate::protocol::{Account, Environment, Keeper};
use crate::results::{Folder, Shelf};

/// More missing points than this are only counted.
const MOST_NAMED: usize = 50;

impl Plan<'_> {
    fn keeper(&self, point: usize) -> Keeper<'_> {
        let options = self.options;
        Keeper {
            part: Folder::part(&options.folder, point),
            shelf: Shelf::of(&options.folder),
            run: &self.identity,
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

    /// Finds damage before any work is done.
    pub(super) fn verify(&self, points: &[usize]) -> Result<()> {
        let begun = points.iter().map(|&point| self.keeper(point)).filter(|keeper| keeper.part.path().exists());
        begun.into_iter().try_for_each(|keeper| keeper.part.claim().and_then(|_claim| keeper.verify()))
    }

    /// How every point ended. All must have.
    pub(super) fn outcomes(&self) -> Result<Vec<Account>> {
        let points = 0..self.study.points.len();
        let outcomes = points.clone().map(|point| self.keeper(point).outcome()).collect::<Result<Vec<_>>>()?;
        let missing = Vec::from_iter(points.clone().filter(|&point| outcomes[point].is_none()));
        if missing.is_empty() {
            let verified = |(point, account): (usize, Account)| {
                self.keeper(point).verify_rows(&account.segments).map(|()| account)
            };
            return points.zip(outcomes.into_iter().flatten()).map(verified).collect();
        }
        let named = missing.iter().take(MOST_NAMED).map(|&point| format!("\n{}", describe_point(self.study, point)));
        let others = (missing.len() > MOST_NAMED).then(|| format!("\nand {} more", missing.len() - MOST_NAMED));
        let list: String = named.chain(others).collect();
        let verb = if missing.len() == 1 { "is" } else { "are" };
        Err(Diagnostic::error(format!("{} of the {} points {verb} missing:{list}", missing.len(), outcomes.len()))
            .help("point P is in shard P mod N: run those again, or `exprun submit` again, or finish here with `--resume`"))
    }

    /// Each point writes files of its own, so the order of the rows does not depend on which finishes first.
    pub(super) fn run_points(&self, points: &[usize], side_by_side: usize, environment: Environment) -> Vec<Account> {
        let (next, accounts) = (AtomicUsize::new(0), vec![OnceLock::new(); points.len()]);
        let work = || {
            for k in std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed)).take_while(|&k| k < points.len()) {
                accounts[k].get_or_init(|| self.run_point(points[k], environment));
            }
        };
        thread::scope(|scope| {
            // If a thread cannot be had, the others take its points.
            (1..side_by_side)
                .for_each(|_| drop(thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work)));
            work();
        });
        accounts.into_iter().filter_map(OnceLock::into_inner).collect()
    }

    fn run_point(&self, point: usize, environment: Environment) -> Account {
        let (keeper, tables) = (self.keeper(point), (&self.study.tables[..], self.tables(false)));
        if keeper.is_asked_to_stop() && !keeper.part.outcome().exists() {
            return Account { is_interrupted: true, ..Account::default() };
        }
        let finished = keeper.finish(&self.study.points[point], tables, environment);
        finished.unwrap_or_else(|error| Account { error: Some(error), ..Account::default() })
    }
}
