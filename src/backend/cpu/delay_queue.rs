//! What spikes in flight will send, sorted by the step in which it arrives.
//!
//! With a delay for each synapse, a spike reaches a little of its row in each of many steps, and would wait for memory
//! each time. If what it sends cannot change on the way, its row is instead read once, in order, as the spike sets out.
//! Every target still receives the same amounts in the same order.

use std::collections::VecDeque;

use super::flights::Flight;
use super::kernel::{self, Lists, Prefetcher, Queue, SPAN};
use crate::base::{Real, Steps};

/// A partition's delay queues take no more than about this. In a burst, further spikes wait in flight.
const MOST_BYTES: usize = 48 << 20;
/// Each step of arrival takes a queue, however little arrives in it.
const LONGEST_WAIT: usize = 1024;
/// The queues of so many steps are fetched before spikes are enqueued.
const BUSY_STEPS: usize = 64;

/// The queues that a partition's delay queues share. The latest to be emptied is filled next, while it is in the cache.
#[derive(Default)]
pub(super) struct QueuePool<T> {
    queues: Vec<Queue<T>>,
    lent: usize,
}

impl<T: Real> QueuePool<T> {
    fn lend(&mut self) -> Queue<T> {
        self.lent += 1;
        self.queues.pop().unwrap_or_default()
    }

    /// Counts afresh, since a delay queue that is dropped returns nothing.
    pub fn recount<'a>(&mut self, delay_queues: impl Iterator<Item = &'a DelayQueue<T>>) {
        self.lent = delay_queues.flat_map(|delay_queue| &delay_queue.steps).map(|step| step.queues().count()).sum();
    }
}

/// What arrives in one step.
#[derive(Clone, Default)]
struct Arrivals<T> {
    full: Vec<Queue<T>>,
    last: Option<Queue<T>>,
}

impl<T: Real> Arrivals<T> {
    fn queues(&self) -> impl Iterator<Item = &Queue<T>> {
        self.full.iter().chain(&self.last)
    }

    #[inline(always)]
    fn with_room(&mut self, pool: &mut QueuePool<T>) -> &mut Queue<T> {
        if self.last.as_ref().is_none_or(Queue::is_full) {
            self.extend(pool);
        }
        self.last.as_mut().expect("just extended")
    }

    #[inline(never)]
    fn extend(&mut self, pool: &mut QueuePool<T>) {
        self.full.extend(self.last.replace(pool.lend()));
    }
}

/// A spike whose sends are all in the delay queue.
#[derive(Clone)]
pub(super) struct Enqueued {
    pub emitted: Steps,
    pub row: u32,
    /// When it reaches its last synapse.
    ends: Steps,
}

/// What the synapses of a stripe send, and when. All is padded.
#[derive(Clone, Copy)]
pub(super) struct Sends<'a, T> {
    pub lists: Lists<'a, T, u16>,
    pub delays: &'a [u16],
    pub scale: T,
}

impl<T> Sends<'_, T> {
    #[inline(always)]
    fn prefetch(&self, first: usize) {
        self.lists.prefetch(first);
        kernel::prefetch(self.delays, first);
    }
}

#[derive(Clone, Default)]
pub(super) struct DelayQueue<T> {
    /// From the present step on.
    steps: VecDeque<Arrivals<T>>,
    /// Oldest first. An edit makes the delay queue anew from these.
    pub enqueued: VecDeque<Enqueued>,
}

impl<T: Real> DelayQueue<T> {
    /// Takes over the oldest flights, as far as there is room.
    pub fn enqueue(&mut self, flights: &mut VecDeque<Flight>, sends: Sends<T>, now: Steps, pool: &mut QueuePool<T>) {
        if flights.is_empty() {
            return;
        }
        let (waiting, before): (&[Flight], _) = (flights.make_contiguous(), self.enqueued.len());
        let DelayQueue { steps, enqueued } = self;
        steps.iter().take(BUSY_STEPS).flat_map(|step| &step.last).for_each(Queue::prefetch_end);
        kernel::vectorised(
            #[inline(always)]
            move || {
                let mut prefetcher = Prefetcher::new(waiting.iter().map(|flight| flight.rest.clone()));
                for &Flight { emitted, row, ref rest, .. } in waiting {
                    let wait = |position: usize| (emitted + Steps::from(sends.delays[position]) - now) as usize;
                    let longest = wait(rest.end - 1);
                    if longest > LONGEST_WAIT || pool.lent * Queue::<T>::BYTES >= MOST_BYTES {
                        return;
                    }
                    if longest >= steps.len() {
                        steps.resize_with(longest + 1, Arrivals::default);
                    }
                    for first in rest.clone().step_by(SPAN) {
                        let span = first..rest.end.min(first + SPAN);
                        prefetcher.advance(span.len(), |first| sends.prefetch(first));
                        for piece in kernel::pieces(sends.delays, span) {
                            steps[wait(piece.start)].with_room(pool).push(sends.lists, piece, sends.scale);
                        }
                    }
                    enqueued.push_back(Enqueued { emitted, row, ends: now + longest as Steps });
                }
            },
        );
        flights.drain(..self.enqueued.len() - before);
    }

    /// Adds what arrives now. Call it in every step while anything is enqueued.
    pub fn deliver(&mut self, targets: &mut [T], now: Steps, pool: &mut QueuePool<T>) {
        let Some(mut arrivals) = self.steps.pop_front() else { return };
        let mut queues = arrivals.full.drain(..).chain(arrivals.last.take()).peekable();
        queues.peek().inspect(|first| first.prefetch());
        while let Some(mut queue) = queues.next() {
            queues.peek().inspect(|next| next.prefetch());
            queue.empty_into(targets);
            pool.queues.push(queue);
            pool.lent -= 1;
        }
        drop(queues);
        self.steps.push_back(arrivals);
        while self.enqueued.pop_front_if(|spike| spike.ends <= now).is_some() {}
    }
}
