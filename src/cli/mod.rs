//! The command line: arguments, progress and exit status.

mod display;

use std::ffi::OsString;
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::{Args, Parser, Subcommand};
use indicatif::{ProgressBar, ProgressStyle};

use crate::diagnostic::Diagnostic;
use crate::ir::Study;
use crate::job::{Job, with_deep_stack};
use crate::kernel::InstructionSet;
use crate::program::{COMMAND_LINE, Program};
use crate::resources;
use crate::study;

const DONE: u8 = 0;
const FAULT: u8 = 1;
const WRONG_USAGE: u8 = 2;
const EXPECTATION_FAILED: u8 = 3;

const AFTER_HELP: &str = "\
`exprun FILE.exp` is short for `exprun run FILE.exp`:

  exprun study.exp --set probe=3min --set \"seed=[1, 2, 3]\" --out results/long

Exit status: 0 done, 1 a fault in the experiment or its run, 2 wrong usage, 3 done but an `expect` failed.";

/// Runs neural network experiments written as plain text.
#[derive(Parser)]
#[command(name = "exprun", version, after_help = AFTER_HELP, arg_required_else_help = true)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run an experiment and write its results
    Run(Run),
    /// Check an experiment without building or running it
    Check(Source),
}

#[derive(Args)]
struct Source {
    /// The .exp file
    file: PathBuf,
    /// Give a parameter, a setting or a sweep a new value
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    set: Vec<(String, String)>,
}

#[derive(Args)]
struct Run {
    #[command(flatten)]
    source: Source,
    /// Where the results go [default: results/<file stem>]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// How many threads to use; it changes no result [default: as many cores as help]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// Print only warnings, errors and failed expectations
    #[arg(long, short)]
    quiet: bool,
    /// Replace earlier results in the folder
    #[arg(long)]
    force: bool,
}

fn assignment(text: &str) -> Result<(String, String), String> {
    let (name, value) = text.split_once('=').ok_or("write it as NAME=VALUE, as in `--set probe=10s`")?;
    Ok((name.trim().to_string(), value.trim().to_string()))
}

impl Source {
    fn job(&self) -> Job {
        self.set.iter().fold(Job::new(&self.file), |job, (name, value)| job.set(name, value))
    }
}

/// Runs the `exprun` command with this process's arguments.
pub fn main() -> ExitCode {
    let command = Arguments::parse_from(with_default_command(std::env::args_os().collect())).command;
    if let Err(message) = InstructionSet::detect().and(resources::stated_cores()) {
        complain(&format!("error: {message}\n"));
        return ExitCode::from(WRONG_USAGE);
    }
    let status = with_deep_stack(|| match &command {
        Command::Run(arguments) => run(arguments),
        Command::Check(source) => check(source),
    });
    ExitCode::from(status.unwrap_or_else(|status| status))
}

/// Anything that looks like a file or an option implies `run`. A misspelt command does not.
fn with_default_command(mut arguments: Vec<OsString>) -> Vec<OsString> {
    let implies_run = arguments.get(1).is_some_and(|first| match first.to_str() {
        Some("run" | "check" | "help" | "-h" | "--help" | "-V" | "--version") => false,
        Some(word) if word.chars().all(|c| c.is_ascii_lowercase()) => std::path::Path::new(word).is_file(),
        _ => true,
    });
    if implies_run {
        arguments.insert(1, "run".into());
    }
    arguments
}

/// A closed pipe is no reason to stop.
fn say(text: &str) {
    let _ = io::stdout().write_all(text.as_bytes());
}

fn complain(text: &str) {
    let _ = io::stderr().write_all(text.as_bytes());
}

fn show(program: &Program, diagnostics: &[Diagnostic]) {
    let colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    diagnostics.iter().for_each(|diagnostic| complain(&format!("{}\n", program.sources.render(diagnostic, colour))));
}

fn load(job: &Job) -> Result<(Program, Study), u8> {
    let (program, study, diagnostics) = job.load();
    show(&program, &diagnostics);
    let Some(study) = study else {
        let errors: Vec<_> = diagnostics.iter().filter(|diagnostic| diagnostic.is_error).collect();
        complain(&format!("{}; nothing was built.\n", display::counted(errors.len() as f64, "error")));
        let is_typed = |error: &&Diagnostic| {
            error.span().and_then(|span| program.sources.file(span)).is_some_and(|file| file.name == COMMAND_LINE)
        };
        return Err(if errors.iter().all(is_typed) { WRONG_USAGE } else { FAULT });
    };
    Ok((program, study))
}

fn check(source: &Source) -> Result<u8, u8> {
    let (_, study) = load(&source.job())?;
    say(&format!("{} is sound: {}\n", source.file.display(), display::size(&study)));
    Ok(DONE)
}

fn run(arguments: &Run) -> Result<u8, u8> {
    let job = arguments.source.job().threads(arguments.threads.map_or(0, usize::from)).force(arguments.force);
    let job = arguments.out.iter().fold(job, Job::out);
    let ((program, study), options) = (load(&job)?, job.options());
    let fail = |error: Diagnostic| {
        show(&program, &[error]);
        FAULT
    };
    crate::results::Folder::ensure_free(&options.folder, options.force).map_err(fail)?;
    let bar = if arguments.quiet { ProgressBar::hidden() } else { start_progress(&arguments.source, &study) };
    let finished = study::run(&program, &study, &options, &|steps| advance(&bar, steps));
    bar.finish_and_clear();
    let finished = finished.map_err(fail)?;
    say(&display::outcome(&program, &study, &finished, &options.folder, arguments.quiet));
    show(&program, &finished.warnings);
    show(&program, &finished.errors);
    Ok(match (finished.errors.is_empty(), finished.verdicts.iter().all(|verdict| verdict.passed)) {
        (false, _) => FAULT,
        (true, false) => EXPECTATION_FAILED,
        (true, true) => DONE,
    })
}

fn start_progress(source: &Source, study: &Study) -> ProgressBar {
    say(&format!("{}: {}\n", source.file.display(), display::size(study)));
    let steps = study.points.iter().fold(0u64, |total, point| total.saturating_add(point.estimate.steps));
    let bar = ProgressBar::new(steps).with_style(style("{spinner} building the network, {elapsed}"));
    bar.enable_steady_tick(Duration::from_millis(200));
    bar
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()).progress_chars("━╸ ")
}

fn advance(bar: &ProgressBar, steps: u64) {
    if bar.position() == 0 {
        bar.reset_eta();
        bar.set_style(style("{wide_bar} {percent:>3}%  {elapsed} so far, about {eta} left"));
    }
    bar.inc(steps);
}
