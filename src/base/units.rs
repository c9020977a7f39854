//! Dimensions, the table of units, and the conversion of durations to steps.
//!
//! Numbers are held in ms, mV, pA, µm, amol and K. These are coherent (nS, pF, GΩ and mM follow from them) and keep
//! a neuron's quantities near 1, where SI would underflow in single precision. A *held* number is one in these units.

mod spelling;

use serde::{Deserialize, Serialize};

use std::fmt;

use num_rational::Ratio;
use num_traits::{CheckedAdd, CheckedMul, Signed, ToPrimitive, Zero};

use super::wording::show_rounded;

pub type Exponent = Ratio<i32>;

/// The SI unit of each base, and the power of ten of the unit that is used instead.
const BASES: [(&str, i32); 6] = [("s", -3), ("V", -3), ("A", -12), ("m", -6), ("mol", -18), ("K", 0)];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Dim([Exponent; 6]);

const fn dim(time: i32, voltage: i32, current: i32, length: i32, amount: i32, temperature: i32) -> Dim {
    const fn whole(n: i32) -> Exponent {
        Ratio::new_raw(n, 1)
    }
    Dim([whole(time), whole(voltage), whole(current), whole(length), whole(amount), whole(temperature)])
}

/// A dimension with a name of its own.
struct Named {
    dim: Dim,
    noun: &'static str,
    si: &'static str,
    /// The unit that messages use.
    usual: &'static str,
}

const NAMED: [Named; 12] = [
    Named { dim: Dim::TIME, noun: "a time", si: "s", usual: "ms" },
    Named { dim: Dim::RATE, noun: "a rate", si: "Hz", usual: "Hz" },
    Named { dim: Dim::VOLTAGE, noun: "a voltage", si: "V", usual: "mV" },
    Named { dim: Dim::CURRENT, noun: "a current", si: "A", usual: "pA" },
    Named { dim: Dim::CONDUCTANCE, noun: "a conductance", si: "S", usual: "nS" },
    Named { dim: Dim::CAPACITANCE, noun: "a capacitance", si: "F", usual: "pF" },
    Named { dim: dim(0, 1, -1, 0, 0, 0), noun: "a resistance", si: "ohm", usual: "Mohm" },
    Named { dim: dim(1, 0, 1, 0, 0, 0), noun: "a charge", si: "C", usual: "pC" },
    Named { dim: dim(0, 0, 0, 1, 0, 0), noun: "a length", si: "m", usual: "um" },
    Named { dim: dim(0, 0, 0, 0, 1, 0), noun: "an amount", si: "mol", usual: "mol" },
    Named { dim: dim(0, 0, 0, -3, 1, 0), noun: "a concentration", si: "mol/m^3", usual: "mM" },
    Named { dim: dim(0, 0, 0, 0, 0, 1), noun: "a temperature", si: "K", usual: "kelvin" },
];

impl Dim {
    pub const NONE: Dim = dim(0, 0, 0, 0, 0, 0);
    pub const TIME: Dim = dim(1, 0, 0, 0, 0, 0);
    pub const RATE: Dim = dim(-1, 0, 0, 0, 0, 0);
    pub const VOLTAGE: Dim = dim(0, 1, 0, 0, 0, 0);
    pub const CURRENT: Dim = dim(0, 0, 1, 0, 0, 0);
    pub const CONDUCTANCE: Dim = dim(0, -1, 1, 0, 0, 0);
    pub const CAPACITANCE: Dim = dim(1, -1, 1, 0, 0, 0);
    pub const LENGTH: Dim = dim(0, 0, 0, 1, 0, 0);
    pub const PER_LENGTH: Dim = dim(0, 0, 0, -1, 0, 0);
    pub const AREA: Dim = dim(0, 0, 0, 2, 0, 0);
    pub const SPECIFIC_CAPACITANCE: Dim = dim(1, -1, 1, -2, 0, 0);
    pub const RESISTIVITY: Dim = dim(0, 1, -1, 1, 0, 0);
    /// White noise, in 1/sqrt(s).
    pub const NOISE: Dim = {
        let mut noise = Dim::NONE;
        noise.0[0] = Ratio::new_raw(-1, 2);
        noise
    };

