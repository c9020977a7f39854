//! The kinds of line that each place in a file allows, with an example of each to show in a diagnostic.

use super::grammar::Rule;
use super::tokens::{Kind, Token};

/// A place in a file, by the lines that it holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Item,
    Member,
    Action,
    Statement,
    Field,
    /// A text that is one expression.
    Value,
}

pub struct Form {
    pub level: Level,
    /// Starts with the keyword.
    pub example: &'static str,
    /// What its braces hold.
    pub body: Option<Level>,
}

const fn form(level: Level, example: &'static str, body: Option<Level>) -> Form {
    Form { level, example, body }
}

use Level::{Action, Field, Item, Member, Statement, Value};

const FORMS: &[Form] = &[
    form(Item, "param tau = 10 ms", None),
    form(Item, "let total = 2 * n", None),
    form(Item, "use std.neurons` or `use \"network.exp\"", None),
    form(Item, "sweep x in [1, 2, 3]", None),
    form(Item, "settings { dt = 0.1 ms, seed = 1 }", Some(Field)),
    form(Item, "fn f(x, k = 2) = k * x", None),
    form(Item, "neuron Cell(drive: mV, tau = 10 ms) { ... }", Some(Member)),
    form(Item, "synapse Depressing(u0 = 0.6) { ... }", Some(Member)),
    form(Item, "plasticity Stdp(tau = 20 ms) { ... }", Some(Member)),
    form(Item, "stimulus Pulse(cells, amplitude) { ... }", Some(Action)),
    form(Item, "procedure train(trials) { ... }", Some(Statement)),
    form(Item, "population E = 100 of Cell(tau = 10 ms)", None),
    form(Item, "background Noise(count = 100, rate = 5 Hz)", None),
    form(Item, "connect E -> I as name { rule = all(), onto = v, w = 1 mV }", Some(Field)),
    form(Item, "record spikes of E` or `record voltage = E.v in mV averaged every 1 ms", None),
    form(Item, "protocol { run 1 s }", Some(Statement)),
    form(Item, "summary { plot results { x = a, y = b } }", Some(Statement)),
    form(Item, "for k in 0..8 { ... }", Some(Item)),
    form(Item, "if n > 0 { ... } else { ... }", Some(Item)),
    form(Statement, "run 1 s` or `run until mean(E.v) > 0 mV at most 1 s", None),
    form(Statement, "probe 1 s as baseline", None),
    form(Statement, "let before = weights(E -> E)", None),
    form(Statement, "set E.v = -60 mV` or `set (E -> E).w = 1 nS", None),
    form(Statement, "apply Pulse(E, 50 pA) lasting 100 ms", None),
    form(Statement, "remove Pulse", None),
    form(Statement, "fire E[0..10]` or `fire P { index = [0, 1], after = [1 ms, 4 ms] }", Some(Field)),
    form(Statement, "rewire E -> E { fraction = 0.25 }", Some(Field)),
    form(Statement, "grow E -> E { rule = random(p = 0.05) }", Some(Field)),
    form(Statement, "prune E -> E { fraction = 0.1 }", Some(Field)),
    form(Statement, "freeze E -> E", None),
    form(Statement, "thaw E -> E", None),
    form(Statement, "reset activity", None),
    form(Statement, "reseed 1", None),
    form(Statement, "checkpoint learned", None),
    form(Statement, "restore learned from \"results/learning\"", None),
    form(Statement, "for x in [1, 2, 3] { ... }", Some(Statement)),
    form(Statement, "branch x in [1, 2, 3] { ... }", Some(Statement)),
    form(Statement, "repeat 3 { ... }` or `repeat until x > 0 at most 10 { ... }", Some(Statement)),
    form(Statement, "if x > 0 { ... } else { ... }", Some(Statement)),
    form(Statement, "record spikes of E` or `record voltage = E.v in mV averaged every 1 ms", None),
    form(Statement, "report outcome { hz = mean(rate(E)) in Hz }", Some(Field)),
    form(Statement, "expect x > 0` or `expect x within 10 % of y", None),
    form(Statement, "plot results as name { x = a, y = b }", Some(Field)),
    form(Statement, "figure name { layout = [[raster], [rate]] }", Some(Field)),
    form(Member, "state v = -60 mV", None),
    form(Statement, "state guess = 2", None),
    form(Member, "shared state level = 0", None),
    form(Member, "output spill = y", None),
    form(Member, "event burst when c > 2 { ... }", Some(Action)),
    form(Member, "cable v through 100 ohm * cm", None),
    form(Member, "let i_leak = g * (e - v)", None),
    form(Member, "input i_gap: pA` or, for a plain number, `input x: 1", None),
    form(Member, "part dendrite = Patch(g = 1 nS)", None),
    form(Member, "noise xi` or `noise xi ito", None),
    form(Member, "spike when v > theta { v = v_reset }", Some(Action)),
    form(Member, "refractory 2 ms holding v` or `refractory while v > theta", None),
    form(Member, "method euler", None),
    form(Member, "every 1 s { ... }` or `every 1 s at start { ... }", Some(Action)),
    form(Member, "bound w in [0, w_max]", None),
    form(Member, "on pre { send w }` or `on pre after 2 ms { ... }", Some(Action)),
    form(Member, "send continuously w * (pre.v - post.v) to i_gap", None),
    form(Action, "send w` or `send w to g", None),
    form(Action, "let change = a * x", None),
    form(Action, "if x > 0 { ... } else { ... }", Some(Action)),
    form(Field, "let distance = abs(pre.x - post.x)", None),
];

