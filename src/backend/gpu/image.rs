//! Lays out a buffer of the card on the host, to be uploaded in few transfers.

use bytemuck::Pod;

use super::card::Memory;
use crate::base::Result;

/// Every array starts at a multiple of this, and a large one at a cache line.
const ALIGNMENT: u64 = 16;
const CACHE_LINE: u64 = 128;

/// A smaller gap between two arrays is sent along with them.
const LARGEST_GAP: u64 = 1 << 14;

#[derive(Default)]
pub struct Image {
    pub bytes: u64,
    /// Each with its offset.
    stretches: Vec<(u64, Vec<u8>)>,
}

impl Image {
    /// Sets aside room for so many values, and returns its offset.
    pub fn reserve<T>(&mut self, count: u64) -> u64 {
        let bytes = count * size_of::<T>() as u64;
        let offset = self.bytes.next_multiple_of(if bytes >= CACHE_LINE { CACHE_LINE } else { ALIGNMENT });
        self.bytes = offset + bytes;
        offset
    }

    pub fn push<T: Pod>(&mut self, values: &[T]) -> u64 {
        let (before, offset) = (self.bytes, self.reserve::<T>(values.len() as u64));
        match self.stretches.last_mut() {
            Some((start, bytes)) if *start + bytes.len() as u64 + LARGEST_GAP >= before => {
                bytes.resize((offset - *start) as usize, 0);
                bytes.extend_from_slice(bytemuck::cast_slice(values));
            }
            _ => self.stretches.push((offset, bytemuck::cast_slice(values).to_vec())),
        }
        offset
    }

    /// Pushes some lists one after another. Returns where they are, and where the place is at which each starts.
    pub fn push_lists<T: Pod>(&mut self, lists: &[impl AsRef<[T]>]) -> [u64; 2] {
        let (mut all, mut bounds) = (Vec::new(), vec![0]);
        for list in lists {
            all.extend_from_slice(list.as_ref());
            bounds.push(all.len() as u32);
        }
        [self.push(&all), self.push(&bounds)]
    }

    /// What was only reserved is left as it is, or made 0.
    pub fn upload(&self, memory: &Memory) -> Result<()> {
        self.stretches.iter().try_for_each(|(offset, bytes)| memory.write(*offset, bytes))
    }
}
