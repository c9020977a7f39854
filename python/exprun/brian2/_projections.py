"""A `Synapses` object as one projection, or as several.

A projection has one event and one delay, and sends only to its targets. So code that changes the presynaptic neuron goes
into a second projection that runs the other way, and so may further pathways.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from brian2.synapses import synapses

from exprun.brian2 import _equations, _handlers, _units
from exprun.brian2._code import Group, Meaning, root_of
from exprun.brian2._places import Place
from exprun.brian2._queue import Route
from exprun.brian2._refusal import refusal
from exprun.brian2._schedule import Phase, Task, Way, conflicts
from exprun.brian2._scope import Scope, kind_of, stored
from exprun.brian2._survey import is_reflexive
from exprun.brian2._terms import Term
from exprun.brian2._text import Array, Column, Model, Names, Variable, is_uniform
from exprun.brian2._traces import Traces, traces_of
from exprun.brian2._wiring import Wiring

if TYPE_CHECKING:
    from exprun.brian2._translation import Translation

NO_DELAY = np.zeros(1, np.int64)
SIDES = ("pre", "post")


class Projection(Place):
    def __init__(
        self, translation: "Translation", home: Group, name: str, delays: Array, event: str, is_reversed: bool = False
    ) -> None:
        model = Model("synapse", translation.model_name(name, "Synapse"), name, Names(["w"]))
        super().__init__(translation, home, model)
        # Brian2's end for each of its own: 0 is the source, and 1 the target.
        self.ends = (1, 0) if is_reversed else (0, 1)
        self.source, self.target = (
            translation.populations[id(root_of([home.source, home.target][it]))] for it in self.ends
        )
        sources, targets = (home.variables[f"_synaptic_{SIDES[end]}"].get_value() for end in self.ends)
        self.wiring = translation.wirings[name] = Wiring.of(
            sources, targets, delays, translation.earlier_wirings.get(name)
        )
        self.order, self.event = self.wiring.order, event
        self.is_reflexive = is_reflexive(home)
        self.fields: list[str] = []
        self.later_handlers = 0
        self.is_used = False
        self.traces: Traces | None = None
        weight = home.variables.get("w")
        if self.survey.owners.get(weight) is self.home and not hasattr(weight, "expr"):
            self.column(weight).name = "w"
        translation.projections.append(self)

    def side(self, meaning: Meaning) -> int | None:
        """0 for a variable of its own source, and 1 for one of its own target."""
        end = self.survey.end(meaning, self.home)
        return None if end is None else 1 if self.is_reflexive else self.ends.index(end)

    def read(self, scope: Scope, name: str, meaning: Meaning) -> Term:
        variable = meaning.variable
        if variable.name in ("_synaptic_pre", "_synaptic_post") and self.survey.way(meaning, self.home) is Way.OWN:
            return Term(f"{SIDES[self.ends.index(SIDES.index(variable.name.split('_')[-1]))]}.index", kind="integer")
        if (side := self.side(meaning)) is not None:
            own = [self.source, self.target][side].name_of(meaning, scope.task)
            return stored(f"{SIDES[side]}.{own}", kind_of(variable))
        is_state = variable in self.survey.writers and self.survey.owners[variable] is self.home
        if is_state and self.translation.main_projections[id(self.home)] is not self:
            raise refusal(
                f"changing the presynaptic neuron by `{name}`, which itself changes, in `{scope.task.runner.name}`"
            )
        return super().read(scope, name, meaning)

    def index_text(self, name: str, entries: Array) -> str:
        if len(entries) == 0 or is_uniform(entries):
            return str(entries[0]) if len(entries) else "0"
        index = self.model.names.new(f"{name}_index")
        self.fields.append(
            f"let {index} = {self.translation.fixed(f'{self.model.owner}_{index}', self.arranged(entries))}"
        )
        return index

    def handler(self, task: Task, side: int, waits: Array, only_sends: bool = False) -> int:
        """Adds a pathway's code, to run so many steps after a spike of one of its own ends. Gives its number."""
        head, number = f"on {SIDES[side]}", 0
        if side == 1 and task.runner.event != "spike":
            raise refusal(f"the event `{task.runner.event}` as the start of `{task.runner.name}`")
        if waits.any() or any(line.startswith(head) for line in self.model.lines) or self.later_handlers:
            seconds = (waits[:1] if is_uniform(waits) else waits) * self.translation.dt
            wait = self.model.parameter(
                ("wait", task.rank), f"{task.runner.objname}_wait", _units.TIME, lambda: seconds
            )
            self.model.columns["wait", task.rank].is_structural = True
            self.later_handlers += 1
            head, number = f"{head} after {wait}", self.later_handlers
        self.is_used = True
        self.model.block(head, _handlers.statements_of(self, task, only_sends))
        return number

    def render(self, lists: Callable[[Column], str]) -> tuple[str, str]:
        """The model, and the `connect`."""
        data, name, wiring = self.translation.data, self.model.owner, self.wiring
        ends = [
            data.text(f"{name}_{side}", self.arranged(it)) for side, it in zip(SIDES, (wiring.sources, wiring.targets))
        ]
        fields = [*self.fields, f"rule = pairs({', '.join(ends)})"]
        weight = next((column for column in self.model.columns.values() if column.name == "w"), None)
        if weight is not None:
            values = weight.values()
            is_same = not len(values) or is_uniform(values)
            fields.append(f"w = {_units.quantity(float(values[:1].sum()), weight.dim) if is_same else lists(weight)}")
        if len(wiring.delays) > 1:
            fields.append(
                f"delay = {data.text(f'{name}_delay', self.arranged(wiring.delays) * self.translation.dt, _units.TIME)}"
            )
        elif wiring.delays.any():
            fields.append(f"delay = {_units.quantity(float(wiring.delays[0]) * self.translation.dt, _units.TIME)}")
        if self.event != "spike":
            fields.append(f"on = {self.source.events[self.event]}")
        definition, use = self.model.render(lists, weight)
        lines = "".join(f"\n  {line}" for line in [*fields, f"synapse = {use}"])
        return definition, f"connect {self.source.model.owner} -> {self.target.model.owner} as {name} {{{lines}\n}}"


