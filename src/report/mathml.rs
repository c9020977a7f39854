//! Typesets notation as MathML, which browsers draw without a script.

use maud::{Markup, html};

use super::wording::abridged;
use crate::ir::{Alternatives, Line, Notation};
use crate::units::show_rounded;

const GREEK: &str = "alpha α beta β gamma γ delta δ epsilon ε zeta ζ eta η theta θ kappa κ lambda λ mu μ nu ν xi ξ pi π \
                     rho ρ sigma σ tau τ phi φ chi χ psi ψ omega ω Delta Δ Theta Θ Sigma Σ Phi Φ Omega Ω inf ∞";

pub fn math(notation: &Notation) -> Markup {
    html! { math displaystyle="true" { (typeset(notation)) } }
}

pub fn alternatives(alternatives: &Alternatives) -> Markup {
    html! {
        @for (k, value) in alternatives.values.iter().enumerate() {
            @if k > 0 { span.or { " or " } }
            @if let Notation::Text(text) = value { (text) } @else { (math(value)) }
        }
        @if alternatives.has_more { span.or { " or …" } }
    }
}

pub fn lines(lines: &[Line]) -> Markup {
    html! {
        ul.lines {
            @for line in lines {
                li {
                    @for phrase in &line.phrases {
                        @if let Notation::Text(prose) = phrase { (prose) } @else { (math(phrase)) }
                    }
                    @if !line.body.is_empty() { (self::lines(&line.body)) }
                }
            }
        }
    }
}

fn typeset(notation: &Notation) -> Markup {
    match notation {
        Notation::Name(dotted) => name(dotted),
        Notation::Quantity(value, unit) => quantity(*value, unit),
        Notation::Text(text) => html! { mtext { (abridged(text, 200)) } },
        Notation::Operator(symbol) => operator(symbol),
        Notation::Row(parts) => html! { mrow { @for part in parts { (typeset(part)) } } },
        Notation::Fenced(brackets, entries) => fenced(*brackets, entries),
        Notation::Fraction(parts) => html! { mfrac { (typeset(&parts[0])) (typeset(&parts[1])) } },
        Notation::Power(parts) => html! { msup { (typeset(&parts[0])) (typeset(&parts[1])) } },
        Notation::Cases(cases, otherwise) => self::cases(cases, otherwise),
    }
}

fn operator(symbol: &str) -> Markup {
    match symbol {
        "d" => html! { mi mathvariant="normal" { "d" } },
        "·" | ".." => html! { mo lspace="0.15em" rspace="0.15em" { (symbol) } },
        word if word.starts_with(char::is_alphabetic) => html! { mo lspace="0.4em" rspace="0.4em" { (word) } },
        _ => html! { mo { (symbol) } },
    }
}

fn fenced([open, close]: [char; 2], entries: &[Notation]) -> Markup {
    html! {
        mrow {
            mo { (open) }
            @for (k, entry) in entries.iter().enumerate() {
                @if k > 0 { mo { "," } }
                (typeset(entry))
            }
            mo { (close) }
        }
    }
}

fn cases(cases: &[[Notation; 2]], otherwise: &Notation) -> Markup {
    html! {
        mrow {
            mo { "{" }
            mtable {
                @for [value, condition] in cases { mtr { mtd { (typeset(value)) } mtd { (operator("if")) (typeset(condition)) } } }
                mtr { mtd { (typeset(otherwise)) } mtd { (operator("otherwise")) } }
            }
        }
    }
}

fn letter(word: &str) -> &str {
    let mut table = GREEK.split_whitespace();
    table.by_ref().step_by(2).position(|spelt| spelt == word).and_then(|_| table.next()).unwrap_or(word)
}

/// `soma.tau_m` is an owner, a letter and a subscript. A name that starts with a whole word stays as it is.
pub fn name(dotted: &str) -> Markup {
    let (owner, own) = dotted.split_at(dotted.rfind('.').map_or(0, |dot| dot + 1));
    let parts = own.split_once('_').filter(|(base, index)| letter(base).chars().count() == 1 && !index.is_empty());
    html! {
        mrow {
            @if !owner.is_empty() { mtext { (owner) } }
            @if let Some((base, index)) = parts {
                msub { mi { (letter(base)) } mtext { (index) } }
            } @else {
                mi { (letter(own)) }
            }
        }
    }
}

fn quantity(value: f64, unit: &str) -> Markup {
    let digits = if value.is_infinite() {
        "∞".into()
    } else {
        show_rounded(value.abs(), if value.fract() == 0.0 { 15 } else { 6 })
    };
    html! {
        mrow {
            @if value < 0.0 { mo form="prefix" { "−" } }
            @if let Some((mantissa, exponent)) = digits.split_once('e') {
                @if mantissa != "1" { mn { (mantissa) } (operator("×")) }
                msup { mn { "10" } mn { (exponent.replace('-', "−")) } }
            } @else {
                mn { (digits) }
            }
            @if !unit.is_empty() { mspace width="0.25em" {} mtext { (unit_symbol(unit)) } }
        }
    }
}

fn unit_symbol(unit: &str) -> String {
    let unit = unit.strip_prefix("1/").map_or(unit, |_| &unit[1..]);
    unit.replace("^2", "²").replace("^3", "³").replace("^-1", "⁻¹").replace('*', "·")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_get_their_letters_and_subscripts() {
        let cases = [
            ("tau_m", "<msub><mi>τ</mi><mtext>m</mtext></msub>"),
            ("soma.eta", "<mtext>soma.</mtext><mi>η</mi>"),
            ("mean_square", "<mi>mean_square</mi>"),
            ("α", "<mi>α</mi>"),
            ("_", "<mi>_</mi>"),
        ];
        for (written, typeset) in cases {
            assert_eq!(name(written).into_string(), format!("<mrow>{typeset}</mrow>"));
        }
    }
}
