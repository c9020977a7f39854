//! What a word means. Scopes come from the syntax trees; types, values and the members of a value from the checker.

use std::time::{Duration, Instant};

use super::glossary::{self, Entry};
use crate::base::{Span, Unit};
use crate::check::{self, Evaluation, Member, Type};
use crate::syntax::ast::{Expr, ExprKind, Name};
use crate::syntax::program::{File, Program};
use crate::syntax::{Cursor, Outline, Place, Symbol, SymbolKind};

/// How long the checker may take over a question. After that, the answer is what it has found so far.
const PATIENCE: Duration = Duration::from_secs(2);
/// How many uses of a parameter are watched to learn its type.
const MOST_USES: usize = 16;

pub enum Meaning<'a> {
    Symbol(Symbol<'a>),
    Entry(&'static Entry),
    Unit(&'static Unit),
    File(&'a File),
}

/// A word in a program's own file.
pub struct Lookup<'a> {
    pub program: &'a Program,
    pub cursor: &'a Cursor,
    own: Outline<'a>,
    /// Those of all files. One that hides another comes after it.
    symbols: Vec<Symbol<'a>>,
    /// The name, or the `owner.name`, that ends in the word.
    pub expr: Option<&'a Expr>,
    evaluations: Vec<Evaluation>,
}

impl<'a> Lookup<'a> {
    /// From the syntax alone.
    pub fn new(program: &'a Program, cursor: &'a Cursor) -> Self {
        let own = program.own_file().map(|file| Outline::of(&file.tree)).unwrap_or_default();
        let symbols = program.by_precedence().flat_map(|file| Outline::of(&file.tree).symbols).collect();
        let expr = own.expressions().find(|expr| match &expr.kind {
            ExprKind::Name(_) => expr.span == cursor.word.span,
            ExprKind::Dot(_, name) => name.span == cursor.word.span,
            _ => false,
        });
        Lookup { program, cursor, own, symbols, expr, evaluations: Vec::new() }
    }

    /// Adds what the checker makes of the word.
    pub fn checked(self) -> Self {
        let mut spans: Vec<Span> = self.owners().into_iter().map(|(span, _)| span).collect();
        spans.extend(self.typed_places().into_iter().map(|(span, _)| span));
        let start = Instant::now();
        Lookup { evaluations: check::observe(self.program, &spans, &|| start.elapsed() > PATIENCE), ..self }
    }

    fn seen(&self, span: Span) -> impl Iterator<Item = &Evaluation> {
        self.evaluations.iter().filter(move |evaluation| evaluation.span == span)
    }

    /// The places that show the word's type, the best first, and whether each shows its value too.
    fn typed_places(&self) -> Vec<(Span, bool)> {
        let calls_it = |expr: &&Expr| match (&expr.kind, self.expr) {
            (ExprKind::Call(callee, _), Some(own)) => callee.span == own.span,
            _ => false,
        };
        let mut spans =
            Vec::from_iter(self.own.expressions().find(calls_it).or(self.expr).map(|expr| (expr.span, true)));
        let Some(Meaning::Symbol(symbol)) = self.meaning() else { return spans };
        let is_use = |expr: &&Expr| {
            matches!(&expr.kind, ExprKind::Name(name) if *name == symbol.name.text)
                && symbol.reach.is_some()
                && self.in_scope(&symbol.name.text, expr.span.start).is_some_and(|it| it.name == symbol.name)
        };
        spans.push((symbol.name.span, true));
        spans.extend(self.own.expressions().filter(is_use).take(MOST_USES).map(|expr| (expr.span, true)));
        if let Some(value) = symbol.value {
            spans.push((value.span, matches!(symbol.kind, SymbolKind::Value | SymbolKind::Column)));
        }
        spans
    }

    /// The types that the word was seen to have, each with the value if that is known.
    pub fn findings(&self) -> Vec<(Type, Option<String>)> {
        let at = |(span, has_value): (Span, bool)| {
            let found = self.seen(span).filter_map(|it| Some((it.ty.clone()?, it.value.clone().filter(|_| has_value))));
            Some(found.collect::<Vec<_>>()).filter(|found| !found.is_empty())
        };
        let of_member = || Some(vec![(self.member()?.ty?, None)]);
        self.typed_places().into_iter().find_map(at).or_else(of_member).unwrap_or_default()
    }

    /// The places that may show what the word is a member of, each with the parts that lie between.
    fn owners(&self) -> Vec<(Span, String)> {
        let Place::Member(names) = &self.cursor.place else {
            let is_around =
                |(_, span): &&(_, Span)| self.cursor.head == "onto" && span.touches(self.cursor.word.span.start);
            return self.own.connects.iter().filter(is_around).map(|(it, _)| (it.target.span, String::new())).collect();
        };
        let (mut owners, mut parts, mut expr) = (Vec::new(), String::new(), self.expr);
        while let Some(Expr { kind: ExprKind::Dot(owner, name), .. }) = expr {
            if !owners.is_empty() {
                parts = format!("{}.{parts}", name.text);
            }
            owners.push((owner.span, parts.clone()));
            expr = Some(owner);
        }
        // The line may not parse, or never be checked.
        if let Some(root) = names.first().and_then(|root| self.in_scope(&root.text, root.span.start)) {
            let parts: String = names[1..].iter().map(|name| format!("{}.", name.text)).collect();
            owners.push((root.name.span, parts.clone()));
            if let Some(value) = root.value {
                owners.push((value.span, parts));
            }
        }
        owners
    }

    /// The names that may follow the dot, or `onto =`.
    pub fn members(&self) -> Vec<Member> {
        let of = |(span, parts): (Span, String)| {
            let within =
                |member: &Member| Some(Member { name: member.name.strip_prefix(&parts)?.into(), ..member.clone() });
            let members = self.seen(span).flat_map(|evaluation| &evaluation.members).filter_map(within);
            Some(members.collect::<Vec<_>>()).filter(|members| !members.is_empty())
        };
        self.owners().into_iter().find_map(of).unwrap_or_default()
    }

    /// The variables and columns that need no owner here.
    pub fn visible(&self) -> impl Iterator<Item = &Member> {
        let is_bare = |expr: &&Expr| matches!(expr.kind, ExprKind::Name(_));
        self.expr.filter(is_bare).into_iter().flat_map(|expr| self.seen(expr.span)).flat_map(|it| &it.visible)
    }

    fn member(&self) -> Option<Member> {
        self.members().iter().chain(self.visible()).find(|member| member.name == self.cursor.word.text).cloned()
    }

    /// The glossary's topic for what follows the dot, if the owner has nothing but built-in members.
    pub fn owner_topic(&self) -> Option<&'static str> {
        let Place::Member(names) = &self.cursor.place else { return None };
        let owners = self.owners().into_iter().filter(|(_, parts)| parts.is_empty());
        let last = names.last().and_then(|last| self.in_scope(&last.text, last.span.start));
        match owners.flat_map(|(span, _)| self.seen(span)).find_map(|evaluation| evaluation.ty.as_ref()) {
            Some(Type::Theory) => Some("theory"),
            Some(Type::Probe) => Some("probe"),
            Some(Type::Table) => None,
            _ => last.filter(|symbol| symbol.kind == SymbolKind::Recording).map(|_| "recording"),
        }
    }

    /// The names that are in force at an offset. One that hides another comes before it.
    pub fn scope(&self, offset: usize) -> Vec<Symbol<'a>> {
        let mut scope: Vec<Symbol> = self.own.locals(offset).copied().collect();
        scope.sort_by_key(|symbol| std::cmp::Reverse(symbol.reach));
        let is_declaration =
            |it: &&Symbol| it.reach.is_none() && !matches!(it.kind, SymbolKind::Report | SymbolKind::Column);
        scope.extend(self.symbols.iter().rev().filter(is_declaration));
        scope
    }

    fn in_scope(&self, name: &str, offset: usize) -> Option<Symbol<'a>> {
        self.scope(offset).into_iter().find(|symbol| symbol.name.text == name)
    }

    pub fn declared_at(&self, name: Span) -> Option<Symbol<'a>> {
        self.symbols.iter().find(|symbol| symbol.name.span == name).copied()
    }

    /// What the arguments of a call to a declaration may be named.
    pub fn parameters(&self, callee: Symbol<'a>) -> impl Iterator<Item = Symbol<'a>> {
        // `let Cell = LifDelta` is called with the parameters of that model.
        let value = callee.value.filter(|_| callee.kind == SymbolKind::Value);
        let alias = value.and_then(|value| self.in_scope(self.program.sources.text(value.span), value.span.start));
        let owner = Some(alias.unwrap_or(callee).name.span);
        let is_settable = |kind| matches!(kind, SymbolKind::Parameter | SymbolKind::Variable);
        self.symbols.iter().filter(move |symbol| symbol.owner == owner && is_settable(symbol.kind)).copied()
    }

    /// A value does not hide a function, since it cannot be called.
    pub fn callee(&self, name: &Name) -> Option<Meaning<'a>> {
        let named: Vec<Symbol> =
            self.scope(name.span.start).into_iter().filter(|it| it.name.text == name.text).collect();
        let is_callable =
            |it: &&Symbol| matches!(it.kind, SymbolKind::Function | SymbolKind::Model | SymbolKind::Routine);
        let is_background = |it: &Symbol| it.name == name && it.kind == SymbolKind::Population;
        let (topic, word) =
            if named.iter().any(is_background) { ("keyword", "background") } else { ("function", &*name.text) };
        let declared = named.iter().find(is_callable).copied().map(Meaning::Symbol);
        declared
            .or_else(|| glossary::find(topic, word).map(Meaning::Entry))
            .or_else(|| named.first().copied().map(Meaning::Symbol))
            .or_else(|| glossary::find("theory", &name.text).map(Meaning::Entry))
    }

    pub fn meaning(&self) -> Option<Meaning<'a>> {
        let Cursor { word, place, next, .. } = self.cursor;
        let mut uses = self.program.own_file()?.use_lines.iter();
        if let Some(&(_, used)) = uses.find(|(line, _)| line.touches(word.span.start) && word.text != "use") {
            return Some(Meaning::File(&self.program.files[used]));
        } else if let Some(symbol) = self.declared_at(word.span) {
            return Some(Meaning::Symbol(symbol));
        }
        match place {
            Place::Literal => None,
            Place::Member(_) => self.member_meaning(),
            Place::Unit => Unit::named(&word.text).map(Meaning::Unit).or_else(|| self.entry("keyword")),
            Place::Argument(callee) if next == "=" => self.argument_meaning(callee),
            Place::Field(keyword) if next == "=" => self.entry(keyword),
            Place::Line(keywords) if self.expr.is_none() && keywords.contains(&&*word.text) => self.entry("keyword"),
            _ if next == "(" && !word.text.is_empty() => self.callee(word).or_else(|| self.entry("keyword")),
            _ => self.name_meaning(),
        }
    }

    fn entry(&self, topic: &str) -> Option<Meaning<'a>> {
        glossary::find(topic, &self.cursor.word.text).map(Meaning::Entry)
    }

    fn argument_meaning(&self, callee: &Name) -> Option<Meaning<'a>> {
        let meaning = self.callee(callee)?;
        let Meaning::Symbol(callee) = meaning else { return Some(meaning) };
        let parameter = self.parameters(callee).find(|parameter| parameter.name.text == self.cursor.word.text);
        parameter.map(Meaning::Symbol).or_else(|| self.entry("argument"))
    }

    fn member_meaning(&self) -> Option<Meaning<'a>> {
        let of_owner = || self.entry(self.owner_topic()?);
        self.declared_member().or_else(of_owner).or_else(|| self.entry("member")).or_else(|| match &*self.cursor.next {
            "(" => self.entry("function"),
            _ => self.output(),
        })
    }

    fn declared_member(&self) -> Option<Meaning<'a>> {
        let symbol = self.declared_at(self.member()?.declared?).filter(|it| it.name.text == self.cursor.word.text);
        symbol.map(Meaning::Symbol)
    }

    /// A table or a column. Of columns with one name, that of the table before the dot is preferred.
    fn output(&self) -> Option<Meaning<'a>> {
        let table = if let Place::Member(names) = &self.cursor.place { names.last() } else { None };
        let is_output = |kind| matches!(kind, SymbolKind::Report | SymbolKind::Column | SymbolKind::Recording);
        let named = self.symbols.iter().filter(|it| is_output(it.kind) && it.name.text == self.cursor.word.text);
        let owner_of = |symbol: &Symbol| symbol.owner.map(|owner| self.program.sources.text(owner));
        let best = named.min_by_key(|symbol| owner_of(symbol) != table.map(|table| table.text.as_str()));
        best.copied().map(Meaning::Symbol)
    }

    fn name_meaning(&self) -> Option<Meaning<'a>> {
        let Cursor { word, next, head, .. } = self.cursor;
        let declared = |name| self.in_scope(name, word.span.start).map(Meaning::Symbol);
        let is_parsed = self.expr.is_some();
        let differential = word.text.strip_prefix('d').filter(|_| next == "/" && !is_parsed);
        self.declared_member()
            .or_else(|| self.member().and_then(|_| self.output()))
            .or_else(|| differential.and_then(declared))
            .or_else(|| declared(&word.text))
            .or_else(|| self.entry("keyword").filter(|_| !is_parsed))
            .or_else(|| glossary::choices(head).find(|choice| choice.name == word.text).map(Meaning::Entry))
            .or_else(|| self.entry("value"))
            .or_else(|| Unit::named(&word.text).map(Meaning::Unit))
            .or_else(|| self.output())
    }
}
