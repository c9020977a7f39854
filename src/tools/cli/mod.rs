//! The command line: what each command does, signals and exit status.

mod arguments;
mod completions;
mod display;
mod forecast;
mod format;
mod mpi;
mod progress;
mod signals;
mod starters;
mod submit;

use std::ffi::OsString;
use std::io::{self, IsTerminal, Write};
use std::path::{self, Path};
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use arguments::{Begun, Check, Command, Effort, Run, Source};
use indicatif::ProgressBar;

use crate::backend::BackendKind;
use crate::backend::cpu::kernel::InstructionSet;
use crate::base::{Diagnostic, Ranks, Result, counted, hardware};
use crate::ir::Study;
use crate::output::results::{Folder, Launch, Manifest};
use crate::run::job::{Job, Purpose, with_deep_stack};
use crate::run::study::{Mode, RunOptions, StudyRun};
use crate::syntax::program::{COMMAND_LINE, Program};

type ExitStatus = u8;
/// How a command ends. An `Err` ends it early, and its message has been shown already.
type Exit = Result<ExitStatus, ExitStatus>;

const DONE: ExitStatus = 0;
const FAULT: ExitStatus = 1;
const WRONG_USAGE: ExitStatus = 2;
const EXPECTATION_FAILED: ExitStatus = 3;
/// Plus the signal's number, as shells report it.
const SIGNALLED: ExitStatus = 128;

/// Runs the `exprun` command with this process's arguments.
pub fn main() -> ExitCode {
    ExitCode::from(command(std::env::args_os().collect(), None))
}

/// Carries out a command line. `program` is what a cluster's jobs must start, if that is not this process's executable.
pub fn command(words: Vec<OsString>, program: Option<&Path>) -> ExitStatus {
    let command = arguments::command(words);
    if let Err(message) = InstructionSet::detect().and(hardware::stated_cores()) {
        complain(&format!("error: {message}\n"));
        return WRONG_USAGE;
    }
    let status = with_deep_stack(|| match &command {
        Command::Run(arguments) => mpi::on_ranks(arguments.mpi, &arguments.effort, |ranks| run(arguments, ranks)),
        Command::Check(arguments) => check(arguments),
        Command::Explain(source) => explain(source),
        Command::New { name } => starters::new(name).map(answer).map_err(refusal),
        Command::Examples(arguments) => starters::examples(arguments).map(answer).map_err(refusal),
        Command::Completions { shell } => Ok(answer(completions::script(*shell))),
        Command::Merge(begun) => go_on(begun, Mode::Merge, None, None),
        Command::Work(work) => mpi::on_ranks(work.mpi, &work.effort, |ranks| {
            go_on(&work.begun, Mode::Shard(work.shard), Some(&work.effort), ranks)
        }),
        Command::Submit(arguments) => submit::submit(arguments, program),
        Command::Fmt(arguments) => format::format(arguments),
        Command::Lsp { .. } => crate::tools::lsp::serve().map(|()| DONE).map_err(refusal),
    });
    let _ = io::stdout().flush();
    status.unwrap_or_else(|status| status)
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
    for diagnostic in diagnostics.iter() {
        complain(&format!("{}\n", program.sources.render(diagnostic, colour)));
    }
}

/// Shows an error, and gives the status that goes with it.
fn failing(program: &Program) -> impl Fn(Diagnostic) -> ExitStatus {
    |error| {
        show(program, &[error]);
        FAULT
    }
}

/// The same, for an error that points at no source.
fn refusal(error: Diagnostic) -> ExitStatus {
    failing(&Program::default())(error)
}

/// The same, for options that cannot be carried out.
fn misuse(error: Diagnostic) -> ExitStatus {
    refusal(error);
    WRONG_USAGE
}

fn load(job: &Job, purpose: Purpose) -> Result<(Program, Study), ExitStatus> {
    let (program, study, diagnostics) = job.load(purpose);
    show(&program, &diagnostics);
    let Some(study) = study else {
        let errors: Vec<_> = diagnostics.iter().filter(|diagnostic| diagnostic.is_error).collect();
        complain(&format!("{}; nothing was built.\n", counted(errors.len() as f64, "error")));
        let is_in_an_option = |error: &&Diagnostic| {
            error.span().and_then(|span| program.sources.file(span)).is_some_and(|file| file.name == COMMAND_LINE)
        };
        return Err(if errors.iter().all(is_in_an_option) { WRONG_USAGE } else { FAULT });
    };
    Ok((program, study))
}

fn check(Check { source, ranks }: &Check) -> Exit {
    let job = source.job().on_ranks(ranks.map(usize::from));
    let (program, study) = load(&job, Purpose::Run)?;
    let (costs, warnings) = forecast::costs(&study, job.options().engine);
    show(&program, &warnings);
    let (size, details) = (forecast::size(&study), forecast::details(&study));
    Ok(answer(format!("{} is sound: {size}\n{details}{costs}", source.file.display())))
}

