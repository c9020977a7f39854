//! Runs all that a file asks for: every point of its sweeps, then its summary, into one results folder.

mod conclusion;
mod finished;
mod followers;
mod for_gpu;
mod in_memory;
mod matching;
mod origins;
mod points;
mod revision;
mod sweep;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::{Duration, Instant};

use origins::Origins;
use revision::Revision;

use super::protocol::{Engine, Environment, PointResult, Progress};
use super::resources::{ensure_fits_disk, joining_bytes, largest, share_threads, usable_threads};
use crate::backend::cpu::kernel::InstructionSet;
use crate::backend::{BackendKind, Share};
use crate::base::{Diagnostic, Ranks, Result, hardware};
use crate::ir::{EXPECTATIONS, SpikeSource, Study, TableId};
use crate::output::results::{Folder, Input, Launch, Manifest, NamedCheckpoints, Status, StoredTables, write_copy};
use crate::syntax::program::{File, Program};

pub use finished::{Finished, describe_point};
pub use followers::{dismiss, follow};
pub use in_memory::{ensure_samples_fit, run_in_memory};
pub use points::{WorkSoFar, share_out};
pub use sweep::check_shard;

pub const CHECKPOINT_INTERVAL: Duration = Duration::from_secs(600);

/// Every `count`th point, from point `number` on.
#[derive(Clone, Copy, Debug)]
pub struct Shard {
    pub number: usize,
    pub count: usize,
}

#[derive(Clone, Copy, Debug)]
pub enum Mode {
    /// Runs every point, in place of earlier results if `force`.
    Fresh { force: bool },
    /// Runs what is left of every point.
    Resume,
    /// Runs what is left of some points, beside other shards, and leaves the joining to a merge.
    Shard(Shard),
    /// Joins the points that have been run.
    Merge,
}

impl Mode {
    /// The points that this process is responsible for.
    pub fn points(self, study: &Study) -> Vec<usize> {
        let Shard { number, count } = if let Mode::Shard(shard) = self { shard } else { Shard { number: 0, count: 1 } };
        (number..study.count).step_by(count).collect()
    }
}

pub struct RunOptions {
    pub folder: PathBuf,
    pub mode: Mode,
    pub launch: Launch,
    /// Whether the folder may go over to edited sources. A run that reads its sources from there has none.
    pub may_revise: bool,
    /// `None` uses as many cores as help.
    pub threads: Option<usize>,
    /// Those that run each point together.
    pub ranks: Ranks,
    pub engine: Engine,
    /// The wall time between a point's checkpoints.
    pub interval: Option<Duration>,
    /// The number of the signal that asks the run to stop, or 0.
    pub signal: Arc<AtomicUsize>,
    /// Set once all points are on the disk. From then on, a signal ends the process at once.
    pub is_saved: Arc<AtomicBool>,
    /// Whether it runs within another program, and so must leave no threads behind.
    pub is_guest: bool,
}

/// A study that is ready to run: its results folder has been checked, but not yet changed.
pub struct StudyRun<'a> {
    program: &'a Program,
    pub study: &'a Study,
    pub options: &'a RunOptions,
    origins: Origins,
    manifest: Manifest,
    /// Ties each point's files to the manifest.
    identity: String,
    table_names: Arc<[String]>,
    is_begun: bool,
    /// Present if the sources are not those that the folder was begun with.
    revision: Option<Revision>,
    /// The bytes that a point's plan takes on the GPU, if it runs on one.
    on_card: u64,
}

impl<'a> StudyRun<'a> {
    /// Checks the folder and finds the checkpoints to start from, and writes nothing.
    pub fn new(program: &'a Program, study: &'a Study, options: &'a RunOptions) -> Result<Self> {
        followers::ensure_all_ready(options.ranks)?;
        // A merge restores nothing, so the checkpoints may be gone.
        let origins = match options.mode {
            Mode::Merge => Origins::default(),
            _ => Origins::find(study, &options.folder)?,
        };
        let on_card =
            if options.engine.backend == BackendKind::Gpu { for_gpu::vet(program, study, options)? } else { 0 };
        let mut manifest = manifest(program, study, options.engine);
        manifest.inputs.extend(origins.inputs.iter().cloned());
        let earlier = match options.mode {
            Mode::Fresh { force } => Folder::ensure_free(&options.folder, force).map(|()| None)?,
            _ if options.may_revise => Folder::begun_run(&options.folder)?,
            _ => Folder::earlier_run(&options.folder, &manifest)?,
        };
        if earlier.is_none() {
            ensure_fits_disk(study, &options.folder, Folder::size(&options.folder))?;
        }
        // A shard reads only the data of its own points, so it takes the identity from the folder.
        let same_run = earlier.as_ref().filter(|earlier| !manifest.revises(earlier));
        let (identity, is_begun) = (same_run.unwrap_or(&manifest).identity(), earlier.is_some());
        let (table_names, is_edited) = (manifest.tables.clone().into(), same_run.is_none());
        let revision = None;
        let mut run =
            StudyRun { program, study, options, origins, manifest, identity, table_names, is_begun, revision, on_card };
        if let Some(earlier) = earlier.filter(|_| is_edited) {
            if study.points.len() < study.count {
                return Err(run.manifest.refusal(&earlier, &options.folder, None));
            }
            // Another shard may be revising it just now.
            let _turn = Folder::wait_for_turn(&options.folder, false)?;
            let (signatures, earlier) = (run.signatures()?, Folder::begun_run(&options.folder)?.unwrap_or(earlier));
            let work = if run.manifest.revises(&earlier) { run.match_work(&earlier, &signatures)? } else { Vec::new() };
            run.revision = Some(Revision { signatures, work });
        }
        Ok(run)
    }

