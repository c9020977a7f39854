//! The library's public face: what the command line does, for a Rust program to call.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::{env, fmt, thread};

use super::protocol::Engine;
use super::resources::ensure_fits_memory;
use super::study::{self, CHECKPOINT_INTERVAL, Mode, Shard, StudyRun};
use crate::backend::BackendKind;
use crate::base::hardware::{self, STACK_BYTES};
use crate::base::{Diagnostic, Ranks};
use crate::data::Argument;
use crate::ir::Study;
use crate::output::results::{Launch, Manifest, copy_path};
use crate::syntax::program::{Copies, Program};

/// An experiment file, and how to run it.
///
/// ```
/// let folder = tempfile::tempdir()?;
/// let file = folder.path().join("sum.exp");
/// std::fs::write(&file, "param x = 1 mV\nprotocol { expect x + x == 4 mV }")?;
///
/// let outcome = exprun::Job::new(&file).set("x", "2 mV").out(folder.path().join("results")).run()?;
/// assert!(outcome.passed() && outcome.warnings().is_empty());
/// assert!(outcome.folder().join("expectations.parquet").exists());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Job {
    file: PathBuf,
    pub(super) overrides: Vec<Argument>,
    out: Option<PathBuf>,
    pub(super) threads: Option<usize>,
    /// How many are to share each point, if MPI is used.
    ranks: Option<usize>,
    force: bool,
    resume: bool,
    /// The run whose copies of the sources are read, in place of the files themselves.
    begun: Option<Stored>,
    pub(super) parsed: Option<Parsed>,
    /// Anything but 0 asks a run to stop.
    pub(super) signal: Arc<AtomicUsize>,
}

/// The files as they were read beforehand, by a program that runs them many times.
#[derive(Clone)]
pub(super) struct Parsed(pub Arc<Program>);

impl fmt::Debug for Parsed {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("Parsed")
    }
}

#[derive(Clone, Debug)]
struct Stored {
    launch: Launch,
    is_plain: bool,
}

/// Why a job is loaded. What runs here must fit in this machine's memory.
#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    Run,
    RunShard(Shard),
    /// To submit or to merge points that run elsewhere.
    Oversee,
}

/// A run that reached its end.
#[derive(Clone, Debug)]
pub struct Outcome {
    folder: PathBuf,
    passed: bool,
    warnings: Vec<String>,
}

/// What is wrong with an experiment or its run, as a terminal would show it.
#[derive(Clone, Debug)]
pub struct Error(pub(super) String);

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Error {}

impl Error {
    pub(super) fn new(program: &Program, diagnostics: &[Diagnostic]) -> Error {
        Error(rendered(program, diagnostics).join("\n"))
    }
}

pub(super) fn rendered(program: &Program, diagnostics: &[Diagnostic]) -> Vec<String> {
    diagnostics.iter().map(|diagnostic| program.sources.render(diagnostic, false)).collect()
}

impl Outcome {
    /// Where the results are.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Whether every `expect` held.
    pub fn passed(&self) -> bool {
        self.passed
    }

    /// The warnings from checking the experiment and from running it, each as a terminal would show it.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}

impl Job {
    /// A job with the file's own parameters, whose results go to `results/<file stem>`.
    pub fn new(file: impl Into<PathBuf>) -> Job {
        let (file, (overrides, out, threads, ranks, begun, parsed, signal)) = (file.into(), Default::default());
        Job { file, overrides, out, threads, ranks, force: false, resume: false, begun, parsed, signal }
    }

    /// Gives a parameter, a setting or a sweep a new value, written as in a file.
    #[must_use]
    pub fn set(mut self, name: &str, value: &str) -> Job {
        self.overrides.push(Argument { name: name.into(), text: value.into(), ..Argument::default() });
        self
    }

    /// Chooses the results folder.
    #[must_use]
    pub fn out(self, folder: impl Into<PathBuf>) -> Job {
        Job { out: Some(folder.into()), ..self }
    }

    /// Chooses the number of threads, which changes no result. 0 leaves the choice to exprun.
    #[must_use]
    pub fn threads(self, threads: usize) -> Job {
        Job { threads: (threads > 0).then_some(threads), ..self }
    }

    /// Allows earlier results in the folder to be replaced.
    #[must_use]
    pub fn force(self, force: bool) -> Job {
        Job { force, ..self }
    }

    /// Goes on from the work in the folder, if there is any. After an edit, that keeps the sweep points which are
    /// unchanged. This takes precedence over [`Job::force`].
    #[must_use]
    pub fn resume(self, resume: bool) -> Job {
        Job { resume, ..self }
    }

