//! A long run of bytes that is written and read in pieces, so that it is never in memory as a whole.

use std::io::{self, BufReader, Cursor, Read, Write};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::array::Array;

const PIECE_BYTES: usize = 16 << 20;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Stream(Vec<Array>);

impl Stream {
    /// Takes all that `produce` writes. With a `key` it is stored, once for each key; without one it stays in memory.
    pub fn write(key: Option<Vec<u8>>, produce: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<Stream> {
        let mut writer = Writer { is_stored: key.is_some(), piece: Vec::new(), stream: Stream::default() };
        let make = || produce(&mut writer).and_then(|()| writer.flush()).map(|()| writer.stream);
        match key {
            Some(key) => super::once(key, make),
            None => make(),
        }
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
