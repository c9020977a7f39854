//! Turns a tape into C that computes what [`crate::plan::Evaluator`] does.
//!
//! The scalars that follow time alone are computed by the host, as are the keys of each step's random numbers.

use std::sync::Arc;

use super::writer::{Array, Writer};
use crate::backend::gpu::findings::Rank;
use crate::backend::gpu::records::{ADDS, Layer, SCALES, Stack};
use crate::backend::gpu::refusal::{Outcome, large_mean};
use crate::backend::gpu::rows::PerStep;
use crate::backend::{Culprit, Refusal};
use crate::base::random::INVERTED_POISSON_MEAN;
use crate::base::{Key, Op, Timed};
use crate::ir::{Amplitudes, Law, Superposition};
use crate::plan::Tape;
use crate::plan::tape::{Code, Instruction, Operand, Scalar, TapeCode, UNDRAWN};

/// Where a tape's random numbers come from.
pub struct Draws {
    pub owner: Culprit,
    pub key: Key,
    pub address: String,
    /// The size of the population, if the elements are its neurons. The text knows their index as `index`.
    pub neurons: Option<u32>,
}

/// A tape that is being written.
struct Run<'a> {
    tape: &'a TapeCode,
    /// The C type that it computes in.
    number: &'static str,
    draws: &'a Draws,
    /// The value of each scalar that is no constant, in double precision.
    scalars: Vec<Option<String>>,
}

impl Run<'_> {
    /// The value of an operand, if that is a constant and too large a mean for the card to draw a Poisson count with.
    fn large_mean(&self, operand: Operand) -> Option<f64> {
        let Operand::Scalar(place) = operand else { return None };
        Some(self.tape.values[place]).filter(|&mean| self.scalars[place].is_none() && mean > INVERTED_POISSON_MEAN)
    }
}

/// The C for an operation on values of the type `number`.
fn operation(op: Op, number: &str, operands: &[String]) -> Outcome<String> {
    let [a, b, c] = [0, 1, 2].map(|k| operands.get(k).map_or("0", String::as_str));
    let truth = |condition: String| format!("({number})({condition})");
    let in_double = |name: &str| format!("({number}){name}_double({a})");
    let is_same = format!("are_same({a}, {b}, {c})");
    Ok(match op {
        Op::AtStart | Op::Timed(Timed::Stored) => a.into(),
        Op::Negate => format!("-{a}"),
        Op::Not => truth(format!("{a} == 0")),
        Op::Abs => format!("fabs({a})"),
        Op::Sign => format!("fabs({a}) > 0 ? copysign(({number})1, {a}) : {a}"),
        Op::Floor => format!("floor({a})"),
        Op::Round => format!("round({a})"),
        Op::Sqrt => format!("sqrt({a})"),
        Op::Exp => format!("exp_{number}({a})"),
        Op::Exprel => format!("exprel_{number}({a})"),
        Op::Log => format!("log_{number}({a})"),
        Op::Exp2 => in_double("exp2"),
        Op::Expm1 => in_double("expm1"),
        Op::Log1p => in_double("log1p"),
        Op::Sin => in_double("sin"),
        Op::Cos => in_double("cos"),
        Op::Tanh => in_double("tanh"),
        Op::Probit => in_double("probit"),
        Op::Add => format!("{a} + {b}"),
        Op::Subtract => format!("{a} - {b}"),
        Op::Multiply => format!("{a} * {b}"),
        Op::Divide => format!("{a} / {b}"),
        Op::Min => format!("{b} < {a} || {b} != {b} ? {b} : {a}"),
        Op::Max => format!("{b} > {a} || {b} != {b} ? {b} : {a}"),
        Op::Less => truth(format!("{a} < {b}")),
        Op::LessOrEqual => truth(format!("{a} <= {b}")),
        Op::Equal => truth(format!("{a} == {b}")),
        Op::NotEqual => truth(format!("{a} != {b}")),
        Op::And => truth(format!("({a} != 0) & ({b} != 0)")),
        Op::Or => truth(format!("({a} != 0) | ({b} != 0)")),
        Op::Select => format!("{a} != 0 ? {b} : {c}"),
        Op::MultiplyAdd => format!("{a} * {b} + {c}"),
        Op::Timed(Timed::Less) => truth(format!("{a} < {b} && !{is_same}")),
        Op::Timed(Timed::LessOrEqual) => truth(format!("{a} < {b} || {is_same}")),
        Op::Timed(Timed::Equal) => truth(is_same),
        Op::Timed(Timed::NotEqual) => truth(format!("!{is_same}")),
        Op::Timed(Timed::Floor) => format!("({number})floor(whole({a}, {b}))"),
        Op::Timed(Timed::Whole) => format!("({number})whole({a}, {b})"),
        Op::Timed(Timed::Remainder) => format!("fabs({a}) <= {b} ? ({number})0 : {a}"),
        Op::Timed(Timed::Recovered) => format!("({number})recovered({a}, {b})"),
        Op::Power | Op::Atan2 | Op::GammaQuantile | Op::Rare(_) => return Err(Refusal::of_function(op)),
    })
}

