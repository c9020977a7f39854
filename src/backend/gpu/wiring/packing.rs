//! Moves a kind's records to the card and back, a batch of rows at a time, so that the host needs no second copy of them.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::row::{Row, RowReader};
use super::{Cell, Recipe, real_cells};
use crate::backend::gpu::card::Memory;
use crate::backend::gpu::geometry::Geometry;
use crate::backend::gpu::records::Kind;
use crate::backend::gpu::store::Store;
use crate::backend::rows::running_total;
use crate::base::{Grid, Real, Result};
use crate::plan::Plan;

/// About so many synapses and pieces go in one transfer.
const BATCH: u64 = 1 << 20;

const CELL_BYTES: u64 = size_of::<u32>() as u64;

/// Ranges of rows, given where each row starts.
fn batches(rows: &[u32], partitions: u32) -> Vec<Range<usize>> {
    let batch = |&row: &usize| (u64::from(rows[row]) + row as u64 * u64::from(partitions)) / BATCH;
    let all = Vec::from_iter(0..rows.len() - 1);
    all.chunk_by(|a, b| batch(a) == batch(b)).map(|run| run[0]..run[0] + run.len()).collect()
}

fn record_offset(kind: &Kind, position: u32) -> u64 {
    kind.records + u64::from(position) * u64::from(kind.cells) * CELL_BYTES
}

fn append_records<T: Real>(reader: &RowReader<T>, row: &Row, grid: Grid, records: &mut Vec<u32>) {
    for entry in &row.entries {
        let (stripe, position) = (reader.stripes[entry.member as usize], entry.position);
        records.push(entry.word);
        for cell in &reader.recipe.members[entry.member as usize].cells {
            match *cell {
                Cell::Field(variable) => {
                    records.extend(bytemuck::cast_slice(&[stripe.fields[variable.0].get(position)]))
                }
                Cell::Delay => {
                    records.extend(bytemuck::cast_slice(&[T::narrow(grid.time(stripe.shape.delay(position)))]))
                }
                Cell::Source => records.push(row.source),
                Cell::Twin => records.push(stripe.shape.twin(row.source, position)),
                Cell::Updated => records.extend(bytemuck::cast_slice(&[stripe.updated[position]])),
            }
        }
    }
}

/// What a run of batches leaves: each neuron's count of synapses, and each synapse's target if those are wanted.
type Census = (Vec<u32>, Vec<u32>);

/// Writes a kind's arrays. Returns how many of its synapses end on each neuron.
pub fn upload<T: Real>(
    reader: &RowReader<T>,
    kind: &Kind,
    rows: &[u32],
    grid: Grid,
    memory: &Memory,
) -> Result<Vec<u32>> {
    let (geometry, is_heard) = (reader.geometry, reader.recipe.sends > 0);
    let upload_batch = |(mut degrees, mut targets): Census, batch: Range<usize>| {
        let (mut row, mut pieces) = (Row::default(), Vec::new());
        let mut records = Vec::with_capacity((rows[batch.end] - rows[batch.start]) as usize * kind.cells as usize);
        for place in batch.clone() {
            reader.read(kind.first_source + place as u32, &mut row);
            append_records(reader, &row, grid, &mut records);
            row.entries.iter().for_each(|entry| degrees[entry.target as usize] += 1);
            if reader.recipe.is_read_by_target {
                targets.extend(row.entries.iter().map(|entry| entry.target));
            }
            pieces.extend(row.ends.iter().filter(|_| is_heard).map(|end| rows[place] + end));
        }
        memory.write(record_offset(kind, rows[batch.start]), &records)?;
        // Each piece starts where the one before it ends.
        memory.write(kind.pieces + (batch.start as u64 * u64::from(geometry.partitions) + 1) * CELL_BYTES, &pieces)?;
        Ok((degrees, targets))
    };
    let nothing = || (vec![0; geometry.neurons() as usize], Vec::new());
    let join = |(mut degrees, mut targets): Census, later: Census| -> Result<Census> {
        degrees.iter_mut().zip(later.0).for_each(|(degree, more)| *degree += more);
        targets.extend(later.1);
        Ok((degrees, targets))
    };
    let batches = batches(rows, geometry.partitions);
    let (degrees, targets) = batches.into_par_iter().try_fold(nothing, upload_batch).try_reduce(nothing, join)?;
    if reader.recipe.is_read_by_target {
        upload_incoming(geometry, kind, &degrees, &targets, memory)?;
    }
    Ok(degrees)
}

