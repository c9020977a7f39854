//! Turns the blocks' spikes in flight into the kernel's mail, and back. `kernel/mail.cl` says what a letter is.
//!
//! The mail is a ring of turns, in *planes*. Plane 0 has each partition's first [`LINE`] letters of each turn, plane 1 the next.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::card::Memory;
use super::geometry::Geometry;
use super::records::{CODE_BITS, LINE};
use super::store::Store;
use super::wiring::Atlas;
use crate::backend::Spike;
use crate::base::{Real, Result, Steps};
use crate::ir::{ProjectionId, Trigger};
use crate::plan::{BlockPlan, Plan};

/// A letter has room for the turns below this.
pub const TURNS: u32 = 1 << (u64::BITS - 2 * CODE_BITS);

pub struct Mail {
    /// Its offset in the state.
    pub offset: u64,
    /// How many turns it keeps. That is also the number of the turn at the upload, so that no turn is 0.
    pub ring: u32,
    /// The step of that turn.
    first_step: Steps,
    longest_delay: Steps,
    geometry: Geometry,
}

fn listening(plan: &Plan) -> impl Iterator<Item = &BlockPlan> {
    plan.projections.iter().flatten().filter(|block| !block.sources.is_empty())
}

/// The spikes that are in flight in any block.
pub fn in_flight<T>(plan: &Plan, store: &Store<T>, now: Steps) -> BTreeSet<Spike> {
    let mut spikes = BTreeSet::new();
    for (block, state) in plan.projections.iter().flatten().zip(store.blocks.iter().flatten()) {
        let on_their_way =
            state.in_flight.iter().filter(|(step, _)| step + block.max_delay >= now && !block.sources.is_empty());
        let (population, trigger) = (block.ends.source, block.trigger);
        spikes.extend(on_their_way.map(|&(step, neuron)| Spike { step, population, trigger, neuron }));
    }
    spikes
}

/// What some spikes in the mail must pass by, as the kernel's sorted keys.
pub struct Missed {
    pub by_kind: Vec<Vec<u64>>,
    pub by_block: BTreeMap<(usize, usize), Vec<u64>>,
}

impl Mail {
    /// The offset is left to be set.
    pub fn new(plan: &Plan, geometry: &Geometry, now: Steps) -> Mail {
        let longest_delay = listening(plan).map(|block| block.max_delay).fold(0, Steps::max);
        // A partition is never further ahead of another than a delay, and that one may be reading as far behind.
        let ring = (2 * longest_delay + 3).next_power_of_two() as u32;
        Mail { offset: 0, ring, first_step: now, longest_delay, geometry: geometry.clone() }
    }

    /// It has room for every neuron to spike, and to have each event, in every step.
    pub fn letters(&self, plan: &Plan) -> u64 {
        let triggers = plan.routes.iter().map(Vec::len).fold(1, usize::max) as u64;
        let most = u64::from(self.geometry.neurons().div_ceil(self.geometry.partitions)) * triggers;
        most.div_ceil(LINE.into()).max(1) * u64::from(self.ring) * self.turn_letters() as u64
    }

    pub fn turn(&self, step: Steps) -> u32 {
        (u64::from(self.ring) + step - self.first_step) as u32
    }

    /// The letters of one turn in one plane.
    fn turn_letters(&self) -> usize {
        (self.geometry.partitions * LINE) as usize
    }

    fn offset_of(&self, plane: usize, turn: u32) -> u64 {
        let turns = plane as u64 * u64::from(self.ring) + u64::from(turn % self.ring);
        self.offset + turns * (self.turn_letters() * size_of::<u64>()) as u64
    }

