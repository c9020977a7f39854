//! The step of a cable: each compartment's membrane as a conductance and a current.
//!
//! Backward Euler, with the membrane current linearised about the old voltage, makes a compartment into a conductance to
//! ground, its *load*, and a current source, its *drive*. The new voltages are those of that resistive circuit.

use super::Options;
use super::{Circuit, Curves, Kernel, NeuronInput};
use crate::ir::{Cable, Formula, Leaf, Side, VariableId};

/// The load of a compartment whose voltage is held or clamped. No neighbour can move it.
const PINNED: f64 = 1e25;

#[derive(Clone, Debug)]
pub struct CableSchedule {
    /// What `membrane` reads of the voltage through a table.
    pub curves: Curves,
    /// Advances the other states, and stores each compartment's load and drive.
    pub membrane: Kernel<NeuronInput>,
    pub load: VariableId,
    /// It takes the new voltage, which the population's `advance` then stores.
    pub drive: VariableId,
    pub circuit: Circuit,
}

/// The load and the drive. `others` are the other states after the step, and `is_free` says whose voltage may move.
pub(super) fn membrane(
    cable: &Cable,
    others: &[(VariableId, Formula)],
    is_free: &Formula,
    options: Options,
    specialise: impl Fn(&Formula) -> Formula,
) -> [(VariableId, Formula); 2] {
    let (current, voltage) = (specialise(&cable.current), Formula::own(cable.voltage));
    let unknown = Leaf::Variable(Side::Own, cable.voltage);
    let slope = current.derivative(unknown).expect("the checker differentiated it");
    let later = |formula: &Formula| {
        formula.rewrite(|part| match others.iter().find(|(variable, _)| part.is_own(*variable)) {
            Some((_, value)) => Some(value.clone()),
            None => part.is_at_start().then(|| part.clone()),
        })
    };
    let area = Formula::per_neuron(cable.tree.each(|it| it.area()).into(), Side::Own);
    let stepped = |density: Formula| later(&(&area * density).with_factors_gathered());
    let storage = specialise(&cable.capacitance) / options.grid.dt;
    let load = is_free.select(&stepped(&storage - slope), &Formula::constant(PINNED));
    // Where the current is linear in the voltage, the slope's part of the drive cancels. Single precision keeps it all the same:
    // a drive that is made from the load shares the load's rounding error, which would otherwise add up from step to step.
    let drive = match current.affine(&[unknown]).filter(|_| !options.is_single) {
        Some(line) => is_free.select(&stepped(storage * &voltage + line.offset), &(&voltage * PINNED)),
        None => &load * voltage + is_free.select(&stepped(current), &Formula::constant(0.0)),
    };
    [(cable.load, load), (cable.drive, drive)]
}
