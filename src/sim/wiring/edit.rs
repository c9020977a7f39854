//! Building, growing, pruning and rewiring: each makes new stripes from the surviving synapses and some new ones.

use std::ops::Range;

use rayon::prelude::*;

use super::assemble::{Addition, assemble};
use super::candidates::{Candidates, Found};
use super::quota;
use crate::backend::rows::{Field, Roster, Stripe, running_total};
use crate::base::{Diagnostic, Grid, Key, Op, Ranks, Real, Result, Steps};
use crate::ir::{Formula, Group, Near, Pattern, Rule, Value};
use crate::plan::Ends;

/// Stripes by block and then by thread.
pub type Blocks<T> = Vec<Vec<Stripe<T>>>;

/// How to make new synapses. Each list has an entry for each block.
pub struct Recipe<'a> {
    pub rule: Rule<Value>,
    pub sources: &'a Group,
    pub targets: &'a Group,
    /// Empty if there is no `where`.
    pub conditions: Vec<Formula>,
    pub delays: Vec<Formula>,
    pub fields: Vec<Vec<NewField>>,
}

pub struct NewField {
    pub name: String,
    pub value: Formula,
    /// Whether each synapse needs its own value even if all start alike.
    pub needs_column: bool,
    /// A parameter may be infinite, as a bound or a time constant that switches something off.
    pub may_be_infinite: bool,
}

/// A mark for each of this rank's synapses of each block, in their usual order.
#[derive(Clone, Debug)]
pub struct Selection {
    marks: Vec<Vec<bool>>,
    /// For each block, the sources that have a row, and where each row's marks start.
    offsets: Vec<(Roster, Vec<usize>)>,
    ranks: Ranks,
}

impl Selection {
    pub fn new<T>(blocks: &[Vec<Stripe<T>>], marks: Vec<Vec<bool>>, ranks: Ranks) -> Selection {
        let offsets = |stripes: &Vec<Stripe<T>>| {
            let total = |row: usize| stripes.iter().map(|stripe| stripe.shape.offsets[row]).sum();
            (stripes[0].shape.sources.clone(), (0..stripes[0].shape.offsets.len()).map(total).collect())
        };
        Selection { marks, offsets: blocks.iter().map(offsets).collect(), ranks }
    }

    /// Collective. The marks of all ranks.
    pub fn count(&self) -> usize {
        self.ranks.sum(self.marks.iter().flatten().filter(|&&mark| mark).count())
    }

    /// Collective. Leaves `wanted` of the marks, chosen at random.
    pub fn thin(&mut self, wanted: usize, key: Key) {
        let mut choices = quota::choose(key, wanted, self.count());
        for (marks, (_, offsets)) in self.marks.iter_mut().zip(&self.offsets) {
            let rows = || offsets.windows(2).map(|ends| ends[0]..ends[1]);
            let counts = rows().map(|row| marks[row].iter().filter(|&&mark| mark).count());
            let (starts, mut next) = (self.ranks.row_starts(counts.collect()), 0);
            // Each choice depends on all before it, so those of the other ranks are made too.
            for (row, &start) in rows().zip(&starts.own) {
                choices.by_ref().take(start - next).for_each(drop);
                next = start;
                for (mark, choice) in marks[row].iter_mut().filter(|mark| **mark).zip(choices.by_ref()) {
                    (*mark, next) = (choice, next + 1);
                }
            }
            choices.by_ref().take(starts.total() - next).for_each(drop);
        }
    }

    pub fn row(&self, block: usize, row: u32) -> &[bool] {
        let (sources, offsets) = &self.offsets[block];
        &self.marks[block][sources.run(offsets, row)]
    }
}

pub struct Edit<'a, T> {
    pub ends: &'a [Ends],
    /// All sources of the projection.
    pub sources: &'a Group,
    pub ranks: Ranks,
    /// Those of this rank.
    pub partitions: usize,
    pub grid: Grid,
    pub stream: Key,
    /// Empty for a first build.
    pub old: &'a [Vec<Stripe<T>>],
    /// If present, the old synapses get these delays, in steps, by block and by stripe.
    pub new_delays: Option<&'a [Vec<Field<T>>]>,
    pub removed: Option<&'a Selection>,
    pub now: Steps,
    /// For each block, the sorted sources that have a spike in flight. Empty for a first build.
    pub in_flight: &'a [Vec<u32>],
    pub allows_masks: bool,
}

