//! Hands a study to Slurm: an array of shards, and a merge that waits for them.

mod cluster;
mod needs;
mod options;

use std::fs;
use std::path::{Path, PathBuf};

pub use cluster::{Cluster, JobId};
pub use needs::{merge_bytes, task_bytes};
pub use options::check_option;

use crate::base::disk::{self, Durability, Lock};
use crate::base::{Diagnostic, Result, for_shell};
use crate::output::results::{Folder, Scratch};

const LOGS: &str = "logs";

/// A task is warned of its time limit this many seconds ahead, and earlier by the time that a slow disk takes.
const WARNING_SECONDS: f64 = 60.0;
const SLOW_DISK_BYTES_PER_SECOND: f64 = 5e7;
/// Ranks write side by side, but a slow file system is no faster for more than these.
const MOST_WRITERS: usize = 16;
/// Slurm's own limit.
const EARLIEST_WARNING_SECONDS: f64 = 65535.0;

pub struct Submission {
    /// Both absolute, since a job starts elsewhere.
    pub program: PathBuf,
    pub folder: PathBuf,
    pub name: String,
    pub shards: usize,
    /// The shards that have something left to do, ascending.
    pub unfinished: Vec<usize>,
    /// Present if each shard is run by several ranks. The cores and the bytes of a task are then those of one rank.
    pub ranks: Option<Launcher>,
    pub cores: usize,
    pub task_bytes: f64,
    pub merge_bytes: f64,
    /// About the most that a task writes when it is told to stop.
    pub checkpoint_bytes: f64,
    /// Further arguments of each shard, and of `sbatch`.
    pub own_options: Vec<String>,
    pub sbatch_options: Vec<String>,
}

/// How `srun` starts the ranks of a task.
pub struct Launcher {
    pub ranks: usize,
    /// What lets them find each other, if neither the cluster nor the user has chosen that.
    pub plugin: Option<&'static str>,
}

/// A request, in bytes.
enum Memory {
    OfJob(f64),
    OfCore(f64),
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

fn record_of(folder: &Path) -> PathBuf {
    Folder::scratch(folder, Scratch::SlurmJobs)
}

/// Two arrays would contend for the same points, and the first merge would come too early.
pub fn ensure_none_queued(folder: &Path) -> Result<()> {
    let Ok(record) = fs::read_to_string(record_of(folder)) else { return Ok(()) };
    let mut queued = Vec::new();
    for job in record.lines().filter_map(JobId::parse) {
        if job.is_queued()? {
            queued.push(job);
        }
    }
    let Some(first) = queued.first() else { return Ok(()) };
    let numbers = Vec::from_iter(queued.iter().map(|job| job.number.clone()));
    let cancel = words(&Vec::from_iter(first.cluster_option().into_iter().chain(numbers.clone())));
    Err(Diagnostic::error(format!("jobs for `{}` are still in the queue: {}", folder.display(), numbers.join(" ")))
        .help(format!("submit again when they have ended, or end them with `scancel {cancel}`")))
}

impl Submission {
    /// `command` makes the script's command of the program and the folder, which are quoted.
    fn batch(
        &self,
        own: Vec<String>,
        log: &str,
        memory: Memory,
        command: impl FnOnce(&str, &str) -> String,
    ) -> Result<Batch> {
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
        let (memory, bytes) = match memory {
            Memory::OfJob(bytes) => ("--mem", bytes),
            Memory::OfCore(bytes) => ("--mem-per-cpu", bytes),
        };
        // Slurm refuses two kinds of request for memory.
        if !self.sbatch_options.iter().any(|option| options::asks_for_memory(option, memory)) {
            options.push(format!("{memory}={:.0}M", (bytes / 1048576.0).ceil()));
        }
        options.extend(options::without_quiet(&self.sbatch_options));
        // With `exec`, Slurm's signals reach exprun itself.
        let script = format!("#!/bin/sh\nexec {}\n", command(&for_shell(program), &for_shell(folder)));
        Ok(Batch { options, script })
    }

