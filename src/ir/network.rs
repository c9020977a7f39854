//! Populations, projections and the models that they instantiate.

use std::sync::Arc;

use serde::Serialize;

use rustc_hash::FxHashMap;

use super::formula::{Formula, Head, Leaf, Side, VariableId};
use super::value::{End, PopulationId};
use super::{Expr, NeuronColumn, Tree, Wiring};
use crate::base::{Diagnostic, Dim, Key, Op, Span, Steps, counted};

#[derive(Clone, Debug, Default, Serialize)]
pub struct Population {
    pub name: Arc<str>,
    pub span: Span,
    /// 0 if the declaration stands in a branch of an `if` that is not taken.
    pub size: u32,
    pub model: Model,
    pub source: SpikeSource,
    pub reset: Update,
    pub refractory: Option<Refractory>,
    /// Their blocks are the first of the model's `every` blocks, each under its flag.
    pub events: Vec<Event>,
    pub cable: Option<Cable>,
}

/// A condition besides the threshold that is tested in every step.
#[derive(Clone, Debug, Serialize)]
pub struct Event {
    pub name: String,
    pub condition: Formula,
    /// Is 1 from the test to the end of the step if the condition holds.
    pub flag: VariableId,
}

/// A population's spikes, or one of its events, which count from 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Trigger(pub u32);

pub const SPIKE: Trigger = Trigger(0);

/// A voltage that spreads between the neurons of a population, which are the compartments of a tree.
#[derive(Clone, Debug, Serialize)]
pub struct Cable {
    pub tree: Arc<Tree>,
    pub voltage: VariableId,
    /// The two sides of the voltage's equation, both for a unit of area. Noise has become a random number for each step.
    pub capacitance: Formula,
    pub current: Formula,
    pub resistivity: Formula,
    /// What a step keeps between its halves: the membrane as a conductance and a current, and whether the compartment is free.
    pub load: VariableId,
    pub drive: VariableId,
    pub is_free: VariableId,
}

#[derive(Clone, Debug, Default, Serialize)]
pub enum SpikeSource {
    /// The neurons spike only when told to `fire`.
    #[default]
    Silent,
    Threshold(Formula),
    Given(SpikeList),
    /// Not neurons but a pool of private Poisson trains, with the parameters [`COUNT`] and [`RATE`].
    Background,
}

/// The neuron and the time of each of some spikes.
#[derive(Clone, Debug, Serialize)]
pub struct SpikeList {
    pub indices: Expr,
    pub times: Expr,
    /// Whether a spike whose step is taken moves to its neuron's next free one.
    pub shifts: bool,
}

pub const COUNT: VariableId = VariableId(0);
pub const RATE: VariableId = VariableId(1);

#[derive(Clone, Debug, Serialize)]
pub struct Refractory {
    pub by_condition: bool,
    /// The condition, or else the duration.
    pub extent: Formula,
    pub holding: Vec<VariableId>,
}

/// What neurons and synapses have in common.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Model {
    /// A variable's starting value refers only to those before it.
    pub variables: Vec<Variable>,
    pub systems: Vec<System>,
    pub every: Vec<(Period, Update)>,
    /// The variables that must stay the same in all neurons: each `shared state`, and the parameters that those read.
    pub shared: Vec<VariableId>,
    pub bounds: Vec<Bound>,
    pub requirements: Vec<Requirement>,
    pub siblings: Vec<SiblingSum>,
    /// Whether an input is bound to another population.
    pub reads_others: bool,
}

/// When an `every` block runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Period {
    pub steps: Steps,
    /// Whether that is before anything else in those steps, and not last.
    pub is_at_start: bool,
}

impl std::fmt::Display for Period {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "every {}{}", counted(self.steps as f64, "step"), if self.is_at_start { " at start" } else { "" })
    }
}

impl Model {
    /// Each differential equation of all systems: the variable and the right side.
    pub fn derivatives(&self) -> impl Iterator<Item = &(VariableId, Formula)> {
        self.systems.iter().flat_map(|system| &system.derivatives)
    }

    /// The number of operations in the differential equations.
    pub fn terms(&self) -> usize {
        let mut count = 0;
        for (_, slope) in self.derivatives() {
            slope.walk(&mut |term| count += usize::from(term.as_op().is_some()));
        }
        count
    }

