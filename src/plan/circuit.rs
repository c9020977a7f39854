//! The resistive circuit of a cable's compartments, and its solution in linear time.
//!
//! A node is eliminated by handing its load and its drive on to its neighbours. Only sums and products of these come up, so nothing
//! cancels. Each step waits for the division of the one before it, so steps that do not depend on each other are put side by side:
//! first the *strands*, which are unbranched runs of compartments, and then all tips of what is left.

use std::array::from_fn;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::evaluator::each_neuron;
use super::strands::{LANES, Lanes, STRAND, Strand, StrandGroup};
use crate::base::{Diagnostic, Quad, Real, Result};
use crate::ir::{Cable, Formula, Joint, Tree};

/// Its nodes are the compartments, and after them the points without membrane at which branches meet.
#[derive(Clone, Debug, Default)]
pub struct Circuit {
    compartments: usize,
    /// The cell of each node.
    cells: Vec<u32>,
    links: Vec<Link>,
}

#[derive(Clone, Copy, Debug)]
struct Link {
    ends: [u32; 2],
    conductance: f64,
}

impl Circuit {
    pub(super) fn of(cable: &Cable, resistivity: &Formula) -> Result<Circuit> {
        let Some(resistivities) = each_neuron(resistivity, 0..cable.tree.compartments.len() as u32) else {
            return Err(Diagnostic::error("the resistivity of a cable cannot change from step to step")
                .help("change it with `set`, or with a stimulus that stays constant"));
        };
        if let Some(k) = resistivities.iter().position(|value| !(*value > 0.0 && value.is_finite())) {
            return Err(Diagnostic::error(format!("the resistivity of compartment {k} is not a positive number"))
                .help("give one such as `100 ohm * cm`"));
        }
        Ok(Circuit::of_tree(&cable.tree, &resistivities))
    }

    /// Only a joint of three or more halves of compartments needs a node.
    fn of_tree(tree: &Tree, resistivities: &[f64]) -> Circuit {
        let half =
            |k: u32, is_near_end| resistivities[k as usize] * tree.compartments[k as usize].resistance_to(is_near_end);
        let mut children = BTreeMap::<Joint, Vec<u32>>::new();
        for (k, compartment) in (0..).zip(&tree.compartments) {
            if let Some(joint) = compartment.joint {
                children.entry(joint).or_default().push(k);
            }
        }
        let (mut cells, mut links) = (Vec::from_iter(tree.cells().into_iter().map(|cell| cell as u32)), Vec::new());
        let link = |ends, resistance: f64| Link { ends, conductance: 1.0 / resistance };
        for (Joint { parent, is_near_end }, children) in children {
            let (mut inner, mut shared) = (parent, half(parent, is_near_end));
            if children.len() > 1 && shared > 0.0 {
                links.push(link([inner, cells.len() as u32], shared));
                (inner, shared) = (cells.len() as u32, 0.0);
                cells.push(cells[parent as usize]);
            }
            links.extend(children.into_iter().map(|outer| link([inner, outer], shared + half(outer, true))));
        }
        Circuit { compartments: tree.compartments.len(), cells, links }
    }

    /// For the cells that have a compartment in a range. Their voltages come out just as among all cells.
    pub fn solver(&self, range: Range<u32>) -> Solver {
        let wanted = BTreeSet::from_iter(range.map(|k| self.cells[k as usize]));
        let mut is_kept = Vec::from_iter(self.cells.iter().map(|cell| wanted.contains(cell)));
        let own = Vec::from_iter(self.links.iter().copied().filter(|link| is_kept[link.ends[0] as usize]));
        let strands = strands(self.cells.len(), self.compartments, &own);
        for strand in &strands {
            is_kept[strand.first..][..STRAND].fill(false);
        }
        let kept = Vec::from_iter((0..self.cells.len() as u32).filter(|&node| is_kept[node as usize]));
        // Each strand leaves a link between its two neighbours. Those links come first.
        let bridges =
            strands.iter().map(|it| Link { ends: [it.first as u32 - 1, (it.first + STRAND) as u32], conductance: 0.0 });
        let others = own.iter().copied().filter(|link| link.ends.iter().all(|&end| is_kept[end as usize]));
        let renumbered =
            |link: Link| Link { ends: link.ends.map(|end| kept.partition_point(|&it| it < end) as u32), ..link };
        let links = Vec::from_iter(bridges.chain(others).map(renumbered));
        let (order, middles) = peeled(kept.len(), &links);
        let groups = Vec::from_iter(strands.chunks(LANES).map(StrandGroup::of));
        Solver {
            nodes: vec![[0.0; 2]; kept.len()],
            compartments: kept.into_iter().filter(|&node| (node as usize) < self.compartments).collect(),
            groups,
            links,
            order,
            middles,
        }
    }
}

