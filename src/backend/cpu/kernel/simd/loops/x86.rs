//! The instructions of a loop for AVX2 and AVX-512.

use iced_x86::Code as X;
use iced_x86::{Encoder, IcedError, Instruction as Opcode, MemoryOperand, Register};

use super::emitter::{Emitter, ONE, ZERO};
use super::processor::{Abilities, Function, Place, Processor};
use crate::backend::cpu::kernel::simd::{InstructionSet, Width};
use crate::backend::cpu::kernel::tiling::LONGEST_TILE;
use crate::base::Op;
use crate::plan::tape::{Instruction, Operand};

pub(super) type Vector = Register;

/// The place of the last of the `GIVEN_SCALARS`.
const SIGN: Operand = Operand::Scalar(2);

/// The function's arguments, the byte at hand, and a spare.
const INPUTS: Register = Register::RDI;
const TILES: Register = Register::RSI;
const SCALARS: Register = Register::RDX;
const BYTES: Register = Register::RCX;
const OFFSET: Register = Register::RAX;
const ADDRESS: Register = Register::R10;
/// The next byte of the hits, which is the function's last argument; what will be its result; and a spare.
const HITS: Register = Register::R8;
const CLASS_FLAGS: Register = Register::R9D;
const BITS: Register = Register::R11D;

/// The classes of `vfpclass` that a store does not leave as they are, or must report: NaNs, infinities, subnormal
/// numbers and -0.
const ODD_CLASSES: u32 = 0b1011_1101;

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

fn arithmetic(op: Op) -> Forms {
    match op {
        Op::Add => ADD,
        Op::Subtract => SUBTRACT,
        Op::Multiply => MULTIPLY,
        Op::Divide => DIVIDE,
        other => unreachable!("{other:?} is no arithmetic"),
    }
}

fn predicate(op: Op) -> u32 {
    match op {
        Op::Less => LESS,
        Op::LessOrEqual => LESS_OR_EQUAL,
        Op::Equal => EQUAL,
        Op::NotEqual => NOT_EQUAL,
        other => unreachable!("{other:?} is no comparison"),
    }
}

pub(super) struct Assembler {
    encoder: Encoder,
    address: usize,
    top: usize,
    constants: Vec<Vec<u8>>,
    is_wide: bool,
    has_failed: bool,
}

