//! The GPU back end: that it gives the CPU's tables and messages where it is most likely not to, and what it refuses.
//!
//! `properties.rs` tries it on the generated networks, and `pinned.rs` on the pinned ones.

use crate::common::{Experiment, Outcome, Run, files_in, stem};

/// Requires the same ending, the same messages and the same bytes in every table. Returns the GPU's run.
#[track_caller]
fn assert_as_on_the_cpu(experiment: impl Fn() -> Experiment) -> Run {
    let (cpu, gpu) = (experiment().run(), experiment().on_gpu().run());
    assert_eq!((gpu.outcome.status, &gpu.outcome.stderr), (cpu.outcome.status, &cpu.outcome.stderr));
    let tables = |run: &Run| {
        let checksums = run.manifest()["checksums"].as_object().unwrap().clone();
        Vec::from_iter(checksums.into_iter().filter(|(name, _)| name.ends_with(".parquet")))
    };
    assert_eq!(tables(&gpu), tables(&cpu));
    gpu
}

#[test]
fn the_hard_cases_give_the_tables_of_the_cpu_in_both_precisions() {
    for file in files_in("tests/gpu", "exp") {
        for precision in ["precision=single", "precision=double"] {
            let run = assert_as_on_the_cpu(|| Experiment::file(&file).set(precision));
            assert!(run.outcome.status == Some(0), "{}: {}", stem(&file), run.outcome.output());
        }
    }
}

const CELLS: &str = "
neuron Cell(drive = uniform(21 mV, 30 mV)) {
  state v = uniform(0 mV, 20 mV)
  input coupling: mV
  10 ms * dv/dt = drive - v + coupling
  spike when v > 20 mV { v = 0 mV }
}
population E = 40 of Cell()
record spikes of E
";

fn with_cells(rest: &str) -> Experiment {
    Experiment::text(&format!("{CELLS}{rest}"))
}

#[test]
fn faults_and_warnings_are_those_of_the_cpu() {
    let neuron = |body: &str| format!("neuron Odd {{ state x = 1 + index; {body} }}\npopulation Odds = 30 of Odd()");
    let rule = |body: &str| {
        format!(
            "plasticity Odd {{ state x = 1; {body} }}\nconnect E -> E {{ rule = random(0.2), onto = v, w = 0.1 mV, plasticity = Odd() }}"
        )
    };
    let pulling = "synapse Pull { send continuously w * t / 2 ms * (pre.v - post.v) }
connect E -> E { rule = all(), onto = coupling, w = 0.3, synapse = Pull() }";
    for (declarations, phrase) in [
        (neuron("dx/dt = x^2 / 20 ms"), "`x` of neuron 29 in `Odds` stopped being finite"),
        (neuron("dx/dt = [1, 2, 3][floor(x / 20)] / 1 ms"), "there is no index 3"),
        (
            neuron("state y = 0; dy/dt = 0.01 / ms; dx/dt = -x * (19.5 + y) / ms; bound x in [-50, 50]; method euler"),
            "set `dt` below",
        ),
        (
            rule("on post { x = x * 1e200 * (1 + w / mV) * (1 + pre.index) }; on pre { w *= 1 + 0 / x }"),
            "of the synapse from neuron",
        ),
        (rule("on pre { x = x * 1e200 }; on post { w *= 1 + 1 / x }"), "of the synapse from neuron"),
        (rule("on pre { x += 1; w *= [1, 1, 1][x] }"), "there is no index 3"),
        (pulling.into(), "the pull of `E -> E`"),
    ] {
        let run = assert_as_on_the_cpu(|| with_cells(&format!("{declarations}\nprotocol {{ run 60 ms }}")));
        run.outcome.says(&[phrase]);
    }
}

#[test]
fn what_it_lacks_is_refused_by_name_before_anything_is_written() {
    let neuron =
        |slope: &str| format!("neuron Odd {{ state x = 1; every dt {{ x = {slope} }} }}\npopulation Odds = 3 of Odd()");
    let synapse = |body: &str, arguments: &str| {
        format!(
            "synapse Odd {{ {body} }}\nconnect E -> E as odds {{ rule = all(), onto = v, w = 0.1 mV, synapse = Odd({arguments}) }}"
        )
    };
    let cable = "use std.neurons\npopulation Odds = tree([-1, 0], 50 um, 2 um) of HodgkinHuxleyMembrane()";
    for (declarations, phrases) in [
        (neuron("x^0.4"), ["`x ^ y`", "exp(y * log(x))", "`Odds` needs that"]),
        (neuron("atan(x)"), ["`atan`", "leave out", "`Odds` needs that"]),
        (neuron("gamma(2, x)"), ["`gamma`", "leave out", "`Odds` needs that"]),
        (cable.into(), ["a cable", "leave out", "`Odds` needs that"]),
        (synapse("on pre after 1 ms { send w }", ""), ["`after`", "leave out", "`odds` needs that"]),
        (synapse("on pre { send w * poisson(50) }", ""), ["Poisson", "above 30", "`odds` needs that"]),
        (
            synapse("output spill = w; on pre { send w }", "spill = E.coupling[0]"),
            ["`output`", "leave out", "`odds` needs that"],
        ),
    ] {
        let experiment = with_cells(&format!("{declarations}\nprotocol {{ run 1 ms }}"));
        experiment.on_gpu().gets_refused().says(&["the GPU back end cannot run"]).says(&phrases);
    }
}

