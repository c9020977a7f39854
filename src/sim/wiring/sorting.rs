//! Sorts the short lists of small whole numbers that a row is made of, in time that follows their length.

/// Below this length, comparing is quicker than counting.
const SHORTEST: usize = 96;

const DIGIT_BITS: u32 = 8;

/// Sorts items by a key, and keeps the order of those with equal keys. `spare` is scratch space.
pub(super) fn sort_by_small_key(items: &mut [u32], spare: &mut Vec<u32>, key: impl Fn(u32) -> u32) {
    if items.len() < SHORTEST {
        return items.sort_by_key(|&item| key(item));
    }
    let all_bits = items.iter().fold(0, |bits, &item| bits | key(item));
    spare.resize(items.len(), 0);
    let (mut from, mut to, mut is_in_spare) = (items, &mut spare[..], false);
    for shift in (0..u32::BITS - all_bits.leading_zeros()).step_by(DIGIT_BITS as usize) {
        let (digit, mut next) = (|item: u32| (key(item) >> shift) as u8 as usize, [0u32; 1 << DIGIT_BITS]);
        for &item in &*from {
            next[digit(item)] += 1;
        }
        let mut start = 0;
        for count in &mut next[..=(all_bits >> shift).min(u8::MAX.into()) as usize] {
            start += std::mem::replace(count, start);
        }
        for &item in &*from {
            to[next[digit(item)] as usize] = item;
            next[digit(item)] += 1;
        }
        (from, to, is_in_spare) = (to, from, !is_in_spare);
    }
    if is_in_spare {
        to.copy_from_slice(from);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::{Key, random};

    #[test]
    fn it_sorts_as_a_stable_comparison_does() {
        for (length, limit) in [(0, 5), (50, 7), (500, 1), (500, 200), (500, 40_000), (3000, 1 << 20), (200, u32::MAX)]
        {
            let key = |item: u32| Key::of("key").bits(random::address(item.into())) as u32 % limit;
            let (mut items, mut expected) = (Vec::from_iter(0..length), Vec::from_iter(0..length));
            sort_by_small_key(&mut items, &mut Vec::new(), key);
            expected.sort_by_key(|&item| key(item));
            assert_eq!(items, expected);
        }
    }
}
