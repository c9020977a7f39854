//! Checks single points of a sweep that has been checked as a whole before.
//!
//! A point's IR numbers the tables as the whole study has them, and any point may add a table or a column. So the few
//! points that did are checked first.

use crate::base::{Diagnostic, Result};
use crate::check::Shared;
use crate::ir::{Experiment, Methods, Study, layout};
use crate::syntax::program::Program;

pub struct PointChecker<'a> {
    shared: Shared<'a>,
    /// As resolved at the first point.
    parameters: Option<Vec<(String, String)>>,
}

impl<'a> PointChecker<'a> {
    /// `defining` is [`Study::defining`].
    pub fn new(program: &'a Program, defining: &[Vec<usize>]) -> Result<Self> {
        let mut checker = PointChecker { shared: Shared::new(program), parameters: None };
        for choices in defining {
            checker.check(choices)?;
        }
        Ok(checker)
    }

    pub fn check(&mut self, choices: &[usize]) -> Result<Experiment> {
        self.shared.program.data.next_point();
        // Only the check of the whole sweep can tell which suspicions stand.
        self.shared.suspicions = Default::default();
        let mut checker = self.shared.checker(Some(choices));
        let point = checker.experiment(&mut Methods::default());
        self.parameters.get_or_insert_with(|| checker.resolved_parameters());
        match (point, self.shared.diagnostics.iter().find(|diagnostic| diagnostic.is_error)) {
            (_, Some(error)) => Err(error.clone()),
            (Some(point), None) => Ok(point),
            (None, None) => Err(Diagnostic::error("this point was sound before the run, and is not now")
                .help("this is a bug in exprun; please report it with the experiment")),
        }
    }

    /// A study of only these points, given by their numbers and choices, and its warnings. It is `None` if there is a
    /// mistake, or if the tables do not have the layout that they had.
    pub fn study<'c>(
        mut self,
        points: impl Iterator<Item = (usize, &'c Vec<usize>)>,
        known_layout: u64,
    ) -> Option<(Study, Vec<Diagnostic>)> {
        let mut study =
            Study { description: self.shared.program.own_file()?.tree.description.clone(), ..Study::default() };
        for (number, choices) in points {
            let point = self.check(choices).ok()?;
            study.add(number, Some(point), choices, self.shared.tables.all());
        }
        if layout(self.shared.tables.all()) != known_layout {
            return None;
        }
        // The summary's tables have numbers too.
        self.shared.checker(None).summary();
        let Shared { tables, mut diagnostics, .. } = self.shared;
        (study.tables, study.parameters) = (tables.finish(), self.parameters?);
        diagnostics.sort_by_key(Diagnostic::span);
        diagnostics.iter().all(|diagnostic| !diagnostic.is_error).then_some((study, diagnostics))
    }
}
