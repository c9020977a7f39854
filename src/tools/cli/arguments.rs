//! The commands and their options.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand};
use clap_complete::Shell;

use crate::backend::BackendKind;
use crate::base::Diagnostic;
use crate::run::job::Job;
use crate::run::slurm;
use crate::run::study::{CHECKPOINT_INTERVAL, Shard};

const AFTER_HELP: &str = "\
Examples:
  exprun new study                  Write study.exp, a small working experiment
  exprun study.exp                  Run it, which is short for `exprun run study.exp`
  exprun study.exp --set drive=30mV --set \"g=[5, 7]\" --out results/stronger
  exprun check study.exp            Find mistakes, and tell the size, without building anything
  exprun examples mongillo_fig7     Copy a published study into this folder

A run leaves Parquet tables, figures and report.html in results/NAME.

Exit status: 0 done, 1 a fault in the experiment or its run, 2 wrong usage, 3 done but an `expect` failed,
128 + N stopped by signal N, as 130 by Ctrl-C, and ready for --resume.";

const RUN_EXAMPLES: &str = "\
Examples:
  exprun study.exp --set g=4..9 --out results/five_values
  exprun study.exp --resume          Go on after a kill or an edit
  exprun study.exp --shard 0/4       Run a quarter of the sweep; then `exprun merge results/study`
  mpirun -n 4 exprun study.exp --mpi   Share each network among four processes";

const COMPLETION_EXAMPLES: &str = "\
Examples:
  echo 'source <(exprun completions bash)' >> ~/.bashrc
  echo 'source <(exprun completions zsh)' >> ~/.zshrc
  exprun completions fish > ~/.config/fish/completions/exprun.fish";

/// Runs neural network experiments written as plain text.
#[derive(Parser)]
#[command(name = "exprun", version, after_help = AFTER_HELP, arg_required_else_help = true)]
pub struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run an experiment and write its results
    #[command(after_help = RUN_EXAMPLES)]
    Run(Run),
    /// Check an experiment, and tell its synapses, memory and output, without building it
    Check(Check),
    /// Build an experiment's network, and print its IR and its schedule
    Explain(Source),
    /// Write a small working experiment to start from
    New {
        /// The file to write; `.exp` is added if it is missing
        name: PathBuf,
    },
    /// List the shipped experiments, or copy some out
    Examples(super::starters::Examples),
    /// Print a script that completes exprun's commands in a shell
    #[command(after_help = COMPLETION_EXAMPLES)]
    Completions { shell: Shell },
    /// Join the shards in a results folder, and run the summary
    Merge(Begun),
    /// Run an experiment's sweep on a Slurm cluster, or what is left of it
    Submit(Submit),
    /// Run a shard of a folder's experiment from its stored sources, as a submitted job does
    Work(Work),
    /// Lay out .exp files in the standard style
    Fmt(super::format::Format),
    /// Serve an editor as its language server, over standard input and output
    Lsp {
        /// Some editors add this, and it is the only way there is
        #[arg(long, hide = true)]
        stdio: bool,
    },
}

#[derive(Args)]
pub struct Source {
    /// The .exp file
    pub file: PathBuf,
    /// Give a parameter, a setting or a sweep a new value
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    set: Vec<(String, String)>,
}

#[derive(Args)]
pub struct Check {
    #[command(flatten)]
    pub source: Source,
    /// Tell the memory of each rank, if so many share the network
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..), allow_negative_numbers = true)]
    pub ranks: Option<u16>,
}

#[derive(Args)]
pub struct Destination {
    /// Where the results go [default: results/<file stem>]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Replace earlier results in the folder
    #[arg(long)]
    pub force: bool,
}

#[derive(Args)]
pub struct Effort {
    /// The most threads to use; it changes no result [default: as many cores as help]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024), allow_negative_numbers = true)]
    pub threads: Option<u16>,
    /// What runs the network; it changes no result [default: cpu]
    #[arg(long, value_name = "NAME")]
    pub backend: Option<BackendKind>,
    /// The wall time between checkpoints, such as 30s, 2h or never [default: 10min]
    #[arg(long, value_name = "TIME", value_parser = |text: &str| interval(text).map(|_| text.to_string()))]
    checkpoint_every: Option<String>,
}

#[derive(Args)]
pub struct Run {
    #[command(flatten)]
    pub source: Source,
    #[command(flatten)]
    pub destination: Destination,
    #[command(flatten)]
    pub effort: Effort,
    /// Go on from the folder's checkpoints, and keep every point that an edit has left as it was
    #[arg(long, conflicts_with = "force")]
    pub resume: bool,
    /// Run every Nth sweep point from point K on (K from 0), for `exprun merge` to join
    #[arg(long, value_name = "K/N", value_parser = shard, conflicts_with = "force")]
    pub shard: Option<Shard>,
    /// Share each network among the processes that `mpirun` or `srun` has started; it changes no result
    #[arg(long)]
    pub mpi: bool,
    /// Print only warnings, errors and failed expectations
    #[arg(long, short)]
    pub quiet: bool,
}

