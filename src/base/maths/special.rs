//! Distribution functions, one value at a time. They give the same bits on every processor, since `libm` is plain
//! arithmetic too, and every loop in them is bounded.

use super::elementary::{exp, log, log1p, probit};
use std::f64::consts::FRAC_1_SQRT_2;

/// Enough for the series and the continued fraction, which take some 10 √shape terms, up to [`NEARLY_NORMAL`].
const MAX_TERMS: u32 = 100_000;
const MAX_NEWTON_STEPS: usize = 100;
/// From this shape on, the first guess at a quantile is as good as iteration could make it.
const NEARLY_NORMAL: f64 = 1e8;

/// The probability that a standard normal value is below `x`, with a small relative error in the lower tail too.
pub fn normal_cdf(x: f64) -> f64 {
    0.5 * libm::erfc(-x * FRAC_1_SQRT_2)
}

/// The quantile `q` of the gamma distribution with scale 1. NaN unless `0 < shape < inf` and `0 <= q <= 1`.
pub fn gamma_quantile(shape: f64, q: f64) -> f64 {
    if !(shape > 0.0 && shape.is_finite() && (0.0..=1.0).contains(&q)) {
        return f64::NAN;
    }
    if q == 0.0 || q == 1.0 {
        return if q == 0.0 { 0.0 } else { f64::INFINITY };
    }
    // Wilson & Hilferty (1931): the cube root of a gamma value is nearly normal.
    let root = 1.0 - 1.0 / (9.0 * shape) + probit(q) / (3.0 * shape.sqrt());
    let guess = shape * root * root * root;
    if shape >= NEARLY_NORMAL {
        return guess;
    }
    // The distribution function is below x^shape / Γ(shape + 1), and meets it as x goes to 0.
    let least = exp((log(q) + libm::lgamma(shape + 1.0)) / shape);
    if least < f64::EPSILON { least } else { refine(shape, q, guess.max(least)) }
}

/// Newton's method for the log of the smaller tail as a function of log x. That is concave, so it converges.
fn refine(shape: f64, q: f64, mut x: f64) -> f64 {
    let log_gamma = libm::lgamma(shape);
    let is_lower = q <= 0.5;
    let (goal, direction) = if is_lower { (log(q), 1.0) } else { (log1p(-q), -1.0) };
    for _ in 0..MAX_NEWTON_STEPS {
        let log_density = shape * log(x) - x - log_gamma;
        let log_tail = log_tail(shape, x, log_density, is_lower);
        // The limit keeps a step from a flat stretch from landing far out in the other tail.
        let step = (direction * (goal - log_tail) * exp(log_tail - log_density)).clamp(-2.0, 2.0);
        x *= exp(step);
        if step.abs() < 1e-10 {
            break;
        }
    }
    x
}

/// The log of the probability below or above `x`, given the log of the density of log x.
fn log_tail(shape: f64, x: f64, log_density: f64, is_lower: bool) -> f64 {
    let series_converges_fast = x < shape + 1.0;
    let ratio = if series_converges_fast { lower_series(shape, x) } else { upper_fraction(shape, x) };
    let direct = log_density + log(ratio);
    if series_converges_fast == is_lower { direct } else { log1p(-exp(direct).min(1.0 - f64::EPSILON)) }
}

/// The lower incomplete gamma function over x^shape e^-x.
fn lower_series(shape: f64, x: f64) -> f64 {
    let mut term = 1.0 / shape;
    let mut sum = term;
    for n in 1..MAX_TERMS {
        term *= x / (shape + f64::from(n));
        if sum + term == sum {
            break;
        }
        sum += term;
    }
    sum
}

/// The upper incomplete gamma function over x^shape e^-x: Legendre's continued fraction, summed by Lentz's method.
fn upper_fraction(shape: f64, x: f64) -> f64 {
    let mut value = x + 1.0 - shape;
    let (mut numerators, mut denominators) = (value, 0.0);
    for n in (1..MAX_TERMS).map(f64::from) {
        let (above, beside) = (n * (shape - n), x + 1.0 - shape + 2.0 * n);
        numerators = beside + above / numerators;
        denominators = 1.0 / (beside + above * denominators);
        value *= numerators * denominators;
        if (numerators * denominators - 1.0).abs() <= f64::EPSILON {
            break;
        }
    }
    1.0 / value
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_near(got: f64, want: f64, tolerance: f64) {
        assert!((got / want - 1.0).abs() < tolerance, "{got:e} is not {want:e}");
    }

    #[test]
    fn the_normal_distribution_keeps_its_lower_tail() {
        let known =
            [(-37.0, 5.725571222524577e-300), (-10.0, 7.619853024160525e-24), (0.0, 0.5), (2.0, 0.9772498680518208)];
        for (x, p) in known {
            assert_near(normal_cdf(x), p, 1e-15 * (1.0 + x * x));
        }
        assert_eq!([f64::NEG_INFINITY, f64::INFINITY].map(normal_cdf), [0.0, 1.0]);
    }

    #[test]
    fn gamma_quantiles_match_values_computed_to_30_digits() {
        for (shape, q, x) in [
            (0.001, 0.6, 7.960233816826859e-223),
            (0.001, 0.9999, 1.5010281472784424),
            (0.1, 1e-5, 6.073048362407926e-51),
            (0.5, 0.95, 1.9207294103470622),
            (2.5, 0.5, 2.1757300955477636),
            (30.0, 1e-100, 0.005591568771146111),
            (1000.0, 0.999999, 1157.577911008724),
            (1e6, 0.01, 997675.1228599253),
        ] {
            assert_near(gamma_quantile(shape, q), x, 1e-11);
        }
    }

    const LEVELS: [f64; 11] = [1e-300, 1e-16, 1e-4, 0.1, 0.499, 0.5, 0.501, 0.9, 0.999, 1.0 - 1e-9, 1.0 - 1e-16];

    #[test]
    fn shape_one_is_the_exponential_distribution() {
        for q in LEVELS {
            assert_near(gamma_quantile(1.0, q), -libm::log1p(-q), 1e-12);
        }
    }

    #[test]
    fn gamma_quantiles_rise_with_level_and_shape() {
        let mut previous = [0.0; LEVELS.len()];
        for shape in (-24..=72).map(|k| libm::exp10(f64::from(k) / 8.0)) {
            let row = LEVELS.map(|q| gamma_quantile(shape, q));
            assert!(row.is_sorted() && row.iter().all(|x| x.is_finite()), "{shape}: {row:?}");
            assert!(row.iter().zip(previous).all(|(&x, before)| x > before || x == 0.0), "{shape}: {row:?}");
            previous = row;
        }
    }

    #[test]
    fn the_ends_and_bad_arguments() {
        assert_eq!([gamma_quantile(2.0, 0.0), gamma_quantile(2.0, 1.0)], [0.0, f64::INFINITY]);
        for (shape, q) in [(0.0, 0.5), (-1.0, 0.5), (f64::INFINITY, 0.5), (f64::NAN, 0.5), (1.0, 1.1), (1.0, f64::NAN)]
        {
            assert!(gamma_quantile(shape, q).is_nan());
        }
    }
}
