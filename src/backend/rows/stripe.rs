//! The synapses from one population onto a range of another.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::{Buffer, Field, Pending, Roster};
use crate::backend::cpu::kernel::{Stretch, TILE, append_set_bits, prefetch, set_bits, words_within};
use crate::base::{Real, Steps};
use crate::ir::MASK_DENSITY;

/// Below this mean length, stretches cost more than picking each synapse's values by its index.
const SHORTEST_STRETCH: usize = 6;
const SAMPLE: usize = 1 << 16;

/// A list of pairs pays while it stays in the cache, and for rows shorter than this.
const MOST_LISTED: usize = 1 << 18;
const SHORTEST_ROW: usize = 64;

/// Cloning shares everything large. A column is copied when it is first written.
#[derive(Clone, Debug, Default)]
pub struct Stripe<T> {
    pub shape: Arc<Shape>,
    pub fields: Vec<Field<T>>,
    /// The step at which each synapse's lazy variables were last brought up to date. Empty if there are none.
    pub updated: Arc<Buffer<Steps>>,
    /// For rows that gained synapses while a spike of theirs was in flight: the step at which each synapse appeared.
    pub created: BTreeMap<u32, Vec<Steps>>,
    pub pending: Arc<Pending>,
}

impl<T: Real> Stripe<T> {
    /// Starts to load a row that begins at `first`. Its pages are then looked up side by side with those of other rows.
    #[inline]
    pub fn prefetch_row(&self, row: u32, first: usize) {
        match &self.shape.layout {
            Layout::Mask(bits) => prefetch(self.shape.mask_row(bits, row), 0),
            Layout::Rows(Indices::Narrow(indices)) => prefetch(indices.padded(), first),
            Layout::Rows(Indices::Wide(indices)) => prefetch(indices.padded(), first),
        }
        for field in &self.fields {
            if let Field::Each(column) = field {
                prefetch(column.padded(), first);
            }
        }
    }
}

/// Which synapses there are. Within a row they lie by delay, then by target.
#[derive(Debug, Default)]
pub struct Shape {
    pub targets: Range<u32>,
    /// The sources that have a row. They are the same in all stripes of a block.
    pub sources: Roster,
    /// Where each row starts, and where the last one ends.
    pub offsets: Vec<usize>,
    pub layout: Layout,
    pub delays: Delays,
    incoming: OnceLock<Incoming>,
    slots: OnceLock<Arc<Buffer<u32>>>,
    pairs: OnceLock<Option<[Vec<u32>; 2]>>,
    stretches: OnceLock<Option<Vec<Vec<Stretch>>>>,
}

#[derive(Debug)]
pub enum Layout {
    /// A bit for each pair, in rows of whole words.
    Mask(Buffer<u64>),
    /// Compressed rows, counting from the stripe's first target.
    Rows(Indices),
}

#[derive(Debug)]
pub enum Indices {
    Narrow(Buffer<u16>),
    Wide(Buffer<u32>),
}

impl Layout {
    /// Room for so many rows and synapses onto so many targets. A mask cannot hold two synapses of one pair, nor rows
    /// that are sorted by delay.
    pub fn zeroed(rows: usize, synapses: usize, targets: usize, may_be_mask: bool) -> Layout {
        let words = rows * targets.div_ceil(64);
        if may_be_mask && synapses > 0 && synapses as f64 >= MASK_DENSITY * 64.0 * words as f64 {
            Layout::Mask(Buffer::zeroed(words))
        } else if targets <= 1 << 16 || synapses == 0 {
            Layout::Rows(Indices::Narrow(Buffer::zeroed(synapses)))
        } else {
            Layout::Rows(Indices::Wide(Buffer::zeroed(synapses)))
        }
    }
}

impl Default for Layout {
    fn default() -> Self {
        Layout::Mask(Buffer::default())
    }
}

#[derive(Debug)]
pub enum Delays {
    Uniform(Steps),
    Each { steps: Buffer<u16>, shortest: Steps, longest: Steps },
}

impl Delays {
    pub fn each(steps: Buffer<u16>, offsets: &[usize]) -> Delays {
        let (mut shortest, mut longest) = (u16::MAX, 0);
        for row in offsets.windows(2).filter(|row| row[0] < row[1]) {
            (shortest, longest) = (shortest.min(steps[row[0]]), longest.max(steps[row[1] - 1]));
        }
        Delays::Each { steps, shortest: shortest.into(), longest: longest.into() }
    }
}

impl Default for Delays {
    fn default() -> Self {
        Delays::Uniform(0)
    }
}

/// The synapses by target, and then by position.
#[derive(Debug)]
pub struct Incoming {
    pub targets: Roster,
    pub offsets: Vec<usize>,
    pub rows: Vec<u32>,
    pub positions: Vec<usize>,
}

impl Shape {
    pub fn new(targets: Range<u32>, sources: Roster, offsets: Vec<usize>, layout: Layout, delays: Delays) -> Shape {
        Shape { targets, sources, offsets, layout, delays, ..Shape::default() }
    }

