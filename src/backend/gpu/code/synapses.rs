//! What the phases do to the synapses of a block, in C. The reference back end's `synapses.rs` is the definition.
//!
//! A block has a function for each [`Duty`], which is about one synapse, one source or one target.

use std::collections::BTreeMap;

use super::neurons::Places;
use super::tape::Draws;
use super::writer::{Array, Snippet, Writer};
use crate::backend::Culprit;
use crate::backend::cpu::derived_column;
use crate::backend::gpu::findings::Rank;
use crate::backend::gpu::refusal::Outcome;
use crate::backend::gpu::wiring::Cell;
use crate::base::Steps;
use crate::ir::{End, ProjectionId, VariableId};
use crate::plan::tape::TapeCode;
use crate::plan::{
    Arrival, BlockPlan, Check, EndColumn, EndInput, Kernel, NeuronInput, OVERDUE, Scale, SynapseInput, SynapseSchedule,
    Tape,
};

/// A kernel that runs on many synapses at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Pass {
    CheckLazy,
    Advance,
    Continuous,
    OnPost,
    Every(usize),
}

/// Where the spikes that arrive are known from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Spikes {
    Mailed,
    /// Those that were in flight when delays were set. The host lists the synapses that they reach.
    Overdue,
}

/// A function may call those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Duty {
    /// For one of the sums over siblings: gives what it reads of a sibling, returns a term, and makes the whole.
    Others(usize),
    Term(usize),
    Sum(usize),
    /// Posts what `on pre` sends. It changes nothing, so it may be done again.
    Reach(Spikes),
    /// Does the rest of `on pre`.
    Change(Spikes),
    /// Notes a source's signals.
    Remember,
    /// Adds what a pass sends to `neuron`. It changes nothing else.
    Send(Pass),
    /// Does the rest of a pass.
    Write(Pass),
    /// Integrates what is kept for a source, or for a target.
    AdvanceSource,
    AdvanceTarget,
    OnPreSource,
    OnPostTarget,
    /// Stores a source's factors of the pooled sends.
    Factors,
    /// All of a partition's threads sum those by class.
    SumClasses,
    /// Adds the pooled sends to `neuron`.
    Pooled,
    /// Returns one of the pulls.
    Pull(usize),
}

/// A block, and what its code depends on besides its plan.
pub struct BlockFacts<'a> {
    pub projection: ProjectionId,
    /// Its place in its projection, and its number among all blocks.
    pub place: usize,
    pub number: usize,
    pub plan: &'a BlockPlan,
    /// By variable, its value if that is the same in all synapses.
    pub uniform: Vec<Option<f64>>,
    /// How many rows its history has, and the first step of that.
    pub history: [Steps; 2],
    /// The numbers of its projection's blocks onto the same population, if a step sums over siblings.
    pub siblings: Vec<usize>,
    /// Of its targets.
    pub places: &'a Places,
}

pub struct SynapseCode<'a> {
    pub out: Writer<'a>,
    pub block: &'a BlockFacts<'a>,
    pub schedule: &'a SynapseSchedule,
    /// What each synapse's record holds after its word, in order.
    pub cells: Vec<Cell>,
    pub functions: BTreeMap<Duty, Snippet>,
    /// The end that the function at hand is about, unless it is about a synapse.
    subject: Option<End>,
    /// The offsets of the derived columns that have been laid out, by end and place.
    derived: BTreeMap<(usize, usize), u64>,
}

impl Duty {
    /// As it ends the name of a function.
    pub fn word(self) -> String {
        format!("{self:?}").replace('(', "_").replace(')', "").to_lowercase()
    }
}

/// A name for a block's function that holds before the block has a kind. Only the duties of sums over siblings have one.
pub fn alias(block: usize, duty: Duty) -> String {
    format!("block_{block}_{}", duty.word())
}

