//! The protocol in words, from the statements that were run.
//!
//! Each sweep point, and each pass of a loop, has its own copy of a statement. They are told as one, with the value
//! that they share or else the expression that gives each its own.

use std::cell::Cell;
use std::collections::{BTreeMap, HashSet};

use indexmap::IndexMap;
use maud::{Markup, html};

use super::facts::FactTables;
use super::mathml;
use crate::diagnostic::{Sources, Span, on_one_line};
use crate::ir::{Alternatives, Expr, Loop, Passes, Statement, StatementKind as Kind, Stimulus, Study};
use crate::units::{Dim, Grid};
use crate::value::{ProjectionId, Value};
use crate::wording::{abridged, distinct, listed};

const MOST_STEPS: usize = 400;

/// With the number of its sweep point, as are the copies.
type Block<'s> = (usize, &'s [Statement]);
/// At least one.
type Copies<'s> = [(usize, &'s Statement)];

struct Narrator<'s> {
    study: &'s Study,
    sources: &'s Sources,
    tables: &'s FactTables,
    steps: Cell<usize>,
}

/// The part of each copy that a pattern picks, with its point.
macro_rules! each {
    ($copies:expr, $pattern:pat => $part:expr) => {
        $copies.iter().filter_map(|(point, copy)| if let $pattern = &copy.kind { Some((*point, $part)) } else { None })
    };
}

pub fn protocol(study: &Study, sources: &Sources, tables: &FactTables) -> Markup {
    let narrator = Narrator { study, sources, tables, steps: Cell::new(0) };
    let origins = study.points.iter().filter_map(|point| point.origin.as_ref());
    let origins = distinct(origins.map(|origin| format!("the checkpoint {} of {}", origin.name, origin.shown)));
    let steps = html! {
        @if !origins.is_empty() { li { "Start from " (listed(&origins, "or")) "." } }
        (narrator.steps(study.points.iter().map(|point| &point.setup[..]).enumerate()))
        (narrator.steps(study.points.iter().map(|point| &point.statements[..]).enumerate()))
    };
    html! {
        @if !steps.0.is_empty() { h3 { "Protocol" } ol.steps { (steps) } }
        @if narrator.steps.get() > MOST_STEPS { p.note { "The first " (MOST_STEPS) " steps are shown." } }
    }
}

impl<'s> Narrator<'s> {
    fn steps(&self, blocks: impl Iterator<Item = Block<'s>>) -> Markup {
        let (mut statements, mut points) = (BTreeMap::<Span, Vec<_>>::new(), HashSet::new());
        for (point, block) in blocks.filter(|(_, block)| !block.is_empty()) {
            points.insert(point);
            block.iter().for_each(|statement| statements.entry(statement.span).or_default().push((point, statement)));
        }
        html! { @for copies in statements.values().filter(|copies| self.is_told(copies)) { (self.step(copies, &points)) } }
    }

    /// The network has its own tables, and a `Let` that does not say so is a declaration or a procedure's argument.
    fn is_told(&self, copies: &Copies<'s>) -> bool {
        match copies[0].1.kind {
            Kind::Populate(_) | Kind::Connect(_) => false,
            Kind::Let(..) => self.sources.text(copies[0].1.span).starts_with("let "),
            _ => copies.iter().any(|(_, copy)| acts(copy)),
        }
    }

    /// `among` are the points that come to the block which holds it.
    fn step(&self, copies: &Copies<'s>, among: &HashSet<usize>) -> Markup {
        if self.steps.replace(self.steps.get() + 1) >= MOST_STEPS {
            return html! {};
        } else if let Kind::If(..) = copies[0].1.kind {
            return self.conditional(copies);
        }
        let bodies = copies.iter().flat_map(|&(point, copy)| copy.bodies().into_iter().map(move |body| (point, body)));
        let (sentence, body) = (self.sentence(copies), self.steps(bodies));
        let is_set = matches!(copies[0].1.kind, Kind::SetNeurons(..) | Kind::SetSynapses(..));
        let condition = self.tables.condition(&copies.iter().map(|(point, _)| *point).collect(), among);
        html! { li { (sentence) @if !is_set { (constants(copies)) } (condition) @if !body.0.is_empty() { ol { (body) } } } }
    }

