//! Runs a tape over one tile of elements at a time.

use std::sync::Arc;

use super::columns::first_positive;
use super::draws::{self, GuardedDraws, PoissonSteps};
use super::simd::{Fused, Stage, WIDEST_VECTOR, vectorised};
use super::tiling::{LONGEST_TILE, TILE, ThresholdMask};
use crate::base::{Diagnostic, Key, Op, Real, Result, Visitor, elementary, random};
use crate::ir::{Formula, Miss, Superposition, look_up};
use crate::plan::tape::{Code, Instruction, Operand, Tape, TapeCode, UNDRAWN};
use crate::plan::{Index, Published, common_draw};

/// The spare elements keep registers from falling a whole page apart, where they would compete for cache sets. A fused
/// loop may keep a vector in them.
#[derive(Clone)]
#[repr(align(64))]
pub(super) struct Tile<T>(pub [T; LONGEST_TILE + 16]);

/// What a fused loop works on, besides its columns.
#[derive(Clone)]
pub(super) struct Bank<T> {
    pub registers: Vec<Tile<T>>,
    pub scalars: Vec<T>,
    pub hits: ThresholdMask,
}

impl<T> Default for Bank<T> {
    fn default() -> Self {
        Bank { registers: Vec::new(), scalars: Vec::new(), hits: [0; _] }
    }
}

#[derive(Clone, Default)]
pub struct Machine<T> {
    pub(super) bank: Bank<T>,
    /// False if no watched output of the tile that was last updated is above 0.
    pub may_be_unstable: bool,
    pub(super) gathered: Vec<Tile<T>>,
    /// For each column that a tile is stored in, the values that follow the tile.
    pub(super) following: Vec<[T; WIDEST_VECTOR]>,
    scalars: Vec<f64>,
    addresses: Vec<u64>,
    poisson: PoissonSteps,
    guarded: GuardedDraws<T>,
    time: f64,
    stream: Key,
    /// Runs the parts of a tape that need double precision.
    double: Option<Box<Machine<f64>>>,
    tables: Tables,
    pub published: Published,
}

/// The tables of the superpositions that kernels have needed in the present step, so that each is made once.
#[derive(Clone, Default)]
struct Tables {
    now: f64,
    /// Each with the time that it is for. A background is heard with a delay, so that need not be `now`.
    made: Vec<(Arc<Superposition>, f64, Vec<f64>)>,
}

impl Tables {
    #[inline(never)]
    fn get(&mut self, terms: &Arc<Superposition>, time: f64, now: f64) -> &[f64] {
        if std::mem::replace(&mut self.now, now) != now {
            self.made.clear();
        }
        let known = self.made.iter().position(|(other, then, _)| Arc::ptr_eq(other, terms) && *then == time);
        let place = known.unwrap_or_else(|| {
            self.made.push((terms.clone(), time, terms.at(time)));
            self.made.len() - 1
        });
        &self.made[place].2
    }
}

#[derive(Clone, Copy)]
enum Argument<'a, T> {
    One(T),
    Each(&'a [T]),
}

impl<T: Real> Machine<T> {
    /// Computes what all elements share. Call it before the tape's first tile in each step.
    #[inline]
    pub fn start(&mut self, tape: &TapeCode, time: f64, stream: Key) {
        (self.time, self.stream) = (time, stream);
        if self.bank.registers.len() < tape.registers {
            self.bank.registers.resize(tape.registers, Tile([T::zero(); LONGEST_TILE + 16]));
        }
        self.bank.scalars.clear();
        if tape.timed.is_empty() && !tape.draws {
            return self.bank.scalars.extend(tape.values.iter().map(|&value| T::narrow(value)));
        }
        self.scalars.clone_from(&tape.values);
        for &slot in &tape.timed {
            self.scalars[slot] = tape.scalars[slot].value(&self.scalars, time, &self.published);
        }
        self.bank.scalars.extend(self.scalars.iter().map(|&value| T::narrow(value)));
    }

    /// Gives the next tile's elements their addresses, if the tape draws random numbers.
    pub fn address(&mut self, tape: &TapeCode, addresses: impl Iterator<Item = u64>) {
        if tape.draws {
            self.addresses.clear();
            vectorised(
                #[inline(always)]
                || self.addresses.extend(addresses),
            );
        }
    }

