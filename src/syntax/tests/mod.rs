//! Tests of the parser through its two entry points.

mod accepted;
mod limits;
mod rejected;

use super::ast::File;
use crate::base::{Diagnostic, Sources};

const EXAMPLES: [&str; 2] = [include_str!("rewiring.exp"), include_str!("models.exp")];

/// Parses `text` as a second file, so that its offsets do not start at 0, and checks what holds for all diagnostics.
fn parse(text: &str) -> (File, Vec<Diagnostic>, Sources) {
    let sources = Sources::default();
    sources.add("first.exp", "# θ");
    let (file, diagnostics) = super::parse(sources.add("test.exp", text));
    for diagnostic in &diagnostics {
        assert!(diagnostic.help.is_some() && !diagnostic.labels.is_empty(), "{diagnostic:?}");
        assert_ne!(diagnostic.message, "this cannot be read", "{text:?}");
        assert!(diagnostic.labels.iter().all(|(span, _)| !sources.text(*span).is_empty()), "{text:?}: {diagnostic:?}");
    }
    (file, diagnostics, sources)
}
