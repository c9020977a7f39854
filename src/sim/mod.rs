//! What the language means for a network, over any back end: parameters, stimuli, wiring, edits and reading.
//!
//! Wiring, starting values and readings use the CPU's kernels whichever back end takes the steps.
//! [`Network`] holds the state that is no column of numbers, and makes a new plan whenever that has changed.

mod checkpoint;
mod classes;
mod describe;
mod edits;
mod faults;
mod inspection;
mod lowering;
mod network;
mod occasions;
mod pending;
mod populations;
mod projections;
mod reading;
mod scan;
mod spike_patterns;
mod synapse_values;
mod tabulated;
mod takeover;
mod taps;
mod warnings;
mod wiring;

pub use checkpoint::{Fingerprint, Saved};
pub use edits::{Growth, Rewiring};
pub use inspection::{BlockView, Inspection};
pub use network::{Network, Snapshot};
pub use occasions::EventReader;
pub use populations::Application;
pub use spike_patterns::SpikePattern;
pub use takeover::{Arrival, Takeover};
pub use taps::Tapped;
pub use wiring::COST_OF_A_PICK;

use crate::base::Result;
