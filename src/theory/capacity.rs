//! The largest load of memories at which a state that recalls one of them exists.
//!
//! In recall, the cells that a pattern marks get more input than the rest, by the *contrast* d. Such states branch
//! off from the stationary one at some load, and the branch folds back at the capacity. So it is followed along the
//! sum of the contrasts, with the load as an unknown.

use super::circuit::{Circuit, Input, Rates};
use super::newton::find_root;
use super::stationary::Stationary;
use crate::base::elementary::{exp, log};
use crate::base::{Diagnostic, Result};

const MOST_POINTS: usize = 500;
/// The fold is passed once ln(load) is this far below its best.
const PAST_THE_FOLD: f64 = 0.15;
const GOLDEN: f64 = 0.618_033_988_749_895;

pub struct Memory<'a> {
    pub circuit: &'a Circuit,
    pub state: &'a Stationary,
    /// The signal coefficients, by target class and then by source class. None is negative.
    pub signals: Vec<Vec<f64>>,
    pub coding: f64,
}

/// Loads are patterns per neuron. The lists describe each class at the capacity.
#[derive(Clone, Debug)]
pub struct Recall {
    pub onset: f64,
    pub capacity: f64,
    pub contrasts: Vec<f64>,
    pub marked: Vec<f64>,
    pub unmarked: Vec<f64>,
}

/// A state on the branch. The unknowns are the rates' moments, the contrasts, and last ln(load).
#[derive(Clone)]
struct Point {
    sum: f64,
    unknowns: Vec<f64>,
}

impl Point {
    fn log_load(&self) -> f64 {
        self.unknowns[self.unknowns.len() - 1]
    }
}

fn lost(what: &str) -> Diagnostic {
    Diagnostic::error(format!("the search for the memory capacity did not converge: {what}"))
        .help("the theory expects a balanced state with low rates; look at `mean_rate` first")
}

