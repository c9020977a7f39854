//! Runs tapes and delivers spikes over columns of numbers, with the widest instructions that the processor has.
//!
//! Every instruction set does the same operations on each element in the same order, so all give the same bits.

mod bernoulli;
mod cables;
mod coins;
mod columns;
mod draws;
mod lists;
mod machine;
mod moves;
mod queue;
mod rows;
#[allow(unsafe_code)]
mod simd;
mod stretches;
mod tiling;
mod update;

pub use bernoulli::{Chance, SPARSE, draw_part, draw_row, largest_chance, scatter_points};
pub use cables::{CurveTable, solve_circuit};
pub use coins::{Marks, coins_up_to, count_coins};
pub use columns::{append_set_bits, count_true, decay, find_true, leading, set_bits, store, store_at};
pub use lists::{Lists, PAGE, PAGES, Prefetcher, add_runs, add_to_slots, block, scatter};
pub use machine::{Machine, evaluate_neurons, run_on_neurons};
pub use moves::{add_up_runs, ages, compress, convert, fill_runs, gather, narrow, words_within};
pub use queue::{Queue, SPAN, pieces};
pub use rows::{MaskRow, ROWS_PER_PASS, add_mask_rows};
pub use simd::{InstructionSet, prefetch, vectorised};
pub use stretches::{Stretch, add_to_targets, spread_sources, spread_targets};
pub use tiling::{TILE, tiles};
pub use update::{Beside, ColumnUpdate, Input};
