//! Keeps a sweep point's work on disk, so that none is lost or done twice: its rows, its progress and its outcome.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::{Environment, PointResult, Result, Session, Signature, Sink, Stamp, Start, WORTH_SYNCING};
use crate::base::Diagnostic;
use crate::base::archive::{self, Archive, Store};
use crate::base::disk::{self, Durability};
use crate::ir::{Experiment, Label, Settings, Table, TableId};
use crate::output::results::{NamedCheckpoints, Part};
use crate::sim::Fingerprint;

/// The part of a checkpoint that can be read without loading the network.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Header {
    pub version: String,
    /// The identity of the run, from its manifest.
    pub run: String,
    /// The seed, and the sweep and loop variables, each as `name = value`.
    pub labels: Vec<String>,
    pub seconds: f64,
    #[serde(alias = "outline")]
    pub fingerprint: Fingerprint,
    pub segments: Vec<String>,
    /// What the point does. Named checkpoints and early versions have none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stamp: Option<Stamp>,
    /// The run that goes on from it, if the sources have been edited since.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub kept_by: Option<String>,
}

pub struct Checkpointer {
    pub part: Part,
    pub named_checkpoints: NamedCheckpoints,
    pub run: String,
    /// The names of the run's tables.
    pub tables: Arc<[String]>,
    /// The wall time between checkpoints.
    pub interval: Option<Duration>,
    /// The number of the signal that asks the run to stop, or 0.
    pub signal: Arc<AtomicUsize>,
    /// The named checkpoint to start from, and its checksum.
    pub origin: Option<(PathBuf, String)>,
    /// Only a point that is about to run needs one.
    pub signature: Option<Signature>,
}

pub fn point_labels(settings: &Settings, labels: &[Label]) -> Vec<String> {
    let seed = format!("seed = {}", settings.seed);
    let others = labels.iter().map(Label::to_string).filter(|label| *label != seed);
    [seed.clone()].into_iter().chain(others).collect()
}

impl Checkpointer {
    pub fn is_asked_to_stop(&self) -> bool {
        self.signal.load(Ordering::Relaxed) != 0
    }

    pub(super) fn header(&self, result: &PointResult, stamp: Option<Stamp>) -> Header {
        let version = env!("CARGO_PKG_VERSION").into();
        Header { version, run: self.run.clone(), segments: result.segments.clone(), stamp, ..Header::default() }
    }

    /// Where the arrays of the point's progress and outcome are.
    pub fn store(&self) -> Store {
        self.part.store(&self.named_checkpoints)
    }

    fn open(&self, path: &Path) -> Result<Option<Archive<Header>>> {
        match self.open_any(path)? {
            Some(Archive { header, .. }) if *header.kept_by.as_ref().unwrap_or(&header.run) != self.run => {
                Err(self.advise(Diagnostic::error(format!("`{}` belongs to another run", path.display()))))
            }
            own => Ok(own),
        }
    }

    /// The same, whichever run has written it.
    pub fn open_any(&self, path: &Path) -> Result<Option<Archive<Header>>> {
        path.exists().then(|| Archive::open(path, self.store()).map_err(|error| self.advise(error))).transpose()
    }

    /// Makes the work that earlier sources have left in the part this run's. It must be of a point with this signature.
    pub fn keep(&self, signature: &Signature) -> Result<()> {
        if let Some(mut outcome) = self.open_any(&self.part.outcome())?
            && let Some(stamp) = outcome.header.stamp.take()
        {
            outcome.moves = Some(signature.moves(&stamp));
            let mut result: PointResult = outcome.body()?;
            if result.error.is_none() {
                signature.restate(&mut result, &stamp, self.tables.len());
                result.kept.get_or_insert_default().made_by.get_or_insert(outcome.header.run);
                let contents = (&self.header(&result, Some(signature.stamp_for(&result)?)), &result);
                archive::write(&self.part.outcome(), &self.store(), contents, result.durability())?;
                return self.part.discard_progress();
            }
        }
        disk::remove_file(&self.part.outcome())?;
        // Only a network can decode the rest of a checkpoint, so that is restated when the point goes on.
        let Some(mut progress) = self.open_any(&self.part.progress())? else { return Ok(()) };
        progress.header.kept_by = Some(self.run.clone());
        progress.save(&self.part.progress(), Durability::PowerCut)
    }

