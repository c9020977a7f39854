//! The results folder: tidy tables with units, the manifest, and figures.

use std::fs;

use arrow_schema::DataType;

use crate::common::{Experiment, Run, repository};

const TIDY: &str = "tests/examples/tidy.exp";

fn tidy() -> Run {
    Experiment::file(TIDY).holds()
}

#[test]
fn columns_are_labels_then_time_then_elements_then_values() {
    let run = tidy();
    let columns = |name| run.table(name).columns().join(" ");
    assert_eq!(columns("spikes"), "seed drive t population neuron");
    assert_eq!(columns("voltage"), "seed drive t population neuron value");
    assert_eq!(columns("average"), "seed drive t value");
    assert_eq!(columns("response"), "seed drive t hz mean_v");
    assert_eq!(columns("per_neuron"), "seed cells t population neuron v");
    assert_eq!(columns("per_synapse"), "seed t pre post weight");
    assert_eq!(columns("per_entry"), "seed t element square");
    assert_eq!(columns("expectations"), "seed t expectation passed measured measured_unit location");
}

#[test]
fn numbers_are_in_si_units_unless_in_says_otherwise() {
    let run = tidy();
    let (voltage, average, response) = (run.table("voltage"), run.table("average"), run.table("response"));
    assert_eq!((voltage.unit("value"), voltage.numbers("value")[0]), ("mV", 4.0));
    assert_eq!((average.unit("value"), average.numbers("value")[0]), ("V", 0.004));
    assert_eq!(["drive", "t", "hz", "mean_v"].map(|column| response.unit(column)), ["V", "s", "Hz", "mV"]);
    assert_eq!(response.numbers("drive"), [0.02, 0.03, 0.02, 0.03]);
    assert_eq!(response.steps(1e-3), [52; 4]);
    assert_eq!(run.table("per_synapse").numbers("weight"), [0.002; 4]);
}

#[test]
fn labels_name_the_point_and_are_null_outside_their_loop() {
    let run = tidy();
    let voltage = run.table("voltage");
    for ((step, drive), seed) in voltage.steps(1e-3).into_iter().zip(voltage.cells("drive")).zip(voltage.cells("seed"))
    {
        assert_eq!((drive.is_some(), seed.is_some()), (step >= 2, true), "at {step} ms");
    }
    assert_eq!([voltage.kind("seed"), voltage.kind("neuron")], [&DataType::Int64; 2]);

    let per_neuron = run.table("per_neuron");
    assert_eq!(per_neuron.texts("cells"), ["E", "E", "E", "I"].repeat(2));
    assert_eq!(per_neuron.texts("population"), per_neuron.texts("cells"));
    assert_eq!(per_neuron.numbers("neuron"), [0.0, 1.0, 2.0, 0.0].repeat(2));
    assert_eq!(run.table("per_synapse").numbers("pre"), [1.0, 2.0].repeat(2));
    assert_eq!(run.table("per_entry").numbers("element"), [0.0, 1.0, 2.0].repeat(2));
}

#[test]
fn the_manifest_says_what_was_run() {
    let run = Experiment::file(TIDY).set("tau=8ms").holds();
    let manifest = run.manifest();
    assert_eq!(manifest["format"], 1);
    assert_eq!(manifest["status"], "complete");
    assert_eq!(manifest["version"], env!("CARGO_PKG_VERSION"));
    assert_eq!(manifest["parameters"]["tau"], "8 ms");
    assert_eq!(manifest["parameters"]["dt"], "0.1 ms");
    assert_eq!(manifest["points"], 2);
    assert!(["build_s", "simulate_s"].iter().all(|name| manifest["timing"][name].as_f64().unwrap() > 0.0));
    for name in manifest["tables"].as_array().unwrap() {
        assert!(run.table(name.as_str().unwrap()).rows() > 0, "{name} is empty");
    }
    let copy = fs::read_to_string(run.path("sources/tidy.exp")).unwrap();
    assert_eq!(copy, fs::read_to_string(repository(TIDY)).unwrap());
}

#[test]
fn the_manifest_holds_the_hash_of_the_source() {
    let run = Experiment::text("protocol { run 1 ms }\n").succeeds();
    assert_eq!(run.hash_of("test.exp").unwrap(), "de5627bcfbc6acfaf2be011101d8cc0d9d98b5733b2097d2ddd0908e284ffeac");
}

#[test]
fn plots_are_drawn_with_their_labels_and_units() {
    let run = tidy();
    let figures: [(&str, &[&str]); 4] = [
        ("response", &["Gain of the cells", "drive (mV)", "Hz"]),
        ("spikes", &["neuron"]),
        ("voltage", &["mV", "ms"]),
        ("spread", &["Final voltage"]),
    ];
    for (name, texts) in figures {
        let svg = fs::read_to_string(run.path(&format!("{name}.svg"))).unwrap();
        assert!(svg.contains("<svg") && svg.trim_end().ends_with("</svg>") && !svg.contains("NaN"), "{name}");
        for text in texts {
            assert!(svg.contains(text), "`{text}` is missing from {name}.svg");
        }
    }
    assert_eq!(
        run.manifest()["figures"],
        serde_json::json!(["response", "spikes", "voltage", "spread", "average", "network-diagram"])
    );
}

#[test]
fn the_models_example_runs() {
    let run = Experiment::file("tests/examples/models.exp").succeeds();
    assert!(!run.outcome.has_warning(), "{}", run.outcome.stderr);
    assert_eq!([run.table("voltage").rows(), run.table("lfp").rows()], [3 * 1600, 1600]);

    let outcome = run.table("outcome");
    let (hz, weight) = (outcome.numbers("hz")[0], outcome.numbers("weight")[0]);
    let probed = run.table("spikes").steps(1e-4).into_iter().filter(|&step| step >= 11_000).count();
    assert!((hz - probed as f64 / (800.0 * 0.5)).abs() < 1e-9, "{hz} Hz from {probed} spikes");
    // The constant current alone gives 53 Hz, and the refractory period allows 200 Hz.
    assert!((53.0..200.0).contains(&hz), "{hz} Hz");
    assert!(weight != 0.1 && (0.0..0.5).contains(&weight) && outcome.unit("weight") == "nS", "{weight}");
}
