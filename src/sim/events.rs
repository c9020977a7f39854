//! Runs any kernel on any list of synapses: gather the inputs, run the tape, scatter the results.

use std::ops::Range;
use std::sync::Arc;

use super::mirrors::Mirrors;
use super::neurons::Neurons;
use super::synapses::Synapses;
use super::wiring::{Ends, Field, Layout};
use super::{Cause, Moment, least};
use crate::backend::cpu::kernel::{self, Machine, TILE, Tape, Update};
use crate::base::maths::Real;
use crate::ir::formula::{Leaf, Side, VariableId};
use crate::plan::{Kernel, Level};

/// Synapses, each by its source, its position, and its target within the stripe. A kernel of a whole source has
/// only rows, and one of a whole target only targets.
#[derive(Clone, Default)]
pub(super) struct Events {
    pub rows: Vec<u32>,
    pub positions: Vec<usize>,
    pub targets: Vec<u32>,
    /// If the events are runs of rows, as spikes reach them: each run's row and positions.
    runs: Vec<(u32, Range<usize>)>,
}

impl Events {
    pub fn clear(&mut self) {
        self.rows.clear();
        self.positions.clear();
        self.targets.clear();
        self.runs.clear();
    }

    /// The runs, cut to a tile, each with its place in that tile. None unless they are long enough to help.
    fn runs_in(&self, tile: &Range<usize>) -> Option<impl Iterator<Item = (u32, Range<usize>, Range<usize>)>> {
        let (start, end, mut next) = (tile.start, tile.end, 0);
        let runs = self.runs.iter().filter_map(move |(row, run)| {
            let first = next;
            next = first + run.len();
            let (from, to) = (first.max(start), next.min(end));
            (from < to).then(|| (*row, run.start + from - first..run.start + to - first, from - start..to - start))
        });
        (!self.runs.is_empty() && 8 * self.runs.len() <= self.targets.len()).then_some(runs)
    }

    pub fn len(&self) -> usize {
        self.rows.len().max(self.targets.len())
    }

    pub fn tiles(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let length = self.len();
        (0..length).step_by(TILE).map(move |first| first..length.min(first + TILE))
    }
}

/// What a thread lends to whichever synapses it is working on.
pub(super) struct Bench<'a, T> {
    pub machine: &'a mut Machine<T>,
    pub events: &'a mut Events,
    pub mirrors: &'a Mirrors<T>,
    pub moment: Moment,
    /// The least index that has been missed in this step.
    pub missed: &'a mut Option<Cause>,
}

fn pick<T: Real, Out: Real>(values: &mut [Out], column: &[T], indices: impl Iterator<Item = usize>) {
    values.iter_mut().zip(indices).for_each(|(value, index)| *value = Out::narrow(column[index].widen()));
}

impl<T: Real> Synapses<T> {
    pub fn add_events(&self, row: u32, run: Range<usize>, events: &mut Events) {
        let (shape, before) = (&self.stripe.shape, events.targets.len());
        shape.append_targets(row, run.clone(), 0, &mut events.targets);
        if matches!(shape.layout, Layout::Mask(_)) && !run.is_empty() {
            events.targets.drain(before..before + run.start - shape.row(row).start);
            events.targets.truncate(before + run.len());
        }
        events.rows.resize(events.targets.len(), row);
        events.positions.extend(run.clone());
        events.runs.push((row, run));
    }

    /// Adds the synapses onto one of the stripe's targets.
    pub fn add_incoming(&self, target: u32, events: &mut Events) {
        let (rows, positions) = self.stripe.shape.incoming(target);
        events.rows.extend_from_slice(rows);
        events.positions.extend_from_slice(positions);
        events.targets.resize(events.rows.len(), target);
    }

