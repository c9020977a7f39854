//! Tells the mean-field theory what the network's parameters are at present.

use super::Network;
use super::wiring::Ends;
use crate::backend::cpu::kernel::evaluate_neurons;
use crate::base::diagnostic::Diagnostic;
use crate::base::maths::{Key, Real};
use crate::ir::Population;
use crate::ir::formula::{Formula, Reads, Side, VariableId};
use crate::ir::value::{PopulationId, ProjectionId};
use crate::plan::specialise;
use crate::theory::Reader;

impl<T: Real> Reader for Network<T> {
    fn population(&self, id: PopulationId) -> &Population {
        &self.control.populations[id.0].declared
    }

    fn steady_values(&mut self, id: PopulationId, formula: &Formula) -> Result<Option<Vec<f64>>, Diagnostic> {
        self.settle()?;
        let formula = specialise(formula, &self.control.parameters, &[(Side::Own, id)]);
        let everyone = self.control.populations[id.0].everyone();
        Ok(formula.reads_only(Reads::OWN_INDEX).then(|| evaluate_neurons(&formula, &everyone, 0.0, Key::default())))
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
    pub fn as_wired_now(&mut self, formula: &Formula, ends: [PopulationId; 2]) -> Result<Formula, Diagnostic> {
        let ([source, target], [sources, targets]) = (ends, ends.map(|id| self.population(id).size));
        let (names, key) = Default::default();
        self.with_neurons_as_they_are(formula, &Ends { source, target, sources, targets, names, key })
    }
}
