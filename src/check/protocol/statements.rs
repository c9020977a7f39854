//! The statements of a protocol or a summary, and their loops.

use super::states::ProtocolState;
use crate::base::{Dim, Key, Span, Steps};
use crate::check::observers::estimates::OpenRecording;
use crate::check::settings::Rounding;
use crate::check::{Call, Checked, Checker, Declaration, Reported, Scope, ScopeFrame, Type, Typed, is_incomplete};
use crate::ir::{Column, Expr, ExprKind, Loop, Origin, Passes, Statement, StatementKind, Value};
use crate::syntax::ast::{self, StatementKind as Syntax};

/// A loop over known numbers is checked pass by pass, so that a bad value is found before the run, up to these sizes.
const LONGEST_EXPANDED: usize = 2_000;
const MOST_EXPANDED: usize = 20_000;

/// What the checker knows of the run at the statement at hand.
#[derive(Clone, Default)]
pub struct Flow {
    /// The columns of the enclosing sweeps and loops.
    pub labels: Vec<(Column, Span)>,
    pub recordings: Vec<OpenRecording>,
    pub has_probed: bool,
    pub counts_spikes: bool,
    pub uses_theory: bool,
    /// Whether time passes anywhere, or a synapse is read.
    pub needs_synapses: bool,
    pub origin: Option<Origin>,
    pub states: Vec<ProtocolState>,
    /// Whether a loop's body is being gone through only for the types of its states.
    pub is_foreseeing: bool,
    /// Whether the results decide if the statement at hand runs, or for how long.
    is_uncertain: bool,
    /// How often the enclosing loops that are not expanded go round.
    turns: Vec<f64>,
    pub expanded: usize,
}

impl Flow {
    /// Whether the statement at hand runs whatever the results are, unless an error comes first.
    pub fn is_certain(&self) -> bool {
        !self.is_uncertain && self.turns.iter().all(|&turns| turns > 1.0)
    }

    pub fn is_in_unexpanded_loop(&self) -> bool {
        !self.turns.is_empty()
    }
}

