//! Assembles the fused loops of a tape, for AVX2, AVX-512 or NEON.
//!
//! This file cuts a tape into loops and passes. `emitter` lays out each loop in the same way for all processors, and
//! `x86` or `arm` chooses its instructions.

#[cfg(target_arch = "aarch64")]
mod arm;
mod emitter;
mod epilogue;
mod exponential;
mod lives;
mod processor;
#[cfg(target_arch = "x86_64")]
mod x86;

use std::collections::BTreeSet;
use std::ops::Range;

#[cfg(target_arch = "aarch64")]
use arm::{Assembler, Vector};
use emitter::Emitter;
use processor::{Abilities, Processor};
#[cfg(target_arch = "x86_64")]
use x86::{Assembler, Vector};

use super::InstructionSet;
use super::fused::{Assembly, Epilogue, Loop, MOST_INPUTS, MOST_STORES, Stage};
use crate::base::Op;
use crate::plan::tape::{Code, Instruction, Operand, TapeCode};

fn is_fusable(instruction: &Instruction, abilities: Abilities, size: usize) -> bool {
    use Op::*;
    let is_exponential = matches!((&instruction.code, size), (Code::Op(Exp), _) | (Code::Op(Exp2), 8));
    (abilities.has_exponentials && is_exponential)
        || matches!(
            instruction.code,
            Code::Copy
                | Code::Op(
                    Negate
                        | Not
                        | Abs
                        | Floor
                        | Sqrt
                        | Add
                        | Subtract
                        | Multiply
                        | Divide
                        | Min
                        | Max
                        | Less
                        | LessOrEqual
                        | Equal
                        | NotEqual
                        | And
                        | Or
                        | Select
                        | MultiplyAdd
                )
        )
}

fn inputs_of(code: &[Instruction]) -> BTreeSet<usize> {
    let operands = code.iter().flat_map(|instruction| &instruction.operands);
    operands.filter_map(|operand| if let Operand::Input(k) = operand { Some(*k) } else { None }).collect()
}

/// Cuts the code into stretches, each with whether it can be a loop.
fn stretches(tape: &TapeCode, abilities: Abilities, size: usize) -> Vec<(Range<usize>, bool)> {
    let (mut stretches, mut start) = (Vec::new(), 0);
    while start < tape.code.len() {
        let (is_loop, mut inputs) = (is_fusable(&tape.code[start], abilities, size), BTreeSet::new());
        let belongs = |instruction: &&Instruction| {
            inputs.append(&mut inputs_of(std::slice::from_ref(instruction)));
            is_fusable(instruction, abilities, size) == is_loop && (!is_loop || inputs.len() <= MOST_INPUTS)
        };
        let end = start + tape.code[start..].iter().take_while(belongs).count();
        stretches.push((std::mem::replace(&mut start, end)..end, is_loop));
    }
    stretches
}

/// `size` is the bytes of a number, and `stride` those from one of the tape's registers to the next.
pub(super) fn assemble(
    tape: &TapeCode,
    epilogue: Option<Epilogue>,
    set: InstructionSet,
    [size, stride]: [usize; 2],
) -> Option<Assembly> {
    let has_room = i32::try_from(tape.registers * stride).is_ok() && epilogue.is_none_or(|it| it.stores <= MOST_STORES);
    if !has_room {
        return None;
    }
    let (abilities, end) = (Emitter::abilities(set, size)?, tape.code.len());
    let mut assembly = Assembly { lanes_per_byte: abilities.lanes_per_byte, ..Assembly::default() };
    let mut stretches = stretches(tape, abilities, size);
    if epilogue.is_some() && stretches.last().is_none_or(|(_, is_loop)| !is_loop) {
        stretches.push((end..end, true));
    }
    for (code, is_loop) in stretches {
        if !is_loop {
            assembly.stages.push(Stage::Passes(code));
            continue;
        }
        let (inputs, epilogue) =
            (Vec::from_iter(inputs_of(&tape.code[code.clone()])), epilogue.filter(|_| code.end == end));
        let assembler = Emitter::assembler(set, &tape.code[code.clone()]);
        let mut function = Emitter::new(assembler, size, stride, &inputs).function(tape, code, epilogue)?;
        let which = assembly.loops.len();
        assembly.stages.push(if epilogue.is_some() { Stage::Epilogue(which) } else { Stage::Loop(which) });
        assembly.loops.push(Loop { entry: assembly.code.len() + function.entry, inputs });
        assembly.code.append(&mut function.bytes);
        assembly.code.resize(assembly.code.len().next_multiple_of(64), Emitter::TRAP);
    }
    Some(assembly)
}
