//! What every stage needs, and what knows nothing of neurons: messages, units, arithmetic, files and the machine.

pub mod analysis;
pub mod archive;
mod diagnostic;
pub mod disk;
pub mod hardware;
mod maths;
pub mod ranks;
mod units;
mod wording;

pub use diagnostic::*;
pub use maths::*;
pub use ranks::{Ranks, share};
pub use units::*;
pub use wording::*;
