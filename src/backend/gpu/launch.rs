//! One launch of a network: what goes to the card for its steps, which is its *traffic*, and what comes back.

use std::sync::Arc;
use std::time::Instant;

use super::agenda::{agenda, marks_of_a_step};
use super::card::Memory;
use super::family::constants_of_job;
use super::image::Image;
use super::launcher::Request;
use super::mail::TURNS;
use super::network::{Network, OnCard};
use super::overdue;
use super::records::{HAS_FINDINGS, IS_STUCK, Job, Mark};
use super::taps::{Taps, lay_out_events};
use super::wiring::{Atlas, Packing};
use crate::backend::{Clock, EventTap, Log, Noted, Spike};
use crate::base::{Diagnostic, Real, Result, Steps};
use crate::ir::SPIKE;

/// The logs have room for every neuron to spike in every step. A launch is cut short so that all points' traffic is about this.
const TRAFFIC_BYTES: f64 = (1u64 << 30) as f64;
/// The same, as a share of a small card's memory.
const TRAFFIC_SHARE: f64 = 1.0 / 16.0;

/// An entry of the event log has so many words besides its values.
const EVENT_WORDS: usize = 2;

fn ensure_sound(job: &Job) -> Result<()> {
    if job.flags & IS_STUCK != 0 {
        return Err(Diagnostic::error(
            "the GPU does not run all parts of this network at once, and they wait for each other",
        )
        .help("use a card that no other program shares, or leave out `--backend gpu`"));
    }
    Ok(())
}

impl<T: Real> Network<T> {
    /// Whether the mail will soon run out of turns, so that the state must be uploaded afresh.
    pub(super) fn is_worn(&self) -> bool {
        self.on_card.as_ref().is_some_and(|on_card| on_card.resident.mail.turn(self.clock.now) > TURNS / 2)
    }

    /// Takes at most so many steps, and returns how many. With 0, it only takes a sample, after the blocks `at start` unless it
    /// `has_started`. The state must be on the card.
    pub(super) fn launch(&mut self, most: Steps, has_started: bool, log: &mut Log) -> Result<Steps> {
        let (Some(OnCard { resident, taps }), Some(wiring)) = (&mut self.on_card, &mut self.wiring) else {
            unreachable!("the caller uploads")
        };
        let (plan, grid, now, card) = (&*self.plan, self.setting.grid, self.clock.now, self.setting.card);
        let (code, geometry) = (&resident.code, resident.code.geometry());
        let packing = Packing { recipes: &code.recipes, geometry, plan, grid };
        if taps.asked != log.taps {
            *taps = Taps::new(log.taps, resident, &mut Atlas::new(wiring, packing, &self.store));
        }
        let words_of =
            |tap: &EventTap| u64::from(geometry.size(tap.population)) * (EVENT_WORDS + tap.variables.len()) as u64;
        let event_words: u64 = log.event_taps.iter().map(words_of).sum();
        let spike_words = if log.spikes.is_some() { u64::from(geometry.neurons()) } else { 0 };
        let words = u64::from(code.resources.rows.words) + taps.samples as u64 + event_words + spike_words / 2;
        let step_bytes = (8 * words + 1) as f64 + marks_of_a_step(plan, geometry) * size_of::<Mark>() as f64;
        let room = TRAFFIC_BYTES.min(TRAFFIC_SHARE * card.limits.bytes as f64) / self.setting.side_by_side as f64;
        let steps = most.min(((room / step_bytes) as Steps).clamp(1, (TURNS / 4).into()));

        let moments = Vec::from_iter((now..=now + steps).map(|now| Clock { now, ..self.clock }.moment(grid)));
        let marks = agenda(plan, geometry, &mut self.store.neurons, &moments[..steps as usize]);
        let mut image = Image::default();
        let mut job = Job {
            now,
            steps: steps as u32,
            turn: resident.mail.turn(now),
            has_started: has_started.into(),
            has_stepped: self.has_stepped.into(),
            rows: image.push(&code.resources.rows.at(&moments)),
            row_words: code.resources.rows.words,
            agenda: image.push(&marks),
            marks: marks.len() as u32,
            logs_spikes: log.spikes.is_some().into(),
            ..Job::default()
        };
        let batches = overdue::take(plan, &mut self.store, now..now + steps);
        overdue::lay_out(&batches, &mut Atlas::new(wiring, packing, &self.store), &mut image, &mut job);
        lay_out_events(log.event_taps, (plan, resident), &mut image, &mut job);
        taps.lay_out(steps.max(1), &mut image, &mut job);
        (job.spike_log, job.event_log) =
            (image.reserve::<u32>(steps * spike_words), image.reserve::<u64>(steps * event_words));
        if image.bytes > self.traffic.as_ref().map_or(0, |traffic| traffic.bytes) {
            let whole = image.bytes + resident.state.bytes + wiring.memory.bytes;
            self.traffic = None;
            self.traffic = Some(Arc::new(card.allocate(image.bytes + image.bytes / 8, whole)?));
        }
        self.traffic.iter().try_for_each(|traffic| image.upload(traffic))?;

        let (start, of_job) = (Instant::now(), constants_of_job(&job));
        let edition = resident.family.program(card, &Vec::from_iter(code.constants.iter().chain(&of_job)))?;
        self.building += start.elapsed();
        let job = self.ticket.launch(Request {
            family: resident.family.clone(),
            edition,
            points: code.points,
            partitions: geometry.partitions as usize,
            threads: geometry.threads as usize,
            buffers: [Some(resident.state.clone()), Some(wiring.memory.clone()), self.traffic.clone()],
            job,
        })?;
        ensure_sound(&job)?;
        if job.flags & HAS_FINDINGS != 0 {
            self.findings = std::mem::take(&mut self.findings).merged(resident.take_findings(&self.store)?);
        }
        if steps > 0 || !has_started {
            resident.is_ahead = true;
            wiring.note_launch();
        }
        self.read_logs(&job, log).map(|()| steps)
    }

