"""A call of `run`, as the protocol of a saved file has it: with the monitors' names, and a report of the last state."""

from collections.abc import Iterator

import brian2

from exprun.brian2 import _units
from exprun.brian2._journal import Journal
from exprun.brian2._schedule import Task
from exprun.brian2._stretch import event_line, given_spikes, interval, recording_line, ticks
from exprun.brian2._text import LONGEST_SPELT_OUT
from exprun.brian2._translation import TIME_STAMPS, Translation

# By the shift of a recording.
REMARKS = {-1: "  # Each sample is Brian2's of the next step.", 1: "  # Each sample is Brian2's of the step before."}


def note_run(journal: Journal, translation: Translation, start: int, stop: int) -> None:
    journal.note_recordings(
        [it for task in translation.recordings for it in recordings(translation, task, start)], start, stop
    )
    for task in translation.survey.tasks:
        if isinstance(task.runner, brian2.SpikeGeneratorGroup) and not journal.gap:
            owner, (steps, neurons) = (
                translation.populations[id(task.home)].model.owner,
                given_spikes(task, start, stop),
            )
            if len(steps) and journal.has_room(len(steps)):
                index = journal.data.text(f"{owner}_index", neurons.copy())
                after = journal.data.text(f"{owner}_after", (steps - start) * translation.dt, _units.TIME)
                journal.statements.append((start, f"fire {owner} {{ index = {index}, after = {after} }}"))
    journal.last_lines = []
    for place in translation.places:
        owner = place.model.owner
        states = [it.name for it in place.model.columns.values() if it.is_written and it.variable not in place.sums]
        if fields := [f"{name} = {owner}.{name}" for name in states if name not in TIME_STAMPS]:
            journal.last_lines.append(f"report {owner}_at_end {{ {', '.join(fields)} }}")


def recordings(translation: Translation, task: Task, start: int) -> Iterator[tuple[int, str]]:
    """A monitor's lines, each with the step of its first sample."""
    monitor, name = task.runner, translation.monitor_names[task]
    if not isinstance(monitor, brian2.StateMonitor):
        population = translation.populations[id(task.home)]
        neurons = population.part(monitor.source)
        if isinstance(monitor, brian2.EventMonitor):
            yield start, event_line(population, neurons, monitor.event, name)
        else:
            line = f"record {name} = mean(rate({neurons})){interval(translation, task)}"
            yield ticks(task.period, start, 2**62)[0], f"{line}  # Each sample is stamped with the end of its step."
    for recording in translation.recordings[task]:
        first = ticks(task.period, start + (recording.shift < 0), 2**62)[0] + recording.shift
        line = recording_line(translation, task, recording) + REMARKS.get(recording.shift, "")
        if recording.places is not None and len(recording.places) <= LONGEST_SPELT_OUT:
            line += f"  # Brian2's rows are these of its values: {recording.places.tolist()}."
        yield start if recording.event else first, line
