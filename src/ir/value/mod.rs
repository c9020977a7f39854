//! The values of a protocol, and the pure functions on them.
//!
//! The checker calls these functions to fold constants and the protocol calls them as it runs, so the two agree.
//! A value has no unit: that is part of its type, which only the checker knows. NaN stands for a missing number.

mod array;
mod array_statistics;
mod elementwise;
mod function;
mod group;
mod list;
mod matrix;
mod network;
mod places;
mod reduce;
mod sequences;
mod smoothing;
mod spikes;
mod texts;

use std::any::Any;
use std::sync::Arc;

pub use array::Array;
pub use elementwise::{Spread, align};
pub use function::Function;
pub use group::{Group, Part, PopulationId};
pub use list::{BYTES_PER_ENTRY, BYTES_PER_ROW, checked_length, ensure_synapses_fit};
pub use matrix::{Matrix, SparseRow, Submatrix};
pub use network::End;
pub use places::FIRST_INEXACT;
pub use reduce::{Histogram, Reduction, Similarity};
pub use sequences::joined;
pub use smoothing::Window;
pub use spikes::{SpikeLog, bins_within};
pub use texts::{Texts, TextsBuilder};

use serde::{Deserialize, Serialize};

use crate::base::{Diagnostic, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ProjectionId(pub usize);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Value {
    Number(f64),
    Numbers(Numbers),
    Text(Arc<str>),
    /// A list of anything but numbers, or a fixed set of fields.
    List(#[serde(with = "crate::base::archive::shared")] Arc<[Value]>),
    Group(Group),
    Projection(ProjectionId, Arc<str>),
    Matrix(#[serde(with = "crate::base::archive::shared")] Arc<dyn Matrix>),
    Probe(#[serde(with = "crate::base::archive::shared")] Arc<Probe>),
    Theory(#[serde(with = "crate::base::archive::shared")] Arc<dyn Theory>),
    /// A list of texts in a compact form. It means the same as a `List` of them.
    Texts(Texts),
    Array(#[serde(with = "crate::base::archive::shared")] Arc<Array>),
}

/// A solved network, which only the theory can look into.
pub trait Theory: Any + std::fmt::Debug + Send + Sync {}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Numbers {
    #[serde(with = "crate::base::archive::array")]
    pub values: Arc<Vec<f64>>,
    pub domain: Domain,
}

/// What the entries of a list of numbers belong to.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Domain {
    List,
    /// A recording, with the time between its samples.
    Samples(f64),
    Neurons(Group),
    /// Every neuron there is. Such values narrow to whichever group they meet.
    Everyone(Group),
    /// The synapses of a projection as it was wired at some moment, or those of them at the given positions.
    Synapses(#[serde(with = "crate::base::archive::shared")] Arc<dyn Synapses>, Option<Arc<[usize]>>),
}

impl Domain {
    /// Whether both are the very same synapses of one wiring.
    pub fn is_same_synapses(&self, other: &Domain) -> bool {
        matches!((self, other), (Domain::Synapses(a, some), Domain::Synapses(b, others)) if a.generation() == b.generation() && some == others)
    }

    /// The source and the target of each entry, if the entries are synapses.
    pub fn ends(&self) -> Option<Vec<[Neuron; 2]>> {
        let Domain::Synapses(synapses, positions) = self else { return None };
        Some(positions.as_ref().map_or_else(|| synapses.ends(), |some| synapses.ends_at(some)))
    }
}

/// A population, and an index within it.
pub type Neuron = (PopulationId, u32);

/// A projection's synapses, without their state. Asking for their ends is collective.
pub trait Synapses: Any + std::fmt::Debug + Send + Sync {
    /// Tells one wiring from every other in the run.
    fn generation(&self) -> u64;
    /// The source and the target of each.
    fn ends(&self) -> Vec<[Neuron; 2]>;
    /// The same for some, by their places.
    fn ends_at(&self, places: &[usize]) -> Vec<[Neuron; 2]>;
}

/// What a probe measured.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Probe {
    pub duration: f64,
    /// For each population, and each neuron in it.
    pub spiking: Vec<Vec<Spiking>>,
    /// The samples of each recording that the protocol reads, by the recording's table. The spikes are among
    /// them, as a [`SpikeLog`] gives them, if it reads their times.
    pub recordings: Vec<(usize, Value)>,
}

/// A summary of one neuron's spikes.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Spiking {
    pub count: f64,
    /// The coefficient of variation of the intervals, missing with fewer than two.
    pub cv: f64,
}

impl Value {
    pub fn numbers(values: Vec<f64>) -> Value {
        Value::over(Domain::List, values)
    }

    pub fn over(domain: Domain, values: Vec<f64>) -> Value {
        Value::Numbers(Numbers { values: Arc::new(values), domain })
    }

    /// A list in its usual form: numbers are packed.
    pub fn list(items: Vec<Value>) -> Value {
        let numbers = items.iter().map(|item| if let Value::Number(x) = item { Some(*x) } else { None });
        numbers.collect::<Option<Vec<f64>>>().map_or_else(|| Value::List(items.into()), Value::numbers)
    }

    pub fn as_number(&self) -> Result<f64> {
        if let Value::Number(number) = self { Ok(*number) } else { Err(needed("a single number")) }
    }

    /// A single number counts as a list of one.
    pub fn as_slice(&self) -> Result<&[f64]> {
        match self {
            Value::Number(number) => Ok(std::slice::from_ref(number)),
            Value::Numbers(numbers) => Ok(&numbers.values),
            _ => Err(needed("a list of numbers")),
        }
    }

    /// What the entries of a list belong to.
    pub fn domain(&self) -> Domain {
        if let Value::Numbers(numbers) = self { numbers.domain.clone() } else { Domain::List }
    }

    pub fn as_group(&self) -> Result<&Group> {
        if let Value::Group(group) = self { Ok(group) } else { Err(needed("a group of neurons")) }
    }

    /// A whole number from 0 up.
    pub fn as_count(&self, what: &str) -> Result<u64> {
        let number = self.as_number()?;
        // 0.1 * 4000 may miss 400 by a rounding error.
        if (0.0..9e15).contains(&number.round()) && (number - number.round()).abs() <= 1e-12 * number.abs() {
            return Ok(number.round() as u64);
        }
        let message = format!("{what} must be a whole number from 0 up, but is {}", crate::base::show_number(number));
        Err(Diagnostic::error(message).help("use `round(...)` if it is computed"))
    }

    pub fn as_condition(&self) -> Result<bool> {
        let number = self.as_number()?;
        if number.is_nan() {
            return Err(Diagnostic::error("this condition has no value").help("it depends on a number that is missing"));
        }
        Ok(number != 0.0)
    }

    /// The entries of a list of any kind.
    pub fn items(&self) -> Result<Vec<Value>> {
        match self {
            Value::Numbers(numbers) => Ok(numbers.values.iter().map(|&number| Value::Number(number)).collect()),
            Value::List(items) => Ok(items.to_vec()),
            Value::Texts(texts) => Ok(texts.iter().cloned().map(Value::Text).collect()),
            _ => Err(needed("a list")),
        }
    }

    /// How many entries a list has. `None` for anything else.
    pub fn length(&self) -> Option<usize> {
        match self {
            Value::Numbers(numbers) => Some(numbers.values.len()),
            Value::List(items) => Some(items.len()),
            Value::Texts(texts) => Some(texts.codes().len()),
            _ => None,
        }
    }

    /// How a table shows the value, if it does so by name.
    pub fn name(&self) -> Option<&Arc<str>> {
        match self {
            Value::Text(name) | Value::Projection(_, name) | Value::Group(Group { name, .. }) => Some(name),
            _ => None,
        }
    }
}

fn needed(what: &str) -> Diagnostic {
    Diagnostic::error(format!("{what} is needed here"))
}
