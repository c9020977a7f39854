//! The pairs of one block that the rule `near` proposes.
//!
//! Each candidate has a coin of its own, addressed by the pair. Most coins lose against a bound on the chance at their distance, so
//! the chance itself is evaluated for few more pairs than get a synapse.

use super::Edit;
use super::candidates::{Found, impossible_chance};
use super::pairs::{PairTape, Pairs};
use super::strips::Strips;
use crate::backend::cpu::kernel::{self, run_on_neurons};
use crate::base::{Diagnostic, Key, Result, random, show_number};
use crate::ir::{End, Formula, Leaf, Near, Side, Space, Value};
use crate::plan::{Ends, Index, Tape};

/// The ball is cut into so many shells, evenly in the squared distance, and each has a bound on the chance.
const SHELLS: usize = 256;

/// Coins are tossed for so many points at a time.
const BATCH: usize = 64;

/// Each neuron at one end, the *centre*, looks for partners among the members at the other.
pub(super) struct Nearby {
    /// With the centres as sources.
    ends: Ends,
    searched: End,
    /// By index.
    centres: Vec<[f64; 3]>,
    members: Vec<u32>,
    strips: Strips,
    /// Of the members, in the order of the strips.
    addresses: Vec<u64>,
    squared_reach: f64,
    is_self_barred: bool,
    chance: PairTape,
    /// By shell: no coin above this wins.
    bounds: Vec<f64>,
    /// The same for a shell and all beyond it, as random bits.
    outward_bounds: Vec<u64>,
}

fn places(space: &Space, end: End, neurons: &[u32]) -> Result<Vec<[f64; 3]>> {
    let mut places = vec![[0.0; 3]; neurons.len()];
    for (axis, coordinates) in space.coordinates.iter().enumerate() {
        let tape = Tape::new(std::slice::from_ref(&coordinates[end as usize]), &Index::of)?;
        for (k, value) in run_on_neurons(&tape, neurons, f64::NAN, Key::default()).0.into_iter().enumerate() {
            if !value.is_finite() {
                let error =
                    Diagnostic::error(format!("a coordinate of neuron {} is {}", neurons[k], show_number(value)));
                return Err(error.help("give each neuron a finite place; only a tree from a file has `x`, `y` and `z`"));
            }
            places[k][axis] = value;
        }
    }
    Ok(places)
}

/// It is 1 where the chance may be no probability, so that such a pair is evaluated and reported.
fn bound(chance: &Formula, squared: [f64; 2]) -> f64 {
    let distances = [squared[0].sqrt() * (1.0 - 1e-6), squared[1].sqrt() * (1.0 + 1e-6)];
    let interval = chance.interval(|leaf| (leaf == Leaf::Distance).then_some(distances));
    interval.filter(|[low, _]| *low >= 0.0).map_or(1.0, |[_, high]| (high * (1.0 + 1e-9)).min(1.0))
}

fn outward(bounds: &[f64]) -> Vec<u64> {
    // The cast saturates, and a little more than the bound lets no winner slip.
    let mut bits = Vec::from_iter(bounds.iter().map(|bound| ((bound + 1e-12) * u64::MAX as f64) as u64));
    for k in (1..bits.len()).rev() {
        bits[k - 1] = bits[k - 1].max(bits[k]);
    }
    bits
}

impl Nearby {
    /// `members` are the neurons at the `searched` end.
    pub fn new(
        near: &Near<Value>,
        block: usize,
        (ends, searched, members): (&Ends, End, &[u32]),
        autapses: bool,
        stream: Key,
    ) -> Result<Nearby> {
        let (space, radius) = (&near.spaces[block], near.radius.as_number()?);
        Space::check_radius(radius)?;
        let shell = |k: usize| {
            bound(&near.chances[block], [k, k + 1].map(|edge| radius * radius * edge as f64 / SHELLS as f64))
        };
        let bounds = if searched == End::Target { Vec::from_iter((0..SHELLS).map(shell)) } else { Vec::new() };
        let (mut chance, mut own) =
            (near.chances[block].substitute(|it| (it == Leaf::Distance).then(|| space.distance())), *ends);
        if searched == End::Source {
            let other = |side| if side == Side::Pre { Side::Post } else { Side::Pre };
            chance = chance.substitute(|it| {
                if let Leaf::Index(side) = it { Some(Formula::leaf(Leaf::Index(other(side)))) } else { None }
            });
            own =
                Ends { source: ends.target, target: ends.source, sources: ends.targets, targets: ends.sources, ..own };
        }
        let centre = if searched == End::Target { End::Source } else { End::Target };
        let strips = Strips::new(&places(space, searched, members)?, &space.periods, radius);
        Ok(Nearby {
            chance: PairTape::new(&[chance], &own, own.sources as usize * members.len(), stream, false)?,
            centres: places(space, centre, &Vec::from_iter(0..own.sources))?,
            addresses: strips.order.iter().map(|&k| random::address(members[k as usize].into())).collect(),
            outward_bounds: outward(&bounds),
            is_self_barred: !autapses && ends.source == ends.target,
            squared_reach: Space::squared_reach(radius),
            members: members.to_vec(),
            ends: own,
            searched,
            strips,
            bounds,
        })
    }

