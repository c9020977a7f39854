//! What to write for a word that is nearly a unit. A suggestion never has another size than the word it replaces,
//! unless it says so.

use super::{Scale, Unit};
use crate::base::{closest, show_number};

/// The SI prefixes as words and as letters, with their powers of ten.
const PREFIXES: [(&str, &str, i32); 14] = [
    ("", "", 0),
    ("atto", "a", -18),
    ("femto", "f", -15),
    ("pico", "p", -12),
    ("nano", "n", -9),
    ("micro", "u", -6),
    ("micro", "\u{b5}", -6),
    ("micro", "\u{3bc}", -6),
    ("milli", "m", -3),
    ("centi", "c", -2),
    ("kilo", "k", 3),
    ("mega", "M", 6),
    ("giga", "G", 9),
    ("tera", "T", 12),
];

/// Each symbol that takes prefixes, a unit of the language that has its size, and its words without a plural's `s`.
const STEMS: [(&str, &str, &[&str]); 12] = [
    ("s", "s", &["second", "sec"]),
    ("Hz", "Hz", &["hertz", "hz"]),
    ("V", "V", &["volt"]),
    ("A", "A", &["ampere", "amp"]),
    ("S", "S", &["siemen"]),
    ("F", "F", &["farad"]),
    ("ohm", "ohm", &["ohm"]),
    ("\u{3a9}", "ohm", &[]),
    ("C", "coulomb", &["coulomb"]),
    ("m", "m", &["meter", "metre"]),
    ("mol", "mol", &["mole", "mol"]),
    ("M", "molar", &["molar"]),
];

const OTHER_WORDS: [(&str, &str); 7] = [
    ("minute", "min"),
    ("hour", "h"),
    ("hr", "h"),
    ("micron", "um"),
    ("megohm", "Mohm"),
    ("percent", "%"),
    ("K", "kelvin"),
];

/// A prefix and a stem, which the language may or may not have as one unit.
struct Reading {
    symbol: String,
    stem: &'static Unit,
    decades: i32,
}

fn reading(name: &str, takes_symbols: bool) -> Option<Reading> {
    for (prefix_word, letter, decades) in PREFIXES {
        let after_word = name.to_lowercase().strip_prefix(prefix_word).map(str::to_string);
        let after_letter = name.strip_prefix(letter).map(str::to_string);
        for rest in [after_word.filter(|_| decades != 0), after_letter].iter().flatten() {
            let word = rest.to_lowercase();
            let fits = |(symbol, _, words): &&(&str, &str, &[&str])| {
                words.contains(&word.trim_end_matches('s')) || (takes_symbols && symbol == rest)
            };
            if let Some((symbol, stem, _)) = STEMS.iter().find(fits) {
                return Some(Reading { symbol: format!("{letter}{symbol}"), stem: Unit::named(stem)?, decades });
            }
        }
    }
    None
}

impl Reading {
    /// The unit itself, or else its size in the nearest unit of its kind.
    fn advice(&self, name: &str) -> Option<String> {
        if Unit::named(&self.symbol).is_some() {
            return Some(format!("write `{}`", self.symbol));
        }
        let size = Scale::decades(self.decades.into()).hold(self.stem.scale.hold(1.0));
        let distance = |unit: &&Unit| libm::log10(unit.scale.express(size)).abs();
        let kin = Unit::all().iter().filter(|unit| unit.dim == self.stem.dim && !["min", "h"].contains(&&*unit.symbol));
        let nearest = kin.min_by(|a, b| distance(a).total_cmp(&distance(b)))?;
        Some(match show_number(nearest.scale.express(size)).as_str() {
            "1" => format!("write `{}`", nearest.symbol),
            factor => format!("convert it: 1 {name} is `{factor} {}`", nearest.symbol),
        })
    }
}

impl Unit {
    /// The fix for a unit that is written in words, as in `mmolar` or `millivolts`.
    pub fn advice_on_words(name: &str) -> Option<String> {
        let other = OTHER_WORDS.iter().find(|(word, _)| word.len() > 2 && *word == name.trim_end_matches('s'));
        other.map(|(_, symbol)| format!("write `{symbol}`")).or_else(|| reading(name, false)?.advice(name))
    }

    /// The fix for any word that stands where only a unit can.
    pub fn advice(name: &str) -> Option<String> {
        if let Some((_, symbol)) = OTHER_WORDS.iter().find(|(word, _)| *word == name) {
            return Some(format!("write `{symbol}`"));
        }
        let symbols = || Unit::all().iter().map(|unit| unit.symbol.as_str());
        let literal = Unit::advice_on_words(name).or_else(|| reading(name, true)?.advice(name));
        let recased = Unit::all().iter().filter(|unit| unit.symbol.eq_ignore_ascii_case(name));
        let recased: Vec<String> = recased.map(described).collect();
        match (literal, recased.join(" or ")) {
            (Some(advice), recased) if recased.is_empty() || advice.starts_with("write") => Some(advice),
            (Some(advice), recased) => Some(format!("did you mean {recased}? If not, {advice}")),
            (None, recased) if !recased.is_empty() => Some(format!("did you mean {recased}?")),
            // The first letter may be a prefix, and without it the unit would have another size.
            (None, _) => closest(name, symbols().filter(|symbol| symbol.chars().next() == name.chars().next()))
                .and_then(Unit::named)
                .map(|unit| format!("did you mean {}?", described(unit))),
        }
    }
}

/// A symbol with its meaning, since `mS`, `ms`, `mM` and `mm` are easily confused.
fn described(unit: &Unit) -> String {
    let spelt = |(prefix_word, letter, _): &(&str, &str, i32)| {
        let stem = unit.symbol.strip_prefix(letter)?;
        let word = *STEMS.iter().find(|(symbol, ..)| *symbol == stem)?.2.first()?;
        Some(format!(" ({prefix_word}{})", word.replace("siemen", "siemens")))
    };
    format!("`{}`{}", unit.symbol, PREFIXES.iter().find_map(spelt).unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn advice_keeps_the_size() {
        for (word, advice) in [
            ("mmolar", "write `mM`"),
            ("umolar", "write `uM`"),
            ("micromolar", "write `uM`"),
            ("mmole", "write `mmol`"),
            ("pcoulomb", "write `pC`"),
            ("Millivolts", "write `mV`"),
            ("nsiemens", "write `nS`"),
            ("msecond", "write `ms`"),
            ("MOhms", "write `Mohm`"),
            ("minutes", "write `min`"),
            ("M", "write `molar`"),
            ("pmolar", "convert it: 1 pmolar is `0.001 nM`"),
            ("kV", "convert it: 1 kV is `1000 V`"),
            ("mohm", "did you mean `Mohm` (megaohm)? If not, convert it: 1 mohm is `0.001 ohm`"),
            ("mv", "did you mean `mV` (millivolt)?"),
        ] {
            assert_eq!(Unit::advice(word).as_deref(), Some(advice), "{word}");
        }
        assert_eq!(Unit::advice("xmolar"), None);
    }
}
