//! Models at the edge of what a method can integrate are right, or get a message.

use std::fs;

use crate::common::{Experiment, holds_every_way, repository};

/// An adaptive neuron with this upswing, beside a copy that takes Euler steps a hundred times finer.
fn upswing(term: &str, threshold: &str, method: &str) -> String {
    format!(
        "neuron Cell(cut = 0 mV) {{
  state v = -70 mV
  state w = 0 pA
  200 pF * dv/dt = 10 nS * (-70 mV - v) + {term} - w + 500 pA
  100 ms * dw/dt = 2 nS * (v + 70 mV) - w
  spike when {threshold} {{ v = -65 mV; w += 60 pA }}
  {method}
}}
population E = 1 of Cell()
protocol {{ probe 300 ms then report got {{ spikes = sum(spike_count(E)), w = sum(E.w) }} }}"
    )
}

#[test]
fn an_upswing_is_right_with_the_default_method() {
    let exponential = "20 pA * exp((v + 50 mV) / 2 mV)";
    let cases = [
        (exponential, "v > cut"),
        (exponential, "-30 mV <= v"),
        (exponential, "v - cut > 5 mV and w > -1 nA"),
        ("20 pA * exp((v + 50 mV) / 0.3 mV)", "v > 20 mV or t > 1 h"),
        (exponential, "not (v <= cut)"),
        (exponential, "v > cut and v > -10 mV"),
        ("20 pA * exp(min((v + 50 mV) / 2 mV, 50))", "v > cut"),
        ("20 pA * exp(clip((v + 50 mV) / 2 mV, -20, 20))", "v > cut"),
        ("20 pA * exp((min(v, cut) + 50 mV) / 2 mV)", "v > cut"),
        ("4 pA * (max(v + 60 mV, 0 mV) / mV) ^ 2", "v > 500 mV"),
    ];
    for (term, threshold) in cases {
        let fine = Experiment::text(&upswing(term, threshold, "method euler")).set("dt=1us").succeeds().table("got");
        for precision in ["precision=double", "precision=single"] {
            let got = Experiment::text(&upswing(term, threshold, "")).set(precision).succeeds().table("got");
            assert_eq!(got.numbers("spikes"), fine.numbers("spikes"), "{term}, {threshold}");
            assert!((got.numbers("w")[0] / fine.numbers("w")[0] - 1.0).abs() < 0.05, "{term}, {threshold}");
        }
    }
}

#[test]
fn handlers_see_an_upswing_at_its_peak() {
    holds_every_way(
        "use std.neurons
        neuron Own { state v = 0; state top = 0; ms * dv/dt = 1 + exp(v); spike when v > 30 { top = v; v = 0 } }
        plasticity Peek { state seen = 0 mV; on post { seen = post.v } }
        population A = 2 of AdEx(i_ext = [1 nA, 2 nA], v_peak = [20 mV, 0 mV])
        population B = 1 of Own()
        connect A -> A as p { rule = all(), plasticity = Peek() }
        protocol { run 30 ms; expect p.seen == [0 mV, 20 mV]; expect B.top == 30 }",
    );
}

#[test]
fn a_named_method_that_overshoots_gets_a_warning() {
    let source = upswing("20 pA * exp((v + 50 mV) / 2 mV)", "v > cut", "method rk4");
    Experiment::text(&source).run().outcome.says(&["`rk4` follows the upswing of `E.v`", "remove the `method` line"]);
}

#[test]
fn a_slope_factor_of_zero_is_a_hard_threshold() {
    holds_every_way(
        "use std.neurons
population Sharp = 2 of AdEx(delta_t = [0 mV, 0.001 mV], i_ext = 900 pA)
population Alone = 1 of AdEx(delta_t = 0 mV, i_ext = 900 pA)
protocol {
  probe 300 ms
  expect spike_count(Sharp) == sum(spike_count(Alone))
  expect spike_count(Alone) > 5
}",
    );
}

