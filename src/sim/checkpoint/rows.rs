//! A block's synapses as a checkpoint holds them: in their usual order, by source and then by target, with no stripes.
//!
//! Each array is a stream that goes straight between the disk and the stripes, so none is ever held twice. What
//! branches share is written once, and shared again when it is read.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::ops::Range;
use std::sync::Arc;

use bytemuck::Pod;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use crate::backend::rows::{
    Buffer, Delays, Field, Indices, Layout, Roster, Shape, Stripe, running_total, share, write_mask,
};
use crate::base::archive::{self, Stream};
use crate::base::{Real, Steps};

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

/// Visits each row's part in each stripe, by the stripe's place, with its positions in the usual order.
fn each_part(shapes: &[Arc<Shape>], mut visit: impl FnMut(usize, &[usize]) -> io::Result<()>) -> io::Result<()> {
    let (mut targets, mut positions) = (Vec::new(), Vec::new());
    for source in shapes[0].rows() {
        for (place, shape) in shapes.iter().enumerate() {
            targets.clear();
            shape.read_row(source, &mut targets, &mut positions);
            visit(place, &positions)?;
        }
    }
    Ok(())
}

impl StoredShape {
    pub fn of(shapes: &[Arc<Shape>], is_stored: bool) -> io::Result<StoredShape> {
        let delay = if let Delays::Uniform(steps) = shapes[0].delays { Some(steps) } else { None };
        let (mut targets, mut positions, mut bytes) = (Vec::new(), Vec::new(), Vec::new());
        let write = |writer: &mut dyn Write| {
            for source in shapes[0].rows() {
                bytes.clear();
                leb128::write::unsigned(&mut bytes, shapes.iter().map(|it| it.row(source).len() as u64).sum())?;
                let mut before = 0;
                for shape in shapes {
                    targets.clear();
                    shape.read_row(source, &mut targets, &mut positions);
                    for (&target, &position) in targets.iter().zip(&positions) {
                        leb128::write::unsigned(&mut bytes, (target - std::mem::replace(&mut before, target)).into())?;
                        if delay.is_none() {
                            leb128::write::unsigned(&mut bytes, shape.delay(position))?;
                        }
                    }
                }
                writer.write_all(&bytes)?;
            }
            Ok(())
        };
        let pairs = Stream::write(is_stored.then(|| addresses(shapes)), write)?;
        let (sources, rows) = (shapes[0].sources.clone(), shapes[0].rows().len());
        Ok(StoredShape { sources, rows, targets: shapes[shapes.len() - 1].targets.end, delay, pairs })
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
            let mut rest = &mut synapses[..];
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
            let ranges =
                Vec::from_iter((0..archive::partitions()).map(|k| share(self.targets, k, archive::partitions())));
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
    key: Option<Vec<u8>>,
    gather: impl Fn(usize, &[usize], &mut Vec<V>),
) -> io::Result<Stream> {
    let mut values = Vec::new();
    Stream::write(key.map(|key| [addresses(shapes), key].concat()), |writer| {
        each_part(shapes, |place, positions| {
            values.clear();
            gather(place, positions, &mut values);
            writer.write_all(bytemuck::cast_slice(&values))
        })
    })
}

fn load_column<V: Pod>(shapes: &[Arc<Shape>], stream: &Stream) -> io::Result<Vec<Arc<Buffer<V>>>> {
    archive::once([addresses(shapes), stream.digest()].concat(), || {
        let mut columns = Vec::from_iter(shapes.iter().map(|shape| Buffer::zeroed(shape.len())));
        let (mut reader, mut values) = (stream.read(), Vec::new());
        each_part(shapes, |place, positions| {
            let column: &mut [V] = &mut columns[place];
            values.resize(positions.len(), V::zeroed());
            reader.read_exact(bytemuck::cast_slice_mut(&mut values))?;
            for (&position, &value) in positions.iter().zip(&values) {
                column[position] = value;
            }
            Ok(())
        })?;
        Ok(columns.into_iter().map(Arc::new).collect())
    })
}

impl StoredField {
    /// `fields` holds one variable of each stripe.
    pub fn of<T: Real>(shapes: &[Arc<Shape>], fields: &[Field<T>], is_stored: bool) -> io::Result<StoredField> {
        if let Some(value) = fields[0].uniform().filter(|&value| fields.iter().all(|it| it.uniform() == Some(value))) {
            return Ok(StoredField::Uniform(value));
        }
        let identity = |field: &Field<T>| match field {
            Field::Each(column) | Field::ByTarget { column, .. } => addresses([column]),
            Field::Uniform(value) => value.to_le_bytes().to_vec(),
        };
        let key = is_stored.then(|| fields.iter().flat_map(identity).collect());
        store_column(shapes, key, |place, positions, into: &mut Vec<T>| fields[place].gather(positions, into))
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

impl Rows {
    /// Unless they are to be stored, the streams stay in memory.
    pub fn of<T: Real>(stripes: &[Stripe<T>], is_stored: bool) -> io::Result<Rows> {
        let shapes = Vec::from_iter(stripes.iter().map(|stripe| stripe.shape.clone()));
        let field = |k: usize| {
            StoredField::of(&shapes, &Vec::from_iter(stripes.iter().map(|it| it.fields[k].clone())), is_stored)
        };
        let has_lazy = stripes.iter().any(|stripe| !stripe.updated.is_empty());
        let key = is_stored.then(|| addresses(stripes.iter().map(|stripe| &stripe.updated)));
        let updated = |place: usize, positions: &[usize], into: &mut Vec<Steps>| {
            into.extend(positions.iter().map(|&position| stripes[place].updated[position]))
        };
        let mut created = BTreeMap::new();
        for (&source, _) in
            stripes.iter().flat_map(|it| &it.created).filter(|(_, steps)| steps.iter().any(|&it| it > 0))
        {
            let of_stripe = |stripe: &Stripe<T>| {
                let step = |k: usize| stripe.created.get(&source).map_or(0, |steps| steps[k]);
                Vec::from_iter(places_in_row(&stripe.shape, source).into_iter().map(step))
            };
            created.insert(source, stripes.iter().flat_map(of_stripe).collect());
        }
        Ok(Rows {
            shape: StoredShape::of(&shapes, is_stored)?,
            fields: (0..stripes[0].fields.len()).map(field).collect::<io::Result<_>>()?,
            updated: has_lazy.then(|| store_column(&shapes, key, updated)).transpose()?,
            created,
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
        for (&source, steps) in &self.created {
            let mut steps = steps.iter();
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
    Rows::of(stripes, true).map_err(ser::Error::custom)?.serialize(to)
}

pub fn deserialize<'de, T: Real, D: Deserializer<'de>>(from: D) -> Result<Vec<Stripe<T>>, D::Error> {
    Rows::deserialize(from)?.load().map_err(de::Error::custom)
}
