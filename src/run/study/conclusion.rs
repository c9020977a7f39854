//! What follows the points: joining their tables, the summary, the report and the last manifest.

use std::path::PathBuf;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Instant;

use super::{Finished, Result, StudyRun};
use crate::base::Diagnostic;
use crate::ir::{EXPECTATIONS, TableId};
use crate::output::Verdict;
use crate::output::results::{self, Folder, StoredTables};
use crate::output::sink::{Sink, schemas};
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
        let segments =
            |&(point, count): &(usize, usize)| (0..count).map(move |k| Folder::part(folder.path(), point).segment(k));
        let parts: Vec<PathBuf> = finished.segments.iter().flat_map(segments).collect();
        let tables = schemas(&self.study.tables, &self.tables(false));
        // If a table cannot be joined, those before it are still published.
        let mut joined = 0;
        let join = |table| results::concatenate(&parts, &folder.table_drafts(), table).map(|()| joined += 1);
        let outcome = tables.chunks(1).try_for_each(join);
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

    /// Runs the summary, if there is one and nothing has failed. Returns its verdicts.
    fn summarise(&self, folder: &Folder, finished: &mut Finished, environment: Environment) -> Result<Vec<Verdict>> {
        let Some(summary) = self.study.summary.as_ref().filter(|_| finished.errors.is_empty()) else {
            return Ok(Vec::new());
        };
        let sink = Sink::create(&folder.table_drafts(), &self.study.tables, self.tables(true), true)?;
        let (sink, mut result) =
            Session::new(summary.clone(), environment, sink)?.run(&summary.statements, Start::default());
        let rows = sink.finish().and_then(|rows| self.publish(folder, finished, &self.tables(true)).map(|()| rows));
        result.rows = rows.map_err(|error| result.error.get_or_insert(error)).unwrap_or_default();
        let verdicts = finished.add_summary(result);
        finished.errors.extend(folder.write_plots(&mut finished.manifest, &finished.plots).err());
        Ok(verdicts)
    }

    fn publish(&self, folder: &Folder, finished: &mut Finished, tables: &[TableId]) -> Result<()> {
        folder.publish_tables(&mut finished.manifest, &schemas(&self.study.tables, tables))
    }
}
