//! Sums over the synapses of a projection that share a target.
//!
//! A sum is made just before a kernel reads it, and only for the synapses that the kernel runs on. Terms add by block
//! and then by source, which no cut into stripes changes.

use super::events::Workspace;
use super::flights::Arriving;
use super::kernel::TILE;
use super::misses::due;
use super::neurons::Neurons;
use super::synapses::Synapses;
use super::target_sums;
use crate::backend::rows::PADDING;
use crate::backend::{Cause, least};
use crate::base::Real;
use crate::ir::PopulationId;
use crate::plan::{Level, Occasion, Tape, TermInput};

#[derive(Clone, Default)]
pub(super) struct Siblings<T> {
    /// The synapses whose sums are wanted: target population, target, block, row and position.
    wanted: Vec<(PopulationId, u32, usize, u32, usize)>,
    /// What is read of each synapse onto the target at hand, and padding.
    columns: Vec<Vec<T>>,
    arriving: Vec<Arriving>,
}

impl<T: Real> Synapses<T> {
    /// Whether all of its synapses read a sum on this occasion, which is one for each target and whose term needs no check.
    pub fn sums_in_one_pass(&self, sum: usize, occasion: Occasion) -> bool {
        let kernels = &self.schedule.siblings[sum];
        !matches!(occasion, Occasion::OnPre(_) | Occasion::OnPost(_))
            && self.schedule.reads_sum(sum, occasion, self.ends.target)
            && self.levels[kernels.variable.0] == Level::Target
            && kernels.term_check.is_none()
    }
}

impl<T: Real> Siblings<T> {
    /// Brings up to date the sums of one projection's blocks that are about to be read.
    pub fn refresh(
        &mut self,
        blocks: &mut [Synapses<T>],
        occasion: Occasion,
        neurons: &[Neurons<T>],
        workspace: &mut Workspace<T>,
    ) {
        for sum in 0..blocks.first().map_or(0, |block| block.schedule.siblings.len()) {
            target_sums::refresh(blocks, sum, occasion, workspace);
            let mut wanted = std::mem::take(&mut self.wanted);
            wanted.clear();
            for (k, block) in blocks.iter().enumerate() {
                if !block.schedule.reads_sum(sum, occasion, block.ends.target) || block.sums_in_one_pass(sum, occasion)
                {
                    continue;
                }
                self.list(block, occasion, neurons, workspace);
                let events = &workspace.events;
                let synapse = |e: usize| (block.ends.target, events.targets[e], k, events.rows[e], events.positions[e]);
                wanted.extend((0..events.len()).map(synapse));
            }
            wanted.sort_unstable();
            for onto_one in wanted.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
                let count = self.read_siblings(blocks, sum, (onto_one[0].0, onto_one[0].1), workspace);
                let (mut latest, mut total) = (None, 0.0);
                for &(_, target, k, row, position) in onto_one {
                    let block = &mut blocks[k];
                    if latest.replace(k) != Some(k) || !block.schedule.siblings[sum].is_shared {
                        total = self.total(block, sum, count, (row, position, target), workspace);
                    }
                    let (variable, synapses) = (block.schedule.siblings[sum].variable, block.stripe.shape.len());
                    match block.levels[variable.0] {
                        Level::Target => block.shared[variable.0][target as usize] = T::narrow(total).flushed(),
                        _ => {
                            block.stripe.fields[variable.0].write(synapses, position..position + 1, &[T::narrow(total)])
                        }
                    }
                }
            }
            self.wanted = wanted;
        }
    }

    /// Puts the synapses that are concerned in the workspace.
    fn list(&mut self, block: &Synapses<T>, occasion: Occasion, neurons: &[Neurons<T>], workspace: &mut Workspace<T>) {
        workspace.events.clear();
        match occasion {
            Occasion::OnPre(_) => {
                block.due(workspace.moment.step, &mut self.arriving);
                self.arriving
                    .iter()
                    .for_each(|spike| block.add_events(spike.row, spike.run.clone(), &mut workspace.events));
            }
            Occasion::OnPost(id) => {
                neurons[id.0].spiked.iter().for_each(|&target| block.add_incoming(target, &mut workspace.events))
            }
            _ => (0..block.stripe.shape.targets.len() as u32)
                .for_each(|target| block.add_incoming(target, &mut workspace.events)),
        }
    }

    /// Fills the columns for one target, and returns how many synapses it has.
    fn read_siblings(
        &mut self,
        blocks: &[Synapses<T>],
        sum: usize,
        (population, target): (PopulationId, u32),
        workspace: &mut Workspace<T>,
    ) -> usize {
        self.columns.iter_mut().for_each(Vec::clear);
        let mut count = 0;
        for block in blocks.iter().filter(|block| block.ends.target == population) {
            let tape = &block.schedule.siblings[sum].others;
            self.columns.resize(tape.outputs.len().max(self.columns.len()), Vec::new());
            workspace.events.clear();
            block.add_incoming(target, &mut workspace.events);
            count += workspace.events.len();
            if let Some(check) = due(&block.schedule.siblings[sum].others_check, workspace) {
                block.check_events(check, workspace);
            }
            workspace.start(tape, block.key);
            for tile in workspace.events.tiles() {
                block.run_tile(tape, tile.clone(), workspace);
                for (output, column) in self.columns.iter_mut().enumerate().take(tape.outputs.len()) {
                    column.extend_from_slice(workspace.machine.output(tape, output, tile.len()));
                }
            }
        }
        self.columns.iter_mut().for_each(|column| column.resize(count + PADDING, T::zero()));
        count
    }

    fn total(
        &self,
        block: &Synapses<T>,
        sum: usize,
        count: usize,
        (row, position, target): (u32, usize, u32),
        workspace: &mut Workspace<T>,
    ) -> f64 {
        let kernels = &block.schedule.siblings[sum];
        workspace.events.clear();
        workspace.events.rows.push(row);
        workspace.events.positions.push(position);
        workspace.events.targets.push(target);
        if let Some(check) = due(&kernels.term_check, workspace) {
            self.run_on_siblings(block, &check.tape, count, workspace, |workspace, length| {
                let miss = workspace.machine.miss(&check.tape, length);
                workspace.missed =
                    least(workspace.missed.take(), miss.map(|(_, miss)| Cause::Index(block.reader(row, target), miss)));
            });
        }
        let (tape, mut total) = (&kernels.term, 0.0);
        self.run_on_siblings(block, tape, count, workspace, |workspace, length| {
            total = workspace.machine.output(tape, 0, length).iter().fold(total, |total, term| total + term.widen());
        });
        total
    }

    /// Runs a tape for each sibling of the one synapse in the workspace. `take` is told the length of each tile.
    fn run_on_siblings(
        &self,
        block: &Synapses<T>,
        tape: &Tape<TermInput>,
        count: usize,
        workspace: &mut Workspace<T>,
        mut take: impl FnMut(&mut Workspace<T>, usize),
    ) {
        workspace.start(tape, block.key);
        for first in (0..count).step_by(TILE) {
            let length = TILE.min(count - first);
            let in_place =
                |input| if let TermInput::Sibling(k) = input { Some(&self.columns[k][first..]) } else { None };
            workspace.machine.run_mixed(tape, length, &in_place, &mut |input, values| {
                if let TermInput::Own(input) = input {
                    let present = (workspace.moment, &workspace.ghosts);
                    block.gather(input, &workspace.events, 0..1, present, &mut values[..1]);
                    let own = values[0];
                    values[..length].fill(own);
                }
            });
            take(workspace, length);
        }
    }
}
