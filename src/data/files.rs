//! The data files of a run. Each is read once, however many points a sweep has, and its hash is kept.

use std::collections::{BTreeSet, HashMap};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use sha2::{Digest, Sha256};

use super::{Options, Result, Table};
use crate::diagnostic::Diagnostic;

const LARGEST_FILE: u64 = 256 << 20;

#[derive(Default)]
pub struct Files(Mutex<Seen>);

#[derive(Default)]
struct Seen {
    tables: HashMap<(PathBuf, Options), Result<Arc<Table>>>,
    hashes: BTreeSet<(String, String)>,
}

impl Files {
    /// The table at `path`, which the manifest is to call `name`.
    pub fn table(&self, path: &Path, name: &str, options: Options) -> Result<Arc<Table>> {
        let Seen { tables, hashes } = &mut *self.seen();
        let load = |(_, options): &(PathBuf, Options)| {
            let bytes = read(path)?;
            hashes.insert((name.to_string(), format!("{:x}", Sha256::digest(&bytes))));
            Table::parse(&path.display().to_string(), bytes, options).map(Arc::new)
        };
        tables.entry((path.to_path_buf(), options)).or_insert_with_key(load).clone()
    }

    /// The name and the SHA-256 of each file that was read.
    pub fn hashes(&self) -> Vec<(String, String)> {
        self.seen().hashes.iter().cloned().collect()
    }

    fn seen(&self) -> MutexGuard<'_, Seen> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn read(path: &Path) -> Result<Vec<u8>> {
    let cannot =
        |cause: &dyn std::fmt::Display| Diagnostic::error(format!("cannot read `{}`: {cause}", path.display()));
    let refused = |error| cannot(&error).help("check the path and its permissions");
    let metadata = fs::metadata(path).map_err(refused)?;
    // Opening a pipe or a device might never end.
    if !metadata.is_file() {
        return Err(cannot(&"it is not a file").help("name one CSV, TSV or Parquet file"));
    } else if metadata.len() > LARGEST_FILE {
        return Err(cannot(&format!("it is larger than {} MiB", LARGEST_FILE >> 20))
            .help("save only the rows and columns that the experiment needs, or save it as Parquet"));
    }
    fs::read(path).map_err(refused)
}
