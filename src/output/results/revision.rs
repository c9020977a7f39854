//! The steps by which a results folder goes over to edited sources.
//!
//! The manifest says `revising` from the first change to the last. Each point's files tell what they are of, wherever
//! they lie, so a revision that was killed is simply begun again, for whichever sources there are then.

use std::collections::{BTreeMap, HashSet};
use std::fs;
use std::path::{Path, PathBuf};

use super::files::{file_name, table_path};
use super::folder::PARTS;
use super::ownership::checksum;
use super::{Edition, Folder, Manifest, Part, Result, Scratch, Status, sources};
use crate::base::Diagnostic;
use crate::base::disk::{self, Durability, Lock, cannot};

const TURN: &str = ".exprun-revision-lock";
const KEPT: &str = "kept";
const SPARE: &str = "other-points";

/// By the names of files.
type Checksums = BTreeMap<String, String>;

fn ensure_has_checksum(file: &Path, listed: Option<&Checksums>) -> Result<()> {
    if checksum(file).is_ok_and(|found| Some(&found) == listed.and_then(|all| all.get(&file_name(file)))) {
        return Ok(());
    }
    let message = format!("`{}` is gone or has been changed, so its rows cannot be kept", file.display());
    Err(Diagnostic::error(message).help("put it back, or run the experiment again with `--force`"))
}

impl Folder {
    /// Waits until no other run is revising the folder, and keeps others from it. Shards that start together thus
    /// leave the revision to the first. A folder that has never been revised, and needs no revision, gets no lock.
    pub fn wait_for_turn(path: &Path, will_revise: bool) -> Result<Option<Lock>> {
        let lock = path.join(TURN);
        (will_revise || lock.exists()).then(|| Lock::wait_for(&lock)).transpose()
    }

    /// Where the tables of a complete run are, until the points that keep their rows have been joined again.
    pub fn kept_tables(path: &Path) -> PathBuf {
        path.join(PARTS).join(KEPT)
    }

    /// Where the work of the points is that the sweeps no longer have.
    pub fn spare_points(path: &Path) -> PathBuf {
        path.join(SPARE)
    }

    /// Refuses a complete run whose `tables` are not as it has left them.
    pub fn ensure_unchanged(path: &Path, manifest: &Manifest, tables: &[String]) -> Result<()> {
        tables.iter().try_for_each(|table| ensure_has_checksum(&table_path(path, table)?, manifest.checksums.as_ref()))
    }

    /// Refuses kept tables that have changed. A published table may be the same file, so a user can write to it.
    pub fn ensure_kept_unchanged(path: &Path) -> Result<()> {
        let list = Folder::scratch(path, Scratch::KeptChecksums);
        if !list.exists() {
            return Ok(());
        }
        let bytes = fs::read(&list).map_err(|error| cannot("read", &list, &error))?;
        let listed: Checksums = serde_json::from_slice(&bytes).map_err(|error| cannot("read", &list, &error))?;
        listed.keys().try_for_each(|name| ensure_has_checksum(&Folder::kept_tables(path).join(name), Some(&listed)))
    }

    /// Gives these tables a second name, or a copy where the disk has no links.
    pub fn keep_tables(&self, tables: &[String]) -> Result<()> {
        let kept = Folder::kept_tables(self.path());
        disk::create_directory(&kept)?;
        let mut listed = Checksums::new();
        for table in tables {
            let (file, link) = (table_path(self.path(), table)?, table_path(&kept, table)?);
            if fs::hard_link(&file, &link).is_err() {
                fs::copy(&file, &link).map_err(|error| cannot("write", &link, &error))?;
                disk::sync_file(&link)?;
            }
            listed.insert(file_name(&link), checksum(&link).map_err(|error| cannot("read", &link, &error))?);
        }
        let list = Folder::scratch(self.path(), Scratch::KeptChecksums);
        let json = serde_json::to_vec(&listed).map_err(|error| cannot("write", &list, &error))?;
        disk::replace(&list, &[&json], Durability::PowerCut)?;
        kept.ancestors().take(2).for_each(disk::sync_directory);
        Ok(())
    }

    /// Keeps a copy of the earlier sources, and removes what was made of the points' rows. Returns the manifest as it stands.
    pub fn begin_revision(&mut self, earlier: &Manifest) -> Result<Manifest> {
        let (edition, mut manifest) =
            (Edition::earlier(earlier), Manifest { status: Status::Revising, ..earlier.clone() });
        manifest.editions.retain(|other| other.id != edition.id);
        manifest.editions.push(edition.clone());
        self.write_manifest(&manifest)?;
        edition.keep_copies(self.path())?;
        let edited = self.outputs()?.remove()?;
        self.warnings.extend(edited);
        Ok(manifest)
    }

    /// Moves a point's files to the first free place among the spare ones, from the number `next` on.
    pub fn make_spare(&self, part: &Part, next: &mut usize) -> Result<Part> {
        let directory = Folder::spare_points(self.path());
        disk::create_directory(&directory)?;
        while Part::new(&directory, *next).path().symlink_metadata().is_ok() {
            *next += 1;
        }
        let spare = Part::new(&directory, *next);
        part.move_to(&spare).map(|()| spare)
    }

    /// Hands the folder to the `next` sources. Of the earlier ones, those stay that are `still_used` by some point.
    pub fn end_revision(&self, earlier: &Manifest, next: &Manifest, still_used: &HashSet<String>) -> Result<()> {
        let (path, mut next) = (self.path(), next.clone());
        let stale_copies = self.plan_copies(&mut next)?;
        let present = Edition::present(&next);
        for edition in &earlier.editions {
            if edition.id != present.id && still_used.contains(&edition.id) {
                next.editions.push(edition.clone());
            } else {
                edition.remove_copies(path)?;
            }
        }
        if !next.editions.is_empty() {
            next.editions.push(present);
        }
        sources::remove_copies(path, &stale_copies)?;
        disk::remove_file(&Folder::scratch(path, Scratch::Sweep))?;
        disk::remove_if_empty(&Folder::spare_points(path));
        [path.join(PARTS), Folder::spare_points(path)].iter().for_each(|directory| disk::sync_directory(directory));
        self.write_manifest(&next)
    }
}
