//! Checks single points of a sweep that has been checked as a whole before.
//!
//! A point's IR numbers the tables as the whole study has them, and any point may add a table or a column. So the few
//! points that did are checked first.

use super::checker::Checker;
use super::mistakes::Suspicions;
use super::protocol::tables::Tables;
use crate::base::diagnostic::Diagnostic;
use crate::ir::{Experiment, Methods, Study, layout};
use crate::syntax::program::Program;

pub struct PointChecker<'a> {
    program: &'a Program,
    tables: Tables,
    diagnostics: Vec<Diagnostic>,
    /// As resolved at the first point.
    parameters: Option<Vec<(String, String)>>,
}

impl<'a> PointChecker<'a> {
    /// `defining` is [`Study::defining`].
    pub fn new(program: &'a Program, defining: &[Vec<usize>]) -> Result<Self, Diagnostic> {
        let diagnostics = program.diagnostics.clone();
        let mut checker = PointChecker { program, tables: Tables::new(), diagnostics, parameters: None };
        for choices in defining {
            checker.check(choices)?;
        }
        Ok(checker)
    }

    pub fn check(&mut self, choices: &[usize]) -> Result<Experiment, Diagnostic> {
        self.program.data.next_point();
        // Only the check of the whole sweep can tell which suspicions stand.
        let (tables, suspicions) = (&mut self.tables, &mut Suspicions::default());
        let mut checker = Checker::new(self.program, tables, suspicions, &mut self.diagnostics, Some(choices));
        let point = checker.experiment(&mut Methods::default());
        self.parameters.get_or_insert_with(|| checker.resolved_parameters());
        match (point, self.diagnostics.iter().find(|diagnostic| diagnostic.is_error)) {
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
        let mut study = Study { description: self.program.own_file()?.tree.description.clone(), ..Study::default() };
        for (number, choices) in points {
            let point = self.check(choices).ok()?;
            study.add(number, Some(point), choices, self.tables.all());
        }
        let PointChecker { program, mut tables, mut diagnostics, parameters } = self;
        if layout(tables.all()) != known_layout {
            return None;
        }
        // The summary's tables have numbers too.
        Checker::new(program, &mut tables, &mut Suspicions::default(), &mut diagnostics, None).summary();
        study.tables = tables.finish();
        study.parameters = parameters?;
        diagnostics.sort_by_key(Diagnostic::span);
        diagnostics.iter().all(|diagnostic| !diagnostic.is_error).then_some((study, diagnostics))
    }
}
