//! The handle on a running network: time, snapshots and faults.

use std::sync::Arc;

use super::populations::{Application, PopulationState};
use super::projections::ProjectionState;
use super::reading::Readers;
use crate::backend::{Backend, BlockState, Clock, Log, NeuronState, Task};
use crate::base::{Diagnostic, Key, Ranks, Real, Result, Steps};
use crate::ir::{PopulationId, ProjectionId};
use crate::plan::{Options, Parameters, Plan};

pub struct Network<T: Real> {
    pub(super) options: Options,
    pub(super) backend: Box<dyn Backend<T>>,
    pub(super) control: Control,
    pub(super) readers: Readers,
    /// Each projection as it was declared, without synapses.
    pub(super) blueprints: Vec<Option<ProjectionState>>,
    /// How many wirings there have been, in all branches.
    pub(super) generations: u64,
    pub(super) warnings: Vec<Diagnostic>,
}

/// The state that the back end does not hold.
#[derive(Clone, Default)]
pub(super) struct Control {
    pub now: Steps,
    pub stream: Key,
    pub populations: Vec<PopulationState>,
    pub projections: Vec<Option<ProjectionState>>,
    pub stimuli: Vec<Application>,
    /// As of the latest lowering.
    pub parameters: Vec<Parameters>,
    /// The plan that the back end has, with the start of the step prepared. Any change takes it away.
    pub plan: Option<Arc<Plan>>,
    /// Whether that plan has been searched for warnings.
    pub is_reviewed: bool,
}

/// A copy of the whole state. It shares the synapses until one side changes them.
pub struct Snapshot<T> {
    pub(super) control: Control,
    pub(super) neurons: Vec<NeuronState<T>>,
    pub(super) synapses: Vec<Vec<BlockState<T>>>,
}

impl<T: Real> Network<T> {
    /// `sizes` says how many populations and projections there will be.
    pub fn new(sizes: [usize; 2], stream: Key, backend: Box<dyn Backend<T>>, options: Options) -> Self {
        let (populations, projections) = (vec![PopulationState::default(); sizes[0]], vec![None; sizes[1]]);
        let control = Control { stream, populations, projections: projections.clone(), ..Control::default() };
        let (readers, generations, warnings) = Default::default();
        Network { options, backend, control, readers, blueprints: projections, generations, warnings }
    }

    pub fn now(&self) -> Steps {
        self.control.now
    }

    pub fn time(&self) -> f64 {
        self.options.grid.time(self.control.now)
    }

    pub fn partitions(&self) -> usize {
        self.backend.partitions()
    }

    /// Those that hold it together. Whatever reads, changes or runs the network is then collective.
    pub fn ranks(&self) -> Ranks {
        self.backend.ranks()
    }

    /// What the random numbers of the present branch are addressed by.
    pub fn stream(&self) -> Key {
        self.control.stream
    }

    pub fn set_stream(&mut self, stream: Key) {
        (self.control.stream, self.control.plan) = (stream, None);
    }

    pub fn snapshot(&self) -> Snapshot<T> {
        Snapshot {
            neurons: (0..self.control.populations.len()).map(|id| self.backend.neurons(PopulationId(id))).collect(),
            synapses: (0..self.control.projections.len()).map(|id| self.backend.synapses(ProjectionId(id))).collect(),
            control: self.control.clone(),
        }
    }

    pub fn restore(&mut self, snapshot: &Snapshot<T>) {
        (self.control, self.readers) = (snapshot.control.clone(), Readers::default());
        for (id, neurons) in (0..).map(PopulationId).zip(&snapshot.neurons) {
            self.backend.set_neurons(id, neurons);
        }
        for (id, blocks) in (0..).map(ProjectionId).zip(&snapshot.synapses) {
            self.backend.set_synapses(id, blocks.clone(), self.control.now);
        }
        if let Some(plan) = &self.control.plan {
            self.backend.install(plan, Clock { now: self.control.now, stream: self.control.stream, is_prepared: true });
        }
    }

    /// Refuses the network as it is now, if the back end lacks something that it needs. Returns its bytes on the device.
    pub fn vet(&mut self) -> Result<u64> {
        self.update_plan()?;
        self.backend.vet().map_err(|refusal| self.explain_refusal(refusal))
    }

    /// Call it before steps are taken. Returns how many are best taken in one go.
    pub fn make_ready(&mut self) -> Result<Steps> {
        self.update_plan()?;
        self.backend.make_ready().map_err(|refusal| self.explain_refusal(refusal))
    }

    /// Runs the blocks `at start` that are due. Call it just before [`Network::advance`], so that readings in between see them.
    pub fn start_step(&mut self) -> Result<()> {
        if self.update_plan()?.starts(self.control.now) {
            self.backend.perform(Task::StartStep);
        }
        Ok(())
    }

    /// Runs at most `steps` steps, and returns how many: a stimulus that ends cuts them short. The log ends at a fault.
    pub fn advance(&mut self, steps: Steps, log: &mut Log) -> Result<Steps> {
        self.update_plan()?;
        self.review_plan()?;
        let now = self.control.now;
        let steps = self.control.stimuli.iter().filter_map(|it| it.until).fold(steps, |n, until| n.min(until - now));
        let findings = self.backend.advance(steps, log);
        self.control.now += steps;
        self.review_steps(&findings, now);
        if let Some(fault) = findings.fault {
            if let Some(spikes) = &mut log.spikes {
                spikes.retain(|spike| spike.step < fault.step);
            }
            for noted in &mut log.noted {
                noted.retain(|it| it.step < fault.step);
            }
            for samples in &mut log.samples {
                samples.truncate((fault.step + 1).saturating_sub(now) as usize);
            }
            return Err(self.explain(fault));
        }
        self.end_stimuli(|stimulus| stimulus.until == Some(now + steps));
        Ok(steps)
    }

    pub fn ensure_finite(&mut self) -> Result<()> {
        self.backend.perform(Task::FindNonFinite).fault.map_or(Ok(()), |fault| Err(self.explain(fault)))
    }

    /// All state but the weights returns to the values first drawn, and nothing is refractory or in flight.
    pub fn reset_activity(&mut self) {
        self.control.plan = None;
        for id in 0..self.control.populations.len() {
            self.restart_population(PopulationId(id));
        }
        for id in 0..self.control.projections.len() {
            self.restart_projection(ProjectionId(id));
        }
    }
}
