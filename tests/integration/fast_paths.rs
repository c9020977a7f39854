//! Each transformation of the plan: that it is found in several wordings, and that it changes no result.
//!
//! A model must give the same bits on any threads, instruction set and back end, and agree to rounding with its plain lowering.

use crate::common::{Experiment, Outcome, Run};

/// Neurons that fire irregularly, with traces for rules to read.
const CELLS: &str = "
neuron Cell(drive = uniform(18 mV, 30 mV), kind = mod(index, 3)) {
  state v = uniform(0 mV, 20 mV)
  state calcium = 0
  state flag = 0
  input sum: 1
  10 ms * dv/dt = drive - v + sum * 0.01 mV
  5 ms * dcalcium/dt = -calcium
  spike when v > 20 mV { v = 0 mV; calcium += 1; flag = 1 - flag }
}
population E = 70 of Cell()
population I = 130 of Cell()
";

const ENDING: &str = "report neurons { v = (E + I).v, sum = (E + I).sum }\n  report synapses { w = p.w }";

fn source(declarations: &str, protocol: &str) -> String {
    format!("{CELLS}{declarations}\nprotocol {{\n  {protocol}\n  {ENDING}\n}}\n")
}

fn explained(source: &str) -> String {
    Outcome::of(&mut Experiment::text(source).command(&["explain"])).exits(0).stdout.clone()
}

#[track_caller]
fn assert_shows(source: &str, phrase: &str) {
    let plan = explained(source);
    assert!(plan.contains(phrase), "`{phrase}` is missing from:\n{plan}\n{source}");
}

/// Returns the run in double precision.
#[track_caller]
fn assert_agrees(source: &str, recordings: &[&str]) -> Run {
    let tables = [&["neurons", "synapses"], recordings].concat();
    let run = |precision: &str, options: &[&str], (name, value): (&str, &str)| {
        Experiment::text(source).set(&format!("precision={precision}")).options(options).env(name, value).succeeds()
    };
    let [_, double] = ["single", "double"].map(|precision| {
        let reference = run(precision, &["--backend", "reference"], ("EXPRUN_SIMD", ""));
        for (threads, set) in [("1", ""), ("3", ""), ("2", "scalar")] {
            let difference =
                run(precision, &["--threads", threads], ("EXPRUN_SIMD", set)).difference(&reference, &tables);
            assert_eq!(difference, None, "{precision}, {threads} threads, {set}:\n{source}");
        }
        reference
    });
    let plain = run("double", &[], ("EXPRUN_PLAIN", "1"));
    for table in tables {
        assert_eq!(double.table(table).difference(&plain.table(table), 1e-9), None, "{source}");
    }
    double
}

fn with_rule(body: &str, wiring: &str, protocol: &str) -> String {
    let rule = format!("plasticity Rule() {{\n  state x = 0\n  8 ms * dx/dt = -x\n  on pre {{ x += 1 }}\n  {body}\n}}");
    source(&format!("{rule}\nconnect E -> E + I as p {{ {wiring}, onto = v, plasticity = Rule() }}"), protocol)
}

const SPARSE: &str = "rule = random(0.06), w = uniform(0.05 mV, 0.3 mV)";
const MASKED: &str = "rule = random(0.3), w = uniform(0.01 mV, 0.1 mV)";
const DELAYED: &str = "rule = fixed_in(9, multapses = true), w = uniform(0.01 mV, 0.1 mV), delay = uniform(0 ms, 2 ms)";

