//! The memory that it takes to join a study's tables and to run its summary, which reads columns whole for all but plots.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use super::row_group_bytes;
use crate::ir::{Band, CellKind, Expr, ExprKind, Passes, Statement, StatementKind, Study, Value};

/// A number as it is read, in a figure's coordinates, and in a few steps of arithmetic.
const NUMBER_BYTES: f64 = 32.0;
/// A name as it is read, as a value, in a copy of the list, and as a figure's coordinate.
const TEXT_BYTES: f64 = (size_of::<Arc<str>>() + 2 * size_of::<Value>() + size_of::<f64>()) as f64;

/// A plot reads its table in pieces, and keeps no more of it than can be seen.
const DRAWING_BYTES: f64 = 150e6;

/// `rows` are by table.
pub fn joining_bytes(study: &Study, rows: &[f64]) -> f64 {
    let mut reader = Reader::default();
    Statement::walk(study.summary.as_ref().map_or(&[], |summary| &summary.statements), &mut |it| reader.statement(it));
    let mut summary = if reader.draws { DRAWING_BYTES } else { 0.0 };
    for (table, name) in reader.columns {
        let is_text = study.tables[table].columns.iter().any(|it| it.name == name && it.kind == CellKind::Text);
        summary += rows[table] * if is_text { TEXT_BYTES } else { NUMBER_BYTES };
    }
    // The tables are joined one after another, and before the summary.
    study.tables.iter().zip(rows).map(|(table, &rows)| row_group_bytes(table, rows)).fold(summary, f64::max)
}

/// Finds the columns that statements read.
#[derive(Default)]
struct Reader<'s> {
    /// Each with the number of its table.
    columns: BTreeSet<(usize, &'s str)>,
    draws: bool,
    /// Expressions share their parts, and going through each use could take exponential time.
    seen: HashSet<*const ExprKind>,
}

impl<'s> Reader<'s> {
    fn statement(&mut self, statement: &'s Statement) {
        match &statement.kind {
            StatementKind::Let(_, it) | StatementKind::If(it, ..) | StatementKind::Repeat(it, _) => self.expr(it),
            StatementKind::Loop(each) => {
                if let Passes::Computed { list, .. } = &each.passes {
                    self.expr(list);
                }
            }
            StatementKind::Report(_, cells) => cells.iter().for_each(|cell| self.expr(&cell.value)),
            StatementKind::Expect(claim) => {
                let sides = claim.measured.iter().chain(&claim.target).map(|side| &side.value);
                self.exprs(sides.chain([&claim.holds]));
            }
            StatementKind::Plot(plot) => {
                self.draws = true;
                self.exprs(plot.parts().whole);
                // Quantiles need all the values.
                if let Band::Quantiles(_) = plot.look.band {
                    self.exprs(plot.x.iter().chain(&plot.y).map(|coordinate| &coordinate.value));
                }
            }
            _ => {}
        }
    }

    fn expr(&mut self, expr: &'s Expr) {
        if !self.seen.insert(Arc::as_ptr(&expr.kind)) {
            return;
        }
        match &*expr.kind {
            ExprKind::Column(table, name) => _ = self.columns.insert((table.0, name)),
            ExprKind::Call(_, parts) | ExprKind::Draw { like: parts, .. } => self.exprs(parts.iter()),
            ExprKind::If(condition, then, otherwise) => self.exprs([condition, then, otherwise]),
            ExprKind::Comprehension { list, condition, body, .. } => self.exprs(condition.iter().chain([list, body])),
            ExprKind::Require(condition, value, _) => self.exprs([condition, value]),
            _ => {}
        }
    }

    fn exprs(&mut self, exprs: impl IntoIterator<Item = &'s Expr>) {
        exprs.into_iter().for_each(|expr| self.expr(expr));
    }
}
