//! Assembles the fused loops of a tape for AVX2 or AVX-512.
//!
//! A tape's register `k` is the processor's vector register `k`, as far as those go, and otherwise stays in memory.
//! Spare vector registers hold the scalars and inputs that a loop reads most.

mod epilogue;
mod exponential;

use std::collections::BTreeSet;
use std::ops::Range;

use iced_x86::Code as X;
use iced_x86::{Encoder, IcedError, Instruction as Opcode, MemoryOperand, Register};

use super::fused::{Assembly, Epilogue, Loop, MOST_INPUTS, MOST_STORES, Stage};
use super::{InstructionSet, Width};
use crate::base::Op;
use crate::plan::tape::{Code, Instruction, Operand, TapeCode};

type Emitted<T = ()> = Result<T, IcedError>;

/// The places of `GIVEN_SCALARS`.
const ZERO: Operand = Operand::Scalar(0);
const ONE: Operand = Operand::Scalar(1);
const SIGN: Operand = Operand::Scalar(2);

/// The function's arguments, the byte at hand, and a spare.
const INPUTS: Register = Register::RDI;
const TILES: Register = Register::RSI;
const SCALARS: Register = Register::RDX;
const BYTES: Register = Register::RCX;
const OFFSET: Register = Register::RAX;
const ADDRESS: Register = Register::R10;

/// For AVX2: three operands, a constant and the mask. For AVX-512: what an exponential needs.
const TEMPORARIES: [usize; 2] = [5, 8];
/// Where a loop's code is taken to start, so that its constants can lie before it. Only distances are encoded.
const START: usize = 1 << 20;

/// Comparisons, by their immediate. As in Rust, only `!=` holds for a NaN.
const EQUAL: u32 = 0;
const LESS: u32 = 1;
const LESS_OR_EQUAL: u32 = 2;
const UNORDERED: u32 = 3;
const NOT_EQUAL: u32 = 4;
/// Turns a comparison into its opposite, which holds for a NaN.
const NEGATED: u32 = 4;
/// Towards minus infinity, without a signal.
const ROUND_DOWN: u32 = 9;

/// An instruction for AVX2 in single and in double precision, and the same for AVX-512.
struct Forms([X; 4]);

macro_rules! forms {
    ($($name:ident: $($code:ident)+;)+) => { $(const $name: Forms = Forms([$(X::$code),+]);)+ };
}

