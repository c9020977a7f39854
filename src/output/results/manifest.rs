//! `manifest.json`: what was run, from which inputs, how it ended, and which files belong to it.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{Edition, RecordedSpan};
use crate::backend::Traffic;
use crate::base::{Diagnostic, abridged};

const FORMAT: u32 = 1;
pub(super) const PROGRAM: &str = "exprun";

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Manifest {
    pub status: Status,
    pub experiment: String,
    pub description: String,
    #[serde(with = "as_object")]
    pub parameters: Vec<(String, String)>,
    /// The values given with `--set`, as typed.
    pub set: Vec<(String, String)>,
    pub inputs: Vec<Input>,
    /// The names of the inputs that are modules of the standard library.
    pub standard: Vec<String>,
    /// The names of the sources that a user had put under `sources/` already, so that those are no copies.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub found_sources: Vec<String>,
    /// Names without extension. The tables and the plots are listed before the run.
    pub tables: Vec<String>,
    pub figures: Vec<String>,
    /// Whether `report.html` is exprun's. Like the figures that no `plot` asks for, it is listed just before it is written.
    pub report: bool,
    /// Whether the report could not be written. The parts are then kept, so that a resumed run can write it.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub report_is_due: bool,
    /// By file name, the checksum of each table and figure that has been written. Early manifests have none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub checksums: Option<BTreeMap<String, String>>,
    pub points: usize,
    pub points_at_once: usize,
    /// Those of one rank.
    pub threads: usize,
    /// The most that any point has ended on. Early manifests, which are all of one rank, have 0.
    pub ranks: usize,
    #[serde(skip_serializing_if = "Traffic::is_none")]
    pub traffic: Traffic,
    /// Empty in early manifests, which are all from the CPU back end.
    pub backend: String,
    /// The card of the GPU back end.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub device: Option<String>,
    pub instruction_set: String,
    pub neurons: u64,
    pub synapses: u64,
    pub expectations_passed: usize,
    pub expectations_failed: usize,
    pub error: Option<String>,
    pub failed_points: Vec<FailedPoint>,
    pub timing: Timing,
    /// The number of neurons of each, at the first point. Early manifests have neither these nor the spans.
    pub populations: BTreeMap<String, u32>,
    pub spans: Vec<RecordedSpan>,
    /// Empty if the `inputs` have made all rows. Otherwise those are the last.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub editions: Vec<Edition>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FailedPoint {
    pub point: usize,
    pub labels: String,
    pub error: String,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    #[default]
    Running,
    /// Earlier results are being removed.
    Clearing,
    /// The points are being handed to edited sources.
    Revising,
    Interrupted,
    Complete,
    Failed,
}

/// A file that the results depend on.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Input {
    pub name: String,
    pub sha256: String,
}

impl Input {
    pub fn new(name: &str, bytes: &[u8]) -> Self {
        Input { name: name.to_string(), sha256: format!("{:x}", Sha256::digest(bytes)) }
    }
}

/// Seconds on the wall clock, apart from `biological_s`, which is the time simulated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Timing {
    pub build_s: f64,
    pub simulate_s: f64,
    pub total_s: f64,
    pub biological_s: f64,
}

pub(super) mod as_object {
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(pairs: &[(String, String)], to: S) -> Result<S::Ok, S::Error> {
        to.collect_map(pairs.iter().map(|(name, value)| (name, value)))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<(String, String)>, D::Error> {
        let pairs = serde_json::Map::deserialize(from)?.into_iter();
        Ok(pairs.map(|(name, value)| (name, value.as_str().unwrap_or_default().to_string())).collect())
    }
}

#[derive(Serialize)]
struct Stamped<'a> {
    format: u32,
    program: &'a str,
    version: &'a str,
    #[serde(flatten)]
    manifest: &'a Manifest,
}

impl Manifest {
    /// Whether nothing is left to do.
    pub fn is_finished(&self) -> bool {
        self.status == Status::Complete && !self.report_is_due
    }

    pub fn is_plain(&self) -> bool {
        self.instruction_set == "plain"
    }

    /// The standard library is part of the program, and a checkpoint vouches for the models that it took from there.
    fn own_inputs(&self) -> impl Iterator<Item = &Input> {
        self.inputs.iter().filter(|input| !self.standard.contains(&input.name))
    }

    /// Of several values for one name, the last counts.
    fn overrides(&self) -> BTreeMap<&String, &String> {
        self.set.iter().map(|(name, value)| (name, value)).collect()
    }

