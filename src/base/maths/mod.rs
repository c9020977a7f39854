//! Arithmetic and random numbers that give the same bits on every processor.
//!
//! Nothing here calls the platform's maths library or fuses a multiply with an add.

pub mod elementary;
mod op;
mod quad;
pub mod random;
mod real;
mod special;
mod timed;

pub use op::{Op, Rare, Visitor};
pub use quad::{PlainQuad, Quad};
pub use random::Key;
pub use real::Real;
pub use special::normal_cdf;
pub use timed::{ROUNDING, Timed, WIDEST_MARGIN, rounding_in_single};
