//! Checks for an editor: they keep no IR, can be called off at any moment, and tell what chosen expressions came to.

use crate::base::{Diagnostic, Span};
use crate::check::network::cables::TREE_LISTS;
use crate::check::network::models::Instance;
use crate::check::network::parts::path;
use crate::check::{Checked, Checker, Element, Reported, Scope, ScopeFrame, Shared, Term, Type, Typed, for_each_point};
use crate::ir::{Methods, PopulationId, ProjectionId, Value};
use crate::syntax::ast;
use crate::syntax::program::Program;

/// Enough to tell that an expression in a loop or a function has more than one value.
const MOST_EVALUATIONS: usize = 32;
const SHOWN_ENTRIES: usize = 8;

pub type Condition<'c> = &'c dyn Fn() -> bool;

pub struct EditorQuery<'w> {
    /// Expressions, and the names of declarations.
    spans: &'w [Span],
    is_called_off: Condition<'w>,
    seen: Vec<Evaluation>,
}

/// What an expression came to, on one of the occasions on which it was checked.
pub struct Evaluation {
    pub span: Span,
    /// `None` if it has a mistake, or is no value.
    pub ty: Option<Type>,
    /// If it is known before the run.
    pub value: Option<String>,
    /// What may follow it after a dot.
    pub members: Vec<Member>,
    /// The variables and columns that bare names stand for there, as they do after `E where`.
    pub visible: Vec<Member>,
}

#[derive(Clone)]
pub struct Member {
    /// With the prefix of its part.
    pub name: String,
    pub declared: Option<Span>,
    pub ty: Option<Type>,
}

impl Member {
    fn named(name: &str) -> Member {
        Member { name: name.to_string(), declared: None, ty: None }
    }
}

/// What `check` reports, and whether that is all: the sweeps stop after the point at which it `has_had_enough`.
/// Once it `is_called_off`, the result is worthless.
pub fn diagnose(program: &Program, is_called_off: Condition, has_had_enough: Condition) -> (Vec<Diagnostic>, bool) {
    let (mut shared, mut is_first, mut is_all) = (Shared::new(program), true, true);
    let query = || Some(EditorQuery { spans: &[], is_called_off, seen: Vec::new() });
    for_each_point(&mut shared, |checker| {
        is_all = std::mem::take(&mut is_first) || !(is_called_off() || has_had_enough());
        let mut checker = is_all.then(|| Checker { query: query(), ..checker })?;
        checker.experiment(&mut Methods::default());
        Some(checker.sweep_lengths())
    });
    if is_all {
        Checker { query: query(), ..shared.checker(None) }.summary();
        shared.suspicions.conclude(&mut shared.diagnostics);
    }
    (shared.diagnostics, is_all)
}

/// Evaluations from the first point of the sweeps, the summary, and the far end of each sweep, as far as it gets.
pub fn observe(program: &Program, spans: &[Span], is_called_off: Condition) -> Vec<Evaluation> {
    let (mut shared, mut seen) = (Shared::new(program), Vec::new());
    let mut look_at = |choices: Option<&[usize]>| {
        let mut checker = shared.checker(choices);
        checker.query = Some(EditorQuery { spans, is_called_off, seen: Vec::new() });
        if choices.is_some() {
            checker.experiment(&mut Methods::default());
            note_declarations(&mut checker);
        } else {
            checker.summary();
        }
        seen.extend(checker.query.take().into_iter().flat_map(|query| query.seen));
        checker.sweep_lengths()
    };
    let lengths = look_at(Some(&[]));
    look_at(None);
    for (sweep, &length) in lengths.iter().enumerate().filter(|&(_, &length)| length > 1 && !is_called_off()) {
        look_at(Some(&[vec![0; sweep], vec![length - 1]].concat()));
    }
    seen
}

