//! What the phases do to the synapses of a block.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::neurons::Population;
use super::{Step, derived_columns, pooling};
use crate::backend::rows::{self, Delays, Stripe};
use crate::backend::{BlockState, Reader, least};
use crate::base::{Key, Ranks, Real, Steps};
use crate::ir::{End, VariableId};
use crate::plan::{
    Arrival, BlockPlan, Check, Checks, EndColumn, EndInput, Ends, Evaluator, Kernel, Level, NeuronInput, Occasion,
    Scale, SynapseInput, SynapseSchedule, Tape, TermInput,
};

/// A kernel of a whole source or of a whole target gets one whose other fields mean nothing.
#[derive(Clone, Copy, Default)]
struct Synapse {
    source: u32,
    target: u32,
    /// Its place in the block's arrays.
    position: usize,
}

impl Synapse {
    fn neuron(self, end: End) -> usize {
        [self.source, self.target][end as usize] as usize
    }
}

#[derive(Default)]
pub(super) struct Block<T> {
    pub ends: Ends,
    key: Key,
    longest_delay: Steps,
    pub schedule: Arc<SynapseSchedule>,
    /// It has one stripe.
    pub state: BlockState<T>,
    /// By source, then by delay, then by target.
    synapses: Vec<Synapse>,
    derived: [Vec<Vec<T>>; 2],
    /// By position, the schedule's constants of that synapse.
    constants: Vec<Vec<T>>,
    /// The first synapse that has stopped being finite: its source, its target and the variable.
    pub diverged: Option<([u32; 2], VariableId)>,
}

impl<T: Real> Block<T> {
    pub fn new(state: BlockState<T>) -> Self {
        let (shape, mut synapses) = (&state.stripes[0].shape, Vec::new());
        for (source, positions) in shape.each_row() {
            let mut targets = Vec::new();
            shape.append_targets(source, positions.clone(), 0, &mut targets);
            synapses.extend(positions.zip(targets).map(|(position, target)| Synapse { source, target, position }));
        }
        Block { state, synapses, ..Block::default() }
    }

    pub fn adopt(&mut self, plan: &BlockPlan, step: &Step<T>) {
        (self.ends, self.key, self.schedule, self.longest_delay) =
            (plan.ends, plan.key, plan.schedule.clone(), plan.max_delay);
        self.derived = [End::Source, End::Target]
            .map(|end| derived_columns(&plan.schedule.derived[end as usize], plan.ends.size(end) as usize));
        if !plan.schedule.constants.tape.outputs.is_empty() {
            self.constants = self.evaluate(&plan.schedule.constants.tape, &[], &self.synapses, step);
        }
    }

    /// `computed` holds the results of a kernel's tapes for the synapse's source and for its target.
    fn input(&self, input: SynapseInput, synapse: Synapse, computed: &[Evaluator<T, EndInput>], step: &Step<T>) -> T {
        let stripe = &self.state.stripes[0];
        match input {
            SynapseInput::Field(variable) => stripe.fields[variable.0].get(synapse.position),
            SynapseInput::Constant(k) => self.constants[synapse.position][k],
            SynapseInput::Delay => T::narrow(step.grid.time(stripe.shape.delay(synapse.position))),
            SynapseInput::Past(k) => {
                self.state.history.before(k, stripe.shape.delay(synapse.position))[synapse.source as usize]
            }
            SynapseInput::Age => {
                T::narrow((step.moment.clock - stripe.updated[synapse.position]) as f64 * step.grid.dt)
            }
            SynapseInput::Neuron(EndInput { end, column }) => match column {
                EndColumn::Ghost(variable) => step.ghosts[&(self.ends.population(end), variable)][synapse.neuron(end)],
                EndColumn::Shared(variable) => self.state.shared[variable.0].1[synapse.neuron(end)],
                EndColumn::Derived(k) => self.derived[end as usize][k][synapse.neuron(end)],
                EndColumn::Past(k) => self.state.history.before(k, self.longest_delay)[synapse.source as usize],
                EndColumn::Computed(k) => computed[end as usize].output(k),
            },
        }
    }

