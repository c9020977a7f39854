//! The named checkpoints of a results folder, which outlast its run.

use std::fs;
use std::path::{Path, PathBuf};

use serde::de::IgnoredAny;
use sha2::{Digest, Sha256};

use super::Result;
use crate::archive::{self, Store};
use crate::disk::{self, removed};

const EXTENSION: &str = "checkpoint";

pub struct Shelf(PathBuf);

/// The name that a file was saved under, unless it is no checkpoint.
fn name_of(file: &Path) -> Option<&str> {
    let (name, labels) = file.file_name()?.to_str()?.strip_suffix(EXTENSION)?.strip_suffix('.')?.rsplit_once('-')?;
    (labels.len() == 16 && labels.bytes().all(|byte| byte.is_ascii_hexdigit())).then_some(name)
}

impl Shelf {
    pub fn of(folder: &Path) -> Shelf {
        Shelf(folder.join("checkpoints"))
    }

    pub(super) fn arrays(&self) -> PathBuf {
        self.0.join("arrays")
    }

    pub fn store(&self) -> Store {
        Store::new(self.arrays(), None)
    }

    /// The file for a checkpoint with these labels. The name is hashed too, for systems that ignore letter case.
    pub fn place(&self, name: &str, labels: &[String]) -> Result<PathBuf> {
        disk::create_directory(&self.0)?;
        let digest = Sha256::digest(format!("{name}\n{}", labels.join("\n")));
        Ok(self.0.join(format!("{name}-{digest:.16x}.{EXTENSION}")))
    }

    /// Each checkpoint's name and file.
    pub fn list(&self) -> Result<Vec<(String, PathBuf)>> {
        let files = if self.0.is_dir() { disk::entries(&self.0)? } else { Vec::new() };
        Ok(files.into_iter().filter_map(|file| Some((name_of(&file)?.to_string(), file))).collect())
    }

    /// Removes the arrays of checkpoints that were since replaced. No run may be writing.
    pub(super) fn tidy(&self) -> Result<()> {
        if !self.0.is_dir() {
            return Ok(());
        }
        let arrays = self.list()?.into_iter().map(|(_, file)| Ok(archive::peek::<IgnoredAny>(&file)?.0));
        self.store().keep_only(&arrays.collect::<Result<Vec<_>>>()?.concat())?;
        disk::remove_drafts(&self.0)
    }

    /// Leaves whatever is not a checkpoint's.
    pub(super) fn clear(&self) -> Result<()> {
        self.list()?.iter().try_for_each(|(_, file)| removed(file, fs::remove_file(file)))?;
        self.tidy()?;
        [&self.arrays(), &self.0].into_iter().for_each(|directory| _ = fs::remove_dir(directory));
        Ok(())
    }
}
