//! How a loop that updates state ends: it marks where a condition holds, and stores its results in their columns.

use super::Epilogue;
use super::emitter::{Emitter, ZERO};
use super::processor::{Place, Processor};
use crate::base::Op;
use crate::plan::tape::{Code, Instruction, Operand, TapeCode};

fn comparison(instruction: &Instruction) -> Option<Op> {
    match instruction.code {
        Code::Op(op @ (Op::Less | Op::LessOrEqual)) => Some(op),
        _ => None,
    }
}

/// Splits off the last instruction if it is the comparison whose hits are wanted, which then need not become numbers.
pub(super) fn without_condition<'a>(
    tape: &TapeCode,
    code: &'a [Instruction],
    epilogue: Option<Epilogue>,
) -> (&'a [Instruction], Option<&'a Instruction>) {
    let is_condition = |last: &Instruction, epilogue: Epilogue| {
        let mut outputs = tape.outputs.iter().enumerate();
        epilogue.finds
            && comparison(last).is_some()
            && outputs.all(|(k, &it)| (it == last.result) == (k == epilogue.stores))
    };
    match (code.split_last(), epilogue) {
        (Some((last, before)), Some(epilogue)) if is_condition(last, epilogue) => (before, Some(last)),
        _ => (code, None),
    }
}

/// The values that the end of a loop reads.
pub(super) fn read_at_end(
    tape: &TapeCode,
    epilogue: Option<Epilogue>,
    condition: Option<&Instruction>,
) -> impl Iterator<Item = Operand> {
    let (stored, watched) = match epilogue {
        Some(it) => (it.stores + usize::from(it.finds && condition.is_none()), it.watches),
        None => (0, 0),
    };
    let outputs = tape.outputs[..stored].iter().chain(&tape.outputs[tape.outputs.len() - watched..]);
    outputs
        .map(|&output| Operand::Register(output))
        .chain(condition.into_iter().flat_map(|it| it.operands.iter().copied()))
}

impl Emitter<'_> {
    pub(super) fn end(&mut self, tape: &TapeCode, epilogue: Epilogue, condition: Option<&Instruction>) {
        if epilogue.finds {
            let output = [Operand::Register(tape.outputs[epilogue.stores]), ZERO];
            let operands = condition.map_or(&output[..], |condition| &condition.operands);
            let (a, b) = (self.fetch(operands[0], 0), self.fetch(operands[1], 1));
            self.mark_hits(condition.and_then(comparison).unwrap_or(Op::NotEqual), a, b);
        }
        for (k, &output) in tape.outputs[..epilogue.stores].iter().enumerate() {
            let value = self.fetch(Operand::Register(output), 0);
            let value = self.settle(value);
            self.store(Place::Column(self.inputs.len() + k), value);
        }
        for &output in &tape.outputs[tape.outputs.len() - epilogue.watches..] {
            self.watch(Operand::Register(output));
        }
    }
}