def delays_of(translation: "Translation", task: Task) -> Array:
    """In steps of the session. Brian2 rounds them to the steps of the neurons whose spikes they hold back."""
    seconds = task.runner.variables["delay"].get_value()
    seconds = seconds[:1] if is_uniform(seconds) else seconds
    if len(seconds) == 0:
        return NO_DELAY
    if not (seconds >= 0).all():
        raise refusal(f"a negative delay, as in `{task.runner.name}`")
    steps: Array = np.floor(seconds / float(task.runner.source.clock.dt_) + 0.5).astype(np.int64) * task.period
    return steps


class Contacts:
    """The projections of one `Synapses` object between neurons."""

    def __init__(self, translation: "Translation", home: Group) -> None:
        self.translation, self.home, self.name = translation, home, translation.name_of(home)
        self.tasks = [task for task in translation.survey.tasks if task.home is home]
        self.pathways = [task for task in self.tasks if isinstance(task.runner, synapses.SynapticPathway)]
        # As in Brian2, a delay that a network operation sets takes effect only in the next run.
        self.delays = translation.survey.delays
        self.delays |= {task: delays_of(translation, task) for task in self.pathways if task not in self.delays}
        self.has_state = any(translation.survey.owners.get(it) is home for it in translation.changing)
        others = [task for task in self.pathways if task.phase is Phase.ON_PRE]
        first = others.pop(0) if others else None
        delays, event = (self.delays[first], first.runner.event) if first else (NO_DELAY, "spike")
        if self.has_state and any((self.delays[task] < delays).any() for task in others):
            delays = NO_DELAY
        self.first = first
        self.main = translation.main_projections[id(home)] = Projection(translation, home, self.name, delays, event)

    def fill(self) -> None:
        main = self.main
        main.traces = traces_of(self)
        for task in self.tasks:
            main.is_used |= task not in self.pathways
            if task.phase is Phase.INTEGRATE:
                _equations.integrate(main, task)
        # Those that do not wait come first if their order allows, since all that follow one which does must wait too.
        is_fixed = any(self.waits(it.first).any() > self.waits(it.second).any() for it in conflicts(self.pathways))
        for task in self.pathways if is_fixed else sorted(self.pathways, key=lambda task: self.waits(task).any()):
            self.add_pathway(task)
        for task in self.tasks:
            if task.phase in (Phase.START_OF_SYNAPSES, Phase.END_OF_SYNAPSES):
                if _handlers.sends_to(main, task, 0):
                    raise refusal(f"`run_regularly` that changes the presynaptic neuron, as `{task.runner.name}` does")
                main.model.block(main.every(task), _handlers.statements_of(main, task, False))

    def waits(self, task: Task) -> Array:
        """From the moment at which the main projection learns of a spike."""
        return self.delays[task] - self.main.wiring.delays if task.phase is Phase.ON_PRE else self.delays[task]

    def add_pathway(self, task: Task) -> None:
        runner, main, delays = task.runner, self.main, self.delays[task]
        side, handlers = SIDES.index(runner.prepost), []
        goes_back = _handlers.sends_to(main, task, 0)
        if side == 0 and (assigned := _handlers.assigned_targets(main, task)):
            handlers.append((self.clearing(task, assigned), 0))
        if (
            not goes_back
            or _handlers.sends_to(main, task, 1)
            or any(it.writes and it.way is Way.OWN for it in task.accesses)
        ):
            if side == 0 and task is not self.first and not self.has_state:
                own = self.another(task, delays, runner.event, is_reversed=False)
                handlers.append((own, own.handler(task, 0, NO_DELAY)))
            elif side == 0 and runner.event != main.event:
                raise refusal(
                    f"pathways for different events in synapses whose variables change, as in `{self.home.name}`"
                )
            else:
                handlers.append((main, main.handler(task, side, self.waits(task))))
        if goes_back and side == 1:
            own = self.another(task, delays, runner.event, is_reversed=True)
            handlers.append((own, own.handler(task, 0, NO_DELAY, only_sends=True)))
        elif goes_back:
            own = self.another(task, NO_DELAY, "spike", is_reversed=True)
            handlers.append((own, own.handler(task, 1, delays, only_sends=True)))
        neurons = [main.wiring.sources, main.wiring.targets][side]
        self.translation.pathways.append(Pathway(runner, Route(neurons, delays), handlers))

    def clearing(self, task: Task, variables: list[Variable]) -> Projection:
        """Sends can only add. This projection takes away the old values first, so that the new ones arrive to the last bit."""
        translation = self.translation
        name = translation.names.new(f"{self.name}_{task.runner.objname}_clear")
        own = Projection(translation, self.home, name, self.delays[task], task.runner.event)
        translation.projections.insert(translation.projections.index(self.main), translation.projections.pop())
        translation.cleared |= {(task, variable) for variable in variables}
        own.is_used = True
        own.model.block("on pre", [f"send -post.{it} to {it}" for it in map(own.target.state, variables)])
        return own

    def another(self, task: Task, delays: Array, event: str, is_reversed: bool) -> Projection:
        name = self.translation.names.new(f"{self.name}_{task.runner.objname}{'_back' * is_reversed}")
        return Projection(self.translation, self.home, name, delays, event, is_reversed)


@dataclass
class Pathway:
    runner: Any
    route: Route
    # The projections that run its code, each with the number of its handler.
    handlers: list[tuple[Projection, int]]