    /// Collects one input for a tile of events.
    pub fn gather<Out: Real>(
        &self,
        leaf: Leaf,
        events: &Events,
        tile: Range<usize>,
        (moment, mirrors): (Moment, &Mirrors<T>),
        values: &mut [Out],
    ) {
        let rows = || events.rows[tile.clone()].iter().map(|&row| row as usize);
        let targets = |first: u32| events.targets[tile.clone()].iter().map(move |&target| (first + target) as usize);
        let positions = || events.positions[tile.clone()].iter().copied();
        let first = self.stripe.shape.targets.start;
        let mut fill = |numbers: &mut dyn Iterator<Item = f64>| {
            values.iter_mut().zip(numbers).for_each(|(v, x)| *v = Out::narrow(x))
        };
        match leaf {
            Leaf::Index(Side::Pre) => fill(&mut rows().map(|row| row as f64)),
            Leaf::Index(_) => fill(&mut targets(first).map(|target| target as f64)),
            Leaf::Delay => fill(&mut positions().map(|position| self.grid.time(self.stripe.shape.delay(position)))),
            Leaf::Age => {
                let (stamps, dt): (&[u64], f64) = (&self.stamps, self.grid.dt);
                values
                    .iter_mut()
                    .zip(positions())
                    .for_each(|(age, k)| *age = Out::narrow((moment.clock - stamps[k]) as f64 * dt));
            }
            _ => match self.own_field(leaf) {
                Some(Field::Each(column)) => match events.runs_in(&tile) {
                    Some(runs) => runs.for_each(|(_, run, place)| {
                        values[place]
                            .iter_mut()
                            .zip(&column[run])
                            .for_each(|(to, from)| *to = Out::narrow(from.widen()))
                    }),
                    None => pick(values, column, positions()),
                },
                Some(Field::Uniform(value)) => values.fill(Out::narrow(*value)),
                None => match self.of_neurons(leaf, mirrors) {
                    (Side::Pre, column) => match events.runs_in(&tile) {
                        Some(runs) => runs
                            .for_each(|(row, _, place)| values[place].fill(Out::narrow(column[row as usize].widen()))),
                        None => pick(values, column, rows()),
                    },
                    (_, column) => pick(values, column, targets(0)),
                },
            },
        }
    }

