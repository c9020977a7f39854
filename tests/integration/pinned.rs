//! A seed gives the same network, the same random numbers and the same bits in every release.
//!
//! Each small run here has the digest of its tables in `tests/pinned/digests.txt`. The wiring and the draws have digests
//! of their own, which never change. That of a run's state changes only on purpose, in a commit that says why and that
//! names the affected models in the language reference.

use std::fmt::Write;

use rayon::prelude::*;
use sha2::{Digest, Sha256};

use crate::common::{Experiment, Run, Table, repository};

/// The runs, each as the values that it gives to the parameters of `tests/pinned/network.exp`.
fn runs() -> Vec<(String, Vec<String>)> {
    let mut runs = Vec::new();
    let mut add = |kind: &str, choices: usize| {
        for choice in 1..choices {
            let precision = ["single", "double"][choice % 2];
            runs.push((
                format!("{kind} {choice} {precision}"),
                vec![format!("{kind}={choice}"), format!("precision={precision}")],
            ));
        }
    };
    add("wiring", 15);
    add("synapses", 7);
    add("edits", 3);
    for (method, precision) in (0..8).flat_map(|method| ["single", "double"].map(|it| (method, it))) {
        runs.push((
            format!("model {method} {precision}"),
            vec![format!("model={method}"), format!("precision={precision}")],
        ));
    }
    runs
}

/// Takes the values alone, so that neither the file format nor its library has a part in it.
fn digest(tables: &[Table]) -> String {
    let mut hash = Sha256::new();
    for table in tables {
        assert!(table.rows() > 0);
        for column in table.columns() {
            match table.kind(column) {
                arrow_schema::DataType::Utf8 => hash.update(table.texts(column).join(",")),
                _ => table
                    .cells(column)
                    .iter()
                    .for_each(|cell| hash.update(cell.map_or(u64::MAX, f64::to_bits).to_le_bytes())),
            }
        }
    }
    hash.finalize()[..8].iter().map(|byte| format!("{byte:02x}")).collect()
}

fn line(name: &str, run: &Run, groups: &[(&str, &[&str])]) -> String {
    groups.iter().fold(format!("{name:20}"), |mut line, (what, tables)| {
        write!(line, "  {what} {}", digest(&Vec::from_iter(tables.iter().map(|name| run.table(name))))).unwrap();
        line
    })
}

#[test]
fn the_bits_are_those_of_every_release() {
    assert_pinned("cpu");
}

#[test]
fn the_reference_back_end_defines_the_same_bits() {
    assert_pinned("reference");
}

/// The other two files have features that it refuses.
#[cfg(target_os = "linux")]
#[test]
fn the_gpu_gives_the_same_bits_for_the_network() {
    let (pinned, runs) = (pinned(), runs());
    let lines: Vec<String> = runs.par_iter().map(|(name, settings)| network_line("gpu", name, settings)).collect();
    assert_eq!(lines, pinned[..runs.len()]);
}

/// Each wiring rule and each edit, since those are shared out in ways of their own.
#[cfg(target_os = "linux")]
#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs a build with MPI")]
fn on_mpi_the_wiring_is_that_of_every_release() {
    let pinned = pinned();
    for (name, settings) in runs().iter().filter(|(name, _)| name.starts_with("wiring") || name.starts_with("edits")) {
        let line = network_line("ranks", name, settings);
        assert!(pinned.contains(&line), "a digest is now:\n{line}\n");
    }
}

/// Each model, and the synapses and rows that have kernels of their own.
#[test]
#[ignore = "a sample of the runs for `.ci/check-arm`, whose emulator is too slow for all"]
fn a_sample_of_runs_has_the_bits_of_every_release() {
    let models = (0..8).map(|model| format!("model {model} {}", ["single", "double"][model % 2]));
    let sample = Vec::from_iter(models.chain(["wiring 1 double".into(), "synapses 4 single".into()]));
    let chosen = Vec::from_iter(runs().into_iter().filter(|(name, _)| sample.contains(name)));
    let lines: Vec<String> = chosen.par_iter().map(|(name, settings)| network_line("cpu", name, settings)).collect();
    assert_eq!(lines.len(), sample.len());
    let pinned = pinned();
    for line in lines {
        assert!(pinned.contains(&line), "a digest is now:\n{line}\n");
    }
}

fn pinned() -> Vec<String> {
    std::fs::read_to_string(repository("tests/pinned/digests.txt")).unwrap().lines().map(String::from).collect()
}

fn file(name: &str, backend: &str) -> Experiment {
    let experiment = Experiment::file(format!("tests/pinned/{name}.exp"));
    match backend {
        #[cfg(target_os = "linux")]
        "gpu" => experiment.on_gpu(),
        #[cfg(target_os = "linux")]
        "ranks" => experiment.on_ranks(3),
        _ => experiment.options(&["--backend", backend]),
    }
}

fn network_line(backend: &str, name: &str, settings: &[String]) -> String {
    let run = settings.iter().fold(file("network", backend), |it, setting| it.set(setting)).succeeds();
    assert!(run.table("spikes").rows() > 100, "{name} is too quiet to show anything");
    line(name, &run, &[("wiring", &["built", "edited"]), ("state", &["spikes", "neurons", "weights"])])
}

fn assert_pinned(backend: &str) {
    let mut lines = Vec::from_iter(runs().iter().map(|(name, settings)| network_line(backend, name, settings)));
    for precision in ["single", "double"] {
        let run = file("samplers", backend).set(&format!("precision={precision}")).succeeds();
        let groups: [(&str, &[&str]); 2] =
            [("draws", &["at_the_start", "in_lists", "groups"]), ("state", &["in_steps"])];
        lines.push(line(&format!("samplers {precision}"), &run, &groups));
    }
    for precision in ["single", "double"] {
        let run = file("coupled", backend).set(&format!("precision={precision}")).succeeds();
        let groups: [(&str, &[&str]); 2] =
            [("wiring", &["first", "second", "third", "fourth"]), ("state", &["spikes", "neurons", "compartments"])];
        lines.push(line(&format!("coupled {precision}"), &run, &groups));
    }
    assert!(pinned() == lines, "the digests are now:\n{}\n", lines.join("\n"));
}
