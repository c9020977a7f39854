//! What the phases do to one neuron, in C. The reference back end's `neurons.rs` is the definition.
//!
//! The text knows the neuron as `neuron`, its index in its population as `index`, and its slot as `slot`.

use super::tape::Draws;
use super::writer::{Array, Writer};
use crate::backend::Culprit;
use crate::backend::gpu::findings::Rank;
use crate::backend::gpu::refusal::Outcome;
use crate::ir::{PopulationId, VariableId};
use crate::plan::tape::Tape;
use crate::plan::{Check, Column, DriveKernel, Kernel, NeuronInput, NeuronSchedule, Plan, PopulationPlan};

/// Where a population's neurons keep what, among their values.
#[derive(Clone)]
pub struct Places {
    /// By variable. A parameter has none.
    pub variables: Vec<Option<u32>>,
    /// Where the derived columns start, and then the copies of other neurons' variables.
    pub derived: u32,
    copied: u32,
    pub count: u32,
}

impl Places {
    /// `has_column` says which variables are no parameters.
    pub fn new(has_column: impl Iterator<Item = bool>, schedule: &NeuronSchedule) -> Places {
        let mut next = 0..;
        let variables = has_column.map(|has_column| if has_column { next.next() } else { None }).collect();
        let copied = next.start + schedule.derived.len() as u32;
        Places { variables, derived: next.start, copied, count: copied + schedule.remote.len() as u32 }
    }

    /// A population without neurons has no columns, and no code that would run.
    pub fn of(&self, variable: VariableId) -> u32 {
        self.variables[variable.0].unwrap_or(0)
    }

    pub fn value(&self, variable: VariableId) -> String {
        format!("neuron->x[{}]", self.of(variable))
    }
}

pub struct NeuronCode<'a> {
    pub out: Writer<'a>,
    id: PopulationId,
    plan: &'a PopulationPlan,
    pub schedule: &'a NeuronSchedule,
    pub places: &'a Places,
    /// The names of the settled values, once they have been computed.
    settled: Vec<String>,
}

impl<'a> NeuronCode<'a> {
    pub fn new(out: Writer<'a>, id: PopulationId, plan: &'a Plan, places: &'a Places) -> Self {
        let plan = &plan.populations[id.0];
        NeuronCode { out, id, plan, schedule: &plan.schedule, places, settled: Vec::new() }
    }

    fn size(&self) -> u32 {
        self.out.resources.geometry.size(self.id)
    }

    fn evaluate(&mut self, tape: &Tape<NeuronInput>) -> Outcome<Vec<String>> {
        let input = |input: &NeuronInput| match *input {
            NeuronInput::State(variable) => self.places.value(variable),
            NeuronInput::Derived(k) => format!("neuron->x[{}]", self.places.derived as usize + k),
            NeuronInput::Copied(k) => format!("neuron->x[{}]", self.places.copied as usize + k),
            NeuronInput::Settled(k) => self.settled[k].clone(),
            NeuronInput::Active => "neuron->until == 0".into(),
            NeuronInput::Curve(_) => unreachable!("cables are refused"),
        };
        let draws = Draws {
            owner: Culprit::Population(self.id),
            key: self.plan.key,
            address: "index * GOLDEN".into(),
            neurons: Some(self.size()),
        };
        self.out.tape(tape, tape.inputs.iter().map(input).collect(), &draws)
    }

    /// Evaluates a kernel and stores its writes. Returns the names of all its outputs.
    fn apply(&mut self, kernel: &Kernel<NeuronInput>) -> Outcome<Vec<String>> {
        let outputs = self.evaluate(&kernel.tape)?;
        for (&variable, output) in kernel.writes.iter().zip(&outputs) {
            self.out.line(format!("{} = stored(neuron, {output});", self.places.value(variable)));
        }
        Ok(outputs)
    }

    pub fn update(&mut self, kernel: impl Fn(&NeuronSchedule) -> &Kernel<NeuronInput>) -> Outcome<()> {
        self.apply(kernel(self.schedule)).map(drop)
    }

    fn check(&mut self, check: &Option<Check<NeuronInput>>) -> Outcome<()> {
        let Some(Check { tape, .. }) = check else { return Ok(()) };
        let outputs = self.evaluate(tape)?;
        self.out.note_miss(tape, &outputs, Rank::MissOfNeuron(self.id), ["slot", "index"]);
        Ok(())
    }

    pub fn gather(&mut self, variable: VariableId) {
        let ghost = self.out.writing(Array::Ghost((self.id, variable)), self.size());
        self.out.line(format!("{ghost}[index] = {};", self.places.value(variable)));
    }

    pub fn copy_remote(&mut self) {
        let reads = self.schedule.remote.iter().zip(&*self.plan.remote_indices);
        for (place, (read, indices)) in (self.places.copied..).zip(reads) {
            let (column, indices): (Column, _) =
                ((read.population, read.variable), self.out.resources.image.push(indices));
            let ghost = self.out.reading(Array::Ghost(column), self.out.resources.geometry.size(column.0));
            let indices = self.out.pointer("const uint", indices);
            self.out.line(format!("neuron->x[{place}] = {ghost}[{indices}[index]];"));
        }
    }

    pub fn guard(&mut self) -> Outcome<()> {
        self.check(&self.schedule.checks.step)?;
        for (complaint, is_broken) in self.evaluate(&self.schedule.guard.tape)?.into_iter().enumerate() {
            let rank = self.out.ulong(Rank::Requirement(self.id).word());
            self.out.line(format!(
                "if ({is_broken} != 0) note(p, FAULT, slot, {rank}, {complaint}ul << 32 | index, 0, 0);"
            ));
        }
        Ok(())
    }