    /// The padded column of something that has a value for each source, or for each of the stripe's targets.
    #[inline]
    pub fn of_neurons<'s>(&'s self, leaf: Leaf, mirrors: &'s Mirrors<T>) -> (Side, &'s [T]) {
        let first = self.stripe.shape.targets.start as usize;
        match leaf {
            Leaf::Variable(Side::Pre, variable) => (Side::Pre, &mirrors.get(self.ends.source, variable).values),
            Leaf::Variable(Side::Post, variable) => {
                (Side::Post, &mirrors.get(self.ends.target, variable).values[first..])
            }
            Leaf::Variable(Side::Own, VariableId(k)) => {
                let is_source = self.schedule.storage.levels[k] == Level::Source;
                (if is_source { Side::Pre } else { Side::Post }, self.shared[k].padded())
            }
            Leaf::Derived(Side::Pre, k) => (Side::Pre, self.derived[0][k].padded()),
            Leaf::Derived(_, k) => (Side::Post, &self.derived[1][k].padded()[first..]),
            Leaf::PerNeuron(side, k) => (side, self.per_neuron[usize::from(side == Side::Post)][k].padded()),
            other => unreachable!("a synapse's kernel cannot read {other:?}"),
        }
    }

    pub fn address<Out: Real>(&self, tape: &Tape, events: &Events, tile: Range<usize>, machine: &mut Machine<Out>) {
        let shape = &self.stripe.shape;
        let address = |k: usize| {
            let row = events.rows[k];
            Ends::address(
                self.ends.row_key(row),
                shape.targets.start + events.targets[k],
                shape.twin(row, events.positions[k]),
            )
        };
        machine.address(tape, tile.map(address));
    }

    /// Runs a kernel on the bench's events. `others` sees each tile's results.
    pub fn run(
        &mut self,
        kernel: &Kernel,
        bench: &mut Bench<T>,
        mut others: impl FnMut(&Machine<T>, &Events, Range<usize>),
    ) {
        if kernel.is_empty() || bench.events.len() == 0 {
            return;
        }
        let (tape, events, moment) = (&kernel.tape, &*bench.events, bench.moment);
        bench.machine.start(tape, moment.time, moment.stream.and(self.key));
        for tile in events.tiles() {
            self.address(tape, events, tile.clone(), bench.machine);
            bench.machine.run_gathered(tape, tile.len(), |leaf, values| {
                self.gather(leaf, events, tile.clone(), (moment, bench.mirrors), values)
            });
            for (output, &variable) in kernel.writes.iter().enumerate() {
                self.write(variable, bench.machine.output(tape, output, tile.len()), events, tile.clone());
            }
            if self.schedule.storage.lazy.iter().any(|(lazy, _)| kernel.writes.contains(lazy)) {
                let stamps = &mut Arc::make_mut(&mut self.stamps)[..];
                events.positions[tile.clone()].iter().for_each(|&position| stamps[position] = moment.clock);
            }
            others(bench.machine, events, tile);
        }
    }

    fn write(&mut self, variable: VariableId, values: &[T], events: &Events, tile: Range<usize>) {
        fn put<T: Real>(column: &mut [T], indices: impl Iterator<Item = usize>, values: &[T]) {
            indices.zip(values).for_each(|(index, &value)| column[index] = kernel::flushed(value));
        }
        let widen = |&index: &u32| index as usize;
        match self.schedule.storage.levels[variable.0] {
            Level::Source => put(&mut self.shared[variable.0], events.rows[tile.clone()].iter().map(widen), values),
            Level::Target => put(&mut self.shared[variable.0], events.targets[tile.clone()].iter().map(widen), values),
            Level::Synapse => {
                let column = self.stripe.fields[variable.0].column_mut(self.stripe.shape.len());
                if let Some(runs) = events.runs_in(&tile) {
                    if runs.fold(true, |all, (_, run, place)| all & kernel::store(&mut column[run], &values[place])) {
                        return;
                    }
                } else {
                    put(column, events.positions[tile.clone()].iter().copied(), values);
                }
            }
        }
        if !values.iter().fold(true, |all, value| all & (value.abs() <= T::max_value())) {
            for (k, _) in tile.zip(values).filter(|(_, value)| !value.is_finite()) {
                self.note_divergence(variable, events.rows.get(k).copied(), events.targets.get(k).copied());
            }
        }
    }

    /// A value that is kept per neuron is reported by that neuron's first synapse, and not at all if it has none.
    pub fn note_divergence(&mut self, variable: VariableId, row: Option<u32>, target: Option<u32>) {
        let shape = &self.stripe.shape;
        let row = row.or_else(|| shape.incoming(target?).0.first().copied());
        let target = target.or_else(|| {
            let mut targets = Vec::new();
            shape.append_targets(row?, shape.row(row?), 0, &mut targets);
            targets.first().copied()
        });
        let pair = row.zip(target).map(|(row, target)| [row, shape.targets.start + target]);
        self.diverged = least(self.diverged, pair.map(|pair| (pair, variable)));
    }

    /// Runs a kernel on the bench's events, and adds what it sends to their targets.
    pub fn run_and_send(&mut self, kernel: &Kernel, bench: &mut Bench<T>, targets: &mut Neurons<T>) {
        self.run(kernel, bench, |machine, events, tile| {
            for (k, variable) in kernel.sends.iter().enumerate() {
                let amounts = machine.output(&kernel.tape, kernel.writes.len() + k, tile.len());
                kernel::scatter(&mut targets.columns.state[variable.0], &events.targets[tile.clone()], amounts);
            }
        });
    }

    /// Runs a kernel on some runs of synapses, a few tiles at a time.
    pub fn run_on(
        &mut self,
        kernel: &Kernel,
        runs: impl Iterator<Item = (u32, Range<usize>)>,
        bench: &mut Bench<T>,
        targets: &mut Neurons<T>,
    ) {
        if kernel.is_empty() {
            return;
        }
        bench.events.clear();
        for (row, run) in runs {
            self.add_events(row, run, bench.events);
            if bench.events.len() >= 4 * TILE {
                self.run_and_send(kernel, bench, targets);
                bench.events.clear();
            }
        }
        self.run_and_send(kernel, bench, targets);
    }

    pub fn decay_shared(&mut self) {
        for &(variable, factor) in &self.schedule.decays {
            kernel::decay(&mut self.shared[variable.0], T::narrow(factor));
        }
    }

    /// Integrates the variables that are kept per source or per target, where they lie.
    pub fn advance_shared(&mut self, kernel: &Kernel, bench: &mut Bench<T>) {
        let Some(first) = kernel.writes.first() else { return };
        let (tape, length) = (&kernel.tape, self.shared[first.0].len());
        bench.machine.start(tape, bench.moment.time, bench.moment.stream);
        let others = &|leaf| unreachable!("a shared variable cannot depend on {leaf:?}");
        let mut update = Update { state: &mut self.shared, others, writes: &kernel.writes, found: None, watches: 0 };
        if bench.machine.update(tape, 0..length as u32, &mut update, |_, _| {}) {
            return;
        }
        for &variable in &kernel.writes {
            let is_source = self.schedule.storage.levels[variable.0] == Level::Source;
            for k in 0..length as u32 {
                if !self.shared[variable.0][k as usize].is_finite() {
                    self.note_divergence(variable, is_source.then_some(k), (!is_source).then_some(k));
                }
            }
        }
    }
}
