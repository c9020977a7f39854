"""What a network's objects are, which of them run code, and which variables that code reads and writes."""

import ast
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import brian2
import numpy as np
from brian2 import EventMonitor, NetworkOperation, PoissonInput, PopulationRateMonitor, StateMonitor, Synapses
from brian2.core.base import BrianObject
from brian2.groups import neurongroup
from brian2.groups.group import CodeRunner
from brian2.spatialneuron.spatialneuron import SpatialStateUpdater
from brian2.synapses import synapses

from exprun.brian2._code import Group, Meaning, Vocabulary, expression, root_of, statements
from exprun.brian2._refusal import refusal
from exprun.brian2._schedule import Access, Phase, Task, Way, arrange
from exprun.brian2._text import Array, Variable

CELLS = (brian2.NeuronGroup, brian2.PoissonGroup, brian2.SpikeGeneratorGroup)
STATE_UPDATERS = (neurongroup.StateUpdater, synapses.StateUpdater)
ENDS = ("_presynaptic_idx", "_postsynaptic_idx")


def runs_code(thing: Any) -> bool:
    if isinstance(thing, STATE_UPDATERS):
        return bool(thing.group.equations.diff_eq_names) or getattr(thing.group, "_refractory", False) is not False
    return isinstance(thing, CodeRunner) or type(thing).run is not BrianObject.run


def events_of(group: Group, event: str) -> Variable:
    """Brian2's list of the neurons that have an event in the present step."""
    return root_of(group).variables[f"_{event}space"]