#[test]
fn gates_are_found_in_any_wording_and_change_nothing() {
    let (of_target, of_source) = ("target's gate", "whose source's");
    let cases = [
        ("dw/dt = x * max(post.v - 17 mV, 0 mV) / 1 s", MASKED, of_target),
        ("dw/dt = x * max(post.v - 17 mV, 0 mV) / 1 s", DELAYED, of_target),
        ("dw/dt = if post.v < 18 mV { 0 mV / s } else { (1 mV - w) / 100 ms }", SPARSE, of_target),
        ("dw/dt = x * (1 mV - w) * max(post.v - 17 mV, 0 mV) / mV / 1 s", MASKED, of_target),
        ("dw/dt = (pre.v > 17 mV) * post.v / 1 s", MASKED, of_source),
        ("dw/dt = -w * pre.flag * (post.calcium > 0.5) / 50 ms", SPARSE, "source's and target's gates"),
        (
            "every dt { if post.calcium > 0.7 { w += 0.001 mV * x } else if post.v > 19 mV { w *= 0.99 } }",
            MASKED,
            of_target,
        ),
        ("every 1 ms { if post.kind == 0 and w < 0.2 mV { w += uniform() * 0.01 mV } }", DELAYED, of_target),
        ("dw/dt = (t > 20 ms) * post.v / 1 s", SPARSE, of_target),
        ("dw/dt = x * (post.v - 17 mV + abs(post.v - 17 mV)) / 2 s", MASKED, of_target),
        ("dw/dt = (1 - sign(17 mV - pre.v)) * post.v / 2 s", SPARSE, of_source),
        ("every dt { if post.v > 19 mV { send w * 0.01 } }", MASKED, of_target),
    ];
    for (body, wiring, gate) in cases {
        let source = with_rule(body, wiring, "run 30 ms");
        assert_shows(&source, gate);
        assert_agrees(&source, &[]);
    }
}

#[test]
fn equations_that_follow_one_neuron_are_kept_with_it() {
    let body = "state slow = 0 mV; state gate = 0
  7 ms * dslow/dt = post.v - slow
  dgate/dt = (1 - gate) / (1 + exp((15 mV - pre.v) / mV)) / 1 ms - gate / (5 ms + pre.kind * 1 ms)
  dw/dt = gate * max(slow - 13 mV, 0 mV) / 1 s";
    let source = with_rule(
        body,
        MASKED,
        "record gate = p.gate[9] + p.slow[9] / mV\n  run 15 ms then set E.drive = 29 mV then run 15 ms",
    );
    for phrase in ["stored for each source: x, gate", "stored for each target: slow", "target's gate"] {
        assert_shows(&source, phrase);
    }
    assert_agrees(&source, &["gate"]);
}

#[test]
fn parameters_and_starting_values_of_one_neuron_are_kept_with_it() {
    let declarations = "plasticity Rule(threshold, fading) {
  state slow = post.v; state x = 0
  7 ms * dslow/dt = post.v - slow
  fading * dx/dt = -x
  on pre { x += 1 }
  dw/dt = x * max(slow - threshold, 0 mV) * max(post.v - 17 mV, 0 mV) / mV / 1 s
}";
    for (wiring, phrase) in [(SPARSE, "stored for each source: fading, x"), (DELAYED, "only at events: x")] {
        let fading = if wiring == SPARSE { "3 ms + pre.kind * 2 ms" } else { "4 ms" };
        let rule = format!("Rule(10 mV + post.kind * 1 mV, {fading})");
        let wired =
            format!("{declarations}\nconnect E[5..60] -> E + I as p {{ {wiring}, onto = v, plasticity = {rule} }}");
        let protocol = "record slow = p.slow[4]\n  run 12 ms then reset activity then run 9 ms then set p.threshold = 8 mV then run 9 ms";
        let source = source(&wired, protocol);
        for phrase in [phrase, "stored for each target: threshold, slow", "target's gate"] {
            assert_shows(&source, phrase);
        }
        assert_agrees(&source, &["slow"]);
    }
}

