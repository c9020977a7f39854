//! Lays out one block in place, on all threads.
//!
//! Rows are made twice: once to count them and once to write them where they belong. That is cheaper than holding a
//! list of pairs beside the matrix, which would triple the memory of a large network. Only rows that were sifted from many
//! more pairs by a formula are kept.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::candidates::{Candidates, Found};
use super::pairs::{PairTape, Pairs};
use super::sorting::sort_by_small_key;
use super::{Edit, NewField, Selection};
use crate::backend::cpu::kernel;
use crate::backend::rows::{Buffer, Delays, Field, Indices, Layout, Roster, Shape, Stripe, running_total, write_mask};
use crate::base::{Diagnostic, Dim, Real, Result, Steps, share};
use crate::ir::Formula;

/// Enough tasks to keep all threads busy, each long enough to repay its scratch space.
const MOST_TASKS: u32 = 256;
const ROWS_PER_TASK: u32 = 64;

/// Rows are kept from their counting if no more than one pair in this many has a synapse.
const FEW_KEPT: usize = 8;

pub(super) struct Addition<'a, T> {
    pub candidates: &'a Candidates<'a, T>,
    /// If present, only the marked candidates are made.
    pub chosen: Option<&'a Selection>,
    pub delay: &'a Formula,
    pub fields: &'a [NewField],
}

struct Assembly<'a, T> {
    edit: &'a Edit<'a, T>,
    block: usize,
    old: &'a [Stripe<T>],
    addition: Option<Addition<'a, T>>,
    ranges: Vec<Range<u32>>,
    sources: Roster,
    rows: u32,
    /// By field, its value if all synapses share it.
    uniform: Vec<Option<f64>>,
    /// The fields that have a column.
    columns: Vec<usize>,
    uniform_delay: Option<Steps>,
}

/// One row while it is put together: the survivors, then the new synapses.
#[derive(Default)]
struct Row<T> {
    found: Found,
    targets: Vec<u32>,
    positions: Vec<usize>,
    columns: Vec<Vec<T>>,
    delays: Vec<u16>,
    /// Empty unless a spike of this row is in flight.
    created: Vec<Steps>,
    order: Vec<u32>,
    spare: Vec<u32>,
}

/// A stripe's arrays while they are filled.
struct Arrays<T> {
    layout: Layout,
    delays: Buffer<u16>,
    columns: Vec<Buffer<T>>,
}

/// One task's share of those. Of `bits`, `narrow` and `wide`, one is in use.
#[derive(Default)]
struct Unwritten<'a, T> {
    bits: &'a mut [u64],
    narrow: &'a mut [u16],
    wide: &'a mut [u32],
    delays: &'a mut [u16],
    columns: Vec<&'a mut [T]>,
}

/// The targets of a task's new synapses, row by row, if they were costly to find and are few enough to keep.
type Kept = Option<std::vec::IntoIter<Vec<u32>>>;

/// A stripe, a row in it, and when each of the row's synapses appeared.
type CreationSteps = Vec<(usize, u32, Vec<Steps>)>;

pub(super) fn assemble<'a, T: Real>(
    edit: &'a Edit<'a, T>,
    block: usize,
    addition: Option<Addition<'a, T>>,
) -> Result<Vec<Stripe<T>>> {
    let assembly = Assembly::new(edit, block, addition)?;
    let (offsets, kept) = assembly.count()?;
    let may_repeat = assembly.addition.as_ref().is_some_and(|Addition { candidates, .. }| {
        if assembly.old.is_empty() { candidates.may_repeat_itself() } else { candidates.may_repeat() }
    });
    let has_repeats = may_repeat || assembly.old.iter().any(has_repeats);
    let stripes = offsets.iter().zip(&assembly.ranges);
    let mut arrays = Vec::from_iter(stripes.map(|(offsets, range)| assembly.allocate(offsets, range, has_repeats)));
    let created = assembly.fill(&offsets, kept, &mut arrays)?;
    let stripes = arrays.into_iter().zip(offsets).zip(&assembly.ranges);
    let mut stripes: Vec<_> =
        stripes.map(|((arrays, offsets), range)| assembly.finish(arrays, offsets, range)).collect();
    for (stripe, row, steps) in created {
        stripes[stripe].created.insert(row, steps);
    }
    Ok(stripes)
}

/// The value that the old and the new synapses share, if they do. Either may be absent.
fn common<V: PartialEq + Copy>(old: Option<Option<V>>, new: Option<Option<V>>) -> Option<V> {
    match (old, new) {
        (Some(old), Some(new)) => old.filter(|_| old == new),
        (one, other) => one.or(other).flatten(),
    }
}

