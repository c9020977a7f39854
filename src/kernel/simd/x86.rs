//! Bit-mask rows on x86-64: packed weights are expanded to their targets' lanes and added under the mask.

use std::arch::x86_64::*;

use super::prefetch;
use crate::kernel::{MaskRow, ROWS_PER_PASS};
use crate::maths::Real;

/// How far ahead of the additions each row's weights are fetched.
const PREFETCH_BYTES: usize = 3072;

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

/// # Safety
/// The processor must have `V`'s instructions, and `V`'s lanes must be of type `T`.
#[inline(always)]
unsafe fn add_rows<T: Real, V: Vector>(targets: &mut [T], rows: &[MaskRow<T>]) {
    macro_rules! passes {
        ($rows:expr, $($count:literal)+) => {
            match ($rows.len(), $rows[0].weights.is_empty()) {
                $(($count, true) => pass::<T, V, $count, false>(targets, $rows),
                  ($count, false) => pass::<T, V, $count, true>(targets, $rows),)+
                _ => unreachable!("no more rows than `ROWS_PER_PASS`"),
            }
        };
    }
    for rows in rows.chunks(ROWS_PER_PASS) {
        // SAFETY: the caller's promise is the one that `pass` asks for.
        unsafe { passes!(rows, 1 2 3 4) }
    }
}

/// # Safety
/// As for [`add_rows`].
#[inline(always)]
unsafe fn pass<T: Real, V: Vector, const ROWS: usize, const WEIGHTED: bool>(targets: &mut [T], rows: &[MaskRow<T>]) {
    let words = rows[0].bits.len();
    let bits: [&[u64]; ROWS] = std::array::from_fn(|row| &rows[row].bits[..words]);
    let mut weights: [&[T]; ROWS] = std::array::from_fn(|row| rows[row].weights);
    for (word, block) in targets.as_chunks_mut::<64>().0[..words].iter_mut().enumerate() {
        let mut next = [std::ptr::null::<T>(); ROWS];
        for row in 0..ROWS {
            prefetch(bits[row], word + 24);
            if WEIGHTED {
                next[row] = weights[row][..64].as_ptr();
                weights[row] = &weights[row][bits[row][word].count_ones() as usize..];
                for line in 0..size_of::<T>() / 2 {
                    prefetch(weights[row], (PREFETCH_BYTES + 64 * line) / size_of::<T>());
                }
            }
        }
        for (part, lanes) in block.chunks_exact_mut(V::LANES).enumerate() {
            // SAFETY: `lanes` is one vector long. Each row's `next` began at 64 weights that exist, and has moved on
            // by at most one weight for each earlier lane of the block, so a whole vector of them is left.
            unsafe {
                let mut sum = lanes.as_ptr().cast::<V>().read_unaligned();
                for row in 0..ROWS {
                    let mask = (bits[row][word] >> (part * V::LANES)) as u32 & ((1 << V::LANES) - 1);
                    let mut amounts = V::splat(rows[row].scale);
                    if WEIGHTED {
                        // Multiplying first keeps the expansion in registers; from memory it is much slower.
                        amounts = next[row].cast::<V>().read_unaligned().times(amounts).expand(mask);
                        next[row] = next[row].add(mask.count_ones() as usize);
                    }
                    sum = sum.add_where(mask, amounts);
                }
                lanes.as_mut_ptr().cast::<V>().write_unaligned(sum);
            }
        }
    }
}

/// Every method needs the processor to have the vector's instructions. A mask has a bit for each lane.
trait Vector: Copy {
    const LANES: usize;
    unsafe fn splat<T: Real>(value: T) -> Self;
    unsafe fn times(self, other: Self) -> Self;
    /// Moves the first lanes to those of the mask, in order.
    unsafe fn expand(self, mask: u32) -> Self;
    unsafe fn add_where(self, mask: u32, other: Self) -> Self;
}

macro_rules! vector {
    ($type:ty, $lanes:literal, $splat:ident, $times:ident, |$a:ident, $mask:ident, $b:ident| $expand:expr, $add:expr) => {
        impl Vector for $type {
            const LANES: usize = $lanes;
            #[inline(always)]
            unsafe fn splat<T: Real>(value: T) -> Self {
                // SAFETY: the caller vouches for the instructions.
                unsafe { $splat(bytemuck::cast(value)) }
            }
            #[inline(always)]
            unsafe fn times(self, other: Self) -> Self {
                // SAFETY: the caller vouches for the instructions.
                unsafe { $times(self, other) }
            }
            #[inline(always)]
            unsafe fn expand(self, $mask: u32) -> Self {
                let $a = self;
                // SAFETY: the caller vouches for the instructions.
                unsafe { $expand }
            }
            #[inline(always)]
            unsafe fn add_where(self, $mask: u32, $b: Self) -> Self {
                let $a = self;
                // SAFETY: the caller vouches for the instructions.
                unsafe { $add }
            }
        }
    };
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
