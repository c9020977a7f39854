//! The syntax tree: what a file says, with spans, before any name or unit is looked up.
//!
//! Text that did not parse stays in the tree as a `Broken` node, so that the checker can go on
//! without reporting the consequences of a mistake that has been reported already.

use crate::base::Span;

#[derive(Clone, Debug, Default)]
pub struct File {
    /// The `##` lines that open the file, without their marks.
    pub description: String,
    pub items: Vec<Item>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Name {
    pub text: String,
    pub span: Span,
}

/// The remains of a statement with a syntax error.
#[derive(Clone, Debug, Default)]
pub struct Broken {
    /// Every word in it. Any of them may be a name that it meant to declare.
    pub words: Vec<String>,
}

#[derive(Clone, Debug)]
pub struct Item {
    pub kind: ItemKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum ItemKind {
    /// `use std.neurons`, holding `neurons`.
    UseStandard(Name),
    /// `use "network.exp"`, holding the path.
    UseFile(Name),
    Param(Binding),
    Let(Binding),
    /// `sweep x in LIST`
    Sweep(Binding),
    Settings(Block),
    Function(Definition<Expr>),
    Model(ModelKind, Definition<Vec<Member>>),
    Stimulus(Definition<Vec<Action>>),
    Procedure(Definition<Vec<Statement>>),
    Population(Population),
    /// `background NAME(arguments)`
    Background(Name, Vec<Argument>),
    Connect(Connect),
    Record(Record),
    Protocol(Vec<Statement>),
    Summary(Vec<Statement>),
    For(Loop<Item>),
    If(Conditional<Item>),
    Broken(Broken),
}

/// `name = value`, or `name in value`.
#[derive(Clone, Debug)]
pub struct Binding {
    pub name: Name,
    pub value: Expr,
}

/// `NAME(parameters) body`. The parentheses may be left out when they are empty, except for a function.
#[derive(Clone, Debug)]
pub struct Definition<Body> {
    pub name: Name,
    pub parameters: Vec<Parameter>,
    pub body: Body,
}

/// `name`, `name: unit`, `name = default` or `name: unit = default`.
#[derive(Clone, Debug)]
pub struct Parameter {
    pub name: Name,
    pub unit: Option<Expr>,
    pub default: Option<Expr>,
}

#[derive(Clone, Debug)]
pub struct Loop<T> {
    pub variable: Name,
    pub list: Expr,
    pub body: Vec<T>,
}

/// `else if` is an `otherwise` that holds one conditional.
#[derive(Clone, Debug)]
pub struct Conditional<T> {
    pub condition: Expr,
    pub then: Vec<T>,
    pub otherwise: Vec<T>,
}

/// `population NAME = size of model`
#[derive(Clone, Debug)]
pub struct Population {
    pub name: Name,
    pub size: Expr,
    pub model: Expr,
}

/// `connect source -> target [as name] { block }`
#[derive(Clone, Debug)]
pub struct Connect {
    pub source: Expr,
    pub target: Expr,
    pub name: Option<Name>,
    pub block: Block,
}

/// `{ let a = ..., name = value [in unit], ... }`
#[derive(Clone, Debug, Default)]
pub struct Block {
    pub lets: Vec<Binding>,
    pub fields: Vec<Field>,
    pub broken: Vec<Broken>,
}

#[derive(Clone, Debug)]
pub struct Field {
    pub name: Name,
    pub value: Expr,
    pub unit: Option<Expr>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ModelKind {
    Neuron,
    Synapse,
    Plasticity,
}

impl ModelKind {
    pub fn keyword(self) -> &'static str {
        match self {
            ModelKind::Neuron => "neuron",
            ModelKind::Synapse => "synapse",
            ModelKind::Plasticity => "plasticity",
        }
    }
}

/// One line of a model.
#[derive(Clone, Debug)]
pub struct Member {
    pub kind: MemberKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum MemberKind {
    State(Binding),
    SharedState(Binding),
    Let(Binding),
    /// `input name: unit`, with the unit as the value.
    Input(Binding),
    Output(Binding),
    /// `part name = Model(arguments)`
    Part(Binding),
    /// `noise name [calculus]`
    Noise(Name, Option<Name>),
    Equation(Equation),
    /// `spike when condition [{ reset }]`
    Spike(Expr, Vec<Action>),
    /// `event name when condition [{ actions }]`
    Event(Name, Expr, Vec<Action>),
    Refractory(Refractory),
    /// `cable variable through resistivity`
    Cable(Expr, Expr),
    Method(Name),
    Every(Every),
    /// `bound name in [low, high]`
    Bound(Name, Expr, Expr),
    On(Handler),
    /// `send continuously amount [to variable]`
    SendContinuously(Send),
    Broken(Broken),
}

/// `every period [at start] { actions }`
#[derive(Clone, Debug)]
pub struct Every {
    pub period: Expr,
    pub is_at_start: bool,
    pub actions: Vec<Action>,
}

/// `on event [after wait] { actions }`
#[derive(Clone, Debug)]
pub struct Handler {
    pub event: Name,
    pub wait: Option<Expr>,
    pub actions: Vec<Action>,
}

/// `[factor *] dX/dt = right`, with `X` as the variable.
#[derive(Clone, Debug)]
pub struct Equation {
    pub variable: Name,
    pub factor: Option<Expr>,
    pub left: Span,
    pub right: Expr,
}

/// `refractory T [holding a, b]` or `refractory while COND [holding a, b]`
#[derive(Clone, Debug)]
pub struct Refractory {
    pub by_condition: bool,
    pub extent: Expr,
    pub holding: Vec<Expr>,
}

#[derive(Clone, Debug)]
pub struct Send {
    pub amount: Expr,
    pub to: Option<Expr>,
}

/// A statement of a reset, a handler, an `every` block or a stimulus.
#[derive(Clone, Debug)]
pub struct Action {
    pub kind: ActionKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum ActionKind {
    Let(Binding),
    Assign(Assignment),
    Send(Send),
    If(Conditional<Action>),
    Broken(Broken),
}

/// `target = value`, or with an operator `target += value`, `-=`, `*=`, `/=`.
#[derive(Clone, Debug)]
pub struct Assignment {
    pub target: Expr,
    pub operator: Option<BinaryOp>,
    pub value: Expr,
}

/// A statement of a protocol, a procedure or a summary. Statements joined by `then` simply follow each other.
#[derive(Clone, Debug)]
pub struct Statement {
    pub kind: StatementKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum StatementKind {
    Let(Binding),
    State(Binding),
    Run(Expr),
    /// `run until condition at most limit`
    RunUntil(Expr, Expr),
    /// `probe [duration] [as name]`
    Probe(Option<Expr>, Option<Name>),
    Set(Assignment),
    /// `apply stimulus [lasting duration]`
    Apply(Expr, Option<Expr>),
    Remove(Name),
    /// `fire group [{ pattern }]`
    Fire(Expr, Option<Block>),
    /// A `rewire` without braces has an empty block.
    Rewire(Expr, Block),
    Grow(Expr, Block),
    Prune(Expr, Block),
    Freeze(Expr),
    Thaw(Expr),
    ResetActivity,
    Reseed(Expr),
    Checkpoint(Option<Name>),
    /// The checkpoint, and the results folder that holds it.
    Restore(Name, Expr),
    For(Loop<Statement>),
    Branch(Loop<Statement>),
    Repeat(Expr, Vec<Statement>),
    /// `repeat until condition at most limit { statements }`
    RepeatUntil(Expr, Expr, Vec<Statement>),
    If(Conditional<Statement>),
    Call(Name, Vec<Argument>),
    Record(Record),
    Report(Name, Block),
    Expect(Expectation),
    Plot(Plot),
    Figure(Name, Block),
    Broken(Broken),
}

#[derive(Clone, Debug)]
pub enum Record {
    /// `record spikes of group`
    Spikes(Expr),
    Samples(Box<Samples>),
}

/// `record name = value [in unit] [averaged] [every period]`, or with `at event` in place of the last two.
#[derive(Clone, Debug)]
pub struct Samples {
    pub name: Name,
    pub value: Expr,
    pub unit: Option<Expr>,
    pub averaged: bool,
    pub period: Option<Expr>,
    pub event: Option<Name>,
}

/// `expect subject`, or `expect subject within tolerance of target`.
#[derive(Clone, Debug)]
pub struct Expectation {
    pub subject: Expr,
    /// The tolerance and the target.
    pub within: Option<(Expr, Expr)>,
}

/// `plot table[(arguments)] [as name] [{ block }]`
#[derive(Clone, Debug)]
pub struct Plot {
    pub table: Name,
    /// Present if the table is the result of a call, as one from a file is.
    pub call: Option<Expr>,
    pub name: Option<Name>,
    pub block: Block,
}

#[derive(Clone, Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

impl Expr {
    /// The entries of a list that is written out, or else the expression alone.
    pub fn entries(&self) -> &[Expr] {
        if let ExprKind::List(entries) = &self.kind { entries } else { std::slice::from_ref(self) }
    }

