//! Finds single synapses of the host on the card.

use std::collections::HashMap;

use super::{Packing, Row, RowReader, Wiring};
use crate::backend::gpu::store::Store;
use crate::base::Real;

/// Each synapse's position on the card, by its member and its position on the host.
type Positions = HashMap<(usize, usize), u32>;

pub struct Atlas<'a, T> {
    pub wiring: &'a Wiring,
    pub packing: Packing<'a>,
    pub store: &'a Store<T>,
    /// By kind, once it has been needed.
    readers: HashMap<usize, RowReader<'a, T>>,
    /// The rows that have been looked at, by kind and source.
    rows: HashMap<(usize, u32), Positions>,
}

impl<'a, T: Real> Atlas<'a, T> {
    pub fn new(wiring: &'a Wiring, packing: Packing<'a>, store: &'a Store<T>) -> Self {
        Atlas { wiring, packing, store, readers: HashMap::new(), rows: HashMap::new() }
    }

    /// The position on the card of a synapse of a kind's member. `source` is its source's number.
    pub fn position(&mut self, [kind, member]: [usize; 2], source: u32, on_host: usize) -> u32 {
        let Packing { recipes, geometry, plan, .. } = self.packing;
        let positions = self.rows.entry((kind, source)).or_insert_with(|| {
            let (mut row, outline) = (Row::default(), &self.wiring.outline);
            let reader =
                self.readers.entry(kind).or_insert_with(|| RowReader::new(&recipes[kind], geometry, plan, self.store));
            reader.read(source, &mut row);
            let first = outline.rows[kind][(source - outline.kinds[kind].first_source) as usize];
            row.entries.iter().map(|entry| (entry.member as usize, entry.position)).zip(first..).collect()
        });
        positions[&(member, on_host)]
    }
}
