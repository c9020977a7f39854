//! A block's synapses as a checkpoint holds them: in their usual order, by source and then by target, with no stripes.
//!
//! Each array is a stream that goes straight between the disk and the stripes, so none is ever held twice. What
//! branches share is written once, and shared again when it is read. Ranks write a stream together. Each reads all of it,
//! and keeps its own part.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, BufRead, BufReader, Read};
use std::ops::Range;
use std::sync::Arc;

use bytemuck::Pod;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use crate::backend::rows::{Buffer, Delays, Field, Indices, Layout, Roster, Shape, Stripe, running_total, write_mask};
use crate::base::archive::{self, Stream};
use crate::base::ranks::Ragged;
use crate::base::{Ranks, Real, Steps};
use crate::sim::wiring::row_lengths;

#[derive(Serialize, Deserialize)]
pub(super) struct Rows {
    shape: StoredShape,
    fields: Vec<StoredField>,
    /// The step at which each synapse's lazy variables were last brought up to date, if it has any.
    updated: Option<Stream>,
    /// By source, the step at which each synapse was made, where a spike from before then is on its way.
    created: BTreeMap<u32, Vec<Steps>>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct StoredShape {
    sources: Roster,
    rows: usize,
    /// The size of the target population.
    targets: u32,
    /// The delay, if all synapses share it.
    delay: Option<Steps>,
    /// For each row its length, and for each synapse how far its target lies beyond the one before, and then any delay
    /// of its own. All are LEB128 numbers.
    pairs: Stream,
}

#[derive(Serialize, Deserialize)]
pub(super) enum StoredField {
    Uniform(f64),
    Each(Stream),
}

fn addresses<'a, V: 'a>(values: impl IntoIterator<Item = &'a Arc<V>>) -> Vec<u8> {
    values.into_iter().flat_map(|value| Arc::as_ptr(value).addr().to_le_bytes()).collect()
}

/// Visits a row's part in each stripe, by the stripe's place, with its targets and their positions in the usual order.
#[derive(Default)]
struct RowReader {
    targets: Vec<u32>,
    positions: Vec<usize>,
}

impl RowReader {
    fn each_part(&mut self, shapes: &[Arc<Shape>], row: usize, mut visit: impl FnMut(usize, &[u32], &[usize])) {
        for (place, shape) in shapes.iter().enumerate() {
            self.targets.clear();
            shape.read_row(shape.sources.neuron(row), &mut self.targets, &mut self.positions);
            visit(place, &self.targets, &self.positions);
        }
    }
}

fn lengths(shapes: &[Arc<Shape>]) -> Vec<usize> {
    row_lengths(shapes.iter().map(|shape| &**shape))
}

/// For each row, the last target of the ranks before this one, or 0.
fn earlier_targets(shapes: &[Arc<Shape>], ranks: Ranks) -> Vec<u32> {
    let (mut last, mut reader) = (vec![0; shapes[0].rows().len()], RowReader::default());
    for (row, last) in last.iter_mut().enumerate().filter(|_| !ranks.is_alone()) {
        reader.each_part(shapes, row, |_, targets, _| *last = targets.last().copied().unwrap_or(*last));
    }
    let [earlier, _] = ranks.accumulate(last, 0, u32::max);
    earlier
}

impl StoredShape {
    pub fn of(shapes: &[Arc<Shape>], ranks: Ranks, is_stored: bool) -> io::Result<StoredShape> {
        let delay = if let Delays::Uniform(steps) = shapes[0].delays { Some(steps) } else { None };
        let (lengths, earlier, mut reader) =
            (ranks.sums(lengths(shapes)), earlier_targets(shapes, ranks), RowReader::default());
        let part = &mut |row: usize, bytes: &mut Vec<u8>| {
            let mut put = |number: u64| _ = leb128::write::unsigned(bytes, number);
            if ranks.leads() {
                put(lengths[row] as u64);
            }
            let mut before = earlier[row];
            reader.each_part(shapes, row, |place, targets, positions| {
                for (&target, &position) in targets.iter().zip(positions) {
                    put((target - std::mem::replace(&mut before, target)).into());
                    if delay.is_none() {
                        put(shapes[place].delay(position));
                    }
                }
            });
        };
        let (sources, rows) = (shapes[0].sources.clone(), shapes[0].rows().len());
        let pairs = Stream::of_rows(ranks, is_stored.then(|| addresses(shapes)), rows, part)?;
        let targets = ranks.fold(shapes[shapes.len() - 1].targets.end, u32::max);
        Ok(StoredShape { sources, rows, targets, delay, pairs })
    }

