//! The kernels that take a population through one step.

use super::checks::{Checking, Checks};
use super::curves::{CurveFinder, FEWEST_COMPARTMENTS};
use super::evaluator::each_neuron;
use super::hoist::Hoister;
use super::integrate::{self, Gate};
use super::tape::Code;
use super::{
    CableSchedule, Circuit, Curves, Derived, Drive, DriveKernel, Kernel, NeuronInput, Options, Parameters, Publication,
    Result, StabilityCheck, cable, chained, drives, handler, settled, specialise, stability, upswing, writing,
};
use crate::base::{Diagnostic, Key, Op, Steps};
use crate::ir::{
    Cable, Formula, Leaf, Period, Population, PopulationId, Reads, Role, Side, SpikeSource, Update, VariableId,
};

/// A smaller population fits the cache, and takes a few microseconds as a whole.
const FEWEST_TO_REST: u32 = 4096;

#[derive(Clone, Debug, Default)]
pub struct NeuronSchedule {
    pub clamp: Kernel<NeuronInput>,
    /// Each output is true for a neuron that breaks the requirement in the same place of `complaints`.
    pub guard: Kernel<NeuronInput>,
    pub complaints: Vec<Diagnostic>,
    pub guard_cadence: Cadence,
    /// Integrates. Its last outputs are those of the `watches`, which are above 0 for a neuron whose step is unstable.
    pub advance: Kernel<NeuronInput>,
    /// Its outputs are the settled values that `advance` reads.
    pub settling: Kernel<NeuronInput>,
    pub watches: Vec<StabilityCheck>,
    /// What is amiss in any step that this schedule takes.
    pub warnings: Vec<Diagnostic>,
    pub checks: Checks<NeuronInput>,
    /// The output of `advance` that says whether a neuron spikes. It comes right after the writes.
    pub threshold: Option<usize>,
    /// Takes the place of a threshold that is a coin which the state has no part in.
    pub bernoulli: Option<Bernoulli>,
    /// The output of `advance` that says whether a neuron is active, if a condition ends refractoriness.
    pub recovery: Option<usize>,
    /// These add the background input, in order.
    pub drives: Vec<DriveKernel>,
    /// Applies the bounds again after sends.
    pub clip: Kernel<NeuronInput>,
    /// For the neurons that spiked.
    pub reset: Kernel<NeuronInput>,
    /// The output of `reset` that is the refractory period in steps, if that is a time.
    pub refractory_steps: Option<usize>,
    pub is_ever_refractory: bool,
    pub holding: Vec<VariableId>,
    /// Whether the back end puts held variables back after integrating them, and after the sends.
    pub integrates_held: bool,
    pub receives_held: bool,
    /// Does the work of `reset`, if that needs no arithmetic.
    pub fixed_reset: Option<FixedReset>,
    pub every: Vec<(Period, Kernel<NeuronInput>)>,
    /// Writes the flag of each event, in order.
    pub events: Kernel<NeuronInput>,
    /// If present, it does all of the integration, and `advance` only stores the new voltage.
    pub cable: Option<CableSchedule>,
    pub publications: Vec<Publication>,
    /// Whether it is wide, and its own kernels would leave a neuron unchanged for ever if they have once.
    pub may_rest: bool,
    pub derived: Vec<Derived>,
    pub remote: Vec<RemoteRead>,
}

/// A reset that is the same for every neuron and spike.
#[derive(Clone, Debug)]
pub struct FixedReset {
    pub values: Vec<(VariableId, f64)>,
    /// The refractory period, if there is one.
    pub rest: Option<Steps>,
}

/// How often a kernel's results can change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cadence {
    #[default]
    Once,
    /// When a variable that is read of another population has changed.
    WithCopies,
    EveryStep,
}

impl Cadence {
    fn of(formula: &Formula, options: Options) -> Cadence {
        if options.is_plain || !formula.reads_only(Reads::OWN_INDEX | Reads::REMOTE) {
            Cadence::EveryStep
        } else if formula.reads_any(Reads::REMOTE) {
            Cadence::WithCopies
        } else {
            Cadence::Once
        }
    }
}

