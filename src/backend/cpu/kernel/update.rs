//! Runs a tape over whole columns of state, and stores its results where its inputs lie.
//!
//! A fused loop does this as it ends, and so touches each value once. Without one, each result takes a pass of its own.

use std::ops::Range;

use super::columns::{find_true, first_positive, flush, set_bits, store};
use super::machine::Machine;
use super::simd::{Ending, Fused, Stage, vectorised};
use super::tiling::{Hits, LONGEST_TILE, cut, tile_length};
use super::{Buffer, PADDING, Tape};
use crate::base::maths::Real;
use crate::ir::formula::{Leaf, VariableId};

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
    /// How many of the last outputs should never be above 0.
    pub watches: usize,
}

impl<T: Real> Update<'_, T> {
    #[inline(always)]
    pub(super) fn input(&self, leaf: Leaf) -> &[T] {
        match leaf {
            Leaf::Variable(_, variable) => self.state[variable.0].padded(),
            other => (self.others)(other),
        }
    }

    pub(super) fn ending(&self) -> Ending {
        Ending { stores: self.writes.len(), finds: self.found.is_some(), watches: self.watches }
    }
}

impl<T: Real> Machine<T> {
    /// Updates `elements`, whose numbers in their population address any random draws. `each_tile` may read the
    /// remaining outputs, of which the watched ones need a look only if [`Machine::is_alarmed`]. Returns whether all
    /// that was stored is finite.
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
        let mut watched = tape.outputs.len() - update.watches..tape.outputs.len();
        self.is_alarmed = watched.any(|output| first_positive(self.output(tape, output, tile.len())).is_some());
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
        self.is_alarmed = !is_ordinary;
        if let Some(found) = &mut update.found {
            append_hits(&self.bank.hits, fused.lanes_per_byte(), tile.clone(), found);
        }
        is_ordinary || update.writes.iter().fold(true, |all, variable| all & tidy(&mut update.state[variable.0], &tile))
    }
}

/// Finishes a store that met a subnormal number or one that is not finite.
#[cold]
fn tidy<T: Real>(column: &mut Buffer<T>, tile: &Range<usize>) -> bool {
    // A loop writes whole vectors, and spare elements that have run away would bring it here in every step.
    if tile.end == column.len() {
        column.padded_mut()[tile.end..][..PADDING].fill(T::zero());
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::cpu::kernel::InstructionSet;
    use crate::base::maths::{Key, Op, random};
    use crate::ir::formula::Formula;

    /// The bits of the state, the hits, whether all was finite, and the tiles in which the watched output is seen above 0.
    fn outcome<T: Real>(
        tape: &Tape,
        fused: Option<&Fused>,
        length: usize,
        odd: f64,
    ) -> (Vec<u64>, Vec<u32>, bool, Vec<usize>) {
        let number = |k: usize| if k % 7 == 3 { odd } else { random::normal(Key::of("x").bits(k as u64)) };
        let mut state = [0, 1].map(|column| Buffer::from_fn(length, |k| T::narrow(number(2 * k + column))));
        let (mut machine, mut found) = (Machine::<T>::default(), Vec::new());
        let writes = &[VariableId(0), VariableId(1)];
        let mut update =
            Update { state: &mut state, others: &|_| unreachable!(), writes, found: Some(&mut found), watches: 1 };
        let mut alarms = Vec::new();
        machine.start(tape, 0.0, Key::default());
        let is_finite = cut(length, LONGEST_TILE).fold(true, |all, tile| {
            let is_finite = match fused {
                Some(fused) => machine.update_fused(tape, fused, tile.clone(), &mut update),
                None => machine.update_by_passes(tape, tile.clone(), &mut update),
            };
            let is_seen = machine.is_alarmed && first_positive(machine.output(tape, 3, tile.len())).is_some();
            alarms.extend(is_seen.then_some(tile.start));
            all & is_finite
        });
        let bits = |x: &T| if x.is_nan() { u64::MAX } else { x.widen().to_bits() };
        (state.iter().flat_map(|column| column.iter().map(bits)).collect(), found, is_finite, alarms)
    }

    fn ending_agrees_with_passes<T: Real>(set: InstructionSet, formulas: &[Formula]) {
        let new = || Tape::new(formulas, false);
        let Some(fused) = Fused::new::<T>(&new(), Some(Ending { stores: 2, finds: true, watches: 1 }), set) else {
            return assert_eq!(set, InstructionSet::available()[0]);
        };
        for odd in [1.0, -0.0, 1.5e-38, 3e-308, f64::INFINITY, f64::NAN] {
            for length in [1, 17, 64, LONGEST_TILE + 5] {
                let expected = outcome::<T>(&new(), None, length, odd);
                assert_eq!(outcome::<T>(&new(), Some(&fused), length, odd), expected, "{set:?}, {odd}, {length}");
            }
        }
    }

    #[test]
    fn an_ending_stores_flushes_finds_and_watches_as_separate_passes_do() {
        let [a, b] = [0, 1].map(|k| Formula::own(VariableId(k)));
        let (sum, sine) = (&a + &b, Formula::apply(Op::Sin, [&a]));
        let above = |x: &Formula| Formula::apply(Op::Less, [&Formula::constant(0.5), x]);
        let tapes = [
            [sum.clone(), &b * 0.5, above(&sum), &a - 2.0],
            [b.clone(), a.clone(), Formula::apply(Op::And, [&above(&a), &above(&b)]), &b - 1.0],
            [sine.clone(), &b * 0.5, above(&sine), &sine - 0.9],
        ];
        for (set, formulas) in
            InstructionSet::available().into_iter().flat_map(|set| tapes.iter().map(move |it| (set, it)))
        {
            ending_agrees_with_passes::<f32>(set, formulas);
            ending_agrees_with_passes::<f64>(set, formulas);
        }
    }
}
