//! Turns source text into a syntax tree. pest goes no further than this module.
//!
//! Any text gives a tree. Each slip is reported once, and costs only the innermost line that holds it, which stays in
//! the tree as a `Broken` node. Brackets nest at most [`MAX_NESTING`] deep and expressions [`MAX_DEPTH`], so later
//! stages may recurse over the tree.

pub mod ast;
mod braces;
mod brackets;
mod builder;
mod expressions;
mod forms;
mod grammar;
mod items;
mod literals;
mod mistakes;
mod models;
mod prepare;
mod statements;
#[cfg(test)]
mod tests;
mod tokens;

use crate::diagnostic::{Diagnostic, SourceFile};
use builder::Builder;

const MAX_NESTING: usize = 64;
const MAX_DEPTH: usize = 400;

/// The tree of a file, and its syntax errors in the order of the text.
pub fn parse(file: &SourceFile) -> (ast::File, Vec<Diagnostic>) {
    let (prepared, mut diagnostics) = prepare::prepare(file);
    let mut builder = Builder::new(&prepared);
    let items = builder.file();
    diagnostics.append(&mut builder.diagnostics);
    diagnostics.sort_by_key(Diagnostic::span);
    (ast::File { description: description(&file.text), items }, diagnostics)
}

/// Reads a text that is one expression, such as the value of a `--set`.
pub fn parse_expression(file: &SourceFile) -> Result<ast::Expr, Diagnostic> {
    let (prepared, diagnostics) = prepare::prepare(file);
    match diagnostics.into_iter().min_by_key(Diagnostic::span) {
        Some(first) => Err(first),
        None => Builder::new(&prepared).lone_expression(),
    }
}

/// The first run of `##` lines, if only blank lines and plain comments come before it.
fn description(text: &str) -> String {
    let lines = text.trim_start_matches('\u{FEFF}').lines().map(str::trim);
    let lines = lines.skip_while(|line| line.is_empty() || (line.starts_with('#') && !line.starts_with("##")));
    let lines = lines.map_while(|line| line.starts_with("##").then(|| line.trim_start_matches('#')));
    let lines: Vec<&str> = lines.map(|line| line.strip_prefix(' ').unwrap_or(line)).collect();
    lines.join("\n").trim().to_string()
}
