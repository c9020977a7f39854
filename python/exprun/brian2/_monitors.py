"""Monitors as recordings.

exprun samples at the start of a step, after the blocks that run there. A `StateMonitor` that Brian2 runs at another moment is
served by the sample of the step before or after, or by an event, whichever sees exactly the same.
"""

import ast
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from brian2 import EventMonitor, StateMonitor

from exprun.brian2._places import Place, is_identity
from exprun.brian2._populations import Population
from exprun.brian2._projections import Projection
from exprun.brian2._refusal import refusal
from exprun.brian2._schedule import Phase, Task, Way
from exprun.brian2._terms import Binding, Term
from exprun.brian2._text import Array
from exprun.brian2._times import is_time

if TYPE_CHECKING:
    from exprun.brian2._translation import Translation


@dataclass
class Recording:
    """One variable of a monitor."""

    name: str
    variable: str
    # What the protocol evaluates.
    value: str
    # The event at which it is sampled, if any.
    event: str | None = None
    # Brian2's sample of one step is exprun's of so many steps later.
    shift: int = 0
    # exprun samples each neuron or synapse once, in its own order. This gives the place there of each that Brian2 lists.
    places: Array | None = None
    width: int = 0


def recordings_of(translation: "Translation", task: Task) -> list[Recording]:
    monitor, name = task.runner, translation.monitor_names[task]
    if isinstance(monitor, StateMonitor):
        variables = list(monitor.record_variables) if len(monitor.record) else []
        names = [name] if len(variables) == 1 else [translation.names.new(f"{name}_{it}") for it in variables]
        return [of_states(translation, task, *each) for each in zip(names, variables)]
    population = translation.populations[id(task.home)]
    event = monitor.event if isinstance(monitor, EventMonitor) else "spike"
    variables = sorted(set(getattr(monitor, "record_variables", ())) - {"i", "t"})
    translation.watch(monitor.source, event)
    return [
        Recording(
            translation.names.new(f"{name}_{variable}"),
            variable,
            f"{population.part(monitor.source)}.{member(population, task, variable, Term('t'))}",
            population.events.get(event, "spikes"),
        )
        for variable in variables
    ]


def member(place: Place, task: Task, variable: str, time: Term) -> str:
    """The name by which the protocol reads a variable of the monitored group."""
    scope = place.scope(task, place.survey.vocabulary(task.runner.source))
    scope.time = time
    text = scope.text(variable)
    is_member = text.isidentifier() and text not in ("t", "dt", "index", "area")
    return text if is_member else place.model.let(f"recorded_{variable}", text)


def of_states(translation: "Translation", task: Task, name: str, variable: str) -> Recording:
    monitor = task.runner
    place: Population | Projection = translation.populations.get(id(task.home)) or translation.main_projection(
        task.home
    )
    wanted = np.asarray(monitor.record) + getattr(monitor.source, "start", 0)
    if isinstance(place, Projection):
        place.is_used, wanted = True, place.wiring.places(wanted)
    chosen, places = np.unique(wanted, return_inverse=True)
    if len(chosen) == len(task.home):
        index = ""
    elif chosen[-1] - chosen[0] + 1 == len(chosen):
        index = f"[{chosen[0]}..{chosen[-1] + 1}]"
    else:
        index = f"[{translation.fixed(f'{name}_index', chosen)}]"
    shift, event = moment(place, task, variable), None
    if shift is None:
        assert isinstance(place, Population)
        condition = f"index >= {chosen[0]} and index <= {chosen[-1]}"
        event = place.model.names.new(f"sampling_{name}")
        due = f" and {place.is_due(task.period).text}" if task.period > 1 else ""
        place.model.lines.append(f"event {event} when {condition}{due} {{}}")
    # One step later, the sums of Brian2's step are the last ones, as they are for code that comes before all.
    reader = Task(monitor, -1, task.home, task.period, [Phase.BEFORE]) if shift == 1 else task
    reader.phase = Phase.BEFORE if shift is not None else Phase.EVENTS_FOUND
    own = member(place, reader, variable, Term("t - dt", Binding.SUM) if shift == 1 else Term("t"))
    owner = place.model.owner
    value = f"{owner}{index}.{own}" if isinstance(place, Population) else f"{owner}.{own}{index}"
    return Recording(name, variable, value, event, shift or 0, None if is_identity(places) else places, len(chosen))


def moment(place: Place, task: Task, variable: str) -> int | None:
    """The shift of the sample that serves, or None if only an event does."""
    survey = place.survey
    reads = survey.reads(ast.Name(variable), survey.vocabulary(task.runner.source))
    # For each write to something that it reads: whether Brian2 does that before the monitor, and when exprun does it.
    writes = {
        (writer.rank < task.rank, writer.moment(it))
        for read in reads
        for writer, it in survey.writers.get(read.variable, [])
    }
    sums = {is_before for is_before, phase in writes if phase is Phase.INPUTS}
    others = {(is_before, phase) for is_before, phase in writes if phase is not Phase.INPUTS}
    if all(is_before == (phase < Phase.INPUTS) for is_before, phase in others):
        return 0
    if all(is_before and phase > Phase.INPUTS for is_before, phase in others) and False not in sums:
        return 1
    is_timeless = not sums and not any(is_time(read.variable) for read in reads)
    if is_timeless and all(not is_before and phase < Phase.INPUTS for is_before, phase in others):
        return -1
    is_own = isinstance(place, Population) and all(it.way is Way.OWN for it in reads if it.variable in survey.writers)
    if is_own and all(is_before == (phase <= Phase.THRESHOLD) for is_before, phase in others):
        return None
    raise refusal(
        f"recording `{variable}` with when='{task.runner.when}', as `{task.runner.name}` does",
        "other code changes it both before and after that; record it at 'start', 'thresholds' or 'end'",
    )
