//! What a study needs of the machine, and how its points share the cores.

mod joining;

use std::path::Path;

pub use joining::joining_bytes;

use crate::base::{Diagnostic, Result, hardware, show_bytes};
use crate::ir::{ColumnRole, Estimate, SPIKES, Study, Table};
use crate::output::results::GROUP_ROWS;

/// Below these sizes, meeting at a barrier costs a step more than a second thread saves.
const THREADED_OPERATIONS: f64 = 8e4;
const THREADED_SYNAPSES: f64 = 5e6;
const THREADED_CONTINUOUS_SYNAPSES: f64 = 2e4;

/// All pairs of fewer neurons are visited in about the time that it takes to start the threads of a large machine.
const FEWEST_WIRED_IN_PARALLEL: u64 = 1000;

/// From this size on, a point has all the threads to itself, so that only one network is in memory.
const LARGE_NETWORK_BYTES: f64 = 5e8;

/// Besides its network, a running point holds rows that wait to be written, and spikes in flight.
const POINT_BYTES: f64 = 1.28e8;

/// A cell of a row group that is being filled, with the room that its buffers keep for growing.
const BUFFERED_CELL_BYTES: f64 = 8.0;

/// Only the run tells how many spikes there are. Few networks fire faster than this, in Hz.
pub const HIGH_RATE: f64 = 200.0;

/// A running point has its lock open, a table and an array of a checkpoint, and two more while it moves on to the next.
const FILES_OF_A_POINT: usize = 5;

/// About the least that a measured value takes in a table.
const SAMPLE_BYTES: f64 = 4.0;

/// By point, what falls to this process.
fn estimates(study: &Study) -> impl Iterator<Item = Estimate> {
    study.points.iter().map(|point| point.estimate.shared_among(study.ranks.unwrap_or(1)))
}

pub fn largest(study: &Study) -> Estimate {
    estimates(study).max_by(|a, b| a.memory_bytes.total_cmp(&b.memory_bytes)).unwrap_or_default()
}

/// The memory to set aside for one point. Branches and edits may hold a second copy of the network.
pub fn allowance(study: &Study) -> f64 {
    let needs = |Estimate { memory_bytes, largest_edit, .. }| memory_bytes + memory_bytes.max(largest_edit.0);
    estimates(study).map(needs).fold(0.0, f64::max) + buffer_bytes(study)
}

/// Each recording holds up to a row group. A few of those are within [`POINT_BYTES`].
fn buffer_bytes(study: &Study) -> f64 {
    let held = |(&table, &rows): (&usize, &f64)| {
        row_group_bytes(&study.tables[table], if table == SPIKES.0 { HIGH_RATE * rows } else { rows })
    };
    POINT_BYTES.max(POINT_BYTES / 2.0 + study.survey.most_recorded.iter().map(held).sum::<f64>())
}

/// Labels and indices take next to no room, once they are encoded.
fn row_group_bytes(table: &Table, rows: f64) -> f64 {
    let columns = table.columns.iter().filter(|column| matches!(column.role, ColumnRole::Time | ColumnRole::Value));
    rows.min(GROUP_ROWS as f64) * columns.count() as f64 * BUFFERED_CELL_BYTES
}

