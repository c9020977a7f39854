//! The style, as tables of source text.

use std::path::Path;

use crate::syntax::program::{Buffers, Program};

fn format(text: &str) -> Result<String, String> {
    let path = Path::new("test.exp");
    let program = Program::edited(path, Buffers::from([(path.into(), text.as_bytes().into())]));
    super::format(&program).map_err(|errors| errors[0].message.clone())
}

#[track_caller]
fn assert_formats(cases: &[(&str, &str)]) {
    for (text, expected) in cases {
        let expected = format!("{expected}\n");
        assert_eq!(format(text).as_ref(), Ok(&expected), "{text:?}");
        assert_eq!(format(&expected).as_ref(), Ok(&expected), "the second time");
    }
}

#[track_caller]
fn assert_stays(texts: &[&str]) {
    texts.iter().for_each(|text| assert_formats(&[(text, text)]));
}

#[test]
fn tokens_are_spaced() {
    assert_formats(&[
        ("let  x=-a*-b+ - 2^ -k", "let x = -a * -b + -2^-k"),
        ("let x=[ 1,2 ,3 ] [0 .. n+1]", "let x = [1, 2, 3][0..n + 1]"),
        ("let x=10ms+20%*1 s ^ ( -1 / 2 )*2mV ^2", "let x = 10 ms + 20 % * 1 s^(-1/2) * 2 mV^2"),
        ("let x=if not(a)and b{1}else{exp (2)}", "let x = if not (a) and b { 1 } else { exp(2) }"),
        ("let x=3.33/s+1 mS/cm^2+1 ms/tau", "let x = 3.33 / s + 1 mS/cm^2 + 1 ms / tau"),
        ("let x = + +1 + (1. .. .5)", "let x = + +1 + (1. .. .5)"),
        ("use std . neurons;fn f (a :mV,b=2)=a", "use std.neurons; fn f(a: mV, b = 2) = a"),
        ("neuron N{tau/2*dv / dt=-v/2;bound v in[0,1]}", "neuron N { tau / 2 * dv/dt = -v / 2; bound v in [0, 1] }"),
        ("protocol{set(E→E) . w*=−2 then run(1s)}", "protocol { set (E → E).w *= −2 then run (1 s) }"),
        ("let\u{a0}τ\t=\"a  #  b\"", "let τ = \"a  #  b\""),
    ]);
}

#[test]
fn lines_are_indented() {
    let texts = [
        "neuron N(\n  a = 1,\n) {\n  # First.\n  on pre {\n    x = 1 +\n      2\n    # Last.\n  }\n}",
        "neuron N(a = 1,\n  b = 2) {\n  state v = 0\n}",
        "protocol\n{\n  if a and\n    b {\n    run 1 s\n    then probe\n  }\n  else {\n    probe\n  }\n}",
        "fn f(x) =\n  # Why.\n  if x {\n    1\n  } else {\n    exp(sin(\n      x\n    ))\n  }",
        "population E = 1\n  of Cell()",
    ];
    for text in texts {
        let flat: Vec<&str> = text.lines().map(str::trim).collect();
        assert_formats(&[(&flat.join("\n"), text), (&flat.join("\n\t     "), text)]);
    }
}

#[test]
fn blank_lines_are_single_and_only_between_lines() {
    assert_formats(&[("\n\nlet a = 1 \n\n \n\nprotocol {\n\n  probe\n\n}\n\n", "let a = 1\n\nprotocol {\n  probe\n}")]);
    assert_eq!(format(" \n\n"), Ok(String::new()));
}

#[test]
fn comments_and_matrices_line_up() {
    let long = "x".repeat(100);
    assert_formats(&[
        (
            "let a = 1#one \nlet unremarked = 2\nlet θθ = 3 # three\n\nlet d = 4         # four",
            "let a = 1    #one\nlet unremarked = 2\nlet θθ = 3   # three\n\nlet d = 4   # four",
        ),
        (
            &format!("let a = 1 # {long}\nlet a_longer_name = 2 # two"),
            &format!("let a = 1   # {long}\nlet a_longer_name = 2   # two"),
        ),
        ("let m = [\n[1,-2 mV],\n[0.25,0]\n]", "let m = [\n  [1,    -2 mV],\n  [0.25, 0    ]\n]"),
    ]);
}

#[test]
fn what_results_may_quote_keeps_its_spelling() {
    assert_stays(&[
        "connect (E where index<5) -> sample(E,count=2)",
        "connect a+b -> c[0 .. 2]",
        "let groups = [E where index<5, first([sample(E,2)])]",
        "let both = f(E where index<5)",
        "let same = (E where index<5) == g",
        "let cell = Cell(tau=1ms)",
        "fn make(exp) = exp(tau=1ms)",
        "neuron poisson(rate) { }\nsweep m in [poisson(rate=1Hz)]",
        "let a = table(\"a.csv\")\nsweep data in [a,a]",
        "fn load(k) = table(\"a.csv\", skip = k)\nprotocol { for data in [load(1+1)] { } }",
        "protocol { expect x<1 then report r { a = b in mV ^ 2 } }",
        "summary { plot r { x = a*2, y = [b+1, c] } }",
        "protocol {\n  expect f(a,# in the claim\n# and this\n    b)\n}",
        "let x = [0,5, 1,5]",
    ]);
}

#[test]
fn the_rest_of_such_lines_is_formatted() {
    assert_formats(&[
        ("connect a+b->c as p", "connect a + b -> c as p"),
        ("population E=1 of C(a=1)\nconnect E->E+E", "population E = 1 of C(a = 1)\nconnect E -> E + E"),
        ("let few=E where index<5", "let few = E where index < 5"),
        ("let x=mean(rate(E where v>0))", "let x = mean(rate(E where v > 0))"),
        ("use std.envelopes\nlet x=ramp(t,1ms)", "use std.envelopes\nlet x = ramp(t, 1 ms)"),
        ("protocol{expect   x<1  and\ty}", "protocol { expect x<1 and y }"),
    ]);
}

#[test]
fn a_quotation_that_cannot_be_kept_is_refused() {
    assert_eq!(
        format("protocol { expect a\u{FEFF}<1 }").unwrap_err(),
        "formatting would change a text that results quote"
    );
}
