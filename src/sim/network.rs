//! The handle on a running network: time, snapshots and faults.

use std::collections::HashMap;

use super::populations::{Application, PopulationState};
use super::projections::ProjectionState;
use super::shard::Shard;
use super::team::Team;
use super::{Fault, Spike};
use crate::backend::cpu::kernel::{Machine, Tape};
use crate::base::diagnostic::Diagnostic;
use crate::base::maths::{Key, Real};
use crate::base::units::Steps;
use crate::ir::formula::Formula;
use crate::plan::{Options, Parameters};

pub struct Network<T: Real> {
    pub(super) options: Options,
    pub(super) team: Team<T>,
    pub(super) control: Control,
    /// The tapes of the formulas that recordings read at every sample, by the formula's identity.
    pub(super) readers: HashMap<usize, (Formula, Tape)>,
    pub(super) machine: Machine<f64>,
    /// Each projection as it was declared, without synapses.
    pub(super) blueprints: Vec<Option<ProjectionState>>,
    /// How many wirings there have been, in all branches.
    pub(super) editions: u64,
    pub(super) warnings: Vec<Diagnostic>,
}

/// The state that belongs to no one thread.
#[derive(Clone, Default)]
pub(super) struct Control {
    pub now: Steps,
    pub stream: Key,
    pub populations: Vec<PopulationState>,
    pub projections: Vec<Option<ProjectionState>>,
    pub stimuli: Vec<Application>,
    /// As of the latest lowering.
    pub parameters: Vec<Parameters>,
    /// Whether the schedules are up to date, and the start of the step is prepared.
    pub is_settled: bool,
    /// Whether the schedules have been searched for warnings.
    pub is_reviewed: bool,
}

/// A copy of the whole state. It shares the synapses until one side changes them.
pub struct Snapshot<T> {
    pub(super) control: Control,
    pub(super) shards: Vec<Shard<T>>,
}

impl<T: Real> Network<T> {
    pub fn new(
        populations: usize,
        projections: usize,
        stream: Key,
        threads: usize,
        options: Options,
    ) -> Result<Self, Diagnostic> {
        let control = Control {
            stream,
            populations: vec![PopulationState::default(); populations],
            projections: vec![None; projections],
            ..Control::default()
        };
        let team = Team::new(Shard::new(options.grid, stream, populations, projections), threads)?;
        let (readers, machine, blueprints) = (HashMap::new(), Machine::default(), vec![None; projections]);
        Ok(Network { options, team, control, readers, machine, blueprints, editions: 0, warnings: Vec::new() })
    }

    pub fn now(&self) -> Steps {
        self.control.now
    }

    pub fn time(&self) -> f64 {
        self.options.grid.time(self.control.now)
    }

    /// What the random numbers of the present branch are addressed by.
    pub fn stream(&self) -> Key {
        self.control.stream
    }

    pub fn set_stream(&mut self, stream: Key) {
        self.control.stream = stream;
        self.control.is_settled = false;
        self.team.shards().for_each(|mut shard| shard.stream = stream);
    }

    pub fn snapshot(&self) -> Snapshot<T> {
        Snapshot { control: self.control.clone(), shards: self.team.shards().map(|shard| shard.clone()).collect() }
    }

    pub fn restore(&mut self, snapshot: &Snapshot<T>) {
        self.control = snapshot.control.clone();
        self.readers.clear();
        self.team.shards().zip(&snapshot.shards).for_each(|(mut shard, saved)| *shard = saved.clone());
    }

    /// Runs at most `steps` steps, and returns how many: a stimulus that ends cuts them short. If `log` is given, it
    /// receives the spikes, up to a fault if there is one.
    pub fn advance(&mut self, steps: Steps, log: Option<&mut Vec<Spike>>) -> Result<Steps, Diagnostic> {
        self.settle()?;
        self.review_schedules()?;
        let now = self.control.now;
        let steps = self
            .control
            .stimuli
            .iter()
            .filter_map(|stimulus| stimulus.until)
            .fold(steps, |n, until| n.min(until - now));
        self.team.shards().take(1).for_each(|mut shard| shard.log = log.is_some().then(Vec::new));
        self.team.advance(steps);
        self.control.now += steps;
        self.end_stimuli(|stimulus| stimulus.until == Some(now + steps));
        self.review_steps(now);
        let fault = self.fault();
        if let Some(log) = log {
            let spikes = self.team.shards().next().and_then(|mut shard| shard.log.take()).unwrap_or_default();
            log.extend(spikes.into_iter().filter(|spike| fault.as_ref().is_none_or(|fault| spike.step < fault.step)));
        }
        fault.map_or(Ok(steps), |fault| Err(self.explain(fault)))
    }

    /// Looks at every neuron, since what the very last sends did has passed through no kernel.
    pub fn ensure_finite(&mut self) -> Result<(), Diagnostic> {
        self.team.shards().for_each(|mut shard| shard.note_divergence(true));
        self.fault().map_or(Ok(()), |fault| Err(self.explain(fault)))
    }

    fn fault(&self) -> Option<Fault> {
        self.team.shards().filter_map(|shard| shard.fault.clone()).min()
    }

    /// All state but the weights returns to the values first drawn, and nothing is refractory or in flight.
    pub fn reset_activity(&mut self) {
        self.control.is_settled = false;
        for background in self.control.populations.iter_mut().filter(|state| !state.history.is_empty()) {
            (background.history, background.is_lowered) = (Vec::new(), false);
        }
        for mut shard in self.team.shards() {
            for (neurons, population) in shard.neurons.iter_mut().zip(&self.control.populations) {
                population.restart(neurons);
            }
            for (blocks, projection) in shard.synapses.iter_mut().zip(&self.control.projections) {
                for (k, block) in blocks.iter_mut().enumerate() {
                    projection.iter().for_each(|projection| projection.restart(k, block, self.control.now));
                }
            }
        }
    }
}