    /// Roughly how many additions take as long as a step of one neuron or synapse.
    pub fn cost(&self) -> f64 {
        let stages = |system: &System| match system.method {
            Method::Rk4 => 4,
            Method::Rk2 | Method::Heun => 2,
            _ => 1,
        };
        let slopes =
            self.systems.iter().flat_map(|it| it.derivatives.iter().map(move |(_, slope)| (slope, stages(it))));
        let blocks =
            self.every.iter().filter(|(period, _)| period.steps == 1).flat_map(|(_, update)| update.formulas());
        // What reads no state is computed beforehand, as is the reciprocal of such a divisor.
        let (mut cost, mut moves) = (0, FxHashMap::<usize, bool>::default());
        for (formula, stages) in slopes.chain(blocks.map(|formula| (formula, 1))) {
            formula.walk(&mut |part| {
                let is_moving = |part: &Formula| moves[&part.identity()];
                let own = match (part.head(), part.arguments()) {
                    (Head::Normal(_) | Head::Poisson(_) | Head::Leaf(Leaf::Noise(_)), _) => Some(2 * Op::Probit.cost()),
                    (Head::Leaf(Leaf::Variable(Side::Own, it)), _) => {
                        (self.variables[it.0].role != Role::Parameter).then_some(0)
                    }
                    (_, arguments) if !arguments.iter().any(is_moving) => None,
                    (Head::Op(Op::Divide | Op::Power), [_, second]) if !is_moving(second) => Some(1),
                    (Head::Op(op), _) => Some(op.cost()),
                    _ => Some(0),
                };
                if moves.insert(part.identity(), own.is_some()).is_none() {
                    cost += stages * own.unwrap_or(0);
                }
            });
        }
        cost.into()
    }

    /// Whether each of its states only relaxes by itself between events, as traces do.
    pub fn only_relaxes(&self) -> bool {
        let is_alone = |(own, slope): &(VariableId, Formula)| {
            slope.variables(Side::Own).iter().all(|it| it == own || self.variables[it.0].role == Role::Parameter)
        };
        self.derivatives().all(is_alone)
            && self.systems.iter().all(|system| system.noises.is_empty())
            && self.every.iter().all(|(period, _)| period.steps > 1)
    }

    /// Whether a formula reads a variable that changes of itself as time passes.
    pub fn moves(&self, formula: &Formula) -> bool {
        let read = formula.variables(Side::Own);
        let updated = self.every.iter().flat_map(|(_, update)| &update.writes);
        self.derivatives().chain(updated).any(|(variable, _)| read.contains(variable))
    }

    fn formulas(&self) -> impl Iterator<Item = &Formula> {
        let slopes = self.derivatives().map(|(_, slope)| slope);
        let bounds = self.bounds.iter().flat_map(|bound| [&bound.low, &bound.high]);
        let sums = self.siblings.iter().flat_map(SiblingSum::formulas);
        slopes.chain(bounds).chain(sums).chain(self.every.iter().flat_map(|(_, update)| update.formulas()))
    }

    fn formulas_mut(&mut self) -> impl Iterator<Item = &mut Formula> {
        let initials = self.variables.iter_mut().map(|variable| &mut variable.initial);
        let slopes = self.systems.iter_mut().flat_map(|system| &mut system.derivatives).map(|(_, slope)| slope);
        let bounds = self.bounds.iter_mut().flat_map(|bound| [&mut bound.low, &mut bound.high]);
        let requirements = self.requirements.iter_mut().map(|requirement| &mut requirement.holds);
        let sums = self.siblings.iter_mut().flat_map(|sum| sum.others.iter_mut().chain([&mut sum.term]));
        let every = self.every.iter_mut().flat_map(|(_, update)| update.formulas_mut());
        initials.chain(slopes).chain(bounds).chain(requirements).chain(sums).chain(every)
    }

