//! The size of a run, as far as it is known without building or running anything. The estimator sees only IR.

use std::collections::{BTreeMap, BTreeSet};

use crate::base::{Key, Steps};
use crate::ir::{
    Estimate, Expr, Formula, Group, MASK_DENSITY, Near, Pattern, Population, Precision, Projection, ProjectionSize,
    RecordingSize, Rule, TableId, Value, Wiring,
};

/// What a neuron takes besides its variables.
pub const NEURON_BYTES: f64 = 64.0;
/// Its value, its time and its element.
const PROBED_SAMPLE_BYTES: f64 = 24.0;

#[derive(Default)]
pub struct Estimator {
    pub so_far: Estimate,
    /// By table.
    pub recorded: BTreeMap<usize, RecordingSize>,
    /// By a projection's key.
    pairs: BTreeMap<Key, Pairs>,
    /// By table, the most samples that one probe takes of a recording.
    probed_samples: BTreeMap<usize, f64>,
}

/// A recording in force, and what it takes in a step.
#[derive(Clone, Copy)]
pub struct OpenRecording {
    pub table: TableId,
    /// The least number of samples, which is what has to fit.
    pub samples: f64,
    pub size: RecordingSize,
}

/// The pairs that a projection's rules choose from.
#[derive(Clone, Copy)]
struct Pairs {
    sources: f64,
    targets: f64,
    /// Those that join a neuron to itself.
    autapses: f64,
    /// The bytes of a number.
    width: f64,
}

impl Estimator {
    pub fn add_population(&mut self, Population { size, model, cable, .. }: &Population, is_background: bool) {
        self.so_far.neurons += if is_background { 0 } else { u64::from(*size) };
        // A cable reads its costly functions from a table.
        self.so_far.operations += f64::from(*size) * if cable.is_some() { model.terms() as f64 } else { model.cost() };
        self.so_far.memory_bytes += f64::from(*size) * (NEURON_BYTES + 16.0 * model.variables.len() as f64);
    }

    /// Synapses that may never be made do not count against memory.
    pub fn add_projection(
        &mut self,
        projection: &Projection,
        ends: [Option<&Group>; 2],
        precision: Precision,
    ) -> Option<ProjectionSize> {
        let (rule, sources, targets) = (projection.wiring.rule.as_ref()?, ends[0]?, ends[1]?);
        let width = if precision == Precision::Single { 4.0 } else { 8.0 };
        let autapses = sources.shared_with(targets) as f64;
        let pairs = Pairs { sources: sources.len() as f64, targets: targets.len() as f64, autapses, width };
        self.pairs.insert(projection.key, pairs);
        let rows: usize = projection.blocks.iter().map(|block| sources.members(block.source).len()).sum();
        self.so_far.row_bytes += (rows * size_of::<usize>()) as f64;
        let size = pairs.size(projection, rule, &projection.wiring)?;
        if !size.is_upper_bound {
            let is_continuous = projection.blocks.iter().any(|block| block.is_continuous());
            self.so_far.synapses += size.synapses;
            self.so_far.continuous_synapses += size.synapses * f64::from(is_continuous);
            let stepped = projection.blocks.iter().filter(|block| !block.model.only_relaxes());
            self.so_far.operations += size.synapses * stepped.map(|block| block.model.cost()).fold(0.0, f64::max);
            self.so_far.synapse_bytes += size.bytes;
        }
        Some(size)
    }

    /// Notes what an edit's own rule makes among all of a projection's pairs.
    pub fn add_edit(&mut self, projection: &Projection, wiring: &Wiring) {
        let (Some(rule), Some(pairs)) = (&wiring.rule, self.pairs.get(&projection.key)) else { return };
        let size = pairs.size(projection, rule, &wiring.or(&projection.wiring));
        if let Some(ProjectionSize { bytes, is_upper_bound: false, .. }) = size
            && bytes > self.so_far.largest_edit.0
        {
            self.so_far.largest_edit = (bytes, rule.span);
        }
    }

