//! Integrates only the synapses whose fading gate may be open: those that it was open for, and those that have had an event.

use super::events::{Events, Workspace};
use super::neurons::Neurons;
use super::synapses::Synapses;
use crate::backend::rows::Synapse;
use crate::base::Real;
use crate::plan::{SynapseInput, SynapseSchedule, Tape};

/// A list pays while it holds no more than one synapse in this many.
const FEW_OPEN: usize = 6;

/// The steps between two looks at the gates, with a list and without.
const LISTED_STEPS: u32 = 8;
const UNLISTED_STEPS: u32 = 64;

#[derive(Default)]
pub(super) struct Unrested {
    /// By position. It is empty while there is no list.
    is_listed: Vec<bool>,
    listed: Vec<Synapse>,
    /// The steps until the gates are next looked at.
    left: u32,
}

impl Unrested {
    fn add(&mut self, synapse: Synapse) {
        if !std::mem::replace(&mut self.is_listed[synapse.position], true) {
            self.listed.push(synapse);
        }
    }

    /// Takes synapses whose lazy variables have been written.
    #[inline]
    pub fn add_events(&mut self, events: &Events) {
        if self.is_listed.is_empty() {
            return;
        }
        for k in 0..events.positions.len() {
            self.add(Synapse { source: events.rows[k], target: events.targets[k], position: events.positions[k] });
        }
    }

    pub fn drop_list(&mut self) {
        if !self.is_listed.is_empty() {
            *self = Unrested::default();
        }
    }
}

impl<T: Real> Synapses<T> {
    pub fn advance_unrested(
        &mut self,
        (schedule, gate): (&SynapseSchedule, &Tape<SynapseInput>),
        workspace: &mut Workspace<T>,
        targets: &mut Neurons<T>,
    ) {
        let most = self.stripe.shape.len() / FEW_OPEN;
        if self.unrested.listed.len() > most {
            self.unrested = Unrested { left: UNLISTED_STEPS, ..Unrested::default() };
        }
        let is_due = self.unrested.left == 0;
        self.unrested.left = self.unrested.left.saturating_sub(1);
        if self.unrested.is_listed.is_empty() {
            // A pass also brings the resting synapses within their limits, where they then stay.
            self.pass(&schedule.advance, workspace, targets);
            if is_due {
                self.list_open(gate, most, workspace);
            }
            return;
        }
        self.compute_per_neuron(&schedule.advance.per_neuron, workspace);
        let (events, listed) = (&mut workspace.events, &self.unrested.listed);
        events.clear();
        events.rows.extend(listed.iter().map(|synapse| synapse.source));
        events.targets.extend(listed.iter().map(|synapse| synapse.target));
        events.positions.extend(listed.iter().map(|synapse| synapse.position));
        self.run(&schedule.advance, workspace, |_, _, _| {});
        if is_due {
            self.drop_shut(gate, workspace);
        }
    }

    fn list_open(&mut self, gate: &Tape<SynapseInput>, most: usize, workspace: &mut Workspace<T>) {
        let (shape, mut open) = (self.stripe.shape.clone(), Vec::new());
        workspace.start(gate, self.key);
        shape.each_tile(&mut |tile| {
            if open.len() <= most {
                self.evaluate(gate, tile, workspace);
                let are_open = workspace.machine.output(gate, 0, tile.len());
                open.extend(tile.synapses().into_iter().zip(are_open).filter(|(_, it)| it.holds()).map(|(it, _)| it));
            }
        });
        self.unrested.left = UNLISTED_STEPS;
        if open.len() <= most {
            self.unrested = Unrested { is_listed: vec![false; shape.len()], listed: Vec::new(), left: LISTED_STEPS };
            open.into_iter().for_each(|synapse| self.unrested.add(synapse));
        }
    }

    /// The workspace's events are the listed synapses.
    fn drop_shut(&mut self, gate: &Tape<SynapseInput>, workspace: &mut Workspace<T>) {
        workspace.start(gate, self.key);
        for tile in workspace.events.tiles() {
            self.run_tile(gate, tile.clone(), workspace);
            for (k, is_open) in tile.clone().zip(workspace.machine.output(gate, 0, tile.len())) {
                self.unrested.is_listed[workspace.events.positions[k]] = is_open.holds();
            }
        }
        let Unrested { is_listed, listed, left } = &mut self.unrested;
        listed.retain(|synapse| is_listed[synapse.position]);
        *left = LISTED_STEPS;
    }
}
