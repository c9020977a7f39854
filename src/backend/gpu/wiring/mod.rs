//! The synapses as they lie on the card.
//!
//! Each kind has an array of *records*, one for each synapse: a *word*, and then the cells that the kind's code reads. The word
//! holds, from its top, the block, the slack and the target's slot. The *slack* is the kind's longest delay less the synapse's.
//! So of two synapses onto one neuron that are reached in one step, the one with the lesser word goes first.
//!
//! The records lie by source, then by their target's partition, then by delay. A record's *position* is its place among them.

mod atlas;
mod packing;
mod row;

use std::any::Any;
use std::sync::{Arc, Weak};

pub use atlas::Atlas;
use row::{Row, RowReader};

use super::card::{Card, Memory};
use super::geometry::Geometry;
use super::image::Image;
use super::records::{Kind, SEND_BITS};
use super::refusal::Outcome;
use super::store::Store;
use crate::backend::rows::Field;
use crate::backend::{Culprit, Refusal};
use crate::base::{Grid, Real, Result, Steps, count};
use crate::ir::{ProjectionId, Trigger, VariableId};
use crate::plan::Plan;

/// The mail has room for a delay of so many steps.
const LONGEST_DELAY: Steps = 1 << 20;

/// Something that a record holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cell {
    Field(VariableId),
    /// As a time.
    Delay,
    /// The index of the source in its population.
    Source,
    Twin,
    /// The step at which the lazy variables were last brought up to date.
    Updated,
}

impl Cell {
    /// How many cells of 32 bits it takes, where a real number takes `real_cells`.
    pub fn width(self, real_cells: u32) -> u32 {
        match self {
            Cell::Field(_) | Cell::Delay => real_cells,
            Cell::Source | Cell::Twin => 1,
            Cell::Updated => 2,
        }
    }

    /// The width of a record that holds these after its word.
    pub fn total(cells: &[Cell], real_cells: u32) -> u32 {
        1 + cells.iter().map(|cell| cell.width(real_cells)).sum::<u32>()
    }

    /// Where it starts in such a record.
    pub fn place_among(self, cells: &[Cell], real_cells: u32) -> u32 {
        Cell::total(&cells[..cells.iter().take_while(|cell| **cell != self).count()], real_cells)
    }
}

pub fn real_cells<T>() -> u32 {
    (size_of::<T>() / size_of::<u32>()) as u32
}

/// A block of a kind.
#[derive(Clone, Debug, PartialEq)]
pub struct Member {
    pub projection: ProjectionId,
    /// Its place in its projection, and its number among all blocks.
    pub place: usize,
    pub number: usize,
    pub cells: Vec<Cell>,
    /// Those of them that the kernel may write.
    pub changing: Vec<Cell>,
}

/// What a kind's code expects of its synapses.
#[derive(Clone, Debug, PartialEq)]
pub struct Recipe {
    /// By their shortest delays.
    pub members: Vec<Member>,
    /// The width of a record.
    pub cells: u32,
    pub trigger: Trigger,
    pub shortest: Steps,
    pub longest: Steps,
    /// How many sends a synapse posts when a spike reaches it.
    pub sends: u32,
    pub is_read_by_target: bool,
}

/// What was packed, by which to tell that the host has not changed it since.
#[derive(Default)]
struct Origins {
    /// The address of each array, or the bits of a uniform value.
    marks: Vec<u64>,
    /// These keep the addresses from being used again, and make an array move when it is written.
    arrays: Vec<Weak<dyn Any + Send + Sync>>,
}

impl Origins {
    fn of<T: Real>(recipes: &[Recipe], store: &Store<T>) -> Origins {
        let mut origins = Origins::default();
        for member in recipes.iter().flat_map(|recipe| &recipe.members) {
            let stripe = store.stripe(member);
            origins.note(&stripe.shape);
            for cell in &member.cells {
                match cell {
                    Cell::Field(variable) => match &stripe.fields[variable.0] {
                        Field::Uniform(value) => origins.marks.push(value.to_bits()),
                        Field::Each(column) | Field::ByTarget { column, .. } => origins.note(column),
                    },
                    Cell::Updated => origins.note(&stripe.updated),
                    Cell::Delay | Cell::Source | Cell::Twin => {}
                }
            }
        }
        origins
    }

    fn note<A: Any + Send + Sync>(&mut self, array: &Arc<A>) {
        self.marks.push(Arc::as_ptr(array) as u64);
        self.arrays.push(Arc::downgrade(array) as Weak<A>);
    }
}

/// Where the synapses will lie, before any is packed.
pub struct Outline {
    pub bytes: u64,
    /// Their arrays in the state are yet to be laid out.
    pub kinds: Vec<Kind>,
    /// By kind, the position at which each row starts, and the count of all.
    pub rows: Vec<Vec<u32>>,
}

fn ensure_delays_fit(recipe: &Recipe, geometry: &Geometry) -> Outcome<()> {
    let slacks = (1u64 << 31) >> (geometry.block_bits + geometry.slot_bits() - 1);
    let feature = if recipe.longest > LONGEST_DELAY {
        format!("a delay of more than {} steps", count(LONGEST_DELAY as f64))
    } else if recipe.longest - recipe.shortest >= slacks || slacks < 2 {
        format!("delays that differ by {slacks} steps or more, among so many neurons and projections")
    } else {
        return Ok(());
    };
    let last = &recipe.members[recipe.members.len() - 1];
    Err(Refusal::of(feature).blaming(Culprit::Projection(last.projection)))
}

