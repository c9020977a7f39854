//! Keeps track of which neurons of a wide population are awake, so that a step can pass over the rest.
//!
//! A neuron *rests* if a step has left its state exactly as it was. The plan says for which populations every later step would
//! then do the same, until a spike or a background reaches the neuron. A spike wakes its targets as it sets out. Now and then
//! a *review* takes a step with all neurons, and finds those that rest.

use crate::backend::rows::Buffer;
use crate::base::{Real, Steps};
use crate::ir::VariableId;

/// Picking neurons out pays if no more than one in this many is awake.
const FEW_AWAKE: usize = 8;

/// The steps between reviews. While too many neurons are awake, the pause doubles up to the longest.
const REVIEW_STEPS: Steps = 1024;
const LONGEST_PAUSE: Steps = 1 << 15;

#[derive(Default)]
pub(super) struct Resting {
    /// The longest that a spike is on its way to the population, if its neurons may rest.
    longest_delay: Option<Steps>,
    stage: Stage,
    /// The steps until the next stage, and the length of the latest pause.
    left: Steps,
    pause: Steps,
    /// By neuron: whether it has been woken since the latest review, and whether it is in `awake`.
    is_woken: Vec<bool>,
    is_listed: Vec<bool>,
    pub awake: Vec<u32>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Stage {
    #[default]
    Paused,
    /// Spikes that set out before the watch began may still be on their way.
    Watching,
    Skipping,
}

/// Which neurons a step is to integrate.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Turn {
    All,
    Review,
    Awake,
}

impl Resting {
    /// Takes all neurons to be awake.
    pub fn restart(&mut self, longest_delay: Option<Steps>) {
        self.longest_delay = longest_delay;
        if self.is_watching() {
            (self.stage, self.left) = (Stage::Paused, 0);
        }
    }

    #[inline]
    pub fn is_watching(&self) -> bool {
        self.stage != Stage::Paused
    }

    #[inline]
    pub fn wake(&mut self, neuron: u32) {
        self.is_woken[neuron as usize] = true;
        if !std::mem::replace(&mut self.is_listed[neuron as usize], true) {
            self.awake.push(neuron);
        }
    }

    /// Call it once in each step.
    #[inline]
    pub fn next_turn(&mut self, neurons: usize) -> Turn {
        let Some(longest_delay) = self.longest_delay else { return Turn::All };
        if self.left > 0 {
            self.left -= 1;
            let skips = self.stage == Stage::Skipping && self.awake.len() * FEW_AWAKE <= neurons;
            return if skips { Turn::Awake } else { Turn::All };
        } else if self.is_watching() {
            return Turn::Review;
        }
        (self.is_woken, self.is_listed) = (vec![false; neurons], vec![true; neurons]);
        (self.stage, self.left) = (Stage::Watching, longest_delay + 1);
        Turn::All
    }

    /// Takes the columns that a step has written, as they were `before` it and as the `state` has them now.
    pub fn review<T: Real>(&mut self, before: &[(VariableId, Buffer<T>)], state: &[Buffer<T>]) {
        self.is_listed.copy_from_slice(&self.is_woken);
        self.is_woken.fill(false);
        for (variable, old) in before {
            for ((is_awake, old), new) in self.is_listed.iter_mut().zip(old.iter()).zip(state[variable.0].iter()) {
                *is_awake |= old.bits() != new.bits();
            }
        }
        self.awake.clear();
        self.awake.extend((0..).zip(&self.is_listed).filter(|(_, is_awake)| **is_awake).map(|(neuron, _)| neuron));
        if self.awake.len() * FEW_AWAKE <= self.is_listed.len() {
            (self.stage, self.left, self.pause) =
                (Stage::Skipping, REVIEW_STEPS.max(self.longest_delay.unwrap_or(0) + 1), 0);
        } else {
            self.pause = (2 * self.pause).clamp(REVIEW_STEPS, LONGEST_PAUSE);
            (self.stage, self.left) = (Stage::Paused, self.pause);
        }
    }
}
