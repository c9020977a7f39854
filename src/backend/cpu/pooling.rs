//! Adds the continuous sends of sources that fall into a few classes.

use super::events::Workspace;
use super::kernel::vectorised;
use super::neurons::Neurons;
use super::synapses::Synapses;
use super::within;
use crate::base::Real;
use crate::plan::{PARTIAL_SUMS, PooledSends, SourceClasses};

impl<T: Real> Synapses<T> {
    pub fn send_pooled(&mut self, pooled: &PooledSends, workspace: &mut Workspace<T>, targets: &mut Neurons<T>) {
        self.compute_per_neuron(&pooled.factors, workspace);
        let ([of_term, totals], length, mut term) = (&mut workspace.sums, targets.range.len(), 0);
        for terms in pooled.terms.chunk_by(|a, b| a.0 == b.0) {
            totals.clear();
            totals.resize(length, 0.0);
            vectorised(
                #[inline(always)]
                || {
                    for (_, classes) in terms {
                        of_term.clear();
                        of_term.resize(length, 0.0);
                        add_classes(classes, &self.per_neuron[0][term], targets.range.start, of_term);
                        for ((total, &sum), factor) in totals.iter_mut().zip(&*of_term).zip(&*self.per_neuron[1][term])
                        {
                            *total += if sum == 0.0 { 0.0 } else { sum * factor.widen() };
                        }
                        term += 1;
                    }
                    for (input, &total) in targets.state[terms[0].0.0].iter_mut().zip(&*totals) {
                        *input += T::narrow(total);
                    }
                },
            );
        }
    }
}

/// `sums` are those of the targets from `first` on.
#[inline(always)]
fn add_classes<T: Real>(classes: &SourceClasses, factors: &[T], first: u32, sums: &mut [f64]) {
    let own = first..first + sums.len() as u32;
    for class in &classes.classes {
        let places = within(&class.targets, &own);
        let (targets, couplings) = (&class.targets[places.clone()], &class.couplings[places]);
        if targets.is_empty() {
            continue;
        }
        let total = sum_of(&class.members, factors);
        if are_consecutive(targets) {
            for (sum, coupling) in sums[(targets[0] - first) as usize..].iter_mut().zip(couplings) {
                *sum += coupling * total;
            }
        } else {
            for (target, coupling) in targets.iter().zip(couplings) {
                sums[(target - first) as usize] += coupling * total;
            }
        }
    }
    let diagonal = &classes.diagonal[classes.diagonal.partition_point(|(neuron, _)| *neuron < own.start)..];
    for &(neuron, correction) in diagonal.iter().take_while(|(neuron, _)| *neuron < own.end) {
        let sum = &mut sums[(neuron - first) as usize];
        *sum = classes.corrected(*sum, (neuron, correction), |source| factors[source as usize].widen());
    }
}

#[inline(always)]
fn are_consecutive(ascending: &[u32]) -> bool {
    (ascending[ascending.len() - 1] - ascending[0]) as usize + 1 == ascending.len()
}

#[inline(always)]
fn sum_of<T: Real>(members: &[u32], factors: &[T]) -> f64 {
    let (mut partial, (blocks, rest)) = ([0.0; PARTIAL_SUMS], members.as_chunks::<PARTIAL_SUMS>());
    let mut add = |block: [T; PARTIAL_SUMS]| {
        for lane in 0..PARTIAL_SUMS {
            partial[lane] += block[lane].widen();
        }
    };
    if are_consecutive(members) {
        for block in factors[members[0] as usize..][..members.len()].as_chunks().0 {
            add(*block);
        }
    } else {
        for block in blocks {
            add(block.map(|member| factors[member as usize]));
        }
    }
    for (sum, &member) in partial.iter_mut().zip(rest) {
        *sum += factors[member as usize].widen();
    }
    partial.into_iter().fold(0.0, |total, sum| total + sum)
}
