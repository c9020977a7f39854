//! The operations on numbers, each defined once for constant folding, the scalar evaluator and the kernels.

use serde::{Deserialize, Serialize};

use super::{Real, Timed, elementary, special};

/// Conditions are numbers: 0 is false and anything else is true.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Op {
    /// Its argument as it was at the start of the step: integration treats it as a constant.
    AtStart,
    Negate,
    Not,
    Abs,
    Sign,
    Floor,
    Round,
    Sqrt,
    Exp,
    Exp2,
    Expm1,
    Exprel,
    Log,
    Log1p,
    Sin,
    Cos,
    Tanh,
    /// The quantile of the standard normal distribution.
    Probit,
    Rare(Rare),
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Min,
    Max,
    Atan2,
    /// Takes the shape and the quantile.
    GammaQuantile,
    Less,
    LessOrEqual,
    Equal,
    NotEqual,
    And,
    Or,
    /// Takes a condition and the values for true and false.
    Select,
    /// `a * b + c`, rounded twice like the two operations that it stands for.
    MultiplyAdd,
    Timed(Timed),
}

/// Functions that models seldom call in a step, and that are therefore not vectorised.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Rare {
    Log2,
    Log10,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Erf,
    NormalCdf,
}

impl Rare {
    fn function(self) -> fn(f64) -> f64 {
        match self {
            Rare::Log2 => libm::log2,
            Rare::Log10 => libm::log10,
            Rare::Tan => libm::tan,
            Rare::Asin => libm::asin,
            Rare::Acos => libm::acos,
            Rare::Atan => libm::atan,
            Rare::Sinh => libm::sinh,
            Rare::Cosh => libm::cosh,
            Rare::Erf => libm::erf,
            Rare::NormalCdf => special::normal_cdf,
        }
    }
}

/// Receives an operation as a function, so that a loop around it can be compiled for each one.
pub trait Visitor<T> {
    type Output;
    fn unary(self, function: impl Fn(T) -> T) -> Self::Output;
    fn binary(self, function: impl Fn(T, T) -> T) -> Self::Output;
    fn ternary(self, function: impl Fn(T, T, T) -> T) -> Self::Output;
}

impl Op {
    /// Roughly how many additions take as long.
    pub fn cost(self) -> u32 {
        use Op::*;
        match self {
            Divide | Sqrt => 4,
            Exp | Exp2 | Expm1 | Exprel | Log | Log1p | Sin | Cos | Tanh | Probit | Power | Atan2 | Rare(_) => 20,
            _ => 1,
        }
    }

    #[inline(always)]
    pub fn visit<T: Real, V: Visitor<T>>(self, visitor: V) -> V::Output {
        // A closure that is not inlined is compiled without the caller's instruction set.
        macro_rules! function {
            ($arity:ident, |$($x:ident),+| $body:expr) => { visitor.$arity(#[inline(always)] |$($x: T),+| $body) };
        }
        macro_rules! in_double {
            ($function:expr) => {
                function!(unary, |x| T::narrow($function(x.widen())))
            };
        }
        match self {
            Op::AtStart => function!(unary, |x| x),
            Op::Negate => function!(unary, |x| -x),
            Op::Not => function!(unary, |x| T::truth(!x.holds())),
            Op::Abs => function!(unary, |x| x.abs()),
            Op::Sign => function!(unary, |x| if x.abs() > T::zero() { T::one().copysign(x) } else { x }),
            Op::Floor => function!(unary, |x| x.floor()),
            Op::Round => function!(unary, |x| x.round()),
            Op::Sqrt => function!(unary, |x| x.sqrt()),
            Op::Exp => function!(unary, |x| x.portable_exp()),
            Op::Exprel => function!(unary, |x| x.portable_exprel()),
            Op::Log => function!(unary, |x| x.portable_log()),
            Op::Exp2 => in_double!(elementary::exp2),
            Op::Expm1 => in_double!(elementary::expm1),
            Op::Log1p => in_double!(elementary::log1p),
            Op::Sin => in_double!(elementary::sin),
            Op::Cos => in_double!(elementary::cos),
            Op::Tanh => in_double!(elementary::tanh),
            Op::Probit => in_double!(elementary::probit),
            Op::Rare(rare) => in_double!(rare.function()),
            Op::Add => function!(binary, |a, b| a + b),
            Op::Subtract => function!(binary, |a, b| a - b),
            Op::Multiply => function!(binary, |a, b| a * b),
            Op::Divide => function!(binary, |a, b| a / b),
            Op::Power => function!(binary, |a, b| T::narrow(libm::pow(a.widen(), b.widen()))),
            // Both pass a NaN on, so that clipping cannot hide a state that has diverged.
            Op::Min => function!(binary, |a, b| if (b < a) | b.is_nan() { b } else { a }),
            Op::Max => function!(binary, |a, b| if (b > a) | b.is_nan() { b } else { a }),
            Op::Atan2 => function!(binary, |a, b| T::narrow(libm::atan2(a.widen(), b.widen()))),
            Op::GammaQuantile => function!(binary, |a, b| T::narrow(special::gamma_quantile(a.widen(), b.widen()))),
            Op::Less => function!(binary, |a, b| T::truth(a < b)),
            Op::LessOrEqual => function!(binary, |a, b| T::truth(a <= b)),
            Op::Equal => function!(binary, |a, b| T::truth(a == b)),
            Op::NotEqual => function!(binary, |a, b| T::truth(a != b)),
            Op::And => function!(binary, |a, b| T::truth(a.holds() & b.holds())),
            Op::Or => function!(binary, |a, b| T::truth(a.holds() | b.holds())),
            Op::Select => function!(ternary, |condition, a, b| if condition.holds() { a } else { b }),
            Op::MultiplyAdd => function!(ternary, |a, b, c| a * b + c),
            Op::Timed(timed) if timed.is_comparison() => {
                function!(ternary, |a, b, margin| T::truth(timed.compare(a.widen(), b.widen(), margin.widen())))
            }
            Op::Timed(timed) => function!(binary, |x, margin| T::narrow(timed.round(x.widen(), margin.widen()))),
        }
    }

    pub fn apply<T: Real>(self, arguments: &[T]) -> T {
        self.visit(Once(arguments))
    }
}

struct Once<'a, T>(&'a [T]);

impl<T: Copy> Visitor<T> for Once<'_, T> {
    type Output = T;
    fn unary(self, function: impl Fn(T) -> T) -> T {
        function(self.0[0])
    }
    fn binary(self, function: impl Fn(T, T) -> T) -> T {
        function(self.0[0], self.0[1])
    }
    fn ternary(self, function: impl Fn(T, T, T) -> T) -> T {
        function(self.0[0], self.0[1], self.0[2])
    }
}