    /// Visits each row's part in each of some ranges of targets, as pairs of a delay and a target.
    fn each_part(
        &self,
        ranges: &[Range<u32>],
        mut visit: impl FnMut(usize, usize, &mut [(u16, u32)]),
    ) -> io::Result<()> {
        let (mut pairs, mut synapses) = (self.pairs.read(), Vec::new());
        let number = |pairs: &mut BufReader<_>| leb128::read::unsigned(pairs).map_err(io::Error::other);
        for row in 0..self.rows {
            synapses.clear();
            let (count, mut target) = (number(&mut pairs)? as usize, 0);
            let mut after = |distance: u32| {
                target += distance;
                target
            };
            // A distance below 128 is one byte, so most rows without delays need no decoding.
            if let Some(bytes) = pairs.fill_buf()?.get(..count).filter(|it| self.delay.is_some() && it.is_ascii()) {
                synapses.extend(bytes.iter().map(|&distance| (0, after(distance.into()))));
                pairs.consume(count);
            }
            while synapses.len() < count {
                let target = after(number(&mut pairs)? as u32);
                synapses.push((if self.delay.is_none() { number(&mut pairs)? as u16 } else { 0 }, target));
            }
            let first = synapses.partition_point(|(_, target)| *target < ranges[0].start);
            let mut rest = &mut synapses[first..];
            for (place, range) in ranges.iter().enumerate() {
                let own;
                (own, rest) = rest.split_at_mut(rest.partition_point(|(_, target)| *target < range.end));
                visit(row, place, own);
            }
        }
        Ok(())
    }