    /// The steps are not certain if the results decide whether they are taken.
    pub fn add_steps(&mut self, steps: f64, recordings: &[OpenRecording], are_certain: bool) {
        self.so_far.steps = self.so_far.steps.saturating_add(steps as Steps);
        for recording in recordings {
            self.recorded.entry(recording.table.0).or_default().add(recording.size, steps);
            self.so_far.certain_samples += if are_certain { steps * recording.samples } else { 0.0 };
        }
    }

    pub fn add_probe(&mut self, steps: Steps, recordings: &[OpenRecording]) {
        for recording in recordings {
            let most = self.probed_samples.entry(recording.table.0).or_default();
            *most = most.max(steps as f64 * recording.samples);
        }
    }

    /// `probed` are the tables of the recordings that the protocol reads from its probes.
    pub fn total(&self, builds_synapses: bool, probed: &BTreeSet<usize>) -> Estimate {
        let mut total = self.so_far;
        if builds_synapses {
            total.memory_bytes += total.synapse_bytes;
        } else {
            (total.synapses, total.synapse_bytes, total.row_bytes, total.largest_edit) = Default::default();
        }
        total.probed_bytes =
            PROBED_SAMPLE_BYTES * probed.iter().filter_map(|it| self.probed_samples.get(it)).sum::<f64>();
        total.memory_bytes += total.probed_bytes;
        total
    }
}

/// A recording that takes a sample of so many entries once in so many steps.
pub fn per_step(entries: Option<f64>, steps: Steps) -> RecordingSize {
    RecordingSize { rows: entries.unwrap_or(1.0) / steps as f64, is_lower_bound: entries.is_none() }
}

impl Pairs {
    fn size(self, projection: &Projection, rule: &Rule, wiring: &Wiring) -> Option<ProjectionSize> {
        let (synapses, is_upper_bound) = self.synapses(rule)?;
        let varies = |field: &Option<Vec<Formula>>| field.iter().flatten().any(|value| value.as_constant().is_none());
        let has_weights = varies(&wiring.weight) || projection.blocks.iter().any(|block| block.is_plastic());
        let values = self.width * f64::from(has_weights) + 2.0 * f64::from(varies(&wiring.delay));
        let pairs = self.sources * self.targets;
        let is_mask = synapses >= MASK_DENSITY * pairs && !varies(&wiring.delay);
        let bytes = synapses * values + if is_mask { pairs / 8.0 } else { 2.0 * synapses };
        Some(ProjectionSize { synapses, bytes, is_upper_bound: is_upper_bound || wiring.keep.is_some() })
    }

    /// The synapses that a rule makes on average, and whether that is only the most that it can make.
    fn synapses(self, rule: &Rule) -> Option<(f64, bool)> {
        let allowed = self.sources * self.targets - if rule.autapses { 0.0 } else { self.autapses };
        let share = |chance: Option<f64>| Some((allowed * chance.unwrap_or(1.0), chance.is_none()));
        let total = |counts: &Expr, neurons: f64| {
            counts
                .known_number()
                .map(|count| count * neurons)
                .or_else(|| Some(counts.known()?.as_slice().ok()?.iter().sum()))
        };
        let synapses = match &rule.pattern {
            Pattern::Random(chances) => return share(chances[0].as_constant()),
            Pattern::Hebbian(rule) => return share(rule.p.known_number()),
            Pattern::All => allowed,
            Pattern::OneToOne => self.sources,
            Pattern::FixedIn(k) | Pattern::Near(Near { inputs: Some(k), .. }) => total(k, self.targets)?,
            Pattern::FixedOut(k) => total(k, self.sources)?,
            Pattern::Near(near) => return near.expected.map(|synapses| (synapses, false)).or(share(None)),
            Pattern::FixedTotal(n) => n.known_number()?,
            Pattern::Pairs(pre, _) => pre.known().map(Value::length)?.unwrap_or(1) as f64,
        };
        Some((synapses, false))
    }
}