impl<'a> SynapseCode<'a> {
    /// Writes all of a block's functions.
    pub fn of(out: Writer<'a>, block: &'a BlockFacts<'a>) -> Outcome<Self> {
        let (schedule, (cells, functions, subject, derived)) = (&*block.plan.schedule, Default::default());
        let mut code = SynapseCode { out, block, schedule, cells, functions, subject, derived };
        if !block.siblings.is_empty() {
            (0..schedule.siblings.len()).try_for_each(|sum| code.sum_over_siblings(sum))?;
        }
        if !block.plan.sources.is_empty() {
            code.on_pre(Spikes::Mailed, &schedule.arrival, &schedule.checks.on_spike)?;
            code.function(Duty::OnPreSource, Some(End::Source), |code| code.store_writes(&schedule.on_pre_source))?;
        }
        if let Some(overdue) = schedule.later.get(OVERDUE).filter(|_| schedule.has_overdue()) {
            code.on_pre(Spikes::Overdue, &Arrival::Each(Box::new(overdue.kernel.clone())), &overdue.check)?;
        }
        code.function(Duty::Remember, Some(End::Source), Self::remember)?;
        let (checks, nothing) = (&schedule.checks, &Kernel::default());
        code.pass(Pass::CheckLazy, nothing, &checks.lazy)?;
        code.pass(Pass::Advance, &schedule.advance, &checks.step)?;
        code.pass(Pass::OnPost, &schedule.on_post, &checks.on_post)?;
        for (k, (_, kernel)) in schedule.every.iter().enumerate() {
            code.pass(Pass::Every(k), kernel, &checks.every[k])?;
        }
        match &schedule.pooled {
            Some(pooled) => code.pooled(pooled)?,
            None => code.pass(Pass::Continuous, &schedule.continuous, &None)?,
        }
        code.function(Duty::AdvanceSource, Some(End::Source), |code| code.advance_shared(End::Source))?;
        code.function(Duty::AdvanceTarget, Some(End::Target), |code| code.advance_shared(End::Target))?;
        code.function(Duty::OnPostTarget, Some(End::Target), |code| code.store_writes(&schedule.on_post_target))?;
        for (k, (_, kernel)) in schedule.pulls.iter().enumerate() {
            code.function(Duty::Pull(k), None, |code| {
                let outputs = code.evaluate(&kernel.tape, &[])?;
                code.out.line(format!("return {};", outputs[0]));
                Ok(())
            })?;
        }
        Ok(code)
    }

    /// A function that would do nothing is left out.
    pub fn function(
        &mut self,
        duty: Duty,
        subject: Option<End>,
        write: impl FnOnce(&mut Self) -> Outcome<()>,
    ) -> Outcome<()> {
        self.subject = subject;
        write(self)?;
        let snippet = self.out.take();
        if !snippet.text.is_empty() {
            self.functions.insert(duty, snippet);
        }
        Ok(())
    }

    fn on_pre(&mut self, spikes: Spikes, arrival: &Arrival, check: &Option<Check<SynapseInput>>) -> Outcome<()> {
        let (schedule, nothing) = (self.schedule, &Kernel::default());
        let kernel = arrival.kernel().unwrap_or(nothing);
        self.function(Duty::Change(spikes), None, |code| {
            code.check(check)?;
            code.store_writes(kernel)
        })?;
        // One of the synapse's sends asks for the change. The text knows its kind as `kind`.
        let mut changing = self.functions.contains_key(&Duty::Change(spikes)).then_some("kind + 1");
        self.function(Duty::Reach(spikes), None, |code| {
            // No synapse changes until all have been reached, so this sees the siblings as they were. Overdue spikes come in
            // several rounds, so their sums are made beforehand.
            for sum in schedule.sums_read_by(kernel).filter(|_| spikes == Spikes::Mailed) {
                code.out.line(format!("{}(p, synapse);", alias(code.block.number, Duty::Sum(sum))));
            }
            let mut sends = Vec::new();
            for (variable, amount) in code.sends_on_pre(arrival)? {
                sends.push((code.out.uint(code.block.places.of(variable)), amount));
            }
            if sends.is_empty() && changing.is_some() {
                sends.push(("NO_VARIABLE".into(), "0".into()));
            }
            for (variable, amount) in sends {
                let changing = changing.take().unwrap_or("0");
                code.out.line(format!("post(p, synapse.word, synapse.position, {changing}, {variable}, {amount});"));
            }
            Ok(())
        })
    }