impl<'a, T: Real> Assembly<'a, T> {
    fn new(edit: &'a Edit<'a, T>, block: usize, addition: Option<Addition<'a, T>>) -> Result<Self> {
        let old = edit.old.get(block).map_or(&[][..], Vec::as_slice);
        let fields = addition.as_ref().map_or_else(|| old[0].fields.len(), |addition| addition.fields.len());
        let old_values =
            old.first().map(|_| edit.ranks.common((0..fields).map(|k| Field::shared_by(old, k)).collect()));
        let uniform: Vec<Option<f64>> = (0..fields)
            .map(|k| {
                let new = addition.as_ref().map(|addition| &addition.fields[k]);
                let shared = |field: &NewField| {
                    field.value.as_constant().filter(|value| {
                        (value.is_finite() || (value.is_infinite() && field.may_be_infinite)) && !field.needs_column
                    })
                };
                common(old_values.as_ref().map(|values| values[k]), new.map(shared))
            })
            .collect();
        let old_delay = old.first().map(|stripe| match (edit.new_delays, &stripe.shape.delays) {
            (Some(delays), _) => delays[block][0].uniform().map(|steps| steps as Steps),
            (None, &Delays::Uniform(steps)) => Some(steps),
            (None, Delays::Each { .. }) => None,
        });
        let new_delay = addition.as_ref().map(|addition| addition.delay.as_constant());
        if let Some(Some(delay)) = new_delay.filter(|delay| delay.is_some_and(|delay| !(0.0..1e12).contains(&delay))) {
            return Err(impossible_delay(delay, 1e12));
        }
        let (sources, rows) = edit.roster(block);
        Ok(Assembly {
            sources,
            rows: rows as u32,
            edit,
            block,
            old,
            ranges: edit.ranks.partitioned(edit.ends[block].targets, edit.partitions),
            columns: (0..fields).filter(|&k| uniform[k].is_none()).collect(),
            uniform,
            uniform_delay: common(old_delay, new_delay.map(|delay| delay.map(|delay| edit.grid.nearest(delay)))),
            addition,
        })
    }

    /// Each task's rows, by their places.
    fn tasks(&self) -> Vec<Range<u32>> {
        let tasks = self.rows.div_ceil(ROWS_PER_TASK).min(MOST_TASKS) as usize;
        (0..tasks).map(|task| share(self.rows, task, tasks)).collect()
    }

    fn find_new(&self, source: u32, found: &mut Found) -> Result<()> {
        let Some(addition) = &self.addition else { return Ok(()) };
        addition.candidates.row(self.block, source, found)?;
        if let Some(marks) = addition.chosen.map(|chosen| chosen.row(self.block, source)) {
            found.retain(|k, _| marks[k]);
        }
        Ok(())
    }

    /// For each stripe, where each row will start; and what each task has kept.
    fn count(&self) -> Result<(Vec<Vec<usize>>, Vec<Kept>)> {
        let are_sifted = self.addition.as_ref().is_some_and(|addition| addition.candidates.are_sifted(self.block));
        let count_rows = |rows: Range<u32>| {
            let (mut found, mut counts, mut kept) = (Found::default(), Vec::new(), are_sifted.then(Vec::new));
            let mut room = rows.len() * self.ranges.iter().map(Range::len).sum::<usize>() / FEW_KEPT;
            for source in rows.map(|place| self.sources.neuron(place as usize)) {
                if let Some(Addition { candidates, chosen: None, .. }) =
                    self.addition.as_ref().filter(|_| self.old.is_empty())
                    && let Some(targets) = candidates.unsorted_row(self.block, source)
                {
                    let count = |range: &Range<u32>| {
                        targets.iter().filter(|&&it| (range.start <= it) & (it < range.end)).count()
                    };
                    counts.extend(self.ranges.iter().map(count));
                    continue;
                }
                self.find_new(source, &mut found)?;
                match (&mut kept, room.checked_sub(found.targets.len())) {
                    (Some(kept), Some(left)) => {
                        kept.push(found.targets.clone());
                        room = left;
                    }
                    _ => kept = None,
                }
                let mut removed = self.edit.removed.map_or(&[][..], |removed| removed.row(self.block, source)).iter();
                for (k, range) in self.ranges.iter().enumerate() {
                    let old = self.old.get(k).map_or(0, |stripe| stripe.shape.row(source).len());
                    let lost = removed.by_ref().take(old).filter(|&&is_removed| is_removed).count();
                    counts.push(old - lost + within(&found.targets, range).len());
                }
            }
            Ok((counts, kept.map(Vec::into_iter)))
        };
        let tasks: Vec<Result<(Vec<usize>, Kept)>> = self.tasks().into_par_iter().map(count_rows).collect();
        let (counts, kept): (Vec<_>, Vec<_>) = tasks.into_iter().collect::<Result<_>>()?;
        let counts = counts.concat();
        let offsets = |k: usize| running_total(counts.iter().copied().skip(k).step_by(self.ranges.len()));
        Ok(((0..self.ranges.len()).map(offsets).collect(), kept))
    }

