//! What the terminal shows before and after a run.

use std::path::Path;

use crate::hardware::show_bytes;
use crate::ir::{CellKind, Column, ColumnRole, Study, Table};
use crate::program::Program;
use crate::protocol::Verdict;
use crate::results::{ColumnData, read_column};
use crate::study::{Finished, Mode, Options, describe_point};
use crate::units::show_rounded;

/// A longer table, or list of passed expectations, is only counted.
const MOST_LINES: usize = 60;

pub fn counted(count: f64, noun: &str) -> String {
    let number = match count {
        1e9.. => format!("{} billion", show_rounded(count / 1e9, 3)),
        1e6.. => format!("{} million", show_rounded(count / 1e6, 3)),
        1e3.. => format!("{},{:03}", count.round() as u64 / 1000, count.round() as u64 % 1000),
        _ => count.round().to_string(),
    };
    format!("{number} {noun}{}", if count == 1.0 { "" } else { "s" })
}

/// What is known of a study's size before it runs.
pub fn size(study: &Study) -> String {
    let largest = |measure: fn(&crate::ir::Estimate) -> f64| {
        study.points.iter().map(|point| measure(&point.estimate)).fold(0.0, f64::max)
    };
    let seconds: f64 = study.points.iter().map(|point| point.settings.grid.seconds(point.estimate.steps)).sum();
    let (synapses, samples) =
        (largest(|estimate| estimate.synapses), study.points.iter().map(|point| point.estimate.samples).sum::<f64>());
    let parts = [
        Some(counted(largest(|estimate| estimate.neurons as f64), "neuron")),
        (synapses > 0.0).then(|| {
            format!(
                "about {} ({})",
                counted(synapses, "synapse"),
                show_bytes(largest(|estimate| estimate.memory_bytes))
            )
        }),
        (study.points.len() > 1).then(|| counted(study.points.len() as f64, "sweep point")),
        Some(format!("{} s to simulate", show_rounded(seconds, 6))),
        (samples > 0.0)
            .then(|| format!("{} to record ({} as doubles)", counted(samples, "sample"), show_bytes(8.0 * samples))),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

pub fn outcome(program: &Program, study: &Study, finished: &Finished, options: &Options, is_quiet: bool) -> String {
    let (folder, is_shard) = (&options.folder, matches!(options.mode, Mode::Shard(_)));
    if finished.was_complete || finished.interrupted > 0 {
        return if finished.was_complete && !is_quiet { already_complete(folder) } else { String::new() };
    }
    let failed = finished.verdicts.iter().filter(|verdict| !verdict.passed).count();
    let is_shown = |verdict: &&Verdict| !verdict.passed || (!is_quiet && finished.verdicts.len() <= MOST_LINES / 2);
    let verdicts: String = finished.verdicts.iter().filter(is_shown).map(|one| verdict(program, one)).collect();
    if is_quiet {
        return verdicts;
    }
    let reports = study
        .tables
        .iter()
        .zip(&finished.rows)
        .filter(|(table, _)| table.is_report && finished.errors.is_empty() && !is_shard);
    let mut text: String = reports.map(|(table, &rows)| report(table, rows, folder)).collect();
    if !finished.verdicts.is_empty() {
        text += &format!("\nExpectations: {} passed, {failed} failed\n{verdicts}", finished.verdicts.len() - failed);
    }
    let (timing, seconds) = (&finished.manifest.timing, |time: f64| show_rounded(time, 3));
    text += &format!(
        "\nSimulated {} s in {} s, and spent {} s on wiring.\n",
        seconds(timing.biological_s),
        seconds(timing.simulate_s),
        seconds(timing.build_s)
    );
    if is_shard {
        let points = counted(options.mode.points(study).len() as f64, "point");
        return text
            + &format!(
                "This shard has {points}. When all shards have ended, run `exprun merge` on {}\n",
                folder.display()
            );
    }
    let figures: Vec<String> = finished.figures.iter().map(|name| format!("{name}.svg")).collect();
    let figures = if figures.is_empty() { String::new() } else { format!(", with {}", figures.join(", ")) };
    let what =
        if finished.errors.is_empty() { "Results are" } else { "The run failed. What was recorded until then is" };
    text + &format!("{what} in {}{figures}\n", folder.display())
}

pub fn already_complete(folder: &Path) -> String {
    format!("The results in {} are complete already.\n", folder.display())
}

/// The points that failed, if there are several points, and how to go on after a signal.
pub fn unfinished(study: &Study, finished: &Finished, options: &Options) -> String {
    let (failed, mut text) = (&finished.manifest.failed_points, String::new());
    if study.points.len() > 1 && !failed.is_empty() {
        text += &format!("{} of {} failed:\n", failed.len(), counted(study.points.len() as f64, "point"));
        text.extend(failed.iter().map(|failure| format!("  {}\n", describe_point(study, failure.point))));
    }
    if finished.interrupted > 0 {
        let how =
            if let Mode::Shard(_) = options.mode { "run this shard again" } else { "run it again with `--resume`" };
        text += &format!("Stopped. The work so far is saved in {}; to go on, {how}.\n", options.folder.display());
    }
    text
}

fn verdict(program: &Program, verdict: &Verdict) -> String {
    let measured = verdict.measured.map(|(value, dim)| {
        if value.is_nan() { "no value".to_string() } else { format!("measured {}", dim.show_rounded(value, 4)) }
    });
    let target = verdict.target.map(|(value, dim)| format!("against {}", dim.show_rounded(value, 4)));
    let place = (!verdict.passed).then(|| program.sources.place(verdict.span));
    let notes: Vec<String> =
        measured.into_iter().chain(target).chain(verdict.labels.iter().map(ToString::to_string)).chain(place).collect();
    let notes = if notes.is_empty() { String::new() } else { format!("  ({})", notes.join(", ")) };
    format!("  {}  {}{notes}\n", if verdict.passed { "ok    " } else { "FAILED" }, verdict.claim)
}

fn report(table: &Table, rows: usize, folder: &Path) -> String {
    if rows > MOST_LINES || rows == 0 {
        return format!("\n{}: {}\n", table.name, counted(rows as f64, "row"));
    }
    let columns: Vec<Vec<String>> = table.columns.iter().filter_map(|column| cells(table, column, folder)).collect();
    let widths: Vec<usize> =
        columns.iter().map(|cells| cells.iter().map(|cell| cell.chars().count()).max().unwrap_or(0)).collect();
    let line = |row: usize| {
        columns.iter().zip(&widths).map(|(cells, width)| format!("  {:>width$}", cells[row])).collect::<String>() + "\n"
    };
    format!("\n{}\n{}", table.name, (0..=rows).map(line).collect::<String>())
}

/// A column's heading and entries. A time that is the same in every row says nothing, and is left out.
fn cells(table: &Table, column: &Column, folder: &Path) -> Option<Vec<String>> {
    let unit = column.shown_unit();
    let heading = if unit.symbol == "1" { column.name.clone() } else { format!("{} ({})", column.name, unit.symbol) };
    let number = |value: f64| match column.kind {
        _ if value.is_nan() => String::new(),
        CellKind::Boolean => (value != 0.0).to_string(),
        _ => show_rounded(value, if column.role == ColumnRole::Value && value.fract() != 0.0 { 4 } else { 12 }),
    };
    let entries: Vec<String> = match read_column(folder, &table.name, &column.name).ok()? {
        ColumnData::Numbers(numbers) => {
            numbers.into_iter().map(|stored| number(unit.scale.express(column.unit.scale.hold(stored)))).collect()
        }
        ColumnData::Texts(texts) => texts.iter().map(ToString::to_string).collect(),
    };
    (column.role != ColumnRole::Time || entries.iter().any(|entry| *entry != entries[0]))
        .then(|| std::iter::once(heading).chain(entries).collect())
}
