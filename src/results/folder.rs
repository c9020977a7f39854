//! The results folder, and the rules for replacing one.
//!
//! The manifest is written first and names every table and figure. So whatever exprun leaves, even when killed, it
//! can later tell from a user's files, which it neither removes nor overwrites.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Component, Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::figure::Figure;
use super::files::{figure_path, table_path};
use super::manifest::{Listing, Manifest, Status};
use super::{Part, Result, Shelf};
use crate::diagnostic::Diagnostic;
use crate::disk::{self, Durability, Lock, cannot, create_directory, removed};

const MANIFEST: &str = "manifest.json";
const LOCK: &str = ".exprun-lock";
const PARTS: &str = "parts";
const SOURCES: &str = "sources";
const LAUNCH: &str = "launch.json";

/// While this lasts, no other run can replace or join the results.
#[derive(Debug)]
pub struct Folder {
    path: PathBuf,
    _claim: Lock,
}

/// Where a run was begun, which is what its relative paths start from.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Launch {
    pub directory: String,
    pub file: String,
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
        let folder = Folder::claim(path, true, shares)?;
        match Folder::earlier_run(path, manifest)? {
            Some(earlier) => Ok((folder, earlier)),
            None => folder.write_manifest(manifest).map(|()| (folder, manifest.clone())),
        }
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
        let earlier = Folder::read_manifest(path)?;
        match earlier.as_ref().and_then(|earlier| manifest.change_since(earlier)) {
            Some(change) => Err(Diagnostic::error(format!("cannot go on with the run in `{}`: {change}", path.display()))
                .help("undo the change (`sources/` there has the files as they were), or start afresh with `--force` or another `--out`")),
            None => Ok(earlier),
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The directory of all that is needed only until the run is complete.
    pub fn parts(path: &Path) -> PathBuf {
        path.join(PARTS)
    }

    /// Its directory is not made.
    pub fn part(path: &Path, point: usize) -> Part {
        Part::new(&path.join(PARTS), point)
    }

    pub fn write_launch(&self, launch: &Launch) -> Result<()> {
        let path = self.path.join(PARTS).join(LAUNCH);
        create_directory(&self.path.join(PARTS))?;
        let json = serde_json::to_vec(launch).map_err(|error| cannot("write", &path, &error))?;
        disk::replace(&path, &[&json], Durability::Kill)
    }

    pub fn read_launch(path: &Path) -> Result<Launch> {
        read_json(&path.join(PARTS).join(LAUNCH))
            .map_err(|error| error.help("go on with `exprun FILE --resume` instead"))
    }

    /// Where the copy of a source is kept: under `sources/`, where `..` is spelled `%up` and a leading `/` is `%root`.
    pub fn source(path: &Path, name: &str) -> PathBuf {
        path.join(SOURCES).join(Path::new(name).components().filter_map(confined).collect::<PathBuf>())
    }

    pub fn write_source(&self, name: &str, bytes: &[u8]) -> Result<()> {
        let (sources, path) = (self.path.join(SOURCES), Folder::source(&self.path, name));
        if Path::new(name).file_name().is_none() {
            return Err(Diagnostic::error(format!(
                "cannot copy `{name}` to `{}`: it names no file",
                sources.display()
            ))
            .help("give the path of a file"));
        } else if fs::read(&path).is_ok_and(|kept| kept == bytes) {
            return Ok(());
        }
        create_directory(path.parent().unwrap_or(&sources))?;
        disk::replace(&path, &[bytes], Durability::Kill)
    }

    pub fn write_figure(&self, name: &str, figure: &Figure) -> Result<PathBuf> {
        let path = figure_path(&self.path, name)?;
        let svg = figure.to_svg().map_err(|error| cannot("draw", &path, &error))?;
        disk::replace(&path, &[svg.as_bytes()], Durability::Kill).map(|()| path)
    }

    /// A run is called complete only once its files are on the disk, and only then are its parts removed.
    pub fn write_manifest(&self, manifest: &Manifest) -> Result<()> {
        let (path, is_complete) = (self.path.join(MANIFEST), manifest.status == Status::Complete);
        for file in output_files(&self.path, &manifest.tables, &manifest.figures).flatten().filter(|_| is_complete) {
            File::open(&file).map_or(Ok(()), |file| file.sync_all()).map_err(|error| cannot("write", &file, &error))?;
        }
        let json = manifest.to_json().map_err(|error| cannot("write", &path, &error))?;
        disk::replace(&path, &[json.as_bytes()], Durability::PowerCut)?;
        if is_complete { self.tidy() } else { Ok(()) }
    }

    /// Removes what a complete run needs no more.
    pub fn tidy(&self) -> Result<()> {
        let parts = self.path.join(PARTS);
        removed(&parts, fs::remove_dir_all(&parts))?;
        disk::remove_drafts(&self.path).and_then(|()| Shelf::of(&self.path).tidy())
    }

    /// Removes the earlier results but for their manifest, unless a user's file is in the way of a `planned` one.
    fn clear(&self, earlier: Listing, planned: &[PathBuf]) -> Result<()> {
        // A listed name that points outside the folder was not written by exprun, and is passed over.
        let own: Vec<PathBuf> = output_files(&self.path, &earlier.tables, &earlier.figures).flatten().collect();
        if let Some(file) = planned.iter().find(|file| !own.contains(file) && file.symlink_metadata().is_ok()) {
            return Err(Diagnostic::error(format!(
                "this run would overwrite `{}`, which is not exprun's",
                file.display()
            ))
            .help("move that file, or choose another folder with `--out`"));
        }
        // Half-removed results must not pass for whole ones. On a full disk, their removal has to make the room.
        let emptied = Manifest { tables: earlier.tables, figures: earlier.figures, ..Manifest::default() };
        let trees = [PARTS, SOURCES].map(|name| self.path.join(name));
        let _ = self.write_manifest(&emptied);
        own.iter().try_for_each(|file| removed(file, fs::remove_file(file)))?;
        trees.iter().try_for_each(|tree| removed(tree, fs::remove_dir_all(tree)))?;
        Shelf::of(&self.path).clear()
    }
}

