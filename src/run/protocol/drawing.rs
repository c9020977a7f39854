//! `plot` and `figure`, and noting the periods of stimuli that a plot may shade.

use std::sync::Arc;

use super::{Interpreter, Result};
use crate::base::{Diagnostic, Real, Steps};
use crate::ir::{Arrangement, Plot, Shade};
use crate::output::figure::Figure;
use crate::output::plot::{self, Period, Pieces};

impl<T: Real> Interpreter<T> {
    pub(super) fn plot(&mut self, plot: &Plot) -> Result<()> {
        let (stored, periods) = (self.environment.stored.clone(), self.environment.periods.clone());
        // A summary's own tables are in memory, and may still grow.
        let table = plot.table.map(|id| self.sink.table(id).clone()).filter(|table| !table.is_summary);
        let pieces = table.as_ref().map(|table| Pieces { stored: &stored, table });
        let chart = plot::chart(plot, pieces, &periods, &mut |expr| self.evaluate(expr))?;
        if chart.is_blank() {
            let help =
                "it has no rows, or their values are missing, beyond its ranges, or not above 0 on a logarithmic axis";
            let warning = Diagnostic::warning(format!("the plot `{}` has nothing to show", plot.name));
            self.result.warnings.add(warning.label(self.place, "this plot").help(help));
        } else if matches!(plot.shade, Shade::Stimuli(_)) && chart.panels.iter().all(|panel| panel.shaded.is_empty()) {
            let help = "`shade` shows the times from an `apply` to its end, in the sweep points and branches that have rows here";
            let warning = Diagnostic::warning("no stimulus was applied that this plot could shade");
            self.result.warnings.add(warning.label(self.place, "this plot").help(help));
        }
        self.result.figures.push(Figure::of(&plot.name, chart, plot.paper));
        Ok(())
    }

    pub(super) fn figure(&mut self, arrangement: &Arrangement) -> Result<()> {
        let mut charts = Vec::new();
        for place in &arrangement.places {
            let Some(plot) = self.result.figures.iter_mut().find(|it| it.arrangement.name == place.plot) else {
                return Err(Diagnostic::error(format!("the plot `{}` has not been drawn", place.plot))
                    .help("put the figure under the same `if` as its plots"));
            };
            plot.is_part = true;
            charts.push(plot.charts[0].clone());
        }
        self.result.figures.push(Figure { arrangement: arrangement.clone(), charts, is_part: false });
        Ok(())
    }

    /// The stimuli in force, each with its end. Call it before time passes.
    pub(super) fn stimuli_in_force(&self) -> Vec<(Arc<str>, Option<Steps>)> {
        self.network.stimuli().map(|stimulus| (stimulus.name.clone(), stimulus.until)).collect()
    }

    /// Call it once time has passed from the step `start`. A stimulus that goes on, or is applied again at once, keeps its period.
    pub(super) fn note_periods(&mut self, stimuli: Vec<(Arc<str>, Option<Steps>)>, start: Steps) {
        let (grid, now, periods) = (self.experiment.settings.grid, self.network.now(), &mut self.result.periods);
        for (stimulus, until) in stimuli {
            let ends = [start, until.map_or(now, |until| until.min(now))].map(|step| grid.time(step));
            let open = self.spans.periods.get(&stimulus).copied().filter(|&open| periods[open].ends[1] >= ends[0]);
            if let Some(open) = open {
                periods[open].ends[1] = periods[open].ends[1].max(ends[1]);
            } else if periods.len() < Period::MOST {
                // The sweep's labels are added when the points are joined, since an edit may change them.
                let labels = self.spans.branch_depths.iter().map(|&depth| self.labels[depth - 1].clone());
                self.spans.periods.insert(stimulus.clone(), periods.len());
                periods.push(Period { stimulus, labels: labels.collect(), ends });
            }
        }
    }
}
