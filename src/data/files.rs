//! The data files of a run. One that the points of a sweep share is read once, and the hash of each is kept.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use sha2::{Digest, Sha256};

use super::{ReadOptions, Result, Table};
use crate::base::Diagnostic;

const LARGEST_FILE: u64 = 256 << 20;
/// The tables that only earlier points have read are forgotten once they take more than this.
const MOST_IDLE_BYTES: usize = 32 << 20;

#[derive(Default)]
pub struct Files(Mutex<Seen>);

#[derive(Default)]
struct Seen {
    tables: HashMap<(PathBuf, ReadOptions), Kept>,
    /// By the name and the path.
    hashes: BTreeMap<(String, PathBuf), String>,
    /// The contents of files that the run itself is about to remove.
    held: HashMap<PathBuf, Vec<u8>>,
    /// How many points have been checked.
    points: usize,
}

struct Kept {
    table: Result<Arc<Table>>,
    last_point: usize,
}

impl Files {
    /// The table at `path`, which the manifest is to call `name`.
    pub fn table(&self, path: &Path, name: &str, options: ReadOptions) -> Result<Arc<Table>> {
        let (seen, key) = (&mut *self.seen(), (path.to_path_buf(), options));
        if let Some(kept) = seen.tables.get_mut(&key) {
            kept.last_point = seen.points;
            return kept.table.clone();
        }
        seen.forget_idle();
        let table = seen.load(path, name, &key.1).map(Arc::new);
        seen.tables.insert(key, Kept { table: table.clone(), last_point: seen.points });
        table
    }

    /// Whether there is surely nothing to read at `path`.
    pub fn lacks(&self, path: &Path) -> bool {
        !self.seen().held.contains_key(path) && path.try_exists().is_ok_and(|exists| !exists)
    }

    /// Keeps the files that were read from `folder` in memory, so that later points can read them once it is cleared.
    pub fn hold_those_in(&self, folder: &Path) -> Result<()> {
        let Ok(folder) = folder.canonicalize() else { return Ok(()) };
        let seen = &mut *self.seen();
        for (_, path) in seen.hashes.keys() {
            if path.canonicalize().is_ok_and(|path| path.starts_with(&folder)) {
                seen.held.insert(path.clone(), read(path)?);
            }
        }
        Ok(())
    }

    /// Marks the end of one point's checking, and the start of another's.
    pub fn next_point(&self) {
        self.seen().points += 1;
    }

    /// The name and the SHA-256 of each file that was read.
    pub fn hashes(&self) -> Vec<(String, String)> {
        let named =
            BTreeSet::from_iter(self.seen().hashes.iter().map(|((name, _), hash)| (name.clone(), hash.clone())));
        named.into_iter().collect()
    }

    fn seen(&self) -> MutexGuard<'_, Seen> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Seen {
    fn load(&mut self, path: &Path, name: &str, options: &ReadOptions) -> Result<Table> {
        let bytes = self.held.get(path).map_or_else(|| read(path), |bytes| Ok(bytes.clone()))?;
        let hash = format!("{:x}", Sha256::digest(&bytes));
        if *self.hashes.entry((name.into(), path.into())).or_insert_with(|| hash.clone()) != hash {
            return Err(Diagnostic::error(format!("`{}` has changed since this run began", path.display()))
                .help("undo the change and go on with `--resume`, or start afresh with `--force`"));
        }
        Table::parse(&path.display().to_string(), bytes, options)
    }

    /// What the point before has read is kept, since this one may yet read it too.
    fn forget_idle(&mut self) {
        let is_idle = |kept: &Kept| kept.last_point + 1 < self.points;
        let idle = self.tables.values().filter(|kept| is_idle(kept)).flat_map(|kept| &kept.table);
        if idle.map(|table| table.held_bytes()).sum::<usize>() > MOST_IDLE_BYTES {
            self.tables.retain(|_, kept| !is_idle(kept));
        }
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