pub fn ensure_fits_memory(study: &Study) -> Result<()> {
    let (estimate, limit) = (largest(study), hardware::memory());
    if estimate.memory_bytes <= limit.bytes {
        return estimates(study).try_for_each(ensure_edits_fit);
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
    let (who, more) = match study.ranks {
        Some(ranks @ 2..) => (format!("each of the {ranks} ranks"), "more ranks"),
        _ => ("this network".into(), "several machines, with `--mpi`"),
    };
    let mut error = Diagnostic::error(format!("{who} needs about {needed} of memory for its {what}, and {limit}"));
    if let Some(point) = &study.survey.largest {
        error.labels.extend(point.projections.iter().take(4).map(|it| (it.span, "these synapses".into())));
    }
    Err(error.help(format!("use fewer neurons or synapses, or `precision = single`, or {more}")))
}

pub fn ensure_edits_fit(Estimate { largest_edit: (bytes, span), .. }: Estimate) -> Result<()> {
    let Some(shortfall) = hardware::shortfall(bytes) else { return Ok(()) };
    let help = "make fewer synapses, or use `precision = single`";
    Err(Diagnostic::error(format!("this rule {shortfall}")).at(span).help(help))
}

/// `replaced` bytes will be freed first.
pub fn ensure_fits_disk(study: &Study, folder: &Path, replaced: u64) -> Result<()> {
    let samples: f64 = study.points.iter().map(|point| point.estimate.certain_samples).sum();
    let free = hardware::free_disk(folder).map(|free| free + replaced as f64);
    let Some(free) = free.filter(|&free| SAMPLE_BYTES * samples > free) else { return Ok(()) };
    let (needed, free, folder) = (show_bytes(SAMPLE_BYTES * samples), show_bytes(free), folder.display());
    let message =
        format!("recording {samples:.3e} samples needs at least {needed}, and the disk of `{folder}` has {free} free");
    let help = "record fewer neurons or less often, as with `every 10 ms`, or choose another disk with `--out`";
    Err(Diagnostic::error(message).help(help))
}

/// The most threads that one point gains from.
pub fn useful_threads(study: &Study) -> usize {
    let Estimate { operations, synapses, continuous_synapses, .. } = largest(study);
    let work = (operations / THREADED_OPERATIONS).max(synapses / THREADED_SYNAPSES);
    let work = work.max(continuous_synapses / THREADED_CONTINUOUS_SYNAPSES);
    ((2.0 * work) as usize).max(1)
}

/// What one point takes while it runs, its IR included.
fn running_bytes(study: &Study) -> f64 {
    allowance(study) + study.checking_bytes
}

/// How many more threads of this size fit in half of the address space that one point leaves.
fn room_for_threads(study: &Study, bytes: f64) -> usize {
    ((hardware::free_address_space() - running_bytes(study)) / 2.0 / bytes) as usize
}

/// Each thread walks every spike's row, so threads beyond the cores would only add work.
pub fn usable_threads(study: &Study, asked: Option<usize>) -> usize {
    // For each, there is one thread that simulates and one that wires.
    let fit = room_for_threads(study, 2.0 * hardware::THREAD_BYTES).saturating_add(1);
    hardware::cores().min(asked.unwrap_or(usize::MAX)).min(fit)
}

/// The threads with which each of so many points `side_by_side` builds its network, if it must start them itself.
pub fn wiring_threads(study: &Study, asked: Option<usize>, side_by_side: usize) -> usize {
    let is_quick = study.points.iter().all(|point| point.estimate.neurons < FEWEST_WIRED_IN_PARALLEL);
    if is_quick { 1 } else { (usable_threads(study, asked) / side_by_side).max(1) }
}

/// How many of so many `points` the host has room for at once.
pub fn room_for_points(study: &Study, points: usize) -> usize {
    // A further point has a deep stack, and a thread that writes its tables.
    let reserved = hardware::STACK_BYTES as f64 + hardware::THREAD_BYTES + running_bytes(study);
    let limits = [
        points,
        // Half of the memory is left for what the estimate does not know, and for other programs.
        (hardware::memory().bytes / 2.0 / running_bytes(study)) as usize,
        room_for_threads(study, reserved).saturating_add(1),
        hardware::free_files() / FILES_OF_A_POINT,
    ];
    let is_large = largest(study).memory_bytes >= LARGE_NETWORK_BYTES;
    if is_large || study.ranks.is_some() { 1 } else { limits.into_iter().fold(usize::MAX, usize::min).max(1) }
}

/// How many of so many `points` run side by side, and on how many threads each.
pub fn share_threads(study: &Study, points: usize, asked: Option<usize>) -> (usize, usize) {
    let threads = usable_threads(study, asked);
    let side_by_side = room_for_points(study, points.min(threads));
    (side_by_side, (threads / side_by_side).min(asked.unwrap_or_else(|| useful_threads(study))))
}
