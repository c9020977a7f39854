//! A file's tree as flat lists: the names that it declares, with their reach, and its expressions, with their purpose.
//!
//! It rests on syntax alone, so it also covers what the checker never visits, such as a function that nothing calls.

use super::ast::{
    Action, ActionKind, Argument, Binding, Block, Conditional, Connect, Definition, Every, Expr, ExprKind, File, Item,
    ItemKind, Loop, Member, MemberKind, Name, Record, Send, Statement, StatementKind,
};
use crate::base::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SymbolKind {
    /// A `param`, a `let`, a named probe, or the variable of a sweep or a loop.
    Value,
    Function,
    Model,
    /// A stimulus or a procedure.
    Routine,
    Population,
    Projection,
    Recording,
    Report,
    Column,
    Parameter,
    /// A state or an input, which the model's arguments can name.
    Variable,
}

#[derive(Clone, Copy)]
pub struct Symbol<'a> {
    pub name: &'a Name,
    pub kind: SymbolKind,
    /// Where a local name is in force. A declaration is in force everywhere.
    pub reach: Option<Span>,
    /// The text that declares it, which may run on into a body.
    pub declaration: Span,
    pub value: Option<&'a Expr>,
    /// The name of the definition or report that it belongs to.
    pub owner: Option<Span>,
}

/// What becomes of the value of an expression that is not part of another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// It is used up on the spot.
    Used,
    /// It is handed on, and may end up anywhere.
    Passed,
    /// It is handed on, and if it is a group, then under a new name.
    Named,
    Swept,
    /// An end of a projection that has no name of its own.
    End,
    /// What a `set` changes.
    Target,
    /// The unit of a column or an axis.
    Unit,
    Plotted,
}

