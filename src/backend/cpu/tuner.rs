//! Finds how many of a pool's threads are worth using, by timing the steps as they run.
//!
//! Threads that meet every few microseconds all wait whenever one loses its core. On a busy machine fewer are then
//! faster, and for a small network they may be so anyway. The choice changes no result.

use crate::base::Steps;

/// All times are in seconds. A choice lasts for about one slice.
const SLICE: f64 = 0.002;
/// How far back the pace of the present choice is remembered.
const MEMORY: f64 = 0.1;
/// A trial must span several of the scheduler's turns to show what they cost. It ends early if it falls well behind.
const TRIAL: f64 = 0.03;
const GIVEN_UP_AT: f64 = 0.002;
/// A trial wins if it takes no more than this share of the time.
const WINNING_SHARE: f64 = 0.95;
/// The pause between rounds of trials doubles with each that fails, so that they cost a steady machine little.
const PAUSES: [f64; 2] = [0.02, 1.0];

#[derive(Clone, Copy, Default)]
struct Timing {
    threads: usize,
    steps: f64,
    seconds: f64,
}

impl Timing {
    fn of(threads: usize) -> Timing {
        Timing { threads, ..Timing::default() }
    }

    fn add(&mut self, steps: Steps, seconds: f64) {
        let kept = MEMORY / (MEMORY + seconds);
        (self.steps, self.seconds) = (self.steps * kept + steps as f64, self.seconds * kept + seconds);
    }
}

pub(super) struct Tuner {
    most: usize,
    chosen: Timing,
    trial: Option<Timing>,
    /// The counts that this round has yet to try. All are tried, since a busy machine may slow the nearest as much.
    untried: Vec<usize>,
    pause: f64,
    since_trial: f64,
}

impl Tuner {
    pub fn new(threads: usize) -> Tuner {
        let chosen = Timing::of(threads);
        Tuner { most: threads, chosen, trial: None, untried: Vec::new(), pause: PAUSES[0], since_trial: 0.0 }
    }

    pub fn threads(&self) -> usize {
        self.trial.unwrap_or(self.chosen).threads
    }

    /// How many steps to run before asking again. A trial starts with few, since it may be far slower.
    pub fn slice(&self) -> Steps {
        let steps = |timing: Timing| SLICE * timing.steps / timing.seconds;
        let steps = match self.trial {
            Some(trial) if trial.steps == 0.0 => steps(self.chosen) / 8.0,
            trial => steps(trial.unwrap_or(self.chosen)),
        };
        (steps as Steps).max(1)
    }

    pub fn record(&mut self, steps: Steps, seconds: f64) {
        let Some(trial) = &mut self.trial else {
            self.chosen.add(steps, seconds);
            self.since_trial += seconds;
            if self.since_trial >= if self.untried.is_empty() { self.pause } else { PAUSES[0] } {
                self.trial = Some(Timing::of(self.next_count()));
            }
            return;
        };
        trial.add(steps, seconds);
        let usual = trial.steps * self.chosen.seconds / self.chosen.steps;
        if trial.seconds < TRIAL && trial.seconds < usual + GIVEN_UP_AT {
            return;
        }
        if trial.seconds <= WINNING_SHARE * usual {
            (self.chosen, self.pause) = (*trial, PAUSES[0]);
        } else if self.untried.is_empty() {
            self.pause = PAUSES[1].min(2.0 * self.pause);
        }
        (self.trial, self.since_trial) = (None, 0.0);
    }

    /// A round goes through `most` and its halves, which share the partitions about evenly.
    fn next_count(&mut self) -> usize {
        if self.untried.is_empty() {
            let halves = std::iter::successors(Some(self.most), |&count| (count > 1).then(|| count.div_ceil(2)));
            self.untried.extend(halves.filter(|&count| count != self.chosen.threads));
        }
        self.untried.pop().unwrap_or(1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seconds that a million steps take on a machine where a step takes `cost(threads)` microseconds.
    fn run(tuner: &mut Tuner, cost: impl Fn(usize) -> f64) -> f64 {
        let (mut done, mut total) = (0, 0.0);
        while done < 1_000_000 {
            let (steps, each) = (tuner.slice(), 1e-6 * cost(tuner.threads()));
            tuner.record(steps, steps as f64 * each);
            (done, total) = (done + steps, total + steps as f64 * each);
        }
        total
    }

    #[test]
    fn it_follows_the_load_and_stays_near_the_best_count() {
        let mut tuner = Tuner::new(8);
        let idle = |threads: usize| 80.0 / threads as f64;
        assert!(run(&mut tuner, idle) < 1.03 * idle(8));
        let crowded = |threads: usize| if threads > 2 { 900.0 } else { idle(threads) };
        assert!(run(&mut tuner, crowded) < 1.05 * crowded(2));
        assert!(run(&mut tuner, idle) < 1.2 * idle(8));
    }

    #[test]
    fn threads_that_never_help_cost_little() {
        assert!(run(&mut Tuner::new(2), |threads| threads as f64) < 1.05);
    }
}
