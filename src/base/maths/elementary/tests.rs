use super::*;
use std::f64::consts::FRAC_PI_2;

type Function = fn(f64) -> f64;

const EDGES: [f64; 16] = [
    0.0,
    5e-324,
    1e-310,
    f64::MIN_POSITIVE,
    1e-40,
    1e-17,
    1.0,
    88.72283,
    88.72284,
    709.782712893384,
    709.7827128933841,
    1024.0,
    1e300,
    f64::MAX,
    f64::INFINITY,
    f64::NAN,
];

/// The special values, an even cover of several scales up to `limit`, and an even cover of the exponents.
fn arguments(limit: f64) -> impl Iterator<Item = f64> {
    let fractions = (1..20_000).map(|k| (f64::from(k) * 0.618_033_988_749_894_9).fract());
    let spread = fractions.flat_map(move |u| [u, 3.0 * u, 45.0 * u, limit * u, libm::exp2(2098.0 * u - 1074.0)]);
    EDGES.into_iter().chain(spread).flat_map(|x| [x, -x])
}

/// The number of representable values between two results, where flushing a subnormal to 0 costs nothing.
fn ulps(got: f64, want: f64, smallest: f64, bits: fn(f64) -> u64) -> u64 {
    let is_flushed = got == 0.0 && want != 0.0 && want.abs() < smallest;
    match () {
        () if got.is_nan() && want.is_nan() || is_flushed => 0,
        () if got.is_finite() != want.is_finite() => u64::MAX,
        () => bits(got).abs_diff(bits(want)),
    }
}

fn assert_close(name: &str, ours: Function, exact: Function, points: impl Iterator<Item = f64>) {
    for x in points {
        let error = ulps(ours(x), exact(x), f64::MIN_POSITIVE, f64::to_bits);
        // libm's own tanh is off by up to 2 ulp.
        let allowed = if name == "tanh" { 3 } else { 2 };
        assert!(error <= allowed, "{name}({x:e}) = {:e} is {error} ulp from {:e}", ours(x), exact(x));
    }
}

fn plain_exprel(x: f64) -> f64 {
    match x {
        0.0 => 1.0,
        2000.0.. => f64::INFINITY,
        709.0.. => libm::exp(x / 2.0) / x * libm::exp(x / 2.0),
        _ => libm::expm1(x) / x,
    }
}

#[test]
fn exponentials_and_logarithms_agree_with_libm() {
    let pairs: [(&str, Function, Function); 6] = [
        ("exp", exp, libm::exp),
        ("exp2", exp2, libm::exp2),
        ("expm1", expm1, libm::expm1),
        ("log", log, libm::log),
        ("log1p", log1p, libm::log1p),
        ("tanh", tanh, libm::tanh),
    ];
    for (name, ours, exact) in pairs {
        assert_close(name, ours, exact, arguments(1100.0));
    }
}

#[test]
fn exprel_agrees_with_its_definition_until_it_overflows() {
    for x in arguments(720.0) {
        // The definition rounds up to four times itself.
        assert!(ulps(exprel(x), plain_exprel(x), f64::MIN_POSITIVE, f64::to_bits) <= 3, "exprel({x:e})");
    }
}

#[test]
fn sine_and_cosine_hold_up_to_a_billion_and_near_their_zeros() {
    let zeros = (0..20_000).flat_map(|k| [f64::from(k), f64::from(k * 50_021)]).map(|k| k * FRAC_PI_2);
    let points = || arguments(1.6e9).filter(|x| x.abs() <= 1.6e9 || !x.is_finite()).chain(zeros.clone());
    assert_close("sin", sin, libm::sin, points());
    assert_close("cos", cos, libm::cos, points());
    assert!((sin(1e12) - libm::sin(1e12)).abs() < 1e-3 && cos(1e16).is_nan());
}

#[test]
fn single_precision_agrees_with_double() {
    let pairs: [(&str, Function, Function); 3] = [
        ("exp", |x| exp_f32(x as f32).into(), libm::exp),
        ("exprel", |x| exprel_f32(x as f32).into(), plain_exprel),
        ("log", |x| log_f32(x as f32).into(), libm::log),
    ];
    let narrowed = |x: f64| f64::from(x as f32);
    for (name, ours, exact) in pairs {
        for x in arguments(110.0).map(narrowed) {
            let error = ulps(ours(x), narrowed(exact(x)), f32::MIN_POSITIVE.into(), |x| (x as f32).to_bits().into());
            assert!(error <= 2, "{name}({x:e}) is off by {error} ulp");
        }
    }
}

#[test]
fn whole_powers_of_two_are_exact() {
    assert!((-1022..1024).all(|k| exp2(f64::from(k)) == libm::ldexp(1.0, k)));
    assert_eq!([exp(0.0), log(1.0), cos(0.0), exprel(0.0), tanh(30.0)], [1.0, 0.0, 1.0, 1.0, 1.0]);
}

#[test]
fn probit_matches_values_computed_to_100_digits() {
    for (p, z) in [
        (1e-300, -37.0470962993612),
        (1e-20, -9.262340089798407),
        (1e-10, -6.361340902404057),
        (0.001, -3.0902323061678136),
        (0.074, -1.4466320671589785),
        (0.076, -1.4325027208258116),
        (0.3, -0.5244005127080408),
        (0.975, 1.9599639845400538),
    ] {
        assert!((probit(p) / z - 1.0).abs() < 1e-15, "probit({p}) = {}", probit(p));
    }
    assert_eq!([0.0, 0.5, 1.0].map(probit), [f64::NEG_INFINITY, 0.0, f64::INFINITY]);
    assert!([-0.1, 1.1, f64::NAN, f64::INFINITY].into_iter().all(|p| probit(p).is_nan()));
}

#[test]
fn probit_inverts_the_normal_distribution() {
    for p in arguments(1.0).filter(|p| (1e-300..0.5).contains(p)) {
        let z = probit(p);
        let back = 0.5 * libm::erfc(-z * FRAC_1_SQRT_2);
        assert!((back / p - 1.0).abs() < 2e-15 * (1.0 + z * z), "probit({p:e}) = {z}");
    }
}
