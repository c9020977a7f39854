//! What follows the points: joining their tables, the summary, the report and the last manifest.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Instant;

use super::finished::PointRows;
use super::{Finished, Result, StudyRun};
use crate::base::Diagnostic;
use crate::ir::{EXPECTATIONS, TableId};
use crate::output::Verdict;
use crate::output::results::{Folder, Piece, StoredTables, concatenate};
use crate::output::sink::{Sink, label_cells, schemas};
use crate::run::protocol::{Environment, Session, Start};

impl StudyRun<'_> {
    pub(super) fn conclude(&self, folder: &Folder, finished: &mut Finished, start: Instant, environment: Environment) {
        // The join and the summary take no checkpoints, and are simply done again.
        self.options.is_saved.store(finished.interrupted == 0, SeqCst);
        finished.interrupted = finished.interrupted.max(usize::from(self.options.signal.load(SeqCst) != 0));
        if finished.interrupted == 0 {
            let joined = self.join(folder, finished, environment);
            finished.errors.extend(joined.err());
        }
        if finished.interrupted == 0 && finished.errors.is_empty() {
            finished.errors.extend(self.write_ledger(folder, finished).err());
        }
        finished.note_status();
        if finished.interrupted == 0 {
            self.report(folder, finished);
        }
        finished.manifest.timing.total_s = start.elapsed().as_secs_f64();
        finished.errors.extend(folder.write_manifest(&finished.manifest).err());
    }

    /// The results stand without their report, so a failure to write it is only a warning.
    fn report(&self, folder: &Folder, finished: &mut Finished) {
        let report = finished.report(self.program, self.study, &StoredTables::InFolder(folder.path().into()));
        let Finished { manifest, warnings, .. } = finished;
        match folder.write_report(manifest, &report) {
            Ok(in_the_way) => warnings.extend(in_the_way),
            Err(error) => {
                manifest.report_is_due = true;
                warnings.push(Diagnostic { is_error: false, ..error });
            }
        }
    }

    fn join(&self, folder: &Folder, finished: &mut Finished, environment: Environment) -> Result<()> {
        finished.warnings.extend(folder.begin_outputs(&mut finished.manifest, &self.study.figures)?);
        let (ids, drafts) = (self.tables(false), folder.table_drafts());
        let tables = schemas(&self.study.tables, &ids);
        // If a table cannot be joined, those before it are still published.
        let mut joined = 0;
        let outcome = ids.iter().zip(&tables).try_for_each(|(&id, table)| {
            let pieces = Vec::from_iter(finished.point_rows.iter().flat_map(|rows| self.pieces(rows, id)));
            concatenate(&pieces, &drafts, table).map(|()| joined += 1)
        });
        outcome.and(folder.publish_tables(&mut finished.manifest, &tables[..joined]))?;
        let last_verdicts = self.summarise(folder, finished, environment)?;
        let mut sink = Sink::create(&folder.table_drafts(), &self.study.tables, vec![EXPECTATIONS], false)?;
        let mut write =
            |verdicts: &[Verdict]| verdicts.iter().try_for_each(|it| sink.write_verdict(it, &self.program.sources));
        for &point in &finished.judged {
            write(&self.result(point, &finished.unsaved)?.verdicts)?;
        }
        write(&last_verdicts)?;
        sink.finish()?;
        self.publish(folder, finished, &[EXPECTATIONS])
    }

    fn pieces(&self, PointRows { point, segments, kept }: &PointRows, table: TableId) -> Vec<Piece> {
        let (folder, labels) = (&self.options.folder, &self.study.point(*point).labels);
        let mut like = Piece { is_kept: kept.is_some(), ..Piece::default() };
        if let Some(former) = kept.as_ref().and_then(|kept| kept.former_labels.as_ref()) {
            let is_swept = |name: &String| former.contains(name) || labels.iter().any(|label| label.name == *name);
            let stale = self.study.tables[table.0].columns.iter().filter(|column| is_swept(&column.name));
            like.replaced = stale.map(|column| (column.name.clone(), label_cells(column, labels))).collect();
        }
        match kept.as_ref().and_then(|kept| kept.rows.as_ref()) {
            Some(rows) => {
                vec![Piece { directory: Folder::kept_tables(folder), rows: Some(rows[table.0].clone()), ..like }]
            }
            None => {
                let part = Folder::part(folder, *point);
                (0..*segments).map(|segment| Piece { directory: part.segment(segment), ..like.clone() }).collect()
            }
        }
    }

    /// Runs the summary, if there is one and nothing has failed. Returns its verdicts.
    fn summarise(&self, folder: &Folder, finished: &mut Finished, environment: Environment) -> Result<Vec<Verdict>> {
        let Some(summary) = self.study.summary.as_ref().filter(|_| finished.errors.is_empty()) else {
            return Ok(Vec::new());
        };
        let sink = Sink::create(&folder.table_drafts(), &self.study.tables, self.tables(true), true)?;
        let environment = Environment { periods: std::mem::take(&mut finished.periods).into(), ..environment };
        let (sink, mut result) =
            Session::new(summary.clone(), environment, sink)?.run(&summary.statements, Start::default());
        let rows = sink.finish().and_then(|rows| self.publish(folder, finished, &self.tables(true)).map(|()| rows));
        result.rows = rows.map_err(|error| result.error.get_or_insert(error)).unwrap_or_default();
        let verdicts = finished.add_summary(result);
        match folder.write_plots(&mut finished.manifest, &finished.plots) {
            Ok(warnings) => finished.warnings.extend(warnings),
            Err(error) => finished.errors.push(error),
        }
        Ok(verdicts)
    }

    fn publish(&self, folder: &Folder, finished: &mut Finished, tables: &[TableId]) -> Result<()> {
        folder.publish_tables(&mut finished.manifest, &schemas(&self.study.tables, tables))
    }
}