    fn allocate(&self, offsets: &[usize], targets: &Range<u32>, has_repeats: bool) -> Arrays<T> {
        let (rows, synapses) = (offsets.len() - 1, offsets[offsets.len() - 1]);
        let may_be_mask = self.edit.allows_masks && !has_repeats && self.uniform_delay.is_some();
        Arrays {
            layout: Layout::zeroed(rows, synapses, targets.len(), may_be_mask),
            delays: Buffer::zeroed(if self.uniform_delay.is_none() { synapses } else { 0 }),
            columns: self.columns.iter().map(|_| Buffer::zeroed(synapses)).collect(),
        }
    }

    fn finish(&self, arrays: Arrays<T>, offsets: Vec<usize>, targets: &Range<u32>) -> Stripe<T> {
        let delays = self.uniform_delay.map_or_else(|| Delays::each(arrays.delays, &offsets), Delays::Uniform);
        let mut columns = arrays.columns.into_iter().map(|column| Field::Each(Arc::new(column)));
        let fields =
            self.uniform.iter().filter_map(|value| value.map(Field::Uniform).or_else(|| columns.next())).collect();
        let shape = Shape::new(targets.clone(), self.sources.clone(), offsets, arrays.layout, delays);
        Stripe { shape: Arc::new(shape), fields, ..Stripe::default() }
    }

    fn fill(&self, offsets: &[Vec<usize>], kept: Vec<Kept>, arrays: &mut [Arrays<T>]) -> Result<CreationSteps> {
        let formulas = self.addition.iter().flat_map(|addition| {
            let columns = self.columns.iter().map(|&k| addition.fields[k].value.clone());
            columns.chain(self.uniform_delay.is_none().then(|| addition.delay.clone()))
        });
        let has_scores =
            self.addition.as_ref().is_some_and(|addition| addition.candidates.scores(self.block).is_some());
        let (ends, synapses) = (&self.edit.ends[self.block], offsets.iter().map(|it| it[self.rows as usize]).sum());
        let tape = PairTape::new(&formulas.collect::<Vec<_>>(), ends, synapses, self.edit.stream, has_scores)?
            .symmetric_if(self.addition.as_ref().is_some_and(|addition| addition.candidates.is_symmetric));
        let mut rest: Vec<Unwritten<T>> = arrays.iter_mut().map(Arrays::unwritten).collect();
        let mut tasks = Vec::new();
        for (rows, kept) in self.tasks().into_iter().zip(kept) {
            let share = |(k, rest): (usize, &mut _)| {
                let synapses = offsets[k][rows.end as usize] - offsets[k][rows.start as usize];
                Unwritten::take(rest, rows.len() * self.ranges[k].len().div_ceil(64), synapses)
            };
            tasks.push((rest.iter_mut().enumerate().map(share).collect::<Vec<_>>(), rows, kept));
        }
        let fill_rows = |(mut stripes, rows, mut kept): (Vec<Unwritten<T>>, Range<u32>, Kept)| {
            let (mut row, mut created) = (Row::default(), CreationSteps::new());
            for source in rows.map(|place| self.sources.neuron(place as usize)) {
                self.gather_survivors(source, &mut row);
                match kept.as_mut().and_then(Iterator::next) {
                    Some(targets) => row.found.targets = targets,
                    None => self.find_new(source, &mut row.found)?,
                }
                self.append_new(source, &tape, &mut row)?;
                self.write(source, &mut row, &mut stripes, &mut created);
            }
            Ok(created)
        };
        let created: Vec<Result<CreationSteps>> = tasks.into_par_iter().map(fill_rows).collect();
        Ok(created.into_iter().collect::<Result<Vec<_>, _>>()?.concat())
    }

    fn is_in_flight(&self, source: u32) -> bool {
        self.edit.in_flight.get(self.block).is_some_and(|sources| sources.binary_search(&source).is_ok())
    }

