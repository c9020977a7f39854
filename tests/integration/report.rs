//! `report.html`, and the figures that come with it. `tests/report_in_browser.py` looks at it in a browser.

use std::fs;

use crate::common::{Experiment, Outcome, Run};

const CELLS: &str = "
neuron Cell(drive = 25 mV, tau = 10 ms) {
  state v = uniform(0 mV, 20 mV)
  tau * dv/dt = drive - v
  spike when v > 20 mV { v = 0 mV }
}
population E = 30 of Cell()
connect E -> E { rule = all(), onto = v, w = uniform(0 mV, 0.01 mV) }
";

fn with_cells(rest: &str) -> Experiment {
    Experiment::text(&format!("{CELLS}{rest}\n"))
}

/// What a reader sees of some markup, without any white space.
fn seen(markup: &str) -> String {
    let texts =
        markup.split('<').flat_map(|piece| piece.split_once('>').map_or(piece, |(_, text)| text).split_whitespace());
    String::from_iter(texts).replace("&gt;", ">").replace("&lt;", "<").replace("&quot;", "\"").replace("&amp;", "&")
}

fn read(run: &Run, file: &str) -> String {
    fs::read_to_string(run.path(file)).unwrap()
}

fn section(run: &Run, id: &str) -> String {
    let page = read(run, "report.html");
    let opened = page.split_once(&format!("<section id=\"{id}\">")).unwrap_or_else(|| panic!("no section `{id}`"));
    seen(opened.1.split_once("</section>").unwrap().0)
}

#[track_caller]
fn assert_has(text: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(text.contains(&String::from_iter(phrase.split_whitespace())), "`{phrase}` is missing from:\n{text}");
    }
}

#[test]
fn each_shape_of_recording_gets_its_own_kind_of_figure() {
    let run = with_cells(
        "record spikes of E
        record few = E[[3, 7]].v
        record many = E.v every 1 ms
        record twice = E.v every 25 ms
        record strengths = (E -> E).w every 10 ms
        record drawn = mean(E.v)
        protocol { run 50 ms }
        summary { plot drawn as many }",
    )
    .succeeds();
    let figures = ["many", "spikes", "few", "many-overview", "twice", "strengths", "network-diagram"];
    assert_eq!(run.manifest()["figures"], serde_json::json!(figures));
    for (figure, texts) in [
        ("spikes", ["time (s)", "neuron", "E"]),
        ("few", ["few (mV)", "E[3]", "E[7]"]),
        ("many-overview", ["time (s)", "neuron", "many (mV)"]),
        ("twice", ["fraction", "E, at 0 s", "E, at 0.025 s"]),
        ("strengths", ["strengths (mV)", "at 0 s", "at 0.04 s"]),
    ] {
        let svg = read(&run, &format!("{figure}.svg"));
        assert_has(&seen(&svg), &texts);
        assert!(read(&run, "report.html").contains(&svg), "{figure}");
    }
}

