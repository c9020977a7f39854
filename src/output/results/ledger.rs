//! The ledger of a complete run: how each point has ended, and which rows of the tables are its own.
//!
//! It stands in for the parts once those are removed. Each entry is a checkpoint file, after its length in 8 bytes.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use super::{Folder, Result};
use crate::base::disk::{self, Durability, cannot};

impl Folder {
    pub fn ledger(path: &Path) -> PathBuf {
        path.join(".exprun-points")
    }

    /// Takes the entries in the order of the points.
    pub fn write_ledger(&self, entries: impl Iterator<Item = Result<Vec<u8>>>, durability: Durability) -> Result<()> {
        let mut failure = None;
        let write = |file: &mut File| {
            let mut file = BufWriter::new(file);
            for entry in entries {
                let entry = entry.map_err(|error| io::Error::other(failure.insert(error).to_string()))?;
                file.write_all(&(entry.len() as u64).to_le_bytes())?;
                file.write_all(&entry)?;
            }
            file.flush()
        };
        disk::replace_by(&Folder::ledger(self.path()), write, durability).map_err(|error| failure.unwrap_or(error))
    }

    /// Passes each entry to `visit`, with the number of its point.
    pub fn read_ledger(path: &Path, mut visit: impl FnMut(usize, &[u8]) -> Result<()>) -> Result<()> {
        let path = Folder::ledger(path);
        let unreadable = |error: io::Error| cannot("read", &path, &error);
        let (mut file, mut point) = (BufReader::new(File::open(&path).map_err(unreadable)?), 0);
        while !file.fill_buf().map_err(unreadable)?.is_empty() {
            let (mut length, mut entry) = ([0; 8], Vec::new());
            file.read_exact(&mut length).map_err(unreadable)?;
            (&mut file).take(u64::from_le_bytes(length)).read_to_end(&mut entry).map_err(unreadable)?;
            visit(point, &entry)?;
            point += 1;
        }
        Ok(())
    }
}