/// Neurons that spike by chance. Drawing who does costs in proportion to the spikes.
#[derive(Clone, Debug)]
pub struct Bernoulli {
    pub key: Key,
    /// Its one output is each neuron's chance in a step.
    pub chance: Kernel<NeuronInput>,
    pub cadence: Cadence,
}

impl Bernoulli {
    /// Neurons are drawn in blocks of this many, each with a key of its own, as a row of `random` wiring is.
    pub const BLOCK: u32 = 4096;
}

/// A variable of another population, at an index that is constant for each neuron.
#[derive(Clone, Debug)]
pub struct RemoteRead {
    pub population: PopulationId,
    pub variable: VariableId,
    pub index: Formula,
}

struct Lowering<'a> {
    population: &'a Population,
    id: PopulationId,
    all: &'a [Parameters],
    /// The variables that something is sent onto.
    receivers: &'a [VariableId],
    options: Options,
}

impl NeuronSchedule {
    pub fn new(
        population: &Population,
        id: PopulationId,
        all: &[Parameters],
        drives: &[Drive],
        receivers: &[VariableId],
        options: Options,
    ) -> Result<Self> {
        let declared = Lowering { population, id, all, receivers, options };
        let specialise = |formula: &Formula| declared.specialise(formula);
        let (population, peaks, mut warnings) = upswing::tamed(population, options.grid.dt, &specialise);
        let lowering = Lowering { population: &population, ..declared };
        let (breaches, complaints) = lowering.breaches();
        let (next, chance, clamps, clips) =
            (lowering.next_state(), lowering.chance(), lowering.clamps(), lowering.clips());
        let tabulated = population.cable.as_ref().and_then(|cable| lowering.tabulated(cable, &next));
        let (membrane, next, recovery) = match &population.cable {
            Some(cable) => lowering.halves(cable, next),
            None => (Update::default(), next, lowering.recovery()),
        };
        let threshold = lowering.threshold(&next).filter(|_| chance.is_none());
        let events = writing(population.events.iter().map(|it| (it.flag, specialise(&it.condition))).collect());
        let tests = Vec::from_iter(events.formulas().map(|condition| condition.after(&next)));
        let (watches, excesses) = lowering.watches(&mut warnings);
        let next = writing(upswing::ended_at_peaks(&next, &peaks, threshold.as_ref()));
        let (drives, reset) = (drives::updates(drives, options), lowering.handler(&population.reset));
        let rest = lowering.refractory_steps(&reset);
        let every =
            Vec::from_iter(population.model.every.iter().map(|(period, update)| (*period, lowering.every(update))));

        let mut hoister = Hoister::for_neurons(options);
        let checking = Checking { members: &|_| (0..population.size).collect(), options };
        let conditions =
            threshold.iter().chain(&recovery).chain(&breaches).chain(chance.iter().map(|(_, it)| it)).chain(&tests);
        let updates =
            [&clamps, &membrane, &next].into_iter().chain(drives.iter().map(|(update, _)| update)).chain([&clips]);
        let updates = updates.flat_map(Update::formulas);
        let inputs = &NeuronInput::of;
        let checks = Checks {
            step: checking.check(updates.chain(conditions), &mut hoister, inputs)?,
            on_spike: checking.check(reset.formulas().chain(&rest), &mut hoister, inputs)?,
            every: every
                .iter()
                .map(|(_, it)| checking.check(it.formulas(), &mut hoister, inputs))
                .collect::<Result<_>>()?,
            ..Checks::default()
        };
        let forgiving = |(variable, value): &(VariableId, Formula)| {
            (*variable, checking.forgiving(value, &Formula::own(*variable)))
        };

        let mut kernel = |update: &Update, others: &[Formula]| Kernel::new(update, others, &mut hoister, inputs);
        let bernoulli = chance.map(|(key, chance)| {
            let cadence = Cadence::of(&chance, options);
            kernel(&Update::default(), &[chance]).map(|chance| Bernoulli { key, chance, cadence })
        });
        let is_free = lowering.outlasts_spike(&reset).then(|| recovery.clone().unwrap_or(Formula::leaf(Leaf::Active)));
        let spiking = threshold.iter().map(|crossed| match &is_free {
            Some(is_free) => is_free.select(crossed, &Formula::constant(0.0)),
            None => crossed.clone(),
        });
        let others = Vec::from_iter(spiking.chain(recovery.clone()).chain(excesses));
        let changes =
            [&clamps, &membrane, &next, &clips, &reset, &events].into_iter().chain(drives.iter().map(|it| &it.0));
        let slow = lowering.slow_states(changes, &every);
        let (settled_next, others, settled) = settled::settle_step(&next, &others, &slow);
        let (advance, settling) = (kernel(&settled_next, &others)?, kernel(&Update::default(), &settled)?);
        let on_spike = kernel(&reset, rest.as_slice())?;
        let cable = population.cable.as_ref().map(|cable| -> Result<CableSchedule> {
            let circuit = Circuit::of(cable, &specialise(&cable.resistivity))?;
            let (membrane, curves) = tabulated.unwrap_or((membrane.clone(), Ok(Curves::default())));
            Ok(CableSchedule {
                curves: curves?,
                membrane: kernel(&membrane, &[])?,
                load: cable.load,
                drive: cable.drive,
                circuit,
            })
        });
        let mut schedule = NeuronSchedule {
            may_rest: false,
            cable: cable.transpose()?,
            events: kernel(&events, &[])?,
            every: every.iter().map(|(period, update)| Ok((*period, kernel(update, &[])?))).collect::<Result<_>>()?,
            clamp: kernel(&writing(clamps.writes.iter().map(forgiving).collect()), &[])?,
            guard: kernel(&Update::default(), &breaches)?,
            complaints,
            guard_cadence: breaches.iter().map(|breach| Cadence::of(breach, options)).max().unwrap_or_default(),
            recovery: recovery.map(|_| advance.others() + usize::from(threshold.is_some())),
            threshold: threshold.map(|_| advance.others()),
            advance,
            settling,
            watches,
            warnings,
            checks,
            bernoulli: bernoulli.transpose()?,
            drives: drives
                .into_iter()
                .map(|(update, members)| Ok(DriveKernel { kernel: kernel(&update, &[])?, members }))
                .filter(|drive| !drive.as_ref().is_ok_and(|drive| drive.kernel.is_empty()))
                .collect::<Result<_>>()?,
            clip: kernel(&clips, &[])?,
            refractory_steps: rest.map(|_| on_spike.others()),
            reset: on_spike,
            is_ever_refractory: population.refractory.is_some(),
            holding: lowering.holding().to_vec(),
            integrates_held: lowering.integrates_held() && lowering.receives_held(),
            receives_held: lowering.receives_held(),
            fixed_reset: lowering.fixed_reset(&reset).filter(|_| !options.is_plain),
            derived: hoister.derived(Side::Own)?,
            remote: hoister.remote(),
            publications: hoister.publisher.finish()?,
        };
        let are_alone = next
            .formulas()
            .chain(clips.formulas())
            .all(|it| it.reads_only(Reads::OWN | Reads::OWN_INDEX | Reads::OTHER));
        schedule.may_rest =
            population.size >= FEWEST_TO_REST && are_alone && !options.is_plain && schedule.is_left_alone();
        Ok(schedule)
    }

