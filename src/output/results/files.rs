//! File names that stay inside their directory.

use std::path::{Path, PathBuf};

use crate::base::{Diagnostic, Result};

pub const REPORT: &str = "report.html";

pub fn table_path(directory: &Path, name: &str) -> Result<PathBuf> {
    named(directory, name, "parquet")
}

pub fn figure_path(directory: &Path, name: &str) -> Result<PathBuf> {
    named(directory, name, "svg")
}

/// The PDF and the PNG that go with a plot's SVG.
pub fn prints_of(svg: &Path) -> [PathBuf; 2] {
    ["pdf", "png"].map(|extension| svg.with_extension(extension))
}

pub fn output_files(path: &Path, tables: &[String], figures: &[String]) -> impl Iterator<Item = Result<PathBuf>> {
    let tables = tables.iter().map(move |name| table_path(path, name));
    tables.chain(figures.iter().map(move |name| figure_path(path, name)))
}

pub fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into()
}

/// Windows takes these names for devices, in any directory and with any extension.
fn is_device(name: &str) -> bool {
    match name.to_ascii_lowercase().as_bytes() {
        b"con" | b"prn" | b"aux" | b"nul" => true,
        [port @ .., b'1'..=b'9'] => port == b"com" || port == b"lpt",
        _ => false,
    }
}

fn named(directory: &Path, name: &str, extension: &str) -> Result<PathBuf> {
    if name.is_empty() || name.contains(['/', '\\', ':', '\0']) {
        return Err(Diagnostic::error(format!("`{name}` cannot name a file in `{}`", directory.display()))
            .help("use a name of letters, digits and underscores"));
    }
    if cfg!(windows) && is_device(name) {
        return Err(Diagnostic::error(format!("Windows allows no file called `{name}.{extension}`"))
            .help("give the table or the plot another name"));
    }
    Ok(directory.join(format!("{name}.{extension}")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_devices_of_windows_are_known() {
        assert_eq!(
            ["aux", "NUL", "com1", "com", "control", "v1"].map(is_device),
            [true, true, true, false, false, false]
        );
    }

    #[test]
    fn names_cannot_leave_the_directory() {
        assert_eq!(table_path(Path::new("out"), "θ.1").unwrap(), Path::new("out/θ.1.parquet"));
        for name in ["", "../x", "/x", "a\\b"] {
            assert!(table_path(Path::new("out"), name).is_err(), "{name}");
        }
    }
}