    /// The rows are read twice: to count them, and to put them in their place.
    pub fn load(&self) -> io::Result<Vec<Arc<Shape>>> {
        let key = [self.pairs.digest(), format!("{:?}", (&self.sources, self.targets, self.delay)).into()].concat();
        archive::once(key, || {
            let ranges = archive::ranks().partitioned(self.targets, archive::partitions());
            let (mut counts, mut may_be_mask) = (vec![Vec::new(); ranges.len()], self.delay.is_some());
            self.each_part(&ranges, |_, place, synapses| {
                counts[place].push(synapses.len());
                may_be_mask &= synapses.windows(2).all(|pair| pair[0].1 != pair[1].1);
            })?;
            let mut parts = Vec::new();
            for (range, offsets) in ranges.iter().zip(counts.into_iter().map(running_total)) {
                let layout = Layout::zeroed(self.rows, offsets[self.rows], range.len(), may_be_mask);
                let delays = Buffer::zeroed(if self.delay.is_none() { offsets[self.rows] } else { 0 });
                parts.push((layout, delays, offsets));
            }
            self.each_part(&ranges, |row, place, synapses| {
                let ((layout, delays, offsets), range) = (&mut parts[place], &ranges[place]);
                if self.delay.is_none() {
                    synapses.sort_by_key(|(delay, _)| *delay);
                    for (to, (delay, _)) in delays[offsets[row]..].iter_mut().zip(&*synapses) {
                        *to = *delay;
                    }
                }
                let targets = synapses.iter().map(|(_, target)| target - range.start);
                match layout {
                    Layout::Mask(bits) => write_mask(&mut bits[row * range.len().div_ceil(64)..], targets),
                    Layout::Rows(Indices::Narrow(all)) => {
                        all[offsets[row]..].iter_mut().zip(targets).for_each(|(to, it)| *to = it as u16)
                    }
                    Layout::Rows(Indices::Wide(all)) => {
                        all[offsets[row]..].iter_mut().zip(targets).for_each(|(to, it)| *to = it)
                    }
                }
            })?;
            let shape = |((layout, delays, offsets), range): ((_, _, Vec<usize>), _)| {
                let delays = self.delay.map_or_else(|| Delays::each(delays, &offsets), Delays::Uniform);
                Arc::new(Shape::new(range, self.sources.clone(), offsets, layout, delays))
            };
            Ok(parts.into_iter().zip(ranges).map(shape).collect())
        })
    }
}

/// `gather` appends some values of one stripe. `key` tells this column from others, if it is to be stored.
fn store_column<V: Pod>(
    shapes: &[Arc<Shape>],
    ranks: Ranks,
    key: Option<Vec<u8>>,
    gather: impl Fn(usize, &[usize], &mut Vec<V>),
) -> io::Result<Stream> {
    let (mut reader, mut values) = (RowReader::default(), Vec::new());
    let part = &mut |row: usize, bytes: &mut Vec<u8>| {
        values.clear();
        reader.each_part(shapes, row, |place, _, positions| gather(place, positions, &mut values));
        bytes.extend_from_slice(bytemuck::cast_slice(&values));
    };
    Stream::of_rows(ranks, key.map(|key| [addresses(shapes), key].concat()), shapes[0].rows().len(), part)
}

fn load_column<V: Pod>(shapes: &[Arc<Shape>], stream: &Stream) -> io::Result<Vec<Arc<Buffer<V>>>> {
    archive::once([addresses(shapes), stream.digest()].concat(), || {
        let mut columns = Vec::from_iter(shapes.iter().map(|shape| Buffer::zeroed(shape.len())));
        let (starts, mut bytes) = (archive::ranks().row_starts(lengths(shapes)), stream.read());
        let (mut reader, mut values) = (RowReader::default(), Vec::new());
        for (row, whole) in starts.whole.windows(2).enumerate() {
            values.resize(whole[1] - whole[0], V::zeroed());
            bytes.read_exact(bytemuck::cast_slice_mut(&mut values))?;
            let mut own = values[starts.own[row] - whole[0]..].iter();
            reader.each_part(shapes, row, |place, _, positions| {
                let column: &mut [V] = &mut columns[place];
                positions.iter().zip(&mut own).for_each(|(&position, &value)| column[position] = value);
            });
        }
        Ok(columns.into_iter().map(Arc::new).collect())
    })
}

impl StoredField {
    /// `fields` holds one variable of each stripe.
    pub fn of<T: Real>(
        shapes: &[Arc<Shape>],
        fields: &[Field<T>],
        ranks: Ranks,
        is_stored: bool,
    ) -> io::Result<StoredField> {
        let own = fields[0].uniform().filter(|&value| fields.iter().all(|it| it.uniform() == Some(value)));
        if let [Some(value)] = ranks.common(vec![own])[..] {
            return Ok(StoredField::Uniform(value));
        }
        let identity = |field: &Field<T>| match field {
            Field::Each(column) | Field::ByTarget { column, .. } => addresses([column]),
            Field::Uniform(value) => value.to_le_bytes().to_vec(),
        };
        let key = is_stored.then(|| fields.iter().flat_map(identity).collect());
        store_column(shapes, ranks, key, |place, positions, into: &mut Vec<T>| fields[place].gather(positions, into))
            .map(StoredField::Each)
    }

