//! Generates networks and protocols that combine the features of the language at random.

use std::fmt;
use std::ops::Range;

use proptest::prelude::*;
use proptest::sample::{select, subsequence};

use crate::common::Experiment;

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
synapse Dripping() { every 0.7 ms { send w / 8 } }
synapse Timed(pause = 1 ms) { state last = -1 s; on pre { if t - last >= pause { send w * gains[mod(pre.index, 3)] }; last = t } }
plasticity Sharing() { every 4 ms { w *= (1 + unit / (unit + siblings(other.w))) / 1.1 } }
plasticity Gated(level: mV) { bound w in [0, 2 * unit]; on post { w += 0.001 * unit * (post.g + level) / mV } }
synapse Pulse(width = 1.2 ms) { on pre { send w }; on pre after width { send -w / 2 } }
plasticity Dendritic(back = 0.8 ms) {
  state trace = 0
  dtrace/dt = -trace / 10 ms
  on pre { trace += 1 }
  on post after back { w += 0.01 * unit * trace }
}
plasticity Modulated() {
  state tag = 0
  input level: mV
  output spill = tag * mV / n^2
  dtag/dt = -tag / 12 ms
  on pre { tag += 1 }
  on post { w += 0.002 * unit * tag * level / mV }
}
plasticity Dawn() { every 2 ms at start { w *= 1 + 0.001 * post.g / (mV + abs(post.g)) } }
synapse Graded() { send continuously w * pre.v }
synapse Relay() { send continuously w * pre.total }
neuron Pool { input total: mV }
neuron Membrane() {
  state v = 0 mV
  state open = 0
  2 ms * dopen/dt = tanh(v / 10 mV) - open
  1 uF / cm^2 * dv/dt = -1e-4 S / cm^2 * (1 + open^2) * v + (index == 2) * 5 pA / area
  cable v through 150 ohm * cm
}
let gains = [0.5, 1, 1.5]
neuron Envelope { state r = uniform(0 mV, 2 mV); input fed: mV; 9 ms * dr/dt = 1 mV - r + fed }
population Slow = 3 of Envelope()
stimulus Steps(cells) { cells.drive += 2 mV * gains[mod(div(elapsed, 0.3 ms) + index, 3)] }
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

const BLOCKS: &[&str] = &[
    "",
    "",
    "every 1.3 ms { g *= 0.5; v += 0.1 mV }",
    "bound v in [-1 mV, 40 mV]",
    "bound g in [0 mV, 2 mV]",
    "every 1.7 ms at start { g += 0.01 * v }",
    "shared state mood = 0.3\n  every 2 ms { mood = 0.5 * mood + uniform(); g += mood * 0.1 mV }",
];

const PARAMETERS: &[&str] = &[
    "",
    ", outside = Slow.r[mod(index, 3)]",
    ", tau = uniform(6 ms, 12 ms)",
    ", pause = 0.3 ms * mod(index, 7)",
    ", outside = (max(E.v) - mean(I.v)) / 10",
];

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
    "fixed_in(1 + mod(0..n, 3))",
    "near(by = [x], radius = 3.5, p = exp(-distance / 4), wrap = [n])",
    "near(by = [x], radius = 4.5, inputs = 2)",
    "one_to_one(autapses = true)",
    "pairs(pre = [0, 0, 1, 4, 4], post = [1, 1, 3, 0, 2])",
];

/// What marks the rules whose synapses grow with the square of the size.
const DENSE: &[&str] = &["rule = all()\n", "3) != 0", "p = 0.6", "p = 0.5", "p = 0.3,", "fixed_in(n,", "div(n, 2)"];

const WEIGHTS: &[&str] = &[
    "unit",
    "uniform(0.2, 1.5) * unit",
    "unit * (0.5 + pre.index / n)",
    "unit * (1 + post.outside / 4 mV)",
    "unit * pre.drive / 30 mV",
];
const DELAYS: &[&str] = &["0 ms", "dt", "2.5 ms", "uniform(0 ms, 4 ms)", "0.5 ms * mod(pre.index, 5)"];

