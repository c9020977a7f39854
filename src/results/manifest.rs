//! `manifest.json`: what was run, from which inputs, how it ended, and which files belong to it.

use serde::{Deserialize, Serialize, Serializer};
use sha2::{Digest, Sha256};

const FORMAT: u32 = 1;
const PROGRAM: &str = "exprun";

#[derive(Clone, Debug, Default, Serialize)]
pub struct Manifest {
    pub status: Status,
    pub experiment: String,
    pub description: String,
    #[serde(serialize_with = "as_object")]
    pub parameters: Vec<(String, String)>,
    pub inputs: Vec<Input>,
    /// Names without extension. They are listed before the run, so that an interrupted run can be replaced too.
    pub tables: Vec<String>,
    pub figures: Vec<String>,
    pub points: usize,
    pub threads: usize,
    pub instruction_set: String,
    pub neurons: u64,
    pub synapses: u64,
    pub expectations_passed: usize,
    pub expectations_failed: usize,
    pub error: Option<String>,
    pub timing: Timing,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    #[default]
    Running,
    Complete,
    Failed,
}

/// A file that the results depend on.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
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
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Timing {
    pub build_s: f64,
    pub simulate_s: f64,
    pub total_s: f64,
    pub biological_s: f64,
}

fn as_object<S: Serializer>(pairs: &[(String, String)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(pairs.iter().map(|(name, value)| (name, value)))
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
    pub(super) fn to_json(&self) -> serde_json::Result<String> {
        let stamped = Stamped { format: FORMAT, program: PROGRAM, version: env!("CARGO_PKG_VERSION"), manifest: self };
        Ok(serde_json::to_string_pretty(&stamped)? + "\n")
    }
}

/// The files that an earlier run claims. Nothing else is read, so any version's results can be replaced.
#[derive(Deserialize)]
pub struct Listing {
    program: String,
    pub tables: Vec<String>,
    pub figures: Vec<String>,
}

impl Listing {
    /// `None` unless exprun wrote this JSON.
    pub fn parse(json: &[u8]) -> Option<Listing> {
        serde_json::from_slice(json).ok().filter(|listing: &Listing| listing.program == PROGRAM)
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
