//! Parts: a model within a model, whose names are reached through a prefix.
//!
//! A part adds its variables to its host's, and its equations to the host's system, so they are integrated together.

use super::models::{Instance, MemberSource, Readable};
use crate::base::{Span, suggest};
use crate::check::protocol::edits::Target;
use crate::check::{Checked, Checker, Reported, Scope, ScopeFrame, Term, Type, Typed, check_all};
use crate::ir::{Reads, Role, Side};
use crate::syntax::ast;

/// Models that hold each other as parts would nest for ever.
const DEEPEST: usize = 16;
const MOST_PARTS: usize = 2_000;

/// `root.a.b` as its root and the name `a.b`.
pub fn path(expr: &ast::Expr) -> (&ast::Expr, Option<ast::Name>) {
    let ast::ExprKind::Dot(owner, last) = &expr.kind else { return (expr, None) };
    let (root, Some(before)) = path(owner) else { return (owner, Some(last.clone())) };
    (root, Some(ast::Name { text: format!("{}.{}", before.text, last.text), span: before.span.to(last.span) }))
}

/// A name with or without dots, such as `b1.u`.
pub fn dotted_name(expr: &ast::Expr) -> Option<String> {
    let (ast::Expr { kind: ast::ExprKind::Name(root), .. }, rest) = path(expr) else { return None };
    Some(rest.map_or_else(|| root.clone(), |rest| format!("{root}.{}", rest.text)))
}

