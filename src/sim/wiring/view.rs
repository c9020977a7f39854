//! A projection as the protocol sees it. A view shares the stripes, so taking one copies nothing.

use std::sync::{Arc, OnceLock};

use super::Blocks;
use crate::backend::SynapsePlace;
use crate::backend::rows::{Delays, Field, Shape, Stripe, running_total};
use crate::base::ranks::{Ragged, RowStarts};
use crate::base::{Ranks, Real, Steps};
use crate::ir::{Group, Matrix, PopulationId, ProjectionId, SparseRow, Synapses};
use crate::plan::Ends;

/// Reading a chosen element costs about as much as reading so many in a row.
pub const COST_OF_A_PICK: usize = 32;

/// The targets of so many sources are listed at a time.
const ROWS_AT_ONCE: usize = 256;

#[derive(Debug, Default)]
pub struct Topology {
    pub generation: u64,
    pub blocks: Vec<Shapes>,
    pub ranks: Ranks,
}

/// Which synapses a block has.
#[derive(Debug)]
pub struct Shapes {
    pub ends: Ends,
    /// This rank's.
    pub stripes: Vec<Arc<Shape>>,
    /// These three are of the whole block.
    synapses: usize,
    pub shortest_delay: Steps,
    pub longest_delay: Steps,
    ranks: Ranks,
    ordinals: OnceLock<RowStarts>,
}

/// A synapse that has been looked for, as the rank that has it tells the others.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Located {
    /// Its place among those that were looked for.
    request: usize,
    block: usize,
    stripe: usize,
    position: usize,
    source: u32,
    target: u32,
    delay: Steps,
}

/// The length of each row in some stripes together.
pub fn row_lengths<'a>(stripes: impl Iterator<Item = &'a Shape> + Clone) -> Vec<usize> {
    let rows = stripes.clone().next().map_or(0, |shape| shape.rows().len());
    (0..rows).map(|row| stripes.clone().map(|shape| shape.offsets[row + 1] - shape.offsets[row]).sum()).collect()
}

impl Shapes {
    /// Collective.
    fn new(ends: Ends, stripes: Vec<Arc<Shape>>, ranks: Ranks) -> Shapes {
        let both = |a: [u64; 3], b: [u64; 3]| [a[0] + b[0], a[1].min(b[1]), a[2].max(b[2])];
        let each = stripes.iter().map(|shape| [shape.len() as u64, shape.shortest_delay(), shape.longest_delay()]);
        let [synapses, shortest_delay, longest_delay] = ranks.fold(each.fold([0, Steps::MAX, 0], both), both);
        let (synapses, ordinals) = (synapses as usize, OnceLock::new());
        Shapes { ends, stripes, synapses, shortest_delay, longest_delay, ranks, ordinals }
    }

    pub fn len(&self) -> usize {
        self.synapses
    }

    /// Collective. Where the rows start in the block's usual order. That is found on first use.
    pub fn ordinals(&self) -> &RowStarts {
        self.ordinals.get_or_init(|| self.ranks.row_starts(row_lengths(self.stripes.iter().map(|shape| &**shape))))
    }
}

impl Topology {
    /// Collective.
    pub fn new(generation: u64, blocks: impl Iterator<Item = (Ends, Vec<Arc<Shape>>)>, ranks: Ranks) -> Topology {
        let blocks = blocks.map(|(ends, stripes)| Shapes::new(ends, stripes, ranks)).collect();
        Topology { generation, blocks, ranks }
    }

    /// Collective.
    pub fn of<T>(generation: u64, ends: &[Ends], blocks: &Blocks<T>, ranks: Ranks) -> Topology {
        let shapes = |stripes: &Vec<Stripe<T>>| stripes.iter().map(|stripe| stripe.shape.clone()).collect();
        Topology::new(generation, ends.iter().copied().zip(blocks.iter().map(shapes)), ranks)
    }

    pub fn len(&self) -> usize {
        self.blocks.iter().map(Shapes::len).sum()
    }

    /// Collective. For each row of a block, the place in the projection's usual order of this rank's first synapse.
    pub fn first_ordinals(&self, block: usize) -> Vec<usize> {
        let before: usize = self.blocks[..block].iter().map(Shapes::len).sum();
        self.blocks[block].ordinals().own.iter().map(|start| before + start).collect()
    }

