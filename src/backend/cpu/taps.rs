//! Reads the taps that lie in a partition.

use super::partition::Partition;
use crate::backend::{Noted, Tap};
use crate::base::Real;
use crate::plan::Level;

impl<T: Real> Partition<T> {
    pub fn holds(&self, tap: Tap) -> bool {
        match tap {
            Tap::Neuron((population, _), neuron) => self.neurons[population.0].range.contains(&neuron),
            Tap::Synapse(at, _) | Tap::Age(at) => {
                self.synapses[at.projection.0][at.block].stripe.shape.targets.contains(&at.target)
            }
        }
    }

    pub fn tap(&self, tap: Tap) -> f64 {
        match tap {
            Tap::Neuron((population, variable), neuron) => {
                let own = &self.neurons[population.0];
                own.state[variable.0][(neuron - own.range.start) as usize].widen()
            }
            Tap::Synapse(at, variable) => {
                let block = &self.synapses[at.projection.0][at.block];
                let (field, shared) = (&block.stripe.fields[variable.0], &block.shared[variable.0]);
                match block.levels[variable.0] {
                    Level::Source => shared[at.source as usize].widen(),
                    Level::Target => shared[(at.target - block.stripe.shape.targets.start) as usize].widen(),
                    Level::Synapse => field.uniform().unwrap_or_else(|| field.get(at.position).widen()),
                }
            }
            Tap::Age(at) => {
                let updated = self.synapses[at.projection.0][at.block].stripe.updated[at.position];
                (self.clock.now - updated) as f64 * self.grid.dt
            }
        }
    }

    /// Notes the variables of the neurons that have just spiked, or had an event.
    #[inline]
    pub fn sample_event_taps(&mut self) {
        for (tap, noted) in &mut self.event_taps {
            let (own, found) = (&mut self.neurons[tap.population.0], &mut self.workspace.open);
            own.restore_held();
            own.find(tap.trigger, found);
            for &k in found.iter() {
                let values = tap.variables.iter().map(|variable| own.state[variable.0][k as usize].widen()).collect();
                noted.push(Noted { step: self.clock.now, neuron: own.range.start + k, values });
            }
        }
    }

    /// Adds a sample to each of its taps.
    #[inline]
    pub fn sample_taps(&mut self) {
        for k in 0..self.taps.len() {
            let value = self.tap(self.taps[k].1);
            self.taps[k].2.push(value);
        }
    }
}
