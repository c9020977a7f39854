//! Carries the handlers that are yet to run through edits and checkpoints, in which synapses change their positions.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Arrival;
use super::wiring::Edit;
use crate::backend::BlockState;
use crate::backend::rows::{Stripe, Synapse};
use crate::base::{Ranks, Real, Steps};
use crate::plan::OVERDUE;

/// A synapse in terms that do not depend on stripes. It is the one in this place among those of its pair and delay.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
struct Identity {
    source: u32,
    target: u32,
    delay: Steps,
    #[serde(rename = "rank")]
    twin: u32,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Appointment {
    synapse: Identity,
    due: Steps,
    handler: usize,
}

/// Each synapse of a source in the usual order, with its stripe and position. `delay` is also given its place in that order,
/// and is `None` for a synapse that does not count.
fn identities<T>(
    stripes: &[Stripe<T>],
    source: u32,
    delay: impl Fn(usize, usize, usize) -> Option<Steps>,
) -> Vec<(Identity, usize, usize)> {
    let (mut all, mut twins, mut targets, mut positions) = (Vec::new(), HashMap::new(), Vec::new(), Vec::new());
    for (stripe, Stripe { shape, .. }) in stripes.iter().enumerate() {
        let first = targets.len();
        shape.read_row(source, &mut targets, &mut positions);
        for (place, &position) in (first..).zip(&positions) {
            let Some(delay) = delay(stripe, position, place) else { continue };
            let twin = twins.entry((targets[place], delay)).and_modify(|twin| *twin += 1).or_insert(0);
            all.push((Identity { source, target: targets[place], delay, twin: *twin }, stripe, position));
        }
    }
    all
}

fn listed<T>(stripes: &[Stripe<T>], delay: impl Fn(u32, usize, usize, usize) -> Option<Steps>) -> Vec<Appointment> {
    let mut by_source = BTreeMap::<u32, Vec<_>>::new();
    for (stripe, own) in stripes.iter().enumerate() {
        for (due, handler, synapse) in own.pending.iter() {
            by_source.entry(synapse.source).or_default().push((due, handler, (stripe, synapse.position)));
        }
    }
    let mut appointments = Vec::new();
    for (source, pending) in by_source {
        let row = identities(stripes, source, |stripe, position, place| delay(source, stripe, position, place));
        let row = HashMap::<_, _>::from_iter(row.into_iter().map(|(it, stripe, position)| ((stripe, position), it)));
        let appointment = |(due, handler, place)| Some(Appointment { synapse: *row.get(&place)?, due, handler });
        appointments.extend(pending.into_iter().filter_map(appointment));
    }
    appointments.sort_unstable();
    appointments
}

/// Collective. All of a block's, sorted.
pub(super) fn appointments<T>(stripes: &[Stripe<T>], ranks: Ranks) -> Vec<Appointment> {
    let own = listed(stripes, |_, stripe, position, _| Some(stripes[stripe].shape.delay(position)));
    let mut all = ranks.gather_values(own).concat();
    all.sort_unstable();
    all
}

/// Those of the synapses that outlast an edit. They come before any new synapse of their pair and delay.
pub(super) fn surviving<T: Real>(edit: &Edit<T>, block: usize) -> Vec<Appointment> {
    listed(&edit.old[block], |source, stripe, position, place| {
        let is_removed = edit.removed.is_some_and(|removed| removed.row(block, source)[place]);
        (!is_removed).then(|| edit.delay_of(block, stripe, position))
    })
}

/// Gives sorted appointments to the stripes of a block.
pub(super) fn restore<T>(stripes: &mut [Stripe<T>], appointments: &[Appointment]) {
    for own in appointments.chunk_by(|a, b| a.synapse.source == b.synapse.source) {
        let row = identities(stripes, own[0].synapse.source, |stripe, position, _| {
            Some(stripes[stripe].shape.delay(position))
        });
        let row = HashMap::<_, _>::from_iter(row.into_iter().map(|(it, stripe, position)| (it, (stripe, position))));
        for &Appointment { synapse, due, handler } in own {
            let Some(&(stripe, position)) = row.get(&synapse) else { continue };
            let Stripe { shape, pending, .. } = &mut stripes[stripe];
            let synapse = Synapse { source: synapse.source, target: synapse.target - shape.targets.start, position };
            Arc::make_mut(pending).add(handler, &[(due, synapse)]);
        }
    }
}

/// Gives the stripes of a block some arrivals. Those of one source should come together.
pub(super) fn await_arrivals<T>(stripes: &mut [Stripe<T>], arrivals: &[Arrival]) {
    let mut appointments = Vec::new();
    for own in arrivals.chunk_by(|a, b| a.source == b.source) {
        let row = identities(stripes, own[0].source, |stripe, position, _| Some(stripes[stripe].shape.delay(position)));
        let appointment =
            |it: &Arrival| Some(Appointment { synapse: row.get(it.place)?.0, due: it.due, handler: it.handler });
        appointments.extend(own.iter().filter_map(appointment));
    }
    appointments.sort_unstable();
    restore(stripes, &appointments);
}

/// Turns the spikes in flight into appointments with the synapses that they have yet to reach, so that no delay matters to them.
pub(super) fn fix_arrivals<T>(block: &mut BlockState<T>, now: Steps) {
    let mut targets = Vec::new();
    for (emitted, source) in block.in_flight.drain(..) {
        for Stripe { shape, created, pending, .. } in &mut block.stripes {
            targets.clear();
            shape.append_targets(source, shape.row(source), 0, &mut targets);
            let existed = |k: usize| created.get(&source).is_none_or(|steps| steps[k] <= emitted);
            let row = shape.row(source).zip(&targets).enumerate().filter(|(k, _)| existed(*k));
            let arrivals = row.map(|(_, (position, &target))| {
                (emitted + shape.delay(position), Synapse { source, target, position })
            });
            Arc::make_mut(pending).add(OVERDUE, &Vec::from_iter(arrivals.filter(|(due, _)| *due >= now)));
        }
    }
}

/// Collective.
pub(super) fn has_overdue<T>(stripes: &[Stripe<T>], ranks: Ranks) -> bool {
    ranks.any(stripes.iter().any(|stripe| stripe.pending.iter().any(|(_, handler, _)| handler == OVERDUE)))
}
