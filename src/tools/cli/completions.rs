//! Scripts that complete exprun's command line in a shell.

use clap::builder::PossibleValuesParser;
use clap::{Args, Command, CommandFactory};
use clap_complete::Shell;

use super::arguments::{Arguments, Run};
use super::starters;

/// A run needs no command, so its options and its file are offered without one.
pub fn script(shell: Shell) -> String {
    let (run, names) = (Run::augment_args(Command::new("run")), PossibleValuesParser::new(starters::names()));
    let mut command = Arguments::command()
        .args(run.get_arguments().filter(|argument| !argument.is_positional()))
        .mut_subcommand("examples", |examples| examples.mut_arg("names", |argument| argument.value_parser(names)));
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "exprun", &mut script);
    let script = String::from_utf8_lossy(&script);
    match shell {
        Shell::Zsh => {
            script.replace("'exprun commands' commands \"$@\"", "'exprun commands' commands \"$@\"; _files -g '*.exp'")
        }
        Shell::Fish => format!("{script}complete -c exprun -n __fish_exprun_needs_command --force-files\n"),
        _ => script.into(),
    }
}
