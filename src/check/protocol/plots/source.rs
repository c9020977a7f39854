//! The table that a plot draws: one of this run's, or one that was read from a file.

use std::sync::Arc;

use indexmap::IndexSet;

use crate::base::{Dim, Unit};
use crate::check::protocol::tables::column;
use crate::check::{Checked, Checker, Scope, ScopeFrame, Term, Typed, all};
use crate::data;
use crate::ir::{CellKind, Column, ColumnRole, Coordinate, SPIKES, Table, TableId, Texts};
use crate::syntax::ast;

pub(super) struct Source {
    rows: Rows,
    /// Its span is the plot's. For a file, only the names and the roles of the columns are known.
    pub table: Table,
    pub is_spikes: bool,
}

enum Rows {
    Own(TableId),
    Read(Arc<data::Table>),
}

impl Source {
    pub fn id(&self) -> Option<TableId> {
        if let Rows::Own(id) = self.rows { Some(id) } else { None }
    }

    pub fn frame<'a>(&self) -> ScopeFrame<'a> {
        match &self.rows {
            Rows::Own(id) => ScopeFrame::Columns(*id),
            Rows::Read(table) => ScopeFrame::DataColumns(table.clone()),
        }
    }

    /// The unit for an expression with this text.
    pub fn shown_unit(&self, text: &str, dim: Dim) -> Unit {
        match self.table.columns.iter().find(|column| column.name == text) {
            Some(column) if self.id().is_some() => column.shown_unit(),
            Some(column) if column.role == ColumnRole::Time => dim.si(),
            _ => dim.familiar(),
        }
    }
}

/// A file whose columns are named as exprun names them is plotted as the table that it was.
fn described(data: &data::Table, name: &ast::Name) -> (Table, bool) {
    use ColumnRole::{Element, Label, Neuron, Population, Post, PostPopulation, Pre, PrePopulation, Time, Value};
    let time = data.names.iter().position(|name| name == "t");
    let role = |place: usize, name: &str| match name {
        "t" => Time,
        "population" => Population,
        "neuron" => Neuron,
        "pre_population" => PrePopulation,
        "pre" => Pre,
        "post_population" => PostPopulation,
        "post" => Post,
        "element" => Element,
        _ if time.is_some_and(|time| place < time) => Label,
        _ => Value,
    };
    let columns =
        data.names.iter().enumerate().map(|(k, name)| column(name, role(k, name), CellKind::Number, Dim::NONE));
    let columns = Vec::from_iter(columns);
    let values = Vec::from_iter(columns.iter().filter(|it| it.role == Value).map(|it| it.name.as_str()));
    let is_spikes = time.is_some() && values.is_empty() && columns.iter().any(|it| it.role == Neuron);
    let is_report = !is_spikes && (time.is_none() || values != ["value"]);
    (
        Table { name: name.text.clone(), span: name.span, is_report, is_at_events: false, is_summary: false, columns },
        is_spikes,
    )
}

impl<'a> Checker<'a, '_> {
    pub(super) fn plotted_table(&mut self, plot: &'a ast::Plot, scope: &Scope<'a>) -> Checked<Source> {
        let found = match &plot.call {
            Some(call) => self.expr(call, scope)?,
            None => self.name(&plot.table.text, scope, plot.table.span)?,
        };
        match &found.term {
            &Term::Table(id) => {
                let table = Table { span: plot.table.span, ..self.tables.get(id).clone() };
                Ok(Source { rows: Rows::Own(id), table, is_spikes: id == SPIKES })
            }
            Term::Data(data) => {
                let name = plot.name.as_ref().filter(|_| plot.call.is_some()).unwrap_or(&plot.table);
                let (table, is_spikes) = described(data, name);
                Ok(Source { rows: Rows::Read(data.clone()), table, is_spikes })
            }
            _ => self.wrong_type(&found, "a table", "`report` the values first, and plot that table"),
        }
    }

    fn column_of(&mut self, source: &Source, name: &str) -> Checked<Typed<'a>> {
        let span = source.table.span;
        match &source.rows {
            Rows::Own(id) => self.column(*id, name, span),
            Rows::Read(table) => self.data_column(table, &Typed::text(name, span), span),
        }
    }

    /// Some columns of the plotted table, as they are.
    pub(super) fn whole_columns(
        &mut self,
        source: &Source,
        is_wanted: impl Fn(&Column) -> bool,
    ) -> Checked<Vec<Coordinate>> {
        all(source.table.columns.iter().filter(|column| is_wanted(column)).map(|column| {
            let (values, name) = (self.column_of(source, &column.name)?, &column.name);
            let unit = source.shown_unit(name, values.ty.innermost().map_or(Dim::NONE, |it| it.declared_dim()));
            let name = if name == "value" { source.table.name.clone() } else { name.clone() };
            let (is_boolean, is_named) = (values.is_boolean(), values.ty.is_named());
            Ok(Coordinate { name, value: self.protocol_expr(&values)?, unit, is_boolean, is_named })
        }))
    }

    /// The populations whose spikes a table may have, in order.
    pub(super) fn populations_of(&mut self, source: &Source) -> Vec<String> {
        let Rows::Read(table) = &source.rows else {
            return self.populations.iter().map(|entry| entry.name.text.clone()).collect();
        };
        let names = table.column("population", &mut self.budget.columns).and_then(|column| Texts::of(&column.values));
        let mut names = Vec::from_iter(IndexSet::<String>::from_iter(
            names.iter().flat_map(|it| it.labels()).map(ToString::to_string),
        ));
        names.sort_by(|a, b| natord::compare(a, b));
        names
    }
}