    /// Checks the experiment without building anything, and returns the warnings.
    pub fn check(&self) -> Result<Vec<String>, Error> {
        with_deep_stack(|| {
            let (program, study, diagnostics) = self.load(Purpose::Run);
            study.ok_or_else(|| Error::new(&program, &diagnostics))?;
            Ok(rendered(&program, &diagnostics))
        })
    }

    /// Checks and runs the experiment. An `expect` that fails is no error: see [`Outcome::passed`]. Neither is a
    /// warning: see [`Outcome::warnings`].
    pub fn run(&self) -> Result<Outcome, Error> {
        with_deep_stack(|| self.run_into_folder(self.options()))
    }

    pub(super) fn run_into_folder(&self, options: study::RunOptions) -> Result<Outcome, Error> {
        let (program, study, mut diagnostics) = self.load(Purpose::Run);
        let study = study.ok_or_else(|| Error::new(&program, &diagnostics))?;
        let finished = StudyRun::new(&program, &study, &options).and_then(|run| run.run(Arc::new(|_| {})));
        let finished = finished.map_err(|error| Error::new(&program, &[error]))?;
        diagnostics.extend(finished.warnings);
        if !finished.errors.is_empty() {
            return Err(Error::new(&program, &[finished.errors, diagnostics].concat()));
        }
        let passed = finished.manifest.expectations_failed == 0;
        Ok(Outcome { folder: options.folder, passed, warnings: rendered(&program, &diagnostics) })
    }

    /// The job that was begun in `folder`. Its relative paths start from the launch's directory.
    pub(crate) fn begun(folder: &Path, manifest: &Manifest, launch: Launch) -> Job {
        let job =
            manifest.set.iter().fold(Job::new(&launch.file).out(folder), |job, (name, value)| job.set(name, value));
        Job { begun: Some(Stored { launch, is_plain: manifest.is_plain() }), ..job }
    }

    pub(crate) fn on_ranks(self, ranks: Option<usize>) -> Job {
        Job { ranks, ..self }
    }

    pub(super) fn program(&self) -> Program {
        if let Some(Parsed(program)) = &self.parsed {
            return program.again(&self.overrides);
        }
        let folder = self.folder();
        let copies = self.begun.as_ref().map(|_| Box::new(move |name: &str| copy_path(&folder, name)) as Copies);
        Program::load(&self.file, &self.overrides, copies)
    }

    pub(crate) fn load(&self, purpose: Purpose) -> (Program, Option<Study>, Vec<Diagnostic>) {
        let (peak_before, program) = (hardware::peak_memory(), self.program());
        let own_points = match purpose {
            Purpose::RunShard(shard) => study::check_shard(&program, &self.folder(), shard, self.options().engine),
            Purpose::Run | Purpose::Oversee => None,
        };
        let (mut study, mut diagnostics) = match own_points {
            Some((study, warnings)) => (Some(study), warnings),
            None => crate::check::check(&program),
        };
        if let Some(checked) = &mut study {
            (checked.checking_bytes, checked.ranks) = (hardware::peak_memory() - peak_before, self.ranks);
            if !matches!(purpose, Purpose::Oversee)
                && let Err(refusal) = ensure_fits_memory(checked)
            {
                diagnostics.push(refusal);
                study = None;
            }
        }
        (program, study, diagnostics)
    }

    fn folder(&self) -> PathBuf {
        self.out.clone().unwrap_or_else(|| Path::new("results").join(self.file.file_stem().unwrap_or_default()))
    }

    pub(crate) fn options(&self) -> study::RunOptions {
        let Stored { launch, is_plain } = self.begun.clone().unwrap_or_else(|| {
            let [directory, file] =
                [&env::current_dir().unwrap_or_default(), &self.file].map(|it| it.to_string_lossy().into());
            let is_on = |value: String| !["", "0", "false", "no", "off"].contains(&value.to_lowercase().as_str());
            Stored { launch: Launch { directory, file }, is_plain: env::var("EXPRUN_PLAIN").is_ok_and(is_on) }
        });
        study::RunOptions {
            folder: self.folder(),
            mode: if self.resume { Mode::Resume } else { Mode::Fresh { force: self.force } },
            launch,
            may_revise: self.begun.is_none(),
            threads: self.threads,
            ranks: Ranks::ALONE,
            engine: Engine { backend: if is_plain { BackendKind::Reference } else { BackendKind::Cpu }, is_plain },
            interval: Some(CHECKPOINT_INTERVAL),
            signal: self.signal.clone(),
            is_saved: Default::default(),
            is_guest: false,
        }
    }
}

/// Runs `work` on a thread with room for deep recursion, or here if no such thread can be had.
pub(crate) fn with_deep_stack<R: Send>(work: impl Fn() -> R + Sync) -> R {
    thread::scope(|scope| match thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, &work) {
        Ok(thread) => thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
        Err(_) => work(),
    })
}
