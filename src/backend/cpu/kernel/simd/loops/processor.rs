//! What a kind of processor must supply for a loop to be assembled. Only the target's own is compiled.

use super::{Assembler, Vector};
use crate::backend::cpu::kernel::InstructionSet;
use crate::base::Op;
use crate::plan::tape::{Instruction, Operand};

#[derive(Clone, Copy)]
pub(super) struct Abilities {
    /// An exponential needs more temporary registers than some instruction sets can spare.
    pub has_exponentials: bool,
    /// How many elements a byte of the hits stands for.
    pub lanes_per_byte: usize,
}

/// Where the vector at hand lies in memory.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Place {
    /// One of the tape's registers.
    Tile(usize),
    /// Room within one of the tape's registers, for a value that only this turn of the loop reads.
    Spill(usize),
    /// By the place of its address among the function's.
    Column(usize),
}

/// A loop's constants, followed by its code. It runs at any address.
pub(super) struct Function {
    pub bytes: Vec<u8>,
    pub entry: usize,
}

/// A result may be in the register of the first operand, but of no other, except in `binary` and `with_constant`.
pub(super) trait Processor {
    /// How many vectors one turn of the loop works through.
    const VECTORS_PER_TURN: usize;
    /// Fills the gaps between functions with instructions that stop the program.
    const TRAP: u8;

    /// `None` if there are no loops for this instruction set. `size` is the bytes of a number.
    fn abilities(set: InstructionSet, size: usize) -> Option<Abilities>;
    fn assembler(set: InstructionSet, code: &[Instruction]) -> Assembler;
    /// The scalars that an operation reads besides its operands.
    fn implied(op: Op) -> &'static [Operand];

    /// How many vector registers can hold values. The temporary ones follow: four, or eight for an exponential.
    fn usable(&self) -> usize;
    fn vector(&self, k: usize) -> Vector;

    /// Sets the loop up, and marks its top.
    fn begin(&mut self);
    /// Moves on to the next vector.
    fn advance(&mut self);
    /// Closes the loop, and returns from it. `None` if something could not be encoded.
    fn finish(self) -> Option<Function>;

    fn broadcast(&mut self, into: Vector, scalar: usize);
    fn load(&mut self, into: Vector, place: Place);
    fn store(&mut self, place: Place, value: Vector);
    fn copy(&mut self, into: Vector, value: Vector);

    /// Adds, subtracts, multiplies or divides.
    fn binary(&mut self, op: Op, result: Vector, a: Vector, b: Vector);
    fn with_constant(&mut self, op: Op, result: Vector, a: Vector, value: f64);
    /// Any other operation that can be fused, but for `MultiplyAdd` and the exponentials.
    fn operation(&mut self, op: Op, result: Vector, operands: [Vector; 3]);
    /// Ends an exponential: `mantissa` times the power of 2 that is in the low bits of `rounded`. The result is 0 if `x`
    /// is less than the range's start, and `x` times infinity unless `x` is `below` its end.
    fn scale(&mut self, result: Vector, x: Vector, mantissa_and_rounded: [Vector; 2], below: Op, range: [f64; 2]);

    /// Appends the lanes in which a comparison holds to the hits.
    fn mark_hits(&mut self, comparison: Op, a: Vector, b: Vector);
    /// Gives what to store for a value. The function's result must show if that is not finite, or not yet flushed.
    fn settle(&mut self, value: Vector) -> Vector;
    /// Has the function's result show if a value is above 0.
    fn watch(&mut self, value: Operand);
}