impl Form {
    pub fn keyword(&self) -> &'static str {
        self.example.split(' ').next().unwrap_or(self.example)
    }

    /// The first form, of any place, that starts with `word`.
    pub fn anywhere(word: &str) -> Option<&'static Form> {
        FORMS.iter().find(|form| form.keyword() == word)
    }
}

impl Level {
    pub fn form(self, word: &str) -> Option<&'static Form> {
        FORMS.iter().find(|form| form.level == self && form.keyword() == word)
    }

    pub fn keywords(self) -> impl Iterator<Item = &'static str> {
        FORMS.iter().filter(move |form| form.level == self).map(Form::keyword)
    }

    /// The rule for one line.
    pub fn line_rule(self) -> Rule {
        match self {
            Item => Rule::item,
            Member => Rule::member,
            Action => Rule::action,
            Statement => Rule::statement,
            Field => Rule::entry,
            Value => Rule::lone_expression,
        }
    }

    /// The rule for braces and the lines in them.
    pub fn body_rule(self) -> Rule {
        match self {
            Item => Rule::items,
            Member => Rule::members,
            Action => Rule::actions,
            Statement => Rule::statements,
            Field | Value => Rule::block,
        }
    }

    pub fn place(self) -> &'static str {
        match self {
            Item => "at the top level of a file",
            Member => "directly inside a `neuron`, `synapse` or `plasticity` model",
            Action => "inside a handler, a reset or a stimulus",
            Statement => "inside `protocol { }`",
            Field => "inside a block of fields",
            Value => "in a value",
        }
    }

    /// An example of a line that starts with no keyword.
    pub fn plain_example(self) -> &'static str {
        match self {
            Item => "param tau = 10 ms",
            Member => "tau * dv/dt = rest - v",
            Action => "x = 0` or `x += 1",
            Statement => "run 1 s` or, to call a procedure, `train(10)",
            Field => "name = value",
            Value => "2 mV`, `[1, 2, 3]` or `\"text\"",
        }
    }
}

/// Whether the tokens start with a keyword followed by something that cannot follow a name in an expression.
pub fn starts_statement(tokens: &[Token]) -> bool {
    let [first, second, ..] = tokens else { return false };
    let opens_section = second.text == "{" && matches!(first.text, "protocol" | "summary" | "settings");
    first.is_name()
        && (second.is_name() || second.kind == Kind::Number || opens_section)
        && Form::anywhere(first.text).is_some()
}

/// Whether the tokens start a declaration that is not written inside braces.
pub fn starts_section(tokens: &[Token]) -> bool {
    let is_section = |word| Item.form(word).is_some() && Statement.form(word).is_none() && word != "connect";
    starts_statement(tokens) && is_section(tokens[0].text)
}
