//! Recordings of a few values, which the back end notes as it runs so that it need not stop for each sample.

use std::sync::Arc;

use super::picks::{arithmetic_on, is_steady, places};
use super::{Interpreter, Result};
use crate::backend::Tap;
use crate::base::{Op, Real, Steps};
use crate::ir::{Expr, ExprKind, Function, Value};
use crate::sim::Tapped;

/// A tap is read in every step. So many readings cost as much as stopping for one sample.
const MOST_READINGS: usize = 512;

/// An expression's parts may be shared, so following them all could take exponential time.
const MOST_PARTS: usize = 64;

pub(super) struct Trace {
    pub taps: Vec<Tap>,
    /// One sample. All have its shape.
    pub like: Value,
    value: Part,
}

enum Part {
    Number(f64),
    /// With the place of its first tap.
    Read(Arc<Tapped>, usize),
    Op(Op, Vec<Part>),
}

struct Making {
    taps: Vec<Tap>,
    elements: usize,
    parts_left: usize,
}

impl<T: Real> Interpreter<T> {
    /// `None` unless a sample, taken every `stride` steps, is arithmetic on a few stored numbers.
    pub(super) fn trace(&mut self, value: &Expr, stride: Steps) -> Result<Option<Trace>> {
        let is_foreign = |kind: &ExprKind| match kind {
            ExprKind::Call(function, _) => matches!(function, Function::Reduce(_) | Function::PerNeuron(..)),
            _ => !matches!(
                kind,
                ExprKind::Constant(_) | ExprKind::Slot(_) | ExprKind::Neurons(..) | ExprKind::Synapses(..)
            ),
        };
        if self.environment.engine.is_plain || stride > MOST_READINGS as Steps || value.has_part(is_foreign) {
            return Ok(None);
        }
        let like = self.evaluate(value)?;
        let elements = like.as_slice().map_or(0, <[f64]>::len);
        if !(1..=MOST_READINGS / stride as usize).contains(&elements) {
            return Ok(None);
        }
        let mut making = Making { taps: Vec::new(), elements, parts_left: MOST_PARTS };
        let value = self.part_of_trace(value, &mut making)?;
        let is_worthwhile = (1..=MOST_READINGS / stride as usize).contains(&making.taps.len());
        Ok(value.filter(|_| is_worthwhile).map(|value| Trace { taps: making.taps, like, value }))
    }

    fn part_of_trace(&mut self, expr: &Expr, making: &mut Making) -> Result<Option<Part>> {
        let Some(parts_left) = making.parts_left.checked_sub(1) else { return Ok(None) };
        making.parts_left = parts_left;
        if is_steady(expr) {
            return Ok(if let Value::Number(number) = self.evaluate(expr)? {
                Some(Part::Number(number))
            } else {
                None
            });
        }
        let tapped = match &*expr.kind {
            ExprKind::Call(Function::Op(op), arguments) => {
                let mut parts = Vec::new();
                for argument in arguments {
                    let Some(part) = self.part_of_trace(argument, making)? else { return Ok(None) };
                    parts.push(part);
                }
                return Ok(Some(Part::Op(*op, parts)));
            }
            ExprKind::Call(Function::Index, arguments) if is_steady(&arguments[1]) => {
                let (length, indices) = (self.steady_length(&arguments[0])?, self.evaluate(&arguments[1])?);
                match length.and_then(|length| places(&indices, length)) {
                    Some(places) => self.tap_at(&arguments[0], &places)?.map(Arc::new),
                    None => None,
                }
            }
            _ if self.steady_length(expr)? == Some(making.elements) => {
                self.tap_at(expr, &Vec::from_iter(0..making.elements))?.map(Arc::new)
            }
            _ => self.tap_selection(expr)?.map(|(tapped, _)| tapped),
        };
        let Some(tapped) = tapped.filter(|it| it.elements == making.elements && it.can_wait()) else {
            return Ok(None);
        };
        let first = making.taps.len();
        making.taps.extend(&tapped.taps);
        Ok(Some(Part::Read(tapped, first)))
    }

    /// How many values a reading of neurons or of synapses has, if those stay the same as time passes.
    fn steady_length(&mut self, expr: &Expr) -> Result<Option<usize>> {
        Ok(match &*expr.kind {
            _ if let Some(id) = arithmetic_on(expr) => Some(self.network.synapse_count(id)),
            ExprKind::Neurons(group, _) if is_steady(group) => Some(self.group(group)?.len()),
            _ => None,
        })
    }

    /// The values of the samples at some `steps`, one sample after another. `noted` holds what its taps were in each step from
    /// `start` on.
    pub(super) fn traced(&mut self, trace: &Trace, noted: &[Vec<f64>], start: Steps, steps: &[Steps]) -> Result<Value> {
        self.values_of(&trace.value, noted, start, steps)
    }

    fn values_of(&mut self, part: &Part, noted: &[Vec<f64>], start: Steps, steps: &[Steps]) -> Result<Value> {
        match part {
            Part::Number(number) => Ok(Value::Number(*number)),
            Part::Read(tapped, first) => {
                Ok(Value::numbers(self.network.read_noted(tapped, &noted[*first..], start, steps)))
            }
            Part::Op(op, parts) => {
                let arguments = parts.iter().map(|part| self.values_of(part, noted, start, steps));
                Function::Op(*op).call(&arguments.collect::<Result<Vec<_>>>()?)
            }
        }
    }
}
