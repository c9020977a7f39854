//! Runs all that a file asks for: every point of its sweeps, then its summary, into one results folder.

use std::path::PathBuf;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::Instant;

use crate::diagnostic::Diagnostic;
use crate::ir::{EXPECTATIONS, Experiment, Study, TableId};
use crate::kernel::InstructionSet;
use crate::program::Program;
use crate::protocol::{self, Account, Environment, Sink, Verdict};
use crate::resources::{largest, share_threads, usable_threads};
use crate::results::{self, Folder, Input, Manifest, Status, Timing};
use crate::units::Steps;

/// Formulas and syntax trees are walked recursively, within limits that this leaves room for.
pub const STACK_BYTES: usize = 256 << 20;

pub struct Options {
    pub folder: PathBuf,
    /// `None` uses as many cores as help.
    pub threads: Option<usize>,
    pub force: bool,
    pub is_plain: bool,
}

#[derive(Default)]
pub struct Finished {
    pub verdicts: Vec<Verdict>,
    pub warnings: Vec<Diagnostic>,
    pub errors: Vec<Diagnostic>,
    /// By table.
    pub rows: Vec<usize>,
    pub figures: Vec<String>,
    pub manifest: Manifest,
}

struct Run<'a> {
    program: &'a Program,
    study: &'a Study,
    folder: Folder,
    finished: Finished,
}

pub fn run(
    program: &Program,
    study: &Study,
    options: &Options,
    progress: &(dyn Fn(Steps) + Sync),
) -> Result<Finished, Diagnostic> {
    let start = Instant::now();
    // A process has one pool. If an earlier run made it, its size changes only the speed of this one.
    let _ = rayon::ThreadPoolBuilder::new().num_threads(usable_threads(options.threads)).build_global();
    let (side_by_side, threads) = share_threads(study, options.threads);
    let instruction_set = if options.is_plain { "plain" } else { InstructionSet::chosen().name() }.to_string();
    let manifest = Manifest { threads: side_by_side * threads, instruction_set, ..manifest(program, study) };
    let folder = Folder::create(&options.folder, options.force, &manifest)?;
    let mut run = Run {
        program,
        study,
        folder,
        finished: Finished { manifest, rows: vec![0; study.tables.len()], ..Finished::default() },
    };
    let environment = Environment { threads, is_plain: options.is_plain, folder: &options.folder, progress };
    let outcome = run.all(side_by_side, environment);
    let Run { folder, mut finished, .. } = run;
    finished.errors.extend(outcome.err());
    let manifest = &mut finished.manifest;
    manifest.status = if finished.errors.is_empty() { Status::Complete } else { Status::Failed };
    manifest.error = finished.errors.first().map(ToString::to_string);
    manifest.expectations_passed = finished.verdicts.iter().filter(|verdict| verdict.passed).count();
    manifest.expectations_failed = finished.verdicts.len() - manifest.expectations_passed;
    manifest.timing.total_s = start.elapsed().as_secs_f64();
    finished.errors.extend(folder.write_manifest(manifest).err());
    Ok(finished)
}

fn manifest(program: &Program, study: &Study) -> Manifest {
    let sources = program.files.iter().map(|file| Input::new(&file.name, &file.bytes));
    let data = program.data.hashes().into_iter().map(|(name, sha256)| Input { name, sha256 });
    Manifest {
        experiment: program.files.last().map(|file| file.name.clone()).unwrap_or_default(),
        description: study.description.clone(),
        parameters: study.parameters.clone(),
        inputs: sources.chain(data).collect(),
        tables: study.tables.iter().map(|table| table.name.clone()).collect(),
        figures: study.figures.clone(),
        points: study.points.len(),
        neurons: largest(study).neurons,
        ..Manifest::default()
    }
}

