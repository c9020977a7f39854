//! Checks a protocol that arrives a few statements at a time, after its network has been built.
//!
//! One checker serves the whole session. What a call has added to it is taken back if the call has a mistake, and also if
//! it declares nothing, so that a loop of calls takes no more memory than one.

use std::cell::RefCell;
use std::collections::HashMap;

use rpds::HashTrieMap;

use super::protocol::statements::Flow;
use super::{Checked, Checker, Scope, ScopeFrame, Shared, Type, Typed};
use crate::base::{Diagnostic, Key, Result, SourceFile, Sources, Unit};
use crate::data::Argument;
use crate::ir::{BYTES_PER_ENTRY, Estimate, Expr, Methods, Slot, Statement, StatementKind, Study, Table};
use crate::syntax::{self, ast};

/// The syntax trees of a session's texts. Names in the checker borrow from them, so none is ever dropped.
#[derive(Default)]
pub struct Texts {
    statements: Parsed<(Vec<ast::Statement>, Vec<Diagnostic>)>,
    expressions: Parsed<Result<ast::Expr>>,
    names: Parsed<String>,
}

struct Parsed<Tree> {
    trees: boxcar::Vec<Tree>,
    places: RefCell<HashMap<String, usize>>,
}

impl<Tree> Default for Parsed<Tree> {
    fn default() -> Self {
        Parsed { trees: boxcar::Vec::new(), places: RefCell::default() }
    }
}

impl<Tree> Parsed<Tree> {
    fn of(&self, text: &str, sources: &Sources, parse: impl FnOnce(&SourceFile) -> Tree) -> &Tree {
        let new = || self.trees.push(parse(sources.add("<live>", text)));
        &self.trees[*self.places.borrow_mut().entry(text.to_string()).or_insert_with(new)]
    }
}

/// Some statements, and what the experiment must gain before they can run.
pub struct Addition {
    pub statements: Vec<Statement>,
    /// How many of the experiment's captures and slots are still in use. The rest served only the last call.
    pub kept_captures: usize,
    pub kept_slots: usize,
    /// Those that follow the kept ones.
    pub captures: Vec<Expr>,
    /// How many there are now.
    pub slots: usize,
    /// By projection: whether it is edited, and whether it gains synapses.
    pub edits: Vec<[bool; 2]>,
    /// Of these statements alone.
    pub estimate: Estimate,
}

/// What one statement leaves for those after it.
#[derive(Clone)]
struct Milestone<'a> {
    names: HashTrieMap<&'a str, ScopeFrame<'a>>,
    flow: Flow,
    captures: usize,
    slots: usize,
}

pub struct LiveChecker<'a, 'out> {
    checker: Checker<'a, 'out>,
    texts: &'a Texts,
    /// As of the last statement that was carried out.
    reached: Milestone<'a>,
    /// One for each statement of the latest addition.
    ahead: Vec<Milestone<'a>>,
}

impl<'a, 'out> LiveChecker<'a, 'out> {
    /// Gives a study of the declared network, with no protocol, unless there is a mistake, which `shared` then holds.
    pub fn new(shared: &'out mut Shared<'a>, texts: &'a Texts) -> Option<(Self, Study)> {
        let mut checker = Checker { is_session: true, ..shared.checker(Some(&[])) };
        // Any later statement may let time pass, or ask for the theory.
        (checker.flow.needs_synapses, checker.flow.uses_theory) = (true, true);
        let experiment = checker.experiment(&mut Methods::default());
        if checker.sweep_lengths().iter().any(|&length| length > 1) {
            let error = Diagnostic::error("a live session is one network, but the sweeps make several");
            checker.report(error.help("give each sweep a single value with `set`"));
        }
        let experiment = experiment.filter(|_| !checker.has_errors())?;
        checker.captures.clone_from(&experiment.captures);
        let mut study = Study { parameters: checker.resolved_parameters(), ..Study::default() };
        study.add(0, Some(experiment), &[], checker.tables.all());
        let (flow, captures, slots) = (checker.flow.clone(), checker.captures.len(), checker.slots);
        let reached = Milestone { names: HashTrieMap::new(), flow, captures, slots };
        Some((LiveChecker { checker, texts, reached, ahead: Vec::new() }, study))
    }

    pub fn tables(&self) -> &[Table] {
        self.checker.tables.all()
    }

    /// The errors and the warnings since the last time.
    pub fn take_diagnostics(&mut self) -> Vec<Diagnostic> {
        std::mem::take(self.checker.diagnostics)
    }

    /// Gives nothing if there is a mistake. [`LiveChecker::confirm`] must follow once the statements have run.
    pub fn statements(&mut self, text: &str, arguments: &[Argument]) -> Option<Addition> {
        let (tree, mistakes) = self.texts.statements.of(text, &self.checker.program.sources, syntax::parse_statements);
        self.checker.diagnostics.extend(mistakes.iter().cloned());
        self.addition(arguments, |this, mut scope| {
            let (mut statements, mut latest) = (Vec::new(), this.reached.clone());
            for statement in tree {
                let checked = this.checker.next_statement(statement, &mut scope);
                latest = this.after(statement, &scope, latest);
                // A `let` of a constant leaves nothing to do, but has its milestone like any other statement.
                let idle = || Statement::new(StatementKind::Block(Vec::new()), statement.span, Key::default());
                statements.push(checked.unwrap_or_else(idle));
                this.ahead.push(latest.clone());
            }
            Ok(statements)
        })
    }

