//! Finds out which of the work in a results folder an edited file can keep. Nothing is written.

use std::collections::{HashMap, HashSet};

use super::points::experiment_of;
use super::{Result, StudyRun, describe_point};
use crate::base::Diagnostic;
use crate::base::archive::{Archive, Store, damaged};
use crate::ir::Label;
use crate::output::results::{Folder, Manifest, Part};
use crate::run::protocol::{Header, PointResult, Signature, Stamp};

/// A point that has ended well, or that has a checkpoint.
pub(super) struct Work {
    /// Where it lies, or will lie once the ledger is unpacked.
    pub part: Part,
    stamp: Stamp,
    /// The identity of the run that has ended it, and its rows by table.
    pub ending: Option<(String, Vec<usize>)>,
    /// The point that it is now. `None` if the sweeps no longer have it.
    pub point: Option<usize>,
}

/// The values that a point has for some variables.
type Values<'l> = Vec<(&'l str, String, Option<u64>)>;

/// For each set of variables, the points that have each of their values.
type Indices<'l> = HashMap<Vec<&'l str>, HashMap<Values<'l>, Vec<usize>>>;

fn values<'l>(labels: &'l [Label], names: &[&str]) -> Values<'l> {
    names.iter().filter_map(|name| labels.iter().find(|label| label.name == *name)).map(Label::identity).collect()
}

impl StudyRun<'_> {
    /// Checks each point again, since a study keeps too little of them.
    pub(super) fn signatures(&self) -> Result<Vec<Signature>> {
        let (mut checker, mut wordings, mut signatures) = (None, HashSet::new(), Vec::new());
        for point in &self.study.points {
            let experiment = experiment_of(point, (self.program, self.study), &mut checker)?;
            let mut signature = self.signature(point.number, &experiment)?;
            wordings.insert(signature.wording.clone());
            signature.wording = wordings.get(&signature.wording).cloned().unwrap_or_default();
            signatures.push(signature);
        }
        Ok(signatures)
    }

    /// All work in the folder of the `earlier` run, each with the point that keeps it. Refuses an edit that changes one.
    pub(super) fn match_work(&self, earlier: &Manifest, signatures: &[Signature]) -> Result<Vec<Work>> {
        let mut all = self.earlier_work(earlier)?;
        let refusal = |reason: &str| self.manifest.refusal(earlier, &self.options.folder, Some(reason));
        if let Some((work, point)) = pair(&mut all, signatures) {
            let (aspect, place) = signatures[point].difference(&all[work].stamp);
            let which = if self.study.count == 1 { "its simulation".into() } else { describe_point(self.study, point) };
            let mut error = refusal(&format!("{which} would differ in {aspect}"));
            let part = all[work].part.path().display();
            if all[work].part.path().starts_with(Folder::spare_points(&self.options.folder)) {
                error = error.help(format!("to run that point afresh, remove `{part}`"));
            } else if all[work].ending.is_none() {
                error = error.help(format!("undo the edit; or remove `{part}`, to give up that point's checkpoint"));
            }
            return Err(place.into_iter().fold(error, Diagnostic::at));
        }
        let is_other_experiment = !all.is_empty() || earlier.experiment != self.manifest.experiment;
        if is_other_experiment && all.iter().all(|work| work.point.is_none()) {
            return Err(refusal("none of the points that it has run is among these"));
        }
        if earlier.is_finished() {
            Folder::ensure_unchanged(&self.options.folder, earlier, &self.names_of_point_tables())?;
        } else {
            Folder::ensure_kept_unchanged(&self.options.folder)?;
        }
        Ok(all)
    }

    fn earlier_work(&self, earlier: &Manifest) -> Result<Vec<Work>> {
        let (folder, mut all) = (&self.options.folder, Vec::new());
        let too_early = || {
            let reason = "its points do not say what they have run, as those of an early exprun do not";
            self.manifest.refusal(earlier, folder, Some(reason))
        };
        let mut add = |part: Part, header: Header, result: Option<PointResult>| {
            let made_by = |result: &PointResult| result.kept.as_ref().and_then(|kept| kept.made_by.clone());
            let ending = result.map(|result| (made_by(&result).unwrap_or(header.run), result.rows));
            all.push(Work { part, stamp: header.stamp.ok_or_else(too_early)?, ending, point: None });
            Ok(())
        };
        let mut parts = Vec::new();
        if !earlier.is_finished() {
            parts = Folder::parts(folder)?;
        } else if !Folder::ledger(folder).exists() {
            return Err(too_early());
        } else {
            let (ledger, identity, mut entries) = (Folder::ledger(folder), earlier.identity(), 0);
            let advise =
                |error: Diagnostic| error.help("put it back as it was, or run the experiment again with `--force`");
            let read = Folder::read_ledger(folder, |point, bytes| {
                let entry = Archive::<Header>::of(bytes, &ledger, Store::default())?;
                entries += usize::from(entry.header.run == identity);
                add(Folder::part(folder, point), entry.header.clone(), Some(entry.body()?))
            });
            read.map_err(advise)?;
            if entries != earlier.points {
                return Err(advise(damaged(&ledger, "it does not list this run's points")));
            }
        }
        for part in parts.into_iter().chain(Part::all_in(&Folder::spare_points(folder))?) {
            let checkpointer = self.checkpointer_of(part.clone());
            let outcome = checkpointer.open_any(&part.outcome())?;
            let outcome = outcome.map(|it| it.body::<PointResult>().map(|result| (it.header, result))).transpose()?;
            // A point that has failed is tried again, so only its checkpoint counts.
            if let Some((header, result)) = outcome.filter(|(_, result)| result.error.is_none()) {
                add(part, header, Some(result))?;
            } else if let Some(progress) = checkpointer.open_any(&part.progress())? {
                add(part, progress.header, None)?;
            }
        }
        Ok(all)
    }
}

