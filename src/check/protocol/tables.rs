//! The tables of a study, and their columns. Every point of the sweeps adds to the same ones.

use std::collections::{HashMap, HashSet};

use crate::base::{Diagnostic, Dim, Result, Span, suggest};
use crate::check::{Checked, Checker, Quantity, Reported, Shape, Type, Typed, check_all};
use crate::ir::{CellKind, Column, ColumnRole, EXPECTATIONS, ExprKind, SPIKES, Table, TableId};
use crate::syntax::ast;

#[derive(Clone)]
pub struct Tables {
    tables: Vec<Table>,
    /// By their names in lower case, since no two may differ by case alone.
    by_name: HashMap<String, TableId>,
    /// By table and name in lower case, each column's role and its place among those of that role.
    columns: HashMap<(usize, String), (ColumnRole, usize)>,
    /// Names of tables and columns whose statements had a mistake.
    lost: HashSet<String>,
    /// The variables of branches, whose rows each have their own course of time.
    pub branches: HashSet<String>,
}

pub fn column(name: &str, role: ColumnRole, kind: CellKind, dim: Dim) -> Column {
    Column { name: name.to_string(), role, kind, unit: dim.si() }
}

pub fn time_column() -> Column {
    column("t", ColumnRole::Time, CellKind::Number, Dim::TIME)
}

/// The columns that say whose values a row holds.
pub fn element_columns(shape: Shape, names_populations: bool) -> Vec<Column> {
    let name = |name, role| column(name, role, CellKind::Text, Dim::NONE);
    let index = |name, role| column(name, role, CellKind::Integer, Dim::NONE);
    match shape {
        Shape::Scalar => Vec::new(),
        Shape::List => vec![index("element", ColumnRole::Element)],
        Shape::Everyone | Shape::Neurons => {
            vec![name("population", ColumnRole::Population), index("neuron", ColumnRole::Neuron)]
        }
        Shape::Synapses if names_populations => vec![
            name("pre_population", ColumnRole::PrePopulation),
            name("post_population", ColumnRole::PostPopulation),
            index("pre", ColumnRole::Pre),
            index("post", ColumnRole::Post),
        ],
        Shape::Synapses => vec![index("pre", ColumnRole::Pre), index("post", ColumnRole::Post)],
    }
}

impl Tables {
    pub fn new() -> Tables {
        let verdict = [
            ("expectation", CellKind::Text),
            ("passed", CellKind::Boolean),
            ("measured", CellKind::Number),
            ("measured_unit", CellKind::Text),
            ("location", CellKind::Text),
        ];
        let verdict = verdict.map(|(name, kind)| column(name, ColumnRole::Value, kind, Dim::NONE)).to_vec();
        let (tables, by_name, columns, lost) = Default::default();
        let mut tables = Tables { tables, by_name, columns, lost, branches: HashSet::new() };
        for (name, columns) in [("spikes", element_columns(Shape::Neurons, false)), ("expectations", verdict)] {
            let id = tables.push(&ast::Name { text: name.to_string(), span: Span::default() }, false, false);
            for column in std::iter::once(time_column()).chain(columns) {
                tables.insert(id, column);
            }
        }
        tables
    }

    fn push(&mut self, name: &ast::Name, is_report: bool, is_summary: bool) -> TableId {
        let id = TableId(self.tables.len());
        self.by_name.insert(name.text.to_lowercase(), id);
        let ast::Name { text: name, span } = name.clone();
        self.tables.push(Table { name, span, is_report, is_at_events: false, is_summary, columns: Vec::new() });
        id
    }

    fn insert(&mut self, id: TableId, new: Column) {
        let columns = &mut self.tables[id.0].columns;
        let first = columns.partition_point(|old| old.role < new.role);
        let place = columns.partition_point(|old| old.role <= new.role);
        self.columns.insert((id.0, new.name.to_lowercase()), (new.role, place - first));
        columns.insert(place, new);
    }

    /// The place of the column that has this name in any letter case.
    fn place_of(&self, id: TableId, name: &str) -> Option<usize> {
        let &(role, place) = self.columns.get(&(id.0, name.to_lowercase()))?;
        Some(self.get(id).columns.partition_point(|column| column.role < role) + place)
    }

    pub fn column(&self, id: TableId, name: &str) -> Option<&Column> {
        Some(&self.get(id).columns[self.place_of(id, name)?]).filter(|column| column.name == name)
    }

    pub fn note_events(&mut self, id: TableId) {
        self.tables[id.0].is_at_events = true;
    }

    pub fn finish(self) -> Vec<Table> {
        self.tables
    }

    pub fn all(&self) -> &[Table] {
        &self.tables
    }

    pub fn get(&self, id: TableId) -> &Table {
        &self.tables[id.0]
    }

