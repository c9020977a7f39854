//! Sorts a block's sources into classes with equal rows of some coupling, so that their continuous sends can be pooled.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, PoisonError};

use super::Network;
use super::scan::{Row, Wanted};
use crate::base::{Key, Real};
use crate::ir::{Formula, Pattern, ProjectionId, Reads, Rule};
use crate::plan::{SourceClass, SourceClasses};

/// Classes are of use if the synapses are at least so many times their couplings, and their neurons, together.
const SAVING: usize = 4;

/// Each row may be compared with every class.
const MOST_CLASSES: usize = 1024;

/// A stimulus may bring a new coupling each time.
const MOST_KNOWN: usize = 256;

/// The answers for a projection's synapses as they are, by block and coupling. Lowering asks again after every `set`.
#[derive(Clone, Default)]
pub(super) struct KnownClasses(Arc<Mutex<Vec<Known>>>);

impl KnownClasses {
    /// Those that still hold when the synapses' values have changed.
    pub fn of_wiring_alone(&self) -> KnownClasses {
        let known = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        KnownClasses(Arc::new(Mutex::new(
            known.iter().filter(|it| !it.coupling.reads_any(Reads::OWN)).cloned().collect(),
        )))
    }
}

#[derive(Clone)]
struct Known {
    key: Key,
    /// It is kept since its fingerprint is its own only while it lives.
    coupling: Formula,
    classes: Option<Arc<SourceClasses>>,
}

#[derive(Default)]
struct Sorter {
    classes: Vec<SourceClass>,
    /// Each source's class and its coupling onto itself, if the block lies within one population.
    onto_self: Vec<(u32, usize, f64)>,
    latest: usize,
    couplings: usize,
}

impl<T: Real> Network<T> {
    pub(super) fn classes(&self, id: ProjectionId, block: usize, coupling: &Formula) -> Option<Arc<SourceClasses>> {
        let mut known = self.projection(id).classes.0.lock().unwrap_or_else(PoisonError::into_inner);
        let key = coupling.fingerprint().with(block as u64);
        if let Some(answer) = known.iter().find(|known| known.key == key) {
            return answer.classes.clone();
        }
        if known.len() == MOST_KNOWN {
            known.clear();
        }
        let classes = self.sort_sources(id, block, coupling).map(Arc::new);
        known.push(Known { key, coupling: coupling.clone(), classes: classes.clone() });
        classes
    }

    fn sort_sources(&self, id: ProjectionId, block: usize, coupling: &Formula) -> Option<SourceClasses> {
        let (state, mut sorter) = (self.projection(id), Sorter::default());
        if state.is_sketch {
            // Without synapses there is only the hope that all pairs, with nothing drawn, have few kinds of row.
            let is_drawn =
                state.wiring.weight.iter().chain(&state.wiring.keep).flatten().any(|it| it.reads_any(Reads::RANDOM));
            let joins_all = matches!(state.wiring.rule, Some(Rule { pattern: Pattern::All, .. }));
            return (joins_all && !is_drawn).then(SourceClasses::default);
        }
        let neurons = state.ends[block].sources as usize + state.ends[block].targets as usize;
        let most_couplings = (state.topology.blocks[block].len() / SAVING).checked_sub(neurons)?;
        let (mut synapses, mut is_of_use) = (self.backend.synapses(id).swap_remove(block), true);
        let add = &mut |row: Row| {
            sorter.add(&row);
            is_of_use = sorter.couplings <= most_couplings && sorter.classes.len() <= MOST_CLASSES;
            if is_of_use { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        // A coupling that cannot be evaluated is left to the kernel, which reports it in its place.
        self.visit_rows((id, block), &mut synapses, (coupling, Key::default()), Wanted::ValuesAndTargets, add).ok()?;
        is_of_use.then(|| sorter.finish())
    }
}

impl Sorter {
    fn add(&mut self, row: &Row) {
        let is_recurrent = row.ends.source == row.ends.target;
        let (mut own, mut onto_self, mut values) = (SourceClass::default(), 0.0, row.values.iter());
        for twins in row.targets.chunk_by(|a, b| a == b) {
            let coupling: f64 = values.by_ref().take(twins.len()).sum();
            if is_recurrent && twins[0] == row.source {
                onto_self = coupling;
            } else if coupling != 0.0 {
                own.targets.push(twins[0]);
                own.couplings.push(coupling);
            }
        }
        if own.targets.is_empty() && onto_self == 0.0 {
            return;
        }
        // A class of one does not know yet what its other members send to that one.
        let unknown = |class: &SourceClass| Some(class.members[0]).filter(|_| is_recurrent && class.members.len() == 1);
        let fits =
            |&k: &usize| agree(&self.classes[k], &own, [unknown(&self.classes[k]), is_recurrent.then_some(row.source)]);
        match (self.latest..self.classes.len()).chain(0..self.latest).find(fits) {
            Some(k) => {
                let class = &mut self.classes[k];
                if let Some((first, Ok(place))) = unknown(class).map(|first| (first, own.targets.binary_search(&first)))
                {
                    let slot = class.targets.partition_point(|&target| target < first);
                    class.targets.insert(slot, first);
                    class.couplings.insert(slot, own.couplings[place]);
                }
                self.latest = k;
            }
            None => {
                (self.latest, self.couplings) = (self.classes.len(), self.couplings + own.targets.len());
                self.classes.push(own);
            }
        }
        self.classes[self.latest].members.push(row.source);
        if is_recurrent {
            self.onto_self.push((row.source, self.latest, onto_self));
        }
    }

    fn finish(self) -> SourceClasses {
        let mut diagonal = Vec::new();
        for (neuron, class, own) in self.onto_self {
            let SourceClass { targets, couplings, .. } = &self.classes[class];
            let of_class = targets.binary_search(&neuron).map_or(0.0, |place| couplings[place]);
            if own != of_class {
                diagonal.push((neuron, own - of_class));
            }
        }
        SourceClasses { classes: self.classes, diagonal }
    }
}

/// Whether two rows are the same, but for two targets.
fn agree(a: &SourceClass, b: &SourceClass, except: [Option<u32>; 2]) -> bool {
    let [a_entries, b_entries] = [a, b]
        .map(|row| row.targets.iter().zip(&row.couplings).filter(|(target, _)| !except.contains(&Some(**target))));
    a.targets.len().abs_diff(b.targets.len()) <= 1 && a_entries.eq(b_entries)
}