    /// The two sides of an edit that a checkpoint has outlasted.
    pub(super) fn edit_since<'s>(&'s self, header: &'s Header) -> Option<(&'s Signature, &'s Stamp)> {
        let (signature, stamp) = (self.signature.as_ref()?, header.stamp.as_ref()?);
        (header.kept_by.is_some() && signature.digest == stamp.digest).then_some((signature, stamp))
    }

    pub(super) fn advise(&self, error: Diagnostic) -> Diagnostic {
        error.or_help(format!("remove `{}` to run that point afresh; the others are kept", self.part.path().display()))
    }

    /// How the point ended, if it has.
    pub fn outcome(&self) -> Result<Option<PointResult>> {
        self.open(&self.part.outcome())?.map(|archive| archive.body()).transpose()
    }

    /// The outcome of a point that needs no more work.
    pub fn success(&self) -> Result<Option<PointResult>> {
        Ok(self.outcome()?.filter(|result| result.error.is_none()))
    }

    pub fn verify_rows(&self, segments: &[String]) -> Result<()> {
        self.part.verify(segments, &self.tables).map_err(|error| self.advise(error))
    }

    /// Checks the point's files that a resumed run would read, and returns an error if one is damaged.
    pub fn verify(&self) -> Result<()> {
        if let Some(result) = self.success()? {
            return self.verify_rows(&result.segments);
        }
        let Some(progress) = self.open(&self.part.progress())? else { return Ok(()) };
        progress.verify_arrays().map_err(|error| self.advise(error))?;
        self.verify_rows(&progress.header.segments)
    }

    /// What a session goes on from.
    fn start(self: &Arc<Self>) -> Result<Start> {
        let mut earlier = self.open(&self.part.progress())?;
        if let Some(earlier) = &mut earlier {
            earlier.moves = self.edit_since(&earlier.header).map(|(signature, stamp)| signature.moves(stamp));
        }
        Ok(Start { checkpointer: Some(self.clone()), earlier, origin: self.origin.clone() })
    }

    /// The session of a rank that is not the leader, and so keeps no rows.
    pub fn following(
        self: Arc<Self>,
        experiment: Arc<Experiment>,
        tables: &[Table],
        environment: Environment,
    ) -> Result<(Session, Start)> {
        let mut sink = Sink::default();
        sink.adopt(tables)?;
        Ok((Session::new(experiment, environment, sink)?, self.start()?))
    }

    /// Does what is left of the point. One that failed is tried again, since the cause may have been the disk's. If it comes to
    /// running, `summon` has the other ranks make their sessions.
    pub fn finish(
        self: Arc<Self>,
        experiment: Arc<Experiment>,
        tables: (&[Table], Vec<TableId>),
        environment: Environment,
        summon: impl FnOnce(&Self) -> Result<()>,
    ) -> Result<PointResult> {
        let (_claim, begun) = (self.part.claim()?, Instant::now());
        // Another shard may have finished it just before the claim.
        if let Some(result) = self.success()? {
            return Ok(result);
        }
        let start = self.start()?;
        let closed = start.earlier.as_ref().map_or(0, |earlier| earlier.header.segments.len());
        self.part.discard_from(closed, &self.tables)?;
        let sink = Sink::create(&self.part.segment(closed), tables.0, tables.1, false)?;
        let session = Session::new(experiment.clone(), environment, sink)?;
        summon(&self)?;
        let (sink, mut result) = session.run(&experiment.statements, start);
        if !result.is_interrupted {
            let is_brief = begun.elapsed() < WORTH_SYNCING && result.segments.is_empty();
            let durability = if is_brief { Durability::Kill } else { Durability::PowerCut };
            let recorded = self.conclude(&mut result, sink, durability);
            result.error = result.error.or(recorded.err());
        }
        Ok(result)
    }

    fn conclude(&self, result: &mut PointResult, sink: Sink, durability: Durability) -> Result<()> {
        let seal = |rows| Ok((rows, self.part.seal(result.segments.len(), &self.tables, durability)?));
        match sink.finish().and_then(seal) {
            Ok((rows, checksum)) => {
                result.rows = rows;
                result.segments.push(checksum);
            }
            Err(error) => _ = result.error.get_or_insert(error),
        }
        let stamp = self.signature.as_ref().map(|signature| signature.stamp_for(result)).transpose()?;
        let contents = (&self.header(result, stamp), &*result);
        archive::write(&self.part.outcome(), &self.store(), contents, durability)?;
        if result.error.is_none() { self.part.discard_progress() } else { Ok(()) }
    }
}
