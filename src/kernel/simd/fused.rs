//! Runs stretches of a tape's arithmetic as single loops of machine code, which keep their values in registers.
//!
//! A pass for each operation is bound by its store, and a short one by its dispatch. A loop does the same operations on
//! each element in the same order, so it changes no bit. Whatever is not plain arithmetic stays a pass, and so does
//! everything where there is no assembler, or where the system refuses executable memory.

use std::ops::Range;

use memmap2::{Mmap, MmapMut};

use super::InstructionSet;
use crate::kernel::machine::{LONGEST_TILE, Tile};
use crate::kernel::tape::Tape;
use crate::maths::Real;

/// The most inputs that one loop reads.
pub(super) const MOST_INPUTS: usize = 16;
/// Loops run to the end of a vector of this size, or of a smaller one.
const VECTOR_BYTES: usize = 64;

#[derive(Debug)]
pub enum Stage {
    Loop(usize),
    /// Places in the tape's code.
    Passes(Range<usize>),
}

#[derive(Debug)]
pub(super) struct Loop {
    /// Where its code starts.
    pub entry: usize,
    /// The tape's inputs that it reads, in the order in which it takes their addresses.
    pub inputs: Vec<usize>,
}

/// Each loop is a function of the inputs' addresses, the first register, the scalars, and a positive count of bytes.
/// It reads and writes that many bytes, rounded up to a vector, of its inputs and of the tape's registers.
#[derive(Debug, Default)]
pub(super) struct Assembly {
    pub code: Vec<u8>,
    pub loops: Vec<Loop>,
    pub stages: Vec<Stage>,
}

#[derive(Debug)]
pub struct Fused {
    code: Mmap,
    loops: Vec<Loop>,
    stages: Vec<Stage>,
    /// What the code takes for granted: the size of a number, and how many registers and scalars there are.
    needs: [usize; 3],
}

#[cfg(target_arch = "x86_64")]
use super::x86_loops::assemble;

#[cfg(not(target_arch = "x86_64"))]
fn assemble(_: &Tape, _: InstructionSet, _: usize, _: usize) -> Option<Assembly> {
    None
}

#[cfg(target_arch = "x86_64")]
type Entry<T> = unsafe extern "sysv64" fn(*const *const T, *mut Tile<T>, *const T, usize);
#[cfg(not(target_arch = "x86_64"))]
type Entry<T> = unsafe extern "C" fn(*const *const T, *mut Tile<T>, *const T, usize);

impl Fused {
    pub fn new<T: Real>(tape: &Tape, set: InstructionSet) -> Option<Fused> {
        let Assembly { code, loops, stages } = assemble(tape, set, size_of::<T>(), size_of::<Tile<T>>())?;
        let mut memory = MmapMut::map_anon(code.len().max(1)).ok()?;
        memory[..code.len()].copy_from_slice(&code);
        Some(Fused {
            code: memory.make_exec().ok()?,
            loops,
            stages,
            needs: [size_of::<T>(), tape.registers, tape.values.len()],
        })
    }

    #[inline]
    pub fn stages(&self) -> &[Stage] {
        &self.stages
    }

    #[inline]
    pub(in crate::kernel) fn run<'a, T: Real>(
        &self,
        which: usize,
        length: usize,
        input: &dyn Fn(usize) -> &'a [T],
        registers: &mut [Tile<T>],
        scalars: &[T],
    ) {
        let (Loop { entry, inputs }, [size, most_registers, most_scalars]) = (&self.loops[which], self.needs);
        assert!(size == size_of::<T>() && most_registers <= registers.len() && most_scalars <= scalars.len());
        assert!(length <= LONGEST_TILE);
        let mut addresses = [std::ptr::null(); MOST_INPUTS];
        for (place, &k) in inputs.iter().enumerate() {
            addresses[place] = input(k)[..length.next_multiple_of(VECTOR_BYTES / size_of::<T>())].as_ptr();
        }
        if length > 0 {
            // SAFETY: the code is a function of this type, made of instructions that the processor reported. Each
            // input, register and scalar that it touches has just been checked to exist, to the end of the last vector.
            unsafe {
                let function: Entry<T> = std::mem::transmute(self.code.as_ptr().add(*entry));
                function(addresses.as_ptr(), registers.as_mut_ptr(), scalars.as_ptr(), length * size_of::<T>());
            }
        }
    }
}
