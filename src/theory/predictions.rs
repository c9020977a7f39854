//! What a protocol can ask of a solved network. Answers are in ms and mV, and missing for an empty group.

use super::capacity::{Memory, Recall};
use super::circuit::{Afferent, Covariance, Rates};
use super::correlation::rate_covariances;
use super::integral::Integrator;
use super::lineage::Lineage;
use super::mean_field::{MeanField, Pathway};
use super::{MS_PER_SECOND, Result};
use crate::base::elementary::probit;
use crate::base::{Diagnostic, Op, Rare};
use crate::ir::{Group, Hebbian, Pattern, ProjectionId, Statistic, Value};

/// Which projections store memories. What is left out is taken from the Hebbian rules in force.
pub struct Learning {
    pub projections: Option<Vec<ProjectionId>>,
    pub coding: Option<f64>,
    /// A signal coefficient for each projection, to stand in for the theory's own.
    pub signals: Option<Vec<f64>>,
}

type Shares = [(usize, f64)];

fn average(shares: &Shares, value: impl Fn(usize) -> f64) -> f64 {
    if shares.is_empty() { f64::NAN } else { shares.iter().map(|&(class, share)| share * value(class)).sum() }
}

/// The correlation over a mixture of parts, each with its share, its two distributions and their covariance.
fn pooled_correlation(parts: &[(f64, [Rates; 2], f64)]) -> f64 {
    let [a, b] = [0, 1].map(|k| Rates::pooled(parts.iter().map(|(share, both, _)| (*share, both[k]))));
    let about_means =
        |(share, [x, y], within): &(f64, [Rates; 2], f64)| share * (within + (x.mean - a.mean) * (y.mean - b.mean));
    // The solver leaves a little variance where there is none.
    if [a, b].iter().any(|whole| whole.variance <= 1e-9 * whole.mean * whole.mean) {
        return f64::NAN;
    }
    (parts.iter().map(about_means).sum::<f64>() / (a.variance.sqrt() * b.variance.sqrt())).clamp(-1.0, 1.0)
}

/// Where a rising condition starts to hold.
fn bisect(mut low: f64, mut high: f64, holds: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..50 {
        let middle = (low + high) / 2.0;
        *(if holds(middle) { &mut high } else { &mut low }) = middle;
    }
    high
}

impl MeanField {
    fn shares(&self, group: &Group) -> Vec<(usize, f64)> {
        self.partition.shares(&self.classes, group)
    }

    fn pathway(&self, id: ProjectionId) -> Result<usize> {
        self.pathways.iter().position(|pathway| pathway.id == id).ok_or_else(|| {
            Diagnostic::error("this projection has no part in the theory")
                .help("it sends nothing to an integrate-and-fire neuron")
        })
    }

    fn afferents(&self, id: ProjectionId) -> impl Iterator<Item = (usize, &Afferent)> {
        self.circuit.afferents.iter().enumerate().filter(move |(_, afferent)| afferent.projection == id)
    }

    pub fn statistic(&self, statistic: Statistic, group: &Group) -> f64 {
        let (shares, rates, inputs) = (self.shares(group), &self.state.rates, &self.state.inputs);
        let variance = |part: &dyn Fn(usize) -> Rates| {
            let pooled = Rates::pooled(shares.iter().map(|&(class, share)| (share, part(class))));
            if shares.is_empty() { f64::NAN } else { pooled.variance }
        };
        let input =
            |class: usize| Rates { mean: inputs[class].mean, variance: inputs[class].spread * inputs[class].spread };
        match statistic {
            Statistic::MeanRate => average(&shares, |class| rates[class].mean) / MS_PER_SECOND,
            Statistic::RateVariance => variance(&|class| rates[class]) / (MS_PER_SECOND * MS_PER_SECOND),
            Statistic::MeanInput => average(&shares, |class| inputs[class].mean),
            Statistic::InputNoise => average(&shares, |class| inputs[class].noise * inputs[class].noise).sqrt(),
            Statistic::InputSpread => variance(&input).sqrt(),
        }
    }