    /// Puts a source's partners into `found.targets`, as places among the members. `key` addresses its coins.
    pub fn toss<T>(&self, source: u32, key: Key, edit: &Edit<T>, found: &mut Found) -> Result<()> {
        let (centre, per_shell) =
            (self.strips.wrapped(&self.centres[source as usize]), SHELLS as f64 / self.squared_reach);
        let mut hopeful = Vec::with_capacity(16 * BATCH);
        self.strips.around(&centre, |run, across| {
            for (first, addresses) in run.clone().step_by(BATCH).zip(self.addresses[run].chunks(BATCH)) {
                // One shell further in covers any rounding.
                let along = self.strips.gap_along(&centre, first..first + addresses.len());
                let highest =
                    self.outward_bounds[(((across + along * along) * per_shell - 1.0) as usize).min(SHELLS - 1)];
                hopeful.extend(
                    kernel::set_bits(kernel::coins_up_to(key, addresses, highest)).map(|bit| first as u32 + bit),
                );
            }
        });
        // No branch could be predicted here, so each point is written, and only the count depends on its coin.
        let mut count = 0;
        for next in 0..hopeful.len() {
            let k = hopeful[next] as usize;
            let (squared, coin) =
                (self.strips.squared_distance(&centre, k), random::uniform(key.bits(self.addresses[k])));
            let bound = self.bounds[((squared * per_shell) as u32 as usize).min(SHELLS - 1)];
            hopeful[count] = self.strips.order[k];
            count += usize::from((squared < self.squared_reach) & (coin < bound));
        }
        hopeful.truncate(count);
        for (place, chance) in self.chances(source, hopeful, edit, found)? {
            let target = self.members[place as usize];
            if !(0.0..=1.0).contains(&chance) {
                return Err(impossible_chance([source, target], chance));
            } else if random::uniform(key.bits(random::address(target.into()))) < chance {
                found.targets.push(place);
            }
        }
        Ok(())
    }

    /// Each candidate of a centre, by its place among the members, with its odds.
    pub fn odds<T>(&self, neuron: u32, edit: &Edit<T>, found: &mut Found) -> Result<Vec<(u32, f64)>> {
        let (centre, mut close) = (self.strips.wrapped(&self.centres[neuron as usize]), Vec::new());
        let is_close = |k: &usize| self.strips.squared_distance(&centre, *k) < self.squared_reach;
        self.strips.around(&centre, |run, _| close.extend(run.filter(is_close).map(|k| self.strips.order[k])));
        let odds = self.chances(neuron, close, edit, found)?;
        let Some(&(place, bad)) = odds.iter().find(|(_, odds)| !(0.0..f64::INFINITY).contains(odds)) else {
            return Ok(odds);
        };
        let pair = [neuron, self.members[place as usize]];
        let [source, target] = if self.searched == End::Target { pair } else { [pair[1], pair[0]] };
        let error =
            Diagnostic::error(format!("the odds from neuron {source} to neuron {target} are {}", show_number(bad)));
        Err(error.help("with `inputs`, `p` may be any finite number from 0 up"))
    }

    /// Evaluates the chance for some places among the members, and gives them in order.
    fn chances<T>(
        &self,
        neuron: u32,
        mut places: Vec<u32>,
        edit: &Edit<T>,
        found: &mut Found,
    ) -> Result<Vec<(u32, f64)>> {
        places.retain(|&place| !self.is_self_barred || self.members[place as usize] != neuron);
        super::sorting::sort_by_small_key(&mut places, &mut Vec::new(), |place| place);
        let (partners, mut chances) =
            (Vec::from_iter(places.iter().map(|&place| self.members[place as usize])), Vec::new());
        let pairs = Pairs {
            ends: &self.ends,
            source: neuron,
            targets: &partners,
            ordinals: &[],
            may_repeat: false,
            scores: None,
        };
        self.chance.evaluate(&mut found.machine, pairs, |_, values| chances.extend_from_slice(values)).ensure_none(
            neuron,
            edit,
            |_| true,
        )?;
        Ok(places.into_iter().zip(chances).collect())
    }
}
