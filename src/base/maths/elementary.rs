//! Elementary functions that give the same bits on every processor, and that vectorise in a plain loop.
//!
//! They use only `+ - * /`, square roots, comparisons and bit operations, which IEEE 754 defines exactly. Every `if`
//! chooses between values that are already computed, so it compiles to a select. Errors are within about 2 ulp, and
//! exponentials below the normal range are 0. Which NaN comes out is the one thing that the processor decides.
//!
//! Each function reduces its argument to a short interval and sums a Taylor series there.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_PI, LN_2, LOG2_E};

/// Adding this rounds to an integer, and leaves that integer in the low bits of the sum.
pub const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;
const ROUNDER_F32: f32 = 1.5 * (1u32 << 23) as f32;

/// ln 2 in two parts. The first is short enough that its product with any exponent is exact.
const LN_2_PARTS: [f64; 2] = [2_977_044_471.0 / 4_294_967_296.0, 1.908_214_929_270_587_7e-10];
const LN_2_PARTS_F32: [f32; 2] = [22_713.0 / 32_768.0, 1.428_606_8e-6];

/// π/2 in parts of 23 bits and a remainder, so that their products with a quadrant number below 2^30 are exact.
const HALF_PI_PARTS: [f64; 5] = [
    1.570_796_251_296_997,
    7.549_789_415_861_596e-8,
    5.390_300_835_891_87e-15,
    2.022_265_958_410_353_3e-21,
    2.903_855_973_979_360_5e-28,
];

/// Below this, `x + x^2` rounds to `x`.
const NEGLIGIBLE: f64 = f64::EPSILON / 8.0;

/// (e^r - 1 - r) / r^2 in powers of r, for |r| <= ln 2 / 2.
const EXP_SERIES: [f64; 12] = factorial_series(2, 1, 1.0);
const EXP_SERIES_F32: [f32; 6] = narrow(factorial_series(2, 1, 1.0));
/// (r - sin r) / r^3 and (cos r - 1 + r^2 / 2) / r^4 in powers of r^2, for |r| <= π/4.
const SIN_SERIES: [f64; 8] = factorial_series(3, 2, -1.0);
const COS_SERIES: [f64; 7] = factorial_series(4, 2, -1.0);
/// (2 atanh s - 2 s) / s^3 in powers of s^2, for |s| <= 0.172.
const LOG_SERIES: [f64; 9] = atanh_series();
const LOG_SERIES_F32: [f32; 4] = narrow(atanh_series());

/// What an assembler needs in order to repeat [`exp`] and [`exp2`], or [`exp_f32`], operation for operation.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
pub struct ExpRecipe {
    pub rounder: f64,
    pub ln_2_parts: [f64; 2],
    pub series: Vec<f64>,
    /// Below the first the result is 0, and above the second infinite.
    pub range: [f64; 2],
}

const EXP_RANGE: [f64; 2] = [-708.396_418_532_264_1, 709.782_712_893_384];
const EXP_RANGE_F32: [f32; 2] = [-87.336_54, 88.722_83];
pub const EXP2_RANGE: [f64; 2] = [-1022.0, 1024.0];

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
pub fn exp_recipe(is_single: bool) -> ExpRecipe {
    if !is_single {
        return ExpRecipe { rounder: ROUNDER, ln_2_parts: LN_2_PARTS, series: EXP_SERIES.to_vec(), range: EXP_RANGE };
    }
    ExpRecipe {
        rounder: ROUNDER_F32.into(),
        ln_2_parts: LN_2_PARTS_F32.map(f64::from),
        series: EXP_SERIES_F32.map(f64::from).to_vec(),
        range: EXP_RANGE_F32.map(f64::from),
    }
}

