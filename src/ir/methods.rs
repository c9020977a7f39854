//! The network in the modeller's own terms, for a Methods section.
//!
//! Formulas have lost their names and units, so the checker writes this down while it makes them, from the same
//! declarations and values. One description covers all the points of a study.

use std::ops::Range;

use indexmap::IndexMap;

use crate::base::Span;

/// More alternatives than these are not kept.
const MOST_ALTERNATIVES: usize = 8;

#[derive(Debug, Default)]
pub struct Methods {
    /// How many sweep points have been described.
    pub points: usize,
    pub populations: Sheet,
    pub projections: Sheet,
    /// Each `param` that is a single value.
    pub parameters: IndexMap<String, Alternatives>,
    /// The models that are in use, and the stimuli that are applied, by where their names are declared.
    pub models: IndexMap<Span, ModelDescription>,
    /// The `fn`s and `let`s that the rest mentions, each with its left side.
    pub definitions: IndexMap<Span, (Notation, Alternatives)>,
}

#[derive(Debug)]
pub struct ModelDescription {
    pub name: String,
    /// The keyword that declares it.
    pub kind: &'static str,
    pub lines: Vec<Line>,
    /// For each population, projection or part that uses it: its arguments, defaults included.
    pub uses: Sheet,
}

/// Facts by what they are about, and then by their own name.
#[derive(Debug, Default)]
pub struct Sheet(pub IndexMap<String, IndexMap<String, Alternatives>>);

impl Sheet {
    pub fn note(&mut self, point: usize, subject: &str, fact: &str, value: Notation) {
        self.0.entry(subject.into()).or_default().entry(fact.into()).or_default().add(point, value);
    }
}

/// The distinct values that something has, each with the sweep points at which it has it.
#[derive(Debug, Default, PartialEq)]
pub struct Alternatives {
    pub values: Vec<(Notation, Vec<Range<usize>>)>,
    pub has_more: bool,
}

impl Alternatives {
    /// Points come in order.
    pub fn add(&mut self, point: usize, value: Notation) {
        let is_full = self.values.len() == MOST_ALTERNATIVES;
        match self.values.iter_mut().find(|(other, _)| *other == value) {
            Some((_, points)) => include(points, point),
            None if is_full => self.has_more = true,
            None => self.values.push((value, std::iter::once(point..point + 1).collect())),
        }
    }
}

/// Adds a point to ascending ranges of points, none of which lies after it.
pub fn include(points: &mut Vec<Range<usize>>, point: usize) {
    match points.last_mut() {
        Some(latest) if latest.end >= point => latest.end = point + 1,
        _ => points.push(point..point + 1),
    }
}

/// A sentence or an equation, and the lines that it governs. A `Text` among its phrases is prose.
#[derive(Debug)]
pub struct Line {
    pub phrases: Vec<Notation>,
    pub body: Vec<Line>,
}

/// An expression as it is to be typeset.
#[derive(Clone, Debug, PartialEq)]
pub enum Notation {
    Name(String),
    /// A number, and its unit as a file writes it.
    Quantity(f64, String),
    Text(String),
    Operator(&'static str),
    Row(Vec<Notation>),
    /// Entries with commas between them, within two brackets.
    Fenced([char; 2], Vec<Notation>),
    Fraction(Box<[Notation; 2]>),
    Power(Box<[Notation; 2]>),
    Root(Box<Notation>),
    /// Each value with its condition, and the value otherwise.
    Cases(Vec<[Notation; 2]>, Box<Notation>),
}

impl Notation {
    pub fn text(text: impl Into<String>) -> Notation {
        Notation::Text(text.into())
    }

    pub fn infix(left: Notation, operator: &'static str, right: Notation) -> Notation {
        Notation::Row(vec![left, Notation::Operator(operator), right])
    }
}
