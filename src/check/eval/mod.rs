//! Expressions: names, units and operators, and how far each can be evaluated before the run.

pub mod access;
pub mod arithmetic;
pub mod calls;
pub mod each_draw;
pub mod expressions;
mod given;
pub mod globals;
mod indexing;
mod look_up;
pub mod names;
pub mod times;
pub mod types;
