//! Refuses a card whose arithmetic is not that of IEEE 754, since it would give other bits than the CPU.

use super::card::Card;
use crate::base::{Diagnostic, Key, Real, Result, distinct, listed, random};

const OPERATIONS: [&str; 5] = ["division", "square root", "`a * b + c`", "multiplication", "addition"];

/// A case holds three arguments in each precision, and then the results in each.
type Case = [f64; 2 * OPERATIONS.len()];
const CASES: usize = 1 << 13;

/// Half of the arguments are near 1, a quarter are subnormal or nearly so, and the rest are anything.
fn case(number: u64) -> Case {
    let mut case = Case::default();
    for k in 0..3 {
        let [bits, sort] = ["bits", "sort"].map(|name| Key::of(name).bits(random::address(3 * number + k as u64)));
        let (double, single) = match sort % 4 {
            0 | 1 => (bits & 0x803f_ffff_ffff_ffff | 0x3fc0 << 48, bits as u32 & 0x81ff_ffff | 0x3e00 << 16),
            2 => (bits & 0x801f_ffff_ffff_ffff, bits as u32 & 0x80ff_ffff),
            _ => (bits, bits as u32),
        };
        (case[k], case[3 + k]) = (f64::from_bits(double), f32::from_bits(single).into());
    }
    case
}

fn wrong_operations<T: Real>(arguments: &[f64], results: &[f64]) -> impl Iterator<Item = String> {
    let [a, b, c] = [0, 1, 2].map(|k| T::narrow(arguments[k]));
    let right = [a / b, a.sqrt(), a * b + c, a * c, a + b].map(T::widen);
    let differs =
        move |&k: &usize| right[k].to_bits() != results[k].to_bits() && !(right[k].is_nan() && results[k].is_nan());
    (0..OPERATIONS.len()).filter(differs).map(|k| OPERATIONS[k].into())
}

pub fn ensure_exact(card: &'static Card) -> Result<()> {
    let refusal = |why: String| {
        Diagnostic::error(format!("the {} cannot give the CPU's results: {why}", card.name))
            .help("leave out `--backend gpu`, or use another card or driver")
    };
    let threads = card.limits.threads.min(64) as usize;
    let sizes = format!("#define THREADS {threads}\n#define NUMBERS {}\n", 2 * OPERATIONS.len());
    let text = [&sizes, include_str!("kernel/dialect.cl"), include_str!("kernel/exactness.cl")].concat();
    let lacks = |log| refusal(format!("it lacks double precision, or division that is correctly rounded ({log})"));
    let program = card.compile(&text).map_err(lacks)?;
    let cases = Vec::from_iter((0..CASES as u64).map(case));
    let (mut results, bytes) = (cases.clone(), size_of_val(&cases[..]) as u64);
    card.launch(&program, [CASES / threads, threads], (&card.allocate(bytes, bytes)?, &mut results), &[])?;
    let wrong = distinct(cases.iter().zip(&results).flat_map(|(case, results)| {
        wrong_operations::<f64>(case, results).chain(wrong_operations::<f32>(&case[3..], &results[OPERATIONS.len()..]))
    }));
    if wrong.is_empty() { Ok(()) } else { Err(refusal(format!("it does not round {} exactly", listed(&wrong, "and")))) }
}
