//! Runs neural network experiments written as plain text.

mod analysis;
mod diagnostic;
mod maths;
mod results;
mod syntax;
