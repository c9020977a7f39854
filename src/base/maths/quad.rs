//! Four numbers in double precision that are worked on together.
//!
//! The compiler vectorises plain loops well, but not those that turn rows into columns. Such loops are written for any [`Quad`],
//! and a back end may give them one that is a vector register. All kinds give the same bits.

use std::array::from_fn;
use std::ops::{Add, Div, Mul};

pub trait Quad: Copy + Add<Output = Self> + Mul<Output = Self> + Div<Output = Self> {
    fn of(values: [f64; 4]) -> Self;
    fn values(self) -> [f64; 4];
    /// The columns of the matrix that has these rows.
    fn transposed(rows: [Self; 4]) -> [Self; 4];

    #[inline(always)]
    fn repeated(value: f64) -> Self {
        Self::of([value; 4])
    }
}

#[derive(Clone, Copy)]
pub struct PlainQuad([f64; 4]);

impl Quad for PlainQuad {
    #[inline(always)]
    fn of(values: [f64; 4]) -> Self {
        PlainQuad(values)
    }

    #[inline(always)]
    fn values(self) -> [f64; 4] {
        self.0
    }

    #[inline(always)]
    fn transposed(rows: [Self; 4]) -> [Self; 4] {
        from_fn(|column| PlainQuad(from_fn(|row| rows[row].0[column])))
    }
}

macro_rules! lane_by_lane {
    ($($trait:ident $method:ident),*) => {$(
        impl $trait for PlainQuad {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                PlainQuad(from_fn(|k| self.0[k].$method(other.0[k])))
            }
        }
    )*};
}

lane_by_lane!(Add add, Mul mul, Div div);