    /// The outputs of a tape for each of some synapses. `per_neuron` are the tapes that it reads the results of.
    fn evaluate(
        &self,
        tape: &Tape<SynapseInput>,
        per_neuron: &[Tape<EndInput>],
        synapses: &[Synapse],
        step: &Step<T>,
    ) -> Vec<Vec<T>> {
        let mut evaluator = step.evaluator(tape, self.key);
        let mut computed = Vec::from_iter(per_neuron.iter().map(|tape| step.evaluator(tape, self.key)));
        let outputs = |&synapse: &Synapse| {
            for own in &mut computed {
                own.run(0, &|input| self.input(SynapseInput::Neuron(input), synapse, &[], step));
            }
            let twin = if tape.draws { self.state.stripes[0].shape.twin(synapse.source, synapse.position) } else { 0 };
            let address = Ends::address(self.ends.row_key(synapse.source), synapse.target, twin);
            evaluator.run(address, &|input| self.input(input, synapse, &computed, step));
            (0..tape.outputs.len()).map(|output| evaluator.output(output)).collect()
        };
        synapses.iter().map(outputs).collect()
    }

    /// Runs a kernel on some synapses, which all see the state from before it. Returns their outputs.
    fn run(
        &mut self,
        kernel: &Kernel<SynapseInput>,
        synapses: &[Synapse],
        populations: &mut [Population<T>],
        step: &Step<T>,
    ) -> Vec<Vec<T>> {
        let results = self.evaluate(&kernel.tape, &kernel.per_neuron, synapses, step);
        for (&synapse, outputs) in synapses.iter().zip(&results) {
            for (&variable, &value) in kernel.writes.iter().zip(outputs) {
                self.store(variable, synapse, value);
            }
            if self.schedule.writes_lazy(kernel) {
                Arc::make_mut(&mut self.state.stripes[0].updated)[synapse.position] = step.moment.clock;
            }
            for (variable, &amount) in kernel.sends.iter().zip(&outputs[kernel.writes.len()..]) {
                populations[self.ends.target.0].state.columns[variable.0][synapse.target as usize] += amount;
            }
        }
        results
    }

    fn store(&mut self, variable: VariableId, synapse: Synapse, value: T) {
        let (level, shared) = &mut self.state.shared[variable.0];
        let end = level.end();
        match end {
            Some(end) => shared[synapse.neuron(end)] = value.flushed(),
            None => {
                self.state.stripes[0].fields[variable.0].column_mut(self.synapses.len())[synapse.position] =
                    value.flushed()
            }
        }
        if !value.is_finite() {
            // A value that is kept for a neuron is reported by that neuron's first synapse, and not at all if it has none.
            let owner =
                end.map_or(Some(&synapse), |end| self.synapses.iter().find(|it| it.neuron(end) == synapse.neuron(end)));
            self.diverged = least(self.diverged, owner.map(|it| ([it.source, it.target], variable)));
        }
    }

    pub fn run_on_all(
        &mut self,
        kernel: impl Fn(&SynapseSchedule) -> &Kernel<SynapseInput>,
        populations: &mut [Population<T>],
        step: &Step<T>,
    ) {
        let schedule = self.schedule.clone();
        if !kernel(&schedule).is_empty() {
            self.run(kernel(&schedule), &self.synapses.clone(), populations, step);
        }
    }

    pub fn send_continuously(&mut self, populations: &mut [Population<T>], step: &Step<T>) {
        let Some(pooled) = &self.schedule.clone().pooled else {
            return self.run_on_all(|schedule| &schedule.continuous, populations, step);
        };
        let factor = |end: End, term: usize| {
            let mut evaluator = step.evaluator(&pooled.factors[end as usize], self.key);
            Vec::from_iter((0..self.ends.size(end)).map(|neuron| {
                let synapse = Synapse { source: neuron, target: neuron, position: 0 };
                evaluator.run(0, &|input| self.input(SynapseInput::Neuron(input), synapse, &[], step));
                evaluator.output(term).widen()
            }))
        };
        let mut totals = BTreeMap::new();
        for (term, (onto, classes)) in pooled.terms.iter().enumerate() {
            let totals = totals.entry(onto).or_insert(vec![0.0; self.ends.targets as usize]);
            pooling::add_term(totals, classes, [factor(End::Source, term), factor(End::Target, term)]);
        }
        for (onto, totals) in totals {
            for (input, total) in populations[self.ends.target.0].state.columns[onto.0].iter_mut().zip(totals) {
                *input += T::narrow(total);
            }
        }
    }

