//! The pairs that a rule proposes, row by row. Any row can be asked for at any time, and is always the same.
//!
//! A rank gets only the pairs with its own targets, and they are those that one process would get there.

use std::ops::Range;

use rayon::prelude::*;

use super::Edit;
use super::dealing::Dealt;
use super::hebbian::Scores;
use super::nearby::Nearby;
use super::pairs::{PairTape, Pairs};
use super::quota::{self, Counts};
use crate::backend::cpu::kernel::{self, Chance, Machine};
use crate::base::{Diagnostic, Key, Real, Result, show_number};
use crate::ir::{End, Formula, Group, Near, Neuron, Pattern, Rule, Value, counts_for};
use crate::plan::Ends;

/// Positions are places in the source or the target group.
pub(super) enum Proposal {
    All,
    OneToOne,
    /// For each block.
    Random(Vec<Probability>),
    /// How many targets each source draws.
    PerSource(Vec<u64>),
    Drawn(Counts),
    Listed {
        /// Where the pairs of each source position start, and at last where all end.
        starts: Vec<usize>,
        /// Target position and ordinal, sorted for each source.
        pairs: Vec<(u32, u32)>,
    },
    /// For each block.
    Scored(Vec<Scores>),
    /// For each block.
    Near(Vec<Nearby>),
}

pub(super) enum Probability {
    Uniform(f64),
    Each(PairTape),
}

pub(super) struct Candidates<'a, T> {
    pub edit: &'a Edit<'a, T>,
    pub sources: &'a Group,
    pub targets: &'a Group,
    autapses: bool,
    multapses: bool,
    pub is_symmetric: bool,
    /// Whether pairs that have a synapse already are passed over.
    avoids_existing: bool,
    pub proposal: Proposal,
    /// By block, the positions of this rank's targets among the members.
    own: Vec<Range<u32>>,
    /// By block, the proposal's rows if the ranks have drawn them together.
    dealt: Vec<Option<Dealt>>,
    /// The `where` of each block.
    conditions: Vec<PairTape>,
    key: Key,
}

/// One row's pairs, and the scratch space to find them.
#[derive(Default)]
pub(super) struct Found {
    pub targets: Vec<u32>,
    pub ordinals: Vec<usize>,
    pub machine: Machine<f64>,
    words: Vec<u64>,
    numbers: Vec<f64>,
    existing: Vec<u32>,
}

impl Found {
    /// Keeps the pairs for which `keep` holds, given each one's place and target.
    pub fn retain(&mut self, mut keep: impl FnMut(usize, u32) -> bool) {
        let mut kept = 0;
        for k in 0..self.targets.len() {
            if keep(k, self.targets[k]) {
                self.targets[kept] = self.targets[k];
                if !self.ordinals.is_empty() {
                    self.ordinals[kept] = self.ordinals[k];
                }
                kept += 1;
            }
        }
        self.targets.truncate(kept);
        self.ordinals.truncate(kept);
    }
}