    fn gather_survivors(&self, source: u32, row: &mut Row<T>) {
        row.columns.resize(self.columns.len(), Vec::new());
        row.columns.iter_mut().for_each(Vec::clear);
        row.delays.clear();
        row.created.clear();
        row.targets.clear();
        let mut removed = self.edit.removed.map(|removed| removed.row(self.block, source).iter());
        for (place, stripe) in self.old.iter().enumerate() {
            stripe.shape.read_row(source, &mut row.targets, &mut row.positions);
            if let Some(removed) = &mut removed {
                row.positions.retain(|_| removed.next() != Some(&true));
            }
            for (&k, column) in self.columns.iter().zip(&mut row.columns) {
                stripe.fields[k].gather(&row.positions, column);
            }
            if self.uniform_delay.is_none() {
                row.delays.extend(
                    row.positions.iter().map(|&position| self.edit.delay_of(self.block, place, position) as u16),
                );
            }
            if self.is_in_flight(source) {
                let (first, created) = (stripe.shape.row(source).start, stripe.created.get(&source));
                row.created
                    .extend(row.positions.iter().map(|position| created.map_or(0, |steps| steps[position - first])));
            }
        }
        if removed.is_some() {
            self.edit.surviving_targets(self.block, source, &mut row.targets);
        }
    }

    fn append_new(&self, source: u32, tape: &PairTape, row: &mut Row<T>) -> Result<()> {
        let Some(addition) = &self.addition else { return Ok(()) };
        let Found { targets, ordinals, machine, .. } = &mut row.found;
        let pairs = Pairs {
            ends: &self.edit.ends[self.block],
            source,
            targets,
            ordinals,
            may_repeat: addition.candidates.may_repeat(),
            scores: addition.candidates.scores(self.block),
        };
        let (grid, mut bad_delay) = (self.edit.grid, None);
        let longest = grid.time(u16::MAX.into());
        let misses = tape.evaluate(machine, pairs, |output, values| match row.columns.get_mut(output) {
            Some(column) => column.extend(values.iter().map(|&value| T::narrow(value))),
            None => {
                kernel::vectorised(
                    #[inline(always)]
                    || {
                        if !values.iter().fold(true, |all, &delay| all & (0.0 <= delay) & (delay <= longest)) {
                            bad_delay =
                                bad_delay.or(values.iter().copied().find(|delay| !(0.0..=longest).contains(delay)));
                        }
                        row.delays.extend(values.iter().map(|&delay| grid.nearest(delay) as u16));
                    },
                );
            }
        });
        misses.ensure_none(source, self.edit, |_| true)?;
        let too_long = self.old.first().map(|old| old.shape.shortest_delay()).filter(|&steps| steps > u16::MAX.into());
        if let Some(delay) =
            bad_delay.or(too_long.filter(|_| self.uniform_delay.is_none()).map(|steps| grid.time(steps)))
        {
            return Err(impossible_delay(delay, longest));
        }
        for (&field, column) in self.columns.iter().zip(&row.columns) {
            let new = &column[row.targets.len()..];
            let largest = if addition.fields[field].may_be_infinite { T::infinity() } else { T::max_value() };
            if !new.iter().fold(true, |all, value| all & (value.abs() <= largest)) {
                let (name, k) =
                    (&addition.fields[field].name, new.iter().position(|value| !value.is_finite()).unwrap_or(0));
                let message =
                    format!("`{name}` is {:?} for the synapse from neuron {source} to neuron {}", new[k], targets[k]);
                return Err(Diagnostic::error(message).help("look for a division by 0, or a missing number"));
            }
        }
        row.targets.extend_from_slice(targets);
        if self.is_in_flight(source) {
            row.created.resize(row.targets.len(), self.edit.now);
        }
        Ok(())
    }

    fn write(&self, source: u32, row: &mut Row<T>, stripes: &mut [Unwritten<T>], created: &mut CreationSteps) {
        row.sort_by_target();
        if self.uniform_delay.is_none() {
            row.sort_stripes_by_delay(&self.ranges);
        }
        let mut start = 0;
        for (k, (range, rest)) in self.ranges.iter().zip(stripes).enumerate() {
            let run = start..start + row.targets[start..].partition_point(|&target| target < range.end);
            start = run.end;
            let mut place = rest.take(range.len().div_ceil(64), run.len());
            let targets = row.targets[run.clone()].iter().map(|target| target - range.start);
            if place.bits.is_empty() {
                for (index, target) in place.narrow.iter_mut().zip(targets.clone()) {
                    *index = target as u16;
                }
                for (index, target) in place.wide.iter_mut().zip(targets) {
                    *index = target;
                }
            } else {
                write_mask(place.bits, targets);
            }
            place.delays.copy_from_slice(row.delays.get(run.clone()).unwrap_or(&[]));
            for (to, from) in place.columns.iter_mut().zip(&row.columns) {
                to.copy_from_slice(&from[run.clone()]);
            }
            if !row.created.is_empty() {
                created.push((k, source, row.created[run].to_vec()));
            }
        }
    }
}

