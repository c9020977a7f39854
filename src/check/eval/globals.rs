//! The values of top-level names: parameters, their overrides, sweeps and `let`s.

use std::rc::Rc;

use super::given::nested_like;
use crate::base::{Diagnostic, Dim, Key, Span, as_label, suggest};
use crate::check::declarations::Declarations;
use crate::check::settings::NAMES as SETTINGS;
use crate::check::{Checked, Checker, ModelUse, Quantity, Reported, Scope, Term, Type, Typed, all};
use crate::ir::{BYTES_PER_ENTRY, ExprKind, Function, Label, PopulationId, ProjectionId, StatementKind, Value};
use crate::syntax::ast;
use crate::syntax::program::Override;

#[derive(Clone, Copy)]
pub enum Declaration<'a> {
    Param(&'a ast::Expr),
    Let(&'a ast::Expr),
    /// Its list, and its place among the sweeps.
    Sweep(&'a ast::Expr, usize),
    Function(&'a ast::Definition<ast::Expr>),
    Model(ast::ModelKind, &'a ast::Definition<Vec<ast::Member>>),
    Stimulus(&'a ast::Definition<Vec<ast::Action>>),
    Procedure(&'a ast::Definition<Vec<ast::Statement>>),
    Population(PopulationId),
    Projection(ProjectionId),
    Recording,
    /// A parameter to which a later file has given a new value.
    Replaced,
}

pub struct Global<'a> {
    pub name: &'a ast::Name,
    pub declaration: Declaration<'a>,
    pub scope: Scope<'a>,
    pub file: usize,
    /// The default of the used file's parameter that this one gives a new value.
    pub replaces: Option<&'a ast::Expr>,
    pub progress: Progress<Typed<'a>>,
}

/// How far something that is resolved on first use has come.
#[derive(Clone, Default)]
pub enum Progress<T> {
    #[default]
    Waiting,
    Underway,
    Done(Checked<T>),
}

impl<T> Progress<T> {
    pub fn finished(&self) -> Option<&T> {
        if let Progress::Done(Ok(value)) = self { Some(value) } else { None }
    }
}

impl<'a> Checker<'a, '_> {
    /// Resolves something on its first use, and reports it if that leads back to itself.
    pub fn once<T: Clone>(
        &mut self,
        place: impl Fn(&mut Self) -> &mut Progress<T>,
        (name, declared): (&str, Span),
        resolve: impl FnOnce(&mut Self) -> Checked<T>,
    ) -> Checked<T> {
        match place(self) {
            Progress::Done(value) => return value.clone(),
            Progress::Underway => return self.cycle(name, declared),
            waiting => *waiting = Progress::Underway,
        }
        let value = resolve(self);
        *place(self) = Progress::Done(value.clone());
        value
    }

    fn cycle<T>(&mut self, name: &str, declared: Span) -> Checked<T> {
        let underway = self.declarations.globals.iter().filter(|global| matches!(global.progress, Progress::Underway));
        let others: Vec<&str> =
            underway.map(|global| global.name.text.as_str()).filter(|other| *other != name).collect();
        let through = if others.is_empty() { String::new() } else { format!(", by way of `{}`", others.join("`, `")) };
        let help = "give one of them a value of its own";
        self.fail(declared, format!("`{name}` is defined in terms of itself{through}"), "declared here", help)
    }

    /// Checks a declaration that is a value, whether or not anything uses it.
    pub fn force(&mut self, index: usize) -> Checked<()> {
        let Global { declaration, name, .. } = self.declarations.globals[index];
        let is_value = matches!(declaration, Declaration::Param(_) | Declaration::Let(_) | Declaration::Population(_));
        if is_value { self.global(index, name.span).map(drop) } else { Ok(()) }
    }

    pub fn global(&mut self, index: usize, span: Span) -> Checked<Typed<'a>> {
        let Global { name, declaration, .. } = self.declarations.globals[index];
        let (what, help) = match declaration {
            Declaration::Model(kind, definition) => {
                let home = self.declarations.globals[index].scope.clone();
                let model = ModelUse { kind, definition, home: home.clone(), arguments: &[], caller: home, span };
                return Ok(Typed { term: Term::Model(Rc::new(model)), ty: Type::Model, span });
            }
            Declaration::Function(_) => ("a function", "call it, with its arguments in parentheses"),
            Declaration::Stimulus(_) => ("a stimulus", "start it with `apply`"),
            Declaration::Procedure(_) => ("a procedure", "call it as a statement of its own"),
            Declaration::Recording | Declaration::Replaced => {
                ("a recording", "read it in the protocol, after a `probe`")
            }
            _ => {
                let resolve = |checker: &mut Self| checker.in_fresh_context(|checker| checker.resolve(index, span));
                let declared = (name.text.as_str(), name.span);
                let value =
                    self.once(|checker| &mut checker.declarations.globals[index].progress, declared, resolve)?;
                return Ok(value.at(span));
            }
        };
        self.fail(span, format!("`{}` is {what}", name.text), "not a value here", help)
    }

    fn resolve(&mut self, index: usize, span: Span) -> Checked<Typed<'a>> {
        let Global { name, declaration, replaces, .. } = self.declarations.globals[index];
        let scope = self.declarations.globals[index].scope.clone();
        self.context.reader = Some(index);
        if self.declarations.takes_first_point {
            self.declarations.provisional.push(index);
        }
        match declaration {
            Declaration::Param(default) => self.parameter(name, default, replaces, &scope),
            Declaration::Let(value) => self.top_level_value(name, value, &scope),
            Declaration::Sweep(_, ordinal) => self.sweep_value(index, ordinal, span),
            Declaration::Population(id) => self.population_group(id),
            Declaration::Projection(id) => self.projection_value(id, span),
            _ => Err(Reported),
        }
    }

    /// A `let` outside the protocol. If its value is not known yet, it is computed as the network is built.
    pub fn top_level_value(&mut self, name: &ast::Name, value: &'a ast::Expr, scope: &Scope<'a>) -> Checked<Typed<'a>> {
        let value = self.expr_at(Key::of("let").named(&name.text), value, scope)?;
        self.bind_at_top(name, value)
    }

    fn bind_at_top(&mut self, name: &ast::Name, value: Typed<'a>) -> Checked<Typed<'a>> {
        let (bound, statement) = self.bind(&name.text, value)?;
        if let Some(kind) = statement {
            self.add_setup(kind, name.span, Key::of("let").named(&name.text));
        }
        Ok(bound)
    }

    /// What a `let` makes of its value, and the statement that computes it if there must be one.
    pub fn bind(&mut self, name: &str, mut value: Typed<'a>) -> Checked<(Typed<'a>, Option<StatementKind>)> {
        if let Type::Number(quantity) = value.ty {
            value.ty = Type::Number(Quantity { dim: Some(quantity.declared_dim()), ..quantity });
        }
        let is_population =
            value.known_group().is_some_and(|group| self.declarations.populations.contains_key(&*group.name));
        if matches!(value.ty, Type::Group(_)) && !is_population {
            value =
                self.apply(Function::Rename, &[&value, &Typed::text(name, value.span)], value.ty.clone(), value.span)?;
        }
        self.hold(&value).map(|()| self.keep(value))
    }

    /// Moves a computed value into a slot, so that it is evaluated once.
    pub fn keep(&mut self, value: Typed<'a>) -> (Typed<'a>, Option<StatementKind>) {
        match &value.term {
            Term::Computed(expr) if !matches!(*expr.kind, ExprKind::Slot(_)) => {
                // The error is reported, and the name keeps its meaning so that no others follow from it.
                self.ensure_list_fits(expr, BYTES_PER_ENTRY).ok();
                let slot = self.slot_for(&value);
                self.pattern_laws.extend(self.pattern_law(expr).map(|law| (slot.0, law)));
                self.note_rows(slot.0, expr);
                let kept = Typed::computed(ExprKind::Slot(slot), value.ty.clone(), value.span);
                (kept, Some(StatementKind::Let(slot, expr.clone())))
            }
            _ => (value, None),
        }
    }

    pub fn override_of(&self, name: &str) -> Option<&'a Override> {
        self.program.overrides.iter().rfind(|given| given.name.text == name)
    }

    /// The value of a `--set`. A text needs no quotes there.
    pub fn override_value(&mut self, given: &'a Override, is_text: bool) -> Checked<Typed<'a>> {
        match (&given.value, &given.texts) {
            (_, Some(texts)) if is_text => {
                self.list(texts.iter().map(|text| Typed::text(text, given.span)).collect(), given.span)
            }
            _ if is_text && given.data.is_empty() && !given.text.starts_with(['"', '[']) => {
                Ok(Typed::text(&given.text, given.span))
            }
            (Ok(expr), _) => self.with_data(expr, &given.data),
            (Err(error), _) => Err(self.report(error.clone())),
        }
    }

    fn parameter(
        &mut self,
        name: &ast::Name,
        default: &'a ast::Expr,
        replaces: Option<&'a ast::Expr>,
        scope: &Scope<'a>,
    ) -> Checked<Typed<'a>> {
        let declared = |checker: &mut Self| checker.expr_at(Key::of("let").named(&name.text), default, scope);
        let mut value = match self.override_of(&name.text).filter(|given| !given.data.is_empty()) {
            // Data from the caller may stand in for a file that is not there.
            Some(given) => match self.untaken(declared) {
                Ok(value) => value,
                Err(Reported) => self.override_value(given, false)?,
            },
            None => declared(self)?,
        };
        if let Some(original) = replaces {
            let original = self.untaken(|checker| checker.top_level_value(name, original, scope))?;
            value = self.like(value, &original, name)?;
        }
        if let Some(given) = self.override_of(&name.text) {
            let is_text = value.ty == Type::Text || (given.texts.is_some() && value.ty == Type::Text.list_of());
            let (old, new) = (self.bind(&name.text, value.clone())?.0, self.override_value(given, is_text)?);
            value = self.like(if given.data.is_empty() { new } else { nested_like(new, &old.ty) }, &old, name)?;
        }
        self.bind_at_top(name, value)
    }

    /// Checks that a parameter's new value is of the same kind as its old one.
    fn like(&mut self, new: Typed<'a>, old: &Typed<'a>, name: &ast::Name) -> Checked<Typed<'a>> {
        let help = match (new.ty.unite(&old.ty), &new.ty, &old.ty) {
            (Some(Type::Group(_)), ..) => return Ok(new),
            (Some(ty), ..) => return Ok(Typed { ty, ..new }),
            _ if let Some(help) = self.help_with_data(&name.text, &new.ty, &old.ty) => help,
            (_, Type::Number(a), Type::Number(b)) if a.shape == b.shape => {
                self.unit_fix(&new, a.declared_dim(), b.declared_dim())
            }
            _ if new.ty.element().is_some() => {
                format!("to run several values, declare it with `sweep {} in [...]`", name.text)
            }
            _ if old.ty.element().is_some() => format!("write it as a list: `[{}]`", self.text(new.span)),
            _ => format!("give it {}", old.ty),
        };
        let error = Diagnostic::error(format!("`{}` is {}, but its new value is {}", name.text, old.ty, new.ty));
        Err(self.report(error.label(new.span, "the new value").label(old.span, "as declared").help(help)))
    }

    /// The list of a sweep, as declared or as given on the command line.
    fn sweep_list(&mut self, index: usize) -> Checked<Vec<Typed<'a>>> {
        let Global { name, declaration: Declaration::Sweep(list, _), replaces, .. } = self.declarations.globals[index]
        else {
            return Err(Reported);
        };
        let scope = Scope::top(false);
        let mut list = self.expr(list, &scope)?;
        self.ensure_expandable(&list)?;
        // The values must be of the same kind as these: the first that is declared, and the default that is replaced.
        let mut examples = Vec::from_iter(list.items().and_then(|items| items.first().cloned()));
        if let Some(default) = replaces {
            examples.push(self.untaken(|checker| checker.top_level_value(name, default, &scope))?);
        }
        if let Some(given) = self.override_of(&name.text) {
            let is_text = list.ty.element() == Some(Type::Text);
            if given.value.is_err() && given.text.contains(',') && !given.text.contains('[') && !is_text {
                let help =
                    format!("write `--set \"{}=[{}]\"`", name.text, given.text.replace(',', ", ").replace("  ", " "));
                return self.fail(given.span, "several values for a sweep need brackets", "not a list", help);
            }
            list = self.override_value(given, is_text)?;
            if examples.first().is_some_and(|it| list.ty.element().is_none() || list.ty.unite(&it.ty).is_some()) {
                list = self.list(vec![list.clone()], list.span)?;
            }
        }
        self.ensure_expandable(&list)?;
        let Some(values) = list.items().filter(|values| !values.is_empty()) else {
            let help = "write a list or a range, as in `0..5`";
            return self.wrong_type(&list, "a list of values that are known before the run", help);
        };
        let span = list.span;
        self.warn_of_repeated_values(&list, "sweep", &name.text);
        let checked = |value: Typed<'a>| examples.iter().try_fold(value.at(span), |new, old| self.like(new, old, name));
        values.into_iter().map(checked).collect()
    }

    fn sweep_value(&mut self, index: usize, ordinal: usize, span: Span) -> Checked<Typed<'a>> {
        let name = &self.declarations.globals[index].name.text;
        if self.is_summary() && self.tables.may_be_lost(name) && self.has_errors() {
            return Err(Reported);
        } else if self.is_summary() && !self.declarations.takes_first_point {
            let help = format!("read it from a table, whose rows each have their own: `TABLE.{name}`");
            let message = format!("`{name}` is swept, so the summary has no single value of it");
            return self.fail(span, message, "used here", help);
        }
        let is_waiting = |other: &usize| matches!(self.declarations.globals[*other].progress, Progress::Underway);
        if self.declarations.sweeps[..ordinal].iter().any(is_waiting) {
            let help = "swap the two `sweep` lines";
            return self.fail(span, "a sweep's list may use only the sweeps before it", "swept later", help);
        }
        let values = self.sweep_list(index)?;
        self.declarations.sweep_lengths.insert(ordinal, values.len());
        let choice = self.choices.and_then(|choices| choices.get(ordinal)).copied().unwrap_or(0);
        let value = values.get(choice).cloned().ok_or(Reported)?;
        if matches!(value.ty, Type::Group(_)) { Ok(value) } else { self.bind(name, value).map(|(value, _)| value) }
    }

    pub fn sweep_lengths(&self) -> Vec<usize> {
        let Declarations { sweeps, sweep_lengths, .. } = &self.declarations;
        (0..sweeps.len()).map(|ordinal| sweep_lengths.get(&ordinal).copied().unwrap_or(1)).collect()
    }

    /// Makes the sweep variables the outermost labels of every table.
    pub fn sweep_labels(&mut self) -> Checked<Vec<Label>> {
        let labels = all(self.declarations.sweeps.clone().into_iter().map(|index| {
            let Global { name, declaration: Declaration::Sweep(list, _), .. } = self.declarations.globals[index] else {
                return Err(Reported);
            };
            let value = self.global(index, name.span).inspect_err(|_| self.tables.lose([name.text.as_str()]))?;
            self.push_label(name, &value, list)?;
            Ok(self.label(name, &value))
        }));
        self.label_standard_tables().and(labels)
    }

    pub fn label(&self, name: &ast::Name, value: &Typed<'a>) -> Label {
        let (shown, dim) = match (value.number(), &value.ty) {
            (Some(number), Type::Number(quantity)) => (Value::Number(number), quantity.declared_dim()),
            _ => (Value::Text(as_label(self.show(value)).into()), Dim::NONE),
        };
        Label { name: name.text.clone(), value: shown, dim, is_boolean: value.is_boolean() }
    }

    /// A value as a modeller would write it.
    pub fn show(&self, value: &Typed<'a>) -> String {
        match (&value.term, &value.ty, value.items()) {
            (_, _, Some(items)) => {
                format!("[{}]", items.iter().map(|item| self.show(item)).collect::<Vec<_>>().join(", "))
            }
            (Term::Known(Value::Number(number)), Type::Number(quantity), _) if quantity.is_boolean => {
                (*number != 0.0).to_string()
            }
            (Term::Known(Value::Number(number)), Type::Number(quantity), _) => quantity.declared_dim().show(*number),
            (Term::Known(other), ..) => other.name().map_or_else(String::new, |name| name.to_string()),
            (Term::Model(model), ..) => self.text(model.span).trim_end_matches("()").to_string(),
            _ => self.text(value.span),
        }
    }

    fn adjustable(&self) -> Vec<(usize, &'a ast::Name)> {
        let globals = self.declarations.globals.iter().enumerate();
        let adjustable =
            globals.filter(|(_, global)| matches!(global.declaration, Declaration::Param(_) | Declaration::Sweep(..)));
        adjustable.map(|(index, global)| (index, global.name)).collect()
    }

    pub fn check_overrides(&mut self) {
        let names: Vec<&str> = self.adjustable().iter().map(|(_, name)| name.text.as_str()).chain(SETTINGS).collect();
        for ast::Name { text, span } in self.program.overrides.iter().map(|given| &given.name) {
            if !names.contains(&text.as_str()) && !self.may_be_lost(text) {
                let is_declared = self.declarations.by_name[0].contains_key(text.as_str());
                let help = if is_declared {
                    format!("declare `{text}` with `param`")
                } else {
                    suggest(text, names.iter().copied())
                };
                let message = format!("there is no parameter `{text}` to set");
                let _ = self.fail::<()>(*span, message, "not a `param`, a sweep or a setting", help);
            }
        }
    }

    /// Each setting, parameter and sweep as text. A parameter that follows a sweep has its value at the first point.
    pub fn resolved_parameters(&mut self) -> Vec<(String, String)> {
        let mut resolved = self.shown_settings();
        for (index, name) in self.adjustable() {
            if let Some(given) = self.override_of(&name.text).filter(|given| !given.data.is_empty()) {
                resolved.retain(|(other, _)| *other != name.text);
                resolved.push((name.text.clone(), given.text.clone()));
                continue;
            }
            let shown = match self.declarations.globals[index].declaration {
                Declaration::Sweep(..) => self.sweep_list(index).and_then(|values| self.list(values, name.span)),
                _ => self.global(index, name.span),
            };
            if SETTINGS.contains(&name.text.as_str()) {
                resolved.retain(|(other, _)| *other != name.text);
            }
            resolved.extend(shown.ok().map(|value| (name.text.clone(), self.show(&value))));
        }
        resolved
    }
}
