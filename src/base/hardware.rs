//! What this process may use of the machine: cores, memory and disk, within the limits of cgroups, Slurm and `ulimit`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;
use std::thread;

mod neighbours;

pub use neighbours::{claims, share_with};

use super::wording::show_bytes;
use neighbours::Shared;

const MOST_THREADS: usize = 1024;

/// Formulas and syntax trees are walked recursively, within limits that this leaves room for.
pub const STACK_BYTES: usize = 256 << 20;
/// The address space that an ordinary thread reserves: its stack, and the arena that glibc's allocator gives it.
pub const THREAD_BYTES: f64 = (66 << 20) as f64;
/// What a run of one point on one thread reserves and never touches: a deep stack, three arenas and the program.
const RESERVED_BYTES: f64 = 5e8;
/// For the standard streams, the folder's lock, and a few files that the process may have inherited.
const RESERVED_FILES: usize = 8;

/// Threads with deep stacks, which do all the parallel work that is started on them. Unlike rayon's global pool they end
/// with their job, so a process that forks afterwards leaves its child no dead threads to wait for.
pub fn own_pool(threads: usize) -> super::Result<rayon::ThreadPool> {
    rayon::ThreadPoolBuilder::new().num_threads(threads).stack_size(STACK_BYTES).build().map_err(|error| {
        super::Diagnostic::error(format!("cannot start {}: {error}", super::counted(threads as f64, "thread")))
            .help("ask for fewer threads, or raise the limits of `ulimit`")
    })
}

/// Slurm writes 0 for "no limit".
fn slurm(variable: &str) -> Option<usize> {
    std::env::var(variable).ok()?.parse().ok().filter(|&number| number > 0)
}

fn slurm_cores() -> Option<usize> {
    slurm("SLURM_CPUS_PER_TASK").or_else(|| Some((slurm("SLURM_CPUS_ON_NODE")? / Shared::Machine.users()).max(1)))
}

/// The count of cores that the user gives in place of the system's.
pub fn stated_cores() -> Result<Option<usize>, String> {
    let text = std::env::var("EXPRUN_CORES").unwrap_or_default();
    match text.parse() {
        Ok(cores @ 1..=MOST_THREADS) => Ok(Some(cores)),
        _ if text.is_empty() => Ok(None),
        _ => Err(format!("EXPRUN_CORES is `{text}`; use a whole number from 1 to {MOST_THREADS}")),
    }
}

/// The system's count allows for a cgroup's quota and for the cores that the process is bound to.
pub fn cores() -> usize {
    let share = || (thread::available_parallelism().map_or(1, usize::from) / Shared::Cores.users()).max(1);
    let cores = stated_cores().ok().flatten().unwrap_or_else(share);
    slurm_cores().map_or(cores, |granted| cores.min(granted))
}

#[derive(Clone, Copy)]
pub struct Memory {
    pub bytes: f64,
    /// Who sets the limit, as the subject and verb of a sentence.
    source: &'static str,
    /// Whether the bytes are this rank's share of a limit that others on its machine count against too.
    is_share: bool,
}

impl std::fmt::Display for Memory {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{} {}{}", self.source, show_bytes(self.bytes), if self.is_share { " for each rank" } else { "" })
    }
}

/// The tightest limit.
pub fn memory() -> Memory {
    static TIGHTEST: OnceLock<Memory> = OnceLock::new();
    *TIGHTEST.get_or_init(|| {
        let limit = |bytes: Option<f64>, users: usize, source: &'static str| Memory {
            bytes: bytes.unwrap_or(f64::INFINITY) / users as f64,
            source,
            is_share: users > 1,
        };
        let of_cgroup = |(file, bytes)| limit(Some(bytes), Shared::Cgroup(file).users(), "the cgroup allows");
        let (of_job, users) = slurm_mebibytes().unzip();
        let others = own_cgroup_limits().into_iter().map(of_cgroup).chain([
            limit(of_job.map(|mib| mib as f64 * 1048576.0), users.unwrap_or(1), "the Slurm job has"),
            limit(address_space().map(|bytes| (bytes - RESERVED_BYTES).max(bytes / 8.0)), 1, "`ulimit` leaves"),
        ]);
        let physical = limit(physical_memory(), Shared::Machine.users(), "this machine has");
        others.fold(physical, |least, limit| if limit.bytes < least.bytes { limit } else { least })
    })
}

/// The limit, and how many ranks share it. A job has one of the two variables from Slurm, and may have inherited the other
/// from where it was submitted.
fn slurm_mebibytes() -> Option<(usize, usize)> {
    let per_core = slurm("SLURM_MEM_PER_CPU").zip(slurm_cores()).map(|(each, cores)| (each.saturating_mul(cores), 1));
    match (slurm("SLURM_MEM_PER_NODE").map(|all| (all, Shared::Machine.users())), per_core) {
        (Some(per_node), Some(_)) if slurm_job_asked_per_node() => Some(per_node),
        (per_node, per_core) => per_core.or(per_node),
    }
}

fn slurm_job_asked_per_node() -> bool {
    let Some(job) = slurm("SLURM_JOB_ID") else { return false };
    let answer = Command::new("scontrol").args(["show", "job", &job.to_string()]).output();
    answer.is_ok_and(|answer| String::from_utf8_lossy(&answer.stdout).contains(" MinMemoryNode="))
}

