//! The declarations that make a network: models, populations and projections.

pub mod actions;
pub mod equations;
pub mod memories;
pub mod models;
pub mod parts;
pub mod populations;
pub mod projection_names;
pub mod projections;
pub mod rules;
pub mod siblings;
