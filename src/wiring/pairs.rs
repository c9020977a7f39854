//! Evaluates formulas for the pairs of one row, in double precision.

use super::Ends;
use super::hebbian::Scores;
use crate::formula::{Formula, Head, Leaf, Side};
use crate::ir::rank_key;
use crate::kernel::{Machine, TILE, Tape};
use crate::maths::Key;

/// Formulas of the two neurons' indices, the pair's ordinal, and chance.
pub(super) struct PairTape {
    tape: Tape,
    stream: Key,
}

/// Some pairs with one source. The ordinals may be left empty if no formula reads them.
#[derive(Clone, Copy)]
pub(super) struct Pairs<'a> {
    pub ends: &'a Ends,
    pub source: u32,
    pub targets: &'a [u32],
    pub ordinals: &'a [usize],
    pub may_repeat: bool,
    pub scores: Option<&'a Scores>,
}

impl PairTape {
    /// Where pairs have scores, `rank` follows from those instead of being drawn.
    pub fn new(formulas: &[Formula], stream: Key, has_scores: bool) -> PairTape {
        let ranked = |part: &Formula| {
            (has_scores && matches!(part.head(), Head::Uniform(key) if *key == rank_key()))
                .then(|| Formula::leaf(Leaf::Rank))
        };
        let formulas: Vec<Formula> = formulas.iter().map(|formula| formula.rewrite(ranked)).collect();
        PairTape { tape: Tape::new(&formulas, false), stream }
    }

    /// Hands `take` each formula's number and its values, tile by tile.
    pub fn evaluate(&self, machine: &mut Machine<f64>, pairs: Pairs, mut take: impl FnMut(usize, &[f64])) {
        let tape = &self.tape;
        if tape.outputs.is_empty() || pairs.targets.is_empty() {
            return;
        }
        machine.start(tape, f64::NAN, self.stream);
        let row = pairs.ends.row_key(pairs.source);
        let twin =
            |k: usize| pairs.targets[..k].iter().rev().take_while(|&&other| other == pairs.targets[k]).count() as u32;
        for (first, targets) in (0..).step_by(TILE).zip(pairs.targets.chunks(TILE)) {
            if pairs.may_repeat {
                machine.address(tape, (first..).zip(targets).map(|(k, &target)| Ends::address(row, target, twin(k))));
            } else {
                machine.address(tape, targets.iter().map(|&target| Ends::address(row, target, 0)));
            }
            machine.run_gathered(tape, targets.len(), |leaf, column| match leaf {
                Leaf::Index(Side::Post) => column.iter_mut().zip(targets).for_each(|(x, &target)| *x = target.into()),
                Leaf::Ordinal => column.iter_mut().zip(&pairs.ordinals[first..]).for_each(|(x, &k)| *x = k as f64),
                Leaf::Rank => pairs.scores.into_iter().for_each(|scores| scores.rank(pairs.source, targets, column)),
                _ => column.fill(pairs.source.into()),
            });
            (0..tape.outputs.len()).for_each(|output| take(output, machine.output(tape, output, targets.len())));
        }
    }
}