impl<'a, T: Real> Candidates<'a, T> {
    /// Collective. A fixed count may be one number, or one for each neuron of its group.
    pub fn new(
        edit: &'a Edit<'a, T>,
        rule: &Rule<Value>,
        conditions: &[Formula],
        [sources, targets]: [&'a Group; 2],
        avoids_existing: bool,
    ) -> Result<Self> {
        let is_listed = matches!(rule.pattern, Pattern::Pairs(..));
        let has_scores = matches!(rule.pattern, Pattern::Hebbian(_));
        let tape = |(formula, ends): (&Formula, &Ends)| {
            let pairs = sources.members(ends.source).len() * targets.members(ends.target).len();
            PairTape::new(std::slice::from_ref(formula), ends, pairs, edit.stream, has_scores)
                .map(|tape| tape.symmetric_if(rule.is_symmetric))
        };
        let mut candidates = Candidates {
            edit,
            sources,
            targets,
            autapses: rule.autapses || is_listed,
            multapses: rule.multapses || is_listed,
            is_symmetric: rule.is_symmetric,
            avoids_existing,
            proposal: Proposal::All,
            own: (0..edit.ends.len()).map(|block| edit.own_members(block, targets)).collect(),
            dealt: edit.ends.iter().map(|_| None).collect(),
            conditions: conditions.iter().zip(edit.ends).map(tape).collect::<Result<_, _>>()?,
            key: edit.stream.named("rule"),
        };
        let probability = |(p, ends): (&Formula, &Ends)| {
            p.as_constant().map_or_else(|| tape((p, ends)).map(Probability::Each), |p| Ok(Probability::Uniform(p)))
        };
        let proposal = match &rule.pattern {
            Pattern::All => Ok(Proposal::All),
            Pattern::OneToOne => candidates.one_to_one(),
            Pattern::Random(chances) => {
                chances.iter().zip(edit.ends).map(probability).collect::<Result<_, _>>().map(Proposal::Random)
            }
            Pattern::FixedIn(counts) => candidates.fixed_in(counts),
            Pattern::FixedOut(counts) => candidates.fixed_out(counts),
            Pattern::FixedTotal(total) => candidates.fixed_total(total),
            Pattern::Pairs(pre, post) => candidates.listed(pre, post),
            Pattern::Near(near) => candidates.near(near),
            Pattern::Hebbian(rule) => {
                let scores = edit
                    .ends
                    .iter()
                    .zip(&candidates.own)
                    .map(|(ends, own)| Scores::new(rule, ends, [sources, targets], own.clone()));
                scores.collect::<Result<_, _>>().map(Proposal::Scored)
            }
        };
        candidates.proposal = proposal.map_err(|error| error.at(rule.span))?;
        if rule.is_symmetric {
            candidates.proposal = candidates.both_ways().map_err(|error| error.at(rule.span))?;
        } else if !edit.ranks.is_alone() {
            candidates.dealt = candidates.deal()?;
        }
        Ok(candidates)
    }

    pub fn all_members(&self, block: usize) -> Range<u32> {
        0..self.targets.members(self.edit.ends[block].target).len() as u32
    }

    /// Whether this rank has a neuron of the target group.
    fn is_own(&self, (population, neuron): Neuron) -> bool {
        let ends = self.edit.ends.iter().find(|ends| ends.target == population);
        ends.is_some_and(|ends| self.edit.ranks.own(ends.targets).contains(&neuron))
    }

    pub fn may_repeat(&self) -> bool {
        self.multapses && matches!(self.proposal, Proposal::PerSource(_) | Proposal::Drawn(_) | Proposal::Listed { .. })
    }

    /// Whether it may propose one pair twice. A list can be looked through for that.
    pub fn may_repeat_itself(&self) -> bool {
        let Proposal::Listed { starts, pairs } = &self.proposal else { return self.may_repeat() };
        starts.par_windows(2).any(|row| pairs[row[0]..row[1]].windows(2).any(|two| two[0].0 == two[1].0))
    }

    /// Whether finding a row evaluates a formula for pairs that may get no synapse, and gives nothing but targets.
    pub fn are_sifted(&self, block: usize) -> bool {
        match &self.proposal {
            Proposal::Listed { .. } => false,
            Proposal::Near(_) if self.dealt[block].is_none() => true,
            Proposal::Random(chances) if matches!(chances[block], Probability::Each(_)) => true,
            _ => !self.conditions.is_empty(),
        }
    }

    pub fn scores(&self, block: usize) -> Option<&Scores> {
        if let Proposal::Scored(scores) = &self.proposal { scores.get(block) } else { None }
    }

    /// A row's targets in no order, if they can be had more cheaply so. That is enough to count them.
    pub fn unsorted_row(&self, block: usize, source: u32) -> Option<Vec<u32>> {
        let (ends, Proposal::PerSource(counts)) = (&self.edit.ends[block], &self.proposal) else { return None };
        let takes_all = self.targets.parts.len() == 1 && self.targets.len() == ends.targets as usize;
        let excludes =
            self.avoids_existing || !self.conditions.is_empty() || (!self.autapses && ends.source == ends.target);
        let position = self
            .sources
            .position(ends.source, source)
            .filter(|_| takes_all && !excludes && self.dealt[block].is_none())?;
        Some(quota::draw_unsorted(
            self.key.with(position as u64),
            self.targets.len(),
            counts[position] as usize,
            self.multapses,
        ))
    }

    /// Finds the pairs of one source in one block, by ascending target.
    pub fn row(&self, block: usize, source: u32, found: &mut Found) -> Result<()> {
        found.targets.clear();
        found.ordinals.clear();
        let ends = &self.edit.ends[block];
        let Some(position) = self.sources.position(ends.source, source) else { return Ok(()) };
        if let Some(dealt) = &self.dealt[block] {
            dealt.append_row(position - self.sources.offset(ends.source), &mut found.targets);
        } else {
            let excluded = || self.excluded_targets(ends, source);
            self.propose(block, (source, position), self.own[block].clone(), excluded, found)?;
        }
        let members = self.targets.members(ends.target);
        if members.len() != ends.targets as usize {
            for target in found.targets.iter_mut() {
                *target = members[*target as usize];
            }
        }
        if !self.autapses
            && ends.source == ends.target
            && let Ok(place) = found.targets.binary_search(&source)
        {
            found.targets.remove(place);
        }
        if self.avoids_existing {
            self.drop_existing(block, source, found);
        }
        if let Some(condition) = self.conditions.get(block) {
            let mut holds = std::mem::take(&mut found.numbers);
            holds.clear();
            let pairs = Pairs {
                ends,
                source,
                targets: &found.targets,
                ordinals: &found.ordinals,
                may_repeat: self.may_repeat(),
                scores: self.scores(block),
            };
            let misses = condition.evaluate(&mut found.machine, pairs, |_, values| holds.extend_from_slice(values));
            misses.ensure_none(source, self.edit, |_| true)?;
            found.retain(|k, _| holds[k] != 0.0);
            found.numbers = holds;
        }
        Ok(())
    }

    /// Fills `found.targets` with positions among the target group's members of the block's population. `wanted` are all of
    /// those, or this rank's if the proposal is of a kind that is not dealt. `excluded` gives what the source may not draw.
    pub fn propose(
        &self,
        block: usize,
        (source, position): (u32, usize),
        wanted: Range<u32>,
        excluded: impl FnOnce() -> Vec<u32>,
        found: &mut Found,
    ) -> Result<()> {
        let ends = &self.edit.ends[block];
        let (first, length) = (self.targets.offset(ends.target) as u32, self.targets.members(ends.target).len() as u32);
        let local = |target: u32| target.checked_sub(first).filter(|place| wanted.contains(place));
        match &self.proposal {
            Proposal::All => found.targets.extend(wanted),
            Proposal::OneToOne => found.targets.extend(local(position as u32)),
            Proposal::Random(chances) => return self.toss(ends, source, &chances[block], wanted, found),
            Proposal::PerSource(counts) => {
                let (key, excluded) = (self.key.with(position as u64), excluded());
                let drawn =
                    quota::draw_partners(key, self.targets.len(), counts[position] as usize, &excluded, self.multapses);
                let own =
                    &drawn[drawn.partition_point(|&it| it < first)..drawn.partition_point(|&it| it < first + length)];
                found.targets.extend(own.iter().map(|target| target - first));
            }
            Proposal::Drawn(counts) => {
                let row = counts.indptr().outer_inds_sz(position);
                for (&target, &count) in counts.indices()[row.clone()].iter().zip(&counts.data()[row]) {
                    for _ in 0..count {
                        found.targets.extend(local(target));
                    }
                }
            }
            Proposal::Near(blocks) => {
                return blocks[block].toss(source, self.key.and(ends.row_key(source)), self.edit, found);
            }
            Proposal::Scored(scores) => {
                scores[block].append_row(position - self.sources.offset(ends.source), &mut found.targets)
            }
            Proposal::Listed { starts, pairs } => {
                let row = &pairs[starts[position]..starts[position + 1]];
                for &(target, ordinal) in row.iter().filter(|(target, _)| wanted.contains(target)) {
                    found.targets.push(target);
                    found.ordinals.push(ordinal as usize);
                }
            }
        }
        Ok(())
    }

    fn toss(
        &self,
        ends: &Ends,
        source: u32,
        probability: &Probability,
        wanted: Range<u32>,
        found: &mut Found,
    ) -> Result<()> {
        // Coins are tossed a word at a time.
        let (members, part) = (self.targets.members(ends.target), wanted.start / 64 * 64..wanted.end);
        let targets = &members[part.start as usize..part.end as usize];
        found.numbers.clear();
        match probability {
            Probability::Uniform(chance) => found.numbers.push(*chance),
            Probability::Each(tape) => {
                let pairs = Pairs { ends, source, targets, ordinals: &[], may_repeat: false, scores: None };
                let misses =
                    tape.evaluate(&mut found.machine, pairs, |_, values| found.numbers.extend_from_slice(values));
                // A chance such as 1 / distance need not make sense for a pair that is ruled out.
                let is_ruled_out = |target: u32| target == source && !self.autapses && ends.source == ends.target;
                misses.ensure_none(source, self.edit, |target| !is_ruled_out(target))?;
                if let Some(own) = targets.binary_search(&source).ok().filter(|_| is_ruled_out(source)) {
                    found.numbers[own] = 0.0;
                }
            }
        }
        let Some(largest) = kernel::largest_chance(&found.numbers) else {
            let k = found.numbers.iter().position(|chance| !(0.0..=1.0).contains(chance)).unwrap_or(0);
            return Err(impossible_chance([source, targets.get(k).copied().unwrap_or(0)], found.numbers[k]));
        };
        let chance = if let Probability::Uniform(p) = probability {
            Chance::Uniform(*p)
        } else {
            Chance::Each(&found.numbers, largest)
        };
        let key = self.key.and(ends.row_key(source));
        kernel::draw_part(key, members.len(), part, chance, &mut found.words, &mut found.targets);
        found.targets.drain(..found.targets.partition_point(|&position| position < wanted.start));
        Ok(())
    }

    fn drop_existing(&self, block: usize, source: u32, found: &mut Found) {
        if found.targets.is_empty() {
            return;
        }
        let mut existing = std::mem::take(&mut found.existing);
        self.edit.surviving_targets(block, source, &mut existing);
        let mut next = 0;
        found.retain(|_, target| {
            next += existing[next..].iter().take_while(|&&other| other < target).count();
            existing.get(next) != Some(&target)
        });
        found.existing = existing;
    }

    /// The positions of this rank's targets that a source of `ends` may not draw.
    pub fn excluded_targets(&self, ends: &Ends, source: u32) -> Vec<u32> {
        let itself = self.targets.position(ends.source, source);
        let mut excluded = Vec::from_iter(itself.filter(|_| !self.autapses && self.is_own((ends.source, source))));
        let mut existing = Vec::new();
        for (block, other) in self.edit.ends.iter().enumerate().filter(|(_, other)| other.source == ends.source) {
            if self.avoids_existing {
                self.edit.surviving_targets(block, source, &mut existing);
                excluded.extend(existing.iter().filter_map(|&target| self.targets.position(other.target, target)));
            }
        }
        excluded.sort_unstable();
        excluded.dedup();
        excluded.into_iter().map(|position| position as u32).collect()
    }

    /// For each source position, the positions of this rank's targets that it may not have.
    fn exclusions(&self) -> Counts {
        let sources: Vec<_> = self.sources.iter().collect();
        quota::from_rows(sources.len(), self.targets.len(), |position| {
            let (population, source) = sources[position];
            let ends = self.edit.ends.iter().find(|ends| ends.source == population);
            ends.map_or_else(Vec::new, |ends| self.excluded_targets(ends, source))
        })
    }

    /// How many targets are open to each source.
    fn room(&self) -> Vec<usize> {
        let excluded = self.edit.ranks.sums(self.exclusions().outer_iterator().map(|row| row.nnz()).collect());
        excluded.into_iter().map(|count| self.targets.len() - count).collect()
    }

    fn one_to_one(&self) -> Result<Proposal> {
        let (sources, targets) = (self.sources.len(), self.targets.len());
        if sources != targets {
            return Err(Diagnostic::error(format!(
                "`one_to_one` cannot pair {sources} sources with {targets} targets"
            ))
            .help("connect groups of the same size"));
        }
        Ok(Proposal::OneToOne)
    }

    /// Lets the earlier neuron of each pair decide for both directions, by the proposal so far.
    fn both_ways(&self) -> Result<Proposal> {
        if !self.sources.same_neurons(self.targets) {
            return Err(Rule::needs_one_group());
        }
        let later_partners = |found: &mut Found, (position, &(population, source)): (usize, &Neuron)| {
            let (mut partners, is_own) = (Vec::new(), self.is_own((population, source)));
            for (block, ends) in self
                .edit
                .ends
                .iter()
                .enumerate()
                .filter(|(_, it)| is_own && it.source == population && it.target >= population)
            {
                found.targets.clear();
                self.propose(block, (source, position), self.all_members(block), Vec::new, found)?;
                let first = self.targets.offset(ends.target) as u32;
                partners
                    .extend(found.targets.iter().map(|target| first + target).filter(|&it| it as usize >= position));
            }
            Ok(partners)
        };
        let neurons = Vec::from_iter(self.sources.iter());
        let later: Vec<Result<Vec<u32>>> =
            neurons.par_iter().enumerate().map_init(Found::default, later_partners).collect();
        let (later, mut earlier) = (later.into_iter().collect::<Result<Vec<_>>>()?, vec![Vec::new(); neurons.len()]);
        for (position, partners) in (0..).zip(&later) {
            partners.iter().filter(|&&it| it != position).for_each(|&it| earlier[it as usize].push(position));
        }
        let later = if self.edit.ranks.is_alone() { later } else { self.send_to_targets(later, &neurons) };
        Ok(Proposal::Drawn(quota::from_rows(neurons.len(), neurons.len(), |k| [&earlier[k][..], &later[k]].concat())))
    }

    fn near(&self, near: &Near<Value>) -> Result<Proposal> {
        let searched = if near.inputs.is_some() { End::Source } else { End::Target };
        let nearby = |(block, ends): (usize, &Ends)| {
            let members = [self.sources, self.targets][searched as usize].members(ends.population(searched));
            Nearby::new(near, block, (ends, searched, members), self.autapses, self.edit.stream)
        };
        let blocks = self.edit.ends.iter().enumerate().map(nearby).collect::<Result<Vec<_>>>()?;
        let Some(inputs) = &near.inputs else { return Ok(Proposal::Near(blocks)) };
        let (counts, exclusions) = (counts_for(inputs, self.targets)?, quota::transposed(&self.exclusions()));
        let draw = |found: &mut Found, (position, &(population, target)): (usize, &Neuron)| {
            if !self.is_own((population, target)) {
                return Ok(Vec::new());
            }
            let (excluded, mut odds) = (&exclusions.indices()[exclusions.indptr().outer_inds_sz(position)], Vec::new());
            for (nearby, ends) in blocks.iter().zip(self.edit.ends).filter(|(_, ends)| ends.target == population) {
                let first = self.sources.offset(ends.source) as u32;
                let own =
                    nearby.odds(target, self.edit, found)?.into_iter().map(|(source, odds)| (first + source, odds));
                odds.extend(own.filter(|(source, odds)| *odds > 0.0 && excluded.binary_search(source).is_err()));
            }
            let what = format!("sources near neuron {target}");
            quota::feasible(counts[position], odds.len(), self.multapses, &what).map_err(|error| {
                error.help("ask for fewer `inputs`, widen the `radius`, or allow `multapses = true` (repeats)")
            })?;
            Ok(quota::draw_by_odds(self.key.with(position as u64), &odds, counts[position] as usize, self.multapses))
        };
        let targets = Vec::from_iter(self.targets.iter());
        let drawn: Vec<Result<Vec<u32>>> = targets.par_iter().enumerate().map_init(Found::default, draw).collect();
        let drawn = drawn.into_iter().collect::<Result<Vec<_>>>()?;
        Ok(Proposal::Drawn(quota::transposed(&quota::from_rows(targets.len(), self.sources.len(), |k| {
            drawn[k].clone()
        }))))
    }

    fn fixed_out(&self, counts: &Value) -> Result<Proposal> {
        let counts = counts_for(counts, self.sources)?;
        let check = |(&count, room)| quota::feasible(count, room, self.multapses, "targets for a source");
        counts.iter().zip(self.room()).try_for_each(check)?;
        Ok(Proposal::PerSource(counts))
    }

    fn fixed_total(&self, total: &Value) -> Result<Proposal> {
        let (total, room) = (total.as_count("the number of synapses")?, self.room());
        quota::feasible(total, room.iter().sum(), self.multapses, "pairs")?;
        Ok(Proposal::PerSource(quota::share_total(self.key.named("total"), total, &room, self.multapses)))
    }

    fn fixed_in(&self, counts: &Value) -> Result<Proposal> {
        let (counts, sources) = (counts_for(counts, self.targets)?, self.sources.len());
        let exclusions = quota::transposed(&self.exclusions());
        let excluded = |target: usize| &exclusions.indices()[exclusions.indptr().outer_inds_sz(target)];
        let is_own = Vec::from_iter(self.targets.iter().map(|neuron| self.is_own(neuron)));
        let check =
            |(k, &count)| quota::feasible(count, sources - excluded(k).len(), self.multapses, "sources for a target");
        counts.iter().enumerate().filter(|(k, _)| is_own[*k]).try_for_each(check)?;
        let by_target = quota::from_rows(counts.len(), sources, |target| {
            let (key, count) = (self.key.with(target as u64), if is_own[target] { counts[target] as usize } else { 0 });
            quota::draw_partners(key, sources, count, excluded(target), self.multapses)
        });
        Ok(Proposal::Drawn(quota::transposed(&by_target)))
    }

    /// Counts each source's pairs first, so that every pair can go straight to its row without a copy of the lists.
    fn listed(&self, pre: &Value, post: &Value) -> Result<Proposal> {
        let (pre, post) = (pre.as_slice()?, post.as_slice()?);
        if pre.len() != post.len() {
            return Err(Diagnostic::error(format!("`pre` lists {} neurons and `post` {}", pre.len(), post.len()))
                .help("give both one entry for each synapse"));
        } else if u32::try_from(pre.len()).is_err() {
            return Err(Diagnostic::error(format!("`pairs` takes at most {} pairs", u32::MAX))
                .help("share them out among several projections"));
        }
        let mut lengths = vec![0; self.sources.len()];
        for source in positions(pre, self.sources) {
            lengths[source? as usize] += 1;
        }
        let mut starts = vec![0];
        for (source, length) in lengths.iter().enumerate() {
            starts.push(starts[source] + length);
        }
        let (mut pairs, mut next) = (vec![(0, 0); pre.len()], starts.clone());
        for (ordinal, (source, target)) in positions(pre, self.sources).zip(positions(post, self.targets)).enumerate() {
            let place = &mut next[source? as usize];
            pairs[*place] = (target?, ordinal as u32);
            *place += 1;
        }
        let mut rest = &mut pairs[..];
        let rows: Vec<_> = lengths.iter().filter_map(|&length| rest.split_off_mut(..length)).collect();
        rows.into_par_iter().for_each(|row| row.sort_unstable());
        Ok(Proposal::Listed { starts, pairs })
    }
}

pub(super) fn impossible_chance([source, target]: [u32; 2], chance: f64) -> Diagnostic {
    Diagnostic::error(format!("the probability from neuron {source} to neuron {target} is {}", show_number(chance)))
        .help("a probability lies between 0 and 1; `clip(p, 0, 1)` keeps a formula there")
}

/// The places in a group, which lies in one population, of neurons given by index.
fn positions(indices: &[f64], group: &Group) -> impl Iterator<Item = Result<u32>> {
    indices.iter().map(|&index| {
        let part = group.parts.first().filter(|_| f64::from(index as u32) == index);
        part.and_then(|part| part.position(index as u32)).map(|position| position as u32).ok_or_else(|| {
            Diagnostic::error(format!("`{}` has no neuron with index {}", group.name, show_number(index)))
                .help("`pairs` counts from 0 within the whole population, also when it connects a part of it")
        })
    })
}
