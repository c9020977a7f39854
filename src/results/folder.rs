//! The results folder, and the rules for replacing one.
//!
//! The manifest is written first and names every table and figure. So whatever exprun leaves, even when killed, it
//! can later tell from a user's files, which it neither removes nor overwrites.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use super::files::{figure_path, table_path};
use super::manifest::{Listing, Manifest, Status};
use super::{Part, Result, Shelf, sources};
use crate::diagnostic::Diagnostic;
use crate::disk::{self, Durability, Lock, cannot, create_directory, removed};

const MANIFEST: &str = "manifest.json";
const LOCK: &str = ".exprun-lock";
const PARTS: &str = "parts";
pub const REPORT: &str = "report.html";

pub enum Scratch {
    Launch,
    SlurmJobs,
}

/// While this lasts, no other run can replace or join the results.
#[derive(Debug)]
pub struct Folder {
    path: PathBuf,
    _claim: Lock,
}

impl Folder {
    /// Starts results at `path`, which must be absent, empty or, with `force`, hold earlier results.
    pub fn create(path: &Path, force: bool, manifest: &Manifest) -> Result<Folder> {
        let planned = output_files(path, &manifest.tables, &manifest.figures).collect::<Result<Vec<_>>>()?;
        let folder = Folder::claim(path, force, false)?;
        if let Some(earlier) = replaceable(path, force)? {
            folder.clear(earlier, &planned)?;
        }
        folder.write_manifest(manifest).map(|()| folder)
    }

    /// Goes on with the results at `path`, or starts them. Returns the manifest that stands there. Shards `share` it.
    pub fn reopen(path: &Path, shares: bool, manifest: &Manifest) -> Result<(Folder, Manifest)> {
        let (folder, file) = (Folder::claim(path, true, shares)?, path.join(MANIFEST));
        if Folder::read_manifest(path)?.is_some_and(|earlier| earlier.status == Status::Clearing) {
            drop(folder);
            drop(Folder::create(path, true, manifest)?);
            return Folder::reopen(path, shares, manifest);
        } else if !file.exists() {
            // Of shards that start together, one writes the manifest, and the others are held to it.
            let json = manifest.to_json().map_err(|error| cannot("write", &file, &error))?;
            disk::create_unless_present(&file, json.as_bytes())?;
        }
        Ok((folder, Folder::earlier_run(path, manifest)?.unwrap_or_else(|| manifest.clone())))
    }

    /// Not even the lock is put into a folder that will be refused.
    fn claim(path: &Path, may_hold_results: bool, shares: bool) -> Result<Folder> {
        replaceable(path, may_hold_results)?;
        create_directory(path)?;
        let claim = Lock::take(&path.join(LOCK), shares)?.ok_or_else(|| {
            Diagnostic::error(format!("another run is using `{}`", path.display()))
                .help("let it finish or stop it, or choose another folder with `--out`")
        })?;
        Ok(Folder { path: path.into(), _claim: claim })
    }

    /// Refuses a folder as [`Folder::create`] would, and touches nothing.
    pub fn ensure_free(path: &Path, force: bool) -> Result<()> {
        replaceable(path, force).map(drop)
    }

    pub fn read_manifest(path: &Path) -> Result<Option<Manifest>> {
        replaceable(path, true)?.map(|_| read_json(&path.join(MANIFEST))).transpose()
    }