    /// The first half of a cable's step. Without a cable, the whole step.
    pub fn membrane(&self) -> &Kernel<NeuronInput> {
        self.cable.as_ref().map_or(&self.advance, |cable| &cable.membrane)
    }

    /// Whether nothing but its own equations, its spikes and a background onto a few changes a neuron or makes it spike.
    fn is_left_alone(&self) -> bool {
        let (tape, has_wide_drive) = (&self.advance.tape, self.drives.iter().any(|drive| drive.members.is_none()));
        let has_others = !self.clamp.is_empty()
            || !self.every.is_empty()
            || !self.remote.is_empty()
            || has_wide_drive
            || self.cable.is_some();
        let follows_time = !tape.timed.is_empty() || tape.code.iter().any(|it| matches!(it.code, Code::InDouble(_)));
        !(self.advance.is_empty() || tape.draws || follows_time || has_others || self.recovery.is_some())
    }
}

impl Lowering<'_> {
    /// An input that nothing is sent onto stays 0.
    fn specialise(&self, formula: &Formula) -> Formula {
        let is_idle = |variable: VariableId| {
            self.population.model.variables[variable.0].role == Role::Input && !self.receivers.contains(&variable)
        };
        let formula = formula.substitute_own(|variable| is_idle(variable).then(|| Formula::constant(0.0)));
        specialise(&formula, self.all, &[(Side::Own, self.id)])
    }

    fn handler(&self, update: &Update) -> Update {
        handler(update, &self.population.model, self.options, |formula| self.specialise(formula))
    }

    /// The states that only some of the `every` blocks change, none of which runs in each step. `others` are all other changes.
    fn slow_states<'u>(
        &self,
        others: impl Iterator<Item = &'u Update>,
        every: &'u [(Period, Update)],
    ) -> Vec<VariableId> {
        let written = |update: &'u Update| update.writes.iter().map(|(variable, _)| *variable);
        let (rare, frequent): (Vec<_>, Vec<_>) = every.iter().partition(|(period, _)| period.steps > 1);
        let mut fast = Vec::from_iter(others.chain(frequent.into_iter().map(|(_, it)| it)).flat_map(written));
        fast.extend(self.receivers);
        let slow = rare.into_iter().flat_map(|(_, update)| written(update));
        slow.filter(|variable| !fast.contains(variable) && !self.options.is_plain).collect()
    }

    /// The watches that need the step's state, and their outputs. The others are settled here.
    fn watches(&self, warnings: &mut Vec<Diagnostic>) -> (Vec<StabilityCheck>, Vec<Formula>) {
        let (dt, mut running) = (self.options.grid.dt, (Vec::new(), Vec::new()));
        for (watch, excess) in stability::watches(self.population, dt, &|formula| self.specialise(formula)) {
            let excess = self.is_unclamped(Some(watch.variable)).select(&excess, &Formula::constant(0.0));
            let size = if excess.as_constant().is_some() { self.population.size.min(1) } else { self.population.size };
            let Some(values) = each_neuron(&excess, 0..size) else {
                running.extend([(watch, excess)]);
                continue;
            };
            let first = (0..).zip(values).find(|(_, excess)| *excess > 0.0);
            warnings.extend(first.map(|(neuron, excess)| watch.warning(self.population, neuron, excess, dt)));
        }
        running
    }

    /// Whether sends, or the clipping after them, can move a held variable.
    fn receives_held(&self) -> bool {
        let is_bounded = |held: &VariableId| self.population.model.bounds.iter().any(|bound| bound.variable == *held);
        self.holding().iter().any(|held| self.receivers.contains(held) || is_bounded(held) || self.options.is_plain)
    }

    fn holding(&self) -> &[VariableId] {
        self.population.refractory.as_ref().map_or(&[], |refractory| &refractory.holding)
    }

    /// Few neurons are refractory at once, so undoing their step is cheaper than asking each neuron whether it is.
    /// That is the same only if nothing else follows a held variable within the step.
    fn integrates_held(&self) -> bool {
        let model = &self.population.model;
        let slopes = model.derivatives();
        let others = slopes.filter(|(variable, _)| !self.holding().contains(variable)).map(|(_, slope)| slope);
        let is_followed =
            others.chain(model.bounds.iter().flat_map(|bound| [&bound.low, &bound.high])).any(|formula| {
                self.specialise(formula).variables(Side::Own).iter().any(|variable| self.holding().contains(variable))
            });
        !is_followed && self.recovery().is_none() && self.population.cable.is_none() && !self.options.is_plain
    }

    /// Whether a neuron that is refractory by a condition is free in this step.
    fn recovery(&self) -> Option<Formula> {
        let refractory = self.population.refractory.as_ref().filter(|refractory| refractory.by_condition)?;
        let is_over = Formula::apply(Op::Not, [&self.specialise(&refractory.extent)]);
        Some(Formula::apply(Op::Or, [&Formula::leaf(Leaf::Active), &is_over]))
    }

    fn gates(&self) -> Vec<Gate> {
        let mut gates = Vec::new();
        if !self.holding().is_empty() && !self.integrates_held() {
            let is_open = self.recovery().unwrap_or_else(|| Formula::leaf(Leaf::Active));
            gates.push(Gate { is_open, variables: self.holding().to_vec() });
        }
        for (variable, _) in self.clamps().writes {
            gates.push(Gate { is_open: self.is_unclamped(Some(variable)), variables: vec![variable] });
        }
        gates
    }

    /// The two halves of a cable's step, given the `others` states' new values, and the recovery as the second half reads it.
    fn halves(
        &self,
        cable: &Cable,
        mut others: Vec<(VariableId, Formula)>,
    ) -> (Update, Vec<(VariableId, Formula)>, Option<Formula>) {
        let gates = self.gates().into_iter().filter(|gate| gate.variables.contains(&cable.voltage));
        let is_free =
            gates.fold(Formula::constant(1.0), |all, gate| all.select(&gate.is_open, &Formula::constant(0.0)));
        others.extend(cable::membrane(cable, &others, &is_free, self.options, |it| self.specialise(it)));
        // The condition of refractoriness is about the old state, which the first half replaces.
        let (recovery, noted) = (self.recovery(), Formula::own(cable.is_free));
        others.extend(recovery.iter().map(|recovery| (cable.is_free, recovery.clone())));
        let is_active = if recovery.is_some() { noted.clone() } else { Formula::leaf(Leaf::Active) };
        let is_unclamped = self.is_unclamped(Some(cable.voltage));
        let is_free = if self.holding().contains(&cable.voltage) {
            is_active.select(&is_unclamped, &Formula::constant(0.0))
        } else {
            is_unclamped
        };
        let bounds = self.population.model.bounds.iter().filter(|bound| bound.variable == cable.voltage);
        let solved = bounds.fold(Formula::own(cable.drive), |value, bound| value.clip(&bound.low, &bound.high));
        let voltage = is_free.select(&self.specialise(&solved), &Formula::own(cable.voltage));
        (writing(others), vec![(cable.voltage, voltage)], recovery.map(|_| noted))
    }

    /// The first half of a cable's step in terms of curves, if those would save time.
    fn tabulated(&self, cable: &Cable, others: &[(VariableId, Formula)]) -> Option<(Update, Result<Curves>)> {
        if self.options.is_plain || self.population.size < FEWEST_COMPARTMENTS {
            return None;
        }
        let current = self.specialise(&cable.current);
        let mut finder = CurveFinder::among(cable.voltage, others.iter().map(|(_, value)| value).chain([&current]))?;
        let others = others.iter().map(|(variable, value)| (*variable, finder.rewrite(value))).collect();
        let (mut membrane, ..) = self.halves(cable, others);
        for (_, value) in &mut membrane.writes {
            *value = finder.rewrite(value);
        }
        Some((membrane, finder.finish()))
    }

    fn next_state(&self) -> Vec<(VariableId, Formula)> {
        let (model, gates) = (&self.population.model, self.gates());
        let mut next = integrate::advance(&model.systems, &gates, &model.bounds, self.options.grid.dt, &|formula| {
            self.specialise(formula)
        });
        // Where no send needs the list of held values, choosing in the kernel is cheaper than keeping it.
        if self.integrates_held() && !self.receives_held() {
            for (variable, value) in next.iter_mut().filter(|(variable, _)| self.holding().contains(variable)) {
                *value = Formula::leaf(Leaf::Active).select(value, &Formula::own(*variable));
            }
        }
        next
    }

    /// Whether a neuron has no clamp on `variable`, or with `None`, no clamp at all.
    fn is_unclamped(&self, variable: Option<VariableId>) -> Formula {
        let clamps = self.all[self.id.0].clamps.iter().filter(|clamp| variable.is_none_or(|v| v == clamp.variable));
        Formula::apply(Op::Not, [&clamps.map(|clamp| clamp.members.clone()).sum()])
    }

    /// Refractoriness is left out: the back end tests it for the few neurons that pass.
    fn threshold(&self, next: &[(VariableId, Formula)]) -> Option<Formula> {
        let SpikeSource::Threshold(condition) = &self.population.source else { return None };
        Some(self.is_unclamped(None).select(&self.specialise(condition).after(next), &Formula::constant(0.0)))
    }

    /// Whether the threshold stays crossed in the refractory period, since no reset undoes it. The kernel then leaves out
    /// refractory neurons, which would otherwise be listed in every step.
    fn outlasts_spike(&self, reset: &Update) -> bool {
        let SpikeSource::Threshold(condition) = &self.population.source else { return false };
        let is_undone = reset.writes.iter().any(|(variable, _)| condition.reads_own(*variable));
        self.population.refractory.is_some() && !is_undone && !condition.reads_any(Reads::RANDOM)
    }

    /// The key and the chance of a threshold that is one coin, whatever the neuron's own state.
    fn chance(&self) -> Option<(Key, Formula)> {
        let SpikeSource::Threshold(condition) = &self.population.source else { return None };
        let condition = self.specialise(condition);
        let (key, chance) = condition.as_coin()?;
        (!chance.reads_any(Reads::OWN | Reads::RANDOM))
            .then(|| (key, self.is_unclamped(None).select(chance, &Formula::constant(0.0))))
    }

    fn refractory_steps(&self, reset: &Update) -> Option<Formula> {
        let refractory = self.population.refractory.as_ref().filter(|refractory| !refractory.by_condition)?;
        let duration = self.specialise(&refractory.extent).after(&reset.writes);
        Some(Formula::apply(Op::Floor, [&(duration / self.options.grid.dt + 0.001)]))
    }

    fn fixed_reset(&self, reset: &Update) -> Option<FixedReset> {
        // A value that single precision cannot hold is left to the kernel, which reports it.
        let constant = |formula: &Formula| formula.as_constant().filter(|&value| (value as f32).is_finite());
        let values = reset.writes.iter().map(|(variable, value)| Some((*variable, constant(value)?)));
        let rest = match self.refractory_steps(reset) {
            Some(steps) => Some(constant(&steps)? as Steps),
            None => self.population.refractory.as_ref().map(|_| Steps::MAX),
        };
        Some(FixedReset { values: values.collect::<Option<_>>()?, rest })
    }

    fn every(&self, update: &Update) -> Update {
        let mut update = self.handler(update);
        for (variable, value) in update.writes.iter_mut().filter(|(variable, _)| self.holding().contains(variable)) {
            *value = Formula::leaf(Leaf::Active).select(value, &Formula::own(*variable));
        }
        update
    }

    fn clamps(&self) -> Update {
        let clamps = self.all[self.id.0].clamps.iter();
        chained(clamps.map(|clamp| (clamp.variable, clamp.members.select(&clamp.value, &Formula::own(clamp.variable)))))
    }

    fn clips(&self) -> Update {
        chained(self.population.model.bounds.iter().map(|bound| {
            (bound.variable, self.specialise(&Formula::own(bound.variable).clip(&bound.low, &bound.high)))
        }))
    }

    fn breaches(&self) -> (Vec<Formula>, Vec<Diagnostic>) {
        let breaches = self.population.model.requirements.iter().map(|requirement| {
            (Formula::apply(Op::Not, [&self.specialise(&requirement.holds)]), requirement.otherwise.clone())
        });
        breaches.filter(|(breach, _)| !breach.is(0.0)).unzip()
    }
}
