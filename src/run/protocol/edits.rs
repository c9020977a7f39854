//! The statements that build and change the network: evaluates their arguments, and hands them to it.

use super::bind::Elements;
use super::order::Order;
use super::{Interpreter, Result};
use crate::base::{Diagnostic, Real, show_number};
use crate::ir::{
    Change, Expr, ExprKind, Formula, Group, Grow, Head, Hebbian, Near, Pattern, PopulationId, ProjectionId, Prune,
    Rewire, Rule, SpikeList, SpikeSource, Stimulus, Value, VariableId, WEIGHT, Wiring,
};
use crate::plan::Influence;
use crate::sim::{Application, Growth, Network, Rewiring, SpikePattern};

/// So many synapses take a fraction of a second to build.
const MOST_BUILT_FOR_A_SKETCH: f64 = 1e7;

impl<T: Real> Interpreter<T> {
    pub(super) fn populate(&mut self, id: PopulationId) -> Result<()> {
        let population = self.bind_population(id)?;
        let SpikeSource::Given(SpikeList { ref indices, ref times, shifts }) = population.source else {
            return self.network.populate(id, population, SpikePattern::default());
        };
        let (indices, times) = (self.evaluate(indices)?, self.evaluate(times)?);
        self.network.populate(
            id,
            population,
            SpikePattern { indices: indices.as_slice()?, times: times.as_slice()?, field: "time", shifts },
        )
    }

    pub(super) fn play(&mut self, group: &Expr, spikes: &SpikeList) -> Result<()> {
        let (group, indices, times) =
            (self.group(group)?, self.evaluate(&spikes.indices)?, self.evaluate(&spikes.times)?);
        let (population, indices) = (group.parts[0].population, indices.as_slice()?);
        if let Some(&stranger) = indices.iter().find(|&&index| !group.contains(population, index as u32)) {
            let error =
                Diagnostic::error(format!("`{}` has no neuron with index {}", group.name, show_number(stranger)));
            return Err(error
                .at(spikes.indices.span)
                .help("`index` counts from 0 within the whole population, also when a part of it fires"));
        }
        self.network
            .play(population, SpikePattern { indices, times: times.as_slice()?, field: "after", shifts: spikes.shifts })
    }

    pub(super) fn set_delays(&mut self, id: ProjectionId, delays: &[Formula]) -> Result<()> {
        let (delays, stream) = (self.bind_for_synapses(id, delays, self.present_order(id))?, self.stream);
        self.on_synapses(|network| network.set_delays(id, &delays, stream))
    }

    pub(super) fn connect(&mut self, id: ProjectionId) -> Result<()> {
        let mut projection = self.experiment.projections[id.0].clone();
        let groups = [self.group(&projection.source)?, self.group(&projection.target)?];
        let wiring = self.wiring(id, &projection.wiring)?;
        projection.blocks.iter_mut().try_for_each(|block| self.bind_block(block, Order::of(wiring.rule.as_ref())))?;
        self.log_connection(id, &groups, &wiring)?;
        if let Some(Rule { pattern: Pattern::OneToOne, span, .. }) = wiring.rule {
            let help = "to pair neurons as you list them, write `rule = pairs(sources, targets)`";
            if let Some(warning) = groups.iter().find_map(|group| group.order_warning(help)) {
                self.result.warnings.add(warning.label(span, "pairs the lowest indices first"));
            }
        }
        let is_replaced = self.awaits_checkpoint && !self.experiment.setup_reads_synapses;
        // Only its synapses can tell whether continuous sends are pooled.
        let is_continuous = projection.blocks.iter().any(|block| !block.continuous.is_empty());
        let is_small =
            projection.size.is_some_and(|size| !size.is_upper_bound || size.synapses <= MOST_BUILT_FOR_A_SKETCH)
                && self.experiment.estimate.continuous_synapses <= MOST_BUILT_FOR_A_SKETCH;
        let is_sketch = self.is_sketch && !(is_continuous && is_small);
        let is_built = self.experiment.builds_synapses && !is_replaced && !is_sketch;
        self.network.connect(id, projection, groups, wiring, is_built)?;
        if is_built {
            self.result.synapses += self.network.synapse_count(id);
        }
        if is_sketch { self.network.sketch(id) } else { Ok(()) }
    }

