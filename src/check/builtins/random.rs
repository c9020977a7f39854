//! Random calls. Each distribution is a formula of one uniform or normal number, so that a draw and a quantile are
//! the same code, and a draw costs the same wherever its bounds are.

use std::collections::HashMap;

use crate::base::{Diagnostic, Dim, Key, Op, Rare, Span, show_number};
use crate::check::{Call, Checked, Checker, Element, Quantity, Shape, Term, Type, Typed, all};
use crate::ir::{ExprKind, Formula, Function, Head, Law, Leaf, Reads, Requirement, Role, Side, VariableId};

/// A distribution in terms of its arguments, which stand in the formulas as variables.
pub struct Distribution<'a> {
    arguments: Vec<Typed<'a>>,
    quantity: Quantity,
    value: Formula,
    /// Each condition on the arguments, with the argument to blame, the complaint and the fix.
    conditions: Vec<(Formula, usize, &'static str, &'static str)>,
    quantile: Option<Typed<'a>>,
}

fn argument(k: usize) -> Formula {
    Formula::own(VariableId(k))
}

fn number(value: f64) -> Formula {
    Formula::constant(value)
}

fn uniform() -> Formula {
    Formula::new(Head::Uniform(Key::default()), Vec::new())
}

fn normal() -> Formula {
    Formula::new(Head::Normal(Key::default()), Vec::new())
}

fn at_most(a: &Formula, b: &Formula) -> Formula {
    Formula::apply(Op::LessOrEqual, [a, b])
}

fn below(a: &Formula, b: &Formula) -> Formula {
    Formula::apply(Op::Less, [a, b])
}

impl<'a> Distribution<'a> {
    fn new(arguments: Vec<Typed<'a>>, dim: Option<Dim>, value: Formula, quantile: Option<Typed<'a>>) -> Self {
        let quantity = Quantity::scalar(dim.unwrap_or(Dim::NONE));
        Distribution { arguments, quantity, value, conditions: Vec::new(), quantile }
    }

    fn needs(mut self, condition: Formula, blamed: usize, complaint: &'static str, fix: &'static str) -> Self {
        self.conditions.push((condition, blamed, complaint, fix));
        self
    }

    fn not_negative(self, blamed: usize, complaint: &'static str, fix: &'static str) -> Self {
        self.needs(at_most(&number(0.0), &argument(blamed)), blamed, complaint, fix)
    }
}

/// A normal number between two bounds, from a quantile. Redrawing would give the same law, but could take for ever.
fn truncated_normal(mean: &Formula, sd: &Formula, low: &Formula, high: &Formula) -> Formula {
    let (a, b, q) = ((low - mean) / sd, (high - mean) / sd, uniform());
    // Chances near 0 are held far more finely than chances near 1, so the interval is mirrored into the lower tail.
    let is_mirrored = below(&-&b, &a);
    let chance = |z: &Formula| Formula::apply(Op::Rare(Rare::NormalCdf), [z]);
    let (first, last) = (chance(&is_mirrored.select(&-&b, &a)), chance(&is_mirrored.select(&-&a, &b)));
    let z = Formula::apply(Op::Probit, [&(&first + is_mirrored.select(&(number(1.0) - &q), &q) * (last - &first))]);
    let drawn = mean + sd * is_mirrored.select(&number(-1.0), &number(1.0)) * z;
    // A chance that underflows, or an s.d. of 0, leaves all of the law at the bound nearest to the mean.
    below(&Formula::apply(Op::Abs, [&drawn]), &number(f64::INFINITY)).select(&drawn, mean).clip(low, high)
}

