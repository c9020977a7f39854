//! The protocol in words, from the statements that were run.
//!
//! Each sweep point, and each pass of a loop, has its own copy of a statement. One sentence describes all copies, with
//! the value that they share or else the expression that gives each its own.

use std::cell::Cell;
use std::collections::HashSet;
use std::ops::Range;

use maud::{Markup, html};

use super::facts::FactTables;
use super::mathml;
use crate::base::{Sources, Span, abridged, distinct, listed, on_one_line};
use crate::ir::{Expr, Loop, MergedBlock, MergedStatement, Passes, Statement, StatementKind as Kind, Study};

const MOST_STEPS: usize = 400;

struct Narrator<'s> {
    study: &'s Study,
    sources: &'s Sources,
    tables: &'s FactTables,
    steps: Cell<usize>,
}

pub fn protocol(study: &Study, sources: &Sources, tables: &FactTables) -> Markup {
    let narrator = Narrator { study, sources, tables, steps: Cell::new(0) };
    let origins = study.points.iter().filter_map(|point| point.origin.as_ref());
    let origins = distinct(origins.map(|origin| format!("the checkpoint {} of {}", origin.name, origin.shown)));
    let steps = html! {
        @if !origins.is_empty() { li { "Start from " (listed(&origins, "or")) "." } }
        (narrator.steps(&study.survey.setup))
        (narrator.steps(&study.survey.protocol))
    };
    html! {
        @if !steps.0.is_empty() { h3 { "Protocol" } ol.steps { (steps) } }
        @if narrator.steps.get() > MOST_STEPS { p.note { "The first " (MOST_STEPS) " steps are shown." } }
    }
}