    /// Does something to synapses, unless the experiment builds none.
    pub(super) fn on_synapses(&mut self, work: impl FnOnce(&mut Network<T>) -> Result<()>) -> Result<()> {
        let outcome = if self.experiment.builds_synapses { work(&mut self.network) } else { Ok(()) };
        self.is_half_done = outcome.is_err();
        outcome
    }

    fn synapse_count(&self, id: ProjectionId) -> Option<usize> {
        self.experiment.builds_synapses.then(|| self.network.synapse_count(id))
    }

    fn present_order(&self, id: ProjectionId) -> Option<Order<'static>> {
        self.experiment.builds_synapses.then_some(Order::Present(id))
    }

    fn wiring(&mut self, id: ProjectionId, wiring: &Wiring) -> Result<Wiring<Value>> {
        let rule = wiring.rule.as_ref().map(|rule| self.rule(id, rule)).transpose()?;
        let in_force = rule.as_ref().or(self.network.rule(id)).cloned();
        let order = Order::of(in_force.as_ref());
        let mut bind = |field: Option<&[Formula]>| field.map(|it| self.bind_for_synapses(id, it, order)).transpose();
        let (weight, delay) = (bind(wiring.weight.as_deref())?, bind(wiring.delay.as_deref())?);
        let (keep, mut arguments) = (bind(wiring.keep.as_deref())?, wiring.arguments.clone());
        for (k, own) in arguments.iter_mut().enumerate() {
            let block = &self.experiment.projections[id.0].blocks[k];
            let elements = Elements::Synapses([block.source, block.target], order);
            own.iter_mut().try_for_each(|(_, value)| self.bind(value, elements).map(|bound| *value = bound))?;
        }
        Ok(Wiring { rule, weight, delay, keep, arguments })
    }

    fn rule(&mut self, id: ProjectionId, rule: &Rule) -> Result<Rule<Value>> {
        let pattern = match &rule.pattern {
            Pattern::All => Pattern::All,
            Pattern::OneToOne => Pattern::OneToOne,
            Pattern::Random(chances) => Pattern::Random(self.bind_for_synapses(id, chances, None)?),
            Pattern::FixedIn(count) => Pattern::FixedIn(self.evaluate(count)?),
            Pattern::FixedOut(count) => Pattern::FixedOut(self.evaluate(count)?),
            Pattern::FixedTotal(count) => Pattern::FixedTotal(self.evaluate(count)?),
            Pattern::Pairs(pre, post) => Pattern::Pairs(self.evaluate(pre)?, self.evaluate(post)?),
            Pattern::Near(near) => Pattern::Near(Near {
                spaces: near.spaces.clone(),
                radius: self.evaluate(&near.radius)?,
                chances: self.bind_for_synapses(id, &near.chances, None)?,
                inputs: near.inputs.as_ref().map(|inputs| self.evaluate(inputs)).transpose()?,
                expected: near.expected,
            }),
            &Pattern::Hebbian(Hebbian { ref patterns, coding, ref p, is_anti, key }) => {
                let (patterns, p) = (self.evaluate(patterns)?, Value::Number(self.fraction(p)?));
                Pattern::Hebbian(Hebbian { patterns, coding, p, is_anti, key })
            }
        };
        Ok(Rule {
            pattern,
            autapses: rule.autapses,
            multapses: rule.multapses,
            is_symmetric: rule.is_symmetric,
            span: rule.span,
        })
    }

    pub(super) fn rewire(&mut self, rewire: &Rewire) -> Result<()> {
        let wiring = self.wiring(rewire.projection, &rewire.wiring)?;
        let fraction = rewire.fraction.as_ref().map(|fraction| self.fraction(fraction)).transpose()?;
        let draw = rewire.draw.as_ref().map(|draw| self.count(draw, "`draw`")).transpose()?;
        let (rewiring, stream) = (Rewiring { wiring, fraction, draw }, self.stream);
        self.log_rewiring(rewire.projection, &rewiring)?;
        self.on_synapses(|network| network.rewire(rewire.projection, rewiring, stream))
    }

    pub(super) fn grow(&mut self, grow: &Grow) -> Result<()> {
        let wiring = self.wiring(grow.projection, &grow.wiring)?;
        let [from, to] = [&grow.from, &grow.to].map(|group| group.as_ref().map(|group| self.group(group)).transpose());
        let (growth, stream) = (Growth { wiring, from: from?, to: to? }, self.stream);
        self.log_growth(grow.projection, &growth)?;
        self.on_synapses(|network| network.grow(grow.projection, growth, stream))
    }

    pub(super) fn prune(&mut self, prune: &Prune) -> Result<()> {
        let id = prune.projection;
        let (count, order, stream) = (self.synapse_count(id), self.present_order(id), self.stream);
        let condition = prune.condition.as_ref().map(|it| self.bind_for_synapses(id, it, order)).transpose()?;
        let fraction = prune.fraction.as_ref().map_or(Ok(1.0), |fraction| self.fraction(fraction))?;
        self.log_pruning(id, condition.as_deref(), fraction)?;
        self.on_synapses(|network| network.prune(id, condition.as_deref(), fraction, stream))?;
        let is_computed = condition.iter().flatten().any(|condition| condition.as_constant().is_none());
        if is_computed && let (Some(before), Some(after)) = (count, self.synapse_count(id)) {
            let name = &self.experiment.projections[id.0].name;
            self.result.warnings.warn_of_pruning(prune, name, self.place, before, after);
        }
        Ok(())
    }

    pub(super) fn set_neurons(&mut self, group: &Expr, changes: &[Change]) -> Result<()> {
        let group = self.group(group)?;
        for change in changes.iter() {
            self.warn_of_kept_stimulus(change, &group);
        }
        // All are bound first, so that each reads the values from before the statement.
        let bind = |change: &Change| self.bind(&change.value, Elements::Neurons(change.population, Some(&group)));
        let values = changes.iter().map(bind).collect::<Result<Vec<_>>>()?;
        for (&Change { population, variable, .. }, value) in changes.iter().zip(values) {
            self.network.set_neurons(population, group.members(population), variable, &value, self.stream)?;
        }
        Ok(())
    }

    /// `E.drive` reads a parameter with its stimuli, and `set` writes the value that stimuli are added to.
    fn warn_of_kept_stimulus(&mut self, &Change { population, variable, ref value }: &Change, group: &Group) {
        let Some(stimulus) = self.network.stimulus_on_parameter(population, variable, group.members(population)) else {
            return;
        };
        let reads_it = |kind: &ExprKind| match kind {
            ExprKind::Neurons(_, formulas) => {
                formulas.iter().any(|(id, it)| *id == population && it.reads_own(variable))
            }
            _ => false,
        };
        let mut read_at = None;
        value.walk(&mut |part| {
            if let Head::Capture(id, _) = part.head() {
                let expr = &self.experiment.captures[id.0];
                read_at = read_at.or(expr.has_part(reads_it).then_some(expr.span));
            }
        });
        if let Some(span) = read_at {
            let name = &self.experiment.populations[population.0].model.variables[variable.0].name;
            let warning = Diagnostic::warning(format!("what `{stimulus}` does to `{name}` becomes part of its value"))
                .label(span, "this includes the stimulus")
                .help("to change the value beneath the stimulus, write `+=` or `*=`, or `set` it once that has ended");
            self.result.warnings.add(warning);
        }
    }

    pub(super) fn set_synapses(&mut self, id: ProjectionId, variable: VariableId, values: &[Formula]) -> Result<()> {
        let (values, stream) = (self.bind_for_synapses(id, values, self.present_order(id))?, self.stream);
        if variable == WEIGHT {
            self.log_weights(id, &values)?;
        }
        self.on_synapses(|network| network.set_synapses(id, variable, &values, stream))
    }

    pub(super) fn apply(&mut self, stimulus: &Stimulus) -> Result<()> {
        let (stream, mut influences) = (self.stream, Vec::new());
        let steps = stimulus.lasting.as_ref().map(|duration| self.duration(duration)).transpose()?;
        let until = steps.map(|steps| self.network.now() + steps);
        self.slots[stimulus.onset.0] = Value::Number(self.network.time());
        stimulus.lets.iter().try_for_each(|statement| self.execute(statement))?;
        for line in &stimulus.lines {
            let group = self.group(&line.group)?;
            for &Change { population, variable, ref value } in &line.changes {
                let elements = Elements::Neurons(population, Some(&group));
                let size = self.experiment.populations[population.0].size as usize;
                let part = group.part(population).filter(|part| part.members.len() < size).cloned();
                let (condition, value) = (self.bind(&line.when, elements)?, self.bind(value, elements)?.salted(stream));
                influences.push((population, Influence::new(variable, line.effect, part, condition, value)));
            }
        }
        self.network.apply(Application { name: stimulus.name.clone(), until, influences });
        Ok(())
    }
}
