//! The vectors of 64-bit Arm for bit-mask rows. Every such processor has them.

use std::arch::aarch64::*;

use super::masks::{Vector, add_rows, vector};
use crate::backend::cpu::kernel::MaskRow;
use crate::base::Real;

pub(super) fn add_rows_neon<T: Real>(targets: &mut [T], rows: &[MaskRow<T>]) {
    // SAFETY: NEON is part of the target, and each vector is chosen for elements of its own size.
    unsafe {
        match size_of::<T>() {
            4 => add_rows::<T, float32x4_t>(targets, rows),
            _ => add_rows::<T, float64x2_t>(targets, rows),
        }
    }
}

vector!(
    float32x4_t,
    4,
    vdupq_n_f32,
    vmulq_f32,
    |a, mask, b| vreinterpretq_f32_u8(vqtbl1q_u8(vreinterpretq_u8_f32(a), SINGLES[mask as usize])),
    vbslq_f32(vcgezq_s32(vreinterpretq_s32_u8(SINGLES[mask as usize])), vaddq_f32(a, b), a)
);
vector!(
    float64x2_t,
    2,
    vdupq_n_f64,
    vmulq_f64,
    |a, mask, b| vreinterpretq_f64_u8(vqtbl1q_u8(vreinterpretq_u8_f64(a), DOUBLES[mask as usize])),
    vbslq_f64(vcgezq_s64(vreinterpretq_s64_u8(DOUBLES[mask as usize])), vaddq_f64(a, b), a)
);

static SINGLES: [uint8x16_t; 16] = shuffles(4);
static DOUBLES: [uint8x16_t; 4] = shuffles(8);

/// For each mask, the byte that each byte is taken from. Lanes outside the mask are negative, and so serve the blend.
const fn shuffles<const MASKS: usize>(bytes_per_lane: usize) -> [uint8x16_t; MASKS] {
    let mut table = [[u8::MAX; 16]; MASKS];
    let mut mask = 0;
    while mask < MASKS {
        let (mut byte, mut taken) = (0, 0);
        while byte < 16 {
            if mask >> (byte / bytes_per_lane) & 1 == 1 {
                table[mask][byte] = taken;
                taken += 1;
            }
            byte += 1;
        }
        mask += 1;
    }
    // SAFETY: sixteen bytes are as large as a vector, and any bits make a valid one.
    unsafe { std::mem::transmute_copy(&table) }
}