    /// `None` if only the merge is left.
    pub fn array(&self) -> Result<Option<Batch>> {
        let mut options = vec![
            format!("--job-name={}", self.name),
            format!("--array={}", ranges(&self.unfinished)),
            format!("--cpus-per-task={}", self.cores),
        ];
        let mut arguments = format!(" --shard \"$SLURM_ARRAY_TASK_ID/{}\" {}", self.shards, words(&self.own_options));
        arguments.truncate(arguments.trim_end().len());
        let (memory, launcher) = if let Some(Launcher { ranks, plugin }) = self.ranks {
            options.extend([format!("--ntasks={ranks}"), format!("--signal=USR1@{}", self.warning_seconds())]);
            arguments += " --mpi";
            let plugin = plugin.map(|name| format!(" --mpi={name}")).unwrap_or_default();
            // Some versions of `srun` do not inherit the job's cores for each task.
            let launcher = format!("srun{plugin} --kill-on-bad-exit --cpus-per-task=\"$SLURM_CPUS_PER_TASK\" ");
            (Memory::OfCore(self.task_bytes / self.cores as f64), launcher)
        } else {
            // `B:` sends it to the script's own process, which is exprun.
            options.push(format!("--signal=B:USR1@{}", self.warning_seconds()));
            (Memory::OfJob(self.task_bytes), String::new())
        };
        let command = |program: &str, folder: &str| format!("{launcher}{program} work {folder}{arguments}");
        let batch = self.batch(options, "%A_%a.log", memory, command)?;
        Ok((!self.unfinished.is_empty()).then_some(batch))
    }

    /// How long before its time limit a task is told to write a checkpoint. Most of the time is left for work.
    fn warning_seconds(&self) -> f64 {
        let writers = self.ranks.as_ref().map_or(1, |launcher| launcher.ranks.min(MOST_WRITERS));
        let needed = WARNING_SECONDS + self.checkpoint_bytes / (writers as f64 * SLOW_DISK_BYTES_PER_SECOND);
        let most = options::time_limit(&self.sbatch_options).map_or(f64::INFINITY, |limit| limit / 4.0);
        needed.min(most).min(EARLIEST_WARNING_SECONDS).ceil()
    }

    /// It runs however the array ends, and then says what is missing.
    pub fn merge(&self, array: Option<&JobId>) -> Result<Batch> {
        let options = vec![format!("--job-name={}-merge", self.name)];
        let command = |program: &str, folder: &str| format!("{program} merge {folder}");
        let mut batch = self.batch(options, "%j_merge.log", Memory::OfJob(self.merge_bytes), command)?;
        if self.ranks.is_some() {
            // The user's options for the ranks must not make the merge wait for several nodes.
            batch.options.extend(["--nodes=1", "--ntasks=1"].map(String::from));
        }
        if let Some(array) = array {
            // Given several clusters, Slurm might choose another for the merge, where the number means another job.
            batch.options.extend(array.cluster_option());
            batch.options.push(format!("--dependency=afterany:{}", array.number));
        }
        Ok(batch)
    }

    /// Returns the array, if there is one, and the merge.
    pub fn submit(&self) -> Result<(Option<JobId>, JobId)> {
        let _claim = Lock::take(&Folder::scratch(&self.folder, Scratch::SlurmLock), false)?.ok_or_else(|| {
            Diagnostic::error(format!("another `exprun submit` is using `{}`", self.folder.display()))
                .help("let it finish")
        })?;
        // Another may have come and gone since this one first looked.
        ensure_none_queued(&self.folder)?;
        disk::create_directory(&self.folder.join(LOGS))?;
        let mut record = String::new();
        let mut submit = |batch: Batch| {
            let job = cluster::submit(&batch)?;
            record += &format!("{job}\n");
            disk::replace(&record_of(&self.folder), &[record.as_bytes()], Durability::Kill).map(|()| job)
        };
        let array = self.array()?.map(&mut submit).transpose()?;
        let merge = submit(self.merge(array.as_ref())?).map_err(|error| match &array {
            Some(JobId { number, .. }) => {
                error.help(format!("the array is queued as job {number}; when it has ended, run `exprun merge`"))
            }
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