    pub fn remember(&mut self, step: &Step<T>) {
        let (schedule, sources) = (self.schedule.clone(), self.ends.sources);
        let (signals, mut evaluator) = (schedule.signals.outputs.len(), step.evaluator(&schedule.signals, self.key));
        if signals == 0 {
            return;
        }
        self.state.history.begin(step.moment.step, [signals, sources as usize], self.longest_delay);
        for source in 0..sources {
            evaluator.run(0, &|input| {
                self.input(SynapseInput::Neuron(input), Synapse { source, ..Synapse::default() }, &[], step)
            });
            for signal in 0..signals {
                self.state.history.present_mut(signal)[source as usize] = evaluator.output(signal);
            }
        }
    }

    pub fn send_outputs(&self, populations: &mut [Population<T>], step: &Step<T>) {
        for output in &self.schedule.outputs {
            let [indices, amounts] =
                [&output.index, &output.amount.tape].map(|it| self.evaluate(it, &[], &self.synapses, step));
            let mut shares = BTreeMap::<(u32, usize), f64>::new();
            for ((synapse, index), amount) in self.synapses.iter().zip(indices).zip(amounts) {
                *shares.entry((synapse.target, index[0].widen() as usize)).or_default() += amount[0].widen();
            }
            let inputs = &mut populations[output.onto.0.0].state.columns[output.onto.1.0];
            let mut totals = vec![0.0; inputs.len()];
            for ((_, third), share) in shares {
                totals[third] += share;
            }
            for (input, total) in inputs.iter_mut().zip(totals) {
                *input += T::narrow(total);
            }
        }
    }

    /// Sends a spike of a source on its way.
    pub fn launch(&mut self, source: u32, step: &Step<T>) {
        self.state.in_flight.push((step.moment.step, source));
        let row = self.synapses[self.state.stripes[0].shape.row(source)].to_vec();
        for (handler, _) in self.schedule.clone().waiting_for(End::Source) {
            self.note_pending(handler, &row, step);
        }
    }

    fn note_pending(&mut self, handler: usize, synapses: &[Synapse], step: &Step<T>) {
        let later = &self.schedule.later[handler];
        let waits = self.evaluate(&later.wait, &[], synapses, step);
        let Stripe { shape, pending, .. } = &mut self.state.stripes[0];
        for (&Synapse { source, target, position }, wait) in synapses.iter().zip(waits) {
            let arrival = step.moment.step + if later.end == Some(End::Source) { shape.delay(position) } else { 0 };
            let due = arrival.saturating_add(step.grid.nearest(wait[0].widen()));
            Arc::make_mut(pending).add(handler, &[(due, rows::Synapse { source, target, position })]);
        }
    }

    pub fn run_later(&mut self, handler: usize, populations: &mut [Population<T>], step: &mut Step<T>) {
        let schedule = self.schedule.clone();
        let later = &schedule.later[handler];
        if later.end == Some(End::Target) {
            self.note_pending(handler, &self.onto(&populations[self.ends.target.0].spiked), step);
        }
        for batch in Arc::make_mut(&mut self.state.stripes[0].pending).take(step.moment.step, handler) {
            let synapses = Vec::from_iter(batch.iter().map(|it| self.synapses[it.position]));
            self.check(&later.check, &synapses, step);
            self.run(&later.kernel, &synapses, populations, step);
        }
    }

    fn reader(&self, synapse: Synapse) -> Reader {
        Reader::Synapse([self.ends.source, self.ends.target], [synapse.source, synapse.target])
    }

