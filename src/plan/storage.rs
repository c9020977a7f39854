//! Decides where a projection's state is kept, and when it is brought up to date.
//!
//! A variable that is provably the same in all synapses of one source, or of one target, is kept once for that
//! neuron and advances every step. Of the rest, one that only relaxes linearly waits for the synapse's next event.

use serde::{Deserialize, Serialize};

use super::Options;
use super::integrate::relax;
use crate::ir::{Block, End, Formula, Leaf, Method, Reads, Role, Side, VariableId, WEIGHT};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Level {
    Source,
    Target,
    Synapse,
}

impl Level {
    /// The neuron that a variable at this level is kept for.
    pub fn end(self) -> Option<End> {
        match self {
            Level::Source => Some(End::Source),
            Level::Target => Some(End::Target),
            Level::Synapse => None,
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Storage {
    /// By variable.
    pub levels: Vec<Level>,
    /// By variable: whether anything in the model changes it.
    pub is_written: Vec<bool>,
    /// The variables that advance only at events, each with its present value.
    pub lazy: Vec<(VariableId, Formula)>,
    /// Whether the variables that continuous sends read advance in every step. Only an older checkpoint has them lazy.
    pub is_eager: bool,
}

/// How far synapses may keep their state with their neurons.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sharing {
    All,
    /// An edit will set the synapses of a neuron apart. Sums over siblings are made afresh, so that does not concern them.
    Sums,
    Nothing,
}

/// `None` stands for a value that is the same in every synapse.
fn join(a: Option<Level>, b: Option<Level>) -> Option<Level> {
    match (a, b) {
        (None, other) | (other, None) => other,
        _ if a == b => a,
        _ => Some(Level::Synapse),
    }
}

impl Storage {
    /// `initial` holds each variable's starting value.
    pub fn new(
        block: &Block,
        initial: &[Formula],
        sharing: Sharing,
        delay_is_uniform: bool,
        options: Options,
    ) -> Storage {
        let model = &block.model;
        let arrival = if delay_is_uniform { Level::Source } else { Level::Synapse };
        let mut changes: Vec<(&(VariableId, Formula), Option<Level>)> = Vec::new();
        let mut updates = vec![(&block.on_pre, arrival), (&block.on_post, Level::Target)];
        updates.extend(model.every.iter().map(|(_, update)| (update, Level::Synapse)));
        changes
            .extend(updates.iter().flat_map(|(update, level)| update.writes.iter().map(|write| (write, Some(*level)))));
        changes.extend(model.derivatives().map(|slope| (slope, None)));

        let sum = |k: usize| model.siblings.iter().find(|sum| sum.variable.0 == k);
        let differs = |k: usize| {
            let is_bounded = model.bounds.iter().any(|bound| bound.variable.0 == k);
            options.is_plain
                || sharing != Sharing::All
                || k == WEIGHT.0
                || is_bounded
                || initial[k].as_constant().is_none()
        };
        // Only kernels of single synapses have sums made for them, so whatever reads one is kept per synapse.
        let mut levels: Vec<Option<Level>> =
            (0..initial.len()).map(|k| (differs(k) || sum(k).is_some()).then_some(Level::Synapse)).collect();
        while spread(&mut levels, &changes) {}
        let settled = |k: usize| levels[k].unwrap_or(Level::Synapse);
        let mut levels = Vec::from_iter((0..initial.len()).map(settled));
        let is_uniform = |variable: VariableId| {
            sharing == Sharing::All
                && initial[variable.0].as_constant().is_some()
                && block.changed().all(|it| it != variable)
        };
        for sum in model.siblings.iter().filter(|_| sharing != Sharing::Nothing && !options.is_plain) {
            if is_one_for_each_target(&sum.term, is_uniform) {
                levels[sum.variable.0] = Level::Target;
            }
        }
        Storage::at(levels, true, block, options)
    }

    /// The same storage, once the synapses of a neuron may differ in anything.
    pub fn unshared(&self, block: &Block, options: Options) -> Storage {
        let mut levels = vec![Level::Synapse; self.levels.len()];
        for sum in block.model.siblings.iter().filter(|sum| is_one_for_each_target(&sum.term, |_| false)) {
            levels[sum.variable.0] = self.levels[sum.variable.0];
        }
        Storage::at(levels, self.is_eager, block, options)
    }

    /// Whether it rests on a variable's being the same in all synapses of a neuron.
    pub fn shares(&self, variable: VariableId, block: &Block) -> bool {
        let terms = block.model.siblings.iter().map(|sum| (sum.variable, &sum.term));
        let mut readers = block.changes().map(|(changed, by)| (*changed, by)).chain(terms);
        self.levels[variable.0] != Level::Synapse
            || readers.any(|(reader, formula)| self.levels[reader.0] != Level::Synapse && formula.reads_own(variable))
    }

    /// The storage whose variables lie at these levels.
    pub fn at(levels: Vec<Level>, is_eager: bool, block: &Block, options: Options) -> Storage {
        let model = &block.model;
        let mut is_written = vec![false; levels.len()];
        for variable in block.changed().chain(model.siblings.iter().map(|sum| sum.variable)) {
            is_written[variable.0] = true;
        }
        let mut lazy = if options.is_plain { Vec::new() } else { lazy(block, &levels) };
        // Finding the present value in every step would cost more than advancing it.
        lazy.retain(|(variable, _)| {
            !is_eager || !block.continuous.iter().any(|(_, amount)| amount.reads_own(*variable))
        });
        Storage { levels, is_written, lazy, is_eager }
    }

    /// Whether each synapse needs a value of its own, even if all start alike.
    pub fn needs_column(&self, variable: VariableId) -> bool {
        self.is_written[variable.0] && self.levels[variable.0] == Level::Synapse
    }

    /// Reads lazy variables as they are now, instead of as they were stored.
    pub fn present(&self, formula: &Formula) -> Formula {
        formula.after(&self.lazy)
    }
}

/// Whether all synapses onto a target have the same sum, given which of their variables have one value for all.
pub(super) fn is_one_for_each_target(term: &Formula, is_uniform: impl Fn(VariableId) -> bool) -> bool {
    term.leaves().into_iter().all(|leaf| match leaf {
        Leaf::Variable(Side::Own, variable) => is_uniform(variable),
        _ => matches!(leaf, Leaf::Sibling(_) | Leaf::Time | Leaf::Variable(Side::Post, _) | Leaf::Index(Side::Post)),
    })
}

/// Raises each variable to the level of what changes it. Returns whether any rose.
fn spread(levels: &mut [Option<Level>], changes: &[(&(VariableId, Formula), Option<Level>)]) -> bool {
    let before = levels.to_vec();
    for ((variable, formula), cause) in changes {
        let outside = (!formula.reads_only(Reads::OWN | Reads::TIME)).then_some(Level::Synapse);
        let read = formula.variables(Side::Own).into_iter().map(|other| levels[other.0]);
        levels[variable.0] = read.chain([*cause, outside]).fold(levels[variable.0], join);
    }
    if before == levels {
        // What changes alike in all synapses still needs a home, and so do those that read it.
        for ((variable, _), _) in changes {
            levels[variable.0].get_or_insert(Level::Source);
        }
    }
    before != levels
}

fn lazy(block: &Block, levels: &[Level]) -> Vec<(VariableId, Formula)> {
    let model = &block.model;
    let is_fixed = |formula: &Formula| {
        formula.reads_only(Reads::OWN | Reads::PRE_INDEX | Reads::POST_INDEX)
            && formula.variables(Side::Own).iter().all(|other| model.variables[other.0].role == Role::Parameter)
    };
    let solved = |(variable, slope): &(VariableId, Formula)| {
        let form = slope.with_instant_relaxation(*variable).affine(&[Leaf::Variable(Side::Own, *variable)])?;
        let is_free = *variable != WEIGHT && model.bounds.iter().all(|bound| bound.variable != *variable);
        (is_free && levels[variable.0] == Level::Synapse && is_fixed(&form.slopes[0]) && is_fixed(&form.offset)).then(
            || (*variable, relax(&Formula::own(*variable), &form.slopes[0], &form.offset, &Formula::leaf(Leaf::Age))),
        )
    };
    let exact = model.systems.iter().filter(|system| system.method == Method::Exact);
    exact.flat_map(|system| &system.derivatives).filter_map(solved).collect()
}