#[derive(Args)]
pub struct Begun {
    /// The results folder
    #[arg(value_name = "DIR")]
    pub folder: PathBuf,
    /// Print only warnings, errors and failed expectations
    #[arg(long, short)]
    pub quiet: bool,
}

#[derive(Args)]
pub struct Work {
    #[command(flatten)]
    pub begun: Begun,
    /// Run every Nth sweep point from point K on (K from 0)
    #[arg(long, value_name = "K/N", value_parser = shard)]
    pub shard: Shard,
    /// Share each network among the processes that `mpirun` or `srun` has started; it changes no result
    #[arg(long)]
    pub mpi: bool,
    #[command(flatten)]
    pub effort: Effort,
}

#[derive(Args)]
pub struct Submit {
    #[command(flatten)]
    pub source: Source,
    #[command(flatten)]
    pub destination: Destination,
    #[command(flatten)]
    pub effort: Effort,
    /// The most tasks to share the points among [default: one for each, up to the cluster's limit]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    pub tasks: Option<u32>,
    /// Share each network among so many processes, with MPI
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..), allow_negative_numbers = true)]
    pub ranks: Option<u16>,
    /// Print the jobs, and neither submit nor write anything
    #[arg(long)]
    pub dry_run: bool,
    /// Options for sbatch, such as `-- --time=8:00:00 --partition=long`
    #[arg(last = true, value_name = "SBATCH OPTION", value_parser = slurm::check_option)]
    pub sbatch: Vec<String>,
}

pub fn command(words: Vec<OsString>) -> Command {
    Arguments::parse_from(with_default_command(words)).command
}

/// Anything that looks like a file or an option implies `run`. A misspelt command does not. A file that has the name of
/// any other command than those listed here is run, unless an operand follows, which `run` could not take.
fn with_default_command(mut arguments: Vec<OsString>) -> Vec<OsString> {
    let has_operand = arguments.get(2).is_some_and(|second| !second.as_encoded_bytes().starts_with(b"-"));
    let implies_run = arguments.get(1).is_some_and(|first| match first.to_str() {
        Some("run" | "check" | "merge" | "submit" | "work" | "help" | "-h" | "--help" | "-V" | "--version") => false,
        Some(word) if has_operand && Command::has_subcommand(word) => false,
        Some(word) if word.chars().all(|c| c.is_ascii_lowercase()) => std::path::Path::new(word).is_file(),
        _ => true,
    });
    if implies_run {
        arguments.insert(1, "run".into());
    }
    arguments
}

fn assignment(text: &str) -> Result<(String, String), String> {
    let (name, value) = text.split_once('=').ok_or("write it as NAME=VALUE, as in `--set probe=10s`")?;
    Ok((name.trim().to_string(), value.trim().to_string()))
}

fn shard(text: &str) -> Result<Shard, &'static str> {
    let parse =
        |(number, count): (&str, &str)| Some(Shard { number: number.parse().ok()?, count: count.parse().ok()? });
    let shard = text.split_once('/').and_then(parse).filter(|shard| shard.number < shard.count);
    shard.ok_or("write it as K/N, with K from 0 to N - 1, as in `--shard 0/4`")
}

fn interval(text: &str) -> Result<Option<Duration>, &'static str> {
    let in_unit = |(unit, seconds): (&str, f64)| {
        Duration::try_from_secs_f64(seconds * text.strip_suffix(unit)?.trim().parse::<f64>().ok()?).ok()
    };
    match [("ms", 1e-3), ("s", 1.0), ("min", 60.0), ("h", 3600.0)].into_iter().find_map(in_unit) {
        None if text != "never" => Err("give a time in ms, s, min or h, as in `10min`, or `never`"),
        interval => Ok(interval),
    }
}

impl Source {
    pub fn job(&self) -> Job {
        self.set.iter().fold(Job::new(&self.file), |job, (name, value)| job.set(name, value))
    }
}

impl Destination {
    pub fn apply(&self, job: Job) -> Job {
        let job = job.force(self.force);
        if let Some(folder) = &self.out { job.out(folder) } else { job }
    }
}

impl Effort {
    pub fn interval(&self) -> Option<Duration> {
        self.checkpoint_every.as_deref().and_then(|text| interval(text).ok()).unwrap_or(Some(CHECKPOINT_INTERVAL))
    }

    pub fn ensure_suits_ranks(&self) -> Result<(), Diagnostic> {
        let Some(backend) = self.backend.filter(|&backend| backend != BackendKind::Cpu) else { return Ok(()) };
        Err(Diagnostic::error(format!("the {} back end cannot share a network among ranks", backend.name()))
            .help("leave out `--backend`, or run it in one process"))
    }

    /// The same options, for another process.
    pub fn arguments(&self) -> Vec<String> {
        let threads = self.threads.map(|threads| format!("--threads={threads}"));
        let backend = self.backend.map(|backend| format!("--backend={}", backend.name()));
        let interval = self.checkpoint_every.as_ref().map(|text| format!("--checkpoint-every={text}"));
        [threads, backend, interval].into_iter().flatten().collect()
    }
}
