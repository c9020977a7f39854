"""Event-driven traces as differential equations.

Brian2 brings a synapse's traces up to date at each of its events, and so keeps them in every synapse. A trace that only the spikes
of one end raise is the same in all synapses of that neuron, and exprun keeps it once if it is written as an equation. The values
that Brian2 would hold, which are those of each synapse's last event, are worked out after a run.
"""

import ast
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from exprun.brian2 import _handlers, _units
from exprun.brian2._code import expression, names_in, statements
from exprun.brian2._schedule import Phase, Task
from exprun.brian2._scope import Scope
from exprun.brian2._text import Array, Column, Variable

if TYPE_CHECKING:
    from exprun.brian2._projections import Contacts

# With fewer synapses for each neuron, decaying all traces in every step costs more than it saves.
FEWEST_PER_NEURON = 4


@dataclass
class Trace:
    variable: Variable
    slope: ast.expr
    # In 1/s.
    rate: float
    # The pathway that raises it, and the state that keeps its value from the last time.
    pathway: Task
    kept: str = ""


class Traces:
    def __init__(self, contacts: "Contacts", traces: list[Trace]) -> None:
        self.projection, self.traces = contacts.main, traces
        self.lastupdate = contacts.home.variables["lastupdate"]
        model, scope = self.projection.model, self.projection.scope(contacts.pathways[0])
        self.last_times = {task: model.names.new(f"last_{task.runner.prepost}") for task in contacts.pathways}
        model.declarations += [f"state {name} = -1 s" for name in self.last_times.values()]
        for trace in traces:
            column = self.projection.column(trace.variable)
            column.is_written = False
            trace.kept = model.scratch(f"{column.name}_at_{trace.pathway.runner.prepost}", column.dim)
            model.lines.append(f"d{column.name}/dt = {scope.term(trace.slope).text}")
        times = self.lastupdate
        model.column(times, "lastupdate", lambda name: Column(name, _units.TIME, times.get_value, "unused", times))
        # Brian2 would apply a new time constant to all the time since a synapse's last event.
        for column in model.columns.values():
            column.is_structural |= column.name != "w"

    def noting(self, pathway: Task) -> list[str]:
        """The statements that end a pathway's handler."""
        own = (it for it in self.traces if it.pathway is pathway)
        return [*(f"{it.kept} = {self.projection.state(it.variable)}" for it in own), f"{self.last_times[pathway]} = t"]

    def pull(self, get: Callable[[str], Array]) -> None:
        """`get` reads a state of all synapses."""
        dt, order = (
            self.projection.translation.dt,
            slice(None) if self.projection.order is None else self.projection.order,
        )
        times = {task: np.rint(get(name) / dt) * dt for task, name in self.last_times.items()}
        last = np.maximum.reduce(list(times.values()))
        for trace in self.traces:
            trace.variable.get_value()[order] = get(trace.kept) * np.exp(trace.rate * (last - times[trace.pathway]))
        stamps = self.lastupdate.get_value()
        stamps[order] = np.where(last < 0, stamps[order], last)


def traces_of(contacts: "Contacts") -> Traces | None:
    """None where the traces must stay in each synapse, as Brian2 has them."""
    home, main, translation, pathways = contacts.home, contacts.main, contacts.translation, contacts.pathways
    is_plain = (
        home.event_driven is not None
        and [task.phase for task in contacts.tasks] == [Phase.ON_PRE, Phase.ON_POST]
        and all(len(contacts.delays[it]) == 1 and it.period == 1 and not contacts.waits(it).any() for it in pathways)
        and not any(_handlers.sends_to(main, task, 0) for task in pathways)
        and len(home) >= FEWEST_PER_NEURON * (len(main.source.home) + len(main.target.home))
        and translation.precision() == "double"
    )
    if not is_plain:
        return None
    variables = [home.variables[name] for name in home.event_driven.diff_eq_names]
    is_at_rest = not home.clock.variables["t"].get_value().any() and not any(
        variable.get_value().any() for variable in variables
    )
    is_read = any(translation.is_read(it, pathways) for it in [*variables, home.variables["lastupdate"]])
    code = [statement for task in pathways for statement in statements(task.runner.code)]
    is_read |= any("lastupdate" in [it.target, *names_in(it.value)] for it in code)
    if is_read or not (is_at_rest or contacts.name in translation.earlier_traces):
        return None
    found = [trace_of(contacts, main.scope(pathways[0]), name) for name in sorted(home.event_driven.diff_eq_names)]
    traces = [trace for trace in found if trace]
    return Traces(contacts, traces) if len(traces) == len(found) else None


def trace_of(contacts: "Contacts", scope: Scope, name: str) -> Trace | None:
    """It must decay towards 0 at a constant rate, and one pathway must set it to a constant or add one."""
    slope = expression(contacts.home.event_driven[name].expr.code)
    offset, rate = (scope.constant(slope, {name: value}) for value in (0.0, 1.0))
    writes = [(task, it) for task in contacts.pathways for it in statements(task.runner.code) if it.target == name]
    if offset != 0 or rate is None or not rate < 0 or len({task for task, _ in writes}) != 1:
        return None
    if any(scope.constant(statement.value) is None for _, statement in writes):
        return None
    return Trace(contacts.home.variables[name], slope, rate, writes[0][0])