    fn sentence(&self, copies: &Copies<'s>) -> Markup {
        let (statement, time) = (copies[0].1, Dim::TIME);
        match &statement.kind {
            Kind::Let(..) => html! { "Let " (self.after_keyword(statement)) "." },
            Kind::Run(_) => html! { "Run for " (self.value(each!(copies, Kind::Run(it) => it), time)) "." },
            Kind::RunUntil(condition, _) => html! {
                "Run until " (self.code(condition.span)) ", for at most "
                (self.value(each!(copies, Kind::RunUntil(_, it) => it), time)) "."
            },
            Kind::Probe(_, slot) => self.probe(copies, slot.is_some()),
            Kind::SetNeurons(..) | Kind::SetSynapses(..) => self.set(copies),
            Kind::Apply(_) => self.apply(copies),
            Kind::Remove(name) => html! { "End the stimulus " code { (name) } "." },
            Kind::Fire(group) => html! { "Make " (self.code(group.span)) " spike." },
            Kind::Rewire(rewire) if rewire.fraction.is_some() => self.edit("Replace some synapses of ", copies),
            Kind::Rewire(_) => self.edit("Draw anew the synapses of ", copies),
            Kind::Grow(_) => self.edit("Add synapses to ", copies),
            Kind::Prune(_) => self.edit("Remove synapses from ", copies),
            Kind::Freeze(_, true) => self.edit("Freeze the weights of ", copies),
            Kind::Freeze(_, false) => self.edit("Thaw the weights of ", copies),
            Kind::ResetActivity => html! { "Return all state but the weights to its starting values." },
            Kind::Reseed(_) => {
                html! { "Go on with the seed " (self.value(each!(copies, Kind::Reseed(it) => it), Dim::NONE)) "." }
            }
            Kind::Checkpoint(name) => {
                html! { "Save the state" @if let Some(name) = name { " as " code { (name) } } "." }
            }
            Kind::Block(_) => html! { (self.code(statement.span)) ":" },
            Kind::Loop(each) => self.each(each, copies),
            Kind::Repeat(..) => {
                html! { "Repeat " (self.value(each!(copies, Kind::Repeat(it, _) => it), Dim::NONE)) " times:" }
            }
            Kind::RecordSpikes(_) => html! {
                "Record the spikes of " (self.value(each!(copies, Kind::RecordSpikes(it) => it), Dim::NONE)) "."
            },
            Kind::Record(recording) => html! {
                "Record " (self.code(recording.value.span)) " as " code { (self.study.tables[recording.table.0].name) }
                @if recording.is_averaged { ", averaged over each " } @else { ", every " }
                (self.value(each!(copies, Kind::Record(it) => &it.period), time)) "."
            },
            Kind::Report(table, cells) => html! {
                "Report in " code { (self.study.tables[table.0].name) } ":"
                ul { @for cell in cells { li {
                    code { (cell.column) }
                    @if self.sources.text(cell.value.span) != cell.column { " as " (self.code(cell.value.span)) }
                } } }
            },
            Kind::Populate(_) | Kind::Connect(_) | Kind::If(..) | Kind::Expect(_) | Kind::Plot(_) => {
                self.code(statement.span)
            }
        }
    }

    fn code(&self, span: Span) -> Markup {
        html! { code { (abridged(&self.sources.one_line(span), 300)) } }
    }

    fn after_keyword(&self, statement: &Statement) -> Markup {
        let keyword = self.sources.text(statement.span).find(|c: char| !c.is_alphabetic()).unwrap_or(0);
        self.code(Span { start: statement.span.start + keyword, ..statement.span })
    }

