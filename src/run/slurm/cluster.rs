//! Calls Slurm's commands, and reads their answers.

use std::io::Write;
use std::process::{Command, Stdio};

use super::{Batch, Result, options};
use crate::base::Diagnostic;

/// Slurm's own default, for when the cluster cannot be asked.
const USUAL_ARRAY_SIZE: usize = 1001;

/// Variables that are kept from Slurm's commands, or how their names begin. Some would hide jobs or nodes, some would
/// make an array of the merge or wait for it, and some describe the job that `submit` runs in and would be inherited.
const WITHHELD: [&str; 8] = [
    "SQUEUE_",
    "SINFO_",
    "SBATCH_ARRAY_INX",
    "SBATCH_WAIT",
    "SLURM_MEM_PER_",
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "SLURM_TRES_PER_TASK",
];

/// A job that Slurm has accepted. Its number is unique only within its cluster.
#[derive(Clone, Debug, PartialEq)]
pub struct JobId {
    pub number: String,
    /// Slurm names it only if it may be another than the local one.
    pub cluster: Option<String>,
}

impl JobId {
    /// From `NUMBER` or `NUMBER;CLUSTER`, which is also how it is displayed.
    pub(super) fn parse(line: &str) -> Option<JobId> {
        let cluster = line.split_once(';').map(|(_, cluster)| cluster.trim().to_string());
        Some(JobId { number: leading_number(line)?.to_string(), cluster })
    }

    /// The option that directs a command of Slurm to its cluster.
    pub(super) fn cluster_option(&self) -> Option<String> {
        self.cluster.as_ref().map(|cluster| format!("--clusters={cluster}"))
    }

    /// Whether it waits or runs, in any partition. An array counts under its own number.
    pub(super) fn is_queued(&self) -> Result<bool> {
        let mut squeue = command("squeue", &["--noheader", "--all", "--me", "--format=%F"]);
        squeue.args(self.cluster_option()).env_remove("SLURM_CLUSTERS");
        Ok(call(&mut squeue, "")?.lines().any(|job| job.trim() == self.number))
    }
}

impl std::fmt::Display for JobId {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match &self.cluster {
            Some(cluster) => write!(f, "{};{cluster}", self.number),
            None => write!(f, "{}", self.number),
        }
    }
}

pub struct Cluster {
    /// The most tasks of one array.
    array_size: usize,
    /// How many more jobs it can keep, each task counting as one.
    free_jobs: Option<usize>,
    /// The most that a node has.
    pub cores: Option<usize>,
    pub memory_bytes: Option<f64>,
    /// Those of all nodes together.
    pub all_cores: Option<usize>,
    /// Whether `srun` has been told how to start ranks, by the cluster or by the user.
    pub has_mpi_plugin: bool,
}

impl Cluster {
    /// The one to which `sbatch` would submit with these options.
    pub fn ask(sbatch_options: &[String]) -> Cluster {
        let chosen = options::clusters(sbatch_options).map(|clusters| format!("--clusters={clusters}"));
        let ask = |program, arguments: &[&str]| {
            call(command(program, &[]).args(&chosen).args(arguments), "").unwrap_or_default()
        };
        let nodes = ask("sinfo", &["--noheader", "--all", "--exact", "--format=%c %m %D"]);
        let field = |line: &str, column| leading_number(line.split(' ').nth(column)?);
        let most = |column| nodes.lines().filter_map(|line| field(line, column)).max();
        let config = ask("scontrol", &["show", "config"]);
        // Jobs that have ended count too, until Slurm forgets them.
        let jobs = ask("squeue", &["--noheader", "--all", "--array", "--states=all", "--format=%i"]).lines().count();
        Cluster {
            array_size: array_size(&config),
            free_jobs: setting(&config, "MaxJobCount").map(|most| most.saturating_sub(jobs)),
            cores: most(0),
            all_cores: nodes.lines().filter_map(|line| Some(field(line, 0)? * field(line, 2)?)).reduce(|a, b| a + b),
            memory_bytes: most(1).map(|mebibytes| mebibytes as f64 * 1048576.0),
            has_mpi_plugin: std::env::var_os("SLURM_MPI_TYPE").is_some() || names_mpi_plugin(&config),
        }
    }

