//! Joins the processes that a launcher, such as `mpirun` or `srun`, has started.

use super::Ranks;
#[cfg(feature = "mpi")]
use super::mpi::{connect, is_open_mpi};
use crate::base::{Diagnostic, Result, hardware};

/// The variables in which Open MPI, MPICH and Slurm tell a process how many were started, and which it is.
const LAUNCHERS: [[&str; 2]; 3] = [
    ["OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"],
    ["PMI_SIZE", "PMI_RANK"],
    ["SLURM_STEP_NUM_TASKS", "SLURM_PROCID"],
];

fn launched() -> Option<[usize; 2]> {
    let number = |name: &str| std::env::var(name).ok()?.parse().ok();
    LAUNCHERS.into_iter().find_map(|[count, place]| Some([number(count)?, number(place)?]))
}

/// How many processes a launcher has started together with this one, itself included.
pub fn launched_together() -> usize {
    launched().map_or(1, |[count, _]| count)
}

/// Tells which process is to explain why they could not be joined.
pub fn is_first_process() -> bool {
    launched().is_none_or(|[_, place]| place == 0)
}

/// Call it once, before anything asks how much of the machine this process has.
pub fn join() -> Result<Ranks> {
    let ranks = Ranks(Some(Box::leak(Box::new(connect()?))));
    if let count @ 2.. = launched_together()
        && ranks.is_alone()
    {
        ranks.part();
        return Err(Diagnostic::error(format!("{count} processes were started, but MPI has not joined them")).help(
            "use the `mpirun` of the library that exprun was built with; or give `srun` the option `--mpi=pmix` for Open \
             MPI, or `--mpi=pmi2` for MPICH",
        ));
    }
    hardware::share_with(ranks.together(|| Ok(ranks.gather_values(hardware::claims())))?.concat());
    Ok(ranks)
}

/// What `srun --mpi` must name to start ranks of this build.
pub fn slurm_plugin() -> Result<&'static str> {
    Ok(if is_open_mpi()? { "pmix" } else { "pmi2" })
}

#[cfg(not(feature = "mpi"))]
fn connect() -> Result<super::World> {
    Err(not_built())
}

#[cfg(not(feature = "mpi"))]
fn is_open_mpi() -> Result<bool> {
    Err(not_built())
}

#[cfg(not(feature = "mpi"))]
fn not_built() -> Diagnostic {
    Diagnostic::error("this exprun was built without MPI").help(
        "with your site's `mpicc` and libclang at hand, run `cargo install --locked --features mpi --path .` in exprun's \
         sources; see docs/long-runs.md",
    )
}
