//! Turns source text into a syntax tree. pest goes no further than this module.
//!
//! Any text gives a tree. Each slip is reported once, and costs only the innermost line that holds it, which stays in
//! the tree as a `Broken` node. Brackets nest at most [`MAX_NESTING`] deep and expressions [`MAX_DEPTH`], so later
//! stages may recurse over the tree.

pub mod ast;
mod braces;
mod brackets;
mod builder;
mod comments;
mod cursor;
mod expressions;
mod forms;
mod grammar;
mod items;
mod literals;
mod mistakes;
mod models;
mod pieces;
mod prepare;
pub mod program;
mod statements;
mod symbols;
#[cfg(test)]
mod tests;
mod tokens;

use crate::base::{Diagnostic, Result, SourceFile};
use builder::Builder;
pub use comments::doc_comment;
pub use cursor::{Cursor, Place};
pub use pieces::{Piece, Pieces, Role};
pub use symbols::{Outline, Purpose, Symbol, SymbolKind};
pub use tokens::Kind;

const MAX_NESTING: usize = 64;
const MAX_DEPTH: usize = 400;

/// The tree of a file, and its syntax errors in the order of the text.
pub fn parse(file: &SourceFile) -> (ast::File, Vec<Diagnostic>) {
    let (prepared, mut diagnostics) = prepare::prepare(file);
    let mut builder = Builder::new(&prepared);
    let items = builder.whole_text(grammar::Rule::file);
    diagnostics.append(&mut builder.diagnostics);
    diagnostics.sort_by_key(Diagnostic::span);
    (ast::File { description: comments::description(&file.text), items }, diagnostics)
}

/// Reads a text that holds statements, with no `protocol { }` around them.
pub fn parse_statements(file: &SourceFile) -> (Vec<ast::Statement>, Vec<Diagnostic>) {
    let (prepared, mut diagnostics) = prepare::prepare(file);
    let mut builder = Builder::new(&prepared);
    let statements = builder.whole_text(grammar::Rule::lone_statements);
    diagnostics.append(&mut builder.diagnostics);
    diagnostics.sort_by_key(Diagnostic::span);
    (statements, diagnostics)
}

/// Reads a text that is one expression, such as the value of a `--set`.
pub fn parse_expression(file: &SourceFile) -> Result<ast::Expr> {
    let (prepared, diagnostics) = prepare::prepare(file);
    match diagnostics.into_iter().min_by_key(Diagnostic::span) {
        Some(first) => Err(first),
        None => Builder::new(&prepared).lone_expression(),
    }
}
