//! What spikes in flight will send, sorted by the step in which it arrives.
//!
//! With a delay for each synapse, a spike reaches a little of its row in each of many steps, and would wait for memory
//! each time. If what it sends cannot change on the way, its row is instead read once, in order, as the spike sets out.
//! Every target still receives the same amounts in the same order.

use std::collections::VecDeque;

use super::flights::Flight;
use crate::kernel::{self, Lists, Queue, Scout};
use crate::maths::Real;
use crate::units::Steps;

/// A shard's timetables take no more than about this. In a burst, further spikes wait in flight.
const MOST_BYTES: usize = 48 << 20;

/// The queues that a shard's timetables share. The latest to be emptied is filled next, while it is in the cache.
#[derive(Clone, Default)]
pub(super) struct Spares<T> {
    queues: Vec<Queue<T>>,
    lent: usize,
}

impl<T: Real> Spares<T> {
    fn lend(&mut self) -> Queue<T> {
        self.lent += 1;
        self.queues.pop().unwrap_or_default()
    }

    /// Counts afresh, since a timetable that is dropped returns nothing.
    pub fn recount<'a>(&mut self, timetables: impl Iterator<Item = &'a Timetable<T>>) {
        self.lent = timetables.flat_map(|timetable| &timetable.steps).map(|step| step.queues().count()).sum();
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
    fn with_room(&mut self, spares: &mut Spares<T>) -> &mut Queue<T> {
        if self.last.as_ref().is_none_or(Queue::is_full) {
            self.extend(spares);
        }
        self.last.as_mut().expect("just extended")
    }

    #[inline(never)]
    fn extend(&mut self, spares: &mut Spares<T>) {
        self.full.extend(self.last.replace(spares.lend()));
    }
}

#[derive(Clone, Default)]
pub(super) struct Timetable<T> {
    /// From the present step on.
    steps: VecDeque<Arrivals<T>>,
    /// Oldest first, and each due when it reaches its last synapse. An edit makes the timetable anew from these.
    pub booked: VecDeque<Flight>,
}

impl<T: Real> Timetable<T> {
    /// Takes over the oldest flights, as far as there is room. `delays` are padded.
    pub fn book(
        &mut self,
        flights: &mut VecDeque<Flight>,
        (lists, delays, scale): (Lists<T, u16>, &[u16], T),
        now: Steps,
        spares: &mut Spares<T>,
    ) {
        let (waiting, before): (&[Flight], _) = (flights.make_contiguous(), self.booked.len());
        let Timetable { steps, booked } = self;
        if !waiting.is_empty() {
            steps.iter().flat_map(|step| &step.last).for_each(Queue::prefetch_end);
        }
        kernel::vectorised(
            #[inline(always)]
            move || {
                let fetch = |first: usize| (lists.prefetch(first), kernel::prefetch(delays, first)).1;
                let mut scout = Scout::new(waiting.iter().map(|flight| flight.rest.clone()));
                for flight in waiting {
                    if spares.lent * Queue::<T>::BYTES >= MOST_BYTES {
                        return;
                    }
                    let due = flight.emitted + Steps::from(delays[flight.rest.end - 1]);
                    if (due - now) as usize >= steps.len() {
                        steps.resize_with((due - now) as usize + 1, Arrivals::default);
                    }
                    for first in flight.rest.clone().step_by(64) {
                        let span = first..flight.rest.end.min(first + 64);
                        scout.advance(span.len(), fetch);
                        for piece in kernel::pieces(delays, span) {
                            let wait = (flight.emitted + Steps::from(delays[piece.start]) - now) as usize;
                            steps[wait].with_room(spares).push(lists, piece, scale);
                        }
                    }
                    booked.push_back(Flight { due, ..flight.clone() });
                }
            },
        );
        flights.drain(..self.booked.len() - before);
    }

    /// Adds what arrives now. Call it in every step while anything is booked.
    pub fn deliver(&mut self, targets: &mut [T], now: Steps, spares: &mut Spares<T>) {
        let Some(mut arrivals) = self.steps.pop_front() else { return };
        let mut queues = arrivals.full.drain(..).chain(arrivals.last.take()).peekable();
        queues.peek().inspect(|first| first.prefetch());
        while let Some(mut queue) = queues.next() {
            queues.peek().inspect(|next| next.prefetch());
            queue.empty_into(targets);
            spares.queues.push(queue);
            spares.lent -= 1;
        }
        drop(queues);
        self.steps.push_back(arrivals);
        while self.booked.pop_front_if(|flight| flight.due <= now).is_some() {}
    }
}
