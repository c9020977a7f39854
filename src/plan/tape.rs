//! Tapes: formulas as straight-line code, which a back end runs for each neuron or synapse.
//!
//! Equal parts are computed once, parts that are the same for all elements are computed as scalars in double
//! precision, and registers are reused so that a kernel's working set stays in the first-level cache.

use std::any::Any;
use std::ops::Deref;
use std::sync::{Arc, OnceLock};

use rustc_hash::FxHashMap;

use super::{Published, tape_passes};
use crate::base::{Diagnostic, Key, Op, Result, Timed};
use crate::ir::{Formula, Head, IndexChecks, Law, Leaf, List, Miss, Reads, Superposition, look_up};

/// A program, and what each of its inputs is. `I` says what there is to read where the tape runs, so that whoever runs
/// it needs no case for anything else.
#[derive(Clone, Debug)]
pub struct Tape<I> {
    pub inputs: Vec<I>,
    program: Arc<TapeCode>,
}

/// Nothing can make or change one outside this module, so machine code that is compiled from it may rely on it.
#[derive(Debug, Default)]
pub struct TapeCode {
    /// Each refers only to those before it.
    pub scalars: Vec<Scalar>,
    /// The scalars' values, and the places of those that follow time and must be computed again.
    pub values: Vec<f64>,
    pub timed: Vec<usize>,
    pub code: Vec<Instruction>,
    /// The register of each result. A result never aliases an input, so it can be stored over one.
    pub outputs: Vec<usize>,
    pub registers: usize,
    /// Whether the elements' addresses are needed.
    pub draws: bool,
    /// Unless this is empty, the last outputs are the formulas of [`IndexChecks`], and these are their lists.
    lists: Vec<Arc<List>>,
    compiled: OnceLock<Box<dyn Any + Send + Sync>>,
}

impl<I> Default for Tape<I> {
    fn default() -> Self {
        Tape { inputs: Vec::new(), program: Arc::default() }
    }
}

impl<I> Deref for Tape<I> {
    type Target = TapeCode;
    #[inline]
    fn deref(&self) -> &TapeCode {
        &self.program
    }
}

/// Says which input a leaf of a formula is, or that there is no such thing to read.
pub type Inputs<'a, I> = &'a dyn Fn(Leaf) -> Option<I>;

/// The first scalars of every tape, which fused loops need: 0, 1 and the sign bit.
pub const GIVEN_SCALARS: [f64; 3] = [0.0, 1.0, -0.0];

/// It stands in for a random number that cannot matter.
pub const UNDRAWN: f64 = 0.5;

#[derive(Clone, Debug)]
pub enum Scalar {
    Constant(f64),
    Time,
    Op(Op, Vec<usize>),
    Lookup(Arc<[f64]>, usize),
    Published(Key, usize),
    /// With the places of the time and of the index.
    Superposition(Arc<Superposition>, [usize; 2]),
}

