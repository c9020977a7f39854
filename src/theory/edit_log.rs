//! What has been done to a projection since it was last drawn whole. It is kept whether or not synapses are built.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::base::{Key, Span};
use crate::ir::{Formula, Group, Pattern, Rule, Value, Wiring};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EditLog {
    /// The sources and the targets.
    pub groups: [Group; 2],
    /// The fields that later edits inherit.
    pub wiring: Wiring<Value>,
    /// The first is a `Draw`, except for input from a background, which has none.
    #[serde(with = "crate::base::archive::shared::each")]
    pub(super) edits: Vec<Arc<LoggedEdit>>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct LoggedEdit {
    pub change: Change,
    /// The same for edits that share their random numbers.
    pub stream: Key,
    pub span: Span,
}

/// Lists have a formula for each block, with the neurons' variables fixed at their values of the moment.
#[derive(Debug, Serialize, Deserialize)]
pub enum Change {
    Draw(RuleAsRun),
    /// Takes the fraction that moves.
    Move(RuleAsRun, f64),
    Grow(RuleAsRun, [Group; 2]),
    Prune(Vec<Formula>, f64),
    Reweigh(Vec<Formula>),
    /// Takes the reason why the theory cannot follow it.
    Untraceable(String),
}

#[derive(Debug, Serialize, Deserialize)]
pub struct RuleAsRun {
    pub rule: Rule<Value>,
    pub weight: Vec<Formula>,
    pub keep: Vec<Formula>,
}

impl EditLog {
    pub fn new(groups: [Group; 2], wiring: Wiring<Value>) -> EditLog {
        EditLog { groups, wiring, edits: Vec::new() }
    }

    pub fn add(&mut self, change: Change, stream: Key, span: Span) {
        if matches!(change, Change::Draw(_)) {
            self.edits.clear();
        }
        self.edits.push(Arc::new(LoggedEdit { change, stream, span }));
    }

    /// Gives up on a projection that has been edited more than `most` times, and frees what was logged of those edits.
    pub fn limit(&mut self, most: usize) {
        let Some(last) = self.edits.last().filter(|_| self.edits.len() > most + 1) else { return };
        let change = Change::Untraceable(format!("a live session has edited it more than {most} times"));
        let summary = Arc::new(LoggedEdit { change, stream: last.stream, span: last.span });
        self.edits.splice(1.., [summary]);
    }

    /// The rule of the latest whole draw.
    pub(super) fn rule(&self) -> Option<&Rule<Value>> {
        if let Change::Draw(drawn) = &self.edits.first()?.change { Some(&drawn.rule) } else { None }
    }
}

impl Change {
    pub(super) fn formulas(&self, block: usize) -> Vec<&Formula> {
        match self {
            Change::Draw(drawn) | Change::Move(drawn, _) | Change::Grow(drawn, _) => {
                let chance = if let Pattern::Random(chances) = &drawn.rule.pattern { chances.get(block) } else { None };
                chance.into_iter().chain([&drawn.weight[block], &drawn.keep[block]]).collect()
            }
            Change::Prune(formulas, _) | Change::Reweigh(formulas) => vec![&formulas[block]],
            Change::Untraceable(_) => Vec::new(),
        }
    }
}
