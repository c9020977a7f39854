//! Lets time pass: advances the network from one sample to the next, and streams what is recorded.
//!
//! A sample of the state is taken at the start of its step. A sample that covers an interval, because it is averaged
//! or counts spikes, is stamped with the interval's end.

use std::sync::Arc;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::position::{Frame, misplaced};
use super::traces::Trace;
use super::{Interpreter, Result};
use crate::backend::{Log, Spike, Tally};
use crate::base::{Diagnostic, Key, Op, Real, Steps};
use crate::ir::{
    Domain, Expr, ExprKind, Function, Group, Numbers, Probe, Recording, Slot, Spiking, Statement, StatementKind,
    TableId, Value,
};
use crate::plan::Plan;

/// Making a trace pays from this many samples on.
const FEWEST_TRACED: Steps = 16;

/// For each sampler, its trace if it has one. They hold while the plan does, within one statement.
#[derive(Default)]
struct Traces {
    plan: Option<Arc<Plan>>,
    by_sampler: Vec<Option<Trace>>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Recorder {
    Spikes(Group),
    Samples(Box<Sampler>),
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Sampler {
    /// A checkpoint leaves this out, and a resumed run finds it in the protocol before time passes.
    #[serde(skip)]
    recording: Option<Recording>,
    key: Key,
    pub period: Steps,
    /// The steps between evaluations, which is 1 for an average.
    stride: Steps,
    next: Steps,
    /// Each neuron's spikes up to the last evaluation.
    totals: Vec<Vec<u64>>,
    sum: Option<Value>,
    summed: Steps,
    /// The values, times and elements since a probe began, if the protocol will read them.
    probed: Option<[Vec<f64>; 3]>,
    /// For a recording at events, the neurons whose events count.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub watched: Option<Group>,
}

impl Sampler {
    pub fn recording(&self) -> &Recording {
        self.recording.as_ref().expect("recalled on the way to the checkpoint's place")
    }

    /// Keeps a sample for the protocol, if that will read it. Its `numbers` belong to the same elements as those of `like`.
    pub fn keep(&mut self, like: &Value, numbers: &[f64], time: f64) {
        let Some([values, times, elements]) = &mut self.probed else { return };
        values.extend_from_slice(numbers);
        match like {
            Value::Numbers(Numbers { domain: Domain::Neurons(group) | Domain::Everyone(group), .. }) => {
                elements.extend(group.iter().map(|(_, neuron)| f64::from(neuron)));
            }
            _ => elements.extend((0..numbers.len()).map(|k| k as f64)),
        }
        times.resize(values.len(), time);
    }
}

impl<T: Real> Interpreter<T> {
    pub(super) fn seconds(&self) -> f64 {
        self.experiment.settings.grid.seconds(self.network.now())
    }

    pub(super) fn write_rows(&mut self, table: TableId, values: &[(&str, Value)]) -> Result<()> {
        self.sink.write_values(table, &self.experiment, &self.labels, self.network.now(), values)
    }

    pub(super) fn record_spikes(&mut self, group: &Expr) -> Result<()> {
        self.group(group).map(|group| self.history.recorders.push(Recorder::Spikes(group)))
    }

    pub(super) fn record(&mut self, recording: &Recording) -> Result<()> {
        let period = self.duration(&recording.period)?;
        if period == 0 {
            let error = Diagnostic::error("this interval is shorter than a step");
            return Err(error.at(recording.period.span).help("write `every dt`"));
        }
        let stride = if recording.is_averaged { 1 } else { period };
        let key = Key::of("record").named(&self.sink.table(recording.table).name);
        let mut sampler = Sampler { recording: Some(recording.clone()), key, period, stride, ..Sampler::default() };
        if let (Some(_), ExprKind::Neurons(group, _)) = (&recording.event, &*recording.value.kind) {
            sampler.watched = Some(self.group(group)?);
        }
        self.start_sampling(&mut sampler);
        self.history.recorders.push(Recorder::Samples(Box::new(sampler)));
        Ok(())
    }

    fn start_sampling(&mut self, sampler: &mut Sampler) {
        sampler.next = if sampler.watched.is_some() { Steps::MAX } else { self.network.now() };
        if sampler.recording().counts_spikes {
            (sampler.next, sampler.totals) = (sampler.next + sampler.stride, self.network.tallies(|tally| tally.total));
        }
    }

    /// Lets the recordings begin at the present time, after it has jumped to a checkpoint's.
    pub(super) fn restart_recordings(&mut self) -> Result<()> {
        self.each_sampler(|this, sampler| {
            this.start_sampling(sampler);
            Ok(())
        })
    }

    /// Tells the recorders from `first` on, here and where each branch began, which statements started them.
    pub(super) fn recall_recordings(&mut self, done: &[Statement], first: usize) {
        let recordings = done.iter().filter_map(|statement| match &statement.kind {
            StatementKind::Record(recording) => Some(Some(recording)),
            StatementKind::RecordSpikes(_) => Some(None),
            _ => None,
        });
        for history in self.branches.iter_mut().map(|(_, history)| history).chain([&mut self.history]) {
            for (recorder, recording) in history.recorders.iter_mut().skip(first).zip(recordings.clone()) {
                if let Recorder::Samples(sampler) = recorder {
                    sampler.recording = recording.cloned();
                }
            }
        }
    }

    fn samplers(&mut self) -> impl Iterator<Item = &mut Sampler> {
        self.history.recorders.iter_mut().filter_map(|recorder| match recorder {
            Recorder::Samples(sampler) => Some(&mut **sampler),
            Recorder::Spikes(_) => None,
        })
    }

    /// Runs for as many steps as `length` gives, or for what a checkpoint has left of them.
    pub(super) fn advance(&mut self, length: impl FnOnce(&mut Self) -> Result<Steps>) -> Result<()> {
        let end = match self.position.pending.next() {
            None => length(self)?.saturating_add(self.network.now()),
            Some(Frame::Run { end }) => end,
            Some(_) => return Err(misplaced()),
        };
        self.within(Frame::Run { end }, |this| {
            let mut traces = Traces::default();
            while this.network.now() < end {
                this.pause()?;
                this.open_spans();
                let (stimuli, first_step) = (this.stimuli_in_force(), this.network.now());
                let (start, built) = (Instant::now(), this.result.building);
                let outcome = this.stretch(end, &mut traces);
                this.result.simulating += start.elapsed().saturating_sub(this.result.building - built);
                this.extend_spans();
                this.note_periods(stimuli, first_step);
                this.is_half_done = outcome.is_err();
                outcome?;
            }
            Ok(())
        })
    }

    /// Advances to the next step at which a sample without a trace is due, but not beyond `end` or by more than
    /// the back end likes.
    fn stretch(&mut self, end: Steps, traces: &mut Traces) -> Result<()> {
        let longest = self.network.make_ready()?;
        self.network.start_step()?;
        self.update_traces(end, traces)?;
        let (now, mut each) = (self.network.now(), traces.by_sampler.iter());
        let mut stop = end.min(now + longest);
        self.each_sampler(|this, sampler| {
            if each.next().is_none_or(Option::is_none) {
                if !sampler.recording().counts_spikes {
                    this.take(sampler)?;
                }
                stop = stop.min(sampler.next);
            }
            Ok(())
        })?;
        let records_spikes = self.history.recorders.iter().any(|recorder| matches!(recorder, Recorder::Spikes(_)));
        let records_spikes = records_spikes || self.history.probed_spikes.is_some();
        let taps = Vec::from_iter(traces.by_sampler.iter().flatten().flat_map(|trace| &trace.taps).copied());
        let readers = self.event_readers()?;
        let event_taps = Vec::from_iter(readers.iter().flatten().map(|reader| reader.tap.clone()));
        let mut log =
            Log { spikes: records_spikes.then(Vec::new), taps: &taps, event_taps: &event_taps, ..Log::default() };
        let outcome = self.network.advance(stop - now, &mut log);
        self.result.building += log.building;
        self.result.traffic.add(log.traffic);
        for warning in self.network.take_warnings() {
            self.result.warnings.add(warning);
        }
        self.keep_probed_spikes(log.spikes.as_deref().unwrap_or_default())?;
        self.write_spikes(log.spikes.unwrap_or_default())?;
        if !log.samples.is_empty() {
            let (mut each, mut noted) = (traces.by_sampler.iter(), &log.samples[..]);
            self.each_sampler(|this, sampler| {
                let Some(Some(trace)) = each.next() else { return Ok(()) };
                let own = noted.split_off(..trace.taps.len()).unwrap_or_default();
                this.emit_traced(sampler, trace, own, now)
            })?;
        }
        self.write_events(&readers, &log.noted)?;
        let steps = outcome?;
        (self.environment.progress)(steps);
        self.result.biological_seconds += self.experiment.settings.grid.seconds(steps);
        self.each_sampler(|this, sampler| {
            if sampler.recording().counts_spikes {
                this.take(sampler)?;
            }
            this.close_average(sampler)
        })
    }

    fn update_traces(&mut self, end: Steps, traces: &mut Traces) -> Result<()> {
        let plan = self.network.update_plan()?;
        if traces.plan.as_ref().is_some_and(|old| Arc::ptr_eq(old, &plan)) {
            return Ok(());
        }
        *traces = Traces { plan: Some(plan), by_sampler: Vec::new() };
        let (steps, tables) =
            (end - self.network.now(), Vec::from_iter(self.samplers().map(|it| it.recording().table)));
        self.each_sampler(|this, sampler| {
            let Recording { table, ref value, is_averaged, counts_spikes, .. } = *sampler.recording();
            // Two recordings into one table take turns in it.
            let is_apt = !is_averaged
                && sampler.watched.is_none()
                && !counts_spikes
                && steps / sampler.stride >= FEWEST_TRACED
                && tables.iter().filter(|other| **other == table).count() == 1;
            // An error is for the sample that meets it to report.
            traces.by_sampler.push(if is_apt { this.trace(value, sampler.stride).ok().flatten() } else { None });
            Ok(())
        })
    }

    /// Writes the samples that were due in a stretch from step `start` on. `noted` holds the trace's taps in each of its steps.
    fn emit_traced(&mut self, sampler: &mut Sampler, trace: &Trace, noted: &[Vec<f64>], start: Steps) -> Result<()> {
        let due = Vec::from_iter((sampler.next..start + noted[0].len() as Steps).step_by(sampler.stride as usize));
        let Some(&last) = due.last() else { return Ok(()) };
        sampler.next = last + sampler.stride;
        let values = self.traced(trace, noted, start, &due)?;
        let values = values.as_slice()?;
        for (&step, numbers) in due.iter().zip(values.chunks(values.len() / due.len())) {
            sampler.keep(&trace.like, numbers, self.experiment.settings.grid.time(step));
        }
        self.sink.write_samples(sampler.recording().table, &self.experiment, &self.labels, &due, (&trace.like, values))
    }

    pub(super) fn each_sampler(&mut self, mut work: impl FnMut(&mut Self, &mut Sampler) -> Result<()>) -> Result<()> {
        let mut recorders = std::mem::take(&mut self.history.recorders);
        let outcome = recorders.iter_mut().try_for_each(|recorder| {
            if let Recorder::Samples(sampler) = recorder { work(self, sampler) } else { Ok(()) }
        });
        self.history.recorders = recorders;
        outcome
    }

    fn write_spikes(&mut self, mut spikes: Vec<Spike>) -> Result<()> {
        let has = |recorder: &Recorder, spike: &Spike| match recorder {
            Recorder::Spikes(group) => group.contains(spike.population, spike.neuron),
            Recorder::Samples(_) => false,
        };
        spikes.retain(|spike| self.history.recorders.iter().any(|recorder| has(recorder, spike)));
        if spikes.is_empty() { Ok(()) } else { self.sink.write_spikes(&self.experiment, &self.labels, &spikes) }
    }

    /// Evaluates a recording, if it is due.
    fn take(&mut self, sampler: &mut Sampler) -> Result<()> {
        if sampler.next != self.network.now() {
            return Ok(());
        }
        sampler.next += sampler.stride;
        let latest = self.history.probe.clone();
        if sampler.recording().counts_spikes {
            self.history.probe = Some(Arc::new(self.spikes_since(sampler)));
        }
        self.stream = self.network.step_stream().and(sampler.key);
        let value = self.evaluate(&sampler.recording().value);
        self.history.probe = latest;
        if !sampler.recording().is_averaged {
            return self.emit(sampler, value?);
        }
        let span = sampler.recording().value.span;
        let add = |sum: Value, value| Function::Op(Op::Add).call(&[sum, value]).map_err(|error| error.at(span));
        sampler.sum = Some(match sampler.sum.take() {
            Some(sum) => add(sum, value?)?,
            None => value?,
        });
        sampler.summed += 1;
        Ok(())
    }

    fn spikes_since(&mut self, sampler: &mut Sampler) -> Probe {
        let before = std::mem::replace(&mut sampler.totals, self.network.tallies(|tally| tally.total));
        let counts = |(now, before): (&Vec<u64>, Vec<u64>)| {
            now.iter().zip(before).map(|(now, before)| Spiking { count: (now - before) as f64, cv: f64::NAN }).collect()
        };
        let duration = self.experiment.settings.grid.time(sampler.stride);
        Probe { duration, spiking: sampler.totals.iter().zip(before).map(counts).collect(), recordings: Vec::new() }
    }

    fn close_average(&mut self, sampler: &mut Sampler) -> Result<()> {
        let Some(sum) = sampler.sum.take_if(|_| sampler.summed == sampler.period) else { return Ok(()) };
        let mean = Function::Op(Op::Divide).call(&[sum, Value::Number(std::mem::take(&mut sampler.summed) as f64)])?;
        self.emit(sampler, mean)
    }

    fn emit(&mut self, sampler: &mut Sampler, value: Value) -> Result<()> {
        if sampler.probed.is_some() {
            sampler.keep(&value, value.as_slice()?, self.network.time());
        }
        self.write_rows(sampler.recording().table, &[("value", value)])
    }

    fn begin_probe(&mut self, duration: &Expr) -> Result<Steps> {
        let (steps, experiment) = (self.duration(duration)?, self.experiment.clone());
        if steps == 0 {
            return Err(Diagnostic::error("a probe needs at least one step").help("give it a longer duration"));
        }
        self.network.start_probe();
        self.start_probing_spikes();
        for sampler in self.samplers() {
            sampler.probed = experiment.probed.contains(&sampler.recording().table).then(Default::default)
        }
        Ok(steps)
    }

    /// Lets go of what a probe has gathered, if it was cut short.
    pub(super) fn abandon_probe(&mut self) {
        self.history.probed_spikes = None;
        self.samplers().for_each(|sampler| sampler.probed = None);
    }

    pub(super) fn probe(&mut self, duration: &Expr, slot: Option<Slot>) -> Result<()> {
        let steps = match self.position.pending.next() {
            None => self.begin_probe(duration)?,
            Some(Frame::Probe { steps }) => steps,
            Some(_) => return Err(misplaced()),
        };
        self.within(Frame::Probe { steps }, |this| this.advance(|_| Ok(steps)))?;
        let grid = self.experiment.settings.grid;
        let recordings = self.samplers().filter_map(|sampler| {
            let columns = sampler.probed.take()?;
            // Only a single trace has an interval to take a spectrum by.
            let is_one_trace = sampler.watched.is_none() && columns[1].windows(2).all(|times| times[0] < times[1]);
            let domain = if is_one_trace { Domain::Samples(grid.time(sampler.period)) } else { Domain::List };
            let lists = columns.map(|values| Value::over(domain.clone(), values));
            Some((sampler.recording().table.0, Value::list(lists.to_vec())))
        });
        let (recordings, spiking) = (recordings.collect(), self.network.tallies(Tally::spiking));
        let recordings = self.with_probed_spikes(recordings);
        let probe = Arc::new(Probe { duration: grid.time(steps), spiking, recordings });
        if let Some(slot) = slot {
            self.slots[slot.0] = Value::Probe(probe.clone());
        }
        self.history.probe = Some(probe);
        Ok(())
    }
}
