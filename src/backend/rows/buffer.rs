//! Columns that start on a cache line, and that ask for huge pages when they are large.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use bytemuck::{Pod, Zeroable};
use memmap2::MmapMut;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::base::archive::array;

/// Spare elements after the end, so that a kernel may load a whole vector at the last element.
pub const PADDING: usize = 64;

const HUGE_PAGE: usize = 2 << 20;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct Line([u8; 64]);

enum Memory {
    Heap(Vec<Line>),
    Mapped(MmapMut),
}

pub struct Buffer<T> {
    memory: Memory,
    length: usize,
    element: PhantomData<T>,
}

impl<T> Buffer<T> {
    /// Large buffers are mapped and not yet touched, so the threads that fill them share the page faults.
    pub fn zeroed(length: usize) -> Self {
        let lines = if length == 0 { 0 } else { ((length + PADDING) * size_of::<T>()).div_ceil(size_of::<Line>()) };
        let bytes = lines * size_of::<Line>();
        let mapped = (bytes >= HUGE_PAGE).then(|| MmapMut::map_anon(bytes.next_multiple_of(HUGE_PAGE)).ok()).flatten();
        #[cfg(target_os = "linux")]
        if let Some(map) = &mapped {
            // Only advice: without huge pages a run is slower, not wrong.
            let _ = map.advise(memmap2::Advice::HugePage);
        }
        let memory = mapped.map_or_else(|| Memory::Heap(vec![Line::zeroed(); lines]), Memory::Mapped);
        Buffer { memory, length, element: PhantomData }
    }

    #[inline]
    fn bytes(&self) -> &[u8] {
        match &self.memory {
            Memory::Heap(lines) => bytemuck::cast_slice(lines),
            Memory::Mapped(map) => map,
        }
    }

    #[inline]
    fn bytes_mut(&mut self) -> &mut [u8] {
        match &mut self.memory {
            Memory::Heap(lines) => bytemuck::cast_slice_mut(lines),
            Memory::Mapped(map) => map,
        }
    }
}

impl<T: Pod> Buffer<T> {
    pub fn filled(length: usize, value: T) -> Self {
        Buffer::from_fn(length, |_| value)
    }

    pub fn from_fn(length: usize, value: impl Fn(usize) -> T) -> Self {
        let mut buffer = Buffer::zeroed(length);
        buffer.iter_mut().enumerate().for_each(|(k, element)| *element = value(k));
        buffer
    }

    /// The elements, followed by the spare ones.
    #[inline]
    pub fn padded(&self) -> &[T] {
        bytemuck::cast_slice(self.bytes())
    }

    #[inline]
    pub fn padded_mut(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(self.bytes_mut())
    }
}

impl<T: Pod> Deref for Buffer<T> {
    type Target = [T];
    #[inline]
    fn deref(&self) -> &[T] {
        &self.padded()[..self.length]
    }
}

impl<T: Pod> DerefMut for Buffer<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        let length = self.length;
        &mut self.padded_mut()[..length]
    }
}

impl<T> Default for Buffer<T> {
    fn default() -> Self {
        Buffer::zeroed(0)
    }
}

impl<T> Clone for Buffer<T> {
    fn clone(&self) -> Self {
        let (mut copy, used) = (Buffer::zeroed(self.length), self.length * size_of::<T>());
        copy.bytes_mut()[..used].copy_from_slice(&self.bytes()[..used]);
        copy
    }
}

impl<T: Pod> Serialize for Buffer<T> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        array::serialize_slice(self, to)
    }
}

impl<'de, T: Pod> Deserialize<'de> for Buffer<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        array::deserialize_into(from, Buffer::zeroed)
    }
}

impl<T: Pod> FromIterator<T> for Buffer<T> {
    fn from_iter<I: IntoIterator<Item = T>>(elements: I) -> Self {
        let elements = Vec::from_iter(elements);
        Buffer::from_fn(elements.len(), |k| elements[k])
    }
}

impl<T> std::fmt::Debug for Buffer<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Buffer({})", self.length)
    }
}
