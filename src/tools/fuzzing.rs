//! What the targets under `fuzz/` call. Only cargo-fuzz compiles this.

use std::path::Path;

use crate::base::diagnostic::{Diagnostic, Sources};
use crate::data::{Options, Table};
use crate::run::job::with_deep_stack;
use crate::syntax::program::Program;

fn show(sources: &Sources, diagnostics: &[Diagnostic]) {
    diagnostics.iter().take(4).for_each(|diagnostic| drop(sources.render(diagnostic, false)));
}

pub fn parse(text: &str) {
    with_deep_stack(|| {
        let mut sources = Sources::default();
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

pub fn read_table(bytes: &[u8]) {
    if let Ok(table) = Table::parse("fuzz", bytes.to_vec(), &Options::default()) {
        (0..8).for_each(|position| drop(table.column_at(position)));
    }
}