    /// Writes the letters of all turns from the oldest of some spikes on.
    pub fn upload(&self, spikes: &BTreeSet<Spike>, state: &Memory) -> Result<()> {
        let Some(oldest) = spikes.first().map(|spike| self.turn(spike.step)) else { return Ok(()) };
        let first_letters =
            (oldest..self.ring).flat_map(|turn| vec![u64::from(turn) << (2 * CODE_BITS); self.turn_letters()]);
        let mut planes = vec![Vec::from_iter(first_letters)];
        for spike in spikes {
            let [partition, slot] = self.geometry.home(self.geometry.first(spike.population) + spike.neuron);
            let line = (self.turn(spike.step) - oldest) as usize * self.turn_letters() + (partition * LINE) as usize;
            let k = (planes[0][line] >> CODE_BITS) as usize % (1 << CODE_BITS);
            if k / LINE as usize == planes.len() {
                planes.push(planes[0].iter().map(|letter| letter >> (2 * CODE_BITS) << (2 * CODE_BITS)).collect());
            }
            planes[k / LINE as usize][line + k % LINE as usize] |=
                u64::from(spike.trigger.0 * self.geometry.slots() + slot);
            planes[0][line] += 1 << CODE_BITS;
        }
        planes.iter().enumerate().try_for_each(|(plane, letters)| state.write(self.offset_of(plane, oldest), letters))
    }

    /// The mail has one list of spikes for all blocks. But a spike is not in flight in a block that was wired or reset after it set
    /// out, and it does not reach a synapse that was made since.
    pub fn missed<T: Real>(&self, spikes: &BTreeSet<Spike>, atlas: &mut Atlas<T>) -> Missed {
        let (packing, store) = (atlas.packing, atlas.store);
        let mut missed = Missed { by_kind: vec![Vec::new(); packing.recipes.len()], by_block: BTreeMap::new() };
        for &Spike { step, population, trigger, neuron } in spikes {
            let key = |low: u32| u64::from(self.turn(step)) << 32 | u64::from(low);
            packing.plan.routes[population.0][trigger.0 as usize].visit(neuron, |projection, place| {
                let (state, number) = (&store.blocks[projection][place], self.geometry.first(population) + neuron);
                let (shape, created) = (&state.stripes[0].shape, state.stripes[0].created.get(&neuron));
                let is_in_flight = state.in_flight.binary_search(&(step, neuron)).is_ok();
                let is_ahead = |position: usize| step + shape.delay(position) >= self.first_step;
                if !is_in_flight && step + shape.longest_delay() >= self.first_step {
                    missed.by_block.entry((projection, place)).or_default().push(key(neuron));
                }
                let run = shape.row(neuron);
                if (is_in_flight && created.is_none()) || !run.clone().next_back().is_some_and(is_ahead) {
                    return;
                }
                let Some(member @ [kind, _]) = atlas.wiring.member(ProjectionId(projection), place) else { return };
                for (k, position) in run.enumerate().filter(|(_, position)| is_ahead(*position)) {
                    if !is_in_flight || created.is_some_and(|steps| steps[k] > step) {
                        missed.by_kind[kind].push(key(atlas.position(member, number, position)));
                    }
                }
            });
        }
        missed.by_kind.iter_mut().for_each(|keys| keys.sort_unstable());
        missed
    }

    /// The spikes of some steps, in order, without those that must have arrived by the end of them.
    pub fn download(&self, steps: Range<Steps>, state: &Memory) -> Result<Vec<Spike>> {
        let (mut spikes, mut first) = (Vec::new(), steps.start.max(steps.end.saturating_sub(self.longest_delay)));
        while first < steps.end {
            let turns = (steps.end - first).min((self.ring - self.turn(first) % self.ring).into());
            let read = |plane| {
                state.read::<u64>(self.offset_of(plane, self.turn(first)), turns as usize * self.turn_letters())
            };
            let mut planes = vec![read(0)?];
            for line in 0..turns as usize * self.geometry.partitions as usize {
                let start = line * LINE as usize;
                for k in 0..(planes[0][start] >> CODE_BITS) as usize % (1 << CODE_BITS) {
                    if k / LINE as usize == planes.len() {
                        planes.push(read(planes.len())?);
                    }
                    let code = planes[k / LINE as usize][start + k % LINE as usize] as u32 % (1 << CODE_BITS);
                    let (partitions, slots) = (self.geometry.partitions, self.geometry.slots());
                    let (population, neuron) =
                        self.geometry.neuron(code % slots * partitions + line as u32 % partitions);
                    let step = first + line as u64 / u64::from(partitions);
                    spikes.push(Spike { step, population, trigger: Trigger(code / slots), neuron });
                }
            }
            first += turns;
        }
        spikes.sort_unstable();
        Ok(spikes)
    }
}