#[test]
fn equations_stay_with_their_neuron_until_an_edit_sets_its_synapses_apart() {
    let body = "state slow = 0 mV\n  7 ms * dslow/dt = post.v - slow\n  dw/dt = x * max(slow - 12 mV, 0 mV) / 1 s";
    let edits = [
        ("prune p { where = w < 0.03 mV }", true),
        ("set p.x = 0", true),
        ("set p.slow = 14 mV then run 3 ms then reset activity", true),
        ("set p.slow = uniform(10 mV, 14 mV)", false),
        ("grow p { rule = random(0.05) }", false),
        ("rewire p { fraction = 0.3 }", false),
    ];
    for (edit, starts_shared) in edits {
        let protocol = format!("record slow = mean(p.slow) every 1 ms\n  run 12 ms then {edit} then run 12 ms");
        let source = with_rule(body, MASKED, &protocol);
        assert_eq!(explained(&source).contains("stored for each target: slow"), starts_shared, "{edit}");
        assert_agrees(&source, &["slow"]);
    }
}

#[test]
fn a_trace_that_every_step_reads_is_lazy_only_behind_something_that_can_shut() {
    let cases = [
        ("dw/dt = c * post.calcium * 1 mV / 1 s", false),
        ("dw/dt = (c * 1 mV - w) / 1 s", false),
        ("every dt { w += c * pre.v / 1e5 }", false),
        ("dw/dt = c * post.flag * 1 mV / 1 s", true),
        ("dw/dt = if post.v < 17 mV { 0 mV / s } else { c * 1 mV / s }", true),
        ("every 2 ms { w += c * 0.001 mV }", true),
    ];
    for (change, is_lazy) in cases {
        let body = format!(
            "state c = 0\n  30 ms * dc/dt = -c\n  on post {{ c += x }}\n  bound w in [0 mV, 0.1 mV]\n  {change}"
        );
        // With this many synapses onto each target, the back end soon lays them out by target.
        let source =
            with_rule(&body, "rule = fixed_in(33), w = uniform(0.01 mV, 0.1 mV)", "record c = p.c[77]\n  run 30 ms");
        assert_eq!(explained(&source).contains("only at events: c"), is_lazy, "{change}");
        assert_agrees(&source, &["c"]);
    }
}

/// It happens late, when the pass has long been a loop that stores its own results.
#[test]
fn a_pass_names_the_first_synapse_that_diverges() {
    for change in ["post.calcium", "max(post.v / mV - 12, 0)"] {
        let body = format!(
            "state y = 1\n  dy/dt = y * y * {change} * (t > 15 ms) / 1 ms\n  on post {{ w += 0 mV * y }}\n  method euler"
        );
        let source = with_rule(&body, MASKED, "run 60 ms");
        let [cpu, reference] = ["cpu", "reference"].map(|backend| {
            let run = Experiment::text(&source).options(&["--backend", backend]).run();
            run.outcome.exits(1).stderr.lines().find(|line| line.contains("stopped being finite")).unwrap().to_string()
        });
        assert_eq!(cpu, reference);
    }
}

#[test]
fn synapses_whose_own_trace_has_faded_are_passed_over() {
    let calcium = "state c = 0\n  1 ms * dc/dt = -c\n  on pre { c += 0.8 }\n  on post { c += 1.3 }\n  bound w in [0.02 mV, 0.09 mV]";
    let cases = [
        ("dw/dt = ((c > 1.2) * (0.1 mV - w) - (c > 0.7) * w) / 10 ms", MASKED),
        ("noise xi ito\n  dw/dt = if c > 1 { 0.01 mV * xi / sqrt(1 ms) } else { 0 mV / s }", DELAYED),
        ("dw/dt = (c > 1) * post.v / 1 s\n  every 7 ms { c += 0.5 }\n  method rk2", SPARSE),
    ];
    for (equation, wiring) in cases {
        let source =
            with_rule(&format!("{calcium}\n  {equation}"), wiring, "run 20 ms then set p.c += 1.1 then run 20 ms");
        assert_shows(&source, "whose own gate is open");
        assert_agrees(&source, &[]);
    }
}

