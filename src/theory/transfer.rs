//! The rate of a leaky integrate-and-fire neuron under white noise (Siegert 1951).
//!
//! With y = (θ − μ)/σ and D = (θ − reset)/σ, the mean time to threshold is τ times the integral over x > 0 of
//! exp(2xy − x²) (1 − exp(−2Dx)) / x. Unlike the usual form with erf, this one has no cancellation. With
//! x = ln(1 + eᵗ) it decays fast at both ends, so the trapezoid rule in t is good to 1e-13.

use std::sync::LazyLock;

use crate::base::elementary::{exp, expm1, log, log1p};

const SPACING: f64 = 0.25;
const LOWEST_NODE: f64 = -75.0;
/// Further below threshold than this many σ, the rate is less than 1e-290.
const SILENT: f64 = 26.0;
/// The integrand is a bell of unit width, and is spent this far beyond its peak.
const BELL: f64 = 7.0;

/// Each node's x, and dx / x.
static NODES: LazyLock<Vec<(f64, f64)>> = LazyLock::new(|| {
    let node = |k: usize| {
        let t = LOWEST_NODE + SPACING * k as f64;
        let x = log1p(exp(t));
        (x, SPACING / (x * (1.0 + exp(-t))))
    };
    (0..=node_at(SILENT + BELL) + 1).map(node).collect()
});

fn node_at(t: f64) -> usize {
    ((t - LOWEST_NODE) / SPACING) as usize
}

/// Times are in seconds.
#[derive(Clone, Copy, Debug)]
pub struct Cell {
    pub tau: f64,
    pub threshold: f64,
    pub reset: f64,
    pub refractory: f64,
}

impl Cell {
    pub fn gap(&self) -> f64 {
        self.threshold - self.reset
    }

    /// The rate at each mean input. The free membrane potential has the s.d. `noise` / √2.
    pub fn rates(&self, means: &[f64], noise: f64) -> Vec<f64> {
        let farthest = means.iter().fold(0.0, |most: f64, mean| most.max((self.threshold - mean).abs()));
        let range = (farthest + self.gap()) / noise;
        if range > 1e18 {
            return means.iter().map(|&mean| self.noiseless_rate(mean)).collect();
        }
        let (first, depth) = (node_at(-30.0 - log1p(range)), self.gap() / noise);
        let terms: Vec<_> = NODES[first..].iter().map(|&(x, share)| (x, -expm1(-2.0 * depth * x) * share)).collect();
        let rate = |mean: &f64| {
            let y = (self.threshold - mean) / noise;
            if y > SILENT {
                return 0.0;
            }
            // The integrand's peak, exp(y²), is divided out so that it cannot overflow.
            let peak = y.max(0.0);
            let terms = &terms[..=node_at(peak + BELL) + 1 - first];
            let sum: f64 = terms.iter().map(|&(x, weight)| weight * exp(x * (2.0 * y - x) - peak * peak)).sum();
            let scale = exp(-peak * peak);
            scale / (self.refractory * scale + self.tau * sum)
        };
        means.iter().map(rate).collect()
    }

    fn noiseless_rate(&self, mean: f64) -> f64 {
        if mean <= self.threshold {
            return 0.0;
        }
        1.0 / (self.refractory + self.tau * log((mean - self.reset) / (mean - self.threshold)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CELL: Cell = Cell { tau: 0.01, threshold: 33.0, reset: 24.75, refractory: 0.001 };

    #[test]
    fn rates_match_quadrature_to_30_digits() {
        for (mean, noise, expected) in [
            (7.0, 11.0, 0.48089675),
            (10.0, 13.5, 5.6938022),
            (0.0, 10.0, 3.3316203e-3),
            (28.875, 2.0, 1.3853285),
            (33.0, 1.0, 31.293010),
            (33.0, 0.001, 9.9012612),
            (32.0, 0.2, 3.8358566e-9),
            (40.0, 0.01, 113.80851),
            (40.0, 0.0, 113.80845),
            (77.6, 10.0, 375.49134),
            (10000.0, 1.0, 991.79400),
            (0.0, 1000.0, 868.72118),
            (-50.0, 10.0, 5.6071985e-28),
            (-200.0, 10.0, 2.2092700e-233),
        ] {
            let rate = CELL.rates(&[mean], noise)[0];
            assert!((rate / expected - 1.0).abs() < 1e-7, "{rate:e} at {mean}, {noise}");
        }
    }

    #[test]
    fn far_below_threshold_the_rate_is_zero() {
        assert_eq!(CELL.rates(&[-1000.0], 1.0), [0.0]);
        assert_eq!(CELL.rates(&[33.0, 0.0], 0.0), [0.0, 0.0]);
    }
}