    /// Whether the folder holds a run of these very sources, with nothing left to do.
    pub fn is_finished(&self) -> Result<bool> {
        let is_edited = self.revision.is_some();
        Ok(self.is_begun
            && !is_edited
            && Folder::read_manifest(&self.options.folder)?.is_some_and(|it| it.is_finished()))
    }

    /// Claims the folder, and leaves in it all that another process needs to go on. Returns its manifest.
    pub fn open(&self) -> Result<(Folder, Manifest)> {
        let RunOptions { folder: path, mode, launch, .. } = self.options;
        let (mut folder, manifest) = match *mode {
            Mode::Fresh { force } => {
                self.program.data.hold_those_in(path)?;
                Folder::create(path, force, &self.manifest)?
            }
            mode => {
                let _turn = Folder::wait_for_turn(path, self.revision.is_some())?;
                let warnings = self.revision.as_ref().map(|revision| self.revise(&revision.signatures)).transpose()?;
                let (mut folder, manifest) = Folder::reopen(path, matches!(mode, Mode::Shard(_)), &self.manifest)?;
                folder.warnings.extend(warnings.into_iter().flatten());
                (folder, manifest)
            }
        };
        if manifest.is_finished() {
            return Ok((folder, manifest));
        }
        let files = &self.program.files;
        // If a user's file and a standard module have one name, the user's is copied, since only that is read again.
        let is_hidden =
            |file: &Arc<File>| file.is_standard && files.iter().any(|it| !it.is_standard && it.name == file.name);
        for file in files.iter().filter(|file| !is_hidden(file)) {
            // Another version of exprun may have begun the run, with its own standard library.
            folder.warnings.extend(write_copy(path, &file.name, &file.bytes, file.is_standard && self.is_begun)?);
        }
        launch.write(path)?;
        sweep::write_note(self.study, path)?;
        Ok((folder, manifest))
    }

    pub fn run(&self, progress: Progress) -> Result<Finished> {
        let (start, RunOptions { mode, ranks, engine, .. }) = (Instant::now(), self.options);
        let (folder, mut manifest) = self.open()?;
        if manifest.is_finished() {
            return self.found_complete(&folder, manifest);
        }
        followers::ensure_all_see(*ranks, folder.path())?;
        start_wiring_threads(self.study, self.options);
        let points = mode.points(self.study);
        let for_summary =
            Environment { stored: StoredTables::InFolder(folder.path().into()), progress, ..Environment::of(*engine) };
        let mut environment = Environment { signal: self.options.signal.clone(), ..for_summary.clone() };
        if let Mode::Resume | Mode::Merge = mode {
            folder.ensure_room(&self.manifest)?;
            self.verify_named_checkpoints()?;
            Folder::ensure_kept_unchanged(folder.path())?;
        }
        let unsaved = if let Mode::Merge = mode {
            self.ensure_all_ended().map(|()| Default::default())?
        } else {
            self.verify(&points)?;
            if matches!(mode, Mode::Resume) && manifest.status != Status::Running {
                folder.write_manifest(&Manifest { status: Status::Running, ..manifest.clone() })?;
            }
            let left = self.unfinished(&points)?.len();
            environment.share = plan_threads(self.study, (left, self.on_card), self.options, &mut manifest);
            self.run_points(&points, manifest.points_at_once, &environment)
        };
        dismiss(*ranks);
        let results =
            points.into_iter().map(|point| (point, self.result(point, &unsaved).unwrap_or_else(PointResult::failed)));
        let mut finished = Finished::of(self.study, manifest, results);
        finished.unsaved = unsaved;
        finished.warnings.extend(folder.warnings.iter().cloned());
        if !matches!(mode, Mode::Shard(_)) {
            self.conclude(&folder, &mut finished, start, for_summary);
        }
        Ok(finished)
    }

