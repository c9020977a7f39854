//! Carries an experiment out: one statement after another, for every point of its sweeps, here or on a cluster.

pub mod job;
pub mod protocol;
pub mod resources;
pub mod slurm;
pub mod study;
