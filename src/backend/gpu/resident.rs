//! A network's state while it is on the card: laying it out, uploading it and reading it back.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Setting;
use super::card::Memory;
use super::code::{Array, Code};
use super::family::{Family, constants_of_state};
use super::mail::{self, Mail, Missed};
use super::records::{Block, Finding, Kind, LINE, Layout, SEND_BITS, SORTS};
use super::store::Store;
use super::wiring::{Atlas, Member, Packing, Wiring};
use crate::backend::cpu::derived_column;
use crate::backend::{Findings, NeuronState, Spike, Tally};
use crate::base::{Ranks, Real, Result, Steps};
use crate::ir::{End, PopulationId, VariableId};
use crate::plan::{Column, Plan};

/// An inbox holds so many sends for each thread, and one from every so manyth synapse. More take another attempt.
const SENDS_OF_A_THREAD: u64 = 64;
const SYNAPSES_FOR_A_SEND: u64 = 32;

/// There is room for a kind's strands while each source spikes in no more than one of so many steps, within these bounds.
const STEPS_FOR_A_SPIKE: u64 = 200;
const FEWEST_STRANDS_OF_A_THREAD: u64 = 4;
const MOST_STRANDS: u64 = 1 << 18;

pub struct Resident {
    pub code: Code,
    pub family: Arc<Family>,
    pub state: Arc<Memory>,
    pub mail: Mail,
    /// Whether the kernel has run since the host's blocks were brought up to date.
    pub is_ahead: bool,
    /// The first step whose spikes the host's blocks lack.
    flights_since: Steps,
}

/// The step in which a neuron is free again, as the kernel keeps it.
fn shifted(until: Steps) -> u64 {
    until.saturating_add(1)
}

fn unshifted(until: u64) -> Steps {
    if until == u64::MAX { Steps::MAX } else { until - 1 }
}

fn lay_out_neurons<T: Real>(code: &mut Code, plan: &Plan, store: &Store<T>) {
    let neurons = code.geometry().neurons() as usize;
    let (mut values, mut until) = (vec![T::zero(); code.values as usize * neurons], vec![0; neurons]);
    let (mut tallies, mut populations) = (Vec::<Tally>::new(), Vec::<u32>::new());
    for (id, (state, places)) in store.neurons.iter().zip(&code.places).enumerate() {
        let (first, size) = (tallies.len(), state.tallies.len());
        let mut put =
            |place: u32, column: &[T]| values[place as usize * neurons + first..][..size].copy_from_slice(column);
        for (place, column) in places.variables.iter().zip(&state.columns) {
            place.iter().for_each(|&place| put(place, column));
        }
        for (place, derived) in (places.derived..).zip(&plan.populations[id].schedule.derived) {
            put(place, &derived_column::<T>(derived, 0..size as u32)[..]);
        }
        state.refractory.iter().for_each(|&(step, neuron)| until[first + neuron as usize] = shifted(step));
        tallies.extend(&state.tallies);
        populations.resize(first + size, id as u32);
    }
    let (image, layout) = (&mut code.resources.image, &mut code.layout);
    (layout.values, layout.until) = (image.push(&values), image.push(&until));
    (layout.tallies, layout.populations) = (image.push(&tallies), image.push(&populations));
}

fn lay_out_blocks(code: &mut Code, plan: &Plan, wiring: &Wiring, missed: &Missed) -> Vec<Kind> {
    let (geometry, image) = (&code.resources.geometry, &mut code.resources.image);
    let (mut blocks, mut kinds) = (Vec::new(), wiring.outline.kinds.clone());
    for kind in kinds.iter_mut().filter(|kind| kind.longest > kind.shortest) {
        let Kind { sources, longest, shortest, lane_bits, .. } = *kind;
        let strands = ((u64::from(sources) * u64::from(longest - shortest + 1)) << lane_bits) / STEPS_FOR_A_SPIKE;
        let room =
            strands.clamp(FEWEST_STRANDS_OF_A_THREAD * u64::from(geometry.threads), MOST_STRANDS).next_power_of_two();
        (kind.strands, kind.strand_room) =
            (image.reserve::<[u32; 4]>(room * u64::from(geometry.partitions)), room as u32);
    }
    for (projection, plans) in plan.projections.iter().enumerate() {
        for (place, block) in plans.iter().enumerate() {
            let missed = missed.by_block.get(&(projection, place)).map_or(&[][..], Vec::as_slice);
            blocks.push(Block {
                missed: image.push(missed),
                missed_count: missed.len() as u32,
                firsts: [End::Source, End::Target].map(|end| geometry.first(block.ends.population(end))),
                sizes: [block.ends.sources, block.ends.targets],
                delay: block.max_delay as u32,
                kind: 0,
            });
        }
    }
    for (kind, recipe) in (0..).zip(&code.recipes) {
        recipe.members.iter().for_each(|member| blocks[member.number].kind = kind);
    }
    for ((kind, recipe), missed) in kinds.iter_mut().zip(&code.recipes).zip(&missed.by_kind) {
        kind.blocks = image.push(&Vec::from_iter(recipe.members.iter().map(|member| member.number as u32)));
        (kind.missed, kind.missed_count) = (image.push(missed), missed.len() as u32);
    }
    (code.layout.blocks, code.layout.kinds) = (image.push(&blocks), image.push(&kinds));
    kinds
}