    /// The same for neurons that follow each other from `first` on.
    #[inline]
    pub fn address_in_turn(&mut self, tape: &TapeCode, first: u32, length: usize) {
        if tape.draws {
            self.addresses.resize(length, 0);
            let addresses = &mut self.addresses[..];
            vectorised(
                #[inline(always)]
                move || {
                    let mut address = random::address(first.into());
                    for place in addresses {
                        *place = address;
                        address = address.wrapping_add(random::address(1));
                    }
                },
            );
        }
    }

    /// Runs on `length` elements, reading each input where it lies. A whole vector must be readable at its last element.
    pub fn run<'a>(&mut self, tape: &TapeCode, length: usize, input: &dyn Fn(usize) -> &'a [T]) {
        match Fused::of::<T>(tape, None) {
            Some(fused) => self.run_stages(tape, fused, fused.stages(), length, input),
            None => self.interpret(&tape.code, length, input),
        }
    }

    pub(super) fn run_stages<'a>(
        &mut self,
        tape: &TapeCode,
        fused: &Fused,
        stages: &[Stage],
        length: usize,
        input: &dyn Fn(usize) -> &'a [T],
    ) {
        for stage in stages {
            match stage {
                Stage::Loop(which) => fused.run(*which, length, input, &mut self.bank),
                Stage::Passes(code) => self.interpret(&tape.code[code.clone()], length, input),
                Stage::Epilogue(_) => unreachable!("an update runs its own epilogue"),
            }
        }
    }

    /// One pass over the tile for each instruction.
    #[inline(never)]
    fn interpret<'a>(&mut self, code: &[Instruction], length: usize, input: &dyn Fn(usize) -> &'a [T]) {
        vectorised(
            #[inline(always)]
            || {
                for instruction in code {
                    self.execute(instruction, length, input);
                }
            },
        );
    }

    /// Runs on `length` elements whose inputs `gather` must first collect.
    pub fn run_gathered<I: Copy>(&mut self, tape: &Tape<I>, length: usize, mut gather: impl FnMut(I, &mut [T])) {
        self.run_mixed(tape, length, &|_| None, &mut |leaf, tile| gather(leaf, &mut tile[..length]));
    }

    /// Reads the inputs that lie `in_place` there. `gather` collects the others, and may write past `length`.
    pub fn run_mixed<'a, I: Copy>(
        &mut self,
        tape: &Tape<I>,
        length: usize,
        in_place: &dyn Fn(I) -> Option<&'a [T]>,
        gather: &mut dyn FnMut(I, &mut [T]),
    ) {
        let gathered = self.gather(tape, &|leaf| in_place(leaf).is_none(), gather);
        self.run(tape, length, &|k| in_place(tape.inputs[k]).unwrap_or(&gathered[k].0));
        self.gathered = gathered;
    }

    /// Lends a tile for each input, in which `gather` has collected those that are `wanted`.
    #[inline]
    pub(super) fn gather<I: Copy>(
        &mut self,
        tape: &Tape<I>,
        wanted: &impl Fn(I) -> bool,
        gather: &mut dyn FnMut(I, &mut [T]),
    ) -> Vec<Tile<T>> {
        let mut gathered = std::mem::take(&mut self.gathered);
        if gathered.len() < tape.inputs.len() {
            gathered.resize(tape.inputs.len(), Tile([T::zero(); LONGEST_TILE + 16]));
        }
        for (leaf, tile) in tape.inputs.iter().zip(&mut gathered).filter(|(leaf, _)| wanted(**leaf)) {
            gather(*leaf, &mut tile.0);
        }
        gathered
    }

    #[inline]
    pub fn output(&self, tape: &TapeCode, output: usize, length: usize) -> &[T] {
        &self.bank.registers[tape.outputs[output]].0[..length]
    }

    /// An output with the spare elements after it.
    #[inline]
    pub fn padded_output(&self, tape: &TapeCode, output: usize) -> &[T] {
        &self.bank.registers[tape.outputs[output]].0
    }

    /// The elements just run whose results needed an index that its list lacks.
    pub fn misses(&self, tape: &TapeCode, length: usize) -> impl Iterator<Item = (usize, Miss)> {
        let culprits = if tape.checks_indices() { self.output(tape, tape.results(), length) } else { &[] };
        (first_positive(culprits).unwrap_or(culprits.len())..culprits.len()).filter_map(move |element| {
            Some((element, tape.miss(|output| self.output(tape, output, length)[element].widen())?))
        })
    }

    /// The first of the [`Machine::misses`].
    pub fn miss(&self, tape: &TapeCode, length: usize) -> Option<(usize, Miss)> {
        self.misses(tape, length).next()
    }

    #[inline(never)]
    fn run_in_double<'a>(
        &mut self,
        inner: &Tape<usize>,
        step: &Instruction,
        length: usize,
        input: &dyn Fn(usize) -> &'a [T],
    ) {
        let (double, registers) = (self.double.get_or_insert_default(), &mut self.bank.registers);
        double.start(inner, self.time, self.stream);
        double.run_gathered(inner, length, |k, values| {
            let column = match step.operands[k] {
                Operand::Scalar(slot) => return values.fill(self.bank.scalars[slot].widen()),
                Operand::Input(k) => input(k),
                Operand::Register(k) => &registers[k].0,
            };
            for (value, argument) in values.iter_mut().zip(column) {
                *value = argument.widen();
            }
        });
        for (result, &value) in registers[step.result].0.iter_mut().zip(double.output(inner, 0, length)) {
            *result = T::narrow(value);
        }
    }

    #[inline(always)]
    fn execute<'a>(&mut self, instruction: &Instruction, length: usize, input: &dyn Fn(usize) -> &'a [T]) {
        let (below, rest) = self.bank.registers.split_at_mut(instruction.result);
        let (result, above) = rest.split_at_mut(1);
        let result = &mut result[0].0[..length];
        let mut arguments = [Argument::One(T::zero()); 3];
        for (argument, operand) in arguments.iter_mut().zip(&instruction.operands) {
            *argument = match *operand {
                Operand::Scalar(slot) => Argument::One(self.bank.scalars[slot]),
                Operand::Input(k) => Argument::Each(input(k)),
                Operand::Register(k) if k < below.len() => Argument::Each(&below[k].0),
                Operand::Register(k) => Argument::Each(&above[k - below.len() - 1].0),
            };
        }
        let pass = Pass { result, arguments };
        match (&instruction.code, instruction.operands.first()) {
            (Code::Op(Op::Probit), _) if let Argument::Each(quantiles) = pass.arguments[0] => {
                draws::probits(pass.result, &quantiles[..length])
            }
            (Code::Op(op @ (Op::Exp | Op::Exprel | Op::Tanh)), _)
                if let Argument::Each(values) = pass.arguments[0]
                    && size_of::<T>() == size_of::<f64>() =>
            {
                let (results, values) = (bytemuck::cast_slice_mut(pass.result), bytemuck::cast_slice(values));
                match op {
                    Op::Exp => elementary::exp_each(results, values),
                    Op::Exprel => elementary::exprel_each(results, values),
                    _ => elementary::tanh_each(results, values),
                }
            }
            (Code::Op(op), _) => op.visit(pass),
            (Code::InDouble(inner), _) => self.run_in_double(inner, instruction, length, input),
            (Code::Copy, _) => pass.unary(|x| x),
            (Code::Lookup(table), _) => pass.unary(|index| T::narrow(look_up(table, index.widen()))),
            (Code::Published(key), _) => {
                let table = self.published.table(*key);
                pass.unary(|index| T::narrow(look_up(table, index.widen())));
            }
            (Code::Common(law, key), _) => {
                // A mean that is read from shared state is the same in all elements.
                let mean = match pass.arguments[0] {
                    Argument::One(mean) => mean,
                    Argument::Each(means) => means[0],
                };
                pass.result.fill(common_draw(*law, self.stream.and(*key), mean));
            }
            (Code::Superposition(terms), time) => {
                let time = if let Some(&Operand::Scalar(slot)) = time { self.scalars[slot] } else { self.time };
                let table = self.tables.get(terms, time, self.time);
                pass.binary(|_, index| T::narrow(look_up(table, index.widen())));
            }
            (Code::Uniform(_) | Code::Normal(_), Some(_)) if matches!(pass.arguments[0], Argument::One(it) if !it.holds()) => {
                pass.result.fill(T::narrow(UNDRAWN))
            }
            (code @ (Code::Uniform(key) | Code::Normal(key)), _) if let Argument::Each(guards) = pass.arguments[0] => {
                let (is_normal, key) = (matches!(code, Code::Normal(_)), self.stream.and(*key));
                self.guarded.draw(pass.result, (is_normal, key), &self.addresses, &guards[..length]);
            }
            (Code::Uniform(key), _) => draws::uniform(pass.result, self.stream.and(*key), &self.addresses),
            (Code::Normal(key), _) => draws::normal(pass.result, self.stream.and(*key), &self.addresses),
            (Code::Poisson(key), Some(&Operand::Scalar(mean))) => {
                self.poisson.draw(pass.result, self.stream.and(*key), &self.addresses, self.scalars[mean]);
            }
            (Code::Poisson(key), _) => {
                if let Argument::Each(means) = pass.arguments[0] {
                    draws::poisson_each(pass.result, self.stream.and(*key), &self.addresses, means);
                }
            }
        }
    }
}

