//! The spikes that were in flight when delays were set. The host knows which synapses they reach and when, and lists those.

use std::ops::Range;
use std::sync::Arc;

use super::image::Image;
use super::records::{Job, Round};
use super::store::Store;
use super::wiring::Atlas;
use crate::backend::rows::Synapse;
use crate::base::{Real, Steps};
use crate::ir::ProjectionId;
use crate::plan::{OVERDUE, Plan};

/// Synapses of one block that are due in a step, none of them twice.
pub struct Batch {
    step: Steps,
    projection: ProjectionId,
    place: usize,
    synapses: Vec<Synapse>,
}

/// Takes the batches of some steps out of the store, in the order in which they run.
pub fn take<T: Real>(plan: &Plan, store: &mut Store<T>, steps: Range<Steps>) -> Vec<Batch> {
    let mut batches = Vec::new();
    for (projection, (plans, states)) in (0..).map(ProjectionId).zip(plan.projections.iter().zip(&mut store.blocks)) {
        for (place, state) in states.iter_mut().enumerate().filter(|(place, _)| plans[*place].schedule.has_overdue()) {
            let pending = &mut state.stripes[0].pending;
            for step in steps.clone() {
                if pending.is_due(step, OVERDUE) {
                    let due = Arc::make_mut(pending).take(step, OVERDUE);
                    batches.extend(due.into_iter().map(|synapses| Batch { step, projection, place, synapses }));
                }
            }
        }
    }
    batches.sort_by_key(|batch| batch.step);
    batches
}

/// Puts them into a launch's traffic.
pub fn lay_out<T: Real>(batches: &[Batch], atlas: &mut Atlas<T>, image: &mut Image, job: &mut Job) {
    let (geometry, mut rounds) = (atlas.packing.geometry, Vec::new());
    for &Batch { step, projection, place, ref synapses } in batches {
        let Some(member @ [kind, _]) = atlas.wiring.member(projection, place) else { continue };
        let ends = atlas.packing.plan.projections[projection.0][place].ends;
        let mut by_partition = vec![Vec::new(); geometry.partitions as usize];
        for synapse in synapses {
            let [partition, _] = geometry.home(geometry.first(ends.target) + synapse.target);
            let source = geometry.first(ends.source) + synapse.source;
            by_partition[partition as usize].push(atlas.position(member, source, synapse.position));
        }
        let [positions, bounds] = image.push_lists(&by_partition);
        rounds.push(Round { positions, bounds, taken: (step - job.now) as u32, kind: kind as u32 });
    }
    (job.rounds, job.round_count) = (image.push(&rounds), rounds.len() as u32);
}
