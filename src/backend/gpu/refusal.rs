//! What the GPU back end cannot run, in the words of the language.

use crate::backend::{Culprit, Refusal};
use crate::base::{Diagnostic, Op, Rare};

pub type Outcome<T> = Result<T, Refusal>;

const USE_THE_CPU: &str = "leave out `--backend gpu`";

/// The error for a feature that the back end lacks.
fn lacking(feature: &str) -> Diagnostic {
    Diagnostic::error(format!("the GPU back end cannot run {feature}")).help(USE_THE_CPU)
}

impl Refusal {
    pub(super) fn of(feature: impl AsRef<str>) -> Refusal {
        lacking(feature.as_ref()).into()
    }

    pub fn blaming(self, culprit: Culprit) -> Refusal {
        Refusal { culprit: Some(culprit), ..self }
    }

    /// The CPU takes these functions from a library, whose last bits no other code gives.
    pub(super) fn of_function(op: Op) -> Refusal {
        let (name, otherwise) = match op {
            Op::Power => (
                "`x ^ y`, unless `y` is ±0.5 or a whole number up to 16,",
                "write `exp(y * log(x))`; if you wrote no such power, give the synapse `method exact`; or ",
            ),
            Op::Atan2 => ("`atan2`", ""),
            Op::Rare(Rare::Log2) => ("`log2`", "write `log(x) / log(2)`, or "),
            Op::Rare(Rare::Log10) => ("`log10`", "write `log(x) / log(10)`, or "),
            Op::Rare(Rare::Tan) => ("`tan`", "write `sin(x) / cos(x)`, or "),
            Op::Rare(Rare::Asin) => ("`asin`", ""),
            Op::Rare(Rare::Acos) => ("`acos`", ""),
            Op::Rare(Rare::Atan) => ("`atan`", ""),
            Op::Rare(Rare::Sinh) => ("`sinh`", "write `(exp(x) - exp(-x)) / 2`, or "),
            Op::Rare(Rare::Cosh) => ("`cosh`", "write `(exp(x) + exp(-x)) / 2`, or "),
            Op::Rare(Rare::Erf) => ("`erf`", ""),
            Op::Rare(Rare::NormalCdf) => ("a draw with a `min` or a `max`", ""),
            _ => return Refusal::of("a `gamma` draw in each step or at each spike"),
        };
        let feature = format!("{name} where that is computed anew for each neuron or synapse");
        lacking(&feature).help(format!("{otherwise}{USE_THE_CPU}")).into()
    }
}

pub fn large_mean() -> Refusal {
    let feature = "a Poisson count whose mean is above 30, unless that is one constant for a whole population";
    lacking(feature).help(format!("add up smaller counts, as from several backgrounds, or {USE_THE_CPU}")).into()
}
