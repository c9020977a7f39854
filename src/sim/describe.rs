//! Tells the mean-field theory what the network's parameters are at present.

use super::Network;
use crate::base::{Key, Real, Result};
use crate::ir::{Formula, Population, PopulationId, ProjectionId, Reads, Side, VariableId};
use crate::plan::{Ends, specialise};
use crate::theory::Reader;

impl<T: Real> Reader for Network<T> {
    fn population(&self, id: PopulationId) -> &Population {
        &self.control.populations[id.0].declared
    }

    fn steady_values(&mut self, id: PopulationId, formula: &Formula) -> Result<Option<Vec<f64>>> {
        self.update_plan()?;
        let formula = specialise(formula, &self.control.parameters, &[(Side::Own, id)]);
        let state = &self.control.populations[id.0];
        let values = || self.evaluate_for(&formula, &state.declared, &state.everyone(), Key::default());
        formula.reads_only(Reads::OWN_INDEX).then(values).transpose()
    }

    fn is_clamped(&self, id: PopulationId, variable: VariableId) -> bool {
        let mut influences = self.control.stimuli.iter().flat_map(|stimulus| &stimulus.influences);
        influences.any(|(population, influence)| *population == id && influence.variable == variable)
    }

    fn background_weight(&self, id: ProjectionId, block: usize) -> Formula {
        self.projection(id).drives[block].0.clone()
    }
}

impl<T: Real> Network<T> {
    /// A wiring formula as an edit would see it now, whether or not its projection is built.
    pub fn as_wired_now(&mut self, formula: &Formula, ends: [PopulationId; 2]) -> Result<Formula> {
        self.with_neurons_as_they_are(formula, &Ends { source: ends[0], target: ends[1], ..Ends::default() })
    }
}
