//! Lays out one loop, and decides which values are in registers.
//!
//! Results stay in vector registers until their last use. If there are too few, the value that is needed latest waits in memory.
//! Spare vector registers hold the scalars and inputs that a loop reads most.

use std::ops::Range;

use rustc_hash::FxHashSet;

use super::epilogue::{read_at_end, without_condition};
use super::lives::{NextReads, most_read, next_reads, outliving};
use super::processor::{Function, Place, Processor};
use super::{Assembler, Epilogue, Vector};
use crate::base::Op;
use crate::plan::tape::{Code, Instruction, Operand, TapeCode};

/// The places of two of the `GIVEN_SCALARS`.
pub(super) const ZERO: Operand = Operand::Scalar(0);
pub(super) const ONE: Operand = Operand::Scalar(1);

/// A value in a vector register.
struct Held {
    operand: Operand,
    /// The number of the vector register.
    vector: usize,
    /// The place of the instruction that reads it next. `None` for a value that keeps its register throughout.
    next_read: Option<usize>,
    is_in_memory: bool,
}

pub(super) struct Emitter<'a> {
    pub assembler: Assembler,
    /// The bytes of a number, and those from one of the tape's registers to the next.
    pub size: usize,
    pub stride: usize,
    pub inputs: &'a [usize],
    held: Vec<Held>,
    /// The tape's registers whose present values have had to give way, and lie at their [`Place::Spill`].
    spilled: FxHashSet<usize>,
}

impl<'a> Emitter<'a> {
    pub fn new(assembler: Assembler, size: usize, stride: usize, inputs: &'a [usize]) -> Self {
        Emitter { assembler, size, stride, inputs, held: Vec::new(), spilled: FxHashSet::default() }
    }

    pub fn function(mut self, tape: &TapeCode, code: Range<usize>, epilogue: Option<Epilogue>) -> Option<Function> {
        let (outlives, code) = (outliving(tape, code.clone(), epilogue), &tape.code[code]);
        let most_read = most_read(code);
        let (code, condition) = without_condition(tape, code, epilogue);
        let (reads, most_waiting) = next_reads(code, read_at_end(tape, epilogue, condition));
        let (scalars, inputs): (Vec<_>, Vec<_>) = most_read
            .into_iter()
            .zip(most_waiting..self.usable())
            .partition(|(operand, _)| matches!(operand, Operand::Scalar(_)));

        self.hold(&scalars);
        self.begin();
        for _ in 0..Self::VECTORS_PER_TURN {
            self.hold(&inputs);
            for ((instruction, &reads), &outlives) in code.iter().zip(&reads).zip(&outlives) {
                self.instruction(instruction, reads, outlives);
            }
            if let Some(epilogue) = epilogue {
                self.end(tape, epilogue, condition);
            }
            self.advance();
            // Only the scalars are the same for the next vector.
            self.held.truncate(scalars.len());
            self.spilled.clear();
        }
        self.finish()
    }

    pub fn temporary(&self, k: usize) -> Vector {
        self.vector(self.usable() + k)
    }

    /// The bytes of a vector that has one number in all its lanes.
    pub fn repeated(&self, value: f64, bytes: usize) -> Vec<u8> {
        if self.size == 8 {
            value.to_le_bytes().repeat(bytes / 8)
        } else {
            (value as f32).to_le_bytes().repeat(bytes / 4)
        }
    }

    fn hold(&mut self, values: &[(Operand, usize)]) {
        for &(operand, vector) in values {
            self.read(operand, self.vector(vector));
            self.held.push(Held { operand, vector, next_read: None, is_in_memory: true });
        }
    }

    fn read(&mut self, operand: Operand, into: Vector) {
        match operand {
            Operand::Scalar(slot) => self.broadcast(into, slot),
            Operand::Register(register) if self.spilled.contains(&register) => self.load(into, Place::Spill(register)),
            Operand::Register(register) => self.load(into, Place::Tile(register)),
            Operand::Input(input) => {
                self.load(into, Place::Column(self.inputs.partition_point(|&other| other < input)))
            }
        }
    }

