//! What a study needs for the GPU back end: a refusal before anything is written, and a share of the card for each point.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use super::points::experiment_of;
use super::{RunOptions, describe_point, share_out};
use crate::backend::{Share, gpu};
use crate::base::{Diagnostic, Result};
use crate::ir::Study;
use crate::run::protocol::{self, Environment};
use crate::run::resources::{largest, room_for_points, usable_threads};
use crate::syntax::program::Program;

/// A point's thread on the host mostly waits, so there may be many more of them than cores. `vetted` is what [`vet`] gave.
pub fn share(study: &Study, points: usize, vetted: u64) -> Share {
    let size = largest(study);
    let on_card = gpu::most_side_by_side(size.neurons, size.memory_bytes, vetted).unwrap_or(1);
    Share { side_by_side: room_for_points(study, points.min(on_card)), ..Share::ALONE }
}

/// Refuses a run unless there is a card, and it can run each point's network. The error is that of the first point. Returns the most
/// bytes that a point's plan takes there.
pub fn vet(program: &Program, study: &Study, options: &RunOptions) -> Result<u64> {
    gpu::card_name()?;
    let (points, verdicts) = (options.mode.points(study), Mutex::new(BTreeMap::new()));
    let environment = Environment { share: share(study, points.len(), 0), ..Environment::of(options.engine) };
    // With pools of their own, the sketches leave the process's pool for the run to size.
    share_out(points.len(), usable_threads(study, options.threads).min(points.len()), Some(2), |places| {
        let mut checker = None;
        for point in places.map(|place| points[place]) {
            let experiment = experiment_of(study.point(point), (program, study), &mut checker);
            let verdict = experiment.and_then(|experiment| protocol::vet(experiment, environment.clone()));
            verdicts.lock().unwrap_or_else(PoisonError::into_inner).insert(point, verdict);
        }
    });
    let mut most = 0;
    for (point, verdict) in verdicts.into_inner().unwrap_or_else(PoisonError::into_inner) {
        let name = |error: Diagnostic| match study.count {
            1 => error,
            _ => Diagnostic { message: format!("{}, at {}", error.message, describe_point(study, point)), ..error },
        };
        most = most.max(verdict.map_err(name)?);
    }
    Ok(most)
}
