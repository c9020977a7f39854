//! A user's files in a results folder, and what a broken run leaves there.

use std::fs;
use std::path::{Path, PathBuf};

use crate::common::{Experiment, Outcome, exprun};
use crate::long_runs::{limited, run, status};

const SMALL: &str = "use std.sources
    population P = 100 of Poisson(50 Hz)
    record spikes of P
    protocol { run 20 ms then checkpoint kept then run 20 ms then report r { a = 1 } }
    summary { report s { a = sum(r.a) }; plot spikes }";

fn put(experiment: &Experiment, name: &str) -> PathBuf {
    let path = experiment.path(name);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(&path, "mine").unwrap();
    path
}

fn is_mine(path: &Path) -> bool {
    fs::read(path).is_ok_and(|bytes| bytes == b"mine")
}

/// The paths of all files and directories within a folder.
fn tree(folder: &Path) -> Vec<PathBuf> {
    let mut paths = Vec::new();
    for entry in fs::read_dir(folder).into_iter().flatten().map(Result::unwrap) {
        paths.push(entry.file_name().into());
        paths.extend(tree(&entry.path()).iter().map(|inner| Path::new(&entry.file_name()).join(inner)));
    }
    paths.sort();
    paths
}

fn merge(experiment: &Experiment) -> Outcome {
    Outcome::of(exprun().arg("merge").arg(experiment.path("out")))
}

/// Makes the manifest one from before there were checksums.
fn remove_checksums(experiment: &Experiment) {
    let path = experiment.path("out/manifest.json");
    let mut manifest: serde_json::Value = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
    manifest.as_object_mut().unwrap().remove("checksums").unwrap();
    // Runs that left no checksums left no prints either.
    for file in fs::read_dir(experiment.path("out")).unwrap().map(|entry| entry.unwrap().path()) {
        if file.extension().is_some_and(|it| it == "pdf" || it == "png") {
            fs::remove_file(file).unwrap();
        }
    }
    fs::write(path, manifest.to_string()).unwrap();
}

#[test]
fn data_and_sources_that_a_user_has_put_among_the_copies_stay() {
    let source = "let d = table(\"rates.csv\")\nprotocol { report r { a = d.x } }";
    let experiment = Experiment::text(source).beside("rates.csv", "x\n1\n2\n");
    run(&experiment, "out", &[]).exits(0);
    let copy = |name: &str| experiment.path("out/sources").join(name);
    fs::rename(experiment.path("rates.csv"), copy("rates.csv")).unwrap();
    fs::write(copy("variant.exp"), source).unwrap();
    let force = |name| Outcome::of(exprun().arg(copy(name)).arg("--out").arg(experiment.path("out")).arg("--force"));
    force("test.exp").exits(0);
    fs::write(copy("test.exp"), format!("# edited\n{source}")).unwrap();
    force("test.exp").exits(0);
    force("variant.exp").exits(0);
    fs::write(experiment.path("test.exp"), "protocol { expect 1 == 1 }").unwrap();
    run(&experiment, "out", &["--force"]).exits(1).says(&["would overwrite", "test.exp"]);
    fs::rename(copy("test.exp"), copy("edited.exp")).unwrap();
    assert!(!run(&experiment, "out", &["--force"]).exits(0).has_warning());
    assert!(["rates.csv", "variant.exp", "edited.exp"].iter().all(|name| copy(name).exists()));
}

#[test]
fn notes_among_the_parts_and_checkpoints_outlast_a_resumed_and_a_forced_run() {
    let notes = [
        "parts/0/notes.txt",
        "parts/0/arrays/notes.txt",
        "parts/0/rows/0/mine.parquet",
        "parts/0/rows/7/notes.txt",
        "parts/2024/notes.txt",
        "checkpoints/notes.txt",
        "checkpoints/arrays/notes.txt",
    ];
    for option in ["--resume", "--force"] {
        let experiment = Experiment::text(SMALL);
        run(&experiment, "out", &["--shard", "1/2"]).exits(0);
        let notes = notes.map(|name| put(&experiment, &format!("out/{name}")));
        run(&experiment, "out", &[option]).exits(0);
        let shelf = experiment.path("out/checkpoints");
        let saved = tree(&shelf).into_iter().find(|file| file.to_string_lossy().starts_with("kept-")).unwrap();
        let backup = shelf.join(saved.to_string_lossy().replace("kept", "backup"));
        fs::copy(shelf.join(saved), &backup).unwrap();
        let namesake = put(&experiment, "out/checkpoints/notes-0123456789abcdef.checkpoint");
        run(&experiment, "out", &["--force"]).exits(0);
        assert!(notes.iter().all(|file| is_mine(file)) && is_mine(&namesake) && backup.exists(), "{option}");
        assert!(!experiment.path("out/parts/0/outcome.checkpoint").exists());
    }
}

#[test]
fn a_file_with_the_name_of_an_output_that_is_still_to_come_is_not_overwritten() {
    for is_early_manifest in [false, true] {
        let experiment = Experiment::text(SMALL);
        run(&experiment, "out", &["--shard", "0/1"]).exits(0);
        if is_early_manifest {
            remove_checksums(&experiment);
        }
        for name in ["r.parquet", "s.parquet", "expectations.parquet", "spikes.svg"] {
            let mine = put(&experiment, &format!("out/{name}"));
            for outcome in
                [merge(&experiment), run(&experiment, "out", &["--resume"]), run(&experiment, "out", &["--force"])]
            {
                outcome.exits(1).says(&["would overwrite", name]);
            }
            assert!(is_mine(&mine));
            fs::remove_file(mine).unwrap();
        }
        merge(&experiment).exits(0);
    }
}

