//! The results folder, and the rules for replacing one.
//!
//! The manifest is written first, and each file is listed there before it is written. So whatever exprun leaves, even
//! when killed, it can later tell from a user's files, which it neither removes nor overwrites.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use super::files::{REPORT, output_files};
use super::manifest::{Manifest, Status};
use super::ownership::{self, Listing, Outputs, in_the_way, is_taken};
use super::{NamedCheckpoints, Part, Result, copy_path, sources};
use crate::base::Diagnostic;
use crate::base::disk::{self, Durability, Lock, cannot, create_directory};

pub(super) const MANIFEST: &str = "manifest.json";
pub(super) const LOCK: &str = ".exprun-lock";
pub(super) const PARTS: &str = "parts";

#[derive(Clone, Copy)]
pub enum Scratch {
    Launch,
    Sweep,
    SlurmJobs,
    SlurmLock,
    KeptChecksums,
}

/// While this lasts, no other run can replace or join the results.
#[derive(Debug)]
pub struct Folder {
    path: PathBuf,
    _claim: Lock,
    /// About the edited files that were moved aside when the folder was taken into use.
    pub warnings: Vec<Diagnostic>,
}

impl Folder {
    /// Starts results at `path`, which must be absent, empty or, with `force`, hold earlier results.
    /// Returns the manifest that it has written.
    pub fn create(path: &Path, force: bool, manifest: &Manifest) -> Result<(Folder, Manifest)> {
        let planned = output_files(path, &manifest.tables, &manifest.figures).collect::<Result<Vec<_>>>()?;
        let (mut folder, mut manifest) = (Folder::claim(path, force, false)?, manifest.clone());
        if let Some(earlier) = replaceable(path, force)? {
            folder.warnings = folder.clear(&earlier, &planned, &mut manifest)?;
        }
        folder.write_manifest(&manifest).map(|()| (folder, manifest))
    }

    /// Goes on with the results at `path`, or starts them. Returns the manifest that stands there. Shards `share` it.
    pub fn reopen(path: &Path, shares: bool, manifest: &Manifest) -> Result<(Folder, Manifest)> {
        let (folder, file) = (Folder::claim(path, true, shares)?, path.join(MANIFEST));
        if Folder::read_manifest(path)?.is_some_and(|earlier| earlier.status == Status::Clearing) {
            drop(folder);
            let warnings = std::mem::take(&mut Folder::create(path, true, manifest)?.0.warnings);
            let (folder, manifest) = Folder::reopen(path, shares, manifest)?;
            return Ok((Folder { warnings, ..folder }, manifest));
        } else if !file.exists() {
            // Of shards that start together, one writes the manifest, and the others are held to it.
            let json = manifest.to_json().map_err(|error| cannot("write", &file, &error))?;
            disk::create_unless_present(&file, json.as_bytes())?;
        }
        Ok((folder, Folder::earlier_run(path, manifest)?.unwrap_or_else(|| manifest.clone())))
    }

    /// Locks the folder. It is checked first, so that no lock file is left in a folder that is refused.
    pub fn claim(path: &Path, may_hold_results: bool, shares: bool) -> Result<Folder> {
        replaceable(path, may_hold_results)?;
        create_directory(path)?;
        let claim = Lock::take(&path.join(LOCK), shares)?.ok_or_else(|| {
            Diagnostic::error(format!("another run is using `{}`", path.display()))
                .help("let it finish or stop it, or choose another folder with `--out`")
        })?;
        Ok(Folder { path: path.into(), _claim: claim, warnings: Vec::new() })
    }

    /// Refuses a folder as [`Folder::create`] would, and touches nothing.
    pub fn ensure_free(path: &Path, force: bool) -> Result<()> {
        replaceable(path, force).map(drop)
    }

    pub fn read_manifest(path: &Path) -> Result<Option<Manifest>> {
        replaceable(path, true)?.map(|_| read_json(&path.join(MANIFEST))).transpose()
    }

    /// The manifest of the run at `path`, unless there is none or it is being removed.
    pub fn begun_run(path: &Path) -> Result<Option<Manifest>> {
        Ok(Folder::read_manifest(path)?.filter(|earlier| earlier.status != Status::Clearing))
    }

