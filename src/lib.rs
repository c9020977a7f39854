//! Runs neural network experiments written as plain text, fast and repeatably to the bit.
//!
//! [`Job`] does for a Rust program what the `exprun` command does for a shell. The language, the results and the
//! design are described in the repository's `docs` folder.

// In the order of the data flow: each module uses only those above it.
mod wording;

mod diagnostic;

mod disk;

mod archive;

mod maths;

mod units;

mod hardware;

mod analysis;

mod value;

mod formula;

mod data;

mod syntax;

mod program;

mod ir;

mod theory;

mod check;

mod format;

mod kernel;

mod lower;

mod wiring;

mod engine;

mod results;

mod protocol;

mod resources;

mod report;

mod explain;

mod study;

mod job;

mod slurm;

mod lsp;

mod cli;

#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzzing;

pub use cli::main;
pub use job::{Error, Job, Outcome};