    fn check(&self, check: &Option<Check<SynapseInput>>, synapses: &[Synapse], step: &mut Step<T>) {
        let Some(Check { tape, .. }) = check else { return };
        for (&synapse, outputs) in synapses.iter().zip(self.evaluate(tape, &[], synapses, step)) {
            step.note_miss(self.reader(synapse), tape.miss(|output| outputs[output].widen()));
        }
    }

    pub fn check_all(&self, check: impl Fn(&Checks<SynapseInput>) -> &Option<Check<SynapseInput>>, step: &mut Step<T>) {
        self.check(check(&self.schedule.checks), &self.synapses, step);
    }

    pub fn integrate(&mut self, populations: &mut [Population<T>], step: &mut Step<T>) {
        let schedule = self.schedule.clone();
        self.check_all(|checks| &checks.step, step);
        self.run_on_all(|schedule| &schedule.advance, populations, step);
        for (end, kernel) in [(End::Source, &schedule.advance_sources), (End::Target, &schedule.advance_targets)] {
            let mut evaluator = step.evaluator(&kernel.tape, self.key);
            for neuron in (0..self.ends.size(end)).filter(|_| !kernel.is_empty()) {
                evaluator.run(0, &|input| match input {
                    NeuronInput::State(variable) => self.state.shared[variable.0].1[neuron as usize],
                    NeuronInput::Copied(k) => {
                        let own = Synapse { source: neuron, target: neuron, position: 0 };
                        self.input(SynapseInput::Neuron(schedule.followed[end as usize][k]), own, &[], step)
                    }
                    _ => T::nan(),
                });
                for (output, &variable) in kernel.writes.iter().enumerate() {
                    self.store(
                        variable,
                        Synapse { source: neuron, target: neuron, position: 0 },
                        evaluator.output(output),
                    );
                }
            }
        }
        for &(variable, factor) in &schedule.decays {
            for value in self.state.shared[variable.0].1.iter_mut() {
                *value = (*value * T::narrow(factor)).flushed();
            }
        }
    }

    /// The synapses that a spike reaches in step `now`. It does not reach those that were made after it set out.
    fn reached(&self, (emitted, source): (Steps, u32), now: Steps) -> Vec<Synapse> {
        let Stripe { shape, created, .. } = &self.state.stripes[0];
        let existed = |k: usize| created.get(&source).is_none_or(|steps| steps[k] <= emitted);
        let row = self.synapses[shape.row(source)].iter().enumerate();
        row.filter(|&(k, it)| emitted + shape.delay(it.position) == now && existed(k)).map(|(_, it)| *it).collect()
    }

    pub fn on_pre(&mut self, populations: &mut [Population<T>], step: &mut Step<T>) {
        let (schedule, now) = (self.schedule.clone(), step.moment.step);
        for (emitted, source) in self.state.in_flight.clone() {
            let reached = self.reached((emitted, source), now);
            // What is kept for the source follows its spikes whether or not it has synapses.
            if reached.is_empty()
                && !matches!(self.state.stripes[0].shape.delays, Delays::Uniform(it) if emitted + it == now)
            {
                continue;
            }
            self.check(&schedule.checks.on_spike, &reached, step);
            if let Arrival::Each(kernel) = &schedule.arrival {
                self.run(kernel, &reached, populations, step);
            }
            let of_source =
                self.run(&schedule.on_pre_source, &[Synapse { source, ..Synapse::default() }], populations, step);
            let Arrival::Rows(sends) = &schedule.arrival else { continue };
            for send in sends {
                let scale = match send.scale {
                    Scale::Constant(scale) => T::narrow(scale),
                    Scale::Computed(k) => of_source[0][schedule.on_pre_source.others() + k],
                };
                for synapse in &reached {
                    let own =
                        send.times.map_or(T::one(), |it| self.state.stripes[0].fields[it.0].get(synapse.position));
                    populations[self.ends.target.0].state.columns[send.onto.0][synapse.target as usize] += own * scale;
                }
            }
        }
        self.state.forget_arrived(now + 1, Ranks::ALONE);
    }

