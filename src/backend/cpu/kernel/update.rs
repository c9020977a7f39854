//! Runs a tape over whole columns of state, and stores its results where its inputs lie.
//!
//! A fused loop does this as it ends, and so touches each value once. Without one, each result takes a pass of its own.

use std::ops::Range;

use super::cables::CurveTable;
use super::columns::{find_true, first_positive, flush, set_bits, store};
use super::lists::block;
use super::machine::Machine;
use super::simd::{Epilogue, Fused, Stage, WIDEST_VECTOR, vectorised};
use super::tiling::{LONGEST_TILE, TILE, ThresholdMask, cut, tile_length};
use crate::backend::rows::{Buffer, PADDING};
use crate::base::Real;
use crate::ir::VariableId;
use crate::plan::tape::TapeCode;
use crate::plan::{Curves, NeuronInput, Tape};

/// The columns that a neuron's kernel reads and never writes.
#[derive(Default)]
pub struct Beside<T> {
    pub derived: Vec<Buffer<T>>,
    pub copied: Vec<Buffer<T>>,
    /// Only for the tile at hand.
    pub curves: Vec<Buffer<T>>,
    pub settled: Vec<Buffer<T>>,
    pub active: Buffer<T>,
}

impl<T: Real> Beside<T> {
    /// The padded column of an input. `state` is by variable.
    #[inline(always)]
    pub fn column<'a>(&'a self, state: &'a [Buffer<T>], input: NeuronInput) -> &'a [T] {
        self.find(input, 0).values(state, 0)
    }

    #[inline(always)]
    fn find(&self, input: NeuronInput, first: usize) -> Input<'_, T> {
        let column = match input {
            NeuronInput::State(variable) => return Input::State(variable),
            NeuronInput::Derived(k) => &self.derived[k],
            NeuronInput::Copied(k) => &self.copied[k],
            NeuronInput::Curve(k) => return Input::Other(self.curves[k].padded()),
            NeuronInput::Settled(k) => &self.settled[k],
            NeuronInput::Active => &self.active,
        };
        Input::Other(&column.padded()[first..])
    }
}

/// Where an update finds one of its tape's inputs.
#[derive(Clone, Copy)]
pub enum Input<'a, T> {
    /// In a column that it may also write.
    State(VariableId),
    /// Padded, and from the tile's first element on.
    Other(&'a [T]),
}

impl<'a, T: Real> Input<'a, T> {
    /// The padded values from a tile's `first` element on.
    #[inline(always)]
    pub(super) fn values(self, state: &'a [Buffer<T>], first: usize) -> &'a [T] {
        match self {
            Input::State(variable) => &state[variable.0].padded()[first..],
            Input::Other(values) => values,
        }
    }
}

/// What a tape is run on, and where its results go.
pub struct ColumnUpdate<'a, T> {
    /// By variable.
    pub state: &'a mut [Buffer<T>],
    /// The variables that take the first outputs.
    pub writes: &'a [VariableId],
    /// If present, the next output is a condition, and this takes the places where it holds.
    pub found: Option<&'a mut Vec<u32>>,
    /// How many of the last outputs should never be above 0.
    pub watches: usize,
}

impl<T: Real> ColumnUpdate<'_, T> {
    pub(super) fn epilogue(&self) -> Epilogue {
        Epilogue { stores: self.writes.len(), finds: self.found.is_some(), watches: self.watches }
    }
}

impl<T: Real> Machine<T> {
    /// Updates `elements`, whose numbers in their population address any random draws. `each_tile` may read the
    /// remaining outputs, of which the watched ones need a look only if [`Machine::may_be_unstable`]. Returns whether all
    /// that was stored is finite.
    pub fn update(
        &mut self,
        tape: &Tape<NeuronInput>,
        elements: Range<u32>,
        (update, beside): (&mut ColumnUpdate<T>, &Beside<T>),
        each_tile: &mut dyn FnMut(&Self, Range<usize>),
    ) -> bool {
        let (fused, mut is_finite) = (Fused::of::<T>(tape, Some(update.epilogue())), true);
        // A single loop keeps its values in the processor, so the cache does not limit its tiles.
        let is_one_loop = fused.is_some_and(|fused| matches!(fused.stages(), [Stage::Epilogue(_)]));
        for tile in cut(elements.len(), if is_one_loop { LONGEST_TILE } else { tile_length::<T, _>(tape) }) {
            self.address_in_turn(tape, elements.start + tile.start as u32, tile.len());
            let input = |k: usize| beside.find(tape.inputs[k], tile.start);
            is_finite &= self.update_tile(tape, fused, tile.clone(), update, input);
            each_tile(self, tile);
        }
        is_finite
    }