    /// Half of the room for jobs is left to the merge and to other users.
    pub fn most_tasks(&self) -> Result<usize> {
        if self.array_size == 0 {
            Err(Diagnostic::error("this cluster allows no job arrays").help("run `--shard K/N` in jobs of your own"))
        } else if self.free_jobs.is_some_and(|free| free < 3) {
            Err(Diagnostic::error("this cluster holds as many jobs as its `MaxJobCount` allows")
                .help("submit again a few minutes after some have ended"))
        } else {
            Ok(self.array_size.min(self.free_jobs.map_or(usize::MAX, |free| free / 2)))
        }
    }
}

fn leading_number(text: &str) -> Option<usize> {
    text.trim_start_matches([' ', '=']).split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
}

fn setting(config: &str, name: &str) -> Option<usize> {
    leading_number(config.split_once(name)?.1)
}

fn names_mpi_plugin(config: &str) -> bool {
    let plugin = config.lines().find_map(|line| line.strip_prefix("MpiDefault")?.split_once('='));
    plugin.is_some_and(|(_, name)| !["none", "(null)", ""].contains(&name.trim()))
}

/// One setting bounds the indices, and another may bound their count.
fn array_size(config: &str) -> usize {
    let limits = ["MaxArraySize", "max_array_tasks"].map(|name| setting(config, name));
    limits.into_iter().flatten().min().unwrap_or(USUAL_ARRAY_SIZE)
}

pub(super) fn submit(batch: &Batch) -> Result<JobId> {
    // A busy cluster makes `sbatch` try again for minutes. It says so, and that must be seen as it happens.
    let answer = call(command("sbatch", &[]).args(&batch.options).stderr(Stdio::inherit()), &batch.script)?;
    answer.lines().rev().find_map(JobId::parse).ok_or_else(|| {
        Diagnostic::error(format!("`sbatch` gave no job number, but `{}`", answer.trim()))
            .help("leave out options that keep it from queueing a job; `--dry-run` shows what it is given")
    })
}

fn command(program: &str, arguments: &[&str]) -> Command {
    let mut command = Command::new(program);
    command.args(arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    for (name, _) in std::env::vars_os() {
        let is_it = |it: &&str| name == *it || (it.ends_with('_') && name.to_string_lossy().starts_with(it));
        if WITHHELD.iter().any(is_it) {
            command.env_remove(name);
        }
    }
    command
}

fn call(command: &mut Command, input: &str) -> Result<String> {
    let program = command.get_program().to_string_lossy().into_owned();
    let output = command.spawn().and_then(|mut child| {
        // A command that refuses its options reads nothing, and its own words then say why.
        let _ = child.stdin.take().map(|mut stdin| stdin.write_all(input.as_bytes()));
        child.wait_with_output()
    });
    let output = output.map_err(|error| {
        Diagnostic::error(format!("cannot run `{program}`: {error}"))
            .help("submit from a machine that has Slurm; with another scheduler, run `--shard K/N` in each job")
    })?;
    if !output.status.success() {
        let words = String::from_utf8_lossy(&output.stderr);
        let words = if words.trim().is_empty() { "see its words above" } else { words.trim() };
        return Err(Diagnostic::error(format!("`{program}` failed: {words}")).help(
            "give what the cluster needs after `--`, as in `-- --partition=long --time=8:00:00 --mem=4G`, or ask for fewer `--tasks`",
        ));
    }
    Ok(String::from_utf8_lossy(&output.stdout).into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lower_of_the_two_limits_on_an_array_counts() {
        assert_eq!(array_size("MaxArraySize            = 5001\nMaxJobCount = 9"), 5001);
        assert_eq!(array_size("MaxArraySize = 5001\nSchedulerParameters = defer,max_array_tasks=300,bf_window=9"), 300);
        assert_eq!(array_size(""), USUAL_ARRAY_SIZE);
    }
}
