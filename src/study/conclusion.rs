//! What follows the points: adding up their accounts, joining their tables, the summary and the last manifest.

use std::path::PathBuf;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Instant;

use super::{Plan, Result};
use crate::diagnostic::Diagnostic;
use crate::ir::{EXPECTATIONS, Experiment, Label, Study};
use crate::protocol::{self, Account, Environment, Sink, Verdict};
use crate::report::Run;
use crate::results::{self, FailedPoint, Folder, Manifest, Status, Timing};
use crate::wording::show_number;

#[derive(Default)]
pub struct Finished {
    pub verdicts: Vec<Verdict>,
    pub warnings: Vec<Diagnostic>,
    pub errors: Vec<Diagnostic>,
    /// By table.
    pub rows: Vec<usize>,
    /// The name and the SVG of each plot.
    pub plots: Vec<(String, String)>,
    pub manifest: Manifest,
    /// How many points a signal stopped, or kept from starting.
    pub interrupted: usize,
    /// Whether there was nothing left to do.
    pub was_complete: bool,
    /// Each point, and how many segments its rows have.
    segments: Vec<(usize, usize)>,
}

pub fn describe_point(study: &Study, point: usize) -> String {
    match Label::joined(&study.points[point].labels) {
        labels if labels.is_empty() => format!("point {point}"),
        labels => format!("point {point} ({labels})"),
    }
}

impl Finished {
    pub fn earlier(manifest: Manifest) -> Finished {
        Finished { manifest, was_complete: true, ..Finished::default() }
    }

    pub(super) fn of(study: &Study, manifest: Manifest, accounts: impl Iterator<Item = (usize, Account)>) -> Finished {
        let (timing, failed_points, expectations_passed, expectations_failed) = Default::default();
        let manifest = Manifest { timing, failed_points, expectations_passed, expectations_failed, ..manifest };
        let mut finished = Finished { manifest, rows: vec![0; study.tables.len()], ..Finished::default() };
        for (point, account) in accounts {
            let labels = Label::joined(&study.points[point].labels);
            let failure = |error: &Diagnostic| FailedPoint { point, labels: labels.clone(), error: error.to_string() };
            finished.manifest.failed_points.extend(account.error.as_ref().map(failure));
            finished.segments.push((point, account.segments.len()));
            finished.add(account, &labels);
        }
        finished
    }

    fn add(&mut self, account: Account, labels: &str) {
        let Timing { build_s, simulate_s, biological_s, .. } = &mut self.manifest.timing;
        *build_s += account.building.as_secs_f64();
        *simulate_s += account.simulating.as_secs_f64();
        *biological_s = show_number(*biological_s + account.biological_seconds).parse().unwrap_or(*biological_s);
        self.manifest.synapses = self.manifest.synapses.max(account.synapses as u64);
        let passed = account.verdicts.iter().filter(|verdict| verdict.passed).count();
        self.manifest.expectations_passed += passed;
        self.manifest.expectations_failed += account.verdicts.len() - passed;
        self.rows.iter_mut().zip(account.rows).for_each(|(total, rows)| *total += rows);
        self.verdicts.extend(account.verdicts);
        self.interrupted += usize::from(account.is_interrupted);
        let point = if labels.is_empty() { String::new() } else { format!(" (with {labels})") };
        let at_point = |diagnostic: Diagnostic| Diagnostic { message: diagnostic.message + &point, ..diagnostic };
        self.warnings.extend(account.warnings.into_iter().map(at_point));
        self.errors.extend(account.error.map(at_point));
    }
}

impl Plan<'_> {
    pub(super) fn conclude(&self, folder: &Folder, finished: &mut Finished, start: Instant, environment: Environment) {
        // The join and the summary take no checkpoints, and are simply done again.
        self.options.is_saved.store(finished.interrupted == 0, SeqCst);
        finished.interrupted = finished.interrupted.max(usize::from(self.options.signal.load(SeqCst) != 0));
        if finished.interrupted == 0 {
            let joined = self.join(folder, finished, environment);
            finished.errors.extend(joined.err());
        }
        let manifest = &mut finished.manifest;
        manifest.status = match (finished.interrupted, finished.errors.len()) {
            (0, 0) => Status::Complete,
            (0, _) => Status::Failed,
            _ => Status::Interrupted,
        };
        manifest.error = finished.errors.first().map(ToString::to_string);
        if finished.interrupted == 0 {
            self.report(folder, finished);
        }
        finished.manifest.timing.total_s = start.elapsed().as_secs_f64();
        finished.errors.extend(folder.write_manifest(&finished.manifest).err());
    }

    /// The results stand without their report, so a failure to write it is only a warning.
    fn report(&self, folder: &Folder, finished: &mut Finished) {
        let Finished { manifest, verdicts, errors, warnings, rows, plots, .. } = finished;
        let (program, study, diagnostics) = (self.program, self.study, errors.iter().chain(&*warnings).collect());
        let report =
            Run { program, study, folder: folder.path(), manifest, verdicts, diagnostics, rows, plots }.report();
        let written = folder.write_report(manifest, &report.html, &report.figures);
        warnings.extend(written.unwrap_or_else(|error| vec![Diagnostic { is_error: false, ..error }]));
    }

    fn join(&self, folder: &Folder, finished: &mut Finished, environment: Environment) -> Result<()> {
        let (path, tables) = (folder.path(), &self.study.tables);
        let segments = |&(point, count): &(usize, usize)| (0..count).map(move |k| Folder::part(path, point).segment(k));
        let parts: Vec<PathBuf> = finished.segments.iter().flat_map(segments).collect();
        results::concatenate(&parts, path, &protocol::schemas(tables, &self.tables(false)))?;
        if let Some(summary) = self.study.summary.as_ref().filter(|_| finished.errors.is_empty()) {
            self.summarise(summary, folder, finished, environment)?;
        }
        let mut sink = Sink::create(path, tables, vec![EXPECTATIONS], false)?;
        finished.verdicts.iter().try_for_each(|verdict| sink.write_verdict(verdict, &self.program.sources))?;
        sink.finish().map(drop)
    }

    fn summarise(
        &self,
        summary: &Experiment,
        folder: &Folder,
        finished: &mut Finished,
        environment: Environment,
    ) -> Result<()> {
        let mut sink = Sink::create(folder.path(), &self.study.tables, self.tables(true), true)?;
        let mut account = protocol::run(summary, &mut sink, environment, None);
        account.rows = sink.finish().map_err(|error| account.error.get_or_insert(error)).unwrap_or_default();
        let figures = std::mem::take(&mut account.figures);
        finished.add(account, "");
        for (name, figure) in figures {
            match figure.to_svg().and_then(|svg| folder.write_figure(&name, &svg).map(|()| svg)) {
                Ok(svg) => finished.plots.push((name, svg)),
                Err(error) => finished.errors.push(error),
            }
        }
        Ok(())
    }
}