    /// The tables that a summary can read.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.tables.iter().enumerate().filter(|(k, _)| *k != EXPECTATIONS.0).map(|(_, table)| table.name.as_str())
    }

    pub fn named(&self, name: &str) -> Option<TableId> {
        self.by_name.get(&name.to_lowercase()).copied().filter(|&id| self.get(id).name == name)
    }

    pub fn lose<'n>(&mut self, names: impl IntoIterator<Item = &'n str>) {
        self.lost.extend(names.into_iter().map(str::to_string));
    }

    pub fn may_be_lost(&self, name: &str) -> bool {
        self.lost.contains(name)
    }

    fn declare(&mut self, name: &ast::Name, is_report: bool, is_summary: bool) -> Result<TableId> {
        let Some(&TableId(k)) = self.by_name.get(&name.text.to_lowercase()) else {
            return Ok(self.push(name, is_report, is_summary));
        };
        let other = &self.tables[k];
        let is_same_kind = (other.is_report, other.is_summary) == (is_report, is_summary);
        if k > EXPECTATIONS.0 && other.name == name.text && is_same_kind {
            return Ok(TableId(k));
        }
        let error =
            Diagnostic::error(format!("there is a table `{}` already", other.name)).label(name.span, "this name");
        let error = if k > EXPECTATIONS.0 { error.label(other.span, "the other") } else { error };
        Err(error.help("choose another name: each table is a file, and some disks ignore letter case"))
    }

    fn add(&mut self, id: TableId, new: Column, span: Span) -> Result<()> {
        let Some(place) = self.place_of(id, &new.name) else {
            self.insert(id, new);
            return Ok(());
        };
        let table = &mut self.tables[id.0];
        let old = &mut table.columns[place];
        let error = |message: String, help: &str| Err(Diagnostic::error(message).label(span, "here").help(help));
        if old.name != new.name || old.role != new.role {
            let help = "choose another name; sweep and loop variables, `t`, and the indices of neurons get columns by themselves";
            return error(format!("`{}` would have two columns called `{}`", table.name, new.name), help);
        } else if (old.kind == CellKind::Text) != (new.kind == CellKind::Text)
            || (old.unit.dim, old.unit.scale) != (new.unit.dim, new.unit.scale)
        {
            let [elsewhere, here] = [&*old, &new].map(|column| match column.kind {
                CellKind::Text => "text".to_string(),
                _ => format!("numbers in {}", column.unit.symbol),
            });
            let message =
                format!("the column `{}` of `{}` holds {elsewhere} elsewhere, and {here} here", new.name, table.name);
            return error(message, "give both the same unit, or use another name");
        } else if old.kind != new.kind {
            old.kind = CellKind::Number;
        }
        Ok(())
    }
}

impl<'a> Checker<'a, '_> {
    /// A table, with a column for each sweep and loop in force.
    pub fn table(&mut self, name: &ast::Name, is_report: bool) -> Checked<TableId> {
        let table = self.tables.declare(name, is_report, self.is_summary()).map_err(|error| self.report(error))?;
        self.label_table(table).map(|()| table)
    }

    pub fn add_columns(
        &mut self,
        table: TableId,
        columns: impl IntoIterator<Item = Column>,
        span: Span,
    ) -> Checked<()> {
        check_all(
            columns.into_iter().map(|column| self.tables.add(table, column, span).map_err(|error| self.report(error))),
        )
    }

    pub fn label_table(&mut self, table: TableId) -> Checked<()> {
        check_all(self.flow.labels.clone().into_iter().map(|(column, span)| self.add_columns(table, [column], span)))
    }

    pub fn label_standard_tables(&mut self) -> Checked<()> {
        self.label_table(SPIKES).and(self.label_table(EXPECTATIONS))
    }

    /// Enters a sweep or a loop. Seeds and ranges make columns of whole numbers.
    pub fn push_label(&mut self, name: &ast::Name, value: &Typed<'a>, list: &ast::Expr) -> Checked<()> {
        if let Some(&(_, outer)) = self.flow.labels.iter().find(|(column, _)| column.name == name.text) {
            let message = format!("`{}` is the variable of an enclosing loop or sweep", name.text);
            return self.twice(message, [outer, name.span], "rename one: each gets a column of its own");
        }
        let counts = name.text == "seed" || matches!(list.kind, ast::ExprKind::Binary(ast::BinaryOp::Range, ..));
        let (kind, dim) = match value.ty {
            Type::Number(Quantity { shape: Shape::Scalar, is_boolean: true, .. }) => (CellKind::Boolean, Dim::NONE),
            Type::Number(quantity) if quantity.shape == Shape::Scalar => {
                let is_whole = counts && value.number().is_none_or(|x| x.fract() == 0.0);
                (if is_whole { CellKind::Integer } else { CellKind::Number }, quantity.declared_dim())
            }
            _ => (CellKind::Text, Dim::NONE),
        };
        self.flow.labels.push((column(&name.text, ColumnRole::Label, kind, dim), name.span));
        Ok(())
    }

    pub fn column(&mut self, table: TableId, name: &str, span: Span) -> Checked<Typed<'a>> {
        let Table { name: table_name, columns, .. } = self.tables.get(table);
        let ty = match self.tables.column(table, name) {
            Some(Column { kind: CellKind::Text, .. }) => Type::Text.list_of(),
            Some(Column { kind: CellKind::Boolean, .. }) => Type::Number(Quantity::BOOLEAN).list_of(),
            Some(column) => Type::numbers(column.unit.dim, Shape::List),
            None if self.tables.may_be_lost(table_name) || self.tables.may_be_lost(name) => return Err(Reported),
            None => {
                let help = suggest(name, columns.iter().map(|column| column.name.as_str()));
                return self.fail(span, format!("`{table_name}` has no column `{name}`"), "unknown", help);
            }
        };
        Ok(Typed::computed(ExprKind::Column(table, name.to_string()), ty, span))
    }
}
