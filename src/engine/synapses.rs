//! One thread's stripe of a block of synapses: its state, and the spikes on their way to it.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use crate::formula::VariableId;
use crate::kernel::{self, Buffer};
use crate::lower::{Level, SynapseSchedule};
use crate::maths::{Key, Real};
use crate::units::{Grid, Steps};
use crate::wiring::{Delays, Ends, Stripe};

#[derive(Clone)]
pub(super) struct Synapses<T> {
    pub ends: Ends,
    pub key: Key,
    pub grid: Grid,
    pub schedule: Arc<SynapseSchedule>,
    pub stripe: Stripe<T>,
    /// By variable: a value for each source, or for each of the stripe's targets, if the variable is kept so.
    pub shared: Vec<Buffer<T>>,
    /// When each synapse's lazy variables were last brought up to date.
    pub stamps: Arc<Buffer<Steps>>,
    /// The derived columns of the source and of the target population, each over all its neurons.
    pub derived: Arc<[Vec<Buffer<T>>; 2]>,
    /// What the kernel at hand has computed for each source, and for each of the stripe's targets.
    pub per_neuron: [Vec<Buffer<T>>; 2],
    /// Whether this step's integration was done along with its sums.
    pub is_advanced: bool,
    /// Oldest first.
    pub flights: VecDeque<Flight>,
    /// The first synapse that has stopped being finite: its source, its target and the variable.
    pub diverged: Option<([u32; 2], VariableId)>,
}

/// A spike that has yet to reach some synapses of its row.
#[derive(Clone, Copy)]
pub(super) struct Flight {
    pub emitted: Steps,
    pub row: u32,
    due: Steps,
    /// The first synapse that it has not reached, and the end of the row.
    next: usize,
    end: usize,
}

/// The synapses of one row that a spike reaches in this step.
#[derive(Clone)]
pub(super) struct Arriving {
    pub row: u32,
    pub run: Range<usize>,
}

impl<T: Real> Synapses<T> {
    pub fn new(ends: Ends, key: Key, grid: Grid, stripe: Stripe<T>) -> Self {
        let (schedule, shared, stamps, derived, per_neuron, is_advanced, flights) = Default::default();
        Synapses {
            ends,
            key,
            grid,
            schedule,
            stripe,
            shared,
            stamps,
            derived,
            per_neuron,
            is_advanced,
            flights,
            diverged: None,
        }
    }

    /// Gives the variables that are kept per neuron their starting values, and dates all others to `now`.
    pub fn restart(&mut self, levels: &[Level], has_lazy: bool, now: Steps) {
        let start = |(level, field): (&Level, &crate::wiring::Field<T>)| {
            let length = match level {
                Level::Source => self.ends.sources as usize,
                Level::Target => self.stripe.shape.targets.len(),
                Level::Synapse => 0,
            };
            Buffer::filled(length, T::narrow(field.uniform().unwrap_or(0.0)))
        };
        self.shared = levels.iter().zip(&self.stripe.fields).map(start).collect();
        self.stamps = Arc::new(Buffer::filled(if has_lazy { self.stripe.shape.len() } else { 0 }, now));
    }

    /// Sends a spike on its way to those synapses that it reaches in step `now` or later.
    pub fn launch(&mut self, emitted: Steps, row: u32, now: Steps) {
        let shape = &self.stripe.shape;
        let run = shape.row(row);
        let (next, delay) = match &shape.delays {
            Delays::Uniform(steps) => (run.start, Some(*steps)),
            Delays::Each { steps, .. } => {
                let passed = steps[run.clone()].iter().take_while(|&&delay| emitted + Steps::from(delay) < now).count();
                (run.start + passed, steps[run.clone()].get(passed).map(|&delay| delay.into()))
            }
        };
        if let Some(due) = delay.map(|delay| emitted + delay).filter(|&due| due >= now) {
            self.flights.push_back(Flight { emitted, row, due, next, end: run.end });
        }
    }

    /// Replaces `arriving` by what is due in this step, in the order of the spikes.
    pub fn land(&mut self, step: Steps, arriving: &mut Vec<Arriving>) {
        arriving.clear();
        let Stripe { shape, births, .. } = &self.stripe;
        let mut arrive = |flight: &Flight, run: Range<usize>| match births.get(&flight.row) {
            None => arriving.push(Arriving { row: flight.row, run }),
            Some(births) => {
                let existed = run.filter(|position| births[position - shape.row(flight.row).start] <= flight.emitted);
                arriving.extend(existed.map(|position| Arriving { row: flight.row, run: position..position + 1 }));
            }
        };
        match &shape.delays {
            Delays::Uniform(_) => {
                while let Some(flight) = self.flights.front().filter(|flight| flight.due == step) {
                    arrive(flight, flight.next..flight.end);
                    self.flights.pop_front();
                }
            }
            Delays::Each { steps, .. } => {
                let (steps, padded): (&[u16], _) = (steps, steps.padded());
                self.flights.retain_mut(|flight| {
                    if flight.due == step {
                        let (first, delay) = (flight.next, steps[flight.next]);
                        flight.next += kernel::leading(&padded[first..], flight.end - first, delay);
                        // The next run is most often due in the next step, and rows lie far apart in memory.
                        kernel::prefetch(padded, flight.next + 32);
                        flight.due = flight.emitted + steps.get(flight.next).map_or(0, |&delay| delay.into());
                        arrive(flight, first..flight.next);
                    }
                    flight.next < flight.end
                });
            }
        }
    }

    /// Replaces `arriving` by runs that hold at least what is due in this step, and leaves the spikes in flight.
    pub fn due(&self, step: Steps, arriving: &mut Vec<Arriving>) {
        arriving.clear();
        let due = self.flights.iter().filter(|flight| flight.due == step);
        arriving.extend(due.map(|flight| Arriving { row: flight.row, run: flight.next..flight.end }));
    }

    /// Forgets when synapses appeared, once no spike from before then is left.
    pub fn forget_births(&mut self) {
        let oldest = self.flights.front().map_or(Steps::MAX, |flight| flight.emitted);
        self.stripe.births.retain(|_, births| births.iter().any(|&birth| birth > oldest));
    }
}