/// The most memory that this process has held so far, or 0 on a system that does not tell.
pub fn peak_memory() -> f64 {
    1024.0 * status("VmHWM:").and_then(|text| text.strip_suffix("kB")?.trim().parse().ok()).unwrap_or(0.0)
}

/// What Linux says of this process after a heading.
fn status(heading: &str) -> Option<String> {
    Some(fs::read_to_string("/proc/self/status").ok()?.lines().find_map(|line| line.strip_prefix(heading))?.into())
}

/// What `ulimit` leaves for the data, and for threads beyond the first.
pub fn free_address_space() -> f64 {
    address_space().map_or(f64::INFINITY, |bytes| bytes - RESERVED_BYTES)
}

/// How many more files `ulimit` lets the process open.
pub fn free_files() -> usize {
    let open = fs::read_dir("/dev/fd").map_or(0, Iterator::count);
    #[cfg(unix)]
    let most = rustix::process::getrlimit(rustix::process::Resource::Nofile).current;
    #[cfg(not(unix))]
    let most: Option<u64> = None;
    most.map_or(usize::MAX, |most| (most as usize).saturating_sub(RESERVED_FILES.max(open + 2)))
}

/// If so many bytes do not fit in memory, the end of a sentence that says so.
pub fn shortfall(bytes: f64) -> Option<String> {
    (bytes > memory().bytes).then(|| format!("needs about {} of memory, and {}", show_bytes(bytes), memory()))
}

fn physical_memory() -> Option<f64> {
    let mut system = sysinfo::System::new();
    system.refresh_memory();
    Some(system.total_memory() as f64).filter(|&bytes| bytes > 0.0)
}

fn own_cgroup_limits() -> Vec<(PathBuf, f64)> {
    cgroup_limits(Path::new("/sys/fs/cgroup"), &fs::read_to_string("/proc/self/cgroup").unwrap_or_default())
}

/// Each limit on memory, with its file. One may be set on the process's own group or on any above it, in either version of
/// cgroups. Beyond `memory.high` a process is not killed, but is slowed until it all but stands still.
fn cgroup_limits(root: &Path, own_groups: &str) -> Vec<(PathBuf, f64)> {
    let mut files = Vec::new();
    for line in own_groups.lines() {
        let Some((controllers, group)) = line.split_once(':').and_then(|(_, rest)| rest.split_once(":/")) else {
            continue;
        };
        for group in Path::new(group).ancestors() {
            if controllers.is_empty() {
                files.extend(["memory.max", "memory.high"].map(|file| root.join(group).join(file)));
            } else if controllers.split(',').any(|it| it == "memory") {
                files.push(root.join("memory").join(group).join("memory.limit_in_bytes"));
            }
        }
    }
    let limit = |file: &Path| fs::read_to_string(file).ok()?.trim().parse::<u64>().ok();
    files.into_iter().filter_map(|file| limit(&file).map(|bytes| (file, bytes as f64))).collect()
}

#[cfg(unix)]
fn address_space() -> Option<f64> {
    use rustix::process::{Resource, getrlimit};
    [Resource::As, Resource::Data].into_iter().filter_map(|it| getrlimit(it).current).min().map(|bytes| bytes as f64)
}

#[cfg(not(unix))]
fn address_space() -> Option<f64> {
    None
}

/// The room on the disk that holds `path`, which need not exist yet.
#[cfg(unix)]
pub fn free_disk(path: &Path) -> Option<f64> {
    let disk = Path::new(".").join(path).ancestors().find_map(|path| rustix::fs::statvfs(path).ok())?;
    // A file system that states no size has none to run out of.
    (disk.f_blocks > 0).then_some(disk.f_bavail as f64 * disk.f_frsize as f64)
}

#[cfg(not(unix))]
pub fn free_disk(_: &Path) -> Option<f64> {
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_limit_of_any_enclosing_cgroup_counts() {
        let root = tempfile::tempdir().unwrap();
        let limits = [
            ("job/memory.max", "2000\n"),
            ("job/step/memory.max", "max\n"),
            ("job/step/memory.high", "max\n"),
            ("job/slowed/memory.high", "900\n"),
            ("other/memory.max", "5\n"),
            ("memory/job/memory.limit_in_bytes", "700\n"),
        ];
        for (file, limit) in limits.map(|(file, limit)| (root.path().join(file), limit)) {
            fs::create_dir_all(file.parent().unwrap()).unwrap();
            fs::write(file, limit).unwrap();
        }
        let cgroup_memory = |root, own| cgroup_limits(root, own).into_iter().map(|(_, bytes)| bytes).reduce(f64::min);
        assert_eq!(cgroup_memory(root.path(), "0::/job/step\n"), Some(2000.0));
        assert_eq!(cgroup_memory(root.path(), "5:cpu:/other\n4:blkio,memory:/job/step\n"), Some(700.0));
        assert_eq!(cgroup_memory(root.path(), "0::/job/slowed/task\n"), Some(900.0));
        assert_eq!(cgroup_memory(root.path(), "0::/\n"), None);
    }
}