impl Run<'_> {
    fn tables(&self, of_summary: bool) -> Vec<TableId> {
        (0..self.study.tables.len())
            .map(TableId)
            .filter(|&id| id != EXPECTATIONS && self.study.tables[id.0].is_summary == of_summary)
            .collect()
    }

    fn all(&mut self, side_by_side: usize, environment: Environment) -> Result<(), Diagnostic> {
        self.program.files.iter().try_for_each(|file| self.folder.write_source(&file.name, &file.text))?;
        for (point, outcome) in self.study.points.iter().zip(self.points(side_by_side, environment)?) {
            self.note(point, outcome);
        }
        let parts: Vec<PathBuf> = (0..self.study.points.len()).map(|point| self.folder.part(point)).collect();
        let schemas: Vec<_> = self.tables(false).iter().map(|id| protocol::schema(&self.study.tables[id.0])).collect();
        results::concatenate(&parts, self.folder.path(), &schemas)?;
        if let Some(summary) = self.study.summary.as_ref().filter(|_| self.finished.errors.is_empty()) {
            let outcome = self.one(summary, self.folder.path().into(), true, Environment { threads: 1, ..environment });
            self.note(summary, outcome);
        }
        let mut sink = Sink::create(self.folder.path(), &self.study.tables, vec![EXPECTATIONS], false)?;
        self.finished.verdicts.iter().try_for_each(|verdict| sink.write_verdict(verdict, &self.program.sources))?;
        sink.finish().map(drop)
    }

    /// Each point writes files of its own, so the order of the rows does not depend on which finishes first.
    fn points(&self, side_by_side: usize, environment: Environment) -> Result<Vec<(Account, Vec<usize>)>, Diagnostic> {
        let (next, done) = (AtomicUsize::new(0), Mutex::new(Vec::new()));
        let work = || {
            for k in std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
                .take_while(|&k| k < self.study.points.len())
            {
                let outcome = self.one(&self.study.points[k], self.folder.part(k), false, environment);
                done.lock().unwrap_or_else(std::sync::PoisonError::into_inner).push((k, outcome));
            }
        };
        thread::scope(|scope| {
            let started = (1..side_by_side)
                .try_for_each(|_| thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work).map(drop));
            work();
            started.map_err(|error| {
                Diagnostic::error(format!("cannot start a thread: {error}")).help("ask for fewer with `--threads`")
            })
        })?;
        let mut done = done.into_inner().unwrap_or_else(std::sync::PoisonError::into_inner);
        done.sort_by_key(|(k, _)| *k);
        Ok(done.into_iter().map(|(_, outcome)| outcome).collect())
    }

    fn one(
        &self,
        experiment: &Experiment,
        directory: PathBuf,
        is_summary: bool,
        environment: Environment,
    ) -> (Account, Vec<usize>) {
        let mut sink = match Sink::create(&directory, &self.study.tables, self.tables(is_summary), is_summary) {
            Ok(sink) => sink,
            Err(error) => return (Account { error: Some(error), ..Account::default() }, Vec::new()),
        };
        let mut account = protocol::run(experiment, &mut sink, environment);
        let rows = sink.finish().map_err(|error| account.error.get_or_insert(error)).unwrap_or_default();
        (account, rows)
    }

    fn note(&mut self, experiment: &Experiment, (account, rows): (Account, Vec<usize>)) {
        let finished = &mut self.finished;
        let Timing { build_s, simulate_s, biological_s, .. } = &mut finished.manifest.timing;
        *build_s += account.building.as_secs_f64();
        *simulate_s += account.simulating.as_secs_f64();
        *biological_s =
            crate::units::show_number(*biological_s + account.biological_seconds).parse().unwrap_or(*biological_s);
        finished.manifest.synapses = finished.manifest.synapses.max(account.synapses as u64);
        finished.rows.iter_mut().zip(rows).for_each(|(total, rows)| *total += rows);
        finished.verdicts.extend(account.verdicts);
        let labels: Vec<String> = experiment.labels.iter().map(ToString::to_string).collect();
        let point = if labels.is_empty() { String::new() } else { format!(" (with {})", labels.join(", ")) };
        let at_point = |diagnostic: Diagnostic| Diagnostic { message: diagnostic.message + &point, ..diagnostic };
        finished.warnings.extend(account.warnings.into_iter().map(at_point));
        finished.errors.extend(account.error.map(at_point));
        for (name, figure) in account.figures {
            finished.errors.extend(self.folder.write_figure(&name, &figure).err());
            finished.figures.push(name);
        }
    }
}
