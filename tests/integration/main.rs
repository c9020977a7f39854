//! Tests that drive the `exprun` binary as a user does. They form one program, so that it is linked once.
//!
//! `EXPRUN_BINARY` names another build to test.

mod cli;
mod codependent;
mod common;
mod conformance;
mod data;
mod delays;
mod docs;
mod explain;
mod figures;
mod format;
mod generated;
mod limits;
mod long_runs;
mod lsp;
mod memories;
mod noise;
mod oscillators;
mod pitfalls;
mod properties;
mod protocol;
mod rejected;
mod report;
mod results;
mod shards;
mod starters;
mod structure;
mod theory;