impl<'a> Checker<'a, '_> {
    /// Checks statements in a scope of their own. Those with a mistake are left out.
    pub fn block(&mut self, statements: &'a [ast::Statement], scope: &Scope<'a>) -> Vec<Statement> {
        let (outside, mut scope, recordings) = (scope, scope.clone(), self.flow.recordings.len());
        let end = statements.last().map_or(0, |last| last.span.end);
        let checked = statements.iter().filter_map(|statement| {
            if let Syntax::Let(binding) | Syntax::State(binding) = &statement.kind {
                self.warn_of_hiding(binding, &scope, outside, Span { start: statement.span.end, end });
            }
            self.next_statement(statement, &mut scope)
        });
        let checked = checked.collect();
        self.flow.recordings.truncate(recordings);
        checked
    }

    /// Adds the name that the statement declares to `scope`. Gives nothing after a mistake, or if nothing is left to do.
    pub fn next_statement(&mut self, statement: &'a ast::Statement, scope: &mut Scope<'a>) -> Option<Statement> {
        let mut key = self.key_of(statement);
        let (site, constants) = (key, self.describe(|it| it.statement(statement, scope)));
        let kind = self.under(|context| context.site = site, |checker| checker.statement(statement, scope, &mut key));
        kind.ok().flatten().map(|kind| Statement { kind, span: statement.span, key, constants })
    }

    /// The key of a statement's random numbers. It comes from the keyword and a name, so adding other statements does
    /// not change it. Statements with the same key share one count of executions.
    fn key_of(&self, statement: &ast::Statement) -> Key {
        let mut words = self.program.sources.text(statement.span).split(|c: char| !c.is_alphanumeric());
        let key = Key::of(words.next().unwrap_or(""));
        match &statement.kind {
            Syntax::Let(ast::Binding { name, .. })
            | Syntax::State(ast::Binding { name, .. })
            | Syntax::Report(name, _)
            | Syntax::Call(name, _) => key.named(&name.text),
            Syntax::For(each) | Syntax::Branch(each) => key.named(&each.variable.text),
            Syntax::Set(assignment) => key.named(&self.text(assignment.target.span).replace(' ', "")),
            Syntax::Apply(stimulus, _) => key.named(Call::of(stimulus, &Scope::default()).map_or("", |call| call.name)),
            _ => key,
        }
    }

    fn statement(
        &mut self,
        statement: &'a ast::Statement,
        scope: &mut Scope<'a>,
        key: &mut Key,
    ) -> Checked<Option<StatementKind>> {
        let span = statement.span;
        self.check_place(statement)?;
        Ok(Some(match &statement.kind {
            Syntax::Let(binding) => return self.local_let(binding, scope),
            Syntax::Run(time) => StatementKind::Run(self.passing_time(time, scope)?),
            Syntax::RunUntil(condition, limit) => self.run_until(condition, limit, scope)?,
            Syntax::Probe(time, name) => self.probe(time.as_ref(), name.as_ref(), scope, span)?,
            Syntax::State(binding) => self.declare_state(binding, scope)?,
            Syntax::Set(assignment) => match self.assigned_state(&assignment.target, scope) {
                Some(state) => self.set_state(state, assignment, scope)?,
                None => self.set(assignment, scope)?,
            },
            Syntax::Apply(stimulus, lasting) => self.apply_stimulus(stimulus, lasting.as_ref(), scope)?,
            Syntax::Remove(name) => self.remove(name, scope)?,
            Syntax::Fire(group, pattern) => self.fire(group, pattern.as_ref(), scope)?,
            Syntax::Rewire(projection, block) => {
                self.edited(projection, scope, key).and_then(|p| self.rewire(&p, block, scope))?
            }
            Syntax::Grow(projection, block) => {
                self.edited(projection, scope, key).and_then(|p| self.grow(&p, block, scope))?
            }
            Syntax::Prune(projection, block) => {
                self.edited(projection, scope, key).and_then(|p| self.prune(&p, block, scope, span))?
            }
            Syntax::Freeze(projection) => self.freeze(projection, true, scope, span)?,
            Syntax::Thaw(projection) => self.freeze(projection, false, scope, span)?,
            Syntax::ResetActivity => StatementKind::ResetActivity,
            Syntax::Reseed(seed) => StatementKind::Reseed(self.count(seed, scope, "a seed")?.0),
            Syntax::Checkpoint(name) => self.checkpoint(name.as_ref()),
            Syntax::Restore(name, folder) => return self.restore(name, folder, scope, span).map(|()| None),
            Syntax::For(each) => self.each(each, false, scope)?,
            Syntax::Branch(each) => self.each(each, true, scope)?,
            Syntax::Repeat(count, body) => self.repeat(count, body, scope)?,
            Syntax::RepeatUntil(condition, limit, body) => self.repeat_until(condition, limit, body, scope)?,
            Syntax::If(branches) => self.if_statement(branches, scope)?,
            Syntax::Call(name, arguments) => self.procedure(Call { name: &name.text, arguments, scope, span })?,
            Syntax::Record(record) => self.local_record(record, scope)?,
            Syntax::Report(name, block) => self.report_rows(name, block, scope)?,
            Syntax::Expect(expectation) => self.expectation(expectation, scope, span)?,
            Syntax::Plot(plot) => self.plot(plot, scope)?,
            Syntax::Figure(name, block) => self.figure(name, block, scope)?,
            Syntax::Broken(broken) => {
                *scope = scope.with(ScopeFrame::Unparsed(&broken.words));
                self.tables.lose(broken.words.iter().map(String::as_str));
                self.flow.has_probed = true;
                return Err(Reported);
            }
        }))
    }

    fn check_place(&mut self, statement: &ast::Statement) -> Checked<()> {
        use Syntax::{Broken, Call, Expect, Figure, For, If, Let, Plot, Report, Set, State};
        let (message, help) = match statement.kind {
            Plot(_) if !self.is_summary() => {
                ("a `plot` belongs in the summary", "move it into `summary { }`, which sees all the rows")
            }
            Figure(..) if !self.is_summary() => {
                ("a `figure` belongs in the summary", "move it into `summary { }`, after its plots")
            }
            Set(ast::Assignment { target: ast::Expr { kind: ast::ExprKind::Name(_), .. }, .. })
            | State(_)
            | Let(_)
            | Report(..)
            | Expect(_)
            | Plot(_)
            | Figure(..)
            | For(_)
            | If(_)
            | Call(..)
            | Broken(_) => return Ok(()),
            _ if !self.is_summary() => return Ok(()),
            _ => (
                "the summary cannot do this",
                "move it into `protocol { }`; a summary may `let`, `report`, `expect` and `plot`",
            ),
        };
        self.fail(statement.span, message, "here", help)
    }

    fn local_let(&mut self, binding: &'a ast::Binding, scope: &mut Scope<'a>) -> Checked<Option<StatementKind>> {
        let name = &binding.name.text;
        let bound = self.expr(&binding.value, scope).and_then(|value| self.bind(name, value));
        *scope = scope.with_named(name, ScopeFrame::Value(name, bound.clone().map(|(value, _)| value)));
        bound.map(|(_, statement)| statement)
    }

    fn local_record(&mut self, record: &'a ast::Record, scope: &mut Scope<'a>) -> Checked<StatementKind> {
        let (kind, frame) = self.record(record, scope);
        if let Some(frame @ ScopeFrame::Recording(name, _)) = frame {
            *scope = scope.with_named(name, frame);
        }
        kind
    }

    fn fire(
        &mut self,
        group: &'a ast::Expr,
        pattern: Option<&'a ast::Block>,
        scope: &Scope<'a>,
    ) -> Checked<StatementKind> {
        let group = self.expr(group, scope)?;
        let populations = self.neurons(&group)?;
        self.note_firing(&populations);
        let Some(block) = pattern else { return self.protocol_expr(&group).map(StatementKind::Fire) };
        if populations.len() > 1 {
            return self.fail(
                group.span,
                "a pattern of spikes is for one population",
                "here",
                "write a `fire` for each",
            );
        }
        let (fields, scope) =
            (self.fields(block, &["index", "after", "shift"], "`fire`"), self.block_scope(block, scope));
        let [index, after, shift] = ["index", "after", "shift"]
            .map(|name| fields.get(name).map(|it| self.expr_at(Key::of(name), &it.value, &scope)).transpose());
        let index = index?.map_or_else(|| self.variable_of(&group, None, "index", group.span), Ok)?;
        let after = match after? {
            Some(after) => after,
            None if is_incomplete(block, &fields) => return Err(Reported),
            None => {
                return self.fail(
                    group.span,
                    "this pattern has no times",
                    "here",
                    "add `after = [...]`, with a time from now for each spike",
                );
            }
        };
        Ok(StatementKind::Play(self.protocol_expr(&group)?, self.spike_list(&index, &after, shift?)?))
    }

    fn freeze(
        &mut self,
        projection: &'a ast::Expr,
        is_frozen: bool,
        scope: &Scope<'a>,
        span: Span,
    ) -> Checked<StatementKind> {
        let projection = self.expr(projection, scope)?;
        let id = self.wired_projection(&projection)?;
        self.note_freezing(id, self.show(&projection), is_frozen, span);
        Ok(StatementKind::Freeze(id, is_frozen))
    }

    /// The projection of an edit, whose name joins the statement's key.
    fn edited(&mut self, projection: &'a ast::Expr, scope: &Scope<'a>, key: &mut Key) -> Checked<Typed<'a>> {
        let projection = self.expr(projection, scope)?;
        *key = key.named(&self.show(&projection));
        if let Some(Value::Projection(id, _)) = projection.value() {
            self.projections[id.0].is_rewired = true;
        }
        Ok(projection)
    }

    /// A duration, and its steps if they are known.
    pub fn duration(&mut self, time: &'a ast::Expr, scope: &Scope<'a>) -> Checked<(Expr, Steps)> {
        let time = self.expr(time, scope)?;
        self.checked_duration(&time)
    }

    fn checked_duration(&mut self, time: &Typed<'a>) -> Checked<(Expr, Steps)> {
        let expr = self.scalar(time, Dim::TIME, "a duration")?;
        let Some(known) = time.number() else { return Ok((expr, 0)) };
        Ok((expr, self.steps(known, Rounding::Nearest, time.span, "a duration")?))
    }

    fn passing_time(&mut self, time: &'a ast::Expr, scope: &Scope<'a>) -> Checked<Expr> {
        let (expr, steps) = self.duration(time, scope)?;
        self.pass(steps).map(|()| expr)
    }

    /// Notes that time passes here, so the recordings in force get rows under the loops in force.
    fn pass(&mut self, steps: Steps) -> Checked<()> {
        if self.context.is_untaken {
            return Ok(());
        }
        self.flow.needs_synapses = true;
        let steps = steps as f64 * self.flow.turns.iter().product::<f64>();
        self.estimator.add_steps(steps, &self.flow.recordings, !self.flow.is_uncertain);
        self.flow.recordings.clone().into_iter().try_for_each(|recording| self.label_table(recording.table))
    }

    fn run_until(
        &mut self,
        condition: &'a ast::Expr,
        limit: &'a ast::Expr,
        scope: &Scope<'a>,
    ) -> Checked<StatementKind> {
        let condition = self.single_condition(condition, scope);
        let limit = self.uncertainly(|checker| checker.passing_time(limit, scope))?;
        Ok(StatementKind::RunUntil(condition?, limit))
    }

    fn uncertainly<R>(&mut self, check: impl FnOnce(&mut Self) -> R) -> R {
        let before = std::mem::replace(&mut self.flow.is_uncertain, true);
        let checked = check(self);
        self.flow.is_uncertain = before;
        checked
    }

    fn probe(
        &mut self,
        time: Option<&'a ast::Expr>,
        name: Option<&'a ast::Name>,
        scope: &mut Scope<'a>,
        span: Span,
    ) -> Checked<StatementKind> {
        let time = if let Some(time) = time { self.expr(time, scope) } else { self.probe_setting(span) };
        let slot = name.map(|name| (name, self.new_slot()));
        if let Some((name, slot)) = slot {
            let probe = Typed::computed(ExprKind::Slot(slot), Type::Probe, name.span);
            *scope = scope.with_named(&name.text, ScopeFrame::Value(&name.text, Ok(probe)));
        }
        self.flow.has_probed = true;
        let time = time?;
        let (expr, steps) = self.checked_duration(&time)?;
        if time.number().is_some() && steps == 0 && !self.context.is_untaken {
            let help = "give it a duration, as in `probe 1 s`";
            return self.fail(time.span, "a probe needs at least one step", "no time to measure in", help);
        }
        if !self.context.is_untaken {
            self.estimator.add_probe(steps, &self.flow.recordings);
        }
        self.pass(steps).map(|()| StatementKind::Probe(expr, slot.map(|(_, slot)| slot)))
    }

    fn count(&mut self, count: &'a ast::Expr, scope: &Scope<'a>, what: &str) -> Checked<(Expr, Option<u64>)> {
        let count = self.expr(count, scope)?;
        let expr = self.scalar(&count, Dim::NONE, what)?;
        Ok((expr, count.number().map(|_| self.whole_number(&count, what)).transpose()?))
    }

    /// Checks a loop's body once for all its turns. A probe in it counts as done, since the next turn may read it.
    fn turns(&mut self, turns: f64, body: &'a [ast::Statement], scope: &Scope<'a>) -> Vec<Statement> {
        self.flow.turns.push(turns);
        self.flow.has_probed |= body.iter().any(|statement| matches!(statement.kind, Syntax::Probe(..)));
        self.foresee_states(body, scope);
        let body = self.block(body, scope);
        self.flow.turns.pop();
        body
    }

    fn repeat(
        &mut self,
        count: &'a ast::Expr,
        body: &'a [ast::Statement],
        scope: &Scope<'a>,
    ) -> Checked<StatementKind> {
        let count = self.count(count, scope, "a number of repeats");
        self.context.outside_loop = Some(scope.clone());
        let body = self.turns(count.as_ref().ok().and_then(|(_, known)| *known).unwrap_or(1) as f64, body, scope);
        Ok(StatementKind::Repeat(count?.0, body))
    }

    fn repeat_until(
        &mut self,
        condition: &'a ast::Expr,
        limit: &'a ast::Expr,
        body: &'a [ast::Statement],
        scope: &Scope<'a>,
    ) -> Checked<StatementKind> {
        let repeated = self.uncertainly(|checker| checker.repeat(limit, body, scope));
        let (condition, StatementKind::Repeat(limit, body)) = (self.single_condition(condition, scope)?, repeated?)
        else {
            return Err(Reported);
        };
        Ok(StatementKind::RepeatUntil(condition, limit, body))
    }

    fn each(
        &mut self,
        each: &'a ast::Loop<ast::Statement>,
        is_branch: bool,
        scope: &Scope<'a>,
    ) -> Checked<StatementKind> {
        let (labels, had_probed) = (self.flow.labels.len(), self.flow.has_probed);
        // Branches are alternatives, so nobody expects one to go on from another's value.
        self.context.outside_loop = if is_branch { None } else { Some(scope.clone()) };
        let passes = self.expr(&each.list, scope).and_then(|list| {
            if is_branch {
                self.warn_of_repeated_values(&list, "branch", &each.variable.text);
                self.tables.branches.insert(each.variable.text.clone());
            }
            self.passes(each, &list, is_branch, scope)
        });
        if passes.is_err() {
            let inner = scope.with(ScopeFrame::Value(&each.variable.text, Err(Reported)));
            self.untaken(|checker| checker.block(&each.body, &inner));
        }
        self.flow.labels.truncate(labels);
        self.flow.has_probed = had_probed || (self.flow.has_probed && !is_branch);
        Ok(StatementKind::Loop(Loop { is_branch, passes: passes? }))
    }

    fn passes(
        &mut self,
        each: &'a ast::Loop<ast::Statement>,
        list: &Typed<'a>,
        is_branch: bool,
        scope: &Scope<'a>,
    ) -> Checked<Passes> {
        let (name, length) = (&each.variable, list.value().and_then(|list| list.length()));
        let Some(element) = list.ty.element() else {
            let help = match list.ty {
                Type::Group(_) => "loop over its indices, `0..size(E)`",
                _ => "write a list or a range, as in `0..5`",
            };
            return self.wrong_type(list, "a list", help);
        };
        let is_long = matches!(element, Type::Number(_))
            && length.is_some_and(|n| n > LONGEST_EXPANDED || self.flow.expanded + n > MOST_EXPANDED);
        let Some(values) = (!is_long).then(|| list.items()).flatten().filter(|values| !values.is_empty()) else {
            let slot = self.slot_for(list);
            let value = Typed::computed(ExprKind::Slot(slot), element.clone(), name.span);
            self.push_label(name, &value, &each.list)?;
            let inner = scope.with(ScopeFrame::Value(&name.text, Ok(value)));
            let body = self.in_pass(is_branch, |checker| checker.turns(length.unwrap_or(1) as f64, &each.body, &inner));
            let dim = element.innermost().map_or(Dim::NONE, |quantity| quantity.declared_dim());
            return Ok(Passes::Computed { name: name.text.clone(), dim, slot, list: self.protocol_expr(list)?, body });
        };
        self.flow.expanded += values.len();
        let labels = self.flow.labels.len();
        let passes = values.into_iter().map(|value| {
            self.flow.labels.truncate(labels);
            self.push_label(name, &value, &each.list)?;
            let (label, inner) = (self.label(name, &value), scope.with(ScopeFrame::Value(&name.text, Ok(value))));
            self.nested(name.span, |checker| Ok((label, checker.in_pass(is_branch, |it| it.block(&each.body, &inner)))))
        });
        passes.collect::<Checked<_>>().map(Passes::Known)
    }

    fn if_statement(
        &mut self,
        branches: &'a ast::Conditional<ast::Statement>,
        scope: &Scope<'a>,
    ) -> Checked<StatementKind> {
        let condition = self.condition(&branches.condition, scope);
        let known = condition.as_ref().ok().and_then(Typed::number).map(|holds| holds != 0.0);
        let [then, otherwise] = [(&branches.then, true), (&branches.otherwise, false)].map(|(body, case)| {
            match known {
                None => return self.uncertainly(|checker| checker.block(body, scope)),
                Some(holds) if holds == case => return self.block(body, scope),
                Some(_) => {}
            }
            let had_probed = self.flow.has_probed;
            let untaken = self.keeping_states(true, |checker| checker.untaken(|it| it.block(body, scope)));
            if !untaken.is_empty() {
                self.evidence.untaken.insert(branches.condition.span, untaken);
            }
            self.flow.has_probed = had_probed;
            Vec::new()
        });
        Ok(StatementKind::If(self.scalar(&condition?, Dim::NONE, "a condition")?, then, otherwise))
    }

    fn procedure(&mut self, call: Call<'a, '_>) -> Checked<StatementKind> {
        let (definition, home) = match self.declaration(call.name, call.scope) {
            Some((Declaration::Procedure(definition), home)) => (definition, home),
            Some((Declaration::Stimulus(_), _)) => {
                return self.fail(call.span, format!("`{}` is a stimulus", call.name), "here", "put `apply` before it");
            }
            Some(_) => {
                let help = "to keep a value, write `let name = ...`";
                return self.fail(call.span, format!("`{}` is not a procedure", call.name), "here", help);
            }
            None => return self.unknown(call.name, call.scope, call.name_span(), "procedure"),
        };
        let home = if self.is_summary() { home.with(ScopeFrame::Tables) } else { home };
        let mut statements = Vec::new();
        self.context.outside_loop = None;
        let scope = self.bind_parameters(&definition.parameters, &home, call, &mut |checker, value| {
            checker.kept(value, &mut statements)
        })?;
        statements.extend(self.expanding(call, |checker| Ok(checker.block(&definition.body, &scope)))?);
        Ok(StatementKind::Block(statements))
    }
}
