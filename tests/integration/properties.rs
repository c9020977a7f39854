//! Invariants over generated networks: how a run is carried out does not change its results.
//!
//! The generator's seed is fixed, so every run tests the same networks. A failure prints its source.
//! `PROPTEST_CASES=1000` searches further.

use std::fmt;
use std::ops::Range;

use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};

use crate::common::{Experiment, Run};

const TABLES: [&str; 5] = ["spikes", "voltage", "final_state", "final_recurrent", "final_feedback"];

const MODELS: &str = "
synapse Depressing(u0 = 0.4) {
  state u = 0
  state x = 1
  du/dt = -u / 30 ms
  dx/dt = (1 - x) / 50 ms
  on pre { u += u0 * (1 - u); send w * u * x; x -= u * x }
}
synapse Unreliable() { on pre { send w * bernoulli(0.6) } }
synapse Junction() { send continuously w * (pre.v - post.v) }
plasticity Pairing(tau = 15 ms) {
  state before = 0
  state after = 0
  dbefore/dt = -before / tau
  dafter/dt = -after / 25 ms
  on pre { before += 1; w = clip(w - 0.03 * unit * after, 0, 2 * unit) }
  on post { after += 1; w = clip(w + 0.04 * unit * before, 0, 2 * unit) }
}
plasticity Fading() { dw/dt = (unit - w) / 40 ms }
plasticity Scaling() { every 3 ms { w *= 0.97 } }
stimulus Wave(cells) { cells.drive += 8 mV * sin(elapsed / 2 ms) }
stimulus Gain(cells) { cells.drive *= 1.3 }
stimulus Clamp(cells) { cells.v = 5 mV }
";

/// A term of the membrane equation, and the lines that go with it.
const DYNAMICS: &[(&str, &str)] = &[
    ("g", "method exact"),
    ("g", "method euler"),
    ("g * (1 - v / 70 mV)", "method exponential_euler"),
    ("g * (1 - v / 70 mV)", "method rk2"),
    ("g + 0.5 mV * exp((v - 15 mV) / 4 mV)", "method rk4"),
    ("g + 2 mV * sin(t / 3 ms)", "method heun"),
    ("g + 2 mV * sqrt(tau) * xi", "noise xi"),
    ("g + 0.1 * v * sqrt(tau) * xi", "noise xi stratonovich"),
];

const REFRACTORINESS: &[&str] =
    &["", "refractory 2 ms holding v", "refractory 1.5 ms", "refractory pause holding v", "refractory while v < 3 mV"];

const PARAMETERS: &[&str] = &["", ", tau = uniform(6 ms, 12 ms)", ", pause = 0.3 ms * mod(index, 7)"];

const RULES: &[&str] = &[
    "all()",
    "all(), where = mod(pre.index + post.index, 3) != 0",
    "random(p = 0.6)",
    "random(p = 0.3, autapses = true)",
    "random(p = 2 / n)",
    "random(p = exp(-abs(pre.index - post.index) / 4))",
    "fixed_in(3)",
    "fixed_in(n, multapses = true)",
    "fixed_out(2)",
    "fixed_out(div(n, 2))",
    "fixed_total(3 * n)",
    "fixed_total(4 * n, multapses = true)",
    "one_to_one(autapses = true)",
    "pairs(pre = [0, 0, 1, 4, 4], post = [1, 1, 3, 0, 2])",
];

const WEIGHTS: &[&str] = &["unit", "uniform(0.2, 1.5) * unit", "unit * (0.5 + pre.index / n)"];
const DELAYS: &[&str] = &["0 ms", "dt", "2.5 ms", "uniform(0 ms, 4 ms)", "0.5 ms * mod(pre.index, 5)"];

const SYNAPSES: &[&str] =
    &["Static()", "Static()", "Depressing()", "Depressing(u0 = uniform(0.2, 0.7))", "Unreliable()"];

const PLASTICITY: &[&str] = &[
    "",
    "",
    "",
    "plasticity = Pairing()",
    "plasticity = Pairing(tau = uniform(5 ms, 25 ms))",
    "plasticity = [Pairing(), Scaling()]",
    "plasticity = Fading()",
];

const EXTRAS: &[&str] = &[
    "connect E -> E as gaps { rule = all(), where = abs(pre.index - post.index) == 1, onto = coupling, w = 0.1, synapse = Junction() }",
    "background Sparse(count = 5, rate = 40 Hz)\nconnect Sparse -> E { onto = g, w = 1 mV }",
    "background Dense(count = 1000, rate = 20 Hz)\nconnect Dense -> E + I { onto = v, w = 0.01 mV, delay = 1 ms }",
    "connect E -> I { rule = random(p = 0.5), onto = v, w = unit / 4 }",
];