    fn sends_on_pre(&mut self, arrival: &Arrival) -> Outcome<Vec<(VariableId, String)>> {
        let (rows, of_source) = match arrival {
            Arrival::Each(kernel) => return self.sends(kernel),
            Arrival::Rows(rows) => (rows, &self.schedule.on_pre_source),
        };
        let is_computed = rows.iter().any(|send| matches!(send.scale, Scale::Computed(_)));
        let outputs = if is_computed { self.evaluate(&of_source.tape, &of_source.per_neuron)? } else { Vec::new() };
        let mut sends = Vec::new();
        for send in rows {
            let scale = match send.scale {
                Scale::Constant(scale) => self.out.real(scale),
                Scale::Computed(k) => outputs[of_source.others() + k].clone(),
            };
            let own = send.times.map(|variable| self.field(variable));
            sends.push((send.onto, own.map_or(scale.clone(), |own| format!("{own} * {scale}"))));
        }
        Ok(sends)
    }

    fn sends(&mut self, kernel: &Kernel<SynapseInput>) -> Outcome<Vec<(VariableId, String)>> {
        if kernel.sends.is_empty() {
            return Ok(Vec::new());
        }
        let outputs = self.evaluate(&kernel.tape, &kernel.per_neuron)?;
        Ok(kernel.sends.iter().copied().zip(outputs.into_iter().skip(kernel.writes.len())).collect())
    }

    /// The sends must add in order, and the writes need not wait for each other. So the two are separate functions.
    fn pass(&mut self, pass: Pass, kernel: &Kernel<SynapseInput>, check: &Option<Check<SynapseInput>>) -> Outcome<()> {
        self.function(Duty::Send(pass), None, |code| {
            for (variable, amount) in code.sends(kernel)? {
                code.out.line(format!("{} += {amount};", code.block.places.value(variable)));
            }
            Ok(())
        })?;
        self.function(Duty::Write(pass), None, |code| {
            code.check(check)?;
            code.store_writes(kernel)
        })
    }

    fn advance_shared(&mut self, end: End) -> Outcome<()> {
        let schedule = self.schedule;
        let kernel = [&schedule.advance_sources, &schedule.advance_targets][end as usize];
        let inputs = Vec::from_iter(kernel.tape.inputs.iter().map(|input| match *input {
            NeuronInput::State(variable) => self.of_neuron(EndInput { end, column: EndColumn::Shared(variable) }, &[]),
            NeuronInput::Copied(k) => self.of_neuron(schedule.followed[end as usize][k], &[]),
            _ => "NOT_A_NUMBER".into(),
        }));
        let outputs = self.out.tape(&kernel.tape, inputs, &self.draws("0"))?;
        kernel.writes.iter().zip(outputs).for_each(|(&variable, value)| self.store(variable, &value));
        for &(variable, factor) in &schedule.decays {
            if schedule.storage.levels[variable.0].end() == Some(end) {
                let old = self.of_neuron(EndInput { end, column: EndColumn::Shared(variable) }, &[]);
                let (array, factor) = (self.writing_shared(variable, end), self.out.real(factor));
                self.out.line(format!("{array}[synapse.neuron] = FLUSHED({old} * {factor});"));
            }
        }
        Ok(())
    }

    fn remember(&mut self) -> Outcome<()> {
        for (signal, value) in self.evaluate_for_neuron(&self.schedule.signals)?.into_iter().enumerate() {
            let ring = self.out.writing(Array::Past(self.block.number, signal), self.ring_length());
            let place = self.place_in_ring("0");
            self.out.line(format!("{ring}[{place}] = {value};"));
        }
        Ok(())
    }

    fn ring_length(&self) -> u64 {
        self.block.history[0] * u64::from(self.block.plan.ends.sources)
    }

    /// Where the source's signals were noted so many steps ago.
    fn place_in_ring(&mut self, delay: &str) -> String {
        let [rows, oldest] = self.block.history.map(|number| self.out.ulong(number));
        let (sources, source) = (self.out.uint(self.block.plan.ends.sources), self.index(End::Source));
        format!("step_before(p, {delay}, {oldest}) % {rows} * {sources} + {source}")
    }