/// Gives each piece of work to a point that has its digest, and that agrees with it on the sweep variables that both have.
/// Returns a piece and a point that agree so, and that are both left over: the edit has changed that point.
fn pair(all: &mut [Work], signatures: &[Signature]) -> Option<(usize, usize)> {
    let swept = Vec::from_iter(signatures[0].labels.iter().map(|label| label.name.as_str()));
    let common = |work: &Work| {
        Vec::from_iter(swept.iter().copied().filter(|name| work.stamp.labels.iter().any(|label| label.name == *name)))
    };
    let mut is_taken = vec![false; signatures.len()];
    // Work that has ended comes first, should a point have been begun twice.
    let mut order = Vec::from_iter(0..all.len());
    order.sort_by_key(|&k| all[k].ending.is_none());
    let mut by_digest: HashMap<&str, Indices> = HashMap::new();
    let mut alike: HashMap<&str, Vec<usize>> = HashMap::new();
    for (point, signature) in signatures.iter().enumerate().rev() {
        alike.entry(&signature.digest).or_default().push(point);
    }
    let mut kept_by = vec![None; all.len()];
    for k in order {
        let Some((&digest, points)) = alike.get_key_value(all[k].stamp.digest.as_str()) else { continue };
        let names = common(&all[k]);
        let index = by_digest.entry(digest).or_default().entry(names.clone());
        let index = index.or_insert_with(|| by_values(signatures, points.iter().copied(), &names));
        let Some(agreeing) = index.get_mut(&values(&all[k].stamp.labels, &names)) else { continue };
        kept_by[k] = std::iter::from_fn(|| agreeing.pop()).find(|&point| !is_taken[point]);
        if let Some(point) = kept_by[k] {
            is_taken[point] = true;
        }
    }
    // If a sweep has become one value, the work for its other values is not changed. It is merely no longer wanted.
    let shared_values = |k: usize| values(&all[k].stamp.labels, &common(&all[k]));
    let kept = HashSet::<Values>::from_iter((0..all.len()).filter(|&k| kept_by[k].is_some()).map(shared_values));
    let mut left = Indices::new();
    let changed = (0..all.len()).filter(|&k| kept_by[k].is_none() && !kept.contains(&shared_values(k))).find_map(|k| {
        let (names, untaken) = (common(&all[k]), (0..signatures.len()).rev().filter(|&point| !is_taken[point]));
        let index = left.entry(names.clone()).or_insert_with(|| by_values(signatures, untaken, &names));
        Some((k, *index.get(&values(&all[k].stamp.labels, &names))?.last()?))
    });
    for (work, point) in all.iter_mut().zip(kept_by) {
        work.point = point;
    }
    changed
}

fn by_values<'s>(
    signatures: &'s [Signature],
    points: impl Iterator<Item = usize>,
    names: &[&str],
) -> HashMap<Values<'s>, Vec<usize>> {
    let mut index: HashMap<Values, Vec<usize>> = HashMap::new();
    for point in points {
        index.entry(values(&signatures[point].labels, names)).or_default().push(point);
    }
    index
}