pub fn watched_expr<'a>(checker: &mut Checker<'a, '_>, expr: &'a ast::Expr, scope: &Scope<'a>) -> Checked<Typed<'a>> {
    if checker.query.as_ref().is_some_and(|query| (query.is_called_off)()) {
        return Err(Reported);
    }
    if let ast::ExprKind::Dot(..) = expr.kind {
        note_root(checker, path(expr).0, scope);
    }
    let value = checker.unwatched_expr(expr, scope);
    if is_watched(checker, expr.span) {
        let visible = visible(checker, scope);
        note(checker, expr.span, value.as_ref().ok(), visible);
    }
    value
}

fn is_watched(checker: &Checker, span: Span) -> bool {
    checker.query.as_ref().is_some_and(|query| {
        query.spans.contains(&span) && query.seen.iter().filter(|seen| seen.span == span).count() < MOST_EVALUATIONS
    })
}

/// `pre`, `post` and parts are not evaluated on their own, so they would go unseen.
fn note_root<'a>(checker: &mut Checker<'a, '_>, root: &'a ast::Expr, scope: &Scope<'a>) {
    if !is_watched(checker, root.span) {
        return;
    }
    match checker.end_of_synapse(root, scope) {
        Some((_, population)) => {
            let members = members_of_population(checker, population);
            add(checker, Evaluation { span: root.span, ty: None, value: None, members, visible: Vec::new() });
        }
        None => drop(checker.under(|_| {}, |checker| checker.expr(root, scope))),
    }
}

fn note_declarations(checker: &mut Checker) {
    for index in 0..checker.declarations.globals.len() {
        let span = checker.declarations.globals[index].name.span;
        if is_watched(checker, span) {
            let value = checker.global(index, span);
            note(checker, span, value.as_ref().ok(), Vec::new());
        }
    }
}

fn note<'a>(checker: &mut Checker<'a, '_>, span: Span, value: Option<&Typed<'a>>, visible: Vec<Member>) {
    let members = value.map(|value| members(checker, value)).unwrap_or_default();
    let shown = value.filter(|_| !checker.context.is_untaken).and_then(|value| brief(value.value()?, &value.ty));
    add(checker, Evaluation { span, ty: value.map(|value| value.ty.clone()), value: shown, members, visible });
}

fn add(checker: &mut Checker, evaluation: Evaluation) {
    if let Some(query) = &mut checker.query {
        query.seen.push(evaluation);
    }
}

fn visible<'a>(checker: &mut Checker<'a, '_>, scope: &Scope<'a>) -> Vec<Member> {
    let mut visible = Vec::new();
    for frame in scope.frames() {
        let members = match frame {
            ScopeFrame::Owner(owner) => members(checker, owner),
            ScopeFrame::Synapse(id, _) => members_of_projection(checker, *id),
            ScopeFrame::Tables | ScopeFrame::Columns(_) | ScopeFrame::DataColumns(_) => {
                checker.frame_names(frame).iter().map(|it| Member::named(it)).collect()
            }
            _ => continue,
        };
        let is_unhidden =
            |member: &Member| checker.local(&member.name, scope).is_some_and(|it| std::ptr::eq(it, frame));
        visible.extend(members.into_iter().filter(is_unhidden));
    }
    visible
}

fn members<'a>(checker: &mut Checker<'a, '_>, owner: &Typed<'a>) -> Vec<Member> {
    match (&owner.term, &owner.ty) {
        (_, Type::Group(ids)) => ids.iter().flat_map(|&id| members_of_population(checker, id)).collect(),
        (Term::Known(Value::Projection(id, _)), _) => members_of_projection(checker, *id),
        (Term::Model(used), _) => {
            let is_its = |instance: &&Instance| std::rc::Rc::ptr_eq(&instance.used, used);
            let Some(part) = checker.instances.iter().find(is_its) else { return Vec::new() };
            let family = checker.instances.iter().filter(|other| other.root == part.root).flat_map(members_of_instance);
            let within =
                |member: Member| Some(Member { name: member.name.strip_prefix(&part.prefix)?.into(), ..member });
            family.filter_map(within).collect()
        }
        (Term::Table(id), _) => checker.tables.get(*id).columns.iter().map(|it| Member::named(&it.name)).collect(),
        (Term::Tree(_), _) => TREE_LISTS.iter().map(|(name, ..)| Member::named(name)).collect(),
        (Term::Data(table), _) => table.names.iter().map(|name| Member::named(name)).collect(),
        (_, Type::Fields(fields)) => {
            fields.iter().map(|(name, ty)| Member { ty: Some(ty.clone()), ..Member::named(name) }).collect()
        }
        _ => Vec::new(),
    }
}