    fn past(&mut self, signal: usize, delay: &str) -> String {
        let ring = self.out.reading(Array::Past(self.block.number, signal), self.ring_length());
        format!("{ring}[{}]", self.place_in_ring(delay))
    }

    /// A pointer to something in the synapse's record.
    fn cell(&mut self, cell: Cell) -> String {
        if !self.cells.contains(&cell) {
            self.cells.push(cell);
        }
        format!("(synapse.record + {})", cell.place_among(&self.cells, self.out.resources.real_cells()))
    }

    fn read_real(&mut self, cell: Cell) -> String {
        format!("read_{}({})", self.out.resources.real(), self.cell(cell))
    }

    fn field(&mut self, variable: VariableId) -> String {
        match self.block.uniform[variable.0].filter(|_| !self.schedule.storage.is_written[variable.0]) {
            Some(value) => self.out.real(value),
            None => self.read_real(Cell::Field(variable)),
        }
    }

    /// The index of the neuron at one end.
    fn index(&mut self, end: End) -> String {
        if self.subject.unwrap_or(End::Target) == end {
            "synapse.neuron".into()
        } else {
            format!("*{}", self.cell(Cell::Source))
        }
    }

    fn pair(&mut self) -> String {
        format!("(ulong){} << 32 | synapse.neuron", self.index(End::Source))
    }

    /// `computed` holds the names of the outputs of a kernel's tapes for the source and for the target.
    fn of_neuron(&mut self, EndInput { end, column }: EndInput, computed: &[Vec<String>]) -> String {
        let ends = self.block.plan.ends;
        let array = match column {
            EndColumn::Computed(k) => return computed[end as usize][k].clone(),
            EndColumn::Derived(k) => return format!("{}[{}]", self.derived(end, k), self.index(end)),
            EndColumn::Ghost(variable) => Array::Ghost((ends.population(end), variable)),
            EndColumn::Shared(variable) => Array::Shared(self.block.number, variable),
            EndColumn::Past(signal) => {
                let delay = self.out.ulong(self.block.plan.max_delay);
                return self.past(signal, &delay);
            }
        };
        let is_own = self.subject.unwrap_or(End::Target) == end;
        let array =
            if is_own { self.out.own_part(array, ends.size(end)) } else { self.out.reading(array, ends.size(end)) };
        format!("{array}[{}]", self.index(end))
    }

    fn derived(&mut self, end: End, k: usize) -> String {
        let (derived, size) = (&self.schedule.derived[end as usize][k], self.block.plan.ends.size(end));
        let resources = &mut *self.out.resources;
        let offset = *self.derived.entry((end as usize, k)).or_insert_with(|| match resources.is_single {
            true => resources.image.push(&derived_column::<f32>(derived, 0..size)[..]),
            false => resources.image.push(&derived_column::<f64>(derived, 0..size)[..]),
        });
        self.out.pointer("const real", offset)
    }

    pub fn draws(&self, address: &str) -> Draws {
        Draws {
            owner: Culprit::Projection(self.block.projection),
            key: self.block.plan.key,
            address: address.into(),
            neurons: None,
        }
    }

    /// Evaluates a tape of what is known of one neuron.
    pub fn evaluate_for_neuron(&mut self, tape: &Tape<EndInput>) -> Outcome<Vec<String>> {
        let inputs = tape.inputs.iter().map(|&input| self.of_neuron(input, &[])).collect();
        self.out.tape(tape, inputs, &self.draws("0"))
    }

    pub fn input(&mut self, input: SynapseInput, computed: &[Vec<String>]) -> String {
        match input {
            SynapseInput::Field(variable) => self.field(variable),
            SynapseInput::Delay => self.read_real(Cell::Delay),
            SynapseInput::Age => {
                let dt = self.out.double(self.out.resources.grid.dt);
                format!("(real)((double)(CLOCK - read_ulong({})) * {dt})", self.cell(Cell::Updated))
            }
            SynapseInput::Neuron(input) => self.of_neuron(input, computed),
            SynapseInput::Past(signal) => self.past(signal, "KIND(kind, longest) - slack_in(synapse.word)"),
            SynapseInput::Constant(_) => unreachable!("only passes have constants, and `evaluate` computes those"),
        }
    }