/// One instruction's loop over a tile, compiled for each mix of scalar and vector arguments.
struct Pass<'a, T> {
    result: &'a mut [T],
    arguments: [Argument<'a, T>; 3],
}

/// Runs `$body` with `$name` bound to an iterator over the argument.
macro_rules! elements {
    ($name:ident = $argument:expr, $length:expr, $body:expr) => {
        match $argument {
            Argument::One(value) => {
                let $name = (0..$length).map(move |_| value);
                $body
            }
            Argument::Each(values) => {
                let $name = values[..$length].iter().copied();
                $body
            }
        }
    };
}

impl<T: Real> Visitor<T> for Pass<'_, T> {
    type Output = ();

    #[inline(always)]
    fn unary(self, function: impl Fn(T) -> T) {
        match self.arguments[0] {
            Argument::One(x) => self.result.fill(function(x)),
            Argument::Each(values) => {
                for (result, &x) in self.result.iter_mut().zip(values) {
                    *result = function(x);
                }
            }
        }
    }

    #[inline(always)]
    fn binary(self, function: impl Fn(T, T) -> T) {
        let ([a, b, _], n) = (self.arguments, self.result.len());
        elements!(
            a = a,
            n,
            elements!(b = b, n, {
                for ((result, a), b) in self.result.iter_mut().zip(a).zip(b) {
                    *result = function(a, b);
                }
            })
        );
    }

    #[inline(always)]
    fn ternary(self, function: impl Fn(T, T, T) -> T) {
        let ([a, b, c], n) = (self.arguments, self.result.len());
        elements!(
            a = a,
            n,
            elements!(
                b = b,
                n,
                elements!(c = c, n, {
                    for (((result, a), b), c) in self.result.iter_mut().zip(a).zip(b).zip(c) {
                        *result = function(a, b, c);
                    }
                })
            )
        );
    }
}

