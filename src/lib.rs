//! Runs neural network experiments written as plain text.

mod diagnostic;
mod results;
mod syntax;
