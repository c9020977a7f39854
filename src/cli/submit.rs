//! `exprun submit`.

use std::path::absolute;

use super::arguments::Submit;
use super::{DONE, ExitStatus, display, failing, load, say};
use crate::diagnostic::Diagnostic;
use crate::ir::Study;
use crate::resources::{allowance, useful_threads};
use crate::results::{Folder, Status};
use crate::slurm::{self, Cluster, Submission};
use crate::study::{Mode, Options, Plan, Shard};
use crate::wording::counted;

/// A job that asks for more cores waits longer, and few networks repay that. `--threads` asks for any number.
const USUAL_CORES: usize = 8;

pub fn submit(arguments: &Submit) -> Result<ExitStatus, ExitStatus> {
    let job = arguments.destination.apply(arguments.source.job());
    let (program, study) = load(&job, false)?;
    let mode = if arguments.destination.force {
        Mode::Fresh { force: true }
    } else {
        Mode::Shard(Shard { number: 0, count: 1 })
    };
    let options = Options { mode, ..job.options() };
    let outcome = Plan::new(&program, &study, &options).and_then(|plan| hand_over(arguments, &study, &options, &plan));
    say(&outcome.map_err(failing(&program))?);
    Ok(DONE)
}

/// Returns what to tell the user.
fn hand_over(arguments: &Submit, study: &Study, options: &Options, plan: &Plan) -> Result<String, Diagnostic> {
    let is_replaced = arguments.destination.force;
    if !is_replaced && Folder::read_manifest(&options.folder)?.is_some_and(|it| it.status == Status::Complete) {
        return Ok(display::already_complete(&options.folder));
    }
    let left = plan.unfinished(&options.mode.points(study))?;
    let submission = submission(arguments, study, options, &left)?;
    let work = format!(
        "{} of {}, in {}",
        left.len(),
        counted(study.points.len() as f64, "point"),
        counted(submission.unfinished.len() as f64, "task")
    );
    if arguments.dry_run {
        let array = submission.array()?;
        let merge = submission.merge(array.as_ref().map(|_| "ARRAY_JOB"))?;
        let array = array.map_or_else(String::new, |array| format!("{array}\n"));
        return Ok(format!("# {work}\n{array}{merge}"));
    }
    slurm::ensure_none_queued(&options.folder)?;
    drop(plan.open()?);
    let (array, merge) = submission.submit()?;
    let array = array.map_or_else(|| "Every point has been run".into(), |job| format!("Job {job} runs {work}"));
    Ok(format!("{array}. Job {merge} then merges them.\nResults and logs will be in {}\n", options.folder.display()))
}

fn submission(arguments: &Submit, study: &Study, options: &Options, left: &[usize]) -> Result<Submission, Diagnostic> {
    let cluster = Cluster::ask();
    if cluster.array_size == 0 {
        return Err(
            Diagnostic::error("this cluster allows no job arrays").help("run `--shard K/N` in jobs of your own")
        );
    }
    let shards =
        study.points.len().min(cluster.array_size).min(arguments.tasks.map_or(usize::MAX, |tasks| tasks as usize));
    let mut unfinished = Vec::from_iter(left.iter().map(|point| point % shards));
    unfinished.sort_unstable();
    unfinished.dedup();
    let lost = |error| Diagnostic::error(format!("cannot tell where exprun or its results are: {error}"));
    let usual_cores = useful_threads(study).min(USUAL_CORES).min(cluster.cores.unwrap_or(USUAL_CORES));
    Ok(Submission {
        program: std::env::current_exe().map_err(lost)?,
        folder: absolute(&options.folder).map_err(lost)?,
        name: arguments.source.file.file_stem().unwrap_or_default().to_string_lossy().into(),
        shards,
        unfinished,
        cores: arguments.effort.threads.map_or(usual_cores, usize::from),
        point_bytes: allowance(study),
        samples: study.points.iter().map(|point| point.estimate.certain_samples).sum(),
        own_options: arguments.effort.arguments(),
        sbatch_options: arguments.sbatch.clone(),
    })
}
