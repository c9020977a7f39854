//! Shares out among ranks the drawing of rows that can only be drawn whole.
//!
//! Each rank draws some of the rows, and sends every rank the part that has its targets. So no row is drawn twice, and a
//! rank keeps about a byte for each of its synapses until they are laid out.

use std::ops::Range;

use rayon::prelude::*;

use super::Edit;
use super::candidates::Found;
use crate::base::ranks::Ragged;
use crate::base::{Real, Result, share};
use crate::ir::Group;

const ROWS_PER_TASK: usize = 256;

/// This rank's part of each row of one block, as the gaps between positions among the members, in LEB128.
pub(super) struct Dealt(Ragged<u8>);

impl Dealt {
    /// Collective. This rank draws the rows `own`, and the ranks before and after it the others. `draw` puts a row's ascending
    /// positions among the block's members of `targets` into `found`.
    pub fn new<T: Real>(
        edit: &Edit<T>,
        (block, targets): (usize, &Group),
        own: Range<usize>,
        draw: impl Fn(usize, &mut Found) -> Result<()> + Sync,
    ) -> Result<Dealt> {
        let (ends, ranks) = (&edit.ends[block], edit.ranks.count());
        let end_of =
            |rank| targets.members(ends.target).partition_point(|&it| it < share(ends.targets, rank, ranks).end);
        let edges = Vec::from_iter((0..ranks).map(end_of));
        let draw_some = |rows: Vec<usize>| {
            let (mut found, mut bytes, mut by_rank) = (Found::default(), Vec::new(), vec![Ragged::default(); ranks]);
            for row in rows {
                found.targets.clear();
                draw(row, &mut found)?;
                let mut rest = found.targets.iter().peekable();
                for (parts, &edge) in by_rank.iter_mut().zip(&edges) {
                    let mut before = 0;
                    bytes.clear();
                    while let Some(&position) = rest.next_if(|&&position| (position as usize) < edge) {
                        let gap = position - std::mem::replace(&mut before, position);
                        leb128::write::unsigned(&mut bytes, gap.into()).expect("memory takes any bytes");
                    }
                    parts.push(&bytes);
                }
            }
            Ok(by_rank)
        };
        let tasks: Vec<Result<Vec<Ragged<u8>>>> = own.into_par_iter().chunks(ROWS_PER_TASK).map(draw_some).collect();
        let (mut outgoing, mut all) = (vec![Ragged::default(); ranks], Ragged::default());
        for by_rank in tasks {
            outgoing.iter_mut().zip(by_rank?).for_each(|(rows, more)| rows.append(more));
        }
        edit.ranks.swap_rows(outgoing).into_iter().for_each(|rows| all.append(rows));
        Ok(Dealt(all))
    }

    pub fn append_row(&self, row: usize, into: &mut Vec<u32>) {
        let (mut gaps, mut position) = (self.0.row(row), 0);
        while let Ok(gap) = leb128::read::unsigned(&mut gaps) {
            position += gap as u32;
            into.push(position);
        }
    }
}