    /// The synapses onto some targets, which ascend.
    fn onto(&self, targets: &[u32]) -> Vec<Synapse> {
        self.synapses.iter().copied().filter(|synapse| targets.binary_search(&synapse.target).is_ok()).collect()
    }

    pub fn on_post(&mut self, populations: &mut [Population<T>], step: &mut Step<T>) {
        let (schedule, spiked) = (self.schedule.clone(), populations[self.ends.target.0].spiked.clone());
        if spiked.is_empty() {
            return;
        }
        let synapses = self.onto(&spiked);
        self.check(&schedule.checks.on_post, &synapses, step);
        self.run(&schedule.on_post, &synapses, populations, step);
        let targets = Vec::from_iter(spiked.into_iter().map(|target| Synapse { target, ..Synapse::default() }));
        self.run(&schedule.on_post_target, &targets, populations, step);
    }

    /// The sum of a kernel's one output over the synapses onto a target.
    pub fn sum_onto(&self, target: u32, kernel: &Kernel<SynapseInput>, step: &Step<T>) -> f64 {
        self.evaluate(&kernel.tape, &[], &self.onto(&[target]), step).iter().fold(0.0, |sum, it| sum + it[0].widen())
    }

    /// The synapses whose sums over siblings are read on an occasion.
    fn concerned(&self, occasion: Occasion, populations: &[Population<T>], now: Steps) -> Vec<Synapse> {
        match occasion {
            Occasion::OnPre(_) => self.state.in_flight.iter().flat_map(|&spike| self.reached(spike, now)).collect(),
            Occasion::OnPost(target) => self.onto(&populations[target.0].spiked),
            _ => self.synapses.clone(),
        }
    }
}

/// A synapse's siblings are all of its projection that share its target. Their terms add in double precision, by block
/// and then by source.
pub(super) fn sum_siblings<T: Real>(
    blocks: &mut [Block<T>],
    occasion: Occasion,
    populations: &[Population<T>],
    step: &mut Step<T>,
) {
    for sum in 0..blocks[0].schedule.siblings.len() {
        let mut wanted = BTreeMap::<_, Vec<(usize, Synapse)>>::new();
        for (k, block) in
            blocks.iter().enumerate().filter(|(_, it)| it.schedule.reads_sum(sum, occasion, it.ends.target))
        {
            for synapse in block.concerned(occasion, populations, step.moment.step) {
                wanted.entry((block.ends.target, synapse.target)).or_default().push((k, synapse));
            }
        }
        for ((population, target), synapses) in wanted {
            let mut siblings = Vec::new();
            for block in blocks.iter().filter(|block| block.ends.target == population) {
                let (kernels, own) = (&block.schedule.siblings[sum], block.onto(&[target]));
                block.check(&kernels.others_check, &own, step);
                siblings.extend(block.evaluate(&kernels.others, &[], &own, step));
            }
            for (k, synapse) in synapses {
                let (block, mut total) = (&blocks[k], 0.0);
                let kernels = &block.schedule.siblings[sum];
                let mut term = step.evaluator(&kernels.term, block.key);
                let mut check = kernels.term_check.as_ref().map(|check| step.evaluator(&check.tape, block.key));
                for sibling in &siblings {
                    let input = &|input| match input {
                        TermInput::Own(input) => block.input(input, synapse, &[], step),
                        TermInput::Sibling(k) => sibling[k],
                    };
                    for evaluator in check.iter_mut().chain([&mut term]) {
                        evaluator.run(0, input);
                    }
                    total += term.output(0).widen();
                    step.note_miss(block.reader(synapse), check.as_ref().and_then(Evaluator::miss));
                }
                let (variable, length) = (kernels.variable, block.synapses.len());
                let BlockState { stripes, shared, .. } = &mut blocks[k].state;
                let stored = match &mut shared[variable.0] {
                    (Level::Target, values) => &mut values[target as usize],
                    _ => &mut stripes[0].fields[variable.0].column_mut(length)[synapse.position],
                };
                *stored = T::narrow(total).flushed();
            }
        }
    }
}
