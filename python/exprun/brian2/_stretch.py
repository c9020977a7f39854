"""Takes some steps without Python in between, and gives the monitors and the queues what those have brought."""

from collections import defaultdict
from typing import Any

import brian2
import numpy as np

from exprun.brian2._code import Group, root_of
from exprun.brian2._monitors import Recording
from exprun.brian2._populations import Population
from exprun.brian2._schedule import Phase, Task
from exprun.brian2._session import Session
from exprun.brian2._survey import events_of
from exprun.brian2._text import Array
from exprun.brian2._translation import Translation


def ticks(period: int, start: int, stop: int) -> range:
    """The steps from `start` up to `stop` in which something with this period runs."""
    return range(-(-start // period) * period, stop, period)


def given_spikes(task: Task, start: int, stop: int) -> tuple[Array, Array]:
    """The steps and the neurons of a `SpikeGeneratorGroup`'s spikes."""
    variables = task.runner.variables
    steps, neurons = (
        variables["_timebins"].get_value().astype(np.int64) * task.period,
        variables["neuron_index"].get_value(),
    )
    cycle = int(variables["_period_bins"].get_value()[0]) * task.period
    if cycle:
        rounds = np.arange(start // cycle, -(-stop // cycle))
        steps, neurons = (steps + cycle * rounds[:, np.newaxis]).reshape(-1), np.tile(neurons, len(rounds))
    first, last = np.searchsorted(steps, [start, stop])
    return steps[first:last], neurons[first:last]


def watching_lines(translation: Translation) -> list[str]:
    lines = []
    for (group, event), (first, stop) in translation.watched.items():
        population = translation.populations[group]
        neurons = population.model.owner + (f"[{first}..{stop}]" if stop - first < len(population.home) else "")
        lines.append(event_line(population, neurons, event, translation.event_tables.get((group, event), "")))
    return lines


def event_line(population: Population, neurons: str, event: str, table: str) -> str:
    if event == "spike":
        return f"record spikes of {neurons}"
    return f"record {table} = {neurons}.index at {population.events[event]}"


def recording_line(translation: Translation, task: Task, recording: Recording) -> str:
    if recording.event:
        return f"record {recording.name} = {recording.value} at {recording.event}"
    return f"record {recording.name} = {recording.value}{interval(translation, task)}"


def interval(translation: Translation, task: Task) -> str:
    return "" if task.period == 1 else f" every {translation.places[0].period_text(task.period)}"


class Stretch:
    def __init__(self, session: Session, translation: Translation, stop: int) -> None:
        self.session, self.translation, self.start, self.stop = session, translation, session.now, stop
        self.recorded: dict[str, Array] = {}
        # Samples that are read between steps, by the recording's name and the step.
        self.read: dict[tuple[str, int], Array] = {}
        # By group, the last step in which it can spike. Its `spikes` attribute lists those of that step.
        self.last_tests: dict[int, int] = {}

    def sample(self, task: Task, step: int, shift: int) -> None:
        """Reads those of a monitor's variables that have this shift now, as its sample of a step."""
        for recording in self.translation.recordings[task] if step % task.period == 0 else []:
            if recording.shift == shift and (recording.name, step) not in self.read:
                self.read[recording.name, step] = self.session.get(recording.value)

    def resample(self, task: Task, step: int) -> None:
        """Reads all of a monitor that runs between steps. After the stretch, that replaces its last row."""
        for recording in self.translation.recordings[task]:
            values = self.read[recording.name, step] = self.session.get(recording.value)
            if self.recorded:
                rows = task.runner.variables[recording.variable].get_value()
                rows[-1] = values if recording.places is None else values[recording.places]

    def run(self, more_recordings: list[str], is_seen: bool) -> None:
        """It `is_seen` if the script can look at the groups after it."""
        for task in self.translation.survey.tasks if is_seen else []:
            is_of_spikes = task.phase is Phase.THRESHOLD and getattr(task.runner, "event", "spike") == "spike"
            if is_of_spikes and (steps := ticks(task.period, self.start, self.stop)):
                self.last_tests[id(task.home)] = steps[-1]
        monitors = [task for task in self.translation.recordings if isinstance(task.runner, brian2.StateMonitor)]
        for task in monitors:
            self.sample(task, self.start, shift=-1)
        text, values = self.statements(more_recordings)
        self.session.do(text, **values)
        self.session.now = self.stop
        self.recorded = {name: np.frombuffer(data) for name, data in self.session.live.take_recorded()}

    def statements(self, more_recordings: list[str]) -> tuple[str, dict[str, Any]]:
        """A recording counts its period from where it stands, so each begins at the step of its first sample."""
        translation, lines = self.translation, []
        values: dict[str, Any] = {}
        for task in translation.survey.tasks:
            if isinstance(task.runner, brian2.SpikeGeneratorGroup):
                steps, neurons = given_spikes(task, self.start, self.stop)
                if len(steps):
                    values |= {f"_neurons_{task.rank}": neurons, f"_steps_{task.rank}": steps - self.start}
                    owner = translation.populations[id(task.home)].model.owner
                    lines.append(f"fire {owner} {{ index = _neurons_{task.rank}, after = _steps_{task.rank} * dt }}")
        starting = defaultdict(list, {self.start: watching_lines(translation) + more_recordings})
        for task, recordings in translation.recordings.items():
            for recording in recordings:
                sampled = self.sampled_steps(task, recording)
                if recording.event or sampled:
                    step = self.start if recording.event else sampled[0] + recording.shift
                    starting[step].append(recording_line(translation, task, recording))
        for group, step in self.last_tests.items():
            starting[step].append(f"record spikes of {translation.populations[group].model.owner}")
        lines.append("repeat 1 {")
        steps_in_order = sorted(starting)
        for place, (step, following) in enumerate(zip(steps_in_order, [*steps_in_order[1:], self.stop])):
            values[f"_length_{place}"] = following - step
            lines += [*starting[step], f"run _length_{place} * dt"]
        return "\n".join([*lines, "}"]), values

    def sampled_steps(self, task: Task, recording: Recording) -> range:
        """Brian2's steps whose samples exprun records within the stretch."""
        return ticks(task.period, self.start + (recording.shift < 0), self.stop - (recording.shift > 0))

    def finish(self) -> None:
        spikes = self.recorded["spikes"].reshape(-1, 3).astype(np.int64)
        numbers = {group: number for number, group in enumerate(self.translation.populations)}
        by_group = {group: spikes[spikes[:, 1] == numbers[group]] for group, _ in self.translation.watched}
        for group, step in self.last_tests.items():
            latest = spikes[(spikes[:, 0] == step) & (spikes[:, 1] == numbers[group]), 2]
            space = events_of(self.translation.populations[group].home, "spike").get_value()
            space[: len(latest)], space[-1] = latest, len(latest)

        def events(group: Group, event: str) -> tuple[Array, Array]:
            """Their steps, and their neurons within the whole group."""
            if event == "spike":
                rows = by_group[id(root_of(group))][:, [0, 2]]
            else:
                rows = (
                    self.recorded[self.translation.event_tables[id(root_of(group)), event]]
                    .reshape(-1, 3)[:, :2]
                    .astype(np.int64)
                )
            if len(group) < len(root_of(group)):
                rows = rows[(rows[:, 1] >= group.start) & (rows[:, 1] < group.stop)]
            return rows[:, 0], rows[:, 1]

        for task in self.translation.recordings:
            if isinstance(task.runner, brian2.StateMonitor):
                self.add_states(task)
            elif isinstance(task.runner, brian2.EventMonitor):
                self.add_events(task, *events(task.runner.source, task.runner.event))
            else:
                self.add_rates(task, events(task.runner.source, "spike")[0])
        none = np.zeros(0, np.int64)
        for pathway in self.translation.pathways:
            launched = events(pathway.runner.source, pathway.runner.event) if pathway.route.longest else (none, none)
            pathway.runner.queue.advance_to(self.stop, pathway.route, *launched)

    def add_times(self, task: Task, steps: Array) -> slice:
        """Makes room for more rows in a monitor, and gives their places."""
        monitor = task.runner
        before = int(monitor.variables["N"].get_value()[0])
        monitor.resize(before + len(steps))
        monitor.variables["N"].set_value(before + len(steps))
        if not isinstance(monitor, brian2.EventMonitor) or "t" in monitor.record_variables:
            monitor.variables["t"].get_value()[before:] = steps // task.period * float(monitor.clock.dt_)
        return slice(before, None)

    def add_states(self, task: Task) -> None:
        steps = ticks(task.period, self.start, self.stop)
        if not steps:
            return
        self.sample(task, self.stop - 1, shift=1)
        new = self.add_times(task, np.arange(steps.start, steps.stop, steps.step))
        for recording in self.translation.recordings[task]:
            rows = task.runner.variables[recording.variable].get_value()[new]
            places = slice(None) if recording.places is None else recording.places
            if sampled := self.sampled_steps(task, recording):
                values = self.recorded[recording.name]
                values = (values[2::3] if recording.event else values).reshape(-1, recording.width)
                first = steps.index(sampled[0])
                rows[first : first + len(sampled)] = values[: len(sampled), places]
            for row, step in ((0, steps[0]), (-1, steps[-1])):
                if (recording.name, step) in self.read:
                    rows[row] = self.read[recording.name, step][places]

    def add_events(self, task: Task, steps: Array, neurons: Array) -> None:
        monitor, neurons = task.runner, neurons - task.runner.source.start
        new = self.add_times(task, steps)
        monitor.variables["count"].get_value()[:] += np.bincount(neurons, minlength=len(monitor.source)).astype(
            np.int32
        )
        if "i" in monitor.record_variables:
            monitor.variables["i"].get_value()[new] = neurons
        for recording in self.translation.recordings[task]:
            monitor.variables[recording.variable].get_value()[new] = self.recorded[recording.name][2::3]

    def add_rates(self, task: Task, spike_steps: Array) -> None:
        monitor, steps = task.runner, ticks(task.period, self.start, self.stop)
        counts = np.bincount((spike_steps - steps.start) // task.period, minlength=len(steps))
        new = self.add_times(task, np.arange(steps.start, steps.stop, steps.step))
        monitor.variables["rate"].get_value()[new] = counts / float(monitor.clock.dt_) / len(monitor.source)
