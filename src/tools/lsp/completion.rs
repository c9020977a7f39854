//! Offers what may stand at a place. The editor picks among the offers by what has been typed.
//!
//! A line that is being typed seldom parses, so a made-up name is put at the place, with whatever the line then lacks.

use std::collections::HashSet;

use lsp_types::{CompletionItem, CompletionItemKind as Kind, Documentation, MarkupContent, MarkupKind};

use super::glossary::{self, Entry};
use super::hover;
use super::lookup::{Lookup, Meaning};
use super::workspace::{Document, Workspace};
use crate::base::{SourceFile, Unit};
use crate::check::Member;
use crate::syntax::ast::Name;
use crate::syntax::program::{Program, STANDARD};
use crate::syntax::{Cursor, Place, Symbol, SymbolKind};

const PLACEHOLDER: &str = "being_typed_";
/// What may complete a line, once its brackets are closed.
const ENDINGS: [&str; 4] = ["", " = 0", " { }", " of 0"];

pub fn complete(workspace: &Workspace, document: &Document, offset: usize) -> Vec<CompletionItem> {
    let typed = Cursor::at(&SourceFile { name: String::new(), text: document.text.to_string(), start: 0 }, offset);
    if typed.place == Place::Literal {
        return Vec::new();
    }
    let (before, after) = (&document.text[..typed.word.span.start], &document.text[typed.word.span.end..]);
    let attempt = |ending: &str, is_last: bool| {
        workspace.with_program(document, &format!("{before}{PLACEHOLDER}{ending}{after}"), |program| {
            let cursor = cursor_in(program, before.len())?;
            let lookup = Lookup::new(program, &cursor);
            (lookup.expr.is_some() || is_last).then(|| offers(&lookup.checked()))
        })
    };
    let closed = ENDINGS.map(|ending| format!("{}{ending}", typed.closers));
    let is_in_expression = !matches!(typed.place, Place::Line(_) | Place::Field(_) | Place::Unit);
    let mut endings = [""].into_iter().chain(closed.iter().map(String::as_str)).filter(|_| is_in_expression);
    ranked(endings.find_map(|ending| attempt(ending, false)).or_else(|| attempt("", true)).unwrap_or_default())
}

/// At an offset within the program's own file.
pub fn cursor_in(program: &Program, offset: usize) -> Option<Cursor> {
    let source = program.sources.file(program.own_file()?.span)?;
    Some(Cursor::at(source, source.start + offset))
}

/// Keeps the first offer of each text, and has the editor keep their order.
fn ranked(mut offers: Vec<CompletionItem>) -> Vec<CompletionItem> {
    let mut texts = HashSet::from([PLACEHOLDER.to_string()]);
    offers.retain(|offer| texts.insert(offer.label.clone()));
    for (rank, offer) in offers.iter_mut().enumerate() {
        offer.sort_text = Some(format!("{rank:05}"));
    }
    offers
}

fn offers(lookup: &Lookup) -> Vec<CompletionItem> {
    match &lookup.cursor.place {
        Place::Literal => Vec::new(),
        Place::Member(_) if lookup.cursor.head == "use" => {
            STANDARD[1..].iter().map(|(name, _)| offer(name, Kind::MODULE, String::new(), String::new())).collect()
        }
        Place::Member(_) => members(lookup),
        Place::Unit => units().chain(entries("link")).collect(),
        Place::Argument(callee) => arguments(lookup, callee).into_iter().chain(values(lookup)).collect(),
        Place::Field(keyword) => entries(keyword).map(assigning).collect(),
        Place::Line(keywords) => line_starts(lookup, keywords),
        Place::Value => match lookup.cursor.head.as_str() {
            "use" => glossary::find("keyword", "std").map(of_entry).into_iter().collect(),
            "onto" if !lookup.members().is_empty() => members(lookup),
            head => glossary::choices(head).map(of_entry).chain(values(lookup)).collect(),
        },
    }
}

fn members(lookup: &Lookup) -> Vec<CompletionItem> {
    let declared = lookup.members().into_iter().filter_map(|member| of_member(lookup, &member));
    declared.chain(lookup.owner_topic().into_iter().flat_map(entries)).collect()
}

