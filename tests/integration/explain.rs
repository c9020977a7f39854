//! What `exprun check` foresees, and what `exprun explain` shows.

use crate::common::{Experiment, Outcome};

const NETWORK: &str = "
use std.plasticity
use std.envelopes
neuron Cell(tau = 10 ms, drive = 21 mV) {
  state v = 0 mV
  let wave = sine(t, 10 Hz)
  tau * dv/dt = drive * wave - v
  spike when v > 20 mV { v = 0 mV }
  method euler
}
population E = 256 of Cell(tau = uniform(5 ms, 15 ms))
population I = 64 of Cell()
connect E -> E { rule = all(), onto = v, w = 0.1 mV, plasticity = PairStdp(w_max = 1 mV) }
connect E -> I { rule = fixed_in(3), onto = v, w = 1 mV, delay = uniform(1 ms, 2 ms) }
connect I -> I { rule = all(), where = pre.index < post.index, onto = v, w = -1 mV }
record spikes of E
record voltage = I.v every 1 ms
record strengths = 2 * (E -> I).w every 10 ms
record some = (E -> I).w[0..3] every 10 ms
record two = [mean(E.v), max(E.v)] every 10 ms
record open = (I -> I).w every 10 ms
protocol { repeat 2 { run 50 ms } }
";

#[test]
fn check_foresees_the_synapses_and_the_rows() {
    let experiment = Experiment::text(NETWORK);
    experiment.check().exits(0).says(&[
        "E -> E all() 65,280 518 KiB",
        "E -> I fixed_in(3) 192",
        "I -> I all() at most 4,032",
        "without the projections whose size is not known yet",
        "spikes 26 per Hz",
        "voltage 6,400",
        "strengths 1,920",
        "some 30",
        "two 20",
        "open at least 10",
        "at least 65,472 synapses",
    ]);
    assert!(!experiment.path("results").exists());
    let run = experiment.succeeds();
    assert_eq!(run.manifest()["synapses"], 65_280 + 192 + 4_032 / 2);
    assert_eq!(["voltage", "strengths"].map(|name| run.table(name).numbers("value").len()), [6_400, 1_920]);
}

#[test]
fn explain_shows_the_ir_and_the_schedule() {
    let experiment = Experiment::text(NETWORK).env("EXPRUN_SIMD", "scalar");
    insta::assert_snapshot!(Outcome::of(&mut experiment.command(&["explain"])).exits(0).stdout);
    assert!(!experiment.path("results").exists());
}

#[test]
fn explain_takes_the_first_point_and_names_shared_parts() {
    let lets = String::from_iter((1..=40).map(|k| format!("  let x{k} = sin(x{0}) + cos(x{0})\n", k - 1)));
    let source = format!(
        "sweep n in [2, 3]\nneuron Deep {{\n  state x0 = 1\n{lets}  dx0/dt = x40 / ms\n}}\npopulation E = n of Deep()\n"
    );
    let outcome = Outcome::of(&mut Experiment::text(&source).command(&["explain"]));
    outcome.exits(0).says(&["first of 2 sweep points: n = 2", "population E: 2 neurons", "integrator: rk4, for x0"]);
    assert!(outcome.stdout.len() < 5_000);
}

#[test]
fn check_names_the_costliest_part_and_warns_of_a_visit_to_every_synapse() {
    let with_rule = |slope: &str| {
        let source = format!(
            "neuron Cell {{ state v = 0; 10 ms * dv/dt = 2 - v; spike when v > 1 {{ v = 0 }} }}
plasticity Rule() {{ dw/dt = {slope} }}
population E = 4000 of Cell()
connect E -> E {{ rule = random(0.2), onto = v, w = 0.001, plasticity = Rule() }}
protocol {{ run 1 s }}"
        );
        Experiment::text(&source).check()
    };
    let everywhere = with_rule("(pre.v - post.v) / 1 s");
    everywhere
        .exits(0)
        .says(&["the equations of E -> E 100 %", "every step visits all 3.2 million synapses of `E -> E`"]);
    let gated = with_rule("(pre.v - 0.5) * max(post.v - 0.9, 0) / 1 s");
    assert!(!gated.exits(0).says(&["the equations of E -> E, with 5 % of the gates open"]).has_warning());
}