/// A formula of a neuron's index, time and chance, for each of the given neurons, in double precision. The error is
/// from `explain` if one of them needs an index that its list lacks.
pub fn evaluate_neurons(
    formula: &Formula,
    neurons: &[u32],
    (time, stream): (f64, Key),
    explain: impl FnOnce(u32, Miss) -> Diagnostic,
) -> Result<Vec<f64>> {
    match run_on_neurons(&Tape::checked(std::slice::from_ref(formula), &Index::of)?, neurons, time, stream) {
        (values, None) => Ok(values),
        (_, Some((neuron, miss))) => Err(explain(neuron, miss)),
    }
}

/// A tape's first output for each of the given neurons, and its first miss.
pub fn run_on_neurons(tape: &Tape<Index>, neurons: &[u32], time: f64, stream: Key) -> (Vec<f64>, Option<(u32, Miss)>) {
    let (mut machine, mut values, mut first) = (Machine::<f64>::default(), Vec::with_capacity(neurons.len()), None);
    machine.start(tape, time, stream);
    for tile in neurons.chunks(TILE) {
        machine.address(tape, tile.iter().map(|&index| random::address(index.into())));
        machine.run_gathered(tape, tile.len(), |Index, column| {
            column.iter_mut().zip(tile).for_each(|(x, &k)| *x = k.into())
        });
        values.extend_from_slice(machine.output(tape, 0, tile.len()));
        first = first.or_else(|| machine.miss(tape, tile.len()).map(|(k, miss)| (tile[k], miss)));
    }
    (values, first)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::cpu::kernel::InstructionSet;
    use crate::base::Rare;
    use crate::ir::{Head, Leaf, Side};

    fn assert_matches_plain_evaluator(formula: &Formula) {
        for length in [1, 7, 8, if matches!(formula.head(), Head::Poisson(_)) { 40_000 } else { 1025 }] {
            let stream = Key::of("stream");
            let tape = Tape::new(std::slice::from_ref(formula), &Index::of).unwrap();
            let (values, _) = run_on_neurons(&tape, &Vec::from_iter(0..length), 2.5, stream);
            for (index, value) in values.into_iter().enumerate() {
                let leaf = |leaf| if leaf == Leaf::Time { 2.5 } else { index as f64 };
                let expected = formula.evaluate(&leaf, stream, random::address(index as u64));
                let same = value.to_bits() == expected.to_bits() || (value.is_nan() && expected.is_nan());
                assert!(same, "{:?} at {index}: {value} against {expected}", formula.head());
            }
        }
    }

    #[test]
    fn every_operation_matches_the_plain_evaluator() {
        use Op::*;
        let index = Formula::leaf(Leaf::Index(Side::Own));
        // Passes through negative numbers, 0 and a NaN.
        let x = &((&index - 5.0) * 0.37 * ((&index - 3.0) / (&index - 3.0)));
        let (y, time) = (&Formula::new(Head::Normal(Key::of("y")), Vec::new()), &Formula::leaf(Leaf::Time));
        let unary =
            [Negate, Not, Abs, Sign, Floor, Round, Sqrt, Exp, Exp2, Expm1, Exprel, Log, Log1p, Sin, Cos, Tanh, Probit];
        for op in unary.into_iter().chain([Rare(self::Rare::Erf)]) {
            assert_matches_plain_evaluator(&Formula::apply(op, [x]));
        }
        for op in [Add, Subtract, Multiply, Divide, Power, Min, Max, Atan2, Less, LessOrEqual, Equal, NotEqual, And, Or]
        {
            for arguments in [[x, y], [x, time], [time, y]] {
                assert_matches_plain_evaluator(&Formula::apply(op, arguments));
            }
        }
        for [a, b, c] in [[x, y, x], [time, y, x], [x, time, y], [x, y, time], [x, time, time]] {
            assert_matches_plain_evaluator(&(a * b + c));
            assert_matches_plain_evaluator(&a.select(b, c));
        }
    }

    #[test]
    fn draws_that_cannot_matter_are_left_out_without_a_trace() {
        let (index, time) = (&Formula::leaf(Leaf::Index(Side::Own)), &Formula::leaf(Leaf::Time));
        let [coin, noise] =
            [Head::Uniform(Key::of("coin")), Head::Normal(Key::of("noise"))].map(|it| Formula::new(it, Vec::new()));
        let below = |value: &Formula, limit: f64| Formula::apply(Op::Less, [value, &Formula::constant(limit)]);
        let scattered = Formula::apply(Op::Sin, [index]);
        let guards =
            [below(&scattered, -0.9), below(&scattered, 0.9), below(index, 3.0), below(time, 1.0), below(time, 3.0)];
        for guard in guards.map(|it| it * 0.4) {
            for formula in [Formula::apply(Op::Less, [&coin, &guard]), &noise * &guard + 1.0] {
                let tape = Tape::new(std::slice::from_ref(&formula), &Index::of).unwrap();
                let is_guarded =
                    |it: &Instruction| matches!(it.code, Code::Uniform(_) | Code::Normal(_)) && it.operands.len() == 1;
                assert!(tape.code.iter().any(is_guarded));
                assert_matches_plain_evaluator(&formula);
            }
            assert_matches_plain_evaluator(&(&guard * &noise + &noise));
        }
    }

    /// Many values that are all needed at the end do not fit the processor's registers.
    fn crowded_formulas() -> Vec<Formula> {
        use Op::*;
        let input = |k: usize| Formula::own(crate::ir::VariableId(k % 40));
        let unary = [Negate, Not, Abs, Floor, Sqrt, Exp, Exp2, Sign];
        let binary = [Add, Subtract, Multiply, Divide, Min, Max, Less, LessOrEqual, Equal, NotEqual, And, Or];
        let mut values = vec![input(0), Formula::constant(0.5), Formula::leaf(Leaf::Time)];
        values.extend(unary.map(|op| Formula::apply(op, [&input(1)])));
        for k in 0..300 {
            let pick = |salt: u64| {
                let place = Key::of("operand").with(salt).bits(random::address(k as u64)) as usize;
                if place.is_multiple_of(2) { input(place / 2) } else { values[place / 2 % values.len()].clone() }
            };
            let [a, b, c] = [0, 1, 2].map(pick);
            values.push(match k % 5 {
                0 => Formula::apply(unary[k / 5 % unary.len()], [&a]),
                1 => a.select(&b, &c),
                2 => a * b + c,
                _ => Formula::apply(binary[k % binary.len()], [&a, &b]),
            });
        }
        values
    }

    fn fused_loops_agree_with_passes<T: Real>(set: InstructionSet, formulas: &[Formula]) {
        let tape = Tape::new(formulas, &Some).unwrap();
        let Some(fused) = Fused::new::<T>(&tape, None, set) else {
            return assert_eq!(set, InstructionSet::available()[0]);
        };
        let special =
            [0.0, -0.0, 1.0, -1.5, f64::NAN, f64::INFINITY, 1e-310, -720.0, 709.7, 88.7, -87.4, 1024.0, -1022.5];
        let number = |k: usize| {
            let bits = Key::of("input").bits(random::address(k as u64));
            T::narrow(special.get(bits as usize % 40).copied().unwrap_or_else(|| random::normal(bits)))
        };
        let mut numbers: Vec<T> = (0..301 * (tape.inputs.len() + 2)).map(number).collect();
        // The first two inputs start with every pair of special numbers.
        for k in 0..special.len().pow(2) {
            numbers[k] = T::narrow(special[k % special.len()]);
            numbers[k + 301] = T::narrow(special[k / special.len()]);
        }
        for length in [1, 17, 300] {
            let [mut passes, mut loops] = [0, 1].map(|_| Machine::<T>::default());
            passes.start(&tape, 2.5, Key::default());
            passes.interpret(&tape.code, length, &|k| &numbers[k * 301..]);
            loops.start(&tape, 2.5, Key::default());
            loops.run_stages(&tape, &fused, fused.stages(), length, &|k| &numbers[k * 301..]);
            for output in 0..formulas.len() {
                for (a, b) in passes.output(&tape, output, length).iter().zip(loops.output(&tape, output, length)) {
                    assert!(
                        a.bits() == b.bits() || (a.is_nan() && b.is_nan()),
                        "{set:?}, output {output}: {a:?}, {b:?}"
                    );
                }
            }
        }
    }

    #[test]
    fn fused_loops_give_the_bits_of_separate_passes() {
        let formulas = crowded_formulas();
        for set in InstructionSet::available() {
            for outputs in [&formulas[..], &formulas[250..], &formulas[295..], &formulas[..12]] {
                fused_loops_agree_with_passes::<f32>(set, outputs);
                fused_loops_agree_with_passes::<f64>(set, outputs);
            }
        }
    }

    #[test]
    fn each_fused_operation_treats_special_numbers_as_its_pass_does() {
        use Op::*;
        let [a, b] = &[0, 1].map(|k| Formula::own(crate::ir::VariableId(k)));
        let binary = [Add, Subtract, Multiply, Divide, Min, Max, Less, LessOrEqual, Equal, NotEqual, And, Or];
        let mut formulas = Vec::from(binary.map(|op| Formula::apply(op, [a, b])));
        formulas.extend([Negate, Not, Abs, Floor, Sqrt, Exp, Exp2].map(|op| Formula::apply(op, [b])));
        formulas.push(a.select(b, a));
        for set in InstructionSet::available() {
            for formula in formulas.chunks(1) {
                fused_loops_agree_with_passes::<f32>(set, formula);
                fused_loops_agree_with_passes::<f64>(set, formula);
            }
        }
    }

    #[test]
    fn poisson_counts_match_the_plain_evaluator() {
        let varied = Formula::leaf(Leaf::Index(Side::Own)) * 0.05;
        for mean in [0.001, 2.5, 30.0, 31.0, -1.0]
            .map(Formula::constant)
            .into_iter()
            .chain([Formula::apply(Op::Min, [&varied, &Formula::constant(50.0)])])
        {
            assert_matches_plain_evaluator(&Formula::new(Head::Poisson(Key::of("count")), vec![mean]));
        }
    }
}
