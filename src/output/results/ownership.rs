//! Tells the files that exprun wrote from a user's files of the same names.
//!
//! A name is not enough, since a user may edit a figure, or save a file where a table has yet to be written. So the
//! manifest gets a checksum of each file just before the file is put in its place, and a file is exprun's only while
//! it agrees with that. The report carries its own checksum, so that the manifest stays the same from run to run.
//! Manifests from before there were checksums go by how a file looks.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use serde::Deserialize;
use sha2::{Digest, Sha256};

use super::files::{REPORT, file_name, output_files, prints_of};
use super::manifest::{Input, Manifest, PROGRAM, Status};
use super::{Edition, Result, copy_path};
use crate::base::Diagnostic;
use crate::base::disk::{self, cannot};

/// A Parquet file begins and ends with this.
const PARQUET_MARK: &[u8] = b"PAR1";
/// The end of a table holds the sizes and the extremes of its columns, which tell it from any other table.
const TABLE_END_BYTES: u64 = 64 << 10;
/// How the comment begins and ends that holds the checksum of the rest of a report.
const SEAL: [&str; 2] = ["<!-- SHA-256 of the rest: ", " -->"];

/// The files that a run claims. Nothing else of its manifest is read, so any version's results can be replaced.
#[derive(Deserialize)]
pub(super) struct Listing {
    program: String,
    #[serde(default)]
    status: serde_json::Value,
    #[serde(default)]
    experiment: String,
    pub tables: Vec<String>,
    figures: Vec<String>,
    #[serde(default)]
    report: bool,
    #[serde(default)]
    inputs: Vec<Input>,
    #[serde(default)]
    found_sources: Vec<String>,
    checksums: Option<BTreeMap<String, String>>,
    #[serde(default)]
    pub editions: Vec<Edition>,
}

impl Listing {
    /// `None` unless exprun wrote this JSON.
    pub fn parse(json: &[u8]) -> Option<Listing> {
        serde_json::from_slice(json).ok().filter(|listing: &Listing| listing.program == PROGRAM)
    }

    /// A manifest that claims the same files, to stand while they are removed.
    pub fn while_clearing(&self) -> Manifest {
        Manifest {
            status: Status::Clearing,
            experiment: self.experiment.clone(),
            tables: self.tables.clone(),
            figures: self.figures.clone(),
            report: self.report,
            inputs: self.inputs.clone(),
            found_sources: self.found_sources.clone(),
            checksums: self.checksums.clone(),
            editions: self.editions.clone(),
            ..Manifest::default()
        }
    }

    /// The tables, the figures and the report that exprun has written, and that are still in the folder.
    pub fn outputs(&self, folder: &Path) -> Outputs {
        // A listed name that points outside the folder was not written by exprun, and is passed over.
        let listed = output_files(folder, &self.tables, &self.figures).flatten();
        // Only plots are printed, and not by every version.
        let prints = output_files(folder, &[], &self.figures).flatten().flat_map(|svg| prints_of(&svg));
        let prints = prints.filter(|file| self.checksums.is_some() && self.has_written(file));
        let mut outputs = Outputs::default();
        for file in
            listed.chain(prints).chain(self.report.then(|| folder.join(REPORT))).filter(|file| is_plain_file(file))
        {
            if self.is_as_written(&file).unwrap_or(false) {
                outputs.unchanged.push(file);
            } else if self.has_written(&file) {
                outputs.edited.push(file);
            }
        }
        outputs
    }

    /// Where exprun has put copies of the sources, whatever is there now.
    pub fn copy_places(&self, folder: &Path) -> Vec<PathBuf> {
        self.copied().map(|source| copy_path(folder, &source.name)).collect()
    }

    /// The copies under `sources/` that are as exprun wrote them.
    pub fn own_copies(&self, folder: &Path) -> Vec<PathBuf> {
        let mut copies = Vec::new();
        for source in self.copied() {
            let copy = copy_path(folder, &source.name);
            // A power cut may leave a copy empty.
            if is_plain_file(&copy) && (holds(&copy, source) || copy.metadata().is_ok_and(|it| it.len() == 0)) {
                copies.push(copy);
            }
        }
        copies
    }

    fn copied(&self) -> impl Iterator<Item = &Input> {
        sources(&self.inputs, &self.experiment).into_iter().filter(|it| !self.found_sources.contains(&it.name))
    }

    fn has_written(&self, file: &Path) -> bool {
        let name = file_name(file);
        name == REPORT || self.checksums.as_ref().map_or(self.status == "complete", |all| all.contains_key(&name))
    }

    fn is_as_written(&self, file: &Path) -> io::Result<bool> {
        let Some(checksums) = &self.checksums else { return Ok(is_cut_short(file)? || looks_like_output(file)?) };
        let is_whole = match file_name(file).as_str() {
            REPORT => is_sealed(&fs::read_to_string(file)?),
            name => checksums.get(name) == Some(&checksum(file)?),
        };
        Ok(is_whole || (self.has_written(file) && is_cut_short(file)?))
    }
}

#[derive(Default)]
pub(super) struct Outputs {
    unchanged: Vec<PathBuf>,
    edited: Vec<PathBuf>,
}

impl Outputs {
    /// Refuses `planned` files whose places hold something that exprun never wrote.
    pub fn ensure_room(&self, planned: &[PathBuf]) -> Result<()> {
        let own = [&self.unchanged[..], &self.edited].concat();
        planned.iter().find(|file| is_taken(file, &own)).map_or(Ok(()), |file| Err(in_the_way(file)))
    }