    /// The manifest of the run at `path`, if there is one. It must be the run that `manifest` describes.
    pub fn earlier_run(path: &Path, manifest: &Manifest) -> Result<Option<Manifest>> {
        let earlier = Folder::read_manifest(path)?.filter(|earlier| earlier.status != Status::Clearing);
        match earlier.as_ref().and_then(|earlier| manifest.change_since(earlier)) {
            Some(change) => Err(Diagnostic::error(format!("cannot go on with the run in `{}`: {change}", path.display()))
                .help("undo the change (`sources/` there has copies of the .exp files), or start afresh with `--force` or another `--out`")),
            None => Ok(earlier),
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// A file that is needed only until the run is complete.
    pub fn scratch(path: &Path, file: Scratch) -> PathBuf {
        path.join(PARTS).join(match file {
            Scratch::Launch => "launch.json",
            Scratch::SlurmJobs => "slurm-jobs",
        })
    }

    /// The bytes of all the files at `path`.
    pub fn size(path: &Path) -> u64 {
        match path.symlink_metadata() {
            Ok(found) if found.is_dir() => disk::entries(path).iter().flatten().map(|path| Folder::size(path)).sum(),
            found => found.map_or(0, |found| found.len()),
        }
    }

    /// Its directory is not made.
    pub fn part(path: &Path, point: usize) -> Part {
        Part::new(&path.join(PARTS), point)
    }

    pub fn write_figure(&self, name: &str, svg: &str) -> Result<()> {
        disk::replace(&figure_path(&self.path, name)?, &[svg.as_bytes()], Durability::Kill)
    }

    /// Writes the report and the figures that come with it. They are listed first, and where a user's file has the
    /// name already, that file stays and a warning is returned.
    pub fn write_report(
        &self,
        manifest: &mut Manifest,
        html: &str,
        figures: &[(String, String)],
    ) -> Result<Vec<Diagnostic>> {
        let (page, mut in_the_way) = (self.path.join(REPORT), Vec::new());
        let mut is_free = |path: PathBuf, is_listed: bool| {
            let is_free = is_listed || path.symlink_metadata().is_err();
            in_the_way.extend((!is_free).then_some(path));
            is_free
        };
        manifest.report = is_free(page.clone(), manifest.report);
        for (name, _) in figures {
            let is_new = !manifest.figures.contains(name) && is_free(figure_path(&self.path, name)?, false);
            manifest.figures.extend(is_new.then(|| name.clone()));
        }
        self.write_manifest(&Manifest { status: Status::Running, ..manifest.clone() })?;
        let mut listed = figures.iter().filter(|(name, _)| manifest.figures.contains(name));
        listed.try_for_each(|(name, svg)| self.write_figure(name, svg))?;
        if manifest.report {
            disk::replace(&page, &[html.as_bytes()], Durability::PowerCut)?;
        }
        let warning = |path: PathBuf| {
            Diagnostic::warning(format!("`{}` is not exprun's, and was left as it is", path.display()))
                .help("move it, so that the next run can write its own")
        };
        Ok(in_the_way.into_iter().map(warning).collect())
    }

    /// A run is called complete only once its files are on the disk, and only then are its parts removed.
    pub fn write_manifest(&self, manifest: &Manifest) -> Result<()> {
        let (path, is_complete) = (self.path.join(MANIFEST), manifest.status == Status::Complete);
        for file in output_files(&self.path, &manifest.tables, &manifest.figures).flatten().filter(|_| is_complete) {
            File::open(&file).map_or(Ok(()), |file| file.sync_all()).map_err(|error| cannot("write", &file, &error))?;
        }
        let json = manifest.to_json().map_err(|error| cannot("write", &path, &error))?;
        disk::replace(&path, &[json.as_bytes()], Durability::PowerCut)?;
        if is_complete {
            self.tidy();
        }
        Ok(())
    }

    /// Removes what a complete run needs no more. Whatever cannot be removed only takes room.
    pub fn tidy(&self) {
        let _ = (self.remove_parts(), disk::remove_drafts(&self.path), Shelf::of(&self.path).tidy());
    }

    /// Refuses a complete run that has lost a table.
    pub fn ensure_whole(&self, manifest: &Manifest) -> Result<()> {
        let lost = output_files(&self.path, &manifest.tables, &[]).flatten().find(|table| !table.exists());
        lost.map_or(Ok(()), |table| {
            Err(Diagnostic::error(format!("the run was complete, but `{}` is gone", table.display()))
                .help("put it back, or run the experiment again with `--force`"))
        })
    }

    fn remove_parts(&self) -> Result<()> {
        let parts = self.path.join(PARTS);
        for (_, point) in disk::numbered(&parts)?.filter(|(_, path)| path.is_dir()) {
            removed(&point, fs::remove_dir_all(&point))?;
        }
        for file in [Scratch::Launch, Scratch::SlurmJobs].map(|file| Folder::scratch(&self.path, file)) {
            removed(&file, fs::remove_file(&file))?;
        }
        disk::remove_drafts(&parts).map(|()| _ = fs::remove_dir(&parts))
    }

    /// Removes the earlier results but for their manifest, unless a user's file is in the way of a `planned` one.
    fn clear(&self, earlier: Listing, planned: &[PathBuf]) -> Result<()> {
        // A listed name that points outside the folder was not written by exprun, and is passed over.
        let mut own: Vec<PathBuf> = output_files(&self.path, &earlier.tables, &earlier.figures).flatten().collect();
        own.extend(earlier.report.then(|| self.path.join(REPORT)));
        if let Some(file) = planned.iter().find(|file| !own.contains(file) && file.symlink_metadata().is_ok()) {
            return Err(Diagnostic::error(format!(
                "this run would overwrite `{}`, which is not exprun's",
                file.display()
            ))
            .help("move that file, or choose another folder with `--out`"));
        }
        // Half-removed results must not pass for whole ones. On a full disk, their removal has to make the room.
        let Listing { tables, figures, report, inputs, .. } = earlier;
        let emptied = Manifest { status: Status::Clearing, tables, figures, report, inputs, ..Manifest::default() };
        let _ = self.write_manifest(&emptied);
        own.iter().try_for_each(|file| removed(file, fs::remove_file(file)))?;
        self.remove_parts()?;
        sources::remove_copies(&self.path, &emptied.inputs)?;
        Shelf::of(&self.path).clear()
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
    // Files joined to an empty path land in the working directory, so that is the one to look at.
    match fs::read_dir(Path::new(".").join(path)) {
        // These are what a run leaves if it is killed while writing its first manifest.
        Ok(mut entries) => {
            Ok(entries.all(|entry| entry.is_ok_and(|entry| entry.file_name() == LOCK || disk::is_draft(&entry.path()))))
        }
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(true),
        Err(error) => Err(cannot("use the folder", path, &error)),
    }
}

fn output_files(path: &Path, tables: &[String], figures: &[String]) -> impl Iterator<Item = Result<PathBuf>> {
    let tables = tables.iter().map(move |name| table_path(path, name));
    tables.chain(figures.iter().map(move |name| figure_path(path, name)))
}

#[cfg(test)]
mod tests {
    use std::ffi::OsString;

    use tempfile::tempdir;

    use super::*;

    fn manifest(tables: &[&str], figures: &[&str]) -> Manifest {
        let owned = |names: &[&str]| names.iter().map(|name| name.to_string()).collect();
        Manifest { tables: owned(tables), figures: owned(figures), ..Manifest::default() }
    }

    fn touch(directory: &Path, names: &[&str]) {
        for path in names.iter().map(|name| directory.join(name)) {
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, "kept").unwrap();
        }
    }

    fn names(directory: &Path) -> Vec<OsString> {
        let mut names: Vec<_> = fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().file_name()).collect();
        names.sort();
        names.retain(|name| name != LOCK);
        names
    }

    #[test]
    fn results_are_not_replaced_without_force() {
        let out = tempdir().unwrap();
        let path = out.path().join("results/a");
        Folder::ensure_free(&path, false).unwrap();
        assert!(names(out.path()).is_empty());
        Folder::create(&path, false, &Manifest::default()).unwrap();
        assert_eq!(names(&path), [MANIFEST]);
        let error = Folder::create(&path, false, &Manifest::default()).unwrap_err();
        assert_eq!(Folder::ensure_free(&path, false), Err(error.clone()));
        assert!(error.help.is_some_and(|help| help.contains("--force") && help.contains("--out")));
    }

    #[test]
    fn force_removes_only_what_exprun_wrote() {
        let out = tempdir().unwrap();
        let inputs = vec![crate::results::Input::new("a.exp", b"")];
        Folder::create(out.path(), false, &Manifest { inputs, ..manifest(&["v", "never_written"], &["f"]) }).unwrap();
        touch(out.path(), &["v.parquet", "f.svg", "parts/0/v.parquet", "sources/a.exp", "mine.parquet", "v.svg"]);
        Folder::ensure_free(out.path(), true).unwrap();
        assert_eq!(names(out.path()).len(), 7);
        Folder::create(out.path(), true, &manifest(&["v"], &[])).unwrap();
        assert_eq!(names(out.path()), [MANIFEST, "mine.parquet", "v.svg"]);
        let notes = ["parts/notes.txt", "sources/notes.txt"];
        touch(out.path(), &notes);
        Folder::create(out.path(), true, &manifest(&["v"], &[])).unwrap().tidy();
        assert!(notes.iter().all(|file| out.path().join(file).exists()));
    }

    #[test]
    fn force_does_not_let_a_new_table_overwrite_a_users_file() {
        let out = tempdir().unwrap();
        Folder::create(out.path(), false, &manifest(&["v"], &[])).unwrap();
        touch(out.path(), &["v.parquet", "mine.parquet"]);
        let error = Folder::create(out.path(), true, &manifest(&["mine"], &[])).unwrap_err();
        assert!(error.message.contains("mine.parquet"), "{error}");
        assert_eq!(names(out.path()), [MANIFEST, "mine.parquet", "v.parquet"]);
    }

    #[test]
    fn an_edited_manifest_cannot_remove_files_elsewhere() {
        let out = tempdir().unwrap();
        let folder = Folder::create(&out.path().join("a"), false, &Manifest::default()).unwrap();
        folder.write_manifest(&manifest(&["../mine"], &[])).unwrap();
        touch(out.path(), &["mine.parquet"]);
        drop(folder);
        Folder::create(&out.path().join("a"), true, &Manifest::default()).unwrap();
        assert_eq!(names(out.path()), ["a", "mine.parquet"]);
    }

    #[test]
    fn other_folders_and_files_are_refused_even_with_force() {
        let out = tempdir().unwrap();
        touch(out.path(), &["thesis/sources/one.tex", "broken/manifest.json", "app/icon.svg", "file"]);
        let foreign = r#"{"program": "other", "tables": [], "figures": ["icon"]}"#;
        fs::write(out.path().join("app/manifest.json"), foreign).unwrap();
        for name in ["thesis", "broken", "app", "file", "file/below"] {
            let error = Folder::create(&out.path().join(name), true, &Manifest::default()).unwrap_err();
            assert!(error.message.contains(name) && error.help.unwrap().contains("--out"), "{name}");
        }
        assert!(out.path().join("thesis/sources/one.tex").exists() && out.path().join("app/icon.svg").exists());
        assert!(Folder::ensure_free(Path::new(""), true).is_err(), "the working directory is not empty");
    }

    #[test]
    fn only_a_complete_run_loses_its_parts() {
        let out = tempdir().unwrap();
        let folder = Folder::create(out.path(), false, &Manifest::default()).unwrap();
        touch(out.path(), &["parts/3/lock"]);
        folder.write_manifest(&Manifest { status: Status::Failed, ..Manifest::default() }).unwrap();
        assert_eq!(names(out.path()), [MANIFEST, PARTS]);
        folder.write_manifest(&Manifest { status: Status::Complete, ..Manifest::default() }).unwrap();
        assert_eq!(names(out.path()), [MANIFEST]);
    }

    #[test]
    fn a_kill_while_results_are_replaced_leaves_a_folder_that_resumes() {
        let out = tempdir().unwrap();
        Folder::create(out.path(), false, &Manifest { status: Status::Clearing, ..manifest(&["old"], &[]) }).unwrap();
        touch(out.path(), &["old.parquet", "parts/0/outcome.checkpoint"]);
        let new = Manifest { experiment: "new.exp".into(), ..Manifest::default() };
        assert_eq!(Folder::reopen(out.path(), true, &new).unwrap().1.experiment, "new.exp");
        assert_eq!(names(out.path()), [MANIFEST]);
    }

    #[test]
    fn shards_share_a_folder_that_nothing_else_may_use_meanwhile() {
        let (out, manifest) = (tempdir().unwrap(), Manifest::default());
        let shards = [0, 1].map(|_| Folder::reopen(out.path(), true, &manifest).unwrap());
        assert!(Folder::create(out.path(), true, &manifest).unwrap_err().message.contains("another run"));
        assert!(Folder::reopen(out.path(), false, &manifest).is_err());
        drop(shards);
        Folder::reopen(out.path(), false, &manifest).unwrap();
    }
}
