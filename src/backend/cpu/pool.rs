//! The threads of one network. They live as long as it does, and share out its partitions.
//!
//! A partition's steps are a future that pauses wherever it waits for the others, so any number of the threads can run all the partitions.

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Waker};
use std::thread::{self, JoinHandle};
use std::time::Instant;

use super::communicator::{CachePadded, Communicator, Counter, Mailboxes, lock};
use super::partition::Partition;
use super::relay::relay;
use super::tuner::Tuner;
use crate::backend::Traffic;
use crate::base::{Diagnostic, Ranks, Real, Result, Steps};

#[derive(Clone, Copy)]
struct Order {
    steps: Steps,
    /// How many threads carry it out.
    threads: usize,
    /// The count of arrivals before its first barrier.
    arrivals: u64,
}

struct Shared<T> {
    partitions: Vec<CachePadded<Mutex<Partition<T>>>>,
    mailboxes: Mailboxes<T>,
    /// Since it was last taken.
    traffic: Mutex<Traffic>,
    /// Each thread raises this when it comes to a barrier.
    arrivals: Counter,
    /// For each thread, how many orders it has been given.
    calls: Vec<Counter>,
    /// The latest, or `None` when the threads are dismissed.
    order: Mutex<Option<Order>>,
    has_panicked: AtomicBool,
    /// The first panic of any thread, until the caller's thread takes it up.
    panic: Mutex<Option<Box<dyn Any + Send>>>,
}

impl<T: Real> Shared<T> {
    fn serve(&self, thread: usize) {
        for call in 1.. {
            self.calls[thread].wait(call);
            let Some(order) = *lock(&self.order) else { return };
            self.carry_out(order, thread);
        }
    }

    /// A panic in one thread must not leave the others waiting for ever, so it opens every barrier from then on.
    fn carry_out(&self, order: Order, thread: usize) {
        if let Err(panic) = panic::catch_unwind(AssertUnwindSafe(|| self.run_partitions(order, thread))) {
            lock(&self.panic).get_or_insert(panic);
            self.has_panicked.store(true, SeqCst);
            self.arrivals.add(u64::MAX >> 16);
        }
    }

    fn run_partitions(&self, Order { steps, threads, mut arrivals }: Order, thread: usize) {
        let places = || (thread..self.partitions.len()).step_by(threads);
        let mut partitions: Vec<_> = places().map(|place| lock(&self.partitions[place].0)).collect();
        let communicators = places().map(|place| Communicator::new(&self.mailboxes, place));
        let mut runs: Vec<_> =
            partitions.iter_mut().zip(communicators).map(|(own, it)| Box::pin(own.advance(steps, it))).collect();
        let mut barrier = || {
            arrivals += threads as u64;
            self.arrivals.add(1);
            self.arrivals.wait(arrivals);
        };
        // All partitions pause at the same points, so they end together.
        let context = &mut Context::from_waker(Waker::noop());
        let mut turn = 0;
        while runs.iter_mut().fold(false, |pauses, run| pauses | run.as_mut().poll(context).is_pending()) {
            barrier();
            if !self.mailboxes.ranks.is_alone() {
                // Only the caller's thread may speak to the other ranks.
                if thread == 0 && !self.has_panicked.load(SeqCst) {
                    lock(&self.traffic).add(relay(&self.mailboxes, turn));
                }
                turn ^= 1;
                barrier();
            }
            if self.has_panicked.load(SeqCst) {
                return;
            }
        }
        drop(runs);
        drop(partitions);
        barrier();
    }
}

/// The caller's own thread is the first of the pool.
pub(super) struct ThreadPool<T: Real> {
    shared: Arc<Shared<T>>,
    workers: Vec<JoinHandle<()>>,
    tuner: Tuner,
}

