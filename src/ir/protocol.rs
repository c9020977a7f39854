//! The statements and expressions of a protocol or a summary.

use std::collections::HashSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::formula::{Formula, VariableId};
use super::value::{Function, Group, PopulationId, ProjectionId, Value};
use super::{Arrangement, Cell, Label, Notation, Plot, Recording, SpikeList, TableId, Wiring};
use crate::base::{Diagnostic, Dim, Key, Span, random};

/// Where a value that is known only as the protocol runs is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Slot(pub usize);

#[derive(Clone, Debug, Serialize)]
pub struct Expr {
    #[serde(serialize_with = "crate::base::archive::shared::serialize")]
    pub kind: Arc<ExprKind>,
    pub span: Span,
}

impl Expr {
    pub fn known(&self) -> Option<&Value> {
        if let ExprKind::Constant(value) = &*self.kind { Some(value) } else { None }
    }

    pub fn known_number(&self) -> Option<f64> {
        self.known()?.as_number().ok()
    }

    /// Whether `test` holds for the expression, or for any that its numbers are computed from.
    pub fn has_part(&self, test: impl Fn(&ExprKind) -> bool) -> bool {
        let (mut waiting, mut seen) = (vec![self], HashSet::new());
        while let Some(part) = waiting.pop() {
            if !seen.insert(Arc::as_ptr(&part.kind)) {
                continue;
            } else if test(&part.kind) {
                return true;
            }
            match &*part.kind {
                ExprKind::Call(_, parts) | ExprKind::Draw { like: parts, .. } => waiting.extend(parts),
                ExprKind::If(_, then, otherwise) => waiting.extend([then, otherwise]),
                ExprKind::Comprehension { list, body, .. } => waiting.extend([list, body]),
                ExprKind::Require(_, value, _) => waiting.push(value),
                _ => {}
            }
        }
        false
    }

    /// The neurons that the expression has a value for, if they are plain to see.
    pub fn known_neurons(&self) -> Option<&Group> {
        fn search(expr: &Expr, depth: usize) -> Option<&Group> {
            let depth = depth.checked_sub(1)?;
            match &*expr.kind {
                ExprKind::Constant(Value::Group(group)) => Some(group),
                ExprKind::Neurons(group, _) | ExprKind::Measure(_, _, group) => search(group, depth),
                ExprKind::Call(Function::Op(_), arguments) => arguments.iter().find_map(|part| search(part, depth)),
                _ => None,
            }
        }
        // Parts may be shared, so a search without a limit could take exponential time.
        search(self, 6)
    }
}

#[derive(Debug, Serialize)]
pub enum ExprKind {
    Constant(Value),
    Slot(Slot),
    /// The present value of a protocol's `state`.
    State(Slot),
    Time,
    Call(Function, Vec<Expr>),
    If(Expr, Expr, Expr),
    /// `[body for slot in list if condition]`
    Comprehension {
        slot: Slot,
        list: Expr,
        condition: Option<Expr>,
        body: Expr,
    },
    /// The second expression, unless the first is false somewhere.
    Require(Expr, Expr, #[serde(skip)] Diagnostic),
    /// One random number for each element of `like`, or a single one. A Poisson count has its mean there.
    Draw {
        law: Law,
        key: Key,
        like: Vec<Expr>,
    },
    Sample {
        group: Expr,
        amount: Expr,
        is_fraction: bool,
        key: Key,
    },
    /// A list of groups, each of which has each neuron of `group` with the chance `coding`.
    Patterns {
        group: Expr,
        count: Expr,
        coding: f64,
        key: Key,
    },
    /// A formula for each neuron of a group.
    Neurons(Expr, Vec<(PopulationId, Formula)>),
    /// A formula for each synapse of a projection, block by block.
    Synapses(ProjectionId, Vec<Formula>),
    SynapseCount(ProjectionId),
    Weights(ProjectionId),
    LatestProbe,
    /// Takes a probe and a group.
    Measure(Measure, Expr, Expr),
    /// The samples that a probe took of a recording: its values, times and elements.
    Recorded(Expr, TableId),
    Column(TableId, String),
    /// The mean-field solution of the network as it is now.
    Theory(VarianceForm),
    /// Takes a theory.
    Predict(Expr, Question),
}

/// Whether the spread of inputs over cells leaves out what all cells share, or is as Mongillo et al. print it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum VarianceForm {
    Centred,
    Printed,
}

