//! The outcome of an `expect`, as tables, reports and the terminal show it.

use serde::{Deserialize, Serialize};

use crate::base::{Dim, Span};
use crate::ir::Label;

pub const USUAL_DIGITS: usize = 4;

/// The outcome of one `expect`.
#[derive(Clone, Serialize, Deserialize)]
pub struct Verdict {
    pub labels: Vec<Label>,
    pub seconds: Option<f64>,
    pub claim: String,
    pub passed: bool,
    pub measured: Option<(f64, Dim)>,
    pub target: Option<(f64, Dim)>,
    pub span: Span,
    /// After a failure, how many digits it takes to see the gap.
    #[serde(default)]
    pub digits: usize,
    /// Which entry of a list failed first, and how many did.
    #[serde(default)]
    pub entry: Option<String>,
}

impl Verdict {
    /// The measured side of a claim and its target, as far as they are numbers that the claim does not spell out.
    pub fn sides(&self) -> [Option<String>; 2] {
        let digits = self.digits.max(USUAL_DIGITS);
        let shown = |(value, dim): (f64, Dim)| {
            if value.is_nan() { Verdict::NO_VALUE.to_string() } else { dim.show_rounded(value, digits) }
        };
        [self.measured.map(shown), self.target.map(shown)]
    }

    /// The sweep point, the turns of the loops, and the entry that the verdict is about.
    pub fn circumstances(&self) -> Vec<String> {
        self.entry.iter().cloned().chain(self.labels.iter().map(ToString::to_string)).collect()
    }

    pub const NO_VALUE: &str = "no value";
}
