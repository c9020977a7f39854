//! Many runs: failing points, the machine's limits and shards.

use std::fs;

use crate::common::{Experiment, Outcome, exprun};
use crate::long_runs::{assert_same_tables, run, status, sweep};

fn merge(experiment: &Experiment, folder: &str) -> Outcome {
    Outcome::of(exprun().arg("merge").arg(experiment.path(folder)))
}

#[test]
fn merged_shards_equal_a_local_run_even_if_the_file_was_edited_since() {
    let experiment = sweep().set("gain=[0.5, 1, 1.5, 2, 3]");
    run(&experiment, "whole", &[]).exits(0);
    std::thread::scope(|scope| {
        ["0/3", "2/3"].map(|shard| scope.spawn(|| _ = run(&experiment, "out", &["--shard", shard]).exits(0))).len()
    });
    merge(&experiment, "out").exits(1).says(&[
        "2 of the 5 points are missing",
        "point 1 (gain = 1)",
        "point 4 (gain = 3)",
    ]);
    assert_eq!(status(&experiment.path("out")).unwrap(), "running");
    run(&experiment, "out", &["--shard", "1/3", "--set", "n=64"]).exits(1).says(&["`n` was 60, and is now 64"]);
    run(&experiment, "out", &["--shard", "1/3"]).exits(0).says(&["exprun merge"]);
    fs::write(experiment.path("network.exp"), "edited").unwrap();
    fs::remove_file(experiment.path("test.exp")).unwrap();
    merge(&experiment, "out").exits(0).says(&["overall"]);
    assert_same_tables(&experiment.path("whole"), &experiment.path("out"));
    merge(&experiment, "out").exits(0).says(&["complete already"]);
    merge(&experiment, "absent").exits(1).says(&["holds no results"]);
    for shard in ["3/3", "1", "-1/2", "0/0"] {
        run(&experiment, "out", &[&format!("--shard={shard}")]).exits(2).says(&["K/N"]);
    }
}

const ONE_DIVERGES: &str = "neuron Cell(k) { state v = 1; dv/dt = k * v^2 / ms }
    sweep k in [0, 1, -1]
    population E = 1 of Cell(k)
    protocol { run 5 ms then report final { v = mean(E.v) } }";

#[test]
fn a_failing_point_is_listed_and_the_others_finish() {
    let local = Experiment::text(ONE_DIVERGES).run();
    local.outcome.exits(1).says(&["1 of 3 points failed", "point 1 (k = 1)"]);
    assert_eq!(local.table("final").numbers("k"), [0.0, -1.0]);
    assert_eq!(local.manifest()["failed_points"][0]["labels"], "k = 1");

    let experiment = Experiment::text(ONE_DIVERGES);
    run(&experiment, "out", &["--shard", "0/2"]).exits(0);
    run(&experiment, "out", &["--shard", "1/2"]).exits(1);
    merge(&experiment, "out").exits(1).says(&["stopped being finite", "point 1 (k = 1)"]);
    assert_eq!(status(&experiment.path("out")).unwrap(), "failed");
    assert_same_tables(&local.path(""), &experiment.path("out"));
}

#[test]
fn points_at_once_follow_the_cores_and_the_memory_of_a_slurm_job() {
    let at_once = |limits: &[(&str, &str)]| {
        let experiment = Experiment::text("sweep k in 0..6\nprotocol { expect k < 6 }");
        let limited = limits.iter().fold(experiment, |experiment, (name, value)| experiment.env(name, value));
        limited.succeeds().manifest()["points_at_once"].as_u64().unwrap()
    };
    assert_eq!(at_once(&[("SLURM_CPUS_PER_TASK", "3")]), 3);
    assert_eq!(at_once(&[("SLURM_CPUS_PER_TASK", "4"), ("SLURM_MEM_PER_NODE", "600")]), 2);
    assert_eq!(at_once(&[("SLURM_CPUS_ON_NODE", "4"), ("SLURM_MEM_PER_CPU", "75")]), 1);
    let inherited = [("SLURM_CPUS_PER_TASK", "4"), ("SLURM_MEM_PER_CPU", "150"), ("SLURM_MEM_PER_NODE", "9000")];
    assert_eq!(at_once(&inherited), 2);
}
