//! When each recording was in force, and on which neurons. The rows alone do not tell: a silent neuron has none.

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// A stretch of time through which one table was recorded without a break.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RecordedSpan {
    pub table: String,
    pub point: usize,
    /// The variables of the sweeps and the loops around it, as far in as the innermost branch. Each has its value as text.
    #[serde(with = "super::manifest::as_object")]
    pub labels: Vec<(String, String)>,
    pub start_s: f64,
    pub stop_s: f64,
    /// Those of the table that it has written.
    pub rows: Range<usize>,
    /// The time between samples. Spikes and other events have none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub interval_s: Option<f64>,
    /// For spikes and other events: by population, the neurons that were watched, as in `0..40 55`.
    #[serde(default, with = "super::manifest::as_object", skip_serializing_if = "Vec::is_empty")]
    pub neurons: Vec<(String, String)>,
}

/// Ascending indices, with each run of them as a range.
pub fn as_ranges(indices: &[u32]) -> String {
    let runs = indices.chunk_by(|a, b| a + 1 == *b).map(|run| match *run {
        [first, .., last] => format!("{first}..{}", last + 1),
        _ => run[0].to_string(),
    });
    Vec::from_iter(runs).join(" ")
}
