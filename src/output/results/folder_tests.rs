//! Which folders are replaced, and which of their files.

use std::ffi::OsString;
use std::fs;
use std::path::Path;

use tempfile::tempdir;

use super::folder::{LOCK, MANIFEST, PARTS};
use super::*;
use crate::output::figure::{Chart, Figure};

fn manifest(tables: &[&str], figures: &[&str]) -> Manifest {
    let owned = |names: &[&str]| names.iter().map(|name| name.to_string()).collect();
    let checksums = Some(Default::default());
    Manifest { tables: owned(tables), figures: owned(figures), checksums, ..Manifest::default() }
}

/// Leaves results that have the table `v`, and returns their manifest.
fn with_table(path: &Path, manifest: &Manifest) -> (Folder, Manifest) {
    let (folder, mut manifest) = Folder::create(path, false, manifest).unwrap();
    let tables = [TableSchema { name: "v".into(), columns: Vec::new() }];
    tables.iter().for_each(|table| concatenate(&[], &folder.table_drafts(), table).unwrap());
    folder.publish_tables(&mut manifest, &tables).unwrap();
    (folder, manifest)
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
    let inputs = vec![Input::new("a.exp", b"kept")];
    let (folder, mut first) = with_table(out.path(), &Manifest { inputs, ..manifest(&["v", "never_written"], &["f"]) });
    let (drawing, _) = Figure::of("f", Chart::new(crate::ir::PlotKind::Lines), Default::default()).draw();
    folder.write_plots(&mut first, &[drawing]).unwrap();
    drop(folder);
    touch(out.path(), &["parts/0/rows/0/v.parquet", "sources/a.exp", "mine.parquet", "v.svg"]);
    Folder::ensure_free(out.path(), true).unwrap();
    assert_eq!(names(out.path()).len(), 9);
    Folder::create(out.path(), true, &manifest(&["v"], &[])).unwrap();
    assert_eq!(names(out.path()), [MANIFEST, "mine.parquet", "v.svg"]);
    let notes = ["parts/notes.txt", "sources/notes.txt"];
    touch(out.path(), &notes);
    Folder::create(out.path(), true, &manifest(&["v"], &[])).unwrap().0.clean_up(&first);
    assert!(notes.iter().all(|file| out.path().join(file).exists()));
}

#[test]
fn force_does_not_let_a_new_table_overwrite_a_users_file() {
    let out = tempdir().unwrap();
    with_table(out.path(), &manifest(&["v"], &[]));
    touch(out.path(), &["mine.parquet"]);
    let error = Folder::create(out.path(), true, &manifest(&["mine"], &[])).unwrap_err();
    assert!(error.message.contains("mine.parquet"), "{error}");
    assert_eq!(names(out.path()), [MANIFEST, "mine.parquet", "v.parquet"]);
}

#[test]
fn an_edited_manifest_cannot_remove_files_elsewhere() {
    let out = tempdir().unwrap();
    let (folder, _) = Folder::create(&out.path().join("a"), false, &Manifest::default()).unwrap();
    folder.write_manifest(&Manifest { checksums: None, ..manifest(&["../mine"], &[]) }).unwrap();
    fs::write(out.path().join("mine.parquet"), "").unwrap();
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
    let (folder, _) = Folder::create(out.path(), false, &Manifest::default()).unwrap();
    touch(out.path(), &["parts/3/lock"]);
    folder.write_manifest(&Manifest { status: Status::Failed, ..Manifest::default() }).unwrap();
    assert_eq!(names(out.path()), [MANIFEST, PARTS]);
    folder.write_manifest(&Manifest { status: Status::Complete, ..Manifest::default() }).unwrap();
    assert_eq!(names(out.path()), [MANIFEST]);
}

#[test]
fn a_kill_while_results_are_replaced_leaves_a_folder_that_resumes() {
    let out = tempdir().unwrap();
    let (folder, old) = with_table(out.path(), &manifest(&["v"], &[]));
    folder.write_manifest(&Manifest { status: Status::Clearing, ..old }).unwrap();
    drop(folder);
    touch(out.path(), &["parts/0/outcome.checkpoint"]);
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
