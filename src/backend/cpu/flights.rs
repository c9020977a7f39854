//! The spikes on their way to one stripe of synapses.

use std::collections::VecDeque;
use std::ops::Range;

use super::kernel;
use super::synapses::Synapses;
use crate::backend::rows::Delays;
use crate::base::{Real, Steps};

/// Rows lie far apart in memory, so the delays of a flight are fetched this many flights ahead.
const LOOK_AHEAD: usize = 12;

/// A spike that has yet to reach some synapses of its row.
#[derive(Clone)]
pub(super) struct Flight {
    pub emitted: Steps,
    pub row: u32,
    /// No synapse is reached before this.
    pub due: Steps,
    pub rest: Range<usize>,
}

/// The synapses of one row that a spike reaches in this step.
#[derive(Clone)]
pub(super) struct Arriving {
    emitted: Steps,
    pub row: u32,
    pub run: Range<usize>,
}

impl Flight {
    fn reaching(&self, run: Range<usize>) -> Arriving {
        Arriving { emitted: self.emitted, row: self.row, run }
    }
}

impl<T: Real> Synapses<T> {
    /// Sends a spike on its way. It must not yet have been due at any synapse.
    #[inline]
    pub fn launch(&mut self, emitted: Steps, row: u32) {
        let shape = &self.stripe.shape;
        // Reading the row's own first delay would wait for memory.
        let (rest, delay) = (shape.row(row), shape.shortest_delay());
        if let Delays::Each { steps, .. } = &shape.delays {
            if rest.is_empty() {
                return;
            }
            kernel::prefetch(steps.padded(), rest.start);
            self.reached += rest.len();
        }
        if delay <= 1 {
            self.stripe.prefetch_row(row, rest.start);
        }
        self.flights.push_back(Flight { emitted, row, due: emitted + delay, rest });
    }

    /// Puts an earlier spike back on its way, to those synapses that it reaches in step `now` or later.
    pub fn resume(&mut self, emitted: Steps, row: u32, now: Steps) {
        let mut rest = self.stripe.shape.row(row);
        let delay = match &self.stripe.shape.delays {
            Delays::Uniform(steps) => Some(*steps),
            Delays::Each { steps, .. } => {
                let steps = &steps[rest.clone()];
                let passed = steps.partition_point(|&it| emitted + Steps::from(it) < now);
                rest.start += passed;
                steps.get(passed).map(|&delay| delay.into())
            }
        };
        if let Some(due) = delay.map(|delay| emitted + delay).filter(|&due| due >= now) {
            self.flights.push_back(Flight { emitted, row, due, rest });
        }
    }

    /// When each spike left, and its row, oldest first.
    pub fn in_flight(&self) -> impl Iterator<Item = (Steps, u32)> {
        let enqueued = self.delay_queue.enqueued.iter().map(|spike| (spike.emitted, spike.row));
        enqueued.chain(self.flights.iter().map(|flight| (flight.emitted, flight.row)))
    }

    /// Forgets what the spikes in flight were to send, since the weights or the handler may have changed.
    pub fn relaunch(&mut self, now: Steps) {
        if !self.delay_queue.enqueued.is_empty() {
            let spikes: Vec<_> = self.in_flight().collect();
            (self.delay_queue, self.flights) = Default::default();
            spikes.into_iter().for_each(|(emitted, row)| self.resume(emitted, row, now));
        }
    }

    /// Replaces `arriving` by what is due in this step, in the order of the spikes.
    pub fn take_arrivals(&mut self, step: Steps, arriving: &mut Vec<Arriving>) {
        arriving.clear();
        match &self.stripe.shape.delays {
            Delays::Uniform(_) => {
                while let Some(flight) = self.flights.pop_front_if(|flight| flight.due == step) {
                    arriving.push(flight.reaching(flight.rest.clone()));
                }
            }
            Delays::Each { steps, .. } => take_arrivals_by_delay(&mut self.flights, steps.padded(), step, arriving),
        }
        if !self.stripe.created.is_empty() {
            self.leave_out_younger(arriving);
            self.forget_creation_steps();
        }
    }

    /// A spike does not reach the synapses that appeared after it left.
    #[cold]
    fn leave_out_younger(&self, arriving: &mut Vec<Arriving>) {
        for spike in std::mem::take(arriving) {
            let Some(created) = self.stripe.created.get(&spike.row) else {
                arriving.push(spike);
                continue;
            };
            let first = self.stripe.shape.row(spike.row).start;
            let existed = spike.run.clone().filter(|position| created[position - first] <= spike.emitted);
            arriving.extend(existed.map(|position| Arriving { run: position..position + 1, ..spike }));
        }
    }

    /// Forgets when synapses appeared, once no spike from before then is left.
    fn forget_creation_steps(&mut self) {
        let oldest = self.flights.front().map_or(Steps::MAX, |flight| flight.emitted);
        self.stripe.created.retain(|_, created| created.iter().any(|&step| step > oldest));
    }

    /// Replaces `arriving` by runs that hold at least what is due in this step, and leaves the spikes in flight.
    pub fn due(&self, step: Steps, arriving: &mut Vec<Arriving>) {
        arriving.clear();
        let due = self.flights.iter().filter(|flight| flight.due == step);
        arriving.extend(due.map(|flight| flight.reaching(flight.rest.clone())));
    }
}

/// Moves each flight that is due past the synapses of its present delay. `delays` are padded.
fn take_arrivals_by_delay(flights: &mut VecDeque<Flight>, delays: &[u16], step: Steps, arriving: &mut Vec<Arriving>) {
    let all = flights.make_contiguous();
    let prefetch =
        move |flight: &Flight| (0..2).for_each(|line| kernel::prefetch(delays, flight.rest.start + 32 * line));
    all.iter().take(LOOK_AHEAD).for_each(prefetch);
    let kept = kernel::vectorised(
        #[inline(always)]
        move || {
            let mut kept = 0;
            for k in 0..all.len() {
                all.get(k + LOOK_AHEAD).into_iter().for_each(prefetch);
                let mut flight = all[k].clone();
                flight.due = flight.emitted + Steps::from(delays[flight.rest.start]);
                if flight.due == step {
                    let first = flight.rest.start;
                    flight.rest.start += kernel::leading(&delays[first..], flight.rest.len());
                    flight.due = flight.emitted + Steps::from(delays[flight.rest.start]);
                    arriving.push(flight.reaching(first..flight.rest.start));
                }
                let goes_on = !flight.rest.is_empty();
                all[kept] = flight;
                kept += usize::from(goes_on);
            }
            kept
        },
    );
    flights.truncate(kept);
}
