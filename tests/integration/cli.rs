//! The command line: statuses, options, and the files that a run reads and may replace.

use std::fs;

use crate::common::{Experiment, Outcome, Table, exprun};

const LEVEL: &str = "
param level = 1 mV
let doubled = 2 * level
protocol {
  run 1 ms
  expect level < 5 mV
  report outcome { result = doubled in mV, step = dt in ms }
}
";

fn result_in(experiment: &Experiment, folder: &str) -> Vec<f64> {
    Table::read(&experiment.path(folder).join("outcome.parquet")).numbers("result")
}

#[test]
fn results_go_to_a_folder_named_after_the_file() {
    for subcommand in [&[][..], &["run"]] {
        let experiment = Experiment::text(LEVEL);
        Outcome::of(&mut experiment.command(subcommand)).exits(0).says(&["results/test"]);
        assert_eq!(result_in(&experiment, "results/test"), [2.0]);
    }
}

#[test]
fn check_neither_runs_nor_writes() {
    let experiment = Experiment::text(LEVEL).set("level=9mV");
    experiment.check().exits(0);
    assert_eq!(fs::read_dir(experiment.path("")).unwrap().count(), 1);
}

#[test]
fn a_fault_in_the_experiment_is_status_1() {
    Experiment::text("protocol { run 1 mV }").gets_refused().says(&["test.exp:1:"]);
    Experiment::file("tests/absent.exp").gets_refused().says(&["absent.exp"]);
}

#[test]
fn wrong_usage_is_status_2() {
    Outcome::of(&mut exprun()).exits(2).says(&["Usage"]);
    for options in [&["--fast"][..], &["--threads", "many"], &["--threads", "0"], &["--set", "level"]] {
        Experiment::text(LEVEL).options(options).run().outcome.exits(2).says(&[options[0]]);
    }
}

#[test]
fn a_failed_expectation_is_status_3_and_the_run_goes_on() {
    let run = Experiment::text(LEVEL).set("level=9mV").run();
    run.outcome.exits(3).says(&["level < 5 mV", "9 mV"]);
    assert_eq!(run.table("outcome").numbers("result"), [18.0]);
    assert_eq!(run.table("expectations").numbers("passed"), [0.0]);
    assert_eq!(run.manifest()["status"], "complete");
    assert_eq!(run.manifest()["expectations_failed"], 1);
}

#[test]
fn expectations_can_fail_in_every_form() {
    let claims = [
        ("105 within 10 % of 100", 1.0),
        ("111 within 10 % of 100", 0.0),
        ("-105 within 10 % of -100", 1.0),
        ("105 within 0.1 of 100", 0.0),
        ("[1, 2] < 3", 1.0),
        ("[1, 4] < 3", 0.0),
        ("[1, 4] within 1 of 1", 0.0),
        ("[1, 2] == [1, 3]", 0.0),
        ("corr([1, 1], [1, 2]) within 2 of 0", 0.0),
    ];
    let lines = claims.map(|(claim, _)| format!("expect {claim}")).join("\n");
    let run = Experiment::text(&format!("protocol {{\n{lines}\n}}")).run();
    run.outcome.exits(3);
    assert_eq!(run.table("expectations").numbers("passed"), claims.map(|(_, passed)| passed));
}

#[test]
fn help_and_version() {
    Outcome::of(exprun().arg("--help")).exits(0).says(&["run", "check"]);
    Outcome::of(exprun().arg("--version")).exits(0).says(&[env!("CARGO_PKG_VERSION")]);
}

#[test]
fn quiet_prints_nothing_when_all_is_well() {
    assert_eq!(Experiment::text(LEVEL).options(&["--quiet"]).succeeds().outcome.output(), "");
}

#[test]
fn set_overrides_parameters_and_settings() {
    let outcome = Experiment::text(LEVEL).set("level=2mV").set("dt=0.5 ms").succeeds().table("outcome");
    assert_eq!([outcome.numbers("result"), outcome.numbers("step")], [[4.0], [0.5]]);
}

