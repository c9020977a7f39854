//! How shards hand each other spikes and columns, and how their threads wait for each other.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError, RwLock};
use std::task::Poll;
use std::thread;
use std::time::{Duration, Instant};

use super::Spike;

/// A step takes microseconds, so a thread first spins. It then yields, which hands a shared core to the thread that
/// it waits for, and at last sleeps, so that a waiting team costs a busy machine nothing.
const SPINS: u32 = 1500;
const YIELDING: Duration = Duration::from_micros(500);

/// Keeps what different threads write on different cache lines.
#[derive(Default)]
#[repr(align(128))]
pub(super) struct Apart<T>(pub T);

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A count that only rises, and that threads can wait for.
#[derive(Default)]
pub(super) struct Counter {
    count: Apart<AtomicU64>,
    sleepers: AtomicUsize,
    bed: Mutex<()>,
    alarm: Condvar,
}

impl Counter {
    pub fn get(&self) -> u64 {
        self.count.0.load(SeqCst)
    }

    pub fn raise(&self) {
        self.count.0.fetch_add(1, SeqCst);
        if self.sleepers.load(SeqCst) > 0 {
            drop(lock(&self.bed));
            self.alarm.notify_all();
        }
    }

    pub fn wait(&self, until: u64) {
        for _ in 0..SPINS {
            if self.get() >= until {
                return;
            }
            std::hint::spin_loop();
        }
        let start = Instant::now();
        while start.elapsed() < YIELDING {
            if self.get() >= until {
                return;
            }
            thread::yield_now();
        }
        self.sleepers.fetch_add(1, SeqCst);
        drop(self.alarm.wait_while(lock(&self.bed), |()| self.get() < until));
        self.sleepers.fetch_sub(1, SeqCst);
    }
}

#[derive(Default)]
pub(super) struct Mail<T> {
    pub spikes: Vec<Spike>,
    /// Each with the index of its first neuron.
    pub columns: Vec<(usize, Vec<T>)>,
}

/// A shard's two boxes are used in turn, so that one can be filled while the other is still being read.
pub(super) type Boxes<T> = [Apart<RwLock<Mail<T>>>; 2];

/// A shard's place among the others.
pub(super) struct Seat<'a, T> {
    mail: &'a [Boxes<T>],
    place: usize,
    turn: usize,
}

impl<'a, T> Seat<'a, T> {
    pub fn new(mail: &'a [Boxes<T>], place: usize) -> Self {
        Seat { mail, place, turn: 0 }
    }

    pub fn is_alone(&self) -> bool {
        self.mail.len() == 1
    }

    /// Posts this shard's mail, and reads everyone's in the order of their places. In between it pauses once, so that
    /// its thread can bring its other shards as far, and then wait for the other threads.
    pub async fn exchange(&mut self, post: impl FnOnce(&mut Mail<T>), mut read: impl FnMut(&Mail<T>)) {
        post(&mut self.mail[self.place][self.turn].0.write().unwrap_or_else(PoisonError::into_inner));
        let mut has_paused = false;
        std::future::poll_fn(
            |_| if std::mem::replace(&mut has_paused, true) { Poll::Ready(()) } else { Poll::Pending },
        )
        .await;
        self.mail.iter().for_each(|boxes| read(&boxes[self.turn].0.read().unwrap_or_else(PoisonError::into_inner)));
        self.turn ^= 1;
    }
}
