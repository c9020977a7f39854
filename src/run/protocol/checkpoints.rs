//! Saves the interpreter and its network, and goes on from what was saved.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::position::Frame;
use super::{Checkpointer, Header, History, Interpreter, PointResult, Result, Signature, Start, point_labels};
use crate::base::archive::{self, Archive};
use crate::base::disk::Durability;
use crate::base::{Diagnostic, Key, Real};
use crate::ir::{Origin, Value};
use crate::output::results::NamedCheckpoints;
use crate::sim::Saved;
use crate::theory::Change;

/// All that a point needs to go on as if it had not stopped.
#[derive(Serialize, Deserialize)]
#[serde(bound = "T: Real")]
struct Resumable<T> {
    #[serde(alias = "account")]
    result: PointResult,
    frames: Vec<Frame>,
    slots: Vec<Value>,
    branches: Vec<(Saved<T>, History)>,
    network: Saved<T>,
    history: History,
}

/// What another protocol starts from. The counts of executions keep it from repeating this one's random numbers.
#[derive(Serialize, Deserialize)]
#[serde(bound = "T: Real")]
struct NamedState<T> {
    network: Saved<T>,
    executions: BTreeMap<Key, u64>,
}

impl<T: Real> Interpreter<T> {
    /// Declares the network, and gives it a checkpoint's state if there is one.
    pub(super) fn declare_network(&mut self, Start { checkpointer, earlier, origin }: Start) -> Result<()> {
        let experiment = self.experiment.clone();
        self.checkpointer = checkpointer.clone();
        self.awaits_checkpoint = earlier.is_some() || experiment.origin.is_some();
        if let Some(earlier) = &earlier {
            self.result.segments.extend_from_slice(&earlier.header.segments);
        }
        for statement in &experiment.setup {
            let (is_to_stop, _) = self.requests();
            self.stop_if(is_to_stop)?;
            self.execute(statement)?;
        }
        if let Some((earlier, checkpointer)) = earlier.zip(checkpointer.as_ref()) {
            self.building(|this| this.resume(&earlier, checkpointer)).map_err(|error| checkpointer.advise(error))?;
        } else if let Some((origin, (file, checksum))) = experiment.origin.as_ref().zip(origin) {
            self.building(|this| this.restore(origin, &file, &checksum)).map_err(|error| error.at(origin.span))?;
        }
        if let Some(checkpointer) = checkpointer {
            self.plan_next_save(&checkpointer);
        }
        Ok(())
    }

    /// The wait starts when a checkpoint is written, so however slow that is, work is done in between.
    fn plan_next_save(&mut self, checkpointer: &Checkpointer) {
        self.next_save = checkpointer.interval.and_then(|interval| Instant::now().checked_add(interval));
    }

    /// Whether a signal has come to any rank, and whether a checkpoint is due on any.
    fn requests(&self) -> (bool, bool) {
        let is_due = self.checkpointer.is_some() && self.next_save.is_some_and(|due| Instant::now() >= due);
        let own = [self.environment.signal.load(Ordering::Relaxed), is_due.into()];
        let [signal, is_due] = self.network.ranks().fold(own, |a, b| [a[0].max(b[0]), a[1].max(b[1])]);
        if signal != own[0] {
            self.environment.signal.store(signal, Ordering::Relaxed);
        }
        (signal != 0, is_due != 0)
    }

    fn stop_if(&mut self, is_asked: bool) -> Result<()> {
        self.result.is_interrupted = is_asked;
        if is_asked { Err(Diagnostic::error("interrupted")) } else { Ok(()) }
    }

    /// Takes a checkpoint if one is due or a signal has come. Call it only where `position` records all open work.
    pub(super) fn pause(&mut self) -> Result<()> {
        let (is_to_stop, is_due) = self.requests();
        if let Some(checkpointer) = self.checkpointer.clone().filter(|_| is_to_stop || is_due) {
            self.save(&checkpointer)?;
        }
        self.stop_if(is_to_stop)
    }

    /// The run's own progress is saved just before its next statement.
    pub(super) fn checkpoint(&mut self, name: Option<&str>) -> Result<()> {
        self.next_save = Some(Instant::now());
        if self.checkpointer.is_none() {
            let warning = Diagnostic::warning("nothing is saved here, since this run has no results folder");
            self.result.warnings.add(warning.label(self.place, "has no effect").help("give the run one, with `out`"));
        }
        let Some((name, checkpointer)) = name.zip(self.checkpointer.clone()) else { return Ok(()) };
        self.network.ensure_finite()?;
        // The run's identity and its rows are left out, so that the same state always gives the same file.
        let header = Header { run: String::new(), segments: Vec::new(), stamp: None, ..self.header(&checkpointer) };
        let state = NamedState { network: self.network.save(), executions: self.history.executions.clone() };
        let (saved, ranks) = (&checkpointer.named_checkpoints, self.network.ranks());
        let file = if ranks.leads() { saved.place(name, &header.labels)? } else { PathBuf::from(name) };
        archive::write_together(ranks, &file, &saved.store(), (&header, &state), Durability::PowerCut).map(drop)
    }

