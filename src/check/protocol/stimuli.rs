//! `apply`: expands a stimulus into what it does to each variable for as long as it lasts.

use crate::base::{Dim, Key, Op};
use crate::check::mistakes::Subject;
use crate::check::{
    Call, Checked, Checker, Context, Declaration, Element, Quantity, Reported, Scope, ScopeFrame, Type, Typed, all,
    check_all,
};
use crate::ir::{
    Access, Change, Effect, ExprKind, Formula, Leaf, PopulationId, Reads, Role, Side, Statement, StatementKind,
    Stimulus, StimulusLine,
};
use crate::syntax::ast::{self, ActionKind, BinaryOp};

impl<'a> Checker<'a, '_> {
    pub fn stimulus_named(
        &mut self,
        name: &str,
        scope: &Scope<'a>,
        span: crate::base::Span,
    ) -> Checked<(&'a ast::Definition<Vec<ast::Action>>, Scope<'a>)> {
        match self.declaration(name, scope) {
            Some((Declaration::Stimulus(definition), home)) => Ok((definition, home)),
            Some(_) => {
                let help = "declare one with `stimulus NAME(cells) { cells.x += ... }`";
                self.fail(span, format!("`{name}` is not a stimulus"), "here", help)
            }
            None => self.unknown(name, scope, span, "stimulus"),
        }
    }

    pub fn remove(&mut self, name: &ast::Name, scope: &Scope<'a>) -> Checked<StatementKind> {
        self.stimulus_named(&name.text, scope, name.span)?;
        self.suspect_removal(&name.text, name.span);
        Ok(StatementKind::Remove(name.text.as_str().into()))
    }

    pub fn apply_stimulus(
        &mut self,
        expr: &'a ast::Expr,
        lasting: Option<&'a ast::Expr>,
        scope: &Scope<'a>,
    ) -> Checked<StatementKind> {
        let lasting = lasting.map(|time| self.duration(time, scope).map(|(expr, _)| expr)).transpose();
        let Some(call) = Call::of(expr, scope) else {
            return self.fail(expr.span, "a stimulus is needed here", "not one", "write `apply NAME(arguments)`");
        };
        let (definition, home) = self.stimulus_named(call.name, scope, call.name_span())?;
        self.suspicions.dismiss(Subject::Unapplied(call.name.to_string()));
        let slot = self.new_slot();
        let (name, lets, lines) = (call.name.into(), Vec::new(), Vec::new());
        let mut stimulus = Stimulus { name, lasting: None, onset: slot, lets, lines };
        let onset = Typed::computed(ExprKind::Slot(slot), Type::scalar(Dim::TIME), expr.span);
        let onset = self.capture(&onset, Access::Scalar, Vec::new())?;
        // Whole steps are subtracted, so that an envelope is the same whenever it starts.
        let dt = self.grid()?.dt;
        let steps = Formula::apply(Op::Round, [&((Formula::leaf(Leaf::Time) - onset) / dt)]);
        let per_ms = (1.0 / dt).round();
        let elapsed = if (per_ms * dt - 1.0).abs() < 1e-12 { steps / per_ms } else { steps * dt };
        let home =
            home.with(ScopeFrame::Value("elapsed", Ok(Typed::each(elapsed, Quantity::scalar(Dim::TIME), expr.span))));
        let inner = self.bind_parameters(&definition.parameters, &home, call, &mut |checker, value| {
            checker.kept(value, &mut stimulus.lets)
        })?;
        let always = Formula::constant(1.0);
        self.expanding(call, |checker| checker.effects(&definition.body, inner, &always, &mut stimulus))?;
        Ok(StatementKind::Apply(Stimulus { lasting: lasting?, ..stimulus }))
    }

    /// An argument or a `let` that is evaluated once, by a statement that is added to `lets`.
    pub fn kept(&mut self, value: Typed<'a>, lets: &mut Vec<Statement>) -> Typed<'a> {
        let (value, kind) = self.keep(value);
        lets.extend(kind.map(|kind| Statement::new(kind, value.span, Key::of("argument").and(self.context.site))));
        value
    }

    fn effects(
        &mut self,
        actions: &'a [ast::Action],
        mut scope: Scope<'a>,
        when: &Formula,
        stimulus: &mut Stimulus,
    ) -> Checked<()> {
        check_all(actions.iter().map(|action| match &action.kind {
            ActionKind::Let(binding) => {
                let value = self.expr(&binding.value, &scope).map(|value| self.kept(value, &mut stimulus.lets));
                scope = scope.with(ScopeFrame::Value(&binding.name.text, value.clone()));
                value.map(drop)
            }
            ActionKind::Assign(assignment) => self.line(assignment, &scope, when, stimulus),
            ActionKind::If(branches) => {
                let condition = self.within(
                    |context| context.is_live = true,
                    |checker| checker.condition(&branches.condition, &scope).and_then(|c| checker.formula(&c)),
                )?;
                let cases =
                    [(&branches.then, condition.clone()), (&branches.otherwise, Formula::apply(Op::Not, [&condition]))];
                check_all(cases.map(|(actions, holds)| {
                    if holds.is(0.0) {
                        let _ = self.untaken(|it| it.effects(actions, scope.clone(), &holds, &mut stimulus.clone()));
                        return Ok(());
                    }
                    self.effects(actions, scope.clone(), &when.select(&holds, &Formula::constant(0.0)), stimulus)
                }))
            }
            ActionKind::Send(_) => {
                let help = "change a variable, as in `cells.drive += ...`, or use `fire`";
                self.fail(action.span, "a stimulus cannot `send`", "here", help)
            }
            ActionKind::Broken(broken) => {
                scope = scope.with(ScopeFrame::Unparsed(&broken.words));
                Err(Reported)
            }
        }))
    }

    fn line(
        &mut self,
        assignment: &'a ast::Assignment,
        scope: &Scope<'a>,
        when: &Formula,
        stimulus: &mut Stimulus,
    ) -> Checked<()> {
        let target = self.target(&assignment.target, scope)?;
        if target.owner.ty == Type::Projection {
            let help = "use `set`, or let the synapse read a parameter of its target";
            return self.fail(target.owner.span, "a stimulus acts on neurons, not on synapses", "a projection", help);
        }
        let effect = match assignment.operator {
            None => Effect::Replace,
            Some(BinaryOp::Add | BinaryOp::Subtract) => Effect::Add,
            Some(_) => Effect::Scale,
        };
        let mut when = when.clone();
        let changes = all(self.group(&target.owner)?.into_iter().map(|population| {
            let enter = |context: &mut Context<'a>| {
                (context.element, context.is_live, context.takes_lists) =
                    (Element::Neuron(population, Some(target.owner.clone())), true, true);
            };
            let change =
                self.within(enter, |checker| checker.change(population, &target.name, assignment, effect, scope))?;
            let mut for_all = |it: &Formula| {
                self.for_whole_population(&target.owner, (population, change.variable), it, assignment.value.span)
            };
            when = for_all(&when)?;
            Ok(Change { value: for_all(&change.value)?, ..change })
        }))?;
        let group = self.protocol_expr(&target.owner)?;
        stimulus.lines.push(StimulusLine { group, effect, when, changes });
        Ok(())
    }

    fn change(
        &mut self,
        population: PopulationId,
        name: &ast::Name,
        assignment: &'a ast::Assignment,
        effect: Effect,
        scope: &Scope<'a>,
    ) -> Checked<Change> {
        let (value, (variable, role, dim)) = (self.expr(&assignment.value, scope), self.settable(population, name)?);
        if role == Role::State && effect != Effect::Replace {
            let help = "`=` clamps a state variable; to drive the neuron, change one of its parameters";
            let message = format!("a stimulus cannot add to or scale the state `{}`", name.text);
            return self.fail(name.span, message, "a state variable", help);
        }
        let value = value?;
        match effect {
            Effect::Scale => self.expect_dim(&value, Dim::NONE, "a factor"),
            _ => self.expect_dim(&value, dim, &format!("`{}`", name.text)),
        }?;
        let formula = self.per_element(&value)?;
        let is_input = |read| self.populations[population.0].role(read) == Some(Role::Input);
        if formula.variables(Side::Own).into_iter().any(is_input) || formula.reads_any(Reads::REMOTE) {
            let help = "read a state variable, or write the term into the model";
            return self.fail(value.span, "a stimulus cannot read an input", "here", help);
        }
        if effect == Effect::Replace {
            self.warn_of_new_parameter(population, variable, &formula, value.span);
        }
        let value = match assignment.operator {
            Some(BinaryOp::Subtract) => -&formula,
            Some(BinaryOp::Divide) => Formula::constant(1.0) / formula,
            _ => formula,
        };
        Ok(Change { population, variable, value })
    }
}
