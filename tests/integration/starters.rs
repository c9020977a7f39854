//! `exprun new`, `exprun examples`, the completions and the help.

use std::fs;
use std::path::Path;

use tempfile::tempdir;

use crate::common::{Outcome, exprun, files_in, stem};

fn within(folder: &Path, arguments: &[&str]) -> Outcome {
    Outcome::of(exprun().current_dir(folder).args(arguments))
}

#[test]
fn a_new_experiment_runs_and_is_never_written_over() {
    let folder = tempdir().unwrap();
    within(folder.path(), &["new", "work/v1.2"]).exits(0).says(&["exprun work/v1.2.exp"]);
    assert!(!within(folder.path(), &["work/v1.2.exp"]).exits(0).says(&["1 passed"]).has_warning());
    for (set, hint) in [("g=4,6", "g=[4, 6]"), ("g=[4 mV]", "plain number")] {
        within(folder.path(), &["check", "work/v1.2.exp", "--set", set]).exits(2).says(&[hint, "1 error;"]);
    }
    fs::write(folder.path().join("work/v1.2.exp"), "mine").unwrap();
    within(folder.path(), &["new", "work/v1.2.exp"]).exits(1).says(&["exists already"]);
    assert_eq!(fs::read_to_string(folder.path().join("work/v1.2.exp")).unwrap(), "mine");
    fs::write(folder.path().join("new"), "protocol { expect 1 == 1 }").unwrap();
    within(folder.path(), &["new", "--out", "as_a_file"]).exits(0).says(&["1 passed"]);
    within(folder.path(), &["new", "work/"]).exits(1).says(&["names no file"]);
}

fn examples_in(asking: &[&str]) -> Vec<String> {
    let help = within(Path::new("."), asking).stdout;
    let lines = help.split_once("Examples:\n").unwrap().1.lines().map_while(|line| line.strip_prefix("  exprun "));
    Vec::from_iter(lines.map(|line| line.split("  ").next().unwrap().replace(", ", ",").replace('"', "")))
}

#[test]
fn the_examples_of_the_help_work() {
    let (folder, commands) = (tempdir().unwrap(), examples_in(&["--help"]));
    assert!(commands.len() >= 5);
    for command in commands {
        within(folder.path(), &Vec::from_iter(command.split(' '))).exits(0);
    }
}

#[test]
fn the_examples_of_run_work_on_a_new_experiment() {
    let commands = examples_in(&["run", "--help"]);
    assert!(commands.len() >= 3);
    for command in commands {
        let folder = tempdir().unwrap();
        within(folder.path(), &["new", "study"]).exits(0);
        within(folder.path(), &Vec::from_iter(command.split(' '))).exits(0);
    }
}

#[test]
fn each_shipped_experiment_is_listed_and_checks_where_it_is_copied() {
    let listing = within(Path::new("."), &["examples"]).stdout;
    for file in files_in("experiments", "exp") {
        let (name, text, folder) = (stem(&file), fs::read_to_string(&file).unwrap(), tempdir().unwrap());
        assert_eq!(listing.contains(&format!("{name} ")), text.contains("\nprotocol"), "{name}");
        within(folder.path(), &["examples", name]).exits(0);
        assert_eq!(fs::read_to_string(folder.path().join(format!("{name}.exp"))).unwrap(), text);
        let checked = within(folder.path(), &["check", &format!("{name}.exp")]);
        // Its data is other people's, and its users download it.
        if name == "mongillo_fig2" {
            checked.exits(1).says(&["spines.csv"])
        } else {
            checked.exits(0)
        };
    }
}

#[test]
fn copying_spares_a_file_that_was_edited() {
    let folder = tempdir().unwrap();
    let copy = |name| within(folder.path(), &["examples", name, "--into", "copies"]);
    copy("mongillo_fig7").exits(0);
    copy("mongillo_fig3").exits(0).says(&["mongillo_network.exp is there already"]);
    fs::write(folder.path().join("copies/mongillo_cells.exp"), "mine").unwrap();
    copy("--all").exits(1).says(&["mongillo_cells.exp", "nothing was copied"]);
    assert_eq!(fs::read_dir(folder.path().join("copies")).unwrap().count(), 5);
    copy("brunnel").exits(1).says(&["did you mean `brunel`?"]);
}

#[test]
fn bash_completes_commands_and_options() {
    let script = within(Path::new("."), &["completions", "bash"]).stdout;
    for (words, completed) in
        [("exprun exp", "explain"), ("exprun a.exp --res", "--resume"), ("exprun examples bru", "brunel")]
    {
        let ask = format!(
            "{script}\nCOMP_WORDS=({words}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))\n\
             _exprun exprun \"${{COMP_WORDS[COMP_CWORD]}}\" \"${{COMP_WORDS[COMP_CWORD - 1]}}\"; echo \"${{COMPREPLY[@]}}\""
        );
        assert_eq!(Outcome::of(std::process::Command::new("bash").args(["-c", &ask])).stdout.trim(), completed);
    }
}
