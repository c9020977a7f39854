//! Sorts the rows of lines, points, bars and histograms into panels and series.

use super::pooling::Pooling;
use super::rows::{Keys, Row, Rows, caption};
use super::shades::{self, LabelValues, Period};
use super::thinning::{Survey, Thinning};
use crate::base::Result;
use crate::ir::{Plot, Shade};
use crate::output::figure::{Chart, Panel, Series};

/// The rows that have one value of `panels` and of `by`. They give a series for each `y`, and one for each dashed curve.
#[derive(Default)]
struct Groups {
    panels: Keys,
    groups: Keys,
    /// By group.
    panel_of: Vec<usize>,
}

impl Groups {
    fn of(&mut self, row: &Row) -> usize {
        let group = self.groups.number(row.panels.iter().chain(row.by));
        if group == self.panel_of.len() {
            self.panel_of.push(self.panels.number(row.panels));
        }
        group
    }
}

/// A row's value in each series of its group. A histogram has no `y`.
fn heights<'r>(row: &'r Row) -> impl Iterator<Item = f64> + 'r {
    let solid = if row.y.is_empty() { &[0.0] } else { row.y };
    solid.iter().chain(row.dashed).copied()
}

pub fn fill(chart: &mut Chart, plot: &Plot, rows: &mut Rows, periods: &[Period]) -> Result<()> {
    let (solid, mut groups) = (plot.y.len().max(1), Groups::default());
    let (each, mut surveys) = (solid + plot.dashed.len(), Vec::<Survey>::new());
    let (mut pooling, mut labels) = (Pooling::new(plot), Vec::<LabelValues>::new());
    // An axis of names is not logarithmic. Which names it has is known only afterwards.
    chart.x.logarithmic &= !plot.x[0].is_named;
    rows.for_each(|row| {
        let group = groups.of(row);
        let panel = groups.panel_of[group];
        surveys.resize_with(surveys.len().max((group + 1) * each), || Survey::new(panel));
        for (survey, y) in surveys[group * each..].iter_mut().zip(heights(row)) {
            survey.add(chart, row.x[0], y);
        }
        pooling.survey(group, row);
        if let Shade::Stimuli(_) = plot.shade {
            labels.resize_with(groups.panels.all.len(), LabelValues::default);
            labels[panel].add(row.labels);
        }
    })?;
    chart.x.categories = rows.fields.x[0].names.iter().map(ToString::to_string).collect();

    let mut series = Vec::new();
    for key in &groups.groups.all {
        let group = caption(&rows.fields.by, &key[plot.panels.len()..]);
        for k in (0..solid).chain(0..plot.dashed.len()) {
            let name = plot.y.get(k).filter(|_| solid > 1 || plot.look.names_series).map_or("", |y| &y.name);
            let label =
                if name.is_empty() || group.is_empty() { format!("{name}{group}") } else { format!("{name}, {group}") };
            series.push(Series { label, is_dashed: series.len() % each >= solid, ..Series::default() });
        }
    }
    let tops = series.iter().zip(&surveys).map(|(series, survey)| (series.label.as_str(), survey.y.high));
    let floors = Series::floors(&plot.stacked, &Vec::from_iter(tops));
    for (survey, floor) in surveys.iter_mut().zip(&floors) {
        (survey.y.low, survey.y.high) = (survey.y.low + floor, survey.y.high + floor);
    }
    let mut thinning = Thinning::new(chart, series, &surveys);
    rows.for_each(|row| {
        let group = groups.of(row);
        for (series, y) in (group * each..).zip(heights(row)) {
            thinning.add(series, row.x[0], y + floors[series]);
        }
        pooling.compare(group, row);
    })?;
    let (series, thinned) = thinning.finish();

    let titles = groups.panels.all.iter().map(|key| caption(&rows.fields.panels, key));
    let mut panels = Vec::from_iter(titles.map(|title| Panel { title, ..Panel::default() }));
    for (series, survey) in series.into_iter().zip(&surveys) {
        panels[survey.panel].series.push(series);
    }
    for (k, panel) in panels.iter_mut().enumerate() {
        panel.sort(&plot.stacked);
        panel.shaded = shades::of_panel(plot, rows, periods, labels.get(k))?;
    }
    (chart.panels, chart.pooled, chart.thinned) = (panels, pooling.finish(), thinned);
    Ok(())
}