/// The places of the scalars that one is made from.
fn arguments(scalar: &Scalar) -> &[usize] {
    match scalar {
        Scalar::Constant(_) | Scalar::Time => &[],
        Scalar::Op(_, places) => places,
        Scalar::Lookup(_, place) | Scalar::Published(_, place) => std::slice::from_ref(place),
        Scalar::Superposition(_, places) => places,
    }
}

impl Writer<'_> {
    /// Writes a tape that computes in the network's precision, and returns the names of its outputs.
    pub fn tape<I>(&mut self, tape: &Tape<I>, inputs: Vec<String>, draws: &Draws) -> Outcome<Vec<String>> {
        self.tape_in(self.resources.real(), tape, inputs, draws)
    }

    pub fn tape_in(
        &mut self,
        number: &'static str,
        tape: &TapeCode,
        inputs: Vec<String>,
        draws: &Draws,
    ) -> Outcome<Vec<String>> {
        let inputs = Vec::from_iter(inputs.into_iter().map(|input| self.define(number, input)));
        let mut run = Run { tape, number, draws, scalars: vec![None; tape.scalars.len()] };
        self.changing_scalars(&mut run)?;
        let mut registers = vec![String::new(); tape.registers];
        for instruction in &tape.code {
            let operands = Vec::from_iter(instruction.operands.iter().map(|operand| match *operand {
                Operand::Scalar(place) => self.scalar(&run, place, number),
                Operand::Input(k) => inputs[k].clone(),
                Operand::Register(k) => registers[k].clone(),
            }));
            let value = self.instruction(&run, instruction, operands)?;
            registers[instruction.result] = self.define(number, value);
        }
        Ok(tape.outputs.iter().map(|&register| registers[register].clone()).collect())
    }

    /// Notes the index that a tape of checks has missed, if any. `element` is the reader as `rank` has it.
    pub fn note_miss(&mut self, tape: &TapeCode, outputs: &[String], rank: Rank, [slot, element]: [&str; 2]) {
        for (k, list) in tape.lists().iter().enumerate() {
            let (rank, detail) = (self.ulong(rank.word()), self.ulong(self.resources.lists.len() as u64));
            let (missed, index) = (&outputs[tape.results()], &outputs[tape.results() + 1 + k]);
            self.line(format!(
                "if ({missed} == {}) note(p, FAULT, {slot}, {rank}, {element}, {detail}, {index});",
                k + 1
            ));
            self.resources.lists.push(list.clone());
        }
    }

    /// Those that read what is published are computed here, and the others are read from the step's row.
    fn changing_scalars(&mut self, run: &mut Run) -> Outcome<()> {
        let tape = run.tape;
        let mut needs_card = vec![false; tape.scalars.len()];
        for (place, scalar) in tape.scalars.iter().enumerate() {
            needs_card[place] =
                matches!(scalar, Scalar::Published(..)) || arguments(scalar).iter().any(|&it| needs_card[it]);
        }
        let (on_card, on_host): (Vec<usize>, Vec<usize>) = tape.timed.iter().partition(|&&place| needs_card[place]);
        if !on_host.is_empty() {
            let first = self.resources.rows.add(PerStep::Scalars(tape.scalars.clone(), on_host.clone()));
            let first = self.uint(first);
            for (k, place) in on_host.into_iter().enumerate() {
                run.scalars[place] = Some(format!("ROW[{first} + {k}].d"));
            }
        }
        for place in on_card {
            let operands =
                Vec::from_iter(arguments(&tape.scalars[place]).iter().map(|&it| self.scalar(run, it, "double")));
            let value = match &tape.scalars[place] {
                Scalar::Op(op, _) => operation(*op, "double", &operands)?,
                Scalar::Lookup(table, _) => self.look_up(table, &operands[0]),
                Scalar::Published(key, _) => self.published(*key, &operands[0]),
                Scalar::Superposition(terms, _) => self.superposed(terms, &operands[1]),
                Scalar::Constant(_) | Scalar::Time => unreachable!("these read nothing"),
            };
            run.scalars[place] = Some(self.define("double", value));
        }
        Ok(())
    }

    fn scalar(&mut self, run: &Run, place: usize, number: &str) -> String {
        match (&run.scalars[place], run.tape.values[place]) {
            (Some(value), _) => format!("(({number}){value})"),
            // The compiler can do more with these two than with an entry of a table.
            (None, value) if value.to_bits() == 0 || value == 1.0 => format!("(({number}){value})"),
            (None, value) if number == "double" => self.double(value),
            (None, value) => self.real(value),
        }
    }

    fn instruction(&mut self, run: &Run, instruction: &Instruction, operands: Vec<String>) -> Outcome<String> {
        let (number, first) = (run.number, operands.first().map_or("0", String::as_str));
        let guarded = |drawn: String| match operands.first() {
            Some(guard) => format!("{guard} != 0 ? {drawn} : ({number}){UNDRAWN}"),
            None => drawn,
        };
        Ok(match &instruction.code {
            Code::Op(op) => operation(*op, number, &operands)?,
            Code::Copy => first.into(),
            Code::Uniform(key) => guarded(self.draw(run, Law::Uniform, *key, [&run.draws.address, first])),
            Code::Normal(key) => guarded(self.draw(run, Law::Normal, *key, [&run.draws.address, first])),
            Code::Poisson(key) => self.count(run, *key, instruction.operands[0], first)?,
            Code::Common(law, key) => match instruction.operands.first().and_then(|&mean| run.large_mean(mean)) {
                Some(mean) if *law == Law::Poisson => {
                    let mean = if number == "float" { f64::from(mean as f32) } else { mean };
                    self.drawn_by_host(run, *key, mean, (1, "0"))
                }
                _ => self.draw(run, *law, *key, ["0", first]),
            },
            Code::Lookup(table) => format!("({number}){}", self.look_up(table, first)),
            Code::Published(key) => format!("({number}){}", self.published(*key, first)),
            Code::Superposition(terms) => format!("({number}){}", self.superposed(terms, &operands[1])),
            Code::InDouble(inner) => {
                let inputs = inner.inputs.iter().map(|&k| operands[k].clone()).collect();
                format!("({number}){}", self.tape_in("double", inner, inputs, run.draws)?[0])
            }
        })
    }

    /// The key of a random call in the present step.
    pub fn key(&mut self, owner: Key, call: Key) -> String {
        let place = self.resources.rows.add(PerStep::Key([owner, call]));
        format!("ROW[{}].l", self.uint(place))
    }

    fn draw(&mut self, run: &Run, law: Law, key: Key, [address, mean]: [&str; 2]) -> String {
        let (number, bits) = (run.number, format!("mixed({} + {address})", self.key(run.draws.key, key)));
        match law {
            Law::Uniform => format!("uniform_{number}({bits})"),
            Law::Normal => format!("({number})probit_double(uniform_of({bits}))"),
            Law::Poisson => {
                format!("({number})poisson(p, {bits}, {mean}, {})", self.ulong(Rank::LargeMean(run.draws.owner).word()))
            }
        }
    }

    fn count(&mut self, run: &Run, key: Key, mean: Operand, name: &str) -> Outcome<String> {
        if let Some(mean) = run.large_mean(mean) {
            let neurons = run.draws.neurons.ok_or_else(large_mean)?;
            return Ok(self.drawn_by_host(run, key, mean, (neurons, "index")));
        }
        let unrounded = if let Operand::Scalar(place) = mean { self.scalar(run, place, "double") } else { name.into() };
        Ok(self.draw(run, Law::Poisson, key, [&run.draws.address, &unrounded]))
    }

    /// A count with a large mean is drawn by a library, which only the host has. This reads one of the counts of so many neurons.
    fn drawn_by_host(&mut self, run: &Run, key: Key, mean: f64, (neurons, index): (u32, &str)) -> String {
        let first = self.resources.rows.add(PerStep::Counts { keys: [run.draws.key, key], mean, neurons });
        format!("({})ROW[{} + {index}].d", run.number, self.uint(first))
    }

    fn look_up(&mut self, table: &Arc<[f64]>, index: &str) -> String {
        let resources = &mut *self.resources;
        let offset = *resources.tables.entry(table.as_ptr() as usize).or_insert_with(|| resources.image.push(table));
        format!("look_up({}, {}, {index})", self.pointer("const double", offset), self.uint(table.len() as u32))
    }

    fn published(&mut self, key: Key, index: &str) -> String {
        let length = self.resources.published_lengths[&key];
        format!("look_up({}, {}, {index})", self.reading(Array::Published(key), length), self.uint(length))
    }

    fn superposed(&mut self, superposition: &Arc<Superposition>, index: &str) -> String {
        let (start, terms) = superposition.parts();
        let mut layers = vec![Vec::new(); start.len()];
        for (term, own) in (0..).zip(terms) {
            let effect = own.op.map_or(0, |op| if op == Op::Add { ADDS } else { SCALES });
            let layer = |amplitude: f64| Layer { amplitude, term, effect };
            match &own.amplitudes {
                Amplitudes::OnAll(amplitude) => layers.iter_mut().for_each(|own| own.push(layer(*amplitude))),
                Amplitudes::OnEach(each) => {
                    each.iter().for_each(|&(k, amplitude)| layers[k as usize].push(layer(amplitude)))
                }
            }
        }
        let image = &mut self.resources.image;
        let [layers, bounds] = image.push_lists(&layers);
        let stack = Stack { start: image.push(start), bounds, layers, size: start.len() as u64 };
        let (stack, first) = (image.push(&[stack]), self.resources.rows.add(PerStep::Terms(superposition.clone())));
        format!("superposed(p, {}, {}, {index})", self.pointer("const Stack", stack), self.uint(first))
    }
}
