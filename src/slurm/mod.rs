//! Hands a study to Slurm: an array of shards, and a merge that waits for them.

mod cluster;

use std::fs;
use std::path::{Path, PathBuf};

pub use cluster::Cluster;

use crate::diagnostic::Diagnostic;
use crate::disk::{self, Durability};
use crate::results::{Folder, Scratch};
use crate::wording::for_shell;

type Result<T> = std::result::Result<T, Diagnostic>;

/// For the program itself, the checked study and the joining of tables.
const BASE_BYTES: f64 = 2.56e8;
/// The merge reads whole columns for the summary, so it gets at least this.
const MERGE_BYTES: f64 = 1e9;
const LOGS: &str = "logs";

/// Options that would take the jobs apart, or keep their numbers from being known.
const OWN_OPTIONS: [&str; 5] = ["--array", "-a", "--wrap", "--wait", "-W"];

pub struct Submission {
    /// Both absolute, since a job starts elsewhere.
    pub program: PathBuf,
    pub folder: PathBuf,
    pub name: String,
    pub shards: usize,
    /// The shards that have something left to do, ascending.
    pub unfinished: Vec<usize>,
    pub cores: usize,
    pub point_bytes: f64,
    pub samples: f64,
    /// Further arguments of each shard, and of `sbatch`.
    pub own_options: Vec<String>,
    pub sbatch_options: Vec<String>,
}

/// One call of `sbatch`. Its options are arguments and not `#SBATCH` lines, so nothing in them is interpreted.
pub struct Batch {
    pub options: Vec<String>,
    pub script: String,
}

impl std::fmt::Display for Batch {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "sbatch {} <<'EXPRUN_SCRIPT'\n{}EXPRUN_SCRIPT\n", words(&self.options), self.script)
    }
}

fn words(words: &[String]) -> String {
    Vec::from_iter(words.iter().map(|word| for_shell(word))).join(" ")
}

/// Such as `0-3,7`.
fn ranges(numbers: &[usize]) -> String {
    let range = |run: &[usize]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    };
    Vec::from_iter(numbers.chunk_by(|a, b| a + 1 == *b).map(range)).join(",")
}

pub fn check_option(option: &str) -> std::result::Result<String, String> {
    // A long option may be cut short, and a short one joined to its value.
    let name = option.split('=').next().unwrap_or(option);
    let is_it =
        |own: &&str| if own.len() == 2 { option.starts_with(own) } else { name.len() > 3 && own.starts_with(name) };
    match OWN_OPTIONS.into_iter().find(is_it) {
        Some(own) => Err(format!("`{own}` cannot be passed on; `--tasks` sets the array's size")),
        None => Ok(option.into()),
    }
}

fn record_of(folder: &Path) -> PathBuf {
    Folder::scratch(folder, Scratch::SlurmJobs)
}

/// Two arrays would contend for the same points, and the first merge would come too early.
pub fn ensure_none_queued(folder: &Path) -> Result<()> {
    let Ok(record) = fs::read_to_string(record_of(folder)) else { return Ok(()) };
    let queued = cluster::queued_jobs()?;
    let ours = Vec::from_iter(record.lines().filter(|job| queued.iter().any(|other| other == job))).join(" ");
    if ours.is_empty() {
        return Ok(());
    }
    Err(Diagnostic::error(format!("jobs for `{}` are still in the queue: {ours}", folder.display()))
        .help(format!("submit again when they have ended, or end them with `scancel {ours}`")))
}

impl Submission {
    fn batch(&self, own: Vec<String>, log: &str, bytes: f64, command: &str, arguments: &str) -> Result<Batch> {
        let [program, folder] = [&self.program, &self.folder].map(|path| {
            let help = "rename it, or choose another folder with `--out`";
            path.to_str().ok_or_else(|| Diagnostic::error(format!("`{}` is not UTF-8", path.display())).help(help))
        });
        let (program, folder) = (program?, folder?);
        // Slurm reads the log's path as a pattern, in which `%` can be escaped and a backslash cannot.
        if folder.contains('\\') {
            return Err(Diagnostic::error(format!("Slurm cannot write logs into `{folder}`, which has a backslash"))
                .help("choose another folder with `--out`"));
        }
        let mut options = vec!["--parsable".into(), format!("--output={}/{LOGS}/{log}", folder.replace('%', "%%"))];
        options.extend(own);
        // Slurm refuses two kinds of request for memory.
        if !self.sbatch_options.iter().any(|option| option.starts_with("--mem-per-")) {
            options.push(format!("--mem={:.0}M", (bytes / 1048576.0).ceil()));
        }
        options.extend(self.sbatch_options.iter().cloned());
        // With `exec`, Slurm's signals reach exprun itself.
        Ok(Batch {
            options,
            script: format!("#!/bin/sh\nexec {} {command} {}{arguments}\n", for_shell(program), for_shell(folder)),
        })
    }

    /// `None` if only the merge is left.
    pub fn array(&self) -> Result<Option<Batch>> {
        let options = vec![
            format!("--job-name={}", self.name),
            format!("--array={}", ranges(&self.unfinished)),
            format!("--cpus-per-task={}", self.cores),
        ];
        let arguments = format!(" --shard \"$SLURM_ARRAY_TASK_ID/{}\" {}", self.shards, words(&self.own_options));
        let batch = self.batch(options, "%A_%a.log", BASE_BYTES + self.point_bytes, "work", arguments.trim_end())?;
        Ok((!self.unfinished.is_empty()).then_some(batch))
    }

    /// It runs however the array ends, and then says what is missing.
    pub fn merge(&self, array: Option<&str>) -> Result<Batch> {
        let options = vec![format!("--job-name={}-merge", self.name)];
        let mut batch = self.batch(
            options,
            "%j_merge.log",
            MERGE_BYTES + (24.0 * self.samples).min(8.0 * MERGE_BYTES),
            "merge",
            "",
        )?;
        batch.options.extend(array.map(|job| format!("--dependency=afterany:{job}")));
        Ok(batch)
    }

    /// Returns the numbers of the array, if there is one, and of the merge.
    pub fn submit(&self) -> Result<(Option<String>, String)> {
        disk::create_directory(&self.folder.join(LOGS))?;
        let mut record = String::new();
        let mut submit = |batch: Batch| {
            let job = cluster::submit(&batch)?;
            record += &format!("{job}\n");
            disk::replace(&record_of(&self.folder), &[record.as_bytes()], Durability::Kill).map(|()| job)
        };
        let array = self.array()?.map(&mut submit).transpose()?;
        let merge = submit(self.merge(array.as_deref())?).map_err(|error| match &array {
            Some(job) => error.help(format!("the array is queued as job {job}; when it has ended, run `exprun merge`")),
            None => error,
        })?;
        Ok((array, merge))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_of_shards_become_ranges() {
        assert_eq!(ranges(&[0, 1, 2, 4, 7, 8]), "0-2,4,7-8");
    }

    #[cfg(unix)]
    #[test]
    fn a_shell_gives_back_any_quoted_word() {
        let texts = ["", "a b", "it's", "\"$HOME\" `id` $(id) \\ ; * ~ !", "two\nlines", "''", "µ"].map(String::from);
        let script = format!("printf '%s|' {}", words(&texts));
        let output = std::process::Command::new("sh").args(["-c", &script]).output().unwrap();
        assert_eq!(String::from_utf8(output.stdout).unwrap(), texts.join("|") + "|");
    }
}
