//! Checkpoints: resuming after signals and kills, refusing what does not fit, and starting from a named one.

use std::fs;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::common::{Experiment, Outcome, Table, copy_tree, repository};

fn with_network(source: &str) -> Experiment {
    Experiment::text(source).beside("network.exp", include_str!("../long_runs/network.exp"))
}

pub fn sweep() -> Experiment {
    with_network(include_str!("../long_runs/sweep.exp"))
}

pub fn run(experiment: &Experiment, out: &str, options: &[&str]) -> Outcome {
    Outcome::of(experiment.command(&[]).args(["--out", out]).args(options))
}

fn start(experiment: &Experiment, out: &str, options: &[&str]) -> Child {
    let mut command = experiment.command(&[]);
    command.args(["--out", out, "--quiet"]).args(options).stderr(Stdio::piped()).spawn().unwrap()
}

pub fn wait_until(mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < Duration::from_secs(120), "waited in vain");
        sleep(Duration::from_micros(300));
    }
}

fn signal(child: &Child, name: &str) {
    assert!(Command::new("kill").args(["-s", name, &child.id().to_string()]).status().unwrap().success());
}

pub fn status(folder: &Path) -> Option<String> {
    let manifest: serde_json::Value = serde_json::from_slice(&fs::read(folder.join("manifest.json")).ok()?).unwrap();
    manifest["status"].as_str().map(String::from)
}

/// Requires the same tables, byte for byte.
#[track_caller]
pub fn assert_same_tables(expected: &Path, actual: &Path) {
    let files = fs::read_dir(expected).unwrap().map(|entry| entry.unwrap().path());
    let tables = Vec::from_iter(files.filter(|file| file.extension().is_some_and(|it| it == "parquet")));
    assert!(tables.len() > 2);
    for table in tables {
        let other = actual.join(table.file_name().unwrap());
        assert_eq!(Table::read(&table).difference(&Table::read(&other), 0.0), None, "{}", other.display());
        assert!(fs::read(&table).unwrap() == fs::read(&other).unwrap(), "{}", other.display());
    }
}

#[test]
fn fifty_kills_lose_and_repeat_no_row() {
    let (experiment, mut state) = (sweep(), 1u64);
    let mut random = |below: u64| {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (state >> 33) % below
    };
    run(&experiment, "whole", &[]).exits(0);
    let (whole, out, mut kills) = (experiment.path("whole"), experiment.path("out"), 0);
    let progress = || [0, 1, 2].map(|point| fs::read(out.join(format!("parts/{point}/progress.checkpoint"))).ok());
    while kills < 50 {
        let threads = ["1", "2", "6", "8"][random(4) as usize];
        let mut child = start(&experiment, "out", &["--resume", "--checkpoint-every=0s", "--threads", threads]);
        // Counting checkpoints, and not time, spreads the kills over the run on a machine of any speed.
        for _ in 0..random(25) {
            let before = progress();
            wait_until(|| progress() != before || child.try_wait().unwrap().is_some());
        }
        sleep(Duration::from_micros(random(20_000)));
        child.kill().unwrap();
        let ended = child.wait_with_output().unwrap();
        assert!(ended.status.code().is_none_or(|code| code == 0), "{}", String::from_utf8_lossy(&ended.stderr));
        kills += usize::from(ended.status.code().is_none());
        if status(&out).as_deref() == Some("complete") {
            assert_same_tables(&whole, &out);
            fs::remove_dir_all(&out).unwrap();
        }
    }
    run(&experiment, "out", &["--resume"]).exits(0);
    assert_same_tables(&whole, &out);
    assert!(!out.join("parts").exists());
    run(&experiment, "out", &["--resume"]).exits(0).says(&["complete already"]);
}