#[test]
fn a_time_constant_of_zero_relaxes_at_once() {
    holds_every_way(
        "use std.synapses
neuron Sum { state got = 0 }
population P = 1 of spikes(index = 0, time = [0 ms, 10 ms])
population T = 3 of Sum()
connect P -> T[0] { rule = all(), onto = got, synapse = TsodyksMarkram(u_0 = 0.4, tau_d = 50 ms, tau_f = 0 ms) }
connect P -> T[1..3] { rule = all(), onto = got, synapse = TsodyksMarkram(u_0 = 0.4, tau_d = (2 - post.index) * 50 ms, tau_f = 0 ms) }
protocol {
  run 11 ms
  let depressed = 0.4 + 0.4 * (1 - 0.4 * exp(-0.2))
  expect T.got within 1e-5 of [depressed, depressed, 0.8]
}",
    );
}

/// The kind, the name and the parameters with defaults of each model in the standard library that needs no argument.
fn library_models() -> Vec<(String, String, Vec<String>)> {
    let mut models = Vec::new();
    for file in crate::common::files_in("stdlib", "exp") {
        let text = fs::read_to_string(repository("").join(file)).unwrap();
        for kind in ["neuron", "synapse", "plasticity"] {
            for declaration in text.split(&format!("\n{kind} ")).skip(1) {
                let Some((name, rest)) = declaration.split_once(" {").unwrap().0.split_once('(') else { continue };
                let entries =
                    Vec::from_iter(rest.trim_end_matches(')').split(',').map(str::trim).filter(|it| !it.is_empty()));
                let defaults: Option<Vec<_>> =
                    entries.iter().map(|entry| Some(entry.split_once(" = ")?.0.to_string())).collect();
                models.extend(defaults.map(|parameters| (kind.to_string(), name.to_string(), parameters)));
            }
        }
    }
    models
}

#[test]
fn a_library_parameter_of_zero_runs_or_is_named() {
    let uses = String::from_iter(
        crate::common::files_in("stdlib", "exp").iter().map(|it| format!("use std.{}\n", crate::common::stem(it))),
    );
    let mut tried = 0;
    for (kind, name, parameters) in library_models() {
        let network = |arguments: &str| match kind.as_str() {
            "neuron" => format!("{uses}population E = 2 of {name}({arguments})\nprotocol {{ run 5 ms }}"),
            field => format!(
                "{uses}neuron Cell {{ state v = 0 }}\npopulation E = 2 of Cell()
connect E -> E {{ rule = all(), onto = v, w = 0.5, {field} = {name}({arguments}) }}
protocol {{ repeat 3 {{ fire E then run 2 ms }} }}"
            ),
        };
        if Experiment::text(&network("")).run().outcome.status != Some(0) {
            continue;
        }
        for parameter in parameters {
            let outcome = Experiment::text(&network(&format!("{parameter} = 0"))).run().outcome;
            if outcome.status != Some(0) || outcome.stderr.contains("unstable") {
                outcome.says(&[&format!("`{parameter}`")]);
            }
            tried += 1;
        }
    }
    assert!(tried > 60, "only {tried} parameters were tried");
}

const SHUNTED: &str = "use std.neurons
param g = 8 uS
population E = 700 of LifConductance()
population P = 1 of spikes(index = 0, time = 1 ms)
connect P -> E[[600, 650]] { rule = all(), onto = g_i, w = g }
protocol { run 10 ms }";

#[test]
fn an_unstable_step_is_named_with_its_time_and_a_cure() {
    for options in [["--threads", "1"], ["--threads", "3"], ["--set", "precision=single"]] {
        let outcome = Experiment::text(SHUNTED).options(&options).succeeds().outcome;
        outcome.says(&[
            "unstable for `v` of neuron 600 in `E`",
            "at t = 1.1 ms",
            "`method exponential_euler`",
            "`dt` below",
        ]);
        assert_eq!(outcome.stderr.matches("unstable").count(), 1);
    }
    // By then the kernel has run often enough to be assembled.
    let late = SHUNTED.replace("time = 1 ms", "time = 9 ms");
    Experiment::text(&late).succeeds().outcome.says(&["neuron 600", "at t = 9.1 ms"]);
}

