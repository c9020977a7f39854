//! Weight matrices, read row by row so that they are never held a second time.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use sprs::CsVecViewI;

use serde::{Deserialize, Serialize};

use super::{End, Group, Neuron, Reduction, Similarity};
use crate::base::ranks::Ragged;
use crate::base::{Diagnostic, Ranks, Result};

/// Where ranks have parts of the rows, each takes about so many pairs at a time. The entries among those then stay in the cache.
const PAIRS_AT_ONCE: usize = 1 << 18;
const FEWEST_ROWS: usize = 8;

/// The connected pairs of one source: targets ascending, repeats summed.
#[derive(Clone, Debug, Default)]
pub struct SparseRow {
    pub columns: Vec<u32>,
    pub values: Vec<f64>,
}

/// What one rank has of some rows.
#[derive(Default)]
struct Parts {
    columns: Ragged<u32>,
    values: Ragged<f64>,
}

impl Parts {
    fn read(matrix: &dyn Matrix, rows: Range<usize>) -> Parts {
        let (mut parts, mut sparse) = (Parts::default(), SparseRow::default());
        for row in rows {
            matrix.read_own(row, &mut sparse);
            parts.columns.push(&sparse.columns);
            parts.values.push(&sparse.values);
        }
        parts
    }

    /// Collective. Sends each rank this one's parts of the rows that it wants, and returns what each has sent.
    fn swap(matrix: &dyn Matrix, wanted: impl Fn(usize) -> Range<usize> + Sync) -> Vec<Parts> {
        let (ranks, read) = (matrix.ranks(), |rank| Parts::read(matrix, wanted(rank)));
        let (columns, values) = (0..ranks.count()).into_par_iter().map(read).map(|it| (it.columns, it.values)).unzip();
        let by_rank = ranks.swap_rows(columns).into_iter().zip(ranks.swap_rows(values));
        by_rank.map(|(columns, values)| Parts { columns, values }).collect()
    }
}

impl SparseRow {
    /// Becomes one of the rows whose parts all ranks have sent.
    fn join(&mut self, by_rank: &[Parts], row: usize) {
        self.columns.clear();
        self.values.clear();
        let mut is_sorted = true;
        for Parts { columns, values } in by_rank {
            is_sorted &= columns.row(row).first().is_none_or(|first| self.columns.last() < Some(first));
            self.columns.extend_from_slice(columns.row(row));
            self.values.extend_from_slice(values.row(row));
        }
        // Each rank has columns of every target population.
        if !is_sorted {
            let mut entries = Vec::from_iter(self.columns.drain(..).zip(self.values.drain(..)));
            entries.sort_by_key(|(column, _)| *column);
            (self.columns, self.values) = entries.into_iter().unzip();
        }
    }

    fn view(&self, length: usize) -> CsVecViewI<'_, f64, u32> {
        CsVecViewI::new(length, &self.columns, &self.values)
    }
}

/// A pre × post matrix in which absent pairs are 0.
pub trait Matrix: std::any::Any + std::fmt::Debug + Send + Sync {
    fn sources(&self) -> &[Neuron];
    fn targets(&self) -> &Group;
    /// Those that each hold some of its columns.
    fn ranks(&self) -> Ranks;
    /// Reads the part of a row that this rank holds.
    fn read_own(&self, row: usize, into: &mut SparseRow);

    fn shape(&self) -> (usize, usize) {
        (self.sources().len(), self.targets().len())
    }
}

/// Some of a matrix's rows or columns.
#[derive(Debug, Serialize, Deserialize)]
pub struct Submatrix {
    #[serde(with = "crate::base::archive::shared")]
    whole: Arc<dyn Matrix>,
    sources: Vec<Neuron>,
    targets: Group,
    /// The whole's row for each of the block's.
    rows: Vec<usize>,
    /// The block's column for each of the whole's.
    columns: Vec<Option<u32>>,
}

impl Submatrix {
    pub fn new(whole: Arc<dyn Matrix>, end: End, group: &Group) -> Submatrix {
        let is_kept = |side: End, (population, index): Neuron| side != end || group.contains(population, index);
        let numbered = whole.sources().iter().copied().enumerate();
        let (rows, sources) = numbered.filter(|&(_, source)| is_kept(End::Source, source)).unzip();
        let all: Vec<Neuron> = whole.targets().iter().collect();
        let name = if end == End::Target { &group.name } else { &whole.targets().name };
        let targets = whole.targets().filter(name, |position| is_kept(End::Target, all[position]));
        let columns =
            all.iter().map(|&(population, index)| Some(targets.position(population, index)? as u32)).collect();
        Submatrix { whole, sources, targets, rows, columns }
    }
}

impl Matrix for Submatrix {
    fn sources(&self) -> &[Neuron] {
        &self.sources
    }

    fn targets(&self) -> &Group {
        &self.targets
    }

    fn ranks(&self) -> Ranks {
        self.whole.ranks()
    }

    fn read_own(&self, row: usize, into: &mut SparseRow) {
        self.whole.read_own(self.rows[row], into);
        let pairs = into.columns.iter().zip(&into.values);
        (into.columns, into.values) =
            pairs.filter_map(|(&column, &value)| Some((self.columns[column as usize]?, value))).unzip();
    }
}