#[test]
fn force_moves_edited_files_aside_and_replaces_a_table_that_was_cut_short() {
    let experiment = Experiment::text(SMALL);
    run(&experiment, "out", &[]).exits(0);
    let read = |name: &str| fs::read_to_string(experiment.path("out").join(name)).unwrap();
    let files = [
        ("spikes.svg", "spikes-edited.svg"),
        ("spikes.svg", "spikes-edited-2.svg"),
        ("report.html", "report-edited.html"),
        ("sources/test.exp", "sources/test-edited.exp"),
        ("sources/std/sources.exp", "sources/std/sources-edited.exp"),
    ];
    for (name, kept) in files {
        let edited = read(name) + "a note";
        fs::write(experiment.path("out").join(name), &edited).unwrap();
        run(&experiment, "out", &["--force"]).exits(0).says(&["has changed", kept]);
        assert!(read(kept) == edited && !read(name).ends_with("a note"), "{name}");
    }
    fs::File::options().write(true).open(experiment.path("out/r.parquet")).unwrap().set_len(50).unwrap();
    assert!(!run(&experiment, "out", &["--force"]).exits(0).has_warning());
    remove_checksums(&experiment);
    assert!(!run(&experiment, "out", &["--force"]).exits(0).has_warning());
}

#[test]
fn a_run_that_failed_and_was_resumed_has_the_files_of_an_unbroken_one() {
    let experiment = Experiment::text(SMALL);
    run(&experiment, "whole", &[]).exits(0);
    run(&experiment, "out", &["--shard", "1/2"]).exits(0);
    let obstacle = put(&experiment, "out/checkpoints");
    run(&experiment, "out", &["--resume"]).exits(1);
    assert!(experiment.path("out/spikes-overview.svg").exists());
    fs::remove_file(obstacle).unwrap();
    put(&experiment, "out/sources/std/.exprun-draft1");
    run(&experiment, "out", &["--resume"]).exits(0);
    assert_eq!(tree(&experiment.path("out")), tree(&experiment.path("whole")));
    let [resumed, unbroken] = ["out", "whole"].map(|folder| {
        let json = fs::read(experiment.path(folder).join("manifest.json")).unwrap();
        let mut manifest: serde_json::Value = serde_json::from_slice(&json).unwrap();
        manifest["timing"].take();
        manifest
    });
    assert_eq!(resumed, unbroken);

    // This is what a kill leaves just after the last manifest.
    put(&experiment, "out/parts/0/outcome.checkpoint");
    merge(&experiment).exits(0).says(&["complete already"]);
    assert_eq!(tree(&experiment.path("out")), tree(&experiment.path("whole")));
}

#[test]
fn a_report_that_could_not_be_written_comes_with_a_resume_or_a_merge() {
    let padding = "# Each line of the source takes more room in the report.\n".repeat(400);
    let experiment = Experiment::text(&format!("{padding}protocol {{ expect 2 > 1 }}"));
    run(&experiment, "whole", &[]).exits(0);
    for is_merged in [false, true] {
        // In blocks of 512 bytes: enough for the source, and too few for the report.
        let outcome = limited(&experiment, "-f 54", &["--force"]);
        assert!(!outcome.exits(0).says(&["report.html", "--resume"]).stdout.contains("To see them"));
        assert_eq!(status(&experiment.path("out")).unwrap(), "complete");
        if is_merged { merge(&experiment) } else { run(&experiment, "out", &["--resume"]) }.exits(0);
        assert!(fs::read_to_string(experiment.path("out/report.html")).unwrap().contains("1 expectation passed"));
        assert_eq!(tree(&experiment.path("out")), tree(&experiment.path("whole")));
    }
}

#[test]
fn a_damaged_named_checkpoint_is_found_and_the_advice_mends_it() {
    let network = "neuron Cell { state v = 0 }\npopulation E = 200 of Cell()
        connect E -> E { rule = all(), onto = v, w = uniform() }\nsweep k in [1, 2]\n";
    let experiment = Experiment::text(&format!("{network}protocol {{ run k * ms then checkpoint kept }}"))
        .beside("later.exp", &format!("{network}protocol {{ restore kept from \"out\" then run 1 ms }}"));
    let later = || Outcome::of(exprun().current_dir(experiment.path("")).args(["later.exp", "--force"]));
    let damage = || {
        for array in fs::read_dir(experiment.path("out/checkpoints/arrays")).unwrap() {
            fs::File::options().write(true).open(array.unwrap().path()).unwrap().set_len(1000).unwrap();
        }
    };
    run(&experiment, "out", &["--shard", "0/2"]).exits(0);
    damage();
    run(&experiment, "out", &["--resume"]).exits(1).says(&["is damaged", "remove `out/parts/0`"]);
    fs::remove_dir_all(experiment.path("out/parts/0")).unwrap();
    run(&experiment, "out", &["--resume"]).exits(0);
    later().exits(0);

    damage();
    later().exits(1).says(&["is damaged", "`--force`"]);
    run(&experiment, "out", &["--resume"]).exits(1).says(&["is damaged", "`--force`"]);
    run(&experiment, "out", &["--force"]).exits(0);
    later().exits(0);
}

#[test]
fn force_lets_every_point_read_a_table_of_the_results_that_it_replaces() {
    let experiment = Experiment::text("protocol { report r { a = [1, 2] } }");
    run(&experiment, "out", &[]).exits(0);
    let next = "sweep k in 0..3\nlet earlier = table(\"out/r.parquet\")\nprotocol { expect sum(earlier.a) + k >= 3 }";
    fs::write(experiment.path("next.exp"), next).unwrap();
    Outcome::of(exprun().arg(experiment.path("next.exp")).arg("--out").arg(experiment.path("out")).arg("--force"))
        .exits(0);
}
