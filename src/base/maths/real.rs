//! The two precisions behind one trait.

use super::{Quad, elementary};

/// Only `f32` and `f64` are real numbers, which the code that is assembled at run time relies on.
mod sealed {
    pub trait Sealed {}
    impl Sealed for f32 {}
    impl Sealed for f64 {}
}

pub trait Real:
    sealed::Sealed
    + num_traits::Float
    + bytemuck::Pod
    + Default
    + Send
    + Sync
    + std::ops::AddAssign
    + std::fmt::Debug
    + 'static
{
    /// The largest number below 1.
    const BELOW_ONE: Self;
    type Bits: num_traits::PrimInt;
    fn bits(self) -> Self::Bits;
    fn narrow(value: f64) -> Self;
    fn widen(self) -> f64;
    fn count(count: u16) -> Self;
    fn portable_exp(self) -> Self;
    fn portable_exprel(self) -> Self;
    fn portable_log(self) -> Self;

    #[inline(always)]
    fn narrow_quad(quad: impl Quad) -> [Self; 4] {
        let [a, b, c, d] = quad.values();
        [Self::narrow(a), Self::narrow(b), Self::narrow(c), Self::narrow(d)]
    }

    #[inline(always)]
    fn widen_quad<Q: Quad>([a, b, c, d]: [Self; 4]) -> Q {
        Q::of([a.widen(), b.widen(), c.widen(), d.widen()])
    }

    #[inline(always)]
    fn truth(holds: bool) -> Self {
        if holds { Self::one() } else { Self::zero() }
    }

    /// The value as a kernel stores it. Subnormal numbers make some processors a hundred times slower, and a decaying
    /// trace would stay among them for ever. Flushing them here, and not by a processor flag, gives the same bits everywhere.
    #[inline(always)]
    fn flushed(self) -> Self {
        if self.abs() < Self::min_positive_value() { Self::zero() } else { self }
    }

    #[inline(always)]
    fn holds(self) -> bool {
        self != Self::zero()
    }
}

macro_rules! real {
    ($type:ty, $bits:ty, $exp:ident, $exprel:ident, $log:ident) => {
        impl Real for $type {
            const BELOW_ONE: Self = 1.0 - <$type>::EPSILON / 2.0;
            type Bits = $bits;
            #[inline(always)]
            fn bits(self) -> $bits {
                self.to_bits()
            }
            #[inline(always)]
            fn narrow(value: f64) -> Self {
                value as $type
            }
            #[inline(always)]
            fn widen(self) -> f64 {
                self.into()
            }
            #[inline(always)]
            fn count(count: u16) -> Self {
                count.into()
            }
            #[inline(always)]
            fn portable_exp(self) -> Self {
                elementary::$exp(self)
            }
            #[inline(always)]
            fn portable_exprel(self) -> Self {
                elementary::$exprel(self)
            }
            #[inline(always)]
            fn portable_log(self) -> Self {
                elementary::$log(self)
            }
        }
    };
}

real!(f32, u32, exp_f32, exprel_f32, log_f32);
real!(f64, u64, exp, exprel, log);
