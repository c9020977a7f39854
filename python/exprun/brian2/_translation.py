"""A network as the declarations of an `.exp` file."""

import ast
import re
from collections.abc import Container, Mapping
from functools import partial
from typing import Any

import brian2
import numpy as np

from exprun.brian2 import _monitors, _poisson, _sums, _units
from exprun.brian2._code import Group, root_of, statements
from exprun.brian2._places import Place
from exprun.brian2._populations import Population
from exprun.brian2._projections import Contacts, Pathway, Projection
from exprun.brian2._refusal import refusal
from exprun.brian2._schedule import Phase, Task
from exprun.brian2._survey import Survey, code_of
from exprun.brian2._text import Array, Column, Data, Names, Variable
from exprun.brian2._wiring import Wiring

# Brian2 keeps these in 64 bits, whatever the precision.
TIME_STAMPS = ("lastspike", "lastupdate")


class Translation:
    def __init__(
        self,
        survey: Survey,
        often_set: set[Variable],
        earlier_wirings: Mapping[str, Wiring],
        earlier_traces: Container[str] = (),
    ) -> None:
        """The variables that are `often_set` become states, which cost less to change than parameters.

        `earlier_traces` names the projections whose traces a session already has as equations.
        """
        self.survey, self.dt, self.earlier_wirings, self.earlier_traces = (
            survey,
            survey.dt,
            earlier_wirings,
            earlier_traces,
        )
        self.changing = set(survey.writers) | {it for it in often_set if it in survey.owners}
        self.names = Names()
        self.script_names = {id(value): name for name, value in reversed(list(survey.namespace.items()))}
        self.group_names = [re.escape(group.name) for group in survey.cells + survey.synapses]
        self.data = Data(self.names)
        self.functions: dict[str, str] = {}
        self.timed_arrays: dict[tuple[int, int], str] = {}
        # Each timed array that a network operation could change, with a copy of its values.
        self.stimuli: list[tuple[Any, Array]] = []
        self.is_random = False
        self.inputs: list[str] = []
        self.drives: list[tuple[_poisson.Drive, str]] = []
        self.wirings: dict[str, Wiring] = {}
        self.projections: list[Projection] = []
        self.main_projections: dict[int, Projection] = {}
        self.pathways: list[Pathway] = []
        # The variables of targets that are 0 by the time that a pathway's sends arrive.
        self.cleared: set[tuple[Task, Variable]] = set()
        # By group and event, the first neuron whose events are needed and the one after the last.
        self.watched: dict[tuple[int, str], tuple[int, int]] = {}
        self.populations = {id(group): Population(self, group) for group in survey.cells}
        self.fill()
        self.monitor_names = {task: self.name_of(task.runner) for task in survey.monitors}
        self.recordings = {task: _monitors.recordings_of(self, task) for task in survey.monitors}
        for pathway in self.pathways:
            if pathway.route.longest:
                self.watch(pathway.runner.source, pathway.runner.event)
        self.event_tables = {key: self.names.new(f"{key[1]}_events") for key in self.watched if key[1] != "spike"}
        self.projections = [projection for projection in self.projections if projection.is_used]
        self.places: list[Place] = [*self.populations.values(), *self.projections, *(it for it, _ in self.drives)]
        for place in self.places:
            place.keep_sums()

    def fill(self) -> None:
        survey, contacts = self.survey, []
        for group in survey.synapses:
            if all(id(root_of(end)) in self.populations for end in (group.source, group.target)):
                contacts.append(Contacts(self, group))
            elif any(task.home is group and task.phase is not Phase.INPUTS for task in survey.tasks):
                raise refusal(
                    f"spikes or equations in synapses that start or end at other synapses, as in `{group.name}`"
                )
        for population in self.populations.values():
            population.fill()
        for each in contacts:
            each.fill()
        for variable in survey.writers:
            if tasks := survey.sum_onto(variable):
                _sums.add_sum(self, variable, tasks)
        for task in survey.tasks:
            if task.phase is Phase.SENT:
                _poisson.add_input(self, task)

    def name_of(self, thing: Any) -> str:
        """The name that the script has given it, or else the variable that holds it.

        Names decide the random numbers. So Brian2's own numbering is left out, which depends on what else is alive.
        """
        automatic = re.fullmatch(f"({type(thing).__name__.lower()}|ratemonitor)(_\\d+)?", thing.name)
        return self.names.new(self.script_names.get(id(thing), str(automatic[1])) if automatic else thing.name)

    def model_name(self, owner: str, kind: str) -> str:
        return self.names.new("".join(word[:1].upper() + word[1:] for word in owner.split("_")) + kind)

    def main_projection(self, group: Group) -> Projection:
        if id(root_of(group)) not in self.main_projections:
            raise refusal(f"the variables of `{group.name}`, which are synapses that start or end at other synapses")
        return self.main_projections[id(root_of(group))]

    def fixed(self, wanted: str, values: Array, dim: _units.Dimension = _units.PLAIN) -> str:
        """A name for a list that is part of the network's structure."""
        name = self.names.new(wanted)
        self.functions[name] = f"let {name} = {self.data.text(f'{wanted}_data', values.copy(), dim)}"
        return name

    def watch(self, group: Group, event: str) -> None:
        first, stop = self.watched.get((id(root_of(group)), event), (group.start, group.stop))
        self.watched[id(root_of(group)), event] = (min(first, group.start), max(stop, group.stop))

    def is_read(self, variable: Variable, apart_from: Container[Task] = ()) -> bool:
        tasks = (task for task in self.survey.tasks if task not in apart_from)
        if any(it.variable is variable and not it.writes for task in tasks for it in task.accesses):
            return True
        monitors = [task.runner for task in self.survey.monitors if isinstance(task.runner, brian2.StateMonitor)]
        read = (
            self.survey.reads(ast.Name(name), self.survey.vocabulary(it.source))
            for it in monitors
            for name in it.record_variables
        )
        return any(access.variable is variable for each in read for access in each)

    def holds_times_of_steps(self, variable: Variable) -> bool:
        """Whether the run only ever sets it to `t`, and it starts on the grid."""
        if variable.dim is not _units.TIME or variable not in self.survey.writers:
            return False
        for task, _ in self.survey.writers[variable]:
            code = statements(code_of(task.runner)) if variable.name not in TIME_STAMPS else ()
            own = [it for it in code if it.target.removesuffix("_post").removesuffix("_pre") == variable.name]
            if any(it.operator or ast.unparse(it.value) != "t" for it in own):
                return False
        steps = variable.get_value() / self.dt
        return bool((abs(steps - np.rint(steps)) < 1e-6).all())

    def precision(self) -> str:
        written = [it for it in self.survey.writers if it.name not in TIME_STAMPS and np.dtype(it.dtype).kind == "f"]
        sizes = {np.dtype(variable.dtype).itemsize for variable in written}
        if len(sizes) > 1 or sizes - {4, 8}:
            raise refusal("variables of different precisions in one network", "set `core.default_float_dtype` instead")
        return "single" if sizes == {4} else "double"

    def structure(self) -> dict[str, Any]:
        """By description, all that a session cannot change, apart from the arrays in `data`. Call it before `render`."""
        parts: dict[str, Any] = {"clock or precision": (self.dt, self.precision())}
        parts["set of active groups"] = [it.model.owner for it in self.places]
        for it in self.projections:
            ends = (it.source.model.owner, it.target.model.owner, it.event)
            parts[f"wiring or delay of `{it.model.owner}`"] = (ends, it.wiring, it.fields)
        for place in self.places:
            model, size = place.model, getattr(place, "size", None)
            columns = [(it.name, it.dim, it.kind, it.variable) for it in model.columns.values()]
            parts[f"active code of `{model.owner}`"] = (model.body(), list(model.bindings.values()), size, columns)
        return parts | {"input": (self.functions, self.inputs)}

    def render(self) -> list[str]:
        """The declarations, in paragraphs. It adds the values of the variables to `data`."""
        single = ", precision = single" * (self.precision() == "single")
        paragraphs = [
            f"settings {{ dt = {_units.quantity(self.dt, _units.TIME)}{single} }}",
            "\n".join(self.functions.values()),
        ]
        for population in self.populations.values():
            definition, use = population.model.render(partial(self.values, population))
            paragraphs.append(f"{definition}\npopulation {population.model.owner} = {population.size} of {use}")
        for projection in self.projections:
            paragraphs.append("\n".join(projection.render(partial(self.values, projection))))
        if self.drives:
            model, ticks = self.names.new("EveryStep"), self.names.new("ticks")
            paragraphs.append(f"neuron {model} {{ spike when true {{}} }}\npopulation {ticks} = 1 of {model}()")
        for drive, neurons in self.drives:
            definition, use = drive.model.render(partial(self.values, drive))
            paragraphs.append(
                f"{definition}\nconnect {ticks} -> {neurons} as {drive.model.owner} {{ rule = all(), synapse = {use} }}"
            )
        return [paragraph for paragraph in [*paragraphs, "\n".join(self.inputs)] if paragraph]

    def values(self, place: Place, column: Column) -> str:
        """Where all synapses of a neuron have the same value, the text says so, and exprun keeps it once."""
        values, name = column.values(), f"{place.model.owner}_{column.name}"
        if isinstance(place, Projection) and column.name != "w":
            for side, neurons in (("pre", place.wiring.sources), ("post", place.wiring.targets)):
                by_neuron = np.zeros(neurons.max() + 1)
                by_neuron[neurons] = values
                if len(by_neuron) < len(values) and np.array_equal(by_neuron[neurons], values):
                    return f"({self.data.text(name, by_neuron, column.dim)})[{side}.index]"
        return self.data.text(name, place.arranged(values).copy(), column.dim)
