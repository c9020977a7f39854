//! The form in which synapses pass to and from a back end: for a range of targets, a row for each source.
//!
//! The CPU back end runs on it as it is. Another may pack the synapses as it likes.

mod buffer;
mod field;
mod pending;
mod roster;
mod stripe;
mod tile;

pub use buffer::{Buffer, PADDING};
pub use field::{Field, pick, put};
pub use pending::Pending;
pub use roster::Roster;
pub use stripe::{Delays, Indices, Layout, Shape, Stripe, running_total, write_mask};
pub use tile::{PASS_TILE, Synapse, Tile};
