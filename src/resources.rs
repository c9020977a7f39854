//! What a study needs of the machine's memory and cores, and how it shares them out.

use std::thread;

use crate::diagnostic::Diagnostic;
use crate::ir::{Estimate, Study};

const MOST_THREADS: usize = 1024;

/// Below these sizes, meeting at a barrier costs a step more than a second thread saves.
const THREADED_OPERATIONS: f64 = 1e5;
const THREADED_SYNAPSES: f64 = 5e6;
const THREADED_CONTINUOUS_SYNAPSES: f64 = 2e4;

/// From this size on, a point has all the threads to itself, so that only one network is in memory.
const LARGE_NETWORK_BYTES: f64 = 5e8;

pub fn largest(study: &Study) -> Estimate {
    study
        .points
        .iter()
        .map(|point| point.estimate)
        .max_by(|a, b| a.memory_bytes.total_cmp(&b.memory_bytes))
        .unwrap_or_default()
}

fn memory_limit() -> f64 {
    let mut system = sysinfo::System::new();
    system.refresh_memory();
    let total = system.cgroup_limits().map_or(system.total_memory(), |limits| limits.total_memory);
    if total == 0 { f64::INFINITY } else { total as f64 }
}

pub fn show_bytes(bytes: f64) -> String {
    let (size, unit) = if bytes >= f64::from(1 << 30) { (1 << 30, "GiB") } else { (1 << 20, "MiB") };
    format!("{} {unit}", crate::units::show_rounded((bytes / f64::from(size)).max(0.1), 3))
}

pub fn ensure_fits(study: &Study) -> Result<(), Diagnostic> {
    let (estimate, limit) = (largest(study), memory_limit());
    if estimate.memory_bytes <= limit {
        return Ok(());
    }
    let point = study.points.iter().find(|point| point.estimate.memory_bytes > limit);
    let error = Diagnostic::error(format!(
        "this network needs about {} of memory for its {:.3e} synapses, and this machine has {}",
        show_bytes(estimate.memory_bytes),
        estimate.synapses,
        show_bytes(limit)
    ));
    let spans = point.into_iter().flat_map(|point| point.projections.iter().map(|projection| projection.span).take(4));
    Err(spans
        .fold(error, |error, span| error.label(span, "these synapses"))
        .help("use fewer neurons or synapses, or `precision = single`"))
}

/// How many points run side by side, and on how many threads each.
pub fn share_threads(study: &Study, asked: Option<usize>) -> (usize, usize) {
    let (threads, estimate) = (usable_threads(asked), largest(study));
    let fit = (memory_limit() / 4.0 / estimate.memory_bytes.max(1.0)) as usize;
    let side_by_side =
        if estimate.memory_bytes >= LARGE_NETWORK_BYTES { 1 } else { threads.min(study.points.len()).min(fit).max(1) };
    let work = (estimate.operations / THREADED_OPERATIONS)
        .max(estimate.synapses / THREADED_SYNAPSES)
        .max(estimate.continuous_synapses / THREADED_CONTINUOUS_SYNAPSES);
    let useful = ((2.0 * work) as usize).max(1);
    (side_by_side, (threads / side_by_side).min(asked.unwrap_or(useful)))
}

/// Each thread walks every spike's row, so threads beyond the cores would only add work.
pub fn usable_threads(asked: Option<usize>) -> usize {
    let cores = stated_cores().ok().flatten().unwrap_or_else(|| thread::available_parallelism().map_or(1, usize::from));
    asked.map_or(cores, |asked| asked.min(cores))
}

/// The count of cores that the environment gives in place of the system's.
pub fn stated_cores() -> Result<Option<usize>, String> {
    let text = std::env::var("EXPRUN_CORES").unwrap_or_default();
    match text.parse() {
        Ok(cores @ 1..=MOST_THREADS) => Ok(Some(cores)),
        _ if text.is_empty() => Ok(None),
        _ => Err(format!("EXPRUN_CORES is `{text}`; use a whole number from 1 to {MOST_THREADS}")),
    }
}
