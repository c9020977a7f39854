//! The copies of its sources that a results folder keeps.

use std::collections::BTreeSet;
use std::ffi::{OsStr, OsString};
use std::fs;
use std::path::{Component, Path, PathBuf};

use super::ownership::set_aside;
use super::{Input, Result};
use crate::base::Diagnostic;
use crate::base::disk::{self, Durability, create_directory};

pub(super) const SOURCES: &str = "sources";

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
    within(&folder.join(SOURCES), name)
}

pub(super) fn within(directory: &Path, name: &str) -> PathBuf {
    directory.join(Path::new(name).components().filter_map(confined).collect::<PathBuf>())
}

/// A copy that has been edited is moved aside, and a warning is returned; or it is left in place, if it `may_differ`.
pub fn write_copy(folder: &Path, name: &str, bytes: &[u8], may_differ: bool) -> Result<Option<Diagnostic>> {
    if Path::new(name).file_name().is_none() {
        let message = format!("cannot copy `{name}` to `{}`: it names no file", folder.join(SOURCES).display());
        return Err(Diagnostic::error(message).help("give the path of a file"));
    }
    let copy = copy_path(folder, name);
    // A crash may leave a copy empty, and then it holds nothing of a user's.
    let is_edited = fs::read(&copy).is_ok_and(|kept| kept != bytes && !kept.is_empty());
    if is_edited && may_differ {
        return Ok(None);
    }
    let warning = if is_edited { Some(set_aside(&copy)?) } else { None };
    write(&copy, bytes).map(|()| warning)
}

pub(super) fn remove_copies(folder: &Path, copies: &[PathBuf]) -> Result<()> {
    for copy in copies {
        disk::remove_file(copy)?;
        copy.ancestors().skip(1).take_while(|directory| *directory != folder).for_each(disk::remove_if_empty);
    }
    Ok(())
}

/// Removes what a run left that was killed while it copied.
pub(super) fn remove_drafts(folder: &Path, inputs: &[Input]) -> Result<()> {
    let copies = Vec::from_iter(inputs.iter().map(|input| copy_path(folder, &input.name)));
    BTreeSet::from_iter(copies.iter().filter_map(|copy| copy.parent())).into_iter().try_for_each(disk::remove_drafts)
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
        for (name, _) in cases {
            assert_eq!(write_copy(out.path(), name, name.as_bytes(), false), Ok(None));
        }
        for (name, stored) in cases {
            assert_eq!(fs::read_to_string(out.path().join(SOURCES).join(stored)).unwrap(), name);
        }
        assert!(write_copy(out.path(), "", b"", false).is_err() && write_copy(out.path(), "..", b"", false).is_err());
    }
}