    /// `None` if an exponent grows beyond all reason.
    fn build(exponent: impl Fn(usize) -> Option<Exponent>) -> Option<Dim> {
        let mut result = Dim::NONE;
        for base in 0..BASES.len() {
            result.0[base] = exponent(base).filter(|e| e.numer().unsigned_abs() <= 100 && *e.denom() <= 100)?;
        }
        Some(result)
    }

    pub fn times(self, other: Dim) -> Option<Dim> {
        Dim::build(|base| self.0[base].checked_add(&other.0[base]))
    }

    pub fn over(self, other: Dim) -> Option<Dim> {
        self.times(Dim(other.0.map(|exponent| -exponent)))
    }

    pub fn power(self, exponent: Exponent) -> Option<Dim> {
        Dim::build(|base| self.0[base].checked_mul(&exponent))
    }

    /// The power of ten that takes a held number to SI.
    fn decades(self) -> f64 {
        self.0.iter().zip(BASES).map(|(exponent, (_, decades))| (exponent * decades).to_f64().unwrap_or(0.0)).sum()
    }

    /// The unit of output columns.
    pub fn si(self) -> Unit {
        Unit { symbol: self.spell(|named| named.si), dim: self, scale: Scale::decades(-self.decades()) }
    }

    /// The unit of messages, as it is written in a file.
    pub fn usual(self) -> String {
        self.spell(|named| named.usual)
    }

    /// The unit that a modeller expects to read.
    pub fn familiar(self) -> Unit {
        let unit = NAMED.iter().find(|named| named.dim == self).and_then(|named| Unit::named(named.usual));
        unit.cloned().unwrap_or_else(|| self.si())
    }

    /// The unit of messages, such as mV^2, which is made of familiar ones.
    pub fn customary(self) -> Unit {
        let size = |dim: Dim| dim.familiar().scale.hold(1.0);
        let named = |is_it: &dyn Fn(Dim) -> bool| NAMED.iter().map(|named| named.dim).find(|&dim| is_it(dim));
        let of_base = |base: usize| {
            let unit = Dim(std::array::from_fn(|k| Exponent::from(i32::from(k == base))));
            libm::pow(size(unit), self.0[base].to_f64().unwrap_or(0.0))
        };
        let size = match named(&|dim| dim == self || dim.times(dim) == Some(self)) {
            Some(dim) if dim == self => return self.familiar(),
            Some(root) => size(root) * size(root),
            None => (0..6).map(of_base).product(),
        };
        Unit { symbol: self.usual(), dim: self, scale: Scale::of(size) }
    }

    /// The same, but with the conventional unit of a quantity that has one, such as a conductance per area.
    pub fn in_papers(self) -> Unit {
        // Each with its size in held units.
        const CONVENTIONS: [(Dim, &str, f64); 8] = [
            (dim(0, -1, 1, -2, 0, 0), "mS/cm^2", 0.01),
            (Dim::SPECIFIC_CAPACITANCE, "uF/cm^2", 0.01),
            (dim(0, 0, 1, -2, 0, 0), "uA/cm^2", 0.01),
            (Dim::RESISTIVITY, "ohm*cm", 1e-5),
            (dim(-1, 0, 0, 1, 0, 0), "m/s", 1000.0),
            (dim(0, 0, 0, 3, -1, 0), "1/mM", 1.0),
            (dim(-1, 0, 0, 3, -1, 0), "1/mM/ms", 1.0),
            (dim(-1, 0, 0, -3, 1, 0), "mM/ms", 1.0),
        ];
        let convention = CONVENTIONS.iter().find(|(dim, ..)| *dim == self);
        convention.map_or_else(
            || self.customary(),
            |&(dim, symbol, size)| Unit { symbol: symbol.into(), dim, scale: Scale::of(size) },
        )
    }

