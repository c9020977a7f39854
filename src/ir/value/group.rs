//! Groups: sets of neurons, ordered by population as declared and then by index.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::base::{Diagnostic, Result};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct PopulationId(pub usize);

/// A group's share of one population. It may be empty.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Part {
    pub population: PopulationId,
    /// Indices within the population, ascending.
    #[serde(with = "crate::base::archive::array")]
    pub members: Arc<[u32]>,
}

impl Part {
    pub fn position(&self, index: u32) -> Option<usize> {
        // Most groups are a whole population.
        if self.members.get(index as usize) == Some(&index) {
            return Some(index as usize);
        }
        self.members.binary_search(&index).ok()
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Group {
    /// How tables and messages show the group.
    pub name: Arc<str>,
    #[serde(with = "crate::base::archive::shared")]
    pub parts: Arc<[Part]>,
    /// Whether its members were listed in another order than the one that they have here.
    #[serde(default)]
    pub was_reordered: bool,
}

impl Group {
    pub fn new(name: &str, parts: Arc<[Part]>) -> Group {
        Group { name: name.into(), parts, was_reordered: false }
    }

    pub fn whole(name: &str, population: PopulationId, size: u32) -> Group {
        Group::new(name, [Part { population, members: (0..size).collect() }].into())
    }

    pub fn renamed(&self, name: &str) -> Group {
        Group { name: name.into(), ..self.clone() }
    }

    pub fn len(&self) -> usize {
        self.parts.iter().map(|part| part.members.len()).sum()
    }

    pub fn part(&self, population: PopulationId) -> Option<&Part> {
        self.parts.iter().find(|part| part.population == population)
    }

    /// The group's members in `population`.
    pub fn members(&self, population: PopulationId) -> &[u32] {
        self.part(population).map_or(&[], |part| &part.members)
    }

    /// How many members come before those of `population`.
    pub fn offset(&self, population: PopulationId) -> usize {
        self.parts.iter().take_while(|part| part.population < population).map(|part| part.members.len()).sum()
    }

    pub fn position(&self, population: PopulationId, index: u32) -> Option<usize> {
        Some(self.offset(population) + self.part(population)?.position(index)?)
    }

    pub fn contains(&self, population: PopulationId, index: u32) -> bool {
        self.part(population).is_some_and(|part| part.position(index).is_some())
    }

    pub fn iter(&self) -> impl Iterator<Item = (PopulationId, u32)> + '_ {
        self.parts.iter().flat_map(|part| part.members.iter().map(|&index| (part.population, index)))
    }

    pub fn same_neurons(&self, other: &Group) -> bool {
        Arc::ptr_eq(&self.parts, &other.parts) || self.iter().eq(other.iter())
    }

    /// The members at the positions for which `keep` holds.
    pub fn filter(&self, name: &str, keep: impl Fn(usize) -> bool) -> Group {
        let parts = self.parts.iter().map(|part| {
            let positions = self.offset(part.population)..;
            let members = positions.zip(part.members.iter()).filter(|(position, _)| keep(*position));
            Part { population: part.population, members: members.map(|(_, &index)| index).collect() }
        });
        Group::new(name, parts.collect())
    }

    /// The members at some positions, in time that grows with those and not with the group.
    pub fn pick(&self, name: &str, mut positions: Vec<usize>) -> Group {
        let was_reordered = !positions.is_sorted();
        positions.sort_unstable();
        positions.dedup();
        let parts = self.parts.iter().map(|part| {
            let first = self.offset(part.population);
            let own = &positions[positions.partition_point(|&position| position < first)..];
            let members = own.iter().map_while(|it| part.members.get(it - first).copied()).collect();
            Part { population: part.population, members }
        });
        Group { name: name.into(), parts: parts.collect(), was_reordered }
    }

    /// A warning for a place that pairs the members with something in order, if that is not the order that was written.
    pub fn order_warning(&self, help: &str) -> Option<Diagnostic> {
        let message = || format!("`{}` is taken in ascending order, not in the order of its indices", self.name);
        self.was_reordered.then(|| Diagnostic::warning(message()).help(help))
    }

    pub fn union(&self, other: &Group) -> Group {
        let mut populations: Vec<_> = self.parts.iter().chain(&*other.parts).map(|part| part.population).collect();
        populations.sort_unstable();
        populations.dedup();
        let parts = populations.into_iter().map(|population| {
            let mut members = [self.members(population), other.members(population)].concat();
            members.sort();
            members.dedup();
            Part { population, members: members.into() }
        });
        Group::new(&format!("{} + {}", self.name, other.name), parts.collect())
    }

    pub fn without(&self, other: &Group) -> Group {
        let keep: Vec<bool> = self.iter().map(|(population, index)| !other.contains(population, index)).collect();
        self.filter(&format!("{} - {}", self.name, other.operand_name()), |position| keep[position])
    }

    /// How many neurons are in both.
    pub fn shared_with(&self, other: &Group) -> usize {
        self.len() - self.without(other).len()
    }

    /// Checks that values of the two groups can be combined.
    pub fn ensure_same(&self, other: &Group) -> Result<()> {
        if self.same_neurons(other) {
            return Ok(());
        }
        Err(Diagnostic::error(format!("cannot combine values of `{}` with values of `{}`", self.name, other.name))
            .help("per-neuron values combine only if their groups are the same; to pair two groups in order, index each: `x[0..n]`"))
    }

    /// Checks that `count` neurons can be taken from the group.
    pub fn ensure_has(&self, count: u64) -> Result<()> {
        if count <= self.len() as u64 {
            return Ok(());
        }
        Err(Diagnostic::error(format!("cannot take {count} neurons from `{}`", self.name))
            .help(format!("it has {}", self.len())))
    }

    /// Checks that the group lies within `whole`, an end of the projection that is to grow.
    pub fn ensure_grows_within(&self, whole: &Group) -> Result<()> {
        if self.without(whole).len() == 0 {
            return Ok(());
        }
        Err(Diagnostic::error(format!("`{}` has neurons outside `{}`", self.name, whole.name))
            .help("a projection grows only between the groups that it was declared with"))
    }

    /// The name, in parentheses if it would not hold together as an operand.
    pub fn operand_name(&self) -> String {
        let is_compound = [" + ", " - ", " where "].iter().any(|operator| self.name.contains(operator));
        if is_compound { format!("({})", self.name) } else { self.name.to_string() }
    }
}
