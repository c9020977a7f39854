//! Reading the network. A reader sees present values, in double precision, and changes nothing.

use std::collections::HashMap;
use std::sync::Arc;

use super::Network;
use super::wiring::Weights;
use crate::backend::cpu::kernel::{Machine, TILE};
use crate::backend::rows::{Field, Stripe};
use crate::backend::{BlockState, Reader, Task};
use crate::base::{Key, Real, Result, random};
use crate::ir::{
    BYTES_PER_ENTRY, Block, Domain, End, Formula, Head, Leaf, Model, Neuron, PopulationId, ProjectionId, Reads, Role,
    Side, Value, VariableId, WEIGHT, ensure_synapses_fit,
};
use crate::plan::tape::Inputs;
use crate::plan::{Ends, Index, Level, Options, Tape, for_reader_of_single, specialise};

/// Formulas that a protocol makes anew each time would otherwise pile up.
const MOST_READERS: usize = 256;

#[derive(Default)]
pub(super) struct Readers {
    /// The tapes of the formulas that recordings read at every sample, by the formula's identity.
    tapes: HashMap<usize, (Formula, Tape<Read>)>,
    machine: Machine<f64>,
}

impl Readers {
    pub fn forget(&mut self) {
        self.tapes.clear();
    }
}

/// What a reader's tape reads of a neuron: a variable of its own, or else its index.
type Read = Option<VariableId>;

#[derive(Clone, Copy)]
enum SynapseRead {
    Own(VariableId),
    Index(End),
    /// The synapse's place in the usual order.
    Ordinal,
    Delay,
    Age,
}

impl SynapseRead {
    fn of(leaf: Leaf) -> Option<SynapseRead> {
        Some(match leaf {
            Leaf::Variable(Side::Own, variable) => SynapseRead::Own(variable),
            Leaf::Index(side) => SynapseRead::Index(if side == Side::Pre { End::Source } else { End::Target }),
            Leaf::Ordinal => SynapseRead::Ordinal,
            Leaf::Delay => SynapseRead::Delay,
            Leaf::Age => SynapseRead::Age,
            _ => return None,
        })
    }
}

/// Some synapses of one source in one stripe, and a formula's values for them.
pub(super) struct Visit<'a> {
    pub block: usize,
    pub source: u32,
    pub positions: &'a [usize],
    pub targets: &'a [u32],
    pub values: &'a [f64],
}

type Visitor<'a, T> = &'a mut dyn FnMut(&mut Stripe<T>, Visit);

fn fill(into: &mut [f64], values: impl Iterator<Item = f64>) {
    for (place, value) in into.iter_mut().zip(values) {
        *place = value;
    }
}