    /// A held number as a modeller would write it.
    pub fn show(self, value: f64) -> String {
        self.show_rounded(value, 12)
    }

    pub fn show_rounded(self, value: f64, digits: usize) -> String {
        if self == Dim::NONE {
            return show_rounded(value, digits);
        }
        let unit = self.familiar();
        format!("{} {}", show_rounded(unit.scale.express(value), digits), unit.symbol)
    }

    /// The fewest digits, from the usual four up, at which two values that differ also look different.
    pub fn digits_to_tell(self, a: f64, b: f64) -> usize {
        (4..=17).find(|&digits| self.show_rounded(a, digits) != self.show_rounded(b, digits)).unwrap_or(4)
    }

    fn spell(self, symbol: fn(&Named) -> &'static str) -> String {
        for named in &NAMED {
            let name = symbol(named);
            if named.dim == self {
                return name.to_string();
            } else if named.dim.times(named.dim) == Some(self) && !name.contains('/') {
                return format!("{name}^2");
            }
        }
        let base_symbol = |base: usize| {
            let is_base = |named: &&Named| (0..6).all(|k| named.dim.0[k] == Exponent::from(i32::from(k == base)));
            NAMED.iter().find(is_base).map_or(BASES[base].0, symbol)
        };
        let factors = |positive: bool| {
            let present = (0..6).filter(move |&base| !self.0[base].is_zero() && self.0[base].is_positive() == positive);
            present.map(|base| with_exponent(base_symbol(base), self.0[base].abs())).collect::<Vec<_>>()
        };
        let above = if factors(true).is_empty() { "1".to_string() } else { factors(true).join("*") };
        factors(false).iter().fold(above, |text, factor| format!("{text}/{factor}"))
    }
}

fn with_exponent(symbol: &str, exponent: Exponent) -> String {
    match (*exponent.numer(), *exponent.denom()) {
        (1, 1) => symbol.to_string(),
        (whole, 1) => format!("{symbol}^{whole}"),
        (above, below) => format!("{symbol}^({above}/{below})"),
    }
}

impl fmt::Display for Dim {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match NAMED.iter().find(|named| named.dim == *self) {
            Some(named) => write!(f, "{} ({})", named.noun, named.usual),
            None if *self == Dim::NONE => write!(f, "a plain number"),
            None => write!(f, "a quantity in {}", self.usual()),
        }
    }
}

/// A unit's symbol for a figure or a page: `uA/cm^2` becomes µA/cm².
pub fn typeset_unit(symbol: &str) -> String {
    let factor = |factor: &str| {
        let factor = factor.strip_prefix('u').map_or_else(|| factor.to_string(), |rest| format!("µ{rest}"));
        let name = factor.trim_end_matches(['*', '/']);
        let powers = [("^2", "²"), ("^3", "³"), ("^-1", "⁻¹"), ("^-2", "⁻²")];
        let raised = powers.into_iter().find(|(power, _)| name.ends_with(power));
        raised.map_or(factor.clone(), |(power, raised)| factor.replace(power, raised))
    };
    String::from_iter(symbol.split_inclusive(['*', '/']).map(factor)).replace('*', "·").replace("ohm", "Ω")
}

/// Rounds to the 15 digits that a double holds for certain.
pub fn tidy(value: f64) -> f64 {
    format!("{value:.14e}").parse().unwrap_or(value)
}

/// The size of a unit, as a fraction. Dividing by 1000 rounds correctly where multiplying by 0.001 does not.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scale {
    above: f64,
    below: f64,
}

impl Scale {
    pub fn of(size: f64) -> Scale {
        let decades = libm::log10(size);
        let is_decimal = (decades - decades.round()).abs() < 1e-12;
        if is_decimal { Scale::decades(decades.round()) } else { Scale { above: size, below: 1.0 } }
    }

    fn decades(decades: f64) -> Scale {
        Scale { above: libm::pow(10.0, decades.max(0.0)), below: libm::pow(10.0, (-decades).max(0.0)) }
    }