    /// `per_neuron` are the tapes that it reads the results of.
    pub fn evaluate(&mut self, tape: &Tape<SynapseInput>, per_neuron: &[Tape<EndInput>]) -> Outcome<Vec<String>> {
        let computed = per_neuron.iter().map(|tape| self.evaluate_for_neuron(tape)).collect::<Outcome<Vec<_>>>()?;
        let reads_constants = tape.inputs.iter().any(|input| matches!(input, SynapseInput::Constant(_)));
        let constants = if reads_constants { self.evaluate(&self.schedule.constants.tape, &[])? } else { Vec::new() };
        let inputs = Vec::from_iter(tape.inputs.iter().map(|input| match *input {
            SynapseInput::Constant(k) => constants[k].clone(),
            other => self.input(other, &computed),
        }));
        let mut address = "0".to_string();
        // What is kept for a whole neuron cannot be random, or it would differ between that neuron's synapses.
        if tape.draws && self.subject.is_none() {
            let (key, source) = (self.out.ulong(self.block.plan.ends.key.address(0)), self.index(End::Source));
            let element = format!("(ulong)*{} << 32 | synapse.neuron", self.cell(Cell::Twin));
            address = self.out.define("ulong", format!("key_with({key}, {source}) + ({element}) * GOLDEN"));
        }
        self.out.tape(tape, inputs, &self.draws(&address))
    }

    pub fn check(&mut self, check: &Option<Check<SynapseInput>>) -> Outcome<()> {
        let Some(Check { tape, .. }) = check else { return Ok(()) };
        self.evaluate(tape, &[]).map(|outputs| self.note_miss(tape, &outputs))
    }

    pub fn note_miss(&mut self, tape: &TapeCode, outputs: &[String]) {
        let (pair, ends) = (self.pair(), self.block.plan.ends);
        self.out.note_miss(tape, outputs, Rank::MissOfSynapse([ends.source, ends.target]), ["p->thread", &pair]);
    }

    fn store_writes(&mut self, kernel: &Kernel<SynapseInput>) -> Outcome<()> {
        if kernel.writes.is_empty() {
            return Ok(());
        }
        let outputs = self.evaluate(&kernel.tape, &kernel.per_neuron)?;
        kernel.writes.iter().zip(outputs).for_each(|(&variable, value)| self.store(variable, &value));
        if self.schedule.writes_lazy(kernel) {
            let updated = self.cell(Cell::Updated);
            self.out.line(format!("write_ulong({updated}, CLOCK);"));
        }
        Ok(())
    }

    fn writing_shared(&mut self, variable: VariableId, end: End) -> String {
        self.out.writing(Array::Shared(self.block.number, variable), self.block.plan.ends.size(end))
    }

    /// Stores a value wherever its variable is kept.
    pub fn put(&mut self, variable: VariableId, value: &str) {
        let line = match self.schedule.storage.levels[variable.0].end() {
            Some(end) => format!("{}[synapse.neuron] = FLUSHED({value});", self.writing_shared(variable, end)),
            None => {
                format!("write_{}({}, FLUSHED({value}));", self.out.resources.real(), self.cell(Cell::Field(variable)))
            }
        };
        self.out.line(line);
    }

    /// The same, and notes a value that is not finite.
    fn store(&mut self, variable: VariableId, value: &str) {
        self.put(variable, value);
        let BlockFacts { projection, place, .. } = *self.block;
        let (rank, element) = match self.schedule.storage.levels[variable.0].end() {
            Some(end) => (Rank::Shared(projection, place), format!("{}ul << 32 | synapse.neuron", end as u32)),
            None => (Rank::Synapse(projection, place), self.pair()),
        };
        let (rank, variable) = (self.out.ulong(rank.word()), variable.0);
        self.out.line(format!("if (!isfinite({value})) note(p, FAULT, p->thread, {rank}, {element}, {variable}, 0);"));
    }
}