    /// The same for a tape that reads curves, which are looked up for each tile in turn.
    pub fn update_with_curves(
        &mut self,
        tape: &Tape<NeuronInput>,
        elements: Range<u32>,
        (update, beside): (&mut ColumnUpdate<T>, &mut Beside<T>),
        (curves, table): (&Curves, &mut CurveTable),
    ) -> bool {
        let (fused, mut is_finite) = (Fused::of::<T>(tape, Some(update.epilogue())), true);
        for tile in cut(elements.len(), TILE) {
            table.fill(curves, &update.state[curves.voltage.0], tile.clone(), &mut beside.curves);
            self.address_in_turn(tape, elements.start + tile.start as u32, tile.len());
            let input = |k: usize| beside.find(tape.inputs[k], tile.start);
            is_finite &= self.update_tile(tape, fused, tile.clone(), update, input);
        }
        is_finite
    }

    /// Updates one tile in the middle of its columns. `gather` collects the inputs that `find` does not know, and may write past
    /// the tile's length. Returns whether all that was stored is finite.
    pub fn update_mixed<'a, I: Copy>(
        &mut self,
        tape: &Tape<I>,
        tile: Range<usize>,
        update: &mut ColumnUpdate<T>,
        find: &dyn Fn(I) -> Option<Input<'a, T>>,
        gather: &mut dyn FnMut(I, &mut [T]),
    ) -> bool {
        let gathered = self.gather(tape, &|leaf| find(leaf).is_none(), gather);
        // A loop stores whole vectors, so what follows the tile has to be put back.
        let mut following = std::mem::take(&mut self.following);
        following.clear();
        following.extend(update.writes.iter().map(|it| *block(update.state[it.0].padded(), tile.end)));
        let input = |k: usize| find(tape.inputs[k]).unwrap_or(Input::Other(&gathered[k].0));
        let fused = Fused::of::<T>(tape, Some(update.epilogue()));
        let is_finite = self.update_tile(tape, fused, tile.clone(), update, input);
        for (variable, values) in update.writes.iter().zip(&following) {
            update.state[variable.0].padded_mut()[tile.end..][..WIDEST_VECTOR].copy_from_slice(values);
        }
        (self.gathered, self.following) = (gathered, following);
        is_finite
    }

    #[inline(always)]
    fn update_tile<'a>(
        &mut self,
        tape: &TapeCode,
        fused: Option<&Fused>,
        tile: Range<usize>,
        update: &mut ColumnUpdate<T>,
        input: impl Fn(usize) -> Input<'a, T>,
    ) -> bool {
        match fused {
            Some(fused) => self.update_fused(tape, fused, tile, update, input),
            None => self.update_by_passes(tape, tile, update, &input),
        }
    }

    fn update_by_passes<'a>(
        &mut self,
        tape: &TapeCode,
        tile: Range<usize>,
        update: &mut ColumnUpdate<T>,
        input: &dyn Fn(usize) -> Input<'a, T>,
    ) -> bool {
        self.run(tape, tile.len(), &|k| input(k).values(update.state, tile.start));
        let mut watched = tape.outputs.len() - update.watches..tape.outputs.len();
        self.may_be_unstable = watched.any(|output| first_positive(self.output(tape, output, tile.len())).is_some());
        let mut is_finite = true;
        for (output, variable) in update.writes.iter().enumerate() {
            is_finite &= store(&mut update.state[variable.0][tile.clone()], self.output(tape, output, tile.len()));
        }
        if let Some(found) = &mut update.found {
            find_true(self.output(tape, update.writes.len(), tile.len()), tile.start as u32, found);
        }
        is_finite
    }

    fn update_fused<'a>(
        &mut self,
        tape: &TapeCode,
        fused: &Fused,
        tile: Range<usize>,
        update: &mut ColumnUpdate<T>,
        input: impl Fn(usize) -> Input<'a, T>,
    ) -> bool {
        let Some((Stage::Epilogue(last), before)) = fused.stages().split_last() else {
            unreachable!("code that was assembled with an epilogue")
        };
        if !before.is_empty() {
            self.run_stages(tape, fused, before, tile.len(), &|k| input(k).values(update.state, tile.start));
        }
        let is_ordinary = fused.end(*last, tile.clone(), update, input, &mut self.bank);
        self.may_be_unstable = !is_ordinary;
        if let Some(found) = &mut update.found {
            append_hits(&self.bank.hits, fused.lanes_per_byte(), tile.clone(), found);
        }
        is_ordinary
            || update.writes.iter().fold(true, |all, variable| all & fix_up(&mut update.state[variable.0], &tile))
    }
}

