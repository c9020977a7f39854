//! Values that the calling program has handed over in memory.

use crate::base::{Dim, Span};
use crate::check::builtins::as_list;
use crate::check::{Checked, Checker, Scope, ScopeFrame, Shape, Term, Type, Typed};
use crate::data::{Given, GivenContents};
use crate::ir::Value;
use crate::syntax::ast;

fn typed<'a>(given: &Given, span: Span) -> Typed<'a> {
    match given.0.clone() {
        GivenContents::Number(number) => Typed::constant(number, Dim::NONE, span),
        GivenContents::List(column) => as_list(column, span),
        GivenContents::Matrix(matrix) => Typed::known(matrix, Type::Array(Dim::NONE), span),
        GivenContents::Table(table) => Typed { term: Term::Data(table), ty: Type::Table, span },
    }
}

/// A dense matrix as a list of its rows, if it replaces such a list.
pub(super) fn nested_like<'a>(new: Typed<'a>, old: &Type) -> Typed<'a> {
    match (new.value(), &new.ty, old) {
        (Some(Value::Array(array)), &Type::Array(dim), Type::List(_)) if array.sparse.is_none() => {
            let rows = array.values.chunks(array.columns.max(1)).map(|row| Value::numbers(row.to_vec()));
            Typed::known(Value::List(rows.collect()), Type::numbers(dim, Shape::List).list_of(), new.span)
        }
        _ => new,
    }
}

impl<'a> Checker<'a, '_> {
    /// An expression at top level that may mention some data by name.
    pub fn with_data(&mut self, expr: &'a ast::Expr, data: &[(String, Given)]) -> Checked<Typed<'a>> {
        let mut scope = Scope::top(false);
        for (name, given) in data {
            let mut words = self.program.sources.text(expr.span).split(|c: char| !c.is_alphanumeric() && c != '_');
            if let Some(word) = words.find(|word| word == name) {
                scope = scope.with(ScopeFrame::Value(word, Ok(typed(given, expr.span))));
            }
        }
        self.expr(expr, &scope)
    }

    /// What to do about data that does not fit the parameter `name`, if there is something better than the usual advice.
    pub(super) fn help_with_data(&self, name: &str, new: &Type, old: &Type) -> Option<String> {
        self.override_of(name).filter(|given| !given.data.is_empty())?;
        let dim_of = |ty: &Type| match ty {
            Type::Array(dim) => Some(*dim),
            other => other.innermost().map(|quantity| quantity.declared_dim()),
        };
        match (new, old) {
            (Type::Table, Type::Text) => Some(format!("declare the table itself: `param {name} = table(\"FILE\")`")),
            (Type::Array(_), Type::Text | Type::List(_)) if dim_of(new) == dim_of(old).or(Some(Dim::NONE)) => {
                Some(format!("declare a matrix: `param {name} = matrix(\"FILE\")`, for which no file need exist"))
            }
            _ => dim_of(old).filter(|&dim| dim != Dim::NONE && dim_of(new) == Some(Dim::NONE)).map(|dim| {
                format!("give the numbers their unit, as in `exprun.with_unit(values, \"{}\")`", dim.usual())
            }),
        }
    }
}
