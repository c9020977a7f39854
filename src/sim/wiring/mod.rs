//! Which neurons connect: the rules, and the building and editing of rows.
//!
//! A projection has a block for each pair of populations. A block is cut by target into stripes, one for each
//! partition of the back end. Whatever the cut, a block's synapses have one order: by source,
//! then by target. A rank builds only the stripes of its own partitions, so building and editing are collective.

mod assemble;
mod candidates;
mod dealing;
mod edit;
mod hebbian;
mod nearby;
mod pairs;
mod quota;
mod sorting;
mod strips;
mod view;

pub use assemble::impossible_delay;
pub use edit::{Blocks, Edit, NewField, Recipe, Selection};
pub use view::{COST_OF_A_PICK, Shapes, Topology, Weights, row_lengths};