/// The runs of compartments that are joined only to the one before them and the one after. No two of them touch.
fn strands(nodes: usize, compartments: usize, links: &[Link]) -> Vec<Strand> {
    let (mut degrees, mut onward) = (vec![0_u32; nodes], vec![None; compartments]);
    for &Link { ends: [inner, outer], conductance } in links {
        degrees[inner as usize] += 1;
        degrees[outer as usize] += 1;
        if outer == inner + 1 && (outer as usize) < compartments {
            onward[inner as usize] = Some(conductance);
        }
    }
    let (mut strands, mut length) = (Vec::new(), 0);
    for k in 1..compartments {
        let is_inside = degrees[k] == 2 && onward[k - 1].is_some() && onward[k].is_some();
        length = if is_inside && length < STRAND { length + 1 } else { 0 };
        if length == STRAND {
            let first = k + 1 - STRAND;
            strands.push(Strand { first, conductances: from_fn(|place| onward[first - 1 + place].unwrap_or(0.0)) });
        }
    }
    strands
}

/// The elimination of a tip into its one neighbour.
#[derive(Clone, Copy)]
struct Peel {
    outer: u32,
    inner: u32,
    link: u32,
}

/// Takes off the tips again and again. Gives the order, and the node at which each cell's elimination ends.
fn peeled(nodes: usize, links: &[Link]) -> (Vec<Peel>, Vec<u32>) {
    // With one link left, the exclusive or of a node's links is that link.
    let (mut degrees, mut remaining) = (vec![0_u32; nodes], vec![0; nodes]);
    for (k, link) in (0..).zip(links) {
        for node in link.ends {
            degrees[node as usize] += 1;
            remaining[node as usize] ^= k;
        }
    }
    let mut tips = Vec::from_iter((0..nodes as u32).filter(|&node| degrees[node as usize] <= 1));
    let (mut order, mut middles, mut next) = (Vec::new(), Vec::new(), 0);
    while let Some(&outer) = tips.get(next) {
        next += 1;
        if degrees[outer as usize] == 0 {
            middles.push(outer);
            continue;
        }
        let link: u32 = remaining[outer as usize];
        let [one, other] = links[link as usize].ends;
        let inner = one ^ other ^ outer;
        order.push(Peel { outer, inner, link });
        degrees[inner as usize] -= 1;
        remaining[inner as usize] ^= link;
        if degrees[inner as usize] == 1 {
            tips.push(inner);
        }
    }
    (order, middles)
}

/// Some cells of a circuit in their order of elimination, with room for the work. It computes in double precision.
#[derive(Default)]
pub struct Solver {
    groups: Vec<StrandGroup>,
    /// Of the nodes outside the strands: the load and the drive, and in the end the voltage in place of the drive.
    nodes: Vec<[f64; 2]>,
    /// The compartment of each of those nodes that is one.
    compartments: Vec<u32>,
    links: Vec<Link>,
    order: Vec<Peel>,
    middles: Vec<u32>,
}

