//! Saves the interpreter and its network, and goes on from what was saved.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::position::Frame;
use super::{Account, Header, History, Interpreter, Keeper, Result, point_labels};
use crate::base::archive::{self, Archive};
use crate::base::diagnostic::Diagnostic;
use crate::base::disk::Durability;
use crate::base::maths::{Key, Real};
use crate::ir::Origin;
use crate::ir::value::Value;
use crate::output::results::Shelf;
use crate::sim::{Recuts, Saved};
use crate::theory::Change;

/// All that a point needs to go on as if it had not stopped.
#[derive(Serialize, Deserialize)]
#[serde(bound = "T: Real")]
struct Progress<T> {
    account: Account,
    frames: Vec<Frame>,
    slots: Vec<Value>,
    branches: Vec<(Saved<T>, History)>,
    network: Saved<T>,
    history: History,
}

/// What another protocol starts from. The counts of executions keep it from repeating this one's random numbers.
#[derive(Serialize, Deserialize)]
#[serde(bound = "T: Real")]
struct Named<T> {
    network: Saved<T>,
    executions: BTreeMap<Key, u64>,
}

impl<T: Real> Interpreter<'_, T> {
    /// Declares the network, and gives it a checkpoint's state if there is one.
    pub(super) fn set_up(&mut self, earlier: Option<Archive<Header>>) -> Result<()> {
        let experiment = self.experiment;
        for statement in &experiment.setup {
            self.stop_if_asked()?;
            self.execute(statement)?;
        }
        let Some(keeper) = self.keeper else { return Ok(()) };
        match (earlier, experiment.origin.as_ref().zip(keeper.origin)) {
            (Some(earlier), _) => self.building(|this| this.resume(&earlier)).map_err(|error| keeper.advise(error))?,
            (None, Some((origin, (file, checksum)))) => {
                self.building(|this| this.restore(origin, file, checksum)).map_err(|error| error.at(origin.span))?
            }
            (None, None) => {}
        }
        self.plan_next_save(keeper);
        Ok(())
    }

    /// The wait starts when a checkpoint is written, so however slow that is, work is done in between.
    fn plan_next_save(&mut self, keeper: &Keeper) {
        self.next_save = keeper.interval.and_then(|interval| Instant::now().checked_add(interval));
    }

    fn stop_if_asked(&mut self) -> Result<()> {
        self.account.is_interrupted = self.keeper.is_some_and(Keeper::is_asked_to_stop);
        if self.account.is_interrupted { Err(Diagnostic::error("interrupted")) } else { Ok(()) }
    }

    /// A place where the position says all that is under way, and so a checkpoint can be taken.
    pub(super) fn pause(&mut self) -> Result<()> {
        match self.keeper {
            Some(keeper) if keeper.is_asked_to_stop() => self.save(keeper).and_then(|()| self.stop_if_asked()),
            Some(keeper) if self.next_save.is_some_and(|due| Instant::now() >= due) => self.save(keeper),
            _ => Ok(()),
        }
    }

    /// The run's own progress is saved just before its next statement.
    pub(super) fn checkpoint(&mut self, name: Option<&str>) -> Result<()> {
        self.next_save = Some(Instant::now());
        let Some((name, keeper)) = name.zip(self.keeper) else { return Ok(()) };
        self.network.ensure_finite()?;
        // What is left out would make the same state give different files.
        let header = Header { run: String::new(), segments: Vec::new(), ..self.header(keeper) };
        let named = Named { network: self.network.save(), executions: self.history.executions.clone() };
        let file = keeper.shelf.place(name, &header.labels)?;
        archive::write(&file, &keeper.shelf.store(), (&header, &named), Durability::PowerCut).map(drop)
    }

    fn header(&self, keeper: &Keeper) -> Header {
        let (labels, outline) = (point_labels(&self.experiment.settings, &self.labels), self.network.outline());
        Header { labels, seconds: self.seconds(), outline, ..keeper.header(self.account) }
    }

    fn save(&mut self, keeper: &Keeper) -> Result<()> {
        let (part, closed) = (&keeper.part, self.account.segments.len());
        if self.sink.rows.iter().sum::<usize>() > self.account.rows.iter().sum() {
            let checksum = self
                .sink
                .turn_over(&part.segment(closed + 1), || part.seal(closed, keeper.tables, Durability::PowerCut))?;
            self.account.segments.push(checksum);
        }
        self.account.rows.clone_from(&self.sink.rows);
        let progress = Progress {
            account: self.account.clone(),
            frames: self.position.frames.clone(),
            slots: self.slots.clone(),
            branches: self.branches.iter().map(|(network, history)| (network.save(), history.clone())).collect(),
            network: self.network.save(),
            history: self.history.clone(),
        };
        let store = part.store(&keeper.shelf);
        let arrays = archive::write(&part.progress(), &store, (&self.header(keeper), &progress), Durability::PowerCut)?;
        store.keep_only(&arrays)?;
        self.plan_next_save(keeper);
        Ok(())
    }

    fn ensure_same_model(&self, header: &Header) -> Result<()> {
        let misfit = header.outline.misfit(&self.network.outline());
        misfit.map_or(Ok(()), |why| Err(Diagnostic::error(format!("the checkpoint is of another model: {why}"))))
    }

    fn resume(&mut self, earlier: &Archive<Header>) -> Result<()> {
        self.ensure_same_model(&earlier.header)?;
        let Progress::<T> { account, frames, slots, branches, network, history } = earlier.body()?;
        if slots.len() != self.slots.len() || account.rows.len() != self.sink.rows.len() {
            return Err(super::position::misplaced());
        }
        let mut recuts = Recuts::new();
        for (network, history) in &branches {
            self.network.load(network, &mut recuts)?;
            self.branches.push((self.network.snapshot(), history.clone()));
        }
        self.network.load(&network, &mut recuts)?;
        self.sink.rows.clone_from(&account.rows);
        *self.account = Account { building: account.building + self.account.building, ..account };
        (self.slots, self.history, self.position.pending) = (slots, history, frames.into_iter());
        self.recall_recordings(&self.experiment.setup, 0);
        (self.environment.progress)(self.experiment.settings.grid.nearest(1e3 * self.account.biological_seconds));
        if earlier.header.version != env!("CARGO_PKG_VERSION") {
            let message = format!("this run was begun by exprun {}", earlier.header.version);
            self.account.warnings.push(Diagnostic::warning(message).help("its last bits may be neither version's"));
        }
        Ok(())
    }

    fn restore(&mut self, origin: &Origin, file: &Path, checksum: &str) -> Result<()> {
        let archive = Archive::<Header>::open(file, Shelf::of(&origin.folder).store()).map_err(Shelf::advise)?;
        if archive.checksum != checksum {
            return Err(Diagnostic::error(format!("`{}` has changed since this run began", file.display())));
        }
        self.ensure_same_model(&archive.header).map_err(|error| {
            error.help(
                "declare the same network in both, as with `use`, and change parameters after `restore`, with `set`",
            )
        })?;
        let Named::<T> { network, executions } = archive.body().map_err(Shelf::advise)?;
        self.network.load(&network, &mut Recuts::new())?;
        drop(network);
        self.network.prepare_for_edits()?;
        (self.history.executions, self.account.synapses) = (executions, self.network.total_synapses());
        for chronicle in self.history.chronicles.values_mut().filter(|chronicle| chronicle.wiring.rule.is_some()) {
            chronicle.add(Change::Untraceable("its synapses come from a checkpoint".into()), self.stream, origin.span);
        }
        self.restart_recordings()
    }
}
