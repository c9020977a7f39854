//! Mean-field theory. Each file in `tests/theory` states its own claims.

use crate::common::{Experiment, Outcome};

crate::common::claims! {
    "tests/theory":
    stationary_rates,
    the_low_state_is_found,
    redrawn_projections,
    other_drives,
    targeted_growth,
    memory_capacity,
    hebbian_rules,
    splitting_changes_nothing,
    brunel_state_c,
    edits_match_built_synapses,
    a_simulation_agrees,
}

/// A protocol for 1000 cells that inhibit each other.
fn inhibitory(protocol: &str) -> Experiment {
    Experiment::text(&format!(
        "use std.neurons\npopulation I = 1000 of LifDelta(drive = 30 mV)\n\
         connect I -> I {{ rule = random(0.1), onto = v, w = -0.2 mV }}\n\
         stimulus Ramp() {{ I.drive += elapsed * 1 mV / 1 s }}\nstimulus Clamp() {{ I.v = 0 mV }}\n\
         protocol {{\n{protocol}\n}}"
    ))
}

#[track_caller]
fn fails(experiment: Experiment) -> Outcome {
    let outcome = experiment.run().outcome;
    outcome.exits(1);
    outcome
}

#[test]
fn the_figures_of_theory_alone_hold_and_build_no_synapse() {
    for name in ["mongillo_fig4", "mongillo_fig6", "mongillo_drive"] {
        let run = Experiment::file(format!("experiments/{name}.exp")).holds();
        assert_eq!(run.manifest()["synapses"], 0, "{name}");
    }
}

#[test]
fn a_network_too_large_to_build_can_be_solved() {
    let source = |more: &str| {
        Experiment::text(&format!(
            "use std.neurons\npopulation I = 1000000 of LifDelta(drive = 30 mV)\n\
             connect I -> I {{ rule = random(0.5), onto = v, w = -exponential(0.01 mV) }}\n\
             protocol {{ freeze I -> I then prune I -> I {{ fraction = 0.5 }} then reset activity\n\
             expect theory().mean_rate(I) > 0 Hz\n{more} }}"
        ))
    };
    source("").holds();
    source("run 1 ms").gets_refused().says(&["of memory"]);
}

#[test]
fn asking_for_the_theory_changes_no_simulated_bit() {
    let run = |ask: &str| {
        inhibitory(&format!(
            "{ask}\nrewire I -> I {{ fraction = 0.5 }}\n{ask}\nprobe 50 ms\nreport cells {{ v = I.v }}"
        ))
        .succeeds()
    };
    assert_eq!(run("").difference(&run("let state = theory()"), &["cells"]), None);
}

#[test]
fn threads_and_instruction_sets_change_no_bit() {
    let run = |threads, set| {
        inhibitory("let before = theory()\nrewire I -> I { fraction = 0.5 }\nreport r { kept = theory().similarity(I, before) }")
            .options(&["--threads", threads])
            .env("EXPRUN_SIMD", set)
            .succeeds()
    };
    assert_eq!(run("1", "avx512").difference(&run("2", "scalar"), &["r"]), None);
}

#[test]
fn a_name_of_the_users_hides_the_built_in_one() {
    Experiment::text("fn theory(x) = 2 * x\nprotocol { expect theory(2) == 4 }").holds();
    inhibitory("let theory = theory()\nexpect theory.mean_rate(I) == theory().mean_rate(I)").holds();
}

#[test]
fn what_only_the_run_can_know_is_refused_with_its_reason() {
    for (protocol, reason) in [
        ("apply Ramp()", "a stimulus makes its parameters vary"),
        ("apply Clamp()", "a stimulus clamps it"),
        ("set I.drive = uniform(20 mV, 30 mV)", "its drive divides it into more than 32 kinds"),
        ("set I.v_reset = 25 mV", "its reset does not lie below its threshold"),
        ("set I.tau_m = inf * ms", "is not finite"),
        ("rewire I -> I { rule = random(exp(-abs(pre.index - post.index))) }", "no notion of distance"),
        ("rewire I -> I { rule = pairs([0], [1]) }", "names the pairs one by one"),
        ("rewire I -> I { rule = fixed_in(2000) }", "probability outside 0 to 1"),
        ("rewire I -> I { w = log(normal(0, 1)) * mV }", "no finite mean"),
        ("grow I -> I { rule = fixed_in(10) }", "growth is followed only by"),
        ("prune I -> I { where = delay > 1 ms }", "depends on more than a synapse's weight"),
        ("repeat 300 { prune I -> I { fraction = 0.01 } }", "edited more than 200 times"),
        ("let x = theory().rate_quantile(I, 1)", "strictly between 0 and 1"),
        ("let x = theory().capacity()", "no projection has a Hebbian rule"),
        ("let x = theory().capacity([I -> I])", "add `coding = ...`"),
        ("let x = theory().similarity(I, theory(), I -> I, 1.5)", "from -1 to 1"),
        ("let x = theory().similarity(I, theory(), I -> I, [0, 1])", "one for each projection"),
        ("let x = theory().similarity(I, theory(\"printed\"))", "different forms"),
    ] {
        fails(inhibitory(&format!("{protocol}\nlet state = theory()"))).says(&[reason, "test.exp:"]);
    }
}

#[test]
fn a_change_that_cannot_be_followed_takes_a_measured_correlation() {
    let ask = |given: &str| {
        inhibitory(&format!(
            "let before = theory()\nrewire I -> I {{ draw = 0, rule = fixed_out(100) }}\n\
             expect theory().similarity(I, before{given}) within 1e-9 of 0"
        ))
    };
    fails(ask("")).says(&["cannot tell how alike"]);
    ask(", projection = I -> I, correlation = 0").holds();
}

#[test]
fn runaway_excitation_saturates_with_a_warning_or_does_not_converge() {
    let runaway = "rewire I -> I { w = 1 mV }\nexpect theory().mean_rate(I) > 250 Hz";
    inhibitory(runaway).holds().outcome.says(&["`I` is saturated"]);
    fails(inhibitory(&format!("set I.t_ref = 0 ms\n{runaway}"))).says(&["did not converge"]);
}

#[test]
fn the_solver_converges_from_silence_to_saturation() {
    let source = "use std.neurons\npopulation E = 8000 of LifDelta()\npopulation I = 2000 of LifDelta()\n\
        background X(count = 1000, rate = 0 Hz)\nconnect X -> E + I { onto = v, w = 0.1 mV }\n\
        connect E -> E + I { rule = random(0.1), onto = v, w = exponential(0.2 mV) }\n\
        connect I -> E + I as back { rule = random(0.1), onto = v, w = -exponential(0.2 mV) }\n\
        protocol { branch g in [0, 3, 4, 4.2, 8] { branch hz in [5, 8.5, 10, 40] {\n\
        set back.w *= g\nset X.rate = hz * Hz\n\
        expect theory().mean_rate(E) within 1e-6 Hz of theory().mean_rate(I) } } }";
    Experiment::text(source).holds();
}

#[test]
fn silent_networks_and_empty_groups_give_zeros_and_missing_values() {
    let run = inhibitory(
        "set I.drive = 0 mV\nlet state = theory()\nreport r { hz = state.mean_rate(I), kept = state.similarity(I, state)\n\
         load = state.capacity([I -> I], 0.1), none = state.mean_rate(I - I), middle = state.rate_quantile(I - I, 0.5) }",
    )
    .succeeds();
    let cells = ["hz", "load", "kept", "none", "middle"].map(|column| run.table("r").cells(column)[0]);
    assert_eq!(cells, [Some(0.0), Some(0.0), None, None, None]);
}
