//! What spikes in flight will send, sorted by the step in which it arrives.
//!
//! With a delay for each synapse, a spike reaches a little of its row in each of many steps, and would wait for memory
//! each time. If what it sends cannot change on the way, its row is instead read once, in order, as the spike sets out.
//! Every target still receives the same amounts in the same order.

use std::collections::VecDeque;

use super::flights::Flight;
use crate::backend::cpu::kernel::{self, Lists, Queue, SPAN, Scout};
use crate::base::maths::Real;
use crate::base::units::Steps;

/// A shard's timetables take no more than about this. In a burst, further spikes wait in flight.
const MOST_BYTES: usize = 48 << 20;
/// Each step of arrival takes a queue, however little arrives in it.
const LONGEST_WAIT: usize = 1024;
/// The queues of so many steps are fetched before spikes are booked.
const BUSY_STEPS: usize = 64;

/// The queues that a shard's timetables share. The latest to be emptied is filled next, while it is in the cache.
#[derive(Default)]
pub(super) struct Spares<T> {
    queues: Vec<Queue<T>>,
    lent: usize,
}

/// A snapshot needs no empty queues.
impl<T> Clone for Spares<T> {
    fn clone(&self) -> Self {
        Spares { queues: Vec::new(), lent: self.lent }
    }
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

/// A spike whose sends are all in the timetable.
#[derive(Clone)]
pub(super) struct Booked {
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
pub(super) struct Timetable<T> {
    /// From the present step on.
    steps: VecDeque<Arrivals<T>>,
    /// Oldest first. An edit makes the timetable anew from these.
    pub booked: VecDeque<Booked>,
}

impl<T: Real> Timetable<T> {
    /// Takes over the oldest flights, as far as there is room.
    pub fn book(&mut self, flights: &mut VecDeque<Flight>, sends: Sends<T>, now: Steps, spares: &mut Spares<T>) {
        if flights.is_empty() {
            return;
        }
        let (waiting, before): (&[Flight], _) = (flights.make_contiguous(), self.booked.len());
        let Timetable { steps, booked } = self;
        steps.iter().take(BUSY_STEPS).flat_map(|step| &step.last).for_each(Queue::prefetch_end);
        kernel::vectorised(
            #[inline(always)]
            move || {
                let mut scout = Scout::new(waiting.iter().map(|flight| flight.rest.clone()));
                for &Flight { emitted, row, ref rest, .. } in waiting {
                    let wait = |position: usize| (emitted + Steps::from(sends.delays[position]) - now) as usize;
                    let longest = wait(rest.end - 1);
                    if longest > LONGEST_WAIT || spares.lent * Queue::<T>::BYTES >= MOST_BYTES {
                        return;
                    }
                    if longest >= steps.len() {
                        steps.resize_with(longest + 1, Arrivals::default);
                    }
                    for first in rest.clone().step_by(SPAN) {
                        let span = first..rest.end.min(first + SPAN);
                        scout.advance(span.len(), |first| sends.prefetch(first));
                        for piece in kernel::pieces(sends.delays, span) {
                            steps[wait(piece.start)].with_room(spares).push(sends.lists, piece, sends.scale);
                        }
                    }
                    booked.push_back(Booked { emitted, row, ends: now + longest as Steps });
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
        while self.booked.pop_front_if(|spike| spike.ends <= now).is_some() {}
    }
}
