//! The plan of a step, as data. [`super::planner`] puts the phases in order, and a back end carries them out.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Bundle, NeuronSchedule, Publication, SynapseSchedule};
use crate::base::{Key, Steps};
use crate::ir::{End, PopulationId, ProjectionId, Trigger};

pub use crate::ir::NeuronColumn as Column;

#[derive(Default)]
pub struct Plan {
    pub populations: Vec<PopulationPlan>,
    /// By projection and then by block. One that has no synapses of its own has no blocks.
    pub projections: Vec<Vec<BlockPlan>>,
    /// Makes the start of a step ready. It runs at the end of the step before, so that a reader sees present inputs.
    pub prepare: Vec<Phase>,
    /// The `every` blocks `at start`. Where one is due, it runs after `prepare`, which then runs again.
    pub starting: Vec<(Steps, Phase)>,
    /// Runs once, before the first step that is taken with this plan.
    pub first: Vec<Phase>,
    /// Takes the equations from `t` to `t + dt`, and finds the spikes.
    pub integrate: Vec<Phase>,
    /// What the spikes do.
    pub deliver: Vec<Phase>,
    /// The `every` blocks. Each phase runs in the steps that its period divides.
    pub periodic: Vec<(Steps, Phase)>,
    /// No spike arrives in fewer steps, so partitions need not tell each other of their spikes any sooner.
    pub min_delay: Steps,
    /// By population and by trigger: the blocks that its spikes or events go to.
    pub routes: Vec<Vec<Routes>>,
    /// All that kernels read of other neurons. Each comes after those that it reads.
    pub publications: Vec<Publication>,
    pub bundles: Vec<Bundle>,
    /// By population: if a neuron that a step leaves unchanged stays so until a spike reaches it, the longest that a spike
    /// is on its way there. A back end may pass over such neurons.
    pub resting: Vec<Option<Steps>>,
}

#[derive(Clone, Default)]
pub struct PopulationPlan {
    /// Part of the key of its random numbers.
    pub key: Key,
    pub schedule: Arc<NeuronSchedule>,
    /// The step and the neuron of each spike that the file lists, sorted.
    pub given: Arc<[(Steps, u32)]>,
    /// For each of the schedule's remote reads, the index that each neuron reads.
    pub remote_indices: Arc<[Vec<u32>]>,
}

#[derive(Clone)]
pub struct BlockPlan {
    pub ends: Ends,
    /// Part of the key of its random numbers.
    pub key: Key,
    pub schedule: Arc<SynapseSchedule>,
    /// The sources whose spikes it is told of, ascending. There are none if it has no `on pre`.
    pub sources: Arc<[u32]>,
    pub trigger: Trigger,
    pub min_delay: Steps,
    pub max_delay: Steps,
    pub has_varied_delays: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Phase {
    /// Stores the values that stimuli hold state variables at.
    Clamp(PopulationId),
    /// Makes *ghost* copies of columns. Synapses and other populations read a neuron only through those.
    Gather(Vec<Column>),
    /// Copies, for each neuron, what it reads of another population.
    CopyRemote(PopulationId),
    /// Makes some of the plan's publications, from ghosts.
    Publish(Vec<usize>),
    ClearInputs(Vec<Column>),
    /// Notes the present values of the signals that are sent with a delay.
    Remember(ProjectionId),
    /// Makes the sums over siblings that are about to be read.
    SumSiblings(ProjectionId, Occasion),
    /// Adds the continuous sends. If it `may_integrate`, a back end may do the next step's `IntegrateSynapses` with them.
    SendContinuously {
        projection: ProjectionId,
        may_integrate: bool,
    },
    /// Adds the outputs to their third neurons, by block and then by output.
    SendOutputs(ProjectionId),
    /// Checks the indices in the equations that are solved only at events.
    CheckLazy(ProjectionId),
    /// Checks the neurons' indices and requirements.
    Guard(PopulationId),
    /// Integrates what is kept for each synapse, and then what is kept for each source and each target.
    IntegrateSynapses(ProjectionId),
    /// Ends refractory periods, and runs the first half of a cable's step.
    IntegrateMembrane(PopulationId),
    /// Finds a cable's new voltages, from the ghosts of its loads and drives.
    SolveCable(PopulationId),
    /// Ends refractory periods, integrates, and finds the spikes: by threshold or chance, and those that are imposed.
    IntegrateNeurons(PopulationId),
    /// Tests the events, and sends those that a projection listens for on their way.
    FindEvents(PopulationId),
    /// Judges the pulls of these projections on the neurons that have just spiked.
    WatchPulls(PopulationId, Vec<ProjectionId>),
    /// Sends the spikes on their way, and gathers the columns that handlers read.
    ExchangeSpikes(Vec<Column>),
    /// Sets aside the held variables of the neurons that are refractory or have just spiked.
    Hold(PopulationId),
    /// The same after the resets, which have changed what is to be kept.
    HoldAgain(PopulationId),
    /// Puts back what was set aside, which undoes all that has been done to it since.
    RestoreHeld(PopulationId),
    /// Adds the background input.
    Drive(PopulationId),
    /// A back end may do the `on pre` of the plan's bundles here. If it does not, `OnPre` does.
    DeliverBundles,
    /// Runs `on pre` for the spikes that arrive: by block, then oldest first, then by source, then by synapse.
    OnPre(PopulationId, Vec<ProjectionId>),
    /// Runs `on post` for the neurons that have spiked: by block, then by source, then by synapse.
    OnPost(PopulationId, Vec<ProjectionId>),
    /// Runs a later handler, which is given by its place in the schedule, on the synapses onto a population that are due.
    /// One that waits for the target first notes this step's spikes.
    Later(PopulationId, ProjectionId, usize),
    /// Applies the bounds.
    Clip(PopulationId),
    /// Resets the neurons that have spiked, and starts their refractory periods.
    Reset(PopulationId),
    /// Runs an `every` block, which is given by its place in the model.
    EveryOfNeurons(PopulationId, usize),
    /// Those blocks of the projection take part whose own period divides the step.
    EveryOfSynapses(ProjectionId, usize),
}

/// What is about to read a projection's sums over siblings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Occasion {
    Sends,
    Advance,
    /// With the population that the handlers run for.
    OnPre(PopulationId),
    OnPost(PopulationId),
    Every(usize),
    Later(usize),
    Reader,
}