    /// The expressions right within it.
    pub fn parts(&self) -> impl Iterator<Item = &Expr> {
        let parts: Vec<&Expr> = match &self.kind {
            ExprKind::Number(..) | ExprKind::Text(_) | ExprKind::Name(_) => Vec::new(),
            ExprKind::Parenthesised(a) | ExprKind::Negate(a) | ExprKind::Not(a) | ExprKind::Dot(a, _) => vec![a],
            ExprKind::Binary(_, a, b) | ExprKind::Index(a, b) => vec![a, b],
            ExprKind::If(a, b, c) => vec![a, b, c],
            ExprKind::List(entries) => entries.iter().collect(),
            ExprKind::Comprehension(it) => [&it.body, &it.list].into_iter().chain(&it.condition).collect(),
            ExprKind::Call(callee, arguments) => {
                std::iter::once(&**callee).chain(arguments.iter().map(|argument| &argument.value)).collect()
            }
        };
        parts.into_iter()
    }
}

#[derive(Clone, Debug)]
pub enum ExprKind {
    Number(f64, Option<UnitSuffix>),
    Text(String),
    Name(String),
    /// Parentheses are kept: `1 / (s)` is how a modeller says that `s` is not the unit.
    Parenthesised(Box<Expr>),
    List(Vec<Expr>),
    Comprehension(Box<Comprehension>),
    Negate(Box<Expr>),
    Not(Box<Expr>),
    Binary(BinaryOp, Box<Expr>, Box<Expr>),
    /// `if condition { a } else { b }`
    If(Box<Expr>, Box<Expr>, Box<Expr>),
    Call(Box<Expr>, Vec<Argument>),
    Index(Box<Expr>, Box<Expr>),
    /// `owner.name`
    Dot(Box<Expr>, Name),
}

/// The name (or `%`) that follows a number, and the power of that name as numerator and denominator.
#[derive(Clone, Debug)]
pub struct UnitSuffix {
    pub name: Name,
    pub power: (i32, i32),
}

/// `[body for variable in list if condition]`
#[derive(Clone, Debug)]
pub struct Comprehension {
    pub body: Expr,
    pub variable: Name,
    pub list: Expr,
    pub condition: Option<Expr>,
}

#[derive(Clone, Debug)]
pub struct Argument {
    pub name: Option<Name>,
    pub value: Expr,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BinaryOp {
    Power,
    Multiply,
    Divide,
    Add,
    Subtract,
    Range,
    Arrow,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Equal,
    NotEqual,
    And,
    Or,
    Where,
}