    /// Collective. Finds synapses and their delays by their places in the usual order, which must exist. Each costs at most the
    /// reading of its row.
    pub fn locate(&self, projection: ProjectionId, ordinals: &[usize]) -> Vec<(SynapsePlace, Steps)> {
        let starts = running_total(self.blocks.iter().map(Shapes::len));
        let (mut latest, mut targets, mut positions) = (None, Vec::new(), Vec::new());
        let locate_if_own = |(request, &ordinal): (usize, &usize)| {
            let block = starts.partition_point(|&start| start <= ordinal) - 1;
            let (shapes, ordinal) = (&self.blocks[block].stripes, ordinal - starts[block]);
            let RowStarts { whole, own } = self.blocks[block].ordinals();
            let row = whole.partition_point(|&start| start <= ordinal) - 1;
            let (source, mut left, mut stripe) = (shapes[0].sources.neuron(row), ordinal.checked_sub(own[row])?, 0);
            while left >= shapes.get(stripe)?.row(source).len() {
                left -= shapes[stripe].row(source).len();
                stripe += 1;
            }
            let shape = &shapes[stripe];
            let (position, target) = if let Delays::Uniform(_) = shape.delays {
                (shape.row(source).start + left, shape.target_at(source, left))
            } else {
                if latest.replace((block, source, stripe)) != Some((block, source, stripe)) {
                    targets.clear();
                    shape.read_row(source, &mut targets, &mut positions);
                }
                (positions[left], targets[left])
            };
            Some(Located { request, block, stripe, position, source, target, delay: shape.delay(position) })
        };
        let mut all = self.ranks.concatenate(ordinals.iter().enumerate().filter_map(locate_if_own).collect());
        all.sort_unstable_by_key(|it| it.request);
        let place = |Located { block, stripe, position, source, target, delay, .. }| {
            (SynapsePlace { projection, block, stripe, position, source, target }, delay)
        };
        all.into_iter().map(place).collect()
    }
}

impl Synapses for Topology {
    fn generation(&self) -> u64 {
        self.generation
    }

    fn ends_at(&self, ordinals: &[usize]) -> Vec<[(PopulationId, u32); 2]> {
        // Rows are read once only if they come in order. A rank may have no room for a list of all.
        if self.ranks.is_alone() && (ordinals.len() * COST_OF_A_PICK > self.len() || !ordinals.is_sorted()) {
            let all = self.ends();
            return ordinals.iter().map(|&ordinal| all[ordinal]).collect();
        }
        let ends = |(at, _): (SynapsePlace, Steps)| {
            [(self.blocks[at.block].ends.source, at.source), (self.blocks[at.block].ends.target, at.target)]
        };
        self.locate(ProjectionId(0), ordinals).into_iter().map(ends).collect()
    }

    fn ends(&self) -> Vec<[(PopulationId, u32); 2]> {
        let (mut all, mut targets, mut positions) = (Vec::with_capacity(self.len()), Vec::new(), Vec::new());
        for Shapes { ends, stripes, .. } in &self.blocks {
            for sources in Vec::from_iter(stripes[0].rows()).chunks(ROWS_AT_ONCE) {
                let mut own = Ragged::default();
                for &source in sources {
                    targets.clear();
                    stripes.iter().for_each(|shape| shape.read_row(source, &mut targets, &mut positions));
                    own.push(&targets);
                }
                let whole = self.ranks.gather_rows(own);
                for (k, &source) in sources.iter().enumerate() {
                    all.extend(whole.row(k).iter().map(|&target| [(ends.source, source), (ends.target, target)]));
                }
            }
        }
        all
    }
}

#[derive(Debug)]
pub struct Weights<T> {
    pub topology: Arc<Topology>,
    /// By block and then by stripe.
    pub weights: Vec<Vec<Field<T>>>,
    pub sources: Vec<(PopulationId, u32)>,
    pub targets: Group,
}

impl<T: Real> Matrix for Weights<T> {
    fn sources(&self) -> &[(PopulationId, u32)] {
        &self.sources
    }

    fn targets(&self) -> &Group {
        &self.targets
    }

    fn ranks(&self) -> Ranks {
        self.topology.ranks
    }

    fn read_own(&self, row: usize, into: &mut SparseRow) {
        let ((population, source), mut positions) = (self.sources[row], Vec::new());
        into.columns.clear();
        into.values.clear();
        for (Shapes { ends, stripes, .. }, weights) in
            self.topology.blocks.iter().zip(&self.weights).filter(|(it, _)| it.ends.source == population)
        {
            let before = into.columns.len();
            for (shape, weights) in stripes.iter().zip(weights) {
                shape.read_row(source, &mut into.columns, &mut positions);
                weights.gather(&positions, &mut into.values);
            }
            if self.targets.len() != ends.targets as usize || self.targets.parts.len() > 1 {
                let position = |target: u32| self.targets.position(ends.target, target).unwrap_or(0) as u32;
                for column in into.columns[before..].iter_mut() {
                    *column = position(*column);
                }
            }
        }
        if into.columns.windows(2).fold(false, |any, pair| any | (pair[0] == pair[1])) {
            sum_repeats(into);
        }
    }
}

fn sum_repeats(row: &mut SparseRow) {
    let mut values = row.values.iter();
    let runs = row.columns.chunk_by(|a, b| a == b);
    row.values = runs.map(|run| values.by_ref().take(run.len()).sum()).collect();
    row.columns.dedup();
}