const SYNAPSES: &[&str] = &[
    "Static()",
    "Static()",
    "Depressing()",
    "Depressing(u0 = uniform(0.2, 0.7))",
    "Unreliable()",
    "Dripping()",
    "Pulse()",
    "Pulse(width = uniform(0.1 ms, 3 ms))",
    "Timed(pause = mod(post.index, 4) * ms)",
];

const PLASTICITY: &[&str] = &[
    "",
    "",
    "",
    "plasticity = Pairing()",
    "plasticity = Pairing(tau = uniform(5 ms, 25 ms))",
    "plasticity = [Pairing(), Scaling()]",
    "plasticity = Fading()",
    "plasticity = Sharing()",
    "plasticity = Dendritic()",
    "plasticity = [Dendritic(back = 0.3 ms * mod(post.index, 4)), Dawn()]",
    "plasticity = Modulated(level = Slow.r[mod(post.index, 3)], spill = Slow.fed[mod(pre.index + post.index, 3)])",
    "plasticity = [Gated(level = post.v), Pairing()]",
];

const EXTRAS: &[&str] = &[
    "connect E -> E as gaps { rule = all(), where = abs(pre.index - post.index) == 1, onto = coupling, w = 0.1, synapse = Junction() }",
    "connect I -> E { rule = fixed_in(2), onto = coupling, w = 0.05, delay = uniform(0 ms, 3 ms), synapse = Graded() }",
    "population Pools = 2 of Pool()\nconnect Pools -> I { rule = all(), onto = coupling, w = -0.1, synapse = Relay() }\nconnect E -> Pools { rule = random(p = 0.5), onto = total, w = 1 / n, synapse = Graded() }",
    "connect E -> I { rule = fixed_in(2), on = swell, onto = g, w = 0.3 mV, delay = uniform(0 ms, 1 ms), plasticity = Pairing() }",
    "connect I -> I { rule = random(p = 4 / n, symmetric = true), onto = g, w = uniform(0 mV, 0.5 mV) }",
    "population Tree = tree(parent = [-1, 0, 1, 1, 3, 0], length = 40 um, diameter = 1 um, copies = 3) of Membrane()\nconnect E[0..3] -> Tree { rule = all(), onto = v, w = uniform(0 mV, 1 mV) }\nconnect Tree[0..4] -> I[0..4] { rule = one_to_one(), onto = coupling, w = 0.1, synapse = Graded() }",
    "background Sparse(count = 5, rate = 40 Hz)\nconnect Sparse -> E { onto = g, w = 1 mV }",
    "background Dense(count = 1000, rate = 20 Hz)\nconnect Dense -> E + I { onto = v, w = 0.01 mV, delay = 1 ms }",
    "connect E -> I { rule = random(p = 0.5), onto = v, w = unit / 4 }",
    "connect E[1..3] -> I[2..5] + E[n - 1] { rule = all(), onto = g, w = 1 mV, synapse = Depressing(), plasticity = Pairing() }",
    "connect E[[0, n - 1]] -> I { rule = random(p = 0.7), onto = g, w = 1 mV, delay = uniform(0 ms, 2 ms) }",
];

const STIMULI: &[&str] = &[
    "apply Wave(E[1..4]) lasting 17 ms",
    "apply Gain(I)",
    "apply Steps(E) lasting 22 ms",
    "apply Clamp(E[0..2]) lasting 6 ms",
];

/// Edits of the recurrent synapses' own variables, each with the model that it needs.
const MODEL_EDITS: &[(&str, &str)] = &[
    ("Depressing", "set recurrent.u0 = 0.2 + 0.1 * recurrent.w / unit"),
    ("Depressing", "set recurrent.x = recurrent.u"),
    ("Depressing", "set recurrent.u0 = 0.3"),
    ("Pairing", "set recurrent.tau = 10 ms + recurrent.delay"),
    ("Pairing", "set recurrent.after = post.v / 20 mV"),
    ("Timed", "set recurrent.last = t - recurrent.delay"),
];

const MOVE: &str = "rewire recurrent { fraction = 0.25 }";

