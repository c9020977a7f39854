//! `exprun submit`.

use std::path::{Path, absolute};

use super::arguments::Submit;
use super::{DONE, Exit, display, failing, load, misuse, say, show};
use crate::base::{Diagnostic, Result, counted, ranks};
use crate::run::job::Purpose;
use crate::run::resources::useful_threads;
use crate::run::slurm::{self, Cluster, JobId, Launcher, Submission};
use crate::run::study::{Mode, RunOptions, Shard, StudyRun, WorkSoFar};
use crate::syntax::program::Program;

/// A job that asks for more cores waits longer, and few networks repay that. `--threads` asks for any number.
const USUAL_CORES: usize = 8;

pub fn submit(arguments: &Submit, executable: Option<&Path>) -> Exit {
    let job = arguments.destination.apply(arguments.source.job()).on_ranks(arguments.ranks.map(usize::from));
    if arguments.ranks.is_some() {
        ranks::slurm_plugin().and(arguments.effort.ensure_suits_ranks()).map_err(misuse)?;
    }
    let (program, study) = load(&job, Purpose::Oversee)?;
    let whole_sweep = Mode::Shard(Shard { number: 0, count: 1 });
    let mode = if arguments.destination.force { Mode::Fresh { force: true } } else { whole_sweep };
    let options = RunOptions { mode, ..job.options() };
    let run = StudyRun::new(&program, &study, &options).map_err(failing(&program))?;
    say(&hand_over(arguments, &run, executable).map_err(failing(&program))?);
    Ok(DONE)
}

/// Returns what to tell the user.
fn hand_over(arguments: &Submit, run: &StudyRun, executable: Option<&Path>) -> Result<String> {
    let StudyRun { study, options, .. } = *run;
    if run.is_finished()? {
        return Ok(display::already_complete(&options.folder));
    }
    if !arguments.dry_run {
        slurm::ensure_none_queued(&options.folder)?;
    }
    let so_far = run.work_so_far()?;
    let submission = submission(arguments, run, &so_far, executable)?;
    let mut tasks = counted(submission.unfinished.len() as f64, "task");
    tasks.extend(study.ranks.map(|ranks| format!(" of {}", counted(ranks as f64, "rank"))));
    let work = format!("{} of {}, in {tasks}", so_far.left.len(), counted(study.count as f64, "point"));
    if arguments.dry_run {
        let array = submission.array()?;
        let unknown = JobId { number: "ARRAY_JOB".into(), cluster: None };
        let merge = submission.merge(array.as_ref().map(|_| &unknown))?;
        let array = array.map_or_else(String::new, |array| format!("{array}\n"));
        return Ok(format!("# {work}\n{array}{merge}"));
    }
    let warnings = run.open()?.0.warnings;
    show(&Program::default(), &warnings);
    let (array, merge) = submission.submit()?;
    let array =
        array.map_or_else(|| "Every point has been run".into(), |job| format!("Job {} runs {work}", job.number));
    let cluster = merge.cluster.map(|cluster| format!(", on the cluster {cluster}")).unwrap_or_default();
    let (merge, folder) = (merge.number, options.folder.display());
    Ok(format!("{array}. Job {merge} then merges them{cluster}.\nResults and logs will be in {folder}\n"))
}

fn submission(arguments: &Submit, run: &StudyRun, so_far: &WorkSoFar, executable: Option<&Path>) -> Result<Submission> {
    let WorkSoFar { left, rows } = so_far;
    let StudyRun { study, options, .. } = *run;
    let cluster = Cluster::ask(&arguments.sbatch);
    // The merge alone needs no array.
    let most_tasks = if left.is_empty() { 1 } else { cluster.most_tasks()? };
    let shards = study.count.min(most_tasks).min(arguments.tasks.map_or(usize::MAX, |tasks| tasks as usize));
    let merge_bytes = slurm::merge_bytes(study, rows, study.count - left.len());
    let mut unfinished = Vec::from_iter(left.iter().map(|point| point % shards));
    unfinished.sort_unstable();
    unfinished.dedup();
    let lost = |error| Diagnostic::error(format!("cannot tell where exprun or its results are: {error}"));
    let mut usual_cores = useful_threads(study).min(USUAL_CORES).min(cluster.cores.unwrap_or(USUAL_CORES));
    if let Some((ranks, all)) = study.ranks.zip(cluster.all_cores) {
        usual_cores = usual_cores.min((all / ranks).max(1));
    }
    let launcher = |count: usize| {
        ranks::slurm_plugin()
            .map(|plugin| Launcher { ranks: count, plugin: (!cluster.has_mpi_plugin).then_some(plugin) })
    };
    let cores = arguments.effort.threads.map_or(usual_cores, usize::from);
    Ok(Submission {
        program: executable.map_or_else(std::env::current_exe, absolute).map_err(lost)?,
        folder: absolute(&options.folder).map_err(lost)?,
        name: arguments.source.file.file_stem().unwrap_or_default().to_string_lossy().into(),
        shards,
        unfinished,
        ranks: study.ranks.map(launcher).transpose()?,
        cores,
        task_bytes: slurm::task_bytes(study, cores),
        // A guess must not keep the merge from being accepted.
        merge_bytes: merge_bytes.min(cluster.memory_bytes.unwrap_or(f64::INFINITY)),
        // An open branch holds a second copy of the network.
        checkpoint_bytes: 2.0 * study.points.iter().map(|point| point.estimate.memory_bytes).fold(0.0, f64::max),
        own_options: arguments.effort.arguments(),
        sbatch_options: arguments.sbatch.clone(),
    })
}
