//! Shares out among ranks the drawing of rows that can only be drawn whole.
//!
//! Each rank draws some of the rows, and sends every rank the part that has its targets. So no row is drawn twice, and a
//! rank keeps about a byte for each of its synapses until they are laid out.

use std::ops::Range;

use rayon::prelude::*;

use super::Edit;
use super::candidates::{Candidates, Found, Probability, Proposal};
use crate::backend::cpu::kernel::SPARSE;
use crate::base::ranks::Ragged;
use crate::base::{Real, Result, share};
use crate::ir::{Group, Neuron};

const ROWS_PER_TASK: usize = 256;

/// This rank's part of each row of one block, as the gaps between positions among the members, in LEB128.
pub(super) struct Dealt(Ragged<u8>);

impl Dealt {
    /// Collective. This rank draws the rows `own`, and the ranks before and after it the others. `draw` puts a row's ascending
    /// positions among the block's members of `targets` into `found`.
    fn new<T: Real>(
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

impl<T: Real> Candidates<'_, T> {
    /// Collective. Has the ranks draw together those blocks in which a part of a row costs about as much as the whole.
    pub(super) fn deal(&self) -> Result<Vec<Option<Dealt>>> {
        let (ranks, mut dealt) = (self.edit.ranks, Vec::new());
        for (block, ends) in self.edit.ends.iter().enumerate() {
            let (sources, first) = (self.sources.members(ends.source), self.sources.offset(ends.source));
            let hand = ranks.hand(&(0..sources.len()), ranks.place());
            let excluded = match &self.proposal {
                Proposal::PerSource(_) => {
                    Some(ranks.deal_rows(0..sources.len(), |row| self.excluded_targets(ends, sources[row])))
                }
                Proposal::Near(_) => None,
                // Each rank would scatter the points of a whole row, and those outnumber its own synapses.
                Proposal::Random(chances) if matches!(chances[block], Probability::Uniform(p) if p <= SPARSE * ranks.count() as f64) => {
                    None
                }
                _ => {
                    dealt.push(None);
                    continue;
                }
            };
            let draw = |row: usize, found: &mut Found| {
                let excluded = || {
                    let mut all = excluded.as_ref().map_or(Vec::new(), |it| it.row(row - hand.start).to_vec());
                    all.sort_unstable();
                    all
                };
                self.propose(block, (sources[row], first + row), self.all_members(block), excluded, found)
            };
            dealt.push(Some(Dealt::new(self.edit, (block, self.targets), hand.clone(), draw)?));
        }
        Ok(dealt)
    }

    /// Collective. Takes the whole rows of some sources, and gives this rank's part of all rows. Both are positions in `neurons`.
    pub(super) fn send_to_targets(&self, rows: Vec<Vec<u32>>, neurons: &[Neuron]) -> Vec<Vec<u32>> {
        let ranks = self.edit.ranks;
        let owner = |&(population, neuron): &Neuron| {
            let ends = self.edit.ends.iter().find(|ends| ends.target == population);
            ends.map_or(0, |ends| ranks.owner(ends.targets, neuron))
        };
        let (owners, mut outgoing) = (Vec::from_iter(neurons.iter().map(owner)), vec![Vec::new(); ranks.count()]);
        for (source, row) in (0..).zip(rows) {
            row.into_iter().for_each(|target| outgoing[owners[target as usize]].push([source, target]));
        }
        let mut own = vec![Vec::new(); neurons.len()];
        ranks.swap(outgoing).into_iter().flatten().for_each(|[source, target]| own[source as usize].push(target));
        own
    }
}
