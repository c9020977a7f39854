//! The collective calls, with threads for ranks.

use std::sync::Mutex;
use std::sync::mpsc::{Receiver, Sender, channel};

use super::meeting::{Link, World};
use super::{Ragged, Ranks, share};
use crate::base::archive::{self, Store, Stream};
use crate::base::{Diagnostic, Result};

struct Channels {
    to: Vec<Sender<Vec<u8>>>,
    from: Vec<Mutex<Receiver<Vec<u8>>>>,
}

impl Link for Channels {
    fn all_gather(&self, own: &[u8], all: &mut [u8]) {
        self.trade(&vec![own; self.to.len()], all.chunks_mut(own.len()).collect());
    }

    fn trade(&self, outgoing: &[&[u8]], incoming: Vec<&mut [u8]>) {
        for (to, bytes) in self.to.iter().zip(outgoing).filter(|(_, bytes)| !bytes.is_empty()) {
            to.send(bytes.to_vec()).unwrap();
        }
        for (from, room) in self.from.iter().zip(incoming).filter(|(_, room)| !room.is_empty()) {
            room.copy_from_slice(&from.lock().unwrap().recv().unwrap());
        }
    }

    fn close(&self) {}
}

fn on_ranks<R: Send>(count: usize, work: impl Fn(Ranks) -> Result<R> + Sync) -> Vec<Result<R>> {
    let mut links = Vec::from_iter((0..count).map(|_| Channels { to: Vec::new(), from: Vec::new() }));
    for (from, to) in (0..count).flat_map(|from| (0..count).map(move |to| (from, to))) {
        let (sender, receiver) = channel();
        links[from].to.push(sender);
        links[to].from.push(Mutex::new(receiver));
    }
    std::thread::scope(|scope| {
        let start = |(place, link): (usize, Channels)| {
            let world = World { place, count, link: Box::new(link), has_parted: false.into() };
            let (ranks, work) = (Ranks(Some(Box::leak(Box::new(world)))), &work);
            scope.spawn(move || ranks.together(|| work(ranks)))
        };
        Vec::from_iter(links.into_iter().enumerate().map(start)).into_iter().map(|it| it.join().unwrap()).collect()
    })
}

/// A rank's part of a row. Some fit an envelope and some do not.
fn part(rank: usize, row: usize) -> Vec<u32> {
    vec![(100 * rank + row) as u32; (rank * 7 + row * 3) % 5 * 20]
}

#[test]
fn rows_come_whole_and_in_the_order_of_the_ranks() {
    for (count, rows) in [(1, 3), (2, 0), (3, 2), (4, 9)] {
        let whole = |row| Vec::from_iter((0..count).flat_map(|rank| part(rank, row)));
        let outcomes = on_ranks(count, |ranks| {
            let mut own = Ragged::default();
            (0..rows).for_each(|row| own.push(&part(ranks.place(), row)));
            let starts = ranks.row_starts((0..rows).map(|row| own.row(row).len()).collect());
            let (all, flat) = (ranks.gather_rows(own.clone()), Vec::from_iter((0..rows).flat_map(whole)));
            assert_eq!(starts.total(), flat.len());
            for row in 0..rows {
                assert_eq!(all.row(row), whole(row));
                assert_eq!(flat[starts.whole[row]..starts.whole[row + 1]], whole(row));
                assert_eq!(&flat[starts.own[row]..][..own.row(row).len()], own.row(row));
            }
            let dealt = ranks.deal_rows(0..rows, |row| part(ranks.place(), row));
            for (k, row) in ranks.hand(&(0..rows), ranks.place()).enumerate() {
                assert_eq!(dealt.row(k), whole(row));
            }
            Ok(ranks.sum(dealt.rows()))
        });
        assert_eq!(outcomes, vec![Ok(rows); count]);
    }
}

#[test]
fn each_neuron_has_the_owner_whose_share_holds_it() {
    let outcomes = on_ranks(5, |ranks| {
        let owns = |size| share(size, ranks.place(), 5).all(|neuron| ranks.owner(size, neuron) == ranks.place());
        Ok((1..40).all(owns))
    });
    assert_eq!(outcomes, vec![Ok(true); 5]);
}

#[test]
fn a_failure_of_one_rank_is_that_of_all_wherever_they_are() {
    for calls in 0..3 {
        let outcomes = on_ranks(3, |ranks| {
            if ranks.place() == 2 {
                return Err(Diagnostic::error("no room ".repeat(50)));
            }
            Ok((0..calls).map(|_| ranks.gather(&[0u8; 1000]).len()).sum::<usize>())
        });
        assert_eq!(outcomes, vec![Err(Diagnostic::error("no room ".repeat(50) + " (on rank 2)")); 3]);
    }
}

#[test]
fn ranks_that_make_different_calls_stop() {
    let outcomes = on_ranks(2, |ranks| Ok(if ranks.leads() { ranks.sum(1) } else { ranks.fold(1, usize::max) }));
    assert!(outcomes.iter().all(|it| it.as_ref().is_err_and(|error| error.message.contains("the same thing"))));
}

/// A stream of several pieces, which this rank has some of.
struct LongRows(usize, Ranks);

impl serde::Serialize for LongRows {
    fn serialize<S: serde::Serializer>(&self, to: S) -> std::result::Result<S::Ok, S::Error> {
        let LongRows(count, ranks) = *self;
        let part = &mut |row: usize, bytes: &mut Vec<u8>| {
            for rank in (0..count).filter(|&rank| ranks.is_alone() || rank == ranks.place()) {
                bytes.extend_from_slice(&vec![(7 * row + rank) as u8; [0, 1 << 20, 999, 5 << 20][(row + rank) % 4]]);
            }
        };
        Stream::of_rows(ranks, Some(Vec::new()), 12, part).unwrap().serialize(to)
    }
}

#[test]
fn ranks_write_the_pieces_of_a_stream_that_one_process_would() {
    let folder = tempfile::tempdir().unwrap();
    let encode = |name: &str, ranks| {
        let store = Store::new(folder.path().join(name), None);
        archive::encode(ranks, folder.path(), &store, (&0, &LongRows(2, ranks)))
    };
    let (alone, together) = (encode("alone", Ranks::ALONE).unwrap(), on_ranks(2, |ranks| encode("together", ranks)));
    assert!(alone.1.len() == 3 && together[0] == Ok(alone.clone()));
    assert!(alone.1.iter().all(|name| folder.path().join("together").join(name).exists()));
}
