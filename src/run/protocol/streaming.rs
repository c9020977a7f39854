//! Computes sums, means and the like over a large projection, and selections from it, without listing all its synapses,
//! to save memory.
//!
//! The arithmetic and the selections between the synapses and the reduction become one formula for each block.

use std::collections::HashMap;
use std::sync::Arc;

use super::evaluate::Shared;
use super::{Interpreter, Result};
use crate::base::analysis::{Running, Total};
use crate::base::{Op, Real};
use crate::ir::{
    Domain, End, Expr, ExprKind, Formula, Function, Group, Head, Histogram, Leaf, List, PopulationId, ProjectionId,
    Reads, Reduction, Side, Value,
};

/// Below this many synapses a list takes a few megabytes.
const FEWEST: usize = 1 << 18;

/// Picking or sorting by neuron is slow in a list, and a plain sum takes less than the copy. Those go without one from fewer on.
const FEWEST_IF_FASTER: usize = 1 << 11;

/// A value for some synapses of a projection.
#[derive(Clone)]
struct Stream {
    id: ProjectionId,
    /// By block.
    values: Vec<Formula>,
    /// By block: true for the synapses that `where` and `block` have left. `None` if all are left.
    kept: Option<Vec<Formula>>,
}

struct Streams {
    /// A projection with fewer synapses makes no stream.
    fewest: usize,
    /// The parts of an expression that have been looked at. `None` for one that needs a list, or is not of synapses.
    known: HashMap<*const ExprKind, Option<Stream>>,
}

impl Streams {
    fn from(fewest: usize) -> Streams {
        Streams { fewest, known: HashMap::new() }
    }
}

/// Asks for one result for each neuron of the group, over the synapses that have it at this end.
type ByNeuron<'g> = Option<(End, &'g Group)>;

impl Stream {
    fn is_of_same_synapses(&self, other: &Stream) -> bool {
        let marks = |stream: &Stream| Vec::from_iter(stream.kept.iter().flatten().map(Formula::fingerprint));
        self.id == other.id && marks(self) == marks(other)
    }

    fn with_values(&self, value: impl Fn(usize, &Formula) -> Formula) -> Stream {
        let values = self.values.iter().enumerate().map(|(block, old)| value(block, old)).collect();
        Stream { id: self.id, values, kept: self.kept.clone() }
    }

    fn keeping(self, conditions: impl Iterator<Item = Formula>) -> Stream {
        let both = |(block, new): (usize, Formula)| {
            self.kept.as_ref().map_or_else(|| new.clone(), |old| old[block].select(&new, &Formula::constant(0.0)))
        };
        Stream { kept: Some(conditions.enumerate().map(both).collect()), ..self }
    }

    /// The values, and a missing number for each synapse that is not kept, which every reduction skips.
    fn formulas(&self) -> Vec<Formula> {
        let Some(kept) = &self.kept else { return self.values.clone() };
        kept.iter().zip(&self.values).map(|(kept, value)| kept.select(value, &Formula::constant(f64::NAN))).collect()
    }
}

/// A number that a formula cannot fold away, so that `x ^ 3` is the power that it is in a list, and not a product.
fn opaque(number: f64, op: Op) -> Formula {
    if number != 0.0 && matches!(op, Op::Add | Op::Subtract | Op::Multiply | Op::Divide) {
        return Formula::constant(number);
    }
    Formula::apply(Op::Min, [&Formula::leaf(Leaf::Index(Side::Pre)), &Formula::constant(0.0)]).picking(&[number])
}

