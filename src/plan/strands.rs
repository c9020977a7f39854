//! The elimination of a circuit's strands, side by side.
//!
//! A strand is an unbranched run of compartments. Eliminating it hands a load and a drive on to the compartments before and after
//! it, and leaves a conductance between those two.

use std::array::from_fn;

use crate::base::{Quad, Real};

/// The compartments of a strand. With the one that follows, they are whole quads.
pub(super) const STRAND: usize = 15;
/// Each step waits for a division, and this many quads of strands keep the processor busy in that time.
const QUADS: usize = 4;
pub(super) const LANES: usize = 4 * QUADS;

/// A number for each strand of a group.
pub(super) type Lanes = [[f64; 4]; QUADS];

pub(super) struct Strand {
    pub first: usize,
    /// From the compartment before the first, to the one after the last.
    pub conductances: [f64; STRAND + 1],
}

/// Spare lanes repeat the last strand.
#[repr(align(64))]
pub(super) struct StrandGroup {
    pub count: usize,
    firsts: [[usize; 4]; QUADS],
    conductances: [Lanes; STRAND + 1],
    shares: [Shares; STRAND],
}

/// A compartment's voltage is `rest`, plus these shares of the voltage before its strand and of that of the next compartment.
#[derive(Clone, Copy, Default)]
struct Shares {
    rest: Lanes,
    before: Lanes,
    next: Lanes,
}

/// What strands hand on to the compartments before and after them, and the conductance that they leave between the two.
#[derive(Default)]
pub(super) struct Remains {
    pub loads: [Lanes; 2],
    pub drives: [Lanes; 2],
    pub conductance: Lanes,
}

impl StrandGroup {
    pub fn of(strands: &[Strand]) -> StrandGroup {
        let lane = |quad: usize, k: usize| &strands[(4 * quad + k).min(strands.len() - 1)];
        StrandGroup {
            count: strands.len(),
            firsts: from_fn(|quad| from_fn(|k| lane(quad, k).first)),
            conductances: from_fn(|place| from_fn(|quad| from_fn(|k| lane(quad, k).conductances[place]))),
            shares: Default::default(),
        }
    }

    /// Notes the values of a column by place, where `shares` has room for them until they are used.
    #[inline(always)]
    fn turn<T: Real, Q: Quad>(&mut self, column: &[T], room: impl Fn(&mut Shares) -> &mut Lanes) {
        for (quad, firsts) in self.firsts.iter().enumerate() {
            let strand = |k: usize| column[firsts[k]..][..STRAND + 1].as_chunks::<4>().0;
            let strands = [strand(0), strand(1), strand(2), strand(3)];
            for (block, shares) in self.shares.chunks_mut(4).enumerate() {
                let mut rows = [Q::repeated(0.0); 4];
                for (row, strand) in rows.iter_mut().zip(strands) {
                    *row = T::widen_quad(strand[block]);
                }
                for (shares, values) in shares.iter_mut().zip(Q::transposed(rows)) {
                    room(shares)[quad] = values.values();
                }
            }
        }
    }

    #[inline(always)]
    pub fn eliminate<T: Real, Q: Quad>(&mut self, loads: &[T], drives: &[T]) -> Remains {
        self.turn::<T, Q>(loads, |shares| &mut shares.next);
        self.turn::<T, Q>(drives, |shares| &mut shares.rest);
        let mut left = Remains { conductance: self.conductances[0], ..Remains::default() };
        for (shares, onward) in self.shares.iter_mut().zip(&self.conductances[1..]) {
            for (k, &onward) in onward.iter().enumerate() {
                let (backward, onward) = (Q::of(left.conductance[k]), Q::of(onward));
                let load = Q::of(left.loads[1][k]) + Q::of(shares.next[k]);
                let drive = Q::of(left.drives[1][k]) + Q::of(shares.rest[k]);
                let resistance = Q::repeated(1.0) / (load + (backward + onward));
                let (before, next) = (backward * resistance, onward * resistance);
                left.loads[0][k] = (Q::of(left.loads[0][k]) + before * load).values();
                left.drives[0][k] = (Q::of(left.drives[0][k]) + before * drive).values();
                (left.loads[1][k], left.drives[1][k]) = ((next * load).values(), (next * drive).values());
                left.conductance[k] = (backward * next).values();
                shares.rest[k] = (drive * resistance).values();
                (shares.before[k], shares.next[k]) = (before.values(), next.values());
            }
        }
        left
    }

    /// Stores the strands' voltages, given those of the compartments before and after them.
    #[inline(always)]
    pub fn fill_in<T: Real, Q: Quad>(&self, [before, after]: [Lanes; 2], voltages: &mut [T]) {
        let mut found = [after; STRAND + 1];
        let mut next = [Q::repeated(0.0); QUADS];
        next.iter_mut().zip(after).for_each(|(next, after)| *next = Q::of(after));
        for (found, shares) in found.iter_mut().zip(&self.shares).rev() {
            for k in 0..QUADS {
                let known = Q::of(shares.rest[k]) + Q::of(shares.before[k]) * Q::of(before[k]);
                next[k] = known + Q::of(shares.next[k]) * next[k];
                found[k] = next[k].values();
            }
        }
        for (quad, firsts) in self.firsts.iter().enumerate() {
            for (block, [a, b, c, d]) in found.as_chunks().0.iter().enumerate() {
                let rows = Q::transposed([Q::of(a[quad]), Q::of(b[quad]), Q::of(c[quad]), Q::of(d[quad])]);
                for (first, row) in firsts.iter().zip(rows) {
                    voltages[first + 4 * block..][..4].copy_from_slice(&T::narrow_quad(row));
                }
            }
        }
    }
}
