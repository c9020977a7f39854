"""A `SpatialNeuron` as a tree of compartments."""

from typing import TYPE_CHECKING

import brian2
import numpy as np

from exprun.brian2 import _units
from exprun.brian2._code import expression
from exprun.brian2._refusal import refusal
from exprun.brian2._schedule import Phase, Task
from exprun.brian2._terms import Binding
from exprun.brian2._text import Array, call, is_uniform

if TYPE_CHECKING:
    from exprun.brian2._populations import Population


def cable(population: "Population", task: Task) -> None:
    home, scope = population.home, population.scope(task)
    if task.period != 1:
        raise refusal(f"a `SpatialNeuron` whose `dt` is not the smallest, as `{home.name}` is")
    voltage = population.state(home.variables["v"])
    capacitance = scope.term(expression("Cm")).within(Binding.POWER)
    population.model.lines.append(f"{capacitance} * d{voltage}/dt = {scope.text('Im')}")
    population.model.lines.append(f"cable {voltage} through {scope.text('Ri')}")
    population.size = shape(population)
    if not is_only_solved(population):
        population.solved_event = population.model.names.new("solved")
        population.model.lines.append(f"event {population.solved_event} when true {{}}")


def shape(population: "Population") -> str:
    home, sections = population.home, population.home.flat_morphology
    parents = np.arange(len(home)) - 1
    parents[sections.starts[1:]] = sections.ends[sections.morph_parent_i[1:] - 1] - 1
    length, diameter, area, *halves = (
        home.variables[name].get_value() for name in ("length", "diameter", "area", "r_length_1", "r_length_2")
    )
    # Brian2's soma has no length.
    length, metre = np.where(length > 0, length, diameter), brian2.metre.dim
    lists = [("parent", parents, _units.PLAIN), ("length", length, metre), ("diameter", diameter, metre)]
    of_cylinders = [np.pi * diameter * length, *[np.pi * diameter**2 / (2 * length)] * 2]
    if not np.allclose([area, *halves], of_cylinders, rtol=1e-14, atol=0):
        lists += [
            ("area", area, metre**2),
            ("near_half", 1 / halves[0], metre**-1),
            ("far_half", 1 / halves[1], metre**-1),
        ]

    def text(name: str, values: Array, dim: _units.Dimension) -> str:
        if name != "parent" and is_uniform(values):
            return _units.quantity(float(values[0]), dim)
        return population.translation.fixed(f"{population.model.owner}_{name}", values, dim)

    return call("tree", [f"{name} = {text(name, values, dim)}" for name, values, dim in lists], "")


def is_only_solved(population: "Population") -> bool:
    """Whether nothing else changes the voltage, so that its change over a step gives the capacitive current."""
    writers = population.survey.writers.get(population.home.variables["v"], [])
    return all(task.phase is Phase.CABLE for task, _ in writers)


def note_currents(population: "Population") -> None:
    """Keeps `Ic` up to date, if any code reads it. Otherwise the session works it out once, at the end of a run."""
    home, model = population.home, population.model
    if not isinstance(home, brian2.SpatialNeuron) or not population.translation.is_read(home.variables["Ic"]):
        return
    early = [task for task in population.survey.tasks if Phase.CABLE < task.phase <= Phase.END and task.home is home]
    if not is_only_solved(population) or any(it.variable.name == "Ic" for task in early for it in task.accesses):
        raise refusal(f"reading `Ic` of `{home.name}` within the step, or where other code changes `v` too")
    voltage, before = population.state(home.variables["v"]), model.scratch("v_before", brian2.volt.dim)
    capacitance = population.column(home.variables["Cm"]).name
    model.block("every dt at start", [f"{before} = {voltage}"])
    model.block("every dt", [f"{population.state(home.variables['Ic'])} = {capacitance} * ({voltage} - {before}) / dt"])


def voltage_lines(population: "Population") -> list[str]:
    """Recordings of the voltage just before the cable is solved, and just after if other code may change it later."""
    owner = population.model.owner
    voltage = f"{owner}.{population.state(population.home.variables['v'])}"
    after = [f"record _{owner}_after = {voltage} at {population.solved_event}"] if population.solved_event else []
    return [f"record _{owner}_before = {voltage}", *after]


def set_currents(population: "Population", recorded: dict[str, Array]) -> None:
    """Brian2 keeps the capacitive current of the last step, which is the one that `voltage_lines` have `recorded`."""
    variables, owner = population.home.variables, population.model.owner
    after = recorded[f"_{owner}_after"][2::3] if population.solved_event else variables["v"].get_value()
    change = after - recorded[f"_{owner}_before"]
    variables["Ic"].set_value(variables["Cm"].get_value() * change / population.translation.dt)
