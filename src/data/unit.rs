//! Reads the unit in a Parquet column's metadata, such as `mV`, `1/s`, `V^2*s` or `s^(-1/2)`.

use crate::base::{Dim, Exponent, Unit};

const LONGEST: usize = 200;

/// A dimension, and the held number for one of the unit.
type Measure = (Dim, f64);

pub fn parse(text: &str) -> Option<Measure> {
    let text: String = text.split_whitespace().collect::<Vec<_>>().join(" ");
    if text.is_empty() { Some((Dim::NONE, 1.0)) } else { product(&text).filter(|_| text.len() <= LONGEST) }
}

/// Splits at the last of `operators` that stands outside parentheses.
fn split_last<'t>(text: &'t str, operators: &[char]) -> Option<(&'t str, char, &'t str)> {
    let mut depth = 0;
    let (at, operator) = text.char_indices().rev().find(|&(_, c)| {
        depth += i32::from(c == ')') - i32::from(c == '(');
        depth == 0 && operators.contains(&c)
    })?;
    Some((&text[..at], operator, &text[at + 1..]))
}

fn product(text: &str) -> Option<Measure> {
    let text = Some(text.trim()).filter(|text| text.len() <= LONGEST)?;
    if let Some((left, operator, right)) = split_last(text, &['*', '/']) {
        let ((a, x), (b, y)) = (product(left)?, product(right)?);
        return Some(if operator == '*' { (a.times(b)?, x * y) } else { (a.over(b)?, x / y) });
    } else if let Some((base, _, power)) = split_last(text, &['^']) {
        let power = power.trim_matches(['(', ')', ' ']);
        let (above, below) = power.split_once('/').unwrap_or((power, "1"));
        let (above, below) = (above.trim().parse::<i8>().ok()?, below.trim().parse::<u8>().ok().filter(|&n| n > 0)?);
        let (dim, size) = product(base)?;
        let dim = dim.power(Exponent::new(above.into(), below.into()))?;
        return Some((dim, libm::pow(size, f64::from(above) / f64::from(below))));
    }
    text.strip_prefix('(').and_then(|inner| inner.strip_suffix(')')).map_or_else(|| factor(text), product)
}

/// `mV`, `1` or `10 ms`.
fn factor(text: &str) -> Option<Measure> {
    let (count, name) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    let count =
        if count.is_empty() && !name.is_empty() { 1.0 } else { count.parse().ok().filter(|&count| count > 0.0)? };
    // Results use the SI symbols that the language leaves to modellers.
    let unit = match name.trim() {
        "" => return Some((Dim::NONE, count)),
        "C" => Unit::named("coulomb"),
        "K" => Unit::named("kelvin"),
        name => Unit::named(name),
    }?;
    Some((unit.dim, unit.scale.hold(count)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_unit_that_results_use_is_read_back() {
        let dims = Unit::all().iter().map(|unit| unit.dim);
        let derived = dims.flat_map(|dim| [Some(dim), dim.times(dim), dim.over(Dim::TIME), dim.times(Dim::NOISE)]);
        for unit in derived.flatten().map(Dim::si).chain(Unit::all().iter().cloned()) {
            let (dim, size) = parse(&unit.symbol).unwrap_or_else(|| panic!("{}", unit.symbol));
            assert!(dim == unit.dim && (size / unit.scale.hold(1.0) - 1.0).abs() < 1e-12, "{}", unit.symbol);
        }
    }

    #[test]
    fn other_texts_are_not_units() {
        for text in ["furlong", "mV/", "(mV", "mV^x", "s^(1/0)", "0", "mV**2", &"(".repeat(1000)] {
            assert_eq!(parse(text), None, "{text}");
        }
    }
}
