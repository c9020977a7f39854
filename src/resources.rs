//! What a study needs of the machine, and how its points share the cores.

use std::path::Path;

use crate::diagnostic::Diagnostic;
use crate::hardware;
use crate::ir::{Estimate, Study};
use crate::wording::show_bytes;

/// Below these sizes, meeting at a barrier costs a step more than a second thread saves.
const THREADED_OPERATIONS: f64 = 1e5;
const THREADED_SYNAPSES: f64 = 5e6;
const THREADED_CONTINUOUS_SYNAPSES: f64 = 2e4;

/// From this size on, a point has all the threads to itself, so that only one network is in memory.
const LARGE_NETWORK_BYTES: f64 = 5e8;

/// Besides its network, a running point holds rows that wait to be written, and spikes in flight.
const POINT_BYTES: f64 = 1.28e8;

/// About the least that a measured value takes in a table.
const SAMPLE_BYTES: f64 = 4.0;

pub fn largest(study: &Study) -> Estimate {
    let estimates = study.points.iter().map(|point| point.estimate);
    estimates.max_by(|a, b| a.memory_bytes.total_cmp(&b.memory_bytes)).unwrap_or_default()
}

/// The memory to set aside for one point. Branches and edits may hold a second copy of the network.
pub fn allowance(study: &Study) -> f64 {
    let needs = |Estimate { memory_bytes, largest_edit, .. }| memory_bytes + memory_bytes.max(largest_edit.0);
    study.points.iter().map(|point| needs(point.estimate)).fold(0.0, f64::max) + POINT_BYTES
}

pub fn ensure_fits_memory(study: &Study) -> Result<(), Diagnostic> {
    let (estimate, limit) = (largest(study), hardware::memory());
    if estimate.memory_bytes <= limit.bytes {
        return study.points.iter().try_for_each(|point| ensure_edits_fit(point.estimate));
    }
    let needed = show_bytes(estimate.memory_bytes);
    if estimate.probed_bytes > estimate.memory_bytes / 2.0 {
        let message = format!("reading what these probes record needs about {needed} of memory, and {limit}");
        return Err(Diagnostic::error(message).help("probe for less time, or record fewer values or less often"));
    }
    let what = match estimate.synapses {
        0.0 => format!("{} neurons", estimate.neurons),
        synapses => format!("{synapses:.3e} synapses"),
    };
    let error = Diagnostic::error(format!("this network needs about {needed} of memory for its {what}, and {limit}"));
    let point = study.points.iter().find(|point| point.estimate.memory_bytes > limit.bytes);
    let spans = point.into_iter().flat_map(|point| point.projections.iter().map(|projection| projection.span).take(4));
    Err(spans
        .fold(error, |error, span| error.label(span, "these synapses"))
        .help("use fewer neurons or synapses, or `precision = single`"))
}

fn ensure_edits_fit(Estimate { largest_edit: (bytes, span), .. }: Estimate) -> Result<(), Diagnostic> {
    let Some(shortfall) = hardware::shortfall(bytes) else { return Ok(()) };
    Err(Diagnostic::error(format!("this rule {shortfall}"))
        .at(span)
        .help("make fewer synapses, or use `precision = single`"))
}

/// `replaced` bytes will be freed first.
pub fn ensure_fits_disk(study: &Study, folder: &Path, replaced: u64) -> Result<(), Diagnostic> {
    let samples: f64 = study.points.iter().map(|point| point.estimate.certain_samples).sum();
    let free = hardware::free_disk(folder).map(|free| free + replaced as f64);
    let Some(free) = free.filter(|&free| SAMPLE_BYTES * samples > free) else { return Ok(()) };
    Err(Diagnostic::error(format!(
        "recording {samples:.3e} samples needs at least {}, and the disk of `{}` has {} free",
        show_bytes(SAMPLE_BYTES * samples),
        folder.display(),
        show_bytes(free)
    ))
    .help("record fewer neurons or less often, as with `every 10 ms`, or choose another disk with `--out`"))
}

/// The most threads that one point gains from.
pub fn useful_threads(study: &Study) -> usize {
    let estimate = largest(study);
    let work = (estimate.operations / THREADED_OPERATIONS)
        .max(estimate.synapses / THREADED_SYNAPSES)
        .max(estimate.continuous_synapses / THREADED_CONTINUOUS_SYNAPSES);
    ((2.0 * work) as usize).max(1)
}

/// Each thread walks every spike's row, so threads beyond the cores would only add work.
pub fn usable_threads(asked: Option<usize>) -> usize {
    hardware::cores().min(asked.unwrap_or(usize::MAX))
}

/// How many of so many `points` run side by side, and on how many threads each.
pub fn share_threads(study: &Study, points: usize, asked: Option<usize>) -> (usize, usize) {
    // Half of the memory is left for what the estimate does not know, and for other programs.
    let (threads, fit) = (usable_threads(asked), (hardware::memory().bytes / 2.0 / allowance(study)) as usize);
    let is_large = largest(study).memory_bytes >= LARGE_NETWORK_BYTES;
    let side_by_side = if is_large { 1 } else { threads.min(points).min(fit).max(1) };
    (side_by_side, (threads / side_by_side).min(asked.unwrap_or_else(|| useful_threads(study))))
}
