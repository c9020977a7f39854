//! Random numbers that are addressed instead of drawn in turn.
//!
//! A number is a hash of a [`Key`] (seed, branch, declaration, call, step) and an element's address, so it does not
//! depend on which thread asks for it, or on what was asked before. The hash is the finaliser of SplitMix64 (Steele,
//! Lea & Flood 2014), and the elements under one key are that generator's sequence.

use std::convert::Infallible;

use rand::TryRng;
use rand_distr::{Distribution, Poisson};

use serde::{Deserialize, Serialize};

use super::elementary;

const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// Up to this mean, a Poisson count is found by inverting its distribution term by term.
pub const INVERTED_POISSON_MEAN: f64 = 30.0;

#[inline(always)]
fn mix(mut x: u64) -> u64 {
    x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Key(u64);

impl Key {
    pub fn of(name: &str) -> Key {
        Key::default().named(name)
    }

    pub fn named(self, name: &str) -> Key {
        name.bytes().fold(self.with(name.len() as u64), |key, byte| key.with(byte.into()))
    }

    #[inline(always)]
    pub fn with(self, number: u64) -> Key {
        Key(mix(mix(self.0.wrapping_add(GOLDEN)) ^ number))
    }

    #[inline(always)]
    pub fn and(self, other: Key) -> Key {
        self.with(other.0)
    }

    /// The address of an element among those under this key.
    #[inline(always)]
    pub fn address(self, element: u64) -> u64 {
        self.0.wrapping_add(element.wrapping_mul(GOLDEN))
    }

    #[inline(always)]
    pub fn bits(self, address: u64) -> u64 {
        mix(self.0.wrapping_add(address))
    }

    /// A generator for algorithms that need an unknown count of numbers for one element.
    pub fn sequence(self) -> Sequence {
        Sequence { key: self, drawn: 0 }
    }
}

/// The address of a neuron, or of an element of a list.
#[inline(always)]
pub fn address(index: u64) -> u64 {
    Key::default().address(index)
}

/// A number strictly between 0 and 1.
#[inline(always)]
pub fn uniform(bits: u64) -> f64 {
    f64::from_bits(1f64.to_bits() | bits >> 12) - (1.0 - f64::EPSILON / 2.0)
}

#[inline(always)]
pub fn normal(bits: u64) -> f64 {
    elementary::probit(uniform(bits))
}

/// The chances that a Poisson count is at most 0, 1, 2 and so on, until they stop growing.
pub fn poisson_cumulative(mean: f64) -> impl Iterator<Item = f64> {
    let first = elementary::exp(-mean);
    std::iter::successors(Some((0.0, first, first)), move |&(count, term, sum): &(f64, f64, f64)| {
        let term = term * mean / (count + 1.0);
        (sum + term > sum).then_some((count + 1.0, term, sum + term))
    })
    .map(|(_, _, sum)| sum)
}

/// NaN unless the mean is a number from 0 up.
pub fn poisson(bits: u64, mean: f64) -> f64 {
    if (0.0..=INVERTED_POISSON_MEAN).contains(&mean) {
        let quantile = uniform(bits);
        return poisson_cumulative(mean).take_while(|&chance| chance < quantile).count() as f64;
    }
    Poisson::new(mean).map_or(f64::NAN, |law| law.sample(&mut Key(bits).sequence()))
}

pub struct Sequence {
    key: Key,
    drawn: u64,
}

impl TryRng for Sequence {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        Ok((self.try_next_u64()? >> 32) as u32)
    }

    #[inline]
    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        self.drawn += 1;
        Ok(self.key.bits(address(self.drawn)))
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        for chunk in bytes.chunks_mut(8) {
            chunk.copy_from_slice(&self.try_next_u64()?.to_le_bytes()[..chunk.len()]);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn uniform_never_reaches_its_ends() {
        assert!(uniform(0) > 0.0 && uniform(u64::MAX) < 1.0);
    }

    #[test]
    fn the_parts_of_a_key_do_not_trade_off() {
        let root = Key::default();
        assert_ne!(root.with(1).with(2), root.with(2).with(1));
        assert_ne!(root.with(1).with(2), root.with(0).with(3));
        assert_ne!(root.named("ab").named("c"), root.named("a").named("bc"));
    }

    #[test]
    fn poisson_counts_have_their_mean_and_variance() {
        for mean in [0.01, 2.5, 29.0, 400.0] {
            let n = 200_000;
            let counts: Vec<f64> = (0..n).map(|k| poisson(Key::of("test").bits(address(k)), mean)).collect();
            let measured = counts.iter().sum::<f64>() / n as f64;
            let variance = counts.iter().map(|count| (count - measured).powi(2)).sum::<f64>() / n as f64;
            assert!((measured - mean).abs() < 4.0 * (mean / n as f64).sqrt(), "{mean}: {measured}");
            assert!((variance - mean).abs() < 4.0 * ((mean + 2.0 * mean * mean) / n as f64).sqrt(), "{mean}");
        }
    }
}
