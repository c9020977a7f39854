//! The documentation, the standard library and the published experiments do what they say.

use std::fs;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use crate::common::{Experiment, Outcome, exprun, files_in, repository, stem};
use crate::data::MADE_UP_SPINES;

struct Example {
    line: usize,
    source: String,
    is_run: bool,
    /// The name and the text of each block so far that is fenced as `csv NAME` or `exp NAME`.
    files: Vec<(String, String)>,
}

/// The blocks fenced as `exp`. Those with a protocol are to be run, unless they are fenced as `exp check`.
fn examples(page: &str) -> Vec<Example> {
    let (mut examples, mut files) = (Vec::new(), Vec::new());
    let mut lines = page.lines().zip(1..);
    while let Some((fence, line)) = lines.find(|(text, _)| text.trim_start().starts_with("```")) {
        let body: Vec<_> = lines.by_ref().map(|(text, _)| text).take_while(|text| text.trim() != "```").collect();
        let words: Vec<_> = fence.trim().trim_start_matches('`').split_whitespace().collect();
        if let ["csv" | "exp", name] = words[..]
            && name.contains('.')
        {
            files.push((name.to_string(), body.join("\n") + "\n"));
        } else if words.first() == Some(&"exp") {
            let has_protocol = body.iter().any(|text| text.trim_start().split([' ', '{']).next() == Some("protocol"));
            examples.push(Example {
                line,
                source: body.join("\n") + "\n",
                is_run: has_protocol && !words.contains(&"check"),
                files: files.clone(),
            });
        }
    }
    examples
}

fn complaint(what: &str, outcome: &Outcome) -> Option<String> {
    let is_clean = outcome.status == Some(0) && !outcome.has_warning();
    (!is_clean).then(|| format!("{what} ends with {:?}:\n{}", outcome.status, outcome.output()))
}

#[track_caller]
fn assert_none(complaints: impl IntoIterator<Item = String>) {
    let complaints: Vec<_> = complaints.into_iter().collect();
    assert!(complaints.is_empty(), "{}", complaints.join("\n"));
}

#[test]
fn examples_in_the_documentation_work() {
    let mut complaints = Vec::new();
    let mut runs = 0;
    for page in files_in("docs", "md").into_iter().chain([repository("README.md")]) {
        let text =
            fs::read_to_string(&page).inspect_err(|error| complaints.push(format!("{}: {error}", page.display())));
        for example in examples(&text.unwrap_or_default()) {
            let beside = |experiment: Experiment, (name, text): &(String, String)| experiment.beside(name, text);
            let experiment = example.files.iter().fold(Experiment::text(&example.source), beside);
            for (name, _) in example.files.iter().filter(|(name, _)| name.ends_with(".exp")) {
                Outcome::of(exprun().current_dir(experiment.path("")).arg(name)).exits(0);
            }
            let outcome = if example.is_run { experiment.run().outcome } else { experiment.check() };
            complaints.extend(complaint(&format!("{}:{}", page.display(), example.line), &outcome));
            runs += usize::from(example.is_run);
        }
    }
    assert_none(complaints);
    assert!(runs > 0, "no example was found");
}

