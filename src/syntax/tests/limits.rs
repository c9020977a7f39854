use super::parse;
use crate::base::Sources;
use crate::syntax::parse_expression;
use proptest::prelude::*;

fn messages(text: &str) -> Vec<String> {
    parse(text).1.into_iter().map(|diagnostic| diagnostic.message).collect()
}

const NESTS: [(&str, &str, &str, &str); 6] = [
    ("let x = ", "(", "1", ")"),
    ("let x = ", "[", "1", "]"),
    ("let x = ", "f(a = -", "1", ")"),
    ("let x = ", "if a { ", "1", " } else { 0 }"),
    ("", "if a { ", "let x = 1", " }"),
    ("", "for a in b {\n", "let x = 1", "\n}"),
];

#[test]
fn nesting_stops_at_64() {
    for (start, open, core, close) in NESTS {
        let nest = |depth: usize| format!("{start}{}{core}{}", open.repeat(depth), close.repeat(depth));
        assert_eq!(messages(&nest(64)), [""; 0], "{open}");
        for depth in [65, 3000] {
            assert_eq!(messages(&nest(depth)), ["brackets are nested more than 64 deep"], "{open}");
        }
    }
}

#[test]
fn a_slip_deep_inside_does_not_take_exponential_time() {
    for (start, open, core, close) in NESTS {
        assert_eq!(messages(&format!("{start}{}{core} ** 2{}", open.repeat(64), close.repeat(64))).len(), 1, "{open}");
    }
    assert_eq!(messages(&format!("{}{}", "if a { ".repeat(64), "} junk ".repeat(64))).len(), 64);
}

#[test]
fn chains_stop_at_400() {
    for (before, after) in [("", " + a"), ("", "^a"), ("-", ""), ("not ", ""), ("", ".a"), ("if a { 1 } else ", "")] {
        let core = if before.starts_with("if") { "{ 1 }" } else { "a" };
        let chain = |length: usize| format!("let x = {}{core}{}", before.repeat(length), after.repeat(length));
        assert_eq!(messages(&chain(399)), [""; 0]);
        for length in [400, 5000] {
            assert_eq!(messages(&chain(length)), ["this expression is more than 400 operations deep"]);
        }
    }
    assert_eq!(messages(&format!("{}{{ }}", "if a { } else ".repeat(5000))).len(), 1);
    assert_eq!(messages(&format!("let x = {}", "if ".repeat(5000))).len(), 1);
}

#[test]
fn floods_of_one_bracket_are_reported_briefly() {
    for bracket in ["(", ")", "[", "{", "}", "({", "(]", "\""] {
        assert!((1..=2).contains(&messages(&bracket.repeat(5001)).len()), "{bracket}");
    }
}

const PIECES: &str = "( ) [ ] { } { } \n \n \n\t \r ; , = == + - * / ^ .. -> . % \" \\ # // /* */ : 1 0.5 x θ ms − \u{FEFF} \
    \u{0B} if else for in then of let neuron protocol connect run on send population dv/dt protocol\t{ neuron\tN\t{";

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_text_gives_a_tree_and_sound_diagnostics(
        pieces in prop::collection::vec((prop::sample::select(PIECES.split(' ').collect::<Vec<_>>()), any::<bool>()), 0..40)
    ) {
        let text: String = pieces.iter().flat_map(|&(piece, spaced)| [piece, if spaced { " " } else { "" }]).collect();
        let (file, diagnostics, _) = parse(&text);
        let is_broken = format!("{file:?}").contains("Broken");
        prop_assert!(!is_broken || !diagnostics.is_empty());
        let _ = parse_expression(Sources::default().add("--set", text));
    }
}
