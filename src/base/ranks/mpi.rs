//! The link between ranks, over the site's MPI library. If a transfer fails or a rank dies, the library ends all ranks.

use std::cell::RefCell;
use std::mem::ManuallyDrop;

use mpi::environment::{Universe, library_version};
use mpi::request::{Request, Scope};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Source};

use super::meeting::{Link, World};
use crate::base::{Diagnostic, Result};

/// MPI counts bytes in 32 bits, so more than this go in several messages.
const LONGEST_MESSAGE: usize = 1 << 30;

/// A wait for another rank's step takes about so many looks.
const LOOKS_BEFORE_YIELDING: u64 = 50;

thread_local! {
    /// MPI must be ended by the thread that has started it. A rank that dies must not end it, since that would wait for the others.
    static UNIVERSE: RefCell<Option<ManuallyDrop<Universe>>> = const { RefCell::new(None) };
}

struct Mpi;

pub fn connect() -> Result<World> {
    let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Funneled)
        .ok_or_else(|| Diagnostic::error("MPI has been started in this process already"))?;
    let (place, count) = (universe.world().rank() as usize, universe.world().size() as usize);
    UNIVERSE.set(Some(ManuallyDrop::new(universe)));
    Ok(World { place, count, link: Box::new(Mpi), has_parted: false.into() })
}

pub fn is_open_mpi() -> Result<bool> {
    let version =
        library_version().map_err(|error| Diagnostic::error(format!("cannot tell which MPI this is: {error}")));
    Ok(version?.contains("Open MPI"))
}

/// MPI's own waiting may never give up its core. Where ranks share cores, each step would then take a turn of the scheduler.
fn wait<'a, D: ?Sized>(mut request: Request<'a, D, impl Scope<'a>>) {
    for looks in 0.. {
        let Err(unfinished) = request.test() else { return };
        request = unfinished;
        if looks >= LOOKS_BEFORE_YIELDING {
            std::thread::yield_now();
        }
    }
}

impl Link for Mpi {
    fn all_gather(&self, own: &[u8], all: &mut [u8]) {
        let world = SimpleCommunicator::world();
        mpi::request::scope(|scope| wait(world.immediate_all_gather_into(scope, own, all)));
    }

    fn trade(&self, outgoing: &[&[u8]], incoming: Vec<&mut [u8]>) {
        let world = SimpleCommunicator::world();
        mpi::request::scope(|scope| {
            let mut requests = Vec::new();
            for (rank, room) in (0..).zip(incoming) {
                let from = world.process_at_rank(rank);
                requests.extend(room.chunks_mut(LONGEST_MESSAGE).map(|room| from.immediate_receive_into(scope, room)));
            }
            for (rank, bytes) in (0..).zip(outgoing) {
                let to = world.process_at_rank(rank);
                requests.extend(bytes.chunks(LONGEST_MESSAGE).map(|bytes| to.immediate_send(scope, bytes)));
            }
            requests.into_iter().for_each(wait);
        });
    }

    fn close(&self) {
        drop(UNIVERSE.take().map(ManuallyDrop::into_inner));
    }
}