    /// A scheduler ends a job that takes more memory than it has, and leaves it no time to say why.
    pub fn merge_warning(&self) -> Option<Diagnostic> {
        if !matches!(self.options.mode, Mode::Merge) || std::env::var_os("SLURM_JOB_ID").is_none() {
            return None;
        }
        let shortfall = hardware::shortfall(joining_bytes(self.study, &self.work_so_far().ok()?.rows))?;
        let help = "if this job is killed, give `exprun submit` again, which then asks for what these rows need";
        Some(Diagnostic::warning(format!("joining and summarising these rows {shortfall}")).help(help))
    }

    fn found_complete(&self, folder: &Folder, manifest: Manifest) -> Result<Finished> {
        if !matches!(self.options.mode, Mode::Shard(_)) {
            folder.clean_up(&manifest);
            if let Some(damage) = NamedCheckpoints::of(folder.path()).damage()?.pop() {
                return Err(NamedCheckpoints::advise(damage.error));
            }
        }
        folder.ensure_whole(&manifest).map(|()| Finished::earlier(manifest))
    }

    fn tables(&self, of_summary: bool) -> Vec<TableId> {
        let is_wanted = |id: &TableId| *id != EXPECTATIONS && self.study.tables[id.0].is_summary == of_summary;
        (0..self.study.tables.len()).map(TableId).filter(is_wanted).collect()
    }

    fn names_of_point_tables(&self) -> Vec<String> {
        self.tables(false).into_iter().map(|id| self.table_names[id.0].clone()).collect()
    }
}

/// A process has one pool. If an earlier run made it, its size changes only the speed of this one.
fn start_wiring_threads(study: &Study, options: &RunOptions) {
    if !options.is_guest {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(usable_threads(study, options.threads));
        // Ranks switch between parallel work and exchanges very often, and a rank may have no core for a second thread.
        let _ = if options.ranks.is_alone() { pool } else { pool.use_current_thread() }.build_global();
    }
}

/// Notes in the manifest how so many `points` will share the machine, and returns the share of each. Each takes
/// `on_card` bytes of a GPU besides its synapses.
pub fn plan_threads(
    study: &Study,
    (points, on_card): (usize, u64),
    options: &RunOptions,
    manifest: &mut Manifest,
) -> Share {
    let (side_by_side, threads) = share_threads(study, points, options.threads);
    let share = match options.engine.backend {
        BackendKind::Cpu => Share { threads, side_by_side, ranks: options.ranks },
        BackendKind::Gpu => for_gpu::share(study, points, on_card),
        BackendKind::Reference => Share { side_by_side, ..Share::ALONE },
    };
    (manifest.points_at_once, manifest.threads) = (share.side_by_side, share.side_by_side * share.threads);
    (manifest.backend, manifest.device) = (options.engine.backend.name().into(), options.engine.device());
    share
}

/// The `most` first items for a message, each on a new line, and then a count of the others.
fn first_lines<T>(items: &[T], most: usize, show: impl Fn(&T) -> String) -> String {
    let lines = String::from_iter(items.iter().take(most).map(|item| format!("\n{}", show(item))));
    if items.len() > most { format!("{lines}\nand {} more", items.len() - most) } else { lines }
}

pub fn manifest(program: &Program, study: &Study, engine: Engine) -> Manifest {
    let sources = program.files.iter().map(|file| Input::new(&file.name, &file.bytes));
    let data = program.data.hashes().into_iter().map(|(name, sha256)| Input { name, sha256 });
    let populations = study.first.iter().flat_map(|first| &first.populations);
    let populations = populations.filter(|it| it.size > 0 && !matches!(it.source, SpikeSource::Background));
    Manifest {
        experiment: program.files.last().map(|file| file.name.clone()).unwrap_or_default(),
        description: study.description.clone(),
        parameters: study.parameters.clone(),
        set: program.overrides.iter().map(|set| (set.name.text.clone(), set.text.clone())).collect(),
        inputs: sources.chain(data).collect(),
        standard: program.files.iter().filter(|file| file.is_standard).map(|file| file.name.clone()).collect(),
        tables: study.tables.iter().map(|table| table.name.clone()).collect(),
        figures: study.figures.clone(),
        checksums: Some(Default::default()),
        points: study.count,
        ranks: study.ranks.unwrap_or(1),
        backend: engine.backend.name().into(),
        device: engine.device(),
        instruction_set: if engine.is_plain { "plain" } else { InstructionSet::chosen().name() }.to_string(),
        neurons: largest(study).neurons,
        populations: populations.map(|it| (it.name.to_string(), it.size)).collect(),
        ..Manifest::default()
    }
}
