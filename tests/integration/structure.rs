//! Parts, sums over siblings, dense synapses and sparse spike sources. Each file in `tests/structure` states its own
//! claims.

use crate::common::{Experiment, files_in};

crate::common::claims! {
    "tests/structure":
    parts_integrate_with_their_host,
    parts_are_reached_by_prefix,
    parts_have_noise_of_their_own,
    parts_of_a_rule_run_where_they_stand,
    siblings_normalise_weights,
    siblings_weigh_by_distance,
    siblings_are_read_from_old_values,
    chance_spikes_are_a_bernoulli_process,
    dense_sums_match_their_formula,
    delicate_uses_of_an_angle_stay_whole,
    siblings_of_unlike_sources,
}

#[test]
fn the_claims_hold_on_three_threads_and_without_fast_paths() {
    for file in files_in("tests/structure", "exp") {
        Experiment::file(&file).options(&["--threads", "3"]).holds();
        if !["noise", "bernoulli"].iter().any(|slow| file.to_string_lossy().contains(slow)) {
            Experiment::file(&file).env("EXPRUN_PLAIN", "1").holds();
        }
    }
}

const OSCILLATORS: &str = "
use std.oscillators
settings { dt = 0.01 ms }
population A = 37 of Theta(eta = normal(1.5, 0.1), sigma = 0.1)
population B = 70 of Theta(eta = 1)
synapse Delayed { state x = 0; 2 ms * dx/dt = cos(pre.phase - post.phase + 0.3) - x; send continuously w * x }
connect A + B -> A + B as dense {
  rule = all(), onto = coupling, w = uniform(-1, 1), synapse = PhaseCoupling(0.01)
  plasticity = DaleBounded(slow = 0.3, fast = 1, window = exponential_window(pre.phase, post.phase))
}
connect A -> B as sparse { rule = random(p = 0.2), onto = coupling, w = 0.02, synapse = Delayed() }
stimulus Push(cells) { cells.drive += 3 * sin(elapsed / ms) }
protocol {
  run 0.1 ms then apply Push(A[0..9]) then PHASE
  freeze dense then run 0.05 ms
  report phases { value = (A + B).phase }
  report weights { value = dense.w }
}";

#[test]
fn dense_synapses_agree_with_the_plain_evaluator_and_give_the_same_bits_every_way() {
    let experiment = |phase: &str| Experiment::text(&OSCILLATORS.replace("PHASE", phase));
    let (first, tables) = (experiment("run 0.1 ms").succeeds(), ["phases", "weights"]);
    let plain = experiment("run 0.1 ms").env("EXPRUN_PLAIN", "1").succeeds();
    for name in tables {
        assert_eq!(first.table(name).difference(&plain.table(name), 1e-11), None);
    }
    let variants = [
        experiment("repeat 10 { run dt }"),
        experiment("run 0.1 ms").options(&["--threads", "3"]).env("EXPRUN_SIMD", "avx2"),
        experiment("run 0.1 ms").options(&["--threads", "8"]).env("EXPRUN_SIMD", "scalar"),
    ];
    for variant in variants {
        assert_eq!(first.difference(&variant.succeeds(), &tables), None);
    }
}

#[test]
fn chance_spikes_are_the_same_on_any_path() {
    let source = "neuron Envelope { state r = 0 Hz; every 1 ms { r = uniform(0 Hz, 150 Hz) } }
        neuron Source { input r: Hz; input idle: Hz; spike when bernoulli((r + idle) * dt); refractory 2 ms }
        population Rates = 3 of Envelope()
        population Inputs = 9000 of Source(r = Rates.r[div(index, 3000)])
        record spikes of Inputs
        protocol { run 3 ms }";
    let first = Experiment::text(source).options(&["--threads", "1"]).succeeds();
    assert!(first.table("spikes").rows() > 500);
    for variant in
        [Experiment::text(source).options(&["--threads", "5"]), Experiment::text(source).env("EXPRUN_PLAIN", "1")]
    {
        assert_eq!(first.difference(&variant.succeeds(), &["spikes"]), None);
    }
}
