//! A copy of the rows of a plan's bundles, joined so that each source has one run for each delay.
//!
//! A synapse is an amount and a 16-bit *slot*, which says where in which column the amount goes. Columns are numbered within
//! *spaces* of 65,536 slots, and a bundle has a row for each space that it reaches.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::{Arc, Weak};

use super::deliver::weights_of;
use super::kernel::{self, Lists, PAGE, PAGES};
use super::neurons::Neurons;
use super::synapses::Synapses;
use crate::backend::rows::{Buffer, Delays, Field, Indices, Layout, Roster, Shape};
use crate::base::Real;
use crate::ir::PopulationId;
use crate::plan::{Bundle, Column, Member};

/// Below this mean length, runs are better copied into queues than fetched one by one.
const SHORTEST_RUN: usize = 24;

/// So many rows of each bundle are looked at to tell.
const SAMPLED_ROWS: usize = 32;

pub(super) struct JoinedRows<T> {
    /// What they were made of, for each member of each bundle.
    origins: Vec<Origin<T>>,
    pub spaces: Vec<Space>,
    pub slots: Buffer<u16>,
    pub amounts: Buffer<T>,
}

/// The references are weak, so that the synapses can be changed or freed without a copy.
struct Origin<T> {
    member: Member,
    shape: Weak<Shape>,
    weights: Weak<Buffer<T>>,
    scale: T,
}

#[derive(Default)]
pub(super) struct Space {
    /// Each with its number of pages, in the order of their slots.
    pub columns: Vec<(Column, usize)>,
    /// In the order of the bundles.
    pub parts: Vec<Part>,
}

/// The rows of one bundle onto one space.
#[derive(Default)]
pub(super) struct Part {
    pub source: PopulationId,
    members: Vec<Member>,
    sources: Roster,
    /// For each row, where its synapses start and where its runs do. One more entry ends the last.
    starts: Vec<[usize; 2]>,
    runs: Vec<Run>,
}

#[derive(Clone, Copy)]
pub(super) struct Run {
    pub delay: u16,
    pub length: u16,
}

/// One member's synapses. All is padded.
struct Source<'a, T> {
    shape: &'a Shape,
    lists: Lists<'a, T, u16>,
    delays: &'a [u16],
    scale: T,
}

impl<'a, T: Real> Source<'a, T> {
    fn of(block: &'a Synapses<T>) -> Option<Self> {
        let ((send, scale), shape) = (block.schedule.fixed_send.as_ref()?, &*block.stripe.shape);
        let (Layout::Rows(Indices::Narrow(indices)), Delays::Each { steps, .. }) = (&shape.layout, &shape.delays)
        else {
            return None;
        };
        let (weights, common) = weights_of(&block.stripe, send.times)?;
        let lists = Lists { indices: indices.padded(), weights };
        Some(Source { shape, lists, delays: steps.padded(), scale: common * T::narrow(*scale) })
    }
}

fn sources<'a, T: Real>(members: &[Member], synapses: &'a [Vec<Synapses<T>>]) -> Option<Vec<Source<'a, T>>> {
    members.iter().map(|member| Source::of(&synapses[member.projection.0][member.block])).collect()
}

fn origins<T: Real>(bundles: &[Bundle], synapses: &[Vec<Synapses<T>>]) -> Option<Vec<Origin<T>>> {
    let origin = |&member: &Member| {
        let block = &synapses[member.projection.0][member.block];
        let weights = match block.schedule.fixed_send.as_ref()?.0.times.map(|it| &block.stripe.fields[it.0]) {
            Some(Field::Each(column)) => Arc::downgrade(column),
            _ => Weak::new(),
        };
        Some(Origin { member, shape: Arc::downgrade(&block.stripe.shape), weights, scale: Source::of(block)?.scale })
    };
    bundles.iter().flat_map(|bundle| &bundle.members).map(origin).collect()
}

impl Part {
    /// Where a source's synapses start, and its runs.
    #[inline]
    pub fn row(&self, source: u32) -> (usize, &[Run]) {
        let place = self.sources.place(source);
        match self.starts.get(place..place + 2) {
            Some(&[[first, from], [_, to]]) => (first, &self.runs[from..to]),
            _ => (0, &[]),
        }
    }

    #[inline]
    pub fn prefetch_start(&self, source: u32) {
        kernel::prefetch(&self.starts, self.sources.place(source));
    }
}

impl<T: Real> JoinedRows<T> {
    /// `None` if the synapses cannot be joined, or if their runs would be too short.
    pub fn new(bundles: &[Bundle], synapses: &[Vec<Synapses<T>>], neurons: &[Neurons<T>]) -> Option<Self> {
        let (origins, mut spaces) = (origins(bundles, synapses)?, spaces(bundles, neurons));
        let (mut length, mut runs) = (0, 0.0);
        for part in spaces.iter().flat_map(|space| &space.parts) {
            let own = sources(&part.members, synapses)?;
            let count: usize = own.iter().map(|source| source.shape.len()).sum();
            (length, runs) = (length + count, runs + count as f64 / mean_run(&own));
        }
        if (length as f64) < SHORTEST_RUN as f64 * runs {
            return None;
        }
        let (mut slots, mut amounts, mut filled) = (Buffer::zeroed(length), Buffer::zeroed(length), 0);
        for Space { columns, parts } in &mut spaces {
            let first_slot = |member: &Member| {
                let before = columns.iter().take_while(|(column, _)| *column != member.onto);
                (PAGE * before.map(|(_, pages)| pages).sum::<usize>()) as u16
            };
            for part in parts {
                let own = Vec::from_iter(
                    sources(&part.members, synapses)?.into_iter().zip(part.members.iter().map(first_slot)),
                );
                kernel::vectorised(
                    #[inline(always)]
                    || join(part, &own, (slots.padded_mut(), amounts.padded_mut()), &mut filled),
                );
            }
        }
        slots.padded_mut()[length..].fill(0);
        Some(JoinedRows { origins, spaces, slots, amounts })
    }

