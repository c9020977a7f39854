//! What the parts of one file have in common while it is written or read.
//!
//! Serde hands no context down to the values that it visits, so this is kept for the thread.

use std::any::{Any, TypeId};
use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap};

use super::{FORMAT, Moves, Store};
use crate::base::{Diagnostic, Ranks, Span};

thread_local! {
    static PRESENT: RefCell<Option<Context>> = const { RefCell::new(None) };
}

pub(super) struct Context {
    pub store: Store,
    pub format: u32,
    /// Those that write or read the file together.
    pub ranks: Ranks,
    /// How many stripes this rank's synapses are to be cut into, as they are read.
    pub partitions: usize,
    /// What [`once`] has made, by its key.
    made: HashMap<(TypeId, Vec<u8>), Box<dyn Any>>,
    pub arrays: BTreeSet<String>,
    /// The shared values written so far, numbered, by their address.
    pub numbers: HashMap<(usize, TypeId), usize>,
    /// Those read so far, by their number.
    pub values: HashMap<usize, Box<dyn Any>>,
    /// Present if the values are only digested, and nothing is stored: the places that they have mentioned.
    pub mentions: Option<Vec<Span>>,
    /// Present if the sources have been edited since the file was written.
    pub moves: Option<Moves>,
    /// Serde's errors hold only text, so the real one waits here.
    pub failure: Option<Diagnostic>,
}

impl Context {
    pub fn new(store: &Store, format: u32, ranks: Ranks, partitions: usize) -> Context {
        let (store, (made, arrays, numbers, values, mentions, moves, failure)) = (store.clone(), Default::default());
        Context { store, format, ranks, partitions, made, arrays, numbers, values, mentions, moves, failure }
    }

    pub fn for_digests() -> Context {
        Context { mentions: Some(Vec::new()), ..Context::new(&Store::default(), FORMAT, Ranks::ALONE, 1) }
    }

    pub fn run<R>(self, work: impl FnOnce() -> R) -> (R, Context) {
        PRESENT.set(Some(self));
        (work(), PRESENT.take().expect("contexts do not nest"))
    }

    pub fn with<R>(work: impl FnOnce(&mut Context) -> R) -> R {
        PRESENT.with_borrow_mut(|context| work(context.as_mut().expect("arrays and shared values belong in archives")))
    }

    /// For the values that are also serialised outside archives.
    pub fn if_present<R>(work: impl FnOnce(&mut Context) -> Option<R>) -> Option<R> {
        PRESENT.with_borrow_mut(|context| work(context.as_mut()?))
    }

    pub fn attempt<R>(work: impl FnOnce(&mut Context) -> Result<R, Diagnostic>) -> Result<R, &'static str> {
        Context::with(|context| {
            work(context).map_err(|error| {
                context.failure = Some(error);
                "an array's file failed"
            })
        })
    }
}

/// The format of the file that is being read.
pub fn format() -> u32 {
    Context::with(|context| context.format)
}

pub fn ranks() -> Ranks {
    Context::with(|context| context.ranks)
}

pub fn partitions() -> usize {
    Context::with(|context| context.partitions)
}

/// Calls `make` unless it has been called with the same key for this file.
pub fn once<V: Clone + 'static, E>(key: Vec<u8>, make: impl FnOnce() -> Result<V, E>) -> Result<V, E> {
    let key = (TypeId::of::<V>(), key);
    if let Some(value) = Context::with(|context| context.made.get(&key).and_then(|it| it.downcast_ref().cloned())) {
        return Ok(value);
    }
    make().inspect(|value| drop(Context::with(|context| context.made.insert(key, Box::new(value.clone())))))
}