    pub fn power(self, exponent: f64) -> Scale {
        let (above, below) = (libm::pow(self.above, exponent.abs()), libm::pow(self.below, exponent.abs()));
        if exponent < 0.0 { Scale { above: below, below: above } } else { Scale { above, below } }
    }

    /// The held number for so many of this unit.
    pub fn hold(self, count: f64) -> f64 {
        count * self.above / self.below
    }

    /// Like `hold`, but a short decimal stays one, so that 300 us and 0.3 ms are the same number.
    pub fn hold_decimal(self, count: f64) -> f64 {
        if self.above == self.below || tidy(count) != count { self.hold(count) } else { tidy(self.hold(count)) }
    }

    /// The inverse of `hold_decimal`.
    pub fn express_decimal(self, held: f64) -> f64 {
        self.power(-1.0).hold_decimal(held)
    }

    /// How many of this unit a held number is.
    pub fn express(self, held: f64) -> f64 {
        held * self.below / self.above
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Unit {
    pub symbol: String,
    pub dim: Dim,
    pub scale: Scale,
}

const PREFIXES: [(&str, i32); 12] = [
    ("", 0),
    ("m", -3),
    ("u", -6),
    ("n", -9),
    ("p", -12),
    ("f", -15),
    ("c", -2),
    ("k", 3),
    ("M", 6),
    ("G", 9),
    ("\u{b5}", -6),
    ("\u{3bc}", -6),
];

/// Each unit's symbol, its entry in `NAMED`, its power of ten in SI, and the prefixes that it takes (`_` for none).
/// `C`, `M` and `K` alone are left to modellers, who use them for capacitances and counts.
const UNITS: [(&str, usize, i32, &str); 17] = [
    ("s", 0, 0, "_mun"),
    ("Hz", 1, 0, "_mkM"),
    ("V", 2, 0, "_mun"),
    ("A", 3, 0, "_munpf"),
    ("S", 4, 0, "_munpf"),
    ("F", 5, 0, "_munpf"),
    ("ohm", 6, 0, "_kMG"),
    ("\u{3a9}", 6, 0, "_kMG"),
    ("\u{2126}", 6, 0, "_kMG"),
    ("C", 7, 0, "unpf"),
    ("coulomb", 7, 0, "_"),
    ("m", 8, 0, "_cmun"),
    ("mol", 9, 0, "_munpf"),
    ("M", 10, 3, "mun"),
    ("molar", 10, 3, "_"),
    ("kelvin", 11, 0, "_"),
    ("second", 0, 0, "_"),
];

impl Unit {
    pub fn named(name: &str) -> Option<&'static Unit> {
        Unit::all().iter().find(|unit| unit.symbol == name)
    }

    pub fn all() -> &'static [Unit] {
        static ALL: std::sync::OnceLock<Vec<Unit>> = std::sync::OnceLock::new();
        ALL.get_or_init(|| {
            let unit = |symbol: &str, dim, scale| Unit { symbol: symbol.to_string(), dim, scale };
            let mut all = Vec::new();
            for (symbol, named, decades, prefixes) in UNITS {
                let dim = NAMED[named].dim;
                for (prefix, shift) in PREFIXES {
                    let letter = match prefix {
                        "" => "_",
                        "\u{b5}" | "\u{3bc}" => "u",
                        _ => prefix,
                    };
                    if prefixes.contains(letter) {
                        let scale = Scale::decades(f64::from(decades + shift) - dim.decades());
                        all.push(unit(&format!("{prefix}{symbol}"), dim, scale));
                    }
                }
            }
            all.extend([("min", 6e4), ("h", 3.6e6)].map(|(symbol, ms)| unit(symbol, Dim::TIME, Scale::of(ms))));
            all.push(unit("%", Dim::NONE, Scale::decades(-2.0)));
            all
        })
    }
}

/// A count of time steps. Time is never held as a float, which would lose steps in a long run.
pub type Steps = u64;

/// The longest duration: beyond it, a float no longer names every step.
pub const MOST_STEPS: f64 = 1e15;

/// The time step, in ms.
#[derive(Clone, Copy, Debug, Default)]
pub struct Grid {
    pub dt: f64,
}

