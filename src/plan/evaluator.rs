//! What a tape computes for one element, to the bit. Every faster way to run a tape must give the same.

use std::collections::HashMap;
use std::sync::Arc;

use super::tape::{Code, Instruction, Operand, UNDRAWN};
use super::{Index, Published, Tape};
use crate::base::{Key, Real, random};
use crate::ir::{Formula, Law, Miss, Reads, look_up};

pub struct Evaluator<'a, T, I> {
    tape: &'a Tape<I>,
    time: f64,
    stream: Key,
    /// What all elements share is computed in double precision, whatever `T` is.
    scalars: Vec<f64>,
    /// The table of each superposition, by the place of its instruction.
    tables: HashMap<usize, Vec<f64>>,
    registers: Vec<T>,
    published: Arc<Published>,
}

impl<'a, T: Real, I: Copy> Evaluator<'a, T, I> {
    /// `stream` is the key of the random numbers.
    pub fn new(tape: &'a Tape<I>, time: f64, stream: Key) -> Self {
        Evaluator::reading(tape, time, stream, Arc::default())
    }

    /// The same for a tape that may read published tables.
    pub fn reading(tape: &'a Tape<I>, time: f64, stream: Key, published: Arc<Published>) -> Self {
        let mut scalars = Vec::new();
        for scalar in &tape.scalars {
            scalars.push(scalar.value(&scalars, time, &published));
        }
        Evaluator {
            tape,
            time,
            stream,
            scalars,
            tables: HashMap::new(),
            registers: vec![T::zero(); tape.registers],
            published,
        }
    }

    /// Runs the tape for the element whose random numbers lie at `address`.
    pub fn run(&mut self, address: u64, input: &dyn Fn(I) -> T) {
        let tape = self.tape;
        for (place, Instruction { code, operands, result }) in tape.code.iter().enumerate() {
            let operand = |k: usize| match operands[k] {
                Operand::Scalar(slot) => T::narrow(self.scalars[slot]),
                Operand::Input(k) => input(tape.inputs[k]),
                Operand::Register(k) => self.registers[k],
            };
            let unrounded = |k: usize| match operands[k] {
                Operand::Scalar(slot) => self.scalars[slot],
                _ => operand(k).widen(),
            };
            let bits = |key: &Key| self.stream.and(*key).bits(address);
            let value = match code {
                Code::Op(op) => op.apply(&[0, 1, 2].map(|k| if k < operands.len() { operand(k) } else { T::zero() })),
                Code::Copy => operand(0),
                Code::Uniform(_) | Code::Normal(_) if !operands.is_empty() && !operand(0).holds() => T::narrow(UNDRAWN),
                Code::Uniform(key) => T::narrow(random::uniform(bits(key))).min(T::BELOW_ONE),
                Code::Normal(key) => T::narrow(random::normal(bits(key))),
                Code::Poisson(key) => T::narrow(random::poisson(bits(key), unrounded(0))),
                Code::Common(law, key) => {
                    common_draw(*law, self.stream.and(*key), if operands.is_empty() { T::zero() } else { operand(0) })
                }
                Code::Published(key) => T::narrow(look_up(self.published.table(*key), operand(0).widen())),
                Code::Lookup(table) => T::narrow(look_up(table, operand(0).widen())),
                Code::Superposition(terms) => {
                    let table = self.tables.entry(place).or_insert_with(|| terms.at(unrounded(0)));
                    T::narrow(look_up(table, operand(1).widen()))
                }
                Code::InDouble(inner) => {
                    let mut double = Evaluator::<f64, usize>::new(inner, self.time, self.stream);
                    double.run(address, &|k| operand(k).widen());
                    T::narrow(double.output(0))
                }
            };
            self.registers[*result] = value;
        }
    }

    /// A result of the latest run.
    pub fn output(&self, output: usize) -> T {
        self.registers[self.tape.outputs[output]]
    }

    pub fn miss(&self) -> Option<Miss> {
        self.tape.miss(|output| self.output(output).widen())
    }
}

/// The number that all elements draw.
pub fn common_draw<T: Real>(law: Law, key: Key, mean: T) -> T {
    let number = T::narrow(law.draw(key.bits(0), mean.widen()));
    if law == Law::Uniform { number.min(T::BELOW_ONE) } else { number }
}

/// A formula's value for some neurons, if it reads nothing but their index.
pub(super) fn each_neuron(formula: &Formula, neurons: impl IntoIterator<Item = u32>) -> Option<Vec<f64>> {
    if !formula.reads_only(Reads::OWN_INDEX | Reads::PRE_INDEX | Reads::POST_INDEX) {
        return None;
    }
    let tape = Tape::new(std::slice::from_ref(formula), &Index::of).ok()?;
    let mut evaluator = Evaluator::new(&tape, f64::NAN, Key::default());
    let value = |neuron: u32| {
        evaluator.run(0, &|Index| f64::from(neuron));
        evaluator.output(0)
    };
    Some(neurons.into_iter().map(value).collect())
}
