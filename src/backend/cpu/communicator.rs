//! How partitions hand each other spikes and columns, and how their threads wait for each other.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};
use std::task::Poll;
use std::thread;
use std::time::{Duration, Instant};

use crate::backend::Spike;
use crate::base::Ranks;

/// A step takes microseconds, so a thread first spins. It then yields, which hands a shared core to the thread that
/// it waits for, and at last sleeps, so that a waiting pool costs a busy machine nothing.
const SPINS: u32 = 1500;
const YIELDING: Duration = Duration::from_micros(500);

/// Keeps what different threads write on different cache lines.
#[derive(Default)]
#[repr(align(128))]
pub(super) struct CachePadded<T>(pub T);

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A count that only rises, and that threads can wait for.
#[derive(Default)]
pub(super) struct Counter {
    count: CachePadded<AtomicU64>,
    sleepers: AtomicUsize,
    mutex: Mutex<()>,
    condvar: Condvar,
}

impl Counter {
    pub fn get(&self) -> u64 {
        self.count.0.load(SeqCst)
    }

    pub fn add(&self, amount: u64) {
        self.count.0.fetch_add(amount, SeqCst);
        if self.sleepers.load(SeqCst) > 0 {
            drop(lock(&self.mutex));
            self.condvar.notify_all();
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
        drop(self.condvar.wait_while(lock(&self.mutex), |()| self.get() < until));
        self.sleepers.fetch_sub(1, SeqCst);
    }
}

#[derive(Default)]
pub(super) struct Message<T> {
    pub spikes: Vec<Spike>,
    /// Each with the index of its first neuron.
    pub columns: Vec<(usize, Vec<T>)>,
    /// What each of its targets' synapses put out to each third neuron.
    pub shares: Vec<(u32, f64)>,
}

impl<T> Message<T> {
    /// Keeps the room that it has.
    pub fn clear(&mut self) {
        self.spikes.clear();
        for (first, values) in &mut self.columns {
            *first = 0;
            values.clear();
        }
        self.shares.clear();
    }
}

#[derive(Default)]
pub(super) struct Mailbox<T>(CachePadded<RwLock<Message<T>>>);

impl<T> Mailbox<T> {
    pub fn read(&self) -> RwLockReadGuard<'_, Message<T>> {
        self.0.0.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// Its message, emptied.
    pub fn rewrite(&self) -> RwLockWriteGuard<'_, Message<T>> {
        let mut message = self.0.0.write().unwrap_or_else(PoisonError::into_inner);
        message.clear();
        message
    }
}

/// Where the partitions of one process find all messages.
pub(super) struct Mailboxes<T> {
    pub ranks: Ranks,
    /// By partition. Its two are used in turn, so that one can be filled while the other is still being read.
    pub local: Vec<[Mailbox<T>; 2]>,
    /// By rank, the messages of all its partitions as one. This rank's is not used.
    pub remote: Vec<Mailbox<T>>,
}

impl<T: Default> Mailboxes<T> {
    pub fn new(ranks: Ranks, partitions: usize) -> Self {
        let remote = (0..ranks.count()).map(|_| Mailbox::default()).collect();
        Mailboxes { ranks, local: (0..partitions).map(|_| Default::default()).collect(), remote }
    }
}

/// A partition's link to the others.
pub(super) struct Communicator<'a, T> {
    mailboxes: &'a Mailboxes<T>,
    place: usize,
    turn: usize,
}

impl<'a, T> Communicator<'a, T> {
    pub fn new(mailboxes: &'a Mailboxes<T>, place: usize) -> Self {
        Communicator { mailboxes, place, turn: 0 }
    }

    pub fn is_alone(&self) -> bool {
        self.mailboxes.local.len() == 1 && self.mailboxes.remote.len() == 1
    }

    /// Posts this partition's message, and reads everyone's in the order of their neurons. In between it pauses once, so that
    /// its thread can bring its other partitions as far, and then wait for the other threads and ranks.
    pub async fn exchange(&mut self, post: impl FnOnce(&mut Message<T>), mut read: impl FnMut(&Message<T>)) {
        let Mailboxes { ranks, local, remote } = self.mailboxes;
        post(&mut local[self.place][self.turn].rewrite());
        let mut has_paused = false;
        std::future::poll_fn(
            |_| if std::mem::replace(&mut has_paused, true) { Poll::Ready(()) } else { Poll::Pending },
        )
        .await;
        let (before, after) = (&remote[..ranks.place()], &remote[ranks.place() + 1..]);
        for mailbox in before.iter().chain(local.iter().map(|both| &both[self.turn])).chain(after) {
            read(&mailbox.read());
        }
        self.turn ^= 1;
    }
}
