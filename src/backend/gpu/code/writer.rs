//! Writes the text of one function, and collects all that the text refers to.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fmt::Display;
use std::sync::Arc;

use crate::backend::gpu::geometry::Geometry;
use crate::backend::gpu::image::Image;
use crate::backend::gpu::rows::Rows;
use crate::base::{Grid, Key};
use crate::ir::{List, VariableId};
use crate::plan::Column;

/// An array of the state that one partition writes and another may read. Blocks go by their numbers among all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Array {
    Ghost(Column),
    /// A variable of a block's synapses that is kept for each source or for each target.
    Shared(usize, VariableId),
    /// The ring of one of the signals that a block sends with a delay.
    Past(usize, usize),
    /// The sources' factors in a term of a block's pooled sends.
    Factors(usize, usize),
    Published(Key),
    /// The values that a publication reduces.
    Reduced(Key),
}

impl Array {
    /// Whether it has the network's precision. The others are in double.
    fn is_real(self) -> bool {
        matches!(self, Array::Ghost(_) | Array::Shared(..) | Array::Past(..))
    }
}

/// What some code writes, and what it reads that another partition may have written.
#[derive(Clone, Default)]
pub struct Footprint {
    pub writes: BTreeSet<Array>,
    pub reads: BTreeSet<Array>,
}

impl Footprint {
    pub fn add(&mut self, other: &Footprint) {
        self.writes.extend(&other.writes);
        self.reads.extend(&other.reads);
    }

    /// Whether the partitions must meet between this and the other.
    pub fn clashes_with(&self, other: &Footprint) -> bool {
        !self.writes.is_disjoint(&other.reads) || !self.reads.is_disjoint(&other.writes)
    }
}

#[derive(Clone, Default)]
pub struct Snippet {
    pub text: String,
    pub footprint: Footprint,
}

/// What all of a kernel's functions refer to.
pub struct Resources {
    pub grid: Grid,
    pub is_single: bool,
    pub geometry: Geometry,
    pub image: Image,
    pub rows: Rows,
    /// The offset of each.
    pub arrays: BTreeMap<Array, u64>,
    /// The offsets of the tables that are looked up, by their addresses on the host.
    pub tables: HashMap<usize, u64>,
    pub published_lengths: BTreeMap<Key, u32>,
    /// The lists whose indices are checked.
    pub lists: Vec<Arc<List>>,
}

impl Resources {
    /// The C type of the network's numbers.
    pub fn real(&self) -> &'static str {
        if self.is_single { "float" } else { "double" }
    }

    /// How many cells of 32 bits such a number takes.
    pub fn real_cells(&self) -> u32 {
        if self.is_single { 1 } else { 2 }
    }

    /// The offset of an array, which has `length` elements.
    pub fn array(&mut self, array: Array, length: impl Into<u64>) -> u64 {
        let cells = if array.is_real() { self.real_cells() } else { 2 };
        *self.arrays.entry(array).or_insert_with(|| self.image.reserve::<u32>(length.into() * u64::from(cells)))
    }
}

/// Numbers do not go into the text but into a table, which the text knows as `own`. So populations or blocks that differ only in
/// numbers have one text.
pub struct Writer<'a> {
    pub resources: &'a mut Resources,
    table: &'a mut Vec<u64>,
    snippet: Snippet,
    names: usize,
}

impl<'a> Writer<'a> {
    pub fn new(resources: &'a mut Resources, table: &'a mut Vec<u64>) -> Self {
        Writer { resources, table, snippet: Snippet::default(), names: 0 }
    }

    /// What has been written since this was last called.
    pub fn take(&mut self) -> Snippet {
        self.names = 0;
        std::mem::take(&mut self.snippet)
    }

    pub fn line(&mut self, line: impl Display) {
        self.snippet.text += &format!("{line}\n");
    }

    pub fn include(&mut self, footprint: &Footprint) {
        self.snippet.footprint.add(footprint);
    }

    /// Gives a value a name, and returns that.
    pub fn define(&mut self, type_name: &str, value: impl Display) -> String {
        self.names += 1;
        let name = format!("v{}", self.names);
        self.line(format!("const {type_name} {name} = {value};"));
        name
    }

    fn entry(&mut self, bits: u64, field: char) -> String {
        self.table.push(bits);
        format!("own[{}].{field}", self.table.len() - 1)
    }

    pub fn uint(&mut self, value: u32) -> String {
        self.entry(value.into(), 'u')
    }

    pub fn ulong(&mut self, value: u64) -> String {
        self.entry(value, 'l')
    }

    pub fn double(&mut self, value: f64) -> String {
        self.entry(value.to_bits(), 'd')
    }

    pub fn real(&mut self, value: f64) -> String {
        let bits = if self.resources.is_single { (value as f32).to_bits().into() } else { value.to_bits() };
        self.entry(bits, 'r')
    }

    /// A pointer into the state.
    pub fn pointer(&mut self, type_name: &str, offset: u64) -> String {
        format!("IN_STATE({type_name}, {})", self.ulong(offset))
    }

    /// A pointer to an array, of which only this partition's elements will be read.
    pub fn own_part(&mut self, array: Array, length: impl Into<u64>) -> String {
        let type_name = if array.is_real() { "real" } else { "double" };
        let offset = self.resources.array(array, length);
        self.pointer(&format!("FOREIGN {type_name}"), offset)
    }

    pub fn reading(&mut self, array: Array, length: impl Into<u64>) -> String {
        self.snippet.footprint.reads.insert(array);
        self.own_part(array, length)
    }

    pub fn writing(&mut self, array: Array, length: impl Into<u64>) -> String {
        self.snippet.footprint.writes.insert(array);
        self.own_part(array, length)
    }
}