/// What a kernel in another language needs in order to repeat these functions, by name. Those in single precision end in `_F32`.
pub fn constants() -> Vec<(&'static str, Vec<f64>)> {
    macro_rules! named {
        ($($name:ident $(= $value:expr)?),+) => { [$((stringify!($name), named!(@value $name $($value)?))),+] };
        (@value $name:ident) => { $name };
        (@value $name:ident $value:expr) => { $value };
    }
    use std::f32::consts as single;
    let numbers = named!(ROUNDER, NEGLIGIBLE, HEADROOM, LN_2, LOG2_E, FRAC_1_SQRT_2, FRAC_2_PI, EPSILON = f64::EPSILON);
    let singles = named!(
        ROUNDER_F32,
        LOG2_E_F32 = single::LOG2_E,
        FRAC_1_SQRT_2_F32 = single::FRAC_1_SQRT_2,
        EPSILON_F32 = f32::EPSILON
    );
    let lists: [(_, &[f64]); _] = [
        ("LN_2_PARTS", &LN_2_PARTS),
        ("HALF_PI_PARTS", &HALF_PI_PARTS),
        ("EXP_RANGE", &EXP_RANGE),
        ("EXP2_RANGE", &EXP2_RANGE),
        ("EXP_SERIES", &EXP_SERIES),
        ("SIN_SERIES", &SIN_SERIES),
        ("COS_SERIES", &COS_SERIES),
        ("LOG_SERIES", &LOG_SERIES),
        ("PROBIT_CENTRE_ABOVE", &PROBIT_CENTRE[0]),
        ("PROBIT_CENTRE_BELOW", &PROBIT_CENTRE[1]),
        ("PROBIT_NEAR_ABOVE", &PROBIT_NEAR[0]),
        ("PROBIT_NEAR_BELOW", &PROBIT_NEAR[1]),
        ("PROBIT_FAR_ABOVE", &PROBIT_FAR[0]),
        ("PROBIT_FAR_BELOW", &PROBIT_FAR[1]),
        ("LN_2_PARTS_F32", &LN_2_PARTS_F32.map(f64::from)),
        ("EXP_RANGE_F32", &EXP_RANGE_F32.map(f64::from)),
        ("EXP_SERIES_F32", &EXP_SERIES_F32.map(f64::from)),
        ("LOG_SERIES_F32", &LOG_SERIES_F32.map(f64::from)),
    ];
    let numbers = numbers.into_iter().chain(singles.map(|(name, value)| (name, value.into())));
    numbers.map(|(name, value)| (name, vec![value])).chain(lists.map(|(name, list)| (name, list.to_vec()))).collect()
}

/// The terms `sign^k / (first + k * step)!`.
const fn factorial_series<const N: usize>(first: usize, step: usize, sign: f64) -> [f64; N] {
    let mut terms = [0.0; N];
    let (mut k, mut n, mut factorial, mut numerator) = (0, 1, 1.0, 1.0);
    while k < N {
        while n < first + k * step {
            n += 1;
            factorial *= n as f64;
        }
        terms[k] = numerator / factorial;
        numerator *= sign;
        k += 1;
    }
    terms
}

const fn atanh_series<const N: usize>() -> [f64; N] {
    let (mut terms, mut k) = ([0.0; N], 0);
    while k < N {
        terms[k] = 2.0 / (2 * k + 3) as f64;
        k += 1;
    }
    terms
}

const fn narrow<const N: usize>(wide: [f64; N]) -> [f32; N] {
    let (mut terms, mut k) = ([0.0; N], 0);
    while k < N {
        terms[k] = wide[k] as f32;
        k += 1;
    }
    terms
}

/// Sums the even and the odd terms apart, which halves the chain of operations that wait for each other.
#[inline(always)]
fn polynomial<T, const N: usize>(x: T, terms: [T; N]) -> T
where
    T: Copy + std::ops::Add<Output = T> + std::ops::Mul<Output = T>,
{
    let square = x * x;
    let (mut top, mut next) = (terms[N - 1], terms[N - 2]);
    let mut k = N - 2;
    while k > 0 {
        k -= 1;
        (top, next) = (next, top * square + terms[k]);
    }
    next + x * top
}

