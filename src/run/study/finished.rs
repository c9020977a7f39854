//! Adds up how the points and the summary have ended.

use std::collections::BTreeSet;

use super::points::Unsaved;
use crate::backend::BackendKind;
use crate::base::{Diagnostic, counted, show_number};
use crate::ir::{Label, Shade, Statement, StatementKind, Study};
use crate::output::Verdict;
use crate::output::figure::Drawing;
use crate::output::plot::Period;
use crate::output::report::{Report, Run};
use crate::output::results::{FailedPoint, Manifest, RecordedSpan, Status, StoredTables, Timing};
use crate::run::protocol::{Kept, PointResult};
use crate::syntax::program::Program;

/// So many verdicts that passed are kept to be shown, and as many that failed. Their table has all.
const MOST_VERDICTS: usize = 1000;
const MOST_WARNINGS: usize = 1000;

#[derive(Default)]
pub struct Finished {
    /// The first of them. The manifest has their counts.
    pub verdicts: Vec<Verdict>,
    pub warnings: Vec<Diagnostic>,
    pub errors: Vec<Diagnostic>,
    /// By table.
    pub rows: Vec<usize>,
    pub plots: Vec<Drawing>,
    /// When the points' stimuli were applied, if the summary shades those.
    pub(super) periods: Vec<Period>,
    pub manifest: Manifest,
    /// How many points a signal stopped, or kept from starting.
    pub interrupted: usize,
    /// Whether there was nothing left to do.
    pub was_complete: bool,
    /// How many points had ended before the sources were edited.
    pub kept: usize,
    pub(super) point_rows: Vec<PointRows>,
    /// The points that have verdicts.
    pub(super) judged: Vec<usize>,
    pub(super) unsaved: Unsaved,
}

/// Where a point's rows are.
pub(super) struct PointRows {
    pub point: usize,
    pub segments: usize,
    pub kept: Option<Box<Kept>>,
}

pub fn describe_point(study: &Study, point: usize) -> String {
    match Label::joined(&study.point(point).labels) {
        labels if labels.is_empty() => format!("point {point}"),
        labels => format!("point {point} ({labels})"),
    }
}

impl Finished {
    pub fn earlier(manifest: Manifest) -> Finished {
        Finished { manifest, was_complete: true, ..Finished::default() }
    }

    pub fn of(study: &Study, manifest: Manifest, results: impl Iterator<Item = (usize, PointResult)>) -> Self {
        let (timing, failed_points, expectations_passed, expectations_failed, spans) = Default::default();
        let manifest = Manifest { timing, failed_points, expectations_passed, expectations_failed, spans, ..manifest };
        let manifest = Manifest { ranks: 1, traffic: Default::default(), ..manifest };
        let mut finished = Finished { manifest, rows: vec![0; study.tables.len()], ..Finished::default() };
        for edition in &mut finished.manifest.editions {
            (edition.points, edition.rows) = Default::default();
        }
        let (mut unshown, mut selective) = (0, BTreeSet::new());
        let mut shades_stimuli = false;
        Statement::walk(study.summary.as_ref().map_or(&[], |summary| &summary.statements), &mut |statement| {
            shades_stimuli |=
                matches!(&statement.kind, StatementKind::Plot(plot) if matches!(plot.shade, Shade::Stimuli(_)));
        });
        for (point, mut result) in results {
            let labels = Label::joined(&study.point(point).labels);
            if let Some(error) = &result.error {
                let failure = FailedPoint { point, labels: labels.clone(), error: error.to_string() };
                finished.manifest.failed_points.push(failure);
            }
            if let Some(device) = result.device.take() {
                (finished.manifest.backend, finished.manifest.device) = (BackendKind::Gpu.name().into(), Some(device));
            }
            finished.manifest.ranks = finished.manifest.ranks.max(result.ranks.unwrap_or(1));
            finished.manifest.traffic.add(result.traffic);
            finished.note_edition(study, point, &result);
            finished.point_rows.push(PointRows { point, segments: result.segments.len(), kept: result.kept.take() });
            if !result.verdicts.is_empty() {
                finished.judged.push(point);
            }
            // A condition that selects something at one point may well select nothing at another.
            selective.append(&mut result.warnings.selective);
            for span in std::mem::take(&mut result.spans) {
                let before = study.tables.iter().position(|it| it.name == span.table).map_or(0, |k| finished.rows[k]);
                let rows = before + span.rows.start..before + span.rows.end;
                finished.manifest.spans.push(RecordedSpan { point, rows, ..span });
            }
            if shades_stimuli {
                finished.add_periods(&study.point(point).labels, &mut result);
            }
            finished.add(result, &labels);
            finished.warnings.retain(|warning| warning.span().is_none_or(|span| !selective.contains(&span)));
            unshown += finished.warnings.len().saturating_sub(MOST_WARNINGS);
            finished.warnings.truncate(MOST_WARNINGS);
        }
        if unshown > 0 {
            let message = format!("the points gave {}", counted(unshown as f64, "more warning"));
            finished.warnings.push(Diagnostic::warning(message).help("mend those above first"));
        }
        finished
    }

