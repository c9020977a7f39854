//! The ranks that run on this machine too, and so have a share of its cores and its memory.

use std::path::PathBuf;
use std::sync::OnceLock;

/// The claims of all ranks, this one included.
static CLAIMS: OnceLock<Vec<String>> = OnceLock::new();

/// Something that several ranks may use.
pub(super) enum Shared {
    Machine,
    /// Those that this process is bound to.
    Cores,
    /// The file of a limit on memory.
    Cgroup(PathBuf),
}

impl Shared {
    /// The same for all ranks that use it, and for no other.
    fn claim(&self) -> String {
        let what = match self {
            Shared::Machine => String::new(),
            Shared::Cores => format!("cores {}", super::status("Cpus_allowed_list:").unwrap_or_default()),
            Shared::Cgroup(file) => file.display().to_string(),
        };
        format!("{} {what}", sysinfo::System::host_name().unwrap_or_default())
    }

    /// How many ranks use it.
    pub fn users(&self) -> usize {
        let Some(all) = CLAIMS.get() else { return 1 };
        let own = self.claim();
        all.iter().filter(|claim| **claim == own).count().max(1)
    }
}

/// A name for each thing that this process uses.
pub fn claims() -> Vec<String> {
    let cgroups = super::own_cgroup_limits().into_iter().map(|(file, _)| Shared::Cgroup(file));
    [Shared::Machine, Shared::Cores].into_iter().chain(cgroups).map(|it| it.claim()).collect()
}

/// Takes the [`claims`] of all ranks.
pub fn share_with(all: Vec<String>) {
    let _ = CLAIMS.set(all);
}
