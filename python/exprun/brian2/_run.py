"""One call of `run`: stretches of steps in exprun, with Python's network operations between them."""

import time
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import brian2
import numpy as np

from exprun.brian2 import _cables, _protocol
from exprun.brian2._populations import Population
from exprun.brian2._refusal import refusal
from exprun.brian2._schedule import Phase, Task
from exprun.brian2._session import Session, columns
from exprun.brian2._stretch import Stretch, ticks
from exprun.brian2._survey import Survey
from exprun.brian2._text import Array, Variable
from exprun.brian2._translation import Translation

if TYPE_CHECKING:
    from exprun.brian2._device import ExprunDevice

# Progress is reported, and Ctrl-C noticed, after stretches of about so many seconds.
STRETCH_SECONDS = 0.25
FIRST_STRETCH = 100
# A stretch records at most so many values, which then stay in the cache on their way to the monitors.
STRETCH_VALUES = 500_000
# Monitors get room for so many values at once. A run that would record more is probably meant to be stopped early.
MOST_RESERVED = 2**27
# A parameter that network operations have changed so often becomes a state.
OFTEN = 3


class Run:
    def __init__(self, device: "ExprunDevice", network: Any, namespace: Mapping[str, Any]) -> None:
        self.device, self.network = device, network
        self.survey = Survey(network.sorted_objects, namespace, network.schedule)
        self.clocks = {thing.clock for thing in network.sorted_objects}
        finest = min((task.runner.clock for task in self.all_tasks()), key=lambda it: it.dt_, default=None)
        finest = finest or min(self.clocks, key=lambda it: it.dt_)
        self.now, self.stop = int(finest.variables["timestep"].get_value()[0]), int(finest._i_end)
        self.before, self.after = self.between_steps()
        self.often_set: set[Variable] = set()
        self.last_recorded: dict[str, Array] = {}
        self.prepare()

    def all_tasks(self) -> list[Task]:
        return sorted({*self.survey.tasks, *self.survey.monitors, *self.survey.operations}, key=lambda task: task.rank)

    def between_steps(self) -> tuple[list[Task], list[Task]]:
        """The network operations that come before a step and after it, each with the state monitors beyond them."""
        tasks, operations = self.all_tasks(), self.survey.operations
        within = [task.rank for task in self.survey.tasks if task not in self.survey.monitors]
        first, last = (min(within), max(within)) if within else (len(tasks), -1)
        for task in operations:
            if first < task.rank < last:
                raise refusal(
                    f"a network operation in the middle of a step, as `{task.runner.name}` is with when='{task.runner.when}'",
                    "it must come before or after all code that changes variables: use when='before_start' or 'after_end'",
                )
        early = max((task.rank for task in operations if task.rank < first), default=-1)
        late = min((task.rank for task in operations if task.rank >= first), default=np.inf)
        sampled = [task for task in tasks if task in operations or isinstance(task.runner, brian2.StateMonitor)]
        return [task for task in sampled if task.rank <= early], [task for task in sampled if task.rank >= late]

    def prepare(self) -> None:
        """Goes on with the network's session if that still serves, and otherwise builds one."""
        session = self.device.sessions.pop(self.network, None)
        if session:
            self.often_set |= {variable for variable, times in session.times_set.items() if times >= OFTEN}
        wirings, traces = (session.wirings, session.traces) if session else ({}, set())
        self.translation = Translation(self.survey, self.often_set, wirings, traces)
        obstacle = session.obstacle(self.translation, self.now) if session else "earlier runs are unknown"
        if session and not obstacle:
            session.push(self.translation)
        else:
            times_set, session = session.times_set if session else None, None
            self.__dict__.pop("session", None)
            if traces:
                self.translation = Translation(self.survey, self.often_set, wirings)
            session = Session(self.translation, self.now, self.device.threads)
            session.times_set.update(times_set or {})
            if self.now:
                session.journal.late_start = f"a network whose {obstacle} at t = {self.now * self.survey.dt:g} s"
        self.session = session
        self.device.journal = session.journal
        if self.translation.is_random:
            # So `seed` decides these numbers too. A network without any leaves NumPy's generator as it was.
            seed = int(np.random.randint(2**31))
            session.do("reseed seed_of_run", seed_of_run=seed)
            session.journal.note_seed(self.now, seed)

    def go(self, report: Callable[[], None], is_stopped: Callable[[], bool]) -> None:
        start, length = self.now, FIRST_STRETCH
        recordings = self.translation.recordings.items()
        values_per_step = sum(it.width / task.period for task, each in recordings for it in each)
        longest = max(FIRST_STRETCH, int(STRETCH_VALUES / values_per_step)) if values_per_step else 2**31
        if STRETCH_VALUES < values_per_step * (self.stop - start) <= MOST_RESERVED and not self.survey.operations:
            self.reserve_rows()
        try:
            while self.now < self.stop and not is_stopped():
                report()
                began = time.perf_counter()
                taken = self.stretch(length, is_stopped)
                length = max(
                    1, min(8 * max(length, taken), int(taken * STRETCH_SECONDS / (time.perf_counter() - began)))
                )
                length = min(length, longest, 2**31)
        finally:
            self.set_clocks(self.now)
        self.session.pull(self.translation)
        for cable in self.cables() if self.last_recorded else []:
            _cables.set_currents(cable, self.last_recorded)
        _protocol.note_run(self.session.journal, self.translation, start, self.now)
        if self.survey.operations:
            self.ensure_nothing_missed()
        # A session that has failed or was interrupted is not kept.
        self.device.sessions[self.network] = self.session

    def reserve_rows(self) -> None:
        """A monitor that grows bit by bit is copied again and again. One that shrinks keeps its memory."""
        for task in self.translation.recordings:
            if isinstance(task.runner, brian2.StateMonitor):
                rows = int(task.runner.variables["N"].get_value()[0])
                task.runner.resize(rows + len(ticks(task.period, self.now, self.stop)))
                task.runner.resize(rows)

    def stretch(self, length: int, is_stopped: Callable[[], bool]) -> int:
        """Takes up to so many steps, and says how many."""
        start = self.now
        early = Stretch(self.session, self.translation, start)
        self.operate(self.before, start, early)
        stop = start + 1 if is_stopped() else min(start + length, self.stop)
        for task in self.survey.operations:
            is_before = task in self.before
            due = ticks(task.period, start + is_before, stop)
            stop = due[0] + (not is_before) if due else stop
        lines = []
        if self.cables() and stop == self.stop:
            # The last step is taken alone, since it decides the capacitive currents.
            if stop - start > 1:
                stop -= 1
            else:
                lines = [line for cable in self.cables() for line in _cables.voltage_lines(cable)]
        stretch = Stretch(self.session, self.translation, stop)
        stretch.read = early.read
        stretch.run(lines, is_seen=stop == self.stop or bool(self.survey.operations))
        self.last_recorded = stretch.recorded if lines else {}
        self.now = stop
        stretch.finish()
        self.operate(self.after, stop - 1, stretch)
        return stop - start

    def operate(self, tasks: list[Task], step: int, stretch: Stretch) -> None:
        """Runs the operations that are due in a step. A monitor among them is given what it would have seen."""
        if not any(task in self.survey.operations and step % task.period == 0 for task in tasks):
            return
        self.session.pull(self.translation)
        self.set_clocks(step)
        self.device.handed_out = handed_out = set[Variable]()
        try:
            for task in (task for task in tasks if step % task.period == 0):
                if task in self.survey.operations:
                    task.runner.run()
                    continue
                self.take_changes(handed_out)
                stretch.session, stretch.translation = self.session, self.translation
                stretch.resample(task, step)
        finally:
            self.device.handed_out = None
        self.take_changes(handed_out)

    def take_changes(self, handed_out: set[Variable]) -> None:
        session = self.session
        promoted = any(times >= OFTEN and it not in self.often_set for it, times in session.times_set.items())
        # In Brian2, new delays and new synapses take effect only in the next run.
        if any(len(it.home) != len(it.wiring.sources) for it in self.translation.projections):
            raise refusal("a network operation that makes synapses")
        if any(getattr(group, "_spikes_changed", False) for group in self.survey.cells if group.active):
            raise refusal("a network operation that calls `set_spikes`", "call it between runs")
        if promoted or session.has_new_structure(self.translation):
            self.device.sessions[self.network] = session
            del session
            self.prepare()
        else:
            session.push(self.translation, handed_out)

    def ensure_nothing_missed(self) -> None:
        for array, values in self.translation.stimuli:
            if not np.array_equal(array.values, values, equal_nan=True):
                raise refusal(
                    f"a network operation that changes a `TimedArray`, as `{array.name}` is",
                    "let it set a variable of the group instead, and run again: these results are wrong",
                )
        for place, column in columns(self.translation):
            if self.session.has_changed(place, column):
                raise refusal(
                    f"a network operation that changes `{column.name}` of `{place.home.name}` through an array taken before the run",
                    "take the array within the operation, and run again: these results are wrong",
                )

    def set_clocks(self, step: int) -> None:
        seconds = step * self.survey.dt
        for clock in self.clocks:
            count = int(np.ceil(seconds / clock.dt_ - 1e-6))
            clock.variables["timestep"].set_value(count)
            clock.variables["t"].set_value(count * clock.dt_)
        self.network.t_ = seconds

    def cables(self) -> list[Population]:
        """Those whose capacitive currents are worked out after the run, since no code reads them during it."""
        solved = (
            it for it in self.translation.populations.values() if any(task.phase is Phase.CABLE for task in it.tasks)
        )
        return [it for it in solved if it.home.variables["Ic"] not in it.model.columns]