#[test]
fn traces_are_lazy_under_any_method() {
    for (method, tau) in
        [("euler", "3 ms"), ("rk4", "0.2 ms"), ("heun", "1 ms"), ("euler", "0.07 ms"), ("exponential_euler", "2 ms")]
    {
        let body = format!(
            "state y = 0\n  {tau} * dy/dt = -y\n  on pre {{ y += 1 }}\n  on post {{ w += 0.01 mV * y }}\n  method {method}"
        );
        let source = with_rule(&body, DELAYED, "run 25 ms");
        assert_shows(&source, "only at events: x, y");
        assert_agrees(&source, &[]);
    }
}

#[test]
fn weights_behind_a_shut_gate_are_still_brought_within_their_bounds() {
    let body =
        "bound w in [0.03 mV, 0.07 mV]\n  dw/dt = x * max(post.v - 19 mV, 0 mV) / 1 s\n  on post { w -= 0.01 mV }";
    let source = with_rule(body, MASKED, "freeze p then run 2 ms then thaw p then run 25 ms");
    assert_shows(&source, "target's gate");
    let weights = assert_agrees(&source, &[]).table("synapses").numbers("w");
    assert!(weights.iter().all(|w| (2.99e-5..=7.01e-5).contains(w)), "{weights:?}");
}

#[test]
fn each_gated_block_settles_its_own_variable() {
    let body = "state a = 2; state b = 2\n  bound a in [0, 1]\n  bound b in [0, 1]
  every dt { a += 0.1 * max(post.v / mV - 19.9, 0) }
  every 0.2 ms { b += 0.1 * max(post.v / mV - 19.9, 0) }
  on post { w = (a + b) * 0.01 mV }";
    assert_agrees(&with_rule(body, MASKED, "record b = max(p.b) every 1 ms\n  run 5 ms"), &["b"]);
}

#[test]
fn subnormal_weights_behind_a_gate_are_flushed_on_any_threads() {
    let wiring = "rule = all(), w = 0.1 mV * exp(-(pre.index - post.index)^2 / 4)";
    assert_agrees(&with_rule("dw/dt = x * max(post.v - 19 mV, 0 mV) / 1 s", wiring, "run 3 ms"), &[]);
}

#[test]
fn a_trace_that_its_method_makes_unstable_ends_the_run() {
    let body =
        "state y = 0\n  0.03 ms * dy/dt = -y\n  on pre { y += 1 }\n  on post { w += 1e-300 mV * y }\n  method euler";
    Experiment::text(&with_rule(body, DELAYED, "run 200 ms"))
        .run()
        .outcome
        .exits(1)
        .says(&["`y`", "stopped being finite"]);
}

#[test]
fn a_clip_that_another_handler_oversteps_is_no_gate() {
    let body = "every dt { w = min(w + 0.001 mV * (post.v > 19 mV), 0.08 mV) }\n  on post { w += 0.05 mV }";
    let source = with_rule(body, MASKED, "run 30 ms");
    assert!(!explained(&source).contains("gate"));
    assert_agrees(&source, &[]);
}

/// Visits by target soon make the back end lay the weights out so, and all that touches them must follow.
#[test]
fn weights_that_lie_by_target_survive_edits_branches_and_readings() {
    let body = "dw/dt = x * max(post.v - 16 mV, 0 mV) / 1 s\n  on post { w *= 0.99 }\n  every 4 ms { w *= 1.2 mV / siblings(other.w) }";
    let protocol = "record few = p.w[[3, 900, 2000]]
  record mass = sum(weights(p)[5]) every 1 ms
  run 9 ms then set p.w *= 1.1 then run 5 ms
  branch k in 0..2 { run 3 ms }
  prune p { fraction = 0.2 } then run 6 ms then reset activity then run 6 ms";
    assert_agrees(&with_rule(body, MASKED, protocol), &["few", "mass"]);
}