impl Grid {
    /// For delays and durations.
    #[inline]
    pub fn nearest(self, duration: f64) -> Steps {
        (duration / self.dt + 0.5) as Steps
    }

    /// For refractory periods and input spike times. The margin keeps 0.7 ms / 0.1 ms from becoming 6.
    pub fn down(self, duration: f64) -> Steps {
        (duration / self.dt + 0.001) as Steps
    }

    /// Step 3 of 0.1 ms is the number written 0.3, which 3 * 0.1 is not.
    pub fn time(self, steps: Steps) -> f64 {
        self.exactly(steps, 1.0)
    }

    pub fn seconds(self, steps: Steps) -> f64 {
        self.exactly(steps, 1000.0)
    }

    fn exactly(self, steps: Steps, unit: f64) -> f64 {
        let per_unit = (unit / self.dt).round();
        if (per_unit * self.dt - unit).abs() < 1e-12 * unit {
            steps as f64 / per_unit
        } else {
            steps as f64 * self.dt / unit
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_are_typeset() {
        for (symbol, typeset) in [("uA/cm^2", "µA/cm²"), ("pA^2/Hz", "pA²/Hz"), ("Mohm*um", "MΩ·µm"), ("s^20", "s^20")]
        {
            assert_eq!(typeset_unit(symbol), typeset);
        }
    }

    #[test]
    fn customary_units_have_the_size_of_their_symbols() {
        let unit = |name: &str| Unit::named(name).unwrap();
        let cases = [
            ("mV", 2, "ms", 0, "mV^2"),
            ("Hz", 2, "ms", 0, "Hz^2"),
            ("mV", 1, "ms", -1, "mV/ms"),
            ("pA", 1, "um", -2, "pA/um^2"),
        ];
        for (a, m, b, n, symbol) in cases {
            let [a, b] = [(a, m), (b, n)]
                .map(|(name, n)| (unit(name).dim.power(n.into()).unwrap(), unit(name).scale.power(n.into())));
            let customary = a.0.times(b.0).unwrap().customary();
            assert_eq!(
                (customary.symbol.as_str(), tidy(customary.scale.express(a.1.hold(b.1.hold(3.0))))),
                (symbol, 3.0)
            );
        }
    }

    fn unit(name: &str) -> &'static Unit {
        Unit::named(name).unwrap()
    }

    #[test]
    fn held_units_are_coherent() {
        for name in ["ms", "mV", "pA", "nS", "pF", "Gohm", "um", "mM", "kHz", "fC"] {
            assert_eq!(unit(name).scale.hold(1.0), 1.0, "{name}");
        }
        assert_eq!(unit("nS").dim.times(unit("mV").dim), Some(unit("pA").dim));
        assert_eq!(unit("\u{b5}S"), &Unit { symbol: "\u{b5}S".into(), ..unit("uS").clone() });
        assert_eq!(unit("min").scale.hold(2.0), 120_000.0);
    }

    #[test]
    fn dimensions_are_spelt_in_si() {
        let volt = unit("V").dim;
        assert_eq!(volt.si().scale.express(-65.0), -0.065);
        assert_eq!(volt.over(Dim::TIME).unwrap().si().symbol, "V/s");
        assert_eq!(Dim::RATE.times(Dim::RATE).unwrap().si().symbol, "Hz^2");
        assert_eq!(Dim::NOISE.si().symbol, "1/s^(1/2)");
        assert_eq!(Dim::NONE.si().symbol, "1");
    }

    #[test]
    fn times_land_on_the_grid() {
        let grid = Grid { dt: 0.1 };
        assert_eq!([0.3, 0.399, 0.39995, 0.7].map(|time| grid.down(time)), [3, 3, 4, 7]);
        assert_eq!([0.04, 0.06, 0.14, 0.3].map(|time| grid.nearest(time)), [0, 1, 1, 3]);
        assert_eq!((grid.time(3), grid.seconds(3)), (0.3, 0.0003));
    }
}
