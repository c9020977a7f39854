//! Which neurons connect: the rules, the storage of synapses, and edits to it.
//!
//! A projection has a block for each pair of populations. A block is cut by target into stripes, one for each
//! thread, so that a thread owns all that it writes. Whatever the cut, a block's synapses have one order: by source,
//! then by target.

mod assemble;
mod candidates;
mod edit;
mod hebbian;
mod pairs;
mod quota;
mod recut;
mod roster;
mod stored;
mod stripe;
mod view;

pub use edit::{Blocks, Edit, NewField, Recipe, Selection};
pub use recut::{Stamped, recut};
use roster::Roster;
pub use stripe::{Delays, Field, Indices, Layout, Shape, Stripe, share};
pub use view::{Shapes, Topology, Weights};

use serde::{Deserialize, Serialize};

use crate::base::maths::Key;
use crate::ir::value::PopulationId;

/// The populations that a block joins.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Ends {
    pub source: PopulationId,
    pub target: PopulationId,
    pub sources: u32,
    pub targets: u32,
    /// Made of each population's name, and of both.
    pub names: [Key; 2],
    pub key: Key,
}

impl Ends {
    /// The address of a synapse's random numbers. `twin` tells apart the synapses of one pair.
    #[inline]
    pub fn address(row: Key, target: u32, twin: u32) -> u64 {
        row.address(u64::from(twin) << 32 | u64::from(target))
    }

    pub fn row_key(&self, source: u32) -> Key {
        self.key.with(source.into())
    }
}
