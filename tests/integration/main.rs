//! Tests that drive the `exprun` binary as a user does. They form one program, so that it is linked once.
//!
//! `EXPRUN_BINARY` names another build to test.

mod analysis;
mod api;
mod cli;
mod codependent;
mod common;
mod conformance;
mod data;
mod delays;
mod docs;
mod edits;
mod explain;
mod fast_paths;
mod features;
mod figures;
mod format;
mod generated;
#[cfg(target_os = "linux")]
mod gpu;
mod help;
mod indices;
mod integrators;
mod joins;
mod large_sweeps;
mod layers;
mod limits;
mod lists;
mod long_runs;
mod lsp;
mod many;
mod matrices;
mod memories;
mod networks;
mod noise;
mod oscillators;
mod pinned;
mod pitfalls;
mod printing;
mod properties;
mod protocol;
#[cfg(target_os = "linux")]
mod ranks;
mod rejected;
mod report;
mod results;
mod shards;
#[cfg(unix)]
mod slurm;
mod starters;
mod structure;
mod theory;
mod times;
mod user_files;
mod warnings;
