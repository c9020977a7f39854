"""The spikes in flight on a pathway, in a form that `store` can save and a new session can take over."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from exprun.brian2._refusal import refusal
from exprun.brian2._text import Array


@dataclass(eq=False)
class Route:
    """For each synapse of a pathway, the neuron whose spikes it gets and its delay in steps. One delay may serve all."""

    neurons: Array
    delays: Array

    @cached_property
    def longest(self) -> int:
        return int(self.delays.max(initial=0))

    @cached_property
    def by_neuron(self) -> Array:
        return np.argsort(self.neurons, kind="stable")


@dataclass
class Launched:
    """Spikes that have set out. They are only spread over their synapses if someone asks."""

    route: Route
    steps: Array
    neurons: Array

    def arrivals(self) -> tuple[Array, Array]:
        order = self.route.by_neuron
        first, last = (np.searchsorted(self.route.neurons, self.neurons, side, order) for side in ("left", "right"))
        counts = last - first
        synapses = order[np.arange(counts.sum()) + np.repeat(first - (np.cumsum(counts) - counts), counts)]
        delays = self.route.delays if len(self.route.delays) == 1 else self.route.delays[synapses]
        return np.repeat(self.steps, counts) + delays, synapses


class Queue:
    """It stands in for Brian2's `SpikeQueue`. Its steps are of the length `dt`, and `now` is the next to be taken."""

    dt: float
    launched: list[Launched]

    def __init__(self) -> None:
        self._restore_from_full_state(None)

    def prepare(self, *_: Any) -> None:
        pass

    def get_capsule(self) -> None:
        pass

    def advance_to(self, now: int, route: Route, steps: Array, neurons: Array) -> None:
        """`steps` and `neurons` are the spikes since the last time."""
        self.now = now
        self.launched = [it for it in self.launched if it.steps[-1] + it.route.longest >= now]
        recent = np.searchsorted(steps, now - route.longest)
        if recent < len(steps):
            self.launched.append(Launched(route, steps[recent:].copy(), neurons[recent:].copy()))

    def move_to(self, now: int, dt: float) -> tuple[Array, Array]:
        """For a new session. Gives the step and the synapse of each arrival that is yet to come."""
        state = self._full_state()
        self.due, self.synapses = now + np.rint(state["waits"] * (self.dt / dt)).astype(np.int64), state["synapses"]
        self.now, self.dt, self.launched = now, dt, []
        return self.due, self.synapses

    def _full_state(self) -> dict[str, Any]:
        due, synapses = (
            np.concatenate(each) for each in zip((self.due, self.synapses), *(it.arrivals() for it in self.launched))
        )
        return {"dt": self.dt, "waits": due[due >= self.now] - self.now, "synapses": synapses[due >= self.now]}

    def _restore_from_full_state(self, state: Any) -> None:
        if isinstance(state, tuple) and any(np.size(slot) for slot in state[1]):
            raise refusal("restoring spikes in flight that another device has stored")
        if not isinstance(state, dict):
            state = {"dt": 1.0, "waits": np.zeros(0, np.int64), "synapses": np.zeros(0, np.intp)}
        self.now, self.dt, self.due, self.synapses = 0, float(state["dt"]), state["waits"], state["synapses"]
        self.launched = []
        # The session whose own spikes in flight are the same as these.
        self.session: int | None = None
