//! Joins a source's rows in all blocks of a kind, in the order that the card has them in.

use std::collections::BTreeMap;
use std::ops::Range;

use super::Recipe;
use crate::backend::gpu::geometry::Geometry;
use crate::backend::gpu::store::Store;
use crate::backend::rows::Stripe;
use crate::base::Real;
use crate::ir::PopulationId;
use crate::plan::{Ends, Plan};

/// A synapse in a joined row.
#[derive(Clone, Copy, Default)]
pub struct Entry {
    /// Its position in its block on the host.
    pub position: usize,
    pub word: u32,
    /// Its block's place among the kind's members.
    pub member: u32,
    /// The number of its target, and that neuron's partition.
    pub target: u32,
    partition: u32,
}

/// A joined row, and room to make the next in.
#[derive(Default)]
pub struct Row {
    /// The source's index in its population.
    pub source: u32,
    pub entries: Vec<Entry>,
    /// Where each partition's piece ends.
    pub ends: Vec<u32>,
    unsorted: Vec<Entry>,
    targets: Vec<u32>,
}

pub struct RowReader<'a, T> {
    pub recipe: &'a Recipe,
    pub geometry: &'a Geometry,
    /// By member.
    pub stripes: Vec<&'a Stripe<T>>,
    ends: Vec<Ends>,
    /// The members that each population is the source of.
    outgoing: BTreeMap<PopulationId, Vec<usize>>,
}

/// A stable sort of `from` into `to`, by a key below `keys`. It leaves in `ends` where each key's entries end.
fn sort_by_counting(
    from: &[Entry],
    to: &mut Vec<Entry>,
    ends: &mut Vec<u32>,
    keys: usize,
    key: impl Fn(&Entry) -> usize,
) {
    ends.clear();
    ends.resize(keys, 0);
    from.iter().for_each(|entry| ends[key(entry)] += 1);
    let mut total = 0;
    for start in ends.iter_mut() {
        total += std::mem::replace(start, total);
    }
    to.resize(from.len(), Entry::default());
    for entry in from {
        let place = &mut ends[key(entry)];
        to[*place as usize] = *entry;
        *place += 1;
    }
}

impl<'a, T: Real> RowReader<'a, T> {
    pub fn new(recipe: &'a Recipe, geometry: &'a Geometry, plan: &Plan, store: &'a Store<T>) -> Self {
        let ends = Vec::from_iter(recipe.members.iter().map(|it| plan.projections[it.projection.0][it.place].ends));
        let mut outgoing = BTreeMap::<_, Vec<_>>::new();
        ends.iter().enumerate().for_each(|(member, ends)| outgoing.entry(ends.source).or_default().push(member));
        RowReader {
            recipe,
            geometry,
            stripes: recipe.members.iter().map(|it| store.stripe(it)).collect(),
            ends,
            outgoing,
        }
    }

    /// The numbers of the sources from the first to the last that have synapses, and how many each has.
    pub fn lengths(&self) -> (Range<u32>, Vec<usize>) {
        let mut lengths = vec![0; self.geometry.neurons() as usize];
        for (stripe, ends) in self.stripes.iter().zip(&self.ends) {
            for (source, run) in stripe.shape.each_row() {
                lengths[(self.geometry.first(ends.source) + source) as usize] += run.len();
            }
        }
        let end = lengths.iter().rposition(|&length| length > 0).map_or(0, |last| last + 1);
        let first = lengths.iter().position(|&length| length > 0).unwrap_or(0);
        (first as u32..end as u32, lengths[first..end].to_vec())
    }

    /// Makes `row` that of the neuron with a number.
    pub fn read(&self, number: u32, row: &mut Row) {
        let (geometry, (population, source)) = (self.geometry, self.geometry.neuron(number));
        let (slot_bits, block_shift) = (geometry.slot_bits(), 32 - geometry.block_bits);
        row.source = source;
        row.unsorted.clear();
        for &member in self.outgoing.get(&population).into_iter().flatten() {
            let (shape, first) = (&self.stripes[member].shape, geometry.first(self.ends[member].target));
            let block = (self.recipe.members[member].number as u32) << block_shift;
            row.targets.clear();
            shape.append_targets(source, shape.row(source), first, &mut row.targets);
            row.unsorted.extend(shape.row(source).zip(&row.targets).map(|(position, &target)| {
                let ([partition, slot], slack) =
                    (geometry.home(target), (self.recipe.longest - shape.delay(position)) as u32);
                Entry { position, word: block | slack << slot_bits | slot, member: member as u32, target, partition }
            }));
        }
        let span = (self.recipe.longest - self.recipe.shortest) as usize;
        let delay = |entry: &Entry| span - ((entry.word % (1 << block_shift)) >> slot_bits) as usize;
        if span > row.unsorted.len() {
            row.unsorted.sort_by_key(delay);
        } else if !row.unsorted.is_sorted_by_key(delay) {
            sort_by_counting(&row.unsorted, &mut row.entries, &mut row.ends, span + 1, delay);
            std::mem::swap(&mut row.unsorted, &mut row.entries);
        }
        let partitions = geometry.partitions as usize;
        sort_by_counting(&row.unsorted, &mut row.entries, &mut row.ends, partitions, |entry| entry.partition as usize);
    }
}
