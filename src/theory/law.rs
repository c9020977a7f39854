//! The distribution of one matrix entry, followed through the edits of a protocol.
//!
//! A pair is vacant, or has a synapse from one of the *cohorts* that the first draw and each growth have made. The
//! mean product of an entry then and now needs no joint distribution: the chances are multiplied by the entry as it
//! was then, and carried through the later steps like any others.

use super::Result;
use super::integral::Integrator;
use crate::base::elementary::{exp, probit};
use crate::ir::{Formula, WEIGHT};

/// Formulas read only random numbers and, in `Thin` and `Reweigh`, the weight.
#[derive(Clone, Debug)]
pub enum Step {
    /// Forgets the past, and makes a synapse with this chance.
    Draw { chance: Formula, weight: Formula },
    /// The same for a vacant pair only.
    Fill { chance: Formula, weight: Formula },
    /// Removes a synapse with this chance.
    Thin(Formula),
    /// Gives a synapse this weight.
    Reweigh(Formula),
}

/// What is averaged over a pair's synapses.
#[derive(Clone, Copy)]
pub enum Moment<'a> {
    Count,
    Weight,
    Square,
    Of(&'a Formula),
}

#[derive(Clone, Debug)]
struct Cohort {
    likelihood: Formula,
    weight: Formula,
}

#[derive(Clone, Debug)]
pub struct Law {
    cohorts: Vec<Cohort>,
    /// The sum of all chances, a vacancy's included.
    total: f64,
    /// Whether a pair has a Poisson number of synapses, so that one does not keep another out.
    repeats: bool,
}

impl Cohort {
    fn times(&self, moment: Moment) -> Formula {
        match moment {
            Moment::Count => self.likelihood.clone(),
            Moment::Weight => &self.likelihood * &self.weight,
            Moment::Square => &self.likelihood * &self.weight * &self.weight,
            Moment::Of(factor) => &self.likelihood * factor,
        }
    }
}

impl Law {
    /// The first step is a `Draw`.
    pub fn new(steps: &[Step], repeats: bool, integrator: &mut Integrator) -> Result<Law> {
        let certain = Cohort { likelihood: Formula::constant(1.0), weight: Formula::constant(0.0) };
        Law { cohorts: vec![certain], total: 1.0, repeats }.after(steps, integrator)
    }

    pub fn mean(&self, moment: Moment, integrator: &mut Integrator) -> Result<f64> {
        self.cohorts.iter().map(|cohort| integrator.mean(&cohort.times(moment))).sum()
    }

    pub fn vacancy(&self, integrator: &mut Integrator) -> Result<f64> {
        Ok(if self.repeats { self.total } else { self.total - self.mean(Moment::Count, integrator)? })
    }

    pub fn after(mut self, steps: &[Step], integrator: &mut Integrator) -> Result<Law> {
        for step in steps {
            if let Step::Fill { chance, weight } = step {
                let likelihood = chance * self.vacancy(integrator)?;
                self.cohorts.push(Cohort { likelihood, weight: weight.clone() });
                continue;
            }
            for Cohort { likelihood, weight } in &mut self.cohorts {
                let present = [(WEIGHT, weight.clone())];
                match step {
                    Step::Draw { chance, weight: new } => (*likelihood, *weight) = (&*likelihood * chance, new.clone()),
                    Step::Thin(loss) => *likelihood = &*likelihood * (Formula::constant(1.0) - loss.after(&present)),
                    Step::Reweigh(new) => *weight = new.after(&present),
                    Step::Fill { .. } => {}
                }
            }
        }
        Ok(self)
    }

    /// The mean product of `then` with `now` after some more steps. `total` is the mean of `then` over all pairs.
    pub fn product(
        &self,
        then: Moment,
        total: f64,
        steps: &[Step],
        now: Moment,
        integrator: &mut Integrator,
    ) -> Result<f64> {
        let weighted = |cohort: &Cohort| Cohort { likelihood: cohort.times(then), weight: cohort.weight.clone() };
        let joint = Law { cohorts: self.cohorts.iter().map(weighted).collect(), total, repeats: self.repeats };
        joint.after(steps, integrator)?.mean(now, integrator)
    }

    /// The covariance of `then`, under this law, with `now` after some more steps.
    pub fn covariance(&self, then: Moment, steps: &[Step], now: Moment, integrator: &mut Integrator) -> Result<f64> {
        // Of a Poisson number of synapses, each covaries only with itself.
        let total = if self.repeats { 0.0 } else { self.mean(then, integrator)? };
        let product = self.product(then, total, steps, now, integrator)?;
        let later = match steps.first() {
            Some(Step::Draw { .. }) => Law::new(steps, self.repeats, integrator)?,
            _ => self.clone().after(steps, integrator)?,
        };
        let covariance = product - total * later.mean(now, integrator)?;
        // What is left of a constant entry is the quadrature's error.
        Ok(if covariance.abs() < 1e-10 * product.abs() { 0.0 } else { covariance })
    }

    /// The mean of |entry| times a standard normal score, if the entries were handed out in the order of the scores.
    pub fn slope_when_sorted(&self, integrator: &mut Integrator) -> Result<f64> {
        let mut atoms = Vec::new();
        for cohort in &self.cohorts {
            atoms.extend(integrator.distribution(&cohort.likelihood, &cohort.weight)?);
        }
        atoms.sort_by(|a, b| b.0.abs().total_cmp(&a.0.abs()));
        // The scores above x add up to the normal density at x.
        let density = |above: f64| {
            let x = probit(above.min(1.0));
            exp(-x * x / 2.0) / std::f64::consts::TAU.sqrt()
        };
        let (mut slope, mut above, mut scores) = (0.0, 0.0, 0.0);
        for (weight, chance) in atoms {
            above += chance;
            slope += weight.abs() * (density(above) - scores);
            scores = density(above);
        }
        Ok(slope)
    }
}
