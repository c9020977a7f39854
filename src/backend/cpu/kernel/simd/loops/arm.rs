//! The instructions of a loop for NEON.
//!
//! The code follows the calling convention that Linux and macOS share. It leaves x18 and the registers above it alone,
//! and saves the low halves of v8 to v15.

use dynasmrt::aarch64::Aarch64Relocation;
use dynasmrt::{DynasmApi, DynasmLabelApi, VecAssembler, dynasm};

use super::emitter::{Emitter, ONE};
use super::processor::{Abilities, Function, Place, Processor};
use crate::backend::cpu::kernel::simd::{InstructionSet, Width};
use crate::base::Op;
use crate::plan::tape::{Code, Instruction, Operand};

type Listing = VecAssembler<Aarch64Relocation>;

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Vector(u8);

/// A register for addresses and counts.
#[derive(Clone, Copy)]
struct General(u8);

impl From<Vector> for u8 {
    fn from(register: Vector) -> u8 {
        register.0
    }
}

impl From<General> for u8 {
    fn from(register: General) -> u8 {
        register.0
    }
}

/// The function's arguments, the byte at hand, the address of the constants, and a spare.
const COLUMNS: General = General(0);
const TILES: General = General(1);
const SCALARS: General = General(2);
const BYTES: General = General(3);
const HITS: General = General(4);
const OFFSET: General = General(5);
const CONSTANTS: General = General(6);
const ADDRESS: General = General(7);
/// These keep the addresses of the first columns and tiles that a loop touches.
const BASES: std::ops::Range<u8> = 8..18;

/// The latest comparison, or a constant on its way to an operation. All vector registers below it are the emitter's.
const MASK: Vector = Vector(27);
/// The hits of a turn's first vector, and the bit that each lane of a turn has in their byte.
const EARLIER_HITS: Vector = Vector(28);
const HIT_BITS: Vector = Vector(29);
const LEAST_NORMAL: Vector = Vector(30);
/// The function's result is 0 if no bit of this gets set.
const FLAGS: Vector = Vector(31);

const VECTOR_BYTES: usize = 16;

macro_rules! arm {
    ($listing:expr; $($instructions:tt)+) => { dynasm!($listing; .arch aarch64; $($instructions)+) };
}

/// An instruction on lanes of the loop's precision, perhaps with an immediate at its end.
macro_rules! on_lanes {
    ($emitter:ident; $name:ident $($vector:expr),+ $(; $immediate:tt)?) => {
        if $emitter.size == 4 {
            arm!($emitter.assembler.body; $name $(V($vector).S4),+ $(, $immediate)?);
        } else {
            arm!($emitter.assembler.body; $name $(V($vector).D2),+ $(, $immediate)?);
        }
    };
}

/// An instruction that takes each bit by itself.
macro_rules! on_bits {
    ($emitter:ident; $name:ident $($vector:expr),+) => {{
        arm!($emitter.assembler.body; $name $(V($vector).B16),+);
    }};
}

pub(super) struct Assembler {
    /// All but the start of the function, which depends on the constants and bases that the loop turns out to need.
    body: Listing,
    constants: Vec<Vec<u8>>,
    bases: Vec<Place>,
    temporaries: usize,
    has_earlier_hits: bool,
}

/// An immediate has twelve bits, which may be shifted by twelve, so a large distance takes several additions.
fn add_distance(listing: &mut Listing, sum: General, mut base: General, mut bytes: usize) {
    while bytes >= 1 << 12 {
        let high = (bytes >> 12).min(0xfff) as u32;
        arm!(listing; add XSP(sum), XSP(base), high, lsl 12);
        (base, bytes) = (sum, bytes - ((high as usize) << 12));
    }
    let low = bytes as u32;
    arm!(listing; add XSP(sum), XSP(base), low);
}