/// Blocks, each as its projection and its place in that.
#[derive(Clone, Default)]
pub struct Routes {
    /// Those that are told of every spike.
    pub(super) wide: Vec<(usize, usize)>,
    /// The others, once for each of their sources, and sorted by that.
    pub(super) narrow: Vec<(u32, (usize, usize))>,
}

impl Phase {
    /// Whether it only copies, so that it must run even on a state that was saved with the step's start made ready.
    pub fn is_copy(&self) -> bool {
        matches!(self, Phase::Gather(_) | Phase::CopyRemote(_) | Phase::Publish(_))
    }
}

impl Plan {
    /// All phases that its steps have.
    pub fn phases(&self) -> impl Iterator<Item = &Phase> {
        let periodic = self.starting.iter().chain(&self.periodic).map(|(_, phase)| phase);
        [&self.prepare, &self.first, &self.integrate, &self.deliver].into_iter().flatten().chain(periodic)
    }

    /// Whether a block `at start` is due in a step.
    #[inline]
    pub fn starts(&self, step: Steps) -> bool {
        self.starting.iter().any(|(period, _)| step.is_multiple_of(*period))
    }
}

impl Routes {
    pub fn is_empty(&self) -> bool {
        self.wide.is_empty() && self.narrow.is_empty()
    }

    /// Visits the blocks that a neuron's spike may reach.
    #[inline(always)]
    pub fn visit(&self, neuron: u32, mut visit: impl FnMut(usize, usize)) {
        let own = &self.narrow[self.narrow.partition_point(|(source, _)| *source < neuron)..];
        let own = own.iter().take_while(|(source, _)| *source == neuron).map(|(_, block)| block);
        // One call of `visit` lets the compiler inline it.
        for &(projection, block) in self.wide.iter().chain(own) {
            visit(projection, block);
        }
    }
}

/// The populations that a block joins.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Ends {
    pub source: PopulationId,
    pub target: PopulationId,
    pub sources: u32,
    pub targets: u32,
    /// Made of each population's name, and of both.
    pub names: [Key; 2],
    pub key: Key,
}

impl Ends {
    /// The address of a synapse's random numbers. `twin` tells apart the synapses of one pair.
    #[inline]
    pub fn address(row: Key, target: u32, twin: u32) -> u64 {
        row.address(u64::from(twin) << 32 | u64::from(target))
    }

    pub fn row_key(&self, source: u32) -> Key {
        self.key.with(source.into())
    }

    pub fn population(&self, end: End) -> PopulationId {
        [self.source, self.target][end as usize]
    }

    pub fn size(&self, end: End) -> u32 {
        [self.sources, self.targets][end as usize]
    }
}
