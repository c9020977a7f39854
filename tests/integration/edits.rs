//! `--resume` after an edit: what is kept, what is refused, and that the tables are those of a fresh run.

use std::fs;
use std::path::Path;
use std::process::Stdio;
use std::thread::sleep;
use std::time::Duration;

use crate::common::{Experiment, Outcome, Table, copy_tree, exprun, repository};
use crate::long_runs::{assert_same_tables, run, status, sweep, wait_until};

/// Each piece of it is the subject of some edit below.
const STUDY: &str = r#"## A study.
use std.plasticity
param drive = 25 mV
param unused = 1
settings { dt = 0.1 ms, precision = double }
sweep gain in [1, 2]
sweep seed in 1..3
let data = table("data.csv")
neuron Cell(push = drive, tau = 10 ms) {
  state v = uniform(0 mV, 20 mV)
  noise xi
  tau * dv/dt = push - v + 1 mV * sqrt(tau) * xi
  spike when v > 20 mV { v = 5 mV }
  refractory 2 ms holding v
  every 5 ms { v += 0.01 mV }
}
population E = 20 of Cell(push = drive + data.extra[mod(index, 2)] * mV)
population Input = 2 of spikes(index = [0, 1], time = [1 ms, 4 ms])
background Noise(count = 10, rate = 20 Hz)
connect Noise -> E { onto = v, w = 0.2 mV }
connect Input -> E { rule = all(), onto = v, w = 0.7 mV }
connect E -> E as p {
  rule = random(p = 0.3), onto = v, w = gain * 0.1 mV, delay = 1 ms
  plasticity = PairStdp(1 mV, tau_minus = 21 ms)
}
stimulus Step(cells) { cells.push += 3 mV }
record spikes of E[0..15]
record voltage = E[0..2].v in mV every 1 ms
protocol {
  run 5 ms then apply Step(E[0..5]) lasting 4 ms
  branch trial in 0..2 {
    prune p { fraction = 0.1 }
    set E.tau = 11 ms then fire E[3]
    probe 20 ms
    report firing { hz = mean(rate(E)) in Hz, who = "all" }
    expect mean(rate(E)) < 900 Hz
  }
  if gain > 1 { reseed 3 then run 2 ms }
  let silent = E where E.v > 1 V
  set silent.tau = 12 ms
}
summary {
  report overall { hz = mean(firing.hz) }
  plot firing { x = gain, y = hz, y_label = "rate" }
}
"#;

fn study() -> Experiment {
    Experiment::text(STUDY).beside("data.csv", "extra,remark\n1,a\n2,b\n")
}

#[track_caller]
fn edit(experiment: &Experiment, file: &str, old: &str, new: &str) {
    let text = fs::read_to_string(experiment.path(file)).unwrap();
    assert!(text.contains(old), "`{old}` is not in {file}");
    fs::write(experiment.path(file), text.replacen(old, new, 1)).unwrap();
}

fn manifest(folder: &Path) -> serde_json::Value {
    serde_json::from_slice(&fs::read(folder.join("manifest.json")).unwrap()).unwrap()
}

/// The names and the contents of the files that a user looks at.
fn outputs(folder: &Path) -> Vec<(String, Vec<u8>)> {
    let files = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let files = files.filter(|file| {
        file.extension().is_some_and(|it| ["parquet", "svg", "pdf", "png"].iter().any(|kind| it == *kind))
    });
    let mut files = Vec::from_iter(
        files.map(|file| (file.file_name().unwrap().to_string_lossy().into(), fs::read(&file).unwrap())),
    );
    files.sort();
    files
}

/// Requires that `out` is what a fresh run of the present sources gives.
#[track_caller]
fn assert_as_fresh(experiment: &Experiment, options: &[&str]) -> Outcome {
    let outcome = run(experiment, "fresh", &[&["--force"], options].concat());
    let (fresh, out) = (experiment.path("fresh"), experiment.path("out"));
    assert_same_tables(&fresh, &out);
    assert!(outputs(&fresh) == outputs(&out), "the figures differ, or there are other files");
    for key in
        ["status", "spans", "inputs", "parameters", "set", "tables", "figures", "checksums", "expectations_passed"]
    {
        assert_eq!(manifest(&fresh)[key], manifest(&out)[key], "{key}");
    }
    outcome
}

