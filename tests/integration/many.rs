//! Thousands of modules, stimuli, names and columns. Time is not tested, but memory is, and so are the short cuts.

use crate::common::Experiment;

/// Small groups of one large population, in a row or scattered, each wired within itself.
const MODULES: &str = "use std.neurons
use std.plasticity
use std.synapses
param modules = 250
param plastic = true
population E = 20 * modules of LifDelta(drive = uniform(21 mV, 40 mV), v = uniform(0 mV, 20 mV))
fn module(k) = if mod(k, 2) == 0 { E[20 * k..20 * k + 20] } else { E[k + modules * (0..20)] }
for k in 0..modules {
  connect module(k) -> module(k) {
    rule = all(), onto = v, w = uniform(0.1 mV, 0.5 mV), delay = 0.5 ms
    synapse = TsodyksMarkram(), plasticity = if plastic { [PairStdp(1 mV)] } else { [] }
  }
}
record spikes of E
protocol { run 5 ms then report final { v = E.v } }";

#[test]
fn narrow_projections_agree_with_the_plain_evaluator_on_any_threads() {
    let modules = || Experiment::text(MODULES).set("precision=double");
    let [one, three] = ["1", "3"].map(|threads| modules().options(&["--threads", threads]).succeeds());
    assert!(one.table("spikes").rows() > 500);
    assert_eq!(one.difference(&three, &["spikes", "final"]), None);
    let plain = modules().env("EXPRUN_PLAIN", "1").succeeds();
    assert_eq!(one.table("final").difference(&plain.table("final"), 1e-9), None);
}

#[cfg(target_os = "linux")]
#[test]
fn narrow_projections_take_no_memory_for_the_neurons_outside_them() {
    // One number for each of 80,000 neurons in each of 4,000 projections would take 1.3 GB.
    let experiment = Experiment::text(MODULES).set("modules=4000").options(&["--threads", "1"]);
    crate::long_runs::limited(&experiment, "-v 1300000", &[]).exits(0);
}

#[test]
fn many_stimuli_at_once_agree_with_the_plain_evaluator() {
    let source = "settings { precision = double }
neuron Cell(drive = uniform(), gain = 1) { state v = 0; state u = 0; 5 ms * dv/dt = gain * drive + u - v; du/dt = -u / 2 ms }
population E = 40 of Cell()
stimulus Add(cells, amount) { cells.drive += amount * (1 + cells.index) }
stimulus Scale(cells) { cells.drive *= 1.01; cells.gain *= 0.99 }
stimulus Replace(cells, value) { cells.drive = value }
stimulus Clamp(cells, value) { cells.u = value }
stimulus Wave(cells) { cells.drive += sin(elapsed / ms); cells.u = cos(elapsed / ms) }
record v = E.v
protocol {
  for k in 0..30 {
    apply Add(E[k..k + 9], 0.01 * k) lasting 2 ms
    apply Scale(E) lasting (1 + mod(k, 7)) * 0.3 ms
    apply Replace(sample(E, count = 3), k) lasting 1 ms
    apply Clamp(E[k..k + 2], k) lasting 1.5 ms
    if k == 17 { apply Wave(E[0..25]) lasting 1 ms }
    run dt
  }
  run 3 ms
}";
    let [fast, plain] =
        [Experiment::text(source), Experiment::text(source).env("EXPRUN_PLAIN", "1")].map(Experiment::succeeds);
    assert_eq!(fast.table("v").difference(&plain.table("v"), 1e-9), None);
}

#[test]
fn many_stimuli_that_follow_time_agree_with_the_plain_evaluator() {
    let source = "use std.envelopes
settings { precision = double }
neuron Cell(drive = uniform(), gain = 1, shared = 0) {
  state v = 0; state u = 0; state heard = 0; input seen: 1
  5 ms * dv/dt = gain * drive + shared + seen + u - v; du/dt = -u / 2 ms
}
synapse Look { send continuously pre.drive * post.gain }
population E = 12 of Cell()
background B(count = 10, rate = 100 Hz)
connect B -> E { onto = heard, delay = 0.5 ms }
connect E[0..3] -> E { rule = all(), onto = seen, synapse = Look() }
stimulus Mixed(cells, k) {
  cells.drive += (1 + cells.index) * exp(-elapsed / ms)
  cells.drive += 0.01
  if elapsed > 0.35 ms { cells.gain *= 1 + 0.01 * sampled([1, -2, k / 50], elapsed, 0.3 ms) }
  if elapsed < 0.25 ms { cells.u = k * sin(elapsed / ms) }
  E.shared += sin(k + elapsed / ms)
  B.rate += 50 Hz * exp(-elapsed / 3 ms)
}
record v = E.v + E.heard + E.drive
protocol {
  for k in 0..80 { apply Mixed(E[mod(k, 9)..mod(k, 9) + 3], k) lasting 9 ms then run dt }
  checkpoint
  run 3 ms
}";
    let fast = |threads| Experiment::text(source).options(&["--threads", threads]).succeeds();
    let (one, plain) = (fast("1"), Experiment::text(source).env("EXPRUN_PLAIN", "1").succeeds());
    assert_eq!(one.difference(&fast("3"), &["v"]), None);
    assert_eq!(one.table("v").difference(&plain.table("v"), 1e-9), None);
}

#[cfg(target_os = "linux")]
#[test]
fn a_stimulus_takes_no_memory_for_the_neurons_outside_its_group() {
    // One number for each of 200,000 neurons in each of 1,000 stimuli would take 1.6 GB.
    let experiment = Experiment::text(
        "neuron Cell(drive = 0) { state v = 0; dv/dt = drive / ms }
population E = 200000 of Cell()
stimulus Push(cells) { cells.drive += 1 }
protocol {
  for k in 0..1000 { apply Push(E[k..k + 10]) lasting 1 ms }
  run 2 ms
  expect E[9..1000].v within 1e-4 of 10
  expect sum(E.v) within 0.1 of 10000
}",
    );
    crate::long_runs::limited(&experiment, "-v 1000000", &["--threads", "1"]).exits(0);
}

#[test]
fn thousands_of_names_and_columns_keep_their_values() {
    let params = String::from_iter((0..5000).map(|k| format!("param p{k} = {k}\n")));
    let columns = String::from_iter((0..5000).map(|k| format!("c{k} = p{k} + t / ms\n")));
    let run = Experiment::text(&format!("{params}protocol {{ report wide {{\n{columns}}} }}")).succeeds();
    let table = run.table("wide");
    assert_eq!((table.columns().len(), table.numbers("c4321")), (5001, vec![4321.0]));
}