    /// The same for all runs whose points may be joined.
    pub fn identity(&self) -> String {
        let inputs = self.own_inputs().flat_map(|input| [&input.name, &input.sha256]);
        let overrides = self.overrides().into_iter().flat_map(|(name, value)| [name, value]);
        let hasher =
            inputs.chain(overrides).fold(Sha256::new(), |hasher, text| hasher.chain_update(text).chain_update([0]));
        format!("{:x}", hasher.finalize())
    }

    /// What this run has been given that an earlier one had not. The points may still be the same.
    pub fn changes_since(&self, earlier: &Manifest) -> Vec<String> {
        let mut changes = Vec::new();
        if self.experiment != earlier.experiment {
            changes.push(format!("it was begun from `{}`", earlier.experiment));
        }
        let hashes = BTreeMap::from_iter(earlier.inputs.iter().map(|input| (&input.name, &input.sha256)));
        for input in self.own_inputs() {
            match hashes.get(&input.name) {
                Some(&hash) if *hash != input.sha256 => changes.push(format!("`{}` has changed", input.name)),
                None if input.name != self.experiment => changes.push(format!("it did not read `{}`", input.name)),
                _ => {}
            }
        }
        let (values, unexplained) = (BTreeMap::from_iter(earlier.parameters.iter().cloned()), changes.len());
        for (name, now) in &self.parameters {
            if let Some(then) = values.get(name).filter(|then| *then != now) {
                changes.push(format!("`{name}` was {}, and is now {}", abridged(then, 60), abridged(now, 60)));
            }
        }
        if changes.len() == unexplained && self.overrides() != earlier.overrides() {
            let set: Vec<_> = earlier.set.iter().map(|(name, value)| format!("`--set {name}={value}`")).collect();
            let options = if set.is_empty() { "no `--set`".into() } else { set.join(" ") };
            changes.push(format!("it was begun with {options}"));
        }
        if self.is_plain() != earlier.is_plain() {
            changes.push("only one of the two has EXPRUN_PLAIN set".into());
        }
        changes
    }

    /// Whether the folder of an earlier run must be revised before this one can go on there.
    pub fn revises(&self, earlier: &Manifest) -> bool {
        earlier.status == Status::Revising || !self.changes_since(earlier).is_empty()
    }

    /// Refuses to go on with an earlier run, for a `reason` if the changes alone are none.
    pub fn refusal(&self, earlier: &Manifest, folder: &Path, reason: Option<&str>) -> Diagnostic {
        const MOST_LISTED: usize = 8;
        let mut lines = Vec::from_iter(reason.map(String::from));
        lines.extend(self.changes_since(earlier).into_iter().take(MOST_LISTED));
        let help = "undo the change (`sources/` there has copies of the .exp files), or start afresh with `--force` \
                    or another `--out`";
        Diagnostic::error(format!("cannot go on with the run in `{}`: {}", folder.display(), lines.join("\n")))
            .help(help)
    }

    /// Refuses a folder whose revision was cut short, where the sources that would finish it are not at hand.
    pub fn ensure_revised(&self, folder: &Path) -> Result<(), Diagnostic> {
        if self.status != Status::Revising {
            return Ok(());
        }
        Err(Diagnostic::error(format!("`{}` has not finished taking up an edit", folder.display()))
            .help("give the experiment's file again, with `--resume` or `--shard`, or to `exprun submit`"))
    }

    pub fn to_json(&self) -> serde_json::Result<String> {
        let stamped = Stamped { format: FORMAT, program: PROGRAM, version: env!("CARGO_PKG_VERSION"), manifest: self };
        Ok(serde_json::to_string_pretty(&stamped)? + "\n")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn json_has_the_documented_shape() {
        let manifest = Manifest {
            status: Status::Complete,
            parameters: vec![("tau".into(), "10 ms".into()), ("dt".into(), "0.1 ms".into())],
            inputs: vec![Input::new("a.exp", b"abc")],
            timing: Timing { build_s: 1.5, ..Timing::default() },
            ..Manifest::default()
        };
        let json: serde_json::Value = serde_json::from_str(&manifest.to_json().unwrap()).unwrap();
        assert_eq!(json["format"], 1);
        assert_eq!(json["program"], "exprun");
        assert_eq!(json["version"], env!("CARGO_PKG_VERSION"));
        assert_eq!(json["status"], "complete");
        assert_eq!(json["parameters"].to_string(), r#"{"tau":"10 ms","dt":"0.1 ms"}"#);
        assert_eq!(json["inputs"][0]["sha256"], "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad");
        assert_eq!(json["timing"]["build_s"], 1.5);
    }
}