fn read_json<T: serde::de::DeserializeOwned>(path: &Path) -> Result<T> {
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
        Some(_) => Err(Diagnostic::error(format!("`{}` already holds results", path.display()))
            .help("finish them with `--resume`, replace them with `--force`, or choose another folder with `--out`")),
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

/// A step of a path as a plain name. Different steps give different names, because a real leading `%` is doubled.
fn confined(step: Component) -> Option<OsString> {
    let marked = |name: &OsStr| [OsStr::new("%"), name].into_iter().collect();
    Some(match step {
        Component::CurDir => return None,
        Component::ParentDir => "%up".into(),
        Component::RootDir => "%root".into(),
        Component::Prefix(drive) => {
            let bytes = drive.as_os_str().as_encoded_bytes();
            bytes.iter().fold("%drive".to_string(), |name, byte| format!("{name}{byte:02x}")).into()
        }
        Component::Normal(name) if name.as_encoded_bytes().starts_with(b"%") => marked(name),
        Component::Normal(name) => name.into(),
    })
}

#[cfg(test)]
mod tests {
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
        Folder::create(out.path(), false, &manifest(&["v", "never_written"], &["f"])).unwrap();
        touch(out.path(), &["v.parquet", "f.svg", "parts/0/v.parquet", "sources/a.exp", "mine.parquet", "v.svg"]);
        Folder::ensure_free(out.path(), true).unwrap();
        assert_eq!(names(out.path()).len(), 7);
        Folder::create(out.path(), true, &manifest(&["v"], &[])).unwrap();
        assert_eq!(names(out.path()), [MANIFEST, "mine.parquet", "v.svg"]);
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
    fn sources_stay_inside_and_apart() {
        let out = tempdir().unwrap();
        let folder = Folder::create(out.path(), false, &Manifest::default()).unwrap();
        let cases = [("./a", "a"), ("../a", "%up/a"), ("%up/a", "%%up/a"), ("/a", "%root/a"), ("b/../a", "b/%up/a")];
        cases.iter().for_each(|(name, _)| folder.write_source(name, name.as_bytes()).unwrap());
        for (name, stored) in cases {
            assert_eq!(fs::read_to_string(out.path().join(SOURCES).join(stored)).unwrap(), name);
        }
        assert!(folder.write_source("", b"").is_err() && folder.write_source("..", b"").is_err());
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
    fn shards_share_a_folder_that_nothing_else_may_use_meanwhile() {
        let (out, manifest) = (tempdir().unwrap(), Manifest::default());
        let shards = [0, 1].map(|_| Folder::reopen(out.path(), true, &manifest).unwrap());
        assert!(Folder::create(out.path(), true, &manifest).unwrap_err().message.contains("another run"));
        assert!(Folder::reopen(out.path(), false, &manifest).is_err());
        drop(shards);
        Folder::reopen(out.path(), false, &manifest).unwrap();
    }
}
