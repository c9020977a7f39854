//! What a run shows and leaves behind: tables, figures, the report, and the text of `exprun explain`.

pub mod explain;
pub mod figure;
pub mod plot;
pub mod report;
pub mod results;
pub mod sink;
mod verdict;

pub use verdict::{USUAL_DIGITS, Verdict};