fn explain(source: &Source) -> Exit {
    let job = source.job();
    let (program, study) = load(&job, Purpose::Run)?;
    let (point, engine) = (study.first.clone().expect("a sound study has a point"), job.options().engine);
    let inspection = crate::run::protocol::inspect(point, engine, false).map_err(failing(&program))?;
    Ok(answer(crate::output::explain::explain(&study, &inspection, &program.sources, engine.is_plain)))
}

/// Ends a command whose outcome is a text.
fn answer(text: String) -> ExitStatus {
    say(&text);
    DONE
}

fn run(arguments: &Run, ranks: Option<Ranks>) -> Exit {
    let job = arguments.destination.apply(arguments.source.job()).resume(arguments.resume);
    let options = job.options();
    let options = RunOptions { mode: arguments.shard.map_or(options.mode, Mode::Shard), ..options };
    carry_out(job, options, Some(&arguments.effort), ranks, arguments.quiet)
}

/// Works on a folder's experiment as it was when it was begun, whatever has been edited since.
fn go_on(begun: &Begun, mode: Mode, effort: Option<&Effort>, ranks: Option<Ranks>) -> Exit {
    let folder = path::absolute(&begun.folder).unwrap_or_else(|_| begun.folder.clone());
    let follower = ranks.filter(|ranks| !ranks.leads());
    let fail = |error| if let Some(ranks) = follower { mpi::follow_in_vain(ranks, error) } else { refusal(error) };
    let manifest = manifest_in(&begun.folder).map_err(fail)?;
    if manifest.is_finished() && follower.is_none() {
        Folder::clean_up_unless_used(&folder);
        say(&if begun.quiet { String::new() } else { display::already_complete(&begun.folder) });
        return Ok(exit_status(&manifest));
    }
    let launch = manifest.ensure_revised(&begun.folder).and_then(|()| Launch::read(&folder)).map_err(fail)?;
    // Only data files are looked for from there, and one that is not found says so.
    let _ = std::env::set_current_dir(&launch.directory);
    let job = Job::begun(&folder, &manifest, launch);
    let options = RunOptions { mode, ..job.options() };
    carry_out(job, options, effort, ranks, begun.quiet)
}

fn manifest_in(folder: &Path) -> Result<Manifest> {
    let help = "name the folder that the shards were given with `--out`";
    let missing = || Diagnostic::error(format!("`{}` holds no results", folder.display()));
    Folder::read_manifest(folder).and_then(|manifest| manifest.ok_or_else(missing)).map_err(|error| error.help(help))
}

fn exit_status(manifest: &Manifest) -> ExitStatus {
    if manifest.expectations_failed == 0 { DONE } else { EXPECTATION_FAILED }
}

/// A merge takes no `effort`.
fn carry_out(job: Job, mut options: RunOptions, effort: Option<&Effort>, ranks: Option<Ranks>, is_quiet: bool) -> Exit {
    let purpose = match options.mode {
        Mode::Merge => Purpose::Oversee,
        Mode::Shard(shard) => Purpose::RunShard(shard),
        Mode::Fresh { .. } | Mode::Resume => Purpose::Run,
    };
    if let Some(effort) = effort {
        (options.threads, options.interval) = (effort.threads.map(usize::from), effort.interval());
        options.engine.backend = effort.backend.unwrap_or(options.engine.backend);
    }
    let job = job.on_ranks(ranks.map(Ranks::count));
    if let Some(ranks) = ranks {
        (options.ranks, options.engine.backend) = (ranks, BackendKind::Cpu);
        if !ranks.leads() {
            return Ok(mpi::follow(&job, purpose, &options));
        }
    }
    let (program, study) = load(&job, purpose)?;
    let run = StudyRun::new(&program, &study, &options).map_err(failing(&program))?;
    show(&program, run.merge_warning().as_slice());
    let mut bar = ProgressBar::hidden();
    if effort.is_some() {
        signals::catch(&options);
        if !is_quiet {
            let on_ranks =
                study.ranks.map(|count| format!(", on {}", counted(count as f64, "rank"))).unwrap_or_default();
            say(&format!("{}: {}{on_ranks}\n", options.launch.file, forecast::size(&study)));
            let steps = options.mode.points(&study).into_iter().map(|point| study.point(point).estimate.steps);
            bar = progress::start(steps.fold(0, u64::saturating_add));
        }
    }
    let shared_bar = bar.clone();
    let finished = run.run(Arc::new(move |steps| progress::advance(&shared_bar, steps)));
    bar.finish_and_clear();
    let finished = finished.map_err(failing(&program))?;
    say(&display::outcome(&program, &study, &finished, &options, is_quiet));
    show(&program, &finished.warnings);
    show(&program, &finished.errors);
    complain(&display::unfinished(&study, &finished, &options));
    Ok(match (finished.errors.is_empty(), finished.interrupted) {
        (false, _) => FAULT,
        (true, 0) => exit_status(&finished.manifest),
        (true, _) => SIGNALLED + options.signal.load(Ordering::Relaxed) as ExitStatus,
    })
}
