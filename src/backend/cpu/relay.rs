//! Carries the messages of one rank's partitions to all other ranks, as one message.
//!
//! That holds the spikes, then the columns, and then the shares. Whole numbers are LEB128, so a spike takes about two bytes.

use bytemuck::Pod;

use super::communicator::{Mailboxes, Message};
use crate::backend::{Spike, Traffic};
use crate::base::Real;
use crate::ir::{PopulationId, Trigger};

/// Collective. Call it when all partitions have posted in this `turn`, and before any reads.
pub(super) fn relay<T: Real>(mailboxes: &Mailboxes<T>, turn: usize) -> Traffic {
    let posted = Vec::from_iter(mailboxes.local.iter().map(|both| both[turn].read()));
    let all = mailboxes.ranks.gather(&encode(&Vec::from_iter(posted.iter().map(|message| &**message))));
    for (rank, bytes) in all.iter().enumerate().filter(|(rank, _)| *rank != mailboxes.ranks.place()) {
        decode(bytes, &mut mailboxes.remote[rank].rewrite());
    }
    Traffic { exchanges: 1, bytes: all.iter().map(|bytes| bytes.len() as u64).sum() }
}

fn put(bytes: &mut Vec<u8>, numbers: &[u64]) {
    for &number in numbers {
        leb128::write::unsigned(bytes, number).expect("memory takes any bytes");
    }
}

fn take<const N: usize>(bytes: &mut &[u8]) -> [u64; N] {
    std::array::from_fn(|_| leb128::read::unsigned(bytes).expect("a rank sends whole messages"))
}

fn take_values<V: Pod>(bytes: &mut &[u8], into: &mut [V]) {
    let own = bytes.split_off(..size_of_val(into)).expect("a rank sends whole messages");
    bytemuck::cast_slice_mut(into).copy_from_slice(own);
}

fn encode<T: Real>(messages: &[&Message<T>]) -> Vec<u8> {
    let mut spikes = Vec::from_iter(messages.iter().flat_map(|message| &message.spikes).copied());
    spikes.sort();
    let runs = || spikes.chunk_by(|a, b| (a.step, a.population, a.trigger) == (b.step, b.population, b.trigger));
    let parts = |column: usize| messages.iter().filter_map(move |message| message.columns.get(column));
    let is_sent = |&column: &usize| parts(column).any(|(_, values)| !values.is_empty());
    let columns = Vec::from_iter((0..messages[0].columns.len()).filter(is_sent));
    let shares = || messages.iter().flat_map(|message| &message.shares);
    let (mut bytes, mut step) = (Vec::with_capacity(256), 0);
    put(&mut bytes, &[runs().count(), columns.len(), shares().count()].map(|count| count as u64));
    for run in runs() {
        let (Spike { population, trigger, .. }, mut neuron) = (run[0], 0);
        let wait = run[0].step - std::mem::replace(&mut step, run[0].step);
        put(&mut bytes, &[wait, population.0 as u64, trigger.0.into(), run.len() as u64]);
        for spike in run {
            put(&mut bytes, &[(spike.neuron - std::mem::replace(&mut neuron, spike.neuron)).into()]);
        }
    }
    for column in columns {
        let (first, length) = (messages[0].columns[column].0, parts(column).map(|(_, values)| values.len()).sum());
        put(&mut bytes, &[column, first, length].map(|number| number as u64));
        parts(column).for_each(|(_, values)| bytes.extend_from_slice(bytemuck::cast_slice(values)));
    }
    for &(third, share) in shares() {
        put(&mut bytes, &[third.into()]);
        bytes.extend(share.to_ne_bytes());
    }
    bytes
}

fn decode<T: Real>(mut bytes: &[u8], message: &mut Message<T>) {
    let bytes = &mut bytes;
    let ([runs, columns, shares], mut step) = (take(bytes), 0);
    for _ in 0..runs {
        let ([wait, population, trigger, length], mut neuron) = (take(bytes), 0);
        let (population, trigger) = (PopulationId(population as usize), Trigger(trigger as u32));
        step += wait;
        for _ in 0..length {
            let [gap] = take(bytes);
            neuron += gap as u32;
            message.spikes.push(Spike { step, population, trigger, neuron });
        }
    }
    for _ in 0..columns {
        let [column, first, length] = take(bytes).map(|number| number as usize);
        message.columns.resize(message.columns.len().max(column + 1), Default::default());
        let (start, values) = &mut message.columns[column];
        *start = first;
        values.resize(length, T::zero());
        take_values(bytes, values);
    }
    for _ in 0..shares {
        let ([third], mut share) = (take(bytes), [0.0]);
        take_values(bytes, &mut share);
        message.shares.push((third as u32, share[0]));
    }
}