#[test]
fn sums_over_siblings_are_kept_for_each_target() {
    let cases = [
        ("every 2 ms { w *= 1 mV / siblings(other.w) }", MASKED),
        ("every 2 ms { w -= siblings(other.w) / siblings(other.w == other.w) - 0.1 mV }", DELAYED),
        ("dw/dt = -w * siblings(other.x * (other.w > 0.1 mV) * post.calcium) / 1 s", SPARSE),
        ("on post { w *= 1 mV / siblings(other.w) }", SPARSE),
        ("every 3 ms { w /= sqrt(siblings(other.w^2)) / mV }", "rule = all(), w = uniform(0.01 mV, 0.02 mV)"),
    ];
    for (body, wiring) in cases {
        let source = with_rule(body, wiring, "run 20 ms");
        assert_shows(&source, "stored for each target: siblings(...)");
        assert_agrees(&source, &[]);
    }
}

#[test]
fn a_sum_is_kept_for_each_synapse_once_its_parameter_differs() {
    let declarations = "plasticity Rule(least = 0.05 mV) {
  let strong = siblings(other.w * (other.w > least))
  every 2 ms { w += 0.01 * (1 mV - strong) }
}
connect E + I -> E as p { rule = random(0.1), onto = v, w = uniform(0 mV, 0.1 mV), plasticity = Rule() }";
    let protocol = "record strong = mean(p.strong) every 1 ms
  run 5 ms then set p.least = 0.02 mV then run 5 ms then set p.least = uniform(0 mV, 0.1 mV) then run 5 ms";
    assert_agrees(&source(declarations, protocol), &["strong"]);
    let uniform = source(declarations, "record strong = mean(p.strong) every 1 ms\n  run 10 ms");
    assert_shows(&uniform, "stored for each target");
    assert_agrees(&uniform, &["strong"]);
}

#[test]
fn the_protocol_normalises_without_a_list() {
    for wiring in ["rule = random(0.5)", "rule = fixed_in(30, multapses = true), delay = uniform(0 ms, 2 ms)"] {
        let protocol = "run 3 ms then set p.w *= 2 mV / sum(p.w, per_target = I)[p.post] then run 3 ms
  set p.w += 0.05 mV - mean(p.w, per_source = E)[p.pre] then run 3 ms
  set p.w /= 1 + sum(p.w, by = p.post)[p.post] / mV + max(sd(p.w, by = p.pre)) / mV then run 3 ms
  set p.w = p.w[0..size(p)] / 2 then run 3 ms";
        let declarations = format!("connect E -> I as p {{ {wiring}, onto = v, w = uniform(0.01 mV, 0.1 mV) }}");
        assert_agrees(&source(&declarations, protocol), &[]);
    }
}

fn with_send(amount: &str, wiring: &str, protocol: &str) -> String {
    let synapse = format!(
        "synapse Slow() {{\n  state s = 0\n  20 ms * ds/dt = -s\n  on pre {{ s += 1 - s }}\n  send continuously {amount}\n}}"
    );
    source(&format!("{synapse}\nconnect E + I -> I as p {{ {wiring}, onto = sum, synapse = Slow() }}"), protocol)
}

#[test]
fn sources_with_equal_rows_are_pooled() {
    let cases = [
        ("w * s", "rule = all(), w = if pre.kind == post.kind { 1.7 } else { 0.8 }", "3 classes"),
        ("w * s", "rule = all(autapses = true), w = 1 + (pre.index == post.index) * (pre.index < 0)", "1 class"),
        ("s * w / (1 + exp(-post.v / 10 mV))", "rule = all(), w = post.index / 100", "1 class"),
        (
            "w * (pre.v - post.v) / mV",
            "rule = all(), where = div(pre.index, 65) == div(post.index, 65), w = 0.2",
            "2 classes",
        ),
        ("w * sin((pre.v - post.v) / 10 mV)", "rule = all(), where = pre.kind == post.kind, w = 2", "3 classes"),
        ("w * s * (1 + 1e20 * (pre.index == 7)) / (1 + 1e20 * (post.index != 7))", "rule = all(), w = 1", "1 class"),
        ("pre.calcium * (1 + (pre.kind < post.kind))", "rule = all()", "3 classes"),
    ];
    for (amount, wiring, classes) in cases {
        let source = with_send(amount, wiring, "run 15 ms");
        assert_shows(&source, &format!("pooled over {classes}"));
        assert_agrees(&source, &[]);
    }
}

