//! The back end for a graphics card, through OpenCL. It gives the CPU's bits.
//!
//! One kernel, generated from the plan, takes many steps. Each of its work-groups is a *partition*, as on the CPU: it owns some
//! neurons and the synapses onto them, hears of all spikes, and adds to each neuron in the one order. No floating-point number is
//! ever added atomically. `docs/architecture.md` has the design, and `kernel/` the text that is the same for all networks.

mod agenda;
#[allow(unsafe_code)]
mod card;
mod code;
mod exactness;
mod family;
mod findings;
mod geometry;
mod image;
mod launch;
mod launcher;
mod mail;
mod network;
mod overdue;
mod records;
mod refusal;
mod resident;
mod rows;
mod store;
mod taps;
mod wiring;

use std::cell::RefCell;
use std::sync::{Arc, LazyLock};

use card::{Card, Limits};
use launcher::Launcher;
use network::Network;
pub use refusal::large_mean;

use super::{Backend, BlockState, Clock, Findings, Log, NeuronState, Refusal, Tally, Tap, Task};
use crate::base::{Grid, Real, Result, Steps};
use crate::ir::{PopulationId, ProjectionId};
use crate::plan::{Column, Plan};

/// What a network takes on the card is seldom more than so many times what it takes on the host, and so many bytes.
const TIMES_THE_HOST: f64 = 8.0;
const BYTES_BESIDES: f64 = 2e7;

/// A launch costs more than a step, and far more in a sweep, whose points' threads must all be woken.
const LONGEST_STRETCH: Steps = 2048;

/// Opens the card and tests its arithmetic, once.
fn launcher() -> Result<&'static Launcher> {
    static LAUNCHER: LazyLock<Result<Launcher>> = LazyLock::new(|| {
        let card = Card::open()?;
        exactness::ensure_exact(card).and_then(|()| Launcher::new(card))
    });
    LAUNCHER.as_ref().map_err(Clone::clone)
}

pub fn card_name() -> Result<&'static str> {
    Ok(&launcher()?.card.name)
}

/// How many networks are best run side by side, given the neurons of one, its bytes on the host, and those that vetting has found.
pub fn most_side_by_side(neurons: u64, bytes: f64, vetted: u64) -> Result<usize> {
    let limits = launcher()?.card.limits;
    let partitions = neurons.div_ceil((limits.threads * geometry::IN_REGISTERS).into()).max(1);
    // While one launch of the smallest runs, the host readies the next.
    let for_speed = if partitions == 1 { 2 * u64::from(limits.units) } else { u64::from(limits.units) / partitions };
    let for_memory = limits.bytes as f64 / 2.0 / (TIMES_THE_HOST * bytes + BYTES_BESIDES + vetted as f64);
    Ok((for_speed as usize).min(for_memory as usize).max(1))
}

/// What a network is run with.
#[derive(Clone, Copy)]
pub struct Setting {
    card: &'static Card,
    grid: Grid,
    /// How many networks share the card.
    side_by_side: usize,
}

impl Setting {
    /// The card's limits, with one network's share of its compute units.
    fn share(self) -> Limits {
        Limits { units: (self.card.limits.units / self.side_by_side as u32).max(1), ..self.card.limits }
    }

    /// All partitions of a launch must run at once, and each network takes three of its arguments.
    fn points_in_a_launch(self, partitions: u32) -> usize {
        let Limits { units, buffers, .. } = self.card.limits;
        self.side_by_side.min((units / partitions) as usize).min((buffers - 1) / 3).max(1)
    }
}

/// A card may fail in any call, and a reader must never get a stale number instead. So the error unwinds, as a panic would, to
/// the session, which ends the run with it and keeps the rows so far.
fn or_give_up<R>(outcome: Result<R, impl Into<Refusal>>) -> R {
    outcome.unwrap_or_else(|error| std::panic::resume_unwind(Box::new(error.into().error)))
}

/// Reading may have to fetch, which changes the host's copy.
pub struct Gpu<T>(RefCell<Network<T>>);

impl<T: Real> Gpu<T> {
    pub fn new(grid: Grid, sizes: [usize; 2], side_by_side: usize) -> Result<Self> {
        let launcher = launcher()?;
        Ok(Gpu(RefCell::new(Network::new(
            Setting { card: launcher.card, grid, side_by_side },
            launcher.ticket(),
            sizes,
        ))))
    }

    /// The network, with all but its records on the host.
    fn on_host(&mut self) -> &mut Network<T> {
        or_give_up(self.0.get_mut().bring_back());
        self.0.get_mut()
    }
}

impl<T: Real> Backend<T> for Gpu<T> {
    fn partitions(&self) -> usize {
        1
    }

