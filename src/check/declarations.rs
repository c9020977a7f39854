//! The top level of a file: gathers its declarations, expands its `for`s and `if`s, and checks them all.

use std::collections::{HashMap, HashSet};

use super::network::populations::PopulationEntry;
use super::network::projections::ProjectionEntry;
use super::settings::{NAMES as SETTINGS, SettingsState};
use crate::base::{Dim, Key, Span};
use crate::check::{Checked, Checker, Declaration, Global, Progress, Reported, Scope, ScopeFrame, all};
use crate::ir::{Experiment, Methods, PopulationId, ProjectionId, Statement, StatementKind, TableId};
use crate::syntax::ast::{self, ItemKind};

#[derive(Default)]
pub struct Declarations<'a> {
    pub globals: Vec<Global<'a>>,
    /// The user's names, and the standard library's.
    pub by_name: [HashMap<&'a str, usize>; 2],
    /// Names whose declarations may have been lost to a mistake. Not finding one of these is no new mistake.
    pub lost: HashSet<&'a str>,
    /// Names that are declared only in branches that are not taken.
    pub absent: HashMap<&'a str, Span>,
    pub settings: SettingsState<'a>,
    pub sweeps: Vec<usize>,
    pub sweep_lengths: HashMap<usize, usize>,
    /// While the summary works out its settings and declarations, sweeps have their first value.
    pub takes_first_point: bool,
    /// The declarations that were evaluated with those first values, and must be forgotten afterwards.
    pub provisional: Vec<usize>,
    /// The populations of each name. There are several if the branches of an `if` each declare one.
    pub populations: HashMap<&'a str, Vec<PopulationId>>,
    records: Vec<(&'a ast::Record, Scope<'a>, Span)>,
    untaken_projections: Vec<ProjectionEntry<'a>>,
    pub protocol: Option<Body<'a>>,
    pub summary: Option<Body<'a>>,
}

/// The statements of the protocol or the summary, and the place of its keyword.
type Body<'a> = (&'a [ast::Statement], Span);

/// Where an item stands.
#[derive(Clone, Copy)]
struct Place {
    file: usize,
    is_nested: bool,
    is_in_loop: bool,
}

