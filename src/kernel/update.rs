//! Runs a tape over whole columns of state, and stores its results where its inputs lie.
//!
//! A fused loop does this as it ends, and so touches each value once. Without one, each result takes a pass of its own.

use std::ops::Range;

use super::columns::{find_true, flush, set_bits, store};
use super::machine::{LONGEST_TILE, Machine, cut, tile_length};
use super::simd::{Ending, Fused, Stage, vectorised};
use super::{Buffer, Tape};
use crate::formula::{Leaf, VariableId};
use crate::maths::Real;

/// A bit for each element of a tile, with room for vectors of four lanes that take a byte each.
pub(super) type Hits = [u64; LONGEST_TILE / 32];

/// What a tape is run on, and where its results go.
pub struct Update<'a, T> {
    /// By variable.
    pub state: &'a mut [Buffer<T>],
    /// The padded columns of all other inputs.
    pub others: &'a dyn Fn(Leaf) -> &'a [T],
    /// The variables that take the first outputs.
    pub writes: &'a [VariableId],
    /// If present, the next output is a condition, and this takes the places where it holds.
    pub found: Option<&'a mut Vec<u32>>,
}

impl<T: Real> Update<'_, T> {
    #[inline(always)]
    pub(super) fn input(&self, leaf: Leaf) -> &[T] {
        match leaf {
            Leaf::Variable(_, variable) => self.state[variable.0].padded(),
            other => (self.others)(other),
        }
    }

    fn ending(&self) -> Ending {
        Ending { stores: self.writes.len(), finds: self.found.is_some() }
    }
}

impl<T: Real> Machine<T> {
    /// Updates `elements`, whose numbers in their population address any random draws. `each_tile` may read the
    /// remaining outputs. Returns whether all that was stored is finite.
    #[inline]
    pub fn update(
        &mut self,
        tape: &Tape,
        elements: Range<u32>,
        update: &mut Update<T>,
        mut each_tile: impl FnMut(&Self, Range<usize>),
    ) -> bool {
        let (fused, mut is_finite) = (tape.fused::<T>(Some(update.ending())), true);
        // A single loop keeps its values in the processor, so the cache does not limit its tiles.
        let is_one_loop = fused.is_some_and(|fused| matches!(fused.stages(), [Stage::Ending(_)]));
        for tile in cut(elements.len(), if is_one_loop { LONGEST_TILE } else { tile_length::<T>(tape) }) {
            self.address_in_turn(tape, elements.start + tile.start as u32, tile.len());
            is_finite &= match fused {
                Some(fused) => self.update_fused(tape, fused, tile.clone(), update),
                None => self.update_by_passes(tape, tile.clone(), update),
            };
            each_tile(self, tile);
        }
        is_finite
    }

    pub(super) fn update_by_passes(&mut self, tape: &Tape, tile: Range<usize>, update: &mut Update<T>) -> bool {
        self.run(tape, tile.len(), &|k| &update.input(tape.inputs[k])[tile.start..]);
        let mut is_finite = true;
        for (output, variable) in update.writes.iter().enumerate() {
            is_finite &= store(&mut update.state[variable.0][tile.clone()], self.output(tape, output, tile.len()));
        }
        if let Some(found) = &mut update.found {
            find_true(self.output(tape, update.writes.len(), tile.len()), tile.start as u32, found);
        }
        is_finite
    }

    pub(super) fn update_fused(
        &mut self,
        tape: &Tape,
        fused: &Fused,
        tile: Range<usize>,
        update: &mut Update<T>,
    ) -> bool {
        let Some((Stage::Ending(last), before)) = fused.stages().split_last() else {
            unreachable!("code that was assembled with an ending")
        };
        if !before.is_empty() {
            self.run_stages(tape, fused, before, tile.len(), &|k| &update.input(tape.inputs[k])[tile.start..]);
        }
        let is_ordinary = fused.end(*last, tape, tile.clone(), update, &mut self.bank);
        if let Some(found) = &mut update.found {
            append_hits(&self.bank.hits, fused.lanes_per_byte(), tile.clone(), found);
        }
        is_ordinary || update.writes.iter().fold(true, |all, variable| all & tidy(&mut update.state[variable.0], &tile))
    }
}

/// Finishes a store that met a subnormal number or one that is not finite.
#[cold]
fn tidy<T: Real>(column: &mut Buffer<T>, tile: &Range<usize>) -> bool {
    // A loop writes whole vectors, and what it makes of the spare elements must not bring it here in every step.
    if tile.end == column.len() {
        column.padded_mut()[tile.end..][..16].fill(T::zero());
    }
    flush(&mut column[tile.clone()])
}

/// Bits past the end of the tile are left over from other work.
#[inline]
fn append_hits(hits: &Hits, lanes_per_byte: usize, tile: Range<usize>, found: &mut Vec<u32>) {
    let words = tile.len().div_ceil(8 * lanes_per_byte);
    // Testing word by word would be mispredicted at every hit.
    vectorised(
        #[inline(always)]
        move || {
            let any = if words == 1 { 1 } else { (0..hits.len()).fold(0, |any, k| any | u64::from(hits[k] != 0) << k) };
            for word in set_bits(any & u64::MAX >> (64 - words)) {
                for bit in set_bits(hits[word as usize]) {
                    let place = tile.start + (8 * word + bit / 8) as usize * lanes_per_byte + bit as usize % 8;
                    if place < tile.end {
                        found.push(place as u32);
                    }
                }
            }
        },
    );
}