fn members_of_population(checker: &mut Checker, id: PopulationId) -> Vec<Member> {
    let _ = checker.population_body(id);
    let is_its = |instance: &&Instance| matches!(instance.context.element, Element::Neuron(own, Some(_)) if own == id);
    let declared = checker.instances.iter().filter(is_its).flat_map(members_of_instance).collect();
    with_undeclared(declared, checker.populations[id.0].names())
}

/// Projections between the same populations are told apart by the names that they have.
fn members_of_projection(checker: &mut Checker, id: ProjectionId) -> Vec<Member> {
    let _ = checker.projection_body(id);
    let (projection, ends) = (&checker.projections[id.0], ["pre", "post"].map(String::from));
    let Some(block) = projection.blocks().first() else { return Vec::new() };
    let is_its = |instance: &&Instance| match instance.context.element {
        Element::Synapse { source, target } => (source, target) == (block.source, block.target),
        _ => false,
    };
    let names = projection.names(0);
    let declared = checker.instances.iter().filter(is_its).flat_map(members_of_instance);
    let declared = declared.filter(|member| member.name != "w" && names.contains(&member.name)).collect();
    with_undeclared(declared, names.into_iter().chain(ends))
}

fn members_of_instance(instance: &Instance) -> Vec<Member> {
    let readables = instance.readables();
    let member = |member: &crate::check::network::models::Member| Member {
        name: format!("{}{}", instance.prefix, member.name),
        declared: Some(member.span),
        ty: readables.iter().find(|(name, _)| name == member.name).map(|(_, it)| Type::Number(it.quantity)),
    };
    instance.members.iter().map(member).collect()
}

fn with_undeclared(mut members: Vec<Member>, names: impl IntoIterator<Item = String>) -> Vec<Member> {
    for name in names {
        if members.iter().all(|member| member.name != name) {
            members.push(Member::named(&name));
        }
    }
    members
}

/// A value as a modeller would write it, with only the start of a long list.
fn brief(value: &Value, ty: &Type) -> Option<String> {
    let entries: Option<Vec<String>> = match (value, ty) {
        (Value::Number(number), Type::Number(quantity)) if quantity.is_boolean => {
            return Some((*number != 0.0).to_string());
        }
        (Value::Number(number), Type::Number(quantity)) => return Some(quantity.declared_dim().show(*number)),
        (Value::Text(text), _) => return Some(format!("{text:?}")),
        (Value::Group(group), _) => return Some(format!("{}, of size {}", group.name, group.len())),
        (Value::Projection(_, name), _) => return Some(name.to_string()),
        (Value::Numbers(numbers), _) => {
            numbers.values.iter().take(SHOWN_ENTRIES).map(|&it| brief(&Value::Number(it), &ty.element()?)).collect()
        }
        (Value::List(items), _) => items.iter().take(SHOWN_ENTRIES).map(|it| brief(it, &ty.element()?)).collect(),
        (Value::Texts(texts), _) => Some(texts.iter().take(SHOWN_ENTRIES).map(|text| format!("{text:?}")).collect()),
        (Value::Array(array), _) => return Some(format!("{array} entries")),
        _ => None,
    };
    let rest = value.length().filter(|&length| length > SHOWN_ENTRIES).map(|length| format!(", … {length} in all"));
    Some(format!("[{}{}]", entries?.join(", "), rest.unwrap_or_default()))
}