    fn add_periods(&mut self, swept: &[Label], result: &mut PointResult) {
        if result.periods.len() >= Period::MOST {
            let message = format!("only the first {} of stimuli can be shaded", counted(Period::MOST as f64, "period"));
            result.warnings.all.push(Diagnostic::warning(message).help("give `shade` the times of the others"));
        }
        let labelled = |period: Period| Period { labels: [swept, &period.labels].concat(), ..period };
        self.periods.extend(result.periods.drain(..).map(labelled));
    }

    /// Credits a point's rows to the sources that have ended it. Call it before they are counted.
    fn note_edition(&mut self, study: &Study, point: usize, result: &PointResult) {
        let made_by = result.kept.as_ref().and_then(|kept| kept.made_by.as_ref());
        self.kept += usize::from(made_by.is_some());
        let mut editions = self.manifest.editions.iter_mut();
        let Some(edition) = editions.find(|it| it.is_present() || Some(&it.id) == made_by) else { return };
        let rows = self.rows.iter().zip(&result.rows).map(|(&before, own)| before..before + own);
        edition.add(point, study.tables.iter().map(|table| &table.name).zip(rows));
    }

    /// Puts into the manifest how the run has ended.
    pub fn note_status(&mut self) {
        self.manifest.status = match (self.interrupted, self.errors.len()) {
            (0, 0) => Status::Complete,
            (0, _) => Status::Failed,
            _ => Status::Interrupted,
        };
        self.manifest.error = self.errors.first().map(ToString::to_string);
    }

    /// Draws the summary's figures, and returns its verdicts.
    pub(super) fn add_summary(&mut self, mut result: PointResult) -> Vec<Verdict> {
        let (figures, verdicts) = (std::mem::take(&mut result.figures), result.verdicts.clone());
        self.add(result, "");
        for figure in figures {
            let (drawing, warnings) = figure.draw();
            self.plots.push(drawing);
            self.warnings.extend(warnings);
        }
        verdicts
    }

    pub fn report(&self, program: &Program, study: &Study, stored: &StoredTables) -> Report {
        let Finished { manifest, verdicts, errors, warnings, rows, plots, .. } = self;
        let diagnostics = errors.iter().chain(warnings).collect();
        Run { program, study, stored, manifest, verdicts, diagnostics, rows, plots }.report()
    }

    fn add(&mut self, result: PointResult, labels: &str) {
        let Timing { build_s, simulate_s, biological_s, .. } = &mut self.manifest.timing;
        *build_s += result.building.as_secs_f64();
        *simulate_s += result.simulating.as_secs_f64();
        *biological_s = show_number(*biological_s + result.biological_seconds).parse().unwrap_or(*biological_s);
        self.manifest.synapses = self.manifest.synapses.max(result.synapses as u64);
        for verdict in result.verdicts {
            let Manifest { expectations_passed, expectations_failed, .. } = &mut self.manifest;
            let count = if verdict.passed { expectations_passed } else { expectations_failed };
            *count += 1;
            if *count <= MOST_VERDICTS {
                self.verdicts.push(verdict);
            }
        }
        for (total, rows) in self.rows.iter_mut().zip(result.rows) {
            *total += rows;
        }
        self.interrupted += usize::from(result.is_interrupted);
        let point = if labels.is_empty() { String::new() } else { format!(" (with {labels})") };
        let at_point = |diagnostic: Diagnostic| Diagnostic { message: diagnostic.message + &point, ..diagnostic };
        self.warnings.extend(result.warnings.all.into_iter().map(at_point));
        self.errors.extend(result.error.map(at_point));
    }
}