impl<'a> Checker<'a, '_> {
    /// One point of the sweeps, whose description is added to `methods`.
    pub fn experiment(&mut self, methods: &mut Methods) -> Option<Experiment> {
        std::mem::swap(&mut self.transcript.methods, methods);
        let experiment = self.point();
        self.describe(|it| it.declarations());
        std::mem::swap(&mut self.transcript.methods, methods);
        methods.points += 1;
        experiment
    }

    fn point(&mut self) -> Option<Experiment> {
        self.gather();
        let labels = self.sweep_labels();
        self.check_overrides();
        let _ = all((0..self.declarations.globals.len()).map(|global| self.force(global)));
        let _ = all((0..self.populations.len()).map(|id| self.population_body(PopulationId(id))));
        let _ = all((0..self.projections.len()).map(|id| self.projection_body(ProjectionId(id))));
        for entry in std::mem::take(&mut self.declarations.untaken_projections).iter() {
            self.check_untaken_projection(entry);
        }
        self.check_unused_neurons();
        self.refuse_algebraic_loops();
        // Continuous sends are read, unseen, by whatever reads the input that they feed.
        let setup_reads_synapses = self.flow.needs_synapses || self.estimator.so_far.continuous_synapses > 0.0;
        let mut records = Vec::new();
        for (record, scope, span) in self.declarations.records.clone() {
            if let Ok(kind) = self.record(record, &scope).0 {
                records.push(Statement::new(kind, span, Key::of("record")));
            }
        }
        self.declarations.protocol.take_if(|_| self.is_session);
        let protocol = self.declarations.protocol.map(|(body, _)| self.block(body, &Scope::top(false)));
        let mut experiment = Experiment { setup_reads_synapses, ..self.finish(protocol.unwrap_or_default())? };
        experiment.setup.extend(records);
        experiment.labels = labels.ok()?;
        experiment.populations = self.populations.iter().map(PopulationEntry::finished).collect();
        experiment.projections = self.projections.iter().map(ProjectionEntry::finished).collect::<Option<_>>()?;
        self.look_for_mistakes(&experiment);
        Some(experiment)
    }

    pub fn summary(&mut self) -> Option<Experiment> {
        self.gather();
        let body = self.block(self.declarations.summary?.0, &Scope::top(false).with(ScopeFrame::Tables));
        self.dismiss_values_in_use();
        self.finish(body)
    }

    fn finish(&mut self, body: Vec<Statement>) -> Option<Experiment> {
        let settings = self.settings().ok().filter(|_| !self.has_errors())?;
        let builds_synapses = self.flow.needs_synapses || !self.flow.uses_theory;
        Some(Experiment {
            is_summary: self.is_summary(),
            settings,
            labels: Vec::new(),
            populations: Vec::new(),
            projections: Vec::new(),
            setup: std::mem::take(&mut self.setup),
            setup_reads_synapses: true,
            origin: self.flow.origin.take(),
            statements: body,
            captures: std::mem::take(&mut self.captures),
            slots: self.slots,
            probed: self.probed.iter().copied().map(TableId).collect(),
            estimate: self.estimator.total(builds_synapses, &self.probed),
            recorded: std::mem::take(&mut self.estimator.recorded),
            uses_theory: self.flow.uses_theory,
            builds_synapses,
        })
    }

    fn gather(&mut self) {
        let files = self.program.files.iter().enumerate();
        let items: Vec<_> =
            files.flat_map(|(k, file)| file.tree.items.iter().map(move |item| (k, file.is_standard, item))).collect();
        for (_, _, item) in items.iter() {
            self.number_populations(item);
        }
        // Plain declarations go first, since the lists and conditions of the others may need them.
        for expands in [false, true] {
            for &(file, is_standard, item) in &items {
                if matches!(item.kind, ItemKind::For(_) | ItemKind::If(_)) == expands {
                    let place = Place { file, is_nested: false, is_in_loop: false };
                    let _ = self.item(item, &mut Scope::top(is_standard), place);
                }
            }
        }
    }

    /// Populations are numbered as they are written, whichever of them exist.
    fn number_populations(&mut self, item: &'a ast::Item) {
        match &item.kind {
            ItemKind::Population(ast::Population { name, .. }) | ItemKind::Background(name, _) => {
                self.declarations.populations.entry(&name.text).or_default().push(PopulationId(self.populations.len()));
                self.populations.push(PopulationEntry::new(name, item));
            }
            ItemKind::If(branches) => {
                branches.then.iter().chain(&branches.otherwise).for_each(|item| self.number_populations(item))
            }
            _ => {}
        }
    }

    fn item(&mut self, item: &'a ast::Item, scope: &mut Scope<'a>, place: Place) -> Checked<()> {
        match &item.kind {
            ItemKind::Broken(broken) => {
                self.declarations.lost.extend(broken.words.iter().map(String::as_str));
                Err(Reported)
            }
            ItemKind::Let(binding) if place.is_nested => self.nested_let(binding, scope),
            ItemKind::For(each) => self.expand_loop(each, scope, place),
            ItemKind::If(branches) => self.expand_conditional(branches, scope, place),
            ItemKind::Connect(connect) => self.declare_projection(connect, scope, place),
            ItemKind::Record(record) => self.declare_record(record, item.span, scope, place),
            ItemKind::Population(ast::Population { name, .. }) | ItemKind::Background(name, _) if !place.is_in_loop => {
                self.declare_population(name, scope, place)
            }
            _ if place.is_nested => {
                let help =
                    "a `for` holds `let`, `connect`, `record spikes`, `for` and `if`, and an `if` also populations";
                let message = "this declaration cannot stand inside a `for` or an `if`";
                self.fail(item.span, message, "move it to the top level", help)
            }
            _ => self.plain_item(item, scope, place),
        }
    }

    fn plain_item(&mut self, item: &'a ast::Item, scope: &Scope<'a>, place: Place) -> Checked<()> {
        let (name, declaration) = match &item.kind {
            ItemKind::Param(binding) => (&binding.name, Declaration::Param(&binding.value)),
            ItemKind::Let(binding) => (&binding.name, Declaration::Let(&binding.value)),
            ItemKind::Sweep(binding) => {
                (&binding.name, Declaration::Sweep(&binding.value, self.declarations.sweeps.len()))
            }
            ItemKind::Function(definition) => (&definition.name, Declaration::Function(definition)),
            ItemKind::Model(kind, definition) => (&definition.name, Declaration::Model(*kind, definition)),
            ItemKind::Stimulus(definition) => (&definition.name, Declaration::Stimulus(definition)),
            ItemKind::Procedure(definition) => (&definition.name, Declaration::Procedure(definition)),
            ItemKind::Settings(block) => return self.declare_settings(block, place.file),
            ItemKind::Protocol(body) => return self.declare_body(body, item.span, "protocol"),
            ItemKind::Summary(body) => return self.declare_body(body, item.span, "summary"),
            _ => return Ok(()),
        };
        self.declare(name, declaration, scope, place.file)
    }

    fn declare_body(&mut self, body: &'a [ast::Statement], whole: Span, what: &str) -> Checked<()> {
        let span = Span { end: whole.start + what.len(), ..whole };
        let Declarations { protocol, summary, .. } = &mut self.declarations;
        let declared = if what == "protocol" { protocol } else { summary };
        let Some((_, first)) = declared.replace((body, span)) else { return Ok(()) };
        self.twice(format!("an experiment has one `{what}`"), [first, span], "join them, or make one a `procedure`")
    }

    fn declare(
        &mut self,
        name: &'a ast::Name,
        declaration: Declaration<'a>,
        scope: &Scope<'a>,
        file: usize,
    ) -> Checked<()> {
        if self.context.is_untaken {
            self.declarations.absent.insert(&name.text, name.span);
            return Ok(());
        }
        let is_sweep = matches!(declaration, Declaration::Sweep(..));
        if SETTINGS.contains(&name.text.as_str()) && !is_sweep {
            let help = format!("write `settings {{ {} = ... }}`, or choose another name", name.text);
            return self.fail(name.span, format!("`{}` is a setting", name.text), "declared as something else", help);
        }
        let mut global =
            Global { name, declaration, scope: scope.clone(), file, replaces: None, progress: Progress::Waiting };
        if let Some(&earlier) = self.declarations.by_name[usize::from(scope.is_standard)].get(name.text.as_str()) {
            let earlier = &mut self.declarations.globals[earlier];
            let may_replace = self.program.files[file].uses.contains(&earlier.file)
                && (is_sweep || matches!(declaration, Declaration::Param(_)));
            let (Declaration::Param(default), true) = (earlier.declaration, may_replace) else {
                let spans = [earlier.name.span, name.span];
                let help = "rename one; only a `param` of a used file can be given a new value";
                return self.twice(format!("`{}` is declared twice", name.text), spans, help);
            };
            (global.replaces, earlier.declaration) = (Some(default), Declaration::Replaced);
        }
        let index = self.declarations.globals.len();
        if is_sweep {
            self.declarations.sweeps.push(index);
        }
        self.declarations.by_name[usize::from(scope.is_standard)].insert(&name.text, index);
        self.declarations.globals.push(global);
        Ok(())
    }

    fn declare_population(&mut self, name: &'a ast::Name, scope: &Scope<'a>, place: Place) -> Checked<()> {
        let mut namesakes = self.declarations.populations.get(name.text.as_str()).into_iter().flatten();
        let id = *namesakes.find(|id| self.populations[id.0].name.span == name.span).ok_or(Reported)?;
        self.declare(name, Declaration::Population(id), scope, place.file)?;
        self.populations[id.0].scope = (!self.context.is_untaken).then(|| scope.clone());
        Ok(())
    }

    fn declare_projection(&mut self, connect: &'a ast::Connect, scope: &Scope<'a>, place: Place) -> Checked<()> {
        let declaration = Declaration::Projection(ProjectionId(self.projections.len()));
        let list =
            if self.context.is_untaken { &mut self.declarations.untaken_projections } else { &mut self.projections };
        list.push(ProjectionEntry::new(connect, scope.clone()));
        connect.name.as_ref().map_or(Ok(()), |name| self.declare(name, declaration, scope, place.file))
    }

    fn declare_record(&mut self, record: &'a ast::Record, span: Span, scope: &Scope<'a>, place: Place) -> Checked<()> {
        if let ast::Record::Samples(samples) = record {
            self.declare(&samples.name, Declaration::Recording, scope, place.file)?;
        }
        if !self.context.is_untaken {
            self.declarations.records.push((record, scope.clone(), span));
        }
        Ok(())
    }

    fn nested_let(&mut self, binding: &'a ast::Binding, scope: &mut Scope<'a>) -> Checked<()> {
        let value = self.at_first_point(|checker| checker.top_level_value(&binding.name, &binding.value, scope));
        *scope = scope.with(ScopeFrame::Value(&binding.name.text, value));
        Ok(())
    }

    fn items(&mut self, items: &'a [ast::Item], mut scope: Scope<'a>, place: Place) {
        let _ = all(items.iter().map(|item| self.item(item, &mut scope, Place { is_nested: true, ..place })));
    }

    fn expand_loop(&mut self, each: &'a ast::Loop<ast::Item>, scope: &Scope<'a>, place: Place) -> Checked<()> {
        let list =
            self.at_first_point(|checker| checker.expr(&each.list, scope)).inspect_err(|_| self.lose_projections())?;
        self.ensure_expandable(&list)?;
        let Some(values) = list.items() else {
            let help = "write a list or a range, as in `0..8`";
            return self.wrong_type(&list, "a list that is known before the run", help);
        };
        for value in values {
            let scope = scope.with(ScopeFrame::Value(&each.variable.text, Ok(value)));
            self.nested(each.list.span, |_| Ok(()))?;
            self.items(&each.body, scope, Place { is_in_loop: true, ..place });
        }
        Ok(())
    }

    fn lose_projections(&mut self) {
        if !self.context.is_untaken {
            self.declarations.lost.insert("connect");
        }
    }

    fn expand_conditional(
        &mut self,
        branches: &'a ast::Conditional<ast::Item>,
        scope: &Scope<'a>,
        place: Place,
    ) -> Checked<()> {
        let condition = self.at_first_point(|checker| checker.condition(&branches.condition, scope));
        let holds = condition.and_then(|condition| self.constant(&condition, Dim::NONE, "a condition at top level"));
        let (is_true, is_false) = (holds.is_ok_and(|x| x != 0.0), holds.is_ok_and(|x| x == 0.0));
        for (items, is_taken) in [(&branches.then, is_true), (&branches.otherwise, is_false)] {
            self.under(|context| context.is_untaken |= !is_taken, |checker| checker.items(items, scope.clone(), place));
        }
        if holds.is_err() && !self.context.is_untaken {
            let absent: Vec<&str> = self.declarations.absent.keys().copied().collect();
            self.declarations.lost.extend(absent);
            self.lose_projections();
        }
        holds.map(drop)
    }

    /// Lets the summary read swept values for its own set-up, and then forgets whatever it worked out from them.
    pub fn at_first_point<R>(&mut self, check: impl FnOnce(&mut Self) -> R) -> R {
        if !self.is_summary() || self.declarations.takes_first_point {
            return check(self);
        }
        self.declarations.takes_first_point = true;
        let result = check(self);
        self.declarations.takes_first_point = false;
        for index in self.declarations.provisional.drain(..) {
            self.declarations.globals[index].progress = Progress::Waiting;
        }
        result
    }

    pub fn add_setup(&mut self, kind: StatementKind, span: Span, key: Key) {
        if !self.context.is_untaken {
            self.setup.push(Statement::new(kind, span, key));
        }
    }
}
