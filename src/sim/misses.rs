//! Runs the checks for an index outside its list, each just before the kernels that it stands for.

use std::ops::Range;

use super::events::Bench;
use super::neurons::Neurons;
use super::synapses::Synapses;
use super::{Cause, Moment, Reader, least};
use crate::backend::cpu::kernel::{Machine, TILE};
use crate::base::maths::{Real, random};
use crate::ir::value::PopulationId;
use crate::plan::Check;

/// The check, unless there is none or no index can miss at this time.
#[inline]
pub(super) fn due<'a, T: Real>(
    check: &'a Option<Check>,
    machine: &mut Machine<T>,
    moment: Moment,
) -> Option<&'a Check> {
    check.as_ref().filter(|check| {
        check.risk.as_ref().is_none_or(|risk| {
            machine.start(risk, moment.time, moment.stream);
            machine.run_gathered(risk, 1, |_, _| {});
            machine.output(risk, 0, 1)[0].holds()
        })
    })
}

impl<T: Real> Neurons<T> {
    /// The first miss among all of this thread's neurons.
    #[inline]
    pub fn miss(
        &self,
        check: &Option<Check>,
        id: PopulationId,
        machine: &mut Machine<T>,
        moment: Moment,
    ) -> Option<Cause> {
        let tape = &due(check, machine, moment)?.tape;
        machine.start(tape, moment.time, moment.stream.and(self.key));
        self.range.clone().step_by(TILE).find_map(|first| {
            let (tile, start) = (first..self.range.end.min(first + TILE as u32), (first - self.range.start) as usize);
            machine.address(tape, tile.clone().map(|neuron| random::address(neuron.into())));
            machine.run(tape, tile.len(), &|input| &self.columns.get(tape.inputs[input])[start..]);
            let (k, miss) = machine.miss(tape, tile.len())?;
            Some(Cause::Index(Reader::Neuron(id, first + k as u32), miss))
        })
    }

    /// The first miss in the reset of the neurons that have spiked.
    #[inline]
    pub fn miss_in_reset(&self, id: PopulationId, machine: &mut Machine<T>, moment: Moment) -> Option<Cause> {
        let tape = &due(&self.schedule.checks.on_spike, machine, moment)?.tape;
        machine.start(tape, moment.time, moment.stream.and(self.key));
        self.spiked.chunks(TILE).find_map(|tile| {
            self.columns.run_on(tape, tile, self.range.start, machine);
            let (k, miss) = machine.miss(tape, tile.len())?;
            Some(Cause::Index(Reader::Neuron(id, self.range.start + tile[k]), miss))
        })
    }
}

impl<T: Real> Synapses<T> {
    /// Checks the synapses that are on the bench.
    pub fn check_events(&self, check: &Check, bench: &mut Bench<T>) {
        let (tape, moment) = (&check.tape, bench.moment);
        bench.machine.start(tape, moment.time, moment.stream.and(self.key));
        for tile in bench.events.tiles() {
            self.address(tape, bench.events, tile.clone(), bench.machine);
            bench.machine.run_gathered(tape, tile.len(), |leaf, values| {
                self.gather(leaf, bench.events, tile.clone(), (moment, bench.mirrors), values)
            });
            // Which synapses share a tile depends on the threads, so the least of all is taken, and not the first.
            for (k, miss) in bench.machine.misses(tape, tile.len()) {
                let cause = Cause::Index(
                    self.reader(bench.events.rows[tile.start + k], bench.events.targets[tile.start + k]),
                    miss,
                );
                *bench.missed = least(bench.missed.take(), Some(cause));
            }
        }
    }

    /// The synapse from a source to one of the stripe's targets.
    pub fn reader(&self, row: u32, target: u32) -> Reader {
        Reader::Synapse([self.ends.source, self.ends.target], [row, self.stripe.shape.targets.start + target])
    }

    /// Checks some runs of synapses.
    #[inline]
    pub fn check_runs(
        &self,
        check: &Option<Check>,
        runs: impl Iterator<Item = (u32, Range<usize>)>,
        bench: &mut Bench<T>,
    ) {
        let Some(check) = due(check, bench.machine, bench.moment) else { return };
        for (row, run) in runs.filter(|(_, run)| !run.is_empty()) {
            bench.events.clear();
            self.add_events(row, run, bench.events);
            self.check_events(check, bench);
        }
    }

    #[inline(always)]
    pub fn check_all(&self, check: &Option<Check>, bench: &mut Bench<T>) {
        if check.is_some() {
            self.check_runs(check, self.stripe.shape.each_row(), bench);
        }
    }
}
