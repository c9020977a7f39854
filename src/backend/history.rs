//! The recent values of the signals that a block sends continuously with a delay.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::rows::Buffer;
use crate::base::{Real, Steps};

/// Each signal has a ring of rows, with a value for each source in each row. A step's row is its number modulo `rows`.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(bound = "T: Real")]
pub struct History<T> {
    signals: Vec<Arc<Buffer<T>>>,
    sources: usize,
    rows: Steps,
    /// The first and the last step that it has. Any earlier step reads as the first.
    oldest: Steps,
    newest: Steps,
}

impl<T: Real> History<T> {
    pub fn is_empty(&self) -> bool {
        self.signals.is_empty()
    }

    /// Makes `now` the newest step, which it may be already. [`History::present_mut`] follows for each signal.
    pub fn begin(&mut self, now: Steps, [signals, sources]: [usize; 2], longest_delay: Steps) {
        let goes_on = self.signals.len() == signals && (self.newest..=self.newest + 1).contains(&now);
        // It never shrinks, since the edit that shortens a delay may be followed at once by one that lengthens it again.
        if !goes_on || self.rows <= longest_delay {
            let (rows, old) = (longest_delay + 1, std::mem::take(self));
            let signals = (0..signals).map(|_| Arc::new(Buffer::zeroed(rows as usize * sources))).collect();
            *self = History { signals, sources, rows, oldest: now, newest: now };
            if goes_on {
                self.take_over(&old);
            }
        }
        (self.newest, self.oldest) = (now, self.oldest.max(now.saturating_sub(self.rows - 1)));
    }

    /// How many rows each ring has, and the first step that it has.
    pub fn extent(&self) -> [Steps; 2] {
        [self.rows, self.oldest]
    }

    pub fn ring(&self, signal: usize) -> &[T] {
        &self.signals[signal]
    }

    /// A signal's ring, for a back end that has filled a copy of it with all steps up to `now`.
    pub fn ring_up_to(&mut self, signal: usize, now: Steps) -> &mut [T] {
        (self.newest, self.oldest) = (now, self.oldest.max(now.saturating_sub(self.rows - 1)));
        &mut Arc::make_mut(&mut self.signals[signal])[..]
    }

    /// Copies a history for shorter delays.
    fn take_over(&mut self, old: &History<T>) {
        self.oldest = old.oldest.max(self.newest.saturating_sub(self.rows - 1));
        for step in self.oldest..=old.newest {
            let start = self.start_of(step);
            for (new, signal) in self.signals.iter_mut().zip(&old.signals) {
                Arc::make_mut(new)[start..][..old.sources]
                    .copy_from_slice(&signal[old.start_of(step)..][..old.sources]);
            }
        }
    }

    #[inline]
    fn start_of(&self, step: Steps) -> usize {
        (step % self.rows) as usize * self.sources
    }

    pub fn present_mut(&mut self, signal: usize) -> &mut [T] {
        let start = self.start_of(self.newest);
        &mut Arc::make_mut(&mut self.signals[signal])[start..][..self.sources]
    }

    /// A signal's padded values so many steps before the newest.
    #[inline]
    pub fn before(&self, signal: usize, delay: Steps) -> &[T] {
        &self.signals[signal].padded()[self.start_of(self.newest.saturating_sub(delay).max(self.oldest))..]
    }

    /// Picks a signal's value for each of some sources, each so many steps before the newest.
    #[inline]
    pub fn pick(&self, signal: usize, synapses: impl Iterator<Item = (u32, Steps)>, into: &mut [T]) {
        let (values, newest, longest): (&[T], _, _) =
            (&self.signals[signal], self.newest % self.rows, self.newest - self.oldest);
        for (value, (source, delay)) in into.iter_mut().zip(synapses) {
            let delay = delay.min(longest);
            let row = if delay <= newest { newest - delay } else { newest + self.rows - delay };
            *value = values[row as usize * self.sources + source as usize];
        }
    }
}
