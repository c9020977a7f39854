//! `report.html`: one page that shows a run, and needs no other file, script or network.
//!
//! All markup is made by `maud`, which escapes what it is given, so users' text stays text. Whatever can grow with a
//! run is cut to a fixed size, and the page says where.

pub mod cells;
mod diagram;
mod excerpt;
mod facts;
mod mathml;
mod methods;
mod overview;
mod page;
mod prose;
mod steps;

use super::Verdict;
use super::figure::Drawing;
use super::results::{Manifest, StoredTables};
use crate::base::Diagnostic;
use crate::ir::Study;
use crate::syntax::program::Program;

/// No `plot` can have a hyphen in its name.
const DIAGRAM: &str = "network-diagram";

/// A run that has ended, well or not.
pub struct Run<'a> {
    pub program: &'a Program,
    pub study: &'a Study,
    pub stored: &'a StoredTables,
    pub manifest: &'a Manifest,
    pub verdicts: &'a [Verdict],
    /// The errors and the warnings.
    pub diagnostics: Vec<&'a Diagnostic>,
    /// By table.
    pub rows: &'a [usize],
    /// Each `plot` and `figure`.
    pub plots: &'a [Drawing],
}

pub struct Report {
    pub html: String,
    /// The name and the SVG of each figure that no `plot` asked for.
    pub figures: Vec<(String, String)>,
}

/// A figure, and what to say under it.
struct Exhibit {
    name: String,
    svg: String,
    caption: String,
}

impl Run<'_> {
    pub fn report(&self) -> Report {
        let (overviews, diagram) = (overview::exhibits(self), diagram::draw(self.study));
        let diagram = diagram.map(|(svg, caption)| Exhibit { name: DIAGRAM.into(), svg, caption });
        let html = page::page(self, &overviews, diagram.as_ref()).into_string();
        let drawn = overviews.into_iter().chain(diagram).filter(|exhibit| !exhibit.svg.is_empty());
        Report { html, figures: drawn.map(|exhibit| (exhibit.name, exhibit.svg)).collect() }
    }
}
