//! The form in which synapses pass to and from a back end: for a range of targets, a row for each source.
//!
//! The CPU back end runs on it as it is. Another may pack the synapses as it likes.

mod buffer;
mod roster;
mod stripe;

pub use buffer::{Buffer, PADDING};
pub use roster::Roster;
pub use stripe::{Delays, Field, Indices, Layout, Shape, Stripe, running_total, share, write_mask};
