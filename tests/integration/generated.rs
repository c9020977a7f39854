//! The files of the documentation that are made from others. `INSTA_UPDATE=always` writes them anew.

use std::fs;

use crate::common::{Experiment, files_in, repository, stem};

#[track_caller]
fn assert_up_to_date(path: &str, contents: &str) {
    if std::env::var("INSTA_UPDATE").is_ok_and(|value| value == "always") {
        fs::write(repository(path), contents).unwrap();
    }
    let is_current = fs::read_to_string(repository(path)).is_ok_and(|kept| kept == contents);
    assert!(is_current, "{path} is out of date: run this test with INSTA_UPDATE=always");
}

#[test]
fn the_figure_in_the_readme_is_the_one_that_its_experiment_makes() {
    let readme = fs::read_to_string(repository("README.md")).unwrap();
    let source = readme.split_once("```exp\n").unwrap().1.split_once("```").unwrap().0;
    let run = Experiment::text(source).holds();
    assert_up_to_date("docs/inhibition.svg", &fs::read_to_string(run.path("spikes.svg")).unwrap());
}

/// A module's `##` comments, each with the lines of code under it.
fn entries(module: &str) -> Vec<(String, String)> {
    let (mut entries, mut was_comment) = (Vec::<(String, String)>::new(), false);
    for line in module.lines() {
        let comment = line.strip_prefix("##");
        entries.extend((comment.is_some() && !was_comment).then(Default::default));
        let (prose, code) = entries.last_mut().expect("a module opens with its description");
        match comment {
            Some(comment) => *prose += &format!("{}\n", comment.trim_start()),
            None => *code += &format!("{line}\n"),
        }
        was_comment = comment.is_some();
    }
    entries
}

/// A function whole, or a model's head and the names that it declares.
fn entry(prose: &str, code: &str) -> String {
    let is_declaration = |line: &&str| line.starts_with(char::is_alphabetic);
    assert_eq!(code.lines().filter(is_declaration).count(), 1, "each declaration needs its own `##` lines:\n{code}");
    let name = code.split([' ', '(']).nth(1).unwrap();
    let head = if code.starts_with("fn ") { code.trim() } else { code.split_once(" {").unwrap().0 };
    let lists =
        [("state", "State"), ("input", "Inputs"), ("let", "Derived"), ("part", "Parts")].map(|(keyword, title)| {
            let lines = code.lines().filter_map(|line| line.strip_prefix(&format!("  {keyword} ")));
            let names = Vec::from_iter(lines.map(|line| line.split([' ', ':']).next().unwrap()));
            (!names.is_empty()).then(|| format!("{title}: `{}`.", names.join("`, `")))
        });
    let lists = Vec::from_iter(lists.into_iter().flatten()).join(" ");
    format!(
        "\n### `{name}`\n\n```text\n{head}\n```\n\n{prose}{}",
        if lists.is_empty() { lists } else { format!("\n{lists}\n") }
    )
}

#[test]
fn the_reference_of_the_standard_library_follows_its_comments() {
    const ORDER: [&str; 6] = ["prelude", "neurons", "sources", "synapses", "plasticity", "envelopes"];
    let mut files = files_in("stdlib", "exp");
    files.sort_by_key(|file| ORDER.iter().position(|name| *name == stem(file)).unwrap_or(ORDER.len()));
    let (mut index, mut modules) = (String::new(), String::new());
    for file in &files {
        let (name, entries) = (stem(file), entries(&fs::read_to_string(file).unwrap()));
        let names = entries[1..].iter().map(|(_, code)| code.split([' ', '(']).nth(1).unwrap());
        let links = Vec::from_iter(names.map(|name| format!("[`{name}`](#{})", name.to_lowercase())));
        index += &format!("| [`std.{name}`](#std{name}) | {} |\n", links.join(", "));
        modules +=
            &format!("\n## `std.{name}`\n\n{}\nSource: [`stdlib/{name}.exp`](../stdlib/{name}.exp)\n", entries[0].0);
        modules.extend(entries[1..].iter().map(|(prose, code)| entry(prose, code)));
    }
    let opening = "<!-- Made from the ## comments in stdlib/ by tests/integration/generated.rs. Edit those. -->\n\
                   # The standard library\n\n\
                   `use std.neurons` loads a module. All are written in the language and built into the program, so to \
                   change a model,\ncopy it into your file: your declarations hide the standard ones.\n\n\
                   | Module | Contents |\n|---|---|\n";
    assert_up_to_date("docs/stdlib.md", &format!("{opening}{index}{modules}"));
}
