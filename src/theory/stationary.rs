//! The self-consistent distribution of rates in each class.
//!
//! A balanced network has a saturated solution too, and Newton's method alone often lands on it. So the rates first
//! relax from near silence, excitation more slowly than inhibition, and Newton's method only finishes the job.

use super::circuit::{Circuit, Firing, Input, Rates};
use super::grid::Grid;
use super::newton::{find_root, follow_flow};
use crate::base::{Diagnostic, Result};

const FIRST_RATE: f64 = 0.1;
const RELAXATION_STEPS: usize = 300;
const MOST_ROUNDS: usize = 20;
const EXCITATORY_PACE: f64 = 0.1;
const COARSEST: f64 = 0.5;
const FINEST: f64 = COARSEST / 64.0;

#[derive(Clone, Debug)]
pub struct Stationary {
    pub rates: Vec<Rates>,
    pub inputs: Vec<Input>,
    /// Fine enough for these rates.
    pub grid: Grid,
}

impl Stationary {
    /// The same solution for finer classes, given the class that each is a part of.
    pub fn refined(&self, parents: &[usize]) -> Stationary {
        let (rates, inputs) = parents.iter().map(|&parent| (self.rates[parent], self.inputs[parent])).unzip();
        Stationary { rates, inputs, grid: self.grid.clone() }
    }
}

pub fn solve(circuit: &Circuit) -> Result<Stationary> {
    let mut grid = Grid::new(COARSEST);
    let first = |firing: &Firing| [if let Firing::Steady(rate) = firing { *rate } else { FIRST_RATE }, 0.0];
    let mut unknowns = circuit.firing.iter().flat_map(first).collect();
    unknowns = search(circuit, &grid, relax(circuit, &grid, unknowns))?;
    while grid.spacing >= FINEST {
        let (finer, rates) = (Grid::new(grid.spacing / 2.0), Rates::unpack(&unknowns));
        let changes = residual(circuit, &finer, &unknowns);
        if changes.iter().zip(&unknowns).all(|(change, x)| change.abs() < 1e-8 * (1.0 + x)) {
            // One more response gives a nearly silent class its own tiny rate, where the solver may have left 0.
            let inputs = circuit.inputs(&rates);
            return Ok(Stationary { rates: responses(circuit, &inputs, &grid), inputs, grid });
        }
        unknowns = search(circuit, &finer, unknowns)?;
        grid = finer;
    }
    Err(Diagnostic::error("the mean-field rates did not converge as the average over cells was made finer")
        .help("the cells' mean inputs differ by far more than each input fluctuates; the theory needs more noise"))
}

fn responses(circuit: &Circuit, inputs: &[Input], grid: &Grid) -> Vec<Rates> {
    circuit.firing.iter().zip(inputs).map(|(firing, &input)| firing.response(input, grid)).collect()
}

fn residual(circuit: &Circuit, grid: &Grid, unknowns: &[f64]) -> Vec<f64> {
    let responses = responses(circuit, &circuit.inputs(&Rates::unpack(unknowns)), grid);
    Rates::pack(&responses).iter().zip(unknowns).map(|(response, x)| response - x).collect()
}

fn search(circuit: &Circuit, grid: &Grid, mut unknowns: Vec<f64>) -> Result<Vec<f64>> {
    for _ in 0..MOST_ROUNDS {
        if let Some(root) = find_root(|x| residual(circuit, grid, x), unknowns.clone(), unknowns.len()) {
            return Ok(root);
        }
        unknowns = follow_flow(|x| residual(circuit, grid, x), unknowns, &paces(circuit));
    }
    Err(Diagnostic::error("the mean-field equations did not converge to stationary rates").help(
        "the network may have none, as when excitation runs away without a refractory period; \
         try weaker excitation or stronger inhibition",
    ))
}

fn relax(circuit: &Circuit, grid: &Grid, mut unknowns: Vec<f64>) -> Vec<f64> {
    let paces = paces(circuit);
    for _ in 0..RELAXATION_STEPS {
        let changes = residual(circuit, grid, &unknowns);
        for ((x, change), pace) in unknowns.iter_mut().zip(changes).zip(&paces) {
            *x += pace * change;
        }
    }
    unknowns
}

/// For each unknown, a step that the strongest feedback cannot make overshoot.
fn paces(circuit: &Circuit) -> Vec<f64> {
    let (mut feedback, mut effects) = (vec![0.0; circuit.sizes.len()], vec![0.0; circuit.sizes.len()]);
    for afferent in &circuit.afferents {
        let gap = circuit.firing[afferent.target].cell().map_or(f64::INFINITY, |cell| cell.gap());
        for entry in afferent.entries.iter().filter(|entry| circuit.firing[entry.source].cell().is_some()) {
            feedback[afferent.target] += circuit.sizes[entry.source] * entry.mean.abs() / gap;
            effects[entry.source] += circuit.sizes[afferent.target] * entry.mean / gap;
        }
    }
    let pace = 1.0 / (1.0 + feedback.into_iter().fold(0.0, f64::max));
    effects.iter().flat_map(|&effect| [if effect > 0.0 { EXCITATORY_PACE * pace } else { pace }; 2]).collect()
}