    /// The same, but it must be the run that `manifest` describes.
    pub fn earlier_run(path: &Path, manifest: &Manifest) -> Result<Option<Manifest>> {
        match Folder::begun_run(path)? {
            Some(earlier) if manifest.revises(&earlier) => {
                earlier.ensure_revised(path).and(Err(manifest.refusal(&earlier, path, None)))
            }
            same => Ok(same),
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// A file that is needed only until the run is complete.
    pub fn scratch(path: &Path, file: Scratch) -> PathBuf {
        path.join(PARTS).join(match file {
            Scratch::Launch => "launch.json",
            Scratch::Sweep => "sweep.json",
            Scratch::SlurmJobs => "slurm-jobs",
            Scratch::SlurmLock => "slurm-lock",
            Scratch::KeptChecksums => "kept.json",
        })
    }

    /// The bytes of all the files at `path`.
    pub fn size(path: &Path) -> u64 {
        match path.symlink_metadata() {
            Ok(found) if found.is_dir() => disk::entries(path).iter().flatten().map(|path| Folder::size(path)).sum(),
            found => found.map_or(0, |found| found.len()),
        }
    }

    /// Where a sweep point keeps its work. This creates no directory.
    pub fn part(path: &Path, point: usize) -> Part {
        Part::new(&path.join(PARTS), point)
    }

    pub fn parts(path: &Path) -> Result<Vec<Part>> {
        Part::all_in(&path.join(PARTS))
    }

    /// The tables, the figures and the report that exprun has written so far.
    pub(super) fn outputs(&self) -> Result<Outputs> {
        Ok(replaceable(&self.path, true)?.map(|listing| listing.outputs(&self.path)).unwrap_or_default())
    }

    /// A run is called complete only once its files are on the disk, and only then are its parts removed.
    pub fn write_manifest(&self, manifest: &Manifest) -> Result<()> {
        if manifest.status == Status::Complete {
            let outputs = output_files(&self.path, &manifest.tables, &manifest.figures).flatten();
            for file in outputs.chain(manifest.report.then(|| self.path.join(REPORT))).filter(|file| file.exists()) {
                disk::sync_file(&file)?;
            }
        }
        let path = self.path.join(MANIFEST);
        let json = manifest.to_json().map_err(|error| cannot("write", &path, &error))?;
        disk::replace(&path, &[json.as_bytes()], Durability::PowerCut)?;
        if manifest.is_finished() {
            self.clean_up(manifest);
        }
        Ok(())
    }

    /// Removes what a complete run needs no more. Whatever cannot be removed only takes room.
    pub fn clean_up(&self, manifest: &Manifest) {
        let _ = self.remove_parts(&manifest.tables);
        let _ = disk::remove_drafts(&self.path);
        let _ = sources::remove_drafts(&self.path, &manifest.inputs);
        let _ = NamedCheckpoints::of(&self.path).remove_unused_arrays();
    }

    /// Cleans up after a run that was killed just as it became complete.
    pub fn clean_up_unless_used(path: &Path) {
        if path.join(PARTS).exists()
            && let Ok(folder) = Folder::claim(path, true, false)
            && let Ok(Some(manifest)) = Folder::read_manifest(path)
            && manifest.is_finished()
        {
            folder.clean_up(&manifest);
        }
    }

    /// Refuses a complete run that has lost a table.
    pub fn ensure_whole(&self, manifest: &Manifest) -> Result<()> {
        let mut tables = output_files(&self.path, &manifest.tables, &[]).flatten();
        let Some(lost) = tables.find(|table| !table.exists()) else { return Ok(()) };
        let message = format!("the run was complete, but `{}` is gone", lost.display());
        Err(Diagnostic::error(message).help("put it back, or run the experiment again with `--force`"))
    }

    fn remove_parts(&self, tables: &[String]) -> Result<()> {
        let parts = self.path.join(PARTS);
        Part::all_in(&parts)?.iter().try_for_each(|part| part.remove(tables))?;
        let kept = Folder::kept_tables(&self.path);
        output_files(&kept, tables, &[]).flatten().try_for_each(|table| disk::remove_file(&table))?;
        disk::remove_if_empty(&kept);
        for file in [Scratch::Launch, Scratch::Sweep, Scratch::SlurmJobs, Scratch::SlurmLock, Scratch::KeptChecksums] {
            disk::remove_file(&Folder::scratch(&self.path, file))?;
        }
        disk::remove_drafts(&parts).map(|()| disk::remove_if_empty(&parts))
    }

    /// Removes the earlier results but for their manifest, unless a user's file is in the way of the `next` run's
    /// `planned` outputs or of its copies. Returns warnings.
    fn clear(&self, earlier: &Listing, planned: &[PathBuf], next: &mut Manifest) -> Result<Vec<Diagnostic>> {
        let outputs = earlier.outputs(&self.path);
        outputs.ensure_room(planned)?;
        let copies = self.plan_copies(next)?;
        // Half-removed results must not pass for whole ones. On a full disk, their removal has to make the room.
        let _ = self.write_manifest(&earlier.while_clearing());
        let warnings = outputs.remove()?;
        self.remove_parts(&earlier.tables)?;
        let spare = Folder::spare_points(&self.path);
        if spare.is_dir() {
            Part::all_in(&spare)?.iter().try_for_each(|part| part.remove(&earlier.tables))?;
            disk::remove_if_empty(&spare);
        }
        disk::remove_file(&Folder::ledger(&self.path))?;
        disk::remove_drafts(&self.path)?;
        earlier.editions.iter().try_for_each(|edition| edition.remove_copies(&self.path))?;
        sources::remove_copies(&self.path, &copies)?;
        NamedCheckpoints::of(&self.path).clear().map(|()| warnings)
    }

    /// The copies of sources that the `next` run has no use for. Refuses it if a user's file is in the way of its own
    /// copies, and notes in it which of its sources a user has put there.
    pub fn plan_copies(&self, next: &mut Manifest) -> Result<Vec<PathBuf>> {
        let Some(earlier) = replaceable(&self.path, true)? else { return Ok(Vec::new()) };
        let (places, mut copies) = (earlier.copy_places(&self.path), earlier.own_copies(&self.path));
        let (mut still_needed, mut to_write) = (Vec::new(), Vec::new());
        for source in ownership::sources(&next.inputs, &next.experiment) {
            let copy = copy_path(&self.path, &source.name);
            if ownership::holds(&copy, source) {
                if is_taken(&copy, &copies) {
                    next.found_sources.push(source.name.clone());
                }
                // The run may have been started from this file, and there may be no other.
                still_needed.push(copy);
            } else {
                to_write.push(copy);
            }
        }
        // A user's module may have the name of a standard one, and then has its place.
        if let Some(copy) = to_write.iter().find(|copy| is_taken(copy, &places) && !still_needed.contains(copy)) {
            return Err(in_the_way(copy));
        }
        copies.retain(|copy| !still_needed.contains(copy));
        Ok(copies)
    }
}

pub(super) fn read_json<T: serde::de::DeserializeOwned>(path: &Path) -> Result<T> {
    let json = fs::read(path).map_err(|error| cannot("read", path, &error))?;
    serde_json::from_slice(&json).map_err(|error| cannot("read", path, &error))
}

/// The listing of the earlier results that are to be replaced, or `None` if there is nothing at `path`.
fn replaceable(path: &Path, force: bool) -> Result<Option<Listing>> {
    if is_vacant(path)? {
        return Ok(None);
    }
    let manifest = path.join(MANIFEST);
    let listing = match fs::read(&manifest) {
        Ok(json) => Listing::parse(&json),
        Err(error) if error.kind() == ErrorKind::NotFound => None,
        Err(error) => return Err(cannot("read", &manifest, &error)),
    };
    match listing {
        Some(listing) if force => Ok(Some(listing)),
        Some(_) => Err(Diagnostic::error(format!("`{}` already holds results", path.display())).help(
            "replace them with `--force`, choose another folder with `--out`, or if they are unfinished add `--resume`",
        )),
        None => Err(Diagnostic::error(format!("`{}` holds files that are not exprun's results", path.display()))
            .help("choose a new or empty folder with `--out`; `--force` replaces only exprun's own results")),
    }
}

fn is_vacant(path: &Path) -> Result<bool> {
    if path.is_file() {
        return Err(Diagnostic::error(format!("`{}` is a file, and results need a folder", path.display()))
            .help("choose a new or empty folder with `--out`"));
    }
    // These are what a run leaves if it is killed while writing its first manifest.
    let is_left_over = |entry: fs::DirEntry| entry.file_name() == LOCK || disk::is_draft(&entry.path());
    // Files joined to an empty path land in the working directory, so that is the one to look at.
    match fs::read_dir(Path::new(".").join(path)) {
        Ok(mut entries) => Ok(entries.all(|entry| entry.is_ok_and(is_left_over))),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(true),
        Err(error) => Err(cannot("use the folder", path, &error)),
    }
}