    fn header(&self, checkpointer: &Checkpointer) -> Header {
        let (labels, fingerprint) = (point_labels(&self.experiment.settings, &self.labels), self.network.fingerprint());
        let stamp = checkpointer.signature.as_ref().map(Signature::stamp);
        Header { labels, seconds: self.seconds(), fingerprint, ..checkpointer.header(&self.result, stamp) }
    }

    fn save(&mut self, checkpointer: &Checkpointer) -> Result<()> {
        let (part, closed, ranks) = (&checkpointer.part, self.result.segments.len(), self.network.ranks());
        if ranks.leads() && self.sink.rows.iter().sum::<usize>() > self.result.rows.iter().sum() {
            let seal = || part.seal(closed, &checkpointer.tables, Durability::PowerCut);
            self.result.segments.push(self.sink.turn_over(&part.segment(closed + 1), seal)?);
        }
        self.result.rows.clone_from(&self.sink.rows);
        let progress = Resumable {
            result: self.result.clone(),
            frames: self.position.frames.clone(),
            slots: self.slots.clone(),
            branches: self.branches.iter().map(|(network, history)| (network.save(), history.clone())).collect(),
            network: self.network.save(),
            history: self.history.clone(),
        };
        let (store, header) = (checkpointer.store(), self.header(checkpointer));
        let arrays =
            archive::write_together(ranks, &part.progress(), &store, (&header, &progress), Durability::PowerCut)?;
        if ranks.leads() {
            store.keep_only(&arrays)?;
        }
        self.plan_next_save(checkpointer);
        Ok(())
    }

    fn ensure_same_model(&self, header: &Header) -> Result<()> {
        let mismatch = header.fingerprint.mismatch(&self.network.fingerprint());
        mismatch.map_or(Ok(()), |why| Err(Diagnostic::error(format!("the checkpoint is of another model: {why}"))))
    }

    fn resume(&mut self, earlier: &Archive<Header>, checkpointer: &Checkpointer) -> Result<()> {
        self.ensure_same_model(&earlier.header)?;
        let Resumable::<T> { mut result, frames, slots, branches, network, history } =
            earlier.body_together(self.network.ranks(), self.network.partitions())?;
        if let Some((signature, stamp)) = checkpointer.edit_since(&earlier.header) {
            signature.restate(&mut result, stamp, self.sink.rows.len());
        }
        if slots.len() != self.slots.len() || result.rows.len() != self.sink.rows.len() {
            return Err(super::position::misplaced());
        }
        for (network, history) in branches {
            self.network.load(network)?;
            self.branches.push((self.network.snapshot(), history));
        }
        self.network.load(network)?;
        self.sink.rows.clone_from(&result.rows);
        self.result = PointResult { building: result.building + self.result.building, ..result };
        (self.slots, self.history, self.position.pending) = (slots, history, frames.into_iter());
        self.recall_recordings(&self.experiment.clone().setup, 0);
        (self.environment.progress)(self.experiment.settings.grid.nearest(1e3 * self.result.biological_seconds));
        if earlier.header.version != env!("CARGO_PKG_VERSION") {
            let message = format!("this run was begun by exprun {}", earlier.header.version);
            self.result.warnings.all.push(Diagnostic::warning(message).help("its last bits may be neither version's"));
        }
        Ok(())
    }

    fn restore(&mut self, origin: &Origin, file: &Path, checksum: &str) -> Result<()> {
        let store = NamedCheckpoints::of(&origin.folder).store();
        let archive = Archive::<Header>::open(file, store).map_err(NamedCheckpoints::advise)?;
        if archive.checksum != checksum {
            return Err(Diagnostic::error(format!("`{}` has changed since this run began", file.display())));
        }
        let help = if archive.header.fingerprint.differs_in_plainness(&self.network.fingerprint()) {
            "set EXPRUN_PLAIN for both runs, or for neither"
        } else {
            "declare the same network in both, as with `use`, and change parameters after `restore`, with `set`"
        };
        self.ensure_same_model(&archive.header).map_err(|error| error.help(help))?;
        let NamedState::<T> { network, executions } =
            archive.body_together(self.network.ranks(), self.network.partitions()).map_err(NamedCheckpoints::advise)?;
        self.network.load(network)?;
        self.network.prepare_for_edits()?;
        (self.history.executions, self.result.synapses) = (executions, self.network.total_synapses());
        for edit_log in self.history.edit_logs.values_mut().filter(|edit_log| edit_log.wiring.rule.is_some()) {
            edit_log.add(Change::Untraceable("its synapses come from a checkpoint".into()), self.stream, origin.span);
        }
        self.restart_recordings()
    }
}
