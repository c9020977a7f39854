//! Evaluates a formula for all synapses of a projection, in double precision.
//!
//! It goes tile by tile in the order in which they are stored. A reader that needs their usual order, by source and then by
//! target, gets a few rows at a time put back into that. Each rank evaluates it for its own synapses, and such a reader sees
//! the values of all.

use std::ops::{ControlFlow, Range};

use super::Network;
use super::tabulated::{Tabulated, end_of};
use crate::backend::cpu::kernel::{self, Machine};
use crate::backend::rows::{Buffer, Delays, PADDING, PASS_TILE, Stripe, Tile};
use crate::backend::{BlockState, Reader, Task, least};
use crate::base::ranks::Ragged;
use crate::base::{Grid, Key, Real, Result, Steps};
use crate::ir::{Block, End, Formula, Leaf, Miss, ProjectionId, Side, VariableId};
use crate::plan::{Ends, Level};

/// Rows are taken together until they have so many synapses, whose values then still fit the cache.
const BATCH: usize = 1 << 14;

#[derive(Clone, Copy, PartialEq)]
enum SynapseRead {
    Own(VariableId),
    Index(End),
    Column(End, usize),
    /// The synapse's place in the usual order.
    Ordinal,
    Delay,
    Age,
}

impl SynapseRead {
    fn of(leaf: Leaf) -> Option<SynapseRead> {
        Some(match leaf {
            Leaf::Variable(Side::Own, variable) => SynapseRead::Own(variable),
            Leaf::Index(side) => SynapseRead::Index(end_of(side)),
            Leaf::Derived(side, k) => SynapseRead::Column(end_of(side), k),
            Leaf::Ordinal => SynapseRead::Ordinal,
            Leaf::Delay => SynapseRead::Delay,
            Leaf::Age => SynapseRead::Age,
            _ => return None,
        })
    }
}

/// The synapses of one source in one block, by target, and a formula's values for them.
pub struct Row<'a> {
    pub ends: &'a Ends,
    pub block: usize,
    pub source: u32,
    /// Empty unless they were asked for.
    pub targets: &'a [u32],
    pub values: &'a [f64],
}

/// What the reader of a [`Row`] needs.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Wanted {
    Values,
    ValuesAndTargets,
    /// Only the part that this rank has.
    OwnValues,
}

/// Is shown a stripe and its place, one of its tiles, and the padded values for that.
type TileVisitor<'a, T> = &'a mut dyn FnMut(&mut Stripe<T>, usize, &Tile, &[f64]);

/// One formula on its way through one block.
struct Scan<T> {
    ends: Ends,
    formula: Tabulated<SynapseRead>,
    machine: Machine<f64>,
    grid: Grid,
    now: Steps,
    /// By row, that of this rank's first synapse in the usual order. Empty unless the formula reads it.
    ordinals: Vec<usize>,
    /// A variable that is kept for each neuron, on its way to double precision.
    spread: Vec<T>,
}

/// Batches of so many rows, by their places. `before` counts the synapses before a row.
fn batches(rows: usize, before: impl Fn(usize) -> usize) -> Vec<Range<usize>> {
    let (mut batches, mut first) = (Vec::new(), 0);
    for end in 1..=rows {
        if end == rows || before(end) - before(first) >= BATCH {
            batches.push(first..end);
            first = end;
        }
    }
    batches
}

fn own_batches<T>(stripes: &[Stripe<T>]) -> Vec<Range<usize>> {
    batches(stripes[0].shape.rows().len(), |row| stripes.iter().map(|stripe| stripe.shape.offsets[row]).sum())
}

/// The positions of a stripe's synapses in some rows.
fn span<T>(stripe: &Stripe<T>, rows: &Range<usize>) -> Range<usize> {
    stripe.shape.offsets[rows.start]..stripe.shape.offsets[rows.end]
}

impl<T: Real> Scan<T> {
    /// For each stripe, the ordinals of its synapses in some rows, by position.
    fn ordinals(&self, stripes: &[Stripe<T>], rows: &Range<usize>) -> Vec<Vec<f64>> {
        let mut ordinals = Vec::from_iter(stripes.iter().map(|stripe| vec![0.0; span(stripe, rows).len()]));
        let (mut targets, mut positions) = (Vec::new(), Vec::new());
        for row in rows.clone() {
            let mut next = self.ordinals[row];
            for (stripe, ordinals) in stripes.iter().zip(&mut ordinals) {
                targets.clear();
                stripe.shape.read_row(stripe.shape.sources.neuron(row), &mut targets, &mut positions);
                let first = span(stripe, rows).start;
                for &position in &positions {
                    ordinals[position - first] = next as f64;
                    next += 1;
                }
            }
        }
        ordinals
    }

