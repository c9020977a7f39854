//! The results folder, and the rules for replacing one.
//!
//! The manifest is written first and names every table and figure. So whatever exprun leaves, even when killed, it
//! can later tell from a user's files, which it neither removes nor overwrites.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Component, Path, PathBuf};

use super::Result;
use super::figure::Figure;
use super::files::{self, cannot, create_directory, figure_path, removed, table_path};
use super::manifest::{Listing, Manifest, Status};
use crate::diagnostic::Diagnostic;

const MANIFEST: &str = "manifest.json";
const MANIFEST_DRAFT: &str = ".manifest.json.tmp";
const PARTS: &str = "parts";
const SOURCES: &str = "sources";

#[derive(Debug)]
pub struct Folder {
    path: PathBuf,
}

impl Folder {
    /// Starts results at `path`, which must be absent, empty or, with `force`, hold earlier results.
    pub fn create(path: &Path, force: bool, manifest: &Manifest) -> Result<Folder> {
        let planned = output_files(path, &manifest.tables, &manifest.figures).collect::<Result<Vec<_>>>()?;
        if let Some(earlier) = replaceable(path, force)? {
            clear(path, &earlier, &planned)?;
        }
        create_directory(path)?;
        let folder = Folder { path: path.to_path_buf() };
        folder.write_manifest(manifest)?;
        Ok(folder)
    }

    /// Refuses a folder as [`Folder::create`] would, and touches nothing.
    pub fn ensure_free(path: &Path, force: bool) -> Result<()> {
        replaceable(path, force).map(drop)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Where the tables of one sweep point wait to be joined. The directory is not made.
    pub fn part(&self, point: usize) -> PathBuf {
        self.path.join(PARTS).join(point.to_string())
    }

    /// Keeps a copy of a source under `sources/`, where `..` is spelled `%up` and a leading `/` is `%root`.
    pub fn write_source(&self, name: &str, text: &str) -> Result<()> {
        let sources = self.path.join(SOURCES);
        if Path::new(name).file_name().is_none() {
            return Err(Diagnostic::error(format!(
                "cannot copy `{name}` to `{}`: it names no file",
                sources.display()
            ))
            .help("give the path of a file"));
        }
        let path = sources.join(Path::new(name).components().filter_map(confined).collect::<PathBuf>());
        create_directory(path.parent().unwrap_or(&sources))?;
        files::write(&path, text)
    }

    pub fn write_figure(&self, name: &str, figure: &Figure) -> Result<PathBuf> {
        let path = figure_path(&self.path, name)?;
        let svg = figure.to_svg().map_err(|error| cannot("draw", &path, &error))?;
        files::write(&path, &svg)?;
        Ok(path)
    }

    /// A reader sees the old manifest or the new one, never a part of either.
    pub fn write_manifest(&self, manifest: &Manifest) -> Result<()> {
        if manifest.status != Status::Running {
            // This fails, as it should, if parts are left that were never joined.
            let _ = fs::remove_dir(self.path.join(PARTS));
        }
        let path = self.path.join(MANIFEST);
        let json = manifest.to_json().map_err(|error| cannot("write", &path, &error))?;
        replace(&path, &self.path.join(MANIFEST_DRAFT), &json).map_err(|error| cannot("write", &path, &error))
    }
}

fn replace(path: &Path, draft: &Path, text: &str) -> io::Result<()> {
    let mut file = File::create(draft)?;
    file.write_all(text.as_bytes())?;
    file.sync_all()?;
    fs::rename(draft, path)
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
            .help("replace them with `--force`, or choose another folder with `--out`")),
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
        // A lone draft is what a run leaves if it is killed while writing its first manifest.
        Ok(mut entries) => Ok(entries.all(|entry| entry.is_ok_and(|entry| entry.file_name() == MANIFEST_DRAFT))),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(true),
        Err(error) => Err(cannot("use the folder", path, &error)),
    }
}

fn output_files(path: &Path, tables: &[String], figures: &[String]) -> impl Iterator<Item = Result<PathBuf>> {
    let tables = tables.iter().map(move |name| table_path(path, name));
    tables.chain(figures.iter().map(move |name| figure_path(path, name)))
}

/// Removes the earlier results but for their manifest, unless a user's file is in the way of a `planned` one.
fn clear(path: &Path, earlier: &Listing, planned: &[PathBuf]) -> Result<()> {
    // A listed name that points outside the folder was not written by exprun, and is passed over.
    let own: Vec<PathBuf> = output_files(path, &earlier.tables, &earlier.figures).flatten().collect();
    if let Some(file) = planned.iter().find(|file| !own.contains(file) && file.symlink_metadata().is_ok()) {
        return Err(Diagnostic::error(format!("this run would overwrite `{}`, which is not exprun's", file.display()))
            .help("move that file, or choose another folder with `--out`"));
    }
    own.iter().try_for_each(|file| removed(file, fs::remove_file(file)))?;
    [PARTS, SOURCES].map(|name| path.join(name)).iter().try_for_each(|tree| removed(tree, fs::remove_dir_all(tree)))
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
        Folder::create(folder.path(), true, &Manifest::default()).unwrap();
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
        cases.iter().for_each(|(name, _)| folder.write_source(name, name).unwrap());
        for (name, stored) in cases {
            assert_eq!(fs::read_to_string(out.path().join(SOURCES).join(stored)).unwrap(), name);
        }
        assert!(folder.write_source("", "").is_err() && folder.write_source("..", "").is_err());
    }

    #[test]
    fn the_last_manifest_removes_the_parts_directory_once_it_is_empty() {
        let out = tempdir().unwrap();
        let folder = Folder::create(out.path(), false, &Manifest::default()).unwrap();
        let ended = Manifest { status: Status::Failed, ..Manifest::default() };
        fs::create_dir_all(folder.part(3)).unwrap();
        folder.write_manifest(&ended).unwrap();
        fs::remove_dir(folder.part(3)).unwrap();
        folder.write_manifest(&ended).unwrap();
        assert_eq!(names(out.path()), [MANIFEST]);
        assert!(fs::read_to_string(out.path().join(MANIFEST)).unwrap().contains(r#""status": "failed""#));
    }
}