class Survey:
    def __init__(self, objects: list[Any], namespace: Mapping[str, Any], schedule: list[str]) -> None:
        self.namespace, self.schedule = namespace, schedule
        objects = [thing.__repr__.__self__ for thing in objects]
        self.cells = [thing for thing in objects if isinstance(thing, CELLS)]
        self.synapses = [thing for thing in objects if isinstance(thing, Synapses)]
        self.owners: dict[Variable, Group] = {}
        for group in self.cells + self.synapses:
            own = (it for it in group.variables.values() if getattr(it.owner, "name", None) == group.name)
            self.owners |= dict.fromkeys(own, group)
        runners = [thing for thing in objects if thing.active and runs_code(thing)]
        self.dt = min(float(thing.clock.dt_) for thing in self.regular(runners or objects))
        self.vocabularies: dict[int, Vocabulary] = {}
        self.tasks: list[Task] = []
        # By pathway, in steps.
        self.delays: dict[Task, Array] = {}
        # These change nothing within a step, or only between steps.
        self.monitors: list[Task] = []
        self.operations: list[Task] = []
        for rank, runner in enumerate(runners):
            self.add(runner, rank)
        self.writers: dict[Variable, list[tuple[Task, Access]]] = defaultdict(list)
        for task in self.tasks:
            for access in task.accesses:
                if access.writes:
                    self.writers[access.variable].append((task, access))
        self.writers = dict(self.writers)
        arrange(self.tasks)

    def regular(self, things: list[Any]) -> Iterable[Any]:
        for thing in things:
            if not isinstance(thing.clock.__repr__.__self__, brian2.Clock):
                raise refusal(f"a clock with irregular steps, as `{thing.name}` has")
            yield thing

    def period(self, thing: Any) -> int:
        ratio = float(thing.clock.dt_) / self.dt
        if abs(ratio - round(ratio)) > 1e-9 * ratio:
            raise refusal(f"a `dt` that is no whole multiple of the smallest, as `{thing.name}` has")
        return round(ratio)

    def vocabulary(self, group: Group) -> Vocabulary:
        group = group.__repr__.__self__
        return self.vocabularies.setdefault(id(group), Vocabulary(group, self.namespace))

    def vocabulary_of(self, task: Task) -> Vocabulary:
        """A pathway adds its delays to the names of its group, and a `PoissonInput` its random function."""
        if isinstance(task.runner, synapses.SynapticPathway | PoissonInput):
            return Vocabulary(task.runner.group.__repr__.__self__, self.namespace, task.runner.variables)
        return self.vocabulary(task.runner.group)

    def way(self, meaning: Meaning, home: Group) -> Way:
        owner = self.owners.get(meaning.variable)
        if owner is home and (meaning.index in ("_idx", "_sub_idx") or meaning.variable.scalar):
            return Way.OWN
        return Way.LINK if self.end(meaning, home) is None else Way.END

    def end(self, meaning: Meaning, home: Group) -> int | None:
        """0 if a synapse reads a variable of its source, and 1 if one of its target."""
        if not isinstance(home, Synapses):
            return None
        for end, group in ((1, home.target), (0, home.source)):
            is_it = meaning.index == ENDS[end] or meaning.variable.scalar
            if is_it and self.owners.get(meaning.variable) is root_of(group):
                return end
        return None

    def reads(self, node: ast.AST, vocabulary: Vocabulary, temporaries: Iterable[str] = ()) -> set[Access]:
        home, read = vocabulary.whole.group, list(vocabulary.arrays_read(node, set(temporaries)))
        for meaning in read:
            if meaning.index not in ("_idx", "_sub_idx", "0"):
                read.append(meaning.vocabulary[meaning.index])
        # Whether a neuron is refractory is worked out from its last spike, for the very moment at which it is read.
        return {Access(it.variable, self.way(it, home)) for it in read if it.variable.name != "not_refractory"}

    def accesses(self, code: str, vocabulary: Vocabulary) -> set[Access]:
        accesses: set[Access] = set()
        temporaries: set[str] = set()
        for statement in statements(code):
            accesses |= self.reads(statement.value, vocabulary, temporaries)
            if not vocabulary.has_variable(statement.target):
                temporaries.add(statement.target)
                continue
            meaning = vocabulary[statement.target]
            way = self.way(meaning, vocabulary.whole.group)
            if way is Way.LINK:
                raise refusal(
                    f"writing to a linked variable, as `{vocabulary.group.name}` does to `{statement.target}`"
                )
            is_of_refractoriness = meaning.variable.name in ("not_refractory", "lastspike")
            if is_of_refractoriness and getattr(self.owners[meaning.variable], "_refractory", False) is not False:
                raise refusal(f"code that changes `{statement.target}`, as in `{vocabulary.group.name}`")
            accesses.add(Access(meaning.variable, way, writes=True, adds=statement.adds))
            if statement.operator and not statement.adds:
                accesses.add(Access(meaning.variable, way))
        return accesses

    def add(self, runner: Any, rank: int) -> None:
        period = self.period(runner)
        if isinstance(runner, NetworkOperation) or type(runner).run is not BrianObject.run:
            return self.operations.append(Task(runner, rank, None, period, [Phase.BEFORE]))
        if isinstance(runner, StateMonitor | EventMonitor | PopulationRateMonitor):
            return self.add_monitor(runner, rank, period)
        home = root_of(runner if isinstance(runner, brian2.SpikeGeneratorGroup) else runner.group)
        if not any(home is group for group in self.cells + self.synapses):
            raise refusal(f"`{runner.name}`, which runs on a `{type(home).__name__}` outside the network's groups")
        task = Task(runner, rank, home, period, self.phases(runner, home, period))
        task.accesses = self.accesses_of(task)
        return self.tasks.append(task)

    def add_monitor(self, monitor: Any, rank: int, period: int) -> None:
        task = Task(monitor, rank, root_of(monitor.source), period, [Phase.EVENTS_FOUND])
        if not any(task.home is group for group in self.cells + self.synapses):
            raise refusal(f"a monitor of a `{type(task.home).__name__}`, as `{monitor.name}` is")
        self.monitors.append(task)
        if isinstance(monitor, StateMonitor):
            return
        task.accesses.add(Access(events_of(monitor.source, getattr(monitor, "event", "spike")), Way.OWN))
        for name in getattr(monitor, "record_variables", ()):
            task.accesses |= self.reads(ast.Name(name), self.vocabulary(monitor.source))
        self.tasks.append(task)

    def phases(self, runner: Any, home: Group, period: int) -> list[Phase]:
        if isinstance(runner, synapses.SynapticPathway):
            return [Phase.ON_PRE if runner.prepost == "pre" else Phase.ON_POST]
        if isinstance(runner, neurongroup.Resetter):
            return [Phase.RESET if runner.event == "spike" else Phase.AFTER_EVENTS]
        if isinstance(runner, neurongroup.Thresholder | brian2.SpikeGeneratorGroup):
            return [Phase.THRESHOLD]
        if isinstance(runner, SpatialStateUpdater):
            return [Phase.CABLE]
        if isinstance(runner, synapses.SummedVariableUpdater):
            return [Phase.INPUTS]
        if runner.template != "stateupdate":
            raise refusal(f"`{runner.name}`, which is a `{type(runner).__name__}`")
        blocks = [Phase.START, Phase.END]
        if isinstance(home, Synapses):
            blocks = [Phase.START_OF_SYNAPSES, Phase.END_OF_SYNAPSES]
        if isinstance(runner, STATE_UPDATERS):
            return [Phase.INTEGRATE, *reversed(blocks)] if period == 1 else blocks
        slot = runner.when.removeprefix("before_").removeprefix("after_")
        is_early = "groups" in self.schedule and self.schedule.index(slot) <= self.schedule.index("groups")
        blocks = blocks if is_early else blocks[::-1]
        return [Phase.SENT, *blocks] if isinstance(runner, PoissonInput) and period == 1 else blocks

    def accesses_of(self, task: Task) -> set[Access]:
        runner, home = task.runner, task.home
        if isinstance(runner, brian2.SpikeGeneratorGroup):
            return {Access(events_of(home, "spike"), Way.OWN, writes=True)}
        vocabulary = self.vocabulary_of(task)
        if isinstance(runner, synapses.SummedVariableUpdater):
            written = Access(runner.target_var, Way.OWN, writes=True)
            return self.reads(expression(runner.expression.code), vocabulary) | {written}
        if isinstance(runner, SpatialStateUpdater):
            written_ones = {Access(home.variables[name], Way.OWN, writes=True) for name in ("v", "Ic")}
            return self.reads(expression("Im + Cm + Ri + v"), vocabulary) | written_ones
        if isinstance(runner, neurongroup.Thresholder):
            self.note_spike_times(task)
            accesses = self.reads(expression(home.events[runner.event]), vocabulary)
            return accesses | {Access(events_of(home, runner.event), Way.OWN, writes=True)}
        accesses = self.accesses(code_of(runner), vocabulary)
        if isinstance(runner, neurongroup.Resetter):
            accesses.add(Access(events_of(home, runner.event), Way.OWN))
        elif isinstance(runner, synapses.SynapticPathway):
            accesses.add(Access(events_of(runner.source, runner.event), Way.END))
        elif isinstance(home, Synapses) and any(it.writes and it.way is Way.END for it in accesses):
            task.phases = [task.phase] = [Phase.END_OF_SYNAPSES]
        # A block would go on changing the variables that are held while the neuron is refractory.
        if isinstance(runner, neurongroup.StateUpdater) and home._refractory is not False:
            task.phases = [task.phase] = [Phase.INTEGRATE]
            if task.period != 1:
                raise refusal(f"refractoriness in a group whose `dt` is not the smallest, as in `{home.name}`")
            if isinstance(home._refractory, str):
                accesses |= self.reads(expression(home._refractory), vocabulary)
        return accesses

    def note_spike_times(self, task: Task) -> None:
        """Brian2 sets `lastspike` at the threshold, and the translation does so first thing in the reset."""
        home = task.home
        if task.runner.event != "spike" or home._refractory is False:
            return
        noting = Task(task.runner, task.rank, home, 1, [Phase.RESET])
        noting.accesses = {Access(home.variables["lastspike"], Way.OWN, writes=True)}
        self.tasks.append(noting)

    def sum_onto(self, variable: Variable) -> list[Task]:
        return [task for task, _ in self.writers.get(variable, []) if task.phase is Phase.INPUTS]


def code_of(runner: Any) -> str:
    """Its statements, without the one for refractoriness, which exprun has a line of its own for."""
    lines = runner.abstract_code.splitlines()
    if isinstance(runner, neurongroup.StateUpdater):
        lines = [line for line in lines if not line.startswith("not_refractory =")]
    return "\n".join(lines)


def is_reflexive(contacts: Group) -> bool:
    """Whether each synapse joins a neuron to itself."""
    ends = [contacts.variables[f"_synaptic_{end}"].get_value() for end in ("pre", "post")]
    return root_of(contacts.source) is root_of(contacts.target) and np.array_equal(*ends)