    pub fn len(&self) -> usize {
        self.offsets.last().copied().unwrap_or(0)
    }

    /// The sources that may have synapses, ascending.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = u32> + Clone {
        (0..self.offsets.len().saturating_sub(1)).map(|place| self.sources.neuron(place))
    }

    #[inline]
    pub fn row(&self, row: u32) -> Range<usize> {
        self.sources.run(&self.offsets, row)
    }

    /// Each source that may have synapses, and their positions.
    pub fn each_row(&self) -> impl Iterator<Item = (u32, Range<usize>)> + Clone {
        self.rows().zip(self.offsets.windows(2).map(|ends| ends[0]..ends[1]))
    }

    /// Starts to load what [`Shape::row`] reads.
    #[inline]
    pub fn prefetch_offset(&self, row: u32) {
        prefetch(&self.offsets, self.sources.place(row));
    }

    /// Empty for a source that has no row.
    #[inline]
    pub fn mask_row<'a>(&self, bits: &'a [u64], row: u32) -> &'a [u64] {
        let words = self.targets.len().div_ceil(64);
        let start = self.sources.place(row) * words;
        bits.get(start..start + words).unwrap_or_default()
    }

    #[inline]
    pub fn delay(&self, position: usize) -> Steps {
        match &self.delays {
            Delays::Uniform(steps) => *steps,
            Delays::Each { steps, .. } => steps[position].into(),
        }
    }

    pub fn shortest_delay(&self) -> Steps {
        let (Delays::Uniform(shortest) | Delays::Each { shortest, .. }) = self.delays;
        shortest
    }

    pub fn longest_delay(&self) -> Steps {
        let (Delays::Uniform(longest) | Delays::Each { longest, .. }) = self.delays;
        longest
    }

    /// Appends the targets, counted from `first`, of a run of one row's synapses. A mask has only whole rows.
    pub fn append_targets(&self, row: u32, run: Range<usize>, first: u32, into: &mut Vec<u32>) {
        match &self.layout {
            Layout::Mask(_) if run.is_empty() => {}
            Layout::Mask(bits) => append_set_bits(self.mask_row(bits, row), first, into),
            Layout::Rows(Indices::Narrow(indices)) => into.extend(indices[run].iter().map(|&k| first + u32::from(k))),
            Layout::Rows(Indices::Wide(indices)) => into.extend(indices[run].iter().map(|&k| first + k)),
        }
    }

    /// Appends a row's targets, as indices in their population, and replaces `positions`, both in target order.
    pub fn read_row(&self, row: u32, targets: &mut Vec<u32>, positions: &mut Vec<usize>) {
        let (before, run) = (targets.len(), self.row(row));
        self.append_targets(row, run.clone(), self.targets.start, targets);
        positions.clear();
        positions.extend(run.clone());
        if let Delays::Each { .. } = self.delays {
            positions.sort_by_key(|position| targets[before + position - run.start]);
            targets[before..].sort_unstable();
        }
    }

    /// The target, as an index in its population, of the synapse in place `k` of a row.
    pub fn target_at(&self, row: u32, k: usize) -> u32 {
        let own = match &self.layout {
            Layout::Rows(Indices::Narrow(indices)) => indices[self.row(row).start + k].into(),
            Layout::Rows(Indices::Wide(indices)) => indices[self.row(row).start + k],
            Layout::Mask(bits) => {
                let words = self.mask_row(bits, row);
                let (word, before) = words_within(words, k);
                64 * word as u32 + set_bits(words[word]).nth(k - before).unwrap_or(0)
            }
        };
        self.targets.start + own
    }

    /// Tells a synapse from the others of its pair, in a way that does not depend on the stripe.
    pub fn twin(&self, row: u32, position: usize) -> u32 {
        let Layout::Rows(indices) = &self.layout else { return (self.delay(position) as u32) << 16 };
        let identity = |position: usize| match indices {
            Indices::Narrow(indices) => (u32::from(indices[position]), self.delay(position)),
            Indices::Wide(indices) => (indices[position], self.delay(position)),
        };
        let before = (self.row(row).start..position).rev().take_while(|&other| identity(other) == identity(position));
        ((self.delay(position) as u32) << 16).wrapping_add(before.count() as u32)
    }

    /// The index is made on first use.
    #[inline]
    pub fn by_target(&self) -> &Incoming {
        self.incoming.get_or_init(|| self.transpose())
    }

    /// For each position, its place in [`Shape::by_target`]. `None` if those do not fit 32 bits.
    pub fn slots(&self) -> Option<Arc<Buffer<u32>>> {
        let invert = || {
            let mut slots = Buffer::zeroed(self.len());
            let places: &mut [u32] = &mut slots;
            for (slot, &position) in (0..).zip(&self.by_target().positions) {
                places[position] = slot;
            }
            Arc::new(slots)
        };
        u32::try_from(self.len()).is_ok().then(|| self.slots.get_or_init(invert).clone())
    }

    /// The rows and positions of the synapses onto one of the stripe's targets.
    pub fn incoming(&self, target: u32) -> (&[u32], &[usize]) {
        let incoming = self.by_target();
        let run = incoming.targets.run(&incoming.offsets, target);
        (&incoming.rows[run.clone()], &incoming.positions[run])
    }

    /// Of some targets that ascend, those from the first to the last that have a synapse.
    pub fn reached<'a>(&self, targets: &'a [u32]) -> &'a [u32] {
        let Incoming { targets: roster, offsets, .. } = self.by_target();
        let Some(last) = offsets.len().checked_sub(2).map(|place| roster.neuron(place)) else { return &[] };
        &targets[targets.partition_point(|&it| it < roster.neuron(0))..targets.partition_point(|&it| it <= last)]
    }

    /// Starts to load the beginning of what [`Shape::incoming`] gives, and like it makes the index on first use.
    pub fn prefetch_incoming(&self, target: u32) {
        let (rows, positions) = self.incoming(target);
        (0..rows.len().min(64)).step_by(16).for_each(|place| prefetch(rows, place));
        (0..rows.len().min(64)).step_by(8).for_each(|place| prefetch(positions, place));
    }

    /// For each tile of synapses, its stretches of consecutive targets, if they are long. They are found on first use.
    pub fn stretches(&self) -> Option<&[Vec<Stretch>]> {
        self.stretches.get_or_init(|| self.find_stretches()).as_deref()
    }

    /// Each synapse's source and target, if the stripe is small and its rows are too short or too sparse to go through quickly.
    /// They are listed on first use.
    pub fn pairs(&self) -> Option<&[Vec<u32>; 2]> {
        let list = || {
            let [mut sources, mut targets] = [Vec::new(), Vec::new()];
            for (row, run) in self.each_row() {
                self.append_targets(row, run, 0, &mut targets);
                sources.resize(targets.len(), row);
            }
            [sources, targets]
        };
        let per_row = self.len() / self.rows().len().max(1);
        let is_sparse = matches!(self.layout, Layout::Mask(_)) && per_row < self.targets.len() / 4;
        self.pairs
            .get_or_init(|| (self.len() <= MOST_LISTED && (per_row < SHORTEST_ROW || is_sparse)).then(list))
            .as_ref()
    }

    fn find_stretches(&self) -> Option<Vec<Vec<Stretch>>> {
        let (mut tiles, mut targets, mut count) =
            (vec![Vec::<Stretch>::new(); self.len().div_ceil(TILE)], Vec::new(), 0);
        for row in self.rows() {
            targets.clear();
            self.append_targets(row, self.row(row), 0, &mut targets);
            for (position, &target) in self.row(row).zip(&targets) {
                let tile = &mut tiles[position / TILE];
                match tile.last_mut().filter(|last| last.row == row && last.target + last.length == target) {
                    Some(last) => last.length += 1,
                    None => {
                        tile.push(Stretch { row, target, length: 1 });
                        count += 1;
                    }
                }
            }
            // What a good many rows show is taken to hold for the rest.
            if count * SHORTEST_STRETCH > self.len().min(self.row(row).end.max(SAMPLE)) {
                return None;
            }
        }
        Some(tiles)
    }

    fn transpose(&self) -> Incoming {
        let mut targets = Vec::with_capacity(self.len());
        self.each_row().for_each(|(row, run)| self.append_targets(row, run, 0, &mut targets));
        let mut is_reached = vec![false; self.targets.len()];
        targets.iter().for_each(|&target| is_reached[target as usize] = true);
        let reached = (0..).zip(is_reached).filter_map(|(target, is_reached)| is_reached.then_some(target));
        let (roster, length) = Roster::of(&Vec::from_iter(reached));
        let mut counts = vec![0; length];
        targets.iter().for_each(|&target| counts[roster.place(target)] += 1);
        let offsets = running_total(counts);
        let (mut next, mut rows, mut positions) = (offsets.clone(), vec![0; self.len()], vec![0; self.len()]);
        for (row, position) in self.each_row().flat_map(|(row, run)| run.map(move |position| (row, position))) {
            let place = &mut next[roster.place(targets[position])];
            (rows[*place], positions[*place]) = (row, position);
            *place += 1;
        }
        Incoming { targets: roster, offsets, rows, positions }
    }
}

/// 0, and then the sum so far after each count.
pub fn running_total(counts: impl IntoIterator<Item = usize>) -> Vec<usize> {
    let mut total = 0;
    let sums = counts.into_iter().map(|count| {
        total += count;
        total
    });
    std::iter::once(0).chain(sums).collect()
}

/// Keeps the word being filled in a register, since reading it back after each bit would be several times slower.
pub fn write_mask(bits: &mut [u64], ascending: impl Iterator<Item = u32>) {
    let (mut word, mut place) = (0, 0);
    for target in ascending {
        word = word & 0u64.wrapping_sub(u64::from(target / 64 == place)) | 1 << (target % 64);
        place = target / 64;
        bits[place as usize] = word;
    }
}
