//! Logs each change of wiring, if the experiment uses the mean-field theory.

use super::{Interpreter, Result};
use crate::base::{Key, Real};
use crate::ir::{Formula, Group, Pattern, ProjectionId, Value, Wiring};
use crate::sim::{Growth, Rewiring};
use crate::theory::{Change, EditLog, RuleAsRun};

/// The key of the random numbers of a `rewire` with this `draw`. Those of the first build are draw 0.
fn numbered(draw: u64) -> Key {
    Key::of("draw").with(draw)
}

impl<T: Real> Interpreter<T> {
    pub(super) fn log_connection(
        &mut self,
        id: ProjectionId,
        groups: &[Group; 2],
        wiring: &Wiring<Value>,
    ) -> Result<()> {
        if self.experiment.uses_theory {
            self.history.edit_logs.insert(id, EditLog::new(groups.clone(), wiring.clone()));
        }
        self.log(id, numbered(0), |this, _| Ok(this.rule_as_run(id, wiring)?.map(Change::Draw)))
    }

    pub(super) fn log_rewiring(&mut self, id: ProjectionId, rewiring: &Rewiring) -> Result<()> {
        self.log(id, rewiring.draw.map_or(self.stream, numbered), |this, edit_log| {
            edit_log.wiring = rewiring.wiring.or(&edit_log.wiring);
            Ok(this.rule_as_run(id, &edit_log.wiring)?.map(|drawn| match (rewiring.fraction, rewiring.draw) {
                (None, _) => Change::Draw(drawn),
                (Some(fraction), None) => Change::Move(drawn, fraction),
                (Some(_), Some(_)) => {
                    Change::Untraceable("a partial `rewire` reuses random numbers with `draw`".into())
                }
            }))
        })
    }

    pub(super) fn log_growth(&mut self, id: ProjectionId, growth: &Growth) -> Result<()> {
        self.log(id, self.stream, |this, edit_log| {
            let [from, to] = [(&growth.from, 0), (&growth.to, 1)].map(|(group, end)| {
                let (whole, group) = (&edit_log.groups[end], group.as_ref().unwrap_or(&edit_log.groups[end]));
                group.ensure_grows_within(whole).map(|()| group.clone())
            });
            let groups = [from?, to?];
            Ok(this.rule_as_run(id, &growth.wiring.or(&edit_log.wiring))?.map(|drawn| Change::Grow(drawn, groups)))
        })
    }

    pub(super) fn log_pruning(&mut self, id: ProjectionId, condition: Option<&[Formula]>, fraction: f64) -> Result<()> {
        self.log(id, self.stream, |this, _| Ok(Some(Change::Prune(this.as_of_now(id, condition)?, fraction))))
    }

    pub(super) fn log_weights(&mut self, id: ProjectionId, weights: &[Formula]) -> Result<()> {
        self.log(id, self.stream, |this, _| Ok(Some(Change::Reweigh(this.as_of_now(id, Some(weights))?))))
    }

    fn log(
        &mut self,
        id: ProjectionId,
        stream: Key,
        change: impl FnOnce(&mut Self, &mut EditLog) -> Result<Option<Change>>,
    ) -> Result<()> {
        let Some(mut edit_log) = self.history.edit_logs.remove(&id) else { return Ok(()) };
        if let Some(change) = change(self, &mut edit_log)? {
            edit_log.add(change, stream, self.place);
        }
        self.history.edit_logs.insert(id, edit_log);
        Ok(())
    }

    /// `None` for input from a background, which has no rule.
    fn rule_as_run(&mut self, id: ProjectionId, wiring: &Wiring<Value>) -> Result<Option<RuleAsRun>> {
        let Some(mut rule) = wiring.rule.clone() else { return Ok(None) };
        if let Pattern::Random(chances) = &mut rule.pattern {
            *chances = self.as_of_now(id, Some(chances))?;
        }
        let [weight, keep] = [&wiring.weight, &wiring.keep].map(|field| self.as_of_now(id, field.as_deref()));
        Ok(Some(RuleAsRun { rule, weight: weight?, keep: keep? }))
    }

    /// A field's formulas with time and the neurons' variables at their present values. One that is left out is 1.
    fn as_of_now(&mut self, id: ProjectionId, field: Option<&[Formula]>) -> Result<Vec<Formula>> {
        let blocks = &self.experiment.projections[id.0].blocks;
        let Some(formulas) = field else { return Ok(blocks.iter().map(|_| Formula::constant(1.0)).collect()) };
        let ends = blocks.iter().map(|block| [block.source, block.target]);
        ends.enumerate().map(|(k, ends)| self.network.as_wired_now(&formulas[k], ends)).collect()
    }
}