/// Both arguments are evaluated first, so the compiler has no reason to branch.
#[inline(always)]
fn select<T>(condition: bool, yes: T, no: T) -> T {
    std::hint::select_unpredictable(condition, yes, no)
}

/// Writes x as k ln 2 + r. Gives r as a difference of two parts, and k shifted to the place of an exponent.
#[inline(always)]
fn reduced(x: f64) -> (f64, f64, u64) {
    let rounded = x * LOG2_E + ROUNDER;
    let k = rounded - ROUNDER;
    (x - k * LN_2_PARTS[0], k * LN_2_PARTS[1], rounded.to_bits() << 52)
}

/// e^r - 1 - r.
#[inline(always)]
fn exp_tail(r: f64) -> f64 {
    r * r * polynomial(r, EXP_SERIES)
}

/// Writes e^x as 2^k (1 + p), and gives p and k, the latter shifted to the place of an exponent.
#[inline(always)]
fn split_exp(x: f64) -> (f64, u64) {
    let (high, low, exponent) = reduced(x);
    (high + (exp_tail(high - low) - low), exponent)
}

/// A function of many numbers, which `finish` makes from each x and from e^`power`(x) as [`split_exp`] gives it. In one loop each
/// would be so long a chain of operations that the processor could not overlap it with the next, so there are three.
#[inline(always)]
fn through_exp(
    results: &mut [f64],
    arguments: &[f64],
    power: impl Fn(f64) -> f64,
    finish: impl Fn(f64, (f64, u64)) -> f64,
) {
    for (result, &x) in results.iter_mut().zip(arguments) {
        let (high, low, _) = reduced(power(x));
        *result = high - low;
    }
    for result in results.iter_mut() {
        *result = exp_tail(*result);
    }
    for (result, &x) in results.iter_mut().zip(arguments) {
        let (high, low, exponent) = reduced(power(x));
        *result = finish(x, (high + (*result - low), exponent));
    }
}

#[inline(always)]
pub fn exp_each(results: &mut [f64], arguments: &[f64]) {
    through_exp(results, arguments, std::convert::identity, exp_from);
}

#[inline(always)]
pub fn exprel_each(results: &mut [f64], arguments: &[f64]) {
    through_exp(results, arguments, std::convert::identity, exprel_from);
}

#[inline(always)]
pub fn tanh_each(results: &mut [f64], arguments: &[f64]) {
    through_exp(
        results,
        arguments,
        tanh_power,
        #[inline(always)]
        |x, split| expm1_from(tanh_power(x), split),
    );
    for (result, &x) in results.iter_mut().zip(arguments) {
        *result = tanh_from(x, *result);
    }
}

#[inline(always)]
fn scale(x: f64, exponent: u64) -> f64 {
    f64::from_bits(x.to_bits().wrapping_add(exponent))
}

#[inline(always)]
pub fn exp(x: f64) -> f64 {
    exp_from(x, split_exp(x))
}

#[inline(always)]
fn exp_from(x: f64, (p, exponent): (f64, u64)) -> f64 {
    // The product is infinity for a large x, and NaN for a NaN.
    let value = select(x <= EXP_RANGE[1], scale(1.0 + p, exponent), x * f64::INFINITY);
    select(x < EXP_RANGE[0], 0.0, value)
}

#[inline(always)]
pub fn exp2(x: f64) -> f64 {
    let rounded = x + ROUNDER;
    let r = (x - (rounded - ROUNDER)) * LN_2;
    let value = scale(1.0 + (r + r * r * polynomial(r, EXP_SERIES)), rounded.to_bits() << 52);
    select(x < EXP2_RANGE[0], 0.0, select(x < EXP2_RANGE[1], value, x * f64::INFINITY))
}

/// Keeps e^x finite as far as e^x / x is.
const HEADROOM: f64 = 4096.0;

/// (e^x - 1) / HEADROOM.
#[inline(always)]
fn lowered_expm1(x: f64, (p, exponent): (f64, u64)) -> f64 {
    let power = scale(1.0 / HEADROOM, exponent);
    let value = select(x < 717.0, power * p + (power - 1.0 / HEADROOM), x * f64::INFINITY);
    select(x < -40.0, -1.0 / HEADROOM, value)
}

