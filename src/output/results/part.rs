//! Where one sweep point keeps its work until the tables are joined.
//!
//! Its rows lie in numbered segments, each a directory of whole Parquet files. A checkpoint closes one and begins the
//! next, so whatever follows the last checkpoint's segments can simply be thrown away.

use std::collections::HashSet;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use super::files::output_files;
use super::{NamedCheckpoints, Result};
use crate::base::Diagnostic;
use crate::base::archive::Store;
use crate::base::disk::{self, Durability, Lock, cannot};

const ARRAYS: &str = "arrays";
const ROWS: &str = "rows";
const LOCK: &str = "lock";

#[derive(Clone)]
pub struct Part {
    path: PathBuf,
    point: usize,
}

impl Part {
    pub(super) fn new(parts: &Path, point: usize) -> Part {
        Part { path: parts.join(point.to_string()), point }
    }

    /// Those in a directory, in the order of their numbers.
    pub fn all_in(directory: &Path) -> Result<Vec<Part>> {
        let numbered = disk::numbered(directory)?.filter(|(_, path)| path.is_dir());
        let mut parts = Vec::from_iter(numbered.map(|(point, path)| Part { path, point }));
        parts.sort_by_key(|part| part.point);
        Ok(parts)
    }

    pub fn move_to(&self, other: &Part) -> Result<()> {
        other.path.parent().map_or(Ok(()), disk::create_directory)?;
        std::fs::rename(&self.path, &other.path).map_err(|error| {
            cannot("write", &other.path, &error)
                .help("if files of yours are there, move them, and go on with `--resume`")
        })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Locks the point, so that no other run works on it.
    pub fn claim(&self) -> Result<Lock> {
        disk::create_directory(&self.path)?;
        Lock::take(&self.path.join(LOCK), false)?.ok_or_else(|| {
            Diagnostic::error(format!("another run is working on point {} in `{}`", self.point, self.path.display()))
                .help("let it finish; shards that run at once need the same N and different K")
        })
    }

    pub fn progress(&self) -> PathBuf {
        self.path.join("progress.checkpoint")
    }

    pub fn outcome(&self) -> PathBuf {
        self.path.join("outcome.checkpoint")
    }

    /// What a named checkpoint holds already is not stored again.
    pub fn store(&self, named_checkpoints: &NamedCheckpoints) -> Store {
        Store::new(self.path.join(ARRAYS), Some(named_checkpoints.arrays()))
    }

    pub fn segment(&self, number: usize) -> PathBuf {
        self.path.join(ROWS).join(number.to_string())
    }

    /// The checksum of a closed segment of these tables.
    pub fn seal(&self, number: usize, tables: &[String], durability: Durability) -> Result<String> {
        let (segment, mut hasher) = (self.segment(number), Sha256::new());
        let own = HashSet::<PathBuf>::from_iter(output_files(&segment, tables, &[]).flatten());
        for path in disk::entries(&segment)?.iter().filter(|&path| own.contains(path)) {
            let hashed = File::open(path).and_then(|mut file| io::copy(&mut file, &mut hasher));
            hashed.map_err(|error| cannot("keep", path, &error))?;
            if durability == Durability::PowerCut {
                disk::sync_file(path)?;
            }
        }
        if durability == Durability::PowerCut {
            segment.ancestors().take(4).for_each(disk::sync_directory);
        }
        Ok(format!("{:x}", hasher.finalize()))
    }

    pub fn verify(&self, checksums: &[String], tables: &[String]) -> Result<()> {
        for (number, checksum) in checksums.iter().enumerate() {
            if self.seal(number, tables, Durability::Kill)? != *checksum {
                let segment = self.segment(number);
                return Err(Diagnostic::error(format!("the rows in `{}` are damaged or missing", segment.display())));
            }
        }
        Ok(())
    }

    /// Forgets how the point ended, and the rows of its `tables` from the segment `first` on.
    pub fn discard_from(&self, first: usize, tables: &[String]) -> Result<()> {
        disk::remove_file(&self.outcome())?;
        for (number, _) in disk::numbered(&self.path.join(ROWS))?.filter(|(number, it)| *number >= first && it.is_dir())
        {
            let segment = self.segment(number);
            output_files(&segment, tables, &[]).flatten().try_for_each(|table| disk::remove_file(&table))?;
            disk::remove_if_empty(&segment);
        }
        Ok(())
    }

    pub fn discard_progress(&self) -> Result<()> {
        let arrays = self.path.join(ARRAYS);
        disk::remove_file(&self.progress())?;
        Store::new(arrays.clone(), None).keep_only(&[])?;
        disk::remove_if_empty(&arrays);
        Ok(())
    }

    /// Files are removed by their names, so that any which a user has put among them stay.
    pub fn remove(&self, tables: &[String]) -> Result<()> {
        self.discard_progress()?;
        self.discard_from(0, tables)?;
        disk::remove_file(&self.path.join(LOCK))?;
        disk::remove_drafts(&self.path)?;
        disk::remove_if_empty(&self.path.join(ROWS));
        disk::remove_if_empty(&self.path);
        Ok(())
    }
}
