//! Describes a word in Markdown: its declaration, its type and value as the checker found them, and its comments.

use super::lookup::{Lookup, Meaning};
use crate::base::{Dim, Span, Unit, distinct};
use crate::check::Type;
use crate::syntax::program::Program;
use crate::syntax::{self, Symbol, SymbolKind};

const MOST_LINES: usize = 8;
const MOST_VALUES: usize = 4;

pub fn hover(lookup: &Lookup) -> Option<String> {
    let found = findings(&lookup.findings());
    let paragraphs = match lookup.meaning() {
        Some(Meaning::Symbol(symbol)) => {
            vec![code(&declaration(lookup.program, symbol)), found, documentation(lookup, symbol)]
        }
        Some(Meaning::Entry(entry)) => vec![code(entry.form), found, entry.meaning.to_string()],
        Some(Meaning::Unit(unit)) => vec![code(&unit.symbol), describe_unit(unit)],
        Some(Meaning::File(file)) => vec![format!("`{}`", file.name), file.tree.description.clone()],
        None => vec![found],
    };
    let paragraphs: Vec<String> = paragraphs.into_iter().filter(|paragraph| !paragraph.is_empty()).collect();
    Some(paragraphs.join("\n\n")).filter(|text| !text.is_empty())
}

fn code(text: &str) -> String {
    format!("```exp\n{text}\n```")
}

pub fn describe_unit(unit: &Unit) -> String {
    let size = unit.dim.show(unit.scale.hold(1.0));
    if unit.dim != Dim::NONE && unit.dim.usual() == unit.symbol {
        return format!("A unit for {}", unit.dim);
    }
    format!("A unit for {}, equal to {size}", unit.dim)
}

/// A function's parameter, or a value that follows a sweep, may have been seen with several types and values.
fn findings(found: &[(Type, Option<String>)]) -> String {
    let types = first_few(found.iter().filter(|(ty, _)| *ty != Type::Model).map(|(ty, _)| ty.to_string()));
    let values = first_few(found.iter().filter_map(|(_, value)| Some(format!("`{}`", value.as_ref()?))));
    let types = types.join(", or ");
    match &values[..] {
        [] => types,
        [value] => format!("{types}: {value}"),
        _ => format!("{types} that varies, with values such as {}", values.join(", ")),
    }
}

fn first_few(texts: impl Iterator<Item = String>) -> Vec<String> {
    distinct(texts).into_iter().take(MOST_VALUES).collect()
}

/// Without its body.
pub fn declaration(program: &Program, symbol: Symbol) -> String {
    let text = program.sources.text(symbol.declaration);
    let has_body = matches!(symbol.kind, SymbolKind::Model | SymbolKind::Routine);
    let mut lines = text.split_once('{').filter(|_| has_body).map_or(text, |(head, _)| head.trim_end()).lines();
    let shown: Vec<&str> = lines.by_ref().take(MOST_LINES).collect();
    shown.join("\n") + if lines.next().is_some() { "\n…" } else { "" }
}

/// The `##` lines above it and the comment after it. What has neither is described by the model or function it is in.
pub fn documentation(lookup: &Lookup, symbol: Symbol) -> String {
    let own = comments(lookup.program, symbol.declaration);
    let owner = symbol.owner.and_then(|owner| lookup.declared_at(owner)).filter(|_| own.is_empty());
    owner.map_or(own, |owner| comments(lookup.program, owner.declaration))
}

fn comments(program: &Program, declaration: Span) -> String {
    let Some(file) = program.sources.file(declaration) else { return String::new() };
    let [start, end] = [declaration.start, declaration.end].map(|offset| offset - file.start);
    let indent = file.text[..start].rsplit('\n').next().unwrap_or("").trim_start_matches('\u{FEFF}');
    if !matches!(indent.trim(), "" | "let") {
        return String::new();
    }
    let rest = file.text[end..].lines().next().unwrap_or("").trim_start_matches([' ', '\t', ',']);
    let trailing = rest.strip_prefix('#').map_or("", |comment| comment.trim_start_matches('#').trim());
    format!("{}\n\n{trailing}", syntax::doc_comment(&file.text, start)).trim().to_string()
}
