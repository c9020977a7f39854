//! Calls Slurm's commands, and reads their answers.

use std::io::Write;
use std::process::{Command, Stdio};

use super::{Batch, Result};
use crate::diagnostic::Diagnostic;

/// Slurm's own default, for when the cluster cannot be asked.
const USUAL_ARRAY_SIZE: usize = 1001;

pub struct Cluster {
    /// The most tasks of one array.
    pub array_size: usize,
    /// Those of the largest node.
    pub cores: Option<usize>,
}

impl Cluster {
    pub fn ask() -> Cluster {
        let nodes = call("sinfo", &["--noheader", "--exact", "--format=%c"], "").unwrap_or_default();
        Cluster {
            array_size: array_size(&call("scontrol", &["show", "config"], "").unwrap_or_default()),
            cores: nodes.lines().filter_map(leading_number).max(),
        }
    }
}

fn leading_number(text: &str) -> Option<usize> {
    text.trim_start_matches([' ', '=']).split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
}

/// One setting bounds the indices, and another may bound their count.
fn array_size(config: &str) -> usize {
    let limits = ["MaxArraySize", "max_array_tasks"].map(|name| leading_number(config.split_once(name)?.1));
    limits.into_iter().flatten().min().unwrap_or(USUAL_ARRAY_SIZE)
}

/// The user's jobs that wait or run. An array counts under its own number.
pub(super) fn queued_jobs() -> Result<Vec<String>> {
    Ok(call("squeue", &["--noheader", "--me", "--format=%F"], "")?.lines().map(|job| job.trim().into()).collect())
}

/// Returns the job's number.
pub(super) fn submit(batch: &Batch) -> Result<String> {
    let answer = call("sbatch", &batch.options, &batch.script)?;
    let job = answer.lines().last().and_then(leading_number);
    job.map(|job| job.to_string()).ok_or_else(|| {
        Diagnostic::error(format!("`sbatch` gave no job number, but `{}`", answer.trim()))
            .help("leave out options that keep it from queueing a job; `--dry-run` shows what it is given")
    })
}

fn call(program: &str, arguments: &[impl AsRef<std::ffi::OsStr>], input: &str) -> Result<String> {
    let mut command = Command::new(program);
    command.args(arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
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
        return Err(Diagnostic::error(format!(
            "`{program}` failed: {}",
            String::from_utf8_lossy(&output.stderr).trim()
        ))
        .help("give what the cluster needs after `--`, as in `-- --partition=long --time=8:00:00 --mem=4G`"));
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
