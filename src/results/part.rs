//! Where one sweep point keeps its work until the tables are joined.
//!
//! Its rows lie in numbered segments, each a directory of whole Parquet files. A checkpoint closes one and begins the
//! next, so whatever follows the last checkpoint's segments can simply be thrown away.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use super::{Result, Shelf};
use crate::archive::Store;
use crate::diagnostic::Diagnostic;
use crate::disk::{self, Durability, Lock, cannot, removed};

pub struct Part {
    path: PathBuf,
    point: usize,
}

impl Part {
    pub(super) fn new(parts: &Path, point: usize) -> Part {
        Part { path: parts.join(point.to_string()), point }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Keeps other runs from the point.
    pub fn claim(&self) -> Result<Lock> {
        disk::create_directory(&self.path)?;
        Lock::take(&self.path.join("lock"), false)?.ok_or_else(|| {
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
    pub fn store(&self, shelf: &Shelf) -> Store {
        Store::new(self.path.join("arrays"), Some(shelf.arrays()))
    }

    pub fn segment(&self, number: usize) -> PathBuf {
        self.path.join("rows").join(number.to_string())
    }

    /// The checksum of a closed segment.
    pub fn seal(&self, number: usize, durability: Durability) -> Result<String> {
        let (segment, mut hasher) = (self.segment(number), Sha256::new());
        for path in disk::entries(&segment)?.iter().filter(|path| path.extension().is_some_and(|it| it == "parquet")) {
            let mut read = |mut file: File| {
                io::copy(&mut file, &mut hasher)?;
                if durability == Durability::PowerCut { file.sync_all() } else { Ok(()) }
            };
            File::open(path).and_then(&mut read).map_err(|error| cannot("keep", path, &error))?;
        }
        if durability == Durability::PowerCut {
            segment.ancestors().take(4).for_each(disk::sync_directory);
        }
        Ok(format!("{:x}", hasher.finalize()))
    }

    pub fn verify(&self, checksums: &[String]) -> Result<()> {
        for (number, checksum) in checksums.iter().enumerate() {
            if self.seal(number, Durability::Kill)? != *checksum {
                let segment = self.segment(number);
                return Err(Diagnostic::error(format!("the rows in `{}` are damaged or missing", segment.display())));
            }
        }
        Ok(())
    }

    /// Forgets how the point ended, and its segments from `first` on.
    pub fn discard_from(&self, first: usize) -> Result<()> {
        removed(&self.outcome(), fs::remove_file(self.outcome()))?;
        let mut later = disk::numbered(&self.path.join("rows"))?.filter(|(number, _)| *number >= first);
        later.try_for_each(|(_, path)| removed(&path, fs::remove_dir_all(&path)))
    }

    pub fn discard_progress(&self) -> Result<()> {
        let arrays = self.path.join("arrays");
        removed(&self.progress(), fs::remove_file(self.progress()))?;
        removed(&arrays, fs::remove_dir_all(&arrays))
    }
}
