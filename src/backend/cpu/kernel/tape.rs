//! Straight-line code over tiles of elements.
//!
//! Equal parts are computed once, parts that are the same for all elements are computed as scalars in double
//! precision, and registers are reused so that a kernel's working set stays in the first-level cache.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, OnceLock};

use super::simd::{Ending, Fused, InstructionSet};
use crate::base::maths::{Key, Op, Real, Timed};
use crate::ir::formula::{Formula, Head, IndexChecks, Leaf, List, Reads, Superposition, look_up};

/// Assembling costs about as much as this many runs of a small tape.
const RUNS_BEFORE_FUSING: u32 = 50;

#[derive(Clone, Debug, Default)]
pub struct Tape {
    pub inputs: Vec<Leaf>,
    /// Each refers only to those before it.
    pub(super) scalars: Vec<Scalar>,
    /// The scalars' values, and the places of those that follow time and must be computed again.
    pub(super) values: Vec<f64>,
    pub(super) timed: Vec<usize>,
    pub(super) code: Vec<Instruction>,
    /// The register of each result. A result never aliases an input, so it can be stored over one.
    pub outputs: Vec<usize>,
    pub(super) registers: usize,
    /// Whether the elements' addresses are needed.
    pub draws: bool,
    /// If present, the results are to come from the plain evaluator instead of `code`.
    pub(super) plain: Option<Vec<Formula>>,
    /// Unless this is empty, the last outputs are the formulas of [`IndexChecks`], and these are their lists.
    pub(super) lists: Vec<Arc<List>>,
    native: Arc<Native>,
}

/// The code as fused loops: without and with an ending, each in single and in double precision.
#[derive(Debug, Default)]
struct Native {
    runs: AtomicU32,
    fused: [[OnceLock<Option<Fused>>; 2]; 2],
}

/// The first scalars of every tape, which fused loops need: 0, 1 and the sign bit.
pub(super) const GIVEN_SCALARS: [f64; 3] = [0.0, 1.0, -0.0];

#[derive(Clone, Debug)]
pub enum Scalar {
    Constant(f64),
    Time,
    Op(Op, Vec<usize>),
    Lookup(Arc<[f64]>, usize),
    /// With the places of the time and of the index.
    Superposition(Arc<Superposition>, [usize; 2]),
}