    pub fn integrate(&mut self) -> Outcome<()> {
        let schedule = self.schedule;
        if schedule.is_ever_refractory {
            self.out.line("if (neuron->until <= STEP + 1) neuron->until = 0;");
        }
        self.out.line("neuron->flags &= ~(HAS_SPIKED | IS_HELD);");
        if schedule.integrates_held {
            self.hold(false);
        }
        self.settled = self.evaluate(&schedule.settling.tape)?;
        let outputs = self.apply(&schedule.advance)?;
        let excesses = &outputs[outputs.len() - schedule.watches.len()..];
        for (watch, (watched, excess)) in schedule.watches.iter().zip(excesses).enumerate() {
            let is_free = if schedule.holding.contains(&watched.variable) { " && !neuron->until" } else { "" };
            let rank = self.out.ulong(Rank::Neuron(self.id).word());
            let note = format!("note(p, INSTABILITY, slot, {rank}, {watch}ul << 32 | index, 0, {excess})");
            self.out.line(format!("if ({excess} > 0{is_free}) {note};"));
        }
        if let Some(output) = schedule.recovery {
            self.out.line(format!("if ({} != 0) neuron->until = 0;", outputs[output]));
        }
        let marked = self.out.define("double", "marked(p, slot)");
        let mut crosses = schedule.threshold.map_or("false".into(), |output| format!("{} != 0", outputs[output]));
        if let Some(bernoulli) = &schedule.bernoulli {
            let (chance, key) = (self.evaluate(&bernoulli.chance.tape)?, self.out.key(self.plan.key, bernoulli.key));
            crosses = format!("is_heads({key}, index, {}, {marked})", chance[0]);
        }
        // A spike that is imposed cuts a refractory period short.
        self.out.line(format!("if (({crosses} && !neuron->until) || {marked} < 0) {{"));
        self.out.line("neuron->until = 0;\nneuron->flags |= HAS_SPIKED;\ntell(p, 0, slot);\n}");
        Ok(())
    }

    /// Tells of the events that some block listens for.
    pub fn tell_events(&mut self, plan: &Plan) {
        for (trigger, &flag) in (1..).zip(&self.schedule.events.writes) {
            if !plan.routes[self.id.0][trigger].is_empty() {
                self.out.line(format!("if ({} != 0) tell(p, {trigger}, slot);", self.places.value(flag)));
            }
        }
    }

    pub fn hold(&mut self, with_spiked: bool) {
        let has_spiked = if with_spiked { " || neuron->flags & HAS_SPIKED" } else { "" };
        self.out.line(format!("if (!(neuron->flags & IS_HELD) && (neuron->until{has_spiked})) {{"));
        for (k, &variable) in self.schedule.holding.iter().enumerate() {
            self.out.line(format!("neuron->held[{k}] = {};", self.places.value(variable)));
        }
        self.out.line("neuron->flags |= IS_HELD;\n}");
    }

    pub fn hold_again(&mut self) {
        self.out.line("neuron->flags &= ~IS_HELD;");
        self.hold(false);
    }

    pub fn restore_held(&mut self) {
        for (k, &variable) in self.schedule.holding.iter().enumerate() {
            self.out.line(format!("if (neuron->flags & IS_HELD) {} = neuron->held[{k}];", self.places.value(variable)));
        }
    }

    pub fn drive(&mut self) -> Outcome<()> {
        for DriveKernel { kernel, members } in &self.schedule.drives {
            if let Some(members) = members {
                let mut is_member = vec![0u8; self.size() as usize];
                members.iter().for_each(|&neuron| is_member[neuron as usize] = 1);
                let offset = self.out.resources.image.push(&is_member);
                let is_member = self.out.pointer("const uchar", offset);
                self.out.line(format!("if ({is_member}[index])"));
            }
            self.out.line("{");
            self.apply(kernel)?;
            self.out.line("}");
        }
        Ok(())
    }

    pub fn reset(&mut self) -> Outcome<()> {
        self.out.line("if (neuron->flags & HAS_SPIKED) {");
        self.check(&self.schedule.checks.on_spike)?;
        let outputs = self.apply(&self.schedule.reset)?;
        if self.schedule.is_ever_refractory {
            let steps =
                self.schedule.refractory_steps.map_or("~0ul".into(), |it| format!("saturated({})", outputs[it]));
            self.out.line(format!("start_refractoriness(p, neuron, {steps});"));
        }
        self.out.line("}");
        Ok(())
    }

    pub fn run_every(&mut self, block: usize) -> Outcome<()> {
        self.check(&self.schedule.checks.every[block])?;
        self.update(|schedule| &schedule.every[block].1)
    }

    /// Looks for a value that is not finite, if one has been stored. A reset may have removed it since.
    pub fn note_divergence(&mut self) {
        let rank = self.out.ulong(Rank::Neuron(self.id).word());
        self.out.line("if (neuron->flags & IS_SUSPECT) {\nneuron->flags &= ~IS_SUSPECT;\nuint variable = ~0u;");
        for (variable, place) in self.places.variables.iter().enumerate().rev() {
            if let Some(place) = place {
                self.out.line(format!("if (!isfinite(neuron->x[{place}])) variable = {variable};"));
            }
        }
        self.out.line(format!(
            "if (variable != ~0u) note(p, FAULT, slot, {rank}, (ulong)index << 32 | variable, 0, 0);\n}}"
        ));
    }
}