impl<T: Real> Interpreter<T> {
    /// `None` if the call is to be made on lists instead: it is no reduction of synapses, or they are few.
    pub(super) fn reduce_without_list(
        &mut self,
        function: Function,
        arguments: &[Expr],
        shared: &mut Shared,
    ) -> Result<Option<Value>> {
        if let (Function::Reduce(reduction), [values, key], false) =
            (function, arguments, self.environment.engine.is_plain)
        {
            return self.reduce_by_neuron(reduction, [values, key], shared);
        }
        let is_reduction = matches!(
            (function, arguments),
            (Function::Reduce(_) | Function::Size, [_]) | (Function::PerNeuron(..) | Function::Histogram, _)
        );
        if !is_reduction || self.environment.engine.is_plain {
            return Ok(None);
        }
        let fewest = match (function, &*arguments[0].kind) {
            (Function::PerNeuron(..), _) => FEWEST_IF_FASTER,
            (Function::Reduce(Reduction::Sum | Reduction::Mean), ExprKind::Synapses(..)) => FEWEST_IF_FASTER,
            _ => FEWEST,
        };
        let Some(stream) = self.stream_of(&arguments[0], &mut Streams::from(fewest), shared)? else { return Ok(None) };
        if let Some(kept) = &stream.kept
            && self.can_pick(&arguments[0], stream.id, kept)?
        {
            return Ok(None);
        }
        Ok(match function {
            Function::Reduce(reduction) => {
                self.reduce_stream(reduction, &stream, None)?.map(|all| Value::Number(all[0]))
            }
            Function::PerNeuron(reduction, end) => {
                let group = self.group(&arguments[1])?;
                let values = self.reduce_stream(reduction, &stream, Some((end, &group)))?;
                values.map(|values| Value::over(Domain::Neurons(group), values))
            }
            Function::Size => {
                let ones = stream.with_values(|_, _| Formula::constant(1.0));
                Some(Value::Number(self.tally(&ones, None, |_, value| value)?[0].sum))
            }
            _ => Some(self.histogram_of(&stream, &arguments[1], &arguments[2])?),
        })
    }

    /// `None` if the call is to be made on lists instead: it is no `where` or `block` of synapses, or they are few.
    pub(super) fn select_without_list(
        &mut self,
        function: Function,
        arguments: &[Expr],
        shared: &mut Shared,
    ) -> Result<Option<Value>> {
        if !matches!(function, Function::Where | Function::Block(_)) || self.environment.engine.is_plain {
            return Ok(None);
        }
        match self.stream_of_call(function, arguments, &mut Streams::from(FEWEST), shared)? {
            Some(Stream { id, values, kept: Some(kept) }) => {
                self.network.read_kept_synapses(id, &values, &kept).map(Some)
            }
            _ => Ok(None),
        }
    }

    /// A reduction `by` the index of the source or of the target, which has an entry for each neuron that has a synapse.
    fn reduce_by_neuron(
        &mut self,
        reduction: Reduction,
        [values, key]: [&Expr; 2],
        shared: &mut Shared,
    ) -> Result<Option<Value>> {
        let (ExprKind::Synapses(id, keys), experiment) = (&*key.kind, self.experiment.clone()) else { return Ok(None) };
        let ([key], [block]) = (&keys[..], &experiment.projections[id.0].blocks[..]) else { return Ok(None) };
        let (end, population) = match key.as_leaf() {
            Some(Leaf::Index(Side::Pre)) => (End::Source, block.source),
            Some(Leaf::Index(Side::Post)) => (End::Target, block.target),
            _ => return Ok(None),
        };
        let stream = self.stream_of(values, &mut Streams::from(FEWEST_IF_FASTER), shared)?;
        let Some(stream) = stream.filter(|it| it.id == *id && it.kept.is_none()) else { return Ok(None) };
        let everyone = Group::whole("", population, experiment.populations[population.0].size);
        let Some(results) = self.reduce_stream(reduction, &stream, Some((end, &everyone)))? else { return Ok(None) };
        let ones = stream.with_values(|_, _| Formula::constant(1.0));
        let counts = self.reduce_stream(Reduction::Sum, &ones, Some((end, &everyone)))?.unwrap_or_default();
        Ok(Some(Value::numbers(
            results.into_iter().zip(counts).filter(|(_, count)| *count > 0.0).map(|(it, _)| it).collect(),
        )))
    }

    /// The formulas, by block, of an expression that is arithmetic on the values of one projection.
    pub(super) fn as_formulas(&mut self, expr: &Expr) -> Result<Option<Vec<Formula>>> {
        Ok(self.stream_of(expr, &mut Streams::from(0), &mut Shared::new())?.map(|stream| stream.values))
    }

