//! The shape of a branched cell, or of several: compartments, each of which hangs on an earlier one.

use serde::Serialize;

use std::f64::consts::PI;

#[derive(Clone, Debug, Default, Serialize)]
pub struct Tree {
    pub compartments: Vec<Compartment>,
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Compartment {
    /// Where its near end lies. A root has none.
    pub joint: Option<Joint>,
    pub length: f64,
    /// At its near end and at its far end. It tapers evenly in between.
    pub diameters: [f64; 2],
    /// A ball has no axial resistance.
    pub is_sphere: bool,
    /// The type of its section, as SWC files number them.
    pub section: f64,
    /// Its centre, if a file gives that.
    pub place: [f64; 3],
    /// These replace what its shape would give: its area, and the resistance of its near half and of its far half.
    pub stated_area: Option<f64>,
    pub stated_halves: [Option<f64>; 2],
}

/// One end of a compartment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Joint {
    pub parent: u32,
    /// Only branches that start from one bare point meet at the near end of the first of them.
    pub is_near_end: bool,
}

impl Compartment {
    /// At its centre.
    pub fn diameter(&self) -> f64 {
        (self.diameters[0] + self.diameters[1]) / 2.0
    }

    pub fn area(&self) -> f64 {
        let slant = libm::hypot(self.length, (self.diameters[1] - self.diameters[0]) / 2.0);
        self.stated_area.unwrap_or(PI * self.diameter() * if self.is_sphere { self.diameter() } else { slant })
    }

    /// The axial resistance from its centre to one end, for a resistivity of 1.
    pub fn resistance_to(&self, is_near_end: bool) -> f64 {
        let end = usize::from(!is_near_end);
        self.stated_halves[end].unwrap_or(self.half_length() / (PI / 4.0 * self.diameters[end] * self.diameter()))
    }

    fn half_length(&self) -> f64 {
        if self.is_sphere { 0.0 } else { self.length / 2.0 }
    }
}

impl Tree {
    pub fn each(&self, value: impl Fn(&Compartment) -> f64) -> Vec<f64> {
        self.compartments.iter().map(value).collect()
    }

    /// Along the branches, from the start of each compartment's root to its own centre.
    pub fn distances(&self) -> Vec<f64> {
        let mut distances: Vec<f64> = Vec::new();
        for compartment in &self.compartments {
            let start = compartment.joint.filter(|joint| !joint.is_near_end).map_or(0.0, |Joint { parent, .. }| {
                distances[parent as usize] + self.compartments[parent as usize].half_length()
            });
            distances.push(start + compartment.half_length());
        }
        distances
    }

    /// The cell that each compartment belongs to, counting the roots from 0.
    pub fn cells(&self) -> Vec<f64> {
        let (mut cells, mut roots): (Vec<f64>, f64) = (Vec::new(), 0.0);
        for compartment in &self.compartments {
            cells.push(compartment.joint.map_or(roots, |joint| cells[joint.parent as usize]));
            roots += f64::from(compartment.joint.is_none());
        }
        cells
    }

    /// So many copies, one after another.
    pub fn repeated(&self, copies: usize) -> Tree {
        let mut compartments = self.compartments.repeat(copies);
        for (k, compartment) in compartments.iter_mut().enumerate() {
            if let Some(joint) = &mut compartment.joint {
                joint.parent += (k - k % self.compartments.len()) as u32;
            }
        }
        Tree { compartments }
    }
}
