//! For `#[serde(with)]`: plain numbers as little-endian bytes, in a file of their own if they are many.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, Read};
use std::ops::DerefMut;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytemuck::Pod;
use bytes::Bytes;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};
use sha2::{Digest, Sha256};

use super::context::Context;
use super::damaged;
use crate::base::Diagnostic;
use crate::base::disk::{self, Durability, cannot};

/// Smaller arrays cost less to write again than a file each would.
const SMALLEST_FILE: usize = 64 << 10;

/// Where arrays lie. New ones go to the first directory.
#[derive(Clone, Debug, Default)]
pub struct Store(Vec<PathBuf>);

impl Store {
    pub fn new(own: PathBuf, other: Option<PathBuf>) -> Store {
        Store([own].into_iter().chain(other).collect())
    }

    fn find(&self, name: &str) -> Option<PathBuf> {
        self.0.iter().map(|directory| directory.join(name)).find(|path| path.is_file())
    }

    /// A file that has the array's name but not its contents is damaged, and is written again where it lies.
    fn put(&self, bytes: &[u8]) -> Result<String, Diagnostic> {
        let name = format!("{:x}", Sha256::digest(bytes));
        let path = match self.find(&name) {
            Some(path) if holds(&path, bytes).unwrap_or(false) => return Ok(name),
            Some(path) => path,
            None => disk::create_directory(&self.0[0]).map(|()| self.0[0].join(&name))?,
        };
        disk::replace(&path, &[bytes], Durability::PowerCut).map(|()| name)
    }

    /// `hash` reads the file.
    fn read(&self, name: &str, hash: impl FnOnce(File, &mut Sha256) -> io::Result<()>) -> Result<(), Diagnostic> {
        let path = self.find(name).ok_or_else(|| damaged(&self.0[0].join(name), "it is missing"))?;
        let mut hasher = Sha256::new();
        match File::open(&path).and_then(|file| hash(file, &mut hasher)) {
            Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => Err(cannot("read", &path, &error)),
            Ok(()) if format!("{:x}", hasher.finalize()) == name => Ok(()),
            _ => Err(damaged(&path, "its checksum does not match")),
        }
    }

    pub fn verify(&self, name: &str) -> Result<(), Diagnostic> {
        self.read(name, |mut file, hasher| io::copy(&mut file, hasher).map(drop))
    }

    /// Removes the first directory's other arrays, and what a killed run left half written.
    pub fn keep_only(&self, names: &[String]) -> Result<(), Diagnostic> {
        let names: HashSet<&str> = names.iter().map(String::as_str).collect();
        let is_spare =
            |name: &str| name.len() == 64 && name.bytes().all(|byte| byte.is_ascii_hexdigit()) && !names.contains(name);
        for path in disk::entries(&self.0[0])? {
            if path.file_name().and_then(|name| name.to_str()).is_some_and(is_spare) {
                disk::remove_file(&path)?;
            }
        }
        disk::remove_drafts(&self.0[0])
    }
}

/// Compares in pieces, so that a large array is not held twice.
fn holds(path: &Path, bytes: &[u8]) -> io::Result<bool> {
    let (mut file, mut stored) = (File::open(path)?, vec![0; SMALLEST_FILE]);
    for piece in bytes.chunks(stored.len()) {
        let stored = &mut stored[..piece.len()];
        file.read_exact(stored)?;
        if stored != piece {
            return Ok(false);
        }
    }
    Ok(file.metadata()?.len() == bytes.len() as u64)
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Array {
    Bytes(Bytes),
    File { sha256: String, bytes: usize },
}

impl Array {
    /// For bytes that every rank has, and that only the leader need store.
    pub fn store(bytes: &[u8]) -> Result<Array, &'static str> {
        Array::store_own(if super::ranks().leads() { bytes } else { &[] })
    }

    pub fn store_own(bytes: &[u8]) -> Result<Array, &'static str> {
        if bytes.len() < SMALLEST_FILE {
            return Ok(Array::Bytes(Bytes::copy_from_slice(bytes)));
        } else if Context::with(|context| context.mentions.is_some()) {
            return Ok(Array::File { sha256: format!("{:x}", Sha256::digest(bytes)), bytes: bytes.len() });
        }
        let sha256 = Context::attempt(|context| context.store.put(bytes))?;
        Context::with(|context| context.arrays.insert(sha256.clone()));
        Ok(Array::File { sha256, bytes: bytes.len() })
    }

    pub fn len(&self) -> usize {
        match self {
            Array::Bytes(bytes) => bytes.len(),
            Array::File { bytes, .. } => *bytes,
        }
    }

    pub fn read(&self, into: &mut [u8]) -> Result<(), &'static str> {
        match self {
            Array::Bytes(bytes) => into.copy_from_slice(bytes),
            Array::File { sha256, .. } => {
                let read = |mut file: File, hasher: &mut Sha256| file.read_exact(into).map(|()| hasher.update(&*into));
                Context::attempt(|context| context.store.read(sha256, read))?;
            }
        }
        Ok(())
    }
}

/// A list of plain numbers.
pub trait Numbers {
    type Element: Pod;
    fn elements(&self) -> &[Self::Element];
    fn from_elements(elements: Vec<Self::Element>) -> Self;
}

macro_rules! numbers {
    ($($type:ty),+) => {$(
        impl<T: Pod> Numbers for $type {
            type Element = T;
            fn elements(&self) -> &[T] {
                self
            }
            fn from_elements(elements: Vec<T>) -> Self {
                elements.into()
            }
        }
    )+};
}

numbers!(Vec<T>, Arc<[T]>, Arc<Vec<T>>);

pub fn serialize<S: Serializer>(numbers: &impl Numbers, to: S) -> Result<S::Ok, S::Error> {
    serialize_slice(numbers.elements(), to)
}

pub fn deserialize<'de, N: Numbers, D: Deserializer<'de>>(from: D) -> Result<N, D::Error> {
    deserialize_into(from, bytemuck::zeroed_vec).map(N::from_elements)
}

pub fn serialize_slice<T: Pod, S: Serializer>(elements: &[T], to: S) -> Result<S::Ok, S::Error> {
    Array::store(bytemuck::cast_slice(elements)).map_err(ser::Error::custom)?.serialize(to)
}

/// Reads straight into what `allocate` makes for so many elements, so a large array is never held twice.
pub fn deserialize_into<'de, T: Pod, List: DerefMut<Target = [T]>, D: Deserializer<'de>>(
    from: D,
    allocate: impl FnOnce(usize) -> List,
) -> Result<List, D::Error> {
    let array = Array::deserialize(from)?;
    if !array.len().is_multiple_of(size_of::<T>()) {
        return Err(de::Error::custom("an array ends within an element"));
    }
    let mut list = allocate(array.len() / size_of::<T>());
    array.read(bytemuck::cast_slice_mut(&mut list)).map_err(de::Error::custom)?;
    Ok(list)
}
