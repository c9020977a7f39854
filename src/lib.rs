//! Runs neural network experiments written as plain text, fast and repeatably to the bit.
//!
//! [`Job`] does for a Rust program what the `exprun` command does for a shell. The language, the results and the
//! design are described in the repository's `docs` folder.

// The pipeline. Each folder uses only those above it, which `tests/integration/layers.rs` checks.
mod base; // Messages, units, arithmetic and files.

mod ir; // An experiment as plain data.

mod data; // CSV and Parquet files → columns.

mod syntax; // Text → syntax trees.

mod theory; // IR → mean-field predictions.

mod check; // Syntax trees → IR.

mod plan; // IR → the kernels and phases of a step.

mod backend; // Runs a plan.

mod sim; // What the language does to a network, over any back end.

mod output; // Tables, figures and the report.

mod run; // Statements, checkpoints and sweeps.

mod tools; // The command line, the language server and the formatter.

pub use run::job::{Error, Job, Outcome};
pub use run::results::{Results, Table};
pub use tools::cli::main;

/// For the crate in `python/`. This is no part of the promised interface.
#[doc(hidden)]
pub mod guest {
    pub use crate::data::{Argument, Given};
    pub use crate::run::live::Live;
    pub use crate::run::reading::Reading;
    pub use crate::sim::{Arrival, Takeover};
    pub use crate::tools::cli::command;
}

#[cfg(fuzzing)]
#[doc(hidden)]
pub use tools::fuzzing;
