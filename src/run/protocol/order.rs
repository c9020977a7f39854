//! Gives each synapse its own entry of a list.
//!
//! Synapses are read by source and then by target, but the fields of a `pairs` rule follow the pairs as they are listed.
//! Values that were read from synapses know whose they are, and go back to the same pairs in either order.

use std::borrow::Cow;

use super::bind::wrong_length;
use super::{Interpreter, Result};
use crate::base::{Diagnostic, Real, Span};
use crate::ir::{Domain, Neuron, Numbers, Pattern, PopulationId, ProjectionId, Rule, Value};

/// The synapses that a list is for.
#[derive(Clone, Copy)]
pub(super) enum Order<'a> {
    /// Those that a `pairs` rule lists, by their sources and their targets.
    Listed(&'a Value, &'a Value),
    /// Those that a projection has now.
    Present(ProjectionId),
}

impl<'a> Order<'a> {
    pub fn of(rule: Option<&'a Rule<Value>>) -> Option<Order<'a>> {
        if let Pattern::Pairs(pre, post) = &rule?.pattern { Some(Order::Listed(pre, post)) } else { None }
    }
}

fn domain(value: &Value) -> &Domain {
    if let Value::Numbers(Numbers { domain, .. }) = value { domain } else { &Domain::List }
}

fn listed_pairs(pre: &Value, post: &Value, [source, target]: [PopulationId; 2]) -> Result<Vec<[Neuron; 2]>> {
    let pairs = pre.as_slice()?.iter().zip(post.as_slice()?);
    Ok(pairs.map(|(&pre, &post)| [(source, pre as u32), (target, post as u32)]).collect())
}

/// The value of each wanted pair, if all of them are among the `owners` of the values. Repeated pairs keep their order.
fn by_pair(values: &[f64], mut owners: Vec<[Neuron; 2]>, wanted: &[[Neuron; 2]]) -> Option<Vec<f64>> {
    // If each list joins just two populations, only indices are compared, so a copy can take its original's values.
    let populations = |pairs: &[[Neuron; 2]]| {
        let first = pairs.first()?.map(|(population, _)| population);
        pairs.iter().all(|pair| pair.map(|(population, _)| population) == first).then_some(first)
    };
    if let (Some(_), Some([source, target])) = (populations(&owners), populations(wanted)) {
        for [pre, post] in owners.iter_mut() {
            (pre.0, post.0) = (source, target);
        }
    }
    let sorted = |pairs: &[[Neuron; 2]]| {
        let mut places = Vec::from_iter(0..pairs.len());
        places.sort_by_key(|&place| pairs[place]);
        places
    };
    let (mut found, mut offered) = (vec![0.0; wanted.len()], sorted(&owners).into_iter());
    for place in sorted(wanted) {
        found[place] = values[offered.find(|&other| owners[other] == wanted[place])?];
    }
    Some(found)
}

impl<T: Real> Interpreter<T> {
    /// The numbers of a list that stands at `span`, in the order of the synapses.
    pub(super) fn in_order<'v>(
        &mut self,
        list: &'v Value,
        order: Order,
        ends: [PopulationId; 2],
        span: Span,
    ) -> Result<Cow<'v, [f64]>> {
        let (numbers, own) = (list.as_slice()?, domain(list));
        let (wanted, count) = match order {
            Order::Listed(pre, post) => {
                let like = if let Domain::Synapses(..) = domain(pre) { pre } else { post };
                (domain(like).clone(), pre.length().unwrap_or(1))
            }
            Order::Present(id) => (self.network.synapses(id), self.network.synapse_count(id)),
        };
        let mut warning = None;
        if !own.is_same_synapses(&wanted)
            && let Some(owners) = own.ends()
        {
            let pairs = match order {
                Order::Listed(pre, post) => listed_pairs(pre, post, ends)?,
                Order::Present(_) => wanted.ends().unwrap_or_default(),
            };
            if let Some(found) = by_pair(numbers, owners, &pairs) {
                return Ok(found.into());
            }
            warning = Some(of_other_synapses());
        } else if let (Order::Present(id), Domain::List) = (order, own)
            && let Some(Order::Listed(pre, post)) = Order::of(self.network.rule(id))
            && !listed_pairs(pre, post, ends)?.is_sorted()
        {
            warning = Some(not_as_listed());
        }
        if numbers.len() != count {
            return Err(wrong_length(numbers.len(), count, "synapses"));
        }
        if let Some(warning) = warning {
            self.result.warnings.add(warning.label(span, "taken entry by entry"));
        }
        Ok(numbers.into())
    }
}

fn of_other_synapses() -> Diagnostic {
    Diagnostic::warning("these values belong to other pairs of neurons than the synapses that get them")
        .help("read them from the same pairs; to deal them out in order on purpose, write `values[0..size(values)]`")
}

fn not_as_listed() -> Diagnostic {
    let message = "this list goes to the synapses by source and then by target, not in the order of their `pairs`";
    let help =
        "give it in the `connect` or in a `rewire`, whose lists follow the `pairs`; or list the pairs in sorted order";
    Diagnostic::warning(message).help(help)
}
