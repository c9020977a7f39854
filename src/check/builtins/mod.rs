//! The built-in functions. Each is one row of a table, which names the method that checks a call of it.

mod data;
mod ids;
mod lists;
mod matrices;
mod measures;
mod network;
mod numbers;
pub mod random;
mod smoothing;
mod spikes;
mod theory;

pub use data::as_list;
pub use ids::help_with_ids;

use crate::base::{Op, Rare};
use crate::check::network::rules;
use crate::check::{Call, Checked, Checker, Element, Typed};
use crate::ir::{Function, Reduction, Similarity};

type BuiltIn = for<'a> fn(&mut Checker<'a, '_>, Call<'a, '_>) -> Checked<Typed<'a>>;

const BUILT_INS: &[(&str, BuiltIn)] = &[
    ("exp", |checker, call| checker.elementary(call, &[Op::Exp])),
    ("exp2", |checker, call| checker.elementary(call, &[Op::Exp2])),
    ("expm1", |checker, call| checker.elementary(call, &[Op::Expm1])),
    ("exprel", |checker, call| checker.elementary(call, &[Op::Exprel])),
    ("log", |checker, call| checker.elementary(call, &[Op::Log])),
    ("log1p", |checker, call| checker.elementary(call, &[Op::Log1p])),
    ("log2", |checker, call| checker.elementary(call, &[Op::Rare(Rare::Log2)])),
    ("log10", |checker, call| checker.elementary(call, &[Op::Rare(Rare::Log10)])),
    ("sin", |checker, call| checker.elementary(call, &[Op::Sin])),
    ("cos", |checker, call| checker.elementary(call, &[Op::Cos])),
    ("tan", |checker, call| checker.elementary(call, &[Op::Rare(Rare::Tan)])),
    ("asin", |checker, call| checker.elementary(call, &[Op::Rare(Rare::Asin)])),
    ("acos", |checker, call| checker.elementary(call, &[Op::Rare(Rare::Acos)])),
    ("atan", |checker, call| checker.elementary(call, &[Op::Rare(Rare::Atan)])),
    ("sinh", |checker, call| checker.elementary(call, &[Op::Rare(Rare::Sinh)])),
    ("cosh", |checker, call| checker.elementary(call, &[Op::Rare(Rare::Cosh)])),
    ("tanh", |checker, call| checker.elementary(call, &[Op::Tanh])),
    ("erf", |checker, call| checker.elementary(call, &[Op::Rare(Rare::Erf)])),
    ("floor", |checker, call| checker.elementary(call, &[Op::Floor])),
    ("round", |checker, call| checker.elementary(call, &[Op::Round])),
    ("ceil", |checker, call| checker.elementary(call, &[Op::Negate, Op::Floor, Op::Negate])),
    ("sum", |checker, call| checker.reduction(call, Reduction::Sum)),
    ("mean", |checker, call| checker.reduction(call, Reduction::Mean)),
    ("variance", |checker, call| checker.reduction(call, Reduction::Variance)),
    ("sd", |checker, call| checker.reduction(call, Reduction::Sd)),
    ("sem", |checker, call| checker.reduction(call, Reduction::Sem)),
    ("quantile", |checker, call| checker.quantile(call)),
    ("min", |checker, call| checker.extreme(call, Op::Min, Reduction::Min)),
    ("max", |checker, call| checker.extreme(call, Op::Max, Reduction::Max)),
    ("median", |checker, call| checker.reduction(call, Reduction::Median)),
    ("count", |checker, call| checker.reduction(call, Reduction::Count)),
    ("argmin", |checker, call| checker.reduction(call, Reduction::Argmin)),
    ("argmax", |checker, call| checker.reduction(call, Reduction::Argmax)),
    ("block", |checker, call| checker.block_between(call)),
    ("components", |checker, call| checker.components(call)),
    ("siblings", |checker, call| checker.siblings(call)),
    ("patterns", |checker, call| checker.patterns(call)),
    ("abs", |checker, call| checker.of_a_quantity(call)),
    ("sign", |checker, call| checker.of_a_quantity(call)),
    ("sqrt", |checker, call| checker.of_a_quantity(call)),
    ("clip", |checker, call| checker.clip(call)),
    ("atan2", |checker, call| checker.of_two_alike(call)),
    ("div", |checker, call| checker.of_two_alike(call)),
    ("mod", |checker, call| checker.of_two_alike(call)),
    ("linspace", |checker, call| checker.spaced(call, Function::Linspace)),
    ("logspace", |checker, call| checker.spaced(call, Function::Logspace)),
    ("size", |checker, call| checker.arguments(call, ["x"], []).and_then(|([x], [])| checker.size(&x, call))),
    ("first", |checker, call| checker.ordering(call)),
    ("unique", |checker, call| checker.ordering(call)),
    ("argsort", |checker, call| checker.ordering(call)),
    ("sort", |checker, call| checker.sort(call)),
    ("index_of", |checker, call| checker.search(call, Function::IndexOf)),
    ("contains", |checker, call| checker.search(call, Function::Contains)),
    ("transpose", |checker, call| checker.transpose(call)),
    ("concat", |checker, call| checker.concat(call)),
    ("flatten", |checker, call| checker.flatten(call)),
    ("diff", |checker, call| checker.running(call, Function::Diff)),
    ("cumsum", |checker, call| checker.running(call, Function::Cumsum)),
    ("corr", |checker, call| checker.similarity(call, Similarity::Correlation)),
    ("cosine", |checker, call| checker.similarity(call, Similarity::Cosine)),
    ("histogram", |checker, call| checker.histogram(call)),
    ("spectrum", |checker, call| checker.spectrum(call)),
    ("smooth", |checker, call| checker.smooth(call)),
    ("uniform", |checker, call| checker.uniform(call).and_then(|law| checker.draw(law, call.span))),
    ("normal", |checker, call| checker.normal(call).and_then(|law| checker.draw(law, call.span))),
    ("lognormal", |checker, call| checker.lognormal(call).and_then(|law| checker.draw(law, call.span))),
    ("exponential", |checker, call| checker.exponential(call).and_then(|law| checker.draw(law, call.span))),
    ("gamma", |checker, call| checker.gamma(call).and_then(|law| checker.draw(law, call.span))),
    ("bernoulli", |checker, call| checker.bernoulli(call).and_then(|law| checker.draw(law, call.span))),
    ("poisson", |checker, call| checker.poisson(call).and_then(|law| checker.draw(law, call.span))),
    ("integer", |checker, call| checker.integer_between(call)),
    ("choice", |checker, call| checker.choice(call)),
    ("rate", |checker, call| checker.measure(None, call)),
    ("spike_count", |checker, call| checker.measure(None, call)),
    ("cv", |checker, call| checker.measure(None, call)),
    ("intervals", |checker, call| checker.intervals(None, call)),
    ("correlogram", |checker, call| checker.correlogram(None, call)),
    ("weights", |checker, call| checker.weights(call)),
    ("sample", |checker, call| checker.within(|it| it.element = Element::None, |it| it.sample(call))),
    ("member", |checker, call| checker.membership(call)),
    ("table", |checker, call| checker.data_call(call)),
    ("matrix", |checker, call| checker.matrix_call(call)),
    ("tree", |checker, call| checker.tree(call)),
    ("morphology", |checker, call| checker.morphology(call)),
    ("theory", |checker, call| checker.theory_call(call)),
];

pub fn names() -> impl Iterator<Item = &'static str> {
    BUILT_INS.iter().map(|(name, _)| *name)
}

impl<'a> Checker<'a, '_> {
    /// `None` if there is no such function.
    pub fn built_in_call(&mut self, call: Call<'a, '_>) -> Option<Checked<Typed<'a>>> {
        let name = call.name;
        if rules::NAMES.contains(&name) {
            let help = format!("use it in a block, as `rule = {name}(...)`");
            return Some(self.fail(call.span, format!("`{name}` is a wiring rule"), "not a value", help));
        }
        BUILT_INS.iter().find(|(other, _)| *other == name).map(|(_, check)| check(self, call))
    }
}
