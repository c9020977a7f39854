//! Sorts the blocks into *kinds*. The blocks of a kind have the same functions and similar delays.
//!
//! A kind's synapses lie in one array, with one row for each source. So a spike costs a partition one look at each kind, however
//! many projections it takes.

use std::collections::{BTreeMap, HashMap};

use super::synapses::{BlockFacts, Duty, Pass, SynapseCode};
use super::writer::{Footprint, Resources, Snippet, Writer};
use crate::backend::gpu::records::SEND_BITS;
use crate::backend::gpu::refusal::Outcome;
use crate::backend::gpu::wiring::{Cell, Member, Recipe};
use crate::backend::{Culprit, Refusal};
use crate::base::Steps;

/// A spike is followed from a kind's shortest delay to its longest. So a block joins a kind only if its shortest is at most twice
/// the kind's longest, and so many steps.
const LONGEST_WAIT: Steps = 8;

const MOST_KINDS: usize = (u32::MAX >> SEND_BITS) as usize;

pub struct KindCode {
    pub recipe: Recipe,
    /// Their footprints are those of all its blocks.
    pub functions: BTreeMap<Duty, Snippet>,
}

/// Whether a duty is done for one block at a time, in an order that matters.
fn is_for_one_block(duty: &Duty) -> bool {
    matches!(
        duty,
        Duty::Send(_) | Duty::Write(Pass::Every(_)) | Duty::Pooled | Duty::Pull(_) | Duty::Sum(_) | Duty::Remember
    )
}

fn kind_of_one(resources: &mut Resources, table: &mut Vec<u64>, block: &BlockFacts) -> Outcome<KindCode> {
    let SynapseCode { cells, functions, .. } = SynapseCode::of(Writer::new(resources, table), block)?;
    let has = |is_wanted: fn(&Duty) -> bool| functions.keys().any(is_wanted);
    let (plan, sends) = (block.plan, block.plan.schedule.receivers_of_spikes().len() as u32);
    let is_written = |cell: &Cell| match cell {
        Cell::Field(variable) => plan.schedule.storage.is_written[variable.0],
        other => *other == Cell::Updated,
    };
    let changing = cells.iter().copied().filter(is_written).collect();
    let recipe = Recipe {
        cells: Cell::total(&cells, resources.real_cells()),
        members: vec![Member {
            projection: block.projection,
            place: block.place,
            number: block.number,
            cells,
            changing,
        }],
        trigger: plan.trigger,
        // A block without synapses may give any shortest delay.
        shortest: plan.min_delay.min(plan.max_delay),
        longest: plan.max_delay,
        sends: if has(|duty| matches!(duty, Duty::Reach(_))) { sends.max(1) } else { 0 },
        is_read_by_target: has(|duty| matches!(duty, Duty::Send(_) | Duty::Write(_) | Duty::Pull(_) | Duty::Sum(_))),
    };
    Ok(KindCode { recipe, functions })
}

impl KindCode {
    fn absorb(&mut self, other: KindCode) {
        self.recipe.longest = self.recipe.longest.max(other.recipe.longest);
        self.recipe.members.extend(other.recipe.members);
        for (own, other) in self.functions.values_mut().zip(other.functions.values()) {
            own.footprint.add(&other.footprint);
        }
    }
}

/// Fills each block's table. The kinds that spikes reach come first, and among those the ones whose news is oldest.
pub fn kinds(resources: &mut Resources, tables: &mut [Vec<u64>], blocks: &[BlockFacts]) -> Outcome<Vec<KindCode>> {
    let mut singles = Vec::new();
    for (block, table) in blocks.iter().zip(tables) {
        let blame = |refusal: Refusal| refusal.blaming(Culprit::Projection(block.projection));
        singles.push(kind_of_one(resources, table, block).map_err(blame)?);
    }
    // A sum calls functions of other blocks, and `on pre` may make a sum.
    for (place, block) in blocks.iter().enumerate() {
        let mut called = Footprint::default();
        let functions = block.siblings.iter().flat_map(|&other| &singles[other].functions);
        functions
            .filter(|(duty, _)| matches!(duty, Duty::Others(_) | Duty::Term(_)))
            .for_each(|(_, it)| called.add(&it.footprint));
        let callers =
            singles[place].functions.iter_mut().filter(|(duty, _)| matches!(duty, Duty::Sum(_) | Duty::Reach(_)));
        callers.for_each(|(_, caller)| caller.footprint.add(&called));
    }
    singles.retain(|kind| !kind.functions.is_empty());
    singles.sort_by_key(|kind| kind.recipe.shortest);
    let (mut kinds, mut latest) = (Vec::<KindCode>::new(), HashMap::<_, usize>::new());
    for single in singles {
        let texts = Vec::from_iter(single.functions.iter().map(|(duty, snippet)| (*duty, snippet.text.clone())));
        let likeness = (single.recipe.trigger.0, texts);
        let is_near =
            |kind: &usize| single.recipe.shortest <= kinds[*kind].recipe.longest.saturating_mul(2) + LONGEST_WAIT;
        match latest.get(&likeness).copied().filter(is_near) {
            Some(kind) if !single.functions.keys().any(is_for_one_block) => kinds[kind].absorb(single),
            _ => {
                latest.insert(likeness, kinds.len());
                kinds.push(single);
            }
        }
    }
    if kinds.len() > MOST_KINDS {
        return Err(Refusal::of(format!("more than {MOST_KINDS} sets of synapses that each need code of their own")));
    }
    kinds.sort_by_key(|kind| (kind.recipe.sends == 0, std::cmp::Reverse(kind.recipe.shortest)));
    Ok(kinds)
}