/// What the kernel works in. It starts as 0.
fn lay_out_room(code: &mut Code) {
    let (geometry, image) = (&code.resources.geometry, &mut code.resources.image);
    let (partitions, places) = (u64::from(geometry.partitions), geometry.places());
    code.layout = Layout {
        meetings: image.reserve::<[u64; LINE as usize]>(partitions),
        tracks: image.reserve::<[u32; 4]>(partitions * code.recipes.len() as u64),
        heads: image.reserve::<u32>(places),
        findings: image.reserve::<[Finding; SORTS as usize]>(places),
        cursors: image.reserve::<[u32; 2]>(places),
        ..code.layout
    };
}

fn lay_out_inboxes<T>(code: &mut Code, wiring: &Wiring) {
    let (geometry, image) = (&code.resources.geometry, &mut code.resources.image);
    let (partitions, [onto_one, onto_all]) = (u64::from(geometry.partitions), wiring.most_sends);
    let usual = (SENDS_OF_A_THREAD * u64::from(geometry.threads)).max(onto_all / partitions / SYNAPSES_FOR_A_SEND);
    let room = usual.min(onto_all).max(onto_one).next_power_of_two().min((1 << SEND_BITS) - 1);
    code.layout = Layout {
        room: room as u32,
        inboxes: image.reserve::<[u32; 5]>(partitions * (room + 1)),
        amounts: image.reserve::<T>(partitions * (room + 1)),
        ..code.layout
    };
}

impl Resident {
    /// `spare` is memory that it may use again.
    pub fn upload<T: Real>(
        mut code: Code,
        (plan, wiring, store): (&Plan, &Wiring, &Store<T>),
        Setting { card, grid, .. }: Setting,
        (now, spare): (Steps, Option<Arc<Memory>>),
    ) -> Result<Resident> {
        let (mut mail, spikes) = (Mail::new(plan, code.geometry(), now), mail::in_flight(plan, store, now));
        let packing = Packing { recipes: &code.recipes, geometry: code.geometry(), plan, grid };
        let missed = mail.missed(&spikes, &mut Atlas::new(wiring, packing, store));
        lay_out_neurons(&mut code, plan, store);
        mail.offset = code.resources.image.reserve::<u64>(mail.letters(plan));
        lay_out_room(&mut code);
        // What follows the edits comes last, so that the other offsets stay as they were.
        let kinds = lay_out_blocks(&mut code, plan, wiring, &missed);
        lay_out_inboxes::<T>(&mut code, wiring);
        let earliest = spikes.first().map_or(mail.ring, |spike| mail.turn(spike.step));
        code.layout = Layout { mail: mail.offset, ring: mail.ring, earliest, ..code.layout };
        code.constants.extend(constants_of_state(&code.layout, &kinds));

        let image = std::mem::take(&mut code.resources.image);
        let whole = image.bytes + wiring.memory.bytes;
        let state = match spare.filter(|spare| spare.bytes >= image.bytes) {
            _ if whole > card.limits.bytes => return Err(card.too_small(whole)),
            Some(spare) => spare.clear(0, image.bytes.next_multiple_of(8)).map(|()| spare)?,
            // The next state is often a little larger.
            None => Arc::new(card.allocate(image.bytes + image.bytes.min(1 << 16), whole)?),
        };
        image.upload(&state)?;
        state.write(0, &[code.layout])?;
        let resident = Resident {
            family: Family::of(&code.text, &code.constants),
            code,
            state,
            mail,
            is_ahead: false,
            flights_since: now,
        };
        resident.send_the_rest(&spikes, store).map(|()| resident)
    }

    fn send_the_rest<T: Real>(&self, spikes: &BTreeSet<Spike>, store: &Store<T>) -> Result<()> {
        for (member, array, offset) in self.arrays_of_blocks() {
            let block = &store.blocks[member.projection.0][member.place];
            match array {
                Array::Shared(_, variable) => self.state.write(offset, &block.shared[variable.0].1)?,
                Array::Past(_, signal) => self.state.write(offset, block.history.ring(signal))?,
                _ => {}
            }
        }
        self.mail.upload(spikes, &self.state)
    }

