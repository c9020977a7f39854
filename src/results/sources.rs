//! The copies of its sources that a results folder keeps.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::path::{Component, Path, PathBuf};

use super::{Input, Result};
use crate::diagnostic::Diagnostic;
use crate::disk::{self, Durability, create_directory, removed};

const SOURCES: &str = "sources";

/// What is there already is left alone, since other shards may be reading it.
pub(super) fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    if fs::read(path).is_ok_and(|kept| kept == bytes) {
        return Ok(());
    }
    path.parent().map_or(Ok(()), create_directory)?;
    disk::replace(path, &[bytes], Durability::Kill)
}

/// Under `sources/`, where `..` is spelled `%up` and a leading `/` is `%root`.
pub fn copy_path(folder: &Path, name: &str) -> PathBuf {
    folder.join(SOURCES).join(Path::new(name).components().filter_map(confined).collect::<PathBuf>())
}

pub fn write_copy(folder: &Path, name: &str, bytes: &[u8]) -> Result<()> {
    if Path::new(name).file_name().is_none() {
        let message = format!("cannot copy `{name}` to `{}`: it names no file", folder.join(SOURCES).display());
        return Err(Diagnostic::error(message).help("give the path of a file"));
    }
    write(&copy_path(folder, name), bytes)
}

/// A directory goes only if nothing else is in it.
pub(super) fn remove_copies(folder: &Path, inputs: &[Input]) -> Result<()> {
    for copy in inputs.iter().map(|input| copy_path(folder, &input.name)).filter(|copy| copy.is_file()) {
        removed(&copy, fs::remove_file(&copy))?;
        copy.ancestors().skip(1).take_while(|directory| *directory != folder).for_each(|it| _ = fs::remove_dir(it));
    }
    Ok(())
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

    #[test]
    fn sources_stay_inside_and_apart() {
        let out = tempdir().unwrap();
        let cases = [("./a", "a"), ("../a", "%up/a"), ("%up/a", "%%up/a"), ("/a", "%root/a"), ("b/../a", "b/%up/a")];
        cases.iter().for_each(|(name, _)| write_copy(out.path(), name, name.as_bytes()).unwrap());
        for (name, stored) in cases {
            assert_eq!(fs::read_to_string(out.path().join(SOURCES).join(stored)).unwrap(), name);
        }
        assert!(write_copy(out.path(), "", b"").is_err() && write_copy(out.path(), "..", b"").is_err());
    }
}