    /// An expression with a value for each of a projection's own synapses, as a formula for one of its blocks.
    pub(super) fn without_list(
        &mut self,
        expr: &Expr,
        id: ProjectionId,
        ends: [PopulationId; 2],
    ) -> Result<Option<Formula>> {
        // The theory keeps the values that were set, and cannot read synapses.
        if self.environment.engine.is_plain || self.history.edit_logs.contains_key(&id) {
            return Ok(None);
        }
        let stream = self.stream_of(expr, &mut Streams::from(FEWEST_IF_FASTER), &mut Shared::new())?;
        let block =
            self.experiment.projections[id.0].blocks.iter().position(|block| [block.source, block.target] == ends);
        let formula =
            stream.filter(|it| it.id == id && it.kept.is_none()).zip(block).map(|(it, k)| it.values[k].clone());
        // A list draws other random numbers than the statement that takes it.
        Ok(formula.filter(|formula| !formula.reads_any(Reads::RANDOM)))
    }

    fn stream_of(&mut self, expr: &Expr, streams: &mut Streams, shared: &mut Shared) -> Result<Option<Stream>> {
        if let Some(stream) = streams.known.get(&Arc::as_ptr(&expr.kind)) {
            return Ok(stream.clone());
        }
        let stream = match &*expr.kind {
            &ExprKind::Synapses(id, ref formulas) if self.network.synapse_count(id) >= streams.fewest => {
                Some(Stream { id, values: self.bind_for_synapses(id, formulas, None)?, kept: None })
            }
            ExprKind::Call(function, arguments) => self.stream_of_call(*function, arguments, streams, shared)?,
            _ => None,
        };
        streams.known.insert(Arc::as_ptr(&expr.kind), stream.clone());
        Ok(stream)
    }

    fn stream_of_call(
        &mut self,
        function: Function,
        arguments: &[Expr],
        streams: &mut Streams,
        shared: &mut Shared,
    ) -> Result<Option<Stream>> {
        if !matches!(function, Function::Op(_) | Function::Where | Function::Block(_) | Function::Index) {
            return Ok(None);
        }
        let parts = arguments.iter().map(|it| self.stream_of(it, streams, shared)).collect::<Result<Vec<_>>>()?;
        let Some(first) = parts.iter().flatten().next() else { return Ok(None) };
        if !parts.iter().flatten().all(|part| part.is_of_same_synapses(first)) {
            return Ok(None);
        }
        Ok(match (function, &parts[..]) {
            (Function::Op(op), _) => {
                let mut operands = Vec::new();
                for (part, argument) in parts.iter().zip(arguments) {
                    operands.push(match part {
                        Some(stream) => stream.values.clone(),
                        None => match self.evaluate_part(argument, shared)? {
                            Value::Number(number) => vec![opaque(number, op); first.values.len()],
                            _ => return Ok(None),
                        },
                    });
                }
                let result =
                    |block: usize| Formula::new(Head::Op(op), operands.iter().map(|it| it[block].clone()).collect());
                Some(first.with_values(|block, _| result(block)))
            }
            (Function::Where, [Some(values), Some(condition)]) => {
                // A missing condition does not hold.
                let holds =
                    |it: &Formula| Formula::apply(Op::Less, [&Formula::constant(0.0), &Formula::apply(Op::Abs, [it])]);
                Some(values.clone().keeping(condition.values.iter().map(holds)))
            }
            (Function::Block(end), [Some(values), None]) => {
                let (group, experiment) = (self.group(&arguments[1])?, self.experiment.clone());
                let members = experiment.projections[values.id.0].blocks.iter().map(|block| {
                    let (id, side) =
                        if end == End::Source { (block.source, Side::Pre) } else { (block.target, Side::Post) };
                    Formula::membership(group.members(id), experiment.populations[id.0].size, side)
                });
                Some(values.clone().keeping(members))
            }
            (Function::Index, [None, Some(indices)]) => {
                let Value::Numbers(list) = self.evaluate_part(&arguments[0], shared)? else { return Ok(None) };
                let mark = List { span: arguments[0].span, name: "this list".into(), length: list.values.len() };
                Some(indices.with_values(|_, index| index.as_index_into(mark.clone()).picking(&list.values)))
            }
            _ => None,
        })
    }