const LONG: &str = "use \"network.exp\"
let offset = table(\"offset.csv\").x[0]
record spikes of E
protocol { run 400 ms then checkpoint then run 2 s then report final { w = learning.w, shifted = learning.w + offset * mV } }";

fn long() -> Experiment {
    with_network(LONG).beside("offset.csv", "x\n1\n")
}

/// Stops a run by a signal once it has written a checkpoint.
fn stop(experiment: &Experiment, name: &str) -> std::process::Output {
    let child = start(experiment, "out", &[]);
    wait_until(|| experiment.path("out/parts/0/progress.checkpoint").exists());
    signal(&child, name);
    child.wait_with_output().unwrap()
}

#[test]
fn a_signal_saves_the_run_and_a_new_process_finishes_it() {
    let experiment = long();
    run(&experiment, "whole", &[]).exits(0);
    for (name, code, expected) in
        [("INT", Some(130), "interrupted"), ("TERM", Some(143), "interrupted"), ("KILL", None, "running")]
    {
        let ended = stop(&experiment, name);
        assert_eq!((ended.status.code(), status(&experiment.path("out")).unwrap().as_str()), (code, expected));
        assert_eq!(String::from_utf8_lossy(&ended.stderr).contains("--resume"), code.is_some());
        run(&experiment, "out", &[]).exits(1).says(&["--resume"]);
        run(&experiment, "out", &["--resume", "--threads", "3"]).exits(0);
        assert_same_tables(&experiment.path("whole"), &experiment.path("out"));
        fs::remove_dir_all(experiment.path("out")).unwrap();
    }
}

#[cfg(target_os = "linux")]
#[test]
fn the_warnings_of_schedulers_and_terminals_save_the_run_unless_they_are_ignored() {
    let experiment = with_network("use \"network.exp\"\nprotocol { checkpoint then run 1000 h }");
    let out = experiment.path("out");
    for (name, code) in [("HUP", 129), ("USR1", 138), ("USR2", 140), ("XCPU", 152)] {
        // Whoever runs the tests may ignore hang-ups, and the run would then inherit that.
        if name == "HUP" && Command::new("sh").args(["-c", "kill -s HUP $$"]).status().unwrap().success() {
            continue;
        }
        assert_eq!(
            (stop(&experiment, name).status.code(), status(&out).unwrap().as_str()),
            (Some(code), "interrupted")
        );
        fs::remove_dir_all(&out).unwrap();
    }
    let mut nohup = Command::new("nohup");
    nohup.arg(experiment.command(&[]).get_program()).args(["test.exp", "--out", "out", "--quiet"]);
    let child = nohup.current_dir(experiment.path("")).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    wait_until(|| out.join("parts/0/progress.checkpoint").exists());
    let described = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
    signal(&child, "TERM");
    assert_eq!(child.wait_with_output().unwrap().status.code(), Some(143));
    // The last bit of the mask of ignored signals is the hang-up's.
    let ignored = described.lines().find_map(|line| line.strip_prefix("SigIgn:")).unwrap();
    assert_eq!(u64::from_str_radix(ignored.trim(), 16).unwrap() & 1, 1);
}

#[test]
fn a_signal_ends_a_long_summary_at_once() {
    let source = "protocol { report a { x = 1 } }
        summary { for j in 0..1e5 { for k in 0..1e5 { let y = sum(a.x) + j * k } } }";
    let experiment = Experiment::text(source);
    let mut child = start(&experiment, "out", &[]);
    wait_until(|| experiment.path("out/a.parquet").exists());
    signal(&child, "TERM");
    wait_until(|| child.try_wait().unwrap().is_some());
    assert_eq!(
        (child.wait().unwrap().code(), status(&experiment.path("out")).unwrap().as_str()),
        (Some(143), "running")
    );
}

#[test]
fn a_theory_outlasts_a_checkpoint() {
    let experiment = Experiment::file("tests/long_runs/theory.exp");
    run(&experiment, "whole", &[]).exits(0);
    assert_eq!(stop(&experiment, "TERM").status.code(), Some(143));
    run(&experiment, "out", &["--resume"]).exits(0);
    assert_same_tables(&experiment.path("whole"), &experiment.path("out"));
}

#[test]
fn a_change_or_damage_is_refused_with_the_reason_and_costs_nothing() {
    let experiment = long().set("n=200");
    stop(&experiment, "TERM");
    let array = fs::read_dir(experiment.path("out/parts/0/arrays")).unwrap().next().unwrap().unwrap().path();
    for (file, old, new) in
        [("test.exp", "run 2 s", "run 3 s"), ("network.exp", "3 ms", "4 ms"), ("offset.csv", "1", "2")]
    {
        let whole = fs::read_to_string(experiment.path(file)).unwrap();
        fs::write(experiment.path(file), whole.replace(old, new)).unwrap();
        run(&experiment, "out", &["--resume"]).exits(1).says(&[&format!("`{file}` has changed")]);
        fs::write(experiment.path(file), whole).unwrap();
    }
    let changes = [
        (experiment.path("out/parts/0/progress.checkpoint"), "checksum does not match"),
        (array, "checksum does not match"),
        (experiment.path("out/parts/0/rows/0/spikes.parquet"), "damaged"),
    ];
    for (file, reason) in changes {
        let whole = fs::read(&file).unwrap();
        fs::write(&file, [&whole[..], b"\n"].concat()).unwrap();
        run(&experiment, "out", &["--resume"]).exits(1).says(&[reason]);
        fs::write(&file, whole).unwrap();
    }
    run(&experiment, "out", &["--resume", "--set", "seed=2"]).exits(1).says(&["`seed` was 1, and is now 2"]);
    run(&experiment, "out", &["--resume", "--force"]).exits(2);
    run(&experiment, "out", &["--resume"]).exits(0);
}

#[test]
fn two_runs_cannot_write_the_same_point() {
    let experiment = long();
    let mut first = start(&experiment, "out", &["--shard", "0/1"]);
    wait_until(|| experiment.path("out/parts/0/progress.checkpoint").exists());
    signal(&first, "STOP");
    let others = [&["--shard", "0/2"][..], &["--resume"], &["--force"]].map(|options| run(&experiment, "out", options));
    signal(&first, "CONT");
    others[0].exits(1).says(&["another run is working on point 0"]);
    others[1..].iter().for_each(|other| _ = other.exits(1).says(&["another run is using"]));
    assert!(first.wait().unwrap().success());
}

/// Runs under a `ulimit`.
pub fn limited(experiment: &Experiment, limit: &str, options: &[&str]) -> Outcome {
    let inner = experiment.command(&[]);
    let mut shell = Command::new("sh");
    shell.current_dir(experiment.path("")).env("NO_COLOR", "1");
    shell.envs(inner.get_envs().filter_map(|(name, value)| Some((name, value?))));
    shell.args(["-c", &format!("ulimit {limit}; exec \"$@\""), "sh"]).arg(inner.get_program()).args(inner.get_args());
    Outcome::of(shell.args(["--out", "out"]).args(options))
}

#[test]
fn a_full_disk_is_explained_and_the_run_resumes() {
    let experiment =
        with_network("use \"network.exp\"\nrecord v = E.v\nprotocol { repeat 8 { run 5 ms then checkpoint } }");
    run(&experiment, "whole", &[]).exits(0);
    // In blocks of 512 bytes: too few for the sources, for a checkpoint, and for the joined table.
    for limit in ["-f 4", "-f 40", "-f 250"] {
        limited(&experiment, limit, &["--resume"]).exits(1).says(&["cannot write", "free some space", "--resume"]);
        assert_ne!(status(&experiment.path("out")).as_deref(), Some("complete"));
    }
    run(&experiment, "out", &["--resume"]).exits(0);
    assert_same_tables(&experiment.path("whole"), &experiment.path("out"));
}

#[test]
fn an_obstacle_in_the_folder_is_explained_and_the_run_resumes() {
    let experiment = sweep();
    run(&experiment, "whole", &[]).exits(0);
    run(&experiment, "out", &["--shard", "0/3"]).exits(0);
    let obstacle = experiment.path("out/parts/1");
    fs::write(&obstacle, "").unwrap();
    run(&experiment, "out", &["--resume"]).exits(1).says(&["cannot", "parts/1"]);
    fs::remove_file(obstacle).unwrap();
    run(&experiment, "out", &["--resume"]).exits(0);
    assert_same_tables(&experiment.path("whole"), &experiment.path("out"));
}

const LEARN: &str =
    "apply Wave(E[0..9]) lasting 40 ms then run 25 ms then grow inhibition { rule = random(p = 0.1) } then run 1 ms";
const PROBE: &str = "record spikes of E + I
    run 20 ms then rewire inhibition then branch trial in 0..2 { run 5 ms then report final { v = E.v } }
    report learnt { w = learning.w }";

fn protocol(before: &str, statements: &str) -> String {
    format!("use \"network.exp\"\n{before}\nprotocol {{\n{statements}\n}}")
}

/// Runs another source in an experiment's folder.
fn run_other(experiment: &Experiment, source: &str, out: &str, options: &[&str]) -> Outcome {
    fs::write(experiment.path("test.exp"), source).unwrap();
    run(experiment, out, &[&["--force"], options].concat())
}

#[test]
fn a_later_experiment_goes_on_as_the_first_would_have() {
    let experiment = with_network(&protocol("", &format!("{LEARN}\n{PROBE}")));
    run(&experiment, "whole", &[]).exits(0);
    let later = protocol("", &format!("restore learned from \"first\"\n{PROBE}"));
    for [saving, restoring] in [["1", "1"], ["1", "3"], ["5", "2"]] {
        run_other(
            &experiment,
            &protocol("", &format!("{LEARN} then checkpoint learned")),
            "first",
            &["--threads", saving],
        )
        .exits(0);
        run_other(&experiment, &later, "later", &["--threads", restoring]).exits(0);
        assert_same_tables(&experiment.path("whole"), &experiment.path("later"));
    }
}

#[test]
fn a_later_experiment_may_edit_synapses_that_shared_their_traces() {
    let edit = "prune learning { fraction = 0.2 } then run 10 ms then report learnt { w = learning.w }";
    let experiment = with_network(&protocol("", &format!("{LEARN}\n{edit}")));
    run(&experiment, "whole", &[]).exits(0);
    run_other(&experiment, &protocol("", &format!("{LEARN} then checkpoint learned")), "first", &[]).exits(0);
    run_other(&experiment, &protocol("", &format!("restore learned from \"first\"\n{edit}")), "later", &[]).exits(0);
    let [whole, later] = ["whole", "later"].map(|out| Table::read(&experiment.path(out).join("learnt.parquet")));
    assert_eq!(whole.difference(&later, 1e-9), None);
}

#[test]
fn restore_finds_the_one_checkpoint_that_fits_or_says_why_not() {
    let experiment =
        with_network(&protocol("sweep g in [1, 2]", "for epoch in 1..3 { run g * ms then checkpoint learned }"));
    run(&experiment, "first", &[]).exits(0);
    let later = |before: &str, options: &[&str]| {
        let source = protocol(before, "restore learned from \"first\"\nexpect t == 4 ms");
        run_other(&experiment, &source, "later", options)
    };
    let chosen = "sweep g in [2]\nsweep epoch in [2]";
    later(chosen, &[]).exits(0);
    later("sweep g in [2]", &[]).exits(1).says(&["several checkpoints", "epoch = 1", "epoch = 2"]);
    later(chosen, &["--set", "seed=3"]).exits(1).says(&["no checkpoint `learned` was saved with seed = 3"]);
    later(chosen, &["--set", "n=64"]).exits(1).says(&["another model", "the size of `E`"]);
    later(chosen, &["--set", "precision=single"]).exits(1).says(&["another model", "`precision`"]);
    later(&format!("{chosen}\npopulation X = 1 of Cell()"), &[]).exits(1).says(&["it lacks the population `X`"]);
    let network = fs::read_to_string(experiment.path("network.exp")).unwrap();
    for (old, new, aspect) in
        [("-g / 3 ms", "-g / 4 ms", "equations of `E`"), ("p = 0.4", "p = 0.5", "wiring of `scattered`")]
    {
        fs::write(experiment.path("network.exp"), network.replace(old, new)).unwrap();
        later(chosen, &[]).exits(1).says(&["another model", aspect]);
    }
    let restoring = |statements: &str, out: &str| run_other(&experiment, &protocol(chosen, statements), out, &[]);
    restoring("restore learnt from \"first\"", "later").exits(1).says(&["did you mean `learned`"]);
    restoring("restore learned from \"first\"", "first").exits(1).says(&["which it starts from"]);
    restoring("run 1 ms then restore learned from \"first\"", "later").exits(1).says(&["first statement"]);
}

#[test]
fn unchanged_wiring_is_stored_once_and_force_leaves_other_files() {
    let source = "neuron Cell { state v = 0 }
        population E = 400 of Cell()
        connect E -> E as p { rule = all(), onto = v, w = uniform() }
        protocol { for k in 0..3 { run 1 ms then checkpoint kept } then repeat 3 { rewire p then checkpoint replaced } }";
    let experiment = Experiment::text(source);
    run(&experiment, "out", &["--threads", "1"]).exits(0);
    let count = |directory: &str| fs::read_dir(experiment.path(directory)).unwrap().count();
    // The two wirings have the same targets, and each has its own weights.
    assert_eq!((count("out/checkpoints"), count("out/checkpoints/arrays")), (4 + 1, 3));
    fs::write(experiment.path("out/checkpoints/mine.checkpoint"), "").unwrap();
    run_other(&experiment, "protocol { expect 1 == 1 }", "out", &[]).exits(0);
    assert_eq!(count("out/checkpoints"), 1);
}

#[test]
fn checkpoints_of_every_format_resume_and_restore() {
    ["checkpoints-1", "checkpoints-2", "checkpoints-3"].into_iter().for_each(resume_and_restore);
}

fn resume_and_restore(sample: &str) {
    let experiment = Experiment::text("");
    copy_tree(&repository("tests/formats").join(sample), &experiment.path(""));
    let run = |file: &str, options: &[&str]| {
        Outcome::of(crate::common::exprun().current_dir(experiment.path("")).arg(file).args(options)).exits(0);
    };
    run("later.exp", &["--out", "later"]);
    run("sample.exp", &["--out", "stopped", "--resume"]);
    run("sample.exp", &["--out", "whole"]);
    for table in ["spikes.parquet", "final.parquet", "voltage.parquet"] {
        let [resumed, whole] = ["stopped", "whole"].map(|out| Table::read(&experiment.path(out).join(table)));
        assert!(whole.rows() > 0);
        assert_eq!(resumed.difference(&whole, 1e-9), None, "{table}");
    }
}

#[test]
fn synaptic_state_outlasts_a_reset_and_a_change_of_threads() {
    let network = "use std.plasticity
        neuron Cell { state v = 0; spike when v > 100 }
        population A = 1 of Cell()
        population B = 2 of Cell()
        connect A -> B as p { rule = all(), onto = v, w = 0.5, plasticity = PairStdp(1, tau_minus = uniform(15 ms, 25 ms)) }";
    for target in [0, 1] {
        let learn = format!("{network}\nprotocol {{ reset activity; fire B[{target}]; run 1 ms; checkpoint kept }}");
        let experiment = Experiment::text(&learn);
        run(&experiment, "out", &["--threads", "2"]).exits(0);
        let claims = format!("expect p.x_post[{target}] > 0.9; expect p.x_post[1 - {target}] == 0");
        let probe = format!("{network}\nprotocol {{ restore kept from \"out\"; {claims} }}");
        run_other(&experiment, &probe, "later", &["--threads", "1"]).exits(0);
    }
}

#[test]
fn results_of_format_1_are_known_as_complete_and_can_be_replaced() {
    let experiment = Experiment::text("protocol { expect 1 == 1 }");
    copy_tree(&repository("tests/formats/results-1"), &experiment.path("out"));
    Outcome::of(crate::common::exprun().arg("merge").arg(experiment.path("out"))).exits(0).says(&["complete already"]);
    run(&experiment, "out", &["--force"]).exits(0);
    assert!(!experiment.path("out/voltage.parquet").exists() && !experiment.path("out/sources/sample.exp").exists());
}
