//! Reading the network. A reader sees present values, in double precision, and changes nothing.

use std::sync::Arc;

use super::events::Events;
use super::shard::Shard;
use super::synapses::Synapses;
use super::wiring::{Ends, Weights};
use super::{Moment, Network, Reader};
use crate::backend::cpu::kernel::{TILE, Tape};
use crate::base::diagnostic::Diagnostic;
use crate::base::maths::{Key, Real, random};
use crate::ir::formula::{Formula, Head, Leaf, Reads, Side, VariableId};
use crate::ir::value::{BYTES_PER_ENTRY, Domain, Neuron, PopulationId, ProjectionId, Value, ensure_synapses_fit};
use crate::ir::{Block, Model, Role, WEIGHT};
use crate::plan::{Options, for_reader_of_single, specialise};

/// Formulas that a protocol makes anew each time would otherwise pile up.
const MOST_READERS: usize = 256;

/// Some synapses of one source in one shard, and a formula's values for them.
pub(super) struct Visit<'a> {
    pub block: usize,
    pub source: u32,
    pub positions: &'a [usize],
    /// They count from the start of the stripe.
    pub targets: &'a [u32],
    pub values: &'a [f64],
}

impl<T: Real> Network<T> {
    fn column(&self, population: PopulationId, variable: VariableId) -> Arc<[f64]> {
        let mut values = Vec::new();
        for shard in self.team.shards() {
            values.extend(shard.neurons[population.0].columns.state[variable.0].iter().map(|value| value.widen()));
        }
        values.into()
    }

    /// Replaces what a formula reads of other neurons by copies of its present values.
    fn with_copies(&self, formula: &Formula, sides: &[(Side, PopulationId)]) -> Formula {
        formula.transform(&mut |part| match *part.head() {
            Head::Remote(population, variable) => {
                Formula::new(Head::Lookup(self.column(population, variable)), part.arguments().to_vec())
            }
            Head::Leaf(Leaf::Variable(side, variable)) => match sides.iter().find(|(other, _)| *other == side) {
                Some(&(_, population)) => Formula::per_neuron(self.column(population, variable), side),
                None => part,
            },
            _ => part,
        })
    }

    /// The tape for a reader of the elements of `model`, whose formula has its parameters and copies put in.
    fn reader(&self, formula: Formula, model: &Model) -> Tape {
        let Options { is_single, grid, .. } = self.options;
        Tape::checked(&[if is_single { for_reader_of_single(&formula, model, grid) } else { formula }])
    }

    /// A wiring formula, with time and the two neurons' variables fixed at their present values.
    pub(super) fn with_neurons_as_they_are(&mut self, formula: &Formula, ends: &Ends) -> Result<Formula, Diagnostic> {
        let sides = [(Side::Pre, ends.source), (Side::Post, ends.target)];
        let mut formula = formula.clone();
        if formula.reads_any(Reads::PRE | Reads::POST | Reads::REMOTE) {
            // Lowering the whole network for each of thousands of projections would take long, and is seldom needed.
            let is_input = |&(side, id): &(Side, PopulationId)| {
                let variables = &self.control.populations[id.0].declared.model.variables;
                formula.variables(side).iter().any(|variable| variables[variable.0].role == Role::Input)
            };
            if sides.iter().any(is_input) || formula.reads_any(Reads::REMOTE) || !self.control.stimuli.is_empty() {
                self.settle()?;
            } else {
                self.update_parameters();
            }
            formula = self.with_copies(&specialise(&formula, &self.control.parameters, &sides), &sides);
        }
        Ok(formula.substitute(|leaf| (leaf == Leaf::Time).then(|| Formula::constant(self.time()))))
    }

    /// A formula's value for some neurons of a population, which must be in order.
    pub fn read_neurons(
        &mut self,
        id: PopulationId,
        formula: &Formula,
        members: &[u32],
        stream: Key,
    ) -> Result<Vec<f64>, Diagnostic> {
        self.settle()?;
        if formula.reads_any(Reads::REMOTE) || self.readers.len() > MOST_READERS {
            self.readers.clear();
        }
        if !self.readers.contains_key(&formula.identity()) {
            let present = self.with_copies(&specialise(formula, &self.control.parameters, &[(Side::Own, id)]), &[]);
            let tape = self.reader(present, &self.control.populations[id.0].declared.model);
            self.readers.insert(formula.identity(), (formula.clone(), tape));
        }
        let (tape, time, mut values) =
            (&self.readers[&formula.identity()].1, self.time(), Vec::with_capacity(members.len()));
        for shard in self.team.shards() {
            let neurons = &shard.neurons[id.0];
            let own = &members[values.len()..members.partition_point(|&neuron| neuron < neurons.range.end)];
            self.machine.start(tape, time, stream.and(neurons.key));
            for tile in own.chunks(TILE) {
                self.machine.address(tape, tile.iter().map(|&neuron| random::address(neuron.into())));
                self.machine.run_gathered(tape, tile.len(), |leaf, into| match leaf {
                    Leaf::Index(_) => into.iter_mut().zip(tile).for_each(|(value, &neuron)| *value = neuron.into()),
                    _ => {
                        let (column, first) = (neurons.columns.get(leaf), neurons.range.start);
                        into.iter_mut()
                            .zip(tile)
                            .for_each(|(value, &neuron)| *value = column[(neuron - first) as usize].widen());
                    }
                });
                if let Some((k, miss)) = self.machine.miss(tape, tile.len()) {
                    return Err(self.explain_miss(Reader::Neuron(id, tile[k]), &miss, self.now()));
                }
                values.extend_from_slice(self.machine.output(tape, 0, tile.len()));
            }
        }
        Ok(values)
    }