#[derive(Default)]
pub struct Outline<'a> {
    pub symbols: Vec<Symbol<'a>>,
    pub roots: Vec<(&'a Expr, Purpose)>,
    /// What each `expect` says, without the keyword.
    pub claims: Vec<Span>,
    pub connects: Vec<(&'a Connect, Span)>,
}

/// Adds one line of a body to the outline. The span is that of the body.
type Visit<'a, T> = fn(&mut Outline<'a>, &'a T, Option<Span>);

impl<'a> Outline<'a> {
    pub fn of(file: &'a File) -> Self {
        let mut outline = Outline::default();
        for item in file.items.iter() {
            outline.item(item, None);
        }
        for expr in outline.expressions().collect::<Vec<_>>() {
            if let ExprKind::Comprehension(parts) = &expr.kind {
                let declaration = parts.variable.span.to(parts.list.span);
                outline.declare(&parts.variable, SymbolKind::Value, Some(expr.span), declaration);
            }
        }
        outline
    }

    /// All of them, at any depth.
    pub fn expressions(&self) -> impl Iterator<Item = &'a Expr> + use<'a> {
        let mut waiting: Vec<&Expr> = self.roots.iter().map(|&(root, _)| root).collect();
        std::iter::from_fn(move || waiting.pop().inspect(|expr| waiting.extend(expr.parts())))
    }

    /// The local names in force at an offset.
    pub fn locals(&self, offset: usize) -> impl Iterator<Item = &Symbol<'a>> {
        self.symbols.iter().filter(move |symbol| symbol.reach.is_some_and(|reach| reach.touches(offset)))
    }

    fn declare(&mut self, name: &'a Name, kind: SymbolKind, reach: Option<Span>, declaration: Span) -> &mut Symbol<'a> {
        self.symbols.push_mut(Symbol { name, kind, reach, declaration, value: None, owner: None })
    }

    fn add(&mut self, exprs: impl IntoIterator<Item = &'a Expr>, purpose: Purpose) {
        self.roots.extend(exprs.into_iter().map(|expr| (expr, purpose)));
    }

    fn used(&mut self, exprs: impl IntoIterator<Item = &'a Expr>) {
        self.add(exprs, Purpose::Used);
    }

    fn arguments(&mut self, arguments: &'a [Argument]) {
        self.add(arguments.iter().map(|argument| &argument.value), Purpose::Passed);
    }

    /// A `let`, which is in force from its end to that of the body that it stands `within`.
    fn binding(&mut self, binding: &'a Binding, span: Span, within: Option<Span>, purpose: Purpose) {
        let reach = within.map(|body| Span { start: span.end + 1, ..body });
        self.declare(&binding.name, SymbolKind::Value, reach, span).value = Some(&binding.value);
        self.add([&binding.value], purpose);
    }

    fn item(&mut self, item: &'a Item, within: Option<Span>) {
        let span = item.span;
        match &item.kind {
            ItemKind::UseStandard(_) | ItemKind::UseFile(_) | ItemKind::Broken(_) => {}
            ItemKind::Param(binding) | ItemKind::Let(binding) => self.binding(binding, span, within, Purpose::Named),
            ItemKind::Sweep(binding) => self.binding(binding, span, None, Purpose::Swept),
            ItemKind::Settings(block) => self.block(block, span, Purpose::Used),
            ItemKind::Function(function) => {
                self.definition(function, SymbolKind::Function, span).value = Some(&function.body);
                self.add([&function.body], Purpose::Passed);
            }
            ItemKind::Model(_, model) => {
                self.definition(model, SymbolKind::Model, span);
                for member in model.body.iter() {
                    self.member(member, &model.name, span);
                }
            }
            ItemKind::Stimulus(stimulus) => {
                self.definition(stimulus, SymbolKind::Routine, span);
                self.body(&stimulus.body, span, Self::action);
            }
            ItemKind::Procedure(procedure) => {
                self.definition(procedure, SymbolKind::Routine, span);
                self.body(&procedure.body, span, Self::statement);
            }
            ItemKind::Population(population) => {
                self.declare(&population.name, SymbolKind::Population, None, span);
                self.used([&population.size, &population.model]);
            }
            ItemKind::Background(name, arguments) => {
                self.declare(name, SymbolKind::Population, None, span);
                self.arguments(arguments);
            }
            ItemKind::Connect(connect) => self.connect(connect, span),
            ItemKind::Record(record) => self.record(record, span),
            ItemKind::Protocol(body) | ItemKind::Summary(body) => self.body(body, span, Self::statement),
            ItemKind::For(each) => self.repetition(each, span, Self::item),
            ItemKind::If(branches) => self.conditional(branches, span, |item| item.span, Self::item),
        }
    }

    fn body<T>(&mut self, lines: &'a [T], span: Span, line: Visit<'a, T>) {
        for each in lines.iter() {
            line(self, each, Some(span));
        }
    }

    fn repetition<T>(&mut self, each: &'a Loop<T>, span: Span, line: Visit<'a, T>) {
        let reach = Span { start: each.list.span.end + 1, ..span };
        self.declare(&each.variable, SymbolKind::Value, Some(reach), span.to(each.list.span));
        self.add([&each.list], Purpose::Passed);
        self.body(&each.body, span, line);
    }

    fn conditional<T>(
        &mut self,
        branches: &'a Conditional<T>,
        span: Span,
        span_of: fn(&T) -> Span,
        line: Visit<'a, T>,
    ) {
        self.used([&branches.condition]);
        self.body(&branches.then, branches.then.last().map_or(span, |last| span.to(span_of(last))), line);
        self.body(&branches.otherwise, span, line);
    }

    fn definition<T>(&mut self, definition: &'a Definition<T>, kind: SymbolKind, span: Span) -> &mut Symbol<'a> {
        for parameter in &definition.parameters {
            let last = parameter.default.as_ref().or(parameter.unit.as_ref());
            let declaration = last.map_or(parameter.name.span, |last| parameter.name.span.to(last.span));
            let symbol = self.declare(&parameter.name, SymbolKind::Parameter, Some(span), declaration);
            (symbol.value, symbol.owner) = (last, Some(definition.name.span));
            self.used(&parameter.unit);
            self.add(&parameter.default, Purpose::Passed);
        }
        self.declare(&definition.name, kind, None, span)
    }

    fn connect(&mut self, connect: &'a Connect, span: Span) {
        if let Some(name) = &connect.name {
            self.declare(name, SymbolKind::Projection, None, span.to(name.span));
        }
        self.add([&connect.source, &connect.target], if connect.name.is_some() { Purpose::Used } else { Purpose::End });
        self.block(&connect.block, span, Purpose::Used);
        self.connects.push((connect, span));
    }

    fn block(&mut self, block: &'a Block, span: Span, purpose: Purpose) {
        for binding in &block.lets {
            let declaration = binding.name.span.to(binding.value.span);
            self.declare(&binding.name, SymbolKind::Value, Some(span), declaration).value = Some(&binding.value);
            self.add([&binding.value], Purpose::Passed);
        }
        for field in &block.fields {
            self.add([&field.value], purpose);
            self.add(&field.unit, Purpose::Unit);
        }
    }

    fn record(&mut self, record: &'a Record, span: Span) {
        match record {
            Record::Spikes(group) => self.used([group]),
            Record::Samples(samples) => {
                self.declare(&samples.name, SymbolKind::Recording, None, span).value = Some(&samples.value);
                self.used([&samples.value].into_iter().chain(&samples.period));
                self.add(&samples.unit, Purpose::Unit);
            }
        }
    }

    fn member(&mut self, member: &'a Member, model: &Name, whole: Span) {
        let mut declare = |name, kind, value: Option<&'a Expr>| {
            let symbol = self.declare(name, kind, Some(whole), member.span);
            (symbol.value, symbol.owner) = (value, Some(model.span));
            self.used(value);
        };
        match &member.kind {
            MemberKind::State(it) | MemberKind::SharedState(it) | MemberKind::Input(it) | MemberKind::Output(it) => {
                declare(&it.name, SymbolKind::Variable, Some(&it.value))
            }
            MemberKind::Let(it) | MemberKind::Part(it) => declare(&it.name, SymbolKind::Value, Some(&it.value)),
            MemberKind::Noise(name, _) => declare(name, SymbolKind::Value, None),
            MemberKind::Equation(equation) => self.used(equation.factor.iter().chain([&equation.right])),
            MemberKind::Event(name, when, actions) => {
                declare(name, SymbolKind::Value, Some(when));
                self.body(actions, member.span, Self::action);
            }
            MemberKind::Cable(variable, resistivity) => self.used([variable, resistivity]),
            MemberKind::Spike(when, actions) | MemberKind::Every(Every { period: when, actions, .. }) => {
                self.used([when]);
                self.body(actions, member.span, Self::action);
            }
            MemberKind::Refractory(refractory) => self.used(refractory.holding.iter().chain([&refractory.extent])),
            MemberKind::Bound(_, low, high) => self.used([low, high]),
            MemberKind::On(handler) => {
                self.used(&handler.wait);
                self.body(&handler.actions, member.span, Self::action);
            }
            MemberKind::SendContinuously(send) => self.send(send),
            MemberKind::Method(_) | MemberKind::Broken(_) => {}
        }
    }

    fn send(&mut self, send: &'a Send) {
        self.used(send.to.iter().chain([&send.amount]));
    }

    fn action(&mut self, action: &'a Action, within: Option<Span>) {
        match &action.kind {
            ActionKind::Let(binding) => self.binding(binding, action.span, within, Purpose::Passed),
            ActionKind::Assign(assignment) => self.used([&assignment.target, &assignment.value]),
            ActionKind::Send(send) => self.send(send),
            ActionKind::If(branches) => self.conditional(branches, action.span, |action| action.span, Self::action),
            ActionKind::Broken(_) => {}
        }
    }

    fn statement(&mut self, statement: &'a Statement, within: Option<Span>) {
        use StatementKind::*;
        let span = statement.span;
        match &statement.kind {
            Remove(_) | ResetActivity | Checkpoint(_) | Broken(_) => {}
            Let(binding) | State(binding) => self.binding(binding, span, within, Purpose::Named),
            Fire(group, pattern) => {
                self.used([group]);
                if let Some(pattern) = pattern {
                    self.block(pattern, span, Purpose::Used);
                }
            }
            RepeatUntil(condition, limit, body) => {
                self.used([condition, limit]);
                self.body(body, span, Self::statement);
            }
            Run(it) | Freeze(it) | Thaw(it) | Reseed(it) | Restore(_, it) => self.used([it]),
            RunUntil(condition, limit) => self.used([condition, limit]),
            Probe(duration, name) => {
                self.used(duration);
                if let Some(name) = name {
                    self.declare(name, SymbolKind::Value, within.map(|body| Span { start: span.end, ..body }), span);
                }
            }
            Set(assignment) => {
                self.add([&assignment.target], Purpose::Target);
                self.used([&assignment.value]);
            }
            Apply(stimulus, duration) => self.used(duration.iter().chain([stimulus])),
            Rewire(projection, block) | Grow(projection, block) | Prune(projection, block) => {
                self.used([projection]);
                self.block(block, span, Purpose::Used);
            }
            For(each) | Branch(each) => self.repetition(each, span, Self::statement),
            Repeat(count, body) => {
                self.used([count]);
                self.body(body, span, Self::statement);
            }
            If(branches) => self.conditional(branches, span, |statement| statement.span, Self::statement),
            Call(_, arguments) => self.arguments(arguments),
            Record(record) => self.record(record, span),
            Report(name, block) => self.report(name, block, span),
            Expect(claim) => {
                self.claims.push(claim.subject.span.to(span));
                self.used(claim.within.iter().flat_map(|(margin, target)| [margin, target]).chain([&claim.subject]));
            }
            Plot(plot) => {
                self.used(&plot.call);
                self.block(&plot.block, span, Purpose::Plotted);
            }
            Figure(_, block) => self.block(block, span, Purpose::Used),
        }
    }

    fn report(&mut self, name: &'a Name, block: &'a Block, span: Span) {
        self.declare(name, SymbolKind::Report, None, span);
        for field in &block.fields {
            let declaration = field.name.span.to(field.unit.as_ref().unwrap_or(&field.value).span);
            let column = self.declare(&field.name, SymbolKind::Column, None, declaration);
            (column.value, column.owner) = (Some(&field.value), Some(name.span));
        }
        self.block(block, span, Purpose::Passed);
    }
}