impl<'a> Checker<'a, '_> {
    /// Starts the part that is member `k` of `host`. Its arguments stand in the host's scope.
    pub fn start_part(&mut self, host: usize, k: usize, model: &'a ast::Expr) -> Checked<Typed<'a>> {
        let (name, kind, root) =
            (self.instances[host].members[k].name, self.instances[host].used.kind, self.instances[host].root);
        let value = self.expr(model, &self.model_scope(host))?;
        let used = self.model_of_kind(&value, kind)?;
        let prefix = format!("{}{name}.", self.instances[host].prefix);
        if prefix.matches('.').count() > DEEPEST || self.family(root).len() > MOST_PARTS {
            let message = format!("parts may nest {DEEPEST} deep, and a model may have {MOST_PARTS} of them");
            return self.fail(model.span, message, "one too many", "look for a model that is a part of itself");
        }
        let (builder, key) = (self.instances[host].builder, self.instances[host].key.named("part").named(name));
        let first_noise = self.family(root).iter().map(|&member| self.instances[member].noises()).sum();
        let part = self.instantiate(used, builder, key)?;
        let instance = &mut self.instances[part];
        (instance.root, instance.prefix, instance.first_noise) = (root, prefix, first_noise);
        self.instances[host].members[k].part = Some(part);
        self.instances[root].family.push(part);
        Ok(value)
    }

    /// A model and its parts at any depth, in the order in which they were started.
    pub fn family(&self, root: usize) -> Vec<usize> {
        self.instances[root].family.clone()
    }

    /// The model that has the last name of a dotted one, and that name.
    pub fn owner_of<'n>(&mut self, instance: usize, name: &'n str, span: Span) -> Checked<(usize, &'n str)> {
        let Some((first, rest)) = name.split_once('.') else { return Ok((instance, name)) };
        let Some(k) = self.part_named(instance, first) else {
            let parts =
                self.instances[instance].members.iter().filter(|member| matches!(member.source, MemberSource::Part(_)));
            let help = suggest(first, parts.map(|member| member.name));
            return self.fail(span, format!("this model has no part `{first}`"), "here", help);
        };
        self.member(instance, first, span)?;
        self.owner_of(self.instances[instance].members[k].part.ok_or(Reported)?, rest, span)
    }

    fn part_named(&self, instance: usize, name: &str) -> Option<usize> {
        let instance = &self.instances[instance];
        instance.place_of(name).filter(|&k| matches!(instance.members[k].source, MemberSource::Part(_)))
    }

    /// The value of a member of a model, or of one of its parts.
    pub fn member_within(&mut self, instance: usize, name: &str, span: Span) -> Checked<Typed<'a>> {
        let (owner, last) = self.owner_of(instance, name, span)?;
        if self.instances[owner].place_of(last).is_none() {
            let message = format!("`{}` has no `{last}`", self.instances[owner].used.definition.name.text);
            return self.fail(span, message, "unknown", suggest(last, self.instances[owner].names()));
        }
        self.member(owner, last, span)
    }

    /// A name that passes through a part: `b1.u`, `post.b1.u` or `E.b1.u`. `None` for any other use of a dot.
    pub fn through_part(&mut self, expr: &'a ast::Expr, scope: &Scope<'a>) -> Option<Checked<Typed<'a>>> {
        let (root, name) = path(expr);
        let name = name?;
        if let (ast::ExprKind::Name(first), Some(whole)) = (&root.kind, dotted_name(expr)) {
            match (self.local(first, scope), self.local(&whole, scope)) {
                (Some(&ScopeFrame::Model(instance)), _) if self.part_named(instance, first).is_some() => {
                    return Some(self.member_within(instance, &whole, expr.span));
                }
                (_, Some(ScopeFrame::Owner(group))) => return Some(self.variable_of(group, None, &whole, expr.span)),
                _ => {}
            }
        }
        if let Some((side, population)) = self.end_of_synapse(root, scope) {
            return Some(self.variable_of_end(side, population, &name, expr.span));
        }
        let Target { owner, model, name } = self.within_part(expr, scope)?;
        Some(self.variable_of(&owner, model.as_ref(), &name.text, name.span).map(|value| value.at(expr.span)))
    }

    /// `group.part.name` or `projection.part.name`, at any depth.
    pub fn within_part(&mut self, expr: &'a ast::Expr, scope: &Scope<'a>) -> Option<Target<'a>> {
        let ast::ExprKind::Dot(outer, last) = &expr.kind else { return None };
        let (root, Some(parts)) = path(outer) else { return None };
        let owner = self.under(|_| {}, |checker| checker.expr(root, scope)).ok()?;
        match owner.ty {
            Type::Group(_) => Some(Target { owner, model: None, name: path(expr).1? }),
            Type::Projection => Some(Target { owner, model: Some(parts), name: last.clone() }),
            _ => None,
        }
    }

    /// Whether a part's parameter is given in terms of its host's variables, and so changes with them as a `let` would.
    /// An argument with a random call is evaluated only once, so it may not read a state, whose changes it would miss.
    pub fn follows_host(&mut self, instance: usize, is_given: bool, value: &Typed<'a>) -> Checked<bool> {
        let Instance { root, builder, .. } = self.instances[instance];
        let (Term::Each(formula), true) = (&value.term, is_given && root != instance) else { return Ok(false) };
        let variables = &self.builders[builder].model.variables;
        let reads_state =
            formula.variables(Side::Own).iter().any(|variable| variables[variable.0].role != Role::Parameter);
        if reads_state && formula.reads_any(Reads::RANDOM) {
            let help = "draw the number as a parameter of the host, and use that here";
            return self.fail(value.span, "this would be drawn once, but reads a state that changes", "here", help);
        }
        Ok(formula.reads_any(Reads::OWN | Reads::PRE | Reads::POST | Reads::REMOTE)
            && !formula.reads_any(Reads::RANDOM))
    }

    /// Resolves every member of a model and of its parts.
    pub fn resolve_members(&mut self, instance: usize) -> Checked<()> {
        check_all((0..self.instances[instance].members.len()).map(|k| {
            let member = &self.instances[instance].members[k];
            self.member(instance, member.name, member.span)?;
            self.instances[instance].members[k].part.map_or(Ok(()), |part| self.resolve_members(part))
        }))
    }

    /// The lines of a model, with those of each part where the part stands, and for each the model that it is in.
    pub fn lines(&self, instance: usize) -> Vec<(usize, &'a ast::Member)> {
        let lines = self.instances[instance].body().iter().flat_map(|line| match &line.kind {
            ast::MemberKind::Part(part) => {
                let started =
                    self.part_named(instance, &part.name.text).and_then(|k| self.instances[instance].members[k].part);
                started.map(|part| self.lines(part)).unwrap_or_default()
            }
            _ => vec![(instance, line)],
        });
        lines.collect()
    }

    /// The numbers of a model and its parts that can be read from outside, each with its prefix.
    pub fn readables(&self, root: usize) -> Vec<(&str, String, Readable)> {
        let mut readables = Vec::new();
        for instance in self.instances[root].family.iter().map(|&member| &self.instances[member]) {
            readables.extend(instance.readables().into_iter().map(|(name, it)| (instance.prefix.as_str(), name, it)));
        }
        readables
    }
}