#[test]
fn the_architecture_page_shows_what_explain_prints_and_names_files_that_exist() {
    let page = fs::read_to_string(repository("docs/architecture.md")).unwrap();
    let printed = Outcome::of(&mut Experiment::text(&examples(&page)[0].source).command(&["explain"])).output();
    let blocks = page.split("```text explain\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    let shown = Vec::from_iter(blocks.flat_map(str::lines).map(str::trim));
    assert!(shown.len() > 10);
    assert_none(shown.iter().filter(|&&line| !printed.lines().any(|it| it.trim() == line)).map(|it| it.to_string()));

    let changes = &page[page.find("## Where changes go").unwrap()..page.find("## Tests").unwrap()];
    let paths = changes.split('`').skip(1).step_by(2).filter(|word| word.contains('/') && word.contains('.'));
    let is_missing = |path: &&str| !repository(path).exists() && !repository("src").join(path).exists();
    assert_none(paths.filter(is_missing).map(str::to_string));
}

/// An experiment, with made-up data in place of a file that its users download.
fn with_stand_ins(file: &Path) -> Experiment {
    match stem(file) {
        "mongillo_fig2" => Experiment::file(file).beside("made_up.csv", MADE_UP_SPINES).set("spines=made_up.csv"),
        _ => Experiment::file(file),
    }
}

#[test]
fn experiments_check_without_warnings() {
    let files = [files_in("experiments", "exp"), files_in("benches", "exp"), files_in("src/tools/cli", "exp")].concat();
    assert_none(files.iter().filter_map(|file| complaint(stem(file), &with_stand_ins(file).check())));
}

#[test]
fn each_standard_module_checks_on_its_own() {
    let files = files_in("stdlib", "exp");
    let modules = files.iter().map(|file| stem(file)).filter(|module| *module != "prelude");
    assert_none(modules.filter_map(|name| complaint(name, &Experiment::text(&format!("use std.{name}\n")).check())));
}

#[test]
fn the_standard_library_gives_its_closed_forms() {
    Experiment::file("tests/examples/standard_library.exp").succeeds();
}

#[test]
fn forked_axon() {
    Experiment::file("experiments/forked_axon.exp").succeeds();
}

#[test]
fn the_experiments_that_take_a_second() {
    for name in ["agnes_attenuation", "agnes_neighbours", "bergoin_fig1", "mongillo_scores"] {
        Experiment::file(format!("experiments/{name}.exp")).succeeds();
    }
}

#[test]
fn the_whole_experiment_example_checks_without_warnings() {
    assert_none(complaint("the example", &Experiment::file("tests/examples/whole_experiment.exp").check()));
}

/// A full-size run takes every core and much of the memory, so it waits for the others.
fn alone(experiment: Experiment) {
    static MACHINE: Mutex<()> = Mutex::new(());
    let _turn = MACHINE.lock().unwrap_or_else(PoisonError::into_inner);
    experiment.succeeds();
}

#[test]
#[ignore = "a full-size run"]
fn the_whole_experiment_example_runs() {
    alone(Experiment::file("tests/examples/whole_experiment.exp"));
}

#[test]
#[ignore = "a full-size run, on the public spine file that EXPRUN_SPINES names"]
fn mongillo_fig2() {
    let file = std::env::var("EXPRUN_SPINES").unwrap_or_else(|_| "spines.csv".into());
    let experiment = Experiment::file("experiments/mongillo_fig2.exp").set(r#"measure=["intensity", "shape"]"#);
    alone(experiment.set(&format!("spines={}", repository(&file).display())));
}

macro_rules! reproductions {
    ($($name:ident $(with $assignment:literal)?),+ $(,)?) => {$(
        #[test]
        #[ignore = "a full-size run"]
        fn $name() {
            alone(Experiment::file(concat!("experiments/", stringify!($name), ".exp"))$(.set($assignment))?);
        }
    )+};
}

reproductions! {
    mongillo_fig1 with "seed=1..4",
    mongillo_fig3 with "seed=1..4",
    mongillo_fig5,
    mongillo_fig7 with "seed=1..4",
    mongillo_two_stage,
    mongillo_inputs,
    spine_turnover,
    agnes_voltage,
    agnes_frequency,
    agnes_distance,
    agnes_balance,
    agnes_receptive_field,
    agnes_dendrites,
    agnes_recurrent,
    stp_spectra,
    stp_balance,
    stp_input_ratio,
    stp_single_neuron,
    stp_inhibition,
    stp_traces,
    coba,
    brunel,
    vogels2011,
    microcircuit,
    song2000,
    bergoin_fig3,
    bergoin_fig4,
    bergoin_fig5,
    bergoin_fig6,
    bergoin_fig7,
    bergoin_fig8,
    bergoin_oscillators,
    bergoin_splay,
    travelling_wave,
}
