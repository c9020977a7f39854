//! The named checkpoints of a results folder, which outlast its run.

use std::collections::{HashMap, HashSet};
use std::fs;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde::de::IgnoredAny;
use sha2::{Digest, Sha256};

use crate::base::archive::{self, Archive, Store};
use crate::base::{Diagnostic, Result, disk};

const EXTENSION: &str = "checkpoint";
/// That of a checkpoint whose point the sweeps no longer have. It cannot be restored, but its arrays stay.
const SET_ASIDE: &str = "other-point";

pub struct NamedCheckpoints(PathBuf);

/// The part of a checkpoint's header that its file is named after.
#[derive(Deserialize)]
struct Labelled {
    labels: Vec<String>,
}

/// A checkpoint that cannot be restored.
pub struct Damage {
    pub file: PathBuf,
    /// Those that it was saved with, if they can still be read.
    pub labels: Option<Vec<String>>,
    pub error: Diagnostic,
}

/// The name that a file was saved under, unless it is no checkpoint.
fn name_of(file: &Path) -> Option<&str> {
    let (name, labels) = file.file_name()?.to_str()?.strip_suffix(EXTENSION)?.strip_suffix('.')?.rsplit_once('-')?;
    (labels.len() == 16 && labels.bytes().all(|byte| byte.is_ascii_hexdigit())).then_some(name)
}

/// `None` if the header cannot be read.
fn labels_in(file: &Path) -> Option<Vec<String>> {
    archive::peek::<Labelled>(file).ok().map(|(_, header)| header.labels)
}

impl NamedCheckpoints {
    pub fn of(folder: &Path) -> NamedCheckpoints {
        NamedCheckpoints(folder.join("checkpoints"))
    }

    pub(super) fn arrays(&self) -> PathBuf {
        self.0.join("arrays")
    }

    pub fn store(&self) -> Store {
        Store::new(self.arrays(), None)
    }

    /// The name is hashed too, for systems that ignore letter case.
    fn file(&self, name: &str, labels: &[String]) -> PathBuf {
        let digest = Sha256::digest(format!("{name}\n{}", labels.join("\n")));
        self.0.join(format!("{name}-{digest:.16x}.{EXTENSION}"))
    }

    /// Where to write a checkpoint with these labels.
    pub fn place(&self, name: &str, labels: &[String]) -> Result<PathBuf> {
        disk::create_directory(&self.0).map(|()| self.file(name, labels))
    }

    /// Says what to do about a checkpoint of a finished run that cannot be read.
    pub fn advise(error: Diagnostic) -> Diagnostic {
        error.or_help("run the experiment that saved it again, with `--force`")
    }

    fn entries(&self) -> Result<Vec<PathBuf>> {
        if self.0.is_dir() { disk::entries(&self.0) } else { Ok(Vec::new()) }
    }

    /// Each checkpoint's name and file.
    pub fn list(&self) -> Result<Vec<(String, PathBuf)>> {
        Ok(self.entries()?.into_iter().filter_map(|file| Some((name_of(&file)?.to_string(), file))).collect())
    }

    /// The files that exprun has saved, damaged or not. A user's copy of one has another name than its labels give it.
    fn own_files(&self) -> Result<Vec<PathBuf>> {
        let is_own = |(name, file): &(String, PathBuf)| match labels_in(file) {
            Some(labels) if *file == self.file(name, &labels) => true,
            Some(_) => Archive::<IgnoredAny>::open(file, self.store()).is_err(),
            None => archive::has_signature(file),
        };
        Ok(self.list()?.into_iter().filter(is_own).map(|(_, file)| file).collect())
    }

    /// The files that are set aside, each with its labels and the place that it had.
    fn set_aside(&self) -> Result<Vec<(PathBuf, Vec<String>, PathBuf)>> {
        let own = self.entries()?.into_iter().filter(|file| file.extension().is_some_and(|it| it == SET_ASIDE));
        let own = own.filter_map(|file| {
            let (place, labels) = (file.with_extension(EXTENSION), labels_in(&file)?);
            (place == self.file(name_of(&place)?, &labels)).then_some((file, labels, place))
        });
        Ok(own.collect())
    }

    /// After an edit, leaves only those to be restored that a fresh run would have saved. `points` has the labels of the
    /// present points, and whether each keeps its work. The others' are set aside while there is `other_work` to go with.
    pub fn follow(&self, points: &HashMap<Vec<String>, bool>, other_work: bool) -> Result<()> {
        let is_kept = |labels: &[String]| (1..=labels.len()).rev().find_map(|end| points.get(&labels[..end]).copied());
        let rename = |from: &Path, to: &Path| fs::rename(from, to).map_err(|error| disk::cannot("move", from, &error));
        for file in self.own_files()? {
            if labels_in(&file).is_some_and(|labels| is_kept(&labels) != Some(true)) {
                rename(&file, &file.with_extension(SET_ASIDE))?;
            }
        }
        for (file, labels, place) in self.set_aside()? {
            match is_kept(&labels) {
                Some(true) if !place.exists() => rename(&file, &place)?,
                None if other_work => {}
                _ => disk::remove_file(&file)?,
            }
        }
        disk::sync_directory(&self.0);
        Ok(())
    }

    /// Reads every checkpoint and each of their arrays.
    pub fn damage(&self) -> Result<Vec<Damage>> {
        let (mut damage, mut whole_arrays) = (Vec::new(), HashSet::new());
        let mut verify = |file: &Path| {
            for array in Archive::<IgnoredAny>::open(file, self.store())?.arrays {
                if !whole_arrays.contains(&array) {
                    self.store().verify(&array)?;
                    whole_arrays.insert(array);
                }
            }
            Ok(())
        };
        for (_, file) in self.list()? {
            if let Err(error) = verify(&file) {
                let labels = labels_in(&file)
                    .filter(|labels| name_of(&file).is_some_and(|name| self.file(name, labels) == file));
                damage.push(Damage { file, labels, error });
            }
        }
        Ok(damage)
    }

    /// Removes the arrays that no checkpoint here needs, a user's copies included. No run may be writing.
    pub(super) fn remove_unused_arrays(&self) -> Result<()> {
        if !self.0.is_dir() {
            return Ok(());
        }
        disk::remove_drafts(&self.0)?;
        let mut needed = Vec::new();
        for file in disk::entries(&self.0)?.iter().filter(|file| file.is_file()) {
            match archive::peek::<IgnoredAny>(file) {
                Ok((arrays, _)) => needed.extend(arrays),
                // There is no telling which arrays this one needs.
                Err(_) if name_of(file).is_some() && archive::has_signature(file) => return Ok(()),
                Err(_) => {}
            }
        }
        self.store().keep_only(&needed)
    }

    /// Removes the checkpoints that exprun saved, and leaves any other files.
    pub(super) fn clear(&self) -> Result<()> {
        self.own_files()?.iter().try_for_each(|file| disk::remove_file(file))?;
        self.set_aside()?.iter().try_for_each(|(file, ..)| disk::remove_file(file))?;
        self.remove_unused_arrays()?;
        disk::remove_if_empty(&self.arrays());
        disk::remove_if_empty(&self.0);
        Ok(())
    }
}