impl Solver {
    /// Takes columns by compartment, and replaces the drives of its cells by their voltages.
    #[inline(always)]
    pub fn solve<T: Real, Q: Quad>(&mut self, loads: &[T], drives: &mut [T]) {
        let Solver { groups, nodes, compartments, links, order, middles } = self;
        for (node, &k) in nodes.iter_mut().zip(&*compartments) {
            *node = [loads[k as usize].widen(), drives[k as usize].widen()];
        }
        nodes[compartments.len()..].fill([0.0; 2]);
        for (group, bridges) in groups.iter_mut().zip(links.chunks_mut(LANES)) {
            let left = group.eliminate::<T, Q>(loads, drives);
            for (k, bridge) in bridges[..group.count].iter_mut().enumerate() {
                bridge.conductance = left.conductance.as_flattened()[k];
                for (side, end) in bridge.ends.into_iter().enumerate() {
                    nodes[end as usize][0] += left.loads[side].as_flattened()[k];
                    nodes[end as usize][1] += left.drives[side].as_flattened()[k];
                }
            }
        }
        for &Peel { outer, inner, link } in &*order {
            let ([load, drive], conductance) = (nodes[outer as usize], links[link as usize].conductance);
            let resistance = 1.0 / (conductance + load);
            let [own_load, own_drive] = nodes[inner as usize];
            nodes[inner as usize] =
                [own_load + conductance * load * resistance, own_drive + conductance * drive * resistance];
            // The outer voltage is the inner one times the first of these, plus the second.
            nodes[outer as usize] = [conductance * resistance, drive * resistance];
        }
        for &middle in &*middles {
            nodes[middle as usize][1] /= nodes[middle as usize][0];
        }
        for &Peel { outer, inner, .. } in order.iter().rev() {
            let [share, rest] = nodes[outer as usize];
            nodes[outer as usize][1] = nodes[inner as usize][1] * share + rest;
        }
        let voltages = drives;
        for ([_, voltage], &k) in nodes.iter().zip(&*compartments) {
            voltages[k as usize] = T::narrow(*voltage);
        }
        for (group, bridges) in groups.iter().zip(links.chunks(LANES)) {
            let mut neighbours = [Lanes::default(); 2];
            for k in 0..LANES {
                for (lanes, end) in neighbours.iter_mut().zip(bridges[k.min(group.count - 1)].ends) {
                    lanes.as_flattened_mut()[k] = nodes[end as usize][1];
                }
            }
            group.fill_in::<T, Q>(neighbours, voltages);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::{Key, PlainQuad, random};
    use crate::ir::Compartment;

    /// Several cells, whose unbranched runs are `run` compartments long on average.
    fn forest(run: f64, draw: &mut impl FnMut() -> f64) -> Tree {
        let compartment = |k: u32| {
            let parent = if draw() < 1.0 / run { (draw() * f64::from(k)) as u32 } else { k.saturating_sub(1) };
            let joint = (!k.is_multiple_of(300)).then_some(Joint { parent, is_near_end: false });
            Compartment {
                joint,
                length: 0.1 + draw(),
                diameters: [0.5 + draw(), 0.5 + draw()],
                ..Compartment::default()
            }
        };
        Tree { compartments: (0..900).map(compartment).collect() }
    }

    #[test]
    fn the_currents_into_each_compartment_add_up_to_zero() {
        let mut count = 0;
        let mut draw = || {
            count += 1;
            random::uniform(Key::of("circuit").bits(random::address(count)))
        };
        for run in [1.0, 12.0, 60.0, 1e9] {
            let circuit = Circuit::of_tree(&forest(run, &mut draw), &[1.0; 900]);
            let [loads, drives] = [(); 2].map(|()| Vec::from_iter((0..900).map(|_| 0.01 + 0.1 * draw())));
            let [mut voltages, part] = [0..900, 310..320].map(|range| {
                let mut voltages = drives.clone();
                circuit.solver(range).solve::<f64, PlainQuad>(&loads, &mut voltages);
                voltages
            });
            assert_eq!(part[310..320], voltages[310..320]);
            // A point without membrane lies at the weighted mean of its neighbours.
            for node in 900..circuit.cells.len() as u32 {
                let near = || circuit.links.iter().filter(|link| link.ends.contains(&node));
                let current: f64 =
                    near().map(|it| it.conductance * voltages[it.ends[0].min(it.ends[1]) as usize]).sum();
                voltages.push(current / near().map(|it| it.conductance).sum::<f64>());
            }
            let mut currents = Vec::from_iter((0..900).map(|k| drives[k] - loads[k] * voltages[k]));
            currents.resize(voltages.len(), 0.0);
            for &Link { ends: [a, b], conductance } in &circuit.links {
                let current = conductance * (voltages[a as usize] - voltages[b as usize]);
                currents[a as usize] -= current;
                currents[b as usize] += current;
            }
            assert!(currents.iter().all(|current| current.abs() < 1e-12), "runs of {run}");
        }
    }
}
