//! Finds the named checkpoint that each point starts from, before any is run.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use super::{Result, first_lines};
use crate::base::archive::{self, Archive};
use crate::base::{Diagnostic, suggest};
use crate::ir::{Origin, Study};
use crate::output::results::{Input, NamedCheckpoints};
use crate::run::protocol::{Header, point_labels};

/// More checkpoints than this are not listed in a message.
const MOST_LISTED: usize = 8;

#[derive(Default)]
pub(super) struct Origins {
    /// The file and its checksum.
    pub by_point: BTreeMap<usize, (PathBuf, String)>,
    pub inputs: Vec<Input>,
}

/// A checkpoint's file and labels.
type Candidate = (PathBuf, Vec<String>);

impl Origins {
    pub fn find(study: &Study, out: &Path) -> Result<Origins> {
        let (mut origins, mut by_folder, mut checksums) = (Origins::default(), HashMap::new(), HashMap::new());
        for point in &study.points {
            let Some(origin) = &point.origin else { continue };
            let at = |error: Diagnostic| error.at(origin.span);
            let candidates = match by_folder.entry(&origin.folder) {
                Entry::Occupied(entry) => entry.into_mut(),
                Entry::Vacant(entry) => entry.insert(candidates(origin, out).map_err(at)?),
            };
            let own = point_labels(&point.settings, &point.labels);
            let (file, labels) = choose(origin, candidates, &own).map_err(at)?;
            if !checksums.contains_key(file) {
                let archive = Archive::<Header>::open(file, NamedCheckpoints::of(&origin.folder).store());
                let sha256 = archive.map_err(|error| at(NamedCheckpoints::advise(error)))?.checksum;
                let name = format!("{} from {} ({})", origin.name, origin.shown, labels.join(", "));
                checksums.insert(file.clone(), sha256.clone());
                origins.inputs.push(Input { name, sha256 });
            }
            origins.by_point.insert(point.number, (file.clone(), checksums[file].clone()));
        }
        Ok(origins)
    }
}

fn candidates(origin: &Origin, out: &Path) -> Result<Vec<Candidate>> {
    let (Origin { name, folder, .. }, all) = (origin, NamedCheckpoints::of(&origin.folder).list()?);
    if folder.canonicalize().is_ok_and(|folder| out.canonicalize().is_ok_and(|out| out == folder)) {
        let message = format!("this run would replace the results in `{}`, which it starts from", folder.display());
        return Err(Diagnostic::error(message).help("choose another folder with `--out`"));
    } else if all.iter().all(|(other, _)| other != name) {
        let help = if all.is_empty() {
            format!(
                "first run an experiment with `checkpoint {name}` into that folder; the path starts from this file's"
            )
        } else {
            suggest(name, all.iter().map(|(name, _)| name.as_str()))
        };
        return Err(Diagnostic::error(format!("`{}` has no checkpoint `{name}`", folder.display())).help(help));
    }
    let mut found = Vec::new();
    for (_, file) in all.into_iter().filter(|(other, _)| other == name) {
        let (_, header) = archive::peek::<Header>(&file).map_err(NamedCheckpoints::advise)?;
        found.push((file, header.labels));
    }
    found.sort_by(|a, b| (&a.1, &a.0).cmp(&(&b.1, &b.0)));
    Ok(found)
}

/// The one checkpoint that agrees with the point on every variable that both have.
fn choose<'c>(origin: &Origin, candidates: &'c [Candidate], own: &[String]) -> Result<&'c Candidate> {
    fn variable(label: &str) -> &str {
        label.split_once(" = ").map_or(label, |(name, _)| name)
    }
    let agrees = |saved: &String| own.iter().all(|label| variable(label) != variable(saved) || label == saved);
    let fitting = Vec::from_iter(candidates.iter().filter(|(_, labels)| labels.iter().all(agrees)));
    let list = |some: &[&Candidate]| first_lines(some, MOST_LISTED, |(_, labels)| labels.join(", "));
    let (name, own) = (&origin.name, own.join(", "));
    match fitting[..] {
        [only] => Ok(only),
        [] => {
            let saved = list(&Vec::from_iter(candidates));
            let help =
                "use the same seed and sweep values; for fresh noise, follow `restore` with a `branch` or `reseed`";
            Err(Diagnostic::error(format!("no checkpoint `{name}` was saved with {own}, but with:{saved}")).help(help))
        }
        _ => Err(Diagnostic::error(format!("several checkpoints `{name}` were saved with {own}:{}", list(&fitting)))
            .help("choose with a sweep over each variable that tells them apart, as in `sweep epoch in [3]`")),
    }
}
