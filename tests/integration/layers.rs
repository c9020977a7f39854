//! Imports run one way through the folders of `src/`.

use std::fs;
use std::path::{Path, PathBuf};

use crate::common::repository;

fn rust_files(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            files.extend(rust_files(&path));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            files.push(path);
        }
    }
    files
}

/// The paths from the crate's root that the files of a folder name, each with its file.
fn paths_named_in(folder: &str) -> Vec<(String, PathBuf)> {
    let mut paths = Vec::new();
    for file in rust_files(&repository("src").join(folder)) {
        for after in fs::read_to_string(&file).unwrap().split("crate::").skip(1) {
            let path = after.chars().take_while(|&c| c.is_alphanumeric() || c == '_' || c == ':');
            paths.push((path.collect(), file.clone()));
        }
    }
    paths
}

#[test]
fn each_folder_uses_only_those_before_it() {
    let root = fs::read_to_string(repository("src/lib.rs")).unwrap();
    let layers = Vec::from_iter(root.lines().filter_map(|line| line.strip_prefix("mod ")?.split(';').next()));
    assert!(layers.len() >= 10, "{layers:?}");
    for (place, layer) in layers.iter().enumerate() {
        for (path, file) in paths_named_in(layer) {
            let used = path.split("::").next().unwrap();
            assert!(layers[..=place].contains(&used), "{} uses `crate::{path}`", file.display());
        }
    }
}

#[test]
fn the_reference_back_end_borrows_nothing_from_the_fast_one() {
    for file in rust_files(&repository("src/backend/reference")) {
        assert!(!fs::read_to_string(&file).unwrap().contains("cpu::"), "{}", file.display());
    }
}