/// Cuts some rows into batches that so many ranks can take at a time.
fn batches(matrix: &dyn Matrix, rows: Range<usize>, ranks: usize) -> impl Iterator<Item = Range<usize>> {
    let length = (PAIRS_AT_ONCE / matrix.shape().1.max(1)).max(FEWEST_ROWS) * ranks;
    rows.clone().step_by(length).map(move |first| first..rows.end.min(first + length))
}

/// Collective. Shows `visit` some rows in turn, each with its number.
pub(super) fn each_row(matrix: &dyn Matrix, rows: Range<usize>, mut visit: impl FnMut(usize, &SparseRow)) {
    let mut sparse = SparseRow::default();
    for batch in batches(matrix, rows, 1) {
        let by_rank = (!matrix.ranks().is_alone()).then(|| Parts::swap(matrix, |_| batch.clone()));
        for (k, row) in batch.enumerate() {
            match &by_rank {
                Some(by_rank) => sparse.join(by_rank, k),
                None => matrix.read_own(row, &mut sparse),
            }
            visit(row, &sparse);
        }
    }
}

/// Collective. Sums `measure` over the rows of some matrices of one shape, on all threads and ranks but in the rows' order.
fn total<const M: usize, const N: usize>(
    matrices: [&dyn Matrix; M],
    measure: impl Fn(&[SparseRow; M]) -> [f64; N] + Sync,
) -> [f64; N] {
    // A matrix from a checkpoint of format 1 is whole on every rank.
    let ranks = matrices.iter().map(|matrix| matrix.ranks()).find(|ranks| !ranks.is_alone()).unwrap_or_default();
    let (rows, mut sums) = (0..matrices[0].shape().0, [0.0; N]);
    let batches = if ranks.is_alone() { vec![rows] } else { batches(matrices[0], rows, ranks.count()).collect() };
    for batch in batches {
        let deal = |matrix: &dyn Matrix| Parts::swap(matrix, |rank| ranks.hand(&batch, rank));
        let dealt = matrices.map(|matrix| (!matrix.ranks().is_alone()).then(|| deal(matrix)));
        let of_row = |buffers: &mut [SparseRow; M], (k, row): (usize, usize)| {
            for ((buffer, matrix), dealt) in buffers.iter_mut().zip(matrices).zip(&dealt) {
                match dealt {
                    Some(by_rank) => buffer.join(by_rank, k),
                    None => matrix.read_own(row, buffer),
                }
            }
            measure(buffers)
        };
        let own = ranks.hand(&batch, ranks.place()).into_par_iter().enumerate();
        let each: Vec<[f64; N]> = own.map_init(|| std::array::from_fn(|_| SparseRow::default()), of_row).collect();
        for row in ranks.concatenate(each.into_flattened()).chunks(N) {
            sums = std::array::from_fn(|k| sums[k] + row[k]);
        }
    }
    sums
}

pub(super) fn row(matrix: &dyn Matrix, row: usize) -> Vec<f64> {
    let mut dense = vec![0.0; matrix.shape().1];
    each_row(matrix, row..row + 1, |_, sparse| sparse.view(matrix.shape().1).scatter(&mut dense));
    dense
}

pub(super) fn reduce(reduction: Reduction, matrix: &dyn Matrix) -> Result<f64> {
    let (rows, columns) = matrix.shape();
    let pairs = rows as f64 * columns as f64;
    let sum_of = |term: &(dyn Fn(f64) -> f64 + Sync)| {
        total([matrix], |[row]| {
            [row.values.iter().map(|&w| term(w)).sum::<f64>() + (columns - row.values.len()) as f64 * term(0.0)]
        })[0]
    };
    let variance = || {
        let mean = sum_of(&|w| w) / pairs;
        sum_of(&|w| (w - mean) * (w - mean)) / pairs
    };
    Ok(match reduction {
        Reduction::Sum => sum_of(&|w| w),
        Reduction::Mean => sum_of(&|w| w) / pairs,
        Reduction::Count => sum_of(&|w| f64::from(w != 0.0)),
        Reduction::Variance => variance(),
        Reduction::Sd => variance().sqrt(),
        _ => {
            return Err(Diagnostic::error("a weight matrix has only `sum`, `mean`, `variance`, `sd` and `count`")
                .help("reduce the list of synapses instead, as in `max((E -> E).w)`"));
        }
    })
}

pub(super) fn compare(similarity: Similarity, a: &dyn Matrix, b: &dyn Matrix) -> Result<f64> {
    let (rows, columns) = a.shape();
    if a.shape() != b.shape() {
        let (other_rows, other_columns) = b.shape();
        let message = format!("cannot compare a {rows} × {columns} matrix with a {other_rows} × {other_columns} one");
        return Err(Diagnostic::error(message).help("compare projections between groups of the same sizes"));
    }
    let [sum_a, sum_b, aa, bb, ab] = total([a, b], |[x, y]| {
        let (u, v) = (x.view(columns), y.view(columns));
        [x.values.iter().sum(), y.values.iter().sum(), u.squared_l2_norm(), v.squared_l2_norm(), u.dot(&v)]
    });
    let centring = if similarity == Similarity::Correlation { 1.0 / (rows as f64 * columns as f64) } else { 0.0 };
    let (spread_a, spread_b) = (aa - sum_a * sum_a * centring, bb - sum_b * sum_b * centring);
    // What is left of a constant matrix after centring is rounding error.
    if spread_a <= 1e-12 * aa || spread_b <= 1e-12 * bb {
        return Ok(f64::NAN);
    }
    Ok((ab - sum_a * sum_b * centring) / (spread_a * spread_b).sqrt())
}
