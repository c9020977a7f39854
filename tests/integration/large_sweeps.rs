//! Many points and many tables, within limits on memory and on open files.

use std::fs;

use crate::common::{Experiment, Outcome, Table, exprun};
use crate::long_runs::{assert_same_tables, limited, run};

#[cfg(target_os = "linux")]
#[test]
fn points_that_together_would_not_fit_in_memory_run() {
    // Each point has 16 MB of lists.
    let source = "sweep seed in 0..60
        let k = 0..2e6
        protocol { report r { a = k[floor(uniform())] + seed } }";
    let experiment = Experiment::text(source);
    limited(&experiment, "-v 900000", &[]).exits(0);
    let expected = Vec::from_iter((0..60).map(f64::from));
    assert_eq!(Table::read(&experiment.path("out/r.parquet")).numbers("a"), expected);
}

#[cfg(target_os = "linux")]
#[test]
fn data_files_that_together_would_not_fit_in_memory_are_read_in_turn() {
    let names = Vec::from_iter((0..50).map(|k| format!("{k}.parquet")));
    let source = format!("sweep file in {names:?}\nlet d = table(file)\nprotocol {{ report r {{ a = d.x[7] }} }}");
    let experiment = Experiment::text(&source);
    // Each has 16 MB of numbers.
    let data = Experiment::text("protocol { report d { x = 0..1e6 } }").succeeds();
    for name in &names {
        fs::copy(data.path("d.parquet"), experiment.path(name)).unwrap();
    }
    limited(&experiment, "-v 900000", &[]).exits(0);
    assert_eq!(Table::read(&experiment.path("out/r.parquet")).numbers("a"), [7.0; 50]);
}

#[test]
fn all_verdicts_are_written_and_only_the_first_are_shown() {
    let run = Experiment::text("sweep k in 0..3\nprotocol { repeat 400 { expect t > 1 s; expect t < 1 s } }").run();
    run.outcome.exits(3).says(&["1200 passed, 1200 failed", "and 200 more that failed"]);
    assert_eq!(run.table("expectations").numbers("passed"), [0.0, 1.0].repeat(1200));
    assert!(fs::read_to_string(run.path("report.html")).unwrap().contains("1,200 passed"));
}

/// Later points add a table and a column, and the second sweep depends on the first.
const UNEVEN: &str = "sweep a in [1, 2, 3]
    sweep b in 0..a
    protocol {
      run if a == 2 and b == 0 { 0.25 ms } else { 1 ms }
      if a == 3 and b == 1 { report late { x = 1 }; for turn in [0.5] { report r { x = turn } } }
      report r { x = a + b }
    }
    summary { report total { x = sum(r.x) } }";

#[test]
fn a_shard_checks_only_its_own_points_once_the_folder_is_begun() {
    let experiment = Experiment::text(UNEVEN);
    run(&experiment, "whole", &[]).exits(0);
    // Point 1 has the only warning.
    assert!(run(&experiment, "out", &["--shard", "0/3"]).exits(0).has_warning());
    assert!(!run(&experiment, "out", &["--shard", "2/3"]).exits(0).says(&["2 of 6 sweep points"]).has_warning());
    assert!(run(&experiment, "out", &["--shard", "1/3"]).exits(0).has_warning());
    run(&experiment, "out", &["--shard", "7/9"]).exits(0);
    run(&experiment, "out", &["--shard", "1/3", "--set", "a=[4]"]).exits(1).says(&["cannot go on"]);
    Outcome::of(exprun().arg("merge").arg(experiment.path("out"))).exits(0);
    assert_same_tables(&experiment.path("whole"), &experiment.path("out"));
}

fn points_at_once(experiment: &Experiment) -> u64 {
    let manifest = fs::read(experiment.path("out/manifest.json")).unwrap();
    serde_json::from_slice::<serde_json::Value>(&manifest).unwrap()["points_at_once"].as_u64().unwrap()
}

#[test]
fn many_tables_in_many_points_need_few_open_files() {
    let reports = String::from_iter((0..40).map(|k| format!("report r{k} {{ a = 0..9000 }}\n")));
    let source = format!("sweep k in 0..8\nprotocol {{ {reports} }}\nsummary {{ {} }}", reports.replace(" r", " s"));
    let experiment = Experiment::text(&source).env("EXPRUN_CORES", "64");
    limited(&experiment, "-n 24", &[]).exits(0);
    assert!((2..=4).contains(&points_at_once(&experiment)));
    assert_eq!(Table::read(&experiment.path("out/r39.parquet")).rows(), 8 * 9000);
}

#[cfg(target_os = "linux")]
#[test]
fn the_stacks_of_points_that_run_side_by_side_count_against_the_address_space() {
    let source = "neuron Cell { state v = 0 }
        sweep k in 0..24
        population E = 1000 of Cell()
        connect E -> E { rule = all(), onto = v, w = uniform() }
        record v = E.v
        protocol { run 2 ms }";
    let experiment = Experiment::text(source).env("EXPRUN_CORES", "64");
    limited(&experiment, "-v 4000000", &[]).exits(0);
    assert!((2..=5).contains(&points_at_once(&experiment)));
}