#[test]
fn sends_in_proportion_to_the_source_are_added_as_rows() {
    for (amount, wiring) in
        [("w * s", "rule = all(), w = uniform()"), ("tanh(pre.v / 20 mV)", "rule = fixed_out(70, multapses = true)")]
    {
        let source = with_send(amount, wiring, "run 15 ms");
        assert_shows(&source, "a whole row is added to sum");
        assert_agrees(&source, &[]);
    }
}

#[test]
fn pooling_follows_the_weights_as_they_are_set() {
    let protocol = "run 5 ms then set p.w = 2 + post.kind then run 5 ms then set p.w = uniform() then run 5 ms
  set p.w = 1 + (pre.kind == 1) + 3 * (pre.index == post.index) then run 5 ms";
    assert_agrees(&with_send("w * s", "rule = all(autapses = true), w = 1 + pre.kind", protocol), &[]);
    assert!(!explained(&with_send("w * s", "rule = all(), w = uniform()", "run 1 ms")).contains("pooled"));
}

/// Its terms would be huge beside their sum, once the neurons are nearly in step.
#[test]
fn a_power_of_a_difference_is_not_pooled() {
    assert!(
        !explained(&with_send("w * ((pre.v - post.v) / mV)^3", "rule = all(), w = 1", "run 1 ms")).contains("pooled")
    );
}

#[test]
fn constants_of_each_synapse_are_computed_once_and_follow_a_set() {
    let synapse = "synapse Dynamic(recovery = uniform(20 ms, 80 ms), fading = uniform(5 ms, 50 ms)) {
  state x = 1; state y = 0; state u = 0
  dx/dt = (1 - x - y) / recovery
  3 ms * dy/dt = -y
  du/dt = -u / fading
  send continuously w * y * exp(-abs(pre.index - post.index) / 50)
  on pre { u += 0.3 * (1 - u); y += u * x; x -= u * x }
}";
    for (targets, rule) in [("I", "random(0.1)"), ("E", "fixed_in(1)")] {
        let wiring = format!("connect E -> {targets} as p {{ rule = {rule}, onto = sum, w = 5, synapse = Dynamic() }}");
        let protocol = "record x = p.x[1] + p.u[1]\n  run 12 ms then set p.recovery *= 0.3 then run 8 ms then set E.drive = 28 mV then run 8 ms";
        let source = source(&format!("{synapse}\n{wiring}"), protocol);
        assert_shows(&source, "hoisted, once for each synapse");
        assert_agrees(&source, &["x"]);
    }
}

#[test]
fn a_background_draws_only_for_those_that_it_drives() {
    let declarations = "connect E -> I as p { rule = random(0.1), onto = v, w = 0.1 mV }
background Light(count = 3, rate = 300 Hz)
connect Light -> I[40..51] { onto = v, w = 2 mV }
connect Light -> I as wide { onto = v, w = 0.1 mV }
connect Light -> I[[3, 45, 129]] as varied { onto = v, w = post.index * 0.01 mV }";
    let source = source(declarations, "run 20 ms");
    assert_shows(&source, "each of the 11 neurons that it drives");
    assert_agrees(&source, &[]);
}