    /// The register that holds a value, which is loaded into a temporary one if none does.
    pub fn fetch(&mut self, operand: Operand, temporary: usize) -> Vector {
        if let Some(held) = self.held.iter().find(|held| held.operand == operand) {
            return self.vector(held.vector);
        }
        self.read(operand, self.temporary(temporary));
        self.temporary(temporary)
    }

    fn free_vector(&self) -> Option<usize> {
        (0..self.usable()).find(|&vector| self.held.iter().all(|held| held.vector != vector))
    }

    /// A vector register for a result that is next read at a place, unless all values are needed sooner. `operands` keep theirs.
    fn vector_for(&mut self, next_read: usize, operands: &[Operand]) -> Option<usize> {
        if let Some(vector) = self.free_vector() {
            return Some(vector);
        }
        let may_go = |held: &Held| {
            held.next_read.is_some_and(|read| read > next_read || held.is_in_memory)
                && !operands.contains(&held.operand)
        };
        let place = (0..self.held.len()).filter(|&k| may_go(&self.held[k])).max_by_key(|&k| self.held[k].next_read)?;
        let Held { operand, vector, is_in_memory, .. } = self.held.remove(place);
        if let (Operand::Register(register), false) = (operand, is_in_memory) {
            self.spill(register, self.vector(vector));
        }
        Some(vector)
    }

    fn spill(&mut self, register: usize, value: Vector) {
        self.store(Place::Spill(register), value);
        self.spilled.insert(register);
    }

    /// Notes that an operand has been read. Its register is free unless it is read again.
    fn note_read(&mut self, operand: Operand, next_read: Option<usize>) {
        let Some(place) = self.held.iter().position(|held| held.operand == operand && held.next_read.is_some()) else {
            return;
        };
        self.held[place].next_read = next_read;
        if next_read.is_none() {
            self.held.remove(place);
        }
    }

    fn instruction(&mut self, instruction: &Instruction, reads: NextReads, outlives: bool) {
        let mut operands = [self.temporary(0); 3];
        for (k, (&operand, next_read)) in instruction.operands.iter().zip(reads.operands).enumerate() {
            let is_new = !matches!(operand, Operand::Scalar(_)) && self.held.iter().all(|it| it.operand != operand);
            if let Some(vector) = self.free_vector().filter(|_| is_new && next_read.is_some()) {
                self.read(operand, self.vector(vector));
                self.held.push(Held { operand, vector, next_read, is_in_memory: true });
            }
            operands[k] = self.fetch(operand, k);
        }
        // The result may take the register of the first operand, but of no other.
        if let [first, others @ ..] = &instruction.operands[..]
            && !others.contains(first)
        {
            self.note_read(*first, reads.operands[0]);
        }
        let vector = reads.result.and_then(|next_read| self.vector_for(next_read, &instruction.operands));
        let result = vector.map_or(self.temporary(0), |vector| self.vector(vector));
        let [a, b, c] = operands;
        match instruction.code {
            Code::Op(op @ (Op::Add | Op::Subtract | Op::Multiply | Op::Divide)) => self.binary(op, result, a, b),
            Code::Op(Op::MultiplyAdd) => {
                self.binary(Op::Multiply, result, a, b);
                self.binary(Op::Add, result, result, c);
            }
            Code::Op(Op::Exp) => self.exp(result, a),
            Code::Op(Op::Exp2) => self.exp2(result, a),
            Code::Op(op) => self.operation(op, result, operands),
            _ => self.copy(result, a),
        }
        for (&operand, next_read) in instruction.operands.iter().zip(reads.operands) {
            self.note_read(operand, next_read);
        }
        self.spilled.remove(&instruction.result);
        if let Some(vector) = vector {
            let operand = Operand::Register(instruction.result);
            self.held.push(Held { operand, vector, next_read: reads.result, is_in_memory: outlives });
        }
        if outlives {
            self.store(Place::Tile(instruction.result), result);
        } else if vector.is_none() {
            self.spill(instruction.result, result);
        }
    }
}
