//! Reads a few of many neurons or synapses, as `S.w[0]` does, without reading the rest.

use std::collections::HashMap;
use std::sync::Arc;

use super::evaluate::Shared;
use super::{Interpreter, Result};
use crate::base::Real;
use crate::ir::{Domain, Expr, ExprKind, Function, Reads, Value};
use crate::sim::Tapped;

/// Reading a chosen element costs about as much as reading so many in a row.
const COST_OF_A_PICK: usize = 32;

/// Below this many neurons, reading all is quicker than choosing.
const FEWEST_NEURONS: usize = 512;

/// The synapses that each `where` or `block` has left, where that depends on the wiring alone. The expression is kept so
/// that its address stays its own.
pub(super) type Selections = HashMap<usize, (Expr, Domain)>;

/// Whether an expression stays the same while time passes.
pub(super) fn is_steady(expr: &Expr) -> bool {
    !expr.has_part(|kind| !matches!(kind, ExprKind::Constant(_) | ExprKind::Slot(_) | ExprKind::Call(..)))
}

/// The values of synapses that an expression selects among, if what it selects depends on their two neurons alone.
fn selected_by_wiring(expr: &Expr) -> Option<&Expr> {
    let is_of_wiring = |kind: &ExprKind| match kind {
        ExprKind::Synapses(_, formulas) => {
            formulas.iter().all(|it| it.reads_only(Reads::PRE_INDEX | Reads::POST_INDEX))
        }
        _ => matches!(kind, ExprKind::Constant(_) | ExprKind::Call(..)),
    };
    let ExprKind::Call(Function::Where | Function::Block(_), arguments) = &*expr.kind else { return None };
    let [values, condition] = &arguments[..] else { return None };
    let ExprKind::Synapses(id, _) = &*values.kind else {
        return selected_by_wiring(values).filter(|_| condition.known().is_some());
    };
    let is_foreign =
        |kind: &ExprKind| !is_of_wiring(kind) || matches!(kind, ExprKind::Synapses(other, _) if other != id);
    (!condition.has_part(is_foreign)).then_some(values)
}

/// The places that some indices name, if all are among `length`.
pub(super) fn places(indices: &Value, length: usize) -> Option<Vec<usize>> {
    let place =
        |&index: &f64| (index.fract() == 0.0 && (0.0..length as f64).contains(&index)).then_some(index as usize);
    indices.as_slice().ok()?.iter().map(place).collect()
}

fn shaped_like(indices: &Value, values: Vec<f64>) -> Value {
    if let Value::Numbers(list) = indices { Value::over(list.domain.clone(), values) } else { Value::Number(values[0]) }
}

impl<T: Real> Interpreter<T> {
    /// `None` if the call is to be made on lists instead.
    pub(super) fn pick(&mut self, expr: &Expr, shared: &mut Shared) -> Result<Option<Value>> {
        let ExprKind::Call(function, arguments) = &*expr.kind else { return Ok(None) };
        match (function, &arguments[..]) {
            _ if self.environment.engine.is_plain => Ok(None),
            (Function::Index, [all, indices]) => self.pick_by_index(all, indices, shared),
            _ => {
                let Some((tapped, domain)) = self.tap_selection(expr)? else { return Ok(None) };
                Ok(Some(Value::over(domain, self.network.read_tapped(&tapped))))
            }
        }
    }

    fn pick_by_index(&mut self, all: &Expr, indices: &Expr, shared: &mut Shared) -> Result<Option<Value>> {
        match &*all.kind {
            ExprKind::Synapses(id, _) if is_steady(indices) => {
                let (indices, count) = (self.evaluate_part(indices, shared)?, self.network.synapse_count(*id));
                let Some(places) = places(&indices, count).filter(|it| it.len() * COST_OF_A_PICK <= count) else {
                    return Ok(None);
                };
                Ok(self.tap_at(all, &places)?.map(|tapped| shaped_like(&indices, self.network.read_tapped(&tapped))))
            }
            ExprKind::Neurons(group, formulas) if let Some(Value::Group(whole)) = group.known() => {
                if whole.len() < FEWEST_NEURONS || !is_steady(indices) {
                    return Ok(None);
                }
                let indices = self.evaluate_part(indices, shared)?;
                let Some(places) = places(&indices, whole.len()).filter(|it| it.len() * COST_OF_A_PICK <= whole.len())
                else {
                    return Ok(None);
                };
                let mut sorted = places.clone();
                sorted.sort_unstable();
                sorted.dedup();
                let values = self.read_group(&whole.pick(&whole.name, sorted.clone()), formulas)?;
                let value = |place: &usize| values[sorted.partition_point(|other| other < place)];
                Ok(Some(shaped_like(&indices, places.iter().map(value).collect())))
            }
            _ => Ok(None),
        }
    }

    /// Remembers which synapses a selection has left, if they are few and will be the same the next time.
    pub(super) fn note_picks(&mut self, expr: &Expr, value: &Value) {
        if let Value::Numbers(list) = value
            && let Domain::Synapses(_, Some(places)) = &list.domain
            && let Some(ExprKind::Synapses(id, _)) = selected_by_wiring(expr).map(|all| &*all.kind)
            && places.len() * COST_OF_A_PICK <= self.network.synapse_count(*id)
        {
            self.selections.insert(Arc::as_ptr(&expr.kind).addr(), (expr.clone(), list.domain.clone()));
        }
    }

    /// The taps of a selection that has been made before, of the synapses that there are now.
    pub(super) fn tap_selection(&mut self, expr: &Expr) -> Result<Option<(Tapped, Domain)>> {
        let Some((_, domain)) = self.selections.get(&Arc::as_ptr(&expr.kind).addr()).cloned() else { return Ok(None) };
        let Some(all) = selected_by_wiring(expr) else { return Ok(None) };
        if let (Domain::Synapses(then, Some(places)), ExprKind::Synapses(id, _)) = (&domain, &*all.kind)
            && let Domain::Synapses(now, _) = self.network.synapses(*id)
            && Arc::ptr_eq(then, &now)
        {
            return Ok(self.tap_at(all, places)?.map(|tapped| (tapped, domain.clone())));
        }
        Ok(None)
    }

    /// The taps for some entries of the values of a group or of a projection.
    pub(super) fn tap_at(&mut self, all: &Expr, places: &[usize]) -> Result<Option<Tapped>> {
        match &*all.kind {
            ExprKind::Synapses(id, formulas) if formulas.iter().all(|it| !it.reads_any(Reads::CAPTURE)) => {
                self.network.tap_synapses(*id, formulas, places)
            }
            ExprKind::Neurons(group, formulas) if formulas.iter().all(|(_, it)| !it.reads_any(Reads::CAPTURE)) => {
                let neurons = Vec::from_iter(self.group(group)?.iter());
                self.network.tap_neurons(formulas, &Vec::from_iter(places.iter().map(|&place| neurons[place])))
            }
            _ => Ok(None),
        }
    }
}