    /// Adds a variable that the file has no name for.
    pub fn add_hidden(&mut self, name: String, role: Role, dim: Dim, initial: Formula) -> VariableId {
        self.variables.push(Variable { name, role, dim, initial });
        VariableId(self.variables.len() - 1)
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Variable {
    pub name: String,
    pub role: Role,
    pub dim: Dim,
    pub initial: Formula,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum Role {
    Parameter,
    State,
    /// The sum of the continuous sends onto it, or in a synapse a sum over its siblings.
    Input,
    /// What one phase of a step leaves for a later one.
    Scratch,
}

/// A sum over the synapses of a projection that have the same target, this one included.
#[derive(Clone, Debug, Serialize)]
pub struct SiblingSum {
    pub variable: VariableId,
    /// What the term reads of a sibling, as that synapse's own formulas. In the term they are `Leaf::Sibling`.
    pub others: Vec<Formula>,
    pub term: Formula,
}

impl SiblingSum {
    pub fn formulas(&self) -> impl Iterator<Item = &Formula> {
        self.others.iter().chain([&self.term])
    }
}

/// Differential equations that advance together, by one method.
#[derive(Clone, Debug, Serialize)]
pub struct System {
    pub method: Method,
    /// Whether the file leaves the choice of the method to exprun.
    pub is_default: bool,
    pub derivatives: Vec<(VariableId, Formula)>,
    pub noises: Vec<Noise>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum Method {
    Exact,
    Euler,
    ExponentialEuler,
    Rk2,
    Rk4,
    Heun,
    /// Only for a cable's voltage, so no file names it.
    BackwardEuler,
}

impl Method {
    pub const ALL: [Method; 6] =
        [Method::Exact, Method::Euler, Method::ExponentialEuler, Method::Rk2, Method::Rk4, Method::Heun];

    /// As a file writes it.
    pub fn name(self) -> &'static str {
        ["exact", "euler", "exponential_euler", "rk2", "rk4", "heun", "backward_euler"][self as usize]
    }
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Noise {
    pub key: Key,
    pub is_stratonovich: bool,
}

#[derive(Clone, Debug, Serialize)]
pub struct Bound {
    pub variable: VariableId,
    pub low: Formula,
    pub high: Formula,
}

/// A condition on a model's parameters, which `set` and stimuli must keep too.
#[derive(Clone, Debug, Serialize)]
pub struct Requirement {
    pub holds: Formula,
    #[serde(skip)]
    pub otherwise: Diagnostic,
}

/// A block of statements, reduced to its effect. Every formula reads the state as it was before the block.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Update {
    pub writes: Vec<(VariableId, Formula)>,
    /// Amounts to add to variables of the target neuron.
    pub sends: Vec<(VariableId, Formula)>,
}

/// A synapse's first variable.
pub const WEIGHT: VariableId = VariableId(0);

#[derive(Clone, Debug, Serialize)]
pub struct Projection {
    pub name: Arc<str>,
    pub span: Span,
    /// Addresses the projection's random numbers, by its name and not by its place in the file.
    pub key: Key,
    pub source: Expr,
    pub target: Expr,
    /// One for each pair of a source and a target population, sources first.
    pub blocks: Vec<Block>,
    pub wiring: Wiring,
    /// Whether the protocol adds or removes some of its synapses, or sets more of them than their weights.
    pub is_edited: bool,
    /// Whether it makes the synapses of a neuron differ: by adding some, or by setting their state or their delays.
    pub gains_synapses: bool,
    /// `None` for input from a background, and where only the run tells the size of a group.
    pub size: Option<ProjectionSize>,
}

/// From this share of pairs on, adding a row under a mask beats adding it target by target.
pub const MASK_DENSITY: f64 = 0.08;

/// What can be told of a projection without building it.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct ProjectionSize {
    pub synapses: f64,
    pub bytes: f64,
    /// Whether a `where`, or a chance that is no constant, leaves an unknown share of these.
    pub is_upper_bound: bool,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Block {
    pub source: PopulationId,
    pub target: PopulationId,
    pub model: Model,
    pub on_pre: Update,
    pub on_post: Update,
    pub continuous: Vec<(VariableId, Formula)>,
    pub delayed: DelayedSends,
    pub outputs: Vec<Output>,
    /// The handlers with `after`, and those that are written after one of them, in order.
    pub later: Vec<Later>,
    /// What starts `on pre`.
    pub trigger: Trigger,
}

/// A block's continuous sends as they are where synapses have a delay.
#[derive(Clone, Debug, Default, Serialize)]
pub struct DelayedSends {
    /// Formulas of the source, whose earlier values the sends read as `Leaf::Past`.
    pub signals: Vec<Formula>,
    pub sends: Vec<(VariableId, Formula)>,
}

/// What each synapse adds to an input of a third neuron in every step.
#[derive(Clone, Debug, Serialize)]
pub struct Output {
    pub onto: NeuronColumn,
    /// That neuron's index, which never changes.
    pub index: Formula,
    pub amount: Formula,
}

/// A handler that runs some time after a spike of one end has reached the synapse.
#[derive(Clone, Debug, Serialize)]
pub struct Later {
    pub end: End,
    /// A constant, or a parameter that never changes.
    pub wait: Formula,
    pub update: Update,
}

impl Update {
    pub fn formulas(&self) -> impl Iterator<Item = &Formula> {
        self.writes.iter().chain(&self.sends).map(|(_, formula)| formula)
    }

    fn formulas_mut(&mut self) -> impl Iterator<Item = &mut Formula> {
        self.writes.iter_mut().chain(&mut self.sends).map(|(_, formula)| formula)
    }
}

impl Population {
    /// Whether a spike sets a variable to a value that does not depend on what it was.
    pub fn resets(&self, variable: VariableId) -> bool {
        self.reset.writes.iter().any(|(written, value)| *written == variable && !value.reads_own(variable))
    }

    /// Whether a reset or a bound would keep a variable finite even if its equation were integrated unstably.
    pub fn hides_divergence_of(&self, variable: VariableId) -> bool {
        self.resets(variable) || self.model.bounds.iter().any(|bound| bound.variable == variable)
    }

    /// All that is evaluated as the network runs.
    pub fn formulas(&self) -> impl Iterator<Item = &Formula> {
        let threshold = if let SpikeSource::Threshold(condition) = &self.source { Some(condition) } else { None };
        let refractory = self.refractory.as_ref().map(|refractory| &refractory.extent);
        let others =
            self.events.iter().map(|event| &event.condition).chain(self.cable.iter().map(|cable| &cable.resistivity));
        self.model.formulas().chain(threshold).chain(self.reset.formulas()).chain(refractory).chain(others)
    }

    /// Every formula that it holds, starting values included.
    pub fn formulas_mut(&mut self) -> impl Iterator<Item = &mut Formula> {
        let threshold = if let SpikeSource::Threshold(condition) = &mut self.source { Some(condition) } else { None };
        let refractory = self.refractory.iter_mut().map(|refractory| &mut refractory.extent);
        let events = self.events.iter_mut().map(|event| &mut event.condition);
        let cable = self.cable.iter_mut().flat_map(|it| [&mut it.capacitance, &mut it.current, &mut it.resistivity]);
        self.model
            .formulas_mut()
            .chain(self.reset.formulas_mut())
            .chain(refractory)
            .chain(threshold)
            .chain(events)
            .chain(cable)
    }

    /// `name` is that of an event.
    pub fn trigger(&self, name: &str) -> Option<Trigger> {
        self.events.iter().position(|event| event.name == name).map(|k| Trigger(k as u32 + 1))
    }
}

impl Block {
    /// All that spikes start.
    pub fn handlers(&self) -> impl Iterator<Item = &Update> {
        [&self.on_pre, &self.on_post].into_iter().chain(self.later.iter().map(|later| &later.update))
    }

    pub fn updates(&self) -> impl Iterator<Item = &Update> {
        self.handlers().chain(self.model.every.iter().map(|(_, update)| update))
    }

    /// Whether it adds to an input in every step.
    pub fn is_continuous(&self) -> bool {
        !self.continuous.is_empty() || !self.outputs.is_empty()
    }

    /// Each assignment of a handler, and each equation: the variable and the right side.
    pub fn changes(&self) -> impl Iterator<Item = &(VariableId, Formula)> {
        self.updates().flat_map(|update| &update.writes).chain(self.model.derivatives())
    }

    /// The variables that a handler or an equation changes, each as often as it is written.
    pub fn changed(&self) -> impl Iterator<Item = VariableId> {
        self.changes().map(|(variable, _)| *variable)
    }

    pub fn is_plastic(&self) -> bool {
        self.changed().any(|variable| variable == WEIGHT)
    }

    /// The variables of the target that it sends onto.
    pub fn receivers(&self) -> impl Iterator<Item = VariableId> {
        self.updates().flat_map(|update| &update.sends).chain(&self.continuous).map(|(variable, _)| *variable)
    }

    /// All that is evaluated as the network runs.
    pub fn formulas(&self) -> impl Iterator<Item = &Formula> {
        let amounts = self.continuous.iter().map(|(_, amount)| amount);
        let outputs = self.outputs.iter().flat_map(|output| [&output.index, &output.amount]);
        let waits = self.later.iter().map(|later| &later.wait);
        self.model
            .formulas()
            .chain(self.handlers().flat_map(Update::formulas))
            .chain(amounts)
            .chain(outputs)
            .chain(waits)
    }

    /// Every formula that it holds, starting values included.
    pub fn formulas_mut(&mut self) -> impl Iterator<Item = &mut Formula> {
        let later = self.later.iter_mut().map(|later| &mut later.update);
        let handlers = [&mut self.on_pre, &mut self.on_post].into_iter().chain(later).flat_map(Update::formulas_mut);
        let amounts = self.continuous.iter_mut().chain(&mut self.delayed.sends).map(|(_, amount)| amount);
        let outputs = self.outputs.iter_mut().map(|output| &mut output.amount);
        self.model.formulas_mut().chain(handlers).chain(amounts).chain(&mut self.delayed.signals).chain(outputs)
    }
}