    /// `level` lies strictly between 0 and 1.
    pub fn rate_quantile(&self, group: &Group, level: f64) -> f64 {
        let shares = self.shares(group);
        let rate = |class: usize, score: f64| self.circuit.firing[class].rates(self.state.inputs[class], &[score])[0];
        // A mixture's quantile lies among those of its parts.
        let own = || shares.iter().map(|&(class, _)| rate(class, probit(level)));
        let (low, high) = (own().fold(f64::NAN, f64::min), own().fold(f64::NAN, f64::max));
        let share_up_to = |limit: f64| {
            let score = |class: usize| bisect(-9.0, 9.0, |score| rate(class, score) > limit);
            average(&shares, |class| Op::Rare(Rare::NormalCdf).apply(&[score(class)]))
        };
        (if low < high { bisect(low, high, |limit| share_up_to(limit) >= level) } else { high }) / MS_PER_SECOND
    }

    /// The s.d. of the change in a target's mean input if a projection were drawn again and no rate changed.
    pub fn input_change(&self, id: ProjectionId, onto: Option<&Group>) -> Result<f64> {
        let targets = &self.pathways[self.pathway(id)?].edit_log.groups[1];
        let variance = |class: usize| {
            let afferent = self.afferents(id).find(|(_, afferent)| afferent.target == class);
            afferent.map_or(0.0, |(k, _)| self.circuit.input_variance(k, &self.state.rates))
        };
        Ok((2.0 * average(&self.shares(onto.unwrap_or(targets)), variance)).sqrt())
    }

    fn aligned(&self, other: &MeanField) -> Result<[MeanField; 2]> {
        if self.form() != other.form() {
            return Err(Diagnostic::error("these two theories use different forms of the variance")
                .help("give both calls of `theory` the same `variance`"));
        }
        let common = self.partition.common(&other.partition);
        Ok([self.refined(&common)?, other.refined(&common)?])
    }

    /// For each afferent of one pathway, in two solved networks with the same classes.
    fn covariances(&self, other: &MeanField, pathway: usize) -> Result<Vec<Covariance>> {
        let integrator = &mut Integrator::default();
        let [a, b] = [self, other].map(|own| Lineage::new(&own.pathways[pathway], &own.classes, integrator));
        self.pathways[pathway].covariances([&a?, &b?], integrator)
    }

    /// The correlation over a group of each cell's rates here and in `other`. `given` has the matrix correlations that
    /// are not to be worked out from the edits.
    pub fn similarity(&self, other: &MeanField, group: &Group, given: &[(ProjectionId, f64)]) -> Result<f64> {
        given.iter().try_for_each(|(id, _)| self.pathway(*id).map(drop))?;
        let ([a, b], mut shared) = (self.aligned(other)?, Vec::new());
        for (k, pathway) in a.pathways.iter().enumerate() {
            let Some(&(id, correlation)) = given.iter().find(|(id, _)| *id == pathway.id) else {
                shared.extend(a.covariances(&b, k)?);
                continue;
            };
            let scaled = |(x, y): (&f64, &f64)| correlation * (x * y).max(0.0).sqrt();
            shared.extend(a.afferents(id).zip(b.afferents(id)).map(|((_, x), (_, y))| Covariance {
                entries: x.variance.entries.iter().zip(&y.variance.entries).map(scaled).collect(),
                count: scaled((&x.variance.count, &y.variance.count)),
            }));
        }
        let within = rate_covariances([&a.circuit, &b.circuit], [&a.state, &b.state], &shared)?;
        let part = |(class, share): (usize, f64)| (share, [a.state.rates[class], b.state.rates[class]], within[class]);
        Ok(pooled_correlation(&a.shares(group).into_iter().map(part).collect::<Vec<_>>()))
    }

    /// The correlation of a projection's matrices here and in `other`, with absent synapses as zeros.
    pub fn wiring_similarity(&self, other: &MeanField, id: ProjectionId) -> Result<f64> {
        let ([a, b], mut parts) = (self.aligned(other)?, Vec::new());
        for ((k, afferent), shared) in a.afferents(id).zip(a.covariances(&b, self.pathway(id)?)?) {
            for (place, (entry, within)) in afferent.entries.iter().zip(shared.entries).enumerate() {
                let both = [afferent, &b.circuit.afferents[k]]
                    .map(|own| Rates { mean: own.entries[place].mean, variance: own.variance.entries[place] });
                parts.push((a.circuit.sizes[entry.source] * a.circuit.sizes[afferent.target], both, within));
            }
        }
        let pairs: f64 = parts.iter().map(|part| part.0).sum();
        for part in parts.iter_mut() {
            part.0 /= pairs;
        }
        Ok(pooled_correlation(&parts))
    }

