//! Files as people save them, and files that ask for too much.

use std::fs;

use crate::common::Experiment;
#[cfg(target_os = "linux")]
use crate::long_runs::limited;

const CLEAN: &str = "## Described
use std.neurons
population E = 5 of LifDelta(drive = 25 mV, v = uniform(-5 mV, 20 mV))  # a comment
connect E -> E {
  rule = all(), onto = v
  w = -300 uV, delay = 1e-3 s
}
record spikes of E
protocol {
  run 30 ms then set (E -> E).w -= 1 uV
  report final { v = E.v - 1 mV }
}
";

#[test]
fn files_as_people_save_them_give_the_same_rows() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| Vec::from_iter(text.encode_utf16().flat_map(bytes));
    let marked = format!("\u{feff}{CLEAN}");
    let replacements =
        [("\n", "\r\n"), ("\n", "\r"), (" ", "\t"), (" ", "\u{a0}"), (" ", "\u{202f}"), ("uV", "µV"), ("uV", "μV")];
    let pasted = [("-", "−"), ("->", "→"), ("->", "⟶")];
    let texts = replacements.into_iter().chain(pasted).map(|(old, new)| CLEAN.replace(old, new));
    let mut variants = Vec::from_iter(texts.chain([marked.clone(), CLEAN.trim_end().into()]).map(String::into_bytes));
    variants.extend([
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
    ]);
    let clean = Experiment::text(CLEAN).succeeds();
    for bytes in variants {
        let experiment = Experiment::text("");
        fs::write(experiment.path("test.exp"), &bytes).unwrap();
        let run = experiment.succeeds();
        assert_eq!(clean.difference(&run, &["spikes", "final"]), None);
        assert_eq!(run.manifest()["description"], "Described", "{}", String::from_utf8_lossy(&bytes));
    }
}

#[test]
fn a_decimal_comma_and_a_curly_quote_are_named() {
    for source in [
        "param x = 0,5 mV",
        "settings { dt = 0,1 ms }",
        "protocol { run 2,5 ms }",
        "use std.neurons\npopulation E = 1 of LifDelta(drive = 2,5 mV)",
    ] {
        Experiment::text(source).gets_refused().says(&["decimal"]);
    }
    Experiment::text("sweep g in [0,5, 1,5]").check().exits(0).says(&["two entries", "decimal point"]);
    assert!(!Experiment::text("sweep seed in [0,5,1]").check().has_warning());
    for source in ["param x = “a.csv”", "use ‘b.exp’"] {
        Experiment::text(source).gets_refused().says(&["quote"]);
    }
}

#[test]
fn cycles_are_named() {
    let cycles = [
        ("let a = b\nlet b = c\nlet c = a", "`a` is defined in terms of itself, by way of `b`"),
        ("fn f(x) = g(x)\nfn g(x) = f(x)\nlet a = f(1)", "f -> g -> f"),
        ("use \"other.exp\"", "test.exp -> other.exp -> test.exp"),
    ];
    for (source, cycle) in cycles {
        Experiment::text(source).beside("other.exp", "use \"test.exp\"").gets_refused().says(&[cycle]);
    }
}

fn doubling(first: &str, next: impl Fn(usize) -> String, last: &str) -> String {
    format!("{first}\n{}{last}", (1..=60).map(|k| next(k) + "\n").collect::<String>())
}

#[test]
fn each_limit_is_stated_when_it_is_passed() {
    let inlined =
        doubling("fn f0(x) = x + 1", |k| format!("fn f{k}(x) = f{0}(x) + f{0}(x + 1)", k - 1), "let a = f60(1)");
    let cases = [
        (format!("let a = {}1{}", "(".repeat(65), ")".repeat(65)), "more than 64 deep"),
        (inlined, "20000000"),
        ("let a = 0..1e9".into(), "a list of 1000000000 values"),
        ("let a = [0..1e7 for k in 0..1e4]".into(), "limit is 100000000"),
        ("let a = [k for k in 0..5e7]".into(), "20000000"),
        ("sweep a in 0..1000\nsweep b in 0..1000".into(), "1000000 points, and the limit is 100000"),
    ];
    for (source, limit) in cases {
        Experiment::text(&source).gets_refused().says(&[limit]);
    }
    let chain = (0..70).fold(Experiment::text("use \"0.exp\""), |it, k| {
        it.beside(&format!("{k}.exp"), &format!("use \"{}.exp\"", k + 1))
    });
    chain.gets_refused().says(&["more than 64 deep"]);
    let large = Experiment::text("");
    fs::File::create(large.path("test.exp")).unwrap().set_len(80 << 20).unwrap();
    large.gets_refused().says(&["80 MiB", "limit is 64 MiB"]);
}

const CELL: &str = "neuron Cell { state v = 0 }\n";

#[test]
fn a_recording_that_cannot_fit_the_disk_is_refused_unless_it_may_end_early() {
    let recording = |phase: &str| {
        Experiment::text(&format!("{CELL}population E = 1e5 of Cell()\nrecord v = E.v\nprotocol {{ {phase} }}"))
    };
    recording("run 1000 h").gets_refused().says(&["3.600e15 samples", "TiB", "free"]);
    let earlier = recording("run until t > 0 ms at most 1000 h").succeeds();
    let forced = recording("run 1000 h").options(&["--force", "--out", earlier.path("").to_str().unwrap()]);
    crate::common::Outcome::of(&mut forced.command(&[])).exits(1);
    assert!(earlier.table("v").rows() > 0);
}

#[cfg(target_os = "linux")]
#[test]
fn what_cannot_fit_under_a_memory_cap_is_refused_with_the_figure() {
    let sources = [
        "let a = 0..9e7",
        "let a = [0..5e6 for k in 0..100]",
        "population E = 9e7 of Cell()",
        "population E = 2e4 of Cell()\nconnect E -> E { rule = all(), onto = v, w = uniform() }\nprotocol { run 1 ms }",
        "population E = 9 of Cell()\nconnect E -> E { rule = all(), onto = v, w = uniform() }\nprotocol { rewire E -> E { rule = fixed_total(2e9, multapses = true) } then run 1 ms }",
        "population E = 1e3 of Cell()\nrecord v = E.v\nprotocol { probe 10 s then expect mean(v) == 0 }",
    ];
    for source in sources {
        limited(&Experiment::text(&format!("{CELL}{source}")), "-v 1500000", &[])
            .exits(1)
            .says(&["needs about", "`ulimit` leaves"]);
    }
    limited(&Experiment::text(CLEAN), "-v 1500000", &[]).exits(0);
}