impl<T: Real> Network<T> {
    fn column(&self, population: PopulationId, variable: VariableId) -> Arc<[f64]> {
        let everyone = self.control.populations[population.0].everyone();
        let mut values = vec![0.0; everyone.len()];
        self.backend.read((population, variable), &everyone, &mut values);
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
    fn reader<I>(&self, formula: Formula, model: &Model, inputs: Inputs<I>) -> Result<Tape<I>> {
        let Options { is_single, grid, .. } = self.options;
        Tape::checked(&[if is_single { for_reader_of_single(&formula, model, grid) } else { formula }], inputs)
    }

    /// A wiring formula, with time and the two neurons' variables fixed at their present values.
    pub(super) fn with_neurons_as_they_are(&mut self, formula: &Formula, ends: &Ends) -> Result<Formula> {
        let sides = [(Side::Pre, ends.source), (Side::Post, ends.target)];
        let mut formula = formula.clone();
        if formula.reads_any(Reads::PRE | Reads::POST | Reads::REMOTE) {
            // Lowering the whole network for each of thousands of projections would take long, and is seldom needed.
            let is_input = |&(side, id): &(Side, PopulationId)| {
                let variables = &self.control.populations[id.0].declared.model.variables;
                formula.variables(side).iter().any(|variable| variables[variable.0].role == Role::Input)
            };
            if sides.iter().any(is_input) || formula.reads_any(Reads::REMOTE) || !self.control.stimuli.is_empty() {
                self.update_plan()?;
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
    ) -> Result<Vec<f64>> {
        self.update_plan()?;
        if formula.reads_any(Reads::REMOTE) || self.readers.tapes.len() > MOST_READERS {
            self.readers.forget();
        }
        let state = &self.control.populations[id.0];
        if !self.readers.tapes.contains_key(&formula.identity()) {
            let present = self.with_copies(&specialise(formula, &self.control.parameters, &[(Side::Own, id)]), &[]);
            let read = |leaf| match leaf {
                Leaf::Variable(Side::Own, variable) => Some(Some(variable)),
                _ => Index::of(leaf).map(|Index| None),
            };
            let tape = self.reader(present, &state.declared.model, &read)?;
            self.readers.tapes.insert(formula.identity(), (formula.clone(), tape));
        }
        let (time, mut values) = (self.time(), Vec::with_capacity(members.len()));
        let ((_, tape), machine) = (&self.readers.tapes[&formula.identity()], &mut self.readers.machine);
        machine.start(tape, time, if tape.draws { stream.and(state.key()) } else { stream });
        for tile in members.chunks(TILE) {
            machine.address(tape, tile.iter().map(|&neuron| random::address(neuron.into())));
            machine.run_gathered(tape, tile.len(), |read, into| match read {
                Some(variable) => self.backend.read((id, variable), tile, into),
                None => fill(into, tile.iter().map(|&neuron| neuron.into())),
            });
            if let Some((k, miss)) = machine.miss(tape, tile.len()) {
                return Err(self.explain_miss(Reader::Neuron(id, tile[k]), &miss, self.now()));
            }
            values.extend_from_slice(machine.output(tape, 0, tile.len()));
        }
        Ok(values)
    }

    /// The key of the random numbers that stimuli draw in this step.
    pub fn step_stream(&self) -> Key {
        self.stream().with(self.control.now)
    }

    /// The one value that formulas, one for each block, have in all synapses, if that is plain to see.
    pub(super) fn uniform_value(&self, id: ProjectionId, formulas: &[Formula]) -> Option<f64> {
        let by_block = formulas.iter().enumerate();
        let mut values = by_block.map(|(block, formula)| self.block_lowering(id, block).reading(formula).as_constant());
        let first = values.next()??;
        values.all(|value| value == Some(first)).then_some(first)
    }

    /// Evaluates a formula for each synapse, in their usual order. `take` gets them tile by tile.
    pub(super) fn visit_synapses(
        &mut self,
        id: ProjectionId,
        formulas: &[Formula],
        stream: Key,
        take: Visitor<T>,
    ) -> Result<()> {
        self.prepare_to_read(id, formulas)?;
        self.visit_blocks(id, &mut self.backend.synapses(id), formulas, stream, take)
    }

    pub(super) fn prepare_to_read(&mut self, id: ProjectionId, formulas: &[Formula]) -> Result<()> {
        self.update_plan()?;
        let reads_a_sum = |(formula, block): (&Formula, &Block)| {
            block.model.siblings.iter().any(|sum| formula.reads_own(sum.variable))
        };
        if formulas.iter().zip(&self.projection(id).declared.blocks).any(reads_a_sum) {
            self.backend.perform(Task::SumSiblings(id));
        }
        Ok(())
    }

    pub(super) fn visit_blocks(
        &mut self,
        id: ProjectionId,
        blocks: &mut [BlockState<T>],
        formulas: &[Formula],
        stream: Key,
        take: Visitor<T>,
    ) -> Result<()> {
        let (grid, now, mut ordinal) = (self.options.grid, self.now(), 0);
        let (mut targets, mut positions) = (Vec::new(), Vec::new());
        for (block, BlockState { stripes, shared, .. }) in blocks.iter_mut().enumerate() {
            let (ends, lowering) = (self.projection(id).ends[block], self.block_lowering(id, block));
            let sides = [(Side::Pre, ends.source), (Side::Post, ends.target)];
            let formula = self.with_copies(&lowering.reading(&formulas[block]), &sides);
            let (tape, machine) =
                (&self.reader(formula, &lowering.block.model, &SynapseRead::of)?, &mut self.readers.machine);
            machine.start(tape, grid.time(now), stream);
            let (rows, parts) = (stripes[0].shape.clone(), stripes.len());
            for (source, part) in rows.rows().flat_map(|source| (0..parts).map(move |part| (source, part))) {
                targets.clear();
                stripes[part].shape.read_row(source, &mut targets, &mut positions);
                for (targets, positions) in targets.chunks(TILE).zip(positions.chunks(TILE)) {
                    let Stripe { shape, fields, updated, .. } = &stripes[part];
                    let address = |(&target, &k): (&u32, &usize)| {
                        Ends::address(ends.row_key(source), target, shape.twin(source, k))
                    };
                    machine.address(tape, targets.iter().zip(positions).map(address));
                    machine.run_gathered(tape, targets.len(), |read, into| match read {
                        SynapseRead::Own(VariableId(k)) => match (&shared[k], &fields[k]) {
                            ((Level::Source, values), _) => into.fill(values[source as usize].widen()),
                            ((Level::Target, values), _) => {
                                fill(into, targets.iter().map(|&it| values[it as usize].widen()))
                            }
                            (_, Field::Uniform(value)) => into.fill(*value),
                            (_, Field::Each(column)) => {
                                let column: &[T] = column;
                                fill(into, positions.iter().map(|&k| column[k].widen()))
                            }
                        },
                        SynapseRead::Index(End::Source) => into.fill(source.into()),
                        SynapseRead::Index(End::Target) => fill(into, targets.iter().map(|&target| target.into())),
                        SynapseRead::Ordinal => fill(into, (ordinal..).map(|k: usize| k as f64)),
                        SynapseRead::Delay => fill(into, positions.iter().map(|&k| grid.time(shape.delay(k)))),
                        SynapseRead::Age => fill(into, positions.iter().map(|&k| (now - updated[k]) as f64 * grid.dt)),
                    });
                    if let Some((k, miss)) = machine.miss(tape, targets.len()) {
                        let reader = Reader::Synapse([ends.source, ends.target], [source, targets[k]]);
                        return Err(self.explain_miss(reader, &miss, now));
                    }
                    ordinal += targets.len();
                    let values = machine.output(tape, 0, targets.len());
                    take(&mut stripes[part], Visit { block, source, positions, targets, values });
                }
            }
        }
        Ok(())
    }

    pub fn read_synapses(&mut self, id: ProjectionId, formulas: &[Formula]) -> Result<Value> {
        ensure_synapses_fit(self.synapse_count(id) as f64, BYTES_PER_ENTRY)?;
        let mut all = Vec::with_capacity(self.synapse_count(id));
        self.visit_synapses(id, formulas, self.step_stream(), &mut |_, visit| all.extend_from_slice(visit.values))?;
        Ok(Value::over(self.synapses(id), all))
    }

    /// Hands `take` each synapse's two neurons and its value, in their usual order, without making a list.
    pub fn scan_synapses(
        &mut self,
        id: ProjectionId,
        formulas: &[Formula],
        mut take: impl FnMut([Neuron; 2], f64),
    ) -> Result<()> {
        let ends = self.projection(id).ends.clone();
        self.visit_synapses(id, formulas, self.step_stream(), &mut |_, row| {
            for (&target, &value) in row.targets.iter().zip(row.values) {
                take([(ends[row.block].source, row.source), (ends[row.block].target, target)], value);
            }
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
        let of_block = |block: &BlockState<T>| block.stripes.iter().map(|it| it.fields[WEIGHT.0].clone()).collect();
        Value::Matrix(Arc::new(Weights {
            topology: state.topology.clone(),
            weights: self.backend.synapses(id).iter().map(of_block).collect(),
            sources: state.sources.iter().collect(),
            targets: state.targets.clone(),
        }))
    }
}