    /// Returns the first pair that needed an index which its list lacks.
    fn run(
        &mut self,
        block: &mut BlockState<T>,
        rows: &Range<usize>,
        take: TileVisitor<T>,
    ) -> Option<([u32; 2], Miss)> {
        let BlockState { stripes, shared, .. } = block;
        let (ordinals, mut first_miss) = ((!self.ordinals.is_empty()).then(|| self.ordinals(stripes, rows)), None);
        for (place, stripe) in stripes.iter_mut().enumerate() {
            let (shape, first) = (stripe.shape.clone(), span(stripe, rows).start);
            shape.tiles_of_sources(&mut rows.clone().map(|row| shape.sources.neuron(row)), &mut |tile| {
                let start = tile.run().unwrap_or_default().start - first;
                self.evaluate(stripe, shared, tile, ordinals.as_ref().map_or(&[], |all| &all[place][start..]));
                let (tape, mut synapses) = (&self.formula.tape, None);
                for (k, miss) in self.machine.misses(tape, tile.len()) {
                    let synapse = synapses.get_or_insert_with(|| tile.synapses())[k];
                    first_miss =
                        least(first_miss.take(), Some(([synapse.source, shape.targets.start + synapse.target], miss)));
                }
                take(stripe, place, tile, self.machine.padded_output(tape, 0));
            });
        }
        first_miss
    }

    fn evaluate(&mut self, stripe: &Stripe<T>, shared: &[(Level, Buffer<T>)], tile: &Tile, ordinals: &[f64]) {
        let Scan { ends, formula: Tabulated { tape, columns }, machine, grid, now, spread, .. } = self;
        let (Stripe { shape, fields, updated, .. }, length) = (stripe, tile.len());
        let first = |end: End| if end == End::Target { shape.targets.start as usize } else { 0 };
        if tape.draws {
            machine.address(tape, tile.synapses().into_iter().map(|synapse| synapse.address(shape, ends)));
        }
        let in_place = |read| match read {
            SynapseRead::Own(VariableId(k)) if shared[k].0 == Level::Synapse => tile.in_place_as_double(&fields[k]),
            _ => None,
        };
        machine.run_mixed(tape, length, &in_place, &mut |read, into| match read {
            SynapseRead::Own(VariableId(k)) => match shared[k].0.end() {
                Some(end) => {
                    spread.resize(PASS_TILE + PADDING, T::zero());
                    tile.spread(end, &shared[k].1.padded()[first(end)..], spread);
                    kernel::convert(&mut into[..length], spread);
                }
                None => tile.read(&fields[k], into),
            },
            SynapseRead::Column(end, k) => tile.spread(end, &columns[end as usize][k].padded()[first(end)..], into),
            SynapseRead::Index(End::Source) => fill(into, tile.synapses().iter().map(|it| it.source.into())),
            SynapseRead::Index(End::Target) => {
                fill(into, tile.synapses().iter().map(|it| (shape.targets.start + it.target).into()))
            }
            SynapseRead::Ordinal => into[..length].copy_from_slice(&ordinals[..length]),
            SynapseRead::Delay => fill(into, tile.positions().map(|k| grid.time(shape.delay(k)))),
            SynapseRead::Age => fill(into, tile.positions().map(|k| (*now - updated[k]) as f64 * grid.dt)),
        });
    }
}

/// This rank's part of one row, in the usual order.
#[derive(Default)]
struct RowPart {
    targets: Vec<u32>,
    values: Vec<f64>,
    positions: Vec<usize>,
}

impl RowPart {
    /// `stored` has, by stripe, the values of a batch of `rows` in the order of storage.
    fn read<T>(
        &mut self,
        source: u32,
        (stripes, rows): (&[Stripe<T>], &Range<usize>),
        stored: &[Vec<f64>],
        wants_targets: bool,
    ) {
        let RowPart { targets, values, positions } = self;
        targets.clear();
        values.clear();
        for (stripe @ Stripe { shape, .. }, stored) in stripes.iter().zip(stored) {
            let (first, run) = (span(stripe, rows).start, shape.row(source));
            if let Delays::Each { .. } = shape.delays {
                shape.read_row(source, targets, positions);
                values.extend(positions.iter().map(|position| stored[position - first]));
                continue;
            }
            values.extend_from_slice(&stored[run.start - first..run.end - first]);
            if wants_targets {
                shape.append_targets(source, run, shape.targets.start, targets);
            }
        }
    }
}

pub(super) fn fill(into: &mut [f64], values: impl Iterator<Item = f64>) {
    for (place, value) in into.iter_mut().zip(values) {
        *place = value;
    }
}

impl<T: Real> Network<T> {
    pub(super) fn prepare_to_read(&mut self, id: ProjectionId, formulas: &[Formula]) -> Result<()> {
        self.update_plan()?;
        if self.reads_a_sum(id, formulas) {
            self.backend.perform(Task::SumSiblings(id));
        }
        Ok(())
    }

    pub(super) fn reads_a_sum(&self, id: ProjectionId, formulas: &[Formula]) -> bool {
        let reads =
            |(formula, block): (&Formula, &Block)| block.model.siblings.iter().any(|it| formula.reads_own(it.variable));
        formulas.iter().zip(&self.projection(id).declared.blocks).any(reads)
    }

