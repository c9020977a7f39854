//! Typesets notation as MathML, which browsers draw without a script.

use maud::{Markup, PreEscaped, html};

use crate::base::{abridged, show_rounded, typeset_unit};
use crate::ir::{Line, Notation};

const GREEK: &str = "alpha α beta β gamma γ delta δ epsilon ε zeta ζ eta η theta θ kappa κ lambda λ mu μ nu ν xi ξ pi π \
                     rho ρ sigma σ tau τ phi φ chi χ psi ψ omega ω Delta Δ Theta Θ Sigma Σ Phi Φ Omega Ω inf ∞";

/// One `math` element cannot be broken across lines, so this is several, which end after commas and operators.
pub fn math(notation: &Notation) -> Markup {
    let mut pieces = vec![String::new()];
    break_up(notation, &mut pieces);
    html! { @for piece in pieces { math displaystyle="true" { (PreEscaped(piece)) } wbr; } }
}

fn break_up(notation: &Notation, pieces: &mut Vec<String>) {
    let add = |pieces: &mut Vec<String>, markup: Markup| *pieces.last_mut().expect("there is a piece") += &markup.0;
    match notation {
        Notation::Row(parts) => {
            for (k, part) in parts.iter().enumerate() {
                if let (1.., Notation::Operator(symbol @ ("+" | "−" | "=" | "←" | "and"))) = (k, part) {
                    add(pieces, operator(symbol, "infix"));
                    // The name of an argument stays with its value.
                    if *symbol != "=" || !matches!(parts[0], Notation::Name(_)) {
                        pieces.push(String::new());
                    }
                } else if let Notation::Operator(symbol) = part {
                    add(pieces, operator(symbol, if k == 0 { "prefix" } else { "infix" }));
                } else {
                    break_up(part, pieces);
                }
            }
        }
        Notation::Fenced([open, close], entries) if entries.len() > 1 && !is_tall(notation) => {
            add(pieces, bracket(*open, false));
            for (k, entry) in entries.iter().enumerate() {
                if k > 0 {
                    add(pieces, operator(",", "infix"));
                    pieces.push(String::new());
                }
                break_up(entry, pieces);
            }
            add(pieces, bracket(*close, false));
        }
        whole => add(pieces, typeset(whole)),
    }
}

fn is_tall(notation: &Notation) -> bool {
    match notation {
        Notation::Fraction(_) | Notation::Cases(..) => true,
        Notation::Row(parts) | Notation::Fenced(_, parts) => parts.iter().any(is_tall),
        Notation::Power(parts) => is_tall(&parts[0]),
        Notation::Root(inner) => is_tall(inner),
        _ => false,
    }
}

/// A text is prose, and anything else mathematics.
pub fn phrase(notation: &Notation) -> Markup {
    if let Notation::Text(prose) = notation {
        html! { (abridged(prose, 300)) }
    } else {
        math(notation)
    }
}

pub fn lines(lines: &[Line]) -> Markup {
    html! {
        ul.lines {
            @for line in lines {
                li {
                    @for notation in &line.phrases { (phrase(notation)) }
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
        Notation::Operator(symbol) => operator(symbol, "infix"),
        Notation::Row(parts) => row(parts),
        Notation::Root(inner) => html! { msqrt { (typeset(inner)) } },
        Notation::Fenced(brackets, entries) => fenced(*brackets, entries),
        Notation::Fraction(parts) => html! { mfrac { (typeset(&parts[0])) (typeset(&parts[1])) } },
        Notation::Power(parts) => html! { msup { (typeset(&parts[0])) (typeset(&parts[1])) } },
        Notation::Cases(cases, otherwise) => self::cases(cases, otherwise),
    }
}

fn operator(symbol: &str, form: &str) -> Markup {
    let space = match symbol {
        "d" => return html! { mi mathvariant="normal" { "d" } mspace width="0.08em" {} },
        "·" | ".." => Some("0.15em"),
        word => word.starts_with(char::is_alphabetic).then_some("0.4em"),
    };
    html! { mo form=(form) lspace=[space] rspace=[space] { (symbol) } }
}

fn bracket(symbol: char, stretches: bool) -> Markup {
    html! { mo stretchy=(stretches) lspace="0" rspace="0" { (symbol) } }
}

fn row(parts: &[Notation]) -> Markup {
    html! {
        mrow {
            @for (k, part) in parts.iter().enumerate() {
                @if let (0, Notation::Operator(symbol)) = (k, part) { (operator(symbol, "prefix")) } @else { (typeset(part)) }
            }
        }
    }
}

fn fenced([open, close]: [char; 2], entries: &[Notation]) -> Markup {
    let stretches = entries.iter().any(is_tall);
    html! {
        mrow {
            (bracket(open, stretches))
            @for (k, entry) in entries.iter().enumerate() {
                @if k > 0 { mo { "," } }
                (typeset(entry))
            }
            (bracket(close, stretches))
        }
    }
}

fn cases(cases: &[[Notation; 2]], otherwise: &Notation) -> Markup {
    html! {
        mrow {
            mo { "{" }
            mtable {
                @for [value, condition] in cases { mtr { mtd { (typeset(value)) } mtd { (operator("if", "infix")) (typeset(condition)) } } }
                mtr { mtd { (typeset(otherwise)) } mtd { (operator("otherwise", "infix")) } }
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
    // A number that was typed, or is whole, keeps all its digits. One that was computed would only be harder to read.
    let is_short = value.fract() == 0.0 || show_rounded(value, 10) == show_rounded(value, 13);
    let digits =
        if value.is_infinite() { "∞".into() } else { show_rounded(value.abs(), if is_short { 13 } else { 6 }) };
    html! {
        mrow {
            @if value < 0.0 { mo form="prefix" { "−" } }
            @if let Some((mantissa, exponent)) = digits.split_once('e') {
                @if mantissa != "1" { mn { (mantissa) } (operator("×", "infix")) }
                msup { mn { "10" } mn { (exponent.replace('-', "−")) } }
            } @else {
                mn { (digits) }
            }
            @if !unit.is_empty() { mspace width="0.25em" {} mtext { (typeset_unit(unit.strip_prefix("1/").map_or(unit, |_| &unit[1..]))) } }
        }
    }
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