    pub fn load<T: Real>(&self, shapes: &[Arc<Shape>]) -> io::Result<Vec<Field<T>>> {
        Ok(match self {
            StoredField::Uniform(value) => vec![Field::Uniform(*value); shapes.len()],
            StoredField::Each(stream) => load_column(shapes, stream)?.into_iter().map(Field::Each).collect(),
        })
    }
}

/// The places within a stripe's row of its synapses, in their usual order.
fn places_in_row(shape: &Shape, source: u32) -> Vec<usize> {
    let mut positions = Vec::new();
    shape.read_row(source, &mut Vec::new(), &mut positions);
    positions.into_iter().map(|position| position - shape.row(source).start).collect()
}

fn creation_steps<T>(stripes: &[Stripe<T>], ranks: Ranks) -> BTreeMap<u32, Vec<Steps>> {
    let recent = stripes.iter().flat_map(|it| &it.created).filter(|(_, steps)| steps.iter().any(|&it| it > 0));
    let sources = BTreeSet::from_iter(ranks.concatenate(recent.map(|(&source, _)| source).collect()));
    let mut own = Ragged::default();
    for &source in &sources {
        let of_stripe = |stripe: &Stripe<T>| {
            let step = |k: usize| stripe.created.get(&source).map_or(0, |steps| steps[k]);
            Vec::from_iter(places_in_row(&stripe.shape, source).into_iter().map(step))
        };
        own.push(&Vec::from_iter(stripes.iter().flat_map(of_stripe)));
    }
    let whole = ranks.gather_rows(own);
    sources.into_iter().enumerate().map(|(k, source)| (source, whole.row(k).to_vec())).collect()
}

impl Rows {
    /// Unless they are to be stored, the streams stay in memory.
    pub fn of<T: Real>(stripes: &[Stripe<T>], ranks: Ranks, is_stored: bool) -> io::Result<Rows> {
        let shapes = Vec::from_iter(stripes.iter().map(|stripe| stripe.shape.clone()));
        let field = |k: usize| {
            StoredField::of(&shapes, &Vec::from_iter(stripes.iter().map(|it| it.fields[k].clone())), ranks, is_stored)
        };
        let has_lazy = ranks.any(stripes.iter().any(|stripe| !stripe.updated.is_empty()));
        let key = is_stored.then(|| addresses(stripes.iter().map(|stripe| &stripe.updated)));
        let updated = |place: usize, positions: &[usize], into: &mut Vec<Steps>| {
            into.extend(positions.iter().map(|&position| stripes[place].updated[position]))
        };
        Ok(Rows {
            shape: StoredShape::of(&shapes, ranks, is_stored)?,
            fields: (0..stripes[0].fields.len()).map(field).collect::<io::Result<_>>()?,
            updated: has_lazy.then(|| store_column(&shapes, ranks, key, updated)).transpose()?,
            created: creation_steps(stripes, ranks),
        })
    }

    pub fn load<T: Real>(&self) -> io::Result<Vec<Stripe<T>>> {
        let shapes = self.shape.load()?;
        let mut stripes =
            Vec::from_iter(shapes.iter().map(|shape| Stripe { shape: shape.clone(), ..Stripe::default() }));
        for field in &self.fields {
            for (stripe, field) in stripes.iter_mut().zip(field.load(&shapes)?) {
                stripe.fields.push(field);
            }
        }
        if let Some(stream) = &self.updated {
            for (stripe, steps) in stripes.iter_mut().zip(load_column(&shapes, stream)?) {
                stripe.updated = steps;
            }
        }
        let length = |&source: &u32| shapes.iter().map(|shape| shape.row(source).len()).sum::<usize>();
        let [earlier, _] = archive::ranks().accumulate(self.created.keys().map(length).collect(), 0, |a, b| a + b);
        for ((&source, steps), earlier) in self.created.iter().zip(earlier) {
            let mut steps = steps.iter().skip(earlier);
            for Stripe { shape, created, .. } in &mut stripes {
                let own = created.entry(source).or_insert(vec![0; shape.row(source).len()]);
                for (k, &step) in places_in_row(shape, source).into_iter().zip(&mut steps) {
                    own[k] = step;
                }
            }
        }
        Ok(stripes)
    }
}

pub fn serialize<T: Real, S: Serializer>(stripes: &[Stripe<T>], to: S) -> Result<S::Ok, S::Error> {
    Rows::of(stripes, archive::ranks(), true).map_err(ser::Error::custom)?.serialize(to)
}

pub fn deserialize<'de, T: Real, D: Deserializer<'de>>(from: D) -> Result<Vec<Stripe<T>>, D::Error> {
    Rows::deserialize(from)?.load().map_err(de::Error::custom)
}