/// Puts the address of a place's first element into a register.
fn find_base(listing: &mut Listing, into: General, place: Place, stride: usize) {
    match place {
        Place::Tile(k) | Place::Spill(k) => add_distance(listing, into, TILES, k * stride),
        Place::Column(k) => {
            let distance = 8 * k as u32;
            arm!(listing; ldr X(into), [XSP(COLUMNS), distance]);
        }
    }
}

impl Processor for Emitter<'_> {
    /// One vector of doubles has too few lanes for a byte of the hits.
    const VECTORS_PER_TURN: usize = 2;
    const TRAP: u8 = 0;

    fn abilities(set: InstructionSet, size: usize) -> Option<Abilities> {
        // Other systems may forbid the instructions that bring new code into the instruction cache.
        if set.0 != Width::Neon || !cfg!(any(target_os = "linux", target_os = "macos")) {
            return None;
        }
        Some(Abilities { has_exponentials: true, lanes_per_byte: Self::VECTORS_PER_TURN * VECTOR_BYTES / size })
    }

    fn assembler(_: InstructionSet, code: &[Instruction]) -> Assembler {
        let has_exponential = code.iter().any(|instruction| matches!(instruction.code, Code::Op(Op::Exp | Op::Exp2)));
        Assembler {
            body: Listing::new(0),
            constants: Vec::new(),
            bases: Vec::new(),
            temporaries: if has_exponential { 8 } else { 4 },
            has_earlier_hits: false,
        }
    }

    fn implied(op: Op) -> &'static [Operand] {
        match op {
            Op::Not | Op::Less | Op::LessOrEqual | Op::Equal | Op::NotEqual | Op::And | Op::Or => &[ONE],
            _ => &[],
        }
    }

    fn usable(&self) -> usize {
        usize::from(MASK.0) - self.assembler.temporaries
    }

    fn vector(&self, k: usize) -> Vector {
        Vector(k as u8)
    }

    fn begin(&mut self) {
        // `mark_hits` narrows a turn's comparisons to eight halfwords, of which a double takes two.
        let (bits, least): ([u16; 8], f64) = match self.size {
            4 => ([1, 2, 4, 8, 16, 32, 64, 128], f32::MIN_POSITIVE.into()),
            _ => ([1, 0, 2, 0, 4, 0, 8, 0], f64::MIN_POSITIVE),
        };
        self.load_constant(HIT_BITS, bits.map(u16::to_le_bytes).concat());
        self.load_number(LEAST_NORMAL, least);
        arm!(self.assembler.body
            ; movi V(FLAGS).B16, 0
            ; movz X(OFFSET), 0
            ; ->top:
        );
    }

    fn advance(&mut self) {
        arm!(self.assembler.body; add XSP(OFFSET), XSP(OFFSET), VECTOR_BYTES as u32);
    }

    fn finish(self) -> Option<Function> {
        let Assembler { mut body, constants, bases, .. } = self.assembler;
        arm!(body
            ; cmp X(OFFSET), X(BYTES)
            ; b.lo ->top
            ; umaxv S(FLAGS), V(FLAGS).S4
            ; fmov w0, S(FLAGS)
            ; ldp d14, d15, [sp, 48]
            ; ldp d12, d13, [sp, 32]
            ; ldp d10, d11, [sp, 16]
            ; ldp d8, d9, [sp], 64
            ; ret
        );
        let mut start = Listing::new(0);
        arm!(start; ->constants:);
        start.extend(constants.concat());
        let entry = start.offset().0;
        arm!(start
            ; stp d8, d9, [sp, -64]!
            ; stp d10, d11, [sp, 16]
            ; stp d12, d13, [sp, 32]
            ; stp d14, d15, [sp, 48]
            ; adr X(CONSTANTS), ->constants
        );
        for (register, place) in BASES.zip(bases) {
            find_base(&mut start, General(register), place, self.stride);
        }
        Some(Function { bytes: [start.finalize().ok()?, body.finalize().ok()?].concat(), entry })
    }

    fn broadcast(&mut self, into: Vector, scalar: usize) {
        let body = &mut self.assembler.body;
        add_distance(body, ADDRESS, SCALARS, scalar * self.size);
        if self.size == 4 {
            arm!(body; ld1r {V(into).S4 * 1}, [XSP(ADDRESS)]);
        } else {
            arm!(body; ld1r {V(into).D2 * 1}, [XSP(ADDRESS)]);
        }
    }

    fn load(&mut self, into: Vector, place: Place) {
        let base = self.base(place);
        arm!(self.assembler.body; ldr Q(into), [XSP(base), X(OFFSET)]);
    }

    fn store(&mut self, place: Place, value: Vector) {
        let base = self.base(place);
        arm!(self.assembler.body; str Q(value), [XSP(base), X(OFFSET)]);
    }

    fn copy(&mut self, into: Vector, value: Vector) {
        on_bits!(self; orr into, value, value);
    }

    fn binary(&mut self, op: Op, result: Vector, a: Vector, b: Vector) {
        match op {
            Op::Add => on_lanes!(self; fadd result, a, b),
            Op::Subtract => on_lanes!(self; fsub result, a, b),
            Op::Multiply => on_lanes!(self; fmul result, a, b),
            Op::Divide => on_lanes!(self; fdiv result, a, b),
            other => unreachable!("{other:?} is no arithmetic"),
        }
    }

    fn with_constant(&mut self, op: Op, result: Vector, a: Vector, value: f64) {
        self.load_number(MASK, value);
        self.binary(op, result, a, MASK);
    }

    fn operation(&mut self, op: Op, result: Vector, [a, b, c]: [Vector; 3]) {
        match op {
            Op::Negate => on_lanes!(self; fneg result, a),
            Op::Abs => on_lanes!(self; fabs result, a),
            Op::Sqrt => on_lanes!(self; fsqrt result, a),
            Op::Floor => on_lanes!(self; frintm result, a),
            Op::Min => self.extreme(result, a, b, [b, a]),
            Op::Max => self.extreme(result, a, b, [a, b]),
            Op::Less | Op::LessOrEqual | Op::Equal | Op::NotEqual => {
                self.compare(op, MASK, a, b);
                self.truth(result);
            }
            Op::Not => {
                on_lanes!(self; fcmeq MASK, a; 0.0);
                self.truth(result);
            }
            Op::And | Op::Or => self.connective(op, result, a, b),
            Op::Select => {
                on_lanes!(self; fcmeq result, a; 0.0);
                on_bits!(self; bsl result, c, b);
            }
            other => unreachable!("{other:?} is left to a pass"),
        }
    }

    fn scale(&mut self, result: Vector, x: Vector, [mantissa, rounded]: [Vector; 2], below: Op, range: [f64; 2]) {
        let (beyond, [least, most]) = (self.temporary(2), range);
        if self.size == 4 {
            arm!(self.assembler.body; shl V(rounded).S4, V(rounded).S4, 23);
        } else {
            arm!(self.assembler.body; shl V(rounded).D2, V(rounded).D2, 52);
        }
        on_lanes!(self; add mantissa, mantissa, rounded);
        self.with_constant(Op::Multiply, beyond, x, f64::INFINITY);
        self.load_number(MASK, most);
        self.compare(below, MASK, x, MASK);
        on_bits!(self; bif mantissa, beyond, MASK);
        self.load_number(MASK, least);
        self.compare(Op::Less, MASK, x, MASK);
        on_bits!(self; bic result, mantissa, MASK);
    }

    /// NEON cannot move a bit of each lane to a general register, so each lane gives its own bit to a sum.
    fn mark_hits(&mut self, comparison: Op, a: Vector, b: Vector) {
        self.assembler.has_earlier_hits = !self.assembler.has_earlier_hits;
        if self.assembler.has_earlier_hits {
            return self.compare(comparison, EARLIER_HITS, a, b);
        }
        self.compare(comparison, MASK, a, b);
        arm!(self.assembler.body
            ; uzp1 V(MASK).H8, V(EARLIER_HITS).H8, V(MASK).H8
            ; and V(MASK).B16, V(MASK).B16, V(HIT_BITS).B16
            ; addv H(MASK), V(MASK).H8
            ; str B(MASK), [XSP(HITS)], 1
        );
    }

    fn settle(&mut self, value: Vector) -> Vector {
        let flushed = self.temporary(1);
        // Only a finite number less itself has no bit set.
        on_lanes!(self; fsub MASK, value, value);
        on_bits!(self; orr FLAGS, FLAGS, MASK);
        on_lanes!(self; facgt MASK, LEAST_NORMAL, value);
        on_bits!(self; bic flushed, value, MASK);
        flushed
    }

    fn watch(&mut self, value: Operand) {
        let value = self.fetch(value, 0);
        on_lanes!(self; fcmgt MASK, value; 0.0);
        on_bits!(self; orr FLAGS, FLAGS, MASK);
    }
}

