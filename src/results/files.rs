//! File names that stay inside their directory.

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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_cannot_leave_the_directory() {
        assert_eq!(table_path(Path::new("out"), "θ.1").unwrap(), Path::new("out/θ.1.parquet"));
        for name in ["", "../x", "/x", "a\\b"] {
            assert!(table_path(Path::new("out"), name).is_err(), "{name}");
        }
    }
}
