//! Sweeps and `--set`s that change nothing, because nothing reads their value.

use std::collections::{BTreeSet, HashMap};

use super::Subject;
use crate::base::{Diagnostic, Span};
use crate::check::settings::NAMES as SETTINGS;
use crate::check::{Checker, Declaration, Global};
use crate::ir::Experiment;

/// Who has read which declarations. `None` is the network, the protocol or the summary, as opposed to a declared value.
#[derive(Default)]
pub struct Readers(HashMap<Option<usize>, BTreeSet<usize>>);

impl Readers {
    pub fn note(&mut self, reader: Option<usize>, declaration: usize) {
        self.0.entry(reader).or_default().insert(declaration);
    }

    /// The declarations whose values reach the experiment, directly or by way of others.
    fn in_use(mut self) -> BTreeSet<usize> {
        let mut in_use = BTreeSet::new();
        let mut waiting = vec![None];
        while let Some(reader) = waiting.pop() {
            for declaration in self.0.remove(&reader).unwrap_or_default() {
                in_use.insert(declaration);
                waiting.push(Some(declaration));
            }
        }
        in_use
    }
}

impl Checker<'_, '_> {
    pub fn dismiss_values_in_use(&mut self) {
        for index in std::mem::take(&mut self.evidence.readers).in_use() {
            let Global { name, declaration, .. } = self.declarations.globals[index];
            if matches!(declaration, Declaration::Param(_) | Declaration::Sweep(..)) {
                self.suspicions.dismiss(subject_of(&name.text, name.span));
            }
        }
    }

    pub(super) fn suspect_unread_values(&mut self, experiment: &Experiment) {
        for (index, length) in self.declarations.sweeps.clone().into_iter().zip(self.sweep_lengths()) {
            let name = self.declarations.globals[index].name;
            let is_read_by_the_run = name.text != "probe" && SETTINGS.contains(&name.text.as_str());
            // After `restore`, the labels of a point choose the checkpoint that it starts from.
            if is_read_by_the_run || experiment.origin.is_some() {
                self.evidence.readers.note(None, index);
            } else if length > 1 {
                let message = format!("nothing reads `{}`, so the run is the same for each of its values", name.text);
                let help = format!("{}; for independent trials, sweep `seed`", how_to_use(&name.text));
                let warning = Diagnostic::warning(message).label(name.span, "swept here").help(help);
                self.suspect(subject_of(&name.text, name.span), warning);
            }
        }
        for given in &self.program.overrides {
            let name = given.name.text.as_str();
            let warning = Diagnostic::warning(format!("nothing reads `{name}`, so setting it changes nothing"))
                .label(given.name.span, "set here")
                .help(how_to_use(name));
            match self.declarations.by_name[0].get(name).map(|&index| &self.declarations.globals[index]) {
                Some(&Global { name: declared, declaration: Declaration::Param(_), .. }) => {
                    self.suspect(Subject::Idle(declared.span), warning.label(declared.span, "declared here"))
                }
                None if name == "probe" => self.suspect(Subject::ProbeSetting, warning),
                _ => {}
            }
        }
        self.dismiss_values_in_use();
    }
}

fn subject_of(name: &str, declared: Span) -> Subject {
    if name == "probe" { Subject::ProbeSetting } else { Subject::Idle(declared) }
}

fn how_to_use(name: &str) -> String {
    if name == "probe" {
        "it is the duration of a `probe` that has none of its own, so leave one's duration out".to_string()
    } else {
        format!("use it, as in `Model({name} = {name})`: a model's parameter does not follow a name of yours by itself")
    }
}
