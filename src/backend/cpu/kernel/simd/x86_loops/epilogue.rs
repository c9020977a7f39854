//! How a loop that updates state ends: it marks where a condition holds, and stores its results in their columns.

use iced_x86::Code as X;
use iced_x86::{Instruction as Opcode, MemoryOperand, Register};

use super::{AND_NOT, COMPARE, Emitted, Emitter, LESS, NEGATED, NOT_EQUAL, SIGN, STORE, ZERO, comparison};
use crate::backend::cpu::kernel::simd::Epilogue;
use crate::plan::tape::{Instruction, Operand, TapeCode};

/// The next byte of the hits, which is the function's last argument; what will be its result; and a spare.
const HITS: Register = Register::R8;
const CLASS_FLAGS: Register = Register::R9D;
const BITS: Register = Register::R11D;

/// The classes of `vfpclass` that a store does not leave as they are, or must report: NaNs, infinities, subnormal
/// numbers and -0.
const ODD_CLASSES: u32 = 0b1011_1101;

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

impl Emitter<'_> {
    pub(super) fn clear_class_flags(&mut self) -> Emitted {
        match self.is_wide {
            true => self.emit(Opcode::with3(X::VEX_Kxorw_kr_kr_kr, Register::K3, Register::K3, Register::K3)),
            false => self.emit(Opcode::with2(X::Xor_r32_rm32, CLASS_FLAGS, CLASS_FLAGS)),
        }
    }

    pub(super) fn return_class_flags(&mut self) -> Emitted {
        match self.is_wide {
            true => self.emit(Opcode::with2(X::VEX_Kmovw_r32_kr, Register::EAX, Register::K3)),
            false => self.emit(Opcode::with2(X::Mov_r32_rm32, Register::EAX, CLASS_FLAGS)),
        }
    }

    pub(super) fn end(&mut self, tape: &TapeCode, epilogue: Epilogue, condition: Option<&Instruction>) -> Emitted {
        if epilogue.finds {
            let output = [Operand::Register(tape.outputs[epilogue.stores]), ZERO];
            let operands = condition.map_or(&output[..], |condition| &condition.operands);
            let (a, b) = (self.fetch(operands[0], 0)?, self.fetch(operands[1], 1)?);
            self.compare(condition.and_then(comparison).unwrap_or(NOT_EQUAL), a, b)?;
            self.store_hits()?;
        }
        for (k, &output) in tape.outputs[..epilogue.stores].iter().enumerate() {
            let value = self.fetch(Operand::Register(output), 0)?;
            let value = if self.is_wide { self.classify(value).map(|()| value) } else { self.flush(value) }?;
            let column = self.column(self.inputs.len() + k)?;
            self.emit(Opcode::with2(self.form(STORE), column, value))?;
        }
        for &output in &tape.outputs[tape.outputs.len() - epilogue.watches..] {
            let (zero, value) = (self.fetch(ZERO, 1)?, self.fetch(Operand::Register(output), 0)?);
            self.compare(LESS, zero, value)?;
            self.note_comparison()?;
        }
        Ok(())
    }

    /// Counts the lanes in which the latest comparison holds among the class flags.
    fn note_comparison(&mut self) -> Emitted {
        if self.is_wide {
            return self.emit(Opcode::with3(X::VEX_Korw_kr_kr_kr, Register::K3, Register::K3, self.mask()));
        }
        self.mask_to_bits()?;
        self.emit(Opcode::with2(X::Or_r32_rm32, CLASS_FLAGS, BITS))
    }

    fn store_hits(&mut self) -> Emitted {
        let place = MemoryOperand::with_base(HITS);
        match (self.is_wide, self.size) {
            (true, 4) => self.emit(Opcode::with2(X::VEX_Kmovw_m16_kr, place, self.mask()))?,
            (true, _) => self.emit(Opcode::with2(X::VEX_Kmovb_m8_kr, place, self.mask()))?,
            (false, _) => {
                self.mask_to_bits().and_then(|()| self.emit(Opcode::with2(X::Mov_rm8_r8, place, Register::R11L)))?
            }
        }
        self.emit(Opcode::with2(X::Add_rm64_imm8, HITS, if self.is_wide && self.size == 4 { 2 } else { 1 }))
    }

    fn mask_to_bits(&mut self) -> Emitted {
        let code = if self.size == 4 { X::VEX_Vmovmskps_r32_ymm } else { X::VEX_Vmovmskpd_r32_ymm };
        self.emit(Opcode::with2(code, BITS, self.mask()))
    }

    /// Odd values are rare, so AVX-512 only notes them, in one instruction, and leaves flushing to the caller.
    fn classify(&mut self, value: Register) -> Emitted {
        let code = match self.size {
            4 => X::EVEX_Vfpclassps_kr_k1_zmmm512b32_imm8,
            _ => X::EVEX_Vfpclasspd_kr_k1_zmmm512b64_imm8,
        };
        self.emit(Opcode::with3(code, Register::K2, value, ODD_CLASSES))?;
        self.emit(Opcode::with3(X::VEX_Korw_kr_kr_kr, Register::K3, Register::K3, Register::K2))
    }

    /// Notes what is not finite, and gives the value with subnormal numbers flushed.
    fn flush(&mut self, value: Register) -> Emitted<Register> {
        let (size, sign) = (self.temporary(1), self.fetch(SIGN, 3)?);
        self.binary(AND_NOT, size, sign, value)?;
        self.compare_with(LESS | NEGATED, size, f64::INFINITY)?;
        self.note_comparison()?;
        let least = self.constant(if self.size == 4 { f32::MIN_POSITIVE.into() } else { f64::MIN_POSITIVE });
        self.emit(Opcode::with4(self.form(COMPARE), size, size, least, LESS))?;
        self.binary(AND_NOT, size, size, value).map(|()| size)
    }
}
