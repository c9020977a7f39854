//! The data files of a run. One that the points of a sweep share is read once, and the hash of each is kept.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use sha2::{Digest, Sha256};

use super::{Contents, MatrixOptions, ReadOptions, Result, Table, joined, text, wildcards};
use crate::base::{Diagnostic, hardware};

/// What only earlier points have read is forgotten once it takes more than this.
const MOST_IDLE_BYTES: usize = 32 << 20;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct DataFile {
    pub path: PathBuf,
    /// What the manifest is to call it.
    pub name: String,
}

impl DataFile {
    /// The file, as messages show it.
    pub fn shown(&self) -> String {
        self.path.display().to_string()
    }
}

#[derive(Default)]
pub struct Files {
    seen: Arc<Mutex<Seen>>,
    /// The paths that this run has asked for. Other runs may share what has been seen.
    used: Mutex<BTreeSet<PathBuf>>,
}

#[derive(Default)]
struct Seen {
    tables: Kept<(Vec<PathBuf>, ReadOptions), Arc<Table>>,
    matrices: Kept<(PathBuf, MatrixOptions), Contents>,
    /// The files that each path with a `*` stood for when it was first used.
    matches: HashMap<(PathBuf, String), Vec<String>>,
    /// By the name and the path.
    hashes: BTreeMap<(String, PathBuf), String>,
    /// The contents of files that the run itself is about to remove.
    held: HashMap<PathBuf, Vec<u8>>,
    /// How many points have been checked.
    points: usize,
}

/// What has been read, and the last point that used it.
type Kept<Key, Value> = HashMap<Key, (Result<Value>, usize)>;

impl Files {
    /// The files of another run, which need not read again what this one has.
    pub fn for_next_run(&self) -> Files {
        Files { seen: self.seen.clone(), used: Mutex::default() }
    }

    /// The rows of one file, or of several in turn.
    pub fn table(&self, files: &[DataFile], options: ReadOptions) -> Result<Arc<Table>> {
        self.note_use(files);
        let key = (files.iter().map(|file| file.path.clone()).collect(), options.clone());
        let read = |seen: &mut Seen| {
            let options = ReadOptions { may_be_empty: files.len() > 1, ..options };
            let parse = |file: &DataFile| Table::parse(&file.shown(), seen.load(file)?, &options);
            let mut parts = files.iter().map(parse).collect::<Result<Vec<_>>>()?;
            if parts.len() == 1 { Ok(parts.remove(0)) } else { joined::open(parts, &options) }.map(Arc::new)
        };
        self.seen().once(|seen| &mut seen.tables, key, read)
    }

    pub fn matrix(&self, file: &DataFile, options: MatrixOptions) -> Result<Contents> {
        self.note_use([file]);
        let key = (file.path.clone(), options.clone());
        self.seen().once(
            |seen| &mut seen.matrices,
            key,
            |seen| Contents::parse(&file.shown(), seen.load(file)?, &options),
        )
    }

    /// A file's contents as text, with `\n` for every kind of line end.
    pub fn text(&self, file: &DataFile) -> Result<String> {
        self.note_use([file]);
        text::decode(&file.shown(), self.seen().load(file)?, None)
    }

    /// The files that a path with a `*` stands for, written as it is. It was `written` so, and leads to `path`.
    pub fn matching(&self, written: &str, path: &Path) -> Result<Vec<String>> {
        let (seen, key) = (&mut *self.seen(), (path.to_path_buf(), written.to_string()));
        if let Some(found) = seen.matches.get(&key).filter(|found| !found.is_empty()) {
            return Ok(found.clone());
        }
        wildcards::matching(written, path).inspect(|found| _ = seen.matches.insert(key, found.clone()))
    }

    /// Whether there is surely nothing to read at `path`.
    pub fn lacks(&self, path: &Path) -> bool {
        path.try_exists().is_ok_and(|exists| !exists) && !self.seen().remembers(path)
    }

    /// Whether there surely is something.
    pub fn has(&self, path: &Path) -> bool {
        self.seen().held.contains_key(path) || path.exists()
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
        let (used, seen) = (self.used.lock().unwrap_or_else(PoisonError::into_inner), self.seen());
        let own = seen.hashes.iter().filter(|((_, path), _)| used.contains(path));
        BTreeSet::from_iter(own.map(|((name, _), hash)| (name.clone(), hash.clone()))).into_iter().collect()
    }

    fn note_use<'f>(&self, files: impl IntoIterator<Item = &'f DataFile>) {
        self.used.lock().unwrap_or_else(PoisonError::into_inner).extend(files.into_iter().map(|it| it.path.clone()));
    }

    fn seen(&self) -> MutexGuard<'_, Seen> {
        self.seen.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Seen {
    /// Whether the contents of a file are at hand, even if it is gone.
    fn remembers(&self, path: &Path) -> bool {
        self.held.contains_key(path)
            || self.tables.keys().any(|(paths, _)| paths.iter().any(|it| it == path))
            || self.matrices.keys().any(|(it, _)| it == path)
    }

    /// Calls `read` unless its result is among those that are `kept`.
    fn once<Key: std::hash::Hash + Eq, Value: Clone>(
        &mut self,
        kept: fn(&mut Seen) -> &mut Kept<Key, Value>,
        key: Key,
        read: impl FnOnce(&mut Seen) -> Result<Value>,
    ) -> Result<Value> {
        let (point, earlier) = (self.points, kept(self).remove(&key));
        let value = earlier.map(|(value, _)| value).unwrap_or_else(|| {
            self.forget_idle();
            read(self)
        });
        kept(self).insert(key, (value.clone(), point));
        value
    }

    fn load(&mut self, DataFile { path, name }: &DataFile) -> Result<Vec<u8>> {
        let bytes = self.held.get(path).map_or_else(|| read(path), |bytes| Ok(bytes.clone()))?;
        let hash = format!("{:x}", Sha256::digest(&bytes));
        if *self.hashes.entry((name.into(), path.into())).or_insert_with(|| hash.clone()) != hash {
            return Err(Diagnostic::error(format!("`{}` has changed since this run began", path.display()))
                .help("undo the change and go on with `--resume`, or start afresh with `--force`"));
        }
        Ok(bytes)
    }

    /// What the point before has read is kept, since this one may yet read it too.
    fn forget_idle(&mut self) {
        let points = self.points;
        let is_idle = |last_point: usize| last_point + 1 < points;
        let tables = self.tables.values().filter(|(_, last)| is_idle(*last)).flat_map(|(table, _)| table);
        let matrices = self.matrices.values().filter(|(_, last)| is_idle(*last)).flat_map(|(matrix, _)| matrix);
        if tables.map(|it| it.held_bytes()).chain(matrices.map(Contents::held_bytes)).sum::<usize>() > MOST_IDLE_BYTES {
            self.tables.retain(|_, (_, last)| !is_idle(*last));
            self.matrices.retain(|_, (_, last)| !is_idle(*last));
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
        return Err(cannot(&"it is not a file").help("name a file, or several with a `*`, as in `\"folder/*.csv\"`"));
    } else if let Some(shortfall) = hardware::shortfall(1.5 * metadata.len() as f64) {
        // Half as much again is left for what is made of it.
        return Err(cannot(&format!("it {shortfall}"))
            .help("save only the rows and columns that the experiment needs, or save it as Parquet"));
    }
    fs::read(path).map_err(refused)
}
