//! What the parts of one file have in common while it is written or read.
//!
//! Serde hands no context down to the values that it visits, so this is kept for the thread.

use std::any::{Any, TypeId};
use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap};

use super::Store;
use crate::base::diagnostic::Diagnostic;

thread_local! {
    static PRESENT: RefCell<Option<Session>> = const { RefCell::new(None) };
}

pub(super) struct Session {
    pub store: Store,
    pub arrays: BTreeSet<String>,
    /// The shared values written so far, numbered, by their address.
    pub numbers: HashMap<(usize, TypeId), usize>,
    /// Those read so far, by their number.
    pub values: HashMap<usize, Box<dyn Any>>,
    /// Serde's errors hold only text, so the real one waits here.
    pub failure: Option<Diagnostic>,
}

impl Session {
    pub fn new(store: &Store) -> Session {
        let (arrays, numbers, values) = Default::default();
        Session { store: store.clone(), arrays, numbers, values, failure: None }
    }

    pub fn run<R>(self, work: impl FnOnce() -> R) -> (R, Session) {
        PRESENT.set(Some(self));
        (work(), PRESENT.take().expect("sessions do not nest"))
    }

    pub fn with<R>(work: impl FnOnce(&mut Session) -> R) -> R {
        PRESENT.with_borrow_mut(|session| work(session.as_mut().expect("arrays and shared values belong in archives")))
    }

    pub fn attempt<R>(work: impl FnOnce(&mut Session) -> Result<R, Diagnostic>) -> Result<R, &'static str> {
        Session::with(|session| {
            work(session).map_err(|error| {
                session.failure = Some(error);
                "an array's file failed"
            })
        })
    }
}
