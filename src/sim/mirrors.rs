//! Each thread's copies of the columns that synapses and other populations read.

use crate::backend::cpu::kernel::PADDING;
use crate::base::maths::Real;
use crate::ir::formula::VariableId;
use crate::ir::value::PopulationId;

pub(super) type Export = (PopulationId, VariableId);

#[derive(Clone, Default)]
pub(super) struct Mirror<T> {
    /// The whole population's values as of the latest meeting, and padding.
    pub values: Vec<T>,
    /// Rises whenever they change.
    pub version: u64,
}

/// By population and variable.
#[derive(Clone, Default)]
pub(super) struct Mirrors<T>(Vec<Vec<Mirror<T>>>);

impl<T: Real> Mirrors<T> {
    #[inline]
    pub fn get(&self, population: PopulationId, variable: VariableId) -> &Mirror<T> {
        &self.0[population.0][variable.0]
    }

    /// Takes one thread's share of a column.
    #[inline]
    pub fn write(&mut self, (population, variable): Export, first: usize, part: &[T]) {
        fn grown<V: Clone + Default>(list: &mut Vec<V>, length: usize) -> &mut [V] {
            if list.len() < length {
                list.resize(length, V::default());
            }
            list
        }
        let mirror = &mut grown(&mut grown(&mut self.0, population.0 + 1)[population.0], variable.0 + 1)[variable.0];
        let copy = &mut grown(&mut mirror.values, first + part.len() + PADDING)[first..][..part.len()];
        if copy.iter().zip(part).any(|(old, new)| old.bits() != new.bits()) {
            copy.copy_from_slice(part);
            mirror.version += 1;
        }
    }
}