    /// The key of the random numbers that stimuli draw in this step.
    pub fn step_stream(&self) -> Key {
        self.stream().with(self.control.now)
    }

    /// The one value that formulas, one for each block, have in all synapses, if that is plain to see.
    pub(super) fn uniform_value(&self, id: ProjectionId, formulas: &[Formula]) -> Option<f64> {
        let mut values = formulas
            .iter()
            .enumerate()
            .map(|(block, formula)| self.block_lowering(id, block).reading(formula).as_constant());
        let first = values.next()??;
        values.all(|value| value == Some(first)).then_some(first)
    }

    /// Evaluates a formula for each synapse, in their usual order. `take` gets them tile by tile.
    pub(super) fn visit_synapses(
        &mut self,
        id: ProjectionId,
        formulas: &[Formula],
        stream: Key,
        mut take: impl FnMut(&mut Shard<T>, Visit),
    ) -> Result<(), Diagnostic> {
        self.settle()?;
        let moment = Moment { step: self.now(), time: self.time(), clock: self.now(), stream };
        self.sum_siblings_for(id, formulas);
        let (mut events, mut ordinal) = (Events::default(), 0);
        for (block, ends) in self.projection(id).ends.clone().iter().enumerate() {
            let sides = [(Side::Pre, ends.source), (Side::Post, ends.target)];
            let lowering = self.block_lowering(id, block);
            let tape =
                self.reader(self.with_copies(&lowering.reading(&formulas[block]), &sides), &lowering.block.model);
            self.machine.start(&tape, moment.time, stream);
            let mut shards: Vec<_> = self.team.shards().collect();
            let rows = shards[0].synapses[id.0][block].stripe.shape.clone();
            for (source, part) in rows.rows().flat_map(|source| (0..self.team.size()).map(move |part| (source, part))) {
                let shape = &shards[part].synapses[id.0][block].stripe.shape;
                events.clear();
                shape.read_row(source, &mut events.targets, &mut events.positions);
                events.targets.iter_mut().for_each(|target| *target -= shape.targets.start);
                events.rows.resize(events.targets.len(), source);
                for tile in events.tiles() {
                    let synapses = &shards[part].synapses[id.0][block];
                    synapses.address(&tape, &events, tile.clone(), &mut self.machine);
                    self.machine.run_gathered(&tape, tile.len(), |leaf, into| match leaf {
                        Leaf::Ordinal => {
                            into.iter_mut().zip(ordinal..).for_each(|(value, k): (_, usize)| *value = k as f64)
                        }
                        _ => synapses.gather(leaf, &events, tile.clone(), (moment, &shards[part].mirrors), into),
                    });
                    if let Some((k, miss)) = self.machine.miss(&tape, tile.len()) {
                        let reader = synapses.reader(source, events.targets[tile.start + k]);
                        return Err(self.explain_miss(reader, &miss, self.now()));
                    }
                    ordinal += tile.len();
                    let (positions, targets) = (&events.positions[tile.clone()], &events.targets[tile.clone()]);
                    let values = self.machine.output(&tape, 0, tile.len());
                    take(&mut shards[part], Visit { block, source, positions, targets, values });
                }
            }
        }
        Ok(())
    }

    fn sum_siblings_for(&self, id: ProjectionId, formulas: &[Formula]) {
        let reads_a_sum = |(formula, block): (&Formula, &Block)| {
            let read = formula.variables(Side::Own);
            block.model.siblings.iter().any(|sum| read.contains(&sum.variable))
        };
        if formulas.iter().zip(&self.projection(id).declared.blocks).any(reads_a_sum) {
            self.team.shards().for_each(|mut shard| shard.sum_siblings_now(id));
        }
    }

    pub fn read_synapses(&mut self, id: ProjectionId, formulas: &[Formula]) -> Result<Value, Diagnostic> {
        ensure_synapses_fit(self.synapse_count(id) as f64, BYTES_PER_ENTRY)?;
        let mut all = Vec::with_capacity(self.synapse_count(id));
        self.visit_synapses(id, formulas, self.step_stream(), |_, visit| all.extend_from_slice(visit.values))?;
        Ok(Value::over(self.synapses(id), all))
    }

    /// Hands `take` each synapse's two neurons and its value, in their usual order, without making a list.
    pub fn scan_synapses(
        &mut self,
        id: ProjectionId,
        formulas: &[Formula],
        mut take: impl FnMut([Neuron; 2], f64),
    ) -> Result<(), Diagnostic> {
        self.visit_synapses(id, formulas, self.step_stream(), |shard, visit| {
            let Synapses { ends, stripe, .. } = &shard.synapses[id.0][visit.block];
            let (source, first) = ((ends.source, visit.source), stripe.shape.targets.start);
            visit
                .targets
                .iter()
                .zip(visit.values)
                .for_each(|(target, &value)| take([source, (ends.target, first + target)], value));
        })
    }

    /// The synapses that a projection has now.
    pub fn synapses(&self, id: ProjectionId) -> Domain {
        Domain::Synapses(self.projection(id).topology.clone(), None)
    }

    pub fn synapse_count(&self, id: ProjectionId) -> usize {
        self.projection(id).topology.len()
    }

    pub fn total_synapses(&self) -> usize {
        self.control.projections.iter().flatten().map(|state| state.topology.len()).sum()
    }

    pub fn weights(&self, id: ProjectionId) -> Value {
        let state = self.projection(id);
        let of_block = |block: usize| {
            self.team.shards().map(|shard| shard.synapses[id.0][block].stripe.fields[WEIGHT.0].clone()).collect()
        };
        Value::Matrix(Arc::new(Weights {
            topology: state.topology.clone(),
            weights: (0..state.topology.blocks.len()).map(of_block).collect(),
            sources: state.sources.iter().collect(),
            targets: state.targets.clone(),
        }))
    }
}