impl Emitter<'_> {
    /// A register with the address of a place's first element.
    fn base(&mut self, place: Place) -> General {
        let Assembler { body, bases, .. } = &mut self.assembler;
        if !bases.contains(&place) && bases.len() < BASES.len() {
            bases.push(place);
        }
        if let Some(k) = bases.iter().position(|&other| other == place) {
            return General(BASES.start + k as u8);
        }
        find_base(body, ADDRESS, place, self.stride);
        ADDRESS
    }

    fn load_constant(&mut self, into: Vector, bytes: Vec<u8>) {
        let Assembler { body, constants, .. } = &mut self.assembler;
        let place = constants.iter().position(|other| *other == bytes).unwrap_or(constants.len());
        if place == constants.len() {
            constants.push(bytes);
        }
        let distance = (place * VECTOR_BYTES) as u32;
        arm!(body; ldr Q(into), [XSP(CONSTANTS), distance]);
    }

    fn load_number(&mut self, into: Vector, value: f64) {
        self.load_constant(into, self.repeated(value, VECTOR_BYTES));
    }

    /// Sets all bits of the lanes in which a comparison holds. As in Rust, only `!=` holds for a NaN.
    fn compare(&mut self, op: Op, mask: Vector, a: Vector, b: Vector) {
        match op {
            Op::Less => on_lanes!(self; fcmgt mask, b, a),
            Op::LessOrEqual => on_lanes!(self; fcmge mask, b, a),
            Op::Equal => on_lanes!(self; fcmeq mask, a, b),
            Op::NotEqual => {
                on_lanes!(self; fcmeq mask, a, b);
                on_bits!(self; not mask, mask);
            }
            other => unreachable!("{other:?} is no comparison"),
        }
    }

    /// Turns the latest comparison into 1 or 0.
    fn truth(&mut self, result: Vector) {
        let one = self.fetch(ONE, 3);
        on_bits!(self; and result, one, MASK);
    }

    /// Gives `b` if it is a NaN or if `lesser < greater`, and otherwise `a`. The processor's own minimum and maximum
    /// would take -0 for less than 0, which the language does not.
    fn extreme(&mut self, result: Vector, a: Vector, b: Vector, [lesser, greater]: [Vector; 2]) {
        let (is_number, choice) = (self.temporary(3), if result == a { MASK } else { result });
        self.compare(Op::Equal, is_number, b, b);
        self.compare(Op::Less, choice, lesser, greater);
        on_bits!(self; orn choice, choice, is_number);
        on_bits!(self; bsl choice, b, a);
        if choice != result {
            self.copy(result, choice);
        }
    }

    /// Finds the lanes in which the result is false, since NEON can test for 0 but not for its opposite.
    fn connective(&mut self, op: Op, result: Vector, a: Vector, b: Vector) {
        let (one, other) = (self.fetch(ONE, 3), self.temporary(2));
        on_lanes!(self; fcmeq MASK, a; 0.0);
        on_lanes!(self; fcmeq other, b; 0.0);
        if op == Op::And {
            on_bits!(self; orr MASK, MASK, other);
        } else {
            on_bits!(self; and MASK, MASK, other);
        }
        on_bits!(self; bic result, one, MASK);
    }
}
