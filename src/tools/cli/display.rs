//! What the terminal shows after a run.

use std::path::Path;

use crate::base::{counted, show_rounded};
use crate::ir::{Study, Table};
use crate::output::Verdict;
use crate::output::report::cells::first_rows;
use crate::output::results::REPORT;
use crate::output::results::StoredTables;
use crate::run::study::{Finished, Mode, RunOptions, describe_point};
use crate::syntax::program::Program;

/// A longer table, or list of passed expectations, is only counted.
const MOST_LINES: usize = 60;

pub fn outcome(program: &Program, study: &Study, finished: &Finished, options: &RunOptions, is_quiet: bool) -> String {
    let (folder, is_shard) = (&options.folder, matches!(options.mode, Mode::Shard(_)));
    if finished.was_complete || finished.interrupted > 0 {
        return if finished.was_complete && !is_quiet { already_complete(folder) } else { String::new() };
    }
    let (passed, failed) = (finished.manifest.expectations_passed, finished.manifest.expectations_failed);
    let is_shown = |verdict: &&Verdict| !verdict.passed || (!is_quiet && finished.verdicts.len() <= MOST_LINES / 2);
    let mut verdicts: String = finished.verdicts.iter().filter(is_shown).map(|one| verdict(program, one)).collect();
    let unshown = failed - finished.verdicts.iter().filter(|verdict| !verdict.passed).count();
    if unshown > 0 {
        verdicts += &format!("  and {unshown} more that failed; expectations.parquet lists all\n");
    }
    if is_quiet {
        return verdicts;
    }
    let mut text = String::new();
    if finished.errors.is_empty() && !is_shard {
        let reports = study.tables.iter().zip(&finished.rows).filter(|(table, _)| table.is_report);
        text.extend(reports.map(|(table, &rows)| report(table, rows, folder)));
    }
    if !finished.verdicts.is_empty() {
        text += &format!("\nExpectations: {passed} passed, {failed} failed\n{verdicts}");
    }
    let timing = finished.manifest.timing;
    let [biological, simulating, wiring] =
        [timing.biological_s, timing.simulate_s, timing.build_s].map(|time| show_rounded(time, 3));
    text += &format!("\nSimulated {biological} s in {simulating} s, and spent {wiring} s on wiring.\n");
    if finished.kept > 0 {
        let (kept, points) = (finished.kept, counted(options.mode.points(study).len() as f64, "point"));
        text += &format!("Kept {kept} of {points} from before the edit. Their time is counted above.\n");
    }
    if is_shard {
        let (points, folder) = (counted(options.mode.points(study).len() as f64, "point"), folder.display());
        return format!("{text}This shard has {points}. When all shards have ended, run `exprun merge` on {folder}\n");
    }
    let has_report = finished.manifest.report && !finished.manifest.report_is_due;
    let page = has_report.then(|| format!("To see them, open {}\n", folder.join(REPORT).display()));
    let what =
        if finished.errors.is_empty() { "Results are" } else { "The run failed. What was recorded until then is" };
    text + &format!("{what} in {}\n{}", folder.display(), page.unwrap_or_default())
}

pub fn already_complete(folder: &Path) -> String {
    format!("The results in {} are complete already.\n", folder.display())
}

/// The points that failed, if there are several points, and how to go on after a signal.
pub fn unfinished(study: &Study, finished: &Finished, options: &RunOptions) -> String {
    let (failed, mut text) = (&finished.manifest.failed_points, String::new());
    if study.count > 1 && !failed.is_empty() {
        text += &format!("{} of {} failed:\n", failed.len(), counted(study.count as f64, "point"));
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
    let [measured, target] = verdict.sides();
    let measured = measured.map(|value| if value == Verdict::NO_VALUE { value } else { format!("measured {value}") });
    let target = target.map(|value| format!("against {value}"));
    let place = (!verdict.passed).then(|| program.sources.place(verdict.span));
    let notes: Vec<String> = measured.into_iter().chain(target).chain(verdict.circumstances()).chain(place).collect();
    let notes = if notes.is_empty() { String::new() } else { format!("  ({})", notes.join(", ")) };
    format!("  {}  {}{notes}\n", if verdict.passed { "ok    " } else { "FAILED" }, verdict.claim)
}

fn report(table: &Table, rows: usize, folder: &Path) -> String {
    if (1..=MOST_LINES).contains(&rows)
        && let Ok(columns) = first_rows(table, &StoredTables::InFolder(folder.into()), MOST_LINES)
    {
        let lines = (0..=rows).map(|row| columns.iter().filter_map(|cells| cells.get(row).cloned()).collect());
        return format!("\n{}\n{}", table.name, aligned(&Vec::from_iter(lines)));
    }
    format!("\n{}: {}\n", table.name, counted(rows as f64, "row"))
}

/// Rows of cells, with each column set to the right.
pub fn aligned(rows: &[Vec<String>]) -> String {
    let width = |column: usize| rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max();
    let widths = Vec::from_iter((0..).map_while(width));
    let padded = |(cell, width): (&String, &usize)| " ".repeat(2 + width - cell.chars().count()) + cell;
    rows.iter().map(|row| String::from_iter(row.iter().zip(&widths).map(padded)) + "\n").collect()
}
