//! Generates a network's kernel from its plan.

mod entries;
mod kinds;
mod meetings;
mod neurons;
mod step;
mod sums;
mod synapses;
mod tape;
mod text;
mod writer;

use std::collections::{BTreeMap, BTreeSet};

use entries::Entries;
use kinds::KindCode;
pub use neurons::Places;
use step::StepCode;
use synapses::{BlockFacts, Duty};
pub use writer::{Array, Resources};

use super::family::Constant;
use super::geometry::Geometry;
use super::image::Image;
use super::records::{Job, Layout, SEND_BITS};
use super::refusal::Outcome;
use super::store::Store;
use super::wiring::Recipe;
use super::{Setting, card::Limits};
use crate::backend::rows::Field;
use crate::backend::{Culprit, Refusal};
use crate::base::Real;
use crate::ir::{PopulationId, ProjectionId};
use crate::plan::{BlockPlan, Phase, Plan, Source};

/// What local memory holds besides the arrays that [`Code::new`] counts, with room for the compiler's own use.
const OTHER_LOCAL_BYTES: u64 = (size_of::<Layout>() + size_of::<Job>() + 256) as u64;

pub struct Code {
    pub text: String,
    /// The macros that the text needs.
    pub constants: Vec<Constant>,
    /// Its image begins with room for the layout, and has the tables that `layout` names.
    pub resources: Resources,
    pub layout: Layout,
    /// By population.
    pub places: Vec<Places>,
    /// By kind.
    pub recipes: Vec<Recipe>,
    /// How many values each neuron has room for.
    pub values: u32,
    /// How many networks one launch can take.
    pub points: usize,
}

fn block_facts<'a, T: Real>(plan: &'a Plan, store: &Store<T>, places: &'a [Places]) -> Vec<BlockFacts<'a>> {
    let summing =
        plan.phases().filter_map(|phase| if let Phase::SumSiblings(id, _) = phase { Some(*id) } else { None });
    let (summing, mut facts) = (BTreeSet::from_iter(summing), Vec::new());
    for (projection, (plans, states)) in (0..).map(ProjectionId).zip(plan.projections.iter().zip(&store.blocks)) {
        let first = facts.len();
        for (place, (plan, state)) in plans.iter().zip(states).enumerate() {
            let is_sibling = |other: &BlockPlan| other.ends.target == plan.ends.target && summing.contains(&projection);
            facts.push(BlockFacts {
                projection,
                place,
                number: first + place,
                plan,
                uniform: state.stripes[0].fields.iter().map(Field::uniform).collect(),
                history: state.history.extent(),
                siblings: (first..)
                    .zip(plans)
                    .filter(|(_, other)| is_sibling(other))
                    .map(|(number, _)| number)
                    .collect(),
                places: &places[plan.ends.target.0],
            });
        }
    }
    facts
}

/// Pushes some tables, each made as long as the longest. Returns their offset and that length.
fn push_tables(image: &mut Image, mut tables: Vec<Vec<u64>>) -> [u64; 2] {
    let words = tables.iter().map(Vec::len).fold(0, usize::max);
    tables.iter_mut().for_each(|table| table.resize(words, 0));
    [image.push(&tables.concat()), words as u64]
}

/// The places of the values that spikes add to.
fn receivers(blocks: &[BlockFacts]) -> Outcome<BTreeSet<u32>> {
    let mut receivers = BTreeSet::new();
    for block in blocks {
        receivers.extend(block.plan.schedule.receivers_of_spikes().into_iter().map(|it| block.places.of(it)));
        let most = u32::MAX >> SEND_BITS;
        if receivers.last().is_some_and(|&place| place >= most) {
            let feature = format!("sends onto a neuron with more than {most} variables");
            return Err(Refusal::of(feature).blaming(Culprit::Projection(block.projection)));
        }
    }
    Ok(receivers)
}

/// Whether the chains' heads lie in local memory, and how many sends fit there besides.
fn local_inbox(geometry: &Geometry, kinds: usize, real_cells: u32, limits: Limits) -> (bool, u64) {
    let heads = 4 * u64::from(geometry.slots());
    let has_near_heads = heads <= limits.local_bytes / 3;
    let taken = OTHER_LOCAL_BYTES + 12 * u64::from(geometry.partitions) + 16 * kinds as u64;
    let free = limits.local_bytes.saturating_sub(taken + if has_near_heads { heads } else { 0 });
    (has_near_heads, (free / u64::from(4 * (5 + real_cells))).max(2) - 1)
}

