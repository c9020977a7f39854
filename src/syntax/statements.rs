//! Builds the statements of protocols, procedures and summaries.

use super::ast::{Block, Broken, Conditional, Expectation, Expr, ExprKind, Plot, Statement, StatementKind};
use super::builder::{Branching, Builder, Built, Line};
use super::forms::Level;
use super::grammar::{Node, Rule, child};
use crate::base::Span;

impl Line for Statement {
    const LEVEL: Level = Level::Statement;

    fn build(builder: &mut Builder, node: &Node, span: Span) -> Built<Self> {
        let kind = match node.as_rule() {
            Rule::let_binding => StatementKind::Let(builder.binding(node)?),
            Rule::state => StatementKind::State(builder.binding(node)?),
            Rule::run => StatementKind::Run(builder.value(node, 0)?),
            Rule::run_until => StatementKind::RunUntil(builder.value(node, 0)?, builder.value(node, 1)?),
            Rule::probe => StatementKind::Probe(builder.optional_value(node, 0)?, builder.alias(node)?),
            Rule::set => StatementKind::Set(builder.assignment(&builder.part(node, Rule::assignment)?)?),
            Rule::apply => StatementKind::Apply(builder.value(node, 0)?, builder.optional_value(node, 1)?),
            Rule::remove => StatementKind::Remove(builder.name(node)?),
            Rule::fire => {
                let pattern = child(node, Rule::block).map(|_| builder.block(node));
                StatementKind::Fire(builder.value(node, 0)?, pattern)
            }
            Rule::rewire => builder.change_of_wiring(node, StatementKind::Rewire)?,
            Rule::grow => builder.change_of_wiring(node, StatementKind::Grow)?,
            Rule::prune => builder.change_of_wiring(node, StatementKind::Prune)?,
            Rule::freeze => StatementKind::Freeze(builder.value(node, 0)?),
            Rule::thaw => StatementKind::Thaw(builder.value(node, 0)?),
            Rule::reset => StatementKind::ResetActivity,
            Rule::reseed => StatementKind::Reseed(builder.value(node, 0)?),
            Rule::checkpoint => StatementKind::Checkpoint(builder.optional_name(node)),
            Rule::restore => StatementKind::Restore(builder.name(node)?, builder.value(node, 0)?),
            Rule::statement_for => StatementKind::For(builder.repetition(node)?),
            Rule::branch => StatementKind::Branch(builder.repetition(node)?),
            Rule::repeat | Rule::repeat_until => builder.repeat(node)?,
            Rule::statement_if => return builder.conditional(node),
            Rule::call => StatementKind::Call(builder.name(node)?, builder.arguments_of(node)?),
            Rule::record_spikes | Rule::record_samples => StatementKind::Record(builder.record(node)?),
            Rule::report => StatementKind::Report(builder.name(node)?, builder.block(node)),
            Rule::expect => StatementKind::Expect(builder.expectation(node)?),
            Rule::plot => StatementKind::Plot(builder.plot(node)?),
            Rule::figure => StatementKind::Figure(builder.name(node)?, builder.block(node)),
            _ => return Err(builder.unreadable(span)),
        };
        Ok(Statement { kind, span })
    }

    fn broken(broken: Broken, span: Span) -> Self {
        Statement { kind: StatementKind::Broken(broken), span }
    }
}

impl Branching for Statement {
    fn conditional(conditional: Conditional<Self>, span: Span) -> Self {
        Statement { kind: StatementKind::If(conditional), span }
    }
}

impl Builder<'_> {
    fn change_of_wiring(&mut self, node: &Node, kind: fn(Expr, Block) -> StatementKind) -> Built<StatementKind> {
        let block = self.block(node);
        Ok(kind(self.value(node, 0)?, block))
    }

    fn repeat(&mut self, node: &Node) -> Built<StatementKind> {
        let body = self.body(node);
        Ok(match self.optional_value(node, 1)? {
            Some(limit) => StatementKind::RepeatUntil(self.value(node, 0)?, limit, body),
            None => StatementKind::Repeat(self.value(node, 0)?, body),
        })
    }

    fn expectation(&self, node: &Node) -> Built<Expectation> {
        let subject = self.value(node, 0)?;
        Ok(Expectation { subject, within: self.optional_value(node, 1)?.zip(self.optional_value(node, 2)?) })
    }

    fn plot(&mut self, node: &Node) -> Built<Plot> {
        let (table, mut call) = (self.name(node)?, None);
        if let Some(arguments) = child(node, Rule::arguments) {
            let callee = Expr { kind: ExprKind::Name(table.text.clone()), span: table.span };
            let span = table.span.to(self.span(&arguments));
            call = Some(Expr { kind: ExprKind::Call(Box::new(callee), self.arguments_of(node)?), span });
        }
        Ok(Plot { table, call, name: self.alias(node)?, block: self.block(node) })
    }
}