    fn install(&mut self, plan: &Arc<Plan>, clock: Clock) {
        let network = self.on_host();
        (network.plan, network.clock) = (plan.clone(), Clock { is_prepared: true, ..clock });
        (network.has_stepped, network.has_started, network.findings) = Default::default();
        // The kernel makes its copies anew in each launch.
        if !clock.is_prepared && plan.prepare.iter().any(|phase| !phase.is_copy()) {
            or_give_up(network.between_steps(clock, None));
        }
    }

    fn vet(&self) -> Result<u64, Refusal> {
        self.0.borrow().vet()
    }

    fn make_ready(&mut self) -> Result<Steps, Refusal> {
        self.0.get_mut().upload().map(|()| LONGEST_STRETCH)
    }

    fn advance(&mut self, steps: Steps, log: &mut Log) -> Findings {
        let network = self.0.get_mut();
        log.samples.resize(log.taps.len(), Vec::new());
        log.noted.resize(log.event_taps.len(), Vec::new());
        let end = network.clock.now + steps;
        while network.clock.now < end {
            or_give_up(network.upload());
            network.clock.now += or_give_up(network.launch(end - network.clock.now, network.has_started, log));
            (network.has_stepped, network.has_started) = (true, false);
        }
        log.building += std::mem::take(&mut network.building);
        std::mem::take(&mut network.findings)
    }

    fn tap(&self, taps: &[Tap]) -> Vec<f64> {
        let network = &mut *self.0.borrow_mut();
        if network.on_card.is_some() {
            let mut log = Log { taps, samples: vec![Vec::new(); taps.len()], ..Log::default() };
            or_give_up(network.launch(0, true, &mut log));
            return log.samples.concat();
        }
        if taps.iter().any(|tap| !matches!(tap, Tap::Neuron(..))) {
            or_give_up(network.fetch_records());
        }
        taps.iter().map(|&tap| network.store.tap(tap, network.clock, network.setting.grid)).collect()
    }

    fn perform(&mut self, task: Task) -> Findings {
        let (network, mut findings) = (self.0.get_mut(), Findings::default());
        match task {
            Task::CatchUp(id) if network.plan.projections[id.0].iter().all(|it| it.schedule.catch_up.is_empty()) => {}
            Task::CatchUp(_) | Task::SumSiblings(_) => {
                findings = or_give_up(network.between_steps(network.clock, Some(task)))
            }
            Task::FindNonFinite => {
                or_give_up(network.fetch_all_neurons());
                findings.note_fault(network.clock.now, network.store.first_not_finite());
            }
            Task::StartStep if network.has_started => {}
            Task::StartStep => {
                or_give_up(network.upload());
                or_give_up(network.launch(0, false, &mut Log::default()));
                network.has_started = true;
            }
        }
        findings
    }

    fn neurons(&self, population: PopulationId) -> NeuronState<T> {
        let network = &mut *self.0.borrow_mut();
        or_give_up(network.fetch_neurons(population));
        network.store.neurons[population.0].clone()
    }

    fn set_neurons(&mut self, population: PopulationId, state: &NeuronState<T>) {
        self.on_host().store.neurons[population.0] = state.clone();
    }

    fn read(&self, column @ (population, variable): Column, neurons: &[u32], into: &mut [f64]) {
        let network = &mut *self.0.borrow_mut();
        let state = &mut network.store.neurons[population.0];
        if let (Some(on_card), Some(&first), Some(&last)) = (&network.on_card, neurons.first(), neurons.last()) {
            let wanted = &mut state.columns[variable.0][first as usize..=last as usize];
            or_give_up(on_card.resident.read_column(column, first, wanted));
        }
        state.read(variable, neurons, into);
    }

    fn write(&mut self, (population, variable): Column, neurons: &[u32], values: &[f64]) {
        self.on_host().store.neurons[population.0].write(variable, neurons, values);
    }

    fn fire(&mut self, population: PopulationId, neurons: &[u32]) {
        self.0.get_mut().store.neurons[population.0].force(neurons);
    }

    fn visit_tallies(&mut self, population: PopulationId, visit: &mut dyn FnMut(&mut [Tally])) {
        let network = self.0.get_mut();
        match &network.on_card {
            Some(on_card) => or_give_up(on_card.resident.visit_tallies(population, visit)),
            None => visit(&mut network.store.neurons[population.0].tallies),
        }
    }

    fn synapses(&self, projection: ProjectionId) -> Vec<BlockState<T>> {
        let network = &mut *self.0.borrow_mut();
        or_give_up(network.fetch_blocks().and_then(|()| network.fetch_records()));
        network.store.blocks[projection.0].clone()
    }

    fn set_synapses(&mut self, projection: ProjectionId, blocks: Vec<BlockState<T>>, _: Steps) {
        let network = self.on_host();
        or_give_up(network.fetch_records());
        network.store.blocks[projection.0] = blocks;
    }
}