    /// One tally for all synapses, or one for each neuron. `change` takes the tally's number and a value, and returns
    /// what is to be tallied.
    fn tally(&mut self, stream: &Stream, by: ByNeuron, change: impl Fn(usize, f64) -> f64) -> Result<Vec<Running>> {
        let (mut tallies, mut position) = (vec![Running::default(); by.map_or(1, |(_, group)| group.len())], 0);
        let (formulas, wants_targets) = (stream.formulas(), matches!(by, Some((End::Target, _))));
        self.network.scan_synapses(stream.id, (&formulas, self.network.step_stream()), wants_targets, &mut |row| {
            let values = (position..).zip(row.values);
            position += row.values.len();
            let place = match by {
                None => Some(0),
                Some((End::Source, group)) => group.position(row.ends.source, row.source),
                Some((End::Target, group)) => {
                    let (Some(part), first) = (group.part(row.ends.target), group.offset(row.ends.target)) else {
                        return;
                    };
                    for ((position, &value), &target) in values.zip(row.targets) {
                        if let Some(k) = part.position(target).map(|k| first + k) {
                            tallies[k].add(change(k, value), position);
                        }
                    }
                    return;
                }
            };
            if let Some(k) = place {
                // A copy stays in registers.
                let mut tally = tallies[k];
                for (position, &value) in values {
                    tally.add(change(k, value), position);
                }
                tallies[k] = tally;
            }
        })?;
        Ok(tallies)
    }

    fn reduce_stream(&mut self, reduction: Reduction, stream: &Stream, by: ByNeuron) -> Result<Option<Vec<f64>>> {
        if let (Reduction::Sum, Some((End::Target, group))) = (reduction, by) {
            let sums = self.network.sum_per_target(stream.id, &stream.formulas())?;
            return Ok(Some(
                group.iter().map(|(id, neuron)| sums.get(&id).map_or(0.0, |it| it[neuron as usize])).collect(),
            ));
        }
        if let (Reduction::Sum | Reduction::Mean | Reduction::Variance | Reduction::Sd, None) = (reduction, by) {
            return Ok(Some(vec![self.moment(reduction, stream)?]));
        }
        let result: fn(&Running) -> f64 = match reduction {
            Reduction::Sum => |it| it.sum,
            Reduction::Count => |it| it.count,
            Reduction::Mean | Reduction::Variance => Running::mean,
            Reduction::Sd => |it| it.mean().sqrt(),
            Reduction::Min => |it| it.least.0,
            Reduction::Max => |it| it.greatest.0,
            Reduction::Argmin if stream.kept.is_none() => |it| it.least.1,
            Reduction::Argmax if stream.kept.is_none() => |it| it.greatest.1,
            _ => return Ok(None),
        };
        let mut tallies = self.tally(stream, by, |_, value| value)?;
        if let Reduction::Variance | Reduction::Sd = reduction {
            let means = Vec::from_iter(tallies.iter().map(Running::mean));
            tallies = self.tally(stream, by, |k, value| (value - means[k]) * (value - means[k]))?;
        }
        Ok(Some(tallies.iter().map(result).collect()))
    }

    /// The sum, the mean, the variance or the standard deviation of all values, which need less than a whole tally.
    fn moment(&mut self, reduction: Reduction, stream: &Stream) -> Result<f64> {
        let (formulas, mut total, mut squares) = (stream.formulas(), Total::default(), Total::default());
        self.network.scan_values(stream.id, &formulas, &mut |values| total.add_present(values, |value| value))?;
        let mean = total.mean();
        match reduction {
            Reduction::Sum => return Ok(total.sum),
            Reduction::Mean => return Ok(mean),
            _ => {}
        }
        let square = |value: f64| (value - mean) * (value - mean);
        self.network.scan_values(stream.id, &formulas, &mut |values| squares.add_present(values, square))?;
        Ok(if reduction == Reduction::Sd { squares.mean().sqrt() } else { squares.mean() })
    }

    fn histogram_of(&mut self, stream: &Stream, bins: &Expr, margin: &Expr) -> Result<Value> {
        let (bins, mut range) = (self.evaluate(bins)?, Vec::new());
        if let Value::Number(_) = bins {
            let finite = self.tally(stream, None, |_, value| if value.is_finite() { value } else { f64::NAN })?[0];
            range = vec![finite.least.0, finite.greatest.0];
        }
        let mut histogram = Histogram::new(&range, &bins, self.evaluate(margin)?.as_number()?)?;
        let values = (&stream.formulas()[..], self.network.step_stream());
        self.network.scan_synapses(stream.id, values, false, &mut |row| histogram.add(row.values))?;
        Ok(histogram.into_value())
    }
}