    /// A projection's signal coefficient, summed over its sources and averaged over its targets.
    pub fn signal(&self, id: ProjectionId, coding: Option<f64>) -> Result<f64> {
        let pathway = &self.pathways[self.pathway(id)?];
        let mut signals = vec![vec![0.0; self.classes.len()]; self.classes.len()];
        self.add_signals(pathway, coding.map_or_else(|| declared_coding(&[pathway]), Ok)?, None, &mut signals)?;
        Ok(average(&self.shares(&pathway.edit_log.groups[1]), |class| signals[class].iter().sum()))
    }

    fn add_signals(&self, pathway: &Pathway, coding: f64, given: Option<f64>, signals: &mut [Vec<f64>]) -> Result<()> {
        let driven = self.circuit.firing.iter().zip(&self.circuit.sizes).filter(|(firing, _)| firing.cell().is_some());
        let (neurons, integrator) = (driven.map(|(_, size)| size).sum::<f64>(), &mut Integrator::default());
        let lineage = Lineage::new(pathway, &self.classes, integrator)?;
        let sources = pathway.edit_log.groups[0].len() as f64;
        for pair in &lineage.pairs {
            let per_source = match given {
                Some(signal) => signal / sources,
                None => coding * lineage.slope(pair, pathway.gains[pair.block], integrator)? / (2.0 * neurons).sqrt(),
            };
            signals[pair.target][pair.source] += self.circuit.sizes[pair.source] * per_source;
        }
        Ok(())
    }

    fn recall(&self, learning: &Learning) -> Result<Recall> {
        let learned: Vec<&Pathway> = match &learning.projections {
            Some(ids) => ids.iter().map(|&id| self.pathway(id).map(|k| &self.pathways[k])).collect::<Result<_>>()?,
            None => self.pathways.iter().filter(|pathway| hebbian(pathway).is_some()).collect(),
        };
        if learned.is_empty() && learning.projections.is_none() {
            return Err(Diagnostic::error("no projection has a Hebbian rule")
                .help("say which are to store the memories, as in `learned = [E -> E], coding = 0.1`"));
        }
        let coding = learning.coding.map_or_else(|| declared_coding(&learned), Ok)?;
        let mut signals = vec![vec![0.0; self.classes.len()]; self.classes.len()];
        for (k, pathway) in learned.iter().enumerate() {
            self.add_signals(pathway, coding, learning.signals.as_ref().map(|signals| signals[k]), &mut signals)?;
            if signals.iter().flatten().any(|&signal| signal < -1e-9) {
                let message = format!("what `{}` has learned works against recall", pathway.projection.name);
                let help = "the theory needs `hebbian` for excitation and `anti_hebbian` for inhibition, with weights \
                            whose size grows with `rank`";
                return Err(Diagnostic::error(message).help(help));
            }
        }
        Memory { circuit: &self.circuit, state: &self.state, signals, coding }.recall()
    }

    /// In patterns per integrate-and-fire neuron.
    pub fn capacity(&self, learning: &Learning) -> Result<f64> {
        self.recall(learning).map(|recall| recall.capacity)
    }

    /// The loads at onset and at capacity; and at capacity, a group's contrast and its marked and unmarked cells' rates.
    pub fn recall_state(&self, group: &Group, learning: &Learning) -> Result<[f64; 5]> {
        let (recall, shares) = (self.recall(learning)?, self.shares(group));
        let [contrast, marked, unmarked] =
            [&recall.contrasts, &recall.marked, &recall.unmarked].map(|values| average(&shares, |class| values[class]));
        Ok([recall.onset, recall.capacity, contrast, marked / MS_PER_SECOND, unmarked / MS_PER_SECOND])
    }
}

fn hebbian(pathway: &Pathway) -> Option<&Hebbian<Value>> {
    if let Pattern::Hebbian(rule) = &pathway.edit_log.rule()?.pattern { Some(rule) } else { None }
}

fn declared_coding(learned: &[&Pathway]) -> Result<f64> {
    let mut codings = learned.iter().filter_map(|pathway| hebbian(pathway)).map(|rule| rule.coding);
    codings.next().filter(|&first| codings.all(|other| other == first)).ok_or_else(|| {
        Diagnostic::error("these projections have no Hebbian rules that agree on a coding level")
            .help("add `coding = ...`, the share of neurons that a pattern marks")
    })
}
