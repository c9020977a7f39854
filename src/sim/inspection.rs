//! A view of the plan and the storage that a network has at present.

use std::sync::Arc;

use super::Network;
use super::projections::ProjectionState;
use super::wiring::Shapes;
use crate::backend::rows::Shape;
use crate::base::{Real, Result};
use crate::ir::Formula;
use crate::plan::Plan;

pub struct Inspection {
    pub plan: Arc<Plan>,
    /// By population and variable: a parameter's value, as a constant or a table.
    pub parameters: Vec<Vec<Option<Formula>>>,
    /// By projection, as in the plan.
    pub blocks: Vec<Vec<BlockView>>,
}

pub struct BlockView {
    pub shape: Arc<Shape>,
    /// By variable, its value if that is stored once for all synapses.
    pub uniform: Vec<Option<f64>>,
}

impl<T: Real> Network<T> {
    /// Only the first partition's synapses are seen, so the back end should have one.
    pub fn inspect(&mut self) -> Result<Inspection> {
        let plan = self.update_plan()?;
        let view = |(k, shapes): (usize, &Shapes), state: &ProjectionState| BlockView {
            shape: shapes.stripes[0].clone(),
            uniform: state.uniform[k].clone(),
        };
        let views =
            |state: &ProjectionState| state.topology.blocks.iter().enumerate().map(|it| view(it, state)).collect();
        let parameters = self.control.populations.iter().map(|state| state.base.clone()).collect();
        let blocks = self.control.projections.iter().map(|state| state.as_ref().map(views).unwrap_or_default());
        Ok(Inspection { plan, parameters, blocks: blocks.collect() })
    }
}