impl<T: Real> Row<T> {
    /// The survivors and the new synapses are each in order, so one merge does it.
    fn sort_by_target(&mut self) {
        let (targets, survivors) = (&self.targets, self.targets.len() - self.found.targets.len());
        if survivors == 0 || survivors == targets.len() {
            return;
        }
        self.order.clear();
        let mut old = 0;
        for new in survivors..targets.len() {
            let before = targets[old..survivors].iter().take_while(|&&target| target <= targets[new]).count();
            self.order.extend(old as u32..(old + before) as u32);
            self.order.push(new as u32);
            old += before;
        }
        self.order.extend(old as u32..survivors as u32);
        self.permute();
    }

    fn sort_stripes_by_delay(&mut self, ranges: &[Range<u32>]) {
        self.order.clear();
        self.order.extend(0..self.delays.len() as u32);
        for range in ranges.iter() {
            let stripe = &mut self.order[within(&self.targets, range)];
            sort_by_small_key(stripe, &mut self.spare, |k| self.delays[k as usize].into());
        }
        self.permute();
    }

    fn permute(&mut self) {
        fn apply<V: Copy>(order: &[u32], values: &mut Vec<V>) {
            if !values.is_empty() {
                *values = order.iter().map(|&k| values[k as usize]).collect();
            }
        }
        apply(&self.order, &mut self.targets);
        apply(&self.order, &mut self.delays);
        apply(&self.order, &mut self.created);
        for column in self.columns.iter_mut() {
            apply(&self.order, column);
        }
    }
}

impl<T: Real> Arrays<T> {
    fn unwritten(&mut self) -> Unwritten<'_, T> {
        let columns = self.columns.iter_mut().map(|column| &mut column[..]).collect();
        let arrays = Unwritten { delays: &mut self.delays, columns, ..Unwritten::default() };
        match &mut self.layout {
            Layout::Mask(bits) => Unwritten { bits, ..arrays },
            Layout::Rows(Indices::Narrow(narrow)) => Unwritten { narrow, ..arrays },
            Layout::Rows(Indices::Wide(wide)) => Unwritten { wide, ..arrays },
        }
    }
}

impl<'a, T> Unwritten<'a, T> {
    /// Splits off the front of each array that is in use.
    fn take(&mut self, words: usize, synapses: usize) -> Unwritten<'a, T> {
        fn front<'a, V>(rest: &mut &'a mut [V], length: usize) -> &'a mut [V] {
            rest.split_off_mut(..length).unwrap_or_default()
        }
        Unwritten {
            bits: front(&mut self.bits, words),
            narrow: front(&mut self.narrow, synapses),
            wide: front(&mut self.wide, synapses),
            delays: front(&mut self.delays, synapses),
            columns: self.columns.iter_mut().map(|column| front(column, synapses)).collect(),
        }
    }
}

/// The run of sorted targets that lie in a stripe.
fn within(targets: &[u32], stripe: &Range<u32>) -> Range<usize> {
    targets.partition_point(|&target| target < stripe.start)..targets.partition_point(|&target| target < stripe.end)
}

fn has_repeats<T>(stripe: &Stripe<T>) -> bool {
    let (shape, mut targets) = (&stripe.shape, Vec::new());
    let repeats = |row: u32| {
        targets.clear();
        shape.append_targets(row, shape.row(row), 0, &mut targets);
        targets.windows(2).any(|pair| pair[0] == pair[1])
    };
    matches!(shape.layout, Layout::Rows(_)) && shape.rows().any(repeats)
}

pub fn impossible_delay(delay: f64, longest: f64) -> Diagnostic {
    let (delay, longest) = (Dim::TIME.show(delay), Dim::TIME.show(longest));
    Diagnostic::error(format!("a delay of {delay} is not possible"))
        .help(format!("keep these delays between 0 ms and {longest}; `normal(mean, sd, min = 0 ms)` redraws below 0"))
}
