//! Puts a run's tables, figures and report into its folder.
//!
//! Each is listed in the manifest before it appears under its name, and it appears whole.

use std::fs;
use std::path::{Path, PathBuf};

use super::files::{REPORT, figure_path, file_name, output_files, prints_of, table_path};
use super::ownership::{checksum, checksum_of, in_the_way, is_taken, sealed};
use super::{Folder, Manifest, Result, Status, TableSchema};
use crate::base::Diagnostic;
use crate::base::disk::{self, Durability, cannot};
use crate::output::figure::{Drawing, Printed};
use crate::output::report::Report;

impl Folder {
    /// Refuses to go on if a user's file has the name of a table or a plot that is to come.
    pub fn ensure_room(&self, planned: &Manifest) -> Result<()> {
        let planned = output_files(self.path(), &planned.tables, &planned.figures).collect::<Result<Vec<_>>>()?;
        self.outputs()?.ensure_room(&planned)
    }

    /// Removes what an earlier attempt made of the rows that it had, and leaves only the `plots` listed as figures.
    /// Returns warnings.
    pub fn begin_outputs(&self, manifest: &mut Manifest, plots: &[String]) -> Result<Vec<Diagnostic>> {
        let warnings = self.outputs()?.remove()?;
        manifest.figures = plots.to_vec();
        manifest.report = false;
        manifest.report_is_due = false;
        manifest.checksums = Some(Default::default());
        disk::remove_drafts(self.path()).map(|()| warnings)
    }

    /// The directory in which tables are written, until [`Folder::publish_tables`] moves them.
    pub fn table_drafts(&self) -> PathBuf {
        self.path().join(format!("{}-tables", disk::DRAFT))
    }

    pub fn publish_tables(&self, manifest: &mut Manifest, tables: &[TableSchema]) -> Result<()> {
        let mut moves = Vec::new();
        for table in tables {
            let draft = table_path(&self.table_drafts(), &table.name)?;
            let place = table_path(self.path(), &table.name)?;
            list(manifest, &place, checksum(&draft).map_err(|error| cannot("read", &draft, &error))?)?;
            moves.push((draft, place));
        }
        if !moves.is_empty() {
            self.write_listing(manifest)?;
        }
        for (draft, place) in moves {
            fs::rename(draft, &place).map_err(|error| cannot("write", &place, &error))?;
        }
        disk::remove_drafts(self.path())
    }

    /// Where a user's file has the name of a PDF or a PNG, that file stays and a warning is returned.
    pub fn write_plots(&self, manifest: &mut Manifest, plots: &[Drawing]) -> Result<Vec<Diagnostic>> {
        let mut warnings = Vec::new();
        for plot in plots {
            let (svg, Printed { pdf, png, warning }) = (figure_path(self.path(), &plot.name)?, plot.print()?);
            let mut files = Vec::from_iter(prints_of(&svg).into_iter().zip([&pdf[..], &png]));
            files.retain(|(path, _)| is_free(path, &mut warnings));
            files.push((svg, plot.svg.as_bytes()));
            self.write_files(manifest, &files)?;
            warnings.extend(warning);
        }
        Ok(warnings)
    }

    /// Writes the report and the figures that come with it. Where a user's file has the name already, that file stays
    /// and a warning is returned.
    pub fn write_report(&self, manifest: &mut Manifest, report: &Report) -> Result<Vec<Diagnostic>> {
        let (html, mut files, mut warnings) = (sealed(&report.html), Vec::new(), Vec::new());
        for (name, svg) in &report.figures {
            let path = figure_path(self.path(), name)?;
            if is_free(&path, &mut warnings) {
                manifest.figures.push(name.clone());
                files.push((path, svg.as_bytes()));
            }
        }
        manifest.report = is_free(&self.path().join(REPORT), &mut warnings);
        if manifest.report {
            files.push((self.path().join(REPORT), html.as_bytes()));
        }
        self.write_files(manifest, &files).map(|()| warnings)
    }

    fn write_files(&self, manifest: &mut Manifest, files: &[(PathBuf, &[u8])]) -> Result<()> {
        if files.is_empty() {
            return Ok(());
        }
        for (place, bytes) in files.iter().filter(|(place, _)| !place.ends_with(REPORT)) {
            list(manifest, place, checksum_of(bytes))?;
        }
        self.write_listing(manifest)?;
        files.iter().try_for_each(|(place, bytes)| disk::replace(place, &[bytes], Durability::Kill))
    }

    fn write_listing(&self, manifest: &Manifest) -> Result<()> {
        self.write_manifest(&Manifest { status: Status::Running, ..manifest.clone() })
    }
}

/// For a file that the results can do without.
fn is_free(path: &Path, warnings: &mut Vec<Diagnostic>) -> bool {
    let is_free = !is_taken(path, &[]);
    if !is_free {
        let message = format!("`{}` is not exprun's, and was left as it is", path.display());
        warnings.push(Diagnostic::warning(message).help("move it, so that the next run can write its own"));
    }
    is_free
}

/// Claims a place, unless a user has put a file there while the run went on.
fn list(manifest: &mut Manifest, place: &Path, checksum: String) -> Result<()> {
    if is_taken(place, &[]) {
        return Err(in_the_way(place).help("move that file, and go on with `--resume`"));
    }
    manifest.checksums.get_or_insert_default().insert(file_name(place), checksum);
    Ok(())
}
