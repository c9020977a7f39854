//! How each cell's rate in one version of a network covaries with its rate in another.
//!
//! A cell's two time-averaged inputs are jointly normal. Their correlation follows from that of the matrices and from
//! that of the presynaptic rates, which it decides in turn.

use super::circuit::{Circuit, Covariance};
use super::grid::EXTENT;
use super::stationary::Stationary;
use crate::base::{Diagnostic, Result};

const MOST_ROUNDS: usize = 5_000;
const TOLERANCE: f64 = 1e-11;
/// A rotation of two grid points stays within √2 times the grid's extent.
const REACH: f64 = 1.5 * EXTENT;

/// A class's rate as a function of its input's score. The double sum needs it between the grid's points.
struct Curve {
    spacing: f64,
    rates: Vec<f64>,
}

impl Curve {
    /// By the cubic through the four nearest points.
    fn at(&self, score: f64) -> f64 {
        let place = (score + REACH) / self.spacing;
        let (k, x) = (place as usize, place.fract());
        let [a, b, c, d] = [k - 1, k, k + 1, k + 2].map(|k| self.rates[k]);
        (x + 1.0) * (x - 2.0) * (b * (x - 1.0) - c * x) / 2.0 + x * (x - 1.0) * (d * (x + 1.0) - a * (x - 2.0)) / 6.0
    }
}

/// The covariance of the two rates within each class. The circuits have the same classes and afferents.
pub fn rate_covariances(circuits: [&Circuit; 2], states: [&Stationary; 2], shared: &[Covariance]) -> Result<Vec<f64>> {
    let grid = if states[0].grid.spacing < states[1].grid.spacing { &states[0].grid } else { &states[1].grid };
    let (classes, spacing) = (0..circuits[0].sizes.len(), grid.spacing / 16.0);
    let scores: Vec<f64> = (0..=(2.0 * REACH / spacing) as usize).map(|k| k as f64 * spacing - REACH).collect();
    let deviations = |version: usize, class: usize, scores: &[f64]| -> Vec<f64> {
        let rates = circuits[version].firing[class].rates(states[version].inputs[class], scores);
        rates.iter().map(|rate| rate - states[version].rates[class].mean).collect()
    };
    let first = |class: usize| deviations(0, class, &grid.points);
    let second = |class: usize| Curve { spacing, rates: deviations(1, class, &scores) };
    let curves = Vec::from_iter(classes.clone().map(|class| (first(class), second(class))));
    let covariance_at = |class: usize, of_inputs: f64| {
        let spreads = states[0].inputs[class].spread * states[1].inputs[class].spread;
        let rho = if spreads > 0.0 { (of_inputs / spreads).clamp(-1.0, 1.0) } else { 0.0 };
        let ((first, second), rest) = (&curves[class], (1.0 - rho * rho).sqrt());
        let given = |z: f64| grid.average(grid.points.iter().map(|other| second.at(rho * z + rest * other)));
        grid.average(first.iter().zip(&grid.points).map(|(deviation, &z)| deviation * given(z)))
    };
    let mut covariances = vec![0.0; classes.len()];
    for _ in 0..MOST_ROUNDS {
        let mut of_inputs = vec![0.0; classes.len()];
        for (k, shared) in shared.iter().enumerate() {
            let versions = [0, 1].map(|version| circuits[version].version(k, &states[version].rates));
            of_inputs[versions[0].afferent.target] +=
                circuits[0].input_covariance(versions, shared, |class| covariances[class]);
        }
        let next: Vec<f64> = classes.clone().map(|class| covariance_at(class, of_inputs[class])).collect();
        let has_settled = classes.clone().all(|class| {
            let [a, b] = states.map(|state| state.rates[class]).map(|rates| rates.variance + rates.mean * rates.mean);
            (next[class] - covariances[class]).abs() <= TOLERANCE * a.sqrt() * b.sqrt() + f64::MIN_POSITIVE.sqrt()
        });
        if has_settled {
            return Ok(next);
        }
        covariances = next;
    }
    Err(Diagnostic::error("the mean-field correlation of rates did not converge")
        .help("the network is at the edge where differences between cells sustain themselves; try weaker coupling"))
}
