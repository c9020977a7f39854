//! The CPU.

pub mod kernel;
