//! A network as the theory sees it: classes of alike neurons, and the moments of the matrices between them.

use super::grid::Grid;
use super::transfer::Cell;
use crate::ir::{ProjectionId, VarianceForm};

#[derive(Clone, Debug)]
pub struct Circuit {
    pub sizes: Vec<f64>,
    pub firing: Vec<Firing>,
    pub afferents: Vec<Afferent>,
    pub form: VarianceForm,
}

#[derive(Clone, Copy, Debug)]
pub enum Firing {
    /// `drive` and `noise_variance` are what μ and σ² would be without the projections.
    Driven { cell: Cell, drive: f64, noise_variance: f64 },
    /// A rate that no input changes.
    Steady(f64),
}

/// What one projection brings to one class.
#[derive(Clone, Debug)]
pub struct Afferent {
    pub projection: ProjectionId,
    pub target: usize,
    pub entries: Vec<Entry>,
    /// Its covariance with itself.
    pub variance: Covariance,
}

/// The matrix entries from one class, with absent synapses as zeros.
#[derive(Clone, Copy, Debug)]
pub struct Entry {
    pub source: usize,
    pub mean: f64,
    /// The expected sum of a pair's squared jumps.
    pub square: f64,
    /// If the in-degree is fixed: how much more an entry is when the rule has chosen its pair.
    pub per_count: f64,
}

/// How two versions of an afferent covary, pair by pair.
#[derive(Clone, Debug)]
pub struct Covariance {
    pub entries: Vec<f64>,
    /// That of the number of synapses in a pair, if their sum over each target's sources is fixed. Otherwise 0.
    pub count: f64,
}

/// The distribution of rates within a class.
#[derive(Clone, Copy, Debug, Default)]
pub struct Rates {
    pub mean: f64,
    pub variance: f64,
}

/// The distribution of input within a class.
#[derive(Clone, Copy, Debug, Default)]
pub struct Input {
    /// μ
    pub mean: f64,
    /// σ, the amplitude of the fast fluctuations.
    pub noise: f64,
    /// s, the s.d. from cell to cell of the time-averaged input.
    pub spread: f64,
}

impl Firing {
    pub fn cell(&self) -> Option<&Cell> {
        if let Firing::Driven { cell, .. } = self { Some(cell) } else { None }
    }

    /// The rates of the cells whose input lies so many `spread`s above the mean.
    pub fn rates(&self, input: Input, scores: &[f64]) -> Vec<f64> {
        match self {
            Firing::Steady(rate) => vec![*rate; scores.len()],
            Firing::Driven { cell, .. } => {
                cell.rates(&scores.iter().map(|z| input.mean + input.spread * z).collect::<Vec<_>>(), input.noise)
            }
        }
    }

    pub fn response(&self, input: Input, grid: &Grid) -> Rates {
        let rates = self.rates(input, &grid.points);
        let mean = grid.average(rates.iter().copied());
        Rates { mean, variance: grid.average(rates.iter().map(|rate| (rate - mean) * (rate - mean))) }
    }
}

impl Rates {
    /// Of a mixture, given each part's share.
    pub fn pooled(parts: impl Iterator<Item = (f64, Rates)> + Clone) -> Rates {
        let mean: f64 = parts.clone().map(|(share, part)| share * part.mean).sum();
        let about_mean =
            |(share, part): (f64, Rates)| share * (part.variance + (part.mean - mean) * (part.mean - mean));
        Rates { mean, variance: parts.map(about_mean).sum() }
    }

    /// From a solver's unknowns, which hold each class's mean and variance in turn.
    pub fn unpack(unknowns: &[f64]) -> Vec<Rates> {
        unknowns.chunks(2).map(|pair| Rates { mean: pair[0], variance: pair[1] }).collect()
    }

    pub fn pack(rates: &[Rates]) -> Vec<f64> {
        rates.iter().flat_map(|rates| [rates.mean, rates.variance]).collect()
    }
}

/// One version of an afferent, with the rates of all classes in that version.
#[derive(Clone, Copy)]
pub struct Version<'a> {
    pub afferent: &'a Afferent,
    pub tau: f64,
    pub rates: &'a [Rates],
}

impl Circuit {
    pub fn tau(&self, class: usize) -> f64 {
        self.firing[class].cell().map_or(0.0, |cell| cell.tau)
    }

    pub fn version<'a>(&'a self, afferent: usize, rates: &'a [Rates]) -> Version<'a> {
        let afferent = &self.afferents[afferent];
        Version { afferent, tau: self.tau(afferent.target), rates }
    }

    pub fn inputs(&self, rates: &[Rates]) -> Vec<Input> {
        let external = |firing: &Firing| match *firing {
            Firing::Driven { drive, noise_variance, .. } => [drive, noise_variance, 0.0],
            Firing::Steady(_) => [0.0; 3],
        };
        let mut sums: Vec<[f64; 3]> = self.firing.iter().map(external).collect();
        for (k, afferent) in self.afferents.iter().enumerate() {
            let [mean, fast, quenched] = &mut sums[afferent.target];
            for entry in &afferent.entries {
                let spikes = self.tau(afferent.target) * self.sizes[entry.source] * rates[entry.source].mean;
                *mean += spikes * entry.mean;
                *fast += spikes * entry.square;
            }
            *quenched += self.input_variance(k, rates);
        }
        let input = |[mean, fast, quenched]: [f64; 3]| Input { mean, noise: fast.sqrt(), spread: quenched.sqrt() };
        sums.into_iter().map(input).collect()
    }

    /// The variance from cell to cell of the time-averaged input through one afferent.
    pub fn input_variance(&self, afferent: usize, rates: &[Rates]) -> f64 {
        let version = self.version(afferent, rates);
        self.input_covariance([version; 2], &version.afferent.variance, |class| rates[class].variance).max(0.0)
    }

    /// The covariance over cells of the time-averaged inputs through two versions of an afferent.
    pub fn input_covariance(
        &self,
        [a, b]: [Version; 2],
        covariance: &Covariance,
        rate_covariance: impl Fn(usize) -> f64,
    ) -> f64 {
        let (mut of_means, mut of_differences, mut pool, mut counted) = (0.0, 0.0, 0.0, [0.0; 2]);
        for ((x, y), shared) in a.afferent.entries.iter().zip(&b.afferent.entries).zip(&covariance.entries) {
            let (size, means) = (self.sizes[x.source], [a.rates[x.source].mean, b.rates[x.source].mean]);
            let common = if self.form == VarianceForm::Printed { x.mean * y.mean } else { 0.0 };
            of_means += size * shared * means[0] * means[1];
            of_differences += size * (shared + common) * rate_covariance(x.source);
            pool += size;
            counted = [counted[0] + size * x.per_count * means[0], counted[1] + size * y.per_count * means[1]];
        }
        // A fixed in-degree takes away what cells would owe to having more synapses or fewer. That may be everything.
        let left = of_means - covariance.count * counted[0] * counted[1] / pool;
        a.tau * b.tau * (of_differences + if left.abs() < 1e-12 * of_means.abs() { 0.0 } else { left })
    }
}