    /// Whether they are still a copy of these bundles.
    pub fn are_of(&self, bundles: &[Bundle], synapses: &[Vec<Synapses<T>>]) -> bool {
        let is_same = |(a, b): (&Origin<T>, &Origin<T>)| {
            a.member == b.member
                && a.shape.ptr_eq(&b.shape)
                && a.weights.ptr_eq(&b.weights)
                && a.scale.bits() == b.scale.bits()
        };
        origins(bundles, synapses)
            .is_some_and(|now| now.len() == self.origins.len() && now.iter().zip(&self.origins).all(is_same))
    }
}

/// Puts the columns of each bundle into as few spaces as they fit.
fn spaces<T: Real>(bundles: &[Bundle], neurons: &[Neurons<T>]) -> Vec<Space> {
    let mut spaces: Vec<Space> = Vec::new();
    let home = |spaces: &[Space], member: &Member| {
        spaces.iter().position(|it| it.columns.iter().any(|(own, _)| *own == member.onto))
    };
    for Bundle { source, members } in bundles {
        let mut latest = members.iter().find_map(|member| home(&spaces, member));
        for member in members {
            let pages = neurons[member.onto.0.0].range.len().div_ceil(PAGE);
            if home(&spaces, member).is_some() {
                continue;
            }
            let has_room =
                |&k: &usize| spaces[k].columns.iter().map(|(_, pages)| pages).sum::<usize>() + pages <= PAGES;
            let place = latest.filter(has_room).unwrap_or(spaces.len());
            spaces.resize_with(spaces.len().max(place + 1), Space::default);
            spaces[place].columns.push((member.onto, pages));
            latest = Some(place);
        }
        for place in 0..spaces.len() {
            let members = Vec::from_iter(members.iter().copied().filter(|member| home(&spaces, member) == Some(place)));
            if !members.is_empty() {
                spaces[place].parts.push(Part { source: *source, members, ..Part::default() });
            }
        }
    }
    spaces
}

/// How many synapses of a source have one delay, in a sample of the sources.
fn mean_run<T>(sources: &[Source<T>]) -> f64 {
    let (rows, mut synapses, mut runs) = (sources[0].shape.rows(), 0, 0);
    let stride = rows.len().div_ceil(SAMPLED_ROWS).max(1);
    for row in rows.step_by(stride) {
        let delays = Vec::from_iter(sources.iter().flat_map(|source| &source.delays[source.shape.row(row)]));
        (synapses, runs) = (synapses + delays.len(), runs + BTreeSet::from_iter(delays).len());
    }
    if runs == 0 { 1.0 } else { synapses as f64 / runs as f64 }
}

/// Merges each source's rows by delay. Each member comes with its first slot, and `filled` counts the synapses so far.
#[inline(always)]
fn join<T: Real>(
    part: &mut Part,
    members: &[(Source<T>, u16)],
    (slots, amounts): (&mut [u16], &mut [T]),
    filled: &mut usize,
) {
    // Runs are short, so whole blocks are copied, and the next run overwrites what one wrote too many.
    const BLOCK: usize = 16;
    let mut all = Vec::from_iter(members.iter().flat_map(|(source, _)| source.shape.rows()));
    all.sort();
    all.dedup();
    let (sources, rows) = Roster::of(&all);
    let mut rests: Vec<Range<usize>> = Vec::new();
    for row in (0..rows).map(|place| sources.neuron(place)) {
        part.starts.push([*filled, part.runs.len()]);
        rests.clear();
        rests.extend(members.iter().map(|(source, _)| source.shape.row(row)));
        let next = |((source, _), rest): (&(Source<T>, u16), &Range<usize>)| {
            (!rest.is_empty()).then(|| source.delays[rest.start])
        };
        while let Some(delay) = members.iter().zip(&rests).filter_map(next).min() {
            let start = *filled;
            for ((Source { lists, delays, scale, .. }, first_slot), rest) in members.iter().zip(&mut rests) {
                if Range::is_empty(rest) || delays[rest.start] != delay {
                    continue;
                }
                let length = kernel::leading(&delays[rest.start..], rest.len());
                for done in (0..length).step_by(BLOCK) {
                    let (from, to) = (rest.start + done, *filled + done);
                    let (mut places, mut products) = (*kernel::block::<_, BLOCK>(lists.indices, from), [*scale; BLOCK]);
                    if !lists.weights.is_empty() {
                        let weights: [T; BLOCK] = *kernel::block(lists.weights, from);
                        (0..BLOCK).for_each(|lane| products[lane] = weights[lane] * *scale);
                    }
                    (0..BLOCK).for_each(|lane| places[lane] = places[lane].wrapping_add(*first_slot));
                    slots[to..to + BLOCK].copy_from_slice(&places);
                    amounts[to..to + BLOCK].copy_from_slice(&products);
                }
                (rest.start, *filled) = (rest.start + length, *filled + length);
            }
            let most = usize::from(u16::MAX);
            part.runs.extend(
                (start..*filled).step_by(most).map(|first| Run { delay, length: (*filled - first).min(most) as u16 }),
            );
        }
    }
    part.starts.push([*filled, part.runs.len()]);
    part.sources = sources;
}