/// e^x - 1, accurate near 0.
#[inline(always)]
pub fn expm1(x: f64) -> f64 {
    expm1_from(x, split_exp(x))
}

#[inline(always)]
fn expm1_from(x: f64, split: (f64, u64)) -> f64 {
    select(x.abs() < NEGLIGIBLE, x, lowered_expm1(x, split) * HEADROOM)
}

/// (e^x - 1) / x, which is 1 at 0.
#[inline(always)]
pub fn exprel(x: f64) -> f64 {
    exprel_from(x, split_exp(x))
}

#[inline(always)]
fn exprel_from(x: f64, split: (f64, u64)) -> f64 {
    // Dividing by x / HEADROOM is exact in its scaling, and the cap keeps infinity from meeting itself.
    let divisor = select(x > 1000.0, 1000.0, x) * (1.0 / HEADROOM);
    select(x.abs() < NEGLIGIBLE, 1.0, lowered_expm1(x, split) / divisor)
}

#[inline(always)]
pub fn tanh(x: f64) -> f64 {
    tanh_from(x, expm1(tanh_power(x)))
}

#[inline(always)]
fn tanh_power(x: f64) -> f64 {
    2.0 * select(x.abs() > 20.0, 20.0, x.abs())
}

/// `grown` is [`expm1`] of [`tanh_power`].
#[inline(always)]
fn tanh_from(x: f64, grown: f64) -> f64 {
    // Both forms equal grown / (grown + 2), but the rounded quotient only corrects a leading term.
    let is_large = x.abs() > 0.55;
    let quotient = select(is_large, 2.0, grown) / (grown + 2.0);
    select(is_large, 1.0 - quotient, 0.5 * (grown - grown * quotient)).copysign(x)
}

/// ln x + `small`, for a positive, finite x.
#[inline(always)]
fn log_plus(x: f64, small: f64) -> f64 {
    const TWO_52: f64 = (1u64 << 52) as f64;
    let is_subnormal = x < f64::MIN_POSITIVE;
    // x = 2^k (1 + f) with 1 + f in [1/√2, √2): the offset makes the exponent step at √2.
    let offset = 1f64.to_bits() - FRAC_1_SQRT_2.to_bits();
    let bits = (x * select(is_subnormal, TWO_52, 1.0)).to_bits().wrapping_add(offset);
    let k = f64::from_bits(TWO_52.to_bits() | (bits >> 52)) - select(is_subnormal, TWO_52 + 1075.0, TWO_52 + 1023.0);
    let f = f64::from_bits((bits & ((1 << 52) - 1)) + FRAC_1_SQRT_2.to_bits()) - 1.0;
    // ln(1 + f) = 2 atanh s, arranged so that the exact f leads and the rounded s only corrects it.
    let s = f / (2.0 + f);
    let correction = s * (f - s * s * polynomial(s * s, LOG_SERIES));
    k * LN_2_PARTS[0] + (f - (correction - (k * LN_2_PARTS[1] + small)))
}

/// `value`, unless the logarithm of x is infinite or undefined.
#[inline(always)]
fn within_log_domain(x: f64, value: f64) -> f64 {
    let outside = select(x == 0.0, f64::NEG_INFINITY, f64::NAN);
    select(x > 0.0, select(x < f64::INFINITY, value, x), outside)
}

#[inline(always)]
pub fn log(x: f64) -> f64 {
    within_log_domain(x, log_plus(x, -0.0))
}

/// ln(1 + x), accurate near 0.
#[inline(always)]
pub fn log1p(x: f64) -> f64 {
    let sum = 1.0 + x;
    let lost = x - (sum - 1.0);
    select(x.abs() < NEGLIGIBLE, x, within_log_domain(sum, log_plus(sum, lost / sum)))
}

