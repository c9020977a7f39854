//! The threads of one network. They live as long as it does, and meet at a barrier.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, RwLock};
use std::thread::{self, JoinHandle};

use super::Spike;
use super::shard::Shard;
use crate::diagnostic::Diagnostic;
use crate::maths::Real;
use crate::units::Steps;

/// A step takes microseconds, so a thread first spins. It then yields, which hands a shared core to the thread that
/// it waits for, and at last sleeps, so that a waiting team costs a busy machine nothing.
const SPINS: u32 = 1500;
const YIELDS: u32 = 2000;

const DISMISSED: u64 = u64::MAX;

/// Keeps what different threads write on different cache lines.
#[derive(Default)]
#[repr(align(128))]
struct Apart<T>(T);

#[derive(Default)]
struct Barrier {
    /// Only ever rises: meeting `n` is complete when it reaches `n` times the number of threads.
    arrivals: Apart<AtomicU64>,
    sleepers: AtomicUsize,
    bed: Mutex<()>,
    alarm: Condvar,
}

impl Barrier {
    fn wait(&self, until: u64) {
        if self.arrivals.0.fetch_add(1, SeqCst) + 1 >= until {
            if self.sleepers.load(SeqCst) > 0 {
                drop(lock(&self.bed));
                self.alarm.notify_all();
            }
            return;
        }
        let is_complete = || self.arrivals.0.load(SeqCst) >= until;
        for attempt in 0..SPINS + YIELDS {
            if is_complete() {
                return;
            }
            if attempt < SPINS { std::hint::spin_loop() } else { thread::yield_now() }
        }
        self.sleepers.fetch_add(1, SeqCst);
        drop(self.alarm.wait_while(lock(&self.bed), |()| !is_complete()));
        self.sleepers.fetch_sub(1, SeqCst);
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[derive(Default)]
pub(super) struct Mail<T> {
    pub spikes: Vec<Spike>,
    /// Each with the index of its first neuron.
    pub columns: Vec<(usize, Vec<T>)>,
}

struct Shared<T> {
    shards: Vec<Apart<Mutex<Shard<T>>>>,
    /// Two boxes for each thread, used in turn, so that one can be filled while the other is still being read.
    mail: Vec<[Apart<RwLock<Mail<T>>>; 2]>,
    barrier: Barrier,
    /// How many steps to run next.
    order: AtomicU64,
}

/// A thread's place in the team.
pub(super) struct Seat<T> {
    shared: Arc<Shared<T>>,
    place: usize,
    meetings: u64,
}

impl<T: Real> Seat<T> {
    pub fn is_alone(&self) -> bool {
        self.shared.shards.len() == 1
    }

    fn meet(&mut self) {
        self.meetings += 1;
        if !self.is_alone() {
            self.shared.barrier.wait(self.meetings * self.shared.shards.len() as u64);
        }
    }

    /// Posts this thread's mail, waits for the others, and reads everyone's in the order of their places.
    pub fn exchange(&mut self, post: impl FnOnce(&mut Mail<T>), mut read: impl FnMut(&Mail<T>)) {
        let turn = (self.meetings % 2) as usize;
        post(&mut self.shared.mail[self.place][turn].0.write().unwrap_or_else(PoisonError::into_inner));
        self.meet();
        self.shared.mail.iter().for_each(|boxes| read(&boxes[turn].0.read().unwrap_or_else(PoisonError::into_inner)));
    }

    /// Waits for an order and carries it out. Returns false when dismissed.
    fn work(&mut self) -> bool {
        self.meet();
        let (shared, _guard) = (self.shared.clone(), AbortOnPanic(self.shared.shards.len() > 1));
        let steps = shared.order.load(SeqCst);
        if steps != DISMISSED {
            lock(&shared.shards[self.place].0).advance(steps, self);
            self.meet();
        }
        steps != DISMISSED
    }
}

/// A bug in one thread must not leave the others waiting for ever.
struct AbortOnPanic(bool);

impl Drop for AbortOnPanic {
    fn drop(&mut self) {
        if self.0 && thread::panicking() {
            std::process::abort();
        }
    }
}

/// The caller's own thread takes the first shard.
pub(super) struct Team<T: Real> {
    leader: Seat<T>,
    workers: Vec<JoinHandle<()>>,
}

impl<T: Real> Team<T> {
    pub fn new(shard: Shard<T>, threads: usize) -> Result<Self, Diagnostic> {
        let shared = Arc::new(Shared {
            shards: (0..threads).map(|_| Apart(Mutex::new(shard.clone()))).collect(),
            mail: (0..threads).map(|_| Default::default()).collect(),
            barrier: Barrier::default(),
            order: AtomicU64::new(0),
        });
        let seat = |place| Seat { shared: shared.clone(), place, meetings: 0 };
        let spawn = |mut seat: Seat<T>| thread::Builder::new().spawn(move || while seat.work() {});
        let workers = (1..threads).map(seat).map(spawn).collect::<Result<_, _>>().map_err(|error| {
            Diagnostic::error(format!("cannot start {threads} threads: {error}")).help("ask for fewer with `--threads`")
        })?;
        Ok(Team { leader: seat(0), workers })
    }

    pub fn size(&self) -> usize {
        self.leader.shared.shards.len()
    }

    /// The shards, one at a time. The workers are idle whenever the caller has the team.
    pub fn shards(&self) -> impl Iterator<Item = MutexGuard<'_, Shard<T>>> {
        self.leader.shared.shards.iter().map(|shard| lock(&shard.0))
    }

    pub fn advance(&mut self, steps: Steps) {
        self.leader.shared.order.store(steps, SeqCst);
        self.leader.work();
    }
}

impl<T: Real> Drop for Team<T> {
    fn drop(&mut self) {
        self.advance(DISMISSED);
        self.workers.drain(..).for_each(|worker| drop(worker.join()));
    }
}
