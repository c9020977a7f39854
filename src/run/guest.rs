//! Jobs within another program, such as Python. They are parsed once, take data from memory, can be stopped, and leave no
//! threads behind. Only the crate in `python/` calls these, so they are no part of the promised interface.

use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use super::job::{Error, Job, Outcome, Parsed, Purpose};
use super::resources::share_threads;
use super::results::Results;
use super::study::{RunOptions, share_out};
use crate::backend::cpu::kernel::InstructionSet;
use crate::base::hardware;
use crate::data::Argument;
use crate::syntax::program::{Buffers, Program};

/// Runs `work` on a pool of one thread, which has room for deep recursion.
pub(super) fn on_own_thread<R: Send>(work: impl FnOnce() -> Result<R, Error> + Send) -> Result<R, Error> {
    InstructionSet::detect().and(hardware::stated_cores()).map_err(Error)?;
    hardware::own_pool(1).map_err(|error| Error::new(&Program::default(), &[error]))?.install(work)
}

#[doc(hidden)]
impl Job {
    /// Parses a file, or a `text` that stands in for it.
    pub fn parsed(file: &Path, text: Option<&str>) -> Result<Job, Error> {
        let buffers = Buffers::from_iter(text.map(|text| (file.to_path_buf(), text.as_bytes().into())));
        let program = on_own_thread(|| Ok(Program::edited(file, buffers)))?;
        let mut job = Job::new(file);
        job.parsed = Some(Parsed(Arc::new(program)));
        Ok(job)
    }

    /// Looks for mistakes, and reads the data that its runs will share.
    pub fn prepare(&self) -> Result<(), Error> {
        on_own_thread(|| {
            let (program, study, diagnostics) = self.load(Purpose::Oversee);
            study.map(drop).ok_or_else(|| Error::new(&program, &diagnostics))
        })
    }

    /// The same job with more values, which stops once `signal` is not 0.
    #[must_use]
    pub fn with(&self, arguments: Vec<Argument>, signal: &Arc<AtomicUsize>) -> Job {
        let mut job = self.clone();
        job.overrides.retain(|old| arguments.iter().all(|new| new.name != old.name));
        job.overrides.extend(arguments);
        job.signal = signal.clone();
        job
    }

    pub fn run_as_guest(&self) -> Result<Outcome, Error> {
        on_own_thread(|| self.run_into_folder(RunOptions { is_guest: true, ..self.options() }))
    }

    /// Runs jobs in memory, as many side by side as the first one's size allows. Those that a signal spares are left out.
    pub fn run_many(jobs: &[Job]) -> Result<Vec<Result<Results, Error>>, Error> {
        let Some(first) = jobs.first() else { return Ok(Vec::new()) };
        let ended = Vec::from_iter(jobs.iter().map(|_| OnceLock::new()));
        on_own_thread(|| {
            let usable = hardware::cores().min(first.threads.unwrap_or(usize::MAX));
            let study = first.load(Purpose::Run).1;
            let at_once =
                study.map_or(usable.min(jobs.len()), |study| share_threads(&study, jobs.len(), first.threads).0);
            share_out(jobs.len(), at_once, Some(1), |places| {
                for k in places.take_while(|_| first.signal.load(Ordering::Relaxed) == 0) {
                    let mut job = jobs[k].clone();
                    if at_once > 1 {
                        job.threads = Some((usable / at_once).max(1));
                    }
                    ended[k].get_or_init(|| job.attempt_here());
                }
            });
            Ok(())
        })?;
        Ok(ended.into_iter().filter_map(OnceLock::into_inner).collect())
    }
}
