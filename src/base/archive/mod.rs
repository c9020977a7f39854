//! The file format of checkpoints: atomic, versioned and checksummed.
//!
//! A file is a line with the format's number, the list of its arrays, a header and a body, each in CBOR, and the SHA-256
//! of all that. Large arrays are files of their own, named by their SHA-256, so what has not changed is not stored again.

pub mod array;
mod context;
mod places;
pub mod shared;
mod stream;

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use sha2::{Digest, Sha256};

pub use array::Store;
use context::Context;
pub use context::{format, once, partitions, ranks};
pub use places::{Digester, Moves, unless_digested};
pub use stream::Stream;

use super::Ranks;
use super::diagnostic::{Diagnostic, Result};
use super::disk::{self, Durability, cannot};

const SIGNATURE: &str = "exprun checkpoint ";
pub const FORMAT: u32 = 3;
const CHECKSUM_BYTES: usize = 32;
/// Formulas nest deeply, but the checker has bounded them.
const DEEPEST: usize = 100_000;

/// Returns the names of the arrays that the file refers to.
pub fn write(
    path: &Path,
    store: &Store,
    contents: (&impl Serialize, &impl Serialize),
    durability: Durability,
) -> Result<Vec<String>> {
    write_together(Ranks::ALONE, path, store, contents, durability)
}

/// Collective. All ranks store pieces of their [`Stream`]s, and the leader writes the rest.
pub fn write_together(
    ranks: Ranks,
    path: &Path,
    store: &Store,
    contents: (&impl Serialize, &impl Serialize),
    durability: Durability,
) -> Result<Vec<String>> {
    let (pieces, arrays) = encode(ranks, path, store, contents)?;
    if ranks.leads() {
        disk::replace(path, &pieces.each_ref().map(Vec::as_slice), durability)?;
    }
    Ok(arrays)
}

/// The bytes of a file in three pieces, and the names of its arrays. `path` is only for messages.
pub fn encode(
    ranks: Ranks,
    path: &Path,
    store: &Store,
    (header, body): (&impl Serialize, &impl Serialize),
) -> Result<([Vec<u8>; 3], Vec<String>)> {
    let mut rest = Vec::new();
    let (encoded, context) = Context::new(store, FORMAT, ranks, 1)
        .run(|| ciborium::into_writer(header, &mut rest).and_then(|()| ciborium::into_writer(body, &mut rest)));
    let arrays = Vec::from_iter(context.arrays);
    context.failure.map_or(Ok(()), Err)?;
    let pieces = encoded.and_then(|()| framed(FORMAT, &arrays, rest));
    Ok((pieces.map_err(|error| cannot("write", path, &error))?, arrays))
}

/// Puts a header and a body between the start of a file and its checksum.
fn framed(format: u32, arrays: &[String], rest: Vec<u8>) -> Result<[Vec<u8>; 3], ciborium::ser::Error<std::io::Error>> {
    let mut start = format!("{SIGNATURE}{format}\n").into_bytes();
    ciborium::into_writer(&arrays, &mut start)?;
    let checksum = Sha256::new().chain_update(&start).chain_update(&rest).finalize();
    Ok([start, rest, checksum.to_vec()])
}

pub fn damaged(path: &Path, why: &str) -> Diagnostic {
    Diagnostic::error(format!("the checkpoint file `{}` is damaged: {why}", path.display()))
}

fn decode<T: DeserializeOwned>(path: &Path, from: &mut impl Read) -> Result<T> {
    ciborium::de::from_reader_with_recursion_limit(from, DEEPEST)
        .map_err(|_| damaged(path, "its contents make no sense"))
}

/// Reads the format, the arrays' names and the header, and leaves `from` at the body.
fn read_start<Header: DeserializeOwned>(path: &Path, from: &mut impl BufRead) -> Result<(u32, Vec<String>, Header)> {
    let mut line = String::new();
    let _ = from.take(64).read_line(&mut line);
    match line.strip_prefix(SIGNATURE).and_then(|number| number.trim_end().parse::<u32>().ok()) {
        Some(format @ 1..=FORMAT) => Ok((format, decode(path, from)?, decode(path, from)?)),
        Some(format) => Err(Diagnostic::error(format!(
            "the checkpoint file `{}` has format {format}, and this exprun reads those up to {FORMAT}",
            path.display()
        ))
        .help("use the later version of exprun that wrote it")),
        None => Err(damaged(path, "it does not begin as a checkpoint does")),
    }
}

/// The arrays' names and the header, not yet checked against the checksum.
pub fn peek<Header: DeserializeOwned>(path: &Path) -> Result<(Vec<String>, Header)> {
    let file = File::open(path).map_err(|error| cannot("read", path, &error))?;
    read_start(path, &mut BufReader::new(file)).map(|(_, arrays, header)| (arrays, header))
}

/// Whether a file begins as a checkpoint does, as far as it goes.
pub fn has_signature(path: &Path) -> bool {
    let mut start = Vec::new();
    let read = File::open(path).and_then(|file| file.take(SIGNATURE.len() as u64).read_to_end(&mut start));
    read.is_ok() && SIGNATURE.as_bytes().starts_with(&start)
}

