//! The size of projections and recordings, as far as it is known without building or running anything.

use crate::base::units::Steps;
use crate::check::checker::Checker;
use crate::check::eval::types::{Checked, Typed};
use crate::ir::formula::Formula;
use crate::ir::value::{Function, Value, ensure_synapses_fit};
use crate::ir::{
    Expr, ExprKind, MASK_DENSITY, Pattern, Precision, Projection, ProjectionSize, RecordingSize, Rule, Wiring,
};

/// The pairs that a projection's rules choose from.
#[derive(Clone, Copy)]
pub struct Pairs {
    sources: f64,
    targets: f64,
    /// Those that join a neuron to itself.
    autapses: f64,
    /// The bytes of a number.
    width: f64,
}

impl<'a> Checker<'a, '_> {
    /// Adds a projection to the estimate of the network's size. What may never be made does not count against memory.
    pub fn estimate_synapses(
        &mut self,
        projection: &Projection,
        ends: &[Typed<'a>; 2],
    ) -> Checked<Option<ProjectionSize>> {
        let width = if self.precision()? == Precision::Single { 4.0 } else { 8.0 };
        let (Some(rule), Some(sources), Some(targets)) =
            (&projection.wiring.rule, ends[0].known_group(), ends[1].known_group())
        else {
            return Ok(None);
        };
        let autapses = sources.shared_with(targets) as f64;
        let pairs = Pairs { sources: sources.len() as f64, targets: targets.len() as f64, autapses, width };
        self.flow.pairs.insert(projection.key, pairs);
        let size = pairs.size(projection, rule, &projection.wiring);
        if let Some(ProjectionSize { synapses, bytes, is_upper_bound: false }) = size {
            let is_continuous = projection.blocks.iter().any(|block| !block.continuous.is_empty());
            self.estimate.synapses += synapses;
            self.estimate.continuous_synapses += synapses * f64::from(is_continuous);
            self.flow.synapse_bytes += bytes;
        }
        Ok(size)
    }

    /// Notes what an edit's own rule makes among all of a projection's pairs.
    pub fn estimate_edit(&mut self, projection: &Projection, wiring: &Wiring) {
        let (Some(rule), Some(pairs)) = (&wiring.rule, self.flow.pairs.get(&projection.key)) else { return };
        if let Some(ProjectionSize { bytes, is_upper_bound: false, .. }) =
            pairs.size(projection, rule, &wiring.or(&projection.wiring))
            && !self.context.is_untaken
            && bytes > self.estimate.largest_edit.0
        {
            self.estimate.largest_edit = (bytes, rule.span);
        }
    }

    /// Refuses a list with an entry for each synapse of a projection, if it is sure not to fit in memory.
    pub fn ensure_list_fits(&mut self, list: &Expr, bytes_each: f64) -> Checked<()> {
        let is_as_declared =
            |part: &ExprKind| matches!(part, ExprKind::Synapses(id, _) if !self.projections[id.0].is_edited);
        let Some(entries) = self.entries_of(list, 6).filter(|_| list.has_part(is_as_declared)) else { return Ok(()) };
        ensure_synapses_fit(entries, bytes_each).map_err(|error| self.object(error.at(list.span)))
    }

    /// How many entries a list has at the start, if that is plain to see.
    pub fn entries_of(&self, list: &Expr, depth: usize) -> Option<f64> {
        let within = |part: &Expr| self.entries_of(part, depth.checked_sub(1)?);
        match &*list.kind {
            _ if let Some(group) = list.known_neurons() => Some(group.len() as f64),
            ExprKind::Constant(value) => value.length().map(|length| length as f64),
            ExprKind::Synapses(id, _) => {
                self.projections[id.0].size().filter(|it| !it.is_upper_bound).map(|it| it.synapses)
            }
            ExprKind::Call(Function::Op(_), arguments) => arguments.iter().find_map(within),
            ExprKind::Call(Function::List, entries) => Some(entries.len() as f64),
            ExprKind::Call(Function::Index, arguments) => within(arguments.get(1)?),
            _ => None,
        }
    }
}

/// A recording that takes a sample of so many entries once in so many steps.
pub fn per_step(entries: Option<f64>, steps: Steps) -> RecordingSize {
    RecordingSize { rows: entries.unwrap_or(1.0) / steps as f64, is_lower_bound: entries.is_none() }
}

impl Pairs {
    fn size(self, projection: &Projection, rule: &Rule, wiring: &Wiring) -> Option<ProjectionSize> {
        let (synapses, is_upper_bound) = self.synapses(rule)?;
        let varies = |field: &Option<Vec<Formula>>| field.iter().flatten().any(|value| value.as_constant().is_none());
        let has_weights = varies(&wiring.weight) || projection.blocks.iter().any(|block| block.is_plastic());
        let values = self.width * f64::from(has_weights) + 2.0 * f64::from(varies(&wiring.delay));
        let pairs = self.sources * self.targets;
        let is_mask = synapses >= MASK_DENSITY * pairs && !varies(&wiring.delay);
        let bytes = synapses * values + if is_mask { pairs / 8.0 } else { 2.0 * synapses };
        Some(ProjectionSize { synapses, bytes, is_upper_bound: is_upper_bound || wiring.keep.is_some() })
    }

    /// The synapses that a rule makes on average, and whether that is only the most that it can make.
    fn synapses(self, rule: &Rule) -> Option<(f64, bool)> {
        let allowed = self.sources * self.targets - if rule.autapses { 0.0 } else { self.autapses };
        let share = |chance: Option<f64>| Some((allowed * chance.unwrap_or(1.0), chance.is_none()));
        let synapses = match &rule.pattern {
            Pattern::Random(chances) => return share(chances[0].as_constant()),
            Pattern::Hebbian(rule) => return share(rule.p.known_number()),
            Pattern::All => allowed,
            Pattern::OneToOne => self.sources,
            Pattern::FixedIn(k) => k.known_number()? * self.targets,
            Pattern::FixedOut(k) => k.known_number()? * self.sources,
            Pattern::FixedTotal(n) => n.known_number()?,
            Pattern::Pairs(pre, _) => pre.known().map(Value::length)?.unwrap_or(1) as f64,
        };
        Some((synapses, false))
    }
}
