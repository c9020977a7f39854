//! The network at one moment of a protocol, read into a circuit and solved.

use std::sync::Arc;

use super::circuit::{Afferent, Circuit, Covariance, Entry, Firing};
use super::classes::{Class, Partition};
use super::edit_log::EditLog;
use super::firing::{Reader, Survey};
use super::integral::Integrator;
use super::law::Moment;
use super::lineage::{Lineage, Pair};
use super::reach::{Kind, recognise, transmission};
use super::stationary::{self, Stationary};
use crate::base::{Diagnostic, Result, show_rounded};
use crate::ir::{Experiment, PopulationId, Projection, ProjectionId, VarianceForm};

/// A projection that bears on the rates, other than input from a background.
#[derive(Clone, Debug)]
pub(super) struct Pathway {
    pub id: ProjectionId,
    pub projection: Arc<Projection>,
    pub edit_log: EditLog,
    /// For each block, the jump for a weight of 1.
    pub gains: Vec<f64>,
}

#[derive(Debug)]
pub struct MeanField {
    pub(super) partition: Partition,
    pub(super) classes: Vec<Class>,
    pub(super) pathways: Vec<Pathway>,
    pub(super) circuit: Circuit,
    pub(super) state: Stationary,
}

impl MeanField {
    /// There is an edit log for each projection.
    pub fn new(
        experiment: &Experiment,
        reader: &mut dyn Reader,
        edit_logs: &[EditLog],
        form: VarianceForm,
    ) -> Result<Self> {
        let ids = || (0..experiment.populations.len()).map(PopulationId);
        let kinds = ids().map(|id| recognise(reader.population(id))).collect::<Result<Vec<_>>>()?;
        let gains_of = |projection: &Projection| -> Result<Vec<f64>> {
            projection.blocks.iter().map(|block| transmission(projection, block, &kinds[block.target.0])).collect()
        };
        let gains = experiment.projections.iter().map(gains_of).collect::<Result<Vec<_>>>()?;
        let neurons = |id: PopulationId| match kinds[id.0] {
            Kind::Background => 0,
            _ => experiment.populations[id.0].size,
        };
        let mut partition = Partition::new(ids().map(neurons));
        let mut survey = Survey { experiment, reader, kinds: &kinds, gains: &gains };
        let parameters = ids().map(|id| survey.parameters(id, &mut partition)).collect::<Result<Vec<_>>>()?;
        let mut pathways = Vec::new();
        for (k, (projection, gains)) in experiment.projections.iter().zip(gains).enumerate() {
            if edit_logs[k].rule().is_some() && gains.iter().any(|&gain| gain != 0.0) {
                partition.follow(projection, &edit_logs[k])?;
                let (projection, edit_log) = (Arc::new(projection.clone()), edit_logs[k].clone());
                pathways.push(Pathway { id: ProjectionId(k), projection, edit_log, gains });
            }
        }
        let classes = partition.classes();
        let firing =
            |class: &Class| parameters[class.population.0].firing(class, &experiment.populations[class.population.0]);
        let circuit = circuit(&classes, classes.iter().map(firing).collect::<Result<_>>()?, &pathways, form)?;
        Ok(MeanField { state: stationary::solve(&circuit)?, partition, classes, pathways, circuit })
    }

    pub fn form(&self) -> VarianceForm {
        self.circuit.form
    }

    /// The same network and solution, in finer classes.
    pub(super) fn refined(&self, partition: &Partition) -> Result<MeanField> {
        let classes = partition.classes();
        let parent = |class: &Class| self.partition.class_of(&self.classes, (class.population, class.first));
        let parents: Vec<usize> = classes.iter().map(parent).collect();
        let circuit = if classes.len() == self.classes.len() {
            self.circuit.clone()
        } else {
            circuit(&classes, parents.iter().map(|&k| self.circuit.firing[k]).collect(), &self.pathways, self.form())?
        };
        let (partition, pathways) = (partition.clone(), self.pathways.clone());
        Ok(MeanField { partition, classes, pathways, circuit, state: self.state.refined(&parents) })
    }

    /// A warning if some class spends most of its time refractory.
    pub fn saturation(&self, experiment: &Experiment) -> Option<Diagnostic> {
        let is_saturated = |&k: &usize| {
            self.circuit.firing[k].cell().is_some_and(|cell| self.state.rates[k].mean * cell.refractory > 0.5)
        };
        let class = (0..self.classes.len()).find(is_saturated)?;
        let name = &experiment.populations[self.classes[class].population.0].name;
        let rate = self.state.rates[class].mean;
        let message = format!("in the mean-field solution `{name}` is saturated, at {} Hz", show_rounded(rate, 3));
        let help = "its cells are refractory most of the time, and unlikely to fire irregularly as the theory assumes";
        Some(Diagnostic::warning(message).help(help))
    }
}

fn circuit(classes: &[Class], firing: Vec<Firing>, pathways: &[Pathway], form: VarianceForm) -> Result<Circuit> {
    let (mut afferents, integrator) = (Vec::new(), &mut Integrator::default());
    for pathway in pathways {
        let own = pathway.afferents(classes, integrator);
        afferents.extend(own.map_err(|error| error.at(pathway.projection.span))?);
    }
    Ok(Circuit { sizes: classes.iter().map(|class| class.size).collect(), firing, afferents, form })
}

impl Pathway {
    fn afferents(&self, classes: &[Class], integrator: &mut Integrator) -> Result<Vec<Afferent>> {
        let lineage = Lineage::new(self, classes, integrator)?;
        let variances = self.covariances([&lineage; 2], integrator)?;
        let mut entry = |pair: &Pair| {
            let (law, gain) = (lineage.law(pair, integrator)?, self.gains[pair.block]);
            Ok(Entry {
                source: pair.source,
                mean: gain * law.mean(Moment::Weight, integrator)?,
                square: gain * gain * law.mean(Moment::Square, integrator)?,
                per_count: gain * lineage.per_count(pair, integrator)?,
            })
        };
        let afferent = |(pairs, variance): (&[Pair], Covariance)| {
            let entries = pairs.iter().map(&mut entry).collect::<Result<_>>()?;
            Ok(Afferent { projection: self.id, target: pairs[0].target, entries, variance })
        };
        lineage.pairs.chunk_by(|a, b| a.target == b.target).zip(variances).map(afferent).collect()
    }

    /// For each of its afferents, given two of its lineages over the same classes.
    pub fn covariances(&self, [a, b]: [&Lineage; 2], integrator: &mut Integrator) -> Result<Vec<Covariance>> {
        let mut covariances: Vec<Covariance> = Vec::new();
        for (k, pair) in a.pairs.iter().enumerate() {
            let ([entry, count], gain) = (a.covariances(b, k, integrator)?, self.gains[pair.block]);
            match covariances.last_mut().filter(|_| a.pairs[k - usize::from(k > 0)].target == pair.target) {
                Some(covariance) => covariance.entries.push(gain * gain * entry),
                None => covariances.push(Covariance { entries: vec![gain * gain * entry], count }),
            }
        }
        Ok(covariances)
    }
}
