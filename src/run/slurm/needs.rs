//! The memory that the jobs ask for. Slurm ends a job that takes more, so these err on the high side.

use crate::ir::{SPIKES, Study};
use crate::run::resources::{HIGH_RATE, allowance, joining_bytes, largest};

/// For the program itself and its stacks.
const BASE_BYTES: f64 = 2.56e8;
/// For the report, and for reported tables, whose rows are not counted before the run.
const MERGE_BYTES: f64 = 1e9;
/// The most that is asked for rows which may never come.
const MOST_GUESSED_BYTES: f64 = 8e9;

/// Those of one rank, if there are several.
pub fn task_bytes(study: &Study, threads: usize) -> f64 {
    let further_rows = 2.0 * largest(study).row_bytes * (threads - 1) as f64;
    BASE_BYTES + study.checking_bytes + allowance(study) + further_rows
}

/// `so_far` has, by table, the rows of the points that are `done`.
pub fn merge_bytes(study: &Study, so_far: &[f64], done: usize) -> f64 {
    let mut likely = Vec::from_iter(so_far.iter().map(|rows| rows * study.count as f64 / done.max(1) as f64));
    let mut possible = likely.clone();
    if done < study.count {
        let certain: f64 = study.points.iter().map(|point| point.estimate.certain_samples).sum();
        for (&table, size) in &study.survey.recorded {
            if table == SPIKES.0 {
                possible[table] = possible[table].max(HIGH_RATE * size.rows);
            } else {
                possible[table] = possible[table].max(size.rows);
                likely[table] = likely[table].max(size.rows.min(certain));
            }
        }
    }
    let guessed = joining_bytes(study, &possible).min(MOST_GUESSED_BYTES);
    MERGE_BYTES + study.checking_bytes + joining_bytes(study, &likely).max(guessed)
}