#[test]
fn a_feature_that_only_a_later_point_has_is_refused_at_once() {
    let source =
        "sweep power in [2, 2.5]\nneuron Odd { state x = 1; dx/dt = -x^power / ms }\npopulation Odds = 3 of Odd()";
    with_cells(&format!("{source}\nprotocol {{ run 1 ms }}")).on_gpu().gets_refused().says(&["`x ^ y`", "power = 2.5"]);
}

#[test]
fn what_only_the_protocol_brings_ends_the_run_by_name_and_keeps_the_rows() {
    let odd =
        "neuron Odd(power = 2, mean = 1) { state x = 1; every dt { x = 0.5 * x^power + poisson(mean + index) / 99 } }";
    for (change, phrase) in [("power = 2.5", "`x ^ y`"), ("mean = 29", "above 30")] {
        let protocol = format!("protocol {{ run 10 ms then set Odds.{change} then run 10 ms }}");
        let run = with_cells(&format!("{odd}\npopulation Odds = 3 of Odd()\n{protocol}")).on_gpu().run();
        run.outcome.exits(1).says(&["the GPU back end cannot run", phrase, "`Odds` needs that"]);
        assert!(run.table("spikes").rows() > 0);
    }
}

const WIRED: &str =
    "connect E -> E { rule = random(0.3), onto = v, w = uniform(0 mV, 0.1 mV), delay = uniform(0 ms, 2 ms) }
protocol { run 30 ms then checkpoint then run 90 ms then report final { v = E.v } }";

#[test]
fn the_manifest_and_the_report_name_the_card() {
    let run = with_cells(WIRED).on_stand_in().succeeds();
    assert_eq!((&run.manifest()["backend"], &run.manifest()["device"]), (&"gpu".into(), &"Stand-in".into()));
    assert!(std::fs::read_to_string(run.path("report.html")).unwrap().contains("gpu back end, Stand-in"));
    assert!(with_cells(WIRED).succeeds().manifest().get("device").is_none());
}

#[test]
fn a_merge_learns_the_card_from_the_shard_that_had_one() {
    let [on_cpu, on_gpu] = [(); 2].map(|()| with_cells(&format!("sweep seed in [1, 2]\n{WIRED}")));
    let (out, on_gpu) = (on_cpu.path("out"), on_gpu.on_stand_in());
    for (experiment, shard) in [(&on_cpu, "0/2"), (&on_gpu, "1/2")] {
        Outcome::of(experiment.command(&[]).args(["--shard", shard, "--out"]).arg(&out)).exits(0);
    }
    Outcome::of(crate::common::exprun().arg("merge").arg(&out)).exits(0);
    assert!(std::fs::read_to_string(out.join("manifest.json")).unwrap().contains(r#""device": "Stand-in""#));
}

#[test]
fn a_missing_or_inexact_card_is_refused() {
    let refused = |name: &str, value: &str| with_cells(WIRED).on_stand_in().env(name, value).gets_refused();
    refused("STAND_IN_UNITS", "0").says(&["needs a GPU, and none was found", "the CPU gives the same results"]);
    refused("STAND_IN_INEXACT", "1").says(&["the Stand-in cannot give the CPU's results", "square root"]);
}

#[test]
fn a_network_that_does_not_fit_is_refused_with_both_figures() {
    let source =
        "population Many = 1000 of Cell()\nconnect Many -> Many { rule = all(), onto = v, w = uniform(0 mV, 1 uV) }";
    let run =
        with_cells(&format!("{source}\nprotocol {{ run 1 ms }}")).on_stand_in().env("STAND_IN_BYTES", "4194304").run();
    run.outcome.exits(1).says(&["this network needs 11.", "MiB on the GPU, and the Stand-in has 4 MiB"]);
}

#[test]
fn partitions_that_do_not_run_together_are_an_error_and_no_hang() {
    let run = with_cells(WIRED).on_stand_in().env("STAND_IN_ONE_AT_A_TIME", "1").run();
    run.outcome.exits(1).says(&["does not run all parts of this network at once"]);
}

#[test]
fn a_run_that_loses_its_card_goes_on_from_its_checkpoint_on_the_cpu() {
    let (whole, broken) =
        (with_cells(WIRED).succeeds(), with_cells(WIRED).on_stand_in().env("STAND_IN_FAILS_AFTER", "2").run());
    broken.outcome.exits(1).says(&["the GPU has failed", "--resume"]);
    assert!((1..whole.table("spikes").rows()).contains(&broken.table("spikes").rows()));
    let mut resume = crate::common::exprun();
    Outcome::of(resume.current_dir(broken.path("..")).args(["test.exp", "--out", "out", "--resume"])).exits(0);
    assert_eq!(broken.difference(&whole, &["spikes", "final"]), None);
}

#[test]
fn the_points_of_a_sweep_run_side_by_side() {
    let sweeps =
        "sweep seed in 1..4\nsweep gain in [0 mV, 1 mV, 2 mV, 3 mV]\nstimulus Up { E.drive += gain * sin(t / ms) }";
    let source = format!("{sweeps}\n{}", WIRED.replace("protocol { run 30", "protocol { apply Up() then run 30"));
    let run = assert_as_on_the_cpu(|| with_cells(&source));
    assert!(run.manifest()["points_at_once"].as_u64().unwrap() >= 10);
}