impl Processor for Emitter<'_> {
    const VECTORS_PER_TURN: usize = 1;
    const TRAP: u8 = 0xcc;

    fn abilities(set: InstructionSet, size: usize) -> Option<Abilities> {
        match set.0 {
            Width::Avx2 => Some(Abilities { has_exponentials: false, lanes_per_byte: 32 / size }),
            Width::Avx512 => Some(Abilities { has_exponentials: true, lanes_per_byte: 8 }),
            _ => None,
        }
    }

    fn assembler(set: InstructionSet, _: &[Instruction]) -> Assembler {
        let (encoder, is_wide) = (Encoder::new(64), set.0 == Width::Avx512);
        Assembler { encoder, address: START, top: START, constants: Vec::new(), is_wide, has_failed: false }
    }

    fn implied(op: Op) -> &'static [Operand] {
        match op {
            Op::Negate | Op::Abs => &[SIGN],
            Op::Select => &[ZERO],
            Op::Not | Op::Less | Op::LessOrEqual | Op::Equal | Op::NotEqual | Op::And | Op::Or => &[ZERO, ONE],
            _ => &[],
        }
    }

    fn usable(&self) -> usize {
        if self.is_wide() { 32 - TEMPORARIES[1] } else { 16 - TEMPORARIES[0] }
    }

    fn vector(&self, k: usize) -> Vector {
        (if self.is_wide() { Register::ZMM0 } else { Register::YMM0 }) + k as u32
    }

    fn begin(&mut self) {
        match self.is_wide() {
            true => self.emit(Opcode::with3(X::VEX_Kxorw_kr_kr_kr, Register::K3, Register::K3, Register::K3)),
            false => self.emit(Opcode::with2(X::Xor_r32_rm32, CLASS_FLAGS, CLASS_FLAGS)),
        }
        self.emit(Opcode::with2(X::Xor_r32_rm32, Register::EAX, Register::EAX));
        self.assembler.top = self.assembler.address;
    }

    fn advance(&mut self) {
        self.emit(Opcode::with2(X::Add_rm64_imm8, OFFSET, if self.is_wide() { 64 } else { 32 }));
    }

    fn finish(mut self) -> Option<Function> {
        self.emit(Opcode::with2(X::Cmp_rm64_r64, OFFSET, BYTES));
        self.emit(Opcode::with_branch(X::Jb_rel32_64, self.assembler.top as u64));
        match self.is_wide() {
            true => self.emit(Opcode::with2(X::VEX_Kmovw_r32_kr, Register::EAX, Register::K3)),
            false => self.emit(Opcode::with2(X::Mov_r32_rm32, Register::EAX, CLASS_FLAGS)),
        }
        self.emit(Ok(Opcode::with(X::VEX_Vzeroupper)));
        self.emit(Ok(Opcode::with(X::Retnq)));
        let Assembler { mut encoder, constants, has_failed: false, .. } = self.assembler else { return None };
        let mut bytes = Vec::from_iter(constants.into_iter().rev().flatten());
        let entry = bytes.len();
        bytes.append(&mut encoder.take_buffer());
        Some(Function { bytes, entry })
    }

    fn broadcast(&mut self, into: Vector, scalar: usize) {
        let memory = MemoryOperand::with_base_displ(SCALARS, (scalar * self.size) as i64);
        self.emit(Opcode::with2(self.form(BROADCAST), into, memory));
    }

    fn load(&mut self, into: Vector, place: Place) {
        let memory = self.memory(place);
        self.emit(Opcode::with2(self.form(LOAD), into, memory));
    }

    fn store(&mut self, place: Place, value: Vector) {
        let memory = self.memory(place);
        self.emit(Opcode::with2(self.form(STORE), memory, value));
    }

    fn copy(&mut self, into: Vector, value: Vector) {
        self.emit(Opcode::with2(self.form(LOAD), into, value));
    }

    fn binary(&mut self, op: Op, result: Vector, a: Vector, b: Vector) {
        self.apply(arithmetic(op), result, a, b);
    }

    fn with_constant(&mut self, op: Op, result: Vector, a: Vector, value: f64) {
        let constant = self.constant(value);
        self.emit(Opcode::with3(self.form(arithmetic(op)), result, a, constant));
    }

    fn operation(&mut self, op: Op, result: Vector, [a, b, c]: [Vector; 3]) {
        match op {
            Op::Negate | Op::Abs => {
                let sign = self.fetch(SIGN, 3);
                self.apply(if op == Op::Negate { XOR } else { AND_NOT }, result, sign, a);
            }
            Op::Sqrt => self.emit(Opcode::with2(self.form(SQRT), result, a)),
            Op::Floor => self.emit(Opcode::with3(self.form(ROUND), result, a, ROUND_DOWN)),
            Op::Min => self.extreme(MIN, result, a, b),
            Op::Max => self.extreme(MAX, result, a, b),
            Op::Less | Op::LessOrEqual | Op::Equal | Op::NotEqual => self.truth(predicate(op), result, a, b),
            Op::Not => {
                let zero = self.fetch(ZERO, 3);
                self.truth(EQUAL, result, a, zero);
            }
            Op::And | Op::Or => self.connective(op, result, a, b),
            Op::Select => {
                let zero = self.fetch(ZERO, 3);
                self.compare(NOT_EQUAL, a, zero);
                self.blend(result, b, c);
            }
            other => unreachable!("{other:?} is left to a pass"),
        }
    }

    fn scale(
        &mut self,
        result: Vector,
        x: Vector,
        [mantissa, rounded]: [Vector; 2],
        below: Op,
        [least, most]: [f64; 2],
    ) {
        let (shift, add, bits) = match self.size {
            8 => (X::EVEX_Vpsllq_zmm_k1z_zmmm512b64_imm8, X::EVEX_Vpaddq_zmm_k1z_zmm_zmmm512b64, 52),
            _ => (X::EVEX_Vpslld_zmm_k1z_zmmm512b32_imm8, X::EVEX_Vpaddd_zmm_k1z_zmm_zmmm512b32, 23),
        };
        let value = self.temporary(2);
        self.emit(Opcode::with3(shift, rounded, rounded, bits));
        self.with_constant(Op::Multiply, value, x, f64::INFINITY);
        self.compare_with(predicate(below), x, most);
        self.masked(Opcode::with3(add, value, mantissa, rounded), false);
        self.compare_with(LESS | NEGATED, x, least);
        self.masked(Opcode::with2(self.form(LOAD), result, value), true);
    }

    fn mark_hits(&mut self, comparison: Op, a: Vector, b: Vector) {
        self.compare(predicate(comparison), a, b);
        let place = MemoryOperand::with_base(HITS);
        match (self.is_wide(), self.size) {
            (true, 4) => self.emit(Opcode::with2(X::VEX_Kmovw_m16_kr, place, self.mask())),
            (true, _) => self.emit(Opcode::with2(X::VEX_Kmovb_m8_kr, place, self.mask())),
            (false, _) => {
                self.mask_to_bits();
                self.emit(Opcode::with2(X::Mov_rm8_r8, place, Register::R11L));
            }
        }
        self.emit(Opcode::with2(X::Add_rm64_imm8, HITS, if self.is_wide() && self.size == 4 { 2 } else { 1 }));
    }

    fn settle(&mut self, value: Vector) -> Vector {
        if !self.is_wide() {
            return self.flush(value);
        }
        self.classify(value);
        value
    }

    fn watch(&mut self, value: Operand) {
        let (zero, value) = (self.fetch(ZERO, 1), self.fetch(value, 0));
        self.compare(LESS, zero, value);
        self.note_comparison();
    }
}

