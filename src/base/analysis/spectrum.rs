//! Power spectra by Welch's method: the mean periodogram of Hann-tapered segments that overlap by half.

use super::statistics::mean;
use crate::base::elementary::cos;
use rustfft::FftPlannerScalar;
use rustfft::num_complex::Complex;
use std::f64::consts::TAU;

/// The one-sided power density at the frequencies `k / (window * interval)`, for `k` in `0..=window / 2`.
///
/// Each segment loses its mean first. One that has a missing value is left out, as are samples after the last whole one.
pub fn welch(samples: &[f64], window: usize, interval: f64) -> Vec<f64> {
    if !(2..=samples.len()).contains(&window) {
        return vec![f64::NAN; window / 2 + 1];
    }
    let taper: Vec<f64> = (0..window).map(|m| 0.5 - 0.5 * cos(TAU * m as f64 / window as f64)).collect();
    // The planner that picks SIMD code would make the rounding depend on the processor. This one still takes its
    // twiddle factors from the system's sine and cosine.
    let transform = FftPlannerScalar::new().plan_fft_forward(window);
    let mut power = vec![0.0; window / 2 + 1];
    let mut segments = 0.0;
    for segment in samples.windows(window).step_by(window.div_ceil(2)) {
        if segment.iter().any(|sample| sample.is_nan()) {
            continue;
        }
        let centre = mean(segment);
        let mut waves: Vec<_> = segment.iter().zip(&taper).map(|(y, h)| Complex::new(h * (y - centre), 0.0)).collect();
        transform.process(&mut waves);
        for (power, wave) in power.iter_mut().zip(&waves) {
            *power += wave.norm_sqr();
        }
        segments += 1.0;
    }
    let scale = interval / (segments * taper.iter().map(|h| h * h).sum::<f64>());
    // Zero and the Nyquist frequency are their own mirror images.
    let sides = |k: usize| if k == 0 || 2 * k == window { 1.0 } else { 2.0 };
    power.iter().enumerate().map(|(k, power)| sides(k) * scale * power).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sine_has_its_variance_around_its_frequency() {
        let samples: Vec<f64> = (0..20_000).map(|m| 7.0 + 3.0 * (TAU * 40.0 * f64::from(m) * 1e-4).sin()).collect();
        let power = welch(&samples, 5000, 1e-4);
        assert_eq!(power.len(), 2501);
        // Bins are 2 Hz wide, and the taper spreads the variance of 4.5 over three of them as 1 : 4 : 1.
        for (k, density) in power.into_iter().enumerate() {
            let want = [(19, 0.375), (20, 1.5), (21, 0.375)].iter().find(|bin| bin.0 == k).map_or(0.0, |bin| bin.1);
            assert!((density - want).abs() < 1e-10, "bin {k} has {density}");
        }
    }

    #[test]
    fn short_windows_match_sums_done_directly() {
        // The segments are [1, -1, 1, -1] and [1, -1, 0, 0], and the taper is [0, 1/2, 1, 1/2].
        let even = welch(&[1.0, -1.0, 1.0, -1.0, 0.0, 0.0, 99.0], 4, 3.0);
        // The taper is [0, 3/4, 3/4], and the last bin is not the Nyquist frequency.
        let odd = welch(&[0.0, 1.0, -1.0], 3, 1.0);
        for (got, want) in even.iter().chain(&odd).zip([0.25, 2.5, 4.25, 0.0, 3.0]) {
            assert!((got - want).abs() < 1e-14, "{even:?} {odd:?}");
        }
    }

    #[test]
    fn segments_with_a_gap_are_left_out() {
        let samples = [f64::NAN, 5.0, 1.0, 4.0, 2.0, 8.0];
        assert_eq!(welch(&samples, 4, 1.0), welch(&samples[2..], 4, 1.0));
        assert!(welch(&samples, 6, 1.0).iter().all(|density| density.is_nan()));
    }
}