impl Scalar {
    pub(super) fn value(&self, earlier: &[f64], time: f64) -> f64 {
        match self {
            Scalar::Constant(value) => *value,
            Scalar::Time => time,
            Scalar::Lookup(table, index) => look_up(table, earlier[*index]),
            Scalar::Superposition(terms, [time, index]) => look_up(&terms.at(earlier[*time]), earlier[*index]),
            Scalar::Op(op, slots) => op.apply(&[0, 1, 2].map(|k| slots.get(k).map_or(0.0, |&slot| earlier[slot]))),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operand {
    Scalar(usize),
    Input(usize),
    Register(usize),
}

#[derive(Clone, Debug)]
pub struct Instruction {
    pub code: Code,
    pub operands: Vec<Operand>,
    /// Never the register of an operand.
    pub result: usize,
}

#[derive(Clone, Debug)]
pub enum Code {
    Op(Op),
    Copy,
    Uniform(Key),
    Normal(Key),
    Poisson(Key),
    Lookup(Arc<[f64]>),
    /// Its first operand is the time, which is a scalar.
    Superposition(Arc<Superposition>),
    /// Another tape, which runs in double precision and reads the operands as `Leaf::Argument`.
    InDouble(Arc<Tape>),
}

impl Tape {
    pub fn new(formulas: &[Formula], is_plain: bool) -> Tape {
        let mut builder = Builder::default();
        builder.tape.scalars.extend(GIVEN_SCALARS.map(Scalar::Constant));
        // Comparisons come last, where a fused loop can use a threshold without turning it into numbers.
        let mut order = Vec::from_iter(0..formulas.len());
        order.sort_by_key(|&k| matches!(formulas[k].head(), Head::Op(Op::Less | Op::LessOrEqual)));
        let mut results = vec![0; formulas.len()];
        for k in order {
            results[k] = builder.output(&formulas[k]);
        }
        let mut tape = builder.tape;
        tape.draws = formulas.iter().any(|formula| formula.reads_any(Reads::RANDOM));
        tape.outputs = results;
        fold_negations(&mut tape);
        fuse_multiply_adds(&mut tape);
        allocate_registers(&mut tape);
        // Formulas fold their constants, so whatever is not one follows time.
        for (slot, scalar) in tape.scalars.iter().enumerate() {
            tape.values.push(scalar.value(&tape.values, f64::NAN));
            tape.timed.extend((!matches!(scalar, Scalar::Constant(_))).then_some(slot));
        }
        tape.plain = is_plain.then(|| formulas.to_vec());
        tape
    }

    /// A tape of formulas that are evaluated once. `Machine::miss` tells whether an index in them was out of range.
    pub fn checked(formulas: &[Formula]) -> Tape {
        let Some(checks) = IndexChecks::of(formulas, &|_| false) else { return Tape::new(formulas, false) };
        Tape::new(&Vec::from_iter(formulas.iter().chain(checks.formulas()).cloned()), false).ending_with(&checks)
    }

    /// Notes that the last outputs are those of `checks`.
    pub fn ending_with(self, checks: &IndexChecks) -> Tape {
        Tape { lists: checks.look_ups.iter().map(|(list, _)| list.clone()).collect(), ..self }
    }

    /// How many outputs come before those that check indices.
    pub fn results(&self) -> usize {
        if self.lists.is_empty() { self.outputs.len() } else { self.outputs.len() - self.lists.len() - 1 }
    }

    /// The fused loops, once the tape has proved to run often. A tape can have only one ending.
    #[inline]
    pub(super) fn fused<T: Real>(&self, ending: Option<Ending>) -> Option<&Fused> {
        let slot = &self.native.fused[usize::from(ending.is_some())][usize::from(size_of::<T>() == 8)];
        let is_hot = slot.get().is_some()
            || (!self.is_plain() && self.native.runs.fetch_add(1, Ordering::Relaxed) >= RUNS_BEFORE_FUSING);
        is_hot.then(|| slot.get_or_init(|| Fused::new::<T>(self, ending, InstructionSet::chosen())).as_ref()).flatten()
    }

    /// How many it does for each element.
    pub fn operations(&self) -> usize {
        self.code.iter().filter(|instruction| !matches!(instruction.code, Code::Copy)).count()
    }

    /// How many it does once for all elements, since they follow only time.
    pub fn operations_per_step(&self) -> usize {
        self.timed.iter().filter(|&&slot| !matches!(self.scalars[slot], Scalar::Time)).count()
    }

    pub fn is_plain(&self) -> bool {
        self.plain.is_some()
    }
}

/// What an operation is, for telling whether it has been computed already.
#[derive(PartialEq, Eq, Hash)]
enum Identity {
    Constant(u64),
    Leaf(Leaf),
    Op(Op),
    Draw(u8, Key),
    Table(usize),
    InDouble(Key),
}

/// While the tape is built, instruction `k` writes register `k`.
#[derive(Default)]
struct Builder {
    tape: Tape,
    by_part: HashMap<usize, Operand>,
    by_value: HashMap<(Identity, Vec<Operand>), Operand>,
}

impl Builder {
    fn output(&mut self, formula: &Formula) -> usize {
        match self.operand(formula) {
            Operand::Register(register) => register,
            other => self.instruction(Code::Copy, vec![other]),
        }
    }

    fn operand(&mut self, formula: &Formula) -> Operand {
        if let Some(&operand) = self.by_part.get(&formula.identity()) {
            return operand;
        }
        let operands: Vec<Operand> = formula.arguments().iter().map(|argument| self.operand(argument)).collect();
        let operand = match (formula.head(), &operands[..]) {
            (Head::Op(Op::Select), [_, a, b]) if a == b => *a,
            (Head::Op(Op::AtStart) | Head::IndexInto(_), [a]) | (Head::Op(Op::Timed(Timed::Stored)), [a, _]) => *a,
            (head, _) => self.numbered(head, operands),
        };
        self.by_part.insert(formula.identity(), operand);
        operand
    }

    fn numbered(&mut self, head: &Head, operands: Vec<Operand>) -> Operand {
        let identity = match head {
            Head::Constant(value) => Identity::Constant(value.to_bits()),
            Head::Leaf(leaf) => Identity::Leaf(*leaf),
            Head::Op(op) => Identity::Op(*op),
            Head::Uniform(key) => Identity::Draw(0, *key),
            Head::Normal(key) => Identity::Draw(1, *key),
            Head::Poisson(key) => Identity::Draw(2, *key),
            Head::Lookup(table) => Identity::Table(table.as_ptr() as usize),
            Head::Superposition(terms) => Identity::Table(Arc::as_ptr(terms) as usize),
            Head::InDouble(inner) => Identity::InDouble(inner.fingerprint()),
            Head::Capture(..) | Head::Remote(..) | Head::IndexInto(_) => unreachable!("these are resolved first"),
        };
        let key = (identity, operands);
        if let Some(&operand) = self.by_value.get(&key) {
            return operand;
        }
        let operand = self.emit(head, key.1.clone());
        self.by_value.insert(key, operand);
        operand
    }

    fn emit(&mut self, head: &Head, operands: Vec<Operand>) -> Operand {
        let as_scalar = |operand: &Operand| if let Operand::Scalar(slot) = operand { Some(*slot) } else { None };
        let code = match (head, operands.iter().map(as_scalar).collect::<Option<Vec<_>>>()) {
            (Head::Constant(value), _) => return self.scalar(Scalar::Constant(*value)),
            (Head::Leaf(Leaf::Time), _) => return self.scalar(Scalar::Time),
            (Head::Op(op), Some(slots)) => return self.scalar(Scalar::Op(*op, slots)),
            (Head::Lookup(table), Some(slots)) => return self.scalar(Scalar::Lookup(table.clone(), slots[0])),
            (Head::Superposition(terms), Some(slots)) => {
                return self.scalar(Scalar::Superposition(terms.clone(), [slots[0], slots[1]]));
            }
            (Head::Leaf(leaf), _) => {
                self.tape.inputs.push(*leaf);
                return Operand::Input(self.tape.inputs.len() - 1);
            }
            (Head::Op(op), None) => Code::Op(*op),
            (Head::Lookup(table), None) => Code::Lookup(table.clone()),
            (Head::Superposition(terms), None) => Code::Superposition(terms.clone()),
            (Head::Uniform(key), _) => Code::Uniform(*key),
            (Head::Normal(key), _) => Code::Normal(*key),
            (Head::Poisson(key), _) => Code::Poisson(*key),
            (Head::InDouble(inner), _) => Code::InDouble(Arc::new(Tape::new(std::slice::from_ref(inner), false))),
            (Head::Capture(..) | Head::Remote(..) | Head::IndexInto(_), _) => unreachable!("refused by `numbered`"),
        };
        Operand::Register(self.instruction(code, operands))
    }

    fn scalar(&mut self, scalar: Scalar) -> Operand {
        self.tape.scalars.push(scalar);
        Operand::Scalar(self.tape.scalars.len() - 1)
    }

    fn instruction(&mut self, code: Code, operands: Vec<Operand>) -> usize {
        let result = self.tape.code.len();
        self.tape.code.push(Instruction { code, operands, result });
        result
    }
}

fn registers(instruction: &Instruction) -> impl Iterator<Item = usize> + '_ {
    instruction.operands.iter().filter_map(|operand| if let Operand::Register(k) = operand { Some(*k) } else { None })
}

/// How often each value is read. An output counts as a read that never comes.
fn count_uses(tape: &Tape) -> Vec<usize> {
    let mut uses = vec![0; tape.code.len()];
    tape.outputs.iter().for_each(|&output| uses[output] += 1);
    for instruction in tape.code.iter().rev() {
        if uses[instruction.result] > 0 {
            registers(instruction).for_each(|register| uses[register] += 1);
        }
    }
    uses
}

/// Negating a scalar factor instead of the other one gives the same product for less work.
fn fold_negations(tape: &mut Tape) {
    for k in 0..tape.code.len() {
        let (Code::Op(Op::Multiply), &[Operand::Register(factor), Operand::Scalar(slot)]) =
            (&tape.code[k].code, &tape.code[k].operands[..])
        else {
            continue;
        };
        let (Code::Op(Op::Negate), &Scalar::Constant(value)) = (&tape.code[factor].code, &tape.scalars[slot]) else {
            continue;
        };
        tape.code[k].operands = vec![tape.code[factor].operands[0], Operand::Scalar(tape.scalars.len())];
        tape.scalars.push(Scalar::Constant(-value));
    }
}

/// Saves a pass over the tile wherever a product is only ever added to something.
fn fuse_multiply_adds(tape: &mut Tape) {
    let uses = count_uses(tape);
    for k in 0..tape.code.len() {
        let (Code::Op(Op::Add), &[a, b]) = (&tape.code[k].code, &tape.code[k].operands[..]) else { continue };
        let fused = [(a, b), (b, a)].into_iter().find_map(|(product, term)| {
            let Operand::Register(product) = product else { return None };
            let Instruction { code: Code::Op(Op::Multiply), operands, .. } = &tape.code[product] else { return None };
            (uses[product] == 1).then(|| vec![operands[0], operands[1], term])
        });
        if let Some(operands) = fused {
            tape.code[k] = Instruction { code: Code::Op(Op::MultiplyAdd), operands, result: k };
        }
    }
}

fn allocate_registers(tape: &mut Tape) {
    let mut uses = count_uses(tape);
    let mut assigned = vec![0; tape.code.len()];
    let mut free = Vec::new();
    tape.code.retain(|instruction| uses[instruction.result] > 0);
    for instruction in &mut tape.code {
        assigned[instruction.result] = free.pop().unwrap_or_else(|| {
            tape.registers += 1;
            tape.registers - 1
        });
        instruction.result = assigned[instruction.result];
        for operand in &mut instruction.operands {
            if let Operand::Register(value) = operand {
                uses[*value] -= 1;
                free.extend((uses[*value] == 0).then_some(assigned[*value]));
                *value = assigned[*value];
            }
        }
    }
    tape.outputs.iter_mut().for_each(|output| *output = assigned[*output]);
}