const STIMULI: &[&str] = &["apply Wave(E[1..4]) lasting 17 ms", "apply Gain(I)", "apply Clamp(E[0..2]) lasting 6 ms"];

const MOVE: &str = "rewire recurrent { fraction = 0.25 }";

/// Each comes just after a volley, so that spikes are in flight.
const EDITS: &[&str] = &[
    "prune recurrent { fraction = 0.3 }",
    "grow recurrent { rule = random(p = 0.2) }",
    "rewire feedback",
    MOVE,
    "prune feedback { where = post.index < 2 }",
    "set recurrent.w *= 0.8",
    "freeze recurrent",
    "reset activity",
];

#[derive(Clone)]
struct Network {
    declarations: String,
    stimuli: Vec<&'static str>,
    edits: Vec<&'static str>,
}

impl Network {
    /// `phase` gives the statements that advance 15 ms.
    fn source_with(&self, preamble: &str, phase: &str) -> String {
        let Network { declarations, stimuli, edits } = self;
        let (stimuli, edits) = (stimuli.join("\n  "), edits.join("\n  "));
        format!(
            "{preamble}{MODELS}{declarations}
record spikes of E + I
record voltage = (E[0..5] + I[0..2]).v every 0.5 ms
protocol {{
  {stimuli}
  {phase}
  fire E[0..3] + I[0..3] then run 0.3 ms
  {edits}
  {phase}
  report final_state {{ membrane = (E + I).v, synaptic = (E + I).g }}
  report final_recurrent {{ weight = recurrent.w, lag = recurrent.delay }}
  report final_feedback {{ weight = feedback.w, lag = feedback.delay }}
}}
"
        )
    }

    fn experiment(&self) -> Experiment {
        Experiment::text(&self.source_with("", "run 15 ms"))
    }
}

impl fmt::Debug for Network {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.source_with("", "run 15 ms"))
    }
}

fn model() -> impl Strategy<Value = String> {
    (select(DYNAMICS), select(REFRACTORINESS)).prop_map(|((term, method), refractoriness)| {
        format!(
            "(drive: mV, tau = 8 ms, pause = 1 ms) {{
  state v = uniform(0 mV, 15 mV)
  state g = 0 mV
  input coupling: mV
  tau * dv/dt = drive - v + coupling + {term}
  dg/dt = -g / 4 ms
  spike when v > 15 mV {{ v = 0 mV }}
  {refractoriness}
  {method}
}}"
        )
    })
}

fn projection() -> impl Strategy<Value = String> {
    let fields = (select(RULES), select(&["g", "v"][..]), select(WEIGHTS), select(DELAYS));
    (fields, select(SYNAPSES), select(PLASTICITY)).prop_map(|((rule, onto, w, delay), synapse, plasticity)| {
        format!(
            "{{\n  rule = {rule}\n  onto = {onto}, w = {w}, delay = {delay}\n  synapse = {synapse}\n  {plasticity}\n}}"
        )
    })
}

fn some_of(lines: &'static [&'static str]) -> impl Strategy<Value = Vec<&'static str>> {
    subsequence(lines, 0..=3)
}

fn networks(sizes: Range<usize>, precisions: &'static [&'static str]) -> impl Strategy<Value = Network> {
    let settings = (sizes, select(precisions), 1..1000);
    let neurons = (model(), model(), select(PARAMETERS));
    let wiring = (projection(), projection(), some_of(EXTRAS));
    let declarations = (settings, neurons, wiring).prop_map(
        |((n, precision, seed), (first, second, parameters), (recurrent, feedback, extras))| {
            let extras = extras.join("\n");
            // Synapses can move only to pairs that the rule allows and has left free.
            let can_move = n >= 8 && ["random", "fixed"].iter().any(|rule| recurrent.contains(rule));
            let declarations = format!(
                "settings {{ precision = {precision}, seed = {seed} }}
let n = {n}
let unit = 5 mV / n
neuron First{first}
neuron Second{second}
population E = n of First(drive = uniform(18 mV, 35 mV){parameters})
population I = n of Second(drive = 26 mV)
connect E -> E as recurrent {recurrent}
connect I -> E as feedback {feedback}
{extras}"
            );
            (declarations, can_move)
        },
    );
    (declarations, some_of(STIMULI), some_of(EDITS)).prop_map(|((declarations, can_move), stimuli, mut edits)| {
        edits.retain(|edit| can_move || *edit != MOVE);
        Network { declarations, stimuli, edits }
    })
}

