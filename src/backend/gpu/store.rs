//! The host's copy of the state. The protocol reads and edits it, and it is uploaded when steps are to be taken.

use std::sync::Arc;

use super::wiring::Member;
use crate::backend::cpu::Cpu;
use crate::backend::rows::Stripe;
use crate::backend::{Backend, BlockState, Cause, Clock, Findings, NeuronState, Tap, Task};
use crate::base::{Grid, Ranks, Real, Result};
use crate::ir::{PopulationId, ProjectionId};
use crate::plan::Plan;

pub struct Store<T> {
    pub neurons: Vec<NeuronState<T>>,
    /// By projection. Each block has one stripe.
    pub blocks: Vec<Vec<BlockState<T>>>,
}

impl<T: Real> Store<T> {
    pub fn new([populations, projections]: [usize; 2]) -> Self {
        Store { neurons: vec![NeuronState::default(); populations], blocks: vec![Vec::new(); projections] }
    }

    pub fn stripe(&self, member: &Member) -> &Stripe<T> {
        &self.blocks[member.projection.0][member.place].stripes[0]
    }

    pub fn stripe_mut(&mut self, member: &Member) -> &mut Stripe<T> {
        &mut self.blocks[member.projection.0][member.place].stripes[0]
    }

    pub fn synapse_count(&self) -> usize {
        self.blocks.iter().flatten().map(|block| block.stripes[0].shape.len()).sum()
    }

    pub fn tap(&self, tap: Tap, clock: Clock, grid: Grid) -> f64 {
        let block = |at: crate::backend::SynapsePlace| &self.blocks[at.projection.0][at.block];
        match tap {
            Tap::Neuron((id, variable), neuron) => self.neurons[id.0].columns[variable.0][neuron as usize].widen(),
            Tap::Synapse(at, variable) => block(at).value(at, variable),
            Tap::Age(at) => (clock.now - block(at).stripes[0].updated[at.position]) as f64 * grid.dt,
        }
    }

    pub fn first_not_finite(&self) -> Option<Cause> {
        (0..).map(PopulationId).zip(&self.neurons).find_map(|(id, neurons)| neurons.first_not_finite(id))
    }

    /// What is computed between two steps is computed on the CPU, as wiring and readings are. This installs a plan there, and
    /// then does a task, if there is one.
    pub fn between_steps(
        &mut self,
        plan: &Arc<Plan>,
        (clock, grid): (Clock, Grid),
        task: Option<Task>,
    ) -> Result<Findings> {
        let mut cpu = Cpu::new(grid, [self.neurons.len(), self.blocks.len()], 1, Ranks::ALONE)?;
        for (id, neurons) in (0..).map(PopulationId).zip(&self.neurons) {
            cpu.set_neurons(id, neurons);
        }
        for (id, blocks) in (0..).map(ProjectionId).zip(&mut self.blocks) {
            cpu.set_synapses(id, std::mem::take(blocks), clock.now);
        }
        cpu.install(plan, clock);
        let findings = task.map(|task| cpu.perform(task)).unwrap_or_default();
        self.neurons = (0..self.neurons.len()).map(|id| cpu.neurons(PopulationId(id))).collect();
        self.blocks = (0..self.blocks.len()).map(|id| cpu.synapses(ProjectionId(id))).collect();
        Ok(findings)
    }
}
