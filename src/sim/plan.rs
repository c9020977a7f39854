//! What a step has to do between kernels: which values the threads swap, and where spikes go.

use super::Network;
use super::mirrors::Export;
use super::projections::sort_and_dedup;
use crate::base::maths::Real;
use crate::base::units::Steps;
use crate::ir::Role;
use crate::ir::formula::{Leaf, Side, VariableId};
use crate::ir::value::{PopulationId, ProjectionId};
use crate::plan::{Arrival, Check, Kernel, SiblingKernels, SynapseSchedule};

/// A block is looked up by source if at most one in this many neurons of the population is among its sources.
const FEW_SOURCES: usize = 16;

/// What all threads must agree on, so that they meet at the same points of a step.
#[derive(Default)]
pub(super) struct Plan {
    /// Threads need not tell each other of a spike until it can arrive.
    pub shortest_delay: Steps,
    /// The neurons' variables that others read: at the start of a step, in handlers, and in `every` blocks.
    pub read_at_start: Vec<Export>,
    pub read_by_handlers: Vec<Export>,
    pub read_by_every: Vec<Export>,
    pub synaptic_periods: Vec<Steps>,
    /// The populations that synapses' `every` blocks send to, with the periods of those blocks.
    pub sent_by_every: Vec<(PopulationId, Steps)>,
    pub inputs: Vec<Export>,
    /// The inputs among `read_at_start`, which must be swapped again once they are summed.
    pub read_once_summed: Vec<Export>,
    /// Whether synapses may be integrated in the pass that sums their sends, which they may unless they read a sum.
    pub fuses_sums: bool,
    /// The populations whose continuous inputs may come to pull too hard for the step.
    pub pulled: Vec<PopulationId>,
    /// The projections that have sums over siblings.
    pub with_siblings: Vec<usize>,
    /// By population: the blocks that it sends spikes to.
    pub outgoing: Vec<Outgoing>,
    /// By population: the projections that end on it, in order.
    pub incoming: Vec<Vec<usize>>,
}

/// Blocks, each as its projection and its place in that.
#[derive(Clone, Default)]
pub(super) struct Outgoing {
    /// Those that are told of every spike.
    wide: Vec<(usize, usize)>,
    /// The others, once for each of their sources, and sorted by that.
    narrow: Vec<(u32, (usize, usize))>,
}

impl Outgoing {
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

impl<T: Real> Network<T> {
    /// By population, the projections that end on it.
    pub(super) fn incoming(&self) -> Vec<Vec<usize>> {
        let mut incoming = vec![Vec::new(); self.control.populations.len()];
        for (id, state) in self.control.projections.iter().enumerate() {
            state.iter().flat_map(|state| &state.ends).for_each(|ends| incoming[ends.target.0].push(id));
        }
        incoming.iter_mut().for_each(Vec::dedup);
        incoming
    }

    pub(super) fn plan(&self, incoming: Vec<Vec<usize>>) -> Plan {
        let populations = &self.control.populations;
        let mut plan = Plan {
            shortest_delay: Steps::MAX,
            fuses_sums: true,
            outgoing: vec![Outgoing::default(); populations.len()],
            incoming,
            ..Plan::default()
        };
        for (id, state) in (0..).map(PopulationId).zip(populations) {
            plan.read_at_start.extend(state.schedule.remote.iter().map(|read| (read.population, read.variable)));
            let is_input = |variable: &VariableId| state.declared.model.variables[variable.0].role == Role::Input;
            let receivers = self.receivers(id, &plan.incoming[id.0]);
            plan.inputs.extend(receivers.into_iter().filter(is_input).map(|input| (id, input)));
        }
        let shard = self.team.shards().next().expect("a team has a leader");
        for (id, blocks) in shard.synapses.iter().enumerate() {
            plan.with_siblings.extend(blocks.iter().any(|block| !block.schedule.siblings.is_empty()).then_some(id));
            for (block, synapses) in blocks.iter().enumerate() {
                note_reads(&mut plan, &synapses.schedule, [synapses.ends.source, synapses.ends.target]);
                self.note_route(&mut plan, id, block);
            }
        }
        plan.outgoing.iter_mut().for_each(|outgoing| outgoing.narrow.sort_unstable());
        for exports in [&mut plan.read_at_start, &mut plan.read_by_handlers, &mut plan.read_by_every] {
            sort_and_dedup(exports);
        }
        sort_and_dedup(&mut plan.pulled);
        sort_and_dedup(&mut plan.sent_by_every);
        sort_and_dedup(&mut plan.synaptic_periods);
        plan.read_once_summed = plan.read_at_start.iter().copied().filter(|export| plan.is_input(export)).collect();
        plan
    }