/// The plain lowering stops for every sample, and reads whole lists.
#[test]
fn recordings_of_a_few_values_equal_those_that_read_everything() {
    let declarations = "use std.plasticity
population Many = 2000 of Cell()
connect E -> E + I as p { rule = random(0.3), onto = v, w = 0.05 mV, delay = uniform(0 ms, 2 ms), plasticity = PairStdp(0.1 mV) }
connect E -> I as q { rule = random(0.4), onto = v, w = uniform(0 mV, 0.01 mV) }
stimulus Push(cells) { cells.drive += 3 mV }";
    let recordings = [
        ("one", "p.w[0]"),
        ("some", "p.w[[4000, 7, 1500]] every 0.3 ms"),
        ("ratio", "p.w[17] / p.w[18] * 100"),
        ("onto", "p.w where p.post == 100"),
        ("scaled", "(p.w / 1 mV)^3 where p.post < 3"),
        ("masked", "q.w where q.post == 77"),
        ("first", "(p.w * 2)[0..4]"),
        ("voltages", "(E[3..5] + I[128..130]).v"),
        ("chosen", "picked.v * 2 + picked.drive every 0.7 ms"),
        ("far", "Many.v[[1999, 3, 3]]"),
        ("smooth", "mean(p.w[0..10]) averaged every 1 ms"),
    ];
    let records = String::from_iter(recordings.map(|(name, value)| format!("record {name} = {value}\n  ")));
    let protocol = format!(
        "let picked = sample(E, count = 4)\n  {records}run 7.1 ms then apply Push(E) lasting 3 ms then probe 30 ms
  report kept {{ mean = mean(ratio) }}\n  rewire p then run 5 ms"
    );
    let tables = Vec::from_iter(recordings.iter().map(|(name, _)| *name).chain(["kept"]));
    assert_agrees(&source(declarations, &protocol), &tables);
}

/// The projection is large enough to be reduced without a list, and each selection is picked from its second sample on.
#[test]
fn reductions_of_a_few_among_many_synapses_equal_those_of_lists() {
    let declarations = "plasticity Fade() { on post { w *= 0.9 } }
population Many = 2100 of Cell()
connect I -> Many as big { rule = all(), onto = v, w = uniform(0 mV, 0.01 mV), plasticity = Fade() }
connect E -> I as p { rule = random(0.4), onto = v, w = uniform(0 mV, 0.01 mV), plasticity = Fade() }";
    let recordings = [
        ("onto", "mean(big.w where big.post < 40)"),
        ("inside", "max(block(big.w, from = I[0..9], to = Many[5..90]))"),
        ("half", "sd(big.w where big.pre < 60)"),
        ("none", "sum(big.w where big.post < 0)"),
        ("whole", "mean(big.w) + mean(p.w)"),
    ];
    let records =
        String::from_iter(recordings.map(|(name, value)| format!("record {name} = {value} every 0.2 ms\n  ")));
    let protocol = format!("{records}run 0.8 ms then prune big {{ where = pre.index == 3 }} then run 0.8 ms");
    assert_agrees(&source(declarations, &protocol), &recordings.map(|(name, _)| name));
}

#[test]
fn a_recording_keeps_its_samples_up_to_a_fault() {
    let source = "neuron Cell { state v = 1; dv/dt = v^3 / ms; method euler }
population E = 3 of Cell()
record v = E.v
protocol { run 20 ms }";
    let [traced, plain] =
        [Experiment::text(source), Experiment::text(source).env("EXPRUN_PLAIN", "1")].map(Experiment::run);
    traced.outcome.exits(1);
    assert!(traced.table("v").rows() > 9);
    assert_eq!(traced.table("v").difference(&plain.table("v"), 1e-9), None);
}