impl<'a> Checker<'a, '_> {
    pub(super) fn integer_between(&mut self, call: Call<'a, '_>) -> Checked<Typed<'a>> {
        let ([low, high], []) = self.arguments(call, ["lo", "hi"], [])?;
        self.integer(low, high).and_then(|law| self.draw(law, call.span))
    }

    fn shared_dim(&mut self, values: &[&Typed<'a>], call: Call<'a, '_>) -> Checked<Option<Dim>> {
        let leader =
            values.iter().find(|value| value.ty.innermost().is_some_and(|q| q.dim.is_some())).unwrap_or(&values[0]);
        let what = format!("the arguments of `{}`", call.name);
        Ok(all(values.iter().map(|value| self.same_dim(leader, value, &what)))?[0])
    }

    pub(super) fn uniform(&mut self, call: Call<'a, '_>) -> Checked<Distribution<'a>> {
        let (low, high, at) = match self.arguments(call, [], ["lo", "hi", "at"])?.1 {
            [None, None, at] => return Ok(Distribution::new(Vec::new(), None, uniform(), at)),
            [Some(low), Some(high), at] => (low, high, at),
            [low, ..] => return self.missing(call, if low.is_some() { "hi" } else { "lo" }),
        };
        let dim = self.shared_dim(&[&low, &high], call)?;
        let law = Distribution::new(vec![low, high], dim, argument(0) + (argument(1) - argument(0)) * uniform(), at);
        Ok(law.needs(at_most(&argument(0), &argument(1)), 1, "the upper end lies below the lower", "swap them"))
    }

    pub(super) fn normal(&mut self, call: Call<'a, '_>) -> Checked<Distribution<'a>> {
        let ([], [mean, sd, low, high, at]) = self.arguments(call, [], ["mean", "sd", "min", "max", "at"])?;
        let plain = |value: f64| Typed::constant(value, Dim::NONE, call.span);
        let (mean, sd) = match (mean, sd) {
            (None, None) => (plain(0.0), plain(1.0)),
            (Some(mean), Some(sd)) => (mean, sd),
            (mean, _) => return self.missing(call, if mean.is_some() { "sd" } else { "mean" }),
        };
        let dim = self.shared_dim(&[&mean, &sd].into_iter().chain(&low).chain(&high).collect::<Vec<_>>(), call)?;
        let [m, s, a, b] = [0, 1, 2, 3].map(argument);
        let value = if low.is_none() && high.is_none() { &m + &s * normal() } else { truncated_normal(&m, &s, &a, &b) };
        let (low, high) = (low.unwrap_or(plain(f64::NEG_INFINITY)), high.unwrap_or(plain(f64::INFINITY)));
        let law = Distribution::new(vec![mean, sd, low, high], dim, value, at);
        let law = law.not_negative(1, "a standard deviation cannot be negative", "use `abs(...)`");
        Ok(law.needs(below(&a, &b), 2, "`min` must lie below `max`", "swap them"))
    }

    pub(super) fn lognormal(&mut self, call: Call<'a, '_>) -> Checked<Distribution<'a>> {
        self.match_arguments(call, &["mean", "sd", "mean_square", "at"], 0)?;
        let ([mean], [sd, mean_square, at]) = self.arguments(call, ["mean"], ["sd", "mean_square", "at"])?;
        let (dim, m, x) = (self.quantity(&mean)?.declared_dim(), argument(0), argument(1));
        let (spread, excess, complaint, fix) = match (sd, mean_square) {
            (Some(sd), None) => {
                self.expect_dim(&sd, dim, "`sd`")?;
                let excess = &x / &m * Formula::apply(Op::Abs, [&(&x / &m)]);
                (sd, excess, "a standard deviation cannot be negative", "use `abs(...)`")
            }
            (None, Some(square)) => {
                let squared = self.bounded(dim.times(dim), call.span)?;
                self.expect_dim(&square, squared, "`mean_square`")?;
                let fix = "it is the mean of the squares: the variance plus the square of the mean";
                (square, &x / (&m * &m) - 1.0, "`mean_square` cannot be less than the square of `mean`", fix)
            }
            _ => {
                let help = "give one of them, as a moment of the result";
                return self.fail(call.span, "`lognormal` needs either `sd` or `mean_square`", "here", help);
            }
        };
        let variance = Formula::apply(Op::Log1p, [&Formula::apply(Op::Max, [&excess, &number(0.0)])]);
        let exponent =
            Formula::apply(Op::Sqrt, [&variance]) * normal() + (Formula::apply(Op::Log, [&m]) - &variance / 2.0);
        let law = Distribution::new(vec![mean, spread], Some(dim), Formula::apply(Op::Exp, [&exponent]), at);
        let negate = "for negative values, write `-lognormal(...)`";
        let law = law.needs(below(&number(0.0), &m), 0, "a log-normal mean must be positive", negate);
        Ok(law.needs(at_most(&number(-1e-12), &excess), 1, complaint, fix))
    }

    pub(super) fn exponential(&mut self, call: Call<'a, '_>) -> Checked<Distribution<'a>> {
        let ([mean], [at]) = self.arguments(call, ["mean"], ["at"])?;
        // A draw takes its tail from the small uniform numbers, which single precision resolves best.
        let (log, of) = if at.is_some() { (Op::Log1p, -&uniform()) } else { (Op::Log, uniform()) };
        let dim = self.quantity(&mean)?.dim;
        let law = Distribution::new(vec![mean], dim, -&argument(0) * Formula::apply(log, [&of]), at);
        Ok(law.not_negative(0, "this mean cannot be negative", "write `-exponential(...)`"))
    }

    pub(super) fn gamma(&mut self, call: Call<'a, '_>) -> Checked<Distribution<'a>> {
        let ([shape, scale], [at]) = self.arguments(call, ["shape", "scale"], ["at"])?;
        self.expect_dim(&shape, Dim::NONE, "`shape`")?;
        let dim = self.quantity(&scale)?.dim;
        let value = argument(1) * Formula::apply(Op::GammaQuantile, [&argument(0), &uniform()]);
        let law = Distribution::new(vec![shape, scale], dim, value, at);
        let fix = "the mean is `shape * scale`";
        let law = law.needs(below(&number(0.0), &argument(0)), 0, "`shape` must be positive", fix);
        Ok(law.not_negative(1, "`scale` cannot be negative", "write `-gamma(...)`"))
    }

    pub(super) fn bernoulli(&mut self, call: Call<'a, '_>) -> Checked<Distribution<'a>> {
        let ([p], []) = self.arguments(call, ["p"], [])?;
        self.probability(&p, "a probability")?;
        let mut law = Distribution::new(vec![p], None, below(&uniform(), &argument(0)), None);
        law.quantity = Quantity::BOOLEAN;
        let law = law.not_negative(0, "a probability cannot be negative", "keep it from 0 up with `max(p, 0)`");
        let fix =
            "a neuron spikes at most once in a step; a `background`, or `poisson(...)`, counts any number of events";
        Ok(law.needs(at_most(&argument(0), &number(1.0 + 1e-12)), 0, "a probability cannot exceed 1", fix))
    }

    pub(super) fn poisson(&mut self, call: Call<'a, '_>) -> Checked<Distribution<'a>> {
        let ([mean], []) = self.arguments(call, ["mean"], [])?;
        self.expect_dim(&mean, Dim::NONE, "a mean count")?;
        let law =
            Distribution::new(vec![mean], None, Formula::new(Head::Poisson(Key::default()), vec![argument(0)]), None);
        Ok(law.not_negative(0, "a mean count cannot be negative", "keep it from 0 up with `max(mean, 0)`"))
    }

    fn integer(&mut self, low: Typed<'a>, high: Typed<'a>) -> Checked<Distribution<'a>> {
        all([&low, &high].map(|end| self.expect_dim(end, Dim::NONE, "the end of a range")))?;
        let (a, b) = (argument(0), argument(1));
        let is_whole = |x: &Formula| Formula::apply(Op::Equal, [x, &Formula::apply(Op::Floor, [x])]);
        let law =
            Distribution::new(vec![low, high], None, &a + Formula::apply(Op::Floor, [&((&b - &a) * uniform())]), None);
        let law = law.needs(is_whole(&a) * is_whole(&b), 1, "`integer` needs whole numbers", "use `round(...)`");
        let fix = "the upper end is excluded, so it must lie above the lower";
        Ok(law.needs(below(&a, &b), 1, "there is nothing to draw from", fix))
    }

    pub(super) fn choice(&mut self, call: Call<'a, '_>) -> Checked<Typed<'a>> {
        let ([list], []) = self.arguments(call, ["list"], [])?;
        let Some(element) = list.ty.element() else {
            return self.wrong_type(&list, "a list", "write the choices in `[...]`");
        };
        let length = match &list.term {
            Term::Items(items) => Typed::constant(items.len() as f64, Dim::NONE, list.span),
            _ => self.apply(Function::Size, &[&list], Type::scalar(Dim::NONE), list.span)?,
        };
        let law = self.integer(Typed::constant(0.0, Dim::NONE, call.span), length)?;
        let index = self.draw(law, call.span)?;
        match (&index.term, &element) {
            (Term::Each(_), Type::Number(_)) => self.index_for_each(&list, &index, call.span),
            _ => self.apply(Function::Index, &[&list, &index], element, call.span),
        }
    }

    /// Checks a number that must lie between 0 and 1, as far as it is known.
    pub fn probability(&mut self, p: &Typed<'a>, what: &str) -> Checked<()> {
        self.expect_dim(p, Dim::NONE, what)?;
        let numbers = p.value().and_then(|value| value.as_slice().ok()).unwrap_or(&[]);
        let Some(&wrong) = numbers.iter().find(|p| !(0.0..=1.0).contains(*p)) else { return Ok(()) };
        let shown = show_number(wrong);
        let help = match wrong {
            1.0..=100.0 => {
                format!("if you mean {shown} percent, write `{shown} %` or `{}`", show_number(wrong / 100.0))
            }
            _ => "use a number from 0 to 1".to_string(),
        };
        let error =
            Diagnostic::error(format!("{what} must lie between 0 and 1")).label(p.span, format!("this is {shown}"));
        Err(self.report_if_taken(error.help(help)))
    }

    pub(super) fn draw(&mut self, mut law: Distribution<'a>, span: Span) -> Checked<Typed<'a>> {
        let key = if law.quantile.is_none() { self.next_draw(span)? } else { Key::default() };
        if let Some(quantile) = law.quantile.take() {
            self.probability(&quantile, "a quantile")?;
            let q = argument(law.arguments.len());
            law.arguments.push(quantile);
            law.value = law.value.rewrite(|part| match part.head() {
                Head::Uniform(_) => Some(q.clone()),
                Head::Normal(_) => Some(Formula::apply(Op::Probit, [&q])),
                _ => None,
            });
        }
        let mut guards = Vec::new();
        for &(ref condition, blamed, complaint, fix) in &law.conditions {
            let holds = self.expand(condition, &law.arguments, key, span)?;
            let otherwise = Diagnostic::error(complaint).label(law.arguments[blamed].span, "this one").help(fix);
            guards.extend(self.require(holds, otherwise)?);
        }
        let mut value = self.expand(&law.value, &law.arguments, key, span)?;
        for (holds, otherwise) in guards.into_iter().rev() {
            value = if matches!(holds.term, Term::Each(_)) || matches!(value.term, Term::Each(_)) {
                let nan = Typed::constant(f64::NAN, Dim::NONE, span);
                self.combine_unchecked(Op::Select, &[&holds, &value, &nan], law.quantity, span)?
            } else {
                let kind = ExprKind::Require(self.protocol_expr(&holds)?, self.protocol_expr(&value)?, otherwise);
                Typed::computed(kind, value.ty, span)
            };
        }
        let shape = self.quantity(&value)?.shape;
        Ok(Typed { ty: Type::Number(law.quantity.shaped(shape)), ..value.at(span) })
    }

    /// Checks a known condition now, and adds one on a model's variables to its requirements. Returns it if it must
    /// still be tested where the number is drawn.
    fn require(&mut self, holds: Typed<'a>, otherwise: Diagnostic) -> Checked<Option<(Typed<'a>, Diagnostic)>> {
        match (&holds.term, self.context.builder) {
            (Term::Known(value), _) if value.as_slice().is_ok_and(|all| all.contains(&0.0)) => {
                Err(self.report_if_taken(otherwise))
            }
            (Term::Known(_), _) => Ok(None),
            (Term::Each(formula), Some(builder))
                if self.context.is_live && !formula.reads_any(Reads::RANDOM | Reads::PRE | Reads::POST) =>
            {
                let is_neuron = matches!(self.context.element, Element::Neuron(..));
                let model = &mut self.builders[builder].model;
                // A neuron's state is watched too: an impossible chance in a threshold would otherwise go unnoticed.
                let is_state = |variable: &VariableId| model.variables[variable.0].role == Role::State;
                let is_watched = is_neuron && self.context.writes.is_empty();
                if is_watched || !formula.variables(Side::Own).iter().any(is_state) {
                    model.requirements.push(Requirement { holds: formula.clone(), otherwise: otherwise.clone() });
                }
                Ok((!is_watched).then_some((holds, otherwise)))
            }
            _ => Ok(Some((holds, otherwise))),
        }
    }

    /// A distribution's formula, with the call's arguments in place of its variables.
    fn expand(&mut self, formula: &Formula, arguments: &[Typed<'a>], key: Key, span: Span) -> Checked<Typed<'a>> {
        let mut done = HashMap::<usize, Checked<Typed<'a>>>::new();
        formula.walk(&mut |part| {
            let inputs: Checked<Vec<Typed>> =
                part.arguments().iter().map(|argument| done[&argument.identity()].clone()).collect();
            let value = inputs.and_then(|inputs| match part.head() {
                Head::Leaf(Leaf::Variable(_, k)) => Ok(arguments[k.0].clone()),
                Head::Op(op) => self.combine_unchecked(*op, &inputs.iter().collect::<Vec<_>>(), Quantity::PLAIN, span),
                Head::Uniform(_) => self.source(Law::Uniform, key, arguments, span),
                Head::Normal(_) => self.source(Law::Normal, key, arguments, span),
                Head::Poisson(_) => self.source(Law::Poisson, key, &inputs, span),
                _ => Ok(Typed::constant(part.as_constant().unwrap_or(f64::NAN), Dim::NONE, span)),
            });
            done.insert(part.identity(), value);
        });
        done[&formula.identity()].clone()
    }

    /// One random number for each neuron or synapse, or in the protocol for each entry of the lists among `like`.
    fn source(&mut self, law: Law, key: Key, like: &[Typed<'a>], span: Span) -> Checked<Typed<'a>> {
        if matches!(self.context.element, Element::None) {
            let shape = all(like.iter().map(|value| self.quantity(value)))?.iter().map(|quantity| quantity.shape).max();
            let like = all(like.iter().map(|value| self.protocol_expr(value)))?;
            let ty = Type::numbers(Dim::NONE, shape.unwrap_or(Shape::Scalar));
            return Ok(Typed::computed(ExprKind::Draw { law, key, like }, ty, span));
        }
        let formula = match law {
            Law::Uniform => Formula::new(Head::Uniform(key), Vec::new()),
            Law::Normal => Formula::new(Head::Normal(key), Vec::new()),
            Law::Poisson => Formula::new(Head::Poisson(key), vec![self.formula(&like[0])?]),
        };
        Ok(Typed::each(formula, Quantity::PLAIN, span))
    }
}
