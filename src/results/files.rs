//! File names that stay inside their directory, and file errors in the user's words.

use std::error::Error;
use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::Result;
use crate::diagnostic::Diagnostic;

pub fn table_path(directory: &Path, name: &str) -> Result<PathBuf> {
    named(directory, name, "parquet")
}

pub fn figure_path(directory: &Path, name: &str) -> Result<PathBuf> {
    named(directory, name, "svg")
}

fn named(directory: &Path, name: &str, extension: &str) -> Result<PathBuf> {
    if name.is_empty() || name.contains(['/', '\\', ':', '\0']) {
        return Err(Diagnostic::error(format!("`{name}` cannot name a file in `{}`", directory.display()))
            .help("use a name of letters, digits and underscores"));
    }
    Ok(directory.join(format!("{name}.{extension}")))
}

pub fn create_directory(path: &Path) -> Result<()> {
    fs::create_dir_all(path).map_err(|error| cannot("create the directory", path, &error))
}

pub fn write(path: &Path, text: &str) -> Result<()> {
    fs::write(path, text).map_err(|error| cannot("write", path, &error))
}

/// Judges an attempt to remove `path`, for which being gone already is success.
pub fn removed(path: &Path, outcome: io::Result<()>) -> Result<()> {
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
            "free some space, record less, or choose another disk with `--out`"
        }
        Some(ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem) => {
            "change its permissions, or choose another folder with `--out`"
        }
        Some(ErrorKind::NotFound) => "run the experiment again, and leave its folder in place until it ends",
        Some(_) => "check the path, or choose another folder with `--out`",
        None => "run the experiment again to write the file afresh",
    };
    let cause = system.map_or_else(|| error.to_string(), io::Error::to_string);
    Diagnostic::error(format!("cannot {action} `{}`: {cause}", path.display())).help(fix)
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

    #[test]
    fn names_cannot_leave_the_directory() {
        assert_eq!(table_path(Path::new("out"), "θ.1").unwrap(), Path::new("out/θ.1.parquet"));
        for name in ["", "../x", "/x", "a\\b"] {
            assert!(table_path(Path::new("out"), name).is_err(), "{name}");
        }
    }
}
