//! Round values along an axis, and their labels. Ticks are counted in whole steps, so finding them always ends.

use super::scale::Scale;
use crate::base::show_rounded;

pub struct Tick {
    pub value: f64,
    pub label: String,
}

/// About `room` ticks at most, in rising order.
pub fn ticks(scale: &Scale, room: usize) -> Vec<Tick> {
    let (low, high, room) = (scale.value_at(0.0), scale.value_at(1.0), room.max(4));
    let categories = &scale.axis.categories;
    let mut ticks = if !categories.is_empty() {
        let named = categories.iter().enumerate().step_by(categories.len().div_ceil(room));
        named.map(|(index, name)| Tick { value: index as f64, label: name.clone() }).collect()
    } else if let Some(ticks) = at_stops(&scale.stops, room) {
        ticks
    } else if scale.axis.is_logarithmic() && high / low >= 10.0 {
        logarithmic(libm::log10(low), libm::log10(high), room)
    } else {
        linear(low, high, room)
    };
    // A tick that is on a limit must outlast the rounding of that.
    let slack = |end: f64| 1e-12 * end.abs();
    ticks.retain(|tick| tick.value.is_finite() && (low - slack(low)..=high + slack(high)).contains(&tick.value));
    ticks
}

/// One under each bar, if they are few and a few digits tell them apart.
fn at_stops(stops: &[f64], room: usize) -> Option<Vec<Tick>> {
    if !(1..=room).contains(&stops.len()) || stops.iter().any(|value| value.abs() >= 1e6) {
        return None;
    }
    let tick = |&value: &f64| Tick { value, label: show_rounded(value, 6).replace('-', "−") };
    let ticks = Vec::from_iter(stops.iter().map(tick));
    ticks.windows(2).all(|pair| pair[0].label != pair[1].label).then_some(ticks)
}

/// Multiples of 1, 2 or 5 times a power of ten.
fn linear(low: f64, high: f64, room: usize) -> Vec<Tick> {
    let least_step = high / room as f64 - low / room as f64;
    if least_step < 1e-305 {
        return Vec::new();
    }
    let decade = libm::log10(least_step).floor() as i32;
    let fitting = [1, 2, 5].into_iter().find(|&digit| decimal(digit, decade) >= least_step * (1.0 - 1e-9));
    let (digit, exponent) = fitting.map_or((1, decade + 1), |digit| (digit, decade));
    let first = (low / decimal(digit, exponent)).floor() as i64;
    let is_plain = (1e-3..1e6).contains(&low.abs().max(high.abs()));
    let tick = |step: i64| {
        let value = decimal(first.saturating_add(step).saturating_mul(digit), exponent);
        let places = usize::try_from(-exponent).unwrap_or(0);
        let label = if is_plain { format!("{value:.places$}").replace('-', "−") } else { scientific(value) };
        Tick { value, label }
    };
    (0..=room as i64 + 1).map(tick).collect()
}

/// Powers of ten between two exponents, with 2 and 5 or 3 times them if there is room.
fn logarithmic(low: f64, high: f64, room: usize) -> Vec<Tick> {
    let per_decade = room as f64 / (high - low);
    let digits: &[i64] = match per_decade {
        3.0.. => &[1, 2, 5],
        2.0.. => &[1, 3],
        _ => &[1],
    };
    let stride = ((1.0 / per_decade).ceil() as i32).max(1);
    let is_plain = low > -5.0 && high < 6.0;
    let exponents = (low.floor() as i32..=high.ceil() as i32).filter(|exponent| exponent % stride == 0);
    let values = exponents.flat_map(|exponent| digits.iter().map(move |&digit| decimal(digit, exponent)));
    values.map(|value| Tick { value, label: if is_plain { value.to_string() } else { scientific(value) } }).collect()
}

/// The number nearest to `digits` × 10^`exponent`. Multiplying could miss it, and print as 0.30000000000000004.
fn decimal(digits: i64, exponent: i32) -> f64 {
    format!("{digits}e{exponent}").parse().unwrap_or(f64::NAN)
}

fn scientific(value: f64) -> String {
    let text = format!("{value:e}");
    let Some((digits, exponent)) = text.split_once('e').filter(|(_, exponent)| *exponent != "0") else {
        return value.to_string().replace('-', "−");
    };
    const RAISED: [char; 10] = ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹'];
    let power: String = exponent.chars().map(|c| c.to_digit(10).map_or('⁻', |digit| RAISED[digit as usize])).collect();
    if digits == "1" { format!("10{power}") } else { format!("{}×10{power}", digits.replace('-', "−")) }
}

#[cfg(test)]
mod tests {
    use super::super::Axis;
    use super::super::scale::Extent;
    use super::*;

    #[test]
    fn labels_are_round_and_distinct() {
        for (low, high, logarithmic, expected) in [
            (0.0, 0.42, false, "0.0 0.1 0.2 0.3 0.4"),
            (-71.0, -49.0, false, "−70 −65 −60 −55 −50"),
            (1000.0, 1000.05, false, "1000.00 1000.01 1000.02 1000.03 1000.04 1000.05"),
            (0.0, 3.1e-9, false, "0 10⁻⁹ 2×10⁻⁹ 3×10⁻⁹"),
            (f64::MIN, f64::MAX, false, "−1×10³⁰⁸ 0 10³⁰⁸"),
            (0.009, 120.0, true, "0.01 0.1 1 10 100"),
            (0.9, 25.0, true, "1 2 5 10 20"),
            (2.9, 6.1, true, "3 4 5 6"),
            (0.9e-12, 2.0, true, "10⁻¹² 10⁻⁹ 10⁻⁶ 10⁻³ 1"),
        ] {
            let axis = Axis { logarithmic, ..Axis::default() };
            let ticks = ticks(&Scale::covering(&axis, Extent { low, high }), 6);
            assert_eq!(ticks.iter().map(|tick| tick.label.as_str()).collect::<Vec<_>>().join(" "), expected);
        }
    }
}