impl Code {
    pub fn new<T: Real>(plan: &Plan, store: &Store<T>, setting: Setting) -> Outcome<Code> {
        step::ensure_known(plan)?;
        let sizes = Vec::from_iter(store.neurons.iter().map(|state| state.tallies.len() as u32));
        let geometry = Geometry::new(&sizes, plan, store.synapse_count(), setting.share())?;
        let places =
            Vec::from_iter(store.neurons.iter().zip(&plan.populations).map(|(state, plan)| {
                Places::new(state.columns.iter().map(|column| !column.is_empty()), &plan.schedule)
            }));
        let length = |source: &Source| if let Source::Column((id, _)) = source { sizes[id.0] } else { 1 };
        let mut resources = Resources {
            grid: setting.grid,
            is_single: size_of::<T>() == size_of::<f32>(),
            published_lengths: plan.publications.iter().map(|it| (it.key, length(&it.source))).collect(),
            geometry: geometry.clone(),
            image: Image::default(),
            rows: Default::default(),
            arrays: Default::default(),
            tables: Default::default(),
            lists: Vec::new(),
        };
        resources.image.reserve::<Layout>(1);

        let blocks = block_facts(plan, store, &places);
        let mut block_tables = vec![Vec::new(); blocks.len()];
        let kinds = kinds::kinds(&mut resources, &mut block_tables, &blocks)?;
        let populations = (0..sizes.len()).map(PopulationId);
        let mut population_tables = Vec::from_iter(populations.clone().map(|id| vec![geometry.first(id).into(), 0]));
        let mut step_table = Vec::new();
        let mut step = StepCode {
            plan,
            resources: &mut resources,
            places: &places,
            blocks: &blocks,
            kinds: &kinds,
            kind_of: kind_of(&kinds),
            population_tables: &mut population_tables,
            step_table: &mut step_table,
            pieces: Vec::new(),
            condition: String::new(),
        };
        step.write()?;
        let (pieces, mut entries) = (step.pieces, Entries { is_single: resources.is_single, constants: Vec::new() });
        let tables = populations.filter(|id| sizes[id.0] > 0).map(|id| (id, &population_tables[id.0][..])).collect();
        let steps = text::steps(&pieces, &tables, &step_table, &mut entries);
        let functions = text::kinds(&kinds, &receivers(&blocks)?, &block_tables, &mut entries);
        steps.forms.iter().for_each(|(id, &form)| population_tables[id.0][text::FORM] = form as u64);

        let [population_tables, population_words] = push_tables(&mut resources.image, population_tables);
        let [block_tables, block_words] = push_tables(&mut resources.image, block_tables);
        let step_table = resources.image.push(&step_table);
        let values = places.iter().map(|places| places.count).fold(1, u32::max);
        let heard = kinds.iter().filter(|kind| kind.recipe.sends > 0).count();
        let (has_near_heads, near) = local_inbox(&geometry, heard, resources.real_cells(), setting.card.limits);
        let sizes = [
            ("PARTITIONS", geometry.partitions.into()),
            ("THREADS", geometry.threads.into()),
            ("EACH", geometry.each.into()),
            ("IN_REGISTERS", super::geometry::IN_REGISTERS.into()),
            ("SLOT_BITS", geometry.slot_bits().into()),
            ("BLOCK_BITS", geometry.block_bits.into()),
            ("VALUES", values.into()),
            ("HELD", plan.populations.iter().map(|it| it.schedule.holding.len() as u64).fold(1, u64::max)),
            ("POPULATION_WORDS", population_words),
            ("BLOCK_WORDS", block_words),
            ("HEARD", heard as u64),
            (
                "CHANGES_SYNAPSES",
                kinds.iter().any(|kind| kind.functions.keys().any(|duty| matches!(duty, Duty::Change(_)))).into(),
            ),
            ("HAS_NEAR_HEADS", has_near_heads.into()),
            ("NEAR", near),
        ];
        let points = setting.points_in_a_launch(geometry.partitions);
        let text = text::whole(resources.real(), &sizes, points, [&functions, &steps.text]);
        let layout =
            Layout { population_tables, block_tables, step_table, neurons: geometry.neurons(), ..Layout::default() };
        let recipes = kinds.into_iter().map(|kind| kind.recipe).collect();
        Ok(Code { text, constants: entries.constants, resources, layout, places, recipes, values, points })
    }

    pub fn geometry(&self) -> &Geometry {
        &self.resources.geometry
    }
}

fn kind_of(kinds: &[KindCode]) -> BTreeMap<(ProjectionId, usize), usize> {
    let members = kinds.iter().enumerate().flat_map(|(k, kind)| kind.recipe.members.iter().map(move |it| (it, k)));
    members.map(|(member, kind)| ((member.projection, member.place), kind)).collect()
}