#[test]
fn an_edit_that_changes_no_point_simulates_nothing() {
    let experiment = study();
    run(&experiment, "out", &[]).exits(0);
    let simulated = manifest(&experiment.path("out"))["timing"]["simulate_s"].clone();
    for (file, old, new) in [
        ("test.exp", "## A study.", "## A study,\n## with a longer description.\n# And a comment."),
        ("test.exp", "y_label = \"rate\"", "y_label = \"firing rate\", width = 80 mm"),
        ("test.exp", "report overall { hz", "expect mean(firing.hz) > 0 Hz\n  report total { all = sum(firing.hz), hz"),
        ("test.exp", "plot firing {", "plot spikes as raster { shade = Step }\n  plot firing as curve {"),
        ("test.exp", "param unused = 1", "param unused = 2\nneuron Other { state x = 0 }"),
        ("test.exp", "probe 20 ms", "# how long\n    probe 0.02 s"),
        ("test.exp", "expect mean(rate(E)) < 900 Hz", "expect mean( rate(E) )<900 Hz"),
        ("test.exp", "w = 0.7 mV", "w = 2 * 0.35 mV"),
        ("data.csv", "2,b", "2.0,another remark"),
    ] {
        edit(&experiment, file, old, new);
        let resumed = run(&experiment, "out", &["--resume"]);
        resumed.exits(0).says(&["Kept 4 of 4 points"]);
        // The run's warning about `silent` points at its new line.
        assert_eq!(resumed.stderr, assert_as_fresh(&experiment, &[]).stderr, "after `{new}`");
        assert!(resumed.stderr.contains("has no neurons"));
        assert_eq!(manifest(&experiment.path("out"))["timing"]["simulate_s"], simulated);
    }
    Outcome::of(exprun().arg("fmt").arg(experiment.path("test.exp"))).exits(0);
    run(&experiment, "out", &["--resume", "--set", "drive=25mV"]).exits(0).says(&["Kept 4 of 4 points"]);
    assert_as_fresh(&experiment, &["--set", "drive=25mV"]);
    run(&experiment, "out", &["--resume", "--set", "drive=25mV"]).exits(0).says(&["complete already"]);
}

