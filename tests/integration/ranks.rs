//! One network on several ranks. The tests whose names have `on_mpi` run with `--features mpi`, or by `.ci/check-mpi`.

use std::ffi::OsString;
use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};

use crate::common::mpi::{mpi_binary, mpirun};
use crate::common::{Experiment, Outcome, Table, copy_tree, repository};
use crate::long_runs::{assert_same_tables, run, status, sweep, wait_until};

#[cfg(not(feature = "mpi"))]
#[test]
fn the_default_build_says_once_how_to_get_mpi() {
    let experiment = sweep();
    let submit = Outcome::of(experiment.command(&["submit"]).args(["--ranks", "2"]));
    for outcome in [run(&experiment, "out", &["--mpi"]), submit] {
        outcome.exits(2).says(&["built without MPI", "--features mpi"]);
    }
    assert!(!experiment.path("out").exists());
    let second = experiment.env("PMI_SIZE", "2").env("PMI_RANK", "1");
    assert_eq!(run(&second, "out", &["--mpi"]).output(), "");
}

#[test]
fn processes_that_get_in_each_others_way_are_told_of_mpi() {
    let experiment = sweep().env("PMI_SIZE", "3").env("PMI_RANK", "1");
    assert!(!run(&experiment, "out", &[]).exits(0).stderr.contains("--mpi"));
    run(&experiment, "out", &[]).exits(1).says(&["already holds results", "one of 3 processes", "add `--mpi`"]);
}