impl Narrator<'_> {
    fn steps(&self, block: &MergedBlock) -> Markup {
        let told = block.statements.values().filter(|merged| self.is_told(merged));
        html! { @for merged in told { (self.step(merged, &block.points)) } }
    }

    /// The network is described in tables. A `Let` whose text lacks `let` is a declaration or a procedure's argument.
    fn is_told(&self, merged: &MergedStatement) -> bool {
        match merged.first.kind {
            Kind::Populate(_) | Kind::Connect(_) => false,
            Kind::Let(..) => self.sources.text(merged.first.span).starts_with("let "),
            _ => acts(merged),
        }
    }

    /// `among` are the points that come to the block which holds it.
    fn step(&self, merged: &MergedStatement, among: &[Range<usize>]) -> Markup {
        if self.steps.replace(self.steps.get() + 1) >= MOST_STEPS {
            return html! {};
        } else if let Kind::If(condition, ..) = &merged.first.kind {
            return self.conditional(merged, condition);
        }
        let (sentence, body) = (self.sentence(merged), self.steps(&merged.bodies[0]));
        let is_set = matches!(
            merged.first.kind,
            Kind::SetNeurons(..) | Kind::SetSynapses(..) | Kind::SetDelays(..) | Kind::SetState(..)
        );
        let [own, among] =
            [&merged.points[..], among].map(|points| HashSet::from_iter(points.iter().cloned().flatten()));
        let condition = self.tables.condition(&own, &among);
        html! { li { (sentence) @if !is_set { (constants(merged)) } (condition) @if !body.0.is_empty() { ol { (body) } } } }
    }

    fn sentence(&self, merged: &MergedStatement) -> Markup {
        let statement = &merged.first;
        match &statement.kind {
            Kind::Let(..) => html! { "Let " (self.after_keyword(statement)) "." },
            Kind::Run(time) => html! { "Run for " (self.value(merged, time)) "." },
            Kind::RunUntil(condition, limit) => html! {
                "Run until " (self.code(condition.span)) ", for at most " (self.value(merged, limit)) "."
            },
            Kind::Probe(time, slot) => self.probe(merged, time, slot.is_some()),
            Kind::SetNeurons(..) | Kind::SetSynapses(..) | Kind::SetDelays(..) | Kind::SetState(..) => self.set(merged),
            Kind::Declare(..) => html! { "Begin with " (self.after_keyword(statement)) "." },
            Kind::Play(group, spikes) => html! {
                "Make the neurons " (self.code(spikes.indices.span)) " of " (self.code(group.span)) " spike after " (self.code(spikes.times.span))
                @if spikes.shifts { ", each in its next free step" } "."
            },
            Kind::RepeatUntil(condition, limit, _) => html! {
                "Repeat until " (self.code(condition.span)) ", at most " (self.value(merged, limit)) " times:"
            },
            Kind::Apply(stimulus) => self.apply(merged, stimulus.lasting.as_ref()),
            Kind::Remove(name) => html! { "End the stimulus " code { (name) } "." },
            Kind::Fire(group) => html! { "Make " (self.code(group.span)) " spike." },
            Kind::Rewire(rewire) if rewire.fraction.is_some() => self.edit("Replace some synapses of ", merged),
            Kind::Rewire(_) => self.edit("Draw anew the synapses of ", merged),
            Kind::Grow(_) => self.edit("Add synapses to ", merged),
            Kind::Prune(_) => self.edit("Remove synapses from ", merged),
            Kind::Freeze(_, true) => self.edit("Freeze the weights of ", merged),
            Kind::Freeze(_, false) => self.edit("Thaw the weights of ", merged),
            Kind::ResetActivity => html! { "Return all state but the weights to its starting values." },
            Kind::Reseed(seed) => html! { "Go on with the seed " (self.value(merged, seed)) "." },
            Kind::Checkpoint(name) => {
                html! { "Save the state" @if let Some(name) = name { " as " code { (name) } } "." }
            }
            Kind::Block(_) => html! { (self.code(statement.span)) ":" },
            Kind::Loop(each) => self.each(each, merged),
            Kind::Repeat(count, _) => html! { "Repeat " (self.value(merged, count)) " times:" },
            Kind::RecordSpikes(group) => html! { "Record the spikes of " (self.value(merged, group)) "." },
            Kind::Record(recording) => html! {
                "Record " (self.code(recording.value.span)) " as " code { (self.study.tables[recording.table.0].name) }
                @if let Some(event) = &recording.event {
                    ", for each neuron at its " @if event.name == "spikes" { "spikes" } @else { "event " code { (event.name) } }
                } @else {
                    @if recording.is_averaged { ", averaged over each " } @else { ", every " }
                    (self.value(merged, &recording.period))
                }
                "."
            },
            Kind::Report(table, cells) => html! {
                "Report in " code { (self.study.tables[table.0].name) } ":"
                ul { @for cell in cells { li {
                    code { (cell.column) }
                    @if self.sources.text(cell.value.span) != cell.column { " as " (self.code(cell.value.span)) }
                } } }
            },
            Kind::Populate(_) | Kind::Connect(_) | Kind::If(..) | Kind::Expect(_) | Kind::Plot(_) | Kind::Figure(_) => {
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

    /// The value of `expr` in all copies.
    fn value(&self, merged: &MergedStatement, expr: &Expr) -> Markup {
        match all_values(merged).as_deref() {
            Some([only]) => html! { (only) },
            Some(several) => html! { (self.code(expr.span)) " (" (listed(several, "or")) ")" },
            None => self.code(expr.span),
        }
    }

    fn probe(&self, merged: &MergedStatement, time: &Expr, is_named: bool) -> Markup {
        let name = self.sources.text(merged.first.span).split_whitespace().last().filter(|_| is_named);
        html! { "Run and measure for " (self.value(merged, time)) @if let Some(name) = name { ", as " code { (name) } } "." }
    }

    /// Adds the new value where that is a constant which the text does not spell out.
    fn set(&self, merged: &MergedStatement) -> Markup {
        let values = all_values(merged).map(|values| listed(&values, "or"));
        let text = self.sources.one_line(merged.first.span);
        let is_spelt = text.split_once(" = ").is_some_and(|(_, value)| {
            value.split(' ').count() <= 2 && value.trim_start_matches('-').starts_with(|c: char| c.is_ascii_digit())
        });
        let unsaid = values.filter(|_| !is_spelt);
        html! { "Set " (self.after_keyword(&merged.first))
        @if let Some(values) = unsaid { " (" (values) ")." } @else { "." (constants(merged)) } }
    }

    fn apply(&self, merged: &MergedStatement, lasting: Option<&Expr>) -> Markup {
        let text = self.sources.one_line(merged.first.span);
        let call = text.rsplit_once("lasting").filter(|_| lasting.is_some()).map_or(&text[..], |(call, _)| call);
        html! {
            "Start the stimulus " code { (abridged(call.trim_start_matches("apply").trim(), 300)) }
            @if let Some(lasting) = lasting { ", to last " (self.value(merged, lasting)) } "."
        }
    }

    fn edit(&self, opening: &str, merged: &MergedStatement) -> Markup {
        let mut names = Vec::from_iter(merged.values.iter().map(|name| name.replace("->", "→")));
        if merged.has_other_values {
            names.push("others".into());
        }
        let block = self.sources.text(merged.first.span).split_once('{').and_then(|(_, rest)| rest.strip_suffix('}'));
        let lines = block.into_iter().flat_map(str::lines).map(|line| on_one_line(&format!(" {line}")));
        let fields =
            Vec::from_iter(lines.filter(|line| !line.is_empty()).map(|line| line.trim_end_matches(',').to_string()));
        html! {
            (opening) (listed(&names, "or"))
            @if !fields.is_empty() { ", with " code { (abridged(&fields.join(", "), 600)) } } "."
        }
    }

    fn each(&self, first: &Loop, merged: &MergedStatement) -> Markup {
        let mut lists = Vec::from_iter(merged.values.iter().cloned());
        match &first.passes {
            Passes::Computed { list, .. } => {
                lists.insert(0, format!("each of {}", abridged(&self.sources.one_line(list.span), 300)))
            }
            Passes::Known(_) if merged.has_other_values => lists.push("others".into()),
            Passes::Known(_) => {}
        }
        html! {
            "For " code { (first.passes.name()) } " = "
            @if let [only] = &lists[..] { (only) } @else { "one of these lists: " (abridged(&lists.join("; or "), 600)) }
            @if first.is_branch { ", each time from a copy of the present state:" } @else { ", in turn:" }
        }
    }

    /// A condition that was settled alike everywhere before the run leaves only the steps that it chose.
    fn conditional(&self, merged: &MergedStatement, condition: &Expr) -> Markup {
        let [then, otherwise] = merged.bodies.each_ref().map(|body| self.steps(body));
        html! {
            @if all_values(merged).is_some_and(|values| values.len() == 1) {
                (then) (otherwise)
            } @else {
                li { "If " (self.code(condition.span)) ":" ol { (then) } }
                @if !otherwise.0.is_empty() { li { "Otherwise:" ol { (otherwise) } } }
            }
        }
    }
}

fn all_values(merged: &MergedStatement) -> Option<Vec<String>> {
    if merged.has_other_values { None } else { Some(merged.values.iter().cloned().collect()) }
}

fn constants(merged: &MergedStatement) -> Markup {
    html! {
        @for (name, known) in &merged.constants {
            " " span.note {
                "(" code { (name) } " = "
                @for (k, (value, _)) in known.values.iter().enumerate() { @if k > 0 { " or " } (mathml::phrase(value)) }
                @if known.has_more { " or …" } ")"
            }
        }
    }
}

/// Whether it does more than `let` and `expect`. The expectations have a section of their own.
fn acts(merged: &MergedStatement) -> bool {
    match merged.first.kind {
        Kind::Let(..) | Kind::Expect(_) => false,
        Kind::Block(_) | Kind::Loop(_) | Kind::Repeat(..) | Kind::RepeatUntil(..) | Kind::If(..) => {
            merged.bodies.iter().flat_map(|body| body.statements.values()).any(acts)
        }
        _ => true,
    }
}