impl<T: Real> ThreadPool<T> {
    pub fn new(partitions: Vec<Partition<T>>, ranks: Ranks) -> Result<Self> {
        let threads = partitions.len();
        let shared = Arc::new(Shared {
            partitions: partitions.into_iter().map(|partition| CachePadded(Mutex::new(partition))).collect(),
            mailboxes: Mailboxes::new(ranks, threads),
            traffic: Mutex::default(),
            arrivals: Counter::default(),
            calls: (0..threads).map(|_| Counter::default()).collect(),
            order: Mutex::new(None),
            has_panicked: AtomicBool::new(false),
            panic: Mutex::new(None),
        });
        let mut pool = ThreadPool { shared, workers: Vec::new(), tuner: Tuner::new(threads) };
        for thread in 1..threads {
            let shared = pool.shared.clone();
            pool.workers.push(thread::Builder::new().spawn(move || shared.serve(thread)).map_err(|error| {
                Diagnostic::error(format!("cannot start {threads} threads: {error}"))
                    .help("ask for fewer with `--threads`")
            })?);
        }
        Ok(pool)
    }

    pub fn size(&self) -> usize {
        self.shared.partitions.len()
    }

    /// The partitions, one at a time. The workers are idle whenever the caller has the pool.
    pub fn partitions(&self) -> impl Iterator<Item = MutexGuard<'_, Partition<T>>> {
        self.shared.partitions.iter().map(|partition| lock(&partition.0))
    }

    pub fn first(&self) -> MutexGuard<'_, Partition<T>> {
        lock(&self.shared.partitions[0].0)
    }

    pub fn take_traffic(&self) -> Traffic {
        std::mem::take(&mut lock(&self.shared.traffic))
    }

    pub fn advance(&mut self, mut steps: Steps) {
        // The tuner would cut the steps into other slices on each rank, and each slice ends in an exchange.
        if !self.shared.mailboxes.ranks.is_alone() {
            return self.run(steps);
        }
        if let [partition] = &self.shared.partitions[..] {
            let mut partition = lock(&partition.0);
            let run = pin!(partition.advance(steps, Communicator::new(&self.shared.mailboxes, 0)));
            return assert!(
                run.poll(&mut Context::from_waker(Waker::noop())).is_ready(),
                "a lone partition never pauses"
            );
        }
        if steps == 0 {
            self.run(0);
        }
        while steps > 0 {
            let (slice, start) = (steps.min(self.tuner.slice()), Instant::now());
            self.run(slice);
            self.tuner.record(slice, start.elapsed().as_secs_f64());
            steps -= slice;
        }
    }

    fn run(&self, steps: Steps) {
        let order = Order { steps, threads: self.tuner.threads(), arrivals: self.shared.arrivals.get() };
        *lock(&self.shared.order) = Some(order);
        self.shared.calls[1..order.threads].iter().for_each(|calls| calls.add(1));
        self.shared.carry_out(order, 0);
        if self.shared.has_panicked.load(SeqCst) {
            panic::resume_unwind(
                lock(&self.shared.panic).take().unwrap_or_else(|| Box::new("an earlier step has panicked")),
            );
        }
    }
}

impl<T: Real> Drop for ThreadPool<T> {
    fn drop(&mut self) {
        *lock(&self.shared.order) = None;
        self.shared.calls.iter().for_each(|calls| calls.add(1));
        self.workers.drain(..).for_each(|worker| drop(worker.join()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Grid;
    use crate::ir::PopulationId;
    use crate::plan::{Phase, Plan};

    #[test]
    fn a_panic_in_any_one_thread_reaches_the_caller() {
        for broken in 0..3 {
            let partition = |k: usize| {
                let mut partition = Partition::<f64>::new(Grid { dt: 0.1 }, [usize::from(k != broken), 0]);
                partition.plan = Arc::new(Plan { integrate: vec![Phase::Reset(PopulationId(0))], ..Plan::default() });
                partition
            };
            let mut pool = ThreadPool::new((0..3).map(partition).collect(), Ranks::ALONE).unwrap();
            assert!(panic::catch_unwind(AssertUnwindSafe(|| pool.advance(10))).is_err());
        }
    }
}
