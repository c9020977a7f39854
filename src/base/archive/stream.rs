//! A long run of bytes that is written and read in pieces, so that it is never in memory as a whole.

use std::io::{self, BufReader, Cursor, Read, Write};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::array::Array;
use super::context::Context;
use crate::base::Ranks;

const PIECE_BYTES: usize = 16 << 20;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Stream(Vec<Array>);

/// Appends the bytes of a row, given its number.
type Part<'a> = &'a mut dyn FnMut(usize, &mut Vec<u8>);

impl Stream {
    /// Collective. A stream of so many `rows`, of which `part` appends this rank's part. With a `key` it is stored, once for
    /// each key. Without one it stays in memory, which is only for a rank that has all rows whole.
    pub fn of_rows(ranks: Ranks, key: Option<Vec<u8>>, rows: usize, part: Part) -> io::Result<Stream> {
        match key {
            Some(key) if ranks.is_alone() => super::once(key, || Stream::of_whole_rows(true, rows, part)),
            Some(key) => super::once(ranks.concatenate(key), || Stream::of_parts(ranks, rows, part)),
            None => Stream::of_whole_rows(false, rows, part),
        }
    }

    fn of_whole_rows(is_stored: bool, rows: usize, part: Part) -> io::Result<Stream> {
        let (mut writer, mut bytes) = (Writer { is_stored, piece: Vec::new(), stream: Stream::default() }, Vec::new());
        for row in 0..rows {
            bytes.clear();
            part(row, &mut bytes);
            writer.write_all(&bytes)?;
        }
        writer.flush().map(|()| writer.stream)
    }

    /// Makes the very pieces that one process would. In each round, every rank is sent the fragments of one piece, and stores that.
    fn of_parts(ranks: Ranks, rows: usize, part: Part) -> io::Result<Stream> {
        let mut bytes = Vec::new();
        let mut part = |row: usize, bytes: &mut Vec<u8>| {
            bytes.clear();
            part(row, bytes);
            bytes.len()
        };
        let lengths = (0..rows).map(|row| part(row, &mut bytes)).collect();
        let (starts, mut stream) = (ranks.row_starts(lengths), Stream::default());
        let (pieces, mut next_row) = (starts.total().div_ceil(PIECE_BYTES).max(1), 0);
        for first in (0..pieces).step_by(ranks.count()) {
            let window = first * PIECE_BYTES..(first + ranks.count()) * PIECE_BYTES;
            let mut outgoing = Vec::from_iter((0..ranks.count()).map(|_| Fragments::default()));
            while let Some(&start) = starts.own.get(next_row).filter(|&&start| start < window.end) {
                let (end, mut at) = (start + part(next_row, &mut bytes), start.max(window.start));
                while at < end.min(window.end) {
                    let fragment = &bytes[at - start..end.min((at + 1).next_multiple_of(PIECE_BYTES)) - start];
                    outgoing[at / PIECE_BYTES - first].add(at % PIECE_BYTES, fragment);
                    at += fragment.len();
                }
                if end > window.end {
                    break;
                }
                next_row += 1;
            }
            let piece = Fragments::swap_and_join(ranks, outgoing);
            let stored = (first + ranks.place() < pieces).then(|| Array::store_own(&piece)).transpose();
            stream.0.extend(ranks.gather_values(stored.map_err(io::Error::other)?).into_iter().flatten());
        }
        for piece in &stream.0 {
            if let Array::File { sha256, .. } = piece {
                Context::with(|context| context.arrays.insert(sha256.clone()));
            }
        }
        Ok(stream)
    }

    pub fn read(&self) -> BufReader<impl Read> {
        BufReader::with_capacity(1 << 18, Reader { pieces: &self.0, piece: Cursor::default() })
    }

    /// The same for streams that hold the same.
    pub fn digest(&self) -> Vec<u8> {
        let add = |hasher: Sha256, piece: &Array| match piece {
            Array::Bytes(bytes) => hasher.chain_update(bytes),
            Array::File { sha256, .. } => hasher.chain_update(sha256),
        };
        self.0.iter().fold(Sha256::new(), add).finalize().to_vec()
    }
}

/// What one rank has of one piece.
#[derive(Default)]
struct Fragments {
    /// The start within the piece and the length of each.
    places: Vec<[u32; 2]>,
    bytes: Vec<u8>,
}

impl Fragments {
    fn add(&mut self, start: usize, bytes: &[u8]) {
        self.places.push([start as u32, bytes.len() as u32]);
        self.bytes.extend_from_slice(bytes);
    }

    /// Sends each rank the fragments of its piece, and returns this one's piece.
    fn swap_and_join(ranks: Ranks, outgoing: Vec<Fragments>) -> Vec<u8> {
        let (places, bytes) = outgoing.into_iter().map(|it| (it.places, it.bytes)).unzip();
        let (places, bytes): (Vec<Vec<[u32; 2]>>, Vec<Vec<u8>>) = (ranks.swap(places), ranks.swap(bytes));
        let mut piece = vec![0; bytes.iter().map(Vec::len).sum()];
        for (places, bytes) in places.into_iter().zip(bytes) {
            let mut rest = &bytes[..];
            for [start, length] in places.into_iter().map(|place| place.map(|it| it as usize)) {
                piece[start..][..length].copy_from_slice(rest.split_off(..length).unwrap_or_default());
            }
        }
        piece
    }
}

struct Writer {
    is_stored: bool,
    piece: Vec<u8>,
    stream: Stream,
}

impl Write for Writer {
    /// Pieces end at the same places however the bytes arrive.
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.piece.len() == PIECE_BYTES {
            self.flush()?;
        }
        self.piece.write(&bytes[..bytes.len().min(PIECE_BYTES - self.piece.len())])
    }

    fn flush(&mut self) -> io::Result<()> {
        let piece =
            if self.is_stored { Array::store(&self.piece) } else { Ok(Array::Bytes(self.piece.clone().into())) };
        self.stream.0.push(piece.map_err(io::Error::other)?);
        self.piece.clear();
        Ok(())
    }
}

struct Reader<'a> {
    pieces: &'a [Array],
    piece: Cursor<Vec<u8>>,
}

impl Read for Reader<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if self.piece.position() == self.piece.get_ref().len() as u64
            && let Some(next) = self.pieces.split_off_first()
        {
            self.piece.set_position(0);
            self.piece.get_mut().resize(next.len(), 0);
            next.read(self.piece.get_mut()).map_err(io::Error::other)?;
        }
        self.piece.read(into)
    }
}
