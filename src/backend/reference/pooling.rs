//! The order in which pooled sends add. All of it is in double precision.

use crate::plan::{PARTIAL_SUMS, SourceClasses};

/// Adds one term to each target's total. `factors` are the term's, of each source and of each target.
pub(super) fn add_term(totals: &mut [f64], classes: &SourceClasses, [of_sources, of_targets]: [Vec<f64>; 2]) {
    let mut sums = vec![0.0; totals.len()];
    for class in &classes.classes {
        let mut partial = [0.0; PARTIAL_SUMS];
        for (place, &member) in class.members.iter().enumerate() {
            partial[place % PARTIAL_SUMS] += of_sources[member as usize];
        }
        let total = partial.into_iter().fold(0.0, |total, sum| total + sum);
        for (&target, coupling) in class.targets.iter().zip(&class.couplings) {
            sums[target as usize] += coupling * total;
        }
    }
    for &(neuron, correction) in &classes.diagonal {
        let sum = &mut sums[neuron as usize];
        *sum = classes.corrected(*sum, (neuron, correction), |source| of_sources[source as usize]);
    }
    // The factor of a target that no synapse reaches need not be finite.
    for target in (0..totals.len()).filter(|&target| sums[target] != 0.0) {
        totals[target] += sums[target] * of_targets[target];
    }
}