#[test]
fn every_edit_that_changes_a_point_is_refused_with_what_it_changes() {
    let experiment = study();
    run(&experiment, "out", &[]).exits(0);
    let before = (outputs(&experiment.path("out")), manifest(&experiment.path("out")));
    let statement = "what this statement does";
    for (old, new, aspect) in [
        ("drive = 25 mV", "drive = 25.000000001 mV", "`drive` was"),
        ("dt = 0.1 ms", "dt = 0.05 ms", "differ in `dt`"),
        ("precision = double", "precision = single", "differ in `precision`"),
        ("tau = 10 ms", "tau = 9 ms", "parameters or starting values of `E`"),
        ("uniform(0 mV, 20 mV)", "uniform(1 mV, 20 mV)", "parameters or starting values of `E`"),
        ("noise xi", "noise xi stratonovich", "equations or the spikes of `E`"),
        ("push - v +", "push - 1.01 * v +", "equations or the spikes of `E`"),
        ("  noise xi", "  method heun; noise xi", "equations or the spikes of `E`"),
        ("v > 20 mV", "v >= 20 mV", "equations or the spikes of `E`"),
        ("{ v = 5 mV }", "{ v = 6 mV }", "equations or the spikes of `E`"),
        ("2 ms holding v", "2 ms", "equations or the spikes of `E`"),
        ("refractory 2 ms", "refractory 3 ms", "equations or the spikes of `E`"),
        ("every 5 ms {", "every 5 ms at start {", "equations or the spikes of `E`"),
        ("  every 5 ms {", "  bound v in [0 mV, 1 V]; every 5 ms {", "equations or the spikes of `E`"),
        ("E = 20 of", "E = 21 of", "size of `E`"),
        ("[1 ms, 4 ms]", "[1 ms, 5 ms]", "equations or the spikes of `Input`"),
        ("rate = 20 Hz", "rate = 21 Hz", "starting values of `Noise`"),
        ("background Noise", "population X = 1 of Cell()\nbackground Noise", "which populations there are"),
        ("w = 0.2 mV", "w = 0.3 mV", "weights or delays of `Noise -> E`"),
        ("p = 0.3)", "p = 0.3, autapses = true)", "weights or delays of `p`"),
        ("p = 0.3)", "p = 0.31)", "weights or delays of `p`"),
        ("gain * 0.1 mV", "gain * 0.2 mV", "point 0 (gain = 1, seed = 1) would differ"),
        ("gain * 0.1 mV", "gain^2 * 0.1 mV", "point 2 (gain = 2, seed = 1) would differ"),
        ("delay = 1 ms", "delay = 2 ms", "weights or delays of `p`"),
        ("tau_minus = 21 ms", "tau_minus = 22 ms", "synapses of `p`"),
        ("+= 3 mV }", "+= 4 mV }", statement),
        ("cells.push += 3 mV", "cells.push = 3 mV", statement),
        ("E[0..15]", "E[0..16]", statement),
        ("in mV every 1 ms", "in V every 1 ms", statement),
        ("in mV every 1 ms", "in mV averaged every 1 ms", statement),
        ("every 1 ms", "every 2 ms", statement),
        ("record voltage", "record potential", "which recordings and reports there are"),
        ("run 5 ms", "run 6 ms", statement),
        ("run 5 ms then ", "", statement),
        ("Step(E[0..5])", "Step(E[1..6])", statement),
        ("lasting 4 ms", "lasting 5 ms", statement),
        ("branch trial", "for trial", statement),
        ("branch trial", "branch attempt", statement),
        ("trial in 0..2", "trial in 0..3", statement),
        ("fraction = 0.1", "fraction = 0.2", statement),
        ("E.tau = 11 ms", "E.tau = 13 ms", statement),
        ("fire E[3]", "fire E[4]", statement),
        ("set E.tau = 11 ms then fire E[3]", "fire E[3] then set E.tau = 11 ms", statement),
        ("probe 20 ms", "probe 21 ms", statement),
        ("in Hz, who", "in kHz, who", statement),
        ("who = \"all\"", "who = \"some\"", statement),
        ("who =", "whom =", statement),
        ("< 900 Hz", "< 901 Hz", statement),
        ("reseed 3", "reseed 4", "point 2 (gain = 2, seed = 1) would differ"),
        ("set silent.tau = 12 ms", "", "would differ"),
        ("set silent.tau = 12 ms", "set silent.tau = 12 ms; run 1 ms", statement),
        ("gain in [1, 2]", "gain in [3, 4]", "none of the points that it has run"),
    ] {
        fs::write(experiment.path("test.exp"), STUDY).unwrap();
        edit(&experiment, "test.exp", old, new);
        println!("{new}");
        run(&experiment, "out", &["--resume"]).exits(1).says(&["cannot go on", "`test.exp` has changed", aspect]);
    }
    fs::write(experiment.path("test.exp"), STUDY).unwrap();
    run(&experiment, "out", &["--resume", "--set", "drive=26mV"])
        .exits(1)
        .says(&["`drive` was 25 mV, and is now 26 mV"]);
    let plain = Outcome::of(experiment.command(&[]).args(["--out", "out", "--resume"]).env("EXPRUN_PLAIN", "1"));
    plain.exits(1).says(&["EXPRUN_PLAIN"]);
    edit(&experiment, "data.csv", "2,b", "3,b");
    run(&experiment, "out", &["--resume"]).exits(1).says(&["`data.csv` has changed", "would differ"]);
    assert!(before == (outputs(&experiment.path("out")), manifest(&experiment.path("out"))));
}

