//! What a name means: the innermost local, a declaration, a built-in value, or a unit.

use super::expressions::help_with_unit;
use crate::base::{Diagnostic, Dim, Span, Unit, closest, suggest};
use crate::check::settings::{NAMES as SETTINGS, PRECISIONS};
use crate::check::{
    Checked, Checker, Declaration, Element, Quantity, Reported, Scope, ScopeFrame, Term, Type, Typed, builtins,
};
use crate::ir::{EXPECTATIONS, ExprKind, Formula, Head, Leaf, Method, SPIKES, Side, TableId, Value, rank_key};
use crate::syntax::program::standard_module_of;

const VALUES: [&str; 8] = ["t", "pi", "inf", "true", "false", "index", "rank", "elapsed"];

/// Words that habit brings from Brian2 and Python, and what takes their place.
const FROM_BRIAN: [(&str, &str); 8] = [
    ("rand", "write `uniform()`"),
    ("randn", "write `normal(0, 1)`"),
    ("len", "write `size(...)`"),
    ("i", "a neuron's number is `index`; in a synapse, write `pre.index`"),
    ("j", "write `post.index`"),
    ("xi", "declare it in the model: `noise xi`"),
    ("store", "`branch x in LIST { }` starts each value from the present state, and restores it afterwards"),
    ("restore", "`branch x in LIST { }` starts each value from the present state, and restores it afterwards"),
];

