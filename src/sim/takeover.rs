//! Takes over a simulation that another program has brought to some step.

use super::{Network, pending};
use crate::backend::rows::Buffer;
use crate::base::{Diagnostic, Real, Result, Steps};
use crate::ir::{PopulationId, ProjectionId};

/// What there is to such a simulation besides its variables.
#[derive(Clone, Debug, Default)]
pub struct Takeover {
    pub now: Steps,
    /// By the population's name: each refractory neuron, and the step in which it is free again. If a condition
    /// decides that, the step is the largest there is.
    pub refractory: Vec<(String, Vec<(u32, Steps)>)>,
    /// By the projection's name, which must join two populations.
    pub arrivals: Vec<(String, Vec<Arrival>)>,
}

/// A handler that a spike has yet to start at one synapse.
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    pub source: u32,
    /// The synapse's place among those of its source, in the usual order.
    pub place: usize,
    pub due: Steps,
    /// 0 for `on pre`, and from 1 up for those with `after`, as they are written.
    pub handler: usize,
}

fn unknown(name: &str) -> Diagnostic {
    Diagnostic::error(format!("the network has no `{name}`"))
}

impl<T: Real> Network<T> {
    /// Call it once the network is built, and before any step.
    pub fn take_over(&mut self, takeover: &Takeover) -> Result<()> {
        (self.control.now, self.control.plan) = (takeover.now, None);
        for (name, refractory) in &takeover.refractory {
            let id = self.population_named(name)?;
            let mut state = self.backend.neurons(id);
            state.refractory = refractory.iter().map(|&(neuron, until)| (until, neuron)).collect();
            state.refractory.sort_unstable();
            self.backend.set_neurons(id, &state);
        }
        for id in (0..self.control.projections.len()).map(ProjectionId) {
            let mut blocks = self.take_blocks(id);
            for stripe in blocks.iter_mut().flat_map(|block| &mut block.stripes).filter(|it| !it.updated.is_empty()) {
                stripe.updated = Buffer::filled(stripe.shape.len(), takeover.now).into();
            }
            self.put_blocks(id, blocks);
        }
        for (name, arrivals) in takeover.arrivals.iter().filter(|(_, arrivals)| !arrivals.is_empty()) {
            let is_it = |id: &ProjectionId| *self.projection(*id).declared.name == **name;
            let id = (0..self.control.projections.len()).map(ProjectionId).find(is_it).ok_or_else(|| unknown(name))?;
            self.part_arrivals(id)?;
            let mut blocks = self.take_blocks(id);
            pending::await_arrivals(&mut blocks[0].stripes, arrivals);
            self.change(id).has_overdue = pending::has_overdue(&blocks[0].stripes, self.ranks());
            self.put_blocks(id, blocks);
        }
        Ok(())
    }

    /// The neurons of a population that were refractory at the end of the last step.
    pub fn refractory_neurons(&self, population: &str) -> Result<Vec<u32>> {
        let refractory = self.backend.neurons(self.population_named(population)?).refractory;
        Ok(refractory.into_iter().filter(|(until, _)| *until >= self.now()).map(|(_, neuron)| neuron).collect())
    }

    fn population_named(&self, name: &str) -> Result<PopulationId> {
        let place = self.control.populations.iter().position(|state| *state.declared.name == *name);
        place.map(PopulationId).ok_or_else(|| unknown(name))
    }
}
