//! What every stage needs, and what knows nothing of neurons: messages, units, arithmetic, files and the machine.

pub mod analysis;
pub mod archive;
pub mod diagnostic;
pub mod disk;
pub mod hardware;
pub mod maths;
pub mod units;
pub mod wording;
