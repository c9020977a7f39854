//! Carries an experiment out: one statement after another, for every point of its sweeps, here or on a cluster.

mod guest;
pub mod job;
pub mod live;
pub mod protocol;
pub mod reading;
pub mod resources;
pub mod results;
pub mod slurm;
pub mod study;
