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
mod figures;
mod format;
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
mod results;
mod shards;
mod structure;
mod theory;
