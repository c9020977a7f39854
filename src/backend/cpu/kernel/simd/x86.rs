//! The instruction sets of x86-64, and their vectors for bit-mask rows.

use std::arch::x86_64::*;

use super::masks::{Vector, add_rows, vector};
use crate::backend::cpu::kernel::MaskRow;
use crate::base::Real;

pub(super) fn has_avx2() -> bool {
    is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("bmi2")
        && is_x86_feature_detected!("popcnt")
}

pub(super) fn has_avx512() -> bool {
    has_avx2()
        && is_x86_feature_detected!("avx512f")
        && is_x86_feature_detected!("avx512dq")
        && is_x86_feature_detected!("avx512bw")
        && is_x86_feature_detected!("avx512vl")
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub(super) fn with_avx2<R>(work: impl FnOnce() -> R) -> R {
    work()
}

#[target_feature(enable = "avx512f,avx512dq,avx512bw,avx512vl,avx2,bmi1,bmi2,popcnt")]
pub(super) fn with_avx512<R>(work: impl FnOnce() -> R) -> R {
    work()
}

#[target_feature(enable = "avx512f,avx512dq,avx512bw,avx512vl,avx512vpopcntdq,avx2,bmi1,bmi2,popcnt")]
pub(super) fn with_avx512_popcnt<R>(work: impl FnOnce() -> R) -> R {
    work()
}

#[inline(always)]
pub(super) fn differing(a: &[u16; 64], b: &[u16; 64]) -> u64 {
    let [a, b]: [[__m128i; 8]; 2] = [bytemuck::cast(*a), bytemuck::cast(*b)];
    let mut same = 0;
    for k in 0..4 {
        // SAFETY: every x86-64 processor has SSE2.
        let bits = unsafe {
            let (low, high) = (_mm_cmpeq_epi16(a[2 * k], b[2 * k]), _mm_cmpeq_epi16(a[2 * k + 1], b[2 * k + 1]));
            _mm_movemask_epi8(_mm_packs_epi16(low, high))
        };
        same |= (bits as u64) << (16 * k);
    }
    !same
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub(super) fn add_rows_avx2<T: Real>(targets: &mut [T], rows: &[MaskRow<T>]) {
    // SAFETY: this function has the features of both vectors, and each is chosen for elements of its own size.
    unsafe {
        if size_of::<T>() == 4 { add_rows::<T, __m256>(targets, rows) } else { add_rows::<T, __m256d>(targets, rows) }
    }
}

#[target_feature(enable = "avx512f,avx512dq,avx512bw,avx512vl,avx2,bmi1,bmi2,popcnt")]
pub(super) fn add_rows_avx512<T: Real>(targets: &mut [T], rows: &[MaskRow<T>]) {
    // SAFETY: this function has the features of both vectors, and each is chosen for elements of its own size.
    unsafe {
        if size_of::<T>() == 4 { add_rows::<T, __m512>(targets, rows) } else { add_rows::<T, __m512d>(targets, rows) }
    }
}

/// Whole vectors are stored, and the next overwrites what one wrote too many.
#[target_feature(enable = "avx512f,avx512dq,avx512bw,avx512vl,avx2,bmi1,bmi2,popcnt")]
pub(super) fn compress_avx512<T: Real>(tile: &mut [T], column: &[T], bits: &[u64]) {
    let (lanes, mut filled) = (64 / size_of::<T>(), 0);
    for (block, &word) in column.as_chunks::<64>().0[..bits.len()].iter().zip(bits) {
        let (room, mut next) = (&mut tile[filled..filled + 64], 0);
        for part in 0..64 / lanes {
            let mask = (word >> (part * lanes)) as u16 & (u16::MAX >> (16 - lanes));
            // SAFETY: the vector lies within the block. No more values have been stored than there are lanes before it, so
            // it fits the room too.
            unsafe {
                let values = _mm512_loadu_si512(block.as_ptr().add(part * lanes).cast());
                let packed = match lanes {
                    16 => _mm512_maskz_compress_epi32(mask, values),
                    _ => _mm512_maskz_compress_epi64(mask as u8, values),
                };
                _mm512_storeu_si512(room.as_mut_ptr().add(next).cast(), packed);
            }
            next += mask.count_ones() as usize;
        }
        filled += next;
    }
}

vector!(
    __m512,
    16,
    _mm512_set1_ps,
    _mm512_mul_ps,
    |a, mask, b| _mm512_maskz_expand_ps(mask as u16, a),
    _mm512_mask_add_ps(a, mask as u16, a, b)
);
vector!(
    __m512d,
    8,
    _mm512_set1_pd,
    _mm512_mul_pd,
    |a, mask, b| _mm512_maskz_expand_pd(mask as u8, a),
    _mm512_mask_add_pd(a, mask as u8, a, b)
);
vector!(
    __m256,
    8,
    _mm256_set1_ps,
    _mm256_mul_ps,
    |a, mask, b| _mm256_permutevar8x32_ps(a, SINGLES[mask as usize]),
    _mm256_blendv_ps(a, _mm256_add_ps(a, b), _mm256_castsi256_ps(SINGLES[mask as usize]))
);
vector!(
    __m256d,
    4,
    _mm256_set1_pd,
    _mm256_mul_pd,
    |a, mask, b| _mm256_castps_pd(_mm256_permutevar8x32_ps(_mm256_castpd_ps(a), DOUBLES[mask as usize])),
    _mm256_blendv_pd(a, _mm256_add_pd(a, b), _mm256_castsi256_pd(DOUBLES[mask as usize]))
);

static SINGLES: [__m256i; 256] = shuffles(1);
static DOUBLES: [__m256i; 16] = shuffles(2);

/// AVX2 cannot expand, so each mask has a shuffle. Its sign bits mark the mask's lanes, and so serve for the blend.
const fn shuffles<const MASKS: usize>(words_per_lane: usize) -> [__m256i; MASKS] {
    let mut table = [[0u32; 8]; MASKS];
    let mut mask = 0;
    while mask < MASKS {
        let (mut word, mut taken) = (0, 0);
        while word < 8 {
            if mask >> (word / words_per_lane) & 1 == 1 {
                table[mask][word] = 1 << 31 | taken;
                taken += 1;
            }
            word += 1;
        }
        mask += 1;
    }
    // SAFETY: eight 32-bit words are as large as a vector, and any bits make a valid one.
    unsafe { std::mem::transmute_copy(&table) }
}