    /// Those that were edited are only moved aside. Returns a warning for each of them.
    pub fn remove(&self) -> Result<Vec<Diagnostic>> {
        self.unchanged.iter().try_for_each(|file| disk::remove_file(file))?;
        self.edited.iter().map(|file| set_aside(file)).collect()
    }
}

/// Renames a file that was changed after exprun wrote it, and returns a warning that says so.
pub(super) fn set_aside(file: &Path) -> Result<Diagnostic> {
    let [stem, extension] = [file.file_stem(), file.extension()].map(|it| it.unwrap_or_default().to_string_lossy());
    let mut place = file.with_file_name(format!("{stem}-edited.{extension}"));
    let mut number = 1;
    while place.symlink_metadata().is_ok() {
        number += 1;
        place = file.with_file_name(format!("{stem}-edited-{number}.{extension}"));
    }
    // Another shard may have moved it just now.
    if let Err(error) = fs::rename(file, &place)
        && error.kind() != io::ErrorKind::NotFound
    {
        return Err(cannot("move", file, &error));
    }
    let (file, place) = (file.display(), place.display());
    Ok(Diagnostic::warning(format!("`{file}` has changed since exprun wrote it, and is kept as `{place}`"))
        .help("remove that file if you do not need it"))
}

/// The `.exp` files among the inputs. They come first and end with the experiment's own. The rest are never copied.
pub(super) fn sources<'i>(inputs: &'i [Input], experiment: &str) -> Vec<&'i Input> {
    match inputs.iter().position(|input| input.name == experiment) {
        Some(last) => inputs[..=last].iter().collect(),
        None => inputs.iter().filter(|input| input.name.ends_with(".exp")).collect(),
    }
}

pub(super) fn holds(file: &Path, input: &Input) -> bool {
    file.is_file() && fs::read(file).is_ok_and(|bytes| Input::new(&input.name, &bytes) == *input)
}

/// Whether something other than one of the `own` files stands at `path`.
pub(super) fn is_taken(path: &Path, own: &[PathBuf]) -> bool {
    if path.symlink_metadata().is_err() || own.iter().any(|file| file == path) {
        return false;
    }
    // Where letter case is ignored, one file has several names.
    let real = path.canonicalize().ok().filter(|_| is_plain_file(path));
    real.is_none() || own.iter().all(|file| file.canonicalize().ok() != real)
}

pub(super) fn in_the_way(file: &Path) -> Diagnostic {
    Diagnostic::error(format!("this run would overwrite `{}`, which is not exprun's", file.display()))
        .help("move that file, or choose another folder with `--out`")
}

/// The SHA-256 of a figure, or of the end of a table, which may be too large to read whole.
pub(super) fn checksum(file: &Path) -> io::Result<String> {
    Ok(checksum_of(&if is_table(file) { end_of(file, TABLE_END_BYTES)? } else { fs::read(file)? }))
}

pub(super) fn checksum_of(bytes: &[u8]) -> String {
    format!("{:x}", Sha256::digest(bytes))
}

/// A report with its own checksum, in a comment at the end of its body.
pub(super) fn sealed(html: &str) -> String {
    let (start, end) = html.split_at(html.rfind("</body>").unwrap_or(html.len()));
    [start, SEAL[0], &checksum_of(html.as_bytes()), SEAL[1], end].concat()
}

fn is_sealed(html: &str) -> bool {
    let Some((start, rest)) = html.rsplit_once(SEAL[0]) else { return false };
    rest.split_once(SEAL[1]).is_some_and(|(checksum, end)| checksum == checksum_of([start, end].concat().as_bytes()))
}

/// exprun makes no links, so a link is a user's.
fn is_plain_file(path: &Path) -> bool {
    path.symlink_metadata().is_ok_and(|found| found.is_file())
}

fn is_table(file: &Path) -> bool {
    file.extension().is_some_and(|extension| extension == "parquet")
}

fn end_of(file: &Path, most: u64) -> io::Result<Vec<u8>> {
    let (mut file, mut end) = (File::open(file)?, Vec::new());
    file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(most)))?;
    file.read_to_end(&mut end).map(|_| end)
}

/// Whether it is what a crash leaves of a file: nothing at all, or a table without its end.
fn is_cut_short(file: &Path) -> io::Result<bool> {
    let mut start = Vec::new();
    File::open(file)?.take(PARQUET_MARK.len() as u64).read_to_end(&mut start)?;
    Ok(start.is_empty() || (start == PARQUET_MARK && end_of(file, PARQUET_MARK.len() as u64)? != PARQUET_MARK))
}

fn looks_like_output(file: &Path) -> io::Result<bool> {
    if is_table(file) {
        let Ok(table) = ParquetRecordBatchReaderBuilder::try_new(File::open(file)?) else { return Ok(false) };
        let writer = table.metadata().file_metadata().created_by().unwrap_or_default();
        let has_units = table.schema().fields().iter().all(|field| field.metadata().contains_key("unit"));
        return Ok(writer.starts_with("parquet-rs") && has_units);
    }
    let text = fs::read_to_string(file)?;
    let is_figure = text.starts_with("<svg ") && text.contains(r#"font-family="Helvetica, Arial, sans-serif""#);
    let is_report = text.starts_with("<!DOCTYPE html><html") && text.contains(r#"<section id="provenance">"#);
    Ok(is_figure || is_report)
}