forms! {
    ADD: VEX_Vaddps_ymm_ymm_ymmm256 VEX_Vaddpd_ymm_ymm_ymmm256
        EVEX_Vaddps_zmm_k1z_zmm_zmmm512b32_er EVEX_Vaddpd_zmm_k1z_zmm_zmmm512b64_er;
    SUBTRACT: VEX_Vsubps_ymm_ymm_ymmm256 VEX_Vsubpd_ymm_ymm_ymmm256
        EVEX_Vsubps_zmm_k1z_zmm_zmmm512b32_er EVEX_Vsubpd_zmm_k1z_zmm_zmmm512b64_er;
    MULTIPLY: VEX_Vmulps_ymm_ymm_ymmm256 VEX_Vmulpd_ymm_ymm_ymmm256
        EVEX_Vmulps_zmm_k1z_zmm_zmmm512b32_er EVEX_Vmulpd_zmm_k1z_zmm_zmmm512b64_er;
    DIVIDE: VEX_Vdivps_ymm_ymm_ymmm256 VEX_Vdivpd_ymm_ymm_ymmm256
        EVEX_Vdivps_zmm_k1z_zmm_zmmm512b32_er EVEX_Vdivpd_zmm_k1z_zmm_zmmm512b64_er;
    MIN: VEX_Vminps_ymm_ymm_ymmm256 VEX_Vminpd_ymm_ymm_ymmm256
        EVEX_Vminps_zmm_k1z_zmm_zmmm512b32_sae EVEX_Vminpd_zmm_k1z_zmm_zmmm512b64_sae;
    MAX: VEX_Vmaxps_ymm_ymm_ymmm256 VEX_Vmaxpd_ymm_ymm_ymmm256
        EVEX_Vmaxps_zmm_k1z_zmm_zmmm512b32_sae EVEX_Vmaxpd_zmm_k1z_zmm_zmmm512b64_sae;
    XOR: VEX_Vxorps_ymm_ymm_ymmm256 VEX_Vxorpd_ymm_ymm_ymmm256
        EVEX_Vxorps_zmm_k1z_zmm_zmmm512b32 EVEX_Vxorpd_zmm_k1z_zmm_zmmm512b64;
    AND_NOT: VEX_Vandnps_ymm_ymm_ymmm256 VEX_Vandnpd_ymm_ymm_ymmm256
        EVEX_Vandnps_zmm_k1z_zmm_zmmm512b32 EVEX_Vandnpd_zmm_k1z_zmm_zmmm512b64;
    SQRT: VEX_Vsqrtps_ymm_ymmm256 VEX_Vsqrtpd_ymm_ymmm256
        EVEX_Vsqrtps_zmm_k1z_zmmm512b32_er EVEX_Vsqrtpd_zmm_k1z_zmmm512b64_er;
    ROUND: VEX_Vroundps_ymm_ymmm256_imm8 VEX_Vroundpd_ymm_ymmm256_imm8
        EVEX_Vrndscaleps_zmm_k1z_zmmm512b32_imm8_sae EVEX_Vrndscalepd_zmm_k1z_zmmm512b64_imm8_sae;
    COMPARE: VEX_Vcmpps_ymm_ymm_ymmm256_imm8 VEX_Vcmppd_ymm_ymm_ymmm256_imm8
        EVEX_Vcmpps_kr_k1_zmm_zmmm512b32_imm8_sae EVEX_Vcmppd_kr_k1_zmm_zmmm512b64_imm8_sae;
    BLEND: VEX_Vblendvps_ymm_ymm_ymmm256_ymm VEX_Vblendvpd_ymm_ymm_ymmm256_ymm
        EVEX_Vblendmps_zmm_k1z_zmm_zmmm512b32 EVEX_Vblendmpd_zmm_k1z_zmm_zmmm512b64;
    BROADCAST: VEX_Vbroadcastss_ymm_m32 VEX_Vbroadcastsd_ymm_m64
        EVEX_Vbroadcastss_zmm_k1z_xmmm32 EVEX_Vbroadcastsd_zmm_k1z_xmmm64;
    LOAD: VEX_Vmovups_ymm_ymmm256 VEX_Vmovupd_ymm_ymmm256
        EVEX_Vmovups_zmm_k1z_zmmm512 EVEX_Vmovupd_zmm_k1z_zmmm512;
    STORE: VEX_Vmovups_ymmm256_ymm VEX_Vmovupd_ymmm256_ymm
        EVEX_Vmovups_zmmm512_k1z_zmm EVEX_Vmovupd_zmmm512_k1z_zmm;
}

