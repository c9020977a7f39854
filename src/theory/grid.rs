//! Averages over a standard normal number, by the trapezoid rule, which converges exponentially for smooth functions.

use crate::base::elementary::exp;

pub const EXTENT: f64 = 8.0;

#[derive(Clone, Debug)]
pub struct Grid {
    pub spacing: f64,
    pub points: Vec<f64>,
    weights: Vec<f64>,
}

impl Grid {
    /// The spacing is a power of 2.
    pub fn new(spacing: f64) -> Grid {
        let points: Vec<f64> = (0..=(2.0 * EXTENT / spacing) as usize).map(|k| k as f64 * spacing - EXTENT).collect();
        let density: Vec<f64> = points.iter().map(|z| exp(-z * z / 2.0)).collect();
        let total: f64 = density.iter().sum();
        Grid { spacing, points, weights: density.iter().map(|density| density / total).collect() }
    }

    /// Takes a value for each point.
    pub fn average(&self, values: impl IntoIterator<Item = f64>) -> f64 {
        self.weights.iter().zip(values).map(|(weight, value)| weight * value).sum()
    }
}
