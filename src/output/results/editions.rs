//! Which sources made which rows, in a folder whose points come from before and after an edit.

use std::collections::BTreeMap;
use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::ownership::{self, holds};
use super::sources::{self, SOURCES};
use super::{Input, Manifest, Result, copy_path};
use crate::ir::include;

const EARLIER: &str = "earlier-sources";

/// The sources, the data and the `--set` values as they were for one run.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Edition {
    /// The [`Manifest::identity`] of that run.
    pub id: String,
    /// Where in the results folder the copies of its sources are.
    pub sources: String,
    pub experiment: String,
    pub set: Vec<(String, String)>,
    pub inputs: Vec<Input>,
    /// The points that ended in that run, as they are numbered now.
    pub points: Vec<Range<usize>>,
    /// By table, the rows of those points.
    pub rows: BTreeMap<String, Vec<Range<usize>>>,
}

impl Edition {
    pub fn present(manifest: &Manifest) -> Edition {
        let (experiment, set, inputs) = (manifest.experiment.clone(), manifest.set.clone(), manifest.inputs.clone());
        Edition { id: manifest.identity(), sources: SOURCES.into(), experiment, set, inputs, ..Edition::default() }
    }

    pub(super) fn earlier(manifest: &Manifest) -> Edition {
        let present = Edition::present(manifest);
        Edition { sources: present.directory(), ..present }
    }

    pub fn is_present(&self) -> bool {
        self.sources == SOURCES
    }

    /// It is made from the id, so that no manifest can name a place outside the folder.
    fn directory(&self) -> String {
        format!("{EARLIER}/{}", String::from_iter(self.id.chars().filter(char::is_ascii_hexdigit).take(12)))
    }

    /// Points come in order, each with its rows by table.
    pub fn add<'t>(&mut self, point: usize, rows: impl Iterator<Item = (&'t String, Range<usize>)>) {
        include(&mut self.points, point);
        for (table, rows) in rows.filter(|(_, rows)| !rows.is_empty()) {
            let ranges = self.rows.entry(table.clone()).or_default();
            match ranges.last_mut() {
                Some(last) if last.end == rows.start => last.end = rows.end,
                _ => ranges.push(rows),
            }
        }
    }

    fn copies(&self, folder: &Path) -> Vec<(&Input, PathBuf)> {
        let directory = folder.join(self.directory());
        let sources = ownership::sources(&self.inputs, &self.experiment).into_iter();
        sources.map(|source| (source, sources::within(&directory, &source.name))).collect()
    }

    /// Copies those of its sources that `sources/` still holds.
    pub(super) fn keep_copies(&self, folder: &Path) -> Result<()> {
        for (source, copy) in self.copies(folder).into_iter().filter(|(_, copy)| !copy.exists()) {
            let bytes = fs::read(copy_path(folder, &source.name)).unwrap_or_default();
            if Input::new(&source.name, &bytes) == *source {
                sources::write(&copy, &bytes)?;
            }
        }
        Ok(())
    }

    /// A copy that has been edited stays.
    pub(super) fn remove_copies(&self, folder: &Path) -> Result<()> {
        let own = self.copies(folder).into_iter().filter(|(source, copy)| holds(copy, source));
        sources::remove_copies(folder, &Vec::from_iter(own.map(|(_, copy)| copy)))
    }
}
