//! Random numbers for a tile of elements. Each has the bits that the scalar evaluator gives for its address.

use super::TILE;
use super::columns::find_true;
use super::simd::vectorised;
use crate::base::{Key, Real, elementary, random};
use crate::plan::tape::UNDRAWN;

#[inline(always)]
pub(super) fn uniform<T: Real>(result: &mut [T], key: Key, addresses: &[u64]) {
    // Rounding a double keeps small chances exact in single precision, where 24 random bits would not.
    for (number, &address) in result.iter_mut().zip(addresses) {
        let rounded = T::narrow(random::uniform(key.bits(address)));
        *number = if rounded < T::one() { rounded } else { T::BELOW_ONE };
    }
}

#[inline(always)]
pub(super) fn normal<T: Real>(result: &mut [T], key: Key, addresses: &[u64]) {
    let mut quantiles = [0.0; TILE];
    for (numbers, addresses) in result.chunks_mut(TILE).zip(addresses.chunks(TILE)) {
        for (quantile, &address) in quantiles.iter_mut().zip(addresses) {
            *quantile = random::uniform(key.bits(address));
        }
        probits_of(numbers, &mut quantiles);
    }
}

/// Picking an element out of a tile costs as much as drawing for so many in a row.
const COST_OF_PICKING: usize = 4;

/// Room for drawing only where a guard is not 0.
#[derive(Clone, Default)]
pub(super) struct GuardedDraws<T> {
    places: Vec<u32>,
    addresses: Vec<u64>,
    numbers: Vec<T>,
}

impl<T: Real> GuardedDraws<T> {
    #[inline(never)]
    pub fn draw(&mut self, result: &mut [T], (is_normal, key): (bool, Key), addresses: &[u64], guards: &[T]) {
        vectorised(
            #[inline(always)]
            || {
                let needed = guards.iter().filter(|guard| guard.holds()).count();
                let is_sparse = needed * COST_OF_PICKING <= guards.len();
                if is_sparse {
                    result.fill(T::narrow(UNDRAWN));
                    if needed == 0 {
                        return;
                    }
                    self.places.clear();
                    find_true(guards, 0, &mut self.places);
                    self.addresses.clear();
                    self.addresses.extend(self.places.iter().map(|&place| addresses[place as usize]));
                    self.numbers.resize(needed, T::zero());
                }
                let (numbers, addresses) =
                    if is_sparse { (&mut self.numbers[..], &self.addresses[..]) } else { (&mut *result, addresses) };
                if is_normal {
                    normal(numbers, key, addresses)
                } else {
                    uniform(numbers, key, addresses)
                }
                if is_sparse {
                    for (&place, &number) in self.places.iter().zip(&self.numbers) {
                        result[place as usize] = number;
                    }
                } else if needed < guards.len() {
                    for (number, guard) in result.iter_mut().zip(guards) {
                        *number = if guard.holds() { *number } else { T::narrow(UNDRAWN) };
                    }
                }
            },
        );
    }
}

#[inline(always)]
pub(super) fn probits<T: Real>(result: &mut [T], arguments: &[T]) {
    let mut quantiles = [0.0; TILE];
    for (numbers, arguments) in result.chunks_mut(TILE).zip(arguments.chunks(TILE)) {
        for (quantile, argument) in quantiles.iter_mut().zip(arguments) {
            *quantile = argument.widen();
        }
        probits_of(numbers, &mut quantiles);
    }
}

/// All quantiles go through the cheap central formula, and the few in the tails are then collected and done again.
#[inline(always)]
fn probits_of<T: Real>(numbers: &mut [T], quantiles: &mut [f64; TILE]) {
    for (number, &quantile) in numbers.iter_mut().zip(&*quantiles) {
        *number = T::narrow(elementary::central_probit(quantile));
    }
    let (mut places, mut tails) = ([0; TILE], 0);
    for place in 0..numbers.len().min(TILE) {
        let quantile = quantiles[place];
        (quantiles[tails % TILE], places[tails % TILE]) = (quantile, place as u16);
        tails += usize::from(!elementary::is_central(quantile));
    }
    // Whole vectors are done, since a scalar remainder would cost more than the spare lanes.
    for quantile in &mut quantiles[..tails.next_multiple_of(8)] {
        *quantile = elementary::probit(*quantile);
    }
    for (&place, &number) in places[..tails].iter().zip(&*quantiles) {
        numbers[usize::from(place)] = T::narrow(number);
    }
}

pub(super) fn poisson_each<T: Real>(result: &mut [T], key: Key, addresses: &[u64], means: &[T]) {
    for ((count, &address), mean) in result.iter_mut().zip(addresses).zip(means) {
        *count = T::narrow(random::poisson(key.bits(address), mean.widen()));
    }
}

/// The cumulative chances of the latest mean, in 65,536ths, as far as those tell them from certainty.
#[derive(Clone, Default)]
pub(super) struct PoissonSteps {
    mean: Option<f64>,
    steps: Vec<u16>,
}

impl PoissonSteps {
    /// With one mean for all, a count is how many of the cumulative chances its quantile exceeds. The quantile's first
    /// 16 bits decide that, 32 to a vector, unless they equal a chance's; those few are drawn again in full.
    pub fn draw<T: Real>(&mut self, result: &mut [T], key: Key, addresses: &[u64], mean: f64) {
        let exact = |address: u64| T::narrow(random::poisson(key.bits(address), mean));
        if !(0.0..=random::INVERTED_POISSON_MEAN).contains(&mean) {
            return result.iter_mut().zip(addresses).for_each(|(count, &address)| *count = exact(address));
        }
        if self.mean.replace(mean) != Some(mean) {
            self.steps.clear();
            let steps = random::poisson_cumulative(mean).map(|chance| (chance * 65536.0) as u16);
            self.steps.extend(steps.take_while(|&step| step < u16::MAX));
        }
        let steps = &self.steps[..];
        vectorised(
            #[inline(always)]
            move || {
                let mut tops = [0; TILE];
                for (counts, addresses) in result.chunks_mut(TILE).zip(addresses.chunks(TILE)) {
                    // The tops are made first for a whole tile: read back at once, they would wait for their stores.
                    for (top, &address) in tops.iter_mut().zip(addresses) {
                        *top = (key.bits(address) >> 48) as u16;
                    }
                    for (k, (block, tops)) in counts.chunks_mut(LANES).zip(tops.as_chunks().0).enumerate() {
                        let margins = count_steps(block, tops, steps);
                        if margins.into_iter().fold(u16::MAX, u16::min) == 0 {
                            for lane in (0..block.len()).filter(|&lane| margins[lane] == 0) {
                                block[lane] = exact(addresses[k * LANES + lane]);
                            }
                        }
                    }
                }
            },
        );
    }
}

const LANES: usize = 128;

/// Counts the steps below each top. Returns 0 for each top that is too close to a step, or to 1, to tell.
#[inline(always)]
fn count_steps<T: Real>(block: &mut [T], tops: &[u16; LANES], steps: &[u16]) -> [u16; LANES] {
    let (mut counts, mut margins) = ([0u16; LANES], [0u16; LANES]);
    for lane in 0..LANES {
        margins[lane] = !tops[lane];
    }
    for &step in steps {
        for lane in 0..LANES {
            counts[lane] += u16::from(tops[lane] > step);
            margins[lane] = margins[lane].min(tops[lane] ^ step);
        }
    }
    for (number, &count) in block.iter_mut().zip(&counts) {
        *number = T::count(count);
    }
    margins
}