/// Finishes a store that met a subnormal number or one that is not finite.
#[cold]
fn fix_up<T: Real>(column: &mut Buffer<T>, tile: &Range<usize>) -> bool {
    // A loop writes whole vectors, and spare elements that have run away would bring it here in every step.
    if tile.end == column.len() {
        column.padded_mut()[tile.end..][..PADDING].fill(T::zero());
    }
    flush(&mut column[tile.clone()])
}

/// Bits past the end of the tile are left over from other work.
#[inline]
fn append_hits(hits: &ThresholdMask, lanes_per_byte: usize, tile: Range<usize>, found: &mut Vec<u32>) {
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
    use crate::base::{Key, Op, random};
    use crate::ir::Formula;

    /// The bits of the state, the hits, whether all was finite, and the tiles in which the watched output is seen above 0.
    fn outcome<T: Real>(
        tape: &Tape<NeuronInput>,
        fused: Option<&Fused>,
        length: usize,
        odd: f64,
    ) -> (Vec<u64>, Vec<u32>, bool, Vec<usize>) {
        let number = |k: usize| if k % 7 == 3 { odd } else { random::normal(Key::of("x").bits(k as u64)) };
        let mut state = [0, 1].map(|column| Buffer::from_fn(length, |k| T::narrow(number(2 * k + column))));
        let (mut machine, mut found) = (Machine::<T>::default(), Vec::new());
        let writes = &[VariableId(0), VariableId(1)];
        let beside = &Beside::default();
        let mut update = ColumnUpdate { state: &mut state, writes, found: Some(&mut found), watches: 1 };
        let mut excesses = Vec::new();
        machine.start(tape, 0.0, Key::default());
        let is_finite = cut(length, LONGEST_TILE).fold(true, |all, tile| {
            let input = |k: usize| beside.find(tape.inputs[k], tile.start);
            let is_finite = machine.update_tile(tape, fused, tile.clone(), &mut update, input);
            let is_seen = machine.may_be_unstable && first_positive(machine.output(tape, 3, tile.len())).is_some();
            if is_seen {
                excesses.push(tile.start);
            }
            all & is_finite
        });
        let bits = |x: &T| if x.is_nan() { u64::MAX } else { x.widen().to_bits() };
        (state.iter().flat_map(|column| column.iter().map(bits)).collect(), found, is_finite, excesses)
    }

    fn ending_agrees_with_passes<T: Real>(set: InstructionSet, formulas: &[Formula]) {
        let new = || Tape::new(formulas, &NeuronInput::of).unwrap();
        let Some(fused) = Fused::new::<T>(&new(), Some(Epilogue { stores: 2, finds: true, watches: 1 }), set) else {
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
            [Formula::apply(Op::Exp, [&a]), &b * 0.5, Formula::apply(Op::LessOrEqual, [&b, &a]), &a - 2.0],
        ];
        for (set, formulas) in
            InstructionSet::available().into_iter().flat_map(|set| tapes.iter().map(move |it| (set, it)))
        {
            ending_agrees_with_passes::<f32>(set, formulas);
            ending_agrees_with_passes::<f64>(set, formulas);
        }
    }
}
