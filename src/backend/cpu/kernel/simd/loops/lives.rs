//! When each value of a loop is read, which decides what is worth a vector register.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::Epilogue;
use super::emitter::Emitter;
use super::processor::Processor;
use crate::plan::tape::{Code, Instruction, Operand, TapeCode};

/// For one instruction, the places of those that next read its values. `None` if the loop does not read one again.
#[derive(Clone, Copy, Default)]
pub(super) struct NextReads {
    pub operands: [Option<usize>; 3],
    pub result: Option<usize>,
}

/// Also gives the most results that wait to be read at one time. `last` are the values that are read after all of `code`.
pub(super) fn next_reads(code: &[Instruction], last: impl Iterator<Item = Operand>) -> (Vec<NextReads>, usize) {
    let mut next = FxHashMap::from_iter(last.map(|operand| (operand, code.len())));
    let mut reads = vec![NextReads::default(); code.len()];
    // By place, how many results are read there for the last time.
    let (mut ending, mut last_read) = (vec![0; code.len() + 1], next.clone());
    for (place, instruction) in code.iter().enumerate().rev() {
        let result = Operand::Register(instruction.result);
        reads[place].result = next.remove(&result);
        ending[last_read.remove(&result).unwrap_or(place)] += 1;
        for (read, operand) in reads[place].operands.iter_mut().zip(&instruction.operands) {
            *read = next.get(operand).copied();
        }
        for &operand in &instruction.operands {
            next.insert(operand, place);
            last_read.entry(operand).or_insert(place);
        }
    }
    let (mut waiting, mut most) = (0, 0);
    for ended in &ending[..code.len()] {
        most = most.max(waiting + 1);
        waiting = waiting + 1 - ended;
    }
    (reads, most)
}

/// For each instruction of a loop, whether something after the loop reads its result.
pub(super) fn outliving(tape: &TapeCode, code: Range<usize>, epilogue: Option<Epilogue>) -> Vec<bool> {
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
pub(super) fn most_read(code: &[Instruction]) -> Vec<Operand> {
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