/// Each synapse is reached many times, and each delay has a long run, so the rows are joined within the first 20 ms.
#[test]
fn bundles_keep_the_order_of_additions_through_all_that_interrupts_them() {
    let declarations = "use std.plasticity
population F = 90 of Cell(drive = 60 mV)
population G = 60 of Cell(drive = 70 mV)
fn lag() = uniform(0 ms, 0.3 ms)
connect F -> E + I as p { rule = all(), onto = v, w = uniform(-0.01 mV, 0.01 mV), delay = lag() }
connect G -> I { rule = fixed_in(150, multapses = true), onto = v, w = 0.001 mV, delay = 1 ms + lag() }
connect G -> E { rule = all(), onto = v, w = uniform(-0.01 mV, 0.01 mV), delay = 1 ms + lag() }
connect F[0..40] -> I as again { rule = all(), onto = v, w = uniform(0 mV, 0.01 mV), delay = lag() }
connect I -> E { rule = random(0.2), onto = v, w = 0.01 mV, plasticity = PairStdp(0.1 mV) }
connect G -> E as after { rule = all(), onto = v, w = uniform(0 mV, 0.01 mV), delay = lag() }
background Noise(count = 10, rate = 100 Hz)
connect Noise -> E + I { onto = v, w = 0.03 mV }";
    let protocol = "record mass = sum(p.w) every 7 ms
  run 20 ms then set E.drive = 25 mV then run 6.3 ms
  branch k in 0..2 { run 5 ms }
  reset activity then run 9 ms then set p.w *= -1 then run 25 ms
  prune again { fraction = 0.5 } then run 3 ms then rewire p then run 30 ms";
    let source = source(declarations, protocol);
    assert_shows(&source, "with one row for each of: p, p; G -> I, G -> E; again\n");
    assert_agrees(&source, &["mass"]);
}

#[test]
fn neurons_at_rest_wake_for_all_that_can_move_them() {
    let source = "neuron Cell(rest = -52 mV) {
  state v = -52 mV; state g = 0 mV
  2 ms * dv/dt = rest - v + g
  0.1 ms * dg/dt = -g
  spike when v > -45 mV { v = -52 mV; g = 0 mV }
  refractory 2.2 ms holding v, g
}
population E = 4200 of Cell()
connect E -> E as p { rule = fixed_out(3), onto = g, w = uniform(0 mV, 230 mV), delay = uniform(0 ms, 9 ms) }
background Light(count = 1, rate = 40 Hz)
connect Light -> E[2000..2004] { onto = v, w = 9 mV }
record spikes of E
protocol {
  run 30 ms then fire E[7] then run 85 ms then set E[4100].v = -40 mV then run 15 ms
  set E[30..33].rest = -44 mV then run 20 ms
  report neurons { v = E.v }
  report synapses { w = p.w }
}";
    assert_shows(source, "but for those at rest");
    assert!(assert_agrees(source, &["spikes"]).table("spikes").rows() > 20);
}

#[test]
fn costly_values_of_slow_states_follow_every_change_of_those() {
    let source = |more: &str| {
        format!(
            "neuron Cell() {{
  state v = uniform(0 mV, 10 mV); state level = uniform(0, 1); state gain = 1
  10 ms * dv/dt = 30 mV * tanh(level * gain + index / 50) - v + exp(-level) * v / 9
  every 1.5 ms {{ level += 0.3 * (v / 20 mV - level) }}
  every 4 ms at start {{ gain = 1 + level / 3 }}
  spike when v > 15 mV {{ v = 0 mV{more} }}
}}
population E = 37 of Cell()
connect E -> E as p {{ rule = random(0.1), onto = v, w = 0.1 mV }}
record trace = E[3].v
protocol {{
  run 7.3 ms then set E[2..9].level = 2 then run 0.9 ms
  branch k in 0..2 {{ set E.gain = k then run 3 ms then report ends {{ v = E.v }} }}
  run 2.1 ms then reset activity then run 11 ms
  report neurons {{ v = E.v }}
  report synapses {{ w = p.w }}
}}"
        )
    };
    assert_shows(&source(""), "3 costly values");
    assert_agrees(&source(""), &["trace", "ends"]);
    // A reset may change the state in any step.
    assert_shows(&source("; gain *= 0.9"), "2 costly values");
    assert_agrees(&source("; gain *= 0.9"), &["trace", "ends"]);
}
