//! Lays out one loop, and decides which values are in registers.
//!
//! A tape's register `k` is the processor's vector register `k`, as far as those go, and otherwise stays in memory.
//! Spare vector registers hold the scalars and inputs that a loop reads most.

use std::ops::Range;

use super::epilogue::without_condition;
use super::processor::{Function, Place, Processor};
use super::{Assembler, Epilogue, Vector};
use crate::base::Op;
use crate::plan::tape::{Code, Instruction, Operand, TapeCode};

/// The places of two of the `GIVEN_SCALARS`.
pub(super) const ZERO: Operand = Operand::Scalar(0);
pub(super) const ONE: Operand = Operand::Scalar(1);

/// For each instruction of a loop, whether something after the loop reads its result.
fn outliving(tape: &TapeCode, code: Range<usize>, epilogue: Option<Epilogue>) -> Vec<bool> {
    let mut is_live = vec![false; tape.registers];
    let used_up = epilogue.map_or(0, |epilogue| epilogue.stores + usize::from(epilogue.finds));
    tape.outputs[used_up..].iter().for_each(|&register| is_live[register] = true);
    for instruction in tape.code[code.end..].iter().rev() {
        is_live[instruction.result] = false;
        for operand in &instruction.operands {
            if let Operand::Register(register) = operand {
                is_live[*register] = true;
            }
        }
    }
    let mut outlives: Vec<bool> =
        tape.code[code].iter().rev().map(|instruction| std::mem::take(&mut is_live[instruction.result])).collect();
    outlives.reverse();
    outlives
}

/// The scalars and inputs of a loop that are worth a register, the most read first.
fn most_read(code: &[Instruction]) -> Vec<Operand> {
    let implied = |instruction: &Instruction| match instruction.code {
        Code::Op(op) => Emitter::implied(op),
        _ => &[],
    };
    let mut reads: Vec<(Operand, usize)> = Vec::new();
    for operand in code.iter().flat_map(|instruction| instruction.operands.iter().chain(implied(instruction))) {
        match reads.iter_mut().find(|(other, _)| other == operand) {
            Some((_, count)) => *count += 1,
            None if matches!(operand, Operand::Register(_)) => {}
            None => reads.push((*operand, usize::from(matches!(operand, Operand::Scalar(_))))),
        }
    }
    reads.sort_by_key(|(_, saved)| std::cmp::Reverse(*saved));
    reads.into_iter().filter(|(_, saved)| *saved > 0).map(|(operand, _)| operand).collect()
}

pub(super) struct Emitter<'a> {
    pub assembler: Assembler,
    /// The bytes of a number, and those from one of the tape's registers to the next.
    pub size: usize,
    pub stride: usize,
    pub inputs: &'a [usize],
    /// The values that are in vector registers.
    held: Vec<(Operand, Vector)>,
}

impl<'a> Emitter<'a> {
    pub fn new(assembler: Assembler, size: usize, stride: usize, inputs: &'a [usize]) -> Self {
        Emitter { assembler, size, stride, inputs, held: Vec::new() }
    }

    pub fn function(mut self, tape: &TapeCode, code: Range<usize>, epilogue: Option<Epilogue>) -> Option<Function> {
        let (outlives, code) = (outliving(tape, code.clone(), epilogue), &tape.code[code]);
        let results: Vec<usize> = code.iter().map(|instruction| instruction.result).collect();
        let spare = (0..self.usable()).filter(|k| !results.contains(k)).map(|k| self.vector(k));
        let (scalars, inputs): (Vec<_>, Vec<_>) =
            most_read(code).into_iter().zip(spare).partition(|(operand, _)| matches!(operand, Operand::Scalar(_)));
        let (code, condition) = without_condition(tape, code, epilogue);

        self.hold(&scalars);
        self.begin();
        for _ in 0..Self::VECTORS_PER_TURN {
            self.hold(&inputs);
            for (instruction, &outlives) in code.iter().zip(&outlives) {
                self.instruction(instruction, outlives);
            }
            if let Some(epilogue) = epilogue {
                self.end(tape, epilogue, condition);
            }
            self.advance();
            // Only the scalars are the same for the next vector.
            self.held.truncate(scalars.len());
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

    fn hold(&mut self, values: &[(Operand, Vector)]) {
        for &(operand, register) in values {
            self.read(operand, register);
            self.held.push((operand, register));
        }
    }

    fn read(&mut self, operand: Operand, into: Vector) {
        match operand {
            Operand::Scalar(slot) => self.broadcast(into, slot),
            Operand::Register(register) => self.load(into, Place::Tile(register)),
            Operand::Input(input) => {
                self.load(into, Place::Column(self.inputs.partition_point(|&other| other < input)))
            }
        }
    }

    /// The register that holds a value, which is loaded into a temporary one if none does.
    pub fn fetch(&mut self, operand: Operand, temporary: usize) -> Vector {
        if let Some(&(_, register)) = self.held.iter().find(|(other, _)| *other == operand) {
            return register;
        }
        self.read(operand, self.temporary(temporary));
        self.temporary(temporary)
    }

    fn instruction(&mut self, instruction: &Instruction, outlives: bool) {
        let mut operands = [self.temporary(0); 3];
        for (k, &operand) in instruction.operands.iter().enumerate() {
            operands[k] = self.fetch(operand, k);
        }
        let fits = instruction.result < self.usable();
        let result = if fits { self.vector(instruction.result) } else { self.temporary(0) };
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
        if fits {
            self.held.push((Operand::Register(instruction.result), result));
        }
        if outlives || !fits {
            self.store(Place::Tile(instruction.result), result);
        }
    }
}