#[test]
fn sweeps_and_branches_get_panels_and_a_for_does_not() {
    let run = with_cells(
        "sweep seed in 1..3
        sweep level in [22 mV, 30 mV]
        record trace = E[0].v
        protocol { set E.drive = level; branch side in [\"left\", \"right\"] { for k in 0..3 { run 2 ms } } }",
    )
    .succeeds();
    let figure = seen(&read(&run, "trace.svg"));
    assert_has(&figure, &["level = 22 mV, side = left", "level = 30 mV, side = right"]);
    assert_eq!((figure.matches("level=").count(), figure.contains("k=")), (4, false));
    assert_has(&section(&run, "figures"), &["Of 480 values, this shows the first seed."]);
}

#[test]
fn ten_million_spikes_give_a_small_report() {
    for summary in ["", "summary { plot spikes }"] {
        let source = format!(
            "use std.sources\npopulation P = 10100 of Poisson(1 kHz)\nrecord spikes of P\nprotocol {{ run 1 s }}\n{summary}"
        );
        let run = Experiment::text(&source).succeeds();
        assert_has(&section(&run, "tables"), &["spikes.parquet, 10.1 million rows"]);
        assert!(read(&run, "report.html").len() < 4_000_000);
        assert_has(
            &section(&run, "figures"),
            &[if summary.is_empty() { "of the neurons" } else { "darker is denser" }],
        );
    }
}

#[test]
fn a_long_recording_is_thinned_but_keeps_its_end() {
    let run =
        with_cells("record clock = t + 0 * (E -> E).w / (1 mV) * 1 s every 1 ms\nprotocol { run 1 s }").succeeds();
    assert_has(&seen(&read(&run, "clock.svg")), &["at 0 s", "at 0.999 s"]);
    let run = with_cells("record voltage = E.v\nprotocol { run 2 s }").succeeds();
    assert_has(&section(&run, "figures"), &["Of 600,000 values, this shows one in 4 of the sample times."]);
}

const STUDY: &str = "
use std.plasticity
param p = 0.1
sweep g in [4, 6]
let j = 0.1 mV
let leak = 2
fn squash(x) = x / (1 + abs(x / mV))
fn unused(x) = x
neuron Unit(tau_m = 20 ms, drive = 0 mV) {
  state v = 0 mV
  tau_m * dv/dt = drive - leak * squash(v)
  spike when v > 20 mV { v -= 5 mV + j }
  refractory 2 ms holding v
}
neuron Spare { state x = 0 }
population E = 2 * 4 of Unit(drive = uniform(10 * j, 300 * j))
population I = 3 of Unit(tau_m = 10 ms, method = euler)
background B(rate = 2 * 4 Hz, count = 100)
connect B -> E { onto = v, w = j }
for k in 0..2 { connect I[k] -> E { rule = random(2 * p), onto = v, w = -g * j * (k + 1) } }
if g == 6 { connect E -> E as loop { rule = all(), onto = v, w = j, plasticity = PairStdp(w_max = 1 mV) } }
stimulus Push(cells) { cells.drive += 10 * j }
procedure trial(duration) { apply Push(I) lasting duration then run 2 * duration }
protocol {
  trial(1 ms)
  branch wait in [1 ms, 2 ms] { rewire I[0] -> E then probe wait }
  if p > 0.5 { reset activity }
}";

#[test]
fn the_methods_give_the_values_that_ran() {
    let methods = section(&Experiment::text(STUDY).set("p=0.3").set("dt=0.05ms").succeeds(), "methods");
    assert_has(
        &methods,
        &[
            "a time step of 0.05 ms, in double precision",
            "2 independent runs, with g = 4 or 6",
            "E 8 Unit",
            "B Poisson background 8 Hz 100",
            "I[0] → E random(0.6) v −0.4 mV (g = 4) −0.6 mV (g = 6)",
            "I[1] → E random(0.6) v −0.8 mV (g = 4) −1.2 mV (g = 6)",
            "loop (g = 6) E → E all() v 0.1 mV PairStdp",
            "τm dv dt = drive − leak · squash(v)",
            "v ← v − (5 mV + j)",
            "refractory for 2 ms, holding v",
            "E 20 ms uniform(1 mV, 30 mV) rk4 I 10 ms 0 mV euler",
            "leak = 2",
            "squash(x) = x 1 + abs(x mV)",
            "cells.drive is raised by 10 · j",
            "Start the stimulus Push(I), to last 1 ms. Run for 2 ms.",
            "For wait = 1 ms and 2 ms, each time from a copy of the present state: Draw anew the synapses of I[0] → E.",
            "Run and measure for wait (1 ms or 2 ms).",
        ],
    );
    for absent in ["Spare", "unused", "Returnallstate"] {
        assert!(!methods.contains(absent), "{absent}");
    }
}

#[test]
fn what_differs_between_points_or_from_the_text_is_said() {
    let run = with_cells(
        "sweep g in [1, 2]
        param weight = g * 20.000001 mV
        let big = 9 mV
        connect E -> O { rule = all(), onto = x, w = 0.5, delay = 0.26 ms }
        neuron Odd(y = 1) { state x = if true { -y } else { 1 } ^ 2; dx/dt = if x > 0 { 1 } else { 2 } ^ 2 / s }
        population O = 1 of Odd()
        stimulus Push(amount) { E.drive += amount }
        procedure push(amount) { apply Push(amount) }
        if g == 1 { record voltage = E.v }
        protocol {
          let small = 7 mV
          apply Push(small) then push(big) then run 0.26 ms
          for k in [g, 10 * g] { run dt }
        }",
    )
    .succeeds();
    assert_has(
        &section(&run, "methods"),
        &[
            "Record E.v as voltage, every 0.1 ms. (g = 1)",
            "Push(small). (small = 7 mV)",
            "Push(amount). (amount = 9 mV)",
            "Run for 0.3 ms.",
            "E → O all() x 0.5 0.3 ms",
            "(−y)2",
            "otherwise)2",
            "one of these lists: 1 and 10; or 2 and 20",
        ],
    );
    assert_has(&section(&run, "parameters"), &["weight 20.000001 mV (g = 1) 40.000002 mV (g = 2)"]);
    assert_has(&section(&run, "tables"), &["g k t (s) population neuron value (mV) 1 0 E 0"]);
}

#[test]
fn long_texts_and_many_recordings_are_cut_with_a_word() {
    let recordings = String::from_iter((0..25).map(|k| format!("record r{k} = t\n")));
    let run = Experiment::text(&format!(
        "{recordings}protocol {{ run 1 ms; report long {{ text = \"{}\" }} }}",
        "x".repeat(70_000)
    ));
    let run = run.succeeds();
    run.outcome.says(&["xxx…"]);
    assert_has(&section(&run, "figures"), &["r23.svg", "r24: Not drawn"]);
}

#[test]
fn a_run_that_fails_has_a_report_of_why_and_of_what_it_recorded() {
    let run = Experiment::text(
        "neuron Wild { state x = 1; dx/dt = x * x / ms }\npopulation E = 1 of Wild()\nrecord x = E.x\n\
         protocol { run 10 ms }\nsummary { plot x as growth }",
    )
    .run();
    run.outcome.exits(1).says(&["report.html"]);
    assert_has(&section(&run, "methods"), &["may not have been done"]);
    assert_has(&section(&run, "problems"), &["stopped being finite"]);
    assert_has(&section(&run, "figures"), &["x.svg", "time (s)"]);
}

#[test]
fn shards_get_their_report_from_the_merge() {
    let experiment = with_cells("sweep seed in 1..3\nrecord spikes of E\nprotocol { run 20 ms; expect seed == 1 }");
    for shard in ["0/2", "1/2"] {
        Outcome::of(experiment.command(&[]).args(["--out", "out", "--shard", shard]));
        assert!(!experiment.path("out/report.html").exists());
    }
    Outcome::of(crate::common::exprun().arg("merge").arg(experiment.path("out"))).exits(3);
    let page = seen(&fs::read_to_string(experiment.path("out/report.html")).unwrap());
    assert_has(&page, &["1 expectation failed", "failed seed == 1 2 seed = 2", "spikes.svg"]);
}

#[test]
fn force_replaces_its_own_report_and_spares_a_users() {
    let experiment = with_cells("param watch = true\nif watch { record spikes of E }\nprotocol { run 20 ms }");
    let again = |set: &str| Outcome::of(experiment.command(&[]).args(["--out", "out", "--force", "--set", set]));
    again("watch=true").exits(0);
    assert!(experiment.path("out/spikes.svg").exists());
    assert!(!again("watch=false").exits(0).has_warning());
    assert!(!experiment.path("out/spikes.svg").exists());

    // As in results from before there were reports, to which the user has added files.
    let manifest = fs::read_to_string(experiment.path("out/manifest.json")).unwrap();
    fs::write(experiment.path("out/manifest.json"), manifest.replace("\"report\": true,", "")).unwrap();
    let mine = ["out/report.html", "out/spikes.svg"].map(|file| experiment.path(file));
    mine.iter().for_each(|file| fs::write(file, "mine").unwrap());
    for _ in 0..2 {
        again("watch=true").exits(0).says(&["report.html` is not exprun's", "spikes.svg` is not exprun's"]);
        assert!(mine.iter().all(|file| fs::read_to_string(file).unwrap() == "mine"));
    }
}
