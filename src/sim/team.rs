//! The threads of one network. They live as long as it does, and share out its shards.
//!
//! A shard's steps are a future that pauses at each meeting, so any number of the threads can run all the shards.

use std::pin::pin;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Waker};
use std::thread::{self, JoinHandle};
use std::time::Instant;

use super::meeting::{Apart, Boxes, Counter, Seat, lock};
use super::pace::Pace;
use super::shard::Shard;
use crate::base::diagnostic::Diagnostic;
use crate::base::maths::Real;
use crate::base::units::Steps;

#[derive(Clone, Copy)]
struct Order {
    steps: Steps,
    /// How many threads carry it out.
    threads: usize,
    /// The count of arrivals before its first meeting.
    arrivals: u64,
}

struct Shared<T> {
    shards: Vec<Apart<Mutex<Shard<T>>>>,
    mail: Vec<Boxes<T>>,
    /// Each thread raises this when it comes to a meeting.
    arrivals: Counter,
    /// For each thread, how many orders it has been given.
    calls: Vec<Counter>,
    /// The latest, or `None` when the threads are dismissed.
    order: Mutex<Option<Order>>,
}

impl<T: Real> Shared<T> {
    fn serve(&self, thread: usize) {
        for call in 1.. {
            self.calls[thread].wait(call);
            let Some(order) = *lock(&self.order) else { return };
            self.carry_out(order, thread);
        }
    }

    fn carry_out(&self, Order { steps, threads, mut arrivals }: Order, thread: usize) {
        let _guard = AbortOnPanic;
        let places = || (thread..self.shards.len()).step_by(threads);
        let mut shards: Vec<_> = places().map(|place| lock(&self.shards[place].0)).collect();
        let seats = places().map(|place| Seat::new(&self.mail, place));
        let mut runs: Vec<_> =
            shards.iter_mut().zip(seats).map(|(shard, seat)| Box::pin(shard.advance(steps, seat))).collect();
        let mut meet = || {
            arrivals += threads as u64;
            self.arrivals.raise();
            self.arrivals.wait(arrivals);
        };
        // All shards have the same meetings, so they end together.
        let context = &mut Context::from_waker(Waker::noop());
        while runs.iter_mut().fold(false, |pauses, run| pauses | run.as_mut().poll(context).is_pending()) {
            meet();
        }
        drop(runs);
        drop(shards);
        meet();
    }
}

/// A bug in one thread must not leave the others waiting for ever.
struct AbortOnPanic;

impl Drop for AbortOnPanic {
    fn drop(&mut self) {
        if thread::panicking() {
            std::process::abort();
        }
    }
}

/// The caller's own thread is the first of the team.
pub(super) struct Team<T: Real> {
    shared: Arc<Shared<T>>,
    workers: Vec<JoinHandle<()>>,
    pace: Pace,
}

impl<T: Real> Team<T> {
    pub fn new(shard: Shard<T>, threads: usize) -> Result<Self, Diagnostic> {
        let shared = Arc::new(Shared {
            shards: (0..threads).map(|_| Apart(Mutex::new(shard.clone()))).collect(),
            mail: (0..threads).map(|_| Default::default()).collect(),
            arrivals: Counter::default(),
            calls: (0..threads).map(|_| Counter::default()).collect(),
            order: Mutex::new(None),
        });
        let mut team = Team { shared, workers: Vec::new(), pace: Pace::new(threads) };
        for thread in 1..threads {
            let shared = team.shared.clone();
            team.workers.push(thread::Builder::new().spawn(move || shared.serve(thread)).map_err(|error| {
                Diagnostic::error(format!("cannot start {threads} threads: {error}"))
                    .help("ask for fewer with `--threads`")
            })?);
        }
        Ok(team)
    }

    pub fn size(&self) -> usize {
        self.shared.shards.len()
    }

    /// The shards, one at a time. The workers are idle whenever the caller has the team.
    pub fn shards(&self) -> impl Iterator<Item = MutexGuard<'_, Shard<T>>> {
        self.shared.shards.iter().map(|shard| lock(&shard.0))
    }

    pub fn advance(&mut self, mut steps: Steps) {
        if let [shard] = &self.shared.shards[..] {
            let mut shard = lock(&shard.0);
            let run = pin!(shard.advance(steps, Seat::new(&self.shared.mail, 0)));
            return assert!(run.poll(&mut Context::from_waker(Waker::noop())).is_ready(), "a lone shard never pauses");
        }
        if steps == 0 {
            self.run(0);
        }
        while steps > 0 {
            let (slice, start) = (steps.min(self.pace.slice()), Instant::now());
            self.run(slice);
            self.pace.record(slice, start.elapsed().as_secs_f64());
            steps -= slice;
        }
    }

    fn run(&self, steps: Steps) {
        let order = Order { steps, threads: self.pace.threads(), arrivals: self.shared.arrivals.get() };
        *lock(&self.shared.order) = Some(order);
        self.shared.calls[1..order.threads].iter().for_each(Counter::raise);
        self.shared.carry_out(order, 0);
    }
}

impl<T: Real> Drop for Team<T> {
    fn drop(&mut self) {
        *lock(&self.shared.order) = None;
        self.shared.calls.iter().for_each(Counter::raise);
        self.workers.drain(..).for_each(|worker| drop(worker.join()));
    }
}
