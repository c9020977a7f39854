//! The choice of instruction set, and the crate's only `unsafe` code.
//!
//! An [`InstructionSet`] can only be made by asking the processor, so holding one proves that its instructions exist.

mod fused;
#[cfg(any(target_arch = "x86_64", all(target_arch = "aarch64", target_endian = "little")))]
mod loops;
#[cfg(any(target_arch = "x86_64", all(target_arch = "aarch64", target_endian = "little")))]
mod masks;
#[cfg(all(target_arch = "aarch64", target_endian = "little"))]
mod neon;
#[cfg(target_arch = "x86_64")]
mod x86;
#[cfg(target_arch = "x86_64")]
mod x86_quad;

use std::sync::OnceLock;

pub(super) use fused::{Epilogue, Fused, Stage, WIDEST_VECTOR};

use super::MaskRow;
use crate::base::{PlainQuad, Quad, Real};

const VARIABLE: &str = "EXPRUN_SIMD";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Width {
    /// The target's baseline, SSE2 or NEON, as the compiler uses it for plain loops.
    Portable,
    Neon,
    Avx2,
    Avx512,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct InstructionSet(Width);

impl InstructionSet {
    pub(super) fn available() -> Vec<InstructionSet> {
        #[cfg(target_arch = "x86_64")]
        let wider = [(Width::Avx2, x86::has_avx2()), (Width::Avx512, x86::has_avx512())];
        #[cfg(not(target_arch = "x86_64"))]
        let wider = [(Width::Avx2, false), (Width::Avx512, false)];
        let has_neon = cfg!(all(target_arch = "aarch64", target_endian = "little"));
        let present = [(Width::Portable, true), (Width::Neon, has_neon)]
            .into_iter()
            .chain(wider)
            .filter(|(_, is_present)| *is_present);
        present.map(|(width, _)| InstructionSet(width)).collect()
    }

    /// The widest set that the processor has and the environment allows.
    pub fn detect() -> Result<InstructionSet, String> {
        let cap = match std::env::var(VARIABLE).unwrap_or_default().to_lowercase().as_str() {
            "" | "avx512" => Width::Avx512,
            "avx2" => Width::Avx2,
            "neon" => Width::Neon,
            "scalar" => Width::Portable,
            other => return Err(format!("{VARIABLE} is `{other}`; use scalar, avx2, avx512 or neon")),
        };
        Ok(InstructionSet::available().into_iter().rfind(|set| set.0 <= cap).unwrap_or(InstructionSet(Width::Portable)))
    }

    #[inline]
    pub fn chosen() -> InstructionSet {
        static CHOSEN: OnceLock<InstructionSet> = OnceLock::new();
        *CHOSEN.get_or_init(|| InstructionSet::detect().unwrap_or(InstructionSet(Width::Portable)))
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            Width::Portable => "scalar",
            Width::Neon => "neon",
            Width::Avx2 => "avx2",
            Width::Avx512 => "avx512",
        }
    }
}

/// Runs `work`, which must be marked `#[inline(always)]`, compiled for the chosen instruction set.
#[inline]
pub fn vectorised<R>(work: impl FnOnce() -> R) -> R {
    match InstructionSet::chosen().0 {
        // SAFETY: the processor reported these instructions when the set was made.
        #[cfg(target_arch = "x86_64")]
        Width::Avx512 => unsafe { x86::with_avx512(work) },
        // SAFETY: as above.
        #[cfg(target_arch = "x86_64")]
        Width::Avx2 => unsafe { x86::with_avx2(work) },
        _ => work(),
    }
}

/// Work that any kind of [`Quad`] can do. `run` must be marked `#[inline(always)]`.
pub(super) trait QuadWork {
    fn run<Q: Quad>(self);
}

/// Like [`vectorised`], with the fastest kind of [`Quad`].
pub(super) fn with_quads(work: impl QuadWork) {
    #[cfg(target_arch = "x86_64")]
    if InstructionSet::chosen().0 >= Width::Avx2 {
        // SAFETY: the processor reported these instructions when the set was made.
        return unsafe { x86_quad::run(work) };
    }
    work.run::<PlainQuad>();
}

/// Like [`vectorised`], with the instruction that counts the bits of each lane if the processor has it.
#[inline]
pub(super) fn counting_bits<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if InstructionSet::chosen().0 == Width::Avx512 && is_x86_feature_detected!("avx512vpopcntdq") {
        // SAFETY: the processor has just reported the one instruction that the chosen set does not vouch for.
        return unsafe { x86::with_avx512_popcnt(work) };
    }
    vectorised(work)
}

/// Returns false if `set` has no kernel of its own for this.
#[allow(unused_variables, reason = "some targets have none at all")]
pub(super) fn add_mask_rows<T: Real>(set: InstructionSet, targets: &mut [T], rows: &[MaskRow<T>]) -> bool {
    match set.0 {
        // SAFETY: the processor reported these instructions when the set was made.
        #[cfg(target_arch = "x86_64")]
        Width::Avx512 => unsafe { x86::add_rows_avx512(targets, rows) },
        // SAFETY: as above.
        #[cfg(target_arch = "x86_64")]
        Width::Avx2 => unsafe { x86::add_rows_avx2(targets, rows) },
        #[cfg(all(target_arch = "aarch64", target_endian = "little"))]
        Width::Neon => neon::add_rows_neon(targets, rows),
        _ => return false,
    }
    true
}

/// Returns false if `set` has no kernel of its own for this.
#[allow(unused_variables, reason = "some targets have none at all")]
pub(super) fn compress<T: Real>(set: InstructionSet, tile: &mut [T], column: &[T], bits: &[u64]) -> bool {
    #[cfg(target_arch = "x86_64")]
    if set.0 == Width::Avx512 {
        // SAFETY: the processor reported these instructions when the set was made.
        unsafe { x86::compress_avx512(tile, column, bits) };
        return true;
    }
    false
}

/// A bit for each lane in which the two differ. The compiler does not find this for itself.
#[inline(always)]
pub(super) fn differing(a: &[u16; 64], b: &[u16; 64]) -> u64 {
    #[cfg(target_arch = "x86_64")]
    return x86::differing(a, b);
    #[cfg(not(target_arch = "x86_64"))]
    (0..64).fold(0, |bits, lane| bits | u64::from(a[lane] != b[lane]) << lane)
}

/// Starts to load the cache line of `elements[index]`, which need not exist.
#[inline(always)]
pub fn prefetch<T>(elements: &[T], index: usize) {
    prefetch_at(elements.as_ptr().wrapping_add(index));
}

#[inline(always)]
#[allow(unused_variables, reason = "some targets have no such hint")]
fn prefetch_at<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch is only a hint: it reads nothing, and no address makes it fault.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: as above.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address.addr(), options(nostack, readonly, preserves_flags));
    }
}
