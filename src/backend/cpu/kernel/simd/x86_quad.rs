//! A [`Quad`] that is a register of AVX. Only [`run`] names its type, so one exists only where the processor has AVX2.

use std::arch::x86_64::*;
use std::ops::{Add, Div, Mul};

use super::QuadWork;
use crate::base::Quad;

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub(super) fn run(work: impl QuadWork) {
    work.run::<Register>();
}

#[derive(Clone, Copy)]
struct Register(__m256d);

impl Quad for Register {
    #[inline(always)]
    fn of(values: [f64; 4]) -> Self {
        Register(bytemuck::cast(values))
    }

    #[inline(always)]
    fn values(self) -> [f64; 4] {
        bytemuck::cast(self.0)
    }

    #[inline(always)]
    fn transposed([Register(a), Register(b), Register(c), Register(d)]: [Self; 4]) -> [Self; 4] {
        // SAFETY: the processor has AVX2, since there is a `Register`.
        unsafe {
            let (even_ab, odd_ab) = (_mm256_unpacklo_pd(a, b), _mm256_unpackhi_pd(a, b));
            let (even_cd, odd_cd) = (_mm256_unpacklo_pd(c, d), _mm256_unpackhi_pd(c, d));
            [
                Register(_mm256_permute2f128_pd::<0x20>(even_ab, even_cd)),
                Register(_mm256_permute2f128_pd::<0x20>(odd_ab, odd_cd)),
                Register(_mm256_permute2f128_pd::<0x31>(even_ab, even_cd)),
                Register(_mm256_permute2f128_pd::<0x31>(odd_ab, odd_cd)),
            ]
        }
    }
}

macro_rules! by_instruction {
    ($($trait:ident $method:ident $instruction:ident),*) => {$(
        impl $trait for Register {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                // SAFETY: the processor has AVX2, since there is a `Register`.
                Register(unsafe { $instruction(self.0, other.0) })
            }
        }
    )*};
}

by_instruction!(Add add _mm256_add_pd, Mul mul _mm256_mul_pd, Div div _mm256_div_pd);