#[test]
fn a_stable_step_gets_no_warning() {
    let cured = SHUNTED.replace("LifConductance()", "LifConductance(method = exponential_euler)");
    for experiment in
        [Experiment::text(SHUNTED).set("g=2uS"), Experiment::text(SHUNTED).set("dt=0.02ms"), Experiment::text(&cured)]
    {
        assert!(!experiment.succeeds().outcome.has_warning());
    }
}

#[test]
fn a_short_time_constant_is_unstable_from_when_it_is_set() {
    let source = "neuron Cell(tau = 5 ms) { state v = 1; tau * dv/dt = -v; bound v in [-2, 2]; method euler }
population E = 3 of Cell()
protocol { run 2 ms then set E[2].tau = 0.04 ms then run 2 ms }";
    Experiment::text(source)
        .succeeds()
        .outcome
        .says(&["`euler` is unstable for `v` of neuron 2", "0.04 ms at t = 2 ms"]);
}

#[test]
fn strong_gap_junctions_get_a_warning() {
    let source = "use std.neurons
use std.synapses
param g = 3 uS
population E = 4 of LifConductance(v = uniform(-60 mV, -55 mV))
connect E -> E { rule = all(), onto = i_gap, w = g, synapse = GapJunction() }
protocol { run 2 ms }";
    Experiment::text(source).succeeds().outcome.says(&["too long for the pull of", "`v` of neuron 0", "`dt` below"]);
    assert!(!Experiment::text(source).set("g=50nS").succeeds().outcome.has_warning());
}

#[test]
fn a_conductance_within_a_synapse_is_watched_too() {
    let source = "use std.neurons
param g = 4 uS
synapse Shunt { state g = 0 nS; dg/dt = -g / 5 ms; on pre { g += w }; send continuously g * (-80 mV - post.v) }
population E = 700 of LifConductance()
population P = 1 of spikes(index = 0, time = 1 ms)
connect P -> E[[600, 650]] { rule = all(), onto = i_gap, w = g, synapse = Shunt() }
connect P -> E[[600, 650]] as stronger { rule = all(), onto = i_gap, w = 1.1 * g, synapse = Shunt() }
protocol { run 10 ms }";
    for options in [["--threads", "1"], ["--threads", "3"], ["--set", "precision=single"]] {
        let outcome = Experiment::text(source).options(&options).succeeds().outcome;
        outcome.says(&["the pull of `stronger` on `v` of neuron 600", "`dt` below"]);
    }
    assert!(!Experiment::text(source).set("g=0.5uS").succeeds().outcome.has_warning());
}

#[test]
fn compartments_that_are_stable_only_apart_get_a_warning() {
    let source = "param g = 3 uS
neuron Cell {
  state v = -60 mV
  state u = -70 mV
  state open = 0 nS
  200 pF * dv/dt = (10 nS + open) * (-70 mV - v) + g * (u - v)
  200 pF * du/dt = 10 nS * (-70 mV - u) + g * (v - u)
  dopen/dt = -open / 5 ms
  spike when v > -50 mV { v = -70 mV; u = -65 mV }
}
population E = 1 of Cell()
protocol { run 2 ms }";
    Experiment::text(source).succeeds().outcome.says(&["unstable for `v` of neuron 0", "set `dt` below 0.033 ms"]);
    assert!(!Experiment::text(source).set("g=2.5uS").succeeds().outcome.has_warning());
}

#[test]
fn sends_from_an_every_block_respect_holding_and_bounds() {
    holds_every_way(
        "neuron Cell { state v = 0; state u = 0; bound u in [0, 3]; spike when v > 99; refractory 1 ms holding v }
synapse Drip { every dt { send w } }
population A = 1 of Cell()
population B = 2 of Cell()
connect A -> B { rule = all(), onto = [v, u], synapse = Drip() }
protocol {
  fire B[0] then run 1.5 ms
  expect B.v == [5, 15]
  expect B.u == 3
}",
    );
}
