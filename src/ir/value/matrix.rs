//! Weight matrices, read row by row so that they are never held a second time.

use std::sync::Arc;

use rayon::prelude::*;
use sprs::CsVecViewI;

use serde::{Deserialize, Serialize};

use super::{End, Group, Neuron, Reduction, Similarity};
use crate::base::{Diagnostic, Result};

/// The connected pairs of one source: targets ascending, repeats summed.
#[derive(Clone, Debug, Default)]
pub struct SparseRow {
    pub columns: Vec<u32>,
    pub values: Vec<f64>,
}

impl SparseRow {
    fn view(&self, length: usize) -> CsVecViewI<'_, f64, u32> {
        CsVecViewI::new(length, &self.columns, &self.values)
    }
}

/// A pre × post matrix in which absent pairs are 0.
pub trait Matrix: std::any::Any + std::fmt::Debug + Send + Sync {
    fn sources(&self) -> &[Neuron];
    fn targets(&self) -> &Group;
    fn read_row(&self, row: usize, into: &mut SparseRow);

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

    fn read_row(&self, row: usize, into: &mut SparseRow) {
        self.whole.read_row(self.rows[row], into);
        let pairs = into.columns.iter().zip(&into.values);
        (into.columns, into.values) =
            pairs.filter_map(|(&column, &value)| Some((self.columns[column as usize]?, value))).unzip();
    }
}

/// Sums `measure` over the rows, on all threads but in the rows' order.
fn total<const N: usize>(rows: usize, measure: impl Fn(usize, &mut [SparseRow; 2]) -> [f64; N] + Sync) -> [f64; N] {
    let each: Vec<_> =
        (0..rows).into_par_iter().map_init(Default::default, |buffers, row| measure(row, buffers)).collect();
    each.iter().fold([0.0; N], |sums, row| std::array::from_fn(|k| sums[k] + row[k]))
}

pub(super) fn row(matrix: &dyn Matrix, row: usize) -> Vec<f64> {
    let mut sparse = SparseRow::default();
    matrix.read_row(row, &mut sparse);
    let mut dense = vec![0.0; matrix.shape().1];
    sparse.view(dense.len()).scatter(&mut dense);
    dense
}

pub(super) fn reduce(reduction: Reduction, matrix: &dyn Matrix) -> Result<f64> {
    let (rows, columns) = matrix.shape();
    let pairs = rows as f64 * columns as f64;
    let sum_of = |term: &(dyn Fn(f64) -> f64 + Sync)| {
        total(rows, |k, [row, _]| {
            matrix.read_row(k, row);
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
    let [sum_a, sum_b, aa, bb, ab] = total(rows, |k, [x, y]| {
        a.read_row(k, x);
        b.read_row(k, y);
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