fn arguments(lookup: &Lookup, callee: &Name) -> Vec<CompletionItem> {
    let names: Vec<_> = match lookup.callee(callee) {
        Some(Meaning::Symbol(callee)) => {
            let of_any_model = entries("argument").filter(|_| callee.kind == SymbolKind::Model);
            lookup.parameters(callee).map(|symbol| of_symbol(lookup, symbol)).chain(of_any_model).collect()
        }
        Some(Meaning::Entry(entry)) => {
            entry.parameters().map(|name| CompletionItem { label: name.into(), ..of_entry(entry) }).collect()
        }
        _ => Vec::new(),
    };
    names.into_iter().map(assigning).collect()
}

/// Besides keywords, a line may start with a procedure, or with a variable of the model or stimulus that it is in.
fn line_starts(lookup: &Lookup, keywords: &[&str]) -> Vec<CompletionItem> {
    let (is_top_level, is_protocol) = (keywords.contains(&"param"), keywords.contains(&"run"));
    let may_start = |symbol: &Symbol| match symbol.kind {
        _ if is_top_level => false,
        SymbolKind::Routine => is_protocol,
        SymbolKind::Function | SymbolKind::Model => false,
        _ => !is_protocol,
    };
    let names = lookup.scope(lookup.cursor.word.span.start).into_iter().filter(may_start);
    let keywords = keywords.iter().filter_map(|keyword| glossary::find("keyword", keyword));
    keywords.map(of_entry).chain(names.map(|symbol| of_symbol(lookup, symbol))).collect()
}

fn values(lookup: &Lookup) -> Vec<CompletionItem> {
    let visible = lookup.visible().filter_map(|member| of_member(lookup, member));
    let declared = lookup.scope(lookup.cursor.word.span.start).into_iter().map(|symbol| of_symbol(lookup, symbol));
    let built_in = ["function", "value", "prefix", "link"].into_iter().flat_map(entries);
    visible.chain(declared).chain(built_in).chain(units()).collect()
}

fn units() -> impl Iterator<Item = CompletionItem> {
    Unit::all().iter().map(|unit| offer(&unit.symbol, Kind::UNIT, hover::describe_unit(unit), String::new()))
}

fn entries(topic: &str) -> impl Iterator<Item = CompletionItem> {
    glossary::about(topic).map(of_entry)
}

fn of_entry(entry: &Entry) -> CompletionItem {
    let kind = match (entry.is_about("keyword"), entry.form.ends_with(')')) {
        (true, _) => Kind::KEYWORD,
        (false, true) => Kind::FUNCTION,
        (false, false) => Kind::CONSTANT,
    };
    offer(entry.name, kind, entry.form.to_string(), entry.meaning.to_string())
}

fn of_symbol(lookup: &Lookup, symbol: Symbol) -> CompletionItem {
    let kind = match symbol.kind {
        SymbolKind::Function | SymbolKind::Routine => Kind::FUNCTION,
        SymbolKind::Model => Kind::CLASS,
        _ => Kind::VARIABLE,
    };
    let declaration = crate::base::on_one_line(&hover::declaration(lookup.program, symbol));
    offer(&symbol.name.text, kind, declaration, hover::documentation(lookup, symbol))
}

/// Those within a part, and columns whose header is no name, are left out.
fn of_member(lookup: &Lookup, member: &Member) -> Option<CompletionItem> {
    let is_name =
        member.name.chars().all(|letter| letter.is_alphanumeric() || letter == '_') && !member.name.is_empty();
    let symbol = member.declared.and_then(|name| lookup.declared_at(name));
    let documentation = symbol.map(|symbol| hover::documentation(lookup, symbol)).unwrap_or_default();
    let detail = member.ty.as_ref().map(ToString::to_string).unwrap_or_default();
    is_name.then(|| offer(&member.name, Kind::FIELD, detail, documentation))
}

/// As the name of an argument or a field.
fn assigning(offer: CompletionItem) -> CompletionItem {
    CompletionItem {
        label: format!("{} =", offer.label),
        insert_text: Some(format!("{} = ", offer.label)),
        filter_text: Some(offer.label.clone()),
        kind: Some(Kind::PROPERTY),
        ..offer
    }
}

fn offer(label: &str, kind: Kind, detail: String, documentation: String) -> CompletionItem {
    let markdown = |value| Documentation::MarkupContent(MarkupContent { kind: MarkupKind::Markdown, value });
    CompletionItem {
        label: label.to_string(),
        kind: Some(kind),
        detail: Some(detail).filter(|detail| !detail.is_empty()),
        documentation: Some(documentation).filter(|text| !text.is_empty()).map(markdown),
        ..CompletionItem::default()
    }
}