fn is_fusable(instruction: &Instruction, is_wide: bool, size: usize) -> bool {
    use Op::*;
    let is_exponential = matches!((&instruction.code, size), (Code::Op(Exp), _) | (Code::Op(Exp2), 8));
    (is_wide && is_exponential)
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

fn comparison(instruction: &Instruction) -> Option<u32> {
    match instruction.code {
        Code::Op(Op::Less) => Some(LESS),
        Code::Op(Op::LessOrEqual) => Some(LESS_OR_EQUAL),
        _ => None,
    }
}

fn inputs_of(code: &[Instruction]) -> BTreeSet<usize> {
    let operands = code.iter().flat_map(|instruction| &instruction.operands);
    operands.filter_map(|operand| if let Operand::Input(k) = operand { Some(*k) } else { None }).collect()
}

/// Cuts the code into stretches, each with whether it can be a loop.
fn stretches(tape: &TapeCode, is_wide: bool, size: usize) -> Vec<(Range<usize>, bool)> {
    let (mut stretches, mut start) = (Vec::new(), 0);
    while start < tape.code.len() {
        let (is_loop, mut inputs) = (is_fusable(&tape.code[start], is_wide, size), BTreeSet::new());
        let belongs = |instruction: &&Instruction| {
            inputs.append(&mut inputs_of(std::slice::from_ref(instruction)));
            is_fusable(instruction, is_wide, size) == is_loop && (!is_loop || inputs.len() <= MOST_INPUTS)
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
    if set.0 == Width::Portable || !has_room {
        return None;
    }
    let (is_wide, end) = (set.0 == Width::Avx512, tape.code.len());
    let mut assembly = Assembly { lanes_per_byte: if !is_wide && size == 8 { 4 } else { 8 }, ..Assembly::default() };
    let mut stretches = stretches(tape, is_wide, size);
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
        let emitter = Emitter {
            encoder: Encoder::new(64),
            address: START,
            constants: Vec::new(),
            is_wide,
            size,
            stride,
            inputs: &inputs,
            held: Vec::new(),
        };
        let (mut constants, mut bytes) = emitter.function(tape, code, epilogue).ok()?;
        assembly.code.append(&mut constants);
        let which = assembly.loops.len();
        assembly.stages.push(if epilogue.is_some() { Stage::Epilogue(which) } else { Stage::Loop(which) });
        assembly.loops.push(Loop { entry: assembly.code.len(), inputs });
        bytes.resize(bytes.len().next_multiple_of(64), 0xcc);
        assembly.code.append(&mut bytes);
    }
    Some(assembly)
}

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
        Code::Op(Op::Negate | Op::Abs) => &[SIGN][..],
        Code::Op(Op::Select) => &[ZERO],
        Code::Op(Op::Not | Op::Less | Op::LessOrEqual | Op::Equal | Op::NotEqual | Op::And | Op::Or) => &[ZERO, ONE],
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

struct Emitter<'a> {
    encoder: Encoder,
    address: usize,
    constants: Vec<Vec<u8>>,
    is_wide: bool,
    size: usize,
    stride: usize,
    inputs: &'a [usize],
    /// The values that are in vector registers.
    held: Vec<(Operand, Register)>,
}

impl Emitter<'_> {
    /// The constants, and the code that follows them.
    fn function(
        mut self,
        tape: &TapeCode,
        code: Range<usize>,
        epilogue: Option<Epilogue>,
    ) -> Emitted<(Vec<u8>, Vec<u8>)> {
        let (outlives, code) = (outliving(tape, code.clone(), epilogue), &tape.code[code]);
        let results: Vec<usize> = code.iter().map(|instruction| instruction.result).collect();
        let spare = (0..self.usable()).filter(|k| !results.contains(k)).map(|k| self.vector(k));
        let (scalars, inputs): (Vec<_>, Vec<_>) =
            most_read(code).into_iter().zip(spare).partition(|(operand, _)| matches!(operand, Operand::Scalar(_)));

        self.hold(scalars)?;
        self.clear_class_flags()?;
        self.emit(Opcode::with2(X::Xor_r32_rm32, Register::EAX, Register::EAX))?;
        let top = self.address;
        self.hold(inputs)?;
        let (code, condition) = epilogue::without_condition(tape, code, epilogue);
        for (instruction, outlives) in code.iter().zip(outlives) {
            self.instruction(instruction, outlives)?;
        }
        epilogue.map_or(Ok(()), |epilogue| self.end(tape, epilogue, condition))?;
        self.emit(Opcode::with2(X::Add_rm64_imm8, OFFSET, if self.is_wide { 64 } else { 32 }))?;
        self.emit(Opcode::with2(X::Cmp_rm64_r64, OFFSET, BYTES))?;
        self.emit(Opcode::with_branch(X::Jb_rel32_64, top as u64))?;
        self.return_class_flags()?;
        self.emit(Ok(Opcode::with(X::VEX_Vzeroupper)))?;
        self.emit(Ok(Opcode::with(X::Retnq)))?;
        Ok((self.constants.into_iter().rev().flatten().collect(), self.encoder.take_buffer()))
    }

    fn emit(&mut self, opcode: Emitted<Opcode>) -> Emitted {
        self.address += self.encoder.encode(&opcode?, self.address as u64)?;
        Ok(())
    }

    fn form(&self, forms: Forms) -> X {
        forms.0[2 * usize::from(self.is_wide) + usize::from(self.size == 8)]
    }

    fn usable(&self) -> usize {
        if self.is_wide { 32 - TEMPORARIES[1] } else { 16 - TEMPORARIES[0] }
    }

    fn vector(&self, k: usize) -> Register {
        (if self.is_wide { Register::ZMM0 } else { Register::YMM0 }) + k as u32
    }

    fn temporary(&self, k: usize) -> Register {
        self.vector(self.usable() + k)
    }

    fn mask(&self) -> Register {
        if self.is_wide { Register::K1 } else { self.temporary(4) }
    }

    fn tile(&self, register: usize) -> MemoryOperand {
        MemoryOperand::with_base_index_scale_displ_size(TILES, OFFSET, 1, (register * self.stride) as i64, 1)
    }

    /// The vector at hand of the column whose address is at `place` among the function's.
    fn column(&mut self, place: usize) -> Emitted<MemoryOperand> {
        self.emit(Opcode::with2(X::Mov_r64_rm64, ADDRESS, MemoryOperand::with_base_displ(INPUTS, 8 * place as i64)))?;
        Ok(MemoryOperand::with_base_index(ADDRESS, OFFSET))
    }

    /// A vector of one number. Constants lie before the code, the first nearest to it.
    fn constant(&mut self, value: f64) -> MemoryOperand {
        let bytes =
            if self.size == 8 { value.to_le_bytes().repeat(8) } else { (value as f32).to_le_bytes().repeat(16) };
        let place = self.constants.iter().position(|other| *other == bytes).unwrap_or_else(|| {
            self.constants.push(bytes);
            self.constants.len() - 1
        });
        MemoryOperand::with_base_displ(Register::RIP, (START - 64 * (place + 1)) as i64)
    }

    fn hold(&mut self, values: Vec<(Operand, Register)>) -> Emitted {
        for (operand, register) in values {
            self.load(operand, register)?;
            self.held.push((operand, register));
        }
        Ok(())
    }

    fn load(&mut self, operand: Operand, into: Register) -> Emitted {
        let (forms, memory) = match operand {
            Operand::Scalar(slot) => (BROADCAST, MemoryOperand::with_base_displ(SCALARS, (slot * self.size) as i64)),
            Operand::Register(register) => (LOAD, self.tile(register)),
            Operand::Input(input) => (LOAD, self.column(self.inputs.partition_point(|&other| other < input))?),
        };
        self.emit(Opcode::with2(self.form(forms), into, memory))
    }

    /// The register that holds a value, which is loaded into a temporary one if none does.
    fn fetch(&mut self, operand: Operand, temporary: usize) -> Emitted<Register> {
        if let Some(&(_, register)) = self.held.iter().find(|(other, _)| *other == operand) {
            return Ok(register);
        }
        self.load(operand, self.temporary(temporary)).map(|()| self.temporary(temporary))
    }

    fn instruction(&mut self, instruction: &Instruction, outlives: bool) -> Emitted {
        let mut operands = [Register::None; 3];
        for (k, &operand) in instruction.operands.iter().enumerate() {
            operands[k] = self.fetch(operand, k)?;
        }
        let fits = instruction.result < self.usable();
        let result = if fits { self.vector(instruction.result) } else { self.temporary(0) };
        match instruction.code {
            Code::Op(op) => self.operation(op, result, operands)?,
            _ => self.emit(Opcode::with2(self.form(LOAD), result, operands[0]))?,
        }
        if fits {
            self.held.extend([(Operand::Register(instruction.result), result)]);
        }
        if outlives || !fits {
            self.emit(Opcode::with2(self.form(STORE), self.tile(instruction.result), result))?;
        }
        Ok(())
    }

    /// The result may be the register of the first operand, but of no other.
    fn operation(&mut self, op: Op, result: Register, [a, b, c]: [Register; 3]) -> Emitted {
        match op {
            Op::Add => self.binary(ADD, result, a, b),
            Op::Subtract => self.binary(SUBTRACT, result, a, b),
            Op::Multiply => self.binary(MULTIPLY, result, a, b),
            Op::Divide => self.binary(DIVIDE, result, a, b),
            Op::MultiplyAdd => self.binary(MULTIPLY, result, a, b).and_then(|()| self.binary(ADD, result, result, c)),
            Op::Negate => self.fetch(SIGN, 3).and_then(|sign| self.binary(XOR, result, sign, a)),
            Op::Abs => self.fetch(SIGN, 3).and_then(|sign| self.binary(AND_NOT, result, sign, a)),
            Op::Sqrt => self.emit(Opcode::with2(self.form(SQRT), result, a)),
            Op::Floor => self.emit(Opcode::with3(self.form(ROUND), result, a, ROUND_DOWN)),
            Op::Exp => self.exp(result, a),
            Op::Exp2 => self.exp2(result, a),
            Op::Min => self.extreme(MIN, result, a, b),
            Op::Max => self.extreme(MAX, result, a, b),
            Op::Less => self.truth(LESS, result, a, b),
            Op::LessOrEqual => self.truth(LESS_OR_EQUAL, result, a, b),
            Op::Equal => self.truth(EQUAL, result, a, b),
            Op::NotEqual => self.truth(NOT_EQUAL, result, a, b),
            Op::Not => self.fetch(ZERO, 3).and_then(|zero| self.truth(EQUAL, result, a, zero)),
            Op::And | Op::Or => self.connective(op, result, a, b),
            Op::Select => {
                let zero = self.fetch(ZERO, 3)?;
                self.compare(NOT_EQUAL, a, zero).and_then(|()| self.blend(result, b, c))
            }
            other => unreachable!("{other:?} is left to a pass"),
        }
    }

    fn binary(&mut self, forms: Forms, result: Register, a: Register, b: Register) -> Emitted {
        self.emit(Opcode::with3(self.form(forms), result, a, b))
    }

    fn compare(&mut self, predicate: u32, a: Register, b: Register) -> Emitted {
        self.emit(Opcode::with4(self.form(COMPARE), self.mask(), a, b, predicate))
    }

    fn compare_with(&mut self, predicate: u32, x: Register, value: f64) -> Emitted {
        let constant = self.constant(value);
        self.emit(Opcode::with4(self.form(COMPARE), self.mask(), x, constant, predicate))
    }

    /// Chooses by the latest comparison.
    fn blend(&mut self, result: Register, yes: Register, no: Register) -> Emitted {
        if !self.is_wide {
            return self.emit(Opcode::with4(self.form(BLEND), result, no, yes, self.mask()));
        }
        self.masked(Opcode::with3(self.form(BLEND), result, no, yes)?, false)
    }

    /// An AVX-512 instruction under the latest comparison. The other lanes stay as they are, or become 0.
    fn masked(&mut self, mut opcode: Opcode, zeroes: bool) -> Emitted {
        opcode.set_op_mask(self.mask());
        opcode.set_zeroing_masking(zeroes);
        self.emit(Ok(opcode))
    }

    fn truth(&mut self, predicate: u32, result: Register, a: Register, b: Register) -> Emitted {
        self.compare(predicate, a, b)?;
        let (one, zero) = (self.fetch(ONE, 2)?, self.fetch(ZERO, 3)?);
        self.blend(result, one, zero)
    }

    /// The processor gives its second operand if either is a NaN, and the language whichever is.
    fn extreme(&mut self, forms: Forms, result: Register, a: Register, b: Register) -> Emitted {
        self.binary(forms, result, b, a)?;
        self.compare(UNORDERED, b, b)?;
        self.blend(result, b, result)
    }

    fn connective(&mut self, op: Op, result: Register, a: Register, b: Register) -> Emitted {
        let (one, zero) = (self.fetch(ONE, 2)?, self.fetch(ZERO, 3)?);
        self.compare(NOT_EQUAL, a, zero)?;
        self.blend(result, one, zero)?;
        self.compare(NOT_EQUAL, b, zero)?;
        if op == Op::And { self.blend(result, result, zero) } else { self.blend(result, one, result) }
    }
}
