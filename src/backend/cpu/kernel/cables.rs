//! The two costly parts of a cable's step: reading its [`Curves`], and solving its circuit.

use std::ops::Range;

use super::simd::{QuadWork, with_quads};
use super::tiling::TILE;
use crate::backend::rows::Buffer;
use crate::base::{Quad, Real};
use crate::plan::Solver;
use crate::plan::curves::{Curves, PIECES, Pair, place_of};

/// Room for [`PIECES`] and one more. A mask keeps an index below a power of two at less cost than a test.
const SLOTS: usize = (PIECES + 1).next_power_of_two();

/// One thread's copy of the pieces that it has needed. It can be read without asking whether a piece is there: one that is not
/// is all zeros, and so gives 0.
#[derive(Default)]
pub struct CurveTable {
    /// By pair of curves, and then by piece.
    pairs: Vec<Pair>,
    /// For the tile at hand: each compartment's piece, its place there, and the square of that.
    pieces: Vec<usize>,
    places: Buffer<f64>,
    squares: Buffer<f64>,
}

impl CurveTable {
    /// Also gives the columns to fill: one for each curve, and one more if their number is odd.
    pub fn new<T: Real>(curves: &Curves) -> (CurveTable, Vec<Buffer<T>>) {
        let (count, column) = (curves.count().div_ceil(2), || Buffer::zeroed(TILE));
        let pairs = bytemuck::zeroed_vec(count * SLOTS);
        let table = CurveTable { pairs, pieces: vec![0; TILE], places: column(), squares: column() };
        (table, vec![Buffer::zeroed(TILE); 2 * count])
    }

    /// Fills the columns, from their start, with the values for one tile of the voltages.
    pub(super) fn fill<T: Real>(
        &mut self,
        curves: &Curves,
        voltages: &Buffer<T>,
        tile: Range<usize>,
        columns: &mut [Buffer<T>],
    ) {
        let voltages = &voltages.padded()[tile.start..][..tile.len().next_multiple_of(4)];
        with_quads(LookUp { table: self, curves, voltages, count: tile.len(), columns });
    }

    /// Finds the values of one compartment the plain way, and copies its piece for the next time.
    #[cold]
    #[inline(never)]
    fn mend<T: Real>(&mut self, curves: &Curves, voltage: f64, compartment: usize, columns: &mut [Buffer<T>]) {
        curves.evaluate(voltage, |curve, value| columns[curve][compartment] = T::narrow(value));
        let (piece, _) = place_of(voltage);
        for (pieces, pair) in self.pairs.chunks_mut(SLOTS).zip(curves.piece(piece).unwrap_or_default()) {
            pieces[piece] = *pair;
        }
    }
}

struct LookUp<'a, T> {
    table: &'a mut CurveTable,
    curves: &'a Curves,
    /// Whole quads, of which the first `count` values are compartments'.
    voltages: &'a [T],
    count: usize,
    columns: &'a mut [Buffer<T>],
}

impl<T: Real> QuadWork for LookUp<'_, T> {
    #[inline(always)]
    fn run<Q: Quad>(self) {
        let LookUp { table, curves, voltages, count, columns } = self;
        let (places, squares) = (&mut table.places[..voltages.len()], &mut table.squares[..]);
        for (((voltage, piece), place), square) in
            voltages.iter().zip(&mut table.pieces).zip(&mut *places).zip(&mut *squares)
        {
            (*piece, *place) = place_of(voltage.widen());
            *square = *place * *place;
        }
        let (pieces, places, squares) = (quads(&table.pieces), quads(places), quads(squares));
        for (pairs, [one, other]) in table.pairs.as_chunks::<SLOTS>().0.iter().zip(columns.as_chunks_mut().0) {
            let results = one.as_chunks_mut::<4>().0.iter_mut().zip(other.as_chunks_mut::<4>().0);
            for (((pieces, &places), squares), (one, other)) in pieces.iter().zip(places).zip(squares).zip(results) {
                let mut rows = [Q::repeated(0.0); 4];
                for k in 0..4 {
                    rows[k] = pairs[pieces[k] % SLOTS].halves(Q::repeated(squares[k]));
                }
                let halves = Q::transposed(rows);
                *one = T::narrow_quad(halves[0] + Q::of(places) * halves[1]);
                *other = T::narrow_quad(halves[2] + Q::of(places) * halves[3]);
            }
        }
        if columns[0][..count].iter().fold(false, |any, value| any | value.is_zero()) {
            for (k, voltage) in voltages[..count].iter().enumerate() {
                if columns[0][k].is_zero() {
                    table.mend(curves, voltage.widen(), k, columns);
                }
            }
        }
    }
}

#[inline(always)]
fn quads<V>(values: &[V]) -> &[[V; 4]] {
    values.as_chunks().0
}

/// See [`Solver::solve`].
pub fn solve_circuit<T: Real>(solver: &mut Solver, loads: &[T], drives: &mut [T]) {
    struct Solving<'a, T>(&'a mut Solver, &'a [T], &'a mut [T]);
    impl<T: Real> QuadWork for Solving<'_, T> {
        #[inline(always)]
        fn run<Q: Quad>(self) {
            let Solving(solver, loads, drives) = self;
            solver.solve::<T, Q>(loads, drives);
        }
    }
    with_quads(Solving(solver, loads, drives));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::cpu::kernel::tiling::cut;
    use crate::base::Op;
    use crate::ir::{Formula, VariableId};

    fn agrees_with_plain_evaluation<T: Real>() {
        let (v, exp) = (Formula::own(VariableId(0)), |x: Formula| Formula::apply(Op::Exp, [&x]));
        // The first is 0 at one voltage, and the second has a pole that no polynomial fits.
        let formulas = [&v * exp(&v / 50.0), exp(&v / 30.0) / (&v - 3.03), exp(&v / -20.0)];
        let curves = Curves::new(VariableId(0), &formulas).unwrap();
        let voltages = Buffer::from_fn(4001, |k| T::narrow((k as f64 - 2000.0) * 0.11));
        let (mut table, mut columns) = CurveTable::new::<T>(&curves);
        // The second round finds the pieces that the first has copied.
        for tile in (0..2).flat_map(|_| cut(voltages.len(), TILE)) {
            table.fill(&curves, &voltages, tile.clone(), &mut columns);
            for (k, voltage) in voltages[tile].iter().enumerate() {
                curves.evaluate(voltage.widen(), |curve, value| assert_eq!(columns[curve][k], T::narrow(value)));
            }
        }
    }

    #[test]
    fn a_table_gives_the_bits_of_its_curves_within_it_beyond_it_and_at_a_pole() {
        agrees_with_plain_evaluation::<f32>();
        agrees_with_plain_evaluation::<f64>();
    }
}
