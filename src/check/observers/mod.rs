//! What is learnt along the way and changes no result: sizes, the Methods, and what an editor asks.

pub mod editor;
pub mod estimates;
pub mod methods;