/// Sizes run from less than one vector to many, with every remainder.
fn any_networks() -> impl Strategy<Value = Network> {
    prop_oneof![networks(5..40, &["single", "double"]), networks(60..200, &["single", "double"])]
}

/// The seed gives each property networks of its own.
fn for_all(cases: u32, seed: u8, networks: impl Strategy<Value = Network>, property: impl Fn(&Network)) {
    let cases = std::env::var("PROPTEST_CASES").map_or(cases, |cases| cases.parse().unwrap());
    let config = Config { cases, max_shrink_iters: 60, failure_persistence: None, ..Config::default() };
    let mut runner = TestRunner::new_with_rng(config, TestRng::from_seed(RngAlgorithm::ChaCha, &[seed; 32]));
    let outcome = runner.run(&networks, |network| {
        property(&network);
        Ok(())
    });
    outcome.unwrap_or_else(|failure| panic!("{failure}"));
}

fn on_threads(experiment: Experiment, threads: &str) -> Run {
    experiment.options(&["--threads", threads]).succeeds()
}

fn baseline(network: &Network) -> Run {
    let run = on_threads(network.experiment(), "1");
    assert!(run.table("spikes").rows() > 10, "the network is too quiet to show anything");
    run
}

#[test]
fn fast_paths_agree_with_the_plain_evaluator() {
    for_all(40, 1, networks(5..20, &["double"]), |network| {
        let (fast, plain) = (baseline(network), on_threads(network.experiment().env("EXPRUN_PLAIN", "1"), "1"));
        for name in TABLES {
            assert_eq!(fast.table(name).difference(&plain.table(name), 1e-9), None);
        }
    });
}

#[test]
fn threads_change_no_bit() {
    for_all(36, 2, any_networks(), |network| {
        let one = baseline(network);
        for threads in ["2", "3"] {
            assert_eq!(one.difference(&on_threads(network.experiment(), threads), &TABLES), None, "{threads} threads");
        }
    });
}

#[test]
fn instruction_sets_change_no_bit() {
    for_all(36, 3, any_networks(), |network| {
        let best = baseline(network);
        for cap in ["scalar", "avx2", "avx512"] {
            let capped = on_threads(network.experiment().env("EXPRUN_SIMD", cap), "1");
            assert_eq!(best.difference(&capped, &TABLES), None, "{cap}");
        }
    });
}

fn variant_changes_no_bit(seed: u8, preamble: &str, phase: &str) {
    for_all(36, seed, any_networks(), |network| {
        let variant = on_threads(Experiment::text(&network.source_with(preamble, phase)), "1");
        assert_eq!(baseline(network).difference(&variant, &TABLES), None);
    });
}

#[test]
fn splitting_phases_changes_no_bit() {
    variant_changes_no_bit(4, "", "run 0.1 ms then probe 6.2 ms then repeat 3 { run 2.9 ms }");
}

#[test]
fn added_recordings_change_no_bit() {
    let recordings = "
record field = sum(abs(E.g))
record smooth = I.v averaged every 0.7 ms
record activity = mean(rate(E)) every 1.1 ms
record strength = sum(recurrent.w) + sum(feedback.w) every 0.9 ms";
    variant_changes_no_bit(5, recordings, "run 15 ms");
}

#[test]
fn an_unrelated_population_changes_no_bit() {
    let bystanders = "
population Bystanders = 13 of First(drive = uniform(20 mV, 30 mV))
background Chatter(count = 10, rate = 50 Hz)
connect Chatter -> Bystanders { onto = g, w = 1 mV }
connect Bystanders -> Bystanders { rule = random(p = 0.3), onto = g, w = uniform() * mV, delay = 7 ms }";
    variant_changes_no_bit(6, bystanders, "run 15 ms");
}

/// Both files hold the branch, since the edits that a file mentions decide how synaptic state is stored and rounded.
#[test]
fn a_branch_leaves_no_trace() {
    let detour = "branch detour in 0..2 {
    apply Gain(E) then fire E then prune recurrent { fraction = 0.5 } then freeze feedback then run 3 ms
  }";
    for_all(36, 7, any_networks(), |network| {
        let [taken, passed] = ["t > 0 ms", "t < 0 ms"].map(|condition| {
            let phase = format!("run 7 ms\n  if {condition} {{ {detour} }}\n  run 8 ms");
            on_threads(Experiment::text(&network.source_with("", &phase)), "1")
        });
        // The recordings gain the branches' rows, so only the final reports are compared.
        assert!(taken.table("spikes").rows() > passed.table("spikes").rows());
        assert_eq!(taken.difference(&passed, &TABLES[2..]), None);
    });
}
