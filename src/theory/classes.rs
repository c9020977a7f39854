//! Divides each population into classes whose neurons are statistically alike: they have the same parameters, and
//! every rule and edit treats them the same.

use super::edit_log::{Change, EditLog};
use super::sampler::Sampler;
use super::{Result, out_of_reach};
use crate::ir::{Formula, Group, PopulationId, Projection, Reads, Side};

/// For each population. The solvers' work grows with the square of the number of classes.
pub const MOST_CLASSES: usize = 32;

/// Each neuron's class within its population. Classes are numbered in the order of their first neurons.
#[derive(Clone, Debug)]
pub struct Partition(Vec<Vec<u16>>);

#[derive(Clone, Copy, Debug)]
pub struct Class {
    pub population: PopulationId,
    /// The first neuron, which stands for all.
    pub first: u32,
    pub size: f64,
}

impl Class {
    pub fn is_in(&self, group: &Group) -> bool {
        group.contains(self.population, self.first)
    }
}

impl Partition {
    pub fn new(sizes: impl Iterator<Item = u32>) -> Partition {
        Partition(sizes.map(|size| vec![0; size as usize]).collect())
    }

    /// Splits classes by `feature`. Stops and returns false as soon as there are more than `most` classes.
    #[must_use]
    pub fn split(&mut self, id: PopulationId, most: usize, mut feature: impl FnMut(u32) -> f64) -> bool {
        let mut seen = Vec::new();
        self.0[id.0].iter_mut().zip(0..).all(|(label, neuron)| {
            let kind = (*label, (feature(neuron) + 0.0).to_bits());
            let place = seen.iter().position(|other| *other == kind).unwrap_or(seen.len());
            if place == seen.len() {
                seen.push(kind);
            }
            *label = place as u16;
            seen.len() <= most
        })
    }

    /// The coarsest partition that is as fine as both.
    pub fn common(&self, other: &Partition) -> Partition {
        let mut common = self.clone();
        for (id, labels) in other.0.iter().enumerate() {
            let _ = common.split(PopulationId(id), usize::MAX, |neuron| labels[neuron as usize].into());
        }
        common
    }

    /// Splits classes wherever a projection's edits treat their neurons differently.
    pub fn follow(&mut self, projection: &Projection, edit_log: &EditLog) -> Result<()> {
        for edit in &edit_log.edits {
            let groups = if let Change::Grow(_, groups) = &edit.change { groups } else { &edit_log.groups };
            let fits = projection.blocks.iter().enumerate().all(|(k, block)| {
                let ends = [(Side::Pre, block.source, &groups[0]), (Side::Post, block.target, &groups[1])];
                ends.into_iter().all(|(side, id, group)| self.split_end(id, group, side, &edit.change.formulas(k)))
            });
            if !fits {
                let reason = format!("its wiring divides a population into more than {MOST_CLASSES} kinds of neuron");
                let help = "the theory has no notion of distance, or of a value for each neuron; let chances and \
                            weights depend on a few groups only";
                return Err(out_of_reach(&projection.name, edit.span, &reason, help));
            }
        }
        Ok(())
    }

    fn split_end(&mut self, id: PopulationId, group: &Group, side: Side, formulas: &[&Formula]) -> bool {
        let mut features = Vec::new();
        for formula in formulas {
            formula.rewrite(|part| {
                let is_feature = part.reads_any(Reads::index(side)) && part.reads_only(Reads::index(side));
                if is_feature {
                    features.push(part.clone());
                }
                is_feature.then(|| part.clone())
            });
        }
        self.split(id, MOST_CLASSES, |neuron| group.contains(id, neuron).into())
            && features.into_iter().all(|feature| {
                let mut sampler = Sampler::new(&[feature]);
                self.split(id, MOST_CLASSES, |neuron| {
                    sampler.run(&[], neuron.into());
                    sampler.outputs().next().filter(|_| group.contains(id, neuron)).unwrap_or(0.0)
                })
            })
    }

    /// By population, and then by label.
    pub fn classes(&self) -> Vec<Class> {
        let mut classes = Vec::new();
        for (id, labels) in self.0.iter().enumerate() {
            let offset = classes.len();
            for (&label, first) in labels.iter().zip(0..) {
                if offset + usize::from(label) == classes.len() {
                    classes.push(Class { population: PopulationId(id), first, size: 0.0 });
                }
                classes[offset + usize::from(label)].size += 1.0;
            }
        }
        classes
    }

    /// The place of a neuron's class among `classes`, which are this partition's.
    pub fn class_of(&self, classes: &[Class], (id, neuron): (PopulationId, u32)) -> usize {
        classes.partition_point(|class| class.population < id) + usize::from(self.0[id.0][neuron as usize])
    }

    /// The classes that a group has members in, each with its share of the group.
    pub fn shares(&self, classes: &[Class], group: &Group) -> Vec<(usize, f64)> {
        let mut counts = vec![0.0; classes.len()];
        for neuron in group.iter() {
            counts[self.class_of(classes, neuron)] += 1.0;
        }
        let shares = counts.into_iter().map(|count| count / group.len() as f64);
        shares.enumerate().filter(|(_, share)| *share > 0.0).collect()
    }
}
