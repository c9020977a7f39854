//! What is done to a tape after it has been built. Until its registers are allocated, each instruction has one of its own.

use super::tape::{Code, Instruction, Operand, Scalar, TapeCode};
use crate::base::Op;

/// At first, instruction `k` writes register `k`.
pub(super) fn finish(tape: &mut TapeCode) {
    fold_negations(tape);
    fuse_multiply_adds(tape);
    guard_draws(tape);
    allocate_registers(tape);
}

fn registers(instruction: &Instruction) -> impl Iterator<Item = usize> + '_ {
    instruction.operands.iter().filter_map(|operand| if let Operand::Register(k) = operand { Some(*k) } else { None })
}

/// How often each value is read. An output counts as a read that never comes.
fn count_uses(tape: &TapeCode) -> Vec<usize> {
    let mut uses = vec![0; tape.code.len()];
    for &output in tape.outputs.iter() {
        uses[output] += 1;
    }
    for instruction in tape.code.iter().rev() {
        if uses[instruction.result] > 0 {
            for register in registers(instruction) {
                uses[register] += 1;
            }
        }
    }
    uses
}

/// Negating a scalar factor instead of the other one gives the same product for less work.
fn fold_negations(tape: &mut TapeCode) {
    for k in 0..tape.code.len() {
        let (Code::Op(Op::Multiply), &[Operand::Register(factor), Operand::Scalar(slot)]) =
            (&tape.code[k].code, &tape.code[k].operands[..])
        else {
            continue;
        };
        let (Code::Op(Op::Negate), &Scalar::Constant(value)) = (&tape.code[factor].code, &tape.scalars[slot]) else {
            continue;
        };
        tape.code[k].operands = vec![tape.code[factor].operands[0], Operand::Scalar(tape.scalars.len())];
        tape.scalars.push(Scalar::Constant(-value));
    }
}

/// Saves a pass over the tile wherever a product is only ever added to something.
fn fuse_multiply_adds(tape: &mut TapeCode) {
    let uses = count_uses(tape);
    for k in 0..tape.code.len() {
        let (Code::Op(Op::Add), &[a, b]) = (&tape.code[k].code, &tape.code[k].operands[..]) else { continue };
        let fused = [(a, b), (b, a)].into_iter().find_map(|(product, term)| {
            let Operand::Register(product) = product else { return None };
            let Instruction { code: Code::Op(Op::Multiply), operands, .. } = &tape.code[product] else { return None };
            (uses[product] == 1).then(|| vec![operands[0], operands[1], term])
        });
        if let Some(operands) = fused {
            tape.code[k] = Instruction { code: Code::Op(Op::MultiplyAdd), operands, result: k };
        }
    }
}

/// A coin whose chance is 0 need not be tossed, and noise whose amplitude is 0 need not be drawn. So a draw that has no other
/// use gets that chance or amplitude as its guard, and moves to just before its use, where the guard has been computed.
fn guard_draws(tape: &mut TapeCode) {
    let (uses, mut places) = (count_uses(tape), Vec::from_iter(0..tape.code.len()));
    for k in (0..tape.code.len()).filter(|&k| uses[k] > 0) {
        let Instruction { code, operands, .. } = &tape.code[k];
        let lone = |operand: Operand| match operand {
            Operand::Register(draw) if uses[draw] == 1 => Some((draw, &tape.code[draw].code)),
            _ => None,
        };
        let (draw, guard) = match (code, &operands[..]) {
            (Code::Op(Op::Less), &[coin, chance]) if let Some((draw, Code::Uniform(_))) = lone(coin) => (draw, chance),
            (Code::Op(Op::Multiply | Op::MultiplyAdd), &[a, b, ..]) => match (lone(a), lone(b)) {
                (_, Some((draw, Code::Normal(_)))) => (draw, a),
                (Some((draw, Code::Normal(_))), _) => (draw, b),
                _ => continue,
            },
            _ => continue,
        };
        if !matches!(guard, Operand::Scalar(slot) if matches!(tape.scalars[slot], Scalar::Constant(_))) {
            (tape.code[draw].operands, places[draw]) = (vec![guard], k);
        }
    }
    tape.code.sort_by_key(|instruction| (places[instruction.result], instruction.result));
}

fn allocate_registers(tape: &mut TapeCode) {
    let mut uses = count_uses(tape);
    let mut assigned = vec![0; tape.code.len()];
    let mut free = Vec::new();
    tape.code.retain(|instruction| uses[instruction.result] > 0);
    for instruction in &mut tape.code {
        assigned[instruction.result] = free.pop().unwrap_or_else(|| {
            tape.registers += 1;
            tape.registers - 1
        });
        instruction.result = assigned[instruction.result];
        for operand in &mut instruction.operands {
            if let Operand::Register(value) = operand {
                uses[*value] -= 1;
                if uses[*value] == 0 {
                    free.push(assigned[*value]);
                }
                *value = assigned[*value];
            }
        }
    }
    for output in tape.outputs.iter_mut() {
        *output = assigned[*output];
    }
}
