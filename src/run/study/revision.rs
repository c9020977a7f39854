//! Hands the work in a results folder to edited sources, so that no point is simulated twice.

use std::collections::HashSet;

use super::matching::Work;
use super::{Finished, Result, StudyRun};
use crate::base::archive::{self, Archive, Store};
use crate::base::disk::{self, Durability};
use crate::base::{Diagnostic, Ranks, counted};
use crate::output::results::{Folder, Manifest, NamedCheckpoints, Part, Piece, TableSchema, concatenate};
use crate::run::protocol::{Header, PointResult, Signature, point_labels};

/// What an edit keeps, as it was found before the folder was locked.
pub(super) struct Revision {
    pub signatures: Vec<Signature>,
    pub work: Vec<Work>,
}

impl StudyRun<'_> {
    /// Call it in the folder's turn. Returns warnings.
    pub(super) fn revise(&self, signatures: &[Signature]) -> Result<Vec<Diagnostic>> {
        let path = &self.options.folder;
        let unrevised = || Ok(Folder::begun_run(path)?.filter(|earlier| self.manifest.revises(earlier)));
        // Another shard may have done it, and be at work there now.
        if unrevised()?.is_none() {
            return Result::Ok(Vec::new());
        }
        let mut folder = Folder::claim(path, true, false)?;
        let Some(earlier) = unrevised()? else { return Ok(Vec::new()) };
        // The folder was not locked when the work was first matched, and a run may have gone on in it since.
        let all = self.match_work(&earlier, signatures)?;
        folder.ensure_room(&self.manifest)?;
        folder.plan_copies(&mut self.manifest.clone())?;
        self.program.data.hold_those_in(path)?;
        if earlier.is_finished() {
            self.unpack(&folder, &earlier)?;
        }
        let earlier = folder.begin_revision(&earlier)?;
        let spared = self.renumber(&folder, &all, &earlier)?;
        for point in all.iter().filter_map(|work| work.point) {
            self.checkpointer(point).keep(&signatures[point])?;
        }
        let kept = HashSet::<usize>::from_iter(all.iter().filter_map(|work| work.point));
        let points =
            self.study.points.iter().map(|it| (point_labels(&it.settings, &it.labels), kept.contains(&it.number)));
        NamedCheckpoints::of(path).follow(&points.collect(), kept.len() < all.len())?;
        let still_used = HashSet::from_iter(all.into_iter().filter_map(|work| Some(work.ending?.0)));
        folder.end_revision(&earlier, &self.manifest, &still_used)?;
        if spared > 0 {
            let (points, place) = (counted(spared as f64, "point"), Folder::spare_points(path));
            let message =
                format!("the sweeps no longer have {points} of the earlier run, and the tables will lack those rows");
            let help = format!(
                "the work is kept in `{}` until the sweeps have it again; remove that to free the room",
                place.display()
            );
            folder.warnings.push(Diagnostic::warning(message).help(help));
        }
        Ok(folder.warnings)
    }

    /// Gives each point of a complete run a part again, whose rows stay in the tables. The run is still complete, and
    /// if it is killed here, the parts are removed as leftovers.
    fn unpack(&self, folder: &Folder, earlier: &Manifest) -> Result<()> {
        folder.clean_up(earlier);
        folder.keep_tables(&self.names_of_point_tables())?;
        Folder::read_ledger(folder.path(), |point, bytes| {
            let part = Folder::part(folder.path(), point);
            let result: PointResult = Archive::<Header>::of(bytes, &part.outcome(), Store::default())?.body()?;
            disk::create_directory(part.path())?;
            disk::replace(&part.outcome(), &[bytes], result.durability())
        })
    }

    /// Moves each part to the number of its point, by way of the spare ones. Returns how many have newly become spare.
    fn renumber(&self, folder: &Folder, all: &[Work], earlier: &Manifest) -> Result<usize> {
        let with_work = HashSet::<&std::path::Path>::from_iter(all.iter().map(|work| work.part.path()));
        for part in Folder::parts(folder.path())?.iter().filter(|part| !with_work.contains(part.path())) {
            part.remove(&earlier.tables)?;
        }
        let (mut moves, mut next_spare, mut spared) = (Vec::new(), 0, 0);
        for work in all {
            let place = work.point.map(|point| Folder::part(folder.path(), point));
            if place.as_ref().is_some_and(|place| place.path() == work.part.path()) {
                continue;
            }
            let is_spare = work.part.path().starts_with(Folder::spare_points(folder.path()));
            let spare = if is_spare { work.part.clone() } else { folder.make_spare(&work.part, &mut next_spare)? };
            match place {
                Some(place) => moves.push((spare, place)),
                None => {
                    self.give_own_rows(&spare)?;
                    spared += usize::from(!is_spare);
                }
            }
        }
        moves.iter().try_for_each(|(spare, place)| spare.move_to(place)).map(|()| spared)
    }

    /// Copies a spare point's rows out of the kept tables, which last only until the run is complete.
    fn give_own_rows(&self, part: &Part) -> Result<()> {
        let checkpointer = self.checkpointer_of(part.clone());
        let Some(outcome) = checkpointer.open_any(&part.outcome())? else { return Ok(()) };
        let mut result: PointResult = outcome.body()?;
        let Some(rows) = result.kept.as_mut().and_then(|kept| kept.rows.take()) else { return Ok(()) };
        let directory = Folder::kept_tables(&self.options.folder);
        for id in self.tables(false) {
            let piece = Piece {
                directory: directory.clone(),
                rows: Some(rows[id.0].clone()),
                is_kept: true,
                ..Piece::default()
            };
            concatenate(&[piece], &part.segment(0), &TableSchema::read(&directory, &self.table_names[id.0])?)?;
        }
        result.segments = vec![part.seal(0, &self.table_names, result.durability())?];
        let header = Header { segments: result.segments.clone(), ..outcome.header };
        archive::write(&part.outcome(), &checkpointer.store(), (&header, &result), result.durability()).map(drop)
    }

    /// Notes how each point has ended and where its rows are, for a later edit. Call it once all have ended well.
    pub(super) fn write_ledger(&self, folder: &Folder, finished: &Finished) -> Result<()> {
        let mut ends = vec![0; self.study.tables.len()];
        let entries = (0..self.study.count).map(|point| {
            let checkpointer = self.checkpointer(point);
            let outcome = Archive::<Header>::open(&checkpointer.part.outcome(), checkpointer.store())?;
            let mut result = PointResult { segments: Vec::new(), ..outcome.body()? };
            let rows = ends.iter_mut().zip(&result.rows).map(|(end, rows)| std::mem::replace(end, *end + rows)..*end);
            let kept = result.kept.get_or_insert_default();
            (kept.rows, kept.former_labels) = (Some(rows.collect()), None);
            let header = Header { segments: Vec::new(), ..outcome.header };
            Ok(archive::encode(
                Ranks::ALONE,
                &Folder::ledger(folder.path()),
                &checkpointer.store(),
                (&header, &result),
            )?
            .0
            .concat())
        });
        let timing = finished.manifest.timing;
        let is_brief = timing.build_s + timing.simulate_s < crate::run::protocol::WORTH_SYNCING.as_secs_f64();
        folder.write_ledger(entries, if is_brief { Durability::Kill } else { Durability::PowerCut })
    }
}
