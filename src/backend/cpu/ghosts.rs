//! Each partition's copies of the columns that synapses and other populations read.

use crate::backend::rows::PADDING;
use crate::base::Real;
use crate::ir::{PopulationId, VariableId};
use crate::plan::Column;

#[derive(Clone, Default)]
pub(super) struct Ghost<T> {
    /// The whole population's values as of the latest gathering, and padding.
    pub values: Vec<T>,
    /// Rises whenever they change.
    pub version: u64,
}

/// By population and variable.
#[derive(Clone, Default)]
pub(super) struct Ghosts<T>(Vec<Vec<Ghost<T>>>);

impl<T: Real> Ghosts<T> {
    #[inline]
    pub fn get(&self, population: PopulationId, variable: VariableId) -> &Ghost<T> {
        &self.0[population.0][variable.0]
    }

    /// Takes one partition's share of a column.
    #[inline]
    pub fn write(&mut self, (population, variable): Column, first: usize, part: &[T]) {
        fn grown<V: Clone + Default>(list: &mut Vec<V>, length: usize) -> &mut [V] {
            if list.len() < length {
                list.resize(length, V::default());
            }
            list
        }
        let ghost = &mut grown(&mut grown(&mut self.0, population.0 + 1)[population.0], variable.0 + 1)[variable.0];
        let copy = &mut grown(&mut ghost.values, first + part.len() + PADDING)[first..][..part.len()];
        if copy.iter().zip(part).any(|(old, new)| old.bits() != new.bits()) {
            copy.copy_from_slice(part);
            ghost.version += 1;
        }
    }
}