/// Each comes just after a volley, so that spikes are in flight.
const EDITS: &[&str] = &[
    "prune recurrent { fraction = 0.3 }",
    "grow recurrent { rule = random(p = min(0.2, 20 / n)) }",
    "rewire feedback",
    MOVE,
    "prune feedback { where = post.index < 2 }",
    "set recurrent.w *= 0.8",
    "set recurrent.delay = 0.2 ms * mod(pre.index + post.index, 9)",
    "fire E { index = [0, 1, 0], after = [1 ms, 4 ms, 7 ms] }",
    "freeze recurrent",
    "reset activity",
    "set E.v = E.g + E.outside",
    "set I[1..4].tau = 5 ms + I[1..4].v / mV * 0.1 ms",
    "set feedback.w = feedback.w * (0.5 + pre.v / 30 mV)",
    "rewire feedback { w = unit * (1 + post.outside / 4 mV), delay = 0.4 ms }",
];

#[derive(Clone)]
pub struct Network {
    declarations: String,
    stimuli: Vec<&'static str>,
    edits: Vec<&'static str>,
}

impl Network {
    /// The files `network.exp`, `first.exp` and `second.exp` of the same run, with a checkpoint after the edits.
    pub fn in_two_parts(&self) -> [String; 3] {
        let whole = self.source_with("", "run 15 ms");
        let (network, protocol) = whole.split_once("protocol {").unwrap();
        let (before, after) = protocol.rsplit_once("run 15 ms").unwrap();
        let start = "use \"network.exp\"\nprotocol {";
        let first = format!("{start}{before}run 0.2 ms then checkpoint half then run 14.8 ms{after}");
        [network.into(), first, format!("{start} restore half from \"out\" then run 14.8 ms{after}")]
    }

    /// `phase` gives the statements that advance 15 ms.
    pub fn source_with(&self, preamble: &str, phase: &str) -> String {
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

    /// Whether it has none of the features that the GPU back end refuses.
    #[cfg(target_os = "linux")]
    pub fn suits_a_gpu(&self) -> bool {
        !["Pulse(", "Dendritic(", "spill =", "tree("].iter().any(|feature| self.declarations.contains(feature))
    }

    pub fn experiment(&self) -> Experiment {
        Experiment::text(&self.source_with("", "run 15 ms"))
    }
}

impl fmt::Debug for Network {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.source_with("", "run 15 ms"))
    }
}

fn model() -> impl Strategy<Value = String> {
    (select(DYNAMICS), select(REFRACTORINESS), select(BLOCKS)).prop_map(|((term, method), refractoriness, block)| {
        format!(
            "(drive: mV, tau = 8 ms, pause = 1 ms, x = index) {{
  state v = uniform(0 mV, 15 mV)
  state g = 0 mV
  input coupling: mV
  input outside: mV
  tau * dv/dt = drive - v + coupling + outside + {term}
  dg/dt = -g / 4 ms
  spike when v > 15 mV {{ v = 0 mV }}
  event swell when v > 14.5 mV {{ g *= 0.9 }}
  {refractoriness}
  {block}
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
    subsequence(lines, 0..=4)
}

pub fn networks(sizes: Range<usize>, precisions: &'static [&'static str]) -> impl Strategy<Value = Network> {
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
            (declarations, can_move, recurrent)
        },
    );
    let edits = (some_of(EDITS), subsequence(MODEL_EDITS, 0..=3));
    (declarations, some_of(STIMULI), edits).prop_flat_map(
        |((declarations, can_move, recurrent), stimuli, (mut edits, of_models))| {
            edits.retain(|edit| can_move || *edit != MOVE);
            edits.extend(of_models.into_iter().filter(|(model, _)| recurrent.contains(model)).map(|(_, edit)| edit));
            Just(edits).prop_shuffle().prop_map(move |edits| Network {
                declarations: declarations.clone(),
                stimuli: stimuli.clone(),
                edits,
            })
        },
    )
}

/// Sizes run from less than one vector to more than a tile, with every remainder.
pub fn any_networks() -> impl Strategy<Value = Network> {
    let of_size = |sizes| networks(sizes, &["single", "double"]);
    // Sparse wiring keeps the largest quick.
    let is_sparse = |network: &Network| !DENSE.iter().any(|rule| network.declarations.contains(rule));
    prop_oneof![5 => of_size(5..40), 4 => of_size(60..200), 1 => of_size(2050..2400).prop_filter("is dense", is_sparse)]
}