    fn note_route(&self, plan: &mut Plan, id: usize, block: usize) {
        let state = self.projection(ProjectionId(id));
        // A handler that does nothing now may do something by the time a spike arrives.
        if state.declared.blocks[block].on_pre.formulas().next().is_none() {
            return;
        }
        let (ends, [sources, _]) = (&state.ends[block], state.members(block));
        let outgoing = &mut plan.outgoing[ends.source.0];
        if sources.len() * FEW_SOURCES <= ends.sources as usize {
            outgoing.narrow.extend(sources.iter().map(|&source| (source, (id, block))));
        } else {
            outgoing.wide.push((id, block));
        }
        let delays = state.topology.blocks[block].1.iter().map(|shape| shape.shortest_delay());
        plan.shortest_delay = delays.fold(plan.shortest_delay, Steps::min);
    }
}

impl Plan {
    fn is_input(&self, export: &Export) -> bool {
        self.inputs.binary_search(export).is_ok()
    }
}

fn note_reads(plan: &mut Plan, schedule: &SynapseSchedule, [source, target]: [PopulationId; 2]) {
    let export = |leaf: &Leaf| match *leaf {
        Leaf::Variable(Side::Pre, variable) => Some((source, variable)),
        Leaf::Variable(Side::Post, variable) => Some((target, variable)),
        _ => None,
    };
    // A reader may ask for any sum over siblings between two steps.
    plan.read_at_start.extend(schedule.siblings.iter().flat_map(SiblingKernels::inputs).filter_map(export));
    let reads = |kernel: &Kernel| -> Vec<Export> {
        let sums = schedule.sums_read_by(kernel).flat_map(|k| schedule.siblings[k].inputs());
        kernel.inputs().chain(sums).filter_map(export).collect()
    };
    plan.read_at_start.extend([&schedule.advance, &schedule.continuous].into_iter().flat_map(reads));
    plan.read_at_start.extend(schedule.pulls.iter().flat_map(|(_, kernel)| reads(kernel)));
    if !schedule.pulls.is_empty() {
        plan.pulled.push(target);
    }
    plan.fuses_sums &= !reads(&schedule.continuous_and_advance).iter().any(|export| plan.is_input(export));
    plan.read_by_handlers.extend([&schedule.on_pre_source, &schedule.on_post].into_iter().flat_map(reads));
    if let Arrival::Each(kernel) = &schedule.arrival {
        plan.read_by_handlers.extend(reads(kernel));
    }
    plan.read_by_every.extend(schedule.every.iter().flat_map(|(_, kernel)| reads(kernel)));
    plan.synaptic_periods.extend(schedule.every.iter().map(|(period, _)| *period));
    let sending = schedule.every.iter().filter(|(_, kernel)| !kernel.sends.is_empty());
    plan.sent_by_every.extend(sending.map(|(period, _)| (target, *period)));

    let checked =
        |check: &Option<Check>| Vec::from_iter(check.iter().flat_map(|it| &it.tape.inputs).filter_map(export));
    plan.read_at_start.extend(checked(&schedule.checks.step));
    plan.read_by_handlers.extend([&schedule.checks.on_spike, &schedule.checks.on_post].into_iter().flat_map(checked));
    plan.read_by_every.extend(schedule.checks.every.iter().flat_map(checked));
}
