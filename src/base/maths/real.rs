//! The two precisions behind one trait.

use super::elementary;

pub trait Real:
    num_traits::Float + bytemuck::Pod + Default + Send + Sync + std::ops::AddAssign + std::fmt::Debug + 'static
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
    fn truth(holds: bool) -> Self {
        if holds { Self::one() } else { Self::zero() }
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