impl Outline {
    pub fn new<T: Real>(recipes: &[Recipe], geometry: &Geometry, plan: &Plan, store: &Store<T>) -> Outcome<Outline> {
        let (mut image, mut kinds, mut rows) = (Image::default(), Vec::new(), Vec::new());
        for recipe in recipes {
            ensure_delays_fit(recipe, geometry)?;
            let (sources, lengths) = RowReader::new(recipe, geometry, plan, store).lengths();
            let starts = crate::backend::rows::running_total(lengths);
            let synapses = starts[sources.len()] as u64;
            // A lane steps past the end of its piece.
            if synapses > u64::from(u32::MAX - geometry.threads) {
                return Err(Refusal::of(format!("more than {} synapses of one kind", count(u32::MAX.into()))));
            }
            let pieces = sources.len() as u64 * u64::from(geometry.partitions);
            // Delays bunch in the middle of their range, so the longest runs are about twice the mean.
            let runs = (pieces * (recipe.longest - recipe.shortest + 1).div_ceil(2)).max(1);
            let lanes = synapses.div_ceil(runs).min(geometry.threads.into()).next_power_of_two();
            let [is_heard, is_read_by_target] = [recipe.sends > 0, recipe.is_read_by_target].map(u64::from);
            kinds.push(Kind {
                pieces: image.reserve::<u32>(is_heard * (pieces + 1)),

                incoming_bounds: image.reserve::<u32>(is_read_by_target * (geometry.places() + 1)),
                // These come last, so that an edit moves as little as it can.
                records: image.reserve::<u32>(synapses * u64::from(recipe.cells)),
                incoming: image.reserve::<u32>(is_read_by_target * synapses),
                cells: recipe.cells,
                first_source: sources.start,
                sources: sources.len() as u32,
                trigger: recipe.trigger.0,
                shortest: recipe.shortest as u32,
                longest: recipe.longest as u32,
                lane_bits: lanes.ilog2(),
                block_count: recipe.members.len() as u32,
                ..Kind::default()
            });
            rows.push(starts.into_iter().map(|start| start as u32).collect());
        }

        Ok(Outline { bytes: image.bytes, kinds, rows })
    }
}

pub struct Wiring {
    pub memory: Arc<Memory>,
    pub outline: Outline,
    geometry: Geometry,
    recipes: Vec<Recipe>,
    origins: Origins,
    /// The most sends that one neuron, and that all together, can get in a step.
    pub most_sends: [u64; 2],
    /// Whether the kernel may have changed records since the host last had them. The host then has changed none.
    is_ahead: bool,
}

/// All that says how some synapses are to be packed.
#[derive(Clone, Copy)]
pub struct Packing<'a> {
    pub recipes: &'a [Recipe],
    pub geometry: &'a Geometry,
    pub plan: &'a Plan,
    pub grid: Grid,
}

impl Wiring {
    /// `others` are the bytes that the network takes besides.
    pub fn pack<T: Real>(card: &'static Card, packing: Packing, store: &Store<T>, others: u64) -> Outcome<Wiring> {
        let Packing { recipes, geometry, plan, grid } = packing;
        let outline = Outline::new(recipes, geometry, plan, store)?;
        if outline.bytes + others > card.limits.bytes {
            return Err(card.too_small(outline.bytes + others).into());
        }
        let memory = card.allocate(outline.bytes, outline.bytes + others)?;
        let mut sends = vec![0; geometry.neurons() as usize];
        for ((recipe, kind), rows) in recipes.iter().zip(&outline.kinds).zip(&outline.rows) {
            let reader = RowReader::new(recipe, geometry, plan, store);
            let degrees = packing::upload(&reader, kind, rows, grid, &memory)?;
            sends
                .iter_mut()
                .zip(degrees)
                .for_each(|(sends, degree)| *sends += u64::from(degree) * u64::from(recipe.sends));
        }
        let most_sends = [sends.iter().copied().fold(0, u64::max), sends.iter().sum()];
        if most_sends[0] >= 1 << SEND_BITS {
            return Err(Refusal::of(format!("more than {} synapses onto one neuron", count((1 << SEND_BITS).into()))));
        }
        let (memory, origins) = (Arc::new(memory), Origins::of(recipes, store));
        Ok(Wiring {
            memory,
            outline,
            geometry: geometry.clone(),
            recipes: recipes.to_vec(),
            origins,
            most_sends,
            is_ahead: false,
        })
    }

    /// Whether it can serve as it is.
    pub fn suits<T: Real>(&self, packing: Packing, store: &Store<T>) -> bool {
        (&self.geometry, &self.recipes[..]) == (packing.geometry, packing.recipes)
            && (self.is_ahead || self.origins.marks == Origins::of(&self.recipes, store).marks)
    }

    /// Call it when the kernel has run.
    pub fn note_launch(&mut self) {
        self.is_ahead =
            self.recipes.iter().flat_map(|recipe| &recipe.members).any(|member| !member.changing.is_empty());
    }

    /// Gives the store what the kernel has changed. `plan` says which populations each block joins.
    pub fn fetch<T: Real>(&mut self, plan: &Plan, store: &mut Store<T>) -> Result<()> {
        if self.is_ahead {
            for ((recipe, kind), rows) in self.recipes.iter().zip(&self.outline.kinds).zip(&self.outline.rows) {
                packing::download((recipe, kind, rows), (&self.geometry, plan), &self.memory, store)?;
            }
            (self.origins, self.is_ahead) = (Origins::of(&self.recipes, store), false);
        }
        Ok(())
    }

    /// The kind of a block, and its place among that kind's members.
    pub fn member(&self, projection: ProjectionId, place: usize) -> Option<[usize; 2]> {
        self.recipes.iter().enumerate().find_map(|(kind, recipe)| {
            Some([kind, recipe.members.iter().position(|it| (it.projection, it.place) == (projection, place))?])
        })
    }
}