    /// One statement, which puts the value of an expression into a slot. Its numbers are wanted in `unit`, or else in SI.
    pub fn reading(
        &mut self,
        text: &str,
        unit: Option<&str>,
        arguments: &[Argument],
    ) -> Option<(Addition, Slot, Type, Option<Unit>)> {
        let mut found = None;
        let addition = self.addition(arguments, |this, scope| {
            let (expr, unit) = (this.expression(text)?, unit.map(|unit| this.expression(unit)).transpose()?);
            let checker = &mut this.checker;
            let value = checker.expr_at(Key::of("get"), expr, &scope)?;
            let unit = checker.reading_unit(&value, unit)?;
            let (slot, computed) = (checker.new_slot(), checker.protocol_expr(&value)?);
            checker.ensure_list_fits(&computed, BYTES_PER_ENTRY)?;
            found = Some((slot, value.ty, unit));
            Ok(vec![Statement::new(StatementKind::Let(slot, computed), expr.span, Key::of("get"))])
        })?;
        found.map(|(slot, ty, unit)| (addition, slot, ty, unit))
    }

    /// Keeps what the first `done` statements of the latest addition have declared.
    pub fn confirm(&mut self, done: usize) {
        if let Some(last) = self.ahead.drain(..).take(done).next_back() {
            self.reached = last;
        }
        let (checker, Milestone { flow, captures, slots, .. }) = (&mut self.checker, &self.reached);
        checker.flow = flow.clone();
        checker.flow.expanded = 0;
        checker.captures.truncate(*captures);
        checker.slots = *slots;
        checker.pattern_laws.retain(|slot, _| slot < slots);
        checker.wide_slots.retain(|slot| slot < slots);
        checker.recorded_rows.retain(|slot, _| slot < slots);
        // Suspicions are about a whole protocol, and the Methods are not written.
        (*checker.suspicions, checker.evidence, checker.transcript, checker.budget) = Default::default();
    }

    fn expression(&mut self, text: &str) -> Checked<&'a ast::Expr> {
        let parsed = self.texts.expressions.of(text, &self.checker.program.sources, syntax::parse_expression);
        parsed.as_ref().map_err(|error| self.checker.report(error.clone()))
    }

    /// `check` gets the session's names, and those of the call's `arguments`.
    fn addition(
        &mut self,
        arguments: &[Argument],
        check: impl FnOnce(&mut Self, Scope<'a>) -> Checked<Vec<Statement>>,
    ) -> Option<Addition> {
        let tables = self.checker.tables.clone();
        self.checker.estimator.so_far = Estimate::default();
        let mut scope = Scope::top(false).with(ScopeFrame::Statements(self.reached.names.clone()));
        for Argument { name, text, data, .. } in arguments {
            let value = self.expression(text).and_then(|expr| self.checker.with_data(expr, data));
            let name = self.texts.names.of(name, &self.checker.program.sources, |source| source.text.clone());
            scope = scope.with(ScopeFrame::Value(name, value));
        }
        let Some(statements) = check(self, scope).ok().filter(|_| !self.checker.has_errors()) else {
            *self.checker.tables = tables;
            self.confirm(0);
            return None;
        };
        let Milestone { captures: kept_captures, slots: kept_slots, .. } = self.reached;
        Some(Addition {
            statements,
            kept_captures,
            kept_slots,
            captures: self.checker.captures[kept_captures..].to_vec(),
            slots: self.checker.slots,
            edits: self.checker.projections.iter().map(|it| [it.is_edited, it.gains_synapses]).collect(),
            estimate: self.checker.estimator.so_far,
        })
    }

    /// The milestone after a statement that has just been checked into `scope`.
    fn after(&self, statement: &'a ast::Statement, scope: &Scope<'a>, before: Milestone<'a>) -> Milestone<'a> {
        use ast::StatementKind::{Let, Probe, Record, State};
        let mut flow = self.checker.flow.clone();
        let name = match &statement.kind {
            Let(ast::Binding { name, .. }) | State(ast::Binding { name, .. }) | Probe(_, Some(name)) => &name.text,
            Record(ast::Record::Samples(samples)) => &samples.name.text,
            _ => {
                flow.states.truncate(before.flow.states.len());
                return Milestone { flow, ..before };
            }
        };
        let names = match self.checker.local(name, scope) {
            Some(frame) => before.names.insert(name, frame.clone()),
            None => before.names,
        };
        Milestone { names, flow, captures: self.checker.captures.len(), slots: self.checker.slots }
    }
}

impl<'a> Checker<'a, '_> {
    /// Refuses a value that is not made of numbers or texts, and a unit that does not fit it.
    fn reading_unit(&mut self, value: &Typed<'a>, unit: Option<&'a ast::Expr>) -> Checked<Option<Unit>> {
        let mut innermost = value.ty.clone();
        while let Type::List(element) = innermost {
            innermost = (*element).clone();
        }
        let ty = match innermost {
            Type::Text | Type::Fields(_) if unit.is_none() => return Ok(None),
            Type::Array(dim) | Type::Matrix(dim) => Type::scalar(dim),
            other => other,
        };
        self.output_unit(&Typed { ty, ..value.clone() }, unit).map(Some)
    }
}
