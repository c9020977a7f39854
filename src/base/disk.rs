//! Writing files safely, claiming them, and their errors in the user's words.

use std::error::Error;
use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use super::diagnostic::{Diagnostic, Result};

/// How the name of a file begins while it is being written.
pub const DRAFT: &str = ".exprun-draft";

/// What a written file must survive. Surviving a power cut needs a sync, which takes longer than many sweep points do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Durability {
    Kill,
    PowerCut,
}

pub fn create_directory(path: &Path) -> Result<()> {
    fs::create_dir_all(path).map_err(|error| cannot("create the directory", path, &error))
}

/// A reader, or a later run after a crash, finds the old file or the whole new one.
pub fn replace(path: &Path, pieces: &[&[u8]], durability: Durability) -> Result<()> {
    replace_by(path, |file| pieces.iter().try_for_each(|piece| file.write_all(piece)), durability)
}

/// The same for contents that are too long to hold in memory.
pub fn replace_by(path: &Path, write: impl FnOnce(&mut File) -> io::Result<()>, durability: Durability) -> Result<()> {
    let written = draft(path, write, durability).and_then(|draft| Ok(draft.persist(path)?));
    written.map_err(|error| cannot("write", path, &error))?;
    if durability == Durability::PowerCut {
        sync_directory(directory_of(path));
    }
    Ok(())
}

/// Of several that do this at once, exactly one writes the file.
pub fn create_unless_present(path: &Path, bytes: &[u8]) -> Result<()> {
    match draft(path, |file| file.write_all(bytes), Durability::PowerCut)
        .and_then(|draft| Ok(draft.persist_noclobber(path)?))
    {
        Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(cannot("write", path, &error)),
        _ => Ok(()),
    }
}

/// An empty file with a name of its own, which is removed when it is dropped.
pub fn marker(directory: &Path) -> Result<tempfile::NamedTempFile> {
    draft(&directory.join(DRAFT), |_| Ok(()), Durability::Kill).map_err(|error| cannot("write", directory, &error))
}

fn directory_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn draft(
    path: &Path,
    write: impl FnOnce(&mut File) -> io::Result<()>,
    durability: Durability,
) -> io::Result<tempfile::NamedTempFile> {
    let mut draft =
        tempfile::Builder::new().prefix(DRAFT).make_in(directory_of(path), |path| File::create_new(path))?;
    write(draft.as_file_mut())?;
    if durability == Durability::PowerCut {
        draft.as_file().sync_all()?;
    }
    Ok(draft)
}

/// Waits until a file is on the disk. Windows does that only for a file that is open for writing.
pub fn sync_file(path: &Path) -> Result<()> {
    let file = File::options().read(true).write(cfg!(windows)).open(path);
    file.and_then(|file| file.sync_all()).map_err(|error| cannot("write", path, &error))
}

/// Syncs a directory's entries to the disk. Systems that cannot do this order their writes themselves.
pub fn sync_directory(path: &Path) {
    let _ = File::open(path).and_then(|directory| directory.sync_all());
}

/// The paths in a directory, sorted. One that does not exist has none.
pub fn entries(directory: &Path) -> Result<Vec<PathBuf>> {
    let listed = fs::read_dir(directory).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = match listed {
        Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
        other => other.map_err(|error| cannot("read", directory, &error))?,
    };
    paths.sort();
    Ok(paths)
}

/// Those among them whose name is a number, each with that number.
pub fn numbered(directory: &Path) -> Result<impl Iterator<Item = (usize, PathBuf)> + use<>> {
    Ok(entries(directory)?.into_iter().filter_map(|path| Some((path.file_name()?.to_str()?.parse().ok()?, path))))
}

pub fn is_draft(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(DRAFT.as_bytes()))
}

/// Removes what a killed run left half written.
pub fn remove_drafts(directory: &Path) -> Result<()> {
    for draft in entries(directory)?.iter().filter(|path| is_draft(path)) {
        removed(draft, if draft.is_dir() { fs::remove_dir_all(draft) } else { fs::remove_file(draft) })?;
    }
    Ok(())
}

/// An advisory file lock, which the system releases when the process ends, however it ends.
#[derive(Debug)]
pub struct Lock(#[expect(dead_code, reason = "the lock lasts while the file is open")] File);

impl Lock {
    /// `None` if another process holds a conflicting lock. Shared locks conflict only with exclusive ones.
    pub fn take(path: &Path, is_shared: bool) -> Result<Option<Lock>> {
        let file = Lock::open(path)?;
        match if is_shared { file.try_lock_shared() } else { file.try_lock() } {
            Err(TryLockError::WouldBlock) => Ok(None),
            // Some cluster file systems have no locks, which is no reason not to run.
            Ok(()) | Err(TryLockError::Error(_)) => Ok(Some(Lock(file))),
        }
    }

    /// An exclusive lock, as soon as no other process has one.
    pub fn wait_for(path: &Path) -> Result<Lock> {
        Lock::open(path).inspect(|file| drop(file.lock())).map(Lock)
    }

    fn open(path: &Path) -> Result<File> {
        let file = File::options().read(true).write(true).create(true).truncate(false).open(path);
        file.map_err(|error| cannot("write", path, &error))
    }
}

pub fn remove_file(path: &Path) -> Result<()> {
    removed(path, fs::remove_file(path))
}

/// A directory that still holds something holds a user's files, and stays.
pub fn remove_if_empty(directory: &Path) {
    // Windows would remove a link to a directory, whatever is in it.
    if !directory.is_symlink() {
        let _ = fs::remove_dir(directory);
    }
}

/// Judges an attempt to remove `path`, for which being gone already is success.
fn removed(path: &Path, outcome: io::Result<()>) -> Result<()> {
    match outcome {
        Err(error) if error.kind() != ErrorKind::NotFound => Err(cannot("remove", path, &error)),
        _ => Ok(()),
    }
}

pub fn cannot(action: &str, path: &Path, error: &(dyn Error + 'static)) -> Diagnostic {
    // Parquet wraps the system's error, which is the one that says what to do.
    let system = std::iter::successors(Some(error), |&error| error.source()).find_map(<dyn Error>::downcast_ref);
    let fix = match system.map(io::Error::kind) {
        Some(ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge) => {
            "free some space and go on with `--resume`; or record less, or choose another disk with `--out`"
        }
        Some(ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem) => {
            "change its permissions and go on with `--resume`, or choose another folder with `--out`"
        }
        Some(_) if system.is_some_and(is_out_of_handles) => {
            "allow more open files with `ulimit -n`, or use fewer `--threads`, and go on with `--resume`"
        }
        Some(ErrorKind::NotFound) => "run the experiment again, and leave its folder in place until it ends",
        Some(_) => "check the path, or choose another folder with `--out`",
        None => "run the experiment again to write the file afresh",
    };
    let cause = system.map_or_else(|| error.to_string(), io::Error::to_string);
    Diagnostic::error(format!("cannot {action} `{}`: {cause}", path.display())).help(fix)
}

/// The standard library has no kind for this error, whose number is the same on every Unix.
fn is_out_of_handles(error: &io::Error) -> bool {
    const EMFILE: i32 = 24;
    cfg!(unix) && error.raw_os_error() == Some(EMFILE)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_disk_is_recognised_through_parquet() {
        let error = parquet::errors::ParquetError::from(io::Error::from(ErrorKind::StorageFull));
        let diagnostic = cannot("write", Path::new("out/v.parquet"), &error);
        assert!(diagnostic.message.starts_with("cannot write `out/v.parquet`: no storage space"), "{diagnostic}");
        assert!(diagnostic.help.unwrap().contains("free some space"));
    }
}