impl Scalar {
    pub fn value(&self, earlier: &[f64], time: f64, published: &Published) -> f64 {
        match self {
            Scalar::Constant(value) => *value,
            Scalar::Time => time,
            Scalar::Lookup(table, index) => look_up(table, earlier[*index]),
            Scalar::Published(key, index) => look_up(published.table(*key), earlier[*index]),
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
    /// These two may have a *guard* as their operand. Where that is 0, nothing is drawn, and the result is [`UNDRAWN`].
    Uniform(Key),
    Normal(Key),
    Poisson(Key),
    Common(Law, Key),
    Lookup(Arc<[f64]>),
    Published(Key),
    /// Its first operand is the time, which is a scalar.
    Superposition(Arc<Superposition>),
    /// Another tape, which runs in double precision and whose inputs are places among the operands.
    InDouble(Tape<usize>),
}

impl<I> Tape<I> {
    pub fn new(formulas: &[Formula], inputs: Inputs<I>) -> Result<Self> {
        Tape::checking(formulas, None, inputs)
    }

    /// A tape of formulas that are evaluated once. [`TapeCode::miss`] tells whether an index in them was out of range.
    pub fn checked(formulas: &[Formula], inputs: Inputs<I>) -> Result<Self> {
        let checks = IndexChecks::of(formulas, &|_| false);
        let all = formulas.iter().chain(checks.iter().flat_map(IndexChecks::formulas));
        Tape::checking(&Vec::from_iter(all.cloned()), checks.as_ref(), inputs)
    }

    /// The input that is the tape's only output, unchanged, if that is all it does.
    pub fn sole_input(&self) -> Option<&I> {
        matches!((&self.code[..], &self.outputs[..]), ([Instruction { code: Code::Copy, .. }], [_]))
            .then(|| self.inputs.first())?
    }

    /// The last of `formulas` are those of `checks`.
    pub fn checking(formulas: &[Formula], checks: Option<&IndexChecks>, inputs: Inputs<I>) -> Result<Self> {
        let (mut program, leaves) = compile(formulas)?;
        program.lists.extend(checks.iter().flat_map(|checks| &checks.look_ups).map(|(list, _)| list.clone()));
        let inputs = leaves.into_iter().map(|leaf| inputs(leaf).ok_or_else(|| unreadable(&leaf)));
        Ok(Tape { inputs: inputs.collect::<Result<_, _>>()?, program: Arc::new(program) })
    }
}

fn unreadable(what: &dyn std::fmt::Debug) -> Diagnostic {
    Diagnostic::error(format!("a formula reads something that it has no access to where it is evaluated ({what:?})"))
        .help("compute that part beforehand, as a parameter or in a `let`, and please report the experiment")
}

fn compile(formulas: &[Formula]) -> Result<(TapeCode, Vec<Leaf>)> {
    let mut builder = Builder::default();
    builder.tape.scalars.extend(GIVEN_SCALARS.map(Scalar::Constant));
    // Comparisons come last, where a fused loop can use a threshold without turning it into numbers.
    let mut order = Vec::from_iter(0..formulas.len());
    order.sort_by_key(|&k| matches!(formulas[k].head(), Head::Op(Op::Less | Op::LessOrEqual)));
    let mut results = vec![0; formulas.len()];
    for k in order {
        results[k] = builder.output(&formulas[k])?;
    }
    let mut tape = builder.tape;
    tape.draws = formulas.iter().any(|formula| formula.reads_any(Reads::RANDOM));
    tape.outputs = results;
    tape_passes::finish(&mut tape);
    // Formulas fold their constants, so whatever is not one follows time, or what is published as it passes.
    for (slot, scalar) in tape.scalars.iter().enumerate() {
        tape.values.push(scalar.value(&tape.values, f64::NAN, &Published::default()));
        if !matches!(scalar, Scalar::Constant(_)) {
            tape.timed.push(slot);
        }
    }
    Ok((tape, builder.leaves))
}

impl TapeCode {
    /// How many outputs come before those that check indices.
    pub fn results(&self) -> usize {
        if self.lists.is_empty() { self.outputs.len() } else { self.outputs.len() - self.lists.len() - 1 }
    }

    /// The lists whose indices its last outputs check.
    pub fn lists(&self) -> &[Arc<List>] {
        &self.lists
    }

    pub fn checks_indices(&self) -> bool {
        !self.lists.is_empty()
    }

    /// The index that an element's results needed and its list lacks, if any. `output` gives the element's outputs.
    pub fn miss(&self, output: impl Fn(usize) -> f64) -> Option<Miss> {
        let look_up = if self.checks_indices() { output(self.results()) as usize } else { 0 };
        Some(Miss::new(self.lists[look_up.checked_sub(1)?].clone(), output(self.results() + look_up)))
    }

    /// A place for the back end to keep what it compiles from the program. `None` if another kind of thing is there.
    #[inline]
    pub fn compiled<C: Any + Default + Send + Sync>(&self) -> Option<&C> {
        self.compiled.get_or_init(|| Box::new(C::default())).downcast_ref()
    }

    /// How many it does for each element.
    pub fn operations(&self) -> usize {
        self.code.iter().filter(|instruction| !matches!(instruction.code, Code::Copy)).count()
    }

    /// How many it does once for all elements, since they follow only time.
    pub fn operations_per_step(&self) -> usize {
        self.timed.iter().filter(|&&slot| !matches!(self.scalars[slot], Scalar::Time)).count()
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
    Published(Key),
}

/// While the tape is built, instruction `k` writes register `k`.
#[derive(Default)]
struct Builder {
    tape: TapeCode,
    leaves: Vec<Leaf>,
    by_part: FxHashMap<usize, Operand>,
    by_value: FxHashMap<(Identity, Vec<Operand>), Operand>,
}

impl Builder {
    fn output(&mut self, formula: &Formula) -> Result<usize> {
        Ok(match self.operand(formula)? {
            Operand::Register(register) => register,
            other => self.instruction(Code::Copy, vec![other]),
        })
    }

    fn operand(&mut self, formula: &Formula) -> Result<Operand> {
        if let Some(&operand) = self.by_part.get(&formula.identity()) {
            return Ok(operand);
        }
        let operands =
            formula.arguments().iter().map(|argument| self.operand(argument)).collect::<Result<Vec<_>, _>>()?;
        let operand = match (formula.head(), &operands[..]) {
            (Head::Op(Op::Select), [_, a, b]) if a == b => *a,
            (Head::Op(Op::AtStart), [a]) | (Head::Op(Op::Timed(Timed::Stored)), [a, _]) => *a,
            (Head::IndexInto(_), _) => operands[0],
            (Head::Constant(value), _) => self
                .once(Identity::Constant(value.to_bits()), operands, |this, _| this.scalar(Scalar::Constant(*value))),
            (Head::Leaf(leaf), _) => self.once(Identity::Leaf(*leaf), operands, |this, _| this.input(*leaf)),
            (Head::Op(op), _) => self.emit(Identity::Op(*op), Code::Op(*op), operands),
            (Head::Uniform(key), _) => self.emit(Identity::Draw(0, *key), Code::Uniform(*key), operands),
            (Head::Normal(key), _) => self.emit(Identity::Draw(1, *key), Code::Normal(*key), operands),
            (Head::Poisson(key), _) => self.emit(Identity::Draw(2, *key), Code::Poisson(*key), operands),
            (Head::Common(law, key), _) => {
                self.emit(Identity::Draw(3 + *law as u8, *key), Code::Common(*law, *key), operands)
            }
            (Head::Published(key), _) => self.emit(Identity::Published(*key), Code::Published(*key), operands),
            (Head::Lookup(table), _) => {
                self.emit(Identity::Table(table.as_ptr() as usize), Code::Lookup(table.clone()), operands)
            }
            (Head::Superposition(terms), _) => {
                self.emit(Identity::Table(Arc::as_ptr(terms) as usize), Code::Superposition(terms.clone()), operands)
            }
            (Head::InDouble(inner), _) => {
                let argument = |leaf| if let Leaf::Argument(k) = leaf { Some(k) } else { None };
                let code = Code::InDouble(Tape::new(std::slice::from_ref(inner), &argument)?);
                self.emit(Identity::InDouble(inner.fingerprint()), code, operands)
            }
            (head @ (Head::Capture(..) | Head::Remote(..) | Head::Reduce(_)), _) => return Err(unreadable(head)),
        };
        self.by_part.insert(formula.identity(), operand);
        Ok(operand)
    }

    /// Calls `make` unless the same has been computed from the same operands before.
    fn once(
        &mut self,
        identity: Identity,
        operands: Vec<Operand>,
        make: impl FnOnce(&mut Self, Vec<Operand>) -> Operand,
    ) -> Operand {
        let key = (identity, operands);
        if let Some(&operand) = self.by_value.get(&key) {
            return operand;
        }
        let operand = make(self, key.1.clone());
        self.by_value.insert(key, operand);
        operand
    }

    fn input(&mut self, leaf: Leaf) -> Operand {
        if leaf == Leaf::Time {
            return self.scalar(Scalar::Time);
        }
        self.leaves.push(leaf);
        Operand::Input(self.leaves.len() - 1)
    }

    /// What is computed from scalars alone is a scalar, unless it is random.
    fn emit(&mut self, identity: Identity, code: Code, operands: Vec<Operand>) -> Operand {
        let as_scalar = |operand: &Operand| if let Operand::Scalar(slot) = operand { Some(*slot) } else { None };
        self.once(identity, operands, |this, operands| {
            match (code, operands.iter().map(as_scalar).collect::<Option<Vec<_>>>()) {
                (Code::Op(op), Some(slots)) => this.scalar(Scalar::Op(op, slots)),
                (Code::Lookup(table), Some(slots)) => this.scalar(Scalar::Lookup(table, slots[0])),
                (Code::Published(key), Some(slots)) => this.scalar(Scalar::Published(key, slots[0])),
                (Code::Superposition(terms), Some(slots)) => {
                    this.scalar(Scalar::Superposition(terms, [slots[0], slots[1]]))
                }
                (code, _) => Operand::Register(this.instruction(code, operands)),
            }
        })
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