    /// A time is given as the whole steps that it comes to.
    fn value<'e>(&self, exprs: impl Iterator<Item = (usize, &'e Expr)>, dim: Dim) -> Markup {
        let exprs = Vec::from_iter(exprs);
        let shown = |&(point, expr): &(usize, &Expr)| match expr.known()? {
            Value::Number(time) if dim == Dim::TIME => Some(duration(*time, self.study.points[point].settings.grid)),
            Value::Number(number) => Some(dim.show(*number)),
            other => other.name().map(ToString::to_string),
        };
        match exprs.iter().map(shown).collect::<Option<Vec<_>>>().map(distinct).as_deref() {
            Some([only]) => html! { (only) },
            Some(several) => html! { (self.code(exprs[0].1.span)) " (" (listed(several, "or")) ")" },
            None => self.code(exprs[0].1.span),
        }
    }

    fn probe(&self, copies: &Copies<'s>, is_named: bool) -> Markup {
        let name = self.sources.text(copies[0].1.span).split_whitespace().last().filter(|_| is_named);
        html! {
            "Run and measure for " (self.value(each!(copies, Kind::Probe(it, _) => it), Dim::TIME))
            @if let Some(name) = name { ", as " code { (name) } } "."
        }
    }

    /// Adds the new value where that is a constant which the text does not spell out.
    fn set(&self, copies: &Copies<'s>) -> Markup {
        let value = |&(point, copy): &(usize, &Statement)| {
            let point = &self.study.points[point];
            let (model, variable, value) = match &copy.kind {
                Kind::SetNeurons(_, changes) => {
                    changes.first().map(|it| (&point.populations[it.population.0].model, it.variable, &it.value))?
                }
                Kind::SetSynapses(id, variable, values) => {
                    (&point.projections[id.0].blocks[0].model, *variable, &values[0])
                }
                _ => return None,
            };
            Some(model.variables[variable.0].dim.show(value.as_constant()?))
        };
        let values = copies.iter().map(value).collect::<Option<Vec<_>>>().map(|values| listed(&distinct(values), "or"));
        let text = self.sources.one_line(copies[0].1.span);
        let is_spelt = text.split_once(" = ").is_some_and(|(_, value)| {
            value.split(' ').count() <= 2 && value.trim_start_matches('-').starts_with(|c: char| c.is_ascii_digit())
        });
        let unsaid = values.filter(|_| !is_spelt);
        html! { "Set " (self.after_keyword(copies[0].1))
        @if let Some(values) = unsaid { " (" (values) ")." } @else { "." (constants(copies)) } }
    }

    fn apply(&self, copies: &Copies<'s>) -> Markup {
        let lasting = Vec::from_iter(each!(copies, Kind::Apply(Stimulus { lasting: Some(it), .. }) => it));
        let text = self.sources.one_line(copies[0].1.span);
        let call = text.rsplit_once("lasting").filter(|_| !lasting.is_empty()).map_or(&text[..], |(call, _)| call);
        html! {
            "Start the stimulus " code { (abridged(call.trim_start_matches("apply").trim(), 300)) }
            @if !lasting.is_empty() { ", to last " (self.value(lasting.into_iter(), Dim::TIME)) } "."
        }
    }

    fn edit(&self, opening: &str, copies: &Copies<'s>) -> Markup {
        let edited = |copy: &Statement| -> Option<ProjectionId> {
            match &copy.kind {
                Kind::Rewire(rewire) => Some(rewire.projection),
                Kind::Grow(grow) => Some(grow.projection),
                Kind::Prune(prune) => Some(prune.projection),
                Kind::Freeze(id, _) => Some(*id),
                _ => None,
            }
        };
        let names = copies.iter().filter_map(|(point, copy)| {
            Some(self.study.points[*point].projections[edited(copy)?.0].name.replace("->", "→"))
        });
        let block = self.sources.text(copies[0].1.span).split_once('{').and_then(|(_, rest)| rest.strip_suffix('}'));
        let lines = block.into_iter().flat_map(str::lines).map(|line| on_one_line(&format!(" {line}")));
        let fields =
            Vec::from_iter(lines.filter(|line| !line.is_empty()).map(|line| line.trim_end_matches(',').to_string()));
        html! {
            (opening) (listed(&distinct(names), "or"))
            @if !fields.is_empty() { ", with " code { (abridged(&fields.join(", "), 600)) } } "."
        }
    }

    fn each(&self, first: &Loop, copies: &Copies<'s>) -> Markup {
        let list = |passes: &Passes| match passes {
            Passes::Known(passes) => {
                listed(&Vec::from_iter(passes.iter().map(|(label, _)| label.shown_value())), "and")
            }
            Passes::Computed { list, .. } => format!("each of {}", abridged(&self.sources.one_line(list.span), 300)),
        };
        let lists = distinct(each!(copies, Kind::Loop(it) => list(&it.passes)).map(|(_, list)| list));
        html! {
            "For " code { (first.passes.name()) } " = "
            @if let [only] = &lists[..] { (only) } @else { "one of these lists: " (abridged(&lists.join("; or "), 600)) }
            @if first.is_branch { ", each time from a copy of the present state:" } @else { ", in turn:" }
        }
    }

    /// A condition that was settled alike everywhere before the run leaves only the steps that it chose.
    fn conditional(&self, copies: &Copies<'s>) -> Markup {
        let conditions = Vec::from_iter(each!(copies, Kind::If(it, ..) => it).map(|(_, condition)| condition));
        let [then, otherwise] =
            [0, 1].map(|k| self.steps(copies.iter().map(|&(point, copy)| (point, copy.bodies()[k]))));
        let first = conditions[0].known_number();
        html! {
            @if first.is_some() && conditions.iter().all(|condition| condition.known_number() == first) {
                (then) (otherwise)
            } @else {
                li { "If " (self.code(conditions[0].span)) ":" ol { (then) } }
                @if !otherwise.0.is_empty() { li { "Otherwise:" ol { (otherwise) } } }
            }
        }
    }
}

fn constants(copies: &Copies) -> Markup {
    let mut by_name = IndexMap::<&str, Alternatives>::new();
    for (point, copy) in copies {
        copy.constants.iter().for_each(|(name, value)| by_name.entry(name).or_default().add(*point, value.clone()));
    }
    html! {
        @for (name, known) in by_name {
            " " span.note {
                "(" code { (name) } " = "
                @for (k, (value, _)) in known.values.iter().enumerate() { @if k > 0 { " or " } (mathml::phrase(value)) }
                @if known.has_more { " or …" } ")"
            }
        }
    }
}

/// Whether it does more than define and check. The expectations have a section of their own.
fn acts(statement: &Statement) -> bool {
    match statement.kind {
        Kind::Let(..) | Kind::Expect(_) => false,
        Kind::Block(_) | Kind::Loop(_) | Kind::Repeat(..) | Kind::If(..) => {
            statement.bodies().into_iter().flatten().any(acts)
        }
        _ => true,
    }
}

/// Long times read better in seconds.
fn duration(time: f64, grid: Grid) -> String {
    match grid.time(grid.nearest(time)) {
        time @ 1e3.. => format!("{} s", Dim::NONE.show(time / 1e3)),
        time => Dim::TIME.show(time),
    }
}
