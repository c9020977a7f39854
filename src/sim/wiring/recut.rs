//! Cuts a block into other stripes, for a run that has more or fewer threads than the one that saved it.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::assemble::is_dense;
use super::stripe::running_total;
use super::{Delays, Field, Indices, Layout, Shape, Stripe, share};
use crate::backend::cpu::kernel::Buffer;
use crate::base::maths::Real;
use crate::base::units::Steps;

/// A stripe, and when each of its synapses was last brought up to date, if they need to know.
pub type Stamped<T> = (Stripe<T>, Arc<Buffer<Steps>>);

/// A synapse of a new stripe, and where it lay.
#[derive(Clone, Copy)]
struct Synapse {
    target: u32,
    stripe: usize,
    position: usize,
}

struct Cut<'a, T> {
    old: &'a [Stamped<T>],
    targets: Range<u32>,
}

pub fn recut<T: Real>(old: &[Stamped<T>], stripes: usize, allows_masks: bool) -> Vec<Stamped<T>> {
    let size = old.last().map_or(0, |(stripe, _)| stripe.shape.targets.end);
    (0..stripes)
        .into_par_iter()
        .map(|part| Cut { old, targets: share(size, part, stripes) }.make(allows_masks))
        .collect()
}

impl<T: Real> Cut<'_, T> {
    fn delay(&self, synapse: &Synapse) -> Steps {
        self.old[synapse.stripe].0.shape.delay(synapse.position)
    }

    /// Visits each row's synapses in the order in which they are stored.
    fn each_row(&self, mut visit: impl FnMut(u32, &[Synapse])) {
        let (mut synapses, mut targets) = (Vec::new(), Vec::new());
        for row in self.old[0].0.shape.rows() {
            synapses.clear();
            for (stripe, (Stripe { shape, .. }, _)) in self.old.iter().enumerate() {
                if shape.targets.start < self.targets.end && self.targets.start < shape.targets.end {
                    targets.clear();
                    shape.append_targets(row, shape.row(row), shape.targets.start, &mut targets);
                    let own = targets.iter().zip(shape.row(row)).filter(|(target, _)| self.targets.contains(target));
                    synapses.extend(own.map(|(target, position)| Synapse {
                        target: target - self.targets.start,
                        stripe,
                        position,
                    }));
                }
            }
            if let Delays::Each { .. } = self.old[0].0.shape.delays {
                synapses.sort_by_key(|synapse| self.delay(synapse));
            }
            visit(row, &synapses);
        }
    }

    /// A value for each of `length` synapses.
    fn column<V: bytemuck::Pod>(&self, length: usize, value: impl Fn(&Synapse) -> V) -> Buffer<V> {
        let mut column = Buffer::zeroed(length);
        let mut places = column.iter_mut();
        self.each_row(|_, synapses| {
            synapses.iter().zip(&mut places).for_each(|(synapse, place)| *place = value(synapse))
        });
        column
    }

    fn shape(&self, allows_masks: bool) -> Shape {
        let (mut counts, mut has_repeats) = (Vec::new(), false);
        self.each_row(|_, synapses| {
            counts.push(synapses.len());
            has_repeats |= synapses.windows(2).any(|pair| pair[0].target == pair[1].target);
        });
        let (rows, words, offsets) = (counts.len(), self.targets.len().div_ceil(64), running_total(counts));
        let length = offsets[rows];
        let delays = match self.old[0].0.shape.delays {
            Delays::Uniform(steps) => Delays::Uniform(steps),
            Delays::Each { .. } => Delays::each(self.column(length, |synapse| self.delay(synapse) as u16), &offsets),
        };
        let may_mask = allows_masks && !has_repeats && matches!(delays, Delays::Uniform(_));
        let layout = if may_mask && is_dense(length, rows * words) {
            Layout::Mask(self.mask(rows, words))
        } else if self.targets.len() <= 1 << 16 {
            Layout::Rows(Indices::Narrow(self.column(length, |synapse| synapse.target as u16)))
        } else {
            Layout::Rows(Indices::Wide(self.column(length, |synapse| synapse.target)))
        };
        Shape {
            targets: self.targets.clone(),
            sources: self.old[0].0.shape.sources.clone(),
            offsets,
            layout,
            delays,
            ..Shape::default()
        }
    }

    fn mask(&self, rows: usize, words: usize) -> Buffer<u64> {
        let mut mask = Buffer::zeroed(rows * words);
        self.each_row(|row, synapses| {
            let bits = &mut mask[self.old[0].0.shape.sources.place(row) * words..];
            synapses.iter().for_each(|synapse| bits[synapse.target as usize / 64] |= 1 << (synapse.target % 64));
        });
        mask
    }

    fn field(&self, variable: usize, length: usize) -> Field<T> {
        if let Some(value) = Field::shared_by(self.old.iter().map(|(stripe, _)| stripe), variable) {
            return Field::Uniform(value);
        }
        let value = |synapse: &Synapse| match &self.old[synapse.stripe].0.fields[variable] {
            Field::Each(column) => column[synapse.position],
            Field::Uniform(value) => T::narrow(*value),
        };
        Field::Each(Arc::new(self.column(length, value)))
    }

    fn make(&self, allows_masks: bool) -> Stamped<T> {
        let shape = self.shape(allows_masks);
        let fields = (0..self.old[0].0.fields.len()).map(|variable| self.field(variable, shape.len())).collect();
        let stamps = match self.old.iter().all(|(_, stamps)| stamps.is_empty()) {
            true => Buffer::default(),
            false => self.column(shape.len(), |synapse| self.old[synapse.stripe].1[synapse.position]),
        };
        let mut stripe = Stripe { shape: Arc::new(shape), fields, births: Default::default() };
        if self.old.iter().any(|(old, _)| !old.births.is_empty()) {
            self.each_row(|row, synapses| {
                let birth = |synapse: &Synapse| {
                    let old = &self.old[synapse.stripe].0;
                    old.births.get(&row).map_or(0, |births| births[synapse.position - old.shape.row(row).start])
                };
                if synapses.iter().any(|synapse| birth(synapse) > 0) {
                    stripe.births.insert(row, synapses.iter().map(birth).collect());
                }
            });
        }
        (stripe, Arc::new(stamps))
    }
}
