//! An index outside its list ends the run wherever it stands, unless nothing rests on it.

use crate::common::{Experiment, holds_every_way};

/// Five cells that spike at 1 ms and again later, and a list with entries for three of them.
fn network(neuron: &str, synapse: &str, fields: &str, protocol: &str) -> String {
    format!(
        "let short = [1, 2, 3]
let drawn = uniform([1, 1, 1], 2)
neuron Cell(drive = 0) {{
  state v = 0
  state k = index
  input sum: 1
  {neuron}
}}
synapse Link {{
  state x = 0
  {synapse}
}}
population E = 5 of Cell()
connect E -> E as p {{ synapse = Link(), {fields} }}
stimulus Push {{ E.drive += short[div(elapsed, 1 ms)] }}
stimulus Hold {{ E.v = short[div(elapsed, 1 ms)] }}
stimulus Gate {{ E.drive += short[index] > 0 }}
protocol {{ run 1 ms then fire E then run 1 ms
  {protocol}
  run 3 ms
}}"
    )
}

#[track_caller]
fn misses(source: &str, phrases: &[&str]) {
    let ways: [&[&str]; 3] = [&["--threads", "1"], &["--threads", "3"], &["--set", "precision=single"]];
    for options in ways {
        Experiment::text(source).options(options).run().outcome.exits(1).says(phrases);
    }
    Experiment::text(source).env("EXPRUN_PLAIN", "1").run().outcome.exits(1).says(phrases);
}

#[test]
fn in_a_neuron() {
    let lines = [
        ("dv/dt = short[index] / ms", "0 ms"),
        ("dv/dt = drawn[k] / ms", "0 ms"),
        ("spike when short[k] > 9", "0 ms"),
        ("spike when bernoulli(short[index] / 1000)", "0 ms"),
        ("spike when v > 9 { v = short[index] }", "1 ms"),
        ("spike when v > 9; refractory short[index] * ms", "1 ms"),
        ("every 2 ms { if t > 0 ms { v = [v, k, 1][k] } }", "2 ms"),
        ("state u = short[index]", "0 ms"),
        ("bound v in [0, short[index]]", "0 ms"),
    ];
    for (line, time) in lines {
        misses(
            &network(line, "", "rule = all()", ""),
            &["no index 3 in", &format!("neuron 3 of `E` needs at t = {time}")],
        );
    }
}

#[test]
fn in_a_synapse() {
    let lines = [
        ("on pre { send w * short[pre.index] to v }", "1 ms"),
        ("on pre { if short[post.k] > 0 { x += 1 } }", "1 ms"),
        ("on post { x = short[post.index] }", "1 ms"),
        ("every 2 ms { if t > 0 ms { x = short[pre.index] } }", "2 ms"),
        ("dx/dt = (short[pre.index] - x) / ms", "0 ms"),
        ("state y = 1; dy/dt = -y * short[max(pre.index, post.index)] / ms", "0 ms"),
        ("send continuously (short[pre.k] > 0) to sum", "0 ms"),
        ("on post { x = siblings(short[other.pre.index] > 0) }", "1 ms"),
        ("on post { x = siblings(short[max(other.pre.k, x)] > 0) }", "1 ms"),
        ("on post { x += 3 }; on pre { x = short[x] * 0 + short[3 * (t > 0 ms)] }", "1 ms"),
    ];
    for (line, time) in lines {
        misses(&network("", line, "rule = all()", ""), &["no index 3 in `short`", &format!("needs at t = {time}")]);
    }
}

#[test]
fn in_a_wiring_field() {
    for field in ["where = short[pre.index] > 0", "w = short[post.index] > 0", "delay = (drawn[pre.index] > 0) * ms"] {
        misses(&network("", "on pre { send w to v }", &format!("rule = all(), {field}"), ""), &["no index 3 in"]);
    }
    misses(&network("", "", "rule = random(p = short[post.index] > 0)", ""), &["no index 3 in `short`"]);
}

#[test]
fn in_a_protocol() {
    let statements = [
        "apply Gate()",
        "set E.v = short[index] > 0",
        "set p.x = short[pre.index] > 0",
        "prune p { where = short[pre.index] > 1 }",
        "grow p { rule = all(autapses = true), where = short[pre.index] > 1 }",
    ];
    for statement in statements {
        misses(&network("dv/dt = drive / ms", "", "rule = all()", statement), &["no index 3 in `short`", "t = 2 ms"]);
    }
    for stimulus in ["Push", "Hold"] {
        let source = network("dv/dt = drive / ms", "", "rule = all()", &format!("apply {stimulus}() then run 1 ms"));
        misses(&source, &["no index 3 in `short`", "t = 5 ms"]);
    }
}

#[test]
fn a_fraction_is_no_index() {
    misses(&network("dv/dt = short[index / 2] / ms", "", "rule = all()", ""), &["no index 0.5", "whole numbers"]);
}

#[test]
fn a_list_may_end_with_the_run() {
    for stimulus in ["Push", "Hold"] {
        let synapse = "send continuously short[div(max(t - 2 ms, 0 ms), 1 ms)] to sum";
        let source = network("dv/dt = (drive + sum) / ms", synapse, "rule = all()", &format!("apply {stimulus}()"));
        Experiment::text(&source).succeeds();
    }
}

#[test]
fn an_index_that_nothing_rests_on_is_no_fault() {
    holds_every_way(
        "let short = [1, 2, 3]
neuron Cell(drive = 0) {
  state v = if index < 3 { short[index] } else { 0 }
  state got = 0
  state k = 0
  dv/dt = drive / s
  spike when k < 3 and t >= short[k] * ms { k += 1 }
}
synapse Typed { state x = 0; on pre { x += short[pre.index]; send x } }
population E = 5 of Cell()
connect E[0..3] -> E as p { rule = all(), onto = got, synapse = Typed() }
connect E -> E as q { rule = all(), where = pre.index > 2 or short[pre.index] == 1, onto = got, w = 0 }
stimulus Some { E[0..3].drive += short[index] }
protocol {
  apply Some() then probe 5 ms
  expect spike_count(E) == 3
  expect size(q) == 12
  expect E[4].got == 6 * (1 + 2 + 3)
}",
    );
}