#[derive(Debug, Serialize)]
pub enum Question {
    /// Takes a group.
    Statistic(Statistic, Expr),
    /// Takes a group and one level or several.
    RateQuantile(Expr, Expr),
    /// `given` has the matrix correlations of some projections.
    Similarity {
        group: Expr,
        other: Expr,
        given: Option<(Vec<ProjectionId>, Expr)>,
    },
    /// Takes another theory.
    WiringSimilarity(ProjectionId, Expr),
    /// Takes the targets, unless it is about all.
    InputChange(ProjectionId, Option<Expr>),
    /// Takes the coding level.
    Signal(ProjectionId, Option<Expr>),
    Capacity(Memories),
    /// Takes a group.
    Recall(Expr, Memories),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum Statistic {
    MeanRate,
    RateVariance,
    MeanInput,
    InputNoise,
    InputSpread,
}

/// How memories are stored. What is left out comes from the Hebbian rules.
#[derive(Debug, Serialize)]
pub struct Memories {
    pub learned: Option<Vec<ProjectionId>>,
    pub coding: Option<Expr>,
    pub signals: Option<Expr>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Law {
    Uniform,
    Normal,
    Poisson,
}

impl Law {
    /// Only a Poisson count has a use for the mean.
    pub fn draw(self, bits: u64, mean: f64) -> f64 {
        match self {
            Law::Uniform => random::uniform(bits),
            Law::Normal => random::normal(bits),
            Law::Poisson => random::poisson(bits, mean),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum Measure {
    Rate,
    SpikeCount,
    Cv,
}

#[derive(Clone, Debug, Serialize)]
pub struct Statement {
    pub kind: StatementKind,
    pub span: Span,
    /// Addresses the statement's random numbers, by what it does and not by its place in the file.
    pub key: Key,
    /// The constants that its text takes from the `let`s and the procedures around it, which leave no statement.
    #[serde(skip)]
    pub constants: Vec<(String, Notation)>,
}

impl Statement {
    pub fn new(kind: StatementKind, span: Span, key: Key) -> Statement {
        Statement { kind, span, key, constants: Vec::new() }
    }

    /// The blocks that it holds: one for each pass of a loop that was expanded, and two for an `if`.
    pub fn bodies(&self) -> Vec<&[Statement]> {
        match &self.kind {
            StatementKind::Block(body) | StatementKind::Repeat(_, body) | StatementKind::RepeatUntil(.., body) => {
                vec![body]
            }
            StatementKind::Loop(Loop { passes: Passes::Computed { body, .. }, .. }) => vec![body],
            StatementKind::Loop(Loop { passes: Passes::Known(passes), .. }) => {
                passes.iter().map(|(_, body)| &body[..]).collect()
            }
            StatementKind::If(_, then, otherwise) => vec![then, otherwise],
            _ => Vec::new(),
        }
    }

    /// Visits each statement of a block, and all those within them.
    pub fn walk<'s>(block: &'s [Statement], visit: &mut impl FnMut(&'s Statement)) {
        for statement in block {
            visit(statement);
            for body in statement.bodies() {
                Statement::walk(body, visit);
            }
        }
    }
}

#[derive(Clone, Debug, Serialize)]
pub enum StatementKind {
    Populate(PopulationId),
    Connect(ProjectionId),
    Let(Slot, Expr),
    /// Gives a protocol's `state` its first value.
    Declare(Slot, Expr),
    SetState(Slot, Expr),
    Run(Expr),
    RunUntil(Expr, Expr),
    Probe(Expr, Option<Slot>),
    SetNeurons(Expr, Vec<Change>),
    SetSynapses(ProjectionId, VariableId, Vec<Formula>),
    SetDelays(ProjectionId, Vec<Formula>),
    Apply(Stimulus),
    Remove(Arc<str>),
    Fire(Expr),
    /// Makes neurons of a group, which lies in one population, spike at some times from now.
    Play(Expr, SpikeList),
    Rewire(Rewire),
    Grow(Grow),
    Prune(Prune),
    Freeze(ProjectionId, bool),
    ResetActivity,
    Reseed(Expr),
    /// With a name, it is also kept for later experiments.
    Checkpoint(Option<String>),
    /// A scope for the recordings that start in it.
    Block(Vec<Statement>),
    Loop(Loop),
    Repeat(Expr, Vec<Statement>),
    /// Takes the condition, which is tested after each round, and the most rounds.
    RepeatUntil(Expr, Expr, Vec<Statement>),
    If(Expr, Vec<Statement>, Vec<Statement>),
    RecordSpikes(Expr),
    Record(Recording),
    Report(TableId, Vec<Cell>),
    Expect(Expectation),
    Plot(#[serde(skip)] Box<Plot>),
    Figure(#[serde(skip)] Arrangement),
}

/// A `for` or a `branch`.
#[derive(Clone, Debug, Serialize)]
pub struct Loop {
    pub is_branch: bool,
    pub passes: Passes,
}

#[derive(Clone, Debug, Serialize)]
pub enum Passes {
    /// The list was known, so each pass was checked with its own value.
    Known(Vec<(Label, Vec<Statement>)>),
    Computed {
        name: String,
        dim: Dim,
        slot: Slot,
        list: Expr,
        body: Vec<Statement>,
    },
}

impl Passes {
    /// The name of the loop's variable.
    pub fn name(&self) -> &str {
        match self {
            Passes::Known(passes) => passes.first().map_or("", |(label, _)| &label.name),
            Passes::Computed { name, .. } => name,
        }
    }
}

/// A new value for a variable of some of a population's neurons.
#[derive(Clone, Debug, Serialize)]
pub struct Change {
    pub population: PopulationId,
    pub variable: VariableId,
    pub value: Formula,
}

#[derive(Clone, Debug, Serialize)]
pub struct Stimulus {
    pub name: Arc<str>,
    pub lasting: Option<Expr>,
    /// Holds the time of onset while the effects are evaluated.
    pub onset: Slot,
    /// Evaluated first: the arguments and `let`s that are not constant.
    pub lets: Vec<Statement>,
    pub lines: Vec<StimulusLine>,
}

#[derive(Clone, Debug, Serialize)]
pub struct StimulusLine {
    pub group: Expr,
    pub effect: Effect,
    /// The conditions of the `if`s around it.
    pub when: Formula,
    pub changes: Vec<Change>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Effect {
    Replace,
    Scale,
    Add,
}

#[derive(Clone, Debug, Serialize)]
pub struct Rewire {
    pub projection: ProjectionId,
    pub wiring: Wiring,
    pub fraction: Option<Expr>,
    pub draw: Option<Expr>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Grow {
    pub projection: ProjectionId,
    pub wiring: Wiring,
    pub from: Option<Expr>,
    pub to: Option<Expr>,
}

/// Removes the given fraction of the synapses for which the condition holds.
#[derive(Clone, Debug, Serialize)]
pub struct Prune {
    pub projection: ProjectionId,
    pub condition: Option<Vec<Formula>>,
    pub fraction: Option<Expr>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Expectation {
    /// As it is written. A point that is kept takes the new words.
    #[serde(skip)]
    pub claim: String,
    pub measured: Option<Shown>,
    /// What it is held against, unless the claim spells that out.
    pub target: Option<Shown>,
    pub holds: Expr,
    /// What a failure must be told from: the target, and the ends of its tolerance.
    pub limits: Vec<Expr>,
}

/// A side of a claim. It is evaluated first, into a slot, and shown beside the verdict.
#[derive(Clone, Debug, Serialize)]
pub struct Shown {
    pub slot: Slot,
    pub value: Expr,
    pub dim: Dim,
}