/// `targets` are those of all positions.
fn upload_incoming(geometry: &Geometry, kind: &Kind, degrees: &[u32], targets: &[u32], memory: &Memory) -> Result<()> {
    let numbers = (0..geometry.partitions).flat_map(|own| (0..geometry.slots()).map(move |slot| (own, slot)));
    let numbers = Vec::from_iter(numbers.map(|(own, slot)| (slot * geometry.partitions + own) as usize));
    let bounds = running_total(numbers.iter().map(|&number| degrees.get(number).map_or(0, |&degree| degree as usize)));
    let (mut next, mut incoming) = (vec![0; numbers.len()], vec![0u32; targets.len()]);
    numbers.iter().zip(&bounds).for_each(|(&number, &start)| next[number] = start);
    for (position, &target) in (0..).zip(targets) {
        incoming[next[target as usize]] = position;
        next[target as usize] += 1;
    }
    memory.write(kind.incoming, &incoming)?;
    memory.write(kind.incoming_bounds, &Vec::from_iter(bounds.into_iter().map(|bound| bound as u32)))
}

/// Copies the cells that the kernel may have written into the store.
pub fn download<T: Real>(
    (recipe, kind, rows): (&Recipe, &Kind, &[u32]),
    (geometry, plan): (&Geometry, &Plan),
    memory: &Memory,
    store: &mut Store<T>,
) -> Result<()> {
    if recipe.members.iter().all(|member| member.changing.is_empty()) {
        return Ok(());
    }
    for batches in batches(rows, geometry.partitions).chunks(rayon::current_num_threads()) {
        let reader = RowReader::new(recipe, geometry, plan, store);
        // By member: each synapse's position on the host, and the place of its record among those that are read.
        let positions = |batch: &Range<usize>| {
            let (mut row, mut positions) = (Row::default(), vec![Vec::new(); recipe.members.len()]);
            for place in batch.clone() {
                reader.read(kind.first_source + place as u32, &mut row);
                for (record, entry) in (rows[place] - rows[batch.start]..).zip(&row.entries) {
                    positions[entry.member as usize].push((entry.position, record as usize * kind.cells as usize));
                }
            }
            let cells = (rows[batch.end] - rows[batch.start]) as usize * kind.cells as usize;
            Ok((positions, memory.read::<u32>(record_offset(kind, rows[batch.start]), cells)?))
        };
        for (positions, records) in batches.par_iter().map(positions).collect::<Result<Vec<_>>>()? {
            for (member, positions) in recipe.members.iter().zip(positions) {
                let stripe = store.stripe_mut(member);
                for &cell in &member.changing {
                    let records =
                        &records[(cell.place_among(&member.cells, real_cells::<T>()) as usize).min(records.len())..];
                    match cell {
                        Cell::Field(variable) => {
                            scatter(records, &positions, stripe.fields[variable.0].column_mut(stripe.shape.len()))
                        }
                        _ => scatter(records, &positions, &mut Arc::make_mut(&mut stripe.updated)[..]),
                    }
                }
            }
        }
    }
    Ok(())
}

/// Each of `places` is one in the column, and that of the value's first cell.
fn scatter<V: bytemuck::Pod>(cells: &[u32], places: &[(usize, usize)], column: &mut [V]) {
    for &(position, first) in places {
        column[position] =
            bytemuck::pod_read_unaligned(bytemuck::cast_slice(&cells[first..][..real_cells::<V>() as usize]));
    }
}