#[test]
fn a_check_tells_whether_a_network_fits_on_so_many_ranks() {
    let huge = || {
        Experiment::text(
            "use std.neurons
            population E = 4e6 of LifDelta()
            connect E -> E { rule = random(p = 0.05), onto = v, w = uniform() * mV }
            protocol { run 1 ms }",
        )
    };
    huge().check().exits(1).says(&["this network needs about", "with `--mpi`"]);
    huge().options(&["--ranks", "2"]).check().exits(1).says(&["each of the 2 ranks needs about", "more ranks"]);
    let small = sweep().set("n=4000").options(&["--ranks", "4"]).check();
    small.exits(0).says(&["Memory, on each of 4 ranks"]);
    let mebibytes =
        |it: &Outcome| it.stdout.split_once("\n  about ").unwrap().1.split_once(" MiB").unwrap().0.parse::<f64>();
    let share = mebibytes(&small).unwrap() / mebibytes(&sweep().set("n=4000").check()).unwrap();
    assert!((0.25..0.3).contains(&share), "{share}");
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs a build with MPI")]
fn on_mpi_every_reading_of_synapses_is_that_of_one_process() {
    let [alone, shared] = [1, 3].map(|ranks| {
        let experiment = Experiment::file("tests/ranks/reads.exp").options(&["--threads", "2"]);
        if ranks == 1 { experiment } else { experiment.on_ranks(ranks) }.succeeds()
    });
    assert_same_tables(&alone.path(""), &shared.path(""));
    assert_eq!(shared.outcome.says(&["on 3 ranks"]).stdout.matches("Simulated").count(), 1);
    assert_eq!([&alone, &shared].map(|run| run.manifest()["ranks"].as_u64()), [Some(1), Some(3)]);
    assert_eq!(alone.manifest()["synapses"], shared.manifest()["synapses"]);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs a build with MPI")]
fn on_mpi_spikes_are_exchanged_once_in_the_shortest_delay() {
    let source = "use std.neurons
        population E = 50 of LifDelta(drive = 40 mV)
        connect E -> E { rule = random(p = 0.2), onto = v, w = 0.1 mV, delay = uniform(1.5 ms, 3 ms) }
        protocol { run 25.6 ms }";
    // A spike may wait for 15 steps after its own.
    assert_eq!(Experiment::text(source).on_ranks(2).succeeds().manifest()["traffic"]["exchanges"], 256 / 16);
}

/// The process of a rank that works in a folder.
fn process_of(rank: usize, folder: &Path) -> Option<String> {
    let processes = fs::read_dir("/proc").unwrap().map(|entry| entry.unwrap().path());
    let mut own = processes.filter(|it| fs::read_link(it.join("cwd")).is_ok_and(|cwd| cwd == folder));
    let is_it = |environment: String| {
        ["OMPI_COMM_WORLD_RANK", "PMI_RANK"].iter().any(|name| environment.contains(&format!("{name}={rank}\0")))
    };
    let found = own.find(|it| fs::read_to_string(it.join("environ")).is_ok_and(is_it))?;
    Some(found.file_name()?.to_str()?.into())
}

/// Runs with a checkpoint at every chance, and sends a signal to one rank after so many of those.
fn signalled(experiment: &Experiment, out: &Path, (rank, signal): (usize, &str), checkpoints: usize) -> Outcome {
    let mut command = experiment.command(&[]);
    command.args(["--resume", "--checkpoint-every=0s", "--out"]).arg(out);
    let launcher = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let progress = || [0, 1, 2].map(|point| fs::read(out.join(format!("parts/{point}/progress.checkpoint"))).ok());
    for _ in 0..checkpoints {
        let before = progress();
        wait_until(|| progress() != before);
    }
    let folder = experiment.path("").canonicalize().unwrap();
    Outcome::of(Command::new("kill").args(["-s", signal, &process_of(rank, &folder).unwrap()])).exits(0);
    wait_until(|| (0..3).all(|rank| process_of(rank, &folder).is_none()));
    Outcome::from(launcher.wait_with_output().unwrap())
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs a build with MPI")]
fn on_mpi_a_killed_rank_stops_all_and_any_number_goes_on_without_loss() {
    let alone = sweep();
    let (whole, out) = (alone.path("whole"), alone.path("out"));
    run(&alone, "whole", &[]).exits(0);
    for (ranks, victim, checkpoints) in [(3, 2, 14), (2, 0, 17)] {
        let killed = signalled(&sweep().on_ranks(ranks), &out, (victim, "KILL"), checkpoints);
        assert!(killed.status != Some(0) && status(&out).unwrap() == "running", "{}", killed.output());
    }
    let stopped = signalled(&sweep().on_ranks(3), &out, (1, "USR1"), 9);
    assert_eq!(stopped.exits(138).stderr.matches("Stopped.").count(), 1);
    run(&alone, "out", &["--resume"]).exits(0);
    assert_same_tables(&whole, &out);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs a build with MPI")]
fn on_mpi_a_fault_of_one_rank_is_told_once_and_keeps_the_rows() {
    let network = "neuron Cell(gain = 1) { state x = 1; dx/dt = gain * x / ms }
        population E = 9 of Cell()
        connect E -> E as p { rule = all(), onto = x, w = 1 }";
    let cases = [
        ("set E[8].gain = 1e5 then run 50 ms", "`x` of neuron 8 in `E` stopped being finite"),
        ("set p.w = 1 / (8 - post.index)", "would not be finite for some synapses of `p` (on rank 2)"),
        ("set p.w = [1, 2, 3, 4][post.index]", "no index 4"),
    ];
    for (statements, phrase) in cases {
        let source = format!("{network}\nprotocol {{ report early {{ x = E.x }}; {statements} }}");
        let failed = Experiment::text(&source).on_ranks(3).run();
        assert_eq!(failed.outcome.exits(1).says(&[phrase]).stderr.matches('×').count(), 1, "{}", failed.outcome.stderr);
        assert_eq!(failed.table("early").rows(), 9);
    }
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs a build with MPI")]
fn on_mpi_ranks_that_see_other_files_are_refused() {
    let source = "neuron Cell { state x = 1 }\npopulation E = 9 of Cell()\nprotocol { run 1 ms }";
    let cases = [
        ("", "out", "cannot read"),
        (source, "out", "is not the folder that the first rank writes"),
        (&source.replace('9', "8"), "../out", "have not read the same experiment"),
    ];
    for (other, out, phrase) in cases {
        // The second rank works in a folder of its own, as if on another machine.
        let words = ["test.exp", "--mpi", "--out"].map(OsString::from);
        let second = [":", "-n", "1", "-wdir", "far"].map(OsString::from);
        let launcher =
            [&[mpirun(), "-n".into(), "1".into(), mpi_binary()][..], &words, &["out".into()], &second].concat();
        let experiment =
            Experiment::text(source).beside(if other.is_empty() { "far/empty" } else { "far/test.exp" }, other);
        let outcome = run(&experiment.launched_by(&launcher), out, &["--mpi"]);
        assert_eq!(outcome.exits(1).says(&[phrase, "(on rank 1)"]).stderr.matches('×').count(), 1);
    }
    let wrong = sweep().on_ranks(2).options(&["--backend", "reference"]).run().outcome;
    assert_eq!(wrong.exits(2).stderr.matches("cannot share a network").count(), 1);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs a build with MPI")]
fn on_mpi_a_checkpoint_of_format_1_resumes_though_it_has_stripes_of_its_own() {
    let resumed = |experiment: Experiment| {
        copy_tree(&repository("tests/formats/checkpoints-1"), &experiment.path(""));
        run(&experiment, "stopped", &["--resume"]).exits(0);
        ["spikes", "final"].map(|name| Table::read(&experiment.path(&format!("stopped/{name}.parquet"))))
    };
    let sample = || Experiment::at("sample.exp".into());
    let [alone, shared] = [sample(), sample().on_ranks(2)].map(resumed);
    assert!(alone.iter().zip(&shared).all(|(a, b)| a.rows() > 0 && a.difference(b, 0.0).is_none()));
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs a build with MPI")]
fn on_mpi_ranks_in_two_network_namespaces_give_the_same_tables() {
    let hosts = ["-host", "192.0.2.1,192.0.2.2", "-n", "2"].map(OsString::from);
    let launcher = [&[repository("tests/ranks/two-hosts").into(), mpirun()][..], &hosts].concat();
    let (alone, apart) = (sweep().succeeds(), sweep().launched_by(&launcher).options(&["--mpi"]).succeeds());
    assert_same_tables(&alone.path(""), &apart.path(""));
    let received: u64 = fs::read_to_string(apart.path("../received")).unwrap().trim().parse().unwrap();
    assert!(received > apart.manifest()["traffic"]["bytes"].as_u64().unwrap() / 2, "{received}");
}