/// sin(x + `quarters` π/2).
#[inline(always)]
fn shifted_sin(x: f64, quarters: u64) -> f64 {
    let rounded = x * FRAC_2_PI + ROUNDER;
    let k = rounded - ROUNDER;
    // The first two subtractions are exact. What the others lose is kept in `low`.
    let first = (x - k * HALF_PI_PARTS[0]) - k * HALF_PI_PARTS[1];
    let (third, fourth) = (k * HALF_PI_PARTS[2], k * HALF_PI_PARTS[3]);
    let second = first - third;
    let r = second - fourth;
    let low = (((first - second) - third) + ((second - r) - fourth)) - k * HALF_PI_PARTS[4];

    let square = r * r;
    let sine = r + (low - r * square * polynomial(square, SIN_SERIES));
    let cosine = 1.0 - (0.5 * square - (square * square * polynomial(square, COS_SERIES) - r * low));
    let quadrant = rounded.to_bits().wrapping_add(quarters);
    let is_odd = (quadrant & 1).wrapping_neg();
    let bits = (cosine.to_bits() & is_odd) | (sine.to_bits() & !is_odd);
    select(x.abs() <= 1e15, f64::from_bits(bits ^ ((quadrant & 2) << 62)), f64::NAN)
}

/// Accurate up to |x| = 1.6e9. Beyond, the phase is off by about an ulp of x; past 1e15 none is left, and this is NaN.
#[inline(always)]
pub fn sin(x: f64) -> f64 {
    select(x.abs() < NEGLIGIBLE, x, shifted_sin(x, 0))
}

/// Has the same range as [`sin`].
#[inline(always)]
pub fn cos(x: f64) -> f64 {
    shifted_sin(x, 1)
}

/// A numerator and a denominator, each from its constant term up.
type Rational = [[f64; 8]; 2];

// Wichura (1988), "Algorithm AS 241: The percentage points of the normal distribution", Applied Statistics 37:477.
const PROBIT_CENTRE: Rational = [
    [
        3.3871328727963665,
        133.14166789178438,
        1971.5909503065513,
        13731.69376550946,
        45921.95393154987,
        67265.7709270087,
        33430.57558358813,
        2509.0809287301227,
    ],
    [
        1.0,
        42.31333070160091,
        687.1870074920579,
        5394.196021424751,
        21213.794301586597,
        39307.89580009271,
        28729.085735721943,
        5226.495278852854,
    ],
];
const PROBIT_NEAR: Rational = [
    [
        1.4234371107496835,
        4.630337846156546,
        5.769497221460691,
        3.6478483247632045,
        1.2704582524523684,
        0.2417807251774506,
        0.022723844989269184,
        0.0007745450142783414,
    ],
    [
        1.0,
        2.053191626637759,
        1.6763848301838038,
        0.6897673349851,
        0.14810397642748008,
        0.015198666563616457,
        0.0005475938084995345,
        1.0507500716444169e-09,
    ],
];
const PROBIT_FAR: Rational = [
    [
        6.657904643501103,
        5.463784911164114,
        1.7848265399172913,
        0.29656057182850487,
        0.026532189526576124,
        0.0012426609473880784,
        2.7115555687434876e-05,
        2.0103343992922881e-07,
    ],
    [
        1.0,
        0.599832206555888,
        0.1369298809227358,
        0.014875361290850615,
        0.0007868691311456133,
        1.8463183175100548e-05,
        1.421511758316446e-07,
        2.0442631033899397e-15,
    ],
];

