//! Tables of results, and the statements that fill them.

use serde::{Deserialize, Serialize};

use super::Expr;
use super::value::Value;
use crate::base::{Diagnostic, Dim, Span, Unit};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct TableId(pub usize);

/// Every study has these two tables.
pub const SPIKES: TableId = TableId(0);
pub const EXPECTATIONS: TableId = TableId(1);

#[derive(Clone, Debug)]
pub struct Table {
    pub name: String,
    pub span: Span,
    pub is_report: bool,
    /// Whether it is a recording with a row for each event, in place of a sample of all its neurons at a time.
    pub is_at_events: bool,
    /// Whether the summary writes it, after the sweep points have written theirs.
    pub is_summary: bool,
    /// In the order of their roles.
    pub columns: Vec<Column>,
}

#[derive(Clone, Debug)]
pub struct Column {
    pub name: String,
    pub role: ColumnRole,
    pub kind: CellKind,
    pub unit: Unit,
}

impl Column {
    /// The unit for a terminal or a figure: the one that the file asks for, or else pA and mV before A and V.
    pub fn shown_unit(&self) -> Unit {
        if self.role != ColumnRole::Time && self.unit == self.unit.dim.si() {
            self.unit.dim.familiar()
        } else {
            self.unit.clone()
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ColumnRole {
    /// The variable of a sweep or a loop.
    Label,
    Time,
    Population,
    Neuron,
    PrePopulation,
    Pre,
    PostPopulation,
    Post,
    Element,
    Value,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CellKind {
    Number,
    Integer,
    Boolean,
    Text,
}

/// The present value of a sweep or loop variable: a number, or the text that stands for anything else.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Label {
    pub name: String,
    pub value: Value,
    pub dim: Dim,
    pub is_boolean: bool,
}

impl Label {
    /// `a = 1, b = 2`
    pub fn joined(labels: &[Label]) -> String {
        Vec::from_iter(labels.iter().map(ToString::to_string)).join(", ")
    }

    /// The same for two labels only if they fill a column alike.
    pub fn identity(&self) -> (&str, String, Option<u64>) {
        (&self.name, self.shown_value(), self.value.as_number().ok().map(f64::to_bits))
    }

    pub fn shown_value(&self) -> String {
        match &self.value {
            Value::Number(number) if self.is_boolean => (*number != 0.0).to_string(),
            Value::Number(number) => self.dim.show(*number),
            other => other.name().map_or_else(String::new, ToString::to_string),
        }
    }
}

impl std::fmt::Display for Label {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{} = {}", self.name, self.shown_value())
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Cell {
    pub column: String,
    pub value: Expr,
}

impl Cell {
    /// The error for two columns of a report that cannot share their rows. `rows` says what each has a row for.
    pub fn mismatch(&self, other: &Cell, rows: [String; 2]) -> Diagnostic {
        let [own_rows, other_rows] = rows;
        let but = if own_rows == other_rows { ", but not the same ones" } else { "" };
        Diagnostic::error(format!("the columns `{}` and `{}` do not have the same rows", self.column, other.column))
            .label(other.value.span, format!("this has {other_rows}{but}"))
            .label(self.value.span, format!("this has {own_rows}"))
            .help("put them in two reports, select the same entries in both, or reduce one, as with `mean(...)`")
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Recording {
    pub table: TableId,
    pub value: Expr,
    pub period: Expr,
    pub is_averaged: bool,
    /// Whether it counts spikes since the last sample.
    pub counts_spikes: bool,
    /// If present, the value is one for each neuron, and is taken when that neuron has this event instead of periodically.
    pub event: Option<RecordedEvent>,
}

#[derive(Clone, Debug, Serialize)]
pub struct RecordedEvent {
    pub name: String,
    /// For each population of the recording.
    pub triggers: Vec<super::Trigger>,
}
