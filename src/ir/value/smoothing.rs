//! `smooth`, of one trace or of each trace of a recording.

use serde::Serialize;

use super::list::checked_length;
use super::reduce::groups;
use super::{Domain, Value, elementwise};
use crate::base::{Diagnostic, Dim, Result, analysis};

/// Samples follow each other if they are the recording's interval apart, to within this share of it.
const SAME_INTERVAL: f64 = 1e-3;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum Window {
    /// Its size is its whole width.
    Flat,
    /// Its size is its standard deviation.
    Gaussian,
}

impl Window {
    pub fn ensure_size(size: f64) -> Result<()> {
        if size > 0.0 {
            return Ok(());
        }
        Err(Diagnostic::error(format!("cannot smooth over {}", Dim::TIME.show(size))).help("give a time above 0"))
    }

    fn weights(self, size: f64, interval: f64) -> Result<Vec<f64>> {
        Window::ensure_size(size)?;
        let samples = size / interval;
        // The margin makes a reach that lies half way on paper round up, whatever the last bits of the interval are.
        let reach = analysis::whole_part(if self == Window::Flat { samples / 2.0 } else { 2.0 * samples + 0.5 });
        let weight = |k: usize| match self {
            Window::Flat => 1.0,
            Window::Gaussian => analysis::bell((k as f64 - reach) / samples),
        };
        Ok((0..checked_length(2.0 * reach + 1.0)?).map(weight).collect())
    }
}

/// Without an `interval`, the samples must know their own.
pub(super) fn smooth(window: Window, samples: &Value, size: f64, interval: Option<f64>) -> Result<Value> {
    let recorded = if let Domain::Samples(step) = samples.domain() { Some(step) } else { None };
    let interval = interval.or(recorded).filter(|&interval| interval > 0.0).ok_or_else(unknown_interval)?;
    Ok(Value::over(samples.domain(), analysis::smooth(samples.as_slice()?, &window.weights(size, interval)?)))
}

/// Smooths the rows of a recording, in place. A trace is a run of rows that share their `keys` and follow each other
/// in time.
pub(super) fn smooth_rows(window: Window, samples: &Value, size: f64, times: &Value, keys: &[Value]) -> Result<Value> {
    if let Domain::Samples(_) = samples.domain() {
        return smooth(window, samples, size, None);
    }
    let (values, times) = (samples.as_slice()?, times.as_slice()?);
    elementwise::same_length(values.len(), times.len())?;
    let series = Vec::from_iter(groups(samples, keys)?.iter().flat_map(|rows| by_element(rows, times)));
    let interval_of = |rows: &Vec<usize>| {
        rows.windows(2).map(|pair| times[pair[1]] - times[pair[0]]).filter(|&step| step > 0.0).reduce(f64::min)
    };
    let (shortest, mut smoothed) = (series.iter().filter_map(interval_of).reduce(f64::min), values.to_vec());
    for rows in &series {
        let interval = interval_of(rows).or(shortest).ok_or_else(unknown_interval)?;
        let weights = window.weights(size, interval)?;
        for trace in rows.chunk_by(|&a, &b| (times[b] - times[a] - interval).abs() <= SAME_INTERVAL * interval) {
            let own = Vec::from_iter(trace.iter().map(|&row| values[row]));
            for (&row, value) in trace.iter().zip(analysis::smooth(&own, &weights)) {
                smoothed[row] = value;
            }
        }
    }
    Ok(Value::over(samples.domain(), smoothed))
}

/// Parts rows by their place within a sample, since two synapses of one pair have the same keys.
fn by_element(rows: &[usize], times: &[f64]) -> Vec<Vec<usize>> {
    let mut elements = Vec::new();
    for sample in rows.chunk_by(|&a, &b| times[a] == times[b]) {
        elements.resize(elements.len().max(sample.len()), Vec::new());
        for (element, &row) in elements.iter_mut().zip(sample) {
            element.push(row);
        }
    }
    elements
}

fn unknown_interval() -> Diagnostic {
    Diagnostic::error("smoothing needs a known time between the samples")
        .help("pass a recording with several samples; for any other list, say `interval = 1 ms`")
}