/// Whatever number of a file with every kind of statement is changed, the run is refused, or else it is the fresh one.
#[test]
fn no_changed_number_goes_unnoticed() {
    let experiment = sweep().set("gain=[1]");
    run(&experiment, "begun", &[]).exits(0);
    let mut refused = 0;
    for file in ["network.exp", "test.exp"] {
        let text = fs::read_to_string(experiment.path(file)).unwrap();
        let is_last_digit = |&k: &usize| {
            text.as_bytes()[k].is_ascii_digit() && !text[k + 1..].starts_with(|c: char| c.is_ascii_digit())
        };
        for k in (0..text.len()).filter(is_last_digit) {
            let digit = (text.as_bytes()[k] - b'0' + 1) % 10;
            fs::write(experiment.path(file), format!("{}{digit}{}", &text[..k], &text[k + 1..])).unwrap();
            let _ = fs::remove_dir_all(experiment.path("out"));
            copy_tree(&experiment.path("begun"), &experiment.path("out"));
            let resumed = run(&experiment, "out", &["--resume"]);
            refused += usize::from(resumed.stderr.contains("would differ"));
            if resumed.status != Some(1) {
                assert_as_fresh(&experiment, &[]);
            }
        }
        fs::write(experiment.path(file), text).unwrap();
    }
    assert!(refused > 80, "{refused}");
}

#[test]
fn sweeps_may_grow_shrink_and_change_their_order() {
    let experiment = study();
    run(&experiment, "out", &[]).exits(0);
    for (old, new, kept, is_shrunk) in [
        ("seed in 1..3", "seed in 1..5", "Kept 4 of 8 points", false),
        ("gain in [1, 2]", "gain in [2, 1.5, 1]", "Kept 8 of 12 points", false),
        ("seed in 1..5", "seed in [4, 2]", "Kept 6 of 6 points", true),
        (
            "sweep gain in [2, 1.5, 1]\nsweep seed in [4, 2]",
            "sweep seed in 1..6\nsweep gain in 1..3",
            "Kept 8 of 10 points",
            true,
        ),
        ("gain in 1..3", "gain in [1, 1.5, 2]", "Kept 14 of 15 points", false),
    ] {
        edit(&experiment, "test.exp", old, new);
        let resumed = run(&experiment, "out", &["--resume"]);
        assert_eq!(resumed.exits(0).says(&[kept]).stderr.contains("other-points"), is_shrunk, "{new}");
        assert_as_fresh(&experiment, &[]);
    }
    assert!(!experiment.path("out/other-points").exists() && !experiment.path("out/parts").exists());
    run(&experiment, "out", &["--resume", "--set", "seed=1"]).exits(0);
    run(&experiment, "out", &["--force"]).exits(0);
    assert!(!experiment.path("out/other-points").exists() && !experiment.path("out/earlier-sources").exists());
}

#[test]
fn a_parameter_may_become_a_sweep_and_back() {
    let experiment = study();
    edit(&experiment, "test.exp", "sweep seed in 1..3\n", "");
    run(&experiment, "out", &[]).exits(0);
    for (options, kept) in
        [(&["--set", "drive=25mV"][..], "Kept 2 of 2 points"), (&["--set", "gain=[1, 2, 3]"], "Kept 2 of 3 points")]
    {
        run(&experiment, "out", &[&["--resume"], options].concat()).exits(0).says(&[kept]);
        assert_as_fresh(&experiment, options);
    }
    for (old, new, kept) in [
        ("param unused = 1", "sweep seed in 1..3", "Kept 2 of 4 points"),
        ("param drive = 25 mV", "sweep drive in [24 mV, 25 mV]", "Kept 4 of 8 points"),
        ("sweep drive in [24 mV, 25 mV]", "param drive = 24 mV", "Kept 4 of 4 points"),
    ] {
        edit(&experiment, "test.exp", old, new);
        run(&experiment, "out", &["--resume"]).exits(0).says(&[kept]);
        assert_as_fresh(&experiment, &[]);
    }
}

#[test]
fn the_best_value_of_a_sweep_may_get_more_seeds() {
    let experiment =
        Experiment::text("sweep g in [1, 2]\nprotocol { run g * 1 ms then report r { x = g + uniform() } }");
    run(&experiment, "out", &[]).exits(0);
    edit(&experiment, "test.exp", "sweep g in [1, 2]", "param g = 1\nsweep seed in 1..4");
    run(&experiment, "out", &["--resume"]).exits(0).says(&["Kept 1 of 3 points"]);
    assert_as_fresh(&experiment, &[]);
}