impl Emitter<'_> {
    fn emit(&mut self, opcode: Result<Opcode, IcedError>) {
        let assembler = &mut self.assembler;
        match opcode.and_then(|opcode| assembler.encoder.encode(&opcode, assembler.address as u64)) {
            Ok(length) => assembler.address += length,
            Err(_) => assembler.has_failed = true,
        }
    }

    fn is_wide(&self) -> bool {
        self.assembler.is_wide
    }

    fn form(&self, forms: Forms) -> X {
        forms.0[2 * usize::from(self.is_wide()) + usize::from(self.size == 8)]
    }

    fn mask(&self) -> Register {
        if self.is_wide() { Register::K1 } else { self.temporary(4) }
    }

    fn memory(&mut self, place: Place) -> MemoryOperand {
        match place {
            Place::Tile(k) => {
                MemoryOperand::with_base_index_scale_displ_size(TILES, OFFSET, 1, (k * self.stride) as i64, 1)
            }
            // The spare elements at its end. Unlike the vector at hand, those stay in the first-level cache.
            Place::Spill(k) => {
                MemoryOperand::with_base_displ(TILES, (k * self.stride + LONGEST_TILE * self.size) as i64)
            }
            Place::Column(k) => {
                self.emit(Opcode::with2(
                    X::Mov_r64_rm64,
                    ADDRESS,
                    MemoryOperand::with_base_displ(INPUTS, 8 * k as i64),
                ));
                MemoryOperand::with_base_index(ADDRESS, OFFSET)
            }
        }
    }

    /// A vector of one number. Constants lie before the code, the first nearest to it.
    fn constant(&mut self, value: f64) -> MemoryOperand {
        let (bytes, constants) = (self.repeated(value, 64), &mut self.assembler.constants);
        let place = constants.iter().position(|other| *other == bytes).unwrap_or_else(|| {
            constants.push(bytes);
            constants.len() - 1
        });
        MemoryOperand::with_base_displ(Register::RIP, (START - 64 * (place + 1)) as i64)
    }

    fn apply(&mut self, forms: Forms, result: Vector, a: Vector, b: Vector) {
        self.emit(Opcode::with3(self.form(forms), result, a, b));
    }

    fn compare(&mut self, predicate: u32, a: Vector, b: Vector) {
        self.emit(Opcode::with4(self.form(COMPARE), self.mask(), a, b, predicate));
    }

    fn compare_with(&mut self, predicate: u32, x: Vector, value: f64) {
        let constant = self.constant(value);
        self.emit(Opcode::with4(self.form(COMPARE), self.mask(), x, constant, predicate));
    }

    /// Chooses by the latest comparison.
    fn blend(&mut self, result: Vector, yes: Vector, no: Vector) {
        match self.is_wide() {
            true => self.masked(Opcode::with3(self.form(BLEND), result, no, yes), false),
            false => self.emit(Opcode::with4(self.form(BLEND), result, no, yes, self.mask())),
        }
    }

    /// An AVX-512 instruction under the latest comparison. The other lanes stay as they are, or become 0.
    fn masked(&mut self, mut opcode: Result<Opcode, IcedError>, zeroes: bool) {
        if let Ok(opcode) = &mut opcode {
            opcode.set_op_mask(self.mask());
            opcode.set_zeroing_masking(zeroes);
        }
        self.emit(opcode);
    }

    fn truth(&mut self, predicate: u32, result: Vector, a: Vector, b: Vector) {
        self.compare(predicate, a, b);
        let (one, zero) = (self.fetch(ONE, 2), self.fetch(ZERO, 3));
        self.blend(result, one, zero);
    }

    /// The processor gives its second operand if either is a NaN, and the language whichever is.
    fn extreme(&mut self, forms: Forms, result: Vector, a: Vector, b: Vector) {
        self.apply(forms, result, b, a);
        self.compare(UNORDERED, b, b);
        self.blend(result, b, result);
    }

    fn connective(&mut self, op: Op, result: Vector, a: Vector, b: Vector) {
        let (one, zero) = (self.fetch(ONE, 2), self.fetch(ZERO, 3));
        self.compare(NOT_EQUAL, a, zero);
        self.blend(result, one, zero);
        self.compare(NOT_EQUAL, b, zero);
        if op == Op::And { self.blend(result, result, zero) } else { self.blend(result, one, result) }
    }

    /// Counts the lanes in which the latest comparison holds among the class flags.
    fn note_comparison(&mut self) {
        if self.is_wide() {
            return self.emit(Opcode::with3(X::VEX_Korw_kr_kr_kr, Register::K3, Register::K3, self.mask()));
        }
        self.mask_to_bits();
        self.emit(Opcode::with2(X::Or_r32_rm32, CLASS_FLAGS, BITS));
    }

    fn mask_to_bits(&mut self) {
        let code = if self.size == 4 { X::VEX_Vmovmskps_r32_ymm } else { X::VEX_Vmovmskpd_r32_ymm };
        self.emit(Opcode::with2(code, BITS, self.mask()));
    }

    /// Odd values are rare, so AVX-512 only notes them, in one instruction, and leaves flushing to the caller.
    fn classify(&mut self, value: Vector) {
        let code = match self.size {
            4 => X::EVEX_Vfpclassps_kr_k1_zmmm512b32_imm8,
            _ => X::EVEX_Vfpclasspd_kr_k1_zmmm512b64_imm8,
        };
        self.emit(Opcode::with3(code, Register::K2, value, ODD_CLASSES));
        self.emit(Opcode::with3(X::VEX_Korw_kr_kr_kr, Register::K3, Register::K3, Register::K2));
    }

    /// Notes what is not finite, and gives the value with subnormal numbers flushed.
    fn flush(&mut self, value: Vector) -> Vector {
        let (size, sign) = (self.temporary(1), self.fetch(SIGN, 3));
        self.apply(AND_NOT, size, sign, value);
        self.compare_with(LESS | NEGATED, size, f64::INFINITY);
        self.note_comparison();
        let least = self.constant(if self.size == 4 { f32::MIN_POSITIVE.into() } else { f64::MIN_POSITIVE });
        self.emit(Opcode::with4(self.form(COMPARE), size, size, least, LESS));
        self.apply(AND_NOT, size, size, value);
        size
    }
}