impl Memory<'_> {
    pub fn recall(&self) -> Result<Recall> {
        let (gain, direction) = self.leading_mode()?;
        let mut start = Point { sum: 0.0, unknowns: Rates::pack(&self.state.rates) };
        start.unknowns.extend(direction.iter().map(|_| 0.0).chain([2.0 * log(gain)]));
        let best = if gain > 0.0 { self.fold(start, &direction)? } else { start };
        let (marked, unmarked) = self.responses(&best.unknowns).iter().map(|[on, off]| (on.mean, off.mean)).unzip();
        let contrasts = self.split(&best.unknowns).1.to_vec();
        Ok(Recall { onset: gain * gain, capacity: exp(best.log_load()), contrasts, marked, unmarked })
    }

    /// The moments of the rates, and the contrasts.
    fn split<'u>(&self, unknowns: &'u [f64]) -> (&'u [f64], &'u [f64]) {
        unknowns[..unknowns.len() - 1].split_at(2 * self.signals.len())
    }

    /// The contrasts at a load of 1, given by how much each class's marked cells outfire its others.
    fn feedback(&self, differences: &[f64]) -> Vec<f64> {
        let onto = |(class, row): (usize, &Vec<f64>)| {
            self.circuit.tau(class) / self.coding * row.iter().zip(differences).map(|(a, b)| a * b).sum::<f64>()
        };
        self.signals.iter().enumerate().map(onto).collect()
    }

    /// The largest eigenvalue of the feedback on a small contrast, and its eigenvector, which sums to 1.
    fn leading_mode(&self) -> Result<(f64, Vec<f64>)> {
        let slope = |(firing, &input): (&super::circuit::Firing, &Input)| {
            let nudge = 1e-4 * firing.cell().map_or(1.0, |cell| cell.gap());
            let at = |shift: f64| firing.response(Input { mean: input.mean + shift, ..input }, &self.state.grid).mean;
            ((at(nudge) - at(-nudge)) / (2.0 * nudge)).max(0.0)
        };
        let slopes: Vec<f64> = self.circuit.firing.iter().zip(&self.state.inputs).map(slope).collect();
        let pass = |d: &[f64]| self.feedback(&d.iter().zip(&slopes).map(|(d, slope)| d * slope).collect::<Vec<_>>());
        let mut direction = vec![1.0 / slopes.len() as f64; slopes.len()];
        // Without a loop of learned projections, every contrast dies out on its way through the classes.
        let signs = |d: Vec<f64>| pass(&d).iter().map(|&d| f64::from(d > 0.0)).collect::<Vec<_>>();
        if slopes.iter().fold(direction.clone(), |d, _| signs(d)).iter().all(|&d| d == 0.0) {
            return Ok((0.0, direction));
        }
        for _ in 0..1_000_000 {
            let next = pass(&direction);
            let gain: f64 = next.iter().sum();
            if next.iter().zip(&direction).all(|(next, d)| (next / gain - d).abs() < 1e-10) {
                return Ok((gain, direction));
            }
            // Averaging keeps the iteration from swinging between two classes that only drive each other.
            for (d, next) in direction.iter_mut().zip(next) {
                *d = (*d + next / gain) / 2.0;
            }
        }
        Err(lost("no pattern of contrasts grows fastest"))
    }

    /// The rates of each class's marked cells, and of its others.
    fn responses(&self, unknowns: &[f64]) -> Vec<[Rates; 2]> {
        let (moments, contrasts) = self.split(unknowns);
        let respond = |(class, input): (usize, Input)| {
            [1.0 - self.coding, -self.coding].map(|share| {
                let input = Input { mean: input.mean + share * contrasts[class], ..input };
                self.circuit.firing[class].response(input, &self.state.grid)
            })
        };
        self.circuit.inputs(&Rates::unpack(moments)).into_iter().enumerate().map(respond).collect()
    }

    fn residual(&self, unknowns: &[f64], sum: f64) -> Vec<f64> {
        let ((moments, contrasts), responses) = (self.split(unknowns), self.responses(unknowns));
        let pool = |both: &[Rates; 2]| Rates::pooled([self.coding, 1.0 - self.coding].into_iter().zip(*both));
        let pooled = Rates::pack(&responses.iter().map(pool).collect::<Vec<_>>());
        let feedback = self.feedback(&responses.iter().map(|[on, off]| on.mean - off.mean).collect::<Vec<_>>());
        let dilution = exp(-unknowns[unknowns.len() - 1] / 2.0);
        // Dividing by the sum removes the solution without any contrast.
        let of_contrasts = feedback.iter().zip(contrasts).map(|(feedback, d)| (feedback * dilution - d) / sum);
        let of_rates = pooled.iter().zip(moments).map(|(response, x)| response - x);
        of_rates.chain(of_contrasts).chain([contrasts.iter().sum::<f64>() / sum - 1.0]).collect()
    }

    /// The point at `sum`, sought from the line through two others.
    fn point(&self, sum: f64, [a, b]: [&Point; 2]) -> Option<Point> {
        let along = (sum - a.sum) / (b.sum - a.sum);
        let guess = a.unknowns.iter().zip(&b.unknowns).map(|(a, b)| a + along * (b - a)).collect();
        find_root(|x| self.residual(x, sum), guess, 2 * self.signals.len()).map(|unknowns| Point { sum, unknowns })
    }

    fn fold(&self, start: Point, direction: &[f64]) -> Result<Point> {
        let gaps = self.circuit.firing.iter().filter_map(|firing| firing.cell()).map(|cell| cell.gap());
        // No class's contrast moves by more than a quarter of the way from reset to threshold.
        let longest = gaps.fold(f64::INFINITY, f64::min) / 4.0 / direction.iter().copied().fold(0.0, f64::max);
        let mut behind = Point { sum: -1.0, ..start.clone() };
        for (d, share) in behind.unknowns[2 * direction.len()..].iter_mut().zip(direction) {
            *d = -share;
        }
        let (mut branch, mut best, mut step) = (vec![behind, start], 1, longest / 2.0);
        for _ in 0..MOST_POINTS {
            let last = branch.len() - 1;
            if branch[last].log_load() < branch[best].log_load() - PAST_THE_FOLD {
                return self.maximum([&branch[(best - 1).max(1)], &branch[best], &branch[best + 1]]);
            }
            match self.point(branch[last].sum + step, [&branch[last - 1], &branch[last]]) {
                Some(point) => {
                    best = if point.log_load() > branch[best].log_load() { last + 1 } else { best };
                    branch.push(point);
                    step = longest.min(2.0 * step);
                }
                None if step > longest / 1000.0 => step /= 2.0,
                None => return Err(lost("the recall state could not be followed")),
            }
        }
        Err(lost("the load has no maximum"))
    }

    /// Golden-section search for the highest load between two points, of which `best` is the highest known.
    fn maximum(&self, [low, best, high]: [&Point; 3]) -> Result<Point> {
        let (mut low, mut best, mut high) = (low.clone(), best.clone(), high.clone());
        let tolerance = 1e-3 * (high.sum - low.sum);
        while high.sum - low.sum > tolerance {
            let is_above = high.sum - best.sum > best.sum - low.sum;
            let (near, far) = if is_above { (&mut low, &mut high) } else { (&mut high, &mut low) };
            let sum = far.sum + GOLDEN * (best.sum - far.sum);
            let trial = self.point(sum, [&best, far]).ok_or_else(|| lost("the fold could not be located"))?;
            if trial.log_load() > best.log_load() {
                *near = std::mem::replace(&mut best, trial);
            } else {
                *far = trial;
            }
        }
        Ok(best)
    }
}