    fn read_logs(&self, job: &Job, log: &mut Log) -> Result<()> {
        let Some(OnCard { resident, taps }) = &self.on_card else { return Ok(()) };
        let (geometry, traffic): (_, Option<&Memory>) = (resident.code.geometry(), self.traffic.as_deref());
        let read = |offset, count| traffic.map_or(Ok(Vec::new()), |traffic| traffic.read::<u64>(offset, count));
        let steps = job.steps.max(1) as usize;
        let samples = read(job.samples, steps * taps.samples)?;
        for (taken, step) in (0..steps).zip(job.now..).filter(|_| !log.taps.is_empty()) {
            let values = taps.values(&samples[taken * taps.samples..], step, self.setting.grid);
            log.samples.iter_mut().zip(values).for_each(|(samples, value)| samples.push(value));
        }
        if let (Some(spikes), Some(traffic)) = (&mut log.spikes, traffic) {
            let mut logged = traffic.read::<u32>(job.spike_log, job.spikes_logged as usize)?;
            logged.sort_unstable();
            spikes.extend(logged.into_iter().map(|entry| {
                let (population, neuron) = geometry.neuron(entry % geometry.neurons());
                Spike { step: job.now + Steps::from(entry / geometry.neurons()), population, trigger: SPIKE, neuron }
            }));
        }
        let (words, before) =
            (read(job.event_log, job.events_logged as usize)?, Vec::from_iter(log.noted.iter().map(Vec::len)));
        let mut rest = &words[..];
        while let [tap, when, after @ ..] = rest {
            let values;
            (values, rest) = after.split_at(log.event_taps[*tap as usize].variables.len());
            let (step, neuron) = (job.now + (when >> 32), geometry.neuron(*when as u32).1);
            log.noted[*tap as usize].push(Noted { step, neuron, values: bytemuck::cast_slice(values).to_vec() });
        }
        log.noted
            .iter_mut()
            .zip(before)
            .for_each(|(noted, before)| noted[before..].sort_by_key(|it| (it.step, it.neuron)));
        Ok(())
    }
}