#[test]
fn set_refuses_what_it_cannot_override() {
    Experiment::text(LEVEL).set("levle=2mV").run().outcome.exits(2).says(&["`levle`", "`level`"]);
    Experiment::text(LEVEL).set("level=2ms").run().outcome.exits(2).says(&["time", "voltage"]);
    Experiment::text(LEVEL).set("doubled=2mV").run().outcome.exits(2).says(&["`doubled`", "param"]);
}

#[test]
fn sweeps_multiply_and_set_replaces_their_lists() {
    let source = "sweep a in 1..3\nsweep b in 0..a\nprotocol { report points { code = 10 * a + b } }";
    let codes = |experiment: Experiment| experiment.succeeds().table("points").numbers("code");
    assert_eq!(codes(Experiment::text(source)), [10.0, 20.0, 21.0]);
    assert_eq!(codes(Experiment::text(source).set("a=3")), [30.0, 31.0, 32.0]);
    assert_eq!(codes(Experiment::text(source).set("b=[5,7]")), [15.0, 17.0, 25.0, 27.0]);
}

#[test]
fn results_are_replaced_only_with_force() {
    let experiment = Experiment::text(LEVEL).options(&["--out", "out"]);
    let run = |options: &[&str]| Outcome::of(experiment.command(&[]).args(options));
    run(&[]).exits(0);
    fs::write(experiment.path("out/notes.txt"), "mine").unwrap();

    run(&["--set", "level=2mV"]).exits(1).says(&["`out`", "--force"]);
    run(&["--set", "level=2ms", "--force"]).exits(2);
    assert_eq!(result_in(&experiment, "out"), [2.0]);

    run(&["--set", "level=2mV", "--force"]).exits(0);
    assert_eq!(result_in(&experiment, "out"), [4.0]);
    assert_eq!(fs::read_to_string(experiment.path("out/notes.txt")).unwrap(), "mine");
}

#[test]
fn force_leaves_a_folder_of_other_files_alone() {
    let run = Experiment::text(LEVEL).beside("out/outcome.parquet", "mine").options(&["--force"]).run();
    run.outcome.exits(1).says(&["--out"]);
    assert_eq!(fs::read_to_string(run.path("outcome.parquet")).unwrap(), "mine");
}

#[test]
fn use_loads_files_relative_to_the_one_that_names_them() {
    let source = r#"use "parts/network.exp"
        param n = 5
        settings { dt = 0.5 ms }
        protocol { expect size(Cells) == 5 and dt == 0.5 ms and seed == 9 and mean(Cells.v) == 3 mV }"#;
    let network = "use \"cell.exp\"\nparam n = 2\nsettings { dt = 1 ms, seed = 9 }\npopulation Cells = n of Cell()";
    let run = Experiment::text(source)
        .beside("parts/network.exp", network)
        .beside("parts/cell.exp", "neuron Cell() { state v = 3 mV }")
        .holds();
    assert!(["test.exp", "parts/network.exp", "parts/cell.exp"].iter().all(|name| run.hash_of(name).is_some()));
    assert_eq!(fs::read_to_string(run.path("sources/parts/network.exp")).unwrap(), network);
}

#[test]
fn a_declaration_hides_a_standard_one_but_clashes_with_a_used_one() {
    Experiment::text("use std.envelopes\nfn ramp(x) = 7 * x\nprotocol { expect ramp(2) == 14 }").holds();
    let clash =
        Experiment::text("use \"other.exp\"\nlet x = 1\nprotocol { run 1 ms }").beside("other.exp", "let x = 2");
    clash.gets_refused().says(&["`x`", "other.exp"]);
}

#[test]
fn threads_stay_within_the_cores() {
    let on = |cores: &str| {
        Experiment::text("neuron Cell { state v = 0 }\npopulation E = 9 of Cell()\nprotocol { run 1 ms }")
            .options(&["--threads", "5"])
            .env("EXPRUN_CORES", cores)
    };
    assert_eq!(on("3").succeeds().manifest()["threads"], 3);
    assert_eq!(on("16").succeeds().manifest()["threads"], 5);
    on("0").run().outcome.exits(2).says(&["EXPRUN_CORES is `0`", "from 1 to 1024"]);
}
