//! Reads how each neuron turns input into spikes, with its parameters as `set` and stimuli have left them.

use super::circuit::Firing;
use super::classes::{Class, MOST_CLASSES, Partition};
use super::reach::{Kind, Lif};
use super::transfer::Cell;
use super::{MS_PER_SECOND, Result, out_of_reach};
use crate::ir::{COUNT, Experiment, Formula, Population, PopulationId, ProjectionId, RATE, VariableId};

/// What the theory needs to read from the running network.
pub trait Reader {
    /// The population with the protocol's values put into its formulas.
    fn population(&self, id: PopulationId) -> &Population;
    /// A formula of parameters for every neuron. `None` if a stimulus makes it vary.
    fn steady_values(&mut self, id: PopulationId, formula: &Formula) -> Result<Option<Vec<f64>>>;
    fn is_clamped(&self, id: PopulationId, variable: VariableId) -> bool;
    /// Each target's weight, for a block of input from a background.
    fn background_weight(&self, id: ProjectionId, block: usize) -> Formula;
}

/// The values that decide a population's firing, each for every neuron.
pub enum Parameters {
    /// τ, threshold, reset, refractory period, drive and σ², in ms and mV.
    Driven([Vec<f64>; 6]),
    /// In Hz.
    Steady(Vec<f64>),
}

pub struct Survey<'a> {
    pub experiment: &'a Experiment,
    pub reader: &'a mut dyn Reader,
    pub kinds: &'a [Kind],
    /// By projection and block, the jump for a weight of 1.
    pub gains: &'a [Vec<f64>],
}

impl Survey<'_> {
    /// Also splits the classes of `partition` wherever their neurons' parameters differ.
    pub fn parameters(&mut self, id: PopulationId, partition: &mut Partition) -> Result<Parameters> {
        let (population, kinds) = (&self.experiment.populations[id.0], self.kinds);
        let mut read = |survey: &mut Self, formula: &Formula, what: &str| {
            let values = survey.values(id, formula)?;
            if partition.split(id, MOST_CLASSES, |neuron| values[neuron as usize]) {
                return Ok(values);
            }
            let reason = format!("its {what} divides it into more than {MOST_CLASSES} kinds of neuron");
            let help = "give all its neurons the same value, or one of a few, as with `choice([...])`";
            Err(out_of_reach(&population.name, population.span, &reason, help))
        };
        match &kinds[id.0] {
            Kind::Silent | Kind::Background => Ok(Parameters::Steady(vec![0.0; population.size as usize])),
            Kind::Poisson(chance) => {
                let rate = chance * (MS_PER_SECOND / self.experiment.settings.grid.dt);
                read(self, &rate, "rate").map(Parameters::Steady)
            }
            Kind::Lif(lif) if self.reader.is_clamped(id, lif.voltage) => {
                Err(out_of_reach(&population.name, population.span, "a stimulus clamps it", "`remove` that first"))
            }
            Kind::Lif(lif) => {
                let [drive, noise_variance] = self.with_backgrounds(id, lif)?;
                Ok(Parameters::Driven([
                    read(self, &lif.tau, "time constant")?,
                    read(self, &lif.threshold, "threshold")?,
                    read(self, &lif.reset, "reset")?,
                    read(self, &lif.refractory, "refractory period")?,
                    read(self, &drive, "drive")?,
                    read(self, &noise_variance, "noise")?,
                ]))
            }
        }
    }

    fn values(&mut self, id: PopulationId, formula: &Formula) -> Result<Vec<f64>> {
        let population = &self.experiment.populations[id.0];
        let help = "the theory is of a steady state: `remove` the stimulus first, or make it constant";
        let refusal = || out_of_reach(&population.name, population.span, "a stimulus makes its parameters vary", help);
        self.reader.steady_values(id, formula)?.ok_or_else(refusal)
    }

    /// The drive and σ². Private Poisson trains add to both, and give all their targets the same mean.
    fn with_backgrounds(&mut self, id: PopulationId, lif: &Lif) -> Result<[Formula; 2]> {
        let (mut drive, mut noise_variance) = (lif.drive.clone(), lif.noise_variance.clone());
        for (p, projection) in self.experiment.projections.iter().enumerate() {
            for (k, block) in projection.blocks.iter().enumerate() {
                if block.target == id && matches!(self.kinds[block.source.0], Kind::Background) {
                    let rates = self.values(block.source, &(Formula::own(COUNT) * Formula::own(RATE)))?;
                    let spikes = &lif.tau * rates.first().copied().unwrap_or(0.0);
                    let jump = self.reader.background_weight(ProjectionId(p), k) * self.gains[p][k];
                    (drive, noise_variance) = (drive + &spikes * &jump, noise_variance + spikes * &jump * &jump);
                }
            }
        }
        Ok([drive, noise_variance])
    }
}

impl Parameters {
    pub fn firing(&self, class: &Class, population: &Population) -> Result<Firing> {
        let refuse = |reason| Err(out_of_reach(&population.name, population.span, reason, "check its parameters"));
        let values = match self {
            Parameters::Driven(columns) => columns.each_ref().map(|column| column[class.first as usize]),
            Parameters::Steady(rates) => match rates[class.first as usize] {
                rate @ 0.0..f64::INFINITY => return Ok(Firing::Steady(rate)),
                _ => return refuse("its rate is negative or not finite"),
            },
        };
        let [tau, threshold, reset, refractory, drive, noise_variance] = values;
        if !values.iter().all(|value| value.is_finite()) {
            return refuse("its time constant, drive, threshold or reset is not finite");
        } else if tau <= 0.0 || refractory < 0.0 {
            return refuse("its time constant is not positive, or its refractory period is negative");
        } else if reset >= threshold {
            return refuse("its reset does not lie below its threshold");
        }
        let cell = Cell { tau: tau / MS_PER_SECOND, threshold, reset, refractory: refractory / MS_PER_SECOND };
        Ok(Firing::Driven { cell, drive, noise_variance })
    }
}
