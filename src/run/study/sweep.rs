//! A note in the results folder of what checking the whole sweep found, which spares a shard the others' points.

use std::fs;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::{Engine, Origins, Result, Shard};
use crate::base::Diagnostic;
use crate::base::disk::{self, Durability, cannot};
use crate::check::PointChecker;
use crate::ir::Study;
use crate::output::results::{Folder, Scratch};
use crate::syntax::program::Program;

/// Each field is as in a [`Study`].
#[derive(Serialize, Deserialize)]
struct Note {
    choices: Vec<Vec<usize>>,
    defining: Vec<Vec<usize>>,
    layout: u64,
}

/// Leaves in the folder what [`check_shard`] needs.
pub(super) fn write_note(study: &Study, folder: &Path) -> Result<()> {
    if study.count == 1 || study.points.len() < study.count {
        return Ok(());
    }
    let choices = study.points.iter().map(|point| point.choices.clone()).collect();
    let note = Note { choices, defining: study.defining.clone(), layout: study.layout };
    let path = Folder::scratch(folder, Scratch::Sweep);
    let json = serde_json::to_vec(&note).map_err(|error| cannot("write", &path, &error))?;
    disk::replace(&path, &[&json], Durability::Kill)
}

/// A study of only the shard's points, and their warnings. It is `None` if the folder has no note that fits, if
/// the sources have changed, or if there is a mistake, and then the whole sweep must be checked.
pub fn check_shard(program: &Program, folder: &Path, shard: Shard, engine: Engine) -> Option<(Study, Vec<Diagnostic>)> {
    let earlier = Folder::begun_run(folder).ok()??;
    let note: Note = serde_json::from_slice(&fs::read(Folder::scratch(folder, Scratch::Sweep)).ok()?).ok()?;
    let own = note.choices.iter().enumerate().skip(shard.number).step_by(shard.count);
    let (study, warnings) = PointChecker::new(program, &note.defining).ok()?.study(own, note.layout)?;
    let study = Study { count: note.choices.len(), defining: note.defining, ..study };
    let mut manifest = super::manifest(program, &study, engine);
    manifest.inputs.extend(Origins::find(&study, folder).ok()?.inputs);
    (!manifest.revises(&earlier)).then_some((study, warnings))
}