/// A file whose checksum holds.
pub struct Archive<Header> {
    pub format: u32,
    pub header: Header,
    pub checksum: String,
    path: PathBuf,
    store: Store,
    pub arrays: Vec<String>,
    body: Vec<u8>,
    /// If present, the places in the body are read as these say.
    pub moves: Option<Moves>,
}

impl<Header: DeserializeOwned> Archive<Header> {
    pub fn open(path: &Path, store: Store) -> Result<Self> {
        Archive::of(&fs::read(path).map_err(|error| cannot("read", path, &error))?, path, store)
    }

    /// `path` is the file that the bytes are, or are part of.
    pub fn of(bytes: &[u8], path: &Path, store: Store) -> Result<Self> {
        let (mut contents, checksum) = bytes.split_at(bytes.len().saturating_sub(CHECKSUM_BYTES));
        let digest = Sha256::digest(contents);
        if digest[..] != *checksum {
            // A later format may end otherwise, and is then the better explanation.
            read_start::<IgnoredAny>(path, &mut contents)?;
            return Err(damaged(path, "its checksum does not match"));
        }
        let (format, arrays, header) = read_start(path, &mut contents)?;
        let (checksum, body) = (format!("{digest:x}"), contents.into());
        Ok(Archive { format, header, checksum, path: path.into(), store, arrays, body, moves: None })
    }

    /// Writes it to `path` with the header that it has now. The body is not decoded, and its arrays are left where they are.
    pub fn save(&self, path: &Path, durability: Durability) -> Result<()>
    where
        Header: Serialize,
    {
        let mut header = Vec::new();
        let encoded = ciborium::into_writer(&self.header, &mut header);
        let pieces = encoded.and_then(|()| framed(self.format, &self.arrays, [&header[..], &self.body].concat()));
        let pieces = pieces.map_err(|error| cannot("write", path, &error))?;
        disk::replace(path, &pieces.each_ref().map(Vec::as_slice), durability)
    }

    /// Checks the arrays without keeping them.
    pub fn verify_arrays(&self) -> Result<()> {
        self.arrays.iter().try_for_each(|name| self.store.verify(name))
    }

    pub fn body<Body: DeserializeOwned>(&self) -> Result<Body> {
        self.body_together(Ranks::ALONE, 1)
    }

    /// Collective. Each rank keeps its own of any synapses, cut into stripes for so many `partitions`.
    pub fn body_together<Body: DeserializeOwned>(&self, ranks: Ranks, partitions: usize) -> Result<Body> {
        let mut context = Context::new(&self.store, self.format, ranks, partitions);
        context.moves.clone_from(&self.moves);
        let (body, context) = context.run(|| decode(&self.path, &mut &self.body[..]));
        context.failure.map_or(body, Err)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use serde::Deserialize;

    use super::*;

    #[derive(Serialize, Deserialize)]
    struct Body {
        #[serde(with = "array")]
        numbers: Vec<f64>,
        #[serde(with = "shared::each")]
        texts: Vec<Arc<String>>,
    }

    fn sample(directory: &Path) -> (PathBuf, Store, Vec<String>) {
        let (path, store) = (directory.join("a"), Store::new(directory.join("arrays"), None));
        let text = Arc::new("x".to_string());
        let body = Body { numbers: vec![f64::NAN; 10_000], texts: vec![text.clone(), text, Arc::new("x".into())] };
        let arrays = write(&path, &store, (&7, &body), Durability::Kill).unwrap();
        (path, store, arrays)
    }

    #[test]
    fn what_was_shared_is_shared_again() {
        let directory = tempfile::tempdir().unwrap();
        let (path, store, arrays) = sample(directory.path());
        let archive = Archive::<u32>::open(&path, store).unwrap();
        let Body { numbers, texts } = archive.body().unwrap();
        assert_eq!((archive.header, arrays.len(), numbers.len()), (7, 1, 10_000));
        assert!(Arc::ptr_eq(&texts[0], &texts[1]) && !Arc::ptr_eq(&texts[0], &texts[2]));
    }

    #[test]
    fn a_damaged_array_is_written_again() {
        let directory = tempfile::tempdir().unwrap();
        let (path, store, arrays) = sample(directory.path());
        let file = directory.path().join("arrays").join(&arrays[0]);
        let whole = fs::read(&file).unwrap();
        for bytes in [whole[..1000].to_vec(), [&whole[..], b"x"].concat(), [&whole[1..], b"x"].concat()] {
            fs::write(&file, bytes).unwrap();
            assert!(Archive::<u32>::open(&path, store.clone()).unwrap().verify_arrays().is_err());
            sample(directory.path());
            assert!(fs::read(&file).unwrap() == whole);
        }
    }

    #[test]
    fn any_changed_byte_or_cut_is_noticed() {
        let directory = tempfile::tempdir().unwrap();
        let (path, store, _) = sample(directory.path());
        let whole = fs::read(&path).unwrap();
        for place in 0..whole.len() {
            let mut changed = whole.clone();
            changed[place] ^= 2;
            for bytes in [&changed[..], &whole[..place]] {
                fs::write(&path, bytes).unwrap();
                assert!(Archive::<u32>::open(&path, store.clone()).is_err(), "byte {place}");
            }
        }
    }
}