    /// The arrays that are part of the blocks' state and that the kernel uses, each with its offset.
    fn arrays_of_blocks(&self) -> impl Iterator<Item = (&Member, Array, u64)> {
        self.code.recipes.iter().flat_map(|recipe| &recipe.members).flat_map(|member| {
            let (arrays, number) = (&self.code.resources.arrays, member.number);
            let shared = arrays.range(Array::Shared(number, VariableId(0))..Array::Shared(number + 1, VariableId(0)));
            let past = arrays.range(Array::Past(number, 0)..Array::Past(number + 1, 0));
            shared.chain(past).map(move |(&array, &offset)| (member, array, offset))
        })
    }

    /// The offset of a neuron's element in an array that has one for every neuron.
    fn element<V>(&self, array: u64, population: PopulationId, neuron: u32) -> u64 {
        array + u64::from(self.code.geometry().first(population) + neuron) * size_of::<V>() as u64
    }

    /// Reads a variable of the neurons from `first` on.
    pub fn read_column<T: Real>(&self, (population, variable): Column, first: u32, into: &mut [T]) -> Result<()> {
        let place = u64::from(self.code.places[population.0].of(variable));
        let column = self.code.layout.values + place * u64::from(self.code.layout.neurons) * size_of::<T>() as u64;
        self.state.read_into(self.element::<T>(column, population, first), into)
    }

    /// Shows `visit` a population's tallies, and keeps what it does to them.
    pub fn visit_tallies(&self, population: PopulationId, visit: &mut dyn FnMut(&mut [Tally])) -> Result<()> {
        let offset = self.element::<Tally>(self.code.layout.tallies, population, 0);
        let old = self.state.read::<Tally>(offset, self.code.geometry().size(population) as usize)?;
        let mut new = old.clone();
        visit(&mut new);
        let is_same = bytemuck::cast_slice::<_, u64>(&old) == bytemuck::cast_slice::<_, u64>(&new);
        if is_same { Ok(()) } else { self.state.write(offset, &new) }
    }

    /// Brings the host's copy of a population up to date.
    pub fn fetch_neurons<T: Real>(&self, population: PopulationId, neurons: &mut NeuronState<T>) -> Result<()> {
        for (variable, column) in neurons.columns.iter_mut().enumerate() {
            self.read_column((population, VariableId(variable)), 0, column)?;
        }
        let layout = &self.code.layout;
        self.state.read_into(self.element::<Tally>(layout.tallies, population, 0), &mut neurons.tallies)?;
        let until = self.state.read::<u64>(self.element::<u64>(layout.until, population, 0), neurons.tallies.len())?;
        let refractory = (0..).zip(until).filter(|(_, until)| *until > 0);
        neurons.refractory = refractory.map(|(neuron, until)| (unshifted(until), neuron)).collect();
        neurons.refractory.sort_unstable();
        Ok(())
    }

    /// Brings all of the host's blocks up to date, but for their records.
    pub fn fetch_blocks<T: Real>(&mut self, plan: &Plan, store: &mut Store<T>, now: Steps) -> Result<()> {
        if !self.is_ahead {
            return Ok(());
        }
        for (member, array, offset) in self.arrays_of_blocks() {
            let block = &mut store.blocks[member.projection.0][member.place];
            match array {
                Array::Shared(_, variable) => self.state.read_into(offset, &mut block.shared[variable.0].1)?,
                Array::Past(_, signal) => self.state.read_into(offset, block.history.ring_up_to(signal, now))?,
                _ => {}
            }
        }
        for Spike { step, population, trigger, neuron } in self.mail.download(self.flights_since..now, &self.state)? {
            let routes = &plan.routes[population.0][trigger.0 as usize];
            routes.visit(neuron, |projection, place| store.blocks[projection][place].in_flight.push((step, neuron)));
        }
        store.blocks.iter_mut().flatten().for_each(|block| block.forget_arrived(now, Ranks::ALONE));
        (self.is_ahead, self.flights_since) = (false, now);
        Ok(())
    }

    /// Reads what the kernel has noticed, and makes it forget that.
    pub fn take_findings<T>(&self, store: &Store<T>) -> Result<Findings> {
        let (offset, count) = (self.code.layout.findings, self.code.geometry().places() as usize * SORTS as usize);
        let kept = self.state.read::<Finding>(offset, count)?;
        self.state.clear(offset, size_of_val(&kept[..]) as u64)?;
        Ok(super::findings::read(&kept, &self.code.resources.lists, &store.blocks))
    }
}