impl<'a> Checker<'a, '_> {
    pub fn frame_names(&self, frame: &ScopeFrame<'a>) -> Vec<String> {
        match frame {
            ScopeFrame::Value(name, _) | ScopeFrame::Recording(name, _) | ScopeFrame::State(name, _) => {
                vec![name.to_string()]
            }
            ScopeFrame::Statements(names) => {
                // The map has no order of its own, and suggestions must not differ from run to run.
                let mut names: Vec<String> = names.keys().map(|name| name.to_string()).collect();
                names.sort();
                names
            }
            ScopeFrame::Model(instance) => self.instances[*instance].names().map(str::to_string).collect(),
            ScopeFrame::Owner(Typed { ty: Type::Group(populations), .. }) => {
                populations.iter().flat_map(|id| self.populations[id.0].names()).collect()
            }
            ScopeFrame::Synapse(id, block) => self.projections[id.0].names(*block),
            ScopeFrame::Sibling(..) => vec!["other".to_string()],
            ScopeFrame::Tables => self.tables.names().map(str::to_string).collect(),
            ScopeFrame::Columns(table) => {
                self.tables.get(*table).columns.iter().map(|column| column.name.clone()).collect()
            }
            ScopeFrame::DataColumns(table) => table.names.clone(),
            ScopeFrame::Owner(_) | ScopeFrame::Unparsed(_) => Vec::new(),
        }
    }

    pub fn local<'s>(&self, name: &str, scope: &'s Scope<'a>) -> Option<&'s ScopeFrame<'a>> {
        scope.frames().find_map(|frame| self.local_in(frame, name))
    }

    fn local_in<'s>(&self, frame: &'s ScopeFrame<'a>, name: &str) -> Option<&'s ScopeFrame<'a>> {
        let has_it = match frame {
            ScopeFrame::Statements(names) => return names.get(name),
            ScopeFrame::Value(own, _) | ScopeFrame::Recording(own, _) | ScopeFrame::State(own, _) => *own == name,
            ScopeFrame::Model(instance) => self.instances[*instance].place_of(name).is_some(),
            ScopeFrame::Owner(Typed { ty: Type::Group(ids), .. }) => {
                ids.iter().any(|id| self.populations[id.0].has(name))
            }
            ScopeFrame::Tables => self.tables.named(name).is_some_and(|table| table != EXPECTATIONS),
            ScopeFrame::Columns(table) => self.tables.column(*table, name).is_some(),
            ScopeFrame::DataColumns(table) => table.has_column(name),
            other => self.frame_names(other).iter().any(|own| own == name),
        };
        has_it.then_some(frame)
    }

    /// The declaration of that name, whatever locals there are.
    pub fn declared(&self, name: &str, scope: &Scope<'a>) -> Option<usize> {
        let [own, standard] = &self.declarations.by_name;
        own.get(name).filter(|_| !scope.is_standard).or_else(|| standard.get(name)).copied()
    }

    pub fn declaration(&self, name: &str, scope: &Scope<'a>) -> Option<(Declaration<'a>, Scope<'a>)> {
        let global = &self.declarations.globals[self.declared(name, scope)?];
        Some((global.declaration, global.scope.clone()))
    }

    pub fn is_declared(&self, name: &str, scope: &Scope<'a>) -> bool {
        self.local(name, scope).is_some() || self.declared(name, scope).is_some()
    }

    pub fn may_be_lost(&self, name: &str) -> bool {
        self.declarations.lost.contains(name) || self.program.lacks_a_file
    }

    /// The table of the recording that `name` refers to, if it refers to one.
    pub fn recording_named(&self, name: &str, scope: &Scope<'a>) -> Option<Checked<TableId>> {
        match (self.local(name, scope), self.declaration(name, scope)) {
            (Some(ScopeFrame::Recording(_, table)), _) => Some(*table),
            (None, Some((Declaration::Recording, _))) => {
                self.tables.named(name).map(Ok).or(self.has_errors().then_some(Err(Reported)))
            }
            _ => None,
        }
    }

    pub fn name(&mut self, name: &'a str, scope: &Scope<'a>, span: Span) -> Checked<Typed<'a>> {
        if let Some(table) = self.recording_named(name, scope) {
            let (table, probe) = (table?, self.latest_probe(span)?);
            return self.recorded(&probe, table, "value", span);
        } else if let Some(frame) = self.local(name, scope) {
            return self.local_value(frame, name, scope, span);
        } else if let Some(index) = self.declared(name, scope) {
            self.evidence.readers.note(self.context.reader, index);
            return self.global(index, span);
        } else if let Some(value) = self.built_in(name, span) {
            return value;
        }
        match Unit::named(name) {
            Some(unit) if !might_be_declared(name, scope) => Ok(Typed::constant(unit.scale.hold(1.0), unit.dim, span)),
            _ if self.context.is_unit => {
                self.fail(span, format!("unknown unit `{name}`"), "not a unit", help_with_unit(name))
            }
            _ => self.unknown(name, scope, span, "name"),
        }
    }

    fn local_value(
        &mut self,
        frame: &ScopeFrame<'a>,
        name: &'a str,
        scope: &Scope<'a>,
        span: Span,
    ) -> Checked<Typed<'a>> {
        let is_hidden = |other: &ScopeFrame<'a>| matches!(self.local_in(other, name), Some(ScopeFrame::Value(..)));
        if matches!(frame, ScopeFrame::Owner(_) | ScopeFrame::Synapse(..))
            && (self.declared(name, scope).is_some() || scope.frames().any(is_hidden))
        {
            let warning =
                Diagnostic::warning(format!("`{name}` means the model's variable here, not your own `{name}`"));
            self.report(warning.label(span, "the model's").help("rename yours, if that is the one you mean"));
        }
        self.evidence.uses.names_weight |= name == "w";
        match frame {
            ScopeFrame::Value(_, value) => value.clone().map(|value| value.at(span)),
            ScopeFrame::State(_, state) => self.read_state(*state, span),
            ScopeFrame::Model(instance) => self.member(*instance, name, span),
            ScopeFrame::Owner(owner) => self.variable_of(owner, None, name, span),
            ScopeFrame::Synapse(id, block) => {
                self.synapse_variable(*id, *block, None, name, span).map(|variable| variable.typed(span))
            }
            ScopeFrame::Tables => {
                let table = self.tables.named(name).ok_or(Reported)?;
                if table == SPIKES {
                    self.suspect_unrecorded_spikes(span);
                }
                Ok(Typed { term: Term::Table(table), ty: Type::Table, span })
            }
            ScopeFrame::Columns(table) => self.column(*table, name, span),
            ScopeFrame::DataColumns(table) => self.data_column(table, &Typed::text(name, span), span),
            ScopeFrame::Sibling(..) => {
                self.fail(span, "`other` is a synapse, not a number", "here", "name one of its variables: `other.w`")
            }
            ScopeFrame::Recording(..) | ScopeFrame::Statements(_) | ScopeFrame::Unparsed(_) => Err(Reported),
        }
    }

    fn built_in(&mut self, name: &'a str, span: Span) -> Option<Checked<Typed<'a>>> {
        let each = |head: Head, dim: Dim| Ok(Typed::each(Formula::new(head, Vec::new()), Quantity::scalar(dim), span));
        let truth = |value: f64| Ok(Typed::known(Value::Number(value), Type::Number(Quantity::BOOLEAN), span));
        Some(match (name, &self.context.element) {
            ("pi", _) => Ok(Typed::constant(std::f64::consts::PI, Dim::NONE, span)),
            ("inf", _) => Ok(Typed::constant(f64::INFINITY, Dim::NONE, span)),
            ("true", _) => truth(1.0),
            ("false", _) => truth(0.0),
            ("t", _) if self.context.is_live => each(Head::Leaf(Leaf::Time), Dim::TIME),
            ("t", _) => Ok(Typed::computed(ExprKind::Time, Type::scalar(Dim::TIME), span)),
            ("index", Element::Neuron(..)) => each(Head::Leaf(Leaf::Index(Side::Own)), Dim::NONE),
            ("index", Element::Synapse { .. }) => {
                self.fail(span, "a synapse has no `index`", "whose?", "write `pre.index` or `post.index`")
            }
            ("index", Element::None) => {
                self.fail(span, "`index` has no neuron to refer to here", "whose?", "name the group: `E.index`")
            }
            ("rank", Element::Synapse { .. }) if !self.context.is_live => each(Head::Uniform(rank_key()), Dim::NONE),
            ("pre" | "post", Element::Synapse { .. }) => {
                let help = format!("name one of its variables: `{name}.index`");
                self.fail(span, format!("`{name}` is a neuron, not a number"), "here", help)
            }
            ("pre" | "post", _) => {
                let help = "only synapses and `connect` have two ends";
                self.fail(span, format!("there is no `{name}` here"), "not a synapse", help)
            }
            ("other", Element::Synapse { .. }) => {
                let help = "write the whole term there, or pass `other.x` to a `fn`";
                self.fail(span, "`other` exists only inside `siblings(...)`", "here", help)
            }
            ("elapsed", _) => {
                let help = "use `t`, or pass `elapsed` as an argument";
                self.fail(span, "`elapsed` exists only inside a `stimulus`", "here", help)
            }
            ("probe", _) => self.probe_setting(span),
            _ if SETTINGS.contains(&name) => self.setting(name).map(|value| value.at(span)),
            // These need no quotes in `settings` or after `method =`, so they need none in a sweep or a `param` either.
            _ if is_word(name) => Ok(Typed::text(name, span)),
            _ => return None,
        })
    }

    pub fn unknown<T>(&mut self, name: &str, scope: &Scope<'a>, span: Span, what: &str) -> Checked<T> {
        if self.may_be_lost(name)
            || self.has_most_errors()
            || might_be_declared(name, scope)
            || (self.is_summary() && self.tables.may_be_lost(name))
        {
            return Err(Reported);
        }
        if let Some(&declared) = self.declarations.absent.get(name) {
            let error = Diagnostic::error(format!("`{name}` does not exist with these parameters"));
            let error = error.label(span, "used here").label(declared, "in a branch that is not taken");
            return Err(self.report_if_taken(error.help("put this use under the same `if`")));
        }
        let mut candidates: Vec<String> = scope.frames().flat_map(|frame| self.frame_names(frame)).collect();
        candidates.extend(self.declarations.globals.iter().map(|global| global.name.text.clone()));
        let built_in: Vec<&str> = if name.starts_with(char::is_uppercase) {
            Vec::new()
        } else if what == "name" {
            VALUES.into_iter().chain(SETTINGS).collect()
        } else {
            builtins::names().collect()
        };
        let units = Unit::all().iter().map(|unit| unit.symbol.as_str()).filter(|unit| unit.eq_ignore_ascii_case(name));
        let habit = FROM_BRIAN.iter().find(|(word, _)| *word == name).map(|(_, help)| help.to_string());
        if let Some(help) = habit.or_else(|| Unit::advice_on_words(name)) {
            return self.fail(span, format!("unknown {what} `{name}`"), "not declared", help);
        }
        let nearest = closest(name, candidates.iter().map(String::as_str).chain(built_in).chain(units));
        let help = match (standard_module_of(name), nearest) {
            (Some(module), _) if !self.is_declared(name, scope) => format!("add `use std.{module}` to the file"),
            _ if builtins::names().any(|function| function == name) => {
                format!("`{name}` is a function: write `{name}(...)`")
            }
            (_, Some(nearest)) if !self.is_declared(nearest, scope) && Unit::named(nearest).is_some() => {
                help_with_unit(name)
            }
            (_, Some(nearest)) => format!("did you mean `{nearest}`?"),
            _ if what == "name" && name.starts_with(char::is_uppercase) && !self.populations.is_empty() => {
                let populations = self.populations.iter().map(|entry| entry.name.text.as_str());
                format!("declare it, or {}", suggest(name, populations))
            }
            _ if what == "name" => {
                format!("declare it, as in `param {name} = ...`, or name its owner, as in `E.{name}`")
            }
            _ => "declare it at the top level of the file, or `use` the file that does".to_string(),
        };
        self.fail(span, format!("unknown {what} `{name}`"), "not declared", help)
    }
}

fn is_word(name: &str) -> bool {
    PRECISIONS.iter().any(|(word, _)| *word == name) || Method::ALL.iter().any(|method| method.name() == name)
}

fn might_be_declared(name: &str, scope: &Scope) -> bool {
    scope.frames().any(|frame| matches!(frame, ScopeFrame::Unparsed(words) if words.iter().any(|word| word == name)))
}
