//! Runs a study without a results folder. Its tables have the very rows that the files would.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::atomic::Ordering;
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use super::points::experiment_of;
use super::{Finished, Origins, Result, RunOptions, manifest, plan_threads, share_out};
use crate::ir::{EXPECTATIONS, Study};
use crate::output::results::{MemoryTable, StoredTables, ensure_rows_fit};
use crate::output::sink::Sink;
use crate::run::protocol::{Environment, PointResult, Session, Start};
use crate::run::resources::wiring_threads;
use crate::syntax::program::Program;

/// A sample has at least its time and its value.
const SAMPLE_BYTES: f64 = 16.0;

pub fn ensure_samples_fit(samples: f64) -> Result<()> {
    ensure_rows_fit(SAMPLE_BYTES * samples)
}

/// Call it on a pool of one thread. A point that fails is no error here: see [`Finished::errors`].
pub fn run_in_memory(program: &Program, study: &Study, options: &RunOptions) -> Result<(Finished, Vec<MemoryTable>)> {
    ensure_samples_fit(study.points.iter().map(|point| point.estimate.certain_samples).sum())?;
    let (begun, origins) = (Instant::now(), Origins::find(study, Path::new(""))?);
    let mut manifest = manifest(program, study, options.engine);
    manifest.inputs.extend(origins.inputs.iter().cloned());
    let share = plan_threads(study, (study.count, 0), options, &mut manifest);
    let environment = Environment { share, signal: options.signal.clone(), ..Environment::of(options.engine) };

    let (ended, at_once) = (Mutex::new(BTreeMap::new()), manifest.points_at_once);
    share_out(study.count, at_once, Some(wiring_threads(study, options.threads, at_once)), |points| {
        let mut checker = None;
        for point in points.take_while(|_| options.signal.load(Ordering::Relaxed) == 0) {
            let run = experiment_of(study.point(point), (program, study), &mut checker).and_then(|experiment| {
                let session = Session::new(experiment.clone(), environment.clone(), Sink::in_memory(&study.tables)?)?;
                let start = Start { origin: origins.by_point.get(&point).cloned(), ..Start::default() };
                rows_of(session.run(&experiment.statements, start))
            });
            let outcome = run.unwrap_or_else(|error| (Vec::new(), PointResult::failed(error)));
            ended.lock().unwrap_or_else(PoisonError::into_inner).insert(point, outcome);
        }
    });

    let mut own = Sink::in_memory(&study.tables)?;
    let (mut tables, mut results) = (own.all_kept()?, Vec::new());
    for (point, (rows, result)) in ended.into_inner().unwrap_or_else(PoisonError::into_inner) {
        append(&mut tables, rows);
        result.verdicts.iter().try_for_each(|verdict| own.write_verdict(verdict, &program.sources))?;
        results.push((point, result));
    }
    let mut finished = Finished::of(study, manifest, results.into_iter());
    finished.interrupted += options.signal.load(Ordering::Relaxed);
    if let Some(summary) = study.summary.as_ref().filter(|_| finished.errors.is_empty() && finished.interrupted == 0) {
        let environment = Environment {
            share: crate::backend::Share::ALONE,
            stored: StoredTables::InMemory(tables.clone().into()),
            periods: std::mem::take(&mut finished.periods).into(),
            ..environment
        };
        let session = Session::new(summary.clone(), environment, Sink::in_memory(&study.tables)?)?;
        let (rows, result) = rows_of(session.run(&summary.statements, Start::default()))?;
        append(&mut tables, rows);
        finished.add_summary(result).iter().try_for_each(|verdict| own.write_verdict(verdict, &program.sources))?;
    }
    tables[EXPECTATIONS.0] = own.kept(EXPECTATIONS)?;
    finished.note_status();
    finished.manifest.timing.total_s = begun.elapsed().as_secs_f64();
    Ok((finished, tables))
}

fn rows_of((sink, result): (Sink, PointResult)) -> Result<(Vec<MemoryTable>, PointResult)> {
    Ok((sink.all_kept()?, PointResult { rows: sink.rows, ..result }))
}

fn append(tables: &mut [MemoryTable], more: Vec<MemoryTable>) {
    for (table, more) in tables.iter_mut().zip(more) {
        table.batches.extend(more.batches);
    }
}
