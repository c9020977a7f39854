//! Keeps track of who has the present state: the host, or the card.
//!
//! The state goes to the card when steps are to be taken, and stays there while it is only read. A change brings it back. The
//! synapses' records come back only if they are asked for, and go again only if they have changed.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Setting;
use super::card::Memory;
use super::code::Code;
use super::launcher::Ticket;
use super::mail::Mail;
use super::refusal::Outcome;
use super::resident::Resident;
use super::store::Store;
use super::taps::Taps;
use super::wiring::{Outline, Packing, Wiring};
use crate::backend::{Clock, Findings, Task};
use crate::base::{Real, Result};
use crate::ir::PopulationId;
use crate::plan::Plan;

pub struct OnCard {
    pub resident: Resident,
    /// Those of the latest launch.
    pub taps: Taps,
}

pub struct Network<T> {
    pub setting: Setting,
    pub ticket: Ticket,
    pub plan: Arc<Plan>,
    pub clock: Clock,
    /// Whether a step has been taken with the plan, and whether the present step's blocks `at start` have run.
    pub has_stepped: bool,
    pub has_started: bool,
    /// What has been noticed and not yet reported.
    pub findings: Findings,
    /// The time spent on compiling and uploading that has not been reported.
    pub building: Duration,
    /// While the state is on the card, only its forced spikes and its wiring are sure to be up to date.
    pub store: Store<T>,
    pub on_card: Option<OnCard>,
    pub wiring: Option<Wiring>,
    /// The memory of a state that has come back, and that of the traffic.
    spare: Option<Arc<Memory>>,
    pub traffic: Option<Arc<Memory>>,
}

impl<T: Real> Network<T> {
    pub fn new(setting: Setting, ticket: Ticket, sizes: [usize; 2]) -> Self {
        let (plan, clock, findings, building, on_card, wiring, spare, traffic) = Default::default();
        let (store, has_stepped, has_started) = (Store::new(sizes), false, false);
        Network {
            setting,
            ticket,
            plan,
            clock,
            has_stepped,
            has_started,
            findings,
            building,
            store,
            on_card,
            wiring,
            spare,
            traffic,
        }
    }

    /// Refuses what [`Network::upload`] would for the plan's sake, and leaves the card alone. Returns the bytes of the mail and of the
    /// wiring, which grow with the delays and the sources however few the synapses are.
    pub fn vet(&self) -> Outcome<u64> {
        let code = Code::new(&self.plan, &self.store, self.setting)?;
        let outline = Outline::new(&code.recipes, code.geometry(), &self.plan, &self.store)?;
        Ok(outline.bytes + size_of::<u64>() as u64 * Mail::new(&self.plan, code.geometry(), 0).letters(&self.plan))
    }

    /// Puts the state on the card, unless it is there.
    pub fn upload(&mut self) -> Outcome<()> {
        if self.is_worn() {
            self.bring_back()?;
        }
        if self.on_card.is_some() {
            return Ok(());
        }
        let (start, plan, setting) = (Instant::now(), self.plan.clone(), self.setting);
        let code = Code::new(&plan, &self.store, setting)?;
        let packing = Packing { recipes: &code.recipes, geometry: code.geometry(), plan: &plan, grid: setting.grid };
        if !self.wiring.as_ref().is_some_and(|wiring| wiring.suits(packing, &self.store)) {
            self.fetch_records()?;
            self.wiring = None;
        }
        let wiring = match &self.wiring {
            Some(wiring) => wiring,
            None => self.wiring.insert(Wiring::pack(setting.card, packing, &self.store, code.resources.image.bytes)?),
        };
        let resident =
            Resident::upload(code, (&plan, wiring, &self.store), setting, (self.clock.now, self.spare.take()))?;
        self.on_card = Some(OnCard { resident, taps: Taps::default() });
        self.building += start.elapsed();
        Ok(())
    }

    pub fn fetch_neurons(&mut self, population: PopulationId) -> Result<()> {
        let neurons = &mut self.store.neurons[population.0];
        self.on_card.iter().try_for_each(|on_card| on_card.resident.fetch_neurons(population, neurons))
    }

    pub fn fetch_all_neurons(&mut self) -> Result<()> {
        (0..self.store.neurons.len()).try_for_each(|id| self.fetch_neurons(PopulationId(id)))
    }

    /// All of the blocks' state but their records.
    pub fn fetch_blocks(&mut self) -> Result<()> {
        let (plan, store, now) = (&self.plan, &mut self.store, self.clock.now);
        self.on_card.iter_mut().try_for_each(|on_card| on_card.resident.fetch_blocks(plan, store, now))
    }

    pub fn fetch_records(&mut self) -> Result<()> {
        self.wiring.iter_mut().try_for_each(|wiring| wiring.fetch(&self.plan, &mut self.store))
    }

    /// After this, the host may change anything but the records.
    pub fn bring_back(&mut self) -> Result<()> {
        if self.on_card.is_some() {
            self.fetch_all_neurons()?;
            self.fetch_blocks()?;
            self.spare = self.on_card.take().map(|on_card| on_card.resident.state);
        }
        Ok(())
    }

    /// Has the CPU install the plan with a clock, and then do a task.
    pub fn between_steps(&mut self, clock: Clock, task: Option<Task>) -> Result<Findings> {
        self.bring_back()?;
        self.fetch_records()?;
        self.store.between_steps(&self.plan, (clock, self.setting.grid), task)
    }
}
