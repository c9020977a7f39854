//! What the targets under `fuzz/` call. Only cargo-fuzz compiles this.

use std::path::Path;

use crate::base::{Diagnostic, Sources};
use crate::data::{Contents, MatrixOptions, ReadOptions, Table, Usage};
use crate::run::job::with_deep_stack;
use crate::syntax::program::Program;

fn show(sources: &Sources, diagnostics: &[Diagnostic]) {
    for diagnostic in diagnostics.iter().take(4) {
        drop(sources.render(diagnostic, false));
    }
}

pub fn parse(text: &str) {
    with_deep_stack(|| {
        let sources = Sources::default();
        let (_, diagnostics) = crate::syntax::parse(sources.add("fuzz.exp", text));
        show(&sources, &diagnostics);
    });
}

/// Checks `file`, and any that it uses.
pub fn check(file: &Path) {
    with_deep_stack(|| {
        let program = Program::load(file, &[], None);
        show(&program.sources, &crate::check::check(&program).1);
    });
}

/// Reads the bytes as a matrix of any format, and as an archive with an array `w`.
pub fn read_matrix(bytes: &[u8]) {
    for array in [None, Some("w".to_string())] {
        drop(Contents::parse("fuzz", bytes.to_vec(), &MatrixOptions { array, ..MatrixOptions::default() }));
    }
}

pub fn read_table(bytes: &[u8]) {
    if let Ok(table) = Table::parse("fuzz", bytes.to_vec(), &ReadOptions::default()) {
        for position in 0..8 {
            drop(table.column_at(position, &mut Usage::default()));
        }
    }
}

pub fn read_tree(text: &str) {
    if let Ok(tree) = crate::data::read_swc("fuzz", text, 1.0) {
        assert!(tree.distances().iter().chain(&tree.each(|it| it.area())).all(|size| size.is_finite()));
    }
}