/// The quantile of the standard normal distribution.
///
/// The coefficients are chosen before the sums, so the three regions share one rational function and its division.
/// The algorithm is good to 1e-16, and rounding brings that to about 1e-15.
#[inline(always)]
pub fn probit(p: f64) -> f64 {
    let centred = p - 0.5;
    let tail = select(centred < 0.0, p, 1.0 - p);
    let depth = (-log_plus(tail, -0.0)).sqrt();
    let (is_central, is_near) = (is_central(p), depth <= 5.0);
    let r = select(is_central, 0.180_625 - centred * centred, depth - select(is_near, 1.6, 5.0));
    let mut terms = PROBIT_CENTRE;
    for side in 0..2 {
        for k in 0..8 {
            let in_tail = select(is_near, PROBIT_NEAR[side][k], PROBIT_FAR[side][k]);
            terms[side][k] = select(is_central, PROBIT_CENTRE[side][k], in_tail);
        }
    }
    let size = select(is_central, centred, 1.0) * polynomial(r, terms[0]) / polynomial(r, terms[1]);
    select(tail > 0.0, size, select(tail == 0.0, f64::INFINITY, f64::NAN)).copysign(centred)
}

/// Whether [`central_probit`] serves, as it does for 85 % of quantiles.
#[inline(always)]
pub fn is_central(p: f64) -> bool {
    (p - 0.5).abs() <= 0.425
}

/// The same bits as [`probit`] where `p` is central, without its logarithm and root.
#[inline(always)]
pub fn central_probit(p: f64) -> f64 {
    let centred = p - 0.5;
    let r = 0.180_625 - centred * centred;
    centred * polynomial(r, PROBIT_CENTRE[0]) / polynomial(r, PROBIT_CENTRE[1])
}

/// As [`split_exp`].
#[inline(always)]
fn split_exp_f32(x: f32) -> (f32, u32) {
    let rounded = x * std::f32::consts::LOG2_E + ROUNDER_F32;
    let k = rounded - ROUNDER_F32;
    let (high, low) = (x - k * LN_2_PARTS_F32[0], k * LN_2_PARTS_F32[1]);
    let r = high - low;
    (high + (r * r * polynomial(r, EXP_SERIES_F32) - low), rounded.to_bits() << 23)
}

#[inline(always)]
fn scale_f32(x: f32, exponent: u32) -> f32 {
    f32::from_bits(x.to_bits().wrapping_add(exponent))
}

#[inline(always)]
pub fn exp_f32(x: f32) -> f32 {
    let (p, exponent) = split_exp_f32(x);
    let value = select(x <= EXP_RANGE_F32[1], scale_f32(1.0 + p, exponent), x * f32::INFINITY);
    select(x < EXP_RANGE_F32[0], 0.0, value)
}

#[inline(always)]
pub fn exprel_f32(x: f32) -> f32 {
    const LOWER: f32 = 1.0 / HEADROOM as f32;
    let (p, exponent) = split_exp_f32(x);
    let power = scale_f32(LOWER, exponent);
    let lowered = select(x < 94.0, power * p + (power - LOWER), x * f32::INFINITY);
    let divisor = select(x > 100.0, 100.0, x) * LOWER;
    select(x.abs() < f32::EPSILON / 8.0, 1.0, select(x < -20.0, -LOWER, lowered) / divisor)
}

/// The method of [`log`].
#[inline(always)]
pub fn log_f32(x: f32) -> f32 {
    const TWO_23: f32 = (1u32 << 23) as f32;
    const LOWEST: u32 = std::f32::consts::FRAC_1_SQRT_2.to_bits();
    let is_subnormal = x < f32::MIN_POSITIVE;
    let bits = (x * select(is_subnormal, TWO_23, 1.0)).to_bits().wrapping_add(1f32.to_bits() - LOWEST);
    let k = f32::from_bits(TWO_23.to_bits() | (bits >> 23)) - select(is_subnormal, TWO_23 + 150.0, TWO_23 + 127.0);
    let f = f32::from_bits((bits & ((1 << 23) - 1)) + LOWEST) - 1.0;
    let s = f / (2.0 + f);
    let correction = s * (f - s * s * polynomial(s * s, LOG_SERIES_F32));
    let value = k * LN_2_PARTS_F32[0] + (f - (correction - k * LN_2_PARTS_F32[1]));
    select(x > 0.0, select(x < f32::INFINITY, value, x), select(x == 0.0, f32::NEG_INFINITY, f32::NAN))
}

#[cfg(test)]
mod tests;
