//! Starts a build with the feature `mpi`. `EXPRUN_MPI_BINARY` names it, if the tests' own build lacks that, and
//! `EXPRUN_MPIRUN` names its library's launcher, if that is not `mpirun`.

use std::ffi::OsString;

use super::{Experiment, binary};

/// For Open MPI and for MPICH: any number of ranks may start, as any user, and they talk through shared memory.
const SETTINGS: [(&str, &str); 8] = [
    ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
    ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
    ("OMPI_MCA_rmaps_base_oversubscribe", "1"),
    ("OMPI_MCA_hwloc_base_binding_policy", "none"),
    ("OMPI_MCA_pml", "ob1"),
    ("OMPI_MCA_btl", "self,vader"),
    ("OMPI_MCA_oob_tcp_if_include", "lo"),
    ("UCX_TLS", "self,sm"),
];

pub fn mpi_binary() -> OsString {
    std::env::var_os("EXPRUN_MPI_BINARY").unwrap_or_else(binary)
}

pub fn mpirun() -> OsString {
    std::env::var_os("EXPRUN_MPIRUN").unwrap_or("mpirun".into())
}

impl Experiment {
    /// Runs the build with MPI, after the words of a `launcher`.
    pub fn launched_by(mut self, launcher: &[OsString]) -> Self {
        self.program = [launcher, &[mpi_binary()]].concat();
        SETTINGS.into_iter().fold(self, |it, (name, value)| it.env(name, value))
    }

    pub fn on_ranks(self, ranks: usize) -> Self {
        self.launched_by(&[mpirun(), "-n".into(), ranks.to_string().into()]).options(&["--mpi"])
    }
}
