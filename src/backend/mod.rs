//! Back ends hold the numbers of a network, and carry out a [`Plan`] on them.
//!
//! A back end knows nothing of the language: no parameters, stimuli or wiring rules. [`reference`] is the written
//! definition of the bits, and every other back end must equal it.

pub mod cpu;
mod findings;
pub mod gpu;
mod history;
mod reference;
pub mod rows;
mod state;
mod taps;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::base::{Diagnostic, Grid, Ranks, Real, Result, Steps};
use crate::ir::{PopulationId, ProjectionId};
use crate::plan::{Column, Plan};

pub use findings::{Cause, Fault, Findings, Instability, Reader, StrongPull, least};
pub use history::History;
pub use state::{BlockState, Clock, Moment, NeuronState, Spike, Tally};
pub use taps::{EventTap, Log, Noted, SynapsePlace, Tap, Traffic};

/// Bounds the spikes that wait to be written, and the steps that run on after a fault.
const LONGEST_STRETCH: Steps = 256;

/// A method that changes the state or the synapses is followed by [`Backend::install`] before the next step.
pub trait Backend<T>: Send {
    /// How many stripes it wants each block cut into.
    fn partitions(&self) -> usize;

    /// Those that it shares the network with. It then has stripes only for its own targets, and all of its methods that read
    /// or take steps are collective. Anything that is kept for each neuron still comes and goes whole, except the tallies.
    fn ranks(&self) -> Ranks {
        Ranks::ALONE
    }

    /// Takes a plan, and makes the start of the present step ready.
    fn install(&mut self, plan: &Arc<Plan>, clock: Clock);

    /// Refuses the installed plan if that asks for something that it lacks. Returns the bytes that the plan takes on its device.
    fn vet(&self) -> Result<u64, Refusal> {
        Ok(0)
    }

    /// Makes ready to take steps with the installed plan, or refuses to. Returns how many it should be asked for at most in one go.
    fn make_ready(&mut self) -> Result<Steps, Refusal> {
        Ok(LONGEST_STRETCH)
    }

    /// Takes some steps, and makes the start of the next one ready. It goes on after a fault, and reports the first.
    fn advance(&mut self, steps: Steps, log: &mut Log) -> Findings;

    /// The present values of some taps.
    fn tap(&self, taps: &[Tap]) -> Vec<f64>;

    /// Does something between two steps.
    fn perform(&mut self, task: Task) -> Findings;

    fn neurons(&self, population: PopulationId) -> NeuronState<T>;

    fn set_neurons(&mut self, population: PopulationId, state: &NeuronState<T>);

    /// Reads a state variable of some neurons, which ascend.
    fn read(&self, column: Column, neurons: &[u32], into: &mut [f64]);

    fn write(&mut self, column: Column, neurons: &[u32], values: &[f64]);

    /// Makes some neurons, which ascend, spike in the next step. No new plan is needed for that.
    fn fire(&mut self, population: PopulationId, neurons: &[u32]);

    /// Shows this rank's tallies to `visit` in order, in one piece or in several. It may change them.
    fn visit_tallies(&mut self, population: PopulationId, visit: &mut dyn FnMut(&mut [Tally]));

    /// A projection's blocks. Their large arrays are shared with the back end until either side writes them.
    fn synapses(&self, projection: ProjectionId) -> Vec<BlockState<T>>;

    /// `now` is the present step, from which the spikes in flight go on.
    fn set_synapses(&mut self, projection: ProjectionId, blocks: Vec<BlockState<T>>, now: Steps);
}

/// Why a back end will not run a network.
pub struct Refusal {
    pub error: Diagnostic,
    pub culprit: Option<Culprit>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Culprit {
    Population(PopulationId),
    Projection(ProjectionId),
}

impl From<Diagnostic> for Refusal {
    fn from(error: Diagnostic) -> Refusal {
        Refusal { error, culprit: None }
    }
}

/// What a network gets of the machine.
#[derive(Clone, Copy)]
pub struct Share {
    pub threads: usize,
    /// How many networks run at once, itself included.
    pub side_by_side: usize,
    /// Only the CPU back end can have more than one.
    pub ranks: Ranks,
}

impl Share {
    pub const ALONE: Share = Share { threads: 1, side_by_side: 1, ranks: Ranks::ALONE };
}

#[derive(Clone, Copy)]
pub enum Task {
    /// Brings the lazy variables of all of a projection's synapses up to date.
    CatchUp(ProjectionId),
    /// Makes all of a projection's sums over siblings.
    SumSiblings(ProjectionId),
    /// Looks at every neuron, since what the very last sends did has passed through no kernel.
    FindNonFinite,
    /// Runs the blocks `at start` that are due, so that a recording sees what they do. Otherwise the next step would.
    StartStep,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum BackendKind {
    /// Threads, SIMD and machine code that is assembled as it runs
    #[default]
    Cpu,
    /// A graphics card, through OpenCL; it refuses a few features by name
    Gpu,
    /// Plain loops on one thread, which give the same results slowly
    Reference,
}

impl BackendKind {
    pub fn name(self) -> &'static str {
        match self {
            BackendKind::Cpu => "cpu",
            BackendKind::Gpu => "gpu",
            BackendKind::Reference => "reference",
        }
    }

    /// A back end for so many populations and projections, which have no neurons or synapses yet.
    pub fn create<T: Real>(self, grid: Grid, sizes: [usize; 2], share: Share) -> Result<Box<dyn Backend<T>>> {
        Ok(match self {
            BackendKind::Cpu => Box::new(cpu::Cpu::new(grid, sizes, share.threads, share.ranks)?),
            BackendKind::Gpu => Box::new(gpu::Gpu::new(grid, sizes, share.side_by_side)?),
            BackendKind::Reference => Box::new(reference::Reference::new(grid, sizes)),
        })
    }
}
