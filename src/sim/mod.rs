//! The state of a network, and the loop that advances it.
//!
//! Each thread owns a [`shard`]: a share of every population, and the synapses onto it. Threads tell each other
//! which neurons spiked, and each applies all spikes to its own targets in the same order, so the number of threads
//! changes no bit. [`Network`] is the one handle on all of them.

mod deliver;
mod describe;
mod events;
mod faults;
mod flights;
mod inspection;
mod lottery;
mod meeting;
mod mirrors;
mod misses;
mod network;
mod neurons;
mod outline;
mod pace;
mod plan;
mod populations;
mod projections;
mod reading;
mod saved;
mod schedule;
mod shard;
mod siblings;
mod sweep;
mod synapses;
mod team;
mod timetable;
mod warnings;
pub mod wiring;

pub use inspection::{BlockView, Inspection, PopulationView};
pub use network::{Network, Snapshot};
pub use outline::Outline;
pub use populations::Application;
pub use projections::{Growth, Rewiring};
pub use saved::{Recuts, Saved};

use faults::{Cause, Fault, Reader};

use crate::base::maths::Key;
use crate::base::units::Steps;
use crate::ir::value::PopulationId;

/// Spikes sort by time, then by population and index. That is the order in which they are delivered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Spike {
    pub step: Steps,
    pub population: PopulationId,
    pub neuron: u32,
}

/// The present step, and what its kernels take from it.
#[derive(Clone, Copy, Debug, Default)]
struct Moment {
    step: Steps,
    time: f64,
    /// How many steps the equations have been integrated through: `step`, and one more late in the step.
    clock: Steps,
    stream: Key,
}

#[inline]
fn least<T: Ord>(a: Option<T>, b: Option<T>) -> Option<T> {
    if b.is_none() { a } else { a.into_iter().chain(b).min() }
}
