//! How ranks meet, so that none is left waiting for one that has failed.
//!
//! Every collective call begins with an exchange of *envelopes*, which have one size. An envelope names the place in the code
//! that it comes from, and holds a short message whole. A rank that has failed goes straight to the end of
//! [`Ranks::together`], and sends an envelope that says so. The others get that wherever they are, and give up too.

use std::any::Any;
use std::panic::{self, AssertUnwindSafe, Location};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Ranks;
use crate::base::{Diagnostic, Result};

/// What is needed of a library that passes messages. Lists are by rank.
pub trait Link: Sync {
    /// Fills `all` with each rank's `own`, which have one length.
    fn all_gather(&self, own: &[u8], all: &mut [u8]);

    /// Sends bytes to each rank, and receives from each as many as there is room for. Both ends know the lengths.
    fn trade(&self, outgoing: &[&[u8]], incoming: Vec<&mut [u8]>);

    /// Ends the use of the library.
    fn close(&self);
}

pub struct World {
    pub place: usize,
    pub count: usize,
    pub link: Box<dyn Link>,
    pub has_parted: AtomicBool,
}

#[derive(Clone, Copy, Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Envelope {
    occasion: u64,
    bytes: u64,
    /// The message, if it fits. This has room for about a hundred spikes.
    contents: [u64; 30],
}

/// The occasions that are no place in the code.
const DONE: u64 = 0;
const FAILED: u64 = 1;
const EXPLAINING: u64 = 2;

/// Unwinds a rank that has heard of an error in the middle of its work. All ranks know of it already.
struct Heard(Diagnostic);

const BUG: &str = "this is a bug in exprun; please report it with the experiment";

pub fn encode(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::new();
    ciborium::into_writer(value, &mut bytes).expect("plain data can be written to memory");
    bytes
}

pub fn decode<V: DeserializeOwned>(bytes: &[u8]) -> V {
    ciborium::from_reader(bytes).expect("all ranks run one program")
}

fn occasion(place: &Location) -> u64 {
    (place.file().len() as u64) << 48 | u64::from(place.line()) << 16 | u64::from(place.column())
}

impl World {
    /// Gives each rank's message, by rank; or the error of the first rank that has failed.
    fn meet<V: Pod>(&self, occasion: u64, own: Result<&[V], &Diagnostic>) -> Result<Vec<Vec<V>>> {
        let bytes: &[u8] = cast_slice(own.unwrap_or_default());
        let occasion = if own.is_ok() { occasion } else { FAILED };
        let mut envelope = Envelope { occasion, bytes: bytes.len() as u64, contents: [0; 30] };
        let fits = |envelope: &Envelope| envelope.bytes as usize <= size_of_val(&envelope.contents);
        if fits(&envelope) {
            cast_slice_mut(&mut envelope.contents)[..bytes.len()].copy_from_slice(bytes);
        }
        let mut all = vec![envelope; self.count];
        self.link.all_gather(bytemuck::bytes_of(&envelope), cast_slice_mut(&mut all));
        if let Some(rank) = all.iter().position(|it| it.occasion == FAILED) {
            let why = own.err().filter(|_| rank == self.place).map(encode).unwrap_or_default();
            let mut error: Diagnostic = decode(&self.meet(EXPLAINING, Ok(&why[..]))?[rank]);
            if rank > 0 {
                error.message += &format!(" (on rank {rank})");
            }
            return Err(error);
        } else if all.iter().any(|it| it.occasion != occasion) {
            return Err(Diagnostic::error("the ranks are not doing the same thing")
                .help(format!("give all the same command and the same build; if they have that, {BUG}")));
        }
        let mut messages = Vec::from_iter(all.iter().map(|it| vec![V::zeroed(); it.bytes as usize / size_of::<V>()]));
        let mut incoming = Vec::from_iter(messages.iter_mut().map(|message| cast_slice_mut::<V, u8>(message)));
        for (rank, room) in incoming.iter_mut().enumerate() {
            if rank == self.place {
                std::mem::take(room).copy_from_slice(bytes);
            } else if fits(&all[rank]) {
                let room = std::mem::take(room);
                room.copy_from_slice(&cast_slice(&all[rank].contents)[..room.len()]);
            }
        }
        if !all.iter().all(fits) {
            let to_rank = |rank: usize| if rank == self.place || fits(&envelope) { &[][..] } else { bytes };
            self.link.trade(&Vec::from_iter((0..self.count).map(to_rank)), incoming);
        }
        Ok(messages)
    }

    pub fn gather<V: Pod>(&self, place: &Location, own: &[V]) -> Vec<Vec<V>> {
        self.meet(occasion(place), Ok(own)).unwrap_or_else(|error| panic::resume_unwind(Box::new(Heard(error))))
    }

    pub fn swap<V: Pod>(&self, place: &Location, mut outgoing: Vec<Vec<V>>) -> Vec<Vec<V>> {
        self.gather::<u8>(place, &[]);
        let kept = std::mem::take(&mut outgoing[self.place]);
        let lengths = Vec::from_iter(outgoing.iter().map(|list| vec![list.len()]));
        let lengths = self.trade(&lengths, vec![1; self.count]).concat();
        let mut incoming = self.trade(&outgoing, lengths);
        incoming[self.place] = kept;
        incoming
    }

    fn trade<V: Pod>(&self, outgoing: &[Vec<V>], lengths: Vec<usize>) -> Vec<Vec<V>> {
        let mut incoming = Vec::from_iter(lengths.into_iter().map(bytemuck::zeroed_vec::<V>));
        let outgoing = Vec::from_iter(outgoing.iter().map(|list| cast_slice(list)));
        self.link.trade(&outgoing, incoming.iter_mut().map(|list| cast_slice_mut(list)).collect());
        incoming
    }
}

impl Ranks {
    /// Collective. Does some work, in which all other collective calls belong. If that fails on any rank it fails on all, with
    /// one error. A panic is a bug in exprun, but it must not take the process with it, so it is an error too.
    pub fn together<R>(self, work: impl FnOnce() -> Result<R>) -> Result<R> {
        let outcome = match panic::catch_unwind(AssertUnwindSafe(work)).map_err(Box::<dyn Any + Send>::downcast) {
            Ok(outcome) => outcome,
            Err(Ok(heard)) => {
                let Heard(error) = *heard;
                return Err(error);
            }
            Err(Err(panic)) => Err(explain_panic(&*panic)),
        };
        if let Some(world) = self.world() {
            world.meet::<u8>(DONE, outcome.as_ref().map(|_| &[][..]))?;
        }
        outcome
    }

    /// Collective. No call may follow it.
    pub fn part(self) {
        if let Some(world) = self.0.filter(|world| !world.has_parted.swap(true, Relaxed)) {
            world.link.close();
        }
    }

    pub fn have_parted(self) -> bool {
        self.0.is_none_or(|world| world.has_parted.load(Relaxed))
    }
}

fn explain_panic(panic: &(dyn Any + Send)) -> Diagnostic {
    // This is how a back end gives up when its hardware has failed.
    if let Some(error) = panic.downcast_ref::<Diagnostic>() {
        return error.clone();
    }
    let why = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref().copied());
    Diagnostic::error(format!("exprun has failed: {}", why.unwrap_or("for no known reason"))).help(BUG)
}
