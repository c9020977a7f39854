"""A live network in exprun, and the traffic between its variables and Brian2's arrays.

Between runs, Brian2's objects hold the whole state. So a session can always be dropped, and a new one takes over from them.
"""

import os
import uuid
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from exprun import _native
from exprun._errors import Error
from exprun._live import converted
from exprun._values import Use, arguments
from exprun.brian2 import _units
from exprun.brian2._journal import Journal, data_lines
from exprun.brian2._places import Place
from exprun.brian2._populations import Population
from exprun.brian2._refusal import refusal
from exprun.brian2._text import Array, Column, Variable, is_uniform
from exprun.brian2._translation import TIME_STAMPS, Translation

NEVER = 2**64 - 1
# Between the steps of a run, a longer array is only compared with its copy if Brian2 has handed it out since.
LONGEST_ALWAYS_COMPARED = 50_000


class Session:
    """It holds none of Brian2's groups, since their names depend on which others are still alive."""

    def __init__(self, translation: Translation, now: int, threads: int) -> None:
        self.structure, self.fixed = translation.structure(), dict(translation.data.arrays)
        self.wirings, self.now = translation.wirings, now
        self.traces = {it.model.owner for it in translation.projections if it.traces}
        self.identity = uuid.uuid4().int
        self.process = os.getpid()
        # By owner and name, the values of each column as both sides last had them.
        self.known = {key(place, it): it.values().copy() for place, it in columns(translation)}
        for place, column in columns(translation):
            ensure_finite(place, column, self.known[key(place, column)])
        self.times_set: Counter[Variable] = Counter()
        paragraphs = translation.render()
        arrays = translation.data.arrays
        start = {it.variable: self.known[key(place, it)] for place, it in columns(translation) if it.variable}
        self.journal = Journal(paragraphs, dict(arrays), translation, start)
        text = "\n\n".join([data_lines(arrays, "data"), *paragraphs])
        try:
            model = _native.Model(Path("network.exp"), text, arguments(arrays, Use.IN_MEMORY))
            self.live = model.start([], threads)
        except Error as error:
            raise refusal(f"this network, since exprun says of its translation:\n{error}\n") from None
        self.live.take_over(now, self.refractory(translation), self.arrivals(translation))

    def obstacle(self, translation: Translation, now: int) -> str | None:
        """What keeps it from going on with a network, if anything does."""
        arrays, structure = translation.data.arrays, translation.structure()
        if self.process != os.getpid():
            return "process has changed"
        if self.now != now or any(it.runner.queue.session not in (None, self.identity) for it in translation.pathways):
            return "time has been reset"
        if changed := [name for name in structure | self.structure if structure.get(name) != self.structure.get(name)]:
            return f"{changed[0]} has changed"
        if arrays.keys() != self.fixed.keys() or not all(
            np.array_equal(arrays[name], it, equal_nan=True) for name, it in self.fixed.items()
        ):
            return "timed arrays or indices have changed"
        if any(pathway.runner.queue.session is None for pathway in translation.pathways):
            return "spikes in flight have been restored"
        return "refractoriness or waits have changed" if self.has_new_structure(translation) else None

    def has_new_structure(self, translation: Translation) -> bool:
        return any(it.is_structural and self.has_changed(place, it) for place, it in columns(translation))

    def has_changed(self, place: Place, column: Column) -> bool:
        return not np.array_equal(column.values(), self.known[key(place, column)])

    def do(self, statements: str, **values: Any) -> None:
        self.live.execute(statements, arguments(values, Use.LIVE))

    def get(self, expression: str) -> Array:
        return np.atleast_1d(converted(self.live.read(expression, None, [])[0]))

    def of_each(self, place: Place, name: str) -> Array:
        return self.get(f"{place.model.owner}.{name}")

    def push(self, translation: Translation, handed_out: set[Variable] | None = None) -> None:
        """Gives exprun the values that Python has changed."""
        for place, column in columns(translation):
            is_spared = handed_out is not None and len(self.known[key(place, column)]) > LONGEST_ALWAYS_COMPARED
            if (is_spared and column.variable and column.variable not in (handed_out or ())) or not self.has_changed(
                place, column
            ):
                continue
            values = self.known[key(place, column)] = column.values().copy()
            new = float(values[0]) if is_uniform(values) else place.arranged(values).astype(np.float64, copy=False)
            ensure_finite(place, column, values)
            numbers, unit = _units.held(new, column.dim)
            self.do(f"set {place.model.owner}.{column.name} = new * {unit}", new=numbers)
            self.journal.note_change(self.now, place.model.owner, column, new)
            if handed_out is not None and column.kind == "parameter" and column.variable:
                self.times_set[column.variable] += 1

    def pull(self, translation: Translation) -> None:
        """Gives Brian2's arrays the values that the run has changed."""
        written = [(place, column) for place, column in columns(translation) if column.is_written]
        readings = self.live.read_each([f"{place.model.owner}.{column.name}" for place, column in written])
        for (place, column), reading in zip(written, readings):
            values, array = np.atleast_1d(converted(reading)), column.values()
            if column.variable and column.variable.name in TIME_STAMPS:
                steps = np.rint(values / translation.dt)
                values = np.where(abs(values / translation.dt - steps) < 1e-6, steps * translation.dt, values)
            array[slice(None) if place.order is None else place.order] = values[: len(array)]
            self.known[key(place, column)] = array.copy()
        for projection in translation.projections:
            if projection.traces:
                projection.traces.pull(partial(self.of_each, projection))
                for column in (
                    it for it in projection.model.columns.values() if it.variable in translation.survey.writers
                ):
                    self.known[key(projection, column)] = column.values().copy()
        for population in translation.populations.values():
            if population.is_refractory:
                flags = population.model.columns[population.home.variables["not_refractory"]]
                flags.values()[:] = True
                flags.values()[self.live.refractory_neurons(population.model.owner)] = False
                self.known[key(population, flags)] = flags.values().copy()

    def note_unrest(self, is_found: bool) -> None:
        if is_found:
            self.journal.late_start = "a network that starts with refractory neurons or with spikes in flight"

    def refractory(self, translation: Translation) -> list[tuple[str, list[tuple[int, int]]]]:
        return [(it.model.owner, self.refractory_in(it)) for it in translation.populations.values() if it.is_refractory]

    def refractory_in(self, population: Population) -> list[tuple[int, int]]:
        """Each refractory neuron, and the step in which it is free again."""
        variables, dt = population.home.variables, population.translation.dt
        if population.refractory_period is None:
            neurons = np.flatnonzero(~variables["not_refractory"].get_value())
            self.note_unrest(len(neurons) > 0)
            every = range(len(population.home)) if population.has_changing_period else neurons.tolist()
            return [(neuron, NEVER) for neuron in every]
        period = population.refractory_period
        seconds = self.get(f"{population.model.owner}.{period}" if period.isidentifier() else period)
        since = np.floor((self.now * dt - variables["lastspike"].get_value()) / dt + 0.001)
        left = np.minimum(np.floor(seconds / dt + 0.001) - since, 2.0**62)
        self.note_unrest(bool((left > 0).any()))
        return [(neuron, self.now + int(left[neuron])) for neuron in np.flatnonzero(left > 0).tolist()]

    def arrivals(self, translation: Translation) -> list[tuple[str, Array]]:
        arrivals: list[tuple[str, Array]] = []
        for pathway in translation.pathways:
            due, synapses = pathway.runner.queue.move_to(self.now, translation.dt)
            pathway.runner.queue.session = self.identity
            self.note_unrest(len(due) > 0)
            for projection, handler in pathway.handlers if len(due) else []:
                sources = projection.wiring.sources[synapses]
                rows = np.column_stack(
                    [sources, projection.wiring.places_in_rows(synapses), due, np.full(len(due), handler)]
                )
                arrivals.append((projection.model.owner, rows[np.argsort(sources)].astype(np.uint64).reshape(-1)))
        return arrivals


def ensure_finite(place: Place, column: Column, values: Array) -> None:
    """Only a parameter may be infinite."""
    if (np.isnan(values) if column.kind == "parameter" else ~np.isfinite(values)).any():
        raise refusal(
            f"a variable that is NaN, or that is infinite and changes, as `{column.name}` of `{place.home.name}` is",
            "give it a finite value, such as -1e4*second for a time long ago",
        )


def columns(translation: Translation) -> list[tuple[Place, Column]]:
    return [(place, column) for place in translation.places for column in place.model.columns.values()]


def key(place: Place, column: Column) -> tuple[str, str]:
    return place.model.owner, column.name