#[test]
fn named_checkpoints_leave_and_return_with_their_points() {
    let source = "neuron Cell { state v = uniform() }\npopulation E = 20000 of Cell()
        sweep g in [1, 2]\nprotocol { run g * 1 ms then checkpoint done }";
    let restoring = "neuron Cell { state v = uniform() }\npopulation E = 20000 of Cell()
        sweep g in [2]\nprotocol { restore done from \"out\"; expect t == 2 ms }";
    let experiment = Experiment::text(source).beside("later.exp", restoring);
    let later = || Outcome::of(exprun().current_dir(experiment.path("")).args(["later.exp", "--force"]));
    run(&experiment, "out", &[]).exits(0);
    run(&experiment, "out", &["--resume", "--set", "g=1"]).exits(0);
    later().exits(1);
    run(&experiment, "out", &["--resume"]).exits(0).says(&["Kept 2 of 2 points"]);
    later().exits(0);
    run(&experiment, "out", &["--resume", "--set", "g=1"]).exits(0);
    run(&experiment, "out", &["--force", "--set", "g=1"]).exits(0);
    assert_eq!(fs::read_dir(experiment.path("out/checkpoints")).unwrap().count(), 2, "one checkpoint, and its arrays");
}

#[test]
fn a_kept_table_that_is_written_to_is_refused() {
    let experiment =
        Experiment::text("sweep g in [1, 2]\nprotocol { report r { x = g } }\nsummary { report s { x = r.x[0] } }");
    run(&experiment, "out", &[]).exits(0);
    run(&experiment, "other", &["--set", "g=[7, 8]"]).exits(0);
    edit(&experiment, "test.exp", "x[0]", "x[5]");
    run(&experiment, "out", &["--resume"]).exits(1);
    fs::copy(experiment.path("other/r.parquet"), experiment.path("out/parts/kept/r.parquet")).unwrap();
    run(&experiment, "out", &["--resume"]).exits(1).says(&["has been changed"]);
    edit(&experiment, "test.exp", "x[5]", "x[0]");
    run(&experiment, "out", &["--resume"]).exits(1).says(&["has been changed"]);
}

#[test]
fn rows_are_kept_across_row_groups() {
    let experiment = Experiment::text("sweep k in 0..4\nprotocol { report r { x = k + sqrt(0..400000) } }");
    run(&experiment, "out", &[]).exits(0);
    for set in ["k=[3, 0, 2, 4]", "k=[0, 1, 2, 3, 4]"] {
        run(&experiment, "out", &["--resume", "--set", set]).exits(0);
        run(&experiment, "fresh", &["--force", "--set", set]).exits(0);
        assert!(outputs(&experiment.path("out")) == outputs(&experiment.path("fresh")));
    }
}

#[test]
fn the_manifest_and_the_report_say_which_sources_made_which_rows() {
    let experiment = study();
    run(&experiment, "out", &[]).exits(0);
    assert!(manifest(&experiment.path("out")).get("editions").is_none());
    edit(&experiment, "test.exp", "seed in 1..3", "seed in 1..4");
    run(&experiment, "out", &["--resume"]).exits(0);
    let found = manifest(&experiment.path("out"));
    let [earlier, present] = &found["editions"].as_array().unwrap()[..] else { panic!("{found}") };
    assert_eq!(earlier["points"].to_string(), r#"[{"start":0,"end":2},{"start":3,"end":5}]"#);
    assert_eq!(present["rows"]["firing"].to_string(), r#"[{"start":4,"end":6},{"start":10,"end":12}]"#);
    let seeds = Table::read(&experiment.path("out/firing.parquet")).numbers("seed");
    assert_eq!([&seeds[4..6], &seeds[10..12]].concat(), [3.0; 4]);
    let copy = |edition: &serde_json::Value| {
        experiment.path("out").join(edition["sources"].as_str().unwrap()).join("test.exp")
    };
    assert_eq!(fs::read_to_string(copy(earlier)).unwrap(), STUDY);
    assert_eq!(fs::read(copy(present)).unwrap(), fs::read(experiment.path("test.exp")).unwrap());
    let report = fs::read_to_string(experiment.path("out/report.html")).unwrap();
    assert!(report.contains(earlier["sources"].as_str().unwrap()) && report.contains("4–5, 10–11"));
}

#[test]
fn a_mended_summary_or_point_costs_only_itself() {
    let source = "neuron Cell(k) { state v = 1; dv/dt = k * v^2 / ms }
        sweep g in [0, 1, -1]
        population E = 1 of Cell(g)
        protocol { run 5 ms then report final { v = mean(E.v) } }
        summary { report last { v = final.v[3] } }";
    let experiment = Experiment::text(source);
    run(&experiment, "out", &[]).exits(1).says(&["1 of 3 points failed"]);
    edit(&experiment, "test.exp", "Cell(g)", "Cell(min(g, 0.01))");
    run(&experiment, "out", &["--resume"]).exits(1).says(&["Kept 2 of 3 points", "no index 3"]);
    edit(&experiment, "test.exp", "v[3]", "v[2]");
    run(&experiment, "out", &["--resume"]).exits(0).says(&["Kept 3 of 3 points"]);
    assert_as_fresh(&experiment, &[]);
}

#[test]
fn a_point_goes_on_from_its_checkpoint_after_an_edit() {
    let source = "use \"network.exp\"\nrecord spikes of E\nprotocol {
        expect t == 0 s; let none = E where E.v > 1 V; set none.drive = 0 mV
        apply Wave(E) lasting 10 ms then run 400 ms then checkpoint then run 3 s then report final { w = learning.w }
    }";
    let experiment = sweep();
    fs::write(experiment.path("test.exp"), source).unwrap();
    let mut child = experiment.command(&[]).args(["--out", "out", "--quiet"]).stderr(Stdio::null()).spawn().unwrap();
    wait_until(|| experiment.path("out/parts/0/progress.checkpoint").exists());
    child.kill().and_then(|()| child.wait()).unwrap();
    assert_eq!(status(&experiment.path("out")).unwrap(), "running");

    edit(&experiment, "test.exp", "run 3 s", "run 4 s");
    run(&experiment, "out", &["--resume"]).exits(1).says(&["would differ in what this statement does"]);
    let summary = "summary { report all { w = mean(final.w) }; plot spikes { shade = stimuli } }";
    fs::write(experiment.path("test.exp"), format!("# Edited.\nsweep seed in [2, 1]\n{summary}\n{source}")).unwrap();
    run(&experiment, "out", &["--shard", "0/2"]).exits(0);
    assert!(experiment.path("out/parts/1/progress.checkpoint").exists(), "the checkpoint has moved with its point");
    assert_eq!(run(&experiment, "out", &["--resume"]).exits(0).stderr, assert_as_fresh(&experiment, &[]).stderr);
}

#[test]
fn shards_that_start_together_take_up_an_edit_once() {
    let experiment = study();
    let merge = || Outcome::of(exprun().arg("merge").arg(experiment.path("out")));
    run(&experiment, "out", &["--shard", "0/2"]).exits(0);
    for seeds in ["1..4", "0..5"] {
        let set = format!("seed={seeds}");
        std::thread::scope(|scope| {
            for shard in ["0/4", "1/4", "2/4", "3/4"] {
                let (experiment, set) = (&experiment, &set);
                scope.spawn(move || _ = run(experiment, "out", &["--shard", shard, "--set", set]).exits(0));
            }
        });
        merge().exits(0).says(&["Kept"]);
        assert_as_fresh(&experiment, &["--set", &set]);
    }
    let dry_run =
        Outcome::of(experiment.command(&["submit"]).args(["--out", "out", "--dry-run", "--set", "seed=0..6"]));
    dry_run.exits(0).says(&["2 of 12 points", "--array=5,11"]);
    assert_as_fresh(&experiment, &["--set", "seed=0..5"]);
}

#[test]
fn a_kill_at_any_moment_of_a_revision_loses_nothing() {
    let source = "sweep k in 0..40\nprotocol { report r { x = k + 0..300 }; expect k >= 0 }\nsummary { report s { x = sum(r.x) } }";
    let (experiment, mut state) = (Experiment::text(source), 1u64);
    let mut random = |below: u64| {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (state >> 33) % below
    };
    run(&experiment, "out", &[]).exits(0);
    let (first_edition, mut while_revising) = (manifest(&experiment.path("out"))["inputs"].clone(), 0);
    for round in 0..60 {
        let set = ["k=39 - (0..40)", "k=5..40", "k=mod(7 * (0..40), 40)", "k=2 * (0..20)"][random(4) as usize];
        fs::write(experiment.path("test.exp"), format!("{}{source}", "\n".repeat(round))).unwrap();
        let mut command = experiment.command(&[]);
        let mut child =
            command.args(["--out", "out", "--resume", "--quiet", "--set", set]).stderr(Stdio::piped()).spawn().unwrap();
        // Waiting for a stage, and not for a time, spreads the kills over the revision on a machine of any speed.
        let stage = ["parts/kept", "earlier-sources", "other-points", "parts/launch.json", "r.parquet"][round % 5];
        let was_there = experiment.path("out").join(stage).exists();
        wait_until(|| experiment.path("out").join(stage).exists() != was_there || child.try_wait().unwrap().is_some());
        sleep(Duration::from_micros(random(4_000)));
        child.kill().unwrap();
        let ended = child.wait_with_output().unwrap();
        assert!(ended.status.code().is_none_or(|code| code == 0), "{}", String::from_utf8_lossy(&ended.stderr));
        while_revising += usize::from(status(&experiment.path("out")).unwrap() == "revising");
    }
    assert!(while_revising > 0);
    run(&experiment, "out", &["--resume"]).exits(0).says(&["Kept 40 of 40 points"]);
    assert_as_fresh(&experiment, &[]);
    let editions = &manifest(&experiment.path("out"))["editions"];
    assert_eq!(
        (&editions[0]["inputs"], editions[0]["points"].to_string().as_str()),
        (&first_edition, r#"[{"start":0,"end":40}]"#)
    );
}

#[test]
fn what_cannot_be_vouched_for_is_not_kept() {
    let experiment = study();
    run(&experiment, "out", &[]).exits(0);
    edit(&experiment, "test.exp", "A study", "Another study");
    for (file, reason) in
        [("out/firing.parquet", "is gone or has been changed"), ("out/.exprun-points", ".exprun-points")]
    {
        let whole = fs::read(experiment.path(file)).unwrap();
        fs::write(experiment.path(file), &whole[..whole.len() - 1]).unwrap();
        run(&experiment, "out", &["--resume"]).exits(1).says(&[reason]);
        fs::write(experiment.path(file), whole).unwrap();
    }
    fs::write(experiment.path("out/firing.svg"), "mine").unwrap();
    run(&experiment, "out", &["--resume"]).exits(0).says(&["firing-edited.svg"]);

    copy_tree(&repository("tests/formats/checkpoints-1"), &experiment.path(""));
    edit(&experiment, "sample.exp", "protocol", "# A comment.\nprotocol");
    let resumed =
        Outcome::of(exprun().current_dir(experiment.path("")).args(["sample.exp", "--out", "stopped", "--resume"]));
    resumed.exits(1).says(&["early exprun", "`sample.exp` has changed"]);
}

#[test]
fn a_point_that_restores_or_saves_a_checkpoint_is_held_to_that() {
    let network = "neuron Cell { state v = uniform(); dv/dt = 1 / ms }\npopulation E = 3 of Cell()\n";
    let experiment =
        Experiment::text(&format!("{network}protocol {{ restore kept from \"first\"; report r {{ v = E.v }} }}"))
            .beside("first.exp", &format!("{network}param long = 1 ms\nprotocol {{ run long; checkpoint kept }}"));
    let first = |options: &[&str]| {
        Outcome::of(exprun().current_dir(experiment.path("")).args(["first.exp", "--out", "first"]).args(options))
    };
    first(&[]).exits(0);
    run(&experiment, "out", &[]).exits(0);
    edit(&experiment, "first.exp", "param long = 1 ms", "sweep long in [1 ms]");
    first(&["--resume"]).exits(1).says(&["its checkpoints are saved under"]);
    first(&["--force", "--set", "long=2ms"]).exits(0);
    run(&experiment, "out", &["--resume"]).exits(1).says(&["the checkpoint that it restores"]);
}