    fn scan(&self, id: ProjectionId, block: usize, formula: &Formula, stream: Key) -> Result<Scan<T>> {
        let (state, lowering) = (self.projection(id), self.block_lowering(id, block));
        let (ends, blocks) = (state.ends[block], &state.topology.blocks);
        let formula =
            self.with_copies(&lowering.reading(formula), &[(Side::Pre, ends.source), (Side::Post, ends.target)]);
        let formula = self.for_reader(formula, &lowering.block.model);
        let (formula, mut machine) =
            (Tabulated::new(&[formula], &ends, blocks[block].len(), &SynapseRead::of)?, Machine::default());
        machine.start(&formula.tape, self.time(), stream);
        let reads_ordinals = formula.tape.inputs.contains(&SynapseRead::Ordinal);
        let ordinals = if reads_ordinals { state.topology.first_ordinals(block) } else { Vec::new() };
        Ok(Scan { ends, formula, machine, grid: self.options.grid, now: self.now(), ordinals, spread: Vec::new() })
    }

    /// Collective.
    fn ensure_no_miss(&self, ends: &Ends, missed: Option<([u32; 2], Miss)>) -> Result<()> {
        let Some((pair, miss)) = self.ranks().gather_values(missed).into_iter().fold(None, least) else {
            return Ok(());
        };
        Err(self.explain_miss(Reader::Synapse([ends.source, ends.target], pair), &miss, self.now()))
    }

    /// Shows `take` this rank's values of a block in the order of storage. The synapses onto one target come in their usual order.
    pub(super) fn visit_tiles(
        &self,
        (id, block): (ProjectionId, usize),
        state: &mut BlockState<T>,
        (formula, stream): (&Formula, Key),
        take: TileVisitor<T>,
    ) -> Result<()> {
        let mut scan = self.scan(id, block, formula, stream)?;
        let missed = own_batches(&state.stripes).iter().find_map(|rows| scan.run(state, rows, take));
        self.ensure_no_miss(&scan.ends, missed)
    }

    /// Shows `take` a block's values in their usual order, until it has seen enough.
    pub(super) fn visit_rows(
        &self,
        (id, block): (ProjectionId, usize),
        state: &mut BlockState<T>,
        (formula, stream): (&Formula, Key),
        wanted: Wanted,
        take: &mut dyn FnMut(Row) -> ControlFlow<()>,
    ) -> Result<()> {
        let (mut scan, mut by_stripe) = (self.scan(id, block, formula, stream)?, vec![Vec::new(); state.stripes.len()]);
        let (ranks, ends, mut part) = (self.ranks(), scan.ends, RowPart::default());
        let wants_targets = wanted == Wanted::ValuesAndTargets;
        let all_batches = if ranks.is_alone() {
            own_batches(&state.stripes)
        } else {
            let starts = self.projection(id).topology.blocks[block].ordinals();
            batches(starts.own.len(), |row| starts.whole[row] / ranks.count())
        };
        for rows in all_batches {
            by_stripe.iter_mut().for_each(Vec::clear);
            let missed = scan
                .run(state, &rows, &mut |_, place, tile, all| by_stripe[place].extend_from_slice(&all[..tile.len()]));
            self.ensure_no_miss(&ends, missed)?;
            let sources = rows.clone().map(|row| state.stripes[0].shape.sources.neuron(row));
            let whole = (!ranks.is_alone() && wanted != Wanted::OwnValues).then(|| {
                let (mut targets, mut values) = (Ragged::default(), Ragged::default());
                for source in sources.clone() {
                    part.read(source, (&state.stripes, &rows), &by_stripe, wants_targets);
                    targets.push(if wants_targets { &part.targets } else { &[] });
                    values.push(&part.values);
                }
                (ranks.gather_rows(targets), ranks.gather_rows(values))
            });
            for (k, source) in sources.enumerate() {
                let (targets, values) = if let Some((targets, values)) = &whole {
                    (targets.row(k), values.row(k))
                } else {
                    part.read(source, (&state.stripes, &rows), &by_stripe, wants_targets);
                    (&part.targets[..], &part.values[..])
                };
                if take(Row { ends: &ends, block, source, targets, values }).is_break() {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// Shows `take` the values of all of a projection's synapses in their usual order, without making a list.
    pub fn scan_synapses(
        &mut self,
        id: ProjectionId,
        values: (&[Formula], Key),
        wants_targets: bool,
        take: &mut dyn FnMut(Row),
    ) -> Result<()> {
        self.scan_wanted(id, values, if wants_targets { Wanted::ValuesAndTargets } else { Wanted::Values }, take)
    }

    pub(super) fn scan_wanted(
        &mut self,
        id: ProjectionId,
        (formulas, stream): (&[Formula], Key),
        wanted: Wanted,
        take: &mut dyn FnMut(Row),
    ) -> Result<()> {
        self.prepare_to_read(id, formulas)?;
        for (block, mut state) in self.backend.synapses(id).into_iter().enumerate() {
            self.visit_rows((id, block), &mut state, (&formulas[block], stream), wanted, &mut |row| {
                take(row);
                ControlFlow::Continue(())
            })?;
        }
        Ok(())
    }
}