impl<T: Real> Edit<'_, T> {
    /// The sources that get a row in a block, and how many they are.
    pub(super) fn roster(&self, block: usize) -> (Roster, usize) {
        Roster::of(self.sources.members(self.ends[block].source))
    }

    /// The places of this rank's neurons among a group's members in a block's target population.
    pub(super) fn own_members(&self, block: usize, targets: &Group) -> Range<u32> {
        let (ends, own) = (&self.ends[block], self.ranks.own(self.ends[block].targets));
        let place = |neuron: u32| targets.members(ends.target).partition_point(|&member| member < neuron) as u32;
        place(own.start)..place(own.end)
    }

    /// The delay that a synapse of an old stripe is to have.
    pub fn delay_of(&self, block: usize, stripe: usize, position: usize) -> Steps {
        let Some(delays) = self.new_delays.map(|delays| &delays[block][stripe]) else {
            return self.old[block][stripe].shape.delay(position);
        };
        delays.uniform().unwrap_or_else(|| delays.get(position).widen()) as Steps
    }

    /// Lays out the synapses that stay, and adds none.
    pub fn prune(&self) -> Result<Blocks<T>> {
        (0..self.ends.len()).map(|block| assemble(self, block, None)).collect()
    }

    /// Adds what the recipe proposes among the pairs that have no synapse.
    pub fn grow(&self, recipe: &Recipe) -> Result<Blocks<T>> {
        self.add(recipe, &self.candidates(recipe, &recipe.rule, !self.old.is_empty())?, None)
    }

    /// Makes as many synapses as are removed. A rule that fixes each neuron's count keeps those counts.
    pub fn replace(&self, recipe: &Recipe) -> Result<Blocks<T>> {
        let wanted = self.removed.map_or(0, Selection::count);
        let with = |pattern| Rule { pattern, ..recipe.rule.clone() };
        let rule = match &recipe.rule.pattern {
            _ if recipe.rule.is_symmetric => {
                let error = Diagnostic::error(
                    "some synapses cannot move under a symmetric rule, since their partners would stay",
                );
                return Err(
                    error.help("draw all again, or `prune` by a condition that holds both ways and then `grow`")
                );
            }
            Pattern::Near(near) if near.inputs.is_some() && recipe.conditions.is_empty() => {
                let inputs = Some(self.losses(recipe.targets, |ends, _, target| (ends.target, target)));
                with(Pattern::Near(Near { inputs, ..near.clone() }))
            }
            Pattern::Near(near) => {
                return self.add_exactly(recipe, &with(Pattern::Near(Near { inputs: None, ..near.clone() })), wanted);
            }
            // After a `where` no count is fixed any more, and drawing one again would lose synapses to it.
            Pattern::FixedIn(_) | Pattern::FixedOut(_) | Pattern::FixedTotal(_) if !recipe.conditions.is_empty() => {
                let density = (wanted + 1) as f64 / (recipe.sources.len() * recipe.targets.len()).max(1) as f64;
                let anywhere = with(Pattern::Random(vec![Formula::constant(density); self.ends.len()]));
                return self.add_exactly(recipe, &anywhere, wanted);
            }
            Pattern::FixedIn(_) => {
                with(Pattern::FixedIn(self.losses(recipe.targets, |ends, _, target| (ends.target, target))))
            }
            Pattern::FixedOut(_) => {
                with(Pattern::FixedOut(self.losses(recipe.sources, |ends, source, _| (ends.source, source))))
            }
            Pattern::FixedTotal(_) => with(Pattern::FixedTotal(Value::Number(wanted as f64))),
            Pattern::Hebbian(_) => {
                let error =
                    Diagnostic::error("synapses cannot move under a Hebbian rule, since the patterns decide them");
                return Err(error.help("add `rule = random(p = ...)` to move them at random"));
            }
            _ => return self.add_exactly(recipe, &recipe.rule, wanted),
        };
        self.add(recipe, &self.candidates(recipe, &rule, !rule.multapses)?, None)
    }

    fn candidates<'s>(&'s self, recipe: &Recipe<'s>, rule: &Rule<Value>, avoids: bool) -> Result<Candidates<'s, T>> {
        Candidates::new(self, rule, &recipe.conditions, [recipe.sources, recipe.targets], avoids)
    }

    fn add(&self, recipe: &Recipe, candidates: &Candidates<T>, chosen: Option<&Selection>) -> Result<Blocks<T>> {
        let addition =
            |block: usize| Addition { candidates, chosen, delay: &recipe.delays[block], fields: &recipe.fields[block] };
        (0..self.ends.len()).map(|block| assemble(self, block, Some(addition(block)))).collect()
    }

    /// Proposes more than enough pairs, raising a probability until it does, and picks `wanted` of them.
    fn add_exactly(&self, recipe: &Recipe, rule: &Rule<Value>, wanted: usize) -> Result<Blocks<T>> {
        let present = self.ranks.sum(self.old.iter().flatten().map(|stripe| stripe.shape.len()).sum());
        let mut scale = 1.5 * (wanted + 1) as f64 / (present + 1) as f64;
        loop {
            let mut rule = rule.clone();
            let mut can_rise = false;
            if let Some(chances) = rule.pattern.chances_mut() {
                for p in chances.iter_mut() {
                    *p = Formula::apply(Op::Min, [&(&*p * scale), &Formula::constant(1.0)]);
                }
                can_rise = scale < 1e9 && !chances.iter().all(|chance| chance.is(1.0) || chance.is(0.0));
            }
            let candidates = self.candidates(recipe, &rule, true)?;
            let mut chosen = self.all_of(&candidates)?;
            if chosen.count() >= wanted {
                chosen.thin(wanted, self.stream.named("arrivals"));
                return self.add(recipe, &candidates, Some(&chosen));
            } else if !can_rise {
                let message =
                    format!("cannot move {wanted} synapses: the rule leaves only {} pairs free", chosen.count());
                return Err(
                    Diagnostic::error(message).help("move a smaller fraction, or loosen the rule or its `where`")
                );
            }
            scale *= 2.0;
        }
    }

    fn all_of(&self, candidates: &Candidates<T>) -> Result<Selection> {
        let mut offsets = Vec::new();
        for block in 0..self.ends.len() {
            let (sources, rows) = self.roster(block);
            let count = |found: &mut Found, place| {
                candidates.row(block, sources.neuron(place), found).map(|()| found.targets.len())
            };
            let counts: Vec<_> = (0..rows).into_par_iter().map_init(Found::default, count).collect();
            offsets.push((sources, running_total(counts.into_iter().collect::<Result<Vec<_>, _>>()?)));
        }
        let marks = offsets.iter().map(|(_, rows)| vec![true; rows[rows.len() - 1]]).collect();
        Ok(Selection { marks, offsets, ranks: self.ranks })
    }

    /// How many synapses each neuron of `group` loses.
    fn losses(&self, group: &Group, end: impl Fn(&Ends, u32, u32) -> (crate::ir::PopulationId, u32)) -> Value {
        let mut losses = vec![0; group.len()];
        let mut targets = Vec::new();
        for (block, ends) in self.ends.iter().enumerate() {
            for &source in self.sources.members(ends.source) {
                self.old_targets(block, source, &mut targets);
                let removed = self.removed.map_or(&[][..], |removed| removed.row(block, source));
                for (&target, _) in targets.iter().zip(removed).filter(|(_, is_removed)| **is_removed) {
                    let (population, index) = end(ends, source, target);
                    if let Some(position) = group.position(population, index) {
                        losses[position] += 1;
                    }
                }
            }
        }
        Value::numbers(self.ranks.sums(losses).into_iter().map(|count| count as f64).collect())
    }

    fn old_targets(&self, block: usize, source: u32, targets: &mut Vec<u32>) {
        targets.clear();
        for shape in self.old.get(block).into_iter().flatten().map(|stripe| &stripe.shape) {
            shape.append_targets(source, shape.row(source), shape.targets.start, targets);
        }
        if !targets.is_sorted() {
            targets.sort_unstable();
        }
    }

    /// This rank's targets of a row's synapses that stay, ascending.
    pub(super) fn surviving_targets(&self, block: usize, source: u32, targets: &mut Vec<u32>) {
        self.old_targets(block, source, targets);
        if let Some(removed) = self.removed {
            let mut marks = removed.row(block, source).iter();
            targets.retain(|_| marks.next() != Some(&true));
        }
    }
}
